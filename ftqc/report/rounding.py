"""Round figures to the digits that their intervals support. JSON and CSV keep every digit."""

import math
from collections.abc import Mapping
from typing import Any

DEFAULT_DIGITS = 3
_MIN_DIGITS = 2


def count_supported_digits(value: float, low: float, high: float | None) -> int:
    """Return the significant digits of `value` that its interval from `low` to `high` supports.

    The last digit is in the position of the leading digit of the interval's half-width. The count
    is between `_MIN_DIGITS`, which applies if `high` is None, and `DEFAULT_DIGITS`.

    >>> count_supported_digits(314_933, 265_590, 314_933)
    2
    >>> count_supported_digits(10.43, 10.43, 11.7)
    3
    """
    if high is None:
        return _MIN_DIGITS
    if not (value and high > low):
        return DEFAULT_DIGITS
    digits = 1 + math.floor(math.log10(value)) - math.floor(math.log10((high - low) / 2))
    return min(max(digits, _MIN_DIGITS), DEFAULT_DIGITS)


def get_display_digits(estimate: Mapping[str, Any], key: str) -> int:
    """Return the significant digits to show for `estimate[key]` and for values beside it."""
    if key not in estimate["intervals"]:
        return DEFAULT_DIGITS
    return count_supported_digits(estimate[key], *estimate["intervals"][key])


def round_significant(value: float, digits: int) -> float:
    """Return `value` rounded to `digits` significant digits."""
    return float(f"{value:.{digits}g}")


def format_count(number: float, digits: int = DEFAULT_DIGITS) -> str:
    """Format `number` to `digits` significant digits, or to `DEFAULT_DIGITS` if it is below 1000.

    >>> format_count(3138, 2), format_count(999_950), format_count(18_312_345), format_count(147, 2)
    ('3,100', '1 million', '18.3 million', '147')
    """
    number = round_significant(number, digits if number >= 1000 else DEFAULT_DIGITS)
    if number >= 1e12:
        return f"{number:g}"
    for name, scale in (("billion", 1e9), ("million", 1e6)):
        if number >= scale:
            return f"{number / scale:g} {name}"
    return f"{number:,g}"
