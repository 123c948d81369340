"""ONE shot of factoring a 2,048-bit RSA modulus, by residue arithmetic (Gidney, arXiv:2505.15917).

The lookup tables hold STAND-IN entries, so the circuit has the cost of the real one and factors
nothing. The Fourier transform's rotations, one for each bit of the exponent, are left out: they
are under a thousandth of the gates.

`circuit` has workers and windows chosen for atoms, and an answer takes 4.04 good shots of it.
`rsa2048_residue.py:gidney` has one worker and its author's choices, and takes 9.09.
"""

import math

import cirq

from ftqc import InputError
from ftqc.algorithms import register, residue_plan, stand_in_residue_exponentiation

BITS = 2048
ACCUMULATOR_BITS = 33
POST_PROCESSING = 0.99
"""The probability that enough good shots give the factors, as the paper takes it."""
SUPPORTED_TRADEOFFS = range(2, 11)
"""The values of `s` for which Ekerå's table of runs supports s + 1 shots."""
FOR_ATOMS = {"s": 3, "workers": 12, "batch": 3, "first_window": 8}


def shot(s, **choices):
    """Return the circuit of one shot. `choices` are passed to `residue_plan`.

    `s` is Ekerå and Håstad's tradeoff: a larger `s` has a shorter exponent, and needs s + 1 shots.
    """
    if s not in SUPPORTED_TRADEOFFS:
        raise InputError(f"s must be an integer from 2 to 10, where s + 1 shots suffice, not {s!r}")
    exponent = register("exponent", BITS // 2 + 2 * math.ceil(BITS / 2 / s))
    accumulator = register("accumulator", ACCUMULATOR_BITS)
    plan = residue_plan(BITS, len(exponent), len(accumulator), **choices)
    power = stand_in_residue_exponentiation(exponent, accumulator, plan)
    work_qubits = sorted(power.all_qubits().difference(exponent, accumulator))
    return cirq.FrozenCircuit.from_moments(
        cirq.H.on_each(*exponent, *accumulator[: plan.mask_bits]),
        cirq.CircuitOperation(power),
        cirq.reset_each(*work_qubits),
        cirq.H.on_each(exponent),
        cirq.measure(*exponent, *accumulator, key="result"),
    ).with_tags(
        "ftqc:budget=0.08",
        f"ftqc:deviation={plan.deviation}",
        f"ftqc:shots={(s + 1) / POST_PROCESSING}",
    )


def circuit():
    return shot(**FOR_ATOMS)


def gidney():
    return shot(s=8, prime_bits=21)
