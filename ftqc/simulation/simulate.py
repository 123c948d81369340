"""The implementation of `ftqc.simulate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import sinter

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.decoding.registry import DEFAULT_DECODER, resolve_decoder_name
from ftqc.frontends.loading import to_circuit
from ftqc.hardware.machines import HardwareSpec, resolve_noise_sweep
from ftqc.hardware.noise import NoiseShape, build_noise_model
from ftqc.lowering.rotations.plan import resolve_rotation_plan
from ftqc.lowering.unrolling import lower_circuit
from ftqc.simulation.failure_rates import Experiment, sample_experiments
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.files import StrPath


@validate_arguments
def simulate(
    circuit: object,
    distances: Sequence[int],
    error_rates: Sequence[float] | None = None,
    *,
    noise: str | NoiseShape | None = None,
    hardware: HardwareSpec | None = None,
    max_shots: int = 10_000,
    max_errors: int | None = None,
    decoder: str = DEFAULT_DECODER,
    magic_error: float = 0.0,
    rounds_per_layer: int = 1,
    workers: int | None = None,
    path: StrPath | None = None,
    toffoli: str = "t",
    schedule: str = "direct",
    pace: int = 1,
    rotations: str | Mapping[str, Any] | None = None,
    rotation_formula: str | None = None,
) -> list[sinter.TaskStats]:
    """Count the shots in which the encoded program has a logical error.

    Args:
        circuit: A Cirq, Qiskit or Stim circuit, a Qualtran bloq, or the path of a program.
        distances: Code distances. Each is simulated at each error rate.
        error_rates: Physical error rates. They override that of `hardware`.
        noise: `uniform` (the default), `si1000`, or the rate of each fault type as a multiple of p.
        hardware: A bundled machine's name, a hardware file or a dict. It sets the noise and p.
        max_shots: The shot limit of each point, including the shots already in `path`.
        max_errors: The failure count at which a point also stops.
        decoder: `belief`, `ensemble`, `correlated`, `matching` or `tesseract`.
        magic_error: The probability of a Z error on each magic state.
        rounds_per_layer: Rounds of syndrome extraction after each layer of logical gates.
        workers: The number of processes; by default one per core.
        path: A sinter CSV that stores the statistics, and is resumed.
        toffoli: Build each Toffoli from `t` states, a `ccz` state or an `auto-ccz` state.
        schedule: `direct` runs each qubit's gates in order. `bridged` overlaps them by teleporting.
        pace: In a bridged schedule, the number of layers between two waits for the decoder.
        rotations: `single`, `batched` or `gradient`, as in `estimate`; or an estimate's
            `rotation_plan`. By default, gridsynth synthesises each rotation as written.
        rotation_formula: `mixed-fallback` (the default with `rotations`), `mixed` or `gridsynth`.

    Returns:
        Sinter's statistics for each distance and error rate, which `json_metadata` holds.

    >>> (stats,) = simulate("example:programs/bell.py", [3], [1e-3], max_shots=1000, workers=1)
    >>> stats.json_metadata["d"], stats.shots, stats.errors < 50
    (3, 1000, True)
    """
    decoder = resolve_decoder_name(decoder)
    noise, error_rates = resolve_noise_sweep(hardware, noise, error_rates)
    machines = {
        (d, p): Machine(Patch(d), build_noise_model(noise, p), rounds_per_layer, magic_error)
        for d in distances
        for p in map(float, error_rates)
    }
    schedule_options = ScheduleOptions(toffoli, schedule, pace)
    program = lower_circuit(to_circuit(circuit), resolve_rotation_plan(rotations, rotation_formula))
    labels = dict(program.rotation_labels)
    experiments = [
        Experiment(
            program,
            machine,
            decoder,
            {"p": p, "noise": noise if isinstance(noise, str) else dict(noise), **labels},
            schedule_options=schedule_options,
        )
        for (_, p), machine in machines.items()
    ]
    return sample_experiments(
        experiments, max_shots=max_shots, max_errors=max_errors, workers=workers, path=path
    )
