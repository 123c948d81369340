import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import library
from qiskit.quantum_info import Operator
from scipy.linalg import expm, fractional_matrix_power

from ftqc.frontends.instructions.gates import QISKIT_STANDARD_NAMES
from ftqc.frontends.qiskit import from_qiskit
from tests.frontends.support import (
    QASM2_HEADER,
    QASM3_HEADER,
    are_equal_up_to_phase,
    compute_unitary,
    count_non_clifford,
    read_qasm,
)

ANGLES = (0.3, -1.1, 2.3, 0.7)
X, Y, Z = map(cirq.unitary, (cirq.X, cirq.Y, cirq.Z))


def read_gate_call(modifiers, name, angles, width):
    """Read a program that calls gate `name` on `width` qubits, after the text `modifiers`."""
    qubits = ", ".join(f"q[{index}]" for index in range(width))
    return read_qasm(
        f"{QASM3_HEADER} qubit[{width}] q; {modifiers} {name}({str(list(angles))[1:-1]}) {qubits};"
    )


def wrap_in_circuit(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, range(gate.num_qubits))
    return circuit


def load_in_each_format(circuit):
    """Return the Qiskit `circuit` read directly, through OpenQASM 2 and through OpenQASM 3."""
    return (
        from_qiskit(circuit, {}),
        read_qasm(qasm2.dumps(circuit)),
        read_qasm(qasm3.dumps(circuit)),
    )


@pytest.mark.parametrize("name", sorted(QISKIT_STANDARD_NAMES))
def test_standard_gate_keeps_phase_under_modifiers(name):
    standard_gate = library.get_standard_gate_name_mapping()[name]
    angles, width = ANGLES[: len(standard_gate.params)], standard_gate.num_qubits
    matrix = Operator(standard_gate.base_class(*angles)).data
    project_one, project_zero, identity = np.diag([0, 1]), np.diag([1, 0]), np.eye(2**width)
    for prefix, expected in [
        ("ctrl @", np.kron(matrix, project_one) + np.kron(identity, project_zero)),
        (
            "negctrl @ inv @",
            np.kron(matrix.conj().T, project_zero) + np.kron(identity, project_one),
        ),
        (
            "pow(3) @ ctrl @",
            np.kron(matrix @ matrix @ matrix, project_one) + np.kron(identity, project_zero),
        ),
    ]:
        assert are_equal_up_to_phase(
            compute_unitary(read_gate_call(prefix, name, angles, width + 1)), expected
        ), prefix


@pytest.mark.parametrize(
    ("name", "angles"), [("p", [5.0]), ("rx", [7.0]), ("u3", ANGLES[:3]), ("rzx", [1])]
)
def test_roots_take_the_principal_branch(name, angles):
    width = 1 + (name == "rzx")
    expected = fractional_matrix_power(
        compute_unitary(read_gate_call("", name, angles, width)), 0.3
    )
    assert are_equal_up_to_phase(
        compute_unitary(read_gate_call("pow(0.3) @", name, angles, width)), expected
    )


def build_equatorial_pauli(angle):
    return np.cos(angle) * X + np.sin(angle) * Y


