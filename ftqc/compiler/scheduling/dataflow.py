"""Trace each qubit through a routine: where its patch is live, and which operations act on it.

Nothing here depends on how operations are decomposed or timed. A SWAP only renames qubits, a
Toffoli absorbs its Hadamards, and consecutive CNOTs from one control become a fan-out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple, cast

import numpy as np

from ftqc.compiler.gadgets.circuits import MEASUREMENTS, PAULIS, PREPARATIONS, GadgetName
from ftqc.compiler.scheduling.decompositions import OperationSignature
from ftqc.programs.inlining import inline_calls
from ftqc.programs.program import Op
from ftqc.programs.routines import Routine, RoutineCall
from ftqc.utils.arrays import BoolArray, IntArray

MIN_FAN_OUT_TARGETS = 4

type DataflowNode = tuple[int, tuple[int, ...], Any]
"""An index into `Dataflow.signatures`, the node's wires, and its `Op` or `RoutineCall`."""


class PatchAllocation(NamedTuple):
    """A patch that `gadget` prepares one layer before a node needs it as its `port`-th qubit."""

    port: int
    gadget: GadgetName


class PortArrays(NamedTuple):
    """The nodes of a dataflow as arrays. A port is one qubit of one node, numbered in node order.

    Attributes:
        node_signatures: The signature index of each node.
        port_counts: The number of ports of each node.
        first_ports: The first port of each node.
        wires: The wire of each port.
        port_nodes: The node of each port.
    """

    node_signatures: IntArray
    port_counts: IntArray
    first_ports: IntArray
    wires: IntArray
    port_nodes: IntArray


@dataclass(frozen=True, eq=False)
class Dataflow:
    """The operations of a routine as nodes on wires. Qubit k starts on wire k.

    Attributes:
        routine: The routine.
        signatures: The distinct signatures of the nodes.
        nodes: The nodes, in program order.
        allocations: For the index of a node, the patches that are prepared for it.
        shared_wires: The wires whose patches a caller passes in and gets back. The patches of the
            other wires are prepared and discarded inside the routine.
        exit_wires: The wire on which each qubit ends.
        result_nodes: In an estimate, the indices of the `DISCARD` nodes whose qubit holds a result.
    """

    routine: Routine
    signatures: list[OperationSignature]
    nodes: list[DataflowNode]
    allocations: dict[int, list[PatchAllocation]]
    shared_wires: frozenset[int]
    exit_wires: list[int]
    result_nodes: frozenset[int] = frozenset()

    @cached_property
    def ports(self) -> PortArrays:
        node_signatures = np.fromiter(map(itemgetter(0), self.nodes), np.int64, len(self.nodes))
        qubit_counts = [signature.qubit_count for signature in self.signatures]
        port_counts = np.array(qubit_counts, dtype=np.int64)[node_signatures]
        wires = np.fromiter(chain.from_iterable(map(itemgetter(1), self.nodes)), np.int64)
        port_nodes = np.repeat(np.arange(len(port_counts)), port_counts)
        first_ports = np.cumsum(port_counts) - port_counts
        return PortArrays(node_signatures, port_counts, first_ports, wires, port_nodes)

    @cached_property
    def nodes_by_signature(self) -> list[IntArray]:
        """For each signature, the indices of its nodes in program order."""
        node_signatures = self.ports.node_signatures
        ends = np.cumsum(np.bincount(node_signatures, minlength=len(self.signatures)))
        return np.split(np.argsort(node_signatures, kind="stable"), ends)[:-1]

    @cached_property
    def live_ports(self) -> tuple[BoolArray, BoolArray]:
        """Two masks over the ports: whether a patch is live before the node, and after it."""
        ports = self.ports
        is_live_in = ~self.get_node_mask(*PAULIS, "RESET")[ports.port_nodes]
        is_live_out = is_live_in.copy()
        last_ports = ports.first_ports + ports.port_counts - 1
        is_live_in[last_ports[self.get_node_mask("AND")]] = False
        is_live_out[last_ports[self.get_node_mask(*MEASUREMENTS, "DISCARD", "UNCOMPUTE")]] = False
        for index in np.flatnonzero(self.get_node_mask("CALL")).tolist():
            _, _, call = self.nodes[index]
            is_shared = build_callee_dataflow(call.routine).shared_wire_mask
            call_ports = slice(ports.first_ports[index], last_ports[index] + 1)
            is_live_in[call_ports] = is_live_out[call_ports] = is_shared
        is_live_in[self.allocated_ports] = False
        return is_live_in, is_live_out

    @cached_property
    def shared_wire_mask(self) -> BoolArray:
        """For each wire, whether it is in `shared_wires`."""
        mask = np.zeros(len(self.exit_wires), dtype=np.bool_)
        mask[list(self.shared_wires)] = True
        return mask

    @cached_property
    def allocated_ports(self) -> IntArray:
        """The port of each of `allocations`, in order."""
        pairs = [(node, port) for node, patches in self.allocations.items() for port, _ in patches]
        nodes, offsets = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return np.asarray(self.ports.first_ports[nodes] + offsets)

    def get_signature_ports(self, signature_index: int) -> IntArray:
        """Return nodes × qubits: the ports of the nodes with `signature_index`."""
        first_ports = self.ports.first_ports[self.nodes_by_signature[signature_index]]
        return first_ports[:, np.newaxis] + np.arange(self.signatures[signature_index].qubit_count)

    def get_node_mask(self, *gates: str) -> BoolArray:
        """Return a mask of the nodes whose signature has one of `gates`."""
        signature_mask = np.array(
            [signature.gate in gates for signature in self.signatures], dtype=np.bool_
        )
        return signature_mask[self.ports.node_signatures]

    @cached_property
    def _key_usage(self) -> tuple[set[int], set[int]]:
        """The pair (`keys_read`, `input_keys`), computed in one pass."""
        keys_read: set[int] = set()
        input_keys: set[int] = set()
        keys_written: set[int] = set()
        for _, _, op in self.nodes if self.routine.key_count else ():
            is_call = isinstance(op, RoutineCall)
            if is_call or op.conditions:
                keys = {key for condition in op.conditions for key in condition.bits}
                if is_call:
                    callee = build_callee_dataflow(op.routine)
                    keys.update(op.keys[key] for key in callee.input_keys)
                keys_read |= keys
                input_keys |= keys - keys_written
            if not is_call and op.bit is not None:
                keys_written.add(op.bit)
        return keys_read, input_keys

    @property
    def keys_read(self) -> set[int]:
        """The measurement keys that the routine's conditions read, or that its callees need."""
        return self._key_usage[0]

    @property
    def input_keys(self) -> set[int]:
        """The keys that the routine may read before it has measured them."""
        return self._key_usage[1]

    @cached_property
    def first_uses(self) -> dict[int, tuple[int, int]]:
        """For each wire that a gadget acts on, the first such node and its port."""
        zero_duration_indices = {
            index
            for index, signature in enumerate(self.signatures)
            if signature.gate in (*PAULIS, "RESET")
        }
        first_uses: dict[int, tuple[int, int]] = {}
        for index, (signature_index, wires, _) in enumerate(self.nodes):
            if len(first_uses) == len(self.exit_wires):
                break
            for port, wire in enumerate(() if signature_index in zero_duration_indices else wires):
                if wire not in first_uses:
                    first_uses[wire] = (index, port)
        return first_uses


