"""Select designs: the best one within the user's limits, and the Pareto frontier."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ftqc.costing.workload import Workload
from ftqc.estimation.search import Design, DesignCandidates, DesignSearch, WorkloadSearch
from ftqc.utils.arrays import FloatArray

OBJECTIVES = {"volume": "qubit_seconds", "qubits": "physical_qubits", "time": "runtime_seconds"}
"""Maps the name that a user gives to the name that an estimate records."""
_FRONTIER_STEP = 1.02
"""The minimum ratio of the qubits of successive points on the frontier."""
_QUBIT_EXPONENT = 1e-3
"""With no limit on its qubits, the fastest design has the least time × qubits to this power.
Otherwise it would spend millions of qubits to save milliseconds in a run of days."""
_TIE_BREAK_EXPONENT = 1e-12
_REFINEMENT_GRID = np.geomspace(0.9, 1.1, 60)
"""Multiples of the best run time that are tried as deadlines, to meet a limit more closely."""
_REFINEMENT_MARGIN = 1.25
"""A workload is refined if its score is within this factor of the best."""


@dataclass(frozen=True)
class Objective:
    """The quantity to minimise, and the limits.

    Attributes:
        distance: The distance of the data patches, if it is fixed.
        max_qubits: The limit on physical qubits.
        max_runtime: The limit on the run time, in seconds.
        objective_name: A key of `OBJECTIVES`, if the user chose one.
    """

    distance: int | None = None
    max_qubits: float = math.inf
    max_runtime: float = math.inf
    objective_name: str | None = None

    @cached_property
    def objective(self) -> str:
        """The quantity to minimise. By default, with one limit it is the other resource."""
        if self.objective_name:
            return OBJECTIVES[self.objective_name]
        if math.isinf(self.max_qubits) == math.isinf(self.max_runtime):
            return "qubit_seconds"
        return "physical_qubits" if math.isinf(self.max_qubits) else "runtime_seconds"

    def compute_score(self, qubits: FloatArray, seconds: FloatArray) -> FloatArray:
        """Return the objective, or infinity beyond the limits. The other resource breaks ties."""
        if self.objective == "physical_qubits":
            scores = qubits * seconds**_TIE_BREAK_EXPONENT
        elif self.objective == "runtime_seconds":
            exponent = _QUBIT_EXPONENT if math.isinf(self.max_qubits) else _TIE_BREAK_EXPONENT
            scores = qubits**exponent * seconds
        else:
            scores = qubits * seconds
        if min(self.max_qubits, self.max_runtime) < math.inf:
            scores[(qubits > self.max_qubits) | (seconds > self.max_runtime)] = np.inf
        return scores

    def score_design(self, design: Design) -> float:
        """Return the objective of `design`, or infinity if it exceeds a limit."""
        seconds, qubits = np.array([_compute_totals(design)]).T
        return float(self.compute_score(qubits, seconds)[0])


class _BestDesignCollector:
    """Keeps the candidate with the lowest score for `goal`, if that is below `cutoff`."""

    def __init__(self, goal: Objective, cutoff: float = math.inf) -> None:
        self.goal, self.cutoff, self.seconds = goal, cutoff, 0.0
        self.build_design: Callable[[], Design] | None = None

    def compute_score(self, qubits: FloatArray, seconds: FloatArray) -> FloatArray:
        return self.goal.compute_score(qubits, seconds)

    def add_candidates(self, candidates: DesignCandidates) -> None:
        scores = self.compute_score(candidates.qubits, candidates.seconds)
        if len(scores) and scores[index := int(scores.argmin())] < self.cutoff:
            self.cutoff, self.seconds = float(scores[index]), float(candidates.seconds[index])
            self.build_design = partial(candidates.build_design, index)


class _FrontierCollector:
    """Keeps the candidates slower than `fastest` that no other beats in both qubits and time."""

    cutoff = 1.0

    def __init__(self, goal: Objective, fastest: Design) -> None:
        self.max_runtime = goal.max_runtime
        self.seconds, self.qubits = np.array([_compute_totals(fastest)]).T
        self.builders: list[Callable[[], Design]] = [lambda: fastest]

    def compute_score(self, qubits: FloatArray, seconds: FloatArray) -> FloatArray:
        """Return `qubits` over those of the smallest point that takes at most `seconds`."""
        scores = qubits / self.qubits[self.seconds[1:].searchsorted(seconds, side="right")]
        return np.where(seconds <= self.max_runtime, scores, np.inf)

    def add_candidates(self, candidates: DesignCandidates) -> None:
        scores = self.compute_score(candidates.qubits, candidates.seconds)
        rows = ((scores < self.cutoff) & (candidates.seconds >= self.seconds[0])).nonzero()[0]
        seconds = np.append(self.seconds, candidates.seconds[rows])
        qubits = np.append(self.qubits, candidates.qubits[rows])
        indices, old_count = _find_frontier_indices(seconds, qubits), len(self.builders)
        self.seconds, self.qubits = seconds[indices], qubits[indices]
        self.builders = [
            self.builders[index]
            if index < old_count
            else partial(candidates.build_design, rows[index - old_count])
            for index in indices
        ]


def find_best_design(
    searches: Sequence[DesignSearch], workloads: Sequence[Workload], goal: Objective
) -> Design | None:
    """Return the design with the lowest score that meets the budget and the limits of `goal`."""
    is_refined = goal != Objective(goal.distance)
    best = _BestDesignCollector(goal)
    margin = _REFINEMENT_MARGIN if is_refined else 1

    def bound_score(search: WorkloadSearch) -> float:
        return float(search.bound_scores(best, goal.distance).min())

    groups = [
        sorted((WorkloadSearch(search, workload) for search in searches), key=bound_score)
        for workload in workloads
    ]
    for workload_searches in sorted(groups, key=lambda group: bound_score(group[0])):
        can_improve = (search.can_beat_cutoff(best, goal.distance) for search in workload_searches)
        if is_refined and best.build_design and not any(can_improve):
            continue
        collector = _BestDesignCollector(goal, best.cutoff * margin)
        for search in workload_searches:
            search.collect_designs(collector, goal.distance)
        if collector.build_design and is_refined:
            grid = collector.seconds * _REFINEMENT_GRID
            for search in workload_searches:
                search.collect_designs(collector, goal.distance, grid)
        if collector.cutoff < best.cutoff:
            best = collector
    return best.build_design() if best.build_design else None


def find_over_budget_design(
    search: DesignSearch, workloads: Sequence[Workload], goal: Objective, distance: int
) -> Design | None:
    """Return the best design at a `distance` that cannot meet the budget."""
    best = _BestDesignCollector(goal)
    for workload in workloads:
        WorkloadSearch(search, workload).collect_over_budget_designs(best, distance)
    return best.build_design() if best.build_design else None


def find_frontier_designs(
    searches: Sequence[DesignSearch], workloads: Sequence[Workload], goal: Objective, best: Design
) -> list[Design]:
    """Return the Pareto frontier from the fastest design to the smallest, with `best` in it."""
    fastest, smallest = (
        find_best_design(searches, workloads, replace(goal, objective_name=name)) or best
        for name in ("time", "qubits")
    )
    collector = _FrontierCollector(goal, fastest)
    for workload in workloads:
        for search in searches:
            WorkloadSearch(search, workload).collect_designs(collector, goal.distance)
    designs, previous_qubits = [best, fastest, smallest], math.inf
    for qubits, build_design in zip(collector.qubits, collector.builders, strict=True):
        if qubits * _FRONTIER_STEP < previous_qubits:
            designs.append(build_design())
            previous_qubits = qubits
    seconds, qubits = np.array([_compute_totals(design) for design in designs]).T
    return [designs[index] for index in _find_frontier_indices(seconds, qubits)]


def _compute_totals(design: Design) -> tuple[float, float]:
    """Return the seconds and the qubits of `design`."""
    return sum(design.seconds.values()), sum(design.qubits.values())


def _find_frontier_indices(seconds: FloatArray, qubits: FloatArray) -> list[int]:
    """Return the indices of the points that no other beats in both values, fastest first."""
    order = np.lexsort((qubits, seconds))
    min_qubits = np.minimum.accumulate(qubits[order])
    return list(order[min_qubits < np.append(np.inf, min_qubits[:-1])])
