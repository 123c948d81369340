"""Convert Stim circuits to Cirq, without unrolling their loops."""

from collections.abc import Iterator, Sequence
from functools import cache

import cirq
import stim

from ftqc.lowering.operations import ANCILLA_PREFIX, DECLARED_TAG, make_unsupported_error
from ftqc.lowering.stimcirq_gates import NOISE_REJECTION_REASON, build_basis_reset
from ftqc.lowering.unitaries import compute_clifford_matrix
from ftqc.programs.limits import (
    MAX_NESTING,
    make_nesting_error,
    raise_recursion_limit,
    validate_qubit_count,
)
from ftqc.utils.messages import InputError

_ANNOTATIONS = {"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "TICK"}
_GATES: dict[str, cirq.Gate] = {"H": cirq.H, "CX": cirq.CX, "CZ": cirq.CZ, "I": cirq.I}
_PAULIS = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}
_SHARED_KEY = cirq.MeasurementKey("rec")


def parse_stim(text: str) -> cirq.Circuit:
    """Parse the Stim circuit in `text` and convert it to Cirq."""
    depth = 0
    for line in text.split("\n"):  # Stim's parser recurses, and would overflow the stack
        if "{" in line or "}" in line:
            # Remove the tag and the comment, since either may contain braces.
            head, _, rest = line.partition("[")
            untagged_line = head if "#" in head else head + rest.partition("]")[2]
            code = untagged_line.partition("#")[0]
            if depth + code.count("{") > MAX_NESTING:
                raise make_nesting_error()
            depth += code.count("{") - code.count("}")
    try:
        return from_stim(stim.Circuit(text.removesuffix("\n") + "\n"))
    except InputError:
        raise
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"not a valid Stim circuit: {error!s:.200}") from None


def from_stim(circuit: stim.Circuit) -> cirq.Circuit:
    """Convert `circuit` to Cirq.

    Qubit k becomes `LineQubit(k)`. The key of a measurement is its index in the text, unless the
    circuit has both loops and feedback: then all measurements share one key.
    """
    with raise_recursion_limit():
        uses_shared_key = _has_loops(circuit) and _has_feedback(circuit)
        converted = _StimCircuitReader(uses_shared_key).convert_circuit(circuit)
    validate_qubit_count(len(converted.all_qubits()))
    return converted


def _has_loops(circuit: stim.Circuit) -> bool:
    return any(isinstance(instruction, stim.CircuitRepeatBlock) for instruction in circuit)


def _has_feedback(circuit: stim.Circuit) -> bool:
    """Return whether a measurement record controls any gate of `circuit`."""
    for instruction in circuit:
        if isinstance(instruction, stim.CircuitRepeatBlock):
            if _has_feedback(instruction.body_copy()):
                return True
        elif instruction.name not in _ANNOTATIONS and "rec[" in str(instruction):
            return True
    return False


@cache
def _get_cirq_gate(name: str) -> cirq.Gate:
    return _GATES.get(name) or cirq.MatrixGate(
        compute_clifford_matrix(stim.gate_data(name).tableau)
    )


