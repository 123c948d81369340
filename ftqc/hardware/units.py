"""Parse times, lengths and accelerations with units, and convert them to SI units."""

import re
from collections.abc import Mapping

from ftqc.utils.messages import InputError

_TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60, "h": 3600}
_TIME_UNITS |= dict.fromkeys(("d", "day", "days"), 86_400)
_TIME_UNITS |= dict.fromkeys(("year", "years"), 31_557_600)
_LENGTH_UNITS = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_ACCELERATION_UNITS = {
    f"{length}/{time}{squared}": _LENGTH_UNITS[length] / _TIME_UNITS[time] ** 2
    for length in _LENGTH_UNITS
    for time in ("us", "ms", "s")
    for squared in ("^2", "²", "2")
}
_QUANTITY_PATTERN = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")
_MICRO_TO_ASCII = str.maketrans("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", "uu")


def parse_seconds(value: object) -> float:
    """Return the time `value` in seconds. `value` must have a unit unless it is zero.

    >>> parse_seconds("500us"), parse_seconds("2 days")
    (0.0005, 172800.0)
    """
    return _parse_quantity(
        value, _TIME_UNITS, "a time with a unit, such as 500us (ns, us, ms, s, min, h, days)"
    )


def parse_runtime(value: object) -> float:
    """Return the time `value` in seconds. A number without a unit is in seconds."""
    return _parse_quantity(
        value, _TIME_UNITS | {"": 1}, "a time with a unit, such as 12h, or in seconds"
    )


def parse_metres(value: object) -> float:
    """Return the length `value` in metres. A number without a unit is in metres.

    >>> round(parse_metres("5 um") / parse_metres(5e-6), 9)
    1.0
    """
    return _parse_quantity(
        value, _LENGTH_UNITS | {"": 1}, "a length, such as 5um (nm, um, mm, cm, m)"
    )


def parse_acceleration(value: object) -> float:
    """Return the acceleration `value` in m/s². A number without a unit is in m/s²."""
    return _parse_quantity(
        value, _ACCELERATION_UNITS | {"": 1}, "an acceleration, such as 2750 m/s^2"
    )


def _parse_quantity(value: object, units: Mapping[str, float], expected: str) -> float:
    """Return `value` in SI units. `units` has each unit's factor; `expected` is for the error."""
    match = _QUANTITY_PATTERN.fullmatch(str(value).translate(_MICRO_TO_ASCII))
    if match and not match[2] and float(match[1]) == 0:  # zero is the same in every unit
        return 0.0
    if not match or match[2] not in units:
        raise InputError(f"{value!r:.60} is not {expected}")
    return float(match[1]) * units[match[2]]
