"""The `rich.progress` display of stages. It is imported only if standard error is a terminal."""

import sys
from collections.abc import Iterable
from time import monotonic

from rich.console import Console, RenderableType
from rich.progress import (
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Column

from ftqc.utils.messages import escape_to_one_line


class StageDisplay(Progress):
    """Shows one line for each task, from the `ProgressStage` in its `stage` field.

    Other output to standard error is printed above the lines.

    Args:
        delay_seconds: The time before the lines first appear.
    """

    def __init__(self, delay_seconds: float) -> None:
        self._visible_from = monotonic() + delay_seconds
        name_column = Column(no_wrap=True, overflow="ellipsis", ratio=1)
        super().__init__(
            SpinnerColumn("line"),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False, table_column=name_column),
            # No cell is empty: rich miscalculates the widths if a whole column is.
            TaskProgressColumn(text_format_no_percentage=" "),
            TextColumn("{task.fields[remaining]:1}", style="progress.remaining"),
            console=Console(
                file=sys.stderr, markup=False, highlight=False, emoji=False, soft_wrap=True
            ),
            refresh_per_second=4,
            transient=True,
            redirect_stdout=False,
            expand=True,
        )

    def start(self) -> None:
        super().start()
        self.console.show_cursor()  # Otherwise it stays hidden after Ctrl-Z or SIGKILL.

    def get_renderables(self) -> Iterable[RenderableType]:
        now = monotonic()
        if now < self._visible_from:
            return
        tasks = self.tasks
        for depth, task in enumerate(tasks):
            stage = task.fields["stage"]
            task.description = "  " * depth + escape_to_one_line(stage.name)
            task.total, task.completed = stage.total or None, stage.completed
            task.fields["remaining"] = stage.format_remaining_time(task.elapsed or 0)
        yield self.make_tasks_table(tasks)
