import cirq

q = cirq.LineQubit(0)
circuit = cirq.Circuit(cirq.X(q), cirq.T(q), cirq.measure(q, key="m"))
