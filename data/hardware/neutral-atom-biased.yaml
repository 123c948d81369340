# "Ismail" is Ismail et al., arXiv:2509.18294: the table of its appendix "Physical noise model".
# Each rate is a tenth of that table's, as its authors project. They give no noise to an idle atom.
# Figures marked "Zhou" are quoted from Zhou et al., arXiv:2505.15907.
version: 1
native_gates: cz # (Ismail)
physical_ccz: true # assumption: three atoms within one Rydberg blockade
p: 7.3e-4 # all the faults of one CZ, with its loss and its shuttle (Ismail)
noise:
  reset: 2e-4 # the flips of depolarizing noise of 3e-4 (Ismail, "initialization")
  one_qubit: 3e-4 # (Ismail, "1q gate")
  measure: 4e-4 # (Ismail, "measurement")
  two_qubit: # (Ismail, "CZ gate")
    {IX: 5e-5, XI: 5e-5, IY: 5e-5, YI: 5e-5, IZ: 6.3e-5, ZI: 6.3e-5, ZZ: 1.3e-4}
  spectator: {X: 5e-5, Y: 5e-5, Z: 1.3e-4} # (Ismail, "CZ-spectator")
  shuttle: {X: 4e-6, Y: 4e-6, Z: 2e-5} # (Ismail, "atom move")
  move: {X: 4e-6, Y: 4e-6, Z: 2e-5} # the same: Ismail gives every move one channel
  loss:
    two_qubit: 1.3e-4 # (Ismail, "CZ loss")
    spectator: 1.3e-4 # the same, for every atom under the pulse (Ismail)
    shuttle: 2e-6 # (Ismail, "atom move loss")
    move: 2e-6 # the same
round_time: 880us # a 500 us measurement (Zhou), and four one-site moves with their gates
reaction_time: 1ms # measurement and decoding, 500 us each (Zhou)
moves:
  site_spacing: 12e-6 # metres (Zhou)
  acceleration: 5500 # m/s² (Zhou)
  travel: placed # from the program; gate counts alone assume random positions
  overlap: 500us # assumption: data atoms move while the ancillas are measured
notes:
  - Atom timings are quoted from Zhou et al., arXiv:2505.15907. Moves during measurement are ASSUMED. The noise is a tenth of today's (Ismail et al., arXiv:2509.18294), with no term for an idle atom or a move's length.
