"""Compute the throughput that a machine needs from its decoder, and the cores for that."""

from dataclasses import dataclass

import numpy as np

from ftqc.compiler.gadgets.patch import count_patch_qubits

SECONDS_PER_DETECTOR = {1e-4: 1.3e-8, 3e-4: 3.3e-8, 1e-3: 1.1e-7, 2e-3: 3.1e-7, 3e-3: 1.3e-6}
"""CPU time of the `belief` decoder against p, under uniform noise at d=15, on one core of an AMD
EPYC. Measured by `benchmarks/decoding_load.py`."""
_UNIFORM_THRESHOLD = 6.0e-3


@dataclass(frozen=True)
class DecodingLoad:
    """The load of the whole machine. A factory counts as data patches of the same area.

    Attributes:
        patch_rounds_per_second: The throughput. Every patch runs rounds during moves too.
        cores: The cores that the `belief` decoder needs at its measured speed. It is assumed to
            run in parallel, and to finish within the reaction time.
    """

    patch_rounds_per_second: float
    cores: float


def compute_decoding_load(
    physical_qubits: float, distance: int, round_seconds: float, threshold_fraction: float
) -> DecodingLoad:
    """Return the load, as for uniform noise at `threshold_fraction` of its threshold.

    >>> round(compute_decoding_load(100 * 241, 11, 1e-3, 0.17).patch_rounds_per_second)
    100000
    """
    patch_rounds = physical_qubits / count_patch_qubits(distance) / round_seconds
    log_rates, log_seconds = np.log(list(SECONDS_PER_DETECTOR.items())).T
    p = max(threshold_fraction * _UNIFORM_THRESHOLD, min(SECONDS_PER_DETECTOR))
    seconds_per_round = (distance**2 - 1) * np.exp(np.interp(np.log(p), log_rates, log_seconds))
    return DecodingLoad(patch_rounds, float(patch_rounds * seconds_per_round))
