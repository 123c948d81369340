"""The input check that all decoders share."""

import numpy as np

from ftqc.utils.arrays import PackedBits
from ftqc.utils.messages import InputError


def validate_packed_shots(events: PackedBits, detector_count: int) -> PackedBits:
    """Return `events` as a C-contiguous array, if it has the dtype and shape of bit-packed shots.

    >>> validate_packed_shots(np.zeros((5, 2), dtype=np.uint8), detector_count=9).shape
    (5, 2)
    """
    byte_count = -(-detector_count // 8)
    events = np.asarray(events)
    if events.dtype != np.uint8 or events.ndim != 2 or events.shape[1] != byte_count:
        raise InputError(
            f"bit-packed shots of {detector_count:,} detectors are a uint8 array of shape "
            f"(shots, {byte_count}), got {events.dtype} of shape {events.shape}"
        )
    return np.ascontiguousarray(events)
