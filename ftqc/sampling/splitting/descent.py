"""Estimate failure rates too small to sample, by splitting (Bravyi and Vargo, arXiv:1308.6270).

The noise is raised until failures are common. A population of failing shots then descends through
levels of weaker noise, and each step measures the ratio of two levels' failure rates.

Each target has its own decoder, and a *prediction* is one observable under one decoder. Each shot
tracks one prediction that is wrong for it, and only that prediction is decoded. The descent
therefore estimates the mean number of mispredictions per shot. At a target, all predictions are
evaluated and a shot with m mispredictions has weight 1/m, which gives the probability that the
target's decoder mispredicts any observable.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ftqc.sampling.splitting.fault_sets import (
    FaultEffects,
    FaultSets,
    FaultWalk,
    WeightedSampler,
    concatenate_fault_sets,
)
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray, PackedBits

type ObservablePredictor = Callable[[PackedBits, int], PackedBits]
"""Maps bit-packed detection events and an observable index to its predicted flip in each shot."""

_START_FAILURE_RATE = 0.02
"""The mean misprediction rate per observable at which the descent starts."""
_TARGET_SURVIVAL_FRACTION = 0.3
"""The fraction of shots that should still fail after a step down."""
_TARGET_ACCEPTANCE_FRACTION = 0.35
"""The fraction of moves after which the shot should still fail."""
_WALK_FRACTION = 0.7
"""The fraction of a move's touched faults that walk. New samples replace the others."""
_TRIALS_PER_LEVEL = 4
"""The number of steps down that each shot attempts at a level, with moves between them."""
_MAX_MOVE_FACTOR = 12
"""The limit on the growth of the move count. Weaker noise decodes faster and mixes more slowly."""
_MAX_REINSERTION_ATTEMPTS = 256
_FAULTS_PER_BATCH = 2_000_000


class SplittingTarget(NamedTuple):
    """A noise level at which to estimate the failure rate: the faults' rates, and the decoder."""

    rates: FloatArray
    predict: ObservablePredictor


class TargetEstimate(NamedTuple):
    """One population's estimate of a failure rate, and its relative variance if mixed perfectly."""

    rate: float
    least_variance: float


def run_descent(
    effects: FaultEffects,
    targets: Sequence[SplittingTarget],
    size: int,
    move_count: int,
    rng: np.random.Generator,
) -> Iterator[TargetEstimate]:
    """Yield one population's estimate at each of `targets`, or 0 once it has no failing shot.

    No fault's rate may increase from one target to the next. The population has `size` shots, each
    of which makes `move_count` moves at the first level.
    """
    if not (effects.observable_count and len(targets[0].rates)):
        yield from [TargetEstimate(0.0, 0.0)] * len(targets)
        return
    population = _ShotPopulation(effects, targets, size, move_count, rng)
    for target in targets:
        population.descend_to(target.rates)
        yield population.measure_target()


def find_min_weight_failure(
    effects: FaultEffects,
    target: SplittingTarget,
    size: int,
    move_count: int,
    rng: np.random.Generator,
) -> IntArray:
    """Return the smallest failing set of faults that a descent to vanishing noise finds.

    The set is a real failure, so its size is an upper bound on the minimum. `size` and
    `move_count` are as in `run_descent`.
    """
    population = _ShotPopulation(effects, [target], size, move_count, rng)
    population.descend_to(target.rates * 1e-6)
    return population.get_min_weight_faults()


@dataclass(frozen=True)
class _FailingShots:
    """Shots, each with the index of the prediction that it tracks.

    A prediction index is decoder index × observable count + observable index.
    """

    shots: FaultSets
    prediction_indices: IntArray

    def filter_shots(self, mask: BoolArray) -> _FailingShots:
        return _FailingShots(self.shots.filter_shots(mask), self.prediction_indices[mask])

    def with_shots(self, shots: FaultSets) -> _FailingShots:
        return _FailingShots(shots, self.prediction_indices)


