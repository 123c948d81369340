"""Noiseless circuits that measure every generator of a code once. Data are qubits 0 to n−1."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, islice, pairwise
from typing import NamedTuple

import stim

from ftqc.codes.paulis import format_sparse
from ftqc.codes.stabilizer import GateOrder, StabilizerCode
from ftqc.codes.time_steps import (
    StimGate,
    format_detector,
    join_circuits,
    pack_gates,
    to_stim_circuit,
)
from ftqc.utils.messages import InputError, describe_unknown_name

EXTRACTION_KINDS = ("ancilla", "cat")
_PAULI_X, _PAULI_Y, _PAULI_Z = 1, 2, 3
"""Stim's numbers for the letters of a Pauli string."""
_BASIS_CHANGE_GATES = {_PAULI_X: "H", _PAULI_Y: "H_YZ"}
"""The gate that exchanges each letter with Z."""


class GeneratorAncillas(NamedTuple):
    """The ancillas of one generator, and the preparation's records that must be 0 to use them."""

    qubits: Sequence[int]
    flag_records: Sequence[int] = ()


@dataclass(frozen=True)
class ExtractionNetwork:
    """One round of syndrome extraction.

    Attributes:
        preparation: Prepares and verifies the ancillas. It does not act on the data.
        coupling: Couples the ancillas to the data, and measures them.
        ancillas: The ancillas of each generator.
        syndrome_records: For each generator, the records of `coupling` whose parity is its
            syndrome bit.
    """

    preparation: stim.Circuit
    coupling: stim.Circuit
    ancillas: Sequence[GeneratorAncillas]
    syndrome_records: Sequence[Sequence[int]]


def build_extraction_network(
    code: StabilizerCode, extraction: str, fault_count: int = 1
) -> ExtractionNetwork:
    """Return the network named `extraction`. Cat states tolerate `fault_count` faults."""
    if extraction not in EXTRACTION_KINDS:
        raise InputError(describe_unknown_name("extraction", extraction, EXTRACTION_KINDS))
    if extraction == "cat":
        return build_cat_network(code, fault_count)
    return build_ancilla_network(code)


