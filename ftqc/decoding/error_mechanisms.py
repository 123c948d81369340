"""A detector error model as arrays."""

import re
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import stim
from scipy import sparse

from ftqc.utils.arrays import BoolArray, FloatArray, IntArray

_ERROR = re.compile(r"^error(?:\[[^\]]*\])?\((.*)$", re.MULTILINE)
_TO_NUMBERS = str.maketrans({")": "", "D": "", "^": "", "L": "-"})


@dataclass(frozen=True)
class ErrorMechanisms:
    """Independent faults and their effects.

    Attributes:
        probabilities: The probability of each fault.
        detectors: Faults × detectors, 1 where the fault fires the detector.
        observables: Faults × observables, 1 where the fault flips the observable.
    """

    probabilities: FloatArray
    detectors: sparse.csc_array
    observables: sparse.csc_array

    def select(self, mask: BoolArray) -> ErrorMechanisms:
        """Return the faults for which `mask` is true."""
        return ErrorMechanisms(
            self.probabilities[mask], self.detectors[mask], self.observables[mask]
        )


def parse_error_mechanisms(
    flat_text: str, detector_count: int, observable_count: int
) -> ErrorMechanisms:
    """Parse the text of a flattened model. A suggested decomposition (`^`) is ignored.

    >>> faults = parse_error_mechanisms("error(0.125) D0 D1 ^ D1 L0", 2, 1)
    >>> faults.detectors.toarray().tolist(), faults.observables.toarray().tolist()
    ([[1, 0]], [[1]])
    """
    # Each error becomes a run of numbers: NaN, the probability, k for Dk, and -k (or -0.0) for Lk.
    text = " nan ".join(["", *_ERROR.findall(flat_text)]).translate(_TO_NUMBERS)
    numbers = np.fromstring(text, sep=" ") if text else np.zeros(0)
    is_start = np.isnan(numbers)
    is_probability = np.roll(is_start, 1)
    is_target = ~(is_start | is_probability)
    rows = np.cumsum(is_start)[is_target] - 1
    targets = numbers[is_target]

    def build_parity_matrix(mask: npt.NDArray[np.bool_], column_count: int) -> sparse.csc_array:
        indices = (rows[mask], np.abs(targets[mask]).astype(np.int64))
        ones = np.ones(len(indices[0]), dtype=np.uint8)
        matrix = sparse.csc_array((ones, indices), shape=(np.count_nonzero(is_start), column_count))
        matrix.data &= 1
        matrix.eliminate_zeros()
        return matrix

    is_observable = np.signbit(targets)
    return ErrorMechanisms(
        numbers[is_probability],
        build_parity_matrix(~is_observable, detector_count),
        build_parity_matrix(is_observable, observable_count),
    )


def extract_error_mechanisms(model: stim.DetectorErrorModel) -> ErrorMechanisms:
    """Return the faults of the flattened `model`."""
    return parse_error_mechanisms(
        str(model.flattened()), model.num_detectors, model.num_observables
    )


def compute_odd_probabilities(
    groups: IntArray, probabilities: FloatArray, group_count: int
) -> FloatArray:
    """Return, for each group, the probability that an odd number of its faults occur.

    Fault k belongs to group `groups[k]`, and occurs independently with `probabilities[k]`.
    """
    with np.errstate(divide="ignore"):
        log_biases = np.log1p(-2 * np.minimum(probabilities, 0.5))
    odd_probabilities: FloatArray = -np.expm1(np.bincount(groups, log_biases, group_count)) / 2
    return odd_probabilities
