import random

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.algorithms import adder, lookup, register, unlookup
from ftqc.algorithms.gates import compute_and, uncompute_and
from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.gadgets.circuits import MEASUREMENTS, PREPARATIONS
from ftqc.compiler.scheduling.branches import sample_branch, sample_random_bits
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.compiler.scheduling.schedule import convert_to_routine, schedule_program
from ftqc.costing.workload import WorkloadBuilder
from ftqc.ideal.logical_simulator import run_logical_program
from ftqc.lowering.unrolling import lower_circuit
from ftqc.simulation.noisy_outputs import sample_outputs
from tests.compiler.assembly.test_circuit import find_fault_distance, sample_raw_observables
from tests.helpers import (
    build_machine,
    build_random_circuit,
    compute_exact_distribution,
    compute_histogram,
    compute_total_variation,
    count_logical_gates,
    mark_long,
    parse_program,
)

SCHEDULE_OPTIONS = [ScheduleOptions(toffoli) for toffoli in ("t", "ccz", "auto-ccz")]
SCHEDULE_OPTIONS += [ScheduleOptions(toffoli, "bridged") for toffoli in ("t", "ccz", "auto-ccz")]
SCHEDULE_OPTIONS += [ScheduleOptions("auto-ccz", "bridged", 2)]
ALL_SCHEDULE_OPTIONS = pytest.mark.parametrize(
    "options", SCHEDULE_OPTIONS, ids=lambda options: "-".join(map(str, vars(options).values()))
)
AUTO_CCZ_BRIDGED = ScheduleOptions("auto-ccz", "bridged")
GATES = [cirq.H, cirq.H, cirq.S, cirq.S**-1, cirq.T, cirq.T**-1, cirq.X, cirq.Y, cirq.Z]
GATES += [cirq.CX, cirq.CZ, cirq.SWAP, cirq.CCZ, cirq.CCX]


def build_varied_circuit(seed, length=12):
    """Return random gates with feedback, an AND that is used and uncomputed, and a fan-out."""
    rng, qubits, and_target = random.Random(seed), cirq.LineQubit.range(5), cirq.LineQubit(5)
    *ops, measurement = build_random_circuit(seed, GATES, 5, length, feedback=True).all_operations()
    a, b, c, *_ = shuffled = rng.sample(qubits, 5)
    ops = [*cirq.H.on_each(qubits[1:]), *ops, compute_and(a, b, and_target)]
    ops += [cirq.S(and_target), cirq.CX(and_target, c), uncompute_and(a, b, and_target)]
    ops += [
        *(cirq.CX(a, qubit) for qubit in shuffled[1:]),
        cirq.T(b),
        *cirq.H.on_each(a, b),
        measurement,
    ]
    return cirq.Circuit(map(cirq.Moment, ops))


@ALL_SCHEDULE_OPTIONS
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_distribution_matches_cirq_for_all_schedule_options(options, seed):
    circuit, rng = build_varied_circuit(seed), np.random.default_rng(seed)
    schedule, batches = schedule_program(lower_circuit(circuit), options), []
    for batch in range(3):
        teleport_outcomes, random_bits = sample_random_bits(schedule, rng)
        misread = np.zeros((5000, schedule.outcome_count), dtype=bool)
        batches.append(
            run_logical_program(
                schedule.program, misread, teleport_outcomes, batch, random_bits=random_bits
            )
        )
    actual = compute_histogram(np.vstack(batches)[:, : len(schedule.source.bits)])
    expected = compute_exact_distribution(circuit)
    assert actual.keys() <= expected.keys()
    assert compute_total_variation(actual, expected) < 0.055  # shot noise is about 0.037 at most


