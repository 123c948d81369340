"""Convert Qiskit's gates to Cirq gates and blocks, and simplify their definitions."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import cirq
import numpy as np

from ftqc.frontends.instructions import blocks, recognition
from ftqc.frontends.instructions.ancillas import hide_ancillas
from ftqc.frontends.instructions.blocks import GateApplication, GateBlock, GateOrBlock
from ftqc.frontends.instructions.gates import GATE_BUILDERS, QISKIT_STANDARD_NAMES, build_u_gate
from ftqc.frontends.instructions.qiskit_synthesis import (
    check_decomposition_size,
    iter_inverse_candidates,
    synthesise_library_gate,
)
from ftqc.frontends.instructions.recorder import CircuitRecorder
from ftqc.frontends.instructions.weighted_sum import WeightedSum
from ftqc.lowering.gate_sequences import FLOAT_NOISE
from ftqc.lowering.large_angles import reduce_angle
from ftqc.utils.messages import InputError

_MAX_COMPARED_GATES = 100_000
_MAX_EXPANDED_QFT_QUBITS = 64
"""A wider QFT becomes Cirq's gate, whose negligible rotations are never expanded."""


def simplify_definition(
    block: GateBlock, angles: Sequence[float], recorder: CircuitRecorder
) -> GateOrBlock:
    """Return the multi-controlled gate that `block` implements, or else `block` unwrapped.

    `angles` are the parameters of the gate that `block` defines. The work of simulating `block` is
    charged to `recorder`.
    """
    if (recognised := recognition.recognise_open_controls(block)) is not None:
        return recognised
    if gate_count := recognition.count_simulated_gates(block):
        recorder.charge_work(gate_count * (20 + 2**block.width // 1000))
        return recognition.recognise_controlled_gate(block) or blocks.unwrap_block(block)
    if block.width > 8 and len(block.steps) > 2 * block.width:
        for gate, definition in _iter_multi_controlled_definitions(block, angles):
            if len(definition.data) != len(block.steps):
                continue
            candidate = QiskitGateConverter(CircuitRecorder()).convert_circuit(definition)
            if recognition.have_same_steps(block, candidate):
                wires = range(block.width)
                target = blocks.add_controls(gate, (1,) * (block.width - 1))
                phase = block.phase - candidate.phase
                return blocks.unwrap_block(
                    blocks.build_block(block.width, (target, wires), phase=phase)
                )
    return blocks.unwrap_block(block)


def _iter_multi_controlled_definitions(
    block: GateBlock, angles: Sequence[float]
) -> Iterator[tuple[GateOrBlock, Any]]:
    """Yield (target gate, Qiskit's definition) for each multi-controlled gate that `block` may be.

    This is for a block that is too wide to simulate.
    """
    control_count = block.width - 1
    end_steps = block.steps[:: len(block.steps) - 1]
    may_be_mcx = all(step.action == cirq.H and step.wires == (control_count,) for step in end_steps)
    if not (may_be_mcx or len(angles) == 1) or len(block.steps) < block.width**2 // 50:
        return
    from qiskit.circuit import library

    if may_be_mcx:
        yield cirq.X, library.MCXGate(control_count).definition
    for angle in angles[:1]:
        yield GATE_BUILDERS["p"](angle), library.MCPhaseGate(angle, control_count).definition
        for gate_type in (library.RXGate, library.RYGate, library.RZGate):
            gate = gate_type(angle)
            controlled_gate = gate.control(control_count, annotated=False)
            yield GATE_BUILDERS[gate.name](angle), controlled_gate.definition


@cache
def _index_standard_names() -> dict[type, str]:
    """Return the name of each of Qiskit's standard gates, keyed by its class."""
    from qiskit.circuit.library import get_standard_gate_name_mapping

    gates = get_standard_gate_name_mapping()
    return {gates[name].base_class: name for name in QISKIT_STANDARD_NAMES}


def _get_standard_name(op: Any) -> str | None:
    """Return the name of `op` if it is a standard gate with no open control, or else None."""
    name = _index_standard_names().get(getattr(op, "base_class", type(op)))
    if name is None or (hasattr(op, "ctrl_state") and not all(_get_control_values(op))):
        return None
    return name


class _UnboundParameterError(InputError):
    """A gate's definition contains `parameters` that have no value."""

    def __init__(self, parameters: Iterable[Any]) -> None:
        names = ", ".join(sorted(parameter.name for parameter in parameters))
        super().__init__(
            f"a gate's definition has the unbound parameters {names}: "
            "assign the parameters before making the gate"
        )


@contextmanager
def _convert_qiskit_errors(op: Any) -> Iterator[None]:
    """Convert an exception from decomposing `op` to an `InputError`.

    Qiskit validates little of a gate until it builds its circuit, and may then raise any type.
    """
    try:
        yield
    except InputError, MemoryError, RecursionError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.200}"
        raise InputError(f"Qiskit could not decompose {op.name!r}: {cause}") from error


def _read_angles(op: Any) -> list[float]:
    """Return the parameters of `op` as finite floats, with large angles reduced."""
    try:
        angles = [float(param) for param in op.params]
    except TypeError:
        raise _UnboundParameterError(
            {symbol for param in op.params for symbol in getattr(param, "parameters", ())}
        ) from None
    if not all(map(math.isfinite, angles)):
        raise InputError(f"the gate {op.name!r} has an angle that is NaN or infinite")
    return list(map(reduce_angle, angles))


class QiskitGateConverter:
    """Converts Qiskit operations to actions, and caches the results.

    A gate is identified by its class or its definition, since any gate can have any name.
    """

    def __init__(self, recorder: CircuitRecorder) -> None:
        self._recorder = recorder
        self._standard_gates: dict[tuple[Any, ...], GateOrBlock] = {}
        self._actions_by_id: dict[int, tuple[GateOrBlock, Any]] = {}

    def convert_operation(self, op: Any) -> GateOrBlock:
        """Return the action of `op`, which must have no classical bits."""
        name = _get_standard_name(op)
        if name is not None:
            if (key := (name, *_read_angles(op))) not in self._standard_gates:
                self._standard_gates[key] = GATE_BUILDERS[name](*key[1:])
            return self._standard_gates[key]
        if id(op) not in self._actions_by_id:  # the cache holds `op`, so its id is not reused
            self._actions_by_id[id(op)] = self._convert_nonstandard(op), op
        return self._actions_by_id[id(op)][0]

    def _convert_nonstandard(self, op: Any) -> GateOrBlock:
        """Return the action of an `op` that is not one of Qiskit's standard gates."""
        from qiskit import circuit
        from qiskit.circuit import library

        if isinstance(op, circuit.Reset | circuit.Delay):
            return cirq.ResetChannel() if isinstance(op, circuit.Reset) else cirq.I
        if circuit.CircuitInstruction(op).is_directive():
            return GateBlock(op.num_qubits, ())
        if isinstance(op, circuit.AnnotatedOperation):
            return self._convert_annotated(op)
        if (
            isinstance(op, circuit.ControlledGate)
            and (target := self._convert_control_target(op)) is not None
        ):
            return _control_conjugation(target, _get_control_values(op))
        if isinstance(op, library.UnitaryGate) and 0 < op.num_qubits <= blocks.MAX_MATRIX_QUBITS:
            return _convert_matrix(op)
        check_decomposition_size(op)
        if getattr(op, "base_class", None) is library.WeightedSumGate:
            return WeightedSum(op.params, op.num_sum_qubits)
        if type(op) is library.QFTGate and op.num_qubits > _MAX_EXPANDED_QFT_QUBITS:
            return _reverse_qubit_order(cirq.QuantumFourierTransformGate(op.num_qubits))
        with _convert_qiskit_errors(op):
            synthesised = synthesise_library_gate(op)
            definition = getattr(op, "definition", None) if synthesised is None else None
        if synthesised is not None:
            return hide_ancillas(self.convert_circuit(synthesised), op.num_qubits, op.name)
        if definition is not None:
            return self._convert_definition(op, self.convert_circuit(definition))
        if hasattr(op, "to_circuit"):  # a tableau
            return self.convert_circuit(op.to_circuit())
        if hasattr(op, "__array__") and 0 < op.num_qubits <= blocks.MAX_MATRIX_QUBITS:
            return _convert_matrix(op)
        raise InputError(f"unsupported instruction {op.name!r}: it has no definition")

    def _convert_definition(self, op: Any, body: GateBlock) -> GateOrBlock:
        """Return the action of `op` from its definition `body`, or from the gate it inverts."""
        for original in iter_inverse_candidates(op):
            definition = original.inverse().definition
            candidate = QiskitGateConverter(CircuitRecorder()).convert_circuit(definition)
            has_same_phase = math.isclose(body.phase, candidate.phase)
            if has_same_phase and recognition.have_same_steps(body, candidate):
                return blocks.invert_action(self.convert_operation(original))
        angles = [param for param in op.params if isinstance(param, float | int)]
        return simplify_definition(body, angles, self._recorder)

    def _convert_control_target(self, op: Any) -> GateOrBlock | None:
        """Return the action that `op` controls, or None if the definition of `op` must be used."""
        from qiskit.circuit import library

        base = op.base_gate
        has_many_targets = isinstance(op, library.MCMTGate)
        if not has_many_targets and op.num_ctrl_qubits + base.num_qubits != op.num_qubits:
            return None  # it has ancillas
        try:
            if _get_standard_name(base) == "u":  # `cu` keeps its phase outside the base
                target: GateOrBlock = build_u_gate(*_read_angles(op))
            else:
                target = self.convert_operation(base)
        except _UnboundParameterError:
            with _convert_qiskit_errors(op):
                bound_definition = _bind_base_definition(op)
            return None if bound_definition is None else self.convert_circuit(bound_definition)
        if not has_many_targets:
            return target
        wires = range(op.num_target_qubits)
        return blocks.unwrap_block(
            blocks.build_block(len(wires), *((target, [wire]) for wire in wires))
        )

    def _convert_annotated(self, op: Any) -> GateOrBlock:
        """Return the base operation of `op` with its control, inverse and power modifiers."""
        action = self.convert_operation(op.base_op)
        for modifier in op.modifiers:
            if hasattr(modifier, "num_ctrl_qubits"):
                action = _control_conjugation(action, _get_control_values(modifier))
            else:
                action = blocks.raise_to_power(action, getattr(modifier, "power", -1))
        return action

    def convert_circuit(self, circuit: Any) -> GateBlock:
        """Return the block of `circuit`, which must have no classical bits or free parameters."""
        if circuit.parameters:
            raise _UnboundParameterError(circuit.parameters)
        self._recorder.charge_work(0, expected_work=len(circuit.data))

        def record_steps() -> None:
            wires = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
            for instruction in circuit.data:
                self._recorder.charge_work(1)
                step_wires = tuple(wires[qubit] for qubit in instruction.qubits)
                self._recorder.apply_action(
                    self.convert_operation(instruction.operation), step_wires
                )

        return self._recorder.record_block(
            circuit.num_qubits, record_steps, float(circuit.global_phase)
        )


def _get_control_values(op: Any) -> tuple[int, ...]:
    return tuple(op.ctrl_state >> index & 1 for index in range(op.num_ctrl_qubits))


def _control_conjugation(action: GateOrBlock, control_values: tuple[int, ...]) -> GateOrBlock:
    """Return `action` controlled on `control_values`.

    If `action` has the form V, U, inverse of V, then only U is controlled, as in Qiskit's
    synthesis.
    """
    if not isinstance(action, GateBlock) or action.origin or action.repetitions != 1:
        return blocks.add_controls(action, control_values)
    steps = action.steps
    pair_count = 0
    while 2 * pair_count + 1 < len(steps) and _are_inverses(
        steps[pair_count], steps[-1 - pair_count]
    ):
        pair_count += 1
    if not pair_count:
        return blocks.add_controls(action, control_values)
    middle = GateBlock(action.width, steps[pair_count:-pair_count])
    middle.phase = action.phase
    width = len(control_values) + action.width
    targets = range(len(control_values), width)
    prefix = GateBlock(action.width, steps[:pair_count])
    return blocks.build_block(
        width,
        (prefix, targets),
        (blocks.add_controls(middle, control_values), range(width)),
        (prefix.inverse, targets),
    )


def _are_inverses(first: GateApplication, last: GateApplication) -> bool:
    if first.wires != last.wires or blocks.get_gate_count(first.action) > _MAX_COMPARED_GATES:
        return False
    return recognition.have_same_steps(blocks.invert_action(first.action), last.action, FLOAT_NOISE)


def _bind_base_definition(op: Any) -> Any | None:
    """Return the definition of `op.base_gate` with `op.params` bound, or None if that fails.

    Qiskit binds the parameters of a controlled gate but not those of its base. Only their order
    matches values to parameters, so the result is checked against the definition of `op`.
    """
    from qiskit.circuit import Gate

    body = op.base_gate.definition
    if body is None or len(body.parameters) != len(op.params):
        return None
    values = dict(zip(body.parameters, op.params, strict=True))
    unbound_gate = Gate("unbound", body.num_qubits, list(body.parameters))
    unbound_gate.definition = body
    unbound_definition = unbound_gate.control(op.num_ctrl_qubits, annotated=False).definition
    closed_op = op.to_mutable()
    closed_op.ctrl_state = None
    if unbound_definition.assign_parameters(values, strict=False) != closed_op.definition:
        return None
    return body.assign_parameters(values)


def _convert_matrix(op: Any) -> GateOrBlock:
    return _reverse_qubit_order(blocks.build_matrix_gate(np.asarray(op.to_matrix())))


def _reverse_qubit_order(gate: cirq.Gate) -> GateOrBlock:
    """Return `gate` on reversed wires.

    The first qubit is the least significant bit of a matrix index in Qiskit, and the most
    significant in Cirq.
    """
    width = gate.num_qubits()
    return blocks.unwrap_block(blocks.build_block(width, (gate, range(width)[::-1])))
