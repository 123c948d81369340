"""Rebuild a program's routines from their steps and groups, and allocate the extra qubits."""

import math
from bisect import bisect_right, insort
from collections import Counter
from collections.abc import Callable, Sequence, Set
from dataclasses import replace
from typing import NamedTuple, cast

from ftqc.lowering.gate_sequences import EIGHTH_TURN_GATES, WireGate
from ftqc.lowering.rotations.adders import prepare_catalyst
from ftqc.lowering.rotations.group_patterns import (
    BoundPattern,
    GroupPattern,
    build_batch_pattern,
    build_ladder_pattern,
)
from ftqc.lowering.rotations.grouping import OrderedItem, ParityPhase, PhaseBatch, PhaseLadder
from ftqc.lowering.rotations.terms import OperationStep
from ftqc.programs.program import Gate, Op
from ftqc.programs.rotations import NO_ROTATION, Rotation
from ftqc.programs.routines import Routine, RoutineCall

_MAX_GROUP_OPERATIONS = 60_000
"""Above this many operations in distinct groups, an estimate reuses a batch for other angles."""
_CORRECTED_GATES = ("RZ", "AND")
_LARGE_BATCH_SIZE = 16
_WIDE_ROUND_FRACTION = 1 / 8
"""A round of a large batch's adders is wide if it has at least this many ANDs per summand."""


class RewrittenRoutine(NamedTuple):
    """A routine whose wires are its local qubits, then its catalysts, then ancillas.

    Attributes:
        routine: The rewritten routine.
        local_qubit_count: The number of wires before the catalysts.
        catalyst_angles: The angle of each catalyst. The whole program shares the catalysts.
        rotation_depth: The number of rotations and groups on the critical path.
    """

    routine: Routine
    local_qubit_count: int
    catalyst_angles: tuple[float, ...]
    rotation_depth: int


class _PendingCall(NamedTuple):
    """A call whose catalysts and ancillas have not been assigned yet."""

    callee: RewrittenRoutine
    call: RoutineCall
    is_inlined: bool = False


type _RoutinePart = Op | RoutineCall | ParityPhase | _PendingCall


