"""The sinter sampler that runs a program on randomly sampled branches."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
import sinter

from ftqc.compiler.assembly.circuit import CompiledProgram, compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.scheduling.branches import sample_branch
from ftqc.compiler.scheduling.schedule import Schedule
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.matching import estimate_graph_bytes
from ftqc.decoding.registry import compile_decoder, get_decoder_spec
from ftqc.simulation.shots import compute_max_batch_shots, count_failures
from ftqc.utils.arrays import PackedBits

_MIN_BRANCH_COUNT = 32
_MAX_SHOTS_PER_BRANCH = 2048
_BATCH_SECONDS = 1.0
_SHOTS_PER_PASS = 2**14
"""If the graphs do not all fit in the cache, each batch rebuilds them. At this batch size, that is
a small fraction of the batch's time."""
_CHUNKS_PER_PASS = 8
_MAX_CACHE_OVERSUBSCRIPTION = 8
"""If the graphs exceed the cache by more than this factor, hits are too rare to justify caching."""


@dataclass(frozen=True)
class SamplingJob:
    """The inputs that a worker needs to sample one task. `max_shots` is the task's total."""

    schedule: Schedule
    machine: Machine
    decoder: str
    max_shots: int
    max_errors: int | None = None


@dataclass(frozen=True)
class BranchSampler(sinter.Sampler):  # type: ignore[misc]
    """Samples the job that `jobs` has under each task's strong id."""

    jobs: dict[str, SamplingJob]

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return CompiledBranchSampler(self.jobs[task.strong_id()], np.random.default_rng())


class CompiledBranchSampler(sinter.CompiledSampler):  # type: ignore[misc]
    """Samples each batch of `job` on a new branch.

    The statistics include sums of squares, from which the variance between branches is computed.
    """

    def __init__(self, job: SamplingJob, rng: np.random.Generator) -> None:
        self._job = job
        self._rng = rng
        self._cache = GraphCache()
        self._has_branches = job.schedule.has_branches
        self._rebuilds_graphs = False
        self._max_chunk_shots = compute_max_batch_shots(job.schedule, job.machine)
        spec = get_decoder_spec(job.decoder)
        self._batch_shots = spec.initial_batch_shots
        self._max_branch_shots = min(-(-job.max_shots // _MIN_BRANCH_COUNT), _MAX_SHOTS_PER_BRANCH)
        if self._has_branches:
            self._batch_shots = min(self._batch_shots, 64, self._max_branch_shots)
            return
        compiled = self._set_up_branch()
        graph_bytes = estimate_graph_bytes(compiled, len(job.machine.patch.sites))
        self._rebuilds_graphs = spec.uses_graph_cache and graph_bytes > self._cache.max_bytes
        if graph_bytes > _MAX_CACHE_OVERSUBSCRIPTION * self._cache.max_bytes:
            self._cache.limit_to_one_graph()
        if self._rebuilds_graphs and job.max_errors is None:
            self._batch_shots = _SHOTS_PER_PASS

    def handles_throttling(self) -> bool:
        return True

    def _set_up_branch(self) -> CompiledProgram:
        """Compile a random branch, replace the decoder and the sampler, and return the branch."""
        job = self._job
        branch = sample_branch(job.schedule, self._rng)
        compiled = compile_program(job.schedule, job.machine, branch)
        self._decoder = compile_decoder(job.decoder, compiled, self._cache)
        seed = int(self._rng.integers(2**63))
        self._sampler = compiled.circuit.compile_detector_sampler(seed=seed)
        return compiled

    def _sample_shots(self, shot_count: int) -> tuple[PackedBits, PackedBits]:
        """Return the bit-packed detection events and observable flips of `shot_count` shots.

        They are sampled in chunks, since Stim needs much more memory than the packed result.
        """
        chunk_sizes = (
            min(self._max_chunk_shots, shot_count - start)
            for start in range(0, shot_count, self._max_chunk_shots)
        )
        chunks = [
            self._sampler.sample(size, bit_packed=True, separate_observables=True)
            for size in chunk_sizes
        ]
        events, flips = map(np.vstack, zip(*chunks, strict=True))
        return events, flips

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start_time = time.monotonic()
        if self._has_branches:
            self._set_up_branch()
        max_shots = self._max_chunk_shots * (_CHUNKS_PER_PASS if self._rebuilds_graphs else 1)
        shots = min(suggested_shots, self._batch_shots, max_shots)
        errors = count_failures(self._decoder, *self._sample_shots(shots))
        seconds = time.monotonic() - start_time
        counts: Counter[str] = Counter()
        if self._has_branches:
            counts.update(branches=1, shots_squared=shots**2)
            counts.update(errors_squared=errors**2, errors_times_shots=errors * shots)
            # Grow slowly if failures are frequent, or one branch alone could reach `max_errors`.
            next_batch_shots = self._batch_shots * (16 if errors < 3 else 5) // 4
            self._batch_shots = min(next_batch_shots, self._max_branch_shots)
        elif self._rebuilds_graphs:
            self._batch_shots = _SHOTS_PER_PASS
        elif seconds < _BATCH_SECONDS / 4:
            self._batch_shots = min(2 * self._batch_shots, self._max_chunk_shots)
        return sinter.AnonTaskStats(
            shots=shots, errors=errors, seconds=seconds, custom_counts=+counts
        )
