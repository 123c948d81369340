from itertools import product

import numpy as np
import pytest
from hypothesis import given

from ftqc.codes.concatenation import concatenate_codes
from ftqc.codes.decoders import DECODER_BUILDERS, select_decoder
from ftqc.codes.loading import load_code
from ftqc.codes.paulis import compute_anticommutation, compute_weights, to_rows
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.utils.messages import InputError
from tests.codes.examples import generate_codes, iter_errors


def find_logical_failures(code, decoder, errors):
    """Return whether each of `errors` leaves a logical error after `decoder` corrects it."""
    residuals = errors ^ DECODER_BUILDERS[decoder](code)(code.syndromes(errors))
    assert not code.syndromes(residuals).any()
    return compute_anticommutation(residuals, code.logical_rows).any(axis=1)


def compute_bit_flip_failure_rate(name, decoder, p):
    """Return the exact failure rate at `p`, by enumerating every pattern of bit flips."""
    code = load_code(name)
    flips = np.array(list(product((False, True), repeat=code.n)))
    failing_weights = flips[
        find_logical_failures(code, decoder, np.hstack([flips, np.zeros_like(flips)]))
    ].sum(axis=1)
    return float(np.sum(p**failing_weights * (1 - p) ** (code.n - failing_weights)))


@pytest.mark.parametrize("decoder", ["lookup", "matching"])
def test_repetition_codes_fail_as_a_majority_vote_does(decoder):
    assert compute_bit_flip_failure_rate("bit-flip", decoder, 0.1) == pytest.approx(
        3 * 0.1**2 - 2 * 0.1**3
    )
    assert compute_bit_flip_failure_rate("repetition-5", decoder, 0.01) == pytest.approx(
        9.85e-6, abs=1e-9
    )


@pytest.mark.parametrize(
    ("name", "decoder", "max_weight", "letters"),
    [
        ("five-qubit", "lookup", 1, "XYZ"),
        ("steane", "lookup", 1, "XYZ"),
        ("shor", "matching", 1, "XYZ"),
        ("phase-flip+bit-flip", "levels", 1, "XYZ"),
        ("reed-muller", "lookup", 3, "X"),
        ("rotated-5", "lookup", 2, "XYZ"),
        ("rotated-5", "matching", 2, "XYZ"),
        ("planar-5", "matching", 2, "XYZ"),
        ("five-qubit+five-qubit", "levels", 3, "XY"),
        ("steane+steane", "levels", 3, "Z"),
    ],
)
def test_every_low_weight_error_is_corrected(name, decoder, max_weight, letters):
    code = load_code(name)
    errors = [
        error for weight in range(max_weight + 1) for error in iter_errors(code.n, weight, letters)
    ]
    assert not find_logical_failures(code, decoder, to_rows(errors, code.n)).any()


def test_the_level_decoder_fails_on_two_errors_in_each_of_two_blocks():
    code, errors = load_code("steane+steane"), np.zeros((1, 98), dtype=bool)
    errors[0, [0, 1, 7, 8]] = True
    assert find_logical_failures(code, "levels", errors).all()


@given(generate_codes(max_qubits=5).filter(lambda code: "M" in code.bases))
def test_lookup_returns_a_minimum_weight_error(code):
    errors = np.array(list(product((False, True), repeat=2 * code.n)))
    corrections = DECODER_BUILDERS["lookup"](code)(code.syndromes(errors))
    assert (code.syndromes(corrections) == code.syndromes(errors)).all()
    assert (np.array(compute_weights(corrections)) <= compute_weights(errors)).all()


@given(generate_codes(max_qubits=5), generate_codes(max_qubits=5).filter(lambda code: code.k == 1))
def test_the_level_decoder_always_restores_the_code_space(outer, inner):
    code = concatenate_codes(outer, inner)
    syndromes = code.syndromes(np.random.default_rng(0).random((50, 2 * code.n)) < 0.2)
    assert (code.syndromes(DECODER_BUILDERS["levels"](code)(syndromes)) == syndromes).all()


@pytest.mark.parametrize("decoder", ["lookup", "matching"])
def test_redundant_checks_that_disagree_still_decode(decoder):
    ring = StabilizerCode(["ZZI", "IZZ", "ZIZ"])
    assert compute_weights(DECODER_BUILDERS[decoder](ring)(np.array([[True, False, False]]))) == [1]


def test_decoders_reject_unsupported_codes():
    names = ("five-qubit", "steane", "planar-7", "steane+steane")
    assert [select_decoder(load_code(name)) for name in names] == [
        "lookup",
        "lookup",
        "matching",
        "levels",
    ]
    for name, decoder, message in (
        ("reed-muller", "matching", "at most two checks"),
        ("rotated-7", "lookup", r"2\^24 entries"),
        ("steane", "levels", "concatenated"),
    ):
        with pytest.raises(InputError, match=message):
            DECODER_BUILDERS[decoder](load_code(name))
