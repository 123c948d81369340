"""Failure rates of gadgets against distance and noise, with their uncertainty."""

import math
from collections.abc import Mapping
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, Final, Literal, NamedTuple, Self

import numpy as np
import numpy.typing as npt
from pydantic import Field, model_validator

from ftqc.compiler.gadgets.circuits import GADGET_KINDS
from ftqc.costing.gadget_counts import RATE_NAMES
from ftqc.hardware.distances import DISTANCES
from ftqc.hardware.machines import Hardware
from ftqc.hardware.noise import NativeGates
from ftqc.magic.injection import Injection, interpolate_injection
from ftqc.utils.arrays import FloatArray
from ftqc.utils.documents import Schema, read_document, validate_document
from ftqc.utils.files import StrPath, get_bundled_path
from ftqc.utils.messages import InputError

MODEL_FILE = "calibration.json"
MODEL_VERSION: Final = 4
REFERENCE_P = 1e-3
SIGMAS_95 = 1.96
"""The half-width of a 95% interval, in standard errors."""
_VERSION_2_PARAMETERS = (
    *(f"{kind}_{part}" for part in ("offset", "slope") for kind in GADGET_KINDS),
    *("p_power", "p_power_slope", "offset_at_3", "spaced_offset", "spaced_slope"),
)
_VERSION_3_PARAMETERS = (
    *_VERSION_2_PARAMETERS,
    *(f"{kind}_{part}" for part in ("d_power", "p_power_slope", "bend") for kind in GADGET_KINDS),
    *("bend", "bend_slope"),
)
PARAMETERS = (*_VERSION_3_PARAMETERS, "beside_s", "in_y_slope", "in_y_bend")
"""With h = (d−5)/2, a gadget's ln(rate) is the sum of:

- its offset + its slope·h + its d_power·ln(d/5);
- (p_power + (the shared p_power_slope + its p_power_slope)·h)·ln(p/1e-3);
- (bend + bend_slope·h)·ln((p + p₀)/(1e-3 + p₀)), by which the power of p is lower below p₀;
- from d=7, where the decoder no longer searches, its bend·ln((1 + p₀/p)/(1 + p₀/1e-3));
- `offset_at_3` at d=3, which lies off the trend;
- spaced_offset + spaced_slope·h for a CNOT or an S at two rounds per layer;
- beside_s·(d+1)/2 for an idle round or a CNOT in a layer with an S gate, whose extra time step
  makes every fault slightly more probable;
- (in_y_slope + in_y_bend·ln((1 + p₀/p)/(1 + p₀/1e-3)))·h for a CNOT that an observable crosses in
  Y, from d=7. Matching loses a fraction of the distance there, which matters most at low p."""
_PARAMETERS_BY_VERSION = {
    2: _VERSION_2_PARAMETERS,
    3: _VERSION_3_PARAMETERS,
    MODEL_VERSION: PARAMETERS,
}
_BEND_P = 2e-4
"""The constant p₀ in the formula under `PARAMETERS`."""
_MIN_ERRORS = 10


def compute_features(d: npt.ArrayLike, p: npt.ArrayLike, rounds: npt.ArrayLike) -> FloatArray:
    """Return the coefficient of each parameter in ln(rate): `RATE_NAMES` × points × `PARAMETERS`.

    `d`, `p` and `rounds` (per layer) are broadcast together to give the points.
    """
    d, p, has_extra_rounds = np.broadcast_arrays(d, p, np.asarray(rounds) > 1)
    h = (d - 5) / 2
    log_p = np.log(p / REFERENCE_P)
    bend = np.log((p + _BEND_P) / (REFERENCE_P + _BEND_P))
    features = np.zeros((len(RATE_NAMES), *d.shape, len(PARAMETERS)))
    for row, rate_name in zip(features, RATE_NAMES, strict=True):
        kind = rate_name.split()[0]
        lost_distance = h * (d > 5) * ("in Y" in rate_name)
        is_spaced_gate = has_extra_rounds * (kind != "idle")
        terms = {
            f"{kind}_offset": 1,
            f"{kind}_slope": h,
            f"{kind}_d_power": np.log(d / 5),
            "p_power": log_p,
            "p_power_slope": log_p * h,
            f"{kind}_p_power_slope": log_p * h,
            "bend": bend,
            "bend_slope": bend * h,
            f"{kind}_bend": (bend - log_p) * (d > 5),
            "offset_at_3": d == 3,
            "spaced_offset": is_spaced_gate,
            "spaced_slope": is_spaced_gate * h,
            "beside_s": (d + 1) / 2 * ("beside S" in rate_name),
            "in_y_slope": lost_distance,
            "in_y_bend": lost_distance * (bend - log_p),
        }
        for name, term in terms.items():
            row[..., PARAMETERS.index(name)] = term
    return features


