"""A magic state needs few rounds on its new patch, and fails no more than an estimate charges."""

import pytest

from benchmarks.growth import build_growth_circuit, sample_failure_rate
from ftqc.calibration.error_model import load_model
from ftqc.estimation.costs import GROWTH_ROUNDS, MachineCostModel
from ftqc.hardware.distances import get_distance_index
from ftqc.hardware.machines import load_hardware


@pytest.mark.parametrize("basis", "XZ")
def test_state_used_after_one_round_keeps_its_initial_distance(basis):
    assert len(build_growth_circuit(basis, 5, 9, 1, 1e-3).shortest_graphlike_error()) == 5


def test_three_rounds_match_d_rounds_and_the_estimated_failure_rate():
    """Each rate is measured from over 300 failures."""
    p = 2e-3
    three_round_rate, d_round_rate = (
        sum(sample_failure_rate(basis, 3, 7, rounds, p, 60_000) for basis in "XZ")
        for rounds in (GROWTH_ROUNDS, 7)
    )
    assert three_round_rate < 1.25 * d_round_rate
    rates = load_model(load_hardware("neutral-atom"), None).compute_rates(p)
    cost_model = MachineCostModel(rates, 1, 1, 1, 0, None)
    estimated_rate = cost_model.leaving_failures[get_distance_index(3)]
    assert three_round_rate < estimated_rate < 4 * three_round_rate
