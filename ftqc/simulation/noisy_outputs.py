"""Sample the output bits of the encoded, noisy, decoded program.

On a fixed branch the circuit is Clifford, so Stim and the decoder determine which logical outcomes
each shot reads wrongly. Running the logical program with those errors then gives the exact output.
"""

import time
from collections import defaultdict
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.assembly.tiles import validate_circuit_size
from ftqc.compiler.scheduling.branches import sample_random_bits, sample_stratified_uniforms
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.schedule import Branch, Schedule, schedule_program
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import (
    CALIBRATED_DECODER,
    check_decoder,
    compile_decoder,
    get_decoder_spec,
)
from ftqc.ideal.logical_simulator import evaluate_conditions, run_logical_program
from ftqc.ideal.states import create_initial_state
from ftqc.programs.program import Program
from ftqc.sampling.processes.pool import WorkerPool, count_workers
from ftqc.simulation.shots import compute_max_batch_shots, find_observable_errors, sample_events
from ftqc.simulation.worker_memory import estimate_sampling_bytes
from ftqc.utils.arrays import BoolArray
from ftqc.utils.messages import InputError
from ftqc.utils.progress import track_stage

_DEFAULT_BRANCH_COUNT = 32
_MIN_BRANCH_COUNT = 12
_SELF_AVERAGING_TELEPORT_COUNT = 100
"""With at least this many teleportations, branches differ little, so fewer of them suffice."""
_TARGET_SHOTS_PER_BRANCH = 256
"""With fewer shots per branch, most of the time is spent setting up each branch's decoder."""
_LONG_RUN_WORK = 100_000
"""The value of branches × patch-layers × d² from which a run is known to take many seconds."""
_MIN_PARALLEL_SECONDS = 4.0
"""Shorter remaining work stays in this process, since a worker takes about 1 s to start."""


class _BatchInputs(NamedTuple):
    """All random inputs of one batch, so that its result is the same in any process.

    Attributes:
        shot_count: The size of the batch.
        teleport_outcomes: The outcome of each teleportation, shared by all shots.
        random_bits: The value of each classical random bit, shared by all shots.
        seeds: The seed of the physical faults, and the seed of the logical measurements.
    """

    shot_count: int
    teleport_outcomes: tuple[int, ...]
    random_bits: list[int]
    seeds: list[int]


def sample_outputs(
    program: Program,
    machine: Machine,
    shots: int,
    *,
    seed: int | None = None,
    decoder: str = CALIBRATED_DECODER,
    schedule_options: ScheduleOptions = DEFAULT_SCHEDULE_OPTIONS,
) -> BoolArray:
    """Return the output of `program` on `machine` as `shots` × bits, with the shots shuffled."""
    rng = np.random.default_rng(seed)
    batches = sample_batches(program, machine, shots, rng, decoder, schedule_options)
    return rng.permutation(np.vstack(batches))


def sample_batches(
    program: Program,
    machine: Machine,
    shots: int,
    rng: np.random.Generator,
    decoder: str = CALIBRATED_DECODER,
    schedule_options: ScheduleOptions = DEFAULT_SCHEDULE_OPTIONS,
    workers: int | None = None,
) -> list[BoolArray]:
    """Return the output of `program` on `machine`, in independent batches of shots × bits.

    The batches have `shots` rows in total. All shots of a batch share their teleportation outcomes.
    """
    if shots < 1:
        raise InputError(f"shots must be at least 1, got {shots}")
    check_decoder(decoder)
    schedule = schedule_program(program, schedule_options)
    workers = count_workers(workers, estimate_sampling_bytes(schedule, machine, decoder))
    validate_circuit_size(schedule, machine.patch.distance, machine.rounds_per_layer)
    # These calls raise if the logical state is too large to simulate.
    create_initial_state(program)
    create_initial_state(schedule.program, has_helpers=True)
    if schedule.has_feedback and not get_decoder_spec(decoder).is_causal:
        raise InputError(
            f"decoder={decoder!r} decodes only whole shots, so it cannot run a program with "
            "T gates or classically controlled gates"
        )
    batch_size = compute_max_batch_shots(schedule, machine)
    if schedule.teleport_count or (schedule.random_bit_count and schedule.branching_decisions):
        batch_size = min(batch_size, _choose_shots_per_branch(schedule, shots))
    shot_counts = [min(batch_size, shots - start) for start in range(0, shots, batch_size)]
    uniforms_by_batch = sample_stratified_uniforms(schedule, rng, len(shot_counts))
    batch_inputs = []
    for shot_count, uniforms in zip(shot_counts, uniforms_by_batch, strict=True):
        teleport_outcomes, random_bits = sample_random_bits(schedule, rng, uniforms)
        seeds = rng.integers(2**63, size=2).tolist()
        batch_inputs.append(_BatchInputs(shot_count, teleport_outcomes, random_bits, seeds))
    return _run_batches((schedule, machine, decoder), batch_inputs, workers)


