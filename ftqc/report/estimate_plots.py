"""Plots of estimates and of the calibration behind them, from their JSON documents."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullLocator
from scipy import special

from ftqc.compiler.gadgets.patch import count_patch_qubits
from ftqc.report.figures import create_figure, create_report_panel
from ftqc.report.rounding import format_count
from ftqc.report.tables import (
    choose_time_unit,
    format_duration,
    get_objective_label,
    needs_several_runs,
)
from ftqc.report.ticks import choose_number_ticks, choose_time_ticks

type Document = Mapping[str, Any]
QUBIT_ROLES = {
    "data": ("data", "#1f77b4"),
    "helpers": ("bridges, helpers", "#9ecae1"),
    "factories": ("factories", "#e08214"),
    "magic_buffers": ("buffers", "#fdcf8d"),
}
"""The name and the colour of each part of an estimate's `qubits`."""
_CHOSEN_DESIGN_STYLE: dict[str, Any] = {
    "marker": "*",
    "ls": "",
    "color": "C1",
    "ms": 13,
    "label": "this estimate",
}
_PLOTTED_PROGRAMS = {
    "idle": "idle",
    "cnot": "CNOTs",
    "mirror-8x16": "8 qubits, mixed",
    "mirror-t-3x10": "T gates",
}
_MIN_PRECISE_ERRORS = 10
"""The number of failures from which a sampled rate counts as precise."""


def _set_round_ticks(axis: Axis, is_time: bool = False) -> None:
    """Set round ticks on the logarithmic `axis`. Call it after all the data has been drawn."""
    ticks = (choose_time_ticks if is_time else choose_number_ticks)(*axis.get_view_interval())
    axis.set_ticks(ticks, list(map(format_duration if is_time else _format_tick_number, ticks)))
    axis.set_minor_locator(NullLocator())


def _format_tick_number(value: float) -> str:
    return EngFormatter()(value) if 1000 <= value < 1e12 else f"{value:g}"


def plot_timeline(estimate: Document) -> Figure:
    """Plot the patches in use over time by role: in the whole run, or in one pass of its main loop.

    A factory counts as the number of data patches that have the same area.
    """
    figure = Figure(figsize=(5.6, 3.7))
    axes = figure.add_axes((0.125, 0.13, 0.74, 0.72))
    loop = estimate["timeline"].get("loop")  # older estimates have none
    timeline = loop or estimate["timeline"]
    patch_qubits = count_patch_qubits(estimate["distance"])
    unit, unit_seconds = choose_time_unit(timeline["seconds"][-1])
    edges = np.array([0, *timeline["seconds"]]) / unit_seconds
    reserved_patches = {
        role: estimate["qubits"].get(role, 0) / patch_qubits
        for role in ("factories", "magic_buffers")
    }
    active_patches = {role: np.array([0, *timeline[role]]) for role in ("data", "helpers")}
    top = np.zeros(len(edges) - 1)
    for role, patches in (reserved_patches | active_patches).items():
        if np.any(patches):
            name, colour = QUBIT_ROLES[role]
            hatching = {"hatch": "//", "hatchcolor": "white"} if timeline["assumed"] else {}
            style: dict[str, Any] = {"facecolor": colour, "label": name, **hatching}
            axes.stairs(top + patches, edges, baseline=top, fill=True, **style)
            top = top + patches
    peak_patches = sum(reserved_patches.values()) + np.array([0, *timeline["most"]])
    if np.any(peak_patches > top + 0.01):
        axes.stairs(
            peak_patches, edges, baseline=top, fill=True, facecolor="0.85", label="used at peaks"
        )
    total_patches = estimate["physical_qubits"] / patch_qubits
    axes.axhline(total_patches, color="0.2", linestyle=":", linewidth=1, label="whole machine")
    if estimate["floor_seconds"] and not loop:
        reaction_limit = estimate["floor_seconds"] / unit_seconds
        axes.axvline(
            reaction_limit, color="0.1", linestyle="--", linewidth=1, label="reaction limit"
        )
    loop_label = f" in one pass of {format_count(loop['passes'])}" if loop else ""
    axes.set(
        xlim=(0, edges[-1]), ylim=(0, 1.05 * total_patches), xlabel=f"time{loop_label} ({unit})"
    )
    axes.set_ylabel(f"patches of distance {estimate['distance']}")
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=(1, 2, 5, 10)))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))
    axes.yaxis.set_major_formatter(EngFormatter())
    qubit_axis = axes.secondary_yaxis(
        "right",
        functions=(lambda y: np.multiply(y, patch_qubits), lambda y: np.divide(y, patch_qubits)),
    )
    qubit_axis.set_ylabel("physical qubits")
    qubit_axis.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))
    qubit_axis.yaxis.set_major_formatter(EngFormatter())
    figure.legend(loc="upper center", ncols=4, frameon=False, columnspacing=1, handlelength=1.3)
    return figure


