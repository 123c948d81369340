"""Check the files and names in a config before any job starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ftqc.calibration.error_model import MODEL_FILE, find_shipped_calibration, load_model
from ftqc.decoding.registry import check_decoder
from ftqc.hardware.machines import load_hardware
from ftqc.hardware.noise import build_noise_model
from ftqc.sampling.statistics.stats_file import RUN_PREFIX, read_replaceable_stats
from ftqc.utils.messages import InputError, describe_unknown_name
from ftqc.utils.overwriting import (
    CALIBRATION,
    CIRQ_CIRCUIT,
    CODE_FITS,
    ESTIMATE,
    FITS,
    PLOT,
    RATES,
    REPORT,
    SKIPPED_JOBS,
    STIM_CIRCUIT,
    TABLE,
    check_output,
)
from ftqc.workflow.config import CodeExperiment, Export
from ftqc.workflow.plan import WorkflowPlan, make_slug
from ftqc.workflow.sources import check_program, is_counts_file

MAX_JOBS = 30_000
"""The limit on a config's jobs, since Snakemake plans every job before it starts one."""


@contextmanager
def _prefix_errors_with_key(key: str) -> Iterator[None]:
    """Re-raise an `InputError` or `OSError` as an `InputError` that starts with `key`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except OSError as error:
        raise InputError(f"{key}: {error.strerror}") from None


def check_plan(plan: WorkflowPlan, source: str) -> None:
    """Check the files and names that the config of `plan` refers to.

    An `InputError` gives `source`, which names the config, and then the key and the cause.
    """
    config = plan.config
    with _prefix_errors_with_key(source):
        for program, name in plan.programs.items():
            with _prefix_errors_with_key(f"programs.{name}"):
                if not plan.is_user_rule_output(str(plan.get_source_path(program))):
                    check_program(plan.get_program_spec(program))
        for name in config.hardware:
            _check_hardware(name, config.calibrations.get(name), max(config.error_rates))
        if (job_count := plan.count_jobs()) > MAX_JOBS:
            raise InputError(
                f"it requests about {job_count:,} jobs, and the limit is {MAX_JOBS:,}: use fewer "
                "shards, programs, machines, distances or error rates"
            )
        with _prefix_errors_with_key("decoder"):
            check_decoder(config.decoder)
        with _prefix_errors_with_key("results"):
            for directory in (Path(config.results), *Path(config.results).parents):
                if directory.exists() and not directory.is_dir():
                    raise InputError(f"{directory} is a file, expected a directory")
            _check_results(plan)
        for name, export in config.exports.items():
            with _prefix_errors_with_key(f"exports.{name}"):
                _check_export(export, plan.get_source_path(make_slug(export.program)))
        for name, experiment in config.code_experiments.items():
            with _prefix_errors_with_key(f"code_experiments.{name}"):
                _check_code_experiment(experiment)


def _check_results(plan: WorkflowPlan) -> None:
    """Check that each existing output of `plan` may be replaced.

    Snakemake deletes a job's old outputs before the job's command could check them.
    """
    results_directory = Path(plan.config.results)
    manifest = plan.build_manifest()
    outputs = []
    if plan.programs:
        outputs += [
            (results_directory / "report.html", REPORT),
            (results_directory / "estimates.csv", TABLE),
        ]
    outputs += [(Path(entry[2]), ESTIMATE) for entry in manifest["estimates"]]
    outputs += [(Path(entry[3]), FITS) for entry in manifest["sweeps"]]
    outputs += [(Path(name), RATES) for name in plan.list_rate_paths()]
    outputs += [(Path(name), SKIPPED_JOBS) for name in plan.list_skipped_jobs_paths()]
    stats_paths = [Path(entry[2]) for entry in manifest["sweeps"]]
    for program in plan.list_simulated_programs():
        check_output(
            Path(plan.get_lowered_path(program)), CIRQ_CIRCUIT, [plan.get_source_path(program)]
        )
        directory = results_directory / "circuits" / program
        outputs += [(directory / f"d{d}.stim", STIM_CIRCUIT) for d in plan.distances]
    for directory in (results_directory / "codes" / name for name in plan.code_experiments):
        outputs += [(directory / "fits.json", CODE_FITS), (directory / "plot.svg", PLOT)]
        stats_paths.append(directory / "stats.csv")
    for calibration_directory in filter(None, map(plan.get_calibration_output, plan.hardware)):
        outputs.append((Path(calibration_directory, MODEL_FILE), CALIBRATION))
        _check_merged_stats(
            Path(calibration_directory, "stats.csv"), Path(calibration_directory, "injection.csv")
        )
    for path, kind in outputs:
        check_output(path, kind)
    for path in filter(Path.is_file, stats_paths):
        read_replaceable_stats(path)


def _check_merged_stats(*paths: Path) -> None:
    """Reject any of `paths` whose shots were sampled directly into it, as by `ftqc calibrate`.

    Unlike merged shots, those have no other copy.
    """
    for path in filter(Path.is_file, paths):
        if any(
            key.startswith(RUN_PREFIX)
            for row in read_replaceable_stats(path)
            for key in row.custom_counts
        ):
            raise InputError(
                f"{path} holds shots of your own: move its directory, and name it under "
                "`calibrations`"
            )


def _check_hardware(name: str, calibration: str | None, p: float) -> None:
    """Check that the hardware `name` and its `calibration` load, and support the error rate `p`."""
    with _prefix_errors_with_key("hardware"):
        hardware = load_hardware(name)
    if not (calibration or find_shipped_calibration(hardware)):  # the threshold is not known yet
        with _prefix_errors_with_key(f"error_rates: {name}"):
            hardware.build_noise_model(p)
        return
    with _prefix_errors_with_key(f"calibrations.{name}"):
        threshold = load_model(hardware, calibration).threshold
    if p >= threshold:
        raise InputError(f"error_rates: {p:g} is above {name}'s threshold, {threshold:.2g}")


def _check_export(export: Export, program_path: Path) -> None:
    from ftqc.export.devices import WILLOW, load_device, parse_site

    if is_counts_file(program_path):
        raise InputError(f"program: {program_path} holds logical counts, and a circuit is needed")
    with _prefix_errors_with_key("exclude"):
        excluded = list(map(parse_site, export.exclude))
    with _prefix_errors_with_key("device"):
        load_device(export.device or WILLOW, excluded)
    with _prefix_errors_with_key("noise"):
        if export.error_rate is not None:
            build_noise_model(export.noise or "uniform", export.error_rate)
        elif export.noise:
            raise InputError(
                f"{export.noise!r} requires error_rate; without both, noise is the device's"
            )


def _check_code_experiment(experiment: CodeExperiment) -> None:
    from ftqc.codes.experiments.known_results import STUDIES
    from ftqc.codes.experiments.memory import plan_memory
    from ftqc.codes.experiments.sinter_sampler import CompiledMemorySampler
    from ftqc.codes.loading import load_code

    if experiment.study is not None and experiment.study not in STUDIES:
        raise InputError(describe_unknown_name("study", experiment.study, STUDIES))
    for spec in experiment.codes:
        with _prefix_errors_with_key("codes"):
            code = load_code(spec)
        CompiledMemorySampler(plan_memory(code, max(experiment.error_rates), **experiment.settings))
