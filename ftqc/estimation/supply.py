"""Choose the factories and the buffer that supply one kind of magic state.

Factories either deliver steadily, with some headroom over the mean demand and a buffer that
hides the bursts, or they have no buffer and the program stalls for them. Each headroom, and
stalling, is a supply mode. A lower bound selects factories, which are then costed in every mode.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftqc.costing.profiles import HEADROOMS
from ftqc.costing.workload import StateDemand
from ftqc.estimation.factories import Factory
from ftqc.utils.arrays import FloatArray, IntArray

STATE_PATCH_COUNTS = {"T": 1, "CCZ": 3}
_MODE_HEADROOMS = np.append(HEADROOMS, 0)
"""The last mode stalls."""


class FactoryTable:
    """The `factories` as columns, sorted by error, with every time divided by `speed`."""

    def __init__(self, factories: Sequence[Factory], round_seconds: float, speed: float) -> None:
        self.factories = sorted(factories, key=lambda factory: factory.error)
        rows = [
            (
                factory.error,
                factory.catalyst_error,
                factory.qubits,
                factory.stages[-1].outputs,
                factory.period,
                *factory.compute_startup_seconds(round_seconds),
            )
            for factory in self.factories
        ]
        self.columns = np.array(rows, dtype=float).reshape(-1, 7).T.copy()
        self.columns[4:] /= speed
        self.error, self.catalyst_error, self.qubits, self.outputs = self.columns[:4]
        self.period, self.latency, _ = self.columns[4:]
        self.volume = self.qubits * self.period / self.outputs


class RuntimeTargets(NamedTuple):
    """The distances and run times for which to size factories, as parallel arrays.

    Attributes:
        distance_index: The index in `DISTANCES`.
        seconds: The time in which the factories must deliver all states.
        min_seconds: The previous deadline, which covers every design that is faster.
        base_seconds: The run time without waits for states.
        base_qubits: The qubits of the data and helper patches.
        patch_qubits: The qubits of one patch.
        peak_demand_ratio: The mean layer's time over that of the layers that consume states.
        growth_seconds: The time for which a new state is checked on a patch.
        idle_failure_rate: The failures of one buffer patch in a second.
        wait_failure_rate: The failures of the program in a second of waiting.
        error_budget: The failures allowed for states and waits together.
    """

    distance_index: FloatArray
    seconds: FloatArray
    min_seconds: FloatArray
    base_seconds: FloatArray
    base_qubits: FloatArray
    patch_qubits: FloatArray
    peak_demand_ratio: FloatArray
    growth_seconds: FloatArray
    idle_failure_rate: FloatArray
    wait_failure_rate: FloatArray
    error_budget: FloatArray

    def select_rows(self, indices: IntArray) -> RuntimeTargets:
        """Return the deadlines at `indices`, in the shape of `indices`."""
        return RuntimeTargets._make([column[indices] for column in self])

    def compute_remaining_budget(self, seconds: FloatArray) -> FloatArray:
        """Return the failures allowed for states in a run of `seconds`, filling aside."""
        return self.error_budget - self.wait_failure_rate * (seconds - self.base_seconds)


class SupplyBounds(NamedTuple):
    """Lower bounds on a supply's qubits, and on its time before the program starts."""

    qubits: FloatArray
    filling_seconds: FloatArray


class SupplyPlans(NamedTuple):
    """Supplies for one kind of state. Each array has an entry for each plan.

    Attributes:
        deadline_index: The index of the deadline for which the plan is sized.
        factory_index: The index in the `FactoryTable`.
        qubits: The qubits of the factories and the buffer.
        filling_seconds: The time before the program can start.
        stretched_seconds: The run time when the program is slowed evenly to the supply.
        stalled_seconds: The further time for which the program waits.
        errors: The expected failures of the states, in the buffer too.
        factory_count: The number of factories.
        buffer_patches: The patches on which states grow or wait.
    """

    deadline_index: IntArray
    factory_index: IntArray
    qubits: FloatArray
    filling_seconds: FloatArray
    stretched_seconds: FloatArray
    stalled_seconds: FloatArray
    errors: FloatArray
    factory_count: FloatArray
    buffer_patches: FloatArray

    def select_rows(self, indices: IntArray) -> SupplyPlans:
        """Return the plans at `indices`."""
        return SupplyPlans._make([column[indices] for column in self])

    def remove_dominated(self) -> SupplyPlans:
        """Omit each plan that improves in no value on the previous mode of its factory."""
        values = np.array(self[:7])
        is_useful = np.ones(values.shape[1], dtype=bool)
        is_useful[1:] = (values[:2, 1:] != values[:2, :-1]).any(axis=0)
        is_useful[1:] |= (values[2:, 1:] < values[2:, :-1]).any(axis=0)
        return self.select_rows(is_useful.nonzero()[0])


