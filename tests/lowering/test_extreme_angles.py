"""Gates with very small or very large angles keep their unitary, and cost no more than others."""

import math
import random

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from scipy.linalg import expm

from ftqc.frontends.instructions.blocks import get_width
from ftqc.frontends.instructions.gates import (
    DURATION_GATE_NAMES,
    GATE_BUILDERS,
    QISKIT_STANDARD_NAMES,
    get_angle_counts,
)
from ftqc.frontends.qiskit import from_qiskit
from ftqc.lowering.gate_sequences import estimate_t_count
from ftqc.lowering.routine_builder import build_routine, build_routine_block
from ftqc.lowering.unrolling import UnrolledBlock, to_cirq_operation
from ftqc.programs.routines import count_gates
from ftqc.utils.messages import InputError
from tests.frontends.support import QASM3_HEADER, read_qasm
from tests.lowering.test_equal_gates import POWER_GATE_TYPES, add_controls
from tests.lowering.test_gate_decompositions import make_phasor

CIRQ_GATES = {
    **{
        gate_type.__name__: lambda angle, gate_type=gate_type: gate_type(exponent=angle / math.pi)
        for gate_type in POWER_GATE_TYPES
    },
    **{
        make_gate.__name__: make_gate
        for make_gate in (cirq.rx, cirq.ry, cirq.rz, cirq.ms, cirq.givens)
    },
    "YYPowGate": lambda angle: cirq.YY ** (angle / math.pi),
    "CCZPowGate": lambda angle: cirq.CCZ ** (angle / math.pi),
    "PhasedXPowGate": lambda angle: cirq.PhasedXPowGate(
        phase_exponent=0.3, exponent=angle / math.pi
    ),
    "PhasedXZGate": lambda angle: cirq.PhasedXZGate(
        x_exponent=angle / math.pi, z_exponent=0.3, axis_phase_exponent=0
    ),
    "FSimGate": lambda angle: cirq.FSimGate(angle, angle),
    "PhasedFSimGate": lambda angle: cirq.PhasedFSimGate(angle, angle, 0.3, angle, angle),
    "DiagonalGate": lambda angle: cirq.DiagonalGate([0, angle, angle, 0]),
    "phasor": lambda angle: make_phasor("XYZ", exponent_neg=angle / math.pi),
    "rx_matrix": lambda angle: cirq.MatrixGate(cirq.unitary(cirq.rx(angle))),
    "yy_matrix": lambda angle: cirq.MatrixGate(cirq.unitary(cirq.YY ** (angle / math.pi))),
}
QASM_NAMES = sorted(
    name
    for name in GATE_BUILDERS
    if get_angle_counts(name).start and name not in DURATION_GATE_NAMES
)
QISKIT_GATE_NAMES = [name for name in QASM_NAMES if name in QISKIT_STANDARD_NAMES]


def list_small_angles(seed):
    """Return one angle for each range between the thresholds of the lowering."""
    rng = random.Random(seed)
    return [rng.choice([1, -1]) * rng.uniform(1, 9) * 10.0**-k for k in (5, 7, 8, 9, 11)]


def compute_lowered_unitary(circuit, rounding_budget=0.0):
    """Return the unitary of the lowered `circuit` with exact rotations, and the charged error."""
    block = build_routine_block(circuit, rounding_budget)
    qubits = cirq.LineQubit.range(block.routine.num_qubits)
    ops = [
        cirq.rz(op.rotation.angle).on(qubits[op.qubits[0]])
        if op.gate == "RZ"
        else to_cirq_operation(op.gate, [qubits[index] for index in op.qubits])
        for op in UnrolledBlock(block).ops
    ]
    stride = 2 ** (len(qubits) - len(circuit.all_qubits()))
    unitary = cirq.Circuit(ops).unitary(qubits)[::stride, ::stride]
    return unitary, count_gates(block.routine)["ROUNDED"]


def assert_lowers_to(circuit, expected, rounding_budget=0.0, noise=2e-12):
    """Assert that the lowered `circuit` differs from `expected` by at most the charged error."""
    actual, charged_error = compute_lowered_unitary(circuit, rounding_budget)
    eigenvalues = np.linalg.eigvals(actual.conj().T @ expected)
    assert np.abs(eigenvalues).min() > 1 - 1e-9
    distance = np.ptp(np.angle(eigenvalues / eigenvalues[0])) / 2
    assert distance <= charged_error + noise


def get_t_count(circuit):
    return estimate_t_count(count_gates(build_routine(circuit, 0.0)))


def read_gate(name, angle, modifier=""):
    angle_count = get_angle_counts(name).start
    qubit_count = get_width(GATE_BUILDERS[name](*[0.1] * angle_count)) + modifier.count("ctrl")
    operands = ", ".join(f"q[{index}]" for index in range(qubit_count))
    angles = ", ".join([repr(angle)] * angle_count)
    return read_qasm(
        f"{QASM3_HEADER} qubit[{qubit_count}] q; {modifier} {name}({angles}) {operands};"
    )


def read_qiskit_gate(name, angle):
    """Return the Cirq circuit of Qiskit's gate, and Qiskit's matrix in Cirq's qubit order."""
    template = get_standard_gate_name_mapping()[name]
    gate = template.base_class(*[angle] * len(template.params))
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return from_qiskit(circuit, {}), Operator(gate).reverse_qargs().data


def check_small_angles(build_circuit, seed, offset=0.0):
    generic_t_count = get_t_count(build_circuit(offset + 0.2))
    for angle in list_small_angles(seed):
        circuit = build_circuit(offset + angle)
        expected = circuit.unitary()
        assert_lowers_to(circuit, expected)
        assert_lowers_to(circuit, expected, rounding_budget=1e-3)
        assert get_t_count(circuit) <= generic_t_count, angle


