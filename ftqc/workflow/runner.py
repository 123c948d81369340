"""The process that checks a config, and then runs Snakemake on it.

Its arguments are the config file, or an empty string, followed by Snakemake's arguments.
"""

import atexit
import gc
import re
import signal
import sys
from argparse import Namespace
from contextlib import ExitStack, chdir
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, TextIO

from ftqc.sampling.processes.locks import lock_file
from ftqc.sampling.processes.process_group import exit_with_parent
from ftqc.sampling.processes.quotas import count_available_cores, get_memory_limit
from ftqc.utils.exits import exit_on_error
from ftqc.utils.files import get_bundled_path, write_json
from ftqc.utils.messages import InputError, escape_controls, log_warning, print_warnings
from ftqc.utils.progress import track_stage
from ftqc.utils.provenance import hash_json
from ftqc.workflow.checks import check_plan
from ftqc.workflow.display import show_job_progress
from ftqc.workflow.fork_server.lifecycle import start_fork_server
from ftqc.workflow.launch import LOCAL_CONFIG, snakefile
from ftqc.workflow.overrides import read_config
from ftqc.workflow.plan import WorkflowPlan, make_plan
from ftqc.workflow.resources import MB
from ftqc.workflow.skipped_jobs import read_skipped_jobs
from ftqc.workflow.unsupported_options import reject_unsupported_options

_QUERY_OPTIONS = ("dryrun", "summary", "detailed_summary", "dag", "rulegraph", "list_rules", "lint")
_NATIVE_OUTPUT_OPTIONS = (
    *("printshellcmds", "verbose", "quiet", "logger", "debug_dag"),
    *("unlock", "report", "delete_all_output", "delete_temp_output", "list_target_rules"),
    *("filegraph", "d3dag", "print_compilation"),
)
"""Options that configure Snakemake's messages, or select a task other than running jobs."""


@track_stage("Checking the config")
def _load_plan(configfile: str, args: Namespace) -> WorkflowPlan:
    """Return the checked plan of `configfile`, by default ftqc.yaml or else the demo's config."""
    directory = Path(args.directory or ".")
    if not directory.is_dir():
        raise InputError(f"--directory: there is no directory {directory}")
    if args.configfile:
        raise InputError("expected one --configfile: pass changes to it with --config")
    config_path = Path(configfile or directory / LOCAL_CONFIG)
    if not (configfile or config_path.exists()):
        log_warning(f"there is no {config_path}, so this is the demo. `ftqc init` starts your own")
        config_path = get_bundled_path("workflows", "config.yaml")
    config_name = f"{config_path} with --config" if args.config else str(config_path)
    plan = make_plan(read_config(config_path, args.config or ()), config_name)
    with chdir(directory):
        check_plan(plan, config_name)
    return plan


def _check_cluster_paths(directory: Path, results: str) -> None:
    """Reject paths that Snakemake's executors would not quote safely in job scripts."""
    for key, path in (("the working directory", str(directory)), ("results", results)):
        if match := re.search(r"""['"`$\\]|^-""", path):
            raise InputError(
                f"{key}: cluster jobs would misread the {match[0]} in {path}; use another directory"
            )


def apply_quotas(args: Namespace) -> None:
    """Limit local jobs to this process's CPU and memory quotas, unless `args` set other limits."""
    from snakemake.utils import available_cpu_count

    requested_cores = args.jobs if args.cores is None else args.cores
    if requested_cores in (None, available_cpu_count()):  # Snakemake's `all` ignores the CPU quota
        args.cores = count_available_cores()
    if not {"mem", "mem_mb", "mem_mib"} & set(args.resources):
        args.resources["mem_mb"] = get_memory_limit() // MB


class _EscapingStream:
    """Wraps a text stream, and escapes the control characters that are written to it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(escape_controls(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _escape_control_characters(args: Namespace) -> None:
    """Escape Snakemake's output, which repeats paths and commands verbatim. Disable its colours."""
    args.nocolor = True
    sys.stdout = _EscapingStream(sys.stdout)
    sys.stderr = _EscapingStream(sys.stderr)


