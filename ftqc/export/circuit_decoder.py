"""Decode an exported circuit, search for its fault distance, and predict how often it fails."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sinter
import stim

from ftqc.compiler.gadgets.noise import add_noise
from ftqc.decoding.registry import check_decoder, create_decoder
from ftqc.hardware.noise import build_noise_model
from ftqc.utils.arrays import BoolArray, FloatArray

_BATCH_BITS = 2**26


class FailurePrediction(NamedTuple):
    """Of `shots` simulated, `kept` passed the injections' checks, and `errors` of those failed."""

    shots: int
    kept: int
    errors: int

    @property
    def failure_rate(self) -> float | None:
        return self.errors / self.kept if self.kept else None

    @property
    def standard_error(self) -> float | None:
        rate = self.failure_rate
        return None if rate is None else math.sqrt(rate * (1 - rate) / self.kept)


class CircuitDecoder:
    """Decodes a circuit's shots, given that none of its `postselected` detectors fires.

    Attributes:
        batch_size: The maximum number of shots to hold in memory at once.
    """

    def __init__(self, circuit: stim.Circuit, postselected: Sequence[int], decoder: str) -> None:
        check_decoder(decoder)
        self._circuit, self._postselected, self._decoder_name = circuit, list(postselected), decoder
        self.batch_size = max(64, _BATCH_BITS // (circuit.num_measurements + circuit.num_detectors))

    @cached_property
    def _noisy_circuit(self) -> stim.Circuit:
        """The circuit, with uniform noise added if it is noiseless."""
        if self._circuit != self._circuit.without_noise():
            return self._circuit
        return add_noise(self._circuit, build_noise_model("uniform", 1e-3))

    @cached_property
    def _error_model(self) -> stim.DetectorErrorModel:
        return self._noisy_circuit.detector_error_model(
            approximate_disjoint_errors=True
        ).flattened()

    @cached_property
    def _decoder(self) -> sinter.CompiledDecoder:
        """The decoder of the error model, less the errors that fire a postselected detector."""
        postselected_targets = {f"D{detector}" for detector in self._postselected}
        lines = (
            line
            for line in str(self._error_model).splitlines()
            if not line.startswith("error") or postselected_targets.isdisjoint(line.split())
        )
        postselected_model = stim.DetectorErrorModel("\n".join(lines))
        return create_decoder(self._decoder_name).compile_decoder_for_dem(dem=postselected_model)

    def compute_detection_rates(self) -> FloatArray:
        """Return the probability that each detector fires, before postselection."""
        bias: FloatArray = np.ones(self._circuit.num_detectors)
        for error in self._error_model:
            if error.type == "error":
                detectors = [
                    target.val
                    for target in error.targets_copy()
                    if target.is_relative_detector_id()
                ]
                bias[detectors] *= 1 - 2 * error.args_copy()[0]
        return (1 - bias) / 2

    def decode_events(self, events: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Return the mask of shots that pass postselection, and their decoded observable flips."""
        is_kept = ~np.any(events[:, self._postselected], axis=1)
        observable_count = self._circuit.num_observables
        if not observable_count or not events[is_kept].any():
            return is_kept, np.zeros((np.count_nonzero(is_kept), observable_count), dtype=np.bool_)
        packed_events = np.packbits(events[is_kept], axis=1, bitorder="little")
        flips = self._decoder.decode_shots_bit_packed(bit_packed_detection_event_data=packed_events)
        unpacked_flips = np.unpackbits(flips, axis=1, count=observable_count, bitorder="little")
        return is_kept, unpacked_flips.astype(np.bool_)

    def predict_failures(self, shot_count: int, seed: int | None) -> FailurePrediction:
        """Sample and decode `shot_count` shots. A shot fails if any reliable product is wrong."""
        sampler = self._circuit.compile_detector_sampler(seed=seed)
        kept_count = error_count = 0
        for start in range(0, shot_count, self.batch_size):
            batch_size = min(self.batch_size, shot_count - start)
            events, actual_flips = sampler.sample(batch_size, separate_observables=True)
            is_kept, decoded_flips = self.decode_events(events)
            kept_count += len(decoded_flips)
            error_count += int(np.any(decoded_flips != actual_flips[is_kept], axis=1).sum())
        return FailurePrediction(shot_count, kept_count, error_count)

    def find_fault_distance(self) -> int | None:
        """Return the size of the smallest undetectable logical error that Stim's search finds.

        The result is None if the circuit has no observable.
        """
        if not self._circuit.num_observables:
            return None
        max_syndrome_size = _choose_max_syndrome_size(self._circuit)
        if max_syndrome_size == 2:
            return len(
                self._noisy_circuit.shortest_graphlike_error(canonicalize_circuit_errors=True)
            )
        faults = self._noisy_circuit.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=max_syndrome_size,
            dont_explore_edges_with_degree_above=max_syndrome_size,
            dont_explore_edges_increasing_symptom_degree=True,
            canonicalize_circuit_errors=True,
        )
        return len(faults)


def _choose_max_syndrome_size(circuit: stim.Circuit) -> int:
    """Return how many detectors the search lets fire at once, which is the exponent of its cost."""
    return 4 if circuit.num_detectors <= 200 else 3 if circuit.num_detectors <= 600 else 2
