"""The timing rule of each operation signature: its layers, and what it waits for."""

from dataclasses import dataclass
from enum import IntEnum

from ftqc.compiler.scheduling.decompositions import OperationSignature
from ftqc.compiler.scheduling.footprints import ResourceFootprint
from ftqc.programs.frame_dependencies import FRAME_DEPENDENCIES, FrameDependency


class TimingKind(IntEnum):
    """Selects the code that times a node. The most common gates have fast paths."""

    TWO_PATCH = 0
    ONE_PATCH = 1
    HADAMARD = 2
    ZERO_DURATION = 3
    CONTROLLED_PAULI = 4
    FAN_OUT = 5
    DECOMPOSED = 6
    CALL = 7
    BARRIER = 8


_ONE_LAYER_KINDS = (TimingKind.TWO_PATCH, TimingKind.ONE_PATCH, TimingKind.HADAMARD)


@dataclass(frozen=True, slots=True)
class TimingRule:
    """How one operation signature is timed under one set of schedule options.

    Attributes:
        kind: The code path that times the operation.
        is_one_layer: Whether the operation is an unconditional Clifford gate of one layer.
        footprint: The layers and resources of the operation.
        dependency: What the operation needs from the Pauli frame, and what it adds to it.
        has_feedback: Whether any gadget of the operation needs a decoded result.
        defers_corrections: Whether helper patches wait for that result, instead of the qubits.
    """

    kind: TimingKind
    is_one_layer: bool
    footprint: ResourceFootprint
    dependency: FrameDependency
    has_feedback: bool
    defers_corrections: bool


_KIND_BY_GATE = {
    **dict.fromkeys(("CX", "CZ"), TimingKind.TWO_PATCH),
    **dict.fromkeys(("I", "S", "S_DAG"), TimingKind.ONE_PATCH),
    **dict.fromkeys(("X", "Y", "Z", "RESET"), TimingKind.ZERO_DURATION),
    "H": TimingKind.HADAMARD,
    "CALL": TimingKind.CALL,
    "IDEAL": TimingKind.BARRIER,
}


def build_timing_rule(signature: OperationSignature, footprint: ResourceFootprint) -> TimingRule:
    """Return the timing rule of the operation with this `signature` and `footprint`."""
    kind = _KIND_BY_GATE.get(signature.gate, TimingKind.DECOMPOSED)
    if footprint.has_late_targets:
        kind = TimingKind.FAN_OUT
    elif signature.is_guarded and kind is TimingKind.ZERO_DURATION:
        kind = TimingKind.CONTROLLED_PAULI
    elif signature.is_guarded and kind is not TimingKind.CALL:
        kind = TimingKind.DECOMPOSED
    offsets = filter(None, (footprint.frame_read_offset, footprint.guard_offset))
    late_flags = [is_late for _, is_late in offsets]
    return TimingRule(
        kind,
        kind in _ONE_LAYER_KINDS,
        footprint,
        FRAME_DEPENDENCIES[signature.gate],
        has_feedback=bool(late_flags),
        defers_corrections=all(late_flags),
    )
