"""Lower a Cirq circuit to a `Program`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import cirq

from ftqc.lowering.blocks import OperationDetails, RoutineBlock
from ftqc.lowering.conditions import from_cirq_condition, to_cirq_condition
from ftqc.lowering.operations import AND_TAG, UNCOMPUTE_TAG, is_ancilla, translate_gate_errors
from ftqc.lowering.rotations.arranging import RotationArranger
from ftqc.lowering.rotations.plan import DEFAULT_ROTATION_PLAN, RotationPlan
from ftqc.lowering.rotations.program_synthesis import synthesize_program
from ftqc.lowering.routine_builder import build_routine_block, has_measurements, list_sorted_qubits
from ftqc.lowering.synthesis import estimate_rotation_t_count, synthesize_rz
from ftqc.programs.limits import MAX_OPERATIONS
from ftqc.programs.program import Condition, Gate, Op, Program
from ftqc.programs.rotations import NO_ROTATION, Rotation
from ftqc.programs.routines import UNCONDITIONAL_GATES, Routine, RoutineCall, count_gates
from ftqc.utils.messages import ESTIMATE_ADVICE, InputError, log_warning

_NO_DETAILS = OperationDetails()
_CIRQ_GATES: dict[str, cirq.Gate] = {
    "S_DAG": cirq.S**-1,
    "T_DAG": cirq.T**-1,
    "R": cirq.ResetChannel(),
}


def check_unrollable(routine: Routine, gates_per_rotation: float = 1) -> None:
    """Raise `InputError` if `routine` would unroll to more than `MAX_OPERATIONS` operations.

    Each `RZ` counts as `gates_per_rotation` operations.
    """
    gate_counts = count_gates(routine)
    op_count = sum(count for gate, count in gate_counts.items() if gate != "ROUNDED")
    op_count += gate_counts["RZ"] * round(gates_per_rotation - 1)
    if op_count > MAX_OPERATIONS:
        raise InputError(
            f"the program is too large to unroll: it has about {op_count:,} operations, and the "
            f"limit is {MAX_OPERATIONS:,}{ESTIMATE_ADVICE}"
        )


def lower_circuit(
    circuit: cirq.AbstractCircuit, plan: RotationPlan = DEFAULT_ROTATION_PLAN
) -> Program:
    """Return `circuit` as a flat `Program`, with its rotations built according to `plan`.

    If `circuit` has no measurements, every qubit except the ancillas is measured at the end.
    """
    block = build_routine_block(circuit, plan.effective_rounding_budget)
    gate_counts = count_gates(block.routine)
    if not block.routine.num_qubits:
        raise InputError("the program has no qubits")
    if gate_counts["ROUNDED"] >= plan.budget:
        raise InputError(
            f"rounding angles to multiples of pi/4 causes an error of "
            f"{gate_counts['ROUNDED']:.3g}, which uses up the synthesis budget of {plan.budget:.3g}"
        )
    error_budget = plan.budget - gate_counts["ROUNDED"]
    rotation_error = error_budget / min(max(1, gate_counts["RZ"]), MAX_OPERATIONS)
    check_unrollable(block.routine, 2.5 * estimate_rotation_t_count(rotation_error))
    for note in block.routine.notes:
        log_warning(note)
    unrolled = UnrolledBlock(block)
    if not has_measurements(circuit):
        log_warning("the program measures nothing, so every qubit is measured at the end")
        for index, qubit in enumerate(list_sorted_qubits(circuit)):
            if not is_ancilla(qubit):
                qubit_key = cirq.MeasurementKey(str(qubit).replace(":", "_"))
                unrolled.add_measurement("M", (index,), qubit_key)
    records = tuple((key, tuple(bits)) for key, bits in unrolled.records)
    program = Program(
        num_qubits=block.routine.num_qubits,
        ops=tuple(unrolled.ops),
        bits=_build_bit_names(records),
        synthesis_error=float(gate_counts["ROUNDED"]),
        records=records,
    )
    if not gate_counts["RZ"]:
        return program
    return (
        _synthesize_in_place(program, rotation_error)
        if plan.synthesizes_in_place
        else _apply_rotation_plan(program, plan, error_budget)
    )


def _synthesize_in_place(program: Program, max_error: float) -> Program:
    """Replace each `RZ` of `program` by gates within `max_error`, and charge the actual errors."""
    ops: list[Op] = []
    total_error = 0.0
    for op in program.ops:
        if op.gate == "RZ":
            names, error = synthesize_rz(op.rotation.angle, max_error)
            ops += [Op(cast(Gate, name), op.qubits, None, op.conditions) for name in names]
            total_error += error
        else:
            ops.append(op)
    return replace(program, ops=tuple(ops), synthesis_error=program.synthesis_error + total_error)


def _apply_rotation_plan(program: Program, plan: RotationPlan, error_budget: float) -> Program:
    """Merge, group and synthesise the rotations of `program` by `plan`, within `error_budget`."""
    routine = Routine(program.num_qubits, len(program.bits), program.ops)
    arranged = RotationArranger(routine, inline_groups=True).arrange_rotations(plan, error_budget)
    synthesized = synthesize_program(arranged, plan.formula, error_budget - arranged.error)
    return replace(
        program,
        num_qubits=synthesized.routine.num_qubits,
        ops=cast(tuple[Op, ...], synthesized.routine.ops),
        synthesis_error=program.synthesis_error + arranged.error + synthesized.error,
        rotation_labels=(("rotations", plan.method), ("rotation_formula", plan.formula)),
    )


def _build_bit_names(records: Sequence[tuple[str, tuple[int, ...]]]) -> tuple[str, ...]:
    """Return a name for each bit of `records`, such as `m`, `m[0]`, or `m#2` for a repeated key."""
    names: list[str] = []
    key_counts: Counter[str] = Counter()
    for key, bits in records:
        key_counts[key] += 1
        stem = key if key_counts[key] == 1 else f"{key}#{key_counts[key]}"
        names += [stem] if len(bits) == 1 else [f"{stem}[{index}]" for index in range(len(bits))]
    return tuple(names)


@dataclass
class _KeyScope:
    """One repetition of a subcircuit, in which measurement keys follow Cirq's scoping rules.

    Attributes:
        parent: The enclosing scope, or None at the top level.
        path: The prefix of the keys that are measured in this scope.
        key_map: The subcircuit's `measurement_key_map`.
        measured_keys: The keys measured so far in this scope and the scopes nested in it.
    """

    parent: _KeyScope | None = None
    path: tuple[str, ...] = ()
    key_map: Mapping[str, str] = field(default_factory=dict)
    measured_keys: set[cirq.MeasurementKey] = field(default_factory=set)

    def iter_scopes(self) -> Iterator[_KeyScope]:
        """Yield this scope, and then each enclosing scope."""
        scope: _KeyScope | None = self
        while scope:
            yield scope
            scope = scope.parent

    def _rename_key(self, key: cirq.MeasurementKey) -> cirq.MeasurementKey:
        name = key.name
        for scope in self.iter_scopes():
            name = scope.key_map.get(name, name)
        return cirq.MeasurementKey(name, key.path)

    def register_key(self, key: cirq.MeasurementKey) -> cirq.MeasurementKey:
        """Record a measurement of `key` in this scope, and return its full key."""
        key = cirq.MeasurementKey(self._rename_key(key).name, self.path + key.path)
        for scope in self.iter_scopes():
            scope.measured_keys.add(key)
        return key

    def resolve_key(self, key: cirq.MeasurementKey) -> cirq.MeasurementKey:
        """Return the full key of the innermost measurement that a condition on `key` refers to."""
        key = self._rename_key(key)
        for length in range(len(self.path), 0, -1):
            candidate = cirq.MeasurementKey(key.name, self.path[:length] + key.path)
            if any(
                candidate in scope.measured_keys and length <= len(scope.path)
                for scope in self.iter_scopes()
            ):
                return candidate
        return key


class UnrolledBlock:
    """The operations of `block` with all calls inlined, and rotations not yet synthesised.

    Attributes:
        ops: The operations, with their conditions on bits and the angle of each `RZ`.
        records: The key and the bit indices of each measurement.
    """

    def __init__(self, block: RoutineBlock) -> None:
        self.ops: list[Op] = []
        self.records: list[tuple[str, list[int]]] = []
        self._records_by_key: dict[cirq.MeasurementKey, list[list[int]]] = {}
        self._bit_count = 0
        self._empty_blocks: set[RoutineBlock] = set()
        with translate_gate_errors():
            self._add_block(block, range(block.routine.num_qubits), (), _KeyScope())

    def add_measurement(
        self, gate: Gate, qubits: tuple[int, ...], key: cirq.MeasurementKey | None
    ) -> None:
        """Append a measurement. If `key` is None, its bit is added to the previous record."""
        if key is not None:
            self.records.append((str(key), []))
            self._records_by_key.setdefault(key, []).append(self.records[-1][1])
        self.records[-1][1].append(self._bit_count)
        self.ops.append(Op(gate, qubits, self._bit_count))
        self._bit_count += 1

    def _add_block(
        self,
        block: RoutineBlock,
        qubits: Sequence[int],
        outer_conditions: tuple[Condition, ...],
        scope: _KeyScope,
    ) -> None:
        """Append the operations of `block` on `qubits`, under `outer_conditions`."""

        def get_records(key: cirq.MeasurementKey) -> list[list[int]]:
            return self._records_by_key.get(scope.resolve_key(key), [])

        initial_op_count = len(self.ops)
        cirq_conditions = _NO_DETAILS.conditions
        conditions = outer_conditions
        for index, op in enumerate(block.routine.ops):
            op_qubits = tuple(qubits[qubit] for qubit in op.qubits)
            details = block.details.get(index, _NO_DETAILS)
            if details.conditions is not cirq_conditions:
                cirq_conditions = details.conditions
                conditions = outer_conditions + tuple(
                    condition
                    for cirq_condition in cirq_conditions
                    for condition in from_cirq_condition(cirq_condition, get_records)
                )
            if isinstance(op, RoutineCall):
                assert details.block is not None
                for inner_scope in _iter_repetition_scopes(details.source, op.repeat_count, scope):
                    if details.block in self._empty_blocks:
                        break
                    self._add_block(details.block, op_qubits, conditions, inner_scope)
            elif op.bit is not None:
                key = details.key and scope.register_key(details.key)
                self.add_measurement(op.gate, op_qubits, key)
            else:
                op_conditions = () if op.gate in UNCONDITIONAL_GATES else conditions
                rotation = Rotation(details.angle) if op.gate == "RZ" else NO_ROTATION
                self.ops.append(Op(op.gate, op_qubits, None, op_conditions, rotation))
        if len(self.ops) == initial_op_count:
            self._empty_blocks.add(block)


def _iter_repetition_scopes(
    source: cirq.CircuitOperation | None, repeat_count: int, parent: _KeyScope
) -> Iterator[_KeyScope]:
    """Yield a scope for each repetition of `source`. A call without a source stays in `parent`."""
    if source is None:
        yield parent
        return
    ids = source.repetition_ids if source.use_repetition_ids else None
    for index in range(repeat_count):
        path = (*parent.path, *source.parent_path, *(ids[index : index + 1] if ids else ()))
        yield _KeyScope(parent, path, source.measurement_key_map)


def to_cirq_operation(gate: Gate, qubits: Sequence[cirq.Qid]) -> cirq.Operation:
    """Return the Cirq operation of a unitary `gate` or `R` on `qubits`."""
    if gate in ("AND", "UNCOMPUTE"):
        return cirq.TaggedOperation(cirq.CCX(*qubits), AND_TAG if gate == "AND" else UNCOMPUTE_TAG)
    cirq_gate: cirq.Gate = _CIRQ_GATES.get(gate) or getattr(cirq, gate)
    return cirq_gate.on(*qubits)


def to_cirq(program: Program) -> cirq.Circuit:
    """Return `program` as a Cirq circuit, with one measurement key for each bit."""
    keys = [name.replace(":", "_") for name in program.bits]
    ops: list[cirq.Operation] = []
    for op in program.ops:
        qubits = [cirq.LineQubit(qubit) for qubit in op.qubits]
        if op.bit is not None and op.gate == "MX":
            ops.append(cirq.PauliMeasurementGate([cirq.X], key=keys[op.bit]).on(*qubits))
        elif op.bit is not None:
            ops.append(cirq.measure(*qubits, key=keys[op.bit]))
        elif op.gate in ("RX", "MAGIC"):
            ops += [*cirq.reset_each(*qubits), *cirq.H.on_each(qubits)]
            if op.gate == "MAGIC":
                ops.append((cirq.T if len(qubits) == 1 else cirq.CCZ).on(*qubits))
        else:
            conditions = [to_cirq_condition(condition, keys) for condition in op.conditions]
            cirq_op = to_cirq_operation(op.gate, qubits)
            ops.append(cirq_op.with_classical_controls(*conditions) if conditions else cirq_op)
    return cirq.Circuit(map(cirq.Moment, ops))
