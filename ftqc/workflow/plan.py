"""Plan the jobs that a config requests, with the files and command-line options of each."""

import hashlib
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ftqc.calibration.error_model import MODEL_FILE, find_shipped_calibration
from ftqc.frontends.loading import split_program_spec
from ftqc.hardware.machines import load_hardware
from ftqc.magic.cultivation.curves import CURVES_FILES, is_enough_effort_for_curves
from ftqc.utils.documents import validate_document
from ftqc.utils.files import resolve_example_path
from ftqc.workflow.config import CodeExperiment, Config, Export
from ftqc.workflow.skipped_jobs import COUNTS_ONLY_REASON, SkippedJob
from ftqc.workflow.sources import is_counts_file


def make_slug(name: str) -> str:
    """Return a safe file name for `name`. Different names give different file names.

    >>> make_slug("adder"), make_slug("../a b")[:-9]
    ('adder', '___a_b')
    """
    safe_name = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:60]
    if safe_name == name != "":
        return name
    return f"{safe_name}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def compute_shard_limit(total: int, shard: int, shard_count: int) -> int:
    """Return one shard's part of `total`. The parts of shards 1 to `shard_count` sum to `total`.

    >>> [compute_shard_limit(11, shard, 3) for shard in (1, 2, 3)]
    [4, 4, 3]
    """
    return (total + shard_count - shard) // shard_count


def format_options(**values: object) -> list[str]:
    """Return `values` as command-line options.

    None and False give no option, True gives a flag, and a list gives one option per item.

    >>> format_options(max_shots=5, error_rate=[0.1, 0.2], budget=None, full=True)
    ['--max-shots=5', '--error-rate=0.1', '--error-rate=0.2', '--full']
    """
    return [
        f"--{name.replace('_', '-')}" + ("" if item is True else f"={item}")
        for name, value in values.items()
        for item in (value if isinstance(value, list) else [value])
        if item is not None and item is not False
    ]


class JobCall(NamedTuple):
    """The part of a job's command that depends on the config.

    Attributes:
        arguments: The command's options, followed by its operands.
        files: The input files that the config names for the job. A user's rule may write them.
    """

    arguments: list[str]
    files: Sequence[str] = ()


