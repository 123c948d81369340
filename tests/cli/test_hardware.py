"""The noise in a hardware file reaches the result of each command."""

import json
import re

import cirq
import pytest
import stim

import ftqc
from ftqc.calibration.calibrate import CalibrationSweep
from ftqc.calibration.error_model import load_model
from ftqc.hardware.machines import load_hardware
from ftqc.utils.files import get_bundled_path
from tests.helpers import write_hardware_file

MEMORY = get_bundled_path("data", "programs", "memory.py")
COUNTS = {"qubits": 10, "t_count": 1000}
UNIFORM = dict.fromkeys(("one_qubit", "two_qubit", "idle", "reset", "measure"), 1e-3)


@pytest.mark.parametrize(("options", "rate"), [((), 8e-4), (("-p", 2e-3), 1.6e-3)])
def test_compile_uses_the_channels_and_p_of_a_hardware_file(cli, tmp_path, options, rate):
    hardware_path = write_hardware_file(tmp_path, "{idle: {Z: 8e-4}}")
    cli("compile", MEMORY, "-d", 3, "--hardware", hardware_path, "-o", "a.stim", *options)
    circuit = stim.Circuit.from_file(tmp_path / "a.stim")
    noisy_instructions = (
        instruction for instruction in circuit if stim.gate_data(instruction.name).is_noisy_gate
    )
    assert {tuple(instruction.gate_args_copy()) for instruction in noisy_instructions} == {
        (),
        (0, 0, rate),
    }


@pytest.mark.parametrize(
    "command",
    [
        ("run", MEMORY, "-d", 3, "--shots", 20),
        ("simulate", MEMORY, "-d", 3, "--max-shots", 20, "--workers", 1, "-o", "a.csv"),
        ("inject", "-d", 3, "--max-shots", 20, "--workers", 1),
        ("distill", "ccz-teleport", "--input-error", 0, "-d", 3, "--shots", 2),
    ],
)
def test_commands_that_simulate_accept_hardware(cli, command):
    result = json.loads(cli(*command, "--hardware", "neutral-atom-biased", "--json").stdout)
    settings = result["provenance"]["settings"]
    assert settings["noise"] == load_hardware("neutral-atom-biased").noise_shape
    assert (settings.get("p") or result["points"][0]["p"]) == 7.3e-4


def test_functions_accept_hardware(tmp_path, caplog):
    hardware_path = write_hardware_file(tmp_path, "{measure: 0.3}")
    measurement = cirq.M(cirq.q(0), key="m")
    assert ftqc.run(measurement, 3, hardware=hardware_path, seed=1).counts["1"] > 200
    sampler = ftqc.Sampler(3, hardware=hardware_path, seed=1)
    assert sampler.run(cirq.Circuit(measurement), repetitions=200).histogram(key="m")[1] > 40
    assert "M(0.3)" in str(
        ftqc.compile_circuit(measurement, 3, hardware=hardware_path, noise="si1000")
    )
    assert "'si1000' is not used" in caplog.text
    with pytest.raises(ftqc.InputError, match="give an error rate"):
        ftqc.run(measurement, 3)


def test_the_textbook_model_rejects_rates_that_it_would_ignore(tmp_path):
    def estimate_by_textbook(hardware):
        return ftqc.estimate(COUNTS, hardware=hardware, error_model="textbook")

    with pytest.raises(ftqc.InputError, match="would ignore the rates"):
        estimate_by_textbook(write_hardware_file(tmp_path, UNIFORM | {"two_qubit": 2e-2}))
    explicit, named = (
        estimate_by_textbook(write_hardware_file(tmp_path, noise)) for noise in (UNIFORM, "uniform")
    )
    assert explicit.physical_qubits == named.physical_qubits


def test_an_estimate_states_how_atom_loss_is_approximated():
    with_loss, without_loss = (
        " ".join(ftqc.estimate(COUNTS, hardware=name).assumptions)
        for name in ("neutral-atom-biased", "neutral-atom")
    )
    assert re.search("Y error.*bounds from above.*does not bound", with_loss)
    assert "Y error" not in without_loss


def test_a_quick_calibration_is_suggested_cached_and_has_wider_intervals(tmp_path, monkeypatch):
    """The bundled fit replaces the sampling, so only the widening of the intervals differs."""
    full_model = load_model(load_hardware("neutral-atom"), None)
    fitted_directories = []

    def fake_fit(sweep, directory, workers):
        fitted_directories.append(directory)
        return full_model.model_copy(update={"noise": sweep.hardware.noise_shape})

    def fake_write_curves(directory, noise, physical_ccz, effort):
        assert not physical_ccz  # the hardware file declares no physical CCZ

    monkeypatch.setattr(CalibrationSweep, "sample_and_fit", fake_fit)
    monkeypatch.setattr("ftqc.calibration.quick.write_curves", fake_write_curves)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    hardware_path = write_hardware_file(tmp_path, UNIFORM | {"move": 1e-9})
    with pytest.raises(ftqc.InputError, match="--quick-calibration"):
        ftqc.estimate(COUNTS, hardware=hardware_path)
    with pytest.raises(ftqc.InputError, match="budget"):
        ftqc.estimate(COUNTS, hardware=hardware_path, quick_calibration=True, budget=2)
    assert "QUICK" not in " ".join(ftqc.estimate(COUNTS, quick_calibration=True).assumptions)
    assert not fitted_directories
    for _ in range(2):
        estimate = ftqc.estimate(COUNTS, hardware=hardware_path, quick_calibration=True)
        assert "QUICK" in " ".join(estimate.assumptions)
    (directory,) = fitted_directories
    assert directory.is_relative_to(tmp_path)
    quick_model = load_model(load_hardware(hardware_path), directory)
    quick_rates = quick_model.compute_rates(1e-3, 1, 2)[:, 5:12]
    full_rates = full_model.compute_rates(1e-3, 1, 2)[:, 5:12]
    assert (quick_rates > 1.05 * full_rates).all()
