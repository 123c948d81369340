"""Fit thresholds, powers of p, and Λ: the factor by which failures fall from d to d+2.

`low` and `high` bound a 95% interval. It is widened if the points scatter about the fitted line by
more than their standard errors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import sinter

from ftqc.sampling.statistics.error_bars import compute_failure_rate

_Z95 = 1.96
_THRESHOLD_FIT_WINDOW = 0.15
"""A threshold is fitted to the error rates within this fraction of the crossing."""


class _LineFit(NamedTuple):
    """A weighted linear fit. `reduced_chi_squared` is χ² per degree of freedom, but at least 1."""

    slope: float
    intercept: float
    covariance: npt.NDArray[np.float64]
    reduced_chi_squared: float

    @property
    def slope_error(self) -> float:
        return math.sqrt(self.covariance[0, 0])

    @property
    def slope_margin(self) -> float:
        """The half-width of the slope's 95% interval."""
        return _Z95 * self.slope_error * math.sqrt(self.reduced_chi_squared)


def _fit_line(xs: npt.ArrayLike, ys: npt.ArrayLike, errors: npt.ArrayLike) -> _LineFit:
    """Fit a line to the points (`xs`, `ys`), where `errors` are the standard errors of `ys`."""
    x, y, error = (np.asarray(values, dtype=float) for values in (xs, ys, errors))
    coefficients, covariance = np.polyfit(x, y, 1, w=1 / error, cov="unscaled")
    chi_squared = float(np.sum(((y - np.polyval(coefficients, x)) / error) ** 2))
    reduced_chi_squared = max(1, chi_squared / max(1, len(x) - 2))
    return _LineFit(float(coefficients[0]), float(coefficients[1]), covariance, reduced_chi_squared)


def _fit_log_rates(points: Sequence[tuple[float, sinter.TaskStats]]) -> _LineFit | None:
    """Fit ln(failure rate) against x, for the `points` (x, stats) whose rate is not 0 or 1.

    Return None if those points have fewer than two distinct values of x.
    """
    usable = [(x, *compute_failure_rate(row)) for x, row in points if 0 < row.errors < row.shots]
    if len({x for x, _, _ in usable}) < 2:
        return None
    xs, rates, errors = np.array(usable).T
    return _fit_line(xs, np.log(rates), errors / rates)


def _fit_lines_by_error_rate(stats: Sequence[sinter.TaskStats]) -> dict[float, _LineFit]:
    """Fit, for each p, the logarithm of the failure rate against d/2. The slope is −ln Λ."""
    lines = {}
    for p in sorted({row.json_metadata["p"] for row in stats}):
        rows = [row for row in stats if row.json_metadata["p"] == p]
        if line := _fit_log_rates([(row.json_metadata["d"] / 2, row) for row in rows]):
            lines[p] = line
    return lines


def fit_suppression(stats: Sequence[sinter.TaskStats]) -> list[dict[str, float]]:
    """Return Λ with its standard error and interval, for each p with failures at two distances."""
    return [
        {
            "p": p,
            "suppression": math.exp(-line.slope),
            "standard_error": math.exp(-line.slope) * line.slope_error,
            "low": math.exp(-line.slope - line.slope_margin),
            "high": math.exp(-line.slope + line.slope_margin),
        }
        for p, line in _fit_lines_by_error_rate(stats).items()
    ]


def fit_threshold(stats: Sequence[sinter.TaskStats]) -> dict[str, float] | None:
    """Return the p at which Λ is 1, from a line through ln Λ against ln p.

    The line is fitted from `p_min` to `p_max`, and is never extrapolated: the result is None unless
    Λ is significantly above 1 at one p and significantly below 1 at a higher p. The interval
    excludes the drift of the crossing with distance.
    """
    lines = {p: line for p, line in _fit_lines_by_error_rate(stats).items() if p > 0}
    rates_below = [p for p, line in lines.items() if line.slope < -_Z95 * line.slope_error]
    rates_above = [p for p, line in lines.items() if line.slope > _Z95 * line.slope_error]
    brackets = [
        (below, above) for above in rates_above for below in reversed(rates_below) if below < above
    ]
    if not brackets:
        return None
    below, above = brackets[0]
    centre = math.sqrt(below * above)
    fitted_rates = [
        p for p in lines if below <= p <= above or abs(math.log(p / centre)) < _THRESHOLD_FIT_WINDOW
    ]
    fit = _fit_line(
        np.log(fitted_rates),
        [lines[p].slope for p in fitted_rates],
        [lines[p].slope_error for p in fitted_rates],
    )
    if fit.slope <= 0:
        return None
    root = -fit.intercept / fit.slope
    if not math.log(fitted_rates[0]) <= root <= math.log(fitted_rates[-1]):
        return None
    gradient = np.array([root, 1]) / fit.slope
    margin = _Z95 * math.sqrt(gradient @ fit.covariance @ gradient * fit.reduced_chi_squared)
    return {
        "threshold": math.exp(root),
        "low": math.exp(root - margin),
        "high": math.exp(min(0, root + margin)),
        "p_min": fitted_rates[0],
        "p_max": fitted_rates[-1],
    }


def fit_exponent(stats: Sequence[sinter.TaskStats]) -> dict[str, float] | None:
    """Return the power of p that the failure rate of one curve follows, over the sampled range."""
    points = [(row.json_metadata["p"], row) for row in stats]
    line = _fit_log_rates([(math.log(p), row) for p, row in points if p > 0])
    if line is None:
        return None
    margin = line.slope_margin
    return {"exponent": line.slope, "low": line.slope - margin, "high": line.slope + margin}
