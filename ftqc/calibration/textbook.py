"""The textbook's error model, p_L = 0.1·(p/0.01)^((d+1)/2) for each patch and round."""

from dataclasses import dataclass

import numpy as np

from ftqc.compiler.gadgets.patch import count_patch_qubits
from ftqc.costing.gadget_counts import RATE_NAMES
from ftqc.hardware.distances import DISTANCES
from ftqc.hardware.machines import Hardware
from ftqc.hardware.noise import NOISE_FAMILIES, check_probability
from ftqc.magic.injection import Injection
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.arrays import FloatArray
from ftqc.utils.messages import InputError


class TextbookModel:
    """A substitute for `ErrorModel`. It has no data and no uncertainty, so `sigmas` is ignored."""

    threshold = 0.01
    overlap = 1.0
    rounds_per_layer = (1,)

    def compute_rates(self, p: float, rounds: int = 1, sigmas: float = 0.0) -> FloatArray:
        """Return the rates at `p`, as `RATE_NAMES` × `DISTANCES`. A CNOT counts as two patches."""
        return np.outer(
            [2 if name.startswith("cnot") else 1 for name in RATE_NAMES],
            0.1 * (p / self.threshold) ** ((DISTANCES + 1) / 2),
        )

    def estimate_injection(self, p: float, sigmas: float = 0.0) -> Injection:
        """Return an injection with error `p` that discards no attempt."""
        return Injection(p=p, error=p, standard_error=0, discard=0)


def check_textbook_noise(hardware: Hardware) -> None:
    """Raise `InputError` if `hardware` has custom non-uniform rates, which the formula ignores."""
    if not isinstance(hardware.noise, str) and hardware.noise_shape != NOISE_FAMILIES["uniform"]:
        raise InputError(
            "the textbook model knows only p, and would ignore the rates under this hardware's "
            "`noise`: use the calibrated model, or write `noise: uniform`"
        )


@dataclass(frozen=True)
class TextbookFootprint:
    """The size of the patches that reach a target logical error rate.

    Attributes:
        distance: The minimum code distance that reaches the target.
        logical_error_rate: The error rate of one patch in one round, at that distance.
        qubits_per_patch: The number of data qubits and ancillas in one patch.
        physical_qubits: The number of qubits in all the patches.
    """

    distance: int
    logical_error_rate: float
    qubits_per_patch: int
    physical_qubits: int


@validate_arguments
def textbook_footprint(target: float, p: float = 1e-3, patches: int = 1) -> TextbookFootprint:
    """Return the smallest patches whose textbook error rate is at most `target`.

    Args:
        target: The maximum logical error rate of one patch in one round.
        p: The physical error rate.
        patches: The number of logical qubits.

    Returns:
        The `distance`, its `logical_error_rate`, `qubits_per_patch` and `physical_qubits`.

    >>> footprint = textbook_footprint(1e-15, patches=100)
    >>> footprint.distance, footprint.qubits_per_patch, footprint.physical_qubits
    (27, 1457, 145700)
    """
    check_probability(p, "the error rate p")
    if not 0 < target < 1:
        raise InputError(f"the target error rate must be between 0 and 1, not {target:g}")
    if patches < 1:
        raise InputError(f"the number of patches must be at least 1, not {patches}")
    if p >= TextbookModel.threshold:
        raise InputError(f"p={p:g} is not below the textbook threshold, {TextbookModel.threshold}")
    rates = TextbookModel().compute_rates(p)[0]
    for distance, rate in zip(DISTANCES.tolist(), rates.tolist(), strict=True):
        if rate <= target * (1 + 1e-9):  # 0.1 * 0.1**14 is a little over 1e-15
            qubits_per_patch = count_patch_qubits(distance)
            return TextbookFootprint(
                distance, float(f"{rate:.9g}"), qubits_per_patch, patches * qubits_per_patch
            )
    raise InputError(f"no distance up to {DISTANCES[-1]} reaches {target:g} at p={p:g}")
