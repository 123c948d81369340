"""Test the named codes against their published properties."""

from itertools import product

import numpy as np
import pytest
import stim

from ftqc.codes.analysis import analyse_code
from ftqc.codes.codewords import compute_codewords
from ftqc.codes.concatenation import concatenate_codes
from ftqc.codes.distance import compute_distance
from ftqc.codes.gf2 import find_independent_rows
from ftqc.codes.loading import load_code
from ftqc.codes.networks import build_ancilla_network
from ftqc.codes.stabilizer import StabilizerCode
from tests.codes.examples import CODES_DIRECTORY, iter_errors

SHOR_GENERATORS = "ZZIIIIIII IZZIIIIII IIIZZIIII IIIIZZIII IIIIIIZZI IIIIIIIZZ XXXXXXIII IIIXXXXXX"


@pytest.mark.parametrize(
    ("name", "generators", "k", "d", "degenerate"),
    [
        ("two-qubit", "ZZ", 1, 1, False),
        ("bit-flip", "ZZI IZZ", 1, 1, False),
        ("phase-flip", "XXI IXX", 1, 1, False),
        ("[[4,2,2]]", "ZZZZ XXXX", 2, 2, False),
        ("five-qubit", "XZZXI IXZZX XIXZZ ZXIXZ", 1, 3, False),
        ("Steane", "ZZZZIII ZZIIZZI ZIZIZIZ XXXXIII XXIIXXI XIXIXIX", 1, 3, False),
        ("shor", SHOR_GENERATORS, 1, 3, True),
        ("phase-flip+bit-flip", SHOR_GENERATORS, 1, 3, True),
        ("planar-2", "XXXII ZIZZI IZZIZ IIXXX", 1, 2, False),
    ],
)
def test_generators_and_parameters(name, generators, k, d, degenerate):
    analysis = analyse_code(name)
    assert analysis["stabilizers"] == generators.split()
    assert (analysis["k"], analysis["d"], analysis["d_exact"]) == (k, d, True)
    assert analysis["degenerate"] is degenerate


@pytest.mark.parametrize(
    ("spec", "table"),
    [
        ("two-qubit", "1 X0, 1 X1, 0 Z0"),
        ("bit-flip", "10 X0, 11 X1, 01 X2"),
        ("four-qubit", ", ".join(f"10 X{q}, 01 Z{q}, 11 Y{q}" for q in range(4))),
        ("shor", "00000010 Z0, 00000010 Z1, 00000010 Z2, 00110000 X4"),
        (
            CODES_DIRECTORY / "divincenzo-shor.txt",
            "0001 Z4, 0010 X1, 0011 Z3, 0100 X3, 0101 X0, 0110 Z2, 0111 Y3, 1000 Z0, 1001 X2, "
            "1010 X4, 1011 Y4, 1100 Z1, 1101 Y0, 1110 Y1, 1111 Y2",
        ),
    ],
)
def test_syndrome_tables(spec, table):
    expected = {error: bits for bits, error in map(str.split, table.split(","))}
    assert expected.items() <= analyse_code(spec)["syndromes"].items()


@pytest.mark.parametrize(("d", "n"), [(2, 5), (3, 13), (4, 25), (5, 41), (11, 221)])
def test_planar_family_parameters(d, n):
    code = load_code(f"planar-{d}")
    assert (code.n, code.k, compute_distance(code)) == (n, 1, (d, d))


@pytest.mark.parametrize(("d", "qubit_count"), [(3, 17), (5, 49), (7, 97), (9, 161), (11, 241)])
def test_rotated_family_parameters(d, qubit_count):
    code = load_code(f"rotated-{d}")
    assert (code.n, code.k, compute_distance(code)) == (d * d, 1, (d, d))
    assert build_ancilla_network(code).coupling.num_qubits == qubit_count


@pytest.mark.parametrize(
    ("name", "n", "k", "d"),
    [("repetition-5", 5, 1, 5), ("hamming-7", 7, 4, 3), ("hamming-15", 15, 11, 3)],
)
def test_classical_codes_protect_against_bit_flips_alone(name, n, k, d):
    analysis = analyse_code(name)
    assert (analysis["n"], analysis["k"], analysis["d"]) == (n, k, 1)
    assert analysis["css_distance_bounds"] == {"X": [d, d], "Z": [1, 1]}


