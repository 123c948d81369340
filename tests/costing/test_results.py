"""In an estimate, errors count on a program qubit that ends neither measured nor reset."""

import cirq
import pytest

import ftqc
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS
from ftqc.costing.workload import WorkloadBuilder, count_gadgets
from ftqc.lowering.routine_builder import build_routine
from ftqc.lowering.unrolling import lower_circuit
from ftqc.programs.counting import compute_logical_counts

QUBITS = cirq.LineQubit.range(6)
MEASURE_SPARE = cirq.measure(cirq.q("spare"))
CNOTS = [cirq.CX(*QUBITS[k : k + 2]) for k in range(5)]
CLIFFORD_LAYER = [cirq.H(QUBITS[0]), CNOTS, cirq.S.on_each(QUBITS)]
BODIES = {
    "clifford": CLIFFORD_LAYER * 8,
    "z_memory": cirq.I.on_each(QUBITS) * 40,
    "x_memory": cirq.H.on_each(QUBITS) + cirq.I.on_each(QUBITS) * 40,
    "t_gates": [CLIFFORD_LAYER, cirq.T.on_each(QUBITS)] * 4,
    "rotations": [CLIFFORD_LAYER, cirq.rx(0.3).on_each(QUBITS)] * 2,
    "loop": [cirq.CircuitOperation(cirq.FrozenCircuit(CLIFFORD_LAYER), repetitions=10**4)],
}


def estimate_clifford_error(*operations):
    options = {"distance": 15, "schedule": "direct", "rounds_per_layer": 1, "rotations": "single"}
    result = ftqc.estimate(cirq.Circuit(operations), hardware="superconducting", **options)
    return result.errors["clifford"]


def count_estimated_gadgets(*operations):
    circuit = cirq.Circuit(operations)
    routine = build_routine(circuit)
    builder = WorkloadBuilder(
        routine, compute_logical_counts(routine), program_qubit_count=len(circuit.all_qubits())
    )
    return builder.build_workload(DEFAULT_SCHEDULE_OPTIONS).gadgets


@pytest.mark.parametrize("name", BODIES)
def test_measuring_a_spare_qubit_keeps_the_errors_of_the_others(name):
    expected = estimate_clifford_error(BODIES[name])
    # Without any measurement, errors on helper patches count even where they are harmless.
    assert estimate_clifford_error(MEASURE_SPARE, BODIES[name]) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize(
    "ending",
    [
        cirq.reset_each(*QUBITS),
        cirq.measure(QUBITS, key="m"),
        cirq.measure(QUBITS, key="m", invert_mask=(True,) * 6),
    ],
)
def test_measured_or_reset_qubits_hold_no_result(ending):
    operations = (MEASURE_SPARE, BODIES["clifford"], ending)
    assert count_estimated_gadgets(*operations) == count_gadgets(
        lower_circuit(cirq.Circuit(operations))
    )


def test_a_result_follows_its_qubit_through_a_swap():
    waiting, other = QUBITS[:2]
    body = [MEASURE_SPARE, [cirq.I(waiting)] * 40, cirq.SWAP(waiting, other)]
    assert count_estimated_gadgets(body, cirq.reset(waiting)).idle > 40
    assert count_estimated_gadgets(body, cirq.reset(other)).idle < 2


def test_errors_count_on_a_reset_qubit_where_they_reach_a_result():
    control, target = QUBITS[:2]
    body = [MEASURE_SPARE, [cirq.I(control)] * 40, cirq.CX(control, target), cirq.reset(control)]
    # Only X errors on the control reach the target: half a patch for each of the 40 layers.
    assert count_estimated_gadgets(body).idle == pytest.approx(20, abs=4)


def test_a_prediction_for_a_simulation_counts_only_measurements():
    simulated = count_gadgets(lower_circuit(cirq.Circuit(MEASURE_SPARE, BODIES["clifford"])))
    estimated = count_estimated_gadgets(MEASURE_SPARE, BODIES["clifford"])
    assert (simulated.cnots, estimated.cnots) == (0, 40)
    assert (simulated.layers, simulated.patches) == (estimated.layers, estimated.patches)
