"""Replace each remaining rotation of an arranged program by a chain of T gates."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ftqc.lowering.rotations.arranging import ArrangedProgram
from ftqc.lowering.rotations.mixing import (
    SynthesizedRotation,
    choose_fallback_risk,
    synthesize_rotations,
)
from ftqc.programs.program import Op
from ftqc.programs.routines import Routine, RoutineCall, count_routine_runs, sort_callees_first

_MAX_SAMPLED_ANGLES = 1000
"""An estimate synthesises at most this many distinct angles."""


class SynthesizedProgram(NamedTuple):
    """A program with a `CHAIN` for each rotation.

    Attributes:
        routine: The program.
        error: The summed error of the chains: diamond distances, or operator norms for `gridsynth`.
        rotation_count: The number of chains that are run.
        t_count: The expected total T count of the chains, including fallbacks.
        length_source: `synthesised`; `sampled`, if some angles use the chain of another angle; or
            `fitted`.
    """

    routine: Routine
    error: float
    rotation_count: int
    t_count: float
    length_source: str


def synthesize_program(
    arranged: ArrangedProgram,
    formula: str,
    error_budget: float,
    max_exact_syntheses: float = math.inf,
) -> SynthesizedProgram:
    """Synthesise the rotations of `arranged` by `formula`, dividing `error_budget` evenly.

    If more than `max_exact_syntheses` angles are missing from the tables, their lengths are fitted.
    With any finite limit, lengths may also be sampled. Both are valid only for costing.
    """
    angle_counts = _count_angles(arranged.routine)
    rotation_count = angle_counts.total()
    angles = sorted(angle_counts)
    is_runnable = math.isinf(max_exact_syntheses)
    stride = 1 if is_runnable else max(1, math.ceil(len(angles) / _MAX_SAMPLED_ANGLES))
    results = synthesize_rotations(
        angles[::stride],
        error=error_budget / max(1, rotation_count),
        formula=formula,
        risk=choose_fallback_risk(rotation_count / max(1, arranged.rotation_depth)),
        max_exact_syntheses=max_exact_syntheses,
    )
    results_by_angle = {angle: results[index // stride] for index, angle in enumerate(angles)}
    weights = np.bincount(
        np.arange(len(angles)) // stride, [float(angle_counts[angle]) for angle in angles]
    )
    length_source = "synthesised" if stride == 1 and arranged.is_exact else "sampled"
    return SynthesizedProgram(
        routine=_substitute_chains(arranged.routine, results_by_angle),
        error=float(weights @ [result.error for result in results]),
        rotation_count=rotation_count,
        t_count=float(weights @ [_compute_mean_t_count(result) for result in results]),
        length_source="fitted" if any(result.is_fitted for result in results) else length_source,
    )


def _count_angles(program: Routine) -> Counter[float]:
    """Return the number of times that `program` runs an `RZ` of each angle."""
    angle_counts: Counter[float] = Counter()
    for routine, run_count in count_routine_runs(program).items():
        for op in routine.ops if "RZ" in routine.gate_counts else ():
            if isinstance(op, Op) and op.gate == "RZ":
                angle_counts[op.rotation.angle] += run_count
    return angle_counts


def _compute_mean_t_count(result: SynthesizedRotation) -> float:
    """Return the expected T count of `result`, including its fallbacks."""
    rotation = result.rotation
    fallback_t_count = sum(
        probability * mixture.t_count for probability, mixture in rotation.list_weighted_fallbacks()
    )
    return rotation.mixture.t_count + fallback_t_count


def _substitute_chains(
    program: Routine, results_by_angle: dict[float, SynthesizedRotation]
) -> Routine:
    """Return `program` with each `RZ` replaced by the `CHAIN` for its angle."""
    rewritten: dict[Routine, Routine] = {}
    for routine, calls in sort_callees_first(program).items():
        has_changed_callee = any(rewritten[call.routine] is not call.routine for call in calls)
        if not has_changed_callee and "RZ" not in routine.gate_counts:
            rewritten[routine] = routine
            continue
        ops = list(routine.ops)
        for index, op in enumerate(routine.ops):
            if isinstance(op, RoutineCall):
                ops[index] = op._replace(routine=rewritten[op.routine])
            elif op.gate == "RZ":
                rotation = results_by_angle[op.rotation.angle].rotation
                ops[index] = Op("CHAIN", op.qubits, None, (), rotation, op.defers_corrections)
        rewritten[routine] = replace(routine, ops=tuple(ops))
    return rewritten[program]
