"""The schema of a workflow's config, whose keys docs/workflow.md explains."""

import os
import re
import reprlib
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from ftqc.compiler.gadgets.patch import validate_distance
from ftqc.utils.arguments import MAX_SHOTS
from ftqc.utils.documents import Schema
from ftqc.utils.messages import describe_unknown_name

_MAX_ENTRIES = 1000
"""The limit on the length of any list or mapping."""


def _parse_number(value: object) -> object:
    """Convert numeric text to a number: `--config` gives the numbers in a collection as text."""
    if isinstance(value, str):
        for number_type in (int, float):
            with suppress(ValueError):
                return number_type(value)
    return value


def _make_max_validator(maximum: int) -> object:
    """Return a validator that rejects a count above `maximum`.

    It runs before type validation, which would reject a value such as 1e30 as not an integer.
    """

    def check_maximum(value: object) -> object:
        number = _parse_number(value)
        if isinstance(number, int | float) and number > maximum:
            raise ValueError(f"at most {maximum:,} is allowed, got {reprlib.repr(value)}")
        return number

    return BeforeValidator(check_maximum, json_schema_input_type=Annotated[int, Field(le=maximum)])


def _validate_distance(value: int) -> int:
    validate_distance(value)
    return value


def _validate_path(value: str) -> str:
    if not value or "\0" in value:
        raise ValueError(f"{value!r} cannot name a file")
    return value


def _coerce_name(value: object) -> object:
    """Convert a name that YAML read as an integer, such as 2048, back to text.

    A float is rejected, since the original text of a name such as 1.10 is lost.
    """
    if isinstance(value, float):
        raise ValueError(f"put a name that looks like the number {value} in quotes")
    return str(value) if type(value) is int else value


def _coerce_list(value: object) -> object:
    """Wrap a scalar `value` in a list."""
    return [value] if isinstance(value, str | int | float) else value


type _List[T] = Annotated[list[T], Field(max_length=_MAX_ENTRIES), BeforeValidator(_coerce_list)]
_Name = Annotated[str, BeforeValidator(_coerce_name)]
type _NamedEntries[T] = Annotated[dict[_Name, T], Field(max_length=_MAX_ENTRIES)]
_Count = Annotated[int, Field(ge=1)]
_Limit = Annotated[_Count, _make_max_validator(10**18)]
_Distance = Annotated[int, _make_max_validator(199), AfterValidator(_validate_distance)]
_Path = Annotated[_Name, AfterValidator(_validate_path)]
_ErrorRate = Annotated[float, Field(gt=0, lt=0.5)]


class Export(Schema):
    """A program of the config, and the options of `ftqc export`. None selects the default."""

    program: _Name
    distance: _Distance
    device: str | None = None
    code: Literal["surface", "repetition"] | None = None
    rounds_per_layer: Annotated[_Count, _make_max_validator(10_000)] | None = None
    exclude: _List[str] = Field([])
    decouple: bool = False
    error_rate: float | None = Field(None, ge=0, lt=0.5)
    noise: str | None = None
    shots: Annotated[_Count, _make_max_validator(MAX_SHOTS)] | None = None


class CodeExperiment(Schema):
    """A study of `ftqc code-reproduce`, or the codes and options of `ftqc code-memory`."""

    study: str | None = None
    codes: _List[_Path] = Field([])
    error_rates: _List[_ErrorRate] = Field([])
    level: str | None = None
    errors: str | None = None
    noise: str | None = None
    extraction: str | None = None
    basis: str | None = None
    decoder: str | None = None
    rounds: Annotated[_Count, _make_max_validator(1_000_000)] | None = None
    max_shots: _Limit | None = None
    max_errors: _Limit | None = None

    @property
    def command(self) -> str:
        """The `ftqc` command that runs this experiment."""
        return "code-memory" if self.study is None else "code-reproduce"

    @property
    def settings(self) -> dict[str, Any]:
        """The options of a memory experiment that the config sets."""
        excluded_keys = {"study", "codes", "error_rates", "max_shots", "max_errors"}
        return self.model_dump(exclude=excluded_keys, exclude_none=True)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.study is None and not (self.codes and self.error_rates):
            raise ValueError("expected codes and error_rates, or a study")
        if self.study is not None and (self.codes or self.error_rates or self.settings):
            raise ValueError(
                "a study has its own settings, and accepts only max_shots and max_errors"
            )
        return self


class Config(Schema):
    """The content of a config file."""

    version: Literal[1] = 1
    programs: _NamedEntries[_Path] = Field({})
    hardware: _List[_Path] = Field(["neutral-atom"], min_length=1)
    distances: _List[_Distance] = Field([3, 5])
    rare_distances: _List[_Distance] = Field([])
    pairs: Annotated[_Count, _make_max_validator(10_000)] = 6
    error_rates: _List[_ErrorRate] = Field([1e-3], min_length=1)
    estimate_only: _List[_Name] = Field([])
    calibrations: _NamedEntries[_Path] = Field({})
    calibration_effort: Annotated[float, BeforeValidator(_parse_number), Field(gt=0, lt=1e6)] = 1.0
    budget: float | None = Field(None, gt=0, lt=1)
    max_shots: _Limit = 10_000
    max_errors: _Limit | None = None
    shards: Annotated[_Count, _make_max_validator(10_000)] = 1
    decoder: str = "correlated"
    exports: _NamedEntries[Export] = Field({})
    code_experiments: _NamedEntries[CodeExperiment] = Field({})
    results: _Path = "results"

    @field_validator("results")
    @classmethod
    def _check_results(cls, directory: str) -> str:
        if match := re.search(r"[{}\n]|<\w+>", directory):
            raise ValueError(f"Snakemake would not take {match[0]!r} in a path as text")
        return os.path.normpath(directory)

    @model_validator(mode="after")
    def _check_across_keys(self) -> Self:
        if not (self.programs or self.code_experiments):
            raise ValueError("programs: expected at least one, or code_experiments")
        for name, export in self.exports.items():
            if export.program not in self.programs:
                cause = describe_unknown_name("program", export.program, self.programs)
                raise ValueError(f"exports.{name}: {cause}")
        for key, kind, known_names in (
            ("estimate_only", "program", self.programs),
            ("calibrations", "hardware", self.hardware),
        ):
            for name in getattr(self, key):
                if name not in known_names:
                    raise ValueError(f"{key}: {describe_unknown_name(kind, name, known_names)}")
        for key in ("max_shots", "max_errors"):
            if (limit := getattr(self, key)) and limit < self.shards:
                raise ValueError(f"shards: {self.shards} is more than {key}={limit}")
        return self