@pytest.mark.parametrize("options", [ScheduleOptions("ccz"), AUTO_CCZ_BRIDGED])
def test_distribution_of_a_random_program_on_patches_matches_cirq(options):
    circuit = build_random_circuit(
        5, [cirq.H, cirq.H, cirq.T, cirq.CCZ, cirq.CCX], 3, 8, feedback=True
    )
    actual = compute_histogram(
        sample_outputs(
            lower_circuit(circuit), build_machine(3, 0), 3000, seed=1, schedule_options=options
        )
    )
    assert actual.keys() <= compute_exact_distribution(circuit).keys()
    assert compute_total_variation(actual, compute_exact_distribution(circuit)) < 0.06


@ALL_SCHEDULE_OPTIONS
@given(seed=st.integers(0, 10**6))
def test_no_gadget_acts_before_its_decision_can_be_known(options, seed):
    """Propagate the frame times in program order, and compare them with the scheduled layers."""
    schedule = schedule_program(lower_circuit(build_varied_circuit(seed, 25)), options)
    steps = [(index, step) for index, layer in enumerate(schedule.layers) for step in layer]
    measured_layers = {
        step.outcome_index: index + 1 for index, step in steps if step.outcome_index is not None
    }
    x, z, known_layers, teleport_indices = (
        {},
        {},
        {},
        iter(range(len(schedule.program.bits), schedule.outcome_count)),
    )
    for op in schedule.program.ops:
        ready_layer = max(
            [0, *(known_layers[bit] for condition in op.conditions for bit in condition.bits)]
        )
        a, b = op.qubits[0], op.qubits[-1]
        if op.gate in PREPARATIONS:
            x |= dict.fromkeys(op.qubits, 0)
            z |= dict.fromkeys(op.qubits, 0)
        xa, za, xb, zb = (clock.get(qubit, 0) for qubit in (a, b) for clock in (x, z))
        if op.bit is not None:
            frame_layer = {"M": xa, "MX": za, "MXZ": max(xa, za)}[op.gate]
            known_layers[op.bit] = max(measured_layers[op.bit], frame_layer)
            x[a] = xa * (op.bit < len(schedule.source.bits))
            z[a] = 0
        elif op.gate in ("T", "T_DAG"):
            outcome = next(teleport_indices)
            known_layers[outcome] = max(measured_layers[outcome], xa)
        elif op.gate in "XYZ":
            x[a], z[a] = (
                max(xa, ready_layer * (op.gate != "Z")),
                max(za, ready_layer * (op.gate != "X")),
            )
        elif op.gate == "H":
            x[a], z[a] = (max(xa, za),) * 2 if op.conditions else (za, xa)
        elif op.gate in ("S", "S_DAG", "CZ"):
            z[a], z[b] = max(za, xb), max(zb, xa)
        elif op.gate == "CX":
            x[b], z[a] = max(xa, xb), max(za, zb)
    for layer, step in steps:
        conditions = () if step.decision_index is None else schedule.decisions[step.decision_index]
        required_bits = [bit for condition in conditions for bit in condition.bits]
        required_bits += (
            [len(schedule.program.bits) + step.correction[0]] if step.correction else []
        )
        assert all(known_layers[bit] <= layer for bit in required_bits)


@ALL_SCHEDULE_OPTIONS
@given(seed=st.integers(0, 10**6))
def test_the_estimate_has_the_compiled_layers_patches_and_states(options, seed):
    lowered = lower_circuit(build_varied_circuit(seed, 25))
    schedule, routine = schedule_program(lowered, options), convert_to_routine(lowered)
    builder = WorkloadBuilder(routine, count_logical_gates(routine), read_out=range(0))
    workload = builder.build_workload(options)
    assert (workload.gadgets.layers, workload.gadgets.patches) == (
        len(schedule.layers),
        schedule.patch_count,
    )
    assert workload.gadgets.exposed_patches * len(schedule.layers) == pytest.approx(
        schedule.patch_layers
    )
    magic_patch_count = sum(step.name == "MAGIC" for layer in schedule.layers for step in layer)
    assert (
        sum(demand.total * (1 if demand.state == "T" else 3) for demand in workload.demands)
        == magic_patch_count
    )
    live_patches = set()
    for layer in schedule.layers:
        used_patches = [patch for step in layer for patch in step.patches]
        assert len(used_patches) == len(set(used_patches))
        for step in layer:
            assert all(
                (patch in live_patches) != (step.name in PREPARATIONS) for patch in step.patches
            )
            live_patches ^= set(step.patches) if step.name in PREPARATIONS + MEASUREMENTS else set()
    assert not live_patches


