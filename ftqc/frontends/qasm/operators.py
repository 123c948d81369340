"""OpenQASM's operators.

Integers follow C, on a machine whose `int` is wider than any other type: arithmetic is exact, and
its result wraps when it is stored or cast. Bitwise operators keep the width of bits, angles and
unsigned integers, and all arithmetic on angles wraps.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from ftqc.frontends.instructions.bits import (
    SymbolicInteger,
    combine_integers,
    get_shift_amount,
    negate_bit,
    shift_integer,
)
from ftqc.frontends.qasm import casts, values
from ftqc.frontends.qasm.durations import UNKNOWN_DURATION, Duration, to_common_unit
from ftqc.frontends.qasm.values import (
    MAX_BITS,
    ClassicalType,
    SizedValue,
    Value,
    is_angle,
    is_integer,
    make_bool,
    promote_integer,
)
from ftqc.utils.messages import InputError

COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq, "!=": operator.ne,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
_ARITHMETIC_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "%": math.fmod, "**": operator.pow,
}  # fmt: skip
_BITWISE_OPERATORS: dict[str, Callable[[int, int], int]] = {
    "&": operator.and_, "|": operator.or_, "^": operator.xor,
    "<<": operator.lshift, ">>": operator.rshift,
}  # fmt: skip
_SHIFTS = ("<<", ">>")
_UNSIGNED_TYPE_NAMES = ("bit", "bool", "uint", "angle")
_FAST_PATH_TYPES = (int, float)
"""Most operands are of these types, so `apply_binary` tests for them first."""


def apply_unary(symbol: str, value: Value) -> Value:
    """Apply the operator `symbol`, which is `!`, `-` or `~`, to `value`."""
    if symbol == "!":
        return make_bool(negate_bit(values.to_truth_bit(value)))
    if symbol == "-":
        if isinstance(value, Duration):
            return value.scale_by(-1)
        return apply_binary("-", 0, value, True)
    if isinstance(value, SizedValue):
        return value._replace(bits=tuple(map(negate_bit, values.to_bits(value, "the operator ~"))))
    if not is_integer(value):
        raise InputError(f"the operator ~ does not apply to {values.describe_value(value)}")
    return _apply_to_integers("^", value, -1)


def apply_binary(symbol: str, left: Value, right: Value, integer_division: bool) -> Value:
    """Apply the operator `symbol` to `left` and `right`, by the rules for their types.

    With `integer_division`, a quotient of integers is rounded towards zero.
    """
    if type(left) is int and type(right) is int and (integer_division or symbol != "/"):
        return _apply_to_integers(symbol, left, right)
    if (
        type(left) in _FAST_PATH_TYPES
        and type(right) in _FAST_PATH_TYPES
        and symbol not in _BITWISE_OPERATORS
    ):
        return _apply_to_numbers(symbol, left, right)
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _apply_to_durations(symbol, left, right)
    if symbol in _BITWISE_OPERATORS:
        return _apply_bitwise(symbol, left, right)
    if is_angle(left) or is_angle(right):
        return _apply_to_angles(symbol, left, right)
    if is_integer(left) and is_integer(right) and (integer_division or symbol != "/"):
        return _apply_to_integers(symbol, promote_integer(left), promote_integer(right))
    return _apply_to_numbers(symbol, values.to_number(left), values.to_number(right))


def _make_operand_error(symbol: str, left: Value, right: Value) -> InputError:
    type_names = f"`{values.get_value_type(left)}` and `{values.get_value_type(right)}`"
    return InputError(f"the operator {symbol} does not apply to {type_names}")


def _apply_to_numbers(symbol: str, left: Any, right: Any) -> Value:
    if symbol == "%" and right == 0:
        raise ZeroDivisionError
    try:
        if symbol in COMPARISONS:
            return make_bool(int(COMPARISONS[symbol](left, right)))
        result = _ARITHMETIC_OPERATORS[symbol](left, right)
    except TypeError, ValueError:
        raise _make_operand_error(symbol, left, right) from None
    if isinstance(result, complex) and complex not in (type(left), type(right)):
        raise InputError("a negative number to a fractional power is not real")
    return result


def _apply_to_integers(
    symbol: str, left: int | SymbolicInteger, right: int | SymbolicInteger
) -> Value:
    """Apply `symbol` to unsized integers. Known ones take a fast path with the same result."""
    if symbol in _SHIFTS:
        amount = get_shift_amount(values.to_symbolic_integer(right))
        if symbol == "<<" and len(values.to_symbolic_integer(left).bits) + amount > MAX_BITS:
            raise OverflowError
        if isinstance(left, SymbolicInteger):
            width = len(left.bits) + (amount if symbol == "<<" else 0)
            widened = left._replace(bits=left.resize_bits(width))
            return values.simplify_integer(shift_integer(symbol, widened, amount))
    if isinstance(left, SymbolicInteger) or isinstance(right, SymbolicInteger):
        result = combine_integers(
            symbol, values.to_symbolic_integer(left), values.to_symbolic_integer(right)
        )
        if symbol in COMPARISONS:
            return make_bool(result.bits[0])
        return values.simplify_integer(result)
    if symbol in _BITWISE_OPERATORS:
        return _BITWISE_OPERATORS[symbol](left, right)
    if symbol in ("/", "%"):
        quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
        return quotient if symbol == "/" else left - quotient * right
    if symbol == "*" and left.bit_length() + right.bit_length() > MAX_BITS:
        raise OverflowError
    if symbol == "**" and (left.bit_length() - 1) * right > MAX_BITS:
        raise OverflowError
    return _apply_to_numbers(symbol, left, right)


def _wrap_to_width(
    number: int | SymbolicInteger, value_type: ClassicalType, width: int
) -> SizedValue:
    return SizedValue(value_type, values.to_symbolic_integer(number).resize_bits(width))


def _keeps_width(value: Value) -> bool:
    """Return whether bitwise operators preserve the width of `value`."""
    return isinstance(value, SizedValue) and value.value_type.name in _UNSIGNED_TYPE_NAMES


def coerce_mask_literal(value: Value, literal: int) -> Value:
    """Give `literal` the type of `value` if it fits, as Qiskit's export of `c & 3` requires."""
    if _keeps_width(value) and not is_angle(value) and literal.bit_length() <= len(value.bits):
        return _wrap_to_width(literal, value.value_type, len(value.bits))
    return literal


