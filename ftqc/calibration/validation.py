"""Validate a calibration against simulations of programs that were held out of its fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import sinter

from ftqc.calibration.error_model import ErrorModel
from ftqc.calibration.prediction import (
    MAX_COMPARABLE_RATE,
    RateInterval,
    compute_expected_failures,
    compute_sampled_rate,
    is_consistent,
    predict_rate,
)
from ftqc.calibration.rare_rates import (
    RARE_VALIDATION_FILE,
    VALIDATION_GRIDS,
    RareRate,
    read_rare_rates,
    sample_rare_rates,
)
from ftqc.calibration.training import (
    DEFAULT_DISTANCES,
    build_validation_programs,
    get_schedule_options,
    plan_experiments,
)
from ftqc.compiler.scheduling.schedule import convert_to_routine
from ftqc.costing.counts_workload import build_workload_from_counts
from ftqc.costing.gadget_counts import GadgetCounts
from ftqc.costing.workload import count_gadgets
from ftqc.hardware.machines import Hardware
from ftqc.programs.counting import compute_logical_counts
from ftqc.sampling.statistics.error_bars import compute_failure_rate
from ftqc.simulation.failure_rates import sample_experiments
from ftqc.utils.files import StrPath

_MAX_ERRORS_PER_POINT = 100
_MIN_ERRORS = 20


@dataclass(frozen=True)
class ValidationPoint:
    """The simulated and predicted failures per shot of one program, at one `d` and `p`.

    Attributes:
        program: The name of the program.
        d: The code distance.
        p: The physical error rate.
        errors: The number of failed shots, or 0 if the point was measured by splitting.
        simulated: The expected failures per shot, −ln(1 − failure rate).
        standard_error: The standard error of `simulated`.
        predicted: The estimator's prediction from the program's schedule, with no waiting.
        from_counts: The prediction from the program's gate counts alone, as for a large program.
        method: `direct` or `splitting`.
        holds: Whether the model's 95% interval, widened by the simulation's, contains `simulated`.
    """

    program: str
    d: int
    p: float
    errors: int
    simulated: float
    standard_error: float
    predicted: float
    from_counts: float
    method: str
    holds: bool


def sample_validation(
    hardware: Hardware,
    path: StrPath,
    distances: Sequence[int] | None,
    error_rates: Sequence[float] | None,
    effort: float,
    workers: int | None,
) -> list[sinter.TaskStats]:
    """Sample the validation programs directly, resuming the statistics file `path`.

    `distances` defaults to `DEFAULT_DISTANCES`, and `error_rates` to `hardware.p` and twice that.
    """
    rates = error_rates or (hardware.p, 2 * hardware.p)
    programs = build_validation_programs()
    plan = plan_experiments(programs, hardware, distances or DEFAULT_DISTANCES, rates, effort / 2)
    return sample_experiments(
        plan, max_shots=10**15, max_errors=_MAX_ERRORS_PER_POINT, workers=workers, path=path
    )


def collect_rare_validation(
    hardware: Hardware, directory: StrPath, deep: bool, effort: float, workers: int | None
) -> list[RareRate]:
    """Return the rare validation points in `directory`. `deep` first samples the missing ones."""
    path, programs = Path(directory, RARE_VALIDATION_FILE), build_validation_programs()
    if deep:
        sample_rare_rates(VALIDATION_GRIDS, programs, hardware, path, effort, workers)
    return read_rare_rates(path, programs, hardware)


def validate_model(
    model: ErrorModel, stats: Sequence[sinter.TaskStats], rare_rates: Sequence[RareRate] = ()
) -> list[ValidationPoint]:
    """Compare `model` with each point of `stats` and `rare_rates` below `MAX_COMPARABLE_RATE`.

    A row of `stats` is skipped if it has fewer than `_MIN_ERRORS` failures.
    """
    points = []
    for row in stats:
        if _MIN_ERRORS <= row.errors < MAX_COMPARABLE_RATE * row.shots:
            rate, standard_error = compute_sampled_rate(row), compute_failure_rate(row)[1]
            points.append(
                _build_validation_point(model, row.json_metadata, row.errors, rate, standard_error)
            )
    for rare in rare_rates:
        if rare.rate < MAX_COMPARABLE_RATE:
            rate, standard_error = rare.rate_interval, rare.rate * rare.relative_error
            points.append(_build_validation_point(model, rare.settings, 0, rate, standard_error))
    return sorted(points, key=lambda point: (point.program, point.d, point.p))


def _build_validation_point(
    model: ErrorModel,
    settings: Mapping[str, Any],
    error_count: int,
    rate: RateInterval,
    standard_error: float,
) -> ValidationPoint:
    """Compare `model` with the simulated `rate`. `error_count` is 0 for a point from splitting."""
    name, d, p = (settings[key] for key in ("program", "d", "p"))
    scheduled_gadgets, estimated_gadgets = _count_program_gadgets(name)
    return ValidationPoint(
        program=name,
        d=d,
        p=p,
        errors=error_count,
        simulated=-math.log1p(-rate.value),
        standard_error=standard_error / (1 - rate.value),
        predicted=compute_expected_failures(model, scheduled_gadgets, d, p),
        from_counts=compute_expected_failures(model, estimated_gadgets, d, p),
        method="direct" if error_count else "splitting",
        holds=is_consistent(predict_rate(model, scheduled_gadgets, d, p), rate),
    )


@cache
def _count_program_gadgets(name: str) -> tuple[GadgetCounts, GadgetCounts]:
    """Return the gadgets of the program `name`: from its schedule, and from its gate counts."""
    program, options = build_validation_programs()[name], get_schedule_options(name)
    counts = compute_logical_counts(convert_to_routine(program))
    estimated_gadgets = build_workload_from_counts(counts, options).gadgets
    return count_gadgets(program, options), estimated_gadgets
