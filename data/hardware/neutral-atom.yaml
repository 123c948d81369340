# Figures marked "Zhou" are quoted from Zhou et al., arXiv:2505.15907.
version: 1
noise: uniform # assumption
physical_ccz: true # assumption: three atoms within one Rydberg blockade
p: 1e-3 # assumption
round_time: 880us # a 500 us measurement (Zhou), and four one-site moves with their gates
reaction_time: 1ms # measurement and decoding, 500 us each (Zhou)
moves:
  site_spacing: 12e-6 # metres (Zhou)
  acceleration: 5500 # m/s² (Zhou)
  travel: placed # from the program; gate counts alone assume random positions
  overlap: 500us # assumption: data atoms move while the ancillas are measured
notes:
  - Atom timings are quoted from Zhou et al., arXiv:2505.15907. The noise, and moves during measurement, are ASSUMED. Atom loss is left out.