def compute_random_effect_features(d: npt.ArrayLike, p: npt.ArrayLike) -> FloatArray:
    """Return the 3 × points terms by which a program's ln(rate) may deviate from the model's.

    The terms are a constant, ln(`d`/3) and ln(`p`/1e-3).
    """
    d, p = np.broadcast_arrays(d, p)
    return np.array([np.ones(d.shape), np.log(d / 3), np.log(p / REFERENCE_P)])


class _PointSettings(Schema):
    program: str
    d: int
    p: float
    rounds_per_layer: int


class DirectPoint(_PointSettings):
    """One directly sampled point, and the failure rate that the model gives it."""

    shots: int = Field(gt=0)
    errors: int = Field(ge=0)
    predicted: float


class RarePoint(_PointSettings):
    """One point measured by splitting. `relative_error` set its weight in the fit."""

    populations: int = Field(gt=0)
    failure_rate: float = Field(gt=0)
    relative_error: float = Field(gt=0)
    predicted: float


class RateSupport(NamedTuple):
    """The position of a gadget's rate relative to the simulations of that gadget alone.

    Attributes:
        origin: `measured` at exactly this d and p, `interpolated` within the convex hull of the
            measured points in d and ln p, or `extrapolated`.
        steps_beyond: The number of distance steps beyond that hull, at the hull's nearest p.
    """

    origin: Literal["measured", "interpolated", "extrapolated"]
    steps_beyond: int


