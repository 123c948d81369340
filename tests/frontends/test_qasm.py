import os
from itertools import product
from pathlib import Path

import cirq
import numpy as np
import pytest

import ftqc
from ftqc.lowering.unrolling import lower_circuit
from tests.frontends.support import (
    QASM2_HEADER,
    QASM3_HEADER,
    count_non_clifford,
    get_final_values,
    read_qasm,
    simulate_registers,
)
from tests.helpers import count_logical_gates


@pytest.mark.parametrize(
    ("text", "expected_bits"),
    [
        ("/* https://a.b/c */ x q[0]; /* d */ // /*\n x q[1]; // */", "0011"),
        ("for int i in [0:2] { x q[i]; }", "0111"),
        ("for uint i in [3:-2:0] x q[i];", "1010"),
        ("for int i in {0, 3} { x q[i]; }", "1001"),
        ("for int i in [2:1] { x q[i]; }", "0000"),
        ("for int i in [0:3] { if (i == 1) continue; if (i == 3) break; x q[i]; }", "0101"),
        ("const int n = 7 / 2; x q[n]; x q[-7 / 4 + 1];", "1001"),
        ("int k = 0; while (k < 3) { x q[k]; k += 2; }", "0101"),
        ("uint[4] a = 13; for int i in [0:3] if (bool(a[i])) x q[i];", "1101"),
        ("uint[2] a = 3; a += 2; x q[a]; x q[~a];", "0110"),
        ('uint[4] a = 0; a[1] = 1; a[2:3] = "00"; x q[a];', "0100"),
        ('bit[4] b = "0011"; b = rotl(b, 1); x q[popcount(b)]; if (b == 6) x q[0];', "0101"),
        ("array[int, 2, 2] a = {{0, 1}, {2, 3}}; x q[a[1, 0]]; x q[sizeof(a, 1) - 1];", "0110"),
        ("array[int, 2] a = {1, 3}; for int i in a { x q[i]; }", "1010"),
        (
            "def f(mutable array[int, 2] b) { b[0] = 2; } array[int, 2] a; f(a); x q[a[0]];",
            "0100",
        ),
        ("let a = q[1:2] ++ q[{3, 0}]; x a[-1]; x a[0:0];", "0011"),
        ("x q[0:1]; cx q[0:1], q[2:3]; x q[:2:3];", "1010"),
        ("def f(qubit a, int k) { if (k > 1) return; x a; } f(q[0], 1); f(q[1], 2);", "0001"),
        (
            "def f(int k) -> int { if (k < 2) return 1; return k * f(k - 1); } x q[f(3) - 3];",
            "1000",
        ),
        ("int k; def f(qubit[4] a) { x a[k]; k += 1; } f(q); f(q);", "0011"),
        ("stretch g; box[2 * g] { x q[0]; delay[10ns] q; } barrier; nop q;", "0001"),
        ("x q[0]; ctrl @ negctrl @ x q[0], q[1], q[2];", "0101"),
        ("pow(1/2) @ x q[0]; inv @ pow(-0.5) @ x q[0]; pow(2) @ sx q[1];", "0011"),
        ("h q[0]; ctrl @ gphase(π) q[0]; h q[0]; gphase(1);", "0001"),
        ("gate g a { gphase(pi); } h q[0]; negctrl @ g q[0], q[1]; h q[0];", "0001"),
        ("angle[2] a = 3; rx(a) q[0];", "0001"),
        ("switch (2) { case 0, 2 { x q[0]; } default { x q[1]; } }", "0001"),
        ("x q; reset q[1:2];", "1001"),
        ("gate x a { } gate h a { y a; } x q[0]; h q[1];", "0010"),
        ("v q[0]; v q[0]; cnot q[0], q[1]; ccnot q[0], q[1], q[3]; i q[2];", "1011"),
        (
            "\n#pragma braket unitary([[0, -1im], [1im, 0]]) q[2]\n#pragma other\n@note a\nz q;",
            "0100",
        ),
    ],
)
def test_version_3_statement_gives_expected_bits(text, expected_bits):
    assert (
        get_final_values(read_qasm(f"{QASM3_HEADER} qubit[4] q; bit[4] c; {text}\nc = measure q;"))[
            "c"
        ]
        == expected_bits
    )


