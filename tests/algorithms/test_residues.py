import math
import runpy

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.algorithms import (
    register,
    residue_exponentiation,
    residue_plan,
    stand_in_residue_exponentiation,
)
from ftqc.estimation.circuit_tags import read_circuit_tags
from ftqc.utils.files import get_bundled_path
from tests.algorithms.branches import BranchSimulator
from tests.helpers import count_logical_gates

SMALL = {"exponent_window": 2, "first_window": 4, "log_window": 2}


def build_exponentiation(base, modulus, exponent_bits, accumulator_bits, **choices):
    plan = residue_plan(modulus.bit_length(), exponent_bits, accumulator_bits, **SMALL | choices)
    exponent = register("e", exponent_bits)
    accumulator = register("a", accumulator_bits)
    circuit = residue_exponentiation(base, modulus, exponent, accumulator, plan)
    return plan, exponent, accumulator, circuit


def compute_expected_increments(base, modulus, plan):
    """Return, for each exponent, the exact value to be added to the accumulator."""
    powers = [pow(base, exponent, modulus) for exponent in range(2**plan.exponent_bits)]
    return np.array(powers) / modulus * 2**plan.accumulator_bits


def check_on_every_exponent(base, modulus, exponent_bits, accumulator_bits, start=0, **choices):
    plan, exponent, accumulator, circuit = build_exponentiation(
        base, modulus, exponent_bits, accumulator_bits, **choices
    )
    state = BranchSimulator(seed=base)
    state.set_register(accumulator, start)
    state.prepare_plus_state(exponent)
    state.run_circuit(circuit)

    # The other workers' totals end with an H. It gives |0> only if, for each exponent, they
    # hold every value once, beside the same sign and the same accumulator.
    totals = sorted(state.pending_hadamards)
    assert len(totals) == (plan.workers - 1) * accumulator_bits
    assert state.find_nonzero_qubits() <= {*exponent, *accumulator, *totals}
    assert np.array_equal(
        np.sort(state.read_register([*exponent, *totals])), np.arange(state.branch_count)
    )
    assert state.negative_branches == 0
    exponents = state.read_register(exponent)
    results = np.zeros(2**exponent_bits, dtype=int)
    results[exponents] = state.read_register(accumulator)
    assert np.array_equal(results[exponents], state.read_register(accumulator))

    size = 2**accumulator_bits
    errors = (
        results - start - compute_expected_increments(base, modulus, plan) + size / 2
    ) % size - size / 2
    assert abs(errors).max() <= plan.largest_error <= size / 8


@pytest.mark.parametrize(
    ("modulus", "exponent_bits", "accumulator_bits", "choices"),
    [
        (1009 * 1013, 8, 14, {}),
        (251 * 257, 5, 11, {"workers": 2, "batch": 2}),
        (59 * 61, 2, 8, {"workers": 3, "log_window": 3}),
        (65_521 * 65_519, 9, 13, {"exponent_window": 4, "log_window": 3, "batch": 3}),
    ],
)
def test_the_circuit_adds_the_power_and_restores_work_qubits(
    modulus, exponent_bits, accumulator_bits, choices
):
    check_on_every_exponent(12_345, modulus, exponent_bits, accumulator_bits, **choices)


@settings(max_examples=6, deadline=None)
@given(
    modulus=st.integers(2**12, 2**14),
    base=st.integers(2, 2**14),
    start=st.integers(0, 1023),
    exponent_bits=st.integers(1, 4),
    windows=st.tuples(st.integers(1, 3), st.integers(3, 7), st.integers(2, 3), st.integers(1, 3)),
)
def test_any_windows_base_and_modulus(modulus, base, start, exponent_bits, windows):
    while math.gcd(base, modulus) != 1:
        base += 1
    names = ("exponent_window", "first_window", "log_window", "residue_window")
    choices = dict(zip(names, windows, strict=True))
    check_on_every_exponent(base, modulus, exponent_bits, 10, start, **choices)


def test_the_signs_need_their_corrections_in_nested_and_unrolled_form():
    _, exponent, accumulator, circuit = build_exponentiation(5, 899, 2, 3, workers=2, log_window=3)
    unrolled = cirq.CircuitOperation(circuit).mapped_circuit(deep=True)
    states = [BranchSimulator(), BranchSimulator(), BranchSimulator(corrects_signs=False)]
    for state, form in zip(states, (circuit, unrolled, circuit), strict=True):
        state.prepare_plus_state(exponent)
        state.run_circuit(form)
    assert [set(state.get_signs()) for state in states] == [{1}, {1}, {1, -1}]
    assert np.array_equal(
        states[0].read_register(accumulator), states[1].read_register(accumulator)
    )


