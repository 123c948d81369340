import io
import json
import math

import numpy as np
import pytest
import sinter

import ftqc
from ftqc.calibration.comparison import apply_bonferroni_correction, compare_rates
from ftqc.calibration.error_model import find_shipped_calibration, load_model
from ftqc.calibration.prediction import RateInterval
from ftqc.calibration.training import build_validation_programs
from ftqc.calibration.validation import validate_model
from ftqc.hardware.machines import load_hardware
from ftqc.lowering.unrolling import lower_circuit
from ftqc.sampling.statistics.stats_file import read_stats
from ftqc.utils.files import get_bundled_path

MACHINE = load_hardware("neutral-atom")
MODEL = load_model(MACHINE, None)
SOURCE = get_bundled_path("data", "programs", "t_interference.py")
PROGRAM = lower_circuit(ftqc.load_program(SOURCE))
SETTINGS = {"noise": "uniform", "rounds_per_layer": 1, "magic_error": 0.0, "gates": "reflecting"}


def compare_sample(errors, shots, decoder="correlated", **changes):
    settings = SETTINGS | {"d": 5, "p": 1e-3, "program_hash": PROGRAM.compute_digest()} | changes
    row = sinter.TaskStats("id", decoder, settings, shots=shots, errors=errors)
    return compare_rates(PROGRAM, MODEL, [row])[0]


def test_samples_of_an_older_correlated_decoder_are_not_compared_from_distance_7():
    assert compare_sample(100, 10**5).predicted
    assert "older version of `correlated`" in compare_sample(100, 10**6, d=7).reason
    assert compare_sample(100, 10**6, d=7, hints="by patch").predicted
    assert compare_sample(100, 10**6, d=7, hints="by patch", noise=MODEL.noise).predicted


def test_prediction_matches_the_validation():
    stats = read_stats(find_shipped_calibration(MACHINE) / "validation.csv")
    name = "mixed-3x8"
    rows = [row for row in stats if row.json_metadata["program"] == name]
    comparisons = compare_rates(build_validation_programs()[name], MODEL, rows)
    predictions = {(point.d, point.p): point.predicted for point in comparisons}
    points = validate_model(MODEL, rows)
    assert len(points) > 3
    for point in points:
        assert -math.log1p(-predictions[point.d, point.p]) == pytest.approx(point.predicted)


@pytest.mark.parametrize("rounds", [1, 2])
def test_prediction_matches_the_estimate_on_a_machine_without_waits(tmp_path, rounds):
    hardware = tmp_path / "a.yaml"
    hardware.write_text("{p: 1e-3, round_time: 1us, reaction_time: 0us}")
    options = {"rounds_per_layer": rounds, "schedule": "bridged"}
    estimate = ftqc.estimate(SOURCE, hardware=hardware, distance=5, budget=0.1, **options)
    assert estimate.seconds["factories"] == 0
    predicted = compare_sample(0, 1, **options).predicted
    assert -math.log1p(-predicted) == pytest.approx(estimate.errors["clifford"])


@pytest.mark.long
def test_prediction_uses_the_simulated_schedule_options():
    """400 failures give 5% shot noise. A classical program may be overstated up to threefold."""
    toffoli = ftqc.load_program(get_bundled_path("data", "programs", "toffoli.py"))
    limits = {"max_shots": 10**5, "max_errors": 400, "workers": 1, "decoder": "correlated"}
    stats = ftqc.simulate(toffoli, [3], [1e-3], toffoli="ccz", **limits)
    stats += ftqc.simulate(toffoli, [3], [1e-3], rounds_per_layer=2, **limits)
    with_ccz, with_two_rounds = compare_rates(lower_circuit(toffoli), MODEL, stats)
    assert with_two_rounds.predicted > 2 * with_ccz.predicted
    assert 0.6 < with_ccz.ratio < 3
    assert 0.6 < with_two_rounds.ratio < 3


@pytest.mark.parametrize(
    ("factor", "errors", "verdict"),
    [
        (1, 1000, "agrees"),
        (1.05, 10**6, "agrees"),  # within the model's interval alone
        (1.6, 12, "agrees"),  # within the error bar
        (2, 1000, "too low"),
        (0.5, 1000, "too high"),
        (1, 3, None),
        (100, 5, "too low"),
        (0.01, 1, "too high"),
    ],
)
def test_mismatch_requires_a_difference_beyond_both_intervals(factor, errors, verdict):
    point = compare_sample(errors, round(errors / factor / compare_sample(0, 1).predicted))
    assert point.verdict == verdict
    assert point.ratio == (pytest.approx(1 / factor, rel=1e-2) if errors > 9 else None)
    assert bool(point.reason) == (verdict is None)


