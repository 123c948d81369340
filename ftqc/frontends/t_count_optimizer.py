"""Reduce a circuit's T count with tzap."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import cirq

from ftqc.frontends.qasm import parse_qasm
from ftqc.lowering.operations import ANCILLA_PREFIX, DECLARED_TAG, ROUNDED_TAG_PREFIX
from ftqc.lowering.parameters import SymbolResolver
from ftqc.lowering.routine_builder import (
    DEFAULT_ROUNDING_BUDGET,
    build_routine,
    build_routine_block,
    list_sorted_qubits,
)
from ftqc.lowering.unrolling import UnrolledBlock, check_unrollable
from ftqc.programs.limits import raise_recursion_limit
from ftqc.programs.routines import count_gates
from ftqc.utils.messages import InputError, log_warning

_QASM_TEMPLATES = {
    "I": "",
    "Y": "z {0}; x {0};",
    "S_DAG": "sdg {0};",
    "T_DAG": "tdg {0};",
    "SWAP": "cx {0},{1}; cx {1},{0}; cx {0},{1};",
    "CZ": "h {1}; cx {0},{1}; h {1};",
    "AND": "h {2}; ccz {0},{1},{2}; h {2};",
    "UNCOMPUTE": "h {2}; ccz {0},{1},{2}; h {2};",
}


def optimize_circuit(circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    """Decompose the Toffolis of `circuit` into T gates, and optimise each unitary segment."""
    check_unrollable(build_routine(circuit))
    with raise_recursion_limit():
        return _SegmentOptimizer().optimize_segments(circuit)


class _SegmentOptimizer:
    """Runs tzap on each segment between non-unitary operations.

    A subcircuit that measures is not unrolled, since Cirq's unrolling loses a condition's mask.
    """

    def __init__(self) -> None:
        self._symbols = SymbolResolver()
        self._optimized_subcircuits: dict[object, cirq.FrozenCircuit] = {}

    def optimize_segments(self, circuit: cirq.AbstractCircuit) -> cirq.Circuit:
        ops: list[cirq.Operation] = []
        for is_unitary, group in groupby(circuit.all_operations(), key=_is_unitary):
            segment = list(group)
            if is_unitary:
                ops += _run_tzap(_build_sequential_circuit(segment))
            else:
                ops += map(self._optimize_subcircuit, segment)
        ops += [cirq.I(qubit).with_tags(DECLARED_TAG) for qubit in sorted(circuit.all_qubits())]
        return _build_sequential_circuit(ops).with_tags(*circuit.tags)

    def _optimize_subcircuit(self, op: cirq.Operation) -> cirq.Operation:
        """Return `op` with an optimised body if it is a subcircuit, and unchanged otherwise."""
        if not isinstance(subcircuit := op.untagged, cirq.CircuitOperation):
            return op
        values = subcircuit.param_resolver.param_dict
        key = (id(subcircuit.circuit), frozenset(values.items()))
        if key not in self._optimized_subcircuits:
            body = self._symbols.resolve_circuit(subcircuit.circuit, values)
            self._optimized_subcircuits[key] = self.optimize_segments(body).freeze()
        return subcircuit.replace(circuit=self._optimized_subcircuits[key], param_resolver=None)


def _build_sequential_circuit(ops: list[cirq.Operation]) -> cirq.Circuit:
    """Return a circuit with one moment for each of `ops`, which preserves their order."""
    return cirq.Circuit.from_moments(*map(cirq.Moment, ops))


def _is_unitary(op: cirq.Operation) -> bool:
    routine = build_routine(_build_sequential_circuit([op]))
    return not routine.key_count and not count_gates(routine)["R"]


def _run_tzap(segment: cirq.Circuit) -> Iterator[cirq.Operation]:
    """Yield the operations of the unitary `segment` after a round trip through tzap's OpenQASM."""
    try:
        import tzap
    except ImportError:
        raise InputError("--optimize needs tzap: install ftqc's `optimize` extra") from None
    block = build_routine_block(segment, DEFAULT_ROUNDING_BUDGET)
    qubits = list_sorted_qubits(segment)
    if not (width := block.routine.num_qubits):
        return
    for note in block.routine.notes:
        log_warning(note)
    if rounding_error := count_gates(block.routine)["ROUNDED"]:
        yield cirq.I(qubits[0]).with_tags(DECLARED_TAG, f"{ROUNDED_TAG_PREFIX}{rounding_error!r}")
    ancillas = (cirq.NamedQubit(f"{ANCILLA_PREFIX}_{index}") for index in range(width))
    qubits = list(dict.fromkeys([*qubits, *ancillas]))[:width]
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{width}];"]
    unrolled = UnrolledBlock(block)
    for op in unrolled.ops:
        operands = [f"q[{qubit}]" for qubit in op.qubits]
        if op.gate in _QASM_TEMPLATES:
            lines.append(_QASM_TEMPLATES[op.gate].format(*operands).replace("; ", ";\n"))
        else:
            name = f"rz({op.rotation.angle!r})" if op.gate == "RZ" else op.gate.lower()
            lines.append(f"{name} {','.join(operands)};")
    optimized_qasm = tzap.optimize_qasm("\n".join(lines) + "\n", decompose_ccx=True).qasm
    original_qubits = {cirq.NamedQubit(f"q[{index}]"): qubit for index, qubit in enumerate(qubits)}
    for gate in parse_qasm(optimized_qasm, Path("tzap"), {}).all_operations():
        yield gate.transform_qubits(original_qubits.__getitem__)  # type: ignore[arg-type]
