"""Compare a program's simulated failure rates with the estimator's prediction for its circuit.

The prediction is for the circuit as it was simulated: with its schedule options and rounds per
layer, with perfect magic states, and without the rounds that run during moves and reactions.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal

import sinter
from scipy import special

from ftqc.calibration.error_model import SIGMAS_95, ErrorModel
from ftqc.calibration.prediction import (
    MAX_COMPARABLE_RATE,
    RateInterval,
    compute_sampled_rate,
    compute_separation,
    is_consistent,
    predict_rate,
)
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.costing.workload import count_gadgets
from ftqc.decoding.revisions import get_outdated_reason
from ftqc.hardware.distances import DISTANCES
from ftqc.hardware.noise import NOISE_FAMILIES
from ftqc.programs.program import Program
from ftqc.sampling.splitting.rate_estimates import MIN_ERRORS

type Interval = tuple[float, float]

_FAMILYWISE_ERROR_RATE = 0.05
"""The probability that a correct model is rejected at any point of a whole report."""


@dataclass(frozen=True)
class RateComparison:
    """The simulated and predicted failure probability of one program, at one `d` and `p`.

    Attributes:
        d: The code distance.
        p: The physical error rate.
        method: `direct` sampling, `splitting`, or `exact` where nothing can fail.
        simulated: The measured rate, or None if none was measured.
        interval: The 95% interval of `simulated`.
        converged: False for a rate from `ftqc rate` whose convergence checks did not pass.
        predicted: The model's rate, or None if the model does not cover the simulation.
        predicted_interval: The 95% interval of `predicted`.
        ratio: `predicted` ÷ `simulated`, or None if the simulation is too imprecise.
        verdict: Whether the prediction `agrees`, or is `too high` or `too low`. None if the rates
            cannot be compared. `apply_bonferroni_correction` sets `within chance` for a mismatch
            that is not significant among all the points.
        reason: Why the rates cannot be compared.
        p_value: The probability of a difference at least this large, if both intervals are right.
        shot_count: The number of shots of direct sampling.
    """

    d: int
    p: float
    method: str
    simulated: float | None
    interval: Interval
    converged: bool = True
    predicted: float | None = None
    predicted_interval: Interval | None = None
    ratio: float | None = None
    verdict: Literal["agrees", "too high", "too low", "within chance"] | None = None
    reason: str = ""
    p_value: float = 0.0
    shot_count: int = 0


def compare_rates(
    program: Program,
    model: ErrorModel,
    stats: Iterable[sinter.TaskStats],
    rates: Mapping[str, Any] | None = None,
) -> list[RateComparison]:
    """Compare the simulations of `program` with `model`, in order of p and then of distance.

    `stats` holds rows from `ftqc simulate`, and `rates` is the JSON document from `ftqc rate`.
    """
    program_hash = program.compute_digest()
    get_schedule = cache(partial(schedule_program, program))
    defaults = vars(DEFAULT_SCHEDULE_OPTIONS)
    comparisons = []
    for point, settings in (*map(_parse_stats_row, stats), *_iter_rate_points(rates)):
        options = ScheduleOptions(
            **{name: settings.get(name, default) for name, default in defaults.items()}
        )
        if settings["program_hash"] == program_hash:
            reason = get_outdated_reason(get_schedule(options), point.d, settings)
        else:
            reason = "another version of the program was simulated"
        reason = reason or _describe_model_mismatch(point, settings, model)
        if reason:
            comparisons.append(replace(point, reason=reason))
            continue
        gadgets = count_gadgets(program, options)
        predicted = predict_rate(model, gadgets, point.d, point.p, settings["rounds_per_layer"])
        point = replace(point, predicted=predicted.value, predicted_interval=predicted.interval)
        comparisons.append(_add_verdict(point, predicted))
    return sorted(comparisons, key=lambda point: (point.p, point.d))


def apply_bonferroni_correction[Key](
    sweeps: Mapping[Key, Sequence[RateComparison]],
) -> dict[Key, list[RateComparison]]:
    """Return `sweeps`, with each mismatch that is not significant overall marked `within chance`.

    With 95% intervals, one point in twenty is a false mismatch. Bonferroni's bound holds however
    the points' errors are correlated.
    """
    compared_count = sum(bool(point.verdict) for points in sweeps.values() for point in points)

    def correct_verdict(point: RateComparison) -> RateComparison:
        is_mismatch = point.verdict in ("too high", "too low")
        if is_mismatch and point.p_value * compared_count > _FAMILYWISE_ERROR_RATE:
            return replace(point, verdict="within chance")
        return point

    return {key: list(map(correct_verdict, points)) for key, points in sweeps.items()}


def _parse_stats_row(row: sinter.TaskStats) -> tuple[RateComparison, dict[str, Any]]:
    """Return the simulated point in `row`, with no prediction yet, and its settings."""
    rate = compute_sampled_rate(row)
    settings = row.json_metadata | {"decoder": row.decoder}
    reason = f"only {row.errors} of {row.shots:,} shots failed" if row.errors < MIN_ERRORS else ""
    point = RateComparison(
        settings["d"],
        settings["p"],
        "direct",
        rate.value,
        rate.interval,
        reason=reason,
        shot_count=row.shots,
    )
    return point, settings


def _iter_rate_points(
    rates: Mapping[str, Any] | None,
) -> Iterator[tuple[RateComparison, dict[str, Any]]]:
    """Yield each simulated point in `rates`, a document from `ftqc rate`, and its settings."""
    if not rates:
        return
    settings = rates["provenance"]["settings"] | {"program_hash": rates["provenance"]["input_hash"]}
    for point in rates["points"]:
        fields = {key: point[key] for key in ("d", "p", "method", "converged")}
        rate, interval = point["failure_rate"], tuple(point["interval"])
        reason = "" if point["converged"] else point["note"]
        yield RateComparison(**fields, simulated=rate, interval=interval, reason=reason), settings


def _describe_model_mismatch(
    point: RateComparison, settings: Mapping[str, Any], model: ErrorModel
) -> str:
    """Return why `model` does not cover `point` with these `settings`, or "" if it does."""
    noise, decoder, rounds = (settings[key] for key in ("noise", "decoder", "rounds_per_layer"))
    if (NOISE_FAMILIES.get(noise) if isinstance(noise, str) else noise) != model.noise:
        return "the calibration is for other noise"
    if decoder != model.decoder:
        return f"the calibration is for the {model.decoder} decoder, and {decoder} was simulated"
    if rounds not in model.rounds_per_layer:
        return f"the calibration does not cover {rounds} rounds per layer"
    if settings["magic_error"]:
        return "the prediction is for perfect magic states, and faulty ones were simulated"
    if point.p >= model.threshold or point.d > DISTANCES[-1]:
        return "the calibration does not reach this distance and noise"
    if point.method == "exact" or not point.p:
        return "nothing can fail"
    return ""


def _add_verdict(point: RateComparison, predicted: RateInterval) -> RateComparison:
    """Return `point` with its verdict against `predicted`, if the two rates can be compared."""
    if point.simulated is None or not point.converged:
        return point
    simulated = RateInterval(point.interval[0], point.simulated, point.interval[1])
    if simulated.value > MAX_COMPARABLE_RATE and predicted.high > MAX_COMPARABLE_RATE:
        return replace(point, reason="most shots fail")
    is_too_high = predicted.value > simulated.value
    mismatch = replace(point, verdict="too high" if is_too_high else "too low", reason="")
    if point.reason or not predicted.low:
        # The ratio is not meaningful, but the intervals may still be disjoint.
        if predicted.low <= simulated.high and simulated.low <= predicted.high:
            return replace(point, reason=point.reason or "no failure is predicted")
        p_value = _compute_poisson_p_value(simulated.value, point.shot_count, predicted)
        return replace(mismatch, p_value=p_value)
    result = replace(point, verdict="agrees") if is_consistent(predicted, simulated) else mismatch
    p_value = math.erfc(SIGMAS_95 * compute_separation(predicted, simulated) / math.sqrt(2))
    return replace(result, ratio=predicted.value / simulated.value, p_value=p_value)


def _compute_poisson_p_value(rate: float, shot_count: int, predicted: RateInterval) -> float:
    """Return the two-sided Poisson p-value of observing `rate` in `shot_count` shots.

    The Poisson mean is taken from the end of the `predicted` interval that is nearer to `rate`.
    """
    failure_count = round(rate * shot_count)
    if rate < predicted.low:
        return 2 * float(special.pdtr(failure_count, predicted.low * shot_count))
    if not failure_count:
        return 0.0
    return 2 * float(special.pdtrc(failure_count - 1, predicted.high * shot_count))
