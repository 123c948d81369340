"""Equal gates have equal counts, regardless of which gates were counted before them."""

import math
import random
import subprocess
import sys

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqc.frontends.instructions.gates import GATE_BUILDERS, QISKIT_STANDARD_NAMES, get_angle_counts
from tests.frontends.support import QASM3_HEADER, read_qasm
from tests.helpers import count_logical_gates
from tests.lowering.test_gate_decompositions import assert_lowers_exactly

QUBITS = cirq.LineQubit.range(6)
POWER_GATE_TYPES = [
    *(cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.HPowGate, cirq.CXPowGate, cirq.CZPowGate),
    *(cirq.XXPowGate, cirq.ZZPowGate, cirq.SwapPowGate, cirq.ISwapPowGate, cirq.CCXPowGate),
]
OTHER_GATE_FACTORIES = [
    lambda exponent: cirq.rx(math.pi * exponent),
    lambda exponent: cirq.rz(math.pi * exponent),
    lambda exponent: cirq.PhasedXPowGate(phase_exponent=0.5, exponent=exponent),
    lambda exponent: cirq.PhasedXZGate(
        x_exponent=exponent, z_exponent=exponent, axis_phase_exponent=0
    ),
    lambda exponent: cirq.PhasedISwapPowGate(exponent=exponent),
    lambda exponent: cirq.FSimGate(math.pi * exponent, math.pi * exponent),
    lambda exponent: cirq.DiagonalGate([0, 0, 0, math.pi * exponent]),
    lambda exponent: cirq.ParallelGate(cirq.Z**exponent, 4),
    lambda exponent: cirq.GlobalPhaseGate(np.exp(1j * math.pi * exponent)),
]


def add_controls(control_count, gate):
    op = gate.on(*QUBITS[control_count : control_count + gate.num_qubits()])
    return cirq.ControlledOperation(QUBITS[:control_count], op) if control_count else op


def count_costly_gates(circuit):
    """Return the numbers of T gates, Toffolis, rotations and CNOTs in `circuit`."""
    counts = count_logical_gates(cirq.Circuit(circuit, cirq.I(QUBITS[0])))
    return counts.t_count, counts.toffoli_count, counts.rotation_count, counts.cliffords.cnot


def test_two_cczs_are_two_toffolis_in_either_order():
    ops = [add_controls(2, cirq.ZPowGate(exponent=exponent)) for exponent in (1025, 1)]
    for order in (ops, ops[::-1]):
        counts = count_logical_gates(cirq.Circuit(order))
        assert (counts.toffoli_count, counts.qubits, counts.rounding_error) == (2, 3, 0)


@pytest.mark.parametrize("gate_type", POWER_GATE_TYPES)
def test_whole_turns_do_not_change_the_counts_of_a_power(gate_type):
    for exponent in (0, 1, -1, 0.5, -0.25, 0.3125):
        for control_count, shift in ((0, 0), (1, 0), (2, 0), (1, -0.5)):
            expected = count_logical_gates(
                cirq.Circuit(
                    add_controls(control_count, gate_type(exponent=exponent, global_shift=shift))
                )
            )
            for turns in (4, -1024, 2**44):
                gate = gate_type(exponent=exponent + turns, global_shift=shift)
                assert (
                    count_logical_gates(cirq.Circuit(add_controls(control_count, gate))) == expected
                )


@given(st.sampled_from(POWER_GATE_TYPES), st.floats(-9, 9), st.sampled_from([0, -0.5, 0.3]))
def test_a_power_keeps_its_phase_under_a_control(gate_type, exponent, shift):
    assert_lowers_exactly(add_controls(1, gate_type(exponent=exponent, global_shift=shift)))


@pytest.mark.parametrize("make_gate", OTHER_GATE_FACTORIES, ids=range(len(OTHER_GATE_FACTORIES)))
def test_structure_is_recognised_despite_rounding_errors_of_large_angles(make_gate):
    for exponent in (0, 1, 0.5):
        for control_count in (0, 1, 2):
            expected = count_costly_gates(add_controls(control_count, make_gate(exponent)))
            for turns in (4000, -(10**6)):
                assert (
                    count_costly_gates(add_controls(control_count, make_gate(exponent + turns)))
                    == expected
                )


