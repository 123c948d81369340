"""Parse OpenQASM one statement at a time, with the lexer and parser of the `openqasm` package.

That package holds a whole file's tokens and tree, at 4 kB per gate, and reserves the keywords of
version 3 in version 2. These subclasses of its private classes fix both problems, which is why its
version is bounded. Methods marked `@override` keep the names that the package calls.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, override

from openqasm import QasmSyntaxError, ast
from openqasm.lexer import KEYWORDS, _Lexer
from openqasm.parser import _Parser

from ftqc.programs.limits import MAX_NESTING

MAX_TOKENS = 3_000_000
"""The limit on the tokens of one statement, such as a gate's definition."""
_MAX_CACHED_STATEMENTS = 50_000
_VERSION_2_KEYWORDS = {
    "OPENQASM",
    "include",
    "gate",
    "if",
    "qreg",
    "creg",
    "measure",
    "reset",
    "barrier",
}
_BRACKET_DEPTH_CHANGES = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_PUNCTUATION = frozenset("()[],;")


class _Token(NamedTuple):
    kind: str
    text: str
    value: Any
    span: ast.Span


class QasmSource(_Lexer):
    """The statements of one file. A span gives only the file and the line.

    Attributes:
        is_version_2: Whether the file is being read as version 2.
        declared_version: The version in the header, or "" if no header has been read.
        saw_version_3_keyword: Whether a keyword of version 3 was read as a version 2 identifier.
    """

    def __init__(self, text: str, filename: str, is_version_2: bool) -> None:
        super().__init__(text, filename)
        self.is_version_2 = is_version_2
        self.saw_version_3_keyword = False
        self.declared_version = ""
        self._line_span = ast.Span(1, 0, 1, 0, filename)
        self._line_end = -1
        self._bracket_depth = 0

    def iter_statements(self) -> Iterator[tuple[ast.Statement, ast.Span]]:
        """Yield each statement with its span. A repeated gate call reuses its syntax tree."""
        call_cache: dict[str, ast.Statement] = {}
        source, is_first = self.source, True
        self.skip_trivia()
        while (start := self.pos) < len(source):
            text = source[start : source.find(";", start, start + 200) + 1]
            if text in call_cache:
                self.pos += len(text)
                yield call_cache[text], self.span(start, start)
                self.skip_trivia()
                continue
            end = self._lex_statement()
            parser = _StatementParser(self.tokens, self.filename, self.is_version_2)
            if is_first and parser.at("OPENQASM"):
                self.declared_version = parser.parse_header()
                self.is_version_2 = parser.is_version_2 = (
                    self.is_version_2 and self.declared_version.startswith("2")
                )
            is_first = False
            statements = parser.parse_statements()
            self.tokens, self.comments = [], []
            if (
                end == start + len(text)
                and len(statements) == 1
                and isinstance(statements[0], ast.GateCall)
            ):
                call_cache = call_cache if len(call_cache) < _MAX_CACHED_STATEMENTS else {}
                call_cache[text] = statements[0]
            for statement in statements:
                yield statement, statement.span or self._line_span

    def _lex_statement(self) -> int:
        """Append tokens up to a point where a statement must end, and return that offset."""
        source, tokens = self.source, self.tokens
        while (start := self.pos) < len(source):
            char = source[start]
            if char in _PUNCTUATION:
                self.pos += 1
                self.emit(char, start, self.pos)
            else:
                self._lex_token(char)
            end = self.pos
            if source[end : end + 1] not in _PUNCTUATION:
                self.skip_trivia()
            is_terminator = char == ";" or (char == "}" and tokens[0].kind == "gate")
            if (
                is_terminator
                and self._bracket_depth <= 0
                and not source.startswith("else", self.pos)
            ):
                break
            if len(tokens) > MAX_TOKENS:
                raise QasmSyntaxError(f"a statement has over {MAX_TOKENS:,} tokens", tokens[0].span)
        self.emit("EOF", end - 1, end - 1)
        return end

    def _lex_digits(self, lex: Callable[[], None]) -> None:
        """Call `lex` on a token with a number, which Python rejects above 4,300 digits."""
        try:
            lex()
        except ValueError, OverflowError:
            raise self.error("the number is too long", self.pos) from None

    def _lex_token(self, char: str) -> None:
        """Append the token that starts with `char`, at the current offset."""
        next_char = self.source[self.pos + 1 : self.pos + 2]
        if char.isalpha() or char == "_" or (char.isnumeric() and not char.isdecimal()):
            self.word()
        elif "0" <= char <= "9" or (char == "." and "0" <= next_char <= "9"):
            self._lex_digits(self.number)
        elif char in "\"'":
            self.string()
        elif char == "$":
            self._lex_digits(self.hardware_qubit)
        elif char == "#":
            self.hash()
        elif char == "@" and next_char.isidentifier() and not self._is_after_modifier():
            self.annotation()
        else:
            self.operator()

    def _is_after_modifier(self) -> bool:
        kinds = ("ctrl", "negctrl", "inv", ")")
        return bool(self.tokens) and self.tokens[-1].kind in kinds

    @override
    def word(self) -> None:
        """Append a keyword or an identifier. Version 2 reserves only its own keywords."""
        start = self.pos
        end = self.identifier_end(start)
        text = self.source[start:end]
        if text in KEYWORDS and (text in _VERSION_2_KEYWORDS or not self.is_version_2):
            return super().word()
        self.saw_version_3_keyword |= text in KEYWORDS
        self.pos = end
        self.emit("IDENTIFIER", start, end, text)

    @override
    def calibration_body(self) -> None:
        raise self.error("pulses have no cost on a surface code", self.pos)

    @override
    def span(self, start: int, end: int) -> ast.Span:
        """Return the span that all tokens on the line of offset `start` share."""
        if start > self._line_end:
            line = self.location(start)[0]
            self._line_span = ast.Span(line, 0, line, 0, self.filename)
            starts = self._line_starts
            self._line_end = starts[line] - 1 if line < len(starts) else len(self.source)
        return self._line_span

    @override
    def emit(self, kind: str, start: int, end: int, value: Any = None) -> Any:
        if kind in _BRACKET_DEPTH_CHANGES:
            self._bracket_depth += _BRACKET_DEPTH_CHANGES[kind]
            if self._bracket_depth > MAX_NESTING:
                raise self.error(f"brackets are nested more than {MAX_NESTING} deep", start)
        span = self._line_span if start <= self._line_end else self.span(start, end)
        self.tokens.append(_Token(kind, self.source[start:end], value, span))  # type: ignore[arg-type]

    def parse_unitary_pragma(self) -> tuple[list[list[ast.Expression]], list[ast.Operand]]:
        """Return the matrix rows and the operands of Braket's `braket unitary([[...]]) qubits`."""
        self._lex_statement()
        parser = _StatementParser(self.tokens[2:], self.filename, is_version_2=False)

        def parse_list(parse_item: Any) -> Any:
            parser.expect("[")
            items = parser.comma_list(parse_item, "]")
            parser.expect("]")
            return items

        parser.expect("(")
        rows = parse_list(lambda: parse_list(parser.expression))
        parser.expect(")")
        qubits = parser.operand_list()
        parser.expect("EOF", "the end of the line")
        return rows, qubits


