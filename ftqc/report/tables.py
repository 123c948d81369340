"""Format estimates' JSON documents as labelled rows, for the terminal and for HTML."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ftqc.report.rounding import DEFAULT_DIGITS, format_count, get_display_digits, round_significant

type LabelledRows = list[tuple[str, str]]

PARALLEL_DECODER_PREFIX = "The reaction time ASSUMES a parallel decoder"
"""The prefix of the warning that decoding needs more than one core."""
_TIME_UNITS = (
    ("years", 31_557_600),
    ("days", 86_400),
    ("h", 3600),
    ("min", 60),
    ("s", 1),
    ("ms", 1e-3),
)
_BOTTLENECK_LABELS = {
    "clifford_depth": "Clifford depth",
    "reaction_time": "reaction time",
    "factories": "factories",
}
_CHANGE_LABELS = {
    "distance": "no fixed distance",
    "p": "half the error rate p",
    "round_time": "half the round time",
    "reaction_time": "half the reaction time",
    "move_time": "half the time of moves",
    "factory_time": "factories twice as fast",
}
_CHANGES_BY_BOTTLENECK = {
    "clifford_depth": ("round_time", "move_time"),
    "reaction_time": ("reaction_time",),
    "factories": ("factory_time",),
}
"""The changes that relieve each value of `limited_by`."""
_OBJECTIVE_LABELS = {
    "qubit_seconds": "qubits × time",
    "physical_qubits": "qubits",
    "runtime_seconds": "time",
}
SEARCH_OPTIONS = (
    *("toffoli", "schedule", "pace", "rounds_per_layer"),
    *("source", "rotations", "rotation_formula"),
)
"""The arguments of `estimate` that restrict the search, besides its three limits."""
_MIN_REPORTED_RUNS = 1.01
_LIMIT_DIGITS = 6
_MIN_SAVING = 0.005
_AND_BASED_METHODS = ("batched", "laddered")


def format_duration(seconds: float, digits: int = DEFAULT_DIGITS) -> str:
    """Format `seconds` to `digits` significant digits, in the largest unit that fits.

    >>> format_duration(7200), format_duration(2e-5)
    ('2 h', '20 us')
    >>> format_duration(0.112, 2), format_duration(0.9997)
    ('110 ms', '1 s')
    """
    _, unit_seconds = choose_time_unit(seconds)
    # Rounding may carry the value into the next unit, so the unit is chosen again.
    seconds = unit_seconds * round_significant(seconds / unit_seconds, digits)
    unit, unit_seconds = choose_time_unit(seconds)
    text = f"{format_count(round_significant(seconds / unit_seconds, digits))} {unit}"
    return text.removesuffix("s") if text in ("1 days", "1 years") else text


def format_qubits(estimate: Mapping[str, Any], qubit_count: float) -> str:
    """Format `qubit_count` to the digits that the qubit interval of `estimate` supports."""
    return format_count(qubit_count, get_display_digits(estimate, "physical_qubits"))


def format_runtime(estimate: Mapping[str, Any], seconds: float) -> str:
    """Format `seconds` to the digits that the run time interval of `estimate` supports."""
    if not seconds:
        return "0"
    return format_duration(seconds, get_display_digits(estimate, "runtime_seconds"))


def format_design(estimate: Mapping[str, Any], design: Mapping[str, Any]) -> str:
    """Return the qubits, run time and distance of `design`, with the digits of `estimate`."""
    qubits = format_qubits(estimate, design["physical_qubits"])
    time = format_runtime(estimate, design["runtime_seconds"])
    return f"{qubits} qubits, {time}, d={design['distance']}"


def choose_time_unit(seconds: float) -> tuple[str, float]:
    """Return the name and the seconds of the largest unit up to `seconds`, or of a microsecond."""
    return next((unit for unit in _TIME_UNITS if seconds >= unit[1]), ("us", 1e-6))


def select_top_bitstrings(result: Mapping[str, Any], max_count: int = 32) -> list[str]:
    """Return the `max_count` most probable bitstrings of a run's JSON `result`, sorted by bits.

    A bitstring is ranked by the larger of its sampled frequency and its ideal probability.
    """
    counts, ideal = result["counts"], result["ideal"]
    shot_count = sum(counts.values())
    ranked = sorted(
        counts | ideal, key=lambda bits: -max(counts.get(bits, 0) / shot_count, ideal.get(bits, 0))
    )
    return sorted(ranked[:max_count])


def describe_rate_origin(estimate: Mapping[str, Any]) -> str:
    """Return a phrase that says how the error rates of `estimate` were obtained."""
    model = estimate["error_model"]
    if model["name"] == "textbook":
        return "textbook formula, not simulated"
    low, high = model["error_rates"]
    origins = {rate["origin"] for rate in model.get("rates", ())}  # older estimates have none
    extrapolation_steps = model["steps_beyond"]
    is_p_extrapolated = not low <= estimate["p"] <= high
    method = " and ".join(sorted(origins, reverse=True))
    if extrapolation_steps:
        max_distance = model["largest_distance_used"]
        method = f"extrapolated from d={max_distance - 2 * extrapolation_steps} to d={max_distance}"
        method += " and in p" * is_p_extrapolated
    elif is_p_extrapolated or "extrapolated" in origins:
        method = "extrapolated" + " in p" * is_p_extrapolated
    uses_cultivation = any(
        factory["stages"][0]["name"].startswith("cultivation") for factory in estimate["factories"]
    )
    return (
        "fitted to simulations"
        + (f", {method}" if method else "")
        + "; cultivation from a paper" * uses_cultivation
    )


def build_result_rows(estimate: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return the name, value, and interval or remark of each main result of `estimate`."""

    def build_row(name: str, key: str, format_value: Callable[[Any], str]) -> tuple[str, str, str]:
        if key not in estimate["intervals"]:
            return name, format_value(estimate[key]), ""
        low, high = estimate["intervals"][key]
        bounds = f"{format_value(low)} to {'no design' if high is None else format_value(high)}"
        return name, format_value(estimate[key]), f"95%: {bounds}"

    name, failure, interval = build_row(
        "failure probability", "failure_probability", "{:.2g}".format
    )
    is_over = is_over_budget(estimate)
    budget_remark = f"{'OVER the budget of' if is_over else 'budget'} {estimate['budget']:.3g}"
    return [
        build_row("physical qubits", "physical_qubits", partial(format_qubits, estimate)),
        build_row("run time", "runtime_seconds", partial(format_runtime, estimate)),
        build_row("distance", "distance", str),
        (name, failure, "; ".join(filter(None, (budget_remark, interval)))),
        *_build_success_rows(estimate),
        *_build_schedule_rows(estimate),
        ("limited by", get_bottleneck_label(estimate), ""),
    ]


