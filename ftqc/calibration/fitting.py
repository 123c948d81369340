"""Fit an error model to simulated failures.

The simulations of a gadget alone define its rate. Every other training program may deviate from
the model by its own random effects, whose standard deviations are fitted too. So a program's many
points do not count as independent evidence, and the intervals cover the deviation of a new program.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sinter
from scipy.optimize import least_squares
from scipy.special import expit, ndtri, stdtrit, xlogy

from ftqc.calibration.error_model import (
    PARAMETERS,
    DirectPoint,
    ErrorModel,
    RarePoint,
    compute_features,
    compute_random_effect_features,
    has_valid_p_exponents,
)
from ftqc.calibration.rare_rates import RareRate
from ftqc.calibration.training import build_rare_training_programs
from ftqc.compiler.gadgets.circuits import GADGET_KINDS
from ftqc.costing.workload import count_gadgets
from ftqc.hardware.noise import NoiseShape
from ftqc.magic.injection import Injection
from ftqc.utils.arrays import FloatArray
from ftqc.utils.messages import InputError

SATURATION_RATE = 0.3
"""Above this failure rate, failures are no longer additive, so a point is excluded."""
_MIN_OVERLAP = 0.02
_POINT_KEYS = ("program", "d", "p", "rounds_per_layer")
_INITIAL_VALUES = {
    f"{kind}_{part}": value
    for kind in GADGET_KINDS
    for part, value in (("offset", -9), ("slope", -2))
}
_INITIAL_VALUES |= {"p_power": 3, "p_power_slope": 1}
_PRIOR_SIGMAS = {
    f"{kind}_{part}": sigma
    for kind in GADGET_KINDS
    for part, sigma in (("d_power", 1), ("p_power_slope", 0.1))
}
_PRIOR_SIGMAS |= {f"{kind}_bend": 0.5 for kind in GADGET_KINDS} | {"bend": 0.5, "bend_slope": 0.3}
_PRIOR_SIGMAS |= {"beside_s": 0.2, "in_y_slope": 0.2, "in_y_bend": 0.5}
"""The standard deviations of the zero-mean priors on the curvature parameters. Where the data do
not determine a parameter, its prior widens the intervals instead."""
_NONNEGATIVE_PARAMETERS = ("beside_s", "in_y_slope", "in_y_bend")
"""An extra time step, or a second basis, only adds faults that can flip an observable."""
_OVERLAP_PRIOR_SIGMA = 3
_MIN_SCATTER = 0.01
_MIN_DEGREES_OF_FREEDOM = 4
_ITERATION_COUNT = 12


def fit_model(
    stats: Sequence[sinter.TaskStats],
    noise: NoiseShape,
    injection: Sequence[Injection],
    rare_rates: Sequence[RareRate] = (),
) -> ErrorModel:
    """Return the error model fitted to simulations of the training programs.

    Args:
        stats: The directly sampled points. A row without failures acts as an upper bound.
        noise: The simulated noise, which is stored in the model.
        injection: The simulated injection points, which are stored in the model.
        rare_rates: The points measured by splitting.
    """
    rows = [
        row for row in stats if row.json_metadata["p"] and row.errors < SATURATION_RATE * row.shots
    ]
    rows.sort(key=lambda row: _get_sort_key(row.json_metadata))
    rare_rates = sorted(
        (point for point in rare_rates if point.rate < SATURATION_RATE),
        key=lambda point: _get_sort_key(point.settings),
    )
    data = _TrainingData(rows, rare_rates)
    fit = _fit_with_bounds(data)
    parameters = dict(zip(PARAMETERS, fit.values.round(5).tolist(), strict=True))
    if not has_valid_p_exponents(parameters):
        raise InputError("too few failures to fit: the statistics show no threshold")
    predicted = iter(float(f"{rate:.4g}") for rate in fit.rates)
    programs = build_rare_training_programs()
    return ErrorModel(
        noise=dict(noise),
        decoder=rows[0].decoder,
        rounds_per_layer=(1, 2) if data.has_two_round_data else (1,),
        distances=(int(data.d[data.is_measured].min()), int(data.d[data.is_measured].max())),
        error_rates=(float(data.p.min()), float(data.p.max())),
        widest=max(programs[name].num_qubits for name in set(data.program_names)),
        parameters=parameters,
        covariance=tuple(map(tuple, fit.covariance.round(10).tolist())),
        overlap=round(fit.overlap, 4),
        scatter=round(math.hypot(fit.point_scatter, fit.inflated_program_scatter[0]), 4),
        scatter_growth=tuple(fit.inflated_program_scatter[1:].round(4).tolist()),
        injection=tuple(injection),
        points=tuple(
            DirectPoint(
                **_get_point_settings(row.json_metadata),
                shots=row.shots,
                errors=row.errors,
                predicted=next(predicted),
            )
            for row in rows
        ),
        rare_points=tuple(
            RarePoint(
                **_get_point_settings(point.settings),
                populations=point.population_count,
                failure_rate=float(f"{point.rate:.4g}"),
                relative_error=round(point.relative_error, 3),
                predicted=next(predicted),
            )
            for point in rare_rates
        ),
    )


def _fit_with_bounds(data: _TrainingData) -> _MixedEffectsFit:
    """Fit `data`, fixing at 0 each of `_NONNEGATIVE_PARAMETERS` that would be negative."""
    fixed_at_zero: list[str] = []
    fit = unbounded_fit = _MixedEffectsFit(data, fixed_at_zero)
    while negative_names := [
        name for name in _NONNEGATIVE_PARAMETERS if fit.values[PARAMETERS.index(name)] < 0
    ]:
        fixed_at_zero += negative_names
        fit = _MixedEffectsFit(data, fixed_at_zero)
    fit.covariance = unbounded_fit.covariance  # fixing a parameter does not reduce its uncertainty
    return fit


def _convert_logit_to_overlap(logit: float) -> float:
    return _MIN_OVERLAP + (1 - _MIN_OVERLAP) * float(expit(logit))


def _get_point_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: settings[key] for key in _POINT_KEYS}


def _get_sort_key(settings: Mapping[str, Any]) -> list[Any]:
    return [settings[key] for key in ("program", "rounds_per_layer", "d", "p")]


class _TrainingData:
    """Arrays over the points of the fit: the directly sampled points first, then the rare ones.

    Attributes:
        is_measured: Whether each point has enough failures to be more than a bound.
        information: The inverse variance of each point's ln(rate).
        has_two_round_data: Whether two rounds per layer were measured at two or more distances.
    """

    def __init__(self, rows: Sequence[sinter.TaskStats], rare_rates: Sequence[RareRate]) -> None:
        all_settings = [row.json_metadata for row in rows]
        all_settings += [point.settings for point in rare_rates]
        self.program_names, self.d, self.p, self.rounds = (
            np.array([settings[key] for settings in all_settings]) for key in _POINT_KEYS
        )
        counts = np.array([[row.shots, row.errors] for row in rows], dtype=float)
        self._shots, self._errors = counts.reshape(-1, 2).T
        self._rare_log_errors = np.array([point.log_error for point in rare_rates])
        rare_failures = [-math.log1p(-point.rate) for point in rare_rates]
        # The logarithm of an unbiased estimate is biased low by half of its variance.
        self._rare_log_failures = np.log(rare_failures) + self._rare_log_errors**2 / 2
        self.is_measured = np.append(self._errors >= 3, np.ones(len(rare_rates), dtype=np.bool_))
        self.information = np.append(self._errors, self._rare_log_errors**-2.0)
        distance_count = len(set(self.d[self.is_measured]))
        error_rate_count = len(set(self.p[self.is_measured]))
        if not rows or min(distance_count, error_rate_count) < 2:
            raise InputError(
                "too few failures to fit: two distances and two error rates need failure rates "
                f"that are measurable and below {SATURATION_RATE}"
            )
        self.has_two_round_data = len(set(self.d[self.is_measured & (self.rounds > 1)])) > 1

    def compute_residuals(self, log_failures: FloatArray) -> FloatArray:
        """Return the prediction minus the data at each point, in units of the sampling error.

        `log_failures` is the predicted ln(expected failures per shot). Directly sampled points get
        the binomial deviance residual.
        """
        shots, errors = self._shots, self._errors
        direct_logs, rare_logs = log_failures[: len(shots)], log_failures[len(shots) :]
        rates = np.clip(-np.expm1(-np.exp(np.minimum(direct_logs, 3))), 1e-300, 1 - 1e-12)
        expected_errors, successes = shots * rates, shots - errors
        log_success_ratios = np.log1p(-errors / shots) - np.log1p(-rates)
        half_deviance = xlogy(errors, errors / expected_errors) + successes * log_success_ratios
        direct = np.sign(expected_errors - errors) * np.sqrt(np.maximum(2 * half_deviance, 0))
        return np.append(direct, (rare_logs - self._rare_log_failures) / self._rare_log_errors)


class _MixedEffectsFit:
    """A least-squares fit that alternates with updates of the scatter (expectation maximisation).

    The vector of unknowns `x` holds the free parameters, the logit of the overlap, and each
    program's random effects (see `compute_random_effect_features`).

    Attributes:
        values: The value of each of `PARAMETERS`.
        covariance: The covariance matrix of `values`.
        overlap: The fitted `ErrorModel.overlap`.
        rates: The failure rate of each point, predicted without random effects.
        point_scatter: The standard deviation of a point's ln(rate), beyond its sampling error.
        program_scatter: The standard deviation of each of the three random effects.
        inflated_program_scatter: `program_scatter`, multiplied by Student's factor.
    """

    def __init__(self, data: _TrainingData, fixed_at_zero: Sequence[str]) -> None:
        is_fixed = dict.fromkeys(fixed_at_zero, True)
        is_fixed["offset_at_3"] = len(set(data.d[data.is_measured])) < 3
        is_fixed |= dict.fromkeys(("spaced_offset", "spaced_slope"), not data.has_two_round_data)
        is_free = np.array([not is_fixed.get(name) for name in PARAMETERS])
        free_names = [name for name in PARAMETERS if not is_fixed.get(name)]
        free_count = len(free_names)
        mixed_programs = np.setdiff1d(data.program_names, GADGET_KINDS)
        self._data, self._free_count = data, free_count
        self._features = compute_features(data.d, data.p, data.rounds)[..., is_free]
        is_in_program = mixed_programs[:, np.newaxis] == data.program_names
        effects = compute_random_effect_features(data.d, data.p)
        self._effect_features = np.vstack([is_in_program * effect for effect in effects]).T
        self._get_error_weights = lru_cache(maxsize=4)(self._compute_error_weights)
        programs = build_rare_training_programs()
        self._gadgets = {name: count_gadgets(programs[name]) for name in set(data.program_names)}

        initial_values = [_INITIAL_VALUES.get(name, 0.0) for name in free_names]
        x = np.array([*initial_values, -1, *np.zeros(self._effect_features.shape[1])])
        priors = [*(_PRIOR_SIGMAS.get(name, np.inf) for name in free_names), _OVERLAP_PRIOR_SIGMA]
        self.point_scatter, self.program_scatter = 0.1, np.array([0.1, 0.1, 0.05])
        for _ in range(_ITERATION_COUNT):
            effect_priors = self.program_scatter.repeat(len(mixed_programs))
            self._prior_weights = 1 / np.append(priors, effect_priors)
            self._point_weights = (1 + data.information * self.point_scatter**2) ** -0.5
            result = least_squares(self._compute_residuals, x, self._compute_jacobian, method="lm")
            x, covariance = result.x, np.linalg.pinv(result.jac.T @ result.jac)
            second_moments = (x**2 + np.diag(covariance))[free_count + 1 :].reshape(3, -1)
            self.program_scatter = np.maximum(np.sqrt(second_moments.mean(axis=1)), _MIN_SCATTER)
            self._update_point_scatter(result.fun, result.jac, covariance)

        self.values = np.zeros(len(PARAMETERS))
        self.values[is_free] = x[:free_count]
        self.overlap = _convert_logit_to_overlap(x[free_count])
        self.covariance = np.zeros((len(PARAMETERS), len(PARAMETERS)))
        self.covariance[np.ix_(is_free, is_free)] = covariance[:free_count, :free_count]
        self.rates = -np.expm1(-self._compute_failures(x).sum(axis=0))
        # A standard deviation estimated from a few programs needs Student's t quantile.
        degrees_of_freedom = max(_MIN_DEGREES_OF_FREEDOM, len(mixed_programs))
        student_factor = stdtrit(degrees_of_freedom, 0.975) / ndtri(0.975)
        self.inflated_program_scatter = student_factor * self.program_scatter

    def _update_point_scatter(
        self, residuals: FloatArray, jacobian: FloatArray, covariance: FloatArray
    ) -> None:
        """Scale `point_scatter` towards a reduced chi-square of 1 on the well-measured points."""
        indices = np.flatnonzero(self._data.information >= 20)
        leverage = np.einsum("ni,ij,nj->", jacobian[indices], covariance, jacobian[indices])
        degrees_of_freedom = len(indices) - leverage
        if degrees_of_freedom >= 5:
            excess_variance = residuals[indices] @ residuals[indices] / degrees_of_freedom
            self.point_scatter = max(_MIN_SCATTER, self.point_scatter * math.sqrt(excess_variance))

    def _compute_error_weights(self, logit: float) -> FloatArray:
        """Return the multiplier of each rate, `RATE_NAMES` × points, at the overlap's `logit`."""
        overlap = _convert_logit_to_overlap(logit)
        keys = list(zip(self._data.program_names, self._data.rounds, strict=True))
        weights = {
            (name, rounds): self._gadgets[name].get_error_weights(overlap, rounds)
            for name, rounds in set(keys)
        }
        return np.transpose([weights[key] for key in keys])

    def _compute_failures(self, x: FloatArray, logit_shift: float = 0) -> FloatArray:
        """Return the expected failures, `RATE_NAMES` × points, without the random effects."""
        rates = np.exp(np.clip(self._features @ x[: self._free_count], -600, 50))
        failures: FloatArray = self._get_error_weights(x[self._free_count] + logit_shift) * rates
        return failures

    def _compute_log_failures(self, x: FloatArray) -> FloatArray:
        """Return ln(expected failures) at each point, with the random effects."""
        random_effects = self._effect_features @ x[self._free_count + 1 :]
        log_failures: FloatArray = np.log(self._compute_failures(x).sum(axis=0)) + random_effects
        return log_failures

    def _compute_residuals(self, x: FloatArray) -> FloatArray:
        """Return the weighted residuals of the points, followed by those of the priors."""
        point_residuals = self._data.compute_residuals(self._compute_log_failures(x))
        return np.append(self._point_weights * point_residuals, self._prior_weights * x)

    def _compute_jacobian(self, x: FloatArray) -> FloatArray:
        """Return the derivatives of `_compute_residuals` with respect to `x`."""
        step = 1e-3
        log_failures, failures = self._compute_log_failures(x), self._compute_failures(x)
        total = failures.sum(axis=0)
        parameter_slopes = np.einsum("kn,kni->ni", failures / total, self._features)
        overlap_slopes = np.log(self._compute_failures(x, step).sum(axis=0) / total) / step
        log_jacobian = np.column_stack([parameter_slopes, overlap_slopes, self._effect_features])
        upper = self._data.compute_residuals(log_failures + step)
        lower = self._data.compute_residuals(log_failures - step)
        residual_slopes = (upper - lower) / (2 * step)
        point_rows = (self._point_weights * residual_slopes)[:, np.newaxis] * log_jacobian
        return np.vstack([point_rows, np.diag(self._prior_weights)])
