"""Commands that calibrate and estimate."""

from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from ftqc.cli import common
from ftqc.cli.common import print_json, print_table
from ftqc.cli.paths import Reads, Writes
from ftqc.cli.reproduction import build_reproduction_keys
from ftqc.utils.files import write_json
from ftqc.utils.messages import InputError, log_warning
from ftqc.utils.overwriting import CALIBRATION, CURVES, ESTIMATE, REPORT, SAMPLES, DeclaredOutput
from ftqc.utils.provenance import build_provenance, hash_json

_HARDWARE_HELP = "neutral-atom, neutral-atom-biased, superconducting, trapped-ion, or a YAML file."
_CalibrationDirectory = Annotated[
    Path | None, typer.Option(help="A directory that `calibrate` wrote."), Reads()
]
_DIRECTORY_OPTION = typer.Option("-o", "--output", help="A directory, resumed.")


commands = typer.Typer()


@dataclass(frozen=True)
class _SamplingOptions:
    """The options that `calibrate` and `validate` share."""

    hardware: Annotated[str, typer.Option(help=_HARDWARE_HELP), Reads()] = "neutral-atom"
    distances: Annotated[
        list[int] | None, typer.Option("-d", "--distance", help="Code distance. Repeatable.")
    ] = None
    error_rates: Annotated[
        list[float] | None, typer.Option("-p", "--error-rate", help="Repeatable.")
    ] = None
    effort: Annotated[float, typer.Option(help="Scales the shots, and so the time.")] = 1.0
    deep: Annotated[
        bool, typer.Option("--deep", help="Add rare rates, by splitting: far slower.")
    ] = False
    workers: common.Workers = None


def _list_calibration_outputs(directory: Path) -> list[DeclaredOutput]:
    kinds = {"calibration.json": CALIBRATION}
    kinds |= dict.fromkeys(("cultivation.json", "cultivation-built-ccz.json"), CURVES)
    kinds |= dict.fromkeys(("stats.csv", "injection.csv", "rare.json"), SAMPLES)
    return [(directory / name, kind) for name, kind in kinds.items()]


def _list_table_outputs(path: Path) -> list[DeclaredOutput]:
    from ftqc.report.study_tables import list_table_outputs

    return list_table_outputs(path)


def _list_validation_outputs(directory: Path) -> list[DeclaredOutput]:
    return [(directory / name, SAMPLES) for name in ("validation.csv", "validation-rare.json")]


