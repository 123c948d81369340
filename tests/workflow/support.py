"""Process and CSV helpers for the tests of sampling and of the workflow."""

import csv
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress

import psutil
import sinter

TIMEOUT_SECONDS = 180
"""The time after which a command counts as hung, even on a heavily loaded machine."""


def read_estimates(results_directory):
    """Return the rows of estimates.csv in `results_directory`, by program."""
    with (results_directory / "estimates.csv").open() as file:
        return {row["program"]: row for row in csv.DictReader(file)}


def read_shots_by_distance(directory):
    """Return the sorted (distance, shots) that sinter reads from the CSVs under `directory`."""
    stats = sinter.read_stats_from_csv_files(*directory.rglob("*.csv"))
    return sorted((row.json_metadata["d"], row.shots) for row in stats)


def run_command(*command, cwd, code=0, **options):
    """Run `command`, assert that it exits with `code`, and return its stdout and stderr."""
    completed = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **{"timeout": 5 * TIMEOUT_SECONDS} | options,
    )
    assert completed.returncode == code, completed.stdout
    return completed.stdout


def run_on_terminal(*arguments, cwd):
    """Run `ftqc` with stderr on a pseudo-terminal. Return its stdout and the terminal's text."""
    master_fd, slave_fd = os.openpty()
    command = [sys.executable, "-m", "ftqc", *map(str, arguments)]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    screen = b""
    with tempfile.TemporaryFile("w+") as output:
        with subprocess.Popen(
            command, cwd=cwd, stdout=output, stderr=slave_fd, env=environment
        ) as process:
            os.close(slave_fd)
            with suppress(OSError):  # Linux raises this when the other end has closed
                while chunk := os.read(master_fd, 4096):
                    screen += chunk
        os.close(master_fd)
        assert process.returncode == 0, screen.decode()
        output.seek(0)
        return output.read(), screen.decode()


def _restore_default_signals():
    for signal_number in (signal.SIGINT, signal.SIGTSTP):
        signal.signal(signal_number, signal.SIG_DFL)


@contextmanager
def start_sampling(path, *arguments, cwd):
    """Start `ftqc`, and yield its process once it has appended a batch to `path`."""
    initial_line_count = path.read_text().count("\n") if path.exists() else 1
    with subprocess.Popen(
        [sys.executable, "-m", "ftqc", *map(str, arguments)],
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        process_group=0,
        preexec_fn=_restore_default_signals,
    ) as command:
        try:
            deadline = time.monotonic() + TIMEOUT_SECONDS
            while not (path.exists() and path.read_text().count("\n") > initial_line_count):
                assert command.poll() is None, command.stdout.read()
                assert time.monotonic() < deadline
                time.sleep(0.05)
            yield command
        finally:
            command.kill()


def signal_and_wait(command, target, signal_number):
    """Signal `target`: `command`, `group` or `worker`. Return the output once all have exited."""
    descendants = psutil.Process(command.pid).children(recursive=True)
    if target == "worker":
        # Pick the busiest: another may still be importing, where an interrupt prints a traceback.
        workers = filter(_is_sampling_worker, descendants)
        os.kill(max(workers, key=lambda process: process.cpu_times().user).pid, signal_number)
    else:
        os.kill({"command": command.pid, "group": -command.pid}[target], signal_number)
    output, _ = command.communicate(timeout=TIMEOUT_SECONDS)
    wait_for_exit(descendants)
    assert "Traceback" not in output, output
    return output


def suspend_command(command):
    """Send SIGTSTP, as Ctrl-Z does. Return the descendants of `command` once all have stopped."""
    os.killpg(command.pid, signal.SIGTSTP)
    leader = psutil.Process(command.pid)
    wait_until(lambda: leader.status() == psutil.STATUS_STOPPED)
    descendants = leader.children(recursive=True)
    assert any(map(_is_sampling_worker, descendants))
    inactive_statuses = (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE)
    wait_until(lambda: all(process.status() in inactive_statuses for process in descendants))
    return descendants


def resume_command(command, path):
    """Send SIGCONT, as `fg` does, and wait until all processes run and `path` has grown."""
    initial_size = path.stat().st_size
    descendants = psutil.Process(command.pid).children(recursive=True)
    os.killpg(command.pid, signal.SIGCONT)
    wait_until(lambda: all(process.status() != psutil.STATUS_STOPPED for process in descendants))
    wait_until(lambda: path.stat().st_size > initial_size)


def _is_sampling_worker(process):
    """Return whether `process` is one of sinter's workers, or a job that samples by itself."""
    command_line = " ".join(process.cmdline())
    return "spawn_main" in command_line or (
        "fork_server" in command_line and not process.children()
    )


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def wait_for_exit(processes):
    wait_until(lambda: not any(map(_is_alive, processes)))


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
