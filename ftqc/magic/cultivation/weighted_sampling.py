"""Sample items in proportion to their weights, from one group or from many at once."""

import numpy as np

from ftqc.utils.arrays import FloatArray, IntArray


class GroupedSampler:
    """Samples weighted items. Item i has weight `weights[i]`, and is in group `groups[i]`."""

    def __init__(self, groups: IntArray, weights: FloatArray, group_count: int) -> None:
        self.total_weights = np.bincount(groups, weights, group_count).astype(np.float64)
        order = np.argsort(groups, kind="stable")
        self._items = order[weights[order] > 0]
        item_groups = groups[self._items]
        # Weights are normalized by group, so each nonempty group spans one unit of the running sum.
        self._cumulative = np.cumsum(weights[self._items] / self.total_weights[item_groups])
        self._offsets = np.cumsum(self.total_weights > 0) - 1
        self._bounds = np.searchsorted(item_groups, np.arange(group_count + 1))

    def sample_items(self, groups: IntArray, rng: np.random.Generator) -> IntArray:
        """Return one item from each of `groups`, which must all have a positive total weight."""
        indices = np.searchsorted(self._cumulative, self._offsets[groups] + rng.random(len(groups)))
        return self._items[np.clip(indices, self._bounds[groups], self._bounds[groups + 1] - 1)]


def sample_indices(weights: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """Return `count` indices into `weights`, sampled with replacement in proportion to them."""
    return rng.choice(len(weights), count, p=weights / weights.sum())
