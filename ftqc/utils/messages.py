"""Exception types, warnings, and the escaping of text that is shown to the user."""

import difflib
import logging
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

ESTIMATE_ADVICE = ". `ftqc estimate` costs programs of any size"
"""Ends the error for a program that is too large. The workflow's report removes it."""
_MAX_PRINTED_BITS = 128
_CONTROL_CHARACTERS = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)


class InputError(ValueError):
    """An invalid request. The message names the file, the location in it and the cause.

    >>> import ftqc
    >>> ftqc.textbook_footprint(1e-9, patches=0)
    Traceback (most recent call last):
    ftqc.utils.messages.InputError: the number of patches must be at least 1, not 0
    """


class NoDesignError(InputError):
    """A valid request that no design satisfies, such as one with p above the threshold."""


class WorkerError(RuntimeError):
    """A sampling process died."""


def escape_controls(text: str) -> str:
    r"""Return `text` with terminal control characters escaped, except for tabs and newlines.

    >>> print(escape_controls("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text)


def escape_to_one_line(name: str) -> str:
    r"""Return `name` with all control characters escaped, for one line of a table or a plot.

    >>> print(escape_to_one_line("a\tb\n"))
    a\tb\n
    """
    return escape_controls(name).replace("\t", r"\t").replace("\n", r"\n")


def print_error(error: Exception) -> None:
    """Print `error` on standard error, with control characters escaped."""
    print(escape_controls(f"error: {error}"), file=sys.stderr)


class _StderrLogHandler(logging.Handler):
    """Prints each record to the current `sys.stderr`, which the progress display may replace."""

    def emit(self, record: logging.LogRecord) -> None:
        print(escape_controls(f"note: {record.getMessage().rstrip()}"), file=sys.stderr)


@contextmanager
def print_warnings() -> Iterator[None]:
    """Print ftqc's log records and Python's warnings on standard error, within the block."""
    handler = _StderrLogHandler()
    loggers = [logging.getLogger(name) for name in ("ftqc", "py.warnings")]
    for logger in loggers:
        logger.addHandler(handler)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        for logger in loggers:
            logger.removeHandler(handler)


@contextmanager
def suppress_warnings() -> Iterator[None]:
    """Disable the `ftqc` logger within the block, for work that the user did not request."""
    logger = logging.getLogger("ftqc")
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def log_warning(message: str) -> None:
    """Log `message`, which reports an assumption or a repair, as a warning of the `ftqc` logger."""
    logging.getLogger("ftqc").warning(escape_controls(message))


def format_integer(value: int) -> str:
    """Return `value` for a message, or its size if it is huge: `str` fails above 4,300 digits.

    >>> format_integer(-12345), format_integer(2**20000)
    ('-12,345', 'an integer of 20,001 bits')
    """
    if value.bit_length() > _MAX_PRINTED_BITS:
        return f"{'a negative' if value < 0 else 'an'} integer of {value.bit_length():,} bits"
    return f"{value:,}"


def describe_unknown_name(kind: str, name: object, valid_names: Iterable[str]) -> str:
    """Return a message that `name` is not in `valid_names`, with the closest match suggested.

    >>> describe_unknown_name("decoder", "matchin", ["matching", "correlated"])
    "unknown decoder 'matchin': did you mean 'matching'? (known: correlated, matching)"
    """
    names = sorted(valid_names)
    names_by_lowercase = {option.lower(): option for option in names}
    close_matches = difflib.get_close_matches(
        str(name).lower(), names_by_lowercase, n=1, cutoff=0.4
    )
    suggestion = (
        f": did you mean {names_by_lowercase[close_matches[0]]!r}?" if close_matches else ""
    )
    return f"unknown {kind} {name!r}{suggestion} (known: {', '.join(names)})"
