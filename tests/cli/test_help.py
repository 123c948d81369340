import pytest
import typer

from ftqc.cli.app import app

COMMANDS = typer.main.get_command(app).commands


def strip_layout(text):
    return "".join(text.replace("│", "").split())


@pytest.fixture(autouse=True)
def _set_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 80)


@pytest.mark.parametrize("name", COMMANDS)
def test_command_help_is_not_truncated_at_80_columns(cli, name):
    help_text = cli(name, "--help").stdout
    assert max(map(len, help_text.splitlines())) <= 80
    assert strip_layout(COMMANDS[name].help) in strip_layout(help_text)
    for parameter in COMMANDS[name].params:
        assert strip_layout(parameter.help or "") in strip_layout(help_text)
        if parameter.param_type_name == "option" and not parameter.hidden:
            flags = {*parameter.opts, *parameter.secondary_opts}
            assert flags <= set(help_text.replace(",", " ").split())


def test_the_command_list_is_not_truncated_at_80_columns(cli):
    help_text = cli("--help").stdout
    assert max(map(len, help_text.splitlines())) <= 80
    for name, command in COMMANDS.items():
        summary = command.help.partition("\n\n")[0]
        assert command.hidden or strip_layout(name + summary) in strip_layout(help_text)
