"""Count a program's gates and depths without unrolling it."""

from ftqc.programs.counts import CliffordCounts, LogicalCounts
from ftqc.programs.depths import compute_depths
from ftqc.programs.inlining import inline_calls
from ftqc.programs.routines import Routine, count_gates
from ftqc.utils.messages import InputError


def compute_logical_counts(program: Routine) -> LogicalCounts:
    """Return the gate counts and depths of `program` as written.

    The depths are exact if `inline_calls` removes every call, and upper bounds otherwise.

    >>> from ftqc.programs.program import Op
    >>> from ftqc.programs.routines import RoutineCall
    >>> body = Routine(1, 0, (Op("T", (0,)),))
    >>> loop = RoutineCall(body, (0,), repeat_count=10**12)
    >>> compute_logical_counts(Routine(1, 0, (loop,))).t_count
    1000000000000
    """
    routine = inline_calls(program)
    if not routine.num_qubits:
        raise InputError("the program has no qubits")
    gate_counts, depths = count_gates(routine), compute_depths(routine)
    reaction_depth = min(depths.reaction_depth, depths.layer_depth)

    def sum_counts(*names: str) -> int:
        return sum(gate_counts[name] for name in names)

    return LogicalCounts(
        qubits=routine.num_qubits,
        t_count=sum_counts("T", "T_DAG"),
        toffoli_count=sum_counts("CCZ", "AND"),
        rotation_count=sum_counts("RZ"),
        measurement_count=sum_counts("M", "MX"),
        reaction_depth=reaction_depth,
        rotation_depth=min(depths.rotation_depth, reaction_depth, gate_counts["RZ"]),
        depth=depths.layer_depth,
        cliffords=CliffordCounts(
            cnot=sum_counts("CX", "CZ"),
            h=sum_counts("H"),
            s=sum_counts("S", "S_DAG"),
            pauli=sum_counts("I", "X", "Y", "Z"),
            reset=sum_counts("R", "RX"),
        ),
        rounding_error=float(gate_counts["ROUNDED"]),
        assumptions=routine.notes,
    )
