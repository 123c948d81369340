"""Test that a random program has the same cost and output in every input format."""

import random

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3

from ftqc.frontends.instructions import emission
from ftqc.frontends.qiskit import from_qiskit
from ftqc.ideal.outputs import compute_ideal_distribution
from ftqc.lowering.unrolling import lower_circuit
from tests.frontends.support import (
    QASM2_HEADER,
    QASM3_HEADER,
    count_non_clifford,
    read_qasm,
    simulate_registers,
    simulate_with_qiskit,
)
from tests.helpers import compute_total_variation

WIDTH = 4
QUBITS = cirq.LineQubit.range(WIDTH)
GATES = [
    ("h", (), cirq.H),
    ("sx", (), cirq.X**0.5),
    ("t", (), cirq.T),
    ("sdg", (), cirq.S**-1),
    ("ry", (0.3,), cirq.Y ** (0.3 / np.pi)),
    ("cx", (), cirq.CX),
    ("cy", (), cirq.Y.controlled()),
    ("swap", (), cirq.SWAP),
    ("rzz", (0.3,), cirq.ZZ ** (0.3 / np.pi)),
    ("crz", (0.6,), cirq.rz(0.6).controlled()),
    ("cp", (np.pi / 2,), cirq.CZ**0.5),
    ("ccx", (), cirq.CCX),
    ("cswap", (), cirq.CSWAP),
    ("c3x", (), cirq.X.controlled(3)),
]


def sample_gates(rng, length):
    gates = rng.choices(GATES, k=length)
    return [(*gate, rng.sample(range(WIDTH), gate[2].num_qubits())) for gate in gates]


def to_qiskit(gates):
    circuit = QuantumCircuit(WIDTH)
    for name, angles, _, targets in gates:
        circuit.mcx(targets[:3], targets[3]) if name == "c3x" else getattr(circuit, name)(
            *angles, *targets
        )
    return circuit


def to_cirq(gates):
    return [gate.on(*(QUBITS[index] for index in targets)) for _, _, gate, targets in gates]


def to_qasm(gates, qubit_format="q[{}]", condition=""):
    statements = []
    for name, angles, _, targets in gates:
        operands = ", ".join(map(qubit_format.format, targets))
        statements.append(f"{condition}{name}({', '.join(map(str, angles))}) {operands};")
    return "".join(statements)


