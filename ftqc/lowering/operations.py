"""Decompose one Cirq gate directly into logical gates, from its type or from its matrix."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import cirq
import numpy as np

from ftqc.lowering.gate_sequences import (
    FLOAT_NOISE,
    GateSequence,
    WireGate,
    conjugate_gates,
    estimate_cost,
    invert_gates,
    map_paulis_to_z,
    remap_wires,
    round_angles,
)
from ftqc.lowering.powers import GatePower, check_exponents, to_gate_power
from ftqc.lowering.unitaries import Matrix, decompose_unitary, round_entries
from ftqc.programs.limits import raise_recursion_limit
from ftqc.utils.messages import InputError

DECLARED_TAG = "ftqc:declared"
"""Tags an identity that only declares its qubit, and takes no time."""
AND_TAG = "ftqc:and"
"""Tags a Toffoli whose target holds |0>."""
UNCOMPUTE_TAG = "ftqc:erase"
"""Tags a Toffoli that returns its target to |0>."""
ROUNDED_TAG_PREFIX = "ftqc:rounded="
"""Followed by a number, tags a `DECLARED_TAG` identity with the error of earlier rounding."""
ANCILLA_PREFIX = "_ftqc_ancilla"
MAX_MATRIX_QUBITS = 10
_MAX_SMALL_GATE_QUBITS = 3
_TINY_EXPONENT = 1e-9
"""A smaller exponent is lost in the floating-point error of the gate's matrix."""
_PROBE_EXPONENT = 2.0**-10
"""A small exponent that the gate's matrix still represents accurately."""
_INTERVAL_WIDTH = 1 / 8
"""Between two consecutive multiples of this exponent, no angle is a multiple of pi/4."""
_INTERVAL_MARGIN = 1e-3
"""Angles are not interpolated within this fraction of either end of an interval."""
_MIN_INTEGER_OFFSET = 0.02
"""Closer to an integer exponent, floating-point error in the matrix can change the gates."""

type CirqConditions = tuple[cirq.Condition, ...]


class GateDecomposition(NamedTuple):
    """The logical gates for one Cirq gate, with their angles already rounded.

    Attributes:
        word: The gates in order, without `ROUNDED` markers.
        wire_count: The number of wires, including ancillas.
        rounding_error: The operator-norm error of the rounded angles.
    """

    word: GateSequence
    wire_count: int
    rounding_error: float = 0.0

    def invert_gates(self) -> GateDecomposition:
        return self._replace(word=invert_gates(self.word))

    def expand_swaps(self) -> GateDecomposition:
        """Replace each SWAP by three CNOTs, since a conditional SWAP cannot be a relabelling."""
        sequence: list[WireGate] = []
        for wire_gate in self.word:
            cnot, reversed_cnot = (
                WireGate("CX", wire_gate.wires),
                WireGate("CX", wire_gate.wires[::-1]),
            )
            sequence += (cnot, reversed_cnot, cnot) if wire_gate.gate == "SWAP" else (wire_gate,)
        return self._replace(word=tuple(sequence))