def get_bottleneck_label(estimate: Mapping[str, Any]) -> str:
    """Return the label of what limits the run time of `estimate`."""
    return _BOTTLENECK_LABELS[estimate["limited_by"]]


def describe_frontier_ends(estimate: Mapping[str, Any]) -> str:
    """Describe the smallest and the fastest design, or return "" if there are not two."""
    if len(estimate["frontier"]) < 2:
        return ""
    fastest, *_, smallest = estimate["frontier"]
    return " ".join(
        f"{name}: {format_qubits(estimate, design['physical_qubits'])} qubits, "
        f"{format_runtime(estimate, design['runtime_seconds'])}."
        for name, design in (("Smallest", smallest), ("Fastest", fastest))
    )


def get_objective_label(estimate: Mapping[str, Any]) -> str:
    """Return the label of the quantity that `estimate` minimises."""
    return _OBJECTIVE_LABELS[estimate["objective"]]


def get_settings(estimate: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the arguments that `estimate` records in its provenance."""
    settings: Mapping[str, Any] = estimate.get("provenance", {}).get("settings", {})
    return settings


def list_search_options(estimate: Mapping[str, Any]) -> list[str]:
    """Return `name=value` for each of `SEARCH_OPTIONS` that the user fixed."""
    settings = get_settings(estimate)
    return [
        f"{name}={settings[name]}"
        for name in SEARCH_OPTIONS
        if settings.get(name) not in (None, "any")
    ]


def list_constraints(estimate: Mapping[str, Any]) -> list[str]:
    """Return a phrase for each limit that the user set, and one for the fixed search options."""
    settings = get_settings(estimate)
    phrases = []
    if distance := settings.get("distance"):
        phrases.append(f"at d={distance}")
    if max_qubits := settings.get("max_qubits"):
        phrases.append(f"on at most {format_count(max_qubits, _LIMIT_DIGITS)} qubits")
    if max_runtime := settings.get("max_runtime"):
        phrases.append(f"in at most {format_duration(max_runtime)} per run")
    if options := list_search_options(estimate):
        phrases.append(f"with {', '.join(options)}")
    return phrases


def describe_objective(estimate: Mapping[str, Any]) -> str:
    """Return the objective and its constraints, as in `time, on at most 70,000 qubits`."""
    return ", ".join([get_objective_label(estimate), *list_constraints(estimate)])


def is_over_budget(estimate: Mapping[str, Any]) -> bool:
    """Return whether `failure_probability` exceeds `budget`, as it can at a fixed distance."""
    return bool(estimate["failure_probability"] > estimate["budget"])


def get_expected_runs(estimate: Mapping[str, Any]) -> float:
    """Return the mean number of runs that an answer takes: infinity if every run fails."""
    if estimate["failure_probability"] >= 1:
        return math.inf
    return float(estimate.get("expected_runs", 1))  # older estimates have none


def needs_several_runs(estimate: Mapping[str, Any]) -> bool:
    """Return whether an answer costs noticeably more than one run. False without a design."""
    return not estimate.get("no_design") and get_expected_runs(estimate) >= _MIN_REPORTED_RUNS


def format_success_cost(estimate: Mapping[str, Any]) -> tuple[str, str]:
    """Return the mean time to a success and the mean number of runs, as text."""
    run_count = get_expected_runs(estimate)
    if math.isinf(run_count):
        return "never", "all fail"
    runs = format_count(run_count)
    time = format_runtime(estimate, run_count * estimate["runtime_seconds"])
    return time, f"{runs} run{'s' * (runs != '1')}"


def build_improvement_rows(
    estimate: Mapping[str, Any], max_rows: int | None = None
) -> list[tuple[str, str, str]]:
    """Return the label, the gain and the resulting design of each improvement, best first.

    The first `max_rows` are returned. The best change that relieves the bottleneck is always
    included, even if it saves nothing, unless it fails to help an estimate that is over budget. It
    replaces the last row, but never the first.
    """
    improvements = estimate.get("improvements", ())  # older estimates have none
    bottleneck_changes = _CHANGES_BY_BOTTLENECK[estimate["limited_by"]]
    names = (improvement["change"] for improvement in improvements)
    bottleneck_change = next((name for name in names if name in bottleneck_changes), None)
    rows = {}
    for improvement in improvements:
        name = improvement["change"]
        failure, base_failure = improvement["failure_probability"], estimate["failure_probability"]
        if is_over_budget(estimate):
            gain = f"failure {failure:.2g}" * (failure < (1 - _MIN_SAVING) * base_failure)
        else:
            gain = f"saves {improvement['saving']:.0%}" * (improvement["saving"] > _MIN_SAVING)
            gain = gain or "saves nothing" * (name == bottleneck_change)
        if gain:
            rows[name] = (_CHANGE_LABELS[name], gain, format_design(estimate, improvement))
    shown_changes = list(rows)[:max_rows]
    if bottleneck_change in rows and bottleneck_change not in shown_changes:
        shown_changes[max(1, len(shown_changes) - 1) :] = [bottleneck_change]
    return [rows[change] for change in shown_changes]


def format_improvement_title(estimate: Mapping[str, Any]) -> str:
    if is_over_budget(estimate):
        return "What would help most, to meet the budget"
    return f"What would help most, in {get_objective_label(estimate)}"


def _build_success_rows(estimate: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return the row of the time to a success, or no row if that takes about one run."""
    if not needs_several_runs(estimate):
        return []
    time, remark = format_success_cost(estimate)
    if math.isinf(get_expected_runs(estimate)):
        remark = "every run fails"
    else:
        shot_count = estimate["shots"]
        extra_runs = (
            f"{shot_count:.3g} good shots and their retries" if shot_count > 1 else "retries"
        )
        remark += f" on average, with {extra_runs}"
    return [("time to a success", time, remark)]


def list_removable_fractions(estimate: Mapping[str, Any]) -> list[tuple[str, float]]:
    """Return the fraction of the run time that removing each part would save, largest first."""
    parts = estimate.get("removable_seconds") or estimate["seconds"]  # older estimates have none
    fractions = [(name, seconds / estimate["runtime_seconds"]) for name, seconds in parts.items()]
    return sorted(fractions, key=lambda item: -item[1])


def _build_schedule_rows(estimate: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return the rows of the schedule, the rotations and the reaction limit of `estimate`."""
    if "schedule" not in estimate:  # older estimates have no schedule
        return []
    pace = estimate["pace"]
    rotation_counts = estimate.get("rotation_counts") or {}
    has_toffolis = any(
        (estimate["logical"]["toffoli_count"], *map(rotation_counts.get, _AND_BASED_METHODS))
    )
    remarks = [f"{pace} layer{'s' * (pace > 1)} per reaction"] if pace else []
    remarks += [f"{estimate['toffoli']} Toffolis"] * has_toffolis
    rows = [("schedule", estimate["schedule"], "; ".join(remarks)), *_build_rotation_rows(estimate)]
    if floor_seconds := estimate["floor_seconds"]:
        rows.append(
            ("reaction limit", format_duration(floor_seconds), "reaction depth × reaction time")
        )
    return rows


def _build_rotation_rows(estimate: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return the row of the rotation method, or no row if `estimate` records none."""
    if not estimate.get("rotations"):  # the program has none, or the estimate is older
        return []
    counts = estimate["rotation_counts"]
    remark = "none is left to synthesise"
    if counts["synthesised"]:
        formula = estimate["rotation_plan"]["formula"]
        remark = f"{formula}, {counts['t_gates_each']:.0f} T gates each"
    return [("rotations", estimate["rotations"], remark)]


def build_breakdowns(estimate: Mapping[str, Any]) -> dict[str, list[tuple[str, str, float]]]:
    """Return tables of qubits, time and errors, by title. A row is (name, value, fraction)."""
    sections: dict[str, tuple[str, Callable[[Any], str]]] = {
        "qubits": ("Physical qubits", partial(format_qubits, estimate)),
        "seconds": ("Time", partial(format_runtime, estimate)),
        "errors": ("Expected failures per run", "{:.2g}".format),
    }
    return {
        title: [
            (
                name.replace("_", " "),
                format_value(value),
                value / (sum(estimate[key].values()) or 1),
            )
            for name, value in estimate[key].items()
        ]
        for key, (title, format_value) in sections.items()
    }


def build_program_rows(estimate: Mapping[str, Any]) -> LabelledRows:
    """Return the logical counts, the magic states and the rounds per layer of `estimate`."""
    keys_by_label = {
        "T states": "t_states",
        "CCZ states": "ccz_states",
        "rounds per layer": "rounds_per_layer",
    }
    rows = [(name.replace("_", " "), f"{value:,}") for name, value in estimate["logical"].items()]
    return rows + [(name, f"{estimate[key]:,}") for name, key in keys_by_label.items()]


def build_detail_tables(estimate: Mapping[str, Any]) -> dict[str, list[tuple[str, ...]]]:
    """Return the non-empty tables, by title, of the details that the terminal summary omits."""
    tables: dict[str, list[Any]] = {
        "Program": build_program_rows(estimate),
        **{title: [row[:2] for row in rows] for title, rows in build_breakdowns(estimate).items()},
        "Factories": [
            (
                f"{factory['count']:,} for {factory['state']} states",
                " > ".join(
                    f"{stage['name']} (d={stage['distance']})" for stage in factory["stages"]
                )
                + f"; error {factory['output_error']:.2g}; "
                + f"{format_duration(factory['seconds_per_state'])} per state",
            )
            for factory in estimate["factories"]
        ],
        "Frontier": [
            (
                f"{format_count(design['physical_qubits'])} qubits",
                format_duration(design["runtime_seconds"]),
                f"d={design['distance']}",
                f"bridged at pace {design['pace']}" if design.get("pace") else "direct",
            )
            for design in estimate["frontier"]
        ],
        "Assumptions": [
            (str(number), text) for number, text in enumerate(estimate["assumptions"], 1)
        ],
    }
    return {title: table for title, table in tables.items() if table}


def format_estimate(estimate: Mapping[str, Any]) -> str:
    """Return the main results of `estimate` as aligned plain text, followed by its warnings."""
    rows = build_result_rows(estimate)
    name_width, value_width = (max(len(row[column]) for row in rows) for column in (0, 1))
    lines = [
        f"{name:{name_width}}   {value:{value_width}}   {note}".rstrip()
        for name, value, note in rows
    ]
    if list_constraints(estimate):
        lines.append(f"The design has the least {describe_objective(estimate)}.")
    return "\n".join([*lines, *(f"- {warning}" for warning in estimate["warnings"])])
