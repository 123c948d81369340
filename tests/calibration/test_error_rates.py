import pytest

import ftqc
from ftqc.calibration.error_model import load_model
from ftqc.calibration.error_rates import choose_default_error_rates, choose_quick_error_rates
from ftqc.hardware.machines import load_hardware
from tests.helpers import write_hardware_file


def choose_rates(directory, rate, p):
    """Return the default error rates for a hardware file with `p`, and every fault at `rate`."""
    kinds = ("one_qubit", "two_qubit", "idle", "reset", "measure")
    path = write_hardware_file(directory, dict.fromkeys(kinds, rate), p)
    return choose_default_error_rates(load_hardware(path))


def test_rates_surround_the_hardware_p_if_it_gives_enough_failures(tmp_path):
    assert choose_rates(tmp_path, 1e-3, 1e-3) == [5e-4, 1e-3, 1.5e-3, 2e-3]


@pytest.mark.parametrize(("rate", "p"), [(1e-6, 1e-6), (1e-4, 1e-3), (2e-2, 1e-3), (0.3, 0.3)])
def test_other_noise_is_scaled_to_below_the_threshold(tmp_path, rate, p):
    """The threshold of uniform noise is 6e-3."""
    assert 1.4e-3 < max(choose_rates(tmp_path, rate, p)) * rate / p < 5e-3


@pytest.mark.parametrize("name", ["neutral-atom", "neutral-atom-biased", "superconducting"])
def test_quick_error_rates_reach_about_half_of_the_fitted_threshold(name):
    machine = load_hardware(name)
    assert 0.4 < max(choose_quick_error_rates(machine)) / load_model(machine, None).threshold < 0.7


def test_noiseless_hardware_is_rejected(tmp_path):
    with pytest.raises(ftqc.InputError, match="causes no faults"):
        choose_rates(tmp_path, 0, 1e-3)
