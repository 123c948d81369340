import json
import random

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.algorithms import adder, lookup, register
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.costing.profiles import DEMAND, HEADROOMS, PATCHES, ResourceProfile
from ftqc.costing.workload import WorkloadBuilder
from ftqc.lowering.routine_builder import build_routine
from ftqc.programs import inlining
from ftqc.utils.documents import read_document
from ftqc.utils.files import get_bundled_path
from tests.compiler.scheduling.test_schedule import build_varied_circuit
from tests.estimation.test_sensitivity import check_timeline
from tests.helpers import count_logical_gates

FAST = ScheduleOptions("auto-ccz", "bridged")
RSA = get_bundled_path("data", "workloads", "rsa2048.py")


def compute_volume(result):
    return result.physical_qubits * result.runtime_seconds


def schedule_circuit(circuit, style):
    routine = build_routine(circuit)
    return WorkloadBuilder(routine, count_logical_gates(routine)).build_workload(style)


@pytest.mark.parametrize("ands", [False, True])
def test_a_long_adder_runs_within_twice_its_reaction_limit(ands):
    found = ftqc.estimate(adder(register("a", 100), register("b", 100), ands=ands), frontier=True)
    fastest, *_, smallest = found.frontier
    assert found.floor_seconds == pytest.approx(0.198)
    assert found.floor_seconds < fastest.runtime_seconds < 2 * found.floor_seconds
    assert (fastest.schedule, fastest.pace) == ("bridged", 1)
    assert smallest.qubits["helpers"] < fastest.qubits["helpers"]
    assert all(sum(point.seconds.values()) == point.runtime_seconds for point in found.frontier)


def test_a_wide_lookup_runs_within_ten_times_its_reaction_limit():
    rng = random.Random(1)
    table = [rng.getrandbits(640) for _ in range(128)]
    found = ftqc.estimate(lookup(register("a", 7), register("t", 640), table), frontier=True)
    assert found.floor_seconds < found.frontier[0].runtime_seconds < 10 * found.floor_seconds


def test_failures_grow_smoothly_with_a_ghz_chain():
    def failures(size):
        qubits = cirq.LineQubit.range(size)
        chain = [
            cirq.H(qubits[0]),
            map(cirq.CX, qubits, qubits[1:], strict=False),
            cirq.M(*qubits, key="m"),
        ]
        return ftqc.estimate(cirq.Circuit(chain), distance=7, rounds_per_layer=1).errors["clifford"]

    each = [failures(size) / size for size in (58, 59, 600)]
    assert max(each) < 1.05 * min(each)
    assert 0.5 < 59 * each[1] / 0.00095 < 2  # simulated, without the rounds during moves


@pytest.mark.parametrize("side_by_side", [False, True])
@pytest.mark.parametrize("style", [ScheduleOptions("ccz"), FAST], ids=["direct", "bridged"])
def test_folded_calls_cost_what_their_gates_do(monkeypatch, side_by_side, style):
    a, b = register("a", 24), register("b", 24)
    body = adder(a, b, ands=True)
    if side_by_side:
        places = [{q: cirq.NamedQubit(f"{k}{q}") for q in body.all_qubits()} for k in range(6)]
        calls = [cirq.CircuitOperation(body, qubit_map=place) for place in places]
    else:
        calls = [cirq.CircuitOperation(body, repetitions=6)]
    flat = schedule_circuit(cirq.Circuit(calls), style)
    monkeypatch.setattr(inlining, "_MAX_FLAT_PROGRAM_OPS", 0)
    folded = schedule_circuit(cirq.Circuit(calls), style)
    assert folded.gadgets != flat.gadgets
    assert folded.demands[0].total == flat.demands[0].total == 6 * 23
    assert folded.gadgets.layers * folded.patches == pytest.approx(
        flat.gadgets.layers * flat.patches, rel=0.25
    )


