"""Building blocks of the algorithms: AND gates, loops, and circuits in operation order."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import cirq

from ftqc.lowering.operations import AND_TAG, UNCOMPUTE_TAG
from ftqc.lowering.qubit_order import compute_subcircuit_qubits

type Register = Sequence[cirq.Qid]


class CircuitOperation(cirq.CircuitOperation):
    """A `cirq.CircuitOperation` whose `qubits` are not sorted again for each call and each access.

    It has the name and JSON namespace of its base class, so that Cirq serialises it as one.
    """

    @cached_property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return compute_subcircuit_qubits(self)

    @classmethod
    def _json_namespace_(cls) -> str:
        return ""


def compute_and(a: cirq.Qid, b: cirq.Qid, target: cirq.Qid) -> cirq.Operation:
    """Return a Toffoli onto a `target` in |0>, which consumes one magic state."""
    return cirq.TaggedOperation(cirq.CCX(a, b, target), AND_TAG)


def uncompute_and(a: cirq.Qid, b: cirq.Qid, target: cirq.Qid) -> cirq.Operation:
    """Return the inverse of `compute_and`: an X measurement and a conditional CZ."""
    return cirq.TaggedOperation(cirq.CCX(a, b, target), UNCOMPUTE_TAG)


def invert_operations(ops: Iterable[cirq.Operation]) -> list[cirq.Operation]:
    """Return the inverse of `ops`, which are NOTs, CNOTs, Toffolis, ANDs and uncomputations."""
    inverse_by_tags = {(AND_TAG,): uncompute_and, (UNCOMPUTE_TAG,): compute_and}
    inverses = [inverse_by_tags[op.tags](*op.qubits) if op.tags else op for op in ops]  # type: ignore[index]
    return inverses[::-1]


def build_sequential_circuit(ops: Iterable[cirq.Operation | cirq.Moment]) -> cirq.FrozenCircuit:
    """Return a circuit with one moment for each of `ops`, which may already be moments.

    Packing moments is slow, and unnecessary because the compiler schedules the operations. All
    occurrences of one operation object share a moment.
    """
    ops = list(ops)
    moments_by_id = {
        op_id: op if isinstance(op, cirq.Moment) else cirq.Moment.from_ops(op)
        for op_id, op in {id(op): op for op in ops}.items()
    }
    return cirq.FrozenCircuit.from_moments(*[moments_by_id[id(op)] for op in ops])


def keep_live(qubits: Register) -> list[cirq.Operation]:
    """Return identities for a loop body, so that `qubits` keep their patches in every iteration.

    The scheduler allocates a patch at a qubit's first gate and frees it after the last. A stand-in
    that skips the gates on a qubit would otherwise lend that patch to other qubits.
    """
    return cirq.I.on_each(qubits)


def build_loop(circuit: cirq.FrozenCircuit, repeat_count: int = 1) -> cirq.Operation:
    """Return `repeat_count` iterations of `circuit`, which share their measurement keys."""
    return CircuitOperation(circuit, repetitions=repeat_count, use_repetition_ids=False)
