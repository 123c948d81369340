"""Limits on the size of input programs. Each is far above any real program."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ftqc.utils.arguments import MAX_SHOTS as MAX_SHOTS
from ftqc.utils.files import MAX_FILE_BYTES as MAX_FILE_BYTES
from ftqc.utils.messages import InputError, format_integer

MAX_QUBITS = 1_000_000
MAX_NESTING = 200
"""The maximum nesting depth of subcircuits, gate definitions and loops."""
MAX_OPERATIONS = 200_000
"""The maximum number of operations in a program that has to be unrolled."""
MAX_DECOMPOSITION_OPS = 500_000
"""The maximum number of operations in one gate's decomposition, over all its levels. Equal gates in
the decomposition count once."""
_FRAMES_PER_LEVEL = 30


def validate_qubit_count(qubit_count: int) -> None:
    """Raise `InputError` if `qubit_count` exceeds `MAX_QUBITS`."""
    if qubit_count > MAX_QUBITS:
        raise InputError(
            f"the program has {format_integer(qubit_count)} qubits, and the limit is {MAX_QUBITS:,}"
        )


@contextmanager
def raise_recursion_limit() -> Iterator[None]:
    """Allow recursion through `MAX_NESTING` levels, and turn `RecursionError` into `InputError`.

    The cyclic garbage collector is paused too: with many small objects, it adds 25% to the time.
    """
    previous_limit, was_gc_enabled = sys.getrecursionlimit(), gc.isenabled()
    gc.disable()
    sys.setrecursionlimit(max(previous_limit, 1000 + _FRAMES_PER_LEVEL * MAX_NESTING))
    try:
        yield
    except RecursionError:
        raise make_nesting_error() from None
    finally:
        sys.setrecursionlimit(previous_limit)
        if was_gc_enabled:
            gc.enable()


def make_nesting_error() -> InputError:
    return InputError(
        f"subcircuits or decompositions are nested more than {MAX_NESTING} deep, or without end"
    )
