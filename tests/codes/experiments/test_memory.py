"""Memory experiments against closed forms, Stim's distance search and known thresholds."""

import math
from itertools import pairwise

import numpy as np
import pymatching
import pytest
import sinter
import stim
from scipy.optimize import brentq

from ftqc.codes.experiments.fits import summarise_memory_stats
from ftqc.codes.experiments.known_results import STUDIES
from ftqc.codes.experiments.memory import plan_memory
from ftqc.codes.experiments.single_faults import analyse_single_faults
from ftqc.codes.experiments.sinter_sampler import CompiledMemorySampler
from ftqc.codes.loading import load_code
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.compiler.gadgets.noise import add_noise
from ftqc.hardware.noise import build_noise_model
from ftqc.magic.protocols import PROTOCOLS
from ftqc.sampling.statistics.suppression import fit_threshold
from ftqc.utils.messages import InputError


def sample_memory(spec, p, shots, **settings):
    """Return the statistics of a seeded memory experiment on the code `spec`."""
    experiment = plan_memory(load_code(spec), p, **settings)
    seed = int(p * 1e7) + experiment.code.n
    sampler, total = CompiledMemorySampler(experiment, seed=seed), sinter.AnonTaskStats()
    while total.shots < shots:
        total += sampler.sample(shots - total.shots)
    return sinter.TaskStats(
        strong_id=f"{spec} {p} {settings}",
        decoder=experiment.decoder,
        json_metadata=experiment.to_metadata(),
        shots=total.shots,
        errors=total.errors,
        discards=total.discards,
    )


def assert_rate(stats, expected):
    accepted_shots = stats.shots - stats.discards
    assert stats.errors / accepted_shots == pytest.approx(
        expected, abs=4 * math.sqrt(expected / accepted_shots)
    )


def compute_steane_failure_rate(p):
    """Sum, by weight, the flip patterns that Hamming decoding maps to an odd codeword."""
    return sum(
        count * p**weight * (1 - p) ** (7 - weight)
        for weight, count in enumerate((0, 0, 21, 7, 28, 0, 7, 1))
    )


@pytest.mark.parametrize("decoder", ["lookup", "matching"])
@pytest.mark.parametrize(("name", "errors"), [("bit-flip", "x"), ("phase-flip", "z")])
def test_three_qubit_codes_match_the_closed_form(name, errors, decoder):
    assert_rate(sample_memory(name, 0.1, 50_000, errors=errors, decoder=decoder), 3e-2 - 2e-3)


def test_the_bit_flip_code_increases_the_phase_flip_rate():
    assert_rate(sample_memory("bit-flip", 0.1, 20_000, errors="z"), (1 - 0.8**3) / 2)


def test_the_two_qubit_code_detects_one_flip():
    stats = sample_memory("two-qubit", 0.2, 50_000, errors="x")
    assert_rate(stats, 0.2**2 / (0.8**2 + 0.2**2))
    assert stats.discards / stats.shots == pytest.approx(2 * 0.2 * 0.8, abs=0.01)
    assert summarise_memory_stats([stats])["points"][0]["failure_rate"] == pytest.approx(
        1 / 17, abs=0.006
    )


def test_the_five_qubit_code_matches_its_depolarizing_closed_form():
    # The products of a stabilizer and an error on at most one qubit, counted by weight.
    corrected_counts = {0: 1, 1: 15, 3: 60, 4: 135, 5: 45}
    success_rate = sum(
        count * (0.1 / 3) ** weight * 0.9 ** (5 - weight)
        for weight, count in corrected_counts.items()
    )
    assert_rate(sample_memory("five-qubit", 0.1, 50_000, basis="both"), 1 - success_rate)


