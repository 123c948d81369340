"""Record where a row's shots came from, and merge files without counting a shot twice.

A marker is a key of `custom_counts` whose value is a shot count. Markers are summed with their
rows. They are not part of the strong id, so a file can still be resumed after a package upgrade.
"""

import secrets
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import sinter

from ftqc.decoding.registry import list_optional_distributions
from ftqc.sampling.statistics.stats_file import (
    MERGED_MARKER,
    PACKAGES_PREFIX,
    RUN_PREFIX,
    read_stats,
    sum_by_task,
)
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError
from ftqc.utils.provenance import build_provenance, get_package_versions, hash_json


def build_packages_marker(decoders: Iterable[str]) -> str:
    """Return the marker that lists the package versions used to sample with `decoders`."""
    versions = get_package_versions(*list_optional_distributions(decoders))
    return PACKAGES_PREFIX + " ".join(f"{name}={version}" for name, version in versions.items())


def create_run_marker() -> str:
    """Return a random marker that identifies one run."""
    return RUN_PREFIX + secrets.token_hex(8)


def add_markers(row: sinter.TaskStats, markers: Iterable[str]) -> sinter.TaskStats:
    """Return a copy of `row` in which each of `markers` counts all of its shots."""
    counts = row.custom_counts + Counter(dict.fromkeys(markers, row.shots))
    return row.with_edits(custom_counts=counts)


def build_stats_provenance(stats: Sequence[sinter.TaskStats], **settings: Any) -> dict[str, Any]:
    """Return the `provenance` of a result computed from `stats`, with the sampling packages."""
    counts = sum((row.custom_counts for row in stats), Counter[str]())
    sampled_with = [
        {"shots": shots, "packages": dict(pair.split("=", 1) for pair in marker.split()[1:])}
        for marker, shots in sorted(counts.items())
        if marker.startswith(PACKAGES_PREFIX)
    ]
    input_hash = hash_json(sorted(row.strong_id for row in stats))
    return build_provenance(input_hash, **settings) | {"sampled_with": sampled_with}


def merge_stats_files(paths: Sequence[StrPath]) -> list[sinter.TaskStats]:
    """Sum the rows of `paths` by task. Raise `InputError` if two files may share shots."""
    rows = []
    paths_by_task: dict[str, dict[str, StrPath]] = {}
    for path in paths:
        for row in read_stats(path):
            path_by_run = paths_by_task.setdefault(row.strong_id, {})
            runs = [marker for marker in row.custom_counts if marker.startswith(RUN_PREFIX)]
            if MERGED_MARKER in row.custom_counts:
                runs.append(MERGED_MARKER)
            # For a row without markers, only an exact copy can be detected.
            runs = runs or [row.to_csv_line()]
            if path_by_run and (MERGED_MARKER in runs or MERGED_MARKER in path_by_run):
                raise InputError(
                    f"{path} and {next(iter(path_by_run.values()))} share a task, and one is "
                    "itself merged, so it may hold the other's shots: merge the original files"
                )
            for run in path_by_run.keys() & runs:
                raise InputError(
                    f"{path} and {path_by_run[run]} hold the same shots: give one of them"
                )
            path_by_run.update(dict.fromkeys(runs, path))
            rows.append(row)
    return [add_markers(_remove_run_markers(row), [MERGED_MARKER]) for row in sum_by_task(rows)]


def _remove_run_markers(row: sinter.TaskStats) -> sinter.TaskStats:
    """Return `row` without run or merge markers. Thousands would exceed the CSV field limit."""
    counts = row.custom_counts.items()
    remaining_counts = {
        key: count
        for key, count in counts
        if not key.startswith(RUN_PREFIX) and key != MERGED_MARKER
    }
    return row.with_edits(custom_counts=Counter(remaining_counts))
