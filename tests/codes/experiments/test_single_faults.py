"""Test the networks' fault tolerance by exhaustive search and by an independent simulation."""

import numpy as np
import pytest
import stim

from ftqc.codes import networks
from ftqc.codes.decoders import build_lookup_decoder
from ftqc.codes.encoders import build_unitary_encoder
from ftqc.codes.experiments import single_faults
from ftqc.codes.experiments.correction_cycles import add_network_noise, sample_round
from ftqc.codes.experiments.memory import plan_memory
from ftqc.codes.experiments.single_faults import analyse_single_faults
from ftqc.codes.experiments.sinter_sampler import CompiledMemorySampler
from ftqc.codes.loading import load_code
from ftqc.codes.paulis import from_row
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.hardware.noise import build_noise_model
from tests.codes.examples import CODES_DIRECTORY


@pytest.mark.parametrize("noise", ["uniform", "si1000"])
@pytest.mark.parametrize("spec", ["five-qubit", "steane", CODES_DIRECTORY / "eight-qubit.txt"])
def test_only_the_one_ancilla_network_fails_after_one_fault(spec, noise):
    results = analyse_single_faults(spec, noise=noise)["networks"]
    assert results["cat"]["faults"] > 2000
    assert results["cat"]["uncorrectable"] == results["cat"]["spreading"] == 0
    assert results["ancilla"]["uncorrectable"] > 0


@pytest.mark.parametrize("name", ["shor", "reed-muller", "rotated-5"])
def test_cat_states_never_spread_a_fault(name):
    assert analyse_single_faults(name)["networks"]["cat"]["spreading"] == 0


def test_single_faults_are_uncorrectable_without_verification(monkeypatch):
    monkeypatch.setattr(networks, "_list_verification_pairs", lambda *_: [])
    assert analyse_single_faults("five-qubit")["networks"]["cat"]["uncorrectable"] > 0


def test_single_faults_are_uncorrectable_without_confirmation(monkeypatch):
    monkeypatch.setattr(single_faults, "count_tolerated_faults", lambda _: 0)
    result = analyse_single_faults("five-qubit")["networks"]["cat"]
    assert result["rejected"] > 0
    assert result["uncorrectable"] > 0


def test_two_faults_flip_at_most_two_qubits_of_a_large_cat_state():
    code = StabilizerCode(["Z" * 8])

    def find_max_error_weight(fault_count):
        network = networks.build_cat_network(code, fault_count)
        network = add_network_noise(network, 8, build_noise_model("uniform", 0.01))
        probes = "\n".join(f"MX[ideal] {qubit}" for qubit in network.ancillas[0].qubits)
        circuit = network.preparation + stim.Circuit(probes)
        flag_count = network.preparation.num_measurements
        for flag in range(flag_count):
            circuit += stim.Circuit(f"DETECTOR rec[{flag - flag_count - 8}]")
        circuit += stim.Circuit(
            "\n".join(f"DETECTOR rec[-8] rec[{index - 8}]" for index in range(1, 8))
        )
        errors = [error for error in circuit.detector_error_model() if error.type == "error"]
        effects = {sum(1 << target.val for target in error.targets_copy()) for error in errors}
        pairs = {a ^ b for a in effects for b in effects}
        accepted_weights = [pair.bit_count() for pair in pairs if pair % 2**flag_count == 0]
        return max(min(weight, 8 - weight) for weight in accepted_weights)

    assert (find_max_error_weight(1), find_max_error_weight(2)) == (4, 2)


def test_rejected_cat_states_are_prepared_again():
    code = load_code("steane")
    network = add_network_noise(
        networks.build_cat_network(code), 7, build_noise_model("uniform", 0.02)
    )
    sampled = sample_round(network, 7, 40_000, np.random.default_rng(1))
    simulator = stim.FlipSimulator(
        batch_size=120_000, disable_stabilizer_randomization=True, seed=1
    )
    simulator.do(network.preparation + network.coupling)
    xs, zs, records, _, _ = simulator.to_numpy(
        output_xs=True, output_zs=True, output_measure_flips=True
    )
    errors, is_accepted = np.vstack([xs[:7], zs[:7]]).T, ~records[:6].any(axis=0)
    rates = [
        code.syndromes(rows).mean() for rows in (sampled.data_errors, errors[is_accepted], errors)
    ]
    assert rates[0] == pytest.approx(rates[1], abs=0.004)
    assert rates[2] > rates[0] + 0.008


def run_tableau_cycle(code, network, decode, seed):
    """Run one cycle on the full state, with branching. Return whether logical Z flipped."""
    simulator = stim.TableauSimulator(seed=seed)
    simulator.do(build_unitary_encoder(code))

    def measure_syndrome():
        simulator.do(network.coupling)
        records = simulator.current_measurement_record()[-network.coupling.num_measurements :]
        return [
            sum(records[index] for index in indices) % 2 for indices in network.syndrome_records
        ]

    def apply_correction(syndrome):
        simulator.do(from_row(decode(np.array([syndrome], dtype=bool))[0]))

    for _ in range(2):
        syndromes = []
        for _ in range(2):
            simulator.do(network.preparation)
            syndromes.append(measure_syndrome())
        if syndromes[0] == syndromes[1]:
            apply_correction(syndromes[1])
            break
    apply_correction(
        [simulator.peek_observable_expectation(pauli) < 0 for pauli in code.stabilizers]
    )
    return simulator.peek_observable_expectation(code.logical_z[0]) != 1


def test_the_frame_sampler_agrees_with_a_tableau_simulation():
    code = load_code("five-qubit")
    experiment = plan_memory(code, 0.005, level="circuit", extraction="ancilla")
    network, decode = experiment.build_network(), build_lookup_decoder(code)
    tableau_rate = np.mean([run_tableau_cycle(code, network, decode, seed) for seed in range(2500)])
    stats = CompiledMemorySampler(experiment, seed=1).sample(100_000)
    assert stats.errors / stats.shots == pytest.approx(
        tableau_rate, abs=4 * (tableau_rate / 2500) ** 0.5
    )
