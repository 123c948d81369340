"""Synthesise rotations as mixtures of chains (Kliuchnikov et al., arXiv:2203.10064).

One chain under-rotates and one over-rotates, with probabilities that cancel the mean error to first
order. What remains is a probability of a Z error, and a probability that the chain flips the qubit.
Their sum is the *error*. It bounds the diamond distance, ½‖·‖◇, and so the change of any output
probability.

With a fallback, a flip is measured and corrected. A chain may then have a far higher flip
probability, up to the *risk*, and so be shorter.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import count, product
from typing import NamedTuple

import numpy as np

from ftqc.lowering.rotations.normal_form import compute_chain_entries, to_chain
from ftqc.lowering.rotations.tables import (
    MAX_CHAIN_LENGTH,
    MAX_TABLE_ROWS,
    ChainTable,
    SortedAngles,
    get_chain_table,
)
from ftqc.lowering.synthesis import (
    MIN_SYNTHESIS_ERROR,
    compute_exact_angle_offset,
    compute_t_count_bound,
    predict_gridsynth_t_count,
    reset_gridsynth_caches,
    run_gridsynth,
    synthesize_rz,
)
from ftqc.programs.rotations import NO_ROTATION, Chain, ChainFallback, ChainMixture, Rotation
from ftqc.utils.arrays import FloatArray, IntArray

EIGHTH_TURN = math.pi / 4
_FALLBACK_ERROR_FRACTION = 0.1
"""The fraction of a rotation's error that is reserved for its fallbacks."""
_MAX_RISK = 0.05
_MIN_CHAIN_LENGTH = 3
_SAMPLES_PER_ATTEMPT = 12
"""The number of calls to gridsynth at one precision, before the precision is increased."""
_RADIUS_FACTOR = 0.7
"""The first radius (the error passed to gridsynth), divided by the root of the mixture's error."""
_TARGET_RANGE = 4
"""The angles passed to gridsynth differ from the rotation's by at most this many radii."""
_GRIDSYNTH_EXCESS = 4.2
"""The mean T count by which a mixture from gridsynth exceeds `predict_table_t_count`: a fit."""
_FINAL_ROTATIONS = ((0, math.pi), (2 * EIGHTH_TURN, math.pi), (EIGHTH_TURN, 2 * EIGHTH_TURN))
"""For a chain that ends in no gadget, S or T: the base angle, and its period under Paulis."""


class SynthesizedRotation(NamedTuple):
    """A `rotation` and its `error`. If `is_fitted`, its lengths are means, and it cannot be run."""

    rotation: Rotation
    error: float
    is_fitted: bool = False


class _MixtureCandidate(NamedTuple):
    """A `mixture`, the matrix entry `v` of each chain, and the Z error probability `dephasing`."""

    mixture: ChainMixture
    v: tuple[complex, complex]
    dephasing: float

    @property
    def flip_probability(self) -> float:
        probability = self.mixture.probability
        return (1 - probability) * abs(self.v[0]) ** 2 + probability * abs(self.v[1]) ** 2

    @property
    def error(self) -> float:
        return self.dephasing + self.flip_probability


class _ChainCandidate(NamedTuple):
    """A `chain`, its matrix entry `v`, and its over-rotation `angle_error` in radians."""

    chain: Chain
    v: complex
    angle_error: float


def choose_fallback_risk(parallel_count: float) -> float:
    """Return the fallback probability to allow, with `parallel_count` rotations in parallel.

    Halving it adds one T gate to each rotation, but all of them wait for any that falls back.
    """
    return _MAX_RISK / max(1, parallel_count)


def predict_table_t_count(error: float, risk: float | None = None) -> float:
    """Return the T count of a mixture from the tables within `error`, fitted over random angles.

    With `risk`, the mixture may have fallbacks of that probability, whose T gates are not counted.

    >>> round(predict_table_t_count(1e-6)), round(predict_table_t_count(1e-6, risk=0.05))
    (30, 14)
    """
    precision_bits = math.log2(1 / error)
    without_fallback = 1.53 * precision_bits - 0.3
    with_fallback = math.inf if risk is None else 0.555 * precision_bits + math.log2(1 / risk) - 1.2
    return max(_MIN_CHAIN_LENGTH, min(without_fallback, with_fallback))


def predict_mixture_t_count(error: float) -> float:
    """Return the mean T count, over random angles, of the mixture without a fallback that is built.

    >>> [round(predict_mixture_t_count(error)) for error in (1e-6, 1e-10)]
    [30, 55]
    """
    excess = 0 if _is_in_table_range(error, None) else _GRIDSYNTH_EXCESS
    return predict_table_t_count(error) + excess


