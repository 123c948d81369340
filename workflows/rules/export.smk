"""Export circuits for a chip."""

EXPORT = RecordedRule(RECORD_STORE, "export", lambda w: PLAN.build_export_call(w.name))


# The directory is not a declared output, since Snakemake would delete the results that a user keeps
# in it. `update` preserves the old circuit, which is needed to decode those results: `--set-aside`
# moves it to earlier/N if the new circuit differs.
rule export:
    input:
        EXPORT.list_inputs,
    output:
        [
            update(RESULTS_DIRECTORY + "/exports/{name}/circuit" + suffix)
            for suffix in (".json", ".pb", ".stim")
        ],
        summary=RESULTS_DIRECTORY + "/exports/{name}/summary.json",
    log:
        RESULTS_DIRECTORY + "/logs/export/{name}.log",
    params:
        ftqc=EXPORT.build_command_prefix,
        arguments=EXPORT.list_arguments,
        folder=lambda w: f"{RESULTS_DIRECTORY}/exports/{w.name}",
    threads: 1
    resources:
        mem_mb=scale_with_attempt(4000),
        runtime=scale_with_attempt(60),
    shell:
        "{params.ftqc:q} export --json --set-aside --output={params.folder:q}"
        " {params.arguments:q} > {output.summary:q} 2> {log:q}"
