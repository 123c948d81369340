"""Tile the space-time of one branch with gadgets, and number the detectors between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ftqc.compiler.assembly.chirality import assign_chiralities
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.circuits import (
    FOLD_GATES,
    MEASUREMENTS,
    PREPARATIONS,
    Chirality,
    Gadget,
    GadgetName,
    build_gadget,
    is_transversal,
)
from ftqc.compiler.gadgets.patch import count_patch_qubits
from ftqc.compiler.scheduling.schedule import Branch, Schedule, ScheduleStep
from ftqc.utils.messages import ESTIMATE_ADVICE, InputError

MAX_QUBIT_ROUNDS = 2_000_000
"""The maximum size of a compiled circuit: live physical qubits, summed over the rounds."""


@dataclass(eq=False)
class Tile:
    """One gadget on particular patches in one round.

    A *block* is the detectors of one basis of one patch at the start of one round. Each detector
    compares a stabilizer's value as it left the previous tile with its value as it enters this one.
    So a fault in a tile can only flip detectors in that tile's incoming and outgoing blocks.

    Attributes:
        gadget: The gadget.
        round_index: The round in which the gadget runs.
        patches: The indices of the patches that the gadget acts on.
        outcome_index: For a measurement that is not discarded, its index among the schedule's
            outcomes.
        is_noisy: False after the program's `IDEAL` barrier.
        frame: The logical Paulis just before the tile, each with its patch. They are only tracked
            in software, so they take no time and add no noise.
        incoming_blocks: For each port with a block before the tile, that block's first detector.
        outgoing_blocks: For each port with a block after the tile, that block's first detector.
    """

    gadget: Gadget
    round_index: int
    patches: tuple[int, ...]
    outcome_index: int | None
    is_noisy: bool
    frame: tuple[tuple[GadgetName, int], ...] = ()
    incoming_blocks: dict[int, int] = field(default_factory=dict)
    outgoing_blocks: dict[int, int] = field(default_factory=dict)

    @property
    def wires(self) -> list[int]:
        """The machine-wide index of each port: 2 * patch + basis."""
        return [2 * patch + basis for patch in self.patches for basis in (0, 1)]


def validate_circuit_size(schedule: Schedule, distance: int, rounds_per_layer: int) -> None:
    """Raise `InputError` if the circuit would exceed `MAX_QUBIT_ROUNDS`, without building it."""
    if rounds_per_layer < 1:
        raise InputError(f"rounds_per_layer must be at least 1, not {rounds_per_layer}")
    qubit_rounds = schedule.patch_layers * rounds_per_layer * count_patch_qubits(distance)
    if qubit_rounds > MAX_QUBIT_ROUNDS:
        raise InputError(
            f"the program is too large to compile at distance {distance}: it takes "
            f"{qubit_rounds:,} qubit-rounds, and the limit is {MAX_QUBIT_ROUNDS:,}{ESTIMATE_ADVICE}"
        )


def build_tiles(schedule: Schedule, branch: Branch, machine: Machine) -> list[Tile]:
    """Return the tiles of one `branch` of `schedule`, ordered by round and then by patch."""
    patch, rounds = machine.patch, machine.rounds_per_layer
    validate_circuit_size(schedule, patch.distance, rounds)
    mirrored = assign_chiralities(schedule.layers, allow_changes=not machine.has_fixed_sites)
    tiles: list[Tile] = []
    for layer_index, layer in enumerate(schedule.layers):
        entry_mirrored = mirrored[layer_index]
        measured_patches = {step.patches[0] for step in layer if step.name in MEASUREMENTS}
        exit_mirrored = {
            patch_index: mirrored[layer_index + 1][patch_index]
            for patch_index in entry_mirrored.keys() - measured_patches
        }
        for round_in_layer in range(rounds):
            scheduled_steps = () if round_in_layer else layer
            round_mirrored = exit_mirrored if round_in_layer else entry_mirrored
            chiralities = {
                patch_index: Chirality(is_mirrored, exit_mirrored.get(patch_index, is_mirrored))
                for patch_index, is_mirrored in round_mirrored.items()
            }
            has_fold_step = _needs_fold_step(scheduled_steps, chiralities, machine)
            steps = [
                resolved for step in scheduled_steps for resolved in _resolve_step(step, branch)
            ]
            idle_patches = set(chiralities).difference(*(step.patches for step in steps))
            steps += [ScheduleStep("I", (patch_index,)) for patch_index in idle_patches]
            round_index = layer_index * rounds + round_in_layer
            is_noisy = layer_index < schedule.noisy_layer_count
            for step in sorted(steps, key=lambda step: step.patches):
                step_chiralities = tuple(chiralities[patch_index] for patch_index in step.patches)
                gadget = build_gadget(step.name, patch, has_fold_step, step_chiralities)
                frame = tuple(
                    (pauli.name, pauli.patches[0])
                    for pauli in step.frame
                    if branch.applies_step(pauli)
                )
                tiles.append(
                    Tile(gadget, round_index, step.patches, step.outcome_index, is_noisy, frame)
                )
    _number_blocks(tiles, patch.checks_per_basis)
    return tiles


def _needs_fold_step(
    scheduled_steps: Sequence[ScheduleStep], chiralities: Mapping[int, Chirality], machine: Machine
) -> bool:
    """Return whether any patch needs a mid-round time step, in any branch.

    If one does, every patch of the round waits for that time step.
    """
    for step in scheduled_steps:
        mirrored = [chiralities[patch_index].mirrored_before for patch_index in step.patches]
        if step.name in FOLD_GATES or (
            len(mirrored) == 2 and not is_transversal(step.name, *mirrored)
        ):
            return True
    if machine.noise.native_gates != "cz":
        return False
    # With CZ gates alone, a change of chirality takes a layer of H gates.
    hadamards = {step.patches[0]: step for step in scheduled_steps if step.name == "H"}
    if any(step.decision_index is not None for step in hadamards.values()):
        return True
    return any(
        (chirality.mirrored_before != chirality.mirrored_after) != (patch_index in hadamards)
        for patch_index, chirality in chiralities.items()
    )


def _resolve_step(step: ScheduleStep, branch: Branch) -> list[ScheduleStep]:
    """Return the steps that `step` becomes in `branch`.

    If the branch does not apply it, an X measurement becomes a Z measurement, and a gate becomes an
    idle step on each of its patches.
    """
    if branch.applies_step(step):
        return [step]
    if step.name == "MX":
        return [step._replace(name="M")]
    return [
        ScheduleStep(
            "I",
            (patch_index,),
            frame=tuple(pauli for pauli in step.frame if pauli.patches == (patch_index,)),
        )
        for patch_index in step.patches
    ]


def _number_blocks(tiles: list[Tile], block_size: int) -> None:
    """Fill in the `incoming_blocks` and `outgoing_blocks` of `tiles`."""
    previous: dict[int, tuple[Tile, int]] = {}
    first_detector = 0
    for tile in tiles:
        for port, wire in enumerate(tile.wires):
            if port in tile.gadget.input_records:
                tile.incoming_blocks[port] = first_detector
                if tile.gadget.name not in PREPARATIONS:
                    previous_tile, previous_port = previous[wire]
                    previous_tile.outgoing_blocks[previous_port] = first_detector
                first_detector += block_size
            previous[wire] = (tile, port)
