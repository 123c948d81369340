# The factoring workload of Beverland et al. (2022), as quoted.
version: 1
qubits: 12581
toffoli_count: 3.73e9
t_count: 12
rotation_count: 12
rotation_depth: 12
measurement_count: 1.08e9
budget: 0.333333