@dataclass(frozen=True)
class WorkflowPlan:
    """A validated config, with the paths and command-line arguments of its jobs.

    The methods' `program`, `hardware` and `name` parameters are slugs, as in Snakemake's wildcards.
    Each `build_RULE_call` method returns the `JobCall` of one job of that rule.

    Attributes:
        config: The validated config.
        programs: The name in the config of each program, by slug.
        hardware: The name in the config of each machine, by slug.
        exports: The config's exports, by slug.
        code_experiments: The config's code experiments, by slug.
        is_user_rule_output: Returns whether a rule of the user's Snakefile writes a path.
        get_skipped_jobs: Returns the jobs for which a program is too large on a machine, once the
            `check_size` job has run.
    """

    config: Config
    programs: dict[str, str]
    hardware: dict[str, str]
    exports: dict[str, Export]
    code_experiments: dict[str, CodeExperiment]
    is_user_rule_output: Callable[[str], bool]
    get_skipped_jobs: Callable[[str, str], Sequence[SkippedJob]] = lambda program, hardware: ()

    @property
    def distances(self) -> list[int]:
        return sorted(set(self.config.distances))

    @property
    def rare_distances(self) -> list[int]:
        return sorted(set(self.config.rare_distances))

    @property
    def error_rates(self) -> list[float]:
        return sorted(set(self.config.error_rates))

    def get_program_spec(self, program: str) -> str:
        return resolve_example_path(self.config.programs[self.programs[program]])

    def get_source_path(self, program: str) -> Path:
        return split_program_spec(self.get_program_spec(program))[0]

    def list_simulated_programs(self) -> list[str]:
        """Return the programs to simulate, before their sizes are checked."""
        if not (self.distances or self.rare_distances):
            return []
        return [program for program in self.programs if not self._explain_estimate_only(program)]

    def _explain_estimate_only(self, program: str) -> str:
        """Return why `program` is never simulated, or "" if it may be."""
        if self.programs[program] in self.config.estimate_only:
            return "the config lists it under estimate_only"
        return COUNTS_ONLY_REASON if is_counts_file(self.get_source_path(program)) else ""

    def list_feasible_distances(self, step: str, program: str, hardware: str) -> list[int]:
        """Return the distances at which `step` runs, as `SkippedJob.step` names it.

        Size only grows with distance, so all distances from the first skipped one are omitted.
        """
        skipped_jobs = self.get_skipped_jobs(program, hardware)
        skipped_distances = {job.distance for job in skipped_jobs if job.step == step}
        requested_distances = self.rare_distances if step == "split" else self.distances
        return [d for d in requested_distances if all(d < skipped for skipped in skipped_distances)]

    def list_feasible_combinations(self, step: str) -> list[tuple[str, str]]:
        """Return each (program, hardware) for which `step` runs at some distance."""
        combinations = product(self.list_simulated_programs(), self.hardware)
        return [
            combination
            for combination in combinations
            if self.list_feasible_distances(step, *combination)
        ]

    def explain_not_simulated(self, program: str, hardware: str) -> str:
        """Return a sentence on why any of the config's distances is skipped, or "" if none is."""
        if not (self.distances or self.rare_distances):
            return ""
        if reason := self._explain_estimate_only(program):
            return f"Not simulated: {reason}."
        skipped_jobs = [
            job for job in self.get_skipped_jobs(program, hardware) if job.step != "compile"
        ]
        if not skipped_jobs:
            return ""
        first_job = min(skipped_jobs, key=lambda job: job.distance)
        if len(skipped_jobs) == len(self.distances) + len(self.rare_distances):
            return f"Not simulated: {first_job.reason}."
        distances = ", ".join(map(str, sorted({job.distance for job in skipped_jobs})))
        return f"Not simulated at d={distances}: {first_job.reason}."

    def build_check_size_call(self, program: str, hardware: str) -> JobCall:
        lower_call = self.build_lower_call(program)
        arguments = format_options(
            like=self.get_reference_estimate_path(program, hardware),
            distance=self.distances,
            rare_distance=self.rare_distances,
        )
        return lower_call._replace(arguments=arguments + lower_call.arguments)

    def get_skipped_jobs_path(self, program: str, hardware: str) -> str:
        return f"{self.config.results}/refusals/{program}/{hardware}.json"

    def list_skipped_jobs_paths(self) -> list[str]:
        return [
            self.get_skipped_jobs_path(*combination)
            for combination in product(self.list_simulated_programs(), self.hardware)
        ]

    def build_lower_call(self, program: str) -> JobCall:
        """Return a call that names `program` as the config does, since the report cites it so."""
        spec = self.config.programs[self.programs[program]]
        return JobCall(["--", spec], [str(self.get_source_path(program))])

    def get_lowered_path(self, program: str) -> str:
        return f"{self.config.results}/lowered/{program}.json"

    def build_compile_call(self, program: str) -> JobCall:
        return JobCall(format_options(like=self.get_reference_estimate_path(program)))

    def build_sample_call(self, program: str, hardware: str, shard: str) -> JobCall:
        config = self.config
        name = self.hardware[hardware]
        max_shots, max_errors = (
            limit and compute_shard_limit(limit, int(shard), config.shards)
            for limit in (config.max_shots, config.max_errors)
        )
        arguments = format_options(
            hardware=name,
            error_rate=self.error_rates,
            max_shots=max_shots,
            max_errors=max_errors,
            decoder=config.decoder,
            like=self.get_reference_estimate_path(program, hardware),
        )
        return JobCall(arguments, [name])

    def build_populations_call(self, program: str, hardware: str, shard: str) -> JobCall:
        arguments = self._format_splitting_options(program, hardware)
        arguments += format_options(pairs=self.count_shard_pairs(shard))
        return JobCall(arguments, [self.hardware[hardware]])

    def build_rates_call(self, program: str, hardware: str) -> JobCall:
        """Return the call that merges the populations of every shard."""
        distances = self._list_merged_distances("split", program, hardware)
        point_options = format_options(
            distance=distances, include=self.list_rate_shard_paths(program, hardware)
        )
        return JobCall(
            self._format_splitting_options(program, hardware) + point_options,
            [self.hardware[hardware]],
        )

    def _list_merged_distances(self, step: str, program: str, hardware: str) -> list[int]:
        """Return the feasible distances of `step`, or all the requested ones if none is feasible.

        In the second case the user named the result as a target, and the failing job reports why.
        """
        requested_distances = self.rare_distances if step == "split" else self.distances
        return self.list_feasible_distances(step, program, hardware) or requested_distances

    def _format_splitting_options(self, program: str, hardware: str) -> list[str]:
        return format_options(
            hardware=self.hardware[hardware],
            error_rate=self.error_rates,
            decoder=self.config.decoder,
            method="splitting",
            like=self.get_reference_estimate_path(program, hardware),
        )

    def count_shard_pairs(self, shard: str) -> int:
        """Return the number of pairs of populations that `shard` runs."""
        return compute_shard_limit(self.config.pairs, int(shard), self.config.shards)

    def list_rate_shard_paths(self, program: str, hardware: str) -> list[str]:
        shards = range(1, min(self.config.shards, self.config.pairs) + 1)
        return [
            f"{self.config.results}/rate-shards/{program}/{hardware}/d{d}-{shard}.json"
            for d, shard in product(self._list_merged_distances("split", program, hardware), shards)
        ]

    def list_rate_paths(self) -> list[str]:
        results_directory = self.config.results
        return [
            f"{results_directory}/rates/{program}/{hardware}.json"
            for program, hardware in self.list_feasible_combinations("split")
        ]

    def get_reference_estimate_path(self, program: str, hardware: str | None = None) -> str:
        """Return the path of the estimate whose schedule is compiled and simulated.

        It is the one at the lowest error rate, on `hardware` or by default on the first machine.
        """
        hardware = hardware or next(iter(self.hardware))
        return self.get_estimate_path(program, hardware, self.error_rates[0])

    def get_calibration_output(self, hardware: str) -> str | None:
        """Return the directory in which the workflow calibrates `hardware`.

        The result is None if a shipped calibration applies, or if the config names one.
        """
        name = self.hardware[hardware]
        if name in self.config.calibrations or find_shipped_calibration(load_hardware(name)):
            return None
        return f"{self.config.results}/calibrations/{hardware}"

    def build_calibrate_call(self, hardware: str, shard: str) -> JobCall:
        arguments = self._format_calibration_options(hardware)
        arguments += ["--shard", shard, str(self.config.shards)]
        return JobCall(arguments, [self.hardware[hardware]])

    def build_fit_calibration_call(self, hardware: str) -> JobCall:
        return JobCall(self._format_calibration_options(hardware), [self.hardware[hardware]])

    def _format_calibration_options(self, hardware: str) -> list[str]:
        return format_options(
            hardware=self.hardware[hardware], effort=self.config.calibration_effort
        )

    def list_curve_paths(self, hardware: str) -> list[str]:
        """Return the paths of the cultivation curves, unless the effort is too low for any."""
        directory = f"{self.config.results}/calibrations/{hardware}"
        paths = [f"{directory}/{name}" for name in CURVES_FILES.values()]
        return paths if is_enough_effort_for_curves(self.config.calibration_effort) else []

    def list_calibration_shard_paths(self, hardware: str, file_name: str) -> list[str]:
        directory = f"{self.config.results}/calibration-shards/{hardware}"
        return [f"{directory}/{shard}/{file_name}" for shard in range(1, self.config.shards + 1)]

    def list_calibration_inputs(self, hardware: str) -> list[str]:
        """Return the calibration file that the workflow must write before an estimate, if any."""
        output_directory = self.get_calibration_output(hardware)
        return [f"{output_directory}/{MODEL_FILE}"] if output_directory else []

    def build_estimate_call(self, program: str, hardware: str) -> JobCall:
        name = self.hardware[hardware]
        directory = self.config.calibrations.get(name, self.get_calibration_output(hardware))
        arguments = format_options(
            hardware=name, calibration=directory, budget=self.config.budget, full=True
        )
        lower_call = self.build_lower_call(program)
        files = [*lower_call.files, name]
        if name in self.config.calibrations:
            files.append(f"{directory}/{MODEL_FILE}")
        return JobCall(arguments + lower_call.arguments, files)

    def build_export_call(self, name: str) -> JobCall:
        settings = self.exports[name].model_dump()
        lower_call = self.build_lower_call(make_slug(settings.pop("program")))
        return lower_call._replace(arguments=format_options(**settings) + lower_call.arguments)

    def build_code_experiment_call(self, name: str) -> JobCall:
        experiment = self.code_experiments[name]
        arguments = format_options(
            error_rate=experiment.error_rates,
            max_shots=experiment.max_shots,
            max_errors=experiment.max_errors,
            **experiment.settings,
        )
        operands = [experiment.study] if experiment.study else experiment.codes
        return JobCall([*arguments, "--", *operands], experiment.codes)

    def build_merge_call(self, program: str, hardware: str) -> JobCall:
        return JobCall(["--", *self.list_shard_paths(program, hardware)])

    def build_report_call(self) -> JobCall:
        return JobCall([json.dumps(self.build_manifest())])

    def list_shard_paths(self, program: str, hardware: str) -> list[str]:
        distances = self._list_merged_distances("sample", program, hardware)
        return [
            f"{self.config.results}/shards/{program}/{hardware}/d{d}-{shard}.csv"
            for d, shard in product(distances, range(1, self.config.shards + 1))
        ]

    def build_manifest(self) -> dict[str, Any]:
        """Return the names and paths from which `ftqc report` builds the report."""
        results_directory = self.config.results
        sampled = self.list_feasible_combinations("sample")
        split = self.list_feasible_combinations("split")
        return {
            "version": 1,
            "estimates": [
                [
                    self.programs[program],
                    self.hardware[hardware],
                    self.get_estimate_path(program, hardware, p),
                ]
                for program, hardware, p in product(self.programs, self.hardware, self.error_rates)
            ],
            "sweeps": [
                [
                    self.programs[program],
                    self.hardware[hardware],
                    f"{results_directory}/stats/{program}/{hardware}.csv",
                    f"{results_directory}/fits/{program}/{hardware}.json",
                ]
                for program, hardware in sampled
            ],
            "rates": [
                [
                    self.programs[program],
                    self.hardware[hardware],
                    f"{results_directory}/rates/{program}/{hardware}.json",
                ]
                for program, hardware in split
            ],
            "not_simulated": [
                [self.programs[program], self.hardware[hardware], explanation]
                for program, hardware in product(self.programs, self.hardware)
                if (explanation := self.explain_not_simulated(program, hardware))
            ],
            "lowered": {
                self.programs[program]: self.get_lowered_path(program)
                for program, _ in sampled + split
            },
            "calibrations": {
                name: self.config.calibrations.get(name, self.get_calibration_output(hardware))
                for hardware, name in self.hardware.items()
            },
        }

    def get_estimate_path(self, program: str, hardware: str, p: float) -> str:
        return f"{self.config.results}/estimates/{program}/{hardware}/p{p}.json"

    def list_estimate_paths(self) -> list[str]:
        points = product(self.programs, self.hardware, self.error_rates)
        return [self.get_estimate_path(*point) for point in points]

    def list_simulation_paths(self) -> list[str]:
        """Return the files that the report reads besides the estimates."""
        manifest = self.build_manifest()
        entries = manifest["sweeps"] + manifest["rates"]
        return [*(path for entry in entries for path in entry[2:]), *manifest["lowered"].values()]

    def count_jobs(self) -> int:
        """Return an upper bound on the number of jobs, without listing them."""
        config = self.config
        program_count = len(self.list_simulated_programs())
        distance_count = len(self.distances)
        population_job_count = len(self.rare_distances) * min(config.shards, config.pairs)
        estimate_job_count = len(self.programs) * len(self.error_rates)
        other_job_count = 4  # check_size, merge, fit and rates
        simulation_job_count = program_count * (
            distance_count * config.shards + population_job_count + other_job_count
        )
        calibration_count = sum(
            bool(self.get_calibration_output(hardware)) for hardware in self.hardware
        )
        return (
            len(self.hardware) * (estimate_job_count + simulation_job_count)
            + calibration_count * (config.shards + 1)
            + program_count * (1 + distance_count)  # lower, compile
            + len(self.exports)
            + len(self.code_experiments)
            + 1  # report
        )

    def list_static_targets(self) -> list[str]:
        """Return the target files that do not depend on the programs' sizes."""
        names = ["report.html"] if self.programs else []
        names += [f"exports/{name}/summary.json" for name in self.exports]
        names += [f"codes/{name}/fits.json" for name in self.code_experiments]
        return [f"{self.config.results}/{name}" for name in names]

    def list_targets(self) -> list[str]:
        """Return the static targets, and the circuits and rates of the programs that fit."""
        first_hardware = next(iter(self.hardware))
        circuits = [
            f"{self.config.results}/circuits/{program}/d{d}.stim"
            for program in self.list_simulated_programs()
            for d in self.list_feasible_distances("compile", program, first_hardware)
        ]
        return self.list_static_targets() + circuits + self.list_rate_paths()


def make_plan(
    document: Any,
    source: str = "config",
    is_user_rule_output: Callable[[str], bool] = lambda _: False,
) -> WorkflowPlan:
    """Validate the config `document`, and return its plan. `source` names it in error messages.

    Only keys and values are validated. `check_plan` checks the files that they refer to.
    """
    config = validate_document(Config, document, source)
    return WorkflowPlan(
        config,
        {make_slug(name): name for name in config.programs},
        {make_slug(name): name for name in config.hardware},
        {make_slug(name): entry for name, entry in config.exports.items()},
        {make_slug(name): entry for name, entry in config.code_experiments.items()},
        is_user_rule_output,
    )
