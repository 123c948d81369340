"""Expand a timed program into parallel layers of gadgets on numbered patches."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple, cast

from ftqc.compiler.gadgets.circuits import PAULIS, PREPARATIONS, GadgetName
from ftqc.compiler.scheduling.chains import (
    ANCILLA_WIRE,
    CHOICE_BIT,
    FLIPPED_BIT,
    TWIRL_BIT,
    decompose_chain,
    decompose_fallback,
    get_chain_pace,
)
from ftqc.compiler.scheduling.dataflow import build_program_dataflow
from ftqc.compiler.scheduling.decompositions import (
    BRIDGE_SEQUENCE,
    GUARD_CONDITION,
    MEASUREMENT_GATES,
    RESULT_BIT,
    T_GATES,
    GadgetSequence,
    TimedOp,
    decompose_operation,
    decompose_t_gate,
)
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.timing import compute_timing
from ftqc.programs.program import Condition, Op, Program, RandomBit
from ftqc.programs.rotations import ChainMixture, Rotation
from ftqc.programs.routines import Routine

_VERBATIM_GATES = ("I", "M_COPY", "MX_COPY")
"""Gates that enter the logical program as written, which is simpler than their decomposition."""


class ScheduleStep(NamedTuple):
    """One gadget in a layer, or one Pauli of the frame.

    Attributes:
        name: The name of the gadget.
        patches: The patches that the step acts on, control first.
        outcome_index: For a measurement, its index among the schedule's outcomes, or None if the
            outcome is discarded.
        correction: For a teleportation's S gate, the T gate's index and the outcome that needs it.
        decision_index: For a classically controlled gate, its index in `Schedule.decisions`. An X
            measurement whose decision does not hold is made in Z.
        frame: The Paulis that come just before the step.
    """

    name: GadgetName
    patches: tuple[int, ...]
    outcome_index: int | None = None
    correction: tuple[int, int] | None = None
    decision_index: int | None = None
    frame: tuple[ScheduleStep, ...] = ()


class Branch(NamedTuple):
    """One path through a program's classical control, on which the circuit is Clifford.

    Attributes:
        teleport_outcomes: The decoded outcome of each T gate's teleportation.
        decisions: Whether each of `Schedule.decisions` holds.
    """

    teleport_outcomes: tuple[int, ...] = ()
    decisions: tuple[bool, ...] = ()

    def applies_step(self, step: ScheduleStep) -> bool:
        """Return whether this branch applies `step`.

        The patches of a skipped step idle, so that all branches have the same timing.
        """
        if step.decision_index is not None and not self.decisions[step.decision_index]:
            return False
        if step.correction is None:
            return True
        teleport_index, outcome = step.correction
        return self.teleport_outcomes[teleport_index] == outcome


class ScheduledFallback(NamedTuple):
    """The fallback of a rotation. In a run that takes it, every other patch stalls.

    Attributes:
        layer_index: The layer of the schedule before which the fallback is inserted.
        decision_index: The index of the fallback's condition in `Schedule.decisions`.
        probability: The probability that a run takes the fallback.
        layers: The steps of each layer of the fallback.
    """

    layer_index: int
    decision_index: int
    probability: float
    layers: tuple[tuple[ScheduleStep, ...], ...]


@dataclass(frozen=True)
class Schedule:
    """A program as layers of gadgets. A live patch without a step in a layer idles.

    Attributes:
        source: The input program.
        program: The decomposed program, with its helper qubits, in the order of `source`. Its bits
            are those of `source`, then `random_bit_count` random bits, which are unbiased except
            for its `rotation_bits`.
        layers: The steps of each layer, on disjoint patches, in a run that takes no fallback.
        patch_count: The maximum number of live patches, helpers included.
        patch_layers: The number of live patches, summed over the layers.
        teleport_count: The number of T gates whose corrections act on the data.
        decisions: The distinct conditions of the classically controlled gates.
        noisy_layer_count: The number of layers before the `IDEAL` barrier, or all if there is none.
        fallbacks: The fallbacks, in time order.
    """

    source: Program
    program: Program
    layers: tuple[tuple[ScheduleStep, ...], ...]
    patch_count: int
    patch_layers: int
    teleport_count: int
    decisions: tuple[tuple[Condition, ...], ...]
    noisy_layer_count: int
    fallbacks: tuple[ScheduledFallback, ...] = ()

    @property
    def random_bit_count(self) -> int:
        return len(self.program.bits) - len(self.source.bits)

    @property
    def outcome_count(self) -> int:
        """The number of logical outcomes: the bits of `program`, then one per teleportation."""
        return len(self.program.bits) + self.teleport_count

    @cached_property
    def branching_decisions(self) -> frozenset[int]:
        """The indices of the decisions that change a gadget, and not only the Pauli frame."""
        steps = (step for layer in self.layers for step in layer if step.name != "I")
        step_decisions = frozenset(
            step.decision_index for step in steps if step.decision_index is not None
        )
        return step_decisions | {fallback.decision_index for fallback in self.fallbacks}

    @property
    def has_reflections(self) -> bool:
        """Whether any layer has an H or a CZ gadget."""
        return any(step.name in ("H", "CZ") for layer in self.layers for step in layer)

    @property
    def has_feedback(self) -> bool:
        """Whether any gadget or Pauli frame update depends on a decoded result."""
        return bool(self.teleport_count or self.decisions)

    @property
    def has_branches(self) -> bool:
        """Whether runs can differ in their gadgets."""
        return bool(self.teleport_count or self.branching_decisions)

    def insert_fallbacks(self, branch: Branch) -> Schedule:
        """Return this schedule with the fallbacks that `branch` takes inserted into `layers`."""
        taken = [
            fallback for fallback in self.fallbacks if branch.decisions[fallback.decision_index]
        ]
        if not taken:
            return self
        layers = list(self.layers)
        for fallback in reversed(taken):
            layers[fallback.layer_index : fallback.layer_index] = fallback.layers
        added_noisy_count = sum(
            len(fallback.layers)
            for fallback in taken
            if fallback.layer_index <= self.noisy_layer_count
        )
        return replace(
            self,
            layers=tuple(layers),
            noisy_layer_count=self.noisy_layer_count + added_noisy_count,
            fallbacks=(),
        )


def convert_to_routine(program: Program) -> Routine:
    """Return `program` as a routine without calls, with one measurement key per bit."""
    return Routine(program.num_qubits, len(program.bits), program.ops)


def schedule_program(
    program: Program,
    options: ScheduleOptions = DEFAULT_SCHEDULE_OPTIONS,
    *,
    free_paulis: bool = True,
) -> Schedule:
    """Schedule `program`, with preparations as late and operations as early as `options` allow.

    Without `free_paulis`, each Pauli gate of `program` takes a layer.

    >>> schedule = schedule_program(Program(1, (Op("T", (0,)), Op("M", (0,), bit=0)), ("m",)))
    >>> [[step.name for step in layer] for layer in schedule.layers]
    [['R', 'MAGIC'], ['CX'], ['M'], ['S'], ['M']]
    """
    flow = build_program_dataflow(convert_to_routine(program), free_paulis)
    timing = compute_timing(flow, options)
    writer = _ScheduleWriter(program)
    bridges = defaultdict(list)
    for bridge in timing.bridges:
        bridges[bridge.node].append(bridge)
    for index, (signature_index, wires, op) in enumerate(flow.nodes):
        signature = flow.signatures[signature_index]
        start = timing.start_layers[index]
        for port, gadget in flow.allocations.get(index, ()):
            entry_layer = timing.get_entry_layer(index, signature_index, port)
            writer.prepare_patch(wires[port], entry_layer - 1, gadget)
        for _, port, layer, delay in bridges[index]:
            writer.write_bridge(wires[port], layer, delay)
        if signature.gate in ("RESET", "IDEAL"):
            writer.append_logical_op(op, wires)
            continue
        if signature.chain:
            pace = get_chain_pace(options, op.defers_corrections)
            writer.write_rotation(wires[0], op.rotation, pace, start)
            continue
        steps = decompose_operation(signature, options)
        if signature.gate == "I":  # or a Pauli that is not free
            step = ScheduleStep(op.gate, (writer.interval_by_wire[wires[0]],))
            writer.add_step(start, step, op.conditions)
        else:
            gadgets_only = signature.gate in (*_VERBATIM_GATES, "DISCARD")
            delay = timing.delays.get(index, 0)
            writer.write_sequence(steps, wires, op, start, delay, gadgets_only)
        if signature.gate in _VERBATIM_GATES:
            writer.append_logical_op(op, wires)
    return writer.build_schedule(timing.barrier_layer)


@dataclass
class _LiveInterval:
    """The layers in which one state occupies a patch, from `start` up to but excluding `end`."""

    start: int
    end: int


class _ScheduleWriter:
    """Writes each operation twice: as schedule steps, and as part of a logical program.

    Until `build_schedule` assigns patches, the `patches` of a step are indices of live intervals.
    `interval_by_wire` holds the current interval of each wire.
    """

    def __init__(self, source: Program) -> None:
        self._source = source
        self.interval_by_wire: dict[int, int] = {}
        self._live_intervals: list[_LiveInterval] = []
        self._steps: list[tuple[int, ScheduleStep]] = []
        self._frames: defaultdict[int, list[ScheduleStep]] = defaultdict(list)
        self._decisions: dict[tuple[Condition, ...], int] = {}
        self._teleport_count = 0
        self._ops: list[Op] = []
        self._qubit_by_wire = {wire: wire for wire in range(source.num_qubits)}
        self._free_qubits: list[int] = []
        self._qubit_count = source.num_qubits
        self._bit_count = len(source.bits)
        self._helper_wires = count(source.num_qubits)
        self._rotation_bits: list[RandomBit] = []
        self._fallbacks: list[ScheduledFallback] = []

    def append_logical_op(self, op: Op, wires: Sequence[int]) -> None:
        """Append `op` on `wires` to the logical program, and allocate a qubit for each new wire."""
        for wire in wires:
            if wire not in self._qubit_by_wire:
                qubit = self._free_qubits.pop() if self._free_qubits else self._qubit_count
                self._qubit_by_wire[wire] = qubit
                self._qubit_count = max(self._qubit_count, qubit + 1)
        self._ops.append(op._replace(qubits=tuple(self._qubit_by_wire[wire] for wire in wires)))
        if op.gate in PREPARATIONS:
            for wire in wires:
                self._frames.pop(wire, None)

    def prepare_patch(self, wire: int, layer: int, name: GadgetName) -> None:
        """Start a live interval for `wire`, with the preparation `name` in `layer`."""
        self.interval_by_wire[wire] = len(self._live_intervals)
        self._live_intervals.append(_LiveInterval(layer, layer + 1))
        self._steps.append((layer, ScheduleStep(name, (self.interval_by_wire[wire],))))

    def add_step(self, layer: int, step: ScheduleStep, conditions: tuple[Condition, ...]) -> None:
        """Add `step` to `layer` under `conditions`, and extend its live intervals."""
        self._steps.append((layer, step._replace(decision_index=self._intern_decision(conditions))))
        for interval in step.patches:
            self._live_intervals[interval].end = layer + 1

    def _intern_decision(self, conditions: tuple[Condition, ...]) -> int | None:
        """Return the index of `conditions` among the decisions, or None if there are none."""
        return self._decisions.setdefault(conditions, len(self._decisions)) if conditions else None

    def write_bridge(self, wire: int, layer: int, delay: int) -> None:
        """Write a bridge, so that from `layer` on, `wire` is the far half of a new Bell pair.

        The Bell measurement with the wire's old patch is delayed by `delay` layers.
        """
        wires = self.write_sequence(
            BRIDGE_SEQUENCE, (wire,), Op("I", ()), layer, delay, gadgets_only=False
        )
        far_half = wires[2]
        self._free_qubits.append(self._qubit_by_wire[wire])
        self.interval_by_wire[wire] = self.interval_by_wire.pop(far_half)
        self._qubit_by_wire[wire] = self._qubit_by_wire.pop(far_half)
        self._frames[wire] = self._frames.pop(far_half)

    def write_sequence(
        self,
        steps: GadgetSequence,
        data_wires: Sequence[int],
        source_op: Op,
        start: int,
        delay: int,
        gadgets_only: bool,
    ) -> dict[int, int]:
        """Write a decomposition, and return the map from its local wires to the program's wires.

        Args:
            steps: The decomposition.
            data_wires: The wires of the operation's qubits. Helpers get new wires.
            source_op: The operation that supplies `RESULT_BIT` and `GUARD_CONDITION`.
            start: The layer that the layers of `steps` are relative to.
            delay: The additional number of layers for the late steps.
            gadgets_only: Whether to omit `steps` from the logical program.
        """
        wires = defaultdict(self._helper_wires.__next__, enumerate(data_wires))
        first_bit = self._bit_count
        for local_op, layer, is_late in steps:
            qubits = tuple(wires[wire] for wire in local_op.qubits)
            bit = self._resolve_bit(local_op, source_op, first_bit)
            op = Op(local_op.gate, qubits, bit, _resolve_conditions(local_op, source_op, first_bit))
            if not gadgets_only:
                self.append_logical_op(op, qubits)
                releases_helper = op.gate in MEASUREMENT_GATES and qubits[0] not in data_wires
                if releases_helper:
                    self._free_qubits.append(self._qubit_by_wire.pop(qubits[0]))
            self._write_op(TimedOp(op, start + layer + (delay if is_late else 0)))
        return wires

    def write_rotation(self, wire: int, rotation: Rotation, pace: int | None, start: int) -> None:
        """Write the synthesised `rotation`, and any fallback of each of its two chains."""
        first_bit = self._bit_count
        steps = decompose_chain(rotation.signature, pace, rotation.mixture.chains)
        wires = self.write_sequence(steps, (wire,), Op("I", ()), start, 0, gadgets_only=False)
        flip_probabilities = [fallback.probability for fallback in rotation.fallbacks]
        self._add_rotation_bits(first_bit, rotation.mixture, flip_probabilities)
        trailing_paulis: list[ScheduleStep] = []
        for choice, (probability, mixture) in enumerate(rotation.list_weighted_fallbacks()):
            bits = (first_bit + CHOICE_BIT, first_bit + FLIPPED_BIT)
            condition = Condition(bits, (2 * choice + 1,))
            self._write_fallback(wire, wires[ANCILLA_WIRE], mixture, condition, probability)
            # The other fallback must not apply the Paulis that follow this one.
            trailing_paulis += self._frames.pop(wire, ())
        self._frames[wire] += trailing_paulis

    def _add_rotation_bits(
        self, first_bit: int, mixture: ChainMixture, flip_probabilities: Sequence[float] = ()
    ) -> None:
        """Record the two random bits of `mixture`, which start at `first_bit`.

        `flip_probabilities` holds the probability of a fallback after each chain, or is empty.
        """
        self._rotation_bits.append(
            RandomBit(first_bit + CHOICE_BIT, (mixture.probability, mixture.probability))
        )
        if flip_probabilities:
            self._rotation_bits.append(
                RandomBit(first_bit + FLIPPED_BIT, (flip_probabilities[0], flip_probabilities[1]))
            )
        else:
            self._rotation_bits.append(RandomBit(first_bit + TWIRL_BIT, (0.5, 0.5)))
        self._bit_count = max(self._bit_count, first_bit + TWIRL_BIT + 1)

    def _write_fallback(
        self,
        wire: int,
        ancilla_wire: int,
        mixture: ChainMixture,
        condition: Condition,
        probability: float,
    ) -> None:
        """Write the fallback `mixture` under `condition`, separately from the main layers.

        Its magic states reuse the patch that `ancilla_wire` occupied.
        """
        data_interval = self.interval_by_wire[wire]
        layer_index = self._live_intervals[data_interval].end
        first_step = len(self._steps)
        first_interval = len(self._live_intervals)
        first_bit = self._bit_count
        guard = Op("I", (), None, (condition,))
        self.write_sequence(decompose_fallback(mixture), (wire,), guard, 0, 0, gadgets_only=False)
        self._add_rotation_bits(first_bit, mixture)
        # Move the new steps out of the main layers.
        layer_count = self._live_intervals[data_interval].end
        layers: list[list[ScheduleStep]] = [[] for _ in range(layer_count)]
        for layer, step in self._steps[first_step:]:
            intervals = tuple(
                interval if interval == data_interval else self.interval_by_wire[ancilla_wire]
                for interval in step.patches
            )
            layers[layer].append(step._replace(patches=intervals, decision_index=None))
        del self._steps[first_step:], self._live_intervals[first_interval:]
        self._live_intervals[data_interval].end = layer_index
        decision_index = self._decisions[(condition,)]
        self._fallbacks.append(
            ScheduledFallback(layer_index, decision_index, probability, tuple(map(tuple, layers)))
        )

    def _resolve_bit(self, local_op: Op, source_op: Op, first_bit: int) -> int | None:
        """Return the program-wide index of the bit that `local_op` writes, and reserve it."""
        if local_op.bit is None:
            return None
        if local_op.bit == RESULT_BIT:
            return source_op.bit
        self._bit_count = max(self._bit_count, first_bit + local_op.bit + 1)
        return first_bit + local_op.bit

    def _write_op(self, timed_op: TimedOp) -> None:
        """Write `timed_op` as a frame update, as the gadgets of a T gate, or as one gadget."""
        op = timed_op.op
        if op.gate in PAULIS:
            decision_index = self._intern_decision(op.conditions)
            pauli = ScheduleStep(cast(GadgetName, op.gate), (), decision_index=decision_index)
            self._frames[op.qubits[0]].append(pauli)
        elif op.gate in T_GATES:
            magic, cnot, measure, correction_step = decompose_t_gate(
                timed_op, next(self._helper_wires)
            )
            self._write_gadget(magic)
            self._write_gadget(cnot)
            # Teleportation outcomes follow all the bits, whose count is not yet known. So the index
            # is stored complemented, and `build_schedule` resolves it.
            self._write_gadget(measure, outcome_index=~self._teleport_count)
            # Outcome 0 leaves T on the data and outcome 1 leaves T†; S or S† swaps the two.
            self._write_gadget(
                correction_step, correction=(self._teleport_count, int(op.gate == "T"))
            )
            self._teleport_count += 1
        else:
            self._write_gadget(timed_op, outcome_index=op.bit)

    def _write_gadget(
        self,
        timed_op: TimedOp,
        outcome_index: int | None = None,
        correction: tuple[int, int] | None = None,
    ) -> None:
        """Write one gadget, and attach the pending frame updates of its wires."""
        op = timed_op.op
        name = cast(GadgetName, "MX" if op.gate == "MXZ" else op.gate)
        if name in PREPARATIONS:
            for wire in op.qubits:
                self.prepare_patch(wire, timed_op.layer, name)
            return
        intervals = tuple(self.interval_by_wire[wire] for wire in op.qubits)
        frame = tuple(
            pauli._replace(patches=(interval,))
            for wire, interval in zip(op.qubits, intervals, strict=True)
            for pauli in self._frames.pop(wire, ())
        )
        step = ScheduleStep(name, intervals, outcome_index, correction, None, frame)
        self.add_step(timed_op.layer, step, op.conditions)

    def build_schedule(self, barrier_layer: int | None) -> Schedule:
        """Assign patches to the live intervals, and return the schedule, starting at layer 0."""
        patch_by_interval = _assign_patches(self._live_intervals)
        source = self._source
        first_layer = min((interval.start for interval in self._live_intervals), default=0)
        depth = max((interval.end for interval in self._live_intervals), default=0) - first_layer

        def resolve_indices(step: ScheduleStep) -> ScheduleStep:
            outcome_index = step.outcome_index
            if outcome_index is not None and outcome_index < 0:
                outcome_index = self._bit_count + ~outcome_index
            return step._replace(
                patches=tuple(patch_by_interval[interval] for interval in step.patches),
                outcome_index=outcome_index,
                frame=tuple(map(resolve_indices, step.frame)),
            )

        layers: list[list[ScheduleStep]] = [[] for _ in range(depth)]
        for layer, step in self._steps:
            layers[layer - first_layer].append(resolve_indices(step))
        fallbacks = [
            fallback._replace(
                layer_index=fallback.layer_index - first_layer,
                layers=tuple(tuple(map(resolve_indices, layer)) for layer in fallback.layers),
            )
            for fallback in self._fallbacks
        ]
        random_bit_names = (f"random{index}" for index in range(self._bit_count - len(source.bits)))
        bits = (*source.bits, *random_bit_names)
        return Schedule(
            source=source,
            program=replace(
                source,
                num_qubits=self._qubit_count,
                ops=tuple(self._ops),
                bits=bits,
                rotation_bits=tuple(self._rotation_bits),
            ),
            layers=tuple(map(tuple, layers)),
            patch_count=max(patch_by_interval, default=-1) + 1,
            patch_layers=sum(interval.end - interval.start for interval in self._live_intervals),
            teleport_count=self._teleport_count,
            decisions=tuple(self._decisions),
            noisy_layer_count=depth if barrier_layer is None else barrier_layer - first_layer,
            fallbacks=tuple(sorted(fallbacks)),
        )


def _resolve_conditions(local_op: Op, source_op: Op, first_bit: int) -> tuple[Condition, ...]:
    """Return the conditions of `local_op`, in terms of the bits of the whole program."""
    conditions: list[Condition] = []
    for condition in local_op.conditions:
        if condition == GUARD_CONDITION:
            conditions += source_op.conditions
        else:
            conditions.append(
                condition._replace(bits=tuple(first_bit + bit for bit in condition.bits))
            )
    return tuple(conditions)


def _assign_patches(intervals: list[_LiveInterval]) -> list[int]:
    """Return a patch for each of `intervals`: the lowest that is free when the interval starts."""
    patch_by_interval = [0] * len(intervals)
    busy_patches: list[tuple[int, int]] = []
    free_patches: list[int] = []
    for index, interval in sorted(enumerate(intervals), key=lambda pair: pair[1].start):
        while busy_patches and busy_patches[0][0] <= interval.start:
            heapq.heappush(free_patches, heapq.heappop(busy_patches)[1])
        patch_by_interval[index] = (
            heapq.heappop(free_patches) if free_patches else len(busy_patches)
        )
        heapq.heappush(busy_patches, (interval.end, patch_by_interval[index]))
    return patch_by_interval