@pytest.mark.parametrize("name", CIRQ_GATES)
@pytest.mark.parametrize(("control_count", "offset"), [(0, 0.0), (0, math.pi), (1, 0.0)])
def test_small_cirq_angles_are_lowered_like_generic_ones(name, control_count, offset):
    def build_circuit(angle):
        return cirq.Circuit(add_controls(control_count, CIRQ_GATES[name](angle)))

    check_small_angles(build_circuit, name, offset)


@pytest.mark.parametrize("name", QASM_NAMES)
def test_small_qasm_angles_are_lowered_like_generic_ones(name):
    check_small_angles(lambda angle: read_gate(name, angle), name)


@pytest.mark.parametrize("name", QISKIT_GATE_NAMES)
def test_extreme_angles_match_qiskit(name):
    # Powers of two keep sums such as phi + lambda exact in Qiskit's matrices.
    for angle in (8e-7, 1e-10, 2.0**10, -(2.0**40), 2.0**57, 2.0**900):
        circuit, expected = read_qiskit_gate(name, angle)
        assert_lowers_to(circuit, expected)
        assert_lowers_to(read_gate(name, angle), expected)


@pytest.mark.parametrize(
    ("gate", "rotation_count"), [("rxx(8e-7)", 1), ("rzz(1e-7)", 1), ("crx(8e-7)", 2)]
)
def test_repeated_small_rotations_are_all_counted(gate, rotation_count):
    circuit = read_qasm(
        f"{QASM3_HEADER} qubit[2] q; for int i in [1:2000000] {{ {gate} q[0], q[1]; }}"
    )
    assert count_gates(build_routine(circuit))["RZ"] == 2_000_000 * rotation_count


@pytest.mark.parametrize("angle", [1e-9, 3e-11, 1e-12])
def test_small_rotations_in_definitions_are_kept(angle):
    definition = "gate g(t) a, b, c { rzz(t) a, b; ccx a, b, c; rx(t) a; }"
    circuit = read_qasm(f"{QASM3_HEADER} qubit[3] q; {definition} g({angle}) q[0], q[1], q[2];")
    assert count_gates(build_routine(circuit, 0.0))["RZ"] == 2

    # The outer rotations are not inverses, so each needs the control.
    body = QuantumCircuit(2)
    body.rz(angle, 0)
    body.cx(0, 1)
    body.rz(angle, 0)
    controlled = QuantumCircuit(3)
    controlled.append(body.to_gate().control(1, annotated=True), range(3))
    assert count_gates(build_routine(from_qiskit(controlled, {}), 0.0))["RZ"] == 4


@pytest.mark.parametrize("qubit_count", [2, 3])
@pytest.mark.parametrize("angle", [1e-5, 1e-7, 1e-9])
def test_dense_matrix_near_identity_is_not_dropped(qubit_count, angle):
    matrix = cirq.testing.random_unitary(2**qubit_count, random_state=1)
    expected = expm(1j * angle * (matrix + matrix.conj().T))
    circuit = cirq.Circuit(add_controls(0, cirq.MatrixGate(expected)))
    assert_lowers_to(circuit, expected)
    assert count_gates(build_routine(circuit, 0.0))["ROUNDED"] <= 1e-10


@pytest.mark.parametrize("angle", [1e3, 1e12, 1e17, -3e200])
def test_large_cirq_radians_are_reduced_exactly(angle):
    for gate, pauli, half_angle in [
        (cirq.rx(angle), "X", angle / 2),
        (cirq.ry(angle), "Y", angle / 2),
        (cirq.rz(angle), "Z", angle / 2),
        (cirq.ms(angle), "XX", angle),
    ]:
        generator = cirq.unitary(cirq.DensePauliString(pauli))
        identity = np.eye(len(generator))
        target = math.cos(half_angle) * identity - 1j * math.sin(half_angle) * generator
        assert_lowers_to(cirq.Circuit(add_controls(1, gate)), cirq.block_diag(identity, target))


@pytest.mark.parametrize(
    ("statement", "phase"),
    [
        ("ctrl @ gphase(1e17) q;", complex(math.cos(1e17), math.sin(1e17))),
        ("angle a = 1e17; p(a) q;", complex(math.cos(1e17), math.sin(1e17))),
        ("p(2.0**60 * pi) q;", 1),
        ("pow(2**60 + 1) @ z q;", -1),
        ("pow(2**60 + 2) @ t q;", 1j),
        ("pow(1000) @ p(0.3) q;", np.exp(300j)),
    ],
)
def test_large_qasm_phases_are_reduced_exactly(statement, phase):
    assert_lowers_to(read_qasm(f"{QASM3_HEADER} qubit q; {statement}"), np.diag([1, phase]))


@pytest.mark.parametrize("name", ["cphase", "givens", "PhasedXPowGate", "PhasedXZGate", "HPowGate"])
def test_imprecise_cirq_exponent_is_rejected(name):
    gate = (CIRQ_GATES | {"cphase": cirq.cphase})[name](1e17)
    with pytest.raises(InputError, match=r"exponent=.* too imprecise"):
        build_routine(cirq.Circuit(add_controls(0, gate)))


@pytest.mark.parametrize("name", ["rx", "u3"])
def test_imprecise_qasm_power_is_rejected(name):
    with pytest.raises(InputError, match=r"exponent=.* too imprecise"):
        read_gate(name, 0.3, "pow(2**60) @")
