"""Build a `ResourceProfile` from the events of operations, which are recorded in batches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftqc.compiler.scheduling.decompositions import LayerOffset
from ftqc.costing.profiles import (
    BASE_ROW_COUNT,
    CNOT,
    DATA,
    DEMAND,
    FOLD,
    MEAN_PATCHES,
    MOVE,
    PATCHES,
    REFLECTION_WIDTHS,
    ResourceProfile,
)
from ftqc.utils.arrays import FloatArray, IntArray

REFLECTING = BASE_ROW_COUNT
"""A temporary row, which is positive in the layers that reflect a patch in place."""
REFLECTED, RETURNS = 1, 2
"""The flags of a move. `REFLECTED`: the patch is also reflected, for an H gate or a CZ. `RETURNS`:
the patch holds a qubit of the program, and moves back afterwards, which a helper does not."""
_MOVE_FLAGS = np.arange((REFLECTED | RETURNS) + 1)

type Event = tuple[int, LayerOffset, float]


class EventTable(NamedTuple):
    """The events of one operation, as arrays with one entry per event.

    Attributes:
        rows: The profile row that a change applies to, or the flags of a move.
        layers: The layer, relative to the start of the operation.
        is_late: 1 if the event is delayed with the late gadgets, or else 0.
        amounts: The size of a change, or the length of a move.
    """

    rows: IntArray
    layers: FloatArray
    is_late: FloatArray
    amounts: FloatArray

    @classmethod
    def from_events(cls, events: Sequence[Event]) -> EventTable:
        records = [(row, *offset, amount) for row, offset, amount in events]
        rows, layers, is_late, amounts = np.array(records, dtype=np.float64).reshape(-1, 4).T
        return cls(rows.astype(np.int64), layers, is_late, amounts)

    def resolve_layers(self, starts: FloatArray, delays: FloatArray) -> FloatArray:
        """Return events × operations: the layers, for operations with `starts` and `delays`."""
        return starts + self.layers[:, np.newaxis] + delays * self.is_late[:, np.newaxis]


class LongestMoves(NamedTuple):
    """`site_distances` is move flags × steps: the longest move in sites, or NaN for no move."""

    site_distances: FloatArray

    def compute_lengths(self, pitch: float) -> FloatArray:
        """Return each step's longest move in patch widths, for sites `pitch` widths apart."""
        reflections = REFLECTION_WIDTHS * (_MOVE_FLAGS & REFLECTED)
        lengths = np.fmax(0, self.site_distances * pitch + reflections[:, np.newaxis])
        outbound = lengths[RETURNS:].max(axis=0)
        # A patch returns during the next layer's move, or goes on to its next partner, which is no
        # further than the inbound and outbound moves together. A step with a move is one layer.
        inbound = np.append(0, outbound[:-1])
        return np.asarray(np.maximum(lengths.max(axis=0), inbound + outbound))


class ProfileRecorder:
    """Collects the changes and moves of a routine, and builds their profile."""

    def __init__(self) -> None:
        self._changes: list[tuple[IntArray, FloatArray, FloatArray]] = []
        self._moves: list[tuple[IntArray, FloatArray, FloatArray]] = []
        self.record_moves(np.zeros(0, dtype=np.int64), np.zeros((0, 0)), np.zeros((0, 0)))

    def record_changes(self, table: EventTable, starts: FloatArray, delays: FloatArray) -> None:
        """Record the changes in `table` for operations with these `starts` and `delays`."""
        count = len(starts)
        layers = table.resolve_layers(starts, delays).ravel()
        self._changes.append((table.rows.repeat(count), layers, table.amounts.repeat(count)))

    def record_moves(self, flags: IntArray, layers: FloatArray, lengths: FloatArray) -> None:
        """Record moves of `lengths` sites. Both `layers` and `lengths` have one row per `flags`."""
        self._moves.append((flags.repeat(layers.shape[1]), layers.ravel(), lengths.ravel()))

    def build_profile(self) -> tuple[ResourceProfile, LongestMoves]:
        """Return the profile, with all moves one patch width long, and the longer moves."""
        change_rows, change_layers, amounts = map(np.concatenate, zip(*self._changes, strict=True))
        move_flags, move_layers, lengths = map(np.concatenate, zip(*self._moves, strict=True))
        # `DATA` changes only together with `PATCHES`.
        edges, is_dense = _compute_edges(
            np.concatenate([change_layers[change_rows != DATA], move_layers, move_layers + 1]),
            return_ends=move_layers[move_flags >= RETURNS] + 2,
        )

        def find_flat_indices(rows: IntArray, layers: FloatArray) -> IntArray:
            steps = (layers - edges[0]).astype(np.int64) if is_dense else edges.searchsorted(layers)
            return np.asarray(rows * len(edges) + steps)

        indices = find_flat_indices(change_rows, change_layers)
        changes = np.bincount(indices, amounts, (REFLECTING + 1) * len(edges))
        rows = changes.astype(np.float64, copy=False).reshape(-1, len(edges))[:, :-1]
        for row in np.flatnonzero(np.bincount(change_rows)).tolist():
            rows[row] = rows[row].cumsum()
        rows[MEAN_PATCHES] = rows[PATCHES]
        for row in (MOVE, CNOT, FOLD):
            rows[row] = rows[row] > 0.5
        rows[DEMAND:] *= rows[DEMAND:] > 1e-9  # removes the rounding error of sums that cancel

        distances = np.full((len(_MOVE_FLAGS), len(edges)), np.nan)
        distances[REFLECTED, :-1][rows[REFLECTING] > 0.5] = 0
        np.fmax.at(distances.ravel(), find_flat_indices(move_flags, move_layers), lengths)
        return ResourceProfile(edges, rows[:REFLECTING]), LongestMoves(distances[:, :-1])


def _compute_edges(event_layers: FloatArray, return_ends: FloatArray) -> tuple[FloatArray, bool]:
    """Return the edges of the steps, and whether they are dense: one for every layer.

    Sparse edges are `event_layers` and `return_ends`, the layers after patches have moved back.
    """
    event_layers = event_layers if len(event_layers) else np.zeros(1)
    first = event_layers.min()
    last = max(event_layers.max(), first + 1)
    if last - first < 2 * len(event_layers):
        return np.arange(first, last + 1), True
    return np.unique(np.append(event_layers, np.minimum(return_ends, last))), False
