"""The commands that measure failure rates."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ftqc.cli import common
from ftqc.cli.common import print_json, print_table
from ftqc.cli.option_groups import CompileOptions, NoiseSweepOptions, ProgramOptions
from ftqc.cli.paths import Reads, Writes
from ftqc.utils.messages import log_warning
from ftqc.utils.overwriting import SAMPLES

if TYPE_CHECKING:
    import sinter

commands = typer.Typer()


@commands.command()
def simulate(
    *,
    distances: common.Distances,
    output: common.StatsOutput = None,
    noise_options: NoiseSweepOptions,
    max_shots: Annotated[
        int, typer.Option(help="Shots for each d and p, over all branches.")
    ] = 10_000,
    max_errors: common.MaxErrors = None,
    decoder: common.Decoder = "belief",
    totals: common.TotalsOutput = None,
    magic_error: common.MagicError = 0.0,
    rounds_per_layer: common.RoundsPerLayer = 1,
    workers: common.Workers = None,
    compile_options: CompileOptions,
    program_options: ProgramOptions,
    as_json: common.AsJson = False,
) -> None:
    """Measure how often the program fails."""
    import ftqc
    from ftqc.sampling.statistics.stats_file import read_stats, write_stats

    noise, error_rates = noise_options.resolve_sweep()
    compile_arguments = compile_options.resolve_arguments()
    with program_options.open_circuit() as circuit:
        stats = ftqc.simulate(
            circuit,
            distances,
            error_rates,
            noise=noise,
            max_shots=max_shots,
            max_errors=max_errors,
            decoder=decoder,
            magic_error=magic_error,
            rounds_per_layer=rounds_per_layer,
            workers=workers,
            path=output,
            **compile_arguments,
        )
    if totals:
        write_stats(totals, stats)
    strong_ids = {_get_distance_and_p(row): row.strong_id for row in stats}
    stored_rows = read_stats(output) if output else []
    # A stored row with the same d and p but another id is from a different experiment.
    if any(
        strong_ids.get(_get_distance_and_p(row), row.strong_id) != row.strong_id
        for row in stored_rows
    ):
        log_warning(
            f"{output}: rows of another program, noise or decoder are kept, and not counted"
        )
    _print_rates(
        stats,
        as_json,
        noise=noise,
        decoder=stats[0].decoder,
        max_shots=max_shots,
        max_errors=max_errors,
        magic_error=magic_error,
        rounds_per_layer=rounds_per_layer,
        **compile_arguments,
    )


@commands.command()
def merge(
    files: Annotated[
        list[Path], typer.Argument(help="CSVs that were sampled separately."), Reads()
    ],
    output: Annotated[Path, common.OUTPUT_OPTION, Writes(SAMPLES)],
    as_json: common.AsJson = False,
) -> None:
    """Add up the shards of a simulation, counting no shot twice."""
    from ftqc.sampling.statistics.merging import build_stats_provenance, merge_stats_files
    from ftqc.sampling.statistics.stats_file import write_stats

    stats = merge_stats_files(files)
    write_stats(output, stats)
    counts = {"files": len(files), "tasks": len(stats), "shots": sum(row.shots for row in stats)}
    if as_json:
        print_json({"version": 1, **counts, "provenance": build_stats_provenance(stats)})
    else:
        print_table(str(output), (), counts.items())


def _get_distance_and_p(row: sinter.TaskStats) -> tuple[Any, Any]:
    metadata = row.json_metadata if isinstance(row.json_metadata, dict) else {}
    return metadata.get("d"), metadata.get("p")


def _print_rates(stats: list[sinter.TaskStats], as_json: bool, **settings: Any) -> None:
    """Print the failure rate of each task in `stats`. In JSON, the provenance holds `settings`."""
    from ftqc.sampling.statistics.error_bars import compute_failure_rate, format_rate_with_error
    from ftqc.sampling.statistics.merging import build_stats_provenance

    keys = ("d", "p", "shots", "errors", "failure_rate", "standard_error")
    rows = [
        (*_get_distance_and_p(task), task.shots, task.errors, *compute_failure_rate(task))
        for task in stats
    ]
    if as_json:
        points = [dict(zip(keys, row, strict=True)) for row in rows]
        program_hash = stats[0].json_metadata["program_hash"]
        provenance = build_stats_provenance(stats, program_hash=program_hash, **settings)
        print_json({"version": 1, "points": points, "provenance": provenance})
        return
    table_rows = [
        (d, p, shot_count, error_count, format_rate_with_error(rate, standard_error, shot_count))
        for d, p, shot_count, error_count, rate, standard_error in rows
    ]
    title = f"Failures per shot (simulated, with the {stats[0].decoder} decoder)"
    print_table(title, (*keys[:4], "failure rate"), table_rows)
