"""OpenQASM's classical types, and the values that expressions have."""

import math
from typing import Any, NamedTuple

from ftqc.frontends.instructions.bits import SymbolicBit, SymbolicInteger, or_bits
from ftqc.frontends.qasm.durations import Duration
from ftqc.utils.messages import InputError

type Value = Any
"""The value of an expression. Whether it was measured never changes its OpenQASM type.

- An unsized integer, which never wraps: a Python `int`, or a `SymbolicInteger` if it is measured.
- `SizedValue`, for a `bit`, a `bool`, an `angle`, or an integer of a stated width.
- A `float`, a `complex`, a `Duration`, or a list of values.
"""
MAX_BITS = 100_000
MACHINE_WIDTH = 64
"""The width of an unsized `angle`, and of an unsized integer when it is indexed."""

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
CONSTANTS |= {"euler": math.e, "\N{EULER CONSTANT}": math.e, "\N{SCRIPT SMALL E}": math.e}


class ClassicalType(NamedTuple):
    """A type: `bit`, `bool`, `int`, `uint`, `angle`, `float`, `complex` or `duration`."""

    name: str
    width: int | None = None

    def __str__(self) -> str:
        return self.name if self.width is None else f"{self.name}[{self.width}]"


BIT = ClassicalType("bit")
BOOL = ClassicalType("bool")
INT = ClassicalType("int")
FLOAT = ClassicalType("float")


class SizedValue(NamedTuple):
    """A value of fixed width: `bits`, least significant first. An angle's highest bit is pi."""

    value_type: ClassicalType
    bits: tuple[SymbolicBit, ...]

    @property
    def integer(self) -> SymbolicInteger:
        return SymbolicInteger(self.bits, signed=self.value_type.name == "int")


def make_bool(bit: SymbolicBit) -> SizedValue:
    return SizedValue(BOOL, (bit,))


def make_bit_register(bits: tuple[SymbolicBit, ...]) -> SizedValue:
    return SizedValue(ClassicalType("bit", len(bits)), bits)


def get_value_type(value: Value) -> ClassicalType:
    if isinstance(value, SizedValue):
        return value.value_type
    if isinstance(value, int | SymbolicInteger):
        return INT
    if isinstance(value, float):
        return FLOAT
    if isinstance(value, complex):
        return ClassicalType("complex")
    if isinstance(value, Duration):
        return ClassicalType("duration")
    return ClassicalType("array" if isinstance(value, list) else "void")


def describe_value(value: Value) -> str:
    return f"a value of type `{get_value_type(value)}`"


def is_angle(value: Value) -> bool:
    return isinstance(value, SizedValue) and value.value_type.name == "angle"


def is_integer(value: Value) -> bool:
    """Return whether `value` is an integer, a bit, a bit register or a boolean."""
    return isinstance(value, int | SymbolicInteger | SizedValue) and not is_angle(value)


def simplify_integer(number: SymbolicInteger) -> int | SymbolicInteger:
    """Return `number` as an `int` if it is known, or else without its redundant high bits."""
    constant = number.to_int()
    return number.trim_bits() if constant is None else constant


def promote_integer(value: Value) -> Value:
    """Convert a sized integer `value` to an unsized one, as C does. Other values are unchanged."""
    if isinstance(value, SizedValue) and not is_angle(value):
        return simplify_integer(value.integer)
    return value


def to_number(value: Value) -> Any:
    """Return `value` as a Python number, or raise an `InputError` if it is not a known number."""
    if isinstance(value, int | float | complex):
        return value
    if not isinstance(value, SymbolicInteger | SizedValue):
        raise InputError(f"expected a number, got {describe_value(value)}")
    constant = (value.integer if isinstance(value, SizedValue) else value).to_int()
    if constant is None:
        raise InputError("this number depends on a measurement, so the program has no fixed cost")
    if is_angle(value):
        return constant / 2 ** len(value.bits) * math.tau
    return constant


def to_int(value: Value) -> int:
    if type(value) is int:
        return value
    if is_angle(value):
        raise InputError(f"expected an integer, got {describe_value(value)}")
    value = to_number(value)
    if isinstance(value, complex) or not (isinstance(value, int) or value.is_integer()):
        raise InputError(f"expected an integer, got {value}")
    return int(value)


def to_float(value: Value) -> float:
    value = to_number(value)
    if isinstance(value, complex):
        raise InputError(f"expected a real number, got {value}")
    if not math.isfinite(value):
        raise InputError("a number is NaN or infinite")
    return float(value)


def to_symbolic_integer(value: Value) -> SymbolicInteger:
    """Return the integer `value` as bits, whether it is known or measured."""
    value = promote_integer(value)
    return value if isinstance(value, SymbolicInteger) else SymbolicInteger.from_int(to_int(value))


def to_truth_bit(value: Value) -> SymbolicBit:
    """Return the bit that is 1 if `value` is not zero."""
    if isinstance(value, SymbolicInteger | SizedValue):
        return or_bits(*value.bits)
    return int(bool(to_number(value)))


def to_bits(value: Value, operation_name: str) -> tuple[SymbolicBit, ...]:
    """Return the bits of `value`. An error message refers to the caller as `operation_name`."""
    if isinstance(value, SizedValue):
        if value.value_type == ClassicalType("angle"):
            raise InputError(f"{operation_name} needs the bits of an `angle`, so give that a width")
        return value.bits
    if not is_integer(value):
        raise InputError(f"{operation_name} does not apply to {describe_value(value)}")
    integer = to_symbolic_integer(value)
    return integer.resize_bits(max(MACHINE_WIDTH, len(integer.bits) + (not integer.signed)))
