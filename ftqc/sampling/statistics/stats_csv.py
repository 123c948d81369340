"""Parse and format sinter's CSV files, including copies that a spreadsheet has saved."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import sinter

from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, log_warning

_COLUMNS = [name.strip() for name in sinter.CSV_HEADER.split(",")]
_PREAMBLE_PATTERN = re.compile(r'(?:(?:"?sep=."?|[ \t,;]*+)\n)*+')
_LINE_PATTERN = re.compile(r".*\n|.+")
_TRUNCATED_ROW_PATTERN = re.compile(r" *(\d+(,.*)?)?")
"""The start of one of sinter's rows, with no line break after it."""


@dataclass
class StatsTable:
    """The content of a statistics file.

    Attributes:
        rows: The statistics, one entry per row.
        user_columns: The names of the columns that a user added.
        user_cells: Each row's cells in `user_columns`.
        is_appendable: Whether sinter can read the text unchanged, and a row can be appended to it.
    """

    rows: list[sinter.TaskStats] = field(default_factory=list)
    user_columns: list[str] = field(default_factory=list)
    user_cells: list[list[str]] = field(default_factory=list)
    is_appendable: bool = False

    def format_row(self, row: sinter.TaskStats, cells: Sequence[str] = ()) -> str:
        """Return the CSV line of `row`, followed by the user's `cells` or by empty cells."""
        return _append_cells(row.to_csv_line(), cells or [""] * len(self.user_columns))

    def to_csv(self) -> str:
        """Return the table in sinter's format, with the user's columns last."""
        cells = self.user_cells or [[]] * len(self.rows)
        header = _append_cells(sinter.CSV_HEADER, self.user_columns)
        return header + "".join(map(self.format_row, self.rows, cells, strict=True))


def _append_cells(line: str, cells: Sequence[str]) -> str:
    """Return the CSV `line` with `cells` and a line break appended."""
    if not cells:
        return f"{line}\n"
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["", *cells])
    return line + text.getvalue()


def parse_stats_table(text: str, path: StrPath) -> StatsTable:
    """Parse `text`, the content of the file at `path`.

    A last line that a crash truncated is skipped with a warning. Other damage raises `InputError`.
    """
    if sinter.CSV_HEADER.startswith(text) or text.isspace():
        return StatsTable()
    preamble = _PREAMBLE_PATTERN.match(text)
    assert preamble is not None
    preamble_line_count, header_start = preamble[0].count("\n"), preamble.end()
    header_line = text[header_start : header_start + csv.field_size_limit()].partition("\n")[0]
    delimiter, header = _parse_header(header_line, f"{path}, line {preamble_line_count + 1}")
    lines = _LINE_PATTERN.findall(text, header_start)
    names = [name.strip().lower() for name in header]
    column_indices = {name: names.index(name) for name in _COLUMNS if name in names}
    user_indices = [column for column in range(len(names)) if column not in column_indices.values()]
    table = StatsTable(user_columns=[header[column] for column in user_indices])
    table.is_appendable = text.endswith("\n") and text.startswith(
        StatsTable([], table.user_columns).to_csv()
    )
    reader = csv.reader(lines[1:], delimiter=delimiter, strict=True)
    first_row_by_id: dict[str, sinter.TaskStats] = {}
    while (line_index := reader.line_num + 1) < len(lines):
        line = lines[line_index]
        line_number = preamble_line_count + line_index + 1
        try:
            cells = next(reader)
            if cells == header or not "".join(cells).strip():
                table.is_appendable &= not cells
                continue
            if not max(column_indices.values()) < len(cells) <= len(header):
                error_type = csv.Error if len(cells) < len(header) else ValueError
                raise error_type(f"{len(cells)} fields where the header has {len(header)}")
            expects_counts = not table.rows or table.rows[-1].custom_counts
            if line.endswith(",") and names[len(cells) - 1] == "custom_counts" and expects_counts:
                raise csv.Error("custom_counts is truncated")
            cells += [""] * (len(header) - len(cells))
            row = _parse_row(
                {name: cells[column].strip() for name, column in column_indices.items()}, delimiter
            )
        except (csv.Error, ValueError, RecursionError) as error:
            # Truncation between two doubled quotes leaves valid CSV that ends in invalid JSON.
            is_truncated_json = isinstance(error, json.JSONDecodeError) and error.doc == cells[-1]
            is_incomplete = is_truncated_json or isinstance(error, csv.Error)
            if not (is_incomplete and _TRUNCATED_ROW_PATTERN.fullmatch(line)):
                prefix = "a cell is not JSON: " if isinstance(error, json.JSONDecodeError) else ""
                cause = f"not a row of statistics: {prefix}{error}"
                raise InputError(f"{path}, line {line_number}: {cause}") from None
            log_warning(f"{path}: line {line_number} is truncated, and is skipped")
            continue
        first_row = first_row_by_id.setdefault(row.strong_id, row)
        if (first_row.decoder, first_row.json_metadata) != (row.decoder, row.json_metadata):
            raise InputError(
                f"{path}, line {line_number}: an earlier row has this strong_id, "
                "with a different decoder or json_metadata"
            )
        table.rows.append(row)
        table.user_cells.append([cells[column] for column in user_indices])
    return table


