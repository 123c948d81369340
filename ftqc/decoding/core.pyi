"""The compiled part of `belief` and `ensemble`. Its source is in `cpp/`: start at `solver.h`."""

import enum

import numpy as np
import numpy.typing as npt

from ftqc.utils.arrays import FloatArray, PackedBits

class InvalidSyndromeError(ValueError):
    """No set of faults fires a shot's detectors."""

class InstructionSet(enum.Enum):
    portable = 0
    avx2 = 1
    avx512 = 2

def list_instruction_sets() -> list[InstructionSet]:
    """Return this processor's instruction sets, slowest first. All give the same results."""

class Decoder:
    """Finds a probable set of faults that fires the detectors of each shot.

    Args:
        row_starts: Fault k fires `detectors[row_starts[k]:row_starts[k + 1]]`.
        detectors: The detector indices of all faults, concatenated.
        probabilities: The probability of each fault.
        labels: Two sets of faults flip the same observables if the XORs of their labels are equal.
        first_detector: Detectors with a lower index are ignored.
        end_detector: Detectors with this index or a higher one are ignored.
        thorough: Whether to use the settings of `ensemble`, instead of those of `belief`.
        penalize_fault_count: Whether to prefer a solution of one or two faults to a slightly more
            probable solution of more faults.
    """

    def __init__(
        self,
        row_starts: npt.NDArray[np.int32],
        detectors: npt.NDArray[np.int32],
        probabilities: FloatArray,
        labels: npt.NDArray[np.uint64],
        first_detector: int,
        end_detector: int,
        thorough: bool,
        penalize_fault_count: bool = False,
    ) -> None: ...
    def decode_batch(
        self, shots: PackedBits, instruction_set: InstructionSet | None = None
    ) -> tuple[npt.NDArray[np.uint32], npt.NDArray[np.uint32]]:
        """Return `(starts, faults)`, where `faults[starts[k]:starts[k + 1]]` explain shot k."""
