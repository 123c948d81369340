"""Branch and bound: build candidates, most promising first, until no bound beats the best."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ftqc.costing.workload import Workload
from ftqc.estimation.bounds import ScoreModel, encode_values
from ftqc.estimation.candidates import Candidate, CandidateSet
from ftqc.estimation.objectives import Objective, find_best_design
from ftqc.estimation.result import SearchSummary
from ftqc.estimation.search import Design, DesignSearch
from ftqc.utils.arrays import BoolArray, FloatArray

BOUND_DEVIATIONS = 3
"""A candidate's bound is this many standard deviations below its predicted score."""
_ORDER_DEVIATIONS = 1.5
"""In case the work runs out, builds are ordered by the gain at this less optimistic bound."""
_TOLERANCE = 0.01
"""A gain in the logarithm of the score that is not worth another build."""
MAX_WORK = 400_000
"""The operations that one search may time, once it has a design and `_MIN_BUILD_COUNT` builds."""
_MIN_BUILD_COUNT = 2
_PLAN_WORK_FACTOR = 1.5
"""Preparing another rotation plan counts as timing its operations this many times."""
_NO_DESIGN_VIOLATION = 1.0
_MIN_FAILURE_RATIO = 0.01
_LIMIT_DEVIATION_FACTOR = 1.5
"""Near a limit, scores vary this much more between candidates."""
_LIMIT_BOUND_DEVIATIONS = 6
"""Replaces `BOUND_DEVIATIONS` under a limit, where scores have outliers: one more factory fits."""


class SearchResult(NamedTuple):
    """The best `design`, if there is one, and the `workloads` that were built to find it."""

    design: Design | None
    workloads: dict[Candidate, Workload]
    summary: SearchSummary


class _Evaluation(NamedTuple):
    """A built candidate.

    Attributes:
        workload: Its workload.
        design: Its best design, or None if it has none within the limits and the budget.
        log_score: The logarithm of the design's objective.
        is_final: Whether `workload` is the candidate's final workload.
    """

    workload: Workload
    design: Design | None
    log_score: float
    is_final: bool


