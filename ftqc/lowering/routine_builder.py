"""Build a `Routine` from a Cirq circuit, visiting each distinct subcircuit and gate once."""

import cmath
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from operator import countOf
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import cirq

from ftqc.lowering.blocks import BlockWriter, RoutineBlock
from ftqc.lowering.decompositions import (
    DecompositionBudget,
    OperationParts,
    decompose_generically,
    decompose_operation,
    require_unitary,
    restore_global_phase,
)
from ftqc.lowering.gate_sequences import (
    ANGLE_TOLERANCE,
    WireGate,
    build_and_tree,
    build_controlled_phase,
    estimate_cost,
    estimate_t_count,
)
from ftqc.lowering.matrix_decompositions import MAX_DENSE_QUBITS, decompose_matrix
from ftqc.lowering.operations import (
    AND_TAG,
    DECLARED_TAG,
    ROUNDED_TAG_PREFIX,
    UNCOMPUTE_TAG,
    CirqConditions,
    CompositeGate,
    GateDecomposition,
    compute_unitary,
    decompose_gate,
    decompose_measurement,
    decompose_structured_matrix,
    defines_matrix,
    is_ancilla,
    make_decomposition,
    make_unsupported_error,
    translate_gate_errors,
)
from ftqc.lowering.parameters import SymbolResolver, unwrap_subcircuit
from ftqc.lowering.qubit_order import compute_subcircuit_qubits, sort_qubits
from ftqc.lowering.stimcirq_gates import convert_stimcirq_operation
from ftqc.programs.limits import MAX_NESTING, make_nesting_error, validate_qubit_count
from ftqc.programs.program import Op
from ftqc.programs.rotations import NO_ROTATION
from ftqc.programs.routines import Routine, count_gates
from ftqc.utils.messages import InputError, escape_to_one_line

if TYPE_CHECKING:
    from ftqc.lowering.qualtran.reader import BloqReader

DEFAULT_ROUNDING_BUDGET = 1e-3 / 3
_TOLERANCES = (ANGLE_TOLERANCE, 1e-9, 1e-11, 1e-13, 1e-16, 0.0)
"""The angle tolerances to try in turn, until the rounding error is within the budget."""
_MAX_DEPTH = MAX_NESTING + 60
"""The limit on nesting, plus levels for the decompositions of the innermost gates."""
_MAX_NOTES = 5
_NOTE_TAG_PREFIX = "ftqc:note="
"""Followed by a sentence, tags a circuit with a note to show in every estimate."""
_MAX_PARTS_PER_MATRIX = 10_000
"""The matrix of a gate with more parts is not computed, since Cirq would decompose it in full."""
_MAX_RECOGNIZED_QUBITS = 3
"""Up to this width, a gate is lowered from its matrix even if that only ties in T count."""
_UNCOMPARED_GATE_TYPES = (CompositeGate, cirq.FSimGate, cirq.ParallelGate, cirq.PhaseGradientGate)
"""Gates that stay as written, or whose decomposition has no more rotations than their matrix."""
_GATE_OPERATION_TYPES = (cirq.GateOperation, cirq.SingleQubitPauliStringGateOperation)
_REPR_KEYED_GATE_TYPES = (cirq.PhasedXZGate, cirq.PhasedXPowGate, cirq.FSimGate)
"""Common gates that are cached by `repr`, which distinguishes angles that `==` does not."""
_ONE_QUBIT_GATES = {
    gate: make_decomposition((WireGate(gate, (0,)),)) for gate in ("X", "Y", "Z", "S", "S_DAG", "R")
}
_AND = make_decomposition((WireGate("AND", (0, 1, 2)),))
_UNCOMPUTE = _AND.invert_gates()
_CONDITIONAL_RESET = make_decomposition(
    (WireGate("CX", (0, 1)), WireGate("CX", (1, 0)), WireGate("R", (1,)))
)
"""Conditionally swaps the qubit with an ancilla in |0>, and then always resets the ancilla."""


def build_routine(
    circuit: cirq.AbstractCircuit, rounding_budget: float = DEFAULT_ROUNDING_BUDGET
) -> Routine:
    """Return `circuit` in logical gates, with its subcircuits and loops kept as calls.

    The routine's qubits are those of `circuit` in sorted order, followed by ancillas.

    Args:
        circuit: A circuit of any size.
        rounding_budget: The total operator-norm error allowed for rounding angles to multiples of
            pi/4. If it would be exceeded, the angles with the largest offsets stay rotations.
    """
    return build_routine_block(circuit, rounding_budget).routine


