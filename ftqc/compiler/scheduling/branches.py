"""Sample the branches of a program."""

from collections.abc import Iterable

import numpy as np

from ftqc.compiler.scheduling.schedule import Branch, Schedule
from ftqc.ideal.logical_simulator import sample_ideal_outputs
from ftqc.utils.arrays import FloatArray


def sample_random_bits(
    schedule: Schedule, rng: np.random.Generator, uniforms: FloatArray | None = None
) -> tuple[tuple[int, ...], list[int]]:
    """Sample the decoded T gate outcomes and the random bits of `schedule`, and return both.

    The T gate outcomes are uniformly random under any noise. `uniforms` holds one number in [0, 1)
    for each of `schedule.program.rotation_bits`, and is sampled from `rng` if it is None.
    """
    teleport_outcomes = tuple(rng.integers(2, size=schedule.teleport_count).tolist())
    random_bits = rng.integers(2, size=schedule.random_bit_count).tolist()
    rotation_bits = schedule.program.rotation_bits
    if uniforms is None:
        uniforms = rng.random(len(rotation_bits))
    for rotation_bit, uniform in zip(rotation_bits, uniforms, strict=True):
        index = rotation_bit.bit - len(schedule.source.bits)
        probability = rotation_bit.probabilities[random_bits[index - 1]]
        random_bits[index] = int(uniform < probability)
    return teleport_outcomes, random_bits


def sample_stratified_uniforms(
    schedule: Schedule, rng: np.random.Generator, branch_count: int
) -> FloatArray:
    """Return one row of `uniforms` for `sample_random_bits` per branch.

    Each column is stratified over [0, 1). The errors of a mixture cancel only in the mean, which a
    small `branch_count` of independent samples would miss.
    """
    bit_count = len(schedule.program.rotation_bits)
    if not bit_count:
        return np.zeros((branch_count, 0))
    ranks = rng.permuted(np.tile(np.arange(branch_count), (bit_count, 1)), axis=1).T
    return np.asarray((ranks + rng.random(ranks.shape)) / branch_count)


def reads_source_bits(schedule: Schedule, decision_indices: Iterable[int]) -> bool:
    """Return whether any decision in `decision_indices` reads a bit of the source program.

    Sampling such a decision requires a simulation of the program.
    """
    conditions = (
        condition for index in decision_indices for condition in schedule.decisions[index]
    )
    return any(
        bit < len(schedule.source.bits) for condition in conditions for bit in condition.bits
    )


def sample_branch(schedule: Schedule, rng: np.random.Generator, with_frame: bool = False) -> Branch:
    """Sample a branch of `schedule`, with the probability that it has until an observable fails.

    Controlled Paulis do not affect failures, so their decisions are False unless `with_frame`.
    """
    sampled_decisions = (
        range(len(schedule.decisions)) if with_frame else schedule.branching_decisions
    )
    source_bits = [0] * len(schedule.source.bits)
    if reads_source_bits(schedule, sampled_decisions):
        source_bits = sample_ideal_outputs(schedule.source, 1, rng)[0].tolist()
    teleport_outcomes, random_bits = sample_random_bits(schedule, rng)
    bits = source_bits + random_bits
    decisions = (
        index in sampled_decisions and all(condition.is_satisfied(bits) for condition in conditions)
        for index, conditions in enumerate(schedule.decisions)
    )
    return Branch(teleport_outcomes, tuple(decisions))
