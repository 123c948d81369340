"""From programs to a report: lower, compile, sample, fit and estimate. See docs/workflow.md."""

import sys
from dataclasses import replace

from ftqc.simulation.worker_memory import FULL_SAMPLING_BYTES
from ftqc.utils.documents import read_document
from ftqc.utils.files import get_bundled_path
from ftqc.utils.messages import InputError, print_error
from ftqc.workflow.checks import check_plan
from ftqc.workflow.plan import JobCall, make_plan
from ftqc.workflow.resources import RuleResources, WorkerMemoryEstimator, has_memory_for_full_caches
from ftqc.workflow.skipped_jobs import read_skipped_jobs
from ftqc.workflow.staleness import FTQC_COMMAND, JobRecordStore, RecordedRule, renew_trigger

# If another Snakefile imports this one, the rules that it has defined so far may write programs.
USER_RULES = list(workflow.rules)

try:
    if workflow.modifier.path_modifier.modify("results") != "results":
        raise InputError("ftqc's rules do not support `prefix` or storage: set `results` instead")
    PLAN = make_plan(
        dict(config) or read_document(get_bundled_path("workflows", "config.yaml")),
        "ftqc's config",
        lambda path: any(user_rule.is_producer(path) for user_rule in USER_RULES),
    )
    if workflow.is_main_process:  # every cluster job reads this file again
        check_plan(PLAN, "ftqc's config")
        renew_trigger()
except InputError as error:
    print_error(error)
    sys.exit(2)


def get_skipped_jobs(program, hardware):
    """Return the jobs of `program` on `hardware` that the `check_size` checkpoint ruled out.

    Snakemake plans again once the checkpoint has run. A dry run, `--until` and `--omit-from` need
    every job at once, so they use the checkpoint's existing output, if there is one.
    """
    if not (workflow.dryrun or workflow.dag_settings.until or workflow.dag_settings.omit_from):
        checkpoints.check_size.get(program=program, hardware=hardware)
    return read_skipped_jobs(PLAN.get_skipped_jobs_path(program, hardware))


PLAN = replace(PLAN, get_skipped_jobs=get_skipped_jobs)
RESULTS_DIRECTORY = PLAN.config.results
RECORD_STORE = JobRecordStore(
    RESULTS_DIRECTORY,
    lambda path: any(known_rule.is_producer(path) for known_rule in workflow.rules),
    PLAN.is_user_rule_output,
)

# A job on a cluster has been given its cores and memory already.
LIMIT_MB = workflow.global_resources.get("mem_mb").value if workflow.is_main_process else None
CORE_COUNT = workflow.global_resources.get("_cores").value
MEMORY_ESTIMATOR = WorkerMemoryEstimator(
    PLAN,
    reads_programs=workflow.is_main_process
    and not has_memory_for_full_caches(LIMIT_MB, CORE_COUNT),
)
MULTICORE_RESOURCES = RuleResources(lambda w: 8, lambda w: FULL_SAMPLING_BYTES, LIMIT_MB)


def scale_with_attempt(amount):
    """Return a resource function that multiplies `amount` by the job's attempt number."""
    return lambda wildcards, attempt: amount * attempt


wildcard_constraints:
    program=r"[\w-]+",
    hardware=r"[\w-]+",
    name=r"[\w-]+",
    d=r"\d+",
    shard=r"\d+",
    p=r"[\d.e-]+",


rule all:
    localrule: True
    input:
        PLAN.list_static_targets(),
        lambda w: PLAN.list_targets(),


# Snakemake reruns a job if the text of its rule's `shell` changes. So renaming a key of `params`
# makes users' stored results stale.
include: "workflows/rules/simulate.smk"
include: "workflows/rules/calibrate.smk"
include: "workflows/rules/rates.smk"
include: "workflows/rules/estimate.smk"
include: "workflows/rules/export.smk"
include: "workflows/rules/codes.smk"
