"""Choose round, well-separated ticks for logarithmic axes of any range."""

import math
from collections.abc import Sequence

from matplotlib.ticker import MaxNLocator

from ftqc.report.tables import choose_time_unit, format_duration

_MAX_FINE_TICKS = 6
_MAX_TICKS = 12
_MIN_TICKS = 3
_AXIS_WIDTH_CHARACTERS = 50
"""The number of label characters that fit along the time axis."""
_MINUTE, _HOUR, _DAY, _YEAR = 60, 3600, 86_400, 31_557_600
_DECADES = [10.0**power for power in range(-9, 40)]
_ONE_TWO_FIVE = [step * decade for decade in _DECADES for step in (1, 2, 5)]


def _list_round_times(
    round_numbers: Sequence[float], multiples_by_unit: dict[int, Sequence[int]]
) -> list[float]:
    """Return round times, in seconds and in increasing order.

    They are `round_numbers` of seconds below 30, then the multiples of each unit in
    `multiples_by_unit`, then `round_numbers` of years from 1.
    """
    seconds = [number for number in round_numbers if number < 30]
    minutes_to_days = [
        unit * number for unit, numbers in multiples_by_unit.items() for number in numbers
    ]
    years = [number * _YEAR for number in round_numbers if number >= 1]
    return [*seconds, *minutes_to_days, *years]


_TIME_TICK_CANDIDATES = (
    _list_round_times(
        _ONE_TWO_FIVE,
        {_MINUTE: (1, 2, 5, 10, 20), _HOUR: (1, 2, 5, 10), _DAY: (1, 2, 5, 10, 20, 50, 100, 200)},
    ),
    _list_round_times(_DECADES, {_MINUTE: (1, 10), _HOUR: (1, 6), _DAY: (1, 10, 100)}),
)


def choose_number_ticks(low: float, high: float) -> list[float]:
    """Return round ticks between the positive numbers `low` and `high`.

    >>> choose_number_ticks(29_000, 1_800_000), choose_number_ticks(3100, 3900)
    ([50000.0, 100000.0, 200000.0, 500000.0, 1000000.0], [3200.0, 3400.0, 3600.0, 3800.0])
    """
    return _choose_ticks(low, high, (_ONE_TWO_FIVE, _DECADES), unit=1)


def choose_time_ticks(low: float, high: float) -> list[float]:
    """Return round times between `low` and `high`, in seconds, whose labels do not overlap.

    >>> [seconds / 86_400 for seconds in choose_time_ticks(4e5, 9e6)]
    [5.0, 10.0, 20.0, 50.0, 100.0]
    """
    candidates = _choose_ticks(low, high, _TIME_TICK_CANDIDATES, unit=choose_time_unit(high)[1])
    label_width = 2 + max(len(format_duration(tick)) for tick in candidates)
    ticks = candidates[:1]
    for tick in candidates[1:]:
        if math.log(tick / ticks[-1]) / math.log(high / low) > label_width / _AXIS_WIDTH_CHARACTERS:
            ticks.append(tick)
    return ticks


def _choose_ticks(
    low: float, high: float, candidate_lists: Sequence[Sequence[float]], unit: float
) -> list[float]:
    """Return ticks between `low` and `high` from `candidate_lists`, a fine and a coarse list.

    The fine list is used unless it is too dense. A range with too few fine ticks gets evenly spaced
    ones, which are round in terms of `unit`.
    """
    fine, coarse = (
        [tick for tick in candidates if low <= tick <= high] for candidates in candidate_lists
    )
    if len(fine) < _MIN_TICKS:
        locator = MaxNLocator(_MAX_FINE_TICKS - 1, steps=(1, 2, 5, 10))
        linear_ticks = locator.tick_values(low / unit, high / unit)
        return [float(tick * unit) for tick in linear_ticks if low <= tick * unit <= high]
    ticks = coarse if len(fine) > _MAX_FINE_TICKS and len(coarse) >= _MIN_TICKS else fine
    return ticks[:: math.ceil(len(ticks) / _MAX_TICKS)]
