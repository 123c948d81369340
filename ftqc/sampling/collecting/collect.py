"""Collect statistics with sinter, safely and resumably."""

import math
import pickle
import subprocess
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from typing import Any

import sinter

from ftqc.sampling.collecting.in_process import sample_in_process
from ftqc.sampling.processes.process_group import build_worker_environment, start_process_group
from ftqc.sampling.processes.quotas import IDLE_WORKER_BYTES, count_default_workers
from ftqc.sampling.statistics.merging import add_markers, build_packages_marker, create_run_marker
from ftqc.sampling.statistics.stats_file import check_totals_replaceable, open_stats_log
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, WorkerError
from ftqc.utils.progress import track_stage

_BYTES_PER_DETECTOR = 6000
"""The memory per detector of a matching graph with correlations."""


def collect_stats(
    tasks: Sequence[sinter.Task],
    *,
    decoders: Mapping[str, sinter.Decoder | sinter.Sampler],
    max_shots: int,
    max_errors: int | None = None,
    workers: int | None = None,
    path: StrPath | None = None,
) -> list[sinter.TaskStats]:
    """Sample each of `tasks`, and return its statistics.

    Sampling is not seeded: each worker of each run seeds itself from the system's entropy.
    `custom_counts` gains the markers of `ftqc.sampling.statistics.merging`.

    Args:
        tasks: The tasks, each of which must specify its decoder and its error model.
        decoders: Custom decoders and samplers, by name.
        max_shots: The shot limit of each task.
        max_errors: The failure count at which a task stops early.
        workers: The number of processes; by default as many as the quotas allow. If it is 1 and
            every decoder is a `sinter.Sampler`, sampling runs in this process.
        path: A sinter CSV. Its rows count towards the limits, and each new batch is appended.
    """
    for name, limit in (("shots", max_shots), ("errors", max_errors), ("workers", workers)):
        if limit is not None and limit < 1:
            raise InputError(f"the number of {name} must be at least 1, not {limit}")
    options = sinter.CollectionOptions(max_shots=max_shots, max_errors=max_errors)
    tasks_by_id = {task.strong_id(): task for task in tasks}
    limits = {
        task_id: task.collection_options.combine(options) for task_id, task in tasks_by_id.items()
    }
    check_totals_replaceable(tasks_by_id)
    with ExitStack() as stack:
        existing_rows, log = stack.enter_context(open_stats_log(path)) if path else ([], None)
        totals = {row.strong_id: row for row in existing_rows if row.strong_id in tasks_by_id}

        def get_total(task_id: str) -> sinter.TaskStats | sinter.AnonTaskStats:
            return totals.get(task_id, sinter.AnonTaskStats())

        def count_remaining_shots(task_id: str) -> int:
            total, limit = get_total(task_id), limits[task_id]
            has_enough_errors = limit.max_errors is not None and total.errors >= limit.max_errors
            return 0 if has_enough_errors else max(0, int(limit.max_shots - total.shots))

        pending_tasks = {
            task_id: task for task_id, task in tasks_by_id.items() if count_remaining_shots(task_id)
        }
        if pending_tasks:
            workers = workers or count_default_workers(
                max(map(_estimate_worker_bytes, pending_tasks.values()))
            )
            if workers == 1 and all(
                isinstance(decoders.get(task.decoder), sinter.Sampler) for task in tasks
            ):
                batches = (
                    batch
                    for task_id, task in pending_tasks.items()
                    for batch in sample_in_process(
                        task, decoders[task.decoder], limits[task_id], get_total(task_id)
                    )
                )
            else:
                batches = _collect_in_subprocess(
                    tasks=list(pending_tasks.values()),
                    custom_decoders=dict(decoders),
                    additional_existing_data=list(totals.values()),
                    num_workers=workers,
                    max_shots=max_shots,
                    max_errors=max_errors,
                )
            stage = stack.enter_context(track_stage("Sampling"))
            markers = [build_packages_marker({task.decoder for task in tasks})]
            if log:
                markers.append(create_run_marker())
            for batch in stack.enter_context(closing(batches)):
                task_id, row = batch.strong_id, add_markers(batch, markers)
                if log:
                    log.append(row)
                totals[task_id] = totals[task_id] + row if task_id in totals else row
                remaining_times = [
                    _estimate_remaining_seconds(get_total(pending_id), limits[pending_id])
                    for pending_id in pending_tasks
                    if count_remaining_shots(pending_id)
                ]
                finished_count = len(pending_tasks) - len(remaining_times)
                stage.name = f"Sampling, {finished_count} of {len(pending_tasks)} points done"
                stage.completed += batch.seconds
                # Speeds differ a hundredfold between points, so a total needs a timing of each.
                seconds = sum(remaining_times)
                stage.total = stage.completed + seconds if math.isfinite(seconds) else None
    return [totals[task.strong_id()] for task in tasks]


def _estimate_remaining_seconds(
    stats: sinter.TaskStats | sinter.AnonTaskStats, limit: sinter.CollectionOptions
) -> float:
    """Extrapolate the seconds until `stats` reaches `limit`. Return infinity if it has no shots.

    >>> stats = sinter.AnonTaskStats(shots=1000, errors=10, seconds=2)
    >>> _estimate_remaining_seconds(stats, sinter.CollectionOptions(max_shots=10**6, max_errors=40))
    6.0
    """
    fraction = max(stats.shots / limit.max_shots, stats.errors / (limit.max_errors or math.inf))
    return float(stats.seconds / fraction - stats.seconds) if fraction else math.inf


def _estimate_worker_bytes(task: sinter.Task) -> int:
    """Return the memory of a worker whose decoder has one graph for the whole of `task.circuit`."""
    return IDLE_WORKER_BYTES + _BYTES_PER_DETECTOR * int(task.circuit.num_detectors)


def _collect_in_subprocess(**request: Any) -> Generator[sinter.TaskStats]:
    """Yield the batches of `sinter.iter_collect(**request)`, run in a separate process group.

    The group is killed when this generator closes.
    """
    with start_process_group(
        "ftqc.sampling.collecting.sinter_process",
        stdout=subprocess.PIPE,
        env=build_worker_environment(),
    ) as collector:
        assert collector.stdin is not None
        assert collector.stdout is not None
        try:
            pickle.dump(request, collector.stdin)
            collector.stdin.flush()
            while isinstance(reply := pickle.load(collector.stdout), sinter.TaskStats):
                yield reply
            if reply is not None:
                raise reply
            with suppress(subprocess.TimeoutExpired):
                collector.wait(10)  # Let the collector remove its temporary files.
        except EOFError, pickle.UnpicklingError, BrokenPipeError:
            raise WorkerError(
                "a sampling worker was killed, perhaps because memory ran out. Finished batches "
                "are in the CSV, if there is one: run again to resume"
            ) from None
