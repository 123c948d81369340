"""The candidates of a circuit whose rotations are merged, grouped and synthesised."""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

from ftqc.costing.workload import Workload, WorkloadBuilder, append_readout
from ftqc.estimation.candidates import Candidate, CandidateSet, SearchConstraints, predict_workload
from ftqc.lowering.blocks import RoutineBlock
from ftqc.lowering.rotations.angles import attach_angles
from ftqc.lowering.rotations.arranging import ArrangedProgram, RotationArranger
from ftqc.lowering.rotations.plan import ROTATION_METHODS, RotationPlan, RotationSummary
from ftqc.lowering.rotations.program_synthesis import SynthesizedProgram, synthesize_program
from ftqc.programs.counting import compute_logical_counts
from ftqc.programs.counts import LogicalCounts
from ftqc.programs.depths import compute_routine_reaction_depth
from ftqc.programs.limits import raise_recursion_limit
from ftqc.programs.routines import count_gates, sort_callees_first

_BUDGET_FRACTIONS = {
    "mixed-fallback": (0.1, 0.5, 0.02),
    "mixed": (0.5, 0.1),
    "gridsynth": (1 / 3, 0.1),
}
"""For each formula, the fractions of the budget that its rotations may use."""
_MAX_EXACT_SYNTHESES = 8
"""A finalist's rotations keep fitted lengths if more angles than this are missing from tables."""
_T_STATES_SAVED_PER_AND = 7 - 4
_LARGE_OPERATION_COUNT = 60_000
"""A program with more distinct operations is arranged in one way only."""
_MIN_GROUP_SIZE = 12
"""In such a program, groups with a smaller mean size are not worth the time to cost them."""


class _SynthesizedPlan(NamedTuple):
    """The program that a plan produces, ready to be scheduled."""

    builder: WorkloadBuilder
    summary: RotationSummary
    synthesis_error: float

    def build_workload(self, candidate: Candidate) -> Workload:
        workload = self.builder.build_workload(candidate.options)
        return replace(workload, rotations=self.summary, synthesis_error=self.synthesis_error)


