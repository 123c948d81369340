"""What an estimate charges for rotations, beside what the compiler builds."""

import json
import math

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.compiler.scheduling.branches import sample_branch
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.estimation.candidates import SearchConstraints
from ftqc.estimation.rotations import RotationCandidateSet
from ftqc.lowering.rotations.plan import ROTATION_METHODS, resolve_rotation_plan
from ftqc.lowering.routine_builder import build_routine_block, has_measurements
from ftqc.lowering.unrolling import lower_circuit
from ftqc.programs.counting import compute_logical_counts
from ftqc.report.tables import build_improvement_rows
from tests.helpers import build_random_circuit, mark_long

GATES = [cirq.H, cirq.T, cirq.CX, cirq.CCX, cirq.rz(0.3), cirq.rx(0.3), cirq.ZZ ** (0.3 / math.pi)]
GATES += [cirq.Z ** (1 / 8), cirq.CZ ** (1 / 8), cirq.rz(1e-7)]
SCHEDULE_OPTIONS = [
    ScheduleOptions(),
    ScheduleOptions("ccz"),
    ScheduleOptions("auto-ccz", "bridged"),
    ScheduleOptions("auto-ccz", "bridged", 3),
]
QUICK = {"error_model": "textbook", "schedule": "direct", "toffoli": "auto-ccz"}


def build_ising_chain(size=6, steps=4, loop=False):
    qubits = cirq.LineQubit.range(size)
    bonds = [cirq.ZZ(*qubits[k : k + 2]) ** 0.07 for k in range(size - 1)]
    step = cirq.FrozenCircuit(bonds, cirq.rx(0.14).on_each(qubits))
    body = cirq.CircuitOperation(step, steps) if loop else [step.moments] * steps
    return cirq.Circuit(body, cirq.measure(*qubits, key="m"))


def build_fourier_transform(size):
    return cirq.Circuit(cirq.qft(*cirq.LineQubit.range(size)))


def count_magic_patches(layers):
    return sum(step.name == "MAGIC" for layer in layers for step in layer)


def count_built_resources(schedule):
    """Its layers, patches and magic patches, in the mean over its fallbacks."""
    layers = len(schedule.layers) + sum(x.probability * len(x.layers) for x in schedule.fallbacks)
    rare = sum(x.probability * count_magic_patches(x.layers) for x in schedule.fallbacks)
    return layers, schedule.patch_count, count_magic_patches(schedule.layers) + rare


def check_every_workload(circuit, method, formula, schedule_options):
    block = build_routine_block(circuit, 1e-2 / 3)
    counts = compute_logical_counts(block.routine)
    read_out = None if has_measurements(circuit) else range(len(circuit.all_qubits()))
    workloads = []
    for options in schedule_options:
        pace = options.pace if options.is_bridged else None
        constraints = SearchConstraints(options.toffoli, options.schedule, pace, formula, method)
        candidate_set = RotationCandidateSet(counts, 1e-2, constraints, block, read_out)
        workloads += map(candidate_set.get_final_workload, list(candidate_set.predictions)[:4])
    for workload in workloads:
        program = lower_circuit(circuit, workload.rotations.plan)
        states = sum(each.total * (3 if each.state == "CCZ" else 1) for each in workload.demands)
        costed = (workload.gadgets.layers, workload.gadgets.patches, states)
        assert count_built_resources(schedule_program(program, workload.options)) == pytest.approx(
            costed
        )
        assert program.synthesis_error == pytest.approx(workload.synthesis_error)
        assert workload.synthesis_error <= workload.rotations.plan.budget


@settings(max_examples=8)
@given(
    seed=st.integers(0, 10**6),
    method=st.sampled_from(ROTATION_METHODS),
    formula=st.sampled_from(["mixed", "mixed-fallback"]),
    options=st.sampled_from(SCHEDULE_OPTIONS),
)
def test_the_estimate_is_of_the_compiled_circuit(seed, method, formula, options):
    circuit = build_random_circuit(seed, GATES, width=4, length=14, feedback=True)
    check_every_workload(cirq.Circuit(cirq.rx(1)(cirq.q(0)), circuit), method, formula, [options])


@pytest.mark.parametrize(
    ("circuit", "method", "formula"),
    [
        mark_long(build_ising_chain(18, loop=True), "batched", "mixed-fallback"),
        (build_fourier_transform(7), "gradient", "mixed-fallback"),
        (build_ising_chain(4, 1), "batched", "gridsynth"),
    ],
    ids=["loop", "fourier", "gridsynth"],
)
def test_so_it_is_with_large_batches_and_ladders(circuit, method, formula):
    check_every_workload(
        circuit, method, formula, [ScheduleOptions("auto-ccz"), SCHEDULE_OPTIONS[2]]
    )


def test_the_layers_are_the_mean_of_drawn_branches():
    circuit = build_ising_chain(3, 3)
    found = ftqc.estimate(circuit, rotations="single", rotation_formula="mixed-fallback", **QUICK)
    schedule = schedule_program(
        lower_circuit(circuit, resolve_rotation_plan(found.rotation_plan, None))
    )
    rng = np.random.default_rng(0)
    layers = [
        len(schedule.insert_fallbacks(sample_branch(schedule, rng)).layers) for _ in range(600)
    ]
    assert max(layers) > min(layers) + 50
    assert np.mean(layers) == pytest.approx(found.layers, abs=4 * np.std(layers) / 600**0.5)
    assert found.layers - min(layers) == pytest.approx(
        found.rotation_counts["fallback_layers"], abs=1
    )


def compute_volume(result):
    return result.physical_qubits * result.runtime_seconds


