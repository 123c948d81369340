"""Route distant pairs of qubits together and back, through vacant sites only.

A faulty swap of two live qubits damages both, which can halve a code's distance. A faulty swap with
a vacant site damages one, as idling does. So every move here is into a site that is vacant.

The algorithm is negotiated-congestion routing, as for the wires of an FPGA: each qubit takes its
cheapest path through space and time, the cost of a site that two paths share rises, and a time step
is added where the congestion persists.
"""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ftqc.compiler.gadgets.patch import Site
from ftqc.export.devices import Device, SitePair
from ftqc.utils.arrays import FloatArray
from ftqc.utils.messages import InputError

type SitePath = npt.NDArray[np.int64]

_CONGESTION_COST = 2.0
"""The cost of each other path on a site, in units of the median move."""
_HISTORY_INCREMENT = 0.3
"""The history cost that each pass adds to a congested site, in the same units."""
_HISTORY_DECAY = 0.99
"""The factor by which each pass multiplies the history costs."""
_MAX_STALLED_PASSES = 15
"""The number of passes without progress after which a time step is added."""
_MAX_STEPS_PER_SITE = 8
"""Routing fails beyond this number of time steps per site of the largest pair separation."""
_MAX_SEARCHED_SITE_STEPS = 4e8
"""Routing also fails once the searches have visited this number of (site, time step) nodes."""


class SiteMove(NamedTuple):
    """The move of a state from `source` to the vacant neighbouring site `target`."""

    source: Site
    target: Site


class RoutedGate(NamedTuple):
    """The gate of the pair `pair_index`, whose two states are now on the neighbouring `sites`."""

    pair_index: int
    sites: SitePair


def route_pairs(
    device: Device, live_sites: Collection[Site], pairs: Sequence[SitePair]
) -> list[SiteMove | RoutedGate]:
    """Return the moves and gates, in order, that route the disjoint `pairs` on `device`.

    Each pair is adjacent for its gate, and every state of `live_sites` ends where it started.

    >>> from ftqc.export.devices import load_device
    >>> pair = ((0, 0), (0, 2))
    >>> [type(action).__name__ for action in route_pairs(load_device("grid:1x3"), pair, [pair])]
    ['SiteMove', 'RoutedGate', 'SiteMove']
    """
    router = _CongestionRouter(device, live_sites, pairs)
    if len(device.qubits) - len(live_sites) < len(pairs) or not router.resolve_congestion():
        raise InputError(
            f"no route was found for {len(pairs)} gates among {len(live_sites)} live qubits "
            f"through vacant ones: {device.describe_size()} qubits. Try a larger --device grid:RxC"
        )
    return router.list_actions()


