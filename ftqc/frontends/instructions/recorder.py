"""Track a program's classical state and control flow, and record its quantum steps."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import cirq
import sympy

from ftqc.frontends.instructions.bits import (
    BitFormula,
    MeasuredBit,
    SymbolicBit,
    SymbolicInteger,
    advance_measurements,
    align_bits,
    and_bits,
    get_terms,
    select_bit,
)
from ftqc.frontends.instructions.blocks import GateApplication, GateBlock, GateOrBlock
from ftqc.frontends.instructions.emission import emit_circuit
from ftqc.frontends.instructions.kak_sequences import merge_kak_sequences
from ftqc.frontends.registers import BitSource, add_registers_tag
from ftqc.programs.limits import MAX_NESTING, validate_qubit_count
from ftqc.utils.messages import InputError

MAX_WORK = 2_500_000
"""The limit on the statements that loops and calls run, beyond those written in the program."""
UNBOUNDED_ITERATION_WORK = 20
"""The work charged per iteration of a loop of unknown length, so an endless loop fails quickly."""
_MAX_TRACED_ITERATIONS = 4
_LONG_LOOP_ITERATIONS = 1000


class StorageCell:
    """The storage of one classical value.

    Attributes:
        value_type: The type of the value, as the reader represents types.
        key: For a bit of a declared register, the key of a measurement into it.
        serial_number: The cell's index in order of creation, counting from 1.
        guard_depth: The number of measurement-dependent conditions open when it was created.
        is_constant: Whether the cell is read-only.
    """

    __slots__ = ("guard_depth", "is_constant", "key", "serial_number", "value", "value_type")

    def __init__(
        self, value: Any, value_type: Any, key: str | None, serial_number: int, guard_depth: int
    ) -> None:
        self.value = value
        self.value_type = value_type
        self.key = key
        self.serial_number = serial_number
        self.guard_depth = guard_depth
        self.is_constant = False


@dataclass
class ExecutionTrace:
    """The classical effects of a section of the program.

    Attributes:
        start_serial_number: The serial number of the last cell created before the section.
        initial_values: The first value of each older cell that the section read or wrote.
        measurement_counts: The number of the section's measurements into each key.
        has_conditions: Whether the section branched on a measurement.
    """

    start_serial_number: int
    initial_values: dict[StorageCell, Any] = field(default_factory=dict)
    measurement_counts: Counter[str] = field(default_factory=Counter)
    has_conditions: bool = False


class ControlFlowJump(Exception):
    """A `break`, `continue`, `return` or `end`, which exits the enclosing statements."""

    def __init__(self, keyword: str, value: Any = None) -> None:
        self.keyword, self.value = keyword, value


class CircuitRecorder:
    """Records the quantum steps of a program while a reader runs its classical statements.

    A *guard* is the measurement-dependent condition of an enclosing branch. Steps recorded under
    guards are classically controlled.

    Attributes:
        qubit_names: The name of each wire.
        registers: The cells of each classical register.
        steps: The steps recorded so far.
        work: The interpretation work so far, which `MAX_WORK` limits.
    """

    def __init__(self) -> None:
        self.qubit_names: list[str] = []
        self.registers: dict[str, list[StorageCell]] = {}
        self.steps: list[GateApplication] = []
        self.work = 0.0
        self._guards: list[SymbolicBit] = []
        # The guards as Cirq conditions, or None until a step needs them.
        self._conditions: tuple[cirq.Condition, ...] | None = ()
        self._measurement_counts: Counter[str] = Counter()
        self._copied_bits: set[MeasuredBit] = set()
        self._traces: list[ExecutionTrace] = []
        self._cell_count = self._generated_key_count = self._call_depth = 0

    def charge_work(self, work: float, expected_work: float = 0) -> None:
        """Add `work`, and raise an `InputError` if that plus `expected_work` passes the limit."""
        self.work += work
        if self.work + expected_work > MAX_WORK:
            raise InputError(
                f"the program takes more than {MAX_WORK:,} steps to unroll. A loop is counted "
                "without unrolling if it does not use its index, and a gate if its angles repeat"
            )

    def add_qubits(self, qubit_count: int, names: Iterable[str]) -> range:
        """Add `qubit_count` qubits called `names`, and return their wires."""
        first = len(self.qubit_names)
        validate_qubit_count(first + qubit_count)
        self.qubit_names += names
        return range(first, first + qubit_count)

    def create_cell(
        self, value: Any = 0, value_type: Any = None, key: str | None = None
    ) -> StorageCell:
        self._cell_count += 1
        return StorageCell(value, value_type, key, self._cell_count, len(self._guards))

    def read_cell(self, cell: StorageCell) -> Any:
        """Return the value of `cell`, and record the access in the current trace."""
        if (
            self._traces
            and not cell.is_constant
            and cell.serial_number <= self._traces[-1].start_serial_number
        ):
            self._traces[-1].initial_values.setdefault(cell, cell.value)
        return cell.value

    def write_cell(self, cell: StorageCell, value: Any) -> None:
        """Store `value` in `cell`. Under guards, the cell keeps its old value unless they hold."""
        old_value = self.read_cell(cell)
        if self.is_write_guarded(cell) and value != old_value:
            value = _select_value(and_bits(*self._guards[cell.guard_depth :]), value, old_value)
        if not isinstance(value, int | float):
            self._copied_bits.update(_iter_measured_bits(value))
        cell.value = value

    def apply_action(self, action: GateOrBlock, wires: tuple[int, ...]) -> None:
        """Record `action` on `wires`, conditioned on the current guards."""
        if len(wires) > 1 and len(set(wires)) < len(wires):
            raise InputError("a gate is given the same qubit twice")
        if self._conditions is None:
            terms = {term for guard in self._guards for term in get_terms(guard, "&")}
            self.charge_work(sum(4 * getattr(term, "size", 1) for term in terms))
            self._conditions = tuple(
                sorted(map(self._to_cirq_condition, terms), key=_list_sorted_keys)
            )
        self.steps.append(GateApplication(action, wires, self._conditions))

    def measure_wire(self, wire: int, cell: StorageCell | None = None) -> MeasuredBit:
        """Record a measurement of `wire`, store the result in `cell`, and return it.

        A new key is generated if `cell` has none, or if a copy of its last result needs that key.
        """
        if self._guards:
            raise InputError("a measurement inside an `if` on measured bits is not supported")
        key = cell.key if cell else None
        if key is None or MeasuredBit(key, self._measurement_counts[key]) in self._copied_bits:
            self._generated_key_count += 1
            key = f"{key or 'measure'}.{self._generated_key_count}"
        self.apply_action(cirq.MeasurementGate(1, key), (wire,))
        self._add_measurement_counts({key: 1})
        measured_bit = MeasuredBit(key, self._measurement_counts[key])
        if cell:
            self.read_cell(cell)
            cell.value = measured_bit
        return measured_bit

    def _add_measurement_counts(self, counts: Mapping[str, int]) -> None:
        self._measurement_counts.update(counts)
        if self._traces:
            self._traces[-1].measurement_counts.update(counts)

    def run_if(self, condition: SymbolicBit, body: Callable[[], object]) -> None:
        """Run `body` if a known `condition` is 1, or under a guard if `condition` is measured."""
        if isinstance(condition, int):
            if condition:
                body()
            return
        outer_conditions, self._conditions = self._conditions, None
        if self._traces:
            self._traces[-1].has_conditions = True
        self._guards.append(condition)
        try:
            body()
        except ControlFlowJump as jump:
            raise InputError(
                f"`{jump.keyword}` depends on a measurement, so the program has no fixed cost"
            ) from None
        self._guards.pop()
        self._conditions = outer_conditions

    def _to_cirq_condition(self, bit: SymbolicBit) -> cirq.Condition:
        """Return the Cirq condition that holds if `bit` is 1."""
        terms = set(get_terms(bit, "^"))
        if len(terms - {1}) == 1 and isinstance(
            measured_bit := next(iter(terms - {1})), MeasuredBit
        ):
            index = measured_bit.ordinal - self._measurement_counts[measured_bit.key] - 1
            target_value = int(1 not in terms)
            if target_value:
                return cirq.KeyCondition(cirq.MeasurementKey(measured_bit.key), index)
            if index == -1:  # in a subcircuit, Cirq's simulator ignores a target value
                return cirq.SympyCondition(sympy.Eq(sympy.Symbol(measured_bit.key), 0))
            return cirq.BitMaskKeyCondition(measured_bit.key, index, 0, equal_target=True)
        return cirq.SympyCondition(self._to_sympy(bit))

    def _to_sympy(self, bit: SymbolicBit) -> Any:
        """Return `bit` as a sympy expression, which can refer only to each key's last result."""
        if isinstance(bit, BitFormula):
            terms = [self._to_sympy(term) for term in bit.terms if term != 1]
            expression = (sympy.And if bit.operator == "&" else sympy.Xor)(*terms)
            return sympy.Not(expression) if 1 in bit.terms else expression
        assert isinstance(bit, MeasuredBit)
        if bit.ordinal != self._measurement_counts[bit.key]:
            raise InputError(
                f"the condition combines a result in {bit.key} with others after a loop has "
                "measured it again: measure each round into bits of its own"
            )
        return sympy.Symbol(bit.key)

    @property
    def is_guarded(self) -> bool:
        """Whether the current statement is conditioned on measurements."""
        return bool(self._guards)

    def is_write_guarded(self, cell: StorageCell) -> bool:
        """Return whether a guard was opened after `cell` was created, so a write is conditional."""
        return len(self._guards) > cell.guard_depth

    @contextmanager
    def trace_execution(self) -> Iterator[ExecutionTrace]:
        """Yield the trace of the `with` body, and then merge it into the enclosing trace."""
        self._traces.append(trace := ExecutionTrace(self._cell_count))
        try:
            yield trace
        finally:
            self._traces.pop()
            if self._traces:
                outer_trace = self._traces[-1]
                outer_trace.measurement_counts.update(trace.measurement_counts)
                outer_trace.has_conditions |= trace.has_conditions
                for cell, value in trace.initial_values.items():
                    if cell.serial_number <= outer_trace.start_serial_number:
                        outer_trace.initial_values.setdefault(cell, value)

    @contextmanager
    def enter_call(self) -> Iterator[None]:
        """Track the call depth. Deeper calls cost more, so exponential growth fails quickly."""
        self._call_depth += 1
        if self._call_depth > MAX_NESTING:
            raise InputError(f"gates and subroutines are nested more than {MAX_NESTING} deep")
        self.charge_work(3 * self._call_depth)
        try:
            yield
        finally:
            self._call_depth -= 1

    def record_block(self, width: int, body: Callable[[], object], phase: float = 0) -> GateBlock:
        """Return the steps that `body` records as a block, which is independent of any guards."""
        outer_state = self.steps, self._conditions, self._guards
        self.steps, self._conditions, self._guards = [], (), []
        try:
            with self.enter_call():
                body()
            return GateBlock(width, self.steps, phase=phase)
        finally:
            self.steps, self._conditions, self._guards = outer_state

    def group_steps(self, start: int, repetitions: int = 1) -> GateApplication:
        """Replace the steps from index `start` with one block of `repetitions`, and return it."""
        local_wires: dict[int, int] = {}
        steps = []
        for action, wires, conditions in self.steps[start:]:
            step_wires = tuple(local_wires.setdefault(wire, len(local_wires)) for wire in wires)
            steps.append(GateApplication(action, step_wires, conditions))
        block = GateBlock(len(local_wires), steps, repetitions)
        self.steps[start:] = [GateApplication(block, tuple(local_wires))]
        return self.steps[-1]

    def run_loop(
        self,
        values: Sequence[Any],
        index_cell: StorageCell,
        body: Callable[[], bool],
        may_exit_early: bool,
    ) -> None:
        """Run `body`, which returns False to stop, with each of `values` in `index_cell`.

        If an iteration does not read `index_cell`, and leaves every cell unchanged except for newer
        measurements, all later iterations are identical. They are then recorded as repetitions,
        without being run. `may_exit_early` says whether `body` can end the loop.
        """
        iteration_count = _get_length(values)
        initial_work, remaining_traces = self.work, _MAX_TRACED_ITERATIONS
        for completed_count, index_cell.value in enumerate(values, 1):
            if remaining_traces and completed_count < iteration_count:
                start, key_count = len(self.steps), self._generated_key_count
                with self.trace_execution() as trace:
                    if not body():
                        return
                if index_cell not in trace.initial_values and _is_fixed_point(trace):
                    return self._repeat_iteration(start, trace, iteration_count - completed_count)
                remaining_traces = 0 if index_cell in trace.initial_values else remaining_traces - 1
                if (
                    0 < remaining_traces < _MAX_TRACED_ITERATIONS - 1
                    and iteration_count > _LONG_LOOP_ITERATIONS
                ):
                    # Iterations can be identical only if they share their keys.
                    self._generated_key_count = key_count
            elif not body():
                return
            loop_work = self.work - initial_work
            can_extrapolate = (
                loop_work > MAX_WORK // 50
                and completed_count > _MAX_TRACED_ITERATIONS
                and not may_exit_early
            )
            # Later iterations may be shorter, as in a Fourier transform: by half, on average.
            remaining_count = min(iteration_count - completed_count, MAX_WORK)
            expected_work = (
                loop_work / completed_count * remaining_count / 2 if can_extrapolate else 0
            )
            self.charge_work(UNBOUNDED_ITERATION_WORK if may_exit_early else 1, expected_work)

    def _repeat_iteration(self, start: int, trace: ExecutionTrace, remaining_count: int) -> None:
        """Repeat the steps from index `start`, traced in `trace`, `remaining_count` more times."""
        self.group_steps(start, remaining_count + 1)
        added_counts = {
            key: count * remaining_count for key, count in trace.measurement_counts.items()
        }
        for cell in trace.initial_values:
            cell.value = advance_measurements(cell.value, added_counts)
        self._add_measurement_counts(added_counts)

    def build_circuit(self) -> cirq.Circuit:
        """Return the Cirq circuit of the recorded steps, tagged with the classical registers."""
        sources = {
            name: [self._to_bit_source(cell.value) for cell in cells]
            for name, cells in self.registers.items()
        }
        circuit = emit_circuit(merge_kak_sequences(self.steps), self.qubit_names)
        return add_registers_tag(circuit, sources)

    def _to_bit_source(self, bit: SymbolicBit) -> BitSource:
        if isinstance(bit, BitFormula):
            return [bit.operator, *sorted(map(self._to_bit_source, bit.terms), key=str)]
        if isinstance(bit, MeasuredBit):
            age = self._measurement_counts[bit.key] - bit.ordinal
            return ["earlier", bit.key, age] if age else bit.key
        return bit


