"""Annotations that mark a command's path parameters as inputs or outputs, and their guard."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, get_type_hints

from ftqc.utils.overwriting import DeclaredOutput, ResultKind, declare_outputs


@dataclass(frozen=True)
class Reads:
    """`Annotated` metadata that marks a path parameter as an input."""


@dataclass(frozen=True)
class Writes:
    """`Annotated` metadata that marks a path parameter as an output.

    Attributes:
        kind: The kind of the file, or a function from the path to the files written there.
    """

    kind: ResultKind | Callable[[Path], Iterable[DeclaredOutput]]

    def list_outputs(self, path: Path) -> Iterable[DeclaredOutput]:
        """Return the files that the command writes if the parameter's value is `path`."""
        return [(path, self.kind)] if isinstance(self.kind, ResultKind) else self.kind(path)


def iter_path_annotations(command: Callable[..., None]) -> Iterator[tuple[str, Reads | Writes]]:
    """Yield the name and the `Reads` or `Writes` annotation of each path parameter of `command`."""
    for name, type_hint in get_type_hints(command, include_extras=True).items():
        for annotation in getattr(type_hint, "__metadata__", ()):
            if isinstance(annotation, Reads | Writes):
                yield name, annotation


def guard_outputs(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap `command` so that its outputs are declared, and so checked, before it starts."""

    @wraps(command)
    def run_command(**arguments: Any) -> None:
        inputs: list[Path] = []
        outputs: list[DeclaredOutput] = []
        for name, annotation in iter_path_annotations(command):
            argument = arguments[name]
            values = argument if isinstance(argument, list) else [argument]
            for path in map(Path, filter(None, values)):
                if isinstance(annotation, Writes):
                    outputs += annotation.list_outputs(path)
                else:
                    inputs.append(path)
        with declare_outputs(outputs, inputs):
            command(**arguments)

    return run_command
