"""The sinter sampler for memory experiments on stabilizer codes."""

import time
from dataclasses import dataclass

import numpy as np
import sinter

from ftqc.codes.decoders import DECODER_BUILDERS
from ftqc.codes.experiments.correction_cycles import RoundEffect, run_correction_cycle, sample_round
from ftqc.codes.experiments.matching_model import build_matching_model
from ftqc.codes.experiments.memory import MemoryExperiment
from ftqc.codes.paulis import compute_anticommutation
from ftqc.utils.arrays import BoolArray, IntArray

_BITS_PER_BATCH = 2**22


@dataclass(frozen=True)
class MemorySampler(sinter.Sampler):  # type: ignore[misc]
    """Samples `experiments`, which maps each task's strong id to its experiment."""

    experiments: dict[str, MemoryExperiment]

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return CompiledMemorySampler(self.experiments[task.strong_id()])


class CompiledMemorySampler(sinter.CompiledSampler):  # type: ignore[misc]
    """Samples one experiment. The constructor raises `InputError` if its decoder does not apply.

    Each `_sample_with_*` method returns the number of failed shots and of discarded shots.
    """

    def __init__(self, experiment: MemoryExperiment, seed: int | None = None) -> None:
        self._experiment, self._rng = experiment, np.random.default_rng(seed)
        if experiment.uses_spacetime_matching:
            import pymatching

            circuit = experiment.build_circuit()
            model = build_matching_model(circuit, experiment.code.name)
            self._matching = pymatching.Matching(model)
            self._detector_sampler = circuit.compile_detector_sampler(seed=seed)
            self._sample_batch = self._sample_with_matching
            bits_per_shot = circuit.num_detectors
        else:
            self._network = experiment.build_network()
            self._sample_batch = self._sample_with_postselection
            if experiment.decoder != "postselect":
                self._sample_batch = self._sample_with_correction
                self._decode = DECODER_BUILDERS[experiment.decoder](experiment.code)
            bits_per_shot = self._network.coupling.num_qubits * experiment.rounds
        self._max_batch_shots = max(16, _BITS_PER_BATCH // max(bits_per_shot, 1))

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start_time = time.monotonic()
        shot_count = min(suggested_shots, self._max_batch_shots)
        error_count, discard_count = self._sample_batch(shot_count)
        seconds = time.monotonic() - start_time
        return sinter.AnonTaskStats(
            shots=shot_count, errors=error_count, discards=discard_count, seconds=seconds
        )

    def _sample_with_matching(self, shot_count: int) -> tuple[int, int]:
        events, flips = self._detector_sampler.sample(
            shot_count, bit_packed=True, separate_observables=True
        )
        predictions = self._matching.decode_batch(
            events, bit_packed_shots=True, bit_packed_predictions=True
        )
        return int((predictions != flips).any(axis=1).sum()), 0

    def _sample_with_correction(self, shot_count: int) -> tuple[int, int]:
        experiment, code = self._experiment, self._experiment.code
        errors = np.zeros((shot_count, 2 * code.n), dtype=np.bool_)
        for _ in range(experiment.rounds):
            errors = run_correction_cycle(
                code, self._decode, errors, self._sample_round, experiment.tolerated_fault_count
            )
        if experiment.level != "perfect":
            errors ^= self._decode(code.syndromes(errors))
        return int(self._find_logical_errors(errors).sum()), 0

    def _sample_with_postselection(self, shot_count: int) -> tuple[int, int]:
        experiment, code = self._experiment, self._experiment.code
        errors = np.zeros((shot_count, 2 * code.n), dtype=np.bool_)
        is_discarded = np.zeros(shot_count, dtype=np.bool_)
        for round_index in range(experiment.rounds):
            effect = self._sample_round(round_index, np.arange(shot_count))
            is_discarded |= (code.syndromes(errors) ^ effect.syndrome_flips).any(axis=1)
            errors ^= effect.data_errors
        is_discarded |= code.syndromes(errors).any(axis=1)
        is_failure = self._find_logical_errors(errors) & ~is_discarded
        return int(is_failure.sum()), int(is_discarded.sum())

    def _sample_round(self, _round_index: int, shot_indices: IntArray) -> RoundEffect:
        return sample_round(self._network, self._experiment.code.n, len(shot_indices), self._rng)

    def _find_logical_errors(self, errors: BoolArray) -> BoolArray:
        """Return whether each row of `errors` flips one of the experiment's observables."""
        observables = self._experiment.code.logical_rows[self._experiment.observable_slice]
        return np.asarray(compute_anticommutation(errors, observables).any(axis=1))
