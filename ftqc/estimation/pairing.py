"""Pair the supply plans for T states with those for CCZ states, within one error budget."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ftqc.estimation.supply import RuntimeTargets, SupplyPlans
from ftqc.utils.arrays import FloatArray

_MAX_DIRECT_PAIRS = 10_000
"""With more possible pairs of plans than this, bounds filter the plans first."""
_MAX_PAIRING_PASSES = 3
_UNREACHABLE = 1e100
"""The minimum of no plans. It is finite, so that its product with a rate of 0 is 0."""


class DesignScorer(Protocol):
    """Scores designs. A design whose score is not below `cutoff` may be skipped."""

    cutoff: float

    def compute_score(self, qubits: FloatArray, seconds: FloatArray) -> FloatArray:
        """Return a score that does not decrease with `qubits` or `seconds`."""


def iter_plan_combinations(
    scorer: DesignScorer, deadlines: RuntimeTargets, plans: list[SupplyPlans]
) -> Iterator[list[SupplyPlans]]:
    """Yield `plans`, aligned so that each row is a design. The cutoff may fall between yields."""
    if len(plans) < 2:
        yield plans
        return
    for _ in range(_MAX_PAIRING_PASSES):
        if math.prod(len(plan.qubits) for plan in plans) <= _MAX_DIRECT_PAIRS:
            break
        # Each pass lowers the cutoff and removes partners, which tightens the next bounds.
        yield _pair_with_smallest(deadlines, *plans)
        scores = [_bound_pair_scores(scorer, deadlines, *x) for x in (plans, plans[::-1])]
        indices = [np.flatnonzero(x < scorer.cutoff) for x in scores]
        plans = [plan.select_rows(rows) for plan, rows in zip(plans, indices, strict=True)]
    yield _pair_by_deadline(*plans)


def filter_plans(
    scorer: DesignScorer, deadlines: RuntimeTargets, plans: SupplyPlans, other_qubits: FloatArray
) -> SupplyPlans:
    """Return the `plans` that beat the cutoff when each deadline's `other_qubits` are added."""
    rows = plans.deadline_index
    running = plans.stretched_seconds + plans.stalled_seconds
    seconds = np.maximum(running, deadlines.min_seconds[rows]) + plans.filling_seconds
    scores = scorer.compute_score(other_qubits[rows] + plans.qubits, seconds)
    return plans.select_rows(np.flatnonzero(scores < scorer.cutoff)).remove_dominated()


def _bound_pair_scores(
    scorer: DesignScorer, deadlines: RuntimeTargets, plans: SupplyPlans, partners: SupplyPlans
) -> FloatArray:
    """Return a bound on the score of each of `plans` with any of `partners` for its deadline."""
    # Partners that stall add time, and the others add qubits, so each group has its own minima.
    groups = (partners.stalled_seconds > 0) * len(deadlines.seconds) + partners.deadline_index
    columns = (
        partners.qubits,
        partners.errors,
        partners.filling_seconds,
        partners.stretched_seconds,
        partners.stalled_seconds,
    )
    minima = np.full((len(columns), 2 * len(deadlines.seconds)), _UNREACHABLE)
    for row, column in zip(minima, columns, strict=True):
        np.minimum.at(row, groups, column)
    rows = plans.deadline_index
    qubits, errors, filling, stretched, stalled = minima.reshape(len(columns), 2, -1).take(rows, 2)
    at = deadlines.select_rows(rows)
    running = np.maximum(plans.stretched_seconds, stretched) + plans.stalled_seconds + stalled
    running = np.maximum(running, at.min_seconds)
    seconds = running + np.maximum(plans.filling_seconds, filling)
    scores = scorer.compute_score(at.base_qubits + plans.qubits + qubits, seconds)
    scores[plans.errors + errors > at.compute_remaining_budget(running)] = np.inf
    return np.asarray(scores.min(axis=0))


def _pair_with_smallest(
    deadlines: RuntimeTargets, plans: SupplyPlans, partners: SupplyPlans
) -> list[SupplyPlans]:
    """Pair each of `plans` with the smallest of `partners` that fits its remaining budget."""
    at = deadlines.select_rows(plans.deadline_index)
    remaining = at.compute_remaining_budget(at.seconds) - plans.errors
    # One sort orders by deadline and then by errors, since errors are below 1.
    keys = partners.deadline_index + partners.errors
    order = keys.argsort()
    sizes = partners.qubits[order] - partners.deadline_index[order] * partners.qubits.max()
    smallest = order[sizes == np.minimum.accumulate(sizes)]
    matches = smallest[keys[smallest].searchsorted(plans.deadline_index + remaining) - 1]
    rows = np.flatnonzero(partners.deadline_index[matches] == plans.deadline_index)
    return [plans.select_rows(rows), partners.select_rows(matches[rows])]


def _pair_by_deadline(plans: SupplyPlans, partners: SupplyPlans) -> list[SupplyPlans]:
    """Return every pair of `plans` and `partners` that has the same deadline."""
    starts = partners.deadline_index.searchsorted(plans.deadline_index)
    counts = partners.deadline_index.searchsorted(plans.deadline_index, side="right") - starts
    partner_rows = np.arange(counts.sum()) + (starts + counts - counts.cumsum()).repeat(counts)
    plan_rows = np.arange(len(counts)).repeat(counts)
    return [plans.select_rows(plan_rows), partners.select_rows(partner_rows)]