def _choose_shots_per_branch(schedule: Schedule, shots: int) -> int:
    default_size = -(-shots // _DEFAULT_BRANCH_COUNT)
    if schedule.teleport_count < _SELF_AVERAGING_TELEPORT_COUNT:
        return default_size
    return max(default_size, min(-(-shots // _MIN_BRANCH_COUNT), _TARGET_SHOTS_PER_BRANCH))


def _run_batches(
    task: tuple[Schedule, Machine, str], batch_inputs: list[_BatchInputs], workers: int
) -> list[BoolArray]:
    """Return the output of each of `batch_inputs`, in order.

    Batches run in this process until the run is known to be long. The remaining ones are then
    distributed among `workers`, with a progress display.
    """
    runner = _BatchRunner(*task)
    start_time = time.monotonic()
    batches: list[BoolArray] = []
    schedule, machine, _ = task
    branch_count = schedule.has_branches * len(batch_inputs)
    work = branch_count * schedule.patch_layers * machine.patch.distance**2
    for inputs in batch_inputs if work < _LONG_RUN_WORK else ():
        elapsed = time.monotonic() - start_time
        remaining_count = len(batch_inputs) - len(batches)
        if elapsed > 1 and elapsed * remaining_count > _MIN_PARALLEL_SECONDS * len(batches):
            break
        batches.append(runner.run_batch(inputs))
    if not (remaining := batch_inputs[len(batches) :]):
        return batches
    workers = min(workers, len(remaining))
    run_batch = runner.run_batch if workers == 1 else partial(_run_in_worker, task)
    del runner  # workers cannot use its cached graphs
    batch_by_index = {}
    with (
        WorkerPool(workers) as pool,
        track_stage("Running", sum(inputs.shot_count for inputs in remaining)) as progress,
    ):
        for index, batch in pool.run_jobs([partial(run_batch, inputs) for inputs in remaining]):
            batch_by_index[index] = batch
            progress.completed += len(batch)
    return batches + [batch_by_index[index] for index in sorted(batch_by_index)]


def _run_in_worker(task: tuple[Schedule, Machine, str], inputs: _BatchInputs) -> BoolArray:
    return _get_cached_runner(*task).run_batch(inputs)


@lru_cache(maxsize=1)
def _get_cached_runner(schedule: Schedule, machine: Machine, decoder: str) -> _BatchRunner:
    return _BatchRunner(schedule, machine, decoder)


class _BatchRunner:
    """Runs batches of `schedule` on `machine`, and caches compiled branches and matching graphs."""

    def __init__(self, schedule: Schedule, machine: Machine, decoder: str) -> None:
        self._schedule = schedule
        self._decoder = decoder
        self._cache = GraphCache(10**9)
        self._compile_branch = lru_cache(maxsize=8)(partial(compile_program, schedule, machine))

    def run_batch(self, inputs: _BatchInputs) -> BoolArray:
        """Return the output for `inputs` as shots × bits, by fixed-point iteration on decisions.

        Each shot runs on the branch of its assumed decisions. If it makes different decisions, it
        runs again with those. A rerun has the same faults and random outcomes, and decoding is
        causal, so each iteration corrects at least the earliest wrong decision.
        """
        schedule = self._schedule
        source_bit_count = len(schedule.source.bits)
        shot_count, teleport_outcomes, random_bits, (fault_seed, outcome_seed) = inputs
        outcome_errors = np.zeros((shot_count, schedule.outcome_count), dtype=np.bool_)
        bits = np.zeros((shot_count, len(schedule.program.bits)), dtype=np.bool_)
        bits[:, source_bit_count:] = random_bits
        pending_shots = np.arange(shot_count)
        assumed_decisions = self._evaluate_decisions(bits)
        for _ in range(len(schedule.decisions) + 1):
            shots_by_decisions: defaultdict[tuple[bool, ...], list[int]] = defaultdict(list)
            pending_rows = assumed_decisions[pending_shots].tolist()
            for shot, row in zip(pending_shots.tolist(), pending_rows, strict=True):
                shots_by_decisions[tuple(row)].append(shot)
            for decisions, shot_indices in shots_by_decisions.items():
                outcome_errors[shot_indices] = self._sample_outcome_errors(
                    Branch(teleport_outcomes, decisions), shot_count, fault_seed, shot_indices
                )
            reported_bits = run_logical_program(
                schedule.program,
                outcome_errors,
                teleport_outcomes,
                outcome_seed,
                pending_shots,
                random_bits,
            )
            bits[pending_shots] = reported_bits[pending_shots]
            actual_decisions = self._evaluate_decisions(bits)
            pending_shots = np.flatnonzero(np.any(actual_decisions != assumed_decisions, axis=1))
            assumed_decisions = actual_decisions
            if not len(pending_shots):
                return bits[:, :source_bit_count]
        raise RuntimeError(f"the decisions of {len(pending_shots)} shot(s) did not converge")

    def _evaluate_decisions(self, bits: BoolArray) -> BoolArray:
        """Return shots × decisions, given `bits`. Only the branching decisions are evaluated.

        A controlled Pauli only changes the Pauli frame, so its decision needs no branch.
        """
        values = np.zeros((len(bits), len(self._schedule.decisions)), dtype=np.bool_)
        for index in self._schedule.branching_decisions:
            conditions = self._schedule.decisions[index]
            values[:, index] = evaluate_conditions(conditions, bits, np.arange(len(bits)))
        return values

    def _sample_outcome_errors(
        self, branch: Branch, shot_count: int, seed: int, shot_indices: list[int]
    ) -> BoolArray:
        """Return the outcome errors of `shot_indices`, among `shot_count` shots of `branch`."""
        compiled = self._compile_branch(branch)
        events, flips = sample_events(compiled, shot_count, seed)
        decoder = compile_decoder(self._decoder, compiled, self._cache)
        observable_errors = find_observable_errors(
            decoder, events[shot_indices], flips[shot_indices], len(compiled.observables)
        )
        return compiled.compute_outcomes(observable_errors)
