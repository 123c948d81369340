"""Render plain-text tables and numbered notes as Markdown or LaTeX, with all markup escaped."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ftqc.utils.messages import escape_to_one_line

_MARKDOWN_MARKUP = re.compile(r"[\\`*_\[\]<>|&$~#!:@]")
_MARKDOWN_BLOCK_MARKER = re.compile(r"^(\d*)([-+.)=])")
"""At the start of a list item, this would begin a nested list or a thematic break."""
_LATEX_ESCAPES = {symbol: f"\\{symbol}" for symbol in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after `\\`, a bare `[` or `*` would be parsed as its option
    "*": "{*}",
    "×": r"$\times$",
    "²": r"$^2$",
    "\N{MICRO SIGN}": r"$\mu$",
}
_ACCENTED_LETTER = re.compile("[a-zA-Z][\u0300-\u0303\u0308\u030a\u030c\u0327]")
"""The non-ASCII letters, in decomposed form, that LaTeX typesets without a package."""


class TextTable(NamedTuple):
    """A table of plain text. A row with a single cell is a heading for the rows below it."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


def render_markdown(tables: Sequence[TextTable], notes: Sequence[str]) -> str:
    """Return `tables` as Markdown, followed by `notes` as a numbered list."""

    def render_row(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(escape_markdown, cells))} |"

    lines = []
    for columns, rows in tables:
        separator = "|---|" + "--:|" * (len(columns) - 1)
        lines += [render_row(columns), separator, *map(render_row, rows), ""]
    lines += [f"{number}. {_escape_markdown_note(note)}" for number, note in enumerate(notes, 1)]
    return "\n".join(lines) + "\n\n"


def escape_markdown(text: str) -> str:
    """Return `text` on one line, with inline Markdown markup escaped."""
    return _MARKDOWN_MARKUP.sub(r"\\\g<0>", escape_to_one_line(text))


def _escape_markdown_note(note: str) -> str:
    """Escape `note`, including block markup. Leading spaces would start a code block."""
    return _MARKDOWN_BLOCK_MARKER.sub(r"\1\\\2", escape_markdown(note).lstrip())


def render_latex(tables: Sequence[TextTable], notes: Sequence[str]) -> str:
    """Return `tables` as a LaTeX fragment, followed by `notes` as a numbered list."""
    lines = [
        r"% Read this with \input. It needs no package.",
        r"{\footnotesize\setlength{\tabcolsep}{3pt}",
    ]
    for columns, rows in tables:
        alignment = "l" + "r" * (len(columns) - 1)
        lines += [rf"\noindent\begin{{tabular}}{{{alignment}}}", r"\hline"]
        lines += [_render_latex_row(columns, len(columns)), r"\hline"]
        lines += [_render_latex_row(row, len(columns)) for row in rows]
        lines += [r"\hline", r"\end{tabular}", r"\par\bigskip"]
    lines += [r"\begin{enumerate}", *(rf"\item {escape_latex(note)}" for note in notes)]
    return "\n".join([*lines, r"\end{enumerate}}"]) + "\n"


def _render_latex_row(cells: Sequence[str], column_count: int) -> str:
    text = " & ".join(map(escape_latex, cells))
    if len(cells) == 1:
        text = rf"\multicolumn{{{column_count}}}{{l}}{{\bfseries {text}}}"
    return text + r" \\"


def escape_latex(text: str) -> str:
    r"""Escape `text` for LaTeX. A character that plain LaTeX cannot typeset becomes its code point.

    >>> print(escape_latex("50%_of_é--λ"))
    50\%\_of\_é-{}-\textbackslash{}u03bb
    """
    normalized = unicodedata.normalize("NFC", escape_to_one_line(text))
    escaped = "".join(map(_escape_latex_character, normalized))
    return re.sub("([-',])(?=[-',])", r"\1{}", escaped)  # prevents dash and quote ligatures


def _escape_latex_character(character: str) -> str:
    if character in _LATEX_ESCAPES:
        return _LATEX_ESCAPES[character]
    decomposed = unicodedata.normalize("NFD", character)
    is_latin = character < "\u0180" and _ACCENTED_LETTER.fullmatch(decomposed)
    if character.isascii() or is_latin:
        return character
    return _LATEX_ESCAPES["\\"] + ascii(character)[2:-1]
