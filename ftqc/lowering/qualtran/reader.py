"""Convert a Qualtran bloq to one Cirq gate per distinct bloq, or else to logical counts."""

from collections.abc import Iterable
from typing import Any, cast

import cirq
from qualtran import (
    Adjoint,
    Bloq,
    CompositeBloq,
    Controlled,
    DecomposeNotImplementedError,
    DecomposeTypeError,
    GateWithRegisters,
    LeftDangle,
    RightDangle,
    Side,
)
from qualtran.bloqs import basic_gates, bookkeeping
from qualtran.bloqs.mcmt import And, MultiTargetCNOT
from qualtran.cirq_interop import CirqGateAsBloqBase

from ftqc.lowering.operations import AND_TAG, UNCOMPUTE_TAG, CompositeGate
from ftqc.lowering.qualtran.call_graphs import (
    MAX_SUBBLOQS,
    count_from_call_graph,
    estimate_subbloq_count,
)
from ftqc.lowering.qualtran.registers import (
    count_register_bits,
    decompose_cirq_bloq,
    get_bloq_name,
    group_qubits_by_register,
    list_ports,
    unwrap_bloq,
)
from ftqc.programs.counts import LogicalCounts
from ftqc.programs.limits import raise_recursion_limit, validate_qubit_count
from ftqc.utils.messages import InputError

_MAX_MATRIX_QUBITS = 5
_ALLOCATION_BLOQS = (bookkeeping.Allocate, bookkeeping.Free)
_CIRQ_GATES: dict[type, cirq.Gate] = {
    basic_gates.Toffoli: cirq.CCX,
    basic_gates.TwoBitCSwap: cirq.CSWAP,
    basic_gates.TwoBitSwap: cirq.SWAP,
    basic_gates.CHadamard: cirq.H.controlled(),
    basic_gates.CYGate: cirq.Y.controlled(),
}
_STATE_GATES: dict[type, tuple[cirq.Gate, ...]] = {
    basic_gates.ZeroState: (),
    basic_gates.OneState: (cirq.X,),
    basic_gates.PlusState: (cirq.H,),
    basic_gates.MinusState: (cirq.X, cirq.H),
    basic_gates.ZeroEffect: (),
    basic_gates.OneEffect: (cirq.X,),
    basic_gates.PlusEffect: (cirq.H,),
    basic_gates.MinusEffect: (cirq.H, cirq.X),
}
"""The gates that prepare each state from |0>, or that map each effect's state back to |0>."""
_RELABELING_BLOQS = (
    *(bookkeeping.Cast, bookkeeping.Partition),
    *(bookkeeping.Split, bookkeeping.Split2, bookkeeping.Join, bookkeeping.Join2),
)
_POLYNOMIAL_RELABELING_NAMES = ("GFPolySplit", "GFPolyJoin")
"""These are matched by name, since their module takes seconds to import."""
_NO_DECOMPOSITION_ERRORS = (DecomposeNotImplementedError, DecomposeTypeError)

type _WiredOperation = tuple[cirq.Operation, list[int]]


class _BloqTooLargeError(InputError):
    def __init__(self, bloq: Bloq) -> None:
        super().__init__(f"{get_bloq_name(bloq)} has over {MAX_SUBBLOQS:,} distinct pieces")


def from_bloq(bloq: Bloq) -> cirq.Circuit | LogicalCounts:
    """Return `bloq` as a circuit, or as logical counts if it cannot be decomposed.

    The circuit has one `cirq.LineQubit` for each bit of the registers, in their order.
    """
    try:
        op = BloqReader().convert_bloq(bloq)
    except InputError as error:
        return count_from_call_graph(bloq, str(error))
    return cirq.Circuit.from_moments(cirq.Moment(op))


