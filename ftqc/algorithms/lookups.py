"""Table lookup by unary iteration, and its uncomputation by measurement."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

import cirq
import numpy as np

from ftqc.algorithms.gates import (
    Register,
    build_sequential_circuit,
    compute_and,
    invert_operations,
    uncompute_and,
)
from ftqc.algorithms.validation import check_operation_count, check_range, check_registers
from ftqc.lowering.conditions import ParityCondition
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError

LOOKUP_WORK_NAMES = r"select\(.*\)|unary\(.*\)\d+"
_MAX_TABLE_ENTRIES = 2**19
_MAX_LOOKUP_ADDRESS_BITS = 256
"""Unary iteration recurses once for each address bit."""
_MAX_UNLOOKUP_ADDRESS_BITS = 24
"""The sign correction visits every address, whatever the table's length."""


def estimate_lookup_operations(entry_count: int, target_bits: int) -> int:
    """Return the approximate operation count of a lookup and its uncomputation.

    A fan-out to 64 qubits takes about as long to construct as one other operation.
    """
    return entry_count * (8 + target_bits // 64) + 3 * target_bits


def _validate_table(
    address: Register, target: Register, table: Sequence[int], max_address_bits: int
) -> Sequence[int]:
    """Return `table` as Python integers, or raise `InputError` if it does not fit the registers."""
    check_registers(LOOKUP_WORK_NAMES, address=address, target=target)
    check_range(1, max_address_bits, **{"len(address)": len(address)})
    if isinstance(table, range | Iterator):  # a lazy table can be too long to convert
        table = list(islice(table, _MAX_TABLE_ENTRIES + 1))
    table = _convert_table(table)
    if len(table) > _MAX_TABLE_ENTRIES:
        raise InputError(f"table must have at most {_MAX_TABLE_ENTRIES:,} entries")
    if len(table) > 2 ** len(address):
        raise InputError(f"{len(address)} address bits cannot reach {len(table):,} entries")
    for index, entry in enumerate(table):
        if entry < 0 or entry.bit_length() > len(target):
            raise InputError(f"entry {index} of the table does not fit {len(target)} target bits")
    check_operation_count(
        estimate_lookup_operations(len(table), len(target)),
        f"a table of {len(table):,} entries and a target of {len(target):,} bits",
    )
    return table


@validate_arguments
def _convert_table(table: Sequence[int]) -> Sequence[int]:
    return table


def lookup(address: Register, target: Register, table: Sequence[int]) -> cirq.FrozenCircuit:
    """XOR `table[address]` into `target`, for one Toffoli an entry (Babbush et al., 1805.03662).

    Args:
        address: A register of at most 256 bits, which is unchanged.
        target: A register that is wide enough for the largest entry.
        table: Non-negative integers. Entries beyond its end are 0.

    Returns:
        The circuit.

    >>> import ftqc
    >>> from ftqc.algorithms import register
    >>> circuit = lookup(register("a", 3), register("t", 4), [3, 1, 4, 1, 5, 9, 2, 6])
    >>> ftqc.estimate(circuit).logical["toffoli_count"]
    6
    """
    table = _validate_table(address, target, table, _MAX_LOOKUP_ADDRESS_BITS)
    return build_named_lookup(address, target, table, names=address)


def build_named_lookup(
    address: Register, target: Register, table: Sequence[int], names: Register = ()
) -> cirq.FrozenCircuit:
    """Return the circuit of `lookup`, without validation.

    Work qubits are named after `names`. Without `names`, all lookups share the same ones.
    """
    select_qubits = [cirq.NamedQubit(f"select({name})") for name in names or range(len(address))]
    targets = np.array(target, dtype=object)

    @cache
    def get_node_operations(
        control: cirq.Qid, bit_index: int
    ) -> tuple[list[cirq.Operation], cirq.Operation, cirq.Operation]:
        """Return the operations before, between and after the two subtrees of an address bit."""
        bit, select = address[bit_index], select_qubits[bit_index]
        flip = cirq.X(bit)
        select_low_half = [flip, compute_and(control, bit, select), flip]
        return select_low_half, cirq.CX(control, select), uncompute_and(control, bit, select)

    def iter_subtree(
        control: cirq.Qid, bit_count: int, first_index: int
    ) -> Iterator[cirq.Operation]:
        """Yield the lookup of 2**`bit_count` entries from `first_index`, under `control`."""
        half_size = 2**bit_count // 2
        if not any(table[first_index : first_index + 2**bit_count]):
            return
        if not bit_count:
            entry_digits = np.frombuffer(
                f"{table[first_index]:0{len(target)}b}".encode(), np.uint8
            )[::-1]
            flipped = targets[entry_digits == ord("1")].tolist()
            flips = cirq.PauliString(qubit_pauli_map=dict.fromkeys(flipped, cirq.X))
            yield cirq.ControlledOperation([control], flips)
            return
        select = select_qubits[bit_count - 1]
        select_low_half, select_high_half, uncompute = get_node_operations(control, bit_count - 1)
        yield from select_low_half
        yield from iter_subtree(select, bit_count - 1, first_index)
        yield select_high_half
        yield from iter_subtree(select, bit_count - 1, first_index + half_size)
        yield uncompute

    top_bit, bit_count = address[-1], len(address) - 1
    return build_sequential_circuit(
        [
            cirq.X(top_bit),
            *iter_subtree(top_bit, bit_count, 0),
            cirq.X(top_bit),
            *iter_subtree(top_bit, bit_count, 2**bit_count),
        ]
    )


def unlookup(
    address: Register, target: Register, table: Sequence[int], *, key: str = "unlookup"
) -> cirq.FrozenCircuit:
    """Return a `target` that holds `table[address]` to |0> (Berry et al., arXiv:1902.02134).

    It is measured in X, which leaves a known sign on each address. Both halves of the address are
    written in unary, so that a CZ between two of those qubits corrects one sign. That takes
    about twice the square root of the table's length in Toffolis.

    Args:
        address: As for `lookup`, but of at most 24 bits.
        target: The register that holds `table[address]`.
        table: The table that was given to `lookup`.
        key: The measurement key of the outcomes.

    Returns:
        The circuit.

    >>> from ftqc.algorithms import register
    >>> unlookup(register("a", 2), register("t", 3), [3, 1, 4, 1]).all_measurement_key_names()
    frozenset({'unlookup'})
    """
    table = _validate_table(address, target, table, _MAX_UNLOOKUP_ADDRESS_BITS)
    if not isinstance(key, str) or not key or ":" in key:
        raise InputError(f"key must be a non-empty string without a colon, not {key!r}")
    return build_named_unlookup(address, target, table, key, names=address)


def build_named_unlookup(
    address: Register, target: Register, table: Sequence[int], key: str, names: Register = ()
) -> cirq.FrozenCircuit:
    """Return the circuit of `unlookup`. Work qubits are named as in `build_named_lookup`."""
    low_bit_count = len(address) // 2
    columns, encoding = _build_unary_encoding(address[:low_bit_count], names[0] if names else "low")
    rows, row_encoding = _build_unary_encoding(
        address[low_bit_count:], names[low_bit_count] if names else "high"
    )
    encoding += row_encoding
    corrections = []
    measurement_key = cirq.MeasurementKey(key)
    for shift in range(len(rows)):  # in this order, each layer holds a CZ on every column
        for column in range(max(1, len(columns))):
            row = (column + shift) % len(rows)
            index = row * max(1, len(columns)) + column
            if index < len(table) and table[index]:
                correction = cirq.CZ(rows[row], columns[column]) if columns else cirq.Z(rows[row])
                is_parity_odd = ParityCondition(measurement_key, table[index])
                corrections.append(correction.with_classical_controls(is_parity_odd))
    measurement = [*cirq.H.on_each(target), cirq.measure(*target[::-1], key=key)]
    return build_sequential_circuit(
        [
            *measurement,
            *cirq.reset_each(*target),
            *encoding,
            *corrections,
            *invert_operations(encoding),
        ]
    )


def _build_unary_encoding(
    bits: Register, name: object
) -> tuple[list[cirq.Qid], list[cirq.Operation]]:
    """Return one-hot qubits for the value of `bits`, and the operations that compute them."""
    if not bits:
        return [], []
    one_hot: list[cirq.Qid] = [cirq.NamedQubit(f"unary({name}){k}") for k in range(2 ** len(bits))]
    ops = [cirq.CX(bits[0], one_hot[1]), cirq.X(one_hot[0]), cirq.CX(bits[0], one_hot[0])]
    for level, bit in enumerate(bits[1:], 1):
        for k in range(2**level):
            ops += [
                compute_and(one_hot[k], bit, one_hot[k + 2**level]),
                cirq.CX(one_hot[k + 2**level], one_hot[k]),
            ]
    return one_hot, ops