def test_period_finding_loses_no_more_than_the_deviation():
    modulus = 1009 * 1013
    base = pow(11, 1008 * 1012 // 24, modulus)
    period = next(r for r in range(1, 25) if pow(base, r, modulus) == 1)
    assert period == 6
    plan, exponent, accumulator, circuit = build_exponentiation(base, modulus, 6, 14)
    state = BranchSimulator()
    state.prepare_plus_state([*exponent, *accumulator[: plan.mask_bits]])
    state.run_circuit(circuit)
    actual = np.zeros((2**6, 2**14))
    actual[state.read_register(exponent), state.read_register(accumulator)] = (
        state.get_signs() / state.branch_count**0.5
    )

    # Against exact arithmetic under the same mask.
    shifts = (
        np.arange(2**14) - np.round(compute_expected_increments(base, modulus, plan))[:, np.newaxis]
    )
    masked = (shifts % 2**14 < 2**plan.mask_bits) / state.branch_count**0.5
    assert 0 < 1 - np.sum(actual * masked) ** 2 <= 2 * plan.largest_error / 2**plan.mask_bits

    # Against Shor's own state, by the probability of a frequency that is nearest to a peak.
    def sum_peak_probabilities(amplitudes):
        probabilities = np.sum(abs(np.fft.fft(amplitudes, axis=0, norm="ortho")) ** 2, axis=1)
        return probabilities[np.round(np.arange(1, period) * 2**6 / period).astype(int)].sum()

    shor = np.eye(period)[np.arange(2**6) % period] / 2**3
    assert plan.deviation < 0.2
    assert (
        sum_peak_probabilities(actual) >= (1 - plan.deviation) * sum_peak_probabilities(shor) > 0.5
    )


@pytest.fixture(scope="module")
def gidney():
    return runpy.run_path(str(get_bundled_path("data", "workloads", "rsa2048_residue.py")))[
        "gidney"
    ]()


def test_one_worker_takes_the_papers_shots(gidney):
    declared = read_circuit_tags(gidney)
    assert declared.deviation == pytest.approx(0.0125, rel=0.05)
    assert declared.shots / (1 - declared.deviation) == pytest.approx(9.2, abs=0.05)


def test_one_worker_takes_somewhat_fewer_toffolis_than_the_paper(gidney):
    lookup = 2**6 - 2
    unlookup = 2 * (2**3 - 2)
    last_window = (2**2 - 2) + 28  # 1,280 bits leave an address of 2, whose unlookup is free
    logarithms = 213 * (lookup + 28 + unlookup) + last_window
    division = 7 * 21 + 20
    products = 5 * (lookup + unlookup) + 2 * (6 + 3 * 7) * (lookup + 23 + unlookup)
    contributions = 8 * (lookup + 32 + unlookup)
    expected = 21_380 * (logarithms + 2 * division + products + contributions) + logarithms
    toffolis = count_logical_gates(gidney).toffoli_count
    assert toffolis == expected
    # The paper reduces and uncomputes each product in place, which takes more gates and less room.
    assert 0.85 < 9.2 * toffolis / 6.5e9 < 1


@pytest.mark.long
def test_rsa_2048_takes_fewer_qubit_days_than_the_record():
    result = ftqc.estimate("example:workloads/rsa2048_residue.py")
    assert result.shots > 4
    # All logical qubits but a few of step 3 are live beside step 1's helpers.
    assert result.patches > 1.4 * result.logical["qubits"]
    assert result.physical_qubits * result.expected_seconds / 86_400 < 106e6


PLAN = residue_plan(10, 2, 4)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda e, a: residue_plan(10, 2, 9), "2 bits shorter"),
        (lambda e, a: residue_plan(10, 2, 4, workers=0), "workers must be at least 1"),
        (lambda e, a: residue_plan(10, 2, 4, workers=1e5), "qubits"),
        (lambda e, a: residue_plan(10, 2, 4, log_window=10), "at most 12 bits"),
        (lambda e, a: residue_plan(2048, 1280, 33, prime_bits=19), "too few primes of 19 bits"),
        (lambda e, a: residue_exponentiation(29, 899, e, a, PLAN), "share no factor"),
        (lambda e, a: residue_exponentiation(2, 15, e, a, PLAN), "modulus of 10 bits"),
        (lambda e, a: residue_exponentiation(2, 899, a, e, PLAN), "not 4 and 2"),
        (lambda e, a: stand_in_residue_exponentiation(e, a, None), "result of residue_plan"),
        (
            lambda e, a: residue_exponentiation(2, 2**4095 + 1, e, a, residue_plan(4096, 2, 4)),
            "may have 200 primes",
        ),
    ],
)
def test_invalid_arguments_raise_input_error(build, cause):
    with pytest.raises(ftqc.InputError, match=cause):
        build(register("e", 2), register("a", 4))