class _ShotPopulation:
    """The state of one descent.

    `_mean_mispredictions` estimates the mean number of mispredictions per shot at the fault rates
    `_rates`, and `_failures` is a sample of `size` of those mispredictions.
    """

    _failures: _FailingShots
    _rates: FloatArray

    def __init__(
        self,
        effects: FaultEffects,
        targets: Sequence[SplittingTarget],
        size: int,
        move_count: int,
        rng: np.random.Generator,
    ) -> None:
        self._effects = effects
        self._size = size
        self._initial_move_count = move_count
        self._rng = rng
        self._predictors = [target.predict for target in targets]
        self._touched_fraction = 0.1
        self._log_step_size = 0.1
        self._mean_mispredictions = 1.0
        self._relative_variance = 0.0
        self._sample_initial_level(targets[0].rates)
        self._initial_total_rate = float(self._rates.sum())

    @property
    def _move_count(self) -> int:
        """The number of moves per shot at the current level."""
        noise_reduction = self._initial_total_rate / self._rates.sum()
        return round(self._initial_move_count * min(float(noise_reduction), _MAX_MOVE_FACTOR))

    @property
    def _prediction_count(self) -> int:
        return len(self._predictors) * self._effects.observable_count

    def descend_to(self, rates: FloatArray) -> None:
        """Lower the fault rates to `rates`, in geometric steps of adaptive size."""
        start_rates, remaining_fraction = self._rates, 1.0
        log_span = math.log(start_rates.sum() / rates.sum())
        while self._mean_mispredictions and log_span > 0 and remaining_fraction > 0:
            step_count = math.ceil(remaining_fraction * log_span / self._log_step_size)
            remaining_fraction -= remaining_fraction / step_count
            self._step_down(rates * (start_rates / rates) ** remaining_fraction)

    def measure_target(self) -> TargetEstimate:
        """Return the failure rate under the first remaining decoder, and remove that decoder."""
        if not self._mean_mispredictions or self._prediction_count == 1:
            return TargetEstimate(self._mean_mispredictions, self._relative_variance)
        observable_count = self._effects.observable_count
        trial_count = max(1, min(_TRIALS_PER_LEVEL, self._move_count // self._prediction_count))
        failure_weights, remaining_fractions = np.zeros(self._size), np.zeros(self._size)
        remaining_failures, weights = [], []
        for _ in range(trial_count):
            self._run_moves(self._move_count // _TRIALS_PER_LEVEL)
            shots = self._failures.shots
            mispredictions = np.hstack(
                [self._find_mispredictions(shots, predict) for predict in self._predictors]
            )
            counts = mispredictions.sum(axis=1)
            first_decoder = mispredictions[:, :observable_count]
            later_decoders = mispredictions[:, observable_count:]
            failure_weights += first_decoder.any(axis=1) / counts / trial_count
            remaining_fractions += later_decoders.sum(axis=1) / counts / trial_count
            shot_indices, prediction_indices = np.nonzero(later_decoders)
            remaining_failures.append(
                _FailingShots(shots.take_shots(shot_indices), prediction_indices)
            )
            weights.append(1 / counts[shot_indices])
        estimate = TargetEstimate(
            self._mean_mispredictions * float(failure_weights.mean()),
            self._relative_variance + _compute_relative_variance(failure_weights),
        )
        del self._predictors[0]
        self._record_ratio(remaining_fractions)
        self._resample_failures(remaining_failures, np.concatenate(weights))
        return estimate

    def get_min_weight_faults(self) -> IntArray:
        """Return the fault indices of the shot that has the fewest faults."""
        shots = self._failures.shots
        shot_index = self._count_faults(shots).argmin()
        fault_indices: IntArray = shots.fault_indices[shots.shot_indices == shot_index]
        return fault_indices

    def _sample_initial_level(self, rates: FloatArray) -> None:
        """Scale `rates` up until failures are common, and sample the population directly.

        The decoders take equal numbers of shots.
        """
        sampler, scale, predictors = WeightedSampler(rates), 1.0, self._predictors
        max_batch_size = max(1, int(_FAULTS_PER_BATCH / (1 + 8 * sampler.total_weight)))
        while True:
            shots = sampler.sample_shots(min(max_batch_size, 64), scale, self._rng)
            mispredictions = self._find_mispredictions(shots, predictors[0])
            if mispredictions.any():
                shots = sampler.sample_shots(min(max_batch_size, 256), scale, self._rng)
                mispredictions = self._find_mispredictions(shots, predictors[0])
            max_observable_rate = mispredictions.mean(axis=0).max()
            if mispredictions.mean() >= _START_FAILURE_RATE or max_observable_rate > 0.25:
                break
            if scale * rates.max() > 1:  # The noise is saturated, so this circuit cannot fail.
                break
            scale *= 1.1 if mispredictions.any() else 1.25
        failure_rate = max(mispredictions.any(axis=1).mean(), _START_FAILURE_RATE / 2)
        required_shots = self._size / failure_rate
        batch_size = min(max_batch_size, math.ceil(required_shots / 4 / len(predictors)))
        batches: list[_FailingShots] = []
        misprediction_counts: list[IntArray] = []
        while (
            sum(map(np.count_nonzero, misprediction_counts)) < self._size
            and batch_size * len(batches) < 20 * required_shots
        ):
            for decoder_index, predict in enumerate(predictors):
                shots = sampler.sample_shots(batch_size, scale, self._rng)
                mispredictions = self._find_mispredictions(shots, predict)
                shot_indices, observable_indices = np.nonzero(mispredictions)
                prediction_indices = observable_indices + decoder_index * mispredictions.shape[1]
                batches.append(_FailingShots(shots.take_shots(shot_indices), prediction_indices))
                misprediction_counts.append(mispredictions.sum(axis=1))
        self._set_rates(scale * rates)
        self._record_ratio(np.concatenate(misprediction_counts) * len(predictors))
        self._resample_failures(batches, np.ones(sum(batch.shots.shot_count for batch in batches)))

    def _step_down(self, rates: FloatArray) -> None:
        """Thin each shot's faults to the lower `rates`, and keep the shots that still fail.

        A shot x of the lower level is reached only from failing shots, so it is undersampled by the
        probability u(x) that it still fails when the removed noise is reinserted. Reinserting until
        it fails takes 1/u(x) attempts on average, and that count is its weight. The step is
        therefore unbiased however little the population has mixed.
        """
        keep_probabilities = rates / self._rates
        removed_noise = WeightedSampler(np.maximum(self._rates - rates, 0))
        survivors, parent_indices = [], []
        cumulative_moves = np.linspace(0, self._move_count, _TRIALS_PER_LEVEL + 1).round()
        for move_count in np.diff(cumulative_moves.astype(int)):
            self._run_moves(move_count)
            shots = self._failures.shots
            uniforms = self._rng.random(len(shots.fault_indices))
            thinned = shots.filter_faults(uniforms < keep_probabilities[shots.fault_indices])
            is_changed = self._count_faults(thinned) < self._count_faults(shots)
            is_failing = self._recheck_failures(thinned, is_changed)
            survivors.append(self._failures.with_shots(thinned).filter_shots(is_failing))
            parent_indices.append(np.flatnonzero(is_failing))
        weights = self._count_reinsertion_attempts(_concatenate_failures(survivors), removed_noise)
        parent_weights = np.bincount(np.concatenate(parent_indices), weights, self._size)
        self._record_ratio(parent_weights / _TRIALS_PER_LEVEL)
        self._resample_failures(survivors, weights)

        survival_fraction = np.clip(len(weights) / (_TRIALS_PER_LEVEL * self._size), 0.02, 0.9)
        log_step = math.log(self._rates.sum() / rates.sum())
        ideal_log_step = log_step * math.log(_TARGET_SURVIVAL_FRACTION) / np.log(survival_fraction)
        self._log_step_size = min(1.0, 2 * self._log_step_size, ideal_log_step)
        self._set_rates(rates)

    def _set_rates(self, rates: FloatArray) -> None:
        self._rates = rates
        self._fault_sampler = WeightedSampler(rates)
        self._walk = FaultWalk(self._effects, rates)

    def _count_reinsertion_attempts(
        self, failures: _FailingShots, removed_noise: WeightedSampler
    ) -> FloatArray:
        """Count, per shot, the samples of `removed_noise` tried until the shot fails with one."""
        attempt_counts = np.zeros(failures.shots.shot_count)
        pending_indices = np.arange(failures.shots.shot_count)
        for _ in range(_MAX_REINSERTION_ATTEMPTS):
            if not len(pending_indices):
                break
            attempt_counts[pending_indices] += 1
            added = removed_noise.sample_shots(len(pending_indices), 1, self._rng)
            is_pending = ~self._check_failures(failures.with_shots(failures.shots + added))
            failures = failures.filter_shots(is_pending)
            pending_indices = pending_indices[is_pending]
        return attempt_counts

    def _run_moves(self, move_count: int) -> None:
        """Mix the population with `move_count` Metropolis moves per shot.

        Each proposal is reversible under the noise, and is rejected if the shot no longer fails.
        """
        rng = self._rng
        for _ in range(move_count):
            shots = self._failures.shots
            scaled_uniforms = rng.random(len(shots.fault_indices)) / self._touched_fraction
            is_touched, is_walking = scaled_uniforms < 1, scaled_uniforms < _WALK_FRACTION
            moved_faults = self._walk.move_faults(shots.fault_indices[is_walking], rng)
            replaced_fraction = self._touched_fraction * (1 - _WALK_FRACTION)
            added = self._fault_sampler.sample_shots(self._size, replaced_fraction, rng)
            proposed = FaultSets(self._size, shots.shot_indices[is_walking], moved_faults) + added
            touched, untouched = shots.filter_faults(is_touched), shots.filter_faults(~is_touched)
            is_changed = self._count_faults(touched + proposed) > 0
            is_accepted = self._recheck_failures(untouched + proposed, is_changed)
            accepted = proposed.filter_faults(is_accepted[proposed.shot_indices])
            restored = touched.filter_faults(~is_accepted[touched.shot_indices])
            self._failures = self._failures.with_shots(untouched + (accepted + restored))
            adjustment = math.exp((is_accepted.mean() - _TARGET_ACCEPTANCE_FRACTION) / 2)
            self._touched_fraction = min(1.0, self._touched_fraction * adjustment)
        if move_count and self._prediction_count > 1:
            # Each shot also proposes to track a uniformly random prediction instead.
            shots = self._failures.shots
            proposed_indices = rng.integers(self._prediction_count, size=self._size)
            is_accepted = self._check_failures(_FailingShots(shots, proposed_indices))
            indices = np.where(is_accepted, proposed_indices, self._failures.prediction_indices)
            self._failures = _FailingShots(shots, indices)

    def _record_ratio(self, samples: FloatArray | IntArray) -> None:
        """Multiply the estimate by the mean of `samples`, and add that mean's relative variance."""
        self._mean_mispredictions *= float(samples.mean())
        self._relative_variance += _compute_relative_variance(samples)

    def _resample_failures(self, batches: list[_FailingShots], weights: FloatArray) -> None:
        """Replace the population by systematic resampling of `batches`, according to `weights`."""
        if self._mean_mispredictions:
            candidates, sampler = _concatenate_failures(batches), WeightedSampler(weights)
            quantiles = (np.arange(self._size) + self._rng.random()) / self._size
            indices = sampler.find_indices(quantiles * sampler.total_weight)
            self._failures = _FailingShots(
                candidates.shots.take_shots(indices), candidates.prediction_indices[indices]
            )

    def _count_faults(self, shots: FaultSets) -> IntArray:
        """Return the number of faults in each shot."""
        return np.bincount(shots.shot_indices, minlength=self._size)

    def _recheck_failures(self, shots: FaultSets, is_changed: BoolArray) -> BoolArray:
        """Return whether each of the modified `shots` still fails, decoding only changed shots."""
        is_failing = ~is_changed
        changed_shots = self._failures.with_shots(shots).filter_shots(is_changed)
        is_failing[is_changed] = self._check_failures(changed_shots)
        return is_failing

    def _check_failures(self, failures: _FailingShots) -> BoolArray:
        """Return, for each shot, whether the prediction that it tracks is wrong."""
        events, flips = self._effects.compute_flips(failures.shots)
        is_failing = np.zeros(len(events), dtype=np.bool_)
        for prediction_index in np.unique(failures.prediction_indices).tolist():
            mask = failures.prediction_indices == prediction_index
            decoder_index, observable = divmod(prediction_index, self._effects.observable_count)
            predicted = self._predictors[decoder_index](events[mask], observable)
            actual = flips[mask, observable >> 3] >> (observable & 7) & 1
            is_failing[mask] = predicted != actual
        return is_failing

    def _find_mispredictions(self, shots: FaultSets, predict: ObservablePredictor) -> BoolArray:
        """Return a shots × observables matrix that is True where `predict` is wrong."""
        events, flips = self._effects.compute_flips(shots)
        observable_count = self._effects.observable_count
        predicted = np.transpose([predict(events, index) for index in range(observable_count)])
        actual = np.unpackbits(flips, axis=1, count=observable_count, bitorder="little")
        mispredictions: BoolArray = predicted != actual
        return mispredictions


def _concatenate_failures(batches: list[_FailingShots]) -> _FailingShots:
    prediction_indices = np.concatenate([batch.prediction_indices for batch in batches])
    shots = concatenate_fault_sets([batch.shots for batch in batches])
    return _FailingShots(shots, prediction_indices)


def _compute_relative_variance(values: FloatArray | IntArray) -> float:
    """Return the variance of the mean of independent `values`, divided by the squared mean."""
    return float(values.var() / len(values) / values.mean() ** 2) if values.any() else 1.0
