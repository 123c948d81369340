"""Read user-written YAML and JSON files, and validate them against a schema."""

import json
import re
import reprlib
from collections.abc import Hashable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, cast

import pydantic
import yaml

from ftqc.utils.files import StrPath, read_text
from ftqc.utils.messages import InputError, describe_unknown_name

_MAX_YAML_BYTES = 8_000_000
_MAX_REPORTED_ERRORS = 10
_MAX_DEPTH = 50
_MAX_VALUES = 2 * 10**6
"""The maximum number of values in a YAML file, with every alias expanded."""
_DEPTH_ERROR = f"the document is nested more than {_MAX_DEPTH} levels deep"
_SYNTAX_CAUSES = {
    r"^```": "is a Markdown code fence: remove it",
    r"^ *\t": "is indented with a tab: use spaces",
    r"(^ *-?|:)\xa0": "has a no-break space (U+00A0): use an ordinary space",
}


class Schema(pydantic.BaseModel):
    """Base of every file schema: immutable, with no unknown keys, infinities or NaN."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    unsupported_key_advice: ClassVar[Mapping[str, str]] = {}
    """Maps each lowercase key that users often try, but the schema lacks, to advice."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, data: Any) -> Any:
        """Raise `ValueError` with advice or a suggestion for each unknown key in `data`."""
        if isinstance(data, dict):
            valid_keys = {field.alias or name for name, field in cls.model_fields.items()}
            unknown_keys = [key for key in data if key not in valid_keys]
            messages = [
                f"unknown key {key!r}: {cls.unsupported_key_advice[str(key).lower()]}"
                if str(key).lower() in cls.unsupported_key_advice
                else describe_unknown_name("key", key, valid_keys)
                for key in unknown_keys[:_MAX_REPORTED_ERRORS]
            ]
            if messages:
                raise ValueError("; ".join(messages))
        return data

    @pydantic.field_validator("*", mode="wrap")
    @classmethod
    def _check_booleans(cls, value: Any, handler: pydantic.ValidatorFunctionWrapHandler) -> Any:
        validated = handler(value)
        _reject_coerced_booleans(value, validated)
        return validated


def _reject_coerced_booleans(value: object, validated: object) -> None:
    """Raise `ValueError` if pydantic converted a boolean in `value` to a number in `validated`."""
    if isinstance(value, dict) and isinstance(validated, dict):
        value, validated = list(value.values()), list(validated.values())
    if isinstance(validated, list | tuple):
        items = value if isinstance(value, list | tuple) else [value]
        for item, validated_item in zip(items, validated, strict=False):
            _reject_coerced_booleans(item, validated_item)
    elif isinstance(value, bool) and type(validated) in (int, float):
        raise ValueError(f"expected a number, got the boolean {str(value).lower()}")


