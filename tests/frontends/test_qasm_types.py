"""OpenQASM 3's classical types, against the examples and the rules of its specification."""

import math

import pytest

import ftqc
from tests.frontends.support import QASM3_HEADER, count_non_clifford, get_final_values, read_qasm

ANGLES = (
    "angle[4] a = 7 * (pi / 8); angle[4] b = pi / 8; angle[4] c = 5 * (pi / 4); uint[4] two = 2;"
)
BYTES = 'bit[8] a = "10001111"; bit[8] b = "01110000";'
ARRAYS = "array[int[8], 2] a = {0, 1}; array[int[8], 3] b = {2, 3, 4};"


@pytest.mark.parametrize(
    ("setup", "expression", "bits"),
    [
        (ANGLES, "a + b", "1000"),
        (ANGLES, "b - a", "1010"),
        (ANGLES, "a / two", "0011"),
        (ANGLES, "two * c", "0100"),
        (ANGLES, "c / b", "1010"),
        (ANGLES, "-b", "1111"),
        (ANGLES, "~a", "1000"),
        (ANGLES, "c + pi", "0010"),
        (ANGLES, "a ^ c", "1101"),
        (ANGLES, "rotl(c, 1)", "0101"),
        (ANGLES, "c[1:3]", "101"),
        (ANGLES, "a + angle[6](pi / 32)", "011101"),
        (ANGLES + "b[3] = 1; b <<= 1; b *= 3;", "b", "0110"),
        ("angle[4] a = 9 * (pi / 8);", "a << 2", "0100"),
        ("angle[4] a = 9 * (pi / 8);", "a >> 2", "0010"),
        ("", "angle[8](6.283185307179586 * (127. / 512.))", "01000000"),
        ("", "angle[4](-pi / 2)", "1100"),
        ("", "angle[64](3 * pi / 4 + 6 * pi)", "011" + "0" * 61),
        ("", 'angle[2](angle[4]("0110"))', "10"),
        ("", 'angle[2](angle[4]("1010"))', "10"),
        ("", 'angle[2](angle[4]("1111"))', "00"),
        ("", 'angle[4](angle[2]("01"))', "0100"),
        ("angle a = 3 * pi / 2;", "angle[3](a + a)", "100"),
        (BYTES, "a << 1", "00011110"),
        (BYTES, "rotl(a, 2)", "00111110"),
        (BYTES, "a | b", "11111111"),
        (BYTES, "a[0:1] ++ b[4:5]", "1111"),
        ("uint[6] b = 37;", "rotl(b, 3)", "101100"),
        ('int[8] k = 15; k[4:7] = "1010";', "k", "10101111"),
    ],
)
def test_expression_has_expected_bits(setup, expression, bits):
    circuit = read_qasm(f"{QASM3_HEADER} qubit q; {setup} bit[{len(bits)}] out = {expression};")
    assert get_final_values(circuit)["out"] == bits


