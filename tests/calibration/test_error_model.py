import json
from pathlib import Path

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.calibration.error_model import ErrorModel, load_model
from ftqc.hardware.distances import DISTANCES
from ftqc.hardware.machines import load_hardware
from ftqc.utils.files import get_bundled_path

MODELS = [
    ErrorModel.model_validate_json(path.read_text())
    for path in sorted(get_bundled_path("data", "calibrations").glob("*/calibration.json"))
]
RELEASED = Path(__file__).parents[1] / "released" / "75cbc47"


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(MODELS), st.floats(-14, -0.001), st.floats(0.01, 3), st.integers(1, 2))
def test_rates_are_monotonic_in_p_and_d(model, log_threshold_ratio, log_decrease, rounds):
    p = model.threshold * np.exp(log_threshold_ratio)
    rates = model.compute_rates(p, rounds)
    assert np.all(np.diff(rates) <= 0)
    assert np.all(model.compute_rates(p * np.exp(-log_decrease), rounds) <= rates)


@pytest.mark.parametrize(
    ("d", "p", "support"),
    [
        (25, 1e-3, ("measured", 0)),
        (15, 1e-4, ("measured", 0)),
        (19, 5e-4, ("interpolated", 0)),
        (29, 1e-3, ("extrapolated", 2)),
        (21, 1e-4, ("extrapolated", 3)),
        (5, 1e-6, ("extrapolated", 0)),
    ],
)
def test_rate_support_gives_the_origin_and_the_extrapolated_steps(d, p, support):
    assert load_model(load_hardware("neutral-atom"), None).get_rate_support("s", d, p) == support


def test_version_2_stays_log_linear_and_reports_its_limitations():
    hardware, directory = RELEASED / "hardware.yaml", RELEASED / "calibration"
    model = load_model(load_hardware(hardware), directory)
    values = json.loads((directory / "calibration.json").read_text())["parameters"]
    expected = values["s_offset"] + values["s_slope"] * (DISTANCES[1:20] - 5) / 2
    assert np.log(model.compute_rates(1e-3)[2, 1:20]) == pytest.approx(expected)
    estimate = ftqc.estimate(RELEASED / "program.py", hardware=hardware, calibration=directory)
    assert "version 2" in " ".join(estimate.assumptions)


def test_two_s_gates_at_low_noise_need_more_than_distance_7():
    """At d=7, splitting measures about 2e-8, where a log-linear model predicts 5e-9."""
    qubit = cirq.LineQubit(0)
    program = [cirq.H(qubit), cirq.S(qubit), cirq.S(qubit), cirq.H(qubit), cirq.measure(qubit)]
    estimate = ftqc.estimate(program, p=1e-4, budget=1e-8)
    assert estimate.distance == 9
    assert {rate["origin"] for rate in estimate.error_model["rates"]} == {"interpolated"}
