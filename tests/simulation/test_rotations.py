"""Test each rotation method on the encoded machine."""

import cirq
import numpy as np
import pytest

import ftqc
from ftqc.calibration.error_model import load_model
from ftqc.calibration.prediction import predict_rate
from ftqc.compiler.scheduling.branches import sample_random_bits
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.costing.workload import count_gadgets
from ftqc.hardware.machines import load_hardware
from ftqc.ideal.logical_simulator import run_logical_program
from ftqc.lowering.rotations.plan import RotationPlan, resolve_rotation_plan
from ftqc.lowering.unrolling import lower_circuit
from tests.helpers import (
    compute_exact_distribution,
    compute_histogram,
    compute_total_variation,
    mark_long,
)

a, b, c = qubits = cirq.LineQubit.range(3)
PREPARATION = cirq.H.on_each(qubits)
READOUT = [cirq.H.on_each(qubits), cirq.measure(*qubits, key="m")]
MERGEABLE_ROTATIONS = cirq.Circuit(
    PREPARATION, cirq.rz(0.4)(a), cirq.CZ(a, b), cirq.rz(0.7)(a), cirq.S(a), READOUT
)
EQUAL_ROTATIONS = cirq.Circuit(
    PREPARATION, cirq.rz(0.9).on_each(a, b), cirq.ZZ(b, c) ** (-0.9 / np.pi), READOUT
)
DYADIC_ROTATIONS = cirq.Circuit(
    PREPARATION, cirq.S(c), cirq.CZ(a, b) ** (1 / 4), cirq.Z(c) ** (3 / 16), READOUT
)
CIRCUIT_BY_METHOD = {
    "single": MERGEABLE_ROTATIONS,
    "batched": EQUAL_ROTATIONS,
    "gradient": DYADIC_ROTATIONS,
}


def compute_frequencies(result):
    return {bits: count / sum(result.counts.values()) for bits, count in result.counts.items()}


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("single", {}),
        mark_long("single", {"schedule": "bridged"}),
        mark_long("single", {"rotation_formula": "mixed"}),
        mark_long("batched", {}),
        mark_long("batched", {"rotation_formula": "gridsynth"}),
        mark_long("gradient", {"toffoli": "auto-ccz", "schedule": "bridged"}),
        ("single", {"rotation_formula": "mixed", "schedule": "bridged", "pace": 2}),
        ("batched", {"toffoli": "ccz"}),
        ("gradient", {"toffoli": "ccz"}),
    ],
    ids=str,
)
def test_each_method_gives_cirqs_distribution(method, options):
    circuit = CIRCUIT_BY_METHOD[method]
    result = ftqc.run(circuit, 3, 0, 2400, rotations=method, seed=0, workers=1, **options)
    assert result.provenance["settings"]["rotations"] == method
    expected = compute_exact_distribution(circuit)
    assert compute_total_variation(result.ideal, expected) < 1e-6
    assert (
        compute_total_variation(compute_frequencies(result), expected) < 0.035
    )  # shot noise is 0.015


@pytest.mark.parametrize("choice", [0, 1])
def test_a_fallback_corrects_its_rotation(choice):
    """Fallbacks are too rare for `test_each_method_gives_cirqs_distribution` to check them."""
    schedule = schedule_program(
        lower_circuit(MERGEABLE_ROTATIONS, RotationPlan("single", "mixed-fallback", 1e-4))
    )
    uniforms = np.full(len(schedule.program.rotation_bits), 0.7)
    uniforms[:2] = (1 - choice - 1e-12 * (not choice), 0)
    teleport_outcomes, random_bits = sample_random_bits(
        schedule, np.random.default_rng(0), uniforms
    )
    assert random_bits[:2] == [choice, 1]
    outcome_errors = np.zeros((20_000, schedule.outcome_count), dtype=bool)
    bits = run_logical_program(
        schedule.program, outcome_errors, teleport_outcomes, 0, random_bits=random_bits
    )
    expected = compute_exact_distribution(MERGEABLE_ROTATIONS)
    assert compute_total_variation(compute_histogram(bits[:, :3]), expected) < 0.04


@pytest.mark.long
def test_a_noisy_run_applies_the_fallbacks_that_its_errors_trigger():
    circuit = cirq.Circuit(cirq.rx(1.0)(a), cirq.measure(a, key="m"))
    result = ftqc.run(circuit, 3, 3e-4, 400, rotations="single", seed=0, workers=1)
    assert compute_frequencies(result)["1"] == pytest.approx(np.sin(0.5) ** 2, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "toffoli", "schedule", "shots"),
    [
        ("single", "t", "direct", 16_000),
        ("single", "t", "bridged", 16_000),
        ("batched", "ccz", "direct", 4000),
        ("gradient", "auto-ccz", "bridged", 4000),
    ],
)
def test_the_predicted_failure_rate_is_near_the_simulated_one(method, toffoli, schedule, shots):
    circuit = CIRCUIT_BY_METHOD[method]
    options = {"rotations": method, "toffoli": toffoli, "schedule": schedule}
    (stats,) = ftqc.simulate(
        circuit, [5], [1e-3], max_shots=shots, decoder="correlated", workers=1, **options
    )
    gadgets = count_gadgets(
        lower_circuit(circuit, resolve_rotation_plan(method, None)),
        ScheduleOptions(toffoli, schedule),
    )
    model = load_model(load_hardware("neutral-atom"), None)
    predicted = predict_rate(model, gadgets, d=5, p=1e-3).value
    assert stats.json_metadata["rotations"] == method
    assert stats.errors > 40  # so shot noise is under 16%
    assert 0.7 < predicted / (stats.errors / stats.shots) < 2.5
