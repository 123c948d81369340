"""Merge and group a program's rotations by a `RotationPlan`, visiting each routine once."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ftqc.lowering.gate_sequences import ANGLE_TOLERANCE
from ftqc.lowering.rotations.grouping import (
    GroupingRules,
    OrderedItem,
    PhaseBatch,
    PhaseLadder,
    classify_residuals,
    count_residuals,
    group_terms,
)
from ftqc.lowering.rotations.plan import RotationPlan
from ftqc.lowering.rotations.rewriting import RoutineRewriter, build_group_routine
from ftqc.lowering.rotations.terms import extract_terms
from ftqc.programs.routines import Routine, count_routine_runs, sort_callees_first

_MAX_DROPPED_FRACTION = 0.8
"""The largest fraction of the error budget that dropped angles may use."""
_MAX_GROUPING_FRACTION = 0.05
"""The largest fraction of the error budget for treating nearly equal angles as equal."""
_MIN_REUSE_COUNT = 4
"""An angle recurs if it has this many rotations, and gets catalysts if it has this many batches."""
_MAX_CATALYSED_ANGLES = 8
"""At most this many batch angles get catalysts."""
_MAX_CACHED_ARRANGEMENTS = 32
_MAX_CACHED_GROUPS = 4096


class ArrangedProgram(NamedTuple):
    """A program whose rotations have been merged and grouped, but not yet synthesised.

    Attributes:
        routine: The program. Each `RZ` has its angle, and no conditions.
        error: The summed operator-norm error of the angles that were dropped or approximated.
        rotation_counts: The numbers of merged rotations that are `dropped`, `batched` and
            `laddered`, and the number of `groups`.
        catalyst_count: The number of qubits in phase-gradient states.
        rotation_depth: The number of rotations and groups on the critical path.
        is_exact: False if some batches stand in for others, so that `routine` can only be costed.
    """

    routine: Routine
    error: float
    rotation_counts: Counter[str]
    catalyst_count: int
    rotation_depth: int
    is_exact: bool


class _DroppedRotations(NamedTuple):
    """The `rotation_count` rotations within `threshold` of an exact angle, and their `error`."""

    threshold: float
    error: float
    rotation_count: int


class _GroupedProgram(NamedTuple):
    """The items of each routine, with the numbers of groups as the program runs.

    Attributes:
        items_by_routine: The result of `group_terms`.
        rotation_counts: As in `ArrangedProgram`, but without `dropped`.
        recurring_keys: The `batch_key`s that are frequent enough to get catalysts.
    """

    items_by_routine: Mapping[Routine, Sequence[OrderedItem]]
    rotation_counts: Counter[str]
    recurring_keys: frozenset[int | None]


class RotationArranger:
    """Extracts the phase terms of a program once, and then arranges them by any plan.

    Plans that lead to the same groups get the same `ArrangedProgram`, which must not be modified.
    Different arrangements share the routines of their equal groups.

    Args:
        program: A routine whose `RZ` gates have their angles. Terms merge and group only within one
            routine.
        inline_groups: Whether the gates of each group are inlined instead of called.
    """

    def __init__(self, program: Routine, inline_groups: bool = False) -> None:
        self._program = program
        self._inline_groups = inline_groups
        self._run_counts = count_routine_runs(program)
        self._factored = {
            routine: extract_terms(routine)
            for routine in self._run_counts
            if "RZ" in routine.gate_counts
        }
        offset_counts: Counter[float] = Counter()
        for routine, factored in self._factored.items():
            routine_offsets = [term.exact_angle_offset for term in factored.terms]
            for offset, count in Counter(routine_offsets).items():
                offset_counts[offset] += count * self._run_counts[routine]
        del offset_counts[0.0]
        # One row for each distinct offset from a multiple of pi/4: the offset and its count.
        rows = sorted(offset_counts.items())
        self._offset_counts = np.array(rows, dtype=np.float64).reshape(-1, 2)
        memoize = lru_cache(_MAX_CACHED_ARRANGEMENTS)
        self._get_residual_counts = memoize(partial(count_residuals, self._factored.values()))
        self._get_grouped_program = memoize(self._group_program)
        self._get_arranged_program = memoize(self._rewrite_program)
        self._get_group_routine = lru_cache(_MAX_CACHED_GROUPS)(build_group_routine)

    @property
    def has_recurring_angles(self) -> bool:
        """Whether most rotations have an angle that recurs, as batches and ladders need."""
        offsets, counts = self._offset_counts.T
        _, angle_indices = np.unique(offsets.round(9), return_inverse=True)
        is_recurring = np.bincount(angle_indices, counts)[angle_indices] >= _MIN_REUSE_COUNT
        return bool(2 * counts[is_recurring].sum() > counts.sum())

    def arrange_rotations(self, plan: RotationPlan, error_budget: float) -> ArrangedProgram:
        """Return the program arranged by `plan`.

        `error_budget` is the error available to all rotations, including their later synthesis.
        """
        dropped = self._choose_dropped_rotations(error_budget)
        rules = GroupingRules(dropped.threshold, angle_classes=(), overlapping=False)
        if plan.method != "single":
            rotation_count = max(1, self._offset_counts[:, 1].sum())
            max_offset = 2 * _MAX_GROUPING_FRACTION * error_budget / rotation_count
            angle_classes = classify_residuals(
                self._get_residual_counts(dropped.threshold),
                tolerance=min(ANGLE_TOLERANCE, max_offset),
                allows_ladders=plan.method == "gradient",
            )
            has_batches = any(angle_class.batch_key is not None for angle_class in angle_classes)
            rules = GroupingRules(
                dropped.threshold, angle_classes, plan.overlapping and has_batches
            )
        uses_catalysts = plan.catalysed and bool(self._get_grouped_program(rules).recurring_keys)
        return self._get_arranged_program(rules, dropped, uses_catalysts)

    def _rewrite_program(
        self, rules: GroupingRules, dropped: _DroppedRotations, uses_catalysts: bool
    ) -> ArrangedProgram:
        """Build the program that `rules` group, with catalysts for batches if `uses_catalysts`."""
        items_by_routine, rotation_counts, recurring_keys = self._get_grouped_program(rules)
        catalysed_keys = recurring_keys if uses_catalysts else frozenset()
        rewriter = RoutineRewriter(catalysed_keys, self._inline_groups, self._get_group_routine)
        error = dropped.error
        for routine in sort_callees_first(self._program):
            if routine in items_by_routine:
                routine_error = rewriter.rewrite_routine(
                    routine, items_by_routine[routine], self._factored[routine].wire_count
                )
                error += min(self._run_counts[routine], 10**300) * routine_error
            else:
                rewriter.update_calls(routine)
        rewritten = rewriter.finish_program(self._program)
        return ArrangedProgram(
            rewritten.routine,
            error,
            Counter({**rotation_counts, "dropped": dropped.rotation_count}),
            len(rewritten.catalyst_angles),
            rewritten.rotation_depth,
            rewriter.is_exact,
        )

    def _group_program(self, rules: GroupingRules) -> _GroupedProgram:
        """Group the terms of each routine by `rules`, and count the groups."""
        items_by_routine = group_terms(self._factored, rules)
        rotation_counts: Counter[str] = Counter()
        batch_counts: Counter[int | None] = Counter()
        for routine, items in items_by_routine.items():
            run_count = self._run_counts[routine]
            for group in items:
                if isinstance(group, PhaseBatch | PhaseLadder):
                    rotation_counts["groups"] += run_count
                    kind = "batched" if isinstance(group, PhaseBatch) else "laddered"
                    rotation_counts[kind] += run_count * len(group.phases)
                if isinstance(group, PhaseBatch):
                    batch_counts[group.phases[0].batch_key] += run_count
        frequent_batches = batch_counts.most_common(_MAX_CATALYSED_ANGLES)
        recurring_keys = frozenset(
            key for key, count in frequent_batches if count >= _MIN_REUSE_COUNT
        )
        return _GroupedProgram(items_by_routine, rotation_counts, recurring_keys)

    def _choose_dropped_rotations(self, error_budget: float) -> _DroppedRotations:
        """Choose the offset from a multiple of pi/4 up to which rotations are dropped.

        A dropped angle is the same error on every use, so these errors add in operator norm.
        Dropping saves a rotation, but leaves less of `error_budget` to each of the others. The
        chosen threshold minimises the approximate T count.
        """
        offsets, counts = np.vstack([[0, 0], self._offset_counts]).T
        errors = np.cumsum(offsets / 2 * counts)
        errors = errors[errors <= _MAX_DROPPED_FRACTION * error_budget]
        dropped_counts = np.cumsum(counts)[: len(errors)]
        remaining_counts = np.cumsum(counts)[-1] - dropped_counts
        precision_bits = np.log2(np.maximum(remaining_counts, 1) / (error_budget - errors))
        t_counts = remaining_counts * (5 + 0.5 * precision_bits)
        best_index = int(np.argmin(t_counts))
        return _DroppedRotations(
            float(offsets[best_index]),
            float(errors[best_index]),
            round(dropped_counts[best_index]),
        )
