"""Cost a loop from a few of its iterations.

The compiler schedules an unrolled loop gate by gate, so its iterations overlap, and bridges cross
their boundaries. `extrapolate_loop` reproduces that schedule from its steady state. If unrolling
reaches no steady state, `repeat_rigid_body` repeats one iteration as a rigid block.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.compiler.scheduling.timing import CallSpan
from ftqc.costing.profiles import (
    BASE_ROW_COUNT,
    MEAN_PATCHES,
    PATCHES,
    STATES,
    ResourceProfile,
    overlay_profiles,
)
from ftqc.costing.routine_cost import CallBreakdown, LoopBreakdown, RoutineCost
from ftqc.utils.arrays import FloatArray

_MIN_UNROLL_COUNT = 4
_PERIOD_TOLERANCE = 0.01
_PEAK_TOLERANCE = 0.02
_RATE_TOLERANCE = 0.05
_MEAN_ROWS = slice(MEAN_PATCHES, BASE_ROW_COUNT)


def extrapolate_loop(
    compute_unrolled_cost: Callable[[int], RoutineCost], repeat_count: int, max_unroll_count: int
) -> RoutineCost | None:
    """Return the cost of `repeat_count` iterations, or None if no steady state is reached.

    `compute_unrolled_cost` maps a count of iterations to their cost as one routine without calls.
    The count is doubled, up to `max_unroll_count`, until the period and the peak stop changing.
    """
    unroll_count = _MIN_UNROLL_COUNT
    while repeat_count > min(unroll_count, max_unroll_count):
        if unroll_count > max_unroll_count:
            return None
        quarter, half, full = (compute_unrolled_cost(unroll_count // part) for part in (4, 2, 1))
        delays = _list_exit_delays(half.span, full.span)
        period_error = abs(max(delays) - 2 * max(_list_exit_delays(quarter.span, half.span)))
        is_periodic = period_error <= _PERIOD_TOLERANCE * max(delays) and _is_uniform(delays)
        is_last_attempt = 2 * unroll_count > max_unroll_count
        if (is_periodic or is_last_attempt) and _is_steady(half, full, max(delays)):
            return _extend_steady_state(half, full, unroll_count, repeat_count)
        unroll_count *= 2
    return compute_unrolled_cost(repeat_count)


def _list_exit_delays(shorter: CallSpan, longer: CallSpan) -> list[int]:
    """Return the layers by which the end and each exit of `longer` follow those of `shorter`."""
    # The exits are matched by rank, since SWAPs may permute the wires in each iteration.
    exits = [sorted(span.exit_layers.values()) for span in (shorter, longer)]
    exit_delays = [later - earlier for earlier, later in zip(*exits, strict=False)]
    return [longer.end_layer - shorter.end_layer, *exit_delays]


def _is_uniform(exit_delays: list[int]) -> bool:
    """Return whether all the wires that take any time advance at the same rate."""
    min_delay = (1 - _RATE_TOLERANCE) * max(exit_delays)
    return all(delay >= min_delay for delay in exit_delays if delay)


def _is_steady(half: RoutineCost, full: RoutineCost, added_layers: int) -> bool:
    """Return whether `half` already fills the loop's pipeline and has the peak of `full`."""
    half_peak, full_peak = (cost.profile.rows[PATCHES].max() for cost in (half, full))
    patch_count = len(full.span.entry_layers) + full_peak
    is_peak_stable = full_peak - half_peak <= _PEAK_TOLERANCE * patch_count
    return bool(is_peak_stable) and 0 < half.layer_count <= 2 * added_layers


