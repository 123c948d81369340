"""A small gate costs no more than its matrix, and structured matrices get short circuits."""

import math
import random

import cirq
import numpy as np
import pytest

from ftqc.lowering.operations import decompose_gate
from tests.frontends.support import count_non_clifford
from tests.helpers import count_logical_gates
from tests.lowering.test_equal_gates import add_controls
from tests.lowering.test_extreme_angles import CIRQ_GATES, assert_lowers_to, get_t_count

ROOT_HALF = math.sqrt(0.5)
FERMIONIC_FOURIER = np.array(
    [[1, 0, 0, 0], [0, -ROOT_HALF, ROOT_HALF, 0], [0, ROOT_HALF, ROOT_HALF, 0], [0, 0, 0, -1]]
)


class ExpensiveGate(cirq.Gate):
    """The gate `inner`, decomposed with two extra rotations that cancel."""

    def __init__(self, inner):
        self.inner = inner

    def _num_qubits_(self):
        return self.inner.num_qubits()

    def _decompose_(self, qubits):
        return [cirq.rx(0.3).on(qubits[0]), cirq.rx(-0.3).on(qubits[0]), self.inner.on(*qubits)]


class ExpensiveGateWithMatrix(ExpensiveGate):
    def _unitary_(self):
        return cirq.unitary(self.inner)


def build_excitation(qubit_count, states, block):
    """Return the gate that applies the 2x2 `block` to two basis `states`."""
    unitary = np.eye(2**qubit_count, dtype=complex)
    unitary[np.ix_(states, states)] = block
    return cirq.MatrixGate(unitary)


def build_circuit(gate, control_count=0):
    return cirq.Circuit(add_controls(control_count, gate))


def build_random_clifford(seed):
    qubits = cirq.LineQubit.range(2)
    domain = {cirq.H: 1, cirq.S: 1, cirq.CX: 2}
    return cirq.testing.random_circuit(qubits, 12, 1, domain, seed).unitary(qubits)


def test_fermionic_fourier_gate_takes_two_t_gates():
    gate = cirq.MatrixGate(FERMIONIC_FOURIER)
    assert count_non_clifford(build_circuit(gate)) == (2, 0, 0)
    for circuit in (build_circuit(gate), build_circuit(gate, 1)):
        assert_lowers_to(circuit, circuit.unitary())


def test_rounded_matrix_keeps_its_structure_and_is_charged():
    counts = count_logical_gates(build_circuit(cirq.MatrixGate(FERMIONIC_FOURIER.round(8))))
    assert (counts.t_count, counts.rotation_count) == (2, 0)
    expected_error = np.linalg.norm(FERMIONIC_FOURIER.round(8) - FERMIONIC_FOURIER, 2)
    assert counts.rounding_error == pytest.approx(expected_error, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "gate",
    [cirq.MatrixGate(FERMIONIC_FOURIER), cirq.CZ**0.5, cirq.ISWAP**0.3, cirq.ZZ**0.3],
    ids=["fourier", "cs", "iswap", "zz"],
)
def test_surrounding_cliffords_add_no_cost(gate, seed):
    unitary = build_random_clifford(seed) @ cirq.unitary(gate) @ build_random_clifford(seed + 100)
    circuit = build_circuit(cirq.MatrixGate(unitary))
    assert_lowers_to(circuit, unitary)
    assert get_t_count(circuit) <= get_t_count(build_circuit(gate))


@pytest.mark.parametrize("qubit_count", [3, 4, 6])
def test_excitation_is_one_controlled_rotation(qubit_count):
    rng = random.Random(qubit_count)
    for _ in range(3):
        states = rng.sample(range(2**qubit_count), 2)
        gate = build_excitation(qubit_count, states, cirq.unitary(cirq.rx(0.3)))
        assert count_non_clifford(build_circuit(gate)) == (0, qubit_count - 2, 2)
        if qubit_count < 6:
            assert_lowers_to(build_circuit(gate), cirq.unitary(gate))


@pytest.mark.parametrize("wrapper", [ExpensiveGate, ExpensiveGateWithMatrix])
@pytest.mark.parametrize("control_count", [0, 1])
@pytest.mark.parametrize(
    "gate",
    [
        build_excitation(4, [3, 12], -np.eye(2)),
        cirq.DiagonalGate([0] * 31 + [math.pi]),
        cirq.MatrixGate(np.eye(8)[[1, 2, 3, 4, 5, 6, 7, 0]]),
        build_excitation(4, [3, 12], cirq.unitary(cirq.rx(0.3))),
        cirq.MatrixGate(FERMIONIC_FOURIER),
    ],
    ids=["double_excitation", "diagonal", "increment", "partial_excitation", "fourier"],
)
def test_expensive_decomposition_is_replaced_by_matrix(gate, control_count, wrapper, request):
    if wrapper is ExpensiveGate and decompose_gate(gate, control_count, 0.0) is None:
        reason = "a gate that has no matrix and has composite parts stays as written"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    circuit = build_circuit(wrapper(gate), control_count)
    assert get_t_count(circuit) <= get_t_count(build_circuit(gate, control_count))
    if gate.num_qubits() + control_count < 5:
        assert_lowers_to(circuit, circuit.unitary())


@pytest.mark.parametrize("name", CIRQ_GATES)
def test_cirq_gate_costs_no_more_than_its_matrix(name):
    for angle in (math.pi, math.pi / 2, math.pi / 4, random.Random(name).uniform(-3, 3)):
        gate = CIRQ_GATES[name](angle)
        matrix_gate = cirq.MatrixGate(cirq.unitary(gate))
        assert get_t_count(build_circuit(gate)) <= get_t_count(build_circuit(matrix_gate)), angle
