"""Choose the primes, and compute what depends on the base and the modulus."""

import math
import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import sympy

from ftqc.algorithms.residues.plan import ResiduePlan
from ftqc.utils.messages import InputError

_SEARCH_LIMITS = {"primes": 200, "prime_bits": 18, "accumulator_bits": 16}
"""Maxima for a real circuit. The search for primes takes about 2**accumulator_bits attempts."""
_SEARCH_ATTEMPT_FACTOR = 32


class ResiduePrime(NamedTuple):
    """One modulus of the residue system.

    Attributes:
        p: The prime.
        generator: The base of its discrete logarithms.
        logs: For each window of the exponent, the logarithm of each factor that it can pick.
        compute_contribution: Maps a residue, or one term of it, to its addend for the accumulator.
    """

    p: int
    generator: int
    logs: list[list[int]]
    compute_contribution: Callable[[int], int]


def check_prime_search(plan: ResiduePlan) -> None:
    """Raise `InputError` if `plan` is too large for `build_residue_system`."""
    for name, maximum in _SEARCH_LIMITS.items():
        if getattr(plan, name) > maximum:
            raise InputError(
                f"a real circuit may have {maximum} {name}, not {getattr(plan, name):,}. "
                "stand_in_residue_exponentiation gives its cost"
            )


def build_residue_system(base: int, modulus: int, plan: ResiduePlan) -> list[ResiduePrime]:
    """Return primes whose residues determine any product of one factor from each window."""
    factors = []
    for start in range(0, plan.exponent_bits, plan.exponent_window):
        bits = min(plan.exponent_window, plan.exponent_bits - start)
        factors.append([pow(base, value << start, modulus) for value in range(2**bits)])
    prime_values = _choose_primes(factors, modulus, plan)
    product = math.prod(prime_values)

    def compute_contribution(crt_coefficient: int, residue: int) -> int:
        # As a binary fraction of the modulus, so that an overflow reduces by the modulus.
        scaled = (residue * crt_coefficient % product % modulus) << plan.accumulator_bits
        return (scaled + modulus // 2) // modulus % (1 << plan.accumulator_bits)

    primes = []
    for p in prime_values:
        generator = int(sympy.primitive_root(p))
        logs = [
            [int(sympy.discrete_log(p, factor % p, generator)) for factor in row] for row in factors
        ]
        # By the Chinese remainder theorem: it is 1 modulo p, and 0 modulo every other prime.
        crt_coefficient = product // p * pow(product // p, -1, p)
        primes.append(
            ResiduePrime(p, generator, logs, partial(compute_contribution, crt_coefficient))
        )
    return primes


def _choose_primes(factors: Sequence[Sequence[int]], modulus: int, plan: ResiduePlan) -> list[int]:
    """Search at random for primes whose product is nearly a multiple of `modulus`."""
    all_primes = sympy.primerange(2 ** (plan.prime_bits - 1), 2**plan.prime_bits)
    usable = [int(p) for p in all_primes if all(factor % p for row in factors for factor in row)]
    max_product = math.prod(map(max, factors))
    tolerance = modulus >> (plan.accumulator_bits + 1)
    rng = random.Random(0)
    is_feasible = len(usable) >= plan.primes and math.prod(usable[-plan.primes :]) > max_product
    attempt_count = _SEARCH_ATTEMPT_FACTOR * 2**plan.accumulator_bits if is_feasible else 0
    for _ in range(attempt_count):
        candidate = rng.sample(usable, plan.primes)
        product = math.prod(candidate)
        if product > max_product and min(product % modulus, -product % modulus) <= tolerance:
            return candidate
    raise InputError(
        f"no {plan.primes} primes of {plan.prime_bits} bits suit this base and modulus. "
        "Give the plan more prime_bits"
    )


def create_stand_in_prime(plan: ResiduePlan, rng: random.Random) -> ResiduePrime:
    """Return a real prime, with random values for all that depends on the base and the modulus."""
    p = int(sympy.prevprime(rng.randint(3 * 2 ** (plan.prime_bits - 2), 2**plan.prime_bits)))
    crt_coefficient = rng.getrandbits(plan.accumulator_bits + plan.prime_bits)

    def compute_contribution(residue: int) -> int:
        return (residue * crt_coefficient >> plan.prime_bits) % (1 << plan.accumulator_bits)

    # A window that reads 0 picks the factor 1, whose logarithm is 0.
    logs = [0, *(rng.randrange(p - 1) for _ in range(1, 2**plan.exponent_window))]
    return ResiduePrime(
        p, int(sympy.primitive_root(p)), [logs] * plan.factors, compute_contribution
    )
