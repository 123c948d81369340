"""All of `qiskit.circuit.library`, against Qiskit's `Operator` and its high-level synthesis."""

import random
from functools import cache

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter, SessionEquivalenceLibrary
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, Pauli, Statevector, random_statevector
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import OptimizationMetric
from qiskit.transpiler.passes import HighLevelSynthesis

import ftqc
from ftqc.frontends.instructions import qiskit_gates
from ftqc.frontends.instructions.gates import QISKIT_STANDARD_NAMES
from ftqc.frontends.qiskit import from_qiskit
from tests.frontends.qiskit_library import (
    LIBRARY_NAMES,
    SIZED_ARGUMENTS,
    build_example,
    wrap_in_circuit,
)
from tests.frontends.support import (
    are_equal_up_to_phase,
    compute_unitary,
    count_non_clifford,
    get_final_values,
)
from tests.helpers import lower_with_exact_rotations, mark_long

pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning"),
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning"),
]
NO_OPERATOR = {"Initialize", "Measure", "PauliProductMeasurement", "Reset"}
CASES = [(name, 2) for name in LIBRARY_NAMES] + [mark_long(name, 4) for name in SIZED_ARGUMENTS]


@cache
def get_qiskit_synthesis():
    return HighLevelSynthesis(
        basis_gates=sorted(QISKIT_STANDARD_NAMES),
        equivalence_library=SessionEquivalenceLibrary,
        optimization_metric=OptimizationMetric.COUNT_T,
    )


def widen_circuit(circuit, width):
    wide = QuantumCircuit(width, circuit.num_clbits)
    return wide.compose(circuit, range(circuit.num_qubits))


def compute_t_cost(circuit):
    """Return the cost of `circuit` in T gates, at 4 per Toffoli and 50 per rotation."""
    return np.dot(count_non_clifford(from_qiskit(circuit, {})), (1, 4, 50))


def assert_cost_at_most_qiskit(circuit):
    wide_circuit = widen_circuit(circuit, 2 * circuit.num_qubits + 3)
    assert compute_t_cost(wide_circuit) <= compute_t_cost(get_qiskit_synthesis()(wide_circuit))


def assert_acts_as(circuit, reference):
    """Assert that the lowered `circuit`, with exact rotations, maps a random state as `reference`.

    Ancillas of either circuit must return to |0>, or the states differ.
    """
    source = from_qiskit(widen_circuit(circuit, max(1, circuit.num_qubits)), {})
    qubit_count = len(source.all_qubits())
    initial_state = random_statevector(2**qubit_count, seed=1).data
    padded = np.pad(
        initial_state, (0, 2 ** max(qubit_count, reference.num_qubits) - 2**qubit_count)
    )
    expected = (
        Statevector(padded).evolve(reference, range(reference.num_qubits)).data[: 2**qubit_count]
    )

    ops, wires = lower_with_exact_rotations(source)
    state = np.pad(initial_state, (0, 2 ** len(wires) - 2**qubit_count)).reshape((2,) * len(wires))
    arguments = cirq.ApplyUnitaryArgs(state, np.empty_like(state), range(len(wires)))
    actual = cirq.apply_unitaries(ops, wires[::-1], arguments).reshape(-1)[: 2**qubit_count]
    assert cirq.allclose_up_to_global_phase(actual, expected, atol=1e-7)


@pytest.mark.parametrize(("name", "size"), CASES)
def test_library_gate_is_correct_and_costs_at_most_qiskit_synthesis(name, size):
    circuit = build_example(name, size)
    assert_cost_at_most_qiskit(circuit)
    if name == "WeightedSumGate":  # it has no Operator
        assert_acts_as(
            circuit, get_qiskit_synthesis()(widen_circuit(circuit, circuit.num_qubits + 4))
        )
    elif name not in NO_OPERATOR and circuit.num_qubits <= 13:
        assert_acts_as(circuit, circuit)


GATES_WITH_ANCILLAS = [
    lib.IntegerComparatorGate(3, 5),
    lib.IntegerComparatorGate(2, 1, geq=False),
    lib.MultiplierGate(1),
    lib.HalfAdderGate(4),
    lib.ModularAdderGate(2),
]


@pytest.mark.parametrize(
    "gate", GATES_WITH_ANCILLAS, ids=lambda gate: f"{gate.name}{gate.num_qubits}"
)
def test_synthesised_gates_take_controls_inverses_and_powers(gate):
    unmodified = wrap_in_circuit(gate)
    for modified_gate, reference in [
        (gate.inverse(annotated=True), unmodified.inverse()),
        (gate.power(-2, annotated=True), unmodified.inverse().compose(unmodified.inverse())),
    ]:
        assert_acts_as(wrap_in_circuit(modified_gate), reference)
    if gate.num_qubits <= 5:
        for modified_gate in (
            gate.control(2, ctrl_state=1, annotated=True).inverse(annotated=True),
            unmodified.to_gate().control(1, annotated=True),
        ):
            assert_acts_as(wrap_in_circuit(modified_gate), Operator(modified_gate))
        root = wrap_in_circuit(gate.power(0.5, annotated=True))
        assert are_equal_up_to_phase(
            compute_unitary(from_qiskit(root.compose(root), {})), Operator(gate).data
        )


