"""Compute the longest dependency chains in a routine: of operations, rotations and reactions.

Each qubit and each measurement key has a *slot*, and a *clock* holds one time per slot.

A called routine is timed once. A forward pass gives the time at which each slot exits the routine,
and a backward pass the latest time at which each may enter without delaying any exit. A call shifts
that timetable as a whole, so depths through calls are upper bounds.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, groupby
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

from ftqc.programs.frame_dependencies import FRAME_DEPENDENCIES, FrameClocks
from ftqc.programs.program import Condition, Op
from ftqc.programs.routines import Routine, RoutineCall, sort_callees_first

_NO_DEADLINE = 10**400
"""The deadline of a slot that nothing waits for. It exceeds every valid count."""

type _Clocks = list[list[int]]
"""Times indexed by clock, then by slot: the qubits first, and then the keys. The last clock has the
latest times, and is the one that a condition reads."""


class RoutineDepths(NamedTuple):
    layer_depth: int
    rotation_depth: int
    reaction_depth: int


def compute_depths(program: Routine) -> RoutineDepths:
    """Return the layer, rotation and reaction depths of `program`."""
    outlines = _build_outlines(program)
    has_rotations = any("RZ" in routine.gate_counts for routine in outlines)
    layer_depth = _compute_depth(outlines, _OperationMetric())
    rotation_depth = _compute_depth(outlines, _OperationMetric("RZ")) if has_rotations else 0
    reaction_depth = _compute_depth(outlines, _ReactionMetric())
    return RoutineDepths(layer_depth, rotation_depth, reaction_depth)


def compute_routine_reaction_depth(program: Routine) -> int:
    return _compute_depth(_build_outlines(program), _ReactionMetric())


class _DepthMetric(Protocol):
    """What is counted along a dependency chain.

    `run_forward` advances `clocks` through `ops`, and `run_backward` propagates `deadlines` through
    them in reverse. Both update their argument in place.

    Attributes:
        clock_count: The number of clocks.
        key_latency: The cost of waiting for a measurement key.
    """

    clock_count: int
    key_latency: int

    def run_forward(self, ops: Sequence[Op], clocks: _Clocks, first_key_slot: int) -> None: ...

    def run_backward(self, ops: Sequence[Op], deadlines: _Clocks, first_key_slot: int) -> None: ...


def _list_key_slots(conditions: Iterable[Condition], first_key_slot: int) -> list[int]:
    """Return the slots of the keys that `conditions` read."""
    return [first_key_slot + key for condition in conditions for key in condition.bits]


def _count_reactions(op: Op) -> int:
    """Return the number of sequential reactions in `op`, which must have at least one."""
    return op.rotation.signature.reaction_count if op.gate == "CHAIN" else 1


def _swap_slots(clocks: _Clocks, first: int, second: int) -> None:
    for clock in clocks:
        clock[first], clock[second] = clock[second], clock[first]


class _OperationMetric:
    """Counts every operation, or only `counted_gate`. An operation waits for all its slots."""

    clock_count = 1
    key_latency = 0

    def __init__(self, counted_gate: str | None = None) -> None:
        self._counted_gate = counted_gate

    def run_forward(self, ops: Sequence[Op], clocks: _Clocks, first_key_slot: int) -> None:
        (clock,) = clocks
        counted_gate = self._counted_gate
        for op in ops:
            gate, qubits, bit, conditions, _, _ = op
            if gate == "SWAP" and not conditions:
                _swap_slots(clocks, *qubits)
                continue
            start = 0
            slots = (
                [*qubits, *_list_key_slots(conditions, first_key_slot)] if conditions else qubits
            )
            for slot in slots:
                if clock[slot] > start:
                    start = clock[slot]
            end = start + (counted_gate is None or gate == counted_gate)
            for qubit in qubits:
                clock[qubit] = end
            if bit is not None:
                clock[first_key_slot + bit] = max(clock[first_key_slot + bit], end)

    def run_backward(self, ops: Sequence[Op], deadlines: _Clocks, first_key_slot: int) -> None:
        (clock,) = deadlines
        counted_gate = self._counted_gate
        for op in reversed(ops):
            gate, qubits, bit, conditions, _, _ = op
            if gate == "SWAP" and not conditions:
                _swap_slots(deadlines, *qubits)
                continue
            end = _NO_DEADLINE if bit is None else clock[first_key_slot + bit]
            for qubit in qubits:
                if clock[qubit] < end:
                    end = clock[qubit]
            start = end - (counted_gate is None or gate == counted_gate)
            for qubit in qubits:
                clock[qubit] = start
            for key in _list_key_slots(conditions, first_key_slot) if conditions else ():
                clock[key] = min(clock[key], start)


class _ReactionMetric:
    """Counts waits for the decoder, by `FRAME_DEPENDENCIES`, on the clocks of `FrameClocks`."""

    clock_count = 2
    key_latency = 1

    def run_forward(self, ops: Sequence[Op], clocks: _Clocks, first_key_slot: int) -> None:
        x, z = clocks
        frames = FrameClocks(x, z, keys=[])
        for op in ops:
            gate, qubits, bit, conditions, _, _ = op
            dependency = FRAME_DEPENDENCIES[gate]
            for key in _list_key_slots(conditions, first_key_slot) if conditions else ():
                frames.add_correction(qubits, z[key] + 1, dependency.is_diagonal)
            if dependency.has_reaction:
                ready_time = frames.get_ready_time(dependency, qubits[dependency.read_ports])
                decided_time = ready_time + _count_reactions(op)
                frames.add_correction(
                    qubits[dependency.corrected_ports], decided_time, dependency.is_diagonal
                )
            elif dependency.full_frame_port is not None:
                frames.apply_hadamard(qubits[0])
            elif gate == "SWAP" and not conditions:
                _swap_slots(clocks, *qubits)
            elif len(qubits) == 2:
                frames.apply_two_qubit_gate(*qubits)
            if bit is not None:
                frames.add_correction([first_key_slot + bit], x[qubits[0]], is_diagonal=False)

    def run_backward(self, ops: Sequence[Op], deadlines: _Clocks, first_key_slot: int) -> None:
        x, z = deadlines

        def get_correction_deadline(slots: Sequence[int], is_diagonal: bool) -> int:
            deadline = z[slots[0]]  # for a few slots, a loop is several times faster than `min`
            for slot in slots:
                if z[slot] < deadline:
                    deadline = z[slot]
                if not is_diagonal and x[slot] < deadline:
                    deadline = x[slot]
            return deadline

        for op in reversed(ops):
            gate, qubits, bit, conditions, _, _ = op
            dependency = FRAME_DEPENDENCIES[gate]
            if bit is not None:
                key_deadline = get_correction_deadline([first_key_slot + bit], is_diagonal=False)
                x[qubits[0]] = min(x[qubits[0]], key_deadline)
            if dependency.has_reaction:
                corrected_qubits = qubits[dependency.corrected_ports]
                deadline = get_correction_deadline(corrected_qubits, dependency.is_diagonal)
                start = deadline - _count_reactions(op)
                required_clock = x if dependency.full_frame_port is None else z
                for qubit in qubits[dependency.read_ports]:
                    if required_clock[qubit] > start:
                        required_clock[qubit] = start
            elif dependency.full_frame_port is not None:
                x[qubits[0]] = z[qubits[0]] = get_correction_deadline(qubits, is_diagonal=False)
            elif gate == "SWAP" and not conditions:
                _swap_slots(deadlines, *qubits)
            elif len(qubits) == 2:
                first, second = qubits
                x[first] = x[second] = x[first] if x[first] < x[second] else x[second]
                z[first] = z[second] = z[first] if z[first] < z[second] else z[second]
            for key in _list_key_slots(conditions, first_key_slot) if conditions else ():
                z[key] = min(z[key], get_correction_deadline(qubits, dependency.is_diagonal) - 1)


class _RoutineOutline:
    """The structure of `routine` that all metrics use, given the `outlines` of its callees.

    Attributes:
        parts: The calls, and the sequences of operations between them, in order.
    """

    def __init__(self, routine: Routine, outlines: Mapping[Routine, _RoutineOutline]) -> None:
        self.first_key_slot = routine.num_qubits
        self.slot_count = routine.num_qubits + routine.key_count
        self.parts = _split_at_calls(routine)
        self._calls = [(call, outlines[call.routine]) for call in routine.calls]

    def _iter_op_fields(self, name: str) -> Iterator[Any]:
        """Yield the field `name` of each operation that is not a call."""
        sequences = (part for part in self.parts if not isinstance(part, RoutineCall))
        return map(attrgetter(name), chain.from_iterable(sequences))

    @cached_property
    def changed_slots(self) -> set[int]:
        """The slots that the routine changes."""
        slots = set(chain.from_iterable(self._iter_op_fields("qubits")))
        slots.update(self.first_key_slot + bit for bit in set(self._iter_op_fields("bit")) - {None})
        for call, callee in self._calls:
            caller_slots = _list_caller_slots(call, self.first_key_slot)
            slots.update([caller_slots[slot] for slot in callee.changed_slots])
        return slots

    @cached_property
    def used_slots(self) -> set[int]:
        """The slots that the routine reads or changes."""
        conditions = set(chain.from_iterable(self._iter_op_fields("conditions")))
        slots = self.changed_slots.union(_list_key_slots(conditions, self.first_key_slot))
        for call, callee in self._calls:
            caller_slots = _list_caller_slots(call, self.first_key_slot)
            slots.update([caller_slots[slot] for slot in callee.used_slots - callee.changed_slots])
            slots.update(_list_key_slots(call.conditions, self.first_key_slot))
        return slots


def _build_outlines(program: Routine) -> dict[Routine, _RoutineOutline]:
    """Return the outline of each routine of `program`, with callees before their callers."""
    outlines: dict[Routine, _RoutineOutline] = {}
    for routine in sort_callees_first(program):
        outlines[routine] = _RoutineOutline(routine, outlines)
    return outlines


class _Timetable(NamedTuple):
    """The timing of a called routine.

    Attributes:
        entry_times: The latest time at which each slot may enter.
        exit_times: The time at which each slot exits.
        used_slots: The slots that the routine reads or changes.
        changed_slots: The slots that the routine changes.
    """

    entry_times: _Clocks
    exit_times: _Clocks
    used_slots: set[int]
    changed_slots: set[int]

    def compute_last_start(self, repeat_count: int) -> int:
        """Return the start of the last of `repeat_count` repetitions, relative to the first."""
        if repeat_count == 1:
            return 0
        clocks = zip(self.entry_times, self.exit_times, strict=True)
        gaps = (
            exit_times[slot] - entry_times[slot]
            for entry_times, exit_times in clocks
            for slot in self.changed_slots
        )
        return (repeat_count - 1) * max(gaps, default=0)


type _Timetables = dict[Routine, _Timetable]


def _compute_depth(outlines: Mapping[Routine, _RoutineOutline], metric: _DepthMetric) -> int:
    """Return the depth of the last routine of `outlines`, which must be sorted callees first."""
    *callees, program = outlines
    timetables: _Timetables = {}
    for routine in callees:
        timetables[routine] = _build_timetable(outlines[routine], metric, timetables)
    return max(_compute_exit_times(outlines[program], metric, timetables)[-1], default=0)


def _list_caller_slots(call: RoutineCall, first_key_slot: int) -> list[int]:
    """Return the caller's slot for each slot of the routine that `call` runs."""
    return [*call.qubits, *(first_key_slot + key for key in call.keys)]


