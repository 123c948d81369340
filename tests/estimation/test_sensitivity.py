import json

import cirq
import numpy as np
import pytest

import ftqc
from ftqc.algorithms import adder, lookup, register
from ftqc.compiler.gadgets.circuits import MEASUREMENTS, PREPARATIONS
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.schedule import convert_to_routine, schedule_program
from ftqc.costing.workload import WorkloadBuilder
from ftqc.lowering.routine_builder import build_routine
from ftqc.lowering.unrolling import lower_circuit
from ftqc.programs import inlining
from ftqc.report.estimate_plots import plot_timeline
from ftqc.utils.files import get_bundled_path
from tests.helpers import count_logical_gates

COUNTS = {"qubits": 100, "toffoli_count": 10**6}
FAST = ScheduleOptions("auto-ccz", "bridged")


def compute_usage(routine, options):
    return WorkloadBuilder(routine, count_logical_gates(routine)).build_workload(options).usage


def build_measured_adder(width):
    a, b = register("a", width), register("b", width)
    return cirq.Circuit(adder(a, b, ands=True), cirq.measure(*b, key="sum"))


def check_timeline(found):
    """It agrees with the estimate's own parts."""
    line, size = found.timeline, 2 * found.distance**2 - 1
    assert line.seconds[0] == found.seconds.get("filling", 0)
    assert line.seconds[-1] == found.runtime_seconds
    assert min(np.diff(line.seconds)) > 0
    assert 0 < max(line.data) <= found.qubits["data"] / size
    assert min(line.helpers) >= 0
    assert np.all(np.add(line.data, line.helpers) <= np.add(line.most, 0.002))
    assert max(line.most) == found.patches
    machine = max(*line.most, found.logical["qubits"]) * size
    assert machine == found.qubits["data"] + found.qubits["helpers"]


@pytest.mark.parametrize(
    ("program", "toffoli", "schedule"),
    [
        (build_measured_adder(40), "ccz", "direct"),
        (lookup(register("a", 4), register("t", 6), list(range(16))), "auto-ccz", "bridged"),
        (COUNTS, "t", "direct"),
    ],
    ids=["adder", "lookup", "counts"],
)
def test_the_timeline_agrees_with_the_estimate(program, toffoli, schedule):
    options = {
        "toffoli": toffoli,
        "schedule": schedule,
        "pace": 1 if schedule == "bridged" else None,
    }
    found = ftqc.estimate(program, full=True, rounds_per_layer=1, **options)
    check_timeline(found)
    assert found.timeline.assumed == (program is COUNTS)
    assert len(found.timeline.data) <= min(found.layers, 400)


@pytest.mark.parametrize(
    "options", [DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions("ccz"), FAST], ids=["t", "ccz", "bridged"]
)
def test_patches_over_time_are_those_of_the_compiled_circuit(options):
    program = lower_circuit(build_measured_adder(4))
    live, in_use = set(), []
    for layer in schedule_program(program, options).layers:
        live |= {patch for step in layer if step.name in PREPARATIONS for patch in step.patches}
        in_use.append(len(live))
        live -= {step.patches[0] for step in layer if step.name in MEASUREMENTS}
    found = compute_usage(convert_to_routine(program), options)
    widths = np.diff(found.edges * len(in_use)).round().astype(int)
    assert np.repeat(found.data + found.helpers, widths).tolist() == in_use
    assert 8 <= found.data.max() <= program.num_qubits


def test_a_magic_patch_is_a_helper_and_its_qubit_is_data():
    qubit = cirq.LineQubit(0)
    found = compute_usage(
        build_routine(cirq.Circuit(cirq.T(qubit), cirq.M(qubit))), DEFAULT_SCHEDULE_OPTIONS
    )
    assert found.data.tolist() == [1] * 5
    assert found.helpers.tolist() == [1, 1, 1, 0, 0]


def test_a_folded_loop_keeps_the_means_of_its_gates(monkeypatch):
    body = adder(register("a", 12), register("b", 12), ands=True)
    circuit = cirq.Circuit(cirq.CircuitOperation(body, repetitions=12))
    flat = compute_usage(build_routine(circuit), ScheduleOptions("ccz"))
    monkeypatch.setattr(inlining, "_MAX_FLAT_PROGRAM_OPS", 0)
    folded = compute_usage(build_routine(circuit), ScheduleOptions("ccz"))
    assert np.diff(folded.edges).max() > 0.03 > np.diff(flat.edges).max()
    for role in ("data", "helpers"):
        means = [getattr(each, role) @ np.diff(each.edges) for each in (flat, folded)]
        assert means[1] == pytest.approx(means[0], rel=0.1)