@pytest.mark.parametrize("control_count", [1, 2])
@pytest.mark.parametrize(
    "gate",
    [lib.HalfAdderGate(5), lib.FullAdderGate(3), lib.ModularAdderGate(6), lib.MultiplierGate(2)],
    ids=lambda gate: gate.name,
)
def test_controlled_arithmetic_has_no_rotations(gate, control_count):
    circuit = wrap_in_circuit(gate.control(control_count, annotated=True))
    assert count_non_clifford(from_qiskit(circuit, {}))[::2] == (0, 0)
    assert_cost_at_most_qiskit(circuit)


@pytest.mark.parametrize(
    "gate",
    [
        *(lib.IntegerComparatorGate(4, value, geq) for value in (5, 11) for geq in (True, False)),
        *(lib.HalfAdderGate(4), lib.ModularAdderGate(3), lib.MultiplierGate(2, 3)),
        lib.MultiplierGate(3, 6),
    ],
    ids=lambda gate: gate.name,
)
def test_inverse_costs_the_same_as_its_gate(gate):
    circuit = wrap_in_circuit(gate).inverse()
    assert count_non_clifford(from_qiskit(circuit, {})) == count_non_clifford(
        from_qiskit(wrap_in_circuit(gate), {})
    )
    if gate.num_qubits < 10:
        assert_acts_as(circuit, circuit)


def test_a_gate_with_only_the_name_of_an_inverse_keeps_its_definition():
    gate = lib.ModularAdderGate(2).inverse()
    gate.definition = lib.ModularAdderGate(2).definition
    assert_acts_as(wrap_in_circuit(gate), wrap_in_circuit(gate))


def test_only_the_middle_of_a_conjugation_is_controlled():
    body = QuantumCircuit(2, global_phase=0.4)
    body.t(0)
    body.cx(0, 1)
    body.x(1)
    body.cx(0, 1)
    body.tdg(0)
    circuit = wrap_in_circuit(body.to_gate().control(1, ctrl_state=0, annotated=True))
    assert count_non_clifford(from_qiskit(circuit, {})) == (2, 0, 1)
    assert_acts_as(circuit, Operator(circuit))


def apply_to_registers(gate, *registers):
    """Return the values of `registers`, which are (width, number) pairs, after `gate`."""
    bits = [number >> index & 1 for width, number in registers for index in range(width)]
    circuit = QuantumCircuit(len(bits), len(bits))
    for qubit in np.flatnonzero(bits):
        circuit.x(qubit)
    circuit.append(gate, circuit.qubits)
    circuit.measure(circuit.qubits, circuit.clbits)
    packed_value = int(get_final_values(from_qiskit(circuit, {}))["c"], 2)
    numbers = []
    for width, _ in registers:
        packed_value, number = divmod(packed_value, 2**width)
        numbers.append(number)
    return numbers


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_arithmetic_is_correct_on_random_inputs(seed):
    rng = random.Random(seed)
    n = rng.randint(1, 2)
    m = rng.randint(n, 2 * n)
    a, b, c = rng.getrandbits(n), rng.getrandbits(n), rng.getrandbits(m)
    assert apply_to_registers(lib.MultiplierGate(n, m), (n, a), (n, b), (m, c)) == [
        a,
        b,
        (c + a * b) % 2**m,
    ]
    assert apply_to_registers(lib.ModularAdderGate(m), (m, a), (m, c)) == [a, (a + c) % 2**m]
    value, geq = rng.uniform(-1, 2**m + 1), rng.random() < 0.5
    comparator = lib.IntegerComparatorGate(m, value, geq)
    assert apply_to_registers(comparator, (m, c), (1, 0)) == [c, (c >= value) == geq]
    weights = [rng.randint(0, 5) for _ in range(n)]
    adder = lib.WeightedSumGate(n, weights)
    total = sum(weight for index, weight in enumerate(weights) if a >> index & 1)
    assert apply_to_registers(adder, (n, a), (adder.num_sum_qubits, 0)) == [a, total]


def test_one_bit_comparator_accepts_a_fractional_value():
    assert apply_to_registers(lib.IntegerComparatorGate(1, 1.5), (1, 1), (1, 0)) == [1, 0]


