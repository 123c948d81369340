"""Commands that inject and distil magic states."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ftqc.cli import common
from ftqc.cli.option_groups import NoiseOptions, NoiseSweepOptions
from ftqc.cli.paths import Writes
from ftqc.utils.files import write_atomically
from ftqc.utils.messages import InputError
from ftqc.utils.overwriting import CIRQ_CIRCUIT

commands = typer.Typer()


@commands.command()
def distill(
    *,
    protocol: Annotated[
        str,
        typer.Argument(
            help="15-to-1, 15-to-1-wide, 20-to-4, 8t-to-ccz, 8t-to-ccz-wide, ccz-to-2t or "
            "ccz-teleport."
        ),
    ],
    input_error: Annotated[float, typer.Option(help="Probability of a Z error on each input.")],
    distances: Annotated[
        list[int] | None, typer.Option("-d", "--distance", help="Simulate on patches. Repeatable.")
    ] = None,
    noise_options: NoiseOptions,
    shots: Annotated[int, typer.Option(help="Attempts, on patches.")] = 10_000,
    seed: common.Seed = None,
    plot: common.PlotOutput = None,
    circuit: Annotated[
        Path | None,
        typer.Option(help="Also write the logical program, as Cirq JSON."),
        Writes(CIRQ_CIRCUIT),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Find a protocol's output error and acceptance."""
    import ftqc
    from ftqc.compiler.gadgets.patch import validate_distance
    from ftqc.decoding.registry import CALIBRATED_DECODER
    from ftqc.magic.distill import get_protocol
    from ftqc.utils.provenance import build_provenance

    if plot and not distances:
        raise InputError("--plot shows the error against the distance, so it needs -d")
    for d in distances or ():
        validate_distance(d)
    noise, p = noise_options.resolve_noise(default_p=0.0)
    exact = ftqc.distill(protocol, input_error, p=0 if distances else p)
    options = {"p": p, "shots": shots, "noise": noise, "seed": seed, "decoder": CALIBRATED_DECODER}
    results_by_distance = {
        d: ftqc.distill(protocol, input_error, distance=d, p=p, shots=shots, noise=noise, seed=seed)
        for d in sorted(set(distances or ()))
    }
    points = [{"d": d} | asdict(result) for d, result in results_by_distance.items()]
    program = get_protocol(protocol).program
    if plot:
        from ftqc.report.figures import save_figure
        from ftqc.report.output_plots import plot_distillation

        title = f"{protocol}, input error {input_error:g}, p={p:g}"
        save_figure(plot_distillation(title, exact.output_error, points), plot)
    if circuit:
        import cirq

        from ftqc.lowering.unrolling import to_cirq

        write_atomically(circuit, cirq.to_json(to_cirq(program), indent=None))
    if as_json:
        provenance = build_provenance(
            program.compute_digest(), protocol=protocol, input_error=input_error, **options
        )
        last_result = asdict([exact, *results_by_distance.values()][-1])
        metadata = {
            "exact": asdict(exact),
            "points": points,
            "provenance": provenance,
            "version": 1,
        }
        common.print_json(last_result | metadata)
        return
    rows = [("perfect Cliffords (exact)", f"{exact.output_error:.5g}", f"{exact.acceptance:.5g}")]
    rows += [
        (
            f"d={d} (simulated)",
            f"{result.output_error:.3g} ± {result.standard_error:.2g}",
            f"{result.acceptance:.4g}",
        )
        for d, result in results_by_distance.items()
    ]
    title = (
        f"{protocol}, with the {CALIBRATED_DECODER} decoder" if results_by_distance else protocol
    )
    common.print_table(title, ("", "output error", "acceptance"), rows)


@commands.command()
def inject(
    *,
    noise_options: NoiseSweepOptions,
    distance: Annotated[int, typer.Option("-d", "--distance", help="Distance after growth.")] = 9,
    max_shots: Annotated[int, typer.Option(help="Shots for each p and test state.")] = 1_000_000,
    max_errors: Annotated[int, typer.Option(help="Stop a point after this many failures.")] = 400,
    output: common.StatsOutput = None,
    workers: common.Workers = None,
    as_json: common.AsJson = False,
) -> None:
    """Simulate the injection of a magic state, for its error and discard rate."""
    from ftqc.magic import injection
    from ftqc.utils.provenance import build_provenance, hash_json

    noise, error_rates = noise_options.resolve_sweep()
    results = injection.inject(
        error_rates,
        noise=noise,
        distance=distance,
        max_shots=max_shots,
        max_errors=max_errors,
        workers=workers,
        path=output,
    )
    if as_json:
        limits = {"max_shots": max_shots, "max_errors": max_errors}
        provenance = build_provenance(
            hash_json([error_rates, distance, noise]), d=distance, noise=noise, **limits
        )
        points = [result.model_dump() for result in results]
        common.print_json({"points": points, "provenance": provenance, "version": 1})
        return
    rows = [
        (result.p, f"{result.error:.3g} ± {result.standard_error:.2g}", f"{result.discard:.1%}")
        for result in results
    ]
    title = f"Injected T states, grown to d={distance} (simulated)"
    common.print_table(title, ("p", "error", "discarded"), rows)
