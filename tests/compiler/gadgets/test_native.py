import random
from collections import defaultdict

import cirq
import numpy as np
import pymatching
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.circuits import MEASUREMENTS, SOURCE_PORTS
from ftqc.compiler.gadgets.injection import build_injection_circuit
from ftqc.compiler.gadgets.native import convert_to_cz
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.gadgets.templates import build_gadget_template
from ftqc.compiler.scheduling.branches import sample_branch
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.hardware.noise import NOISE_FAMILIES, build_noise_model
from ftqc.lowering.unrolling import lower_circuit
from tests.compiler.gadgets.si1000 import build_si1000_memory
from tests.helpers import build_random_circuit, list_gadget_variants, parse_program

SI1000 = NOISE_FAMILIES["si1000"] | {"native_gates": "cz"}


def compile_native(text, d, p=1e-3):
    return compile_program(parse_program(text), Machine(Patch(d), build_noise_model(SI1000, p)))


@pytest.mark.parametrize("d", [3, 5])
@pytest.mark.parametrize("name", SOURCE_PORTS)
def test_converted_gadgets_preserve_signed_flows_and_have_equal_durations(name, d):
    for gadget in list_gadget_variants(name, d, True):
        rewritten, _ = convert_to_cz(gadget.circuit)
        qubit_count, ancillas = (
            len(gadget.patch.sites),
            [check.ancilla for check in gadget.patch.checks],
        )
        measured_qubits = gadget.patch.data_qubits if name in MEASUREMENTS else ancillas
        resets = stim.Circuit()
        resets.append(
            "R",
            [
                index * qubit_count + qubit
                for index in range(gadget.patch_count)
                for qubit in measured_qubits
            ],
        )
        assert (rewritten + resets).has_all_flows((gadget.circuit + resets).flow_generators())
        assert rewritten.num_ticks == (0 if name in MEASUREMENTS else 12)


@given(seed=st.integers(0, 10**6), rounds=st.integers(1, 2))
def test_the_patches_of_a_round_are_synchronised_in_every_branch(seed, rounds):
    circuit = build_random_circuit(seed, [cirq.H, cirq.H, cirq.CZ, cirq.CX, cirq.T], feedback=True)
    schedule, rng = schedule_program(lower_circuit(circuit)), np.random.default_rng(seed)
    machine = Machine(Patch(3), build_noise_model(SI1000, 1e-3), rounds)
    step_counts = defaultdict(set)
    for _ in range(3):
        for tile in compile_program(schedule, machine, sample_branch(schedule, rng)).tiles:
            if tile.gadget.name not in MEASUREMENTS:
                template = build_gadget_template(tile.gadget, machine.noise)
                step_counts[tile.round_index].add(len(template.steps))
    assert all(len(counts) == 1 for counts in step_counts.values())


@given(seed=st.integers(0, 10**6))
def test_conversion_preserves_the_flows_of_random_circuits(seed):
    rng, lines = random.Random(seed), []
    for _ in range(12):
        a, b, c = rng.sample(range(3), 3)
        one_qubit_gate = rng.choice(["H", "S", "S_DAG", "X", "Y", "Z", "RX", "R", "SQRT_Y"])
        lines += [f"{rng.choice(['CX', 'CZ'])} {a} {b}", f"{one_qubit_gate} {c}", "TICK"]
    circuit = stim.Circuit("\n".join([*lines, "MX 0", "TICK", "R 0"]))
    assert convert_to_cz(circuit)[0].has_all_flows(circuit.flow_generators())


def test_only_native_operations_remain():
    def get_gate_names(circuit):
        annotations = {"TICK", "QUBIT_COORDS", "DETECTOR", "OBSERVABLE_INCLUDE"}
        return {line.name for line in circuit.without_noise()} - annotations

    assert get_gate_names(compile_native("RX 0;CX 0 1;H 0;CX 1 0", 3).circuit) == {
        "R",
        "H",
        "CZ",
        "M",
    }
    injected = build_injection_circuit("Y", build_noise_model(SI1000, 1e-3), 5, 3)
    assert get_gate_names(injected) == {"R", "H", "CZ", "M", "SQRT_X", "MPP"}


@pytest.mark.parametrize("d", [3, 5])
@pytest.mark.parametrize(
    "text",
    [
        "I 0;I 0",
        "RX 0;I 0;H 0",
        "H 0;H 0",
        "S 0;S_DAG 0",
        "RX 0;S 0;S 0;H 0",
        "CX 0 1;CX 1 0",
        "RX 0;RX 1;CX 0 1;H 0;H 1",
        "H 0;T 0;H 0",
        "CX 0 1;CZ 0 1;CX 1 0",
        "RX 0;RX 1;CX 0 1;H 1;CZ 1 0;CZ 1 0;CX 0 1;CX 0 1;H 0",
    ],
)
def test_the_distance_holds_in_both_bases(text, d):
    logical_error = compile_native(text, d).circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=4,
        dont_explore_edges_increasing_symptom_degree=d > 3,
        canonicalize_circuit_errors=True,
    )
    assert len(logical_error) == d


def count_matching_failures(circuit, shots):
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    events, flips = circuit.compile_detector_sampler(seed=1).sample(
        shots, separate_observables=True
    )
    return int(np.sum(matching.decode_batch(events) != flips))


def test_si1000_agrees_with_an_independent_circuit():
    """Each circuit has about 1,500 failures. The CNOT round is outside the 3 sigma margin."""
    memory, shots = parse_program("I 0;" * 18 + "I 0"), 25_000
    reference_failures = count_matching_failures(build_si1000_memory(5, 20, 2.5e-3), shots)
    cz_failures, cnot_failures = (
        count_matching_failures(
            compile_program(memory, Machine(Patch(5), build_noise_model(noise, 2.5e-3))).circuit,
            shots,
        )
        for noise in (SI1000, "si1000")
    )
    margin = 3 * np.sqrt(cz_failures + reference_failures)
    assert abs(cz_failures - reference_failures) < margin < reference_failures - cnot_failures
