"""The files that commit 75cbc47 wrote still open."""

import pytest
import sinter

import ftqc
from ftqc.sampling.statistics.stats_file import read_stats
from ftqc.utils.documents import read_document
from ftqc.workflow.checks import check_plan
from ftqc.workflow.plan import make_plan

pytestmark = pytest.mark.parametrize("release", ["75cbc47"])


def test_statistics_are_read_whole_and_kept_by_a_resume(tmp_path):
    before = (tmp_path / "stats.csv").read_text()
    assert read_stats("stats.csv") == sinter.read_stats_from_csv_files("stats.csv") != []
    program = ftqc.load_program("program.py")
    (row,) = ftqc.simulate(program, [3], [1e-3], max_shots=1100, workers=1, path="stats.csv")
    assert row.shots == 1100
    assert (tmp_path / "stats.csv").read_text().startswith(before)


def test_a_calibration_with_its_hardware_gives_about_the_same_estimate(cli):
    options = ["--hardware", "hardware.yaml", "--calibration", "calibration"]
    old = read_document("estimate.json")
    cli("estimate", "program.py", *options, "-o", "estimate.json")
    new = read_document("estimate.json")
    assert new["p"] == old["p"]
    assert abs(new["distance"] - old["distance"]) <= 2


def test_an_export_with_a_t_gate_decodes():
    decoded = ftqc.decode_result("export", "result.json.gz")
    assert (list(decoded.counts), decoded.shots, decoded.detection_fraction) == (["1"], 40, 0)
    assert decoded.counts == read_document("interface.json")["decoded"]


def test_the_config_is_accepted():
    plan = make_plan(read_document("ftqc.yaml"))
    check_plan(plan, "ftqc.yaml")
    assert "out/exports/chip/summary.json" in plan.list_targets()


@pytest.mark.parametrize(
    "line", ["lower program.py -o lowered.json", "compile program.py -d 3 -o circuit.stim"]
)
def test_a_rerun_replaces_a_released_result(cli, tmp_path, line):
    output = tmp_path / line.split()[-1]
    before = output.stat().st_ino
    cli(*line.split())
    assert output.stat().st_ino != before
