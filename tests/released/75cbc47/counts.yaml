version: 1
qubits: 20
t_count: 1000
