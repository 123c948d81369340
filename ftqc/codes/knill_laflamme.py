"""Check whether a code can correct a given set of errors."""

from collections.abc import Sequence
from typing import NamedTuple

import stim

from ftqc.codes.paulis import compute_anticommutation, format_sparse, parse_paulis, to_rows
from ftqc.codes.stabilizer import StabilizerCode


class KnillLaflammeResult(NamedTuple):
    """The Knill-Laflamme conditions for one set of errors. The fields are JSON keys.

    Attributes:
        satisfied: Whether one recovery corrects every linear combination of the errors.
        confused: If not, two errors with the same syndrome whose product is a logical operator.
        equivalent: Two different errors that act identically on the code, which makes C singular.
    """

    satisfied: bool
    confused: tuple[str, str] | None
    equivalent: tuple[str, str] | None


def check_knill_laflamme(
    code: StabilizerCode, errors: Sequence[str | stim.PauliString]
) -> KnillLaflammeResult:
    """Check ⟨i|Ea†Eb|j⟩ = C_ab δ_ij for the Pauli `errors` together with the identity."""
    locations = [f"error {index + 1}" for index in range(len(errors))]
    operators = [stim.PauliString(code.n), *parse_paulis(errors, locations, code.n)]
    rows = to_rows(operators, code.n)
    effects = zip(
        code.syndromes(rows), compute_anticommutation(rows, code.logical_rows), strict=True
    )
    first_by_syndrome: dict[bytes, tuple[str, bytes]] = {}
    confused = equivalent = None
    for name, (syndrome, logical_flips) in zip(map(format_sparse, operators), effects, strict=True):
        first_name, first_flips = first_by_syndrome.setdefault(
            syndrome.tobytes(), (name, logical_flips.tobytes())
        )
        if first_flips != logical_flips.tobytes():
            confused = confused or (first_name, name)
        elif first_name != name:
            equivalent = equivalent or (first_name, name)
    return KnillLaflammeResult(confused is None, confused, equivalent)
