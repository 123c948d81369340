"""Blocks of gates, and the modifiers of OpenQASM and Qiskit: control, inverse and power.

An *action* is a Cirq gate or a `GateBlock`, and a *step* is an action applied to numbered wires.

A modifier is only passed down to the block's gates, which remain Cirq gates. So the readers can
compare and simulate blocks, and `ftqc.load_program` returns an ordinary circuit. Only
`ftqc.lowering` decides the decomposition and the cost of a controlled or inverted gate.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import cirq
import numpy as np

from ftqc.lowering.large_angles import MAX_UNREDUCED_ANGLE, is_round_number
from ftqc.lowering.operations import CompositeGate
from ftqc.lowering.powers import GatePower, to_gate_power
from ftqc.programs.limits import MAX_NESTING
from ftqc.utils.messages import InputError

MAX_MATRIX_QUBITS = 5
_MAX_MATRIX_GATES = 10_000
_MAX_INEXACT_EXPONENT = 2.0**40
"""A power multiplies an angle's rounding error. At this exponent the error is about 1e-3 rad."""


class GateApplication(NamedTuple):
    """One step: `action` on `wires`, applied if all `conditions` on measurements hold."""

    action: GateOrBlock
    wires: tuple[int, ...]
    conditions: tuple[cirq.Condition, ...] = ()


class GateBlock:
    """A sequence of `steps` on `width` wires, applied `repetitions` times.

    All uses of a block share one object, so no block is unrolled.

    Attributes:
        phase: The total global phase, including nested blocks. A control makes it observable.
        gate_count: The number of gates after unrolling.
        origin: For the result of `control_steps`, the uncontrolled block and the control values.
    """

    def __init__(
        self, width: int, steps: Iterable[GateApplication], repetitions: int = 1, phase: float = 0
    ) -> None:
        steps = tuple(steps)
        nested_blocks = [step.action for step in steps if isinstance(step.action, GateBlock)]
        self.width, self.repetitions = width, repetitions
        self.steps = tuple(step for step in steps if get_gate_count(step.action))
        self.gate_count: int = repetitions * sum(get_gate_count(step.action) for step in self.steps)
        self.nesting_depth: int = 1 + max(
            (block.nesting_depth for block in nested_blocks), default=0
        )
        if self.nesting_depth > MAX_NESTING:
            raise InputError(f"gates and loops are nested more than {MAX_NESTING} deep")
        if max(repetitions, self.gate_count) > 10**100:
            raise InputError("the program has more than 1e100 operations")
        iteration_phase = phase + sum(block.phase for block in nested_blocks)
        self.phase: float = math.remainder(repetitions * iteration_phase, math.tau)
        self.origin: tuple[GateBlock, tuple[int, ...]] | None = None
        self._controlled_blocks: dict[tuple[int, ...], GateBlock] = {}

    @cached_property
    def inverse(self) -> GateBlock:
        if self.origin:
            return self.origin[0].inverse.control_steps(self.origin[1])
        steps = (step._replace(action=invert_action(step.action)) for step in self.steps[::-1])
        block = GateBlock(self.width, steps, self.repetitions)
        block.phase = -self.phase
        return block

    def control_steps(self, control_values: tuple[int, ...]) -> GateBlock:
        """Return the block with each step controlled on `control_values`, without the global phase.

        The controls are the first wires of the result.
        """
        if self.origin:
            return self.origin[0].control_steps(control_values + self.origin[1])
        if control_values not in self._controlled_blocks:
            control_wires = tuple(range(len(control_values)))
            steps = []
            for action, wires, _ in self.steps:
                if isinstance(action, GateBlock):
                    action = action.control_steps(control_values)
                else:
                    action = add_controls(action, control_values)
                target_wires = tuple(wire + len(control_wires) for wire in wires)
                steps.append(GateApplication(action, control_wires + target_wires))
            block = GateBlock(self.width + len(control_values), steps, self.repetitions)
            block.origin = self, control_values
            self._controlled_blocks[control_values] = block
        return self._controlled_blocks[control_values]


type GateOrBlock = cirq.Gate | GateBlock


