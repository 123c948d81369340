"""Show a one-line progress display in place of Snakemake's per-job messages, which stay logged."""

import logging
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from ftqc.utils.progress import ProgressStage, track_stage

_SECONDS_BETWEEN_LINES = 30
"""The minimum interval between progress lines in a log, where a line cannot be redrawn."""


class JobDisplay(logging.Filter):
    """Counts jobs from Snakemake's log records. Their lengths vary too much to predict a time."""

    def __init__(self, progress: ProgressStage) -> None:
        super().__init__()
        self.finished_count = 0
        self._total_count = 0
        self._running_rules: dict[int, str] = {}
        self._progress = progress
        self._last_print_time = -float("inf")

    def filter(self, record: logging.LogRecord) -> bool:
        # Snakemake creates its handlers when it starts, and removes any that existed before.
        for handler in logging.getLogger(record.name).handlers:
            if handler.name == "DefaultStreamHandler":
                handler.setLevel(logging.WARNING)
        fields = vars(record)
        match fields.get("event"):
            case "run_info" if "stats" in fields:
                self._total_count = fields["stats"]["total"]
            case "job_info":
                self._running_rules[fields["jobid"]] = fields["rule_name"]
            case "job_error":
                self._running_rules.pop(fields["jobid"], None)
            case "job_finished":
                self._running_rules.pop(fields["job_id"], None)
            case "progress":
                self.finished_count = fields["done"]
                self._total_count = fields["total"]
            case _:
                return True
        self._update_display()
        return True

    def _update_display(self) -> None:
        text = f"{self.finished_count} of {self._total_count} jobs done"
        job_counts = Counter(self._running_rules.values())
        names = ", ".join(
            rule if count == 1 else f"{count} × {rule}" for rule, count in job_counts.items()
        )
        self._progress.name = f"{text}, running {names}" if names else text
        is_due = monotonic() - self._last_print_time > _SECONDS_BETWEEN_LINES
        if names and is_due and not sys.stderr.isatty():
            print(self._progress.name, file=sys.stderr)
            self._last_print_time = monotonic()


@contextmanager
def show_job_progress() -> Iterator[JobDisplay]:
    """Yield a `JobDisplay`, and print only Snakemake's warnings, errors and failed jobs' logs."""
    from snakemake.logging import logger

    with track_stage("Planning the jobs") as progress:
        logger.addFilter(display := JobDisplay(progress))
        try:
            yield display
        finally:
            logger.removeFilter(display)
