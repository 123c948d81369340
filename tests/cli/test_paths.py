"""No command overwrites a user's file. Outputs are discovered from the commands' annotations."""

import os
import shutil
import stat
from pathlib import Path
from typing import get_type_hints

import pytest
import typer

from ftqc.cli.app import app
from ftqc.cli.paths import Writes, iter_path_annotations
from ftqc.utils.files import get_bundled_path
from tests.released.interface import RELEASES_DIRECTORY

CALLBACKS = {info.name: info.callback for info in app.registered_commands}
COMMANDS = typer.main.get_command(app).commands
OUTPUTS = [
    pytest.param(command, name, annotation, id=f"{command}-{name}")
    for command, callback in CALLBACKS.items()
    for name, annotation in iter_path_annotations(callback)
    if isinstance(annotation, Writes)
]
OUTPUT_FILE_NAMES = {"plot": "mine.svg", "code-circuit": "mine.stim", "table": "mine.csv"}


@pytest.fixture(autouse=True)
def _copy_released_files(tmp_path, monkeypatch):
    shutil.copytree(RELEASES_DIRECTORY / "75cbc47", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def read_all_files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", CALLBACKS)
def test_every_path_parameter_is_annotated_as_read_or_written(command):
    type_hints = get_type_hints(CALLBACKS[command])
    paths = {name for name, type_hint in type_hints.items() if "Path" in str(type_hint)}
    assert paths <= dict(iter_path_annotations(CALLBACKS[command])).keys()


def build_arguments(command, name, value):
    """Return a command line that sets `name` to `value`, with placeholders for required values."""
    arguments = [command]
    for parameter in COMMANDS[command].params:
        if parameter.required or parameter.name == name:
            arguments += parameter.opts[:1] * (parameter.param_type_name == "option")
            is_path = "Path" in str(get_type_hints(CALLBACKS[command])[parameter.name])
            placeholder = parameter.name if is_path else "3"
            arguments.append(value if parameter.name == name else placeholder)
    return arguments


@pytest.mark.parametrize(("command", "name", "annotation"), OUTPUTS)
def test_no_output_replaces_a_users_file(cli, command, name, annotation):
    output_path = Path(OUTPUT_FILE_NAMES.get(name, OUTPUT_FILE_NAMES.get(command, "mine")))
    path, kind = next(iter(annotation.list_outputs(output_path)))
    path.parent.mkdir(exist_ok=True)
    path.write_text("A week of notes.\n")
    expected_files = read_all_files()
    arguments = build_arguments(command, name, output_path)
    if kind.is_read_back:  # the job itself reads these, so it needs its real inputs
        arguments = [*VALID_COMMAND_LINES[command].split(), f"--{name}", output_path]
    assert path.name in cli(*arguments, code=2).stderr
    assert read_all_files() == expected_files


VALID_COMMAND_LINES = {
    "rate": "rate program.py -d 3 -p 1e-3",
    "simulate": "simulate program.py -d 3 -p 1e-3 -o stats.csv",
    "merge": "merge stats.csv",
    "validate": "validate -d 3 -p 1e-3",
    "inject": "inject -p 1e-3 -d 3",
    "export": "export program.py -d 3",
    "code-memory": "code-memory steane -p 0.1",
    "code-reproduce": "code-reproduce repetition",
}


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("command_line", "source"),
    [
        ("estimate program.py -o alias.json", "program.py"),
        ("estimate program.py:circuit --html alias.json", "program.py"),
        ("estimate program.py --hardware hardware.yaml -o alias.json", "hardware.yaml"),
        (
            "estimate program.py --calibration calibration -o alias.json",
            "calibration/calibration.json",
        ),
        ("lower lowered.json -o alias.json", "lowered.json"),
        ("lower a.qasm -o alias.json", "gates.inc"),
        ("compile lowered.json -d 3 -o alias.json", "lowered.json"),
        ("simulate program.py -d 3 -p 0 -o stats.csv --totals alias.json", "program.py"),
        ("simulate program.py -d 3 -p 0 -o stats.csv --totals alias.json", "stats.csv"),
        ("merge stats.csv -o alias.json", "stats.csv"),
    ],
)
def test_a_link_to_an_input_is_rejected_as_an_output(cli, command_line, source, link):
    Path("gates.inc").write_text("gate g a { h a; }\n")
    Path("a.qasm").write_text('OPENQASM 2.0;\ninclude "gates.inc";\nqreg q[1];\ng q[0];\n')
    link(source, "alias.json")
    expected_files = read_all_files()
    assert "alias.json" in cli(*command_line.split(), code=2).stderr
    assert read_all_files() == expected_files


