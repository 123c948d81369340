"""Grover's search for 111 among three qubits: two iterations find it with probability 121/128."""

import cirq

qubits = cirq.LineQubit.range(3)
spread, flip = cirq.H.on_each(qubits), cirq.X.on_each(qubits)
mark = cirq.CCZ(*qubits)
iteration = [mark, spread, flip, mark, flip, spread]

circuit = cirq.Circuit(spread, iteration * 2, cirq.measure(*qubits, key="m"))
