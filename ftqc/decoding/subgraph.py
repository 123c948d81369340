"""The faults that affect one observable's path, decomposed into the edges of a matching graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ftqc.decoding.edges import (
    MAX_HYPEREDGE_SIZE,
    NO_INDEX,
    encode_edges,
    find_likeliest_sums,
    find_unique_rows,
    pad_rows,
)
from ftqc.decoding.error_mechanisms import ErrorMechanisms, compute_odd_probabilities
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray
from ftqc.utils.messages import InputError

_CORRELATED_FRACTION = 0.5
"""The fraction of a fault's probability with which its edges are correlated. At 1, an edge that
the first pass selects wrongly can give the fault's other edges a weight of 0 in the second."""
_MIN_CORRELATION = 0.03
"""To save time, a fault's edges are left uncorrelated if it accounts for at most this fraction of
the probability of each."""


@dataclass(frozen=True, eq=False)
class Subgraph:
    """Faults as sets of edges. The rows of each table are padded with `NO_INDEX`.

    Attributes:
        rounds: The round of each node. The path's nodes precede the complementary detectors.
        ends: Edges × 2: the nodes of each edge.
        edge_flips: Whether each edge flips the observable.
        probabilities: The probability of each fault.
        fault_edges: A row for each fault, with the edges into which it is decomposed.
        syndromes: A row for each fault, with the nodes that it fires.
        fault_flips: Whether each fault flips the observable.
    """

    rounds: IntArray
    ends: IntArray
    edge_flips: BoolArray
    probabilities: FloatArray
    fault_edges: IntArray
    syndromes: IntArray
    fault_flips: BoolArray

    @cached_property
    def has_hyperedges(self) -> bool:
        return bool(np.any(np.count_nonzero(self.fault_edges != NO_INDEX, axis=1) > 1))

    @cached_property
    def edge_probabilities(self) -> FloatArray:
        """The probability of each edge, from all the faults that contain it."""
        faults, columns = np.nonzero(self.fault_edges != NO_INDEX)
        edges = self.fault_edges[faults, columns]
        return compute_odd_probabilities(edges, self.probabilities[faults], len(self.ends))

    @cached_property
    def model_template(self) -> str:
        """The decomposed detector error model, as a format string with a field for each node."""
        edge_texts = [
            f"{{{u}}}" + (f" {{{v}}}" if v != NO_INDEX else "") + " L0" * flip
            for (u, v), flip in zip(self.ends.tolist(), self.edge_flips.tolist(), strict=True)
        ]
        is_edge = self.fault_edges != NO_INDEX
        edge_totals = self.edge_probabilities
        min_totals = np.append(edge_totals, np.inf)[self.fault_edges].min(axis=1, initial=np.inf)
        is_significant = self.probabilities > _MIN_CORRELATION * min_totals
        is_correlated = (is_edge.sum(axis=1) > 1) & is_significant
        joint_probabilities = _CORRELATED_FRACTION * self.probabilities[is_correlated]
        joint_edges = self.fault_edges[is_correlated]
        joint_texts = (
            " ^ ".join(edge_texts[edge] for edge in row if edge != NO_INDEX)
            for row in joint_edges.tolist()
        )

        # Each edge also gets an independent error, which restores its total probability.
        faults, columns = np.nonzero(is_edge[is_correlated])
        joint_totals = compute_odd_probabilities(
            joint_edges[faults, columns], joint_probabilities[faults], len(edge_texts)
        )
        independent_probabilities = (edge_totals - joint_totals) / (1 - 2 * joint_totals)
        probabilities = [*joint_probabilities.tolist(), *independent_probabilities.tolist()]
        errors = zip(probabilities, [*joint_texts, *edge_texts], strict=True)
        return "\n".join(f"error({p:.4g}) {targets}" for p, targets in errors)


class MappedSubgraph(NamedTuple):
    """A subgraph with its position in a larger graph.

    Attributes:
        subgraph: The subgraph, which several positions may share.
        detectors: The detector index of each node of `subgraph`.
        start_round: The offset of `subgraph.rounds`.
    """

    subgraph: Subgraph
    detectors: IntArray
    start_round: int = 0