@commands.command()
def estimate(
    context: typer.Context,
    programs: common.ProgramArguments,
    hardware: Annotated[
        list[str] | None,
        typer.Option(help=f"{_HARDWARE_HELP} Repeatable. Default: the first."),
        Reads(),
    ] = None,
    p: common.OptionalErrorRates = None,
    objective: Annotated[
        str | None, typer.Option(help="Minimise volume (qubits × time), qubits or time.")
    ] = None,
    budget: Annotated[
        float | None, typer.Option(help="Failure probability allowed (1e-3).")
    ] = None,
    distance: Annotated[
        int | None, typer.Option("-d", "--distance", help="Distance of the data patches.")
    ] = None,
    frontier: Annotated[bool, typer.Option("--frontier", help="Trade time for qubits.")] = False,
    max_qubits: Annotated[
        float | None, typer.Option(help="The fastest design within this many qubits.")
    ] = None,
    max_runtime: Annotated[
        str | None, typer.Option(help="The smallest machine for this time: 3600, 12h, 5days.")
    ] = None,
    rounds_per_layer: Annotated[int | None, typer.Option(help="Default: the best.")] = None,
    error_model: Annotated[str, typer.Option(help="calibrated or textbook.")] = "calibrated",
    calibration: _CalibrationDirectory = None,
    quick_calibration: Annotated[
        bool,
        typer.Option("--quick-calibration", help="Calibrate your own noise roughly, once."),
    ] = False,
    source: Annotated[
        str, typer.Option(help="any, injection, cultivation, simulated or published.")
    ] = "any",
    toffoli: Annotated[str, typer.Option(help="t, ccz, auto-ccz or any.")] = "any",
    schedule: Annotated[str, typer.Option(help="direct, bridged or any.")] = "any",
    pace: Annotated[
        int | None, typer.Option(help="Layers per reaction. Default: the best.")
    ] = None,
    correct_cultivation: Annotated[
        bool, typer.Option(help="Take published cultivation to be 1.5 or 8 times worse.")
    ] = True,
    full: Annotated[
        bool, typer.Option("--full", help="Add all the data that the report plots.")
    ] = False,
    rotations: Annotated[str, typer.Option(help="single, batched, gradient or any.")] = "any",
    rotation_formula: Annotated[
        str, typer.Option(help="mixed-fallback, mixed, any of those two, or gridsynth.")
    ] = "any",
    html: Annotated[Path | None, typer.Option(help="Also write a report."), Writes(REPORT)] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Also write JSON."), Writes(ESTIMATE)
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(help="Also write a .csv, .md or .tex table."),
        Writes(_list_table_outputs),
    ] = None,
    plot: common.PlotOutput = None,
    param: common.Params = None,
    optimize: common.Optimize = False,
    verbose: Annotated[
        bool, typer.Option("-v", "--verbose", help="Print every part and every assumption.")
    ] = False,
    as_json: common.AsJson = False,
    keep_no_design: Annotated[bool, typer.Option(hidden=True)] = False,  # for the workflow
) -> None:
    """Estimate physical qubits and run time, for each program, machine and error rate."""
    from ftqc.estimation.sweep import estimate_combinations, write_study
    from ftqc.frontends.loading import load_program, parse_params, prefix_errors_with_path
    from ftqc.hardware.machines import load_hardware

    machines = hardware or ["neutral-atom"]
    for machine in machines:  # reject invalid hardware before any program is run
        load_hardware(machine)
    if output and output.suffix.lower() in (".csv", ".md", ".tex"):
        log_warning(f"-o writes JSON, also into {output.name}. For a table, use --table")
    is_single = len(programs) * len(machines) * len(p or [None]) == 1
    shows_details = not as_json and (is_single or verbose)
    options = {
        "objective": objective,
        "budget": budget,
        "distance": distance,
        "frontier": frontier or shows_details,
        "calibration": calibration,
        "quick_calibration": quick_calibration,
        "rotations": rotations,
        "rotation_formula": rotation_formula,
        "max_qubits": max_qubits,
        "max_runtime": max_runtime,
        "rounds_per_layer": rounds_per_layer,
        "error_model": error_model,
        "source": source,
        "toffoli": toffoli,
        "schedule": schedule,
        "pace": pace,
        "correct_cultivation": correct_cultivation,
        "full": full or bool(html),
        "improvements": shows_details,
    }
    loaded_programs = [
        (spec, load_program(spec, parse_params(param), optimize=optimize)) for spec in programs
    ]
    rows = estimate_combinations(loaded_programs, [(name, name) for name in machines], p, options)
    feasible_rows = [row for row in rows if not row["no_design"]]
    if not (feasible_rows or keep_no_design):
        with prefix_errors_with_path(rows[-1]["program"]):
            raise InputError(rows[-1]["no_design"])

    for row in feasible_rows if full or html else ():
        row["provenance"] |= build_reproduction_keys(context, row)
    write_study(rows, table, plot)
    if html:
        from ftqc.report.page import EstimatesByKey, write_page

        rows_by_key: EstimatesByKey = {
            (row["program"], row["hardware"], repr(row["p"])): row for row in rows
        }
        write_page(html, rows_by_key, {})
    stored_rows = [_strip_display_data(row, is_single, full, frontier) for row in rows]
    document = stored_rows[-1] if is_single else stored_rows[-1] | {"estimates": stored_rows}
    if output:
        write_json(output, document)
    if as_json:
        print_json(document)
    elif feasible_rows:
        _print_estimates(rows, verbose, frontier)
    else:
        log_warning(rows[-1]["no_design"])


def _strip_display_data(
    row: dict[str, Any], is_single: bool, full: bool, frontier: bool
) -> dict[str, Any]:
    """Return `row` without the data that was computed only for the terminal or the report.

    `full` keeps all of that data, and `frontier` keeps the frontier. With `is_single`, the keys
    that identify a row of a sweep are removed too.
    """
    if row["no_design"]:
        return row
    cleared_values: dict[str, object] = {} if full else {"improvements": [], "timeline": None}
    if not (full or frontier):
        cleared_values["frontier"] = []
    omitted_keys = ("program", "hardware", "no_design") if is_single else ()
    return {key: value for key, value in (row | cleared_values).items() if key not in omitted_keys}


def _print_estimates(rows: list[dict[str, Any]], verbose: bool, frontier: bool) -> None:
    """Print one estimate or a summary of several, with the details that the flags request."""
    from ftqc.report.tables import build_detail_tables
    from ftqc.report.terminal import print_estimate, print_study

    for row in rows:
        if row["no_design"]:
            continue
        title = f"{row['program']} on {row['hardware']}"
        if verbose or len(rows) == 1:
            print_estimate(title, row, verbose)
        for heading, lines in build_detail_tables(row).items():
            if verbose or (frontier and heading == "Frontier"):
                heading_suffix = f" of {title}, at p={row['p']:g}" if len(rows) > 1 else ""
                print_table(heading + heading_suffix, (), lines)
    if len(rows) > 1:
        print_study(rows)