class _CongestionRouter:
    """Finds a round trip for each live state, such that no two paths share a site in a time step.

    A path gives a state's site index at each time. In step t it occupies its sites at t and t+1.
    A state is identified by its origin, the index of its initial site. A group lists the origins of
    one pair, or of one unpaired state.
    """

    def __init__(
        self, device: Device, live_sites: Collection[Site], pairs: Sequence[SitePair]
    ) -> None:
        self._max_separation = max(abs(a[0] - b[0]) + abs(a[1] - b[1]) for a, b in pairs)
        self._sites = _find_nearby_sites(device, live_sites, self._max_separation)
        index_by_site = {site: index for index, site in enumerate(self._sites)}
        self._neighbours = np.tile(np.arange(len(index_by_site)), (4, 1))
        self._move_costs = np.full(self._neighbours.shape, np.inf)
        for site, index in index_by_site.items():
            neighbours = filter(index_by_site.__contains__, device.neighbours[site])
            for direction, neighbour in enumerate(neighbours):
                self._neighbours[direction, index] = index_by_site[neighbour]
                self._move_costs[direction, index] = device.compute_move_error(site, neighbour)
        if len(finite_costs := self._move_costs[np.isfinite(self._move_costs)]):
            self._move_costs /= np.median(finite_costs)
        unpaired_sites = sorted(set(live_sites).difference(*pairs))
        self._groups = [
            [index_by_site[site] for site in group] for group in (*pairs, *zip(unpaired_sites))
        ]
        self._pair_count = len(pairs)
        step_count = self._max_separation + 1
        self._paths = {
            origin: np.full(step_count + 1, origin) for group in self._groups for origin in group
        }
        self._occupancy = np.zeros((step_count, len(index_by_site)))
        self._occupancy[:, list(self._paths)] = 1
        self._history_costs = np.zeros_like(self._occupancy)
        self._rng = np.random.default_rng(0)
        self._searched_site_steps = 0

    def resolve_congestion(self) -> bool:
        """Reroute until no site is shared, then shorten the paths. Return False on failure."""
        unrouted_groups = self._groups[: self._pair_count]
        min_congested_count, stalled_pass_count = np.inf, 0
        while unrouted_groups:
            for index in self._rng.permutation(len(unrouted_groups)):
                self._reroute_group(unrouted_groups[index], _CONGESTION_COST)
            is_congested = self._occupancy > 1
            self._history_costs = (
                _HISTORY_DECAY * self._history_costs + _HISTORY_INCREMENT * is_congested
            )
            unrouted_groups = [group for group in self._groups if not self._is_routed(group)]
            stalled_pass_count = (
                0 if is_congested.sum() < min_congested_count else stalled_pass_count + 1
            )
            min_congested_count = min(min_congested_count, int(is_congested.sum()))
            if unrouted_groups and (
                len(self._occupancy) > _MAX_STEPS_PER_SITE * self._max_separation
                or self._searched_site_steps > _MAX_SEARCHED_SITE_STEPS
            ):
                return False
            if unrouted_groups and stalled_pass_count >= _MAX_STALLED_PASSES:
                self._insert_idle_step(int(np.argmax(is_congested.sum(axis=1))))
                min_congested_count, stalled_pass_count = np.inf, 0
        self._history_costs[:] = 0
        for group in self._groups * 3:
            self._shorten_paths(group)
        return True

    def list_actions(self) -> list[SiteMove | RoutedGate]:
        """Return the moves and gates of the current paths, in time order."""
        sites = self._sites
        timed_actions = list[tuple[int, SiteMove | RoutedGate]]()
        for pair_index, group in enumerate(self._groups[: self._pair_count]):
            time = int(np.argmax(self._compute_adjacency(group)))
            first, second = (sites[self._paths[origin][time]] for origin in group)
            timed_actions.append((2 * time, RoutedGate(pair_index, (first, second))))
        for path in self._paths.values():
            for time, (source, target) in enumerate(pairwise(path)):
                if source != target:
                    timed_actions.append((2 * time + 1, SiteMove(sites[source], sites[target])))
        return [action for _, action in sorted(timed_actions, key=lambda entry: entry[0])]

    def _compute_adjacency(self, pair: list[int]) -> npt.NDArray[np.bool_]:
        """Return, for each time, whether the two states of `pair` are on neighbouring sites."""
        first, second = (self._paths[origin] for origin in pair)
        return np.asarray(np.any(self._neighbours[:, first] == second, axis=0) & (first != second))

    def _is_routed(self, group: list[int]) -> bool:
        """Return whether the paths of `group` are uncongested and, for a pair, meet."""
        if any(
            self._occupancy[_get_occupied_indices(self._paths[origin])].max() > 1
            for origin in group
        ):
            return False
        return len(group) == 1 or bool(self._compute_adjacency(group).any())

    def _compute_move_cost(self, group: list[int]) -> float:
        """Return the total cost of the moves on the paths of `group`."""
        total = 0.0
        for path in map(self._paths.__getitem__, group):
            is_used_move = (self._neighbours[:, path[:-1]] == path[1:]) & (path[:-1] != path[1:])
            total += self._move_costs[:, path[:-1]][is_used_move].sum()
        return total

    def _shorten_paths(self, group: list[int]) -> None:
        """Reroute `group` through free sites, but keep its old paths if the new ones are worse."""
        if old_cost := self._compute_move_cost(group):
            old_paths = [self._paths[origin] for origin in group]
            self._reroute_group(group, 1e6)
            if not self._is_routed(group) or self._compute_move_cost(group) > old_cost:
                for origin, path in zip(group, old_paths, strict=True):
                    self._occupancy[_get_occupied_indices(self._paths[origin])] -= 1
                    self._assign_path(origin, path)

    def _insert_idle_step(self, time: int) -> None:
        """Insert a step at `time` in which every state idles, and which later reroutes may use."""
        self._history_costs = np.insert(
            self._history_costs, time, self._history_costs[time], axis=0
        )
        self._occupancy = np.zeros_like(self._history_costs)
        for origin, path in self._paths.items():
            self._assign_path(origin, np.insert(path, time, path[time]))

    def _assign_path(self, origin: int, path: SitePath) -> None:
        """Set the path of the state at `origin`, and add it to the occupancy."""
        self._paths[origin] = path
        self._occupancy[_get_occupied_indices(path)] += 1

    def _reroute_group(self, group: list[int], congestion_cost: float) -> None:
        """Give a state, or a pair that must meet, the cheapest round trip at the current costs."""
        for origin in group:
            self._occupancy[_get_occupied_indices(self._paths[origin])] -= 1
        if len(group) == 1:
            search = self._search_round_trips(group, congestion_cost)
            self._assign_path(group[0], search.find_path_through(0, 0, group[0]))
            return
        leader, follower = group if self._rng.random() < 0.5 else group[::-1]
        search = self._search_round_trips([leader, follower], congestion_cost)
        neighbour_costs = np.where(
            np.isfinite(self._move_costs), search.total_costs[1][:, self._neighbours], np.inf
        )
        meeting_costs = search.total_costs[0] + neighbour_costs.min(axis=1)
        time, site = np.unravel_index(np.argmin(meeting_costs), meeting_costs.shape)
        leader_path = search.find_path_through(0, int(time), int(site))
        self._assign_path(leader, leader_path)
        search = self._search_round_trips([follower], congestion_cost)
        adjacent_sites = self._neighbours[:, leader_path]
        follower_costs = np.where(
            adjacent_sites != leader_path,
            search.total_costs[0][np.arange(len(leader_path)), adjacent_sites],
            np.inf,
        )
        direction, time = np.unravel_index(np.argmin(follower_costs), follower_costs.shape)
        self._assign_path(
            follower, search.find_path_through(0, int(time), int(adjacent_sites[direction, time]))
        )

    def _search_round_trips(self, origins: list[int], congestion_cost: float) -> _RoundTripSearch:
        """Search from `origins`, with `congestion_cost` for each other path on a site."""
        present_costs = congestion_cost * self._occupancy * (1 + self._history_costs)
        site_costs = self._history_costs + present_costs
        site_costs += self._rng.random(site_costs.shape) * 1e-3  # breaks ties
        self._searched_site_steps += site_costs.size * len(origins)
        return _RoundTripSearch(origins, site_costs, self._neighbours, self._move_costs)