def build_program_dataflow(routine: Routine, free_paulis: bool = True) -> Dataflow:
    """Return the dataflow of a whole program, which prepares and discards all its patches.

    Each patch is discarded after its last use. Without `free_paulis`, a Pauli gate takes one layer,
    and has the signature of `I`.
    """
    return _build_dataflow(routine, is_callee=False, free_paulis=free_paulis)


@lru_cache(maxsize=4096)
def build_callee_dataflow(routine: Routine) -> Dataflow:
    """Return the dataflow of `routine` as a callee.

    A qubit shares its patch with the caller unless it is reset at both ends of the routine.
    """
    return _build_dataflow(inline_calls(routine), is_callee=True, free_paulis=True)


type _PendingNode = tuple[str, Sequence[int], Any]
"""An operation before it becomes a node: its gate name, wires, and `Op` or `RoutineCall`."""
_CNOT_RUN = "CNOT_RUN"
"""The gate name of consecutive CNOTs from one control, which may still gain targets."""
_COMMON_GATES = frozenset(("CX", "CZ", "H", "S", "S_DAG", "T", "T_DAG", *PAULIS))
"""Frequent gates that neither prepare nor measure a patch."""


def _build_dataflow(routine: Routine, is_callee: bool, free_paulis: bool) -> Dataflow:
    pending_nodes, exit_wires = _group_operations(routine, free_paulis)
    shared_wires = _find_shared_wires(pending_nodes) if is_callee else frozenset()
    _measure_through_copies(pending_nodes, shared_wires)
    builder = _NodeBuilder(shared_wires)
    for pending_node in pending_nodes:
        builder.add_operation(*pending_node)
    builder.finish_routine()
    signatures = [OperationSignature(*fields) for fields in builder.signatures]
    return Dataflow(
        routine, signatures, builder.nodes, builder.allocations, shared_wires, exit_wires
    )


