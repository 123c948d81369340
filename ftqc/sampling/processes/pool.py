"""Run jobs in loky's worker processes, which exit when their parent does.

The standard library's `forkserver` and `spawn` workers import the main module, so a script would
need a `__main__` guard. Loky's do not. They stay in the parent's process group, so Ctrl-Z
stops them.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import contextmanager
from typing import Self

import loky

from ftqc.sampling.processes.quotas import count_default_workers
from ftqc.utils.messages import InputError, WorkerError

_PARENT_POLL_SECONDS = 0.2

_CHILD_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # By default loky restarts a worker that grows by 300 MB, which discards its cached graphs.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
    # A user's `random.py` in the working directory must not shadow the standard library.
    "PYTHONSAFEPATH": "1",
    # After SIGKILL, the resource tracker removes the semaphores and would warn about each.
    "PYTHONWARNINGS": "ignore:resource_tracker",
}


def count_workers(workers: int | None, worker_bytes: int) -> int:
    """Return `workers`, or by default as many as fit the quotas. On Windows, return 1."""
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be at least 1, not {workers}")
    return (workers or count_default_workers(worker_bytes)) if hasattr(os, "killpg") else 1


class WorkerPool:
    """Starts `workers` processes on first use. If `workers` is 1, jobs run in this process."""

    def __init__(self, workers: int) -> None:
        self._worker_count = workers
        self._executor: loky.ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)

    def run_jobs[T](self, jobs: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """Yield each job's index and result as it finishes. A job's exception is raised here."""
        if self._worker_count == 1 or (len(jobs) <= 1 and not self._executor):
            yield from ((index, job()) for index, job in enumerate(jobs))
            return
        try:
            with _configure_child_processes():
                self._executor = self._executor or loky.ProcessPoolExecutor(
                    self._worker_count, initializer=_initialize_worker, initargs=(os.getpid(),)
                )
                indices = {self._executor.submit(job): index for index, job in enumerate(jobs)}
            for future in as_completed(indices):
                yield indices.pop(future), future.result()
        except BrokenExecutor as error:
            raise WorkerError(
                "a sampling worker was killed, perhaps because memory ran out. Finished work is "
                "in the output file, if there is one: run again to resume"
            ) from error


@contextmanager
def _configure_child_processes() -> Iterator[None]:
    """Start child processes with `_CHILD_ENVIRONMENT`, and with SIGINT and SIGHUP blocked.

    Loky's `env` argument does not reach its resource trackers. SIGINT would print a traceback from
    a worker that is starting or idle. SIGHUP would kill a tracker before it removes the semaphores.
    """
    overridden = {name: os.environ[name] for name in _CHILD_ENVIRONMENT if name in os.environ}
    signal_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    os.environ.update(_CHILD_ENVIRONMENT)
    try:
        yield
    finally:
        for name in _CHILD_ENVIRONMENT:
            os.environ.pop(name, None)
        os.environ.update(overridden)
        signal.pthread_sigmask(signal.SIG_SETMASK, signal_mask)


def _initialize_worker(parent_pid: int) -> None:
    os.dup2(2, 1)  # A decoder's output must not reach the command's standard output.
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    """Exit once `parent_pid` has exited. Otherwise loky's workers would wait for jobs forever."""
    while os.getppid() == parent_pid:
        time.sleep(_PARENT_POLL_SECONDS)
    os._exit(1)