class CompositeGate(cirq.Gate):
    """A gate with a fixed decomposition, which is never replaced by that of its matrix.

    Args:
        name: The name to display.
        qubit_count: The number of qubits that the gate acts on.
        ancilla_count: The number of clean ancillas, whose wires follow those of the qubits.
        steps: Each operation with the indices of its wires.
    """

    def __init__(
        self,
        name: str,
        qubit_count: int,
        ancilla_count: int,
        steps: Sequence[tuple[cirq.Operation, Sequence[int]]],
    ) -> None:
        self._name = name
        self._size = qubit_count
        self._ancillas = ancilla_count
        self._steps = steps

    def _num_qubits_(self) -> int:
        return self._size

    def _is_measurement_(self) -> bool:
        return False

    def _decompose_with_context_(
        self, qubits: Sequence[cirq.Qid], context: cirq.DecompositionContext
    ) -> Iterator[cirq.Operation]:
        wires = [*qubits, *context.qubit_manager.qalloc(self._ancillas)]
        yield from self._operations(wires)
        context.qubit_manager.qfree(wires[self._size :])

    def _operations(self, wires: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
        for op, step_wires in self._steps:
            yield op.with_qubits(*(wires[wire] for wire in step_wires))

    def __str__(self) -> str:
        return self._name


def make_decomposition(sequence: GateSequence, tolerance: float = 0.0) -> GateDecomposition:
    """Round the angles of `sequence` by `tolerance`, and sum its `ROUNDED` markers."""
    sequence = round_angles(sequence, tolerance)
    gates = tuple(wire_gate for wire_gate in sequence if wire_gate.wires)
    wire_count = 1 + max((wire for wire_gate in gates for wire in wire_gate.wires), default=-1)
    rounding_error = sum(wire_gate.value for wire_gate in sequence if not wire_gate.wires)
    return GateDecomposition(gates, wire_count, rounding_error)


def is_ancilla(qubit: cirq.Qid) -> bool:
    return isinstance(qubit, cirq.NamedQubit) and qubit.name.startswith(ANCILLA_PREFIX)


def make_unsupported_error(operation: object, cause: str) -> InputError:
    """Return an `InputError` that names `operation`, shortened to one line, and the `cause`."""
    return InputError(f"unsupported operation {' '.join(str(operation).split()):.120}: {cause}")


@contextmanager
def translate_gate_errors() -> Iterator[None]:
    """Raise the recursion limit, and convert unexpected exceptions to `InputError`.

    Cirq does not validate the fields of a gate, and a user's decomposition may raise anything.
    """
    try:
        with raise_recursion_limit():
            yield
    except InputError, MemoryError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.200}"
        raise InputError(f"an operation is malformed, or failed to decompose: {cause}") from error


def decompose_gate(
    gate: cirq.Gate, control_count: int, tolerance: float
) -> GateDecomposition | None:
    """Return the logical gates of the unitary `gate` under `control_count` controls.

    Angles are rounded by `tolerance`. The result is None if no direct rule applies, so that `gate`
    must first be broken into smaller operations.
    """
    # The process-wide caches are keyed by numbers, never by a gate. Cirq treats gates as equal even
    # if their matrices differ by rounding, or by a global phase that a control makes observable.
    if (power := to_gate_power(gate)) is not None:
        return _decompose_power(power.remove_whole_turns(), control_count, tolerance)
    check_exponents(gate)
    qubit_count = gate.num_qubits()
    if isinstance(gate, cirq.IdentityGate | cirq.WaitGate):
        return make_decomposition(
            tuple(WireGate("I", (control_count + wire,)) for wire in range(qubit_count))
        )
    if isinstance(gate, cirq.PhaseGradientGate | cirq.ControlledGate):
        return None
    if cirq.is_parameterized(gate):
        return None
    if isinstance(gate, cirq.PauliStringPhasorGate):
        return _decompose_phasor(gate, control_count, tolerance)
    stores_matrix = isinstance(gate, cirq.MatrixGate | cirq.DiagonalGate)
    if qubit_count > (MAX_MATRIX_QUBITS if stores_matrix else _MAX_SMALL_GATE_QUBITS):
        return None
    if not defines_matrix(gate):
        return None
    return decompose_structured_matrix(compute_unitary(gate), control_count, tolerance)


@lru_cache(maxsize=65536)
def _decompose_power(
    power: GatePower, control_count: int, tolerance: float
) -> GateDecomposition | None:
    """Decompose `power`, by scaling or interpolating sampled decompositions where possible."""
    if not control_count:
        power = power._replace(phase=0.0)
    if 0 < abs(power.exponent) < _TINY_EXPONENT and abs(power.phase) < _TINY_EXPONENT:
        return _decompose_tiny_power(power, control_count, tolerance)
    interval, fraction = divmod(power.exponent / _INTERVAL_WIDTH, 1)
    is_generic = (
        _INTERVAL_MARGIN < fraction < 1 - _INTERVAL_MARGIN
        and abs(math.remainder(power.exponent, 1)) > _MIN_INTEGER_OFFSET
    )
    if (
        not control_count
        and is_generic
        and (samples := _sample_interval(power.gate_type, interval))
    ):
        return _interpolate_angles(*samples, 2 * fraction - 0.5)
    return decompose_structured_matrix(power.compute_matrix(), control_count, tolerance)


