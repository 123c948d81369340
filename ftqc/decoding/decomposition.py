"""Write the components of an error model as sums of the edges of one matching graph."""

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ftqc.decoding.components import ErrorComponents
from ftqc.decoding.edges import (
    MAX_HYPEREDGE_SIZE,
    NO_INDEX,
    cancel_repeats,
    encode_edges,
    find_likeliest_sums,
    find_unique_rows,
)
from ftqc.decoding.error_mechanisms import compute_odd_probabilities
from ftqc.utils.arrays import FloatArray, IntArray
from ftqc.utils.messages import InputError, log_warning

_NO_KEY = -2
"""Pads rows of edge keys. The key of the boundary edge of D0 is -1, so `NO_INDEX` cannot."""
_MAX_REMNANT_SEARCH_SIZE = 6
"""The largest detector count of a hyperedge that may add an edge to the graph."""


class MatchingEdges(NamedTuple):
    """Distinct edges, sorted by key.

    Attributes:
        ends: Edges × 2, the detectors of each edge, descending.
        labels: The label of the likeliest observables among each edge's parallel components.
        probabilities: The probability that an odd number of each edge's parallel components occur.
    """

    ends: IntArray
    labels: IntArray
    probabilities: FloatArray

    @property
    def keys(self) -> IntArray:
        return encode_edges(*self.ends.T)


def _merge_edges(ends: IntArray, labels: IntArray, probabilities: FloatArray) -> MatchingEdges:
    """Merge the rows with equal `ends`. Each edge gets the label with the highest probability."""
    _, first, groups = np.unique(encode_edges(*ends.T), return_index=True, return_inverse=True)
    edge_labels = labels[first]
    is_ambiguous = np.zeros(len(first), dtype=np.bool_)
    is_ambiguous[groups[labels != edge_labels[groups]]] = True

    rows = np.flatnonzero(is_ambiguous[groups])
    variants, variant_indices = find_unique_rows(np.column_stack([groups[rows], labels[rows]]))
    variant_probabilities = compute_odd_probabilities(
        variant_indices, probabilities[rows], len(variants)
    )
    variants = variants[np.argsort(-variant_probabilities, kind="stable")]
    edge_indices, likeliest = np.unique(variants[:, 0], return_index=True)
    edge_labels[edge_indices] = variants[likeliest, 1]
    edge_probabilities = compute_odd_probabilities(groups, probabilities, len(first))
    return MatchingEdges(ends[first], edge_labels, edge_probabilities)


def decompose_components(
    components: ErrorComponents, correlated: bool
) -> tuple[MatchingEdges, IntArray]:
    """Return the graph's edges, and a padded table of each component's edge indices.

    A component with one or two detectors is an edge. A hyperedge is the likeliest sum of edges.
    If there is no such sum, it may add one remnant edge, as in Stim's decomposition.
    """
    components = _move_undetectable_labels(components)
    is_hyperedge = np.count_nonzero(components.detectors != NO_INDEX, axis=1) > 2
    edges, edge_table = _decompose_by_size(components, max_remnant_search_size=0)
    if np.all(edge_table[is_hyperedge, 0] != NO_INDEX):
        return edges, edge_table

    if not correlated and _are_matchable(components.detectors[is_hyperedge], edges):
        # Ignore all hyperedges, as PyMatching does. On color codes, a single matching pass fails
        # up to twice as often with remnant edges, or with only some of the hyperedges.
        edge_table[is_hyperedge] = NO_INDEX
    else:
        edges, edge_table = _decompose_by_size(components, _MAX_REMNANT_SEARCH_SIZE)
    _report_hyperedges(components.detectors[is_hyperedge & (edge_table[:, 0] == NO_INDEX)], edges)
    return edges, edge_table


def _decompose_by_size(
    components: ErrorComponents, max_remnant_search_size: int
) -> tuple[MatchingEdges, IntArray]:
    """Decompose smaller hyperedges first, so that larger ones can use their remnant edges."""
    detectors, labels = components.detectors, components.labels
    sizes = np.count_nonzero(detectors != NO_INDEX, axis=1)
    is_edge = (sizes == 1) | (sizes == 2)
    edge_rows: tuple[np.ndarray, ...] = (
        detectors[is_edge, :2],
        labels[is_edge],
        components.probabilities[is_edge],
    )
    edges = _merge_edges(*edge_rows)

    # A remnant edge renumbers the edges, so the table holds keys until all sizes are done.
    keys = np.full(detectors.shape, _NO_KEY)
    keys[is_edge, 0] = encode_edges(*detectors[is_edge, :2].T)
    for size in range(3, min(detectors.shape[1], MAX_HYPEREDGE_SIZE) + 1):
        rows = np.flatnonzero(sizes == size)
        sums = _find_sums(detectors[rows, :size], labels[rows], edges)
        keys[rows, :size] = _get_keys(edges, sums)
        rows = rows[sums[:, 0] == NO_INDEX]
        if len(rows) and size <= max_remnant_search_size:
            remnant_rows = _find_remnants(components.select(rows), size, edges)
            edge_rows = tuple(map(np.concatenate, zip(edge_rows, remnant_rows, strict=True)))
            edges = _merge_edges(*edge_rows)
            sums = _find_sums(detectors[rows, :size], labels[rows], edges)
            keys[rows, :size] = _get_keys(edges, sums)
    return edges, np.where(keys == _NO_KEY, NO_INDEX, np.searchsorted(edges.keys, keys))


