"""Splitting against repetition codes, whose failure rates are binomial tails."""

import math
from itertools import count, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from ftqc.decoding.error_mechanisms import ErrorMechanisms
from ftqc.sampling.splitting.descent import SplittingTarget, find_min_weight_failure, run_descent
from ftqc.sampling.splitting.fault_sets import (
    FaultEffects,
    FaultSets,
    FaultWalk,
    WeightedSampler,
    to_poisson_rates,
)
from ftqc.sampling.splitting.rate_estimates import (
    estimate_from_batches,
    estimate_from_populations,
    get_pair_move_counts,
    plan_next_populations,
)
from ftqc.sampling.splitting.rate_file import DirectBatch, Population


def build_repetition_effects(bit_count, observable_count=1):
    """Return a repetition code's faults, with `observable_count` copies of its first bit."""
    checks = sparse.eye(bit_count, bit_count - 1) + sparse.eye(bit_count, bit_count - 1, -1)
    observables = np.eye(bit_count, 1).repeat(observable_count, axis=1)
    matrices = (sparse.csc_array(matrix, dtype=np.uint8) for matrix in (checks, observables))
    return FaultEffects(ErrorMechanisms(np.zeros(bit_count), *matrices))


def build_voting_predictor(bit_count, weights=None):
    """Return a decoder that predicts each observable by a vote, with its row of `weights`."""

    def predict(events, observable):
        votes = np.ones(bit_count) if weights is None else weights[observable]
        syndromes = np.unpackbits(events, axis=1, count=bit_count - 1, bitorder="little")
        return np.bitwise_xor.accumulate(syndromes, axis=1) @ votes[1:] > votes.sum() / 2

    return predict


def make_population(rate, seed=0, size=100, moves=12, least_variance=0.01, branch=None):
    return Population(
        seed=seed,
        branch=branch,
        size=size,
        moves=moves,
        rate=rate,
        least_variance=least_variance,
        seconds=0,
    )


def run_population(bit_count, p, seed, size, moves):
    target = SplittingTarget(
        to_poisson_rates(np.full(bit_count, p)), build_voting_predictor(bit_count)
    )
    (estimate,) = run_descent(
        build_repetition_effects(bit_count), [target], size, moves, np.random.default_rng(seed)
    )
    return make_population(estimate.rate, seed, size, moves, estimate.least_variance)


def estimate_until_converged(bit_count, p, seed):
    """Run populations until the stopping rule of `ftqc rate` is met, and return the estimate."""
    populations, seeds = [], count(1000 * seed)
    while (plan := plan_next_populations(populations, 0.25, 100, False))[0]:
        pair_count, size = plan
        populations += [
            run_population(bit_count, p, next(seeds), size, moves)
            for moves in get_pair_move_counts(size) * pair_count
        ]
    return estimate_from_populations(populations)


def is_in_interval(estimate, exact):
    return estimate.interval[0] <= exact <= estimate.interval[1]


def test_a_binomial_tail_below_1e_16_is_estimated():
    exact, estimate = stats.binom.sf(10, 21, 0.01), estimate_until_converged(21, 0.01, seed=0)
    assert exact < 1e-16
    assert not estimate.convergence_warning
    assert 0.5 < estimate.failure_rate / exact < 2
    assert is_in_interval(estimate, exact)