def test_the_five_qubit_code_meets_the_hamming_and_singleton_bounds():
    five_qubit, steane = (analyse_code(name)["bounds"] for name in ("five-qubit", "steane"))
    assert five_qubit["hamming"] == {"left": 32, "right": 32, "holds": True, "tight": True}
    assert five_qubit["singleton"] == {"left": 4, "right": 4, "holds": True, "tight": True}
    assert (steane["hamming"]["left"], steane["hamming"]["tight"]) == (2 * 22, False)
    assert steane["gilbert_varshamov"]["left"] == 2 * (1 + 21 + 9 * 21)
    assert not steane["gilbert_varshamov"]["holds"]


def multiply_gf4(a, b):
    """Return `a` × `b` in GF(4), where 0, 1, 2, 3 stand for 0, 1, ω, ω² and addition is XOR."""
    return a and b and 1 + (a + b - 2) % 3


def test_commuting_is_the_trace_inner_product_over_gf4():
    for m, n in product(product(range(4), repeat=2), repeat=2):
        inner = multiply_gf4(m[0], multiply_gf4(n[0], n[0])) ^ multiply_gf4(
            m[1], multiply_gf4(n[1], n[1])
        )
        a, b = (StabilizerCode.from_gf4([vector]).stabilizers[0] for vector in (m, n))
        assert a.commutes(b) == (inner ^ multiply_gf4(inner, inner) == 0)
    assert str(StabilizerCode.from_gf4([[0, 1, 2, 3]]).stabilizers[0]) == "+_ZXY"


def test_the_five_qubit_code_is_the_hamming_code_over_gf4():
    checks = [[2, 1, 1, 2, 0], [0, 2, 1, 1, 2]]
    columns = list(zip(*checks, strict=True))
    multiples = {(multiply_gf4(c, a), multiply_gf4(c, b)) for a, b in columns for c in (1, 2, 3)}
    assert len(multiples) == 15  # A Hamming code has each nonzero column once, up to a scalar.
    code, expected = StabilizerCode.from_gf4(checks, linear=True), load_code("five-qubit")
    assert code.k == 1
    assert (
        len(find_independent_rows(np.vstack([code.stabilizer_rows, expected.stabilizer_rows]))) == 4
    )


def test_css_parameters_follow_from_the_classical_codes():
    hamming_7 = load_code("hamming-7").stabilizer_rows[:, 7:]
    steane = StabilizerCode.from_checks(x=hamming_7, z=hamming_7)
    assert steane.stabilizers == load_code("steane").stabilizers
    hamming_15 = load_code("hamming-15").stabilizer_rows[:, 15:]
    code = StabilizerCode.from_checks(x=hamming_15, z=hamming_15)
    assert (code.k, compute_distance(code)) == (11 + 11 - 15, (3, 3))
    parity = StabilizerCode.from_checks(x=[[1] * 7], z=hamming_7)  # [7,6,2] with [7,4,3]
    assert (parity.k, compute_distance(parity)) == (6 + 4 - 7, (2, 2))


def test_reed_muller_has_the_properties_of_15_to_1_distillation():
    code = load_code("reed-muller")
    assert (code.n, code.k, compute_distance(code, "Z"), compute_distance(code, "X")) == (
        15,
        1,
        (3, 3),
        (7, 7),
    )
    undetected = [
        error for error in iter_errors(15, 3, "Z") if all(map(error.commutes, code.stabilizers))
    ]
    assert len(undetected) == 35
    weights_mod_8 = {
        logical_bits: {bits.count("1") % 8 for bits in terms}
        for logical_bits, terms in compute_codewords(code).items()
    }
    assert weights_mod_8 == {"0": {0}, "1": {7}}  # T on every qubit is a logical T†


@pytest.mark.parametrize(
    ("name", "gates"),
    [
        ("steane", "H S CNOT"),
        ("five-qubit", ""),
        ("shor", "CNOT"),
        ("reed-muller", "S CNOT"),
        ("rotated-3", "CNOT"),
        ("bit-flip", "S CNOT"),
        ("four-qubit", "CNOT"),
        ("steane+steane", "H S CNOT"),
    ],
)
def test_transversal_gates(name, gates):
    assert [
        gate for gate, is_transversal in analyse_code(name)["transversal"].items() if is_transversal
    ] == gates.split()


def test_hadamards_on_the_four_qubit_code_also_swap():
    action = analyse_code("four-qubit")["transversal_action"]["H"]
    assert action == {"X0": "Z1", "Z0": "X1", "X1": "Z0", "Z1": "X0"}


def test_concatenation_preserves_signs():
    code = load_code("five-qubit")
    outer = StabilizerCode(["-YY", "ZZ"])
    state = stim.TableauSimulator()
    state.set_state_from_stabilizers(list(concatenate_codes(outer, code).stabilizers))
    x, z = code.logicals
    assert state.peek_observable_expectation(x + x) == state.peek_observable_expectation(z + z) == 1
