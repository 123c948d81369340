"""Array operations on the edges of a matching graph, and the search for a hyperedge's edges."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ftqc.utils.arrays import BoolArray, FloatArray, IntArray

NO_INDEX = -1
"""Pads rows of indices. As the second end of an edge, it is the boundary."""
MAX_HYPEREDGE_SIZE = 10
"""The largest detector count for which a decomposition is searched."""


def encode_edges(first: IntArray, second: IntArray | int) -> IntArray:
    """Return one sortable integer key for each pair of nodes."""
    return (first << 32) + second


def pad_rows(rows: IntArray, values: IntArray, row_count: int) -> IntArray:
    """Return a table with each `values[k]` in row `rows[k]`, in order, padded with `NO_INDEX`."""
    order = np.argsort(rows, kind="stable")
    row_sizes = np.bincount(rows, minlength=row_count)
    table = np.full((row_count, row_sizes.max(initial=2)), NO_INDEX)
    row_starts = np.cumsum(row_sizes) - row_sizes
    table[rows[order], np.arange(len(rows)) - row_starts[rows[order]]] = values[order]
    return table


def cancel_repeats(table: IntArray) -> IntArray:
    """Remove the pairs of equal indices in each row of `table`, and sort the rest descending."""
    table = np.sort(table, axis=1)
    for column in range(table.shape[1] - 1):
        table[table[:, column] == table[:, column + 1], column : column + 2] = NO_INDEX
    return np.sort(table, axis=1)[:, ::-1]


def find_unique_rows(table: IntArray) -> tuple[IntArray, IntArray]:
    """Return the distinct rows of `table`, and the index among them of each original row."""
    order = np.lexsort(table.T)
    is_new = np.ones(len(table), dtype=np.bool_)
    is_new[1:] = np.any(table[order[1:]] != table[order[:-1]], axis=1)
    groups = np.empty(len(table), dtype=np.int64)
    groups[order] = np.cumsum(is_new) - 1
    return table[order[is_new]], groups


def find_likeliest_sums(
    nodes: IntArray,
    flips: BoolArray | IntArray,
    edge_keys: IntArray,
    edge_flips: BoolArray | IntArray,
    edge_probabilities: FloatArray,
) -> IntArray:
    """Return, for each hyperedge, the indices of the likeliest edges with the same total effect.

    Rows are padded with `NO_INDEX`. The row of a hyperedge without such edges is all `NO_INDEX`.

    Args:
        nodes: Hyperedges × nodes. Every hyperedge has the same number of nodes.
        flips: The logical effect of each hyperedge: a boolean or an integer label, combined by XOR.
        edge_keys: The sorted `encode_edges` keys of the graph's edges.
        edge_flips: The logical effect of each edge.
        edge_probabilities: The probability of each edge.
    """
    size = nodes.shape[1]
    edges_by_pair = {}
    for i in range(size):
        for j in range(i, size):
            keys = encode_edges(nodes[:, i], NO_INDEX if i == j else nodes[:, j])
            indices = np.searchsorted(edge_keys, keys) % len(edge_keys)
            edges_by_pair[i, j] = np.where(edge_keys[indices] == keys, indices, NO_INDEX)
    # `NO_INDEX` selects the appended entry, so a missing edge has infinite cost.
    edge_costs = np.append(-np.log(edge_probabilities), np.inf)
    edge_flips = np.append(edge_flips, False)
    best_edges = np.full(nodes.shape, NO_INDEX)
    min_costs = np.full(len(nodes), np.inf)
    for pairing in _list_pairings(size):
        edges = np.stack([edges_by_pair[pair] for pair in pairing], axis=1)
        costs = edge_costs[edges].sum(axis=1)
        has_same_flip = np.bitwise_xor.reduce(edge_flips[edges], axis=1) == flips
        is_better = (costs < min_costs) & has_same_flip
        min_costs[is_better] = costs[is_better]
        best_edges[is_better] = NO_INDEX
        best_edges[is_better, : len(pairing)] = edges[is_better]
    return best_edges


@cache
def _list_pairings(size: int) -> list[list[tuple[int, int]]]:
    """Return every partition of `range(size)` into pairs (i, j) and singletons (i, i).

    >>> _list_pairings(2)
    [[(0, 0), (1, 1)], [(0, 1)]]
    """

    def iter_pairings(items: list[int]) -> Iterator[list[tuple[int, int]]]:
        if not items:
            yield []
        for partner in items:
            for other_pairs in iter_pairings([item for item in items[1:] if item != partner]):
                yield [(items[0], partner), *other_pairs]

    return list(iter_pairings(list(range(size))))
