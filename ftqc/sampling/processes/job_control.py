"""Make Ctrl-Z suspend a command's child processes with it, and `fg` or `bg` resume them.

The terminal signals only the command's process group, and each child has a separate group.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

_child_pids: set[int] = set()
"""The ids of the registered child processes, each of which leads a process group."""


@contextmanager
def forward_suspension(child_pid: int) -> Iterator[None]:
    """Within the context, suspend and resume the process group of `child_pid` with this process.

    A caller's own SIGTSTP handler is not replaced. Only the main thread can install a handler.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if is_main_thread and signal.getsignal(signal.SIGTSTP) == signal.SIG_DFL:
        signal.signal(signal.SIGTSTP, _handle_sigtstp)
    _child_pids.add(child_pid)
    try:
        yield
    finally:
        _child_pids.remove(child_pid)
        is_installed = signal.getsignal(signal.SIGTSTP) is _handle_sigtstp
        if (
            is_installed
            and not _child_pids
            and threading.current_thread() is threading.main_thread()
        ):
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)


def _handle_sigtstp(*_: object) -> None:
    """Stop the child groups and then this process, and continue the groups when it resumes."""
    signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ignore a second Ctrl-Z.
    stopped_groups: set[int] = set()
    try:
        # A workflow's jobs have children too, and may start one while others are being stopped.
        while running_groups := _list_child_groups() - stopped_groups:
            stopped_groups |= running_groups
            _signal_groups(running_groups, signal.SIGSTOP)
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTSTP)  # This returns when the command is resumed.
    finally:
        signal.signal(signal.SIGTSTP, _handle_sigtstp)
        _signal_groups(stopped_groups, signal.SIGCONT)


def _list_child_groups() -> set[int]:
    """Return the process group ids of the registered children and of all their descendants."""
    group_ids = set(_child_pids)
    for child_pid in list(group_ids):
        with suppress(psutil.NoSuchProcess):
            for descendant in psutil.Process(child_pid).children(recursive=True):
                with suppress(ProcessLookupError):
                    group_ids.add(os.getpgid(descendant.pid))
    return group_ids


def _signal_groups(group_ids: set[int], signal_number: int) -> None:
    for group_id in group_ids:
        signal_group(group_id, signal_number)


def signal_group(group_id: int, signal_number: int) -> None:
    """Send `signal_number` to the process group `group_id`, unless the group has exited."""
    with suppress(ProcessLookupError, PermissionError):  # macOS gives EPERM for a dead group.
        os.killpg(group_id, signal_number)