def build_routine_block(circuit: cirq.AbstractCircuit, rounding_budget: float) -> RoutineBlock:
    """Return the routine of `build_routine`, with the angles and conditions that it omits."""
    with translate_gate_errors():
        qubits = list_sorted_qubits(circuit)
        for tolerance in _TOLERANCES:
            builder = _RoutineBuilder(tolerance)
            block = builder.build_block(
                circuit.all_operations(), qubits, _BlockMode(), is_called=False
            )
            if (
                not builder.has_rounding_error
                or count_gates(block.routine)["ROUNDED"] <= rounding_budget
            ):
                break
    notes = list(builder.notes)
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"{len(notes) - _MAX_NOTES:,} more gates were decomposed so."]
    note_tags = [
        tag for tag in circuit.tags if isinstance(tag, str) and tag.startswith(_NOTE_TAG_PREFIX)
    ]
    author_notes = [escape_to_one_line(tag.removeprefix(_NOTE_TAG_PREFIX)) for tag in note_tags]
    return replace(block, routine=replace(block.routine, notes=(*author_notes, *notes)))


def list_sorted_qubits(circuit: cirq.AbstractCircuit) -> list[cirq.Qid]:
    """Return the qubits of `circuit` in sorted order, with ancillas last."""
    # Deduplicate by identity first, since hashing a qubit is slow.
    qubits_by_id = {id(qubit): qubit for moment in circuit for op in moment for qubit in op.qubits}
    qubits = frozenset(qubits_by_id.values())
    validate_qubit_count(len(qubits))
    return sorted(sort_qubits(qubits), key=is_ancilla)


def has_measurements(circuit: cirq.AbstractCircuit) -> bool:
    """Return whether `circuit` measures, not counting measurements in a gate's decomposition."""
    pending, visited_ids = [circuit], set()
    while pending:
        for op in pending.pop().all_operations():
            if (
                type(op) not in _GATE_OPERATION_TYPES
                and (subcircuit := unwrap_subcircuit(op)) is not None
            ):
                if subcircuit.repetitions != 0 and id(subcircuit.circuit) not in visited_ids:
                    visited_ids.add(id(subcircuit.circuit))
                    pending.append(subcircuit.circuit)
            elif _can_measure(cast(type, type(op.gate))) and vars(op.gate).get("measure", True):
                return True
    return False


@cache
def _can_measure(gate_type: type) -> bool:
    if gate_type.__name__ == "MeasureAndOrResetGate":  # by name, since stimcirq is slow to import
        return True
    return issubclass(gate_type, cirq.MeasurementGate | cirq.PauliMeasurementGate)


class _BlockMode(NamedTuple):
    """The variant of a block that a call needs.

    Attributes:
        is_inverse: Whether the block is inverted.
        is_controlled: Whether it has one control qubit, whose index follows those of its qubits.
        is_conditioned: Whether it runs under classical conditions.
    """

    is_inverse: bool = False
    is_controlled: bool = False
    is_conditioned: bool = False


