"""Classical bits and integers whose values depend on measurements."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ftqc.utils.messages import InputError, format_integer

_MAX_FORMULA_SIZE = 20_000
_MAX_FORMULA_DEPTH = 150
_MAX_WIDTH_PRODUCT = 4096
"""The limit on the product of the widths of two factors in a symbolic multiplication."""


class MeasuredBit(NamedTuple):
    """The result of measurement number `ordinal` into `key`, counting from 1."""

    key: str
    ordinal: int


@dataclass(frozen=True)
class BitFormula:
    """The AND or the XOR of `terms`. A NOT is an XOR with 1.

    `size` counts the terms at all levels, and `depth` counts the levels.
    """

    operator: Literal["&", "^"]
    terms: frozenset[SymbolicBit]
    size: int = field(compare=False)
    depth: int = field(compare=False)


type SymbolicBit = int | MeasuredBit | BitFormula


def _build_formula(operator: Literal["&", "^"], terms: set[SymbolicBit]) -> SymbolicBit:
    """Return `terms` joined by `operator`, or a single bit if there are fewer than two terms."""
    if len(terms) < 2:
        return terms.pop() if terms else int(operator == "&")
    subformulas = [term for term in terms if isinstance(term, BitFormula)]
    size = len(terms) + sum(term.size for term in subformulas)
    depth = 1 + max((term.depth for term in subformulas), default=0)
    if size > _MAX_FORMULA_SIZE or depth > _MAX_FORMULA_DEPTH:
        raise InputError(
            f"a formula of measured bits has more than {_MAX_FORMULA_SIZE:,} terms "
            f"or {_MAX_FORMULA_DEPTH} levels"
        )
    return BitFormula(operator, frozenset(terms), size, depth)


def get_terms(bit: SymbolicBit, operator: str) -> Iterable[SymbolicBit]:
    """Return the terms of `bit` if it is a formula with `operator`, or else `bit` alone."""
    return bit.terms if isinstance(bit, BitFormula) and bit.operator == operator else (bit,)


def xor_bits(*bits: SymbolicBit) -> SymbolicBit:
    terms: set[SymbolicBit] = set()
    for bit in bits:
        terms.symmetric_difference_update(get_terms(bit, "^"))
    return _build_formula("^", terms - {0})


def negate_bit(bit: SymbolicBit) -> SymbolicBit:
    return 1 - bit if isinstance(bit, int) else xor_bits(bit, 1)


def and_bits(*bits: SymbolicBit) -> SymbolicBit:
    terms = {term for bit in bits for term in get_terms(bit, "&")} - {1}
    if 0 in terms or (len(terms) > 1 and any(negate_bit(term) in terms for term in terms)):
        return 0
    return _build_formula("&", terms)


def or_bits(*bits: SymbolicBit) -> SymbolicBit:
    return negate_bit(and_bits(*map(negate_bit, bits)))


class SymbolicInteger(NamedTuple):
    """An integer as `bits`, least significant first, in two's complement if `signed`."""

    bits: tuple[SymbolicBit, ...]
    signed: bool = False

    @classmethod
    def from_int(cls, number: int) -> SymbolicInteger:
        """Return the constant `number`, with a sign bit only if it is negative."""
        width = max(1, number.bit_length() + (number < 0))
        return cls(tuple(map(int, f"{number % (1 << width):0{width}b}"[::-1])), number < 0)

    def resize_bits(self, width: int) -> tuple[SymbolicBit, ...]:
        """Return the bits, truncated or sign-extended to `width`."""
        return self.bits[:width] + (self.sign_bit,) * (width - len(self.bits))

    @property
    def sign_bit(self) -> SymbolicBit:
        """The bit that is 1 if the integer is negative."""
        return self.bits[-1] if self.signed else 0

    def trim_bits(self) -> SymbolicInteger:
        """Return the same integer without the high bits that only repeat its sign."""
        sign = self.sign_bit
        width = len(self.bits)
        while width and self.bits[width - 1] == sign:
            width -= 1
        if sign == 0:
            return SymbolicInteger(self.resize_bits(max(1, width)))
        return SymbolicInteger(self.resize_bits(width + 1), signed=True)

    def to_int(self) -> int | None:
        """Return the value, or None if it depends on a measurement."""
        if not all(isinstance(bit, int) for bit in self.bits):
            return None
        number = int("0" + "".join(map(str, self.bits[::-1])), 2)
        return number - (1 << len(self.bits)) if self.signed and self.bits[-1] else number


def align_bits(
    left: SymbolicInteger, right: SymbolicInteger, extra_width: int = 0
) -> list[tuple[SymbolicBit, SymbolicBit]]:
    """Return the bit pairs of `left` and `right`, at a width that fits both plus `extra_width`."""
    signs_differ = left.signed != right.signed
    # Next to a signed operand, an unsigned one needs one more bit, for its sign.
    widths = (
        len(operand.bits) + (signs_differ and not operand.signed) for operand in (left, right)
    )
    width = max(widths) + extra_width
    return list(zip(left.resize_bits(width), right.resize_bits(width), strict=True))


