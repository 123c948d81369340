"""Convert a value to one of OpenQASM's types, as a cast or an assignment does."""

import math
import struct
from fractions import Fraction
from typing import Any

from ftqc.frontends.instructions.bits import (
    SymbolicBit,
    SymbolicInteger,
    and_bits,
    combine_integers,
    or_bits,
)
from ftqc.frontends.qasm import values
from ftqc.frontends.qasm.durations import Duration
from ftqc.frontends.qasm.values import BIT, BOOL, ClassicalType, SizedValue, Value
from ftqc.lowering.large_angles import reduce_angle
from ftqc.utils.messages import InputError

_FLOAT_FORMATS = {16: "e", 32: "f"}
_EXACT_ANGLE_STEP = math.pi / 1024
_RELIABLE_MANTISSA_BITS = 50
"""The number of leading bits of a double that are still exact after a few roundings."""


def to_cell_content(value: Value, value_type: ClassicalType) -> Any:
    """Cast `value` to `value_type`, and return it in the form that a cell stores.

    That form is a `SymbolicBit`, a `SymbolicInteger`, a Python number or a `Duration`.
    """
    if type(value) is int and value_type == values.INT:  # the index of most loops
        return value
    if (value_type.name == "duration") != isinstance(value, Duration):
        raise _make_cast_error(value, value_type, "one duration divided by another is a `float`")
    if value_type.name in ("int", "uint"):
        return _cast_to_integer(value, value_type)
    if value_type.name == "float":
        return _round_float(values.to_float(value), value_type)
    if value_type.name == "complex":
        number = complex(values.to_number(value))
        return complex(_round_float(number.real, value_type), _round_float(number.imag, value_type))
    if value_type.name == "angle":
        return SymbolicInteger(cast_to_angle(value, value_type).bits)
    if value_type == BOOL:
        return values.to_truth_bit(value)
    if value_type == BIT:
        return _cast_to_bit(value)
    if value_type.name == "bit":
        return SymbolicInteger(_cast_to_register(value, value_type))
    return value


def from_cell_content(content: Any, value_type: ClassicalType) -> Value:
    """Return the value of `content`, which a cell of `value_type` stores."""
    if value_type.width is None and value_type.name in ("bit", "bool"):
        return SizedValue(value_type, (content,))
    if not isinstance(content, SymbolicInteger):
        return content
    if value_type.width is None and value_type.name != "angle":
        return values.simplify_integer(content)
    return SizedValue(value_type, content.bits)


def _make_cast_error(value: Value, value_type: ClassicalType, advice: str) -> InputError:
    source_type = values.get_value_type(value)
    return InputError(f"`{source_type}` cannot be converted to `{value_type}`: {advice}")


def _cast_to_integer(value: Value, value_type: ClassicalType) -> int | SymbolicInteger:
    """Cast `value` to an `int` or `uint` type. It wraps only if `value_type` has a width."""
    if values.is_angle(value):
        raise _make_cast_error(value, value_type, "cast it to `bit[n]` first")
    number = (
        values.promote_integer(value) if values.is_integer(value) else int(values.to_float(value))
    )
    if value_type.width is not None:
        bits = values.to_symbolic_integer(number).resize_bits(value_type.width)
        return SymbolicInteger(bits, signed=value_type.name == "int")
    if value_type.name == "uint" and values.to_symbolic_integer(number).sign_bit != 0:
        raise InputError("a `uint` may get a negative value here, so give it a width to wrap to")
    return number


def _cast_to_bit(value: Value) -> SymbolicBit:
    if isinstance(value, SizedValue) and len(value.bits) == 1:
        return value.bits[0]
    if values.is_integer(value):
        number = values.to_symbolic_integer(value)
        if len(number.bits) == 1 and not number.signed:
            return number.bits[0]
    raise _make_cast_error(value, BIT, "it must be 0 or 1, so index it or cast it to `bool`")


def _cast_to_register(value: Value, value_type: ClassicalType) -> tuple[SymbolicBit, ...]:
    """Return the bits of `value` as the `bit[n]` type `value_type`.

    Integers wrap and shorter registers are zero-extended, since Qiskit's exports rely on both.
    """
    width = value_type.width or 0
    source_type = values.get_value_type(value)
    if source_type.name == "angle":
        if source_type.width != width:
            raise _make_cast_error(value, value_type, "their widths must be equal")
        return values.to_bits(value, "a cast")
    if not values.is_integer(value):
        raise _make_cast_error(value, value_type, "cast it to an integer or an angle first")
    if source_type.name == "bit" and len(value.bits) > width:
        raise _make_cast_error(value, value_type, "take a slice of it")
    return values.to_symbolic_integer(value).resize_bits(width)


def _round_float(number: float, value_type: ClassicalType) -> float:
    """Round `number` to the precision of `value_type`.

    Multiples of `_EXACT_ANGLE_STEP` stay exact, so that a T gate does not become a rotation.
    """
    if value_type.width in (None, 64):
        return number
    if value_type.width not in _FLOAT_FORMATS:
        raise InputError(
            f"`float[{value_type.width}]` is not supported: the widths are 16, 32 and 64"
        )
    struct_format = _FLOAT_FORMATS[value_type.width]
    rounded: float = struct.unpack(f"<{struct_format}", struct.pack(f"<{struct_format}", number))[0]
    magnitude = abs(number)
    if magnitude < 100 and abs(math.remainder(number, _EXACT_ANGLE_STEP)) < 1e-14 * magnitude:
        return number
    return rounded


def cast_to_angle(value: Value, value_type: ClassicalType) -> SizedValue:
    """Cast `value` to the angle type `value_type`.

    Bits are copied. A number or a wider angle is rounded to the nearest step, with ties to even.
    """
    width = value_type.width or values.MACHINE_WIDTH
    source_type = values.get_value_type(value)
    if source_type.name == "angle":
        return SizedValue(value_type, _rescale_angle(value.bits, width))
    if source_type.name == "bit":
        if len(value.bits) != value_type.width:
            raise _make_cast_error(value, value_type, "their widths must be equal")
        return SizedValue(value_type, value.bits)
    if isinstance(value, SizedValue):
        raise _make_cast_error(
            value, value_type, "cast it to `bit[n]` for its bits, or to `float` for radians"
        )
    step_count = round(to_turns(reduce_angle(values.to_float(value))) * 2**width)
    return SizedValue(value_type, SymbolicInteger.from_int(step_count).resize_bits(width))


def to_turns(radians: float) -> Fraction:
    """Convert `radians` to turns, without the low bits of the float, which are rounding error."""
    mantissa, exponent = math.frexp(radians / math.tau)
    leading_bits = round(math.ldexp(mantissa, _RELIABLE_MANTISSA_BITS))
    return Fraction(math.ldexp(leading_bits, exponent - _RELIABLE_MANTISSA_BITS))


def _rescale_angle(bits: tuple[SymbolicBit, ...], width: int) -> tuple[SymbolicBit, ...]:
    """Return the angle `bits` as the same fraction of a turn in `width` bits, with ties to even."""
    dropped_count = len(bits) - width
    if dropped_count <= 0:
        return (0,) * -dropped_count + bits
    high_bits = bits[dropped_count:]
    half_bit = bits[dropped_count - 1]
    sticky_bit = or_bits(*bits[: dropped_count - 1])
    round_up = and_bits(half_bit, or_bits(sticky_bit, high_bits[0]))
    rounded = combine_integers("+", SymbolicInteger(high_bits), SymbolicInteger((round_up,)))
    return rounded.resize_bits(width)
