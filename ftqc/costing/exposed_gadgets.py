"""Count the gadgets of a timed routine whose errors can change the output.

Every predicted failure rate uses this count: those of the fit, estimates, factories and reports.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ftqc.compiler.gadgets.circuits import PAULIS
from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.compiler.scheduling.decompositions import OperationSignature
from ftqc.compiler.scheduling.footprints import BRIDGE_FOOTPRINT, ResourceFootprint
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.timing import DataflowTiming
from ftqc.costing.crossing import compute_operation_exposure
from ftqc.costing.exposure import WireExposure, compute_exposed_fraction
from ftqc.costing.gadget_counts import CrossedGates
from ftqc.costing.operators import MAX_CROSSINGS
from ftqc.utils.arrays import FloatArray, IntArray

GADGETLESS_GATES = (*PAULIS, "RESET", "IDEAL", "CALL")
_ROTATIONS = ("RZ", "CHAIN")
_UNIFORMLY_EXPOSED_GATES = ("FANOUT", *_ROTATIONS)


class ExposureTotals(NamedTuple):
    """The exposed part of a routine. A patch counts 1/2 for each exposed basis.

    Attributes:
        patch_layers: The exposed patch-layers, gates included. A caller counts the patches that it
            passes in as fully exposed, so for those this holds only the difference.
        gates: The fields of `CrossedGates` × the number of products that cross a gate.
    """

    patch_layers: float
    gates: FloatArray


class _NodeGroup(NamedTuple):
    """The `nodes` of one signature that have equal arguments to `compute_operation_exposure`."""

    signature: OperationSignature
    before: tuple[int, ...]
    after: tuple[int, ...]
    meets_y: bool
    nodes: IntArray


class _UniformGroup(NamedTuple):
    """Operations whose helpers are as exposed as their qubits: fan-outs, rotations and bridges.

    Attributes:
        nodes: The node of each operation.
        fractions: The exposed fraction of each operation.
        histogram: The sum of `fractions` for each number of crossing products.
    """

    nodes: IntArray
    fractions: FloatArray
    histogram: FloatArray


def _build_uniform_group(
    nodes: IntArray, fractions: FloatArray, crossings: IntArray
) -> _UniformGroup:
    histogram = np.bincount(crossings, fractions, MAX_CROSSINGS + 1).astype(np.float64)
    return _UniformGroup(nodes, fractions, histogram)


class ExposedGadgetCounter:
    """Groups the nodes of `flow` by their `exposure` once, and then counts for any timing."""

    def __init__(self, flow: Dataflow, exposure: WireExposure, measured: bool) -> None:
        self._flow = flow
        self._measured = measured
        self._exposure = exposure
        self._port_entry_fractions = compute_exposed_fraction(exposure.before)
        self._entry_fractions = self._sum_ports_by_node(self._port_entry_fractions)
        self._exit_fractions = self._sum_ports_by_node(compute_exposed_fraction(exposure.after))
        self._allocation_fractions = self._port_entry_fractions[flow.allocated_ports]
        # Nothing fails after an IDEAL barrier.
        barriers = np.flatnonzero(flow.get_node_mask("IDEAL"))
        self._is_noisy = np.arange(len(flow.nodes)) < barriers.min(initial=len(flow.nodes))

        self._groups: list[_NodeGroup] = []
        self._uniform_groups: dict[int, _UniformGroup] = {}
        self._unexposed_exits: dict[int, float] = {}
        for index, signature in enumerate(flow.signatures):
            if signature.gate in _UNIFORMLY_EXPOSED_GATES:
                self._add_uniform_group(index)
            elif signature.gate not in GADGETLESS_GATES:
                self._groups += self._iter_node_groups(index)
        histograms = [
            np.bincount(exposure.crossings[group.nodes], minlength=MAX_CROSSINGS + 1)
            for group in self._groups
        ]
        self._histograms = np.array(histograms, dtype=np.float64).reshape(-1, MAX_CROSSINGS + 1)

    def _sum_ports_by_node(self, port_values: FloatArray) -> FloatArray:
        sums = np.bincount(self._flow.ports.port_nodes, port_values, len(self._flow.nodes))
        return sums.astype(np.float64)

    def _add_uniform_group(self, signature_index: int) -> None:
        signature = self._flow.signatures[signature_index]
        all_nodes = self._flow.nodes_by_signature[signature_index]
        nodes = all_nodes[self._is_noisy[all_nodes]]
        if signature.gate in _ROTATIONS:  # their H gates expose both bases
            fractions = np.ones(len(nodes))
            unexposed = 1 - self._exit_fractions[all_nodes]
            self._unexposed_exits[signature_index] = float(unexposed.sum())
        else:
            sums = self._entry_fractions[nodes] + self._exit_fractions[nodes]
            fractions = sums / (2 * signature.qubit_count)
        crossings = self._exposure.crossings[nodes]
        self._uniform_groups[signature_index] = _build_uniform_group(nodes, fractions, crossings)

    def _iter_node_groups(self, signature_index: int) -> Iterator[_NodeGroup]:
        flow, exposure = self._flow, self._exposure
        signature = flow.signatures[signature_index]
        nodes = flow.nodes_by_signature[signature_index]
        ports = flow.get_signature_ports(signature_index)[self._is_noisy[nodes]]
        nodes = nodes[self._is_noisy[nodes]]
        bases = np.hstack([exposure.before[ports], exposure.after[ports]])
        meets_y = exposure.meets_y[nodes]
        keys = 2 * (bases @ 4 ** np.arange(2 * signature.qubit_count)) + meets_y
        for key, first in zip(*np.unique(keys, return_index=True), strict=True):
            before, after = map(tuple, bases[first].reshape(2, -1).tolist())
            yield _NodeGroup(signature, before, after, bool(meets_y[first]), nodes[keys == key])

    def count_exposure(
        self, timing: DataflowTiming, options: ScheduleOptions, allocation_layers: FloatArray
    ) -> ExposureTotals:
        """Return the totals. `allocation_layers` has the layer of each of `flow.allocations`."""
        patch_layers = self._count_layers_between_nodes(timing, allocation_layers)
        gate_counts: list[tuple[float, float, float]] = []
        for signature, before, after, meets_y, nodes in self._groups:
            exposure = compute_operation_exposure(
                signature, options, before, after, meets_y, self._measured
            )
            patch_layers += exposure.patch_layers * len(nodes)
            if exposure.waiting:
                patch_layers += exposure.waiting * timing.delay_array[nodes].sum()
            plain_cnots = exposure.cnots - exposure.cnots_in_y
            gate_counts.append((plain_cnots, exposure.s_gates, exposure.cnots_in_y))
        histograms = [self._histograms]
        for footprint, group, delays in self._iter_uniform_groups(timing):
            patch_layers += footprint.patch_layers * group.fractions.sum()
            if delays.any():
                patch_layers += footprint.late_patch_count * float(group.fractions @ delays)
            gate_counts.append((footprint.cnot_count, footprint.s_count, 0))
            histograms.append(group.histogram)
        # A rotation's qubit is fully exposed until it exits, whatever its exposure afterwards.
        for signature_index, unexposed in self._unexposed_exits.items():
            patch_layers += timing.footprints[signature_index].exit_layers[0] * unexposed
        counts = np.reshape(gate_counts, (-1, len(CrossedGates._fields)))
        return ExposureTotals(float(patch_layers), counts.T @ np.vstack(histograms))

    def _count_layers_between_nodes(
        self, timing: DataflowTiming, allocation_layers: FloatArray
    ) -> float:
        """Sum the wire segments, each from the start of one node to the start of the next."""
        last_layer = np.inf if timing.barrier_layer is None else timing.barrier_layer
        starts = np.minimum(timing.start_array, last_layer)
        allocation_sum = self._allocation_fractions @ np.minimum(allocation_layers, last_layer)
        start_sum = self._exit_fractions @ starts + allocation_sum
        return float(self._entry_fractions @ starts - start_sum)

    def _iter_uniform_groups(
        self, timing: DataflowTiming
    ) -> Iterator[tuple[ResourceFootprint, _UniformGroup, FloatArray]]:
        """Yield (footprint, group, delay of each operation), for the bridges too."""
        for signature_index, group in self._uniform_groups.items():
            yield timing.footprints[signature_index], group, timing.delay_array[group.nodes]
        if timing.bridges:
            nodes, ports = timing.bridge_array[:2].astype(np.int64)
            flow_ports = self._flow.ports
            fractions = self._port_entry_fractions[flow_ports.first_ports[nodes] + ports]
            wire_crossings = -(-self._exposure.crossings[nodes] // flow_ports.port_counts[nodes])
            group = _build_uniform_group(nodes, fractions * self._is_noisy[nodes], wire_crossings)
            yield BRIDGE_FOOTPRINT, group, timing.bridge_array[-1]