class BloqReader:
    """Converts bloqs to Cirq operations, with a cache.

    The operation acts on all the registers of its bloq. An output-only register holds |0> before
    it, and an input-only register holds |0> after it.
    """

    def __init__(self) -> None:
        self._operations: dict[Bloq, cirq.Operation] = {}
        self._subbloq_count = 0

    def convert_operation(self, op: cirq.Operation) -> list[cirq.Operation] | None:
        """Convert the bloq of `op`, or return None to use Cirq's decomposition or matrix."""
        bloq: Any = unwrap_bloq(op.gate)
        try:
            return [self.convert_bloq(bloq).with_qubits(*op.qubits)]
        except _BloqTooLargeError as error:
            raise InputError(f"{error}: give the bloq itself as the program, to count it") from None
        except InputError:
            if len(op.qubits) > _MAX_MATRIX_QUBITS and not _has_cirq_decomposition(op):
                raise
            return None

    def convert_bloq(self, bloq: Bloq) -> cirq.Operation:
        """Return the operation of `bloq` on line qubits, or raise `InputError`."""
        try:
            with raise_recursion_limit():
                if (
                    bloq not in self._operations
                    and estimate_subbloq_count(bloq, set()) > MAX_SUBBLOQS
                ):
                    raise _BloqTooLargeError(bloq)
                return self._get_operation(bloq)
        except InputError:
            raise
        except Exception as error:  # a bloq may raise any exception
            raise InputError(
                f"Qualtran could not decompose {get_bloq_name(bloq)}: {error!s:.200}"
            ) from None

    def _get_operation(self, bloq: Bloq) -> cirq.Operation:
        if bloq not in self._operations:
            if any(register.dtype.num_cbits for register in bloq.signature):
                raise InputError(f"{get_bloq_name(bloq)} has classical wires")
            validate_qubit_count(width := count_register_bits(bloq))
            self._operations[bloq] = self._build_operation(bloq, cirq.LineQubit.range(width))
        return self._operations[bloq]

    def _build_operation(self, bloq: Any, qubits: list[cirq.LineQubit]) -> cirq.Operation:
        if (ops := _convert_basic_bloq(bloq, qubits)) is not None:
            return _combine_operations(bloq, list(map(_to_wired_operation, ops)), qubits, 0)
        if isinstance(bloq, basic_gates.Power):
            body = _to_frozen_circuit(self._get_operation(bloq.bloq))
            return cirq.CircuitOperation(body, int(bloq.power))
        if not isinstance(bloq, CirqGateAsBloqBase) or unwrap_bloq(bloq.cirq_gate):
            try:
                if (decomposition := decompose_cirq_bloq(bloq)) is not None:
                    wired_parts, ancilla_count = decomposition
                    self._charge_subbloqs(bloq, len(wired_parts))
                    steps = [(self._convert_part(part), wires) for part, wires in wired_parts]
                    return _combine_operations(bloq, steps, qubits, ancilla_count)
                composite = bloq if isinstance(bloq, CompositeBloq) else bloq.decompose_bloq()
            except _NO_DECOMPOSITION_ERRORS:
                pass
            else:
                return self._convert_composite_bloq(bloq, composite, qubits)
        return self._convert_atomic_bloq(bloq, qubits)

    def _charge_subbloqs(self, bloq: Bloq, subbloq_count: int) -> None:
        self._subbloq_count += subbloq_count
        if self._subbloq_count > 3 * MAX_SUBBLOQS:
            raise _BloqTooLargeError(bloq)

    def _convert_part(self, part: Any) -> cirq.Operation:
        if isinstance(part, Bloq):
            return self._get_operation(part)
        return cirq.GateOperation(part, cirq.LineQubit.range(part.num_qubits()))

    def _convert_atomic_bloq(self, bloq: Any, qubits: list[cirq.LineQubit]) -> cirq.Operation:
        """Convert a `bloq` that Qualtran does not decompose, or raise `InputError`."""
        if all(register.side == Side.THRU for register in bloq.signature):
            if isinstance(bloq, Adjoint):
                body = _to_frozen_circuit(self._get_operation(bloq.subbloq))
                return cirq.CircuitOperation(body, -1)
            if isinstance(bloq, Controlled):
                control_count = bloq.ctrl_spec.num_qubits
                control_values = bloq.ctrl_spec.to_cirq_cv()
                sub_op = self._get_operation(bloq.subbloq)
                sub_op = sub_op.with_qubits(*qubits[control_count:])
                return cirq.ControlledOperation(qubits[:control_count], sub_op, control_values)
            op, _ = bloq.as_cirq_op(
                cirq.SimpleQubitManager(), **group_qubits_by_register(bloq, qubits)
            )
            if op is None or unwrap_bloq(op.gate) is None:
                steps = [_to_wired_operation(op)] if op is not None else []
                return _combine_operations(bloq, steps, qubits, 0)
            default_methods = (Bloq.my_tensors, GateWithRegisters.my_tensors)
            if type(bloq).my_tensors not in default_methods and len(qubits) <= 2:
                return cirq.MatrixGate(bloq.tensor_contract(), name=get_bloq_name(bloq)).on(*qubits)
        raise InputError(f"{get_bloq_name(bloq)} has no decomposition")

    def _convert_composite_bloq(
        self, bloq: Bloq, composite: CompositeBloq, qubits: list[cirq.LineQubit]
    ) -> cirq.Operation:
        """Convert `bloq` by assigning wires to the sub-bloqs of its decomposition `composite`."""
        self._charge_subbloqs(bloq, len(composite.bloq_instances))
        steps: list[_WiredOperation] = []
        free_wires: list[int] = []
        wire_count = len(qubits)
        # The wires of each output port that no sub-bloq has consumed yet.
        live_wires = {(LeftDangle, *port): list(bits) for port, bits in list_ports(bloq, Side.LEFT)}

        def pop_wires(connections: Iterable[Any]) -> dict[Any, list[int]]:
            return {
                (edge.right.reg.name, edge.right.idx): live_wires.pop(
                    (edge.left.binst, edge.left.reg.name, edge.left.idx)
                )
                for edge in connections
            }

        for node, incoming, _ in composite.iter_bloqnections():
            part = node.bloq
            input_wires = pop_wires(incoming)
            inputs, outputs = list_ports(part, Side.LEFT), list_ports(part, Side.RIGHT)
            # The wire for each register bit of `part`.
            wires = {
                bit: wire
                for port, bits in inputs
                for bit, wire in zip(bits, input_wires[port], strict=True)
            }
            new_bits = [bit for _, bits in outputs for bit in bits if bit not in wires]
            if _is_relabeling(part):
                wires = dict(zip(new_bits, wires.values(), strict=True))
            else:
                for bit in new_bits:
                    if free_wires:
                        wires[bit] = free_wires.pop()
                    else:
                        wires[bit] = wire_count
                        wire_count += 1
                if not isinstance(part, _ALLOCATION_BLOQS):
                    steps.append(
                        (self._get_operation(part), [wires[bit] for bit in range(len(wires))])
                    )
                output_bits = {bit for _, bits in outputs for bit in bits}
                free_wires += [wire for bit, wire in wires.items() if bit not in output_bits]
            live_wires.update(
                ((node, *port), [wires[bit] for bit in bits]) for port, bits in outputs
            )
            validate_qubit_count(wire_count)
        final_wires = pop_wires(
            edge for edge in composite.connections if edge.right.binst is RightDangle
        )
        destinations = {
            wire: destination
            for port, bits in list_ports(bloq, Side.RIGHT)
            for wire, destination in zip(final_wires[port], bits, strict=True)
        }
        input_bits = {bit for _, bits in list_ports(bloq, Side.LEFT) for bit in bits}
        return _combine_operations(
            bloq, *_route_outputs(steps, destinations, input_bits, qubits, wire_count)
        )


