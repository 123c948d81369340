"""Recognise results that have no marker (see `ftqc.utils.marker`) by their format.

These are the results of earlier releases, whose formats are fixed, the JSON that `--json` prints,
and calibrations. A key, column or row that ftqc does not write shows that a user edited the file.
Each predicate takes `prefix`, the first bytes of a file.
"""

import csv
import io
import json
import math
import re
from collections.abc import Callable
from typing import Any

type ContentPredicate = Callable[[bytes], bool]

_ESTIMATE_KEYS = """assumed_seconds assumptions bridges budget ccz_states decoding distance
    error_model errors estimates expected_runs expected_seconds factories failure_probability
    floor_seconds frontier hardware improvements intervals layers limited_by logical no_design
    objective p pace patches program provenance qubits removable_seconds rotation_counts
    rotation_plan rotations rounds_per_layer runtime_seconds schedule search seconds sensitivity
    shots t_states timeline toffoli warnings"""
_CALIBRATION_KEYS = """covariance decoder error_rates injection overlap parameters points provenance
    rare_points rounds_per_layer scatter scatter_growth widest"""
_FIRST_TABLE_HEADER = (
    "program,hardware,p,physical_qubits,runtime_seconds,distance,failure_probability,"
    "data_qubits,factory_qubits,factories,version"
)
_SECOND_TABLE_HEADER = (
    f"{_FIRST_TABLE_HEADER},helper_qubits,buffer_qubits,layer_seconds,reaction_seconds,"
    "factory_seconds,filling_seconds,clifford_error,magic_state_error,synthesis_error,deviation,"
    "physical_qubits_low,physical_qubits_high,runtime_seconds_low,runtime_seconds_high,"
    "distance_low,distance_high,budget,objective,expected_runs,logical_qubits,t_count,"
    "toffoli_count,rotation_count,t_states,ccz_states,warnings,no_design"
)
_TEXT_COLUMNS = ("program", "hardware", "objective", "warnings", "no_design")
_SUMMED_COLUMNS = {
    "physical_qubits": ("data_qubits", "helper_qubits", "factory_qubits", "buffer_qubits"),
    "runtime_seconds": ("layer_seconds", "reaction_seconds", "factory_seconds", "filling_seconds"),
}


def _parse_json_object(prefix: bytes) -> dict[str, Any]:
    try:
        return json.loads(prefix) if prefix.startswith(b"{") else {}
    except ValueError, RecursionError:
        return {}


def parse_json_keys(prefix: bytes) -> set[str]:
    """Return the keys of the JSON object in `prefix`, or an empty set if it is not one."""
    return set(_parse_json_object(prefix))


def make_key_matcher(*keys: str, optional: str = "") -> ContentPredicate:
    """Return a predicate for a JSON object that has `version` and `keys`.

    The only other keys allowed are those in `optional`, which are separated by whitespace.
    """
    required_keys = {"version", *keys}
    allowed_keys = required_keys | set(optional.split())

    def has_keys(document: object) -> bool:
        if not isinstance(document, dict) or not required_keys <= set(document) <= allowed_keys:
            return False
        sweep_rows = document.get("estimates", [])
        return isinstance(sweep_rows, list) and all(map(has_keys, sweep_rows))

    return lambda prefix: has_keys(_parse_json_object(prefix))


is_estimate = make_key_matcher("physical_qubits", optional=_ESTIMATE_KEYS)
is_calibration = make_key_matcher("noise", "distances", optional=_CALIBRATION_KEYS)
is_curves = make_key_matcher(
    "noise", "shots", "points", optional="distance physical_ccz provenance rounds"
)
is_code_fits = make_key_matcher(
    "thresholds", "provenance", optional="expected exponents method points study suppression"
)


def is_table(prefix: bytes) -> bool:
    """Match a CSV table of an earlier release, or a current one without rows."""
    if re.fullmatch(rb"program,hardware,p,[a-z_,]*,ftqc_marker\n", prefix):
        return True
    try:
        header, *rows = csv.reader(io.StringIO(prefix.decode(), newline=""))
        return ",".join(header) in (_FIRST_TABLE_HEADER, _SECOND_TABLE_HEADER) and all(
            _is_table_row(dict(zip(header, row, strict=True))) for row in rows
        )
    except ValueError, KeyError, csv.Error:
        return False


def _is_table_row(row: dict[str, str]) -> bool:
    """Return whether `row` is consistent. A non-numeric or missing figure raises an exception."""
    numbers = {
        name: float(cell) for name, cell in row.items() if cell and name not in _TEXT_COLUMNS
    }
    if row["version"] != "1":
        return False
    if row.get("no_design") or "helper_qubits" not in row:  # it has no parts to sum
        return True
    return all(
        math.isclose(numbers[total], sum(numbers[part] for part in parts))
        for total, parts in _SUMMED_COLUMNS.items()
    )


def _make_prefix_matcher(pattern: bytes) -> ContentPredicate:
    return lambda prefix: bool(re.match(pattern, prefix, re.DOTALL))


is_report = _make_prefix_matcher(rb"<!doctype html>.{0,400}<title>Resource estimates</title>")
# cirq.to_json indents by default, and ends without a line break.
is_cirq_circuit = _make_prefix_matcher(rb'\{"cirq_type": "Circuit", ')
is_plot = _make_prefix_matcher(
    rb"\x89PNG.{0,200}Matplotlib|%PDF-1\.\d\n%\xac\xdc \xab\xba|<svg .{0,1500}Matplotlib"
)


def is_stim_circuit(prefix: bytes) -> bool:
    """Match a compiled circuit: Stim's own output, starting with qubit coordinates."""
    return prefix.startswith(b"QUBIT_COORDS") and _is_printed_by_stim(prefix)


def is_code_circuit(prefix: bytes) -> bool:
    """Match a circuit that `code-circuit` wrote, as indented Cirq JSON or as Stim's own output."""
    is_json = prefix.startswith(b'{\n  "cirq_type": "Circuit"') and prefix.endswith(b"}\n")
    return is_json or _is_printed_by_stim(prefix)


def _is_printed_by_stim(prefix: bytes) -> bool:
    """Return whether Stim reprints `prefix` unchanged. It drops a user's comments and spacing."""
    import stim

    try:
        head = prefix[: prefix.rfind(b"\n", 0, 2**16) + 1].decode()
        circuit = stim.Circuit(head + "}\n" * (head.count("{\n") - head.count("}\n")))
    except ValueError, IndexError:
        return False
    return bool(head) and f"{circuit}\n".startswith(head)
