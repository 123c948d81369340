"""Improve a placement for trees of adders, whose last few gates take as many layers as all others.

A layer waits for its longest move, so those few gates should be short, even if the many are then
longer. Each gate is a spring. The longest of each layer are made stiffer, every patch is moved
towards its neighbours, and the patches are reassigned to the nearest sites.
"""

from functools import lru_cache
from itertools import combinations, pairwise

import numpy as np

from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.costing.placement import PatchPlacement
from ftqc.utils.arrays import FloatArray, IntArray

_MAX_QUBITS = 600
_PASSES = 20

type _Springs = tuple[tuple[int, int, int], ...]
"""Each gate's layer, and two of its wires."""


def optimize_tree_placement(flow: Dataflow, start: PatchPlacement) -> PatchPlacement:
    """Return an improvement of `start` if `flow` has a large batch of rotations, or `start`."""
    has_tree = any(
        signature.gate == "AND" and signature.defers_corrections is False
        for signature in flow.signatures
    )
    if not has_tree or len(flow.exit_wires) > _MAX_QUBITS:
        return start
    sites = _relax_springs(_build_springs(flow), tuple(start.sites[start.rank].tolist()))
    return PatchPlacement(np.arange(len(sites)), sites)


def _build_springs(flow: Dataflow) -> _Springs:
    """Return the springs. Their layers are approximate, since all schedules share a placement."""
    free_layers = [0] * len(flow.exit_wires)
    springs = []
    for signature_index, wires, _ in flow.nodes:
        if len(wires) > 1 and flow.signatures[signature_index].gate != "CALL":
            layer = max(map(free_layers.__getitem__, wires))
            for wire in wires:
                free_layers[wire] = layer + 1
            pairs = combinations(wires, 2) if len(wires) < 4 else pairwise(wires)
            springs += [(layer, first, second) for first, second in pairs]
    return tuple(springs)


@lru_cache(maxsize=32)
def _relax_springs(springs: _Springs, start: tuple[complex, ...]) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment
    from scipy.sparse import coo_array

    layers, firsts, seconds = np.array(springs).T
    ends = (np.append(firsts, seconds), np.append(seconds, firsts))
    free_sites = sites = best_sites = np.array(start)
    best_move_time = np.inf
    stiffness = 1 / np.bincount(layers)[layers]
    for _ in range(_PASSES):
        lengths = np.abs(sites[firsts] - sites[seconds])
        longest = _compute_max_per_layer(layers, lengths)
        if (move_time := np.sqrt(longest).sum()) < best_move_time:
            best_sites = sites
            best_move_time = move_time
        strain = (lengths / longest[layers]) ** 4
        stiffness = 0.7 * stiffness + 0.3 * strain / np.bincount(layers, strain)[layers]
        adjacency = coo_array((np.tile(stiffness, 2), ends), shape=(len(sites),) * 2)
        weights = adjacency.sum(axis=1) + 1e-9
        targets = (sites + adjacency @ sites / weights) / 2
        energies = weights[:, np.newaxis] * np.abs(targets[:, np.newaxis] - free_sites) ** 2
        sites = free_sites[linear_sum_assignment(energies)[1]]
    return best_sites


def _compute_max_per_layer(layers: IntArray, lengths: FloatArray) -> FloatArray:
    longest = np.zeros(layers.max() + 1)
    np.maximum.at(longest, layers, lengths)
    return longest
