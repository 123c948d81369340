"""Order the steps and terms of a routine so that batches and ladders come together.

Every step is applied as early as possible, so that many terms become ready. Then the term with the
earliest deadline is applied, together with the ready terms that can share its cost.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ftqc.lowering.rotations.adders import (
    AND_COST,
    MIN_BATCH_SIZE,
    MIN_GRADIENT_LEVEL,
    ROTATION_COST,
)
from ftqc.lowering.rotations.terms import FactoredRoutine, OperationStep, PhaseTerm
from ftqc.programs.routines import Routine

_EIGHTH_TURN = math.pi / 4
_MAX_DIGITS = 3
_MAX_GRADIENT_LEVEL = 40
_MIN_BATCH_SIZE_OVER_LADDER = 8
"""A smaller batch costs more than adding each of its phases into the gradient state."""
_MAX_COPIES_PER_QUBIT = 2
"""The number of parities that a batch may copy to ancillas, per qubit of the routine."""
_MAX_LADDER_CANDIDATES = 256
"""The number of ready phases that are examined for one ladder."""


@dataclass(eq=False, slots=True)
class ParityPhase:
    """A term on wires: a phase that applies if an odd number of `wires` are 1.

    Attributes:
        wires: The wires, in increasing order.
        eighths: The exact part of the angle, in eighths of a turn.
        residual: The rest of the angle, in radians. If it is nonzero, it is within ±pi/4 and
            `eighths` is even.
        step_index: The position of the term's first gate among the steps.
        digits: If `residual` is nearly a sum of a few ±2π/2^level, each level with its sign.
        batch_key: A key shared by the phases of nearly equal |`residual`|, or None if they are too
            few for a batch.
    """

    wires: tuple[int, ...]
    eighths: int
    residual: float
    step_index: int
    digits: tuple[tuple[int, int], ...] = ()
    batch_key: int | None = None

    @property
    def levels(self) -> list[int]:
        """The levels of the gradient state that `digits` use."""
        return [level for level, _ in self.digits if level >= MIN_GRADIENT_LEVEL]

    @property
    def dyadic_angle(self) -> float:
        """The angle that `digits` sum to."""
        return sum(sign * math.ldexp(math.tau, -level) for level, sign in self.digits)


class PhaseBatch(NamedTuple):
    """Phases with the same `batch_key`, which share one Hamming-weight circuit."""

    phases: list[ParityPhase]


class PhaseLadder(NamedTuple):
    """Phases with disjoint `levels`, which share one addition into the gradient state."""

    phases: list[ParityPhase]


type OrderedItem = OperationStep | ParityPhase | PhaseBatch | PhaseLadder
type _Bucket = dict[ParityPhase, None]
"""An insertion-ordered set of ready phases."""


class AngleClass(NamedTuple):
    """The `batch_key` and `digits`, as in `ParityPhase`, of the phases with one `residual`."""

    residual: float
    batch_key: int | None
    digits: tuple[tuple[int, int], ...]


class GroupingRules(NamedTuple):
    """Everything that grouping uses from a plan and its budget. Equal rules give equal groups.

    Attributes:
        drop_threshold: A term within this angle of a multiple of pi/4 is rounded to that multiple.
        angle_classes: One entry for each residual that can join a group.
        overlapping: Whether phases that share a wire may be batched.
    """

    drop_threshold: float
    angle_classes: tuple[AngleClass, ...]
    overlapping: bool


def count_residuals(routines: Iterable[FactoredRoutine], drop_threshold: float) -> Counter[float]:
    """Return the number of terms in `routines` that have each nonzero residual."""
    residual_counts = Counter(
        _to_phase(term, factored, drop_threshold).residual
        for factored in routines
        for term in factored.terms
    )
    del residual_counts[0.0]
    return residual_counts


def classify_residuals(
    residual_counts: Mapping[float, int], tolerance: float, allows_ladders: bool
) -> tuple[AngleClass, ...]:
    """Return the class of each residual that can join a batch or, if `allows_ladders`, a ladder.

    Angles count as equal at the resolution `tolerance`. Batch keys are numbered from 0, so that two
    tolerances which group the same angles give equal results.
    """
    bins = {residual: round(abs(residual) / tolerance) for residual in residual_counts}
    bin_sizes: Counter[int] = Counter()
    for residual, term_count in residual_counts.items():
        bin_sizes[bins[residual]] += term_count
    batch_bins = (angle_bin for angle_bin, size in bin_sizes.items() if size >= MIN_BATCH_SIZE)
    batch_keys = {angle_bin: batch_key for batch_key, angle_bin in enumerate(batch_bins)}
    angle_classes = []
    for residual, angle_bin in bins.items():
        digits = _find_dyadic_digits(residual, tolerance) if allows_ladders else ()
        if digits or angle_bin in batch_keys:
            angle_classes.append(AngleClass(residual, batch_keys.get(angle_bin), digits))
    return tuple(angle_classes)


def group_terms(
    routines: Mapping[Routine, FactoredRoutine], rules: GroupingRules
) -> dict[Routine, list[OrderedItem]]:
    """Return the steps, single phases and groups of each of `routines`, in execution order."""
    class_by_residual = {angle_class.residual: angle_class for angle_class in rules.angle_classes}
    items_by_routine = {}
    for routine, factored in routines.items():
        phases = [_to_phase(term, factored, rules.drop_threshold) for term in factored.terms]
        groupable_phases = [phase for phase in phases if phase.residual in class_by_residual]
        for phase in groupable_phases:
            _, phase.batch_key, phase.digits = class_by_residual[phase.residual]
        key_counts = Counter(phase.batch_key for phase in groupable_phases)
        for phase in groupable_phases:
            if key_counts[phase.batch_key] < MIN_BATCH_SIZE:  # a batch stays within one routine
                phase.batch_key = None
        grouper = _PhaseGrouper(factored, phases, rules.overlapping)
        items_by_routine[routine] = list(grouper.iter_items())
    return items_by_routine


def _to_phase(term: PhaseTerm, factored: FactoredRoutine, drop_threshold: float) -> ParityPhase:
    """Map `term` to wires, and split its angle into eighths of a turn and a residual."""
    wires = tuple(sorted([factored.value_wires[value] for value in term.values]))
    if term.exact_angle_offset <= drop_threshold:
        eighths = term.eighths + round(term.radians / _EIGHTH_TURN)
        return ParityPhase(wires, eighths % 8, 0.0, term.step_index)
    odd_eighth = term.eighths % 2
    radians = term.radians + odd_eighth * _EIGHTH_TURN
    residual = math.remainder(radians, 2 * _EIGHTH_TURN)
    eighths = term.eighths - odd_eighth + round((radians - residual) / _EIGHTH_TURN)
    return ParityPhase(wires, eighths % 8, residual, term.step_index)


def _find_dyadic_digits(angle: float, tolerance: float) -> tuple[tuple[int, int], ...]:
    """Return `angle` as (level, sign) terms of ±2π/2^level, or () if `_MAX_DIGITS` are too few.

    Each term is the power of two nearest to the remainder, so that 7 becomes 8 - 1.

    >>> _find_dyadic_digits(7 * math.tau / 256, 1e-9), _find_dyadic_digits(0.3, 1e-9)
    (((5, 1), (8, -1)), ())
    """
    digits: list[tuple[int, int]] = []
    while len(digits) < _MAX_DIGITS:
        level = round(math.log2(math.tau / abs(angle)))
        if level > _MAX_GRADIENT_LEVEL:
            break
        sign = 1 if angle > 0 else -1
        digits.append((level, sign))
        angle -= sign * math.ldexp(math.tau, -level)
        if abs(angle) <= min(tolerance, math.ldexp(math.tau, -level) / 100):
            return tuple(digits) if level >= MIN_GRADIENT_LEVEL else ()
    return ()


class _PhaseGrouper:
    """Sorts steps and phases topologically, and groups the phases that are ready together.

    The nodes are those of `factored.graph`, with one of `phases` for each term.
    """

    def __init__(
        self, factored: FactoredRoutine, phases: list[ParityPhase], overlapping: bool
    ) -> None:
        self._steps = factored.steps
        self._phases = phases
        self._max_copy_count = _MAX_COPIES_PER_QUBIT * factored.wire_count * overlapping
        self._wire_count = factored.wire_count
        self._phase_nodes = {phase: node for node, phase in enumerate(phases, len(factored.steps))}
        self._successors = factored.graph.successors
        self._predecessor_counts = factored.graph.predecessor_counts.copy()
        # The ready nodes. Steps and exact phases are keyed by step index. Rotations are keyed by
        # their deadline: the first step that depends on them.
        self._exact_queue: list[tuple[float, int]] = []
        self._groupable_queue: list[tuple[int, int]] = []
        self._ungrouped: list[tuple[int, int]] = []
        self._applied: set[ParityPhase] = set()
        self._ready_by_batch_key: defaultdict[int | None, _Bucket] = defaultdict(dict)
        self._ready_by_wire: defaultdict[int, _Bucket] = defaultdict(dict)

    def iter_items(self) -> Iterator[OrderedItem]:
        """Yield the steps, single phases and groups, in execution order."""
        steps = self._steps
        for node, predecessor_count in enumerate(self._predecessor_counts):
            if not predecessor_count and (node >= len(steps) or steps[node]):
                self._enqueue_node(node)
        while self._exact_queue or self._groupable_queue or self._ungrouped:
            if self._exact_queue:
                _, node = heapq.heappop(self._exact_queue)
                step = steps[node] if node < len(steps) else None
                yield step or self._get_phase(node)
                self._release_successors(node)
            elif self._ungrouped:
                yield from self._iter_ungrouped_rotations()
            else:
                _, node = heapq.heappop(self._groupable_queue)
                seed = self._get_phase(node)
                if seed not in self._applied:
                    yield self._build_group(seed)

    def _get_phase(self, node: int) -> ParityPhase:
        return self._phases[node - len(self._steps)]

    def _release_successors(self, node: int) -> None:
        predecessor_counts = self._predecessor_counts
        for successor in self._successors[node]:
            predecessor_counts[successor] -= 1
            if not predecessor_counts[successor]:
                self._enqueue_node(successor)

    def _enqueue_node(self, node: int) -> None:
        if node < len(self._steps):
            heapq.heappush(self._exact_queue, (node, node))
            return
        phase = self._get_phase(node)
        deadline = min(self._successors[node], default=len(self._steps))
        if not phase.residual:
            heapq.heappush(self._exact_queue, (phase.step_index - 0.5, node))
        elif phase.batch_key is None and not phase.digits:
            self._ungrouped.append((deadline, node))
        else:
            heapq.heappush(self._groupable_queue, (deadline, node))
            for bucket in self._list_buckets(phase):
                bucket[phase] = None

    def _list_buckets(self, phase: ParityPhase) -> list[_Bucket]:
        """Return the buckets that hold `phase` while it is ready: for batches, then for ladders.

        All one-wire phases share the ladder bucket of wire -1.
        """
        wires = phase.wires if len(phase.wires) > 1 else (-1,)
        ladder_buckets = [self._ready_by_wire[wire] for wire in wires] if phase.digits else []
        return [self._ready_by_batch_key[phase.batch_key], *ladder_buckets]

    def _iter_ungrouped_rotations(self) -> Iterator[ParityPhase]:
        """Yield the ready rotations that can join no group, in parallel rounds.

        Each goes in the first round in which its wires are free, so that the bonds of a line of
        qubits need only two rounds.
        """
        nodes_by_round: defaultdict[int, list[int]] = defaultdict(list)
        busy_masks: dict[int, int] = {}  # for each wire, one bit per round
        for _, node in sorted(self._ungrouped):
            wires = self._get_phase(node).wires
            busy_mask = 0
            for wire in wires:
                busy_mask |= busy_masks.get(wire, 0)
            first_free_bit = ~busy_mask & (busy_mask + 1)
            for wire in wires:
                busy_masks[wire] = busy_masks.get(wire, 0) | first_free_bit
            nodes_by_round[first_free_bit.bit_length()].append(node)
        self._ungrouped = []
        for _, nodes in sorted(nodes_by_round.items()):
            for node in nodes:
                yield self._get_phase(node)
                self._release_successors(node)

    def _build_group(self, seed: ParityPhase) -> ParityPhase | PhaseBatch | PhaseLadder:
        """Return the best group that contains `seed`, or `seed` alone, and mark it as applied."""
        batch = [] if seed.batch_key is None else self._find_batch(seed)
        ladders = [_find_ladder(seed, bucket) for bucket in self._list_buckets(seed)[1:]]
        ladder = max(ladders, key=len, default=[])
        group: PhaseBatch | PhaseLadder | None = None
        min_size = max(_MIN_BATCH_SIZE_OVER_LADDER, len(ladder) + 1) if ladder else MIN_BATCH_SIZE
        if len(batch) >= min_size:
            group = PhaseBatch(batch)
        elif ladder:
            group = PhaseLadder(ladder)
        for phase in group.phases if group else [seed]:
            self._applied.add(phase)
            for bucket in self._list_buckets(phase):
                del bucket[phase]
            self._release_successors(self._phase_nodes[phase])
        return seed if group is None else group

    def _find_batch(self, seed: ParityPhase) -> list[ParityPhase]:
        """Return `seed`, and the ready phases with its `batch_key` that can join it."""
        ready = islice(
            self._ready_by_batch_key[seed.batch_key], 4 * self._wire_count + self._max_copy_count
        )
        candidates = sorted(
            (phase for phase in ready if phase is not seed), key=lambda phase: phase.step_index
        )
        batch = [seed]
        overlapping = []
        used_wires = set(seed.wires)
        for phase in candidates:
            if used_wires.isdisjoint(phase.wires):
                batch.append(phase)
                used_wires.update(phase.wires)
            else:
                overlapping.append(phase)
        return batch + overlapping[: self._max_copy_count]


def _find_ladder(seed: ParityPhase, ready: Iterable[ParityPhase]) -> list[ParityPhase]:
    """Return the phases, among `seed` and `ready`, that save the most T gates in one addition.

    The addition takes one AND for each level up to the highest. The result is empty if no ladder
    saves T gates, or if the best one does not contain `seed`.
    """
    ladder = [seed]
    used_levels = set(seed.levels)
    for phase in islice(ready, _MAX_LADDER_CANDIDATES):
        if used_levels.isdisjoint(phase.levels):
            ladder.append(phase)
            used_levels.update(phase.levels)
    best_ladder: list[ParityPhase] = []
    max_saving = 0.0
    for max_level in sorted(used_levels):
        candidate = [phase for phase in ladder if phase.digits[-1][0] <= max_level]
        and_count = max_level - MIN_GRADIENT_LEVEL + 1
        saving = ROTATION_COST * len(candidate) - AND_COST * and_count - 1
        if saving > max_saving:
            best_ladder = candidate
            max_saving = saving
    return best_ladder if seed in best_ladder else []
