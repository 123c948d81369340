"""When one output of a job cannot be written, every output keeps its old content."""

import errno
import os
from contextlib import suppress
from pathlib import Path

import pytest

import ftqc
from ftqc.utils.files import replace_file
from ftqc.utils.overwriting import CALIBRATION, CURVES, EXPORTED, SAMPLES, declare_outputs

GHZ, MEMORY = "example:programs/ghz.py", "example:programs/memory.py"


@pytest.fixture(autouse=True)
def _change_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_tree():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def fail_call(monkeypatch, function_name, failing_index):
    """Make one call of `os.<function_name>` fail as on a full disk."""
    function, calls = getattr(os, function_name), []

    def call_or_fail(*arguments):
        calls.append(arguments)
        if len(calls) == failing_index + 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return function(*arguments)

    monkeypatch.setattr(os, function_name, call_or_fail)


@pytest.mark.parametrize("function_name", ["fsync", "replace"])
@pytest.mark.parametrize("failing_index", range(4))
def test_a_failure_at_any_step_changes_nothing(monkeypatch, function_name, failing_index):
    paths = [Path(name) for name in ("old", "new/nested/file", "link", "last")]
    Path("link").symlink_to("target")
    for name in ("old", "target", "last"):
        Path(name).write_text(name)

    def write_all():
        with declare_outputs([(path, EXPORTED) for path in paths]):
            for path in paths:
                replace_file(path, "new")

    expected = read_tree()
    fail_call(monkeypatch, function_name, failing_index)
    with pytest.raises(ftqc.InputError, match=f"{paths[failing_index]}: cannot be written"):
        write_all()
    assert read_tree() == expected
    write_all()
    assert [path.read_text() for path in paths] == ["new"] * 4
    assert Path("link").is_symlink()
    assert not list(Path().rglob(".ftqc-*"))


@pytest.mark.parametrize("kind", [SAMPLES, CALIBRATION, CURVES])
def test_a_resumable_output_survives_an_interrupt(kind):
    outputs = [(Path("progress"), kind), (Path("a"), EXPORTED), (Path("b"), EXPORTED)]
    with suppress(KeyboardInterrupt), declare_outputs(outputs):
        replace_file("a", "result")
        replace_file("progress", "shots")
        raise KeyboardInterrupt
    assert read_tree() == {Path("progress"): b"shots"}


def test_a_closed_stdout_after_the_last_write_discards_nothing():
    with suppress(BrokenPipeError), declare_outputs([(Path("a"), EXPORTED)]):
        replace_file("a", "result")
        raise BrokenPipeError
    assert read_tree() == {Path("a"): b"result"}


def test_estimate_replaces_all_outputs_or_none(cli, monkeypatch):
    options = ["--error-model", "textbook", "--table", "a.csv", "-o", "a.json"]
    cli("estimate", GHZ, *options, "--json")
    expected = read_tree()
    fail_call(monkeypatch, "fsync", 3)
    cli("estimate", GHZ, *options, "-p", 2e-3, "--plot", "a.svg", "--html", "a.html", code=2)
    assert read_tree() == expected


def test_sweep_writes_no_table_when_the_plot_fails(monkeypatch):
    fail_call(monkeypatch, "fsync", 1)
    with pytest.raises(ftqc.InputError, match=r"a\.svg: cannot be written"):
        ftqc.sweep(GHZ, error_model="textbook", table="a.md", plot="a.svg")
    assert read_tree() == {}


def test_a_failed_plot_keeps_the_statistics_and_writes_no_totals(cli, monkeypatch):
    def fail_to_save(*_):
        raise ftqc.InputError("a.svg: cannot be written")

    monkeypatch.setattr("ftqc.report.figures.save_figure", fail_to_save)
    outputs = "-o stats.csv --totals totals.csv --fits fits.json --plot a.svg"
    cli(*f"code-memory steane -p 0.1 --workers 1 {outputs}".split(), code=2)
    assert list(read_tree()) == [Path("stats.csv")]


def test_a_failed_export_restores_the_previous_export(monkeypatch):
    ftqc.export_circuit(MEMORY, 3, "chip", shots=1)
    expected = read_tree()
    fail_call(monkeypatch, "fsync", 4)
    with pytest.raises(ftqc.InputError, match="cannot be written"):
        ftqc.export_circuit(MEMORY, 3, "chip", shots=1, rounds_per_layer=2, set_aside=True)
    assert read_tree() == expected
