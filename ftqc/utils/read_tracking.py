"""Record the files that a job reads, so that the workflow can tell when its result is stale."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ftqc.utils.overwriting import is_declared_output

type Fingerprint = list[str] | None
"""A file's real path and the SHA-256 of its content, or None if it is missing or unreadable."""

_recorded_reads: ContextVar[dict[str, Fingerprint] | None] = ContextVar("reads", default=None)


@contextmanager
def record_reads() -> Iterator[dict[str, Fingerprint]]:
    """Yield a dict that collects the fingerprint of each file read or probed within the block."""
    reads: dict[str, Fingerprint] = {}
    token = _recorded_reads.set(reads)
    try:
        yield reads
    finally:
        _recorded_reads.reset(token)


def is_recording() -> bool:
    """Return whether a `record_reads` block is active."""
    return _recorded_reads.get() is not None


def record_read(path: Path, content: bytes | None = None) -> None:
    """Record a read of `path`, if recording is active. Without `content`, hash the file itself."""
    reads = _recorded_reads.get()
    if reads is None:
        return
    name = str(make_project_relative(path))
    # An output that the job resumes is not one of its dependencies.
    if name in reads or is_declared_output(path):
        return
    if content is None:
        reads[name] = None  # so that hashing the file does not count as reading it again
        reads[name] = compute_fingerprint(path)
    else:
        reads[name] = [_resolve_real_path(path), hashlib.sha256(content).hexdigest()]


def probe_file(path: Path) -> bool:
    """Return whether `path` is a file. Record it if missing, as creating it may change results."""
    if os.path.isfile(path):
        return True
    record_read(path)
    return False


def compute_fingerprint(path: Path) -> Fingerprint:
    """Return the current `Fingerprint` of `path`."""
    if not os.path.isfile(path):
        return None
    try:
        with path.open("rb") as file:
            return [_resolve_real_path(path), hashlib.file_digest(file, "sha256").hexdigest()]
    except OSError:
        return None


def format_job_record(settings_hash: str, reads: dict[str, Fingerprint]) -> str:
    """Return the JSON record of a finished job, with its `settings_hash` and its `reads`."""
    return json.dumps({"version": 1, "settings": settings_hash, "files": reads}, indent=2) + "\n"


def read_job_record(path: Path) -> tuple[str | None, dict[str, Fingerprint]]:
    """Return the settings hash and the reads in the job record at `path`.

    A missing or damaged record gives `(None, {})`, which matches no settings.
    """
    try:
        record = json.loads(path.read_bytes())
        return record["settings"], dict(record["files"])
    except OSError, ValueError, LookupError, TypeError:
        return None, {}


def make_project_relative(path: Path) -> Path:
    """Return `path` relative to the working directory if inside it, so that a project can move."""
    working_directory = Path.cwd()
    return path.relative_to(working_directory) if path.is_relative_to(working_directory) else path


def _resolve_real_path(path: Path) -> str:
    """Return `path` with symbolic links resolved, relative to the project if inside it.

    A program imports modules from the directory of its real file, so equal content at another real
    path may give another result.
    """
    return str(make_project_relative(Path(os.path.realpath(path))))