def _to_wired_operation(op: cirq.Operation) -> _WiredOperation:
    return op, [cast(cirq.LineQubit, qubit).x for qubit in op.qubits]


def _to_frozen_circuit(op: cirq.Operation) -> cirq.FrozenCircuit:
    return cirq.FrozenCircuit.from_moments(cirq.Moment(op))


def _route_outputs(
    steps: list[_WiredOperation],
    destinations: dict[int, int],
    input_wires: set[int],
    qubits: list[cirq.LineQubit],
    wire_count: int,
) -> tuple[list[_WiredOperation], list[cirq.LineQubit], int]:
    """Move the output on each wire of `destinations` to the wire of its register.

    An output on an ancilla is renumbered from the start if its register is not in `input_wires`.
    The other outputs are moved by SWAPs.

    Returns:
        The new steps, `qubits`, and the number of ancillas that remain.
    """
    qubit_count = len(qubits)
    wire_map = {
        wire: destination
        for wire, destination in destinations.items()
        if wire >= qubit_count and destination not in input_wires
    }
    ancillas = [wire for wire in range(qubit_count, wire_count) if wire not in wire_map]
    wire_map.update((wire, index) for index, wire in enumerate(ancillas, qubit_count))
    steps = [(op, [wire_map.get(wire, wire) for wire in wires]) for op, wires in steps]
    pending = {wire_map.get(wire, wire): destination for wire, destination in destinations.items()}
    swap = cirq.SWAP(*cirq.LineQubit.range(2))
    while pending:
        wire, destination = pending.popitem()
        if wire != destination:
            steps.append((swap, [wire, destination]))
            if destination in pending:
                pending[wire] = pending.pop(destination)
    return steps, qubits, len(ancillas)