def _apply_bitwise(symbol: str, left: Value, right: Value) -> Value:
    """Apply a bitwise operator or a shift. Only unsigned sized operands keep their width."""
    operation_name = f"the operator {symbol}"
    if symbol in _SHIFTS:
        if is_integer(right) and _keeps_width(left) and left.value_type != values.BOOL:
            number = SymbolicInteger(values.to_bits(left, operation_name))
            amount = get_shift_amount(values.to_symbolic_integer(right))
            return left._replace(bits=shift_integer(symbol, number, amount).bits)
    elif _keeps_width(left) and _keeps_width(right):
        if is_angle(left) != is_angle(right):
            raise _make_operand_error(symbol, left, right)
        if is_angle(left):
            left, right = _to_common_width(left, right)
        operands = (
            SymbolicInteger(values.to_bits(operand, operation_name)) for operand in (left, right)
        )
        bits = combine_integers(symbol, *operands).bits
        return SizedValue(_get_wider_type(left, right), bits)
    if not (is_integer(left) and is_integer(right)):
        raise _make_operand_error(symbol, left, right)
    return _apply_to_integers(symbol, promote_integer(left), promote_integer(right))


def _get_wider_type(left: SizedValue, right: SizedValue) -> ClassicalType:
    return (left if len(left.bits) >= len(right.bits) else right).value_type