@pytest.mark.parametrize(
    "options", [ScheduleOptions(), AUTO_CCZ_BRIDGED, ScheduleOptions("t", "bridged", 3)]
)
@pytest.mark.parametrize("target_count", [5, 23, 40])
@pytest.mark.parametrize("basis", ["Z", "X"])
def test_fan_outs_act_as_cnots_on_patches(options, target_count, basis):
    """In X, the control takes the parity of the targets."""
    control, *target_qubits = qubits = cirq.LineQubit.range(target_count + 1)
    hadamards = cirq.H.on_each(qubits) if basis == "X" else []
    ops = [cirq.X(control if basis == "Z" else target_qubits[-1]), *hadamards]
    ops += [
        *(cirq.CX(control, qubit) for qubit in target_qubits),
        *hadamards,
        cirq.M(*qubits, key="m"),
    ]
    circuit = cirq.Circuit(map(cirq.Moment, ops))
    expected = "1" * (target_count + 1) if basis == "Z" else "1" + "0" * (target_count - 1) + "1"
    assert ftqc.run(circuit, 3, 0, 8, seed=1, **vars(options)).counts == {expected: 8}
    schedule = schedule_program(lower_circuit(circuit), options)
    estimate = ftqc.estimate(
        circuit, schedule=options.schedule, pace=options.pace if options.is_bridged else None
    )
    assert (estimate.layers, estimate.patches) == (len(schedule.layers), schedule.patch_count)
    assert len(schedule.layers) <= (options.pace + 7 if options.is_bridged else 17)


@pytest.mark.parametrize("seed", range(4))
def test_bridges_and_delayed_choice_gates_are_correct_on_physical_qubits(seed):
    """Stim samples the physical branch. Its outcomes and random bits must form a valid run."""
    a, b, c = cirq.LineQubit.range(3)
    ops = [cirq.X(c), cirq.H(a), cirq.H(b)]
    for index in range(2):
        ops += [cirq.M(c, key=f"m{index}"), cirq.CZ(a, b).with_classical_controls(f"m{index}")]
        ops += [cirq.S(a).with_classical_controls(f"m{index}"), cirq.CX(a, b), cirq.CX(a, b)]
    circuit = cirq.Circuit(map(cirq.Moment, [*ops, cirq.H(a), cirq.H(b), cirq.M(a, b, key="z")]))
    schedule = schedule_program(lower_circuit(circuit), AUTO_CCZ_BRIDGED)
    rng = np.random.default_rng(seed)
    branch = sample_branch(schedule, rng, with_frame=True)
    compiled = compile_program(schedule, build_machine(3, 0), branch)
    shots = 20_000
    random_bits = rng.random((shots, schedule.outcome_count)) < 0.5
    runs = compiled.compute_outcomes(sample_raw_observables(compiled.circuit, shots), random_bits)
    consistent_outputs = [
        row[:4]
        for row in np.unique(runs, axis=0).tolist()
        if tuple(
            all(condition.is_satisfied(row) for condition in conditions)
            for conditions in schedule.decisions
        )
        == branch.decisions
    ]
    assert schedule.random_bit_count > 6
    assert (
        compute_histogram(consistent_outputs).keys()
        == compute_exact_distribution(circuit).keys()
        == {"1110"}
    )