@pytest.mark.parametrize(
    ("name", "angles", "matrix"),
    [
        ("cphaseshift00", [0.3], np.diag(np.exp([0.3j, 0, 0, 0]))),
        ("cphaseshift01", [0.3], np.diag(np.exp([0, 0.3j, 0, 0]))),
        ("cphaseshift10", [0.3], np.diag(np.exp([0, 0, 0.3j, 0]))),
        ("xy", [0.4], expm(0.1j * (np.kron(X, X) + np.kron(Y, Y)))),
        ("pswap", [0.3], np.diag(np.exp([0, 0.3j, 0.3j, 0]))[[0, 2, 1, 3]]),
        ("gpi", [0.3], build_equatorial_pauli(0.3)),
        ("gpi2", [0.3], expm(-0.25j * np.pi * build_equatorial_pauli(0.3))),
        (
            "ms",
            [0.3, 0.5, 0.8],
            expm(-0.4j * np.kron(build_equatorial_pauli(0.3), build_equatorial_pauli(0.5))),
        ),
        ("U1q", [0.8, 0.3], expm(-0.4j * build_equatorial_pauli(0.3))),
        ("ZZ", [], expm(-0.25j * np.pi * np.kron(Z, Z))),
        ("Rxxyyzz", [2, 4, 6], expm(-1j * (np.kron(X, X) + 2 * np.kron(Y, Y) + 3 * np.kron(Z, Z)))),
    ],
)
def test_braket_and_quantinuum_gates_match_their_matrices(name, angles, matrix):
    assert are_equal_up_to_phase(
        read_gate_call("", name, angles, len(matrix) // 2).unitary(), matrix
    )


@pytest.mark.parametrize(
    ("control_count", "control_state"),
    [(3, None), (3, 2), (4, 0), (5, None), (8, 77), (15, None), (24, 5)],
)
def test_exported_multi_controlled_not_is_recognised(control_count, control_state):
    gate = library.MCXGate(control_count, ctrl_state=control_state)
    values = [gate.ctrl_state >> index & 1 for index in range(control_count)]
    qubits = [cirq.NamedQubit(f"q[{index}]") for index in range(control_count + 1)]
    expected = cirq.ControlledGate(cirq.X, control_values=values).on(*qubits)
    renamed = read_qasm(qasm2.dumps(wrap_in_circuit(gate)).replace("mcx", "other"))
    for circuit in (*load_in_each_format(wrap_in_circuit(gate)), renamed):
        assert list(circuit.all_operations()) == [expected]


@pytest.mark.parametrize(
    "gate",
    [
        library.MCPhaseGate(0.3, 2),
        library.MCPhaseGate(0.3, 4, ctrl_state=6),
        library.MCPhaseGate(np.pi, 3),
        library.MCPhaseGate(0.3, 15),
        library.RYGate(0.3).control(3, annotated=False),
        library.RZGate(0.3).control(15, annotated=False),
        library.HGate().control(3, annotated=False),
        library.ZGate().control(4, annotated=False),
        library.SwapGate().control(3, annotated=False),
        library.UGate(0.3, 0.4, 0.5).control(3, annotated=False),
        library.C3SXGate(),
        library.CCZGate(),
        library.CSGate(),
        library.RYYGate(0.3),
        library.ECRGate(),
        library.XXPlusYYGate(0.3, 0.5),
        library.RC3XGate(),
        library.CRYGate(0.3, ctrl_state=0),
        library.CUGate(0.3, 0.4, 0.5, 0.6, ctrl_state=0),
    ],
    ids=lambda gate: f"{gate.name}-{gate.num_qubits}",
)
def test_gate_cost_is_equal_in_qiskit_and_exports(gate):
    circuits = load_in_each_format(wrap_in_circuit(gate))
    assert len(set(map(count_non_clifford, circuits))) == 1, list(map(count_non_clifford, circuits))
    for circuit in circuits if gate.num_qubits < 6 else ():
        assert are_equal_up_to_phase(compute_unitary(circuit), Operator(gate).data)


@pytest.mark.parametrize("control_count", [5, 15])
def test_perturbed_not_definition_is_not_recognised(control_count):
    text = qasm2.dumps(wrap_in_circuit(library.MCXGate(control_count)))
    assert count_non_clifford(read_qasm(text))[2] == 0
    assert count_non_clifford(read_qasm(text.replace("cp(pi/2)", "cp(pi/2 + 1e-6)", 1)))[2] > 20


def test_controlled_fredkin_cost_matches_cirq():
    expected = count_non_clifford(
        cirq.Circuit(cirq.CSWAP.controlled().on(*cirq.LineQubit.range(4)))
    )
    assert count_non_clifford(read_gate_call("ctrl @", "cswap", [], 4)) == expected


def test_toffoli_decomposed_into_t_gates_is_preserved():
    text = qasm2.dumps(wrap_in_circuit(library.CCXGate().definition.to_gate()))
    assert count_non_clifford(read_qasm(text)) == (7, 0, 0)
    assert count_non_clifford(read_qasm(QASM2_HEADER + "qreg q[3]; ccx q[0], q[1], q[2];")) == (
        0,
        1,
        0,
    )


@pytest.mark.parametrize(
    ("prefix", "values", "repetitions"),
    [("ctrl @", [1], 1), ("ctrl(2) @ inv @", [1, 1], -1), ("inv @ negctrl @ ctrl @", [0, 1], -1)],
)
def test_a_controlled_definition_is_a_controlled_subcircuit(prefix, values, repetitions):
    *controls, a, b = cirq.LineQubit.range(len(values) + 2)
    body = cirq.FrozenCircuit(cirq.CX(a, b), cirq.rz(0.3)(b), cirq.S(a), cirq.CX(b, a))
    op = cirq.CircuitOperation(body, repetitions).controlled_by(*controls, control_values=values)
    prefix = "gate g a, b { cx a, b; rz(0.3) b; s a; cx b, a; }" + prefix
    circuit = read_gate_call(prefix, "g", [], len(values) + 2)
    assert count_non_clifford(circuit) == count_non_clifford(cirq.Circuit(op))
    assert are_equal_up_to_phase(circuit.unitary(), cirq.unitary(op))