@pytest.mark.parametrize(
    ("setup", "condition"),
    [
        (ANGLES, "c + c == angle[4](pi / 2) && 2 * c < c"),
        (ANGLES, "c < 2 * pi && c > -0.1 && c == 5 * pi / 4 && b != 0"),
        (ANGLES, "float(b + 0.1) == pi / 8 + 0.1 && b * 0.5 == pi / 16 && cos(a + b) == -1"),
        ("angle[8] a = pi / 3;", "a == pi / 3 && a <= pi / 3 && a >= pi / 3"),
        ("int[8] a = -1;", "a != 255 && 255 != a && a != uint[8](a) && uint[8](a) == 255"),
        ("uint[8] a = 255;", "a != -1 && int[8](a) == -1 && int[8](a) != 255 && a + 1 == 256"),
        ("int[4] a = 7;", "a << 2 == 28 && ~a == -8 && -a >> 1 == -4"),
        ("uint[4] a = 7;", "a << 2 == 12 && ~a == 8 && ~(a & 3) == 12 && (a | 16) == 23"),
        ("bool a = true; bit b = 1;", "a << 1 == 2 && b << 1 == 0 && (1 < 2) + true == 2"),
        ("int[4] a = 7; a += 1;", "a == -8"),
        ("int k = 2 ** 70; k[0] = 1;", "k == 2 ** 70 + 1"),
        ("", "-7 / 2 == -3 && -7 % 2 == -1 && mod(-7.5, 2) == -1.5 && int(-2.7) == -2"),
        ("", "pow(4, 3) == 64 && pow(4, -2) == 0.0625 && -2 ** 2 == -4 && 2 ** 3 ** 2 == 512"),
        ("", "(1 | 2 ^ 3 & 6) == 1 && 1 << 1 + 1 == 4 && (2 & 2 == 2) == 0"),
        ("float[32] f = 16777217; float[16] g = 0.1;", "f == 16777216 && g == 0.0999755859375"),
        ("complex[float[32]] z = 0.1 + 2im;", "real(z) != 0.1 && imag(z * 1im) == real(z)"),
        ("duration a = 500ns;", "a / 1ns == 500 && a / 1s == 5e-7 && 2 * a == 1us && -a < a"),
        ("duration a = 0.1us; a += a / 2;", "a - 50ns == 100ns && 6dt / 4dt == 1.5"),
        (ARRAYS + "array[int[8], 7] c = a ++ b ++ a; a[1] = 9;", "c[1] == 1 && c[4] == 4"),
        (ARRAYS + "b[0:2] = b[2:2] ++ b[0:1];", "b[0] == 4 && b[1] == 2 && b[2] == 3"),
        ("int k; for angle[2] a in {pi, pi} { if (a + a == 0) k += 1; }", "k == 2"),
        ("def f(angle[2] a) -> angle[2] { return a + a; }", "f(3 * pi / 2) == pi"),
    ],
)
def test_condition_is_true(setup, condition):
    assert (
        get_final_values(read_qasm(f"{QASM3_HEADER} qubit q; {setup} bit out = {condition};"))[
            "out"
        ]
        == "1"
    )


@pytest.mark.parametrize("setup", ['c = "11";', "x q[0:1]; c = measure q[0:1];"])
@pytest.mark.parametrize(
    ("type_name", "flipped"), [("int[2]", "01"), ("uint[2]", "10"), ("int", "10")]
)
def test_a_switch_runs_one_case(setup, type_name, flipped):
    cases = "case -1 { x q[2]; } case 3 { x q[3]; } default { x q[2:3]; }"
    text = f"qubit[4] q; bit[2] c; {setup} switch ({type_name}(c)) {{ {cases} }}"
    assert (
        get_final_values(read_qasm(f"{QASM3_HEADER} {text} bit[2] out = measure q[2:3];"))["out"]
        == flipped
    )


@pytest.mark.parametrize(
    "type_name",
    ["angle", "angle[3]", "angle[32]", "angle[64]", "angle[99]", "float[32]", "float[16]"],
)
def test_t_angle_stays_exact_in_every_type(type_name):
    for multiple in (-3, 1, 3, 5, 7, 11):
        declaration = f"{type_name} a = {multiple} * pi / 4;"
        text = f"{QASM3_HEADER} qubit q; {declaration} rz(a) q; rz(-a) q; rz(2 * a) q;"
        assert count_non_clifford(read_qasm(text)) == (2, 0, 0)


