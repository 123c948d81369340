"""Merging, batches and ladders, against Cirq's simulator."""

import math
import random
from collections import Counter

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftqc.ideal.outputs import iter_final_states
from ftqc.lowering.operations import decompose_gate, decompose_structured_matrix
from ftqc.lowering.powers import to_gate_power
from ftqc.lowering.rotations.angles import attach_angles
from ftqc.lowering.rotations.arranging import RotationArranger
from ftqc.lowering.rotations.plan import ROTATION_METHODS, RotationPlan
from ftqc.lowering.routine_builder import build_routine_block
from ftqc.lowering.unrolling import lower_circuit
from ftqc.programs.routines import count_gates
from tests.helpers import build_random_circuit, compute_exact_distribution, compute_total_variation

a, b, c = cirq.LineQubit.range(3)
GATES = [cirq.H, cirq.H, cirq.X, cirq.S, cirq.T, cirq.CX, cirq.CZ, cirq.CCX, cirq.SWAP]
GATES += [cirq.rz(0.3), cirq.rx(0.3), cirq.ry(-0.3), cirq.ZZ ** (0.3 / math.pi), cirq.XX**0.2]
GATES += [cirq.Z ** (1 / 8), cirq.Z ** (-3 / 16), cirq.CZ ** (1 / 4), cirq.CZ ** (1 / 8)]
GATES += [cirq.CCZ**0.3, cirq.ISWAP**0.4]


def arrange_circuit(circuit, method="gradient", error_budget=1e-4, **options):
    routine = attach_angles(build_routine_block(cirq.Circuit(circuit), 1e-4))
    return RotationArranger(routine).arrange_rotations(
        RotationPlan(method, "mixed", **options), error_budget
    )


def count_arranged_gates(circuit, *arguments, **options):
    return count_gates(arrange_circuit(circuit, *arguments, **options).routine)


def compute_distribution(program):
    """Return the output distribution of `program`, treating synthesised rotations as exact."""
    probabilities = Counter()
    for bits, probability, _ in iter_final_states(program):
        probabilities["".join(map(str, bits))] += probability
    return probabilities


def check_distribution(circuit, plan):
    """Assert that `plan` preserves the output distribution, and return the lowered gate counts."""
    program = lower_circuit(circuit, plan)
    expected = compute_exact_distribution(circuit)
    assert compute_total_variation(compute_distribution(program), expected) < 1e-6
    return Counter(op.gate for op in program.ops)


def add_phase_readout(ops, qubits):
    """Return `ops` between layers that make every phase affect the measured output."""
    y_rotations = [cirq.ry(0.9 + 0.17 * index).on(qubit) for index, qubit in enumerate(qubits)]
    return cirq.Circuit(y_rotations, ops, cirq.H.on_each(qubits), cirq.measure(*qubits, key="m"))


@settings(max_examples=15)
@pytest.mark.parametrize("method", ROTATION_METHODS)
@given(seed=st.integers(0, 10**6))
def test_any_circuit_keeps_its_output(method, seed):
    circuit = build_random_circuit(seed, GATES, width=4, length=25, feedback=seed % 2)
    check_distribution(circuit, RotationPlan(method, "mixed-fallback"))


@pytest.mark.parametrize("catalysed", [False, True])
@given(seed=st.integers(0, 10**6), overlapping=st.booleans())
def test_batches_keep_their_output(catalysed, seed, overlapping):
    rng = random.Random(seed)
    qubits = cirq.LineQubit.range(4)
    layer = [cirq.Z(qubit) ** rng.choice([0.1, -0.1, 0.6, 1.1]) for qubit in qubits]
    layer += [cirq.ZZ(*rng.sample(qubits, 2)) ** rng.choice([0.1, -0.1]) for _ in range(2)]
    circuit = add_phase_readout([layer, cirq.H.on_each(qubits)] * 4, qubits)
    plan = RotationPlan("batched", "mixed", overlapping=overlapping, catalysed=catalysed)
    assert check_distribution(circuit, plan)["AND"]


@pytest.mark.parametrize("inverse", [False, True])
def test_a_fourier_transform_keeps_its_output(inverse):
    qubits = cirq.LineQubit.range(6)
    circuit = add_phase_readout(cirq.qft(*qubits, inverse=inverse), qubits)
    assert check_distribution(circuit, RotationPlan("gradient", "mixed"))["AND"] >= 10


@pytest.mark.parametrize(
    ("circuit", "expected_count"),
    [
        ([cirq.rz(0.1)(a), cirq.CX(a, b), cirq.CZ(a, c), cirq.T(a), cirq.rz(0.2)(a)], 1),
        ([cirq.rx(0.1)(a), cirq.rx(0.2)(a), cirq.ry(0.1)(b), cirq.ry(0.2)(b)], 2),
        ([cirq.ZZ(a, b) ** 0.1, cirq.ZZ(b, c) ** 0.2, cirq.ZZ(b, a) ** 0.3], 2),
        ([cirq.XX(a, b) ** 0.1, cirq.XX(b, c) ** 0.2, cirq.XX(a, b) ** -0.1], 1),
        ([cirq.CZ(a, b) ** 0.1, cirq.CZ(a, c) ** 0.2], 5),
        ([cirq.rz(0.1)(b), cirq.CX(a, b), cirq.rz(0.2)(b)], 2),
        ([cirq.rz(0.1)(a), cirq.H(a), cirq.rz(0.2)(a)], 2),
        ([cirq.Z(a) ** (1 / 8), cirq.Z(a) ** (1 / 8)], 0),
    ],
)
def test_rotations_about_one_axis_merge(circuit, expected_count):
    assert count_arranged_gates(circuit, "single")["RZ"] == expected_count