def _add_integers(left: SymbolicInteger, right: SymbolicInteger, subtract: bool) -> SymbolicInteger:
    """Return `left + right`, or `left - right` if `subtract`, by ripple-carry addition."""
    carry: SymbolicBit = int(subtract)
    bits = []
    for left_bit, right_bit in align_bits(left, right, 1):
        right_bit = negate_bit(right_bit) if subtract else right_bit
        bits.append(xor_bits(left_bit, right_bit, carry))
        generated_carry = and_bits(left_bit, right_bit)
        propagated_carry = and_bits(carry, xor_bits(left_bit, right_bit))
        carry = xor_bits(generated_carry, propagated_carry)
    return SymbolicInteger(tuple(bits), subtract or left.signed or right.signed)


def _multiply_integers(left: SymbolicInteger, right: SymbolicInteger) -> SymbolicInteger:
    """Return `left * right` by long multiplication. A factor's sign bit has a negative weight."""
    narrow, wide = sorted(
        (left.trim_bits(), right.trim_bits()), key=lambda factor: len(factor.bits)
    )
    if len(narrow.bits) * len(wide.bits) > _MAX_WIDTH_PRODUCT:
        raise InputError(
            f"measured values of {len(narrow.bits):,} and {len(wide.bits):,} bits are too wide for "
            f"the operator *: the product of the widths must be at most {_MAX_WIDTH_PRODUCT:,}"
        )
    total = SymbolicInteger.from_int(0)
    for index, bit in enumerate(narrow.bits):
        row = (0,) * index + tuple(and_bits(bit, wide_bit) for wide_bit in wide.bits)
        is_sign = narrow.signed and index == len(narrow.bits) - 1
        total = _add_integers(total, SymbolicInteger(row, wide.signed), subtract=is_sign)
        total = total.trim_bits()
    return total


def compare_equal(left: SymbolicInteger, right: SymbolicInteger) -> SymbolicBit:
    """Return the bit that is 1 if `left` equals `right`."""
    return and_bits(*(xor_bits(first, second, 1) for first, second in align_bits(left, right)))


_BITWISE_OPERATORS: dict[str, Callable[[SymbolicBit, SymbolicBit], SymbolicBit]] = {
    "&": and_bits,
    "|": or_bits,
    "^": xor_bits,
}


def combine_integers(
    operator: str, left: SymbolicInteger, right: SymbolicInteger
) -> SymbolicInteger:
    """Apply `operator` to `left` and `right`: a bitwise operator, `+`, `-`, `*` or a comparison.

    A comparison gives one bit. Any other result is as wide as it needs to be, so it never wraps.

    >>> combine_integers("-", SymbolicInteger.from_int(3), SymbolicInteger.from_int(5)).to_int()
    -2
    """
    if operator in _BITWISE_OPERATORS:
        bits = tuple(_BITWISE_OPERATORS[operator](*pair) for pair in align_bits(left, right))
        return SymbolicInteger(bits, left.signed or right.signed)
    if operator in ("+", "-"):
        return _add_integers(left, right, operator == "-")
    if operator == "*":
        return _multiply_integers(left, right)
    if operator in ("==", "!="):
        return SymbolicInteger((xor_bits(compare_equal(left, right), int(operator == "!=")),))
    if operator in ("<", ">", "<=", ">="):
        low, high = (left, right) if operator in ("<", ">=") else (right, left)
        is_less = _add_integers(low, high, subtract=True).bits[-1]
        return SymbolicInteger((xor_bits(is_less, int("=" in operator)),))
    raise InputError(f"the operator {operator} is not supported on values that are measured")


def get_shift_amount(shift: SymbolicInteger) -> int:
    """Return `shift` as an `int`, or raise an `InputError` if it is measured or negative."""
    amount = shift.to_int()
    if amount is None:
        raise InputError("a shift by a number that is measured is not supported")
    if amount < 0:
        raise InputError(f"a shift amount must not be negative, got {format_integer(amount)}")
    return amount


def shift_integer(operator: str, number: SymbolicInteger, amount: int) -> SymbolicInteger:
    """Shift `number` by `amount` bits with `<<` or `>>`, discarding bits outside its width."""
    width = len(number.bits)
    amount = min(amount, width)
    if operator == "<<":
        return number._replace(bits=((0,) * amount + number.bits)[:width])
    return number._replace(bits=number.resize_bits(width + amount)[amount:])


def select_bit(condition: SymbolicBit, if_true: SymbolicBit, if_false: SymbolicBit) -> SymbolicBit:
    """Return the bit that equals `if_true` if `condition` is 1, and `if_false` otherwise."""
    return xor_bits(if_false, and_bits(condition, xor_bits(if_true, if_false)))


def advance_measurements(value: Any, offsets: Mapping[str, int]) -> Any:
    """Return `value` with the ordinal of each `MeasuredBit` increased by `offsets[key]`.

    A `value` that is not symbolic is returned unchanged.
    """
    if isinstance(value, MeasuredBit):
        return MeasuredBit(value.key, value.ordinal + offsets.get(value.key, 0))
    if isinstance(value, BitFormula):
        terms = {advance_measurements(term, offsets) for term in value.terms}
        return _build_formula(value.operator, terms)
    if isinstance(value, SymbolicInteger):
        return value._replace(bits=tuple(advance_measurements(bit, offsets) for bit in value.bits))
    return value
