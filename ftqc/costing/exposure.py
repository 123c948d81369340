"""Find, in linear time, where in a routine a logical error can change the output.

A reliable product starts on preparations and ends on measurements. So one pass propagates the
*prepared* operators forwards, and another propagates the *measured* operators backwards. A basis of
a wire is *exposed* where both passes reach it, and no more products cross a gate than either pass
brings there. This upper bound is the same for all schedule options and branches. It is tight in a
program small enough to simulate, where the second pass also eliminates the random outcomes.
`crossing` then follows the products through each operation's helper patches.
"""

from dataclasses import dataclass

import numpy as np

from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.costing import operators
from ftqc.costing.operators import COUNTED_BITS, ZERO_DURATION_GATES, OperatorMasks
from ftqc.utils.arrays import BoolArray, FloatArray, IntArray

X_BASIS, Z_BASIS = 1, 2
BOTH_BASES = X_BASIS | Z_BASIS
_PREPARED_BASES = {"R": Z_BASIS, "RX": X_BASIS, "MAGIC": BOTH_BASES}


def compute_exposed_fraction(bases: IntArray) -> FloatArray:
    """Return the fraction of a patch's logical errors that count: 1/2 for each exposed basis."""
    return np.bitwise_count(bases) / 2


@dataclass(frozen=True)
class WireExposure:
    """The exposure of a routine's wires. Ports are numbered as in `Dataflow.ports`.

    Attributes:
        before: For each port, the exposed bases of its wire as it is_live_in the node.
        after: For each port, the exposed bases of its wire as it exits the node.
        crossings: For each node, the number of products that cross it.
        meets_y: For each node, whether one product has both an X and a Z on any of its wires.
    """

    before: IntArray
    after: IntArray
    crossings: IntArray
    meets_y: BoolArray


def find_exposure(flow: Dataflow, measured: bool = True) -> WireExposure:
    """Return the exposure of `flow`. If it has no `measured` output, every error counts."""
    prepared = operators.propagate_preparations(flow, measured)
    read = operators.propagate_measurements(flow, measured)
    intervals = _find_idle_intervals(flow)
    before, after = _find_exposed_bases(
        flow, intervals, _extract_bases(prepared), _extract_bases(read), measured
    )
    prepared_counts = _count_operators_at_nodes(flow, prepared, after)
    read_counts = _count_operators_at_nodes(flow, read, before)
    crossings = np.clip(np.minimum(prepared_counts, read_counts), 1, max(1, len(flow.exit_wires)))

    has_y = (read[0] & read[1] & COUNTED_BITS > 0) & (before == BOTH_BASES)
    earlier, later = intervals
    meets_y = np.zeros(len(flow.nodes), dtype=np.bool_)
    meets_y[flow.ports.port_nodes[has_y]] = True
    meets_y[flow.ports.port_nodes[earlier[has_y[later]]]] = True
    return WireExposure(before, after, crossings, meets_y)


def _extract_bases(words: OperatorMasks) -> IntArray:
    has_x, has_z = words > 0
    bases: IntArray = X_BASIS * has_x + Z_BASIS * has_z
    return bases


def _find_idle_intervals(flow: Dataflow) -> tuple[IntArray, IntArray]:
    """Return the ports at the two ends of each interval in which a patch idles between nodes."""
    ports = flow.ports
    timed = np.flatnonzero(~flow.get_node_mask(*ZERO_DURATION_GATES)[ports.port_nodes])
    in_order = timed[np.argsort(ports.wires[timed], kind="stable")]
    is_live_in, is_live_out = flow.live_ports
    earlier, later = in_order[:-1], in_order[1:]
    joined = (ports.wires[earlier] == ports.wires[later]) & is_live_out[earlier] & is_live_in[later]
    return earlier[joined], later[joined]


def _find_exposed_bases(
    flow: Dataflow,
    intervals: tuple[IntArray, IntArray],
    prepared_after: IntArray,
    read_before: IntArray,
    measured: bool,
) -> tuple[IntArray, IntArray]:
    """Intersect the bases prepared after each port with those read at its wire's next port."""
    ports = flow.ports
    is_live_in, is_live_out = flow.live_ports
    earlier, later = intervals

    # A routine is analysed once for all its callers, so both bases count on either side of a call.
    before = BOTH_BASES * is_live_in.astype(np.int64)
    after = BOTH_BASES * is_live_out.astype(np.int64)
    is_call = flow.get_node_mask("CALL")[ports.port_nodes]
    if measured:
        between = prepared_after[earlier] & read_before[later]
        between[is_call[earlier] | is_call[later]] = BOTH_BASES
        after[earlier] = before[later] = between
    for index, allocations in flow.allocations.items():
        for port, preparation in allocations:
            port_index = ports.first_ports[index] + port
            is_fully_exposed = is_call[port_index] or not measured
            bases = _PREPARED_BASES[preparation] & read_before[port_index]
            before[port_index] = BOTH_BASES if is_fully_exposed else bases
    return before, after


def _count_operators_at_nodes(flow: Dataflow, words: OperatorMasks, exposed: IntArray) -> IntArray:
    """Return, for each node, the number of operators in `words` on an `exposed` basis."""
    in_x = np.where(exposed & X_BASIS, words[0], np.uint64(0))
    in_z = np.where(exposed & Z_BASIS, words[1], np.uint64(0))
    at_ports = np.append(in_x | in_z, np.uint64(0))  # a last node may have no ports
    at_nodes = np.bitwise_or.reduceat(at_ports, flow.ports.first_ports)
    return np.asarray(np.bitwise_count(at_nodes & COUNTED_BITS), dtype=np.int64)
