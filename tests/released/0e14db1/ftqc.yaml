version: 1
programs: {mine: program.py, bell: bell.qasm, counts: counts.yaml}
hardware: [neutral-atom, hardware.yaml]
calibrations: {hardware.yaml: calibration}
calibration_effort: 0.5
distances: [3, 5]
rare_distances: [7]
pairs: 2
error_rates: 1e-3
estimate_only: [counts]
budget: 0.01
max_shots: 1e3
max_errors: 100
shards: 2
decoder: belief
exports:
  chip: {program: bell, distance: 3, exclude: ["4,7"], decouple: true}
code_experiments:
  small: {codes: [steane, code.txt], error_rates: [0.01], level: perfect}
results: out
