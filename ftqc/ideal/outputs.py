"""Compute the output distribution of a fault-free program."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ftqc.ideal.logical_simulator import sample_ideal_outputs
from ftqc.ideal.states import (
    COLLAPSING_GATES,
    LogicalState,
    apply_unitary,
    create_initial_state,
    finish_collapse,
)
from ftqc.programs.program import Program
from ftqc.utils.arrays import BoolArray

_PATH_LIMIT_RANGE = (4096, 65536)
"""The number of measurement paths to enumerate is the shot count, clipped to this range."""


class IdealDistribution(NamedTuple):
    """The output distribution of a fault-free program.

    Attributes:
        probabilities: The probability of each bitstring.
        method: `exact`, or `sampled` if there are too many measurement paths to enumerate.
        shot_noise: The mean total variation distance between this distribution and an ideal sample
            with the requested number of shots.
    """

    probabilities: dict[str, float]
    method: str
    shot_noise: float


def count_bitstrings(bits: BoolArray) -> Counter[str]:
    """Count the distinct rows of `bits`, as strings of 0s and 1s."""
    return Counter(row.tobytes().decode() for row in bits.astype(np.uint8) + ord("0"))


def compute_ideal_distribution(
    program: Program, shots: int, rng: np.random.Generator
) -> IdealDistribution:
    """Return the distribution of `program`, with the shot noise of `shots` samples.

    `rng` is used only if there are too many measurement paths to enumerate.
    """
    from scipy.stats import binom

    distribution: defaultdict[str, float] = defaultdict(float)
    path_limit = int(np.clip(shots, *_PATH_LIMIT_RANGE))
    for path_index, (bits, probability, _) in enumerate(iter_final_states(program)):
        if path_index == path_limit:
            first, second = (
                count_bitstrings(sample_ideal_outputs(program, shots, rng)) for _ in range(2)
            )
            shot_noise = (first - second).total() / shots
            return IdealDistribution(_normalize_weights(first, shots), "sampled", shot_noise)
        distribution["".join(map(str, bits))] += probability
    # Half of each binomial's mean absolute deviation, in de Moivre's form.
    probabilities = np.minimum(list(distribution.values()), 1.0)
    count_above_mean = np.floor(shots * probabilities) + 1
    half_deviations = (
        count_above_mean
        * (1 - probabilities)
        * binom.pmf(count_above_mean, shots, probabilities)
        / shots
    )
    return IdealDistribution(
        _normalize_weights(distribution, 1), "exact", float(half_deviations.sum())
    )


def _normalize_weights(weights: Mapping[str, float], total: int) -> dict[str, float]:
    """Divide `weights` by `total`, round to 10 significant digits, and sort by bitstring."""
    return {bits: float(f"{weights[bits] / total:.10g}") for bits in sorted(weights)}


def iter_final_states(program: Program) -> Iterator[tuple[list[int], float, LogicalState]]:
    """Yield the bits, probability and final state of each measurement path of `program`.

    A path is one sequence of outcomes of the measurements and resets.
    """
    pending = [(0, create_initial_state(program), 1.0, [0] * len(program.bits))]
    while pending:
        start, state, path_probability, bits = pending.pop()
        for index in range(start, len(program.ops)):
            op = program.ops[index]
            if op.gate not in COLLAPSING_GATES:
                is_unitary = op.gate not in ("I", "IDEAL")
                if is_unitary and all(condition.is_satisfied(bits) for condition in op.conditions):
                    apply_unitary(state, op)
                continue
            if op.gate == "MX":
                state.apply_gate("H", op.qubits)
            one_probability = state.compute_one_probability(op.qubits[0])
            for value, probability in enumerate((1 - one_probability, one_probability)):
                if probability:
                    next_state = state.copy() if one_probability and not value else state
                    finish_collapse(next_state, op, bool(value))
                    next_bits = bits
                    if op.bit is not None:
                        next_bits = [*bits[: op.bit], value, *bits[op.bit + 1 :]]
                    pending.append(
                        (index + 1, next_state, path_probability * probability, next_bits)
                    )
            break
        else:
            yield bits, path_probability, state
