"""Read a circuit's metadata from tags such as `ftqc:budget=0.1`."""

import math
from typing import Any, NamedTuple

from ftqc.programs.counts import LogicalCounts
from ftqc.utils.messages import InputError


class CircuitTags(NamedTuple):
    """The values of a circuit's tags. Each field has the name of its tag.

    Attributes:
        budget: The failure probability that suits the program.
        deviation: The probability that the algorithm's approximations fail a fault-free run.
        shots: The mean number of successful runs that one result needs.
    """

    budget: float | None = None
    deviation: float = 0.0
    shots: float = 1.0

    def compute_remaining_budget(self, budget: float) -> float:
        """Return the part of `budget` that remains for the machine's faults and for synthesis."""
        if not 0 < budget < 1:
            raise InputError(f"the budget must be between 0 and 1, not {budget:g}")
        if budget <= self.deviation:
            raise InputError(
                f"the algorithm fails by itself with probability {self.deviation:.2g} (its tag "
                f"ftqc:deviation), so the budget must be above that, not {budget:g}"
            )
        return budget - self.deviation


def read_circuit_tags(program: Any) -> CircuitTags:
    """Return the tags of `program`, a circuit or counts. The first tag of each name is used."""
    if isinstance(program, LogicalCounts):
        return CircuitTags(program.budget)
    values: dict[str, float] = {}
    for tag in program.tags:
        key, _, number = tag.partition("=") if isinstance(tag, str) else ("", "", "")
        name = key.removeprefix("ftqc:")
        if name != key and name in CircuitTags._fields:
            try:
                values.setdefault(name, float(number))
            except ValueError:
                raise InputError(f"the circuit's tag {tag!r} does not end in a number") from None
    tags = CircuitTags(**values)
    if not 0 <= tags.deviation < 1:
        raise InputError(f"ftqc:deviation must be from 0 to under 1, not {tags.deviation:g}")
    if not 1 <= tags.shots < math.inf:
        raise InputError(f"ftqc:shots must be at least 1 and finite, not {tags.shots:g}")
    return tags
