"""Measure failure rates to a target precision, each by direct sampling or by splitting."""

import math
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count, islice
from typing import Any

from ftqc.compiler.assembly.circuit import CompiledProgram, compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.assembly.tiles import validate_circuit_size
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.branches import reads_source_bits
from ftqc.compiler.scheduling.schedule import Schedule
from ftqc.decoding.matching import estimate_graph_bytes
from ftqc.decoding.registry import CALIBRATED_DECODER, check_decoder, get_decoder_spec
from ftqc.decoding.revisions import Revision, find_rate_revisions, merge_marks
from ftqc.ideal.states import create_initial_state
from ftqc.sampling.processes.pool import WorkerPool, count_workers
from ftqc.sampling.splitting import rate_estimates
from ftqc.sampling.splitting.rate_estimates import (
    RateEstimate,
    estimate_from_batches,
    estimate_from_populations,
)
from ftqc.sampling.splitting.rate_file import (
    DirectBatch,
    Population,
    RateRecord,
    open_records,
    read_records,
    write_records,
)
from ftqc.simulation.failure_rates import STATS_VERSION
from ftqc.simulation.rate_jobs import (
    MAX_SPLITTING_CACHE_BYTES,
    DirectJob,
    SplittingJob,
    clear_job_caches,
)
from ftqc.simulation.worker_memory import estimate_hypergraph_bytes, estimate_splitting_bytes
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, describe_unknown_name
from ftqc.utils.progress import track_stage
from ftqc.utils.provenance import hash_json

RATE_METHODS = ("auto", "direct", "splitting")
_MIN_WAVE_SHOTS = 2048
_TRIAL_SHOTS = 16_384
"""`auto` samples this many shots directly before it chooses a method."""
_MAX_SHOTS_PER_FAILURE = 30_000
"""`auto` switches to splitting if the remaining shots exceed this many per target failure."""
_MAX_SHOTS = 10**9
_JOB_SECONDS = 20


@dataclass(frozen=True)
class RateTask:
    """One failure rate to measure.

    Attributes:
        schedule: The scheduled program.
        machine: The machine that runs it, with the noise `labels["noise"]` at error rate `p`.
        p: The physical error rate.
        decoder: The decoder's name.
        labels: Added to the settings of the task's record.
    """

    schedule: Schedule
    machine: Machine
    p: float
    decoder: str = CALIBRATED_DECODER
    labels: dict[str, Any] = field(default_factory=dict)

    @property
    def has_branches(self) -> bool:
        return self.schedule.has_branches

    @cached_property
    def group_id(self) -> str:
        """An id shared by the tasks that differ only in `p`, which one descent can measure."""
        return hash_json([self.schedule.program.compute_digest(), self._settings | {"p": None}])

    @cached_property
    def empty_record(self) -> RateRecord:
        """The task's record before any sampling. Its id hashes the circuit at distance 3."""
        circuit = str(self._compiled_at_d3.circuit)
        id_parts = [STATS_VERSION, circuit, self.machine.patch.distance, self.decoder]
        if self.schedule.branching_decisions:
            id_parts.append(self.schedule.source.compute_digest())
        # A revision of the gates changes `circuit`, so only those of the decoder need a mark here.
        id_parts += [revision.marks for revision in self._revisions if revision.decoders]
        return RateRecord(id=hash_json(id_parts), settings=self._settings)

    @cached_property
    def cannot_fail(self) -> bool:
        """Whether the task has no source of faults, or no observable that could be wrong."""
        has_faulty_states = self.machine.magic_error and any(
            tile.gadget.name == "MAGIC" for tile in self._compiled_at_d3.tiles
        )
        if not (self.p or has_faulty_states):
            return True
        return not (self.has_branches or self._compiled_at_d3.observables)

    @property
    def decoder_bytes(self) -> int:
        """The approximate memory use of the task's decoder."""
        if get_decoder_spec(self.decoder).uses_core:
            return estimate_hypergraph_bytes(self.schedule, self.machine)
        return estimate_graph_bytes(self._compiled_at_d3, len(self.machine.patch.sites))

    @cached_property
    def _compiled_at_d3(self) -> CompiledProgram:
        return compile_program(self.schedule, replace(self.machine, patch=Patch(3)))

    @property
    def _revisions(self) -> list[Revision]:
        return find_rate_revisions(self.schedule, self.machine.patch.distance, self.decoder)

    @property
    def _settings(self) -> dict[str, Any]:
        machine = self.machine
        return (
            self.labels
            | merge_marks(self._revisions)
            | {
                "d": machine.patch.distance,
                "p": self.p,
                "rounds_per_layer": machine.rounds_per_layer,
                "magic_error": machine.magic_error,
                "decoder": self.decoder,
            }
        )


