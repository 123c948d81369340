"""Record the costs of the nodes of one timed routine, excluding the contents of its calls."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.compiler.scheduling.decompositions import MIN_TREE_TARGETS, count_tree_levels
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.timing import CallSpan, DataflowTiming
from ftqc.costing.exposed_gadgets import GADGETLESS_GATES, ExposedGadgetCounter
from ftqc.costing.fallback_stalls import compute_fallback_stalls
from ftqc.costing.operation_events import (
    ALLOCATION_CHANGES,
    BRIDGE_CHANGES,
    get_operation_events,
    tabulate_events,
)
from ftqc.costing.placement import compute_max_hops
from ftqc.costing.profiles import (
    DEMAND,
    MOVE,
    ResourceProfile,
)
from ftqc.costing.recording import RETURNS, ProfileRecorder
from ftqc.costing.structure import StructureAnalysis, get_structure_analysis
from ftqc.utils.arrays import FloatArray

_MAX_DETAILED_CHAINS = 2000
"""A routine with more chains is recorded with their `average_footprint`."""


@dataclass(frozen=True)
class AdditiveCosts:
    """The costs that add up over calls and repetitions.

    Attributes:
        exposed_layers: `ExposureTotals.patch_layers`.
        exposed_gates: `ExposureTotals.gates`.
        states: The numbers of T states and CCZ states.
        busy_moves: The sum, over the states, of the square root of the longest move in the layer
            that consumes the state.
        bridges: The number of bridges.
        stalls: The `FallbackStalls` of the rotations.
    """

    exposed_layers: float
    exposed_gates: FloatArray
    states: FloatArray
    busy_moves: float
    bridges: float
    stalls: FloatArray

    def add_scaled(self, other: AdditiveCosts, times: float) -> AdditiveCosts:
        return AdditiveCosts(
            **{key: value + times * vars(other)[key] for key, value in vars(self).items()}
        )


@dataclass(frozen=True)
class RoutineAnalysis:
    """The properties of a routine that do not depend on the `ScheduleOptions`."""

    flow: Dataflow
    measured: bool = True
    _max_hops: dict[tuple[int, int], FloatArray] = field(default_factory=dict, compare=False)

    @cached_property
    def structure(self) -> StructureAnalysis:
        return get_structure_analysis(self.flow, self.measured)

    @cached_property
    def exposed(self) -> ExposedGadgetCounter:
        return ExposedGadgetCounter(self.flow, self.structure.exposure, self.measured)

    @cached_property
    def stalls(self) -> FloatArray:
        return compute_fallback_stalls(self.flow)

    def get_max_hops(self, signature_index: int, stride: int) -> FloatArray:
        """Return `compute_max_hops` at `stride`, for the fan-outs with `signature_index`."""
        key = signature_index, stride
        if key not in self._max_hops:
            wires = self.flow.ports.wires[self.flow.get_signature_ports(signature_index)]
            paths = self.structure.placement.get_fan_out_paths(wires)
            self._max_hops[key] = compute_max_hops(paths, stride)
        return self._max_hops[key]


class LocalCostRecorder:
    """Records the nodes of one timed routine, excluding the contents of its calls."""

    def __init__(
        self,
        analysis: RoutineAnalysis,
        timing: DataflowTiming,
        options: ScheduleOptions,
        call_spans: Mapping[int, CallSpan],
    ) -> None:
        self._analysis = analysis
        self._timing = timing
        self._options = options
        self._call_spans = call_spans
        self._states = np.zeros(2)
        self.recorder = ProfileRecorder()
        flow = analysis.flow
        averages_chains = bool(flow.get_node_mask("CHAIN").sum() > _MAX_DETAILED_CHAINS)
        for signature_index, signature in enumerate(flow.signatures):
            if signature.gate not in GADGETLESS_GATES:
                self._record_operations(signature_index, averages_chains)
        if timing.bridges:
            _, _, layers, delays = timing.bridge_array
            self.recorder.record_changes(BRIDGE_CHANGES, layers, delays)
        self._record_call_moves()
        allocation_layers = [
            self._get_first_use_layer(node, port) - 1
            for node, allocations in flow.allocations.items()
            for port, _ in allocations
        ]
        self._allocation_layers = layers = np.array(allocation_layers, dtype=np.float64)
        self.recorder.record_changes(ALLOCATION_CHANGES, layers, np.zeros(len(layers)))

    def _get_first_use_layer(self, node: int, port: int) -> int:
        """Return the layer in which `node` first needs the qubit at `port`."""
        if span := self._call_spans.get(node):
            return self._timing.start_layers[node] + span.entry_layers.get(port, 0)
        signature_index, _, _ = self._analysis.flow.nodes[node]
        return self._timing.get_entry_layer(node, signature_index, port)

    def _record_operations(self, signature_index: int, averages_chains: bool) -> None:
        """Record all the nodes with `signature_index`."""
        flow, timing, options = self._analysis.flow, self._timing, self._options
        signature = flow.signatures[signature_index]
        if signature.gate == "RZ":  # the caller of `compute_timing` supplies this footprint
            changes, moves, states = tabulate_events("RZ", timing.footprints[signature_index])
        else:
            changes, moves, states = get_operation_events(signature, options, averages_chains)
        nodes = flow.nodes_by_signature[signature_index]
        starts, delays = timing.start_array[nodes], timing.delay_array[nodes]
        self.recorder.record_changes(changes, starts, delays)
        self._states += states * len(nodes)
        is_wide = signature.qubit_count > MIN_TREE_TARGETS
        if signature.gate == "FANOUT" and (options.is_bridged or is_wide):
            self._record_fan_out_moves(signature_index, starts + delays)
        elif len(moves.rows):
            is_adjacent = moves.amounts[:, np.newaxis]
            lengths = np.where(is_adjacent, 1, self._analysis.structure.spans[nodes])
            self.recorder.record_moves(moves.rows, moves.resolve_layers(starts, delays), lengths)

    def _record_fan_out_moves(self, signature_index: int, starts: FloatArray) -> None:
        """Record the moves of GHZ or tree fan-outs, whose targets are used from `starts` on."""
        options = self._options
        if options.is_bridged:  # each helper moves to its next target, and finally to its link
            strides = [2] * options.pace + [2 * options.pace]
        else:
            qubit_count = self._analysis.flow.signatures[signature_index].qubit_count
            strides = [2**level for level in range(count_tree_levels(qubit_count - 1))]
            strides = [*strides, qubit_count, *strides[::-1]]
        flags = np.full(len(strides), 0 if options.is_bridged else RETURNS)
        layers = starts + np.arange(len(strides))[:, np.newaxis]
        hops = [self._analysis.get_max_hops(signature_index, stride) for stride in strides]
        self.recorder.record_moves(flags, layers, np.array(hops))

    def _record_call_moves(self) -> None:
        """Record the moves into and out of each callee's placement."""
        spans = {
            node: (span.start_layer, span.end_layer - 1)
            for node, span in self._call_spans.items()
            if span.start_layer < span.end_layer
        }
        if spans:
            nodes = np.array(list(spans))
            offsets = np.array(list(spans.values()), dtype=np.float64).T
            layers = self._timing.start_array[nodes] + offsets
            lengths = self._analysis.structure.spans[np.stack([nodes, nodes])]
            self.recorder.record_moves(np.zeros(2, dtype=np.int64), layers, lengths)

    def compute_totals(self, profile: ResourceProfile) -> AdditiveCosts:
        """Return the costs of the recorded nodes, whose `profile` has its final moves."""
        exposure = self._analysis.exposed.count_exposure(
            self._timing, self._options, self._allocation_layers
        )
        states_per_layer = profile.rows[DEMAND:].sum(axis=0)
        return AdditiveCosts(
            exposed_layers=exposure.patch_layers,
            exposed_gates=exposure.gates,
            states=self._states,
            busy_moves=float(states_per_layer * profile.rows[MOVE] @ profile.widths),
            bridges=len(self._timing.bridges),
            stalls=self._analysis.stalls,
        )

    def compute_span(self, profile: ResourceProfile) -> CallSpan:
        """Return the span of the routine as a callee, given the `profile` of its nodes."""
        flow, timing = self._analysis.flow, self._timing
        is_empty = not profile.rows.any() and not flow.get_node_mask("I").any()
        start, end = (0, 0) if is_empty else map(int, profile.edges[[0, -1]])
        entries = {
            wire: self._get_first_use_layer(node, port)
            for wire, (node, port) in flow.first_uses.items()
        }
        exits = {wire: timing.settled_layers[wire] for wire in entries}
        unused = dict.fromkeys(flow.shared_wires - entries.keys(), start)
        key_layers = {key: layer for key, layer in enumerate(timing.key_layers) if layer >= start}
        return CallSpan(entries | unused, exits | unused, start, end, key_layers)
