"""Convert between Cirq's conditions on measurement keys and `Condition`s on bits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import cirq
import sympy

from ftqc.programs.program import Condition
from ftqc.utils.messages import InputError

_MAX_FORMULA_BITS = 12

type MeasurementLookup = Callable[[cirq.MeasurementKey], Sequence[Sequence[int]]]
"""Maps a key to the bit indices of each of its measurements so far."""


@dataclass(frozen=True)
class ParityCondition(cirq.Condition):
    """True if an odd number of the bits under `mask` are 1 in the last measurement of `key`.

    The most significant bit of `mask` belongs to the first qubit measured.
    """

    key: cirq.MeasurementKey
    mask: int

    def __post_init__(self) -> None:
        if isinstance(self.key, str):
            object.__setattr__(self, "key", cirq.MeasurementKey.parse_serialized(self.key))

    @property
    def keys(self) -> tuple[cirq.MeasurementKey, ...]:
        return (self.key,)

    def replace_key(
        self, current: cirq.MeasurementKey, replacement: cirq.MeasurementKey
    ) -> ParityCondition:
        return replace(self, key=replacement) if self.key == current else self

    def resolve(self, classical_data: cirq.ClassicalDataStoreReader) -> bool:
        digits = reversed(classical_data.get_digits(self.key))
        return (
            sum(self.mask >> position & int(digit) for position, digit in enumerate(digits)) % 2
            == 1
        )

    @property
    def qasm(self) -> str:
        raise ValueError("OpenQASM 2 cannot express a ParityCondition")

    def __str__(self) -> str:
        return f"parity({self.key} & {self.mask:#x})"

    def _json_dict_(self) -> dict[str, Any]:
        return {"key": self.key, "mask": self.mask}

    @classmethod
    def _json_namespace_(cls) -> str:
        return "ftqc"


def from_cirq_condition(
    condition: cirq.Condition, get_records: MeasurementLookup
) -> tuple[Condition, ...]:
    """Return conditions on bits whose conjunction equals the Cirq `condition`."""
    if isinstance(condition, cirq.SympyCondition):
        return _convert_formula(condition.expr, get_records)
    bits_by_key = {
        key: _get_measured_bits(get_records, key, getattr(condition, "index", -1))
        for key in sorted(condition.keys)
    }
    bits = tuple(bit for key_bits in bits_by_key.values() for bit in key_bits)
    if isinstance(condition, cirq.KeyCondition):
        return (Condition(bits, (0,), negated=True),)
    if isinstance(condition, ParityCondition):
        return (Condition(_apply_mask(bits, condition.mask), (1,), is_parity=True),)
    if isinstance(condition, cirq.BitMaskKeyCondition):
        mask = (2 ** len(bits) - 1) & (-1 if condition.bitmask is None else condition.bitmask)
        digits = [condition.target_value >> position & 1 for position in reversed(range(len(bits)))]
        value = cirq.big_endian_bits_to_int(_apply_mask(digits, mask))
        values = () if condition.target_value & ~mask else (value,)
        return (Condition(_apply_mask(bits, mask), values, negated=not condition.equal_target),)

    def is_satisfied(bit_values: dict[int, int]) -> bool:
        store = cirq.ClassicalDataDictionaryStore()
        for key, key_bits in bits_by_key.items():
            for _ in get_records(key):
                store.record_measurement(
                    key, [bit_values[bit] for bit in key_bits], cirq.LineQubit.range(len(key_bits))
                )
        return condition.resolve(store)

    return (_tabulate_condition(condition, bits, is_satisfied),)


def _get_measured_bits(
    get_records: MeasurementLookup, key: cirq.MeasurementKey, index: int = -1
) -> tuple[int, ...]:
    try:
        return tuple(get_records(key)[index])
    except IndexError:
        raise make_unmeasured_key_error(key) from None


def make_unmeasured_key_error(key: cirq.MeasurementKey) -> InputError:
    return InputError(f"a gate is controlled by the key {str(key)!r} before it is measured")


def _apply_mask(bits: Sequence[int], mask: int) -> tuple[int, ...]:
    """Return the items of `bits` that `mask` selects. Its highest bit selects `bits[0]`."""
    return tuple(bit for position, bit in enumerate(bits, 1) if mask >> len(bits) - position & 1)


def _tabulate_condition(
    condition: object, bits: tuple[int, ...], is_satisfied: Callable[[dict[int, int]], bool]
) -> Condition:
    """Return a `Condition` with the truth table of `is_satisfied` over all values of `bits`.

    `condition` is used only in the error message.
    """
    if len(bits) > _MAX_FORMULA_BITS:
        raise InputError(
            f"the condition {condition!s:.120} reads {len(bits)} bits, "
            f"expected at most {_MAX_FORMULA_BITS}"
        )
    rows = (dict(zip(bits, row, strict=True)) for row in product((0, 1), repeat=len(bits)))
    return Condition(bits, tuple(value for value, row in enumerate(rows) if is_satisfied(row)))


def _convert_formula(formula: sympy.Basic, get_records: MeasurementLookup) -> tuple[Condition, ...]:
    """Return conditions on bits whose conjunction equals `formula`.

    Parities and comparisons with one value may read any number of bits. Other formulas are
    tabulated.
    """
    if isinstance(formula, sympy.And):
        return tuple(
            condition for part in formula.args for condition in _convert_formula(part, get_records)
        )
    bits_by_node = {}
    nodes = sympy.preorder_traversal(formula)
    for node in nodes:
        if isinstance(node, sympy.Symbol):
            key = cirq.MeasurementKey.parse_serialized(node.name)
            bits_by_node[node] = _get_measured_bits(get_records, key)
        elif isinstance(node, sympy.Indexed):
            nodes.skip()
            key = cirq.MeasurementKey.parse_serialized(node.base.name)
            key_bits = _get_measured_bits(get_records, key)
            index = node.indices[0]
            if not index.is_Integer or not -len(key_bits) <= index < len(key_bits):
                raise InputError(
                    f"a gate is controlled by {node}, "
                    f"expected an integer index into {len(key_bits)} bits"
                )
            bits_by_node[node] = (key_bits[index],)
    core, negated = (formula.args[0], True) if isinstance(formula, sympy.Not) else (formula, False)
    if isinstance(core, sympy.Xor) and all(
        len(bits_by_node.get(part, ())) == 1 for part in core.args
    ):
        parity_bits = tuple(sorted(bits_by_node[part][0] for part in core.args))
        return (Condition(parity_bits, (1,), negated, is_parity=True),)
    if isinstance(core, sympy.And | sympy.Or):
        # If every operand is a literal, this compares a register of any width with one value.
        is_or = isinstance(core, sympy.Or)
        conditions = [
            condition for part in core.args for condition in _convert_formula(part, get_records)
        ]
        literals = {
            condition.bits[0]: (1 in condition.values) != condition.negated
            for condition in conditions
            if _is_literal(condition)
        }
        if len(literals) == len(conditions) == len(core.args):
            value = cirq.big_endian_bits_to_int(literal != is_or for literal in literals.values())
            return (Condition(tuple(literals), (value,), negated != is_or),)
    if core in bits_by_node:
        return (Condition(bits_by_node[core], (0,), not negated),)
    if isinstance(core, sympy.Eq | sympy.Ne) and core.lhs in bits_by_node and core.rhs.is_Integer:
        is_inequality = negated ^ isinstance(core, sympy.Ne)
        return (Condition(bits_by_node[core.lhs], (int(core.rhs),), is_inequality),)

    def is_satisfied(bit_values: dict[int, int]) -> bool:
        substitutions = {
            node: sympy.Integer(cirq.big_endian_bits_to_int(bit_values[bit] for bit in key_bits))
            for node, key_bits in bits_by_node.items()
        }
        try:
            return bool(formula.xreplace(substitutions))
        except TypeError, ValueError, ZeroDivisionError:
            raise InputError(f"the condition {formula!s:.120} is neither true nor false") from None

    bits = tuple(sorted({bit for key_bits in bits_by_node.values() for bit in key_bits}))
    return (_tabulate_condition(formula, bits, is_satisfied),)


def _is_literal(condition: Condition) -> bool:
    """Return whether `condition` equals one bit or its negation."""
    return len(condition.bits) == 1 and (0 in condition.values) != (1 in condition.values)


def to_cirq_condition(condition: Condition, keys: Sequence[str]) -> cirq.Condition:
    """Return `condition` as a Cirq condition, in which bit k has the measurement key `keys[k]`."""
    symbols = [sympy.Symbol(keys[bit]) for bit in condition.bits]
    if condition.is_parity:
        parity = sympy.Xor(*symbols)
        formula = sympy.Or(*(parity if value else sympy.Not(parity) for value in condition.values))
    elif len(condition.values) == 1 and len(symbols) > _MAX_FORMULA_BITS and not condition.negated:
        digits = (condition.values[0] >> position & 1 for position in reversed(range(len(symbols))))
        is_in_range = not condition.values[0] >> len(symbols)
        formula = sympy.And(*map(sympy.Eq, symbols, digits, strict=False), is_in_range)
    else:
        register_value = sum(
            symbol * 2**position for position, symbol in enumerate(reversed(symbols))
        )
        formula = sympy.Or(*(sympy.Eq(register_value, value) for value in condition.values))
    return cirq.SympyCondition(sympy.Not(formula) if condition.negated else formula)
