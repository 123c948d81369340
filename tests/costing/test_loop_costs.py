"""A loop costs what its unrolled circuit does, on both sides of each inlining threshold."""

import random
from functools import cache

import cirq
import numpy as np
import pytest

import ftqc
from ftqc.algorithms import adder, register
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.costing.workload import WorkloadBuilder
from ftqc.lowering.routine_builder import build_routine
from ftqc.programs import inlining
from ftqc.programs.counting import compute_logical_counts
from ftqc.programs.routines import RoutineCall

QUBITS = cirq.LineQubit.range(9)
REPEAT_COUNT = 96
SCHEDULE_OPTIONS = [
    ScheduleOptions("ccz"),
    ScheduleOptions("auto-ccz"),
    ScheduleOptions("auto-ccz", "bridged", 1),
    ScheduleOptions("auto-ccz", "bridged", 4),
]
LAYOUTS = ["loop", "calls", "mixed_calls", "nested", "imperfect_nest"]


def sample_body(seed):
    rng = random.Random(seed)
    qubits = QUBITS[: rng.randint(4, 9)]
    gates = [cirq.CCZ, cirq.CCX, cirq.CX, cirq.CX, cirq.CZ, cirq.H, cirq.S, cirq.T]
    gates = rng.choices(gates, k=rng.randint(8, 20))
    return [gate(*rng.sample(qubits, cirq.num_qubits(gate))) for gate in gates]


def build_staircase(qubits):
    return [
        [cirq.CCZ(a, b, c), cirq.CX(a, b), cirq.H(a)]
        for a, b, c in zip(qubits, qubits[1:], qubits[2:], strict=False)
    ]


BODIES = {
    **{f"random{seed}": sample_body(seed) for seed in (0, 1, 2, 3, 6)},
    "staircase": build_staircase(QUBITS),
    "adder": adder(register("a", 3), register("b", 3), ands=True).all_operations(),
    "two_rates": [
        build_staircase(QUBITS[:3]) * 3,
        cirq.CCZ(*QUBITS[3:6]),
        cirq.CCZ(*QUBITS[6:]),
    ],
}
BODIES = {name: cirq.FrozenCircuit(ops) for name, ops in BODIES.items()}


