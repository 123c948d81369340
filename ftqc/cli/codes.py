"""Commands for stabilizer codes."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ftqc.cli import common
from ftqc.cli.paths import Reads, Writes
from ftqc.utils.messages import InputError
from ftqc.utils.overwriting import CODE_CIRCUIT, CODE_FITS, DeclaredOutput

if TYPE_CHECKING:
    import sinter

    from ftqc.codes.tables import TerminalTable

commands = typer.Typer()

_CODE_HELP = (
    "A file of generators; or two-qubit, bit-flip, phase-flip, four-qubit, five-qubit, steane, "
    "shor, reed-muller, repetition-N, hamming-N, planar-D or rotated-D; or OUTER+INNER."
)
CodeArgument = Annotated[str, typer.Argument(metavar="CODE", help=_CODE_HELP), Reads()]


@dataclass(frozen=True)
class _CodeSweepOptions:
    """The options that `code-memory` and `code-reproduce` share."""

    max_errors: common.MaxErrors = None
    workers: common.Workers = None
    output: common.StatsOutput = None
    totals: common.TotalsOutput = None
    fits: Annotated[
        Path | None,
        typer.Option(help="Write the rates and the fits here, as JSON."),
        Writes(CODE_FITS),
    ] = None
    plot: common.PlotOutput = None
    as_json: common.AsJson = False

    @property
    def sampling_arguments(self) -> dict[str, Any]:
        return {"max_errors": self.max_errors, "workers": self.workers, "path": self.output}

    def report_results(self, stats: list[sinter.TaskStats], **labels: str) -> None:
        """Print the fitted summary of `stats`, with the keys `labels`, and write each output."""
        from ftqc.codes.experiments.fits import summarise_memory_stats
        from ftqc.codes.tables import iter_memory_tables
        from ftqc.sampling.statistics.stats_file import write_stats
        from ftqc.utils.files import write_json

        summary = summarise_memory_stats(stats) | labels
        _print_result(summary, iter_memory_tables(summary), self.as_json)
        if self.totals:
            write_stats(self.totals, stats)
        if self.fits:
            write_json(self.fits, summary)
        if self.plot:
            from ftqc.report.code_plots import plot_code_memory
            from ftqc.report.figures import save_figure

            save_figure(plot_code_memory(stats, summary), self.plot)


def _list_circuit_outputs(path: Path) -> list[DeclaredOutput]:
    if path.suffix.lower() not in (".stim", ".json"):
        raise InputError(f"{path}: a circuit's file name must end in .stim, or in .json for Cirq")
    return [(path, CODE_CIRCUIT)]


def _print_result(document: dict[str, Any], tables: Iterable[TerminalTable], as_json: bool) -> None:
    if as_json:
        common.print_json(document)
        return
    for table in tables:
        common.print_table(*table)


@commands.command()
def code(
    spec: CodeArgument,
    error: Annotated[
        list[str] | None, typer.Option(help="Errors to check by Knill-Laflamme, as X0,Y1*Y2.")
    ] = None,
    codewords: Annotated[bool, typer.Option("--codewords", help="List the codewords.")] = False,
    as_json: common.AsJson = False,
) -> None:
    """Analyse a stabilizer code."""
    from ftqc.codes.analysis import analyse_code
    from ftqc.codes.tables import iter_analysis_tables

    errors = [pauli for argument in error or () for pauli in argument.split(",")]
    analysis = analyse_code(spec, errors=errors, codewords=codewords)
    _print_result(analysis, iter_analysis_tables(analysis), as_json)


@commands.command()
def code_circuit(
    spec: CodeArgument,
    kind: Annotated[str, typer.Argument(help="encoder, projection, ancilla or cat.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="x.stim, or x.json for Cirq."),
        Writes(_list_circuit_outputs),
    ] = None,
) -> None:
    """Write a code's encoder or syndrome extraction. Without -o, print it for Stim."""
    from ftqc.codes import circuits
    from ftqc.utils.files import write_atomically

    suffix = output.suffix.lower() if output else ".stim"
    circuit = circuits.code_circuit(spec, kind, as_cirq=suffix == ".json")
    if suffix == ".json":
        import cirq

        text = cirq.to_json(circuit)
    else:
        text = str(circuit)
    if output:
        write_atomically(output, f"{text}\n")
    else:
        print(text)


