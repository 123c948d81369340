"""A routine's use of patches, moves and magic states over time, as steps of any length.

A range of steps can be merged into one, which keeps its peak patch count and its means. For each
kind of state it keeps the mean demand, and the backlog that a steady supply of each of `HEADROOMS`
times that mean would leave. That backlog is the size of the buffer that absorbs the bursts.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftqc.utils.arrays import FloatArray, IntArray

HEADROOMS = np.array([1, 1.15, 1.3, 1.5, 1.75, 2, 2.5, 3, 4, 6, 10, 20, 50, 200])
STATES = ("T", "CCZ")
ROOT_WIDTHS = np.array([0, 1, 1.25, 1.5, 2, 3, 5, 10])
"""Square roots of lengths in patch widths. A move's time is proportional to that root, and a
machine may hide part of it, so a profile keeps the excess of the longest move over each value."""
PATCHES, MEAN_PATCHES, DATA, MOVE = range(4)
MOVES = slice(MOVE, MOVE + len(ROOT_WIDTHS))
CNOT, FOLD, DEMAND = range(MOVES.stop, MOVES.stop + 3)
"""The rows of a profile: the peak number of patches beyond those passed in; their mean; the mean of
those that hold program qubits; the longest move's excess over each of `ROOT_WIDTHS`; whether a
layer has a CNOT, and an S gate; the demand per layer for each of `STATES`. Backlog rows follow."""
BASE_ROW_COUNT = DEMAND + len(STATES)
_ROW_COUNT = BASE_ROW_COUNT + len(STATES) * len(HEADROOMS)
REFLECTION_WIDTHS = 2**0.5
"""A reflection about a patch's diagonal carries its corner atoms across the other diagonal."""
_MIN_BACKLOG = 1e-9
_MAX_STEPS = 192
_MAX_OVERLAPS = 64
_PLOTTED_STEPS = 200


def compute_move_rows(roots: FloatArray) -> FloatArray:
    """Return the rows `MOVES`, for steps whose longest moves have the square roots `roots`."""
    rows: FloatArray = np.maximum(0, roots - ROOT_WIDTHS[:, np.newaxis])
    return rows


class PatchUsage(NamedTuple):
    """The patches in use, downsampled for plotting.

    Attributes:
        edges: Step k lasts from `edges[k]` to `edges[k+1]`, as fractions of the layers.
        data: The mean number that hold the program's qubits.
        helpers: The mean number of helper patches.
        most: The peak number of both together.
    """

    edges: FloatArray
    data: FloatArray
    helpers: FloatArray
    most: FloatArray


