"""Format the JSON results of the code commands as tables for the terminal."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

_MAX_LISTED_QUBITS = 50
"""The largest n for which operators and syndromes are printed."""
_LEVEL_LABELS = {"perfect": "perfect checks", "noisy": "noisy checks", "circuit": "circuit level"}
_PHASE_LABELS = {1: "+", -1: "-", 1j: "+i", -1j: "-i"}


class TerminalTable(NamedTuple):
    """A table to print. If `columns` is empty, it has no header row."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


def _format_distance(bounds: Sequence[int]) -> str:
    lower, upper = bounds
    return str(lower) if lower == upper else f"from {lower} to {upper} (bounds, not exact)"


def _describe_transversality(analysis: dict[str, Any], gate: str) -> str:
    """Return whether `gate` is transversal, with its logical action if that is another gate."""
    action = analysis["transversal_action"][gate]
    if analysis["transversal"][gate]:
        return "yes"
    if action is None:
        return "no"
    changes = [f"{operator} -> {image}" for operator, image in action.items() if operator != image]
    listing = ", ".join(changes[:8]) + ", ..." * (len(changes) > 8)
    return f"no: it preserves the code, but acts as {listing or 'the identity'}"


def _format_bound_row(name: str, bound: dict[str, Any]) -> tuple[str, str, str]:
    """Return the title, the inequality and the conclusion of the bound `name`."""
    left, right = (
        f"{side:,}" if side < 10**9 else f"{Decimal(side):.3g}"
        for side in (bound["left"], bound["right"])
    )
    if name == "gilbert_varshamov":
        conclusion = f"{'guarantees' if bound['holds'] else 'does not guarantee'} such a code"
    else:
        conclusion = "met exactly" if bound["tight"] else "holds" if bound["holds"] else "exceeded"
    relation = "=" if bound["tight"] else "<" if bound["holds"] else ">"
    return name.replace("_", "-").title(), f"{left} {relation} {right}", conclusion


def iter_analysis_tables(analysis: dict[str, Any]) -> Iterator[TerminalTable]:
    """Yield the tables for a result of `analyse_code`, starting with the code's parameters."""
    boolean_labels = {True: "yes", False: "no", None: "not known"}
    distance_note = "" if analysis["k"] else " (the lightest stabilizer)"
    rows = [
        ("physical qubits n", analysis["n"]),
        ("logical qubits k", analysis["k"]),
        ("distance d", _format_distance(analysis["d_bounds"]) + distance_note),
        *(
            (f"against {letter} errors", _format_distance(bounds))
            for letter, bounds in analysis["css_distance_bounds"].items()
        ),
        ("degenerate", boolean_labels[analysis["degenerate"]]),
        ("CSS", boolean_labels[analysis["css"]]),
        *(
            (f"transversal {gate}", _describe_transversality(analysis, gate))
            for gate in analysis["transversal"]
        ),
    ]
    if analysis["n"] > _MAX_LISTED_QUBITS:
        rows.append(("operators, syndromes", "listed with --json"))
    d = analysis["d"] if analysis["d_exact"] else f">={analysis['d']}"
    yield TerminalTable(f"{analysis['name']}: [[{analysis['n']},{analysis['k']},{d}]]", (), rows)
    if analysis["n"] <= _MAX_LISTED_QUBITS:
        labels = {"stabilizers": "generator ", "logical_x": "logical X", "logical_z": "logical Z"}
        operator_rows = [
            (f"{label}{index}", pauli)
            for key, label in labels.items()
            for index, pauli in enumerate(analysis[key])
        ]
        yield TerminalTable("Operators", (), operator_rows)
        syndrome_rows = [
            (qubit, *(analysis["syndromes"][f"{letter}{qubit}"] for letter in "XYZ"))
            for qubit in range(analysis["n"])
        ]
        yield TerminalTable("Syndromes", ("qubit", *"XYZ"), syndrome_rows)
    bound_rows = [_format_bound_row(name, bound) for name, bound in analysis["bounds"].items()]
    yield TerminalTable(f"Bounds at d={analysis['d']}", (), bound_rows)
    if conditions := analysis.get("knill_laflamme"):
        labels = {"confused": "differ by a logical operator", "equivalent": "act identically"}
        pair_rows = [
            (" and ".join(conditions[key]), label)
            for key, label in labels.items()
            if conditions[key]
        ]
        satisfied_row = ("satisfied", boolean_labels[conditions["satisfied"]])
        yield TerminalTable("Knill-Laflamme", (), [satisfied_row, *pair_rows])
    if codewords := analysis.get("codewords"):
        codeword_rows = [(f"|{bits}>", _format_state(terms)) for bits, terms in codewords.items()]
        yield TerminalTable("Codewords", (), codeword_rows)


