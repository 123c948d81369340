"""Write the rows of a study as a table: CSV, Markdown or LaTeX.

A row is an estimate's JSON document with the keys `program` and `hardware`. If its `no_design` is
set, that is the reason why the row has no figures.
"""

import csv
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from ftqc.report import tables, typesetting
from ftqc.report.tables import PARALLEL_DECODER_PREFIX
from ftqc.report.typesetting import TextTable
from ftqc.utils.files import StrPath, write_atomically
from ftqc.utils.marker import MARKER_KEY
from ftqc.utils.messages import InputError, escape_to_one_line
from ftqc.utils.overwriting import TABLE, TYPESET_TABLE, DeclaredOutput, declare_outputs

type StudyRow = Mapping[str, Any]

_HEADLINE_KEYS = ("physical_qubits", "runtime_seconds", "distance")
_GATE_COUNT_KEYS = ("t_count", "toffoli_count", "rotation_count")
_BREAKDOWN_COLUMNS = {
    "data_qubits": ("qubits", "data"),
    "factory_qubits": ("qubits", "factories"),
    "helper_qubits": ("qubits", "helpers"),
    "buffer_qubits": ("qubits", "magic_buffers"),
    "layer_seconds": ("seconds", "layers"),
    "reaction_seconds": ("seconds", "reactions"),
    "factory_seconds": ("seconds", "factories"),
    "filling_seconds": ("seconds", "filling"),
    "clifford_error": ("errors", "clifford"),
    "magic_state_error": ("errors", "magic_states"),
    "synthesis_error": ("errors", "synthesis"),
    "deviation": ("errors", "deviation"),
}
_LIMIT_COLUMNS = {
    "fixed_distance": "distance",
    "max_qubits": "max_qubits",
    "max_runtime_seconds": "max_runtime",
}
"""The column of each limit, and its key in the estimate's settings."""
CSV_COLUMNS = (
    *("program", "hardware", "p", *_HEADLINE_KEYS, "failure_probability"),
    *("data_qubits", "factory_qubits", "factories", "version"),
    *list(_BREAKDOWN_COLUMNS)[2:],
    *(f"{key}_{end}" for key in _HEADLINE_KEYS for end in ("low", "high")),
    *("budget", "objective", "expected_runs", "logical_qubits"),
    *(*_GATE_COUNT_KEYS, "t_states", "ccz_states"),
    *("warnings", "no_design", "shots", "expected_seconds", "over_budget"),
    *(*_LIMIT_COLUMNS, "search_options", MARKER_KEY),
)


def list_table_outputs(path: Path) -> list[DeclaredOutput]:
    """Return `path` with its result kind, or raise `InputError` if its suffix is unsupported."""
    if path.suffix.lower() not in _RENDERERS:
        raise InputError(f"{path}: a table's file name must end in .csv, .md or .tex")
    return [(path, TABLE if path.suffix.lower() == ".csv" else TYPESET_TABLE)]


def write_table(path: StrPath, rows: Sequence[StudyRow]) -> None:
    """Write `rows` to `path`, in the format of the path's suffix."""
    with declare_outputs(list_table_outputs(Path(path))):
        write_atomically(path, _RENDERERS[Path(path).suffix.lower()](rows))


def _render_csv(rows: Sequence[StudyRow]) -> str:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, CSV_COLUMNS, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for row in rows:
        cells = dict(row) if row.get("no_design") else {**row, **_build_derived_cells(row)}
        settings = tables.get_settings(row)
        cells |= {column: settings.get(key) for column, key in _LIMIT_COLUMNS.items()}
        cells["search_options"] = " ".join(tables.list_search_options(row))
        cells[MARKER_KEY] = ""  # a stored estimate has its own marker under this key
        writer.writerow({column: _escape_csv_cell(cell) for column, cell in cells.items()})
    return buffer.getvalue()


def _build_derived_cells(estimate: StudyRow) -> dict[str, Any]:
    """Return the CSV cells that are not top-level keys of `estimate`, or that need conversion."""
    cells = {
        column: estimate[key].get(part, 0) for column, (key, part) in _BREAKDOWN_COLUMNS.items()
    }
    for key, (low, high) in estimate["intervals"].items():
        cells |= {f"{key}_low": low, f"{key}_high": high}
    cells |= {key: estimate["logical"][key] for key in _GATE_COUNT_KEYS}
    cells["logical_qubits"] = estimate["logical"]["qubits"]
    cells["factories"] = sum(factory["count"] for factory in estimate["factories"])
    cells["over_budget"] = tables.is_over_budget(estimate)
    cells["warnings"] = " ".join(estimate.get("warnings", ()))  # older estimates have none
    return cells


