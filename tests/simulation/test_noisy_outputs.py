import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.ideal.logical_simulator import run_logical_program
from ftqc.lowering.unrolling import lower_circuit
from ftqc.simulation import failure_rates, noisy_outputs
from ftqc.simulation.failure_rates import Experiment
from ftqc.simulation.noisy_outputs import sample_outputs
from ftqc.utils.files import get_bundled_path
from tests.helpers import (
    build_machine,
    build_random_circuit,
    compute_exact_distribution,
    compute_histogram,
    compute_total_variation,
    parse_program,
)

GATES = [cirq.H, cirq.H, cirq.S, cirq.T, cirq.T**-1, cirq.X, cirq.Y, cirq.CX, cirq.CCZ]


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6), gates=st.sampled_from([GATES, [cirq.H, cirq.S, cirq.X, cirq.CX]])
)
def test_noiseless_runs_agree_with_cirq(seed, gates):
    circuit = build_random_circuit(seed, gates, feedback=True)
    histogram = compute_histogram(
        sample_outputs(lower_circuit(circuit), build_machine(3, 0), 4000, seed=1)
    )
    exact = compute_exact_distribution(circuit)
    assert histogram.keys() <= exact.keys()
    assert compute_total_variation(histogram, exact) < 0.06  # shot noise is about 0.035 at most


@pytest.mark.parametrize(
    ("name", "bitstring", "probability"),
    [
        ("toffoli", "111", 1),
        ("adder", "101", 1),
        ("grover", "111", 121 / 128),
        ("t_interference", "1", 0.146),
    ],
)
def test_examples_give_their_expected_outputs(name, bitstring, probability):
    circuit = ftqc.load_program(get_bundled_path("data", "programs", f"{name}.py"))
    counts = ftqc.run(circuit, 3, 0, 3000, seed=1).counts
    assert counts[bitstring] / 3000 == pytest.approx(probability, abs=0.02)


def test_a_teleportation_outcome_error_applies_the_wrong_correction():
    outcome_errors = np.array([[False, True, False]] * 10)
    program = parse_program("H 0;T 0;T_DAG 0;S 0;H 0")
    for first_outcome, expected in ((0, False), (1, True)):  # T† or T³, then T†, then S
        assert (
            run_logical_program(program, outcome_errors, (first_outcome, 0), 1) == expected
        ).all()


def test_magic_error_agrees_with_faulty_t_gates():
    q = cirq.LineQubit(0)

    def build_circuit(*fault):
        return cirq.Circuit(cirq.H(q), [cirq.T(q), *fault] * 4, cirq.H(q), cirq.M(q, key="m"))

    histogram = compute_histogram(
        sample_outputs(
            lower_circuit(build_circuit()), build_machine(3, 0, magic_error=0.1), 20_000, seed=1
        )
    )
    expected = compute_exact_distribution(build_circuit(cirq.phase_flip(0.1)(q)))
    assert compute_total_variation(histogram, expected) < 0.015


def test_errors_decrease_with_distance_under_feedforward():
    a, b = cirq.LineQubit.range(2)
    flip = [
        gate(b).with_classical_controls("a") for gate in (cirq.H, cirq.T, cirq.T, cirq.S, cirq.H)
    ]
    copy_program = lower_circuit(
        cirq.Circuit(cirq.H(a), cirq.M(a, key="a"), flip, cirq.M(b, key="b"))
    )
    runs = [sample_outputs(copy_program, build_machine(d), 10_000, seed=1) for d in (3, 5)]
    mismatch_rates = [np.mean(bits[:, 0] != bits[:, 1]) for bits in runs]
    assert 0.05 > mismatch_rates[0] > 3 * mismatch_rates[1] > 0
    assert runs[0][:, 0].mean() == pytest.approx(0.5, abs=0.02)


def test_the_sampler_gives_cirqs_records():
    a, b = cirq.LineQubit.range(2)
    flip = cirq.X(a) ** sympy.Symbol("t")
    circuit = cirq.Circuit(flip, cirq.M(a, b, key="m"), cirq.CX(a, b), cirq.M(a, b, key="m"))
    sweep = cirq.Points("t", [0, 1])
    expected = cirq.Simulator().run_sweep(circuit, sweep, 4)
    assert ftqc.Sampler(3, 0).run_sweep(circuit, sweep, 4) == expected


def test_only_conditional_two_patch_gates_get_the_decoding_revision_mark():
    a, b, c = cirq.LineQubit.range(3)
    start = [cirq.H(c), cirq.M(c, key="k")]
    for gate, is_marked in ((cirq.CX(a, b), True), (cirq.H(a), False)):
        circuit = cirq.Circuit(start, gate.with_classical_controls("k"), cirq.M(a, b, key="m"))
        experiment = Experiment(lower_circuit(circuit), build_machine(3))
        task = failure_rates._build_task(experiment, failure_rates._build_job(experiment, 1))
        assert ("decoding" in task.json_metadata) == is_marked


@pytest.mark.parametrize(
    ("t_count", "shots", "branch_count"), [(5, 960, 32), (120, 960, 12), (120, 32_000, 32)]
)
def test_a_short_run_of_many_t_gates_uses_fewer_branches(t_count, shots, branch_count):
    schedule = noisy_outputs.schedule_program(parse_program("H 0;T 0;" * t_count + "H 0"))
    assert shots / noisy_outputs._choose_shots_per_branch(schedule, shots) == branch_count
