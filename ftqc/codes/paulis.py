"""Convert Pauli operators between text, `stim.PauliString` and symplectic rows.

A symplectic row has 2n bits: the X part, then the Z part. It has no sign.
"""

import re
from collections.abc import Sequence

import numpy as np
import stim

from ftqc.codes.gf2 import multiply_matrices
from ftqc.utils.arrays import BoolArray
from ftqc.utils.messages import InputError

MAX_QUBITS = 2500
GF4_PAULIS = "IZXY"
"""The Pauli for each of 0, 1, ω and ω², which are numbered 0 to 3."""

_DENSE_PATTERN = re.compile(r"[IXYZ_]+|[IXYZ_](?:[\s,;*⊗]+[IXYZ_])+")
_TERM_PATTERN = r"[IXYZ]_?[0-9]{1,9}"
_SPARSE_PATTERN = re.compile(
    rf"(?:{_TERM_PATTERN})+|{_TERM_PATTERN}(?:\s*[*⊗]\s*{_TERM_PATTERN})+|{_TERM_PATTERN}(?:\s+{_TERM_PATTERN})+"
)


def check_qubit_count(qubit_count: int, location: str) -> None:
    """Raise `InputError` at `location` if `qubit_count` exceeds `MAX_QUBITS`."""
    if qubit_count > MAX_QUBITS:
        raise InputError(
            f"{location}: {qubit_count:,} qubits are more than the limit of {MAX_QUBITS:,}"
        )


def parse_pauli(source: str | stim.PauliString, location: str) -> tuple[stim.PauliString, bool]:
    """Return the operator `source`, and whether it is dense. An error names `location`.

    A dense string such as `ZZI` fixes the qubit count. A sparse string such as `Z0*Z1` does not.

    >>> parse_pauli("-xz_i", "line 1"), parse_pauli("Z0*Z2", "line 2")
    ((stim.PauliString("-XZ__"), True), (stim.PauliString("+Z_Z"), False))
    """
    text = str(source).strip()
    sign = -1 if text.startswith(("-", "−", "–")) else 1
    body = re.sub(r"^[-−–+]\s*", "", text)
    if re.fullmatch(r"i\*?[IXYZ_][IXYZ_0-9* ]*", body) and body.strip("i_"):
        raise InputError(
            f"{location}: {text!r:.60} starts with a phase of i, so its square is -I. "
            "For the identity write I or _"
        )
    body = body.upper()
    if _DENSE_PATTERN.fullmatch(body):
        letters = re.sub(r"[^IXYZ_]", "", body)
        check_qubit_count(len(letters), location)
        return sign * stim.PauliString(letters), True
    if not _SPARSE_PATTERN.fullmatch(body):
        invalid_match = re.search(r"[^IXYZ_0-9\s,;*⊗]", body)
        cause = "write one operator"
        if invalid_match:
            cause = f"{invalid_match[0]!r} is not I, X, Y, Z or _"
        raise InputError(
            f"{location}: {text!r:.60} is not a Pauli string such as XZZXI or Z0*Z1: {cause}"
        )
    terms = [(int(qubit), letter) for letter, qubit in re.findall(r"([IXYZ])_?([0-9]+)", body)]
    if len(dict(terms)) < len(terms):
        raise InputError(f"{location}: {text!r:.60} names a qubit twice")
    check_qubit_count(max(terms)[0] + 1, location)
    pauli = stim.PauliString(max(terms)[0] + 1)
    for qubit, letter in terms:
        pauli[qubit] = letter
    return sign * pauli, False


def parse_paulis(
    sources: Sequence[str | stim.PauliString],
    locations: Sequence[str],
    qubit_count: int | None = None,
) -> list[stim.PauliString]:
    """Parse `sources` as operators on `qubit_count` qubits.

    `qubit_count` defaults to the length of the first dense operator, or else of the longest one.
    An operator of the wrong length raises `InputError`, which names its entry in `locations`.
    """
    parsed = [
        parse_pauli(source, location) for source, location in zip(sources, locations, strict=True)
    ]
    dense_index = next((index for index, (_, is_dense) in enumerate(parsed) if is_dense), None)
    reference = "the code" if qubit_count or dense_index is None else locations[dense_index]
    if not qubit_count:
        lengths = [len(pauli) for pauli, _ in parsed]
        qubit_count = max(lengths) if dense_index is None else lengths[dense_index]
    for (pauli, is_dense), location in zip(parsed, locations, strict=True):
        if is_dense and len(pauli) != qubit_count:
            raise InputError(
                f"{location} has {len(pauli)} qubits, but {reference} has {qubit_count}"
            )
        if len(pauli) > qubit_count:
            raise InputError(
                f"{location} acts on qubit {len(pauli) - 1}, but {reference} has qubits 0 to "
                f"{qubit_count - 1}"
            )
    return [pauli * stim.PauliString(qubit_count) for pauli, _ in parsed]


def format_dense(pauli: stim.PauliString) -> str:
    """Return `pauli` with one letter per qubit, and with a sign only if it is negative."""
    return str(pauli).removeprefix("+").replace("_", "I")


def format_sparse(pauli: stim.PauliString) -> str:
    """Return the non-identity factors of `pauli`, without the sign.

    >>> format_sparse(stim.PauliString("X_Y")), format_sparse(stim.PauliString(2))
    ('X0*Y2', 'I')
    """
    return "*".join(f"{'IXYZ'[pauli[qubit]]}{qubit}" for qubit in pauli.pauli_indices()) or "I"


def to_rows(paulis: Sequence[stim.PauliString], qubit_count: int) -> BoolArray:
    """Return `paulis` as a matrix of symplectic rows."""
    rows = [np.concatenate(pauli.to_numpy()) for pauli in paulis]
    return np.array(rows, dtype=np.bool_).reshape(len(paulis), 2 * qubit_count)


def from_row(row: BoolArray) -> stim.PauliString:
    """Return the Pauli string of the symplectic `row`, with a positive sign."""
    xs, zs = np.split(row, 2)
    return stim.PauliString.from_numpy(xs=xs, zs=zs)


def compute_anticommutation(left: BoolArray, right: BoolArray) -> BoolArray:
    """Return a matrix whose entry [i, j] is whether `left[i]` anticommutes with `right[j]`."""
    return multiply_matrices(left, np.roll(right, right.shape[1] // 2, axis=1).T)


def compute_weights(rows: BoolArray) -> list[int]:
    """Return the number of qubits that each of `rows` acts on."""
    xs, zs = np.hsplit(rows, 2)
    return [int(weight) for weight in (xs | zs).sum(axis=1)]


def build_single_qubit_errors(qubit_count: int, letters: str = "XYZ") -> BoolArray:
    """Return a symplectic row for each of `letters` on qubit 0, then on qubit 1, and so on."""
    xz_bits = np.array([[letter in "XY", letter in "YZ"] for letter in letters])
    identity = np.eye(qubit_count, dtype=np.bool_)
    return np.hstack([np.kron(identity, xz_bits[:, [half]]) for half in range(2)]).astype(np.bool_)
