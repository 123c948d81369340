import json
import shutil
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.calibration.calibrate import CalibrationSweep
from ftqc.calibration.error_model import find_shipped_calibration, load_model
from ftqc.hardware.machines import load_hardware
from ftqc.hardware.noise import NOISE_FAMILIES
from ftqc.magic.cultivation import curves
from ftqc.utils.files import get_bundled_path

UNIFORM = NOISE_FAMILIES["uniform"]
SHIPPED = find_shipped_calibration(load_hardware("neutral-atom"))
CURVES = curves.load_curves(SHIPPED, UNIFORM, physical_ccz=True)
BUILT = curves.load_curves(SHIPPED, UNIFORM, physical_ccz=False)
COUNTS = {"qubits": 10, "t_count": 100}


def get_source_names(estimate):
    return {factory.stages[0].name for factory in estimate.factories}


def compute_volume(estimate):
    return estimate.physical_qubits * estimate.runtime_seconds


def modify_cut(**changes):
    """Return the shipped points, with `changes` applied to the last cut of the first point."""
    points = CURVES.model_dump()["points"]
    points[0]["curve"][-1].update(changes)
    return {"points": points}


@pytest.mark.parametrize("physical_ccz", [True, False])
@pytest.mark.parametrize("name", ["uniform", "si1000", "si1000-cz", "neutral-atom-biased"])
def test_shipped_curves_match_the_current_circuit(name, physical_ccz):
    """These shots give the floor to 20%, and the escaping fraction almost exactly."""
    directory = get_bundled_path("data", "calibrations", name)
    noise = json.loads((directory / "calibration.json").read_text())["noise"]
    point = curves.load_curves(directory, noise, physical_ccz).points[3]
    options = {"distance": 5, "rounds": 1, "shots": 10_000, "seed": 1}
    result = ftqc.cultivate(point.p, noise=noise, physical_ccz=physical_ccz, **options)
    assert result.escaping == pytest.approx(point.escaping, rel=1e-3)
    assert result.floor == pytest.approx(point.floor, rel=0.6)


@pytest.mark.parametrize("shipped", [CURVES, BUILT])
def test_interpolation_passes_through_the_simulated_points(shipped):
    point = shipped.points[3]
    for actual, simulated in zip(shipped.interpolate_points(point.p), point.curve, strict=True):
        expected = (1 / simulated.acceptance, simulated.qubit_rounds)
        assert (actual.attempts, actual.qubit_rounds) == pytest.approx(expected)
        assert 0.999 < actual.error / simulated.output_error < 1.6


@pytest.mark.parametrize("outlier_index", range(6))
def test_low_outlier_is_raised_to_the_trend(outlier_index):
    """The errors scale as p³, except for one that is 3 times too low with a small error bar."""
    document = CURVES.model_dump()
    for index, point in enumerate(document["points"]):
        error = 400 * point["p"] ** 3 / (3 if index == outlier_index else 1)
        point["floor"] = 0
        for cut in point["curve"]:
            cut |= {"output_error": error, "standard_error": 0.05 * error}
    curve_set, p = curves.CultivationCurveSet(**document), CURVES.points[outlier_index].p
    low, middle, high = (
        curve_set.interpolate_points(p, sigmas)[-1].error / (400 * p**3) for sigmas in (-2, 0, 2)
    )
    assert 0.8 < middle <= 1
    assert (low, high) == pytest.approx((middle * np.exp(-0.1), middle * np.exp(0.1)))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(1e-6, 4e-3) | st.sampled_from([point.p for point in CURVES.points]))
def test_interpolation_is_monotonic_and_continuous_in_p(p):
    at_p = np.array(CURVES.interpolate_points(p))
    above_p = np.array(CURVES.interpolate_points(p * 1.001))
    assert (at_p <= above_p * (1 + 1e-12)).all()
    assert (above_p <= at_p * 1.02).all()
    assert (np.diff(at_p[:, 1]) <= 0).all()


