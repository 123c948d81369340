"""A quench of the transverse-field Ising model on a 10 by 10 torus, from all spins up.

The lattice and the 20 steps of fourth order are the size of the quantum dynamics workload of
Beverland et al. (arXiv:2211.07629). The Trotter error is NOT in the budget.
"""

import cirq

from ftqc.algorithms import ising_evolution

NOTE = "ftqc:note=The Trotter error is not in the budget."


def circuit(side=10, steps=20):
    evolution = ising_evolution(side, side, time=0.25 * steps, steps=steps, order=4, periodic=True)
    spins = cirq.GridQubit.square(side)
    return cirq.Circuit(evolution.moments, cirq.measure(spins, key="spins"), tags=[NOTE])
