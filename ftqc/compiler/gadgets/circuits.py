"""The physical circuit of each logical operation, followed by one round of syndrome extraction.

A gadget numbers the qubits of its k-th patch from k * (2d²−1). A *port* is one basis of one of its
patches: 2k for X and 2k+1 for Z. A set of ports is a bit mask.

H, CZ and S all map X checks onto Z checks by the same reflection, about the patch's fold. So the
matching graph of any observable projects onto a single patch, and has that patch's distance. The
reflection takes a patch to its mirror image: see `ftqc.compiler.assembly.chirality`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import stim

from ftqc.compiler.gadgets.noise import IDEAL_TAG
from ftqc.compiler.gadgets.patch import BASES, Patch, StabilizerCheck

type GadgetName = Literal[
    "I", "X", "Y", "Z", "H", "S", "S_DAG", "CX", "CZ", "R", "RX", "MAGIC", "M", "MX",
]  # fmt: skip
type RecordTable = tuple[tuple[int, ...], ...]
"""For each stabilizer of a port, the measurement records whose parity is its value."""

PREPARATIONS = ("R", "RX", "MAGIC")
MEASUREMENTS = ("M", "MX")
PAULIS = ("X", "Y", "Z")
FOLD_GATES = ("S", "S_DAG")
GADGET_KINDS = ("idle", "cnot", "s")
"""The classes of gadgets with separate error rates. Any ordinary one-patch round counts as idle."""

_FOLD_STEP = 3
"""The index of the mid-round time step, which follows the reset and two CNOT steps."""
_X, _Z = 1, 2
SOURCE_PORTS: dict[GadgetName, tuple[int, ...]] = {
    "I": (_X, _Z),
    "X": (_X, _Z),
    "Y": (_X, _Z),
    "Z": (_X, _Z),
    "H": (_Z, _X),
    "S": (_X | _Z, _Z),
    "S_DAG": (_X | _Z, _Z),
    "CX": (_X | _X << 2, _Z, _X << 2, _Z | _Z << 2),
    "CZ": (_X | _Z << 2, _Z, _X << 2 | _Z, _Z << 2),
    "R": (0, _Z),
    "RX": (_X, 0),
    "MAGIC": (_X, _Z),
    "M": (0, _Z),
    "MX": (_X, 0),
}
"""For each gadget and output port, the mask of input ports whose logical operators map to that
port's, up to sign. The mask is 0 where a preparation or a measurement leaves the operator
undefined. Each map is its own inverse."""


class Chirality(NamedTuple):
    """Whether one patch of a gadget is mirrored as it enters, and as it leaves."""

    mirrored_before: bool
    mirrored_after: bool


@dataclass(frozen=True, eq=False)
class Gadget:
    """The noiseless circuit of a logical operation, and the meaning of its measurement records.

    Attributes:
        name: The logical operation. `MAGIC` brings in a magic state, as an open input.
        input_patches: The geometry of each patch as it enters.
        output_patches: The geometry of each patch as it leaves.
        circuit: The time steps, separated by TICKs.
        input_records: For each port, the records that give each incoming stabilizer's value.
        output_records: For each port, the records that give each outgoing stabilizer's value. Where
            a patch changes chirality, resets alone fix some of these values.
        logical_records: For each port, the records that flip its outgoing logical operator. For a
            measurement, the records that give its outcome.
        qubit_map: For each qubit of `output_patches`, its index in `input_patches`.
    """

    name: GadgetName
    input_patches: tuple[Patch, ...]
    output_patches: tuple[Patch, ...]
    circuit: stim.Circuit
    input_records: dict[int, RecordTable]
    output_records: dict[int, RecordTable]
    logical_records: dict[int, tuple[int, ...]]
    qubit_map: tuple[int, ...]

    @property
    def patch_count(self) -> int:
        return len(self.input_patches)

    @property
    def patch(self) -> Patch:
        """The first input patch, for the sizes that all the patches share."""
        return self.input_patches[0]

    @property
    def moved_qubits(self) -> dict[int, list[int]]:
        """The qubits that move for the logical gate, keyed by the time step that needs them.

        H reflects the data qubits. CX and CZ move the second patch to the first, and a fold moves
        one qubit of each mirror pair.
        """
        partners = self.patch.mirror_partners
        second_offset = len(self.patch.sites)
        if self.name in FOLD_GATES:
            return {_FOLD_STEP: [qubit for qubit, _ in _list_mirror_pairs(self.patch)]}
        if self.name == "H":
            return {0: [qubit for qubit in self.patch.data_qubits if partners[qubit] != qubit]}
        if self.patch_count == 1:
            return {}
        if is_transversal(self.name, *(patch.mirrored for patch in self.input_patches)):
            return {0: [second_offset + qubit for qubit in self.patch.data_qubits]}
        return {_FOLD_STEP: [second_offset + qubit for qubit in partners]}


def is_transversal(name: GadgetName, first_mirrored: bool, second_mirrored: bool) -> bool:
    """Return whether the CX or CZ `name` is transversal on the data qubits of two patches.

    A CNOT must align X checks with X checks, and a CZ must align them with Z checks.
    """
    return (first_mirrored != second_mirrored) == (name == "CZ")


def get_gadget_kind(name: GadgetName) -> str:
    """Return the entry of `GADGET_KINDS` that the gadget `name` belongs to."""
    return "cnot" if name in ("CX", "CZ") else "s" if name in FOLD_GATES else "idle"


def list_set_bits(mask: int) -> list[int]:
    """Return the indices of the set bits of `mask`, in increasing order.

    >>> list_set_bits(0b1010)
    [1, 3]
    """
    indices = []
    while mask:
        indices.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return indices


def get_source_ports(name: GadgetName, output_ports: int) -> int:
    """Return the mask of the logical Pauli that gadget `name` maps to the mask `output_ports`."""
    mask = 0
    for port in list_set_bits(output_ports):
        mask ^= SOURCE_PORTS[name][port]
    return mask


def get_port_checks(patches: Sequence[Patch], port: int) -> list[StabilizerCheck]:
    """Return the checks of the patch and basis that `port` denotes."""
    return [check for check in patches[port // 2].checks if check.basis == BASES[port % 2]]


def get_stabilizer_supports(patches: Sequence[Patch], port: int) -> list[list[int]]:
    """Return the qubits of each stabilizer of `port`, numbered across `patches`."""
    offset = port // 2 * len(patches[0].sites)
    return [[offset + qubit for qubit in check.support] for check in get_port_checks(patches, port)]


def get_logical_support(patches: Sequence[Patch], port: int) -> list[int]:
    """Return the qubits of the logical operator of `port`, numbered across `patches`."""
    offset = port // 2 * len(patches[0].sites)
    return [offset + qubit for qubit in patches[port // 2].get_logical_support(BASES[port % 2])]


def format_pauli(port: int, qubits: Iterable[int], separator: str = "*") -> str:
    """Return the Pauli in the basis of `port` on `qubits`, in Stim's notation."""
    return separator.join(f"{BASES[port % 2]}{qubit}" for qubit in qubits)


