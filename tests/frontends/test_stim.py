import random

import cirq
import numpy as np
import pytest
import stim
import stimcirq
from hypothesis import given
from hypothesis import strategies as st

from ftqc import InputError, load_program
from ftqc.frontends.loading import to_circuit
from ftqc.frontends.stim import parse_stim
from ftqc.ideal.logical_simulator import sample_ideal_outputs
from ftqc.lowering.unrolling import lower_circuit, to_cirq
from tests.helpers import count_logical_gates

GATES = [data for data in stim.gate_data().values() if not data.takes_pauli_targets]
UNITARY_NAMES = [data.name for data in GATES if data.is_unitary]
COLLAPSING_NAMES = ["M", "MX", "MY", "MR", "MRX", "MRY", "R", "RX", "RY"]


def sample_circuit_text(rng, uses_ftqc_reader, depth=1):
    lines = ["M 0"]
    for _ in range(6):
        a, b, c = rng.sample(range(3), 3)
        gate, collapse = rng.choice(UNITARY_NAMES), rng.choice(COLLAPSING_NAMES)
        options = [
            f"{gate} {a} {b}",
            f"{gate} {a} {b}",
            f"{collapse} {'!' * (collapse[0] == 'M' and rng.random() < 0.5)}{a}",
            rng.choice([f"CX rec[-1] {a}", f"CY rec[-1] {a}", f"CZ {a} rec[-1]"]),
            rng.choice([f"MPP X{a}*!Y{b}*Z{c}", f"SPP X{a}*Z{b}", f"MYY {a} !{b}"]),
        ]
        if uses_ftqc_reader:
            options += [f"MPAD 1\nXCZ {a} rec[-2]", f"SPP_DAG !Y{a}\nCX sweep[0] {b}"]
            if depth:
                options.append(
                    f"REPEAT 2 {{\nCX rec[-1] {a}\n{sample_circuit_text(rng, True, 0)}\n}}"
                )
        lines.append(rng.choice(options))
    return "\n".join(lines)


def compute_affine_basis(rows):
    """Return the reduced basis of the affine span of `rows`.

    A stabilizer circuit's outputs are uniform on an affine space, so this identifies them.
    """
    basis = []
    for row in rows:
        vector = int("1" + "".join(str(int(bit)) for bit in row), 2)
        for basis_vector in basis:
            vector = min(vector, vector ^ basis_vector)
        if vector:
            basis = [*(min(basis_vector, basis_vector ^ vector) for basis_vector in basis), vector]
    return sorted(basis)


@given(st.integers(0, 10**6), st.booleans())
def test_a_stim_circuit_has_the_outputs_that_stim_samples(seed, uses_ftqc_reader):
    source = stim.Circuit(sample_circuit_text(random.Random(seed), uses_ftqc_reader) + "\nM 0 1 2")
    circuit = (
        to_circuit(source) if uses_ftqc_reader else stimcirq.stim_circuit_to_cirq_circuit(source)
    )
    actual = sample_ideal_outputs(lower_circuit(circuit), 100, np.random.default_rng(0))
    assert compute_affine_basis(actual) == compute_affine_basis(
        source.compile_sampler(seed=0).sample(100)
    )


@pytest.mark.parametrize("name", UNITARY_NAMES)
def test_each_gate_has_stims_matrix(name):
    expected = stim.gate_data(name).unitary_matrix
    qubits = cirq.LineQubit.range(len(expected) // 2)
    source = stim.Circuit(f"{name} {' '.join(str(qubit.x) for qubit in qubits)}")
    actual = to_cirq(lower_circuit(to_circuit(source))).unitary(qubit_order=qubits[::-1])
    assert cirq.allclose_up_to_global_phase(actual, expected, atol=1e-6)


@pytest.mark.parametrize("text", ["X 0\nMR 0", "RX 0\nZ 0\nMX 0"])
def test_stimcirq_measurements_are_program_outputs(text):
    assert lower_circuit(stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text))).bits == ("0",)


def test_file_is_counted_without_unrolling_its_loop(tmp_path):
    source = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=10**12)
    source.to_file(tmp_path / "a.stim")
    counts = count_logical_gates(load_program(tmp_path / "a.stim"))
    assert (counts.qubits, counts.measurement_count) == (17, source.num_measurements)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("X_ERROR(0.1) 0", "noise"),
        ("M(0.1) 0", "noise"),
        ("CX rec[-1] 0", "before the first"),
        ("M 0\nCX 0 rec[-1]", "target"),
        ("MPP X0*Z0", "Hermitian"),
        ("T 0", "not a valid Stim circuit"),
        ("REPEAT 2 {\n" * 10**5, "nested"),
    ],
    ids=range(7),
)
def test_unsupported_circuit_is_rejected(text, pattern):
    with pytest.raises(InputError, match=pattern):
        parse_stim(text)
