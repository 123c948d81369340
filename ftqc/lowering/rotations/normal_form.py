"""Convert any sequence of one-qubit Clifford and T gates to a chain."""

from collections.abc import Sequence

import numpy as np

from ftqc.lowering.rotations.tables import SU2_H, SU2_T
from ftqc.programs.rotations import Chain

_GATE_EIGHTHS = {"T": 1, "S": 2, "Z": 4, "S_DAG": 6}
_PAULI_DECOMPOSITIONS = {"X": ("H", "Z", "H"), "Y": ("Z", "H", "Z", "H")}


def to_chain(gates: Sequence[str]) -> tuple[int, Chain]:
    """Return the length and chain of `gates`, which approximate a Z rotation.

    The chain equals `gates` up to conjugation by a Z rotation. That moves the first Z rotation to
    the end, and preserves the error. An exact Z rotation has no H gate, and a length of -1.

    >>> to_chain("S H T H T S H".split())
    (2, Chain(daggers=2, flips=True, eighths=2))
    """
    z_rotations = [0]  # in eighths of a turn, separated by H gates
    has_pending_x = False
    for gate in (part for name in gates for part in _PAULI_DECOMPOSITIONS.get(name, (name,))):
        if gate != "H":
            z_rotations[-1] += -_GATE_EIGHTHS[gate] if has_pending_x else _GATE_EIGHTHS[gate]
            continue
        z_eighths = 4 * has_pending_x  # H maps the pending X to a Z
        last_eighths = z_rotations[-1] % 8
        has_pending_x = False
        if len(z_rotations) == 1 or last_eighths % 2:
            z_rotations.append(z_eighths)
        elif last_eighths % 4:  # H S H is S† H S†
            z_rotations[-2] -= last_eighths
            z_rotations[-1] = z_eighths - last_eighths
        else:  # H H is the identity, and H Z H is X
            z_rotations.pop()
            has_pending_x = last_eighths == 4
            z_rotations[-1] += z_eighths
    return _move_paulis_to_end(z_rotations, has_pending_x)


def _move_paulis_to_end(z_rotations: Sequence[int], has_pending_x: bool) -> tuple[int, Chain]:
    """Return the length and chain of `z_rotations`, which are separated by H gates.

    Each inner rotation is T or T†, with or without a Z. Those Paulis are commuted to the end.
    """
    daggers = 0
    has_x = has_z = False
    for index, eighths in enumerate(z_rotations[1:-1]):
        has_x, has_z = has_z, has_x
        eighths = (-eighths if has_x else eighths) % 8
        daggers |= (eighths in (3, 7)) << index
        has_z ^= eighths in (3, 5)
    has_x, has_z = has_z, has_x
    last_eighths = z_rotations[-1] if len(z_rotations) > 1 else 0
    eighths = (-last_eighths if has_pending_x else last_eighths) + 4 * has_z
    first_eighths = -z_rotations[0] if len(z_rotations) == 1 and has_pending_x else z_rotations[0]
    return len(z_rotations) - 2, Chain(
        daggers, has_x != has_pending_x, (eighths + first_eighths) % 8
    )


def compute_chain_entries(length: int, chain: Chain) -> tuple[complex, complex]:
    """Return the entries `u` and `v` of the matrix of `chain`, as defined in `tables`."""
    state = np.array([1, 0], dtype=np.complex128)
    for index in range(length):
        state = state @ SU2_H * (SU2_T.conj() if chain.daggers >> index & 1 else SU2_T)
    if length >= 0:
        state = state @ SU2_H
    if chain.flips:
        state = 1j * state[::-1]
    u, v = state * SU2_T**chain.eighths
    return complex(u), complex(v)
