"""OpenQASM's durations. A delay of any length takes one layer, so only their ratios matter."""

from dataclasses import dataclass
from fractions import Fraction

from ftqc.utils.messages import InputError

_NANOSECONDS_PER_UNIT = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
_MAX_DENOMINATOR = 10**30
"""The limit on a length and on its denominator, so that repeated products stay small."""


@dataclass(frozen=True)
class Duration:
    """The sum of `nanoseconds` and of `samples`, which are in a device's unit `dt`.

    `is_known` is false for a stretch, a result of `durationof`, and any duration derived from them.
    """

    nanoseconds: Fraction = Fraction(0)
    samples: Fraction = Fraction(0)
    is_known: bool = True

    @classmethod
    def from_literal(cls, amount: float, unit: str) -> Duration:
        if unit == "dt":
            return cls(samples=_to_decimal_fraction(amount))
        return cls(nanoseconds=_to_decimal_fraction(amount) * _NANOSECONDS_PER_UNIT[unit])

    def add_duration(self, other: Duration) -> Duration:
        if not (self.is_known and other.is_known):
            return UNKNOWN_DURATION
        return Duration(self.nanoseconds + other.nanoseconds, self.samples + other.samples)

    def scale_by(self, factor: float, inverse: bool = False) -> Duration:
        """Return this duration multiplied by `factor`, or divided by it if `inverse`."""
        exact_factor = 1 / _to_decimal_fraction(factor) if inverse else _to_decimal_fraction(factor)
        return Duration(
            _limit_fraction(self.nanoseconds * exact_factor),
            _limit_fraction(self.samples * exact_factor),
            self.is_known,
        )


UNKNOWN_DURATION = Duration(is_known=False)


def to_common_unit(left: Duration, right: Duration) -> tuple[Fraction, Fraction]:
    """Return the lengths of `left` and `right` in one unit, so they can be compared or divided."""
    if not (left.is_known and right.is_known):
        raise InputError(
            "the length of this `duration` is not known before the program is timed on a device"
        )
    if not (left.samples or right.samples):
        return left.nanoseconds, right.nanoseconds
    if not (left.nanoseconds or right.nanoseconds):
        return left.samples, right.samples
    raise InputError("a `duration` in `dt` cannot be compared with one in seconds without a device")


def _to_decimal_fraction(number: float) -> Fraction:
    """Return the exact value of the decimal form of `number`, so that 0.1us equals 100ns."""
    return Fraction(repr(number))


def _limit_fraction(length: Fraction) -> Fraction:
    if abs(length) > _MAX_DENOMINATOR:
        raise OverflowError
    return length.limit_denominator(_MAX_DENOMINATOR)
