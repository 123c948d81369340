version: 1
programs: {mine: program.py, counts: counts.yaml}
hardware: [neutral-atom, hardware.yaml]
calibrations: {hardware.yaml: calibration}
distances: [3, 5]
error_rates: [1e-3]
estimate_only: [counts]
budget: 0.01
max_shots: 1000
max_errors: 100
shards: 2
decoder: matching
exports:
  chip: {program: mine, distance: 3, exclude: ["4,7"], decouple: true}
code_experiments:
  small: {codes: [steane], error_rates: [0.01], level: perfect}
  known: {study: repetition, max_shots: 10}
results: out
