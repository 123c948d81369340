"""The function behind `estimate`: it checks the request, and records it with the answer."""

import math
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from ftqc.calibration.error_model import ErrorModel, find_shipped_calibration, load_model
from ftqc.calibration.textbook import TextbookModel, check_textbook_noise
from ftqc.compiler.gadgets.patch import validate_distance
from ftqc.compiler.scheduling.options import SCHEDULE_KINDS, TOFFOLI_KINDS
from ftqc.costing.workload import WorkloadBuilder
from ftqc.estimation.assumptions import COUNTS_NOTE, format_circuit_note
from ftqc.estimation.candidates import CandidateSet, CircuitCandidateSet, SearchConstraints
from ftqc.estimation.circuit_tags import read_circuit_tags
from ftqc.estimation.objectives import OBJECTIVES, Objective
from ftqc.estimation.request import EstimationRequest
from ftqc.estimation.result import Estimate, attach_full_estimate_builder
from ftqc.estimation.sensitivity import add_report_data, estimate_improvements
from ftqc.estimation.solution import build_frontier, solve_request
from ftqc.frontends.loading import to_program
from ftqc.hardware.distances import DISTANCES
from ftqc.hardware.machines import Hardware, HardwareSpec, load_hardware
from ftqc.hardware.units import parse_runtime
from ftqc.lowering.rotations.plan import ROTATION_FORMULAS, ROTATION_METHODS
from ftqc.magic.cultivation.curves import CultivationCurveSet, load_curves_for_hardware
from ftqc.programs.counts import LogicalCounts
from ftqc.programs.limits import raise_recursion_limit
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.files import StrPath
from ftqc.utils.messages import InputError, describe_unknown_name
from ftqc.utils.progress import track_stage
from ftqc.utils.provenance import build_provenance, hash_json

DEFAULT_BUDGET = 1e-3
_CHOICES = {
    "error model": ("calibrated", "textbook"),
    "source": ("any", "injection", "cultivation", "simulated", "published"),
    "kind of Toffoli": ("any", *TOFFOLI_KINDS),
    "schedule": ("any", *SCHEDULE_KINDS),
    "rotation formula": ("any", *ROTATION_FORMULAS),
    "method for rotations": ("any", *ROTATION_METHODS),
}


@dataclass(frozen=True)
class LoadedProgram:
    """A loaded program, with cached candidates that serve every machine and error rate."""

    program: Any
    _cache: dict[tuple[float, SearchConstraints], tuple[CandidateSet, str]] = field(
        default_factory=dict
    )

    def get_candidates(
        self, budget: float, constraints: SearchConstraints
    ) -> tuple[CandidateSet, str]:
        """Return the cached result of `_build_candidate_set`."""
        if (budget, constraints) not in self._cache:
            self._cache[budget, constraints] = _build_candidate_set(
                self.program, budget, constraints
            )
        return self._cache[budget, constraints]