@pytest.mark.parametrize(
    ("text", "predicate"),
    [
        ("if (c[0] && !c[1]) x r;", lambda c: c % 4 == 1),
        ("if (c[0] || c[2] == 0) x r;", lambda c: c % 2 or c < 4),
        ("if (c[0] ^ c[1] ^ c[2]) x r;", lambda c: c.bit_count() % 2),
        ("if (c != 5) x r;", lambda c: c != 5),
        ("if (c == 9) {} else x r;", lambda c: True),
        ("if (c[0] == true) {} else if (c[1] != c[2]) x r;", lambda c: c in (2, 4)),
        ("if (c > 2 && int(c) <= 6) x r;", lambda c: 2 < c <= 6),
        ("if (int[3](c) < 0) x r;", lambda c: c >= 4),
        ("if (int[2](c[0:1]) == 3) x r;", lambda c: c % 4 == 3),
        ('if ((~c & "110") >> 1 == 1) x r;', lambda c: c // 2 == 2),
        ("if (popcount(c) >= 2) x r;", lambda c: c.bit_count() >= 2),
        ("if (c - 3 == c[0]) x r;", lambda c: c - 3 == c % 2),
        (
            "int k; k = c; switch (k) { case 1, 2 {} case 7 {} default { x r; } }",
            lambda c: c not in (1, 2, 7),
        ),
        ("int k = -1; if (c[0]) k += 2; if (c[1]) k += 1; if (k > 0) x r;", lambda c: c % 2),
        ("bit b; if (c[1]) { bit a = c[0]; b = !a; } if (b) x r;", lambda c: c % 4 == 2),
        ("bit b = c[0]; x q[0]; c[0] = measure q[0]; if (b ^ c[0]) x r; c[0] = b;", lambda c: True),
        (
            "def m(qubit a) -> bit { return measure a; } if (m(q[0]) ^ m(q[2])) x r;",
            lambda c: c in (1, 3, 4, 6),
        ),
    ],
)
def test_condition_matches_predicate_on_every_value(text, predicate):
    preamble = "qubit[3] q; qubit r; bit[3] c; bit[4] all; h q; c = measure q;"
    circuit = read_qasm(f"{QASM3_HEADER} {preamble} {text} all[0:2] = c; all[3] = measure r;")
    expected = {f"{int(bool(predicate(c)))}{c:03b}": 1 / 8 for c in range(8)}
    assert simulate_registers(circuit)["all"] == pytest.approx(expected)
    assert simulate_registers(
        cirq.read_json(json_text=cirq.to_json(circuit))
    ) == simulate_registers(circuit)


@pytest.mark.parametrize(
    ("text", "expected_bits"),
    [
        ("gate flip a { sx a; sx a; } flip q[0];", "01"),
        ("x q[0]; measure q[0] -> c[0]; if(c==5) x q[0]; if(c==1) x q[1];", "11"),
        ("qreg p[1]; qreg u[1]; x p; p(0) p; cx p, u; cx u[0], q[1];", "10"),
        (
            "qreg input[1]; gate inv(angle) in { rx(angle) in; } inv(pi) input; CX input[0], q[0];",
            "01",
        ),
        ("rx(+pi * 2^-1 * 2^2^0) q[0];; rx(1/2 * 2 * pi * ln(exp(1))) q[1]; creg none[0];", "11"),
        ("gate csx a, b { x a; x b; } csx q[0], q[1];", "11"),
        ("opaque delay(t) a; delay(5) q[0]; u0(2) q[1]; opaque unused a;", "00"),
        ('include "hqslib1.inc"; U1q(pi, 0) q[0]; measure q[0] -> c[0]; if(c[0]==1) x q[1];', "11"),
        ("creg d[2]; d = 3; c[0] = 1; c = c ^ d; if(c>=2) x q[0]; ZZ q[0], q[1];", "01"),
    ],
)
@pytest.mark.parametrize("header", [QASM2_HEADER, ""])
def test_version_2_statement_gives_expected_bits(header, text, expected_bits):
    assert (
        get_final_values(read_qasm(f"{header} qreg q[2]; creg c[2]; {text} measure q -> c;"))["c"]
        == expected_bits
    )


def test_version_3_needs_no_header():
    assert get_final_values(
        read_qasm("qubit q; bit b; for int i in [0:1 / 2] x q; b = measure q;")
    ) == {"b": "1"}


def test_qubits_and_bits_get_documented_names():
    circuit = read_qasm(
        QASM3_HEADER + "qubit[1] Q; qubit a; qubit[1] z; bit[1] c; bit b; b = measure a;"
    )
    assert sorted(map(str, circuit.all_qubits())) == ["_[1]", "esc_Q[0]", "z[0]"]
    assert lower_circuit(circuit).bits == ("_[1]",)
    assert count_logical_gates(circuit).qubits == 3


def test_only_the_physical_qubits_in_use_count():
    assert count_logical_gates(read_qasm(QASM3_HEADER + "h $100; cx $100, $101;")).qubits == 2


def test_inputs_take_parameter_values():
    text = QASM3_HEADER + "input float a; input int n; input float unused; qubit[n] q; rz(2 * a) q;"
    assert count_non_clifford(read_qasm(text, a=np.pi / 8, n=3)) == (3, 0, 0)
    with pytest.raises(ftqc.InputError, match="line 1: the parameter 'a' needs a value"):
        read_qasm(text, n=1)
    with pytest.raises(ftqc.InputError, match="'b' is not in the program"):
        read_qasm(text, a=1, n=1, b=1)


def test_ambiguous_constructs_log_a_warning(caplog):
    read_qasm(
        QASM3_HEADER + "qubit[2] q; gate g a { U(1, 2, 3) a; } g q[0]; rz(1.0/2) q; rz(4/2) q;"
    )
    assert not caplog.text
    read_qasm(
        QASM3_HEADER + "qubit[2] q; gate g a { U(1, 2, 3) a; }\nrz(1/2) q;\nctrl @ g q[0], q[1];"
    )
    assert "line 2: integers divide" in caplog.text
    assert "line 3: a control on 'g'" in caplog.text


def test_includes_resolve_and_report_error_locations(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/own.inc").write_text('include "more.inc"; gate csx a, b { f a; f b; }')
    (tmp_path / "lib/more.inc").write_text("gate f a { x a; }", encoding="utf-8-sig")
    (tmp_path / "qelib1.inc").write_text("gate x a { U(pi, 0, pi) a; } gate extra a { }")
    main_path = tmp_path / "a.qasm"
    main_path.write_text(
        QASM2_HEADER
        + 'include "lib/own.inc"; qreg q[2]; creg c[2]; csx q[0], q[1]; extra q; measure q -> c;'
    )
    assert get_final_values(ftqc.load_program(main_path)) == {"c": "11"}
    for text, pattern in [
        ('\ninclude "own.inc";', "more.inc, line 2.*includes itself"),
        ("\ngate f a {\nrz(1/0) a; }", "more.inc, line 3 .reached from line 1 .*division by zero"),
        ('include "none.inc";', "'none.inc' is not found"),
    ]:
        (tmp_path / "lib/more.inc").write_text(text)
        with pytest.raises(ftqc.InputError, match=pattern):
            ftqc.load_program(main_path)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("h r[0];", "'r' is not declared"),
        ("h q[0] h q[1];", "expected ';'"),
        ("hh q;", "unknown gate 'hh': did you mean 'h'"),
        ("h q[2];", "out of range"),
        ("cx q[0], q[0];", "same qubit twice"),
        ("cx q[0];", "takes 2 qubits"),
        ("rz q[0];", "takes 1 angles"),
        ("h c;", "expected qubits"),
        ("qubit[3] r; cx q, r;", "differ in size"),
        ("c[0] = measure q;", "2 qubits are measured into 1 bits"),
        ("for int i in [0:2] { rz(pi/i) q[0]; }", "division by zero"),
        ("rz(1e999) q;", "infinite"),
        ("rz(sqrt(-1)) q;", "'sqrt' is not defined for"),
        ("rz(9 ** 9 ** 9) q;", "too large"),
        ("rz(c[0] * 0.5) q;", "depends on a measurement"),
        ("x q[int(c)];", "depends on a measurement"),
        ("while (c[0]) { c = measure q; }", "`while` depends on a measurement"),
        ("for int i in [0:3] { if (c[0]) break; }", "`break` depends on a measurement"),
        ("if (c[0]) c[1] = measure q[1];", "measurement inside an `if`"),
        ("defcal x $0 { play(); }", "pulses"),
        ("extern f(int) -> int; int k = f(1);", "extern"),
        ("#pragma braket noise bit_flip(0.1) q[0]", "noise"),
        ("gate g a { g a; } g q;", "defined by itself"),
        ("gate g a { x q[0]; } g q;", "not declared in this gate"),
        ("gate g a { } gate g a { }", "defined twice"),
        ("gate h a { }", "defined after it is used"),
        ("const int k = 1; k = 2;", "constant"),
        ("x $0;", "with declared qubits"),
        ("/* x q;", "unterminated"),
    ],
)
def test_input_error_names_the_line(text, pattern):
    with pytest.raises(ftqc.InputError, match=f"a.qasm, line 3: .*{pattern}"):
        read_qasm(f"{QASM3_HEADER} qubit[2] q; bit[2] c;\nh q; c = measure q;\n{text}\n")


