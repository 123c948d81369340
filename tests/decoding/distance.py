"""Compute the distance of an observable's matching graph, including closed cycles."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ftqc.decoding.tile_faults import build_path_subgraphs, normalize_path


def compute_graph_distance(observable, noise):
    patch = observable.path[0][0].gadget.patch
    return compute_subgraphs_distance(
        build_path_subgraphs(normalize_path(observable)[0], noise, False), patch
    )


def compute_subgraphs_distance(parts, patch):
    """Return the minimum edge count of an undetected observable flip, if that is at most d+1.

    The search runs on a double cover, which has a copy of each node for each value of the
    observable. A cycle that flips the observable then leads from one copy to the other. Node 0 is
    the boundary. Searching from every node would be slow, so the search starts from a small set of
    nodes, after checking that every such cycle contains one of them.
    """
    ends = 1 + np.vstack([np.append(part.detectors, -1)[part.subgraph.ends] for part in parts])
    rounds = np.vstack([np.append(part.subgraph.rounds, -1)[part.subgraph.ends] for part in parts])
    flips = np.concatenate([part.subgraph.edge_flips for part in parts])
    node_count = ends.max() + 1

    def build_double_cover(edge_mask):
        (u, v), flip = ends[edge_mask].T, flips[edge_mask]
        indices = (
            np.append(u, u + node_count),
            np.append(v + node_count * flip, v + node_count * ~flip),
        )
        graph = sparse.csr_array(
            (np.ones(2 * len(u)), indices), shape=(2 * node_count, 2 * node_count)
        )
        return graph + graph.T

    # A Y error at a corner joins the boundaries of two blocks in one round.
    is_on_boundary = np.isin(ends, ends[ends[:, 1] == 0, 0]).all(axis=1)
    blocks = (ends - 1) // patch.checks_per_basis
    is_corner = is_on_boundary & (rounds[:, 0] == rounds[:, 1]) & (blocks[:, 0] != blocks[:, 1])
    for candidate_nodes in ([0], [0, *ends[is_corner, 0]], [0, *ends[flips, 0]]):
        sources = np.unique(candidate_nodes)
        _, components = csgraph.connected_components(
            build_double_cover(~np.isin(ends, sources).any(axis=1))
        )
        if np.all(components[:node_count] != components[node_count:]):
            break

    graph, min_distance = build_double_cover(slice(None)), np.inf
    for source_chunk in np.array_split(sources, 1 + len(sources) // 200):
        path_lengths = csgraph.dijkstra(
            graph, indices=source_chunk, limit=patch.distance // 2 + 1, unweighted=True
        )
        min_distance = min(
            min_distance, np.min(path_lengths[:, :node_count] + path_lengths[:, node_count:])
        )
    return min_distance