def can_build_fallbacks(error: float, risk: float) -> bool:
    """Return whether `mixed-fallback` is built with fallbacks. If not, it is built as `mixed`."""
    return risk > error and _is_in_table_range((1 - _FALLBACK_ERROR_FRACTION) * error, risk)


def _is_in_table_range(error: float, risk: float | None) -> bool:
    """Return whether the tables' chains are long enough, and their angles dense enough."""
    return (
        predict_table_t_count(error, risk) <= MAX_CHAIN_LENGTH - 1
        and error * MAX_TABLE_ROWS**2 >= 1
    )


def _predict_gridsynth_mixture_t_count(angle: float, error: float) -> float:
    """Return the fitted T count of `_search_with_gridsynth(angle, error)`."""
    radius = _RADIUS_FACTOR * math.sqrt(error)
    offset = max(compute_exact_angle_offset(angle), _TARGET_RANGE * radius)
    return max(
        predict_table_t_count(error) + _GRIDSYNTH_EXCESS, compute_t_count_bound(offset, radius)
    )


def compute_fallback_error(error: float, risk: float) -> float:
    """Return the error allowed to a fallback of probability `risk`, in a rotation of `error`."""
    return min(_MAX_RISK, _FALLBACK_ERROR_FRACTION * error / risk)


def synthesize_rotations(
    angles: Sequence[float],
    error: float,
    formula: str,
    risk: float,
    max_exact_syntheses: float = math.inf,
) -> list[SynthesizedRotation]:
    """Synthesise a Z rotation for each of `angles`.

    Args:
        angles: The angles, in radians.
        error: The largest error of each rotation.
        formula: One of `ROTATION_FORMULAS`.
        risk: The largest probability of a fallback.
        max_exact_syntheses: A mixture that the tables lack takes gridsynth a tenth of a second. If
            more than this many are needed, their lengths are only fitted. The `gridsynth` formula
            allows 20 times as many angles.
    """
    if formula == "gridsynth":
        is_affordable = len(angles) <= 20 * max_exact_syntheses and error >= MIN_SYNTHESIS_ERROR
        if is_affordable or math.isinf(max_exact_syntheses):
            return [_synthesize_unmixed(angle, error) for angle in angles]
        return [
            _make_fitted_rotation(angle, predict_gridsynth_t_count(angle, error), error)
            for angle in angles
        ]
    if formula == "mixed" or not can_build_fallbacks(error, risk):
        return _synthesize_without_fallbacks(angles, error, max_exact_syntheses)
    return _synthesize_with_fallbacks(angles, error, risk, max_exact_syntheses)


def _synthesize_without_fallbacks(
    angles: Sequence[float], error: float, max_exact_syntheses: float
) -> list[SynthesizedRotation]:
    candidates = _search_tables(np.array(angles), error, error, flips_are_errors=True)
    is_affordable = candidates.count(None) <= max_exact_syntheses and error >= MIN_SYNTHESIS_ERROR
    results = []
    for angle, candidate in zip(angles, candidates, strict=True):
        if candidate is None and (is_affordable or math.isinf(max_exact_syntheses)):
            candidate = _search_with_gridsynth(angle, error)
        if candidate is None:
            t_count = _predict_gridsynth_mixture_t_count(angle, error)
            results.append(_make_fitted_rotation(angle, t_count, error))
        else:
            results.append(SynthesizedRotation(Rotation(angle, candidate.mixture), candidate.error))
    return results


def _synthesize_with_fallbacks(
    angles: Sequence[float], error: float, risk: float, max_exact_syntheses: float
) -> list[SynthesizedRotation]:
    mixture_error = (1 - _FALLBACK_ERROR_FRACTION) * error
    candidates = _search_tables(np.array(angles), mixture_error, risk, flips_are_errors=False)
    # A flip rotates by arg(-v*/v), and then applies an X.
    correction_angles = [
        angle - math.pi + 2 * float(np.angle(v))
        for angle, candidate in zip(angles, candidates, strict=True)
        for v in (candidate.v if candidate else ())
    ]
    fallback_error = compute_fallback_error(error, risk)
    corrections = iter(
        _synthesize_without_fallbacks(correction_angles, fallback_error, max_exact_syntheses)
    )
    # Only the tables have chains with a fallback, so an angle that they lack is built without one.
    missing_angles = [
        angle for angle, candidate in zip(angles, candidates, strict=True) if candidate is None
    ]
    mixtures_without_fallbacks = iter(
        _synthesize_without_fallbacks(missing_angles, error, max_exact_syntheses)
    )
    results = []
    for angle, candidate in zip(angles, candidates, strict=True):
        if candidate is None:
            results.append(next(mixtures_without_fallbacks))
        else:
            correction_pair = (next(corrections), next(corrections))
            results.append(_attach_fallbacks(angle, candidate, correction_pair))
    return results