@pytest.mark.parametrize(
    ("circuit", "method", "gain"),
    [
        mark_long(build_ising_chain(40, 100, loop=True), "batched", 10),
        (build_fourier_transform(16), "gradient", 20),
    ],
    ids=["ising", "fourier"],
)
def test_the_search_finds_the_method_and_leaves_the_counts_as_written(circuit, method, gain):
    found = ftqc.estimate(circuit, **QUICK)
    written = ftqc.estimate(circuit, rotation_formula="gridsynth", **QUICK)
    assert (found.rotations, written.rotations) == (method, "single")
    assert found.logical == written.logical
    assert gain * compute_volume(found) < compute_volume(written)
    assert found.qubits["helpers"] > 0 < found.errors["synthesis"]
    assert method in str(found)


def test_gridsynth_takes_each_rotation_as_written():
    qubit = cirq.q(0)
    found = ftqc.estimate(cirq.Circuit([cirq.rz(0.3)(qubit)] * 10), rotation_formula="gridsynth")
    each = 3.03 * math.log2(10 / found.errors["synthesis"]) + 1.4
    assert found.t_states == math.ceil(10 * each)
    assert found.floor_seconds == pytest.approx(10 * each * 1e-3)


def test_the_reaction_limit_follows_the_method():
    qubit = cirq.q(0)
    circuit = cirq.Circuit([cirq.rz(0.3)(qubit), cirq.H(qubit)] * 10)
    found = ftqc.estimate(circuit, rotation_formula="mixed", **QUICK)
    assert found.logical["reaction_depth"] == 10
    assert found.floor_seconds == pytest.approx(found.t_states * 1e-3)  # all are in one row
    assert found.floor_seconds < found.runtime_seconds


def test_rotations_that_cancel_take_no_states():
    qubit = cirq.q(0)
    found = ftqc.estimate(cirq.Circuit(cirq.rx(0.3)(qubit), cirq.rx(-0.3)(qubit)), **QUICK)
    assert (found.logical["rotation_count"], found.t_states, found.floor_seconds) == (2, 0, 0)


def test_bare_counts_get_a_fallback_with_its_ancillas_and_its_wait():
    def estimate(width):
        counts = {"qubits": 1000, "rotation_count": 10**6, "rotation_depth": 10**6 // width}
        return ftqc.estimate(counts, **QUICK)

    narrow, wide = estimate(1), estimate(1000)
    assert narrow.rotation_plan["formula"] == wide.rotation_plan["formula"] == "mixed-fallback"
    published = 0.53 * math.log2(10**6 / narrow.errors["synthesis"]) + 4.86
    assert narrow.t_states / 10**6 == pytest.approx(published, rel=0.1)
    assert wide.patches >= 3000  # an ancilla and a T state for each qubit
    # A wide layer would always wait for someone, so its rotations must fall back more rarely.
    assert wide.t_states > narrow.t_states + 5 * 10**6
    assert 0.01 < wide.rotation_counts["fallback_layers"] / wide.layers < 0.1
    with pytest.raises(ftqc.InputError, match="need the circuit"):
        ftqc.estimate({"qubits": 9, "rotation_count": 9}, rotations="batched")


@pytest.mark.parametrize(
    ("machine", "options", "limit", "remedy"),
    [
        ({"reaction_time": "1ms"}, {}, "reaction_time", "half the reaction time"),
        ({"reaction_time": "0s"}, {"objective": "qubits"}, "factories", "factories twice as fast"),
        ({"reaction_time": "0s"}, {"objective": "time"}, "clifford_depth", "half the round time"),
    ],
)
def test_what_would_help_most_includes_the_limit(machine, options, limit, remedy):
    counts = {"qubits": 100, "rotation_count": 10**5, "rotation_depth": 10**3}
    hardware = {"p": 1e-3, "round_time": "1us"} | machine
    found = ftqc.estimate(counts, hardware=hardware, improvements=True, **options, **QUICK)
    assert found.limited_by == limit
    assert remedy in [name for name, _, _ in build_improvement_rows(found.to_json(), max_rows=1)]


def test_like_passes_the_whole_plan_on(cli, tmp_path):
    def command(line, code=0):
        return cli(*line.split(), code=code)

    cirq.to_json(build_ising_chain(3, 1), tmp_path / "chain.json")
    command("estimate chain.json --rotations batched --budget 0.05 --schedule direct -o e.json")
    chosen = json.loads((tmp_path / "e.json").read_text())
    facts = json.loads(command("compile chain.json -d 3 --like e.json -o a.stim --json").stdout)
    assert facts["qubits"] == 17 * chosen["patches"]
    same = ftqc.compile_circuit(
        build_ising_chain(3, 1), 3, toffoli=chosen["toffoli"], rotations=chosen["rotation_plan"]
    )
    assert (tmp_path / "a.stim").read_text().startswith(f"{same}\n")

    chosen["rotation_plan"]["budget"] = "much"
    (tmp_path / "broken.json").write_text(json.dumps(chosen))
    for options, cause in (
        ("--like broken.json", "broken.json: rotation_plan: the synthesis budget"),
        ("--like e.json --rotations single", "cannot be used with --rotations"),
        ("--rotations batch", "batched"),
        ("--rotation-formula mixed_fallback", "mixed-fallback"),
    ):
        assert cause in command(f"compile chain.json -d 3 -o b.stim {options}", code=2).stderr


def test_a_loop_of_any_length_pays_for_its_gradient_state_once():
    qubits = cirq.LineQubit.range(6)
    loop = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.qft(*qubits), cirq.T(qubits[0])), 10**15)
    found = ftqc.estimate(cirq.Circuit(loop), rotations="gradient", **QUICK)
    assert found.rotation_counts["laddered"] > 10**15
    assert found.errors["synthesis"] < found.budget
