"""Simulate the escape: the error and the acceptance at each cut on the decoder's confidence."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.sparse import csr_array

from ftqc.magic.cultivation.chain_sampler import ChainSampler
from ftqc.magic.cultivation.faults import BITS_PER_BASIS, CultivationFaults
from ftqc.magic.cultivation.matching_graphs import (
    GapDecoder,
    build_escape_graph,
    build_final_decoder,
)
from ftqc.magic.cultivation.postselection import (
    LOGICAL_RESIDUES,
    RESIDUE_COUNT,
    PostselectionResult,
    get_logical_infidelities,
)
from ftqc.magic.cultivation.weighted_sampling import sample_indices
from ftqc.utils.arrays import BoolArray, FloatArray

_CHAIN_SETTINGS = ((0.7, False), (1.6, False), (2.8, False), (2.0, True))
"""The (`edge_factor`, `last_round_only`) of each `ChainSampler` in one basis."""
_UNEXPLAINED_RATIO = 4
"""A residue of several faults gets its own process if it is this many times as probable as
combinations of single-fault residues predict."""
_SHOTS_PER_SAMPLER = 200
_SHOTS_PER_BATCH = _SHOTS_PER_SAMPLER * (1 + 2 * len(_CHAIN_SETTINGS))
"""A batch starts with direct shots, followed by as many for each chain sampler of each basis."""


class EscapeResult(NamedTuple):
    """For each cut: the accepted fraction of escapes, their infidelity, and its standard error."""

    acceptances: FloatArray
    errors: FloatArray
    standard_errors: FloatArray


class EscapeSimulator:
    """Simulates the escape of the attempts that pass `postselection`, by importance sampling.

    Faults are Poisson processes: one for each fault of the escape, and one for each residue. An
    attempt has exactly one residue, so each shot is weighted to give the XOR of those processes its
    true probability. The residues that are logical operators are not sampled, but added at the end.
    """

    use_correlations = True

    def __init__(
        self, faults: CultivationFaults, postselection: PostselectionResult, proxy: bool = False
    ) -> None:
        self._postselection, self._infidelities = postselection, get_logical_infidelities(proxy)
        probabilities = postselection.residue_probabilities
        is_single_fault = postselection.is_single_fault_residue
        rates = probabilities / probabilities[0]
        rates[LOGICAL_RESIDUES] = 0
        # Residues that combinations of single faults explain get no process of their own, since
        # the chain samplers can insert those faults.
        explained = _compute_xor_distribution(rates * is_single_fault)
        rates *= is_single_fault | (rates * explained[0] > _UNEXPLAINED_RATIO * explained)
        residues = np.flatnonzero(rates)
        self._residue_weights = probabilities / _compute_xor_distribution(rates)
        self._residue_weights[LOGICAL_RESIDUES[1:]] = 0

        escape_rates = faults.rates_in_escape
        self._fault_residues = np.append(residues, np.zeros(len(escape_rates), dtype=np.int64))
        self._rates = np.append(rates[residues], list(escape_rates.values()))
        effects = [faults.residue_effects[residue] for residue in residues.tolist()]
        effects += escape_rates.keys()
        coordinates = np.array(faults.escape_detectors, dtype=np.int64)
        self._effects = _to_sparse_rows(effects, len(coordinates) + 2)

        graphs = [
            build_escape_graph(basis, effects, self._rates, coordinates) for basis in range(2)
        ]
        self.gap_decoders = [GapDecoder(graph) for graph in graphs]
        self._decoder = build_final_decoder(graphs, self._rates)
        self._chain_samplers = [
            ChainSampler(graph, self._rates, *settings)
            for graph in graphs
            for settings in _CHAIN_SETTINGS
        ]
        no_events = np.zeros((1, len(coordinates)), dtype=np.bool_)
        self._zero_syndrome_confidence = self._compute_confidence(no_events)[0]

    def _compute_confidence(self, events: BoolArray) -> FloatArray:
        """Return −ln(infidelity) for each shot of `events`, as estimated from its two gaps."""
        x_gaps, z_gaps = (decoder(events) for decoder in self.gap_decoders)
        confidences: FloatArray = -np.logaddexp(-x_gaps, -z_gaps + np.log(self._infidelities[2]))
        return confidences

    def apply_cuts(self, events: BoolArray, cuts: FloatArray) -> BoolArray:
        """Return whether each shot of `events` is accepted at each of `cuts`, as shots × cuts.

        A cut is a fraction of the confidence of a shot with no detection event. 0 accepts all.
        """
        thresholds = np.where(cuts, cuts * self._zero_syndrome_confidence, -1)
        return self._compute_confidence(events)[:, np.newaxis] >= thresholds

    def compute_infidelities(self, events: BoolArray, flips: BoolArray) -> FloatArray:
        """Return each shot's infidelity after decoding `events`, given its true logical `flips`."""
        predicted = self._decoder.decode_batch(events, enable_correlations=self.use_correlations)
        infidelities: FloatArray = self._infidelities[(predicted ^ flips) @ (1, 2)]
        return infidelities

    def sample(self, cuts: FloatArray, shots: int, rng: np.random.Generator) -> EscapeResult:
        """Return the result at each of `cuts`, from `shots` shots rounded up to whole batches."""
        batch_count = -(-shots // _SHOTS_PER_BATCH)
        sums = np.sum([self._sample_batch(cuts, rng) for _ in range(batch_count)], axis=0)
        total, accepted, residue_free, residue_free_accepted, error_sum, square_sum = sums
        direct_shots = _SHOTS_PER_SAMPLER * batch_count
        acceptances = accepted / total
        # A logical residue fires no detector, so it is accepted as often as no residue is.
        floor_acceptances = residue_free_accepted / np.maximum(1, residue_free)
        errors = error_sum / direct_shots + floor_acceptances * self._postselection.floor
        standard_errors = np.hypot(
            np.sqrt(square_sum) / direct_shots,
            floor_acceptances * self._postselection.standard_error,
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # a cut may accept nothing
            return EscapeResult(acceptances, errors / acceptances, standard_errors / acceptances)

    def _sample_batch(self, cuts: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return six sums over one batch at each of `cuts`, in the order that `sample` unpacks.

        The direct shots estimate the acceptance, and all the shots estimate the error.
        """
        shot_count, direct_count, rates = _SHOTS_PER_BATCH, _SHOTS_PER_SAMPLER, self._rates
        shot_indices = np.repeat(np.arange(shot_count), rng.poisson(rates.sum(), shot_count))
        parts = [(shot_indices, sample_indices(rates, len(shot_indices), rng))]
        for index, sampler in enumerate(self._chain_samplers, 1):
            shot_indices, faults = sampler.sample_faults(_SHOTS_PER_SAMPLER, rng)
            parts.append((shot_indices + index * _SHOTS_PER_SAMPLER, faults))
        shot_indices, faults = np.hstack(parts)

        residues = np.zeros(shot_count, dtype=np.int64)
        np.bitwise_xor.at(residues, shot_indices, self._fault_residues[faults])
        weights = self._residue_weights[residues]
        fault_counts = csr_array(
            (np.ones(len(shot_indices), np.uint8), (shot_indices, faults)), (shot_count, len(rates))
        )
        bits = (fault_counts @ self._effects).toarray() % 2 == 1
        flips, events = bits[:, :2], bits[:, 2:]
        infidelities = self.compute_infidelities(events, flips)

        # Only failed shots contribute to the error, so only they need a likelihood ratio.
        failed_shots = np.flatnonzero(infidelities)
        is_in_failed_shot = infidelities[shot_indices] > 0
        failure_indices = np.searchsorted(failed_shots, shot_indices[is_in_failed_shot])
        failure_faults = faults[is_in_failed_shot]
        ratios = 1 + sum(
            sampler.compute_likelihood_ratios(len(failed_shots), failure_indices, failure_faults)
            for sampler in self._chain_samplers
        )
        errors = (infidelities * weights)[failed_shots] / ratios

        accepted = self.apply_cuts(events[np.append(np.arange(direct_count), failed_shots)], cuts)
        direct_accepted, failed_accepted = accepted[:direct_count], accepted[direct_count:]
        is_residue_free = (residues[:direct_count] == 0) * 1.0
        direct_sums = [
            shot_weights @ mask
            for shot_weights in (weights[:direct_count], is_residue_free)
            for mask in (np.ones_like(direct_accepted), direct_accepted)
        ]
        return np.array([*direct_sums, errors @ failed_accepted, errors**2 @ failed_accepted])


def _compute_xor_distribution(rates: FloatArray) -> FloatArray:
    """Return the distribution of the XOR of residues that occur as Poisson processes at `rates`.

    A Walsh–Hadamard transform turns the XOR convolution into a product.
    """
    signs = hadamard(1 << BITS_PER_BASIS, dtype=np.float64)
    spectrum = signs @ rates.reshape(signs.shape) @ signs
    weights = (signs @ np.expm1(spectrum) @ signs).ravel() / RESIDUE_COUNT
    weights[0] += 1
    distribution: FloatArray = np.maximum(weights, np.maximum(rates, 1e-300)) * np.exp(-rates.sum())
    return distribution


def _to_sparse_rows(effects: list[int], bit_count: int) -> csr_array:
    """Return a matrix with a row for each of `effects`, holding its lowest `bit_count` bits."""
    packed = b"".join(effect.to_bytes(bit_count // 8 + 1, "little") for effect in effects)
    rows = np.frombuffer(packed, dtype=np.uint8).reshape(len(effects), -1)
    return csr_array(np.unpackbits(rows, axis=1, count=bit_count, bitorder="little"))
