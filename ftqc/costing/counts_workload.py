"""A schedule for a program of which only the counts are known.

Counts do not say which gates lie on the longest chain, so the costliest are assumed. Every qubit is
exposed throughout, gates are spread evenly over the reactions, and one more product is taken to
cross each gate for each CNOT a qubit. A bridged schedule bridges every qubit of every T gate and
Toffoli. No schedule is shorter than the logical qubits allow, at one gate each a layer.
"""

import math
from typing import NamedTuple

import numpy as np

from ftqc.compiler.scheduling.decompositions import OperationSignature
from ftqc.compiler.scheduling.footprints import BRIDGE_FOOTPRINT, ResourceFootprint, get_footprint
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.costing.gadget_counts import build_fully_exposed_counts
from ftqc.costing.profiles import HEADROOMS, ROOT_WIDTHS, STATES
from ftqc.costing.workload import StateDemand, Workload, compute_reaction_depth, count_reactions
from ftqc.programs.counts import LogicalCounts, compute_min_layers, compute_uncapped_cnot_count

_CLIFFORDS_PER_T = 1.5
"""In a synthesised rotation, each T gate comes with an H, and half of the time with an S."""
_CHECK_LAYERS = 3
"""A rotation that can fall back is copied to an ancilla and back, which is then measured."""
_MAX_BRIDGE_LAYERS = 16
"""Over more layers than this, a gate's inputs depend on too many other qubits to guess."""


class _CriticalPath(NamedTuple):
    """The longest chain of gates.

    Attributes:
        steps: Its reactions, as written. Each T gate of a rotation is one.
        layers: Its layers, without bridges.
        cnot_layers: Those with a CNOT.
        paced: The layers that the reactions alone take, at the pace of the style.
    """

    steps: float
    layers: float
    cnot_layers: float
    paced: float


def _estimate_critical_path(
    counts: LogicalCounts,
    t: ResourceFootprint,
    ccz: ResourceFootprint,
    pace: int,
    t_per_rotation: float,
    checks: int,
) -> _CriticalPath:
    """So many of its rotations have `checks` for a fallback."""
    t_layers = max(t.exit_layers)
    ccz_layers = max(ccz.exit_layers)
    if ccz_layers >= t_layers:
        toffolis = min(counts.toffoli_count, counts.reaction_depth)
        t_gates = min(counts.t_count, counts.reaction_depth - toffolis)
    else:
        t_gates = min(counts.t_count, counts.reaction_depth)
        toffolis = min(counts.toffoli_count, counts.reaction_depth - t_gates)
    from_rotations = counts.rotation_depth * t_per_rotation

    # The depth has already counted one layer for each of these gates.
    layers: float = counts.depth + toffolis * (ccz_layers - 1) + t_gates * (t_layers - 1)
    layers += from_rotations * (t_layers + _CLIFFORDS_PER_T) - counts.rotation_depth
    layers += _CHECK_LAYERS * checks
    cnot_layers = toffolis * min(ccz_layers, len(ccz.cnot_layers)) + t_gates + from_rotations
    cnot_layers += 2 * checks
    # With the cut count, one more layer of room could put a CNOT into every layer.
    cnot_layers += min(
        compute_uncapped_cnot_count(counts), max(0, counts.depth - toffolis - t_gates)
    )
    steps = max(1, counts.reaction_depth + from_rotations + checks - counts.rotation_depth)
    paced = steps * pace + toffolis * max(0, ccz_layers - pace)
    return _CriticalPath(steps, layers, cnot_layers, paced)


def _count_min_layers(
    counts: LogicalCounts, t: ResourceFootprint, ccz: ResourceFootprint, from_rotations: float
) -> int:
    """The fewest in which the logical qubits can take all their gates, whatever the order."""
    cliffords = counts.cliffords
    singles = (counts.t_count + from_rotations) * max(
        t.exit_layers
    ) + from_rotations * _CLIFFORDS_PER_T
    singles += counts.measurement_count + cliffords.h + cliffords.s + cliffords.reset
    triples = counts.toffoli_count * max(ccz.exit_layers)
    return compute_min_layers(counts.qubits, math.ceil(singles), cliffords.cnot, triples)


