"""Compute the target layers of a bridged schedule.

Each decision gets the layer that its reaction depth allows at the chosen pace, as if Clifford gates
took no time. Each Clifford gate then gets a deadline from the first decision that depends on it.
These layers are only targets: `timing` makes any of them valid, by bridges and by delays.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.compiler.scheduling.timing_rules import TimingKind, TimingRule
from ftqc.programs.frame_dependencies import FrameClocks
from ftqc.programs.program import Op

_MAX_LAG_REACTIONS = 8
"""The number of reactions by which decisions that leave only Z corrections may lag the others."""
_MAX_LEAD_LAYERS = 8
"""A bridge cuts a chain of Clifford gates that would have to start over this many layers early."""
_RESULT_LATENCY_LAYERS = 4
"""The number of layers by which helpers and bridges may delay an operation's decoded result."""


class Deadlines(NamedTuple):
    """The target layers of nodes, keyed by node index.

    Attributes:
        decision_layers: The layer of each operation that needs a decoded result, or produces one.
        latest_layers: For each node that a decision depends on, the last layer that delays no
            decision.
    """

    decision_layers: dict[int, int]
    latest_layers: dict[int, int]


def compute_deadlines(
    flow: Dataflow,
    rules: Sequence[TimingRule],
    node_range: range,
    free_layers: Sequence[int],
    key_layers: Sequence[int],
    pace: int,
) -> Deadlines:
    """Return the deadlines of the nodes of `flow` in `node_range`, which must contain no call.

    Args:
        flow: The dataflow.
        rules: The timing rule of each signature.
        node_range: The indices of the nodes.
        free_layers: The layer from which each wire is free.
        key_layers: The layer from which each measurement key is known.
        pace: The number of layers per reaction.
    """
    pacer = _Pacer(flow, free_layers, key_layers, pace)
    pacer.pace_nodes(rules, node_range)
    latest_layers = _compute_latest_layers(flow, rules, node_range, pacer)
    return Deadlines(pacer.decision_layers, latest_layers)


class _Pacer:
    """Runs the frame clocks with `pace` layers per reaction, and none per Clifford gate.

    Attributes:
        decision_layers: As in `Deadlines`.
        frame_known_layers: For a two-qubit gate that follows decisions, the layer in which those
            decisions end.
    """

    def __init__(
        self, flow: Dataflow, free_layers: Sequence[int], key_layers: Sequence[int], pace: int
    ) -> None:
        self._flow = flow
        self._free_layers = free_layers
        self._pace = pace
        self._frames = FrameClocks(list(free_layers), list(free_layers), list(key_layers))
        self.decision_layers: dict[int, int] = {}
        self.frame_known_layers: dict[int, int] = {}

    def pace_nodes(self, rules: Sequence[TimingRule], node_range: range) -> None:
        """Advance the frame clocks through the nodes in `node_range`."""
        frames, free_layers = self._frames, self._free_layers
        nodes = self._flow.nodes
        for index in node_range:
            signature_index, wires, op = nodes[index]
            rule = rules[signature_index]
            if rule.kind is TimingKind.TWO_PATCH:
                first, second = wires
                frames.apply_two_qubit_gate(first, second)
                known_layer = frames.z[first]
                if known_layer > free_layers[first] and known_layer > free_layers[second]:
                    self.frame_known_layers[index] = known_layer
            elif rule.kind is TimingKind.HADAMARD:
                frames.apply_hadamard(wires[0])
            elif rule.kind is TimingKind.CONTROLLED_PAULI:
                decoded_layer = frames.get_decoded_time(op.conditions, 0)
                frames.add_correction(wires, decoded_layer, rule.dependency.is_diagonal)
            elif rule.kind is TimingKind.FAN_OUT:
                self._pace_fan_out(rule, wires)
            elif rule.kind is TimingKind.DECOMPOSED:
                self._pace_decomposed(index, rule, wires, op)

    def _pace_fan_out(self, rule: TimingRule, wires: Sequence[int]) -> None:
        """Advance through a fan-out. The control is not delayed, and the targets take one pace."""
        frames = self._frames
        start = frames.get_ready_time(rule.dependency, wires)
        frames.add_correction(wires, frames.get_full_frame_time(wires), is_diagonal=True)
        frames.add_correction(wires[:1], start, is_diagonal=False)
        frames.add_correction(wires[1:], start + self._pace, is_diagonal=False)

    def _pace_decomposed(self, index: int, rule: TimingRule, wires: Sequence[int], op: Op) -> None:
        """Advance through node `index`, and record its layer if it is a decision."""
        frames, dependency = self._frames, rule.dependency
        layer = frames.get_ready_time(dependency, wires)
        full_frame_layer = frames.get_full_frame_time(wires)
        if op.conditions:
            decoded_layer = frames.get_decoded_time(op.conditions, layer)
            layer = max(full_frame_layer if dependency.is_diagonal else layer, decoded_layer)
        if dependency.writes_bit and op.bit is not None:
            frames.keys[op.bit] = layer
            if op.bit in self._flow.keys_read:
                self.decision_layers[index] = layer
        if rule.has_feedback and rule.defers_corrections:
            self.decision_layers[index] = layer
            layer += self._pace
        elif rule.has_feedback:
            self.decision_layers[index] = layer + _RESULT_LATENCY_LAYERS
            layer += _RESULT_LATENCY_LAYERS + max(self._pace, *rule.footprint.exit_layers)
        frames.add_correction(wires, max(full_frame_layer, layer), is_diagonal=True)
        # Z corrections delay no T gate, but each keeps its helpers live, so their lag is limited.
        lag = _MAX_LAG_REACTIONS * self._pace if dependency.is_diagonal else 0
        frames.add_correction(wires, layer - lag, is_diagonal=False)