def _has_control_characters(value: object) -> bool:
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        return any(map(_has_control_characters, value))
    return escape_controls(str(value)) != str(value)


def _run_snakemake(configfile: str, arguments: list[str]) -> bool:
    """Run Snakemake with `arguments` on the config `configfile`. Return whether it succeeded."""
    from snakemake.cli import args_to_api, parse_args

    if sum(argument.partition("=")[0] in ("--config", "-C") for argument in arguments) > 1:
        raise InputError("Snakemake would keep only the last --config: write --config a=1 b=2")
    parser, args = parse_args(["--snakefile", snakefile(), *arguments])
    reject_unsupported_options(args)
    plan = _load_plan(configfile, args)
    config = plan.config
    directory = Path(args.directory or ".").absolute()
    settings = config.model_dump(mode="json")
    is_on_cluster = args.executor not in (None, "local", "dryrun")
    if is_on_cluster:
        _check_cluster_paths(directory, config.results)
        if args.dryrun and args.cores is None:
            args.cores = sys.maxsize  # or Snakemake shows each job limited to one core
    else:
        apply_quotas(args)
    has_display = not any(
        getattr(args, name) for name in (*_QUERY_OPTIONS, *_NATIVE_OUTPUT_OPTIONS)
    )
    with ExitStack() as stack:
        display = stack.enter_context(show_job_progress()) if has_display else None
        if _has_control_characters([settings, arguments, directory]):
            _escape_control_characters(args)
        if not any(getattr(args, name) for name in _QUERY_OPTIONS):
            # Snakemake's own lock outlives a killed run, and would then block the next one.
            stack.enter_context(lock_file(directory / config.results / ".lock", config.results))
            if not is_on_cluster:
                stack.enter_context(start_fork_server())
        # Jobs on a cluster read this copy, perhaps days later, even if the original has changed.
        config_copy_path = directory / ".snakemake" / "ftqc" / f"config-{hash_json(settings)}.json"
        write_json(config_copy_path, settings)
        args.configfile, args.config = [config_copy_path], None
        args.nolock = args.show_failed_logs = True
        args.rerun_incomplete = not args.ignore_incomplete
        succeeded = bool(args_to_api(args, parser))
    if display and succeeded:
        with chdir(directory):
            _print_summary(plan, args, display.finished_count)
    return succeeded


def _print_summary(plan: WorkflowPlan, args: Namespace, job_count: int) -> None:
    """Log the simulations that were skipped, and then print the location of the results."""
    summary = f"{job_count} job{'s' * (job_count > 1)} done" if job_count else "No job had to run"
    results_directory = Path(args.directory or ".", plan.config.results)
    if args.targets or args.until or args.omit_from or not plan.programs:
        print(escape_controls(f"{summary}. The results are in {results_directory}"))
        return
    final_plan = replace(
        plan,
        get_skipped_jobs=lambda *combination: read_skipped_jobs(
            plan.get_skipped_jobs_path(*combination)
        ),
    )
    for program, hardware in product(plan.list_simulated_programs(), plan.hardware):
        if explanation := final_plan.explain_not_simulated(program, hardware):
            subject = f"{plan.programs[program]} on {plan.hardware[hardware]}"
            log_warning(f"{subject} was estimated. {explanation}")
    print(escape_controls(f"{summary}. The report is {results_directory / 'report.html'}"))


def main() -> None:
    exit_with_parent()
    atexit.register(gc.freeze)  # as in `ftqc.cli.app`
    signal.signal(signal.SIGINT, signal.default_int_handler)
    from snakemake.exceptions import print_exception

    try:
        with exit_on_error(), print_warnings():
            sys.exit(0 if _run_snakemake(sys.argv[1], sys.argv[2:]) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        print_exception(error)
        sys.exit(1)


if __name__ == "__main__":
    main()
