"""Recover a two-qubit gate from the sequence of gates that `cirq.qasm` writes for it.

Cirq exports a power of CZ by its generic KAK decomposition: three CNOTs between one-qubit gates.
Powers of ZZ, XX, YY and CX add one-qubit gates around that. The result has up to five rotations
where one suffices, and the Clifford gates between them hide that the others cancel.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import cirq
import numpy as np

from ftqc.frontends.instructions.blocks import GateApplication, build_matrix_gate
from ftqc.lowering.gate_sequences import ANGLE_TOLERANCE
from ftqc.lowering.operations import decompose_structured_matrix

_KAK_WIRES = ((0,), (1,), (0,), (0, 1), (0,), (1,), (1, 0), (1,), (1,), (0, 1), (0,), (1,))
"""The qubits of each gate in the decomposition."""
_FIRST_CNOT_INDEX = 3
_FIXED_GATES = {2: cirq.X**0.5, 3: cirq.CX, 6: cirq.CX, 7: cirq.X**-0.5, 9: cirq.CX}
"""By index in the decomposition, the gates that are the same for every unitary."""
_MARGINS = ((4, 2), (2, 0), (1, 1), (0, 0))
"""The counts of one-qubit gates before and after it: for XX and YY, for ZZ, for CX, and for CZ."""


def merge_kak_sequences(steps: Sequence[GateApplication]) -> list[GateApplication]:
    """Replace each KAK sequence by its product, if lowering has a direct rule for that matrix."""
    merged: list[GateApplication] = []
    copied_count = 0
    multiply = cache(_multiply_gates)  # a Trotter circuit repeats a few sequences many times
    for start in _find_kak_sequences(steps):
        _, pair, conditions = steps[start + _FIRST_CNOT_INDEX]
        options = []
        for before, after in _MARGINS:
            first, stop = start - before, start + len(_KAK_WIRES) + after
            if first < copied_count or stop > len(steps):
                continue
            gates = _localize_steps(steps[first:stop], pair, conditions)
            if gates is not None and (product := multiply(gates)) is not None:
                options.append((*product, first, stop))
        if options:
            # Of equal costs, the first option absorbs the most gates.
            _, gate, first, stop = min(options, key=lambda option: option[0])
            merged += (*steps[copied_count:first], GateApplication(gate, pair, conditions))
            copied_count = stop
    return [*merged, *steps[copied_count:]]


def _find_kak_sequences(steps: Sequence[GateApplication]) -> Iterator[int]:
    """Yield the index of the first step of each sequence that has the decomposition's form."""
    for start in range(len(steps) - len(_KAK_WIRES) + 1):
        pair = steps[start + _FIRST_CNOT_INDEX].wires
        if (
            len(pair) == 2
            and all(steps[start + index].action == gate for index, gate in _FIXED_GATES.items())
            and all(
                steps[start + index].wires == tuple(pair[wire] for wire in wires)
                for index, wires in enumerate(_KAK_WIRES)
            )
        ):
            yield start


class _LocalGate(NamedTuple):
    """A gate on wires 0 and 1. Cirq's equality ignores some phases, so `identity` is compared."""

    identity: int
    gate: cirq.Gate
    wires: tuple[int, ...]


def _localize_steps(
    steps: Sequence[GateApplication], pair: tuple[int, ...], conditions: tuple[cirq.Condition, ...]
) -> tuple[_LocalGate, ...] | None:
    """Return `steps` on wires 0 and 1, or None unless all are gates on `pair` with `conditions`."""
    gates = []
    for action, wires, step_conditions in steps:
        if (
            not isinstance(action, cirq.Gate)
            or step_conditions != conditions
            or not {*wires} <= {*pair}
        ):
            return None
        gates.append(_LocalGate(id(action), action, tuple(map(pair.index, wires))))
    return tuple(gates)


def _multiply_gates(gates: tuple[_LocalGate, ...]) -> tuple[tuple[int, int], cirq.Gate] | None:
    """Return the product's (rotation count, T count) and gate, or None if it has no rule."""
    qubits = cirq.LineQubit.range(2)
    operations = [gate.on(*(qubits[wire] for wire in wires)) for _, gate, wires in gates]
    if not all(map(cirq.has_unitary, operations)):
        return None
    unitary = cirq.Circuit(operations).unitary(qubits, dtype=np.complex128)
    # Lowering charges the error of the file's rounded angles when it finds this structure again.
    decomposition = decompose_structured_matrix(unitary, 0, ANGLE_TOLERANCE)
    if decomposition is None:
        return None
    counts = Counter(item.gate for item in decomposition.word)
    return (counts["RZ"], counts["T"] + counts["T_DAG"]), build_matrix_gate(unitary)
