"""Recognise the multi-controlled gate that a definition implements, from its effect on states.

Qiskit exports a NOT with five controls as dozens of small rotations. Synthesising those would cost
a hundred times as much as the Toffolis that the gate needs.
"""

import cmath
import math
from collections.abc import Iterator

import cirq
import numpy as np

from ftqc.frontends.instructions.blocks import (
    MAX_MATRIX_QUBITS,
    GateApplication,
    GateBlock,
    GateOrBlock,
    add_controls,
    apply_to_states,
    build_block,
    build_matrix_gate,
    build_phase_gate,
    unwrap_block,
)
from ftqc.lowering.gate_sequences import FLOAT_NOISE
from ftqc.lowering.operations import CompositeGate

_MAX_SIMULATED_QUBITS = 14
_MAX_SIMULATED_GATES = 5000
_TOLERANCE = 1e-10
"""The tolerance on the Frobenius norm of the difference, which bounds the operator norm."""


def count_simulated_gates(block: GateBlock) -> int:
    """Return the number of gates that `recognise_controlled_gate` would simulate for `block`.

    Return 0 if `block` is not to be simulated: it is too small or too large, has a gate that cannot
    be simulated, or has only Clifford gates, T gates and Toffolis.
    """
    if not (
        3 <= block.width <= _MAX_SIMULATED_QUBITS and 1 < block.gate_count <= _MAX_SIMULATED_GATES
    ):
        return 0
    gates = list(_iter_gates(block))
    if not all(map(_is_simulable, gates)):
        return 0
    return block.gate_count * any(
        _may_contain_rotation(gate) or gate.num_qubits() > 3 for gate in gates
    )


def _iter_gates(block: GateBlock) -> Iterator[cirq.Gate]:
    for action, _, _ in block.steps:
        yield from _iter_gates(action) if isinstance(action, GateBlock) else (action,)


def _is_simulable(gate: cirq.Gate) -> bool:
    """Return False for a reset or a `CompositeGate`, which may have any number of ancillas."""
    target = gate.sub_gate if isinstance(gate, cirq.ControlledGate) else gate
    return not isinstance(target, cirq.ResetChannel | CompositeGate)


def _may_contain_rotation(gate: cirq.Gate) -> bool:
    """Return whether `gate` may need a rotation, beyond Clifford gates, T gates and Toffolis."""
    if isinstance(gate, cirq.EigenGate):
        return bool(gate.exponent * (4 if gate.num_qubits() == 1 else 1) % 1)
    return isinstance(gate, cirq.ControlledGate | cirq.MatrixGate | cirq.PauliStringPhasorGate)


def _get_smallest_angle(block: GateBlock) -> float:
    """Return the smallest rotation angle of a gate in `block` that is not floating-point noise."""
    smallest_angle = math.pi
    for gate in {id(gate): gate for gate in _iter_gates(block)}.values():
        is_controlled = isinstance(gate, cirq.ControlledGate)
        target = gate.sub_gate if isinstance(gate, cirq.ControlledGate) else gate
        if target.num_qubits() <= MAX_MATRIX_QUBITS:
            eigenvalues = np.linalg.eigvals(cirq.unitary(target))
            reference = 1 if is_controlled else eigenvalues[0]
            angle = float(np.abs(np.angle(eigenvalues / reference)).max())
            if angle > FLOAT_NOISE:
                smallest_angle = min(smallest_angle, angle)
    return smallest_angle


