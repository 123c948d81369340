"""One qubit idles for eight layers. `memory.py:x_basis` stores |+> instead of |0>."""

import cirq

qubit = cirq.LineQubit(0)
wait = [cirq.I(qubit)] * 8

circuit = cirq.Circuit(wait, cirq.measure(qubit, key="m"))
x_basis = cirq.Circuit(cirq.H(qubit), wait, cirq.H(qubit), cirq.measure(qubit, key="m"))
