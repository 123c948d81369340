"""Estimate one worker's peak memory from a schedule, before any circuit is compiled.

The decoder uses nearly all of it. These are upper estimates: see docs/clusters.md.
"""

from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import count_patch_qubits
from ftqc.compiler.scheduling.schedule import Schedule
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import CALIBRATED_DECODER, get_decoder_spec
from ftqc.decoding.windows import MAX_WINDOW_CACHE_BYTES
from ftqc.sampling.processes.quotas import IDLE_WORKER_BYTES
from ftqc.simulation.rate_jobs import MAX_SPLITTING_CACHE_BYTES

_GRAPH_BYTES_PER_QUBIT_ROUND = 3000
"""For a matching graph, as in `ftqc.decoding.matching.estimate_graph_bytes`."""
_HYPERGRAPH_BYTES_PER_QUBIT_ROUND = 2500
"""For `belief` and `ensemble`, including the circuit itself."""
_MAX_BRANCH_BITS = 30
"""With this many binary choices, the graphs of any program's branches fill the cache."""

FULL_SAMPLING_BYTES = IDLE_WORKER_BYTES + GraphCache().max_bytes
FULL_SPLITTING_BYTES = IDLE_WORKER_BYTES + MAX_SPLITTING_CACHE_BYTES
"""A worker's memory with a full cache, which is assumed when the program is not yet known."""


def estimate_sampling_bytes(
    schedule: Schedule, machine: Machine, decoder: str = CALIBRATED_DECODER
) -> int:
    """Return the peak memory of a worker that counts failures or samples outputs of `schedule`."""
    if get_decoder_spec(decoder).uses_core:
        return IDLE_WORKER_BYTES + estimate_hypergraph_bytes(schedule, machine)
    return _estimate_matching_bytes(schedule, machine, 1, GraphCache().max_bytes)


def estimate_splitting_bytes(
    schedule: Schedule, machine: Machine, error_rate_count: int, decoder: str = CALIBRATED_DECODER
) -> int:
    """Return the peak memory of a splitting worker, which holds `error_rate_count` decoders."""
    if get_decoder_spec(decoder).uses_core:
        decoder_bytes = estimate_hypergraph_bytes(schedule, machine)
        cached_bytes = min(decoder_bytes * error_rate_count, MAX_SPLITTING_CACHE_BYTES)
        # Splitting also holds Stim's error model, whose peak is about the size of one decoder.
        return IDLE_WORKER_BYTES + cached_bytes + decoder_bytes
    return _estimate_matching_bytes(schedule, machine, error_rate_count, MAX_SPLITTING_CACHE_BYTES)


def estimate_hypergraph_bytes(schedule: Schedule, machine: Machine) -> int:
    """Return the memory of `belief` or `ensemble` for one branch of `schedule`."""
    byte_count = _HYPERGRAPH_BYTES_PER_QUBIT_ROUND * _count_qubit_rounds(schedule, machine)
    if schedule.has_feedback:
        # Windows overlap, so each round can be in up to d + 1 of them.
        return byte_count + min(byte_count * machine.patch.distance, MAX_WINDOW_CACHE_BYTES)
    return byte_count


def _count_qubit_rounds(schedule: Schedule, machine: Machine) -> int:
    patch_rounds = schedule.patch_layers * machine.rounds_per_layer
    return patch_rounds * count_patch_qubits(machine.patch.distance)


def _estimate_matching_bytes(
    schedule: Schedule, machine: Machine, decoder_count: int, cache_bytes: int
) -> int:
    """Return the peak memory of a worker whose matching decoders share `cache_bytes` of graphs."""
    # At worst, each measurement has an observable whose path covers the whole circuit.
    max_graph_bytes = _GRAPH_BYTES_PER_QUBIT_ROUND * _count_qubit_rounds(schedule, machine)
    branch_bits = schedule.teleport_count + len(schedule.branching_decisions)
    branch_count = 1 << min(branch_bits, _MAX_BRANCH_BITS)
    total_graph_bytes = max_graph_bytes * schedule.outcome_count * branch_count * decoder_count
    # One more graph is under construction, in addition to those in the cache.
    return IDLE_WORKER_BYTES + min(total_graph_bytes, cache_bytes) + max_graph_bytes