class RotationCandidateSet(CandidateSet):
    """Adds every distinct arrangement of a circuit's rotations to the search.

    Args:
        counts: As for `CandidateSet`.
        budget: As for `CandidateSet`.
        constraints: As for `CandidateSet`.
        block: The circuit, lowered with a third of `budget` for rounding.
        read_out: As for `WorkloadBuilder`.
        program_qubit_count: As for `WorkloadBuilder`.
    """

    is_from_counts = False

    def __init__(
        self,
        counts: LogicalCounts,
        budget: float,
        constraints: SearchConstraints,
        block: RoutineBlock,
        read_out: range | None,
        program_qubit_count: int = 0,
    ) -> None:
        super().__init__(counts, budget, constraints)
        routine = append_readout(attach_angles(block), read_out)
        operation_count = sum(len(callee.ops) for callee in sort_callees_first(routine))
        self._is_large = operation_count > _LARGE_OPERATION_COUNT
        self._arranger = RotationArranger(routine)
        # The readout is now part of the routine, but every error must still count.
        self._read_out = None if read_out is None else range(0)
        self._program_qubit_count = program_qubit_count
        self._counts_by_plan: dict[RotationPlan | None, tuple[LogicalCounts, int]] = {}
        self._get_arrangement = cache(self._arrange_rotations)
        self._get_fitted_plan = cache(self._build_fitted_plan)
        self._get_exact_plan = cache(self._build_exact_plan)
        self._get_exact_workload = cache(self._build_exact_workload)

    def get_final_workload(self, candidate: Candidate) -> Workload:
        with raise_recursion_limit():
            return self._get_exact_workload(candidate)

    def count_operations(self, candidate: Candidate) -> int:
        return self._get_fitted_plan(candidate.plan).builder.size

    def _list_candidates(self) -> list[Candidate]:
        plans = [
            self._create_plan(formula, fraction)
            for formula in self._constraints.formulas
            for fraction in _BUDGET_FRACTIONS[formula]
        ]
        candidates = []
        for arrangement in self._list_arrangements(plans[0]):
            arranged = self._get_arrangement(arrangement)
            has_toffolis = bool(self.counts.toffoli_count or arranged.rotation_counts["groups"])
            # With a single arrangement, only the ratios between its predictions matter.
            counts = self.counts if self._is_large else compute_logical_counts(arranged.routine)
            and_count = 0 if self._is_large else count_gates(arranged.routine)["AND"]
            for synthesis in plans:
                plan = replace(arrangement, formula=synthesis.formula, budget=synthesis.budget)
                self._counts_by_plan[plan] = counts, and_count
                options = self._constraints.list_schedule_options(has_toffolis)
                candidates += [Candidate(schedule_options, plan) for schedule_options in options]
        return candidates

    def _predict_workload(self, candidate: Candidate) -> Workload:
        counts, and_count = self._counts_by_plan[candidate.plan]
        workload = predict_workload(counts, candidate)
        if candidate.options.toffoli != "t" or not and_count:
            return workload
        # Counts do not tell an AND from a Toffoli, and the groups' adders consist of ANDs.
        (demand,) = workload.demands
        state_count = demand.total - _T_STATES_SAVED_PER_AND * and_count
        return replace(workload, demands=(demand._replace(total=state_count),))

    def _build_workload(self, candidate: Candidate) -> Workload:
        return self._get_fitted_plan(candidate.plan).build_workload(candidate)

    def _build_exact_workload(self, candidate: Candidate) -> Workload:
        exact_plan = self._get_exact_plan(candidate.plan)
        return exact_plan.build_workload(candidate) if exact_plan else self.get_workload(candidate)

    def _arrange_rotations(self, plan: RotationPlan) -> ArrangedProgram:
        return self._arranger.arrange_rotations(plan, plan.budget - self.counts.rounding_error)

    def _build_fitted_plan(self, plan: RotationPlan) -> _SynthesizedPlan:
        """Synthesise from the tables alone, and fit the lengths of the chains that they lack."""
        return self._prepare_plan(plan, self._synthesize_rotations(plan, max_exact_syntheses=0))

    def _build_exact_plan(self, plan: RotationPlan) -> _SynthesizedPlan | None:
        """Also synthesise what the tables lack. Return None if that cannot replace a fit."""
        if self._get_fitted_plan(plan).summary.lengths != "fitted" or self._is_large:
            return None
        program = self._synthesize_rotations(plan, _MAX_EXACT_SYNTHESES)
        return None if program.length_source == "fitted" else self._prepare_plan(plan, program)

    def _synthesize_rotations(
        self, plan: RotationPlan, max_exact_syntheses: int
    ) -> SynthesizedProgram:
        arranged = self._get_arrangement(plan)
        allowed_error = plan.budget - (self.counts.rounding_error + arranged.error)
        return synthesize_program(arranged, plan.formula, allowed_error, max_exact_syntheses)

    def _prepare_plan(self, plan: RotationPlan, program: SynthesizedProgram) -> _SynthesizedPlan:
        arranged = self._get_arrangement(plan)
        summary = RotationSummary(
            plan=plan,
            synthesised=program.rotation_count,
            t_gates_each=program.t_count / max(1, program.rotation_count),
            lengths=program.length_source,
            dropped=arranged.rotation_counts["dropped"],
            batched=arranged.rotation_counts["batched"],
            laddered=arranged.rotation_counts["laddered"],
            gradient_qubits=arranged.catalyst_count,
        )
        reaction_depth = compute_routine_reaction_depth(program.routine)
        builder = WorkloadBuilder(
            program.routine, self.counts, self._read_out, reaction_depth, self._program_qubit_count
        )
        error = self.counts.rounding_error + arranged.error + program.error
        return _SynthesizedPlan(builder, summary, error)

    def _list_arrangements(self, plan: RotationPlan) -> list[RotationPlan]:
        """Return `plan` with each allowed method and kind of batch that gives another circuit."""
        method = self._constraints.rotations
        if self._is_large:
            return [self._choose_single_arrangement(replace(plan, catalysed=True), method)]
        arrangements = []
        for name in ROTATION_METHODS if method == "any" else [method]:
            method_plan = replace(plan, method=name)
            if method != "any" or self._infer_method(method_plan) == name:
                arrangements += self._list_batching_variants(method_plan)
        return arrangements

    def _list_batching_variants(self, plan: RotationPlan) -> list[RotationPlan]:
        """Return `plan`, and its other kinds of batch if it mostly groups rotations in batches."""
        rotation_counts = self._get_arrangement(plan).rotation_counts
        if rotation_counts["batched"] <= rotation_counts["laddered"]:
            return [plan]
        variants: dict[tuple[int, ...], RotationPlan] = {}
        for catalysed, overlapping in product((False, True), (True, False)):
            variant = replace(plan, catalysed=catalysed, overlapping=overlapping)
            if self._infer_method(variant) == self._infer_method(plan):
                arranged = self._get_arrangement(variant)
                counts = arranged.rotation_counts
                key = (counts["batched"], counts["groups"], arranged.catalyst_count)
                variants.setdefault(key, variant)
        return list(variants.values())

    def _choose_single_arrangement(self, plan: RotationPlan, method: str) -> RotationPlan:
        """Return `plan` with `method`. For `any`, it groups rotations if the groups are large."""
        if method != "any":
            return replace(plan, method=method)
        if not self._arranger.has_recurring_angles:
            return plan
        grouped_plan = replace(plan, method=ROTATION_METHODS[-1])
        counts = self._get_arrangement(grouped_plan).rotation_counts
        if counts["batched"] + counts["laddered"] < _MIN_GROUP_SIZE * counts["groups"]:
            return plan
        return replace(plan, method=self._infer_method(grouped_plan))

    def _infer_method(self, plan: RotationPlan) -> str:
        """Return the simplest method that has every kind of group that `plan` produces."""
        counts = self._get_arrangement(plan).rotation_counts
        return "gradient" if counts["laddered"] else "batched" if counts["batched"] else "single"