def _are_matchable(detectors: IntArray, edges: MatchingEdges) -> bool:
    """Return whether, for each row of `detectors`, some set of `edges` fires exactly that row."""
    # The boundary is the last node, which the index `NO_INDEX` selects.
    node_count = max(detectors.max(), edges.ends.max(initial=0)) + 2
    first, second = edges.ends.T % node_count
    adjacency = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(node_count,) * 2)
    _, cluster_indices = csgraph.connected_components(adjacency, directed=False)
    cluster_indices[cluster_indices == cluster_indices[NO_INDEX]] = NO_INDEX
    # A connected cluster without the boundary needs an even number of detection events.
    return bool(np.all(cancel_repeats(cluster_indices[detectors]) == NO_INDEX))


def _get_keys(edges: MatchingEdges, edge_indices: IntArray) -> IntArray:
    return np.append(edges.keys, _NO_KEY)[edge_indices]


def _move_undetectable_labels(components: ErrorComponents) -> ErrorComponents:
    """Move the observables of a component without detectors to another component of its error."""
    error_indices = np.cumsum(components.is_first) - 1
    is_detectable = components.detectors[:, 0] != NO_INDEX
    target_rows = np.full(len(error_indices), NO_INDEX)
    target_rows[error_indices[is_detectable]] = np.flatnonzero(is_detectable)
    target_rows = target_rows[error_indices]
    labels = components.labels.copy()
    for row in np.flatnonzero(~is_detectable & (target_rows != NO_INDEX)):
        target_row = target_rows[row]
        labels[target_row] = components.combine_labels(int(labels[target_row]), int(labels[row]))
    return replace(components, labels=labels)


def _find_sums(detectors: IntArray, labels: IntArray, edges: MatchingEdges) -> IntArray:
    """Return the likeliest edges that fire each row of `detectors` and flip its label."""
    if not (len(detectors) and len(edges.ends)):
        return np.full(detectors.shape, NO_INDEX)
    return find_likeliest_sums(detectors, labels, edges.keys, edges.labels, edges.probabilities)


def _find_remnants(
    hyperedges: ErrorComponents, size: int, edges: MatchingEdges
) -> tuple[IntArray, IntArray, FloatArray]:
    """For `hyperedges` of `size` detectors, find one new edge that completes a sum of `edges`.

    Returns:
        The ends, labels and probabilities of the new edges, for the hyperedges that have one.
    """
    detectors = hyperedges.detectors[:, :size]
    unlabeled_edges = edges._replace(labels=np.zeros_like(edges.labels))
    edge_costs = np.append(-np.log(edges.probabilities), 0)
    best_costs = np.full(len(detectors), np.inf)
    best_sums = np.full(detectors.shape, NO_INDEX)
    ends = np.full((len(detectors), 2), NO_INDEX)
    for first, second in combinations_with_replacement(range(size), 2):
        other_detectors = np.delete(detectors, [first, second], axis=1)
        sums = _find_sums(other_detectors, np.zeros_like(hyperedges.labels), unlabeled_edges)
        costs = np.where(sums[:, 0] == NO_INDEX, np.inf, edge_costs[sums].sum(axis=1))
        is_better = costs < best_costs
        best_costs[is_better] = costs[is_better]
        best_sums[is_better] = NO_INDEX
        best_sums[is_better, : sums.shape[1]] = sums[is_better]
        ends[is_better, 0] = detectors[is_better, first]
        ends[is_better, 1] = NO_INDEX if first == second else detectors[is_better, second]

    # The remnant flips the observables that the other edges of the sum leave unexplained.
    labels = hyperedges.labels.copy()
    sum_labels = np.append(edges.labels, 0)[best_sums]
    for row, column in zip(*np.nonzero(sum_labels), strict=True):
        labels[row] = hyperedges.combine_labels(int(labels[row]), int(sum_labels[row, column]))
    has_remnant = np.isfinite(best_costs)
    return ends[has_remnant], labels[has_remnant], hyperedges.probabilities[has_remnant]


def _report_hyperedges(detectors: IntArray, edges: MatchingEdges) -> None:
    """Warn that the hyperedges in `detectors` are ignored, or raise if one cannot be matched."""
    if not len(detectors):
        return
    is_isolated = (detectors != NO_INDEX) & ~np.isin(detectors, edges.ends)
    if is_isolated.any():
        raise InputError(
            f"this error model cannot be decoded by matching: D{detectors[is_isolated][0]} is "
            "fired only by errors that fire more than two detectors and have no decomposition "
            "into edges. Use the `belief` decoder"
        )
    log_warning(
        f"matching ignores {len(detectors):,} error(s) of this model that fire more than two "
        "detectors, since not all are sums of edges. The `belief` decoder uses every error"
    )
