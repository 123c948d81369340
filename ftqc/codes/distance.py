"""Compute a code's distance: exactly if a bounded search reaches it, and otherwise as bounds."""

from collections.abc import Iterator
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np
import stim

from ftqc.codes.gf2 import row_reduce, to_integers
from ftqc.codes.paulis import build_single_qubit_errors, compute_anticommutation, compute_weights
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.utils.arrays import BoolArray

_MAX_ENUMERATED_ERRORS = 3_000_000
"""The limit for each weight in a search. It takes a few seconds and a few hundred megabytes."""


class DistanceBounds(NamedTuple):
    """Proven bounds on a minimum weight: it is at least `lower` and at most `upper`."""

    lower: int
    upper: int

    @property
    def is_exact(self) -> bool:
        return self.lower == self.upper


@lru_cache(maxsize=64)
def compute_distance(code: StabilizerCode, letter: str | None = None) -> DistanceBounds:
    """Return bounds on the minimum weight of a logical operator of `code`.

    For a CSS code, `letter` restricts the operators to all X or all Z. If k is 0, the distance is
    by convention the minimum weight of a stabilizer.
    """
    if code.k == 0:
        min_generator_weight = min(filter(None, compute_weights(code.stabilizer_rows)))
        return _bound_min_stabilizer_weight(code, min_generator_weight)
    if code.is_css and letter is None:
        x_bounds, z_bounds = compute_distance(code, "X"), compute_distance(code, "Z")
        return DistanceBounds(*map(min, x_bounds, z_bounds, strict=True))
    lower = 1
    if components := code.structure.component_codes:
        component_letter = letter if all(component.is_css for component in components) else None
        outer, inner = (compute_distance(component, component_letter) for component in components)
        lower = outer.lower * inner.lower
        if component_letter:
            return DistanceBounds(lower, outer.upper * inner.upper)
    errors = build_single_qubit_errors(code.n, letter or "XYZ")
    syndromes = code.syndromes(errors)
    logical_flips = compute_anticommutation(errors, code.logical_rows)
    if letter and syndromes.sum(axis=1).max() <= 2:
        distance = _compute_graphlike_distance(syndromes, logical_flips)
        return DistanceBounds(distance, distance)
    upper = _sample_min_logical_weight(code, letter, lower)
    return _search_min_weight(syndromes, logical_flips, code.n, DistanceBounds(lower, upper))


def is_degenerate(code: StabilizerCode) -> bool | None:
    """Return whether a stabilizer's weight is below the distance, or None if that is undecided."""
    distance = compute_distance(code)
    if code.k == 0:
        return False
    if any(0 < weight < distance.lower for weight in compute_weights(code.stabilizer_rows)):
        return True
    min_weight = _bound_min_stabilizer_weight(code, distance.upper)
    if min_weight.upper < distance.lower:
        return True
    return False if min_weight.lower >= distance.upper else None


def _bound_min_stabilizer_weight(code: StabilizerCode, max_weight: int) -> DistanceBounds:
    """Return bounds on the minimum weight of a stabilizer, capped at `max_weight`."""
    results = []
    for letters in ("X", "Z") if code.is_css else ("XYZ",):
        errors = build_single_qubit_errors(code.n, letters)
        # The stabilizers are the operators that commute with the whole normalizer.
        syndromes = compute_anticommutation(errors, code.normalizer)
        results.append(_search_min_weight(syndromes, errors, code.n, DistanceBounds(1, max_weight)))
    return DistanceBounds(
        min(bounds.lower for bounds in results), min(bounds.upper for bounds in results)
    )


def _compute_graphlike_distance(syndromes: BoolArray, logical_flips: BoolArray) -> int:
    """Return the exact distance, given that no row of `syndromes` has more than two bits set."""
    lines = (
        " ".join(["error(0.1)", *(f"D{index}" for index in syndrome.nonzero()[0])])
        + "".join(f" L{index}" for index in flips.nonzero()[0])
        for syndrome, flips in zip(syndromes, logical_flips, strict=True)
    )
    return len(stim.DetectorErrorModel("\n".join(lines)).shortest_graphlike_error())


def _sample_min_logical_weight(code: StabilizerCode, letter: str | None, lower_bound: int) -> int:
    """Return an upper bound on the distance, and stop early if it reaches `lower_bound`.

    The bound is the minimum weight of a logical operator in the normalizer's echelon forms, for
    random qubit orders. `letter` restricts the operators to all X or all Z.
    """
    n, rng = code.n, np.random.default_rng(0)
    rows = code.normalizer
    if letter:
        other_letter_bits = np.hsplit(rows, 2)[letter == "X"]
        rows = rows[~other_letter_bits.any(axis=1)]
    min_weight = n
    trial_count = min(400, max(1, 10**9 // n**3), 10 * n)
    for _ in range(trial_count):
        column_order = (rng.permutation(n)[:, None] + (0, n)).ravel()
        reduced = row_reduce(rows[:, column_order])[0][:, np.argsort(column_order)]
        is_logical = compute_anticommutation(reduced, code.logical_rows).any(axis=1)
        min_weight = min(min_weight, *compute_weights(reduced[is_logical]))
        if min_weight <= lower_bound:
            break
    return min_weight


def _search_min_weight(
    syndromes: BoolArray, labels: BoolArray, qubit_count: int, bounds: DistanceBounds
) -> DistanceBounds:
    """Tighten `bounds` on the minimum weight of an error with zero syndrome and a nonzero label.

    `syndromes` and `labels` have a row for each single-qubit error, and both add modulo two. The
    search meets in the middle: a solution of weight 2w−1 or 2w is a pair of errors of weight at
    most w, with equal syndromes and different labels.
    """
    label_bits, letter_count = labels.shape[1], len(labels) // qubit_count
    # Each error is an integer, with its label in the low bits and its syndrome in the high bits.
    single_errors = to_integers(np.hstack([labels, syndromes]))
    error_by_syndrome = {0: 0}
    for weight, errors in enumerate(_iter_errors_by_weight(single_errors, letter_count), 1):
        if any(error_by_syndrome.get(error >> label_bits, error) != error for error in errors):
            min_weight = min(2 * weight - 1, bounds.upper)
            return DistanceBounds(min_weight, min_weight)
        if 2 * weight >= bounds.upper or any(
            error_by_syndrome.setdefault(error >> label_bits, error) != error for error in errors
        ):
            min_weight = min(2 * weight, bounds.upper)
            return DistanceBounds(min_weight, min_weight)
        bounds = bounds._replace(lower=max(bounds.lower, 2 * weight + 1))
        if bounds.is_exact:
            break
    return bounds


def _iter_errors_by_weight(single_errors: list[int], letter_count: int) -> Iterator[list[int]]:
    """Yield all errors of weight 1, then of weight 2, and so on, until a list would be too long.

    `single_errors` has `letter_count` consecutive entries for each qubit.
    """
    qubit_count = len(single_errors) // letter_count
    max_error_count = _MAX_ENUMERATED_ERRORS // (1 + max(single_errors).bit_length() // 512)
    errors, weight = [0], 0
    while (
        comb(qubit_count, weight + 1) * letter_count ** (weight + 1) <= max_error_count
        and weight < qubit_count
    ):
        # `errors` is sorted by highest qubit, so the errors below a given qubit are a prefix.
        errors = [
            error ^ single_error
            for index, single_error in enumerate(single_errors)
            for error in errors[: comb(index // letter_count, weight) * letter_count**weight]
        ]
        weight += 1
        yield errors
