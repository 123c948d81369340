"""The duration of a layer's moves, compared with independent geometry and kinematics."""

import math

import numpy as np
import pytest

from ftqc.compiler.gadgets.patch import Patch
from ftqc.costing.workload import count_gadgets
from ftqc.estimation.costs import MachineCostModel
from ftqc.hardware.distances import get_distance_index
from ftqc.hardware.machines import Moves
from tests.helpers import parse_program

D, SPACING, ACCELERATION, ROUND = 21, 12e-6, 5500, 880e-6


def compute_layer_seconds(gates, overlap=0.0, min_seconds=0.0):
    """Return the mean layer time of a program that repeats `gates`."""
    moves = Moves(
        site_spacing=SPACING, acceleration=ACCELERATION, travel="placed", overlap=f"{overlap}s"
    )
    costs = MachineCostModel(np.zeros(1), 1, 1, ROUND, 0, moves)
    gadgets = count_gadgets(parse_program(";".join([gates] * 500)))
    return costs.compute_layer_seconds(gadgets, min_seconds)[get_distance_index(D)]


def compute_move_seconds(widths):
    return 2 * math.sqrt(widths * D * SPACING / ACCELERATION)


def compute_max_reflection_distance():
    patch = Patch(101)
    return max(math.dist(site, patch.reflect_site(site)) for site in patch.sites[: 101**2]) / 202


def test_an_h_gate_takes_as_long_as_its_farthest_atom():
    expected = ROUND + compute_move_seconds(compute_max_reflection_distance())
    assert compute_layer_seconds("H 0") == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("overlap", [0, 500e-6])
def test_an_s_gate_folds_and_unfolds_where_no_measurement_hides_it(overlap):
    folding = 2 * compute_move_seconds(compute_max_reflection_distance())
    expected = ROUND + folding + max(0, compute_move_seconds(1) - overlap)
    assert compute_layer_seconds("S 0", overlap) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("gate", "widths"), [("CX 0 1", 1), ("CZ 0 1", 1 + math.sqrt(2))])
def test_two_patch_gate_includes_the_return_move(gate, widths):
    round_trip_seconds = ROUND + compute_move_seconds(widths)
    assert compute_layer_seconds(f"{gate};I 0") == pytest.approx(round_trip_seconds, rel=0.01)
    onward_seconds = ROUND + compute_move_seconds(2 * widths)
    assert compute_layer_seconds(gate) == pytest.approx(onward_seconds, rel=0.01)


@pytest.mark.parametrize("overlap", [300e-6, 500e-6, 800e-6])
@pytest.mark.parametrize("min_seconds", [0, 1e-3])
def test_a_measurement_hides_each_move_by_itself_and_not_their_mean(overlap, min_seconds):
    """Of four layers, two move a patch and two do not. The estimate may err only upwards."""
    moving = ROUND + max(0, compute_move_seconds(1 + math.sqrt(2)) - overlap)
    exact = (max(min_seconds, moving) + max(min_seconds, ROUND)) / 2
    assert 0.995 < compute_layer_seconds("CZ 0 1;I 0;I 0;I 0", overlap, min_seconds) / exact < 1.03