def _split_at_calls(routine: Routine) -> list[RoutineCall | Sequence[Op]]:
    """Return the calls of `routine` and the sequences of operations between them, in order."""
    parts: list[Any] = []
    for op_type, group in groupby(routine.ops, type):
        ops = list(group)
        parts += ops if op_type is RoutineCall else [ops]
    return parts


def _compute_exit_times(
    outline: _RoutineOutline, metric: _DepthMetric, timetables: _Timetables
) -> _Clocks:
    """Return the clocks at the end of the routine of `outline`, if all slots enter at time 0."""
    first_key_slot = outline.first_key_slot
    clocks = [[0] * outline.slot_count for _ in range(metric.clock_count)]
    for part in outline.parts:
        if isinstance(part, RoutineCall):
            _run_call_forward(part, timetables[part.routine], metric, clocks, first_key_slot)
        else:
            metric.run_forward(part, clocks, first_key_slot)
    return clocks


def _run_call_forward(
    call: RoutineCall,
    timetable: _Timetable,
    metric: _DepthMetric,
    clocks: _Clocks,
    first_key_slot: int,
) -> None:
    """Advance the caller's `clocks` through `call`, whose routine has `timetable`."""
    caller_slots = _list_caller_slots(call, first_key_slot)
    starts = [0]
    for clock, entry_times in zip(clocks, timetable.entry_times, strict=True):
        starts += [clock[caller_slots[slot]] - entry_times[slot] for slot in timetable.used_slots]
    starts += [
        clocks[-1][key] + metric.key_latency
        for key in _list_key_slots(call.conditions, first_key_slot)
    ]
    start = max(starts) + timetable.compute_last_start(call.repeat_count)
    for clock, exit_times in zip(clocks, timetable.exit_times, strict=True):
        for slot in timetable.changed_slots:
            clock[caller_slots[slot]] = start + exit_times[slot]


