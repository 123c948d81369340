"""The commands for stabilizer codes, run in-process to avoid their start-up time."""

import json
from pathlib import Path
from xml.etree import ElementTree

import cirq
import pytest
import stim
from typer.testing import CliRunner

from ftqc.cli.app import app
from ftqc.codes.experiments.fits import summarise_memory_stats
from ftqc.codes.experiments.known_results import STUDIES
from ftqc.codes.experiments.memory import plan_memory
from ftqc.codes.loading import load_code
from ftqc.report.code_plots import plot_code_memory
from ftqc.sampling.statistics.stats_file import read_stats
from ftqc.utils.messages import InputError
from tests.codes.experiments.test_memory import sample_memory


@pytest.fixture
def run_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(command_line, *extra_arguments):
        result = CliRunner().invoke(
            app, [*command_line.split(), *extra_arguments], catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return result.stdout

    return invoke


def test_a_code_file_gives_the_documented_keys_and_an_invalid_one_exits_2(cli, tmp_path):
    (tmp_path / "c.txt").write_text("ZZI\nIZZ\nZIZ\n")
    process = cli("code", "c.txt", "--json")
    analysis = json.loads(process.stdout)
    assert "line 3: redundant" in process.stderr
    assert [analysis[key] for key in ("n", "k", "d", "degenerate")] == [3, 1, 1, False]
    assert (analysis["logical_x"], analysis["logical_z"]) == (["XXX"], ["ZII"])
    assert (analysis["syndromes"]["Y0"], analysis["version"]) == ("101", 1)
    (tmp_path / "c.txt").write_text("ZZI\nXII\n")
    assert "c.txt, line 1 and line 2 anticommute" in cli("code", "c.txt", code=2).stderr


def test_commands_print_their_tables(run_line):
    text = run_line("code four-qubit --codewords --error X0,X1 --error Z2")
    for expected in ("[[4,2,2]]", "X0 and X1", "(+|0000> +|1111>) / sqrt(2)", "X0 -> Z1"):
        assert expected in text
    assert "listed with --json" in run_line("code rotated-9")
    Path("bell.txt").write_text("XX\n-ZZ")
    assert "2 (the lightest stabilizer)" in run_line("code bell.txt --codewords")
    assert "Uncorrectable with ancilla" in run_line("code-faults five-qubit")
    assert "0.0223318" in run_line("code-rotate bit-flip --angle 0.3")


def test_circuits_are_written_for_stim_and_cirq(run_line):
    run_line("code-circuit steane encoder -o e.stim")
    run_line("code-circuit steane encoder -o e.json")
    circuit = stim.Circuit(run_line("code-circuit steane encoder"))
    assert circuit == stim.Circuit.from_file("e.stim")
    assert cirq.allclose_up_to_global_phase(
        cirq.unitary(cirq.read_json("e.json")),
        circuit.to_tableau().to_unitary_matrix(endian="big"),
        atol=1e-5,
    )


def test_memory_resumes_and_writes_its_outputs(run_line):
    name = "_a$\\b$<i>&.txt"
    Path(name).write_text("ZZI\nIZZ\n")
    command_line = f"code-memory {name} repetition-7 -p 0.1 -p 0.2 -p 0 --workers 1 -o r.csv --json"
    first = json.loads(run_line(f"{command_line} --max-shots 3000"))
    log = Path("r.csv").read_text()
    run_line(f"{command_line} --max-shots 3000 --totals s.csv --fits f.json --plot p.svg")
    assert Path("r.csv").read_text() == log
    stored = json.loads(Path("f.json").read_text())
    del stored["ftqc_marker"]
    assert stored == first
    assert [row.shots for row in read_stats("s.csv")] == [3000] * 6
    assert first["suppression"][-1]["low"] > 1
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")


def test_code_reproduce_runs_a_study(run_line):
    text = run_line(
        "code-reproduce five-qubit --max-shots 50 --workers 1 --fits f.json --plot p.png"
    )
    fits = json.loads(Path("f.json").read_text())
    assert "theory" in text
    assert {point["extraction"] for point in fits["points"]} == {"cat", "ancilla"}


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_can_be_planned(name):
    study = STUDIES[name]
    plans = [
        plan_memory(load_code(code_name), study.error_rates[0], **study.settings)
        for code_name in study.codes
    ]
    assert len({plan.distance for plan in plans if plan.distance.is_exact}) == len(plans)


def test_codes_of_one_distance_get_a_curve_each_and_no_lambda():
    stats = [sample_memory(code, p, 500) for code in ("steane", "five-qubit") for p in (0.1, 0.2)]
    summary = summarise_memory_stats(stats)
    (axes,) = plot_code_memory(stats, summary).axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["steane", "five-qubit"]
    assert summary["suppression"] == summary["thresholds"] == []


@pytest.mark.parametrize(
    ("command_line", "message"),
    [
        ("code-memory c.txt -p 0.1 -o r.csv --fits c.txt", "also an input"),
        ("code-memory c.txt -p 0.1 -o r.csv --totals r.csv", "named twice"),
        ("code-memory c.txt -p 0.1 -o r.csv --plot p.bmp", "must end in"),
        ("code-memory c.txt -p 0.1 -p nan -o r.csv", "each item a number"),
        ("code-memory c.txt -p 0.1 --decoder levels -o r.csv", "concatenated"),
        ("code-reproduce surface -o r.csv", "unknown study"),
        ("code-circuit c.txt encode", "did you mean 'encoder'"),
        ("code-circuit c.txt cat -o c.txt", "must end in"),
        ("code c.txt --error X3", "error 1 acts on qubit 3"),
        ("code-faults rotated-9", "at most 64"),
    ],
)
def test_invalid_input_modifies_no_file(run_line, command_line, message):
    Path("c.txt").write_text("ZZI\nIZZ\n")
    with pytest.raises(InputError, match=message):
        run_line(command_line)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"c.txt": "ZZI\nIZZ\n"}