def load_in_each_format(prefix_gates, conditional_gates):
    """Yield one program, read from each format.

    It applies `prefix_gates` twice, measures qubit 0, applies `conditional_gates` if the result is
    1, and measures all qubits.
    """
    m, c = ClassicalRegister(1, "m"), ClassicalRegister(WIDTH, "c")
    for nested in (False, True):
        source = QuantumCircuit(QuantumRegister(WIDTH, "q"), m, c)
        part = to_qiskit(prefix_gates).to_gate() if nested else to_qiskit(prefix_gates)
        source.compose(part, range(WIDTH), inplace=True)
        source.compose(part, range(WIDTH), inplace=True)
        source.measure(0, m[0])
        for step in conditional_gates:
            with source.if_test((m, 1)):
                source.compose(to_qiskit([step]), range(WIDTH), inplace=True)
        source.measure(range(WIDTH), c)
        yield from_qiskit(source, {})
        yield read_qasm(qasm2.dumps(source))
        yield read_qasm(qasm3.dumps(source))
    preamble = "qreg q[4]; creg m[1]; creg c[4];"
    conditional_text = to_qasm(conditional_gates, condition="if(m==1) ")
    epilogue = f"measure q[0] -> m[0]; {conditional_text} measure q -> c;"
    yield read_qasm(
        QASM2_HEADER
        + preamble
        + (2 * to_qasm(prefix_gates) + epilogue).replace(";", "; /* // */ // x q; /*\n")
    )
    for name in ("mine", "mcx", "cu"):
        gate = f"gate {name} a0, a1, a2, a3 {{ {to_qasm(prefix_gates, 'a{}')} }}"
        call = f"{name} q[0], q[1], q[2], q[3];"
        yield read_qasm(f"{QASM3_HEADER} {gate} {preamble} for int i in [1:2] {call} {epilogue}")


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans())
def test_every_format_has_the_same_cost_and_output(seed, uses_subcircuit):
    rng = random.Random(seed)
    prefix_gates, conditional_gates = (
        [(*GATES[0], [0]), (*GATES[1], [2]), *sample_gates(rng, 5)],
        sample_gates(rng, 2),
    )
    expected = simulate_with_qiskit(
        to_qiskit(2 * prefix_gates), 1, to_qiskit(conditional_gates), WIDTH
    )
    original = cirq.Circuit(
        cirq.CircuitOperation(cirq.FrozenCircuit(to_cirq(prefix_gates)), 2)
        if uses_subcircuit
        else to_cirq(2 * prefix_gates),
        cirq.measure(QUBITS[0], key="m"),
        [op.with_classical_controls("m") for op in to_cirq(conditional_gates)],
        cirq.Moment(cirq.measure(*QUBITS[::-1], key="c")),
    )
    probabilities = compute_ideal_distribution(
        lower_circuit(original), 4096, np.random.default_rng(0)
    ).probabilities
    actual = {
        bits: probabilities.get("0" + bits, 0) + probabilities.get("1" + bits, 0)
        for bits in expected
    }
    assert compute_total_variation(actual, expected) < 2e-3  # twice the error allowed in synthesis
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(emission, "_MAX_INLINED_BLOCK_GATES", 0 if uses_subcircuit else 1000)
        for circuit in load_in_each_format(prefix_gates, conditional_gates):
            assert count_non_clifford(circuit) == count_non_clifford(original)
            assert compute_total_variation(simulate_registers(circuit)["c"], expected) < 2e-3


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_cirq_export_keeps_cost_and_output(version):
    a, b, c = QUBITS[:3]
    source = cirq.Circuit(
        [cirq.X(a) ** -0.5, cirq.X(a) ** -0.5, cirq.T(b), cirq.CCX(a, b, c), cirq.rz(0.3)(b)],
        [cirq.measure(a, key="m"), cirq.X(c).with_classical_controls("m")],
        cirq.Moment(cirq.measure(a, b, c, key="all")),
    )
    circuit = read_qasm(source.to_qasm(version=version))
    assert count_non_clifford(circuit) == count_non_clifford(source)
    assert simulate_registers(circuit)["m_all"]["101"] == pytest.approx(1, abs=2e-3)


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(0, 2), st.booleans())
def test_modifier_cost_matches_cirq_wrappers(seed, control_count, inverted):
    gates = sample_gates(random.Random(seed), 6)
    modifiers = "ctrl @ " * control_count + "inv @ " * inverted
    wires = ", ".join(
        f"q[{index}]" for index in (*range(WIDTH, WIDTH + control_count), *range(WIDTH))
    )
    # Qiskit's rotations have the global phase that a control turns into a gate.
    exact = {"ry": cirq.ry(0.3), "rzz": cirq.ZZPowGate(exponent=0.3 / np.pi, global_shift=-0.5)}
    gates = [
        (name, angles, exact.get(name, gate), targets) for name, angles, gate, targets in gates
    ]
    definition = f"gate mine a0, a1, a2, a3 {{ {to_qasm(gates, 'a{}')} }}"
    modified = read_qasm(f"{QASM3_HEADER} {definition} qubit[6] q; {modifiers} mine {wires};")
    wrapped = cirq.CircuitOperation(cirq.FrozenCircuit(to_cirq(gates)), -1 if inverted else 1)
    wrapped = cirq.ControlledOperation(cirq.LineQubit.range(4, 4 + control_count), wrapped)
    assert count_non_clifford(modified) == count_non_clifford(cirq.Circuit(wrapped))
