"""The matching graphs of the escape, the decoder's confidence, and the final decoder."""

from typing import NamedTuple

import numpy as np
import pymatching
import stim

from ftqc.magic.cultivation.circuit import IDEAL_READOUT
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray

NEAR_BOUNDARY, FAR_BOUNDARY = -1, -2
"""The endpoints that denote boundaries. An edge to the near one flips the logical operator."""


class EscapeGraph(NamedTuple):
    """The matching graph of the detectors of one basis.

    Attributes:
        detectors: The detector of each node. Those of noisy rounds precede the ideal readout's.
        noisy_node_count: The number of nodes in noisy rounds, which a machine can observe.
        depths: The distance of each node from the near boundary.
        endpoints: The two nodes of each edge, the higher index first.
        rates: The rate of each edge.
        fault_edges: The edge of each fault, or -1 if it has none.
    """

    detectors: IntArray
    noisy_node_count: int
    depths: IntArray
    endpoints: IntArray
    rates: FloatArray
    fault_edges: IntArray


def build_escape_graph(
    basis: int, effects: list[int], rates: FloatArray, coordinates: IntArray
) -> EscapeGraph:
    """Return the graph of `basis`, an index into `BASES`, for faults with `effects` and `rates`.

    `coordinates` has a row (x, y, role, basis) for each detector.
    """
    detectors = np.flatnonzero(coordinates[:, 3] == basis)
    node_by_mask = {4 << detector: node for node, detector in enumerate(detectors.tolist())}
    basis_mask, logical_mask = sum(node_by_mask), 1 << basis
    edge_indices: dict[tuple[int, int], int] = {}
    fault_edges = np.full(len(effects), -1)
    for fault, effect in enumerate(effects):
        syndrome = effect & basis_mask
        lowest_bit = syndrome & -syndrome
        if syndrome.bit_count() == 1:
            boundary = NEAR_BOUNDARY if effect & logical_mask else FAR_BOUNDARY
            endpoints = node_by_mask[syndrome], boundary
        elif syndrome.bit_count() == 2 and not effect & logical_mask:
            endpoints = node_by_mask[syndrome ^ lowest_bit], node_by_mask[lowest_bit]
        else:
            continue
        fault_edges[fault] = edge_indices.setdefault(endpoints, len(edge_indices))
    return EscapeGraph(
        detectors=detectors,
        noisy_node_count=int((coordinates[detectors, 2] != IDEAL_READOUT).sum()),
        depths=coordinates[detectors, basis],
        endpoints=np.array(list(edge_indices)),
        rates=np.bincount(fault_edges + 1, rates)[1:].astype(np.float64),
        fault_edges=fault_edges,
    )


class GapDecoder:
    """Computes the complementary gap: the weight difference between the two logical outcomes.

    It reads only the detectors of noisy rounds. A first matching, whose time boundary is open,
    predicts the detectors of the ideal readout.
    """

    def __init__(self, graph: EscapeGraph) -> None:
        self.graph = graph
        self._open_matching, self._closed_matching = pymatching.Matching(), pymatching.Matching()
        noisy_count, near_node = graph.noisy_node_count, len(graph.detectors)
        weights = (-np.log(np.tanh(graph.rates))).tolist()
        for (a, b), weight in zip(graph.endpoints.tolist(), weights, strict=True):
            if b == FAR_BOUNDARY:
                self._closed_matching.add_boundary_edge(a, weight=weight)
            else:
                other_node = near_node if b == NEAR_BOUNDARY else b
                self._closed_matching.add_edge(a, other_node, weight=weight)
            if a < noisy_count and b >= 0:
                self._open_matching.add_edge(a, b, weight=weight)
            elif a < noisy_count or 0 <= b < noisy_count:
                # An edge into the readout reports its readout node as a fault id.
                node, fault_ids = (a, set()) if a < noisy_count else (b, {a - noisy_count})
                self._open_matching.add_boundary_edge(
                    node, fault_ids, weight, merge_strategy="smallest-weight"
                )
        self._open_matching.ensure_num_fault_ids(near_node - noisy_count)

    def __call__(self, events: BoolArray) -> FloatArray:
        """Return the gap of each shot of `events`."""
        noisy_events = events[:, self.graph.detectors[: self.graph.noisy_node_count]]
        readout_events = self._open_matching.decode_batch(noisy_events)
        near_parity = np.zeros((len(events), 1), dtype=np.uint8)
        syndromes = np.hstack([noisy_events, readout_events, near_parity])
        _, even_weights = self._closed_matching.decode_batch(syndromes, return_weights=True)
        syndromes[:, -1] = 1
        _, odd_weights = self._closed_matching.decode_batch(syndromes, return_weights=True)
        gaps: FloatArray = np.abs(even_weights - odd_weights)
        return gaps


def build_final_decoder(graphs: list[EscapeGraph], rates: FloatArray) -> pymatching.Matching:
    """Return correlated matching over all the detectors of `graphs`, for faults with `rates`."""
    targets_by_basis = []
    for basis, graph in enumerate(graphs):
        endpoints = graph.endpoints.tolist()
        names = [f"D{detector}" for detector in graph.detectors]
        # Of a node's edges to the two boundaries, a matching graph can hold only the more probable.
        boundary_edges = {
            endpoints[edge][0]: edge
            for edge in np.argsort(graph.rates).tolist()
            if endpoints[edge][1] < 0
        }
        edge_targets = [f"{names[a]} {names[b]}" if b >= 0 else "" for a, b in endpoints]
        for node, edge in boundary_edges.items():
            edge_targets[edge] = names[node] + f" L{basis}" * (endpoints[edge][1] == NEAR_BOUNDARY)
        targets_by_basis.append(np.array([*edge_targets, ""])[graph.fault_edges].tolist())
    probabilities = (-np.expm1(-2 * rates) / 2).tolist()
    lines = (
        f"error({probability!r}) {' ^ '.join(filter(None, components))}"
        for probability, *components in zip(probabilities, *targets_by_basis, strict=True)
        if any(components)
    )
    model = stim.DetectorErrorModel("\n".join(lines))
    return pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
