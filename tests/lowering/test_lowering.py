"""Lowering preserves unitaries and output distributions, and rejects unsupported operations."""

import random
from dataclasses import replace

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import ftqc
from ftqc import InputError
from ftqc.frontends.t_count_optimizer import optimize_circuit
from ftqc.ideal.logical_simulator import sample_ideal_outputs
from ftqc.lowering.synthesis import estimate_rotation_t_count, synthesize_rz
from ftqc.lowering.unrolling import lower_circuit, to_cirq
from tests.helpers import (
    build_random_circuit,
    compute_exact_distribution,
    compute_histogram,
    compute_total_variation,
    count_logical_gates,
)

QUBITS = cirq.LineQubit.range(5)
GATES = [
    *(cirq.H, cirq.Y, cirq.T, cirq.X**0.25, cirq.ry(0.3), cirq.rx(-2.0), cirq.Y**0.5),
    cirq.PhasedXZGate(x_exponent=1, z_exponent=0.3, axis_phase_exponent=0.2),
    *(cirq.CX, cirq.CZ, cirq.SWAP, cirq.ISWAP, cirq.CZ**0.5, cirq.CX**0.3, cirq.XX**0.2),
    *(cirq.CCX, cirq.CCZ**0.3, cirq.CSWAP, cirq.FSimGate(0.3, 0.7), cirq.H.controlled()),
    cirq.X.controlled(3, control_values=[1, 0, 1]),
    cirq.ry(0.4).controlled(2),
    cirq.ControlledGate(cirq.Z, 4),
    cirq.QuantumFourierTransformGate(3),
    cirq.PauliStringPhasorGate(cirq.DensePauliString("XYZ"), exponent_neg=0.3),
    cirq.GlobalPhaseGate(1j),
    *(cirq.MatrixGate(cirq.testing.random_unitary(2**n, random_state=n)) for n in (1, 2, 3)),
]


def assert_same_unitary(circuit, source=None):
    lowered = lower_circuit(circuit + cirq.Circuit(cirq.I.on_each(QUBITS)))
    qubit_count = lowered.num_qubits
    ancilla_count = lowered.num_qubits - len(QUBITS)
    state = cirq.testing.random_superposition(32, random_state=1)
    expected = np.kron(
        (source or circuit).unitary(qubit_order=QUBITS) @ state, np.eye(2**ancilla_count)[0]
    )
    actual = to_cirq(replace(lowered, ops=lowered.ops[: -len(QUBITS)])).final_state_vector(
        initial_state=np.kron(state, np.eye(2**ancilla_count)[0]),
        qubit_order=cirq.LineQubit.range(qubit_count),
    )
    overlap = np.vdot(expected, actual)
    assert (
        np.linalg.norm(actual - expected * overlap / abs(overlap)) <= lowered.synthesis_error + 1e-7
    )
    assert lowered.synthesis_error <= 1e-3


@pytest.mark.parametrize("gate", GATES, ids=range(len(GATES)))
def test_each_gate_keeps_its_unitary(gate):
    assert_same_unitary(cirq.Circuit(gate(*QUBITS[::-1][: gate.num_qubits()]).with_tags("x")))


def build_small_circuit(seed):
    rng = random.Random(seed)
    gates = rng.choices(GATES[:4] + GATES[8:13] + GATES[15:18:2], k=6)
    return cirq.Circuit(gate(*rng.sample(QUBITS, gate.num_qubits())) for gate in gates)


@given(st.integers(0, 10**6))
def test_lowering_and_optimising_keep_the_unitary(seed):
    circuit = build_small_circuit(seed)
    assert_same_unitary(circuit)
    assert_same_unitary(optimize_circuit(circuit), circuit)


@given(st.integers(0, 10**6))
def test_lowering_keeps_the_distribution(seed):
    circuit = build_random_circuit(
        seed, [cirq.H, cirq.ry(0.7), cirq.ISWAP, cirq.CCX], feedback=True
    )
    for variant in (circuit, to_cirq(lower_circuit(circuit))):
        actual = compute_histogram(
            sample_ideal_outputs(lower_circuit(variant), 20_000, np.random.default_rng(1))
        )
        assert compute_total_variation(actual, compute_exact_distribution(circuit)) < 0.03


def test_pauli_measurements_and_repeated_keys_work_with_conditions():
    a, b, c = QUBITS[:3]
    circuit = cirq.Circuit.from_moments(
        *(cirq.H(a), cirq.CX(a, b), cirq.X(c)),
        cirq.measure_single_paulistring(cirq.Y(a) * cirq.Y(b), key="m"),
        cirq.measure_single_paulistring(cirq.X(a) * cirq.X(b), key="m"),
        cirq.measure_single_paulistring(-cirq.Z(a) * cirq.Z(b), key="n"),
        cirq.reset(c).with_classical_controls(sympy.Symbol("n") > sympy.Symbol("m")),
        cirq.measure(c, key="c"),
    )
    lowered = lower_circuit(circuit)
    assert lowered.bits == ("m", "m#2", "n", "c")
    outputs = sample_ideal_outputs(lowered, 50, np.random.default_rng(1))
    assert compute_histogram(outputs) == {"1010": 1}


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(-2, 3))
def test_nested_and_unrolled_circuits_have_equal_counts(seed, outer_count, inner_count):
    body = cirq.CircuitOperation(build_small_circuit(seed).freeze(), inner_count)
    body = body.with_qubit_mapping(dict(zip(QUBITS, QUBITS[::-1], strict=True)))
    middle = cirq.CircuitOperation(
        cirq.FrozenCircuit(body, build_small_circuit(seed + 1)), outer_count
    )
    identities = cirq.I.on_each(QUBITS)
    nested, flat = (
        count_logical_gates(cirq.Circuit(identities, op))
        for op in (middle, middle.mapped_circuit(deep=True))
    )
    assert (nested.qubits, nested.t_count, nested.toffoli_count) == (
        flat.qubits,
        flat.t_count,
        flat.toffoli_count,
    )
    assert nested.cliffords.cnot == flat.cliffords.cnot
    assert nested.reaction_depth >= flat.reaction_depth


