"""Compute the amplitudes of a small code's logical basis states."""

from itertools import product

import numpy as np
import stim

from ftqc.codes.stabilizer import StabilizerCode
from ftqc.utils.messages import InputError

_MAX_QUBITS = 16


def compute_codewords(code: StabilizerCode) -> dict[str, dict[str, complex]]:
    """Return the nonzero amplitudes of each logical basis state. Qubit 0 is the leftmost bit.

    >>> compute_codewords(StabilizerCode(["ZZ"]))
    {'0': {'00': (1+0j)}, '1': {'11': (1+0j)}}
    """
    if code.n > _MAX_QUBITS:
        raise InputError(
            f"{code.name}: codewords are listed for up to {_MAX_QUBITS} qubits, got n={code.n}"
        )
    zero_stabilizers = [*code.stabilizers, *code.logical_z]
    tableau = stim.Tableau.from_stabilizers(zero_stabilizers, allow_redundant=True)
    vector = tableau.to_state_vector(endian="big")
    support = np.flatnonzero(np.abs(vector) > 2.0**-_MAX_QUBITS)
    phases = np.round(vector[support] / vector[support[0]]).astype(complex)
    zero_state = {
        f"{index:0{code.n}b}": complex(phase) / len(support) ** 0.5
        for index, phase in zip(support, phases, strict=True)
    }
    codewords = {}
    for bits in product("01", repeat=code.k):
        flip = stim.PauliString(code.n)
        for bit, logical in zip(bits, code.logical_x, strict=True):
            if bit == "1":
                flip *= logical
        codewords["".join(bits)] = _apply_pauli(flip, zero_state)
    return codewords


def _apply_pauli(pauli: stim.PauliString, state: dict[str, complex]) -> dict[str, complex]:
    """Return `pauli` times `state`, which maps bit strings to amplitudes."""
    x_mask, z_mask = (
        int("".join("01"[bit] for bit in half.tolist()), 2) for half in pauli.to_numpy()
    )
    phase = pauli.sign * 1j ** ((x_mask & z_mask).bit_count() % 4)  # Y = iXZ
    terms = []
    for bits, amplitude in state.items():
        index = int(bits, 2)
        sign = (-1) ** (index & z_mask).bit_count()
        terms.append((f"{index ^ x_mask:0{len(pauli)}b}", sign * amplitude))
    return {bits: phase * amplitude + 0j for bits, amplitude in sorted(terms)}
