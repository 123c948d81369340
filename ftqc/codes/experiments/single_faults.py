"""Simulate every single fault of an error-correction cycle."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import stim

from ftqc.codes.decoders import DECODER_BUILDERS, SyndromeDecoder, select_decoder
from ftqc.codes.distance import compute_distance
from ftqc.codes.experiments.correction_cycles import (
    PauliFrames,
    RoundEffect,
    add_network_noise,
    create_frame_simulator,
    run_correction_cycle,
)
from ftqc.codes.gf2 import to_integers
from ftqc.codes.loading import CodeLike, load_code
from ftqc.codes.networks import (
    EXTRACTION_KINDS,
    ExtractionNetwork,
    build_extraction_network,
    count_tolerated_faults,
)
from ftqc.codes.paulis import (
    build_single_qubit_errors,
    compute_anticommutation,
    format_sparse,
    from_row,
)
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.codes.time_steps import join_circuits
from ftqc.hardware.noise import NoiseModel, build_noise_model
from ftqc.utils.arrays import BoolArray, IntArray
from ftqc.utils.messages import InputError
from ftqc.utils.provenance import build_provenance

_REFERENCE_ERROR_RATE = 1e-3
"""The value is arbitrary, because `linear_coefficient` is divided by it."""
_MAX_QUBITS = 64
_CHANNEL_PAULIS = {
    "X_ERROR": ["X"],
    "Z_ERROR": ["Z"],
    "DEPOLARIZE1": list("XYZ"),
    "DEPOLARIZE2": ["".join(pair) for pair in product("IXYZ", repeat=2)][1:],
}


class _SingleFault(NamedTuple):
    """The Pauli `letters` on `qubits`, or a flip of measurement `record`, in time step `step`."""

    step: int
    probability: float
    qubits: list[int]
    letters: str = ""
    record: int | None = None

    def __str__(self) -> str:
        if self.record is not None:
            return f"a wrong reading of qubit {self.qubits[0]}"
        terms = zip(self.letters, self.qubits, strict=True)
        return "*".join(f"{letter}{qubit}" for letter, qubit in terms if letter != "I")


def analyse_single_faults(code: CodeLike, *, noise: str = "uniform") -> dict[str, Any]:
    """Classify the single faults of one cycle of each network, starting from error-free data.

    Return the JSON result of `ftqc code-faults`. An `uncorrectable` fault causes a logical error,
    even after a further perfect cycle. A `spreading` fault leaves an error that is not equivalent
    to one of weight at most 1. At small p, a cycle fails with probability `linear_coefficient` × p.
    """
    code = load_code(code)
    if not code.k or code.n > _MAX_QUBITS:
        raise InputError(
            f"{code.name}: the fault analysis requires a logical qubit and at most {_MAX_QUBITS} "
            f"physical qubits, got k={code.k} and n={code.n}"
        )
    model = build_noise_model(noise, _REFERENCE_ERROR_RATE)
    decoder = select_decoder(code, prefer_matching=False)
    decode = DECODER_BUILDERS[decoder](code)
    return {
        "version": 1,
        "code": code.name,
        "networks": {
            name: _analyse_network(code, name, model, decode) for name in EXTRACTION_KINDS
        },
        "provenance": build_provenance(code.digest(), noise=noise, decoder=decoder),
    }


def _analyse_network(
    code: StabilizerCode, extraction: str, model: NoiseModel, decode: SyndromeDecoder
) -> dict[str, Any]:
    """Return the fault counts, and examples of uncorrectable faults, for one `extraction`."""
    tolerated_count = count_tolerated_faults(compute_distance(code).lower)
    noiseless_network = build_extraction_network(code, extraction, tolerated_count)
    network = add_network_noise(noiseless_network, code.n, model)
    faults, frames = _propagate_faults(network, code.n)
    is_rejected = frames.record_flips[: network.preparation.num_measurements].sum(axis=0) > 0
    syndrome_flips, data_errors = frames.to_round_effect(network, code.n)

    def get_round_effect(faulty_round: int, round_index: int, shots: IntArray) -> RoundEffect:
        has_fault = (round_index == faulty_round) & ~is_rejected[shots, None]
        return RoundEffect(syndrome_flips[shots] & has_fault, data_errors[shots] & has_fault)

    def run_faulty_cycle(faulty_round: int) -> BoolArray:
        get_effect = partial(get_round_effect, faulty_round)
        no_errors = np.zeros_like(data_errors)
        return run_correction_cycle(code, decode, no_errors, get_effect, tolerated_count)

    def compute_error_classes(errors: BoolArray) -> list[int]:
        """Return an integer per error. Errors that differ by a stabilizer get the same one."""
        return to_integers(compute_anticommutation(errors, code.normalizer))

    # A second attempt requires an earlier fault, so a single fault lies in the first attempt.
    round_count = tolerated_count + 1
    residuals = np.vstack([run_faulty_cycle(index) for index in range(round_count)])
    final_errors = residuals ^ decode(code.syndromes(residuals))
    is_logical_error = compute_anticommutation(final_errors, code.logical_rows).any(axis=1)
    low_weight_classes = {0, *compute_error_classes(build_single_qubit_errors(code.n))}
    residual_classes = compute_error_classes(residuals)
    failures = [
        (*divmod(int(index), len(faults)), residuals[index])
        for index in np.flatnonzero(is_logical_error)
    ]
    failure_probability = sum(faults[fault_index].probability for _, fault_index, _ in failures)
    return {
        "rounds": round_count,
        "faults": len(residuals),
        "rejected": round_count * int(is_rejected.sum()),
        "spreading": sum(error_class not in low_weight_classes for error_class in residual_classes),
        "uncorrectable": len(failures),
        "linear_coefficient": failure_probability / _REFERENCE_ERROR_RATE,
        "examples": [
            {
                "round": round_index,
                "step": faults[fault_index].step,
                "fault": str(faults[fault_index]),
                "leaves": format_sparse(from_row(residual)),
            }
            for round_index, fault_index, residual in failures[:3]
        ],
    }


def _propagate_faults(network: ExtractionNetwork, n: int) -> tuple[list[_SingleFault], PauliFrames]:
    """Return every fault of the noisy `network`, and the final frames with one shot per fault."""
    circuit = join_circuits(network.preparation, network.coupling)
    faults_by_instruction = list(_iter_instruction_faults(circuit))
    faults = [fault for instruction_faults in faults_by_instruction for fault in instruction_faults]
    simulator = create_frame_simulator(network, n, len(faults))
    shot = 0
    for instruction, instruction_faults in zip(circuit, faults_by_instruction, strict=True):
        if instruction.name not in _CHANNEL_PAULIS:
            simulator.do(stim.CircuitInstruction(instruction.name, instruction.targets_copy()))
        for fault in instruction_faults:
            for letter, qubit in zip(fault.letters, fault.qubits, strict=False):
                simulator.set_pauli_flip(letter, qubit_index=qubit, instance_index=shot)
            shot += 1
    frames = PauliFrames.from_simulator(simulator)
    for shot, fault in enumerate(faults):
        if fault.record is not None:
            frames.record_flips[fault.record, shot] = True
    return faults, frames


def _iter_instruction_faults(circuit: stim.Circuit) -> Iterator[list[_SingleFault]]:
    """Yield the list of possible faults of each instruction in `circuit`."""
    step = record_count = 0
    for instruction in circuit:
        step += instruction.name == "TICK"
        faults = []
        for p in instruction.gate_args_copy():
            for offset, group in enumerate(instruction.target_groups()):
                qubits = [target.value for target in group]
                if instruction.num_measurements:
                    faults.append(_SingleFault(step, p, qubits, record=record_count + offset))
                else:
                    paulis = _CHANNEL_PAULIS[instruction.name]
                    faults += [
                        _SingleFault(step, p / len(paulis), qubits, letters) for letters in paulis
                    ]
        record_count += instruction.num_measurements
        yield faults
