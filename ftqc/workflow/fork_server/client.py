"""Run a local job in a fork of the `server`, which has already imported the libraries.

The job sends its standard streams, and then its search path, working directory, environment and
arguments. The server replies with one byte if it accepts the job, and then with the exit code.
Every job imports this module, so it has few imports.
"""

import marshal
import os
import signal
import socket
import sys

ADDRESS_VARIABLE = "FTQC_FORK_SERVER"
"""The environment variable that names the server's socket."""


def delegate_to_server() -> None:
    """Run this command in the server, and exit with its exit code. Return if no server accepts."""
    if not (address := os.environ.pop(ADDRESS_VARIABLE, None)):
        return
    request = sys.path, os.getcwd(), dict(os.environ), sys.argv
    interrupt_handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(address)
            socket.send_fds(server, [b"?"], [0, 1, 2])
            server.sendall(marshal.dumps(request))
            acknowledgement = server.recv(1)
        except OSError:
            acknowledgement = b""
        if not acknowledgement:
            signal.signal(signal.SIGINT, interrupt_handler)
            return
        exit_code = int(server.recv(16) or -signal.SIGKILL)
    if exit_code < 0:
        sys.exit(
            f"error: the job was killed (signal {-exit_code}), perhaps for lack of memory. "
            "Finished batches are kept: run again to resume"
        )
    sys.exit(exit_code)