@commands.command()
def code_faults(
    spec: CodeArgument, noise: common.NoiseName = "uniform", as_json: common.AsJson = False
) -> None:
    """Try every single fault of a code's cat-state and one-ancilla networks."""
    from ftqc.codes.experiments.single_faults import analyse_single_faults
    from ftqc.codes.tables import iter_fault_tables

    analysis = analyse_single_faults(spec, noise=noise)
    _print_result(analysis, iter_fault_tables(analysis), as_json)


@commands.command()
def code_rotate(
    spec: CodeArgument,
    angle: Annotated[float, typer.Option(help="In radians.")],
    axis: Annotated[str, typer.Option(help="X, Y or Z.")] = "X",
    qubit: Annotated[list[int] | None, typer.Option(help="Repeatable (default: 0).")] = None,
    as_json: common.AsJson = False,
) -> None:
    """Over-rotate qubits of a code, and correct them in Cirq's simulator."""
    from ftqc.codes.experiments.coherent_error import simulate_over_rotation
    from ftqc.codes.tables import iter_rotation_tables

    result = simulate_over_rotation(spec, angle, axis=axis, qubits=qubit or [0])
    _print_result(result, iter_rotation_tables(result), as_json)


@commands.command()
def code_memory(
    specs: Annotated[list[str], typer.Argument(metavar="CODE...", help=_CODE_HELP), Reads()],
    error_rates: common.ErrorRates,
    level: Annotated[str, typer.Option(help="perfect or noisy checks, or circuit.")] = "perfect",
    errors: Annotated[str | None, typer.Option(help="On the data: depolarizing, x or z.")] = None,
    noise: Annotated[str | None, typer.Option(help="In a circuit: uniform or si1000.")] = None,
    extraction: Annotated[str | None, typer.Option(help="In a circuit: cat or ancilla.")] = None,
    basis: Annotated[str | None, typer.Option(help="Memory basis: Z, X or both.")] = None,
    decoder: Annotated[
        str, typer.Option(help="auto, lookup, matching, levels or postselect.")
    ] = "auto",
    rounds: Annotated[int | None, typer.Option(help="Default: d with matching, else 1.")] = None,
    max_shots: Annotated[int, typer.Option(help="Shots for each code and p.")] = 10_000,
    *,
    sweep: _CodeSweepOptions,
) -> None:
    """Measure how often codes lose their state, and fit Lambda and the threshold."""
    from ftqc.codes.experiments import thresholds

    stats = thresholds.code_memory(
        specs,
        error_rates,
        level=level,
        errors=errors,
        noise=noise,
        extraction=extraction,
        basis=basis,
        decoder=decoder,
        rounds=rounds,
        max_shots=max_shots,
        **sweep.sampling_arguments,
    )
    sweep.report_results(stats)


@commands.command()
def code_reproduce(
    study: Annotated[
        str,
        typer.Argument(
            help="repetition, surface-perfect, surface-circuit, five-qubit or concatenated-steane."
        ),
    ],
    max_shots: Annotated[int | None, typer.Option(help="Shots for each point.")] = None,
    *,
    sweep: _CodeSweepOptions,
) -> None:
    """Reproduce a known result on codes."""
    from ftqc.codes.experiments.known_results import STUDIES
    from ftqc.codes.experiments.thresholds import reproduce_study

    stats = reproduce_study(study, max_shots=max_shots, **sweep.sampling_arguments)
    sweep.report_results(stats, study=study, expected=STUDIES[study].expected)
