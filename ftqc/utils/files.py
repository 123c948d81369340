"""Read users' files, write results, and locate the bundled data. All packages do so here."""

import gzip
import io
import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

from ftqc.utils.messages import InputError, describe_unknown_name
from ftqc.utils.overwriting import check_not_output, prepare_write, write_output
from ftqc.utils.read_tracking import record_read
from ftqc.utils.transactions import report_write_errors

type StrPath = str | os.PathLike[str]

MAX_FILE_BYTES = 100_000_000
"""The maximum size of an input file. Decoding it may take nine times as much memory."""

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def get_bundled_path(*parts: str) -> Path:
    """Return the path of a bundled file, in a checkout or in an installed package.

    `parts` are joined to a relative path: `Snakefile`, `data/...` or `workflows/...`.
    """
    package_directory = Path(__file__).resolve().parents[1]
    is_checkout = (package_directory.parent / "pyproject.toml").is_file() and not (
        package_directory / "_bundled"
    ).is_dir()
    return (package_directory.parent if is_checkout else package_directory / "_bundled").joinpath(
        *parts
    )


def resolve_example_path(name: str) -> str:
    """Return the path `name`, with an `example:` prefix resolved to the bundled `data/`."""
    prefix, _, example_spec = name.partition(":")
    if prefix != "example" or not example_spec:
        return name
    data_directory, file_name = get_bundled_path("data"), example_spec.partition(":")[0]
    if not (data_directory / file_name).is_file():
        names = [
            path.relative_to(data_directory).as_posix()
            for kind in ("programs", "workloads", "codes")
            for path in data_directory.glob(f"{kind}/*.*")
        ]
        raise InputError(describe_unknown_name("example", file_name, names))
    return str(data_directory / example_spec)


def read_bytes(path: StrPath, decompress: bool = False) -> bytes:
    """Return the content of the file at `path`, and record the read.

    With `decompress`, gzip content is decompressed. An unreadable file, a device, a declared output
    or content above `MAX_FILE_BYTES` raises `InputError`.
    """
    source = Path(path)
    size_error = InputError(f"{path}: the file exceeds the limit of {MAX_FILE_BYTES // 10**6} MB")
    try:
        if source.is_char_device() or source.is_block_device():
            raise InputError(f"{path}: cannot be read: expected a file, got a device")
        if source.stat().st_size > MAX_FILE_BYTES:
            raise size_error
        check_not_output(source)
        with source.open("rb") as file:  # `stat` reports no size for a pipe
            content = file.read(MAX_FILE_BYTES + 1)
        record_read(source, content)
        if decompress and content.startswith(b"\x1f\x8b") and len(content) <= MAX_FILE_BYTES:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: a damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except ValueError as error:  # an invalid path, such as one with a NUL byte
        raise InputError(f"{path!r}: cannot be read: {error}") from None
    if len(content) > MAX_FILE_BYTES:
        raise size_error
    return content


def read_text(path: StrPath, *, decompress: bool = False) -> str:
    """Read a text file in UTF-8 or Latin-1, or in UTF-16 or UTF-32 with a byte order mark.

    Line endings become `\\n`. With `decompress`, the file may also be gzipped.
    """
    import charset_normalizer  # commands and workers that read no file start without it

    # The library's statistics misread short files, such as UTF-8 with one Greek letter. A sample
    # of one byte disables them, so the first encoding that decodes the whole file is chosen.
    text = str(
        charset_normalizer.from_bytes(
            read_bytes(path, decompress),
            cp_isolation=_ENCODINGS,
            steps=1,
            chunk_size=1,
            threshold=math.inf,
            preemptive_behaviour=False,
        )[0]
    )
    if "\0" in text[:4]:
        raise InputError(
            f"{path}: expected text, got a NUL byte. The file is binary, truncated, or UTF-16 "
            "without a byte order mark: save it as UTF-8"
        )
    text = text.replace("\r\n", "\n")
    return text.replace("\r", "\n")


def write_atomically(path: StrPath, content: str | bytes) -> None:
    """Write `content` and its marker to `path`, unless `ftqc.utils.overwriting` protects `path`."""
    replace_file(path, prepare_write(Path(path), _to_bytes(content)))


def replace_file(path: StrPath, content: str | bytes) -> None:
    """Replace `path` atomically and preserve its mode. A failure leaves the old file intact.

    The caller must have checked that the old content may be discarded. The outputs of one
    `overwriting.declare_outputs` block are replaced together.
    """
    target = Path(path)
    with report_write_errors(target):
        if target.exists() and not target.is_file():  # a device or a pipe is written in place
            target.write_bytes(_to_bytes(content))
        else:
            write_output(target, _to_bytes(content))


def write_json(path: StrPath, document: Any) -> None:
    """Write `document` atomically as strict, indented JSON."""
    write_atomically(path, json.dumps(document, indent=2, allow_nan=False) + "\n")


def _to_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content
