import cirq
import numpy as np
import pytest
import qiskit.qpy
import stim

import ftqc
from ftqc.frontends.loading import to_circuit, to_program
from ftqc.lowering.conditions import ParityCondition
from tests.helpers import count_logical_gates

PYTHON = """import cirq, sympy  # café
a, b, c = cirq.LineQubit.range(3)
def circuit():
    return cirq.Circuit(cirq.H(a), cirq.T(a), cirq.CCX(a, b, c), cirq.rz(0.3)(c), cirq.M(c))
turned = cirq.Circuit(cirq.rz(sympy.Symbol("x"))(a))
"""
QASM = """qreg q[3]; creg c[1]; // café
h q[0]; u3(0,0,pi/4) q[0]; barrier q; ccx q[0],q[1],q[2]; rz(0.3) q[2]; measure q[2] -> c[0];
"""


@pytest.fixture
def write_and_load(tmp_path):
    def load_text(name, text, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return ftqc.load_program(tmp_path / name, **options)

    return load_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_every_format_and_encoding_gives_the_same_counts(write_and_load, encoding):
    circuit = write_and_load("a.py", PYTHON)
    files = {"é b.PY": PYTHON, "a.QASM": QASM, "a.json": cirq.to_json(circuit)}
    for name, text in files.items():
        assert count_logical_gates(
            write_and_load(name, text.replace("\n", "\r\n"), encoding)
        ) == count_logical_gates(circuit)


def test_variable_name_and_parameters_select_the_circuit(write_and_load, tmp_path):
    write_and_load("a.py", PYTHON)
    assert (
        count_logical_gates(ftqc.load_program(f"{tmp_path}/a.py:turned", {"x": np.pi / 4})).t_count
        == 1
    )
    with pytest.raises(ftqc.InputError, match="unknown parameter 'y'"):
        ftqc.load_program(f"{tmp_path}/a.py:turned", {"y": 1})


def test_counts_accept_ftqc_and_qdk_keys(write_and_load):
    from_ftqc_keys = write_and_load("a.yaml", "qubits: 10\ntoffoli_count: 2.6e9\nbudget: 1e-3")
    assert from_ftqc_keys == write_and_load(
        "a.json", '{"numQubits": "10", "cczCount": 2600000000, "budget": 0.001}'
    )
    assert from_ftqc_keys.reaction_depth == 2_600_000_000
    assert "reaction depth" in from_ftqc_keys.assumptions[0]


def test_optimize_merges_the_t_gates_of_toffolis(write_and_load):
    text = "qreg q[5]; ccx q[0],q[1],q[4]; ccx q[2],q[4],q[3]; ccx q[0],q[1],q[4];"
    assert count_logical_gates(write_and_load("a.qasm", text, optimize=True)).t_count == 15


@pytest.mark.parametrize(
    ("name", "text", "pattern"),
    [
        ("a.yaml", "qubits: 1\nt_cont: 2", "did you mean 't_count'"),
        ("a.yaml", "qubits: 1\nqubits: 2", "line 2.*twice"),
        ("a.yaml", "qubits: 1\nt_count: 2.5", "t_count"),
        ("a.yaml", "qubits: 1\nnumQubits: 2", "only one"),
        ("a.py", "x = 1\n1 / 0", "line 2: ZeroDivisionError"),
        ("a.py", "x = 1", "defines no 'circuit'"),
        ("a.json", " ", "empty"),
        ("a.json", '{"logicalCounts": {"numQubits": 1, "tCount": null}}', "tCount"),
        ("a.txt", "x", "kind of program file"),
    ],
)
def test_input_error_names_the_file_and_the_cause(write_and_load, name, text, pattern):
    with pytest.raises(ftqc.InputError, match=f"{name}.*{pattern}"):
        write_and_load(name, text)


def test_every_supported_type_converts_to_a_circuit(write_and_load, tmp_path):
    qubit, source = cirq.LineQubit(0), qiskit.QuantumCircuit(1)
    source.h(0)
    write_and_load("a.py", "import stim\ncircuit = stim.Circuit('H 0')")
    write_and_load("b.py", "import qiskit\ncircuit = qiskit.QuantumCircuit(1)\ncircuit.h(0)")
    with (tmp_path / "a.qpy").open("wb") as file:
        qiskit.qpy.dump(source, file)
    paths = (str(tmp_path / "a.py"), tmp_path / "b.py", tmp_path / "a.qpy")
    for program in (cirq.H(qubit), [[cirq.H(qubit)]], source, stim.Circuit("H 0"), *paths):
        assert count_logical_gates(to_circuit(program)) == count_logical_gates(
            cirq.Circuit(cirq.H(qubit))
        )


@pytest.mark.parametrize(
    "program", [None, 3, cirq.H, ["h"], [1], b"a.py", "qreg q[1];\n", "a\0.py"]
)
def test_unsupported_object_is_rejected(program):
    with pytest.raises(ftqc.InputError):
        to_program(program)


def test_malformed_gate_is_rejected(write_and_load):
    text = cirq.to_json(cirq.Circuit(cirq.T(cirq.LineQubit(0)))).replace("0.25", "{}")
    with pytest.raises(ftqc.InputError, match="malformed"):
        count_logical_gates(write_and_load("a.json", text))


def test_parity_condition_round_trips_through_cirq_json(write_and_load):
    a, b = cirq.LineQubit.range(2)
    correction = cirq.X(b).with_classical_controls(ParityCondition("m", 1))
    circuit = cirq.Circuit(cirq.measure(a, key="m"), correction)
    assert write_and_load("a.json", cirq.to_json(circuit)) == circuit


def test_shipped_examples_load_from_any_directory(cli):
    assert len(ftqc.load_program("example:programs/memory.py:x_basis").all_qubits()) == 1
    assert '"qubits": 6189' in cli("estimate", "example:workloads/rsa2048.yaml", "--json").stdout
    assert '"d": 3' in cli("code", "example:codes/steane-checks.txt", "--json").stdout


def test_example_error_names_the_file_once_and_suggests_a_match(cli):
    assert "did you mean 'programs/adder.py'" in cli("estimate", "example:adder", code=2).stderr
    stderr = cli("run", "example:workloads/rsa2048.yaml", "-d", 3, "-p", 0, code=2).stderr
    assert stderr.count("rsa2048.yaml") == 1
