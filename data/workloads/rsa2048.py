"""Factoring a 2,048-bit RSA modulus, by Gidney and Ekerå's circuit (arXiv:1905.09749).

The lookup tables hold random STAND-IN entries, so the circuit has the cost of the real one and
factors nothing. The Fourier transform's 3,029 rotations and the preparation of the padding are
left out: together they are under a thousandth of the gates.

As in the paper, the Fourier transform is semiclassical: one window of the exponent is prepared,
used and measured at a time, on the same qubits.

`circuit` has windows and pieces chosen for atoms. `rsa2048.py:gidney_ekera` has its authors'.
"""

import math

from ftqc.algorithms import stand_in_exponentiation

BITS = 2048
EXPONENT_BITS = 3029
POST_PROCESSING = 0.99
"""The probability that a good run gives the factors, as the paper takes it."""


def deviation(exponent_window, window, pieces, padding):
    """Return the paper's bound on the trace distance from exact arithmetic."""
    digits = BITS + padding + max(0, pieces - 2)
    additions = 2 * math.ceil(EXPONENT_BITS / exponent_window) * math.ceil(digits / window)
    # Each addition overflows the padding, or any one runway, for one of its 2**padding values.
    return 2 * math.sqrt(additions * pieces / 2**padding)


def factoring(ands=False, **sizes):
    return stand_in_exponentiation(
        BITS, EXPONENT_BITS, **sizes, ands=ands, recycle_exponent=True
    ).with_tags(
        "ftqc:budget=0.333333",
        f"ftqc:deviation={deviation(**sizes)}",
        f"ftqc:shots={1 / POST_PROCESSING}",
    )


def circuit():
    return factoring(exponent_window=3, window=4, pieces=22, padding=43, ands=True)


def gidney_ekera():
    return factoring(exponent_window=5, window=5, pieces=2, padding=38)