class _RoutineBuilder:
    """Builds and caches the blocks of one program, rounding angles by `tolerance`."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.depth = 0
        self.has_rounding_error = False
        self.notes: dict[str, None] = {}
        self._cache: dict[Hashable, tuple[Any, object]] = {}
        """Each result with its source object, which is kept alive so that its id stays unique."""
        self._routines: dict[object, Routine] = {}
        self._symbol_resolver = SymbolResolver()
        self._part_count = 0
        self._part_counts: dict[Hashable, int] = {}
        """The number of parts of each cached gate, summed over all levels of its decomposition."""
        self._budget: DecompositionBudget | None = None
        """The budget of the outermost gate that is being decomposed."""

    @cached_property
    def bloq_reader(self) -> BloqReader:
        from ftqc.lowering.qualtran.reader import BloqReader

        return BloqReader()

    def build_block(
        self,
        ops: Iterable[cirq.Operation],
        qubits: Sequence[cirq.Qid],
        mode: _BlockMode,
        ancillas: Sequence[cirq.Qid] = (),
        unfreed_ancillas: Sequence[cirq.Qid] = (),
        is_called: bool = True,
    ) -> RoutineBlock:
        """Return the block of `ops` in the variant `mode`.

        Args:
            ops: The operations, in forward order.
            qubits: The qubits that a caller passes to the block.
            mode: The variant to build.
            ancillas: The other qubits of `ops`.
            unfreed_ancillas: The ancillas to reset at the end.
            is_called: False for the top-level block, whose routine is not shared.
        """
        if self.depth > _MAX_DEPTH:
            raise make_nesting_error()
        self.depth += 1
        block_builder = _BlockBuilder(self, qubits, ancillas, mode)
        block_builder.add_operations(reversed(list(ops)) if mode.is_inverse else ops)
        for qubit in unfreed_ancillas:
            if qubit in block_builder.qubit_indices:
                qubit_index = block_builder.qubit_indices[qubit]
                block_builder.writer.write_gates(_ONE_QUBIT_GATES["R"], [qubit_index])
        self.depth -= 1
        self.has_rounding_error |= block_builder.writer.rounding_error > 0
        return block_builder.writer.build_block(self._routines if is_called else None)

    def get_decomposition(self, gate: cirq.Gate, control_count: int) -> GateDecomposition | None:
        """Return the cached result of `decompose_gate` for `gate` and `control_count`."""
        if isinstance(gate, cirq.EigenGate):  # often a new object for each use
            return decompose_gate(gate, control_count, self.tolerance)
        key = (repr(gate) if type(gate) in _REPR_KEYED_GATE_TYPES else id(gate), control_count)
        if key not in self._cache:
            self._cache[key] = (decompose_gate(gate, control_count, self.tolerance), gate)
        decomposition: GateDecomposition | None = self._cache[key][0]
        return decomposition

    def get_subcircuit_block(self, op: cirq.CircuitOperation, mode: _BlockMode) -> RoutineBlock:
        """Return the cached block for one repetition of `op`, in the variant `mode`."""
        body: cirq.AbstractCircuit = op.circuit
        values = op.param_resolver.param_dict
        key = (id(body), frozenset(values.items()), mode)
        if key not in self._cache:
            qubits = sort_qubits(body.all_qubits())
            body = self._symbol_resolver.resolve_circuit(body, values) if values else body
            self._cache[key] = (self.build_block(body.all_operations(), qubits, mode), op.circuit)
        block: RoutineBlock = self._cache[key][0]
        return block

    def get_composite(self, op: cirq.Operation, mode: _BlockMode) -> RoutineBlock | cirq.MatrixGate:
        """Return the cached block for `op`, which has no direct decomposition.

        The result is an equal `cirq.MatrixGate` instead, if that should be decomposed directly.
        """
        gate, key = op.gate, None
        if gate is not None:
            key = (gate if _can_share_decomposition(gate) else id(gate), type(gate), mode)
        if key in self._cache:
            self._part_count += self._part_counts[key]
            cached: RoutineBlock | cirq.MatrixGate = self._cache[key][0]
            return cached
        initial_part_count = self._part_count
        outer_budget = self._budget
        if outer_budget is None and not isinstance(gate, CompositeGate):
            self._budget = DecompositionBudget(op, self.depth)
        result = self._build_composite(op, mode)
        self._budget = outer_budget
        # A block with measurement keys is not cached, since they may be named after its qubits.
        if key is not None and not (isinstance(result, RoutineBlock) and result.keys):
            self._cache[key] = (result, gate)
            self._part_counts[key] = self._part_count - initial_part_count
        return result

    def _build_composite(
        self, op: cirq.Operation, mode: _BlockMode
    ) -> RoutineBlock | cirq.MatrixGate:
        budget = self._budget or DecompositionBudget(op, self.depth)
        parts = decompose_operation(op, self.depth, self.tolerance, budget)
        if parts is None:
            unitary = require_unitary(op)
            if decompose_structured_matrix(unitary, mode.is_controlled, self.tolerance) is not None:
                return cirq.MatrixGate(unitary, unitary_check=False)
            parts = decompose_generically(op, unitary, self.tolerance)
        initial_part_count = self._part_count
        block = self._build_parts_block(op, parts, mode)
        part_count = self._part_count - initial_part_count
        has_few_parts = part_count <= _MAX_PARTS_PER_MATRIX
        is_comparable = has_few_parts and _is_comparable_to_matrix(op, parts, block)
        budget.charge_gate(self.depth, part_count if is_comparable else 0)
        if parts.is_generic:
            self.notes[_format_generic_note(op, block.routine)] = None
        elif is_comparable:
            return self._find_cheaper_matrix_form(op, block, mode) or block
        return block

    def _build_parts_block(
        self, op: cirq.Operation, parts: OperationParts, mode: _BlockMode
    ) -> RoutineBlock:
        parts = restore_global_phase(op, parts) if mode.is_controlled else parts
        self._part_count += len(parts.ops)
        return self.build_block(
            parts.ops, op.qubits, mode, _list_ancillas(op, parts), parts.unfreed_ancillas
        )

    def _find_cheaper_matrix_form(
        self, op: cirq.Operation, block: RoutineBlock, mode: _BlockMode
    ) -> RoutineBlock | cirq.MatrixGate | None:
        """Return what the matrix of `op` lowers to, if that is cheaper than its own `block`."""
        t_count = estimate_t_count(count_gates(block.routine))
        prefers_matrix = len(op.qubits) <= _MAX_RECOGNIZED_QUBITS
        if not (t_count or prefers_matrix) or (unitary := compute_unitary(op)) is None:
            return None
        decomposition = decompose_structured_matrix(unitary, mode.is_controlled, self.tolerance)
        if decomposition is not None:
            saving = t_count - estimate_cost(decomposition.word, self.tolerance)[0]
            is_better = saving > 0 or (saving == 0 and prefers_matrix)
            return cirq.MatrixGate(unitary, unitary_check=False) if is_better else None
        if not t_count:
            return None
        if (ops := decompose_matrix(unitary, op.qubits, self.tolerance, t_count)) is None:
            return None
        alternative = self._build_parts_block(op, OperationParts(ops, is_generic=True), mode)
        return alternative if estimate_t_count(count_gates(alternative.routine)) < t_count else None


def _list_ancillas(op: cirq.Operation, parts: OperationParts) -> list[cirq.Qid]:
    """Return the qubits of `parts` that `op` does not act on, in order of first use."""
    used_qubits = dict.fromkeys(qubit for part in parts.ops for qubit in part.qubits)
    op_qubits = set(op.qubits)
    return [qubit for qubit in used_qubits if qubit not in op_qubits]


def _is_bloq(gate: object) -> bool:
    return _is_bloq_type(cast(type, type(gate)))


@lru_cache(maxsize=1024)
def _is_bloq_type(gate_type: type) -> bool:
    """Return whether `gate_type` is a bloq, without importing Qualtran, an optional package."""
    names = {(base.__module__.partition(".")[0], base.__name__) for base in gate_type.__mro__}
    return not names.isdisjoint({("qualtran", "Bloq"), ("qualtran", "BloqAsCirqGate")})


def _can_share_decomposition(gate: cirq.Gate) -> bool:
    """Return whether one decomposition is valid for all gates that equal `gate`."""
    if isinstance(gate, cirq.ParallelGate):  # equal instances may differ by a global phase
        return False
    try:
        hash(gate)
    except TypeError:
        return False
    return True


def _is_comparable_to_matrix(
    op: cirq.Operation, parts: OperationParts, block: RoutineBlock
) -> bool:
    """Return whether the decomposition `parts` of `op` should be compared with its matrix."""
    if len(op.qubits) > MAX_DENSE_QUBITS or isinstance(op.gate, _UNCOMPARED_GATE_TYPES):
        return False
    if _is_bloq(op.gate) or _list_ancillas(op, parts):
        return False
    return defines_matrix(op.gate) or (
        all(type(part) in _GATE_OPERATION_TYPES and not _is_bloq(part.gate) for part in parts.ops)
        and all(isinstance(step, Op) for step in block.routine.ops)
    )


def _get_gate_name(op: cirq.Operation) -> str:
    if isinstance(op.gate, cirq.MatrixGate):  # Cirq exposes its name only through the diagram
        symbols = cirq.circuit_diagram_info(op.gate).wire_symbols
        if symbols[0].endswith("[1]"):
            return symbols[0].removesuffix("[1]")
    return type(op.gate or op).__name__


def _format_generic_note(op: cirq.Operation, routine: Routine) -> str:
    """Return a note that `op` was decomposed generically, with the gate counts of `routine`."""
    gate_counts = count_gates(routine)
    t_count = gate_counts["T"] + gate_counts["T_DAG"]
    toffoli_count = gate_counts["CCZ"] + gate_counts["AND"]
    return (
        f"{_get_gate_name(op):.60} on {len(op.qubits)} qubits was decomposed by a generic method, "
        f"into {gate_counts['RZ']:,} rotations, {t_count:,} T gates and {toffoli_count:,} "
        "Toffolis. A circuit written for it may cost far less."
    )


class _BlockBuilder:
    """Converts the Cirq operations of one block, and writes them to `writer`.

    In every method, `controls` are the indices of the qubits that must be 1 for the operation to
    apply, and `conditions` are its classical conditions.
    """

    def __init__(
        self,
        builder: _RoutineBuilder,
        qubits: Sequence[cirq.Qid],
        ancillas: Sequence[cirq.Qid],
        mode: _BlockMode,
    ) -> None:
        for qubit in (*qubits, *ancillas):
            if qubit.dimension != 2:
                raise make_unsupported_error(
                    f"on {qubit}",
                    f"it acts on a qudit with dimension={qubit.dimension}, expected a qubit",
                )
        self._builder = builder
        self._mode = mode
        self._controls = (len(qubits),) * mode.is_controlled
        self.qubit_indices = {qubit: index for index, qubit in enumerate(qubits)}
        first_ancilla = len(qubits) + mode.is_controlled
        self.qubit_indices.update(
            (qubit, index) for index, qubit in enumerate(ancillas, first_ancilla)
        )
        self._indices_by_id = {id(qubit): index for qubit, index in self.qubit_indices.items()}
        self.writer = BlockWriter(first_ancilla + len(ancillas))

    def add_operations(self, ops: Iterable[cirq.Operation]) -> None:
        """Write `ops` to the block."""
        # Fast path: most operations are one logical gate. Its name is cached by the id of the Cirq
        # gate, since hashing that is slow. `retained_gates` keeps those ids unique.
        names_by_id: dict[int, str | None] = {}
        retained_gates = []
        new_tuple = tuple.__new__
        append, get_indices = self.writer.ops.append, self._get_indices
        for op in ops:
            if type(op) in _GATE_OPERATION_TYPES:
                if (name := names_by_id.get(id(gate := op.gate), "")) == "":
                    name = names_by_id[id(gate)] = self._get_logical_gate_name(op)
                    retained_gates.append(gate)
                if name:
                    qubits = get_indices(op.qubits)
                    append(new_tuple(Op, (name, qubits, None, (), NO_ROTATION, None)))
                    continue
            self._add_operation(op, self._controls, ())

    def _get_logical_gate_name(self, op: cirq.Operation) -> str | None:
        """Return the name of the one logical gate that equals `op` exactly, or else None."""
        if self._controls or not isinstance(op.gate, cirq.EigenGate):
            return None
        decomposition = self._decompose_gate(op.gate, 0)
        if decomposition is None or decomposition.rounding_error or len(decomposition.word) != 1:
            return None
        gate, wires, _ = decomposition.word[0]
        return (
            gate if gate not in ("RZ", "SWAP") and wires == tuple(range(len(op.qubits))) else None
        )

    def _decompose_gate(self, gate: cirq.Gate, control_count: int) -> GateDecomposition | None:
        decomposition = self._builder.get_decomposition(gate, control_count)
        if decomposition and self._mode.is_inverse:
            return decomposition.invert_gates()
        return decomposition

    def _get_indices(self, qubits: Collection[cirq.Qid]) -> tuple[int, ...]:
        """Return the index of each of `qubits`, by identity if possible, since hashing is slow."""
        indices_by_id = self._indices_by_id
        try:
            return tuple([indices_by_id[id(qubit)] for qubit in qubits])
        except KeyError:  # only Cirq's own qubit types have one instance for each value
            return tuple([self.qubit_indices[qubit] for qubit in qubits])

    def _add_operation(
        self, op: cirq.Operation, controls: tuple[int, ...], conditions: CirqConditions
    ) -> None:
        """Write `op`, after unwrapping its tags, conditions, controls and subcircuits."""
        tags = op.tags
        op = op.untagged
        is_and = AND_TAG in tags or UNCOMPUTE_TAG in tags
        if DECLARED_TAG in tags:
            errors = (
                str(tag)[len(ROUNDED_TAG_PREFIX) :]
                for tag in tags
                if str(tag).startswith(ROUNDED_TAG_PREFIX)
            )
            self.writer.rounding_error += sum(map(float, errors))
        elif isinstance(op, cirq.ClassicallyControlledOperation):
            op_conditions = op.classical_controls
            conditions += tuple(
                sorted(op_conditions, key=str) if len(op_conditions) > 1 else op_conditions
            )
            self._add_operation(op.without_classical_controls(), controls, conditions)
        # A conditional AND could violate the precondition on its target, so it stays a Toffoli.
        elif is_and and not controls and not self._is_conditioned(conditions):
            self._add_and(op, is_uncompute=UNCOMPUTE_TAG in tags)
        elif isinstance(op, cirq.ControlledOperation):
            self._add_controlled(
                op.sub_operation, op.controls, op.control_values, controls, conditions
            )
        elif isinstance(op, cirq.CircuitOperation):
            self._add_subcircuit(op, controls, conditions)
        elif (
            isinstance(op, cirq.PauliString)
            and len(op) > 1
            and not cirq.is_parameterized(op.coefficient)
        ):
            self._add_pauli_string(op, controls, conditions)
        elif isinstance(gate := op.gate, cirq.ControlledGate):
            gate_controls = op.qubits[: gate.num_controls()]
            sub_op = gate.sub_gate.on(*op.qubits[gate.num_controls() :])
            self._add_controlled(sub_op, gate_controls, gate.control_values, controls, conditions)
        elif isinstance(gate, cirq.MeasurementGate | cirq.PauliMeasurementGate | cirq.ResetChannel):
            if controls or self._mode.is_inverse:
                raise make_unsupported_error(op, "it cannot be inverted or controlled by a qubit")
            self._add_measurement_or_reset(op, conditions)
        elif (parts := self._convert_third_party_gate(op)) is not None:
            for part in parts:
                self._add_operation(part, controls, conditions)
        else:
            self._add_unitary(op, controls, conditions)

    def _is_conditioned(self, conditions: CirqConditions) -> bool:
        return bool(conditions) or self._mode.is_conditioned

    def _add_and(self, op: cirq.Operation, is_uncompute: bool) -> None:
        if (gate := op.gate) is not cirq.CCX and gate != cirq.CCX:  # `!=` is slow
            raise make_unsupported_error(
                op, f"only a Toffoli can be tagged {AND_TAG} or {UNCOMPUTE_TAG}"
            )
        is_reversed = is_uncompute != self._mode.is_inverse
        self.writer.write_gates(_UNCOMPUTE if is_reversed else _AND, self._get_indices(op.qubits))

    def _add_measurement_or_reset(self, op: cirq.Operation, conditions: CirqConditions) -> None:
        qubits = self._get_indices(op.qubits)
        if not isinstance(op.gate, cirq.MeasurementGate | cirq.PauliMeasurementGate):
            self.writer.write_gates(
                _CONDITIONAL_RESET if self._is_conditioned(conditions) else _ONE_QUBIT_GATES["R"],
                qubits,
                conditions,
            )
        elif self._is_conditioned(conditions):
            raise make_unsupported_error(op, "a measurement cannot be classically controlled")
        else:
            self.writer.write_gates(decompose_measurement(op.gate), qubits, (), op.gate.mkey)

    def _add_unitary(
        self, op: cirq.Operation, controls: tuple[int, ...], conditions: CirqConditions
    ) -> None:
        """Write the direct decomposition of `op` if there is one, or else a call to its block."""
        qubits = self._get_indices(op.qubits)
        is_conditioned = self._is_conditioned(conditions)
        decomposition = None if op.gate is None else self._decompose_gate(op.gate, len(controls))
        if decomposition is not None:
            if is_conditioned:
                decomposition = decomposition.expand_swaps()
            self.writer.write_gates(decomposition, controls + qubits, conditions)
            return
        mode = _BlockMode(self._mode.is_inverse, bool(controls), is_conditioned)
        composite = self._builder.get_composite(op, mode)
        if isinstance(composite, cirq.MatrixGate):
            self._add_operation(composite.on(*op.qubits), controls, conditions)
            return
        with self._combine_controls(controls, qubits) as control:
            self.writer.write_call(composite, qubits + control, conditions)

    def _convert_third_party_gate(self, op: cirq.Operation) -> list[cirq.Operation] | None:
        """Return standard Cirq operations for a stimcirq or Qualtran gate, or else None."""
        if type(op.gate).__module__.startswith("stimcirq"):
            return convert_stimcirq_operation(op, self.writer.recent_measurements)
        if _is_bloq(op.gate):
            return self._builder.bloq_reader.convert_operation(op)
        return None

    def _add_controlled(
        self,
        op: cirq.Operation,
        qubits: Sequence[cirq.Qid],
        values: Any,
        controls: tuple[int, ...],
        conditions: CirqConditions,
    ) -> None:
        """Write `op`, further controlled on `qubits` having the Cirq control `values`.

        The terms of a sum of products are mutually exclusive, so `op` is applied once for each.
        """
        if isinstance(values, cirq.ProductOfSums):
            # A qubit that may have either value is not a control.
            pairs = zip(qubits, values, strict=True)
            terms = [{qubit: bits[0] for qubit, bits in pairs if len(bits) == 1}]
        else:
            terms = [dict(zip(qubits, term, strict=True)) for term in values.expand()]
        for term in terms:
            zero_controls = self._get_indices([qubit for qubit, bit in term.items() if not bit])
            for qubit in zero_controls:
                self.writer.write_gates(_ONE_QUBIT_GATES["X"], [qubit], conditions)
            self._add_operation(op, controls + self._get_indices(term), conditions)
            for qubit in zero_controls:
                self.writer.write_gates(_ONE_QUBIT_GATES["X"], [qubit], conditions)

    @contextmanager
    def _combine_controls(
        self, controls: tuple[int, ...], targets: tuple[int, ...]
    ) -> Iterator[tuple[int, ...]]:
        """Yield at most one control: the AND of `controls`, which is uncomputed on exit."""
        if len(controls) <= 1:
            yield controls
            return
        with self.writer.allocate_ancillas(len(controls) - 1, controls + targets) as ancillas:
            and_tree, _ = build_and_tree(len(controls), 1, len(controls))
            ands = make_decomposition(and_tree)
            self.writer.write_gates(ands, (*controls, *ancillas))
            yield (ancillas[-1],)
            self.writer.write_gates(ands.invert_gates(), (*controls, *ancillas))

    def _add_subcircuit(
        self, op: cirq.CircuitOperation, controls: tuple[int, ...], conditions: CirqConditions
    ) -> None:
        if op.repeat_until is not None:
            raise make_unsupported_error("repeat_until", "it has no fixed number of repetitions")
        if cirq.is_parameterized(op.repetitions):
            raise make_unsupported_error(
                op.repetitions, "give the repetitions a value with --param name=value"
            )
        if not (repeat_count := int(op.repetitions)):
            return
        is_inverse = self._mode.is_inverse != (repeat_count < 0)
        mode = _BlockMode(is_inverse, bool(controls), self._is_conditioned(conditions))
        block = self._builder.get_subcircuit_block(op, mode)
        qubits = self._get_indices(compute_subcircuit_qubits(op))
        with self._combine_controls(controls, qubits) as control:
            self.writer.write_call(block, qubits + control, conditions, abs(repeat_count), op)

    def _add_pauli_string(
        self,
        pauli_string: cirq.PauliString[Any],
        controls: tuple[int, ...],
        conditions: CirqConditions,
    ) -> None:
        """Write `pauli_string`. Under controls, its coefficient becomes a phase on the control."""
        coefficient = complex(pauli_string.coefficient)
        if not abs(abs(coefficient) - 1) < 1e-8:
            raise InputError(f"a product of Paulis with coefficient {coefficient:g} is not unitary")
        targets = self._get_indices(pauli_string.keys())
        write = self.writer.write_gates
        is_all_x = countOf(pauli_string.values(), cirq.X) == len(targets)
        names = [] if is_all_x and controls else [str(pauli) for pauli in pauli_string.values()]
        if not controls:
            for name, target in zip(names, targets, strict=True):
                write(_ONE_QUBIT_GATES[name], [target], conditions)
            return
        with self._combine_controls(controls, targets) as (control,):
            angle = cmath.phase(coefficient) * (-1 if self._mode.is_inverse else 1)
            phase = make_decomposition(build_controlled_phase(angle, 1), self._builder.tolerance)
            write(phase, [control], conditions)
            if is_all_x:
                self.writer.write_fan_out("CX", control, targets, conditions)
            for name, target in zip(names, targets, strict=False):
                if name == "Y":
                    write(_ONE_QUBIT_GATES["S_DAG"], [target], conditions)
                self.writer.write_fan_out(
                    "CZ" if name == "Z" else "CX", control, [target], conditions
                )
                if name == "Y":
                    write(_ONE_QUBIT_GATES["S"], [target], conditions)
