"""Build an observable's subgraph from a whole circuit's error model, as sinter provides it."""

import re
from bisect import bisect_left
from collections import defaultdict

import numpy as np
import stim

from ftqc.compiler.assembly.stim_text import PATH_TAG
from ftqc.decoding.error_mechanisms import parse_error_mechanisms
from ftqc.decoding.subgraph import MappedSubgraph, build_subgraph
from ftqc.utils.arrays import IntArray
from ftqc.utils.messages import InputError

_DETECTOR = re.compile(r"^detector(?:\[([^\]]*)\])?\(([^)]*)\) D(\d+)$", re.MULTILINE)

type _BlockCoordinates = tuple[float, float, int]
"""The last three coordinates of a detector: round, patch and basis."""


def has_path_tags(text: str) -> bool:
    """Return whether the error model `text` is that of a circuit that ftqc compiled."""
    return f"detector[{PATH_TAG}" in text


class TaggedModel:
    """An error model whose detector tags list the observables whose paths cross them.

    Attributes:
        block_size: The maximum detector count of one round, patch and basis. It is 0 if the
            detectors lack those coordinates.
    """

    def __init__(self, model: stim.DetectorErrorModel) -> None:
        text = str(model.flattened())
        faults = parse_error_mechanisms(text, model.num_detectors, model.num_observables)
        # An error of probability 0 would be an edge of infinite weight.
        if not (is_possible := faults.probabilities > 0).all():
            faults = faults.select(is_possible)
        self._faults = faults
        self._detectors_by_block: defaultdict[_BlockCoordinates, list[int]] = defaultdict(list)
        self._blocks_by_observable: defaultdict[int, set[_BlockCoordinates]] = defaultdict(set)
        for tag, coordinate_text, detector in _DETECTOR.findall(text):
            if len(coordinates := coordinate_text.split(",")) == 5:
                block = (float(coordinates[2]), float(coordinates[3]), int(coordinates[4]))
                self._detectors_by_block[block].append(int(detector))
                if tag.startswith(PATH_TAG):
                    for observable in re.findall(r"\d+", tag):
                        self._blocks_by_observable[int(observable)].add(block)
        self.block_size = max(map(len, self._detectors_by_block.values()), default=0)
        self._round_bases = np.zeros(model.num_detectors, dtype=np.int64)
        self._patches = np.zeros(model.num_detectors, dtype=np.int64)
        rounds = sorted({block[0] for block in self._detectors_by_block})
        for (time, patch, basis), detectors in self._detectors_by_block.items():
            self._round_bases[detectors] = 2 * bisect_left(rounds, time) + basis
            self._patches[detectors] = int(patch)

    def build_path_subgraphs(self, observable: int, correlated: bool) -> list[MappedSubgraph]:
        """Return the one subgraph of `observable`, with complementary detectors if `correlated`."""
        path_blocks = self._blocks_by_observable[observable]
        if not path_blocks:
            raise InputError(f"no detector's {PATH_TAG!r} tag names observable {observable}")
        other_basis_blocks = {
            (time, patch, 1 - basis) for time, patch, basis in path_blocks if correlated
        }
        path_detectors = self._list_detectors(path_blocks)
        complementary_detectors = self._list_detectors(other_basis_blocks - path_blocks)
        detectors = np.concatenate([path_detectors, complementary_detectors])
        subgraph = build_subgraph(
            self._faults,
            [observable],
            detectors,
            len(path_detectors),
            self._round_bases[detectors],
            self._patches[detectors],
            correlated,
        )
        return [MappedSubgraph(subgraph, detectors)]

    def _list_detectors(self, blocks: set[_BlockCoordinates]) -> IntArray:
        detectors = (detector for block in blocks for detector in self._detectors_by_block[block])
        return np.array(sorted(detectors), dtype=np.int64)
