"""A four-qubit GHZ state: 0000 or 1111, with equal probability."""

import cirq

a, b, c, d = cirq.LineQubit.range(4)

circuit = cirq.Circuit(
    cirq.H(a), cirq.CX(a, c), cirq.CX(a, b), cirq.CX(c, d), cirq.measure(a, b, c, d, key="m")
)
