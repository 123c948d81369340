"""The layers, patches, states and gadgets that a decomposition uses.

Timing and costing see an operation only through this footprint.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from ftqc.compiler.gadgets.circuits import FOLD_GATES, PAULIS, PREPARATIONS
from ftqc.compiler.scheduling.chains import decompose_chain, get_chain_pace
from ftqc.compiler.scheduling.decompositions import (
    BRIDGE_SEQUENCE,
    GUARD_CONDITION,
    MEASUREMENT_GATES,
    MIN_TREE_TARGETS,
    UNDECOMPOSED_GATES,
    GadgetSequence,
    LayerOffset,
    OperationSignature,
    TimedOp,
    count_tree_levels,
    decompose_operation,
    iter_gadgets,
)
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.programs.depths import compute_routine_reaction_depth
from ftqc.programs.rotations import ChainSignature
from ftqc.programs.routines import Routine


class ResourceFootprint(NamedTuple):
    """The resources of one operation. Layers are relative to the operation's start.

    Attributes:
        entry_layers: The layer in which each qubit is first needed.
        exit_layers: The layer from which each qubit can be used again, allowing for a new
            preparation if it was measured.
        frame_read_offset: The first layer, if any, that needs the Pauli frame of the inputs.
        guard_offset: The first layer, if any, that needs the operation's conditions.
        settled_layer: The layer from which the measurements, and so the corrections, are known.
        patch_changes: The change in the number of live patches, in each layer.
        data_patch_changes: The part of `patch_changes` that is due to the operation's qubits.
        t_states: The number of T states prepared in each layer.
        ccz_states: The number of CCZ states prepared in each layer.
        state_spread_layers: The number of layers over which each entry of `t_states` and
            `ccz_states` is spread evenly.
        cnot_count: The mean number of two-patch gadgets. One that depends on a random bit is 1/2.
        s_count: The mean number of S gadgets, counted as for `cnot_count`.
        cnot_layers: The layers with two-patch gadgets.
        fold_layers: The layers with S gadgets, in any branch.
        move_layers: The layers in which patches move between the positions of the qubits.
        data_move_layers: The `move_layers` in which a qubit's patch moves, rather than a helper.
        reaction_count: The number of sequential reactions.
        reflection_layers: The layers in which a patch is reflected, for an H gate.
        cz_layers: The layers in which a patch is reflected and moved to another, for a CZ.
        has_late_targets: Whether all qubits but the first are used by late gadgets, from layer 0.
    """

    entry_layers: tuple[int, ...]
    exit_layers: tuple[int, ...]
    frame_read_offset: LayerOffset | None = None
    guard_offset: LayerOffset | None = None
    settled_layer: int = 0
    patch_changes: Mapping[LayerOffset, float] = {}
    data_patch_changes: Mapping[LayerOffset, float] = {}
    t_states: Mapping[LayerOffset, float] = {}
    ccz_states: Mapping[LayerOffset, float] = {}
    state_spread_layers: int = 1
    cnot_count: float = 0
    s_count: float = 0
    cnot_layers: frozenset[LayerOffset] = frozenset()
    fold_layers: frozenset[LayerOffset] = frozenset()
    move_layers: tuple[LayerOffset, ...] = ()
    data_move_layers: frozenset[LayerOffset] = frozenset()
    reaction_count: float = 0
    reflection_layers: frozenset[LayerOffset] = frozenset()
    cz_layers: frozenset[LayerOffset] = frozenset()
    has_late_targets: bool = False

    @property
    def end_layer(self) -> int:
        """The layer after the last one, if nothing is delayed."""
        return max(self.settled_layer, *self.exit_layers)

    @property
    def patch_layers(self) -> float:
        """The number of helper patches summed over the layers, if nothing is delayed."""
        return -sum(layer * change for (layer, _), change in self.patch_changes.items())

    @property
    def late_patch_count(self) -> float:
        """The number of helper patches that stay live while the late gadgets are delayed."""
        return -sum(change for (_, is_late), change in self.patch_changes.items() if is_late)

    @property
    def max_patch_count(self) -> float:
        """The peak number of patches that the operation adds, if nothing is delayed."""
        changes = (self.patch_changes[offset] for offset in sorted(self.patch_changes))
        return max(accumulate(changes), default=0)


@lru_cache(maxsize=4096)
def get_footprint(signature: OperationSignature, options: ScheduleOptions) -> ResourceFootprint:
    """Return the footprint of the operation with this `signature` under `options`.

    A wide fan-out is not decomposed. Its footprint comes from a formula if the schedule is direct,
    and from those of two narrow fan-outs if it is bridged.

    >>> toffoli = OperationSignature("CCX", 3)
    >>> for kind in ("t", "ccz", "auto-ccz"):
    ...     footprint = get_footprint(toffoli, ScheduleOptions(kind))
    ...     print(footprint.exit_layers[0], footprint.reaction_count)
    17 3
    5 1
    1 1
    """
    target_count = signature.qubit_count - 1
    if signature.gate in (*PAULIS, *UNDECOMPOSED_GATES):
        return ResourceFootprint((0,) * signature.qubit_count, (0,) * signature.qubit_count)
    if signature.chain:
        pace = get_chain_pace(options, signature.defers_corrections)
        return _get_chain_footprint(signature.chain, pace)
    if signature.gate != "FANOUT" or target_count < MIN_TREE_TARGETS:
        return _get_decomposed_footprint(signature, options)
    if not options.is_bridged:
        depth = 2 * count_tree_levels(target_count) + 1
        layers = tuple((layer, False) for layer in range(depth))
        entry_layers = (depth // 2, *[0] * target_count)
        exit_layers = (depth // 2 + 1, *[depth] * target_count)
        cnot_count = 2 * target_count - 1
        return ResourceFootprint(
            entry_layers,
            exit_layers,
            cnot_count=cnot_count,
            cnot_layers=frozenset(layers),
            move_layers=layers,
        )
    # Each further Bell pair adds the difference between two pairs and one.
    targets_per_pair = 2 * options.pace
    one_pair = _get_decomposed_footprint(
        OperationSignature("FANOUT", 1 + targets_per_pair), options
    )
    two_pairs = _get_decomposed_footprint(
        OperationSignature("FANOUT", 1 + 2 * targets_per_pair), options
    )
    extra_pair_count = (target_count - 1) // targets_per_pair
    patch_changes = {
        offset: change + extra_pair_count * (two_pairs.patch_changes[offset] - change)
        for offset, change in one_pair.patch_changes.items()
    }
    links_per_pair = two_pairs.cnot_count - one_pair.cnot_count - targets_per_pair
    link_count = one_pair.cnot_count - targets_per_pair + extra_pair_count * links_per_pair
    return one_pair._replace(patch_changes=patch_changes, cnot_count=link_count + target_count)


@lru_cache(maxsize=4096)
def _get_chain_footprint(signature: ChainSignature, pace: int | None) -> ResourceFootprint:
    return _compute_footprint(decompose_chain(signature, pace), 1, signature.reaction_count)


@lru_cache(maxsize=1024)
def _get_sequence_footprint(steps: GadgetSequence, qubit_count: int) -> ResourceFootprint:
    """Return the footprint of `steps`, which are often equal under different options."""
    footprint = _compute_footprint(steps, qubit_count, _count_reactions(steps))
    if footprint.frame_read_offset and not footprint.reaction_count:
        return footprint._replace(reaction_count=1)
    return footprint


def _get_decomposed_footprint(
    signature: OperationSignature, options: ScheduleOptions
) -> ResourceFootprint:
    return _get_sequence_footprint(decompose_operation(signature, options), signature.qubit_count)


def _compute_footprint(
    steps: GadgetSequence, qubit_count: int, reaction_count: int
) -> ResourceFootprint:
    """Return the footprint of `steps`, whose first `qubit_count` wires are not helpers."""
    gadgets = list(iter_gadgets(steps))
    entry_layers: dict[int, int] = {}
    exit_layers: dict[int, int] = {}
    gadgets_by_gate: defaultdict[str, list[TimedOp]] = defaultdict(list)
    for gadget in gadgets:
        op, layer, _ = gadget
        gadgets_by_gate[op.gate].append(gadget)
        for wire in op.qubits:
            if wire < qubit_count:
                entry_layers.setdefault(wire, layer)
                exit_layers[wire] = layer + 1 + (op.gate in MEASUREMENT_GATES)

    def select_gadgets(*gates: str) -> list[TimedOp]:
        return [gadget for gate in gates for gadget in gadgets_by_gate[gate]]

    def find_layers(*gates: str) -> frozenset[LayerOffset]:
        return frozenset(gadget.offset for gadget in select_gadgets(*gates))

    def count_states(width: int) -> dict[LayerOffset, float]:
        preparations = select_gadgets("MAGIC")
        return dict(
            Counter(gadget.offset for gadget in preparations if len(gadget.op.qubits) == width)
        )

    conditional = [gadget for gadget in gadgets if gadget.op.conditions]
    random_offsets = [gadget.offset for gadget in conditional if _depends_on_random_bit(gadget)]
    guard_offsets = [
        gadget.offset for gadget in conditional if GUARD_CONDITION in gadget.op.conditions
    ]
    patch_changes: defaultdict[LayerOffset, float] = defaultdict(int)
    data_changes: defaultdict[LayerOffset, float] = defaultdict(int)
    for op, layer, is_late in select_gadgets(*PREPARATIONS, *MEASUREMENT_GATES):
        change, layer = (1, layer) if op.gate in PREPARATIONS else (-1, layer + 1)
        for wire in op.qubits:
            patch_changes[layer, is_late] += change
            data_changes[layer, is_late] += change * (wire < qubit_count)
    two_patch_gates = [gadget for gadget in gadgets if gadget.op.gate in ("CX", "CZ")]
    return ResourceFootprint(
        entry_layers=tuple(entry_layers[wire] for wire in range(qubit_count)),
        exit_layers=tuple(exit_layers[wire] for wire in range(qubit_count)),
        frame_read_offset=min(random_offsets, default=None),
        guard_offset=min(guard_offsets, default=None),
        settled_layer=max([0, *(layer + 1 for layer, _ in find_layers(*MEASUREMENT_GATES))]),
        patch_changes=dict(patch_changes),
        data_patch_changes={offset: change for offset, change in data_changes.items() if change},
        t_states=count_states(1),
        ccz_states=count_states(3),
        cnot_count=_compute_mean_count(two_patch_gates),
        s_count=_compute_mean_count(select_gadgets(*FOLD_GATES)),
        cnot_layers=find_layers("CX", "CZ"),
        fold_layers=find_layers(*FOLD_GATES),
        move_layers=_find_move_layers(two_patch_gates, qubit_count),
        data_move_layers=frozenset(
            gadget.offset for gadget in two_patch_gates if max(gadget.op.qubits) < qubit_count
        ),
        reflection_layers=find_layers("H"),
        cz_layers=find_layers("CZ"),
        has_late_targets=any(
            is_late and 0 < op.qubits[-1] < qubit_count for op, _, is_late in select_gadgets("CX")
        ),
        reaction_count=reaction_count,
    )


def _depends_on_random_bit(gadget: TimedOp) -> bool:
    """Return whether `gadget` is conditioned on a measurement within its decomposition."""
    return gadget.op.conditions.count(GUARD_CONDITION) < len(gadget.op.conditions)


def _compute_mean_count(gadgets: Sequence[TimedOp]) -> float:
    return sum(0.5 if _depends_on_random_bit(gadget) else 1 for gadget in gadgets)


def _find_move_layers(
    two_patch_gates: Sequence[TimedOp], qubit_count: int
) -> tuple[LayerOffset, ...]:
    """Return `ResourceFootprint.move_layers`, which is empty for a one-qubit operation.

    A gate counts if it is between two of the qubits, or if it brings a helper to a qubit before any
    other move.
    """
    move_layers = set[LayerOffset]()
    for gate in two_patch_gates if qubit_count > 1 else ():
        data_qubit_count = sum(wire < qubit_count for wire in gate.op.qubits)
        if data_qubit_count == 2 or (data_qubit_count and not move_layers):
            move_layers.add(gate.offset)
    return tuple(sorted(move_layers))


def _count_reactions(steps: GadgetSequence) -> int:
    """Return the reaction depth of the T gates in `steps`, ignoring classical conditions."""
    ops = tuple(op._replace(bit=None, conditions=()) for op, _, _ in steps)
    wire_count = 1 + max(wire for op in ops for wire in op.qubits)
    return compute_routine_reaction_depth(Routine(wire_count, 0, ops))


BRIDGE_FOOTPRINT = _get_sequence_footprint(BRIDGE_SEQUENCE, 1)._replace(data_patch_changes={})
"""A bridged qubit counts as data once, and the other two patches as helpers."""
