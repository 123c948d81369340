"""Simulate cultivation up to the escape, with true T and CCZ gates.

From the injection on, each gate maps basis states to basis states, up to a phase. So with any set
of faults the state is a sum of 512 terms: one for each word of the code and each value of the two
GHZ states. Its phases give the exact probability that no detector fires, and the remaining state.
Single faults and pairs are enumerated. Larger sets are sampled from those that flip no parity.
"""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from ftqc.magic.cultivation.circuit import DATA_SITES, GHZ_ROOTS, UNROTATED_CHECKS
from ftqc.magic.cultivation.faults import (
    BITS_PER_BASIS,
    DETECTORS_SHIFT,
    EARLY_SHIFT,
    FLIPS_SHIFT,
    RESIDUE_BITS,
    CultivationFaults,
    PhaseGate,
    compute_residue,
)
from ftqc.magic.cultivation.weighted_sampling import GroupedSampler, sample_indices
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray

RESIDUE_COUNT = 1 << RESIDUE_BITS
_LOGICAL_Z, _LOGICAL_X = 1, 1 << BITS_PER_BASIS
LOGICAL_RESIDUES = np.array([0, _LOGICAL_Z, _LOGICAL_X, _LOGICAL_X | _LOGICAL_Z])
"""The residues that no check detects: the logical I, Z, X and Y."""
_TERMS = np.arange(4 << BITS_PER_BASIS)
"""A term's bits: the logical qubit, whether each X check is applied, and the two GHZ states."""
_CHUNK_SIZE, _SAMPLES_PER_BATCH = 4096, 50_000
_PARITIES, _RESULTS, _GATE_FLIPS, _RESIDUE = range(4)
"""The columns that describe a set of faults: the detectors that do not depend on phases; the other
detectors, in the order of a term's bits; the flips at T and CCZ gates; and the residue, followed by
the bits from `EARLY_SHIFT`."""


def get_logical_infidelities(proxy: bool) -> FloatArray:
    """Return the infidelity from each of `LOGICAL_RESIDUES`: of the Y state if `proxy`, else T."""
    return np.array([0, 1, 1, 0] if proxy else [0, 1, 0.5, 0.5], dtype=np.float64)


class PostselectionResult(NamedTuple):
    """The statistics of the attempts that pass postselection and reach the escape.

    Attributes:
        acceptance: The fraction of attempts that pass.
        residue_probabilities: The probability of each residue, given that an attempt passes.
        is_single_fault_residue: Whether one fault can cause each residue.
        floor: The infidelity that no later check can detect.
        standard_error: The standard error of `floor`.
    """

    acceptance: float
    residue_probabilities: FloatArray
    is_single_fault_residue: BoolArray
    floor: float
    standard_error: float


class FaultSeries(NamedTuple):
    """A power series in the fault rates, so that one calculation serves every error rate.

    Attributes:
        mean_fault_count: The expected number of faults before the escape.
        residue_rates: The summed rates of the fault sets that pass, as set sizes × residues.
        variances: The variance of each set size's contribution to the floor.
        is_proxy: Whether the series is for the Clifford proxy.
    """

    mean_fault_count: float
    residue_rates: FloatArray
    variances: FloatArray
    is_proxy: bool

    def evaluate(self, scale: float = 1) -> PostselectionResult:
        """Return the result with all fault rates multiplied by `scale`."""
        powers = scale ** np.arange(len(self.residue_rates))
        rates = powers @ self.residue_rates
        total_rate = rates.sum()
        return PostselectionResult(
            acceptance=min(1, total_rate * math.exp(-scale * self.mean_fault_count)),
            residue_probabilities=rates / total_rate,
            is_single_fault_residue=self.residue_rates[1] > 0,
            floor=rates[LOGICAL_RESIDUES] @ get_logical_infidelities(self.is_proxy) / total_rate,
            standard_error=math.sqrt(powers**2 @ self.variances) / total_rate,
        )