def plot_frontier(estimate: Document) -> Figure:
    """Plot the Pareto frontier of physical qubits against run time, with `estimate` marked."""
    figure, axes = create_report_panel()
    designs = estimate["frontier"] or [estimate]
    coordinates = [(design["runtime_seconds"], design["physical_qubits"]) for design in designs]
    axes.loglog(*zip(*coordinates, strict=True), ".-", drawstyle="steps-post", markersize=4)
    if len(coordinates) > 1:
        axes.plot(*coordinates[0], "^", color="C2", markersize=8, label="fastest")
        axes.plot(*coordinates[-1], "s", color="C4", markersize=7, label="smallest")
    axes.plot(estimate["runtime_seconds"], estimate["physical_qubits"], **_CHOSEN_DESIGN_STYLE)
    axes.set(xlabel="run time", ylabel="physical qubits", title="Frontier")
    axes.margins(0.08)
    _set_round_ticks(axes.xaxis, is_time=True)
    _set_round_ticks(axes.yaxis)
    axes.tick_params(axis="x", labelsize="small")
    axes.legend(fontsize="small", loc="upper right")
    axes.grid(alpha=0.3)
    return figure


def plot_sensitivity(estimate: Document) -> Figure:
    """Plot the objective of `estimate` against the physical error rate p.

    The objective must rise with p. The qubits alone need not, since the best design at a higher p
    may be a slower one.
    """
    figure, axes = create_report_panel()
    unit, unit_seconds = choose_time_unit(estimate["runtime_seconds"])
    objective_label = get_objective_label(estimate)

    def compute_cost(design: Document) -> float:
        volume = design["physical_qubits"] * design["runtime_seconds"] / unit_seconds
        return float(design.get(estimate["objective"], volume))

    designs = estimate["sensitivity"] or [estimate]
    error_rates = [design["p"] for design in designs]
    axes.semilogy(error_rates, list(map(compute_cost, designs)), "o-", markersize=4)
    if over_budget := [
        design for design in designs if design["failure_probability"] > estimate["budget"]
    ]:
        hollow_style: dict[str, Any] = {"color": "C0", "mfc": "white", "label": "over the budget"}
        axes.plot(
            [design["p"] for design in over_budget],
            list(map(compute_cost, over_budget)),
            "o",
            **hollow_style,
        )
    axes.plot(estimate["p"], compute_cost(estimate), **_CHOSEN_DESIGN_STYLE)
    for design in designs:
        position = (design["p"], compute_cost(design))
        label = f"d={design['distance']}"
        axes.annotate(label, position, (2, 7), textcoords="offset points", fontsize=8, ha="right")
    is_volume = estimate["objective"] == "qubit_seconds"
    axes.set(
        xlabel="physical error rate p",
        ylabel=f"{objective_label} ({unit})" if is_volume else objective_label,
    )
    axes.set_title(
        f"The least {objective_label}{' of one run' * needs_several_runs(estimate)} against p"
    )
    axes.margins(0.1, 0.14)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=(1, 2, 5, 10)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda p, _: f"{p:.3g}"))
    axes.tick_params(axis="x", labelsize="small")
    _set_round_ticks(axes.yaxis, is_time=estimate["objective"] == "runtime_seconds")
    axes.legend(fontsize="small", loc="lower right")
    axes.grid(alpha=0.3)
    return figure


def plot_calibration(
    points: Sequence[Document], rare_points: Sequence[Document] = ()
) -> list[Figure]:
    """Plot a calibration's directly sampled `points` and its `rare_points` together with the fit.

    The first figure shows `_PLOTTED_PROGRAMS` against the distance, at one p and one round per
    layer. The second shows the fitted against the simulated rate of every point that is rare or has
    at least 10 failures.
    """
    return [_plot_fit_against_distance(points, rare_points), _plot_fit_parity(points, rare_points)]


