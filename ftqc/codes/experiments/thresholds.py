"""The functions behind `ftqc code-memory` and `ftqc code-reproduce`."""

from collections.abc import Sequence
from typing import Any

import sinter
import stim

from ftqc.codes.experiments.known_results import STUDIES
from ftqc.codes.experiments.memory import MemoryExperiment, plan_memory
from ftqc.codes.experiments.sinter_sampler import CompiledMemorySampler, MemorySampler
from ftqc.codes.loading import CodeLike, load_code
from ftqc.sampling.collecting.collect import collect_stats
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, describe_unknown_name


@validate_arguments
def code_memory(
    codes: CodeLike | Sequence[CodeLike],
    error_rates: Sequence[float],
    *,
    max_shots: int = 10_000,
    max_errors: int | None = None,
    workers: int | None = None,
    path: StrPath | None = None,
    **settings: Any,
) -> list[sinter.TaskStats]:
    """Run memory experiments, and count the shots that end in a logical error.

    Args:
        codes: One or several: each a `StabilizerCode`, a name such as `steane`, or a path.
        error_rates: Physical error rates. Each code is simulated at each.
        max_shots: The shot limit of each point, including the shots already in `path`.
        max_errors: The failure count at which a point stops early.
        workers: The number of processes; by default one per core.
        path: A sinter CSV that stores the statistics. An existing file is resumed.
        settings: `level`, `errors`, `noise`, `extraction`, `basis`, `decoder` and `rounds`, as
            in `ftqc code-memory --help`. By default, perfect checks follow depolarizing errors.

    Returns:
        Sinter's statistics for each code and error rate.

    >>> (stats,) = code_memory("bit-flip", [0.1], errors="x", max_shots=10_000, workers=1)
    >>> 0.018 < stats.errors / stats.shots < 0.038  # 3p² − 2p³ is 0.028
    True
    """
    specs = codes if isinstance(codes, Sequence) and not isinstance(codes, str) else [codes]
    experiments = [
        plan_memory(code, p, **settings) for code in map(load_code, specs) for p in error_rates
    ]
    return _sample_experiments(experiments, max_shots, max_errors, workers, path)


def reproduce_study(
    name: str,
    *,
    max_shots: int | None = None,
    max_errors: int | None = None,
    workers: int | None = None,
    path: StrPath | None = None,
) -> list[sinter.TaskStats]:
    """Sample the study `name`. `max_shots` and `max_errors` default to the study's limits."""
    if name not in STUDIES:
        raise InputError(describe_unknown_name("study", name, STUDIES))
    study = STUDIES[name]
    experiments = [
        plan_memory(code, p, **study.settings, **variant)
        for code in map(load_code, study.codes)
        for variant in study.variants
        for p in study.error_rates
    ]
    shot_limit = study.max_shots if max_shots is None else max_shots
    error_limit = study.max_errors if max_errors is None else max_errors
    return _sample_experiments(experiments, shot_limit, error_limit, workers, path)


def _sample_experiments(
    experiments: Sequence[MemoryExperiment],
    max_shots: int,
    max_errors: int | None,
    workers: int | None,
    path: StrPath | None,
) -> list[sinter.TaskStats]:
    """Validate `experiments` before any file is opened, then collect their statistics."""
    # Compiling a sampler validates its decoder. Only each code's highest p is compiled.
    sorted_by_p = sorted(experiments, key=lambda experiment: experiment.p)
    for experiment in {id(experiment.code): experiment for experiment in sorted_by_p}.values():
        CompiledMemorySampler(experiment)
    tasks = [_build_task(experiment) for experiment in experiments]
    sampler = MemorySampler(
        {task.strong_id(): experiment for task, experiment in zip(tasks, experiments, strict=True)}
    )
    return collect_stats(
        list({task.strong_id(): task for task in tasks}.values()),
        decoders={experiment.decoder: sampler for experiment in experiments},
        max_shots=max_shots,
        max_errors=max_errors,
        workers=workers,
        path=path,
    )


def _build_task(experiment: MemoryExperiment) -> sinter.Task:
    """Return a sinter task that one noisy round and the settings of `experiment` identify.

    The task's error model is empty, because `MemorySampler` does not read it.
    """
    network = experiment.build_network()
    return sinter.Task(
        circuit=network.preparation + network.coupling,
        decoder=experiment.decoder,
        detector_error_model=stim.DetectorErrorModel(),
        json_metadata=experiment.to_metadata(),
        skip_validation=True,
    )