def _list_sorted_keys(condition: cirq.Condition) -> list[str]:
    return sorted(map(str, condition.keys))


def _get_length(values: Sequence[Any]) -> int:
    if isinstance(values, range):  # `len` stops at 2**63
        return max(0, -((values.start - values.stop) // values.step))
    return len(values)


def _is_fixed_point(trace: ExecutionTrace) -> bool:
    """Return whether each cell of `trace` has its initial value, except for newer measurements."""
    return all(
        advance_measurements(initial_value, trace.measurement_counts) == cell.value
        for cell, initial_value in trace.initial_values.items()
    )


def _iter_measured_bits(value: Any) -> Iterator[MeasuredBit]:
    if isinstance(value, MeasuredBit):
        yield value
    elif isinstance(value, BitFormula | SymbolicInteger):
        for term in value.terms if isinstance(value, BitFormula) else value.bits:
            yield from _iter_measured_bits(term)


def _select_value(
    condition: SymbolicBit, if_true: Any, if_false: Any
) -> SymbolicBit | SymbolicInteger:
    """Return `if_true` where `condition` is 1, and else `if_false`: two bits or two integers."""
    if not isinstance(if_true, SymbolicInteger):
        return select_bit(condition, if_true, if_false)
    if not isinstance(if_false, SymbolicInteger):
        if_false = SymbolicInteger.from_int(if_false)
    pairs = align_bits(if_true, if_false)
    signed = if_true.signed or if_false.signed
    return SymbolicInteger(tuple(select_bit(condition, *pair) for pair in pairs), signed)
