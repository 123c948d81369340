"""One Toffoli gate on 110, which gives 111."""

import cirq

a, b, c = cirq.LineQubit.range(3)

circuit = cirq.Circuit(cirq.X(a), cirq.X(b), cirq.CCX(a, b, c), cirq.measure(a, b, c, key="m"))
