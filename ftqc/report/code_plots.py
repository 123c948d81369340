"""The plot of a code's memory experiment."""

from collections.abc import Sequence
from typing import Any

import sinter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ftqc.codes.experiments.fits import group_curves
from ftqc.codes.tables import describe_memory_noise
from ftqc.report.figures import create_figure, draw_failure_rates
from ftqc.utils.messages import escape_to_one_line


def plot_code_memory(stats: Sequence[sinter.TaskStats], summary: dict[str, Any]) -> Figure:
    """Plot the failure rates in `stats` against p, with the threshold if `summary` has one.

    If `summary` has a fitted Λ, a second panel shows the rates against d.
    """
    rows_by_label = {
        label: noisy_rows
        for label, rows in group_curves(stats).items()
        if (noisy_rows := [row for row in rows if row.json_metadata["p"] > 0])
    }
    figure, (p_axes, *distance_axes) = create_figure(2 if summary["suppression"] else 1)
    figure.suptitle(describe_memory_noise(summary), fontsize="small", wrap=True)
    if not rows_by_label:
        return figure
    # `draw_failure_rates` groups by d. Codes can share a distance, so d is replaced by an index.
    indexed_rows = [
        row.with_edits(json_metadata=row.json_metadata | {"d": index})
        for index, rows in enumerate(rows_by_label.values())
        for row in rows
    ]
    draw_failure_rates(p_axes, indexed_rows, "p")
    handles, _ = p_axes.get_legend_handles_labels()
    labels = list(map(escape_to_one_line, rows_by_label))
    for fit in summary["thresholds"][:1]:
        p_axes.axvspan(fit["low"], fit["high"], color="0.85")
        handles.append(p_axes.axvline(fit["threshold"], color="0.4", linestyle=":"))
        labels.append(f"crossing at {fit['threshold']:.3g}")
    for text in p_axes.legend(handles, labels, fontsize="small").get_texts():
        text.set_parse_math(False)
    low, high = p_axes.get_xlim()
    if high < 100 * low:
        locator = MaxNLocator(5) if high < 4 * low else LogLocator(subs=(1, 2, 5))
        p_axes.xaxis.set_major_locator(locator)
        p_axes.xaxis.set_major_formatter(FuncFormatter(lambda p, _: f"{p:g}"))
        p_axes.xaxis.set_minor_formatter(NullFormatter())
    for axes in distance_axes:
        draw_failure_rates(axes, [row for rows in rows_by_label.values() for row in rows], "d")
    return figure