def _extend_steady_state(
    half: RoutineCost, full: RoutineCost, unroll_count: int, repeat_count: int
) -> RoutineCost:
    """Extend `full`, the cost of `unroll_count` iterations, to `repeat_count` iterations.

    The difference between `full` and `half` has no start-up or drain, so it is the steady state.
    It is scaled to the missing iterations, and inserted in the middle of the profile as one step.
    """
    assert isinstance(half.breakdown, CallBreakdown)
    assert isinstance(full.breakdown, CallBreakdown)
    half_count, missing_count = unroll_count // 2, repeat_count - unroll_count
    delays = _list_exit_delays(half.span, full.span)
    added_layers = max(delays)
    missing_layers = -(-added_layers * missing_count // half_count)
    scale = missing_count / half_count

    profile = full.breakdown.local_profile
    start = profile.edges[0]
    cut = start + (full.layer_count - added_layers) // 2
    half_sums, full_sums = (
        cost.profile.rows[_MEAN_ROWS] @ cost.profile.widths for cost in (half, full)
    )
    means = np.maximum(0, full_sums - half_sums) * scale / missing_layers

    def insert_steady_state(backlogs: FloatArray) -> ResourceProfile:
        step = np.concatenate([[profile.rows[PATCHES].max()], means, backlogs])
        return _insert_step(profile, cut, float(missing_layers), step)

    backlogs = _compute_backlogs(overlay_interval([(profile, 0)], cut, cut + added_layers))
    if not _is_uniform(delays):
        # Faster wires run ahead and take their states early, so the backlog grows with the loop.
        full_backlogs = _compute_backlogs(profile)
        growth = full_backlogs - _compute_backlogs(half.breakdown.local_profile)
        expected = full_backlogs + scale * np.maximum(0, growth)
        # The step must add only the backlog that the steps before it have not already built up.
        inherited = _compute_backlogs(insert_steady_state(expected)) - expected
        backlogs = np.maximum(backlogs, expected - inherited)

    period = math.ceil(added_layers / half_count)
    window = overlay_interval([(profile, 0)], cut, cut + period)
    window = window._replace(edges=window.edges - cut + start)
    steady_totals = full.totals.add_scaled(half.totals, -1)
    totals = full.totals.add_scaled(steady_totals, scale)
    body_totals = steady_totals.add_scaled(steady_totals, 1 / half_count - 1)
    body = RoutineCost(full.span, window, body_totals, CallBreakdown(window, []))
    return RoutineCost(
        _delay_exits(full.span, missing_layers),
        insert_steady_state(backlogs).downsample_steps(),
        totals,
        LoopBreakdown(body, repeat_count, period),
    )


def _compute_backlogs(profile: ResourceProfile) -> FloatArray:
    """Return the backlog rows of one step that represents all of `profile`."""
    return np.concatenate([profile.compute_shortfalls(state)[0] for state in range(len(STATES))])


def overlay_interval(
    parts: Iterable[tuple[ResourceProfile, float]], start: float, end: float
) -> ResourceProfile:
    """Overlay `parts`, and return exactly the layers from `start` to `end`."""
    interval = ResourceProfile(np.array([start, end]), np.zeros((BASE_ROW_COUNT, 1)))
    split_profile = overlay_profiles([(interval, 0), *parts])
    return split_profile.slice_layers(*np.searchsorted(split_profile.edges, interval.edges))


def _insert_step(
    profile: ResourceProfile, layer: float, width: float, step: FloatArray
) -> ResourceProfile:
    """Return `profile` with the merged `step` inserted at `layer`, for `width` layers."""
    head_count = np.searchsorted(profile.edges, layer, side="left")
    tail_index = np.searchsorted(profile.edges, layer, side="right") - 1
    rows = np.pad(profile.rows, ((0, len(step) - len(profile.rows)), (0, 0)))
    edges = [
        profile.edges[:head_count],
        np.array([layer, layer + width]),
        profile.edges[tail_index + 1 :] + width,
    ]
    columns = [rows[:, :head_count], step[:, np.newaxis], rows[:, tail_index:]]
    return ResourceProfile(np.concatenate(edges), np.hstack(columns))


def repeat_rigid_body(body: RoutineCost, flow: Dataflow, repeat_count: int) -> RoutineCost:
    """Repeat `body`, starting each iteration as soon as its qubits and keys are ready."""
    entries, exits, start_layer, end_layer, key_layers = body.span
    if start_layer == end_layer:
        return body
    latencies = [exits[wire] - entries[wire] for wire in entries]
    latencies += [key_layers[key] - start_layer for key in flow.input_keys if key in key_layers]
    swaps_wires = any(wire != qubit for qubit, wire in enumerate(flow.exit_wires))
    if entries and swaps_wires:  # the last qubit to exit may be the next one to enter
        latencies.append(max(exits.values()) - min(entries.values()))
    period = max(body.profile.compute_min_period(), *latencies, 1)
    return RoutineCost(
        _delay_exits(body.span, (repeat_count - 1) * period),
        body.profile.repeat_with_period(repeat_count, period),
        body.totals.add_scaled(body.totals, repeat_count - 1),
        LoopBreakdown(body, repeat_count, period),
    )


def _delay_exits(span: CallSpan, delay: int) -> CallSpan:
    """Return `span` with its end, its exits and its keys `delay` layers later."""
    return span._replace(
        exit_layers={wire: layer + delay for wire, layer in span.exit_layers.items()},
        end_layer=span.end_layer + delay,
        key_layers={key: layer + delay for key, layer in span.key_layers.items()},
    )
