"""Validate and convert the arguments of public functions, with `pydantic.validate_call`.

Pydantic's lax mode accepts `"3"` and `True` as integers, and its strict mode rejects `1e6` and
NumPy scalars. So each annotation is mapped to a strict type with a conversion before it.
"""

import annotationlib
import functools
import inspect
import math
import numbers
import os
import reprlib
import typing
from collections import abc
from collections.abc import Callable
from decimal import Decimal
from types import NoneType
from typing import Annotated, Any

from ftqc.utils.messages import InputError

MAX_SHOTS = 10**12

type _Arguments = tuple[tuple[Any, ...], dict[str, Any]]


class _ValidatedType(typing.NamedTuple):
    """A pydantic annotation, and its description for error messages."""

    annotation: Any
    description: str


def validate_arguments[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Convert the arguments of `function` to their annotated types, or raise `InputError`.

    The supported annotations are `int`, `float`, `bool`, `str`, paths, `None`, and sequences,
    mappings and unions of them. Other arguments are passed unchanged. A single value is accepted
    for a sequence.

    >>> @validate_arguments
    ... def sample(shots: int, rates: abc.Sequence[float] = ()):
    ...     return shots, rates
    >>> sample(1e6, rates=range(2))
    (1000000, [0.0, 1.0])
    >>> sample(2.5)
    Traceback (most recent call last):
    ftqc.utils.messages.InputError: shots must be a whole number, not 2.5
    """
    # Built on the first call, so that importing a module does not import pydantic.
    get_validator = functools.cache(lambda: _build_validator(function))

    @functools.wraps(function)
    def call_validated(*args: Any, **kwargs: Any) -> R:
        args, kwargs = get_validator()(args, kwargs)
        return function(*args, **kwargs)

    return call_validated


def _build_validator(function: Callable[..., Any]) -> Callable[..., _Arguments]:
    """Return a function that maps the `args` and `kwargs` of a call to their converted values."""
    import pydantic

    signature = inspect.signature(function, annotation_format=annotationlib.Format.FORWARDREF)
    types = {
        name: validated_type
        for name, parameter in signature.parameters.items()
        if (validated_type := _translate_annotation(parameter.annotation))
    }
    annotations = {
        name: types[name].annotation if name in types else Any for name in signature.parameters
    }
    if "shots" in types:
        shots_type = annotations["shots"]
        annotations["shots"] = Annotated[shots_type, pydantic.Field(le=MAX_SHOTS)]

    # A proxy is validated, so that a `ValidationError` from the body of `function` propagates.
    def return_arguments(*args: Any, **kwargs: Any) -> _Arguments:
        return args, kwargs

    vars(return_arguments)["__signature__"] = signature
    return_arguments.__annotations__ = annotations
    convert_arguments = pydantic.validate_call(return_arguments)

    def convert_call_arguments(args: tuple[Any, ...], kwargs: dict[str, Any]) -> _Arguments:
        try:
            return convert_arguments(*args, **kwargs)
        except pydantic.ValidationError as error:
            first_error = error.errors()[0]
        try:
            arguments = signature.bind(*args, **kwargs).arguments
        except TypeError:
            return args, kwargs  # The call then raises Python's own `TypeError`.
        key = first_error["loc"][0]
        name = key if isinstance(key, str) else list(signature.parameters)[key]
        exceeds_maximum = first_error["type"] == "less_than_equal"
        expected = f"at most {MAX_SHOTS:,}" if exceeds_maximum else types[name].description
        raise InputError(f"{name} must be {expected}, not {reprlib.repr(arguments[name])}")

    return convert_call_arguments


def _translate_annotation(
    annotation: Any, enclosing_aliases: tuple[typing.TypeAliasType, ...] = ()
) -> _ValidatedType | None:
    """Return the type that validates `annotation`, or None if any part of it is unsupported.

    `enclosing_aliases` are the type aliases being expanded. A recursive alias is unsupported.
    """
    from pydantic import BeforeValidator

    if isinstance(annotation, typing.TypeAliasType):
        if annotation in enclosing_aliases:
            return None
        return _translate_annotation(annotation.__value__, (*enclosing_aliases, annotation))
    origin = typing.get_origin(annotation)
    if origin is None or origin is os.PathLike:
        return _build_scalar_types().get(origin or annotation)
    type_arguments = typing.get_args(annotation)
    translations = (_translate_annotation(member, enclosing_aliases) for member in type_arguments)
    members = [member for member in translations if member]
    if not members or len(members) < len(type_arguments):
        return None
    member_types, descriptions = zip(*members, strict=True)
    generic: Any
    if origin is typing.Union:
        generic = typing.Union
        return _ValidatedType(generic[member_types], " or ".join(descriptions))
    if origin in (abc.Mapping, dict):
        generic = dict
        return _ValidatedType(generic[member_types], f"a dict from {' to '.join(descriptions)}")
    if origin in (abc.Sequence, abc.Iterable, abc.Collection, list):
        generic = abc.Sequence
        sequence_type = Annotated[generic[member_types], BeforeValidator(_convert_to_sequence)]
        return _ValidatedType(sequence_type, f"a list (each item {descriptions[0]})")
    return None


@functools.cache
def _build_scalar_types() -> dict[type, _ValidatedType]:
    """Return the validating type of each supported scalar annotation."""
    from pydantic import BeforeValidator, Field, InstanceOf, StrictBool, StrictFloat, StrictInt

    not_nan = Field(ge=-math.inf)
    integer = Annotated[StrictInt, BeforeValidator(_convert_to_int)]
    number = Annotated[StrictFloat, not_nan, BeforeValidator(_convert_numpy_scalar)]
    boolean = Annotated[StrictBool, BeforeValidator(_convert_to_bool)]
    return {
        int: _ValidatedType(integer, "a whole number"),
        float: _ValidatedType(number, "a number"),
        bool: _ValidatedType(boolean, "True or False"),
        str: _ValidatedType(InstanceOf[str], "a string"),
        os.PathLike: _ValidatedType(InstanceOf[os.PathLike[str]], "a path"),
        NoneType: _ValidatedType(NoneType, "None"),
    }


# Each conversion returns a value that it cannot convert unchanged, for pydantic to reject.


def _convert_numpy_scalar(value: Any) -> Any:
    """Convert a NumPy scalar to a Python value.

    A `float32` is converted through its decimal form, so that 1e-3 stays 1e-3.
    """
    if getattr(value, "shape", None) != () or not hasattr(value, "dtype"):
        return value
    return float(str(value)) if value.dtype.kind == "f" else value.item()


def _convert_to_int(value: Any) -> Any:
    """Convert a finite number with no fractional part to `int`. Booleans are not converted."""
    if type(value) in (int, bool):
        return value
    value = _convert_numpy_scalar(value)
    is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    is_finite = is_number and value == value and abs(value) != math.inf
    return int(value) if is_finite and not value - int(value) else value


def _convert_to_bool(value: Any) -> Any:
    value = _convert_numpy_scalar(value)
    return bool(value) if isinstance(value, int) and value in (0, 1) else value


def _convert_to_sequence(value: Any) -> Any:
    """Convert an iterable to a list or a tuple, and wrap any other `value` in a list."""
    value = _convert_numpy_scalar(value)
    if isinstance(value, str | bytes | abc.Mapping) or not isinstance(value, abc.Iterable):
        return [value]
    return tuple(value) if isinstance(value, tuple) else list(value)
