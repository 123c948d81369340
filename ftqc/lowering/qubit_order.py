"""Sort qubits as Cirq does, with fewer of its slow comparisons."""

import re
from functools import lru_cache

import cirq

_DIGITS = re.compile(r"\d+")


@lru_cache(maxsize=64)
def sort_qubits(qubits: frozenset[cirq.Qid]) -> tuple[cirq.Qid, ...]:
    """Return `qubits` in sorted order. Named qubits are presorted by their zero-padded names."""
    named_qubits = [qubit for qubit in qubits if type(qubit) is cirq.NamedQubit]
    if len(named_qubits) < len(qubits):
        return tuple(sorted(qubits))
    named_qubits.sort(key=lambda qubit: _DIGITS.sub(lambda match: match[0].zfill(8), qubit.name))
    return tuple(sorted(named_qubits))


def compute_subcircuit_qubits(op: cirq.CircuitOperation) -> tuple[cirq.Qid, ...]:
    """Return `op.qubits`, for which Cirq sorts the subcircuit's qubits again on every access."""
    qubits = sort_qubits(op.circuit.all_qubits())
    qubit_map = op.qubit_map
    return tuple([qubit_map.get(qubit, qubit) for qubit in qubits]) if qubit_map else qubits
