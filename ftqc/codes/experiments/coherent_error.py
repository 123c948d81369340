"""Simulate in Cirq how a syndrome measurement projects a coherent error onto Pauli errors."""

import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from ftqc.codes.analysis import format_bits
from ftqc.codes.cirq_circuits import to_cirq
from ftqc.codes.decoders import build_lookup_decoder
from ftqc.codes.encoders import build_unitary_encoder
from ftqc.codes.loading import CodeLike, load_code
from ftqc.codes.networks import build_ancilla_network
from ftqc.codes.paulis import format_sparse, from_row
from ftqc.utils.messages import InputError, describe_unknown_name
from ftqc.utils.provenance import build_provenance

_MAX_QUBITS = 20
_ROTATION_GATES = {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}


def simulate_over_rotation(
    code: CodeLike, angle: float, *, axis: str = "X", qubits: Sequence[int] = (0,)
) -> dict[str, Any]:
    """Encode, rotate `qubits` by `angle` radians about `axis`, and correct each syndrome outcome.

    Return the JSON result of `ftqc code-rotate`. Each logical qubit is half of a Bell pair, so a
    fidelity of 1 means that every state is preserved.
    """
    code, axis = load_code(code), axis.upper()
    check_count = len(code.stabilizers)
    if axis not in _ROTATION_GATES:
        raise InputError(describe_unknown_name("axis", axis, _ROTATION_GATES))
    if not math.isfinite(angle):
        raise InputError(f"angle must be a finite number, got {angle}")
    for qubit in qubits:
        if not 0 <= qubit < code.n:
            raise InputError(f"{code.name} has qubits 0 to {code.n - 1}, and no qubit {qubit}")
    qubit_count = code.n + check_count + code.k
    if qubit_count > _MAX_QUBITS:
        raise InputError(
            f"{code.name}: the state vector would hold {qubit_count} qubits with the ancillas, "
            f"and the limit is {_MAX_QUBITS}"
        )
    data_qubits = cirq.LineQubit.range(code.n)
    ancillas = cirq.LineQubit.range(code.n, code.n + check_count)
    references = cirq.NamedQubit.range(code.k, prefix="reference")
    system_qubits = [*data_qubits, *references]

    encoding = cirq.Circuit(
        [cirq.H(reference), cirq.CNOT(reference, data_qubits[index])]
        for index, reference in enumerate(references)
    )
    encoding += to_cirq(build_unitary_encoder(code))
    rotations = cirq.Circuit(_ROTATION_GATES[axis](angle)(data_qubits[qubit]) for qubit in qubits)
    faulty_encoding = encoding + rotations
    network = build_ancilla_network(code)
    extraction = cirq.drop_terminal_measurements(to_cirq(network.preparation + network.coupling))
    ideal_state = _simulate_state(encoding, system_qubits)
    final_state = _simulate_state(faulty_encoding + extraction, [*ancillas, *system_qubits])
    decode = build_lookup_decoder(code)
    outcomes: list[dict[str, Any]] = []
    for index, branch in enumerate(final_state.reshape(2**check_count, -1)):
        if (probability := float(np.vdot(branch, branch).real)) > 1e-20:
            syndrome = np.array([bit == "1" for bit in f"{index:0{check_count}b}"])
            correction = from_row(decode(syndrome[None])[0])
            recovery = cirq.Circuit(cirq.DensePauliString(list(correction)).on(*data_qubits))
            projected_state = branch / math.sqrt(probability)
            corrected_state = _simulate_state(recovery, system_qubits, projected_state)
            outcomes.append(
                {
                    "syndrome": format_bits(syndrome),
                    "probability": probability,
                    "correction": format_sparse(correction),
                    "fidelity": _compute_fidelity(ideal_state, corrected_state),
                }
            )
    uncorrected_state = _simulate_state(faulty_encoding, system_qubits)
    fidelity = math.fsum(outcome["probability"] * outcome["fidelity"] for outcome in outcomes)
    return {
        "version": 1,
        "code": code.name,
        "uncorrected_fidelity": _compute_fidelity(ideal_state, uncorrected_state),
        "fidelity": min(1, fidelity),
        "outcomes": outcomes,
        "provenance": build_provenance(code.digest(), angle=angle, axis=axis, qubits=list(qubits)),
    }


def _simulate_state(
    circuit: cirq.Circuit, qubit_order: Sequence[cirq.Qid], initial_state: Any = 0
) -> np.ndarray:
    """Return the final state vector of `circuit`, in double precision."""
    simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
    return simulator.simulate(circuit, None, qubit_order, initial_state).final_state_vector


def _compute_fidelity(first_state: np.ndarray, second_state: np.ndarray) -> float:
    return min(1.0, float(abs(np.vdot(first_state, second_state)) ** 2))
