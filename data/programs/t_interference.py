"""A T gate between two Hadamards: reads 1 with probability sin²(pi/8), about 0.146."""

import cirq

qubit = cirq.LineQubit(0)

circuit = cirq.Circuit(cirq.H(qubit), cirq.T(qubit), cirq.H(qubit), cirq.measure(qubit, key="m"))
