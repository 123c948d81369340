"""Decode an error model without `path:` tags: all its observables on one matching graph."""

import numpy as np
import sinter

from ftqc.decoding.components import ErrorComponents, build_components
from ftqc.decoding.decomposition import MatchingEdges, decompose_components
from ftqc.decoding.edges import NO_INDEX, pad_rows
from ftqc.decoding.error_mechanisms import compute_odd_probabilities
from ftqc.decoding.graph import load_matching, match_shots
from ftqc.decoding.graphlike import format_ambiguous_edges, parse_graphlike_edges
from ftqc.decoding.segments import format_declarations, format_observables, split_segments
from ftqc.decoding.validation import validate_packed_shots
from ftqc.utils.arrays import PackedBits


class WholeGraphDecoder(sinter.CompiledDecoder):  # type: ignore[misc]
    """Runs PyMatching on the error model `text`, rewritten where PyMatching would misread it.

    No probability in `text` may exceed 0.5.
    """

    def __init__(
        self, text: str, detector_count: int, observable_count: int, correlated: bool
    ) -> None:
        model = split_segments(text)
        if (edges_by_segment := parse_graphlike_edges(model)) is not None:
            lines = [*format_ambiguous_edges(model, edges_by_segment), text]
        else:
            lines = format_declarations(detector_count, observable_count)
            lines += _format_decomposed_model(build_components(model, observable_count), correlated)
        self._matching = load_matching("\n".join(lines), correlated)
        self._detector_count = detector_count
        self._correlated = correlated
        self._detector_mask = np.packbits(np.ones(detector_count, np.bool_), bitorder="little")

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: PackedBits) -> PackedBits:
        events = validate_packed_shots(bit_packed_detection_event_data, self._detector_count)
        # PyMatching would read the padding bits of the last byte as detectors.
        return match_shots(self._matching, events & self._detector_mask, self._correlated)


def _format_decomposed_model(components: ErrorComponents, correlated: bool) -> list[str]:
    """Return the error lines of an equivalent model in which every component is an edge."""
    edges, edge_table = decompose_components(components, correlated)
    targets = _format_targets(edges, components)
    rows, columns = np.nonzero(edge_table != NO_INDEX)
    edge_indices = edge_table[rows, columns]
    if correlated:
        error_indices = np.cumsum(components.is_first)[rows] - 1
        probabilities = components.probabilities[components.is_first]
        error_table = pad_rows(error_indices, edge_indices, len(probabilities))
        targets = [
            " ^ ".join([targets[index] for index in row if index != NO_INDEX])
            for row in error_table.tolist()
        ]
    else:
        # Without correlations only the total probability of each edge matters.
        probabilities = compute_odd_probabilities(
            edge_indices, components.probabilities[rows], len(targets)
        )
    errors = zip(probabilities.tolist(), targets, strict=True)
    return [f"error({p:.9g}) {error_targets}" for p, error_targets in errors if error_targets]


def _format_targets(edges: MatchingEdges, components: ErrorComponents) -> list[str]:
    """Return the targets of each of `edges` in Stim's syntax, such as `D3 D1 L0`."""
    labels = edges.labels.tolist()
    suffixes = {label: format_observables(components.observables[label]) for label in set(labels)}
    return [
        (f"D{first}" if second == NO_INDEX else f"D{first} D{second}") + suffixes[label]
        for (first, second), label in zip(edges.ends.tolist(), labels, strict=True)
    ]