class RoutineRewriter:
    """Rewrites the routines of one program, which must be passed with callees before callers.

    Args:
        catalysed_keys: The `batch_key`s of the batches that use catalysts.
        inline_groups: Whether the gates of each group are inlined instead of called.
        get_group_routine: `build_group_routine`, or a cached version of it.

    Attributes:
        is_exact: False once a batch stands in for one with another angle.
    """

    def __init__(
        self,
        catalysed_keys: Set[int | None],
        inline_groups: bool,
        get_group_routine: Callable[[GroupPattern, int], RewrittenRoutine],
    ) -> None:
        self.is_exact = True
        self._catalysed_keys = catalysed_keys
        self._inline_groups = inline_groups
        self._get_group_routine = get_group_routine
        self._rewritten: dict[Routine, RewrittenRoutine] = {}
        self._batch_angles: dict[int | None, float] = {}
        self._group_routines: dict[GroupPattern, RewrittenRoutine] = {}
        self._routines_by_shape: dict[GroupPattern, RewrittenRoutine] = {}
        self._group_op_count = 0

    def update_calls(self, routine: Routine) -> None:
        """Rewrite a `routine` that has no rotations itself, if any callee has been rewritten."""
        if any(call.routine in self._rewritten for call in routine.calls):
            steps = [OperationStep((op,), op.qubits, 0) for op in routine.ops]
            self.rewrite_routine(routine, steps, routine.num_qubits)

    def rewrite_routine(
        self, routine: Routine, items: Sequence[OrderedItem], local_qubit_count: int
    ) -> float:
        """Rebuild `routine` from `items`, which act on `local_qubit_count` wires.

        Returns:
            The error that the groups add to one run of `routine`.
        """
        parts: list[_RoutinePart] = []
        error = 0.0
        for item in items:
            if isinstance(item, ParityPhase):
                parts.append(item)
            elif not isinstance(item, OperationStep):
                bound = self._bind_pattern(item)
                callee = self._select_group_routine(bound.pattern, len(bound.qubits))
                group_call = RoutineCall(callee.routine, bound.qubits)
                parts.append(_PendingCall(callee, group_call, self._inline_groups))
                error += bound.error
            elif isinstance(call := item.ops[0], RoutineCall) and call.routine in self._rewritten:
                parts.append(_PendingCall(self._rewritten[call.routine], call))
            else:
                parts += item.ops
        pending_calls = (part for part in parts if isinstance(part, _PendingCall))
        catalyst_angles = tuple(
            sorted(
                {
                    angle
                    for pending_call in pending_calls
                    for angle in pending_call.callee.catalyst_angles
                }
            )
        )
        writer = _RoutineWriter(local_qubit_count, catalyst_angles)
        for part in parts:
            writer.add_part(part)
        rewritten = replace(routine, num_qubits=len(writer.depths), ops=tuple(writer.ops))
        self._rewritten[routine] = RewrittenRoutine(
            rewritten, local_qubit_count, catalyst_angles, max(writer.depths)
        )
        return error

    def finish_program(self, program: Routine) -> RewrittenRoutine:
        """Return the rewritten `program`, preceded by the preparation of its catalysts.

        The preparation runs only once, so it does not defer corrections, which saves helper
        patches.
        """
        rewritten = self._rewritten[program]
        preparations = (
            prepare_catalyst(angle, wire)
            for wire, angle in enumerate(rewritten.catalyst_angles, rewritten.local_qubit_count)
        )
        ops = [
            _to_op(wire_gate, defers_corrections=False)
            for sequence in preparations
            for wire_gate in sequence
        ]
        return rewritten._replace(
            routine=replace(rewritten.routine, ops=(*ops, *rewritten.routine.ops))
        )

    def _bind_pattern(self, group: PhaseBatch | PhaseLadder) -> BoundPattern:
        if isinstance(group, PhaseLadder):
            return build_ladder_pattern(group)
        first_phase = group.phases[0]
        angle = self._batch_angles.setdefault(first_phase.batch_key, abs(first_phase.residual))
        return build_batch_pattern(group, angle, first_phase.batch_key in self._catalysed_keys)

    def _select_group_routine(self, pattern: GroupPattern, qubit_count: int) -> RewrittenRoutine:
        """Return the routine of `pattern` on `qubit_count` qubits, or a stand-in for it."""
        if pattern in self._group_routines:
            return self._group_routines[pattern]
        shape = pattern if pattern.catalyst_count else pattern._replace(angle=0.0)
        is_over_limit = not self._inline_groups and self._group_op_count > _MAX_GROUP_OPERATIONS
        if is_over_limit and shape in self._routines_by_shape:
            self.is_exact = False
            return self._routines_by_shape[shape]
        rewritten = self._get_group_routine(pattern, qubit_count)
        self._group_op_count += len(rewritten.routine.ops)
        self._group_routines[pattern] = self._routines_by_shape[shape] = rewritten
        return rewritten


def build_group_routine(pattern: GroupPattern, qubit_count: int) -> RewrittenRoutine:
    """Return the routine of `pattern`, whose qubits are the first `qubit_count` wires."""
    ops = _build_group_ops(pattern, qubit_count)
    wire_count = 1 + max([wire for op in ops for wire in op.qubits])
    routine = Routine(wire_count, 0, tuple(ops))
    return RewrittenRoutine(routine, qubit_count, pattern.catalyst_angles, rotation_depth=1)


def _to_op(wire_gate: WireGate, defers_corrections: bool | None) -> Op:
    gate, wires, angle = wire_gate
    rotation = Rotation(angle) if gate == "RZ" else NO_ROTATION
    if gate not in _CORRECTED_GATES:
        defers_corrections = None
    return Op(cast(Gate, gate), wires, None, (), rotation, defers_corrections)


def _build_group_ops(pattern: GroupPattern, qubit_count: int) -> list[Op]:
    """Return the operations of `pattern` on `qubit_count` qubits.

    A whole large batch waits for its few rotations, so those always defer their corrections. Its
    wide first rounds of ANDs never do, since they would need more helper patches than the batch has
    patches. All other gates follow the schedule options.
    """
    sequence = pattern.build_gates(qubit_count)
    summand_count = len(pattern.summands)
    if summand_count < _LARGE_BATCH_SIZE:
        return [_to_op(wire_gate, None) for wire_gate in sequence]
    depths: Counter[int] = Counter()
    and_depths = []
    for gate, wires, _ in sequence:
        depth = max([depths[wire] for wire in wires]) + (gate == "AND")
        for wire in wires:
            depths[wire] = depth
        and_depths.append(depth if gate == "AND" else None)
    wide_depths = {
        depth
        for depth, and_count in Counter(and_depths).items()
        if and_count >= _WIDE_ROUND_FRACTION * summand_count
    }
    ops = []
    for wire_gate, and_depth in zip(sequence, and_depths, strict=True):
        defers_corrections = None
        if wire_gate.gate == "RZ":
            defers_corrections = True
        elif and_depth in wide_depths:
            defers_corrections = False
        ops.append(_to_op(wire_gate, defers_corrections))
    return ops


