"""OpenQASM's built-in functions. Invalid arguments may raise `TypeError` or `ValueError`."""

import cmath
import math
from collections.abc import Callable

from ftqc.frontends.qasm.operators import apply_binary
from ftqc.frontends.qasm.values import (
    SizedValue,
    Value,
    make_bool,
    simplify_integer,
    to_bits,
    to_float,
    to_int,
    to_number,
    to_symbolic_integer,
)
from ftqc.utils.messages import InputError


def _wrap_math_function(name: str) -> Callable[[Value], Value]:
    """Return the function `name` of `math`, or of `cmath` for a complex argument, on a `Value`."""

    def apply_function(value: Value) -> Value:
        value = to_number(value)
        return getattr(cmath if isinstance(value, complex) else math, name)(value)

    return apply_function


def _rotate_left(value: Value, amount: int) -> Value:
    if not isinstance(value, SizedValue) or not value.bits:
        raise InputError("`rotl` and `rotr` need a value with a width")
    bits = to_bits(value, "a rotation")
    split_index = -amount % len(bits)
    return value._replace(bits=bits[split_index:] + bits[:split_index])


def _count_set_bits(value: Value) -> Value:
    """Return `popcount(value)`, which is symbolic if `value` has measured bits."""
    bits = to_bits(value, "`popcount`")
    if not isinstance(value, SizedValue) and to_symbolic_integer(value).sign_bit != 0:
        raise InputError("`popcount` of an integer that may be negative needs its width")
    total: Value = sum(bit for bit in bits if isinstance(bit, int))
    for bit in bits:
        if not isinstance(bit, int):
            total = to_symbolic_integer(apply_binary("+", total, make_bool(bit), True))
            total = simplify_integer(total._replace(bits=total.resize_bits(len(bits).bit_length())))
    return total


BUILTIN_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _wrap_math_function(name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{
        prefix + name: _wrap_math_function("a" + name)
        for name in ("sin", "cos", "tan")
        for prefix in ("a", "arc")
    },
    "ln": _wrap_math_function("log"),
    "floor": lambda value: float(math.floor(to_float(value))),
    "ceiling": lambda value: float(math.ceil(to_float(value))),
    "mod": lambda left, right: apply_binary("%", left, right, True),
    "pow": lambda base, exponent: apply_binary("**", base, exponent, True),
    "real": lambda value: float(to_number(value).real),
    "imag": lambda value: float(to_number(value).imag),
    "popcount": _count_set_bits,
    "rotl": lambda value, amount: _rotate_left(value, to_int(amount)),
    "rotr": lambda value, amount: _rotate_left(value, -to_int(amount)),
}
