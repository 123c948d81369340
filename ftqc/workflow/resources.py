"""Compute the cores and memory that a job requests, from the size of its program."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.options import read_schedule_options
from ftqc.compiler.scheduling.schedule import Schedule, schedule_program
from ftqc.hardware.noise import build_noise_model
from ftqc.sampling.processes.quotas import COMMAND_BYTES, count_workers_in_memory
from ftqc.simulation import worker_memory
from ftqc.utils.messages import InputError, suppress_warnings
from ftqc.workflow.plan import WorkflowPlan
from ftqc.workflow.staleness import Wildcards

MB = 10**6

_MAX_PROGRAM_BYTES = 5 * MB
"""The largest program file that is read for its size. A larger one would delay the scheduler."""


def has_memory_for_full_caches(limit_mb: int | None, core_count: int | None) -> bool:
    """Return whether `limit_mb` fits a full cache on every core, whatever the programs' sizes."""
    if limit_mb is None or core_count is None:
        return False
    return limit_mb * MB >= core_count * (COMMAND_BYTES + worker_memory.FULL_SPLITTING_BYTES)


@dataclass(frozen=True)
class RuleResources:
    """The threads and memory of one rule. Snakemake calls the methods with a job's wildcards.

    Attributes:
        get_max_workers: Returns the number of workers that a job can use.
        get_worker_bytes: Returns the memory of one worker.
        limit_mb: The memory that all jobs share, if Snakemake has been given a limit.
    """

    get_max_workers: Callable[[Wildcards], int]
    get_worker_bytes: Callable[[Wildcards], int]
    limit_mb: int | None

    def count_threads(self, wildcards: Wildcards) -> int:
        """Return the number of workers that the job can use and that fit in `limit_mb`."""
        max_workers = self.get_max_workers(wildcards)
        if self.limit_mb is None or max_workers == 1:
            return max_workers
        worker_bytes = self.get_worker_bytes(wildcards)
        return min(max_workers, count_workers_in_memory(self.limit_mb * MB, worker_bytes))

    def compute_mem_mb(self, wildcards: Wildcards, threads: int, attempt: int) -> int:
        """Return the memory of `threads` workers, rounded up to 100 MB, times `attempt`."""
        required_bytes = COMMAND_BYTES + threads * self.get_worker_bytes(wildcards)
        return 100 * math.ceil(required_bytes / (100 * MB)) * attempt


@dataclass(frozen=True)
class WorkerMemoryEstimator:
    """Estimates the memory of one worker in each kind of job.

    Snakemake evaluates resources again just before it starts a job, when the program has been
    lowered. Until then, or if `reads_programs` is false, the estimate assumes a full graph cache.
    """

    plan: WorkflowPlan
    reads_programs: bool

    def estimate_sampling_bytes(self, wildcards: Wildcards) -> int:
        if schedule := self._load_schedule(wildcards):
            decoder = self.plan.config.decoder
            return worker_memory.estimate_sampling_bytes(
                schedule, self._build_machine(wildcards), decoder
            )
        return worker_memory.FULL_SAMPLING_BYTES

    def estimate_splitting_bytes(self, wildcards: Wildcards) -> int:
        if schedule := self._load_schedule(wildcards):
            error_rate_count = len(self.plan.error_rates)
            decoder = self.plan.config.decoder
            return worker_memory.estimate_splitting_bytes(
                schedule, self._build_machine(wildcards), error_rate_count, decoder
            )
        return worker_memory.FULL_SPLITTING_BYTES

    def _build_machine(self, wildcards: Wildcards) -> Machine:
        """Return a machine of the job's distance. Its noise does not change the size of a graph."""
        return Machine(Patch(int(wildcards["d"])), build_noise_model("uniform", 0))

    def _load_schedule(self, wildcards: Wildcards) -> Schedule | None:
        """Return the schedule of the job's program, or None if it is unavailable or not needed."""
        program = wildcards["program"]
        lowered_path = Path(self.plan.get_lowered_path(program))
        estimate_path = Path(self.plan.get_reference_estimate_path(program, wildcards["hardware"]))
        if not (self.reads_programs and lowered_path.is_file() and estimate_path.is_file()):
            return None
        modification_times = (lowered_path.stat().st_mtime_ns, estimate_path.stat().st_mtime_ns)
        return _read_schedule(lowered_path, estimate_path, modification_times)


@cache
def _read_schedule(
    lowered_path: Path, estimate_path: Path, modification_times: tuple[int, int]
) -> Schedule | None:
    """Return the lowered program's schedule, or None if the program is too large or invalid.

    All shards and distances share the cached result. `modification_times` is only a cache key.
    """
    from ftqc.frontends.loading import load_circuit
    from ftqc.lowering.unrolling import lower_circuit

    if lowered_path.stat().st_size > _MAX_PROGRAM_BYTES:
        return None
    try:
        with suppress_warnings():
            return schedule_program(
                lower_circuit(load_circuit(lowered_path)), read_schedule_options(estimate_path)
            )
    except InputError:  # the job itself will report the error
        return None