def get_gate_count(action: GateOrBlock) -> int:
    return action.gate_count if isinstance(action, GateBlock) else 1


def get_width(action: GateOrBlock) -> int:
    return action.width if isinstance(action, GateBlock) else action.num_qubits()


def build_block(
    width: int, *steps: tuple[GateOrBlock, Sequence[int]], phase: float = 0
) -> GateBlock:
    """Return a block on `width` wires from `steps`, which are (action, wires) pairs."""
    return GateBlock(
        width, (GateApplication(action, tuple(wires)) for action, wires in steps), phase=phase
    )


def repeat_action(action: GateOrBlock, repetitions: int) -> GateBlock:
    width = get_width(action)
    return GateBlock(width, [GateApplication(action, tuple(range(width)))], repetitions)


def build_matrix_gate(matrix: np.ndarray) -> cirq.Gate:
    shape = (2,) * (len(matrix).bit_length() - 1)
    return cirq.MatrixGate(matrix.astype(complex), qid_shape=shape, unitary_check=False)


def build_phase_gate(value: int, angle: float) -> cirq.Gate:
    """Return the one-qubit gate that multiplies the state |`value`> by exp(i `angle`)."""
    if value:
        return cirq.ZPowGate(exponent=angle / math.pi)
    return cirq.ZPowGate(exponent=-angle / math.pi, global_shift=-1)


def unwrap_block(block: GateBlock) -> GateOrBlock:
    """Return the single gate that `block` wraps, or `block` itself if it is more than a wrapper."""
    if block.repetitions == 1 and len(block.steps) == 1:
        action, wires, conditions = block.steps[0]
        if isinstance(action, cirq.Gate) and not conditions and wires == tuple(range(block.width)):
            if not block.phase:
                return action
            if block.width == 1 and cirq.has_unitary(action):
                return build_matrix_gate(np.exp(1j * block.phase) * cirq.unitary(action))
    return block


def _require_unitary(gate: cirq.Gate) -> cirq.Gate:
    if isinstance(gate, cirq.ResetChannel | cirq.MeasurementGate):
        raise InputError("a reset or a measurement has no control, inverse or power")
    return gate


def add_controls(action: GateOrBlock, control_values: tuple[int, ...]) -> GateOrBlock:
    """Return `action` controlled by new first wires, which must hold `control_values`."""
    if not control_values:
        return action
    if isinstance(action, GateBlock):
        body = action.control_steps(control_values)
        if not action.phase:
            return unwrap_block(body)
        # Under controls, the global phase becomes a phase gate on the controls.
        phase_gate = build_phase_gate(control_values[-1], action.phase)
        phase_step = add_controls(phase_gate, control_values[:-1]), range(len(control_values))
        return unwrap_block(build_block(body.width, (body, range(body.width)), phase_step))
    gate = _require_unitary(action)
    if isinstance(gate, cirq.IdentityGate):
        return cirq.IdentityGate(gate.num_qubits() + len(control_values))
    return gate.controlled(len(control_values), control_values=control_values)


def invert_action(action: GateOrBlock) -> GateOrBlock:
    if isinstance(action, GateBlock):
        return action.inverse
    if isinstance(action, cirq.ControlledGate):
        return _copy_controls(action, invert_action(action.sub_gate))
    if isinstance(action, cirq.MatrixGate):
        return build_matrix_gate(cirq.unitary(action).conj().T)
    if action in _INVOLUTIONS:
        return action
    gate: cirq.Gate = _require_unitary(action) ** -1
    return gate


_INVOLUTIONS = (cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CX, cirq.CZ, cirq.SWAP, cirq.CCX, cirq.CCZ)


def _copy_controls(gate: cirq.ControlledGate, target: GateOrBlock) -> GateOrBlock:
    """Return `target` with the controls of `gate`."""
    return add_controls(target, next(iter(gate.control_values.expand())))


