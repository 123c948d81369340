# `ftqc workflow` reads this file, and writes results/report.html and results/estimates.csv.
version: 1
programs: # a name, and a Cirq (.py, .json), OpenQASM (.qasm) or counts (.yaml) file
  mine: program.py
  # adder: example:programs/adder.py
hardware: [neutral-atom] # or superconducting, or a file of your own
error_rates: [1e-3] # simulated and estimated
distances: [3, 5] # simulated; [] gives estimates alone
max_shots: 5000 # for each distance and error rate
shards: 1 # jobs that share each distance's shots, on a cluster
