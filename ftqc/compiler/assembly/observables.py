"""Find the reliable products of logical measurements, and the path of each through the tiles.

A product is reliable if, propagated backwards, it commutes with every Pauli preparation that it
reaches (Cain et al., arXiv:2505.13587). It may end on a magic patch in any basis. Every outcome
that is not the last of some reliable product is uniformly random, and needs no decoding.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from ftqc.compiler.assembly.tiles import Tile
from ftqc.compiler.gadgets.circuits import (
    MEASUREMENTS,
    PREPARATIONS,
    SOURCE_PORTS,
    get_source_ports,
    list_set_bits,
)
from ftqc.utils.gf2_basis import EchelonBasis


@dataclass(frozen=True)
class LogicalObservable:
    """A reliable product of logical measurements, which is one observable of the circuit.

    Attributes:
        outcomes: The indices of the measurements, in time order. No other observable has the same
            last one.
        path: The tiles that the observable crosses, latest first, each with a mask of the ports
            through which it leaves.
    """

    outcomes: tuple[int, ...]
    path: tuple[tuple[Tile, int], ...]


def find_observables(tiles: Sequence[Tile], *, one_per_bit: bool) -> list[LogicalObservable]:
    """Return a basis of the reliable products of `tiles`, ordered by their last measurement.

    Each observable starts as late as possible, so at most two per patch cross any round, and their
    total size grows linearly with depth. If `one_per_bit` is set and every outcome is
    deterministic, observable k is outcome k instead.
    """
    outcome_order = [tile.outcome_index for tile in tiles if tile.outcome_index is not None]
    masks = _find_shortest_basis(tiles)
    basis = [tuple(outcome_order[index] for index in list_set_bits(mask)) for mask in masks]
    if (
        one_per_bit
        and len(basis) == len(outcome_order)
        and all(tile.gadget.name != "MAGIC" for tile in tiles)
    ):
        basis = [(outcome,) for outcome in sorted(outcome_order)]
    return list(map(LogicalObservable, basis, _trace_paths(tiles, basis), strict=True))


@dataclass
class _PauliFlow:
    """A logical Pauli operator whose value is fixed by preparations and measurements.

    Attributes:
        pauli: The operator, as a mask of wires.
        measurements: A mask of the measurements whose outcomes multiply its initial value.
    """

    pauli: int
    measurements: int = 0

    def multiply_by(self, other: _PauliFlow) -> None:
        self.pauli ^= other.pauli
        self.measurements ^= other.measurements


def _find_shortest_basis(tiles: Sequence[Tile]) -> list[int]:
    """Return the basis of `find_observables`, as masks over the measurements in time order.

    The flows that the preparations fix are propagated forwards, and each flow that measurements
    consume gives an observable. Flows are stored newest first, and only newer flows are multiplied
    into older ones, so none starts earlier than necessary.
    """
    flows: list[_PauliFlow] = []
    observables = EchelonBasis()
    measurement_count = 0
    for _, round_tiles in groupby(tiles, key=lambda tile: tile.round_index):
        previous_count = measurement_count
        for tile in round_tiles:
            name, wires = tile.gadget.name, tile.wires
            if name in PREPARATIONS:
                flows[:0] = [_PauliFlow(1 << wires[port]) for port in tile.gadget.input_records]
            elif name in MEASUREMENTS:
                measured_wire = wires[name == "M"]
                _eliminate_wire(flows, measured_wire ^ 1)  # the other basis of the same patch
                if tile.outcome_index is None:
                    _eliminate_wire(flows, measured_wire)
                    continue
                for flow in flows:
                    if flow.pauli >> measured_wire & 1:
                        flow.multiply_by(_PauliFlow(1 << measured_wire, 1 << measurement_count))
                measurement_count += 1
            else:
                _conjugate_flows(flows, SOURCE_PORTS[name], wires)
        if measurement_count > previous_count:
            for mask in _pop_completed_flows(flows, measurement_count):
                observables.add_vector(mask)
    return [observables.rows[last] for last in sorted(observables.rows)]


def _conjugate_flows(flows: list[_PauliFlow], images: Sequence[int], wires: Sequence[int]) -> None:
    """Propagate `flows` through a gadget on `wires` that maps each port to its mask in `images`."""
    changes = [
        (1 << wires[port], sum(1 << wires[other] for other in list_set_bits(image ^ 1 << port)))
        for port, image in enumerate(images)
        if image != 1 << port
    ]
    for flow in flows if changes else ():
        input_pauli = flow.pauli
        for wire_mask, change in changes:
            if input_pauli & wire_mask:
                flow.pauli ^= change


def _eliminate_wire(flows: list[_PauliFlow], wire: int) -> None:
    """Reduce `flows` to the combinations that act trivially on `wire`."""
    indices = [index for index, flow in enumerate(flows) if flow.pauli >> wire & 1]
    for index in indices[1:]:
        flows[index].multiply_by(flows[indices[0]])
    if indices:
        del flows[indices[0]]


def _pop_completed_flows(flows: list[_PauliFlow], measurement_count: int) -> list[int]:
    """Remove each flow whose Pauli newer flows cancel. Return the remaining measurement masks."""
    basis = EchelonBasis()
    open_flows, measurement_masks = [], []
    for flow in flows:
        # The Pauli is in the high bits, so only its bits become pivots.
        remainder = basis.reduce_leading_bits(flow.pauli << measurement_count | flow.measurements)
        if remainder.bit_length() > measurement_count:
            basis.add_vector(remainder)
            open_flows.append(flow)
        else:
            measurement_masks.append(remainder)
    flows[:] = open_flows
    return measurement_masks


def _trace_paths(
    tiles: Sequence[Tile], basis: Sequence[Iterable[int]]
) -> list[tuple[tuple[Tile, int], ...]]:
    """Return the `LogicalObservable.path` of each set of outcomes in `basis`.

    All observables are propagated backwards together, as a set of observable indices on each wire.
    """
    observables_by_outcome: defaultdict[int | None, set[int]] = defaultdict(set)
    for observable, outcomes in enumerate(basis):
        for outcome in outcomes:
            observables_by_outcome[outcome].add(observable)
    paths: list[list[tuple[Tile, int]]] = [[] for _ in basis]
    observables_by_wire: dict[int, set[int]] = {}
    for tile in reversed(tiles):
        name, wires = tile.gadget.name, tile.wires
        if name in MEASUREMENTS:
            observables_by_wire[wires[name == "M"]] = observables_by_outcome[tile.outcome_index]
        output_ports: defaultdict[int, int] = defaultdict(int)
        input_observables: defaultdict[int, set[int]] = defaultdict(set)
        for port, wire in enumerate(wires):
            observables = observables_by_wire.pop(wire, set())
            for observable in observables:
                output_ports[observable] |= 1 << port
            for source in list_set_bits(get_source_ports(name, 1 << port)):
                input_observables[wires[source]] ^= observables
        for observable, ports in output_ports.items():
            paths[observable].append((tile, ports))
        if name not in PREPARATIONS:
            observables_by_wire.update(input_observables)
    return [tuple(path) for path in paths]
