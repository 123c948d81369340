"""Show the progress of a long job on standard error, if that is a terminal.

Each open `track_stage` block has one line. The lines appear after a second, and are erased when the
work is done.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TextIO, cast

if TYPE_CHECKING:
    from rich.progress import Progress

_DISPLAY_DELAY_SECONDS = 1.0
_MIN_SECONDS_FOR_ETA = 5.0
_MIN_FRACTION_FOR_ETA = 1e-4


@dataclass(eq=False)
class ProgressStage:
    """A stage of a job. The caller of `track_stage` updates the attributes as the work proceeds.

    Attributes:
        name: The description that is displayed.
        total: The amount of work, in units of roughly equal duration. If None, no remaining time is
            shown.
        completed: The amount of work that is finished, in the same units.
    """

    name: str
    total: float | None = None
    completed: float = 0

    def format_remaining_time(self, elapsed_seconds: float) -> str:
        """Extrapolate from the mean rate so far. Return "" if there is too little data.

        Rich's own estimate restarts whenever `total` changes, which sampling does for each batch.

        >>> stage = ProgressStage("Sampling", total=400, completed=100)
        >>> stage.format_remaining_time(elapsed_seconds=60)
        'about 3 min left'
        """
        fraction = self.completed / self.total if self.total else 0
        if elapsed_seconds < _MIN_SECONDS_FOR_ETA or not _MIN_FRACTION_FOR_ETA < fraction < 1:
            return ""
        return f"about {_format_rough_duration(elapsed_seconds * (1 - fraction) / fraction)} left"


def _format_rough_duration(seconds: float) -> str:
    for unit, unit_seconds in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:.0f} {unit}"
    return f"{seconds:.0f} s"


_active_display: ContextVar[Progress | None] = ContextVar("active_display", default=None)


@contextmanager
def track_stage(name: str, total: float | None = None) -> Iterator[ProgressStage]:
    """Yield a stage with `name` and `total`, shown on a line below those of enclosing stages."""
    stage = ProgressStage(name, total)
    with ExitStack() as stack:
        display = _active_display.get()
        if display is None and sys.stderr and sys.stderr.isatty():
            from ftqc.utils.progress_display import StageDisplay

            display = stack.enter_context(StageDisplay(_DISPLAY_DELAY_SECONDS))
            stack.callback(_active_display.reset, _active_display.set(display))
        if display is not None:
            stack.callback(display.remove_task, display.add_task(name, stage=stage))
        yield stage


class _StageClosingStream:
    """A proxy for standard output that closes `stage_stack` before the first write."""

    def __init__(self, stream: TextIO, stage_stack: ExitStack) -> None:
        self._stream = stream
        self._stage_stack = stage_stack

    def write(self, text: str) -> int:
        self._stage_stack.close()
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def track_until_output(name: str) -> Iterator[None]:
    """Show the stage `name` for a whole command, until the command writes to standard output."""
    with (
        ExitStack() as stage_stack,
        redirect_stdout(cast(TextIO, _StageClosingStream(sys.stdout, stage_stack))),
    ):
        stage_stack.enter_context(track_stage(name))
        yield
