"""Errors with a probability above 0.5, whose matching weights would be negative or infinite.

An error of probability p is equivalent to a certain error followed by one of probability 1 - p.
The certain errors add a constant offset to the detection events and to the observables.
"""

import re

import sinter
import stim

from ftqc.decoding.segments import format_declarations
from ftqc.decoding.validation import validate_packed_shots
from ftqc.utils.arrays import PackedBits

_ERROR_PREFIX = r"error(?:\[[^\]]*\])?\("
_ABOVE_HALF = r"(0\.5\d+|0\.[6-9]\d*|1)\)"
"""A probability in (0.5, 1] as Stim prints it, which is without trailing zeros."""
_LIKELY_ERROR = re.compile(_ERROR_PREFIX + _ABOVE_HALF)
_UNLIKELY_ERROR = re.compile(rf"{_ERROR_PREFIX}(?!{_ABOVE_HALF}).*")


def has_likely_errors(text: str) -> bool:
    """Return whether the error model `text` has a probability above 0.5."""
    return _LIKELY_ERROR.search(text) is not None


def complement_likely_errors(text: str) -> str:
    """Replace each probability p above 0.5 in the error model `text` with 1 - p.

    >>> complement_likely_errors("error(0.75) D0 L0")
    'error(0.25) D0 L0'
    """
    return _LIKELY_ERROR.sub(lambda match: f"error({1 - float(match[1])})", text)


class OffsetDecoder(sinter.CompiledDecoder):  # type: ignore[misc]
    """Decodes the error model `text` with the `decoder` of `complement_likely_errors(text)`."""

    def __init__(
        self, decoder: sinter.CompiledDecoder, text: str, detector_count: int, observable_count: int
    ) -> None:
        certain_text = _LIKELY_ERROR.sub("error(1)", _UNLIKELY_ERROR.sub("", text))
        declarations = format_declarations(detector_count, observable_count)
        certain_model = stim.DetectorErrorModel("\n".join([*declarations, certain_text]))
        # Every probability is 1, so the one sample is deterministic.
        sample = certain_model.compile_sampler().sample(1, bit_packed=True)
        self._event_offset, self._flip_offset, _ = sample
        self._decoder = decoder
        self._detector_count = detector_count

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: PackedBits) -> PackedBits:
        events = validate_packed_shots(bit_packed_detection_event_data, self._detector_count)
        flips: PackedBits = self._decoder.decode_shots_bit_packed(
            bit_packed_detection_event_data=events ^ self._event_offset
        )
        flips ^= self._flip_offset
        return flips
