"""Propagate many logical Pauli operators at once through a routine, forwards or backwards.

A set of operators is a 64-bit word: the XOR of one *label* for each operator. So a gate costs the
same however many operators cross it.
"""

import random
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, count, cycle

import numpy as np
import numpy.typing as npt

from ftqc.compiler.gadgets.circuits import PAULIS, list_set_bits
from ftqc.compiler.scheduling.dataflow import Dataflow
from ftqc.utils.gf2_basis import EchelonBasis

MAX_CROSSINGS = 53
"""The labels cycle through this number of bits. The failure rate of a gate saturates at a few dozen
products."""
COUNTED_BITS = np.uint64(2**MAX_CROSSINGS - 1)
ZERO_DURATION_GATES = (*PAULIS, "RESET", "IDEAL")
type _GateRule = Callable[[Sequence[int]], None]
type OperatorMasks = npt.NDArray[np.uint64]

_CHECK_BITS = random.Random(0).sample(range(2 ** (64 - MAX_CROSSINGS)), 2000)
_LABELS = [1 << k % MAX_CROSSINGS | check << MAX_CROSSINGS for k, check in enumerate(_CHECK_BITS)]
"""The word's other bits keep two operators that share a bit from cancelling."""
_SOLVED_PORTS = 2000
"""Solving for the reliable products takes cubic time, so only the last ports are solved."""


def propagate_preparations(flow: Dataflow, measured: bool) -> OperatorMasks:
    """Return X and Z × ports: the operators that preparations have fixed, just after each node."""
    return _OperatorPropagator(flow, measured, cycle(_LABELS)).propagate_forwards()


def propagate_measurements(flow: Dataflow, measured: bool) -> OperatorMasks:
    """Return X and Z × ports: the operators that later measurements read, just before each node.

    Measurements whose outcomes are found to be random are omitted.
    """
    reliable = _compute_reliable_labels(flow) if measured else []
    return _OperatorPropagator(
        flow, measured, chain(reliable, cycle(_LABELS))
    ).propagate_backwards()


class _OperatorPropagator:
    """For each wire, `x` and `z` are the sets of operators that have an X and a Z on it.

    Each gate's map is its own inverse, so one rule serves both directions.
    """

    def __init__(self, flow: Dataflow, measured: bool, labels: Iterator[int]) -> None:
        self._flow = flow
        self._measured = measured
        self._next_label = labels.__next__
        self._x = [0] * len(flow.exit_wires)
        self._z = [0] * len(flow.exit_wires)
        self._expose_both_bases(sorted(flow.shared_wires))

    def propagate_forwards(self) -> OperatorMasks:
        """Return X and Z × ports: the operators just after each node."""
        x, z, allocations = self._x, self._z, self._flow.allocations
        words: list[int] = []
        rules = self._list_node_rules()
        for index, (_, wires, _) in enumerate(self._flow.nodes):
            if index in allocations:
                for port, preparation in allocations[index]:
                    x[wires[port]] = 0 if preparation == "R" else self._next_label()
                    z[wires[port]] = 0 if preparation == "RX" else self._next_label()
            rules[index](wires)
            for wire in wires:
                words.append(x[wire])
                words.append(z[wire])
        return np.frombuffer(array("Q", words), np.uint64).reshape(-1, 2).T

    def propagate_backwards(self) -> OperatorMasks:
        """Return X and Z × ports: the operators just before each node."""
        x, z = self._x, self._z
        words: list[int] = []
        rules = self._list_node_rules()
        for apply_rule, (_, wires, _) in zip(rules[::-1], self._flow.nodes[::-1], strict=True):
            apply_rule(wires)
            for wire in wires[::-1]:
                words.append(x[wire])
                words.append(z[wire])
        return np.frombuffer(array("Q", words), np.uint64).reshape(-1, 2)[::-1].T

    def _list_node_rules(self) -> list[_GateRule]:
        """Return, for each node, the function that applies it to its wires."""
        flow = self._flow
        signature_rules = [
            partial(self._apply_conditionally, self._get_gate_rule(gate))
            if is_guarded and gate not in PAULIS
            else self._get_gate_rule(gate)
            for gate, _, is_guarded, _, _ in flow.signatures
        ]
        rules = [signature_rules[index] for index in flow.ports.node_signatures.tolist()]
        for index in flow.result_nodes:
            rules[index] = self._read_result
        return rules

    def _get_gate_rule(self, gate: str) -> _GateRule:
        match gate:
            case "CX" | "FANOUT":
                return self._apply_cnots
            case "H":
                return self._apply_hadamard
            case "S" | "S_DAG":
                return self._apply_s
            case "CZ":
                return self._apply_cz
            case "SWAP":
                return self._apply_swap
            case "T" | "T_DAG" | "CCZ":
                return self._apply_diagonal_teleportation
            case "RZ" | "CHAIN" | "CALL":
                return self._expose_both_bases
        if gate in (*ZERO_DURATION_GATES, "I"):
            return lambda _wires: None
        return partial(self._apply_measurement, gate)

    def _expose_both_bases(self, wires: Sequence[int]) -> None:
        """Start a new operator in each basis of each of `wires`."""
        for wire in wires:
            self._x[wire] = self._next_label()
            self._z[wire] = self._next_label()

    def _read_result(self, wires: Sequence[int]) -> None:
        """Expose both bases, but count one product, since a result is read in only one basis."""
        self._expose_both_bases(wires)
        self._x[wires[0]] &= ~int(COUNTED_BITS)

    def _apply_conditionally(self, apply_rule: _GateRule, wires: Sequence[int]) -> None:
        """Apply a classically controlled gate, and keep the operators of both branches."""
        skipped = [(wire, self._x[wire], self._z[wire]) for wire in wires]
        apply_rule(wires)
        for wire, x, z in skipped:
            self._x[wire] = self._merge_branches(x, self._x[wire])
            self._z[wire] = self._merge_branches(z, self._z[wire])

    def _merge_branches(self, skipped: int, applied: int) -> int:
        return skipped | applied

    def _apply_cnots(self, wires: Sequence[int]) -> None:
        x, z, control = self._x, self._z, wires[0]
        for target in wires[1:]:
            x[target] ^= x[control]
            z[control] ^= z[target]

    def _apply_hadamard(self, wires: Sequence[int]) -> None:
        (wire,) = wires
        self._x[wire], self._z[wire] = self._z[wire], self._x[wire]

    def _apply_s(self, wires: Sequence[int]) -> None:
        self._z[wires[0]] ^= self._x[wires[0]]

    def _apply_cz(self, wires: Sequence[int]) -> None:
        first, second = wires
        self._z[first] ^= self._x[second]
        self._z[second] ^= self._x[first]

    def _apply_swap(self, wires: Sequence[int]) -> None:
        first, second = wires
        for words in (self._x, self._z):
            words[first], words[second] = words[second], words[first]

    def _apply_diagonal_teleportation(self, wires: Sequence[int]) -> None:
        """Apply a T gate or a CCZ, which measures each of `wires` in Z against a magic state."""
        for wire in wires:
            self._z[wire] ^= self._next_label()

    def _apply_measurement(self, gate: str, wires: Sequence[int]) -> None:
        """Apply a measurement, or a teleported `gate`, which measures against a magic state.

        A Clifford correction adds only operators of the measured basis, which is exposed anyway.
        So the result is the same in every branch.
        """
        x, z = self._x, self._z
        last = wires[-1]
        if gate in ("CCX", "AND"):
            self._apply_diagonal_teleportation(wires[:2])
            x[last] ^= self._next_label()
            if gate == "AND":  # its target is a patch of the magic state
                self._expose_both_bases([last])
        elif gate == "UNCOMPUTE":
            self._apply_conditionally(self._apply_cz, wires[:2])
            self._apply_measurement("MX", wires[2:])
        elif gate in ("MX", "MX_COPY"):
            x[last] = self._next_label()
            z[last] = 0
        else:
            is_read = gate != "DISCARD" or not self._measured
            x[last] = 0
            z[last] = self._next_label() if is_read else 0