def _compute_latest_layers(
    flow: Dataflow, rules: Sequence[TimingRule], node_range: range, pacer: _Pacer
) -> dict[int, int]:
    """Return `Deadlines.latest_layers`, by propagating each wire's deadline backwards."""
    wire_deadlines: dict[int, int] = {}
    latest_layers: dict[int, int] = {}
    nodes, allocations, frame_known_layers = flow.nodes, flow.allocations, pacer.frame_known_layers
    for index in reversed(node_range):
        signature_index, wires, _ = nodes[index]
        rule = rules[signature_index]
        if rule.is_one_layer:
            first, last = wires[0], wires[-1]
            deadline, other_deadline = wire_deadlines.get(first), wire_deadlines.get(last)
            if deadline is None or (other_deadline is not None and other_deadline < deadline):
                deadline = other_deadline
            if deadline is None:
                continue
            layer = deadline - 1
            # A gate that would run long before its frame is known waits, and a bridge follows it.
            if frame_known_layers.get(index, deadline) >= deadline + _MAX_LEAD_LAYERS:
                layer = frame_known_layers[index]
            wire_deadlines[first] = wire_deadlines[last] = layer
        elif rule.kind > TimingKind.CONTROLLED_PAULI:
            decision_layer = pacer.decision_layers.get(index)
            start = _propagate_decomposed_deadline(wire_deadlines, wires, rule, decision_layer)
            if start is None:
                continue
            layer = start
        else:
            continue
        latest_layers[index] = layer
        if index in allocations:
            for port, _ in allocations[index]:
                wire_deadlines.pop(wires[port], None)
    return latest_layers


def _propagate_decomposed_deadline(
    wire_deadlines: dict[int, int],
    wires: Sequence[int],
    rule: TimingRule,
    decision_layer: int | None,
) -> int | None:
    """Return the latest start of a decomposed operation, and update `wire_deadlines`.

    The start is `decision_layer` if that is not None. Otherwise it follows from the deadlines of
    `wires`, and is None if they have none.
    """
    if rule.kind is TimingKind.FAN_OUT:  # its targets are too many to bridge
        for target in wires[1:]:
            wire_deadlines.pop(target, None)
        wires = wires[:1]
    layer = decision_layer
    if layer is None:
        exits = zip(wires, rule.footprint.exit_layers, strict=False)
        starts = (
            wire_deadlines[wire] - exit_layer
            for wire, exit_layer in exits
            if wire in wire_deadlines
        )
        layer = min(starts, default=None)
    if layer is None:
        return None
    entry_layers = rule.footprint.entry_layers
    for port, wire in enumerate(wires):
        if entry_layers[port] >= 0:
            wire_deadlines[wire] = layer + entry_layers[port]
        else:  # the decomposition prepares this patch
            wire_deadlines.pop(wire, None)
    return layer