def test_correct_model_is_rejected_in_5_percent_of_reports(monkeypatch):
    """With an exact prediction and 20 points, two uncorrected reports in three have a mismatch."""
    monkeypatch.setattr(
        "ftqc.calibration.comparison.predict_rate", lambda *_: RateInterval(*[0.01] * 3)
    )
    points = {errors: compare_sample(errors, 10_000) for errors in range(50, 160)}
    samples = np.random.default_rng(0).binomial(10_000, 0.01, (1000, 10, 2))

    def has_mismatch(report):
        return any(point.verdict.startswith("too") for sweep in report.values() for point in sweep)

    reports = [
        {index: [points[errors] for errors in row] for index, row in enumerate(sample)}
        for sample in samples
    ]
    assert np.mean([has_mismatch(report) for report in reports]) > 0.5
    corrected_reports = map(apply_bonferroni_correction, reports)
    assert 0.02 < np.mean([has_mismatch(report) for report in corrected_reports]) < 0.07


def test_bonferroni_correction_keeps_only_significant_mismatches():
    rate = compare_sample(0, 1).predicted
    low = compare_sample(0, 1).predicted_interval[0]
    mismatches = [
        compare_sample(1000, round(300 / rate)),
        compare_sample(0, round(20 / low)),
        compare_sample(0, round(4 / low)),
    ]
    assert mismatches[2].p_value == pytest.approx(2 * math.exp(-4), rel=0.01)
    matches = [compare_sample(1000, round(1000 / rate))] * 20
    corrected = apply_bonferroni_correction({"a": mismatches, "b": matches})
    assert [point.verdict for point in corrected["a"]] == ["too low", "too high", "within chance"]
    assert apply_bonferroni_correction({"a": mismatches[2:]})["a"][0].verdict == "too high"


def test_zero_failures_bound_the_prediction():
    assert compare_sample(0, 100).reason == "only 0 of 100 shots failed"
    assert compare_sample(0, 10**7).verdict == "too high"
    assert compare_sample(100, 100).verdict == "too low"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"decoder": "matching"}, "decoder"),
        ({"noise": "si1000"}, "other noise"),
        ({"program_hash": "0"}, "another version"),
        ({"magic_error": 0.01}, "magic states"),
        ({"rounds_per_layer": 5}, "5 rounds"),
        ({"p": 0.1}, "does not reach"),
    ],
)
def test_settings_outside_the_model_get_no_prediction(change, reason):
    point = compare_sample(100, 1000, **change)
    assert (point.simulated, point.predicted, point.verdict) == (0.1, None, None)
    assert reason in point.reason


def test_rare_rate_is_reported_and_gets_a_verdict_once_converged(cli, tmp_path, monkeypatch):
    options = ["-d", 3, "-p", 1e-4, "--method", "splitting", "--schedule", "bridged", "--json"]
    rates = json.loads(cli("rate", SOURCE, *options, "--max-seconds", 0).stdout)
    (unconverged,) = compare_rates(PROGRAM, MODEL, [], rates)
    assert (unconverged.converged, unconverged.verdict) == (False, None)
    assert unconverged.predicted == compare_sample(0, 1, d=3, p=1e-4, schedule="bridged").predicted
    rate = 5 * unconverged.predicted
    rates["points"][0] |= {"failure_rate": rate, "interval": [rate / 2, rate * 2]}
    assert compare_rates(PROGRAM, MODEL, [], rates)[0].verdict is None

    rates["points"][0]["converged"] = True
    (tmp_path / "rates.json").write_text(json.dumps(rates))
    manifest = {"estimates": [], "sweeps": [], "rates": [["a", "neutral-atom", "rates.json"]]}
    manifest |= {"lowered": {"a": str(SOURCE)}, "calibrations": {"neutral-atom": None}}
    monkeypatch.setattr("sys.stdin", io.StringIO(json.dumps(manifest)))
    cli("report", "a.html", "a.csv")
    page = (tmp_path / "a.html").read_text()
    assert all(text in page for text in ("too low at d=3", "0.20 times", "splitting<small>conv"))
