"""Simulate the trade-off between the error of cultivated T states and their acceptance."""

import math

import numpy as np
from pydantic import Field

from ftqc.compiler.gadgets.patch import Patch, validate_distance
from ftqc.hardware.machines import HardwareSpec, load_hardware, resolve_noise
from ftqc.hardware.noise import NoiseModel, NoiseShape, build_noise_model
from ftqc.magic.cultivation.circuit import (
    DEFAULT_ESCAPE_DISTANCE,
    DEFAULT_ESCAPE_ROUNDS,
    CultivationVariant,
    build_cultivation_circuit,
    compute_qubit_rounds,
)
from ftqc.magic.cultivation.faults import CultivationFaults, find_faults
from ftqc.magic.cultivation.postselection import (
    FaultSeries,
    PostselectionResult,
    PostselectionSimulator,
)
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.documents import Schema
from ftqc.utils.messages import InputError

CUTS = (0.0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)
DEFAULT_CUT = 0.8
DEFAULT_SHOTS = 200_000
_SAMPLES_PER_SHOT = 20
_MAX_MEAN_FAULTS = 4
"""The limit on the expected faults before the escape. Above it, almost no attempt is accepted."""
_MIN_P, _MIN_OUTPUT_ERROR = 1e-8, 1e-24
"""Below these, the filler noise that completes the decoder's graph would affect the result."""
MAX_ESCAPE_DISTANCE, _MAX_ESCAPE_ROUNDS = 15, 30


class CutStatistics(Schema):
    """The statistics of the accepted states at one cut, a threshold on the decoder's confidence.

    Attributes:
        cut: The minimum confidence, as a fraction of that of an escape with no detection event.
        output_error: The infidelity of an accepted T state.
        standard_error: The standard error of `output_error`.
        acceptance: The fraction of attempts that are accepted.
        qubit_rounds: The cost of one accepted state, including the discarded attempts.
    """

    cut: float = Field(ge=0, le=1)
    output_error: float = Field(ge=0, le=1)
    standard_error: float = Field(ge=0)
    acceptance: float = Field(gt=0, le=1)
    qubit_rounds: float = Field(gt=0)


class CultivationCurve(Schema):
    """The results of cultivation at one physical error rate.

    Attributes:
        p: The physical error rate.
        escaping: The fraction of attempts that pass the checks, and so start the escape.
        floor: The infidelity of those attempts that no later check can detect.
        curve: The statistics at each cut that accepted any state, in increasing order of cut.
    """

    p: float = Field(ge=0, lt=0.5)
    escaping: float = Field(gt=0, le=1)
    floor: float = Field(ge=0, le=1)
    curve: tuple[CutStatistics, ...] = Field(min_length=1)


class Cultivation(CultivationCurve, CutStatistics):
    """The result of `cultivate`: a curve, with the statistics of its default cut.

    Attributes:
        physical_ccz: Whether the circuit has CCZ gates, or builds them from two-qubit gates.
        proxy_factor: `floor` divided by the Clifford proxy's floor, or None if that was 0.
        proxy_factor_error: The standard error of `proxy_factor`.
    """

    physical_ccz: bool
    proxy_factor: float | None
    proxy_factor_error: float | None


@validate_arguments
def cultivate(
    p: float | None = None,
    *,
    noise: str | NoiseShape | None = None,
    hardware: HardwareSpec | None = None,
    physical_ccz: bool | None = None,
    distance: int = DEFAULT_ESCAPE_DISTANCE,
    rounds: int = DEFAULT_ESCAPE_ROUNDS,
    shots: int = DEFAULT_SHOTS,
    seed: int | None = None,
) -> Cultivation:
    """Simulate fold-transversal cultivation at fault distance 3, with true T gates.

    Args:
        p: The physical error rate. It overrides that of `hardware`.
        noise: `uniform` (the default), `si1000`, or each kind of fault's rate as a multiple of p.
        hardware: A shipped machine's name, a file or a dict, for its noise, its p and its gates.
        physical_ccz: Whether there is a CCZ gate. If not, it is built from two-qubit gates. The
            default is the setting of `hardware`, or True if `hardware` is None.
        distance: The code distance of the patch that the state escapes to: odd, from 5 to 15.
        rounds: The number of rounds on that patch before the state is accepted or discarded.
        shots: The number of shots of the escape. Importance sampling resolves low rates with few.
        seed: The random seed, for a repeatable result.

    Returns:
        The `output_error` of an accepted state, the `acceptance` and the cost in `qubit_rounds`.
        The `curve` has those statistics at each cut on the decoder's confidence.

    >>> result = cultivate(1e-3, distance=5, rounds=2, shots=1000, seed=0)
    >>> result.output_error < 0.01, 0.3 < result.acceptance < 1
    (True, True)
    """
    noise, p = resolve_noise(hardware, noise, p)
    noise_model = build_noise_model(noise, p)
    _check_arguments(p, distance, rounds, shots, seed)
    variant = CultivationVariant(resolve_physical_ccz(hardware, physical_ccz), distance, rounds)
    faults = find_variant_faults(noise_model, variant)
    rng = np.random.default_rng(seed)
    mean_fault_count = sum(faults.rates_before_escape.values())
    if mean_fault_count > _MAX_MEAN_FAULTS:
        raise InputError(
            f"at p={p:g} an attempt has {mean_fault_count:.1f} faults before its escape, above the "
            f"limit of {_MAX_MEAN_FAULTS}, so almost none would be accepted: lower p"
        )
    with_t = compute_fault_series(faults, mean_fault_count, shots, rng).evaluate()
    proxy = compute_fault_series(faults, mean_fault_count, shots, rng, proxy=True).evaluate()
    curve = simulate_curve(p, faults, with_t, variant, shots, rng)
    default_statistics = [entry for entry in curve.curve if entry.cut <= DEFAULT_CUT][-1]
    factor = factor_error = None
    if proxy.floor:
        factor = with_t.floor / proxy.floor
        factor_error = (
            math.hypot(with_t.standard_error, factor * proxy.standard_error) / proxy.floor
        )
    return Cultivation(
        **dict(curve),
        **dict(default_statistics),
        physical_ccz=variant.physical_ccz,
        proxy_factor=factor,
        proxy_factor_error=factor_error,
    )


