"""File locks that the operating system releases when their holder exits, so none is stale."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, log_warning


@contextmanager
def lock_file(path: StrPath, protected_path: StrPath | None = None) -> Iterator[BinaryIO]:
    """Open `path` for appending and lock it. Raise `InputError` if another process holds the lock.

    If `path` is a separate lock file, `protected_path` is the file that messages name.
    """
    from filelock import lock_descriptor

    name = protected_path or path
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"{path}: cannot be written: it is not a regular file")
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        file = Path(path).open("ab", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{name}: cannot be written: {error.strerror}") from None
    with file:
        try:
            if not lock_descriptor(file.fileno(), blocking=False):
                raise BlockingIOError
            if not os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                raise BlockingIOError  # Another run replaced the file after it was opened.
        except BlockingIOError, FileNotFoundError:
            raise InputError(
                f"{name}: another run is writing here; wait, or use another path"
            ) from None
        except OSError as error:  # Some cluster file systems are mounted without locks.
            log_warning(
                f"{name}: cannot be locked ({error.strerror}): do not start a second run on it"
            )
        yield file
