"""Number the wires of a bloq: the bits of all its registers in order, and then its ancillas."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np
from qualtran import Adjoint, Bloq, GateWithRegisters, Side
from qualtran.bloqs.basic_gates import OnEach
from qualtran.cirq_interop import BloqAsCirqGate

from ftqc.lowering.decompositions import AncillaManager


def get_bloq_name(bloq: Bloq) -> str:
    return type(bloq.subbloq if isinstance(bloq, Adjoint) else bloq).__name__


def unwrap_bloq(gate: object) -> Bloq | None:
    """Return the bloq that `gate` is or wraps, or else None."""
    if isinstance(gate, BloqAsCirqGate):
        return gate.bloq
    return gate if isinstance(gate, Bloq) else None


def count_register_bits(bloq: Bloq) -> Any:
    return sum(register.total_bits() for register in bloq.signature)


def _iter_register_wires(bloq: Bloq) -> Iterator[tuple[Any, range]]:
    start = 0
    for register in bloq.signature:
        stop = start + register.total_bits()
        yield register, range(start, stop)
        start = stop


def list_ports(bloq: Bloq, side: Side) -> list[tuple[tuple[str, tuple[int, ...]], range]]:
    """Return ((register name, index), wires) for each input or output of `bloq`, by `side`."""
    return [
        ((register.name, index), wires[offset * register.bitsize : (offset + 1) * register.bitsize])
        for register, wires in _iter_register_wires(bloq)
        if register.side & side
        for offset, index in enumerate(register.all_idxs())
    ]


def group_qubits_by_register(bloq: Bloq, qubits: Sequence[cirq.Qid]) -> dict[str, Any]:
    """Return `qubits` as one array for each register of `bloq`, by register name."""
    return {
        register.name: np.array([qubits[wire] for wire in wires]).reshape(
            *register.shape, register.bitsize
        )
        for register, wires in _iter_register_wires(bloq)
    }


def decompose_cirq_bloq(bloq: Any) -> tuple[list[tuple[Any, list[int]]], int] | None:
    """Decompose a `bloq` that is defined by Cirq operations, or return None for any other.

    Qualtran's own conversion of such a bloq takes minutes at 2,048 bits.

    Returns:
        Each sub-bloq or Cirq gate with its wires, and the number of ancillas.
    """
    if isinstance(bloq, Adjoint):
        if (decomposition := decompose_cirq_bloq(bloq.subbloq)) is None:
            return None
        forward_steps, ancilla_count = decomposition
        steps = [
            (part.adjoint() if isinstance(part, Bloq) else cirq.inverse(part), wires)
            for part, wires in reversed(forward_steps)
        ]
        return steps, ancilla_count
    if isinstance(bloq, OnEach):
        return [(bloq.gate, [wire]) for wire in range(bloq.n)], 0
    default_method = GateWithRegisters.decompose_from_registers
    has_cirq_method = (
        getattr(type(bloq), "decompose_from_registers", default_method) is not default_method
    )
    if not has_cirq_method or type(bloq).build_composite_bloq is not Bloq.build_composite_bloq:
        return None
    qubits = cirq.LineQubit.range(count_register_bits(bloq))
    wire_indices: dict[cirq.Qid, int] = {qubit: qubit.x for qubit in qubits}
    context = cirq.DecompositionContext(AncillaManager(0))
    op_tree = bloq.decompose_from_registers(
        context=context, **group_qubits_by_register(bloq, qubits)
    )
    if op_tree is None or op_tree is NotImplemented:
        return None
    steps = []
    for op in cirq.flatten_to_ops(op_tree):
        part = unwrap_bloq(op.gate) or op.gate
        is_simple_gate = isinstance(part, cirq.EigenGate) and (
            len(op.qubits) == 1 or part.exponent in (1, -1)
        )
        if not is_simple_gate and not isinstance(part, Bloq):
            return None  # Qualtran has its own decompositions of other gates
        steps.append(
            (part, [wire_indices.setdefault(qubit, len(wire_indices)) for qubit in op.qubits])
        )
    return steps, len(wire_indices) - len(qubits)