def _format_state(terms: dict[str, list[float]]) -> str:
    """Format a stabilizer state, whose amplitudes differ only by powers of i.

    >>> _format_state({"00": [0.5**0.5, 0], "11": [0, -(0.5**0.5)]})
    '(+|00> -i|11>) / sqrt(2)'
    """
    amplitudes = {bits: complex(*parts) for bits, parts in terms.items()}
    text = " ".join(
        f"{_PHASE_LABELS[amplitude / abs(amplitude)]}|{bits}>"
        for bits, amplitude in amplitudes.items()
    )
    return f"({text}) / sqrt({len(terms)})" if len(terms) > 1 else text


def iter_fault_tables(result: dict[str, Any]) -> Iterator[TerminalTable]:
    """Yield the tables for a result of `analyse_single_faults`, with a column per network."""
    networks = result["networks"].values()
    labels = {
        "faults": "single faults tested",
        "rejected": "rejected by cat-state verification",
        "spreading": "leave an error on more than one qubit",
        "uncorrectable": "leave an uncorrectable error",
    }
    rows = [
        (label, *(f"{network[key]:,}" for network in networks)) for key, label in labels.items()
    ]
    linear_terms = (f"{network['linear_coefficient']:.3g} p" for network in networks)
    rows.append(("failures, to first order", *linear_terms))
    columns = ("", *result["networks"])
    yield TerminalTable(f"{result['code']}: one cycle of correction (exhaustive)", columns, rows)
    for name, network in result["networks"].items():
        if examples := network["examples"]:
            title = f"Uncorrectable with {name}, for example"
            yield TerminalTable(title, list(examples[0]), [list(row.values()) for row in examples])


def iter_rotation_tables(result: dict[str, Any]) -> Iterator[TerminalTable]:
    """Yield the tables for a result of `simulate_over_rotation`."""
    rows = [
        (
            outcome["syndrome"],
            f"{outcome['probability']:.6g}",
            outcome["correction"],
            f"{outcome['fidelity']:.6f}",
        )
        for outcome in result["outcomes"]
    ]
    columns = ("syndrome", "probability", "correction", "fidelity")
    yield TerminalTable(f"{result['code']}: outcomes (exact state vector)", columns, rows)
    fidelities = {"uncorrected": result["uncorrected_fidelity"], "corrected": result["fidelity"]}
    fidelity_rows = [(label, f"{fidelity:.6f}") for label, fidelity in fidelities.items()]
    yield TerminalTable("Fidelity", (), fidelity_rows)


def describe_memory_noise(summary: dict[str, Any]) -> str:
    """Return a title that states the level and the noise of the experiments in `summary`."""
    point = summary["points"][0]
    noise = {"x": "bit flips", "z": "phase flips"}.get(point["noise"], f"{point['noise']} noise")
    return f"Memory: {_LEVEL_LABELS[point['level']]}, {noise}"


def _format_estimate(entry: dict[str, Any], key: str, digits: int = 3) -> tuple[str, str]:
    """Return `entry[key]` and its interval, each with `digits` significant digits."""
    if entry[key] is None:
        return "all shots discarded", ""
    return f"{entry[key]:.{digits}g}", f"{entry['low']:.{digits}g} to {entry['high']:.{digits}g}"


def iter_memory_tables(summary: dict[str, Any]) -> Iterator[TerminalTable]:
    """Yield the tables for a result of `summarise_memory_stats`."""
    points = summary["points"]
    keys = ["code", "d", "basis", "rounds", "decoder"]
    if any(point["extraction"] for point in points):
        keys.append("extraction")
    setups = list(dict.fromkeys(tuple(point[key] for key in keys) for point in points))
    yield TerminalTable(describe_memory_noise(summary), keys, setups)

    keys = ["code"]
    if len(setups) > len({point["code"] for point in points}):
        keys.append("extraction")
    keys += ["p", "shots"]
    if any(point["decoder"] == "postselect" for point in points):
        keys.append("discards")
    keys.append("errors")
    rows = [
        (*(point[key] for key in keys), *_format_estimate(point, "failure_rate"))
        for point in points
    ]
    title = "Failures per accepted shot (simulated)"
    yield TerminalTable(title, (*keys, "rate", "95% interval"), rows)

    if fits := summary["exponents"]:
        rows = [(fit["curve"], *_format_estimate(fit, "exponent")) for fit in fits]
        yield TerminalTable("Power of p (fitted)", ("code", "exponent", "95% interval"), rows)
    if fits := summary["suppression"]:
        rows = [(fit["p"], *_format_estimate(fit, "suppression")) for fit in fits]
        title = "Lambda: suppression of failures per shot from d to d+2 (fitted)"
        yield TerminalTable(title, ("p", "Lambda", "95% interval"), rows)
        rows = [
            (
                ", ".join(map(str, fit["distances"])),
                *_format_estimate(fit, "threshold", 4),
                f"{fit['p_min']:g} to {fit['p_max']:g}",
            )
            for fit in summary["thresholds"]
        ]
        columns = ("distances", "threshold", "95% interval", "from p") if rows else ()
        placeholder = [("none: Lambda does not clearly cross 1 between the error rates sampled",)]
        yield TerminalTable("Threshold: where Lambda is 1 (fitted)", columns, rows or placeholder)
    if "expected" in summary:
        yield TerminalTable("Expected", (), [(summary["expected"],)])
