"""The table of each gate's dependencies on the Pauli frame, and the clocks that apply it.

Pauli corrections are never applied, only tracked in a qubit's *Pauli frame*, and they are known
only once the measurements behind them are decoded. So a qubit has two times: when the X part of its
frame is known, and when the full frame is. A T gate, a Toffoli or a measurement in Z needs only the
X part. Uncomputing an AND needs the full frame of its target, and leaves only Z corrections. That
is why the ANDs of a table lookup need not wait for the ANDs that it has uncomputed.

The reaction depth runs these clocks in units of reactions, and a schedule in units of layers.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ftqc.programs.program import Condition

_ALL_QUBITS = slice(None)


class FrameDependency(NamedTuple):
    """What a gate needs from the Pauli frame, and what it adds to the frame.

    A port is an index into the gate's qubits.

    Attributes:
        has_reaction: Whether the gate's correction depends on a measurement that the gate makes.
        full_frame_port: The port, if any, whose Z part the gate also needs, or maps to the X part.
        is_diagonal: Whether the gate adds only Z corrections to the frame.
        writes_bit: Whether the gate writes a bit of the program.
        read_ports: The ports whose frames the gate's measurement depends on.
        corrected_ports: The ports that the correction acts on.
    """

    has_reaction: bool = False
    full_frame_port: int | None = None
    is_diagonal: bool = False
    writes_bit: bool = False
    read_ports: slice = _ALL_QUBITS
    corrected_ports: slice = _ALL_QUBITS


FRAME_DEPENDENCIES = {
    **dict.fromkeys(("I", "X", "Y", "CX", "FANOUT", "SWAP"), FrameDependency()),
    **dict.fromkeys(("R", "RX", "MAGIC", "RESET", "IDEAL", "CALL"), FrameDependency()),
    **dict.fromkeys(("Z", "S", "S_DAG", "CZ", "DISCARD"), FrameDependency(is_diagonal=True)),
    "H": FrameDependency(full_frame_port=0),
    **dict.fromkeys(("M", "M_COPY", "MXZ"), FrameDependency(writes_bit=True)),
    **dict.fromkeys(("MX", "MX_COPY"), FrameDependency(full_frame_port=0, writes_bit=True)),
    **dict.fromkeys(("T", "T_DAG", "RZ", "CCZ", "AND"), FrameDependency(has_reaction=True)),
    "CHAIN": FrameDependency(has_reaction=True, full_frame_port=0),
    "CCX": FrameDependency(has_reaction=True, full_frame_port=2),
    "UNCOMPUTE": FrameDependency(
        has_reaction=True,
        full_frame_port=-1,
        is_diagonal=True,
        read_ports=slice(2, 3),
        corrected_ports=slice(0, 2),
    ),
}
"""Keyed by `Op.gate`, or by the compiler's `OperationSignature.gate`."""


class FrameClocks:
    """The times from which Pauli frames and measurement keys are known.

    Attributes:
        x: For each qubit, the time from which the X part of its frame is known.
        z: For each qubit, the time from which the Z part is known too.
        keys: For each measurement key, the time from which it is decoded.
    """

    def __init__(self, x: list[int], z: list[int], keys: list[int]) -> None:
        self.x = x
        self.z = z
        self.keys = keys

    def apply_two_qubit_gate(self, first: int, second: int) -> None:
        """Apply a CNOT or a CZ, which propagates the frame of each qubit to the other."""
        x, z = self.x, self.z
        x[first] = x[second] = x[first] if x[first] > x[second] else x[second]
        z[first] = z[second] = z[first] if z[first] > z[second] else z[second]

    def apply_hadamard(self, qubit: int) -> None:
        """Apply an H, which maps the Z part of the frame of `qubit` to the X part."""
        self.x[qubit] = self.z[qubit]

    def get_ready_time(self, dependency: FrameDependency, qubits: Sequence[int]) -> int:
        """Return when the parts of the frames of `qubits` that `dependency` needs are known."""
        known_time = _get_latest_time(self.x, qubits)
        if dependency.full_frame_port is None:
            return known_time
        return max(known_time, self.z[qubits[dependency.full_frame_port]])

    def get_full_frame_time(self, qubits: Sequence[int]) -> int:
        """Return when the full frames of `qubits` are known."""
        return _get_latest_time(self.z, qubits)

    def get_decoded_time(self, conditions: Sequence[Condition], default: int) -> int:
        """Return when every key that `conditions` read is known, or `default` if they read none."""
        return max(
            (self.keys[key] for condition in conditions for key in condition.bits), default=default
        )

    def add_correction(self, qubits: Sequence[int], known_time: int, is_diagonal: bool) -> None:
        """Add a correction to `qubits` that is known from `known_time`: Z only if `is_diagonal`."""
        x, z = self.x, self.z
        for qubit in qubits:
            if z[qubit] < known_time:
                z[qubit] = known_time
            if not is_diagonal and x[qubit] < known_time:
                x[qubit] = known_time


def _get_latest_time(clock: Sequence[int], qubits: Sequence[int]) -> int:
    """Return the maximum of `clock` over `qubits`.

    For two or three qubits, a loop is several times faster than `max`.
    """
    latest = clock[qubits[0]]
    for qubit in qubits:
        if clock[qubit] > latest:
            latest = clock[qubit]
    return latest
