"""An estimate charges the T count of the circuit that the compiler builds."""

import math

import numpy as np
import pytest

import ftqc
from ftqc.lowering.rotations.mixing import choose_fallback_risk, synthesize_rotations
from tests.helpers import mark_long

RISK = choose_fallback_risk(1)


def compute_mean_t_count(results):
    """Return the mean T count of `results`, with each fallback weighted by its probability."""
    rotations = [result.rotation for result in results]
    fallbacks = [pair for rotation in rotations for pair in rotation.list_weighted_fallbacks()]
    total = sum(rotation.mixture.t_count for rotation in rotations)
    total += sum(probability * mixture.t_count for probability, mixture in fallbacks)
    return total / len(rotations)


def make_angles(offset):
    """Return four angles at about `offset` from even and odd multiples of pi/4."""
    return [k * math.pi / 4 + offset * scale for k, scale in enumerate((1.2, -0.8, 0.95, -1.3))]


@pytest.mark.parametrize("offset", [0.25, mark_long(1e-3), mark_long(4e-5), 1.2e-6])
@pytest.mark.parametrize(
    ("formula", "error"),
    [
        ("gridsynth", 1e-5),
        ("gridsynth", 1e-8),
        ("gridsynth", 1e-11),
        mark_long("mixed", 1e-5),
        mark_long("mixed", 1e-8),
        mark_long("mixed", 1e-11),
        ("mixed-fallback", 1e-5),
        mark_long("mixed-fallback", 1e-8),
        ("mixed-fallback", 1e-11),
        mark_long("mixed-fallback", 1e-13),
    ],
)
def test_estimated_mean_t_count_matches_the_built_one(formula, error, offset, request):
    if (formula, error, offset) == ("mixed", 1e-8, 1.2e-6):
        request.applymarker(pytest.mark.xfail(strict=True, reason="fitted 51, but built 56.75"))
    angles = make_angles(offset)
    estimated = synthesize_rotations(angles, error, formula, RISK, max_exact_syntheses=0)
    built = synthesize_rotations(angles, error, formula, RISK)
    has_fallbacks = [
        [bool(result.rotation.fallbacks) for result in results] for results in (estimated, built)
    ]
    assert has_fallbacks[0] == has_fallbacks[1]
    assert compute_mean_t_count(estimated) == pytest.approx(compute_mean_t_count(built), rel=0.07)


@pytest.mark.parametrize(
    ("formula", "error", "width"),
    [
        mark_long("mixed-fallback", 1e-8, 1),
        ("mixed-fallback", 1e-11, 1),
        mark_long("mixed-fallback", 1e-9, 10**5),  # the risk is too small for the tables
        mark_long("mixed", 1e-8, 1),
        ("gridsynth", 1e-9, 1),
    ],
)
def test_bare_counts_are_charged_the_built_mean(formula, error, width):
    rotation_count = 10**6
    counts = {"qubits": width, "rotation_count": rotation_count}
    counts["rotation_depth"] = rotation_count // width
    options = {"rotation_formula": formula, "schedule": "direct", "error_model": "textbook"}
    result = ftqc.estimate(counts, budget=min(0.1, 3 * error * rotation_count), **options)
    chosen_error = result.rotation_plan["budget"] / rotation_count
    angles = np.random.default_rng(0).uniform(0, math.tau, 8).tolist()
    built = synthesize_rotations(angles, chosen_error, formula, choose_fallback_risk(width))
    expected = compute_mean_t_count(built)
    assert result.rotation_counts["t_gates_each"] == pytest.approx(expected, rel=0.06)
