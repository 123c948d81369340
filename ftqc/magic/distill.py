"""A protocol's output error and acceptance: exact for perfect Cliffords, or simulated."""

from dataclasses import dataclass

import numpy as np

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.hardware.machines import HardwareSpec, resolve_noise
from ftqc.hardware.noise import NoiseShape, build_noise_model, check_probability
from ftqc.magic.conversion import CONVERSIONS, StateConversion, append_output_check
from ftqc.magic.protocols import PROTOCOLS, DistillationProtocol
from ftqc.sampling.statistics.error_bars import compute_batched_rate
from ftqc.simulation.noisy_outputs import sample_batches
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError, describe_unknown_name


@dataclass(frozen=True)
class Distillation:
    """The output error and the acceptance of one protocol.

    Attributes:
        output_error: The probability that any output of an accepted attempt is faulty.
        acceptance: The probability that an attempt is accepted.
        method: `exact` or `simulated`.
        standard_error: The standard error of `output_error`. It includes the variance between
            branches, and is at least what one faulty output would give.
    """

    output_error: float
    acceptance: float
    method: str
    standard_error: float = 0.0


def get_protocol(name: str) -> DistillationProtocol | StateConversion:
    """Return the protocol or conversion called `name`, ignoring case."""
    protocols: dict[str, DistillationProtocol | StateConversion] = {**PROTOCOLS, **CONVERSIONS}
    if name.lower() not in protocols:
        raise InputError(describe_unknown_name("protocol", name, protocols))
    return protocols[name.lower()]


@validate_arguments
def distill(
    protocol: str,
    input_error: float,
    *,
    distance: int | None = None,
    p: float | None = None,
    shots: int = 10_000,
    noise: str | NoiseShape | None = None,
    hardware: HardwareSpec | None = None,
    seed: int | None = None,
) -> Distillation:
    """Return the output error and the acceptance of a protocol that distils magic states.

    Args:
        protocol: The name of the protocol, such as `15-to-1`, `20-to-4` or `8t-to-ccz`.
        input_error: The probability of a Z error on each input state.
        distance: The code distance at which to simulate. If None, Clifford gates are perfect.
        p: The physical error rate of the simulation. It overrides that of `hardware`.
        shots: The number of simulated attempts.
        noise: `uniform` (the default), `si1000`, or each kind of fault's rate as a multiple of p.
        hardware: A shipped machine's name, a hardware file or a dict, for its noise and its p.
        seed: The random seed, for a repeatable result.

    Returns:
        The `output_error` of an accepted attempt, and the `acceptance` probability.

    >>> result = distill("15-to-1", 1e-3)
    >>> f"{result.output_error:.1e}", round(result.acceptance, 3), result.method
    ('3.5e-08', 0.985, 'exact')
    """
    noise, p = resolve_noise(hardware, noise, p, 0.0)
    definition = get_protocol(protocol)
    check_probability(input_error, "the input error")
    if input_error > definition.threshold:
        raise InputError(
            f"the input error {input_error:g} is above the threshold of {protocol}, "
            f"{definition.threshold:.4f}: its outputs would have a higher error than its inputs"
        )
    if distance is None:
        if p:
            raise InputError(f"p={p:g} needs a distance: without one, Clifford gates are perfect")
        return Distillation(*definition.compute_error_and_acceptance(input_error), "exact")
    machine = Machine(Patch(distance), build_noise_model(noise, p), magic_error=input_error)
    program = append_output_check(definition)
    failure_flags = []
    for bits in sample_batches(program, machine, shots, np.random.default_rng(seed)):
        for check in definition.checks:
            bits = bits[bits[:, check].sum(axis=1) % 2 == 0]
        failure_flags.append(bits[:, -definition.output_count :].any(axis=1))
    accepted_counts, failure_counts = np.array(
        [(flags.size, flags.sum()) for flags in failure_flags]
    ).T
    if not accepted_counts.any():
        raise InputError(
            f"none of shots={shots} attempts was accepted: lower the noise or raise shots"
        )
    rate, standard_error = compute_batched_rate(failure_counts, accepted_counts)
    return Distillation(rate, int(accepted_counts.sum()) / shots, "simulated", standard_error)
