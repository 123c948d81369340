"""Sequences of logical gates on numbered wires, with builders for phases and controls.

The wires of a sequence are its controls, then its targets, then any ancillas. Ancillas start and
end in |0>.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

ANGLE_TOLERANCE = 1e-7
"""An angle within this many radians of a multiple of pi/4 may be rounded to that multiple."""
FLOAT_NOISE = 1e-13
"""Differences up to this size count as floating-point error, and are not charged."""
BASIS_CHANGE_TO_Z = {"X": ("H",), "Y": ("S_DAG", "H"), "Z": ()}
"""The gates that map each Pauli operator to Z."""
EIGHTH_TURN_GATES = ((), ("T",), ("S",), ("Z", "T_DAG"), ("Z",), ("Z", "T"), ("S_DAG",), ("T_DAG",))
"""The gates of a Z rotation by k * pi/4, at index k."""
_INVERSE_GATES = {"S": "S_DAG", "T": "T_DAG", "AND": "UNCOMPUTE"}
_INVERSE_GATES |= {second: first for first, second in _INVERSE_GATES.items()}
_APPROXIMATE_T_COUNTS = {"T": 1, "T_DAG": 1, "AND": 4, "CCZ": 4, "RZ": 50}


class WireGate(NamedTuple):
    """A gate on numbered wires.

    Attributes:
        gate: The name of the gate, as in `Op`, or `ROUNDED`: a marker of a rounding error.
        wires: The wires that the gate acts on. A `ROUNDED` marker has none.
        value: The angle of an `RZ` in radians, or the operator-norm error of a `ROUNDED` marker.
    """

    gate: str
    wires: tuple[int, ...]
    value: float = 0.0


type GateSequence = tuple[WireGate, ...]


def invert_gates(sequence: GateSequence) -> GateSequence:
    return tuple(
        WireGate(_INVERSE_GATES.get(gate, gate), wires, -value if gate == "RZ" else value)
        for gate, wires, value in reversed(sequence)
    )


def conjugate_gates(basis_change: GateSequence, core: GateSequence) -> GateSequence:
    """Return `basis_change`, then `core`, then the inverse of `basis_change`."""
    return (*basis_change, *core, *invert_gates(basis_change))


def remap_wires(sequence: GateSequence, wires: Sequence[int], first_ancilla: int) -> GateSequence:
    """Return `sequence` with wire k moved to `wires[k]`, and its ancillas from `first_ancilla`."""
    wire_count = len(wires)
    ancilla_offset = first_ancilla - wire_count
    return tuple(
        WireGate(
            gate,
            tuple(
                wires[wire] if wire < wire_count else wire + ancilla_offset for wire in old_wires
            ),
            value,
        )
        for gate, old_wires, value in sequence
    )


def estimate_t_count(gate_counts: Mapping[str, float]) -> float:
    """Return the approximate T count of `gate_counts`, with the weights of `estimate_cost`."""
    return sum(weight * gate_counts.get(gate, 0) for gate, weight in _APPROXIMATE_T_COUNTS.items())


def estimate_cost(sequence: GateSequence, tolerance: float) -> tuple[int, int]:
    """Return the approximate T count and the gate count, after rounding angles by `tolerance`."""
    names = [wire_gate.gate for wire_gate in round_angles(sequence, tolerance) if wire_gate.wires]
    return sum(_APPROXIMATE_T_COUNTS.get(gate, 0) for gate in names), len(names)


def select_cheapest(*sequences: GateSequence, tolerance: float) -> GateSequence:
    """Return the cheapest of `sequences` after rounding by `tolerance`. Ties go to the shortest."""
    return min(sequences, key=lambda sequence: (estimate_cost(sequence, tolerance), len(sequence)))


def round_to_multiple(
    angle: float, unit: float, tolerance: float
) -> tuple[int, GateSequence] | None:
    """Round `angle` to a multiple of `unit`, or return None if none is within `tolerance`.

    Returns:
        The integer factor, and a `ROUNDED` marker unless the error is within `FLOAT_NOISE`.
    """
    multiple = round(angle / unit)
    offset = abs(angle - multiple * unit)
    if offset <= FLOAT_NOISE:
        return multiple, ()
    return (multiple, (WireGate("ROUNDED", (), offset / 2),)) if offset <= tolerance else None


def build_z_rotation(angle: float, wire: int, tolerance: float = 0.0) -> GateSequence:
    """Return Rz(`angle`) on `wire`, in exact gates if it is within `tolerance` of k * pi/4."""
    if rounded := round_to_multiple(angle, math.pi / 4, tolerance):
        eighths, markers = rounded
        return (*(WireGate(gate, (wire,)) for gate in EIGHTH_TURN_GATES[eighths % 8]), *markers)
    return (WireGate("RZ", (wire,), math.remainder(angle, math.tau)),)


def round_angles(sequence: GateSequence, tolerance: float) -> GateSequence:
    """Return `sequence` with each angle within `tolerance` of a multiple of pi/4 rounded to it."""
    gates: list[WireGate] = []
    for wire_gate in sequence:
        if wire_gate.gate != "RZ" or tolerance < abs(wire_gate.value) <= FLOAT_NOISE:
            gates.append(wire_gate)
        elif abs(wire_gate.value) <= tolerance:
            # Floating-point noise never becomes an `RZ`, so even the smallest angle is charged.
            gates.append(WireGate("ROUNDED", (), abs(wire_gate.value) / 2))
        else:
            gates += build_z_rotation(wire_gate.value, wire_gate.wires[0], tolerance)
    return tuple(gates)


def build_parity_rotation(angle: float, wires: Sequence[int]) -> GateSequence:
    """Return gates that apply the phase `angle` if an odd number of `wires` are 1."""
    *other_wires, last_wire = wires
    core = build_z_rotation(angle, last_wire)
    return core and conjugate_gates(
        tuple(WireGate("CX", (other, last_wire)) for other in other_wires), core
    )


def build_and_tree(
    control_count: int, output_count: int, first_ancilla: int
) -> tuple[GateSequence, list[int]]:
    """Reduce `control_count` wires to `output_count` wires that have the same conjunction.

    Returns:
        A tree of ANDs, whose targets are numbered from `first_ancilla`, and the output wires.
    """
    remaining_wires, gates = deque(range(control_count)), []
    for ancilla in range(first_ancilla, first_ancilla + control_count - output_count):
        gates.append(
            WireGate("AND", (remaining_wires.popleft(), remaining_wires.popleft(), ancilla))
        )
        remaining_wires.append(ancilla)
    return tuple(gates), list(remaining_wires)


def extend_controls(
    sequence: GateSequence, control_count: int, target_count: int, core_control_count: int = 1
) -> GateSequence:
    """Return `sequence`, which has `core_control_count` controls, under `control_count`."""
    if control_count <= core_control_count or not sequence:
        return sequence
    width = control_count + target_count
    ands, core_controls = build_and_tree(control_count, core_control_count, width)
    core = remap_wires(sequence, [*core_controls, *range(control_count, width)], width + len(ands))
    return conjugate_gates(ands, core)


def build_controlled_phase(angle: float, wire_count: int) -> GateSequence:
    """Return gates that apply the phase `angle` if all of the first `wire_count` wires are 1."""
    if wire_count <= 1:
        return build_z_rotation(angle, 0) if wire_count else ()
    if rounded := round_to_multiple(angle, math.pi, 0.0):
        phase_flip = WireGate("CZ", (0, 1)) if wire_count == 2 else WireGate("CCZ", (0, 1, 2))
        return extend_controls(
            (phase_flip,) * (rounded[0] % 2), wire_count, 0, core_control_count=3
        )
    if wire_count > 2:
        return extend_controls(build_z_rotation(angle, 0), wire_count, 0)
    return (
        *build_z_rotation(angle / 2, 0),
        *build_z_rotation(angle / 2, 1),
        *build_parity_rotation(-angle / 2, (0, 1)),
    )


def map_paulis_to_z(paulis: str, first_wire: int = 0) -> tuple[GateSequence, int]:
    """Return gates that map the product `paulis` to Z on one wire, and that wire.

    The first factor acts on `first_wire`. The Z ends on the wire of the last non-identity factor.
    """
    *other_wires, last_wire = wires = [
        wire for wire, name in enumerate(paulis, first_wire) if name != "I"
    ]
    basis_change = (
        WireGate(gate, (wire,))
        for wire in wires
        for gate in BASIS_CHANGE_TO_Z[paulis[wire - first_wire]]
    )
    return (
        *basis_change,
        *(WireGate("CX", (other, last_wire)) for other in other_wires),
    ), last_wire
