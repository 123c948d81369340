"""Evaluate OpenQASM's expressions, and store its variables."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from openqasm import ast

from ftqc.frontends.instructions.bits import SymbolicInteger, and_bits, negate_bit, or_bits
from ftqc.frontends.instructions.recorder import CircuitRecorder, StorageCell
from ftqc.frontends.qasm import casts, operators, values
from ftqc.frontends.qasm.durations import UNKNOWN_DURATION, Duration
from ftqc.frontends.qasm.values import (
    BIT,
    ClassicalType,
    SizedValue,
    Value,
    make_bool,
    to_int,
    to_truth_bit,
)
from ftqc.programs.limits import MAX_QUBITS
from ftqc.utils.messages import InputError, format_integer

type Reference = Any
"""What a name refers to: a qubit's wire index, a `StorageCell`, or a sequence of references."""
MISSING_INPUT = object()
"""The reference of an `input` that has no value, which is an error only if the input is used."""

_TYPE_NAMES = {
    ast.BitType: "bit",
    ast.BoolType: "bool",
    ast.IntType: "int",
    ast.UintType: "uint",
    ast.FloatType: "float",
    ast.AngleType: "angle",
    ast.ComplexType: "complex",
    ast.DurationType: "duration",
    ast.StretchType: "duration",
}
_OVERFLOW_WARNING = (
    "a result is compared without wrapping to the width of its operands, as in C: "
    "a cast such as `uint[4](a + b)` wraps it"
)
_UNSIGNED_IDIOM_WARNING = (
    "a signed `int[{width}]` is never {number}, so this is taken as a test of its bits, as in the "
    "specification's examples: write `uint[{width}]` to say so"
)


class BitRegister(list[StorageCell]):
    """The cells of a `bit[n]`, which read as one number. An ordinary list of cells is an array."""


