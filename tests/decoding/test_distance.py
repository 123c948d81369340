"""Every observable's matching graph has the full distance, so no program has an error floor."""

from dataclasses import replace

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftqc.algorithms import adder, lookup, register
from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.schedule import Branch, schedule_program
from ftqc.decoding.tile_faults import build_path_subgraphs, normalize_path
from ftqc.lowering.rotations.plan import RotationPlan
from ftqc.lowering.unrolling import lower_circuit
from ftqc.programs.generators import sample_random_program
from tests.compiler.scheduling.test_schedule import (
    AUTO_CCZ_BRIDGED,
    GATES,
    SCHEDULE_OPTIONS,
    build_varied_circuit,
)
from tests.decoding.distance import compute_graph_distance, compute_subgraphs_distance
from tests.helpers import build_machine, build_random_circuit, parse_program

DISTANCE = 9
NATIVE_CZ = {"one_qubit": 1, "two_qubit": 1, "idle": 1, "reset": 1, "measure": 1}
NATIVE_CZ |= {"move": 1, "native_gates": "cz"}


def compute_distances(
    lowered, schedule_options=DEFAULT_SCHEDULE_OPTIONS, seed=0, d=DISTANCE, **machine_options
):
    """Return the graph distances of all observables of a branch with uniformly random bits."""
    schedule, rng = schedule_program(lowered, schedule_options), np.random.default_rng(seed)
    bits = rng.integers(2, size=len(schedule.program.bits)).tolist()
    decisions = tuple(
        all(condition.is_satisfied(bits) for condition in conditions)
        for conditions in schedule.decisions
    )
    branch = Branch(tuple(rng.integers(2, size=schedule.teleport_count).tolist()), decisions)
    compiled = compile_program(schedule, build_machine(d, **machine_options), branch)
    observable_by_path = {
        normalize_path(observable)[0]: observable for observable in compiled.observables
    }
    return {
        compute_graph_distance(observable, compiled.machine.noise)
        for observable in observable_by_path.values()
    }


def lower_in_basis(basis, circuit):
    """Lower `circuit` with every qubit prepared and measured in `basis`."""
    *body, readout = circuit
    basis_change = cirq.Moment(cirq.H.on_each(circuit.all_qubits()) if basis == "X" else [])
    return lower_circuit(cirq.Circuit(basis_change, *body, basis_change, readout))


@pytest.mark.parametrize(
    "text",
    [
        "H 0; CZ 0 1; CZ 1 0; H 0",
        "CX 0 1; H 1; H 1; CX 0 1",
        "H 0; CX 0 1; H 1; H 1; CX 0 1; H 0",
        "H 0; CZ 1 0; H 1; CX 0 1; H 1; H 0",
        "H 0; CX 0 1; S 1; CZ 0 1; S 1; CX 0 1; H 0",
        "H 0; S 0; CX 0 1; CZ 0 1; CX 0 1; S 0; H 0",
    ],
)
@pytest.mark.parametrize("has_fixed_sites", [False, True])
def test_paths_that_split_and_merge_keep_the_distance(text, has_fixed_sites):
    assert compute_distances(parse_program(text), has_fixed_sites=has_fixed_sites) == {DISTANCE}


@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize("schedule_options", SCHEDULE_OPTIONS, ids=str)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_random_programs_with_classical_control_keep_the_distance(schedule_options, basis, seed):
    assert compute_distances(
        lower_in_basis(basis, build_varied_circuit(seed, length=8)), schedule_options, seed
    ) == {DISTANCE}


@pytest.mark.parametrize(
    "machine_options",
    [{"noise": NATIVE_CZ}, {"rounds_per_layer": 2}, {"has_fixed_sites": True}],
    ids=str,
)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_random_programs_on_other_machines_keep_the_distance(machine_options, seed):
    assert compute_distances(sample_random_program(seed), seed=seed, **machine_options) == {
        DISTANCE
    }


@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize(
    "schedule_options",
    [
        DEFAULT_SCHEDULE_OPTIONS,
        ScheduleOptions("ccz"),
        ScheduleOptions("auto-ccz"),
        AUTO_CCZ_BRIDGED,
    ],
    ids=str,
)
def test_adders_and_lookups_keep_the_distance(schedule_options, basis):
    a, b = register("a", 3), register("b", 3)
    for body in (adder(a, b, ands=True), lookup(a[:2], b, [5, 7, 3, 6])):
        circuit = cirq.Circuit(cirq.H(a[0]), body, cirq.Moment(cirq.M(*a, *b, key="m")))
        assert compute_distances(lower_in_basis(basis, circuit), schedule_options) == {DISTANCE}


@pytest.mark.parametrize("rotation", [cirq.rz, cirq.rx])
@pytest.mark.parametrize(
    "schedule_options",
    [DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions("t", "bridged")],
    ids=["direct", "bridged"],
)
def test_a_rotation_with_its_fallback_keeps_the_distance(schedule_options, rotation):
    qubit = cirq.q(0)
    circuit = cirq.Circuit(cirq.H(qubit), rotation(0.3)(qubit), cirq.measure(qubit, key="m"))
    lowered = lower_circuit(circuit, RotationPlan("single", "mixed-fallback", 0.05))
    # Use a seed that sets the third random bit, so that the branch runs the fallback.
    seed = next(seed for seed in range(99) if np.random.default_rng(seed).integers(2, size=3)[2])
    assert compute_distances(lowered, schedule_options, seed, d=7) == {7}


@pytest.mark.long
@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize("schedule_options", SCHEDULE_OPTIONS, ids=str)
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_longer_programs_keep_distance_11(schedule_options, basis, seed):
    circuit = build_random_circuit(seed, GATES, width=4, length=24, feedback=True)
    assert compute_distances(lower_in_basis(basis, circuit), schedule_options, seed, d=11) <= {11}


def test_the_search_finds_a_short_cycle_far_from_the_boundary():
    """If a central measurement error flipped the observable, a triangle would do so undetected."""
    compiled = compile_program(parse_program("I 0"), build_machine(DISTANCE))
    (observable,) = compiled.observables
    parts = build_path_subgraphs(normalize_path(observable)[0], compiled.machine.noise, False)
    middle, patch = parts[1].subgraph, compiled.machine.patch
    center = patch.checks_per_basis // 2 + 2
    flips = middle.edge_flips.copy()
    flips[np.all(middle.ends == (center, center + patch.checks_per_basis), axis=1)] ^= True
    parts[1] = parts[1]._replace(subgraph=replace(middle, edge_flips=flips))
    assert compute_subgraphs_distance(parts, patch) == 3