@lru_cache(maxsize=1024)
def _sample_interval(
    gate_type: type[cirq.EigenGate], interval: float
) -> tuple[GateDecomposition, GateDecomposition] | None:
    """Return the decompositions at 1/4 and 3/4 of the exponent interval with index `interval`.

    The result is None unless the angles are linear in the exponent there. Interpolation saves time:
    analysing a matrix is slow, and each gate of a program may have a different angle.
    """
    powers = (
        GatePower(gate_type, (interval + fraction) * _INTERVAL_WIDTH, 0.0)
        for fraction in (0.25, 0.5, 0.75)
    )
    first, middle, last = (
        decompose_structured_matrix(power.compute_matrix(), 0, 0.0) for power in powers
    )
    if not (first and middle and last) or not _has_same_gates(first, middle, last):
        return None
    pairs = zip(middle.word, _interpolate_angles(first, last, 0.5).word, strict=True)
    is_linear = all(
        abs(actual.value - interpolated.value) < FLOAT_NOISE for actual, interpolated in pairs
    )
    return (first, last) if is_linear else None


def _has_same_gates(*decompositions: GateDecomposition) -> bool:
    """Return whether `decompositions` differ only in their angles."""
    signatures = {
        tuple(wire_gate[:2] for wire_gate in decomposition.word) for decomposition in decompositions
    }
    return len(signatures) == 1


def _interpolate_angles(
    first: GateDecomposition, last: GateDecomposition, fraction: float
) -> GateDecomposition:
    """Return `first` with each angle moved by `fraction` of the distance to that of `last`."""
    sequence = [
        WireGate(start.gate, start.wires, start.value + fraction * (end.value - start.value))
        if start.value
        else start
        for start, end in zip(first.word, last.word, strict=True)
    ]
    return GateDecomposition(tuple(sequence), first.wire_count)


def defines_matrix(gate: cirq.Gate | None) -> bool:
    """Return whether Cirq gets the matrix of `gate` without decomposing it."""
    return hasattr(gate, "_unitary_") or hasattr(gate, "_apply_unitary_")


def compute_unitary(gate: cirq.Gate | cirq.Operation) -> Matrix | None:
    """Return the validated matrix of `gate`, or None if it has none."""
    with np.errstate(invalid="ignore"):
        try:
            unitary = cirq.unitary(gate, None)
        except ValueError, ArithmeticError:
            unitary = np.full((2, 2), np.nan)
    if unitary is None:
        return None
    if not np.isfinite(unitary).all():
        raise make_unsupported_error(repr(gate), "an angle is NaN or infinite")
    if not cirq.is_unitary(unitary, atol=1e-5):
        raise make_unsupported_error(repr(gate), "its matrix is not unitary")
    return unitary.astype(np.complex128)


def decompose_structured_matrix(
    unitary: Matrix | None, control_count: int, tolerance: float
) -> GateDecomposition | None:
    """Decompose `unitary` under `control_count` controls, rounding angles by `tolerance`.

    The result is None if `unitary` is None, or has no structure that `decompose_unitary` knows.
    """
    if unitary is None:
        return None
    is_small = len(unitary) <= 2**_MAX_SMALL_GATE_QUBITS
    decompose = _decompose_matrix_bytes_cached if is_small else _decompose_matrix_bytes
    return decompose(unitary.tobytes(), control_count, tolerance)


def _decompose_matrix_bytes(
    entries: bytes, control_count: int, tolerance: float
) -> GateDecomposition | None:
    """Decompose the matrix whose bytes are `entries`, or its rounded form if that is better."""
    flat_entries = np.frombuffer(entries, dtype=np.complex128)
    unitary = flat_entries.reshape(math.isqrt(len(flat_entries)), -1)
    sequence = decompose_unitary(unitary, control_count, tolerance)
    # Rounding errors in a matrix, as from an angle of many turns, can hide its structure.
    if (rounded := round_entries(unitary, tolerance)) is not None:
        candidate = decompose_unitary(rounded, control_count, tolerance)
        if candidate is not None and (
            sequence is None or _is_improvement(candidate, sequence, tolerance)
        ):
            error = float(np.linalg.norm(unitary - rounded, 2))
            sequence = (*candidate, WireGate("ROUNDED", (), error))
    return None if sequence is None else make_decomposition(sequence, tolerance)


def _is_improvement(candidate: GateSequence, original: GateSequence, tolerance: float) -> bool:
    """Return whether `candidate`, from the rounded matrix, should replace `original`.

    If both have the same gates, rounding the angles of `original` gives the smaller error.
    """

    def strip_angles(sequence: GateSequence) -> list[WireGate]:
        decomposition = make_decomposition(sequence, tolerance)
        return [wire_gate._replace(value=0) for wire_gate in decomposition.word]

    costs_no_more = estimate_cost(candidate, tolerance) <= estimate_cost(original, tolerance)
    return costs_no_more and strip_angles(candidate) != strip_angles(original)


