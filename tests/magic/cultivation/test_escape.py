import json

import numpy as np
import pytest

import ftqc
from ftqc.compiler.gadgets.patch import Patch
from ftqc.hardware.noise import build_noise_model
from ftqc.magic.cultivation.circuit import (
    IDEAL_READOUT,
    CultivationVariant,
    build_cultivation_circuit,
)
from ftqc.magic.cultivation.escape import EscapeSimulator
from ftqc.magic.cultivation.faults import find_faults
from ftqc.magic.cultivation.postselection import PostselectionSimulator

CUTS = np.array([0, 0.3, 0.6])


@pytest.fixture(scope="module")
def proxy_escape():
    """Return the proxy's simulator and faults, and Stim's shots that pass postselection."""
    noise = build_noise_model("uniform", 3e-3)
    circuit = build_cultivation_circuit(noise, CultivationVariant(True, 7, 2))
    faults = find_faults(circuit, Patch(7))
    simulator = PostselectionSimulator(faults, proxy=True)
    postselection = simulator.compute_series(6, 1, np.random.default_rng(1)).evaluate()
    sampler = circuit.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(100_000, separate_observables=True)
    postselected_events, escape_events = np.hsplit(events, [len(faults.postselected_detectors)])
    passes = ~postselected_events.any(axis=1)
    escape = EscapeSimulator(faults, postselection, proxy=True)
    return escape, faults, escape_events[passes], flips[passes]


def test_importance_sampling_matches_direct_sampling(proxy_escape):
    escape, _, events, flips = proxy_escape
    accepted = escape.apply_cuts(events, CUTS)
    failures = escape.compute_infidelities(events, np.hstack([flips, flips & False])) @ accepted
    result = escape.sample(CUTS, 14_000, np.random.default_rng(1))
    standard_errors = np.hypot(np.sqrt(failures) / accepted.sum(axis=0), result.standard_errors)
    assert (abs(result.errors - failures / accepted.sum(axis=0)) < 4 * standard_errors).all()
    assert (standard_errors < 0.4 * result.errors).all()
    assert result.acceptances == pytest.approx(accepted.mean(axis=0), abs=0.04)
    assert result.errors[-1] < result.errors[0] / 5


def test_ideal_readout_does_not_affect_acceptance(proxy_escape):
    escape, faults, events, _ = proxy_escape
    is_readout = np.array(faults.escape_detectors)[:, 2] == IDEAL_READOUT
    assert is_readout.sum() == 7**2 - 1
    expected = escape.apply_cuts(events[:500], CUTS)
    assert (escape.apply_cuts(events[:500] ^ is_readout, CUTS) == expected).all()


def test_without_noise_every_attempt_gives_a_perfect_state():
    result = ftqc.cultivate(0, distance=5, rounds=1, shots=1)
    assert {(cut.output_error, cut.acceptance) for cut in result.curve} == {(0, 1)}
    assert result.proxy_factor is None


def test_cultivate_command_prints_a_consistent_curve(cli):
    options = "--hardware neutral-atom-biased -d 7 --rounds 2 --shots 3000 --seed 1"
    document = json.loads(cli("cultivate", *options.split(), "--json").stdout)
    curve = document["curve"]
    assert {key: document[key] for key in curve[0]} in curve
    assert document["floor"] < document["output_error"] < curve[0]["output_error"] / 3
    assert document["escaping"] == pytest.approx(curve[0]["acceptance"])
    assert (np.diff([cut["qubit_rounds"] for cut in curve]) >= 0).all()
    assert "(default)" in cli("cultivate", "-p", 1e-3, "-d", 5, "--shots", 1).stdout


@pytest.mark.parametrize(
    ("options", "physical"),
    [
        ("", True),
        ("--built-ccz", False),
        ("--hardware neutral-atom", True),
        ("--hardware trapped-ion", False),
        ("--hardware trapped-ion --physical-ccz", True),
    ],
)
def test_cultivate_command_uses_the_hardware_ccz_setting(cli, options, physical):
    line = f"cultivate -p 1e-3 -d 5 --rounds 1 --shots 1 --seed 1 --json {options}"
    document = json.loads(cli(*line.split()).stdout)
    assert document["physical_ccz"] is physical
    assert ("physical CCZ" in document["assumptions"][0]) is physical
    # The built circuit has more fault locations.
    assert document["escaping"] == pytest.approx(0.72 if physical else 0.67, abs=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "error rate"),
        ({"p": 0.05}, "almost none would be accepted"),
        ({"p": 1e-12}, "at least 1e-08"),
        ({"p": "1e-3"}, "must be a number"),
        ({"p": 1e-3, "distance": 3}, "from 5 to 15"),
        ({"p": 1e-3, "rounds": 0}, "from 1 to 30"),
        ({"p": 1e-3, "shots": 0}, "at least 1"),
        ({"p": 1e-3, "seed": -1}, "at least 0"),
    ],
)
def test_invalid_arguments_are_rejected(options, cause):
    with pytest.raises(ftqc.InputError, match=cause):
        ftqc.cultivate(**options)