def raise_to_power(action: GateOrBlock, exponent: float) -> GateOrBlock:
    """Return `action` to the power `exponent`.

    A fractional power takes each eigenvalue's phase in (-pi, pi], as OpenQASM 3 specifies.
    """
    is_integer = exponent == int(exponent)
    if exponent in (1, -1):
        return action if exponent == 1 else invert_action(action)
    if isinstance(action, cirq.ControlledGate):
        return _copy_controls(action, raise_to_power(action.sub_gate, exponent))
    if (
        isinstance(action, GateBlock | CompositeGate | cirq.QuantumFourierTransformGate)
        and is_integer
    ):
        return repeat_action(action if exponent > 0 else invert_action(action), abs(int(exponent)))
    if action == cirq.CSWAP:
        return add_controls(raise_to_power(cirq.SWAP, exponent), (1,))
    if isinstance(action, cirq.IdentityGate):
        return action
    if isinstance(action, cirq.EigenGate):
        gate_power = to_gate_power(action)
        if is_integer and gate_power and abs(gate_power.exponent * exponent) > MAX_UNREDUCED_ANGLE:
            return _raise_to_large_power(gate_power, int(exponent))
        if is_integer or (
            gate_power and all(-1 < phase <= 1 for phase in gate_power.list_eigenphases())
        ):
            gate: cirq.Gate = action**exponent
            return gate
    return _raise_matrix_to_power(action, exponent)


def _raise_to_large_power(base: GatePower, exponent: int) -> cirq.Gate:
    """Return `base` to the power `exponent`, with the exponents multiplied as exact fractions.

    A floating-point product would lose the fractional part of a turn.
    """
    if not is_round_number(base.exponent):
        _check_power_precision(exponent, base.exponent)
    shift = base.phase / base.exponent
    # The built-in gates have shifts of 0, -1/2 or -1, so 4 is a period of their global phase too.
    return base.gate_type(
        exponent=float(Fraction(base.exponent) * exponent % 4), global_shift=shift
    )


def _check_power_precision(exponent: float, half_turns: float = 1.0) -> None:
    if abs(exponent * half_turns) > _MAX_INEXACT_EXPONENT:
        raise InputError(
            f"a power with exponent={exponent:.3g} makes the gate's angle too imprecise: "
            "give the resulting angle, modulo the gate's period"
        )


def _raise_matrix_to_power(action: GateOrBlock, exponent: float) -> GateOrBlock:
    """Return `action` to the power `exponent`, computed from the eigenvalues of its matrix."""
    from scipy.linalg import schur

    _check_power_precision(exponent)
    width = get_width(action)
    if width > MAX_MATRIX_QUBITS or get_gate_count(action) > _MAX_MATRIX_GATES:
        raise InputError(
            f"a fractional power needs a gate of at most {MAX_MATRIX_QUBITS} qubits "
            f"and {_MAX_MATRIX_GATES:,} operations, got {width:,} qubits "
            f"and {get_gate_count(action):,} operations"
        )
    identity = np.eye(2**width, dtype=complex).reshape((2,) * width + (-1,))
    matrix = apply_to_states(action, identity).reshape(2**width, -1)
    diagonal, basis = schur(matrix, output="complex")
    phases = np.angle(np.diag(diagonal))
    phases[phases < 1e-12 - np.pi] += math.tau
    if not width:
        return GateBlock(0, (), phase=float(phases[0]) * exponent)
    return build_matrix_gate(basis * np.exp(1j * phases * exponent) @ basis.conj().T)


def apply_to_states(action: GateOrBlock, states: np.ndarray) -> np.ndarray:
    """Return `states` after `action`. The array has one axis per wire, then a batch axis."""
    phase = action.phase if isinstance(action, GateBlock) else 0
    evolved = _apply_on_axes(action, states.copy(), range(get_width(action)))
    result: np.ndarray = evolved * np.exp(1j * phase)
    return result


def _apply_on_axes(action: GateOrBlock, states: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Apply `action` to `axes` of `states`, which may be overwritten. Block phases are omitted."""
    if not isinstance(action, GateBlock):
        arguments = cirq.ApplyUnitaryArgs(states, np.empty_like(states), axes)
        result: np.ndarray = cirq.apply_unitary(_require_unitary(action), arguments)
        return result
    for _ in range(action.repetitions if action.gate_count else 0):
        for step_action, wires, _conditions in action.steps:
            states = _apply_on_axes(step_action, states, [axes[wire] for wire in wires])
    return states
