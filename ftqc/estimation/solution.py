"""Answer a request: its best design with error bars, its frontier, or why it has no design."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ftqc.calibration.error_model import SIGMAS_95, ErrorModel
from ftqc.costing.workload import Workload
from ftqc.estimation.candidate_search import SearchResult
from ftqc.estimation.description import describe_design, summarize_design
from ftqc.estimation.objectives import Objective, find_best_design, find_frontier_designs
from ftqc.estimation.request import EstimationRequest
from ftqc.estimation.result import Estimate
from ftqc.estimation.search import Design, DesignSearch
from ftqc.hardware.distances import DISTANCES
from ftqc.utils.messages import NoDesignError
from ftqc.utils.progress import track_stage

_ROUND_NUMBERS = [float(f"{digit}e{exponent}") for exponent in range(-30, 0) for digit in (1, 2, 5)]
"""The values of p and of the budget that may be suggested, ascending."""
_MIN_SUGGESTED_P = 1e-6


class Solution(NamedTuple):
    """The best `design` for `request`, its `estimate`, and the `workloads` that were built."""

    request: EstimationRequest
    design: Design
    estimate: Estimate
    workloads: list[Workload]

    def find_nearby_design(self, request: EstimationRequest) -> Design | None:
        """Return the best design for `request`, which differs from this one in the machine.

        If this search reached the work limit, the program is large, and nothing more is built.
        """
        if self.estimate.search and self.estimate.search.gap:
            return request.choose_design(self.workloads)
        return request.search_candidates().design


@track_stage("Searching designs")
def solve_request(request: EstimationRequest) -> Solution:
    """Return the best design for `request`, or raise `NoDesignError`."""
    searches = request.build_searches()
    result = request.search_candidates(searches)
    workloads = list(result.workloads.values())
    if not result.design:
        raise NoDesignError(_explain_missing_design(request, searches, workloads))
    estimate = describe_design(request, result.design, result.summary)
    intervals = _compute_intervals(request, result.design, workloads)
    return Solution(request, result.design, replace(estimate, intervals=intervals), workloads)


@track_stage("Finding the frontier")
def build_frontier(solution: Solution) -> tuple[Estimate, ...]:
    """Return the designs that none beats in both qubits and time, from the fastest one."""
    request = solution.request
    searches = request.build_searches()
    workloads = list(solution.workloads)
    for result in _search_extremes(request, searches, request.objective):
        workloads += result.workloads.values()
    distinct = list({id(workload): workload for workload in workloads}.values())
    designs = find_frontier_designs(searches, distinct, request.objective, solution.design)
    return tuple(describe_design(request, design) for design in designs)


def _search_extremes(
    request: EstimationRequest, searches: Sequence[DesignSearch], objective: Objective
) -> Iterator[SearchResult]:
    """Yield the searches for the smallest and the fastest design within `objective`'s limits."""
    for name in ("qubits", "time"):
        extreme = replace(objective, objective_name=name)
        yield replace(request, objective=extreme).search_candidates(searches)


def _compute_intervals(
    request: EstimationRequest, design: Design, workloads: Sequence[Workload]
) -> dict[str, tuple[float | None, float | None]]:
    """Return the range of each headline figure over the 95% interval of the error model."""
    if not isinstance(request.model, ErrorModel):
        return {}
    optimistic = request.choose_design(workloads, request.build_searches(-SIGMAS_95))
    pessimistic = request.choose_design(workloads, request.build_searches(SIGMAS_95))
    headlines = [summarize_design(item) for item in (design, optimistic, pessimistic) if item]
    keys = list(headlines[0])
    if not request.objective.distance:
        keys.remove("failure_probability")  # the search keeps it within the budget
    values = {key: [headline[key] for headline in headlines] for key in keys}
    return {key: (min(values[key]), max(values[key]) if pessimistic else None) for key in keys}


def _explain_missing_design(
    request: EstimationRequest, searches: Sequence[DesignSearch], workloads: Sequence[Workload]
) -> str:
    """Return the error message: what can be had without the limits, and what would meet them."""
    unlimited = Objective(request.objective.distance)
    smallest, fastest = (result.design for result in _search_extremes(request, searches, unlimited))
    if smallest and fastest:
        problem = (
            f"no design is within the limits: the smallest takes {_format_size(smallest)}, "
            f"and the fastest takes {_format_size(fastest)}"
        )
    else:
        problem = (
            f"no distance up to {DISTANCES[-1]} and no chain of factories meets the budget "
            f"{request.budget:g} at p={request.p:g}"
        )
    # The nearest round number is suggested. The workloads that came closest are costed again.
    lower_ps = [p for p in reversed(_ROUND_NUMBERS) if _MIN_SUGGESTED_P <= p < request.p]
    higher_budgets = [budget for budget in _ROUND_NUMBERS if budget > request.budget]
    remedies = [
        *_suggest_value(request, workloads, "p", lower_ps),
        *_suggest_value(request, workloads, "budget", higher_budgets),
    ]
    if not remedies:
        return f"{problem}. Neither a lower p nor a higher budget is enough alone"
    return f"{problem}. A design exists with {', or with '.join(remedies)}"


def _suggest_value(
    request: EstimationRequest, workloads: Sequence[Workload], name: str, values: Sequence[float]
) -> Iterator[str]:
    """Yield `name=value` for the first of `values` that gives `request` a design, if any does."""

    def has_design(value: float) -> bool:
        changed = replace(request, p=value) if name == "p" else replace(request, budget=value)
        return bool(find_best_design(changed.build_searches(), workloads, request.objective))

    index = bisect_left(values, True, key=has_design)
    if index < len(values):
        yield f"{name}={values[index]:g}"


def _format_size(design: Design) -> str:
    headline = summarize_design(design)
    return f"{headline['physical_qubits']:,} qubits and {headline['runtime_seconds']:.3g} s"
