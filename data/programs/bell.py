"""A Bell pair: 00 or 11, with equal probability. `bell.py:x_basis` measures XX instead of ZZ."""

import cirq

a, b = cirq.LineQubit.range(2)
pair = [cirq.H(a), cirq.CX(a, b)]

circuit = cirq.Circuit(pair, cirq.measure(a, b, key="m"))
x_basis = cirq.Circuit(pair, cirq.H(a), cirq.H(b), cirq.measure(a, b, key="m"))
