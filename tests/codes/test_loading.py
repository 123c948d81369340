import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from ftqc.codes.distance import compute_distance
from ftqc.codes.loading import load_code
from ftqc.codes.paulis import format_dense, format_sparse
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.utils.messages import InputError
from tests.codes.examples import CODES_DIRECTORY, generate_codes


@pytest.fixture
def load_text(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "c.txt").write_bytes(text.encode(encoding))
        return load_code(tmp_path / "c.txt")

    return write_and_load


def format_generators(code):
    return [format_dense(pauli) for pauli in code.stabilizers]


@pytest.mark.parametrize(
    "text",
    [
        "ZZI\n-IZZ\nYYX",
        "+zz_\r\n\r\n-izz # a comment\r\nyYx\r\n",
        "Z0*Z1\n- z1 * z2\nY0 Y1 X2",
        "version: 1\nqubits: 3\nZ0Z1\n−Z_1*Z_2\nYYX",
        '"ZZI",\n-I Z Z\nY⊗Y⊗X',
        "000|110\n-IZZ\n1 1 1 | 1 1 0",
        "Symplectic:\n[0,0,0,1,1,0]\npaulis: -IZZ\nGF4:\nω² w^2 w",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_equivalent_notations_give_the_same_code(load_text, text, encoding):
    assert format_generators(load_text(text, encoding)) == ["ZZI", "-IZZ", "YYX"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# two\nXX\n\nZI", "line 2 and line 4 anticommute"),
        ("XX\nZZ\nYY", "line 1, line 2, line 3: the product is -I"),
        ("ZZI\nIZZ\n-ZZI", "line 1, line 3: the product is -I"),
        ("ZZ\n-II", "line 2: the product is -I"),
        ("ZZI\nZZ", "line 2 has 2 qubits, but line 1 has 3"),
        ("ZZI\nZ1*Z3", "line 2 acts on qubit 3, but line 1 has qubits 0 to 2"),
        ("ZZ\n-iXX", "line 2: .* phase of i"),
        ("ZQ", "line 1: .*'Q' is not I, X, Y, Z"),
        ("XXXX ZZZZ", "line 1: .*write one operator"),
        ("Z0Z1 Z3Z4", "line 1: .*write one operator"),
        ("X0*Z0", "names a qubit twice"),
        ("Z999999999", "more than the limit"),
        ("Z0*Z999", "999 logical qubits"),
        ("# nothing", "generators, got 0"),
        ("1 1 0\n0 1 1", "line 1: a row of numbers needs a heading"),
        ("check:\n110", "line 1: unknown heading 'check': did you mean 'checks'"),
        ("x checks:\n110\nz checks:\n011", "line 2 and line 4 anticommute"),
        ("checks:\n120", "line 2: a parity check"),
        ("symplectic:\n101", "line 2: a symplectic row"),
        ("gf4:\n1 w 2", "line 2: the entries"),
        ("version: 2\nZZ", "line 1: version '2'"),
        ("qubits: 0\nZZ", "line 1: qubits must"),
    ],
)
def test_invalid_files_are_rejected_with_a_line_number(load_text, text, message):
    with pytest.raises(InputError, match=rf"c\.txt.*{message}"):
        load_text(text)


def test_redundant_generators_are_retained_with_a_warning(load_text, caplog):
    code = load_text("XXXX\nZZZZ\nYYYY\nIIII")
    assert (code.k, len(code.stabilizers), compute_distance(code)) == (2, 4, (2, 2))
    assert "line 3, line 4: redundant" in caplog.text


def test_one_based_qubit_indices_get_a_warning(load_text, caplog):
    assert load_text("Z1*Z2\nZ2*Z3").n == 4
    assert "no generator acts on qubit 0" in caplog.text


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("stean", "did you mean 'steane'"),
        ("missing.txt", "missing.txt: cannot be read"),
        ("rotated-4", "must be odd"),
        ("hamming-8", "3, 7, 15"),
        ("planar-1", "at least 2"),
        ("repetition-1", "at least 2"),
        ("planar-999999", "more than the limit"),
        ("steane+four-qubit", "must encode one qubit"),
        ("rotated-9+rotated-9", "more than the limit"),
    ],
)
def test_invalid_names_are_rejected(spec, message):
    with pytest.raises(InputError, match=message):
        load_code(spec)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("divincenzo-shor", (5, 1, 3)),
        ("five-qubit-gf4", (5, 1, 3)),
        ("steane-checks", (7, 1, 3)),
        ("eight-qubit", (8, 3, 3)),
    ],
)
def test_bundled_files_have_the_expected_parameters(name, parameters):
    code = load_code(CODES_DIRECTORY / f"{name}.txt")
    assert (code.n, code.k, compute_distance(code).lower) == parameters


@given(generate_codes())
def test_every_format_describes_the_same_operators(code):
    unsigned = [format_dense(pauli).lstrip("-") for pauli in code.stabilizers]
    gf4 = [["IZXY".index(letter) for letter in text] for text in unsigned]
    symplectic = [
        [int(letter in part) for part in ("XY", "ZY") for letter in text] for text in unsigned
    ]
    sparse = map(format_sparse, code.stabilizers)
    assert format_generators(StabilizerCode.from_gf4(gf4)) == unsigned
    assert format_generators(StabilizerCode.from_symplectic(symplectic)) == unsigned
    assert format_generators(StabilizerCode(sparse, qubits=code.n)) == unsigned


@given(st.text("XYZI_xi01*+-|w:, #\n", max_size=14))
def test_any_text_gives_a_code_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("code") / "c.txt"
    path.write_text(text)
    try:
        code = load_code(path)
    except InputError:
        return
    assert all(a.commutes(b) for a in code.stabilizers for b in code.stabilizers)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: StabilizerCode("ZZ"), "not one string"),
        (lambda: StabilizerCode([stim.PauliString("iZZ")]), "phase of i"),
        (lambda: StabilizerCode.from_symplectic([[1, 0, 1]]), "2n columns"),
        (lambda: StabilizerCode.from_symplectic([[1, 0], [1]]), "different lengths"),
        (lambda: StabilizerCode.from_gf4([[0, 4]]), "row 1, column 2"),
        (lambda: StabilizerCode.from_checks(z=np.array([[0.5, 1]])), "row 1, column 1"),
        (lambda: StabilizerCode.from_checks(x=[[1, 0]], z=[[1, 1]]), "Z check 1 and X check 1"),
    ],
)
def test_invalid_matrices_are_rejected(build, message):
    with pytest.raises(InputError, match=message):
        build()
