"""A two-qubit gate costs the same after `cirq.qasm`, and keeps its unitary."""

import cirq
import numpy as np
import pytest

import ftqc
from ftqc.lowering.routine_builder import build_routine
from ftqc.programs.routines import count_gates

QUBITS = cirq.LineQubit.range(4)
GATES = [cirq.ZZ, cirq.XX, cirq.YY, cirq.CZ, cirq.CX]
EXPONENTS = [0.137, -0.61803398874989, 1.2345678912345, 3.3e-4, 0.25, 0.5, -0.5]


@pytest.fixture
def round_trip(tmp_path):
    def export_and_load(circuit, **options):
        path = tmp_path / "circuit.qasm"
        path.write_text(circuit.to_qasm(**options))
        return ftqc.load_program(path)

    return export_and_load


def count_costly_gates(circuit):
    counts = count_gates(build_routine(circuit))
    return counts["RZ"], counts["T"] + counts["T_DAG"], counts["CX"] + counts["CZ"]


def assert_same_unitary(actual, expected):
    cirq.testing.assert_allclose_up_to_global_phase(actual.unitary(), expected.unitary(), atol=1e-8)


@pytest.mark.parametrize("version", ["2.0", "3.0"])
@pytest.mark.parametrize("gate", GATES, ids=str)
def test_a_power_keeps_its_gate_counts(round_trip, gate, version):
    for exponent in EXPONENTS:
        circuit = cirq.Circuit(gate(QUBITS[1], QUBITS[0]) ** exponent)
        loaded = round_trip(circuit, version=version)
        assert_same_unitary(loaded, circuit)
        assert count_costly_gates(loaded) == count_costly_gates(circuit), exponent


@pytest.mark.parametrize("seed", range(5))
def test_random_circuit_keeps_its_unitary(round_trip, seed):
    rng = np.random.default_rng(seed)
    gates = [*GATES, cirq.SWAP, cirq.ISWAP, cirq.X, cirq.Y, cirq.Z]
    domain = {gate ** rng.uniform(-1, 1): gate.num_qubits() for gate in gates}
    domain |= {cirq.H: 1, cirq.FSimGate(0.3, 0.4): 2}
    circuit = cirq.testing.random_circuit(QUBITS[:2], 20, 1, domain, random_state=seed)
    assert_same_unitary(round_trip(circuit), circuit)


def test_a_measurement_or_reset_is_not_absorbed(round_trip):
    first, second = QUBITS[:2]
    power = cirq.CZ(first, second) ** 0.137
    circuit = cirq.Circuit(cirq.reset(first), power, cirq.measure(second, key="m"), power)
    counts = count_gates(build_routine(round_trip(circuit)))
    assert (counts["R"], counts["M"], counts["RZ"]) == (1, 1, 6)


@pytest.mark.parametrize("gate", GATES[:4], ids=str)
def test_a_ring_has_the_same_estimate(round_trip, gate):
    bonds = [
        gate(QUBITS[index], QUBITS[(index + 1) % 4]) ** (0.1 * 2**0.5) for index in (0, 2, 1, 3)
    ]
    ring = cirq.Circuit([bonds, cirq.rx(0.31).on_each(QUBITS)] * 3)
    options = {"rotations": "single", "rotation_formula": "mixed-fallback", "schedule": "direct"}
    expected, actual = (ftqc.estimate(circuit, **options) for circuit in (ring, round_trip(ring)))
    assert actual.rotation_counts["synthesised"] == expected.rotation_counts["synthesised"]
    assert actual.physical_qubits * actual.runtime_seconds == pytest.approx(
        expected.physical_qubits * expected.runtime_seconds, rel=0.05
    )
