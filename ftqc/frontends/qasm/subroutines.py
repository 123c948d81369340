"""Call OpenQASM's subroutines and built-in functions."""

from collections.abc import Callable, Hashable, Sequence

from openqasm import ast

from ftqc.frontends.instructions.blocks import GateApplication
from ftqc.frontends.instructions.recorder import CircuitRecorder, ControlFlowJump
from ftqc.frontends.qasm.expressions import QasmEvaluator, Reference, iter_cells, to_sequence
from ftqc.frontends.qasm.functions import BUILTIN_FUNCTIONS
from ftqc.frontends.qasm.values import Value, to_int
from ftqc.utils.messages import InputError


class SubroutineTable:
    """The subroutines that a program defines and calls.

    A call that neither measures, branches on a measurement nor accesses an outer variable runs once
    for each set of arguments. Later calls reuse its block and its result.
    """

    def __init__(
        self,
        recorder: CircuitRecorder,
        run_statements: Callable[[Sequence[ast.Statement]], None],
        warn: Callable[[str], None],
    ) -> None:
        self._recorder, self._run_statements = recorder, run_statements
        self.evaluator = QasmEvaluator(recorder, self.call_function, warn)
        self.definitions: dict[str, ast.SubroutineDefinition | ast.ExternDeclaration] = {}
        self._call_cache: dict[Hashable, tuple[GateApplication, Value]] = {}

    def define_subroutine(self, node: ast.SubroutineDefinition | ast.ExternDeclaration) -> None:
        if self.definitions.setdefault(node.name.name, node) is not node:
            raise InputError(f"{node.name.name!r} is defined twice")

    def call_function(self, node: ast.FunctionCall) -> Value:
        """Call the subroutine or built-in function of `node`, and return its result."""
        name, evaluator = node.name.name, self.evaluator
        definition = self.definitions.get(name)
        if definition is None:
            return self._call_builtin(name, node.arguments)
        if isinstance(definition, ast.ExternDeclaration):
            raise InputError(f"{name!r} is extern, so its result and its cost are unknown")
        if evaluator.in_gate and any(
            isinstance(parameter, ast.QuantumArgument) for parameter in definition.arguments
        ):
            raise InputError(f"a gate cannot call the subroutine {name!r} on qubits")
        if len(node.arguments) != len(definition.arguments):
            expected_count, actual_count = len(definition.arguments), len(node.arguments)
            raise InputError(f"{name!r} takes {expected_count} arguments, not {actual_count}")
        arguments = [
            self._evaluate_argument(*pair)
            for pair in zip(definition.arguments, node.arguments, strict=True)
        ]
        with evaluator.enter_scope({}, isolated=True):
            key = (name, *map(self._bind_argument, definition.arguments, arguments, strict=True))
            return self._call_cached(definition, key)

    def _evaluate_argument(
        self, parameter: ast.ClassicalArgument | ast.QuantumArgument, node: ast.Node
    ) -> Reference:
        """Return the argument `node` for `parameter`: qubits, an array by reference, or a value."""
        if isinstance(parameter, ast.QuantumArgument):
            return to_sequence(self.evaluator.resolve_qubits(node))
        if isinstance(parameter.type, ast.ArrayReferenceType):
            if type(reference := self.evaluator.resolve_reference(node)) is not list:
                raise InputError(f"the argument {parameter.name.name!r} must be an array")
            return reference
        return self.evaluator.evaluate(node)

    def _bind_argument(
        self, parameter: ast.ClassicalArgument | ast.QuantumArgument, argument: Reference
    ) -> Hashable:
        """Declare `parameter` as `argument`, and return the argument's part of the cache key."""
        evaluator, name = self.evaluator, parameter.name.name
        if isinstance(parameter, ast.QuantumArgument):
            size = evaluator.evaluate_size(parameter.size) if parameter.size else 1
            if len(argument) != size:
                raise InputError(f"the argument {name!r} takes {size} qubits, not {len(argument)}")
            evaluator.declare_name(name, argument if parameter.size else argument[0])
            return argument if isinstance(argument, range) else tuple(argument)
        if isinstance(parameter.type, ast.ArrayReferenceType):
            evaluator.declare_name(name, argument)
            return object()  # a call with an array argument never matches another
        reference = evaluator.allocate_cells(parameter.type)
        evaluator.declare_name(name, reference)
        evaluator.write_value(reference, argument)
        value: Hashable = evaluator.read_value(reference)
        return value

    def _call_cached(self, node: ast.SubroutineDefinition, key: Hashable) -> Value:
        """Replay the call cached under `key`, or run `node` and cache the call if reusable."""
        recorder = self._recorder
        if key in self._call_cache:
            step, value = self._call_cache[key]
            recorder.apply_action(step.action, step.wires)
            return value
        start = len(recorder.steps)
        parameters = dict(self.evaluator.scopes[-1])
        with recorder.trace_execution() as trace, recorder.enter_call():
            value = self._run_body(node)
        parameter_cells = {
            cell for reference in parameters.values() for cell in iter_cells(reference)
        }
        outer_cells = trace.initial_values.keys() - parameter_cells
        if not (
            outer_cells or trace.measurement_counts or trace.has_conditions or recorder.is_guarded
        ):
            self._call_cache[key] = recorder.group_steps(start), value
        return value

    def _run_body(self, node: ast.SubroutineDefinition) -> Value:
        """Run the body of `node`, and return its result cast to the return type."""
        value = None
        try:
            self._run_statements(node.body)
        except ControlFlowJump as jump:
            if jump.keyword != "return":
                raise
            value = jump.value
        if node.return_type is None:
            return None
        reference = self.evaluator.allocate_cells(node.return_type)
        self.evaluator.write_value(reference, value)
        return self.evaluator.read_value(reference)

    def _call_builtin(self, name: str, arguments: list[ast.Expression]) -> Value:
        if name != "sizeof" and name not in BUILTIN_FUNCTIONS:
            raise InputError(f"the function {name!r} is not defined")
        try:
            if name != "sizeof":
                return BUILTIN_FUNCTIONS[name](*map(self.evaluator.evaluate, arguments))
            reference = self.evaluator.resolve_reference(arguments[0])
            dimension = to_int(self.evaluator.evaluate(arguments[1])) if arguments[1:] else 0
            if dimension < 0:
                raise ValueError
            for _ in range(dimension):
                reference = reference[0]
            return len(reference)
        except InputError:
            raise
        except TypeError, ValueError, IndexError:
            raise InputError(f"the function {name!r} is not defined for these values") from None
