"""Run memory experiments on stabilizer codes."""

CODE_EXPERIMENT = RecordedRule(
    RECORD_STORE, "code_experiment", lambda w: PLAN.build_code_experiment_call(w.name)
)


# As in `sample`, batches accumulate in an undeclared file, from which a rerun resumes.
rule code_experiment:
    input:
        CODE_EXPERIMENT.list_inputs,
    output:
        stats=RESULTS_DIRECTORY + "/codes/{name}/stats.csv",
        fits=RESULTS_DIRECTORY + "/codes/{name}/fits.json",
        plot=RESULTS_DIRECTORY + "/codes/{name}/plot.svg",
    log:
        RESULTS_DIRECTORY + "/logs/code_experiment/{name}.log",
    params:
        ftqc=CODE_EXPERIMENT.build_command_prefix,
        command=lambda w: PLAN.code_experiments[w.name].command,
        arguments=CODE_EXPERIMENT.list_arguments,
        batches=lambda w: f"{RESULTS_DIRECTORY}/batches/{w.name}.csv",
    threads: MULTICORE_RESOURCES.count_threads
    resources:
        mem_mb=MULTICORE_RESOURCES.compute_mem_mb,
        runtime=scale_with_attempt(240),
    shell:
        "{params.ftqc:q} {params.command} --workers {threads} --output={params.batches:q}"
        " --totals={output.stats:q} --fits={output.fits:q} --plot={output.plot:q}"
        " {params.arguments:q} > {log:q} 2>&1"
