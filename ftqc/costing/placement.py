"""Place a routine's patches in a square array, so that those that interact are near each other.

The qubits are ordered in a row, which is laid into the square as a serpentine band. A few orders
and band heights are tried. Lengths are in sites.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ftqc.compiler.gadgets.circuits import PAULIS
from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.utils.arrays import FloatArray, IntArray

_BAND_HEIGHTS = (1, 2, 3, 4, 8)
_MAX_SCORED_GATES = 4096
_MAX_SCORED_FAN_OUTS = 8


@dataclass(frozen=True)
class PatchPlacement:
    """Each wire's `rank` in the row, and the `sites` of the ranks, as x + iy."""

    rank: IntArray
    sites: np.ndarray

    def compute_spans(self, wires: IntArray, firsts: IntArray) -> FloatArray:
        """Return the bounding-box diagonal of each group of `wires`. Groups start at `firsts`."""
        sites = self.sites[self.rank][np.append(wires, wires[-1:])]  # a last group may be empty
        width, height = (
            np.maximum.reduceat(axis, firsts) - np.minimum.reduceat(axis, firsts)
            for axis in (sites.real, sites.imag)
        )
        return np.asarray(np.hypot(width, height))

    def get_fan_out_paths(self, wires: IntArray) -> np.ndarray:
        """Return the sites of each row of `wires`: its control, then its targets by rank."""
        ranks = self.rank[wires]
        ranks[..., 1:].sort()
        return np.asarray(self.sites[ranks])


def compute_max_hops(paths: np.ndarray, stride: int) -> FloatArray:
    """Return, for each row of `paths`, the longest distance between sites `stride` apart."""
    stride = min(stride, paths.shape[-1] - 1)
    return np.asarray(np.abs(paths[..., stride:] - paths[..., :-stride]).max(axis=-1))


def place_patches(flow: Dataflow) -> PatchPlacement:
    """Return the candidate placement with the lowest mean squared move length."""
    _, sizes, firsts, wires, _ = flow.ports
    is_fan_out = flow.get_node_mask("FANOUT")
    gate_nodes = np.flatnonzero((sizes > 1) & ~is_fan_out)
    scored_nodes = gate_nodes[:: -(-len(gate_nodes) // _MAX_SCORED_GATES) or 1]
    scored_sizes = sizes[scored_nodes]
    group_starts = np.cumsum(scored_sizes) - scored_sizes
    port_shifts = np.repeat(firsts[scored_nodes] - group_starts, scored_sizes)
    scored_wires = wires[np.arange(len(port_shifts)) + port_shifts]
    fan_out_nodes = np.flatnonzero(is_fan_out)
    fan_outs = [wires[firsts[k] :][: sizes[k]] for k in fan_out_nodes[:_MAX_SCORED_FAN_OUTS]]

    def compute_cost(placement: PatchPlacement) -> float:
        gate_cost = 0.0
        if len(scored_nodes):
            spans = placement.compute_spans(scored_wires, group_starts)
            gate_cost = np.mean(spans**2) * len(gate_nodes)
        paths = map(placement.get_fan_out_paths, fan_outs)
        hop_cost = sum(compute_max_hops(path, 2) ** 2 for path in paths)
        return float(gate_cost + hop_cost * len(fan_out_nodes) / max(1, len(fan_outs)))

    width = len(flow.exit_wires)
    ranks = [np.argsort(order) for order in _iter_qubit_orders(flow, gate_nodes)]
    return min(
        (PatchPlacement(rank, sites) for sites in _iter_grid_layouts(width) for rank in ranks),
        key=compute_cost,
    )


def _iter_qubit_orders(flow: Dataflow, gate_nodes: IntArray) -> Iterator[IntArray]:
    """Yield the wires by index, by first use, and in reverse Cuthill-McKee order."""
    width = len(flow.exit_wires)
    wires, port_nodes = flow.ports.wires, flow.ports.port_nodes
    yield np.arange(width)
    first_use = np.full(width, len(wires))
    used = np.flatnonzero(~flow.get_node_mask(*PAULIS)[port_nodes])  # a Pauli touches no patch
    np.minimum.at(first_use, wires[used], used)
    yield np.argsort(first_use, kind="stable")
    if width > 3 and len(gate_nodes):
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        ports = np.flatnonzero(np.isin(port_nodes, gate_nodes))
        pairs = [(ports[:-step], ports[step:]) for step in (1, 2)]
        ends = np.hstack(
            [wires[np.array(p)[:, port_nodes[p[0]] == port_nodes[p[1]]]] for p in pairs]
        )
        graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(width, width)).tocsr()
        yield reverse_cuthill_mckee(graph)


def _iter_grid_layouts(count: int) -> Iterator[np.ndarray]:
    """Yield `count` sites in serpentine bands of each height, and then row by row."""
    side, rank = math.isqrt(max(1, count) - 1) + 1, np.arange(count)
    for height in (height for height in _BAND_HEIGHTS if height <= side):
        band, within = np.divmod(rank, height * side)
        column, row = np.divmod(within, height)
        yield np.where(band % 2, side - 1 - column, column) + 1j * (band * height + row)
    yield rank % side + 1j * (rank // side)
