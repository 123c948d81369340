"""Options and output shared by the commands."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ftqc.cli.paths import Reads, Writes
from ftqc.utils.messages import escape_controls
from ftqc.utils.overwriting import PLOT, SAMPLES, TOTALS, DeclaredOutput


def _list_plot_outputs(path: Path) -> list[DeclaredOutput]:
    from ftqc.report.figures import check_plot_format

    check_plot_format(path)
    return [(path, PLOT)]


OUTPUT_OPTION = typer.Option("-o", "--output", help="The file to write.")
_STATS_OUTPUT_OPTION = typer.Option("-o", "--output", help="A sinter CSV, resumed.")

_PROGRAM_HELP = (
    "x.py, x.py:name, x.json, x.qasm, x.qpy, x.stim, x.yaml (counts), or a shipped file "
    "such as example:programs/adder.py."
)
ProgramArgument = Annotated[str, typer.Argument(metavar="PROGRAM", help=_PROGRAM_HELP), Reads()]
ProgramArguments = Annotated[
    list[str], typer.Argument(metavar="PROGRAM...", help=_PROGRAM_HELP), Reads()
]
Params = Annotated[
    list[str] | None, typer.Option("--param", metavar="NAME=VALUE", help="The value of a symbol.")
]
Optimize = Annotated[bool, typer.Option("--optimize", help="Lower the T count with tzap.")]
Distance = Annotated[int, typer.Option("-d", "--distance", help="Code distance: odd, 3 or more.")]
Distances = Annotated[list[int], typer.Option("-d", "--distance", help="Repeatable.")]
ErrorRate = Annotated[float, typer.Option("-p", "--error-rate", help="Strength of the noise.")]
NoiseName = Annotated[str, typer.Option("--noise", help="uniform or si1000.")]
OptionalErrorRates = Annotated[
    list[float] | None,
    typer.Option("-p", "--error-rate", help="Repeatable. Default: the hardware's."),
]
RoundsPerLayer = Annotated[int, typer.Option(help="Rounds of syndrome extraction per layer.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Seed, for a repeatable result.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes (default: up to one per core).")
]
ErrorRates = Annotated[list[float], typer.Option("-p", "--error-rate", help="Repeatable.")]
MaxErrors = Annotated[int | None, typer.Option(help="Stop a point after this many failures.")]
Decoder = Annotated[str, typer.Option(help="belief, ensemble, correlated, matching or tesseract.")]
StatsOutput = Annotated[Path | None, _STATS_OUTPUT_OPTION, Writes(SAMPLES)]
TotalsOutput = Annotated[
    Path | None, typer.Option(help="Also write a CSV with one row per point."), Writes(TOTALS)
]
MagicError = Annotated[float, typer.Option(help="Probability of a Z error on each magic state.")]
PlotOutput = Annotated[
    Path | None,
    typer.Option(help="Also write a plot: a .png, .svg or .pdf file."),
    Writes(_list_plot_outputs),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def print_json(document: Any) -> None:
    """Print `document` as strict, indented JSON."""
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print `rows` under `title` as plain text, never markup. Empty `columns` omits the header."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_header=bool(columns))
    for column in columns:
        table.add_column(escape_controls(column), overflow="fold")
    for row in rows:
        table.add_row(*(escape_controls(str(cell)) for cell in row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(escape_controls(title), style="bold")
    console.print(table)
