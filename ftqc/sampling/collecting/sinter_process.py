"""The subprocess that runs sinter. It reads a request from stdin, and writes batches to stdout.

Sinter's workers import the main module, and sinter waits forever for a worker that was killed. With
a separate process, the user's script needs no `__main__` guard, and a thread can watch the workers.
"""

import os
import pickle
import signal
import sys
import threading
import traceback

import psutil
import sinter

from ftqc.sampling.collecting.in_process import MAX_BATCH_SECONDS, MAX_SHOTS_PER_CALL
from ftqc.sampling.processes.process_group import exit_with_parent
from ftqc.utils.messages import InputError


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _watch_workers(finished: threading.Event) -> None:
    """Kill this process group if a worker exits, with any exit code, before `finished` is set."""
    workers: set[psutil.Process] = set()
    while all(map(_is_alive, workers)) and not finished.wait(0.2):
        workers.update(psutil.Process().children())
    if not finished.wait(3):  # Sinter also kills its workers when it finishes or one raises.
        os.killpg(0, signal.SIGKILL)


def main() -> None:
    """Serve one pickled request: reply with each batch, and then with None or an exception."""
    request = pickle.load(sys.stdin.buffer)
    finished = threading.Event()
    exit_with_parent()
    threading.Thread(target=_watch_workers, args=(finished,), daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # A decoder's output must not corrupt the replies.
        final_reply: BaseException | None = None
        try:
            for progress in sinter.iter_collect(
                **request,
                allowed_cpu_affinity_ids=[],
                max_batch_seconds=MAX_BATCH_SECONDS,
                max_batch_size=MAX_SHOTS_PER_CALL,
            ):
                for batch in progress.new_stats:
                    pickle.dump(batch, replies)
                replies.flush()
        except Exception as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            is_reportable = isinstance(cause, InputError | OSError)
            final_reply = cause if is_reportable else RuntimeError(traceback.format_exc())
        finished.set()
        pickle.dump(final_reply, replies)


if __name__ == "__main__":
    main()
