"""Count a program's failures with sinter. A shot fails if any observable is decoded wrongly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import sinter
import stim

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.assembly.tiles import validate_circuit_size
from ftqc.compiler.scheduling.branches import reads_source_bits
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.decoding.registry import CALIBRATED_DECODER, check_decoder, get_decoder_spec
from ftqc.decoding.revisions import find_task_revisions, merge_marks
from ftqc.ideal.states import create_initial_state
from ftqc.programs.program import Program
from ftqc.sampling.collecting.collect import collect_stats
from ftqc.sampling.processes.quotas import count_default_workers
from ftqc.simulation.sinter_sampler import BranchSampler, SamplingJob
from ftqc.simulation.worker_memory import estimate_sampling_bytes
from ftqc.utils.files import StrPath
from ftqc.utils.progress import track_stage

STATS_VERSION = 2
"""Part of every task's strong id. Increase it when the same circuit gives different statistics."""


@dataclass(frozen=True)
class Experiment:
    """The specification of one row of a sinter CSV.

    Attributes:
        program: The program to simulate.
        machine: The machine that runs `program`.
        decoder: The decoder's name.
        metadata: Added to `json_metadata`, with the machine's settings and the program's hash.
        max_shots: A shot limit for this experiment, used if it is lower than the collection's.
        schedule_options: How `program` is decomposed and scheduled.
    """

    program: Program
    machine: Machine
    decoder: str = CALIBRATED_DECODER
    metadata: dict[str, Any] = field(default_factory=dict)
    max_shots: int | None = None
    schedule_options: ScheduleOptions = DEFAULT_SCHEDULE_OPTIONS


def sample_experiments(
    experiments: Sequence[Experiment],
    *,
    max_shots: int,
    max_errors: int | None = None,
    workers: int | None = None,
    path: StrPath | None = None,
) -> list[sinter.TaskStats]:
    """Return the statistics of each of `experiments`, summed over its sampled branches.

    Each experiment stops at `max_shots` or `max_errors`. The sinter CSV at `path` is resumed.
    """
    with track_stage("Compiling"):
        jobs = [_build_job(experiment, max_shots, max_errors) for experiment in experiments]
        tasks = [
            _build_task(experiment, job) for experiment, job in zip(experiments, jobs, strict=True)
        ]
    sampler = BranchSampler({task.strong_id(): job for task, job in zip(tasks, jobs, strict=True)})
    samplers = {job.decoder: sampler for job in jobs}
    if workers is None and jobs:
        worker_bytes = max(
            estimate_sampling_bytes(job.schedule, job.machine, job.decoder) for job in jobs
        )
        workers = min(count_default_workers(worker_bytes), sum(map(_count_useful_workers, jobs)))
    return collect_stats(
        tasks,
        decoders=samplers,
        max_shots=max_shots,
        max_errors=max_errors,
        workers=workers,
        path=path,
    )


def _count_useful_workers(job: SamplingJob) -> int:
    """Return the maximum number of workers that can speed up `job`.

    Each worker sets up its own decoder, which less than a batch of shots does not justify.
    """
    spec = get_decoder_spec(job.decoder)
    if job.schedule.has_branches or spec.is_slow:
        return max(1, job.max_shots)
    return max(1, job.max_shots // spec.initial_batch_shots)


def _build_job(
    experiment: Experiment, max_shots: int, max_errors: int | None = None
) -> SamplingJob:
    """Schedule and validate `experiment`, so that bad input raises before any file is written."""
    machine = experiment.machine
    schedule = schedule_program(experiment.program, experiment.schedule_options)
    check_decoder(experiment.decoder)
    validate_circuit_size(schedule, machine.patch.distance, machine.rounds_per_layer)
    if reads_source_bits(schedule, schedule.branching_decisions):
        create_initial_state(schedule.source)  # raises if the state is too large to simulate
    max_shots = min(max_shots, experiment.max_shots or max_shots)
    return SamplingJob(schedule, machine, experiment.decoder, max_shots, max_errors)


def _build_task(experiment: Experiment, job: SamplingJob) -> sinter.Task:
    """Return the sinter task for `job`, identified by the circuit of one fixed branch.

    The task's error model is empty, since `BranchSampler` does not use it.
    """
    machine = job.machine
    settings = {
        "version": STATS_VERSION,
        "d": machine.patch.distance,
        "rounds_per_layer": machine.rounds_per_layer,
        "magic_error": machine.magic_error,
        "program_hash": experiment.program.compute_digest(),
    }
    settings |= merge_marks(find_task_revisions(job.schedule, machine.patch.distance, job.decoder))
    return sinter.Task(
        circuit=compile_program(job.schedule, machine).circuit,
        decoder=job.decoder,
        detector_error_model=stim.DetectorErrorModel(),
        json_metadata=settings | experiment.schedule_options.to_settings() | experiment.metadata,
        collection_options=sinter.CollectionOptions(max_shots=job.max_shots),
        skip_validation=True,
    )
