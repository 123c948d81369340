"""Integers of over 4,300 digits, which Python does not convert to decimal text."""

import pytest

import ftqc
from tests.frontends.support import QASM3_HEADER, read_qasm

PREAMBLE = QASM3_HEADER + "qubit[2] q; bit[2] c = measure q; const int N = 2**20000;\n"


@pytest.mark.parametrize(
    "statement",
    [
        "qubit[N] r;",
        "qubit[-N] r;",
        "bit[N] b;",
        "int[N] k;",
        "array[int[8], N] a;",
        "x q[N];",
        "x q[-N];",
        "x q[0:N];",
        "x q[1:N:0];",
        "ctrl(N) @ x q[0], q[1];",
        "c = c << -N;",
        "switch (int(c)) { case N { x q; } case N { z q; } }",
    ],
)
def test_input_error_gives_the_bit_length(statement):
    with pytest.raises(ftqc.InputError, match=r"line 2: .*integer of 20,00\d bits"):
        read_qasm(PREAMBLE + statement)


@pytest.mark.parametrize("template", ["int k = {};", "x ${};", "delay[{}ns] q;"])
def test_long_decimal_literal_is_an_input_error(template):
    with pytest.raises(ftqc.InputError, match=r"line 2: .*too long"):
        read_qasm(PREAMBLE + template.format("9" * 5000))


def test_warning_gives_the_bit_length(caplog):
    read_qasm(PREAMBLE + f"bit[16000] b; if (int[16000](b) == 0x{'f' * 4000}) x q;")
    assert "never an integer of 16,000 bits" in caplog.text
