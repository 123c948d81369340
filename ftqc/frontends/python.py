"""Load a program from a Python file by executing it."""

import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

from ftqc.frontends.python_reads import track_program_reads
from ftqc.utils.messages import InputError


def execute_program_file(text: str, path: Path, name: str) -> object:
    """Execute `text`, the source of `path`, and return its variable `name`.

    If that variable is a function, return its result. The file can import modules from its own
    directory.
    """
    module = sys.modules["_ftqc_program"] = types.ModuleType("_ftqc_program")
    module.__file__ = str(path)
    try:
        with track_program_reads(path.resolve().parent), redirect_stdout(sys.stderr):
            exec(compile(text, path, "exec", dont_inherit=True), vars(module))
            program = vars(module).get(name)
            # A gate is callable too, and some bloqs are gates.
            if callable(program) and not hasattr(program, "_num_qubits_"):
                program = program()
            if isinstance(program, Iterator):  # a generator reads its files only when consumed
                program = list(program)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line_numbers = [frame.lineno for frame in frames if frame.filename == str(path)]
        line_number = line_numbers[-1] if line_numbers else getattr(error, "lineno", None)
        location = f"{path}, line {line_number}" if line_number else path
        raise InputError(f"{location}: {type(error).__name__}: {error}") from None
    if name not in vars(module):
        raise InputError(f"it defines no {name!r}: define it, or name another as {path.name}:NAME")
    return program
