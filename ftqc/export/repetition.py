"""Build one qubit's memory in a repetition code, along a chain of sites."""

from ftqc.compiler.gadgets.patch import Basis, validate_distance
from ftqc.export.devices import Device
from ftqc.export.placement import SiteLayout, place_chain
from ftqc.export.unrouted_circuit import (
    CodeBlockLayout,
    ExportedDetector,
    LogicalOutcome,
    UnroutedCircuit,
    UnroutedStep,
    check_qubit_rounds,
)
from ftqc.programs.program import Program
from ftqc.utils.messages import InputError


def build_repetition_circuit(
    program: Program, device: Device, distance: int, rounds_per_layer: int
) -> UnroutedCircuit:
    """Return the one-qubit `program` in a repetition code of `distance`, placed on `device`.

    Each data qubit is a copy of the program's qubit. H turns the bit-flip code into the phase-flip
    code, and back.
    """
    validate_distance(distance)
    layers = _list_layers(program)
    length = 2 * distance - 1
    size_message = (
        f"the program does not fit: a repetition code of distance {distance} needs a chain of "
        f"{length:,} qubits, and {device.describe_size()}"
    )
    if length > len(device.qubits):
        raise InputError(size_message)
    check_qubit_rounds(length * len(layers), rounds_per_layer)
    chain = place_chain(device, length)
    if chain is None:
        raise InputError(f"{size_message}, but no chain that long was found among them")
    data_sites = chain[::2]
    check_count = distance - 1
    rounds = [
        ("I" if repeat else gate, basis)
        for gate, basis in layers
        for repeat in range(rounds_per_layer)
    ]
    steps, detectors = [], []
    for time, (gate, basis) in enumerate(rounds):
        steps += _build_round(chain, gate, basis, time * check_count)
        for index in range(check_count):
            records = tuple(
                round_index * check_count + index
                for round_index in (time - 1, time)
                if round_index >= 0
            )
            detectors.append(ExportedDetector(records, (2 * index + 1, 0, time, 0, basis == "Z")))
    first_data_record = len(rounds) * check_count
    basis = rounds[-1][1]
    steps[0].resets.update(dict.fromkeys(data_sites, rounds[0][1]))
    steps[-1].measurements.update(
        (site, (basis, index)) for index, site in enumerate(data_sites, first_data_record)
    )
    for index in range(check_count):
        records = (
            first_data_record - check_count + index,
            first_data_record + index,
            first_data_record + index + 1,
        )
        detectors.append(
            ExportedDetector(records, (2 * index + 1, 0, len(rounds), 0, basis == "Z"))
        )
    block = CodeBlockLayout(
        data_sites,
        {
            ancilla: (rounds[0][1], data_sites[index : index + 2])
            for index, ancilla in enumerate(chain[1::2])
        },
    )
    return UnroutedCircuit(
        steps,
        detectors,
        [(first_data_record,)],
        [LogicalOutcome((first_data_record,), (0,))],
        (),
        [block],
        len(rounds),
    )


def _list_layers(program: Program) -> list[tuple[str, Basis]]:
    """Return the gate of each layer, from the preparation on, with the state's basis after it."""
    requirement = (
        "the repetition code requires one qubit, with I, X, Y, Z or H gates and a measurement"
    )
    if program.num_qubits != 1:
        raise InputError(f"{requirement}; this program has {program.num_qubits} qubits")
    *gates, final_gate = (op.gate for op in program.ops)
    basis: Basis = "Z"
    if gates and gates[0] in ("R", "RX"):
        basis = "X" if gates.pop(0) == "RX" else "Z"
    layers: list[tuple[str, Basis]] = [("I", basis)]
    for gate in gates:
        if gate not in ("I", "X", "Y", "Z", "H"):
            raise InputError(f"{requirement}; this program has {gate} before its last operation")
        if gate == "H":
            basis = "X" if basis == "Z" else "Z"
        layers.append((gate, basis))
    if final_gate != ("M" if basis == "Z" else "MX"):
        raise InputError(
            f"{requirement}; this program does not end by measuring it in the {basis} basis"
        )
    return layers


def _build_round(
    chain: SiteLayout, gate: str, basis: Basis, first_record: int
) -> list[UnroutedStep]:
    """Return the steps that apply `gate` to the data, and then measure the checks in `basis`."""
    data_sites, ancillas = chain[::2], chain[1::2]
    two_qubit_gate = "CX" if basis == "X" else "CZ"
    return [
        UnroutedStep(
            resets=dict.fromkeys(ancillas, "X"),
            one_qubit_gates=[(gate, site) for site in data_sites],
        ),
        *(
            UnroutedStep(
                two_qubit_gates=[
                    (two_qubit_gate, pair) for pair in zip(ancillas, side, strict=True)
                ]
            )
            for side in (data_sites[:-1], data_sites[1:])
        ),
        UnroutedStep(
            measurements={site: ("X", record) for record, site in enumerate(ancillas, first_record)}
        ),
    ]
