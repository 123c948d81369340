"""Estimate a failure rate from batches or populations, test its convergence, and plan more runs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ftqc.sampling.splitting.rate_file import DirectBatch, Population
from ftqc.sampling.statistics.error_bars import compute_batched_rate

MIN_ERRORS = 10
MIN_BRANCHES = 16
"""The minimum number of direct batches, if the program has branches."""
MIN_POPULATIONS = 4
_MIN_BRANCH_PAIRS = 6
"""The minimum number of population pairs, if the program has branches. A pair shares a branch."""
_MAX_LOG_SPREAD = 1.0
"""The standard deviation of ln(estimate) above which rare, large estimates dominate the mean."""
_MOVES_PER_SHOT = 0.12
"""The move count at the first level, divided by the population size: 12 moves for 100 shots."""
_MAX_DOUBLINGS = 3
_UNCONVERGED_WIDENING = 10
"""The factor by which each end of the interval is widened if the estimate has not converged."""


@dataclass(frozen=True)
class RateEstimate:
    """An estimate of a failure rate.

    Attributes:
        method: `direct`, `splitting`, or `exact` if nothing can fail.
        failure_rate: The estimate, or None if nothing has been sampled.
        relative_error: The standard error divided by `failure_rate`, or infinity.
        interval: The 95% confidence interval. With a `convergence_warning` it is only indicative.
        convergence_warning: Why the estimate has not converged, or "" if it has.
    """

    method: str
    failure_rate: float | None = None
    relative_error: float = math.inf
    interval: tuple[float, float] = (0.0, 1.0)
    convergence_warning: str = "nothing has been sampled"


def compute_clopper_pearson_interval(
    failure_count: float, success_count: float
) -> tuple[float, float]:
    """Return the 95% interval of a failure rate, from counts of independent shots."""
    low = special.betaincinv(failure_count, success_count + 1, 0.025) if failure_count else 0
    high = special.betaincinv(failure_count + 1, success_count, 0.975) if success_count else 1
    return float(low), float(high)


def estimate_from_batches(batches: Sequence[DirectBatch], has_branches: bool) -> RateEstimate:
    """Return the rate in `batches`, with a Clopper–Pearson interval for their effective shot count.

    If `has_branches`, the variance between batches reduces the effective shot count.
    """
    if not batches:
        return RateEstimate("direct")
    errors, shots = np.array([(batch.errors, batch.shots) for batch in batches], dtype=float).T
    rate, standard_error = (
        compute_batched_rate(errors, shots) if has_branches else (errors.sum() / shots.sum(), 0)
    )
    effective_shots = shots.sum()
    if 0 < rate < 1 and standard_error:
        effective_shots = min(effective_shots, rate * (1 - rate) / standard_error**2)
    failure_count, success_count = rate * effective_shots, (1 - rate) * effective_shots
    low, high = compute_clopper_pearson_interval(failure_count, success_count)
    warning = ""
    if errors.sum() < MIN_ERRORS:
        warning = f"only {errors.sum():.0f} of {shots.sum():,.0f} shots failed"
    if has_branches and len(batches) < MIN_BRANCHES:
        warning = warning or f"only {len(batches)} branches were sampled"
        low, high = low / _UNCONVERGED_WIDENING, high * _UNCONVERGED_WIDENING
    relative_error = math.sqrt((1 - rate) / failure_count) if failure_count else math.inf
    return RateEstimate("direct", float(rate), relative_error, (low, min(1.0, high)), warning)


def estimate_from_populations(populations: Sequence[Population]) -> RateEstimate:
    """Return the mean of the independent `populations`, with Student's interval on its logarithm.

    Once there are enough larger populations, the smaller ones that they replace are ignored.
    """
    selected = _select_largest_populations(populations)
    if not selected:
        return RateEstimate("splitting")
    if _has_branches(selected):
        groups = _group_by_branch(selected)
    else:
        groups = [[population] for population in selected]
    means = np.array([np.mean([population.rate for population in group]) for group in groups])
    rate, group_count = float(means.mean()), len(means)
    if not rate:
        return RateEstimate("splitting", 0.0, convergence_warning="every population died out")
    min_variance_sum = sum(population.least_variance for population in selected)
    relative_error = math.sqrt(min_variance_sum) / len(selected)
    if group_count > 1:
        observed_error = float(means.std(ddof=1)) / rate / math.sqrt(group_count)
        relative_error = max(relative_error, observed_error)
    factor = math.exp(relative_error * special.stdtrit(max(2, group_count - 1), 0.975))
    warning = _diagnose_mixing(selected)
    if not _has_enough_populations(selected):
        warning = f"only {len(selected)} population{'s' * (len(selected) > 1)} finished"
    factor *= _UNCONVERGED_WIDENING if warning else 1
    interval = (rate / factor, min(1, rate * factor))
    return RateEstimate("splitting", rate, relative_error, interval, warning)


def plan_next_populations(
    populations: Sequence[Population], precision: float, min_size: int, has_branches: bool
) -> tuple[int, int]:
    """Return the number of population pairs to run next, and their size, at least `min_size`.

    The aim is a converged estimate whose relative error is at most `precision`. If `populations`
    mix poorly, more are run to confirm that, and then larger ones, which make more moves.
    """
    size = max([min_size, *(population.size for population in populations)])
    largest = [population for population in populations if population.size == size]
    estimate = estimate_from_populations(populations)
    if not estimate.convergence_warning and estimate.relative_error <= precision:
        return 0, size
    min_pairs = _MIN_BRANCH_PAIRS if has_branches else MIN_POPULATIONS // 2
    if not _has_enough_populations(largest):
        return max(1, min_pairs - len(largest) // 2), size
    if not estimate.convergence_warning:
        missing_count = len(largest) * (min(estimate.relative_error / precision, 2) ** 2 - 1)
        return math.ceil(min(missing_count, len(largest)) / 2), size
    if len(largest) < 2 * MIN_POPULATIONS:
        return MIN_POPULATIONS // 2, size
    can_double = size < min_size << _MAX_DOUBLINGS
    return (min_pairs if can_double else 0), 2 * size


def get_pair_move_counts(size: int) -> tuple[int, int]:
    """Return the move counts of a pair of populations of `size` shots.

    The second population mixes twice as long as the first, which tests convergence.
    """
    move_count = math.ceil(_MOVES_PER_SHOT * size)
    return move_count, 2 * move_count


def _has_branches(populations: Sequence[Population]) -> bool:
    return any(population.branch is not None for population in populations)


def _group_by_branch(populations: Sequence[Population]) -> list[list[Population]]:
    groups = defaultdict(list)
    for population in populations:
        groups[population.branch].append(population)
    return list(groups.values())


def _has_enough_populations(populations: Sequence[Population]) -> bool:
    if _has_branches(populations):
        return sum(len(group) > 1 for group in _group_by_branch(populations)) >= _MIN_BRANCH_PAIRS
    return len(populations) >= MIN_POPULATIONS


def _select_largest_populations(populations: Sequence[Population]) -> Sequence[Population]:
    """Return the `populations` above the highest size cutoff that leaves enough, or else all."""
    for size in sorted({population.size for population in populations}, reverse=True):
        selected = [population for population in populations if population.size >= size]
        if _has_enough_populations(selected):
            return selected
    return populations


def _diagnose_mixing(populations: Sequence[Population]) -> str:
    """Return a warning if the `populations` of a branch disagree with each other, or else "".

    A branch whose estimates are all 0 is skipped, because it may be unable to fail.
    """
    groups = [
        group
        for group in _group_by_branch(populations)
        if len(group) > 1 and any(population.rate for population in group)
    ]
    if any(not population.rate for group in groups for population in group):
        return "a population died out"
    if not groups:
        return ""
    log_tables = [
        np.log([(population.rate, population.moves + 1) for population in group])
        for group in groups
    ]
    log_rates, log_moves = np.vstack([table - table.mean(axis=0) for table in log_tables]).T
    degrees_of_freedom = len(log_rates) - len(groups)
    spread = math.sqrt(log_rates @ log_rates / degrees_of_freedom)
    if spread > _MAX_LOG_SPREAD:
        return f"the populations scatter by a factor of {math.exp(spread):.1f}"
    if degrees_of_freedom > 1 and log_moves @ log_moves > 1e-9:
        # Regress ln(rate) on ln(moves), and test the slope at three standard errors.
        slope = log_rates @ log_moves / (log_moves @ log_moves)
        min_variance = np.mean(
            [population.least_variance for group in groups for population in group]
        )
        residual_variance = np.sum((log_rates - slope * log_moves) ** 2) / (degrees_of_freedom - 1)
        if slope**2 * (log_moves @ log_moves) > 3**2 * max(min_variance, residual_variance):
            return f"doubling the mixing changes the estimate by a factor of {2 ** abs(slope):.1f}"
    return ""
