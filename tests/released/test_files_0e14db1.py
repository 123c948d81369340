"""A file of each format, as commit 0e14db1 wrote or accepted it, still opens whole."""

import json
from pathlib import Path

import pytest
import sinter

import ftqc
from ftqc.calibration.error_model import load_model
from ftqc.hardware.machines import load_hardware
from ftqc.magic.cultivation.curves import load_curves
from ftqc.sampling.splitting.rate_file import read_records
from ftqc.sampling.statistics.stats_file import read_stats
from ftqc.utils.documents import read_document
from ftqc.workflow.checks import check_plan
from ftqc.workflow.plan import make_plan

pytestmark = pytest.mark.parametrize("release", ["0e14db1"])


def assert_holds_document(model, path):
    """Assert that the pydantic `model` has every value of the JSON file at `path`."""
    stored = read_document(path)
    loaded = model.model_dump(mode="json")
    assert {key: loaded[key] for key in stored} == stored


def test_statistics_are_read_whole_and_resumed():
    stored_text = Path("stats.csv").read_text()
    assert read_stats("stats.csv") == sinter.read_stats_from_csv_files("stats.csv")
    assert {row.decoder for row in read_stats("stats.csv")} == {"belief", "correlated"}
    options = {"max_shots": 1100, "workers": 1, "path": "stats.csv", "decoder": "correlated"}
    ftqc.simulate("bell.qasm", [3], [1e-3], **options)
    shots_by_decoder = [(row.decoder, row.shots) for row in read_stats("stats.csv")]
    assert sorted(shots_by_decoder) == [("belief", 1000), ("correlated", 1100)]
    assert Path("stats.csv").read_text().startswith(stored_text)


def test_samples_of_rate_are_reused():
    (record,) = read_records("rates.json").values()
    (point,) = ftqc.rate("bell.qasm", [3], [1e-3], workers=1, path="rates.json")
    assert (point.errors, point.shots) == (17, 12_269)
    assert read_records("rates.json") == {record.id: record}


def test_a_calibration_and_its_curves_are_read_whole():
    hardware = load_hardware("hardware.yaml")
    assert_holds_document(load_model(hardware, "calibration"), "calibration/calibration.json")
    for physical_ccz, name in ((True, "cultivation"), (False, "cultivation-built-ccz")):
        curves = load_curves("calibration", hardware.noise_shape, physical_ccz)
        assert_holds_document(curves, f"calibration/{name}.json")


def test_the_hardware_and_its_calibration_give_about_the_stored_estimate():
    stored = read_document("estimate.json")
    result = ftqc.estimate("program.py", hardware="hardware.yaml", calibration="calibration")
    assert result.distance == stored["distance"]
    assert result.runtime_seconds == pytest.approx(stored["runtime_seconds"], rel=0.5)
    assert "A laboratory's machine." in result.assumptions


def test_a_stored_estimate_chooses_the_schedule_of_a_simulation(cli):
    options = ["-d", 3, "--like", "estimate.json", "-o", "like.stim", "--json"]
    assert json.loads(cli("compile", "program.py", *options).stdout)["detectors"] > 0


def test_counts_are_read_whole():
    counts = ftqc.load_program("counts.yaml")
    assert (counts.qubits, counts.t_count, counts.toffoli_count) == (50, 1000, 100_000)
    assert (counts.rotation_count, counts.rotation_depth) == (100, 20)
    assert (counts.reaction_depth, counts.depth, counts.budget) == (40_000, 100_000, 0.01)


def test_a_code_is_read():
    analysis = ftqc.analyse_code("code.txt")
    assert (analysis["n"], analysis["k"], analysis["d"]) == (5, 1, 3)


def test_an_export_decodes():
    decoded = ftqc.decode_result("export", "shots.01")
    assert decoded.counts == read_document("interface.json")["decoded"]


def test_the_config_is_accepted():
    plan = make_plan(read_document("ftqc.yaml"))
    check_plan(plan, "ftqc.yaml")
    assert "out/exports/chip/summary.json" in plan.list_targets()


def test_a_table_keeps_its_columns_in_order(cli):
    cli("estimate", "counts.yaml", "--table", "new.csv")
    stored_header, header = (Path(x).read_text().split("\n")[0] for x in ("table.csv", "new.csv"))
    assert header.startswith(stored_header)


@pytest.mark.parametrize(
    "command",
    [
        "lower program.py -o lowered.json",
        "compile bell.qasm -d 3 -o circuit.stim",
        "estimate counts.yaml -o estimate.json",
        "estimate counts.yaml -p 1e-3 -p 2e-3 -o sweep.json",
        "estimate counts.yaml -p 1e-3 -p 2e-3 --plot plot.svg",
        "estimate counts.yaml --table table.csv",
        "estimate counts.yaml --table table.md",
        "estimate counts.yaml --table table.tex",
    ],
)
def test_a_rerun_replaces_a_released_result(cli, command):
    output = Path(command.split()[-1])
    stored_inode = output.stat().st_ino
    cli(*command.split())
    assert output.stat().st_ino != stored_inode


def test_a_run_result_is_what_run_still_prints(cli):
    stored = read_document("run.json")
    result = json.loads(cli("run", "bell.qasm", "-d", 3, "-p", 0, "--shots", 10, "--json").stdout)
    for key in ("version", "bits", "ideal", "ideal_method"):
        assert result[key] == stored[key]
