"""The JSON file of `ftqc rate`, which stores every batch and population so that a run resumes."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ftqc.sampling.processes.locks import lock_file
from ftqc.utils.documents import Schema, validate_document
from ftqc.utils.files import StrPath, read_text, replace_file
from ftqc.utils.messages import InputError


class DirectBatch(Schema):
    """Shots that were sampled directly on one branch. `seconds` is their CPU time."""

    seed: int
    shots: int = Field(gt=0)
    errors: int = Field(ge=0)
    seconds: float = Field(ge=0)

    @model_validator(mode="after")
    def _check_error_count(self) -> Self:
        if self.errors > self.shots:
            raise ValueError(f"errors={self.errors} exceeds shots={self.shots}")
        return self


class Population(Schema):
    """One independent estimate by splitting.

    Attributes:
        seed: The seed of the descent, which may also have estimated other points.
        branch: The seed that sampled the branch, if the program has branches.
        size: The number of shots.
        moves: The number of moves per shot at the first level. Lower levels make more.
        rate: The estimated failure rate.
        least_variance: The relative variance that `rate` would have with perfect mixing.
        seconds: The CPU time.
    """

    seed: int
    branch: int | None = None
    size: int = Field(gt=0)
    moves: int = Field(ge=0)
    rate: float = Field(ge=0, le=1)
    least_variance: float = Field(ge=0)
    seconds: float = Field(ge=0)


class RateRecord(Schema):
    """All results for one failure rate. `id` is a hash of the inputs that determine the rate."""

    id: str
    settings: dict[str, Any]
    batches: tuple[DirectBatch, ...] = ()
    populations: tuple[Population, ...] = ()

    @property
    def results(self) -> tuple[DirectBatch | Population, ...]:
        return (*self.batches, *self.populations)

    def with_results(self, results: Iterable[DirectBatch | Population]) -> RateRecord:
        """Return a copy with `results` added. A repeated type and seed marks a duplicate."""
        unique_results: dict[tuple[type, int], DirectBatch | Population] = {}
        for result in (*self.results, *results):
            unique_results.setdefault((type(result), result.seed), result)
        ordered = sorted(unique_results.values(), key=lambda result: result.seed)
        return RateRecord(
            id=self.id,
            settings=self.settings,
            batches=tuple(result for result in ordered if isinstance(result, DirectBatch)),
            populations=tuple(result for result in ordered if isinstance(result, Population)),
        )


class _RateFile(Schema):
    version: Literal[1]
    records: tuple[RateRecord, ...]


def read_records(*paths: StrPath) -> dict[str, RateRecord]:
    """Return the records in the files at `paths`, merged by id. An empty file has no records."""
    merged: dict[str, RateRecord] = {}
    for path in paths:
        for record in _parse_records(read_text(path), path):
            existing = merged.get(record.id, record)
            merged[record.id] = existing.with_results(record.results)
    return merged


def _parse_records(text: str, path: StrPath) -> Sequence[RateRecord]:
    if not text.strip():
        return ()
    try:
        document = json.loads(text)
    except ValueError, RecursionError:
        document = None
    if not isinstance(document, dict) or "records" not in document:
        raise InputError(f"{path}: not a file of `ftqc rate`, which is JSON with a key `records`")
    return validate_document(_RateFile, document, path).records


def write_records(path: StrPath, records: Iterable[RateRecord]) -> None:
    """Replace the file at `path` with `records`, one per line. They must include its old ones."""
    lines = ",\n".join(record.model_dump_json(exclude_defaults=True) for record in records)
    replace_file(path, f'{{"version": 1, "records": [\n{lines}\n]}}\n')


@contextmanager
def open_records(path: StrPath) -> Iterator[dict[str, RateRecord]]:
    """Lock `path` against other runs, and yield its records. A missing file has no records."""
    resolved_path = Path(path).resolve()
    if resolved_path.exists() and not resolved_path.is_file():
        raise InputError(f"{path}: cannot be written: it is not a regular file")
    lock_path = resolved_path.with_name(f".{resolved_path.name}.lock")
    with lock_file(lock_path, path):
        try:
            yield read_records(path) if resolved_path.exists() else {}
        finally:
            lock_path.unlink(missing_ok=True)
