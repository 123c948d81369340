"""Commands that lower, compile and run a program."""

from pathlib import Path
from typing import Annotated

import typer

from ftqc.cli import common
from ftqc.cli.common import print_json, print_table
from ftqc.cli.option_groups import CompileOptions, NoiseOptions, ProgramOptions
from ftqc.cli.paths import Writes
from ftqc.utils.files import write_atomically
from ftqc.utils.overwriting import CIRQ_CIRCUIT, STIM_CIRCUIT

commands = typer.Typer()


@commands.command()
def lower(
    *,
    output: Annotated[Path, common.OUTPUT_OPTION, Writes(CIRQ_CIRCUIT)],
    program_options: ProgramOptions,
) -> None:
    """Write the program in Clifford, T and CCZ gates, as Cirq JSON."""
    import cirq

    from ftqc.lowering import unrolling as lowering

    with program_options.open_circuit() as circuit:
        lowered = lowering.lower_circuit(circuit)
    write_atomically(output, cirq.to_json(lowering.to_cirq(lowered), indent=None))
    print_table(str(output), (), [("qubits", lowered.num_qubits), ("operations", len(lowered.ops))])


@commands.command("compile")
def compile_(
    *,
    distance: common.Distance,
    output: Annotated[Path, common.OUTPUT_OPTION, Writes(STIM_CIRCUIT)],
    noise_options: NoiseOptions,
    seed: common.Seed = 0,
    rounds_per_layer: common.RoundsPerLayer = 1,
    compile_options: CompileOptions,
    program_options: ProgramOptions,
    as_json: common.AsJson = False,
) -> None:
    """Write the physical Stim circuit: one branch, if the program has T gates."""
    from ftqc.compiler.compile_circuit import compile_circuit

    noise, p = noise_options.resolve_noise(default_p=0.0)
    compile_arguments = compile_options.resolve_arguments()
    with program_options.open_circuit() as circuit:
        physical_circuit = compile_circuit(
            circuit,
            distance,
            p=p,
            noise=noise,
            rounds_per_layer=rounds_per_layer,
            seed=seed,
            **compile_arguments,
        )
    write_atomically(output, f"{physical_circuit}\n")
    counts = {
        "qubits": physical_circuit.num_qubits,
        "detectors": physical_circuit.num_detectors,
        "observables": physical_circuit.num_observables,
    }
    if as_json:
        print_json(counts)
    else:
        print_table(str(output), (), counts.items())


@commands.command()
def run(
    *,
    distance: common.Distance,
    noise_options: NoiseOptions,
    shots: Annotated[int, typer.Option(help="Runs of the program.")] = 1000,
    magic_error: common.MagicError = 0.0,
    seed: common.Seed = None,
    workers: common.Workers = None,
    decoder: common.Decoder = "belief",
    plot: common.PlotOutput = None,
    compile_options: CompileOptions,
    program_options: ProgramOptions,
    as_json: common.AsJson = False,
) -> None:
    """Show what the encoded, noisy, decoded program outputs."""
    import ftqc
    from ftqc.report.tables import select_top_bitstrings

    noise, p = noise_options.resolve_noise()
    compile_arguments = compile_options.resolve_arguments()
    with program_options.open_circuit() as circuit:
        result = ftqc.run(
            circuit,
            distance,
            p,
            shots,
            noise=noise,
            magic_error=magic_error,
            seed=seed,
            workers=workers,
            decoder=decoder,
            **compile_arguments,
        )
    if plot:
        from ftqc.report.figures import save_figure
        from ftqc.report.output_plots import plot_histogram

        save_figure(plot_histogram(result.to_json()), plot)
    if as_json:
        print_json(result.to_json())
        return
    rows = []
    for bits in select_top_bitstrings(result.to_json()):
        count = result.counts.get(bits, 0)
        standard_error = result.standard_errors.get(bits, 1 / shots)
        fraction = f"{count / shots:.4f} ± {standard_error:.4f}"
        rows.append((bits, count, fraction, f"{result.ideal.get(bits, 0):.4f}"))
    columns = ("bits", "shots", "fraction (simulated)", f"ideal ({result.ideal_method})")
    title = f"Output of {' '.join(result.bits)}, with the {result.decoder} decoder"
    print_table(title, columns, rows)
    if omitted_count := len(result.counts.keys() | result.ideal.keys()) - len(rows):
        print(f"{omitted_count:,} rarer bitstrings are omitted: --json lists them.")
    for name, counts in result.registers.items():
        most_common = sorted(counts.items(), key=lambda pair: -pair[1])[:8]
        register_rows = [(bits, int(bits, 2), count) for bits, count in most_common]
        print_table(f"Register {name}", ("highest bit first", "value", "shots"), register_rows)
    print(
        f"Total variation distance: {result.total_variation:.2g} ± "
        f"{result.total_variation_error:.1g}. Shot noise alone gives {result.shot_noise:.2g}."
    )