@pytest.mark.parametrize(
    "gate",
    [
        cirq.T,
        cirq.rz(np.pi / 4),
        cirq.Z**2.25,
        cirq.rx(2.3561945),
        cirq.MatrixGate(cirq.unitary(cirq.T)),
    ],
)
def test_every_form_of_a_t_gate_counts_as_one(gate):
    counts = count_logical_gates(cirq.Circuit(gate(QUBITS[0])))
    assert (counts.t_count, counts.rotation_count) == (1, 0)


def test_a_toffoli_stays_a_toffoli():
    gates = [
        cirq.CCX,
        cirq.CSWAP,
        cirq.X.controlled(2, [0, 1]),
        cirq.MatrixGate(cirq.unitary(cirq.CCX)),
    ]
    counts = count_logical_gates(cirq.Circuit(gate(*QUBITS[:3]) for gate in gates))
    assert (counts.toffoli_count, counts.t_count, counts.reaction_depth) == (4, 0, 4)


@pytest.mark.parametrize("error", [1e-3, 1e-6, 1e-10])
def test_the_t_count_formula_matches_synthesis(error):
    counts = [synthesize_rz(angle, error)[0].count("T") for angle in np.linspace(0.1, 3, 12)]
    assert np.mean(counts) == pytest.approx(estimate_rotation_t_count(error), abs=3)


class MeasurementFeedbackGate(cirq.testing.SingleQubitGate):
    """Allocates an ancilla and measures it, as Qualtran's bloqs do."""

    def _decompose_with_context_(self, qubits, context):
        (ancilla,) = context.qubit_manager.qalloc(1)
        yield cirq.X(ancilla), cirq.measure(ancilla, key="inner"), cirq.reset(ancilla)
        yield cirq.X(*qubits).with_classical_controls("inner")
        context.qubit_manager.qfree([ancilla])


def test_measurements_inside_a_gate_do_not_replace_the_final_ones():
    lowered = lower_circuit(cirq.Circuit(MeasurementFeedbackGate().on_each(QUBITS[:2])))
    assert (lowered.num_qubits, lowered.bits) == (4, ("inner", "inner#2", "q(0)", "q(1)"))
    assert sample_ideal_outputs(lowered, 5, np.random.default_rng(1)).all()


def test_a_qualtran_adder_computes_the_sum():
    import qualtran
    from qualtran.bloqs.arithmetic import Add
    from qualtran.cirq_interop import BloqAsCirqGate

    wires = cirq.LineQubit.range(6)
    add = BloqAsCirqGate(Add(qualtran.QUInt(3))).on(*wires)
    lowered = lower_circuit(cirq.Circuit(cirq.X.on_each(wires[1], wires[2], wires[5]), add))
    outputs = sample_ideal_outputs(lowered, 50, np.random.default_rng(1))
    assert compute_histogram(outputs[:, -6:]) == {"011100": 1}


class UndefinedGate(cirq.testing.SingleQubitGate):
    pass


@pytest.mark.parametrize(
    ("op", "cause"),
    [
        (cirq.X(QUBITS[0]) ** sympy.Symbol("a"), "--param"),
        (cirq.rz(float("nan"))(QUBITS[0]), "NaN"),
        (cirq.CZ(*QUBITS[:2]) ** float("inf"), "infinite"),
        (cirq.depolarize(0.1)(QUBITS[0]), "noise channel"),
        (cirq.IdentityGate(qid_shape=[3])(cirq.LineQid(0, 3)), "qudit"),
        (UndefinedGate()(QUBITS[0]), "no decomposition"),
        (cirq.X(QUBITS[0]).with_classical_controls("m"), "before it is measured"),
        (cirq.CircuitOperation(cirq.FrozenCircuit(cirq.T(QUBITS[0])), 10**12), "ftqc estimate"),
    ],
    ids=range(8),
)
def test_unsupported_operations_are_rejected(op, cause):
    with pytest.raises(InputError, match=cause):
        lower_circuit(cirq.Circuit(op))


@pytest.mark.parametrize(("value", "flipped"), [(5, "0"), (4, "1"), (2**19 + 5, "1")])
def test_a_wide_register_is_compared_with_a_value(tmp_path, value, flipped):
    (path := tmp_path / "wide.qasm").write_text(
        'OPENQASM 3; include "stdgates.inc"; qubit[20] q; qubit t; bit[20] c; bit r;'
        f"x q[0]; x q[2]; c = measure q; if (c != {value}) x t; r = measure t;"
    )
    assert ftqc.run(path, 3, 0, 2).registers["r"] == {flipped: 2}
