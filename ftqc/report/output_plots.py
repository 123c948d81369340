"""Plots of the outputs of programs and of distillation protocols."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ftqc.report.figures import create_figure
from ftqc.report.tables import select_top_bitstrings


def plot_histogram(result: Mapping[str, Any]) -> Figure:
    """Plot the top bitstrings of a run's JSON `result` beside their ideal probabilities."""
    shot_count = sum(result["counts"].values())
    bitstrings = select_top_bitstrings(result)
    figure, (axes,) = create_figure()
    width_inches = max(4.8, 0.3 * len(bitstrings))
    height_inches = 3.5 + 0.04 * min(40, len(bitstrings[0]))
    figure.set_size_inches(width_inches, height_inches)
    positions = np.arange(len(bitstrings))
    fractions = [result["counts"].get(bits, 0) / shot_count for bits in bitstrings]
    errors = [result["standard_errors"].get(bits, 0) for bits in bitstrings]
    axes.bar(positions - 0.2, fractions, 0.4, yerr=errors, capsize=2, label="encoded (simulated)")
    ideal = [result["ideal"].get(bits, 0) for bits in bitstrings]
    axes.bar(positions + 0.2, ideal, 0.4, label=f"ideal ({result['ideal_method']})")
    labels = [bits if len(bits) <= 40 else f"{bits[:37]}..." for bits in bitstrings]
    axes.set_xticks(positions, labels, rotation=90, family="monospace")
    axes.set_ylabel("fraction of shots")
    axes.set_title(
        f"total variation {result['total_variation']:.2g} ± {result['total_variation_error']:.1g}"
        f" (shot noise {result['shot_noise']:.2g})",
        fontsize="medium",
    )
    axes.legend(fontsize="small")
    return figure


def plot_distillation(
    title: str, exact_error: float, points: Sequence[Mapping[str, Any]]
) -> Figure:
    """Plot the output errors at `points` against d, above `exact_error` with perfect Cliffords."""
    figure, (axes,) = create_figure()
    nonzero_points = [point for point in points if point["output_error"]]
    distances, errors, standard_errors = (
        [point[key] for point in nonzero_points] for key in ("d", "output_error", "standard_error")
    )
    axes.errorbar(
        distances, errors, standard_errors, marker="o", capsize=2, label="on patches (simulated)"
    )
    for point in points:
        if not point["output_error"]:
            axes.plot(point["d"], 3 * point["standard_error"], "v", color="C0", mfc="none")
    if exact_error:
        axes.axhline(exact_error, color="C1", linestyle="--", label="perfect Cliffords (exact)")
    axes.set(yscale="log", xticks=[point["d"] for point in points], title=title)
    axes.set(xlabel="distance d", ylabel="output error")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    return figure
