"""The `ftqc` command. Each subcommand imports the library inside its function, to start quickly."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import ftqc
from ftqc.cli import codes, cultivate, estimates, export, magic, programs, rate, simulate, workflow
from ftqc.cli.paths import guard_outputs
from ftqc.cli.signatures import adapt_signature
from ftqc.utils.exits import exit_on_error
from ftqc.utils.files import replace_file
from ftqc.utils.messages import print_warnings
from ftqc.utils.progress import track_until_output
from ftqc.utils.read_tracking import format_job_record, record_reads

_MAIN_COMMANDS = ("estimate", "run", "simulate", "export", "workflow")
_COMMAND_GROUPS = {
    "Programs": (programs,),
    "Error models and statistics": (estimates, simulate, rate),
    "Magic states": (magic, cultivate),
    "Chips and projects": (export, workflow),
    "Stabilizer codes": (codes,),
}

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"ftqc {ftqc.__version__}")
        raise typer.Exit


@contextmanager
def _write_job_record(path: str, settings_hash: str) -> Iterator[None]:
    """Record the files that a workflow job reads, and write its record to `path` if it succeeds."""
    with record_reads() as reads:
        yield
    replace_file(path, format_job_record(settings_hash, reads))


@app.callback()
def _apply_global_options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the release."
        ),
    ] = False,
    record: Annotated[str | None, typer.Option(hidden=True)] = None,
    settings: Annotated[str, typer.Option(hidden=True)] = "",
) -> None:
    """Compile, simulate and cost quantum programs on transversal surface-code patches."""
    if record:
        context.with_resource(_write_job_record(record, settings))


class _PlainHelpCommand(TyperCommand):
    """A command whose help is plain, wrapped text. Typer's tables would truncate long names."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options["rich_markup_mode"] = None
        super().__init__(*arguments, **options)


def _register_commands() -> None:
    """Register each module's commands under its group's heading, with `_MAIN_COMMANDS` first."""
    commands_by_name = {}
    for heading, modules in _COMMAND_GROUPS.items():
        for info in (info for module in modules for info in module.commands.registered_commands):
            commands_by_name[info.name or info.callback.__name__.replace("_", "-")] = heading, info
    for name in dict.fromkeys([*_MAIN_COMMANDS, *commands_by_name]):
        heading, info = commands_by_name[name]
        command = guard_outputs(adapt_signature(info.callback))
        if name != "workflow":  # the process that runs Snakemake shows the workflow's progress
            command = track_until_output(f"ftqc {name}")(command)
        app.command(
            name,
            cls=_PlainHelpCommand,
            context_settings=info.context_settings,
            hidden=info.hidden,
            rich_help_panel="Main commands" if name in _MAIN_COMMANDS else heading,
        )(command)


_register_commands()


def main() -> None:
    """Run a command. Bad input or a failed write exits 2 with its cause on standard error."""
    atexit.register(gc.freeze)  # garbage collection of Cirq's modules at exit takes a second
    # Idle OpenBLAS threads busy-wait, and the worker processes already use every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The console's code page may lack Λ, or a character in a file name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with exit_on_error(), print_warnings():
        app(prog_name="ftqc")
