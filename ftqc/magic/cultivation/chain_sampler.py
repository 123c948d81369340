"""Importance sampling: insert faults along chains that cross a graph, and weight the shots.

A shot fails when about half of some chain between the two boundaries is faulty. So a chain is
sampled, and each of its edges gets one more fault with probability 1/2. The probability of a shot
under that rule is a sum over all the chains, which one pass across the graph gives exactly.
Weighting by it is unbiased whichever chains are omitted: an omission only adds variance.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ftqc.magic.cultivation.matching_graphs import FAR_BOUNDARY, NEAR_BOUNDARY, EscapeGraph
from ftqc.magic.cultivation.weighted_sampling import GroupedSampler
from ftqc.utils.arrays import FloatArray, IntArray


class ChainSampler:
    """Samples chains towards the far boundary, with at most one lateral step between forward steps.

    Args:
        graph: The matching graph that the chains cross.
        fault_rates: The rate of each fault.
        edge_factor: A chain's probability is proportional to the product, over its edges, of this
            factor times the square root of the edge's rate. A smaller value favours shorter chains.
        last_round_only: Whether to confine the chains to the last round and the readout, where a
            failure can have high confidence.
    """

    def __init__(
        self, graph: EscapeGraph, fault_rates: FloatArray, edge_factor: float, last_round_only: bool
    ) -> None:
        self._graph = graph
        node_count, depths = len(graph.detectors), graph.depths.tolist()
        self._start, self._end = 2 * node_count, 2 * node_count + 1
        # A chain enters a node in state `node`, and leaves it from state `node_count + node`.
        # An arc is (stage, source state, target state, edge), where edge -1 is no lateral step.
        arcs = [(2 * depths[node] + 1, node, node_count + node, -1) for node in range(node_count)]
        for edge, (a, b) in enumerate(graph.endpoints.tolist()):
            if last_round_only and a < 2 * graph.noisy_node_count - node_count:
                continue
            if b == NEAR_BOUNDARY:
                arcs.append((2 * depths[a], self._start, a, edge))
            elif b == FAR_BOUNDARY:
                arcs.append((2 * max(depths) + 2, node_count + a, self._end, edge))
            elif depths[a] == depths[b]:
                arcs += [(2 * depths[a] + 1, u, node_count + v, edge) for u, v in ((a, b), (b, a))]
            else:
                u, v = sorted((a, b), key=depths.__getitem__)
                arcs.append((2 * depths[v], node_count + u, v, edge))
        stages, self._sources, self._targets, self._edges = np.array(sorted(arcs)).T
        self._stage_bounds = np.append(np.unique(stages, return_index=True)[1], len(arcs))

        weights = np.append(edge_factor * np.sqrt(graph.rates), 1)[self._edges]
        # Half of an edge's weight is for no inserted fault, and half is for an inserted one.
        fault_free_weights = np.where(self._edges < 0, 1, weights / 2)
        self._fault_free_stages = self._build_stage_matrices(fault_free_weights)
        self._fault_weights = weights / 2 / graph.rates[self._edges]
        empty = np.zeros(0, dtype=np.int64)
        sums = self._sum_chain_weights(self._build_stage_matrices(weights), 1, empty, empty)[:, 0]
        self._total_weight = float(sums[self._end])
        self._arc_sampler = GroupedSampler(self._targets, sums[self._sources] * weights, len(sums))

        self._faults = np.flatnonzero(graph.fault_edges >= 0)
        self._fault_sampler = GroupedSampler(
            graph.fault_edges[self._faults], fault_rates[self._faults], len(graph.rates)
        )
        # Each edge has up to two arcs, padded with -1. The last row is for faults with no edge.
        self._arcs_by_edge = np.full((len(graph.rates) + 1, 2), -1)
        for arc, edge in enumerate(self._edges.tolist()):
            if edge >= 0:
                self._arcs_by_edge[edge] = arc, self._arcs_by_edge[edge, 0]

    def _build_stage_matrices(self, weights: FloatArray) -> list[tuple[IntArray, csr_array]]:
        """Return, for each stage in order, its target states and the matrix of its `weights`."""
        stages = []
        for start, stop in pairwise(self._stage_bounds):
            states, rows = np.unique(self._targets[start:stop], return_inverse=True)
            entries = (weights[start:stop], (rows, self._sources[start:stop]))
            stages.append((states, csr_array(entries, (len(states), self._end + 1))))
        return stages

    def _sum_chain_weights(
        self,
        stages: list[tuple[IntArray, csr_array]],
        shot_count: int,
        shot_indices: IntArray,
        faulty_arcs: IntArray,
    ) -> FloatArray:
        """Return the total weight of the chains that reach each state, as states × shots.

        `faulty_arcs` is sorted, and `shot_indices` gives the shot of each of its entries.
        """
        sums = np.zeros((self._end + 1, shot_count))
        sums[self._start] = 1
        bounds = pairwise(np.searchsorted(faulty_arcs, self._stage_bounds))
        for (states, matrix), (start, stop) in zip(stages, bounds, strict=True):
            sums[states] = matrix @ sums
            arcs, shots = faulty_arcs[start:stop], shot_indices[start:stop]
            increments = sums[self._sources[arcs], shots] * self._fault_weights[arcs]
            np.add.at(sums, (self._targets[arcs], shots), increments)
        return sums

    def sample_faults(self, shot_count: int, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
        """Sample `shot_count` chains. Return the shot index and the fault of each insertion."""
        shot_indices, states = np.arange(shot_count), np.full(shot_count, self._end)
        insertions = []
        while len(shot_indices):  # each chain is sampled backwards, from its end
            arcs = self._arc_sampler.sample_items(states, rng)
            is_faulty = (self._edges[arcs] >= 0) & (rng.random(len(arcs)) < 0.5)
            insertions.append((shot_indices[is_faulty], self._edges[arcs[is_faulty]]))
            is_unfinished = self._sources[arcs] != self._start
            shot_indices, states = shot_indices[is_unfinished], self._sources[arcs[is_unfinished]]
        shot_indices, edges = np.hstack(insertions)
        return shot_indices, self._faults[self._fault_sampler.sample_items(edges, rng)]

    def compute_likelihood_ratios(
        self, shot_count: int, shot_indices: IntArray, faults: IntArray
    ) -> FloatArray:
        """Return each shot's probability with insertion, divided by its probability without.

        `faults` lists all the faults of `shot_count` shots, and `shot_indices` the shot of each.
        """
        arcs = self._arcs_by_edge[self._graph.fault_edges[faults]].ravel()
        order = np.argsort(arcs)
        sums = self._sum_chain_weights(
            self._fault_free_stages, shot_count, shot_indices[order // 2], arcs[order]
        )
        ratios: FloatArray = sums[self._end] / self._total_weight
        return ratios
