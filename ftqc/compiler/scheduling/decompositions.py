"""Decompose each operation into a small circuit of gadgets, on its qubits and on helper patches.

The operation's qubits are wires 0, 1, ..., and the helpers come after them. Every internal bit that
a decomposition measures is uniformly random, and its Pauli corrections go into the frame.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple, cast

from ftqc.compiler.gadgets.circuits import MEASUREMENTS, PAULIS, PREPARATIONS
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.programs.program import Condition, Gate, Op
from ftqc.programs.rotations import ChainSignature

RESULT_BIT = -1
"""A placeholder for the bit that the decomposed operation measures."""
GUARD_CONDITION = Condition((), ())
"""A placeholder for the conditions of the decomposed operation."""
T_GATES = ("T", "T_DAG")
T_LAYERS = 3
"""The layers of a T gate: a CNOT onto the magic patch, its measurement, and the S correction."""
MEASUREMENT_GATES = (*MEASUREMENTS, "MXZ")
UNDECOMPOSED_GATES = ("CALL", "IDEAL", "RESET", "RZ")
"""Gates without a decomposition. A `RESET` sets how its qubits are prepared at their next use."""
MIN_TREE_TARGETS = 22
"""From this target count on, a tree of CNOTs is at most half as deep as a sequence of them."""
_FIRST_MAGIC_WIRE = 10**9
"""An index greater than the wires and bits of any decomposition."""


class OperationSignature(NamedTuple):
    """The properties of an operation that determine its decomposition.

    Attributes:
        gate: An `Op.gate`, or `CCX`, `FANOUT` (CNOTs from the first qubit onto the others),
            `DISCARD`, `RESET`, `CALL`, or `M_COPY` and `MX_COPY` for a qubit that is used after its
            measurement.
        qubit_count: The number of qubits.
        is_guarded: Whether the operation has conditions.
        chain: For a `CHAIN`, the signature that `decompose_chain` takes.
        defers_corrections: As in `Op`.
    """

    gate: str
    qubit_count: int
    is_guarded: bool = False
    chain: ChainSignature | None = None
    defers_corrections: bool | None = None


type LayerOffset = tuple[int, bool]
"""A layer relative to the start of an operation, and whether it belongs to the late gadgets."""


class TimedOp(NamedTuple):
    """One operation of a decomposition, with its relative layer.

    The *late* operations of a decomposition can be delayed together, without delaying the others.
    """

    op: Op
    layer: int
    is_late: bool = False

    @property
    def offset(self) -> LayerOffset:
        return self.layer, self.is_late


type GadgetSequence = tuple[TimedOp, ...]


def build_conditional_op(gate: Gate, qubits: tuple[int, ...], *bits: int) -> Op:
    """Return `gate` on `qubits`, conditioned on all of `bits` being 1."""
    return Op(gate, qubits, None, (Condition(bits, (2 ** len(bits) - 1,)),))


def _build_parity_condition(bits: Sequence[int]) -> Condition:
    """Return the condition that an odd number of `bits` are 1."""
    return Condition(tuple(bits), (1,), is_parity=True)


def _parse_ops(text: str) -> list[Op]:
    """Parse operations in the format "H 0; CX 0 1"."""
    instructions = map(str.split, text.split(";"))
    return [Op(cast(Gate, gate), tuple(map(int, wires))) for gate, *wires in instructions]


_SEVEN_T_CCZ = _parse_ops(
    "T 0; T 1; T 2; CX 0 1; CX 2 0; CX 1 2; T_DAG 0; T_DAG 1; T 2; CX 1 0; T_DAG 0; CX 1 0;"
    "CX 1 2; CX 2 0; CX 0 1"
)
_FOUR_T_AND = _parse_ops(
    "MAGIC 2; CX 0 2; CX 1 2; CX 2 0; CX 2 1; T_DAG 0; T_DAG 1; T 2; CX 2 0; CX 2 1; H 2; S 2"
)
"""An AND (Gidney, arXiv:1709.06648). Its target starts as the first T state."""
_COPY_CIRCUITS = {"M_COPY": "R 1; CX 0 1", "MX_COPY": "RX 1; CX 1 0"}


@lru_cache(maxsize=1024)
def decompose_operation(signature: OperationSignature, options: ScheduleOptions) -> GadgetSequence:
    """Return the gadgets of the operation with this `signature` under `options`.

    The gadgets are in program order, and the first one on the data qubits is in layer 0.

    >>> steps = decompose_operation(OperationSignature("M_COPY", 1), ScheduleOptions())
    >>> [(step.op.gate, step.layer) for step in steps]
    [('R', -1), ('CX', 0), ('M', 1)]
    """
    gate, qubit_count, is_guarded, _, _ = signature
    if gate == "FANOUT" and options.is_bridged:
        return _build_ghz_fan_out(qubit_count - 1, options.pace)
    if is_guarded and options.is_bridged and gate in ("CX", "CZ", "S", "S_DAG"):
        ops = _build_delayed_choice_gate(cast(Gate, gate), GUARD_CONDITION)
        return _assign_layers(qubit_count, ops)
    ops = _build_untimed_ops(signature, options)
    if is_guarded:
        ops = [
            op._replace(conditions=(GUARD_CONDITION, *op.conditions))
            if min(op.qubits) < qubit_count
            else op
            for op in ops
        ]
    return _assign_layers(qubit_count, ops)


def _build_untimed_ops(signature: OperationSignature, options: ScheduleOptions) -> list[Op]:
    """Return the decomposition of `signature` without its layers or its guard conditions."""
    gate, qubit_count, is_guarded, _, _ = signature
    if gate in ("CCZ", "CCX", "AND") and options.toffoli != "t":
        is_auto_corrected = (
            options.toffoli == "auto-ccz" and signature.defers_corrections is not False
        )
        return _build_teleported_ccz(gate, is_auto_corrected)
    if gate in ("CCZ", "CCX", "AND"):
        hadamards = [Op("H", (2,))] * (gate == "CCX")
        return _FOUR_T_AND if gate == "AND" else [*hadamards, *_SEVEN_T_CCZ, *hadamards]
    if gate == "UNCOMPUTE":
        if options.is_bridged or options.toffoli == "auto-ccz":
            choice = _build_parity_condition([0])
            correction = _build_delayed_choice_gate("CZ", choice, helper_wire=3, first_bit=1)
        else:
            correction = [build_conditional_op("CZ", (0, 1), 0)]
        return [Op("MX", (2,), 0), *correction]
    if gate in T_GATES and options.is_bridged and not is_guarded:
        return _build_auto_corrected_t(gate == "T")
    if gate in _COPY_CIRCUITS:
        measurement = Op(cast(Gate, gate.removesuffix("_COPY")), (1,), RESULT_BIT)
        return [*_parse_ops(_COPY_CIRCUITS[gate]), measurement]
    if gate == "FANOUT":
        return _build_cnot_fan_out(qubit_count - 1)
    if gate == "SWAP":
        return _parse_ops("CX 0 1; CX 1 0; CX 0 1")
    if gate == "DISCARD":
        return [Op("M", (0,))]
    bit = RESULT_BIT if gate in MEASUREMENTS else None
    return [Op(cast(Gate, gate), tuple(range(qubit_count)), bit)]


def _measure_helper_pair(
    pair: tuple[int, int],
    first_bit: int,
    choice: Condition,
    corrections: Sequence[tuple[Gate, int]],
) -> Iterator[Op]:
    """Measure `pair` in X if `choice` holds, which applies a CZ to its neighbours, or else in Z.

    `corrections` gives the Pauli and the wire of each neighbour. A correction depends on the
    outcome of the adjacent helper in the Z basis, and on that of the other helper in the X basis.
    """
    for index, wire in enumerate(pair):
        yield Op("MXZ", (wire,), first_bit + index, (choice,))
    for index, (pauli, wire) in enumerate(corrections):
        yield build_conditional_op(pauli, (wire,), first_bit + index)
        yield Op(
            pauli, (wire,), None, (choice, _build_parity_condition([first_bit, first_bit + 1]))
        )


def _build_delayed_choice_gate(
    gate: Gate, choice: Condition, helper_wire: int = 2, first_bit: int = 0
) -> list[Op]:
    """Return a CZ, CNOT or S `gate` under the condition `choice`, for which only helpers wait.

    A two-qubit gate uses `helper_wire` and the next wire. The measured bits start at `first_bit`.
    """
    if gate in ("S", "S_DAG"):
        return _build_delayed_choice_s(gate == "S", 0, choice, first_bit)
    first_helper, second_helper = helper_wire, helper_wire + 1
    corrections: list[tuple[Gate, int]] = [("Z", 0), ("X" if gate == "CX" else "Z", 1)]
    setup_ops = _parse_ops(
        f"RX {first_helper}; RX {second_helper}; CZ {first_helper} {second_helper}; "
        f"CZ 0 {first_helper}; {gate} {second_helper} 1"
    )
    return [
        *setup_ops,
        *_measure_helper_pair((first_helper, second_helper), first_bit, choice, corrections),
    ]


def _build_delayed_choice_s(is_s: bool, wire: int, choice: Condition, bit: int) -> list[Op]:
    """Return an S (if `is_s`) or an S† on `wire`, under the condition `choice`.

    The next wire holds a Y eigenstate, and applies the gate if it is measured in X.
    """
    helper = wire + 1
    setup_ops = _parse_ops(f"RX {helper}; {'S_DAG' if is_s else 'S'} {helper}; CZ {wire} {helper}")
    return [*setup_ops, Op("MXZ", (helper,), bit, (choice,)), build_conditional_op("Z", (0,), bit)]


def _build_auto_corrected_t(is_t: bool) -> list[Op]:
    """Return a T (if `is_t`) or a T†, whose correction is a delayed-choice S.

    Outcome 0 leaves T on the data, and outcome 1 leaves T†. The correction exchanges the two. It
    acts on the magic patch, which holds the data's bit plus the outcome.
    """
    needs_correction = Condition((0,), (int(is_t),))
    *setup_ops, choice_measurement, correction = _build_delayed_choice_s(
        is_t, 1, needs_correction, 1
    )
    teleport = [Op("CX", (0, 1)), Op("M", (1,), 0), choice_measurement, correction]
    phase_flips = [build_conditional_op("Z", (0,), 0)] * is_t
    return [Op("MAGIC", (1,)), *setup_ops, *teleport, *phase_flips]


def _build_teleported_ccz(gate: str, is_auto_corrected: bool) -> list[Op]:
    """Return the `gate` CCZ, CCX or AND, teleported from one CCZ state.

    With outcomes m, n and o, the resulting phase is (x+m)(y+n)(z+o). Each outcome of 1 requires a
    CZ on the other two qubits, and each two such outcomes a Z on the third. If `is_auto_corrected`,
    a pair of helper patches waits between each two qubits of the state (Gidney and Fowler,
    arXiv:1905.08916). A Toffoli's Hadamards are applied to the state ahead of time. An AND's target
    is the state's third patch.
    """
    flips_target = gate != "CCZ"
    teleported = range(2 if gate == "AND" else 3)
    magic_wires = (3, 4, 2 if gate == "AND" else 5)
    phase_flips: list[Gate] = ["Z", "Z", "X" if flips_target else "Z"]
    # Qubit k's outcome is bit k. It decides the CZ on `others[k]`, which `pairs[k]` can apply.
    others = {k: [j for j in range(3) if j != k] for k in teleported}
    pairs = {k: (6 + 2 * k, 7 + 2 * k) for k in teleported} if is_auto_corrected else {}

    ops = [Op("MAGIC", magic_wires)]
    ops += [Op("RX", (wire,)) for pair in pairs.values() for wire in pair]
    ops += [Op("CZ", pair) for pair in pairs.values()]
    for k, pair in pairs.items():
        ops += [Op("CZ", (magic_wires[j], wire)) for j, wire in zip(others[k], pair, strict=True)]
    if flips_target:
        ops.append(Op("H", magic_wires[2:]))
    for k in teleported:
        if flips_target and k == 2:
            ops += [Op("CX", (magic_wires[k], k)), Op("MX", (magic_wires[k],), k)]
        else:
            ops += [Op("CX", (k, magic_wires[k])), Op("M", (magic_wires[k],), k)]
    for k, (i, j) in others.items():
        if is_auto_corrected:
            corrections = [(phase_flips[i], i), (phase_flips[j], j)]
            ops += _measure_helper_pair(
                pairs[k], 3 + 2 * k, _build_parity_condition([k]), corrections
            )
        else:
            ops.append(build_conditional_op("CX" if flips_target and j == 2 else "CZ", (i, j), k))
    for i, j in combinations(teleported, 2):
        third = 3 - i - j
        ops.append(build_conditional_op(phase_flips[third], (third,), i, j))
    return ops


def decompose_t_gate(timed_op: TimedOp, magic_wire: int) -> list[TimedOp]:
    """Return the four gadgets of a T gate with its state on `magic_wire`, the correction last."""
    op, layer, _ = timed_op
    correction: Gate = "S" if op.gate == "T" else "S_DAG"
    return [
        TimedOp(Op("MAGIC", (magic_wire,)), layer - 1),
        TimedOp(op._replace(gate="CX", qubits=(*op.qubits, magic_wire)), layer),
        TimedOp(Op("M", (magic_wire,)), layer + 1),
        TimedOp(op._replace(gate=correction), layer + 2),
    ]


def iter_gadgets(steps: GadgetSequence) -> Iterator[TimedOp]:
    """Yield `steps` without their Paulis, and each T gate as its gadgets with a new random bit."""
    for magic_wire, step in enumerate(steps, _FIRST_MAGIC_WIRE):
        if step.op.gate in T_GATES:
            prepare, cnot, measure, correction = decompose_t_gate(step, magic_wire)
            conditions = (*correction.op.conditions, _build_parity_condition([magic_wire]))
            yield prepare
            yield cnot
            yield measure._replace(op=measure.op._replace(bit=magic_wire))
            yield correction._replace(op=correction.op._replace(conditions=conditions))
        elif step.op.gate not in PAULIS:
            yield step


def count_tree_levels(target_count: int) -> int:
    """Return the depth of a binary tree with `target_count` leaves."""
    return (target_count - 1).bit_length()


def _build_cnot_fan_out(target_count: int) -> list[Op]:
    """Return one CNOT per target or, for many targets, a CNOT between a tree and its inverse."""
    if target_count < MIN_TREE_TARGETS:
        return [Op("CX", (0, 1 + index)) for index in range(target_count)]
    strides = [2**level for level in range(count_tree_levels(target_count))]
    tree_ops = [
        Op("CX", (1 + index, 1 + index + stride))
        for stride in strides
        for index in range(0, target_count - stride, 2 * stride)
    ]
    return [*tree_ops, Op("CX", (0, 1)), *tree_ops[::-1]]


def _build_ghz_fan_out(target_count: int, pace: int) -> GadgetSequence:
    """Return a fan-out through a GHZ state, in which each helper patch acts on `pace` targets.

    Bell pairs act on the targets, and are then joined in a chain to the control. The control takes
    one CNOT, onto the chain's first patch, which waits for the others.
    """
    chain_end = target_count + 1
    steps = [TimedOp(Op("R", (chain_end,)), -1), TimedOp(Op("CX", (0, chain_end)), 0)]
    parity_bits: list[int] = []
    phase_bits: list[int] = []
    for first_target in range(1, target_count + 1, 2 * pace):
        near_half = chain_end + 1
        far_half = chain_end + 2
        pair_targets = range(first_target, min(first_target + 2 * pace, target_count + 1))
        parity_bits.append(2 * len(parity_bits))
        phase_bits.append(parity_bits[-1] + 1)
        bell_pair = [
            (Op("RX", (near_half,)), -2),
            (Op("R", (far_half,)), -2),
            (Op("CX", (near_half, far_half)), -1),
        ]
        target_cnots = [
            (Op("CX", (near_half + index % 2, wire)), index // 2)
            for index, wire in enumerate(pair_targets)
        ]
        join_ops = [
            (Op("CX", (near_half, chain_end)), pace),
            (Op("M", (chain_end,), parity_bits[-1]), pace + 1),
            (Op("MX", (near_half,), phase_bits[-1]), pace + 1),
        ]
        # The pair's bit differs from the control's by the parities of all the earlier joins.
        corrections = [
            (Op("X", (wire,), None, (_build_parity_condition(parity_bits),)), pace)
            for wire in pair_targets
        ]
        steps += [
            TimedOp(*step, is_late=True)
            for step in (*bell_pair, *target_cnots, *join_ops, *corrections)
        ]
        chain_end = far_half
    phase_bits.append(2 * len(parity_bits))
    steps.append(TimedOp(Op("MX", (chain_end,), phase_bits[-1]), pace, is_late=True))
    return (*steps, TimedOp(Op("Z", (0,), None, (_build_parity_condition(phase_bits),)), 1))


BRIDGE_SEQUENCE: GadgetSequence = (
    TimedOp(Op("RX", (1,)), -2),
    TimedOp(Op("R", (2,)), -2),
    TimedOp(Op("CX", (1, 2)), -1),
    TimedOp(Op("CX", (0, 1)), 0, is_late=True),
    TimedOp(Op("MX", (0,), 0), 1, is_late=True),
    TimedOp(Op("M", (1,), 1), 1, is_late=True),
    TimedOp(build_conditional_op("Z", (2,), 0), 0),
    TimedOp(build_conditional_op("X", (2,), 1), 0),
)
"""Teleports wire 0 to wire 2, which can be used from layer 0 on, however late wire 0 arrives
(Fowler, arXiv:1210.4626)."""


def _assign_layers(qubit_count: int, ops: Sequence[Op]) -> GadgetSequence:
    """Time `ops`: those that depend on the data as early as possible, and the others as late."""
    layers = _compute_earliest_layers(qubit_count, ops)
    # The remaining operations prepare helpers, whose lifetimes should be as short as possible.
    next_use_layers: dict[int, int] = {}
    for index, op in reversed(list(enumerate(ops))):
        if index not in layers:
            layers[index] = min(next_use_layers.get(wire, 0) for wire in op.qubits) - 1
        if op.gate not in PAULIS:
            next_use_layers |= dict.fromkeys(op.qubits, layers[index])
    return tuple(
        TimedOp(op, layers[index], is_late=op.gate == "MXZ") for index, op in enumerate(ops)
    )


def _compute_earliest_layers(qubit_count: int, ops: Sequence[Op]) -> dict[int, int]:
    """Return the earliest layer of each of `ops` that depends on the data, keyed by index.

    The data are the first `qubit_count` wires, and arrive in layer 0. Paulis get layer 0.
    """
    prepared_wires = {wire for op in ops if op.gate in PREPARATIONS for wire in op.qubits}
    free_layers = {wire: 0 for wire in range(qubit_count) if wire not in prepared_wires}
    bit_layers: dict[int, int] = {}
    layers: dict[int, int] = {}
    for index, op in enumerate(ops):
        if op.gate in PAULIS:
            layers[index] = 0
            continue
        ready_layers = [free_layers[wire] for wire in op.qubits if wire in free_layers]
        ready_layers += [bit_layers[bit] for condition in op.conditions for bit in condition.bits]
        if not ready_layers:
            continue
        layer = layers[index] = max(ready_layers)
        duration = T_LAYERS if op.gate in T_GATES else 1
        free_layers |= dict.fromkeys(op.qubits, layer + duration)
        if op.bit is not None:
            bit_layers[op.bit] = layer + 1
    return layers
