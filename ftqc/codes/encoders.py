"""Circuits that encode qubits in a code. Neither encoder is fault-tolerant."""

import stim

from ftqc.codes.networks import build_ancilla_network
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.codes.time_steps import join_circuits, pack_gates, to_stim_circuit


def _build_encoding_tableau(code: StabilizerCode) -> stim.Tableau:
    """Return a Clifford tableau that encodes the first k qubits.

    It maps their X and Z to the logical operators, and Z of every other qubit to a generator.
    """
    zs = [*code.logical_z, *(code.stabilizers[index] for index in code.independent_indices)]
    initial_tableau = stim.Tableau.from_stabilizers(zs)
    xs = list(code.logical_x)
    for qubit in range(code.k, code.n):
        destabilizer = initial_tableau.x_output(qubit)
        for x, z in zip(code.logical_x, code.logical_z, strict=True):
            if not destabilizer.commutes(x):
                destabilizer *= z
        xs.append(destabilizer)
    return stim.Tableau.from_conjugated_generators(xs=xs, zs=zs)


def build_unitary_encoder(code: StabilizerCode) -> stim.Circuit:
    """Return a circuit that encodes qubits 0 to k−1. The other qubits must start in |0⟩."""
    gates = (
        (instruction.name, [target.value for target in group])
        for instruction in _build_encoding_tableau(code).to_circuit()
        for group in instruction.target_groups()
    )
    return to_stim_circuit(pack_gates(gates))


def build_projection_encoder(code: StabilizerCode) -> stim.Circuit:
    """Return a circuit that prepares logical |0…0⟩ by projection.

    It measures the state's stabilizers, and applies the destabilizer of each whose result is 1.
    """
    encoding = _build_encoding_tableau(code)
    zero_state = StabilizerCode(encoding.z_output(qubit) for qubit in range(code.n))
    network = build_ancilla_network(zero_state)
    feedback = (
        f"C{'IXYZ'[destabilizer[qubit]]} rec[{index - code.n}] {qubit}"
        for index, destabilizer in enumerate(map(encoding.x_output, range(code.n)))
        for qubit in destabilizer.pauli_indices()
    )
    resets = to_stim_circuit([[("R", range(code.n))]]) + network.preparation
    return join_circuits(resets, network.coupling, stim.Circuit("\n".join(feedback)))
