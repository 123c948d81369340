"""Load a program from any supported file or Python object."""

import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ftqc.frontends.counts import read_counts
from ftqc.frontends.python import execute_program_file
from ftqc.programs.counts import LogicalCounts
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.documents import read_document
from ftqc.utils.files import StrPath, read_text, resolve_example_path
from ftqc.utils.messages import InputError, describe_unknown_name
from ftqc.utils.progress import track_stage

if TYPE_CHECKING:
    import cirq

# An alias is evaluated lazily, so a signature can be inspected before Cirq is imported.
type CircuitOrCounts = cirq.AbstractCircuit | LogicalCounts

_SUFFIXES = (".json", ".py", ".qasm", ".qasm3", ".qpy", ".stim", ".yaml", ".yml")
_NUMBER_PATTERN = r"\d*\.?\d+(?:e[-+]?\d+)?"
_PI_MULTIPLE_PATTERN = re.compile(rf"(-?)(?:({_NUMBER_PATTERN})\*)?pi(?:/({_NUMBER_PATTERN}))?")


def split_program_spec(spec: StrPath) -> tuple[Path, str]:
    """Return the file path in the PROGRAM argument `spec`, and the variable name to load from it.

    >>> split_program_spec("adder.py:small")[1]
    'small'
    """
    spec = resolve_example_path(os.fspath(spec))
    match = re.fullmatch(r"(.*\.py):(\w+)", spec, re.IGNORECASE | re.DOTALL)
    return (Path(match[1]), match[2]) if match else (Path(spec), "circuit")


def parse_params(settings: list[str] | None) -> dict[str, float]:
    """Read `name=value` settings, whose values are numbers or multiples of pi.

    >>> parse_params(["a=0.5", "b=-pi/4"])
    {'a': 0.5, 'b': -0.7853981633974483}
    """
    params = {}
    for setting in settings or ():
        name, _, text = setting.replace(" ", "").partition("=")
        try:
            if match := _PI_MULTIPLE_PATTERN.fullmatch(text):
                value = float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
            else:
                value = float(text)
        except ValueError, ZeroDivisionError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise InputError(f"--param {setting!r}: write name=value, such as a=0.3 or a=3*pi/8")
        params[name] = int(value) if value.is_integer() else value
    return params


@contextmanager
def prefix_errors_with_path(source: StrPath) -> Iterator[None]:
    """Prefix `source` to the message of an `InputError` that does not already name the file."""
    path = split_program_spec(source)[0]
    try:
        yield
    except InputError as error:
        if str(path) in str(error) or str(error).startswith(f"{source}: "):
            raise
        raise InputError(f"{source}: {error}") from None


@validate_arguments
def load_program(
    spec: StrPath, params: Mapping[str, float] | None = None, *, optimize: bool = False
) -> CircuitOrCounts:
    """Load a `.py`, `.json`, `.qasm`, `.qpy`, `.stim` or `.yaml` file. A Python file is executed.

    Args:
        spec: The file, `x.py:name`, or a shipped file such as `example:programs/adder.py`.
        params: Values for the program's symbols.
        optimize: Lower the T count with tzap.

    Returns:
        A Cirq circuit, or `LogicalCounts` if the file holds only counts.

    >>> len(load_program("example:programs/bell.py").all_qubits())
    2
    """
    values = {
        name: int(value) if value.is_integer() else value for name, value in (params or {}).items()
    }
    with prefix_errors_with_path(spec), track_stage("Reading the program"):
        program = _load_file(*split_program_spec(spec), values)
        if not optimize:
            return program
        from ftqc.frontends.t_count_optimizer import optimize_circuit

        return optimize_circuit(_require_circuit(program))


def load_circuit(
    spec: StrPath, params: Mapping[str, float] | None = None, *, optimize: bool = False
) -> cirq.AbstractCircuit:
    """Call `load_program`, and raise an `InputError` if the file holds only logical counts."""
    with prefix_errors_with_path(spec):
        return _require_circuit(load_program(spec, params, optimize=optimize))