@dataclass
class CandidateSearch:
    """One search of `candidate_set` for `objective`.

    The result does not depend on which workloads earlier searches have cached.

    Attributes:
        candidate_set: The program's candidates.
        searches: The machine, at each number of rounds a layer.
        objective: What to minimise, and the limits.
        find_design: Returns the best design of some workloads for an objective, or None.
    """

    candidate_set: CandidateSet
    searches: Sequence[DesignSearch]
    objective: Objective
    find_design: Callable[
        [Sequence[DesignSearch], Sequence[Workload], Objective], Design | None
    ] = find_best_design

    def __post_init__(self) -> None:
        self._candidates = list(self.candidate_set.predictions)
        self._model = ScoreModel(self.candidate_set.predictions, self.searches[0])
        self._plan_indices = encode_values([plan for _, plan in self._candidates])
        self._evaluations: dict[int, _Evaluation] = {}
        self._violations: dict[int, float] = {}

    def run_search(self) -> SearchResult:
        """Return the best design. The work limit applies only after a design has been found."""
        while True:
            best_index = self._find_best_index()
            next_index, gap = self._choose_next_candidate(best_index)
            if next_index is not None and (best_index is None or self._can_afford(next_index)):
                self._evaluate_candidate(next_index, is_final=False)
            elif best_index is not None and not self._evaluations[best_index].is_final:
                self._evaluate_candidate(best_index, is_final=True)
            else:
                break
        workloads = {
            self._candidates[index]: evaluation.workload
            for index, evaluation in sorted(self._evaluations.items())
        }
        design = None if best_index is None else self._evaluations[best_index].design
        summary = SearchSummary(len(self._candidates), len(workloads), gap)
        return SearchResult(design, workloads, summary)

    def _find_best_index(self) -> int | None:
        """Return the built candidate with the lowest score. A tie goes to the simpler one."""
        scores = {
            index: evaluation.log_score - _TOLERANCE / 2 * evaluation.is_final
            for index, evaluation in sorted(self._evaluations.items())
            if evaluation.design
        }
        return min(scores, key=scores.__getitem__, default=None)

    def _choose_next_candidate(self, best_index: int | None) -> tuple[int | None, float]:
        """Return the next candidate, and the fraction by which the lowest bound beats the best."""
        if not self._evaluations:
            means, _ = self._model.predict_scores(self._name_score_prior(), {})
            return int(means.argmin()), 0.0
        is_open = np.ones(len(self._candidates), dtype=np.bool_)
        is_open[list(self._evaluations)] = False
        if not all(evaluation.design for evaluation in self._evaluations.values()):
            means, deviations = self._predict_violations()
            is_open &= means < BOUND_DEVIATIONS * deviations
        if best_index is None:  # the aim is then a violation below 0
            return self._find_largest_gain(-means, deviations, is_open), 0.0

        best_score = self._evaluations[best_index].log_score
        scores = {index: item.log_score for index, item in self._evaluations.items() if item.design}
        means, deviations = self._model.predict_scores(self._name_score_prior(), scores)
        if self._has_limits:
            deviations *= _LIMIT_DEVIATION_FACTOR
        deviation_count = _LIMIT_BOUND_DEVIATIONS if self._has_limits else BOUND_DEVIATIONS
        bounds = means - deviation_count * deviations
        is_open &= bounds < best_score - _TOLERANCE
        gap = -math.expm1(bounds[is_open].min(initial=best_score) - best_score)
        return self._find_largest_gain(best_score - means, deviations, is_open), abs(gap)

    def _find_largest_gain(
        self, mean_gains: FloatArray, deviations: FloatArray, is_open: BoolArray
    ) -> int | None:
        """Return the open candidate with the largest optimistic gain for the work to build it."""
        if not is_open.any():
            return None
        gains = mean_gains + _ORDER_DEVIATIONS * deviations
        is_new_plan = ~np.isin(self._plan_indices, self._plan_indices[list(self._evaluations)])
        gains[is_new_plan & (gains > 0)] /= 1 + _PLAN_WORK_FACTOR
        return int(np.where(is_open, gains, -np.inf).argmax())

    @property
    def _has_limits(self) -> bool:
        return math.isfinite(min(self.objective.max_qubits, self.objective.max_runtime))

    def _name_score_prior(self) -> str:
        """Return the objective whose dependence on the predictions the scores should follow."""
        # Under a limit on one resource, the other follows their product.
        return "qubit_seconds" if self._has_limits else self.objective.objective

    def _predict_violations(self) -> tuple[FloatArray, FloatArray]:
        """Return the mean and standard deviation of each candidate's `_measure_violation`."""
        for index, evaluation in self._evaluations.items():
            if index not in self._violations:
                violation = self._measure_violation(evaluation.workload)
                self._violations[index] = violation if evaluation.design else max(0.0, violation)
        is_time_limited = math.isinf(self.objective.max_qubits)
        prior = "runtime_seconds" if is_time_limited else "physical_qubits"
        return self._model.predict_scores(prior, self._violations)

    def _can_afford(self, next_index: int) -> bool:
        """Return whether the work stays within `MAX_WORK` if candidate `next_index` is built."""
        built = [self._candidates[index] for index in self._evaluations]
        sizes = [self.candidate_set.count_operations(candidate) for candidate in built]
        plans = {candidate.plan for candidate in [*built, self._candidates[next_index]]}
        build_count = len(built) + 1 + _PLAN_WORK_FACTOR * (len(plans) - 1)
        return len(built) < _MIN_BUILD_COUNT or bool(build_count * np.mean(sizes) <= MAX_WORK)

    def _evaluate_candidate(self, index: int, is_final: bool) -> None:
        candidate = self._candidates[index]
        workload = self.candidate_set.get_workload(candidate)
        if is_final:
            final_workload = self.candidate_set.get_final_workload(candidate)
            if final_workload is workload:
                self._evaluations[index] = self._evaluations[index]._replace(is_final=True)
                return
            workload = final_workload
        design = self.find_design(self.searches, [workload], self.objective)
        log_score = math.log(self.objective.score_design(design)) if design else math.inf
        self._evaluations[index] = _Evaluation(workload, design, log_score, is_final)
        self._violations.pop(index, None)

    def _measure_violation(self, workload: Workload) -> float:
        """Return the logarithm of the factor by which `workload` misses the limits or the budget.

        It is negative if each of those can be met alone.
        """
        objective = self.objective
        violations = []
        if self.find_design is find_best_design:
            failure_ratio = min(
                search.compute_min_failure_ratio(workload, objective.distance)
                for search in self.searches
            )
            # Failures vary more between candidates than costs do.
            failure_violation = math.log(max(failure_ratio, _MIN_FAILURE_RATIO)) / 2
            if failure_violation > 0:
                return failure_violation
            violations += [failure_violation] if objective.distance else []
        for name, limit in (("qubits", objective.max_qubits), ("time", objective.max_runtime)):
            if math.isfinite(limit):
                unlimited = Objective(objective.distance, objective_name=name)
                if not (design := self.find_design(self.searches, [workload], unlimited)):
                    return _NO_DESIGN_VIOLATION
                resource = design.qubits if name == "qubits" else design.seconds
                violations.append(math.log(sum(resource.values()) / limit))
        has_design = self._has_limits or self.find_design(self.searches, [workload], objective)
        return (
            max(violations, default=-_NO_DESIGN_VIOLATION) if has_design else _NO_DESIGN_VIOLATION
        )
