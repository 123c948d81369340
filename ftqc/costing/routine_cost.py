"""The cost of a routine or a loop, as a node of the call tree."""

from dataclasses import dataclass
from typing import NamedTuple

from ftqc.compiler.scheduling.timing import CallSpan
from ftqc.costing.local_costs import AdditiveCosts
from ftqc.costing.profiles import ResourceProfile


class CallBreakdown(NamedTuple):
    """The profile of a routine's own nodes, and the cost and the start layer of each call."""

    local_profile: ResourceProfile
    calls: list[tuple[RoutineCost, float]]


class LoopBreakdown(NamedTuple):
    """A loop of `repeat_count` iterations of `body`, which start `period` layers apart."""

    body: RoutineCost
    repeat_count: int
    period: int


@dataclass(frozen=True, eq=False)
class RoutineCost:
    """The cost of a routine for one `ScheduleOptions`.

    `breakdown` keeps the detail that `profile` loses when its steps are merged.
    """

    span: CallSpan
    profile: ResourceProfile
    totals: AdditiveCosts
    breakdown: CallBreakdown | LoopBreakdown

    @property
    def layer_count(self) -> float:
        return float(self.profile.edges[-1] - self.profile.edges[0])
