"""Choose the physical error rates at which a machine is calibrated."""

import math

import numpy as np

from ftqc.compiler.gadgets.circuits import Chirality, GadgetName, build_gadget
from ftqc.compiler.gadgets.patch import Patch
from ftqc.decoding.tile_faults import compute_gadget_faults
from ftqc.hardware.machines import Hardware
from ftqc.hardware.noise import NoiseModel, build_noise_model
from ftqc.utils.messages import InputError

_RATES_BY_NOISE_NAME = {"uniform": (5e-4, 1e-3, 2e-3, 3e-3), "si1000": (5e-4, 1e-3, 1.5e-3, 2e-3)}
_HIGHEST_RATE_RANGE = (1.5e-3, 4.5e-3)
"""Under uniform noise, a highest error rate in this range gives enough failures to fit, and stays
below the threshold."""
_QUICK_RATES = (1.5e-3, 2.5e-3, 3.5e-3)
_GADGETS: tuple[GadgetName, ...] = ("I", "CX", "S")


def choose_default_error_rates(hardware: Hardware) -> list[float]:
    """Return four error rates for `hardware`, up to about half of the threshold.

    For custom noise, the rates surround `hardware.p`. They are doubled or halved until the highest
    fires about as many detectors as uniform noise in `_HIGHEST_RATE_RANGE`.
    """
    if isinstance(hardware.noise, str):
        return list(_RATES_BY_NOISE_NAME[hardware.noise])
    highest_p = 2 * _compute_equivalent_uniform_p(hardware)
    min_doublings, max_doublings = (math.log2(bound / highest_p) for bound in _HIGHEST_RATE_RANGE)
    doublings = min(max(0, math.ceil(min_doublings)), math.floor(max_doublings))
    centre = hardware.p * 2.0**doublings
    while not _is_valid_error_rate(hardware, 2 * centre):
        centre /= 2
    return [centre * factor for factor in (0.5, 1, 1.5, 2)]


def choose_quick_error_rates(hardware: Hardware) -> list[float]:
    """Return three error rates that give failures in few shots, independently of `hardware.p`."""
    hardware = hardware.model_copy(update={"p": hardware.p or 1e-3})  # a named model may have p=0
    scale = hardware.p / _compute_equivalent_uniform_p(hardware)
    while not _is_valid_error_rate(hardware, 1.01 * scale * _QUICK_RATES[-1]):
        scale /= 2
    return [float(f"{scale * rate:.3g}") for rate in _QUICK_RATES]


def _compute_equivalent_uniform_p(hardware: Hardware) -> float:
    """Return the minimum uniform p that fires as many detectors as `hardware`, in every gadget."""
    hardware_events = _count_detection_events(hardware.build_noise_model(hardware.p))
    uniform_events = _count_detection_events(build_noise_model("uniform", 1e-3))
    if not hardware_events.any():
        raise InputError("this hardware's noise causes no faults, so there is nothing to calibrate")
    return 1e-3 * float(np.max(hardware_events / uniform_events))


def _count_detection_events(noise: NoiseModel) -> np.ndarray:
    """Return the mean detection events under `noise`, to first order, as `_GADGETS` × bases."""
    patch = Patch(5)
    event_counts = []
    for name in _GADGETS:
        chiralities = (Chirality(False, False),) * (2 if name == "CX" else 1)
        faults = compute_gadget_faults(build_gadget(name, patch, False, chiralities), noise)
        detector_rates = faults.probabilities @ faults.detectors
        by_basis = detector_rates.reshape(-1, 2, 2 * patch.checks_per_basis).sum(axis=(0, 2))
        event_counts.append(by_basis)
    return np.array(event_counts)


def _is_valid_error_rate(hardware: Hardware, p: float) -> bool:
    """Return whether every rate of `hardware` stays below 0.5 when it is scaled to `p`."""
    try:
        hardware.build_noise_model(p)
    except InputError:
        return False
    return True