@validate_arguments
def estimate(
    program: object,
    *,
    hardware: HardwareSpec = "neutral-atom",
    p: float | None = None,
    budget: float | None = None,
    distance: int | None = None,
    frontier: bool = False,
    calibration: StrPath | None = None,
    rotation_formula: str = "any",
    max_qubits: float | None = None,
    max_runtime: float | str | None = None,
    rounds_per_layer: int | None = None,
    error_model: str = "calibrated",
    source: str = "any",
    toffoli: str = "any",
    correct_cultivation: bool = True,
    full: bool = False,
    schedule: str = "any",
    pace: int | None = None,
    quick_calibration: bool = False,
    improvements: bool = False,
    objective: str | None = None,
    rotations: str = "any",
) -> Estimate:
    """Qubits and time for a program: the design with the fewest qubit-seconds, within the budget.

    Args:
        program: A circuit of any size, or its counts, in any form that `load_program` reads.
        hardware: A shipped machine's name, a hardware file, or a dict of what such a file holds.
        p: The strength of the noise, instead of the hardware's.
        budget: The failure probability allowed: by default the program's own, or 1e-3.
        distance: Fixes the data patches' distance, even if that is over budget.
        frontier: Also list the designs that none beats in both qubits and time.
        calibration: A directory from `calibrate`, instead of the shipped calibration.
        rotation_formula: How a rotation is synthesised: `mixed-fallback`, `mixed`, or `any` of
            those two. With `gridsynth` and no method in `rotations`, each is left as written.
        max_qubits: Find the fastest run on at most this many physical qubits.
        max_runtime: Find the smallest machine that takes at most this long: seconds, or `"12h"`.
        rounds_per_layer: Fixes the rounds a layer, to a number that is calibrated.
        error_model: `calibrated`, or the `textbook` formula.
        source: Of magic states: `injection`, `cultivation`, `any`, or cultivation's `published`
            figures. Those also stand in where a calibration has no curves, unless `simulated`.
        toffoli: From `t` states, from a `ccz` state, from an `auto-ccz` state, or `any`.
        correct_cultivation: Multiply its published errors by what true T gates add. If not, they
            are offered to the search as they stand.
        full: Add all that the report shows: the frontier, the improvements, the timeline, the
            sensitivity to p and the calibration's data.
        schedule: `direct`, `bridged` or `any`.
        pace: Fixes a bridged schedule's layers from one reaction to the next.
        quick_calibration: If no calibration is shipped for this noise, make a rough one, and keep
            it for next time.
        improvements: Also estimate again with p, and then each of the hardware's times, halved.
        objective: What to minimise: `volume` (qubits × time), `qubits` or `time`. By default the
            volume, or with one limit the other resource.
        rotations: `single` merges them, `batched` also shares the cost of equal ones, and
            `gradient` also that of ladders of halving angles. `any` tries all three.

    Returns:
        An `Estimate`. Its `physical_qubits`, `runtime_seconds` and `distance` are the answer.

    >>> result = estimate({"qubits": 100, "toffoli_count": 1e6}, budget=0.01)
    >>> result.physical_qubits > 100 * result.distance**2, result.failure_probability <= 0.01
    (True, True)
    """
    choices = (error_model, source, toffoli, schedule, rotation_formula, rotations)
    for (description, allowed), choice in zip(_CHOICES.items(), choices, strict=True):
        if choice not in allowed:
            raise InputError(describe_unknown_name(description, choice, allowed))
    if error_model == "textbook" and (calibration or quick_calibration):
        raise InputError("the textbook model takes no calibration")
    if calibration and quick_calibration:
        raise InputError("give a calibration, or ask for a quick one, but not both")
    machine = load_hardware(hardware)
    max_runtime = None if max_runtime is None else parse_runtime(max_runtime)
    search_objective = _build_objective(distance, max_qubits, max_runtime, objective)
    if calibration and hardware == "superconducting":
        machine = _match_hardware_to_calibration(machine, calibration)
    loaded = program if isinstance(program, LoadedProgram) else LoadedProgram(to_program(program))
    tags = read_circuit_tags(loaded.program)
    if budget is None:
        budget = tags.budget or DEFAULT_BUDGET
    constraints = SearchConstraints(toffoli, schedule, pace, rotation_formula, rotations)
    candidate_set, note = loaded.get_candidates(tags.compute_remaining_budget(budget), constraints)
    counts = candidate_set.counts
    # A quick calibration takes minutes, so a bad program must be rejected before this.
    model, curves = _load_model_and_curves(machine, error_model, calibration, quick_calibration)
    request = EstimationRequest(
        candidate_set=candidate_set,
        hardware=machine,
        model=model,
        curves=curves,
        p=machine.p if p is None else p,
        budget=budget,
        tags=tags,
        objective=search_objective,
        rounds=model.rounds_per_layer if rounds_per_layer is None else (rounds_per_layer,),
        source=source,
        correct_cultivation=correct_cultivation,
        notes=(note, *counts.assumptions, *machine.notes, *machine.get_loss_notes()),
    )
    request.validate_request()
    settings = {
        "hardware": machine.model_dump(mode="json"),
        "calibration": hash_json(model.model_dump()) if isinstance(model, ErrorModel) else None,
        "cultivation": hash_json(curves.model_dump()) if curves else None,
        **{"error_model": error_model, "source": source, **asdict(constraints)},
        **{"distance": distance, "max_qubits": max_qubits, "max_runtime": max_runtime},
        **{"rounds_per_layer": rounds_per_layer, "correct_cultivation": correct_cultivation},
        "objective": objective,
    }
    solution = solve_request(request)
    input_hash = hash_json([asdict(counts), tags, solution.design.workload.gadgets])
    provenance = build_provenance(input_hash, p=request.p, budget=budget, **settings)
    answer = replace(solution.estimate, provenance=provenance)
    if frontier:
        answer = replace(answer, frontier=build_frontier(solution))
    if full:
        return add_report_data(solution, answer)
    if improvements:
        answer = replace(answer, improvements=estimate_improvements(solution, answer))
    return attach_full_estimate_builder(answer, partial(add_report_data, solution, answer))