def may_overflow(result: Value, left: Value, right: Value) -> bool:
    """Return whether `result` may not fit the wider of `left` and `right`.

    Only sized operands of more than one bit count.
    """
    sized = [
        operand
        for operand in (left, right)
        if isinstance(operand, SizedValue) and len(operand.bits) > 1
    ]
    if not sized or not is_integer(result):
        return False
    widest = sized[0].integer if len(sized[0].bits) >= len(sized[-1].bits) else sized[-1].integer
    wrapped = widest._replace(bits=values.to_symbolic_integer(result).resize_bits(len(widest.bits)))
    return bool(values.simplify_integer(wrapped) != result)


def _to_common_width(left: SizedValue, right: SizedValue) -> tuple[SizedValue, SizedValue]:
    value_type = _get_wider_type(left, right)
    return casts.cast_to_angle(left, value_type), casts.cast_to_angle(right, value_type)


def _to_step_count(angle: SizedValue) -> int | SymbolicInteger:
    """Return `angle` as an integer, in units of its least significant bit."""
    return values.simplify_integer(angle.integer)


def _apply_to_angles(symbol: str, left: Value, right: Value) -> Value:
    """Apply `symbol` where an operand is an angle, which acts as its bits' unsigned integer."""
    angle, other = (left, right) if is_angle(left) else (right, left)
    if is_integer(other) and symbol in ("*", "/"):
        if symbol == "/" and (other is left or values.to_symbolic_integer(other).sign_bit != 0):
            raise InputError("the operator / divides an angle by an angle or an unsigned integer")
        step_count = _apply_to_integers(symbol, _to_step_count(angle), promote_integer(other))
        return _wrap_to_width(step_count, angle.value_type, len(angle.bits))
    if not is_angle(other):
        converted = _coerce_to_angle(symbol, angle, other)
        if converted is None:
            return _apply_to_numbers(symbol, values.to_number(left), values.to_number(right))
        left, right = (angle, converted) if angle is left else (converted, angle)
    if symbol in ("*", "%", "**"):
        raise _make_operand_error(symbol, left, right)
    left, right = _to_common_width(left, right)
    result = _apply_to_integers(symbol, _to_step_count(left), _to_step_count(right))
    if symbol in COMPARISONS:
        return result
    width = len(left.bits)
    result_type = ClassicalType("uint", width) if symbol == "/" else left.value_type
    return _wrap_to_width(result, result_type, width)


def _coerce_to_angle(symbol: str, angle: SizedValue, other: Value) -> SizedValue | None:
    """Return `other` in the type of `angle`, or None if `angle` must be converted to radians.

    For a comparison `other` is rounded, as `a == pi / 3` needs. For a sum it must be an integer
    number of steps, or else `rz(a + 0.1)` would lose the 0.1.
    """
    if values.get_value_type(other).name == "bit":
        raise _make_operand_error(symbol, angle, other)
    if symbol not in ("+", "-", *COMPARISONS) or isinstance(other, complex):
        return None
    radians = values.to_float(other)
    step_count = casts.to_turns(radians) * 2 ** len(angle.bits)
    if symbol in ("+", "-") and angle.value_type.width and step_count != round(step_count):
        return None
    if symbol in ("<", "<=", ">", ">=") and not 0 <= round(step_count) < 2 ** len(angle.bits):
        return None  # every angle is below 2 pi, which as an angle would be 0
    return casts.cast_to_angle(radians, angle.value_type)


def _apply_to_durations(symbol: str, left: Value, right: Value) -> Value:
    if isinstance(left, Duration) and isinstance(right, Duration):
        if symbol in ("+", "-"):
            return left.add_duration(right if symbol == "+" else right.scale_by(-1))
        if symbol == "/":
            return float(operator.truediv(*to_common_unit(left, right)))
        if symbol in COMPARISONS:
            return _apply_to_numbers(symbol, *to_common_unit(left, right))
    elif symbol == "*" or (symbol == "/" and isinstance(left, Duration)):
        duration, factor = (left, right) if isinstance(left, Duration) else (right, left)
        if isinstance(promote_integer(factor), SymbolicInteger):
            return UNKNOWN_DURATION
        return duration.scale_by(values.to_float(factor), inverse=symbol == "/")
    raise _make_operand_error(symbol, left, right)
