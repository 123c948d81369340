"""Convert recorded steps to a Cirq circuit."""

from collections.abc import Iterable, Iterator, Sequence

import cirq

from ftqc.frontends.instructions.blocks import GateApplication, GateBlock
from ftqc.lowering.operations import DECLARED_TAG

_MAX_INLINED_BLOCK_GATES = 2000
_MAX_INLINED_TOTAL_GATES = 100_000
_ALWAYS_INLINED_GATES = 4
_COMPOUND_OPERATION_TYPES = (cirq.ClassicallyControlledOperation, cirq.CircuitOperation)


def emit_circuit(steps: Iterable[GateApplication], qubit_names: Sequence[str]) -> cirq.Circuit:
    """Return the circuit of `steps`, in order, with a declaration for each unused qubit.

    Wire k becomes the qubit `qubit_names[k]`. Small blocks are inlined, so that their depths are
    exact. Other blocks become subcircuits.
    """
    qubits = [cirq.NamedQubit(name) for name in qubit_names]
    ops = list(_OperationEmitter().emit_operations(steps, qubits))
    unused_qubits = set(qubits).difference(*(op.qubits for op in ops))
    ops += [cirq.I(qubit).with_tags(DECLARED_TAG) for qubit in sorted(unused_qubits)]
    return cirq.Circuit.from_moments(*_group_into_moments(ops))


def emit_block_operations(block: GateBlock, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    """Yield the operations of `block` on `qubits`."""
    step = GateApplication(block, tuple(range(block.width)))
    return _OperationEmitter().emit_operations([step], qubits)


def _group_into_moments(ops: Iterable[cirq.Operation]) -> Iterator[cirq.Moment]:
    """Yield `ops` in moments. Consecutive operations on disjoint qubits share a moment.

    A measurement, or an operation that may read or write a result, gets a moment of its own.
    """
    moment_ops: list[cirq.Operation] = []
    moment_qubits: set[cirq.Qid] = set()
    can_share = True
    for op in ops:
        qubits = op.qubits
        previous_can_share = can_share
        is_compound = isinstance(op, _COMPOUND_OPERATION_TYPES)
        can_share = not is_compound and not isinstance(op.gate, cirq.MeasurementGate)
        if moment_ops and not (
            can_share and previous_can_share and moment_qubits.isdisjoint(qubits)
        ):
            yield cirq.Moment.from_ops(*moment_ops)
            moment_ops, moment_qubits = [], set()
        moment_ops.append(op)
        moment_qubits.update(qubits)
    if moment_ops:
        yield cirq.Moment.from_ops(*moment_ops)


class CircuitOperation(cirq.CircuitOperation):
    """A subcircuit that is known to be unitary.

    Cirq unrolls its own class to check that before it adds controls. This class has the same name,
    so that `cirq.to_json` writes it as Cirq's.
    """

    def _has_mixture_(self) -> bool:
        return True


class _OperationEmitter:
    """Converts steps to operations, and inlines blocks until `_inlining_budget` is used up."""

    def __init__(self) -> None:
        self._inlining_budget = _MAX_INLINED_TOTAL_GATES
        self._frozen_bodies: dict[GateBlock, cirq.FrozenCircuit] = {}

    def emit_operations(
        self,
        steps: Iterable[GateApplication],
        qubits: Sequence[cirq.Qid],
        outer_conditions: tuple[cirq.Condition, ...] = (),
        is_inlining: bool = False,
    ) -> Iterator[cirq.Operation]:
        """Yield the operations of `steps` on `qubits`, each also subject to `outer_conditions`.

        `is_inlining` is true inside a block that is already charged to the inlining budget.
        """
        for action, wires, conditions in steps:
            targets = [qubits[wire] for wire in wires]
            conditions = outer_conditions + conditions
            if not isinstance(action, GateBlock):
                op = action.on(*targets)
            elif action.origin and len(action.origin[1]) > 1 and action.gate_count > 1:
                op = self._emit_controlled_subcircuit(*action.origin, targets)
            elif is_inlining or action.gate_count <= max(
                _ALWAYS_INLINED_GATES, min(self._inlining_budget, _MAX_INLINED_BLOCK_GATES)
            ):
                self._inlining_budget -= 0 if is_inlining else action.gate_count
                for _ in range(action.repetitions if action.gate_count else 0):
                    yield from self.emit_operations(
                        action.steps, targets, conditions, is_inlining=True
                    )
                continue
            else:
                op = self._emit_subcircuit(action, targets)
            yield op.with_classical_controls(*conditions) if conditions else op

    def _emit_subcircuit(
        self,
        block: GateBlock,
        targets: Sequence[cirq.Qid],
        operation_type: type[cirq.CircuitOperation] = cirq.CircuitOperation,
    ) -> cirq.Operation:
        body = self._freeze_body(block)
        mapping = {qubit: targets[qubit.x] for qubit in body.all_qubits()}  # type: ignore[attr-defined]
        return operation_type(body, block.repetitions, mapping)

    def _emit_controlled_subcircuit(
        self, block: GateBlock, control_values: tuple[int, ...], targets: Sequence[cirq.Qid]
    ) -> cirq.Operation:
        """Return `block` as one controlled subcircuit, so its gates share the controls' AND."""
        subcircuit = self._emit_subcircuit(block, targets[len(control_values) :], CircuitOperation)
        return cirq.ControlledOperation(targets[: len(control_values)], subcircuit, control_values)

    def _freeze_body(self, block: GateBlock) -> cirq.FrozenCircuit:
        """Return the cached circuit of one repetition of `block`, on line qubits."""
        if block not in self._frozen_bodies:
            ops = list(self.emit_operations(block.steps, cirq.LineQubit.range(block.width)))
            body = cirq.FrozenCircuit.from_moments(*_group_into_moments(ops))
            self._frozen_bodies[block] = body
            # Cirq caches these values. Computing them innermost first avoids a deep recursion.
            hash(body), body.all_qubits(), cirq.measurement_key_objs(body)
        return self._frozen_bodies[block]