class _RoutineWriter:
    """Writes one routine, and reuses an ancilla only where that does not serialise parallel work.

    Attributes:
        ops: The operations written so far.
        depths: For each wire, the number of rotations and groups on the longest path to it.
    """

    def __init__(self, local_qubit_count: int, catalyst_angles: Sequence[float]) -> None:
        self.ops: list[Op | RoutineCall] = []
        self.depths = [0] * (local_qubit_count + len(catalyst_angles))
        self._catalyst_wires = {
            angle: wire for wire, angle in enumerate(catalyst_angles, local_qubit_count)
        }
        self._free_ancillas: list[tuple[int, int]] = []  # sorted (depth when freed, wire) pairs

    def add_part(self, part: _RoutinePart) -> None:
        if isinstance(part, ParityPhase):
            self._add_phase(part)
        elif isinstance(part, _PendingCall):
            self._add_call(part)
        else:
            self.ops.append(part)
            if len(part.qubits) > 1:
                self._advance_depths(part.qubits, 0)

    def _advance_depths(self, wires: Sequence[int], added_depth: int) -> None:
        """Set the depth of all `wires` to their maximum plus `added_depth`."""
        end_depth = max([self.depths[wire] for wire in wires]) + added_depth
        for wire in wires:
            self.depths[wire] = end_depth

    def _add_phase(self, phase: ParityPhase) -> None:
        """Write `phase` as a Z rotation between CNOTs that compute its parity on its last wire."""
        target_wires = phase.wires[-1:]
        if phase.residual:
            angle = math.remainder(phase.eighths * math.pi / 4 + phase.residual, math.tau)
            core = [Op("RZ", target_wires, None, (), Rotation(angle))]
        else:
            core = [Op(cast(Gate, gate), target_wires) for gate in EIGHTH_TURN_GATES[phase.eighths]]
        if len(phase.wires) == 1:
            self.ops += core
            self.depths[target_wires[0]] += bool(phase.residual)
        elif core:
            cnots = [Op("CX", (other, *target_wires)) for other in phase.wires[:-1]]
            self.ops += (*cnots, *core, *reversed(cnots))
            self._advance_depths(phase.wires, bool(phase.residual))

    def _add_call(self, pending_call: _PendingCall) -> None:
        """Assign catalysts and ancillas to `pending_call`, and write it or its inlined body."""
        callee, call, is_inlined = pending_call
        catalysts = [self._catalyst_wires[angle] for angle in callee.catalyst_angles]
        start_depth = max([self.depths[wire] for wire in (*call.qubits, *catalysts)])
        ancilla_count = callee.routine.num_qubits - len(call.qubits) - len(catalysts)
        ancillas = self._allocate_ancillas(ancilla_count, start_depth)
        # The ancillas of the callee's conditional rotations come before its catalysts.
        local_ancilla_count = callee.local_qubit_count - len(call.qubits)
        wires = (
            *call.qubits,
            *ancillas[:local_ancilla_count],
            *catalysts,
            *ancillas[local_ancilla_count:],
        )
        self._advance_depths(wires, call.repeat_count * callee.rotation_depth)
        for ancilla in ancillas:
            insort(self._free_ancillas, (self.depths[ancilla], ancilla))
        if not is_inlined:
            self.ops.append(call._replace(routine=callee.routine, qubits=wires))
            return
        for op in callee.routine.ops:
            self.ops.append(op._replace(qubits=tuple([wires[wire] for wire in op.qubits])))

    def _allocate_ancillas(self, ancilla_count: int, start_depth: int) -> list[int]:
        """Return `ancilla_count` wires: the latest freed by `start_depth`, and then new ones."""
        stop = bisect_right(self._free_ancillas, (start_depth, len(self.depths)))
        start = max(0, stop - ancilla_count)
        reused = sorted(ancilla for _, ancilla in self._free_ancillas[start:stop])
        del self._free_ancillas[start:stop]
        new_wires = range(len(self.depths), len(self.depths) + ancilla_count - len(reused))
        self.depths += [0] * len(new_wires)
        return [*reused, *new_wires]
