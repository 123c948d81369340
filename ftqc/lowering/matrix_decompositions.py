"""Break a matrix that has no direct decomposition into gates that each have one."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import cirq
import numpy as np

from ftqc.lowering.gate_sequences import (
    FLOAT_NOISE,
    estimate_cost,
    estimate_t_count,
    map_paulis_to_z,
)
from ftqc.lowering.operations import (
    DECLARED_TAG,
    ROUNDED_TAG_PREFIX,
    compute_unitary,
    decompose_structured_matrix,
)
from ftqc.lowering.unitaries import Matrix, round_entries

MAX_DENSE_QUBITS = 5
_MAX_NUMERICAL_ERROR = 1e-10
"""The error allowed to Cirq's and Qiskit's numerical methods at any `tolerance`. It is charged."""
_FRAME_GATES = {"H": cirq.H, "S_DAG": cirq.S**-1, "CX": cirq.CX}

type _Qubits = tuple[cirq.Qid, ...]
type _Operations = list[cirq.Operation]


def decompose_matrix(
    unitary: Matrix, qubits: _Qubits, tolerance: float, max_t_count: float = math.inf
) -> _Operations | None:
    """Return the cheapest decomposition found for `unitary`, up to a global phase.

    Args:
        unitary: The matrix, with `qubits[0]` as the highest bit of an index.
        qubits: The qubits that it acts on.
        tolerance: The largest error of a rounded angle, or of an approximate decomposition.
        max_t_count: The approximate T count of an alternative. The slow numerical methods are
            skipped if they cannot be expected to improve on it.

    Returns:
        The operations, or None if no method applies.
    """

    def get_t_count(ops: _Operations) -> float:
        return _estimate_operations_t_count(ops, tolerance)

    candidates = list(_iter_structured_candidates(unitary, qubits))
    if (rounded := round_entries(unitary, tolerance)) is not None:
        charge = _charge_error(float(np.linalg.norm(unitary - rounded, 2)), qubits[0])
        candidates += ([*ops, charge] for ops in _iter_structured_candidates(rounded, qubits))
    is_monomial = np.allclose(np.abs(unitary).sum(axis=0), 1, rtol=0, atol=FLOAT_NOISE)
    if is_monomial:
        candidates.insert(0, _decompose_monomial(unitary, qubits))
    t_counts = list(map(get_t_count, candidates))
    # On n > 2 qubits the numerical methods take about 4**n rotations, and rarely under a quarter.
    min_rotation_count = 4 ** (len(qubits) - 1) if len(qubits) > 2 else 0
    may_improve = min([max_t_count, *t_counts]) > estimate_t_count({"RZ": min_rotation_count})
    if may_improve and not is_monomial and len(qubits) <= MAX_DENSE_QUBITS:
        dense_candidates = _list_dense_candidates(unitary, qubits, tolerance)
        candidates += dense_candidates
        t_counts += map(get_t_count, dense_candidates)
    if min(t_counts, default=math.inf) == math.inf:
        return None
    return candidates[t_counts.index(min(t_counts))]


def _estimate_operations_t_count(ops: _Operations, tolerance: float) -> float:
    """Return the approximate T count of `ops`, or infinity if one has no direct decomposition."""
    t_count = 0
    for op in ops:
        control_count = 0
        if isinstance(op, cirq.ControlledOperation):
            control_count, op = len(op.controls), op.sub_operation
        decomposition = decompose_structured_matrix(compute_unitary(op), control_count, tolerance)
        if decomposition is None:
            return math.inf
        t_count += estimate_cost(decomposition.word, tolerance)[0]
    return t_count


def _charge_error(error: float, qubit: cirq.Qid) -> cirq.Operation:
    """Return an identity whose tag adds `error` to the program's rounding error."""
    return cirq.I.on(qubit).with_tags(DECLARED_TAG, f"{ROUNDED_TAG_PREFIX}{error!r}")


def _make_matrix_operation(unitary: Matrix, *qubits: cirq.Qid) -> cirq.Operation:
    return cirq.MatrixGate(unitary, unitary_check=False).on(*qubits)


def _iter_structured_candidates(unitary: Matrix, qubits: _Qubits) -> Iterator[_Operations]:
    if len(qubits) == 2:
        return _iter_multiplexer_candidates(unitary, qubits)
    return _iter_excitation_candidates(unitary, qubits)


