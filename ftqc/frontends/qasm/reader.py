"""Read an OpenQASM file with its includes, and add the file and line to each error."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import cirq
from openqasm import QasmError, ast

from ftqc.frontends.instructions.gates import GATE_BUILDERS
from ftqc.frontends.instructions.recorder import ControlFlowJump
from ftqc.frontends.qasm.statements import QasmInterpreter
from ftqc.frontends.qasm.syntax import QasmSource
from ftqc.programs.limits import MAX_FILE_BYTES, MAX_NESTING, raise_recursion_limit
from ftqc.utils.files import read_text
from ftqc.utils.messages import InputError, log_warning
from ftqc.utils.read_tracking import probe_file

_STANDARD_LIBRARIES = (
    "qelib1.inc",
    "stdgates.inc",
    "hqslib1.inc",
    "hqslib1_dev.inc",
    "braket_gates.inc",
)
_FREE_WORK_PER_STATEMENT = 30
"""The work that each statement in the text may use without counting towards the limit."""
_ERROR_MESSAGES: dict[type, str] = {
    ZeroDivisionError: "division by zero",
    OverflowError: "a number is too large",
    RecursionError: "statements or expressions are nested too deeply",
}


def parse_qasm(text: str, path: Path, params: Mapping[str, float]) -> cirq.Circuit:
    """Convert `text`, the content of `path`, to Cirq, with `params` as the values of its inputs.

    Each classical bit becomes a measurement key, such as `c[0]`. Operations keep their order. A
    file that does not declare version 3 is read as version 2, unless it needs keywords of version
    3. If both attempts fail, the error is that of the attempt that read more statements.
    """
    with raise_recursion_limit():
        reader = _QasmFileReader(path, params, assumes_version_2=True)
        try:
            return reader.read_circuit(text)
        except InputError as error:
            if not reader.may_be_version_3():
                raise
            version_2_message = str(error)
            version_2_statement_count = reader.statement_count
        reader = _QasmFileReader(path, params, assumes_version_2=False)
        try:
            return reader.read_circuit(text)
        except InputError:
            if reader.statement_count >= version_2_statement_count:
                raise
        raise InputError(version_2_message)


class _QasmFileReader:
    """One attempt to read a program, as version 2 if `assumes_version_2` and its header agrees."""

    def __init__(self, path: Path, params: Mapping[str, float], assumes_version_2: bool) -> None:
        self._path = path
        self._params = params
        self._assumes_version_2 = assumes_version_2
        self._interpreter = QasmInterpreter(params, self._include_file)
        self._include_stack: list[Path] = []
        self._included_texts: dict[Path, str] = {}
        self._total_size = 0
        self._saw_version_3_syntax = False
        self._top_level_span: ast.Span | None = None
        self.statement_count = 0

    def may_be_version_3(self) -> bool:
        """Return whether this attempt read version 2 and met syntax of version 3."""
        return self._main_source.is_version_2 and self._saw_version_3_syntax

    def read_circuit(self, text: str) -> cirq.Circuit:
        """Run the main file's `text`, log the warnings, and return the circuit."""
        interpreter = self._interpreter
        self._total_size = len(text)
        self._main_source = QasmSource(text, str(self._path), self._assumes_version_2)
        try:
            with suppress(ControlFlowJump):
                self._run_source(self._main_source, self._path.resolve())
        except QasmError as error:
            span = error.span if error.span and error.span.file else interpreter.span
            raise InputError(f"{self._format_location(span)}: {error.message}") from None
        except (InputError, ZeroDivisionError, OverflowError, RecursionError) as error:
            span = interpreter.span or self._main_source.span(self._main_source.pos, 0)
            location = self._format_location(span)
            if self._top_level_span and interpreter.span and self._top_level_span != span:
                location += (
                    f" (reached from line {self._top_level_span.start_line} of {self._path})"
                )
            raise InputError(f"{location}: {_ERROR_MESSAGES.get(type(error), error)}") from None
        for name in sorted(self._params.keys() - interpreter.input_names):
            self._saw_version_3_syntax = False
            raise InputError(f"{self._path}: the parameter {name!r} is not in the program")
        for message, warning_span in interpreter.warnings.items():
            log_warning(f"{self._format_location(warning_span)}: {message}")
        return interpreter.recorder.build_circuit()

    def _format_location(self, span: ast.Span | None) -> str:
        return f"{span.file}, line {span.start_line}" if span else str(self._path)

    def _run_source(
        self, source: QasmSource, path: Path, is_repeated: bool = False, is_library: bool = False
    ) -> None:
        """Run the statements of `source`, the content of `path`.

        If `is_repeated`, the file was included before, and its statements count towards the work
        limit. If `is_library`, its definitions of built-in gates are skipped.
        """
        interpreter, main_source = self._interpreter, self._main_source
        self._include_stack.append(path)
        try:
            for statement, span in source.iter_statements():
                if not self.statement_count:
                    is_version_2 = (
                        main_source.is_version_2 or main_source.declared_version.startswith("2")
                    )
                    interpreter.evaluator.integer_division = not is_version_2
                    interpreter.gates.uses_specification_phases = (
                        main_source.declared_version == "3.1"
                    )
                self.statement_count += 1
                self._top_level_span = span if source is main_source else self._top_level_span
                written_count = 1 + len(getattr(statement, "body", ()))
                interpreter.recorder.charge_work(
                    _FREE_WORK_PER_STATEMENT * (1 if is_repeated else -written_count)
                )
                name = getattr(statement, "name", None)
                if not (is_library and name and name.name in GATE_BUILDERS):
                    interpreter.run_statement(statement, span)
        finally:
            self._saw_version_3_syntax |= source.saw_version_3_keyword
        self._include_stack.pop()

    def _include_file(self, name: str) -> None:
        """Run the included file `name`.

        A standard library's gates are built in, so a local copy of it adds only its other gates.
        """
        if (
            name == "stdgates.inc"
            and self._main_source.is_version_2
            and not self._main_source.declared_version
        ):
            self._saw_version_3_syntax = True
            raise InputError("stdgates.inc belongs to OpenQASM 3")
        candidates = [self._include_stack[-1].parent / name, self._path.parent / name]
        path = next(filter(probe_file, candidates), None)
        if path is None and name in _STANDARD_LIBRARIES:
            return
        if path is None:
            raise InputError(f"the included file {name!r} is not found")
        resolved_path = path.resolve()
        if resolved_path in self._include_stack:
            raise InputError(f"{name!r} includes itself")
        if len(self._include_stack) > MAX_NESTING:
            raise InputError(f"includes are nested more than {MAX_NESTING} deep")
        if is_repeated := resolved_path in self._included_texts:
            if name in _STANDARD_LIBRARIES:
                return
            self._interpreter.recorder.charge_work(200 + len(self._included_texts[resolved_path]))
        else:
            self._total_size += path.stat().st_size
            if self._total_size > MAX_FILE_BYTES:
                raise InputError(f"with {name!r}, the program is over {MAX_FILE_BYTES:,} bytes")
            self._included_texts[resolved_path] = read_text(path)
        source = QasmSource(
            self._included_texts[resolved_path], str(path), self._main_source.is_version_2
        )
        self._run_source(source, resolved_path, is_repeated, name in _STANDARD_LIBRARIES)