def _match_hardware_to_calibration(machine: Hardware, directory: StrPath) -> Hardware:
    """Return `machine` with CNOT rounds, if the calibration in `directory` was made with those."""
    note = "The calibration is for rounds of CNOTs, which fail less often than this machine's CZs."
    cnot_machine = machine.model_copy(
        update={"native_gates": "cx", "notes": (*machine.notes, note)}
    )
    try:
        load_model(cnot_machine, directory)
    except InputError:
        return machine
    return cnot_machine


def _load_model_and_curves(
    machine: Hardware, name: str, directory: StrPath | None, quick: bool
) -> tuple[ErrorModel | TextbookModel, CultivationCurveSet | None]:
    if name == "textbook":
        check_textbook_noise(machine)
        return TextbookModel(), None
    if quick and not find_shipped_calibration(machine):
        from ftqc.calibration.quick import ensure_quick_calibration

        directory = ensure_quick_calibration(machine)
    model, directory = (
        load_model(machine, directory),
        directory or find_shipped_calibration(machine),
    )
    return model, load_curves_for_hardware(machine, directory or ".")


@track_stage("Counting the gates")
@raise_recursion_limit()
def _build_candidate_set(
    program: Any, budget: float, constraints: SearchConstraints
) -> tuple[CandidateSet, str]:
    """Return the candidates of `program`, and a note on how they are costed."""
    constraints.list_schedule_options(has_toffolis=True)  # raises for an invalid pace
    if isinstance(program, LogicalCounts):
        _check_rounding(program, budget)
        if program.rotation_count and constraints.rotations not in ("any", "single"):
            raise InputError(
                f"{constraints.rotations} rotations need the circuit: counts do not give the angles"
            )
        return CandidateSet(program, budget, constraints), COUNTS_NOTE
    # These import Cirq, which an estimate from counts does not need.
    from ftqc.estimation.rotations import RotationCandidateSet
    from ftqc.lowering.operations import is_ancilla
    from ftqc.lowering.routine_builder import (
        build_routine_block,
        has_measurements,
        list_sorted_qubits,
    )
    from ftqc.programs.counting import compute_logical_counts

    block = build_routine_block(program, budget / 3)
    counts = compute_logical_counts(block.routine)
    qubit_count = sum(not is_ancilla(qubit) for qubit in list_sorted_qubits(program))
    read_out = None if has_measurements(program) else range(qubit_count)
    note = format_circuit_note(read_out is None)
    if counts.rotation_count and not constraints.rotations_as_written:
        return RotationCandidateSet(counts, budget, constraints, block, read_out, qubit_count), note
    builder = WorkloadBuilder(block.routine, counts, read_out, program_qubit_count=qubit_count)
    return CircuitCandidateSet(counts, budget, constraints, builder), note


def _check_rounding(counts: LogicalCounts, budget: float) -> None:
    if counts.rounding_error > budget / 3:
        raise InputError(
            f"angles taken for multiples of pi/4 are off by {counts.rounding_error:.2g} "
            "in all, over a third of the budget: write them exactly, or raise the budget"
        )


def _build_objective(
    distance: int | None, max_qubits: float | None, max_runtime: float | None, objective: str | None
) -> Objective:
    if objective is not None and objective not in OBJECTIVES:
        raise InputError(describe_unknown_name("objective", objective, OBJECTIVES))
    if distance is not None:
        validate_distance(distance)
        if distance > DISTANCES[-1]:
            raise InputError(f"distance {distance} is above the largest, {DISTANCES[-1]}")
    for name, limit in (("qubits", max_qubits), ("run time", max_runtime)):
        if limit is not None and not 0 < limit < math.inf:
            raise InputError(f"the limit on {name} must be above 0 and finite, not {limit:g}")
    return Objective(distance, max_qubits or math.inf, max_runtime or math.inf, objective)
