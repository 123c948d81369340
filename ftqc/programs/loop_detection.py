"""Find the loop that a flat program was unrolled from."""

from dataclasses import replace

import numpy as np

from ftqc.programs.routines import Routine, RoutineCall

_MIN_REPEAT_COUNT = 4
_MAX_CANDIDATE_PERIODS = 64
"""The number of periods to try. The candidates are the offsets at which the middle op recurs."""


def reroll_loop(routine: Routine) -> Routine:
    """Return `routine` with a loop, if repetitions of one sequence make up at least half of it.

    >>> from ftqc.programs.program import Op
    >>> step = (Op("H", (0,)), Op("T", (0,)), Op("T", (0,)))
    >>> first, loop = reroll_loop(Routine(1, 0, (Op("X", (0,)), *step * 9))).ops
    >>> loop.repeat_count, loop.routine.ops == step
    (9, True)
    """
    id_by_op: dict[object, int] = {}
    op_ids = np.array([id_by_op.setdefault(op, len(id_by_op)) for op in routine.ops])
    middle = len(op_ids) // 2
    periods = np.flatnonzero(op_ids[middle + 1 :] == op_ids[middle]) + 1
    for period in periods[:_MAX_CANDIDATE_PERIODS].tolist():
        mismatches = np.flatnonzero(op_ids[period:] != op_ids[:-period])
        start = int(mismatches[mismatches < middle].max(initial=-1)) + 1
        stop = int(mismatches[mismatches > middle].min(initial=len(op_ids) - period)) + period
        repeat_count = (stop - start) // period
        if repeat_count >= _MIN_REPEAT_COUNT and 2 * repeat_count * period >= len(op_ids):
            body = Routine(routine.num_qubits, routine.key_count, routine.ops[start:][:period])
            loop = RoutineCall(
                body, tuple(range(body.num_qubits)), tuple(range(body.key_count)), repeat_count
            )
            suffix = routine.ops[start + repeat_count * period :]
            return replace(routine, ops=(*routine.ops[:start], loop, *suffix))
    return routine
