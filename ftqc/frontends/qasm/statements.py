"""Run OpenQASM's statements, with symbolic values for the results of measurements."""

import string
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import cirq
import numpy as np
from openqasm import ast, walk

from ftqc.frontends.instructions.bits import SymbolicBit, and_bits, negate_bit, or_bits
from ftqc.frontends.instructions.blocks import build_matrix_gate
from ftqc.frontends.instructions.recorder import (
    UNBOUNDED_ITERATION_WORK,
    CircuitRecorder,
    ControlFlowJump,
    StorageCell,
)
from ftqc.frontends.qasm import casts, values
from ftqc.frontends.qasm.durations import UNKNOWN_DURATION
from ftqc.frontends.qasm.expressions import (
    MISSING_INPUT,
    BitRegister,
    Reference,
    iter_cells,
    to_sequence,
)
from ftqc.frontends.qasm.gate_calls import GateTable
from ftqc.frontends.qasm.subroutines import SubroutineTable
from ftqc.frontends.qasm.syntax import QasmSource
from ftqc.frontends.qasm.values import SizedValue, to_int, to_truth_bit
from ftqc.programs.limits import MAX_QUBITS
from ftqc.utils.messages import InputError, format_integer

_RESET = cirq.ResetChannel()
_LOOP_EXIT_TYPES = ast.Break | ast.Return | ast.End