@pytest.mark.parametrize("row_p", [5e-4, 1e-3])
@pytest.mark.parametrize("t_count", [1000, 100_000])
def test_estimates_are_continuous_at_the_p_of_a_published_row(row_p, t_count):
    counts = COUNTS | {"t_count": t_count}
    at_row, above_row = (ftqc.estimate(counts, p=p) for p in (row_p, 1.001 * row_p))
    assert compute_volume(above_row) == pytest.approx(compute_volume(at_row), rel=0.05)
    assert get_source_names(at_row) == get_source_names(above_row) == {"fold-cultivation"}


def test_estimates_rise_with_p_in_small_steps():
    """Each step adds 2% to p. Only a change of distance or of levels may add over 10%."""
    counts = COUNTS | {"t_count": 1000, "depth": 1000}
    estimates = [ftqc.estimate(counts, p=p) for p in np.geomspace(5e-4, 2e-3, 71)]
    ratios = np.array([compute_volume(b) / compute_volume(a) for a, b in pairwise(estimates)])
    designs = [(estimate.distance, len(estimate.factories[0].stages)) for estimate in estimates]
    is_same_design = np.array([a == b for a, b in pairwise(designs)])
    assert ratios.min() > 0.99
    assert ratios[is_same_design].max() < 1.1
    assert is_same_design.mean() > 0.7
    assert (ratios > 1.5).sum() <= 1  # where the states first need distillation
    assert set().union(*map(get_source_names, estimates)) == {"fold-cultivation"}


def test_volume_is_monotonic_in_p_where_a_factory_barely_meets_the_budget():
    grover = ftqc.load_program("example:programs/grover.py")
    volumes = [
        compute_volume(ftqc.estimate(grover, p=p)) for p in np.linspace(4.03e-4, 4.13e-4, 11)
    ]
    assert all(later > 0.995 * earlier for earlier, later in pairwise(volumes))


def test_published_rows_are_used_on_request_or_if_curves_are_missing(tmp_path):
    shutil.copy(SHIPPED / "calibration.json", tmp_path)
    counts = COUNTS | {"t_count": 100_000}
    cases = ({"source": "published"}, {"correct_cultivation": False}, {"calibration": tmp_path})
    for options in cases:
        assert get_source_names(ftqc.estimate(counts, p=5e-4, **options)) == {"cultivation-5"}
    estimate = ftqc.estimate(counts, p=5e-4, source="cultivation")
    assert get_source_names(estimate) == {"fold-cultivation"}
    with pytest.raises(ftqc.InputError, match="published figures end"):
        ftqc.estimate(counts, source="published", p=1.001e-3)


@pytest.mark.parametrize(
    ("hardware", "physical"),
    [
        ("neutral-atom", True),
        ("neutral-atom-biased", True),
        ("superconducting", False),
        ("trapped-ion", False),
    ],
)
def test_ccz_assumption_is_reported_only_for_machines_with_that_gate(hardware, physical):
    estimate = ftqc.estimate(COUNTS, hardware=hardware, source="cultivation")
    assert get_source_names(estimate) == {"fold-cultivation"}
    for notes in (estimate.assumptions, estimate.warnings):
        assert ("physical CCZ gate" in " ".join(notes)) is physical


def test_injection_assumes_no_ccz_gate():
    assert "CCZ" not in " ".join(ftqc.estimate(COUNTS, source="injection").warnings)


def write_hardware(directory, line):
    path = directory / "machine.yaml"
    path.write_text(f"p: 1e-3\nround_time: 1us\nreaction_time: 1us\n{line}")
    return path


@pytest.mark.parametrize(
    ("line", "stored_variants", "expected"),
    [
        ("physical_ccz: true", [True, False], CURVES),
        ("physical_ccz: true", [False], BUILT),
        ("physical_ccz: false", [True, False], BUILT),
        ("physical_ccz: false", [True], None),
        ("", [True, False], BUILT),
        ("", [True], CURVES),
    ],
)
def test_hardware_gets_only_compatible_curves(tmp_path, line, stored_variants, expected):
    for physical_ccz in stored_variants:
        shutil.copy(SHIPPED / curves.CURVES_FILES[physical_ccz], tmp_path)
    hardware = load_hardware(write_hardware(tmp_path, line))
    assert curves.load_curves_for_hardware(hardware, tmp_path) == expected


