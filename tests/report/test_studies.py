"""Every output of a study shows the runs that an answer takes, the limits, and failing designs."""

import csv
import math
import re

import cirq
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import ftqc
from ftqc.report import typesetting
from ftqc.report.page import write_page
from ftqc.report.studies import plot_study
from ftqc.report.study_tables import write_table
from ftqc.report.tables import format_duration
from ftqc.report.terminal import print_estimate, print_study
from ftqc.utils.messages import escape_to_one_line

SHOT_COUNT = 9
OPTIONS = {"error_model": "textbook", "max_qubits": 70_000, "max_runtime": "1h", "toffoli": "t"}
CONSTRAINTS = "on at most 70,000 qubits, in at most 1 h per run, with toffoli=t"


@pytest.fixture(scope="module")
def shot_rows():
    qubit = cirq.LineQubit(0)
    gates = [cirq.H(qubit), cirq.T(qubit), cirq.H(qubit), cirq.M(qubit)]
    repeated = cirq.Circuit(gates, tags=[f"ftqc:shots={SHOT_COUNT}"])
    return ftqc.sweep({"once": cirq.Circuit(gates), "repeated": repeated}, **OPTIONS)


@pytest.fixture(scope="module")
def failing_rows():
    """Return rows that are within budget, over budget, certain to fail, and above threshold."""
    counts = {"qubits": 100, "toffoli_count": 1e4}
    rows = ftqc.sweep(counts, distance=9, p=[1e-4, 3e-4, 2e-3, 0.02], error_model="textbook")
    within, over, certain, _ = (row["failure_probability"] for row in rows)
    assert within < 1e-3 < over < certain == 1
    return rows


@pytest.fixture(params=["screen", "md", "tex", "html"])
def render(request, tmp_path, capsys, monkeypatch):
    """Return a function from rows to the text of one kind of output."""
    monkeypatch.setenv("COLUMNS", "200")
    # The details of each estimate would hide an omission from the summary, and are slow to draw.
    monkeypatch.setattr("ftqc.report.page.render_svg", lambda *_: "")
    path = tmp_path / f"a.{request.param}"

    def render_rows(rows):
        if request.param == "screen":
            print_study(rows)
            return capsys.readouterr().out
        if request.param == "html":
            write_page(
                path, {(row["program"], row["hardware"], str(row["p"])): row for row in rows}, {}
            )
            return path.read_text().partition("<h2>Details")[0]
        write_table(path, rows)
        return path.read_text()

    return render_rows


def test_outputs_show_the_time_to_a_success_and_the_limits(shot_rows, render):
    text, repeated = render(shot_rows), shot_rows[1]
    run_count = SHOT_COUNT / (1 - repeated["failure_probability"])
    assert format_duration(run_count * repeated["runtime_seconds"]) in text
    assert f"{run_count:.3g} runs" in text
    assert CONSTRAINTS in text


def test_outputs_mark_the_designs_that_fail(failing_rows, render):
    text = render(failing_rows)
    assert (text.count("OVER budget"), text.count("never")) == (2, 1)
    assert "at d=9" in text


def test_a_single_estimate_shows_its_limits(shot_rows, capsys):
    print_estimate("once", shot_rows[0], verbose=False)
    assert CONSTRAINTS in " ".join(capsys.readouterr().out.split())
    assert CONSTRAINTS in str(ftqc.estimate({"qubits": 1, "t_count": 1}, **OPTIONS))


def test_the_csv_has_the_shots_the_limits_and_the_over_budget_flag(
    shot_rows, failing_rows, tmp_path
):
    write_table(path := tmp_path / "a.csv", [shot_rows[1], *failing_rows])
    repeated, *others = csv.DictReader(path.read_text().splitlines())
    expected = {"shots": SHOT_COUNT, "max_qubits": 70_000, "max_runtime_seconds": 3600}
    assert {column: float(repeated[column]) for column in expected} == expected
    ratio = float(repeated["expected_seconds"]) / float(repeated["runtime_seconds"])
    assert ratio == pytest.approx(SHOT_COUNT, rel=2e-3)
    assert repeated["search_options"] == "toffoli=t"
    assert [row["over_budget"] for row in others] == ["False", "True", "True", ""]
    assert {row["fixed_distance"] for row in others} == {"9"}


@pytest.mark.parametrize(
    ("objective", "expected_ratio"),
    [("qubit_seconds", SHOT_COUNT), ("runtime_seconds", SHOT_COUNT), ("physical_qubits", 1)],
)
def test_the_plot_compares_the_cost_of_an_answer(shot_rows, objective, expected_ratio):
    figure = plot_study([row | {"objective": objective} for row in shot_rows])
    once, repeated = (line.get_ydata()[0] for line in figure.axes[0].lines)
    assert repeated / once == pytest.approx(expected_ratio)
    assert CONSTRAINTS in " ".join(figure.axes[0].get_title().split())
    assert re.search(r"takes 9[.\d]* runs", figure.legends[0].get_texts()[1].get_text())


def test_a_curve_joins_only_designs_within_the_budget(failing_rows):
    figure = plot_study(failing_rows)
    curve, hollow_point = figure.axes[0].lines
    assert list(map(math.isfinite, curve.get_ydata())) == [True, False, False, False]
    assert (hollow_point.get_xdata()[0], hollow_point.get_markerfacecolor()) == (3e-4, "white")
    assert figure.legends[0].get_texts()[0].get_text().splitlines()[-3:] == [
        "OVER budget (hollow) at p=0.0003",
        "every run fails (not drawn) at p=0.002",
        "no design at p=0.02",
    ]


def test_curves_have_distinct_styles(shot_rows):
    figure = plot_study([shot_rows[0] | {"program": str(index)} for index in range(40)])
    assert len({(line.get_color(), line.get_marker()) for line in figure.axes[0].lines}) == 40


@given(st.text("-+*_=#>.)~`[]:|1 \t\na", min_size=1))
@example("- item")
@example("+ item")
@example("1. item")
@example("12) item")
@example("---")
@example("     code")
def test_a_note_is_escaped_in_markdown(note):
    tokens = MarkdownIt().parse(typesetting.render_markdown([], [note, "last"]))
    block_types = {token.type.removesuffix("_open").removesuffix("_close") for token in tokens}
    assert block_types == {"ordered_list", "list_item", "paragraph", "inline"}
    parts = [part for token in tokens if token.type == "inline" for part in token.children]
    expected = filter(None, [escape_to_one_line(note).strip(), "last"])
    assert [(part.type, part.content) for part in parts] == [("text", text) for text in expected]


@pytest.mark.parametrize("note", ["- item", "---", "=1+1", " @x", "[1] <b>,,"])
def test_a_note_is_escaped_in_other_formats(shot_rows, tmp_path, monkeypatch, note):
    monkeypatch.setattr("ftqc.report.page.render_svg", lambda *_: "")
    row = shot_rows[0] | {"warnings": [note]}
    write_table(tmp_path / "a.csv", [row])
    (cells,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert cells["warnings"] == "'" * (note[0] != "[") + note
    assert not re.search(r"\\item *[\[<]|--|,,", typesetting.render_latex([], [note]))
    write_page(tmp_path / "a.html", {("a", "b"): row}, {})
    assert note.replace("<b>", "&lt;b&gt;") in (tmp_path / "a.html").read_text()
