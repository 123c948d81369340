"""Linear algebra on matrices over GF(2)."""

import numpy as np

from ftqc.utils.arrays import BoolArray
from ftqc.utils.gf2_basis import EchelonBasis


def multiply_matrices(left: BoolArray, right: BoolArray) -> BoolArray:
    """Return the matrix product of `left` and `right`, modulo two."""
    sums = left.astype(np.float32) @ right.astype(np.float32)
    return (sums.astype(np.int32) & 1).astype(np.bool_)


def row_reduce(matrix: BoolArray) -> tuple[BoolArray, list[int]]:
    """Return the nonzero rows of the reduced echelon form of `matrix`, and their pivot columns."""
    # The first column is packed as the highest bit, which `EchelonBasis` takes as the pivot.
    packed = np.packbits(matrix, axis=1)
    byte_count = packed.shape[1]
    basis = EchelonBasis()
    for packed_row in packed:
        basis.add_vector(int.from_bytes(packed_row.tobytes()))
    rows = basis.get_reduced_rows()[::-1]
    buffer = np.frombuffer(b"".join(row.to_bytes(byte_count) for row in rows), dtype=np.uint8)
    bits = np.unpackbits(buffer.reshape(len(rows), byte_count), axis=1, count=matrix.shape[1])
    return bits.view(np.bool_), [8 * byte_count - row.bit_length() for row in rows]


def find_independent_rows(matrix: BoolArray) -> list[int]:
    """Return the indices of the rows of `matrix` that are not sums of earlier rows.

    >>> find_independent_rows(np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1], [0, 0, 1]], dtype=bool))
    [0, 1, 3]
    """
    return row_reduce(matrix.T)[1]


def compute_kernel(matrix: BoolArray) -> BoolArray:
    """Return a basis of the null space of `matrix`, one vector per row."""
    reduced, pivot_columns = row_reduce(matrix)
    free_columns = np.setdiff1d(np.arange(matrix.shape[1]), pivot_columns)
    basis = np.zeros((len(free_columns), matrix.shape[1]), dtype=np.bool_)
    basis[np.arange(len(free_columns)), free_columns] = True
    basis[:, pivot_columns] = reduced[:, free_columns].T
    return basis


def to_integers(matrix: BoolArray) -> list[int]:
    """Return each row of `matrix` as an integer, whose lowest bit is the first column."""
    packed = np.packbits(matrix, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]