def test_postselected_reed_muller_matches_15_to_1_distillation():
    stats = sample_memory("reed-muller", 0.08, 100_000, errors="z", decoder="postselect")
    error, acceptance = PROTOCOLS["15-to-1"].compute_error_and_acceptance(0.08)
    assert_rate(stats, error)
    assert 1 - stats.discards / stats.shots == pytest.approx(acceptance, abs=0.006)


@pytest.mark.parametrize("errors", ["x", "z"])
def test_concatenated_steane_codes_follow_the_recursion(errors):
    codes, rates = ("steane", "steane+steane"), (0.055, 0.065, 0.075)
    stats = [sample_memory(code, p, 40_000, errors=errors) for code in codes for p in rates]
    for row, p in zip(stats[3:], rates, strict=True):
        assert_rate(row, compute_steane_failure_rate(compute_steane_failure_rate(p)))
    fixed_point = brentq(lambda p: compute_steane_failure_rate(p) - p, 0.01, 0.2)
    assert f"{fixed_point:.2%}" in STUDIES["concatenated-steane"].expected
    assert summarise_memory_stats(stats)["thresholds"][0]["threshold"] == pytest.approx(
        fixed_point, abs=0.002
    )


@pytest.mark.parametrize("basis", ["X", "Z", "both"])
@pytest.mark.parametrize("level", ["perfect", "noisy", "circuit"])
@pytest.mark.parametrize(("name", "d"), [("rotated-3", 3), ("rotated-5", 5), ("planar-4", 4)])
def test_surface_code_circuits_preserve_the_distance(name, d, level, basis):
    circuit = plan_memory(load_code(name), 1e-3, level=level, basis=basis).build_circuit()
    assert len(circuit.shortest_graphlike_error()) == d


@pytest.mark.parametrize("errors", ["x", "z"])
def test_the_matching_threshold_with_perfect_checks_is_near_10_3_percent(errors):
    rates = (0.085, 0.1, 0.115)
    stats = [sample_memory(f"planar-{d}", p, 12_000, errors=errors) for d in (5, 11) for p in rates]
    assert fit_threshold(stats)["threshold"] == pytest.approx(0.103, abs=0.006)


def test_the_matching_threshold_with_noisy_checks_is_near_three_percent():
    settings = {"level": "noisy", "errors": "x"}
    stats = [
        sample_memory(f"planar-{d}", p, 5000, **settings) for d in (3, 7) for p in (0.02, 0.035)
    ]
    assert 0.022 < fit_threshold(stats)["threshold"] < 0.033


@pytest.mark.parametrize("basis", ["X", "Z"])
def test_the_circuit_level_threshold_is_between_0_5_and_1_percent(basis):
    settings = {"level": "circuit", "basis": basis}
    stats = [
        sample_memory(f"rotated-{d}", p, 8000, **settings) for d in (3, 7) for p in (0.004, 0.008)
    ]
    assert 0.005 < fit_threshold(stats)["threshold"] < 0.01


def test_stims_generated_round_has_a_threshold_between_0_5_and_0_6_percent():
    def sample_point(d, p, shots=15_000):
        noiseless_circuit = stim.Circuit.generated(
            "surface_code:rotated_memory_z", distance=d, rounds=d
        )
        circuit = add_noise(noiseless_circuit, build_noise_model("uniform", p))
        matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
        sampler = circuit.compile_detector_sampler(seed=d)
        events, flips = sampler.sample(shots, separate_observables=True)
        errors = int(np.sum(matching.decode_batch(events) != flips))
        return sinter.TaskStats(f"{d} {p}", "matching", {"d": d, "p": p}, shots, errors)

    stats = [sample_point(d, p) for d in (3, 5, 7) for p in (0.0045, 0.0065)]
    assert 0.005 < fit_threshold(stats)["threshold"] < 0.006


