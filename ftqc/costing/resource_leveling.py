"""Delay calls that have slack, so that their helper patches are not all needed at once.

A machine must hold a program's busiest layer. If each call starts as early as it can, the end of
one overlaps the start of the next, and that brief peak sets the size of the whole machine.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.compiler.scheduling.timing import CallStartPolicy, DataflowTiming
from ftqc.costing.profiles import PATCHES, ResourceProfile, compute_peak_patches
from ftqc.utils.arrays import FloatArray

_MAX_DELAY_FRACTION = 0.01
"""A routine may be lengthened by this fraction, if that saves a larger fraction of its patches."""
_MAX_ATTEMPTS = 4
_MAX_NODES = 5000
"""A larger routine is not leveled, since each attempt times all of its nodes again."""
_MAX_SHIFTS = 200


def minimize_peak_patches(
    flow: Dataflow,
    earliest: DataflowTiming,
    timer: Callable[[CallStartPolicy], DataflowTiming],
    calls: Mapping[int, ResourceProfile],
) -> DataflowTiming:
    """Return the timing of `flow` whose calls have the lowest peak that bisection finds.

    `earliest` is the timing without delays, and `calls` has the profile of each `CALL` node.
    """
    best_timing = earliest
    if len(calls) < 2 or len(flow.nodes) > _MAX_NODES:
        return earliest

    def compute_peak(timing: DataflowTiming) -> float:
        return compute_peak_patches(
            [(profile, float(timing.start_layers[node])) for node, profile in calls.items()]
        )

    initial_peak = best_peak = compute_peak(earliest)
    patch_count = len(flow.exit_wires) + initial_peak
    layer_count = max(1, *earliest.settled_layers)
    # The peak of the busiest call is a lower bound, which is tried first.
    limit = lower_bound = max(0, *(profile.rows[PATCHES].max() for profile in calls.values()))
    last_call_end = max(
        earliest.start_layers[node] + profile.edges[-1] for node, profile in calls.items()
    )
    deadline = max(layer_count, last_call_end) + _MAX_DELAY_FRACTION * layer_count
    for _ in range(_MAX_ATTEMPTS):
        if best_peak - limit < _MAX_DELAY_FRACTION * patch_count:
            break
        occupancy = _Occupancy(calls, limit, deadline)
        try:
            timing = timer(occupancy.schedule_call)
        except _MissedDeadlineError:
            lower_bound = limit
        else:
            peak = compute_peak(timing)
            saved_fraction = (initial_peak - peak) / patch_count
            max_delay = min(_MAX_DELAY_FRACTION, saved_fraction) * layer_count
            if _compute_end_delay(flow, earliest, timing) <= max_delay:
                best_timing, best_peak = timing, peak
            else:
                lower_bound = limit
        limit = (lower_bound + best_peak) / 2
    return best_timing


def _compute_end_delay(flow: Dataflow, earliest: DataflowTiming, timing: DataflowTiming) -> int:
    """Return the largest delay in `timing` of the end, or of a wire or key that a caller needs."""
    delays = [max(timing.settled_layers) - max(earliest.settled_layers)]
    delays += [
        timing.settled_layers[wire] - earliest.settled_layers[wire] for wire in flow.shared_wires
    ]
    if flow.shared_wires:
        delays += [
            late - early for late, early in zip(timing.key_layers, earliest.key_layers, strict=True)
        ]
    return max(delays)


class _MissedDeadlineError(Exception):
    """Aborts a timing in which a call would end after the deadline."""


class _Occupancy:
    """The patches that the calls scheduled so far reserve, as a step function of the layer."""

    def __init__(self, calls: Mapping[int, ResourceProfile], limit: float, deadline: float) -> None:
        self._calls = calls
        self._limit = limit
        self._deadline = deadline
        self._edges = np.array([-math.inf, math.inf])
        self._reserved = np.zeros(1)

    def schedule_call(self, node: int, layer: int) -> int:
        """Reserve and return the first start from `layer` at which `node` fits under the limit."""
        profile = self._calls[node]
        patches = profile.rows[PATCHES]
        for _ in range(_MAX_SHIFTS):
            if profile.edges[-1] + float(layer) > self._deadline:
                raise _MissedDeadlineError
            shift = self._compute_required_shift(profile.edges + float(layer), patches)
            if not shift:
                break
            layer += shift
        self._reserve_patches(profile.edges + float(layer), patches)
        return layer

    def _compute_required_shift(self, edges: FloatArray, patches: FloatArray) -> int:
        """Return the shift that moves each step of a call past all conflicting steps."""
        inner_edges = self._edges[(self._edges > edges[0]) & (self._edges < edges[-1])]
        starts = np.append(edges[:-1], inner_edges)
        call_steps = _find_step_indices(edges[:-1], starts)
        reserved_steps = _find_step_indices(self._edges, starts)
        conflicts = patches[call_steps] + self._reserved[reserved_steps] > self._limit + 1e-6
        overlaps = self._edges[reserved_steps + 1] - edges[call_steps]
        return math.ceil(float(overlaps[conflicts].max(initial=0)))

    def _reserve_patches(self, edges: FloatArray, patches: FloatArray) -> None:
        merged_edges = np.union1d(self._edges, edges)
        starts = merged_edges[:-1]
        added = np.concatenate([[0], patches, [0]])[_find_step_indices(edges, starts) + 1]
        self._reserved = self._reserved[_find_step_indices(self._edges, starts)] + added
        self._edges = merged_edges


def _find_step_indices(edges: FloatArray, layers: FloatArray) -> np.ndarray:
    return edges.searchsorted(layers, side="right") - 1