def _merge_toffolis(ops: Sequence[Op | RoutineCall]) -> Iterator[tuple[str, Op | RoutineCall]]:
    """Yield (gate name, operation) for `ops`. A CCZ between Hs on its last qubit is one `CCX`."""
    next_index = 0
    for index, op in enumerate(ops):
        if index < next_index:
            continue
        gate: str = "CALL" if isinstance(op, RoutineCall) else op.gate
        if gate == "H" and index + 2 < len(ops) and ops[index + 1][0] == "CCZ":
            _, ccz, closing_h = ops[index : index + 3]
            if closing_h == op and ccz.qubits[2:] == op.qubits and ccz.conditions == op.conditions:
                gate, op, next_index = "CCX", ccz, index + 3
        yield gate, op


def _group_operations(routine: Routine, free_paulis: bool) -> tuple[list[_PendingNode], list[int]]:
    """Map the operations of `routine` to wires, and group its CNOTs into runs.

    Return the pending nodes, and the wire on which each qubit ends.
    """
    wire_by_qubit = list(range(routine.num_qubits))
    is_renamed = False
    pending_nodes: list[_PendingNode] = []
    last_node_by_wire = [-1] * routine.num_qubits
    for gate, op in _merge_toffolis(routine.ops):
        wires = tuple([wire_by_qubit[qubit] for qubit in op.qubits]) if is_renamed else op.qubits
        if gate == "CX" and not op.conditions:
            _add_to_cnot_run(pending_nodes, last_node_by_wire, wires, op)
            continue
        if gate == "SWAP" and not op.conditions:
            for qubit, wire in zip(op.qubits, reversed(wires), strict=True):
                wire_by_qubit[qubit] = wire
            is_renamed = True
            continue
        if isinstance(op, RoutineCall):  # the callee may contain SWAPs
            exit_ports = build_callee_dataflow(op.routine).exit_wires
            for qubit, port in zip(op.qubits, exit_ports, strict=True):
                is_renamed |= wire_by_qubit[qubit] != wires[port]
                wire_by_qubit[qubit] = wires[port]
        elif gate in PAULIS and not free_paulis:
            gate = "I"
        for wire in range(routine.num_qubits) if gate == "IDEAL" else wires:
            last_node_by_wire[wire] = len(pending_nodes)
        pending_nodes.append((gate, wires, op))
    return pending_nodes, wire_by_qubit


def _add_to_cnot_run(
    pending_nodes: list[_PendingNode],
    last_node_by_wire: list[int],
    wires: Sequence[int],
    cnot: Op | RoutineCall,
) -> None:
    """Add `cnot` to the open run of its control, or else start a new run.

    A run keeps the position of its first CNOT, so a target may join only if it is unused since
    then.
    """
    control, target = wires
    run_index = last_node_by_wire[control]
    if run_index > last_node_by_wire[target]:
        gate, run_wires, _ = pending_nodes[run_index]
        if gate == _CNOT_RUN and run_wires[0] == control:
            cast(list[int], run_wires).append(target)
            last_node_by_wire[target] = run_index
            return
    last_node_by_wire[control] = last_node_by_wire[target] = len(pending_nodes)
    pending_nodes.append((_CNOT_RUN, [control, target], cnot))


def _find_shared_wires(pending_nodes: Sequence[_PendingNode]) -> frozenset[int]:
    """Return the wires whose state a callee needs from its caller, or leaves to its caller."""
    is_input: dict[int, bool] = {}
    is_output: dict[int, bool] = {}
    for gate, wires, op in pending_nodes:
        callee_ports = build_callee_dataflow(op.routine).shared_wires if gate == "CALL" else None
        for port, wire in enumerate(wires):
            is_callee_local = callee_ports is not None and port not in callee_ports
            is_reinitialized = is_callee_local or gate in PREPARATIONS or (gate, port) == ("AND", 2)
            ends_in_zero = is_callee_local or gate == "R" or (gate, port) == ("UNCOMPUTE", 2)
            is_input.setdefault(wire, not is_reinitialized)
            is_output[wire] = not ends_in_zero
    return frozenset(wire for wire in is_input if is_input[wire] or is_output[wire])