def _parse_header(line: str, location: str) -> tuple[str, list[str]]:
    """Return the delimiter and the column names of the header `line`."""
    sniffer = csv.Sniffer()
    # Select by frequency alone: a user's column name may contain a comma or a quotation mark.
    sniffer.preferred = []
    with suppress(csv.Error):
        delimiter = sniffer.sniff(re.sub("[\"']", "", line), delimiters=",;\t|").delimiter
        header = next(csv.reader([line], delimiter=delimiter))
        name_counts = Counter(name.strip().lower() for name in header)
        if all(name_counts[name] == 1 for name in _COLUMNS[:-1]) and name_counts[_COLUMNS[-1]] < 2:
            return delimiter, header
    raise InputError(f"{location}: not a sinter CSV, whose columns are {', '.join(_COLUMNS)}")


def _parse_row(cells: dict[str, str], delimiter: str) -> sinter.TaskStats:
    """Convert `cells`, keyed by column name, to statistics. Raise `ValueError` if invalid."""
    shots, errors, discards = (_parse_count(name, cells[name], delimiter) for name in _COLUMNS[:3])
    seconds = cells["seconds"]
    seconds = seconds.replace(",", "" if "." in seconds else ".")
    counts = json.loads(cells.get("custom_counts", "").replace("\xa0", " ") or "{}")
    if not isinstance(counts, dict) or any(type(count) is not int for count in counts.values()):
        raise ValueError("custom_counts must map names to integers")
    if errors + discards > shots:
        raise ValueError(f"errors={errors} plus discards={discards} exceeds shots={shots}")
    if not float(seconds) >= 0:
        raise ValueError(f"seconds must be at least 0, got {seconds!r}")
    if not (cells["strong_id"] and cells["decoder"]):
        raise ValueError("strong_id and decoder must not be empty")
    return sinter.TaskStats(
        strong_id=cells["strong_id"],
        decoder=cells["decoder"],
        json_metadata=json.loads(cells["json_metadata"]),
        shots=shots,
        errors=errors,
        discards=discards,
        seconds=float(seconds),
        custom_counts=Counter(counts),
    )


def _parse_count(name: str, cell: str, delimiter: str) -> int:
    """Parse `cell` of the column `name` as an integer, which may have thousands separators.

    `1.000` is rejected because it may be one or a thousand, and `1.02E+11` because it lost digits.

    >>> [_parse_count("shots", cell, ",") for cell in ("1024", "1,024", "1 024", "1024.00")]
    [1024, 1024, 1024, 1024]
    """
    separators = " '\xa0\u202f" + "," * (delimiter == ",")
    match = re.fullmatch(rf"\+?(\d+|\d{{1,3}}(?:[{separators}]\d{{3}})+)(?:[.,]00?)?", cell)
    if not match:
        raise ValueError(f"{name} is {cell!r}: save it as an integer, with every digit")
    return int(re.sub(r"\D", "", match[1]))
