import json
import re

import pytest

from ftqc import InputError
from ftqc.calibration.calibrate import CalibrationSweep
from ftqc.hardware.machines import load_hardware
from ftqc.sampling.statistics.stats_file import read_stats
from tests.helpers import write_hardware_file
from tests.workflow.test_workflow import parse_job_counts

CUSTOM_NOISE = (
    "{two_qubit: {ZZ: 1e-3, IX: 5e-4, XI: 5e-4}, measure: 2e-3, loss: 2e-4}\nnative_gates: cz"
)


def write_config(directory, **overrides):
    write_hardware_file(directory, CUSTOM_NOISE)
    config = {
        "programs": {"a": "example:programs/ghz.py"},
        "hardware": ["own.yaml", "neutral-atom-biased"],
        "distances": [],
        "shards": 2,
    }
    (directory / "ftqc.yaml").write_text(json.dumps(config | overrides))


def test_only_hardware_without_a_calibration_gets_one(cli, tmp_path):
    write_config(tmp_path)
    completed = cli("workflow", "-n")
    assert parse_job_counts(completed) == {
        "calibrate": 2,
        "fit_calibration": 1,
        "estimate": 2,
        "report": 1,
    }
    assert re.search(r"output: .*/cultivation\.json", completed.stdout + completed.stderr)


def test_shards_sample_every_point_once(monkeypatch):
    points, rates = [], []
    module = "ftqc.calibration.calibrate"
    monkeypatch.setattr(f"{module}.sample_experiments", lambda plan, **_: points.extend(plan))
    monkeypatch.setattr(f"{module}.inject", lambda error_rates, **_: rates.extend(error_rates))
    sweep = CalibrationSweep.from_options(load_hardware("superconducting"), [3, 5], [1e-3, 2e-3], 1)

    def collect_points(shards):
        points.clear()
        rates.clear()
        for shard in range(1, shards + 1):
            sweep.sample_points("unused", 1, shard, shards)
        return sorted(
            repr((point.machine, point.metadata, point.max_shots)) for point in points
        ), sorted(rates)

    assert collect_points(4) == collect_points(1)
    with pytest.raises(InputError, match="no shard 3 of 2"):
        sweep.sample_points("unused", 1, 3, 2)


@pytest.mark.long
def test_custom_noise_is_calibrated_and_estimated(cli, tmp_path):
    write_config(tmp_path, calibration_effort=0.002, results="it's out")
    cli("workflow", "--cores", 1)
    results = tmp_path / "it's out"
    (merged,) = results.glob("calibrations/*/stats.csv")
    shards = read_stats(*results.glob("calibration-batches/*/*/stats.csv"))
    assert sum(row.shots for row in read_stats(merged)) == sum(row.shots for row in shards)
    assert "Y error" in next(results.glob("estimates/a/own*/*.json")).read_text()
    assert parse_job_counts(cli("workflow", "-n")) == {}
