"""Test the code analysis against brute force and dense matrices."""

import math
from itertools import combinations, product

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from ftqc.codes import distance as distance_module
from ftqc.codes.analysis import analyse_code
from ftqc.codes.codewords import compute_codewords
from ftqc.codes.concatenation import concatenate_codes
from ftqc.codes.distance import compute_distance, is_degenerate
from ftqc.codes.knill_laflamme import check_knill_laflamme
from ftqc.codes.loading import load_code
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.codes.tables import iter_analysis_tables
from ftqc.codes.transversal import compute_logical_action
from ftqc.utils.messages import InputError
from tests.codes.examples import (
    SMALL_CODE_NAMES,
    build_random_code,
    generate_codes,
    iter_errors,
    to_matrix,
    to_state_vectors,
)


def build_golay_code():
    check = [1, 1, 1, 1, 1, 0, 0, 1, 0, 0, 1, 0, 1] + [0] * 10
    rows = [np.roll(check, shift) for shift in range(11)]
    return StabilizerCode.from_checks(x=rows, z=rows)


def apply_local_cliffords(code):
    """Return `code` conjugated by different one-qubit Cliffords, so that it is no longer CSS."""
    lines = (f"{('H', 'S', 'C_XYZ', 'SQRT_X')[qubit % 4]} {qubit}" for qubit in range(code.n))
    circuit = stim.Circuit("\n".join(lines))
    return StabilizerCode(pauli.after(circuit) for pauli in code.stabilizers)


