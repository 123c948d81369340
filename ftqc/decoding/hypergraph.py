"""All the faults of a circuit, from its error model or from the compiler's tiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import stim
from scipy import sparse

from ftqc.compiler.assembly.circuit import CompiledProgram
from ftqc.compiler.assembly.tiles import Tile
from ftqc.compiler.gadgets.circuits import Gadget, list_set_bits
from ftqc.decoding.error_mechanisms import extract_error_mechanisms
from ftqc.decoding.tile_faults import compute_gadget_faults, count_detectors
from ftqc.hardware.noise import NOISELESS, NoiseModel
from ftqc.utils.arrays import FloatArray, IntArray

_PORTS_PER_TILE = 4
"""The maximum port count of a tile: two bases of two patches."""


@dataclass(frozen=True)
class Hypergraph:
    """Independent faults and their effects, as binary matrices.

    Attributes:
        probabilities: The probability of each fault.
        detectors: Faults × detectors.
        ports: Faults × ports: the logical operators that each fault flips in its own tile.
        port_observables: Ports × observables: the observables whose paths cross each port. The
            product `ports @ port_observables` is not stored, being quadratic in a program's width.
    """

    probabilities: FloatArray
    detectors: sparse.csr_array
    ports: sparse.csr_array
    port_observables: sparse.csr_array


def build_hypergraph_from_model(model: stim.DetectorErrorModel) -> Hypergraph:
    """Return the hypergraph of `model`, with one port for each observable."""
    faults = extract_error_mechanisms(model)
    identity = sparse.eye_array(model.num_observables, dtype=np.uint8, format="csr")
    return Hypergraph(
        faults.probabilities, faults.detectors.tocsr(), faults.observables.tocsr(), identity
    )


def build_hypergraph_from_tiles(compiled: CompiledProgram) -> tuple[Hypergraph, IntArray]:
    """Return the hypergraph of `compiled`, and the offsets of its tiles' faults.

    Tile k has the faults from `offsets[k]` up to `offsets[k + 1]`.
    """
    tiles, noise = compiled.tiles, compiled.machine.noise
    block_size = compiled.machine.patch.checks_per_basis
    tables = [
        _build_gadget_table(
            tile.gadget, noise if tile.is_noisy else NOISELESS, *tile.outgoing_blocks
        )
        for tile in tiles
    ]
    detectors = _stack_matrices(
        [table.detectors for table in tables],
        [_map_tile_detectors(tile, block_size) for tile in tiles],
        count_detectors(compiled),
    )
    port_count = _PORTS_PER_TILE * len(tiles)
    port_maps = list(np.arange(port_count, dtype=np.int32).reshape(-1, _PORTS_PER_TILE))
    ports = _stack_matrices([table.ports for table in tables], port_maps, port_count)
    probabilities = np.concatenate([np.zeros(0), *(table.probabilities for table in tables)])
    offsets = np.cumsum([0, *(len(table.probabilities) for table in tables)])
    return Hypergraph(probabilities, detectors, ports, _build_port_observables(compiled)), offsets


@dataclass(frozen=True)
class _GadgetFaultTable:
    """One gadget's faults, with detectors numbered as in `compute_gadget_faults`."""

    probabilities: FloatArray
    detectors: sparse.csr_array
    ports: sparse.csr_array


@lru_cache(maxsize=512)
def _build_gadget_table(
    gadget: Gadget, noise: NoiseModel, *outgoing_ports: int
) -> _GadgetFaultTable:
    """Return the faults of `gadget`, with outgoing detectors only at `outgoing_ports`.

    A port has no outgoing detectors if the next gadget measures its patch in the other basis.
    """
    faults = compute_gadget_faults(gadget, noise)
    has_block = [[True, port in outgoing_ports] for port in range(2 * gadget.patch_count)]
    detectors = faults.detectors.tocsr()
    detectors.data &= np.repeat(has_block, gadget.patch.checks_per_basis)[detectors.indices]
    detectors.eliminate_zeros()
    return _GadgetFaultTable(faults.probabilities, detectors, faults.observables.tocsr())


def _map_tile_detectors(tile: Tile, block_size: int) -> IntArray:
    """Return the circuit's index of each detector in the fault table of `tile`.

    The entries of an absent block are arbitrary, since no fault fires them.
    """
    block_starts = [
        blocks.get(port, 0)
        for port in range(2 * tile.gadget.patch_count)
        for blocks in (tile.incoming_blocks, tile.outgoing_blocks)
    ]
    return np.add.outer(block_starts, np.arange(block_size)).ravel().astype(np.int32)


def _stack_matrices(
    matrices: Sequence[sparse.csr_array], column_maps: Sequence[np.ndarray], column_count: int
) -> sparse.csr_array:
    """Stack `matrices` vertically, with each one's columns renumbered by `column_maps`."""
    columns = [
        column_map[matrix.indices] for matrix, column_map in zip(matrices, column_maps, strict=True)
    ]
    row_sizes = [np.diff(matrix.indptr) for matrix in matrices]
    row_starts = np.cumsum(np.concatenate([np.zeros(1, np.int32), *row_sizes]), dtype=np.int32)
    all_columns = np.concatenate([np.zeros(0, np.int32), *columns])
    return build_binary_matrix(row_starts, all_columns, column_count)


def build_binary_matrix(
    row_starts: np.ndarray, columns: np.ndarray, column_count: int
) -> sparse.csr_array:
    """Return the matrix whose row k has ones at `columns[row_starts[k]:row_starts[k + 1]]`."""
    ones = np.ones(len(columns), dtype=np.uint8)
    return sparse.csr_array((ones, columns, row_starts), shape=(len(row_starts) - 1, column_count))


def _build_port_observables(compiled: CompiledProgram) -> sparse.csr_array:
    """Return ports × observables, 1 where the observable's path crosses the port."""
    port_offsets = {tile: _PORTS_PER_TILE * index for index, tile in enumerate(compiled.tiles)}
    row_starts = [0]
    crossed_ports = []
    for observable in compiled.observables:
        for tile, port_mask in observable.path:
            crossed_ports += [port_offsets[tile] + port for port in list_set_bits(port_mask)]
        row_starts.append(len(crossed_ports))
    observable_ports = build_binary_matrix(
        np.array(row_starts, np.int32),
        np.array(crossed_ports, np.int32),
        _PORTS_PER_TILE * len(port_offsets),
    )
    return observable_ports.T.tocsr()
