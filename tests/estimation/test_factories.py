from dataclasses import replace

import numpy as np
import pytest

import ftqc
from ftqc.calibration.error_model import load_model
from ftqc.estimation.costs import MachineCostModel
from ftqc.estimation.factories import (
    MEASURED_NOISES,
    build_cultivation_source,
    build_injection_source,
    compute_unit_rates,
    count_unit_gadgets,
    find_factories,
)
from ftqc.hardware.distances import get_distance_index
from ftqc.hardware.machines import load_hardware
from ftqc.hardware.noise import build_noise_model
from ftqc.magic.cultivation.curves import CultivationOperatingPoint
from ftqc.magic.cultivation.published import select_published_rows
from ftqc.magic.injection import Injection
from tests.helpers import mark_long


def build_cost_model(p):
    """Return a model without waits, as `distill` simulates."""
    model = load_model(load_hardware("neutral-atom"), None)
    return MachineCostModel(model.compute_rates(p), model.overlap, 1, 1.0, 0.0, None)


@pytest.mark.parametrize(
    ("name", "d", "p", "input_error", "shots"),
    [
        mark_long("15-to-1-wide", 3, 1.2e-3, 0.03, 2500),
        ("8t-to-ccz-wide", 3, 8e-4, 0.01, 3000),
        mark_long("8t-to-ccz", 5, 1.5e-3, 0.005, 6000),
    ],
)
def test_the_model_is_within_a_factor_of_two_of_simulation(name, d, p, input_error, shots):
    result = ftqc.distill(name, input_error, distance=d, p=p, shots=shots, seed=1)
    error, acceptance = (
        x[get_distance_index(d)]
        for x in compute_unit_rates(name, np.array(input_error), build_cost_model(p), "uniform")
    )
    assert result.output_error > 3 * ftqc.distill(name, input_error).output_error
    assert 0.5 < error / result.output_error < 2
    assert 0.5 < (1 - acceptance) / (1 - result.acceptance) < 2


def test_a_cultivated_state_idles_until_it_is_decoded():
    point, costs = CultivationOperatingPoint(0.8, 1e-7, 2, 1.5, 2000), build_cost_model(1e-3)
    fast, slow = (
        build_cultivation_source(point, 11, replace(costs, reaction_seconds=t)) for t in (1, 101)
    )
    assert slow.error - fast.error == pytest.approx(100 * costs.rates[0, get_distance_index(11)])
    assert slow.volume - fast.volume == pytest.approx(100 * 1.5 * 241)


def test_with_perfect_cliffords_chains_follow_the_closed_forms():
    costs = build_cost_model(0)
    source = build_injection_source(
        Injection(p=0, error=1e-4, standard_error=0, discard=0.5), costs
    )
    t_states, cczs = find_factories([source], costs, (1e-40, 1))
    errors = {
        tuple(stage.name.removesuffix("-wide") for stage in f.stages[1:]): f.error
        for f in [*t_states, *cczs]
    }
    expected = {
        ("15-to-1",): 35e-12,
        ("20-to-4",): 13e-8,
        ("15-to-1", "15-to-1"): 35 * 35e-12**3,
        ("15-to-1", "8t-to-ccz"): 28 * 35e-12**2,
        ("8t-to-ccz", "ccz-to-2t"): 28e-8,
    }
    assert {chain: errors[chain] for chain in expected} == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(("name", "patches"), [("15-to-1-wide", 31), ("8t-to-ccz-wide", 19)])
def test_a_wide_unit_holds_its_outputs_and_all_its_inputs(name, patches):
    assert count_unit_gadgets(name).patches == patches


def test_other_noise_gets_the_largest_undetected_fraction():
    errors = [
        compute_unit_rates("15-to-1-wide", np.array(0.0), build_cost_model(1e-3), noise)[0][
            get_distance_index(9)
        ]
        for noise in (None, *MEASURED_NOISES)
    ]
    assert errors[0] == max(errors[1:]) > min(errors[1:])


def test_cultivation_is_corrected_and_never_extrapolated():
    def list_errors(name, p, corrected=True):
        return [row.error for row in select_published_rows(build_noise_model(name, p), corrected)]

    assert list_errors("uniform", 1e-3, False) == [2.7e-6, 2.1e-9]
    assert (
        list_errors("uniform", 1e-3) == list_errors("uniform", 6e-4) == [1.5 * 2.7e-6, 8 * 2.1e-9]
    )
    assert list_errors("uniform", 1e-5) == list_errors("uniform", 5e-4)
    assert list_errors("uniform", 1.01e-3) == list_errors("si1000", 1e-3) == []
