import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import psutil
import pytest

from ftqc import InputError
from ftqc.sampling.processes.pool import WorkerPool
from tests.workflow.support import TIMEOUT_SECONDS, wait_for_exit, wait_until

UNGUARDED_SCRIPT = """
import os, pathlib, signal, sys, time
from ftqc.utils.messages import WorkerError
from ftqc.sampling.processes.pool import WorkerPool

def run_job():
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(600)

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTSTP, signal.SIG_DFL)
try:
    with WorkerPool(3) as pool:  # One worker stays idle.
        list(pool.run_jobs([run_job] * 2))
except KeyboardInterrupt:
    sys.exit(130)
except WorkerError:
    sys.exit(1)
"""


@contextmanager
def start_script(directory):
    """Yield the script's process and its two busy workers. Then check that all exit silently."""
    script = directory / "scripts" / "main.py"
    script.parent.mkdir()
    script.write_text(UNGUARDED_SCRIPT)
    (directory / "random.py").write_text("raise SystemExit('imported from the working directory')")
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "process_group": 0}
    with subprocess.Popen([sys.executable, script], cwd=directory, text=True, **options) as parent:
        try:
            wait_until(lambda: len(list(directory.glob("*.pid"))) == 2 or parent.poll())
            descendants = psutil.Process(parent.pid).children(recursive=True)
            yield parent, [psutil.Process(int(path.stem)) for path in directory.glob("*.pid")]
            assert parent.communicate(timeout=TIMEOUT_SECONDS)[0] == ""
            wait_for_exit(descendants)
        finally:
            parent.kill()


@pytest.mark.parametrize(
    ("target", "signal_number", "exit_code"),
    [("group", signal.SIGINT, 130), ("parent", signal.SIGKILL, -9), ("worker", signal.SIGKILL, 1)],
)
def test_a_signal_leaves_no_process(tmp_path, target, signal_number, exit_code):
    with start_script(tmp_path) as (parent, workers):
        pids = {"group": -parent.pid, "parent": parent.pid, "worker": workers[0].pid}
        os.kill(pids[target], signal_number)
    assert parent.returncode == exit_code


def test_ctrl_z_stops_the_workers_and_they_exit_with_the_stopped_parent(tmp_path):
    with start_script(tmp_path) as (parent, workers):
        os.killpg(parent.pid, signal.SIGTSTP)
        wait_until(lambda: all(worker.status() == psutil.STATUS_STOPPED for worker in workers))
        parent.kill()


def test_results_and_exceptions_reach_the_caller_and_the_environment_is_restored():
    def raise_input_error():
        raise InputError("invalid job")

    environment = dict(os.environ)
    with WorkerPool(2) as pool:
        assert dict(pool.run_jobs([partial(pow, 2, n) for n in range(4)])) == {
            0: 1,
            1: 2,
            2: 4,
            3: 8,
        }
        with pytest.raises(InputError, match="invalid job"):
            list(pool.run_jobs([raise_input_error]))
    assert os.environ == environment


def test_workers_are_not_restarted_for_a_large_cache():
    def get_memory_growth_limit():
        return sys.modules["loky.process_executor"]._MAX_MEMORY_LEAK_SIZE

    with WorkerPool(2) as pool:
        assert all(limit > 10**12 for _, limit in pool.run_jobs([get_memory_growth_limit] * 2))