def _attach_fallbacks(
    angle: float, candidate: _MixtureCandidate, corrections: Sequence[SynthesizedRotation]
) -> SynthesizedRotation:
    """Return the rotation of `candidate`, with one of `corrections` as each chain's fallback."""
    pairs = zip(candidate.v, corrections, strict=True)
    fallbacks = tuple(
        ChainFallback(abs(v) ** 2, correction.rotation.mixture) for v, correction in pairs
    )
    rotation = Rotation(angle, candidate.mixture, fallbacks)
    weighted_pairs = zip(rotation.list_weighted_fallbacks(), corrections, strict=True)
    error = candidate.dephasing + sum(
        probability * correction.error for (probability, _), correction in weighted_pairs
    )
    return SynthesizedRotation(
        rotation, error, any(correction.is_fitted for correction in corrections)
    )


def _make_fitted_rotation(angle: float, t_count: float, error: float) -> SynthesizedRotation:
    """Return a rotation that has only a length, for costing."""
    placeholder = NO_ROTATION.mixture._replace(length=round(t_count))
    return SynthesizedRotation(Rotation(angle, placeholder), error, is_fitted=True)


def _balance_mixture(
    under_angle: FloatArray, over_angle: FloatArray, flip_probabilities: Sequence[FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """Balance a chain that under-rotates by `under_angle` with one that over-rotates.

    Returns:
        The probability of choosing the second chain, and the resulting probability of a Z error.
    """
    under_flip, over_flip = flip_probabilities
    under_bias = (1 - under_flip) * np.sin(under_angle)
    over_bias = (1 - over_flip) * np.sin(over_angle)
    probability = under_bias / np.maximum(under_bias + over_bias, 1e-300)
    under_dephasing = (1 - probability) * (1 - under_flip) * np.sin(under_angle / 2) ** 2
    over_dephasing = probability * (1 - over_flip) * np.sin(over_angle / 2) ** 2
    return probability, under_dephasing + over_dephasing


def _search_tables(
    angles: FloatArray, error: float, risk: float, flips_are_errors: bool
) -> list[_MixtureCandidate | None]:
    """Return the mixture within `error` with the fewest T gates for each of `angles`, or None.

    Each chain flips its qubit with a probability of at most `risk`. Flips count towards `error`
    only if `flips_are_errors`.
    """
    candidates: list[_MixtureCandidate | None] = [None] * len(angles)
    if not _is_in_table_range(error, None if flips_are_errors else risk):
        return candidates
    pending = np.arange(len(angles))
    for length in range(_MIN_CHAIN_LENGTH, MAX_CHAIN_LENGTH + 1):
        if not len(pending):
            break
        table = get_chain_table(length, min(risk, _MAX_RISK))
        get_sorted_angles = cache(table.sort_by_angle)
        for base_angle, period in _FINAL_ROTATIONS:
            if not len(table.u) or not len(pending):
                break
            neighbors = _find_neighbors(
                get_sorted_angles(period), angles[pending] - base_angle, period
            )
            for pending_index, candidate in _iter_nearest_mixtures(
                table, length, neighbors, angles[pending], error, flips_are_errors
            ):
                candidates[pending[pending_index]] = candidate
            pending = pending[[candidates[index] is None for index in pending.tolist()]]
    return candidates


class _Neighbors(NamedTuple):
    """For each target angle, the table `rows` just below and above it, and their distances."""

    rows: tuple[IntArray, IntArray]
    under_angles: FloatArray
    over_angles: FloatArray


def _find_neighbors(table_angles: SortedAngles, targets: FloatArray, period: float) -> _Neighbors:
    """Return the nearest `table_angles` on both sides of each of `targets`, modulo `period`."""
    angles, rows = table_angles
    targets = targets % period
    upper = np.searchsorted(angles, targets) % len(angles)
    return _Neighbors(
        (rows[upper - 1], rows[upper]),
        (targets - angles[upper - 1]) % period,
        (angles[upper] - targets) % period,
    )


def _iter_nearest_mixtures(
    table: ChainTable,
    length: int,
    neighbors: _Neighbors,
    angles: FloatArray,
    error: float,
    flips_are_errors: bool,
) -> Iterator[tuple[int, _MixtureCandidate]]:
    """Mix the two `neighbors` in `table` of each of `angles`.

    Yields:
        The index in `angles` and the mixture, for each mixture that is within `error`.
    """
    rows, under_angles, over_angles = neighbors
    under_flip, over_flip = (table.flip_probabilities[side_rows] for side_rows in rows)
    probability, dephasing = _balance_mixture(under_angles, over_angles, (under_flip, over_flip))
    mean_flip_probability = (1 - probability) * under_flip + probability * over_flip
    total_error = dephasing + flips_are_errors * mean_flip_probability
    is_accepted = (total_error <= error) & (over_angles + under_angles < 2 * EIGHTH_TURN)
    for index in np.flatnonzero(is_accepted).tolist():
        under, under_v = _build_chain(table, rows[0], index, angles[index] - under_angles[index])
        over, over_v = _build_chain(table, rows[1], index, angles[index] + over_angles[index])
        mixture = ChainMixture(length, (under, over), float(probability[index]))
        yield index, _MixtureCandidate(mixture, (under_v, over_v), float(dephasing[index]))


def _build_chain(
    table: ChainTable, rows: IntArray, index: int, angle: float
) -> tuple[Chain, complex]:
    """Return the chain in row `rows[index]` of `table`, and its matrix entry `v`.

    Both include the final Z rotation that brings the chain's angle to `angle`.
    """
    row = rows[index]
    eighths = round((angle + 2 * np.angle(table.u[row])) / EIGHTH_TURN) % 8
    v = complex(table.v[row] * np.exp(0.5j * EIGHTH_TURN * eighths))
    return Chain(int(table.daggers[row]), bool(table.flips[row]), eighths), v


def _synthesize_unmixed(angle: float, error: float) -> SynthesizedRotation:
    """Return gridsynth's single chain for `angle`, as a mixture of two equal chains."""
    gates, actual_error = synthesize_rz(angle, error)
    length, chain = to_chain(gates)
    if length < 1:  # a chain needs a T gate between its H gates
        return _synthesize_unmixed(angle, actual_error / 2)
    return SynthesizedRotation(
        Rotation(angle, ChainMixture(length, (chain, chain), 0.0)), actual_error
    )


@lru_cache(maxsize=4096)
def _search_with_gridsynth(angle: float, error: float) -> _MixtureCandidate:
    """Return a mixture for `angle` within `error`, from chains that gridsynth builds.

    Random targets around `angle` are synthesised, until an under-rotating and an over-rotating
    chain have the same length and final gate, and are accurate enough.
    """
    reset_gridsynth_caches()
    rng = np.random.default_rng(0)
    chains_by_signature: defaultdict[tuple[int, str], list[_ChainCandidate]] = defaultdict(list)
    for attempt in count():
        radius = _RADIUS_FACTOR * math.sqrt(error) * 0.85**attempt
        offsets = radius * rng.uniform(-_TARGET_RANGE, _TARGET_RANGE, _SAMPLES_PER_ATTEMPT)
        for target in angle + offsets:
            gates, _ = run_gridsynth(float(target), radius)
            length, chain = to_chain(gates)
            u, v = compute_chain_entries(length, chain)
            angle_error = math.remainder(-2 * float(np.angle(u)) - angle, math.tau)
            if length > 0:
                chains_by_signature[length, chain.final_gate].append(
                    _ChainCandidate(chain, v, angle_error)
                )
        for (length, _), chains in sorted(chains_by_signature.items()):
            for under, over in product(chains, repeat=2):
                if under.angle_error <= 0 < over.angle_error:
                    candidate = _mix_chains(length, under, over)
                    if candidate.error <= error:
                        return candidate
    raise AssertionError


def _mix_chains(length: int, under: _ChainCandidate, over: _ChainCandidate) -> _MixtureCandidate:
    """Return the balanced mixture of the chains `under` and `over`, both of `length` T gates."""
    flip_probabilities = [np.array(abs(candidate.v) ** 2) for candidate in (under, over)]
    probability, dephasing = _balance_mixture(
        np.array(-under.angle_error), np.array(over.angle_error), flip_probabilities
    )
    mixture = ChainMixture(length, (under.chain, over.chain), float(probability))
    return _MixtureCandidate(mixture, (under.v, over.v), float(dephasing))