def format_stabilizer_measurement(patches: Sequence[Patch], qubit_map: Sequence[int]) -> str:
    """Return a noiseless instruction that measures every stabilizer of `patches`, in port order."""
    products = (
        format_pauli(port, (qubit_map[qubit] for qubit in support))
        for port in range(2 * len(patches))
        for support in get_stabilizer_supports(patches, port)
    )
    return _format_instruction(f"MPP[{IDEAL_TAG}]", products)


@lru_cache(maxsize=1024)
def build_gadget(
    name: GadgetName, patch: Patch, has_fold_step: bool, chiralities: tuple[Chirality, ...]
) -> Gadget:
    """Build the gadget `name` on patches with the geometry of `patch` and these `chiralities`.

    `has_fold_step` adds the mid-round time step even if only another gadget of the round needs it.
    """
    input_patches = tuple(
        patch.mirror_image if chirality.mirrored_before else patch for chirality in chiralities
    )
    output_patches = tuple(
        patch.mirror_image if chirality.mirrored_after else patch for chirality in chiralities
    )
    if name in MEASUREMENTS:
        return _build_measurement(name, input_patches)
    first_half = (input_patches[0].mirror_image,) if name == "H" else input_patches
    qubit_map = _build_qubit_map(first_half, output_patches)
    steps = _build_round_steps(first_half, output_patches, qubit_map)
    steps[0] = _build_data_gates(name, input_patches) + steps[0]
    mid_round_gates = _build_mid_round_gates(name, input_patches)
    if has_fold_step or mid_round_gates:
        steps.insert(_FOLD_STEP, mid_round_gates)
    circuit = stim.Circuit("\nTICK\n".join("\n".join(step) for step in steps))
    if name in PREPARATIONS:
        return _build_preparation(name, circuit, build_gadget("I", patch, False, chiralities))
    if name in PAULIS or (name == "I" and has_fold_step):
        return replace(build_gadget("I", patch, False, chiralities), name=name, circuit=circuit)
    return _solve_record_tables(
        Gadget(name, input_patches, output_patches, circuit, {}, {}, {}, qubit_map)
    )