@pytest.mark.parametrize(
    "name",
    sorted(
        name
        for name in QISKIT_STANDARD_NAMES
        if get_angle_counts(name).start and name in GATE_BUILDERS
    ),
)
def test_whole_turns_do_not_change_the_counts_of_qasm_gates(name):
    angle_count = get_angle_counts(name).start
    gate = GATE_BUILDERS[name](*[0.1] * angle_count)
    width = 1 + (gate.num_qubits() if isinstance(gate, cirq.Gate) else gate.width)
    qubits = ", ".join(f"q[{index}]" for index in range(width))

    def count_qasm_gates(angle):
        angles = ", ".join([angle] * angle_count)
        circuit = read_qasm(f"{QASM3_HEADER} qubit[{width}] q; ctrl @ {name}({angles}) {qubits};")
        return count_costly_gates(circuit)[:3]

    for angle in ("pi", "pi / 2"):
        assert count_qasm_gates(f"{angle} + 4000 * pi") == count_qasm_gates(angle)


def test_rounding_matrix_entries_is_charged():
    circuit = cirq.Circuit(cirq.CCZ(*QUBITS[:3]) ** (1 + 1e-8))
    counts = count_logical_gates(circuit)
    assert (counts.toffoli_count, counts.rotation_count) == (1, 0)
    assert counts.rounding_error == pytest.approx(math.pi * 1e-8, rel=1e-6)
    assert count_logical_gates(circuit, rounding_budget=1e-9).rotation_count == 1


def build_shuffled_operations(seed):
    """Return operations, many of them equal but written differently, shuffled by `seed`."""
    gate_factories = [
        *(
            lambda exponent, gate_type=gate_type: gate_type(exponent=exponent)
            for gate_type in POWER_GATE_TYPES
        ),
        *OTHER_GATE_FACTORIES,
    ]
    ops = [
        add_controls(control_count, make_gate(exponent + turns))
        for make_gate in gate_factories
        for exponent in (0, 1, 0.25)
        for turns in (0, 2048)
        for control_count in (0, 2)
    ]
    random.Random(seed).shuffle(ops)
    return ops


def test_shuffled_gates_cost_the_sum_of_their_individual_counts():
    expected = np.sum([count_costly_gates(op) for op in build_shuffled_operations(0)], axis=0)
    for seed in range(3):
        assert count_costly_gates(build_shuffled_operations(seed)) == tuple(expected)


@pytest.mark.long
def test_new_processes_give_equal_counts_for_any_gate_order():
    code = (
        f"import sys, {__name__} as module; "
        "print(module.count_costly_gates(module.build_shuffled_operations(int(sys.argv[1]))))"
    )
    for seed in "123":
        output = subprocess.check_output([sys.executable, "-c", code, seed], text=True)
        assert output.strip() == str(count_costly_gates(build_shuffled_operations(0)))


def test_equal_gates_with_different_phases_do_not_share_a_decomposition():
    first = cirq.PhasedXZGate(x_exponent=1, z_exponent=0.5, axis_phase_exponent=0)
    second = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0.25)
    assert first == second
    assert not np.allclose(cirq.unitary(first), cirq.unitary(second))
    ops = [add_controls(1, cirq.ParallelGate(gate, 4)) for gate in (first, second)]
    assert_lowers_exactly(cirq.CircuitOperation(cirq.FrozenCircuit(ops)))


class CustomAngleGate(cirq.ZPowGate):
    """A gate whose inherited equality ignores `angle`."""

    def __init__(self, angle):
        super().__init__()
        self.angle = angle

    def _unitary_(self):
        return cirq.unitary(cirq.rz(self.angle))


def test_a_subclass_is_lowered_from_its_overridden_matrix():
    assert [
        count_costly_gates(CustomAngleGate(angle).on(QUBITS[0])) for angle in (0.3, math.pi / 4)
    ] == [
        (0, 0, 1, 0),
        (1, 0, 0, 0),
    ]