@pytest.mark.parametrize("qubit_count", [3, 4, 7, 20, 100])
def test_equal_rotations_take_fewer_ands_than_there_are_rotations(qubit_count):
    gates = count_arranged_gates(cirq.rx(0.3).on_each(cirq.LineQubit.range(qubit_count)), "batched")
    assert gates["AND"] == gates["UNCOMPUTE"] < qubit_count
    assert gates["RZ"] <= math.ceil(math.log2(qubit_count + 1))


def test_batches_are_found_among_sequential_gates_and_in_a_loop():
    qubits = cirq.LineQubit.range(40)
    bonds = [
        cirq.ZZ(*qubits[index : index + 2]) ** 0.1 for index in range(39)
    ]  # each overlaps the next
    step = cirq.FrozenCircuit(bonds, cirq.rx(0.2).on_each(qubits))
    for circuit, step_count in (([step] * 3, 3), (cirq.CircuitOperation(step, 10**6), 10**6)):
        counts = arrange_circuit(circuit, "batched").rotation_counts
        assert (counts["batched"], counts["groups"]) == (79 * step_count, 2 * step_count)


def test_a_fourier_transform_takes_one_and_for_each_controlled_phase():
    qubits = cirq.LineQubit.range(12)
    explicit_ops = [
        cirq.H(qubit) if qubit == other else cirq.CZ(other, qubit) ** 2.0 ** (qubit.x - other.x)
        for qubit in qubits
        for other in qubits[qubit.x :]
    ]
    for circuit in (cirq.qft(*qubits), explicit_ops, cirq.qft(*qubits, inverse=True)):
        result = arrange_circuit(circuit, error_budget=1e-6)
        gates = count_gates(result.routine)
        # Levels 4 to 13, and a ladder on either side for the phases of single qubits.
        assert result.catalyst_count == gates["RZ"] == 10
        assert gates["AND"] == sum(range(1, 11)) + 2 * 10


def test_dropped_angles_add_up_in_operator_norm_over_every_repetition():
    body = cirq.FrozenCircuit(cirq.rz(1e-6)(a), cirq.H(a), cirq.rz(0.3)(b), cirq.H(b))
    result = arrange_circuit(cirq.CircuitOperation(body, 100), "single")
    assert result.rotation_counts["dropped"] == 100
    assert result.error == pytest.approx(100 * np.abs(np.exp(0.5e-6j) - 1))
    assert not arrange_circuit(cirq.CircuitOperation(body, 10**5), "single").rotation_counts[
        "dropped"
    ]


def test_angles_approximated_by_a_group_are_charged():
    ladder = [cirq.rz(math.pi / 8 + 2e-8)(a), cirq.rz(math.pi / 16 - 4e-8)(b)]
    result = arrange_circuit(ladder)
    assert (result.rotation_counts["laddered"], result.error) == (2, pytest.approx(3e-8))
    assert not arrange_circuit(ladder, error_budget=1e-8).rotation_counts["laddered"]


def test_a_long_flat_program_is_rerolled_and_keeps_every_gate():
    qubits = cirq.LineQubit.range(50)
    step = [cirq.Moment(cirq.rx(0.2).on_each(qubits)), cirq.Moment(cirq.rz(0.3).on_each(qubits))]
    block = build_routine_block(
        cirq.Circuit.from_moments(cirq.Moment(cirq.X(a)), *step * 300, step[0]), 1e-4
    )
    routine = attach_angles(block)
    assert len(routine.ops) < 1000
    assert count_gates(routine) == count_gates(block.routine)


@given(st.floats(-4, 4), st.sampled_from([cirq.X, cirq.Y, cirq.H, cirq.CZ, cirq.XX, cirq.ISWAP]))
def test_an_interpolated_power_matches_the_decomposition_of_its_matrix(exponent, gate):
    power = gate ** (round(exponent, 3) + 1e-3 / 3)
    interpolated = decompose_gate(power, 0, 0.0).word
    matrix = to_gate_power(power).remove_whole_turns().compute_matrix()
    expected = decompose_structured_matrix(matrix, 0, 0.0).word
    assert [wire_gate[:2] for wire_gate in interpolated] == [
        wire_gate[:2] for wire_gate in expected
    ]
    expected_angles = [wire_gate.value for wire_gate in expected]
    assert [wire_gate.value for wire_gate in interpolated] == pytest.approx(
        expected_angles, abs=1e-12
    )
