"""Compute the logical action of H, S or CNOT applied to every qubit of a code."""

import numpy as np
import stim

from ftqc.codes.paulis import compute_anticommutation, format_sparse, from_row
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.utils.arrays import BoolArray

CANDIDATE_GATES = ("H", "S", "CNOT")


def compute_logical_action(code: StabilizerCode, gate: str) -> dict[str, str] | None:
    """Return the image of each logical X and Z, or None if `gate` does not preserve `code`.

    Signs are omitted, because a layer of Paulis corrects them: S and S† count as one gate. CNOT
    acts between two blocks, and the second block's logical qubits are numbered after the first's.
    """
    tableau = stim.Tableau.from_named_gate(gate)
    stabilizers = _replicate_on_blocks(code.stabilizer_rows, len(tableau))
    logicals = _replicate_on_blocks(code.logical_rows, len(tableau))
    normalizer = np.vstack([stabilizers, logicals])
    if compute_anticommutation(_conjugate_rows(stabilizers, tableau), normalizer).any():
        return None
    anticommutes = compute_anticommutation(_conjugate_rows(logicals, tableau), logicals)
    # An image contains a logical X where it anticommutes with that logical Z, and vice versa.
    return _format_images(np.hstack([anticommutes[:, 1::2], anticommutes[:, ::2]]))


def is_transversal(code: StabilizerCode, gate: str) -> bool:
    """Return whether `gate` on every qubit is `gate` on every logical qubit, up to Paulis."""
    tableau = stim.Tableau.from_named_gate(gate)
    interleaved_order = np.arange(2 * code.k).reshape(2, -1).T.ravel()  # X0, Z0, X1, Z1, ...
    unencoded_rows = np.eye(2 * code.k, dtype=np.bool_)[interleaved_order]
    expected_images = _conjugate_rows(_replicate_on_blocks(unencoded_rows, len(tableau)), tableau)
    return compute_logical_action(code, gate) == _format_images(expected_images)


def _format_images(images: BoolArray) -> dict[str, str]:
    """Map the names X0, Z0, X1, ... to the rows of `images`, as sparse Pauli strings."""
    return {
        f"{'XZ'[index % 2]}{index // 2}": format_sparse(from_row(row))
        for index, row in enumerate(images)
    }


def _replicate_on_blocks(rows: BoolArray, block_count: int) -> BoolArray:
    """Return the operators `rows` on each of `block_count` blocks in turn."""
    identity = np.eye(block_count, dtype=np.bool_)
    return np.hstack([np.kron(identity, half) for half in np.hsplit(rows, 2)]).astype(np.bool_)


def _conjugate_rows(rows: BoolArray, tableau: stim.Tableau) -> BoolArray:
    """Return `rows` conjugated by `tableau` applied transversally, one block per tableau qubit."""
    x2x, x2z, z2x, z2z, _, _ = tableau.to_numpy()
    column_blocks = np.array(np.hsplit(rows, 2 * len(tableau)))
    source_masks = np.block([[x2x, x2z], [z2x, z2z]]).T
    return np.hstack([np.logical_xor.reduce(column_blocks[mask]) for mask in source_masks])
