"""A program of any size, with its subcircuits and loops kept as calls."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

from ftqc.programs.program import Condition, Op

UNCONDITIONAL_GATES = frozenset({"AND", "UNCOMPUTE", "R"})
"""Gates that ignore the conditions of a call. They act only on ancillas there, and are harmless if
the rest of the call is skipped."""


class RoutineCall(NamedTuple):
    """A call that runs a routine `repeat_count` times in a row.

    Attributes:
        routine: The callee.
        qubits: The caller's qubit for each qubit of the callee, ancillas included.
        keys: The caller's measurement key for each key of the callee.
        repeat_count: The number of repetitions, at least 1.
        conditions: The conditions on every gate of the callee, except `UNCONDITIONAL_GATES`.
    """

    routine: Routine
    qubits: tuple[int, ...]
    keys: tuple[int, ...] = ()
    repeat_count: int = 1
    conditions: tuple[Condition, ...] = ()


@dataclass(frozen=True, eq=False)
class Routine:
    """Operations and calls, in program order. Equal subcircuits share one routine.

    A routine records which measurements a gate depends on, but not the values that it requires. So
    a measurement's `bit` is the index of its key, which may be written many times, and a
    condition's `bits` are the keys that it reads.

    Attributes:
        num_qubits: The number of qubits, which are numbered from 0.
        key_count: The number of measurement keys written or read, which are numbered from 0.
        ops: The operations and calls.
        rounding_error: The error from rounding angles to multiples of pi/4, excluding callees.
        notes: For a whole program, notes for the user: the author's notes, and the gates that took
            a generic decomposition.
    """

    num_qubits: int
    key_count: int
    ops: tuple[Op | RoutineCall, ...]
    rounding_error: float = 0.0
    notes: tuple[str, ...] = ()

    @cached_property
    def calls(self) -> list[RoutineCall]:
        """The calls among `ops`. The list is shared, and must not be modified."""
        return [op for op in self.ops if type(op) is RoutineCall]

    @cached_property
    def gate_counts(self) -> dict[str, int]:
        """The number of `ops` with each gate that occurs, excluding callees."""
        op_counts = Counter(map(itemgetter(0), self.ops))
        return {gate: count for gate, count in op_counts.items() if isinstance(gate, str)}

    def __repr__(self) -> str:  # the default could be as long as the unrolled program
        return f"<Routine of {len(self.ops)} operations on {self.num_qubits} qubits>"


def sort_callees_first(program: Routine) -> dict[Routine, list[RoutineCall]]:
    """Map each distinct routine of `program` to its calls, with callees before their callers."""
    calls_by_routine: dict[Routine, list[RoutineCall]] = {}
    pending: list[tuple[Routine, list[RoutineCall] | None]] = [(program, None)]
    while pending:
        routine, calls = pending.pop()
        if calls is not None:
            calls_by_routine[routine] = calls
        elif routine not in calls_by_routine:
            calls = routine.calls
            pending += [(routine, calls), *((call.routine, None) for call in calls)]
    return calls_by_routine


def count_routine_runs(program: Routine) -> Counter[Routine]:
    """Return the number of times that each distinct routine of `program` runs."""
    run_counts = Counter({program: 1})
    for routine, calls in reversed(sort_callees_first(program).items()):
        for call in calls:
            run_counts[call.routine] += run_counts[routine] * call.repeat_count
    return run_counts


def count_gates(program: Routine) -> dict[str, Any]:
    """Return how often each gate of `program` runs, and under "ROUNDED" the rounding error."""
    gate_counts: dict[str, Any] = defaultdict(int)
    for routine, run_count in count_routine_runs(program).items():
        for gate, op_count in routine.gate_counts.items():
            gate_counts[gate] += run_count * op_count
        if routine.rounding_error:
            gate_counts["ROUNDED"] += min(run_count, 10**300) * routine.rounding_error
    return gate_counts
