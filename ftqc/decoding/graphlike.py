"""Check whether PyMatching can read an error model as it is, and resolve its parallel edges.

This runs before each set-up, and must be faster than it. It therefore parses only the distinct
components of each segment, and reads probabilities only if parallel edges disagree.
"""

import re
from collections import defaultdict

from ftqc.decoding.segments import (
    SegmentedModel,
    find_distinct_components,
    format_observables,
    parse_component,
    parse_errors,
)

_KEY_BASE = 2**32
"""An edge's key is `first * _KEY_BASE + second`. A boundary edge has `first == second`."""
_NEGLIGIBLE_PROBABILITY = 1e-300
_UNDETECTABLE_COMPONENT = re.compile(r"\^( L\d+)*( \^|$)|\)( L\d+)* \^", re.MULTILINE)

type SegmentEdges = dict[str, tuple[int, frozenset[int]]]
"""The edge key and the observables of each distinct component text in a segment."""


def parse_graphlike_edges(model: SegmentedModel) -> list[SegmentEdges] | None:
    """Return the edges of each segment, or None if a component of `model` is not an edge."""
    edges_by_segment = []
    for segment in model.segments:
        edges: SegmentEdges = {}
        for text in find_distinct_components(segment):
            detectors, observables = parse_component(text)
            if len(detectors) == 1 or (len(detectors) == 2 and detectors[0] != detectors[1]):
                detectors.sort()
                edges[text] = detectors[0] * _KEY_BASE + detectors[-1], observables
            # A whole error without detectors is harmless: no decoder can correct it.
            elif detectors or _UNDETECTABLE_COMPONENT.search(segment):
                return None
        edges_by_segment.append(edges)
    return edges_by_segment


def format_ambiguous_edges(
    model: SegmentedModel, edges_by_segment: list[SegmentEdges]
) -> list[str]:
    """Return error lines that select the likeliest observables of parallel edges.

    Among parallel edges PyMatching keeps the observables of the first, so these lines must
    precede the model.
    """
    ambiguous_keys = _find_ambiguous_keys(model, edges_by_segment)
    if not ambiguous_keys:
        return []
    totals_by_segment = list(map(_sum_probabilities, model.segments, edges_by_segment, strict=True))
    variants: dict[int, dict[frozenset[int], float]] = {key: {} for key in sorted(ambiguous_keys)}
    for segment_index, offset in model.instances:
        key_offset = offset * (_KEY_BASE + 1)
        for (key, observables), probability in totals_by_segment[segment_index].items():
            if (totals := variants.get(key + key_offset)) is not None:
                totals[observables] = _combine_probabilities(
                    totals.get(observables, 0), probability
                )

    lines = []
    for key, totals in variants.items():
        if totals:
            first, second = divmod(key, _KEY_BASE)
            detectors = f"D{first}" if first == second else f"D{first} D{second}"
            observables_text = format_observables(max(totals, key=totals.__getitem__))
            lines.append(f"error({_NEGLIGIBLE_PROBABILITY}) {detectors}{observables_text}")
    return lines


def _find_ambiguous_keys(model: SegmentedModel, edges_by_segment: list[SegmentEdges]) -> set[int]:
    """Return the keys of the flattened model's edges that occur with different observables."""
    first_observables: dict[int, frozenset[int]] = {}
    ambiguous_keys = set()
    for segment_index, offset in model.instances:
        key_offset = offset * (_KEY_BASE + 1)
        for key, observables in edges_by_segment[segment_index].values():
            if first_observables.setdefault(key + key_offset, observables) != observables:
                ambiguous_keys.add(key + key_offset)
    return ambiguous_keys


def _sum_probabilities(
    segment: str, edges: SegmentEdges
) -> dict[tuple[int, frozenset[int]], float]:
    """Return the total probability in `segment` of each of `edges` that can occur."""
    totals = defaultdict[tuple[int, frozenset[int]], float](float)
    for probability, components in parse_errors(segment):
        for text in components:
            if probability and (edge := edges.get(text)):
                totals[edge] = _combine_probabilities(totals[edge], probability)
    return totals


def _combine_probabilities(first: float, second: float) -> float:
    """Return the probability that exactly one of two independent errors occurs."""
    return first + second - 2 * first * second