def recognise_controlled_gate(block: GateBlock) -> GateOrBlock | None:
    """Return `block` as a one-qubit gate or a swap controlled by all its other wires, or None.

    Two linear maps that agree on random vectors are equal, so a few vectors replace the matrix.
    """
    width, rng = block.width, np.random.default_rng(0)
    inputs = np.exp(1j * rng.uniform(0, math.tau, (2**width, 4)))
    outputs = apply_to_states(block, inputs.reshape((2,) * width + (-1,))).reshape(inputs.shape)
    ratios = outputs[:, 0] / inputs[:, 0]
    phase = cmath.phase(complex(np.median(ratios.real), np.median(ratios.imag)))
    outputs *= cmath.exp(-1j * phase)
    changed_states = np.flatnonzero(np.abs(outputs - inputs).max(axis=1) > _TOLERANCE).tolist()
    if len(changed_states) == 1:
        changed_states = [changed_states[0] & ~1, changed_states[0] | 1]
    if len(changed_states) != 2:
        return None
    first_bits, second_bits = (
        [state >> width - 1 - wire & 1 for wire in range(width)] for state in changed_states
    )
    targets = [wire for wire in range(width) if first_bits[wire] != second_bits[wire]]
    controls = [wire for wire in range(width) if wire not in targets]
    if len(targets) == 1:
        matrix = np.linalg.lstsq(inputs[changed_states].T, outputs[changed_states].T)[0].T
        gate = _match_named_gate(matrix)
        inputs[changed_states] = cirq.unitary(gate) @ inputs[changed_states]
    elif len(targets) == 2 and sum(first_bits[wire] for wire in targets) == 1:
        gate = cirq.SWAP
        inputs[changed_states] = inputs[changed_states[::-1]]
    else:
        return None
    # A difference as large as one of the block's rotations may be that rotation, and not noise.
    if np.linalg.norm(outputs - inputs) / 2 > min(_TOLERANCE, _get_smallest_angle(block) / 10):
        return None
    controlled_gate = add_controls(gate, tuple(first_bits[wire] for wire in controls))
    return unwrap_block(
        build_block(width, (controlled_gate, controls + targets), phase=_snap_angle(phase))
    )


def _snap_angle(angle: float) -> float:
    """Round `angle` to a multiple of pi/1024 if only simulation error separates them."""
    nearest = round(angle / math.pi * 1024) * math.pi / 1024
    return nearest if abs(angle - nearest) < 1e-12 else angle


def _match_named_gate(matrix: np.ndarray) -> cirq.Gate:
    """Return a named Cirq gate that equals the 2x2 `matrix`, or else the nearest unitary."""
    (top_left, _), (bottom_left, bottom_right) = matrix
    candidates = [
        *(cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.X**0.5, cirq.X**-0.5),
        build_phase_gate(1, _snap_angle(cmath.phase(bottom_right))),
        build_phase_gate(0, _snap_angle(cmath.phase(top_left))),
        cirq.rz(_snap_angle(2 * cmath.phase(bottom_right))),
        cirq.rx(_snap_angle(2 * math.atan2(-bottom_left.imag, top_left.real))),
        cirq.ry(_snap_angle(2 * math.atan2(bottom_left.real, top_left.real))),
    ]
    for gate in candidates:
        if np.abs(cirq.unitary(gate) - matrix).max() < 1e-12:
            return gate
    left, _, right = np.linalg.svd(matrix)
    return build_matrix_gate(left @ right)


def recognise_open_controls(block: GateBlock) -> GateOrBlock | None:
    """Return `block` as one gate with open controls, or None. `block` may have any width.

    `block` must be a controlled gate between two equal layers of NOTs on its controls.
    """
    middle_index = len(block.steps) // 2
    if not middle_index or len(block.steps) % 2 == 0 or block.repetitions != 1 or block.phase:
        return None
    gate, wires, _ = block.steps[middle_index]
    if not isinstance(gate, cirq.ControlledGate) or len(wires) != block.width:
        return None
    control_values = dict(zip(wires, next(iter(gate.control_values.expand())), strict=False))
    sides = block.steps[:middle_index], block.steps[middle_index + 1 :]
    if any(
        step.action != cirq.X or step.wires[0] not in control_values
        for side in sides
        for step in side
    ):
        return None
    if sorted(step.wires for step in sides[0]) != sorted(step.wires for step in sides[1]):
        return None
    for step in sides[0]:
        control_values[step.wires[0]] ^= 1
    controlled_gate = add_controls(gate.sub_gate, tuple(control_values.values()))
    return unwrap_block(GateBlock(block.width, [GateApplication(controlled_gate, wires)]))


def have_same_steps(first: GateOrBlock, second: GateOrBlock, tolerance: float = _TOLERANCE) -> bool:
    """Return whether `first` and `second` agree gate by gate, within `tolerance`.

    The global phases of blocks are ignored.
    """
    if isinstance(first, GateBlock) and isinstance(second, GateBlock):
        if first.repetitions != second.repetitions or len(first.steps) != len(second.steps):
            return False
        return all(
            first_step.wires == second_step.wires
            and have_same_steps(first_step.action, second_step.action, tolerance)
            for first_step, second_step in zip(first.steps, second.steps, strict=True)
        )
    if isinstance(first, GateBlock) or isinstance(second, GateBlock):
        return False
    return first == second or (
        first.num_qubits() <= 3
        and cirq.has_unitary(first)
        and bool(np.abs(cirq.unitary(first) - cirq.unitary(second)).max() < tolerance)
    )
