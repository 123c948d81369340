"""Sample the training programs and injection under a machine's noise, and fit an error model."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import sinter

from ftqc.calibration.error_model import MODEL_FILE, ErrorModel
from ftqc.calibration.error_rates import choose_default_error_rates
from ftqc.calibration.fitting import fit_model
from ftqc.calibration.rare_rates import (
    RARE_FILE,
    TRAINING_GRIDS,
    read_rare_rates,
    sample_rare_rates,
)
from ftqc.calibration.training import (
    DEFAULT_DISTANCES,
    TWO_ROUND_PROGRAMS,
    build_rare_training_programs,
    build_training_programs,
    plan_experiments,
)
from ftqc.hardware.machines import Hardware, HardwareSpec, load_hardware
from ftqc.magic.cultivation.curves import write_curves
from ftqc.magic.injection import Injection, inject
from ftqc.programs.program import Program
from ftqc.simulation.failure_rates import sample_experiments
from ftqc.utils.files import StrPath, write_json
from ftqc.utils.messages import InputError
from ftqc.utils.progress import track_stage
from ftqc.utils.provenance import build_provenance, hash_json

_MAX_ERRORS_PER_POINT = 200
_INJECTION_SHOTS = 2_000_000


def _has_t_gate(program: Program) -> bool:
    return any(op.gate == "T" for op in program.ops)


@dataclass(frozen=True)
class CalibrationSweep:
    """The hardware, distances, error rates and effort at which a calibration simulates.

    With `is_quick`, the sweep omits two rounds per layer. It also omits programs with T gates at
    its largest distance, where building each branch's decoder takes longer than all its shots.
    """

    hardware: Hardware
    distances: list[int]
    error_rates: list[float]
    effort: float
    is_quick: bool = False

    @classmethod
    def from_options(
        cls,
        hardware: Hardware,
        distances: Sequence[int] | None,
        error_rates: Sequence[float] | None,
        effort: float,
    ) -> Self:
        """Return a sweep, with defaults for `distances` and `error_rates` if they are None."""
        requested = choose_default_error_rates(hardware) if error_rates is None else error_rates
        distances = sorted(set(distances or DEFAULT_DISTANCES))
        rates = sorted(set(requested) - {0})
        if len(distances) < 2 or len(rates) < 2:
            raise InputError(
                "a calibration needs at least two distances and two error rates above 0, "
                f"got distances={distances} and error_rates={list(requested)}"
            )
        return cls(hardware, distances, rates, effort)

    def sample_points(
        self, directory: StrPath, workers: int | None, shard: int = 1, shard_count: int = 1
    ) -> tuple[list[sinter.TaskStats], list[Injection]]:
        """Sample the training programs and injection, resuming the statistics in `directory`.

        The points are partitioned into `shard_count` shards. Only those of `shard`, which counts
        from 1, are sampled, each to its full limit.
        """
        if not 1 <= shard <= shard_count:
            raise InputError(f"there is no shard {shard} of {shard_count}: they count from 1")
        hardware, rates, programs = self.hardware, self.error_rates, build_training_programs()
        plan = plan_experiments(programs, hardware, self.distances, rates, self.effort)
        if self.is_quick:
            plan = [
                experiment
                for experiment in plan
                if experiment.machine.patch.distance < self.distances[-1]
                or not _has_t_gate(experiment.program)
            ]
        else:
            two_round_programs = {name: programs[name] for name in TWO_ROUND_PROGRAMS}
            plan += plan_experiments(
                two_round_programs, hardware, self.distances, rates[1:], self.effort, rounds=2
            )
        if shard_count > 1:  # without a shuffle, one shard might get all the slow points
            random.Random(0).shuffle(plan)
        stats = sample_experiments(
            plan[shard - 1 :: shard_count],
            max_shots=10**15,
            max_errors=_MAX_ERRORS_PER_POINT,
            workers=workers,
            path=Path(directory, "stats.csv"),
        )
        injection_rates = [float(f"{rates[0] / 5:.6g}"), *rates]
        injection = inject(
            injection_rates[shard - 1 :: shard_count],
            noise=hardware.noise_shape,
            max_shots=max(1000, int(self.effort * _INJECTION_SHOTS)),
            max_errors=_MAX_ERRORS_PER_POINT,
            workers=workers,
            path=Path(directory, "injection.csv"),
        )
        return stats, injection

    @track_stage("Calibrating")
    def sample_and_fit(self, directory: StrPath, workers: int | None) -> ErrorModel:
        """Sample the points that are missing from `directory`, and return the fitted model."""
        stats, injection = self.sample_points(directory, workers)
        shape = self.hardware.noise_shape
        settings = {"distances": self.distances, "error_rates": self.error_rates}
        provenance = build_provenance(hash_json(shape), **settings, effort=self.effort)
        programs = build_rare_training_programs()
        rare_rates = read_rare_rates(Path(directory, RARE_FILE), programs, self.hardware)
        model = fit_model(stats, shape, injection, rare_rates)
        return model.model_copy(update={"provenance": provenance})


def calibrate(
    hardware: HardwareSpec,
    folder: StrPath,
    *,
    distances: Sequence[int] | None = None,
    error_rates: Sequence[float] | None = None,
    effort: float = 1.0,
    deep: bool = False,
    workers: int | None = None,
) -> ErrorModel:
    """Simulate small programs under a machine's noise, and fit the error rate of each gate.

    This writes `calibration.json` and the cultivation curves into the directory `folder`, with
    `stats.csv` and `injection.csv`, from which a later call resumes.

    Args:
        hardware: A shipped machine's name, a hardware file, or a dict with such a file's contents.
        folder: The output directory.
        distances: The code distances to sample directly. The default is 3 to 9.
        error_rates: The physical error rates to sample directly. The default is four values, up
            to about half of the threshold.
        effort: A multiplier for the number of shots, and of pairs of populations.
        deep: Whether to also measure rare rates by splitting, to d=25 and to a tenth of the
            hardware's p or less. They are stored in `rare.json`, which is fitted if it exists.
        workers: The number of processes. The default is one per core.

    Returns:
        The fitted model. To use it, pass `folder` to `estimate` as its `calibration`.

    This is a long run:

    >>> model = calibrate("mine.yaml", "my-calibration")  # doctest: +SKIP
    """
    sweep = CalibrationSweep.from_options(load_hardware(hardware), distances, error_rates, effort)
    if deep:
        sweep.sample_points(folder, workers)  # direct sampling is quicker, so it runs first
        path, programs = Path(folder, RARE_FILE), build_rare_training_programs()
        sample_rare_rates(TRAINING_GRIDS, programs, sweep.hardware, path, effort, workers)
    model = sweep.sample_and_fit(folder, workers)
    for physical_ccz in (True, False):  # so that the result serves every machine with this noise
        write_curves(folder, sweep.hardware.noise_shape, physical_ccz, effort)
    write_json(Path(folder, MODEL_FILE), model.model_dump())
    return model
