import io
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from ftqc.cli.app import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def _run_in_process(arguments, directory):
    stdout, stderr, loaded_modules, code = io.StringIO(), io.StringIO(), set(sys.modules), 0
    argv = mock.patch.object(sys, "argv", ["ftqc", *arguments])
    try:
        with argv, chdir(directory), redirect_stdout(stdout), redirect_stderr(stderr):
            main()
    except SystemExit as exit_request:
        code = exit_request.code or 0
    for name in set(sys.modules) - loaded_modules:  # modules that a program imported
        if str(vars(sys.modules[name]).get("__file__")).startswith(str(directory)):
            del sys.modules[name]
    return subprocess.CompletedProcess(arguments, code, stdout.getvalue(), stderr.getvalue())


@pytest.fixture
def cli(tmp_path):
    """Run `ftqc` with the given arguments in a temporary directory, and check its exit code.

    It runs in this process, to avoid the imports, unless `process` is set or it is the workflow.
    """

    def run(*args, code=0, process=False):
        arguments = list(map(str, args))
        if process or arguments[:1] == ["workflow"]:
            command = [sys.executable, "-m", "ftqc", *arguments]
            result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        else:
            result = _run_in_process(arguments, tmp_path)
        assert result.returncode == code, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run
