"""Tables of estimates. Markdown is parsed with markdown-it, and LaTeX is compiled if installed."""

import csv
import re
import shutil
import subprocess
import unicodedata
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import ftqc
from ftqc.report.study_tables import CSV_COLUMNS, write_table
from ftqc.report.typesetting import escape_latex
from ftqc.utils.messages import escape_to_one_line

COUNTS = {"qubits": 30, "t_count": 10**5, "toffoli_count": 10**4}
MARKUP_NAME = r"""[a]_b$&%#{}~^\input{x} <|>"`*-- é λ 量 🙂"""


@pytest.fixture(scope="module")
def rows():
    return ftqc.sweep({"mine": COUNTS}, p=[1e-3, 0.02])


def rename_rows(rows, name):
    return [row | {"program": name, "hardware": name} for row in rows]


def test_the_breakdown_columns_of_a_csv_sum_to_their_totals(rows, tmp_path):
    write_table(tmp_path / "a.csv", rows)
    feasible_row, infeasible_row = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())

    def sum_columns(*columns):
        return sum(float(feasible_row[column]) for column in columns)

    qubits = (f"{part}_qubits" for part in ("data", "helper", "factory", "buffer"))
    assert sum_columns(*qubits) == sum_columns("physical_qubits") == rows[0]["physical_qubits"]
    seconds = (f"{part}_seconds" for part in ("layer", "reaction", "factory", "filling"))
    assert sum_columns(*seconds) == pytest.approx(sum_columns("runtime_seconds"))
    errors = ("clifford_error", "magic_state_error", "synthesis_error", "deviation")
    assert sum_columns(*errors) == pytest.approx(sum_columns("failure_probability"))
    assert sum_columns("distance_low") <= sum_columns("distance") <= sum_columns("distance_high")
    request = (feasible_row["t_count"], feasible_row["toffoli_count"], feasible_row["budget"])
    assert request == ("100000", "10000", "0.001")
    assert "ASSUMED" in feasible_row["warnings"]
    assert "above the threshold" in infeasible_row["no_design"]
    assert not infeasible_row["physical_qubits"]


def test_rows_that_need_different_numbers_of_cores_share_one_note(tmp_path):
    rows = ftqc.sweep(COUNTS, hardware="superconducting", p=[5e-4, 1e-3], table=tmp_path / "a.md")
    assert rows[1]["decoding"]["cores"] > 2 * rows[0]["decoding"]["cores"] > 2
    assert (tmp_path / "a.md").read_text().count("parallel decoder") == 1


def test_released_columns_keep_their_order_and_all_are_documented():
    released = (
        "program,hardware,p,physical_qubits,runtime_seconds,distance,failure_probability,"
        "data_qubits,factory_qubits,factories,version,"
    )
    assert ",".join(CSV_COLUMNS).startswith(released)
    page = (Path(__file__).parents[2] / "docs" / "studies.md").read_text()
    assert [
        column for column in CSV_COLUMNS if f"`{re.sub('_low$|_high$', '', column)}`" not in page
    ] == []


@given(st.text(st.characters(max_codepoint=0xA0)))
@example("\t=1\r\n\x1b[31m\x9b")
@example("a, 'plain' name")
def test_a_name_is_one_cell_of_text_on_one_line(rows, tmp_path_factory, name):
    write_table(path := tmp_path_factory.mktemp("table") / "a.csv", rename_rows(rows[:1], name))
    _, line = path.read_bytes().decode().splitlines()
    program, hardware, *_ = next(csv.reader([line]))
    assert "Cc" not in map(unicodedata.category, line)
    assert program == hardware
    assert not program.startswith(("=", "+", "-", "@"))
    assert not name.isprintable() or program in (name, f"'{name}")


@given(st.text(st.characters(max_codepoint=0x7F), min_size=1))
@example(MARKUP_NAME)
@example(r"![x](y) <b> a\|b &amp;")
def test_a_name_is_escaped_in_markdown(rows, tmp_path_factory, name):
    write_table(path := tmp_path_factory.mktemp("table") / "a.md", rename_rows(rows, name))
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(path.read_text())
    assert [token.type for token in tokens].count("table_open") == 3
    parts = [part for token in tokens if token.type == "inline" for part in token.children]
    assert {part.type for part in parts} == {"text"}
    expected = escape_to_one_line(name).strip()
    assert not expected or expected in [part.content for part in parts]


@given(st.text())
@example(MARKUP_NAME)
def test_an_escaped_name_contains_no_latex_command(name):
    escape_pattern = (
        r"\\text[a-z]+\{\}|\\texttt\{\\char34\}|\\[&%$#_{}]|\{[\[*]?\}|\$(\\times|\\mu|\^2)\$"
    )
    assert not set(re.sub(escape_pattern, "", escape_latex(name))) & set("\\&%$#_{}~^[\n")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_pdflatex_compiles_the_table(rows, tmp_path):
    write_table(tmp_path / "table.tex", rename_rows(rows, MARKUP_NAME))
    page = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(page)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    process = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert process.returncode == 0, process.stdout


@pytest.mark.parametrize("name", ["a.csv", "a.md", "a.tex"])
def test_a_table_replaces_only_a_table(rows, tmp_path, name):
    path = tmp_path / name
    write_table(path, rows)
    write_table(path, rows[:1])
    assert "no design" not in path.read_text()
    path.write_text("My own caption\n" + path.read_text())
    with pytest.raises(ftqc.InputError, match="it is kept"):
        write_table(path, rows)
