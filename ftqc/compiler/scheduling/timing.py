"""Assign each operation its layer. The compiler builds this timing, and the estimator costs it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from ftqc.compiler.scheduling.dataflow import Dataflow, build_callee_dataflow
from ftqc.compiler.scheduling.decompositions import LayerOffset
from ftqc.compiler.scheduling.footprints import BRIDGE_FOOTPRINT, ResourceFootprint, get_footprint
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.pacing import Deadlines, compute_deadlines
from ftqc.compiler.scheduling.timing_rules import (
    TimingKind,
    TimingRule,
    build_timing_rule,
)
from ftqc.programs.frame_dependencies import FrameClocks
from ftqc.programs.program import Op
from ftqc.programs.routines import RoutineCall
from ftqc.utils.arrays import FloatArray

_MIN_LAYER = -(10**9)
"""A layer before all real ones, for values that are known from the start."""


class CallSpan(NamedTuple):
    """The timing of a call, as a rigid block whose qubits enter and exit at their own layers.

    Attributes:
        entry_layers: For each port in use, the layer by which its qubit must be free and its frame
            known.
        exit_layers: For each port in use, the layer from which its qubit is free and its frame
            known.
        start_layer: The first layer, by which the keys that the call reads must be known.
        end_layer: The layer after the last one.
        key_layers: The layer from which each key that the call measures is known.
    """

    entry_layers: Mapping[int, int]
    exit_layers: Mapping[int, int]
    start_layer: int
    end_layer: int
    key_layers: Mapping[int, int]


type CallStartPolicy = Callable[[int, int], int]
"""Maps a call's node index and its earliest start layer to its actual start layer."""


class Bridge(NamedTuple):
    """A teleportation that lets `node` use the qubit at `port` in `layer`.

    The earlier gates of that qubit end `delay` layers after `layer`.
    """

    node: int
    port: int
    layer: int
    delay: int


@dataclass
class DataflowTiming:
    """The layers of all the nodes of a dataflow. Layers may be negative.

    Attributes:
        footprints: The footprint of each signature.
        start_layers: The layer of each node.
        delays: For the index of a node with delayed late gadgets, the delay in layers.
        bridges: The bridges, in node order.
        settled_layers: For each wire, the layer from which it is free and its frame is known.
        key_layers: For each key, the layer from which its last measurement is decoded.
        barrier_layer: The first noiseless layer, if there is an `IDEAL` barrier.
    """

    footprints: list[ResourceFootprint]
    start_layers: list[int] = field(default_factory=list)
    delays: dict[int, int] = field(default_factory=dict)
    bridges: list[Bridge] = field(default_factory=list)
    settled_layers: list[int] = field(default_factory=list)
    key_layers: list[int] = field(default_factory=list)
    barrier_layer: int | None = None

    @cached_property
    def start_array(self) -> FloatArray:
        return np.array(self.start_layers, dtype=np.float64)

    @cached_property
    def delay_array(self) -> FloatArray:
        delays = np.zeros(len(self.start_layers))
        delays[list(self.delays)] = list(self.delays.values())
        return delays

    @cached_property
    def bridge_array(self) -> FloatArray:
        """The fields of `Bridge` × `bridges`."""
        values = np.fromiter(chain.from_iterable(self.bridges), np.float64)
        return values.reshape(-1, len(Bridge._fields)).T

    def get_entry_layer(self, node: int, signature_index: int, port: int) -> int:
        """Return the layer in which `node` first needs the qubit at `port`."""
        footprint = self.footprints[signature_index]
        if port and footprint.has_late_targets:
            return self.start_layers[node] + self.delays[node]
        return self.start_layers[node] + footprint.entry_layers[port]


def compute_timing(
    flow: Dataflow,
    options: ScheduleOptions,
    call_spans: Mapping[int, CallSpan] | None = None,
    rotation_footprint: ResourceFootprint | None = None,
    choose_call_start: CallStartPolicy = lambda _node, layer: layer,
) -> DataflowTiming:
    """Start each node as early as its qubits allow or, in a bridged schedule, by its deadline.

    Args:
        flow: The dataflow to time.
        options: The schedule options.
        call_spans: The span of each `CALL` node, keyed by node index.
        rotation_footprint: The footprint of an `RZ` node.
        choose_call_start: Delays calls. By default, each starts as early as possible.
    """
    footprints = [
        rotation_footprint._replace(guard_offset=(0, False) if signature.is_guarded else None)
        if rotation_footprint and signature.gate == "RZ"
        else get_footprint(signature, options)
        for signature in flow.signatures
    ]
    assigner = _LayerAssigner(flow, options, footprints)
    # Calls and barriers split the nodes into ranges, and no bridge leaves its range.
    first_node = 0
    for index in np.flatnonzero(flow.get_node_mask("CALL", "IDEAL")).tolist():
        assigner.assign_nodes(range(first_node, index))
        _, wires, op = flow.nodes[index]
        if call_spans and index in call_spans:
            earliest_layer = assigner.compute_earliest_start(wires, op, call_spans[index])
            start_layer = choose_call_start(index, earliest_layer)
            assigner.assign_call(wires, op, call_spans[index], start_layer)
        else:
            assigner.assign_barrier()
        first_node = index + 1
    assigner.assign_nodes(range(first_node, len(flow.nodes)))
    return assigner.finish_timing()


