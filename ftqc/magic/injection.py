"""The error and the discard rate of injected magic states, by simulation."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Literal

import numpy as np
import stim
from pydantic import Field

from ftqc.compiler.gadgets.injection import (
    INJECTION_DISTANCE,
    POSTSELECTED_ROUNDS,
    build_injection_circuit,
)
from ftqc.compiler.gadgets.noise import add_noise
from ftqc.hardware.machines import HardwareSpec, resolve_noise_sweep
from ftqc.hardware.noise import NoiseModel, NoiseShape, build_noise_model
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.documents import Schema
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError

GROWN_DISTANCE = 9
_STABILIZER_STATES: tuple[Literal["X", "Y"], ...] = ("X", "Y")


class Injection(Schema):
    """The error and the discard rate of injection, at one physical error rate.

    Attributes:
        p: The physical error rate.
        error: The infidelity of an accepted T state, after its patch has grown.
        standard_error: The standard error of `error`, at least what one faulty state would give.
        discard: The fraction of attempts that are discarded.
    """

    p: float = Field(ge=0)
    error: float = Field(ge=0, le=1)
    standard_error: float = Field(ge=0)
    discard: float = Field(ge=0, lt=1)


@validate_arguments
def inject(
    error_rates: Sequence[float] | None = None,
    *,
    noise: str | NoiseShape | None = None,
    hardware: HardwareSpec | None = None,
    distance: int = GROWN_DISTANCE,
    max_shots: int = 1_000_000,
    max_errors: int | None = 400,
    workers: int | None = None,
    path: StrPath | None = None,
) -> list[Injection]:
    """Simulate injection: the encoding of one physical T state into a patch, which then grows.

    Args:
        error_rates: The physical error rates. They override the p of `hardware`.
        noise: `uniform` (the default), `si1000`, or each kind of fault's rate as a multiple of p.
        hardware: A shipped machine's name, a hardware file or a dict, for its noise and its p.
        distance: The code distance of the patch after it has grown.
        max_shots: The shot limit at each error rate, for each of the two stabilizer states that
            are simulated in place of the T state.
        max_errors: The number of failures at which each of those simulations also stops.
        workers: The number of processes. The default is one per core.
        path: A sinter CSV file that stores the statistics. An existing file is resumed.

    Returns:
        For each error rate, the `error` of an accepted state and the fraction to `discard`.

    >>> (point,) = inject([1e-3], distance=3, max_shots=1000, workers=1)
    >>> point.error < 0.02, 0 < point.discard < 0.5
    (True, True)
    """
    import sinter

    from ftqc.sampling.collecting.collect import collect_stats

    noise, error_rates = resolve_noise_sweep(hardware, noise, error_rates)
    tasks = []
    for p, state in product(error_rates, _STABILIZER_STATES):
        initial_distance = min(distance, INJECTION_DISTANCE)
        noise_model = build_noise_model(noise, p)
        circuit = build_injection_circuit(state, noise_model, distance, initial_distance)
        is_postselected = [
            coordinates[2] < POSTSELECTED_ROUNDS
            for coordinates in circuit.get_detector_coordinates().values()
        ]
        task = sinter.Task(
            circuit=circuit,
            decoder="pymatching-correlated",
            detector_error_model=_build_matchable_model(circuit),
            postselection_mask=np.packbits(is_postselected, bitorder="little"),
            json_metadata={"version": 1, "state": state, "d": distance, "p": p},
        )
        tasks.append(task)
    stats = collect_stats(
        tasks, decoders={}, max_shots=max_shots, max_errors=max_errors, workers=workers, path=path
    )
    points = []
    for p, *rows in zip(error_rates, stats[::2], stats[1::2], strict=True):
        shots, accepted, errors = np.array(
            [(row.shots, row.shots - row.discards, row.errors) for row in rows]
        ).T
        if not accepted.all():
            raise InputError(
                f"no injection was accepted at p={p:g}: lower p or raise max_shots={max_shots}"
            )
        standard_error = math.sqrt((np.maximum(errors, 1) / accepted**2.0).sum()) / 2
        error = (errors / accepted).mean()
        discard = 1 - accepted.sum() / shots.sum()
        points.append(Injection(p=p, error=error, standard_error=standard_error, discard=discard))
    return points


def _build_matchable_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Return the detector error model of `circuit`, decomposed into edges for matching.

    If the noise lacks edges that the decomposition needs, negligible depolarizing noise adds them.
    """
    try:
        return circuit.detector_error_model(decompose_errors=True)
    except ValueError:
        filler_noise = NoiseModel(one_qubit=1e-12, two_qubit=1e-12, idle=1e-12)
        return add_noise(circuit, filler_noise).detector_error_model(
            decompose_errors=True, approximate_disjoint_errors=True
        )


def interpolate_injection(table: Sequence[Injection], p: float) -> Injection:
    """Return the injection at `p`, by power-law interpolation between the points of `table`.

    Below their range the error falls only in proportion to p, since single faults dominate. Above
    it, the error rises as p³, since three faults can mislead the decoder.
    """
    points = sorted((point for point in table if point.p), key=lambda point: point.p)
    # An error is at least its standard error, and at least the error at any lower p.
    errors = np.maximum.accumulate([max(point.error, point.standard_error) for point in points])
    rates = np.array([point.p for point in points])
    clipped_p = float(np.clip(p, rates[0], rates[-1]))
    error = math.exp(np.interp(math.log(clipped_p), np.log(rates), np.log(errors)))
    error *= (p / clipped_p) ** (1 if p < clipped_p else 3)
    table_log_attempts = np.maximum.accumulate([-math.log1p(-point.discard) for point in points])
    log_attempts = np.interp(clipped_p, rates, table_log_attempts) * p / clipped_p
    relative_errors = [point.standard_error for point in points] / errors
    return Injection(
        p=p,
        error=min(error, 0.5),
        standard_error=error * np.interp(clipped_p, rates, relative_errors),
        discard=min(-math.expm1(-log_attempts), 1 - 1e-9),
    )
