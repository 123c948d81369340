"""Search one workload's designs by branch and bound: distance, run time, factories and buffers.

A lower bound discards candidates at each of three levels: a deadline at a distance, a factory
for that deadline, and a supply mode for that factory. The plans for T and CCZ states are then
paired, so the error budget is divided between them by what each plan needs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np

from ftqc.costing.profiles import STATES, compute_move_rows
from ftqc.costing.workload import Workload
from ftqc.estimation.costs import MachineCostModel
from ftqc.estimation.factories import Factory, find_factories
from ftqc.estimation.pairing import DesignScorer, filter_plans, iter_plan_combinations
from ftqc.estimation.supply import (
    STATE_PATCH_COUNTS,
    FactoryTable,
    RuntimeTargets,
    SupplyPlans,
    bound_any_supply,
    bound_each_supply,
    plan_supplies,
)
from ftqc.hardware.distances import DISTANCES, PATCH_QUBITS, get_distance_index
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray

_DEADLINE_RATIO = 2 ** (1 / 8)
_NEGLIGIBLE_FRACTION = 0.01
"""Failures below this fraction of the budget justify no larger distance and no better factory."""
_FACTORY_LIMITED_FRACTION = 0.1
"""A run is limited by factories if it waits for them for more than this fraction of its time."""
_QUBIT_TOLERANCE, _FILLING_TOLERANCE = 1.2, 1.5
"""A factory is skipped if those with less error have better bounds, even when their qubits and
their filling times are multiplied by these factors."""
_BATCH_GROWTH = 4
"""Deadlines are costed in batches that grow by this factor, as the cutoff becomes tighter."""


class StateSupply(NamedTuple):
    """The `number` of copies of `factory` that deliver `states` states of the kind `state`."""

    state: str
    states: float
    factory: Factory
    number: int


class Design(NamedTuple):
    """One way to run a program. The dictionaries are those of an `Estimate`."""

    workload: Workload
    distance: int
    rounds: int
    supplies: tuple[StateSupply, ...]
    qubits: dict[str, int]
    seconds: dict[str, float]
    errors: dict[str, float]
    is_factory_limited: bool
    removable: dict[str, float]


class DesignCandidates(NamedTuple):
    """The totals of designs within the budget, and a function that builds one from its index."""

    qubits: FloatArray
    seconds: FloatArray
    build_design: Callable[[int], Design]


class DesignCollector(DesignScorer, Protocol):
    """Receives the candidates of a search, and lowers its cutoff as they improve."""

    def add_candidates(self, candidates: DesignCandidates) -> None:
        """Record the `candidates` of interest."""


@dataclass
class DesignSearch:
    """The factories and the budget of one machine, at one number of rounds a layer.

    Attributes:
        state_count_range: Bounds on the states of one kind that any workload consumes.
        costs: The failure rates and times of gadgets.
        sources: The sources of magic states.
        budget: The failure probability allowed, beyond the `deviation`.
        deviation: The probability that the algorithm fails without any fault.
        factory_speed: The divisor of every factory's time.
    """

    state_count_range: tuple[float, float]
    costs: MachineCostModel
    sources: Sequence[Factory]
    budget: float
    deviation: float = 0.0
    factory_speed: float = 1

    @cached_property
    def factory_tables(self) -> dict[str, FactoryTable]:
        """The factories for each kind of state."""
        min_count, max_count = self.state_count_range
        error_range = (_NEGLIGIBLE_FRACTION * self.budget / max_count, self.budget / min_count)
        factory_lists = find_factories(self.sources, self.costs, error_range)
        return {
            state: FactoryTable(factories, self.costs.round_seconds, self.factory_speed)
            for state, factories in zip(STATES, factory_lists, strict=True)
        }

    def compute_min_failure_ratio(self, workload: Workload, distance: int | None) -> float:
        """Return the failures of `workload` without waits or faulty states, over the budget."""
        errors = WorkloadSearch(self, workload).fixed_errors
        error = errors[get_distance_index(distance)] if distance else errors.min()
        return float(error) / self.budget


class WorkloadSearch:
    """The designs of `workload` within one `search`. Each array has an entry for each distance."""

    def __init__(self, search: DesignSearch, workload: Workload) -> None:
        self.search, self.workload, costs = search, workload, search.costs
        self.base_qubits = workload.patches * PATCH_QUBITS
        self.base_seconds = costs.compute_runtime(workload.gadgets)
        self.wait_failure_rate = costs.compute_waiting_failures(workload.gadgets)
        self.clifford_errors = costs.compute_failures(workload.gadgets, self.base_seconds)
        patch_count = sum(d.total * STATE_PATCH_COUNTS[d.state] for d in workload.demands)
        self.growth_errors = patch_count * costs.compute_growth_failures(workload.patches)
        self.fixed_errors = self.clifford_errors + self.growth_errors + workload.synthesis_error

    @cached_property
    def _tables(self) -> list[FactoryTable]:
        return [self.search.factory_tables[demand.state] for demand in self.workload.demands]

    @cached_property
    def _base_deadlines(self) -> RuntimeTargets:
        """For each distance, the deadline of a run that never waits."""
        costs, workload, gadgets = self.search.costs, self.workload, self.workload.gadgets
        peak_demand_ratio = np.ones(len(DISTANCES))
        if workload.busy_travel and costs.moves:
            travel = compute_move_rows(np.array([workload.busy_travel]))[:, 0]
            consuming = costs.compute_layer_seconds(gadgets._replace(travel=tuple(travel)))
            peak_demand_ratio = np.maximum(1, costs.compute_layer_seconds(gadgets) / consuming)
        return RuntimeTargets(
            np.arange(len(DISTANCES), dtype=float),
            self.base_seconds,
            self.base_seconds,
            self.base_seconds,
            self.base_qubits,
            PATCH_QUBITS,
            peak_demand_ratio,
            costs.compute_growth_seconds(workload.patches),
            costs.rates[0] / costs.round_seconds,
            self.wait_failure_rate,
            self.search.budget * (1 - 1e-12) - self.fixed_errors,
        )

    def bound_scores(self, collector: DesignCollector, distance: int | None) -> FloatArray:
        """Return the scores without factories, or infinity at a distance that is excluded."""
        is_allowed = self.fixed_errors < self.search.budget
        if distance:
            is_allowed &= distance == DISTANCES
        scores = collector.compute_score(self.base_qubits, self.base_seconds)
        return np.where(is_allowed, scores, np.inf)

    def collect_designs(
        self, collector: DesignCollector, distance: int | None, grid: FloatArray | None = None
    ) -> None:
        """Pass the designs within the budget to `collector`, for the run times `grid` if given."""
        if deadlines := self._list_viable_deadlines(collector, distance, grid):
            self._search_deadlines(collector, deadlines)

    def can_beat_cutoff(self, collector: DesignCollector, distance: int | None) -> bool:
        """Return whether the bounds allow a design below the cutoff, on any grid of run times."""
        if not (deadlines := self._list_viable_deadlines(collector, distance, None)):
            return False
        return bool(
            collector.compute_score(*self._bound_totals(deadlines)).min() < collector.cutoff
        )

    def _list_viable_deadlines(
        self, collector: DesignCollector, distance: int | None, grid: FloatArray | None
    ) -> RuntimeTargets | None:
        """Return the deadlines at the distances that can beat the cutoff, if there are any."""
        is_viable = self.bound_scores(collector, distance) < collector.cutoff
        if not is_viable.any() or not all(table.factories for table in self._tables):
            return None
        deadlines = self._list_deadlines(is_viable.nonzero()[0], grid)
        return deadlines if len(deadlines.seconds) else None

    def collect_over_budget_designs(self, collector: DesignCollector, distance: int) -> None:
        """Pass designs at full speed whose states take a third of the budget to `collector`."""
        deadlines = self._base_deadlines.select_rows(np.array([get_distance_index(distance)]))
        deadlines = deadlines._replace(
            idle_failure_rate=np.zeros(1),
            wait_failure_rate=np.zeros(1),
            error_budget=np.array([self.search.budget / 3]),
        )
        if all(table.factories for table in self._tables):
            self._search_deadlines(collector, deadlines)

    def _list_deadlines(
        self, distance_indices: IntArray, grid: FloatArray | None
    ) -> RuntimeTargets:
        """Return the deadlines within the budget, up to the time that one factory needs."""
        pairs = zip(self.workload.demands, self._tables, strict=True)
        max_wait = max((demand.total * table.period.max() for demand, table in pairs), default=0)
        negligible = _NEGLIGIBLE_FRACTION * self.search.budget
        errors = (self.fixed_errors - self.workload.synthesis_error)[distance_indices]
        wait_rate = self.wait_failure_rate[distance_indices]
        count = 1 + np.count_nonzero(errors + wait_rate * max_wait >= negligible)
        indices = distance_indices[:count]

        base_seconds = self.base_seconds[indices, np.newaxis]
        if grid is None:
            step_count = math.log(1 + max_wait / base_seconds[0, 0], _DEADLINE_RATIO)
            seconds = base_seconds * _DEADLINE_RATIO ** np.arange(step_count + 1)
        else:
            seconds = np.maximum(base_seconds, grid)
        min_seconds = np.hstack([base_seconds, seconds[:, :-1]])

        errors, wait_rate = errors[:count, np.newaxis], wait_rate[:count, np.newaxis]
        is_useful = errors + wait_rate * (min_seconds - base_seconds) < self.search.budget
        is_useful[1:] &= (errors + wait_rate * (seconds - base_seconds) >= negligible)[:-1]
        if grid is not None:
            is_useful &= seconds > base_seconds
        deadlines = self._base_deadlines.select_rows(indices[is_useful.nonzero()[0]])
        return deadlines._replace(seconds=seconds[is_useful], min_seconds=min_seconds[is_useful])

    def _bound_totals(self, deadlines: RuntimeTargets) -> tuple[FloatArray, FloatArray]:
        """Return lower bounds on the qubits and the seconds of the designs for each deadline."""
        pairs = zip(self.workload.demands, self._tables, strict=True)
        bounds = [bound_any_supply(demand, table, deadlines) for demand, table in pairs]
        filling = reduce(np.maximum, (bound.filling_seconds for bound in bounds), np.zeros(1))
        qubits = sum((bound.qubits for bound in bounds), deadlines.base_qubits)
        return qubits, deadlines.min_seconds + filling

    def _search_deadlines(self, collector: DesignCollector, deadlines: RuntimeTargets) -> None:
        """Cost `deadlines` in batches, in the order of their bounds, until none can improve."""
        qubits, seconds = self._bound_totals(deadlines)
        pending = collector.compute_score(qubits, seconds).argsort(kind="stable")
        batch_size = _BATCH_GROWTH ** (1 if math.isinf(collector.cutoff) else 2)
        while True:
            scores = collector.compute_score(qubits[pending], seconds[pending])
            if not len(pending := pending[scores < collector.cutoff]):
                return
            batch = deadlines.select_rows(pending[:batch_size])
            plans = self._plan_supplies(collector, batch)
            for aligned_plans in iter_plan_combinations(collector, batch, plans):
                collector.add_candidates(self._build_candidates(batch, aligned_plans))
            pending, batch_size = pending[batch_size:], batch_size * _BATCH_GROWTH

    def _plan_supplies(
        self, collector: DesignCollector, deadlines: RuntimeTargets
    ) -> list[SupplyPlans]:
        """Return, for each demand, the plans of the factories whose bounds beat the cutoff."""
        at = RuntimeTargets._make(column[:, np.newaxis] for column in deadlines)
        pairs = list(zip(self.workload.demands, self._tables, strict=True))
        bounds = [bound_each_supply(demand, table, at) for demand, table in pairs]
        min_qubits = [bound.qubits.min(axis=1, keepdims=True) for bound in bounds]
        negligible = _NEGLIGIBLE_FRACTION * at.compute_remaining_budget(at.min_seconds)
        plans = []
        for index, ((demand, table), bound) in enumerate(zip(pairs, bounds, strict=True)):
            other_qubits = sum(min_qubits[:index] + min_qubits[index + 1 :], at.base_qubits)
            seconds = at.min_seconds + bound.filling_seconds
            qubits = other_qubits + bound.qubits
            scores = collector.compute_score(qubits, seconds)
            is_negligible = demand.total * table.error < negligible
            slower = at.min_seconds + _FILLING_TOLERANCE * bound.filling_seconds
            max_scores = _accumulate_minima(collector.compute_score(qubits, slower), is_negligible)
            max_qubits = _QUBIT_TOLERANCE * _accumulate_minima(bound.qubits, is_negligible)
            is_selected = (scores <= max_scores) | (bound.qubits <= max_qubits)
            # At a large headroom, the volume matters more than the rounding to whole factories.
            volumes = np.where(np.isinf(bound.qubits), np.inf, table.volume)
            is_selected |= volumes <= _accumulate_minima(volumes, is_negligible)
            is_selected &= scores < collector.cutoff
            plan = plan_supplies(demand, table, deadlines, *is_selected.nonzero())
            if len(pairs) > 1:
                plan = filter_plans(collector, deadlines, plan, other_qubits[:, 0])
            plans.append(plan)
        return plans

    def _build_candidates(
        self, deadlines: RuntimeTargets, plans: list[SupplyPlans]
    ) -> DesignCandidates:
        """Return the totals of the aligned `plans` that are within the budget."""
        at = deadlines.select_rows(plans[0].deadline_index) if plans else deadlines
        stretched = reduce(np.maximum, (x.stretched_seconds for x in plans), at.base_seconds)
        running = sum((x.stalled_seconds for x in plans), stretched)
        filling = reduce(np.maximum, (x.filling_seconds for x in plans), np.zeros(len(running)))
        qubits = sum((x.qubits for x in plans), at.base_qubits)
        is_within_budget = sum(x.errors for x in plans) <= at.compute_remaining_budget(running)
        rows = (is_within_budget & (running >= at.min_seconds * (1 - 1e-9))).nonzero()[0]

        def build_design(index: int) -> Design:
            row = rows[index]
            row_plans = [plan.select_rows(row) for plan in plans]
            waits = {"factories": running[row] - at.base_seconds[row], "filling": filling[row]}
            return self._build_design(int(at.distance_index[row]), row_plans, waits)

        return DesignCandidates(qubits[rows], (running + filling)[rows], build_design)

    def _build_design(
        self, distance_index: int, plans: list[SupplyPlans], waits: dict[str, float]
    ) -> Design:
        """Return the design with one plan for each demand, and the seconds `waits` for states."""
        costs, workload, gadgets = self.search.costs, self.workload, self.workload.gadgets
        patch_qubits = int(PATCH_QUBITS[distance_index])
        supplies = tuple(
            StateSupply(
                demand.state,
                math.ceil(demand.total),
                table.factories[int(plan.factory_index)],
                int(plan.factory_count),
            )
            for demand, table, plan in zip(workload.demands, self._tables, plans, strict=True)
        )
        qubits = {
            "data": gadgets.qubits * patch_qubits,
            "helpers": (workload.patches - gadgets.qubits) * patch_qubits,
            "factories": sum(supply.number * supply.factory.qubits for supply in supplies),
        }
        base_seconds = float(self.base_seconds[distance_index])
        removable = {
            part: max(0.0, base_seconds - float(model.compute_runtime(gadgets)[distance_index]))
            for part, model in costs.models_without_delay.items()
        }
        reaction_seconds = removable["reactions"]
        seconds = {"layers": base_seconds - reaction_seconds, "reactions": reaction_seconds}
        if supplies:
            qubits["magic_buffers"] = sum(int(plan.buffer_patches) for plan in plans) * patch_qubits
            seconds |= {part: float(value) for part, value in waits.items()}
            removable |= {part: seconds[part] for part in waits}
        wait_seconds = float(waits["factories"])
        clifford_errors = self.clifford_errors + self.wait_failure_rate * wait_seconds
        state_errors = self.growth_errors + sum(plan.errors for plan in plans)
        errors = {
            "clifford": float(clifford_errors[distance_index]),
            "magic_states": float(state_errors[distance_index]),
            "synthesis": workload.synthesis_error,
        }
        if self.search.deviation:
            errors["deviation"] = self.search.deviation
        is_limited = wait_seconds > _FACTORY_LIMITED_FRACTION * (base_seconds + wait_seconds)
        distance = int(DISTANCES[distance_index])
        return Design(
            workload,
            distance,
            costs.rounds,
            supplies,
            qubits,
            seconds,
            errors,
            is_limited,
            removable,
        )


def _accumulate_minima(costs: FloatArray, is_negligible: BoolArray) -> FloatArray:
    """Return, for each factory, the minimum of `costs` among factories with no more error.

    The columns are factories, sorted by error. Errors that are negligible count as equal.
    """
    min_negligible = costs.min(axis=1, keepdims=True, where=is_negligible, initial=np.inf)
    minima: FloatArray = np.minimum(np.minimum.accumulate(costs, axis=1), min_negligible)
    return minima
