"""Encoders and extraction networks, in Stim's and Cirq's simulators."""

import math

import cirq
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from ftqc.codes.circuits import code_circuit
from ftqc.codes.cirq_circuits import to_cirq
from ftqc.codes.codewords import compute_codewords
from ftqc.codes.decoders import build_lookup_decoder
from ftqc.codes.experiments.coherent_error import simulate_over_rotation
from ftqc.codes.loading import load_code
from ftqc.codes.networks import build_ancilla_network, build_cat_network, build_direct_network
from ftqc.codes.paulis import from_row
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.compiler.gadgets.noise import add_noise
from ftqc.hardware.noise import build_noise_model
from ftqc.utils.messages import InputError
from tests.codes.examples import SMALL_CODE_NAMES, generate_codes, to_matrix, to_state_vectors

SIGNED_CODE = StabilizerCode(["-YYI", "IYY"])


@given(generate_codes(max_qubits=8))
def test_the_encoder_maps_each_input_to_its_logical_operator(code):
    circuit = code_circuit(code, "encoder") + stim.Circuit(f"I {code.n - 1}")
    inputs = [f"{letter}{qubit}" for qubit in range(code.k) for letter in "XZ"]
    inputs += [f"Z{qubit}" for qubit in range(code.k, code.n)]
    for before, after in zip(inputs, [*code.logicals, *code.stabilizers], strict=True):
        assert circuit.has_flow(stim.Flow(input=stim.PauliString(before), output=after))


@pytest.mark.parametrize("name", SMALL_CODE_NAMES)
def test_the_cirq_encoder_prepares_the_codewords(name):
    code = load_code(name)
    amplitudes = cirq.testing.random_superposition(2**code.k, random_state=1)
    initial_state = np.kron(amplitudes, np.eye(2 ** (code.n - code.k))[0])
    state = code_circuit(code, "encoder", as_cirq=True).final_state_vector(
        initial_state=initial_state, qubit_order=cirq.LineQubit.range(code.n)
    )
    assert abs(
        np.vdot(amplitudes @ to_state_vectors(compute_codewords(code), code.n), state)
    ) == pytest.approx(1)


@given(generate_codes(max_qubits=8), st.integers(0, 100))
def test_projection_prepares_logical_zero_for_any_outcome(code, seed):
    simulator = stim.TableauSimulator(seed=seed)
    simulator.do(code_circuit(code, "projection"))
    for pauli in (*code.stabilizers, *code.logical_z):
        assert simulator.peek_observable_expectation(pauli) == 1


@pytest.mark.parametrize("code", [load_code("five-qubit"), SIGNED_CODE], ids=repr)
def test_the_cirq_projection_prepares_logical_zero(code):
    circuit = code_circuit(code, "projection", as_cirq=True)
    zero = to_state_vectors(compute_codewords(code), code.n)[0]
    for seed in range(4):
        state = cirq.Simulator(seed=seed).simulate(circuit).final_state_vector
        overlap = zero.conj() @ state.reshape(2**code.n, -1)
        assert np.linalg.norm(overlap) == pytest.approx(1, abs=1e-5)


def check_network(code, network):
    """Assert that `network` measures the generators, preserves the code, and sets no flag."""
    circuit = network.preparation + network.coupling
    flag_count, identity = network.preparation.num_measurements, stim.PauliString(0)
    for pauli, records in zip(code.stabilizers, network.syndrome_records, strict=True):
        record_indices = [flag_count + record for record in records]
        assert circuit.has_flow(
            stim.Flow(input=pauli, output=identity, measurements=record_indices)
        )
    for pauli in (*code.stabilizers, *code.logicals):
        assert circuit.has_flow(stim.Flow(input=pauli, output=pauli))
    for flag in range(flag_count):
        assert circuit.has_flow(stim.Flow(input=identity, output=identity, measurements=[flag]))


@given(generate_codes(max_qubits=8), st.integers(1, 2))
def test_networks_measure_the_signed_generators_and_nothing_else(code, fault_count):
    for network in (
        build_ancilla_network(code),
        build_cat_network(code, fault_count),
        build_direct_network(code),
    ):
        check_network(code, network)


@pytest.mark.parametrize("name", ["planar-3", "rotated-5", "reed-muller"])
def test_networks_of_named_codes_measure_their_generators(name):
    code = load_code(name)
    check_network(code, build_ancilla_network(code))
    check_network(code, build_cat_network(code))


def test_each_cat_qubit_couples_to_one_data_qubit():
    network = build_cat_network(load_code("five-qubit"))
    pairs = [
        pair
        for instruction in network.coupling
        if instruction.name == "CX"
        for pair in instruction.target_groups()
    ]
    cat_qubits = [qubit for group in network.ancillas for qubit in group.qubits]
    assert sorted(target.value for _, target in pairs) == cat_qubits
    assert [(len(group.qubits), len(group.flag_records)) for group in network.ancillas] == [
        (4, 1)
    ] * 4


@pytest.mark.parametrize("gate", ["H", "S", "H_YZ", "CX", "CY", "CZ"])
def test_cirq_gates_match_stims_unitaries(gate):
    circuit = stim.Circuit(f"{gate} 0 1")
    expected = circuit.to_tableau().to_unitary_matrix(endian="big")
    assert cirq.allclose_up_to_global_phase(cirq.unitary(to_cirq(circuit)), expected, atol=1e-6)


