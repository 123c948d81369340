"""Test the search over distances, factories and buffers on seeded random workloads."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ftqc.calibration.error_model import load_model
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS
from ftqc.costing.gadget_counts import build_fully_exposed_counts
from ftqc.costing.profiles import HEADROOMS
from ftqc.costing.workload import StateDemand, Workload
from ftqc.estimation import pairing
from ftqc.estimation.costs import MachineCostModel
from ftqc.estimation.factories import build_injection_source
from ftqc.estimation.objectives import Objective, find_best_design, find_frontier_designs
from ftqc.estimation.search import DesignSearch, WorkloadSearch
from ftqc.estimation.supply import bound_any_supply, bound_each_supply, plan_supplies
from ftqc.hardware.machines import load_hardware

BUDGET = 1e-3


@pytest.fixture(scope="module", params=["neutral-atom", "superconducting"])
def search(request):
    hardware = load_hardware(request.param)
    model = load_model(hardware, None)
    times = (hardware.round_time, hardware.reaction_time)
    costs = MachineCostModel(model.compute_rates(1e-3), model.overlap, 1, *times, hardware.moves)
    source = build_injection_source(model.estimate_injection(1e-3, 0), costs)
    return DesignSearch((1, 1e8), costs, [source], BUDGET)


def sample_workload(seed):
    random = np.random.default_rng(seed)
    patches, layers = int(random.integers(3, 300)), round(10 ** random.uniform(1, 6))
    gadgets = build_fully_exposed_counts(
        patches=patches,
        layers=layers,
        cnot_layers=layers / 2,
        reactions=layers / 4,
        patch_layers=patches * layers,
        cnots=layers,
        s_gates=layers / 10,
    )
    demands = []
    for state in [("T",), ("CCZ",), ("T", "CCZ")][seed % 3]:
        total = math.ceil(layers * 10 ** random.uniform(-2, 0.5))
        backlog = min(total, random.uniform(0, 60)) / HEADROOMS
        demands.append(StateDemand(state, total, backlog, backlog / 2))
    return Workload(DEFAULT_SCHEDULE_OPTIONS, gadgets._replace(qubits=patches), tuple(demands))


def get_totals(design):
    return sum(design.qubits.values()), sum(design.seconds.values())


def list_objectives(search, workload):
    qubits, seconds = get_totals(find_best_design([search], [workload], Objective()))
    unlimited = [Objective(objective_name=name) for name in (None, "qubits", "time")]
    return [*unlimited, Objective(max_qubits=1.3 * qubits), Objective(max_runtime=2 * seconds)]


class ExhaustiveCollector:
    """Records the best score and never lowers the cutoff, so no bound skips a design."""

    cutoff = min_score = math.inf

    def __init__(self, objective):
        self.compute_score = objective.compute_score

    def add_candidates(self, candidates):
        scores = self.compute_score(candidates.qubits, candidates.seconds)
        self.min_score = scores.min(initial=self.min_score)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_skip_no_better_design(search, seed, monkeypatch):
    workload = sample_workload(seed)
    objectives = list_objectives(search, workload)
    designs = [find_best_design([search], [workload], objective) for objective in objectives]
    monkeypatch.setattr(pairing, "_MAX_PAIRING_PASSES", 0)
    for objective, design in zip(objectives, designs, strict=True):
        collector = ExhaustiveCollector(objective)
        WorkloadSearch(search, workload).collect_designs(collector, design.distance)
        assert objective.score_design(design) <= collector.min_score * (1 + 1e-9) < math.inf
        assert sum(design.errors.values()) <= BUDGET


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7])
def test_no_feasible_plan_is_below_its_bounds(search, seed):
    workload = sample_workload(seed)
    (demand,), workload_search = workload.demands, WorkloadSearch(search, workload)
    table = search.factory_tables[demand.state]
    distance_indices = np.flatnonzero(workload_search.fixed_errors < BUDGET)[:2]
    deadlines = workload_search._list_deadlines(distance_indices, None)
    shape = (len(deadlines.seconds), len(table.factories))
    plans = plan_supplies(demand, table, deadlines, *np.ones(shape).nonzero())
    budgets = deadlines.compute_remaining_budget(deadlines.min_seconds)
    plans = plans.select_rows(np.flatnonzero(plans.errors <= budgets[plans.deadline_index]))
    assert len(plans.qubits) > 100
    column = deadlines.select_rows(np.arange(shape[0])[:, np.newaxis])
    for bounds, index in (
        (bound_any_supply(demand, table, deadlines), plans.deadline_index),
        (bound_each_supply(demand, table, column), (plans.deadline_index, plans.factory_index)),
    ):
        assert (bounds.qubits[index] <= plans.qubits * (1 + 1e-9)).all()
        assert (bounds.filling_seconds[index] <= plans.filling_seconds).all()


def test_best_design_is_independent_of_other_workloads(search):
    base = sample_workload(5)
    workloads = [replace(base, synthesis_error=x * BUDGET) for x in (0.9, 0.5, 0.52, 0.7)]
    for objective in list_objectives(search, workloads[1]):
        designs = [find_best_design([search], [workload], objective) for workload in workloads]
        expected = min(objective.score_design(design) for design in designs if design)
        assert objective.score_design(find_best_design([search], workloads, objective)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_best_design_barely_depends_on_state_count_range(search, seed):
    workload = sample_workload(seed)
    totals = [demand.total for demand in workload.demands]
    narrow = replace(search, state_count_range=(min(totals), max(totals)))
    for objective in list_objectives(search, workload):
        expected, actual = (find_best_design([x], [workload], objective) for x in (search, narrow))
        assert objective.score_design(actual) == pytest.approx(
            objective.score_design(expected), rel=0.01
        )


@pytest.mark.parametrize("max_qubits", [math.inf, 1e9])
def test_frontier_ends_are_the_fastest_and_smallest_designs(search, max_qubits):
    arguments, objective = ([search], [sample_workload(2)]), Objective(max_qubits=max_qubits)
    best = find_best_design(*arguments, objective)
    points = [get_totals(x) for x in find_frontier_designs(*arguments, objective, best)]
    for name, point in (("time", points[0]), ("qubits", points[-1])):
        expected = find_best_design(*arguments, replace(objective, objective_name=name))
        assert point == get_totals(expected)
    qubit_steps, time_steps = np.diff(points, axis=0).T
    assert len(points) > 5
    assert (qubit_steps < 0).all()
    assert (time_steps > 0).all()
