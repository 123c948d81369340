"""Extract the diagonal gates of a routine as phase terms, and merge the terms of equal parity.

A wire holds one *value* from a gate that changes its bit until the next such gate. A diagonal gate
is a phase on the parity of some values, its *term*, and commutes with every gate that only reads
them. So a term can be applied whenever all its values are live, and terms on equal parities merge.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ftqc.programs.program import Op
from ftqc.programs.rotations import Rotation
from ftqc.programs.routines import Routine, RoutineCall

_GATE_EIGHTHS = {"T": 1, "S": 2, "Z": 4, "S_DAG": 6, "T_DAG": 7, "RZ": 0}
_READ_ONLY_COUNTS = {
    "CX": 1,
    "CZ": 2,
    "CCZ": 3,
    "AND": 2,
    "UNCOMPUTE": 2,
    **dict.fromkeys(_GATE_EIGHTHS, 1),
}
"""For each gate, the number of leading qubits whose bits it does not change."""


@dataclass(eq=False, slots=True)
class PhaseTerm:
    """A phase that applies if an odd number of `values` are 1.

    Attributes:
        values: The indices of the values.
        step_index: The position of the term's first gate among the steps.
        eighths: The part of the angle that came from exact gates, in eighths of a turn.
        radians: The part of the angle that came from `RZ` gates.
    """

    values: frozenset[int]
    step_index: int
    eighths: int = 0
    radians: float = 0.0

    @property
    def is_identity(self) -> bool:
        return not self.radians and not self.eighths % 8

    @property
    def exact_angle_offset(self) -> float:
        """The distance from the angle to the nearest multiple of pi/4, in radians."""
        return abs(math.remainder(self.radians, math.pi / 4))


class OperationStep(NamedTuple):
    """Operations that stay together, on `wires`. The first `read_only_count` keep their values."""

    ops: tuple[Op | RoutineCall, ...]
    wires: tuple[int, ...]
    read_only_count: int


@dataclass
class FactoredRoutine:
    """A routine separated into phase terms, and steps that keep their order on each wire.

    Attributes:
        wire_count: The number of qubits, plus the ancillas of conditional rotations.
        steps: The steps in program order. A step that has cancelled is None.
        terms: The terms, sorted by `step_index`.
        value_wires: The wire of each value. Wire k starts with value k.
        defining_steps: The index of the step that creates each value, or -1 for an initial value.
        overwriting_steps: The index of the step that overwrites each value, if any does.
    """

    wire_count: int
    steps: list[OperationStep | None] = field(default_factory=list)
    terms: list[PhaseTerm] = field(default_factory=list)
    value_wires: list[int] = field(default_factory=list)
    defining_steps: list[int] = field(default_factory=list)
    overwriting_steps: dict[int, int] = field(default_factory=dict)

    @cached_property
    def graph(self) -> DependencyGraph:
        return DependencyGraph(self)


class DependencyGraph:
    """The partial order of `factored`. Nodes from 0 are its steps, and the rest are its terms.

    Attributes:
        successors: For each node, the nodes that depend on it.
        predecessor_counts: For each node, the number of times that it occurs in `successors`.
    """

    def __init__(self, factored: FactoredRoutine) -> None:
        node_count = len(factored.steps) + len(factored.terms)
        self.successors: list[list[int]] = [[] for _ in range(node_count)]
        self.predecessor_counts = [0] * node_count
        self._add_step_dependencies(factored)
        for node, term in enumerate(factored.terms, len(factored.steps)):
            for value in term.values:
                self._add_dependency(factored.defining_steps[value], node)
                if value in factored.overwriting_steps:
                    self._add_dependency(node, factored.overwriting_steps[value])

    def _add_dependency(self, predecessor: int, successor: int) -> None:
        if predecessor >= 0:
            self.successors[predecessor].append(successor)
            self.predecessor_counts[successor] += 1

    def _add_step_dependencies(self, factored: FactoredRoutine) -> None:
        """Keep the steps in order on each wire, and those that read or write bits in order too."""
        last_nodes = [-1] * factored.wire_count
        last_classical_node = -1
        for node, step in enumerate(factored.steps):
            if step is None:
                continue
            for wire in step.wires:
                self._add_dependency(last_nodes[wire], node)
                last_nodes[wire] = node
            op = step.ops[0]
            has_keys = op.keys if isinstance(op, RoutineCall) else op.bit is not None
            if has_keys or any(step_op.conditions for step_op in step.ops):
                self._add_dependency(last_classical_node, node)
                last_classical_node = node


def extract_terms(routine: Routine) -> FactoredRoutine:
    """Separate `routine`, whose `RZ` gates must have their angles, into steps and merged terms."""
    ops, wire_count = _expand_conditional_rotations(routine)
    extractor = _TermExtractor(wire_count)
    for step in _iter_steps(ops):
        extractor.add_step(step)
    return extractor.build_result()


def _expand_conditional_rotations(routine: Routine) -> tuple[list[Op | RoutineCall], int]:
    """Replace each conditional `RZ` by a conditional copy to an ancilla, and an `RZ` on that.

    Returns:
        The operations of `routine`, and the number of wires including those ancillas.
    """
    ancillas: dict[int, int] = {}
    ops: list[Op | RoutineCall] = []
    for op in routine.ops:
        if not op.conditions or isinstance(op, RoutineCall) or op.gate != "RZ":
            ops.append(op)
            continue
        (qubit,) = op.qubits
        ancilla = ancillas.setdefault(qubit, routine.num_qubits + len(ancillas))
        reset = Op("R", (ancilla,))
        copy = Op("CX", (qubit, ancilla), None, op.conditions)
        rotation = Op("RZ", (ancilla,), rotation=Rotation(op.rotation.angle))
        ops += (reset, copy, rotation, copy, reset)
    return ops, routine.num_qubits + len(ancillas)


def _iter_steps(ops: Sequence[Op | RoutineCall]) -> Iterator[OperationStep]:
    """Yield a step for each of `ops`. H CCZ H is one step, so the compiler still sees a Toffoli."""
    index = 0
    while index < len(ops):
        op = ops[index]
        if op[0] == "H" and index + 2 < len(ops) and ops[index + 1][0] == "CCZ":
            ccz = ops[index + 1]
            if ops[index + 2] == op and ccz.qubits[2:] == op.qubits:
                yield OperationStep((op, ccz, op), ccz.qubits, 2)
                index += 3
                continue
        read_only_count = 0 if isinstance(op, RoutineCall) else _READ_ONLY_COUNTS.get(op.gate, 0)
        yield OperationStep((op,), op.qubits, read_only_count)
        index += 1


class _TermExtractor:
    """Builds a `FactoredRoutine` on `wire_count` wires, one step at a time."""

    def __init__(self, wire_count: int) -> None:
        self._factored = FactoredRoutine(
            wire_count, value_wires=list(range(wire_count)), defining_steps=[-1] * wire_count
        )
        self._current_values = list(range(wire_count))
        self._terms: dict[frozenset[int], PhaseTerm] = {}
        # For each value: its terms, the number of steps that read it, and the input values of the
        # step that created it.
        self._terms_by_value: dict[int, list[PhaseTerm]] = {}
        self._reader_counts = [0] * wire_count
        self._defining_inputs: list[list[int]] = [[]] * wire_count

    def build_result(self) -> FactoredRoutine:
        terms = (term for term in self._terms.values() if not term.is_identity)
        self._factored.terms = sorted(terms, key=lambda term: term.step_index)
        return self._factored

    def add_step(self, step: OperationStep) -> None:
        """Merge `step` into a term, cancel it with an earlier step, or else append it."""
        op = step.ops[0]
        if type(op) is Op and not op.conditions and len(step.ops) == 1:
            if op.gate in _GATE_EIGHTHS:
                term = self._get_term(frozenset((self._current_values[op.qubits[0]],)))
                term.eighths += _GATE_EIGHTHS[op.gate]
                term.radians += op.rotation.angle
                return
            if op.gate in ("CX", "H") and self._try_cancel_step(step):
                return
        factored, current_values = self._factored, self._current_values
        inputs = [current_values[wire] for wire in step.wires]
        for value in inputs[: step.read_only_count]:
            self._reader_counts[value] += 1
        for wire in step.wires[step.read_only_count :]:
            factored.overwriting_steps[current_values[wire]] = len(factored.steps)
            current_values[wire] = len(factored.value_wires)
            factored.value_wires.append(wire)
            factored.defining_steps.append(len(factored.steps))
            self._reader_counts.append(0)
            self._defining_inputs.append(inputs)
        factored.steps.append(step)

    def _get_term(self, values: frozenset[int]) -> PhaseTerm:
        """Return the term on the parity of `values`, creating it if necessary."""
        term = self._terms.get(values)
        if term is None:
            term = self._terms[values] = PhaseTerm(values, len(self._factored.steps))
            for value in values:
                self._terms_by_value.setdefault(value, []).append(term)
        return term

    def _try_cancel_step(self, step: OperationStep) -> bool:
        """Cancel `step` with an equal step that created its target's value, if possible.

        Two CNOTs cancel around at most one term, whose parity then includes their control. Two H
        gates cancel only with no term between them.

        Returns:
            Whether the two steps were cancelled.
        """
        factored, current_values = self._factored, self._current_values
        *controls, target = step.wires
        value = current_values[target]
        defining_index = factored.defining_steps[value]
        if (
            defining_index < 0
            or factored.steps[defining_index] != step
            or self._reader_counts[value]
        ):
            return False
        *control_values, previous_value = self._defining_inputs[value]
        if control_values != [current_values[wire] for wire in controls]:
            return False
        # A pair with no adjacent term stays as written.
        if (value if controls else previous_value) not in self._terms_by_value:
            return False
        enclosed_terms = [
            term for term in self._terms_by_value.get(value, ()) if not term.is_identity
        ]
        if len(enclosed_terms) > len(controls):
            return False
        for term in enclosed_terms:
            conjugated_term = self._get_term(term.values ^ {value, previous_value, *control_values})
            conjugated_term.step_index = min(conjugated_term.step_index, defining_index)
            conjugated_term.eighths += term.eighths
            conjugated_term.radians += term.radians
            term.eighths = 0
            term.radians = 0.0
        for control in control_values:
            self._reader_counts[control] -= 1
        factored.steps[defining_index] = None
        del factored.overwriting_steps[previous_value]
        current_values[target] = previous_value
        return True