class _StimCircuitReader:
    """Converts Stim instructions to Cirq operations.

    With `uses_shared_key`, all measurements share a key, so that a loop body can refer to earlier
    results by a relative index.
    """

    def __init__(self, uses_shared_key: bool) -> None:
        self._uses_shared_key = uses_shared_key
        self._measurement_count = 0
        self._depth = 0

    def convert_circuit(self, circuit: stim.Circuit) -> cirq.Circuit:
        if self._depth > MAX_NESTING:
            raise make_nesting_error()
        self._depth += 1
        ops: list[cirq.Operation] = []
        for instruction in circuit:
            if isinstance(instruction, stim.CircuitRepeatBlock):
                body = self.convert_circuit(instruction.body_copy()).freeze()
                ops.append(cirq.CircuitOperation(body, instruction.repeat_count))
            elif instruction.name not in _ANNOTATIONS:
                ops += self._convert_instruction(instruction)
        self._depth -= 1
        return cirq.Circuit.from_moments(*map(cirq.Moment, ops))

    def _allocate_key(self) -> cirq.MeasurementKey:
        """Return the key of the next measurement."""
        self._measurement_count += 1
        if self._uses_shared_key:
            return _SHARED_KEY
        return cirq.MeasurementKey(str(self._measurement_count - 1))

    def _convert_instruction(
        self, instruction: stim.CircuitInstruction
    ) -> Iterator[cirq.Operation]:
        name, gate_data = instruction.name, stim.gate_data(instruction.name)
        if any(instruction.gate_args_copy()):
            raise make_unsupported_error(name, NOISE_REJECTION_REASON)
        for group in instruction.target_groups():
            if name == "MPAD" or name.startswith("HERALDED"):
                ancilla = cirq.NamedQubit(f"{ANCILLA_PREFIX}_pad")
                value = name == "MPAD" and group[0].value
                yield cirq.measure(ancilla, key=self._allocate_key(), invert_mask=(bool(value),))
            elif gate_data.takes_pauli_targets and (
                gate_data.produces_measurements or gate_data.is_unitary
            ):
                paulis = [target.pauli_type for target in group]
                yield self._convert_pauli_product(name, group, paulis)
            elif gate_data.produces_measurements or gate_data.is_reset:
                basis = name[-1] if name[-1] in _PAULIS else "Z"
                if gate_data.produces_measurements:
                    yield self._convert_pauli_product(name, group, basis * len(group))
                if gate_data.is_reset:
                    yield from build_basis_reset(cirq.LineQubit(group[0].value), basis)
            elif not gate_data.is_unitary:
                for target in group:
                    yield cirq.I(cirq.LineQubit(target.value)).with_tags(DECLARED_TAG)
            elif all(target.is_qubit_target for target in group):
                yield _get_cirq_gate(name).on(*(cirq.LineQubit(target.value) for target in group))
            else:
                yield from self._convert_feedback(name, group)

    def _convert_pauli_product(
        self, name: str, group: Sequence[stim.GateTarget], paulis: Sequence[str]
    ) -> cirq.Operation:
        """Return the measurement, or the `SPP` rotation, of the product of `paulis` on `group`."""
        factors = [
            _PAULIS[pauli](cirq.LineQubit(target.value))
            for pauli, target in zip(paulis, group, strict=True)
        ]
        sign = (-1) ** sum(target.is_inverted_result_target for target in group)
        if paulis == "Z" and not name.startswith("SPP"):
            return cirq.measure(
                *factors[0].qubits, key=self._allocate_key(), invert_mask=(sign < 0,)
            )
        product: cirq.PauliString[cirq.Qid] = cirq.PauliString(factors, coefficient=sign)
        if not product or product.coefficient not in (1, -1):
            raise make_unsupported_error(
                name, "its product of Paulis is the identity, or is not Hermitian"
            )
        if name.startswith("SPP"):
            return cirq.PauliStringPhasor(product, exponent_neg=0.5 if name == "SPP" else -0.5)
        return cirq.PauliMeasurementGate(product.gate, self._allocate_key()).on(*product.qubits)

    def _convert_feedback(
        self, name: str, group: Sequence[stim.GateTarget]
    ) -> Iterator[cirq.Operation]:
        """Yield the Pauli gate that the classical bit in `group` controls.

        A sweep bit reads 0, as in Stim's sampler.
        """
        bases = ["Z" if name[0] == "C" else name[0], name[-1]]
        for (bit, target), (basis, pauli) in ((group, bases), (group[::-1], bases[::-1])):
            if bit.is_qubit_target:
                continue
            if basis != "Z" or pauli not in _PAULIS:
                raise make_unsupported_error(name, "a measured bit cannot be the target of a gate")
            if not target.is_qubit_target:
                return
            qubit = cirq.LineQubit(target.value)
            correction = _PAULIS[pauli].on(qubit)
            if bit.is_sweep_bit_target:
                yield cirq.I(qubit).with_tags(DECLARED_TAG)
            elif self._uses_shared_key:
                yield correction.with_classical_controls(cirq.KeyCondition(_SHARED_KEY, bit.value))
            elif self._measurement_count + bit.value < 0:
                raise make_unsupported_error(
                    name, f"rec[{bit.value}] is before the first measurement"
                )
            else:
                yield correction.with_classical_controls(str(self._measurement_count + bit.value))
