"""The command that measures rare failure rates."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ftqc.cli import common
from ftqc.cli.common import print_json, print_table
from ftqc.cli.option_groups import CompileOptions, NoiseSweepOptions, ProgramOptions
from ftqc.cli.paths import Reads, Writes
from ftqc.utils.overwriting import SAMPLES

if TYPE_CHECKING:
    from ftqc.simulation.rate import RatePoint

commands = typer.Typer()


@commands.command()
def rate(
    *,
    distances: common.Distances,
    noise_options: NoiseSweepOptions,
    method: Annotated[str, typer.Option(help="auto, direct or splitting.")] = "auto",
    precision: Annotated[float, typer.Option(help="Stop at this relative standard error.")] = 0.25,
    max_seconds: Annotated[float | None, typer.Option(help="Stop after this many seconds.")] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="A JSON file, resumed."), Writes(SAMPLES)
    ] = None,
    pairs: Annotated[
        int | None, typer.Option(help="Run this many pairs of populations, as a shard.")
    ] = None,
    include: Annotated[
        list[Path] | None, typer.Option(help="Count a shard's file too. Repeatable."), Reads()
    ] = None,
    decoder: common.Decoder = "correlated",
    magic_error: common.MagicError = 0.0,
    rounds_per_layer: common.RoundsPerLayer = 1,
    workers: common.Workers = None,
    seed: common.Seed = None,
    compile_options: CompileOptions,
    program_options: ProgramOptions,
    as_json: common.AsJson = False,
) -> None:
    """Measure how often the program fails, however rarely."""
    import ftqc
    from ftqc.decoding.revisions import get_provenance_marks
    from ftqc.lowering.rotations.plan import resolve_rotation_plan
    from ftqc.lowering.unrolling import lower_circuit
    from ftqc.utils.provenance import build_provenance

    noise, error_rates = noise_options.resolve_sweep()
    settings = {
        "method": method,
        "precision": precision,
        "pairs": pairs,
        "noise": noise,
        "decoder": decoder,
        "magic_error": magic_error,
        "rounds_per_layer": rounds_per_layer,
        **compile_options.resolve_arguments(),
        "seed": seed,
    }
    with program_options.open_circuit() as circuit:
        points = ftqc.rate(
            circuit,
            distances,
            error_rates,
            max_seconds=max_seconds,
            workers=workers,
            path=output,
            include=include or (),
            **settings,
        )
    settings["decoder"] = points[0].decoder
    if as_json:
        plan = resolve_rotation_plan(settings.get("rotations"), compile_options.rotation_formula)
        provenance = build_provenance(
            lower_circuit(circuit, plan).compute_digest(), **settings, **get_provenance_marks()
        )
        print_json({"version": 1, "points": list(map(asdict, points)), "provenance": provenance})
        return
    columns = ("d", "p", "failure rate", "95% interval", "method", "note")
    title = f"Failures per shot (simulated, with the {points[0].decoder} decoder)"
    print_table(title, columns, map(_format_rate_row, points))


def _format_rate_row(point: RatePoint) -> tuple[object, ...]:
    return (
        point.d,
        point.p,
        "unknown" if point.failure_rate is None else f"{point.failure_rate:.2g}",
        "{:.2g} to {:.2g}".format(*point.interval),
        point.method,
        point.note if point.converged else f"NOT CONVERGED: {point.note}",
    )
