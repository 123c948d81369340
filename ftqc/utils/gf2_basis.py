"""Gaussian elimination over GF(2), on vectors that are stored as the bits of integers."""


class EchelonBasis:
    """A basis of the span of the added vectors. The pivot of a row is its highest set bit.

    >>> basis = EchelonBasis()
    >>> [basis.add_vector(vector) for vector in (0b110, 0b101, 0b011)]
    [True, True, False]
    >>> bin(basis.reduce_vector(0b1010)), [bin(row) for row in basis.get_reduced_rows()]
    ('0b1001', ['0b11', '0b101'])

    Attributes:
        rows: Maps the index of each pivot bit to its row.
    """

    def __init__(self) -> None:
        self.rows: dict[int, int] = {}
        self._pivot_mask = 0

    def add_vector(self, vector: int) -> bool:
        """Add `vector` to the span, and return whether it was independent of the rows."""
        remainder = self.reduce_leading_bits(vector)
        if remainder:
            pivot = remainder.bit_length() - 1
            self.rows[pivot] = remainder
            self._pivot_mask |= 1 << pivot
        return remainder != 0

    def reduce_leading_bits(self, vector: int) -> int:
        """Add rows to `vector` until its highest bit is not a pivot, and return the result."""
        rows = self.rows
        while row := rows.get(vector.bit_length() - 1):
            vector ^= row
        return vector

    def reduce_vector(self, vector: int) -> int:
        """Return the one vector that has no pivot bit and equals `vector` modulo the span."""
        rows, pivot_mask = self.rows, self._pivot_mask
        while pivot_bits := vector & pivot_mask:
            vector ^= rows[pivot_bits.bit_length() - 1]
        return vector

    def get_reduced_rows(self) -> list[int]:
        """Return the rows of the reduced echelon form, in increasing order of pivot."""
        reduced = EchelonBasis()
        for pivot in sorted(self.rows):
            reduced.add_vector(reduced.reduce_vector(self.rows[pivot]))
        return list(reduced.rows.values())
