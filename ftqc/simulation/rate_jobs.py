"""The jobs that measure a failure rate: a batch of direct shots, or one population of splitting.

Each job runs on one randomly sampled branch of the program.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sinter

from ftqc.compiler.assembly.circuit import CompiledProgram, compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.scheduling.branches import sample_branch
from ftqc.compiler.scheduling.schedule import Branch, Schedule
from ftqc.decoding.error_mechanisms import extract_error_mechanisms
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.matching import PerObservableDecoder
from ftqc.decoding.registry import compile_decoder, get_decoder_spec
from ftqc.sampling.splitting.descent import SplittingTarget, run_descent
from ftqc.sampling.splitting.fault_sets import FaultEffects, to_poisson_rates
from ftqc.sampling.splitting.rate_file import DirectBatch, Population
from ftqc.simulation.shots import compute_max_batch_shots, count_failures
from ftqc.utils.arrays import FloatArray, PackedBits

MAX_SPLITTING_CACHE_BYTES = 4_000_000_000
"""Splitting can use any observable's graph at each move, so all graphs must fit in this limit."""
_SLOW_DECODER_BATCH_SHOTS = 64
"""The deadline is checked between batches, so a slow decoder needs small batches."""


class _DeadlineExceededError(Exception):
    pass


@lru_cache(maxsize=1)
def _get_graph_cache(schedule: Schedule, distance: int) -> GraphCache:
    """Return a cache that consecutive jobs with the same `schedule` and `distance` share."""
    return GraphCache(MAX_SPLITTING_CACHE_BYTES)


def clear_job_caches() -> None:
    """Free the graphs and faults that this process caches between jobs."""
    _get_graph_cache.cache_clear()
    _build_branch_faults.cache_clear()


@dataclass(frozen=True)
class DirectJob:
    """Samples and decodes `shots` shots, or fewer if it reaches the deadline."""

    schedule: Schedule
    machine: Machine
    decoder: str
    seed: int
    shots: int

    def __call__(self, deadline: float) -> list[DirectBatch]:
        if time.time() > deadline:
            return []
        start_time = time.process_time()
        rng = np.random.default_rng(self.seed)
        compiled = compile_program(self.schedule, self.machine, sample_branch(self.schedule, rng))
        cache = _get_graph_cache(self.schedule, self.machine.patch.distance)
        decoder = compile_decoder(self.decoder, compiled, cache)
        sampler = compiled.circuit.compile_detector_sampler(seed=int(rng.integers(2**63)))
        if get_decoder_spec(self.decoder).is_slow:
            max_batch_size = _SLOW_DECODER_BATCH_SHOTS
        else:
            max_batch_size = compute_max_batch_shots(self.schedule, self.machine)
        shot_count = error_count = 0
        while shot_count < self.shots and not (shot_count and time.time() > deadline):
            batch_size = min(self.shots - shot_count, max_batch_size, max(256, shot_count))
            events, flips = sampler.sample(batch_size, bit_packed=True, separate_observables=True)
            shot_count += batch_size
            error_count += count_failures(decoder, events, flips)
        seconds = round(time.process_time() - start_time, 3)
        return [DirectBatch(seed=self.seed, shots=shot_count, errors=error_count, seconds=seconds)]


