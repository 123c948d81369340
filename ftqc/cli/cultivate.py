"""The command that cultivates T states."""

from typing import Annotated

import typer

from ftqc.cli import common
from ftqc.cli.option_groups import NoiseOptions

commands = typer.Typer()


@commands.command()
def cultivate(
    *,
    noise_options: NoiseOptions,
    physical_ccz: Annotated[
        bool | None,
        typer.Option(
            "--physical-ccz/--built-ccz",
            help="Default: as the hardware says, or physical if none is given.",
        ),
    ] = None,
    distance: Annotated[int, typer.Option("-d", "--distance", help="Distance after escape.")] = 11,
    rounds: Annotated[int, typer.Option(help="Rounds at that distance before postselection.")] = 6,
    shots: Annotated[int, typer.Option(help="Shots of the escape stage.")] = 200_000,
    seed: common.Seed = None,
    as_json: common.AsJson = False,
) -> None:
    """Simulate the cultivation of a T state, for its error and its discard rate."""
    import ftqc
    from ftqc.magic.cultivation.circuit import describe_gate_assumptions
    from ftqc.magic.cultivation.cultivate import resolve_physical_ccz
    from ftqc.utils.provenance import build_provenance, hash_json

    noise, p = noise_options.resolve_noise()
    physical_ccz = resolve_physical_ccz(noise_options.hardware, physical_ccz)
    options = {"distance": distance, "rounds": rounds, "shots": shots, "seed": seed}
    result = ftqc.cultivate(p, noise=noise, physical_ccz=physical_ccz, **options)
    assumption = describe_gate_assumptions(physical_ccz)
    if as_json:
        provenance = build_provenance(
            hash_json([p, noise]), noise=noise, physical_ccz=physical_ccz, **options
        )
        metadata = {"assumptions": [assumption], "provenance": provenance, "version": 1}
        common.print_json(result.model_dump() | metadata)
        return
    rows = [
        (
            f"{point.cut:g}" + " (default)" * (point.cut == result.cut),
            f"{point.output_error:.2g} ± {point.standard_error:.1g}",
            f"{point.acceptance:.3g}",
            f"{point.qubit_rounds:,.0f}",
        )
        for point in result.curve
    ]
    title = f"Cultivated T states at p={p:g}, after {rounds} rounds at d={distance} (simulated)"
    common.print_table(title, ("cut", "output error", "acceptance", "qubit·rounds"), rows)
    print(
        f"{result.escaping:.1%} of attempts escape, with an undetected error of {result.floor:.2g}."
    )
    if result.proxy_factor is not None:
        factor = f"{result.proxy_factor:.2f} ± {result.proxy_factor_error:.2f}"
        print(f"That is {factor} times the Clifford proxy's.")
    print(assumption)