def test_the_repetition_code_suppresses_failures_exponentially():
    settings = STUDIES["repetition"].settings
    stats = [sample_memory(f"repetition-{d}", 0.025, 20_000, **settings) for d in (3, 5, 7, 9, 11)]
    (fit,) = summarise_memory_stats(stats)["suppression"]
    ratios = [smaller.errors / larger.errors for smaller, larger in pairwise(stats)]
    assert fit["low"] > 1.8
    assert ratios == pytest.approx([fit["suppression"]] * 4, rel=0.25)


def test_cat_states_fail_as_p_squared_and_one_ancilla_as_p():
    settings = {"level": "circuit", "basis": "both"}
    cat_stats = [sample_memory("five-qubit", p, 200_000, **settings) for p in (1e-4, 4e-4)]
    ancilla_stats = [
        sample_memory("five-qubit", p, 400_000, extraction="ancilla", **settings)
        for p in (2.5e-5, 1e-4)
    ]
    exponents = {
        fit["curve"]: fit["exponent"]
        for fit in summarise_memory_stats(cat_stats + ancilla_stats)["exponents"]
    }
    assert exponents == pytest.approx({"five-qubit (cat)": 2, "five-qubit (ancilla)": 1}, abs=0.3)
    slope = analyse_single_faults("five-qubit")["networks"]["ancilla"]["linear_coefficient"]
    assert_rate(ancilla_stats[0], slope * 2.5e-5)


@pytest.mark.parametrize("level", ["perfect", "noisy", "circuit"])
@pytest.mark.parametrize(
    "code",
    [
        *map(load_code, ("four-qubit", "shor", "rotated-3", "bit-flip+phase-flip", "hamming-7")),
        StabilizerCode(["-YYI", "IYY", "-YIY", "III"]),
        StabilizerCode(["ZZI", "IZZ", "ZIZ", "III"]),
        StabilizerCode(["II"]),
    ],
    ids=repr,
)
def test_every_code_fails_with_noise_and_never_without(code, level):
    noiseless, noisy = (sample_memory(code, p, 2000, level=level) for p in (0, 0.15))
    assert (noiseless.errors, noiseless.discards) == (0, 0)
    assert noisy.errors > 0


def test_failures_grow_with_the_cycle_count():
    one_cycle, five_cycles = (
        sample_memory("steane", 0.01, 20_000, level="noisy", rounds=rounds) for rounds in (1, 5)
    )
    assert 3 * one_cycle.errors < five_cycles.errors < 15 * one_cycle.errors


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rotated-5", ("matching", "ancilla", "Z", 5)),
        ("phase-flip", ("matching", "ancilla", "X", 3)),
        ("shor", ("matching", "cat", "Z", 1)),
        ("steane", ("lookup", "cat", "Z", 1)),
        ("four-qubit", ("postselect", "cat", "Z", 1)),
    ],
)
def test_default_settings_depend_on_the_code(name, expected):
    experiment = plan_memory(load_code(name), 1e-3, level="circuit")
    assert (
        experiment.decoder,
        experiment.extraction,
        experiment.basis,
        experiment.rounds,
    ) == expected


@pytest.mark.parametrize(
    ("code", "settings", "message"),
    [
        ("steane", {"level": "circut"}, "did you mean 'circuit'"),
        ("steane", {"noise": "si1000"}, "noise='si1000' requires level='circuit'"),
        ("steane", {"level": "circuit", "errors": "x"}, "requires level='perfect' or 'noisy'"),
        ("steane", {"rounds": 2}, "rounds must be 1"),
        ("steane", {"level": "noisy", "rounds": 0}, "rounds must be from 1"),
        ("steane", {"basis": "Y"}, "unknown basis"),
        ("steane", {"decoder": "matching"}, "at most two checks"),
        ("planar-2", {"decoder": "matching"}, "cannot distinguish them"),
        (StabilizerCode(["XX", "ZZ"]), {}, "no logical qubit"),
    ],
)
def test_incompatible_settings_are_rejected(code, settings, message):
    with pytest.raises(InputError, match=message):
        sample_memory(code, 0.01, 10, **settings)
