"""Inspect users' program files without running them."""

import ast
import re
from pathlib import Path

from ftqc.frontends.loading import load_program, split_program_spec
from ftqc.utils.files import read_text
from ftqc.utils.messages import InputError


def is_counts_file(path: Path) -> bool:
    """Return whether `path` holds logical counts, which can be estimated but not simulated."""
    suffix = path.suffix.lower()
    if suffix == ".json" and path.is_file():
        return '"cirq_type"' not in read_text(path)
    return suffix in (".yaml", ".yml")


def check_program(spec: str) -> None:
    """Reject a file that is missing, empty or of unknown type, or has invalid counts or Python."""
    path, name = split_program_spec(spec)
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    suffix = path.suffix.lower()
    text = read_text(path)
    is_circuit = suffix in (".py", ".qasm", ".qasm3", ".json") and not is_counts_file(path)
    if not (is_circuit and text.strip()):
        load_program(spec)  # quick for counts, and raises for an empty file or unknown suffix
    elif suffix == ".py":
        try:
            ast.parse(text)
        except (SyntaxError, ValueError) as error:
            location = f"{path}, line {getattr(error, 'lineno', 1)}"
            raise InputError(f"{location}: {error.args[0]}") from None
        if not re.search(rf"\b{name}\b|import\s*\*|globals\(\)", text):
            raise InputError(f"{path} defines no {name!r}: name the circuit as {path.name}:NAME")