def to_program(program: object) -> CircuitOrCounts:
    """Convert the `program` argument of a public function to a Cirq circuit or logical counts.

    `program` is a path, a Cirq circuit, operation or list of operations, a Qiskit or Stim circuit,
    a Qualtran bloq, `LogicalCounts` or a dict of counts.
    """
    if isinstance(program, str) and "\n" in program:
        raise InputError("expected a path, got multi-line text: save the program in a file first")
    if isinstance(program, str | os.PathLike):
        return load_program(program)
    return _convert_object(program, {})


def to_circuit(program: object) -> cirq.AbstractCircuit:
    """Call `to_program`, and raise an `InputError` if `program` holds only logical counts."""
    return _require_circuit(to_program(program))


def _require_circuit(program: CircuitOrCounts) -> cirq.AbstractCircuit:
    """Return `program` if it is a circuit, and raise an `InputError` if it is logical counts."""
    if isinstance(program, LogicalCounts):
        notes = [note for note in program.assumptions if not note.startswith("Assumed")]
        cause = "it holds logical counts, which only `ftqc estimate` can use"
        raise InputError(". ".join([cause, *notes[:1]]))
    return program


def _load_file(path: Path, variable_name: str, params: Mapping[str, float]) -> CircuitOrCounts:
    """Read `path` in the format of its suffix. `variable_name` applies only to a Python file."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(describe_unknown_name("kind of program file", suffix, _SUFFIXES))
    if suffix == ".qpy":
        from ftqc.frontends.qiskit import read_qpy

        return read_qpy(path, params)
    text = read_text(path)
    if not text.strip():
        raise InputError("the file is empty")
    if suffix.startswith(".qasm"):
        from ftqc.frontends.qasm import parse_qasm

        return parse_qasm(text, path, params)
    if suffix == ".py":
        return _convert_object(execute_program_file(text, path, variable_name), params)
    if suffix == ".stim":
        from ftqc.frontends.stim import parse_stim

        return _convert_object(parse_stim(text), params)
    if suffix == ".json" and '"cirq_type"' in text:
        from ftqc.frontends.cirq_json import parse_cirq_json

        return _convert_object(parse_cirq_json(text), params)
    return _convert_object(read_counts(read_document(path), path), params)


def _is_lazy_instance(value: object, module_name: str, class_name: str) -> bool:
    """Return whether `value` is a `module_name.class_name`, without importing the module.

    A module that has not been imported can have no instances.
    """
    return isinstance(value, getattr(sys.modules.get(module_name), class_name, ()))


def _convert_object(program: Any, params: Mapping[str, float]) -> CircuitOrCounts:
    """Convert the in-memory `program` to a Cirq circuit with `params` bound, or to counts."""
    if _is_lazy_instance(program, "qiskit", "QuantumCircuit"):
        from ftqc.frontends.qiskit import from_qiskit

        return from_qiskit(program, params)
    if _is_lazy_instance(program, "stim", "Circuit"):
        from ftqc.frontends.stim import from_stim

        program = from_stim(program)
    elif _is_lazy_instance(program, "qualtran", "Bloq"):
        from ftqc.lowering.qualtran.reader import from_bloq

        program = from_bloq(program)
    elif isinstance(program, Mapping) and not _is_lazy_instance(program, "cirq", "Operation"):
        program = read_counts(program, "the counts")
    if isinstance(program, LogicalCounts):
        if params:
            raise InputError("logical counts have no parameters")
        return program
    return _build_resolved_circuit(program, params)


def _build_resolved_circuit(program: Any, params: Mapping[str, float]) -> cirq.AbstractCircuit:
    """Return `program` as a Cirq circuit, with `params` substituted for its symbols."""
    import cirq

    from ftqc.frontends.cirq_operations import build_circuit
    from ftqc.lowering.operations import translate_gate_errors
    from ftqc.lowering.parameters import SymbolResolver

    with translate_gate_errors():
        circuit = program if isinstance(program, cirq.AbstractCircuit) else build_circuit(program)
        if not params:
            return circuit
        resolver = SymbolResolver()
        symbol_names = resolver.collect_symbols(circuit)
        for parameter in sorted(params.keys() - symbol_names):
            raise InputError(describe_unknown_name("parameter", parameter, symbol_names))
        return resolver.resolve_circuit(circuit, params)