@dataclass(frozen=True)
class StoppingRule:
    """The sampling method, and the conditions on which sampling stops.

    Attributes:
        method: One of `RATE_METHODS`.
        precision: The target relative standard error.
        max_seconds: The time limit. Work that is unfinished at the limit is discarded.
        pairs: If not None, splitting runs this many pairs of populations, and ignores `precision`.
    """

    method: str = "auto"
    precision: float = 0.25
    max_seconds: float | None = None
    pairs: int | None = None

    def __post_init__(self) -> None:
        if self.method not in RATE_METHODS:
            raise InputError(describe_unknown_name("method", self.method, RATE_METHODS))
        if not 1e-3 <= self.precision <= 1:
            raise InputError(f"precision must be from 0.001 to 1, got {self.precision:g}")
        if self.max_seconds is not None and not self.max_seconds >= 0:
            raise InputError(f"max_seconds must be at least 0, got {self.max_seconds:g}")
        if self.pairs is not None and not 1 <= self.pairs <= 10_000:
            raise InputError(f"pairs must be from 1 to 10,000, got {self.pairs}")

    @property
    def target_error_count(self) -> float:
        """The number of failures that direct sampling needs to reach `precision`."""
        return max(rate_estimates.MIN_ERRORS, self.precision**-2)


def measure_rates(
    tasks: Sequence[RateTask],
    rule: StoppingRule,
    *,
    workers: int | None = None,
    seed: int | None = None,
    path: StrPath | None = None,
    include: Sequence[StrPath] = (),
) -> list[RateRecord]:
    """Sample each of `tasks` until `rule` stops it, and return the record of each.

    The rate file at `path` is resumed, and is rewritten after each job. The results in the files
    of `include` count too.

    Jobs run in waves, and each wave is planned from all earlier results. So the same `seed` and
    `workers` give the same populations.
    """
    deadline = math.inf if rule.max_seconds is None else time.time() + rule.max_seconds
    _validate_tasks(tasks, rule)
    error_rate_count = len({task.p for task in tasks})
    worker_bytes = [
        estimate_splitting_bytes(task.schedule, task.machine, error_rate_count, task.decoder)
        for task in tasks
    ]
    workers = count_workers(workers, max(worker_bytes, default=1))
    included_records = read_records(*include)
    with ExitStack() as stack:
        records = stack.enter_context(open_records(path)) if path else {}
        for record in (*included_records.values(), *(task.empty_record for task in tasks)):
            records[record.id] = records.get(record.id, record).with_results(record.results)
        if seed is None:
            seed = secrets.randbits(64)
        planner = _WavePlanner(records, rule, seed, workers)
        task_by_id = {task.empty_record.id: task for task in tasks if not task.cannot_fail}
        unique_tasks = list(task_by_id.values())
        stack.callback(clear_job_caches)
        pool = stack.enter_context(WorkerPool(workers))
        # Each wave determines the next, so the display has no total and no time estimate.
        progress = stack.enter_context(track_stage("Sampling"))
        planned_count = finished_count = 0
        while time.time() < deadline and (wave := planner.plan_wave(unique_tasks)):
            planned_count += len(wave)
            progress.name = f"Sampling, job {finished_count + 1} of {planned_count} so far"
            jobs: list[Callable[[], Sequence[DirectBatch | Population]]]
            jobs = [partial(job, deadline) for _, job in wave]
            for index, results in pool.run_jobs(jobs):
                for task, result in zip(wave[index][0], results, strict=False):
                    record_id = task.empty_record.id
                    records[record_id] = records[record_id].with_results([result])
                if path and results:
                    write_records(path, records.values())
                finished_count += 1
                job_number = min(finished_count + 1, planned_count)
                progress.name = f"Sampling, job {job_number} of {planned_count} so far"
        if path:
            write_records(path, records.values())
    return [records[task.empty_record.id] for task in tasks]


