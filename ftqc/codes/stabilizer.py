"""The `StabilizerCode` class, which validates generators and computes logical operators."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import numpy.typing as npt
import stim

from ftqc.codes import paulis
from ftqc.codes.gf2 import compute_kernel, find_independent_rows, row_reduce
from ftqc.codes.paulis import compute_anticommutation, from_row, parse_paulis, to_rows
from ftqc.utils.arrays import BoolArray
from ftqc.utils.messages import InputError, log_warning
from ftqc.utils.provenance import hash_json

type GateOrder = tuple[tuple[int | None, ...], ...]
"""For each generator and time step, the data qubit that its ancilla couples to, or None."""

_MAX_LOGICAL_QUBITS = 512


class CodeStructure(NamedTuple):
    """Optional information from a code's construction. It is trusted, not validated.

    Attributes:
        logicals: Logical X and Z of each encoded qubit in turn, which replace the computed ones.
        gate_order: An order of the extraction gates that preserves the distance.
        component_codes: The outer and the inner code of a concatenation.
    """

    logicals: Sequence[str | stim.PauliString] = ()
    gate_order: GateOrder | None = None
    component_codes: tuple[StabilizerCode, StabilizerCode] | None = None


class StabilizerCode:
    """The joint +1 eigenspace of a set of commuting Pauli operators.

    Args:
        generators: Those operators, written as `XZZXI` or `Z0*Z1`, or as Stim's Pauli strings.
        name: The code's name in results and messages.
        qubits: The number of physical qubits, if the generators do not name the last one.
        places: The location of each generator, for error messages.
        structure: Optional information from the code's construction, such as logical operators.

    Attributes:
        stabilizers: The generators as given, including redundant ones.
        stabilizer_rows: The generators as symplectic rows.
        independent_indices: The indices of the generators that are not products of earlier ones.
        n: The number of physical qubits.
        k: The number of logical qubits.

    >>> code = StabilizerCode(["XXXX", "Z0*Z1*Z2*Z3"])
    >>> code.n, code.k
    (4, 2)
    """

    def __init__(
        self,
        generators: Iterable[str | stim.PauliString],
        *,
        name: str = "code",
        qubits: int | None = None,
        places: Sequence[str] | None = None,
        structure: CodeStructure | None = None,
    ) -> None:
        if isinstance(generators, str | stim.PauliString):
            raise InputError(f"{name}: generators must be a list, not one string")
        sources = list(generators)
        if not 0 < len(sources) <= 2 * paulis.MAX_QUBITS:
            raise InputError(
                f"{name}: a code needs 1 to {2 * paulis.MAX_QUBITS:,} generators, "
                f"got {len(sources):,}"
            )
        paulis.check_qubit_count(qubits or 0, name)
        places = places or [f"generator {index + 1}" for index in range(len(sources))]
        self.name, self.structure = name, structure or CodeStructure()
        try:
            self.stabilizers = tuple(parse_paulis(sources, places, qubits))
            self.n = len(self.stabilizers[0])
            self.stabilizer_rows = to_rows(self.stabilizers, self.n)
            self._check_commuting(places)
            self.independent_indices = self._find_independent_generators(places)
        except InputError as error:
            raise InputError(f"{name}, {error}") from None
        self.k = self.n - len(self.independent_indices)
        if self.k > _MAX_LOGICAL_QUBITS:
            raise InputError(
                f"{name}: {self.k:,} logical qubits, of {self.n:,} physical ones, are more than "
                f"the limit of {_MAX_LOGICAL_QUBITS}"
            )

    @classmethod
    def from_symplectic(cls, matrix: npt.ArrayLike, *, name: str = "code") -> Self:
        """Build a code from its symplectic matrix.

        Args:
            matrix: A row of 2n bits for each generator: the X part, then the Z part.
            name: The code's name in results and messages.

        Returns:
            The code.

        >>> str(StabilizerCode.from_symplectic([[1, 0, 0, 1]]).stabilizers[0])
        '+XZ'
        """
        rows = _validate_matrix(matrix, 2, f"{name}: the symplectic matrix").astype(np.bool_)
        if rows.shape[1] % 2:
            raise InputError(f"{name}: a symplectic matrix has 2n columns, not {rows.shape[1]}")
        return cls(map(from_row, rows), name=name)

    @classmethod
    def from_gf4(cls, vectors: npt.ArrayLike, *, linear: bool = False, name: str = "code") -> Self:
        """Build a code from vectors over GF(4).

        Args:
            vectors: Rows of 0, 1, 2 and 3, which stand for 0, 1, ω and ω², and for I, Z, X and Y.
            linear: Add ω times each row as a further generator.
            name: The code's name in results and messages.

        Returns:
            The code.

        >>> StabilizerCode.from_gf4([[1, 1, 1, 1]], linear=True)
        <StabilizerCode code: n=4, k=2>
        """
        rows = _validate_matrix(vectors, 4, f"{name}: the GF(4) matrix")
        return cls([text for row in rows for text in convert_gf4_to_paulis(row, linear)], name=name)

    @classmethod
    def from_checks(
        cls, *, x: npt.ArrayLike | None = None, z: npt.ArrayLike | None = None, name: str = "code"
    ) -> Self:
        """Build the CSS code whose Z generators, then X generators, are classical parity checks.

        Args:
            x: A row of bits for each X generator.
            z: A row of bits for each Z generator.
            name: The code's name in results and messages.

        Returns:
            The code.

        >>> StabilizerCode.from_checks(z=[[1, 1, 0], [0, 1, 1]], name="bit-flip")
        <StabilizerCode bit-flip: n=3, k=1>
        """
        generators, locations = [], []
        for letter, checks in (("Z", z), ("X", x)):
            if checks is not None:
                rows = _validate_matrix(checks, 2, f"{name}: the matrix of {letter} checks")
                generators += ["".join(letter if bit else "I" for bit in row) for row in rows]
                locations += [f"{letter} check {index + 1}" for index in range(len(rows))]
        return cls(generators, name=name, places=locations)

    def __repr__(self) -> str:
        return f"<StabilizerCode {self.name}: n={self.n}, k={self.k}>"

    def _check_commuting(self, locations: Sequence[str]) -> None:
        """Raise `InputError` if two generators anticommute, and name their `locations`."""
        anticommutes = compute_anticommutation(self.stabilizer_rows, self.stabilizer_rows)
        pairs = np.argwhere(np.triu(anticommutes))
        if len(pairs):
            first, second = pairs[0]
            suffix = f", as do {len(pairs) - 1} more pairs" if len(pairs) > 1 else ""
            raise InputError(f"{locations[first]} and {locations[second]} anticommute{suffix}")

    def _find_independent_generators(self, locations: Sequence[str]) -> list[int]:
        """Return the indices of the independent generators, and warn about the redundant ones.

        Raise `InputError` if a product of generators is -I.
        """
        # Column i of `coefficients` expresses generator i in terms of the independent generators.
        coefficients, independent = row_reduce(self.stabilizer_rows.T)
        redundant = sorted(set(range(len(self.stabilizer_rows))) - set(independent))
        for index in redundant:
            members = [*(independent[row] for row in np.flatnonzero(coefficients[:, index])), index]
            factors = (self.stabilizers[member] for member in members)
            if math.prod(factors, start=stim.PauliString(self.n)).sign != 1:
                listing = ", ".join(locations[member] for member in members)
                raise InputError(f"{listing}: the product is -I, so no state is in the code")
        if redundant:
            listing = ", ".join(locations[index] for index in redundant[:10])
            suffix = f" and {len(redundant) - 10} more" if len(redundant) > 10 else ""
            log_warning(
                f"{self.name}, {listing}{suffix}: redundant, as a product of earlier generators"
            )
        return independent

    @cached_property
    def is_css(self) -> bool:
        """Whether the stabilizer group has a set of generators that are each all X or all Z."""
        ranks = (len(row_reduce(half)[1]) for half in np.hsplit(self.stabilizer_rows, 2))
        return sum(ranks) == len(self.independent_indices)

    @cached_property
    def bases(self) -> str:
        """One letter per generator: X or Z if it has only that Pauli, and otherwise M (mixed)."""
        x_counts, z_counts = (half.sum(axis=1) for half in np.hsplit(self.stabilizer_rows, 2))
        return "".join(
            "M" if x_count and z_count else "X" if x_count else "Z"
            for x_count, z_count in zip(x_counts, z_counts, strict=True)
        )

    @cached_property
    def logicals(self) -> tuple[stim.PauliString, ...]:
        """Logical X and Z of each encoded qubit in turn. In a CSS code they are all X and all Z."""
        if sources := self.structure.logicals:
            return tuple(parse_paulis(sources, ["a logical operator"] * len(sources), self.n))
        candidates = np.vstack([self.stabilizer_rows, self.normalizer])
        generator_count = len(self.stabilizer_rows)
        indices = [index for index in find_independent_rows(candidates) if index >= generator_count]
        unpaired = candidates[indices]
        # Symplectic Gram-Schmidt: take an anticommuting pair, and make the rest commute with it.
        paired_rows = []
        while len(unpaired):
            partner_index = int(compute_anticommutation(unpaired[:1], unpaired)[0].argmax())
            pair = unpaired[[0, partner_index]]
            unpaired = np.delete(unpaired, [0, partner_index], axis=0)
            anticommutes = compute_anticommutation(pair, unpaired)
            unpaired[anticommutes[1]] ^= pair[0]
            unpaired[anticommutes[0]] ^= pair[1]
            paired_rows += list(pair)
        return tuple(map(from_row, paired_rows))

    @property
    def logical_x(self) -> tuple[stim.PauliString, ...]:
        return self.logicals[::2]

    @property
    def logical_z(self) -> tuple[stim.PauliString, ...]:
        return self.logicals[1::2]

    @cached_property
    def logical_rows(self) -> BoolArray:
        """`logicals` as symplectic rows."""
        return to_rows(self.logicals, self.n)

    @cached_property
    def normalizer(self) -> BoolArray:
        """A basis of the operators that commute with every generator."""
        return compute_kernel(np.roll(self.stabilizer_rows, self.n, axis=1))

    def syndromes(self, errors: BoolArray) -> BoolArray:
        """Return, for each row of `errors`, whether it anticommutes with each generator."""
        return compute_anticommutation(errors, self.stabilizer_rows)

    def digest(self) -> str:
        """Return a hash of the generators and the logical operators."""
        return hash_json([list(map(str, group)) for group in (self.stabilizers, self.logicals)])


def convert_gf4_to_paulis(vector: Iterable[int], linear: bool) -> list[str]:
    """Return the Pauli string of `vector` over GF(4) and, if `linear`, that of ω times `vector`.

    >>> convert_gf4_to_paulis([0, 1, 2, 3], linear=True)
    ['IZXY', 'IXYZ']
    """
    letters = "".join(paulis.GF4_PAULIS[entry] for entry in vector)
    return [letters, letters.translate(str.maketrans("ZXY", "XYZ"))][: 1 + linear]


def _validate_matrix(value: Any, base: int, description: str) -> npt.NDArray[np.uint8]:
    """Return the dense or sparse matrix `value` as an array of integers from 0 to `base` − 1.

    Any other `value` raises an `InputError` that starts with `description`.
    """
    try:
        matrix = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise InputError(f"{description} has rows of different lengths") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{description} must have rows and columns, got shape {matrix.shape}")
    for row, column in np.argwhere(~np.isin(matrix, range(base)))[:1]:
        raise InputError(
            f"{description}, row {row + 1}, column {column + 1}: {matrix[row, column]} is not "
            f"an integer from 0 to {base - 1}"
        )
    return matrix.astype(np.uint8)