@commands.command()
def footprint(
    target: Annotated[float, typer.Argument(help="Logical error rate of a patch in a round.")],
    p: common.ErrorRate = 1e-3,
    patches: Annotated[int, typer.Option(help="Logical qubits.")] = 1,
    as_json: common.AsJson = False,
) -> None:
    """Find the distance and qubits that reach an error rate, by the textbook formula."""
    from ftqc.calibration.textbook import textbook_footprint

    result = asdict(textbook_footprint(target, p, patches))
    if as_json:
        print_json(result | {"provenance": build_provenance(hash_json(target), p=p), "version": 1})
        return
    rows = [(name.replace("_", " "), f"{value:,}") for name, value in result.items()]
    print_table(f"Footprint at p={p:g} (textbook formula, not simulated)", (), rows)


@commands.command()
def calibrate(
    output: Annotated[Path, _DIRECTORY_OPTION, Writes(_list_calibration_outputs)],
    sampling: _SamplingOptions,
    shard: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="K N", help="Only sample the K-th of N parts, to be merged."),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Sample and fit an error model, for `estimate --calibration`."""
    import ftqc
    from ftqc.calibration.calibrate import CalibrationSweep
    from ftqc.compiler.gadgets.circuits import GADGET_KINDS
    from ftqc.hardware.distances import get_distance_index
    from ftqc.hardware.machines import load_hardware

    if shard and sampling.deep:
        raise InputError("--deep cannot be used with --shard: run it on the merged directory")
    if shard:
        sweep = CalibrationSweep.from_options(
            load_hardware(sampling.hardware),
            sampling.distances,
            sampling.error_rates,
            sampling.effort,
        )
        stats, injection_stats = sweep.sample_points(output, sampling.workers, *shard)
        point_counts = {"points": len(stats), "injection_points": len(injection_stats)}
        if as_json:
            print_json(point_counts | {"version": 1})
        else:
            print_table(str(output), (), point_counts.items())
        return
    model = ftqc.calibrate(
        sampling.hardware,
        output,
        distances=sampling.distances,
        error_rates=sampling.error_rates,
        effort=sampling.effort,
        deep=sampling.deep,
        workers=sampling.workers,
    )
    if as_json:
        print_json(model.model_dump())
        return
    p = load_hardware(sampling.hardware).p
    rows = [
        (kind, *(f"{rates[get_distance_index(d)]:.2e}" for d in model.distances))
        for kind, rates in zip(GADGET_KINDS, model.compute_rates(p), strict=False)
    ]
    columns = ("gadget", *(f"d={d}" for d in model.distances))
    print_table(f"Failures per gadget at p={p:g} (fitted to simulations)", columns, rows)


@commands.command()
def validate(
    output: Annotated[Path, _DIRECTORY_OPTION, Writes(_list_validation_outputs)],
    sampling: _SamplingOptions,
    calibration: _CalibrationDirectory = None,
    plot: common.PlotOutput = None,
    as_json: common.AsJson = False,
) -> None:
    """Check a calibration against simulation of programs that it has not seen."""
    from ftqc.calibration.error_model import load_model
    from ftqc.calibration.validation import (
        collect_rare_validation,
        sample_validation,
        validate_model,
    )
    from ftqc.hardware.machines import load_hardware

    machine, path = load_hardware(sampling.hardware), output / "validation.csv"
    model = load_model(machine, calibration)
    stats = sample_validation(
        machine, path, sampling.distances, sampling.error_rates, sampling.effort, sampling.workers
    )
    checks = validate_model(
        model,
        stats,
        collect_rare_validation(machine, output, sampling.deep, sampling.effort, sampling.workers),
    )
    points = list(map(asdict, checks))
    if plot:
        from ftqc.report.estimate_plots import plot_validation
        from ftqc.report.figures import save_figure

        save_figure(plot_validation(points), plot)
    if as_json:
        provenance = build_provenance(hash_json(model.model_dump()), effort=sampling.effort)
        print_json({"points": points, "provenance": provenance, "version": 1})
        return
    rows = []
    for name, group in groupby(checks, key=lambda check: check.program):
        program_checks = list(group)
        ratio_ranges = []
        for key in ("predicted", "from_counts"):
            ratios = [getattr(check, key) / check.simulated for check in program_checks]
            ratio_ranges.append(f"{min(ratios):.2f} to {max(ratios):.2f}")
        agreeing_count = sum(check.holds for check in program_checks)
        rows.append((name, len(program_checks), agreeing_count, *ratio_ranges))
    columns = ("program", "points", "within 95%", "from the schedule", "from counts alone")
    print_table("Predicted ÷ simulated failures", columns, rows)
