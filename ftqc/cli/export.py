"""Commands that write hardware circuits and read their results."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ftqc.cli import common
from ftqc.cli.common import print_json, print_table
from ftqc.cli.option_groups import ProgramOptions
from ftqc.cli.paths import Reads, Writes
from ftqc.utils.overwriting import list_export_outputs

commands = typer.Typer()


@commands.command()
def export(
    *,
    distance: common.Distance,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", help="The directory to write."),
        Writes(list_export_outputs),
    ],
    device: Annotated[str, typer.Option(help="willow_pink or grid:RxC.")] = "willow_pink",
    code: Annotated[str, typer.Option(help="surface, or repetition for memory.")] = "surface",
    rounds_per_layer: common.RoundsPerLayer = 1,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="ROW,COLUMN", help="A qubit to avoid. Repeatable.")
    ] = None,
    decouple: Annotated[
        bool, typer.Option("--decouple", help="Pulse waiting data qubits.")
    ] = False,
    p: Annotated[
        float | None,
        typer.Option("-p", "--error-rate", help="Use --noise at this strength, not the device's."),
    ] = None,
    noise: Annotated[str | None, typer.Option(help="With -p: uniform (default) or si1000.")] = None,
    shots: Annotated[int, typer.Option(help="Shots to predict the failure rate from.")] = 10_000,
    seed: common.Seed = 0,
    decoder: common.Decoder = "correlated",
    set_aside: Annotated[
        bool, typer.Option("--set-aside", help="Move another export in the directory to earlier/N.")
    ] = False,
    program_options: ProgramOptions,
    as_json: common.AsJson = False,
) -> None:
    """Write the encoded program as a native circuit for a Google-style chip."""
    from ftqc.export.devices import parse_site
    from ftqc.export.exports import export_circuit

    excluded = [parse_site(text) for text in exclude or ()]
    with program_options.open_circuit() as circuit:
        summary = export_circuit(
            circuit,
            distance,
            output,
            device=device,
            code=code,
            rounds_per_layer=rounds_per_layer,
            exclude=excluded,
            decouple=decouple,
            p=p,
            noise=noise,
            shots=shots,
            seed=seed,
            set_aside=set_aside,
            decoder=decoder,
        )
    if as_json:
        print_json(summary)
    else:
        print_table(str(output), (), _build_summary_rows(summary))


def _build_summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the labelled rows that describe an export's `summary` on the terminal."""
    from ftqc.sampling.statistics.error_bars import (
        compute_zero_failure_bound,
        format_rate_with_error,
    )

    gates = summary["gates"]
    shot_count, accepted_count, _ = summary["simulated"].values()
    rate, standard_error = summary["failure_rate"], summary["standard_error"]
    failures = (
        format_rate_with_error(rate, standard_error, accepted_count)
        if accepted_count
        else "unknown"
    )
    fault_distance = summary["fault_distance"]
    rows = [
        ("code", "{code}, distance {distance}, {rounds} rounds".format(**summary)),
        ("qubits", "{qubits:,} of {device_qubits:,} on {device}".format(**summary)),
        ("gates", "{cz:,} CZ, {phased_xz:,} PhasedXZ".format(**gates)),
        ("readout", "{measure:,} measurements, {reset:,} resets".format(**gates)),
        ("routing", f"{summary['moves']:,} moves, which take {3 * summary['moves']:,} of the CZ"),
        ("depth", "{depth:,} moments, {cz_layers:,} of them CZ".format(**summary)),
        ("duration", f"{summary['duration_seconds'] * 1e6:,.2f} µs"),
        (
            "fault distance",
            f"{fault_distance} (found by search)"
            if fault_distance
            else "none: all outcomes are random",
        ),
        ("noise", summary["noise"] + ("" if summary["p"] is None else f", p={summary['p']:g}")),
        ("failures per shot", f"{failures} (simulated, {accepted_count:,} shots)"),
        ("decoder", summary["decoder"]),
    ]
    if t_count := summary["t_gates"]:
        acceptance = (
            f"{summary['acceptance']:.3g}"
            if accepted_count
            else f"< {compute_zero_failure_bound(shot_count) * 0.5**t_count:.2g}"
        )
        passing = f"{accepted_count / shot_count:.3g} pass the checks (simulated)"
        factors = f"{passing}, and 1/2^{t_count} take the branch"
        rows += [
            ("T gates", f"{t_count}, injected without protection"),
            ("acceptance", f"{acceptance}: {factors}"),
        ]
    return rows


@commands.command()
def decode(
    directory: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="What `export` wrote, or an experiment of Google's."),
        Reads(),
    ],
    result: Annotated[
        Path | None,
        typer.Argument(
            metavar="[RESULT]", help="For an export: Cirq JSON, or Stim's samples (x.01, x.b8)."
        ),
        Reads(),
    ] = None,
    decoder: common.Decoder = "belief",
    as_json: common.AsJson = False,
) -> None:
    """Turn the result of an exported circuit into the program's bits, or decode an experiment."""
    if result is None:
        _decode_experiment(directory, decoder, as_json)
    else:
        _decode_result(directory, result, decoder, as_json)


def _decode_experiment(directory: Path, decoder: str, as_json: bool) -> None:
    """Decode the published experiment in `directory`, and print its failure rates."""
    from ftqc.export.experiments import decode_experiment

    decoded = decode_experiment(directory, decoder=decoder)
    if as_json:
        print_json(asdict(decoded))
        return

    def format_with_interval(rate: float, interval: tuple[float, float]) -> str:
        return f"{rate:.4g} (95%: {interval[0]:.4g} to {interval[1]:.4g})"

    rows = [
        ("shots", f"{decoded.shots:,}, of {decoded.rounds:,} rounds"),
        ("wrong shots", f"{decoded.errors:,}"),
        ("failures per shot", format_with_interval(decoded.failure_rate, decoded.interval)),
        (
            "per round",
            format_with_interval(decoded.error_per_round, decoded.error_per_round_interval),
        ),
    ]
    print_table(f"{directory} (measured, with the {decoded.decoder} decoder)", (), rows)
    if published_rows := [(name, f"{count:,}") for name, count in decoded.published_errors.items()]:
        print_table(
            "Published predictions in the directory", ("decoder", "wrong shots"), published_rows
        )


def _decode_result(directory: Path, result: Path, decoder: str, as_json: bool) -> None:
    """Decode the `result` file of the export in `directory`, and print the output counts."""
    from ftqc.export.results import decode_result

    decoded = decode_result(directory, result, decoder=decoder)
    accepted_count = sum(decoded.counts.values())
    if as_json:
        print_json({"version": 1, "kept": accepted_count, **asdict(decoded)})
        return
    rows = [
        (bits, count, f"{count / accepted_count:.4f}") for bits, count in decoded.counts.items()
    ]
    title = f"Output (decoded) of {' '.join(decoded.bits)}, with the {decoded.decoder} decoder"
    print_table(title, ("bits", "shots", "fraction"), rows)
    fired = f"{decoded.detection_fraction:.2%} of detectors fired"
    predicted = f"the noise model predicts {decoded.predicted_detection_fraction:.2%}"
    print(f"Kept {accepted_count:,} of {decoded.shots:,} shots; {fired}, and {predicted}.")
