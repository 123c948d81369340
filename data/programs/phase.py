"""Two S gates turn |+> into |->, so this reads 1. `phase.py:z_basis` applies S to |0>: 0."""

import cirq

qubit = cirq.LineQubit(0)
read = cirq.measure(qubit, key="m")

circuit = cirq.Circuit(cirq.H(qubit), cirq.S(qubit), cirq.S(qubit), cirq.H(qubit), read)
z_basis = cirq.Circuit(cirq.S(qubit), read)