class _StatementParser(_Parser):
    """Also parses `;` alone, `+1` and empty registers, as Qiskit does in version 2."""

    def __init__(self, tokens: list[Any], filename: str | None, is_version_2: bool) -> None:
        super().__init__(tokens, filename, ignore_version=False)
        self.is_version_2 = is_version_2
        self._in_call_arguments = False
        self.contexts.append(["global"])

    @property
    @override
    def openqasm2(self) -> bool:
        """Whether the base class applies the grammar of version 2 at the current token.

        In version 2, `^` is a power in an angle, but an XOR in Quantinuum's classical statements.
        """
        return self.is_version_2 and (self._in_call_arguments or self.peek().text == "opaque")

    def parse_header(self) -> str:
        """Parse the `OPENQASM` header, and return its version."""
        keyword = self.advance()
        version: str = self.expect("VERSION", "a version number").value
        self.expect(";")
        self.check_version(version, keyword)
        return version

    def parse_statements(self) -> list[ast.Statement]:
        statements = []
        while not self.at("EOF"):
            statements.append(self.statement_or_scope())
        return statements

    @override
    def peek(self, offset: int = 0) -> Any:
        return super().peek(offset) if offset else self.tokens[self.pos]

    @override
    def finish[Node: ast.Node](self, node: Node, start: Any) -> Node:
        node.span = start.span
        return node

    @override
    def statement_or_scope(self) -> ast.Statement:
        if self.at(";"):
            return self.finish(ast.Block([]), self.advance())
        if self.at("qreg", "creg") and self.peek(3).text == "0" and self.peek(4).kind == "]":
            self.tokens[self.pos + 3] = self.peek(3)._replace(kind="FLOAT")
        return super().statement_or_scope()

    @override
    def call_arguments(self) -> list[ast.Expression]:
        was_in_call_arguments, self._in_call_arguments = self._in_call_arguments, True
        arguments = super().call_arguments()
        self._in_call_arguments = was_in_call_arguments
        return arguments

    @override
    def prefix(self) -> ast.Expression:
        while self.accept("+"):
            pass
        if self.at("pow"):  # in an expression it is the function, and not the modifier
            start = self.advance()
            call = ast.FunctionCall(ast.Identifier("pow"), self.call_arguments())
            return self.finish(call, start)
        return super().prefix()

    @override
    def rvalue(self) -> Any:
        """Also accept `++`, which the specification uses in assignments but its grammar omits."""
        start = self.peek()
        expression: Any = super().rvalue()
        while isinstance(expression, ast.Expression) and self.accept("++"):
            expression = self.finish(ast.Concatenation(expression, self.expression()), start)
        return expression