def _measure_through_copies(
    pending_nodes: list[_PendingNode], shared_wires: frozenset[int]
) -> None:
    """Rewrite each measurement of a qubit that is used again as `M_COPY` or `MX_COPY`.

    Measuring destroys a patch, so such a qubit is measured through a copy.
    """
    used_later = set(shared_wires)
    for index in reversed(range(len(pending_nodes))):
        gate, wires, op = pending_nodes[index]
        if gate in MEASUREMENTS and wires[0] in used_later:
            pending_nodes[index] = (f"{gate}_COPY", wires, op)
        if gate in PREPARATIONS:
            used_later.difference_update(wires)
        elif gate not in PAULIS:
            used_later.update(wires)


class _NodeBuilder:
    """Builds the nodes. A patch is prepared only when a gate needs it, and discarded at a reset."""

    def __init__(self, shared_wires: frozenset[int]) -> None:
        self._shared_wires = shared_wires
        self._live_wires = set(shared_wires)
        self._pending_preparations: dict[int, GadgetName] = {}
        self.signatures: dict[tuple[Any, ...], int] = {}
        self.nodes: list[DataflowNode] = []
        self.allocations: dict[int, list[PatchAllocation]] = {}

    def add_operation(self, gate: str, wires: Sequence[int], op: Any) -> None:
        """Add the nodes of one pending operation, and update the live wires."""
        wires = tuple(wires)
        if gate == _CNOT_RUN and len(wires) == 2:
            gate = "CX"
        if gate in _COMMON_GATES and self._live_wires.issuperset(wires):  # a fast path
            self._append_node(gate, wires, op)
        elif gate == _CNOT_RUN and len(wires) > MIN_FAN_OUT_TARGETS:
            self._add_allocating_node("FANOUT", wires, op)
        elif gate == _CNOT_RUN:
            for target in wires[1:]:
                self._add_allocating_node("CX", (wires[0], target), op)
        elif gate in PREPARATIONS:
            self._discard_patches(wires)
            self._pending_preparations.update(dict.fromkeys(wires, op.gate))
            self._append_node("RESET", wires, op)
        elif gate in PAULIS:
            self._append_node(gate, wires, op)
        elif gate == "AND":  # the decomposition prepares the target's patch
            target = wires[2]
            self._discard_patches([target])
            self._pending_preparations.pop(target, None)
            self._append_node("RESET", (target,), Op("R", (target,)))
            self._add_allocating_node(gate, wires, op, ports=(0, 1))
            self._live_wires.add(target)
        elif gate == "CALL":
            shared_ports = build_callee_dataflow(op.routine).shared_wires
            self._discard_patches(
                [wire for port, wire in enumerate(wires) if port not in shared_ports]
            )
            self._add_allocating_node(gate, wires, op, ports=sorted(shared_ports))
        else:
            self._add_allocating_node(gate, wires, op)
            if gate in MEASUREMENTS or gate == "UNCOMPUTE":
                self._live_wires.remove(wires[-1])

    def finish_routine(self) -> None:
        """Discard or prepare patches so that exactly the shared wires are live at the end."""
        self._discard_patches(sorted(self._live_wires - self._shared_wires))
        for wire in sorted(self._shared_wires - self._live_wires):
            self._add_allocating_node("I", (wire,), Op("I", (wire,)))

    def _discard_patches(self, wires: Sequence[int]) -> None:
        for wire in wires:
            if wire in self._live_wires:
                self._live_wires.remove(wire)
                self._append_node("DISCARD", (wire,), Op("M", (wire,)))

    def _add_allocating_node(
        self,
        gate: str,
        wires: tuple[int, ...],
        op: Op | RoutineCall,
        ports: Sequence[int] | None = None,
    ) -> None:
        """Add a node, and allocate a patch for each of `ports` (by default, all) that has none."""
        if not self._live_wires.issuperset(wires):
            required_ports = range(len(wires)) if ports is None else ports
            new_ports = [port for port in required_ports if wires[port] not in self._live_wires]
            if new_ports:
                allocations = [
                    PatchAllocation(port, self._pending_preparations.pop(wires[port], "R"))
                    for port in new_ports
                ]
                self.allocations[len(self.nodes)] = allocations
                self._live_wires.update(wires[port] for port in new_ports)
        self._append_node(gate, wires, op)

    def _append_node(self, gate: str, wires: tuple[int, ...], op: Op | RoutineCall) -> None:
        signature: tuple[Any, ...] = (gate, len(wires), bool(op.conditions))
        if gate in ("CHAIN", "AND") and isinstance(op, Op):
            signature += (op.rotation.signature if gate == "CHAIN" else None, op.defers_corrections)
        self.nodes.append((self.signatures.setdefault(signature, len(self.signatures)), wires, op))
