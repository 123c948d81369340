"""The error-corrected machine as a `cirq.Sampler`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.decoding.registry import DEFAULT_DECODER, resolve_decoder_name
from ftqc.hardware.machines import HardwareSpec, resolve_noise
from ftqc.hardware.noise import NoiseShape, build_noise_model
from ftqc.lowering.rotations.plan import resolve_rotation_plan
from ftqc.lowering.unrolling import lower_circuit
from ftqc.simulation.noisy_outputs import sample_outputs
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.arrays import BoolArray


class Sampler(cirq.Sampler):
    """A replacement for `cirq.Simulator` that runs circuits encoded, noisy and decoded.

    Args:
        distance: The code distance of every patch: odd, and at least 3.
        p: The physical error rate. It overrides that of `hardware`.
        noise: `uniform` (the default), `si1000`, or the rate of each fault type as a multiple of p.
        hardware: A bundled machine's name, a hardware file or a dict. It sets the noise and p.
        magic_error: The probability of a Z error on each magic state.
        seed: The random seed, for a reproducible result.
        toffoli: Build each Toffoli from `t` states, a `ccz` state or an `auto-ccz` state.
        schedule: `direct` runs each qubit's gates in order. `bridged` overlaps them by teleporting.
        pace: In a bridged schedule, the number of layers between two waits for the decoder.
        rotations: `single`, `batched` or `gradient`, as in `estimate`; or an estimate's
            `rotation_plan`. By default, gridsynth synthesises each rotation as written.
        rotation_formula: `mixed-fallback` (the default with `rotations`), `mixed` or `gridsynth`.
        decoder: The decoder's name, as for `ftqc.run`.

    Attributes:
        decoder: The name of the decoder in use.

    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.X(q), cirq.measure(q, key="m"))
    >>> Sampler(distance=3, p=0).run(circuit, repetitions=10).histogram(key="m")
    Counter({1: 10})
    """

    @validate_arguments
    def __init__(
        self,
        distance: int,
        p: float | None = None,
        *,
        noise: str | NoiseShape | None = None,
        hardware: HardwareSpec | None = None,
        magic_error: float = 0.0,
        seed: int | None = None,
        toffoli: str = "t",
        schedule: str = "direct",
        pace: int = 1,
        rotations: str | Mapping[str, Any] | None = None,
        rotation_formula: str | None = None,
        decoder: str = DEFAULT_DECODER,
    ) -> None:
        self.decoder = resolve_decoder_name(decoder)
        noise, p = resolve_noise(hardware, noise, p)
        self._machine = Machine(
            Patch(distance), build_noise_model(noise, p), magic_error=magic_error
        )
        self._schedule_options = ScheduleOptions(toffoli, schedule, pace)
        self._rotation_plan = resolve_rotation_plan(rotations, rotation_formula)
        self._rng = np.random.default_rng(seed)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Return `repetitions` shots of `program` for each parameter assignment in `params`."""
        results = []
        for resolver in cirq.to_resolvers(params):
            lowered = lower_circuit(cirq.resolve_parameters(program, resolver), self._rotation_plan)
            seed = int(self._rng.integers(2**63))
            bits = sample_outputs(
                lowered,
                self._machine,
                repetitions,
                seed=seed,
                decoder=self.decoder,
                schedule_options=self._schedule_options,
            )
            bits_by_key: defaultdict[str, list[BoolArray]] = defaultdict(list)
            for key, columns in lowered.records:
                bits_by_key[key].append(bits[:, list(columns)])
            records = {
                key: np.stack(instances, axis=1).astype(np.int8)
                for key, instances in bits_by_key.items()
            }
            results.append(cirq.ResultDict(params=resolver, records=records))
        return results
