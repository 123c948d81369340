"""Convert a Qiskit circuit, or a QPY file, to a Cirq circuit."""

from collections.abc import Mapping, Sequence
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import cirq

from ftqc.frontends.instructions.bits import (
    SymbolicBit,
    SymbolicInteger,
    and_bits,
    compare_equal,
    negate_bit,
    or_bits,
)
from ftqc.frontends.instructions.qiskit_expressions import QiskitEvaluator
from ftqc.frontends.instructions.qiskit_gates import QiskitGateConverter
from ftqc.frontends.instructions.recorder import (
    UNBOUNDED_ITERATION_WORK,
    CircuitRecorder,
    ControlFlowJump,
    StorageCell,
)
from ftqc.programs.limits import raise_recursion_limit
from ftqc.utils.files import read_bytes
from ftqc.utils.messages import InputError


def read_qpy(path: Path, params: Mapping[str, float]) -> cirq.Circuit:
    """Convert the single circuit in `path`, a file from `qiskit.qpy.dump`, with `params` bound."""
    from qiskit import qpy

    content = BytesIO(read_bytes(path))
    try:
        circuits = qpy.load(content)
    except Exception as error:  # `qpy.load` raises many exception types
        raise InputError(f"{path}: not a valid QPY file: {error}") from None
    if len(circuits) != 1:
        raise InputError(f"{path}: expected 1 circuit in the file, got {len(circuits)}")
    return from_qiskit(circuits[0], params)


def from_qiskit(circuit: Any, params: Mapping[str, float]) -> cirq.Circuit:
    """Convert `circuit` to Cirq, with `params` as the values of its parameters and inputs.

    Each classical bit becomes a measurement key, such as `c[0]`. Operations keep their order.
    """
    symbols = {symbol.name: symbol for symbol in circuit.parameters}
    inputs = {variable.name: variable for variable in circuit.iter_input_vars()}
    declared_names = symbols.keys() | inputs.keys()
    for name in sorted(declared_names ^ params.keys()):
        if name in declared_names:
            raise InputError(f"the parameter {name!r} needs a value: use --param name=value")
        raise InputError(f"the parameter {name!r} is not in the program")

    def format_bit_name(bit: Any) -> str:
        index, registers = circuit.find_bit(bit)
        prefix, index = (registers[0][0].name, registers[0][1]) if registers else ("_", index)
        return f"{prefix}[{index}]".replace(":", "_")

    recorder = CircuitRecorder()
    wires = recorder.add_qubits(circuit.num_qubits, map(format_bit_name, circuit.qubits))
    cells = {bit: recorder.create_cell(key=format_bit_name(bit)) for bit in circuit.clbits}
    recorder.registers = {
        register.name: [cells[bit] for bit in register] for register in circuit.cregs
    }
    # Credit the top-level instructions, so that only unrolling counts towards the work limit.
    recorder.charge_work(-30 * len(circuit.data))
    reader = _QiskitCircuitReader(recorder)
    for variable in inputs.values():
        reader.evaluator.set_input(variable, params[variable.name])
    try:
        with raise_recursion_limit():
            values = {symbol: params[name] for name, symbol in symbols.items()}
            bound_circuit = _bind_parameters(circuit, values)
            reader.run_circuit(bound_circuit, wires, list(cells.values()))
            return recorder.build_circuit()
    except ControlFlowJump as jump:
        raise InputError(f"`{jump.keyword}` is outside any loop") from None


def _bind_parameters(circuit: Any, values: Mapping[Any, float]) -> Any:
    from qiskit.exceptions import QiskitError

    try:
        return circuit.assign_parameters(values) if values else circuit
    except (QiskitError, ArithmeticError, RuntimeError, TypeError) as error:
        raise InputError(f"the parameters cannot take these values: {error}") from None


