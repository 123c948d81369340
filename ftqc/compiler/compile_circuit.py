"""The public function behind the `compile` command."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import stim

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.assembly.tiles import validate_circuit_size
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.branches import sample_branch
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.frontends.loading import to_circuit
from ftqc.hardware.machines import HardwareSpec, resolve_noise
from ftqc.hardware.noise import NoiseShape, build_noise_model
from ftqc.lowering.rotations.plan import resolve_rotation_plan
from ftqc.lowering.unrolling import lower_circuit
from ftqc.utils.arguments import validate_arguments


@validate_arguments
def compile_circuit(
    circuit: object,
    distance: int,
    *,
    p: float | None = None,
    noise: str | NoiseShape | None = None,
    hardware: HardwareSpec | None = None,
    rounds_per_layer: int = 1,
    seed: int | None = 0,
    toffoli: str = "t",
    schedule: str = "direct",
    pace: int = 1,
    rotations: str | Mapping[str, Any] | None = None,
    rotation_formula: str | None = None,
) -> stim.Circuit:
    """Encode a program on surface-code patches, as a circuit of physical gates.

    Args:
        circuit: A Cirq, Qiskit or Stim circuit, a Qualtran bloq, or the path of a program.
        distance: The code distance of every patch: odd, and at least 3.
        p: The physical error rate. Without it or `hardware`, the circuit is noiseless.
        noise: `uniform` (the default), `si1000`, or each kind of fault's rate as a multiple of p.
        hardware: A shipped machine's name, a hardware file or a dict, for its noise and its p.
        rounds_per_layer: Rounds of syndrome extraction after each layer of logical gates.
        seed: Where measurements decide which gates follow, seeds the sample of their outcomes.
        toffoli: Build each Toffoli from `t` states, a `ccz` state or an `auto-ccz` state.
        schedule: `direct` runs each qubit's gates in order. `bridged` overlaps them by teleporting.
        pace: In a bridged schedule, the layers from one wait for the decoder to the next.
        rotations: `single`, `batched` or `gradient`, as in `estimate`; or an estimate's
            `rotation_plan`. By default each is synthesised as written, by gridsynth.
        rotation_formula: `mixed-fallback` (the default with `rotations`), `mixed` or `gridsynth`.

    Returns:
        A Stim circuit, with detectors and observables. Stim has no T gate, so each magic state is
        a stabilizer state there.

    >>> compile_circuit("example:programs/bell.py", 3).num_qubits  # two patches of 17
    34
    """
    noise, p = resolve_noise(hardware, noise, p, 0.0)
    machine = Machine(Patch(distance), build_noise_model(noise, p), rounds_per_layer)
    program = lower_circuit(to_circuit(circuit), resolve_rotation_plan(rotations, rotation_formula))
    program_schedule = schedule_program(program, ScheduleOptions(toffoli, schedule, pace))
    validate_circuit_size(program_schedule, distance, rounds_per_layer)
    branch = sample_branch(program_schedule, np.random.default_rng(seed), with_frame=True)
    return compile_program(program_schedule, machine, branch, one_per_bit=True).circuit
