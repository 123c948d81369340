"""The optional parts of an estimate: its timeline, and the answers to neighbouring requests."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ftqc.calibration.error_model import ErrorModel
from ftqc.costing.profiles import PatchUsage
from ftqc.estimation.description import summarize_design
from ftqc.estimation.request import EstimationRequest
from ftqc.estimation.result import Estimate, Improvement, Timeline
from ftqc.estimation.search import Design
from ftqc.estimation.solution import Solution, build_frontier
from ftqc.utils.progress import track_stage

_ERROR_RATE_FACTORS = (0.25, 0.5, 0.75, 1, 1.5, 2)


@track_stage("Trying other error rates")
def add_report_data(solution: Solution, answer: Estimate) -> Estimate:
    """Return `answer` with all the data that the report shows."""
    request = solution.request
    error_rates = [float(f"{request.p * factor:.6g}") for factor in _ERROR_RATE_FACTORS]
    designs = {
        p: solution.find_nearby_design(replace(request, p=p))
        for p in error_rates
        if 0 < p < request.model.threshold
    }
    error_model = answer.error_model
    if isinstance(request.model, ErrorModel):
        points = request.model.model_dump(mode="json", include={"points", "rare_points"})
        error_model = error_model | points
    return replace(
        answer,
        frontier=answer.frontier or build_frontier(solution),
        sensitivity=tuple(
            {"p": p} | summarize_design(design) for p, design in designs.items() if design
        ),
        error_model=error_model,
        improvements=answer.improvements or estimate_improvements(solution, answer),
        timeline=_build_timeline(solution.design),
    )


def _build_timeline(design: Design) -> Timeline:
    gadgets, usage = design.workload.gadgets, design.workload.usage
    if usage is None:
        steady = [[gadgets.qubits], [gadgets.exposed_patches - gadgets.qubits], [gadgets.patches]]
        usage = PatchUsage(np.array([0.0, 1.0]), *np.array(steady))
    start, end = design.seconds.get("filling", 0), sum(design.seconds.values())
    timeline = replace(
        _convert_usage_to_timeline(usage, start, end), assumed=design.workload.usage is None
    )
    if not (one_pass := design.workload.find_pass()):
        return timeline
    loop = _convert_usage_to_timeline(one_pass.usage, 0, one_pass.share * (end - start))
    return replace(timeline, loop=replace(loop, passes=one_pass.times))


def _convert_usage_to_timeline(usage: PatchUsage, start: float, end: float) -> Timeline:
    return Timeline(
        seconds=tuple((start * (1 - usage.edges) + end * usage.edges).tolist()),
        data=tuple(usage.data.round(3).tolist()),
        helpers=tuple(usage.helpers.round(3).tolist()),
        most=tuple(map(round, usage.most)),
        assumed=False,
    )


@track_stage("Trying better machines")
def estimate_improvements(solution: Solution, answer: Estimate) -> tuple[Improvement, ...]:
    """Return the improvements that meet the budget first, in descending order of their saving."""

    def get_objective(figures: dict[str, Any]) -> float:
        volume = figures["physical_qubits"] * figures["runtime_seconds"]
        return float(figures.get(answer.objective, volume))

    improvements = []
    for change, improved in _iter_improved_requests(solution.request, answer):
        if design := solution.find_nearby_design(improved):
            figures: dict[str, Any] = summarize_design(design)
            saving = 1 - get_objective(figures) / get_objective(vars(answer))
            improvements.append(Improvement(change, **figures, saving=saving))
    return tuple(
        sorted(
            improvements,
            key=lambda item: (max(item.failure_probability, answer.budget), -item.saving),
        )
    )


def _iter_improved_requests(
    request: EstimationRequest, answer: Estimate
) -> Iterator[tuple[str, EstimationRequest]]:
    machine = request.hardware
    if answer.failure_probability > answer.budget:
        yield "distance", replace(request, objective=replace(request.objective, distance=None))
    if request.p:
        yield "p", replace(request, p=request.p / 2)
    if answer.limited_by == "factories":
        yield "factory_time", replace(request, factory_speed=2)
    changes: dict[str, dict[str, Any]] = {
        name: {name: getattr(machine, name) / 2} for name in ("round_time", "reaction_time")
    }
    if moves := machine.moves:  # a move's time goes as one over the root of the acceleration
        faster = moves.model_copy(update={"acceleration": 4 * moves.acceleration})
        changes["move_time"] = {"moves": faster}
        changes["round_time"]["moves"] = moves.model_copy(update={"overlap": moves.overlap / 2})
    for name, change in changes.items():
        yield name, replace(request, hardware=machine.model_copy(update=change))