class _ReliabilityConstraints(_OperatorPropagator):
    """Propagates backwards, with a variable for each measurement: whether a product includes it.

    Each operator has a bit of its own here, so a set of them is a sum of variables. The sum that
    anticommutes with a preparation must be 0.
    """

    def __init__(self, flow: Dataflow, max_variable_count: int) -> None:
        self.variable_count = 0
        self.basis = EchelonBasis()
        self._unknowns = count(max_variable_count)
        super().__init__(flow, True, self._iter_variables())

    def _iter_variables(self) -> Iterator[int]:
        while True:
            self.variable_count += 1
            yield 1 << self.variable_count - 1

    def collect_constraints(self, first_node: int) -> None:
        rules = self._list_node_rules()
        for index in reversed(range(first_node, len(rules))):
            _, wires, _ = self._flow.nodes[index]
            rules[index](wires)
            for port, preparation in self._flow.allocations.get(index, ()):
                if preparation != "MAGIC":  # a product may end on a magic state in any basis
                    anticommuting = self._x if preparation == "R" else self._z
                    self.basis.add_vector(anticommuting[wires[port]])

    def _read_result(self, wires: Sequence[int]) -> None:
        self._expose_both_bases(wires)

    def _merge_branches(self, skipped: int, applied: int) -> int:
        """Return an unknown that is eliminated first, so other constraints hold in both cases."""
        return applied if applied == skipped else 1 << next(self._unknowns)


def _compute_reliable_labels(flow: Dataflow) -> list[int]:
    """Return, for each operator of the backward pass, the reliable products that include it.

    A free variable is a product of its own, and the constraints say which others it includes.
    """
    ports = flow.ports
    timed_ports = ports.port_counts * ~flow.get_node_mask(*ZERO_DURATION_GATES)
    remaining_ports = np.cumsum(timed_ports[::-1])[::-1]
    solved_allocations = [
        index for index in flow.allocations if remaining_ports[index] <= _SOLVED_PORTS
    ]
    if not solved_allocations:
        return []
    # A port starts at most three operators, and a wire that leaves the routine two.
    constraints = _ReliabilityConstraints(flow, 3 * _SOLVED_PORTS + 2 * len(flow.shared_wires))
    constraints.collect_constraints(min(solved_allocations))

    unused = cycle(_LABELS)
    labels: list[int] = []
    for variable in range(constraints.variable_count):
        constraint = constraints.basis.rows.get(variable)
        if constraint is None:
            labels.append(next(unused))
            continue
        label = 0
        for other in list_set_bits(constraint ^ 1 << variable):
            label ^= labels[other]
        labels.append(label)
    return labels
