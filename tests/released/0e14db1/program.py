import cirq

a, b = cirq.LineQubit.range(2)
circuit = cirq.Circuit(cirq.H(a), cirq.T(a), cirq.CX(a, b), cirq.H(a), cirq.measure(a, b, key="m"))
