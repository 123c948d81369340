import pytest
from hypothesis import given
from hypothesis import strategies as st

import ftqc
from ftqc.frontends.instructions import emission, recorder
from tests.frontends.support import (
    QASM2_HEADER,
    QASM3_HEADER,
    count_non_clifford,
    get_final_values,
    read_qasm,
)
from tests.helpers import count_logical_gates


def define_doubling_gates(
    level_count, base_body="t a;", doubled_body="g{0} a; g{0} a;", signature="gate g{0} a"
):
    """Return definitions of g0 to g`level_count`, where each calls the previous one twice."""
    bodies = [base_body] + [doubled_body.format(index) for index in range(level_count)]
    return " ".join(f"{signature.format(index)} {{ {body} }}" for index, body in enumerate(bodies))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("for int i in [1:1000000000] { t q[0]; }", (10**9, 0, 0)),
        ("for int i in [1:10**20] for int j in [0:2] { t q[j]; }", (3 * 10**20, 0, 0)),
        ("for int i in [1:9] " * 30 + "t q[0];", (9**30, 0, 0)),
        ("for int i in [1:10**9] { c = measure q; if (c[0] ^ c[1]) t q[0]; }", (10**9, 0, 0)),
        (
            "def m(qubit a) -> bit { t a; bit b = measure a; return b; }"
            "for int i in [1:10**9] { c[0] = m(q[0]); if (c[0]) x q[0]; }",
            (10**9, 0, 0),
        ),
        (define_doubling_gates(40) + "g40 q[0]; inv @ g40 q[1];", (2**41, 0, 0)),
        (define_doubling_gates(190) + "g190 q[0];", (2**190, 0, 0)),
        (define_doubling_gates(40, "x a;") + "ctrl(2) @ g40 q[0], q[1], q[2];", (0, 1, 0)),
        (
            define_doubling_gates(40, "t a;", "g{0}(a); g{0}(a);", "def g{0}(qubit a)")
            + "g40(q[0]);",
            (2**40, 0, 0),
        ),
        ("gate g a { t a; h a; } pow(-10**12) @ g q[0];", (10**12, 0, 0)),
    ],
    ids=range(10),
)
def test_large_program_is_counted_without_unrolling(text, expected):
    assert count_non_clifford(read_qasm(f"{QASM3_HEADER} qubit[3] q; bit[3] c; {text}")) == expected


@pytest.mark.parametrize(
    "body",
    [
        "if (c[0]) x q[1]; x q[0]; c[0] = measure q[0];",
        "x q[0]; c[1] = c[0]; c[0] = measure q[0]; if (c[1]) x q[1];",
        "x q[0]; c[0] = measure q[0]; if (old) x q[1]; if (c[0]) x q[2];",
        "x q[0]; c[0] = measure q[0]; c[1] ^= c[0]; if (c[1]) x q[2];",
        "k += 1; if (k == 3) x q[1]; x q[0];",
        "for int j in [0:2] { cx q[0], q[1]; x q[0]; c[0] = measure q[1]; } if (c[0]) x q[2];",
    ],
)
@pytest.mark.parametrize("iteration_count", [6, 7])
def test_repeated_block_matches_the_unrolled_loop(monkeypatch, body, iteration_count):
    preamble = (
        QASM3_HEADER
        + "qubit[3] q; bit[2] c; bit[3] o; int k; x q[0]; c[0] = measure q[0]; bit old = c[0];"
    )
    epilogue = "if (old && c[0]) x q[0]; o = measure q;"
    expected = get_final_values(read_qasm(preamble + body * iteration_count + epilogue))
    monkeypatch.setattr(emission, "_MAX_INLINED_BLOCK_GATES", 0)
    assert (
        get_final_values(
            read_qasm(f"{preamble} for int i in [1:{iteration_count}] {{ {body} }} {epilogue}")
        )
        == expected
    )


def test_small_definitions_keep_their_exact_depth():
    text = "gate g a, b { t a; t a; t b; } qreg q[2]; g q[0], q[1]; g q[1], q[0];"
    assert count_logical_gates(read_qasm(QASM2_HEADER + text)).depth == 3


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("qubit[1000000000] r;", "limit is 1,000,000"),
        ("bit[1000000000] c;", "limit of 1,000,000"),
        ("array[int, 1000000, 1000000] a;", "steps to unroll"),
        ("for int i in [1:10**9] rz(i) q;", "steps to unroll"),
        ("while (true) { }", "steps to unroll"),
        (
            define_doubling_gates(40, "rz(x) a;", "g{0}(2*x) a; g{0}(2*x+1) a;", "gate g{0}(x) a")
            + "g40(1) q;",
            "steps",
        ),
        (define_doubling_gates(300) + "g300 q;", "nested more than 200"),
        ("def f() { f(); } f();", "nested more than 200"),
        ("rz(" + "(" * 300 + "1" + ")" * 301 + " q;", "nested more than 200"),
        ("rz(" + "-" * 20_000 + "1) q;", "nested too deeply"),
        ("int k = 3; while (true) k *= k;", "too large"),
    ],
    ids=range(11),
)
def test_oversize_program_is_rejected(monkeypatch, text, pattern):
    monkeypatch.setattr(recorder, "MAX_WORK", 100_000)
    with pytest.raises(ftqc.InputError, match=f"line 1: .*{pattern}"):
        read_qasm(f"{QASM3_HEADER} qubit q; {text}")


STATEMENTS = [
    *(f"c[{index}] = measure q[{index}];" for index in (0, 1)),
    *("x q[0];", "cx q[0], q[1];", "if (c[0]) x q[1];", "if (!c[1]) x q[0];", "c[1] = c[0];"),
    *("if (b && !c[0]) x q[2];", "if (b ^ c[1]) x q[2];", "b = c[1];", "b = m(q[0]);", "b = 0;"),
    *("if (c[1]) b = !b;", "f(q[2]);", "for int j in [0:2] { x q[1]; c[1] = measure q[1]; }"),
]


@given(st.lists(st.sampled_from(STATEMENTS), min_size=1, max_size=5), st.integers(2, 7))
def test_random_loop_matches_its_unrolled_form(statements, iteration_count):
    preamble = QASM3_HEADER + (
        "qubit[3] q; bit[2] c; bit b; bit[3] o; def m(qubit a) -> bit { return measure a; }"
        "def f(qubit a) { if (b) x a; } x q[1]; b = measure q[1];"
    )
    body, epilogue = "".join(statements), "if (b && c[0]) x q[0]; o = measure q;"
    expected = get_final_values(read_qasm(preamble + body * iteration_count + epilogue))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(emission, "_MAX_INLINED_BLOCK_GATES", 0)
        assert (
            get_final_values(
                read_qasm(f"{preamble} for int i in [1:{iteration_count}] {{ {body} }} {epilogue}")
            )
            == expected
        )
