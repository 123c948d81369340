"""Choose the sites of a chip on which a circuit is expected to suffer the fewest faults."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from statistics import fmean, median

import numpy as np

from ftqc.compiler.gadgets.patch import Patch, Site
from ftqc.export.devices import Device
from ftqc.utils.arrays import FloatArray, IntArray

type SiteLayout = tuple[Site, ...]
"""The site on the chip of each of a patch's qubits."""

_DIRECTIONS = ((0, 1), (1, 0), (0, -1), (-1, 0))
_BEAM_WIDTH = 600


@dataclass
class PlacementDemand:
    """The operations of one patch that affect its placement.

    Attributes:
        round_count: The number of rounds of syndrome extraction.
        routed_gate_count: The number of gates that move the patch's qubits.
        interaction_counts: The number of gates with each earlier patch, keyed by that patch's index
            and by whether the gate is on the data alone, as opposed to the whole mid-round code.
    """

    round_count: int = 0
    routed_gate_count: int = 0
    interaction_counts: Counter[tuple[int, bool]] = field(default_factory=Counter)


def compute_round_faults(device: Device, site: Site, is_data: bool) -> float:
    """Return the expected faults per round of the qubit at `site`, apart from its CZ gates."""
    qubit = device.qubits[site]
    if is_data:
        idle_time = device.nanoseconds["measure"] + device.nanoseconds["reset"]
        return 2 * qubit.gate + sum(device.compute_idle_errors(site, idle_time))
    return 2 * qubit.gate + qubit.readout


def place_patches(
    device: Device, patch: Patch, demands: Sequence[PlacementDemand]
) -> list[SiteLayout] | None:
    """Return a disjoint layout for each of `demands`, or None if no placement is found.

    A patch may take any of eight orientations. For one patch every placement is tried. Further
    patches are added one at a time, by beam search.
    """
    max_count = 32 * len(patch.sites) * (len(demands) + 1)
    candidates, faults, routing_costs = _find_candidates(device, patch, max_count)
    if not len(candidates):
        return None
    costs = [
        demand.round_count * faults + demand.routed_gate_count * routing_costs for demand in demands
    ]
    # If the best sites leave no space for the last patch, pack the patches from one side instead.
    directions = ((0, 0), (1, 0.01), (0.01, 1), (1, 1.01))
    packing_biases = [1e6 * candidates.mean(axis=1) @ direction for direction in directions]
    for bias in packing_biases:
        biased_costs = [cost + bias for cost in costs]
        if chosen := _run_beam_search(device, patch, demands, candidates, biased_costs):
            return [
                tuple((row, column) for row, column in candidates[index].tolist())
                for index in chosen
            ]
    return None


def _iter_orientations(patch: Patch) -> Iterator[IntArray]:
    """Yield the (row, column) offsets of the qubits of `patch`, for each of eight orientations."""
    centred = np.array(patch.sites) - patch.distance
    for signs, axes in product(product((1, -1), repeat=2), ([0, 1], [1, 0])):
        yield (centred[:, axes] * signs) @ np.array([[1, 1], [1, -1]]) // 2