def test_estimate_without_a_ccz_gate_names_the_missing_curves_file(tmp_path):
    for name in ("calibration.json", "cultivation.json"):
        shutil.copy(SHIPPED / name, tmp_path)
    estimate = ftqc.estimate(
        COUNTS, hardware="trapped-ion", calibration=tmp_path, source="simulated"
    )
    assert get_source_names(estimate) == {"injection"}
    assert "has no cultivation-built-ccz.json" in " ".join(estimate.assumptions)


def test_search_chooses_a_higher_cut_for_more_t_gates():
    loose, strict = (
        ftqc.estimate(COUNTS | {"t_count": t_count}, source="simulated").factories[0].stages
        for t_count in (10, 1000)
    )
    assert len(loose) == len(strict) == 1
    assert loose[0].cut < strict[0].cut


def test_calibration_without_curves_falls_back_to_injection_with_a_note(tmp_path):
    shutil.copy(SHIPPED / "calibration.json", tmp_path)
    estimate = ftqc.estimate(COUNTS, calibration=tmp_path, source="simulated")
    assert get_source_names(estimate) == {"injection"}
    assert "has no cultivation.json" in " ".join(estimate.assumptions)
    with pytest.raises(ftqc.InputError, match="no simulated curves"):
        ftqc.estimate(COUNTS, calibration=tmp_path, source="cultivation", p=2e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version"),
        ({"physical_ccz": False}, "for a built CCZ gate, so name it cultivation-built-ccz.json"),
        ({"noise": {"idle": 1}}, "does not match hardware noise"),
        ({"points": CURVES.model_dump()["points"][::-1]}, "increasing order of p"),
        (modify_cut(acceptance=1), "an acceptance exceeds escaping="),
        (modify_cut(output_error=0), "below half of floor="),
    ],
)
def test_invalid_curves_file_is_rejected(tmp_path, change, cause):
    (tmp_path / "cultivation.json").write_text(json.dumps(CURVES.model_dump() | change))
    with pytest.raises(ftqc.InputError, match=cause):
        curves.load_curves(tmp_path, UNIFORM, physical_ccz=True)


def test_curves_are_written_only_with_enough_shots_and_more_than_before(tmp_path, monkeypatch):
    noise, path = {"two_qubit": {"ZZ": 1.0}}, tmp_path / "cultivation-built-ccz.json"
    curves.write_curves(tmp_path, noise, False, effort=1e-4)
    assert not path.exists()
    overrides = {
        "_MIN_SHOTS": 1,
        "DEFAULT_ESCAPE_DISTANCE": 5,
        "DEFAULT_ESCAPE_ROUNDS": 1,
        "_MEAN_FAULT_COUNTS": (0.1, 0.2),
    }
    for name, value in overrides.items():
        monkeypatch.setattr(curves, name, value)
    curves.write_curves(tmp_path, noise, False, effort=1e-4)
    inode = path.stat().st_ino
    curves.write_curves(tmp_path, noise, False, effort=1e-6)
    assert path.stat().st_ino == inode
    curves.write_curves(tmp_path, noise, False, effort=2e-4)
    assert curves.load_curves(tmp_path, noise, False).shots == 1414


def test_calibrating_again_adds_the_built_curves_and_keeps_the_physical_ones(tmp_path, monkeypatch):
    """The shipped fit and curves replace the sampling."""
    model = load_model(load_hardware("neutral-atom"), None)
    monkeypatch.setattr(CalibrationSweep, "sample_and_fit", lambda *_: model)
    monkeypatch.setattr(curves, "simulate_curves", lambda _, physical, __: not physical and BUILT)
    shutil.copy(SHIPPED / "cultivation.json", tmp_path)
    ftqc.calibrate("neutral-atom", tmp_path, error_rates=[1e-3, 2e-3])
    assert curves.load_curves_for_hardware(load_hardware("trapped-ion"), tmp_path) == BUILT
    assert curves.load_curves_for_hardware(load_hardware("neutral-atom"), tmp_path) == CURVES
