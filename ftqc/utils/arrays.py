"""Type aliases for the NumPy arrays that the packages exchange."""

import numpy as np
import numpy.typing as npt

type BoolArray = npt.NDArray[np.bool_]
type FloatArray = npt.NDArray[np.float64]
type IntArray = npt.NDArray[np.int64]
type PackedBits = npt.NDArray[np.uint8]
"""Bits packed eight per byte, least significant bit first."""