def _format_instruction(gate: str, targets: Iterable[object]) -> str:
    return f"{gate} {' '.join(map(str, targets))}"


def _build_qubit_map(first_half: Sequence[Patch], second_half: Sequence[Patch]) -> tuple[int, ...]:
    """Return `Gadget.qubit_map`, given the patches in each half of the round.

    A patch that changes chirality moves no qubit, but renumbers its mid-round code.
    """
    qubit_map: list[int] = []
    for input_patch, output_patch in zip(first_half, second_half, strict=True):
        offset = len(qubit_map)
        renumbered = input_patch.mirror_partners if input_patch != output_patch else {}
        qubit_map += [
            offset + renumbered.get(qubit, qubit) for qubit in range(len(input_patch.sites))
        ]
    return tuple(qubit_map)


def _build_round_steps(
    first_half: Sequence[Patch], second_half: Sequence[Patch], qubit_map: Sequence[int]
) -> list[list[str]]:
    """Return the six time steps of one round on every patch: reset, four of CNOTs, measurement.

    A boundary ancilla is active in only one half of the round, and takes its basis from that half.
    """
    qubit_count = len(first_half[0].sites)
    reset_bases: dict[int, str] = {}
    measurement_bases: dict[int, str] = {}
    steps = []
    for cnot_step in range(4):
        patches = first_half if cnot_step < 2 else second_half
        qubits = range(len(qubit_map)) if cnot_step < 2 else qubit_map
        targets: list[int] = []
        for patch_index, patch in enumerate(patches):
            for check in patch.checks:
                if (partner := check.cnot_partners[cnot_step]) is None:
                    continue
                ancilla = qubits[patch_index * qubit_count + check.ancilla]
                data = qubits[patch_index * qubit_count + partner]
                targets += (ancilla, data) if check.basis == "X" else (data, ancilla)
                reset_bases.setdefault(ancilla, check.basis)
                measurement_bases[ancilla] = check.basis
        steps.append([_format_instruction("CX", targets)])

    def format_by_basis(gate: str, bases: dict[int, str]) -> list[str]:
        x_ancillas = sorted(ancilla for ancilla in bases if bases[ancilla] == "X")
        z_ancillas = sorted(ancilla for ancilla in bases if bases[ancilla] == "Z")
        return [_format_instruction(f"{gate}X", x_ancillas), _format_instruction(gate, z_ancillas)]

    return [format_by_basis("R", reset_bases), *steps, format_by_basis("M", measurement_bases)]


def _build_data_gates(name: GadgetName, patches: Sequence[Patch]) -> list[str]:
    """Return the instructions that gadget `name` applies to the data while ancillas are reset."""
    patch = patches[0]
    if name in ("H", "R", "RX"):
        return [_format_instruction(name, patch.data_qubits)]
    mirrored = [operand.mirrored for operand in patches]
    if name in ("CX", "CZ") and is_transversal(name, *mirrored):
        pairs = (f"{qubit} {qubit + len(patch.sites)}" for qubit in patch.data_qubits)
        return [_format_instruction(name, pairs)]
    if name == "MAGIC":
        return [
            _format_instruction(f"R[{IDEAL_TAG}]", patch.data_qubits),
            format_stabilizer_measurement(patches, patch.data_qubits),
        ]
    if name in PAULIS:
        return [
            _format_instruction(pauli, qubits)
            for pauli, qubits in get_physical_paulis(name, patch).items()
        ]
    return []


def get_physical_paulis(name: GadgetName, patch: Patch) -> dict[str, list[int]]:
    """Map each physical Pauli gate of the logical Pauli `name` to its qubits in `patch`."""
    if name != "Y":
        return {name: get_logical_support([patch], int(name == "Z"))}
    column, row = set(patch.get_logical_support("X")), set(patch.get_logical_support("Z"))
    return {"X": sorted(column - row), "Y": sorted(column & row), "Z": sorted(row - column)}


def _build_mid_round_gates(name: GadgetName, patches: Sequence[Patch]) -> list[str]:
    """Return the instructions that gadget `name` applies to the unrotated code in mid-round."""
    patch = patches[0]
    if name in FOLD_GATES:
        return _build_fold_gates(patch, name)
    mirrored = [operand.mirrored for operand in patches]
    if name in ("CX", "CZ") and not is_transversal(name, *mirrored):
        second_offset = len(patch.sites)
        partners = patch.mirror_partners.items()
        pairs = (f"{qubit} {second_offset + partner}" for qubit, partner in partners)
        return [_format_instruction(name, pairs)]
    return []


