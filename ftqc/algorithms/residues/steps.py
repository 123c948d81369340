"""The arithmetic for one prime, as steps that each add a table's entry into a register."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from ftqc.algorithms.gates import Register
from ftqc.algorithms.residues.plan import ResiduePlan
from ftqc.algorithms.residues.primes import ResiduePrime

type _Action = Literal["load", "unload", "add", "subtract"]
_INVERSE_ACTIONS: dict[_Action, _Action] = {"load": "unload", "add": "subtract"}


class LookupStep(NamedTuple):
    """An `action` on the register `target`, with the `bits`-bit entry `table[address]`."""

    action: _Action
    address: Register
    target: Register
    table: tuple[int, ...]
    bits: int


def build_contribution_steps(
    plan: ResiduePlan,
    prime: ResiduePrime,
    log: Register,
    products: list[Register],
    accumulator: Register,
) -> list[LookupStep]:
    """Return the steps that add the contribution of `prime` to `accumulator`.

    `log` holds the sum of the factors' logarithms, and is restored. `products` are work registers.
    """
    p = prime.p
    # The logarithm is reduced modulo p - 1, since generator**(p - 1) is 1.
    computing = list(_iter_division_steps(log, p - 1, plan.prime_bits))
    first_window, *windows = plan.log_windows
    remainder = log[: plan.prime_bits]
    powers = tuple(pow(prime.generator, value, p) for value in range(2**first_window.stop))
    computing.append(
        LookupStep("load", remainder[first_window], products[0], powers, plan.prime_bits)
    )

    def iter_lookups(
        window: slice, product: Register
    ) -> Iterator[tuple[Register, tuple[int, ...]]]:
        """Yield (address, table) pairs whose entries sum to `product` times the window's power."""
        window_bits = remainder[window]
        factors = [
            pow(prime.generator, value << window.start, p) for value in range(2 ** len(window_bits))
        ]
        for offset in range(0, len(product), plan.residue_window):
            digit = product[offset : offset + plan.residue_window]
            values = [value << offset for value in range(2 ** len(digit))]
            yield (
                [*digit, *window_bits],
                tuple(factor * value % p for factor in factors for value in values),
            )

    # Each product is left unreduced, in a register of its own, which avoids all comparisons.
    for window, product, next_product in zip(windows, products, products[1:], strict=False):
        for index, (address, table) in enumerate(iter_lookups(window, product)):
            action: _Action = "add" if index else "load"
            target = next_product if index else next_product[: plan.prime_bits]
            computing.append(LookupStep(action, address, target, table, plan.prime_bits))

    # A contribution is linear in the residue, so the last multiplication adds it directly.
    accumulating = [
        LookupStep(
            "add",
            address,
            accumulator,
            tuple(map(prime.compute_contribution, table)),
            len(accumulator),
        )
        for address, table in iter_lookups(windows[-1], products[-1])
    ]
    uncomputing = [
        step._replace(action=_INVERSE_ACTIONS[step.action]) for step in reversed(computing)
    ]
    return [*computing, *accumulating, *uncomputing]


def _iter_division_steps(number: Register, divisor: int, bits: int) -> Iterator[LookupStep]:
    """Yield a non-restoring division that leaves `number` % `divisor` in its lowest `bits`.

    The sign after each subtraction says whether the next one adds instead, and stays behind as a
    digit of the quotient. The first subtraction is already part of the `number`.
    """
    subtract_or_add = (2 ** (bits + 1) - divisor, divisor)
    for shift in reversed(range(len(number) - bits - 1)):
        sign = shift + bits + 1
        yield LookupStep("add", [number[sign]], number[shift:sign], subtract_or_add, bits + 1)
    yield LookupStep("add", [number[bits]], number[:bits], (0, divisor), bits)


def iter_log_tables(
    plan: ResiduePlan, old: ResiduePrime | None, new: ResiduePrime | None
) -> Iterator[list[int]]:
    """Yield each window's table that turns the logarithm sum of prime `old` into that of `new`.

    A bias keeps each entry positive and short. The first window's entries remove the total bias,
    and perform the first subtraction of `_iter_division_steps`. A prime of None has a sum of 0.
    """
    bias = 2**plan.prime_bits
    modulus = 2**plan.log_bits
    signed_primes = [(sign, prime) for sign, prime in ((-1, old), (1, new)) if prime]
    subtracted = sum(sign * (prime.p - 1) for sign, prime in signed_primes) << (
        plan.quotient_bits - 1
    )
    for window in range(plan.factors):
        offset = bias if window else -bias * (plan.factors - 1) - subtracted
        rows = ([sign * log for log in prime.logs[window]] for sign, prime in signed_primes)
        yield [(offset + sum(logs)) % modulus for logs in zip(*rows, strict=True)]