def resolve_physical_ccz(hardware: HardwareSpec | None, physical_ccz: bool | None) -> bool:
    """Return `physical_ccz`, or else the setting of `hardware`. The default machine has a CCZ."""
    if physical_ccz is not None:
        return physical_ccz
    return hardware is None or bool(load_hardware(hardware).physical_ccz)


def _check_arguments(p: float, distance: int, rounds: int, shots: int, seed: int | None) -> None:
    validate_distance(distance)
    for name, value, minimum, maximum in (
        ("the distance of the escape", distance, 5, MAX_ESCAPE_DISTANCE),
        ("the number of rounds of the escape", rounds, 1, _MAX_ESCAPE_ROUNDS),
    ):
        if not minimum <= value <= maximum:
            raise InputError(f"{name} must be from {minimum} to {maximum}, not {value}")
    if shots < 1:
        raise InputError(f"the number of shots must be at least 1, not {shots}")
    if seed is not None and seed < 0:
        raise InputError(f"the seed must be at least 0, not {seed}")
    if 0 < p < _MIN_P:
        raise InputError(f"p must be 0 or at least {_MIN_P:g}, not {p:g}")


def find_variant_faults(noise: NoiseModel, variant: CultivationVariant) -> CultivationFaults:
    """Return the faults of the cultivation circuit of `variant` under `noise`."""
    return find_faults(build_cultivation_circuit(noise, variant), Patch(variant.distance))


def compute_fault_series(
    faults: CultivationFaults,
    max_mean_faults: float,
    shots: int,
    rng: np.random.Generator,
    proxy: bool = False,
) -> FaultSeries:
    """Return the series of `faults`, with enough orders for up to `max_mean_faults` on average.

    The number of sampled fault sets is proportional to `shots`.
    """
    max_order = 5 + int(2 * max_mean_faults)
    simulator = PostselectionSimulator(faults, proxy)
    return simulator.compute_series(max_order, _SAMPLES_PER_SHOT * shots, rng)


def simulate_curve(
    p: float,
    faults: CultivationFaults,
    postselection: PostselectionResult,
    variant: CultivationVariant,
    shots: int,
    rng: np.random.Generator,
) -> CultivationCurve:
    """Simulate `shots` escapes after `postselection`, and return the statistics at each of `CUTS`.

    Only the attempts that pass postselection are charged the qubit-rounds of the escape.
    """
    from ftqc.magic.cultivation.escape import EscapeSimulator

    cost_before_escape, escape_cost = compute_qubit_rounds(variant)
    escape = EscapeSimulator(faults, postselection).sample(np.array(CUTS), shots, rng)
    escaping = postselection.acceptance
    curve = tuple(
        CutStatistics(
            cut=cut,
            output_error=min(1, error) * (error > _MIN_OUTPUT_ERROR),
            standard_error=standard_error * (error > _MIN_OUTPUT_ERROR),
            acceptance=min(1, escaping * escape_acceptance),
            qubit_rounds=(cost_before_escape / escaping + escape_cost) / escape_acceptance,
        )
        for cut, escape_acceptance, error, standard_error in zip(CUTS, *escape, strict=True)
        if escape_acceptance
    )
    return CultivationCurve(p=p, escaping=escaping, floor=postselection.floor, curve=curve)
