"""Apply OpenQASM's user-defined and built-in gates, with their modifiers."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from openqasm import ast

from ftqc.frontends.instructions import blocks
from ftqc.frontends.instructions.blocks import GateBlock, GateOrBlock
from ftqc.frontends.instructions.gates import (
    DURATION_GATE_NAMES,
    GATE_BUILDERS,
    QISKIT_STANDARD_NAMES,
    build_u_gate,
    get_angle_counts,
)
from ftqc.frontends.instructions.qiskit_gates import simplify_definition
from ftqc.frontends.instructions.recorder import CircuitRecorder
from ftqc.frontends.qasm.expressions import QasmEvaluator, Reference
from ftqc.frontends.qasm.values import FLOAT, to_float, to_int
from ftqc.lowering.large_angles import reduce_angle
from ftqc.utils.messages import InputError, describe_unknown_name

type _Angles = tuple[float, ...]
type _Modifier = tuple[str, float]

_SPECIFICATION_GATES: dict[str, Callable[..., GateOrBlock]] = {
    "U": lambda theta, phi, lam: build_u_gate(theta, phi, lam, theta / 2),
    "u3": lambda theta, phi, lam: build_u_gate(theta, phi, lam, -(phi + lam) / 2),
    "u2": lambda phi, lam: build_u_gate(math.pi / 2, phi, lam, -(phi + lam) / 2),
}
"""These gates with the specification's global phase, which Qiskit and Braket (version 3.0) omit."""


