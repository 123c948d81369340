"""Describe the assumptions of an estimate, and the origin of each kind of number in it."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from ftqc.calibration.error_model import ErrorModel
from ftqc.calibration.textbook import TextbookModel
from ftqc.compiler.gadgets.circuits import GADGET_KINDS
from ftqc.costing.workload import Workload
from ftqc.estimation.costs import GROWTH_ROUNDS
from ftqc.estimation.decoding_load import DecodingLoad
from ftqc.estimation.factories import FOLD_CULTIVATION
from ftqc.estimation.result import Estimate
from ftqc.estimation.search import Design
from ftqc.hardware.distances import get_distance_index
from ftqc.hardware.machines import Hardware
from ftqc.magic.cultivation.circuit import describe_gate_assumptions
from ftqc.magic.cultivation.curves import CURVES_FILES, CultivationCurveSet
from ftqc.magic.cultivation.published import CORRECTION_FACTORS
from ftqc.programs.counts import LogicalCounts
from ftqc.report.tables import PARALLEL_DECODER_PREFIX

_LOW_P, _LARGE_D = 3e-4, 11
"""Below this p and from this d, a few small sets of faults dominate, and the model is inexact."""
_PREDATES_GATES = (
    "The calibration PREDATES the reflecting H and CZ gates. Run `ftqc calibrate` on its directory "
    "again, which samples only the circuits that have changed."
)
COUNTS_NOTE = (
    "The program is costed from its counts. Each qubit keeps its patch for the whole run, "
    "gates are spread evenly over it, and any logical error is a failure."
)
_LENGTH_NOTES = {
    "synthesised": "Those are the chains that the compiler builds.",
    "sampled": "Some angles were synthesised, and stand for the others.",
    "fitted": "Some or all of those lengths are FITTED to random angles, and not synthesised.",
}


def describe_model(model: ErrorModel | TextbookModel, design: Design, p: float) -> dict[str, Any]:
    if isinstance(model, TextbookModel):
        return {"name": "textbook"}
    stages = (stage for supply in design.supplies for stage in supply.factory.stages)
    max_distance = max([design.distance, *(stage.distance for stage in stages)])
    table = model.compute_rates(p, design.rounds)
    rates: list[dict[str, Any]] = [
        {"gadget": kind, "d": d, "rate": float(table[row, get_distance_index(d)])}
        | model.get_rate_support(kind, d, p, design.rounds)._asdict()
        for d in sorted({design.distance, max_distance})
        for row, kind in enumerate(GADGET_KINDS)
    ]
    steps_beyond = max(rate["steps_beyond"] for rate in rates)
    low, high = model.error_rates
    is_p_in_range = low <= p <= high
    # Inside both ranges, a point can still lie outside the region that was simulated.
    is_outside_region = any(rate["origin"] == "extrapolated" for rate in rates)
    is_beyond = {
        "d": steps_beyond > 0,
        "p": not is_p_in_range or (is_outside_region and not steps_beyond),
        "width": design.workload.gadgets.qubits > model.widest,
    }
    return {
        "name": "calibrated",
        "decoder": model.decoder,
        "distances": model.distances,
        "error_rates": model.error_rates,
        "largest_distance_used": max_distance,
        "steps_beyond": steps_beyond,
        "widest": model.widest,
        "beyond": [axis for axis in is_beyond if is_beyond[axis]],
        "predates_gates": model.predates_gates,
        "quick": model.provenance.get("quick", False),
        "rates": rates,
        "lacks": model.limitations,
    }


def iter_model_notes(description: dict[str, Any], hardware: Hardware, p: float) -> Iterator[str]:
    if description["name"] == "textbook":
        yield (
            "Error rates are the textbook's formula, 0.1·(p/0.01)^((d+1)/2) for each patch and "
            "round, and are NOT simulated. Injected states are assumed to have error p. Of the "
            "hardware's noise, only p is used."
        )
        return
    (d_low, d_high), (p_low, p_high) = description["distances"], description["error_rates"]
    noise = hardware.noise_name if isinstance(hardware.noise, str) else "the hardware's own"
    yield (
        f"Clifford error rates are fitted to simulations ({noise} noise, "
        f"{description['decoder']} decoder, d={d_low} to {d_high}, p={p_low:g} to {p_high:g}, "
        f"programs of up to {description['widest']} qubits). "
        + " ".join(_iter_rate_origins(description["rates"], p))
    )
    if "width" in description["beyond"]:
        yield "This program is wider, so the way in which its failures add up is EXTRAPOLATED."
    if description["predates_gates"]:
        yield _PREDATES_GATES
    if description["lacks"]:
        yield description["lacks"]
    if description["quick"]:
        yield (
            "The calibration is a QUICK one, from few failures, and its intervals are widened. "
            "Run `ftqc calibrate` for figures to publish."
        )
    yield (
        "Intervals hold the fit's uncertainty and the scatter between programs. They assume that "
        "the fitted trend goes on, and say nothing of the hardware's values."
    )


def _iter_rate_origins(rates: list[dict[str, Any]], p: float) -> Iterator[str]:
    for d, group in groupby(rates, key=lambda rate: rate["d"]):
        clauses = []
        for rate in group:
            origin = rate["origin"].replace("extrapolated", "EXTRAPOLATED")
            steps = rate["steps_beyond"]
            extent = f" by {steps} step{'s' * (steps > 1)} in distance" * bool(steps)
            clauses.append(f"{rate['gadget']} is {origin}{extent}")
        yield f"At d={d} and p={p:g}, {', '.join(clauses)}."


def format_circuit_note(measured: bool) -> str:
    counted = "can change a measurement, or a qubit that ends neither measured nor reset"
    return "The program is costed from the compiler's schedule. A logical error counts " + (
        f"if it {counted}." if measured else "wherever it is, since nothing is measured."
    )


def iter_move_notes(hardware: Hardware) -> Iterator[str]:
    if hardware.moves and hardware.moves.overlap:
        yield (
            "Data qubits are ASSUMED to move while the ancillas are measured, which hides up to "
            f"{hardware.moves.overlap * 1e6:g} us of each layer's move."
        )


def format_decoding_note(load: DecodingLoad) -> str:
    return (
        f"The decoder must get through {load.patch_rounds_per_second:.2g} patch-rounds a second. "
        f"At its measured speed, the belief decoder would need {_format_core_count(load)} for "
        "that. One decision can rest on many patches, so the reaction time ASSUMES a decoder that "
        "shares such work among cores, and answers in time."
    )


def _format_core_count(load: DecodingLoad) -> str:
    cores = float(f"{math.ceil(load.cores):.2g}")
    return f"about {cores:,.0f} cores" if cores > 1 else "one core"


def compute_assumed_seconds(counts: LogicalCounts, design: Design, hardware: Hardware) -> float:
    """Return the run time beyond the minimum that the depths given in `counts` imply."""
    if {"depth", "reaction_depth"}.isdisjoint(counts.assumed):
        return 0.0
    seconds, lower_bounds = sum(design.seconds.values()), [0.0]
    if "reaction_depth" not in counts.assumed:
        lower_bounds.append(
            counts.reaction_depth * max(hardware.reaction_time, hardware.round_time)
        )
    if "depth" not in counts.assumed and not design.workload.bridges:
        lower_bounds.append(counts.depth * hardware.round_time)
    return max(0, seconds - max(lower_bounds))


def format_missing_curves_note(hardware: Hardware) -> str:
    name = CURVES_FILES[hardware.physical_ccz is not False]
    return (
        f"The calibration has no {name}, so simulated cultivation was not tried. "
        "`ftqc calibrate` adds it, at an effort of 0.02 or more."
    )


def iter_cultivation_notes(
    design: Design, curves: CultivationCurveSet | None, p: float
) -> Iterator[str]:
    for stage in dict.fromkeys(supply.factory.stages[0] for supply in design.supplies):
        if curves and stage.cut is not None:
            origin = (
                "interpolated between"
                if _is_within_range(p, curves.points)
                else "EXTRAPOLATED from"
            )
            yield (
                f"Cultivated states ({stage.name}, cut {stage.cut:g}) have error "
                f"{stage.output_error:.2g}, {origin} simulations with true T gates under this "
                "noise. Their errors are assumed twirled into Z errors. "
                f"{describe_gate_assumptions(curves.physical_ccz)}"
            )


def iter_design_notes(
    design: Design, model: ErrorModel | TextbookModel, p: float, corrected: bool
) -> Iterator[str]:
    sources = {
        supply.factory.stages[0].name: supply.factory.stages[0] for supply in design.supplies
    }
    for name, stage in sources.items():
        if name == "injection" and isinstance(model, ErrorModel):
            origin = (
                "interpolated between"
                if _is_within_range(p, model.injection)
                else "EXTRAPOLATED from"
            )
            yield (
                f"Injected states have error {stage.output_error:.2g}, {origin} simulations of "
                "hook injection under this noise. Their errors are assumed twirled into Z errors."
            )
        elif name.startswith("cultivation"):
            origin = (
                f"{CORRECTION_FACTORS[int(name[-1])]} times the" if corrected else "the uncorrected"
            )
            yield (
                f"Cultivated states ({name}) have error {stage.output_error:.2g}: {origin} "
                "PUBLISHED figure (Gidney, Shutty and Jones, arXiv:2409.17595) for the nearest "
                "noise that is no milder than this. They are not simulated here."
            )
    if design.supplies:
        yield (
            f"Factories start cold. Each state grows for {GROWTH_ROUNDS} rounds on a buffer patch. "
            "If the machine moves its qubits, the state is then carried to a random place."
        )
    yield from _iter_rotation_notes(design.workload)


def _iter_rotation_notes(workload: Workload) -> Iterator[str]:
    if not (usage := workload.rotations):
        return
    counts_by_method = {
        "dropped, and charged to the budget": usage.dropped,
        "phased in batches by their Hamming weight": usage.batched,
        f"added into a phase-gradient state of {usage.gradient_qubits} qubits": usage.laddered,
    }
    if clauses := [
        f"{number:,} are {method}" for method, number in counts_by_method.items() if number
    ]:
        yield f"Once rotations are merged, {'; '.join(clauses)}."
    if usage.synthesised:
        yield (
            f"A rotation takes {usage.t_gates_each:.1f} T gates ({usage.plan.formula} formula), "
            f"and {usage.synthesised:,} are synthesised. {_LENGTH_NOTES[usage.lengths]}"
        )
    if fraction := workload.stalled_layers / workload.gadgets.layers:
        yield (
            "The whole machine waits for each fallback. The run time and the T states are means, "
            f"in which fallbacks take {fraction:.1%} of the layers."
        )


def _is_within_range(p: float, points: Sequence[Any]) -> bool:
    return bool(min(point.p for point in points) <= p <= max(point.p for point in points))


def iter_warnings(
    result: Estimate,
    counts: LogicalCounts,
    is_bare: bool,
    hardware: Hardware,
    model: ErrorModel | TextbookModel,
    curves: CultivationCurveSet | None,
) -> Iterator[str]:
    """Yield the warnings for `result`, the most severe first. `is_bare` means only counts."""
    if result.failure_probability > result.budget:
        yield f"The run is OVER its budget at d={result.distance}."
    yield from hardware.iter_unit_warnings()
    if isinstance(model, ErrorModel):
        yield from _iter_model_warnings(result, model)
    else:
        yield "Error rates are the textbook's formula, and are NOT simulated."
    for source in dict.fromkeys(usage.stages[0].name for usage in result.factories):
        if source.startswith("cultivation"):
            yield f"The error of magic states ({source}) is a PUBLISHED figure, not simulated."
        elif isinstance(model, ErrorModel):
            points = curves.points if curves and source != "injection" else model.injection
            if not _is_within_range(result.p, points):
                yield f"The error of magic states ({source}) is EXTRAPOLATED in p."
        if source == FOLD_CULTIVATION and curves and curves.physical_ccz:
            yield "Cultivation of magic states ASSUMES a physical CCZ gate."
    if result.logical["reaction_depth"] and result.decoding and result.decoding.cores > 1:
        yield f"{PARALLEL_DECODER_PREFIX}, on {_format_core_count(result.decoding)}."
    if result.assumed_seconds:
        fraction = result.assumed_seconds / result.runtime_seconds
        yield f"Only counts are known: {fraction:.0%} of the run time rests on ASSUMED depths."
    elif is_bare:
        yield "Only counts are known, so the schedule is ASSUMED."
    if notes := [note for note in counts.assumptions if not note.startswith("Assumed")]:
        yield notes[0] + " There are more such notes." * (len(notes) > 1)
    if hardware.get_loss_notes():
        yield "Atom loss is NOT simulated: each lost atom stands in as a Y error."
    yield from hardware.notes


def _iter_model_warnings(result: Estimate, model: ErrorModel) -> Iterator[str]:
    description = result.error_model
    max_distance = description["largest_distance_used"]
    extrapolations = {
        "d": f"from d={max_distance - 2 * description['steps_beyond']} to d={max_distance}",
        "p": "in p",
        "width": f"in width (from {model.widest} to {result.logical['qubits']:,} qubits)",
    }
    if description["predates_gates"]:
        yield _PREDATES_GATES
    if beyond := " and ".join(extrapolations[axis] for axis in description["beyond"]):
        yield f"Error rates are fitted to simulations, and EXTRAPOLATED {beyond}."
    else:
        yield "Error rates are fitted to simulations, within their range of d, p and width."
    if 0 < result.p < _LOW_P and result.distance >= _LARGE_D:
        yield "At so low a p and so large a d, failure rates can be off by a factor of ten."
    if description["quick"]:
        yield "The calibration is a QUICK one: run `ftqc calibrate` for figures to publish."
    elif model.limitations:
        yield "The calibration has no rare rates, so it may be far off beyond its ranges."
