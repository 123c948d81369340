version: 1
p: 1e-3
noise: uniform
native_gates: cx
physical_ccz: true
round_time: 900us
reaction_time: 1ms
moves: {site_spacing: 12um, acceleration: 5500 m/s^2, travel: placed, overlap: 400us}
notes: [A laboratory's machine.]