def _combine_operations(
    bloq: Bloq, steps: list[_WiredOperation], qubits: list[cirq.LineQubit], ancilla_count: int
) -> cirq.Operation:
    """Return one operation on `qubits` for `steps`: the only step, or a gate named after `bloq`."""
    if len(steps) == 1 and not ancilla_count and list(steps[0][1]) == list(range(len(qubits))):
        return steps[0][0].with_qubits(*qubits)
    return CompositeGate(get_bloq_name(bloq), len(qubits), ancilla_count, steps).on(*qubits)


def _convert_basic_bloq(bloq: Any, qubits: list[cirq.LineQubit]) -> list[cirq.Operation] | None:
    """Return the Cirq operations for a `bloq` that has a fixed translation, or else None."""
    if type(bloq) in _CIRQ_GATES:
        return [_CIRQ_GATES[type(bloq)].on(*qubits)]
    if isinstance(bloq, And):
        flips = [
            cirq.X(qubit)
            for qubit, value in zip(qubits, (bloq.cv1, bloq.cv2, 1), strict=True)
            if not value
        ]
        return [
            *flips,
            cirq.CCX(*qubits).with_tags(UNCOMPUTE_TAG if bloq.uncompute else AND_TAG),
            *flips,
        ]
    if isinstance(bloq, MultiTargetCNOT):
        return [cirq.CX(qubits[0], target) for target in qubits[1:]]
    if type(bloq) in _STATE_GATES:
        return [gate.on(*qubits) for gate in _STATE_GATES[type(bloq)]]
    if isinstance(bloq, basic_gates.DiscardQ):
        return list(cirq.reset_each(*qubits))
    if isinstance(bloq, (basic_gates.Identity, *_ALLOCATION_BLOQS)):
        return []
    if _is_relabeling(bloq):
        return [cirq.SWAP(*pair) for pair in zip(qubits, qubits[len(qubits) // 2 :], strict=False)]
    return None


def _is_relabeling(bloq: Bloq) -> bool:
    """Return whether `bloq` only regroups wires into other registers."""
    return (
        isinstance(bloq, _RELABELING_BLOQS) or type(bloq).__name__ in _POLYNOMIAL_RELABELING_NAMES
    )


def _has_cirq_decomposition(op: cirq.Operation) -> bool:
    try:
        return cirq.decompose_once(op, None) is not None
    except Exception:  # a bloq may raise any exception
        return False