class ErrorModel(Schema):
    """A fitted calibration: the contents of `calibration.json`.

    Attributes:
        noise: The simulated rates, as multiples of p, and any native gates.
        decoder: The name of the simulated decoder.
        rounds_per_layer: The numbers of rounds per layer that were simulated.
        distances: The minimum and maximum simulated distance.
        error_rates: The minimum and maximum simulated p.
        widest: The maximum number of logical qubits in a program of the fit.
        parameters: The value of each of `PARAMETERS`.
        covariance: The covariance matrix of the parameters, in the order of `PARAMETERS`.
        overlap: The degree to which observables that cross one gate fail together, from 0 to 1.
        scatter: The standard deviation of ln(simulated ÷ fitted) that shot noise does not explain.
        scatter_growth: The amounts added to `scatter` in quadrature for each factor of e between
            d and 3, and between p and 1e-3.
        injection: The simulated injection points, under the same noise.
        points: The directly sampled points of the fit.
        rare_points: The points of the fit that were measured by splitting.
        provenance: Package versions, a hash of the noise, and the settings.
    """

    version: Literal[2, 3, 4] = MODEL_VERSION
    noise: dict[str, float | dict[str, float] | NativeGates]
    decoder: str
    rounds_per_layer: tuple[Literal[1, 2], ...] = Field(min_length=1)
    distances: tuple[int, int]
    error_rates: tuple[float, float]
    widest: int = Field(default=12, gt=0)
    parameters: dict[str, float]
    covariance: tuple[tuple[float, ...], ...]
    overlap: float = Field(gt=0, le=1)
    scatter: float = Field(ge=0)
    scatter_growth: tuple[float, float] = (0, 0)
    injection: tuple[Injection, ...]
    points: tuple[DirectPoint, ...]
    rare_points: tuple[RarePoint, ...] = ()
    provenance: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        names = self._parameter_names
        if set(self.parameters) != set(names):
            raise ValueError(f"parameters must give {', '.join(names)}")
        if {len(self.covariance), *map(len, self.covariance)} != {len(names)}:
            raise ValueError(
                f"covariance must have a row and a column for each of the {len(names)} parameters"
            )
        if not has_valid_p_exponents(self.parameters):
            raise ValueError("the powers of p must be above 0, and must grow with the distance")
        if not any(point.p and point.standard_error for point in self.injection):
            raise ValueError("injection must have a point above p=0")
        return self

    @property
    def _parameter_names(self) -> tuple[str, ...]:
        return _PARAMETERS_BY_VERSION[self.version]

    def _compute_log_rates(self, features: FloatArray) -> FloatArray:
        names = self._parameter_names
        return features[..., : len(names)] @ [self.parameters[name] for name in names]

    @property
    def predates_gates(self) -> bool:
        """Whether the fit used the older H and CZ gates, which rotated a patch by 90 degrees."""
        return self.version < 4

    @property
    def limitations(self) -> str:
        """A warning if the calibration has no rare points, or else the empty string."""
        if self.rare_points:
            return ""
        version_note = "is of version 2, a straight line that " if self.version == 2 else ""
        return (
            f"This calibration {version_note}has no rare rates measured by splitting. "
            "Beyond its ranges it may be tens of times too high at large d, and too low at small "
            "p: `ftqc calibrate --deep` adds them."
        )

    def compute_rates(self, p: float, rounds: int = 1, sigmas: float = 0.0) -> FloatArray:
        """Return the failure rates of one gadget, as an array of `RATE_NAMES` × `DISTANCES`.

        `p` is the physical error rate, and `rounds` the rounds per layer. Each ln(rate) is shifted
        by `sigmas` standard errors.
        """
        if not p:
            return np.zeros((len(RATE_NAMES), len(DISTANCES)))
        features = compute_features(DISTANCES, p, rounds)[..., : len(self._parameter_names)]
        fit_variance = np.einsum("kdi,ij,kdj->kd", features, np.array(self.covariance), features)
        random_effects = compute_random_effect_features(DISTANCES, p)
        program_variance = np.square([self.scatter, *self.scatter_growth]) @ random_effects**2
        log_rates = self._compute_log_rates(features)
        if p < self.threshold:  # below the threshold, the rate must not increase with distance
            log_rates = np.maximum.accumulate(log_rates[:, ::-1], axis=1)[:, ::-1]
        standard_errors = np.sqrt(np.maximum(fit_variance, 0) + program_variance)
        rates: FloatArray = np.exp(np.minimum(0, log_rates + sigmas * standard_errors))
        return rates

    def get_rate_support(self, kind: str, d: int, p: float, rounds: int = 1) -> RateSupport:
        """Return how the simulations support the rate of the gadget `kind` at `d` and `p`.

        `kind` is one of `GADGET_KINDS`. `rounds`, per layer, is ignored for an idle round.
        """
        direct_points = (point for point in self.points if point.errors >= _MIN_ERRORS)
        key = (kind, 1 if kind == "idle" else rounds)
        measured = {
            (point.d, point.p)
            for point in (*direct_points, *self.rare_points)
            if (point.program, point.rounds_per_layer) == key
        }
        if (d, p) in measured:
            return RateSupport("measured", 0)
        if not measured:
            return RateSupport("extrapolated", max(0, d - self.distances[1]) // 2)
        measured_ps = [measured_p for _, measured_p in measured]
        nearest_p = min(max(p, min(measured_ps)), max(measured_ps))
        # The distances at which the segments between measured points cross `nearest_p`.
        crossings = [
            d1 if p1 == p2 else d1 + (d2 - d1) * math.log(nearest_p / p1) / math.log(p2 / p1)
            for (d1, p1), (d2, p2) in product(measured, measured)
            if p1 <= nearest_p <= p2
        ]
        steps_beyond = max(0, math.ceil((d - max(crossings)) / 2 - 1e-9))
        is_in_hull = nearest_p == p and not steps_beyond and d >= min(crossings)
        return RateSupport("interpolated" if is_in_hull else "extrapolated", steps_beyond)

    def estimate_injection(self, p: float, sigmas: float = 0.0) -> Injection:
        """Return the injection at `p`, with ln(error) shifted by `sigmas` standard errors."""
        point = interpolate_injection(self.injection, p)
        shifted_error = point.error * math.exp(sigmas * point.standard_error / (point.error or 1))
        return point.model_copy(update={"error": shifted_error})

    @property
    def threshold(self) -> float:
        """The p at which some gadget stops improving with distance, from d=7 on."""
        return _compute_threshold(tuple(self.parameters.get(name, 0.0) for name in PARAMETERS))


@cache
def _compute_threshold(values: tuple[float, ...]) -> float:
    """Return the threshold for the `values` of `PARAMETERS`.

    The smallest improvement is in the distance step from d=7 or in the last step, so only those two
    are evaluated. Both improvements decrease as p rises.
    """
    log_p = np.linspace(-12, 6, 1801)
    p = REFERENCE_P * np.exp(log_p)
    log_ratios = [
        (compute_features(d + 2, p, 1) - compute_features(d, p, 1)) @ values
        for d in (7, DISTANCES[-2])
    ]
    return REFERENCE_P * math.exp(np.interp(0, np.max(log_ratios, axis=(0, 1)), log_p))


def has_valid_p_exponents(parameters: Mapping[str, float]) -> bool:
    """Return whether `parameters` make each exponent of p positive, and increasing at large d.

    The exponents are evaluated far below and far above `_BEND_P`.
    """
    values = [parameters.get(name, 0.0) for name in PARAMETERS]
    exponents = np.array(
        [
            (compute_features(DISTANCES, 2 * p, 1) - compute_features(DISTANCES, p, 1)) @ values
            for p in (1e-12, 1e3)
        ]
    )
    return bool(np.all(exponents > 0) and np.all(exponents[..., -1] > exponents[..., -2]))


def find_shipped_calibration(hardware: Hardware) -> Path | None:
    """Return the directory of the shipped calibration for `hardware.noise_shape`, if any."""
    shape = hardware.noise_shape
    shipped_shapes = _read_shipped_noise_shapes()
    return next((directory for directory, noise in shipped_shapes.items() if noise == shape), None)


@cache
def _read_shipped_noise_shapes() -> dict[Path, object]:
    paths = sorted(get_bundled_path("data", "calibrations").glob(f"*/{MODEL_FILE}"))
    return {path.parent: read_document(path)["noise"] for path in paths}


def load_model(hardware: Hardware, directory: StrPath | None) -> ErrorModel:
    """Return the calibration in `directory`, or the shipped one if `directory` is None.

    A calibration whose noise differs from that of `hardware` raises `InputError`.
    """
    if directory is None:
        directory = find_shipped_calibration(hardware)
    if directory is None:
        raise InputError(
            "no shipped calibration has this hardware's noise: add --quick-calibration, which "
            "makes a rough one once, or run `ftqc calibrate` and pass its output directory to "
            "--calibration"
        )
    path = Path(directory, MODEL_FILE)
    document = read_document(path)
    if isinstance(document, dict) and document.get("version") == 1:
        raise InputError(
            f"{path}: version 1 is for another decoder, and lacks injection: "
            "run `ftqc calibrate` on this directory again"
        )
    model = validate_document(ErrorModel, document, path)
    if model.noise != hardware.noise_shape:
        raise InputError(
            f"{path}: calibration noise={model.noise} does not match hardware "
            f"noise={hardware.noise_shape} (as multiples of p)"
        )
    return model