def _wait_for_result(
    start: int, delay: int, offset: LayerOffset, known_layer: int
) -> tuple[int, int]:
    """Return an operation's `start` and `delay`, once its gadget at `offset` waits for a result.

    The result is known from `known_layer` on. A late gadget waits alone, on its helpers. Any other
    gadget delays the whole operation.
    """
    layer, is_late = offset
    if known_layer <= start + delay + layer:
        return start, delay
    return (start, known_layer - layer - start) if is_late else (known_layer - layer, delay)


class _LayerAssigner:
    """Tracks when each wire's patch is free and when its Pauli frame is known, node by node."""

    def __init__(
        self, flow: Dataflow, options: ScheduleOptions, footprints: list[ResourceFootprint]
    ) -> None:
        wire_count = len(flow.exit_wires)
        self._flow = flow
        self._options = options
        self._rules = [
            build_timing_rule(*pair) for pair in zip(flow.signatures, footprints, strict=True)
        ]
        self._timing = DataflowTiming(footprints, key_layers=[_MIN_LAYER] * flow.routine.key_count)
        self._free_layers = [0] * wire_count
        self._frames = FrameClocks(
            [_MIN_LAYER] * wire_count, [_MIN_LAYER] * wire_count, self._timing.key_layers
        )

    def finish_timing(self) -> DataflowTiming:
        self._timing.settled_layers = list(
            map(max, self._free_layers, self._frames.z, strict=False)
        )
        return self._timing

    def assign_nodes(self, node_range: range) -> None:
        """Assign a start layer to each node in `node_range`, which has no call or barrier."""
        free_layers, frames, start_layers = (
            self._free_layers,
            self._frames,
            self._timing.start_layers,
        )
        decision_layers, latest_layers = Deadlines({}, {})
        if self._options.is_bridged and node_range:
            pace = self._options.pace
            decision_layers, latest_layers = compute_deadlines(
                self._flow, self._rules, node_range, free_layers, frames.keys, pace
            )
        nodes, rules = self._flow.nodes, self._rules
        for index in node_range:
            signature_index, wires, op = nodes[index]
            rule = rules[signature_index]
            deadline = latest_layers.get(index) if latest_layers else None
            if rule.is_one_layer:  # the most common case, inlined for speed
                first, last = wires[0], wires[-1]
                layer = free_layers[first]
                if free_layers[last] > layer:
                    layer = free_layers[last]
                if deadline is not None and deadline < layer:
                    layer = deadline
                    self._add_bridges(index, wires, (0, 0), layer)
                free_layers[first] = free_layers[last] = layer + 1
                if rule.kind is TimingKind.TWO_PATCH:
                    frames.apply_two_qubit_gate(first, last)
                elif rule.kind is TimingKind.HADAMARD:
                    frames.apply_hadamard(first)
            elif rule.kind is TimingKind.DECOMPOSED:
                layer = self._assign_decomposed(
                    index, wires, op, rule, deadline, index in decision_layers
                )
            elif rule.kind is TimingKind.FAN_OUT:
                layer = self._assign_fan_out(index, wires, rule.footprint, deadline)
            else:  # the node only changes the frame
                layer = 0
                if op.conditions:
                    decoded_layer = frames.get_decoded_time(op.conditions, _MIN_LAYER)
                    frames.add_correction(wires, decoded_layer, rule.dependency.is_diagonal)
            start_layers.append(layer)

    def _add_bridges(
        self, index: int, wires: Sequence[int], entry_layers: Sequence[int], layer: int
    ) -> None:
        """Bridge each of `wires` that is not free in time for `layer`, unless its patch is new."""
        for port, wire in enumerate(wires):
            offset = entry_layers[port]
            delay = self._free_layers[wire] - (layer + offset)
            if delay <= 0 or offset < 0 or self._flow.first_uses[wire][0] == index:
                continue
            allocations = self._flow.allocations.get(index)
            if allocations and any(allocation.port == port for allocation in allocations):
                continue
            self._timing.bridges.append(Bridge(index, port, layer + offset, delay))
            # The Bell measurement's corrections are known only when the earlier gates have ended.
            joined_layer = self._free_layers[wire] + BRIDGE_FOOTPRINT.settled_layer
            self._frames.add_correction([wire], joined_layer, is_diagonal=False)

    def _assign_decomposed(
        self,
        index: int,
        wires: Sequence[int],
        op: Op,
        rule: TimingRule,
        deadline: int | None,
        is_pinned: bool,
    ) -> int:
        """Return the start layer of the decomposed node `index`, and advance its wires.

        If `is_pinned`, the node starts at `deadline` even if it could start earlier.
        """
        free_layers, frames, footprint = self._free_layers, self._frames, rule.footprint
        entry_layers, exit_layers = footprint.entry_layers, footprint.exit_layers
        layer = _MIN_LAYER
        for port, wire in enumerate(wires):
            if free_layers[wire] - entry_layers[port] > layer:
                layer = free_layers[wire] - entry_layers[port]
        if deadline is not None and deadline < layer:
            self._add_bridges(index, wires, entry_layers, deadline)
            layer = deadline
        elif deadline is not None and is_pinned:
            layer = deadline

        # A decomposition mixes the frames of all its qubits, even if the logical gate does not.
        known_layer = frames.get_ready_time(rule.dependency, wires)
        if rule.has_feedback:
            delay, decoded_layer = 0, _MIN_LAYER
            if op.conditions:
                decoded_layer = frames.get_decoded_time(op.conditions, _MIN_LAYER)
            if offset := footprint.guard_offset:
                layer, delay = _wait_for_result(layer, delay, offset, decoded_layer)
            if offset := footprint.frame_read_offset:
                layer, delay = _wait_for_result(layer, delay, offset, known_layer)
            if delay:
                self._timing.delays[index] = delay
            known_layer = max(known_layer, decoded_layer, layer + delay + footprint.settled_layer)
        elif rule.dependency.writes_bit and op.bit is not None:
            frames.keys[op.bit] = max(layer + footprint.settled_layer, known_layer)
        if len(wires) > 1:
            frames.add_correction(wires, frames.get_full_frame_time(wires), is_diagonal=True)
        frames.add_correction(wires, known_layer, rule.dependency.is_diagonal)
        for port, wire in enumerate(wires):
            free_layers[wire] = layer + exit_layers[port]
        return layer

    def _assign_fan_out(
        self, index: int, wires: Sequence[int], footprint: ResourceFootprint, deadline: int | None
    ) -> int:
        """Return the layer of the control's CNOT in a GHZ fan-out, and advance `wires`.

        The control does not wait. The late gadgets wait until the last target is free.
        """
        free_layers, frames = self._free_layers, self._frames
        control, targets = wires[0], wires[1:]
        layer = free_layers[control]
        if deadline is not None and deadline < layer:
            layer = deadline
            self._add_bridges(index, [control], (0,), layer)
        targets_start = max(layer, *[free_layers[target] for target in targets])
        if deadline is not None:  # the control's CNOT gains nothing from running earlier
            layer = max(layer, min(deadline, targets_start))
        self._timing.delays[index] = targets_start - layer

        # Joining the GHZ state leaves an X on the targets, and a Z on the control.
        joined_layer = max(frames.x[control], targets_start + footprint.settled_layer)
        control_layer = max(joined_layer, frames.get_full_frame_time(wires))
        frames.add_correction([control], control_layer, is_diagonal=True)
        frames.add_correction(targets, joined_layer, is_diagonal=False)
        free_layers[control] = layer + 1
        targets_end = targets_start + self._options.pace
        for target in targets:
            free_layers[target] = targets_end
        return layer

    def compute_earliest_start(
        self, wires: Sequence[int], call: RoutineCall, span: CallSpan
    ) -> int:
        """Return the earliest start of `call`: its wires are free, and frames and keys known."""
        free_layers, frames = self._free_layers, self._frames
        callee = build_callee_dataflow(call.routine)
        key_layers = [frames.keys[call.keys[key]] for key in callee.input_keys]
        decoded_layer = max([frames.get_decoded_time(call.conditions, _MIN_LAYER), *key_layers])
        start = decoded_layer - span.start_layer
        frame_layers = frames.z
        for port, entry_layer in span.entry_layers.items():  # no `max`: there may be thousands
            wire = wires[port]
            if free_layers[wire] - entry_layer > start:
                start = free_layers[wire] - entry_layer
            if frame_layers[wire] - entry_layer > start:
                start = frame_layers[wire] - entry_layer
        return start if span.entry_layers else max(0, start)

    def assign_call(
        self, wires: Sequence[int], call: RoutineCall, span: CallSpan, layer: int
    ) -> None:
        """Start `call` in `layer`, and advance its wires and keys by `span`."""
        free_layers, frames = self._free_layers, self._frames
        x_layers, z_layers = frames.x, frames.z
        for port, exit_layer in span.exit_layers.items():
            wire = wires[port]
            free_layers[wire] = x_layers[wire] = z_layers[wire] = layer + exit_layer
        for key, key_layer in span.key_layers.items():
            frames.keys[call.keys[key]] = layer + key_layer
        self._timing.start_layers.append(layer)

    def assign_barrier(self) -> None:
        """Block all wires until every earlier node has ended, plus one layer for preparations."""
        timing = self._timing
        ends = [0]
        for index, start in enumerate(timing.start_layers):
            signature_index, _, _ = self._flow.nodes[index]
            rule = self._rules[signature_index]
            ends.append(start + timing.delays.get(index, 0) + rule.footprint.settled_layer)
            if not rule.dependency.writes_bit:
                ends += [start + exit_layer for exit_layer in rule.footprint.exit_layers]
        timing.barrier_layer = max(ends)
        timing.start_layers.append(timing.barrier_layer)
        self._free_layers[:] = [timing.barrier_layer + 1] * len(self._free_layers)