@pytest.mark.parametrize("bits", [10, 24, 200])
def test_comparator_takes_two_toffolis_per_bit(bits):
    gate = lib.IntegerComparatorGate(bits, 2**bits // 3)
    assert count_non_clifford(from_qiskit(wrap_in_circuit(gate), {})) == (0, 2 * bits - 3, 0)


def test_a_wide_fourier_transform_is_the_same_gate(monkeypatch):
    expanded_cost = count_non_clifford(from_qiskit(wrap_in_circuit(lib.QFTGate(30)), {}))
    monkeypatch.setattr(qiskit_gates, "_MAX_EXPANDED_QFT_QUBITS", 0)
    assert count_non_clifford(from_qiskit(wrap_in_circuit(lib.QFTGate(30)), {})) == expanded_cost
    gate = lib.QFTGate(4)
    for modified_gate in (gate, gate.power(-2, annotated=True).control(1, annotated=True)):
        assert_acts_as(wrap_in_circuit(modified_gate), Operator(modified_gate))


@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize(("control_count", "state"), [(1, 1), (2, 1)])
def test_controlled_subcircuit_accepts_late_parameter_binding(
    annotated, renamed, control_count, state
):
    a, b, y, z = map(Parameter, "abyz")
    body = QuantumCircuit(2)
    body.rx(a, 0)
    body.cx(0, 1)
    body.rz(2 * b, 1)
    gate = body.to_gate(parameter_map={a: z, b: y} if renamed else None)
    circuit = wrap_in_circuit(gate.control(control_count, ctrl_state=state, annotated=annotated))
    values = {"z": 0.7, "y": 0.2} if renamed else {"a": 0.7, "b": 0.2}
    bound_gate = body.assign_parameters([0.7, 0.2]).to_gate()
    expected = wrap_in_circuit(bound_gate.control(control_count, ctrl_state=state, annotated=True))
    for actual in (
        from_qiskit(circuit, values),
        from_qiskit(circuit.assign_parameters(values), {}),
    ):
        assert are_equal_up_to_phase(compute_unitary(actual), Operator(expected).data)
        if not renamed:  # after renaming, only Qiskit's unrolled definition is usable
            assert count_non_clifford(actual) == count_non_clifford(from_qiskit(expected, {}))


def test_unbound_parameter_in_a_definition_is_rejected():
    gate = Gate("hidden", 1, [])
    gate.definition = wrap_in_circuit(lib.RXGate(Parameter("theta")))
    with pytest.raises(ftqc.InputError, match="unbound parameters theta"):
        from_qiskit(wrap_in_circuit(gate), {})


@pytest.mark.parametrize(
    "gate",
    [
        lib.QFTGate(20_000),
        lib.MultiplierGate(2048),
        lib.MSGate(5000, 0.3),
        lib.ExactReciprocalGate(40, 0.1),
        lib.PolynomialPauliRotationsGate(40, [0, 1, 2]),
        lib.PiecewisePolynomialPauliRotationsGate(40, [0, 2], [[0, 1], [1, 2]]),
        lib.PiecewiseChebyshevGate(np.sin, 40),
        lib.PhaseOracleGate(" & ".join(f"x{index}" for index in range(40))),
        lib.BitFlipOracleGate(" & ".join(f"x{index}" for index in range(40))),
        lib.QuadraticFormGate(2000, linear=[1, 2]),
        lib.WeightedSumGate(5000, [999] * 5000),
        lib.PauliEvolutionGate(Pauli("XX"), synthesis=SuzukiTrotter(order=40)),
    ],
    ids=lambda gate: gate.name,
)
def test_oversize_gate_is_rejected_before_decomposition(gate):
    with pytest.raises(ftqc.InputError, match="steps to decompose it"):
        from_qiskit(wrap_in_circuit(gate), {})


@pytest.mark.parametrize("weights", [[1.5, 2], [-1, 4]])
def test_fractional_or_negative_weights_are_rejected(weights):
    with pytest.raises(ftqc.InputError, match="non-negative integers"):
        from_qiskit(wrap_in_circuit(lib.WeightedSumGate(2, weights)), {})


@pytest.mark.parametrize("control_count", [0, 1, 2])
def test_weighted_sum_takes_one_and_per_carry_and_control(control_count):
    gate = lib.WeightedSumGate(4, [1, 2, 3, 4])
    gate = gate.control(control_count, annotated=True) if control_count else gate
    carry_count = 3 + 2 + 3 + 1
    control_and_count = 4 + control_count - 1 if control_count else 0
    assert count_non_clifford(from_qiskit(wrap_in_circuit(gate), {})) == (
        0,
        carry_count + control_and_count,
        0,
    )


@pytest.mark.parametrize("seed", range(8))
def test_weighted_sum_adds_under_controls_and_inversion(seed):
    rng = random.Random(seed)
    weights = [rng.randint(0, 7), rng.randint(1, 7)]
    control_count, sign = seed % 4, rng.choice([1, -1])
    gate = lib.WeightedSumGate(2, weights)
    modulus = 2**gate.num_sum_qubits
    control_state = rng.getrandbits(control_count)
    if sign < 0:
        gate = gate.inverse(annotated=True)
    if control_count:
        gate = gate.control(control_count, ctrl_state=control_state, annotated=True)
    expected = np.eye(2**gate.num_qubits)
    for state, total in np.ndindex(4, modulus):
        addend = sign * (weights[0] * (state & 1) + weights[1] * (state >> 1))
        column, row = (
            (value % modulus * 4 + state << control_count) + control_state
            for value in (total, total + addend)
        )
        expected[:, column] = np.arange(len(expected)) == row
    assert_acts_as(wrap_in_circuit(gate), Operator(expected))
