"""Inline the calls of a routine, wherever the growth in its size is bounded."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

from ftqc.programs.limits import raise_recursion_limit
from ftqc.programs.loop_detection import reroll_loop
from ftqc.programs.program import Condition, Op
from ftqc.programs.routines import UNCONDITIONAL_GATES, Routine, RoutineCall, sort_callees_first

_MAX_FLAT_PROGRAM_OPS = 20_000
_MAX_SMALL_BODY_OPS = 100
_UNROLLED_LOOP_OPS = 300
_MAX_SINGLE_USE_OPS = 2000
"""A larger routine is not inlined even if it is called once, and so gets its own placement."""
_INLINED_ROUTINES: WeakKeyDictionary[Routine, Routine] = WeakKeyDictionary()


def inline_calls(routine: Routine) -> Routine:
    """Return a routine with the same gates as `routine` in the same order, and fewer calls.

    A program of up to `_MAX_FLAT_PROGRAM_OPS` operations keeps no calls. In a larger one, small
    routines are inlined, as are medium-sized routines that are called once. A loop with a small
    body is unrolled to about `_UNROLLED_LOOP_OPS` operations per iteration. Consecutive equal
    calls, and loops that only contain a loop, become a single loop.
    """
    if routine not in _INLINED_ROUTINES:
        if RoutineCall not in map(type, routine.ops):
            return routine
        with raise_recursion_limit():
            program = _reroll_calls(routine)
            _INLINED_ROUTINES[routine] = _Inliner(program).inline_routine(program)
    return _INLINED_ROUTINES[routine]


def unroll_loop(body: Routine, repeat_count: int) -> Routine:
    """Return `repeat_count` iterations of `body` as one routine, inlined by `inline_calls`."""
    loop = _make_identity_call(body)._replace(repeat_count=repeat_count)
    return inline_calls(Routine(body.num_qubits, body.key_count, (loop,)))


def compute_max_unroll_count(body: Routine) -> int:
    """Return the largest `repeat_count` for which `unroll_loop` keeps no calls."""
    return _MAX_FLAT_PROGRAM_OPS // _count_unrolled_ops(sort_callees_first(body))[body]


def _reroll_calls(routine: Routine) -> Routine:
    """Return a large `routine` with a loop, if it mostly repeats one sequence that has a call."""
    if compute_max_unroll_count(routine):  # all calls will be inlined
        return routine
    rerolled = reroll_loop(routine)
    call_count, rerolled_call_count = (
        sum(isinstance(op, RoutineCall) for op in version.ops) for version in (routine, rerolled)
    )
    return rerolled if rerolled_call_count < call_count else routine


def _make_identity_call(routine: Routine) -> RoutineCall:
    return RoutineCall(routine, tuple(range(routine.num_qubits)), tuple(range(routine.key_count)))


def _count_unrolled_ops(calls_by_routine: dict[Routine, list[RoutineCall]]) -> dict[Routine, int]:
    """Return the size of each routine with all calls unrolled. Callees must precede callers."""
    sizes: dict[Routine, int] = {}
    for routine, calls in calls_by_routine.items():
        callee_op_count = sum(call.repeat_count * sizes[call.routine] for call in calls)
        sizes[routine] = max(1, len(routine.ops) - len(calls) + callee_op_count)
    return sizes


class _Inliner:
    """Inlines the routines of one `program`, and caches the results."""

    def __init__(self, program: Routine) -> None:
        calls_by_routine = sort_callees_first(program)
        self._unrolled_sizes = _count_unrolled_ops(calls_by_routine)
        self._call_site_counts = Counter(
            call.routine for calls in calls_by_routine.values() for call in calls
        )
        self._inlines_all = self._unrolled_sizes[program] <= _MAX_FLAT_PROGRAM_OPS
        self._cache: dict[tuple[Routine, int], Routine] = {}

    def inline_routine(self, routine: Routine, repeat_count: int = 1) -> Routine:
        """Return `repeat_count` repetitions of `routine` as one routine, with its calls inlined."""
        if (routine, repeat_count) not in self._cache:
            inlined = routine
            if repeat_count > 1 or RoutineCall in map(type, routine.ops):
                ops: list[Op | RoutineCall] = []
                rounding_error = self._splice_call(_make_identity_call(routine), repeat_count, ops)
                inlined = replace(routine, ops=tuple(ops), rounding_error=rounding_error)
            self._cache[routine, repeat_count] = inlined
        return self._cache[routine, repeat_count]

    def _splice_call(
        self, call: RoutineCall, repeat_count: int, ops: list[Op | RoutineCall]
    ) -> float:
        """Append the body of `call` to `ops` `repeat_count` times. Return the rounding error."""
        qubits, keys, call_conditions = call.qubits, call.keys, call.conditions
        rounding_error, first_index = call.routine.rounding_error, len(ops)
        remapped_ops: dict[int, Op] = {}
        for op in _merge_repeated_calls(call.routine.ops) if repeat_count else ():
            if (remapped_op := remapped_ops.get(id(op))) is not None:
                ops.append(remapped_op)
                continue
            op_qubits = tuple([qubits[qubit] for qubit in op.qubits])
            conditions = call_conditions
            if op.conditions:
                conditions += _renumber_conditions(op.conditions, keys)
            if isinstance(op, RoutineCall):
                op_keys = tuple(keys[key] for key in op.keys)
                nested_call = RoutineCall(
                    op.routine, op_qubits, op_keys, op.repeat_count, conditions
                )
                rounding_error += self._add_call(nested_call, ops)
            else:
                bit = None if op.bit is None else keys[op.bit]
                conditions = () if op.gate in UNCONDITIONAL_GATES else conditions
                remapped_ops[id(op)] = Op(
                    op.gate, op_qubits, bit, conditions, op.rotation, op.defers_corrections
                )
                ops.append(remapped_ops[id(op)])
        if repeat_count > 1:
            ops += ops[first_index:] * (repeat_count - 1)
        return rounding_error * repeat_count

    def _add_call(self, call: RoutineCall, ops: list[Op | RoutineCall]) -> float:
        """Append `call` to `ops`, inlined if eligible. Return the inlined rounding error."""
        size = self._unrolled_sizes[call.routine]
        is_single_use = call.repeat_count == 1 and self._call_site_counts[call.routine] == 1
        if self._inlines_all or (is_single_use and len(call.routine.ops) <= _MAX_SINGLE_USE_OPS):
            return self._splice_call(call, call.repeat_count, ops)
        match call.routine.ops:
            case [RoutineCall() as inner] if (
                call.repeat_count > 1 and not call.routine.rounding_error
            ):
                # A loop whose body is one call is collapsed into a loop over that callee.
                loop = inner._replace(repeat_count=inner.repeat_count * call.repeat_count)
                wrapper = replace(call.routine, ops=(loop,))
                return self._splice_call(call._replace(routine=wrapper), 1, ops)
        if size > _MAX_SMALL_BODY_OPS:
            ops.append(call._replace(routine=self.inline_routine(call.routine)))
            return 0.0
        unroll_factor = _UNROLLED_LOOP_OPS // size
        loop_count, remainder = 0, call.repeat_count
        if call.repeat_count > unroll_factor:
            loop_count, remainder = divmod(call.repeat_count, unroll_factor)
        if loop_count:
            body = self.inline_routine(call.routine, unroll_factor)
            ops.append(call._replace(routine=body, repeat_count=loop_count))
        return self._splice_call(call, remainder, ops)


def _merge_repeated_calls(ops: Sequence[Op | RoutineCall]) -> list[Op | RoutineCall]:
    """Return `ops` with each run of calls that differ only in `repeat_count` as one loop."""
    merged: list[Op | RoutineCall] = []
    for op in ops:
        if (
            isinstance(op, RoutineCall)
            and merged
            and isinstance(previous := merged[-1], RoutineCall)
            and previous._replace(repeat_count=op.repeat_count) == op
        ):
            merged[-1] = op._replace(repeat_count=previous.repeat_count + op.repeat_count)
        else:
            merged.append(op)
    return merged


def _renumber_conditions(
    conditions: tuple[Condition, ...], keys: Sequence[int]
) -> tuple[Condition, ...]:
    """Return `conditions` with each key replaced by its entry in `keys`."""
    return tuple(
        condition._replace(bits=tuple(keys[key] for key in condition.bits))
        for condition in conditions
    )
