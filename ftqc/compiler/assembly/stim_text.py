"""Write the Stim text of a whole circuit from its tiles."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from ftqc.compiler.assembly.observables import LogicalObservable
from ftqc.compiler.assembly.tiles import Tile
from ftqc.compiler.gadgets.circuits import (
    PREPARATIONS,
    Gadget,
    format_pauli,
    get_logical_support,
    get_physical_paulis,
    get_source_ports,
    list_set_bits,
)
from ftqc.compiler.gadgets.noise import IDEAL_TAG
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.gadgets.templates import (
    GadgetTemplate,
    build_detector_template,
    build_gadget_template,
)
from ftqc.hardware.noise import NOISELESS, NoiseModel

PATH_TAG = "path:"
"""The prefix of the tag on a block's first detector, which lists the observables crossing it."""


def format_circuit(
    tiles: Sequence[Tile],
    observables: Sequence[LogicalObservable],
    patch: Patch,
    noise: NoiseModel,
    magic_error: float,
) -> str:
    """Return the noisy circuit of `tiles` in Stim's format, with detectors and `observables`."""
    writer = _StimTextWriter(patch, noise, magic_error)
    for index, observable in enumerate(observables):
        for tile, ports in observable.path:
            writer.crossings[tile].append((index, ports))
    patch_count = 1 + max((max(tile.patches) for tile in tiles), default=-1)
    for patch_index in range(patch_count):
        writer.declare_patch(patch_index)
    for _, round_tiles in groupby(tiles, key=lambda tile: tile.round_index):
        writer.write_round(list(round_tiles))
    return "\n".join(filter(None, writer.lines[:-1])) + "\n"


class _PreviousGadget(NamedTuple):
    """The gadget that last acted on a patch.

    Attributes:
        gadget: The gadget.
        patch_offset: The index of the patch among the gadget's patches.
        records: The circuit-wide index of each measurement record of the gadget.
    """

    gadget: Gadget
    patch_offset: int
    records: list[int]