_decompose_matrix_bytes_cached = lru_cache(maxsize=4096)(_decompose_matrix_bytes)


def _decompose_tiny_power(
    power: GatePower, control_count: int, tolerance: float
) -> GateDecomposition | None:
    """Decompose `power` at `_PROBE_EXPONENT`, and scale the angles that depend on the exponent."""
    shift = power.phase / power.exponent
    probes = (
        GatePower(power.gate_type, factor * _PROBE_EXPONENT, factor * _PROBE_EXPONENT * shift)
        for factor in (1, 2)
    )
    probe_1x, probe_2x = (
        decompose_structured_matrix(probe.compute_matrix(), control_count, 0.0) for probe in probes
    )
    if not probe_1x or not probe_2x or not _has_same_gates(probe_1x, probe_2x):
        return decompose_structured_matrix(power.compute_matrix(), control_count, tolerance)
    scale = power.exponent / _PROBE_EXPONENT
    sequence = tuple(
        first._replace(value=first.value * scale)
        if abs(first.value - second.value) > _TINY_EXPONENT
        else first
        for first, second in zip(probe_1x.word, probe_2x.word, strict=True)
    )
    decomposition = make_decomposition(sequence, tolerance)
    is_negligible = all(
        abs(scaled.value) <= tolerance
        for scaled, unscaled in zip(sequence, probe_1x.word, strict=True)
        if scaled != unscaled
    )
    return (
        GateDecomposition((), 0, decomposition.rounding_error) if is_negligible else decomposition
    )


def _decompose_phasor(
    gate: cirq.PauliStringPhasorGate, control_count: int, tolerance: float
) -> GateDecomposition | None:
    """Decompose `gate` as a one-qubit phase, within a basis change from its Pauli string to Z."""
    paulis = _format_paulis(gate.dense_pauli_string)
    even_exponent, odd_exponent = float(gate.exponent_pos), float(gate.exponent_neg)
    if not paulis.strip("I"):
        return decompose_structured_matrix(
            np.exp([[1j * math.pi * even_exponent]]), control_count, tolerance
        )
    z_power = cirq.ZPowGate(exponent=odd_exponent - even_exponent)
    if control_count and even_exponent:
        unitary = np.diag(np.exp([1j * math.pi * even_exponent, 1j * math.pi * odd_exponent]))
        core = decompose_structured_matrix(unitary, control_count, tolerance)
    else:
        core = decompose_gate(z_power, control_count, tolerance)
    assert core is not None
    basis_change, z_wire = map_paulis_to_z(paulis, control_count)
    core_gates = remap_wires(
        core.word, [*range(control_count), z_wire], control_count + len(paulis)
    )
    sequence = conjugate_gates(basis_change, core_gates)
    return make_decomposition(sequence if core.word else ())._replace(
        rounding_error=core.rounding_error
    )


def _format_paulis(pauli_string: cirq.BaseDensePauliString) -> str:
    return "".join("IXYZ"[code] for code in pauli_string.pauli_mask)


def decompose_measurement(
    gate: cirq.MeasurementGate | cirq.PauliMeasurementGate,
) -> GateDecomposition:
    """Return the `M` or `MX` gates of `gate`, with its inversions and basis changes."""
    if isinstance(gate, cirq.MeasurementGate):
        if gate.confusion_map:
            raise make_unsupported_error(
                gate, "a confusion map is noise, which comes from the hardware model"
            )
        flips = tuple(
            WireGate("X", (wire,))
            for wire, is_inverted in enumerate(gate.full_invert_mask())
            if is_inverted
        )
        measurements = (WireGate("M", (wire,)) for wire in range(gate.num_qubits()))
        return make_decomposition((*flips, *measurements, *flips))
    paulis = _format_paulis(gate.observable())
    is_negative = gate.observable().coefficient == -1
    basis_change, z_wire = map_paulis_to_z(paulis)
    if paulis.strip("I") == "X" and not is_negative:
        return make_decomposition((WireGate("MX", (z_wire,)),))
    basis_change += (WireGate("X", (z_wire,)),) * is_negative
    return make_decomposition(conjugate_gates(basis_change, (WireGate("M", (z_wire,)),)))