@pytest.mark.parametrize("options", [ScheduleOptions("ccz"), FAST], ids=["direct", "bridged"])
def test_one_pass_of_nested_loops_has_the_peak_and_the_means_of_the_run(monkeypatch, options):
    a, b, beside = register("a", 24), register("b", 24), register("c", 5)
    inner = cirq.CircuitOperation(adder(a, b, ands=True), repetitions=5)
    outer = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(a[0]), inner), repetitions=3)
    ends = [cirq.H.on_each(beside), outer, [cirq.CNOT(b[-1], qubit) for qubit in beside]]
    circuit = cirq.Circuit(cirq.CNOT(a[0], beside[0]), ends)

    def workload():
        routine = build_routine(circuit)
        return WorkloadBuilder(routine, count_logical_gates(routine)).build_workload(options)

    flat = workload()
    assert flat.find_pass() is None
    monkeypatch.setattr(inlining, "_MAX_FLAT_PROGRAM_OPS", 0)
    folded = workload()
    one = folded.find_pass()
    assert one.times == 15
    assert 0.9 < one.times * one.share <= 1
    assert np.ptp(one.usage.data + one.usage.helpers) > 20  # the carries come and go
    # Unrolled, bridges let one addition overlap the next more closely, which is another schedule.
    for whole in (folded.usage,) if options.is_bridged else (folded.usage, flat.usage):
        assert one.usage.most.max() == pytest.approx(whole.most.max(), rel=0.1)
        for role in ("data", "helpers"):
            means = [getattr(each, role) @ np.diff(each.edges) for each in (one.usage, whole)]
            assert means[0] == pytest.approx(means[1], rel=0.1)


def test_the_passes_of_a_long_loop_add_up_to_the_run_and_one_is_drawn():
    body = adder(register("a", 24), register("b", 24), ands=True)
    circuit = cirq.Circuit(cirq.CircuitOperation(body, repetitions=10**6))
    found = ftqc.estimate(circuit, full=True, toffoli="ccz", schedule="direct", rounds_per_layer=1)
    loop = found.timeline.loop
    assert loop.passes == 10**6
    assert loop.passes * loop.seconds[-1] == pytest.approx(found.runtime_seconds, rel=1e-3)
    assert max(loop.most) == found.patches
    (axes,) = plot_timeline(found.to_json()).axes
    assert "one pass of 1 million" in axes.get_xlabel()
    (data,) = (band.get_data() for band in axes.patches if band.get_label() == "data")
    assert np.ptp((data.values - data.baseline)[1:]) > 20


def test_each_improvement_is_the_estimate_for_that_machine(tmp_path):
    def estimate(p=1e-3, round_time="800us", reaction_time="9ms", acceleration=5000, **more):
        moves = {"site_spacing": 1e-5, "acceleration": acceleration}
        machine = {"p": p, "round_time": round_time, "reaction_time": reaction_time, "moves": moves}
        (tmp_path / "machine.yaml").write_text(json.dumps(machine))
        return ftqc.estimate(COUNTS, hardware=tmp_path / "machine.yaml", **more)

    found = estimate(improvements=True)
    better = {
        "p": estimate(p=5e-4),
        "round_time": estimate(round_time="400us"),
        "reaction_time": estimate(reaction_time="4.5ms"),
        "move_time": estimate(acceleration=20_000),
    }
    for each in found.improvements:
        own = better.pop(each.change)
        qubits, seconds = own.physical_qubits, own.runtime_seconds
        assert (each.physical_qubits, each.runtime_seconds) == pytest.approx((qubits, seconds))
        left = qubits * seconds / found.physical_qubits / found.runtime_seconds
        assert each.saving == pytest.approx(1 - left)
    assert not better
    order = [each.change for each in found.improvements]
    assert order.index("reaction_time") < order.index("round_time")


def test_a_run_over_its_budget_is_helped_most_by_another_distance():
    found = ftqc.estimate(
        get_bundled_path("data", "programs", "ghz.py"), distance=3, improvements=True
    )
    assert "OVER" in found.warnings[0]
    assert found.improvements[0].change == "distance"
    assert found.improvements[0].failure_probability <= found.budget