class QasmInterpreter:
    """Runs statements into a `CircuitRecorder`.

    Attributes:
        span: The location of the current statement. After an error, that of the innermost one.
        warnings: Each warning message, with the location where it first applied.
        input_names: The names that the program declared as `input` and that `params` has.
    """

    def __init__(self, params: Mapping[str, float], include_file: Callable[[str], None]) -> None:
        self.recorder = recorder = CircuitRecorder()
        self.span: ast.Span | None = None
        self.warnings: dict[str, ast.Span | None] = {}
        self.input_names: set[str] = set()
        self._params = params
        self._bit_count = 0
        self._used_prefixes: set[str] = set()
        self._early_exit_cache: dict[int, tuple[bool, ast.For]] = {}
        subroutines = self._subroutines = SubroutineTable(
            recorder, self._run_statements, self._add_warning
        )
        self.evaluator = evaluator = subroutines.evaluator
        self.gates = gates = GateTable(recorder, evaluator, self._run_statements, self._add_warning)
        self._handlers: dict[type, Callable[[Any], object]] = {
            ast.GateCall: gates.call_gate,
            ast.GlobalPhase: gates.call_gate,
            ast.GateDefinition: gates.define_gate,
            ast.OpaqueDefinition: gates.define_gate,
            ast.SubroutineDefinition: subroutines.define_subroutine,
            ast.ExternDeclaration: subroutines.define_subroutine,
            ast.Include: lambda node: include_file(node.filename),
            ast.QubitDeclaration: self._declare_qubits,
            ast.ClassicalDeclaration: self._declare_variable,
            ast.ConstDeclaration: self._declare_variable,
            ast.IODeclaration: self._declare_variable,
            ast.AliasDeclaration: self._declare_alias,
            ast.Assignment: self._run_assignment,
            ast.ExpressionStatement: lambda node: evaluator.evaluate(node.expression),
            ast.MeasureStatement: self._run_measurement,
            ast.Reset: lambda node: self._apply_to_each(_RESET, [node.operand]),
            ast.Delay: lambda node: self._apply_to_each(cirq.I, node.operands),
            ast.Barrier: lambda node: self._apply_to_each(None, node.operands),
            ast.Nop: lambda node: self._apply_to_each(None, node.operands),
            ast.Block: lambda node: self._run_in_scope(node.statements),
            ast.Box: lambda node: self._run_in_scope(node.body),
            ast.If: self._run_if,
            ast.Switch: self._run_switch,
            ast.For: self._run_for,
            ast.While: self._run_while,
            ast.Break: self._raise_jump,
            ast.Continue: self._raise_jump,
            ast.End: self._raise_jump,
            ast.Return: self._raise_jump,
            ast.Pragma: self._run_pragma,
            ast.CalibrationGrammar: lambda node: None,
        }

    def run_statement(self, node: ast.Statement, span: ast.Span | None) -> None:
        """Run `node`, which is at `span`. If it raises, `self.span` keeps the error's location."""
        outer_span, self.span = self.span, span
        self.recorder.charge_work(1)
        self._handlers[type(node)](node)
        self.span = outer_span

    def _run_statements(self, nodes: Sequence[ast.Statement]) -> None:
        for node in nodes:
            self.run_statement(node, node.span)

    def _run_in_scope(self, nodes: Sequence[ast.Statement]) -> None:
        with self.evaluator.enter_scope({}):
            self._run_statements(nodes)

    def _add_warning(self, message: str) -> None:
        self.warnings.setdefault(message, self.span)

    def _allocate_prefix(self, name: str) -> str:
        """Return a unique prefix for the names of the bits or qubits of register `name`.

        As in Qiskit, version 3 escapes a name that does not start with a lowercase letter.
        """
        is_unescaped = name[0] in string.ascii_lowercase or not self.evaluator.integer_division
        prefix = name if is_unescaped else f"esc_{name}"
        while prefix in self._used_prefixes:
            prefix += "_"
        self._used_prefixes.add(prefix)
        return prefix

    def _declare_qubits(self, node: ast.QubitDeclaration) -> None:
        name, recorder = node.name.name, self.recorder
        if self.evaluator.uses_physical_qubits:
            raise InputError(
                "qubits cannot be declared in a program that uses physical qubits ($0)"
            )
        if node.size is None:
            reference: Reference = recorder.add_qubits(1, [f"_[{len(recorder.qubit_names)}]"])[0]
        else:
            if (size := to_int(self.evaluator.evaluate(node.size))) < 0:
                raise InputError(
                    f"the size of {name!r} must not be negative, got {format_integer(size)}"
                )
            prefix = self._allocate_prefix(name)
            reference = recorder.add_qubits(size, (f"{prefix}[{index}]" for index in range(size)))
        self.evaluator.declare_name(name, reference)

    def _declare_variable(
        self, node: ast.ClassicalDeclaration | ast.ConstDeclaration | ast.IODeclaration
    ) -> None:
        """Allocate, initialize and declare a classical variable, constant, input or output."""
        name, evaluator = node.name.name, self.evaluator
        reference = evaluator.allocate_cells(node.type)
        is_input = isinstance(node, ast.IODeclaration) and node.io is ast.IOKeyword.INPUT
        is_constant = is_input or isinstance(node, ast.ConstDeclaration)
        if isinstance(node.type, ast.BitType) and len(evaluator.scopes) == 1 and not is_constant:
            self._assign_keys(name, reference)
        initializer = getattr(node, "init", None)
        if is_input and name not in self._params:
            return evaluator.declare_name(name, MISSING_INPUT)
        if is_input:
            self._set_input(name, reference)
        elif isinstance(initializer, ast.MeasureExpression) and not is_constant:
            self._measure_into(initializer, reference)
        elif initializer is not None:
            evaluator.write_value(reference, evaluator.evaluate(initializer))
        for cell in iter_cells(reference) if is_constant else ():
            if cell.value_type.name != "duration":
                values.to_number(evaluator.read_value(cell))  # raises if the value is measured
            cell.is_constant = True
        evaluator.declare_name(name, reference)

    def _assign_keys(self, name: str, reference: Reference) -> None:
        """Register the global bits `reference` under `name`, and give each a measurement key."""
        cells = self.recorder.registers[name] = list(to_sequence(reference))
        if isinstance(reference, StorageCell):
            prefix, first_index = "_", self._bit_count
        else:
            prefix, first_index = self._allocate_prefix(name), 0
        for index, cell in enumerate(cells, first_index):
            cell.key = f"{prefix}[{index}]"
        self._bit_count += len(cells)
        if self._bit_count > MAX_QUBITS:
            raise InputError(f"the program has more than {MAX_QUBITS:,} bits, which is the limit")

    def _set_input(self, name: str, reference: Reference) -> None:
        """Store the parameter `name` in `reference`, and check that an integer fits its type."""
        self.input_names.add(name)
        value = self._params[name]
        type_name = reference.value_type.name if isinstance(reference, StorageCell) else "bit"
        if type_name == "duration":  # a parameter has no unit
            self.evaluator.write_value(reference, UNKNOWN_DURATION)
        elif type_name in ("float", "angle", "complex"):
            self.evaluator.write_value(reference, values.to_float(value))
        else:
            self.evaluator.write_value(reference, to_int(value))
            stored_value = self.evaluator.read_value(reference)
            if to_int(stored_value) != value:
                raise InputError(
                    f"the parameter {name!r} does not fit its type, "
                    f"`{values.get_value_type(stored_value)}`: got {format_integer(to_int(value))}"
                )

    def _declare_alias(self, node: ast.AliasDeclaration) -> None:
        self.evaluator.declare_name(node.name.name, self.evaluator.resolve_alias(node.value))

    def _run_assignment(self, node: ast.Assignment) -> None:
        evaluator = self.evaluator
        value = evaluator.evaluate(node.value)
        if node.op.binary is not None:
            old_value = evaluator.read_value(evaluator.resolve_reference(node.target))
            value = evaluator.apply_operator(node.op.binary.value, old_value, value)
        evaluator.assign_value(node.target, value)

    def _run_measurement(self, node: ast.MeasureStatement) -> None:
        evaluator = self.evaluator
        if node.target is None or isinstance(node.measure, ast.QuantumCall):
            evaluator.evaluate(node.measure)
            return
        reference = evaluator.resolve_reference(node.target)
        # Read-only cells are a constant, or a copy of some bits of a number.
        if any(cell.is_constant for cell in iter_cells(reference)):
            evaluator.assign_value(node.target, evaluator.evaluate(node.measure))
        else:
            self._measure_into(node.measure, reference)

    def _measure_into(self, node: ast.MeasureExpression, reference: Reference) -> None:
        if not isinstance(cells := to_sequence(reference), BitRegister):
            return self.evaluator.write_value(reference, self.evaluator.evaluate(node))
        wires = to_sequence(self.evaluator.resolve_qubits(node.operand))
        if len(wires) != len(cells):
            raise InputError(f"{len(wires)} qubits are measured into {len(cells)} bits")
        self.recorder.charge_work(len(wires))
        for wire, cell in zip(wires, cells, strict=True):
            self.recorder.measure_wire(wire, cell)

    def _apply_to_each(self, gate: cirq.Gate | None, operands: Sequence[ast.Operand]) -> None:
        """Apply `gate` to each qubit of `operands`, or to all qubits if there are no operands.

        If `gate` is None, only validate `operands`.
        """
        groups = [to_sequence(self.evaluator.resolve_qubits(operand)) for operand in operands]
        if gate is not None:
            if not groups and self.evaluator.in_gate:
                raise InputError("a delay in a gate must name its qubits")
            for group in groups or [range(len(self.recorder.qubit_names))]:
                for wires in self.gates.broadcast_operands([group]):
                    self.recorder.apply_action(gate, wires)

    def _run_if(self, node: ast.If) -> None:
        condition = to_truth_bit(self.evaluator.evaluate(node.condition))
        self.recorder.run_if(condition, partial(self._run_in_scope, node.then_body))
        if node.else_body:
            self.recorder.run_if(negate_bit(condition), partial(self._run_in_scope, node.else_body))

    def _run_switch(self, node: ast.Switch) -> None:
        evaluator, target = self.evaluator, self.evaluator.evaluate(node.target)
        if not values.is_integer(target):
            raise InputError(f"`switch` takes an integer, got {values.describe_value(target)}")
        mismatches: list[SymbolicBit] = []
        seen_labels: set[int] = set()
        for case in node.cases:
            labels = {to_int(evaluator.evaluate(label)) for label in case.values}
            if duplicates := labels & seen_labels:
                raise InputError(f"the case {format_integer(min(duplicates))} appears twice")
            seen_labels |= labels
            matches = (evaluator.apply_operator("==", target, label) for label in labels)
            condition = or_bits(*map(to_truth_bit, matches))
            mismatches.append(negate_bit(condition))
            self.recorder.run_if(condition, partial(self._run_in_scope, case.body))
        if node.default:
            self.recorder.run_if(and_bits(*mismatches), partial(self._run_in_scope, node.default))

    def _run_for(self, node: ast.For) -> None:
        evaluator, iterable = self.evaluator, node.iterable
        index_type = evaluator.evaluate_type(node.type)
        items: Sequence[Any]
        if isinstance(iterable, ast.Range):
            if iterable.start is None or iterable.end is None:
                raise InputError("the range of a loop needs a start and an end")
            first, last = (
                to_int(evaluator.evaluate(bound)) for bound in (iterable.start, iterable.end)
            )
            step = evaluator.evaluate_step(iterable)
            items = range(first, last + (1 if step > 0 else -1), step)
        elif isinstance(iterable, ast.DiscreteSet):
            items = [evaluator.evaluate(element) for element in iterable.values]
        elif (
            isinstance(items := evaluator.evaluate(iterable), SizedValue)
            and items.value_type.name != "angle"
        ):
            items = [SizedValue(values.BIT, (bit,)) for bit in items.bits]
        elif not isinstance(items, list):
            raise InputError("a loop runs over a range, a set, an array or a register of bits")
        index_cell = self.recorder.create_cell(0, index_type)

        def run_body() -> bool:
            index_cell.value = casts.to_cell_content(index_cell.value, index_type)
            return self._run_iteration(node.body, {node.variable.name: index_cell})

        if id(node) not in self._early_exit_cache:
            may_exit_early = any(isinstance(child, _LOOP_EXIT_TYPES) for child in walk(node))
            # The cache holds `node`, so that its id is not reused.
            self._early_exit_cache[id(node)] = may_exit_early, node
        self.recorder.run_loop(items, index_cell, run_body, self._early_exit_cache[id(node)][0])

    def _run_iteration(self, body: Sequence[ast.Statement], names: dict[str, Reference]) -> bool:
        """Run `body` once in a scope with `names`, and return whether the loop continues."""
        span = self.span
        try:
            with self.evaluator.enter_scope(names):
                self._run_statements(body)
        except ControlFlowJump as jump:
            if jump.keyword not in ("break", "continue"):
                raise
            self.span = span
            return jump.keyword == "continue"
        return True

    def _run_while(self, node: ast.While) -> None:
        while condition := to_truth_bit(self.evaluator.evaluate(node.condition)):
            if not isinstance(condition, int):
                raise InputError("`while` depends on a measurement, so the loop has no fixed cost")
            self.recorder.charge_work(UNBOUNDED_ITERATION_WORK)
            if not self._run_iteration(node.body, {}):
                return

    def _raise_jump(self, node: ast.Statement) -> None:
        """Raise the jump of `node`: a `Break`, `Continue`, `End` or `Return`."""
        if isinstance(node, ast.End) and self.evaluator.in_gate:
            raise InputError("a gate cannot end the program")
        result = getattr(node, "value", None)
        keyword = type(node).__name__.lower()
        raise ControlFlowJump(keyword, result and self.evaluator.evaluate(result))

    def _run_pragma(self, node: ast.Pragma) -> None:
        """Apply Braket's `unitary` pragma, reject its `noise` pragma, and ignore other pragmas."""
        words = node.command.replace("(", " ").split()[:2]
        if words == ["braket", "noise"]:
            raise InputError(
                "the pragma is a noise channel, but noise comes from the hardware model"
            )
        if words == ["braket", "unitary"]:
            evaluator = self.evaluator
            rows, operands = QasmSource(node.command, "", is_version_2=False).parse_unitary_pragma()
            groups = (to_sequence(evaluator.resolve_qubits(operand)) for operand in operands)
            wires = tuple(wire for group in groups for wire in group)
            entries = [
                [values.to_number(evaluator.evaluate(entry)) for entry in row] for row in rows
            ]
            has_valid_shape = {len(rows), *map(len, rows)} == {2 ** len(wires)}
            if not (
                wires and has_valid_shape and cirq.is_unitary(matrix := np.array(entries, complex))
            ):
                raise InputError(f"the matrix is not a unitary on {len(wires)} qubits")
            self.recorder.apply_action(build_matrix_gate(matrix), wires)
