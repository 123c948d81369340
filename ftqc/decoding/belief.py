"""`belief` and `ensemble`: decode a circuit's whole hypergraph with the compiled core."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import numpy.typing as npt
import sinter
import stim
from scipy import sparse

from ftqc.compiler.assembly.circuit import CompiledProgram
from ftqc.decoding import core
from ftqc.decoding.hypergraph import (
    Hypergraph,
    build_binary_matrix,
    build_hypergraph_from_model,
    build_hypergraph_from_tiles,
)
from ftqc.decoding.validation import validate_packed_shots
from ftqc.decoding.windows import (
    MAX_WINDOW_CACHE_BYTES,
    DecodingWindow,
    build_causal_windows,
    build_full_window,
)
from ftqc.utils.arrays import PackedBits
from ftqc.utils.messages import InputError

_REPAIR_PROBABILITY = 1e-20
"""The probability of a repair fault, which fires only one detector that a window inherits. Under
noise with few kinds of fault, a wrongly committed fault can leave events that no later fault
explains."""
_CORE_BYTES_PER_FAULT = 100

type Labels = npt.NDArray[np.uint64]


@dataclass(frozen=True)
class BeliefDecoder(sinter.Decoder):  # type: ignore[misc]
    """A sinter decoder for any error model.

    Attributes:
        thorough: Whether to send more clusters to the ensemble, and let it search longer.
    """

    thorough: bool

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        """Return a decoder that searches for the most probable set of faults in `dem`."""
        hypergraph = build_hypergraph_from_model(dem)
        return WindowDecoder(hypergraph, [build_full_window(hypergraph)], self.thorough)

    def compile_for_program(self, compiled: CompiledProgram) -> sinter.CompiledDecoder:
        """Return a decoder built from the tiles of `compiled`, much faster than from its model.

        If the program has feedback, each observable is decoded without the later rounds.
        """
        hypergraph, fault_offsets = build_hypergraph_from_tiles(compiled)
        if compiled.schedule.has_feedback:
            windows = build_causal_windows(compiled, fault_offsets)
        else:
            windows = [build_full_window(hypergraph)]
        # The penalty preserves the code distance of compiled circuits at d=3 and 5.
        return WindowDecoder(hypergraph, windows, self.thorough, penalize_fault_count=True)


class WindowDecoder(sinter.CompiledDecoder):  # type: ignore[misc]
    """Decodes the `windows` of `hypergraph` in order, each for all shots of a batch."""

    def __init__(
        self,
        hypergraph: Hypergraph,
        windows: Sequence[DecodingWindow],
        thorough: bool,
        *,
        penalize_fault_count: bool = False,
    ) -> None:
        self._hypergraph = hypergraph
        self._windows = windows
        self._thorough = thorough
        self._penalize_fault_count = penalize_fault_count
        fault_count = sum(window.faults.stop - window.faults.start for window in windows)
        cache_bytes = fault_count * _CORE_BYTES_PER_FAULT
        can_cache = len(windows) == 1 or cache_bytes <= MAX_WINDOW_CACHE_BYTES
        self._core_decoders: dict[int, core.Decoder] | None = {} if can_cache else None

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: PackedBits) -> PackedBits:
        detectors, ports = self._hypergraph.detectors, self._hypergraph.ports
        port_observables = self._hypergraph.port_observables
        observable_count = port_observables.shape[1]
        events = validate_packed_shots(bit_packed_detection_event_data, detectors.shape[1])
        if len(self._windows) > 1:
            events = events.copy()
        flips = np.zeros((len(events), -(-observable_count // 8)), dtype=np.uint8)
        for index, window in enumerate(self._windows):
            solutions = self._decode_window(index, events)
            _toggle_odd_bits(flips, solutions @ ports @ port_observables, window.observables)
            if window is not self._windows[-1]:
                # Apply only the committed faults to the later observables and to the events.
                committed_stop = window.faults.start + window.committed_fault_count
                solutions.data &= solutions.indices < committed_stop
                later_observables = slice(window.observables.stop, observable_count)
                _toggle_odd_bits(flips, solutions @ ports @ port_observables, later_observables)
                _toggle_odd_bits(events, solutions @ detectors, window.detectors)
        return flips

    def _decode_window(self, index: int, events: PackedBits) -> sparse.csr_array:
        """Return the solutions of window `index`, as a matrix of shots × all faults."""
        faults = self._windows[index].faults
        try:
            row_starts, local_faults = self._get_core_decoder(index).decode_batch(events)
        except core.InvalidSyndromeError:
            raise InputError(
                "a shot cannot be decoded: no set of the error model's faults fires its detectors"
            ) from None
        # Drop the repair faults, which are numbered after the window's faults.
        is_real = local_faults < faults.stop - faults.start
        row_starts = np.append(0, np.cumsum(is_real))[row_starts].astype(np.int32)
        columns = (local_faults[is_real] + faults.start).astype(np.int32)
        return build_binary_matrix(row_starts, columns, len(self._hypergraph.probabilities))

    def _get_core_decoder(self, index: int) -> core.Decoder:
        if self._core_decoders is None:
            return self._build_core_decoder(self._windows[index])
        if index not in self._core_decoders:
            self._core_decoders[index] = self._build_core_decoder(self._windows[index])
        return self._core_decoders[index]

    def _build_core_decoder(self, window: DecodingWindow) -> core.Decoder:
        """Return a decoder of the faults of `window`, and a repair fault per inherited detector."""
        hypergraph = self._hypergraph
        row_starts, detectors = _slice_rows(hypergraph.detectors, window.faults)
        repair_indices = np.arange(window.inherited_detector_count, dtype=np.int32)
        repair_probabilities = np.full(len(repair_indices), _REPAIR_PROBABILITY)
        repair_labels = np.zeros(len(repair_indices), dtype=np.uint64)
        return core.Decoder(
            np.append(row_starts, row_starts[-1] + 1 + repair_indices),
            np.append(detectors, window.detectors.start + repair_indices),
            np.append(hypergraph.probabilities[window.faults], repair_probabilities),
            np.append(_compute_fault_labels(hypergraph, window), repair_labels),
            window.detectors.start,
            window.detectors.stop,
            self._thorough,
            self._penalize_fault_count,
        )


def _slice_rows(matrix: sparse.csr_array, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the row starts and the column indices of `matrix[rows]`. The latter are a view."""
    row_starts = matrix.indptr[rows.start : rows.stop + 1]
    return row_starts - row_starts[0], matrix.indices[row_starts[0] : row_starts[-1]]


