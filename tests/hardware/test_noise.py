import json

import pytest

import ftqc
from ftqc.calibration.error_model import find_shipped_calibration, load_model
from ftqc.hardware.machines import load_hardware
from ftqc.hardware.noise import NoiseModel, build_noise_model, sum_rate
from tests.helpers import write_hardware_file


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ("{idle: {X: 0.3, Z: 0.3}}", r"sum of the idle channel is 0\.6"),
        ("{two_qubit: {ZZ: 0.4, IZ: 0.1}}", "sum of the two_qubit channel"),
        ("{idle: {X: -0.1, Z: 0.2}}", r"idle\.X is -0\.1"),
        ("{idle: {Z: .nan}}", r"idle\.Z is nan"),
        ("{idle: {Q: 1e-3}}", "idle: unknown Pauli 'Q'"),
        ("{idle: {ZZ: 1e-3}}", "idle: unknown Pauli 'ZZ'"),
        ("{two_qubit: {Z: 1e-3}}", "two_qubit: unknown Pauli 'Z'"),
        ("{two_qubit: {II: 1e-3}}", "two_qubit: unknown Pauli 'II'"),
        ("{move: {z: 1e-3}}", "move: unknown Pauli 'z': did you mean 'Z'"),
        ("{move: {}}", "move names no Pauli"),
        ("{move: {Z: often}}", r"move\.Z must be a number"),
        ("{move: [1e-3]}", "move must be a number"),
        ("{move: }", "move must be a number"),
        ("{loss: {Y: 1e-3}}", "loss: unknown operation 'Y'"),
        ("{loss: 0.7}", r"loss error rate is 0\.7"),
        ("{mvoe: 1e-3}", "did you mean 'move'"),
        ("[uniform]", "noise: it must be a model's name or a map"),
        ("si1000\nnative_gates: iswap", "native_gates"),
        ("si1000-cz", "unknown noise model"),
    ],
)
def test_invalid_noise_raises_an_error_that_names_the_key(tmp_path, noise, message):
    with pytest.raises(ftqc.InputError, match=message):
        load_hardware(write_hardware_file(tmp_path, noise))


def test_rates_scale_with_p_and_round_trip_through_json(tmp_path):
    machine = load_hardware(write_hardware_file(tmp_path, "{idle: {Z: 8e-4, X: 1e-5}, loss: 2e-4}"))
    expected = NoiseModel(idle=(("X", 2e-5), ("Z", 1.6e-3)), loss=4e-4)
    assert machine.build_noise_model(2e-3) == expected
    assert build_noise_model(json.loads(json.dumps(machine.noise_shape)), 2e-3) == expected


def test_native_gates_default_to_cnots(tmp_path):
    machine = load_hardware(write_hardware_file(tmp_path, "si1000"))
    assert machine.build_noise_model(1e-3) == build_noise_model("si1000", 1e-3)
    assert find_shipped_calibration(machine).name == "si1000"


@pytest.mark.parametrize("idle", ["3e-3", "{X: 1e-3, Y: 1e-3, Z: 1e-3}"])
def test_explicit_uniform_rates_match_the_shipped_calibration(tmp_path, idle):
    others = "one_qubit: 3e-3, two_qubit: 3e-3, reset: 3e-3, measure: 3e-3, wait: 0, move: {Z: 0}"
    machine = load_hardware(write_hardware_file(tmp_path, f"{{idle: {idle}, {others}}}", p=3e-3))
    assert load_model(machine, None) == load_model(load_hardware("neutral-atom"), None)


def test_published_atom_channels_sum_to_p():
    """The paper defines p as the sum of the CZ, the loss of both atoms, and one atom's shuttle."""
    machine = load_hardware("neutral-atom-biased")
    noise = machine.build_noise_model(machine.p)
    gate_rate = sum_rate(noise.two_qubit) + 2 * noise.get_loss_probability("two_qubit")
    shuttle_rate = sum_rate(noise.shuttle) + noise.get_loss_probability("shuttle")
    # The paper's rounded table sums to 7.46e-3.
    assert gate_rate + shuttle_rate == pytest.approx(7.3e-4, rel=0.025)


def test_both_atom_machines_have_the_same_timings():
    uniform, biased = (
        load_hardware(name).model_dump(exclude={"noise", "native_gates", "p", "notes"})
        for name in ("neutral-atom", "neutral-atom-biased")
    )
    assert uniform == biased