def count_tolerated_faults(distance: int) -> int:
    """Return the number of faults to tolerate: the correctable weight, but at least 1."""
    return max(1, (distance - 1) // 2)


def build_direct_network(code: StabilizerCode) -> ExtractionNetwork:
    """Return a network that measures each generator in one step, with no ancilla."""
    lines = (
        f"MPP {'!' * (pauli.sign == -1)}{format_sparse(pauli)}" if pauli.weight else "MPAD 0"
        for pauli in code.stabilizers
    )
    syndrome_records = [[index] for index in range(len(code.stabilizers))]
    return ExtractionNetwork(stim.Circuit(), stim.Circuit("\n".join(lines)), (), syndrome_records)


def build_ancilla_network(code: StabilizerCode) -> ExtractionNetwork:
    """Return a network with one ancilla per generator, whose faults can spread to the data."""
    resets: list[StimGate] = []
    measurements: list[StimGate] = []
    gates_by_step: defaultdict[int, list[StimGate]] = defaultdict(list)
    gate_order = code.structure.gate_order or _schedule_gates(code)
    checks = zip(code.stabilizers, code.bases, gate_order, strict=True)
    for ancilla, (pauli, basis, data_qubits) in enumerate(checks, code.n):
        suffix = "" if basis == "Z" else "X"
        resets.append((f"R{suffix}", [ancilla]))
        measurements.append((f"M{suffix}{'!' * (pauli.sign == -1)}", [ancilla]))
        for step, qubit in enumerate(data_qubits):
            if qubit is None:
                continue
            if basis == "Z":
                gates_by_step[step].append(("CX", [qubit, ancilla]))
            else:
                gates_by_step[step].append((f"C{'IXYZ'[pauli[qubit]]}", [ancilla, qubit]))
    return ExtractionNetwork(
        to_stim_circuit([resets]),
        to_stim_circuit([*(gates_by_step[step] for step in sorted(gates_by_step)), measurements]),
        [GeneratorAncillas(qubits) for _, qubits in resets],
        [[index] for index in range(len(resets))],
    )


def _schedule_gates(code: StabilizerCode) -> GateOrder:
    """Schedule each gate as early as possible, after earlier gates that it doesn't commute with."""
    letters_by_qubit: defaultdict[int, dict[int, int]] = defaultdict(dict)  # inner keys are steps
    gate_order = []
    for pauli in code.stabilizers:
        qubit_by_step: dict[int, int] = {}
        for qubit in pauli.pauli_indices():
            letter_by_step = letters_by_qubit[qubit]
            conflicts = (step for step, letter in letter_by_step.items() if letter != pauli[qubit])
            step = max(conflicts, default=-1) + 1
            while step in qubit_by_step or step in letter_by_step:
                step += 1
            qubit_by_step[step] = qubit
            letter_by_step[step] = pauli[qubit]
        step_count = max(qubit_by_step, default=-1) + 1
        gate_order.append(tuple(map(qubit_by_step.get, range(step_count))))
    return tuple(gate_order)


def build_cat_network(code: StabilizerCode, fault_count: int = 1) -> ExtractionNetwork:
    """Return DiVincenzo and Shor's network, with cat states verified against `fault_count` faults.

    One-qubit gates rotate a generator to a product of Zs. Its parity is collected on a verified cat
    state, which Hadamards have mapped to the sum of all even bit strings. Each ancilla couples to
    one data qubit, so no fault spreads.
    """
    unused_qubits = count(code.n)
    preparation_gates: list[StimGate] = []
    coupling_gates: list[StimGate] = []
    flag_measurements: list[StimGate] = []
    cat_measurements: list[StimGate] = []
    ancillas, syndrome_records = [], []
    # For each data qubit, the letter that is currently rotated to Z.
    current_letters = dict.fromkeys(range(code.n), _PAULI_Z)

    def rotate_to_z(qubit: int, letter: int) -> None:
        if current_letters[qubit] != letter:
            coupling_gates.extend(
                (_BASIS_CHANGE_GATES[basis], [qubit])
                for basis in (current_letters[qubit], letter)
                if basis in _BASIS_CHANGE_GATES
            )
            current_letters[qubit] = letter

    for pauli in code.stabilizers:
        cat = list(islice(unused_qubits, pauli.weight))
        preparation_gates += [("R" if index else "RX", [qubit]) for index, qubit in enumerate(cat)]
        preparation_gates += [("CX", pair) for pair in pairwise(cat)]
        first_flag_record = len(flag_measurements)
        for first, second in _list_verification_pairs(cat, fault_count):
            flag = next(unused_qubits)
            preparation_gates += [("R", [flag]), ("CX", [first, flag]), ("CX", [second, flag])]
            flag_measurements.append(("M", [flag]))
        ancillas.append(GeneratorAncillas(cat, range(first_flag_record, len(flag_measurements))))
        syndrome_records.append(range(len(cat_measurements), len(cat_measurements) + len(cat)))
        for qubit, ancilla in zip(pauli.pauli_indices(), cat, strict=True):
            rotate_to_z(qubit, pauli[qubit])
            coupling_gates.append(("CX", [qubit, ancilla]))
            is_inverted = pauli.sign == -1 and ancilla == cat[0]
            cat_measurements.append(("M!" if is_inverted else "M", [ancilla]))
    for qubit in range(code.n):
        rotate_to_z(qubit, _PAULI_Z)
    hadamards: list[StimGate] = [("H", qubits) for _, qubits in cat_measurements]
    return ExtractionNetwork(
        to_stim_circuit([*pack_gates(preparation_gates), flag_measurements + hadamards]),
        to_stim_circuit([*pack_gates(coupling_gates), cat_measurements]),
        ancillas,
        syndrome_records,
    )


def _list_verification_pairs(cat: list[int], fault_count: int) -> list[tuple[int, int]]:
    """Return the qubit pairs to compare, so that s <= `fault_count` faults flip at most s qubits.

    Flipping every qubit of `cat` has no effect, so at most half of them are ever in error. One
    fault in the CNOT chain flips one qubit or a suffix, and comparing the two ends detects a
    suffix.
    """
    if len(cat) < 4:
        return []
    if fault_count == 1 or len(cat) < 6:
        return [(cat[0], cat[-1])]
    neighbours = list(pairwise(cat))
    return (neighbours[::2] + neighbours[1::2]) * fault_count


def build_confirmation_rounds(network: ExtractionNetwork, round_count: int) -> stim.Circuit:
    """Return one attempt to confirm a syndrome, as `round_count` rounds of `network`.

    Stim cannot branch, so detectors mark the shots to repeat. Those tagged `verify` reject a cat
    state, and those tagged `confirm` compare two consecutive rounds.
    """
    segments = []
    flag_count = network.preparation.num_measurements
    coupling_record_count = network.coupling.num_measurements
    records_per_round = flag_count + coupling_record_count
    verify_detectors = "\n".join(
        format_detector([flag], flag_count, "verify") for flag in range(flag_count)
    )
    confirm_detectors = "\n".join(
        format_detector(
            [*records, *(record - records_per_round for record in records)],
            coupling_record_count,
            "confirm",
        )
        for records in network.syndrome_records
    )
    for round_index in range(round_count):
        segments.append(network.preparation + stim.Circuit(verify_detectors))
        segments.append(network.coupling + stim.Circuit(confirm_detectors if round_index else ""))
    return join_circuits(*segments)
