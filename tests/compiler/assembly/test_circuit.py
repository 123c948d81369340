import cirq
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

import ftqc
from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.noise import add_noise
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.schedule import Branch, schedule_program
from ftqc.hardware.noise import build_noise_model
from ftqc.lowering.unrolling import lower_circuit
from ftqc.programs.generators import build_mirror_program
from tests.helpers import (
    build_machine,
    build_random_circuit,
    compile_text,
    compute_exact_distribution,
    compute_histogram,
    mark_long,
    parse_program,
)

CLIFFORDS = [cirq.H, cirq.S, cirq.S**-1, cirq.X, cirq.Y, cirq.Z, cirq.CX, cirq.CZ, cirq.X**0.5]


def sample_raw_observables(circuit, shots):
    converter = circuit.compile_m2d_converter(skip_reference_sample=True)
    records = circuit.compile_sampler(seed=1).sample(shots)
    events, parities = converter.convert(measurements=records, separate_observables=True)
    assert not events.any()
    return parities


def find_fault_distance(circuit):
    return len(
        circuit.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=4,
            dont_explore_edges_with_degree_above=4,
            dont_explore_edges_increasing_symptom_degree=circuit.num_qubits > 90,
            canonicalize_circuit_errors=True,
        )
    )


@pytest.mark.parametrize("d", [3, 5])
@given(seed=st.integers(0, 10**6))
def test_noiseless_clifford_outcomes_match_cirq(d, seed):
    circuit = build_random_circuit(seed, CLIFFORDS, length=16)
    compiled = compile_program(lower_circuit(circuit), Machine(Patch(d)))
    random_bits = np.random.default_rng(0).random((600, compiled.schedule.outcome_count)) < 0.5
    outcomes = compiled.compute_outcomes(sample_raw_observables(compiled.circuit, 600), random_bits)
    assert compute_histogram(outcomes).keys() == compute_exact_distribution(circuit).keys()


def test_deterministic_outcomes_are_the_observables_in_order():
    a, b = cirq.LineQubit.range(2)
    flip = [cirq.H(a), cirq.S(a), cirq.S(a), cirq.H(a)]
    circuit = cirq.Circuit(flip, cirq.M(a, b, key="x"), cirq.CX(a, b), cirq.M(b, key="y"))
    observables = sample_raw_observables(ftqc.compile_circuit(circuit, 3), 20)
    assert compute_histogram(observables) == {"101": 1}


GADGETS = ["I 0", "X 0", "Y 0", "Z 0", "H 0", "S 0", "S_DAG 0", "CX 0 1", "CX 0 1; CX 1 0"]


@pytest.mark.parametrize(("d", "repeat_count"), [(3, 1), (3, 2), (5, 1), mark_long(5, 2)])
@pytest.mark.parametrize("basis", ["R", "RX"])
@pytest.mark.parametrize("text", GADGETS)
def test_gadgets_preserve_the_distance(text, repeat_count, basis, d):
    qubit_count = parse_program(text).num_qubits
    body = ";".join([f"{basis} {qubit}" for qubit in range(qubit_count)] + [text] * repeat_count)
    endings = ("", ";H 0" + ";H 1" * (qubit_count - 1), ";S 0;H 0")
    candidates = (compile_text(body + ending, d) for ending in endings)
    # Take the first ending that makes every measurement deterministic.
    compiled = next(
        candidate for candidate in candidates if len(candidate.observables) == qubit_count
    )
    assert find_fault_distance(compiled.circuit) == d


@pytest.mark.parametrize("d", [3, mark_long(5)])
@pytest.mark.parametrize("branch", [(0, 0), (1, 0), (0, 1)])
@pytest.mark.parametrize(
    "text", ["T 0;T_DAG 0", "RX 0;T 0;T 0;H 0", "H 0;T 0;CX 0 1;S 1;H 0;T 0;H 0"]
)
def test_t_programs_preserve_the_distance(text, branch, d):
    compiled = compile_program(parse_program(text), build_machine(d), Branch(branch))
    assert find_fault_distance(compiled.circuit) == d


@pytest.mark.parametrize("text", ["I 0;I 0", "H 0;I 0;H 0"])
def test_swapped_cnot_orders_reduce_the_distance(text):
    default_patch = Patch(5)
    machine = Machine(
        Patch(5, default_patch.z_order, default_patch.x_order), build_noise_model("uniform", 1e-3)
    )
    assert find_fault_distance(compile_program(parse_program(text), machine).circuit) == 3


@pytest.mark.parametrize("noise", ["uniform", "si1000"])
def test_templates_equal_the_noise_pass_on_the_whole_circuit(noise):
    text = "H 0;T 0;CX 0 1;S 1;X 0;T 1;H 0"
    whole_circuit = add_noise(compile_text(text, 3, p=0).circuit, build_noise_model(noise, 1e-3))
    expected, actual = (
        {
            tuple(error.targets_copy()): error.args_copy()[0]
            for error in circuit.detector_error_model()
            if error.type == "error"
        }
        for circuit in (whole_circuit, compile_text(text, 3, noise=noise).circuit)
    )
    assert expected == pytest.approx(actual)


def test_si1000_rates():
    noisy = add_noise(
        stim.Circuit("R 0 1\nTICK\nH 0\nTICK\nM 0\nTICK\nM 1"), build_noise_model("si1000", 0.01)
    )
    assert noisy == stim.Circuit(
        "R 0 1\nX_ERROR(0.02) 0 1\nTICK\nH 0\nDEPOLARIZE1(0.001) 0 1\nTICK\nM(0.05) 0\n"
        "DEPOLARIZE1(0.01) 0\nDEPOLARIZE1(0.001) 1\nDEPOLARIZE1(0.02) 1\nTICK\n"
        "M(0.05) 1\nDEPOLARIZE1(0.01) 1"
    )


def test_layers_are_parallel_and_patches_are_reused():
    assert len(schedule_program(parse_program("H 0;H 1;H 2;CX 0 1;S 2")).layers) == 4
    assert schedule_program(parse_program("T 0;H 0;" * 20 + "I 0")).patch_count == 2


def test_more_rounds_per_layer_add_detectors_and_preserve_the_distance():
    one_round, two_rounds = (
        compile_text("H 0;S 0;S 0;H 0", 3, rounds_per_layer=rounds).circuit for rounds in (1, 2)
    )
    assert two_rounds.num_detectors == 2 * one_round.num_detectors
    assert find_fault_distance(two_rounds) == 3


def test_paths_grow_linearly_with_the_t_count():
    def count_path_tiles(layer_count):
        compiled = compile_program(
            build_mirror_program(3, layer_count, gates=("T",)), build_machine(3)
        )
        return sum(len(observable.path) for observable in compiled.observables)

    assert count_path_tiles(400) < 14 * count_path_tiles(40)
