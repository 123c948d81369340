"""Build an observable's subgraphs from the compiler's tiles, without a whole error model.

A *block* is the set of detectors of one round, patch and basis. A fault in a tile fires only the
blocks directly before and after that tile. So Stim analyses each kind of gadget once, and every
observable of every branch reuses the result.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import stim
from scipy import sparse

from ftqc.compiler.assembly.circuit import CompiledProgram
from ftqc.compiler.assembly.observables import LogicalObservable
from ftqc.compiler.gadgets.circuits import (
    PREPARATIONS,
    Gadget,
    format_pauli,
    format_stabilizer_measurement,
    get_logical_support,
    get_source_ports,
    list_set_bits,
)
from ftqc.compiler.gadgets.templates import build_gadget_template
from ftqc.decoding.edges import NO_INDEX
from ftqc.decoding.error_mechanisms import ErrorMechanisms, extract_error_mechanisms
from ftqc.decoding.subgraph import MappedSubgraph, Subgraph, build_subgraph
from ftqc.hardware.noise import NOISELESS, NoiseModel, build_noise_model
from ftqc.utils.arrays import IntArray

type _GadgetBlock = tuple[bool, int]
"""A block adjacent to a gadget: whether it is outgoing, and its port."""
_PLACEHOLDER_PROBABILITY = 1e-100


class TileCrossing(NamedTuple):
    """How an observable's path crosses one tile. Rounds and blocks count from the path's start.

    Attributes:
        gadget: The tile's gadget.
        is_noisy: Whether the tile has noise.
        port_mask: The ports by which the path leaves the tile, as a bit mask.
        round_index: The tile's round.
        incoming_blocks: A (port, block index) pair for each block before the tile.
        outgoing_blocks: A (port, block index) pair for each block after the tile.
    """

    gadget: Gadget
    is_noisy: bool
    port_mask: int
    round_index: int
    incoming_blocks: tuple[tuple[int, int], ...]
    outgoing_blocks: tuple[tuple[int, int], ...]


def normalize_path(observable: LogicalObservable) -> tuple[tuple[TileCrossing, ...], IntArray]:
    """Return the path of `observable` independently of its start time and patches, and its map.

    Observables with equal normalized paths have the same graph. The map gives the nibble of a
    bit-packed shot for each nibble of the normalized path's detectors.
    """
    index_by_block_start: dict[int, int] = {}

    def renumber_blocks(block_starts: dict[int, int]) -> tuple[tuple[int, int], ...]:
        return tuple(
            (port, index_by_block_start.setdefault(block_starts[port], len(index_by_block_start)))
            for port in sorted(block_starts)
        )

    start_round = observable.path[-1][0].round_index
    path = tuple(
        TileCrossing(
            tile.gadget,
            tile.is_noisy,
            port_mask,
            tile.round_index - start_round,
            renumber_blocks(tile.incoming_blocks),
            renumber_blocks(tile.outgoing_blocks),
        )
        for tile, port_mask in reversed(observable.path)
    )
    nibbles_per_block = path[0].gadget.patch.checks_per_basis // 4  # (d²−1)/2 is a multiple of 4
    first_nibbles = np.array(list(index_by_block_start)) // 4
    return path, np.add.outer(first_nibbles, np.arange(nibbles_per_block)).ravel()


def build_path_subgraphs(
    path: Sequence[TileCrossing], noise: NoiseModel, correlated: bool
) -> list[MappedSubgraph]:
    """Return the subgraph of each tile of `path`, with detectors numbered by its block indices."""
    parts = []
    for crossing in path:
        gadget = crossing.gadget
        block_indices = dict(crossing.incoming_blocks), dict(crossing.outgoing_blocks)
        tile_noise = noise if crossing.is_noisy else NOISELESS
        outgoing_ports = tuple(sorted(block_indices[1]))
        subgraph, blocks = _build_gadget_subgraph(
            gadget, tile_noise, crossing.port_mask, outgoing_ports, correlated
        )
        block_size = gadget.patch.checks_per_basis
        starts = [block_size * block_indices[is_outgoing][port] for is_outgoing, port in blocks]
        parts.append(MappedSubgraph(subgraph, _expand_blocks(starts, gadget), crossing.round_index))
    return parts


def _expand_blocks(block_starts: list[int], gadget: Gadget) -> IntArray:
    """Return all detector indices of the blocks that begin at `block_starts`."""
    starts = np.array(block_starts, dtype=np.int64)[:, np.newaxis]
    return (starts + np.arange(gadget.patch.checks_per_basis)).ravel()


@lru_cache(maxsize=2048)
def _build_gadget_subgraph(
    gadget: Gadget,
    noise: NoiseModel,
    port_mask: int,
    outgoing_ports: tuple[int, ...],
    correlated: bool,
) -> tuple[Subgraph, list[_GadgetBlock]]:
    """Return the subgraph of `gadget` for a path that leaves by `port_mask`, and its nodes' blocks.

    Only `outgoing_ports` have a block after the gadget. If `correlated`, the subgraph includes the
    complementary detectors.
    """
    all_blocks = [(False, port) for port in gadget.input_records]
    all_blocks += [(True, port) for port in outgoing_ports]
    path_masks = (get_source_ports(gadget.name, port_mask), port_mask)
    path_blocks = [
        (is_outgoing, port)
        for is_outgoing, port in all_blocks
        if path_masks[is_outgoing] >> port & 1
    ]
    complementary_blocks = [
        (is_outgoing, port)
        for is_outgoing, port in all_blocks
        if correlated
        and (is_outgoing, port) not in path_blocks
        and (is_outgoing, port ^ 1) in path_blocks
    ]
    blocks = path_blocks + complementary_blocks
    block_size = gadget.patch.checks_per_basis
    block_starts = [block_size * (2 * port + is_outgoing) for is_outgoing, port in blocks]
    round_bases = [2 * is_outgoing + port % 2 for is_outgoing, port in blocks]
    patches = [port // 2 for _, port in blocks]
    restrict_faults = partial(
        build_subgraph,
        observables=list_set_bits(port_mask),
        detectors=_expand_blocks(block_starts, gadget),
        path_node_count=block_size * len(path_blocks),
        round_bases=np.array(round_bases, dtype=np.int64).repeat(block_size),
        patches=np.array(patches, dtype=np.int64).repeat(block_size),
        correlated=correlated,
    )
    faults = compute_gadget_faults(gadget, noise)
    if not len(faults.probabilities) or _has_every_edge(noise):
        return restrict_faults(faults), blocks
    # A Y error decomposes into an X edge and a Z edge, even if `noise` causes neither alone.
    uniform_noise = replace(build_noise_model("uniform", 1e-3), native_gates=noise.native_gates)
    faults = _add_placeholder_faults(faults, compute_gadget_faults(gadget, uniform_noise))
    return _remove_placeholder_faults(restrict_faults(faults)), blocks


def _has_every_edge(noise: NoiseModel) -> bool:
    """Return whether every gate, idle, reset and measurement has unbiased, nonzero `noise`."""
    rates = (noise.one_qubit, noise.two_qubit, noise.idle, noise.reset, noise.measure)
    return all(rate and not isinstance(rate, tuple) for rate in rates)


def _add_placeholder_faults(
    faults: ErrorMechanisms, placeholders: ErrorMechanisms
) -> ErrorMechanisms:
    """Append `placeholders` with negligible probability, so that `faults` can use their edges."""
    placeholder_probabilities = _PLACEHOLDER_PROBABILITY * placeholders.probabilities
    return ErrorMechanisms(
        np.concatenate([faults.probabilities, placeholder_probabilities]),
        sparse.vstack([faults.detectors, placeholders.detectors], format="csc"),
        sparse.vstack([faults.observables, placeholders.observables], format="csc"),
    )


def _remove_placeholder_faults(graph: Subgraph) -> Subgraph:
    """Return `graph` without its placeholder faults, and without the edges that only they use."""
    is_real = graph.probabilities > _PLACEHOLDER_PROBABILITY
    fault_edges = graph.fault_edges[is_real]
    used_edges = np.unique(fault_edges[fault_edges != NO_INDEX])
    renumbered_edges = np.searchsorted(used_edges, fault_edges)
    return replace(
        graph,
        ends=graph.ends[used_edges],
        edge_flips=graph.edge_flips[used_edges],
        probabilities=graph.probabilities[is_real],
        fault_edges=np.where(fault_edges == NO_INDEX, NO_INDEX, renumbered_edges),
        syndromes=graph.syndromes[is_real],
        fault_flips=graph.fault_flips[is_real],
    )


@lru_cache(maxsize=128)
def compute_gadget_faults(gadget: Gadget, noise: NoiseModel) -> ErrorMechanisms:
    """Return the faults of `gadget` between two noiseless measurements of its stabilizers.

    Each port has its incoming block, then its outgoing block, and one observable. The Paulis of a
    biased channel are treated as independent, with an error of the order of their rates squared.
    """
    ports, block_size = range(2 * gadget.patch_count), gadget.patch.checks_per_basis
    qubits = range(len(gadget.qubit_map))
    template = build_gadget_template(gadget, noise)
    first_step, *later_steps = (step.format(*qubits) for step in template.steps)
    input_observables = [
        f"OBSERVABLE_INCLUDE({port}) "
        + format_pauli(source, get_logical_support(gadget.input_patches, source), " ")
        for port in gadget.logical_records
        for source in list_set_bits(get_source_ports(gadget.name, 1 << port))
    ]
    is_preparation = gadget.name in PREPARATIONS
    if not is_preparation:
        input_measurement = format_stabilizer_measurement(gadget.input_patches, qubits)
        lines = [input_measurement, *input_observables, first_step, *later_steps]
    else:
        lines = [first_step, *(input_observables if gadget.name == "MAGIC" else []), *later_steps]
    lines.append(format_stabilizer_measurement(gadget.output_patches, gadget.qubit_map))

    # Record offsets count back from the end: the output measurement, the gadget, then the input.
    output_offset = -block_size * len(ports)
    gadget_offset = output_offset - gadget.circuit.num_measurements
    input_offset = None if is_preparation else gadget_offset + output_offset
    sides = [(gadget.input_records, input_offset), (gadget.output_records, output_offset)]
    for port in ports:
        for records_by_port, noiseless_offset in sides:
            for check in range(block_size):
                records = []
                if port in records_by_port:
                    records = [gadget_offset + record for record in records_by_port[port][check]]
                    if noiseless_offset is not None:
                        records.append(noiseless_offset + port * block_size + check)
                lines.append("DETECTOR" + "".join(f" rec[{record}]" for record in records))
    for port, byproducts in gadget.logical_records.items():
        support = get_logical_support(gadget.output_patches, port) if gadget.output_records else []
        output_qubits = [gadget.qubit_map[qubit] for qubit in support]
        targets = "".join(f" rec[{gadget_offset + record}]" for record in byproducts)
        pauli = format_pauli(port, output_qubits, " ")
        lines.append(f"OBSERVABLE_INCLUDE({port}) {pauli}{targets}")
    circuit = stim.Circuit("\n".join(lines))
    return extract_error_mechanisms(circuit.detector_error_model(approximate_disjoint_errors=True))


def count_detectors(compiled: CompiledProgram) -> int:
    """Return `compiled.circuit.num_detectors` without assembling the circuit."""
    block_count = sum(len(tile.incoming_blocks) for tile in compiled.tiles)
    return block_count * compiled.machine.patch.checks_per_basis
