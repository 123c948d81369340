"""Prepare a command's signature for Typer: expand option groups, and set the integer parser."""

import inspect
from collections.abc import Callable
from copy import copy
from dataclasses import is_dataclass
from decimal import Decimal, InvalidOperation
from functools import wraps
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.models import ParameterInfo

_MAX_DIGITS = 100


def parse_integer(value: str | int) -> int:
    """Parse an integer exactly, in decimal or scientific notation.

    >>> parse_integer("1e8"), parse_integer("2.5e3"), parse_integer("9007199254740993")
    (100000000, 2500, 9007199254740993)
    """
    try:
        number = Decimal(value)
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or number != number.to_integral_value():
        raise typer.BadParameter(f"expected an integer, such as 1000 or 1e3, got {value!r:.60}")
    if number.adjusted() >= _MAX_DIGITS:
        raise typer.BadParameter(f"expected at most {_MAX_DIGITS} digits, got {value!r:.60}")
    return int(number)


def adapt_signature(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap `command` in a function whose parameters are the command line's.

    A parameter whose type is a dataclass is an option group: Typer sees its fields, and `command`
    receives an instance. Every integer parameter is parsed by `parse_integer`.
    """
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def run_command(**arguments: Any) -> None:
        instances = {
            name: group(**{key: arguments.pop(key) for key in inspect.signature(group).parameters})
            for name, group in groups.items()
        }
        command(**arguments, **instances)

    annotations = {field.name: _set_integer_parser(field.annotation) for field in parameters}
    # An outer `functools.wraps` copies `__annotate__`, and not `__annotations__`.
    run_command.__annotate__ = lambda _format: annotations  # type: ignore[attr-defined]
    vars(run_command)["__signature__"] = inspect.Signature(
        [
            field.replace(kind=field.KEYWORD_ONLY, annotation=annotations[field.name])
            for field in parameters
        ]
    )
    return run_command


def _set_integer_parser(annotation: Any) -> Any:
    """Return `annotation` with `parse_integer` as its Typer parser, if its type contains `int`."""
    if get_origin(annotation) is not Annotated or not _contains_integer(annotation.__origin__):
        return annotation
    metadata = [copy(item) for item in annotation.__metadata__]
    for item in metadata:
        if isinstance(item, ParameterInfo):
            item.parser = parse_integer
    return Annotated[annotation.__origin__, *metadata]


def _contains_integer(value_type: Any) -> bool:
    return value_type is int or any(map(_contains_integer, get_args(value_type)))
