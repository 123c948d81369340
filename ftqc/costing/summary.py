"""Cost a routine by recursion over its call tree. Each distinct callee is costed once."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from ftqc.compiler.scheduling.dataflow import build_callee_dataflow
from ftqc.compiler.scheduling.footprints import ResourceFootprint
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.timing import DataflowTiming, compute_timing
from ftqc.costing.local_costs import LocalCostRecorder, RoutineAnalysis
from ftqc.costing.loop_costs import extrapolate_loop, repeat_rigid_body
from ftqc.costing.profiles import (
    MOVE,
    MOVES,
    PATCHES,
    compute_move_rows,
    compute_peak_patches,
    overlay_profiles,
)
from ftqc.costing.resource_leveling import minimize_peak_patches
from ftqc.costing.routine_cost import CallBreakdown, RoutineCost
from ftqc.programs.inlining import compute_max_unroll_count, unroll_loop
from ftqc.programs.routines import Routine, RoutineCall

_MAX_UNROLLED_LOOPS = 4
"""The distinct loops of one routine share the unroll limit of this many loops."""

type AnalysisCache = dict[tuple[Routine, int], RoutineAnalysis]
"""Maps a callee and a count of its iterations to the analysis of those iterations, unrolled."""


class RoutineCostAnalyzer:
    """Costs routines for one `ScheduleOptions`. Several analyzers can share their `analyses`."""

    def __init__(
        self,
        options: ScheduleOptions,
        rotation_footprint: ResourceFootprint | None,
        analyses: AnalysisCache,
    ) -> None:
        self._options = options
        self._rotation_footprint = rotation_footprint
        self._analyses = analyses
        self._loop_costs: dict[tuple[Routine, int], RoutineCost] = {}
        self._unrolled_costs: dict[tuple[Routine, int], RoutineCost] = {}

    def compute_cost(self, analysis: RoutineAnalysis) -> RoutineCost:
        """Return the cost of the routine of `analysis`, including its calls."""
        flow = analysis.flow
        call_nodes = np.flatnonzero(flow.get_node_mask("CALL")).tolist()
        calls = {index: flow.nodes[index][2] for index in call_nodes}
        loop_bodies = {call.routine for call in calls.values() if call.repeat_count > 1}
        unroll_fraction = _MAX_UNROLLED_LOOPS / max(_MAX_UNROLLED_LOOPS, len(loop_bodies))
        call_costs = {
            index: self._get_call_cost(call, analysis.measured, unroll_fraction)
            for index, call in calls.items()
        }
        spans = {index: cost.span for index, cost in call_costs.items()}
        call_profiles = {index: cost.profile for index, cost in call_costs.items()}
        timer = partial(compute_timing, flow, self._options, spans, self._rotation_footprint)
        earliest = timer()
        leveled = minimize_peak_patches(flow, earliest, timer, call_profiles)
        # Leveling ignores the routine's own patches, which a delay may keep allocated for longer.
        timings = [earliest] if leveled is earliest else [leveled, earliest]
        costs = (self._compute_timed_cost(analysis, timing, call_costs) for timing in timings)
        return min(costs, key=lambda cost: cost.profile.rows[PATCHES].max())

    def _compute_timed_cost(
        self, analysis: RoutineAnalysis, timing: DataflowTiming, call_costs: dict[int, RoutineCost]
    ) -> RoutineCost:
        """Return the cost of a routine with the given `timing` and the cost of each `CALL` node."""
        flow = analysis.flow
        spans = {index: cost.span for index, cost in call_costs.items()}
        local_costs = LocalCostRecorder(analysis, timing, self._options, spans)
        local_profile, moves = local_costs.recorder.build_profile()
        calls = [(cost, float(timing.start_layers[index])) for index, cost in call_costs.items()]
        parts = [(local_profile, 0.0), *((cost.profile, start) for cost, start in calls)]

        # Helper patches are placed among the data patches, and so increase their spacing.
        patch_count = len(flow.shared_wires) + compute_peak_patches(parts)
        pitch = math.sqrt(max(1, patch_count / max(1, len(flow.exit_wires))))
        root_lengths = np.maximum(local_profile.rows[MOVE], np.sqrt(moves.compute_lengths(pitch)))
        local_profile.rows[MOVES] = compute_move_rows(root_lengths)
        totals = local_costs.compute_totals(local_profile)
        for cost, call_count in Counter(call_costs.values()).items():
            totals = totals.add_scaled(cost.totals, call_count)
        span = local_costs.compute_span(local_profile)
        return RoutineCost(
            span, overlay_profiles(parts), totals, CallBreakdown(local_profile, calls)
        )

    def _get_call_cost(
        self, call: RoutineCall, measured: bool, unroll_fraction: float
    ) -> RoutineCost:
        """Return the cached cost of `call`. A loop gets `unroll_fraction` of the unroll limit."""
        body, repeat_count = call.routine, call.repeat_count
        get_unrolled_cost = partial(self._get_unrolled_cost, body, measured)
        if repeat_count == 1:
            return get_unrolled_cost(1)
        if (body, repeat_count) not in self._loop_costs:
            max_unroll_count = int(unroll_fraction * compute_max_unroll_count(body))
            cost = extrapolate_loop(get_unrolled_cost, repeat_count, max_unroll_count)
            self._loop_costs[body, repeat_count] = cost or repeat_rigid_body(
                get_unrolled_cost(1), build_callee_dataflow(body), repeat_count
            )
        return self._loop_costs[body, repeat_count]

    def _get_unrolled_cost(self, body: Routine, measured: bool, repeat_count: int) -> RoutineCost:
        """Return the cached cost of `repeat_count` iterations of `body`, scheduled together."""
        key = body, repeat_count
        if key not in self._analyses:
            routine = body if repeat_count == 1 else unroll_loop(body, repeat_count)
            self._analyses[key] = RoutineAnalysis(build_callee_dataflow(routine), measured)
        if key not in self._unrolled_costs:
            cost = self.compute_cost(self._analyses[key])
            self._unrolled_costs[key] = replace(cost, profile=cost.profile.downsample_steps())
        return self._unrolled_costs[key]
