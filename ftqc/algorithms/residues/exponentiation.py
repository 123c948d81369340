"""The circuit of an exponentiation by residues, and a stand-in that has only its cost."""

import math
import random
from collections.abc import Sequence
from itertools import islice, pairwise

import cirq

from ftqc.algorithms.adders import ADDER_OPERATIONS_PER_BIT
from ftqc.algorithms.gates import CircuitOperation, Register, build_loop, build_sequential_circuit
from ftqc.algorithms.lookups import LOOKUP_WORK_NAMES, estimate_lookup_operations
from ftqc.algorithms.residues.plan import ResiduePlan, residue_plan
from ftqc.algorithms.residues.primes import (
    ResiduePrime,
    build_residue_system,
    check_prime_search,
    create_stand_in_prime,
)
from ftqc.algorithms.residues.steps import iter_log_tables
from ftqc.algorithms.residues.workers import WorkerCircuitBuilder
from ftqc.algorithms.validation import check_operation_count, check_registers
from ftqc.programs.limits import raise_recursion_limit
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError


def _check_register_sizes(plan: ResiduePlan, exponent: Register, accumulator: Register) -> None:
    if not isinstance(plan, ResiduePlan):
        raise InputError("plan must be the result of residue_plan")
    residue_plan(**plan._asdict())  # `_replace` makes a plan without validating it
    check_registers(
        rf"worker\d+_.*|{LOOKUP_WORK_NAMES}", exponent=exponent, accumulator=accumulator
    )
    if (len(exponent), len(accumulator)) != (plan.exponent_bits, plan.accumulator_bits):
        raise InputError(
            f"the plan is for an exponent of {plan.exponent_bits} bits and an accumulator of "
            f"{plan.accumulator_bits}, not {len(exponent)} and {len(accumulator)}"
        )


def _check_build_size(plan: ResiduePlan, prime_count: int, exponent_table_count: int) -> None:
    """Raise `InputError` if the distinct tables of `plan` are too many to build.

    `prime_count` primes and `exponent_table_count` exponent lookups have tables of their own.
    """
    table_count = sum(math.ceil(bits / plan.residue_window) for bits in plan.product_bits)
    entry_count = 2**plan.first_window + table_count * 2 ** (plan.log_window + plan.residue_window)
    entry_bits = max(plan.prime_bits, plan.accumulator_bits)
    operations_per_prime = (
        estimate_lookup_operations(entry_count, entry_bits)
        + table_count * ADDER_OPERATIONS_PER_BIT * entry_bits
    )
    operations_per_table = estimate_lookup_operations(
        2**plan.exponent_window, plan.workers * plan.batch * plan.log_bits
    )
    check_operation_count(
        prime_count * operations_per_prime + exponent_table_count * operations_per_table, str(plan)
    )


@validate_arguments
@raise_recursion_limit()
def residue_exponentiation(
    base: int, modulus: int, exponent: Register, accumulator: Register, plan: ResiduePlan
) -> cirq.FrozenCircuit:
    """Add the leading bits of `pow(base, exponent, modulus) / modulus` into `accumulator`.

    Args:
        base: An integer that is coprime to `modulus`.
        modulus: The N of the arithmetic.
        exponent: The register that holds the exponent, which is unchanged.
        accumulator: A binary fraction, taken modulo 1. The value added is off by at most
            `plan.largest_error` units of its lowest bit. For period finding, start its lowest
            `plan.mask_bits` in |+>, so that this error tells little about the exponent.
        plan: From `residue_plan`, for these sizes.

    Returns:
        The circuit.

    >>> from ftqc.algorithms import register, residue_plan
    >>> exponent, accumulator = register("e", 2), register("a", 6)
    >>> plan = residue_plan(10, 2, 6, exponent_window=1, first_window=4)
    >>> circuit = residue_exponentiation(2, 899, exponent, accumulator, plan)
    >>> {*exponent, *accumulator} < circuit.all_qubits()  # and work qubits
    True
    """
    _check_register_sizes(plan, exponent, accumulator)
    if modulus < 0 or modulus.bit_length() != plan.modulus_bits:
        raise InputError(f"the plan is for a positive modulus of {plan.modulus_bits} bits")
    if math.gcd(base, modulus) != 1:
        raise InputError("the modulus must share no factor with the base")
    check_prime_search(plan)
    _check_build_size(plan, plan.primes, (plan.passes + 1) * plan.factors)
    primes = build_residue_system(base, modulus, plan)
    workers = WorkerCircuitBuilder(plan, exponent, accumulator)
    primes_per_pass = plan.workers * plan.batch
    no_primes = [None] * primes_per_pass

    def build_log_updates(
        old: Sequence[ResiduePrime | None], new: Sequence[ResiduePrime | None]
    ) -> list[cirq.Operation]:
        tables = [iter_log_tables(plan, *pair) for pair in zip(old, new, strict=True)]
        return [
            workers.build_log_addition(*window_tables)
            for window_tables in enumerate(zip(*tables, strict=True))
        ]

    ops = list(workers.iter_accumulator_split())
    previous_primes: Sequence[ResiduePrime | None] = no_primes
    for start in range(0, len(primes), primes_per_pass):
        pass_primes = primes[start : start + primes_per_pass]
        ops += build_log_updates(previous_primes, pass_primes)
        for batch_index in range(plan.batch):
            circuit = workers.build_contribution_circuit(pass_primes[batch_index :: plan.batch])
            ops.append(workers.call_on_log_register(circuit, batch_index))
        previous_primes = pass_primes
    return build_sequential_circuit(
        [*ops, *build_log_updates(previous_primes, no_primes), *workers.iter_accumulator_merge()]
    )