def bound_any_supply(demand: StateDemand, table: FactoryTable, at: RuntimeTargets) -> SupplyBounds:
    """Return bounds for each deadline that hold for all factories. The qubits may be infinite."""
    state_count = np.ceil(demand.total)
    max_error = at.compute_remaining_budget(at.min_seconds) / state_count
    usable_count = table.error.searchsorted(max_error, side="right")
    # A stalling factory delivers its first batch before the run, even if its period is longer.
    periods = np.array([table.period, np.minimum(table.period, at.base_seconds.min())])
    volumes = state_count * table.qubits / table.outputs * periods
    minima = np.full((4, len(table.qubits) + 1), np.inf)
    minima[:, 1:] = np.minimum.accumulate([table.qubits, table.latency, *volumes], axis=1)
    min_qubits, latency, volume, volume_in_run = minima.take(usable_count, axis=1)

    max_period = table.period.max()
    stalling = volume / (at.seconds - at.base_seconds + max_period)
    stalling = np.maximum(min_qubits, np.maximum(stalling, volume_in_run / at.seconds))
    steady = HEADROOMS[:, np.newaxis] * (volume * at.peak_demand_ratio / at.seconds)
    backlog = np.floor(demand.backlog[:, np.newaxis]) * STATE_PATCH_COUNTS[demand.state]
    steady = (np.maximum(min_qubits, steady) + backlog * at.patch_qubits).min(axis=0)
    growing = _bound_buffer_qubits(demand, at, at.seconds + max_period)
    # The buffer never holds more than all states, however large its two parts are.
    max_buffer = state_count * STATE_PATCH_COUNTS[demand.state] * at.patch_qubits
    qubits = np.minimum(np.minimum(stalling, steady) + growing, min_qubits + max_buffer)
    return SupplyBounds(qubits, latency + at.growth_seconds)


def bound_each_supply(demand: StateDemand, table: FactoryTable, at: RuntimeTargets) -> SupplyBounds:
    """Return bounds with a column for each factory, given the deadlines `at` as a column."""
    state_count = np.ceil(demand.total)
    batch_count = np.ceil(state_count / table.outputs)
    steady_seconds = at.seconds / at.peak_demand_ratio
    seconds = np.maximum(steady_seconds, at.seconds - at.base_seconds + table.period)
    factory_count = np.maximum(1, np.ceil(batch_count * table.period / seconds - 1e-6))
    errors = state_count * table.error + factory_count * table.catalyst_error
    qubits = factory_count * table.qubits + _bound_buffer_qubits(demand, at, seconds)
    qubits[errors > at.compute_remaining_budget(at.min_seconds)] = np.inf
    return SupplyBounds(qubits, table.latency + at.growth_seconds)


def _bound_buffer_qubits(
    demand: StateDemand, at: RuntimeTargets, seconds: FloatArray
) -> FloatArray:
    """Return the qubits on which states grow, if all are delivered evenly within `seconds`."""
    growing_count = np.ceil(demand.total * np.minimum(1, at.growth_seconds / seconds) - 1e-6)
    qubits: FloatArray = growing_count * (STATE_PATCH_COUNTS[demand.state] * at.patch_qubits)
    return qubits


def plan_supplies(
    demand: StateDemand,
    table: FactoryTable,
    deadlines: RuntimeTargets,
    deadline_index: IntArray,
    factory_index: IntArray,
) -> SupplyPlans:
    """Return a plan in each mode for each pair of `deadline_index` and `factory_index`."""
    at = deadlines.select_rows(deadline_index[:, np.newaxis])
    columns = table.columns[:, factory_index, np.newaxis]
    error, catalyst_error, qubits, outputs, period, latency, crowding_seconds = columns
    state_count, state_patches = np.ceil(demand.total), STATE_PATCH_COUNTS[demand.state]
    batch_count = np.ceil(state_count / outputs)

    # The number of factories. With one for each batch, every mode is the same as stalling.
    factory_seconds = _MODE_HEADROOMS * (at.peak_demand_ratio * batch_count * period)
    count = np.minimum(np.maximum(1, np.ceil(factory_seconds / at.seconds - 1e-9)), batch_count)
    count[:, -1:] = np.ceil(batch_count / ((at.seconds - at.base_seconds) // period + 1))
    is_steady = (count < batch_count) & (_MODE_HEADROOMS > 0)

    # The times.
    stretched = np.maximum(at.base_seconds, factory_seconds / count * is_steady)
    stalled = np.where(is_steady, 0, (np.ceil(batch_count / count) - 1) * period)
    prefilled_count = np.maximum(0, np.append(demand.ahead, 0) - 1)
    prefilling = (crowding_seconds + prefilled_count * (period / outputs)) / count
    filling = latency + at.growth_seconds + np.where(is_steady, prefilling, crowding_seconds)

    # The buffer. What a whole number of factories could make beyond the headroom needs no patch.
    growth_periods = at.growth_seconds / period
    growing_steadily = np.minimum(count, factory_seconds / at.base_seconds) * growth_periods
    growing_count = outputs * np.where(is_steady, growing_steadily, count * np.ceil(growth_periods))
    waiting_count = np.floor(np.append(demand.backlog, 0) + 1e-6) * is_steady
    patches = state_patches * np.minimum(state_count, np.ceil(growing_count - 1e-6) + waiting_count)

    buffer_errors = waiting_count * stretched * (state_patches * at.idle_failure_rate)
    errors = state_count * error + count * catalyst_error + buffer_errors
    total_qubits = count * qubits + patches * at.patch_qubits
    values = (total_qubits, filling, stretched, stalled, errors, count, patches)
    indices = (index.repeat(len(_MODE_HEADROOMS)) for index in (deadline_index, factory_index))
    return SupplyPlans._make([*indices, *(value.ravel() for value in values)])
