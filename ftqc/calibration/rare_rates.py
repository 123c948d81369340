"""Calibration and validation points whose failures are too rare to sample directly."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ftqc.calibration.error_model import SIGMAS_95
from ftqc.calibration.prediction import RateInterval
from ftqc.calibration.training import TRAINING_SEEDS, VALIDATION_SEEDS, get_schedule_options
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.circuits import GADGET_KINDS
from ftqc.compiler.gadgets.patch import Patch
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.hardware.machines import Hardware
from ftqc.programs.program import Program
from ftqc.sampling.splitting.rate_file import Population, RateRecord, read_records
from ftqc.simulation.rare_failures import RateTask, StoppingRule, measure_rates
from ftqc.utils.arrays import FloatArray
from ftqc.utils.files import StrPath
from ftqc.utils.messages import log_warning

_TYPICAL_MOVE_COUNT = 12
_TYPICAL_LAG = 20
_BRANCH_VARIANCE = 0.3**2


class RarePointGrid(NamedTuple):
    """Every combination of `programs`, `distances` and `p_factors` (multiples of a machine's p)."""

    programs: Sequence[str]
    distances: Sequence[int]
    p_factors: Sequence[float]
    rounds: int = 1


RARE_FILE, RARE_VALIDATION_FILE = "rare.json", "validation-rare.json"
_MIXED_PROGRAMS = ("mirror-cnot-8x6", *(f"drawn-{seed}" for seed in TRAINING_SEEDS))
TRAINING_GRIDS = (
    RarePointGrid(GADGET_KINDS, (3, 5, 7), (0.1, 0.01)),
    RarePointGrid(GADGET_KINDS, (7, 11, 15), (2, 1, 0.3, 0.1)),
    RarePointGrid(_MIXED_PROGRAMS, (7, 11), (1, 0.1)),
    RarePointGrid(_MIXED_PROGRAMS[:8], (15,), (1, 0.1)),
    RarePointGrid(("cnot", "s"), (13,), (1,), rounds=2),
    RarePointGrid(GADGET_KINDS, (21, 25), (1,)),
)
_ARITHMETIC_PROGRAMS = ("adder-2", "lookup-2", "adder-2-ccz", "lookup-2-ccz", "adder-2-auto")
VALIDATION_GRIDS = (
    RarePointGrid([f"drawn-{seed}" for seed in VALIDATION_SEEDS], (11, 15), (1, 0.1)),
    RarePointGrid(
        (*_ARITHMETIC_PROGRAMS, "adder-3-bridged", "lookup-2-bridged"), (7, 11), (1, 0.1)
    ),
)


class RareRate(NamedTuple):
    """The failure rate of one point, averaged over its splitting populations."""

    settings: dict[str, Any]
    population_count: int
    rate: float
    relative_error: float

    @property
    def log_error(self) -> float:
        """The standard deviation of ln(rate)."""
        return math.sqrt(math.log1p(self.relative_error**2))

    @property
    def rate_interval(self) -> RateInterval:
        """The rate with its log-normal 95% interval."""
        factor = math.exp(SIGMAS_95 * self.log_error)
        return RateInterval(self.rate / factor, self.rate, self.rate * factor)


def build_rate_task(
    name: str, program: Program, hardware: Hardware, d: int, p: float, rounds: int
) -> RateTask:
    """Return the splitting task for `program`, labelled `name`, at `d`, `p` and `rounds`."""
    machine = Machine(Patch(d), hardware.build_noise_model(p), rounds)
    labels = {"program": name, "noise": hardware.noise_name}
    return RateTask(
        schedule_program(program, get_schedule_options(name)), machine, p, labels=labels
    )


def sample_rare_rates(
    grids: Iterable[RarePointGrid],
    programs: Mapping[str, Program],
    hardware: Hardware,
    path: StrPath,
    effort: float,
    workers: int | None,
) -> None:
    """Sample each point of `grids` up to ceil(`effort`) pairs of populations, resuming `path`."""
    tasks = []
    for grid in grids:
        for name, d, factor in product(grid.programs, grid.distances, grid.p_factors):
            p = float(f"{hardware.p * factor:.6g}")
            tasks.append(build_rate_task(name, programs[name], hardware, d, p, grid.rounds))
    stopping_rule = StoppingRule("splitting", pairs=math.ceil(effort))
    measure_rates(tasks, stopping_rule, workers=workers, path=path)


def read_rare_rates(
    path: StrPath, programs: Mapping[str, Program], hardware: Hardware
) -> list[RareRate]:
    """Return the rates in `path`, if it exists, for the current circuits of `programs`.

    One point has too few populations to estimate its own error, so the scatter between populations
    is pooled over the file.
    """
    records = list(read_records(path).values()) if Path(path).exists() else []
    current = [record for record in records if _is_current(record, programs, hardware)]
    if outdated_count := len(records) - len(current):
        log_warning(f"{path}: {outdated_count} points of other circuits are not counted")
    current = [
        record for record in current if any(population.rate for population in record.populations)
    ]
    lag = _fit_mixing_lag(current)
    rare_rates = []
    for record in current:
        populations, count = record.populations, len(record.populations)
        variance = float(np.expm1(_compute_log_variances(populations, lag)).sum()) / count**2
        if populations[0].branch is not None:
            variance += _BRANCH_VARIANCE / len({population.branch for population in populations})
        rate = sum(population.rate for population in populations) / count
        rare_rates.append(RareRate(record.settings, count, rate, math.sqrt(variance)))
    return rare_rates


def _is_current(record: RateRecord, programs: Mapping[str, Program], hardware: Hardware) -> bool:
    """Return whether `record` matches the task that its settings would build today."""
    name, d, p, rounds = map(record.settings.get, ("program", "d", "p", "rounds_per_layer"))
    if not (isinstance(name, str) and name in programs and isinstance(p, float)):
        return False
    if not (isinstance(d, int) and isinstance(rounds, int)):
        return False
    task = build_rate_task(name, programs[name], hardware, d, p, rounds)
    return task.empty_record.id == record.id


def _compute_log_variances(populations: Sequence[Population], lag: float) -> FloatArray:
    """Return the variance of ln(rate) for each of `populations`.

    Slow mixing adds to a population's minimum variance, in proportion to `lag`. It adds more when
    the descent is longer, and less when the population made more moves.
    """
    min_variances, move_counts = np.array(
        [(population.least_variance, population.moves) for population in populations]
    ).T
    mixing_variances = lag * min_variances**2 * _TYPICAL_MOVE_COUNT / np.maximum(move_counts, 1)
    variances: FloatArray = min_variances + mixing_variances
    return np.clip(variances, 1e-4, 25)


def _fit_mixing_lag(records: Sequence[RateRecord]) -> float:
    """Return the most probable `lag` for `_compute_log_variances`, given `records`.

    The evidence is the scatter within points that have several populations. The prior is
    log-normal around `_TYPICAL_LAG`.
    """
    groups = [
        record.populations
        for record in records
        if record.populations[0].branch is None
        and all(population.rate for population in record.populations)
    ]

    def compute_cost(lag: float) -> float:
        """Return −2·ln(posterior density of `lag`), up to a constant."""
        cost = math.log(lag / _TYPICAL_LAG) ** 2
        for populations in groups:
            variances = _compute_log_variances(populations, lag)
            log_rates = np.log([population.rate for population in populations]) + variances / 2
            residuals = log_rates - np.average(log_rates, weights=1 / variances)
            population_costs = residuals**2 / variances + np.log(variances)
            cost += np.sum(population_costs) + np.log(sum(1 / variances))
        return cost

    return float(min(np.geomspace(1, 200, 24), key=compute_cost))
