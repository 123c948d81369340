"""Test the deviation and shots tags, the removable run time, and the decoding load."""

import cirq
import pytest

import ftqc
from ftqc.estimation.decoding_load import SECONDS_PER_DETECTOR
from ftqc.hardware.machines import resolve_hardware_path
from ftqc.utils.documents import read_document
from ftqc.utils.files import write_json

ADDER = ftqc.load_program("example:programs/adder.py")


def test_the_deviation_is_a_failure_and_takes_its_part_of_the_budget():
    result = ftqc.estimate(ADDER.with_tags("ftqc:deviation=0.25", "ftqc:shots=8"), budget=0.251)
    untagged = ftqc.estimate(ADDER, budget=0.001)
    assert (result.physical_qubits, result.distance) == (
        untagged.physical_qubits,
        untagged.distance,
    )
    assert result.errors["deviation"] == 0.25
    assert result.failure_probability == pytest.approx(0.25 + untagged.failure_probability)
    assert result.expected_runs == pytest.approx(8 / 0.75, rel=2e-3)
    assert result.expected_seconds == pytest.approx(result.expected_runs * result.runtime_seconds)
    assert "time to a success" in str(result)
    assert "time to a success" not in str(untagged)


def test_a_run_that_always_fails_has_no_expected_cost():
    result = ftqc.estimate("example:workloads/rsa2048.yaml", distance=5)
    assert (result.failure_probability, result.expected_runs, result.expected_seconds) == (
        1,
        None,
        None,
    )


@pytest.mark.parametrize(
    ("tag", "cause"),
    [
        ("ftqc:deviation=0.5", "budget must be above that"),
        ("ftqc:deviation=-1", "from 0 to under 1"),
        ("ftqc:deviation=nan", "from 0 to under 1"),
        ("ftqc:shots=0.5", "at least 1"),
        ("ftqc:shots=many", "does not end in a number"),
    ],
)
def test_invalid_tags_are_rejected(tag, cause):
    with pytest.raises(ftqc.InputError, match=cause):
        ftqc.estimate(ADDER.with_tags(tag))


@pytest.mark.parametrize("reaction", ["1ms", "10ms"])
@pytest.mark.parametrize(
    ("part", "change"), [("reactions", {"reaction_time": "0s"}), ("moves", {"moves": None})]
)
def test_removable_seconds_equal_the_saving_without_that_delay(tmp_path, part, change, reaction):
    """The program takes no magic states, so nothing else changes with the machine."""
    a, b = cirq.LineQubit.range(2)
    step = [cirq.H(a), cirq.CZ(a, b), cirq.M(a, key="m"), cirq.H(b).with_classical_controls("m")]
    atoms = read_document(resolve_hardware_path("neutral-atom")) | {"reaction_time": reaction}
    result = []
    for name, machine in (("with.json", atoms), ("without.json", atoms | change)):
        write_json(tmp_path / name, machine)
        fixed = {"distance": 15, "schedule": "direct", "rounds_per_layer": 1}
        result.append(ftqc.estimate(cirq.Circuit(step * 20), hardware=tmp_path / name, **fixed))
    saved = result[0].runtime_seconds - result[1].runtime_seconds
    assert saved > 0
    assert result[0].removable_seconds[part] == pytest.approx(saved)
    assert result[0].seconds["reactions"] == result[0].removable_seconds["reactions"]


def test_the_decoders_load_is_every_patch_in_every_round():
    result = ftqc.estimate("example:workloads/rsa2048.yaml", distance=23)
    load = result.decoding
    assert load.patch_rounds_per_second == pytest.approx(result.physical_qubits / 1057 / 880e-6)
    detectors_per_second = 528 * load.patch_rounds_per_second
    assert load.cores == pytest.approx(detectors_per_second * SECONDS_PER_DETECTOR[1e-3], rel=0.05)
    assert any("ASSUMES a parallel decoder" in warning for warning in result.warnings)
    assert not any("parallel decoder" in warning for warning in ftqc.estimate(ADDER).warnings)
