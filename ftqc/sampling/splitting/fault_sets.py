"""Represent shots as sets of faults, and sample the random changes that splitting makes to them.

A fault of probability p is modelled as a Poisson process of rate −ln(1−2p)/2. It then occurs an odd
number of times with probability p, and an even number of occurrences has no effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ftqc.decoding.error_mechanisms import ErrorMechanisms
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray, PackedBits


def to_poisson_rates(probabilities: FloatArray) -> FloatArray:
    """Return the Poisson rates whose counts are odd with these `probabilities`."""
    rates: FloatArray = -np.log1p(-2 * np.minimum(probabilities, 0.499)) / 2
    return rates


@dataclass(frozen=True)
class FaultSets:
    """The faults of `shot_count` shots: `fault_indices[i]` occurs in shot `shot_indices[i]`."""

    shot_count: int
    shot_indices: IntArray
    fault_indices: IntArray

    def filter_faults(self, mask: BoolArray) -> FaultSets:
        """Return the same shots, with only the entries of `fault_indices` that `mask` selects."""
        return FaultSets(self.shot_count, self.shot_indices[mask], self.fault_indices[mask])

    def __add__(self, other: FaultSets) -> FaultSets:
        """Add the faults of each shot of `other` to the shot with the same index."""
        shot_indices = np.append(self.shot_indices, other.shot_indices)
        fault_indices = np.append(self.fault_indices, other.fault_indices)
        return FaultSets(self.shot_count, shot_indices, fault_indices)

    def filter_shots(self, mask: BoolArray) -> FaultSets:
        """Return the shots that `mask` selects, renumbered from 0."""
        fault_mask = mask[self.shot_indices]
        new_indices = np.cumsum(mask) - 1
        shot_indices = new_indices[self.shot_indices[fault_mask]]
        return FaultSets(int(mask.sum()), shot_indices, self.fault_indices[fault_mask])

    def take_shots(self, indices: IntArray) -> FaultSets:
        """Return the shots at `indices`, which may repeat."""
        fault_counts = np.bincount(self.shot_indices, minlength=self.shot_count)
        row_starts = np.append(0, np.cumsum(fault_counts))
        shot_indices, entry_indices = _gather_row_entries(row_starts, indices)
        fault_indices = self.fault_indices[np.argsort(self.shot_indices)[entry_indices]]
        return FaultSets(len(indices), shot_indices, fault_indices)


def concatenate_fault_sets(batches: Sequence[FaultSets]) -> FaultSets:
    """Return the shots of all `batches`, in order."""
    offsets = np.cumsum([0, *(batch.shot_count for batch in batches)])
    shot_indices = [
        batch.shot_indices + offset for batch, offset in zip(batches, offsets, strict=False)
    ]
    fault_indices = [batch.fault_indices for batch in batches]
    return FaultSets(int(offsets[-1]), np.concatenate(shot_indices), np.concatenate(fault_indices))


def _gather_row_entries(row_starts: IntArray, rows: IntArray) -> tuple[IntArray, IntArray]:
    """List the entries of `rows` in a CSR matrix whose index pointer is `row_starts`.

    Return, for each entry, the index of its row in `rows` and its index in the matrix's data.
    """
    starts = row_starts[rows]
    sizes = row_starts[rows + 1] - starts
    row_indices = np.repeat(np.arange(len(rows)), sizes)
    offsets = starts - np.cumsum(sizes) + sizes
    return row_indices, np.arange(len(row_indices)) + offsets[row_indices]


class WeightedSampler:
    """Samples indices in proportion to `weights`."""

    def __init__(self, weights: FloatArray) -> None:
        self.cumulative_weights = np.append(0, np.cumsum(weights))
        self.total_weight = float(self.cumulative_weights[-1])

    def find_indices(self, points: FloatArray) -> IntArray:
        """Return the index of the interval of `cumulative_weights` that holds each of `points`."""
        order = np.argsort(points)  # A search for sorted keys has fewer cache misses.
        indices = np.empty(len(points), dtype=np.int64)
        indices[order] = np.searchsorted(self.cumulative_weights, points[order], side="right") - 1
        return np.minimum(indices, len(self.cumulative_weights) - 2)

    def sample_shots(self, shot_count: int, scale: float, rng: np.random.Generator) -> FaultSets:
        """Sample `shot_count` shots in which each fault's rate is `scale` times its weight."""
        fault_counts = rng.poisson(scale * self.total_weight, shot_count)
        shot_indices = np.repeat(np.arange(shot_count), fault_counts)
        fault_indices = self.find_indices(self.total_weight * rng.random(len(shot_indices)))
        return FaultSets(shot_count, shot_indices, fault_indices)


class FaultEffects:
    """The detectors and observables that each fault flips. Every fault must flip a detector."""

    def __init__(self, faults: ErrorMechanisms) -> None:
        self.detectors_by_fault = faults.detectors.tocsr()
        self.faults_by_detector = faults.detectors
        self._observables_by_fault = faults.observables.tocsr()
        self.observable_count: int = faults.observables.shape[1]

    def compute_flips(self, shots: FaultSets) -> tuple[PackedBits, PackedBits]:
        """Return the bit-packed detection events and observable flips of `shots`."""
        events = _compute_parities(self.detectors_by_fault, shots)
        return events, _compute_parities(self._observables_by_fault, shots)


def _compute_parities(matrix: sparse.csr_array, shots: FaultSets) -> PackedBits:
    """Return, for each shot, the bit-packed XOR of the rows of `matrix` at the shot's faults."""
    row_indices, entry_indices = _gather_row_entries(matrix.indptr, shots.fault_indices)
    columns = matrix.indices[entry_indices]
    bytes_per_shot = (matrix.shape[1] + 7) // 8
    packed = np.zeros(shots.shot_count * bytes_per_shot, dtype=np.uint8)
    bit_masks = (1 << (columns & 7)).astype(np.uint8)
    byte_indices = shots.shot_indices[row_indices] * bytes_per_shot + (columns >> 3)
    np.bitwise_xor.at(packed, byte_indices, bit_masks)
    return packed.reshape(shots.shot_count, bytes_per_shot)


class FaultWalk:
    """A random walk between faults that share a detector, whose stationary rates are `rates`.

    Fault f picks one of its |f| detectors, and there picks g in proportion to rate(g)/|g|. The flow
    from f to g through a detector is then symmetric in f and g, so the walk is reversible.
    """

    def __init__(self, effects: FaultEffects, rates: FloatArray) -> None:
        self._effects = effects
        self._detector_counts = np.diff(effects.detectors_by_fault.indptr)
        weights = (rates / self._detector_counts)[effects.faults_by_detector.indices]
        self._neighbour_sampler = WeightedSampler(weights)

    def move_faults(self, fault_indices: IntArray, rng: np.random.Generator) -> IntArray:
        """Return the fault that each of `fault_indices` becomes after one step of the walk."""
        by_fault, by_detector = self._effects.detectors_by_fault, self._effects.faults_by_detector
        sampler = self._neighbour_sampler
        offsets = rng.integers(self._detector_counts[fault_indices])
        detectors = by_fault.indices[by_fault.indptr[fault_indices] + offsets]
        low = sampler.cumulative_weights[by_detector.indptr[detectors]]
        high = sampler.cumulative_weights[by_detector.indptr[detectors + 1]]
        neighbours: IntArray = by_detector.indices[sampler.find_indices(rng.uniform(low, high))]
        return neighbours
