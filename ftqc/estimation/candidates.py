"""The candidates of a search: each is one way to build a program's rotations and its schedule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ftqc.compiler.scheduling.chains import count_fallback_layers
from ftqc.compiler.scheduling.options import SCHEDULE_KINDS, TOFFOLI_KINDS, ScheduleOptions
from ftqc.costing.counts_workload import build_workload_from_counts
from ftqc.costing.fallback_stalls import FallbackStalls
from ftqc.costing.workload import Workload, WorkloadBuilder
from ftqc.lowering.rotations.mixing import (
    can_build_fallbacks,
    choose_fallback_risk,
    compute_fallback_error,
    predict_mixture_t_count,
    predict_table_t_count,
)
from ftqc.lowering.rotations.plan import RotationPlan, RotationSummary
from ftqc.lowering.synthesis import estimate_rotation_t_count
from ftqc.programs.counts import LogicalCounts
from ftqc.programs.limits import raise_recursion_limit

_PACES = (1, 2, 3, 4, 8, 16, 32)
_SYNTHESIS_BUDGET_FRACTIONS = (1 / 3, 0.1, 0.6, 0.03, 0.9)


@dataclass(frozen=True)
class SearchConstraints:
    """The options that the user has fixed. A value of `any`, or a pace of None, is searched."""

    toffoli: str
    schedule: str
    pace: int | None
    rotation_formula: str
    rotations: str = "any"

    @property
    def rotations_as_written(self) -> bool:
        return self.rotation_formula == "gridsynth" and self.rotations in ("any", "single")

    @property
    def formulas(self) -> tuple[str, ...]:
        is_searched = self.rotation_formula == "any"
        return ("mixed-fallback", "mixed") if is_searched else (self.rotation_formula,)

    def list_schedule_options(
        self, has_toffolis: bool, can_bridge: bool = True
    ) -> list[ScheduleOptions]:
        """Return the allowed options that can differ for a program with these properties."""
        toffolis: Sequence[str] = TOFFOLI_KINDS if has_toffolis else ["t"]
        if self.toffoli != "any":
            toffolis = [self.toffoli]
        schedules: Sequence[str] = SCHEDULE_KINDS if can_bridge else ["direct"]
        if self.schedule != "any" or self.pace is not None:
            schedules = ["direct" if self.schedule == "direct" else "bridged"]
        default_paces = {"direct": (1,), "bridged": _PACES if can_bridge else (1,)}
        return [
            ScheduleOptions(toffoli, schedule, pace)
            for schedule in schedules
            for pace in (default_paces[schedule] if self.pace is None else [self.pace])
            for toffoli in toffolis
        ]


class Candidate(NamedTuple):
    """Schedule `options`, and a `plan` for the rotations if the program has any."""

    options: ScheduleOptions
    plan: RotationPlan | None = None


class CandidateSet:
    """The candidates of a program that is given as counts. Subclasses build them from a circuit.

    Workloads do not depend on the machine, so each is built once and serves every request.

    Args:
        counts: The program's counts, as written.
        budget: The failure probability that is allowed for the whole run.
        constraints: The options that are not searched.
    """

    is_from_counts = True
    """Whether the predictions are the workloads themselves, so that nothing needs to be built."""

    def __init__(
        self, counts: LogicalCounts, budget: float, constraints: SearchConstraints
    ) -> None:
        self.counts = counts
        self._budget = budget
        self._constraints = constraints
        self._workloads: dict[Candidate, Workload] = {}

    @cached_property
    def predictions(self) -> dict[Candidate, Workload]:
        """Each candidate, with the workload that its gate counts alone predict."""
        with raise_recursion_limit():
            return {
                candidate: self._predict_workload(candidate)
                for candidate in self._list_candidates()
            }

    def get_workload(self, candidate: Candidate) -> Workload:
        """Return the workload of `candidate`. Its rotations may have fitted lengths."""
        if candidate not in self._workloads:
            with raise_recursion_limit():
                self._workloads[candidate] = self._build_workload(candidate)
        return self._workloads[candidate]

    def get_final_workload(self, candidate: Candidate) -> Workload:
        """Return the workload of `candidate`, with exact rotations where that is affordable."""
        return self.get_workload(candidate)

    def count_operations(self, candidate: Candidate) -> int:
        """Return the operations that were timed to build the workload of `candidate`."""
        return 0

    def _list_candidates(self) -> list[Candidate]:
        plans: Sequence[RotationPlan | None] = [None]
        if self.counts.rotation_count:
            plans = [
                self._create_plan(formula, fraction)
                for formula in self._constraints.formulas
                for fraction in _SYNTHESIS_BUDGET_FRACTIONS
            ]
        options = self._constraints.list_schedule_options(
            has_toffolis=bool(self.counts.toffoli_count), can_bridge=self._can_bridge()
        )
        return [Candidate(schedule_options, plan) for plan in plans for schedule_options in options]

    def _can_bridge(self) -> bool:
        """Return whether a bridged schedule can differ from a direct one."""
        return bool(self.counts.reaction_depth)

    def _create_plan(self, formula: str, budget_fraction: float) -> RotationPlan:
        """Return a plan whose budget is the rounding error plus a fraction of the rest."""
        rounding_error = self.counts.rounding_error
        plan_budget = rounding_error + budget_fraction * (self._budget - rounding_error)
        return RotationPlan("single", formula, plan_budget, self._budget / 3)

    def _predict_workload(self, candidate: Candidate) -> Workload:
        return predict_workload(self.counts, candidate)

    def _build_workload(self, candidate: Candidate) -> Workload:
        return self.predictions[candidate]


class CircuitCandidateSet(CandidateSet):
    """The candidates of a circuit whose rotations, if any, are left as written."""

    is_from_counts = False

    def __init__(
        self,
        counts: LogicalCounts,
        budget: float,
        constraints: SearchConstraints,
        builder: WorkloadBuilder,
    ) -> None:
        super().__init__(counts, budget, constraints)
        self._builder = builder

    def count_operations(self, candidate: Candidate) -> int:
        return self._builder.size

    def _can_bridge(self) -> bool:
        # Bridges also speed up fan-outs, which the counts do not show.
        return super()._can_bridge() or self._builder.has_fan_outs

    def _build_workload(self, candidate: Candidate) -> Workload:
        prediction = self.predictions[candidate]
        t_count = prediction.rotations.t_gates_each if prediction.rotations else 0.0
        workload = self._builder.build_workload(candidate.options, t_count)
        return replace(
            workload, rotations=prediction.rotations, synthesis_error=prediction.synthesis_error
        )


def predict_workload(counts: LogicalCounts, candidate: Candidate) -> Workload:
    """Return the workload of `candidate` from `counts` alone, with the mean T count a rotation."""
    options, plan = candidate
    if plan is None or not counts.rotation_count:
        workload = build_workload_from_counts(counts, options)
        return replace(workload, synthesis_error=counts.rounding_error)

    rotation_count = counts.rotation_count
    error = (plan.budget - counts.rounding_error) / rotation_count
    risk = choose_fallback_risk(rotation_count / counts.rotation_depth)
    if plan.formula == "mixed-fallback" and can_build_fallbacks(error, risk):
        t_count = predict_table_t_count(error, risk)
        fallback_t_count = predict_mixture_t_count(compute_fallback_error(error, risk))
        # The chains' probabilities of a flip are spread evenly from 0 to `risk`.
        fallback_count = rotation_count * risk / 2
        stalls = FallbackStalls(
            fallback_count * count_fallback_layers(round(fallback_t_count), ""),
            fallback_count * fallback_t_count,
        )
        workload = build_workload_from_counts(counts, options, t_count, falls_back=True)
        workload = workload.add_stalls(stalls)
        t_count += stalls.t_gates / rotation_count
    else:
        is_mixed = plan.formula != "gridsynth"
        t_count = predict_mixture_t_count(error) if is_mixed else estimate_rotation_t_count(error)
        workload = build_workload_from_counts(counts, options, t_count)
    summary = RotationSummary(plan, rotation_count, t_count)
    return replace(workload, rotations=summary, synthesis_error=plan.budget)
