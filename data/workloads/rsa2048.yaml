# RSA-2048 by Gidney and Ekerå (2019), as quoted. The budget is our choice.
version: 1
qubits: 6189
toffoli_count: 2624225018
budget: 0.333333
