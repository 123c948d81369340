"""Import the libraries once, and fork for each job that a `client` sends.

Most jobs of a small workflow take less time than importing Cirq. No job runs in the server itself,
so jobs share no state. The argument is the descriptor of a listening socket. The server and its
forks stay in the workflow's process group, whose signals reach them all.
"""

import gc
import marshal
import os
import select
import signal
import socket
import sys
import tempfile
import threading
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

_PRELOADED_MODULES = (
    "ftqc.cli.app",
    "ftqc.estimation.estimator",
    "ftqc.simulation.simulate",
    "filelock",
    "stimcirq",
)


def _fork_per_connection(listener: socket.socket) -> socket.socket:
    """Fork for each connection to `listener`, and return that connection in the child.

    The parent never returns: it exits when its standard input closes.
    """
    while listener in select.select([listener, sys.stdin], [], [])[0]:
        for name in _PRELOADED_MODULES:  # deferred until a job arrives, since there may be none
            import_module(name)
        gc.freeze()  # or each fork's garbage collector would write to, and so copy, every page
        client, _ = listener.accept()
        if not os.fork():
            listener.close()
            return client
        client.close()
        _reap_children()
    _reap_children()
    os._exit(0)


def _reap_children() -> None:
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _adopt_client_state(client: socket.socket) -> None:
    """Adopt the streams, working directory, environment and arguments of `client`.

    Exit instead if the client's `sys.path` differs, since it would import different code.
    """
    try:
        _, streams, _, _ = socket.recv_fds(client, 1, 3)
        with client.makefile("rb") as request:
            search_path, directory, environment, sys.argv = marshal.load(request)
        if search_path != sys.path:
            os._exit(0)
        os.chdir(directory)
        client.sendall(b"!")
    except EOFError, OSError:
        os._exit(0)
    for descriptor, stream in enumerate(streams):
        os.dup2(stream, descriptor)
        os.close(stream)
    # The old stream objects cache properties of their previous files, so open new ones.
    sys.stdin, sys.stdout, sys.stderr = (
        open(descriptor, mode, 1, old_stream.encoding, old_stream.errors, closefd=False)  # noqa: SIM115
        for descriptor, mode, old_stream in (
            (0, "r", sys.stdin),
            (1, "w", sys.stdout),
            (2, "w", sys.stderr),
        )
    )
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None


def _supervise_job(job_pid: int, client: socket.socket) -> NoReturn:
    """Send the exit code of `job_pid` to `client`, or kill the job if `client` disconnects."""

    def kill_on_disconnect() -> None:
        with suppress(OSError):
            client.recv(1)
        with suppress(ProcessLookupError):
            os.kill(job_pid, signal.SIGKILL)

    threading.Thread(target=kill_on_disconnect, daemon=True).start()
    _, status = os.waitpid(job_pid, 0)
    with suppress(OSError):
        client.sendall(b"%d" % os.waitstatus_to_exitcode(status))
    os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with _fork_per_connection(socket.socket(fileno=int(sys.argv[1]))) as client:
        _adopt_client_state(client)
        if job_pid := os.fork():
            _supervise_job(job_pid, client)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    import_module("numpy.random").seed()  # Python reseeds its own generator, and NumPy does not
    import_module("ftqc.cli.app").main()


if __name__ == "__main__":
    main()