@pytest.mark.long
@pytest.mark.parametrize(("bit_count", "p"), [(21, 0.01), (31, 0.03)])
def test_the_interval_covers_the_exact_rate_in_17_of_20_seeds(bit_count, p):
    exact = stats.binom.sf(bit_count // 2, bit_count, p)
    estimates = [estimate_until_converged(bit_count, p, seed) for seed in range(20)]
    assert not any(estimate.convergence_warning for estimate in estimates)
    assert all(0.5 < estimate.failure_rate / exact < 2 for estimate in estimates)
    assert sum(is_in_interval(estimate, exact) for estimate in estimates) >= 17


def test_small_populations_that_do_not_mix_are_flagged():
    estimate = estimate_from_populations(
        [run_population(41, 0.04, seed, 30, 0) for seed in range(12)]
    )
    assert "scatter" in estimate.convergence_warning or "died" in estimate.convergence_warning
    assert estimate.interval[1] > 100 * estimate.interval[0]


@pytest.mark.long
def test_unequal_faults_overlapping_observables_and_a_change_of_decoder():
    """The exact rate sums all 2¹¹ patterns. The three votes are correlated and vary by target."""
    bit_count, rng = 11, np.random.default_rng(0)
    relative_rates, patterns = (
        rng.uniform(0.3, 2, bit_count),
        np.array(list(product((0, 1), repeat=bit_count))),
    )
    targets, exact = [], []
    for p in (0.02, 0.004):
        weights, probabilities = rng.uniform(0.7, 1.3, (3, bit_count)), p * relative_rates
        is_failure = np.any(patterns @ weights.T > weights.sum(axis=1) / 2, axis=1)
        exact.append(np.where(patterns, probabilities, 1 - probabilities).prod(axis=1) @ is_failure)
        targets.append(
            SplittingTarget(
                to_poisson_rates(probabilities), build_voting_predictor(bit_count, weights)
            )
        )
    runs = [
        list(run_descent(build_repetition_effects(bit_count, 3), targets, 1000, 12, rng))
        for _ in range(3)
    ]
    assert np.mean(runs, axis=0)[:, 0] / exact == pytest.approx(1, abs=0.3)


def test_the_minimum_weight_failure_of_a_vote_is_a_majority():
    target = SplittingTarget(to_poisson_rates(np.full(9, 0.01)), build_voting_predictor(9))
    faults = find_min_weight_failure(
        build_repetition_effects(9), target, 30, 4, np.random.default_rng(0)
    )
    assert len(faults) == len(set(faults)) == 5


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_walk_satisfies_detailed_balance(seed):
    rng = np.random.default_rng(seed)
    detectors = (rng.random((6, 4)) < 0.4) | np.eye(4, dtype=bool)[rng.integers(4, size=6)]
    matrices = (sparse.csc_array(matrix, dtype=np.uint8) for matrix in (detectors, np.ones((6, 1))))
    rates = rng.uniform(0.1, 1, 6)
    before = WeightedSampler(rates).sample_shots(20_000, 1, rng).fault_indices
    after = FaultWalk(FaultEffects(ErrorMechanisms(rates, *matrices)), rates).move_faults(
        before, rng
    )
    flow = np.bincount(6 * before + after, minlength=36).reshape(6, 6)
    assert np.all(abs(flow - flow.T) <= 5 * np.sqrt(flow + flow.T))
    assert np.array_equal(flow > 0, detectors.astype(int) @ detectors.T > 0)


def test_a_fault_that_happens_twice_has_no_effect():
    shots = FaultSets(2, np.array([0, 1, 0, 0]), np.array([0, 0, 2, 0]))
    events, flips = build_repetition_effects(5).compute_flips(shots.take_shots(np.array([1, 0, 1])))
    assert (events.ravel().tolist(), flips.ravel().tolist()) == ([1, 6, 1], [1, 0, 1])


@pytest.mark.parametrize(
    ("rates", "warning"),
    [
        ([1, 1.1, 0.9], "only 3"),
        ([1, 1.1, 0.9, 0], "died"),
        ([1, 30, 9, 0.5], "scatter"),
        ([1, 3, 1.1, 3.1], "doubling the mixing"),
    ],
)
def test_convergence_warnings_widen_the_interval(rates, warning):
    populations = [
        make_population(1e-9 * rate, index, moves=12 << index % 2)
        for index, rate in enumerate(rates)
    ]
    estimate = estimate_from_populations(populations)
    assert warning in estimate.convergence_warning
    assert estimate.interval[1] > 100 * estimate.interval[0]


def test_scattered_populations_are_replaced_by_larger_ones_up_to_a_limit():
    def make_scattered(size):
        return [make_population(1e-9 * 10 ** (index % 4), index, size) for index in range(8)]

    assert plan_next_populations(make_scattered(100), 0.25, 100, False) == (2, 200)
    assert plan_next_populations(make_scattered(800), 0.25, 100, False)[0] == 0
    estimate = estimate_from_populations(
        make_scattered(100) + [make_population(5e-9, size=200)] * 4
    )
    assert (estimate.failure_rate, estimate.convergence_warning) == (pytest.approx(5e-9), "")


def test_differing_branches_widen_the_interval_without_a_mixing_warning():
    rates = [1e-9, 1e-7] * 3
    populations = [
        make_population(rate, moves=moves, branch=branch)
        for branch, rate in enumerate(rates)
        for moves in (12, 24)
    ]
    estimate = estimate_from_populations(populations)
    assert not estimate.convergence_warning
    assert estimate.relative_error == pytest.approx(stats.sem(rates) / np.mean(rates))


def test_direct_intervals_are_clopper_pearson():
    estimate = estimate_from_batches([DirectBatch(seed=0, shots=5000, errors=12, seconds=0)], False)
    assert estimate.interval == pytest.approx(tuple(stats.binomtest(12, 5000).proportion_ci()))
    zero_estimate = estimate_from_batches(
        [DirectBatch(seed=0, shots=5000, errors=0, seconds=0)], False
    )
    assert zero_estimate.convergence_warning
    assert zero_estimate.interval == pytest.approx((0, -math.log(0.025) / 5000), rel=1e-3)
