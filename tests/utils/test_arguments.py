import annotationlib
import inspect
import pickle
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pydantic
import pytest

from ftqc import InputError, load_program
from ftqc.utils.arguments import MAX_SHOTS, validate_arguments
from ftqc.utils.files import StrPath


@validate_arguments
def echo_arguments(
    program: Unimported,  # noqa: F821
    shots: int = 1,
    p: float | None = None,
    *,
    distances: Sequence[int] = (3,),
    params: Mapping[str, float] | None = None,
    output: StrPath = "x",
    full: bool = False,
):
    return locals()


@pytest.mark.parametrize(
    ("name", "argument", "expected"),
    [
        ("shots", 1e6, 10**6),
        ("shots", np.int8(3), 3),
        ("shots", np.array(4.0), 4),
        ("p", np.float32(1e-3), 1e-3),
        ("shots", Decimal(7), 7),
        ("p", 0, 0.0),
        ("p", Fraction(1, 4), 0.25),
        ("p", np.inf, np.inf),
        ("distances", range(3, 7, 2), [3, 5]),
        ("distances", (distance for distance in (3, 5)), [3, 5]),
        ("distances", [1e20, 10**400], [10**20, 10**400]),
        ("output", "\udcff", "\udcff"),
        ("full", 1, True),
        ("distances", np.arange(3, 7, 2), [3, 5]),
        ("distances", (3.0, np.int64(5)), (3, 5)),
        ("distances", 5, [5]),
        ("params", {"a": np.float64(0.5)}, {"a": 0.5}),
        ("output", Path("y"), Path("y")),
        ("full", np.True_, True),
    ],
)
def test_arguments_are_converted_to_python_types(name, argument, expected):
    assert repr(echo_arguments(None, **{name: argument})[name]) == repr(expected)


@pytest.mark.parametrize(
    ("name", "argument"),
    [
        *(("shots", bad) for bad in (2.5, True, np.True_, "3", None, np.inf, [1], MAX_SHOTS + 1)),
        *(("p", bad) for bad in (np.nan, True, np.True_, 1j, "0.1", np.array([0.1, 0.2]), 10**400)),
        *(("distances", bad) for bad in ([3, 4.5], "35", b"35", {3: 5}, None, [np.nan])),
        ("params", {"a": "b"}),
        ("output", 3),
        ("full", "no"),
    ],
)
def test_an_invalid_argument_raises_an_error_that_names_the_parameter(name, argument):
    with pytest.raises(InputError, match=f"^{name} must be"):
        echo_arguments(None, **{name: argument})


def test_the_function_keeps_its_signature_and_pickles():
    assert echo_arguments("adder", 1e3, 1) == echo_arguments(program="adder", shots=1000, p=1.0)
    signature = inspect.signature(echo_arguments, annotation_format=annotationlib.Format.FORWARDREF)
    assert list(signature.parameters)[:2] == ["program", "shots"]

    assert pickle.loads(pickle.dumps(load_program)) is load_program


def test_the_arguments_of_a_constructor_are_converted():
    class Machine:
        @validate_arguments
        def __init__(self, distance: int):
            self.distance = distance

    assert type(Machine(np.int64(3)).distance) is int


@pytest.mark.parametrize(
    ("args", "expected"),
    [
        ((2.5,), "shots must be a whole number, not 2.5"),
        ((1e13,), "shots must be at most 1,000,000,000,000, not 10000000000000.0"),
        ((1, "low"), "p must be a number or None, not 'low'"),
    ],
)
def test_an_error_names_a_positional_parameter_and_its_value(args, expected):
    with pytest.raises(InputError) as error:
        echo_arguments(None, *args)
    assert str(error.value) == expected


def test_a_call_that_does_not_match_the_signature_raises_type_error():
    with pytest.raises(TypeError, match=r"echo_arguments\(\) missing .* 'program'"):
        echo_arguments()
    with pytest.raises(TypeError, match="Did you mean 'shots'"):
        echo_arguments(None, shot=3)


def test_a_validation_error_from_the_function_body_propagates():
    @validate_arguments
    def parse_count(text: str):
        return pydantic.TypeAdapter(int).validate_python(text)

    with pytest.raises(pydantic.ValidationError):
        parse_count("many")
