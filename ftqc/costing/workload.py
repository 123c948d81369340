"""Derive the patches, layers and magic states that a program needs from its schedule."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ftqc.compiler.scheduling.dataflow import build_program_dataflow
from ftqc.compiler.scheduling.decompositions import LayerOffset, OperationSignature
from ftqc.compiler.scheduling.footprints import ResourceFootprint, get_footprint
from ftqc.compiler.scheduling.options import DEFAULT_SCHEDULE_OPTIONS, ScheduleOptions
from ftqc.compiler.scheduling.schedule import convert_to_routine
from ftqc.costing.fallback_stalls import FallbackStalls, add_fallback_stalls
from ftqc.costing.gadget_counts import CrossedGates, GadgetCounts
from ftqc.costing.local_costs import RoutineAnalysis
from ftqc.costing.loops import LoopPass, find_typical_pass
from ftqc.costing.profiles import CNOT, FOLD, MOVE, MOVES, PATCHES, STATES, PatchUsage
from ftqc.costing.results import mark_results
from ftqc.costing.summary import AnalysisCache, RoutineCostAnalyzer
from ftqc.lowering.rotations.plan import RotationSummary
from ftqc.programs.counting import compute_logical_counts
from ftqc.programs.counts import LogicalCounts
from ftqc.programs.inlining import inline_calls
from ftqc.programs.program import Op, Program
from ftqc.programs.routines import Routine
from ftqc.utils.arrays import FloatArray

_TWO_T_GATES = tuple(Op(gate, (0,)) for gate in ("H", "T", "H", "S", "T"))
"""In a synthesised rotation, each T gate comes with an H, and half of the time with an S."""


class StateDemand(NamedTuple):
    """The demand for one kind of magic state. Each array has an entry for each of `HEADROOMS`.

    Attributes:
        state: `T` or `CCZ`.
        total: The number of states consumed.
        backlog: The buffer that a steady supply needs, so that the program never waits.
        ahead: The states that must be in the buffer when the program starts.
    """

    state: str
    total: float
    backlog: FloatArray
    ahead: FloatArray


@dataclass(frozen=True)
class Workload:
    """The logical resources of a program for one `ScheduleOptions`.

    Attributes:
        options: The options by which it is decomposed and scheduled.
        gadgets: The program's size, and the gadgets whose failures count.
        demands: One entry for each kind of state that the program consumes.
        bridges: The number of Bell pairs that carry a qubit back in time.
        busy_travel: The mean square root of the longest move, in the layers that take states.
        reaction_depth: The longest chain of reactions, with those in rotations but not fallbacks.
        synthesis_error: The total error of the synthesised rotations and the rounded angles.
        usage: The patches in use over time, or None for bare counts.
        rotations: How the rotations are built, or None if there are none.
        stalled_layers: The mean number of `gadgets.layers` that are spent on fallbacks.
        find_pass: Returns one iteration of the main loop, if there is one, for plotting.
    """

    options: ScheduleOptions
    gadgets: GadgetCounts
    demands: tuple[StateDemand, ...]
    bridges: float = 0
    busy_travel: float | None = None
    reaction_depth: float = 0.0
    synthesis_error: float = 0.0
    usage: PatchUsage | None = None
    rotations: RotationSummary | None = None
    stalled_layers: float = 0.0
    find_pass: Callable[[], LoopPass | None] = field(
        default=lambda: None, compare=False, repr=False
    )

    @property
    def patches(self) -> int:
        """The number of data and helper patches, excluding factories."""
        return max(self.gadgets.qubits, int(self.gadgets.patches))

    def add_stalls(self, stalls: FallbackStalls) -> Workload:
        """Return this workload with `stalls`, the mean cost of its fallbacks, added."""
        if not stalls.layers:
            return self
        t_states, *other_demands = self.demands
        return replace(
            self,
            gadgets=add_fallback_stalls(self.gadgets, stalls),
            demands=(t_states._replace(total=t_states.total + stalls.t_gates), *other_demands),
            stalled_layers=stalls.layers,
        )


def compute_reaction_depth(counts: LogicalCounts, reactions_per_rotation: float) -> float:
    """Return the reaction depth, assuming that the longest chain has the most rotations."""
    return counts.reaction_depth + counts.rotation_depth * max(0, reactions_per_rotation - 1)


def count_reactions(
    counts: LogicalCounts, options: ScheduleOptions, reaction_depth: float
) -> float:
    """Add the reactions inside Toffolis, assuming that the longest chain has the most Toffolis."""
    toffolis = min(counts.toffoli_count, counts.reaction_depth)
    return reaction_depth + toffolis * (
        get_footprint(OperationSignature("CCZ", 3), options).reaction_count - 1
    )


def append_readout(routine: Routine, qubits: range | None) -> Routine:
    """Return `routine` with `qubits` measured at its end."""
    if not qubits:
        return routine
    measurements = (Op("M", (qubit,), routine.key_count) for qubit in qubits)
    return replace(routine, ops=(*routine.ops, *measurements), key_count=routine.key_count + 1)


@lru_cache(maxsize=256)
def compute_rotation_footprint(t_count: float, options: ScheduleOptions) -> ResourceFootprint:
    """Return the footprint of a gridsynth rotation, as the mean cost of `t_count` T gates."""
    pair_count = max(1, round(t_count / 2))
    analysis = RoutineAnalysis(
        build_program_dataflow(Routine(1, 0, _TWO_T_GATES * pair_count)), measured=False
    )
    cost = RoutineCostAnalyzer(options, None, {}).compute_cost(analysis)
    span, scale = cost.span, t_count / (2 * pair_count)
    layers = max(1, round(scale * (span.end_layer - 1 - span.entry_layers[0])))
    helper_count = cost.profile.rows[PATCHES].max() - 1
    cnots, s_gates, cnots_in_y = scale * cost.totals.exposed_gates.sum(axis=1)
    profile = cost.profile
    reflecting = profile.rows[MOVE] > 1  # on one qubit, only a reflection goes beyond one width

    def select_layers(fraction: float, from_end: bool) -> frozenset[LayerOffset]:
        offsets = range(round(layers * fraction))
        return frozenset((layers - 1 - offset if from_end else offset, False) for offset in offsets)

    return ResourceFootprint(
        entry_layers=(0,),
        exit_layers=(layers,),
        frame_read_offset=(2, False),
        settled_layer=layers,
        patch_changes={(-1, False): helper_count, (layers, False): -helper_count},
        t_states={(-1, False): t_count},
        state_spread_layers=layers,
        cnot_count=cnots + cnots_in_y,
        s_count=s_gates,
        cnot_layers=select_layers(profile.average_row(CNOT), from_end=False),
        fold_layers=select_layers(profile.average_row(FOLD), from_end=True),
        reflection_layers=select_layers(
            np.average(reflecting, weights=profile.widths), from_end=True
        ),
        reaction_count=t_count,
    )


class WorkloadBuilder:
    """Costs one program for any `ScheduleOptions`, with the timing that the compiler builds.

    Args:
        routine: The program.
        counts: The counts of the program as written.
        read_out: The result qubits of a program without measurements. They are measured at the
            end, as the compiler does, and every error counts.
        reaction_depth: The reaction depth of `routine`, if its rotations have been rewritten.
        program_qubit_count: The number of leading qubits that hold a result if they end neither
            measured nor reset. With 0, only measurements are outputs, as in a simulation.
    """

    def __init__(
        self,
        routine: Routine,
        counts: LogicalCounts,
        read_out: range | None = None,
        reaction_depth: int | None = None,
        program_qubit_count: int = 0,
    ) -> None:
        self._counts = counts
        self._reaction_depth = reaction_depth
        program = append_readout(inline_calls(routine), read_out)
        flow = build_program_dataflow(program)
        if read_out is None and program_qubit_count:
            flow = mark_results(flow, program_qubit_count)
        self._program_analysis = RoutineAnalysis(flow, measured=read_out is None)
        self._callee_analyses: AnalysisCache = {}

    def _list_analyses(self) -> list[RoutineAnalysis]:
        return [self._program_analysis, *self._callee_analyses.values()]

    @property
    def size(self) -> int:
        """The number of distinct operations analysed so far, which each workload must time."""
        return sum(
            len(analysis.flow.nodes) + len(analysis.flow.ports.wires) // 8
            for analysis in self._list_analyses()
        )

    @property
    def has_fan_outs(self) -> bool:
        """Whether the program may have a fan-out. Its callees are not inspected."""
        return bool(self._program_analysis.flow.get_node_mask("FANOUT", "CALL").any())

    def build_workload(self, options: ScheduleOptions, t_per_rotation: float = 0.0) -> Workload:
        """Return the workload, with `t_per_rotation` T gates for each remaining `RZ`."""
        depth = compute_reaction_depth(self._counts, t_per_rotation)
        depth = depth if self._reaction_depth is None else self._reaction_depth
        rotation = compute_rotation_footprint(t_per_rotation, options) if t_per_rotation else None
        cost = RoutineCostAnalyzer(options, rotation, self._callee_analyses).compute_cost(
            self._program_analysis
        )
        profile, totals = cost.profile, cost.totals
        layers = max(1, cost.span.end_layer - cost.span.start_layer)
        plain_cnots, s_gates, cnots_in_y = totals.exposed_gates.sum(axis=1).tolist()
        cnots = plain_cnots + cnots_in_y
        exposed = totals.exposed_layers
        by_crossings = (
            tuple((int(count), float(row[count])) for count in np.flatnonzero(row))
            for row in totals.exposed_gates
        )
        gadgets = GadgetCounts(
            patches=round(profile.rows[PATCHES].max()),
            layers=layers,
            cnot_layers=layers * profile.average_row(CNOT),
            reactions=count_reactions(self._counts, options, depth),
            cnots=cnots,
            s_gates=s_gates,
            idle=max(0, exposed - 2 * cnots - s_gates),
            crossings=CrossedGates(*by_crossings),
            exposed_patches=exposed / layers,
            fold_share=profile.average_row(FOLD),
            travel=tuple(profile.average_rows(MOVES).tolist()),
            qubits=self._counts.qubits,
        )
        demands = tuple(
            StateDemand(state, float(total), *profile.compute_shortfalls(index))
            for index, (state, total) in enumerate(zip(STATES, totals.states, strict=True))
            if total
        )
        busy_travel = totals.busy_moves / totals.states.sum() if demands else None
        usage = profile.compute_patch_usage(self._counts.qubits)
        workload = Workload(
            options, gadgets, demands, totals.bridges, busy_travel, depth, usage=usage
        )
        workload = replace(workload, find_pass=partial(self._find_typical_pass, options, rotation))
        return workload.add_stalls(FallbackStalls(*totals.stalls.tolist()))

    def _find_typical_pass(
        self, options: ScheduleOptions, rotation: ResourceFootprint | None
    ) -> LoopPass | None:
        """Cost the program again, since keeping every workload's breakdown takes much memory."""
        if not self._callee_analyses:  # the program has no calls
            return None
        cost = RoutineCostAnalyzer(options, rotation, self._callee_analyses).compute_cost(
            self._program_analysis
        )
        return find_typical_pass(cost, self._counts.qubits)


@lru_cache(maxsize=256)
def count_gadgets(
    program: Program, options: ScheduleOptions = DEFAULT_SCHEDULE_OPTIONS
) -> GadgetCounts:
    """Count the gadgets of `program` as it is simulated: only its measurements are outputs."""
    routine = convert_to_routine(program)
    return WorkloadBuilder(routine, compute_logical_counts(routine)).build_workload(options).gadgets
