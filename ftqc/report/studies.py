"""Summaries of a study of several estimates: terminal rows, notes, and the plot against p."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ftqc.report import tables
from ftqc.report.rounding import format_count
from ftqc.report.study_tables import StudyRow, list_shared_warnings
from ftqc.utils.messages import escape_to_one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AXIS_LABELS = {
    "qubit_seconds": "qubits × time to a success (qubit-seconds)",
    "physical_qubits": "fewest physical qubits",
    "runtime_seconds": "time to a success (seconds)",
}
_TEXT_LINE_INCHES = 0.18
_TEXT_WIDTH = 58
"""The number of characters in a line of the title or the legend."""
_COLOR_COUNT = 10
_MARKERS = "os^DvP<X>"
"""The marker count is coprime to `_COLOR_COUNT`, so curves of one color differ in their markers."""


def build_summary(rows: Sequence[StudyRow]) -> list[tuple[str, ...]]:
    """Return the column names, and then the cells of each of `rows`, for the terminal."""
    shows_success = any(map(tables.needs_several_runs, rows))
    columns = ["program", "machine", "p", "qubits", "run time", "d"]
    lines = [(*columns, *["time to a success"] * shows_success)]
    for row in rows:
        cells = ["no design"]
        if not row.get("no_design"):
            cells = [value for _, value, _ in tables.build_result_rows(row)[:3]]
            cells += ["{} ({})".format(*tables.format_success_cost(row))] * shows_success
            cells += ["OVER budget"] * tables.is_over_budget(row)
        lines.append((row["program"], row["hardware"], f"{row['p']:g}", *cells))
    return lines


def build_summary_notes(rows: Sequence[StudyRow]) -> list[str]:
    """Return each distinct warning of `rows`, prefixed with its row numbers unless all share it.

    The reason why a row has no design counts as a warning.
    """
    row_numbers_by_note = defaultdict(list)
    for number, row in enumerate(rows, 1):
        for note in list_shared_warnings(row):
            row_numbers_by_note[note].append(str(number))
    notes = []
    for note, row_numbers in row_numbers_by_note.items():
        if len(row_numbers) == len(rows):
            notes.append(note)
        else:
            noun = "Rows" if len(row_numbers) > 1 else "Row"
            notes.append(f"{noun} {', '.join(row_numbers)}: {note}")
    return notes


def plot_study(rows: Sequence[StudyRow]) -> Figure:
    """Plot the objective against p, over all the runs that an answer takes.

    A curve joins only designs within their budget. The legend accounts for every other row.
    """
    from ftqc.report.figures import create_figure

    figure, (axes,) = create_figure()
    curves = defaultdict(list)
    for row in rows:
        curves[row["program"], row["hardware"]].append(row)
    handles, labels = [], []
    for index, curve in enumerate(curves.values()):
        curve.sort(key=lambda row: row["p"])
        handles.append(_draw_curve(axes, curve, _get_curve_style(index)))
        labels.append(_describe_curve(curve))
    legend = figure.legend(handles, labels, fontsize="small", loc="outside lower center")
    for text in legend.get_texts():
        text.set_parse_math(False)

    rates = sorted({row["p"] for row in rows})
    axes.set(xscale="log" if rates[0] else "linear", xlabel="physical error rate p")
    axes.update_datalim([(p, 1) for p in rates], updatey=False)
    axes.autoscale_view()
    if len(rates) <= 8:
        axes.set_xticks(rates, [f"{p:g}" for p in rates])
        axes.set_xticks([], minor=True)
    feasible_rows = [row for row in rows if not row.get("no_design")]
    if any(math.isfinite(_compute_cost(row)) for row in feasible_rows):
        axes.set_yscale("log")
    else:
        axes.set_yticks([])
    axes.set_ylabel(_AXIS_LABELS[feasible_rows[0]["objective"]], fontsize="small")
    title = _describe_study(feasible_rows)
    axes.set_title(title, fontsize="small")
    axes.grid(alpha=0.3)
    line_count = sum(len(text.splitlines()) for text in (*labels, title))
    figure.set_figheight(figure.get_figheight() + _TEXT_LINE_INCHES * line_count)
    return figure


def _get_curve_style(index: int) -> dict[str, Any]:
    """Return a distinct style for each `index`. Each cycle of colors adds a dot to the dashes."""
    cycle, color_index = divmod(index, _COLOR_COUNT)
    return {
        "color": f"C{color_index}",
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": (0, (4, 1.5, *(1, 1.5) * (cycle - 1))) if cycle else "-",
    }


def _compute_cost(row: StudyRow) -> float:
    """Return the objective of `row` for one answer, or infinity if no run can succeed."""
    if row.get("no_design") or math.isinf(run_count := tables.get_expected_runs(row)):
        return math.inf
    qubit_count, seconds = row["physical_qubits"], run_count * row["runtime_seconds"]
    costs = {"physical_qubits": qubit_count, "runtime_seconds": seconds}
    return float(costs.get(row["objective"], qubit_count * seconds))


def _get_exclusion_reason(row: StudyRow) -> str | None:
    """Return why `row` is not a point of its curve, or None if it is one."""
    if row.get("no_design"):
        return "no design"
    if math.isinf(tables.get_expected_runs(row)):
        return "every run fails (not drawn)"
    return "OVER budget (hollow)" if tables.is_over_budget(row) else None


def _draw_curve(axes: Axes, rows: Sequence[StudyRow], style: dict[str, Any]) -> Any:
    """Draw `rows`, and return the line. NaN leaves a gap at each excluded row."""
    costs = [math.nan if _get_exclusion_reason(row) else _compute_cost(row) for row in rows]
    (line,) = axes.plot([row["p"] for row in rows], costs, **style)
    for row in rows:
        if _get_exclusion_reason(row) and math.isfinite(cost := _compute_cost(row)):
            axes.plot(row["p"], cost, markerfacecolor="white", **style)
    return line


def _describe_curve(rows: Sequence[StudyRow]) -> str:
    """Return the legend entry: the names, the runs per answer, and the excluded error rates."""
    lines = [escape_to_one_line(f"{rows[0]['program']} on {rows[0]['hardware']}")]
    drawn_rows = [row for row in rows if math.isfinite(_compute_cost(row))]
    if any(map(tables.needs_several_runs, drawn_rows)):
        run_counts = sorted(map(tables.get_expected_runs, drawn_rows))
        extremes = dict.fromkeys(map(format_count, (run_counts[0], run_counts[-1])))
        lines.append(f"an answer takes {' to '.join(extremes)} runs")
    excluded_rates = defaultdict(list)
    for row in rows:
        if reason := _get_exclusion_reason(row):
            excluded_rates[reason].append(f"{row['p']:g}")
    lines += [f"{reason} at p={', '.join(rates)}" for reason, rates in excluded_rates.items()]
    return _wrap_lines(lines)


def _describe_study(rows: Sequence[StudyRow]) -> str:
    """Return the title: the objective, its constraints, and the origin of the error rates."""
    objectives = dict.fromkeys(f"Least {tables.describe_objective(row)}" for row in rows)
    origins = sorted(
        {tables.describe_rate_origin(row).partition(",")[0].partition(";")[0] for row in rows}
    )
    caveat = ", in part extrapolated" * any(row["error_model"].get("beyond") for row in rows)
    return _wrap_lines([*objectives, f"Error rates: {' and '.join(origins)}{caveat}"])


def _wrap_lines(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, _TEXT_WIDTH, break_on_hyphens=False) for line in lines)