def _build_timetable(
    outline: _RoutineOutline, metric: _DepthMetric, timetables: _Timetables
) -> _Timetable:
    """Time the routine of `outline` forwards and backwards, given its callees' `timetables`."""
    first_key_slot, changed_slots = outline.first_key_slot, outline.changed_slots
    exit_times = _compute_exit_times(outline, metric, timetables)
    deadlines = [
        [time if slot in changed_slots else _NO_DEADLINE for slot, time in enumerate(clock)]
        for clock in exit_times
    ]
    for part in reversed(outline.parts):
        if isinstance(part, RoutineCall):
            _run_call_backward(part, timetables[part.routine], metric, deadlines, first_key_slot)
        else:
            metric.run_backward(part, deadlines, first_key_slot)
    return _Timetable(deadlines, exit_times, outline.used_slots, changed_slots)


def _run_call_backward(
    call: RoutineCall,
    timetable: _Timetable,
    metric: _DepthMetric,
    deadlines: _Clocks,
    first_key_slot: int,
) -> None:
    """Propagate the caller's `deadlines` back through `call`, whose routine has `timetable`."""
    caller_slots = _list_caller_slots(call, first_key_slot)
    changed_slots = timetable.changed_slots
    last_starts = [_NO_DEADLINE]
    for clock, exit_times in zip(deadlines, timetable.exit_times, strict=True):
        last_starts += [
            clock[caller_slots[slot]] - exit_times[slot] for slot in timetable.changed_slots
        ]
    start = min(last_starts) - timetable.compute_last_start(call.repeat_count)
    for clock, entry_times in zip(deadlines, timetable.entry_times, strict=True):
        for slot in timetable.used_slots:
            entry_deadline = start + entry_times[slot]
            clock[caller_slots[slot]] = (
                entry_deadline
                if slot in changed_slots
                else min(entry_deadline, clock[caller_slots[slot]])
            )
    for key in _list_key_slots(call.conditions, first_key_slot):
        deadlines[-1][key] = min(deadlines[-1][key], start - metric.key_latency)
