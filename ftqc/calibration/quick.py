"""A low-effort calibration, stored in the user's cache directory for later estimates."""

import os
from pathlib import Path

from ftqc.calibration.calibrate import CalibrationSweep
from ftqc.calibration.error_model import MODEL_FILE, MODEL_VERSION
from ftqc.calibration.error_rates import choose_quick_error_rates
from ftqc.calibration.training import DEFAULT_DISTANCES
from ftqc.hardware.machines import Hardware
from ftqc.magic.cultivation.curves import write_curves
from ftqc.simulation.failure_rates import STATS_VERSION
from ftqc.utils.files import write_json
from ftqc.utils.messages import log_warning
from ftqc.utils.provenance import get_package_versions, hash_json

QUICK_EFFORT = 0.03
_VARIANCE_INFLATION = 2
"""The multiplier of the fit's variances. The largest distance has few failures, so the trend
depends on small distances, and uninflated intervals can exclude a full calibration's rates."""


def ensure_quick_calibration(hardware: Hardware) -> Path:
    """Return the directory of the quick calibration for `hardware`, creating or resuming it."""
    rates = choose_quick_error_rates(hardware)
    versions = [get_package_versions()["ftqc"], STATS_VERSION, MODEL_VERSION]
    key = hash_json([hardware.noise_shape, rates, *versions])
    cache_home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    directory = Path(cache_home, "ftqc", "calibrations", key)
    if not (directory / MODEL_FILE).is_file():
        log_warning(f"making a quick calibration, once. It is cached in {directory}")
        sweep = CalibrationSweep(
            hardware, list(DEFAULT_DISTANCES), rates, QUICK_EFFORT, is_quick=True
        )
        document = sweep.sample_and_fit(directory, None).model_dump()
        document["covariance"] = [
            [_VARIANCE_INFLATION * entry for entry in row] for row in document["covariance"]
        ]
        sigma_factor = _VARIANCE_INFLATION**0.5
        document["scatter"] *= sigma_factor
        document["scatter_growth"] = [sigma_factor * sigma for sigma in document["scatter_growth"]]
        document["provenance"]["quick"] = True
        write_json(directory / MODEL_FILE, document)
    # Machines with the same noise share the directory, and may differ in their CCZ gates.
    write_curves(directory, hardware.noise_shape, bool(hardware.physical_ccz), QUICK_EFFORT)
    return directory
