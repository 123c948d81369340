"""Print estimates on the terminal: results, bottleneck, improvements and warnings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ftqc.report import studies, tables
from ftqc.utils.messages import escape_controls

_MAX_IMPROVEMENTS = 3
_SCREEN_LINES = 24
_HEADING_ROW_NAMES = ("reaction limit", "limited by")


def print_estimate(title: str, estimate: Mapping[str, Any], verbose: bool) -> None:
    """Print a one-screen summary of `estimate` under `title`.

    With `verbose`, every improvement is listed, and the caller prints the detail tables next.
    """
    console = Console(markup=False, highlight=False, emoji=False)
    heading = f"{title}, at p={estimate['p']:g}: least {tables.describe_objective(estimate)}"
    result_rows = [
        row for row in tables.build_result_rows(estimate) if row[0] not in _HEADING_ROW_NAMES
    ]
    bottleneck_heading = f"Limited by {tables.get_bottleneck_label(estimate)}"
    if estimate["floor_seconds"]:
        bottleneck_heading += (
            f". The reaction limit is {tables.format_duration(estimate['floor_seconds'])}"
        )
    breakdown_rows = [
        ("time", _format_savings(estimate)),
        ("qubits", _format_fractions(estimate["qubits"])),
    ]
    verbose_tip = "" if verbose else " (--verbose prints every part and every assumption)"

    def build_screen(max_improvements: int | None) -> Group:
        improvement_rows = tables.build_improvement_rows(estimate, max_improvements)
        frontier_ends = tables.describe_frontier_ends(estimate)
        return Group(
            *_build_section(heading, result_rows),
            *([Text(f"  {frontier_ends}")] if frontier_ends else []),
            *_build_section(bottleneck_heading, breakdown_rows),
            *_build_section(tables.format_improvement_title(estimate), improvement_rows),
            *_build_note_section(f"Before you quote it{verbose_tip}", estimate["warnings"]),
        )

    # Drop the smaller improvements until the warnings fit on the screen.
    improvement_count = _MAX_IMPROVEMENTS
    while (
        improvement_count > 1
        and len(console.render_lines(build_screen(improvement_count))) > _SCREEN_LINES
    ):
        improvement_count -= 1
    console.print(build_screen(None if verbose else improvement_count))
    if verbose:
        console.print()


def print_study(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print one line for each of `rows`, followed by their warnings."""
    feasible_row = next(row for row in rows if not row["no_design"])
    columns, *summaries = studies.build_summary(rows)
    lines = [("", *columns), *((str(number), *line) for number, line in enumerate(summaries, 1))]
    heading = f"The designs with the least {tables.describe_objective(feasible_row)}"
    # A single machine moves to the heading, which leaves room for the programs' names.
    if len({row["hardware"] for row in rows}) == 1:
        heading += f", on {feasible_row['hardware']}"
        lines = [(*line[:2], *line[3:]) for line in lines]
    Console(markup=False, highlight=False, emoji=False).print(
        Group(
            *_build_section(heading, lines, gap=2),
            *_build_note_section("Before you quote them", studies.build_summary_notes(rows)),
        )
    )


def _build_section(
    heading: str, rows: Iterable[Sequence[str]], gap: int = 3
) -> list[RenderableType]:
    """Return `heading` above indented `rows` with `gap` spaces between columns, or [] if empty."""
    table = Table.grid(padding=(0, gap, 0, 0))
    for row in rows:
        table.add_row(*map(escape_controls, row))
    for column in table.columns:
        column.overflow = "fold"
    if not table.rows:
        return []
    return [Text(escape_controls(heading), style="bold"), Padding.indent(table, 2)]


def _build_note_section(heading: str, notes: Iterable[str]) -> list[RenderableType]:
    return _build_section(heading, [("-", note) for note in notes], gap=1)


def _format_savings(estimate: Mapping[str, Any]) -> str:
    """Return the percentage of the run time that removing each part would save, if 1% or more."""
    fractions = tables.list_removable_fractions(estimate)
    savings = [f"{name} {fraction:.0%}" for name, fraction in fractions if fraction > 0.005]
    return f"saved without {', '.join(savings)}"


def _format_fractions(parts: Mapping[str, float]) -> str:
    """Return each of `parts` as a percentage of their sum, largest first, if it is 1% or more.

    >>> _format_fractions({"data": 30, "magic_buffers": 70, "helpers": 0.1})
    '70% magic buffers, 30% data'
    """
    total = sum(parts.values())
    fractions = sorted(((value / total, name) for name, value in parts.items()), reverse=True)
    return ", ".join(
        f"{fraction:.0%} {name.replace('_', ' ')}"
        for fraction, name in fractions
        if fraction > 0.005
    )
