"""Mark the qubits that hold a result when a program ends, so that their errors count."""

from dataclasses import replace

import numpy as np

from ftqc.compiler.scheduling.dataflow import Dataflow, PatchAllocation


def mark_results(flow: Dataflow, program_qubit_count: int) -> Dataflow:
    """Return `flow` with its `result_nodes` set. Its timing is unchanged.

    Each of the first `program_qubit_count` qubits that ends neither measured nor reset holds a
    result. As in a program without measurements, neither the basis in which that result will be
    read nor the qubit's input state is assumed, so both of its bases are exposed.
    """
    ports = flow.ports
    last_nodes = np.full(len(flow.exit_wires), -1)
    np.maximum.at(last_nodes, ports.wires, ports.port_nodes)
    # A reset also discards a patch, but its RESET node then follows the DISCARD node.
    result_nodes = {
        wire: index
        for wire in flow.exit_wires[:program_qubit_count]
        if (index := int(last_nodes[wire])) >= 0
        and flow.signatures[flow.nodes[index][0]].gate == "DISCARD"
    }

    # A magic state is the preparation on which a product may start in either basis.
    allocations = dict(flow.allocations)
    pending_wires = set(result_nodes)
    for index in reversed(flow.allocations):
        _, wires, _ = flow.nodes[index]
        allocations[index] = [
            PatchAllocation(allocation.port, "MAGIC")
            if wires[allocation.port] in pending_wires
            else allocation
            for allocation in flow.allocations[index]
        ]
        pending_wires.difference_update(
            wires[allocation.port] for allocation in flow.allocations[index]
        )
    return replace(flow, allocations=allocations, result_nodes=frozenset(result_nodes.values()))
