"""Reduce angles of many turns without losing their fraction of a turn."""

import math

MAX_UNREDUCED_ANGLE = 64.0
"""Up to this many radians, division by pi adds less error than `FLOAT_NOISE`."""
_ROUND_NUMBER_BITS = 32


def round_mantissa(value: float) -> float:
    """Return `value` rounded to `_ROUND_NUMBER_BITS` significant bits."""
    return value - math.remainder(value, math.ldexp(math.ulp(value), 53 - _ROUND_NUMBER_BITS))


def is_round_number(value: float) -> bool:
    """Return whether `value` has few significant bits, up to the error of one or two operations.

    >>> is_round_number(3 * 2.0**60), is_round_number(0.3 * 2.0**60)
    (True, False)
    """
    return abs(value - round_mantissa(value)) <= 2 * math.ulp(value)


def reduce_angle(radians: float) -> float:
    """Return a small angle that equals `radians` modulo 4 pi, the period of a Pauli rotation.

    A round multiple of `math.pi` stands for that multiple of pi. Any other float is exact.

    >>> reduce_angle(2**60 * math.pi), round(math.sin(reduce_angle(1e17) / 2) ** 2, 3)
    (0.0, 0.943)
    """
    if abs(radians) <= MAX_UNREDUCED_ANGLE:
        return radians
    half_turns = radians / math.pi
    if is_round_number(half_turns):
        return math.remainder(round_mantissa(half_turns), 4) * math.pi
    # `sin` and `cos` reduce by the exact pi, whereas `math.remainder` would use the rounded one.
    return 2 * math.atan2(math.sin(radians / 2), math.cos(radians / 2))
