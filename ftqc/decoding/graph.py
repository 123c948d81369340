"""One observable's matching graph, assembled from subgraphs and loaded into PyMatching."""

import os
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

import numpy as np
import pymatching
import stim
from scipy import sparse

from ftqc.decoding.edges import NO_INDEX
from ftqc.decoding.low_weight_search import LowWeightSearch
from ftqc.decoding.subgraph import MappedSubgraph, Subgraph, merge_parallel_edges
from ftqc.utils.arrays import IntArray, PackedBits
from ftqc.utils.messages import InputError

_MIN_FILE_CHARACTERS = 10_000
"""A model text of at least this length is loaded through a file. PyMatching parses a file once,
but converts a `stim.DetectorErrorModel` to text and parses that again."""


class ObservableMatchingGraph:
    """Predicts one observable's flip from the detectors on its path.

    The nodes are all bits of the nibbles (half bytes) of a packed shot that contain any of the
    graph's detectors. They can therefore be extracted from a batch without unpacking it.

    Args:
        parts: The subgraphs to combine.
        correlated: Whether to use correlated matching.
        use_search: Whether to run `LowWeightSearch` before matching.

    Attributes:
        size_bytes: The approximate memory use.
    """

    def __init__(self, parts: Sequence[MappedSubgraph], correlated: bool, use_search: bool) -> None:
        detectors = np.unique(np.concatenate([part.detectors for part in parts]))
        nibbles, nibble_indices = np.unique(detectors >> 2, return_inverse=True)
        self._nibbles = np.pad(nibbles, (0, len(nibbles) % 2))
        node_count = 4 * len(self._nibbles)
        is_used = np.bincount(4 * nibble_indices + (detectors & 3), minlength=node_count)
        self._node_mask = np.packbits(is_used, bitorder="little")
        node_maps = [
            4 * np.searchsorted(nibbles, part.detectors >> 2) + (part.detectors & 3)
            for part in parts
        ]
        subgraphs = [part.subgraph for part in parts]
        edge_count = sum(len(subgraph.ends) for subgraph in subgraphs)
        self._correlated = correlated
        load_graph = _load_correlated if correlated else _load_uncorrelated
        self._matching = load_graph(subgraphs, node_maps, node_count) if edge_count else None
        use_search = use_search and any(subgraph.has_hyperedges for subgraph in subgraphs)
        self._search = LowWeightSearch(parts, node_maps, node_count) if use_search else None
        bytes_per_edge = (1400 if correlated else 300) + 100 * use_search
        self.size_bytes = edge_count * bytes_per_edge

    def predict_flips(
        self, shots: PackedBits, nibble_maps: Sequence[IntArray | None] = (None,)
    ) -> PackedBits:
        """Return the predicted flips, 0 or 1, as an array of `nibble_maps` × `shots`.

        Each observable that shares this graph has one map, from the nibbles of the graph's
        detectors to the nibbles of a bit-packed shot. None is the identity map.
        """
        if self._matching is None:
            return np.zeros((len(nibble_maps), len(shots)), dtype=np.uint8)
        shot_nibbles = (
            self._nibbles if nibble_map is None else nibble_map[self._nibbles]
            for nibble_map in nibble_maps
        )
        events = np.vstack([_take_nibbles(shots, nibbles) for nibbles in shot_nibbles])
        events &= self._node_mask
        predecoded_flips = self._search.predecode(events) if self._search else np.uint8(0)
        flips: PackedBits = match_shots(self._matching, events, self._correlated)[:, 0]
        return (flips ^ predecoded_flips).reshape(len(nibble_maps), len(shots))


def _take_nibbles(shots: PackedBits, nibbles: IntArray) -> PackedBits:
    """Return the `nibbles` of each of `shots`, packed two per byte. Their count must be even."""
    low, high = nibbles[::2], nibbles[1::2]
    low_bytes = shots.take(low >> 1, axis=1) >> (4 * (low & 1)).astype(np.uint8)
    high_bytes = shots.take(high >> 1, axis=1) << (4 * (~high & 1)).astype(np.uint8)
    packed: PackedBits = np.asarray(low_bytes & 0x0F | high_bytes & 0xF0, dtype=np.uint8)
    return packed


