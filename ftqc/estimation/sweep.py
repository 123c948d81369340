"""Estimate every combination of some programs, machines and error rates."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from inspect import signature
from numbers import Number
from pathlib import Path
from typing import Any

from ftqc.estimation.estimator import LoadedProgram, estimate
from ftqc.frontends.loading import prefix_errors_with_path, to_program
from ftqc.hardware.machines import Hardware, load_hardware
from ftqc.hardware.noise import check_probability
from ftqc.hardware.units import parse_runtime
from ftqc.report.studies import plot_study
from ftqc.report.study_tables import list_table_outputs, write_table
from ftqc.report.tables import SEARCH_OPTIONS
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, NoDesignError, describe_unknown_name
from ftqc.utils.overwriting import PLOT, declare_outputs
from ftqc.utils.progress import track_stage

_ANSWER_KEYS = ("physical_qubits", "runtime_seconds", "distance", "failure_probability")
_OPTIONS = set(signature(estimate).parameters) - {"program", "hardware", "p"}

type NamedItems = Sequence[tuple[str, Any]]


@validate_arguments
def sweep(
    programs: object,
    *,
    hardware: object = "neutral-atom",
    p: Sequence[float] | None = None,
    table: StrPath | None = None,
    plot: StrPath | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Estimate each program, on each machine, at each error rate.

    Args:
        programs: One, a list, or a dict from names to programs, each as `estimate` takes it.
        hardware: One machine, a list, or a dict from names to machines.
        p: The strengths of the noise. By default, each machine's own.
        table: Also write a `.csv`, `.md` or `.tex` file.
        plot: Also draw the cost of an answer against p, in a `.png`, `.svg` or `.pdf` file.
        options: Any other arguments of `estimate`.

    Returns:
        For each combination, the estimate's JSON document with the names `program` and `hardware`.
        If no machine meets the request, its figures are None, and `no_design` says why.

    >>> rows = sweep({"small": {"qubits": 10, "t_count": 100}}, p=[1e-3, 0.02])
    >>> [(row["program"], row["p"], row["distance"] is None) for row in rows]
    [('small', 0.001, False), ('small', 0.02, True)]
    """
    from ftqc.report.figures import check_plot_format

    if unknown := sorted(options.keys() - _OPTIONS):
        raise InputError(describe_unknown_name("option", unknown[0], _OPTIONS))
    outputs = list_table_outputs(Path(table)) if table else []
    if plot:
        check_plot_format(plot)
        outputs.append((Path(plot), PLOT))
    with declare_outputs(outputs):
        named_items = _assign_names(programs, "program", _is_one_program)
        machines = _assign_names(hardware, "machine", _is_one_machine)
        rows = estimate_combinations(
            [(name, to_program(x)) for name, x in named_items], machines, p, options
        )
        write_study(rows, table, plot)
    return rows


def estimate_combinations(
    programs: NamedItems,
    machines: NamedItems,
    rates: Sequence[float] | None,
    options: Mapping[str, Any],
) -> list[dict[str, Any]]:
    """Return the rows of `sweep` for loaded `programs`. Machines and rates are validated first."""
    loaded_machines = [load_hardware(machine) for _, machine in machines]
    if rates is not None and not rates:
        raise InputError("give at least one error rate p")
    for rate in rates or ():
        check_probability(rate, "the error rate p")
    rows = []
    for name, program in programs:
        loaded_program = LoadedProgram(program)
        for (machine_name, machine), hardware in zip(machines, loaded_machines, strict=True):
            for rate in rates or [hardware.p]:
                row = {"program": name, "hardware": machine_name, "p": rate, "no_design": None}
                with (
                    prefix_errors_with_path(name),
                    track_stage(f"{name} on {machine_name}, at p={rate:g}"),
                ):
                    try:
                        row |= estimate(
                            loaded_program, hardware=machine, p=rate, **options
                        ).to_json()
                    except NoDesignError as error:
                        row |= dict.fromkeys(_ANSWER_KEYS) | {
                            "no_design": str(error),
                            "version": 1,
                        }
                        row["provenance"] = {"settings": _collect_constraints(options)}
                rows.append(row)
    return rows


def _collect_constraints(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the limits and search options in `options`, as an estimate's settings record them."""
    names = ("distance", "max_qubits", "max_runtime", *SEARCH_OPTIONS)
    settings = {name: options[name] for name in names if options.get(name) is not None}
    converters: dict[str, Callable[[Any], object]] = {
        **dict.fromkeys(("distance", "pace", "rounds_per_layer"), int),
        "max_qubits": float,
        "max_runtime": parse_runtime,
    }
    return {name: converters.get(name, str)(value) for name, value in settings.items()}


def write_study(
    rows: Sequence[dict[str, Any]], table: StrPath | None, plot: StrPath | None
) -> None:
    if table:
        write_table(table, rows)
    if plot:
        from ftqc.report.figures import save_figure

        if all(row["no_design"] for row in rows):
            raise NoDesignError(f"there is nothing to plot: {rows[0]['no_design']}")
        save_figure(plot_study(rows), plot)


def _assign_names(items: object, kind: str, is_single: Callable[[Any], bool]) -> NamedItems:
    """Name each of `items` by its key or path, or else by `kind` and its position in the list."""
    if isinstance(items, Mapping) and not is_single(items):
        named_items = [(str(name), item) for name, item in items.items()]
    else:
        item_list = items if isinstance(items, list | tuple) and not is_single(items) else [items]
        named_items = [
            (str(item) if isinstance(item, str | os.PathLike) else f"{kind} {number}", item)
            for number, item in enumerate(item_list, 1)
        ]
    if not named_items:
        raise InputError(f"give at least one {kind}")
    return named_items


def _is_one_program(items: Mapping[str, object] | Sequence[object]) -> bool:
    """Return whether `items` is a dict of counts or a list of operations, so one program."""
    if isinstance(items, Mapping):
        return any(isinstance(value, Number) for value in items.values())
    cirq = sys.modules.get("cirq")  # it is slow to import, and no gate can exist without it
    return cirq is not None and any(
        isinstance(item, cirq.Operation | cirq.Moment) for item in items
    )


def _is_one_machine(items: Mapping[str, object] | Sequence[object]) -> bool:
    return isinstance(items, Mapping) and not items.keys().isdisjoint(Hardware.model_fields)
