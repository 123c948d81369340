"""Place the compiler's circuit on a chip, with physical injection for its ideal magic states."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import stim

from ftqc.compiler.assembly.circuit import CompiledProgram, compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.assembly.tiles import Tile
from ftqc.compiler.gadgets import injection
from ftqc.compiler.gadgets.circuits import FOLD_GATES, is_transversal
from ftqc.compiler.gadgets.noise import IDEAL_TAG
from ftqc.compiler.gadgets.patch import Basis, Patch, Site, count_patch_qubits, validate_distance
from ftqc.compiler.scheduling import schedule as scheduling
from ftqc.export.devices import Device
from ftqc.export.placement import PlacementDemand, SiteLayout, place_patches
from ftqc.export.unrouted_circuit import (
    CodeBlockLayout,
    ExportedDetector,
    LogicalOutcome,
    UnroutedCircuit,
    UnroutedStep,
    check_qubit_rounds,
)
from ftqc.programs.program import Op, Program
from ftqc.utils.messages import InputError


def build_surface_circuit(
    program: Program, device: Device, distance: int, rounds_per_layer: int
) -> UnroutedCircuit:
    """Return the branch of `program` in which no T gate needs a correction, placed on `device`."""
    validate_distance(distance)
    schedule = scheduling.schedule_program(_replace_uncomputes(program), free_paulis=False)
    qubits_per_patch = count_patch_qubits(distance)
    patch_count = schedule.patch_count
    qubit_count = patch_count * qubits_per_patch
    size_message = (
        f"the program does not fit: at distance {distance} it needs {qubit_count:,} qubits "
        f"({patch_count} patch{'es' * (patch_count > 1)} of {qubits_per_patch:,}), "
        f"and {device.describe_size()}"
    )
    if qubit_count > len(device.qubits):
        raise InputError(f"{size_message}. Try a larger --device grid:RxC")
    check_qubit_rounds(schedule.patch_layers * qubits_per_patch, rounds_per_layer)
    correction_outcomes = dict(
        step.correction for layer in schedule.layers for step in layer if step.correction
    )
    branch = scheduling.Branch(
        tuple(1 - correction_outcomes[index] for index in sorted(correction_outcomes))
    )
    patch = Patch(distance)
    compiled = compile_program(
        _insert_postselected_rounds(schedule, rounds_per_layer),
        Machine(patch, rounds_per_layer=rounds_per_layer, has_fixed_sites=True),
        branch,
        one_per_bit=True,
    )
    layouts = place_patches(device, patch, _count_placement_demands(compiled.tiles, patch_count))
    if layouts is None:
        span = 2 * distance - 1
        raise InputError(
            f"{size_message}, but no placement was found among them: a patch is an unbroken "
            f"diamond that spans {span} rows and {span} columns. Try a larger --device grid:RxC"
        )
    return _SurfaceCircuitTranslator(compiled, layouts).translate_circuit(branch.teleport_outcomes)


def _replace_uncomputes(program: Program) -> Program:
    """Replace each uncomputation of an AND by a Toffoli, since a chip cannot condition its CZ."""
    ops: list[Op] = []
    for op in program.ops:
        if op.gate == "UNCOMPUTE":
            hadamard = Op("H", op.qubits[-1:])
            ops += [hadamard, op._replace(gate="CCZ"), hadamard]
        else:
            ops.append(op)
    return replace(program, ops=tuple(ops))


def _insert_postselected_rounds(
    schedule: scheduling.Schedule, rounds_per_layer: int
) -> scheduling.Schedule:
    """Insert idle layers after each injection, so that its state is checked before it is used."""
    layers: list[tuple[scheduling.ScheduleStep, ...]] = []
    for layer in schedule.layers:
        has_injection = any(step.name == "MAGIC" for step in layer)
        idle_layer_count = (
            (injection.POSTSELECTED_ROUNDS - 1) // rounds_per_layer if has_injection else 0
        )
        layers += [layer, *[()] * idle_layer_count]
    return replace(schedule, layers=tuple(layers), noisy_layer_count=len(layers))


def _count_placement_demands(tiles: Sequence[Tile], patch_count: int) -> list[PlacementDemand]:
    """Return the rounds, routed gates and two-patch gates of each patch in `tiles`."""
    demands = [PlacementDemand() for _ in range(patch_count)]
    for tile in tiles:
        gadget = tile.gadget
        for patch_index in tile.patches:
            demands[patch_index].round_count += 1
            demands[patch_index].routed_gate_count += (
                gadget.patch_count == 2 or gadget.name in FOLD_GATES
            )
        if gadget.patch_count == 2:
            earlier, later = sorted(tile.patches)
            is_on_data = is_transversal(
                gadget.name, *(patch.mirrored for patch in gadget.input_patches)
            )
            demands[later].interaction_counts[earlier, is_on_data] += 1
    return demands


class _SurfaceCircuitTranslator:
    """Translates the compiled circuit one round at a time. Records keep the compiler's indices.

    Every qubit keeps its site. An H gate moves nothing: the ancillas swap their bases.
    """

    def __init__(self, compiled: CompiledProgram, layouts: list[SiteLayout]) -> None:
        self._compiled, self._layouts = compiled, layouts
        self._sites = [site for layout in layouts for site in layout]
        self._steps: list[UnroutedStep] = []
        self._detectors: list[ExportedDetector] = []
        self._observables: list[set[int]] = [set() for _ in compiled.observables]
        self._raw_outcome_records: dict[int, set[int]] = {}
        self._injection_tiles: dict[int, Tile] = {}
        self._ideal_records: set[int] = set()
        self._record_count, self._pending_tag = 0, ""

    def translate_circuit(self, teleports: tuple[int, ...]) -> UnroutedCircuit:
        """Return the whole circuit. `teleports` gives each teleportation's required outcome."""
        moments: list[list[stim.CircuitInstruction]] = [[]]
        for instruction in self._compiled.circuit.flattened():
            if instruction.name == "TICK":
                moments.append([])
            else:
                moments[-1].append(instruction)
        remaining_moments = iter(moments)
        for _, group in groupby(self._compiled.tiles, key=lambda tile: tile.round_index):
            tiles = list(group)
            tick_count = max(tile.gadget.circuit.num_ticks for tile in tiles)
            self._translate_round(tiles, [next(remaining_moments) for _ in range(tick_count + 1)])
        observables = [tuple(sorted(records)) for records in self._observables]
        blocks = list(map(self._build_block_layout, range(len(self._layouts))))
        round_count = sum(bool(step.resets) for step in self._steps)
        return UnroutedCircuit(
            self._steps,
            self._detectors,
            observables,
            self._compute_outcomes(),
            teleports,
            blocks,
            round_count,
        )

    def _translate_round(
        self, tiles: list[Tile], moments: list[list[stim.CircuitInstruction]]
    ) -> None:
        """Append a step for each of the `moments` of the round that consists of `tiles`."""
        previous_step = self._steps[-1] if self._steps else UnroutedStep()
        first_step = UnroutedStep()
        injected_observables: defaultdict[Site, list[tuple[int, Basis]]] = defaultdict(list)
        injection_tiles = [tile for tile in tiles if tile.gadget.name == "MAGIC"]
        self._injection_tiles.update((tile.patches[0], tile) for tile in injection_tiles)
        steps = [first_step, *(UnroutedStep() for _ in moments[1:])]
        for step, moment in zip(steps, moments, strict=True):
            self._steps.append(step)
            for instruction in moment:
                self._translate_instruction(instruction, step, injected_observables)
        for tile in injection_tiles:
            patch, layout = tile.gadget.patch, self._layouts[tile.patches[0]]
            first_step.resets.update(
                zip(layout, injection.get_centre_bases(patch).values(), strict=False)
            )
            centre = layout[injection.get_centre_qubit(patch)]
            first_step.injections[centre] = tuple(injected_observables[centre])
        for tile in tiles:
            if tile.outcome_index is not None:
                (support,) = tile.gadget.logical_records.values()
                layout = self._layouts[tile.patches[0]]
                self._raw_outcome_records[tile.outcome_index] = {
                    first_step.measurements[layout[qubit]][1] for qubit in support
                }
        # Data qubits are read together with the ancillas of the round before, and so idle less.
        previous_step.measurements.update(first_step.measurements)
        first_step.measurements.clear()

    def _translate_instruction(
        self,
        instruction: stim.CircuitInstruction,
        step: UnroutedStep,
        injected_observables: defaultdict[Site, list[tuple[int, Basis]]],
    ) -> None:
        """Add `instruction` to `step`, to the detectors or to the observables.

        An observable's Pauli targets, which are on injected qubits, go to `injected_observables`.
        """
        name, targets = instruction.name, instruction.targets_copy()
        records = {
            self._record_count + target.value
            for target in targets
            if target.is_measurement_record_target
        }
        if instruction.tag == IDEAL_TAG:
            self._ideal_records.update(
                range(self._record_count, self._record_count + instruction.num_measurements)
            )
        elif name == "DETECTOR":
            self._add_detector(records, instruction)
        elif name == "OBSERVABLE_INCLUDE":
            index = int(instruction.gate_args_copy()[0])
            for target in targets:
                if target.is_measurement_record_target:
                    self._observables[index] ^= {self._record_count + target.value}
                else:
                    injected_observables[self._sites[target.value]].append(
                        (index, target.pauli_type)
                    )
        elif name != "QUBIT_COORDS":
            sites = [self._sites[target.value] for target in targets]
            basis: Basis = "X" if name.endswith("X") else "Z"
            if name in ("R", "RX"):
                step.resets.update(dict.fromkeys(sites, basis))
            elif name in ("M", "MX"):
                step.measurements.update(
                    (site, (basis, record)) for record, site in enumerate(sites, self._record_count)
                )
            elif name in ("CX", "CZ"):
                step.two_qubit_gates += [
                    (name, pair) for pair in zip(sites[::2], sites[1::2], strict=True)
                ]
            else:
                step.one_qubit_gates += [(name, site) for site in sites]
        self._record_count += instruction.num_measurements

    def _add_detector(self, records: set[int], instruction: stim.CircuitInstruction) -> None:
        """Add a detector, unless injection leaves it random: then the next one inherits its tag."""
        x, y, time, patch_index, _ = coordinates = tuple(instruction.gate_args_copy())
        self._pending_tag = instruction.tag or self._pending_tag
        injection_tile = self._injection_tiles.get(int(patch_index))
        rounds_since_injection = (
            time - injection_tile.round_index if injection_tile else injection.POSTSELECTED_ROUNDS
        )
        if (
            not injection_tile
            or rounds_since_injection
            or (x, y) in injection.find_deterministic_checks(injection_tile.gadget.patch)
        ):
            physical_records = tuple(sorted(records - self._ideal_records))
            is_postselected = rounds_since_injection < injection.POSTSELECTED_ROUNDS
            self._detectors.append(
                ExportedDetector(physical_records, coordinates, self._pending_tag, is_postselected)
            )
            self._pending_tag = ""

    def _compute_outcomes(self) -> list[LogicalOutcome]:
        """Return the records and observables whose parity gives each logical outcome.

        The compiler's map from observables and random bits to outcomes is linear, so applying it to
        the unit vectors gives its matrix.
        """
        compiled = self._compiled
        observable_count = len(self._observables)
        unit_vectors = np.eye(observable_count + compiled.schedule.outcome_count, dtype=np.bool_)
        sources = [
            *self._observables,
            *(self._raw_outcome_records[index] for index in sorted(self._raw_outcome_records)),
        ]
        outcomes = []
        matrix = compiled.compute_outcomes(
            unit_vectors[:, :observable_count], unit_vectors[:, observable_count:]
        )
        for column in matrix.T:
            records: set[int] = set()
            for source in np.flatnonzero(column):
                records ^= sources[source]
            flips = np.flatnonzero(column[:observable_count]).tolist()
            outcomes.append(LogicalOutcome(tuple(sorted(records)), tuple(flips)))
        return outcomes

    def _build_block_layout(self, patch_index: int) -> CodeBlockLayout:
        """Return the layout of the patch `patch_index` when it is first prepared."""
        layout = self._layouts[patch_index]
        patch = next(
            tile for tile in self._compiled.tiles if patch_index in tile.patches
        ).gadget.patch
        checks = {
            layout[check.ancilla]: (check.basis, tuple(layout[qubit] for qubit in check.support))
            for check in patch.checks
        }
        return CodeBlockLayout(layout[: len(patch.data_qubits)], checks)
