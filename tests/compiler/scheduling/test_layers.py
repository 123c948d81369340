"""Simulate the layers of a schedule on a state vector, with one qubit per patch.

`ftqc.run` takes its outputs from the logical program. So only these tests show that the gadgets,
with their corrections and frames, implement that program.
"""

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.schedule import Branch, schedule_program
from ftqc.lowering.rotations.plan import RotationPlan
from ftqc.lowering.unrolling import lower_circuit
from tests.helpers import build_random_circuit, compute_exact_distribution

GATES = {"I": cirq.I, "X": cirq.X, "Y": cirq.Y, "Z": cirq.Z, "H": cirq.H, "S": cirq.S}
GATES |= {"S_DAG": cirq.S**-1, "CX": cirq.CX, "CZ": cirq.CZ}
PLUS, MINUS = np.array([[1, 1], [1, -1]]) / 2**0.5
INITIAL_STATES = {"R": np.array([1, 0]), "RX": PLUS, "MAGIC": cirq.unitary(cirq.T) @ PLUS}
MEASUREMENT_BASES = {"M": np.eye(2), "MX": np.array([PLUS, MINUS])}


def compute_outcome_probability(schedule, outcomes):
    """Return the probability of `outcomes` in `schedule`, on the branch that they select."""
    decisions = tuple(
        all(condition.is_satisfied(outcomes) for condition in conditions)
        for conditions in schedule.decisions
    )
    branch = Branch(tuple(outcomes[len(schedule.program.bits) :]), decisions)
    state, axes = np.ones((), dtype=complex), []
    steps = (
        substep
        for layer in schedule.insert_fallbacks(branch).layers
        for step in layer
        for substep in (*step.frame, step)
    )
    for step in steps:
        if step.name in INITIAL_STATES:
            state = np.multiply.outer(state, INITIAL_STATES[step.name])
            axes += step.patches
        elif step.name in MEASUREMENT_BASES and step.outcome_index is None:
            axes[axes.index(step.patches[0])] = "discarded"
        elif step.name in MEASUREMENT_BASES:
            basis = MEASUREMENT_BASES[step.name if branch.applies_step(step) else "M"]
            eigenstate = basis[outcomes[step.outcome_index]]
            state = np.tensordot(state, eigenstate, (axes.index(step.patches[0]), 0))
            axes.remove(step.patches[0])
        elif branch.applies_step(step):
            matrix = cirq.unitary(GATES[step.name]).reshape((2, 2) * len(step.patches))
            state = cirq.targeted_left_multiply(matrix, state, list(map(axes.index, step.patches)))
    return np.linalg.norm(state) ** 2


@pytest.mark.parametrize(
    "options",
    [DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions("t", "bridged")],
    ids=["direct", "bridged"],
)
@given(seed=st.integers(0, 10**6))
def test_output_probabilities_match_cirq_for_any_random_bits(options, seed):
    gates = [cirq.H, cirq.H, cirq.H, cirq.T, cirq.T**-1, cirq.S, cirq.Y, cirq.CX, cirq.CZ]
    circuit = build_random_circuit(seed, gates, width=2, length=10, feedback=True)
    schedule = schedule_program(lower_circuit(circuit), options)
    random_bits = np.random.default_rng(seed).integers(
        2, size=schedule.random_bit_count + schedule.teleport_count
    )
    for bits, expected in compute_exact_distribution(circuit).items():
        actual = compute_outcome_probability(schedule, [*map(int, bits), *random_bits.tolist()])
        assert actual * 2 ** len(random_bits) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions("t", "bridged")],
    ids=["direct", "bridged"],
)
@pytest.mark.parametrize("choice", [0, 1])
@pytest.mark.parametrize("flipped", [0, 1])
def test_a_chain_rotates_its_qubit_on_every_branch(options, choice, flipped):
    qubit = cirq.q(0)
    ops = [cirq.H(qubit), cirq.rz(0.7)(qubit), cirq.H(qubit), cirq.S(qubit), cirq.H(qubit)]
    circuit = cirq.Circuit(ops, cirq.measure(qubit, key="m"))
    schedule = schedule_program(
        lower_circuit(circuit, RotationPlan("single", "mixed-fallback", 1e-6)), options
    )
    outcomes = np.random.default_rng(0).integers(2, size=schedule.outcome_count).tolist()
    choice_bit, flipped_bit = (
        rotation_bit.bit for rotation_bit in schedule.program.rotation_bits[:2]
    )
    outcomes[choice_bit] = choice
    outcomes[flipped_bit] = flipped
    probabilities = np.array(
        [compute_outcome_probability(schedule, [bit, *outcomes[1:]]) for bit in (0, 1)]
    )
    expected = compute_exact_distribution(circuit)
    assert probabilities / probabilities.sum() == pytest.approx(
        [expected["0"], expected["1"]], abs=5e-3
    )
