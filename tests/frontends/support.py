"""Read programs from text, and compute their results with an independent simulator."""

from collections import Counter
from pathlib import Path

import cirq
import numpy as np
from qiskit.quantum_info import Statevector

from ftqc.frontends.qasm import parse_qasm
from ftqc.frontends.registers import count_register_values
from ftqc.ideal.outputs import compute_ideal_distribution
from ftqc.lowering.unrolling import lower_circuit
from tests.helpers import count_logical_gates

QASM2_HEADER = 'OPENQASM 2.0; include "qelib1.inc"; '
QASM3_HEADER = 'OPENQASM 3.0; include "stdgates.inc"; '


def read_qasm(text, **params):
    return parse_qasm(text, Path("a.qasm"), params)


def count_non_clifford(circuit):
    """Return the (T count, Toffoli count, rotation count) of `circuit`."""
    counts = count_logical_gates(circuit)
    return counts.t_count, counts.toffoli_count, counts.rotation_count


def compute_unitary(circuit):
    """Return the matrix of `circuit` in Qiskit's order: the first qubit is the lowest bit."""
    return circuit.unitary(sorted(circuit.all_qubits())[::-1])


def are_equal_up_to_phase(first, second):
    return cirq.allclose_up_to_global_phase(first, second, atol=1e-9)


def simulate_registers(circuit):
    """Return the exact distribution of each register of `circuit`, after lowering."""
    program = lower_circuit(circuit)
    probabilities = compute_ideal_distribution(
        program, 4096, np.random.default_rng(0)
    ).probabilities
    return count_register_values(circuit, program.bits, probabilities)


def get_final_values(circuit):
    """Return the value of each register of `circuit`, which must be deterministic."""
    distributions = simulate_registers(circuit)
    assert all(len(values) == 1 for values in distributions.values()), distributions
    return {name: next(iter(values)) for name, values in distributions.items()}


def simulate_with_qiskit(prefix, trigger_value, conditional, width):
    """Return the output distribution of a program on `width` qubits.

    The program applies `prefix`, measures qubit 0, applies `conditional` if the result is
    `trigger_value`, and measures all qubits.
    """
    state = Statevector(prefix).data
    distribution = Counter()
    for value in (0, 1):
        projected = Statevector(state * (np.arange(len(state)) % 2 == value))
        final_state = projected.evolve(conditional) if value == trigger_value else projected
        for index, amplitude in enumerate(final_state.data):
            distribution[f"{index:0{width}b}"] += abs(amplitude) ** 2
    return dict(distribution)
