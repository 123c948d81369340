import dataclasses
import json
import math
from functools import cache

import numpy as np
import pytest

import ftqc
from ftqc.calibration import calibrate as calibrate_module
from ftqc.calibration import rare_rates, validation
from ftqc.calibration.error_model import find_shipped_calibration, load_model
from ftqc.calibration.fitting import fit_model
from ftqc.calibration.rare_rates import read_rare_rates
from ftqc.calibration.training import (
    build_rare_training_programs,
    build_validation_programs,
    get_schedule_options,
)
from ftqc.calibration.validation import validate_model
from ftqc.costing.gadget_counts import RATE_NAMES
from ftqc.costing.workload import count_gadgets
from ftqc.hardware.distances import get_distance_index
from ftqc.hardware.machines import load_hardware
from ftqc.sampling.statistics.stats_file import read_stats
from ftqc.utils.files import get_bundled_path

ADDER = ftqc.load_program(get_bundled_path("data", "programs", "adder.py"))
NATIVE_CZ = ["superconducting", "neutral-atom-biased"]
NATIVE_CX = ["neutral-atom", "si1000"]


def load_machine(hardware):
    """Return the shipped `hardware`. `si1000` names a machine with that noise and native CNOTs."""
    machine = load_hardware(hardware.replace("si1000", "superconducting"))
    return machine.model_copy(update={"native_gates": "cx"}) if hardware == "si1000" else machine


def load_shipped(hardware, file_name="stats.csv"):
    """Return the shipped model for `hardware`, and the statistics in its file `file_name`."""
    machine = load_machine(hardware)
    stats = read_stats(find_shipped_calibration(machine) / file_name)
    return load_model(machine, None), stats


@cache
def load_shipped_rare(hardware, file_name="rare.json"):
    machine = load_machine(hardware)
    programs = build_rare_training_programs() | build_validation_programs()
    return read_rare_rates(find_shipped_calibration(machine) / file_name, programs, machine)


def is_teleported(point):
    return get_schedule_options(point.program).toffoli != "t"


def predict_failure_rate(model, settings):
    d, p, rounds = (settings[key] for key in ("d", "p", "rounds_per_layer"))
    gadgets = count_gadgets(build_rare_training_programs()[settings["program"]])
    rates = model.compute_rates(p, rounds)[:, get_distance_index(d)]
    return -math.expm1(-rates @ gadgets.get_error_weights(model.overlap, rounds))


@pytest.mark.parametrize("hardware", [*NATIVE_CX, *NATIVE_CZ])
def test_shipped_model_is_the_fit_of_the_shipped_statistics(hardware):
    model, stats = load_shipped(hardware)
    refitted = fit_model(stats, model.noise, model.injection, load_shipped_rare(hardware))
    assert refitted.distances[1] >= 15
    assert refitted.error_rates[0] <= 1e-4
    assert refitted.parameters == pytest.approx(model.parameters, abs=1e-3)


@pytest.mark.parametrize("hardware", NATIVE_CX)
def test_held_out_programs_fail_at_the_predicted_rate(hardware):
    points = validate_model(*load_shipped(hardware, "validation.csv"))
    assert len({point.program for point in points}) >= 20
    assert {point.d for point in points} == {3, 5, 7, 9}
    held_out_programs = set(build_validation_programs().values())
    assert not held_out_programs & set(build_rare_training_programs().values())
    assert sum(map(is_teleported, points)) >= 5
    for point in points:
        assert 0.5 < point.predicted / point.simulated < 2.1
    assert np.mean([point.holds for point in points]) > 0.85
    for point in filter(is_teleported, points):
        assert 0.6 < point.predicted / point.simulated < 1.6


@pytest.mark.parametrize("hardware", [*NATIVE_CX, *NATIVE_CZ])
@pytest.mark.parametrize("p", [1e-6, 1e-4, 1e-3])
def test_rates_in_y_or_beside_an_s_gate_are_at_least_the_base_rate(hardware, p):
    model = load_model(load_machine(hardware), None)
    rates = dict(zip(RATE_NAMES, model.compute_rates(p), strict=True))
    for name, rate in rates.items():
        assert np.all(rate >= rates[name.split()[0]])


def test_intervals_cover_held_out_random_programs():
    points = [
        point
        for hardware in (*NATIVE_CX, *NATIVE_CZ)
        for point in validate_model(*load_shipped(hardware, "validation.csv"))
        if point.program.startswith("drawn")
    ]
    assert len(points) > 100
    assert np.mean([point.holds for point in points]) >= 0.93


@cache
def validate_rare_rates():
    """Return the shipped rare validation points, each uncertain by up to a factor of two."""
    model, _ = load_shipped("neutral-atom")
    return validate_model(model, [], load_shipped_rare("neutral-atom", "validation-rare.json"))


def test_rare_rates_of_held_out_programs_are_near_the_prediction():
    points = validate_rare_rates()
    assert {"adder-2", "lookup-2"} <= {point.program for point in points if point.d >= 7}
    assert max(point.d for point in points) == 15
    assert 0.5 < np.median([point.predicted / point.simulated for point in points]) < 2
    assert np.mean([point.holds for point in points]) > 0.8
    assert all(point.simulated < 3 * point.predicted for point in points)


@pytest.mark.xfail(strict=True, reason="programs rich in S gates are predicted too high at d=15")
@pytest.mark.parametrize(("p", "factor"), [(1e-3, 2), (1e-4, 4)])
def test_90_percent_of_random_programs_are_within_a_factor_at_large_distances(p, factor):
    is_close = [
        1 / factor < point.predicted / point.simulated < factor
        for point in validate_rare_rates()
        if point.program.startswith("drawn") and point.p == p
    ]
    assert np.mean(is_close) >= 0.9