class PostselectionSimulator:
    """Simulates `faults` up to the escape. With `proxy`, every T and CCZ gate is squared."""

    def __init__(self, faults: CultivationFaults, proxy: bool = False) -> None:
        self._is_proxy = proxy
        self._rates = np.array(list(faults.rates_before_escape.values()))
        detectors = faults.postselected_detectors
        self.fault_table = _build_fault_table(faults.rates_before_escape, detectors)
        self._phase_tables = [
            (gate.flip_bit - FLIPS_SHIFT, _build_phase_table(gate, detectors) << proxy)
            for gate in faults.phase_gates
        ]
        # A sign of −1 is four eighths of a turn.
        self._sign_table = (4 * _compute_parities(_TERMS[:, np.newaxis] & _TERMS)).astype(np.uint8)
        self._is_min_weight = _find_min_weight_classes()

    def compute_outcomes(self, fault_sets: IntArray) -> tuple[IntArray, FloatArray]:
        """Return the two residues that each fault set may leave undetected, and their probability.

        A row of `fault_sets` is an XOR of rows of `fault_table`. A state that does not differ from
        T by a Pauli is twirled, about the minimum-weight X error that explains it.
        """
        keys = fault_sets[:, _GATE_FLIPS] * len(_TERMS) + fault_sets[:, _RESULTS]
        unique_keys, key_indices = np.unique(keys, return_inverse=True)
        chunks = np.array_split(unique_keys, len(unique_keys) // _CHUNK_SIZE + 1)
        amplitudes = np.vstack([self._compute_amplitudes(chunk) for chunk in chunks])
        zero, one = amplitudes[key_indices].T
        early_x_classes = fault_sets[:, _RESIDUE] >> EARLY_SHIFT
        has_logical_x = ~self._is_min_weight[early_x_classes] & (not self._is_proxy)
        zero, one = np.where(has_logical_x, one, zero), np.where(has_logical_x, zero, one)
        one = one * np.exp(-0.25j * np.pi * (1 + self._is_proxy))
        passes_parities = fault_sets[:, [_PARITIES]] == 0
        probabilities = np.abs([zero + one, zero - one]).T ** 2 * passes_parities
        residues = fault_sets[:, _RESIDUE] % RESIDUE_COUNT
        residues ^= fault_sets[:, _RESULTS] % _LOGICAL_X
        residues ^= has_logical_x * _LOGICAL_X
        return residues[:, np.newaxis] ^ LOGICAL_RESIDUES[:2], probabilities.round(12)

    def _compute_amplitudes(self, keys: IntArray) -> np.typing.NDArray[np.complex128]:
        """Return the amplitudes of logical 0 and 1 if no X check or GHZ state fires a detector.

        Each of `keys` packs the `_GATE_FLIPS` and the `_RESULTS` of one fault set.
        """
        flips, results = np.divmod(keys, len(_TERMS))
        eighths = self._sign_table[results]
        for shift, table in self._phase_tables:
            eighths += table[(flips >> shift) % len(table)]
        phase_factors = np.exp(0.25j * np.pi * np.arange(256)) / len(_TERMS)
        amplitudes = [phase_factors[eighths[:, bit::2]].sum(axis=1) for bit in range(2)]
        return np.stack(amplitudes, axis=1)

    def compute_series(
        self, max_order: int, sample_count: int, rng: np.random.Generator
    ) -> FaultSeries:
        """Return the series for sets of up to `max_order` faults.

        At least `sample_count` sets of three faults are sampled, and fewer of each larger size.
        """
        residue_rates = np.zeros((max_order + 1, RESIDUE_COUNT))
        variances = np.zeros(max_order + 1)
        infidelities = np.zeros(RESIDUE_COUNT)
        infidelities[LOGICAL_RESIDUES] = get_logical_infidelities(self._is_proxy)
        for size, fault_sets, rates in self._iter_fault_sets(max_order, sample_count, rng):
            residues, probabilities = self.compute_outcomes(fault_sets)
            weights = rates[:, np.newaxis] * probabilities
            residue_rates[size] += np.bincount(residues.ravel(), weights.ravel(), RESIDUE_COUNT)
            floor_terms = (weights * infidelities[residues]).sum(axis=1)
            variances[size] += (floor_terms**2).sum() * (size > 2)  # smaller sizes are exact
        return FaultSeries(self._rates.sum(), residue_rates, variances, self._is_proxy)

    def _iter_fault_sets(
        self, max_order: int, sample_count: int, rng: np.random.Generator
    ) -> Iterator[tuple[int, IntArray, FloatArray]]:
        """Yield batches of (set size, fault sets, the rate that each set represents).

        Sets of two or more faults are restricted to those whose `_PARITIES` cancel.
        """
        faults, rates = self.fault_table, self._rates
        yield 0, np.zeros((1, faults.shape[1]), dtype=np.int64), np.ones(1)
        if not len(rates):
            return
        yield 1, faults, rates
        first, second = np.nonzero(faults[:, [_PARITIES]] == faults[:, _PARITIES])
        yield 2, faults[first] ^ faults[second], rates[first] * rates[second] / 2
        parities, fault_groups = np.unique(faults[:, _PARITIES], return_inverse=True)
        sampler = GroupedSampler(fault_groups, rates, len(parities))
        for size in range(3, max_order + 1):
            batch_count = math.ceil(sample_count / (size - 2) ** 2 / _SAMPLES_PER_BATCH)
            total_rate = rates.sum() ** (size - 1) / math.factorial(size)
            sample_rate = total_rate / (batch_count * _SAMPLES_PER_BATCH)
            for _ in range(batch_count):
                # Sample all faults but one freely, then the last from those that cancel the rest.
                samples = [
                    faults[sample_indices(rates, _SAMPLES_PER_BATCH, rng)] for _ in range(size - 1)
                ]
                partial_sets = reduce(xor, samples)
                partial_sets = partial_sets[np.isin(partial_sets[:, _PARITIES], parities)]
                groups = np.searchsorted(parities, partial_sets[:, _PARITIES])
                last_faults = faults[sampler.sample_items(groups, rng)]
                yield size, partial_sets ^ last_faults, sample_rate * sampler.total_weights[groups]


def _build_fault_table(effects: Iterable[int], detectors: list[list[float]]) -> IntArray:
    """Split each of `effects` into a row of (`_PARITIES`, `_RESULTS`, `_GATE_FLIPS`, `_RESIDUE`).

    `detectors` holds the coordinates of the postselected detectors.
    """
    result_sites = [check.ancilla for check in UNROTATED_CHECKS if check.basis == "X"]
    result_sites += GHZ_ROOTS
    detector_sites = [(int(x), int(y)) for x, y, *_ in detectors]
    result_detectors = [detector_sites.index(site) for site in result_sites]
    parity_mask = ~sum(1 << detector for detector in result_detectors)
    rows = [
        (
            effect >> DETECTORS_SHIFT & parity_mask,
            sum(
                (effect >> DETECTORS_SHIFT + detector & 1) << bit
                for bit, detector in enumerate(result_detectors, 1)
            ),
            effect % (1 << DETECTORS_SHIFT) >> FLIPS_SHIFT,
            effect % (1 << FLIPS_SHIFT),
        )
        for effect in effects
    ]
    return np.array(rows, dtype=np.int64).reshape(-1, 4)


def _compute_parities(masks: IntArray) -> IntArray:
    return (np.bitwise_count(masks) % 2).astype(np.int64)


def _build_phase_table(
    gate: PhaseGate, detectors: list[list[float]]
) -> np.typing.NDArray[np.uint8]:
    """Return the phase of `gate` in eighths of a turn, as flip patterns of its qubits × terms."""
    # A qubit holds the parity of those bits of a term whose X operators a Z on it would flip.
    z_effects = _build_fault_table(gate.z_effects, detectors)
    masks = z_effects[:, _RESULTS] | z_effects[:, _RESIDUE] & _LOGICAL_Z
    qubit_values = np.zeros_like(_TERMS)
    for bit, mask in enumerate(masks):
        qubit_values |= _compute_parities(_TERMS & mask) << bit
    flips = np.arange(1 << len(masks))
    is_all_ones = (qubit_values ^ flips[:, np.newaxis]) == flips[-1]
    return np.where(is_all_ones, gate.eighths, 0).astype(np.uint8)


def _find_min_weight_classes() -> BoolArray:
    """Return whether each class of X errors has the lower weight of the two with its syndrome."""
    classes = np.arange(1 << BITS_PER_BASIS)
    weights = np.where(classes, len(DATA_SITES), 0)
    for site in DATA_SITES:
        site_class = compute_residue("X", site) >> BITS_PER_BASIS
        weights = np.minimum(weights, weights[classes ^ site_class] + 1)
    ranks = 2 * weights + classes % 2
    is_min_weight: BoolArray = ranks < ranks[classes ^ 1]
    return is_min_weight