class _RoundTripSearch:
    """The cheapest round trips from each of several origins, by dynamic programming.

    Attributes:
        total_costs: Origins × times × sites: the cost of the best trip at that site at that time.
    """

    def __init__(
        self,
        origins: list[int],
        site_costs: FloatArray,
        neighbours: SitePath,
        move_costs: FloatArray,
    ) -> None:
        self._origins, self._neighbours, self._move_costs = origins, neighbours, move_costs
        # Axis 1 is the time direction: forwards, then backwards.
        self._site_costs = np.stack([site_costs, site_costs[::-1]], axis=1)
        step_count, site_count = site_costs.shape
        best_costs = np.full((step_count + 1, len(origins), 2, site_count), np.inf)
        self._best_costs = best_costs
        best_costs[0, range(len(origins)), :, origins] = 0
        for time, step_costs in enumerate(self._site_costs):
            stay_costs = best_costs[time] + step_costs
            costs_by_direction = stay_costs.take(neighbours, axis=2) + move_costs
            arrival_costs = costs_by_direction.min(axis=2) + step_costs
            np.minimum(stay_costs, arrival_costs, out=best_costs[time + 1])
        self.total_costs = (best_costs[:, :, 0] + best_costs[::-1, :, 1]).transpose(1, 0, 2)

    def find_path_through(self, origin_index: int, time: int, site: int) -> SitePath:
        """Return the best round trip that is at `site` at `time`, or a stationary path if none."""
        step_count = len(self._site_costs)
        if not np.isfinite(self.total_costs[origin_index, time, site]):
            return np.full(step_count + 1, self._origins[origin_index])
        outward_path = self._trace_path(origin_index, 0, time, site)
        return_path = self._trace_path(origin_index, 1, step_count - time, site)
        return np.array(outward_path[::-1] + return_path[1:])

    def _trace_path(
        self, origin_index: int, time_direction: int, step_count: int, site: int
    ) -> list[int]:
        """Return the best path from `site` back to its origin, over `step_count` steps.

        `time_direction` is 0 for the outward half of the round trip, and 1 for the return half.
        """
        best_costs = self._best_costs[:, origin_index, time_direction]
        site_costs = self._site_costs[:, time_direction]
        path = [site]
        for time in reversed(range(step_count)):
            if best_costs[time + 1, site] != best_costs[time, site] + site_costs[time, site]:
                neighbours = self._neighbours[:, site]
                departure_costs = best_costs[time, neighbours] + site_costs[time, neighbours]
                site = neighbours[(departure_costs + self._move_costs[:, site]).argmin()]
            path.append(site)
        return path


def _get_occupied_indices(path: SitePath) -> tuple[SitePath, SitePath]:
    """Return the (step, site) indices that `path` occupies. NumPy's `+=` counts a repeat once."""
    return np.arange(len(path) - 1), np.stack([path[:-1], path[1:]])


def _find_nearby_sites(
    device: Device, live_sites: Collection[Site], max_separation: int
) -> list[Site]:
    """Return the sites within `max_separation // 2 + 1` moves of `live_sites`."""
    visited, frontier = set(live_sites), set(live_sites)
    for _ in range(max_separation // 2 + 1):
        neighbours = {neighbour for site in frontier for neighbour in device.neighbours[site]}
        frontier = neighbours - visited
        visited |= frontier
    return sorted(visited)