def test_fit_up_to_distance_15_predicts_distance_25():
    (model, stats), points = load_shipped("neutral-atom"), load_shipped_rare("neutral-atom")
    training_points = [point for point in points if point.settings["d"] <= 15]
    fitted = fit_model(stats, model.noise, model.injection, training_points)
    ratios = [
        predict_failure_rate(fitted, point.settings) / point.rate
        for point in points
        if point.settings["d"] == 25
    ]
    assert len(ratios) == 3
    assert 1 / 3 < np.prod(ratios) ** (1 / 3) < 3


@pytest.mark.parametrize("hardware", NATIVE_CZ)
def test_native_cz_calibrations_predict_held_out_programs_within_a_factor_of_3(hardware):
    points = validate_model(*load_shipped(hardware, "validation.csv"))
    ratios = [point.predicted / point.simulated for point in points if not is_teleported(point)]
    assert len(ratios) >= 100
    assert 1 / 3 < min(ratios) < max(ratios) < 3
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("hardware", NATIVE_CX)
def test_fit_up_to_distance_7_predicts_distance_9(hardware):
    model, stats = load_shipped(hardware)
    training_rows = [row for row in stats if row.json_metadata["d"] <= 7]
    fitted = fit_model(training_rows, model.noise, model.injection)
    held_out_rows = [
        row for row in stats if row.json_metadata["d"] == 9 and 20 <= row.errors < 0.3 * row.shots
    ]
    assert len(held_out_rows) >= 15
    for row in held_out_rows:
        assert 0.5 < predict_failure_rate(fitted, row.json_metadata) * row.shots / row.errors < 2


def test_fit_recovers_a_known_model_and_treats_zero_failures_as_a_bound():
    model, stats = load_shipped("neutral-atom")
    rng = np.random.default_rng(1)
    synthetic_rows = []
    for row in stats:
        errors = rng.binomial(row.shots, predict_failure_rate(model, row.json_metadata))
        synthetic_rows.append(dataclasses.replace(row, errors=int(errors)))
    synthetic_rare_rates = [
        point._replace(rate=predict_failure_rate(model, point.settings), relative_error=0.05)
        for point in load_shipped_rare("neutral-atom")
    ]
    fitted = fit_model(synthetic_rows, model.noise, model.injection, synthetic_rare_rates)
    for p in (1e-4, 1e-3):
        ratios = (fitted.compute_rates(p) / model.compute_rates(p))[:, : get_distance_index(25) + 1]
        assert ratios == pytest.approx(1, abs=0.25)
    largest_row = max(stats, key=lambda row: (row.json_metadata["d"], row.shots))
    zero_failure_row = dataclasses.replace(largest_row, shots=10**11, errors=0)
    bounded = fit_model([*synthetic_rows, zero_failure_row], model.noise, model.injection)
    settings = largest_row.json_metadata
    assert predict_failure_rate(bounded, settings) < predict_failure_rate(fitted, settings) / 2


@pytest.mark.long
def test_custom_calibration_applies_only_to_its_own_noise(cli, tmp_path):
    hardware = tmp_path / "mine.yaml"
    hardware.write_text(
        "p: 2e-3\nnoise: {two_qubit: 2e-3, measure: 4e-3}\nround_time: 1us\nreaction_time: 5 us"
    )
    with pytest.raises(ftqc.InputError, match="ftqc calibrate"):
        ftqc.estimate(ADDER, hardware=hardware)
    ftqc.calibrate(
        hardware, tmp_path, distances=[3, 5], error_rates=[2e-3, 4e-3], effort=0.005, workers=1
    )
    assert ftqc.estimate(ADDER, hardware=hardware, p=1e-3, calibration=tmp_path).factories
    with pytest.raises(ftqc.InputError, match="does not match hardware noise"):
        ftqc.estimate(ADDER, calibration=tmp_path)


def test_validate_command_resumes_the_shipped_statistics(cli, tmp_path):
    source = get_bundled_path("data", "calibrations", "uniform", "validation.csv")
    (tmp_path / "validation.csv").write_bytes(source.read_bytes())
    result = cli("validate", "-o", ".", "-d", 3, "--plot", "a.svg", "--json")
    assert len(json.loads(result.stdout)["points"]) > 20
    assert (tmp_path / "validation.csv").read_bytes().startswith(source.read_bytes())
    before, after = (read_stats(path) for path in (source, tmp_path / "validation.csv"))
    assert set(map(str, before)) <= set(map(str, after))  # no finished point is sampled again


@pytest.mark.long
def test_deep_calibration_and_validation_sample_rare_points_and_resume(tmp_path, monkeypatch):
    grid = rare_rates.RarePointGrid(("idle", "drawn-7"), (3,), (0.1,))
    monkeypatch.setattr(calibrate_module, "TRAINING_GRIDS", [grid])
    monkeypatch.setattr(validation, "VALIDATION_GRIDS", [grid._replace(programs=("s-2x8",))])
    options = {"distances": [3, 5], "error_rates": [2e-3, 4e-3], "effort": 1e-3, "workers": 1}
    model = ftqc.calibrate("neutral-atom", tmp_path, deep=True, **options)
    population_counts = [(point.program, point.populations) for point in model.rare_points]
    assert population_counts == [("drawn-7", 2), ("idle", 2)]
    assert not model.limitations
    original_text = (tmp_path / "rare.json").read_text()
    assert ftqc.calibrate("neutral-atom", tmp_path, deep=True, **options) == model
    assert (tmp_path / "rare.json").read_text() == original_text
    rates = validation.collect_rare_validation(load_machine("neutral-atom"), tmp_path, True, 1, 1)
    (point,) = validate_model(model, [], rates)
    assert 1 / 4 < point.predicted / point.simulated < 4
