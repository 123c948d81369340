"""Run the packaged workflow, or write the starter files of a project that uses it."""

import os
import signal
from collections.abc import Sequence
from pathlib import Path

from ftqc.sampling.processes.job_control import signal_group
from ftqc.sampling.processes.process_group import start_process_group
from ftqc.utils.files import StrPath, get_bundled_path, read_text, write_atomically
from ftqc.utils.messages import WorkerError
from ftqc.utils.overwriting import DeclaredOutput, ResultKind

LOCAL_CONFIG = "ftqc.yaml"

_STARTER_FILES = {
    LOCAL_CONFIG: "starter/ftqc.yaml",
    "program.py": "starter/program.py",
    "profiles/slurm/config.yaml": "profiles/slurm/config.yaml",
}


def snakefile() -> str:
    """Return the path of the packaged Snakefile, for the `module` directive of another Snakefile.

    Returns:
        The path, as a string.

    >>> Path(snakefile()).name
    'Snakefile'
    """
    return str(get_bundled_path("Snakefile"))


def _read_starter_files(directory: StrPath) -> dict[Path, bytes]:
    """Return the content of each starter file, by its path in `directory`."""
    return {
        Path(directory, name): read_text(get_bundled_path("workflows", bundled_name)).encode()
        for name, bundled_name in _STARTER_FILES.items()
    }


def list_starter_outputs(directory: StrPath) -> list[DeclaredOutput]:
    """Return the starter files as outputs, which may be replaced only if they are unedited."""
    return [
        (path, ResultKind("the starter", content.__eq__))
        for path, content in _read_starter_files(directory).items()
    ]


def write_starter(directory: StrPath) -> list[Path]:
    """Write a config, a program and a Slurm profile to `directory`, and return their paths."""
    contents = _read_starter_files(directory)
    for path, content in contents.items():
        write_atomically(path, content)
    return list(contents)


def run_workflow(configfile: StrPath | None, arguments: Sequence[str]) -> int:
    """Run Snakemake and return its exit code. Its local jobs end with this process."""
    received_signal = 0
    with start_process_group(
        "ftqc.workflow.runner", os.fspath(configfile or ""), *arguments
    ) as runner:

        def handle_signal(signal_number: int, _: object) -> None:
            """Send SIGINT, on which alone Snakemake cancels its jobs, or SIGKILL if repeated."""
            nonlocal received_signal
            signal_group(runner.pid, signal.SIGKILL if received_signal else signal.SIGINT)
            received_signal = signal_number

        for signal_number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(signal_number) != signal.SIG_IGN:  # as under nohup
                signal.signal(signal_number, handle_signal)
        exit_code = runner.wait()
    if received_signal:
        return 128 + received_signal
    if exit_code < 0:
        raise WorkerError("Snakemake was killed. Finished batches are kept: run again to resume")
    return exit_code
