"""Attach the angles to a program's `RZ` gates. Routines omit them so that more are equal."""

from dataclasses import replace
from functools import cache

from ftqc.lowering.blocks import RoutineBlock
from ftqc.programs.inlining import inline_calls
from ftqc.programs.loop_detection import reroll_loop
from ftqc.programs.program import Op
from ftqc.programs.rotations import Rotation
from ftqc.programs.routines import Routine, RoutineCall, sort_callees_first

_LOOP_SEARCH_THRESHOLD = 50_000
"""A routine with more operations than this is searched for a loop."""


def attach_angles(program: RoutineBlock) -> Routine:
    """Return the routine of `program` with the angle of each `RZ`.

    Calls are inlined as far as the compiler inlines them, so that their rotations can merge.
    """
    routines_with_rotations: set[Routine] = set()
    for routine, calls in sort_callees_first(program.routine).items():
        calls_rotations = any(call.routine in routines_with_rotations for call in calls)
        if calls_rotations or "RZ" in routine.gate_counts:
            routines_with_rotations.add(routine)
    shared_routines: dict[tuple[Routine, tuple[object, ...]], Routine] = {}
    get_rotation = cache(Rotation)

    @cache
    def fill_angles(block: RoutineBlock) -> Routine:
        if block.routine not in routines_with_rotations:
            return block.routine
        ops = list(block.routine.ops)
        angles_and_callees: list[object] = []
        for index, details in block.details.items():
            op = ops[index]
            if isinstance(op, RoutineCall) and details.block:
                callee = fill_angles(details.block)
                angles_and_callees.append(callee)
                ops[index] = op._replace(routine=callee)
            elif op[0] == "RZ":
                angles_and_callees.append(details.angle)
                ops[index] = Op("RZ", op.qubits, None, op.conditions, get_rotation(details.angle))
        routine = replace(block.routine, ops=tuple(ops))
        return shared_routines.setdefault((block.routine, tuple(angles_and_callees)), routine)

    @cache
    def inline_recursively(routine: Routine) -> Routine:
        body = inline_calls(routine)
        if len(body.ops) > _LOOP_SEARCH_THRESHOLD:
            body = inline_calls(reroll_loop(body))
        if not body.calls:
            return body
        ops = (
            op._replace(routine=inline_recursively(op.routine))
            if isinstance(op, RoutineCall)
            else op
            for op in body.ops
        )
        return replace(body, ops=tuple(ops))

    return inline_recursively(fill_angles(program))
