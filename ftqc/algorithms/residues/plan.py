"""The sizes of an exponentiation by residues, and the error that they allow."""

import math
from typing import NamedTuple

import sympy

from ftqc.algorithms.validation import check_range
from ftqc.programs.limits import validate_qubit_count
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError

_MAX_ADDRESS_BITS = 12
_MAX_PRIME_BITS = 28
_MAX_ACCUMULATOR_BITS = 4096
_MIN_PRIME_COUNT = 4
"""With fewer, only long primes would offer enough sets to choose from."""
_MIN_SUITABLE_SET_COUNT = 2**8
"""The expected number of sets of primes whose product is near a multiple of the modulus."""


class ResiduePlan(NamedTuple):
    """The arguments of `residue_plan`, and the sizes that are derived from them."""

    modulus_bits: int
    exponent_bits: int
    accumulator_bits: int
    exponent_window: int
    first_window: int
    log_window: int
    residue_window: int
    workers: int
    batch: int
    prime_bits: int

    @property
    def factors(self) -> int:
        """The number of factors in the product: one for each window of the exponent."""
        return math.ceil(self.exponent_bits / self.exponent_window)

    @property
    def passes(self) -> int:
        """The number of passes over the exponent. Each serves one batch of every worker."""
        # Primes of b bits have a mean logarithm of b - 0.44.
        min_prime_count = self.factors * self.modulus_bits / (self.prime_bits - 0.5)
        return math.ceil(max(min_prime_count, _MIN_PRIME_COUNT) / (self.workers * self.batch))

    @property
    def primes(self) -> int:
        return self.passes * self.workers * self.batch

    @property
    def quotient_bits(self) -> int:
        """The bits by which a sum of the factors' logarithms is longer than a prime."""
        return max(1, (self.factors - 1).bit_length())

    @property
    def log_bits(self) -> int:
        return self.prime_bits + self.quotient_bits

    @property
    def log_windows(self) -> list[slice]:
        """The bit ranges of a logarithm: one to look up, then one for each multiplication."""
        first_bits = min(self.first_window, self.prime_bits - 1)
        starts = range(first_bits, self.prime_bits, self.log_window)
        return [slice(0, first_bits), *(slice(start, start + self.log_window) for start in starts)]

    @property
    def product_bits(self) -> list[int]:
        """The product's width before each multiplication. It is a sum of entries below p."""
        widths = [self.prime_bits]
        for _ in self.log_windows[2:]:
            entry_count = math.ceil(widths[-1] / self.residue_window)
            widths.append(self.prime_bits + (entry_count - 1).bit_length())
        return widths

    @property
    def largest_error(self) -> int:
        """The accumulator's maximum error, in units of its lowest bit: one for each addition.

        Half of a unit is that entry's rounding. The other half is for a wrap around the product
        of the primes, which is only nearly a multiple of the modulus.
        """
        return self.primes * math.ceil(self.product_bits[-1] / self.residue_window)

    @property
    def mask_bits(self) -> int:
        """The accumulator's low bits that should start in |+>, for the least `deviation`."""
        return min(range(self.accumulator_bits + 1), key=self._compute_deviation)

    @property
    def deviation(self) -> float:
        """A bound on the probability that the error, or the mask that hides it, fails a shot."""
        return min(1, self._compute_deviation(self.mask_bits))

    def _compute_deviation(self, mask_bits: int) -> float:
        # A shifted mask overlaps the right one by 1 - error / width. The fidelity is the square.
        infidelity = 2 * self.largest_error / 2**mask_bits
        # A wide mask blurs the function itself (Gidney, arXiv:2505.15917, section 2.2).
        blur = 2**mask_bits / 2**self.accumulator_bits
        return float(infidelity + blur)


@validate_arguments
def residue_plan(
    modulus_bits: int,
    exponent_bits: int,
    accumulator_bits: int,
    *,
    exponent_window: int = 6,
    first_window: int = 6,
    log_window: int = 3,
    residue_window: int = 3,
    workers: int = 1,
    batch: int = 1,
    prime_bits: int | None = None,
) -> ResiduePlan:
    """Size an exponentiation by residues. The default windows are Gidney's for 2,048 bits.

    Args:
        modulus_bits: The length of the modulus.
        exponent_bits: The length of the exponent.
        accumulator_bits: The leading bits of the result that are kept.
        exponent_window: Bits of the exponent that pick each factor.
        first_window: The low bits of a logarithm, whose power is found by one lookup.
        log_window: The further bits of the logarithm that each multiplication reads.
        residue_window: Bits of the product that each lookup of a multiplication reads.
        workers: Primes whose residues are computed at the same time.
        batch: Primes of each worker whose logarithms are summed at the same time.
        prime_bits: The length of each prime. By default, the shortest that gives enough primes.

    Returns:
        The plan. It has these arguments as attributes, and also the number of `primes`, the
        accumulator's `largest_error`, the `mask_bits` that hide it best, and the `deviation`:
        a bound on the probability that the error or the mask causes
        a shot of period finding to fail.

    >>> plan = residue_plan(2048, 1280, 33, prime_bits=21)
    >>> plan.primes, plan.mask_bits, round(plan.deviation, 3)
    (21380, 26, 0.013)
    """
    plan = ResiduePlan(
        modulus_bits=modulus_bits,
        exponent_bits=exponent_bits,
        accumulator_bits=accumulator_bits,
        exponent_window=exponent_window,
        first_window=first_window,
        log_window=log_window,
        residue_window=residue_window,
        workers=workers,
        batch=batch,
        prime_bits=_MAX_PRIME_BITS if prime_bits is None else prime_bits,
    )
    check_range(1, _MAX_PRIME_BITS, prime_bits=plan.prime_bits)
    check_range(1, _MAX_ACCUMULATOR_BITS, accumulator_bits=accumulator_bits)
    check_range(1, **plan._asdict())
    if max(exponent_window, first_window, log_window + residue_window) > _MAX_ADDRESS_BITS:
        raise InputError(
            f"a lookup may read at most {_MAX_ADDRESS_BITS} bits, got {exponent_window=}, "
            f"{first_window=} and {log_window + residue_window=}"
        )
    if accumulator_bits > modulus_bits - 2:
        raise InputError(
            f"{accumulator_bits=} must be at least 2 bits shorter than {modulus_bits=}"
        )
    # Each sum of logarithms has a table entry and carries, of about its own length.
    validate_qubit_count(exponent_bits + workers * (accumulator_bits + 3 * batch * plan.log_bits))
    for bits in [prime_bits] if prime_bits else range(3, _MAX_PRIME_BITS + 1):
        if _has_enough_primes(sized_plan := plan._replace(prime_bits=bits)):
            return sized_plan
    raise InputError(f"there are too few primes of {plan.prime_bits} bits for this product")


def _has_enough_primes(plan: ResiduePlan) -> bool:
    """Return whether there are enough usable primes of `plan.prime_bits` bits to choose from.

    A prime that divides any factor is unusable, since that factor has no logarithm.
    """
    min_prime = 2 ** (plan.prime_bits - 1)
    entry_count = plan.factors * 2**plan.exponent_window
    prime_count = int(sympy.primepi(2 * min_prime) - sympy.primepi(min_prime))
    usable_count = math.floor(prime_count * math.exp(-entry_count / min_prime))
    if usable_count < plan.primes:
        return False
    unused_count = usable_count - plan.primes
    log_choices = (
        math.lgamma(usable_count + 1) - math.lgamma(plan.primes + 1) - math.lgamma(unused_count + 1)
    )
    return log_choices >= math.log(_MIN_SUITABLE_SET_COUNT * 2**plan.accumulator_bits)
