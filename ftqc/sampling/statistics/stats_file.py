"""Read, replace and append to sinter's CSV files, so that no shot is lost or counted twice."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import sinter

from ftqc.sampling.processes.locks import lock_file
from ftqc.sampling.statistics.stats_csv import StatsTable, parse_stats_table
from ftqc.utils.files import StrPath, read_text, replace_file
from ftqc.utils.messages import InputError
from ftqc.utils.overwriting import (
    SAMPLES,
    TOTALS,
    declare_outputs,
    get_declared_paths,
    is_same_file,
)

PACKAGES_PREFIX, RUN_PREFIX, MERGED_MARKER = "packages ", "run ", "merged"
"""The start of each kind of marker in `ftqc.sampling.statistics.merging`."""
_NOT_REPLACED_ADVICE = "so it is kept: name another output, or move it away"


def read_stats(*paths: StrPath) -> list[sinter.TaskStats]:
    """Return the statistics in the files at `paths`, summed by task."""
    return sum_by_task(
        row for path in paths for row in parse_stats_table(read_text(path), path).rows
    )


def write_stats(path: StrPath, stats: Iterable[sinter.TaskStats]) -> None:
    """Replace the file at `path` with `stats`.

    Raise `InputError` if a run is appending to the file, or if any of its shots would be lost.
    """
    rows = list(stats)
    is_totals = any(
        is_same_file(Path(path), totals_path) for totals_path in get_declared_paths(TOTALS)
    )
    retained_rows = _read_resumed_stats() if is_totals and get_declared_paths(SAMPLES) else rows
    with declare_outputs([(Path(path), SAMPLES)]), ExitStack() as stack:
        if Path(path).is_file():
            stack.enter_context(lock_file(path))
            _check_replaceable(path, retained_rows, {row.strong_id for row in rows})
        replace_file(path, StatsTable(rows).to_csv())


def check_totals_replaceable(task_ids: Collection[str]) -> None:
    """Raise `InputError` if `write_stats` would reject a declared totals file for `task_ids`.

    Call this before sampling the tasks with these strong ids, so that the run fails early.
    """
    for path in get_declared_paths(TOTALS):
        if path.is_file():
            _check_replaceable(path, _read_resumed_stats(), task_ids)


def read_replaceable_stats(path: StrPath) -> list[sinter.TaskStats]:
    """Return the statistics at `path`. Raise `InputError` if replacing it loses a user's column."""
    table = parse_stats_table(read_text(path), path)
    if table.user_columns:
        raise InputError(
            f"{path}: it has the user-added column {table.user_columns[0]!r}, "
            f"{_NOT_REPLACED_ADVICE}"
        )
    return sum_by_task(table.rows)


def _read_resumed_stats() -> list[sinter.TaskStats]:
    """Return the statistics in the sample files that the current command has declared."""
    return read_stats(*filter(Path.is_file, get_declared_paths(SAMPLES)))


def _check_replaceable(
    path: StrPath, retained_rows: list[sinter.TaskStats], task_ids: Collection[str]
) -> None:
    """Raise `InputError` if replacing the file at `path` would lose shots.

    Each of its rows must be included in `retained_rows`, or be an earlier result for one of
    `task_ids` that was sampled without a file to resume.
    """
    retained_by_task = {row.strong_id: row for row in sum_by_task(retained_rows)}
    for old in read_replaceable_stats(path):
        markers = old.custom_counts
        new = retained_by_task.get(old.strong_id)
        is_merge = new is not None and MERGED_MARKER in new.custom_counts
        if run_counts := Counter(
            {key: count for key, count in markers.items() if key.startswith(RUN_PREFIX)}
        ):
            is_safe = new is not None and run_counts <= new.custom_counts
        elif MERGED_MARKER in markers:
            has_grown = new is not None and old.shots <= new.shots and old.errors <= new.errors
            is_safe = is_merge and has_grown
        elif any(key.startswith(PACKAGES_PREFIX) for key in markers):
            is_safe = old.strong_id in task_ids and not is_merge
        else:
            is_safe = new is not None and (old.shots, old.errors) == (new.shots, new.errors)
        if not is_safe:
            raise InputError(
                f"{path}: it holds shots that are not part of this job, {_NOT_REPLACED_ADVICE}"
            )


def sum_by_task(rows: Iterable[sinter.TaskStats]) -> list[sinter.TaskStats]:
    """Return the sum of `rows` for each strong id."""
    totals: dict[str, sinter.TaskStats] = {}
    for row in rows:
        task_id = row.strong_id
        try:
            totals[task_id] = totals[task_id] + row if task_id in totals else row
        except ValueError:
            raise InputError(
                f"rows with the strong_id {task_id} differ in their settings"
            ) from None
    return list(totals.values())


class StatsLog:
    """A locked CSV file to which this process appends complete rows."""

    def __init__(self, path: StrPath, file: BinaryIO, table: StatsTable) -> None:
        self._path, self._file, self._table = path, file, table

    def append(self, row: sinter.TaskStats) -> None:
        """Write `row` and sync it to disk. If that fails, restore the file's previous size."""
        previous_size = self._file.seek(0, os.SEEK_END)
        unwritten = self._table.format_row(row).encode()
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            with suppress(OSError):  # If this fails too, the next run skips the partial row.
                self._file.truncate(previous_size)
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None


@contextmanager
def open_stats_log(path: StrPath) -> Iterator[tuple[list[sinter.TaskStats], StatsLog]]:
    """Lock the CSV at `path`, and yield its statistics and a `StatsLog` to append to.

    A file that is not in sinter's exact format is first rewritten in that format.
    """
    with lock_file(path) as file:
        text = read_text(path)
        table = parse_stats_table(text, path)
        if table.is_appendable and Path(path).read_bytes() == text.encode():
            yield sum_by_task(table.rows), StatsLog(path, file, table)
            return
        replace_file(path, table.to_csv())
    with open_stats_log(path) as stats_and_log:
        yield stats_and_log
