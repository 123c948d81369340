"""A failed write exits 2 with one line of explanation, and a closed pipe exits silently."""

import errno
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from ftqc import InputError
from ftqc.export.shot_files import read_shots

COMMANDS = [["--help"], ["footprint", "1e-9"], ["footprint", "1e-9", "--json"]]


def run_ftqc(arguments, *, stderr=subprocess.PIPE, **options):
    command = [sys.executable, "-B", "-m", "ftqc", *arguments]
    return subprocess.run(command, stderr=stderr, text=True, **options)


def forbid_file_writes():
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))


@pytest.mark.parametrize("arguments", COMMANDS, ids=" ".join)
def test_a_failed_write_to_standard_output_exits_2(tmp_path, arguments):
    with (tmp_path / "output").open("w") as output:
        process = run_ftqc(arguments, stdout=output, preexec_fn=forbid_file_writes)
    assert (process.returncode, process.stderr) == (2, "error: standard output: File too large\n")


def test_a_failed_write_by_snakemakes_logger_exits_2(tmp_path):
    (tmp_path / "ftqc.yaml").write_text("programs: {a: example:programs/bell.py}\ndistances: []")
    with (tmp_path / "ftqc.yaml").open() as read_only_file:
        process = run_ftqc(["workflow", "-n"], stdout=read_only_file, cwd=tmp_path)
    assert process.returncode == 2
    assert process.stderr.endswith("error: standard output: Bad file descriptor\n")
    assert "Traceback" not in process.stderr


def test_a_failed_write_to_both_streams_exits_2(tmp_path):
    with (tmp_path / "output").open("w") as output:
        process = run_ftqc(
            ["--version"], stdout=output, stderr=output, preexec_fn=forbid_file_writes
        )
    assert process.returncode == 2


def test_an_unwritable_temporary_directory_in_sinter_exits_2(tmp_path):
    command_line = "code-memory repetition-3 repetition-5 -p 0.1 --max-shots 1e7 --workers 2"
    process = run_ftqc(command_line.split(), cwd=tmp_path, preexec_fn=forbid_file_writes)
    assert process.returncode == 2
    assert "No usable temporary directory" in process.stderr
    assert "Traceback" not in process.stderr


def test_a_closed_standard_output_exits_2():
    process = run_ftqc(["--version"], preexec_fn=lambda: os.close(1))
    assert process.returncode == 2
    assert process.stderr.startswith("error: standard output is closed")


@pytest.mark.parametrize("arguments", COMMANDS, ids=" ".join)
def test_a_closed_pipe_prints_nothing(arguments):
    read_descriptor, write_descriptor = os.pipe()
    os.close(read_descriptor)
    with open(write_descriptor, "w") as pipe:
        process = run_ftqc(arguments, stdout=pipe)
    assert (process.returncode, process.stderr) == (1, "")


def raise_disk_full(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device", "scratch.bin")


def test_any_os_error_exits_2(cli, monkeypatch):
    monkeypatch.setattr("ftqc.calibration.textbook.textbook_footprint", raise_disk_full)
    assert cli("footprint", 1e-9, code=2).stderr == "error: scratch.bin: No space left on device\n"


def test_a_failed_temporary_copy_is_an_input_error(tmp_path, monkeypatch):
    (tmp_path / "shots.01").write_text("0\n")
    monkeypatch.setattr(Path, "write_bytes", raise_disk_full)
    with pytest.raises(InputError, match=r"shots\.01: its temporary copy .* No space left"):
        read_shots(tmp_path / "shots.01", 1, "observables")
