"""Provenance keys that let a reader reproduce an estimate: its command and its program's hash."""

import shlex
from collections.abc import Iterator
from typing import Any

import typer

from ftqc.utils.read_tracking import compute_fingerprint

# These select the row or affect only the output, so `_iter_changed_options` omits them.
_OMITTED_PARAMETERS = {
    *("programs", "hardware", "p"),  # a sweep has several, and each estimate names its own
    *("frontier", "full", "html", "output", "table", "plot", "verbose", "as_json"),
    "keep_no_design",
}


def build_reproduction_keys(context: typer.Context, row: dict[str, Any]) -> dict[str, Any]:
    """Return the `command` and `program_sha256` provenance keys of the estimate `row`."""
    from ftqc.frontends.loading import split_program_spec

    program = row["program"]
    # A path that starts with "-" would be parsed as an option.
    arguments = ["ftqc", "estimate", "./" * program.startswith("-") + program]
    arguments += [
        "--hardware",
        row["hardware"],
        "-p",
        repr(row["p"]),
        *_iter_changed_options(context),
    ]
    _, file_hash = compute_fingerprint(split_program_spec(program)[0]) or (None, None)
    return {"command": shlex.join(arguments), "program_sha256": file_hash}


def _iter_changed_options(context: typer.Context) -> Iterator[str]:
    """Yield the command-line words of each non-default option that can change the estimate."""
    for option in context.command.params:
        name = str(option.name)
        if name in _OMITTED_PARAMETERS or context.params[name] in (option.default, None):
            continue
        value = context.params[name]
        flag = max(option.opts, key=len)
        if isinstance(value, bool):
            yield flag if value else option.secondary_opts[0]
            continue
        for item in value if isinstance(value, list | tuple) else [value]:
            yield from (flag, str(item))