def _shorten_step_with_bridges(layers: float) -> float:
    """The least to which bridges can shorten a step of so many layers.

    A long step loses `_MAX_BRIDGE_LAYERS` layers. The parabola that touches that line serves for
    shorter ones, so that 1% more depth never makes the schedule more than 2% longer.
    """
    if layers >= 2 * _MAX_BRIDGE_LAYERS:
        return layers - _MAX_BRIDGE_LAYERS
    return layers**2 / (4 * _MAX_BRIDGE_LAYERS)


def build_workload_from_counts(
    counts: LogicalCounts,
    style: ScheduleOptions,
    t_per_rotation: float = 0.0,
    falls_back: bool = False,
) -> Workload:
    """If each rotation `has_fallback`, it has an ancilla. The fallbacks themselves are left out."""
    t = get_footprint(OperationSignature("T", 1), style)
    ccz = get_footprint(OperationSignature("CCZ", 3), style)
    from_rotations = counts.rotation_count * t_per_rotation
    t_gates = counts.t_count + from_rotations
    toffolis = counts.toffoli_count
    checks = counts.rotation_depth * falls_back
    chain = _estimate_critical_path(counts, t, ccz, style.pace, t_per_rotation, checks)
    fewest = _count_min_layers(counts, t, ccz, from_rotations)
    layers = max(chain.layers, fewest)

    overlap = 0.0  # the layers by which bridges shorten a mean step
    if style.is_bridged and t_gates + toffolis:
        shortest = max(
            chain.paced, fewest, chain.steps * _shorten_step_with_bridges(layers / chain.steps)
        )
        if shortest < layers:
            overlap = (layers - shortest) / chain.steps
            layers = shortest
    # To save less than a layer a step, only that share of the steps is bridged, by one layer.
    bridges = (t_gates + 3 * toffolis) * min(1, overlap)
    each_step = layers / chain.steps

    uses = [(t, t_gates), (ccz, toffolis), (BRIDGE_FOOTPRINT, bridges)]
    uses = [(shape, number) for shape, number in uses if number]
    helper_layers = sum(number * shape.patch_layers for shape, number in uses)
    helper_layers += 2 * bridges * max(1, overlap)
    at_once = max(
        (max(1, number / chain.steps) * shape.max_patch_count for shape, number in uses), default=0
    )
    lead = max([1, *(-layer for shape, _ in uses for layer, _ in shape.patch_changes)])
    tail = max([0, *(shape.end_layer - max(shape.exit_layers) for shape, _ in uses)])
    layers += lead + max(tail, not counts.measurement_count)
    if falls_back:
        at_once = max(at_once, counts.rotation_count / checks * (1 + t.max_patch_count))
        helper_layers += counts.rotation_count * (t_per_rotation + 1) * each_step
    patches = counts.qubits + math.ceil(max(at_once, helper_layers / layers))

    cnots = counts.cliffords.cnot + sum(number * shape.cnot_count for shape, number in uses)
    cnots += 2 * counts.rotation_count * falls_back
    s_gates = counts.cliffords.s + from_rotations / 2
    s_gates += sum(number * shape.s_count for shape, number in uses)
    cnot_layers = max(chain.cnot_layers, cnots / max(1, patches // 2))
    depth = compute_reaction_depth(counts, t_per_rotation + falls_back)
    gadgets = build_fully_exposed_counts(
        patches=patches,
        layers=layers,
        cnot_layers=min(layers, cnot_layers),
        reactions=count_reactions(counts, style, depth),
        patch_layers=counts.qubits * layers + helper_layers,
        cnots=cnots,
        s_gates=s_gates,
        products=min(counts.qubits, 1 + cnots / counts.qubits),
    )
    if not cnots + s_gates + counts.cliffords.h:
        gadgets = gadgets._replace(travel=(0.0,) * len(ROOT_WIDTHS))
    totals = (
        t_gates + toffolis * sum(ccz.t_states.values()),
        toffolis * sum(ccz.ccz_states.values()),
    )
    unmet = np.maximum(0, 1 - HEADROOMS / max(1, each_step))
    demands = tuple(
        StateDemand(state, total, backlog, backlog)
        for state, total in zip(STATES, totals, strict=True)
        if total
        for backlog in [unmet * max(1, total / chain.steps)]
    )
    return Workload(style, gadgets._replace(qubits=counts.qubits), demands, bridges, None, depth)
