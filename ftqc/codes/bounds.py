"""The quantum Hamming, Gilbert-Varshamov and Singleton bounds on a code's parameters."""

from math import comb
from typing import NamedTuple


class BoundInequality(NamedTuple):
    """The two sides of an inequality `left <= right`."""

    left: int
    right: int


def evaluate_bounds(n: int, k: int, d: int) -> dict[str, BoundInequality]:
    """Return both sides of each bound for the parameters [[`n`, `k`, `d`]].

    Every code satisfies `singleton`, and every nondegenerate code satisfies `hamming`. If
    `gilbert_varshamov` holds, a code with these parameters exists.

    >>> evaluate_bounds(5, 1, 3)["hamming"]
    BoundInequality(left=32, right=32)
    """

    def compute_volume(radius: int) -> int:
        """Return 2^k times the number of Pauli errors whose weight is at most `radius`."""
        return int(sum(3**weight * comb(n, weight) for weight in range(radius + 1))) << k

    return {
        "hamming": BoundInequality(compute_volume((d - 1) // 2), 1 << n),
        "gilbert_varshamov": BoundInequality(compute_volume(d - 1), 1 << n),
        "singleton": BoundInequality(2 * d - 2, n - k),
    }