def _load_uncorrelated(
    subgraphs: list[Subgraph], node_maps: list[IntArray], node_count: int
) -> pymatching.Matching:
    """Return PyMatching's graph for the merged edges of `subgraphs`, renumbered by `node_maps`."""
    ends = np.vstack(
        [
            np.append(node_map, NO_INDEX)[subgraph.ends]
            for subgraph, node_map in zip(subgraphs, node_maps, strict=True)
        ]
    )
    ends, flips, probabilities = merge_parallel_edges(
        np.sort(ends, axis=1)[:, ::-1],
        np.concatenate([subgraph.edge_flips for subgraph in subgraphs]),
        np.concatenate([subgraph.edge_probabilities for subgraph in subgraphs]),
    )
    is_node = ends != NO_INDEX
    column_starts = np.append(0, np.cumsum(is_node.sum(axis=1)))
    ones = np.ones(column_starts[-1], dtype=np.uint8)
    return pymatching.Matching.from_check_matrix(
        sparse.csc_matrix((ones, ends[is_node], column_starts), shape=(node_count, len(ends))),
        weights=np.log((1 - probabilities) / probabilities),
        faults_matrix=sparse.csc_matrix(flips[np.newaxis], dtype=np.uint8),
        use_virtual_boundary_node=True,
    )


def _load_correlated(
    subgraphs: list[Subgraph], node_maps: list[IntArray], node_count: int
) -> pymatching.Matching:
    """Return PyMatching's graph for the faults of `subgraphs`, renumbered by `node_maps`."""
    lines = [f"detector D{node_count - 1}", "logical_observable L0"]
    for subgraph, node_map in zip(subgraphs, node_maps, strict=True):
        lines.append(subgraph.model_template.format(*(f"D{node}" for node in node_map.tolist())))
    return load_matching("\n".join(lines), correlated=True)


def load_matching(text: str, correlated: bool) -> pymatching.Matching:
    """Return PyMatching's graph for the `text` of a decomposed detector error model."""
    if len(text) >= _MIN_FILE_CHARACTERS and os.path.isdir("/dev/fd"):
        # The file has no name, so a killed worker leaves nothing. A full disk only costs time.
        with suppress(OSError), tempfile.TemporaryFile() as file:
            file.write(text.encode())
            file.seek(0)
            if os.path.exists(path := f"/dev/fd/{file.fileno()}"):
                load_file = pymatching.Matching.from_detector_error_model_file
                return load_file(path, enable_correlations=correlated)
    model = stim.DetectorErrorModel(text)
    return pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)


def match_shots(matching: pymatching.Matching, events: PackedBits, correlated: bool) -> PackedBits:
    """Return the bit-packed observable flips that `matching` predicts for bit-packed `events`."""
    try:
        flips: PackedBits = matching.decode_batch(
            events,
            bit_packed_shots=True,
            bit_packed_predictions=True,
            enable_correlations=correlated,
        )
    except ValueError as error:
        raise InputError(
            "a shot cannot be decoded: no set of the matching graph's edges fires its detectors"
        ) from error
    return flips


class GraphCache:
    """A least-recently-used cache of matching graphs, limited to about `max_bytes`."""

    def __init__(self, max_bytes: int = 1_400_000_000) -> None:
        self._graphs: OrderedDict[Hashable, ObservableMatchingGraph] = OrderedDict()
        self._free_bytes = max_bytes
        self._last_graph_bytes = 0
        self.max_bytes = max_bytes

    def limit_to_one_graph(self) -> None:
        """From now on, evict each graph before the next is built."""
        self._free_bytes -= self.max_bytes

    def get_or_build(
        self, key: Hashable, build_graph: Callable[[], ObservableMatchingGraph]
    ) -> ObservableMatchingGraph:
        """Return the graph cached under `key`. On a miss, call `build_graph` and cache it."""
        if key in self._graphs:
            self._graphs.move_to_end(key)
            return self._graphs[key]
        # To lower the peak, evict before building, for a graph as large as the previous one.
        while self._graphs and self._free_bytes < self._last_graph_bytes:
            self._free_bytes += self._graphs.popitem(last=False)[1].size_bytes
        graph = self._graphs[key] = build_graph()
        self._last_graph_bytes = graph.size_bytes
        self._free_bytes -= graph.size_bytes
        return graph