@dataclass(frozen=True)
class SplittingJob:
    """Runs one population's descent through `machines`, which are sorted by decreasing noise.

    There is one result per machine, with the CPU time since the previous result. At the deadline,
    the job returns the results that are complete.
    """

    schedule: Schedule
    machines: tuple[Machine, ...]
    decoder: str
    seed: int
    population_size: int
    move_count: int
    branch_seed: int | None = None

    def __call__(self, deadline: float) -> list[Population]:
        if time.time() > deadline:
            return []
        populations: list[Population] = []
        with suppress(_DeadlineExceededError):
            populations.extend(self._iter_populations(deadline))
        return populations

    def _iter_populations(self, deadline: float) -> Iterator[Population]:
        start_time = time.process_time()
        rng = np.random.default_rng([self.seed, 1])
        branch = sample_antithetic_branch(self.schedule, self.branch_seed or 0)
        faults = _build_branch_faults(self.schedule, self.machines, branch)
        cache = _get_graph_cache(self.schedule, self.machines[0].patch.distance)
        targets = [
            SplittingTarget(
                rates, _DeadlinePredictor(compile_decoder(self.decoder, compiled, cache), deadline)
            )
            for compiled, rates in zip(faults.compiled, faults.rates, strict=True)
        ]
        descent = run_descent(faults.effects, targets, self.population_size, self.move_count, rng)
        results = zip(descent, faults.undetected_probabilities, strict=True)
        for (rate, variance), undetected in results:
            end_time = time.process_time()
            total_rate = min(1, rate + undetected * (1 - rate))
            detected_fraction = rate / (rate + undetected or 1)
            yield Population(
                seed=self.seed,
                branch=self.branch_seed,
                size=self.population_size,
                moves=self.move_count,
                rate=float(f"{total_rate:.5g}"),
                least_variance=round(variance * detected_fraction**2, 5),
                seconds=round(end_time - start_time, 3),
            )
            start_time = end_time


def sample_antithetic_branch(schedule: Schedule, seed: int) -> Branch:
    """Sample a branch of `schedule`. `seed` and `seed ^ 2` give opposite teleportation outcomes.

    Otherwise a few branches could all skip the same correction, which would hide its failures.
    """
    branch = sample_branch(schedule, np.random.default_rng(seed >> 2))
    flip = seed >> 1 & 1
    outcomes = tuple(outcome ^ flip for outcome in branch.teleport_outcomes)
    return branch._replace(teleport_outcomes=outcomes)


class _DeadlinePredictor:
    """Predicts one observable's flips with `decoder`, or raises once `deadline` has passed."""

    def __init__(self, decoder: sinter.CompiledDecoder, deadline: float) -> None:
        self._decoder = decoder
        self._deadline = deadline
        self._events: PackedBits | None = None

    def __call__(self, events: PackedBits, observable: int) -> PackedBits:
        if time.time() > self._deadline:
            raise _DeadlineExceededError
        if isinstance(self._decoder, PerObservableDecoder):
            return self._decoder.predict_observable(events, observable)
        # Other decoders predict all observables at once, so cache the result for these `events`.
        if events is not self._events:
            flips = self._decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
            self._flips: PackedBits = np.unpackbits(flips, axis=1, bitorder="little")
            self._events = events
        return self._flips[:, observable]


@dataclass(frozen=True)
class _BranchFaults:
    """The faults of one branch. Each list has one entry per machine.

    Attributes:
        compiled: The compiled branch.
        effects: The effects of the faults that fire a detector, which all machines share.
        rates: The Poisson rates of those faults.
        undetected_probabilities: The probability of any other fault, such as a faulty magic state.
            One such fault fails the run, but splitting would not find it among the many faults of
            strong noise.
    """

    compiled: list[CompiledProgram]
    effects: FaultEffects
    rates: list[FloatArray]
    undetected_probabilities: list[float]


@lru_cache(maxsize=1)
def _build_branch_faults(
    schedule: Schedule, machines: tuple[Machine, ...], branch: Branch
) -> _BranchFaults:
    programs = [compile_program(schedule, machine, branch) for machine in machines]
    models = (
        extract_error_mechanisms(
            program.circuit.detector_error_model(approximate_disjoint_errors=True)
        )
        for program in programs
    )
    first_model = next(models)
    by_machine = [first_model.probabilities]
    for model in models:
        if not np.array_equal(model.detectors.indices, first_model.detectors.indices):
            raise ValueError("the machines of one descent must have the same faults")
        by_machine.append(model.probabilities)
    is_detected = np.bincount(first_model.detectors.indices, minlength=len(by_machine[0])) > 0
    return _BranchFaults(
        programs,
        FaultEffects(first_model.select(is_detected)),
        [to_poisson_rates(probabilities[is_detected]) for probabilities in by_machine],
        [-math.expm1(np.log1p(-probabilities[~is_detected]).sum()) for probabilities in by_machine],
    )