def select_best_estimate(task: RateTask, record: RateRecord, method: str = "auto") -> RateEstimate:
    """Return the estimate that `method` gives from `record`.

    `auto` prefers an estimate that has converged, and then the lower relative error.
    """
    if task.cannot_fail:
        return RateEstimate("exact", 0.0, 0.0, (0.0, 0.0), "")
    direct = estimate_from_batches(record.batches, task.has_branches)
    splitting = estimate_from_populations(record.populations)
    if method != "auto" and task.p:
        return direct if method == "direct" else splitting
    return min(
        direct,
        splitting,
        key=lambda estimate: (
            bool(estimate.convergence_warning),
            estimate.failure_rate is None,
            estimate.relative_error,
        ),
    )


def _validate_tasks(tasks: Sequence[RateTask], rule: StoppingRule) -> None:
    """Raise `InputError` if any of `tasks` cannot run. Call this before any file is written."""
    for task in tasks:
        check_decoder(task.decoder)
        validate_circuit_size(
            task.schedule, task.machine.patch.distance, task.machine.rounds_per_layer
        )
        if reads_source_bits(task.schedule, task.schedule.branching_decisions):
            create_initial_state(task.schedule.source)  # raises if too large to simulate
        if rule.method == "splitting":
            check_splitting_memory(task)


def check_splitting_memory(task: RateTask) -> None:
    """Raise `InputError` if the decoder of `task` exceeds the memory limit of splitting."""
    if task.decoder_bytes > MAX_SPLITTING_CACHE_BYTES:
        raise InputError(
            f"at distance {task.machine.patch.distance} the program is too large for splitting: "
            f"its decoder needs about {task.decoder_bytes / 1e9:.0f} GB per worker, and the "
            f"limit is {MAX_SPLITTING_CACHE_BYTES / 1e9:.0f} GB. `ftqc estimate` accepts "
            "programs of any size"
        )


type _PlannedJob = tuple[list[RateTask], DirectJob | SplittingJob]
"""The task to which each of a job's results belongs, and the job."""


