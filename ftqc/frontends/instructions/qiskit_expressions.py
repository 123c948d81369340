"""Evaluate Qiskit's classical expressions, and store its variables."""

from collections.abc import Mapping
from typing import Any

from ftqc.frontends.instructions.bits import (
    SymbolicBit,
    SymbolicInteger,
    combine_integers,
    compare_equal,
    get_shift_amount,
    negate_bit,
    or_bits,
    shift_integer,
)
from ftqc.frontends.instructions.recorder import CircuitRecorder, StorageCell
from ftqc.utils.messages import InputError

_OPERATORS = {
    "BIT_AND": "&", "BIT_OR": "|", "BIT_XOR": "^", "LOGIC_AND": "&", "LOGIC_OR": "|",
    "EQUAL": "==", "NOT_EQUAL": "!=", "LESS": "<", "LESS_EQUAL": "<=", "GREATER": ">",
    "GREATER_EQUAL": ">=", "SHIFT_LEFT": "<<", "SHIFT_RIGHT": ">>", "ADD": "+", "SUB": "-",
    "MUL": "*", "DIV": "/",
}  # fmt: skip


class QiskitEvaluator:
    """Evaluates the classical expressions of a Qiskit circuit to symbolic integers.

    In each method, `cell_by_clbit` maps each `Clbit` of the current circuit to its storage cell.
    """

    def __init__(self, recorder: CircuitRecorder) -> None:
        from qiskit import circuit
        from qiskit.circuit.classical import expr

        self._qiskit = circuit
        self._expr = expr
        self._recorder = recorder
        self._variables: dict[Any, list[StorageCell]] = {}
        self._loop_indices: dict[Any, StorageCell] = {}

    def declare_variable(self, variable: Any) -> None:
        self._variables[variable] = [
            self._recorder.create_cell() for _ in range(_get_type_width(variable))
        ]

    def set_input(self, variable: Any, number: float) -> None:
        """Store `number` in the circuit's input `variable`."""
        max_value = 2 ** _get_type_width(variable) - 1
        if not 0 <= number <= max_value or number != int(number):
            raise InputError(
                f"the parameter {variable.name!r} must be an integer that fits {variable.type}, "
                f"got {number}"
            )
        self.store_value(variable, SymbolicInteger.from_int(int(number)), {})

    def declare_loop_index(self, symbol: Any) -> StorageCell:
        """Return a new cell for `symbol`, the index of a `for` loop."""
        self._loop_indices[symbol] = self._recorder.create_cell()
        return self._loop_indices[symbol]

    def evaluate_condition(
        self, condition: Any, cell_by_clbit: Mapping[Any, StorageCell]
    ) -> SymbolicBit:
        """Return the truth bit of `condition`: an expression or a (bit or register, value) pair."""
        if isinstance(condition, tuple):
            return compare_equal(
                self.evaluate_expression(condition[0], cell_by_clbit),
                SymbolicInteger.from_int(int(condition[1])),
            )
        return or_bits(*self.evaluate_expression(condition, cell_by_clbit).bits)

    def _resolve_cells(
        self, node: Any, cell_by_clbit: Mapping[Any, StorageCell]
    ) -> list[StorageCell]:
        """Return the cells of `node`: a variable, a bit, a register, or an index into one."""
        if isinstance(node, self._expr.Index):
            cells = self._resolve_cells(node.target, cell_by_clbit)
            return [cells[self._evaluate_index(node, cell_by_clbit)]]
        if isinstance(node, self._expr.Var) and node.standalone:
            if node not in self._variables:
                self.declare_variable(node)
            return self._variables[node]
        bits = node.var if isinstance(node, self._expr.Var) else node
        return [
            cell_by_clbit[bit] for bit in ([bits] if isinstance(bits, self._qiskit.Clbit) else bits)
        ]

    def _evaluate_index(self, node: Any, cell_by_clbit: Mapping[Any, StorageCell]) -> int:
        index = self.evaluate_expression(node.index, cell_by_clbit).to_int()
        if index is None or index >= _get_type_width(node.target):
            raise InputError("an index depends on a measurement, or is out of range")
        return index

    def store_value(
        self, node: Any, value: SymbolicInteger, cell_by_clbit: Mapping[Any, StorageCell]
    ) -> None:
        """Write `value` to the cells of `node`, resized to their width."""
        cells = self._resolve_cells(node, cell_by_clbit)
        for cell, bit in zip(cells, value.resize_bits(len(cells)), strict=True):
            self._recorder.write_cell(cell, bit)

    def evaluate_expression(
        self, node: Any, cell_by_clbit: Mapping[Any, StorageCell]
    ) -> SymbolicInteger:
        """Return the value of `node`, wrapped to the width of its type."""
        expr = self._expr
        if isinstance(node, expr.Var) and node in self._loop_indices:
            index = SymbolicInteger.from_int(self._recorder.read_cell(self._loop_indices[node]))
            return SymbolicInteger(index.resize_bits(_get_type_width(node)))
        if isinstance(node, expr.Var) or not isinstance(node, expr.Expr):
            cells = self._resolve_cells(node, cell_by_clbit)
            return SymbolicInteger(tuple(map(self._recorder.read_cell, cells)))
        width = _get_type_width(node)
        if isinstance(node, expr.Value):
            result = SymbolicInteger.from_int(int(node.value))
        elif isinstance(node, expr.Index):
            target = self.evaluate_expression(node.target, cell_by_clbit)
            result = SymbolicInteger((target.bits[self._evaluate_index(node, cell_by_clbit)],))
        elif isinstance(node, expr.Cast):
            result = self.evaluate_expression(node.operand, cell_by_clbit)
            if not hasattr(node.type, "width"):  # a cast to `Bool`
                result = SymbolicInteger((or_bits(*result.bits),))
        elif isinstance(node, expr.Unary) and node.op.name.endswith("_NOT"):
            operand = self.evaluate_expression(node.operand, cell_by_clbit)
            result = SymbolicInteger(tuple(map(negate_bit, operand.bits)))
        elif isinstance(node, expr.Binary) and node.op.name in _OPERATORS:
            left = self.evaluate_expression(node.left, cell_by_clbit)
            right = self.evaluate_expression(node.right, cell_by_clbit)
            result = _evaluate_binary(_OPERATORS[node.op.name], left, right)
        else:
            raise InputError(f"unsupported classical expression {node!s:.120}")
        return SymbolicInteger(result.resize_bits(width))


def _evaluate_binary(
    operator: str, left: SymbolicInteger, right: SymbolicInteger
) -> SymbolicInteger:
    """Apply `operator` to `left` and `right`. The caller wraps the result to its type's width."""
    if operator in ("<<", ">>"):
        return shift_integer(operator, left, get_shift_amount(right))
    if operator == "/":
        dividend = left.to_int()
        divisor = right.to_int()
        if divisor == 0:
            raise InputError("division by zero")
        if dividend is not None and divisor is not None:
            return SymbolicInteger.from_int(dividend // divisor)
    return combine_integers(operator, left, right)


def _get_type_width(node: Any) -> int:
    if type(node.type).__name__ not in ("Bool", "Uint"):
        raise InputError(f"classical values of type {node.type} are not supported")
    return getattr(node.type, "width", 1)
