"""The self-contained HTML report."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

import jinja2

from ftqc.calibration.comparison import RateComparison
from ftqc.report import comparisons, designs, tables
from ftqc.report import estimate_plots as plots
from ftqc.report.figures import render_svg
from ftqc.report.rounding import format_count
from ftqc.utils.files import StrPath, write_atomically
from ftqc.utils.messages import escape_controls
from ftqc.utils.progress import track_stage
from ftqc.utils.provenance import get_package_versions, hash_json

type EstimatesByKey = Mapping[tuple[str, ...], dict[str, Any]]
"""Estimates' JSON documents. A key is the program, the hardware, and any distinguishing parts."""


def write_page(
    path: StrPath,
    estimates: EstimatesByKey,
    sweeps: Mapping[tuple[str, ...], Sequence[RateComparison]],
    fits: Mapping[tuple[str, ...], dict[str, Any]] | None = None,
    remarks: Mapping[tuple[str, ...], str] | None = None,
) -> None:
    """Write the HTML report of `estimates` to `path`.

    Args:
        path: The output file.
        estimates: The estimates. One that has no design is shown as a remark.
        sweeps: The comparisons of simulated and predicted rates, by (program, hardware).
        fits: The JSON document of fitted suppression factors for each of `sweeps`.
        remarks: The reason for each missing simulation, by (program, hardware).
    """
    feasible_estimates = {}
    all_remarks = dict(remarks or {})
    for key, estimate in estimates.items():
        if estimate.get("no_design"):
            request = ", ".join([f"At p={estimate['p']:g}", *tables.list_constraints(estimate)])
            all_remarks[key] = f"{request} there is no design: {estimate['no_design']}."
        else:
            feasible_estimates[key] = estimate
    page = _render_template(
        "page.html", feasible_estimates, sweeps=sweeps, fits=fits or {}, remarks=all_remarks
    )
    write_atomically(path, page)


def render_notebook_html(estimate: dict[str, Any]) -> str:
    """Return the report's body for one `estimate`, with styles that are scoped to that body."""
    return _render_template("body.html", {("", ""): estimate}, sweeps={}, remarks={})


@track_stage("Drawing the report")
def _render_template(template_name: str, estimates: EstimatesByKey, **context: Any) -> str:
    """Render `template_name` with `estimates`, their distinct calibrations and `context`."""
    calibrations = {
        hash_json(model["points"]): (key[1], model)
        for key, estimate in estimates.items()
        if "points" in (model := estimate["error_model"])
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ftqc.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    salts = map(str, count())
    environment.filters["svg"] = lambda figure: render_svg(figure, next(salts))
    environment.tests["needing_several_runs"] = tables.needs_several_runs
    environment.filters["format_count"] = format_count
    environment.filters["bind_units"] = partial(re.sub, r"(?<=\d) (?!to )", "\N{NO-BREAK SPACE}")
    environment.globals.update(tables=tables, plots=plots, comparisons=comparisons, designs=designs)
    page = environment.get_template(template_name).render(
        estimates=estimates,
        calibrations=list(calibrations.values()),
        versions=get_package_versions(),
        **context,
    )
    return escape_controls(page)  # names and notes may quote a user's file
