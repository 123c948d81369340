"""Cultivation up to the escape, against a state vector and against Stim."""

from itertools import product

import numpy as np
import pytest
import stim

from ftqc.compiler.gadgets.patch import Patch
from ftqc.hardware.machines import load_hardware
from ftqc.hardware.noise import NOISE_FAMILIES, NOISELESS, build_noise_model
from ftqc.magic.cultivation.circuit import (
    DIAGONAL,
    UNROTATED_CHECKS,
    CultivationVariant,
    build_cultivation_circuit,
)
from ftqc.magic.cultivation.cultivate import find_variant_faults
from ftqc.magic.cultivation.faults import find_faults
from ftqc.magic.cultivation.postselection import LOGICAL_RESIDUES, PostselectionSimulator

PATCH = Patch(5)
PHYSICAL = CultivationVariant(physical_ccz=True, distance=5, rounds=1)
BUILT = PHYSICAL._replace(physical_ccz=False)
NOISELESS_CIRCUIT = build_cultivation_circuit(NOISELESS, PHYSICAL)
NOISES = [
    "uniform",
    "si1000",
    NOISE_FAMILIES["si1000"] | {"native_gates": "cz"},
    load_hardware("neutral-atom-biased").noise_shape,
]

for_both_variants = pytest.mark.parametrize("variant", [PHYSICAL, BUILT], ids=["physical", "built"])


def find_tag_indices(circuit, tag):
    return [index for index, instruction in enumerate(circuit) if instruction.tag == tag]


def find_handoff_index(circuit):
    return find_tag_indices(circuit, "handoff")[0]


def build_simulator(noise, variant):
    """Return the simulator of `variant` under `noise` at p=1e-3."""
    return PostselectionSimulator(find_variant_faults(build_noise_model(noise, 1e-3), variant))


def simulate_state(circuit):
    """Return each basis state's amplitude with true T and CCZ gates, if all measurements read 0."""
    words, amplitudes = np.zeros(1, dtype=np.int64), np.ones(1, dtype=complex)
    patch_size = len(PATCH.sites)
    for instruction in circuit[: find_handoff_index(circuit)]:
        name, tag = instruction.name, instruction.tag
        # The patch's own ancillas are not used yet. Omitting them keeps a word within 64 bits.
        qubits = [
            target.value - len(PATCH.checks) * (target.value >= patch_size)
            for target in instruction.targets_copy()
        ]
        if tag == "CCZ":
            for triple in np.reshape(qubits, (-1, 3)):
                amplitudes = amplitudes * np.where(~words & sum(1 << triple), 1, -1)
        elif name == "CX":
            for control, target in np.reshape(qubits, (-1, 2)):
                words = words ^ (words >> control & 1) << target
        if name in ("DETECTOR", "QUBIT_COORDS"):
            continue
        for qubit in qubits:
            bits = words >> qubit & 1
            if tag == "T":
                amplitudes = amplitudes * (1j ** (0.5 if name == "S" else -0.5)) ** bits
            if name in ("Y_ERROR", "Z_ERROR"):
                amplitudes = amplitudes * (-1) ** bits
            if name in ("X_ERROR", "Y_ERROR"):
                words = words ^ 1 << qubit
            elif name == "RX":
                words, amplitudes = np.append(words, words | 1 << qubit), np.tile(amplitudes, 2)
                amplitudes /= 2**0.5
            elif name == "M":
                words, amplitudes = words[bits == 0], amplitudes[bits == 0]
            elif name == "MX":
                words, indices = np.unique(words & ~(1 << qubit), return_inverse=True)
                real = np.bincount(indices, amplitudes.real)
                imaginary = np.bincount(indices, amplitudes.imag)
                amplitudes = (real + 1j * imaginary) / 2**0.5
    return dict(zip(words.tolist(), amplitudes, strict=True))


def compute_overlap(state, sign):
    """Return the squared overlap of `state` with the logical T state, or Z·T if `sign` is -1."""

    def to_mask(sites):
        return sum(1 << PATCH.qubit_by_site[site] for site in sites)

    zero_words = [0]
    for check in UNROTATED_CHECKS:
        zero_words += [word ^ to_mask(check.support) for word in zero_words if check.basis == "X"]
    zero, one = (
        sum(state.get(word ^ flip, 0) for word in zero_words) for flip in (0, to_mask(DIAGONAL))
    )
    return abs(zero + sign * 1j**-0.5 * one) ** 2 / 128


