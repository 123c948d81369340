"""Tabulate the changes and moves that one operation contributes to a profile."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ftqc.compiler.gadgets.circuits import MEASUREMENTS
from ftqc.compiler.scheduling.decompositions import LayerOffset, OperationSignature
from ftqc.compiler.scheduling.footprints import BRIDGE_FOOTPRINT, ResourceFootprint, get_footprint
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.costing.fallback_stalls import average_footprint
from ftqc.costing.profiles import CNOT, DATA, DEMAND, FOLD, MOVE, PATCHES
from ftqc.costing.recording import REFLECTED, REFLECTING, RETURNS, Event, EventTable
from ftqc.utils.arrays import FloatArray


class OperationEvents(NamedTuple):
    """The events of one operation.

    Attributes:
        changes: The changes to the rows of a profile.
        moves: The moves. An amount of 1 is a move to an adjacent site, and 0 stands for a move
            across the span of the operation's qubits.
        states: The numbers of T states and CCZ states.
    """

    changes: EventTable
    moves: EventTable
    states: FloatArray


@lru_cache(maxsize=4096)
def get_operation_events(
    signature: OperationSignature, options: ScheduleOptions, averages_chains: bool
) -> OperationEvents:
    """Return the events of `signature`. With `averages_chains`, see `average_footprint`."""
    footprint = get_footprint(signature, options)
    if signature.chain and averages_chains:
        footprint = average_footprint(footprint)
    return tabulate_events(signature.gate, footprint)


def tabulate_events(gate: str, footprint: ResourceFootprint) -> OperationEvents:
    """Return the events of a `gate` with this `footprint`."""
    has_moves = gate not in (*MEASUREMENTS, "I", "DISCARD")
    changes = [
        *_iter_resource_changes(footprint),
        *_iter_range_changes(REFLECTING, footprint.reflection_layers),
        (MOVE, (0, False), has_moves),
        (MOVE, (footprint.end_layer if has_moves else 1, True), -has_moves),
    ]
    moves: list[Event] = []
    for offset in footprint.move_layers:
        is_reflected = offset in footprint.cz_layers
        returns = offset in footprint.data_move_layers
        moves.append((REFLECTED * is_reflected | RETURNS * returns, offset, 0))
    # The helper of any other CZ is on an adjacent site.
    moves += [(REFLECTED, offset, 1) for offset in footprint.cz_layers - {*footprint.move_layers}]
    states = np.array([sum(footprint.t_states.values()), sum(footprint.ccz_states.values())])
    return OperationEvents(EventTable.from_events(changes), EventTable.from_events(moves), states)


def _iter_resource_changes(footprint: ResourceFootprint) -> Iterator[Event]:
    """Yield the changes in patches, gadgets and demand for states."""
    for row, changes in ((PATCHES, footprint.patch_changes), (DATA, footprint.data_patch_changes)):
        for offset, change in changes.items():
            yield row, offset, change
    yield from _iter_range_changes(CNOT, footprint.cnot_layers)
    yield from _iter_range_changes(FOLD, footprint.fold_layers)
    duration = footprint.state_spread_layers
    for row, states in enumerate((footprint.t_states, footprint.ccz_states), DEMAND):
        for (layer, is_late), state_count in states.items():
            yield row, (layer, is_late), state_count / duration
            yield row, (layer + duration, is_late), -state_count / duration


def _iter_range_changes(row: int, offsets: frozenset[LayerOffset]) -> Iterator[Event]:
    """Yield the changes that raise `row` by 1 in each contiguous range of `offsets`."""
    for layer, is_late in offsets:
        if (layer - 1, is_late) not in offsets:
            yield row, (layer, is_late), 1
        if (layer + 1, is_late) not in offsets:
            yield row, (layer + 1, is_late), -1


BRIDGE_CHANGES = EventTable.from_events(list(_iter_resource_changes(BRIDGE_FOOTPRINT)))
ALLOCATION_CHANGES = EventTable.from_events([(PATCHES, (0, False), 1), (DATA, (0, False), 1)])
