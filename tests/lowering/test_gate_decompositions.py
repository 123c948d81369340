"""Each gate is decomposed exactly, at the cost of its structure."""

import random

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from ftqc.frontends.t_count_optimizer import optimize_circuit
from ftqc.lowering.parameters import SymbolResolver
from ftqc.lowering.unrolling import lower_circuit
from tests.helpers import count_logical_gates, lower_with_exact_rotations

QUBITS = cirq.LineQubit.range(7)


def apply_to_qubits(gate):
    return gate.on(*QUBITS[: gate.num_qubits()])


def to_matrix_gate(gate):
    return cirq.MatrixGate(cirq.unitary(gate))


def make_phasor(paulis, **exponents):
    return cirq.PauliStringPhasorGate(cirq.DensePauliString(paulis), **exponents)


def simulate_lowered(circuit, state):
    """Return `state` after the lowered `circuit`, with exact rotations and ancillas in |0>."""
    ops, wires = lower_with_exact_rotations(circuit)
    initial_state = np.kron(state, np.eye(2 ** len(wires) // len(state))[0])
    simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
    lowered_circuit = cirq.Circuit.from_moments(*map(cirq.Moment, ops))
    result = simulator.simulate(lowered_circuit, qubit_order=wires, initial_state=initial_state)
    return result.final_state_vector.reshape(len(state), -1)[:, 0]


def assert_lowers_exactly(op, unitary=None):
    circuit = cirq.Circuit(op)
    state = cirq.testing.random_superposition(2 ** len(op.qubits), random_state=1)
    expected = (circuit.unitary() if unitary is None else unitary) @ state
    assert cirq.allclose_up_to_global_phase(simulate_lowered(circuit, state), expected, atol=1e-7)


GHZ_UNITARY = cirq.unitary(
    cirq.Circuit(cirq.H(QUBITS[0]), cirq.CX(*QUBITS[:2]), cirq.CX(*QUBITS[1:3]))
)
GATE_COSTS = [  # T gates, Toffolis and rotations
    *((gate, (0, 0, 1)) for gate in (cirq.ZZ**0.1, cirq.XX**0.1, cirq.YY**-0.7, cirq.ms(0.2))),
    (cirq.ZZ**0.25, (1, 0, 0)),
    (make_phasor("ZZZ", exponent_neg=0.1), (0, 0, 1)),
    (make_phasor("XZYZX", exponent_neg=0.1, exponent_pos=0.3), (0, 0, 1)),
    *((rotation(0.3).controlled(), (0, 0, 2)) for rotation in (cirq.rx, cirq.ry, cirq.rz)),
    (cirq.rx(0.3).controlled(3, [0, 1, 1]), (0, 2, 2)),
    (make_phasor("XYZ", exponent_neg=0.1, exponent_pos=-0.1).controlled(), (0, 0, 2)),
    (cirq.ISWAP**0.3, (0, 0, 2)),
    (cirq.CZ**0.3, (0, 0, 3)),
    (cirq.CZ**0.5, (3, 0, 0)),
    (cirq.CCZ**0.3, (0, 2, 1)),
    (cirq.H.controlled(), (2, 0, 0)),
    (cirq.H**0.5, (2, 0, 0)),
    (cirq.H**0.3, (2, 0, 1)),
    (cirq.MatrixGate(GHZ_UNITARY), (0, 0, 0)),
    (cirq.Y.controlled(), (0, 0, 0)),
    (cirq.X.controlled(4, [1, 0, 0, 1]), (0, 3, 0)),
    (cirq.Y.controlled(3), (0, 2, 0)),
    (cirq.SWAP.controlled(2), (0, 2, 0)),
    (cirq.DensePauliString("XYZ", coefficient=-1).controlled(2), (0, 1, 0)),
]


@pytest.mark.parametrize(("gate", "cost"), GATE_COSTS, ids=range(len(GATE_COSTS)))
def test_a_gate_costs_the_same_as_its_matrix(gate, cost):
    for op in (apply_to_qubits(gate), apply_to_qubits(to_matrix_gate(gate))):
        counts = count_logical_gates(cirq.Circuit(op))
        assert (counts.t_count, counts.toffoli_count, counts.rotation_count) == cost
        assert not counts.assumptions
        assert_lowers_exactly(op)


def test_a_phasor_does_not_act_on_an_identity_factor():
    product = cirq.unitary(cirq.DensePauliString("XIZ"))  # Cirq's decomposition treats I as Z
    assert_lowers_exactly(
        apply_to_qubits(make_phasor("XIZ", exponent_neg=0.1)), expm(-0.05j * np.pi * product)
    )


def test_a_sum_of_products_control_applies_the_gate_once_per_term():
    gate = cirq.X.controlled(3, cirq.SumOfProducts([[0, 1, 1], [1, 0, 0]]))
    assert count_logical_gates(cirq.Circuit(apply_to_qubits(gate))).toffoli_count == 4
    assert_lowers_exactly(apply_to_qubits(gate))


def sample_gate(rng):
    qubit_count = rng.randint(1, 2)
    exponent = rng.choice([0.25, 0.5, 1, -1, rng.uniform(-2, 2)])
    powers = [cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CZ, cirq.CX, cirq.SWAP, cirq.ISWAP, cirq.YY]
    return rng.choice(
        [
            rng.choice(powers) ** exponent,
            cirq.ZPowGate(exponent=exponent, global_shift=rng.choice([0.5, 1, 0.3])),
            cirq.PhasedXZGate(
                x_exponent=exponent, z_exponent=0.5, axis_phase_exponent=rng.random()
            ),
            cirq.MatrixGate(
                cirq.testing.random_unitary(2**qubit_count, random_state=rng.randrange(99))
            ),
            cirq.MatrixGate(np.eye(8)[rng.sample(range(8), 8)] * 1j),
            cirq.DiagonalGate([rng.choice([0, 1, np.pi]) for _ in range(2**qubit_count)]),
            make_phasor(
                rng.choices("XYZ", k=3), exponent_neg=exponent, exponent_pos=rng.choice([0, 0.2])
            ),
            cirq.DensePauliString(rng.choices("XYZ", k=qubit_count), coefficient=1j**qubit_count),
            cirq.FSimGate(exponent, 0.4),
            cirq.PhasedISwapPowGate(exponent=exponent),
            cirq.QuantumFourierTransformGate(3),
            cirq.GlobalPhaseGate(1j**exponent),
        ]
    )


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_controlled_and_inverted_subcircuits_keep_their_phases(seed):
    rng = random.Random(seed)
    gates = [sample_gate(rng) for _ in range(3)]
    body = cirq.FrozenCircuit(gate(*rng.sample(QUBITS[2:5], gate.num_qubits())) for gate in gates)
    body += cirq.I.on_each(QUBITS[2:5])
    repeat_count = rng.choice([1, -1, 2])
    controls = QUBITS[rng.randint(0, 1) : 2]
    expected = np.eye(8 << len(controls), dtype=complex)
    expected[-8:, -8:] = np.linalg.matrix_power(body.unitary(), repeat_count)
    assert_lowers_exactly(
        cirq.CircuitOperation(body, repeat_count).controlled_by(*controls), expected
    )


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_random_controlled_gates_keep_their_unitary(seed, control_count):
    gate = sample_gate(random.Random(seed))
    assert_lowers_exactly(
        apply_to_qubits(cirq.ControlledGate(gate, control_count) if control_count else gate)
    )


class Increment(cirq.ArithmeticGate):
    def registers(self):
        return [[2] * 6]

    def with_registers(self, *registers):
        return self

    def apply(self, value):
        return value + 1


def test_a_generic_decomposition_adds_a_note_with_its_cost(caplog):
    circuit = cirq.Circuit(apply_to_qubits(Increment()))
    (note,) = count_logical_gates(circuit).assumptions
    assert "Increment on 6 qubits" in note
    assert "10 Toffolis" in note
    lower_circuit(circuit)
    assert note in caplog.text
    assert_lowers_exactly(apply_to_qubits(Increment()))


def test_state_preparation_gives_the_requested_state():
    expected = cirq.testing.random_superposition(8, random_state=2)
    circuit = cirq.Circuit(apply_to_qubits(cirq.StatePreparationChannel(expected)))
    assert cirq.allclose_up_to_global_phase(
        simulate_lowered(circuit, np.eye(8)[5]), expected, atol=1e-6
    )


def test_wide_gates_need_no_matrix():
    qubits = cirq.LineQubit.range(1100)
    phasor = make_phasor("XY" * 550, exponent_neg=0.1)
    assert count_logical_gates(cirq.Circuit(phasor(*qubits))).rotation_count == 1
    gradient = cirq.PhaseGradientGate(num_qubits=1100, exponent=1)
    assert count_logical_gates(cirq.Circuit(gradient(*qubits))).t_count == 1


def test_resolving_symbols_covers_subcircuits_and_keeps_tags():
    a, b = sympy.symbols("a b")
    inner = cirq.CircuitOperation(
        cirq.FrozenCircuit(cirq.Z(QUBITS[0]) ** a), param_resolver={a: b / 2}
    )
    outer = cirq.CircuitOperation(cirq.FrozenCircuit(inner), repetitions=a)
    circuit = SymbolResolver().resolve_circuit(
        cirq.Circuit(outer, tags=["kept"]), {"a": 3, "b": 0.5}
    )
    assert count_logical_gates(circuit).t_count == 3
    assert circuit.tags == optimize_circuit(circuit).tags == ("kept",)


def test_optimising_keeps_the_rounding_error():
    circuit = cirq.Circuit(cirq.rz(np.pi / 4 + 2e-8)(QUBITS[0]))
    counts = count_logical_gates(optimize_circuit(circuit))
    assert counts.rounding_error == pytest.approx(1e-8, rel=1e-3)
