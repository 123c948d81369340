"""States of logical qubits: a state vector, or a tableau where the program is Clifford."""

import numpy as np
import numpy.typing as npt
import stim

from ftqc.programs.program import Op, Program
from ftqc.utils.messages import ESTIMATE_ADVICE, InputError

MAX_STATE_QUBITS = 22
"""The maximum number of qubits in a state vector."""
_MAX_HELPER_QUBITS = 3
"""Qubits allowed beyond `MAX_STATE_QUBITS` for the compiler's helpers, which are mostly in |0>."""
COLLAPSING_GATES = ("M", "MX", "MXZ", "R", "RX")

_NON_CLIFFORD_GATES = ("T", "T_DAG", "CHAIN", "CCZ", "AND", "UNCOMPUTE", "MAGIC")
_PHASE_EIGHTHS = {"T": 1, "S": 2, "Z": 4, "S_DAG": 6, "T_DAG": 7}
"""The phase that each diagonal gate applies to |1>, in units of pi/4."""


class VectorState:
    """A state vector with one axis per qubit.

    An axis has length 1 while its qubit is known to be in |0>. `axes` maps each qubit to its axis.
    """

    def __init__(self, amplitudes: npt.NDArray[np.complex128], axes: dict[int, int]) -> None:
        self._amplitudes, self._axes = amplitudes, axes

    def copy(self) -> VectorState:
        return VectorState(self._amplitudes.copy(), self._axes)

    def _get_qubit_view(self, qubit: int) -> npt.NDArray[np.complex128]:
        """Return a view of the amplitudes with the axis of `qubit` first, expanded to length 2."""
        axis = self._axes[qubit]
        if self._amplitudes.shape[axis] == 1:
            halves = (self._amplitudes, np.zeros_like(self._amplitudes))
            self._amplitudes = np.concatenate(halves, axis=axis)
        return self._amplitudes.swapaxes(0, axis)

    def apply_gate(self, gate: str, qubits: tuple[int, ...]) -> None:
        halves = self._get_qubit_view(qubits[-1])
        if gate in _PHASE_EIGHTHS:
            halves[1] *= np.exp(0.25j * np.pi * _PHASE_EIGHTHS[gate])
        elif gate == "H":
            halves[0], halves[1] = (
                (halves[0] + halves[1]) / 2**0.5,
                (halves[0] - halves[1]) / 2**0.5,
            )
        elif gate in ("X", "Y"):  # Y is XZ up to a phase
            halves[1] *= -1 if gate == "Y" else 1
            halves[:] = halves[::-1].copy()
        elif gate in ("CZ", "CCZ"):
            slices = [slice(None)] * self._amplitudes.ndim
            for qubit in qubits:
                slices[self._axes[qubit]] = slice(1, 2)
            self._amplitudes[tuple(slices)] *= -1
        elif gate in ("AND", "UNCOMPUTE"):
            for name, targets in (("H", qubits[2:]), ("CCZ", qubits), ("H", qubits[2:])):
                self.apply_gate(name, targets)
        elif gate == "SWAP":
            for pair in (qubits, qubits[::-1], qubits):
                self.apply_gate("CX", pair)
        elif gate == "MAGIC":
            for qubit in qubits:
                self.apply_gate("H", (qubit,))
            self.apply_gate("T" if len(qubits) == 1 else "CCZ", qubits)
        elif gate == "CX":
            slices = [slice(None)] * self._amplitudes.ndim
            slices[self._axes[qubits[0]]] = slice(1, 2)
            controlled = self._amplitudes[tuple(slices)]
            controlled[:] = np.flip(controlled, self._axes[qubits[1]]).copy()

    def rotate_z(self, qubit: int, angle: float) -> None:
        """Apply a phase of `angle` radians to the |1> component of `qubit`."""
        self._get_qubit_view(qubit)[1] *= np.exp(1j * angle)

    def compute_one_probability(self, qubit: int) -> float:
        """Return the probability that measuring `qubit` in Z gives 1."""
        one_amplitudes = self._get_qubit_view(qubit)[1]
        return round(float(np.vdot(one_amplitudes, one_amplitudes).real), 12)

    def collapse_to_zero(self, qubit: int, value: bool) -> None:
        """Project `qubit` onto `value`, then reset it to |0>."""
        projected = self._amplitudes.take([int(value)], axis=self._axes[qubit])
        self._amplitudes = projected / np.linalg.norm(projected)


class TableauState:
    """A stabilizer state of any size, with the methods of `VectorState` except `rotate_z`."""

    def __init__(self, simulator: stim.TableauSimulator) -> None:
        self._simulator = simulator

    def copy(self) -> TableauState:
        return TableauState(self._simulator.copy(copy_rng=True))

    def apply_gate(self, gate: str, qubits: tuple[int, ...]) -> None:
        getattr(self._simulator, gate.lower())(*qubits)

    def compute_one_probability(self, qubit: int) -> float:
        return float(1 - self._simulator.peek_z(qubit)) / 2

    def collapse_to_zero(self, qubit: int, value: bool) -> None:
        self._simulator.postselect_z(qubit, desired_value=value)
        self._simulator.reset(qubit)


type LogicalState = VectorState | TableauState


def apply_unitary(state: LogicalState, op: Op) -> None:
    """Apply the unitary `op` to `state`. A synthesised rotation is treated as exact."""
    if op.gate == "CHAIN":
        assert isinstance(state, VectorState)
        state.rotate_z(op.qubits[0], op.rotation.angle)
    else:
        state.apply_gate(op.gate, op.qubits)


def finish_collapse(state: LogicalState, op: Op, value: bool) -> None:
    """Complete the measurement or reset `op`, whose qubit gave `value` in the Z basis.

    For `MX`, the caller has already applied the H that maps X to Z.
    """
    state.collapse_to_zero(op.qubits[0], value)
    if value and op.bit is not None:
        state.apply_gate("X", op.qubits)
    if op.gate in ("MX", "RX"):
        state.apply_gate("H", op.qubits)


def is_clifford(program: Program) -> bool:
    return all(op.gate not in _NON_CLIFFORD_GATES for op in program.ops)


def create_initial_state(program: Program, has_helpers: bool = False) -> LogicalState:
    """Return the all-|0> state, in the cheapest representation that can simulate `program`.

    `has_helpers` raises the qubit limit, for a program that includes the compiler's helper qubits.
    """
    if is_clifford(program):
        return TableauState(stim.TableauSimulator(seed=0))
    used_qubits = sorted({qubit for op in program.ops for qubit in op.qubits})
    limit = MAX_STATE_QUBITS + _MAX_HELPER_QUBITS * has_helpers
    if len(used_qubits) > limit:
        helper_note = " including helpers" if has_helpers else ""
        raise InputError(
            f"the program is too large to run: it has T gates and {len(used_qubits)} qubits"
            f"{helper_note}, and the limit is {limit}{ESTIMATE_ADVICE}"
        )
    axes = {qubit: axis for axis, qubit in enumerate(used_qubits)}
    return VectorState(np.ones((1,) * len(used_qubits), dtype=np.complex128), axes)
