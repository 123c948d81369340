# The chemistry workload of Beverland et al. (2022), as quoted.
version: 1
qubits: 1318
toffoli_count: 1.35e11
t_count: 5.53e7
rotation_count: 2.06e8
rotation_depth: 2.05e8
measurement_count: 1.37e9
budget: 0.01