def _compute_fault_labels(hypergraph: Hypergraph, window: DecodingWindow) -> Labels:
    """Return, for each fault of `window`, the XOR of the keys of the observables that it flips.

    Only `window.observables` count, since the paths of later ones depend on future decisions.
    """
    fault_starts, ports = _slice_rows(hypergraph.ports, window.faults)
    if not len(ports):
        return np.zeros(len(fault_starts) - 1, dtype=np.uint64)
    port_range = slice(ports.min(), ports.max() + 1)
    port_starts, observables = _slice_rows(hypergraph.port_observables, port_range)
    in_window = (window.observables.start <= observables) & (observables < window.observables.stop)
    keys = _generate_observable_keys(hypergraph.port_observables.shape[1])[observables] * in_window
    port_labels = _xor_rows(port_starts, keys)
    return _xor_rows(fault_starts, port_labels[ports - port_range.start])


@lru_cache(maxsize=1)
def _generate_observable_keys(observable_count: int) -> Labels:
    return np.random.default_rng(0).integers(2**64, size=observable_count, dtype=np.uint64)


def _xor_rows(row_starts: np.ndarray, values: Labels) -> Labels:
    """Return the XOR of `values[row_starts[k]:row_starts[k + 1]]` for each row k."""
    prefix_xors = np.bitwise_xor.accumulate(np.append(np.uint64(0), values))
    row_xors: Labels = prefix_xors[row_starts[1:]] ^ prefix_xors[row_starts[:-1]]
    return row_xors


def _toggle_odd_bits(packed: PackedBits, counts: sparse.csr_array, columns: slice) -> None:
    """Toggle in place each bit of `packed` that is in `columns` and is odd in `counts`."""
    entries = counts.tocoo()
    is_toggled = entries.data & 1 == 1
    is_toggled &= (columns.start <= entries.col) & (entries.col < columns.stop)
    bit_indices = entries.col[is_toggled]
    bit_masks = (1 << (bit_indices & 7)).astype(np.uint8)
    np.bitwise_xor.at(packed, (entries.row[is_toggled], bit_indices >> 3), bit_masks)
