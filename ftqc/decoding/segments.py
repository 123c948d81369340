"""Parse the text of an error model without flattening it, so that a loop's body is parsed once."""

import re
from typing import NamedTuple

_TAG = re.compile(r"\[[^\]]*\]")
_CONTROL_LINE = re.compile(r"\n *(shift_detectors.*|repeat.*|})")
_ERROR = re.compile(r"error\(([^)]*)\)(.*)")
_ERROR_TARGETS = re.compile(r"error\([^)]*\)(.*)")
_SEPARATOR = " ^"
_NO_OBSERVABLES = frozenset[int]()


class SegmentedModel(NamedTuple):
    """An error model, split at each `repeat`, `}` and `shift_detectors` line.

    Attributes:
        segments: The text between those lines, without tags.
        instances: The segment index and detector offset of each segment of the flattened model.
    """

    segments: list[str]
    instances: list[tuple[int, int]]


def split_segments(text: str) -> SegmentedModel:
    r"""Split the `text` of an error model, as Stim prints it.

    >>> split_segments("repeat 2 {\nerror(0.1) D0\nshift_detectors 5\n}").instances
    [(0, 0), (1, 0), (2, 5), (1, 5), (2, 10), (3, 10)]
    """
    parts = _CONTROL_LINE.split("\n" + _TAG.sub("", text))
    instances, offset = [(0, 0)], 0
    open_loops = []
    for segment_index, line in enumerate(parts[1::2], start=1):
        if line.startswith("shift_detectors"):
            offset += int(line.split()[-1])
        elif line.startswith("repeat"):
            open_loops.append((int(line.split()[1]), len(instances), offset))
        else:
            repeat_count, body_start, start_offset = open_loops.pop()
            period = offset - start_offset
            instances[body_start:] = [
                (index, body_offset + iteration * period)
                for iteration in range(repeat_count)
                for index, body_offset in instances[body_start:]
            ]
            offset = start_offset + repeat_count * period
        instances.append((segment_index, offset))
    return SegmentedModel(parts[::2], instances)


def parse_errors(segment: str) -> list[tuple[float, list[str]]]:
    """Return the probability of each error in `segment`, and the text of its components.

    >>> parse_errors("error(0.125) D0 D1 ^ D2 L0")
    [(0.125, [' D0 D1', ' D2 L0'])]
    """
    errors = _ERROR.findall(segment)
    # Few probabilities are distinct, and Stim's 19 digits are slow to convert.
    probabilities = {text: float(text) for text in {text for text, _ in errors}}
    return [(probabilities[text], targets.split(_SEPARATOR)) for text, targets in errors]


def find_distinct_components(segment: str) -> set[str]:
    """Return the distinct component texts of `segment`. It is faster than `parse_errors`."""
    targets = _ERROR_TARGETS.findall(segment)
    return set(_SEPARATOR.join(targets).split(_SEPARATOR)) if targets else set()


def parse_component(text: str) -> tuple[list[int], frozenset[int]]:
    """Return the detectors that a component's `text` lists, and the observables that it flips.

    >>> parse_component(" D3 L1 D0 L2 L2")
    ([3, 0], frozenset({1}))
    """
    if "L" not in text:
        return list(map(int, text.split(" D")[1:])), _NO_OBSERVABLES
    detectors, observables = [], _NO_OBSERVABLES
    for target in text.split():
        if target[0] == "D":
            detectors.append(int(target[1:]))
        else:
            observables ^= {int(target[1:])}
    return detectors, observables


def format_observables(observables: frozenset[int]) -> str:
    """Return the targets of `observables`, each preceded by a space."""
    return "".join([f" L{index}" for index in sorted(observables)])


def format_declarations(detector_count: int, observable_count: int) -> list[str]:
    """Return the lines that give a model its size, if they precede every `shift_detectors`."""
    lines = [f"detector D{detector_count - 1}"] if detector_count else []
    return lines + ([f"logical_observable L{observable_count - 1}"] if observable_count else [])