class ResourceProfile(NamedTuple):
    """Step k lasts from `edges[k]` to `edges[k+1]`. Backlog rows that are all 0 may be absent."""

    edges: FloatArray
    rows: FloatArray

    @property
    def widths(self) -> FloatArray:
        return self.edges[1:] - self.edges[:-1]

    @property
    def _layers(self) -> float:
        """The length, at least 1: beyond 2^53 layers, nearby edges round to the same float."""
        return max(1.0, float(self.edges[-1] - self.edges[0]))

    def average_row(self, row: int) -> float:
        return float(self.rows[row] @ self.widths / self._layers)

    def average_rows(self, rows: slice) -> FloatArray:
        means: FloatArray = self.rows[rows] @ self.widths / self._layers
        return means

    def slice_layers(self, first: int, last: int) -> ResourceProfile:
        return ResourceProfile(self.edges[first : last + 1], self.rows[:, first:last])

    def compute_patch_usage(self, qubits: int) -> PatchUsage:
        """Return the usage of a whole program with `qubits` logical qubits."""
        edges, widths = self.edges - self.edges[0], self.widths
        firsts = np.arange(len(widths))
        if len(widths) > _PLOTTED_STEPS:
            firsts = np.unique(edges[:-1] * _PLOTTED_STEPS // edges[-1], return_index=True)[1]
            long_steps = np.flatnonzero(widths[:-1] > edges[-1] / _PLOTTED_STEPS)
            firsts = np.union1d(firsts, long_steps)
        sums = np.add.reduceat(self.rows[[MEAN_PATCHES, DATA]] * widths, firsts, axis=1)
        total, data = sums / np.add.reduceat(widths, firsts)
        # Over a bridge, a qubit can end before it begins, or begin again before it has ended.
        data = np.clip(data, 0, np.minimum(total, qubits))
        peaks = np.maximum.reduceat(self.rows[PATCHES], firsts)
        return PatchUsage(np.append(edges[firsts] / edges[-1], 1), data, total - data, peaks)

    def compute_shortfalls(self, state: int) -> tuple[FloatArray, FloatArray]:
        """Return, for each headroom, the peak backlog and the peak lead of demand over supply."""
        mean_demand = np.array(self.average_row(DEMAND + state))
        demand, backlogs = self.rows[DEMAND + state], self.rows[_get_backlog_rows(state)]
        # The lead is monotonic over a run of steps with equal demands, and over a run without
        # bursts whose demands are below the mean. So one step can replace a run of equal backlogs.
        is_bursty = (backlogs[:1] > _MIN_BACKLOG).any(axis=0)
        levels = np.where(is_bursty, demand, np.maximum(demand, mean_demand))
        is_new = (levels[1:] != levels[:-1]) | (backlogs[:, 1:] != backlogs[:, :-1]).any(axis=0)
        firsts = np.flatnonzero(np.append(True, is_new))
        widths = np.add.reduceat(self.widths, firsts)
        mean_demands = np.add.reduceat(demand * self.widths, firsts) / np.maximum(widths, 1e-300)
        demand = np.where(widths > 0, mean_demands, demand[firsts])
        lead, hidden = _compute_demand_lead(demand, backlogs.take(firsts, 1), widths, mean_demand)
        return _compute_peak_backlog(lead, hidden), _compute_peak(lead, hidden)

    def _merge_segments(self, cuts: IntArray) -> ResourceProfile:
        """Return this profile with the steps between each two consecutive `cuts` merged."""
        # Segments × steps. A shorter segment is padded with its last step, at width 0.
        firsts, ends = cuts[:-1, np.newaxis], cuts[1:, np.newaxis]
        unclipped = firsts + np.arange((ends - firsts).max())
        steps = np.minimum(unclipped, ends - 1)
        widths = self.widths[steps] * (unclipped < ends)
        rows = self.rows.take(steps, axis=1)

        merged = np.zeros((_ROW_COUNT, len(steps)))
        layer_counts = np.maximum(1, np.diff(self.edges[cuts]))
        merged[:BASE_ROW_COUNT] = np.vecdot(rows[:BASE_ROW_COUNT], widths) / layer_counts
        merged[PATCHES] = rows[PATCHES].max(axis=1)
        for state, mean_demands in enumerate(merged[DEMAND:BASE_ROW_COUNT]):
            if mean_demands.any():
                demand, backlogs = rows[DEMAND + state], rows[_get_backlog_rows(state)]
                lead, hidden = _compute_demand_lead(demand, backlogs, widths, mean_demands)
                merged[_get_backlog_rows(state)] = _compute_peak_backlog(lead, hidden)

        first, last = cuts[[0, -1]]
        edges = np.concatenate([self.edges[:first], self.edges[cuts], self.edges[last + 1 :]])
        all_rows = np.zeros((_ROW_COUNT, len(edges) - 1))
        all_rows[: len(self.rows), :first] = self.rows[:, :first]
        all_rows[:, first : first + len(steps)] = merged
        all_rows[: len(self.rows), first + len(steps) :] = self.rows[:, last:]
        return ResourceProfile(edges, all_rows)

    def downsample_steps(self) -> ResourceProfile:
        """Return at most `_MAX_STEPS` steps. The ends stay exact, as other calls overlap them."""
        step_count, exact_count = len(self.edges) - 1, _MAX_STEPS // 3
        if step_count <= _MAX_STEPS:
            return self
        cuts = np.linspace(exact_count, step_count - exact_count, exact_count // 2 + 1)
        return self._merge_segments(cuts.astype(np.int64))

    def repeat_with_period(self, times: int, period: int) -> ResourceProfile:
        """Return `times` copies that start `period` layers apart. The middle ones are merged."""
        start, end = self.edges[[0, -1]]
        overlap_count = int(np.ceil((end - start) / period))
        copy_count = min(times, overlap_count + 3)
        parts = [(self, float(index * period)) for index in range(copy_count)]
        if copy_count == times:
            return overlay_profiles(parts).downsample_steps()

        # Once the first copy has ended, all periods are equal, so two of them represent the rest.
        steady_edges = start + float(period) * np.array([overlap_count, overlap_count + 2])
        marker = ResourceProfile(steady_edges, np.zeros((BASE_ROW_COUNT, 1)))
        overlay = overlay_profiles([*parts, (marker, 0)])
        cuts = np.searchsorted(overlay.edges, steady_edges)
        merged = overlay._merge_segments(cuts)
        merged.edges[cuts[0] + 1 :] += float((times - copy_count) * period)
        return merged.downsample_steps()

    def compute_min_period(self) -> int:
        """Return the shortest period at which about `_MAX_OVERLAPS` copies overlap."""
        return max(1, int((self.edges[-1] - self.edges[0]) // _MAX_OVERLAPS))


def _get_backlog_rows(state: int) -> slice:
    first = BASE_ROW_COUNT + state * len(HEADROOMS)
    return slice(first, first + len(HEADROOMS))


def _compute_demand_lead(
    demand: FloatArray, backlogs: FloatArray, widths: FloatArray, mean_demand: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the demand minus the supply up to each edge, and the backlog inside each step.

    Both have `HEADROOMS` as their first axis. `mean_demand` has one entry for each segment of
    steps, and the last axis of the other arguments runs over the steps of a segment.
    """
    supplies = np.multiply.outer(HEADROOMS, mean_demand)[..., np.newaxis]
    lead = np.zeros((*supplies.shape[:-1], widths.shape[-1] + 1))
    np.cumsum((demand - supplies) * widths, axis=-1, out=lead[..., 1:])
    if not backlogs.any():
        return lead, np.zeros(1)

    # The backlog inside a merged step is convex in the supply, so linear interpolation bounds it.
    headrooms = supplies / np.maximum(demand, 1e-200)
    positions = np.interp(headrooms, HEADROOMS, np.arange(len(HEADROOMS)))
    lower = np.minimum(positions.astype(np.int64), len(HEADROOMS) - 2)
    indices = lower * demand.size + np.arange(demand.size).reshape(demand.shape)
    bursts = (backlogs * ((backlogs[0] > _MIN_BACKLOG) & (supplies[0] > 0))).ravel()
    below, above = bursts[indices], bursts[demand.size :][indices]
    hidden = below + (positions - lower) * (above - below)
    return lead, hidden


def _compute_peak(edge_values: FloatArray, hidden: FloatArray) -> FloatArray:
    """Return the maximum over the steps of the larger of two `edge_values`, plus `hidden`."""
    step_values = np.maximum(edge_values[..., :-1], edge_values[..., 1:])
    step_values += hidden
    return np.asarray(step_values.max(axis=-1))


def _compute_peak_backlog(lead: FloatArray, hidden: FloatArray) -> FloatArray:
    return _compute_peak(lead - np.minimum.accumulate(lead, axis=-1), hidden)


class _ProfileCopies(NamedTuple):
    """The copies of one `profile` in an overlay.

    Attributes:
        profile: The profile.
        edge_indices: Distinct shifts × the edges of `profile`: indices into the overlay's edges.
        counts: The number of copies with each shift.
    """

    profile: ResourceProfile
    edge_indices: IntArray
    counts: IntArray


type ShiftedProfiles = Sequence[tuple[ResourceProfile, float]]


def _align_profiles(parts: ShiftedProfiles) -> tuple[FloatArray, list[_ProfileCopies]]:
    """Return the union of the shifted edges of `parts`, and the copies of each distinct profile."""
    profiles = {id(profile): profile for profile, _ in parts}
    shift_counts: defaultdict[int, Counter[float]] = defaultdict(Counter)
    for profile, shift in parts:
        shift_counts[id(profile)][float(shift)] += 1
    shifted_edges = {
        key: np.add.outer(list(shifts), profiles[key].edges) for key, shifts in shift_counts.items()
    }
    edges = np.unique(np.concatenate(list(shifted_edges.values()), axis=None))
    return edges, [
        _ProfileCopies(
            profiles[key], edges.searchsorted(shifted_edges[key]), np.array(list(shifts.values()))
        )
        for key, shifts in shift_counts.items()
    ]


def _sum_changes(copies: list[_ProfileCopies], row_count: int, edge_count: int) -> FloatArray:
    """Return `row_count` rows × edges: the total change of each additive row at each edge."""
    changes = np.zeros(row_count * edge_count)
    for profile, edge_indices, counts in copies:
        rows = profile.rows[:row_count]
        differences = np.zeros((len(rows), len(profile.edges)))
        differences[:, :-1] = rows
        differences[:, 1:] -= rows
        differences[MOVE:DEMAND] = 0
        row_indices, columns = np.nonzero(differences)
        flat_indices = row_indices * edge_count + edge_indices.take(columns, axis=1)
        amounts = np.multiply.outer(counts, differences[row_indices, columns])
        np.add.at(changes, flat_indices.ravel(), amounts.ravel())
    return changes.reshape(row_count, edge_count)


def compute_peak_patches(parts: ShiftedProfiles) -> float:
    """Return the maximum of the row `PATCHES` of `overlay_profiles(parts)`."""
    if len(parts) == 1:
        return float(parts[0][0].rows[PATCHES].max())
    edges, copies = _align_profiles(parts)
    return float(_sum_changes(copies, PATCHES + 1, len(edges))[PATCHES, :-1].cumsum().max())


def overlay_profiles(parts: ShiftedProfiles) -> ResourceProfile:
    """Return the profile of `parts` running concurrently, each shifted by its number of layers.

    The rows from `MOVE` to `FOLD` take the maximum of the parts, and the others take the sum.
    """
    if len(parts) == 1 and not parts[0][1]:
        return parts[0][0]
    edges, copies = _align_profiles(parts)
    changes = _sum_changes(copies, max(len(copy.profile.rows) for copy in copies), len(edges))
    rows = changes[:, :-1]  # accumulated in place, since a profile can take tens of megabytes
    rows[:MOVE] = rows[:MOVE].cumsum(axis=1)
    magnitudes = np.maximum(changes[DEMAND:].max(axis=1), -changes[DEMAND:].min(axis=1))
    for row in DEMAND + np.flatnonzero(magnitudes):
        sums = rows[row].cumsum()
        rows[row] = sums * (sums > 1e-12 * magnitudes[row - DEMAND])  # removes rounding errors
    for profile, edge_indices, _ in copies:
        values = profile.rows[MOVE:DEMAND]
        for indices, repeats in zip(edge_indices, np.diff(edge_indices), strict=True):
            window = rows[MOVE:DEMAND, indices[0] : indices[-1]]
            np.maximum(window, values.repeat(repeats, axis=1), out=window)
    return ResourceProfile(edges, rows)
