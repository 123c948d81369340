"""The implementation of `ftqc.run`, which compares a program's noisy and ideal outputs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.decoding.registry import DEFAULT_DECODER, resolve_decoder_name
from ftqc.frontends.loading import to_circuit
from ftqc.frontends.registers import count_register_values
from ftqc.hardware.machines import HardwareSpec, resolve_noise
from ftqc.hardware.noise import NoiseShape, build_noise_model
from ftqc.ideal.outputs import compute_ideal_distribution, count_bitstrings
from ftqc.lowering.rotations.plan import resolve_rotation_plan
from ftqc.lowering.unrolling import lower_circuit
from ftqc.sampling.statistics.error_bars import compute_batched_rate
from ftqc.simulation.noisy_outputs import sample_batches
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.provenance import build_provenance

_MAX_RESAMPLE_COUNT = 200
_MAX_RESAMPLED_ENTRIES = 20_000_000


@dataclass(frozen=True)
class RunResult:
    """The sampled output of a program. Each bitstring has the values of `bits`, in order.

    Attributes:
        bits: The names of the measured bits.
        counts: The number of shots that gave each bitstring.
        standard_errors: The standard error of each bitstring's frequency, including the variance
            between branches.
        ideal: Each bitstring's probability without faults.
        ideal_method: `exact`, or `sampled` for a program with very many outputs.
        total_variation: The total variation distance between the frequencies and `ideal`.
        total_variation_error: The standard error of `total_variation`.
        shot_noise: The mean `total_variation` of the same number of noiseless shots. A distance
            near this value gives no information about the machine.
        provenance: Package versions, a hash of the program, and the settings.
        version: The version of this format.
        registers: For each classical register of a QASM or Qiskit program, the number of shots
            that gave each value, written with its highest bit first.
        decoder: The name of the decoder that was used.
    """

    bits: tuple[str, ...]
    counts: dict[str, int]
    standard_errors: dict[str, float]
    ideal: dict[str, float]
    ideal_method: str
    total_variation: float
    total_variation_error: float
    shot_noise: float
    provenance: dict[str, Any]
    version: int = 1
    registers: dict[str, dict[str, int]] = field(default_factory=dict)
    decoder: str = DEFAULT_DECODER

    def to_json(self) -> dict[str, Any]:
        """Return the document that `ftqc run --json` prints."""
        return vars(self) | {"bits": list(self.bits)}


@validate_arguments
def run(
    circuit: object,
    distance: int,
    p: float | None = None,
    shots: int = 1000,
    *,
    noise: str | NoiseShape | None = None,
    hardware: HardwareSpec | None = None,
    magic_error: float = 0.0,
    seed: int | None = None,
    toffoli: str = "t",
    schedule: str = "direct",
    pace: int = 1,
    workers: int | None = None,
    rotations: str | Mapping[str, Any] | None = None,
    rotation_formula: str | None = None,
    decoder: str = DEFAULT_DECODER,
) -> RunResult:
    """Sample the output of the encoded, noisy, decoded program.

    Args:
        circuit: A Cirq, Qiskit or Stim circuit, a Qualtran bloq, or the path of a program.
        distance: The code distance of every patch: odd, and at least 3.
        p: The physical error rate. It overrides that of `hardware`.
        shots: The number of runs of the program.
        noise: `uniform` (the default), `si1000`, or the rate of each fault type as a multiple of p.
        hardware: A bundled machine's name, a hardware file or a dict. It sets the noise and p.
        magic_error: The probability of a Z error on each magic state.
        seed: The random seed, for a reproducible result.
        toffoli: Build each Toffoli from `t` states, a `ccz` state or an `auto-ccz` state.
        schedule: `direct` runs each qubit's gates in order. `bridged` overlaps them by teleporting.
        pace: In a bridged schedule, the number of layers between two waits for the decoder.
        workers: The number of processes for a long run; by default one per core. The result does
            not depend on it.
        rotations: `single`, `batched` or `gradient`, as in `estimate`; or an estimate's
            `rotation_plan`. By default, gridsynth synthesises each rotation as written.
        rotation_formula: `mixed-fallback` (the default with `rotations`), `mixed` or `gridsynth`.
        decoder: The decoder's name, as for `simulate`. No decision uses a later detector.

    Returns:
        The `counts` of each output, with its `ideal` probability.

    >>> result = run("example:programs/bell.py", 3, p=0, shots=100, seed=0)
    >>> sorted(result.counts)
    ['00', '11']
    """
    decoder = resolve_decoder_name(decoder)
    noise, p = resolve_noise(hardware, noise, p)
    machine = Machine(Patch(distance), build_noise_model(noise, p), magic_error=magic_error)
    source = to_circuit(circuit)
    program = lower_circuit(source, resolve_rotation_plan(rotations, rotation_formula))
    rng = np.random.default_rng(seed)
    schedule_options = ScheduleOptions(toffoli, schedule, pace)
    outputs = sample_batches(
        program, machine, shots, rng, decoder, schedule_options=schedule_options, workers=workers
    )
    batches = list(map(count_bitstrings, outputs))
    counts: Counter[str] = Counter()
    for batch in batches:
        counts.update(batch)
    bitstrings = sorted(counts)
    batch_sizes = np.array([batch.total() for batch in batches])
    batch_counts = np.array([[batch[bits] for bits in bitstrings] for batch in batches])
    ideal = compute_ideal_distribution(program, shots, rng)
    expected = np.array([ideal.probabilities.get(bits, 0.0) for bits in bitstrings])

    def compute_total_variation(frequencies: Any) -> Any:
        return np.maximum(frequencies - expected, 0).sum(axis=-1)

    # Bootstrap both by shot and by whole batch, and report the larger standard deviation.
    frequencies = batch_counts.sum(axis=0) / shots
    resample_count = max(20, min(_MAX_RESAMPLE_COUNT, _MAX_RESAMPLED_ENTRIES // len(bitstrings)))
    batch_probabilities = np.full(len(batches), 1 / len(batches))
    weights = rng.multinomial(len(batches), batch_probabilities, resample_count)
    by_batch = weights @ batch_counts.astype(float) / (weights @ batch_sizes)[:, np.newaxis]
    by_shot = rng.multinomial(shots, frequencies, resample_count) / shots
    standard_error = max(
        float(compute_total_variation(resampled).std()) for resampled in (by_batch, by_shot)
    )
    settings = {"d": distance, "p": p, "shots": shots, "noise": noise, "magic_error": magic_error}
    settings.update(program.rotation_labels)
    settings["decoder"] = decoder
    return RunResult(
        bits=program.bits,
        counts={bits: counts[bits] for bits in bitstrings},
        standard_errors={
            bits: compute_batched_rate(batch_counts[:, index], batch_sizes)[1]
            for index, bits in enumerate(bitstrings)
        },
        ideal=ideal.probabilities,
        ideal_method=ideal.method,
        total_variation=float(compute_total_variation(frequencies)),
        total_variation_error=max(1 / shots, standard_error),
        shot_noise=ideal.shot_noise,
        registers=count_register_values(source, program.bits, counts),
        decoder=decoder,
        provenance=build_provenance(
            program.compute_digest(), **settings, **schedule_options.to_settings(), seed=seed
        ),
    )
