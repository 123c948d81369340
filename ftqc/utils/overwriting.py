"""Overwrite protection: an output replaces only an earlier result of its kind, never an input.

A job declares its outputs with `declare_outputs`, which checks them before any work starts. From
then on, `ftqc.utils.files` rejects them as inputs. An undeclared output is checked when it is
written, against the kind of its new content. The outputs of one `declare_outputs` block are
replaced together or not at all, except those that are resumable.

A result is identified by its marker (`ftqc.utils.marker`), or by its format if it has no marker
(`ftqc.utils.unmarked_formats`).
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from ftqc.utils import marker, unmarked_formats
from ftqc.utils.messages import InputError
from ftqc.utils.transactions import Transaction

_MAX_INSPECTED_BYTES = 2**24


@dataclass(frozen=True)
class ResultKind:
    """A kind of result file.

    Attributes:
        description: The name of the kind in error messages.
        matches_unmarked: Returns whether an unmarked file that starts with the given bytes is of
            this kind.
        tag: The name of the kind in a marker, or None if the kind is written without one.
        is_read_back: Whether the job reads the old file, to resume it or to check it further.
        is_resumable: Whether the file holds the progress of a long job. It is then replaced
            immediately, and is not rolled back if another output fails.
    """

    description: str
    matches_unmarked: Callable[[bytes], bool]
    tag: str | None = None
    is_read_back: bool = False
    is_resumable: bool = False


ESTIMATE = ResultKind("an estimate", unmarked_formats.is_estimate, tag="estimate")
CALIBRATION = ResultKind("a calibration", unmarked_formats.is_calibration, is_resumable=True)
CURVES = ResultKind(
    "a file of cultivation curves", unmarked_formats.is_curves, is_read_back=True, is_resumable=True
)
FITS = ResultKind(
    "a file of fits", unmarked_formats.make_key_matcher("fits", "provenance"), tag="fits"
)
CODE_FITS = ResultKind("a file of fits", unmarked_formats.is_code_fits, tag="code-fits")
REPORT = ResultKind("a report", unmarked_formats.is_report, tag="report")
CIRQ_CIRCUIT = ResultKind("a circuit", unmarked_formats.is_cirq_circuit, tag="cirq-circuit")
STIM_CIRCUIT = ResultKind("a circuit", unmarked_formats.is_stim_circuit, tag="stim-circuit")
CODE_CIRCUIT = ResultKind("a code's circuit", unmarked_formats.is_code_circuit, tag="code-circuit")
PLOT = ResultKind("a plot", unmarked_formats.is_plot, tag="plot")
SKIPPED_JOBS = ResultKind("a list of skipped jobs", unmarked_formats.make_key_matcher("refusals"))
RATES = ResultKind(
    "a file of failure rates", unmarked_formats.make_key_matcher("points", "provenance")
)
TABLE = ResultKind("a table of estimates", unmarked_formats.is_table, tag="csv-table")
TYPESET_TABLE = ResultKind("a table of estimates", lambda _: False, tag="table")
_DETECTABLE_KINDS = (
    ESTIMATE,
    CALIBRATION,
    FITS,
    CODE_FITS,
    REPORT,
    TABLE,
    CIRQ_CIRCUIT,
    STIM_CIRCUIT,
    PLOT,
)

# Shots are not reproducible, so `ftqc.sampling.statistics.stats_file` checks these row by row.
SAMPLES = ResultKind("statistics", lambda _: True, is_read_back=True, is_resumable=True)
TOTALS = ResultKind("totals", lambda _: True, is_read_back=True)

DECODING_FILE, MODEL_FILE = "decoding.json", "circuit.stim"
"""The files of an export without which results from a chip cannot be decoded."""

# `ftqc.export.output_directory` checks these against the new export.
EXPORTED = ResultKind("an export", lambda _: True)
DECODING = ResultKind("an export", lambda _: True, is_read_back=True)
EXPORT_FILES = {
    DECODING_FILE: DECODING,
    "circuit.json": EXPORTED,
    "circuit.pb": EXPORTED,
    MODEL_FILE: DECODING,
    "layout.svg": EXPORTED,
    "crumble.html": EXPORTED,
}

type DeclaredOutput = tuple[Path, ResultKind]
_declared_outputs: ContextVar[tuple[DeclaredOutput, ...]] = ContextVar("outputs", default=())

type _OutputGroup = tuple[list[Path], Transaction]
"""The staged outputs of one `declare_outputs` block, and their transaction."""
_output_groups: ContextVar[tuple[_OutputGroup, ...]] = ContextVar("output_groups", default=())


def list_export_outputs(directory: Path) -> list[DeclaredOutput]:
    """Return the path and the kind of each file of an export in `directory`."""
    return [(directory / name, kind) for name, kind in EXPORT_FILES.items()]


def is_same_file(first: Path, second: Path) -> bool:
    """Return whether `first` and `second` name one file, existing or not, through any links."""
    try:
        return first.samefile(second)
    except OSError, ValueError:
        first_real_path = os.path.normcase(os.path.realpath(first))
        second_real_path = os.path.normcase(os.path.realpath(second))
        return first_real_path == second_real_path


@contextmanager
def declare_outputs(
    outputs: Iterable[DeclaredOutput], inputs: Sequence[Path] = ()
) -> Iterator[None]:
    """Check `outputs`, and protect them from being read as inputs within the block.

    An output that cannot be written, is one of `inputs`, or would lose data raises `InputError`.
    Writes to `outputs` are staged, and committed when the last is written or the block ends. An
    exception before that leaves them all unchanged. Resumable outputs are not staged.
    """
    checked_outputs: list[DeclaredOutput] = []
    for path, kind in outputs:
        if not _check_regular_file(path):
            continue
        if any(is_same_file(path, other) for other, _ in checked_outputs):
            raise InputError(f"{path}: named twice; each output needs a file of its own")
        check_output(path, kind, inputs)
        checked_outputs.append((path, kind))
    staged_paths = [path for path, kind in checked_outputs if not kind.is_resumable]
    with (
        Transaction() as transaction,
        _declared_outputs.set((*_declared_outputs.get(), *checked_outputs)),
        _output_groups.set((*_output_groups.get(), (staged_paths, transaction))),
    ):
        yield


def write_output(path: Path, content: bytes) -> None:
    """Replace `path` with `content`: together with its group if it has one, otherwise at once."""
    with _join_transaction(path) as transaction:
        transaction.stage(path, content)


def move_output(path: Path, destination: Path) -> None:
    """Rename `path` to `destination`, and back again if the group of `path` is rolled back."""
    with _join_transaction(path) as transaction:
        transaction.move(path, destination)


@contextmanager
def _join_transaction(path: Path) -> Iterator[Transaction]:
    """Yield the transaction of the outermost group that contains `path`, or else a new one."""
    for paths, transaction in _output_groups.get():
        if any(is_same_file(path, output) for output in paths):
            yield transaction
            # Commit before the command prints, so that a closed stdout discards no result.
            if all(map(transaction.is_staged, paths)):
                transaction.commit()
            return
    with Transaction() as transaction:
        yield transaction


def get_declared_paths(kind: ResultKind) -> list[Path]:
    """Return the paths of the declared outputs that are of `kind`."""
    return [path for path, output_kind in _declared_outputs.get() if output_kind is kind]


def is_declared_output(path: Path) -> bool:
    """Return whether `path` is a declared output of the current job."""
    return any(is_same_file(path, output) for output, _ in _declared_outputs.get())


def check_not_output(path: Path) -> None:
    """Raise `InputError` if the input `path` is a declared output that is not read back."""
    for output, kind in _declared_outputs.get():
        if not kind.is_read_back and is_same_file(path, output):
            raise _make_input_conflict_error(output, path)


def prepare_write(path: Path, content: bytes) -> bytes:
    """Check that `content` may replace `path`, and return it with its marker, if any.

    The kind is that of the declared output, or else is detected from `content`. Only a kind with a
    tag has a marker.
    """
    for output, kind in _declared_outputs.get():
        if is_same_file(path, output):
            check_output(path, kind)
            return marker.add_marker(content, kind.tag) if kind.tag else content
    new_prefix = content[:_MAX_INSPECTED_BYTES]
    for kind in _DETECTABLE_KINDS:
        if kind.matches_unmarked(new_prefix):
            check_output(path, kind)
            return marker.add_marker(content, kind.tag) if kind.tag else content

    def has_same_format(old_prefix: bytes) -> bool:
        keys = unmarked_formats.parse_json_keys(new_prefix)
        return old_prefix == new_prefix or (
            "version" in keys and keys == unmarked_formats.parse_json_keys(old_prefix)
        )

    check_output(path, ResultKind("a result of this kind", has_same_format))
    return content


def _make_input_conflict_error(output: Path, source: Path) -> InputError:
    alias = "" if source == output else f" ({source})"
    return InputError(f"{output}: it is also an input{alias}, and is kept: name another output")


def _check_regular_file(path: Path) -> bool:
    """Return whether `path` is or will be a regular file, as opposed to a device or a pipe.

    Raise `InputError` if no file can be written at `path`.
    """
    try:
        existing_path = next(entry for entry in (path, *path.resolve().parents) if entry.exists())
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {error.args[-1]}") from None
    if existing_path == path and existing_path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a directory")
    if existing_path != path and not existing_path.is_dir():
        raise InputError(f"{path}: cannot be written: {existing_path} is not a directory")
    if not os.access(existing_path, os.W_OK):
        raise InputError(f"{path}: cannot be written: Permission denied")
    return existing_path != path or existing_path.is_file()


def check_output(path: Path, kind: ResultKind, inputs: Sequence[Path] = ()) -> None:
    """Raise `InputError` if `path` is one of `inputs`, or holds anything but a result of `kind`."""
    if not path.is_file():
        return
    for source in (source for source in inputs if is_same_file(path, source)):
        raise _make_input_conflict_error(path, source)
    real_path = path.resolve()
    is_in_export = real_path.name in EXPORT_FILES and real_path.with_name(DECODING_FILE).exists()
    if is_in_export and kind not in (EXPORTED, DECODING):
        raise InputError(f"{path}: it is part of an export, and is kept: name another output")
    try:
        reason = _find_protection_reason(path, kind)
    except OSError as error:
        raise InputError(f"{path}: it exists and cannot be read: {error.strerror}") from None
    if reason:
        raise InputError(f"{path}: {reason}, so it is kept: name another output, or remove it")


def _find_protection_reason(path: Path, kind: ResultKind) -> str | None:
    """Return why a result of `kind` must not replace the file at `path`, or None if it may."""
    wrong_kind_reason = f"it exists and is not {kind.description} that ftqc wrote"
    with path.open("rb") as file:
        prefix = file.read(_MAX_INSPECTED_BYTES)
        file.seek(max(0, path.stat().st_size - _MAX_INSPECTED_BYTES))
        tag = marker.find_marker_tag(file.read()) if kind.tag else None
    if tag is None:
        is_replaceable = not prefix.strip() or kind.matches_unmarked(prefix)
        return None if is_replaceable else f"{wrong_kind_reason}, or it was changed since"
    if tag != kind.tag:
        return wrong_kind_reason
    return None if marker.is_unchanged(path.read_bytes()) else "it was changed since ftqc wrote it"