class QasmEvaluator:
    """Holds the names in scope, and evaluates expressions with them.

    Attributes:
        scopes: The names of each open scope, with the global scope first.
        integer_division: Whether `1/2` is 0, as in version 3.
        in_gate: Whether a gate's body is running. Of the global names, it sees only constants.
        dropped_remainder: Set to True by an integer division that is not exact.
    """

    def __init__(
        self,
        recorder: CircuitRecorder,
        call_function: Callable[[ast.FunctionCall], Value],
        warn: Callable[[str], None],
    ) -> None:
        self._recorder = recorder
        self._call_function = call_function
        self._warn = warn
        self.scopes: list[dict[str, Reference]] = [{}]
        self.integer_division = self.in_gate = self.dropped_remainder = False
        self._physical_wires: dict[int, int] = {}

    @contextmanager
    def enter_scope(self, names: dict[str, Reference], isolated: bool = False) -> Iterator[None]:
        """Open a scope with `names`. If `isolated`, hide all other scopes but the global one."""
        outer_scopes = self.scopes
        self.scopes = [outer_scopes[0], names] if isolated else [*outer_scopes, names]
        try:
            yield
        finally:
            self.scopes = outer_scopes

    def declare_name(self, name: str, reference: Reference) -> None:
        if name in self.scopes[-1]:
            raise InputError(f"{name!r} is declared twice")
        self.scopes[-1][name] = reference

    def _look_up_name(self, name: str) -> Reference:
        """Return the reference of `name` in the innermost scope that has it, or of a constant."""
        for scope in reversed(self.scopes):
            if name in scope:
                if (reference := scope[name]) is MISSING_INPUT:
                    raise InputError(
                        f"the parameter {name!r} needs a value: use --param name=value"
                    )
                if self.in_gate and scope is self.scopes[0] and not _is_constant(reference):
                    break
                return reference
        if name in values.CONSTANTS:
            return self._recorder.create_cell(values.CONSTANTS[name], values.FLOAT)
        raise InputError(f"{name!r} is not declared" + " in this gate" * self.in_gate)

    def resolve_reference(self, node: ast.Node) -> Reference:
        """Return the qubits or cells that `node` refers to, or read-only cells with its value."""
        if isinstance(node, ast.IndexedIdentifier):
            reference = self._look_up_name(node.name.name)
            for index in node.indices:
                reference = self._apply_index(reference, index)
            return reference
        if isinstance(node, ast.Identifier):
            return self._look_up_name(node.name)
        if isinstance(node, ast.IndexExpression):
            return self._apply_index(self.resolve_reference(node.collection), node.index)
        if isinstance(node, ast.HardwareQubit):
            return self._get_physical_wire(node.index)
        if isinstance(node, ast.Concatenation):
            return self._concatenate_references(
                to_sequence(self.resolve_reference(node.lhs)),
                to_sequence(self.resolve_reference(node.rhs)),
            )
        return self._store_temporary(self.evaluate(node))

    def _concatenate_references(
        self, left: Sequence[Reference], right: Sequence[Reference]
    ) -> Reference:
        self._recorder.charge_work(len(left) + len(right))
        if left and right and _get_element_type(left) != _get_element_type(right):
            raise InputError("`++` joins qubits to qubits, bits to bits, or arrays of one type")
        if isinstance(left, BitRegister) and isinstance(right, BitRegister):
            return BitRegister([*left, *right])
        return [*left, *right]

    def resolve_alias(self, node: ast.Node) -> Reference:
        """Return the reference of `node`, the right side of a `let` statement."""
        with self._recorder.trace_execution() as trace:
            reference = self.resolve_reference(node)
        # A cell created during the trace is a copy, which would not track later writes.
        if any(cell.serial_number > trace.start_serial_number for cell in iter_cells(reference)):
            raise InputError("`let` names qubits, bits and arrays, and not the bits of a number")
        parts = to_sequence(reference)
        is_register = isinstance(parts, BitRegister) or _get_element_type(parts) == "qubit"
        concatenates_registers = isinstance(node, ast.Concatenation) and is_register
        if concatenates_registers and len(set(parts)) < len(parts):
            raise InputError("`++` cannot join a register to a part of itself")
        return reference

    def _get_physical_wire(self, index: int) -> int:
        """Return the wire of the physical qubit `$index`, which is added on its first use."""
        if self.in_gate or len(self._physical_wires) != len(self._recorder.qubit_names):
            raise InputError(f"${index} cannot be used in a gate's body, or with declared qubits")
        if index not in self._physical_wires:
            self._physical_wires[index] = self._recorder.add_qubits(1, [f"_[{index}]"])[0]
        return self._physical_wires[index]

    @property
    def uses_physical_qubits(self) -> bool:
        return bool(self._physical_wires)

    def _store_temporary(self, value: Value) -> Reference:
        """Return new read-only cells that hold `value`."""
        if isinstance(value, list):
            return [self._store_temporary(element) for element in value]
        value_type = values.get_value_type(value)
        cell = self._recorder.create_cell(casts.to_cell_content(value, value_type), value_type)
        cell.is_constant = True
        return cell

    def resolve_qubits(self, node: ast.Node) -> int | Sequence[int]:
        """Return the wire or the wires that `node` refers to."""
        reference = self.resolve_reference(node)
        if isinstance(reference, int | range) or (
            type(reference) is list and all(isinstance(element, int) for element in reference[:1])
        ):
            return reference
        raise InputError("expected qubits, got a classical value")

    def _apply_index(self, reference: Reference, index: ast.Index) -> Reference:
        """Return the part of `reference` that `index` selects, in one or more dimensions."""
        if isinstance(reference, StorageCell):  # index a read-only copy of a number's bits
            reference = self._copy_bits(reference)
            for cell in reference:
                cell.is_constant = True
        if isinstance(reference, int):
            raise InputError("a single qubit has no index")
        first_index, *other_indices = [index] if isinstance(index, ast.DiscreteSet) else index
        selection = self._evaluate_indices(first_index, len(reference))
        if isinstance(selection, int):
            element = reference[selection]
            return self._apply_index(element, other_indices) if other_indices else element  # type: ignore[arg-type]
        self._recorder.charge_work(len(selection) // 8)
        if other_indices:
            return [self._apply_index(reference[position], other_indices) for position in selection]  # type: ignore[arg-type]
        return (BitRegister if isinstance(reference, BitRegister) else list)(
            reference[position] for position in selection
        )

    def _copy_bits(self, cell: StorageCell) -> BitRegister:
        """Return a new register with a copy of the bits of the number in `cell`."""
        bits = values.to_bits(self.read_value(cell), "an index")
        self._recorder.charge_work(len(bits) // 8)
        return BitRegister(self._recorder.create_cell(bit, BIT) for bit in bits)

    def _evaluate_indices(self, index: ast.Node, size: int) -> int | Sequence[int]:
        """Return the non-negative index or indices that `index` selects from `size` elements."""

        def evaluate_index(node: ast.Expression) -> int:
            value = to_int(self.evaluate(node))
            if not -size <= value < size:
                raise InputError(
                    f"the index {format_integer(value)} is out of range for a size of {size}"
                )
            return value % size

        if isinstance(index, ast.DiscreteSet):
            return [evaluate_index(node) for node in index.values]
        if not isinstance(index, ast.Range):
            return evaluate_index(index)  # type: ignore[arg-type]
        step = self.evaluate_step(index)
        first, last = (0, size - 1) if step > 0 else (size - 1, 0)
        first = evaluate_index(index.start) if index.start else first
        last = evaluate_index(index.end) if index.end else last
        indices = range(first, last + (1 if step > 0 else -1), step)
        if not indices:
            raise InputError(
                f"the slice from {first} to {last} in steps of {format_integer(step)} is empty: "
                "a slice is start:end, or start:step:end"
            )
        return indices

    def evaluate_step(self, node: ast.Range) -> int:
        if not (step := to_int(self.evaluate(node.step)) if node.step else 1):
            raise InputError("a range has a step of zero")
        return step

    def read_value(self, reference: Reference) -> Value:
        if isinstance(reference, StorageCell):
            return casts.from_cell_content(
                self._recorder.read_cell(reference), reference.value_type
            )
        if isinstance(reference, int | range):
            raise InputError("expected a classical value, got qubits")
        self._recorder.charge_work(len(reference))
        if isinstance(reference, BitRegister):
            return values.make_bit_register(tuple(map(self._recorder.read_cell, reference)))
        return [self.read_value(element) for element in reference]

    def write_value(self, reference: Reference, value: Value) -> None:
        """Cast `value` to the type of `reference`, and store it there."""
        if isinstance(reference, int | range):
            raise InputError("qubits cannot be assigned to")
        if isinstance(reference, StorageCell):
            return self._write_cell(reference, value)
        self._recorder.charge_work(len(reference))
        if isinstance(reference, BitRegister):
            if not self.integer_division:  # version 2 truncates a register to fit its target
                value = values.promote_integer(value)
            content = casts.to_cell_content(value, ClassicalType("bit", len(reference)))
            value = list(map(make_bool, content.bits))
        if not isinstance(value, list) or len(value) != len(reference):
            raise InputError(f"expected an array of {len(reference)} values")
        for part, element in zip(reference, value, strict=True):
            self.write_value(part, element)

    def _write_cell(self, cell: StorageCell, value: Value) -> None:
        if cell.is_constant:
            raise InputError("a constant cannot be assigned to")
        content = casts.to_cell_content(value, cell.value_type)
        if self._recorder.is_write_guarded(cell):
            if cell.value_type.name in ("float", "complex"):
                raise InputError(f"this `{cell.value_type}` would depend on a measurement")
            if cell.value_type.name == "duration":
                self._recorder.read_cell(cell)
                cell.value = UNKNOWN_DURATION
                return
            if cell.value_type.name in ("int", "uint") and isinstance(content, int):
                content = SymbolicInteger.from_int(content)
        self._recorder.write_cell(cell, content)

    def assign_value(self, target: ast.Assignable, value: Value) -> None:
        """Store `value` in `target`, which may select bits of a number."""
        if isinstance(target, ast.IndexedIdentifier):
            container = self.resolve_reference(
                ast.IndexedIdentifier(target.name, target.indices[:-1])
            )
            if isinstance(container, StorageCell):  # `target` selects bits of a number
                cells = self._copy_bits(container)
                self.write_value(self._apply_index(cells, target.indices[-1]), value)
                value_type = container.value_type
                if not value_type.width:
                    value_type = ClassicalType(value_type.name, len(cells))
                bits = tuple(cell.value for cell in cells)
                return self.write_value(container, SizedValue(value_type, bits))
        self.write_value(self.resolve_reference(target), value)

    def evaluate_size(self, node: ast.Expression, max_size: int = MAX_QUBITS) -> int:
        """Return the value of `node`, which must be an integer from 0 to `max_size`."""
        if not 0 <= (size := to_int(self.evaluate(node))) <= max_size:
            raise InputError(
                f"a size must be between 0 and the limit of {max_size:,}, "
                f"got {format_integer(size)}"
            )
        return size

    def evaluate_type(self, node: ast.Type) -> ClassicalType:
        if type(node) not in _TYPE_NAMES:
            raise InputError("expected a scalar type, got an array type")
        name = _TYPE_NAMES[type(node)]
        size = getattr(node.base if isinstance(node, ast.ComplexType) else node, "size", None)
        if size is None:
            return ClassicalType(name)
        value_type = ClassicalType(name, self.evaluate_size(size, values.MAX_BITS))
        if not value_type.width:
            raise InputError(f"the width of `{name}` must be at least 1")
        return value_type

    def allocate_cells(self, node: ast.Type) -> Reference:
        """Return new cells for a variable of type `node`. Each is 0, or an unknown duration."""
        if isinstance(node, ast.ArrayType):
            first_dimension, *other_dimensions = node.dimensions
            element_type = (
                ast.ArrayType(node.base, other_dimensions) if other_dimensions else node.base
            )
            self._recorder.charge_work(2 * (size := self.evaluate_size(first_dimension)))
            return [self.allocate_cells(element_type) for _ in range(size)]
        if isinstance(node, ast.BitType) and node.size:
            self._recorder.charge_work(size := self.evaluate_size(node.size))
            return BitRegister(self._recorder.create_cell(0, BIT) for _ in range(size))
        value_type = self.evaluate_type(node)
        self._recorder.charge_work((value_type.width or 0) // 8)
        initial_content = (
            UNKNOWN_DURATION
            if value_type.name == "duration"
            else casts.to_cell_content(0, value_type)
        )
        return self._recorder.create_cell(initial_content, value_type)

    def evaluate(self, node: ast.Node) -> Value:
        """Return the value of the expression `node`, and record any measurements in it."""
        if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral):
            return node.value
        if isinstance(node, ast.Identifier):
            return self.read_value(self._look_up_name(node.name))
        self._recorder.charge_work(len(self.scopes) / 6)
        if isinstance(node, ast.IndexExpression | ast.Concatenation):
            return self.read_value(self.resolve_reference(node))
        if isinstance(node, ast.BinaryExpression):
            if node.op.value in ("&&", "||"):
                return self._evaluate_logical(node)
            if node.op.value in operators.COMPARISONS:
                return self._evaluate_comparison(node)
            return self.apply_operator(node.op.value, *self._evaluate_operands(node))
        if isinstance(node, ast.UnaryExpression):
            return operators.apply_unary(node.op.value, self.evaluate(node.operand))
        if isinstance(node, ast.FunctionCall):
            return self._call_function(node)
        if isinstance(node, ast.Cast):
            reference = self.allocate_cells(node.type)
            self.write_value(reference, self.evaluate(node.operand))
            return self.read_value(reference)
        if isinstance(node, ast.BitstringLiteral):
            return values.make_bit_register(
                SymbolicInteger.from_int(node.value).resize_bits(node.width)
            )
        if isinstance(node, ast.BooleanLiteral):
            return make_bool(int(node.value))
        if isinstance(node, ast.ImaginaryLiteral):
            return node.value * 1j
        if isinstance(node, ast.ArrayLiteral):
            return [self.evaluate(element) for element in node.values]
        if isinstance(node, ast.DurationLiteral):
            return Duration.from_literal(values.to_float(node.value), node.unit.value)
        if isinstance(node, ast.DurationOf):
            return UNKNOWN_DURATION
        if isinstance(node, ast.MeasureExpression):
            wires = to_sequence(self.resolve_qubits(node.operand))
            self._recorder.charge_work(len(wires))
            return values.make_bit_register(tuple(map(self._recorder.measure_wire, wires)))
        if isinstance(node, ast.QuantumCall):
            raise InputError(f"{node.name.name!r} is a pulse, which has no cost on a surface code")
        raise InputError("expected a classical value, got qubits")

    def _evaluate_operands(self, node: ast.BinaryExpression) -> tuple[Value, Value]:
        """Return both operands of `node`. A literal mask takes the type of the other operand."""
        left = self.evaluate(node.lhs)
        right = self.evaluate(node.rhs)
        if node.op.value in ("&", "|", "^"):
            if isinstance(node.lhs, ast.IntegerLiteral):
                left = operators.coerce_mask_literal(right, left)
            if isinstance(node.rhs, ast.IntegerLiteral):
                right = operators.coerce_mask_literal(left, right)
        return left, right

    def apply_operator(self, symbol: str, left: Value, right: Value) -> Value:
        """Apply the binary operator `symbol`, and charge work for the size of the result."""
        result = operators.apply_binary(symbol, left, right, self.integer_division)
        if isinstance(result, SymbolicInteger | SizedValue):
            self._recorder.charge_work(sum(getattr(bit, "size", 1) for bit in result.bits) // 4)
        elif isinstance(result, int):
            self._recorder.charge_work(result.bit_length() // 256)
            if symbol == "/":
                self.dropped_remainder |= result * to_int(right) != to_int(left)
        return result

    def _evaluate_comparison(self, node: ast.BinaryExpression) -> Value:
        symbol = node.op.value
        left = self._evaluate_comparand(node.lhs)
        right = self._evaluate_comparand(node.rhs)
        if symbol in ("==", "!="):
            left = self._apply_unsigned_idiom(left, node.lhs, node.rhs)
            right = self._apply_unsigned_idiom(right, node.rhs, node.lhs)
        return self.apply_operator(symbol, left, right)

    def _evaluate_comparand(self, node: ast.Expression) -> Value:
        """Return one side of a comparison, and warn if Qiskit would have wrapped its result."""
        if not (isinstance(node, ast.BinaryExpression) and node.op.value in ("+", "-", "*")):
            return self.evaluate(node)
        left, right = self._evaluate_operands(node)
        result = self.apply_operator(node.op.value, left, right)
        if self.integer_division and operators.may_overflow(result, left, right):
            self._warn(_OVERFLOW_WARNING)
        return result

    def _apply_unsigned_idiom(
        self, value: Value, node: ast.Expression, other_node: ast.Expression
    ) -> Value:
        """Return `value` as unsigned bits if `node` and `other_node` are as in `int[2](c) == 3`.

        The specification's examples write that to test whether both bits are 1.
        """
        if not (isinstance(node, ast.Cast) and isinstance(other_node, ast.IntegerLiteral)):
            return value
        width = other_node.value.bit_length()
        if values.get_value_type(value) != ClassicalType("int", width):
            return value
        if not isinstance(node.operand, ast.Identifier | ast.IndexExpression):
            return value
        if not isinstance(self.resolve_reference(node.operand), BitRegister):
            return value
        number = format_integer(other_node.value)
        self._warn(_UNSIGNED_IDIOM_WARNING.format(width=width, number=number))
        return values.make_bit_register(value.bits)

    def _evaluate_logical(self, node: ast.BinaryExpression) -> Value:
        """Evaluate `&&` or `||`. The right side runs only if the left does not decide it."""
        is_and = node.op.value == "&&"
        operands = [to_truth_bit(self.evaluate(node.lhs))]
        needs_right = operands[0] if is_and else negate_bit(operands[0])
        self._recorder.run_if(
            needs_right, lambda: operands.append(to_truth_bit(self.evaluate(node.rhs)))
        )
        return make_bool(and_bits(*operands) if is_and else or_bits(*operands))


def iter_cells(reference: Reference) -> Iterator[StorageCell]:
    if isinstance(reference, StorageCell):
        yield reference
    elif isinstance(reference, list):
        for part in reference:
            yield from iter_cells(part)


def _get_element_type(references: Sequence[Reference]) -> object:
    """Return a value that is equal for two sequences only if their elements have the same type."""
    first = references[0] if references else None
    if isinstance(first, list):
        return len(first), _get_element_type(first)
    return first.value_type if isinstance(first, StorageCell) else "qubit"


def _is_constant(reference: Reference) -> bool:
    cell = next(iter_cells(reference), None)
    return cell is not None and cell.is_constant


def to_sequence(reference: Reference) -> Sequence[Reference]:
    """Return `reference` as a sequence, which has one element for a single qubit or cell."""
    if isinstance(reference, StorageCell):
        return BitRegister([reference]) if reference.value_type == BIT else [reference]
    return [reference] if isinstance(reference, int) else reference
