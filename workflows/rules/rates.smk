"""Measure failure rates that are too rare to sample, with populations as shards."""

POPULATIONS = RecordedRule(
    RECORD_STORE,
    "populations",
    lambda w: PLAN.build_populations_call(w.program, w.hardware, w.shard),
)
RATES = RecordedRule(RECORD_STORE, "rates", lambda w: PLAN.build_rates_call(w.program, w.hardware))
SPLITTING_RESOURCES = RuleResources(
    lambda w: min(8, 2 * PLAN.count_shard_pairs(w.shard)),
    MEMORY_ESTIMATOR.estimate_splitting_bytes,
    LIMIT_MB,
)


# As in `sample`, populations accumulate in an undeclared file, which survives a failed job.
rule populations:
    input:
        POPULATIONS.list_inputs,
        program=RESULTS_DIRECTORY + "/lowered/{program}.json",
        estimate=lambda w: PLAN.get_reference_estimate_path(w.program, w.hardware),
    output:
        RESULTS_DIRECTORY + "/rate-shards/{program}/{hardware}/d{d}-{shard}.json",
    log:
        RESULTS_DIRECTORY + "/logs/populations/{program}/{hardware}/d{d}-{shard}.log",
    params:
        ftqc=POPULATIONS.build_command_prefix,
        arguments=POPULATIONS.list_arguments,
        side=lambda w: (
            f"{RESULTS_DIRECTORY}/populations/{w.program}/{w.hardware}/d{w.d}-{w.shard}.json"
        ),
    threads: SPLITTING_RESOURCES.count_threads
    resources:
        mem_mb=SPLITTING_RESOURCES.compute_mem_mb,
        runtime=scale_with_attempt(720),
    shell:
        "({params.ftqc:q} rate -d {wildcards.d} {params.arguments:q} --workers {threads}"
        " --output={params.side:q} -- {input.program:q} && cp -- {params.side:q} {output:q})"
        " > {log:q} 2>&1"


rule rates:
    localrule: True
    input:
        RATES.list_inputs,
        PLAN.get_skipped_jobs_path("{program}", "{hardware}"),
        shards=lambda w: PLAN.list_rate_shard_paths(w.program, w.hardware),
        program=RESULTS_DIRECTORY + "/lowered/{program}.json",
        estimate=lambda w: PLAN.get_reference_estimate_path(w.program, w.hardware),
    output:
        RESULTS_DIRECTORY + "/rates/{program}/{hardware}.json",
    log:
        RESULTS_DIRECTORY + "/logs/rates/{program}/{hardware}.log",
    params:
        ftqc=RATES.build_command_prefix,
        arguments=RATES.list_arguments,
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    shell:
        "{params.ftqc:q} rate {params.arguments:q} --max-seconds 0 --json"
        " -- {input.program:q} > {output:q} 2> {log:q}"
