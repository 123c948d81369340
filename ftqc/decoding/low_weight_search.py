"""Decode exactly each burst of detection events that one or two faults explain.

A *burst* is a maximal run of a shot's events with no gap of `_MIN_GAP_ROUNDS` rounds. Matching
adds the weight of each edge of a fault, so it can prefer three faults of one edge to two faults of
two edges. At distances 3 and 5 that loses the circuit's distance, which this search restores.
"""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
from scipy import sparse

from ftqc.decoding.edges import NO_INDEX
from ftqc.decoding.subgraph import MappedSubgraph
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray, PackedBits

type Hashes = npt.NDArray[np.uint64]

_MIN_GAP_ROUNDS = 3
"""Events at least this many rounds apart cannot be the two ends of a chain of two faults."""
_CHUNK_SIZE = 4096


def is_search_enabled(block_size: int) -> bool:
    """Return whether to search, given the detector count of a block: 4 at d=3, and 12 at d=5.

    In larger patches, a burst of only one or two faults is too rare to justify the search.
    """
    return 0 < block_size <= 12


class LowWeightSearch:
    """A predecoder that removes the bursts of one or two faults from one observable's events.

    The hash of a set of nodes is the XOR of their random 64-bit keys.

    Args:
        parts: The subgraphs of the observable's matching graph.
        node_maps: For each of `parts`, the index in the whole graph of each of its nodes.
        node_count: The number of nodes in the whole graph.
    """

    def __init__(
        self, parts: Sequence[MappedSubgraph], node_maps: Sequence[IntArray], node_count: int
    ) -> None:
        self._parts = list(zip(parts, node_maps, strict=True))
        self._keys = np.random.default_rng(0).integers(2**64, size=node_count + 1, dtype=np.uint64)
        self._keys[NO_INDEX] = 0
        self._rounds = np.zeros(node_count, dtype=np.int64)
        for part, node_map in self._parts:
            self._rounds[node_map] = part.start_round + part.subgraph.rounds
        self._rounds -= self._rounds.min()
        self._max_event_count = 2 * max(part.subgraph.syndromes.shape[1] for part in parts)
        self._is_round_covered = np.zeros(self._rounds.max() + 1, dtype=np.bool_)
        self._table: _FaultHashTable | None = None

    def predecode(self, events: PackedBits) -> PackedBits:
        """Clear the explained `events` in place, and return each shot's flip from their faults."""
        shots, nodes = _find_events(events)
        # Put all shots on one time axis, with gaps between them, and split that axis into bursts.
        times = shots * (len(self._is_round_covered) + _MIN_GAP_ROUNDS) + self._rounds[nodes]
        order = np.argsort(times, kind="stable")
        shots, nodes = shots[order], nodes[order]
        gaps = np.diff(times[order], prepend=-_MIN_GAP_ROUNDS)
        burst_starts = np.flatnonzero(gaps >= _MIN_GAP_ROUNDS)
        burst_sizes = np.diff(burst_starts, append=len(nodes))
        is_small = burst_sizes <= self._max_event_count
        flips = np.zeros(len(events), dtype=np.uint8)
        if not is_small.any():
            return flips

        table = self._get_fault_table(self._rounds[nodes[np.repeat(is_small, burst_sizes)]])
        small_starts = burst_starts[is_small]
        hashes = np.bitwise_xor.reduceat(self._keys[nodes], burst_starts)[is_small]
        hashes, first_indices, inverse = np.unique(hashes, return_index=True, return_inverse=True)
        weights = table.compute_flip_weights(hashes, nodes[small_starts[first_indices]])[inverse]
        np.bitwise_xor.at(flips, shots[small_starts], weights[:, 1] > weights[:, 0])

        is_explained = is_small.copy()
        is_explained[is_small] = weights.any(axis=1)
        is_cleared = np.repeat(is_explained, burst_sizes)
        bit_masks = (1 << (nodes[is_cleared] & 7)).astype(np.uint8)
        np.bitwise_xor.at(events, (shots[is_cleared], nodes[is_cleared] >> 3), bit_masks)
        return flips

    def _get_fault_table(self, rounds: IntArray) -> _FaultHashTable:
        """Return a table with the faults near `rounds`. Extend the cached table if necessary.

        The table is built lazily, since an observable on many patches has few small bursts.
        """
        is_needed = np.bincount(rounds, minlength=len(self._is_round_covered)) > 0
        if self._table is None or np.any(is_needed & ~self._is_round_covered):
            self._is_round_covered |= _dilate_mask(is_needed, 8)
            is_near = _dilate_mask(self._is_round_covered, _MIN_GAP_ROUNDS)
            nearby_parts = [
                (part, node_map)
                for part, node_map in self._parts
                if is_near[self._rounds[node_map]].any()
            ]
            self._table = _FaultHashTable(nearby_parts, self._keys)
        return self._table


