"""Describe a design as an `Estimate`, with its assumptions and warnings."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from ftqc.calibration.error_model import ErrorModel
from ftqc.costing.workload import Workload
from ftqc.estimation.assumptions import (
    compute_assumed_seconds,
    describe_model,
    format_decoding_note,
    format_missing_curves_note,
    iter_cultivation_notes,
    iter_design_notes,
    iter_model_notes,
    iter_move_notes,
    iter_warnings,
)
from ftqc.estimation.decoding_load import compute_decoding_load
from ftqc.estimation.request import EstimationRequest
from ftqc.estimation.result import Estimate, FactoryUse, SearchSummary
from ftqc.estimation.search import Design, StateSupply

_LOGICAL_KEYS = "qubits t_count toffoli_count rotation_count measurement_count reaction_depth"
_LIMITING_RESOURCES = {"layers": "clifford_depth", "reactions": "reaction_time"}


def summarize_design(design: Design) -> dict[str, float]:
    """Return the four headline figures of `design`, by their names in an `Estimate`."""
    return {
        "physical_qubits": sum(design.qubits.values()),
        "runtime_seconds": sum(design.seconds.values()),
        "distance": design.distance,
        "failure_probability": min(1.0, sum(design.errors.values())),
    }


def describe_design(
    request: EstimationRequest, design: Design, search: SearchSummary | None = None
) -> Estimate:
    """Return `design` as the answer to `request`, without intervals or a frontier."""
    counts, hardware, workload = request.counts, request.hardware, design.workload
    headline = summarize_design(design)
    runtime_seconds = headline["runtime_seconds"]
    success_probability = 1 - headline["failure_probability"]
    expected_runs = request.tags.shots / success_probability if success_probability else None
    state_counts = {supply.state: int(supply.states) for supply in design.supplies}
    decoding_load = compute_decoding_load(
        headline["physical_qubits"],
        design.distance,
        hardware.round_time,
        request.p / request.model.threshold,
    )
    estimate = Estimate(
        physical_qubits=int(headline["physical_qubits"]),
        runtime_seconds=runtime_seconds,
        distance=design.distance,
        failure_probability=headline["failure_probability"],
        budget=request.budget,
        p=request.p,
        logical={key: getattr(counts, key) for key in _LOGICAL_KEYS.split()},
        t_states=state_counts.get("T", 0),
        ccz_states=state_counts.get("CCZ", 0),
        qubits=design.qubits,
        seconds=design.seconds,
        errors=design.errors,
        factories=tuple(map(_describe_supply, design.supplies)),
        assumptions=(),
        rounds_per_layer=design.rounds,
        objective=request.objective.objective,
        limited_by=_name_limiting_resource(design),
        error_model=describe_model(request.model, design, request.p),
        toffoli=workload.options.toffoli,
        schedule=workload.options.schedule,
        pace=workload.options.pace if workload.options.is_bridged else None,
        layers=round(workload.gadgets.layers),
        patches=int(workload.gadgets.patches),
        bridges=int(workload.bridges),
        floor_seconds=workload.reaction_depth * hardware.reaction_time,
        assumed_seconds=compute_assumed_seconds(counts, design, hardware),
        removable_seconds=design.removable,
        shots=request.tags.shots,
        expected_runs=expected_runs,
        expected_seconds=expected_runs and expected_runs * runtime_seconds,
        decoding=decoding_load,
        search=search,
        **_build_rotation_fields(workload),
    )
    estimate = replace(estimate, assumptions=tuple(_iter_assumptions(request, design, estimate)))
    is_from_counts = workload.usage is None
    warnings = iter_warnings(
        estimate, counts, is_from_counts, hardware, request.model, request.curves
    )
    return replace(estimate, warnings=tuple(warnings))


def _iter_assumptions(
    request: EstimationRequest, design: Design, estimate: Estimate
) -> Iterator[str]:
    yield from iter_model_notes(estimate.error_model, request.hardware, request.p)
    yield from iter_design_notes(design, request.model, request.p, request.correct_cultivation)
    yield from iter_cultivation_notes(design, request.curves, request.p)
    may_use_curves = bool(design.supplies) and request.source not in ("injection", "published")
    if may_use_curves and isinstance(request.model, ErrorModel) and not request.curves:
        yield format_missing_curves_note(request.hardware)
    yield from iter_move_notes(request.hardware)
    if estimate.decoding:
        yield format_decoding_note(estimate.decoding)
    yield from request.notes
    if estimate.assumed_seconds:
        fraction = estimate.assumed_seconds / estimate.runtime_seconds
        yield f"{fraction:.0%} of the run time rests on assumed depths."
    if (search := estimate.search) and search.gap:
        yield (
            f"The program is large, so the search stopped after {search.built_count} of its "
            f"{search.candidate_count} candidates. The lowest bound among the others is "
            f"{search.gap:.0%} below this answer. Fixing the schedule or the rotations searches "
            "the rest more closely."
        )


def _name_limiting_resource(design: Design) -> str:
    if design.is_factory_limited:
        return "factories"
    longest_part = max(design.seconds, key=design.seconds.__getitem__)
    return _LIMITING_RESOURCES.get(longest_part, "factories")


def _build_rotation_fields(workload: Workload) -> dict[str, Any]:
    if not (summary := workload.rotations):
        return {}
    rotation_counts = summary._asdict() | {"fallback_layers": workload.stalled_layers}
    del rotation_counts["plan"]
    return {
        "rotations": summary.plan.method,
        "rotation_plan": asdict(summary.plan),
        "rotation_counts": rotation_counts,
    }


def _describe_supply(supply: StateSupply) -> FactoryUse:
    factory = supply.factory
    source, *protocols = factory.stages
    return FactoryUse(
        protocol=" + ".join(stage.name for stage in protocols) or source.name,
        count=supply.number,
        physical_qubits=supply.number * factory.qubits,
        output_error=factory.error,
        distances=tuple(stage.distance for stage in protocols),
        seconds_per_state=factory.period / factory.stages[-1].outputs,
        state=supply.state,
        states=int(supply.states),
        stages=factory.stages,
    )