class _QiskitCircuitReader:
    """Runs Qiskit circuits, with their control flow, into a `CircuitRecorder`."""

    def __init__(self, recorder: CircuitRecorder) -> None:
        from qiskit import circuit

        self._qiskit = circuit
        self._recorder = recorder
        self._gates = QiskitGateConverter(recorder)
        self.evaluator = QiskitEvaluator(recorder)

    def run_circuit(self, circuit: Any, wires: Sequence[int], cells: Sequence[StorageCell]) -> None:
        """Record `circuit`, with its qubits mapped to `wires` and its classical bits to `cells`."""
        qiskit, recorder = self._qiskit, self._recorder
        wire_by_qubit = dict(zip(circuit.qubits, wires, strict=True))
        cell_by_clbit = dict(zip(circuit.clbits, cells, strict=True))
        for variable in circuit.iter_declared_vars():
            self.evaluator.declare_variable(variable)
        for instruction in circuit.data:
            op = instruction.operation
            op_wires = tuple(wire_by_qubit[qubit] for qubit in instruction.qubits)
            op_cells = [cell_by_clbit[bit] for bit in instruction.clbits]
            recorder.charge_work(1)
            if isinstance(op, qiskit.Measure):
                recorder.measure_wire(op_wires[0], op_cells[0])
            elif isinstance(op, qiskit.BreakLoopOp | qiskit.ContinueLoopOp):
                raise ControlFlowJump(op.name.removesuffix("_loop"))
            elif isinstance(op, qiskit.Store):
                value = self.evaluator.evaluate_expression(op.rvalue, cell_by_clbit)
                self.evaluator.store_value(op.lvalue, value, cell_by_clbit)
            elif isinstance(op, qiskit.ControlFlowOp):
                self._run_control_flow(op, op_wires, op_cells, cell_by_clbit)
            elif op_cells and getattr(op, "definition", None) is not None:
                with recorder.enter_call():
                    self.run_circuit(op.definition, op_wires, op_cells)
            else:
                recorder.apply_action(self._gates.convert_operation(op), op_wires)

    def _run_control_flow(
        self,
        op: Any,
        op_wires: Sequence[int],
        op_cells: Sequence[StorageCell],
        cell_by_clbit: Mapping[Any, StorageCell],
    ) -> None:
        """Record an `if`, `switch`, `for`, `while` or `box` operation."""
        qiskit, recorder = self._qiskit, self._recorder
        if isinstance(op, qiskit.IfElseOp):
            condition = self.evaluator.evaluate_condition(op.condition, cell_by_clbit)
            guards = (condition, negate_bit(condition))
            for body, guard in zip(op.blocks, guards, strict=False):
                recorder.run_if(guard, partial(self.run_circuit, body, op_wires, op_cells))
        elif isinstance(op, qiskit.SwitchCaseOp):
            target = self.evaluator.evaluate_expression(op.target, cell_by_clbit)
            mismatches: list[SymbolicBit] = []
            for labels, body in op.cases_specifier():
                if qiskit.CASE_DEFAULT in labels:
                    condition = and_bits(*mismatches)
                else:
                    constants = (SymbolicInteger.from_int(int(label)) for label in labels)
                    condition = or_bits(*(compare_equal(target, value) for value in constants))
                mismatches.append(negate_bit(condition))
                recorder.run_if(condition, partial(self.run_circuit, body, op_wires, op_cells))
        elif isinstance(op, qiskit.ForLoopOp):
            self._run_for_loop(op, op_wires, op_cells)
        elif isinstance(op, qiskit.WhileLoopOp):
            while condition := self.evaluator.evaluate_condition(op.condition, cell_by_clbit):
                if not isinstance(condition, int):
                    raise InputError("`while` depends on a measurement, so it has no fixed cost")
                recorder.charge_work(5 * UNBOUNDED_ITERATION_WORK)
                if not self._run_iteration(op.blocks[0], op_wires, op_cells):
                    break
        elif isinstance(op, qiskit.BoxOp):
            self.run_circuit(op.blocks[0], op_wires, op_cells)
        else:
            raise InputError(f"unsupported instruction {op.name!r}")

    def _run_for_loop(
        self, op: Any, op_wires: Sequence[int], op_cells: Sequence[StorageCell]
    ) -> None:
        recorder = self._recorder
        values, symbol, body = op.params
        index_cell = self.evaluator.declare_loop_index(symbol)

        def run_body() -> bool:
            if not isinstance(symbol, self._qiskit.Parameter) or symbol not in body.parameters:
                return self._run_iteration(body, op_wires, op_cells)
            recorder.charge_work(10)
            bound_body = _bind_parameters(body, {symbol: recorder.read_cell(index_cell)})
            return self._run_iteration(bound_body, op_wires, op_cells)

        recorder.run_loop(values, index_cell, run_body, may_exit_early=False)

    def _run_iteration(
        self, body: Any, op_wires: Sequence[int], op_cells: Sequence[StorageCell]
    ) -> bool:
        """Record one iteration of `body`, and return whether the loop continues."""
        try:
            self.run_circuit(body, op_wires, op_cells)
        except ControlFlowJump as jump:
            return jump.keyword == "continue"
        return True
