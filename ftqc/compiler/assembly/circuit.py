"""Compile one branch of a program to a physical Stim circuit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import stim

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.assembly.observables import LogicalObservable, find_observables
from ftqc.compiler.assembly.stim_text import format_circuit
from ftqc.compiler.assembly.tiles import Tile, build_tiles
from ftqc.compiler.scheduling.schedule import Branch, Schedule, schedule_program
from ftqc.programs.program import Program
from ftqc.utils.arrays import BoolArray


@dataclass(frozen=True)
class CompiledProgram:
    """One branch of a program, compiled for one machine.

    Attributes:
        schedule: The layers of the program, with the fallbacks that the branch takes.
        machine: The target machine.
        tiles: The gadgets in time order, with their detectors.
        observables: The reliable product behind each observable of the circuit.
    """

    schedule: Schedule
    machine: Machine
    tiles: list[Tile]
    observables: list[LogicalObservable]

    @cached_property
    def circuit(self) -> stim.Circuit:
        machine = self.machine
        return stim.Circuit(
            format_circuit(
                self.tiles, self.observables, machine.patch, machine.noise, machine.magic_error
            )
        )

    def compute_outcomes(
        self, observable_values: BoolArray, random_bits: BoolArray | None = None
    ) -> BoolArray:
        """Convert `observable_values` (shots × observables) to outcomes (shots × outcomes).

        An outcome on which no observable ends is uniformly random. It is taken from `random_bits`
        (shots × outcomes), or is 0 if that is None. The map is linear, so it also converts
        observable errors to misread outcomes.
        """
        shape = (len(observable_values), self.schedule.outcome_count)
        outcomes = np.zeros(shape, dtype=np.bool_) if random_bits is None else random_bits.copy()
        for column, observable in enumerate(self.observables):
            *earlier, last = observable.outcomes
            earlier_parity = np.logical_xor.reduce(outcomes[:, earlier], 1)
            outcomes[:, last] = observable_values[:, column] ^ earlier_parity
        return outcomes


def compile_program(
    program: Program | Schedule,
    machine: Machine,
    branch: Branch | None = None,
    *,
    one_per_bit: bool = False,
) -> CompiledProgram:
    """Compile one `branch` of `program` for `machine`.

    The default branch applies every gate and takes no fallback. If `one_per_bit` is set and every
    outcome is deterministic, observable k is the k-th measured bit.

    >>> from ftqc.compiler.gadgets.patch import Patch
    >>> from ftqc.programs.program import Op
    >>> flip = Program(1, (Op("X", (0,)), Op("M", (0,), bit=0)), ("m",))
    >>> circuit = compile_program(flip, Machine(Patch(3))).circuit
    >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
    (17, 8, 1)
    """
    schedule = program if isinstance(program, Schedule) else schedule_program(program)
    if branch is None:
        branch = _build_default_branch(schedule)
    schedule = schedule.insert_fallbacks(branch)
    tiles = build_tiles(schedule, branch, machine)
    observables = find_observables(tiles, one_per_bit=one_per_bit)
    return CompiledProgram(schedule, machine, tiles, observables)


def _build_default_branch(schedule: Schedule) -> Branch:
    """Return the branch of `schedule` that applies every gate and takes no fallback."""
    correcting_outcomes = dict(
        step.correction for layer in schedule.layers for step in layer if step.correction
    )
    fallback_decisions = {fallback.decision_index for fallback in schedule.fallbacks}
    return Branch(
        teleport_outcomes=tuple(
            correcting_outcomes.get(index, 0) for index in range(schedule.teleport_count)
        ),
        decisions=tuple(
            index not in fallback_decisions for index in range(len(schedule.decisions))
        ),
    )
