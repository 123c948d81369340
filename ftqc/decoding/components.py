"""A flattened error model as arrays of components: the parts of an error between `^` separators."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from operator import xor

import numpy as np

from ftqc.decoding.edges import NO_INDEX, cancel_repeats, pad_rows
from ftqc.decoding.segments import SegmentedModel, parse_component, parse_errors
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class ErrorComponents:
    """The components of a model's errors, in order.

    Attributes:
        probabilities: The probability of the error to which each component belongs.
        is_first: Whether each component is the first of its error.
        detectors: Components × at least 2: distinct detectors, descending, padded with `NO_INDEX`.
        labels: For each component, the XOR of a random key for each observable that it flips.
        observables: The observables of each label.
    """

    probabilities: FloatArray
    is_first: BoolArray
    detectors: IntArray
    labels: IntArray
    observables: dict[int, frozenset[int]]

    def select(self, rows: BoolArray | IntArray) -> ErrorComponents:
        """Return the components in `rows`, which is a mask or an array of indices."""
        return replace(
            self,
            probabilities=self.probabilities[rows],
            is_first=self.is_first[rows],
            detectors=self.detectors[rows],
            labels=self.labels[rows],
        )

    def combine_labels(self, first: int, second: int) -> int:
        """Return the label of the symmetric difference of two labels' observables, and store it."""
        self.observables[first ^ second] = self.observables[first] ^ self.observables[second]
        return first ^ second


def build_components(model: SegmentedModel, observable_count: int) -> ErrorComponents:
    r"""Return the components of the flattened `model`, without the errors of probability 0.

    >>> from ftqc.decoding.segments import split_segments
    >>> model = split_segments("repeat 2 {\nerror(0.1) D0 D1 ^ D2\nshift_detectors 5\n}")
    >>> build_components(model, 0).detectors.tolist()
    [[1, 0], [2, -1], [6, 5], [7, -1]]
    """
    errors_by_segment = [parse_errors(segment) for segment in model.segments]
    components = _tabulate_errors(list(chain.from_iterable(errors_by_segment)), observable_count)

    # Each instance of a segment copies that segment's rows, and shifts their detectors.
    row_counts = np.array([sum(len(texts) for _, texts in errors) for errors in errors_by_segment])
    row_starts = np.cumsum(row_counts) - row_counts
    segment_indices, offsets = np.array(model.instances).T
    sizes = row_counts[segment_indices]
    row_shifts = row_starts[segment_indices] - (np.cumsum(sizes) - sizes)
    flattened = components.select(np.arange(sizes.sum()) + np.repeat(row_shifts, sizes))
    detectors = flattened.detectors
    detectors += np.repeat(offsets, sizes)[:, np.newaxis] * (detectors != NO_INDEX)
    return flattened.select(flattened.probabilities > 0)


def _tabulate_errors(
    errors: list[tuple[float, list[str]]], observable_count: int
) -> ErrorComponents:
    sizes = np.array([len(texts) for _, texts in errors], dtype=np.int64)
    probabilities = np.repeat([probability for probability, _ in errors], sizes)
    is_first = np.zeros(len(probabilities), dtype=np.bool_)
    is_first[np.cumsum(sizes) - sizes] = True

    parsed = [parse_component(text) for _, texts in errors for text in texts]
    detector_lists = [detectors for detectors, _ in parsed]
    rows = np.repeat(np.arange(len(parsed)), list(map(len, detector_lists)))
    table = pad_rows(rows, np.fromiter(chain.from_iterable(detector_lists), np.int64), len(parsed))

    keys = np.random.default_rng(0).integers(2**63, size=observable_count).tolist()
    observable_sets = [observables for _, observables in parsed]
    label_by_set = {
        observables: reduce(xor, (keys[index] for index in observables), 0)
        for observables in {frozenset[int](), *observable_sets}
    }
    labels = np.fromiter(map(label_by_set.__getitem__, observable_sets), np.int64)
    set_by_label = {label: observables for observables, label in label_by_set.items()}
    return ErrorComponents(probabilities, is_first, cancel_repeats(table), labels, set_by_label)