def _iter_excitation_candidates(unitary: Matrix, qubits: _Qubits) -> Iterator[_Operations]:
    """Yield a decomposition if `unitary` only mixes states that differ in one fixed set of bits.

    CNOTs reduce that set to one bit. A fermionic excitation then becomes a one-qubit gate under
    controls.
    """
    rows, columns = np.nonzero(np.abs(unitary) > FLOAT_NOISE)
    masks = set((rows ^ columns).tolist()) - {0}
    if len(masks) != 1:
        return
    mask = masks.pop()
    bits = {qubit: 1 << index for index, qubit in enumerate(reversed(qubits))}
    pivot, *targets = (qubit for qubit in qubits if bits[qubit] & mask)
    states = np.arange(len(unitary))
    order = np.where(states & bits[pivot], states ^ mask ^ bits[pivot], states)
    cnots = [cirq.CX(pivot, target) for target in targets]
    yield [*cnots, _make_matrix_operation(unitary[order][:, order], *qubits), *cnots]


class _CliffordFrame(NamedTuple):
    """A Clifford `circuit` on two line qubits, whose `matrix` maps `pauli` to Z on the first."""

    pauli: Matrix
    circuit: cirq.Circuit
    matrix: Matrix

    def get_operations(self, qubits: _Qubits) -> _Operations:
        qubit_map = dict(zip(cirq.LineQubit.range(2), qubits, strict=True))
        return list(self.circuit.transform_qubits(qubit_map.__getitem__).all_operations())  # type: ignore[arg-type]


@cache
def _list_frames() -> list[_CliffordFrame]:
    """Return a frame for each two-qubit Pauli product but the identity."""
    wires = cirq.LineQubit.range(2)
    frames = []
    for names in list(map("".join, product("IZXY", repeat=2)))[1:]:
        sequence, z_wire = map_paulis_to_z(names)
        circuit = cirq.Circuit(
            _FRAME_GATES[wire_gate.gate].on(*(wires[wire] for wire in wire_gate.wires))
            for wire_gate in sequence
        )
        if z_wire:
            circuit.append(cirq.SWAP(*wires))
        pauli = cirq.unitary(cirq.DensePauliString(names))
        frames.append(_CliffordFrame(pauli, circuit, circuit.unitary(wires)))
    return frames


def _iter_multiplexer_candidates(unitary: Matrix, qubits: _Qubits) -> Iterator[_Operations]:
    """Yield decompositions of a two-qubit `unitary` that maps some Pauli product to another.

    Between the two products' frames it is a multiplexer: the first qubit selects the gate on the
    second. That holds for every gate that conserves fermionic parity.
    """
    frames = _list_frames()
    paulis = np.array([frame.pauli for frame in frames])
    images = unitary @ paulis @ unitary.conj().T
    for sign in (1, -1):
        distances = np.abs(images[:, None] - sign * paulis).max(axis=(2, 3))
        for input_index, output_index in np.argwhere(distances <= FLOAT_NOISE):
            input_frame, output_frame = frames[input_index], frames[output_index]
            core = output_frame.matrix @ unitary @ input_frame.matrix.conj().T
            prefix = input_frame.get_operations(qubits)
            suffix = list(cirq.inverse(output_frame.get_operations(qubits)))
            if sign < 0:
                core = core[[2, 3, 0, 1]]
                suffix.insert(0, cirq.X(qubits[0]))
            for ops in _iter_multiplexer_forms(core, qubits):
                yield [*prefix, *ops, *suffix]


def _iter_multiplexer_forms(unitary: Matrix, qubits: _Qubits) -> Iterator[_Operations]:
    """Yield the block-diagonal `unitary` whole, and as one block with a controlled correction."""
    control, target = qubits
    yield [_make_matrix_operation(unitary, *qubits)]
    blocks = unitary[:2, :2], unitary[2:, 2:]
    for value in (1, 0):
        default = blocks[1 - value]
        correction = _make_matrix_operation(blocks[value] @ default.conj().T, target)
        controlled = cirq.ControlledOperation([control], correction, [value])
        yield [_make_matrix_operation(default, target), controlled]


def _decompose_monomial(unitary: Matrix, qubits: _Qubits) -> _Operations:
    """Return phases and a permutation, for a `unitary` with one non-zero entry per column."""
    images = np.abs(unitary).argmax(axis=0)
    entries = unitary[images, np.arange(len(unitary))]
    phases = cirq.DiagonalGate(np.angle(entries).tolist()).on(*qubits)
    return [phases, *_decompose_permutation(images.tolist(), qubits)]


