"""Sample and decode the shots of one branch."""

import numpy as np
import sinter
import stim

from ftqc.compiler.assembly.circuit import CompiledProgram
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.scheduling.schedule import Schedule
from ftqc.decoding.matching import PerObservableDecoder
from ftqc.utils.arrays import BoolArray, PackedBits

_MAX_BATCH_BYTES = 2**26


def compute_max_batch_shots(schedule: Schedule, machine: Machine) -> int:
    """Return the maximum number of shots of `schedule` to hold in memory at once."""
    # A shot has one measurement record and one detector for each check of each round.
    shot_bits = 2 * schedule.patch_layers * machine.rounds_per_layer * machine.patch.distance**2 + 1
    return int(np.clip(8 * _MAX_BATCH_BYTES // shot_bits, 256, 2**16))


def sample_events(
    compiled: CompiledProgram, shots: int, seed: int
) -> tuple[PackedBits, PackedBits]:
    """Return the bit-packed detection events and observable flips of `shots` shots.

    With the same `seed` and `shots`, two branches have the same faults until they diverge.
    """
    simulator = stim.FlipSimulator(
        batch_size=shots, num_qubits=compiled.circuit.num_qubits, seed=seed
    )
    simulator.do(compiled.circuit)
    *_, events, flips = simulator.to_numpy(
        bit_packed=True, transpose=True, output_detector_flips=True, output_observable_flips=True
    )
    return events, flips


def find_observable_errors(
    decoder: sinter.CompiledDecoder, events: PackedBits, flips: PackedBits, observable_count: int
) -> BoolArray:
    """Return shots × observables, true where the prediction of `decoder` differs from `flips`."""
    errors = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events) ^ flips
    unpacked = np.unpackbits(errors, axis=1, count=observable_count, bitorder="little")
    return unpacked.astype(np.bool_)


def count_failures(decoder: sinter.CompiledDecoder, events: PackedBits, flips: PackedBits) -> int:
    """Return the number of shots in which any prediction of `decoder` differs from `flips`."""
    if isinstance(decoder, PerObservableDecoder):
        return int(decoder.find_failing_shots(events, flips).sum())
    predicted = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    return int(np.any(predicted != flips, axis=1).sum())
