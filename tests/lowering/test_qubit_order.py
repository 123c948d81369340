"""The fast qubit order, and the subcircuit calls that use it, against Cirq's own."""

import pickle
import random

import cirq
import pytest

from ftqc.algorithms.gates import CircuitOperation
from ftqc.lowering.qubit_order import sort_qubits
from ftqc.lowering.routine_builder import build_routine

NAMES = ["a2", "a10", "a010", "a", "b1_12", "b1_3", "carry(a9)", "carry(a11)", "a123456789012"]
NAMED_QUBITS = [cirq.NamedQubit(name) for name in NAMES]
MIXED_QUBITS = [*NAMED_QUBITS, *cirq.LineQubit.range(3), cirq.GridQubit(1, 0)]


class UninternedQubit(cirq.Qid):
    """A qubit type whose equal instances are distinct objects."""

    dimension = 2

    def __init__(self, index):
        self.index = index

    def _comparison_key(self):
        return self.index


@pytest.mark.parametrize("qubits", [NAMED_QUBITS, MIXED_QUBITS, []])
def test_order_equals_cirqs(qubits):
    assert list(sort_qubits(frozenset(qubits))) == sorted(qubits)


@pytest.mark.parametrize("seed", range(3))
def test_call_is_interchangeable_with_cirqs(seed):
    body = cirq.FrozenCircuit(cirq.H.on_each(NAMED_QUBITS))
    remapped_qubits = random.Random(seed).sample(NAMED_QUBITS, 2 * seed)
    qubit_map = {qubit: cirq.LineQubit(index) for index, qubit in enumerate(remapped_qubits)}
    actual = CircuitOperation(body, repetitions=3, qubit_map=qubit_map)
    expected = cirq.CircuitOperation(body, repetitions=3, qubit_map=qubit_map)
    assert actual.qubits == expected.qubits
    assert len({actual, expected, pickle.loads(pickle.dumps(actual))}) == 1
    assert cirq.to_json(actual) == cirq.to_json(expected)


def test_equal_qubit_objects_get_one_index():
    circuit = cirq.Circuit(
        cirq.H(UninternedQubit(1)),
        cirq.CX(UninternedQubit(1), UninternedQubit(0)),
        cirq.T(UninternedQubit(0)),
    )
    assert [op.qubits for op in build_routine(circuit).ops] == [(1,), (1, 0), (0,)]