def test_a_repeated_body_takes_its_time_so_often():
    body = adder(register("a", 30), register("b", 30))
    few, many = (
        schedule_circuit(cirq.Circuit(cirq.CircuitOperation(body, n)), FAST)
        for n in (10**4, 10**14)
    )
    assert many.gadgets.layers == pytest.approx(1e10 * few.gadgets.layers, rel=1e-3)
    assert many.patches == few.patches
    assert many.demands[0].backlog == pytest.approx(few.demands[0].backlog, abs=3)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=12), st.integers(1, 60), st.integers(1, 14))
def test_a_merged_profile_bounds_the_true_peak_and_backlog(demand, times, period):
    rows = np.zeros((DEMAND + 2, len(demand)))
    rows[PATCHES] = rows[DEMAND] = demand
    repeated = ResourceProfile(np.arange(len(demand) + 1.0), rows).repeat_with_period(times, period)
    whole = np.zeros((times - 1) * period + len(demand))
    for k in range(times):
        whole[k * period :][: len(demand)] += demand
    assert repeated.rows[PATCHES].max() == whole.max()
    assert repeated.average_row(DEMAND) == pytest.approx(whole.mean())
    for headroom, found in zip(HEADROOMS, repeated.compute_shortfalls(0)[0], strict=True):
        queue = most = 0
        for wanted in whole:
            queue = max(0, queue + wanted - headroom * whole.mean())
            most = max(most, queue)
        assert most - 1e-6 <= found <= most + 3 * sum(demand)


def test_a_burst_needs_more_factories_or_a_buffer_than_an_even_demand():
    q = cirq.LineQubit(0)
    gates, waits = [cirq.T(q)] * 200, [cirq.I(q)] * 2000
    even = [op for gate in gates for op in (gate, *waits[:10])]
    found = [
        ftqc.estimate(cirq.Circuit(ops), distance=15, schedule="direct")
        for ops in (even, gates + waits)
    ]
    assert found[0].layers == found[1].layers
    assert compute_volume(found[1]) > 1.3 * compute_volume(found[0])


def test_a_run_waits_for_every_stage_of_a_cold_factory():
    found = ftqc.estimate(cirq.T(cirq.LineQubit(0)), budget=1e-12, source="injection")
    stages = found.factories[0].stages
    assert len(stages) > 2
    assert found.seconds["filling"] > sum(stage.seconds for stage in stages)


def test_slower_moves_add_failures_and_neighbours_move_less(tmp_path):
    def estimate(circuit, **moves):
        atoms = read_document(get_bundled_path("data", "hardware", "neutral-atom.yaml"))
        (path := tmp_path / "atoms.json").write_text(
            json.dumps(atoms | {"moves": atoms["moves"] | {"overlap": "0s"} | moves})
        )
        return ftqc.estimate(circuit, hardware=path, distance=9, rounds_per_layer=1)

    qubits = random.Random(0).sample(cirq.LineQubit.range(400), 400)
    chain = cirq.Circuit(map(cirq.CX, qubits, qubits[1:], strict=False))
    placed, guessed, slow = (
        estimate(chain),
        estimate(chain, travel="random"),
        estimate(chain, acceleration=0.55),
    )
    # Each CNOT but the first also waits for the way back of the one before, as does the readout.
    one_width = 2 * (9 * 12e-6 / 5500) ** 0.5
    moves = (2 + 398 * 2**0.5) * one_width
    assert placed.runtime_seconds == pytest.approx(401 * 880e-6 + moves)
    assert guessed.runtime_seconds > 1.4 * placed.runtime_seconds
    assert slow.failure_probability > 5 * placed.failure_probability


def test_bare_counts_say_how_much_is_assumed():
    counts = {"qubits": 1000, "toffoli_count": 10**8}
    bare, told = (ftqc.estimate(counts | more) for more in ({}, {"reaction_depth": 10**7}))
    assert bare.assumed_seconds == bare.runtime_seconds
    assert "100% of the run time" in " ".join(bare.assumptions)
    assert told.assumed_seconds == pytest.approx(told.runtime_seconds - told.floor_seconds)
    assert ftqc.estimate(cirq.T(cirq.LineQubit(0))).assumed_seconds == 0