def _decompose_permutation(images: list[int], qubits: tuple[cirq.Qid, ...]) -> list[cirq.Operation]:
    """Return controlled NOTs that map each basis state k to `images[k]`.

    The algorithm of Miller, Maslov and Dueck runs in both directions, and the shorter result wins.
    """

    def reduce_to_identity(table: np.ndarray) -> list[cirq.Operation]:
        ops = []
        qubits_by_bit = {1 << index: qubit for index, qubit in enumerate(reversed(qubits))}
        for state in range(len(table)):
            for is_setting in (True, False):
                for bit, target in qubits_by_bit.items():
                    image = int(table[state])
                    if (state & ~image if is_setting else image & ~state) & bit:
                        mask = image if is_setting else state
                        table[table & mask == mask] ^= bit
                        controls = (
                            qubit for wire_bit, qubit in qubits_by_bit.items() if wire_bit & mask
                        )
                        ops.append(cirq.X(target).controlled_by(*controls))
        return ops

    from_outputs = reduce_to_identity(np.array(images))[::-1]
    from_inputs = reduce_to_identity(np.argsort(images))
    return min(from_outputs, from_inputs, key=len)


def _list_dense_candidates(unitary: Matrix, qubits: _Qubits, tolerance: float) -> list[_Operations]:
    """Return numerical decompositions, each with a tag that charges its error.

    Cirq and Qiskit both drop small rotations, so each result is checked against `unitary`.
    """
    if not cirq.is_unitary(unitary, rtol=0, atol=FLOAT_NOISE):
        left, _, right = np.linalg.svd(unitary)
        unitary = left @ right
    candidates = [_decompose_with_cirq(unitary, qubits), _decompose_with_qiskit(unitary, qubits)]
    errors = [_compute_error(ops, unitary, qubits) for ops in candidates]
    max_error = max(tolerance, _MAX_NUMERICAL_ERROR)
    if min(errors) > max_error:
        # Neither factor of (U V^-1) V is close to a special case, if V is a random unitary.
        factor = cirq.testing.random_unitary(len(unitary), random_state=0)
        ops = _decompose_with_qiskit(factor, qubits)
        ops += _decompose_with_qiskit(unitary @ factor.conj().T, qubits)
        candidates.append(ops)
        errors.append(_compute_error(ops, unitary, qubits))
    for ops, error in zip(candidates, errors, strict=True):
        if error > FLOAT_NOISE * len(unitary):
            ops.append(_charge_error(error, qubits[0]))
    max_error = max(max_error, min(errors))
    return [ops for ops, error in zip(candidates, errors, strict=True) if error <= max_error]


def _compute_error(ops: _Operations, unitary: Matrix, qubits: _Qubits) -> float:
    """Return the operator-norm distance from `ops` to `unitary`, up to a global phase."""
    actual = cirq.Circuit(ops).unitary(qubits)
    phase = np.exp(1j * np.angle(np.vdot(actual, unitary)))
    return float(np.linalg.norm(phase * actual - unitary, 2))


def _decompose_with_cirq(unitary: Matrix, qubits: tuple[cirq.Qid, ...]) -> list[cirq.Operation]:
    if len(qubits) == 2:
        return cirq.two_qubit_matrix_to_cz_operations(*qubits, unitary, False, atol=1e-12)
    if len(qubits) == 3:
        return list(cirq.flatten_to_ops(cirq.three_qubit_matrix_to_operations(*qubits, unitary)))
    return list(cirq.quantum_shannon_decomposition(list(qubits), unitary))


def _decompose_with_qiskit(unitary: Matrix, qubits: tuple[cirq.Qid, ...]) -> list[cirq.Operation]:
    """Return Qiskit's decomposition of `unitary`, which usually has fewer rotations than Cirq's."""
    from qiskit.circuit.library import UnitaryGate
    from qiskit.quantum_info import Operator

    circuit = UnitaryGate(unitary).definition
    # Qiskit's first qubit is the lowest bit of an index, and Cirq's the highest.
    qubit_map = dict(zip(circuit.qubits, reversed(qubits), strict=True))
    return [
        cirq.MatrixGate(Operator(instruction.operation).data, unitary_check=False).on(
            *(qubit_map[qubit] for qubit in reversed(instruction.qubits))
        )
        for instruction in circuit.data
    ]