def test_cached_statement_error_names_its_own_line():
    with pytest.raises(ftqc.InputError, match=r"line 4: .*out of range"):
        read_qasm(QASM3_HEADER + "qubit[1] q; int k;\nx q[k];\nk = 1;\nx q[k];")


def test_phase_of_u_depends_on_the_version():
    """The specification's U differs from Qiskit's by a phase, which a control shows."""
    for (version, phase), name in product([("3.0", 1), ("3.1", 1j)], ["U", "g"]):
        text = "gate g(a, b, c) r { U(a, b, c) r; } qubit[2] q;"
        text += f"ctrl @ {name}(pi, 0, pi) q[0], q[1];"
        expected = cirq.block_diag(np.eye(2), phase * cirq.unitary(cirq.X))
        assert np.allclose(read_qasm(f"OPENQASM {version}; {text}").unitary(), expected)


@pytest.mark.skipif("FTQC_PUBLIC_CIRCUITS" not in os.environ, reason="needs public QASM files")
def test_public_circuits_estimate():
    paths = sorted(Path(os.environ["FTQC_PUBLIC_CIRCUITS"]).rglob("*.qasm"))
    assert paths
    for path in (path for path in paths if path.stem != "vqe_uccsd_n4"):
        assert ftqc.estimate(ftqc.load_program(path)).failure_probability <= 1e-3