GADGETS = {
    "cz": ("CZ 0 1", ScheduleOptions()),
    "ccz": ("CCZ 0 1 2", ScheduleOptions("ccz")),
    "auto-ccz": ("CCZ 0 1 2", ScheduleOptions("auto-ccz")),
    "toffoli": ("H 2;CCZ 0 1 2;H 2", ScheduleOptions("auto-ccz")),
    "and": ("AND 0 1 2;UNCOMPUTE 0 1 2;I 2", ScheduleOptions("ccz")),
    "auto-and": ("AND 0 1 2;UNCOMPUTE 0 1 2;I 2", ScheduleOptions("auto-ccz")),
    "bridge": ("T 0;H 0;T 0", AUTO_CCZ_BRIDGED),
    "fan-out": ("CX 0 1;CX 0 2;CX 0 3;CX 0 4", AUTO_CCZ_BRIDGED),
}


@pytest.mark.parametrize("d", [3, mark_long(5)])
@pytest.mark.parametrize("basis", ["R", "RX"])
@pytest.mark.parametrize("name", GADGETS)
def test_decompositions_preserve_the_distance(name, basis, d):
    text, options = GADGETS[name]
    wires = range(parse_program(text).num_qubits)
    hadamards = [f"H {wire}" for wire in wires if (basis == "RX") != (name == "cz" and wire == 1)]
    preparations = [f"{'RX' if f'H {wire}' in hadamards else 'R'} {wire}" for wire in wires]
    schedule = schedule_program(parse_program(";".join([*preparations, text, *hadamards])), options)
    branch = sample_branch(schedule, np.random.default_rng(d + len(basis)))
    assert find_fault_distance(compile_program(schedule, build_machine(d), branch).circuit) == d


def test_paulis_and_swaps_take_no_layer_and_a_cz_takes_one():
    assert len(schedule_program(parse_program("X 0;SWAP 0 1;Y 1;CZ 0 1;Z 0;SWAP 1 0")).layers) == 3


def build_small_adder():
    a, b = register("a", 3), register("b", 3)
    ops = [cirq.X.on_each(*a[:2], b[0]), adder(a, b, ands=True), cirq.M(*b[::-1], key="sum")]
    return ops, "100"


def build_small_lookup():
    address, target, table = register("a", 2), register("t", 4), [3, 9, 15, 6]
    ops = [cirq.X(address[1]), lookup(address, target, table), cirq.M(*target, key="entry")]
    return ops, "1111"


def build_serial_circuit(ops):
    return cirq.Circuit(map(cirq.Moment, cirq.flatten_to_ops(ops)))


@ALL_SCHEDULE_OPTIONS
@pytest.mark.parametrize("build_example", [build_small_adder, build_small_lookup])
def test_small_algorithms_return_the_expected_output(build_example, options):
    ops, expected = build_example()
    assert ftqc.run(build_serial_circuit(ops), 3, 0, 2, seed=1, **vars(options)).counts == {
        expected: 2
    }


@ALL_SCHEDULE_OPTIONS
def test_a_measured_uncomputation_leaves_no_phase(options):
    address, target, table = register("a", 3), register("t", 2), [3, 1, 2, 0, 1, 1, 3, 2]
    ops = [
        cirq.H.on_each(address),
        lookup(address, target, table),
        unlookup(address, target, table),
    ]
    lowered = lower_circuit(
        build_serial_circuit([ops, cirq.H.on_each(address), cirq.M(*address, *target, key="m")])
    )
    bits = sample_outputs(lowered, build_machine(3, 0), 3, seed=2, schedule_options=options)
    assert not bits[:, 2:].any()


@pytest.mark.long
@pytest.mark.parametrize("build_example", [build_small_adder, build_small_lookup])
def test_failure_rate_of_bridged_algorithms_decreases_with_distance(build_example):
    circuit = build_serial_circuit(build_example()[0])
    rows = ftqc.simulate(
        circuit, [3, 5, 7], [1e-3], max_shots=20_000, max_errors=80, **vars(AUTO_CCZ_BRIDGED)
    )
    rates = [row.errors / row.shots for row in rows]
    assert rates[0] > 3 * rates[1] > 9 * rates[2]
