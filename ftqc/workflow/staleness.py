"""Decide by content which results are out of date, and tell Snakemake.

Snakemake compares the modification times of files that it knows beforehand. It would miss a file
that was replaced by an older one, and only a program's loader knows what the program includes or
imports. So each job writes a *record* of its settings and of the files that it read (see
`ftqc.utils.read_tracking`).

Every job also has one input, the *trigger*, which is rewritten whenever the workflow starts. A job
whose record is still valid marks the trigger as `ancient`, so that its time is ignored. Any other
job has an input that is newer than its result, and is rerun.
"""

import secrets
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from snakemake.io import ancient

from ftqc.simulation.failure_rates import STATS_VERSION
from ftqc.utils.files import replace_file
from ftqc.utils.provenance import hash_json
from ftqc.utils.read_tracking import (
    Fingerprint,
    compute_fingerprint,
    make_project_relative,
    read_job_record,
)
from ftqc.workflow.plan import JobCall

FTQC_COMMAND = [sys.executable, "-P", "-m", "ftqc"]
TRIGGER_PATH = ".snakemake/ftqc/sources-or-settings"

type Wildcards = Mapping[str, str]


def renew_trigger() -> None:
    """Give the trigger new content, since Snakemake ignores a small file that was only touched."""
    replace_file(TRIGGER_PATH, secrets.token_hex())


class JobRecordStore:
    """Locates the job records of a results directory, and compares them with the current files.

    Args:
        results_directory: The workflow's output directory.
        is_rule_output: Returns whether any rule writes a path.
        is_user_rule_output: Returns whether a rule of the user's Snakefile writes a path.
    """

    def __init__(
        self,
        results_directory: str,
        is_rule_output: Callable[[str], bool],
        is_user_rule_output: Callable[[str], bool],
    ) -> None:
        self.directory = f"{results_directory}/.records"
        self.is_user_rule_output = is_user_rule_output
        self._is_rule_output = is_rule_output
        self._fingerprint = cache(compute_fingerprint)  # thousands of shards may read one file

    def is_unchanged(self, path: str, recorded_fingerprint: Fingerprint) -> bool:
        """Return whether the file at `path` still has `recorded_fingerprint`."""
        current_fingerprint = self._fingerprint(Path(path))
        if current_fingerprint is None and self._is_rule_output(path):
            return True  # an intermediate file was deleted, and Snakemake can rebuild it
        return current_fingerprint == recorded_fingerprint


@dataclass(frozen=True)
class RecordedRule:
    """The inputs and arguments of one rule. Snakemake calls the methods with a job's wildcards."""

    store: JobRecordStore
    rule_name: str
    build_call: Callable[[Wildcards], JobCall]

    def build_command_prefix(self, wildcards: Wildcards) -> list[str]:
        """Return the `ftqc` command, with the options that make it write the job's record."""
        options = [
            f"--record={self._get_record_path(wildcards)}",
            f"--settings={self._hash_settings(wildcards)}",
        ]
        return [*FTQC_COMMAND, *options]

    def list_arguments(self, wildcards: Wildcards) -> list[str]:
        return self.build_call(wildcards).arguments

    def list_inputs(self, wildcards: Wildcards) -> list[str]:
        """Return the trigger, and the job's input files that the user's rules must write first."""
        settings_hash, fingerprints = read_job_record(Path(self._get_record_path(wildcards)))
        is_up_to_date = settings_hash == self._hash_settings(wildcards) and all(
            self.store.is_unchanged(path, recorded_fingerprint)
            for path, recorded_fingerprint in fingerprints.items()
        )
        existing_paths = [
            path for path, recorded_fingerprint in fingerprints.items() if recorded_fingerprint
        ]
        input_paths = dict.fromkeys([*self.build_call(wildcards).files, *existing_paths])
        user_rule_outputs = filter(self.store.is_user_rule_output, input_paths)
        return [ancient(TRIGGER_PATH) if is_up_to_date else TRIGGER_PATH, *user_rule_outputs]

    def _get_record_path(self, wildcards: Wildcards) -> str:
        values = [value for _, value in sorted(wildcards.items())]
        return "/".join([self.store.directory, self.rule_name, *values]) + ".json"

    def _hash_settings(self, wildcards: Wildcards) -> str:
        """Hash the job's call and ftqc's version, so that no report mixes two releases' results."""
        call = self.build_call(wildcards)
        # In a copy of the project, an absolute path no longer refers to the recorded file.
        files = [str(make_project_relative(Path(name))) for name in call.files]
        return hash_json([_get_release_version(), STATS_VERSION, call.arguments, files])


@cache
def _get_release_version() -> str:
    return version("ftqc")
