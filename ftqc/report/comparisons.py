"""Read, describe and plot the workflow's comparisons of simulated and predicted failure rates."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ftqc.calibration.comparison import RateComparison, apply_bonferroni_correction, compare_rates
from ftqc.calibration.error_model import load_model
from ftqc.hardware.machines import load_hardware
from ftqc.report.figures import create_report_panel
from ftqc.report.rounding import format_count
from ftqc.sampling.statistics.stats_file import read_stats
from ftqc.utils.documents import read_document

_MISMATCH_EXPLANATIONS = {
    "too low": "An estimate may understate this program's failures.",
    "too high": "An estimate may overstate this program's failures, and so its cost.",
}


def read_comparisons(manifest: Mapping[str, Any]) -> dict[tuple[str, ...], list[RateComparison]]:
    """Return the comparisons for each (program, hardware), from the files that `manifest` names."""
    stats = {tuple(entry[:2]): read_stats(entry[2]) for entry in manifest["sweeps"]}
    rates = {tuple(entry[:2]): read_document(entry[2]) for entry in manifest["rates"]}
    if not (keys := stats | rates):
        return {}
    from ftqc.frontends.loading import load_circuit
    from ftqc.lowering.unrolling import lower_circuit

    get_program = cache(lambda name: lower_circuit(load_circuit(manifest["lowered"][name])))
    get_model = cache(lambda name: load_model(load_hardware(name), manifest["calibrations"][name]))
    sweeps = {
        key: compare_rates(
            get_program(key[0]), get_model(key[1]), stats.get(key, ()), rates.get(key)
        )
        for key in keys
    }
    return apply_bonferroni_correction(sweeps)


def has_mismatch(points: Sequence[RateComparison]) -> bool:
    """Return whether the prediction is significantly too low or too high at any of `points`."""
    return any(point.verdict in _MISMATCH_EXPLANATIONS for point in points)


def format_verdicts(points: Sequence[RateComparison]) -> str:
    """Return each verdict among `points`, which share a program and p, with its distances."""
    parts = [
        f"{verdict} at d={', '.join(map(str, distances))}"
        for verdict in (*_MISMATCH_EXPLANATIONS, "agrees", "within chance")
        if (distances := sorted({point.d for point in points if point.verdict == verdict}))
    ]
    return "; ".join(parts) or "not compared"


def format_verdict_remark(points: Sequence[RateComparison], distance: int) -> str:
    """Return the range of ratios at `points`, and a note if none was compared at `distance`."""
    parts = [f"{ratios} × simulated"] if (ratios := _format_ratio_range(points)) else []
    if not any(point.verdict and point.d == distance for point in points):
        parts.append(f"d={distance} is not checked")
    return "; ".join(parts)


def list_mismatch_warnings(points: Sequence[RateComparison]) -> list[str]:
    """Return a warning for each direction in which the prediction is wrong at `points`."""
    warnings = []
    for verdict, explanation in _MISMATCH_EXPLANATIONS.items():
        if cases := [_describe_mismatch(point) for point in points if point.verdict == verdict]:
            warnings.append(
                f"The prediction is {verdict} at {' and at '.join(cases)}. {explanation}"
            )
    return warnings


def _describe_mismatch(point: RateComparison) -> str:
    if point.ratio:
        magnitude = f"{_format_ratio(point.ratio)} times the simulated rate"
    else:
        magnitude = f"{point.predicted:.1e} against {_format_simulated_rate(point)[0]}"
    return f"d={point.d}, p={point.p:g} ({magnitude})"


def summarize_comparisons(points: Sequence[RateComparison]) -> str:
    """Return the verdicts and the range of ratios at `points`, or why none was compared."""
    compared_points = [point for point in points if point.verdict]
    if not compared_points:
        reasons = {point.reason for point in points}
        reason = min(reasons) if len(reasons) == 1 else "see why below"
        return f"No comparison is possible: {reason}."
    sentences = []
    for p in sorted({point.p for point in compared_points}):
        verdicts = format_verdicts([point for point in compared_points if point.p == p])
        sentences.append(f"Prediction at p={p:g}: {verdicts}.")
    if ratios := _format_ratio_range(compared_points):
        sentences.append(f"It is {ratios} times the simulated rate.")
    if uncompared_count := len(points) - len(compared_points):
        noun = "points" if uncompared_count > 1 else "point"
        sentences.append(f"No comparison is possible at {uncompared_count} more {noun}.")
    return " ".join(sentences)


def _format_ratio_range(points: Sequence[RateComparison]) -> str:
    ratios = sorted(point.ratio for point in points if point.ratio)
    return " to ".join(dict.fromkeys(map(_format_ratio, ratios[:1] + ratios[-1:])))


def _format_simulated_rate(point: RateComparison) -> tuple[str, str]:
    """Return the simulated rate of `point` and its interval, or a bound if no shot failed."""
    if point.simulated == 0 and point.method == "direct":
        return f"< {point.interval[1]:.1e}", ""
    return _format_with_interval(point.simulated, point.interval)


def build_comparison_cells(point: RateComparison) -> dict[str, tuple[str, str]]:
    """Return the value and the remark of `point` in each column of the comparison table."""
    convergence = (
        "converged" * (point.method == "splitting") if point.converged else "NOT converged"
    )
    return {
        "p": (f"{point.p:g}", ""),
        "d": (str(point.d), ""),
        "Measured by": ("sampling" if point.method == "direct" else point.method, convergence),
        "Simulated": _format_simulated_rate(point),
        "Predicted": _format_with_interval(point.predicted, point.predicted_interval),
        "Ratio": (_format_ratio(point.ratio) if point.ratio else "–", ""),
        "Prediction": (point.verdict or "not compared", point.reason),
    }


def format_with_error(value: float, standard_error: float) -> str:
    """Format `value` ± `standard_error`, to two significant digits of the error or to integers.

    >>> format_with_error(22.31, 13.2), format_with_error(6.712, 1.24)
    ('22 ± 13', '6.7 ± 1.2')
    >>> format_with_error(3.0412, 0.052)
    '3.041 ± 0.052'
    """
    decimals = max(0, 1 - math.floor(math.log10(standard_error))) if standard_error else 1
    return f"{value:.{decimals}f} ± {standard_error:.{decimals}f}"


def _format_ratio(ratio: float) -> str:
    """Format `ratio` to two significant digits, since neither rate is known to better than 10%."""
    return f"{ratio:#.2g}" if ratio < 9.95 else format_count(round(ratio), 2)


def _format_with_interval(rate: float | None, interval: Sequence[float] | None) -> tuple[str, str]:
    if rate is None or interval is None:
        return "–", ""
    return f"{rate:.1e}", "{:.1e} to {:.1e}".format(*interval)


def plot_comparisons(points: Sequence[RateComparison]) -> list[Figure]:
    """Plot `points` against d, and also against p if there are several values of p.

    Points at which nothing can fail are omitted, so the list may be empty.
    """
    plotted_points = [
        point
        for point in points
        if point.method != "exact" and (point.simulated is not None or point.predicted)
    ]
    if len({point.p for point in plotted_points}) > 1:
        return [_plot_rates_against(plotted_points, "d"), _plot_rates_against(plotted_points, "p")]
    return [_plot_rates_against(plotted_points, "d")] if plotted_points else []


def _plot_rates_against(points: Sequence[RateComparison], x_key: Literal["d", "p"]) -> Figure:
    """Plot the rates at `points` against `x_key`, with a curve for each value of the other key."""
    figure, axes = create_report_panel()
    curve_key = "p" if x_key == "d" else "d"
    for index, value in enumerate(sorted({getattr(point, curve_key) for point in points})):
        curve_points = [point for point in points if getattr(point, curve_key) == value]
        _draw_curve(
            axes, sorted(curve_points, key=lambda point: getattr(point, x_key)), x_key, f"C{index}"
        )
        axes.plot([], [], "o--", color=f"C{index}", ms=4, label=f"{curve_key}={value:g}")
    x_values = sorted({getattr(point, x_key) for point in points})
    axes.set(yscale="log", ylabel="failure rate", title="Simulated (markers), predicted (dashes)")
    if x_key == "p":
        axes.set(xscale="log", xlabel="physical error rate p")
        axes.set_xticks([], minor=True)
    else:
        axes.set(xlabel="distance d")
    axes.set_xticks(x_values, [f"{x:g}" for x in x_values])
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    return figure


def _draw_curve(axes: Axes, points: Sequence[RateComparison], x_key: str, colour: str) -> None:
    """Draw the predictions at `points` as a line with a band, and simulated rates as markers."""
    predictions = {
        getattr(point, x_key): (point.predicted, *point.predicted_interval)
        for point in points
        if point.predicted and point.predicted_interval
    }
    if predictions:
        predicted, low, high = zip(*predictions.values(), strict=True)
        axes.plot(list(predictions), predicted, "_--", color=colour, ms=12, linewidth=1.2)
        axes.fill_between(list(predictions), low, high, color=colour, alpha=0.15, linewidth=0)
        if len(predictions) == 1:
            axes.vlines(list(predictions), low, high, color=colour, alpha=0.15, linewidth=12)
    for point in points:
        x, rate = getattr(point, x_key), point.simulated
        rate_low, rate_high = point.interval
        if rate:
            marker = "s" if point.method == "splitting" else "o"
            face_colour = colour if point.converged else "white"
            axes.vlines(x, rate_low or rate, rate_high, color=colour, linewidth=1)
            axes.plot(x, rate, marker, color=colour, mfc=face_colour, ms=5)
        elif rate == 0 and point.method == "direct":
            axes.plot(x, rate_high, "v", color=colour, mfc="white")
        if point.verdict in _MISMATCH_EXPLANATIONS:
            axes.plot(x, rate or rate_high, "o", color="#b3261e", mfc="none", ms=13)
