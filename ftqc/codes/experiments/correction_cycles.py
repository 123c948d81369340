"""Simulate, on Pauli frames, error correction that repeats a noisy syndrome until it is confirmed.

The effect of a round's faults adds to the existing data errors. Each round is therefore sampled on
error-free data and added afterwards, so each shot can run a different number of rounds.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import stim

from ftqc.codes.decoders import SyndromeDecoder
from ftqc.codes.networks import ExtractionNetwork
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.compiler.gadgets.noise import add_noise
from ftqc.hardware.noise import NoiseModel
from ftqc.utils.arrays import BoolArray, IntArray
from ftqc.utils.messages import InputError

_MAX_VERIFICATION_ATTEMPTS = 2000


class RoundEffect(NamedTuple):
    """The syndrome flips and the data errors that a round's faults cause, one row per shot."""

    syndrome_flips: BoolArray
    data_errors: BoolArray


class PauliFrames(NamedTuple):
    """A simulator's X errors, Z errors and flipped measurement records, one column per shot."""

    xs: BoolArray
    zs: BoolArray
    record_flips: BoolArray

    @classmethod
    def from_simulator(cls, simulator: stim.FlipSimulator) -> PauliFrames:
        arrays = simulator.to_numpy(output_xs=True, output_zs=True, output_measure_flips=True)
        return cls(*arrays[:3])

    def to_round_effect(self, network: ExtractionNetwork, n: int) -> RoundEffect:
        """Return the effect on `n` data qubits of the round of `network` that has just ended."""
        first_record = len(self.record_flips) - network.coupling.num_measurements
        coupling_flips = self.record_flips[first_record:]
        syndrome_flips = [
            np.logical_xor.reduce(coupling_flips[list(records)])
            for records in network.syndrome_records
        ]
        return RoundEffect(np.array(syndrome_flips).T, np.vstack([self.xs[:n], self.zs[:n]]).T)


def add_network_noise(network: ExtractionNetwork, n: int, model: NoiseModel) -> ExtractionNetwork:
    """Return `network` with noise. The `n` data qubits idle during one ancilla preparation."""
    data_qubits = range(n)
    live_qubits = [*data_qubits, *(qubit for group in network.ancillas for qubit in group.qubits)]
    preparation = network.preparation
    if len(preparation):
        preparation = add_noise(preparation, model, inputs=data_qubits, outputs=live_qubits)
    coupling = add_noise(network.coupling, model, inputs=live_qubits, outputs=data_qubits)
    return replace(network, preparation=preparation, coupling=coupling)


def create_frame_simulator(
    network: ExtractionNetwork, n: int, shot_count: int, seed: int | None = None
) -> stim.FlipSimulator:
    """Return a simulator that tracks only errors: inherently random results are not flipped."""
    return stim.FlipSimulator(
        batch_size=shot_count,
        num_qubits=max(n, network.preparation.num_qubits),
        disable_stabilizer_randomization=True,
        seed=seed,
    )


def sample_round(
    network: ExtractionNetwork, n: int, shot_count: int, rng: np.random.Generator
) -> RoundEffect:
    """Sample one round of the noisy `network`, on `n` data qubits in `shot_count` shots.

    Each cat state that fails its verification is prepared again.
    """

    def simulate_frames(
        circuit: stim.Circuit, batch_size: int, initial_frames: PauliFrames | None = None
    ) -> PauliFrames:
        simulator = create_frame_simulator(network, n, batch_size, int(rng.integers(2**63)))
        if initial_frames is not None:
            simulator.broadcast_pauli_errors(pauli="X", mask=initial_frames.xs)
            simulator.broadcast_pauli_errors(pauli="Z", mask=initial_frames.zs)
        simulator.do(circuit)
        return PauliFrames.from_simulator(simulator)

    if not network.preparation.num_measurements:
        frames = simulate_frames(network.preparation + network.coupling, shot_count)
        return frames.to_round_effect(network, n)
    frames = simulate_frames(network.preparation, shot_count)
    cats = [(np.array(qubits), np.array(flags)) for qubits, flags in network.ancillas if flags]
    pending_shots = np.arange(shot_count)
    for _ in range(_MAX_VERIFICATION_ATTEMPTS):
        pending_shots = pending_shots[frames.record_flips[:, pending_shots].any(axis=0)]
        if not len(pending_shots):
            return simulate_frames(network.coupling, shot_count, frames).to_round_effect(network, n)
        retry_frames = simulate_frames(network.preparation, len(pending_shots))
        for qubits, flags in cats:
            # Replace this cat's X errors, Z errors and flags in the shots that rejected it.
            is_rejected = frames.record_flips[np.ix_(flags, pending_shots)].any(axis=0)
            for old, new, rows in zip(frames, retry_frames, (qubits, qubits, flags), strict=True):
                old[np.ix_(rows, pending_shots[is_rejected])] = new[np.ix_(rows, is_rejected)]
    raise InputError(
        f"a cat state failed {_MAX_VERIFICATION_ATTEMPTS} consecutive verifications: use a lower p"
    )


def run_correction_cycle(
    code: StabilizerCode,
    decode: SyndromeDecoder,
    errors: BoolArray,
    get_round_effect: Callable[[int, IntArray], RoundEffect],
    fault_count: int,
) -> BoolArray:
    """Return the residual data errors after one correction cycle that starts with `errors`.

    An attempt is `fault_count` + 1 rounds, and is repeated until their syndromes agree.
    `fault_count` faults cannot affect `fault_count` + 1 attempts, so a shot in which that many
    attempts fail is not corrected. `get_round_effect` maps a round index and shot indices to the
    effect of that round on those shots.
    """
    errors = errors.copy()
    syndromes = np.zeros((len(errors), len(code.stabilizers)), dtype=np.bool_)
    active_shots = np.arange(len(errors))
    for attempt in range(fault_count + 1):
        active_errors, round_syndromes = errors[active_shots], []
        for round_index in range(fault_count + 1):
            effect = get_round_effect(attempt * (fault_count + 1) + round_index, active_shots)
            round_syndromes.append(code.syndromes(active_errors) ^ effect.syndrome_flips)
            active_errors ^= effect.data_errors
        errors[active_shots] = active_errors
        syndromes[active_shots] = round_syndromes[-1]
        is_unconfirmed = (np.array(round_syndromes) != round_syndromes[-1]).any(axis=(0, 2))
        active_shots = active_shots[is_unconfirmed]
        if not len(active_shots):
            break
    syndromes[active_shots] = False
    return errors ^ decode(syndromes)
