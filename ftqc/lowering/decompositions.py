"""Break an operation that has no direct decomposition into smaller Cirq operations."""

import cmath
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cirq
import numpy as np

from ftqc.lowering.matrix_decompositions import MAX_DENSE_QUBITS, decompose_matrix
from ftqc.lowering.operations import (
    ANCILLA_PREFIX,
    DECLARED_TAG,
    MAX_MATRIX_QUBITS,
    ROUNDED_TAG_PREFIX,
    CompositeGate,
    compute_unitary,
    defines_matrix,
    make_unsupported_error,
)
from ftqc.lowering.unitaries import Matrix
from ftqc.programs.limits import MAX_DECOMPOSITION_OPS

_MAX_UNCHARGED_DEPTH = 6
_PARTS_PER_DECOMPOSITION = 30
"""The time to start one decomposition, in units of the time to create one part."""
_PARTS_PER_PRODUCT = 10
"""The time to multiply a matrix by one part, in the same units."""
_QUBITS_PER_PART = 10
"""An operation on more qubits than this counts as proportionally more parts."""


class OperationParts(NamedTuple):
    """The smaller operations that one operation decomposes into.

    Attributes:
        ops: The parts, in order. Qubits that the original operation does not act on are ancillas.
        unfreed_ancillas: The ancillas that were never freed, which may be left in any state.
        is_generic: Whether `ops` come from a general-purpose decomposition of a matrix or state.
    """

    ops: list[cirq.Operation]
    unfreed_ancillas: tuple[cirq.Qid, ...] = ()
    is_generic: bool = False


class AncillaManager(cirq.QubitManager):
    """Allocates the most recently freed ancillas first, and then new ones named after `depth`."""

    def __init__(self, depth: int) -> None:
        self._prefix = f"{ANCILLA_PREFIX}{depth}_"
        self._created_count = 0
        self._free: list[cirq.Qid] = []
        self.allocated: dict[cirq.Qid, None] = {}

    def qalloc(self, n: int, dim: int = 2) -> list[cirq.Qid]:
        if dim != 2:
            raise make_unsupported_error(
                "on an ancilla", f"it is a qudit with dim={dim}, expected a qubit"
            )
        qubits = [self._free.pop() if self._free else self._create_qubit() for _ in range(n)]
        self.allocated.update(dict.fromkeys(qubits))
        return qubits

    def _create_qubit(self) -> cirq.Qid:
        self._created_count += 1
        return cirq.NamedQubit(f"{self._prefix}{self._created_count}")

    def qborrow(self, n: int, dim: int = 2) -> list[cirq.Qid]:
        return self.qalloc(n, dim)

    def qfree(self, qubits: Iterable[cirq.Qid]) -> None:
        for qubit in qubits:
            if qubit in self.allocated:
                del self.allocated[qubit]
                self._free.append(qubit)


class DecompositionBudget:
    """Limits the number of parts of `op`, summed over all levels of its decomposition."""

    def __init__(self, op: cirq.Operation, depth: int) -> None:
        self._op = op
        self._depth = depth
        self._remaining = float(MAX_DECOMPOSITION_OPS)

    def collect_parts(self, parts: cirq.OP_TREE) -> list[cirq.Operation]:
        """Flatten `parts` and charge for each in turn, since the iterable may be infinite."""
        ops = []
        for part in cirq.flatten_to_ops(parts):
            self._remaining -= max(1, len(part.qubits) / _QUBITS_PER_PART)
            self.check_capacity(0)
            ops.append(part)
        return ops

    def charge_gate(self, depth: int, product_count: int) -> None:
        """Charge for a gate at a large `depth`, so that exponential growth is rejected early.

        `product_count` is the number of parts that are multiplied to compute the gate's matrix.
        """
        if depth - self._depth > _MAX_UNCHARGED_DEPTH:
            self._remaining -= _PARTS_PER_DECOMPOSITION + _PARTS_PER_PRODUCT * product_count

    def check_capacity(self, part_count: int) -> None:
        """Raise `InputError` unless `part_count` more parts fit in the budget."""
        if part_count > self._remaining:
            name = type(self._op.gate or self._op).__name__
            raise make_unsupported_error(
                f"{name} on {len(self._op.qubits):,} qubits",
                f"its decomposition is larger than {MAX_DECOMPOSITION_OPS:,} operations. Put "
                "repeated parts in a cirq.CircuitOperation, or give the program as logical counts",
            )


def estimate_fourier_part_count(qubit_count: int) -> int:
    """Return what a Fourier transform on `qubit_count` qubits uses of a `DecompositionBudget`.

    Each qubit controls a phase gradient on the preceding qubits. Only a few dozen rotations of each
    gradient are large enough to keep.
    """
    gradient_part_count = qubit_count * qubit_count // 2 // _QUBITS_PER_PART
    return gradient_part_count + 60 * qubit_count


