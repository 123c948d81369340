"""Build the gates of a batch or a ladder on local wires, so that equal groups share a routine.

The wires are the group's qubits in order of first use, then its catalysts, then its ancillas.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

from ftqc.lowering.gate_sequences import EIGHTH_TURN_GATES, GateSequence, WireGate, conjugate_gates
from ftqc.lowering.rotations.adders import (
    MIN_GRADIENT_LEVEL,
    build_catalysed_phase,
    build_hamming_weight_phase,
    compute_parities,
    is_exact_angle,
)
from ftqc.lowering.rotations.grouping import PhaseBatch, PhaseLadder


class _Summand(NamedTuple):
    """The parity of `wires`, rotated by `eighths` * pi/4 plus ±2^`column` times the group angle."""

    wires: tuple[int, ...]
    eighths: int
    is_negative: bool
    column: int = 0


class GroupPattern(NamedTuple):
    """A group, independent of the qubits that it acts on.

    Attributes:
        summands: The parities to rotate.
        angle: The rotation angle of a summand in column 0.
        catalyst_count: The number of catalysts to add the summands into. With 0, their Hamming
            weight is rotated instead.
    """

    summands: tuple[_Summand, ...]
    angle: float
    catalyst_count: int

    @property
    def catalyst_angles(self) -> tuple[float, ...]:
        return tuple(math.ldexp(self.angle, column) for column in range(self.catalyst_count))

    def build_gates(self, qubit_count: int) -> GateSequence:
        """Return the gates of the group, whose qubits are the first `qubit_count` wires."""
        catalysts = range(qubit_count, qubit_count + self.catalyst_count)
        ancillas = count(catalysts.stop)
        cnots, wires = compute_parities([summand.wires for summand in self.summands], ancillas)
        exact_gates: list[WireGate] = []
        flips: list[WireGate] = []  # a negative rotation is a positive one on the flipped bit
        columns: list[list[int]] = [[] for _ in range(max(1, self.catalyst_count))]
        for summand, wire in zip(self.summands, wires, strict=True):
            exact_gates += (WireGate(gate, (wire,)) for gate in EIGHTH_TURN_GATES[summand.eighths])
            flips += [WireGate("X", (wire,))] * summand.is_negative
            columns[summand.column].append(wire)
        if catalysts:
            core = build_catalysed_phase(self.angle, columns, catalysts, ancillas)
        else:
            core = build_hamming_weight_phase(self.angle, wires, ancillas)
        return conjugate_gates(cnots, (*exact_gates, *conjugate_gates(tuple(flips), core)))


class BoundPattern(NamedTuple):
    """A `pattern`, the `qubits` of its first wires, and the `error` of approximating its angles."""

    pattern: GroupPattern
    qubits: tuple[int, ...]
    error: float


def build_batch_pattern(batch: PhaseBatch, angle: float, use_catalysts: bool) -> BoundPattern:
    """Return the pattern that rotates each phase of `batch` by ±`angle`.

    With `use_catalysts`, each column halves the bit count, and only the last carry is synthesised.
    """
    phases = batch.phases
    catalyst_count = 0
    while (
        use_catalysts
        and len(phases) > 2**catalyst_count
        and not is_exact_angle(math.ldexp(angle, catalyst_count))
    ):
        catalyst_count += 1
    summands = (_Summand(phase.wires, phase.eighths, phase.residual < 0) for phase in phases)
    angle_error = sum(abs(abs(phase.residual) - angle) for phase in phases)
    return _make_bound_pattern(summands, angle, catalyst_count, angle_error)


def build_ladder_pattern(ladder: PhaseLadder) -> BoundPattern:
    """Return the pattern that adds the phases of `ladder` into the phase-gradient state.

    The catalysts run from the highest level down to `MIN_GRADIENT_LEVEL`. The last carry needs only
    a T gate.
    """
    max_level = max(level for phase in ladder.phases for level in phase.levels)
    summands = sorted(_iter_ladder_summands(ladder, max_level), key=lambda summand: -summand.column)
    angle_error = sum(abs(phase.residual - phase.dyadic_angle) for phase in ladder.phases)
    catalyst_count = max_level - MIN_GRADIENT_LEVEL + 1
    return _make_bound_pattern(
        summands, math.ldexp(math.tau, -max_level), catalyst_count, angle_error
    )


def _iter_ladder_summands(ladder: PhaseLadder, max_level: int) -> Iterator[_Summand]:
    """Yield one summand for each digit, at a gradient level, of each phase of `ladder`."""
    for phase in ladder.phases:
        eighths = phase.eighths
        for level, sign in phase.digits:
            if level < MIN_GRADIENT_LEVEL:
                eighths += sign * (8 >> level)
            else:
                yield _Summand(phase.wires, eighths % 8, sign < 0, max_level - level)
                eighths = 0


def _make_bound_pattern(
    summands: Iterable[_Summand], angle: float, catalyst_count: int, angle_error: float
) -> BoundPattern:
    """Renumber the wires of `summands` in order of first use. `angle_error` is in radians."""
    wire_map: dict[int, int] = {}
    renumbered = []
    for summand in summands:
        wires = tuple([wire_map.setdefault(wire, len(wire_map)) for wire in summand.wires])
        renumbered.append(_Summand(wires, *summand[1:]))
    pattern = GroupPattern(tuple(renumbered), angle, catalyst_count)
    return BoundPattern(pattern, tuple(wire_map), angle_error / 2)
