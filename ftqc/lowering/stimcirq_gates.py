"""Convert the gates that stimcirq adds to Cirq."""

from collections.abc import Sequence
from typing import Any

import cirq

from ftqc.lowering.operations import make_unsupported_error

NOISE_REJECTION_REASON = (
    "it is noise, which comes from the hardware model: use the circuit's without_noise()"
)
_PREPARATION_GATES = {"X": (cirq.H,), "Y": (cirq.H, cirq.S), "Z": ()}


def build_basis_reset(qubit: cirq.Qid, basis: str) -> list[cirq.Operation]:
    """Return operations that reset `qubit` to the +1 eigenstate of the Pauli `basis`."""
    return [cirq.reset(qubit), *(gate.on(qubit) for gate in _PREPARATION_GATES[basis])]


def convert_stimcirq_operation(
    op: cirq.Operation, recent_measurements: Sequence[tuple[cirq.MeasurementKey, int]]
) -> list[cirq.Operation] | None:
    """Return standard Cirq operations for a stimcirq measurement, reset, identity or feedback.

    Args:
        op: An operation whose gate is from stimcirq. For any other kind of gate the result is None.
        recent_measurements: The key and the bit count of each measurement since the last subcircuit
            that measures.
    """
    gate: Any = op.gate
    if type(gate).__name__ == "MeasureAndOrResetGate":
        if gate.measure_flip_probability:
            raise make_unsupported_error(op, NOISE_REJECTION_REASON)
        ops = build_basis_reset(op.qubits[0], gate.basis) if gate.reset else []
        if gate.measure:
            pauli = cirq.DensePauliString(gate.basis, coefficient=-1 if gate.invert_measure else 1)
            ops.insert(0, cirq.PauliMeasurementGate(pauli, gate.key).on(*op.qubits))
        return ops
    if type(gate).__name__ in ("IIGate", "IErrorGate", "IIErrorGate"):
        return list(cirq.I.on_each(op.qubits))
    if type(gate).__name__ != "FeedbackPauli":
        return None
    lookback = -gate.relative_measurement_index
    visited_keys = []
    for key, width in reversed(recent_measurements):
        visited_keys.append(key)
        if lookback <= width:
            record_index = -visited_keys.count(key)
            condition = cirq.BitMaskKeyCondition(key, record_index, bitmask=1 << lookback - 1)
            return [gate.pauli.on(*op.qubits).with_classical_controls(condition)]
        lookback -= width
    raise make_unsupported_error(
        op,
        f"relative_measurement_index={gate.relative_measurement_index} looks back past a loop or "
        "the start of the circuit: pass the stim.Circuit itself",
    )
