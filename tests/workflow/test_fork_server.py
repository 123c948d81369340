import json
import os
import subprocess
import sys
import tempfile
import time

import psutil
import pytest

from ftqc.workflow.fork_server.client import ADDRESS_VARIABLE
from ftqc.workflow.fork_server.lifecycle import start_fork_server
from tests.workflow.support import TIMEOUT_SECONDS, run_command, wait_for_exit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the server")

FTQC_COMMAND = [sys.executable, "-P", "-m", "ftqc"]
PROBE_PROGRAM = """
import json, os, random, sys
is_preloaded, is_marked = "cirq" in sys.modules, hasattr(json, "mark")
import numpy
json.mark = True
state = [is_preloaded, is_marked, os.environ["WORD"], random.random(), numpy.random.random()]
print(json.dumps(state), file=open("state.json", "w"))
raise ValueError("probe finished")
"""


@pytest.fixture(scope="module")
def server():
    with start_fork_server():
        yield


def run_probe(directory, **environment):
    directory.mkdir()
    (directory / "a.py").write_text(PROBE_PROGRAM)
    output = run_command(
        *FTQC_COMMAND, "estimate", "a.py", cwd=directory, code=2, env=os.environ | environment
    )
    assert output == "error: a.py, line 8: ValueError: probe finished\n"
    return json.loads((directory / "state.json").read_text())


def test_jobs_start_with_preloaded_modules_and_share_no_state(server, tmp_path):
    first, second = (run_probe(tmp_path / word, WORD=word) for word in ("a", "b c"))
    assert (first[:3], second[:3]) == ([True, False, "a"], [True, False, "b c"])
    assert first[3] != second[3]
    assert first[4] != second[4]


def test_a_job_with_another_search_path_runs_in_its_own_process(server, tmp_path):
    path = os.pathsep.join([str(tmp_path), *sys.path])
    assert run_probe(tmp_path / "a", WORD="", PYTHONPATH=path)[0] is False


def test_a_job_exits_when_its_client_is_killed(server, tmp_path):
    script = "import os, time\nos.mkdir(f'pid-{os.getpid()}')\ntime.sleep(1000)"
    (tmp_path / "a.py").write_text(script)
    with subprocess.Popen([*FTQC_COMMAND, "estimate", "a.py"], cwd=tmp_path) as command:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not (pid_paths := list(tmp_path.glob("pid-*"))) and time.monotonic() < deadline:
            time.sleep(0.05)
        job = psutil.Process(int(pid_paths[0].name.removeprefix("pid-")))
        command.kill()
    assert job.pid != command.pid
    wait_for_exit([job])


def test_jobs_run_without_a_server(tmp_path, monkeypatch):
    monkeypatch.setenv(ADDRESS_VARIABLE, str(tmp_path / "gone"))
    (long_directory := tmp_path / ("too long for a socket" * 6)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(long_directory))
    with start_fork_server():
        assert run_command(*FTQC_COMMAND, "--version", cwd=tmp_path).startswith("ftqc ")
    assert not list(long_directory.iterdir())