def build_subgraph(
    faults: ErrorMechanisms,
    observables: Sequence[int],
    detectors: IntArray,
    path_node_count: int,
    round_bases: IntArray,
    patches: IntArray,
    correlated: bool,
) -> Subgraph:
    """Restrict `faults` to `detectors`, and decompose them into edges.

    Args:
        faults: The faults of a gadget or of a whole circuit.
        observables: The observables of `faults` whose parity is the subgraph's one observable.
        detectors: The detector of `faults` for each node.
        path_node_count: The number of leading `detectors` that are on the observable's path. The
            rest are *complementary detectors*. Those form separate graphs that never flip the
            observable, and only tell a correlated decoder which edges of the path are likely.
        round_bases: For each node, 2 * round + basis.
        patches: For each node, its patch.
        correlated: Whether the subgraph is for correlated matching.
    """
    restricted = faults.detectors[:, detectors]
    visible_faults, rows = np.unique(restricted.indices, return_inverse=True)
    nodes = np.repeat(np.arange(len(detectors)), np.diff(restricted.indptr))
    flips = np.zeros(len(faults.probabilities), dtype=np.bool_)
    for observable in observables:
        flips[faults.observables[:, [observable]].indices] ^= True

    # Merge the faults that have the same syndrome and flip.
    effects, groups = find_unique_rows(
        np.column_stack([pad_rows(rows, nodes, len(visible_faults)), flips[visible_faults]])
    )
    syndromes, flips = effects[:, :-1], effects[:, -1].astype(np.bool_)
    probabilities = compute_odd_probabilities(
        groups, faults.probabilities[visible_faults], len(effects)
    )

    def filter_syndromes(mask: BoolArray) -> IntArray:
        return pad_rows(np.nonzero(mask)[0], syndromes[mask], len(syndromes))

    path_syndromes = filter_syndromes((syndromes != NO_INDEX) & (syndromes < path_node_count))
    ends, edge_flips, fault_edges = _decompose_faults(path_syndromes, flips, probabilities)
    if np.any((path_syndromes[:, 0] != NO_INDEX) & (fault_edges[:, 0] == NO_INDEX)):
        raise InputError(
            "this circuit cannot be decoded by matching: a fault fires more than two detectors "
            "on an observable's path, and has no decomposition into edges"
        )
    # The complementary detectors form one graph per patch. Their union is not graphlike: after a
    # CNOT, one measurement error fires three of them, and no two of those are an edge.
    for patch in np.unique(patches[path_node_count:]):
        is_in_patch = (syndromes >= path_node_count) & (patches[syndromes] == patch)
        patch_ends, patch_flips, patch_edges = _decompose_faults(
            filter_syndromes(is_in_patch), np.zeros_like(flips), probabilities
        )
        patch_edges = np.where(patch_edges == NO_INDEX, NO_INDEX, patch_edges + len(ends))
        fault_edges = np.hstack([fault_edges, patch_edges])
        ends = np.vstack([ends, patch_ends])
        edge_flips = np.concatenate([edge_flips, patch_flips])
    if correlated:
        fault_edges = _split_cross_basis_edges(ends, edge_flips, fault_edges, round_bases)

    used_edges = np.unique(fault_edges[fault_edges != NO_INDEX])
    renumbered_edges = np.searchsorted(used_edges, fault_edges)
    return Subgraph(
        rounds=round_bases >> 1,
        ends=ends[used_edges],
        edge_flips=edge_flips[used_edges],
        probabilities=probabilities,
        fault_edges=np.where(fault_edges == NO_INDEX, NO_INDEX, renumbered_edges),
        syndromes=syndromes,
        fault_flips=flips,
    )


def _split_cross_basis_edges(
    ends: IntArray, flips: BoolArray, fault_edges: IntArray, round_bases: IntArray
) -> IntArray:
    """Return `fault_edges` with each edge between the two bases of one round split in two.

    Such an edge is a Y error at a corner, and is a shortcut between two graphs. It is replaced by
    the boundary edges of its two ends, if both exist and together have the same flip. This helps
    only a decoder that correlates those two edges.
    """
    boundary_edge_by_node = np.full(len(round_bases) + 1, NO_INDEX)
    (boundary_edges,) = np.nonzero(ends[:, 1] == NO_INDEX)
    boundary_edge_by_node[ends[boundary_edges, 0]] = boundary_edges
    replacements = boundary_edge_by_node[ends]
    is_cross_basis = round_bases[ends[:, 0]] ^ round_bases[ends[:, 1]] == 1
    is_split = np.all(replacements != NO_INDEX, axis=1) & is_cross_basis
    is_split &= np.logical_xor.reduce(flips[replacements], axis=1) == flips
    # Every other edge is its own replacement.
    replacements[~is_split] = NO_INDEX
    replacements[~is_split, 0] = np.flatnonzero(~is_split)
    expanded = np.vstack([replacements, [NO_INDEX, NO_INDEX]])[fault_edges]
    expanded = expanded.reshape(len(fault_edges), 2 * fault_edges.shape[1])
    faults, columns = np.nonzero(expanded != NO_INDEX)
    return pad_rows(faults, expanded[faults, columns], len(fault_edges))


def merge_parallel_edges(
    ends: IntArray, flips: BoolArray, probabilities: FloatArray
) -> tuple[IntArray, BoolArray, FloatArray]:
    """Merge the edges with equal `ends`, which must have equal `flips`, and sort them by key."""
    keys = encode_edges(*ends.T)
    _, first_indices, groups = np.unique(keys, return_index=True, return_inverse=True)
    if np.any(flips[first_indices][groups] != flips):
        raise InputError(
            "this circuit cannot be decoded: two faults fire the same detectors on an observable's "
            "path but only one flips it, so the fault distance is below 3"
        )
    merged_probabilities = compute_odd_probabilities(groups, probabilities, len(first_indices))
    return ends[first_indices], flips[first_indices], merged_probabilities


def _decompose_faults(
    syndromes: IntArray, flips: BoolArray, probabilities: FloatArray
) -> tuple[IntArray, BoolArray, IntArray]:
    """Use the faults with one or two nodes as the edges, and decompose the others into them.

    Returns:
        The ends of the edges, their flips, and a padded row of edge indices for each fault. The
        row of a fault without a decomposition is all `NO_INDEX`.
    """
    sizes = np.count_nonzero(syndromes != NO_INDEX, axis=1)
    is_edge = (sizes == 1) | (sizes == 2)
    ends, edge_flips, edge_probabilities = merge_parallel_edges(
        syndromes[is_edge, :2], flips[is_edge], probabilities[is_edge]
    )
    edge_keys = encode_edges(*ends.T)
    fault_edges = np.full(syndromes.shape, NO_INDEX)
    fault_edges[is_edge, 0] = np.searchsorted(edge_keys, encode_edges(*syndromes[is_edge, :2].T))
    for size in range(3, min(syndromes.shape[1], MAX_HYPEREDGE_SIZE) + 1):
        if len(edge_keys) and len(rows := np.flatnonzero(sizes == size)):
            fault_edges[rows, :size] = find_likeliest_sums(
                syndromes[rows, :size], flips[rows], edge_keys, edge_flips, edge_probabilities
            )
    return ends, edge_flips, fault_edges
