version: 1
noise: {one_qubit: 2e-4, two_qubit: 1e-3, idle: 2e-4, reset: 1e-3, measure: 2e-3}
p: 1e-3
round_time: 1us
reaction_time: 10us