def check_logicals(code):
    assert len(code.logical_x) == len(code.logical_z) == code.k
    assert all(a.commutes(b) for a in code.logicals for b in code.stabilizers)
    for (i, a), (j, b) in combinations(enumerate(code.logicals), 2):
        assert a.commutes(b) == (i // 2 != j // 2)


@pytest.mark.parametrize(
    "name",
    [
        *SMALL_CODE_NAMES,
        "two-qubit",
        "reed-muller",
        "hamming-15",
        "repetition-4",
        "planar-4",
        "rotated-5",
    ],
)
def test_the_catalogue_has_valid_logical_operators(name):
    check_logicals(load_code(name))


@given(generate_codes(max_qubits=9), st.sampled_from(["five-qubit", "bit-flip"]))
def test_computed_logical_operators_are_valid_before_and_after_concatenation(code, inner):
    check_logicals(code)
    check_logicals(concatenate_codes(code, load_code(inner)))


def analyse_by_brute_force(code):
    """Return the distance of `code`, and whether it is degenerate."""
    group = set()
    for selection in product((0, 1), repeat=len(code.stabilizers)):
        factors = (
            pauli
            for pauli, is_selected in zip(code.stabilizers, selection, strict=True)
            if is_selected
        )
        group.add(str(math.prod(factors, start=stim.PauliString(code.n)))[1:])
    min_weight = sorted(code.n - text.count("_") for text in group)[1]
    for weight in range(1, code.n + 1):
        for error in iter_errors(code.n, weight):
            if all(map(error.commutes, code.stabilizers)) and str(error)[1:] not in group:
                return weight, min_weight < weight
    return min_weight, False


@given(
    generate_codes(max_qubits=11, min_logical_qubits=0).filter(lambda code: code.k or code.n < 7)
)
def test_distance_and_degeneracy_match_brute_force(code):
    d, degenerate = analyse_by_brute_force(code)
    assert (compute_distance(code), is_degenerate(code)) == ((d, d), degenerate)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_alone_finds_the_distance(seed, monkeypatch):
    monkeypatch.setattr(distance_module, "_sample_min_logical_weight", lambda code, *_: code.n)
    code = build_random_code(9 + seed % 5, 1, seed)
    assert compute_distance(code) == (analyse_by_brute_force(code)[0],) * 2


def test_degeneracy_does_not_depend_on_the_choice_of_generators():
    *z_checks, first_x_check, second_x_check = load_code("shor").stabilizers
    code = StabilizerCode(
        [*(pauli * first_x_check for pauli in z_checks), first_x_check, second_x_check]
    )
    assert min(pauli.weight for pauli in code.stabilizers) > 3
    assert (code.is_css, is_degenerate(code)) == (True, True)


@pytest.mark.parametrize(
    ("build", "d", "degenerate"),
    [
        (lambda: apply_local_cliffords(load_code("planar-5")), 5, True),
        (build_golay_code, 7, False),
        (lambda: load_code("steane+steane+steane"), 27, True),
        (lambda: load_code("five-qubit+five-qubit"), 9, True),
        (lambda: StabilizerCode(load_code("phase-flip+repetition-5").stabilizers), 3, True),
        (lambda: load_code("phase-flip+repetition-5"), 3, True),
    ],
)
def test_larger_distances_are_exact(build, d, degenerate):
    code = build()
    assert (compute_distance(code), is_degenerate(code)) == ((d, d), degenerate)


def test_a_distance_beyond_the_search_limit_is_marked_inexact(monkeypatch):
    monkeypatch.setattr(distance_module, "_MAX_ENUMERATED_ERRORS", 300)
    analysis = analyse_code(build_golay_code())
    assert (analysis["d"], analysis["d_exact"], analysis["d_bounds"]) == (5, False, [5, 7])
    assert analysis["degenerate"] is None
    assert "[[23,1,>=5]]" in next(iter_analysis_tables(analysis)).title


@given(generate_codes())
def test_codewords_are_the_logical_basis(code):
    codewords = to_state_vectors(compute_codewords(code), code.n)
    assert np.allclose(codewords.conj() @ codewords.T, np.eye(2**code.k))
    for pauli in code.stabilizers:
        assert np.allclose(to_matrix(pauli) @ codewords.T, codewords.T)
    for index, logical in enumerate(code.logicals):
        unencoded = stim.PauliString(code.k)
        unencoded[index // 2] = "XZ"[index % 2]
        assert np.allclose(
            codewords.conj() @ to_matrix(logical) @ codewords.T, to_matrix(unencoded)
        )


def test_codewords_of_large_codes_are_rejected():
    with pytest.raises(InputError, match="up to 16 qubits"):
        compute_codewords(load_code("rotated-5"))


@given(generate_codes(max_qubits=5), st.data())
def test_knill_laflamme_matches_the_matrix_elements(code, data):
    letters = st.text("IIXYZ", min_size=code.n, max_size=code.n)
    errors = data.draw(st.lists(letters, min_size=1, max_size=4))
    codewords = to_state_vectors(compute_codewords(code), code.n).T
    faulty_states = [
        codewords,
        *(to_matrix(stim.PauliString(error)) @ codewords for error in errors),
    ]
    blocks = [a.conj().T @ b for a in faulty_states for b in faulty_states]
    expected = all(np.allclose(block, block[0, 0] * np.eye(2**code.k)) for block in blocks)
    assert check_knill_laflamme(code, errors).satisfied == expected


def test_knill_laflamme_names_its_witnesses():
    five_qubit, shor = load_code("five-qubit"), load_code("shor")
    assert check_knill_laflamme(five_qubit, list(iter_errors(5, 1))) == (True, None, None)
    assert check_knill_laflamme(shor, ["Z0", "Z1", "X4"]) == (True, None, ("Z0", "Z1"))
    assert check_knill_laflamme(load_code("bit-flip"), ["X0", "Z1"]) == (False, ("I", "Z1"), None)


@pytest.mark.parametrize("name", SMALL_CODE_NAMES)
@pytest.mark.parametrize("gate", ["H", "S", "CNOT"])
def test_logical_actions_match_stims_flows(name, gate):
    code, block_count = load_code(name), 2 if gate == "CNOT" else 1
    targets = (qubit + block * code.n for qubit in range(code.n) for block in range(block_count))
    circuit = stim.Circuit(f"{gate} {' '.join(map(str, targets))}")
    identity = stim.PauliString(code.n)

    def replicate_on_blocks(paulis):
        return [
            identity * block + pauli + identity * (block_count - 1 - block)
            for block in range(block_count)
            for pauli in paulis
        ]

    stabilizers, logicals = (
        replicate_on_blocks(code.stabilizers),
        replicate_on_blocks(code.logicals),
    )
    state = stim.TableauSimulator()
    state.set_state_from_stabilizers(stabilizers, allow_underconstrained=True)

    def is_stabilizer(pauli):
        return all(map(pauli.commutes, [*stabilizers, *logicals]))

    action = compute_logical_action(code, gate)
    assert (action is not None) == all(is_stabilizer(pauli.after(circuit)) for pauli in stabilizers)
    for logical, image in zip(logicals, (action or {}).values(), strict=False):
        residual = logical.after(circuit)
        for qubit, letter in enumerate(stim.PauliString(image)):
            residual *= logicals[2 * qubit] if letter in (1, 2) else identity
            residual *= logicals[2 * qubit + 1] if letter in (2, 3) else identity
        assert is_stabilizer(residual)