def _escape_csv_cell(cell: object) -> object:
    """Escape a text `cell` to one line, with a leading `'` if a spreadsheet would evaluate it."""
    if not isinstance(cell, str):
        return cell
    text = escape_to_one_line(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _typeset_rows(
    render: Callable[[Sequence[TextTable], Sequence[str]], str], rows: Sequence[StudyRow]
) -> str:
    """Render `rows` as three tables that each fit a page: programs, results and qubits by role."""
    notes = list(dict.fromkeys(note for row in rows for note in _list_notes(row)))
    program_lines = dict.fromkeys(
        _build_program_line(row) for row in rows if not row.get("no_design")
    )
    shows_success = any(map(tables.needs_several_runs, rows))
    result_lines: list[Sequence[str]] = []
    qubit_lines: list[Sequence[str]] = []
    for heading, group in groupby(rows, key=lambda row: f"{row['program']} on {row['hardware']}"):
        group_rows = list(group)
        result_lines.append([heading])
        result_lines += [
            line for row in group_rows for line in _iter_result_lines(row, notes, shows_success)
        ]
        if feasible_rows := [row for row in group_rows if not row.get("no_design")]:
            qubit_lines += [[heading], *map(_build_qubit_line, feasible_rows)]
    time_columns = ("Run time", *["To a success"] * shows_success)
    text_tables = [
        TextTable(
            ("Program", "Qubits", "T", "Toffoli", "Rotations", "Budget"), list(program_lines)
        ),
        TextTable(("p", "Physical qubits", *time_columns, "d", "Failure", "Notes"), result_lines),
        TextTable(("p", "Data", "Helpers", "Factories", "Buffers", "All qubits"), qubit_lines),
    ]
    return render([table for table in text_tables if table.rows], notes)


def _build_program_line(row: StudyRow) -> tuple[str, ...]:
    counts = (f"{row['logical'][key]:,}" for key in ("qubits", *_GATE_COUNT_KEYS))
    return row["program"], *counts, f"{row['budget']:.3g}"


def _iter_result_lines(
    row: StudyRow, notes: list[str], shows_success: bool
) -> Iterator[Sequence[str]]:
    """Yield the figures of `row`, and below them their intervals and the number of runs."""
    note_numbers = ", ".join(
        str(number) for number, note in enumerate(notes, 1) if note in _list_notes(row)
    )
    if row.get("no_design"):
        yield f"{row['p']:g}", "no design", *[""] * (3 + shows_success), note_numbers
        return
    qubits, time, distance, failure = (
        (value, remark.removeprefix("95%: "))
        for _, value, remark in tables.build_result_rows(row)[:4]
    )
    columns = [
        (f"{row['p']:g}", "95%" * bool(row["intervals"])),
        qubits,
        time,
        *[tables.format_success_cost(row)] * shows_success,
        distance,
        (failure[0], "OVER budget" * tables.is_over_budget(row)),
        (note_numbers, ""),
    ]
    yield from filter(any, zip(*columns, strict=True))


def _build_qubit_line(row: StudyRow) -> Sequence[str]:
    parts = [row["qubits"].get(key, 0) for key in ("data", "helpers", "factories", "magic_buffers")]
    return f"{row['p']:g}", *(f"{qubits:,}" for qubits in (*parts, row["physical_qubits"]))


def _list_notes(row: StudyRow) -> list[str]:
    """Return the notes that `row` cites: its objective or constraints, and then its warnings."""
    notes = list_shared_warnings(row)
    if not row.get("no_design"):
        notes.insert(0, f"The design has the least {tables.describe_objective(row)}.")
    elif constraints := tables.list_constraints(row):
        notes.insert(0, f"A design was requested {', '.join(constraints)}.")
    return notes


def list_shared_warnings(row: StudyRow) -> list[str]:
    """Return the warnings of `row`, or the reason why it has no design.

    The decoder's core count differs in every row, so it is removed and rows can cite one note.
    """
    if row.get("no_design"):
        return [f"No design: {row['no_design']}."]
    warnings = [
        f"{PARALLEL_DECODER_PREFIX}." if warning.startswith(PARALLEL_DECODER_PREFIX) else warning
        for warning in row["warnings"]
    ]
    if row["shots"] > 1:
        warnings.insert(
            0,
            f"An answer takes {row['shots']:.3g} good shots on average, and their "
            "retries. Compare the TIME TO A SUCCESS, not the run time.",
        )
    return warnings


_RENDERERS: dict[str, Callable[[Sequence[StudyRow]], str]] = {
    ".csv": _render_csv,
    ".md": lambda rows: _typeset_rows(typesetting.render_markdown, rows),
    ".tex": lambda rows: _typeset_rows(typesetting.render_latex, rows),
}
