"""Test the fits on counts sampled from a known power law."""

import numpy as np
import pytest
import sinter

from ftqc.sampling.statistics.suppression import fit_exponent, fit_suppression, fit_threshold


def sample_power_law(rng, distances, rates, shots=50_000):
    """Return a point for each of `distances` and `rates`, from a law whose threshold is 0.01."""

    def sample_point(d, p):
        errors = int(rng.binomial(shots, 0.05 * (p / 0.01) ** ((d + 1) / 2)))
        return sinter.TaskStats(f"{d} {p}", "law", {"d": d, "p": p}, shots, errors)

    return [sample_point(d, p) for d in distances for p in rates]


def test_intervals_have_95_percent_coverage():
    rng, coverage = np.random.default_rng(5), []
    for _ in range(150):
        stats = sample_power_law(rng, (3, 5, 7), (0.005, 0.009, 0.01, 0.011))
        fits = (fit_threshold(stats), fit_suppression(stats)[0], fit_exponent(stats[:4]))
        coverage.append(
            [
                fit["low"] < expected < fit["high"]
                for fit, expected in zip(fits, (0.01, 2, 2), strict=True)
            ]
        )
    assert np.mean(coverage, axis=0) == pytest.approx([0.955] * 3, abs=0.042)


@pytest.mark.parametrize("rates", [(0.004, 0.008), (0.012, 0.015), (0.00999, 0.01001), (0.01,)])
def test_no_threshold_is_fitted_without_a_significant_crossing(rates):
    assert fit_threshold(sample_power_law(np.random.default_rng(1), (3, 5), rates)) is None


def test_points_without_failures_give_no_fit():
    stats = sample_power_law(np.random.default_rng(1), (3, 5), (0, 1e-9))
    assert (fit_suppression(stats), fit_threshold(stats), fit_exponent(stats)) == ([], None, None)
