"""What commit 9702beb stored still opens. Its H and CZ gates turned a patch by a quarter.

`9702beb/` holds parts of that commit's shipped calibrations. Its program `s` has an H gate, and
`idle` has none.
"""

from pathlib import Path

import pytest

import ftqc
from ftqc.calibration.comparison import compare_rates
from ftqc.calibration.error_model import load_model
from ftqc.calibration.rare_rates import build_rate_task, read_rare_rates
from ftqc.calibration.training import build_training_programs, plan_experiments
from ftqc.hardware.machines import load_hardware
from ftqc.sampling.splitting.rate_file import read_records
from ftqc.sampling.statistics.stats_file import read_stats
from ftqc.simulation.failure_rates import sample_experiments
from ftqc.simulation.rare_failures import StoppingRule, measure_rates

PROGRAMS = {name: build_training_programs()[name] for name in ("idle", "s")}
ATOMS = load_hardware("neutral-atom")

pytestmark = pytest.mark.parametrize("release", ["9702beb"])


def test_a_calibration_loads_and_the_estimate_says_that_it_predates_the_gates():
    old, new = (
        ftqc.estimate(
            "example:programs/adder.py", hardware="superconducting", calibration=directory
        )
        for directory in ("calibration", None)
    )
    assert "PREDATES" in old.warnings[0]
    assert "PREDATES" not in " ".join([*new.warnings, *new.assumptions])
    assert abs(old.distance - new.distance) <= 2


def test_its_curves_are_still_those_of_a_physical_ccz_gate():
    """They serve a hardware file that does not speak of that gate, and none that rules it out."""
    Path("old.yaml").write_text(
        "noise: si1000\nnative_gates: cz\np: 1e-3\nround_time: 1.1us\nreaction_time: 10us"
    )
    options = {"calibration": "calibration", "source": "simulated"}
    silent, without = (
        ftqc.estimate({"qubits": 10, "t_count": 100}, hardware=hardware, **options)
        for hardware in ("old.yaml", "superconducting")
    )
    assert silent.factories[0].stages[0].name == "fold-cultivation"
    assert "ASSUMES a physical CCZ gate" in " ".join(silent.warnings)
    assert without.factories[0].stages[0].name == "injection"


def test_statistics_are_kept_and_added_to_only_if_their_circuit_is_the_same():
    before = {row.json_metadata["program"]: row for row in read_stats("stats.csv")}
    plan = plan_experiments(PROGRAMS, ATOMS, [3], [1e-3], effort=1)
    idle, s = sample_experiments(plan, max_shots=500, workers=1, path="stats.csv")
    assert idle == before["idle"]
    assert s.shots == 500 < before["s"].shots
    assert before["s"] in read_stats("stats.csv")

    model = load_model(ATOMS, None)
    (old,), (new,) = (compare_rates(PROGRAMS["s"], model, [row]) for row in (before["s"], s))
    assert (old.predicted, old.reason) == (None, "it was simulated with older H and CZ gates")
    assert new.predicted


def test_rate_samples_are_kept_and_added_to_only_if_their_circuit_is_the_same():
    before = read_records("rates.json")
    counted = read_rare_rates("rates.json", PROGRAMS, ATOMS)
    assert [measurement.settings["program"] for measurement in counted] == ["idle"]
    task = build_rate_task("s", PROGRAMS["s"], ATOMS, 3, 1e-4, 1)
    (new,) = measure_rates([task], StoppingRule(pairs=1), workers=1, seed=0, path="rates.json")
    assert len(new.populations) == 2
    assert read_records("rates.json") == before | {new.id: new}
