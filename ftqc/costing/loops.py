"""Find the loop in which a long program spends most of its run, and expand one iteration of it.

The profile of a program keeps only the means of a loop, which a plot would show as constant.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ftqc.costing.loop_costs import overlay_interval
from ftqc.costing.profiles import PatchUsage, ResourceProfile
from ftqc.costing.routine_cost import LoopBreakdown, RoutineCost

_MIN_LAYER_FRACTION = 0.5
_MIN_PASSES = 8
_MIN_EXPANDED_FRACTION = 1 / 100
"""A call or an iteration that is shorter than this fraction of the pass is not expanded."""


class LoopPass(NamedTuple):
    """One iteration of a loop, with everything that runs concurrently.

    Attributes:
        usage: The patches in use during the iteration.
        times: The number of such iterations in the program.
        share: The fraction of the program's layers that one iteration takes.
    """

    usage: PatchUsage
    times: int
    share: float


def find_typical_pass(program: RoutineCost, qubit_count: int) -> LoopPass | None:
    """Return a middle iteration of the innermost loop that takes half of the layers, if any."""
    layer_count = program.layer_count
    for start, period, run_count in reversed(list(_iter_nested_loops(program))):
        pass_count = min(run_count, int(layer_count // period))  # equal loops may run in parallel
        if pass_count >= _MIN_PASSES and pass_count * period >= _MIN_LAYER_FRACTION * layer_count:
            parts = _iter_expanded_profiles(program, -start, period)
            usage = overlay_interval(parts, 0.0, period).compute_patch_usage(qubit_count)
            return LoopPass(usage, pass_count, period / layer_count)
    return None


def _iter_nested_loops(cost: RoutineCost) -> Iterator[tuple[float, int, int]]:
    """Descend through the longest-running calls, and yield each loop, outermost first.

    A loop is given as the start layer of a middle iteration, the period, and the total run count.
    """
    offset, run_count = 0.0, 1
    while isinstance(cost.breakdown, LoopBreakdown) or cost.breakdown.calls:
        if isinstance(cost.breakdown, LoopBreakdown):
            cost, repeat_count, period = cost.breakdown
            offset += (repeat_count - 1) // 2 * period
            run_count *= repeat_count
            yield offset + cost.span.start_layer, period, run_count
        else:
            calls = cost.breakdown.calls
            call_counts = Counter(callee for callee, _ in calls)
            cost = max(call_counts, key=lambda callee: call_counts[callee] * callee.layer_count)
            offset += next(start for callee, start in calls if callee is cost)
            run_count *= call_counts[cost]


def _iter_expanded_profiles(
    cost: RoutineCost, offset: float, layer_count: int
) -> Iterator[tuple[ResourceProfile, float]]:
    """Yield the parts of `cost`, shifted by `offset`, that overlap layers 0 to `layer_count`."""
    start, end = cost.profile.edges[[0, -1]] + offset
    if end <= 0 or start >= layer_count:
        return
    breakdown = cost.breakdown
    duration = breakdown.period if isinstance(breakdown, LoopBreakdown) else end - start
    if duration < _MIN_EXPANDED_FRACTION * layer_count:
        yield cost.profile, offset
    elif isinstance(breakdown, LoopBreakdown):
        body, repeat_count, period = breakdown
        first = max(0, math.floor((-start - body.layer_count) / period))
        last = min(repeat_count, math.ceil((layer_count - start) / period))
        for iteration in range(first, last):
            yield from _iter_expanded_profiles(body, offset + iteration * period, layer_count)
    else:
        yield breakdown.local_profile, offset
        for callee, call_start in breakdown.calls:
            yield from _iter_expanded_profiles(callee, offset + call_start, layer_count)
