"""Simulate, store, load and interpolate the cultivation curves of a calibration."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ftqc.compiler.gadgets.patch import validate_distance
from ftqc.hardware.machines import Hardware
from ftqc.hardware.noise import NativeGates, NoiseShape, build_noise_model
from ftqc.magic.cultivation.circuit import (
    DEFAULT_ESCAPE_DISTANCE,
    DEFAULT_ESCAPE_ROUNDS,
    CultivationVariant,
)
from ftqc.magic.cultivation.cultivate import (
    MAX_ESCAPE_DISTANCE,
    CultivationCurve,
    CutStatistics,
    compute_fault_series,
    find_variant_faults,
    simulate_curve,
)
from ftqc.utils.arrays import FloatArray
from ftqc.utils.documents import Schema, read_document, validate_document
from ftqc.utils.files import StrPath, write_json
from ftqc.utils.messages import InputError
from ftqc.utils.progress import track_stage
from ftqc.utils.provenance import build_provenance, hash_json
from ftqc.utils.read_tracking import probe_file

CURVES_FILES = {True: "cultivation.json", False: "cultivation-built-ccz.json"}
"""The file names, keyed by whether the circuit has a physical CCZ gate."""
_MEAN_FAULT_COUNTS = (0.035, 0.1, 0.2, 0.37, 0.6, 1.0)
"""The expected faults before the escape, at each of the simulated error rates."""
_PROBE_P = 1e-6
_SHOTS_AT_UNIT_EFFORT, _MIN_SHOTS = 100_000, 14_000
"""Fewer than `_MIN_SHOTS` shots would miss the rarer kinds of failure."""
_MAX_LOG_ATTEMPTS = 20
"""A cut whose −ln(acceptance) exceeds this is too expensive to include in a search."""


class CultivationOperatingPoint(NamedTuple):
    """The `error` at one `cut` and p, and the attempts, escapes and cost per accepted state."""

    cut: float
    error: float
    attempts: float
    escapes: float
    qubit_rounds: float


class CultivationCurveSet(Schema):
    """The cultivation curves for one noise shape: the contents of one of `CURVES_FILES`.

    Attributes:
        noise: The simulated rates, as multiples of p, and any native gates.
        physical_ccz: Whether the circuit has a CCZ gate. Version 1 omits this, and always has one.
        distance: The code distance of the patch that a state escapes to.
        rounds: The number of rounds on that patch before the state is accepted or discarded.
        shots: The number of shots of the escape, at each point.
        points: One curve per error rate, in increasing order of p.
        provenance: Package versions, and a hash of the noise.
    """

    version: Literal[1, 2] = 2
    noise: dict[str, float | dict[str, float] | NativeGates]
    physical_ccz: bool = True
    distance: int = Field(ge=5, le=MAX_ESCAPE_DISTANCE)
    rounds: int = Field(ge=1)
    shots: int = Field(ge=1)
    points: tuple[CultivationCurve, ...] = Field(min_length=2)
    provenance: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        validate_distance(self.distance)
        if (np.diff([0, *(point.p for point in self.points)]) <= 0).any():
            raise ValueError("the points must be in increasing order of p, above 0")
        cut_lists = {tuple(entry.cut for entry in point.curve) for point in self.points}
        if len(cut_lists) > 1 or (np.diff(cut_lists.pop()) <= 0).any():
            raise ValueError("the points must have the same cuts, in increasing order")
        for point in self.points:
            if any(entry.acceptance > point.escaping * 1.001 for entry in point.curve):
                raise ValueError(
                    f"at p={point.p:g}, an acceptance exceeds escaping={point.escaping:g}"
                )
            if any(entry.output_error < point.floor / 2 for entry in point.curve):
                raise ValueError(
                    f"at p={point.p:g}, an output_error is below half of floor={point.floor:g}"
                )
        return self

    def interpolate_points(self, p: float, sigmas: float = 0.0) -> list[CultivationOperatingPoint]:
        """Return the operating point of each usable cut at `p`, by power-law interpolation.

        The errors are shifted by `sigmas` standard errors.

        A search must not benefit from sampling noise. So no error is less than its neighbours in p
        suggest, nor than at a higher cut, and no value is better than at a lower p. Below the
        simulated range an error falls only as p², as for pairs of faults. Above it, an error rises
        as for chains of faults across the patch, and ln(attempts) rises as p².
        """
        rates = np.array([point.p for point in self.points])
        clipped_p = float(np.clip(p, rates[0], rates[-1]))

        def interpolate(
            values: Sequence[float] | FloatArray, exponent_below: float, exponent_above: float
        ) -> float:
            logs = np.maximum.accumulate(np.log(np.maximum(values, 1e-300)))
            value = math.exp(np.interp(math.log(clipped_p), np.log(rates), logs))
            exponent = exponent_below if p < clipped_p else exponent_above
            return value * float((p / clipped_p) ** exponent)

        entries_by_cut = list(zip(*(point.curve for point in self.points), strict=True))
        operating_points, error = [], 0.0
        for entries in reversed(entries_by_cut):
            errors = _raise_low_outliers(rates, entries, sigmas)
            error = max(error, interpolate(errors, 2, (self.distance + 1) / 2))
            log_attempts = interpolate([-math.log(entry.acceptance) for entry in entries], 1, 2)
            if log_attempts > _MAX_LOG_ATTEMPTS or error > 0.5:
                continue
            log_escapes = [
                math.log(point.escaping / entry.acceptance)
                for entry, point in zip(entries, self.points, strict=True)
            ]
            escapes = math.exp(min(log_attempts, interpolate(log_escapes, 1, 2)))
            qubit_rounds = interpolate([entry.qubit_rounds for entry in entries], 0, 0)
            if p > clipped_p:  # above the simulated range, the cost scales with the attempts
                qubit_rounds *= math.exp(log_attempts * (1 - (clipped_p / p) ** 2))
            attempts = math.exp(log_attempts)
            operating_points.append(
                CultivationOperatingPoint(entries[0].cut, error, attempts, escapes, qubit_rounds)
            )
        return operating_points[::-1]


def _raise_low_outliers(
    rates: FloatArray, entries: Sequence[CutStatistics], sigmas: float
) -> FloatArray:
    """Return the errors of `entries`, which are for one cut at each of the error `rates`.

    Each error is shifted by `sigmas` standard errors. It is then raised, if need be, to the power
    law through two neighbours, less their standard errors. A sample that misses a rare failure has
    a low error and a low standard error too, so only the other points can reveal it.
    """
    errors, standard_errors = np.array(
        [(entry.output_error, entry.standard_error) for entry in entries]
    ).T
    errors = np.maximum(errors, 1e-300)
    relative_errors = np.minimum(standard_errors, errors) / errors
    log_errors, log_rates = np.log(errors) + sigmas * relative_errors, np.log(rates)
    raised_logs = log_errors.copy()
    for index in range(len(entries) if len(entries) > 2 else 0):
        middle = min(max(index, 1), len(entries) - 2)
        neighbours = [other for other in (middle - 1, middle, middle + 1) if other != index]
        a, b = neighbours
        fraction = (log_rates[index] - log_rates[a]) / (log_rates[b] - log_rates[a])
        weights = np.array([1 - fraction, fraction])
        lower_bound = weights @ log_errors[neighbours] - abs(weights) @ relative_errors[neighbours]
        raised_logs[index] = max(log_errors[index], lower_bound)
    raised_errors: FloatArray = np.exp(np.minimum(raised_logs, 0))
    return raised_errors


@track_stage("Simulating cultivation")
def simulate_curves(
    noise: NoiseShape, physical_ccz: bool, shots: int
) -> CultivationCurveSet | None:
    """Simulate the curves for `noise`, with `shots` escapes at each error rate and a fixed seed.

    Return None if fewer than two error rates can be simulated.
    """
    variant = CultivationVariant(physical_ccz, DEFAULT_ESCAPE_DISTANCE, DEFAULT_ESCAPE_ROUNDS)
    rng = np.random.default_rng(0)
    probe_faults = find_variant_faults(build_noise_model(noise, _PROBE_P), variant)
    if not probe_faults.rates_before_escape:
        return None
    series = compute_fault_series(probe_faults, _MEAN_FAULT_COUNTS[-1], 4 * shots, rng)
    points: list[CultivationCurve] = []
    for mean_fault_count in _MEAN_FAULT_COUNTS:
        p = float(f"{_PROBE_P * mean_fault_count / series.mean_fault_count:.2g}")
        try:
            faults = find_variant_faults(build_noise_model(noise, p), variant)
        except InputError:  # some rate would reach 1/2
            break
        point = simulate_curve(p, faults, series.evaluate(p / _PROBE_P), variant, shots, rng)
        if points and len(point.curve) != len(points[0].curve):
            break
        points.append(point)
    if len(points) < 2:
        return None
    return CultivationCurveSet(
        noise=dict(noise),
        physical_ccz=physical_ccz,
        distance=DEFAULT_ESCAPE_DISTANCE,
        rounds=DEFAULT_ESCAPE_ROUNDS,
        shots=shots,
        points=tuple(points),
        provenance=build_provenance(hash_json(noise)),
    )


def is_enough_effort_for_curves(effort: float) -> bool:
    """Return whether a calibration at `effort` has at least `_MIN_SHOTS` shots for its curves."""
    return int(math.sqrt(effort) * _SHOTS_AT_UNIT_EFFORT) >= _MIN_SHOTS


def write_curves(
    directory: StrPath, noise: NoiseShape, physical_ccz: bool, effort: float = 1.0
) -> None:
    """Simulate the curves for `noise` and `physical_ccz`, and write them into `directory`.

    Do nothing if `effort` is too low, or if the existing curves have at least as many shots.
    """
    existing = load_curves(directory, noise, physical_ccz)
    shots = int(math.sqrt(effort) * _SHOTS_AT_UNIT_EFFORT)
    if not is_enough_effort_for_curves(effort) or (existing and existing.shots >= shots):
        return
    if curves := simulate_curves(noise, physical_ccz, shots):
        write_json(Path(directory, CURVES_FILES[physical_ccz]), curves.model_dump())


def load_curves(
    directory: StrPath, noise: NoiseShape, physical_ccz: bool
) -> CultivationCurveSet | None:
    """Return the curves for `physical_ccz` in `directory`, if any. They must be for `noise`."""
    path = Path(directory, CURVES_FILES[physical_ccz])
    if not probe_file(path):
        return None
    curves = validate_document(CultivationCurveSet, read_document(path), path)
    if curves.noise != noise:
        raise InputError(
            f"{path}: noise={curves.noise} does not match hardware noise={noise} "
            "(as multiples of p)"
        )
    if curves.physical_ccz != physical_ccz:
        kind = "physical" if curves.physical_ccz else "built"
        raise InputError(
            f"{path}: it is for a {kind} CCZ gate, so name it {CURVES_FILES[curves.physical_ccz]}"
        )
    return curves


def load_curves_for_hardware(hardware: Hardware, directory: StrPath) -> CultivationCurveSet | None:
    """Return the curves in `directory` for `hardware.physical_ccz`, or else the other variant's.

    Any machine can build its CCZ gates, but `physical_ccz=False` excludes a physical gate. A
    machine that does not specify it gets the curves of a physical gate only if `directory` has no
    others, which is the case for curves of version 1.
    """
    preferred = load_curves(directory, hardware.noise_shape, bool(hardware.physical_ccz))
    if preferred or hardware.physical_ccz is False:
        return preferred
    return load_curves(directory, hardware.noise_shape, not hardware.physical_ccz)
