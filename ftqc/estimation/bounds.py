"""Bound the score of each unbuilt candidate from below, given the scores of the built ones.

Gate counts predict a candidate's cost only to within a factor of several, so a strict bound from
them would exclude almost nothing. But candidates that share options share most of that error. So
the logarithm of the score is regressed on the predictions and the options, as a Gaussian process.
The bounds are statistical: `benchmarks/search.py` compares the results with building everything.
"""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ftqc.costing.profiles import STATES
from ftqc.costing.workload import Workload
from ftqc.estimation.candidates import Candidate
from ftqc.estimation.search import DesignSearch
from ftqc.utils.arrays import FloatArray, IntArray

EXPONENTS = {
    "qubit_seconds": (0.45, 0.25, 0.3),
    "physical_qubits": (0.0, 0.45, 0.1),
    "runtime_seconds": (0.7, 0.0, 0.1),
}
"""For each objective, the prior exponents of the predicted layers, patches and supply volume."""
_SUPPLY_BUDGET_FRACTIONS = (0.5, 0.7, 0.9)
"""The part of the budget that is left for magic states is unknown, so these are averaged."""

# Prior standard deviations of the logarithm of a score.
_OFFSET_DEVIATION = 30
_EXPONENT_DEVIATION = 0.2
_OPTION_DEVIATIONS = np.array([0.2, 0.12, 0.04, 0.2, 0.4, 0.2])
"""The effect of each option alone: arrangement, formula, its budget, Toffolis, schedule, pace."""
_INTERACTION_DEVIATION = 0.2
_INTERACTION_CORRELATIONS = np.array([0.15, 0.5, 0.9, 0.4, 0.7, 0.3])
"""The correlation between the interactions of two candidates that differ in that option."""
_NOISE_DEVIATION = 0.02
"""Distances and factories come in whole numbers, so scores are not smooth."""
_PACE_CORRELATION = 0.7
"""Between two bridged schedules whose paces differ by a factor of two."""


class ScoreModel:
    """Predicts the logarithm of each candidate's score, with its standard deviation.

    Args:
        predictions: Each candidate, with the workload that its counts predict.
        search: The machine, whose factories price the predicted magic states.
    """

    def __init__(self, predictions: Mapping[Candidate, Workload], search: DesignSearch) -> None:
        features = _compute_features(list(predictions.values()), search)
        self._features = features - features.mean(axis=0)
        option_values = zip(*map(_list_option_values, predictions), strict=True)
        self._option_codes = np.array([encode_values(values) for values in option_values])
        self._log_paces = np.log2([options.pace for options, _ in predictions])
        self._covariances: dict[int, FloatArray] = {}

    def predict_scores(
        self, objective: str, observed: Mapping[int, float]
    ) -> tuple[FloatArray, FloatArray]:
        """Return each candidate's mean and standard deviation, given `observed` ones by index."""
        means = self._features @ EXPONENTS[objective]
        variances = (
            _OFFSET_DEVIATION**2
            + _EXPONENT_DEVIATION**2 * np.sum(self._features**2, axis=1)
            + np.sum(_OPTION_DEVIATIONS**2)
            + _INTERACTION_DEVIATION**2
            + _NOISE_DEVIATION**2
        )
        if not observed:
            return means, np.zeros(len(means))
        indices = list(observed)
        covariances = np.array([self._get_covariances(index) for index in indices])
        weights = np.linalg.solve(covariances[:, indices], covariances)
        residuals = np.array(list(observed.values())) - means[indices]
        variances -= np.sum(weights * covariances, axis=0)
        return means + residuals @ weights, np.sqrt(np.maximum(variances, 0))

    def _get_covariances(self, index: int) -> FloatArray:
        """Return the prior covariance of candidate `index` with every candidate."""
        if index not in self._covariances:
            # A row for each option: 1 where a candidate shares it, and 0 where it differs.
            similarity = (self._option_codes == self._option_codes[:, [index]]).astype(np.float64)
            similarity[-1] *= _PACE_CORRELATION ** abs(self._log_paces - self._log_paces[index])
            floors = _INTERACTION_CORRELATIONS[:, np.newaxis]
            interaction = np.prod(floors + (1 - floors) * similarity, axis=0)
            covariances = (
                _OFFSET_DEVIATION**2
                + _EXPONENT_DEVIATION**2 * self._features @ self._features[index]
                + _OPTION_DEVIATIONS**2 @ similarity
                + _INTERACTION_DEVIATION**2 * interaction
            )
            covariances[index] += _NOISE_DEVIATION**2
            self._covariances[index] = covariances
        return self._covariances[index]


def _compute_features(workloads: Sequence[Workload], search: DesignSearch) -> FloatArray:
    """Return a row for each of `workloads`: the logarithms of its layers, patches and supply."""
    supply_volumes = np.ones((len(workloads), len(_SUPPLY_BUDGET_FRACTIONS)))
    for state in STATES:
        state_counts = np.array(
            [
                sum(item.total for item in workload.demands if item.state == state)
                for workload in workloads
            ],
            dtype=np.float64,  # counts can exceed 64-bit integers
        )
        if not state_counts.any() or not (factories := search.factory_tables[state].factories):
            continue
        # The supply's volume jumps wherever the states need another stage of distillation.
        errors, volumes = np.array(sorted((item.error, item.volume) for item in factories)).T
        budgets = [
            (search.budget - workload.synthesis_error / 2) / max(1, len(workload.demands))
            for workload in workloads
        ]
        max_errors = np.outer(budgets / np.maximum(1, state_counts), _SUPPLY_BUDGET_FRACTIONS)
        last_usable = np.maximum(0, np.searchsorted(errors, max_errors) - 1)
        supply_volumes += state_counts[:, np.newaxis] * np.minimum.accumulate(volumes)[last_usable]
    sizes = [(max(1.0, float(item.gadgets.layers)), float(item.patches)) for item in workloads]
    return np.column_stack([np.log(sizes), np.log(supply_volumes).mean(axis=1)])


def _list_option_values(candidate: Candidate) -> tuple[Hashable, ...]:
    """Return the values of `candidate` in the order of `_OPTION_DEVIATIONS`."""
    options, plan = candidate
    # The last value groups the paces, whose similarity depends on their ratio.
    schedule_values = (options.toffoli, options.schedule, options.schedule)
    if plan is None:
        return None, None, None, *schedule_values
    arrangement = (plan.method, plan.overlapping, plan.catalysed)
    return arrangement, plan.formula, plan.budget, *schedule_values


def encode_values(values: Sequence[Hashable]) -> IntArray:
    """Return an integer for each of `values`, which is equal where they are equal."""
    codes: dict[Hashable, int] = {}
    return np.array([codes.setdefault(value, len(codes)) for value in values])