class _StrictYamlLoader(yaml.SafeLoader):
    """A YAML loader that reads `1e-3` as a number and `010` as ten, and rejects duplicate keys."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth, self._value_count = 0, 0
        self._node_sizes: dict[int, tuple[int, int]] = {}
        """Maps the id of each composed node to its number of values and its height."""

    def compose_node(self, parent: yaml.Node | None, index: yaml.Node | int | None) -> yaml.Node:
        """Compose a node, and enforce `_MAX_DEPTH` and `_MAX_VALUES` with aliases expanded."""
        event = self.peek_event()  # type: ignore[no-untyped-call]
        initial_count = self._value_count

        def require(condition: bool, problem: str) -> None:
            if not condition:
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)

        require(self._depth < _MAX_DEPTH, _DEPTH_ERROR)
        self._depth += 1
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):
            require(id(node) in self._node_sizes, "an alias is inside its own anchor")
            self._value_count += self._node_sizes[id(node)][0]
        else:
            self._value_count += 1
            children = [] if isinstance(node, yaml.ScalarNode) else node.value
            children = chain(*children) if isinstance(node, yaml.MappingNode) else children
            height = 1 + max((self._node_sizes[id(child)][1] for child in children), default=0)
            self._node_sizes[id(node)] = (self._value_count - initial_count, height)
            require(height <= _MAX_DEPTH, _DEPTH_ERROR)
        require(
            self._value_count <= _MAX_VALUES,
            f"over {_MAX_VALUES:,} values, aliases included",
        )
        return cast(yaml.Node, node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen_keys = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen_keys:
                    problem = f"key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen_keys.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_decimal(self, node: yaml.ScalarNode) -> int | str:
        """Return a decimal integer, or the text of `node` if it is in any other base."""
        text = node.value.replace("_", "")
        return int(text) if re.fullmatch(r"[-+]?\d+", text) else str(node.value)


_StrictYamlLoader.add_constructor("tag:yaml.org,2002:int", _StrictYamlLoader.construct_decimal)
_StrictYamlLoader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "+-.0123456789"
)


class _VerbatimYamlLoader(_StrictYamlLoader):
    """A loader that keeps dates and non-canonical integers, such as `2026_01` or `007`, as text."""

    def construct_verbatim(self, node: yaml.ScalarNode) -> int | str:
        number = self.construct_decimal(node)
        return number if str(number) == node.value else str(node.value)


_VerbatimYamlLoader.add_constructor("tag:yaml.org,2002:int", _VerbatimYamlLoader.construct_verbatim)
_VerbatimYamlLoader.add_constructor(
    "tag:yaml.org,2002:timestamp", _VerbatimYamlLoader.construct_verbatim
)


def _build_unique_key_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return `pairs` as a dict, or raise `ValueError` if a key is repeated."""
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"key {key!r} is given twice")
        mapping[key] = value
    return mapping


def _describe_syntax_cause(text: str) -> str:
    """Return a sentence about a common cause of YAML syntax errors in `text`, or ""."""
    for pattern, cause in _SYNTAX_CAUSES.items():
        if match := re.search(pattern, text, re.MULTILINE):
            line_number = text.count("\n", 0, match.start()) + 1
            return f". Line {line_number} {cause}"
    return ""


def read_document(path: StrPath, *, verbatim_scalars: bool = False) -> Any:
    """Parse the file at `path`: as JSON if its suffix is `.json`, and otherwise as YAML.

    With `verbatim_scalars`, YAML dates and non-canonical integers such as `007` stay text. Use it
    for a file of names, whose schema must then also accept numbers as text.
    """
    is_json = Path(path).suffix.lower() == ".json"
    text = read_text(path)
    if not is_json and len(text) > _MAX_YAML_BYTES:
        raise InputError(
            f"{path}: the file is larger than YAML's limit of {_MAX_YAML_BYTES // 10**6} MB"
        )
    try:
        if text.strip() and is_json:
            return json.loads(text, object_pairs_hook=_build_unique_key_dict)
        document = yaml.load(text, _VerbatimYamlLoader if verbatim_scalars else _StrictYamlLoader)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    except yaml.MarkedYAMLError as error:
        location = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{location}: {error.problem}{_describe_syntax_cause(text)}"
        ) from None
    except RecursionError:
        raise InputError(f"{path}: {_DEPTH_ERROR}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    except LookupError, AttributeError, TypeError:  # PyYAML raises these for `!!bool 3`
        raise InputError(f"{path}: a value does not match its YAML tag") from None
    if document is None:
        raise InputError(f"{path}: the file is empty")
    return document


def validate_document[S: Schema](schema: type[S], document: Any, source: StrPath) -> S:
    """Return `document` as a `schema`, or raise `InputError` with `source` and each invalid key."""
    try:
        return schema.model_validate(document)
    except pydantic.ValidationError as error:
        messages = []
        for detail in error.errors()[:_MAX_REPORTED_ERRORS]:
            location = ".".join(map(str, detail["loc"]))
            cause = detail["msg"].removeprefix("Value error, ")
            if detail["input"] is None and detail["loc"]:
                cause = f"the value is empty. {cause}"
            elif detail["type"] not in ("missing", "value_error"):
                cause += f", not {reprlib.repr(detail['input']):.60}"
            messages.append(f"{location}: {cause}" if location else cause)
        raise InputError(f"{source}: {'; '.join(messages)}") from None
