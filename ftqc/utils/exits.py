"""Convert the errors that end a command into a message and an exit code."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO, cast

from ftqc.utils.messages import InputError, WorkerError, print_error


class _StandardOutput:
    """A proxy that defers the stream's errors, since `logging` would print and then ignore them."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._error: OSError | None = None

    def write(self, text: str) -> int:
        with self._defer_error():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._defer_error():
            self._stream.flush()

    def raise_deferred_error(self) -> None:
        """Flush the stream, and raise the `OSError` of any write that failed."""
        self.flush()
        if self._error:
            self._error.filename = "standard output"
            raise self._error

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _defer_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = error
            _discard_output(self._stream)


def _discard_output(stream: TextIO) -> None:
    """Redirect `stream` to the null device, so that Python's flush at exit cannot fail again."""
    with open(os.devnull, "wb") as null_device:
        os.dup2(null_device.fileno(), stream.fileno())


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Exit 2 on `InputError` or `OSError`, 1 on `WorkerError`, and silently on a closed pipe."""
    try:
        if sys.stdout is None:
            raise InputError("standard output is closed: redirect it to a file or to /dev/null")
        output = _StandardOutput(sys.stdout)
        try:
            with redirect_stdout(cast(TextIO, output)):
                yield
        finally:
            output.raise_deferred_error()
    except BrokenPipeError:
        sys.exit(1)
    except (InputError, WorkerError, OSError) as error:
        try:
            print_error(_describe_os_error(error) if isinstance(error, OSError) else error)
        except OSError:
            _discard_output(sys.stderr)
        sys.exit(1 if isinstance(error, WorkerError) else 2)


def _describe_os_error(error: OSError) -> InputError:
    return InputError(f"{error.filename or 'a system call failed'}: {error.strerror or error}")
