"""Share exposure and placement between dataflows that differ only in their chains.

Rotation plans often give a routine the same gates on the same wires, with chains of other lengths.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.compiler.scheduling.decompositions import OperationSignature
from ftqc.costing.exposure import WireExposure, find_exposure
from ftqc.costing.placement import PatchPlacement, place_patches
from ftqc.costing.tree_placement import optimize_tree_placement
from ftqc.utils.arrays import FloatArray

_MAX_CACHED_PORTS = 50_000
"""A larger dataflow is not cached, which bounds the memory that the cache retains."""


@dataclass(frozen=True)
class StructureAnalysis:
    """The analyses of `flow` that do not read its chains. `key` holds everything that they read."""

    flow: Dataflow = field(compare=False)
    measured: bool
    key: Hashable = None

    @cached_property
    def exposure(self) -> WireExposure:
        return find_exposure(self.flow, self.measured)

    @cached_property
    def placement(self) -> PatchPlacement:
        return optimize_tree_placement(self.flow, place_patches(self.flow))

    @cached_property
    def spans(self) -> FloatArray:
        """For each node, the distance between its patches, in sites."""
        ports = self.flow.ports
        if not len(ports.wires):
            return np.zeros(len(self.flow.nodes))
        return self.placement.compute_spans(ports.wires, ports.first_ports)


def get_structure_analysis(flow: Dataflow, measured: bool) -> StructureAnalysis:
    """Return the analysis of `flow`, or that of a recent dataflow with the same structure."""
    if len(flow.ports.wires) > _MAX_CACHED_PORTS:
        return StructureAnalysis(flow, measured)
    return _intern_analysis(StructureAnalysis(flow, measured, _build_structure_key(flow)))


@lru_cache(maxsize=64)
def _intern_analysis(analysis: StructureAnalysis) -> StructureAnalysis:
    """Return the first cached instance that equals `analysis`."""
    return analysis


def _build_structure_key(flow: Dataflow) -> Hashable:
    signatures = [
        OperationSignature("CHAIN", 1, signature.is_guarded) if signature.chain else signature
        for signature in flow.signatures
    ]
    indices = {signature: index for index, signature in enumerate(dict.fromkeys(signatures))}
    new_indices = np.array([indices[signature] for signature in signatures], dtype=np.int64)
    arrays = (new_indices[flow.ports.node_signatures], flow.ports.wires, *flow.live_ports)
    return (
        tuple(indices),
        tuple(array.tobytes() for array in arrays),
        tuple((node, *allocations) for node, allocations in flow.allocations.items()),
        flow.shared_wires,
        flow.result_nodes,
        len(flow.exit_wires),
    )