def _dilate_mask(mask: BoolArray, radius: int) -> BoolArray:
    """Return a mask that is true within `radius` of each true entry of `mask`."""
    return np.convolve(mask, np.ones(2 * radius + 1))[radius:-radius] > 0


def _find_events(events: PackedBits) -> tuple[IntArray, IntArray]:
    """Return the shot index and the node index of each set bit of `events`."""
    flat_bytes = events.ravel()
    byte_indices = np.flatnonzero(flat_bytes != 0)
    bits = np.unpackbits(flat_bytes[byte_indices], bitorder="little").view(np.bool_)
    bit_indices = np.flatnonzero(bits)
    return np.divmod(8 * byte_indices[bit_indices >> 3] + (bit_indices & 7), 8 * events.shape[1])


class _FaultHashTable:
    """Finds faults by the hash of the nodes that they fire."""

    def __init__(self, parts: Sequence[tuple[MappedSubgraph, IntArray]], keys: Hashes) -> None:
        width = max(part.subgraph.syndromes.shape[1] for part, _ in parts)
        graphs = [part.subgraph for part, _ in parts]
        nodes = np.full((sum(len(graph.syndromes) for graph in graphs), width), NO_INDEX)
        row = 0
        for graph, (_, node_map) in zip(graphs, parts, strict=True):
            fault_count, column_count = graph.syndromes.shape
            padded_map = np.append(node_map, NO_INDEX)
            nodes[row : row + fault_count, :column_count] = padded_map[graph.syndromes]
            row += fault_count

        # Merge the faults that fire the same nodes.
        self._hashes, first_indices, groups = np.unique(
            np.bitwise_xor.reduce(keys[nodes], axis=1), return_index=True, return_inverse=True
        )
        probabilities = np.concatenate([graph.probabilities for graph in graphs])
        self._probabilities = np.bincount(groups, probabilities)
        self._flips = np.concatenate([graph.fault_flips for graph in graphs])[first_indices]
        nodes = nodes[first_indices]
        faults, columns = np.nonzero(nodes != NO_INDEX)
        self._faults_by_node = sparse.csr_array(
            (np.ones(len(faults), dtype=np.bool_), (nodes[faults, columns], faults)),
            shape=(len(keys), len(first_indices)),
        )
        # A Bloom filter on the low bits rejects most absent hashes before the binary search.
        self._filter_mask = (1 << len(first_indices).bit_length() + 4) - 1
        self._filter = np.zeros(self._filter_mask + 1, dtype=np.bool_)
        self._filter[self._hashes.view(np.int64) & self._filter_mask] = True

    def compute_flip_weights(self, hashes: Hashes, first_nodes: IntArray) -> FloatArray:
        """Return bursts × 2: the relative likelihoods of no flip and of a flip.

        Each burst is given by its entry in `hashes`, and one of its nodes in `first_nodes`. A
        single fault takes precedence over all pairs. A burst that neither explains gets zeros.
        """
        weights = np.zeros((len(hashes), 2))
        rows, faults = self._find_faults(hashes)
        weights[rows, self._flips[faults].astype(np.int64)] = 1
        unexplained = np.flatnonzero(~weights.any(axis=1))
        for chunk in np.split(unexplained, range(_CHUNK_SIZE, len(unexplained), _CHUNK_SIZE)):
            # One fault of a pair must fire the burst's first node.
            candidates = self._faults_by_node[first_nodes[chunk]]
            bursts = np.repeat(chunk, np.diff(candidates.indptr))
            rows, second = self._find_faults(hashes[bursts] ^ self._hashes[candidates.indices])
            first = candidates.indices[rows]
            pair_flips = (self._flips[first] ^ self._flips[second]).astype(np.int64)
            pair_probabilities = self._probabilities[first] * self._probabilities[second]
            np.add.at(weights, (bursts[rows], pair_flips), pair_probabilities)
        return weights

    def _find_faults(self, hashes: Hashes) -> tuple[IntArray, IntArray]:
        """Return the indices of the `hashes` that are in the table, and the fault of each."""
        rows = np.flatnonzero(self._filter[hashes.view(np.int64) & self._filter_mask])
        faults = np.searchsorted(self._hashes, hashes[rows]) % max(1, len(self._hashes))
        is_match = self._hashes[faults] == hashes[rows]
        return rows[is_match], faults[is_match]
