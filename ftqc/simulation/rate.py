"""The implementation of `ftqc.rate`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.decoding.registry import CALIBRATED_DECODER, resolve_decoder_name
from ftqc.frontends.loading import to_circuit
from ftqc.hardware.machines import HardwareSpec, resolve_noise_sweep
from ftqc.hardware.noise import NoiseShape, build_noise_model
from ftqc.lowering.rotations.plan import resolve_rotation_plan
from ftqc.lowering.unrolling import lower_circuit
from ftqc.sampling.splitting.rate_file import RateRecord
from ftqc.simulation.rare_failures import (
    RateTask,
    StoppingRule,
    measure_rates,
    select_best_estimate,
)
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, log_warning


@dataclass(frozen=True)
class RatePoint:
    """The failure rate of a program at one code distance and physical error rate.

    Attributes:
        d: The code distance.
        p: The physical error rate.
        failure_rate: The probability that a run fails. None if no job finished in time.
        interval: The 95% interval of `failure_rate`. It is wide and approximate unless `converged`.
        method: `direct`, `splitting`, or `exact` if the program cannot fail.
        converged: Whether the convergence checks passed.
        note: Why a check failed, or that the target precision was not reached.
        relative_error: The standard error divided by the rate. None unless `converged`.
        shots: The number of directly sampled shots.
        errors: The number of those shots that failed.
        populations: The number of splitting populations.
        seconds: The total CPU time, including that of the results resumed from a file.
        decoder: The name of the decoder that was used.
    """

    d: int
    p: float
    failure_rate: float | None
    interval: tuple[float, float]
    method: str
    converged: bool
    note: str
    relative_error: float | None
    shots: int
    errors: int
    populations: int
    seconds: float
    decoder: str = CALIBRATED_DECODER


@validate_arguments
def rate(
    program: Any,
    distances: Sequence[int],
    error_rates: Sequence[float] | None = None,
    *,
    method: str = "auto",
    precision: float = 0.25,
    max_seconds: float | None = None,
    pairs: int | None = None,
    noise: str | NoiseShape | None = None,
    hardware: HardwareSpec | None = None,
    decoder: str = CALIBRATED_DECODER,
    magic_error: float = 0.0,
    rounds_per_layer: int = 1,
    toffoli: str = "t",
    schedule: str = "direct",
    pace: int = 1,
    workers: int | None = None,
    seed: int | None = None,
    path: StrPath | None = None,
    include: Sequence[StrPath] = (),
    rotations: str | Mapping[str, Any] | None = None,
    rotation_formula: str | None = None,
) -> list[RatePoint]:
    """Measure a program's failure rate, as `simulate` defines it, even if failures are rare.

    Args:
        program: A circuit, or the path of one.
        distances: Code distances. Each is measured at each of `error_rates`.
        error_rates: Physical error rates. They override that of `hardware`.
        method: `direct` sampling, `splitting`, or `auto` for the faster of the two.
        precision: The relative standard error at which a point stops.
        max_seconds: The time limit. A warning names each point that has not converged by then.
        pairs: Run this many pairs of splitting populations and ignore `precision`, as in a shard.
        noise: `uniform` (the default), `si1000`, or the rate of each fault type as a multiple of p.
        hardware: A bundled machine's name, a hardware file or a dict. It sets the noise and p.
        decoder: As for `simulate`. The default is the one that estimates are calibrated with.
        magic_error: The probability of a Z error on each magic state.
        rounds_per_layer: Rounds of syndrome extraction after each layer.
        toffoli: Build each Toffoli from `t` states, a `ccz` state or an `auto-ccz` state.
        schedule: `direct` runs each qubit's gates in order. `bridged` overlaps them by teleporting.
        pace: In a bridged schedule, the number of layers between two waits for the decoder.
        workers: The number of processes; by default one per core.
        seed: The random seed. With the same `workers`, it reproduces the splitting populations.
        path: A JSON file that stores all finished work, and is resumed.
        include: Further rate files, such as from shards, whose results count too.
        rotations: `single`, `batched` or `gradient`, as in `estimate`; or an estimate's
            `rotation_plan`. By default, gridsynth synthesises each rotation as written.
        rotation_formula: `mixed-fallback` (the default with `rotations`), `mixed` or `gridsynth`.

    Returns:
        A point for each distance and error rate.

    >>> import cirq
    >>> (point,) = rate(cirq.measure(cirq.LineQubit(0)), [3], [1e-5], workers=1, seed=0)
    >>> point.method, point.converged, point.interval[1] < 1e-6
    ('splitting', True, True)
    """
    decoder = resolve_decoder_name(decoder)
    rule = StoppingRule(method, precision, max_seconds, pairs)
    noise, error_rates = resolve_noise_sweep(hardware, noise, error_rates)
    if not distances or not error_rates:
        raise InputError(
            "expected at least one distance and one error rate, "
            f"got distances={list(distances)} and error_rates={list(error_rates)}"
        )
    machines = {
        (d, p): Machine(Patch(d), build_noise_model(noise, p), rounds_per_layer, magic_error)
        for d in distances
        for p in error_rates
    }
    schedule_options = ScheduleOptions(toffoli, schedule, pace)
    lowered = lower_circuit(to_circuit(program), resolve_rotation_plan(rotations, rotation_formula))
    scheduled = schedule_program(lowered, schedule_options)
    labels: dict[str, Any] = {
        **schedule_options.to_settings(),
        **dict(lowered.rotation_labels),
        "program_hash": lowered.compute_digest(),
        "noise": noise if isinstance(noise, str) else dict(noise),
    }
    tasks = [
        RateTask(scheduled, machine, p, decoder, labels) for (_, p), machine in machines.items()
    ]
    records = measure_rates(tasks, rule, workers=workers, seed=seed, path=path, include=include)
    points = [
        _build_rate_point(task, record, rule) for task, record in zip(tasks, records, strict=True)
    ]
    for point in points:
        if not point.converged and not pairs:
            log_warning(f"d={point.d}, p={point.p:g} has NOT CONVERGED: {point.note}")
    return points


def _build_rate_point(task: RateTask, record: RateRecord, rule: StoppingRule) -> RatePoint:
    estimate = select_best_estimate(task, record, rule.method)
    is_imprecise = estimate.relative_error > rule.precision
    precision_note = "it stopped short of the precision" if is_imprecise else ""
    return RatePoint(
        d=task.machine.patch.distance,
        p=task.p,
        failure_rate=estimate.failure_rate,
        interval=estimate.interval,
        method=estimate.method,
        converged=not estimate.convergence_warning,
        note=estimate.convergence_warning or precision_note,
        relative_error=None if estimate.convergence_warning else estimate.relative_error,
        shots=sum(batch.shots for batch in record.batches),
        errors=sum(batch.errors for batch in record.batches),
        populations=len(record.populations),
        seconds=round(math.fsum(result.seconds for result in record.results), 3),
        decoder=task.decoder,
    )
