"""Helpers that all plots share. Figures are created without pyplot, so they need no display."""

import io
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import sinter
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ftqc.sampling.statistics.error_bars import compute_failure_rate, compute_zero_failure_bound
from ftqc.utils.files import StrPath, write_atomically
from ftqc.utils.messages import InputError


def create_figure(panel_count: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure with `panel_count` panels side by side, and their axes."""
    figure = Figure(figsize=(4.8 * panel_count, 3.5), layout="constrained")
    return figure, list(figure.subplots(1, panel_count, squeeze=False)[0])


def create_report_panel() -> tuple[Figure, Axes]:
    """Return a figure and its axes with fixed margins, which halve the time to draw a report."""
    figure = Figure(figsize=(4.8, 3.5))
    return figure, figure.add_axes((0.19, 0.17, 0.78, 0.74))


def render_svg(figure: Figure, salt: str = "ftqc") -> str:
    """Return `figure` as an `<svg>` element. Each figure on a page needs its own `salt` for ids."""
    buffer = io.StringIO()
    with rc_context({"svg.hashsalt": salt}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    text = buffer.getvalue()
    return text[text.index("<svg") :]


def save_figure(figure: Figure, path: StrPath) -> None:
    """Write `figure` to `path` atomically, in the format of the path's suffix."""
    file_format = check_plot_format(path)
    buffer = io.BytesIO()
    if file_format != "svg":
        figure.savefig(buffer, format=file_format, dpi=150)
    write_atomically(path, buffer.getvalue() or render_svg(figure))


def check_plot_format(path: StrPath) -> str:
    """Return the plot format for the suffix of `path`, or raise `InputError` if unsupported."""
    file_format = Path(path).suffix.lower().removeprefix(".")
    if file_format not in ("pdf", "png", "svg"):
        raise InputError(f"{path}: a plot's file name must end in .pdf, .png or .svg")
    return file_format


def draw_failure_rates(
    axes: Axes,
    stats: Iterable[sinter.TaskStats],
    x_key: Literal["p", "d"],
) -> None:
    """Draw the failure rates in `stats` against `x_key`, with bars of one standard error.

    A point without failures is drawn as its 95% upper bound.
    """
    curve_key = "d" if x_key == "p" else "p"
    curves: defaultdict[str, list[sinter.TaskStats]] = defaultdict(list)
    for row in sorted(
        stats, key=lambda row: (row.json_metadata[curve_key], row.json_metadata[x_key])
    ):
        curves[f"{curve_key}={row.json_metadata[curve_key]:g}"].append(row)
    for index, (label, rows) in enumerate(curves.items()):
        points = [
            (row.json_metadata[x_key], *compute_failure_rate(row)) for row in rows if row.errors
        ]
        x_values, rates, standard_errors = (
            [point[column] for point in points] for column in range(3)
        )
        axes.errorbar(
            x_values, rates, standard_errors, marker="o", capsize=2, color=f"C{index}", label=label
        )
        for row in (row for row in rows if not row.errors):
            axes.plot(
                row.json_metadata[x_key],
                compute_zero_failure_bound(row.shots),
                "v",
                color=f"C{index}",
                mfc="none",
            )
    axes.set(yscale="log", ylabel="failure rate (simulated)")
    if x_key == "p":
        axes.set(xscale="log", xlabel="physical error rate p")
    else:
        distances = {row.json_metadata["d"] for rows in curves.values() for row in rows}
        axes.set(xlabel="distance d", xticks=sorted(distances))
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