def _call_on_each_window(
    template: CircuitOperation, qubits: Register, window_bits: int
) -> list[cirq.Operation]:
    """Return calls that apply `template`, which reads the first window of `qubits`, to each window.

    Every call lists all the workers' qubits, which makes it slow to build and to schedule. So n
    windows are covered by about sqrt(n) calls of one group of sqrt(n) calls.
    """

    def call_at(circuit: cirq.FrozenCircuit, bit_count: int, offset: int) -> cirq.Operation:
        qubit_map = dict(zip(qubits[:bit_count], qubits[offset : offset + bit_count], strict=True))
        return CircuitOperation(circuit, qubit_map=qubit_map)

    def call_template(start: int, stop: int) -> list[cirq.Operation]:
        offsets = range(start, stop, window_bits)
        return [call_at(template.circuit, window_bits, offset) for offset in offsets]

    group_bits = math.isqrt(len(qubits) // window_bits) * window_bits
    group = build_sequential_circuit(call_template(0, group_bits))
    grouped_bits = len(qubits) - len(qubits) % group_bits
    group_calls = [
        call_at(group, group_bits, offset) for offset in range(0, grouped_bits, group_bits)
    ]
    return [*group_calls, *call_template(grouped_bits, len(qubits))]


@validate_arguments
@raise_recursion_limit()
def stand_in_residue_exponentiation(
    exponent: Register, accumulator: Register, plan: ResiduePlan
) -> cirq.FrozenCircuit:
    """Return a circuit with the cost of `residue_exponentiation`, but no useful result.

    It has the same steps, with a few tables of stand-in entries, so that they are repetitions.
    Like the real circuit, it reads every window of the exponent in every pass.

    Args:
        exponent: As in `residue_exponentiation`.
        accumulator: As in `residue_exponentiation`.
        plan: From `residue_plan`, with no limit on the number of primes.

    Returns:
        The circuit, for `ftqc.estimate`.

    >>> import ftqc
    >>> from ftqc.algorithms import register, residue_plan
    >>> plan = residue_plan(64, 48, 16, exponent_window=3, first_window=4, log_window=2)
    >>> circuit = stand_in_residue_exponentiation(register("e", 48), register("a", 16), plan)
    >>> ftqc.estimate(circuit, toffoli="auto-ccz", pace=1).logical["toffoli_count"] > 100_000
    True
    """
    _check_register_sizes(plan, exponent, accumulator)
    _check_build_size(plan, plan.workers, exponent_table_count=3)
    rng = random.Random(0)
    primes = [create_stand_in_prime(plan, rng) for _ in range(plan.workers * plan.batch + 1)]
    workers = WorkerCircuitBuilder(plan, exponent, accumulator)

    # Every window of a stand-in prime has the same logarithms, so two tables serve for all.
    tables = [iter_log_tables(plan, old, new) for old, new in pairwise(primes)]
    first_tables, *later_tables = islice(zip(*tables, strict=True), 2)
    # The first window has longer entries, and the last can have a shorter address.
    log_additions: list[cirq.Operation] = [workers.build_log_addition(0, first_tables)]
    if plan.factors > 2:
        template = workers.build_log_addition(1, later_tables[0])
        inner_bits = exponent[plan.exponent_window : (plan.factors - 1) * plan.exponent_window]
        log_additions += _call_on_each_window(template, inner_bits, plan.exponent_window)
    if plan.factors > 1:
        log_additions.append(workers.build_log_addition(plan.factors - 1, later_tables[0]))
    log_update = CircuitOperation(build_sequential_circuit(log_additions))

    contribution = workers.build_contribution_circuit(primes[: plan.workers], stand_in=True)
    one_pass = build_sequential_circuit(
        [
            log_update,
            *(workers.call_on_log_register(contribution, index) for index in range(plan.batch)),
        ]
    )
    passes = build_loop(one_pass, plan.passes)
    return build_sequential_circuit(
        [*workers.iter_accumulator_split(), passes, log_update, *workers.iter_accumulator_merge()]
    )
