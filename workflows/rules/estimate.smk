"""Estimate each program's cost, and write the report."""

ESTIMATE = RecordedRule(
    RECORD_STORE, "estimate", lambda w: PLAN.build_estimate_call(w.program, w.hardware)
)
REPORT = RecordedRule(RECORD_STORE, "report", lambda w: PLAN.build_report_call())


rule estimate:
    input:
        ESTIMATE.list_inputs,
        lambda w: PLAN.list_calibration_inputs(w.hardware),
    output:
        RESULTS_DIRECTORY + "/estimates/{program}/{hardware}/p{p}.json",
    log:
        RESULTS_DIRECTORY + "/logs/estimate/{program}/{hardware}/p{p}.log",
    params:
        ftqc=ESTIMATE.build_command_prefix,
        arguments=ESTIMATE.list_arguments,
    threads: 1
    resources:
        mem_mb=scale_with_attempt(2000),
        runtime=scale_with_attempt(30),
    shell:
        "{params.ftqc:q} estimate -p {wildcards.p} --keep-no-design --output={output:q}"
        " {params.arguments:q} > {log:q} 2>&1"


rule report:
    localrule: True
    input:
        REPORT.list_inputs,
        PLAN.list_skipped_jobs_paths(),
        PLAN.list_estimate_paths(),
        lambda w: PLAN.list_simulation_paths(),
    output:
        html=RESULTS_DIRECTORY + "/report.html",
        csv=RESULTS_DIRECTORY + "/estimates.csv",
    log:
        RESULTS_DIRECTORY + "/logs/report.log",
    params:
        ftqc=REPORT.build_command_prefix,
        manifest=REPORT.list_arguments,
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    shell:
        "printf %s {params.manifest:q} | {params.ftqc:q} report -- {output.html:q} {output.csv:q}"
        " > {log:q} 2>&1"
