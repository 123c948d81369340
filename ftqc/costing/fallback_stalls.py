"""What synthesised rotations add to a schedule: the wait for their fallbacks."""

from typing import NamedTuple

import numpy as np

from ftqc.compiler.scheduling.chains import count_fallback_layers
from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.compiler.scheduling.decompositions import LayerOffset
from ftqc.compiler.scheduling.footprints import ResourceFootprint
from ftqc.costing.gadget_counts import GadgetCounts
from ftqc.utils.arrays import FloatArray


class FallbackStalls(NamedTuple):
    """The layers and the T gates of a run's fallbacks, in the mean."""

    layers: float
    t_gates: float


def compute_fallback_stalls(flow: Dataflow) -> FloatArray:
    """Return the summed `FallbackStalls` of `flow`. The machine waits for each fallback."""
    layers = t_gates = 0.0
    for index in np.flatnonzero(flow.get_node_mask("CHAIN")).tolist():
        _, _, op = flow.nodes[index]
        for chance, mixture in op.rotation.list_weighted_fallbacks():
            layers += chance * count_fallback_layers(mixture.length, mixture.chains[0].final_gate)
            t_gates += chance * mixture.t_count
    return np.array([layers, t_gates])


def add_fallback_stalls(gadgets: GadgetCounts, stalls: FallbackStalls) -> GadgetCounts:
    """A stall may come in the busiest layer, so all of that one's patches are taken to wait."""
    cnots = stalls.t_gates
    s_gates = stalls.t_gates / 2
    layers = gadgets.layers + stalls.layers
    waiting = gadgets.patches * stalls.layers
    crossings = gadgets.crossings
    return gadgets._replace(
        layers=layers,
        cnot_layers=gadgets.cnot_layers + cnots,
        reactions=gadgets.reactions + stalls.t_gates,
        cnots=gadgets.cnots + cnots,
        s_gates=gadgets.s_gates + s_gates,
        idle=gadgets.idle + waiting - 2 * cnots - s_gates,
        crossings=crossings._replace(
            s_gates=(*crossings.s_gates, (1, s_gates)),
            cnots_in_y=(*crossings.cnots_in_y, (1, cnots)),
        ),
        exposed_patches=(gadgets.exposed_patches * gadgets.layers + waiting) / layers,
        fold_share=(gadgets.fold_share * gadgets.layers + stalls.t_gates) / layers,
    )


def average_footprint(shape: ResourceFootprint) -> ResourceFootprint:
    """A chain that takes its states evenly, and keeps its most helpers throughout.

    That is a few entries, and not hundreds, for a program with very many chains.
    """
    (end,) = shape.exit_layers

    def last(layers: frozenset[LayerOffset]) -> frozenset[LayerOffset]:
        return frozenset((layer, False) for layer in range(max(0, end - len(layers)), end))

    return shape._replace(
        patch_changes={(0, False): shape.max_patch_count, (end, False): -shape.max_patch_count},
        t_states={(0, False): sum(shape.t_states.values())},
        state_spread_layers=end,
        cnot_layers=last(shape.cnot_layers),
        fold_layers=last(shape.fold_layers),
        reflection_layers=last(shape.reflection_layers),
    )
