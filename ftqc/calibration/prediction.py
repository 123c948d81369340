"""Predict a program's failure rate, and compare the prediction with a simulation."""

import math
from typing import NamedTuple

import sinter

from ftqc.calibration.error_model import SIGMAS_95, ErrorModel
from ftqc.costing.gadget_counts import GadgetCounts
from ftqc.hardware.distances import get_distance_index
from ftqc.sampling.splitting.rate_estimates import compute_clopper_pearson_interval
from ftqc.sampling.statistics.error_bars import compute_failure_rate, compute_zero_failure_bound

MAX_COMPARABLE_RATE = 0.5
"""Above this failure rate, logical errors often cancel, so the rate does not give their number."""


class RateInterval(NamedTuple):
    """The failure probability of a run, `value`, and the bounds of its 95% interval."""

    low: float
    value: float
    high: float

    @property
    def interval(self) -> tuple[float, float]:
        return self.low, self.high


def compute_expected_failures(
    model: ErrorModel, gadgets: GadgetCounts, d: int, p: float, rounds: int = 1, sigmas: float = 0
) -> float:
    """Return the expected failures of `gadgets` per run, with no waiting and perfect magic states.

    `rounds` is the rounds per layer. The rates of `model` at `d` and `p` are shifted by `sigmas`
    standard errors.
    """
    rates = model.compute_rates(p, rounds, sigmas)[:, get_distance_index(d)]
    return float(rates @ gadgets.get_error_weights(model.overlap, rounds))


def predict_rate(
    model: ErrorModel, gadgets: GadgetCounts, d: int, p: float, rounds: int = 1
) -> RateInterval:
    """Return the probability that a run of `gadgets` fails, by `compute_expected_failures`."""
    means = (
        compute_expected_failures(model, gadgets, d, p, rounds, sign * SIGMAS_95)
        for sign in (-1, 0, 1)
    )
    return RateInterval(*(-math.expm1(-mean) for mean in means))


def compute_sampled_rate(row: sinter.TaskStats) -> RateInterval:
    """Return the failure rate of `row`, with a Clopper–Pearson interval.

    The interval uses the effective number of independent shots, from the variance between batches.
    """
    rate, standard_error = compute_failure_rate(row)
    if not rate:
        return RateInterval(0.0, 0.0, compute_zero_failure_bound(row.shots))
    effective_shots = rate * (1 - rate) / standard_error**2 if rate < 1 else row.shots
    failures, successes = rate * effective_shots, (1 - rate) * effective_shots
    low, high = compute_clopper_pearson_interval(failures, successes)
    return RateInterval(low, rate, high)


def is_consistent(predicted: RateInterval, simulated: RateInterval) -> bool:
    """Return whether `predicted` and `simulated` differ by at most their combined 95% margin."""
    return compute_separation(predicted, simulated) <= 1


def compute_separation(predicted: RateInterval, simulated: RateInterval) -> float:
    """Return |ln(`predicted` ÷ `simulated`)|, in units of its 95% margin.

    The margin is the quadrature sum of the upper half of the lower rate's interval and the lower
    half of the higher rate's interval.
    """
    lower, higher = sorted((predicted, simulated), key=lambda rate: rate.value)
    margin = math.hypot(math.log(lower.high / lower.value), math.log(higher.value / higher.low))
    difference = math.log(higher.value / lower.value)
    if not margin:
        return math.inf if difference else 0.0
    return difference / margin