@dataclass(frozen=True)
class _WavePlanner:
    """Plans the next jobs from `records`, which the caller updates between waves."""

    records: dict[str, RateRecord]
    rule: StoppingRule
    seed: int
    workers: int

    def plan_wave(self, tasks: Sequence[RateTask]) -> list[_PlannedJob]:
        """Return the next jobs for `tasks`, sorted by code distance."""
        wave: list[_PlannedJob] = []
        groups = defaultdict(list)
        for task in sorted(tasks, key=lambda task: -task.p):
            if self._should_split(task):
                groups[task.group_id].append(task)
            else:
                wave += self._plan_direct_jobs(task)
        for group in groups.values():
            wave += self._plan_splitting_jobs(group, max(1, self.workers // len(groups) // 2))
        return sorted(wave, key=lambda planned: planned[0][0].machine.patch.distance)

    def _count_errors_and_shots(self, task: RateTask) -> tuple[int, int]:
        batches = self.records[task.empty_record.id].batches
        return sum(batch.errors for batch in batches), sum(batch.shots for batch in batches)

    def _should_split(self, task: RateTask) -> bool:
        """Return whether the next jobs of `task` use splitting instead of direct sampling."""
        if self.rule.method != "auto" or self.rule.pairs or not task.p:
            return self.rule.method != "direct" and task.p > 0
        error_count, shot_count = self._count_errors_and_shots(task)
        target_count = self.rule.target_error_count
        remaining_shots = (target_count - error_count) * shot_count / (error_count + 0.5)
        if shot_count >= _TRIAL_SHOTS and remaining_shots > _MAX_SHOTS_PER_FAILURE * target_count:
            return True
        return bool(self.records[task.empty_record.id].populations)

    def _plan_direct_jobs(self, task: RateTask) -> list[_PlannedJob]:
        """Return the next direct sampling jobs of `task`, or an empty list if it is finished."""
        record = self.records[task.empty_record.id]
        error_count, shot_count = self._count_errors_and_shots(task)
        estimate = estimate_from_batches(record.batches, task.has_branches)
        if self._is_precise_enough(estimate) or shot_count >= _MAX_SHOTS:
            return []

        # The factor by which the total shot count should grow in this wave.
        growth = max(self.rule.target_error_count / (error_count + 0.5), 1.25)
        if error_count:
            growth = max(growth, (estimate.relative_error / self.rule.precision) ** 2)
        growth = min(growth, 8 if error_count < 2 else 3)
        wave_shots = max(_MIN_WAVE_SHOTS, math.ceil(shot_count * (growth - 1)))

        seconds = sum(batch.seconds for batch in record.batches)
        max_job_shots = _JOB_SECONDS * shot_count / seconds if seconds else wave_shots
        job_count = max(math.ceil(wave_shots / max_job_shots), min(self.workers, int(seconds)), 1)
        job_count = max(job_count, rate_estimates.MIN_BRANCHES // 2 * task.has_branches)
        seeds = self._iter_unused_seeds(record.id, {batch.seed for batch in record.batches})
        job_shots = math.ceil(wave_shots / job_count)
        return [
            ([task], DirectJob(task.schedule, task.machine, task.decoder, seed, job_shots))
            for seed in islice(seeds, job_count)
        ]

    def _plan_splitting_jobs(self, group: list[RateTask], min_pair_count: int) -> list[_PlannedJob]:
        """Return pairs of descents through the unfinished tasks of `group` that fit in memory."""
        first_task = group[0]
        min_size = max(100, 8 * first_task.machine.patch.distance)
        demands = [(task, *self._compute_population_demand(task, min_size)) for task in group]
        if not (demands := [demand for demand in demands if demand[1]]):
            return []
        check_splitting_memory(first_task)
        demands = demands[: MAX_SPLITTING_CACHE_BYTES // max(1, first_task.decoder_bytes)]
        tasks, pair_counts, sizes = map(list, zip(*demands, strict=True))
        pair_count = max(pair_counts) if self.rule.pairs else max(min_pair_count, *pair_counts)
        size = max(sizes)

        # The two populations of a pair have seeds that differ only in the lowest bit.
        used_seeds = {
            population.seed & ~1
            for task in group
            for population in self.records[task.empty_record.id].populations
        }
        seeds = self._iter_unused_seeds(first_task.group_id, used_seeds)
        machines = tuple(task.machine for task in tasks)
        build_job = partial(SplittingJob, first_task.schedule, machines, first_task.decoder)
        has_branches = first_task.has_branches
        return [
            (tasks, build_job(seed + index, size, move_count, seed if has_branches else None))
            for seed in islice(seeds, pair_count)
            for index, move_count in enumerate(rate_estimates.get_pair_move_counts(size))
        ]

    def _compute_population_demand(self, task: RateTask, min_size: int) -> tuple[int, int]:
        """Return the number of pairs of populations that `task` needs next, and their size."""
        record = self.records[task.empty_record.id]
        if self.rule.pairs:
            return max(0, self.rule.pairs - len(record.populations) // 2), min_size
        if self._is_precise_enough(select_best_estimate(task, record, self.rule.method)):
            return 0, min_size
        return rate_estimates.plan_next_populations(
            record.populations, self.rule.precision, min_size, task.has_branches
        )

    def _is_precise_enough(self, estimate: RateEstimate) -> bool:
        return not estimate.convergence_warning and estimate.relative_error <= self.rule.precision

    def _iter_unused_seeds(self, stream_id: str, used_seeds: set[int]) -> Iterator[int]:
        """Yield the even seeds of `stream_id` that are not in `used_seeds`.

        Seeds have 50 bits, so JSON stores them exactly. They come in the antithetic pairs of
        `sample_antithetic_branch`.
        """
        seeds = (
            int(hash_json([self.seed, stream_id, index])[:12], 16) << 2 | antithetic_bit
            for index in count()
            for antithetic_bit in (0, 2)
        )
        return (seed for seed in seeds if seed not in used_seeds)
