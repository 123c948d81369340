"""Split a circuit into time windows, so that no decision depends on a later detector."""

from bisect import bisect_left
from itertools import accumulate, groupby
from typing import NamedTuple

from ftqc.compiler.assembly.circuit import CompiledProgram
from ftqc.decoding.hypergraph import Hypergraph
from ftqc.utils.arrays import IntArray

MAX_WINDOW_CACHE_BYTES = 300_000_000
"""If the core decoders of all windows need more memory than this, each batch rebuilds them."""


class DecodingWindow(NamedTuple):
    """A part of a hypergraph that is decoded at once.

    Attributes:
        faults: The faults that a solution may contain.
        detectors: The detectors to explain. The last faults also fire later ones, which are
            ignored.
        observables: The observables that this window predicts.
        committed_fault_count: The number of leading `faults` whose values become final. The next
            window starts after them.
        inherited_detector_count: The number of leading `detectors` that the faults committed by
            earlier windows can fire.
    """

    faults: slice
    detectors: slice
    observables: slice
    committed_fault_count: int = 0
    inherited_detector_count: int = 0


def build_full_window(hypergraph: Hypergraph) -> DecodingWindow:
    """Return one window that covers all of `hypergraph`."""
    fault_count, detector_count = hypergraph.detectors.shape
    observable_count = hypergraph.port_observables.shape[1]
    return DecodingWindow(
        slice(0, fault_count), slice(0, detector_count), slice(0, observable_count)
    )


def build_causal_windows(
    compiled: CompiledProgram, fault_offsets: IntArray
) -> list[DecodingWindow]:
    """Return a window for each round of `compiled` in which an observable's path ends.

    Each window overlaps the last d rounds of the previous one, whose faults are still uncertain.
    `fault_offsets` is the second result of `build_hypergraph_from_tiles`.
    """
    patch = compiled.machine.patch
    tile_rounds = [tile.round_index for tile in compiled.tiles]
    detector_counts = (
        patch.checks_per_basis * len(tile.incoming_blocks) for tile in compiled.tiles
    )
    detector_offsets = list(accumulate(detector_counts, initial=0))

    def slice_rounds(offsets: IntArray | list[int], start: int, stop: int) -> slice:
        start_tile, stop_tile = bisect_left(tile_rounds, start), bisect_left(tile_rounds, stop)
        return slice(int(offsets[start_tile]), int(offsets[stop_tile]))

    def count_in_rounds(offsets: IntArray | list[int], start: int, stop: int) -> int:
        span = slice_rounds(offsets, start, stop)
        return int(span.stop - span.start)

    windows = []
    start = 0
    first_observable = 0
    end_rounds = (observable.path[0][0].round_index for observable in compiled.observables)
    for end_round, group in groupby(end_rounds):
        stop = end_round + 1
        next_start = max(start, stop - patch.distance)
        observables = slice(first_observable, first_observable + len(list(group)))
        inherited_count = count_in_rounds(detector_offsets, start, start + 1) if start else 0
        window = DecodingWindow(
            slice_rounds(fault_offsets, start, stop),
            slice_rounds(detector_offsets, start, stop),
            observables,
            committed_fault_count=count_in_rounds(fault_offsets, start, next_start),
            inherited_detector_count=inherited_count,
        )
        windows.append(window)
        start = next_start
        first_observable = observables.stop
    return windows
