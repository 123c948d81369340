"""Concatenate two codes: encode each qubit of the outer code in the inner code."""

import stim

from ftqc.codes.paulis import check_qubit_count
from ftqc.codes.stabilizer import CodeStructure, StabilizerCode
from ftqc.utils.messages import InputError


def concatenate_codes(outer: StabilizerCode, inner: StabilizerCode) -> StabilizerCode:
    """Return the code in which each qubit of `outer` is a block of `inner`.

    The generators of the blocks come first, followed by the encoded generators of `outer`.
    """
    name = f"{outer.name}+{inner.name}"
    if inner.k != 1:
        raise InputError(f"{name}: the inner code must encode one qubit, got k={inner.k}")
    check_qubit_count(outer.n * inner.n, name)
    x, z = inner.logicals
    identity = stim.PauliString(inner.n)
    inner_paulis = (identity, x, 1j * x * z, z)

    def encode_pauli(pauli: stim.PauliString) -> stim.PauliString:
        return pauli.sign * sum((inner_paulis[letter] for letter in pauli), stim.PauliString(0))

    # For Stim's Pauli strings, `+` is the tensor product and `*` with an integer the tensor power.
    block_generators = [
        identity * block_index + generator + identity * (outer.n - 1 - block_index)
        for block_index in range(outer.n)
        for generator in inner.stabilizers
    ]
    structure = CodeStructure(
        logicals=list(map(encode_pauli, outer.logicals)), component_codes=(outer, inner)
    )
    return StabilizerCode(
        [*block_generators, *map(encode_pauli, outer.stabilizers)], name=name, structure=structure
    )