class _StimTextWriter:
    """Accumulates the `lines` of a circuit, round by round.

    The writer tracks the circuit qubit behind each qubit of each patch, because a change of
    chirality renumbers them. `crossings` holds (observable index, output ports) for the observables
    that cross each tile.
    """

    def __init__(self, patch: Patch, noise: NoiseModel, magic_error: float) -> None:
        self.patch, self.noise, self.magic_error = patch, noise, magic_error
        self.crossings: defaultdict[Tile, list[tuple[int, int]]] = defaultdict(list)
        self.lines: list[str] = []
        self._initial_qubits: dict[int, list[str]] = {}
        self._current_qubits: dict[int, list[str]] = {}
        self._previous_gadgets: dict[int, _PreviousGadget] = {}
        self._record_count = 0
        self._lookbacks: list[str] = []

    def declare_patch(self, patch_index: int) -> None:
        """Allocate the qubits of patch `patch_index`. Patches lie in a row along the x axis."""
        first_qubit = patch_index * len(self.patch.sites)
        x_offset = patch_index * (2 * self.patch.distance + 2)
        self._initial_qubits[patch_index] = [
            str(first_qubit + index) for index in range(len(self.patch.sites))
        ]
        for qubit, (x, y) in enumerate(self.patch.sites, first_qubit):
            self.lines.append(f"QUBIT_COORDS({x + x_offset}, {y}) {qubit}")

    def write_round(self, tiles: list[Tile]) -> None:
        """Write the `tiles` of one round with their time steps interleaved, then the detectors."""
        templates = [
            build_gadget_template(tile.gadget, self.noise if tile.is_noisy else NOISELESS)
            for tile in tiles
        ]
        for tile in tiles:
            self._write_frame(tile)
        qubits_by_tile = list(map(self._advance_qubit_map, tiles))
        for step in range(max(len(template.steps) for template in templates)):
            if step:
                self.lines.append("TICK")
            for tile, template, qubit_names in zip(tiles, templates, qubits_by_tile, strict=True):
                if step < len(template.steps):
                    self.lines.append(template.steps[step].format(*qubit_names))
                if step == 0 and tile.gadget.name == "MAGIC":
                    self._write_magic_input(tile, qubit_names)
        for tile, records in zip(tiles, self._number_records(templates), strict=True):
            self._write_annotations(tile, records)
        self.lines.append("TICK")

    def _write_frame(self, tile: Tile) -> None:
        """Write the Pauli frame updates that precede `tile`, as noiseless gates."""
        for name, patch_index in tile.frame:
            patch = tile.gadget.input_patches[tile.patches.index(patch_index)]
            for gate, qubits in get_physical_paulis(name, patch).items():
                targets = " ".join(self._current_qubits[patch_index][qubit] for qubit in qubits)
                self.lines.append(f"{gate}[{IDEAL_TAG}] {targets}")

    def _advance_qubit_map(self, tile: Tile) -> list[str]:
        """Return the circuit qubits that enter `tile`, and record their order as they leave."""
        qubits_by_patch = (
            self._initial_qubits if tile.gadget.name in PREPARATIONS else self._current_qubits
        )
        qubit_names = [
            name for patch_index in tile.patches for name in qubits_by_patch[patch_index]
        ]
        qubit_count = len(self.patch.sites)
        for offset, patch_index in enumerate(tile.patches):
            qubit_map = tile.gadget.qubit_map[offset * qubit_count : (offset + 1) * qubit_count]
            self._current_qubits[patch_index] = [qubit_names[qubit] for qubit in qubit_map]
        return qubit_names

    def _write_magic_input(self, tile: Tile, qubit_names: list[str]) -> None:
        """End each observable on the magic state's logical operators, then add `magic_error`."""
        patches = tile.gadget.input_patches
        logicals = [
            format_pauli(
                port, (int(qubit_names[qubit]) for qubit in get_logical_support(patches, port)), " "
            )
            for port in (0, 1)
        ]
        for index, ports in self.crossings[tile]:
            self.lines += [
                f"OBSERVABLE_INCLUDE({index}) {logicals[port]}" for port in list_set_bits(ports)
            ]
        if self.magic_error and tile.is_noisy:
            self.lines.append(f"E({self.magic_error!r}) {logicals[1]}")

    def _number_records(self, templates: list[GadgetTemplate]) -> list[list[int]]:
        """Return the circuit-wide indices of the measurement records of each of `templates`."""
        records: list[list[int]] = [[] for _ in templates]
        early_counts = [template.early_record_count for template in templates]
        late_counts = [template.late_record_count for template in templates]
        for counts in (early_counts, late_counts):
            for tile_records, count in zip(records, counts, strict=True):
                tile_records += range(self._record_count, self._record_count + count)
                self._record_count += count
        return records

    def _format_record_targets(self, records: list[int]) -> list[str]:
        """Return Stim's `rec[-k]` target for each circuit-wide index in `records`."""
        if records:
            lookback_count = self._record_count - min(records) + 1
            self._lookbacks += [
                f"rec[-{lookback}]" for lookback in range(len(self._lookbacks), lookback_count)
            ]
        return [self._lookbacks[self._record_count - record] for record in records]

    def _write_annotations(self, tile: Tile, records: list[int]) -> None:
        """Write the detectors before `tile`, and add its `records` to the observables."""
        gadget, targets = tile.gadget, self._format_record_targets(records)
        input_crossings = [
            (index, get_source_ports(gadget.name, ports)) for index, ports in self.crossings[tile]
        ]
        for offset, patch_index in enumerate(tile.patches):
            previous = None if gadget.name in PREPARATIONS else self._previous_gadgets[patch_index]
            block_targets = targets
            if previous:
                block_targets = targets + self._format_record_targets(previous.records)
            for port in (
                port for port in (2 * offset, 2 * offset + 1) if port in tile.incoming_blocks
            ):
                observable_list = ",".join(
                    str(index) for index, ports in input_crossings if ports >> port & 1
                )
                previous_gadget = previous.gadget if previous else None
                previous_port = 2 * previous.patch_offset + port % 2 if previous else 0
                tag = f"[{PATH_TAG}{observable_list}]"
                block = build_detector_template(previous_gadget, previous_port, gadget, port)
                coordinates = f"{tile.round_index}, {patch_index}"
                self.lines.append(block.format(tag, coordinates, *block_targets))
            self._previous_gadgets[patch_index] = _PreviousGadget(gadget, offset, records)
        for index, ports in self.crossings[tile]:
            included = [
                targets[record]
                for port in list_set_bits(ports)
                for record in gadget.logical_records[port]
            ]
            if included:
                self.lines.append(f"OBSERVABLE_INCLUDE({index}) {' '.join(included)}")