@pytest.mark.parametrize(
    ("command_line", "cause"),
    [
        ("export circuit.json -d 3 -o . --set-aside", "also an input"),
        ("compile program.py -d 3 -o export/circuit.stim", "part of an export"),
        ("estimate program.py -o a --html a", "named twice"),
        ("estimate program.py --html a.html -o calibration", "it is a directory"),
        ("estimate program.py --html a.html -o program.py/a", "not a directory"),
        ("estimate program.py -o calibration/calibration.json", "not an estimate"),
        ("simulate program.py -d 3 -p 1e-3 -o new.csv --totals stats.csv", "holds shots"),
        ("code-memory steane -p 0.1 --totals stats.csv", "holds shots"),
    ],
)
def test_other_unsafe_outputs_are_rejected_before_any_work(cli, command_line, cause):
    shutil.copy("lowered.json", "circuit.json")
    expected_files = read_all_files()
    assert cause in cli(*command_line.split(), code=2).stderr
    assert read_all_files() == expected_files


def test_cultivation_curves_are_protected(cli):
    curves = Path("new/cultivation.json")
    calibrate = ["calibrate", "-o", "new", "--effort", "0"]
    curves.parent.mkdir()
    curves.write_text("A week of notes.\n")
    assert "not a file of cultivation curves" in cli(*calibrate, code=2).stderr
    shutil.copy(get_bundled_path("data", "calibrations", "uniform", curves.name), curves)
    assert "effort" in cli(*calibrate, code=2).stderr  # valid curves pass the check
    os.link(curves, "new/stats.csv")
    expected_files = read_all_files()
    assert "named twice" in cli(*calibrate, code=2).stderr
    for command_line in ("estimate program.py -o", "merge stats.csv -o", "fit stats.csv -o"):
        assert curves.name in cli(*command_line.split(), curves, code=2).stderr
    assert read_all_files() == expected_files


@pytest.mark.parametrize(
    "command_line",
    [
        "estimate program.py --error-model textbook -o new/a.json --html new/a.html",
        "lower program.py -o new/a.json",
        "compile program.py -d 3 -p 1e-3 -o new/a.stim",
        "run program.py -d 3 -p 0 --shots 1 --plot new/a.png",
        "run program.py -d 3 -p 0 --shots 1 --plot new/a.pdf",
        "distill 15-to-1 --input-error 0.01 --circuit new/a.json",
        "simulate program.py -d 3 -p 0 --max-shots 9 --workers 1 -o new/a.csv --totals new/b.csv",
        "merge stats.csv -o new/a.csv",
        "fit stats.csv -o new/a.json",
        "export program.py -d 3 --shots 1 -o new",
        "code-circuit steane cat -o new/a.stim",
        "code-circuit steane encoder -o new/a.json",
        "code-memory steane -p 0.1 --workers 1 --totals new/a --fits new/b --plot new/a.svg",
        "init new",
    ],
)
def test_a_rerun_succeeds_and_preserves_file_modes(cli, command_line):
    cli(*command_line.split())
    output_paths = [path for path in Path("new").rglob("*") if path.is_file()]
    for path in output_paths:
        path.chmod(0o640)
    cli(*command_line.split())
    assert {stat.S_IMODE(path.stat().st_mode) for path in output_paths} == {0o640}