@for_both_variants
def test_noiseless_run_gives_exactly_the_t_state(variant):
    state = simulate_state(build_cultivation_circuit(NOISELESS, variant))
    assert compute_overlap(state, 1) == pytest.approx(1, abs=1e-12)


@for_both_variants
def test_outcomes_of_fault_sets_match_a_state_vector(variant):
    """After a faulty injection, a Pauli acts twice on one qubit, so that it may be undetected."""
    rng, partial_pass_count = np.random.default_rng(1), 0
    noiseless = build_cultivation_circuit(NOISELESS, variant)
    t_indices = find_tag_indices(noiseless, "T")
    qubits = [
        target.value
        for instruction in noiseless[t_indices[1] : t_indices[-1]]
        if instruction.name == "CX" or instruction.tag
        for target in instruction.targets_copy()
    ]
    for _ in range(60):
        circuit = noiseless.copy()
        fault = stim.Circuit(f"{rng.choice(list('XXYZ'))}_ERROR(0.1) {rng.choice(qubits)}")
        start = rng.integers(t_indices[1], t_indices[-1] + 1)
        for index in (rng.integers(start, t_indices[-1] + 1), start):
            circuit.insert(int(index), fault)
        injection_fault = f"{rng.choice(list('IIXZ'))}_ERROR(0.1) {PATCH.qubit_by_site[5, 5]}"
        if not injection_fault.startswith("I"):
            circuit.insert(t_indices[0] + 1, stim.Circuit(injection_fault))
        faults, state = find_faults(circuit, PATCH), simulate_state(circuit)
        simulator = PostselectionSimulator(faults)
        # Two faults with the same effect are merged at rate 0.2, and cancel.
        is_unpaired = ~np.isclose(list(faults.rates_before_escape.values()), 0.2)
        fault_set = np.bitwise_xor.reduce(simulator.fault_table[is_unpaired], keepdims=True)
        residues, probabilities = simulator.compute_outcomes(fault_set)
        squared_norm = sum(abs(amplitude) ** 2 for amplitude in state.values())
        assert probabilities.sum() == pytest.approx(squared_norm, abs=1e-9)
        for residue, sign in enumerate((1, -1)):
            expected = compute_overlap(state, sign)
            assert probabilities[residues == residue].sum() == pytest.approx(expected, abs=1e-9)
        partial_pass_count += 0 < probabilities.sum() < 0.99
    assert partial_pass_count > 8


@for_both_variants
@pytest.mark.parametrize("noise", NOISES)
def test_fault_distance_is_3(noise, variant):
    series = build_simulator(noise, variant).compute_series(3, 1, np.random.default_rng(1))
    assert series.residue_rates[0, 0] == 1
    assert not series.residue_rates[:3, LOGICAL_RESIDUES[1:]].any()
    assert series.residue_rates[3, LOGICAL_RESIDUES[1:]].any()


@pytest.mark.parametrize("native_gates", ["cx", "cz"])
def test_built_circuit_has_only_native_gates_and_one_per_qubit_and_step(native_gates):
    circuit = build_cultivation_circuit(build_noise_model({"native_gates": native_gates}, 0), BUILT)
    native = {"S", "S_DAG", "R", "M"}
    native |= {"CX", "RX", "MX"} if native_gates == "cx" else {"CZ", "H", "SQRT_X", "SQRT_X_DAG"}
    busy_qubits = []
    for instruction in circuit[: find_handoff_index(circuit)]:
        if instruction.name == "TICK":
            busy_qubits = []
        elif instruction.name not in ("DETECTOR", "QUBIT_COORDS"):
            assert instruction.name in native
            busy_qubits += [target.value for target in instruction.targets_copy()]
            assert len(busy_qubits) == len(set(busy_qubits))


def test_building_the_ccz_gates_adds_one_time_step():
    built = build_cultivation_circuit(NOISELESS, BUILT)
    assert built.num_ticks == NOISELESS_CIRCUIT.num_ticks + 1


