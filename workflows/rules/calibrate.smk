"""Calibrate the hardware that has no calibration."""

CALIBRATE = RecordedRule(
    RECORD_STORE, "calibrate", lambda w: PLAN.build_calibrate_call(w.hardware, w.shard)
)
FIT_CALIBRATION = RecordedRule(
    RECORD_STORE, "fit_calibration", lambda w: PLAN.build_fit_calibration_call(w.hardware)
)


# As in `sample`, batches accumulate in an undeclared directory, which survives a failed job.
rule calibrate:
    input:
        CALIBRATE.list_inputs,
    output:
        stats=RESULTS_DIRECTORY + "/calibration-shards/{hardware}/{shard}/stats.csv",
        injection=RESULTS_DIRECTORY + "/calibration-shards/{hardware}/{shard}/injection.csv",
    log:
        RESULTS_DIRECTORY + "/logs/calibrate/{hardware}/{shard}.log",
    params:
        ftqc=CALIBRATE.build_command_prefix,
        arguments=CALIBRATE.list_arguments,
        batches=lambda w: f"{RESULTS_DIRECTORY}/calibration-batches/{w.hardware}/{w.shard}",
    threads: MULTICORE_RESOURCES.count_threads
    resources:
        mem_mb=MULTICORE_RESOURCES.compute_mem_mb,
        runtime=scale_with_attempt(240),
    shell:
        "({params.ftqc:q} calibrate {params.arguments:q} --workers {threads}"
        " --output={params.batches:q} && cp -- {params.batches:q}/stats.csv {output.stats:q}"
        " && cp -- {params.batches:q}/injection.csv {output.injection:q}) > {log:q} 2>&1"


# The merged statistics meet every limit, so `ftqc calibrate` only fits them.
rule fit_calibration:
    input:
        FIT_CALIBRATION.list_inputs,
        stats=lambda w: PLAN.list_calibration_shard_paths(w.hardware, "stats.csv"),
        injection=lambda w: PLAN.list_calibration_shard_paths(w.hardware, "injection.csv"),
    output:
        RESULTS_DIRECTORY + "/calibrations/{hardware}/calibration.json",
        stats=RESULTS_DIRECTORY + "/calibrations/{hardware}/stats.csv",
        injection=RESULTS_DIRECTORY + "/calibrations/{hardware}/injection.csv",
        curves=PLAN.list_curve_paths("{hardware}"),
    log:
        RESULTS_DIRECTORY + "/logs/fit_calibration/{hardware}.log",
    params:
        merge=[*FTQC_COMMAND, "merge"],
        ftqc=FIT_CALIBRATION.build_command_prefix,
        arguments=FIT_CALIBRATION.list_arguments,
        folder=lambda w: f"{RESULTS_DIRECTORY}/calibrations/{w.hardware}",
    threads: 1
    resources:
        mem_mb=MULTICORE_RESOURCES.compute_mem_mb,
        runtime=scale_with_attempt(30),
    shell:
        "({params.merge:q} --output={output.stats:q} -- {input.stats:q}"
        " && {params.merge:q} --output={output.injection:q} -- {input.injection:q}"
        " && {params.ftqc:q} calibrate {params.arguments:q} --workers {threads}"
        " --output={params.folder:q}) > {log:q} 2>&1"
