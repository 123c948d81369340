"""Commands that start and run the workflow, and the hidden commands that its rules call."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ftqc.cli import common
from ftqc.cli.paths import Reads, Writes
from ftqc.utils.files import write_json
from ftqc.utils.messages import escape_controls
from ftqc.utils.overwriting import FITS, REPORT, SKIPPED_JOBS, TABLE, DeclaredOutput

commands = typer.Typer()


def _list_starter_outputs(directory: Path) -> list[DeclaredOutput]:
    from ftqc.workflow.launch import list_starter_outputs

    return list_starter_outputs(directory)


@commands.command()
def init(
    directory: Annotated[
        Path, typer.Argument(help="The directory for the files."), Writes(_list_starter_outputs)
    ] = Path(),
) -> None:
    """Write a starter config, program and Slurm profile for `ftqc workflow`."""
    from ftqc.workflow.launch import write_starter

    for path in write_starter(directory):
        print(escape_controls(f"wrote {path}"))
    location = f" in {directory}" if directory != Path() else ""
    print(escape_controls(f"Now run `ftqc workflow`{location}."))


@commands.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def workflow(
    context: typer.Context,
    configfile: Annotated[
        Path | None,
        typer.Option(help="A YAML config (default: ftqc.yaml, or else the demo)."),
        Reads(),
    ] = None,
) -> None:
    """Run the Snakemake workflow in this directory. Other options go to Snakemake.

    It shows how many jobs are done, and ends with the report's path. With -p, Snakemake describes
    each job instead.
    """
    from ftqc.workflow.launch import run_workflow

    raise typer.Exit(run_workflow(configfile, context.args))


@commands.command(hidden=True)
def check_size(
    program: common.ProgramArgument,
    output: Annotated[Path, common.OUTPUT_OPTION, Writes(SKIPPED_JOBS)],
    like: Annotated[Path, typer.Option(help="The program's estimate."), Reads()],
    distance: Annotated[
        list[int] | None, typer.Option(help="Distance to sample. Repeatable.")
    ] = None,
    rare_distance: Annotated[
        list[int] | None, typer.Option(help="Distance for splitting. Repeatable.")
    ] = None,
) -> None:
    """List the simulations for which a program is too large."""
    from ftqc.compiler.scheduling.options import read_schedule_options
    from ftqc.workflow.skipped_jobs import find_skipped_jobs, write_skipped_jobs

    schedule_options = read_schedule_options(like)
    skipped_jobs = list(
        find_skipped_jobs(program, schedule_options, distance or (), rare_distance or ())
    )
    write_skipped_jobs(output, skipped_jobs)
    common.print_table(f"{len(skipped_jobs)} jobs are skipped", (), skipped_jobs)


@commands.command(hidden=True)
def fit(
    stats: Annotated[Path, Reads()], output: Annotated[Path, common.OUTPUT_OPTION, Writes(FITS)]
) -> None:
    """Fit how fast the failures in one program's CSV fall with distance."""
    from ftqc.sampling.statistics.merging import build_stats_provenance
    from ftqc.sampling.statistics.stats_file import read_stats
    from ftqc.sampling.statistics.suppression import fit_suppression

    rows = read_stats(stats)
    points = [row.json_metadata | {"decoder": row.decoder, "shots": row.shots} for row in rows]
    provenance = build_stats_provenance(rows, points=points)
    write_json(output, {"version": 1, "fits": fit_suppression(rows), "provenance": provenance})


@commands.command(hidden=True)
def report(html: Annotated[Path, Writes(REPORT)], table: Annotated[Path, Writes(TABLE)]) -> None:
    """Write the report of the workflow whose manifest is on standard input."""
    from ftqc.report.comparisons import read_comparisons
    from ftqc.report.page import write_page
    from ftqc.report.study_tables import write_table
    from ftqc.utils.documents import read_document

    manifest = json.load(sys.stdin)
    estimates = {tuple(entry): read_document(entry[2]) for entry in manifest["estimates"]}
    fits = {tuple(entry[:2]): read_document(entry[3]) for entry in manifest["sweeps"]}
    skip_reasons = {tuple(entry[:2]): entry[2] for entry in manifest.get("not_simulated", ())}
    write_page(html, estimates, read_comparisons(manifest), fits, skip_reasons)
    rows = [
        estimate | {"program": key[0], "hardware": key[1]} for key, estimate in estimates.items()
    ]
    write_table(table, rows)