def _find_candidates(
    device: Device, patch: Patch, max_count: int
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return up to `max_count` placements of `patch` with the fewest expected faults.

    Returns:
        The sites (placements × qubits × 2), and each placement's faults per round and routing cost.
    """
    margin = patch.distance + 2
    centres = np.array(list(device.qubits))

    def build_grid(values: Mapping[Site, float], default: float = np.inf) -> FloatArray:
        """Return `values` as an array by (row, column), padded by `margin` with `default`."""
        grid = np.full(centres.max(axis=0) + 2 * margin, default)
        for (row, column), value in values.items():
            grid[row + margin, column + margin] = value
        return grid

    def read_grid(grid: FloatArray, offset: IntArray) -> FloatArray:
        """Return the value of `grid` at `offset` from each of `centres`."""
        return np.asarray(grid[tuple((centres + offset + margin).T)])

    fault_grids = [
        build_grid({site: compute_round_faults(device, site, is_data) for site in device.qubits})
        for is_data in (False, True)
    ]
    coupler_grids = {
        direction: build_grid(
            {
                first: error
                for (first, second), error in device.couplers.items()
                if (second[0] - first[0], second[1] - first[1]) == direction
            }
        )
        for direction in _DIRECTIONS
    }
    move_errors = {
        site: fmean(device.compute_move_error(site, neighbour) for neighbour in neighbours)
        for site, neighbours in device.neighbours.items()
        if neighbours
    }
    move_grid = build_grid(move_errors, 3 * median(move_errors.values() or [0]))
    orientations = list(_iter_orientations(patch))
    faults, routing_costs = [], []
    for offsets in orientations:
        total = np.zeros(len(centres))
        for qubit, offset in enumerate(offsets):
            total += read_grid(fault_grids[qubit in patch.data_qubits], offset)
        for check in patch.checks:
            for row, column in (offsets[check.support] - offsets[check.ancilla]).tolist():
                total += read_grid(coupler_grids[row, column], offsets[check.ancilla])
        faults.append(total)
        shifted_offsets = offsets[:, np.newaxis] + np.array(_DIRECTIONS)
        surrounding_offsets = np.unique(shifted_offsets.reshape(-1, 2), axis=0)
        routing_costs.append(
            np.sum([read_grid(move_grid, offset) for offset in surrounding_offsets], axis=0)
        )
    # Ties go to the placement that is nearest to the centre of the chip.
    squared_distances = np.square(centres - centres.mean(axis=0)).sum(axis=1)
    scores = (np.array(faults) + 1e-9 * squared_distances).ravel()
    candidate_count = min(max_count, np.isfinite(scores).sum())
    best_indices = np.argsort(scores.round(12), kind="stable")[:candidate_count]
    orientation_indices, centre_indices = np.divmod(best_indices, len(centres))
    return (
        np.array(orientations)[orientation_indices] + centres[centre_indices, np.newaxis],
        scores[best_indices],
        np.ravel(routing_costs)[best_indices],
    )


def _run_beam_search(
    device: Device,
    patch: Patch,
    demands: Sequence[PlacementDemand],
    candidates: IntArray,
    costs: list[FloatArray],
) -> tuple[int, ...]:
    """Return the index in `candidates` of each patch's placement, or () if they do not all fit.

    `costs` has, for each patch, the cost of each candidate apart from gates between patches.
    """
    site_ids = candidates @ np.array([candidates.max() + 1, 1])
    data_sites = candidates[:, patch.data_qubits]
    partners = patch.mirror_partners
    mid_round_sites = (candidates[:, list(partners)], candidates[:, list(partners.values())])
    move_error = 3 * median(device.couplers.values())
    width = max(4, _BEAM_WIDTH // len(demands) ** 2)
    beam: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    for demand, cost in zip(demands, costs, strict=True):
        extended_beam = []
        for partial_cost, chosen in beam:
            is_occupied = np.zeros(site_ids.max() + 1, dtype=np.bool_)
            is_occupied[site_ids[list(chosen)]] = True
            free_indices = np.flatnonzero(~is_occupied[site_ids].any(axis=1))
            totals = partial_cost + cost[free_indices]
            for (other_patch, is_on_data), gate_count in demand.interaction_counts.items():
                sites, partner_sites = (data_sites, data_sites) if is_on_data else mid_round_sites
                displacements = sites[free_indices] - partner_sites[chosen[other_patch]]
                distances = np.abs(displacements).sum(axis=2)
                # Each pair makes a round trip, and all wait for the pair that is farthest apart.
                move_counts = 2 * distances.sum(axis=1)
                idle_counts = distances.shape[1] * distances.max(axis=1)
                totals += gate_count * move_error * (move_counts + idle_counts)
            best_indices = np.argsort(totals, kind="stable")[:width]
            extended_beam += [
                (float(totals[index]), (*chosen, int(free_indices[index])))
                for index in best_indices
            ]
        beam = sorted(extended_beam)[:width]
    return beam[0][1] if beam else ()


def place_chain(device: Device, length: int) -> SiteLayout | None:
    """Return a chain of `length` neighbouring sites, data and ancillas in turn, or None."""
    centre = np.mean(list(device.qubits), axis=0)
    starts = sorted(device.qubits, key=lambda site: float(np.square(site - centre).sum()))
    faults = [
        {site: compute_round_faults(device, site, is_data) for site in device.qubits}
        for is_data in (True, False)
    ]
    width = max(8, 30 * _BEAM_WIDTH // length)
    # A long chain reaches a dead end, unless it prefers the sites with the fewest free neighbours.
    for neighbour_penalty in (0, 0.003, 1):
        beam: list[tuple[float, SiteLayout]] = [(faults[0][site], (site,)) for site in starts]
        for index in range(1, length):
            extended_beam = []
            for cost, chain in beam:
                used_sites = set(chain)
                for site in device.neighbours[chain[-1]]:
                    if site in used_sites:
                        continue
                    free_neighbour_count = sum(
                        neighbour not in used_sites for neighbour in device.neighbours[site]
                    )
                    step_cost = faults[index % 2][site] + device.couplers[chain[-1], site]
                    penalty = neighbour_penalty * free_neighbour_count
                    extended_beam.append((cost + step_cost + penalty, (*chain, site)))
            beam = sorted(extended_beam, key=lambda entry: entry[0])[:width]
        if beam:
            return beam[0][1]
    return None
