"""`matching` and `correlated`: decode each observable on its own path, with PyMatching."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import sinter
import stim

from ftqc.compiler.assembly.circuit import CompiledProgram
from ftqc.decoding.graph import GraphCache, ObservableMatchingGraph
from ftqc.decoding.likely_errors import OffsetDecoder, complement_likely_errors, has_likely_errors
from ftqc.decoding.low_weight_search import is_search_enabled
from ftqc.decoding.subgraph import MappedSubgraph
from ftqc.decoding.tagged_model import TaggedModel, has_path_tags
from ftqc.decoding.tile_faults import build_path_subgraphs, count_detectors, normalize_path
from ftqc.decoding.validation import validate_packed_shots
from ftqc.decoding.whole_graph import WholeGraphDecoder
from ftqc.utils.arrays import BoolArray, IntArray, PackedBits

_MAX_BATCH_ROWS = 2**14
"""Observables that share a graph are decoded together, up to this many observables × shots."""


class _GraphSpec(NamedTuple):
    """How to obtain one observable's matching graph.

    Attributes:
        key: The graph's key in a `GraphCache`.
        build_subgraphs: Returns the subgraphs, on a cache miss.
        nibble_map: The argument for `ObservableMatchingGraph.predict_flips`.
    """

    key: Hashable
    build_subgraphs: Callable[[], list[MappedSubgraph]]
    nibble_map: IntArray | None = None


@dataclass(frozen=True)
class MatchingDecoder(sinter.Decoder):  # type: ignore[misc]
    """A sinter decoder for transversal circuits, and for any model that PyMatching decodes.

    Attributes:
        correlated: Whether to match twice. The first result, which also covers the detectors of
            the other basis, reweights the edges for the second pass.
    """

    correlated: bool

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        """Return a decoder with a graph per observable if `dem` has `path:` tags, or one graph."""
        text, counts = str(dem), (dem.num_detectors, dem.num_observables)
        if has_likely_errors(text):
            decoder = self._compile_text(complement_likely_errors(text), *counts)
            return OffsetDecoder(decoder, text, *counts)
        return self._compile_text(text, *counts)

    def _compile_text(
        self, text: str, detector_count: int, observable_count: int
    ) -> sinter.CompiledDecoder:
        """Return a decoder for the error model `text`, in which no probability exceeds 0.5."""
        if not has_path_tags(text):
            return WholeGraphDecoder(text, detector_count, observable_count, self.correlated)
        model = TaggedModel(stim.DetectorErrorModel(text))
        specs = [
            _GraphSpec(observable, partial(model.build_path_subgraphs, observable, self.correlated))
            for observable in range(observable_count)
        ]
        return PerObservableDecoder(
            specs, self.correlated, model.block_size, detector_count, GraphCache()
        )

    def compile_for_program(
        self, compiled: CompiledProgram, cache: GraphCache
    ) -> sinter.CompiledDecoder:
        """Return a decoder built from the tiles of `compiled`, much faster than from its model.

        The branches of one program may share `cache`.
        """
        noise, block_size = compiled.machine.noise, compiled.machine.patch.checks_per_basis
        specs = [
            _GraphSpec(
                (noise, self.correlated, path),
                partial(build_path_subgraphs, path, noise, self.correlated),
                nibble_map,
            )
            for path, nibble_map in map(normalize_path, compiled.observables)
        ]
        return PerObservableDecoder(
            specs, self.correlated, block_size, count_detectors(compiled), cache
        )


class PerObservableDecoder(sinter.CompiledDecoder):  # type: ignore[misc]
    """Decodes each observable on its own matching graph, which is built on first use."""

    def __init__(
        self,
        specs: Sequence[_GraphSpec],
        correlated: bool,
        block_size: int,
        detector_count: int,
        cache: GraphCache,
    ) -> None:
        self._detector_count = detector_count
        self._use_search = is_search_enabled(block_size)
        self._specs = specs
        self._correlated = correlated
        self._cache = cache
        observables_by_key = defaultdict(list)
        for observable, spec in enumerate(specs):
            observables_by_key[spec.key].append(observable)
        self._observables_by_graph = list(observables_by_key.values())

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: PackedBits) -> PackedBits:
        shots = validate_packed_shots(bit_packed_detection_event_data, self._detector_count)
        flips = np.zeros((len(self._specs), len(shots)), dtype=np.uint8)
        for observables in self._iter_batches(len(shots)):
            flips[observables] = self._predict_flips(shots, observables)
        return np.ascontiguousarray(np.packbits(flips, axis=0, bitorder="little").T)

    def predict_observable(self, shots: PackedBits, observable: int) -> PackedBits:
        """Return the predicted flip of `observable`, 0 or 1, in each of the bit-packed `shots`."""
        shots = validate_packed_shots(shots, self._detector_count)
        flips: PackedBits = self._predict_flips(shots, [observable])[0]
        return flips

    def find_failing_shots(self, shots: PackedBits, flips: PackedBits) -> BoolArray:
        """Return whether the prediction for each of `shots` differs from its actual `flips`.

        Once a shot has failed, its remaining observables need not be decoded.
        """
        shots = validate_packed_shots(shots, self._detector_count)
        actual = np.unpackbits(flips, axis=1, bitorder="little").T
        has_failed = np.zeros(len(shots), dtype=np.bool_)
        active_shots = np.arange(len(shots))
        for observables in self._iter_batches(len(shots)):
            predicted = self._predict_flips(shots, observables)
            has_failed[active_shots] |= np.any(predicted != actual[observables][:, active_shots], 0)
            if has_failed.all():
                break
            # Removing a smaller fraction of the shots would save less time than the copy takes.
            if (is_done := has_failed[active_shots]).mean() > 0.05:
                shots, active_shots = shots[~is_done], active_shots[~is_done]
        return has_failed

    def _iter_batches(self, shot_count: int) -> Iterator[list[int]]:
        """Yield all observable indices, in batches that each share one graph."""
        batch_size = max(1, _MAX_BATCH_ROWS // max(1, shot_count))
        self._observables_by_graph.reverse()  # start with the graphs that a full cache still holds
        for observables in self._observables_by_graph:
            for start in range(0, len(observables), batch_size):
                yield observables[start : start + batch_size]

    def _predict_flips(self, shots: PackedBits, observables: list[int]) -> PackedBits:
        """Return the flips of `observables`, which share one graph, as observables × shots."""
        key, build_subgraphs, _ = self._specs[observables[0]]
        graph = self._cache.get_or_build(
            key,
            lambda: ObservableMatchingGraph(build_subgraphs(), self._correlated, self._use_search),
        )
        nibble_maps = [self._specs[observable].nibble_map for observable in observables]
        return graph.predict_flips(shots, nibble_maps)


def estimate_graph_bytes(compiled: CompiledProgram, qubits_per_patch: int) -> int:
    """Return the approximate memory that `correlated` needs for all graphs of `compiled`."""
    tiles = (tile for observable in compiled.observables for tile, _ in observable.path)
    return 3000 * qubits_per_patch * sum(tile.gadget.patch_count for tile in tiles)
