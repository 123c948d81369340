import cirq
import numpy as np
import pytest
import stim

from ftqc.compiler.gadgets.circuits import (
    format_pauli,
    get_logical_support,
    get_stabilizer_supports,
)
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.programs.program import Op, Program
from tests.helpers import list_gadget_variants, mark_long


def encode_pauli(patches, logical, qubit_map):
    """Return the signed Pauli string `logical` on the physical qubits of `patches`."""
    result = stim.PauliString(len(qubit_map)) * logical.sign
    for index, pauli in enumerate(logical):
        x, z = (
            stim.PauliString(
                format_pauli(
                    port, [qubit_map[qubit] for qubit in get_logical_support(patches, port)]
                )
            )
            for port in (2 * index, 2 * index + 1)
        )
        result *= [1, x, 1j * x * z, z][pauli]
    return result


@pytest.mark.parametrize("d", [3, 5, mark_long(7)])
@pytest.mark.parametrize("name", ["I", "X", "Y", "Z", "H", "S", "S_DAG", "CX", "CZ"])
def test_signed_flows_for_both_chiralities(name, d):
    inverse = stim.Tableau.from_named_gate(name).inverse()
    for gadget in list_gadget_variants(name, d, True):
        flows = []
        for port in range(2 * gadget.patch_count):
            output_logical = stim.PauliString(gadget.patch_count)
            output_logical[port // 2] = "XZ"[port % 2]
            flows.append(
                stim.Flow(
                    input=encode_pauli(
                        gadget.input_patches, inverse(output_logical), range(len(gadget.qubit_map))
                    ),
                    output=encode_pauli(gadget.output_patches, output_logical, gadget.qubit_map),
                    measurements=gadget.logical_records[port],
                )
            )
            for index, support in enumerate(get_stabilizer_supports(gadget.input_patches, port)):
                input_stabilizer = stim.PauliString(format_pauli(port, support))
                flows.append(
                    stim.Flow(
                        input=input_stabilizer, measurements=gadget.input_records[port][index]
                    )
                )
            for index, support in enumerate(get_stabilizer_supports(gadget.output_patches, port)):
                output_stabilizer = stim.PauliString(
                    format_pauli(port, [gadget.qubit_map[qubit] for qubit in support])
                )
                flows.append(
                    stim.Flow(
                        output=output_stabilizer, measurements=gadget.output_records[port][index]
                    )
                )
        assert gadget.circuit.has_all_flows(flows)


@pytest.mark.parametrize("d", [3, 5])
@pytest.mark.parametrize(("port", "prepare", "measure"), [(0, "RX", "MX"), (1, "R", "M")])
def test_preparation_and_measurement_flows(d, port, prepare, measure):
    for preparation, measurement in zip(
        *(list_gadget_variants(name, d, False) for name in (prepare, measure)), strict=True
    ):
        logical = stim.PauliString(
            format_pauli(port, get_logical_support(preparation.output_patches, port))
        )
        assert preparation.circuit.has_flow(stim.Flow(output=logical))
        assert measurement.circuit.has_flow(
            stim.Flow(input=logical, measurements=measurement.logical_records[port])
        )


@pytest.mark.parametrize("d", [3, 5])
def test_a_chirality_change_moves_no_qubit_and_adds_no_gate(d):
    """Each ancilla couples only to adjacent data, and the CNOT count is that of any round."""
    ordinary, changing, *_ = list_gadget_variants("I", d, False)
    input_sites, output_sites = changing.input_patches[0].sites, changing.output_patches[0].sites
    output_sites = dict(zip(changing.qubit_map, output_sites, strict=True))
    assert all(
        input_sites[qubit] == output_sites[qubit] for qubit in changing.patch.mirror_partners
    )
    steps = [line.target_groups() for line in changing.circuit if line.name == "CX"]
    for step, sites in zip(
        steps, (input_sites, input_sites, output_sites, output_sites), strict=True
    ):
        for pair in step:
            first, second = (np.array(sites[target.value]) for target in pair)
            assert np.abs(first - second).tolist() == [1, 1]
    assert sum(map(len, steps)) == 4 * d * (d - 1)
    assert changing.circuit.num_ticks == ordinary.circuit.num_ticks


def encode_state(patch, amplitudes):
    """Return the state of the 9 data qubits of `patch` that encodes the logical `amplitudes`."""
    zero_state = np.zeros((2,) * 9, dtype=complex)
    zero_state[(0,) * 9] = 1
    for support in get_stabilizer_supports([patch], 0):
        zero_state = (zero_state + np.flip(zero_state, support)) / 2**0.5
    return amplitudes[0] * zero_state + amplitudes[1] * np.flip(
        zero_state, patch.get_logical_support("X")
    )


def convert_to_cirq(instructions):
    for step in instructions:
        if stim.gate_data(step.name).is_unitary:
            gate = {"S_DAG": cirq.S**-1}.get(step.name) or getattr(cirq, step.name)
            yield (
                gate(*(cirq.q(target.value) for target in group)) for group in step.target_groups()
            )


@pytest.mark.parametrize("outcome", [0, 1])
@pytest.mark.parametrize("gate", ["T", "T_DAG"])
def test_a_real_t_state_teleports_on_physical_qubits(gate, outcome):
    patch, amplitudes = Patch(3), np.array([0.6, 0.8j])
    layers = schedule_program(Program(1, (Op(gate, (0,)),), ())).layers
    (cnot,), (correction,) = layers[1], layers[3]
    magic = np.array([1, np.exp(0.25j * np.pi)]) / 2**0.5
    joint_state = np.multiply.outer(encode_state(patch, amplitudes), encode_state(patch, magic))
    order = [
        cirq.q(17 * patch_index + qubit)
        for patch_index in cnot.patches
        for qubit in patch.data_qubits
    ]
    transversal = cirq.Circuit(
        convert_to_cirq([list_gadget_variants("CX", 3, False)[0].circuit[0]])
    )
    joint_state = transversal.final_state_vector(
        initial_state=joint_state.ravel(), qubit_order=order
    )
    readout = tuple(
        outcome * (qubit in patch.get_logical_support("X")) for qubit in patch.data_qubits
    )
    data_state = joint_state.reshape((2,) * 18)[(..., *readout)]
    data_state = data_state / np.linalg.norm(data_state)
    if outcome == correction.correction[1]:
        hadamards = [cirq.H(cirq.q(check.ancilla)) for check in patch.checks if check.basis == "X"]
        fold = cirq.Circuit(
            hadamards,
            convert_to_cirq(list_gadget_variants(correction.name, 3, True)[0].circuit),
            hadamards,
        )
        state = fold.final_state_vector(initial_state=np.kron(data_state.ravel(), np.eye(256)[0]))
        data_state = state.reshape(512, 256)[:, 0]
    phase = np.exp(0.25j * np.pi * (1 if gate == "T" else -1))
    assert abs(np.vdot(encode_state(patch, amplitudes * [1, phase]), data_state)) == pytest.approx(
        1
    )