class GateTable:
    """The gates that a program defines and calls. Each is built once for each set of angles.

    Attributes:
        uses_specification_phases: Whether `_SPECIFICATION_GATES` apply, as in version 3.1.
    """

    def __init__(
        self,
        recorder: CircuitRecorder,
        evaluator: QasmEvaluator,
        run_statements: Callable[[Sequence[ast.Statement]], None],
        warn: Callable[[str], None],
    ) -> None:
        self._recorder = recorder
        self._evaluator = evaluator
        self._run_statements = run_statements
        self._warn = warn
        self.uses_specification_phases = False
        self._definitions: dict[str, ast.GateDefinition | ast.OpaqueDefinition] = {}
        self._action_cache: dict[
            tuple[str, _Angles, tuple[_Modifier, ...]], tuple[GateOrBlock, int]
        ] = {}
        self._used_names: set[str] = set()
        self._call_stack: list[str] = []
        self._ambiguous_phase_names = set(_SPECIFICATION_GATES)

    def define_gate(self, node: ast.GateDefinition | ast.OpaqueDefinition) -> None:
        """Register the definition `node`. An `opaque` declaration of a built-in gate is ignored."""
        name = node.name.name
        argument_names = [argument.name for argument in node.parameters + node.qubits]
        if name in self._definitions:
            raise InputError(f"the gate {name!r} is defined twice")
        if len(set(argument_names)) < len(argument_names):
            raise InputError(f"the gate {name!r} has two arguments with the same name")
        if isinstance(node, ast.OpaqueDefinition) and name in GATE_BUILDERS:
            return
        if name in self._used_names:
            raise InputError(f"the gate {name!r} is defined after it is used")
        self._definitions[name] = node
        self._ambiguous_phase_names.discard(name)

    def call_gate(self, node: ast.GateCall | ast.GlobalPhase) -> None:
        """Record the gate call `node`, once for each qubit of its register operands."""
        evaluator = self._evaluator
        if isinstance(node, ast.GateCall):
            name, angles = node.name.name, tuple(map(self._evaluate_angle, node.arguments))
        else:
            name, angles = "gphase", (self._evaluate_angle(node.argument),)
        modifiers = tuple(map(self._evaluate_modifier, node.modifiers))
        action, width = self._get_action(name, angles, modifiers)
        if name in self._ambiguous_phase_names:
            self._track_ambiguous_phase(name, node.modifiers)
        operands = [evaluator.resolve_qubits(operand) for operand in node.qubits]
        if name == "gphase" and len(operands) > width:
            operands = operands[:width]
        if len(operands) != width:
            raise InputError(f"the gate {name!r} takes {width} qubits, not {len(operands)}")
        for wires in self.broadcast_operands(operands):
            self._recorder.apply_action(action, wires)

    def broadcast_operands(self, operands: Sequence[Any]) -> Iterator[tuple[int, ...]]:
        """Yield the wires of each application. A register in `operands` gives each wire in turn."""
        sizes = {len(operand) for operand in operands if not isinstance(operand, int)}
        if not sizes:
            yield tuple(operands)
            return
        if len(sizes) > 1:
            raise InputError(f"the registers differ in size: {sorted(sizes)}")
        self._recorder.charge_work(size := sizes.pop())
        for index in range(size):
            yield tuple(
                operand if isinstance(operand, int) else operand[index] for operand in operands
            )

    def _track_ambiguous_phase(self, name: str, modifiers: Sequence[ast.GateModifier]) -> None:
        """Mark the callers of gate `name` as having an ambiguous phase, and warn of a control."""
        self._ambiguous_phase_names.update(self._call_stack)
        is_controlled = any("ctrl" in modifier.kind.value for modifier in modifiers)
        if is_controlled and not self.uses_specification_phases:
            self._warn(
                f"a control on {name!r} shows the global phase of U, u2 or u3. It is taken as in "
                "Qiskit and Braket: the header `OPENQASM 3.1;` selects the specification's"
            )

    def _evaluate_angle(self, node: ast.Expression) -> float:
        """Return the value of `node`, and warn if an integer division in it drops a remainder."""
        self._evaluator.dropped_remainder = False
        angle = to_float(self._evaluator.evaluate(node))
        if self._evaluator.dropped_remainder:
            self._warn(
                "integers divide without remainder in OpenQASM 3: 1/2 is 0, and 1.0/2 is 0.5"
            )
        return angle

    def _evaluate_modifier(self, node: ast.GateModifier) -> _Modifier:
        """Return ("pow", exponent), ("ctrl", control count) or ("negctrl", control count)."""
        kind, argument = node.kind.value, node.argument
        if argument is None:
            return ("pow", -1) if kind == "inv" else (kind, 1)
        if kind != "pow":
            if not (control_count := self._evaluator.evaluate_size(argument)):
                raise InputError(f"`{kind}` takes at least one qubit")
            return kind, control_count
        if _is_literal_fraction(argument):  # the specification and Braket write `pow(1/2)`
            outer_division = self._evaluator.integer_division
            self._evaluator.integer_division = False
            exponent = self._evaluate_angle(argument)
            self._evaluator.integer_division = outer_division
            return kind, exponent
        exponent = self._evaluate_angle(argument)
        if abs(exponent) > 2**53:  # a float would lose the low bits
            return kind, to_int(self._evaluator.evaluate(argument))
        return kind, exponent

    def _get_action(
        self, name: str, angles: _Angles, modifiers: tuple[_Modifier, ...]
    ) -> tuple[GateOrBlock, int]:
        """Return the cached action of gate `name` with `angles` and `modifiers`, and its width."""
        if (key := (name, angles, modifiers)) not in self._action_cache:
            if not modifiers:
                action = self._build_action(name, angles)
            else:
                kind, amount = modifiers[0]
                action, _ = self._get_action(name, angles, modifiers[1:])
                self._recorder.charge_work(10 + min(blocks.get_gate_count(action), 1000))
                if kind == "pow":
                    action = blocks.raise_to_power(action, amount)
                else:
                    self._recorder.charge_work(10 * (amount + blocks.get_width(action)))
                    action = blocks.add_controls(action, (int(kind == "ctrl"),) * int(amount))
            self._action_cache[key] = action, blocks.get_width(action)
        return self._action_cache[key]

    def _build_action(self, name: str, angles: _Angles) -> GateOrBlock:
        """Return the action of gate `name` with `angles`, whether user-defined or built in."""
        if name == "gphase":
            return GateBlock(0, (), phase=reduce_angle(angles[0]))
        self._used_names.add(name)
        node = self._definitions.get(name)
        if node is None and name not in GATE_BUILDERS:
            gate_names = {*QISKIT_STANDARD_NAMES, *self._definitions}
            message = describe_unknown_name("gate", name, gate_names)
            raise InputError(message.split(" (known")[0])  # the list of all gates is too long
        angle_counts = [len(node.parameters)] if node else get_angle_counts(name)
        if len(angles) not in angle_counts:
            raise InputError(
                f"the gate {name!r} takes {angle_counts[-1]} angles, not {len(angles)}"
            )
        if node is None:
            self._recorder.charge_work(2)
            if name not in DURATION_GATE_NAMES:
                angles = tuple(map(reduce_angle, angles))
            has_specification_phase = (
                self.uses_specification_phases and name in _SPECIFICATION_GATES
            )
            return (_SPECIFICATION_GATES if has_specification_phase else GATE_BUILDERS)[name](
                *angles
            )
        if isinstance(node, ast.OpaqueDefinition):
            raise InputError(f"the gate {name!r} is opaque: it has no definition")
        if name in self._call_stack:
            raise InputError(f"the gate {name!r} is defined by itself")
        return simplify_definition(self._record_body(node, angles), angles, self._recorder)

    def _record_body(self, node: ast.GateDefinition, angles: _Angles) -> GateBlock:
        """Return the block of the definition `node`, with `angles` as its parameters."""
        evaluator = self._evaluator
        names: dict[str, Reference] = {qubit.name: wire for wire, qubit in enumerate(node.qubits)}
        for parameter, angle in zip(node.parameters, angles, strict=True):
            names[parameter.name] = self._recorder.create_cell(angle, FLOAT)
        self._call_stack.append(node.name.name)
        evaluator.in_gate = True
        with evaluator.enter_scope(names, isolated=True):
            block = self._recorder.record_block(
                len(node.qubits), lambda: self._run_statements(node.body)
            )
        self._call_stack.pop()
        evaluator.in_gate = bool(self._call_stack)
        return block


def _is_literal_fraction(node: ast.Expression) -> bool:
    """Return whether `node` has only integer literals, unary operators and divisions."""
    if isinstance(node, ast.UnaryExpression):
        return _is_literal_fraction(node.operand)
    if isinstance(node, ast.BinaryExpression):
        return (
            node.op.value == "/"
            and _is_literal_fraction(node.lhs)
            and _is_literal_fraction(node.rhs)
        )
    return isinstance(node, ast.IntegerLiteral)
