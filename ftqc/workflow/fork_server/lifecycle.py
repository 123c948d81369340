"""Start and stop the `server` for the local jobs of one run."""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ftqc.workflow.fork_server.client import ADDRESS_VARIABLE


@contextmanager
def start_fork_server() -> Iterator[None]:
    """Run a fork server within the context, and publish its address in the environment.

    There is no server on macOS, whose system libraries do not survive a fork, or if no socket can
    be created. Each job then runs in its own process.
    """
    with ExitStack() as stack:
        if sys.platform == "linux":
            with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
                # Only the owner can enter this directory, and so send jobs.
                directory = stack.enter_context(tempfile.TemporaryDirectory(prefix="ftqc-"))
                listener.bind(address := os.path.join(directory, "jobs"))
                listener.listen(socket.SOMAXCONN)
                descriptor = listener.fileno()
                server = subprocess.Popen(
                    [
                        sys.executable,
                        "-P",
                        "-m",
                        "ftqc.workflow.fork_server.server",
                        str(descriptor),
                    ],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    pass_fds=[descriptor],
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )
                stack.enter_context(server)
                os.environ[ADDRESS_VARIABLE] = address
                stack.callback(os.environ.pop, ADDRESS_VARIABLE)
        yield
