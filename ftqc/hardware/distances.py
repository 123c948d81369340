"""The code distances over which error rates and times are tabulated."""

import numpy as np

DISTANCES = np.arange(3, 200, 2)
PATCH_QUBITS = 2.0 * DISTANCES**2 - 1
"""The number of physical qubits in one patch, at each of `DISTANCES`."""


def get_distance_index(distance: int) -> int:
    """Return the index of `distance` in `DISTANCES`."""
    return (distance - 3) // 2
