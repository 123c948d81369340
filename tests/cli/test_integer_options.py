"""Every integer option of every command accepts scientific notation."""

from typing import get_args, get_type_hints

import pytest
import typer

from ftqc.cli.app import app

COMMANDS = typer.main.get_command(app).commands


def contains_integer(annotation):
    return annotation is int or any(map(contains_integer, get_args(annotation)))


INTEGER_OPTIONS = [
    pytest.param(COMMANDS[info.name], option, id=f"{info.name}-{option.name}")
    for info in app.registered_commands
    for option in COMMANDS[info.name].params
    if contains_integer(get_type_hints(info.callback)[option.name])
]


def test_options_of_groups_lists_and_tuples_are_found():
    expected = {"simulate-max_shots", "run-pace", "rate-distances", "calibrate-shard"}
    assert expected <= {parameter.id for parameter in INTEGER_OPTIONS}


@pytest.mark.parametrize(("command", "option"), INTEGER_OPTIONS)
def test_scientific_notation_is_parsed_as_an_integer(command, option):
    arguments = [option.opts[0], *["1.5e8"] * option.nargs]
    context = command.make_context(command.name, arguments, resilient_parsing=True)
    value = context.params[option.name]
    values = value if isinstance(value, list | tuple) else [value]
    assert [repr(item) for item in values] == ["150000000"] * option.nargs


@pytest.mark.parametrize("text", ["1.5", "1e-3", "nan", "snan", "inf", "1e999999999", "ten", ""])
def test_non_integer_values_are_rejected(cli, text):
    stderr = cli("footprint", "1e-9", f"--patches={text}", code=2).stderr
    assert "--patches" in stderr
    assert repr(text) in stderr


def test_option_bounds_apply_to_scientific_notation(cli):
    assert "--workers" in cli("inject", "--workers", "0e3", code=2).stderr
