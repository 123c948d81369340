import json

import pytest

import ftqc
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.magic.protocols import PROTOCOLS
from tests.helpers import mark_long


@pytest.mark.parametrize(
    ("name", "factor", "power"), [("15-to-1", 35, 3), ("20-to-4", 22, 2), ("8t-to-ccz", 28, 2)]
)
def test_output_error_has_the_known_leading_term(name, factor, power):
    assert ftqc.distill(name, 1e-6).output_error / 1e-6**power == pytest.approx(factor, rel=1e-4)


@pytest.mark.parametrize(
    "name", ["15-to-1", mark_long("20-to-4"), "8t-to-ccz", mark_long("8t-to-ccz-wide")]
)
def test_compiled_program_matches_the_exact_error_and_acceptance(name):
    perfect = ftqc.distill(name, 0, distance=3, shots=8, seed=1)
    assert (perfect.output_error, perfect.acceptance) == (0, 1)
    exact = ftqc.distill(name, 0.05)
    sampled = ftqc.distill(name, 0.05, distance=3, shots=3000, seed=1)
    assert sampled.output_error == pytest.approx(exact.output_error, abs=4 * sampled.standard_error)
    assert sampled.acceptance == pytest.approx(exact.acceptance, abs=0.04)


@pytest.mark.parametrize("name", ["15-to-1", "8t-to-ccz"])
def test_wide_protocol_is_shallow_and_has_the_same_error(name):
    wide = PROTOCOLS[f"{name}-wide"]
    layers = [[step.name for step in layer] for layer in schedule_program(wide.program).layers]
    assert len(layers) <= 14
    assert [layer.count("MAGIC") for layer in layers if "MAGIC" in layer] == [len(wide.parities)]
    assert wide.compute_error_and_acceptance(0.03) == pytest.approx(
        PROTOCOLS[name].compute_error_and_acceptance(0.03)
    )


@pytest.mark.long
def test_clifford_noise_sets_a_floor():
    high_p, low_p = (
        ftqc.distill("8t-to-ccz", 0, distance=3, p=p, shots=3000, seed=1) for p in (2e-3, 5e-4)
    )
    assert high_p.output_error > 3 * low_p.output_error > 0


def test_distill_command_prints_exact_values_and_rejects_errors_above_threshold(cli):
    document = json.loads(cli("distill", "15-to-1", "--input-error", 0.01, "--json").stdout)
    assert (document["output_error"], document["acceptance"]) == pytest.approx(
        (3.6088e-5, 0.86009), rel=1e-4
    )
    assert "0.1415" in cli("distill", "15-to-1", "--input-error", 0.2, code=2).stderr


def test_distill_command_plots_and_writes_the_circuit(cli, tmp_path):
    options = "--input-error 0.02 -d 3 -p 1e-3 --shots 64 --plot a.png --circuit a.json --json"
    document = json.loads(cli("distill", "8t-to-ccz", *options.split()).stdout)
    assert [point["d"] for point in document["points"]] == [3]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert ftqc.estimate(ftqc.load_program(tmp_path / "a.json")).logical["t_count"] == 8


def test_error_per_output_of_20_to_4_is_13_e_squared():
    assert PROTOCOLS["20-to-4"].compute_error_per_output(1e-6) == pytest.approx(
        13e-12, rel=1e-4, abs=0
    )
