"""Child process groups that exit when their parent does, even if the parent is killed."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ftqc.sampling.processes.job_control import forward_suspension, signal_group
from ftqc.utils.messages import InputError


@contextmanager
def start_process_group(
    module: str, *arguments: str, **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `module` with `arguments` in a new process group, and kill the group on exit.

    The module must call `exit_with_parent`. `options` are passed to `subprocess.Popen`.
    """
    if not hasattr(os, "killpg"):
        raise InputError("sampling with sinter and the workflow need Linux or macOS, or else WSL")
    command = [sys.executable, "-P", "-m", module, *arguments]
    # The group stays in this session, so that the kernel continues it if this process is killed
    # while the group is stopped.
    child = subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0, **options)
    with suppress(BrokenPipeError), child, forward_suspension(child.pid):
        try:
            yield child
        finally:
            signal_group(child.pid, signal.SIGKILL)


def build_worker_environment() -> dict[str, str]:
    """Return an environment with this process's import path, and with one BLAS thread."""
    search_path = os.pathsep.join(os.path.abspath(directory) for directory in sys.path)
    return os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"}


def exit_with_parent() -> None:
    """Kill this process group once standard input closes. No other code may read it afterwards."""
    # A terminal can send SIGTTOU to stop a background group that prints.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    parent_pipe = os.dup(0)
    with open(os.devnull) as null_device:
        os.dup2(null_device.fileno(), 0)

    def wait_for_parent() -> None:
        os.read(parent_pipe, 1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=wait_for_parent, daemon=True).start()