def _plot_fit_against_distance(
    points: Sequence[Document], rare_points: Sequence[Document]
) -> Figure:
    figure, axes = create_report_panel()
    points = [point for point in points if point["rounds_per_layer"] == 1]
    rare_points = [point for point in rare_points if point["rounds_per_layer"] == 1]
    p = _choose_plotted_p(points, rare_points)
    for index, (name, label) in enumerate(_PLOTTED_PROGRAMS.items()):
        direct = [point for point in points if (point["program"], point["p"]) == (name, p)]
        rare = [point for point in rare_points if (point["program"], point["p"]) == (name, p)]
        _draw_program_fit(axes, direct, rare, f"C{index}", label)
    distances = sorted({point["d"] for point in (*points, *rare_points)})
    axes.set(yscale="log", xticks=distances, xlabel="distance d")
    axes.set(ylabel="failure rate", title=f"Simulated (dots) and fitted, p={p:g}")
    axes.legend(fontsize="small")
    axes.grid(alpha=0.3)
    return figure


def _choose_plotted_p(points: Sequence[Document], rare_points: Sequence[Document]) -> float:
    """Return the p with the largest distance in `rare_points`, then the most precise `points`."""

    def compute_rank(p: float) -> tuple[int, int, float]:
        max_distance = max((point["d"] for point in rare_points if point["p"] == p), default=0)
        error_counts = [point["errors"] for point in points if point["p"] == p]
        precise_count = sum(count >= _MIN_PRECISE_ERRORS for count in error_counts)
        return -max_distance, -precise_count, p

    error_rates: set[float] = {point["p"] for point in points}
    return min(error_rates, key=compute_rank)


def _draw_program_fit(
    axes: Axes, points: list[Document], rare_points: list[Document], colour: str, label: str
) -> None:
    """Draw one program's fitted rates as a line, `points` as dots and `rare_points` as squares."""
    curve = sorted((point["d"], point["predicted"]) for point in points + rare_points)
    axes.plot([d for d, _ in curve], [rate for _, rate in curve], color=colour, label=label)
    rare_rates = [point["failure_rate"] for point in rare_points]
    axes.plot([point["d"] for point in rare_points], rare_rates, f"s{colour}", ms=4)
    for point in points:
        error_count, shot_count = point["errors"], point["shots"]
        rate = (error_count or 3) / shot_count  # without failures, the 95% upper bound
        marker = "o" if error_count else "v"
        axes.plot(point["d"], rate, f"{marker}{colour}", ms=4)
        if error_count:  # Poisson's 68% interval, which never reaches 0
            bounds = special.gammaincinv([error_count, error_count + 1], [0.16, 0.84])
            axes.vlines(point["d"], *bounds / shot_count, color=colour)


def _plot_fit_parity(points: Sequence[Document], rare_points: Sequence[Document]) -> Figure:
    figure, axes = create_report_panel()
    rates = [
        (f"d={point['d']}", point["errors"] / point["shots"], point["predicted"])
        for point in points
        if point["errors"] >= _MIN_PRECISE_ERRORS
    ]
    rates += [
        (f"d={point['d']}", point["failure_rate"], point["predicted"]) for point in rare_points
    ]
    _draw_parity_plot(axes, rates)
    axes.set(ylabel="fitted", title="Every point that was measured")
    return figure


def plot_validation(points: Sequence[Document]) -> Figure:
    """Plot predicted against simulated failure rates at `points`, from held-out programs."""
    figure, panels = create_figure(2)
    titles = {"predicted": "From the schedule", "from_counts": "From counts alone"}
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        _draw_parity_plot(
            axes, [(f"d={point['d']}", point["simulated"], point[key]) for point in points]
        )
        axes.set(ylabel="predicted", title=title)
    return figure


def _draw_parity_plot(axes: Axes, points: Sequence[tuple[str, float, float]]) -> None:
    """Draw `points`, each (label, simulated, predicted), over a band from 0.5× to 2× agreement."""
    groups = defaultdict(list)
    for label, *rates in sorted(points, key=lambda point: (len(point[0]), point[0])):
        groups[label].append(rates)
    simulated_rates = [simulated for _, simulated, _ in points]
    limits = [min(simulated_rates, default=1e-3), max(simulated_rates, default=1)]
    low, high = ([limit * factor for limit in limits] for factor in (0.5, 2))
    axes.fill_between(limits, low, high, color="0.9", label="0.5× to 2×")
    axes.loglog(limits, limits, color="0.5", linewidth=0.8)
    for label, rate_pairs in groups.items():
        axes.plot(*zip(*rate_pairs, strict=True), ".", label=label)
    axes.set_xlabel("failures per shot, simulated")
    axes.legend(fontsize="small", loc="upper left", ncols=1 + (len(groups) > 5), columnspacing=0.5)