def _build_fold_gates(patch: Patch, name: GadgetName) -> list[str]:
    """Return the instructions of a fold-transversal S or S†.

    With this CNOT order, a fold along the other diagonal would reduce the distance.
    """
    edge = 2 * patch.distance
    data_gate, ancilla_gate = (name, "S" if name == "S_DAG" else "S_DAG")
    diagonal_data = (patch.qubit_by_site[x, edge - x] for x in range(1, edge, 2))
    diagonal_ancillas = (patch.qubit_by_site[x, edge - x] for x in range(2, edge, 2))
    return [
        _format_instruction(data_gate, diagonal_data),
        _format_instruction(ancilla_gate, diagonal_ancillas),
        _format_instruction("CZ", (qubit for pair in _list_mirror_pairs(patch) for qubit in pair)),
    ]


def _list_mirror_pairs(patch: Patch) -> list[tuple[int, int]]:
    """Return each pair of mid-round qubits that the reflection exchanges, once."""
    pairs = patch.mirror_partners.items()
    return [pair for pair in pairs if sum(patch.sites[pair[0]]) < 2 * patch.distance]


def _build_measurement(name: GadgetName, patches: tuple[Patch, ...]) -> Gadget:
    """Build the gadget that measures every data qubit, in Z for `M` and in X for `MX`."""
    (patch,) = patches
    port = int(name == "M")
    input_records = {port: tuple(map(tuple, get_stabilizer_supports(patches, port)))}
    logical_records = {port: tuple(get_logical_support(patches, port))}
    circuit = stim.Circuit(_format_instruction(name, patch.data_qubits))
    qubit_map = tuple(range(len(patch.sites)))
    return Gadget(name, patches, patches, circuit, input_records, {}, logical_records, qubit_map)


def _build_preparation(name: GadgetName, circuit: stim.Circuit, idle: Gadget) -> Gadget:
    """Build a preparation from its `circuit` and the record tables of the `idle` gadget.

    Its round is compared with the initial state, in the bases that the preparation fixes.
    """
    ports = [port for port, source in enumerate(SOURCE_PORTS[name]) if source]
    input_records, output_records = (
        {port: idle.input_records[port] for port in ports},
        idle.output_records,
    )
    if name == "MAGIC":  # its first records measure the stabilizers of the incoming state
        check_count = len(idle.patch.checks)
        output_records = {
            port: tuple((check_count + record,) for (record,) in table)
            for port, table in output_records.items()
        }
        input_records = {
            port: tuple((record, check_count + record) for (record,) in table)
            for port, table in input_records.items()
        }
    logical_records: dict[int, tuple[int, ...]] = dict.fromkeys(ports, ())
    return replace(
        idle,
        name=name,
        circuit=circuit,
        input_records=input_records,
        output_records=output_records,
        logical_records=logical_records,
    )


def _solve_record_tables(gadget: Gadget) -> Gadget:
    """Return `gadget` with its record tables solved by Stim. It must keep its patches."""
    ports = range(2 * gadget.patch_count)

    def format_output_pauli(port: int, support: list[int]) -> str:
        return format_pauli(port, (gadget.qubit_map[qubit] for qubit in support))

    flows = []
    for port in ports:
        for support in get_stabilizer_supports(gadget.input_patches, port):
            flows.append(stim.Flow(f"{format_pauli(port, support)} -> 1"))
        for support in get_stabilizer_supports(gadget.output_patches, port):
            flows.append(stim.Flow(f"1 -> {format_output_pauli(port, support)}"))
        sources = list_set_bits(SOURCE_PORTS[gadget.name][port])
        factors = (
            format_pauli(source, get_logical_support(gadget.input_patches, source))
            for source in sources
        )
        logical = stim.PauliString("*".join(factors))
        logical.sign = 1
        image = stim.PauliString(
            format_output_pauli(port, get_logical_support(gadget.output_patches, port))
        )
        flows.append(stim.Flow(input=logical, output=image))
    solutions = gadget.circuit.solve_flow_measurements(flows)
    if None in solutions:
        raise ValueError(f"the {gadget.name} gadget does not preserve the code")
    record_count, check_count = gadget.circuit.num_measurements, gadget.patch.checks_per_basis
    records = iter(
        tuple(sorted(record % record_count for record in solution or ())) for solution in solutions
    )
    input_records, output_records, logical_records = {}, {}, {}
    for port in ports:
        input_records[port] = tuple(next(records) for _ in range(check_count))
        output_records[port] = tuple(next(records) for _ in range(check_count))
        logical_records[port] = next(records)
    return replace(
        gadget,
        input_records=input_records,
        output_records=output_records,
        logical_records=logical_records,
    )