def test_only_noise_flips_the_detectors_of_the_stim_cat_circuit():
    circuit = code_circuit("steane", "cat")
    assert circuit.num_detectors == 2 * 6 + 6
    assert not circuit.compile_detector_sampler(seed=1).sample(50).any()
    noisy = add_noise(circuit, build_noise_model("uniform", 0.02), inputs=range(7))
    assert noisy.compile_detector_sampler(seed=1).sample(500).any(axis=0).all()


def read_last_syndrome(code, measurements):
    syndrome_records = build_cat_network(code).syndrome_records
    return [
        sum(int(measurements[f"round0_m{record}"][0]) for record in records) % 2
        for records in syndrome_records
    ]


@pytest.mark.parametrize(
    ("code", "error", "syndrome"),
    [(load_code("five-qubit"), cirq.Y, [1, 0, 1, 1]), (SIGNED_CODE, cirq.X, [1, 0])],
)
def test_the_cirq_cat_network_reads_the_syndrome_after_a_json_round_trip(code, error, syndrome):
    network = cirq.read_json(json_text=cirq.to_json(code_circuit(code, "cat", as_cirq=True)))
    circuit = code_circuit(code, "encoder", as_cirq=True) + cirq.Circuit(error(cirq.q(0))) + network
    result = cirq.CliffordSimulator(seed=1, split_untangled_states=False).simulate(circuit)
    assert read_last_syndrome(code, result.measurements) == syndrome


@pytest.mark.parametrize("key", ["round0_flag0", "round1_m0"])
def test_the_cirq_cat_network_repeats_after_a_measurement_error(key):
    """The measurement `key` is random, so its loop must repeat until the result is correct."""

    def randomize_measurement(operation, _):
        if isinstance(operation.gate, cirq.MeasurementGate) and operation.gate.key == key:
            return cirq.measure(
                *operation.qubits, key=key, confusion_map={(0,): np.full((2, 2), 0.5)}
            )
        return operation

    code = StabilizerCode(["ZZZZ"])
    circuit = cirq.map_operations(
        code_circuit(code, "cat", as_cirq=True), randomize_measurement, deep=True
    )
    attempt_counts = set()
    for seed in range(8):
        records = cirq.Simulator(seed=seed).run(circuit).records
        attempt_counts.add(records[key].shape[1])
        assert records["round0_flag0"][0, -1, 0] == 0
        assert sum(records[f"round1_m{record}"][0, -1, 0] for record in range(4)) % 2 == 0
    assert min(attempt_counts) == 1 < max(attempt_counts)


@pytest.mark.parametrize("name", ["five-qubit", "steane"])
@pytest.mark.parametrize("axis", "XYZ")
def test_an_over_rotation_is_digitised_and_corrected(name, axis):
    result = simulate_over_rotation(name, 0.7, axis=axis, qubits=[2])
    assert [outcome["correction"] for outcome in result["outcomes"]] == ["I", f"{axis}2"]
    assert result["outcomes"][1]["probability"] == pytest.approx(math.sin(0.35) ** 2)
    assert result["uncorrected_fidelity"] == pytest.approx(math.cos(0.35) ** 2)
    assert result["fidelity"] == pytest.approx(1)


def test_rotating_every_qubit_fails_as_bit_flips_do():
    p = math.sin(0.2) ** 2
    result = simulate_over_rotation("bit-flip", 0.4, qubits=[0, 1, 2])
    assert 1 - result["fidelity"] == pytest.approx(3 * p**2 - 2 * p**3)
    assert simulate_over_rotation("bit-flip", 0.4, axis="z")["fidelity"] == pytest.approx(1 - p)


def test_measured_syndromes_correct_a_rotation_about_any_axis():
    code = load_code("five-qubit")
    encoder = cirq.Circuit(cirq.ry(1.1)(cirq.q(0))) + code_circuit(code, "encoder", as_cirq=True)
    rotations = [cirq.rx(1.5)(cirq.q(3)), cirq.rz(1.7)(cirq.q(3))]
    circuit = encoder + cirq.Circuit(rotations) + code_circuit(code, "ancilla", as_cirq=True)
    ideal_state, decode, corrections = (
        encoder.final_state_vector(),
        build_lookup_decoder(code),
        set(),
    )
    for seed in range(12):
        result = cirq.Simulator(seed=seed).simulate(circuit)
        syndrome = np.array(
            [[result.measurements[f"m{index}"][0] for index in range(4)]], dtype=bool
        )
        correction = from_row(decode(syndrome)[0])
        corrected_state = to_matrix(correction) @ result.final_state_vector.reshape(32, -1)
        assert np.linalg.norm(ideal_state.conj() @ corrected_state) == pytest.approx(1, abs=1e-5)
        corrections.add(str(correction))
    assert len(corrections) > 2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("steane", {"axis": "w"}, "unknown axis"),
        ("steane", {"qubits": [7]}, "no qubit 7"),
        ("rotated-5", {}, "the limit is 20"),
    ],
)
def test_invalid_rotations_are_rejected(name, options, message):
    with pytest.raises(InputError, match=message):
        simulate_over_rotation(name, 0.1, **options)
