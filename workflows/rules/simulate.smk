"""Check sizes, lower, compile, sample, merge and fit."""

CHECK_SIZE = RecordedRule(
    RECORD_STORE, "check_size", lambda w: PLAN.build_check_size_call(w.program, w.hardware)
)
LOWER = RecordedRule(RECORD_STORE, "lower", lambda w: PLAN.build_lower_call(w.program))
COMPILE = RecordedRule(RECORD_STORE, "compile", lambda w: PLAN.build_compile_call(w.program))
SAMPLE = RecordedRule(
    RECORD_STORE, "sample", lambda w: PLAN.build_sample_call(w.program, w.hardware, w.shard)
)
MERGE = RecordedRule(RECORD_STORE, "merge", lambda w: PLAN.build_merge_call(w.program, w.hardware))
FIT = RecordedRule(RECORD_STORE, "fit", lambda w: JobCall([]))

# Short jobs take one core, since each worker is slow to start.
HAS_LONG_SAMPLING_JOBS = PLAN.config.max_shots > 100_000 * PLAN.config.shards
SAMPLING_RESOURCES = RuleResources(
    lambda w: 8 if HAS_LONG_SAMPLING_JOBS else 1, MEMORY_ESTIMATOR.estimate_sampling_bytes, LIMIT_MB
)


checkpoint check_size:
    input:
        CHECK_SIZE.list_inputs,
        estimate=lambda w: PLAN.get_reference_estimate_path(w.program, w.hardware),
    output:
        PLAN.get_skipped_jobs_path("{program}", "{hardware}"),
    log:
        RESULTS_DIRECTORY + "/logs/check_size/{program}/{hardware}.log",
    params:
        ftqc=CHECK_SIZE.build_command_prefix,
        arguments=CHECK_SIZE.list_arguments,
    threads: 1
    resources:
        mem_mb=scale_with_attempt(2000),
        runtime=scale_with_attempt(30),
    shell:
        "{params.ftqc:q} check-size --output={output:q} {params.arguments:q} > {log:q} 2>&1"


rule lower:
    input:
        LOWER.list_inputs,
    output:
        RESULTS_DIRECTORY + "/lowered/{program}.json",
    log:
        RESULTS_DIRECTORY + "/logs/lower/{program}.log",
    params:
        ftqc=LOWER.build_command_prefix,
        arguments=LOWER.list_arguments,
    threads: 1
    resources:
        mem_mb=scale_with_attempt(2000),
        runtime=scale_with_attempt(30),
    shell:
        "{params.ftqc:q} lower --output={output:q} {params.arguments:q} > {log:q} 2>&1"


rule compile:
    input:
        COMPILE.list_inputs,
        program=RESULTS_DIRECTORY + "/lowered/{program}.json",
        estimate=lambda w: PLAN.get_reference_estimate_path(w.program),
    output:
        RESULTS_DIRECTORY + "/circuits/{program}/d{d}.stim",
    log:
        RESULTS_DIRECTORY + "/logs/compile/{program}/d{d}.log",
    params:
        ftqc=COMPILE.build_command_prefix,
        arguments=COMPILE.list_arguments,
    threads: 1
    resources:
        mem_mb=scale_with_attempt(2000),
        runtime=scale_with_attempt(30),
    shell:
        "{params.ftqc:q} compile -d {wildcards.d} {params.arguments:q} --output={output:q}"
        " -- {input.program:q} > {log:q} 2>&1"


# Snakemake deletes the outputs of a failed job, so batches accumulate in a file that is not a
# declared output. A rerun samples only the shots that are missing from that file.
rule sample:
    input:
        SAMPLE.list_inputs,
        program=RESULTS_DIRECTORY + "/lowered/{program}.json",
        estimate=lambda w: PLAN.get_reference_estimate_path(w.program, w.hardware),
    output:
        RESULTS_DIRECTORY + "/shards/{program}/{hardware}/d{d}-{shard}.csv",
    log:
        RESULTS_DIRECTORY + "/logs/sample/{program}/{hardware}/d{d}-{shard}.log",
    params:
        ftqc=SAMPLE.build_command_prefix,
        arguments=SAMPLE.list_arguments,
        batches=lambda w: (
            f"{RESULTS_DIRECTORY}/batches/{w.program}/{w.hardware}/d{w.d}-{w.shard}.csv"
        ),
    threads: SAMPLING_RESOURCES.count_threads
    resources:
        mem_mb=SAMPLING_RESOURCES.compute_mem_mb,
        runtime=scale_with_attempt(240),
    shell:
        "{params.ftqc:q} simulate -d {wildcards.d} {params.arguments:q} --workers {threads}"
        " --output={params.batches:q} --totals={output:q} -- {input.program:q} > {log:q} 2>&1"


rule merge:
    localrule: True
    input:
        MERGE.list_inputs,
        PLAN.get_skipped_jobs_path("{program}", "{hardware}"),
        shards=lambda w: PLAN.list_shard_paths(w.program, w.hardware),
    output:
        RESULTS_DIRECTORY + "/stats/{program}/{hardware}.csv",
    log:
        RESULTS_DIRECTORY + "/logs/merge/{program}/{hardware}.log",
    params:
        ftqc=MERGE.build_command_prefix,
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    shell:
        "{params.ftqc:q} merge --output={output:q} -- {input.shards:q} > {log:q} 2>&1"


rule fit:
    localrule: True
    input:
        FIT.list_inputs,
        stats=RESULTS_DIRECTORY + "/stats/{program}/{hardware}.csv",
    output:
        RESULTS_DIRECTORY + "/fits/{program}/{hardware}.json",
    log:
        RESULTS_DIRECTORY + "/logs/fit/{program}/{hardware}.log",
    params:
        ftqc=FIT.build_command_prefix,
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    shell:
        "{params.ftqc:q} fit --output={output:q} -- {input.stats:q} > {log:q} 2>&1"
