"""Describe what users' scripts rely on: commands, flags, functions, arguments and JSON keys.

Each directory here is named after a released commit, and holds files that the commit wrote. Its
`interface.json` is this module's description of that commit. A directory is never written again.
"""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import typer

import ftqc
from ftqc.cli.app import app
from ftqc.hardware.machines import Hardware
from ftqc.workflow.config import Config

RELEASES_DIRECTORY = Path(__file__).parent
PUBLIC_OBJECTS = {name: getattr(ftqc, name) for name in ftqc.__all__ if name != "InputError"} | {
    f"algorithms.{name}": getattr(ftqc.algorithms, name) for name in ftqc.algorithms.__all__
}
_KEYED_BY_DATA = {"counts", "ideal", "registers", "standard_errors", "syndromes"}


def collect_key_paths(document, prefix=""):
    """Return the dotted path of every key in a JSON `document`."""
    if isinstance(document, list):
        return set().union(*(collect_key_paths(item, prefix) for item in document))
    paths = set()
    for key, value in document.items() if isinstance(document, dict) else ():
        paths.add(prefix + key)
        if key not in _KEYED_BY_DATA:
            paths |= collect_key_paths(value, f"{prefix}{key}.")
    return paths


def _list_members(public_class):
    bases = [base for base in public_class.__mro__ if base.__module__.startswith("ftqc")]
    members = {name for base in bases for name in vars(base)}
    members |= set(getattr(public_class, "model_fields", ()))
    if dataclasses.is_dataclass(public_class):
        members |= {field.name for field in dataclasses.fields(public_class)}
    return [name for name in members if not name.startswith(("_", "model_"))]


def describe_names():
    """Return the names that each command, file schema, class and function result offers."""
    names = {}
    for name, command in typer.main.get_command(app).commands.items():
        options = [option for option in command.params if option.param_type_name == "option"]
        names[f"ftqc {name}"] = [flag for x in options for flag in x.opts + x.secondary_opts]
    for file_format, model in {"config": Config, "hardware": Hardware}.items():
        schema = model.model_json_schema()
        for name, section in (schema["$defs"] | {schema["title"]: schema}).items():
            if "properties" in section:
                names[f"{file_format} {name}"] = list(section["properties"])
    for name, public in PUBLIC_OBJECTS.items():
        if inspect.isclass(public):
            names[f"{name} members"] = _list_members(public)
            continue
        result_type = inspect.signature(public).return_annotation
        if typing.get_origin(result_type) is list:
            (result_type,) = typing.get_args(result_type)
        if inspect.isclass(result_type):
            names[f"{name} result members"] = _list_members(result_type)
    rule_files = Path(ftqc.snakefile()).parent.glob("workflows/rules/*.smk")
    rule_text = "".join(path.read_text() for path in rule_files)
    names["workflow rules"] = re.findall(r"^ *(?:rule|checkpoint) (\w+):", rule_text, re.MULTILINE)
    return {key: sorted(value) for key, value in names.items()}


def describe_signature(name):
    """Return the positional, named and required parameters of the public callable `name`."""
    parameters = inspect.signature(PUBLIC_OBJECTS[name]).parameters.values()
    named = [x for x in parameters if x.kind != x.VAR_KEYWORD and not x.name.startswith("_")]
    return {
        "positional": [x.name for x in named if x.kind != x.KEYWORD_ONLY],
        "named": [x.name for x in named],
        "required": [x.name for x in named if x.default is x.empty],
    }
