"""Product formulas: the evolution under a sum of terms, from the evolution under each."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cirq

from ftqc.algorithms.validation import check_range
from ftqc.utils.messages import InputError, format_integer

_MAX_STEPS = 10**18

type TermEvolution = Callable[[float], list[cirq.Moment]]
"""Gives exp(-i H t) for one term H of the Hamiltonian, and a time t."""


class _FormulaStage(NamedTuple):
    """The evolution under the term with index `term`, for a duration of `time`."""

    term: int
    time: float


def build_product_formula(
    terms: Sequence[TermEvolution], time: float, steps: int, order: int
) -> list[cirq.Moment]:
    """Return `steps` Trotter steps as a loop, with `terms[0]` outermost and the last innermost."""

    def build_moments(stages: Sequence[_FormulaStage]) -> list[cirq.Moment]:
        return [moment for stage in stages for moment in terms[stage.term](stage.time)]

    step = _merge_stages(_build_stages(len(terms), time / steps, order))
    if order == 1:
        return _build_loop_moments(build_moments(step), steps)
    # A symmetric step ends with the term that the next begins with, so one stage serves both.
    opening, *middle, closing = step
    merged_stage = _FormulaStage(opening.term, closing.time + opening.time)
    return [
        *build_moments([opening]),
        *_build_loop_moments(build_moments([*middle, merged_stage]), steps - 1),
        *build_moments([*middle, closing]),
    ]


def _build_stages(term_count: int, time: float, order: int) -> list[_FormulaStage]:
    """Return one step of the Lie-Trotter (`order` 1), Strang (2) or Suzuki (4) formula."""
    if order == 1:
        return [_FormulaStage(term, time) for term in range(term_count)]
    if order == 2:
        half_step = _build_stages(term_count, time / 2, order=1)
        return half_step + half_step[::-1]
    # Four steps forwards and one backwards, whose errors of third order cancel.
    fraction = 1 / (4 - 4 ** (1 / 3))
    forwards = _build_stages(term_count, fraction * time, order=2)
    backwards = _build_stages(term_count, (1 - 4 * fraction) * time, order=2)
    return 2 * forwards + backwards + 2 * forwards


def _merge_stages(stages: Sequence[_FormulaStage]) -> list[_FormulaStage]:
    """Return `stages`, with consecutive stages of the same term combined."""
    merged: list[_FormulaStage] = []
    for term, time in stages:
        previous_time = merged.pop().time if merged and merged[-1].term == term else 0.0
        merged.append(_FormulaStage(term, previous_time + time))
    return merged


def _build_loop_moments(body: Sequence[cirq.Moment], repeat_count: int) -> list[cirq.Moment]:
    if not repeat_count:
        return []
    circuit = cirq.FrozenCircuit.from_moments(*body)
    return [cirq.Moment(cirq.CircuitOperation(circuit, repetitions=repeat_count))]


def build_zz_rotation(angle: float) -> cirq.Gate:
    """Return exp(-i `angle` ZZ / 2), with the global phase, which matters under a control."""
    return cirq.ZZPowGate(exponent=angle / math.pi, global_shift=-0.5)


def check_evolution(time: float, steps: int, order: int, **coefficients: float) -> None:
    """Raise `InputError` unless `order` and `steps` are supported, and all angles are finite."""
    if order not in (1, 2, 4):
        raise InputError(f"order must be 1, 2 or 4, not {format_integer(order)}")
    check_range(1, _MAX_STEPS, steps=steps)
    # No rotation angle exceeds twice a coefficient times a step's duration.
    angles = {
        f"2 * {name} * time / steps": 2 * value * (time / steps)
        for name, value in coefficients.items()
    }
    for name, value in {"time": time, **coefficients, **angles}.items():
        if not math.isfinite(value):
            raise InputError(f"{name} must be finite, not {value}")