def decompose_operation(
    op: cirq.Operation, depth: int, tolerance: float, budget: DecompositionBudget
) -> OperationParts | None:
    """Return the parts that the gate of `op` defines, or None if it defines none.

    Args:
        op: The operation, which must have no free symbols.
        depth: The nesting depth, which makes ancilla names differ from those of enclosing gates.
        tolerance: The largest angle of a phase gradient that is dropped.
        budget: The budget to charge for the parts.
    """
    if names := cirq.parameter_names(op):
        raise make_unsupported_error(
            op, f"give {', '.join(sorted(names))} a value with --param name=value"
        )
    gate = op.gate
    if isinstance(gate, cirq.MatrixGate):
        return None
    if isinstance(gate, cirq.PhaseGradientGate):
        rotations = _decompose_phase_gradient(float(gate.exponent), op.qubits, tolerance)
        return OperationParts(budget.collect_parts(rotations))
    if isinstance(gate, cirq.StatePreparationChannel) and len(op.qubits) <= MAX_MATRIX_QUBITS:
        ops = [*cirq.reset_each(*op.qubits), *_prepare_state(gate.state, op.qubits)]
        return OperationParts(ops, is_generic=len(op.qubits) > 1)
    if isinstance(gate, cirq.QuantumFourierTransformGate):
        budget.check_capacity(estimate_fourier_part_count(len(op.qubits)))
    manager = AncillaManager(depth)
    op_tree = cirq.decompose_once(
        op, None, flatten=False, context=cirq.DecompositionContext(manager)
    )
    if op_tree is None:
        return None
    # The parts of a `CompositeGate` exist already, and the reader that built them has a limit.
    ops = (
        list(cirq.flatten_to_ops(op_tree))
        if isinstance(gate, CompositeGate)
        else budget.collect_parts(op_tree)
    )
    return OperationParts(ops, tuple(manager.allocated))


def _decompose_phase_gradient(
    exponent: float, qubits: tuple[cirq.Qid, ...], tolerance: float
) -> Iterator[cirq.Operation]:
    """Yield Z rotations by halving angles. Those within `tolerance` are dropped with one charge."""
    for index, qubit in enumerate(qubits):
        half_turns = math.ldexp(exponent, -index)
        angle = abs(math.pi * half_turns)
        if angle <= tolerance:
            # The remaining angles sum to under 2 * `angle`, and the error is half of that sum.
            yield cirq.I(qubit).with_tags(DECLARED_TAG, f"{ROUNDED_TAG_PREFIX}{angle}")
            return
        yield cirq.Z(qubit) ** half_turns


def require_unitary(op: cirq.Operation) -> Matrix:
    """Return the matrix of `op`, or raise `InputError` if it has none or is too large."""
    if len(op.qubits) <= MAX_MATRIX_QUBITS and (unitary := compute_unitary(op)) is not None:
        return unitary
    if not cirq.has_unitary(op) and cirq.has_kraus(op):
        raise make_unsupported_error(
            op, "it is a noise channel, and noise comes from the hardware model"
        )
    raise make_unsupported_error(
        op, f"it has no decomposition, and no unitary on up to {MAX_MATRIX_QUBITS} qubits"
    )


def decompose_generically(op: cirq.Operation, unitary: Matrix, tolerance: float) -> OperationParts:
    """Return parts for `op` from its matrix `unitary`, up to a global phase."""
    ops = decompose_matrix(unitary, op.qubits, tolerance)
    if ops is None:
        cause = (
            f"it has no decomposition, and is a general matrix on over {MAX_DENSE_QUBITS} qubits"
        )
        raise make_unsupported_error(type(op.gate).__name__, cause)
    return OperationParts(ops, is_generic=True)


def restore_global_phase(op: cirq.Operation, parts: OperationParts) -> OperationParts:
    """Append to `parts` any global phase of `op` that the decomposition dropped.

    A control makes that phase observable. `parts` are unchanged if the phase cannot be computed.
    """
    qubits = op.qubits
    if not parts.is_generic and (len(qubits) > MAX_DENSE_QUBITS or not defines_matrix(op.gate)):
        return parts
    if not all(set(part.qubits) <= set(qubits) and cirq.has_unitary(part) for part in parts.ops):
        return parts
    if (unitary := compute_unitary(op)) is None:
        return parts
    state = cirq.Circuit(parts.ops).final_state_vector(qubit_order=qubits, dtype=np.complex128)
    angle = cmath.phase(np.vdot(state, unitary[:, 0]))
    return parts._replace(ops=[*parts.ops, cirq.global_phase_operation(cmath.exp(1j * angle))])


def _prepare_state(state: Matrix, qubits: tuple[cirq.Qid, ...]) -> Iterator[cirq.Operation]:
    """Yield operations that prepare `state` on `qubits` from |0...0>.

    Y rotations set each qubit's amplitudes, conditioned on the preceding qubits. A diagonal gate
    then sets the phases.
    """
    state = np.asarray(state, dtype=np.complex128)
    for index, qubit in enumerate(qubits):
        norms = np.linalg.norm(state.reshape(2**index, 2, -1), axis=2)
        for prefix, (zero_norm, one_norm) in enumerate(norms):
            if one_norm:
                values = cirq.big_endian_int_to_bits(prefix, bit_count=index) if index else []
                rotation = cirq.ry(2 * math.atan2(one_norm, zero_norm)).on(qubit)
                yield rotation.controlled_by(*qubits[:index], control_values=values)
    if np.angle(state).any():
        yield cirq.DiagonalGate(np.angle(state).tolist()).on(*qubits)