def test_inputs_have_their_types():
    text = QASM3_HEADER + "input angle[3] a; input uint[4] n; qubit q; rz(a) q; bit[3] out = a;"
    circuit = read_qasm(text, a=-math.pi / 4 + 0.1, n=15)
    assert count_non_clifford(circuit) == (1, 0, 0)
    assert get_final_values(circuit)["out"] == "111"
    for number in (16, -1):
        with pytest.raises(ftqc.InputError, match=r"'n' does not fit its type, `uint\[4\]`"):
            read_qasm(text, a=0, n=number)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("x q[1:0];", "slice from 1 to 0 .* is empty"),
        ("bit[2] d = c[0:-1:1];", "is empty"),
        ("let r = q ++ q[0:0];", "part of itself"),
        ("uint[4] u; let r = u[0:1];", "not the bits of a number"),
        ("array[int, 1] u; array[float, 1] v; array[int, 2] w = u ++ v;", "arrays of one type"),
        ("bit[1 - 1] e; array[bit[2], 2] u; c = e ++ u;", "`array` cannot be converted"),
        ("angle[3] b = c;", r"`bit\[2\]` cannot be converted to `angle\[3\]`"),
        ("c = a;", r"`angle\[4\]` cannot be converted to `bit\[2\]`"),
        ("int k = int(a);", r"`angle\[4\]` cannot be converted to `int`"),
        ("a = angle[4](uint[4](8));", r"`uint\[4\]` cannot be converted to `angle\[4\]`"),
        ("c = 1.0;", "`float` cannot be converted"),
        ('c = "101";', "take a slice"),
        ("c[0] = 2;", "must be 0 or 1"),
        ("c[0] = c;", "must be 0 or 1"),
        ("uint u = -1;", "`uint` may get a negative value"),
        ("float[8] f;", r"`float\[8\]` is not supported"),
        ("int[1 - 1] k;", "at least 1"),
        ("angle b; b <<= 1;", "give that a width"),
        ("angle b; b[0] = 1;", "give that a width"),
        ("a = a * a;", r"operator \* does not apply"),
        ("a = 2 / a;", "divides an angle"),
        ("a = a / -2;", "divides an angle"),
        ("a = a & 1;", "operator & does not apply"),
        ("x q[a];", "expected an integer"),
        ("switch (a) { case 0 { } }", "`switch` takes an integer"),
        ("int k = 2.0 << 1;", "operator << does not apply"),
        ("c = c << -1;", "negative"),
        ("c = 1 << c;", "shift by a number that is measured"),
        ("c = c / 2;", "operator / is not supported on values that are measured"),
        ("int k = rotl(int(c), 1);", "need a value with a width"),
        ("int k = popcount(-1);", "needs its width"),
        ("float f = (-8.0) ** 0.5;", "not real"),
        ("float[32] f = 1e40;", "too large"),
        ("a[0] = c[0]; rz(a) q;", "depends on a measurement"),
        ("float f = 5ns;", "`duration` cannot be converted to `float`"),
        ("duration d = 5;", "`int` cannot be converted to `duration`"),
        ("float f = 5ns / 5dt;", "without a device"),
        ("stretch s; float f = (s + 1ns) / 1ns;", "not known"),
        ("duration d = 1ns; if (c[0]) d = 2ns; float f = d / 1ns;", "not known"),
    ],
)
def test_input_error_names_the_construct(text, pattern):
    with pytest.raises(ftqc.InputError, match=f"line 2: .*{pattern}"):
        read_qasm(f"{QASM3_HEADER} qubit[2] q; bit[2] c = measure q; angle[4] a = pi;\n{text}")


def test_ambiguous_comparisons_log_a_warning(caplog):
    preamble = QASM3_HEADER + "qubit[2] q; bit[2] c = measure q; uint[4] a = 9;\n"
    read_qasm(
        preamble
        + "if (a + 1 == 3 || uint[4](a + a) == 2 || uint[2](c) == 3 || c[0] + c[1] > 1) x q;"
    )
    assert not caplog.text
    read_qasm(preamble + "if (c + 1 == 0) x q;\nif (int[2](c) == 3) x q;")
    assert "line 2: a result is compared without wrapping" in caplog.text
    assert "line 3: a signed `int[2]` is never 3" in caplog.text