@for_both_variants
def test_native_cz_gates_change_nothing_if_only_two_qubit_gates_fail(variant):
    """Depolarizing noise is the same in any basis. With CZs, some T gates rotate about X."""
    simulators = [
        build_simulator({"two_qubit": 1, "native_gates": gates}, variant) for gates in ("cx", "cz")
    ]
    with_cx, with_cz = (
        simulator.compute_series(2, 1, np.random.default_rng(1)).residue_rates
        for simulator in simulators
    )
    np.testing.assert_allclose(with_cz, with_cx, rtol=1e-9)


def test_built_ccz_has_a_lower_floor_than_the_textbook_decomposition():
    """Six noisy CNOTs and seven T gates per CCZ, even with no idling, give a floor of 5.4e-7."""
    series = build_simulator("uniform", BUILT).compute_series(4, 500_000, np.random.default_rng(1))
    result = series.evaluate()
    assert 0 < result.floor < 5.4e-7 - 3 * result.standard_error


def test_ccz_can_fail_with_any_pauli_on_its_three_qubits():
    """Faults on pairs alone would not expose a GHZ qubit whose targets hold a logical operator."""
    circuit = build_cultivation_circuit(build_noise_model({"two_qubit": 1}, 63e-5), PHYSICAL)
    faults = [instruction for instruction in circuit if instruction.name == "E"]
    assert {tuple(fault.gate_args_copy()) for fault in faults} == {(1e-5,)}
    ccz_targets = circuit[find_tag_indices(circuit, "CCZ")[0]].targets_copy()
    pauli_maps = [
        {target.value: target.pauli_type for target in fault.targets_copy()}
        for fault in faults[:63]
    ]
    pauli_strings = {
        tuple(paulis.get(target.value, "I") for target in ccz_targets) for paulis in pauli_maps
    }
    assert pauli_strings | {("I",) * 3} == set(product("IXYZ", repeat=3))
    assert len(faults) == 8 * 63


def test_effect_of_a_multi_qubit_fault_is_the_xor_of_its_factors():
    index = find_tag_indices(NOISELESS_CIRCUIT, "CCZ")[0] + 1
    prefix, suffix = NOISELESS_CIRCUIT[:index], NOISELESS_CIRCUIT[index:]
    a, b, c = (target.value for target in prefix[-1].targets_copy())
    correlated, independent = (
        find_faults(prefix + stim.Circuit(text) + suffix, PATCH).rates_before_escape
        for text in (
            f"E(0.1) X{a} Y{b} Z{c}",
            f"X_ERROR(0.1) {a}\nY_ERROR(0.1) {b}\nZ_ERROR(0.1) {c}",
        )
    )
    x, y, z = independent
    assert correlated == {x ^ y ^ z: 0.1}


@for_both_variants
@pytest.mark.parametrize("noise", NOISES)
def test_proxy_acceptance_matches_stim(noise, variant):
    circuit = build_cultivation_circuit(build_noise_model(noise, 1e-3), variant)
    faults = find_faults(circuit, PATCH)
    simulator = PostselectionSimulator(faults, proxy=True)
    result = simulator.compute_series(4, 1, np.random.default_rng(1)).evaluate()
    events = circuit.compile_detector_sampler(seed=1).sample(40_000)
    passes = ~events[:, : len(faults.postselected_detectors)].any(axis=1)
    assert result.acceptance == pytest.approx(passes.mean(), abs=0.01)  # four standard errors


@for_both_variants
def test_proxy_floor_matches_stim(variant):
    """About 50 failures are sampled, so the margin is three standard errors."""
    circuit = build_cultivation_circuit(build_noise_model("uniform", 9e-3), variant)
    simulator = PostselectionSimulator(find_faults(circuit, PATCH), proxy=True)
    result = simulator.compute_series(9, 200_000, np.random.default_rng(1)).evaluate()
    handoff_index = find_handoff_index(circuit)
    circuit = circuit[:handoff_index] + circuit[handoff_index:].without_noise()
    sampler = circuit.detector_error_model().compile_sampler(seed=1)
    events, flips, _ = sampler.sample(4_000_000, bit_packed=True)
    undetected_rate = (flips[:, 0] * ~events.any(axis=1)).mean()
    assert result.floor * result.acceptance == pytest.approx(undetected_rate, rel=0.45)
