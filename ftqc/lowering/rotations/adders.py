"""Adder circuits that replace many rotations (Gidney, arXiv:1709.06648).

Each function takes the wires that it needs from the iterator `ancillas`, and its adders return them
to |0>. A *column* is a list of bits of equal binary weight.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from ftqc.lowering.gate_sequences import (
    GateSequence,
    WireGate,
    build_z_rotation,
    invert_gates,
    round_to_multiple,
)

AND_COST = 4
ROTATION_COST = 18
"""The approximate T counts of an AND and a rotation, used to choose between circuits."""
MIN_BATCH_SIZE = 3
MIN_GRADIENT_LEVEL = 4
"""Level k of the gradient state is the angle 2π/2^k. Lower levels than this are exact gates."""


def _make_cnot(control: int, target: int) -> WireGate:
    return WireGate("CX", (control, target))


def compute_parities(
    supports: Sequence[tuple[int, ...]], ancillas: Iterator[int]
) -> tuple[GateSequence, list[int]]:
    """Return gates that put the parity of each of `supports` on a separate wire, and those wires.

    A parity overwrites one of its wires, unless that conflicts with another parity that is computed
    in place. The other parities are first computed on ancillas, which are reset before the CNOTs.
    """
    use_counts = Counter(wire for support in supports for wire in support)
    read_wires: set[int] = set()
    overwritten_wires: set[int] = set()
    targets = []
    for support in supports:
        unread_wires = [wire for wire in reversed(support) if wire not in read_wires]
        if unread_wires and overwritten_wires.isdisjoint(support):
            targets.append(min(unread_wires, key=use_counts.__getitem__))
            overwritten_wires.add(targets[-1])
            read_wires.update(support)
        else:
            targets.append(next(ancillas))
    cnots = [
        (target in overwritten_wires, round_index, _make_cnot(wire, target))
        for support, target in zip(supports, targets, strict=True)
        for round_index, wire in enumerate(wire for wire in support if wire != target)
    ]
    # Interleave the CNOTs of different parities, so that they run in parallel.
    cnots.sort(key=lambda entry: entry[:2])
    resets = (WireGate("R", (target,)) for target in targets if target not in overwritten_wires)
    return (*resets, *(cnot for _, _, cnot in cnots)), targets


def build_hamming_weight_phase(
    angle: float, wires: Sequence[int], ancillas: Iterator[int]
) -> GateSequence:
    """Rotate each of `wires` by `angle`: sum them, and rotate bit k of the sum by `angle` * 2^k.

    >>> gates = build_hamming_weight_phase(0.1, range(7), iter(range(7, 20)))
    >>> sum(name == "AND" for name, _, _ in gates)
    4
    >>> [angle for name, _, angle in gates if name == "RZ"]
    [0.1, 0.2, 0.4]
    """
    network = _AdderNetwork(ancillas)
    rotations: list[WireGate] = []
    column = [_ColumnBit(0, wire) for wire in wires]
    while column:
        carries = []
        if not is_exact_angle(angle):
            carries = network.compress_column(column)
            if len(column) == 2 and _should_add_half_adder(len(carries)):
                carries.append(network.add_bits(column, 2))
        for bit in column:
            rotations += build_z_rotation(angle, bit.wire)
        column = carries
        angle *= 2
    return network.wrap_gates(rotations)


def build_catalysed_phase(
    angle: float,
    columns: Sequence[Sequence[int]],
    catalysts: Sequence[int],
    ancillas: Iterator[int],
) -> GateSequence:
    """Rotate the wires of `columns[k]` by `angle` * 2^k, by adding them into `catalysts`.

    Catalyst k is |0> + exp(-i angle 2^k)|1>. Adding into that register applies the phase and leaves
    the register unchanged. Only the overflowing carries need rotations, by their binary weight.
    """
    network = _AdderNetwork(ancillas)
    carries: list[_ColumnBit] = []
    for wires, catalyst in zip(columns, catalysts, strict=True):
        column = [*carries, *(_ColumnBit(0, wire) for wire in wires)]
        heapq.heapify(column)
        # An odd column needs a half adder. It goes first, so the latest carry passes one adder.
        carries = [network.add_bits(column, 2)] if len(column) % 2 and len(column) > 1 else []
        carries += network.compress_column(column)
        carries.append(network.add_into_target(column, catalyst))
        angle *= 2
    return network.wrap_gates(
        [wire_gate for bit in carries for wire_gate in build_z_rotation(angle, bit.wire)]
    )


def prepare_catalyst(angle: float, wire: int) -> GateSequence:
    """Return gates that prepare |0> + exp(-i `angle`)|1> on `wire`."""
    return WireGate("RX", (wire,)), *build_z_rotation(-angle, wire)


def is_exact_angle(angle: float) -> bool:
    """Return whether `angle` is a multiple of pi/4, and so needs at most one T gate."""
    return round_to_multiple(angle, math.pi / 4, 0.0) is not None


class _ColumnBit(NamedTuple):
    """A bit on `wire`, ordered by `depth`: the number of adders on the longest path to it."""

    depth: int
    wire: int


class _AdderNetwork:
    """Collects adders, together with the gates that uncompute their carries."""

    def __init__(self, ancillas: Iterator[int]) -> None:
        self._ancillas = ancillas
        self._compute_gates: list[WireGate] = []
        self._uncompute_sequences: list[GateSequence] = []

    def wrap_gates(self, core: Sequence[WireGate]) -> GateSequence:
        """Return the adders, then `core`, then the uncomputation in reverse order."""
        uncompute_gates = (
            wire_gate for sequence in reversed(self._uncompute_sequences) for wire_gate in sequence
        )
        return (*self._compute_gates, *core, *uncompute_gates)

    def compress_column(self, column: list[_ColumnBit]) -> list[_ColumnBit]:
        """Reduce `column` to at most two bits by full adders, earliest bits first.

        Returns:
            The carries.
        """
        heapq.heapify(column)
        carries = []
        while len(column) > 2:
            carries.append(self.add_bits(column, 3))
        return carries

    def add_bits(self, column: list[_ColumnBit], bit_count: int) -> _ColumnBit:
        """Replace `bit_count` bits of the heap `column` by their sum, and return the carry."""
        summands = [heapq.heappop(column) for _ in range(bit_count)]
        carry = next(self._ancillas)
        sequence = _build_adder([bit.wire for bit in summands], carry)
        self._compute_gates += sequence
        self._uncompute_sequences.append(invert_gates(sequence))
        depth = summands[-1].depth + 1
        heapq.heappush(column, _ColumnBit(depth, summands[-1].wire))
        return _ColumnBit(depth, carry)

    def add_into_target(self, column: Sequence[_ColumnBit], target: int) -> _ColumnBit:
        """Add the one or two bits of `column` into `target`, and return the carry.

        `target` keeps the sum when the carry is uncomputed.
        """
        carry = next(self._ancillas)
        *other_wires, last = (bit.wire for bit in sorted(column))
        if other_wires:
            (first,) = other_wires
            majority = (WireGate("AND", (last, target, carry)), _make_cnot(first, carry))
            self._compute_gates += (_make_cnot(first, target), _make_cnot(first, last), *majority)
            self._uncompute_sequences.append(
                (*invert_gates(majority), _make_cnot(first, last), _make_cnot(last, target))
            )
        else:
            self._compute_gates.append(WireGate("AND", (last, target, carry)))
            self._uncompute_sequences.append(
                (WireGate("UNCOMPUTE", (last, target, carry)), _make_cnot(last, target))
            )
        return _ColumnBit(max(column).depth + 1, carry)


def _build_adder(summands: Sequence[int], carry: int) -> GateSequence:
    """Return an adder of two or three `summands`, which leaves the sum on the last of them."""
    if len(summands) == 2:
        a, b = summands
        return WireGate("AND", (a, b, carry)), _make_cnot(a, b)
    a, b, c = summands
    majority = (
        _make_cnot(a, b),
        _make_cnot(a, c),
        WireGate("AND", (b, c, carry)),
        _make_cnot(a, carry),
    )
    return (*majority, _make_cnot(b, c), _make_cnot(a, c))


def _should_add_half_adder(carry_count: int) -> bool:
    """Return whether a half adder on a column's last two bits lowers the total T count.

    It saves one rotation, and adds one bit to the `carry_count` bits of the next column.
    """
    cost_with_adder = AND_COST + _estimate_column_cost(carry_count + 1)
    cost_without_adder = ROTATION_COST + _estimate_column_cost(carry_count)
    return cost_with_adder < cost_without_adder


@cache
def _estimate_column_cost(bit_count: int) -> int:
    """Return the approximate T count of rotating a column of `bit_count` bits."""
    if bit_count < MIN_BATCH_SIZE:
        return ROTATION_COST * bit_count
    carry_count = (bit_count - 1) // 2
    remaining_cost = _estimate_column_cost(carry_count)
    if bit_count % 2 == 0:
        remaining_cost = min(
            ROTATION_COST + remaining_cost, AND_COST + _estimate_column_cost(carry_count + 1)
        )
    return AND_COST * carry_count + ROTATION_COST + remaining_cost