def test_rsa_2048_on_atoms_takes_days():
    found = ftqc.estimate(RSA, full=True)
    check_timeline(found)
    assert found.budget == pytest.approx(1 / 3, rel=1e-3)
    assert found.floor_seconds < found.runtime_seconds < 12 * 86_400
    assert found.physical_qubits < 60e6


@pytest.mark.long
def test_rsa_2048_has_gidney_and_ekeras_toffoli_count():
    counts = count_logical_gates(ftqc.load_program(f"{RSA}:gidney_ekera"))
    assert counts.toffoli_count == pytest.approx(2_624_225_018, rel=0.1)


@pytest.mark.parametrize("name", ["toffoli", "adder", "ghz"])
@pytest.mark.parametrize("measured", [True, False])
def test_an_estimate_has_the_size_of_the_circuit_that_it_chose(name, measured):
    circuit = ftqc.load_program(get_bundled_path("data", "programs", f"{name}.py"))
    ops = [op for op in circuit.all_operations() if measured or not cirq.is_measurement(op)]
    circuit = cirq.Circuit(ops, cirq.X(cirq.NamedQubit("bystander")))
    fastest = ftqc.estimate(circuit, frontier=True).frontier[0]
    style = {"toffoli": fastest.toffoli, "schedule": fastest.schedule, "pace": fastest.pace or 1}
    compiled = ftqc.compile_circuit(circuit, 3, **style)
    rounds = {place[2] for place in compiled.get_detector_coordinates().values()}
    assert (fastest.layers, fastest.patches) == (max(rounds) + 1, compiled.num_qubits // 17)


@settings(max_examples=40)
@given(
    st.integers(0, 10**6), st.sampled_from([ScheduleOptions(), ScheduleOptions("auto-ccz"), FAST])
)
def test_any_nesting_takes_the_states_and_about_the_time_of_its_gates(seed, style):
    rng = random.Random(seed)

    def nested(depth):
        ops = list(build_varied_circuit(rng.getrandbits(30), rng.randrange(8)).all_operations())
        ops = [[], [cirq.X(ops[0].qubits[0])], ops[:-1], ops, ops][rng.randrange(5)]
        for _ in range(rng.randrange(3) * bool(depth)):
            call = cirq.CircuitOperation(
                nested(depth - 1), rng.randrange(1, 9), use_repetition_ids=False
            )
            ops.insert(rng.choice([0, len(ops)]), call)
        return cirq.FrozenCircuit(map(cirq.Moment, ops))

    circuit = nested(2).unfreeze() + cirq.Circuit(cirq.H(cirq.q(0)))
    flat = schedule_circuit(circuit, style)
    with pytest.MonkeyPatch.context() as patch:
        for limit in ("_MAX_FLAT_PROGRAM_OPS", "_MAX_SMALL_BODY_OPS", "_MAX_SINGLE_USE_OPS"):
            patch.setattr(inlining, limit, 0)
        folded = schedule_circuit(circuit, style)
    assert [x.total for x in folded.demands] == [x.total for x in flat.demands]
    assert 0.8 * flat.gadgets.layers <= folded.gadgets.layers <= 6 * flat.gadgets.layers
    assert 0.5 * flat.patches * flat.gadgets.layers <= folded.patches * folded.gadgets.layers
    assert folded.patches <= 2 * flat.patches
    assert 0 <= folded.gadgets.exposed_patches <= folded.patches
    assert folded.gadgets.exposed_patches or not flat.gadgets.exposed_patches  # or it reads no bit


def test_very_long_and_very_deep_programs_are_costed():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.FrozenCircuit(cirq.CCX(a, b, c), cirq.T(a), cirq.H(b))
    for _ in range(25):
        circuit = cirq.FrozenCircuit(cirq.CircuitOperation(circuit, 10), cirq.CX(a, b))
    found = ftqc.estimate(circuit, toffoli="auto-ccz", pace=1, p=1e-4)
    assert found.ccz_states == pytest.approx(1e25)
    assert found.logical["reaction_depth"] <= found.layers < 3 * found.logical["reaction_depth"]
    assert found.patches < 200