def build_program(name, layout):
    """Return `REPEAT_COUNT` iterations of the body `name`, written in the given `layout`."""
    body = BODIES[name]

    def repeat(count, *ops):
        return cirq.CircuitOperation(cirq.FrozenCircuit(map(cirq.Moment, ops)), count)

    ops = list(body.all_operations())
    iterations = {
        "flat": lambda: ops * REPEAT_COUNT,
        "loop": lambda: [repeat(REPEAT_COUNT, *ops)],
        "calls": lambda: [repeat(1, *ops)] * REPEAT_COUNT,
        "mixed_calls": lambda: [repeat(1, *ops), *ops] * (REPEAT_COUNT // 2),
        "nested": lambda: [repeat(2, repeat(REPEAT_COUNT // 2, *ops))],
        "imperfect_nest": lambda: [repeat(REPEAT_COUNT // 3, repeat(2, *ops), *ops)],
    }[layout]()
    qubits = sorted(body.all_qubits())
    return cirq.Circuit.from_moments(
        cirq.H.on_each(qubits), *iterations, cirq.measure(*qubits, key="m")
    )


def lower_thresholds(monkeypatch, name, is_small_body=False):
    """Put the program of body `name` just above the size up to which it is fully inlined."""
    size = len(build_routine(BODIES[name].unfreeze()).ops)
    monkeypatch.setattr(inlining, "_MAX_FLAT_PROGRAM_OPS", size * (REPEAT_COUNT - 1))
    monkeypatch.setattr(inlining, "_MAX_SMALL_BODY_OPS", size if is_small_body else size - 1)
    monkeypatch.setattr(inlining, "_UNROLLED_LOOP_OPS", 2 * size)


def build_workloads(circuit, keeps_calls):
    routine = build_routine(circuit)
    assert (RoutineCall in map(type, inlining.inline_calls(routine).ops)) == keeps_calls
    builder = WorkloadBuilder(routine, compute_logical_counts(routine))
    return [builder.build_workload(options) for options in SCHEDULE_OPTIONS]


@cache
def build_flat_workloads(name):
    return build_workloads(build_program(name, "flat"), keeps_calls=False)


def assert_equal_costs(actual_workloads, expected_workloads):
    for actual, expected in zip(actual_workloads, expected_workloads, strict=True):
        assert 0.995 <= actual.gadgets.layers / expected.gadgets.layers <= 1.06, actual.options
        assert 0.98 <= actual.patches / expected.patches <= 1.1, actual.options
        assert actual.gadgets.travel[0] == pytest.approx(expected.gadgets.travel[0], rel=0.1)
        for demand, expected_demand in zip(actual.demands, expected.demands, strict=True):
            assert demand.total == pytest.approx(expected_demand.total)
            assert np.all(demand.backlog >= 0.9 * expected_demand.backlog - 2), actual.options


@pytest.mark.parametrize("name", BODIES)
@pytest.mark.parametrize(
    ("layout", "is_small_body"), [("loop", True), *((layout, False) for layout in LAYOUTS)]
)
def test_loop_has_the_schedule_of_its_unrolled_circuit(monkeypatch, name, layout, is_small_body):
    expected = build_flat_workloads(name)
    lower_thresholds(monkeypatch, name, is_small_body)
    assert_equal_costs(build_workloads(build_program(name, layout), keeps_calls=True), expected)


@pytest.mark.xfail(strict=True, reason="A body that cannot be unrolled four times stays rigid.")
def test_loop_with_a_large_body_has_the_schedule_of_its_unrolled_circuit(monkeypatch):
    expected = build_flat_workloads("staircase")
    monkeypatch.setattr(inlining, "_MAX_FLAT_PROGRAM_OPS", 3 * 21)
    monkeypatch.setattr(inlining, "_MAX_SMALL_BODY_OPS", 0)
    circuit = build_program("staircase", "loop")
    assert_equal_costs(build_workloads(circuit, keeps_calls=True), expected)


@pytest.mark.parametrize(
    "name",
    [
        "random1",
        "staircase",
        "two_rates",
        pytest.param(
            "random6",
            marks=pytest.mark.xfail(
                strict=True, reason="A call exposes both bases, which raises the distance here."
            ),
        ),
    ],
)
def test_loop_has_the_designs_of_its_unrolled_circuit(monkeypatch, name):
    def estimate_designs(layout):
        result = ftqc.estimate(build_program(name, layout), frontier=True)
        fastest, smallest = result.frontier[0], result.frontier[-1]
        volume = result.physical_qubits * result.runtime_seconds
        return volume, fastest.runtime_seconds, smallest.physical_qubits

    expected = estimate_designs("flat")
    lower_thresholds(monkeypatch, name)
    assert estimate_designs("loop") == pytest.approx(expected, rel=0.1)


def test_distinct_loops_share_the_unroll_limit(monkeypatch):
    monkeypatch.setattr(inlining, "_MAX_FLAT_PROGRAM_OPS", 1000)
    monkeypatch.setattr(inlining, "_MAX_SMALL_BODY_OPS", 0)
    # The two wires of each body advance at different rates, so it is unrolled as far as allowed.
    bodies = [
        cirq.FrozenCircuit([cirq.T(QUBITS[0])] * t_count, cirq.H(QUBITS[1]))
        for t_count in range(1, 25)
    ]
    routine = build_routine(cirq.Circuit(cirq.CircuitOperation(body, 10**6) for body in bodies))
    builder = WorkloadBuilder(routine, compute_logical_counts(routine))
    workload = builder.build_workload(ScheduleOptions())
    assert workload.demands[0].total == pytest.approx(300 * 10**6)
    assert builder.size < 10 * 1000
