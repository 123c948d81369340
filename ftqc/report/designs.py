"""Content that only the HTML report shows: other designs, time savings and provenance."""

from collections.abc import Mapping
from typing import Any

import yaml

from ftqc.report import tables
from ftqc.report.rounding import format_count, round_significant

type Document = Mapping[str, Any]

_DURATION_KEYS = ("round_time", "reaction_time", "overlap")
_DURATION_DIGITS = 12


def build_design_rows(estimate: Document) -> dict[str, dict[str, str]]:
    """Return table rows for the smallest design, the design of `estimate` and the fastest design.

    There are no rows if the frontier has fewer than two designs.
    """
    if len(estimate["frontier"]) < 2:
        return {}
    fastest, *_, smallest = estimate["frontier"]
    rows = {}
    for name, design in (("smallest", smallest), ("this one", estimate), ("fastest", fastest)):
        volume_ratio = _compute_volume(design) / _compute_volume(estimate)
        rows[name] = {
            "Physical qubits": tables.format_qubits(estimate, design["physical_qubits"]),
            "Run time": tables.format_runtime(estimate, design["runtime_seconds"]),
            "d": str(design["distance"]),
            "Qubits × time": f"{format_count(round_significant(volume_ratio, 2))} ×",
        }
    return rows


def _compute_volume(design: Document) -> float:
    return float(design["physical_qubits"] * design["runtime_seconds"])


def build_report_breakdowns(estimate: Document) -> dict[str, list[tuple[str, str, float]]]:
    """Return `tables.build_breakdowns(estimate)`, plus the time that removing each part saves."""
    breakdowns = list(tables.build_breakdowns(estimate).items())
    if removable_seconds := estimate.get("removable_seconds"):  # older estimates have none
        savings = [
            (name, tables.format_runtime(estimate, removable_seconds[name]), fraction)
            for name, fraction in tables.list_removable_fractions(estimate)
        ]
        qubits, seconds, errors = breakdowns
        breakdowns = [seconds, ("Time saved without", savings), qubits, errors]
    return dict(breakdowns)


def format_hardware_yaml(hardware: Document) -> str:
    """Return the text of a hardware file for `hardware`, the values that an estimate records."""

    def format_values(values: Document) -> dict[str, Any]:
        formatted = {key: value for key, value in values.items() if value is not None}
        for key in formatted.keys() & _DURATION_KEYS:
            unit, unit_seconds = tables.choose_time_unit(formatted[key])
            formatted[key] = f"{formatted[key] / unit_seconds:.{_DURATION_DIGITS}g} {unit}"
        return formatted

    values = format_values({key: value for key, value in hardware.items() if key != "notes"})
    if "moves" in values:
        values["moves"] = format_values(values["moves"])
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True)


def build_provenance_rows(provenance: Document) -> list[tuple[str, str]]:
    """Return a labelled row for each hash, commit and list of versions that `provenance` has."""
    settings = provenance.get("settings", {})
    rows = {
        "SHA-256 of the program's file": provenance.get("program_sha256"),
        "Hash of its counts and schedules": provenance.get("input_hash"),
        "Hash of the calibration": settings.get("calibration"),
        "Commit of ftqc": provenance.get("commit"),
        "Estimated with": ", ".join(map(" ".join, provenance.get("packages", {}).items())),
    }
    return [(name, value) for name, value in rows.items() if value]
