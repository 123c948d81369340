"""The catalogue of named codes."""

import re
from collections.abc import Callable, Iterable
from itertools import combinations

from ftqc.codes.paulis import check_qubit_count
from ftqc.codes.stabilizer import CodeStructure, StabilizerCode
from ftqc.compiler.gadgets.patch import BASES, Patch
from ftqc.utils.messages import InputError


def _format_sparse_pauli(letter: str, qubits: Iterable[int | None]) -> str:
    """Return the product of `letter` on `qubits`, such as `Z0*Z1`. None entries are skipped."""
    return "*".join(f"{letter}{qubit}" for qubit in qubits if qubit is not None)


def _build_hamming_checks(letter: str, bit_count: int, masks: Iterable[int]) -> list[str]:
    """Return one check of type `letter` for each of `masks`, on 2^`bit_count` − 1 qubits.

    Qubit q has the label 2^`bit_count` − 1 − q. A check acts on the qubits whose label has every
    bit of its mask set.
    """
    n = 2**bit_count - 1
    return [
        _format_sparse_pauli(letter, (qubit for qubit in range(n) if (n - qubit) & mask == mask))
        for mask in masks
    ]


_REED_MULLER_GENERATORS = [
    *_build_hamming_checks("Z", 4, (8, 4, 2, 1, *map(sum, combinations((8, 4, 2, 1), 2)))),
    *_build_hamming_checks("X", 4, (8, 4, 2, 1)),
]
_STEANE_GENERATORS = [
    *_build_hamming_checks("Z", 3, (4, 2, 1)),
    *_build_hamming_checks("X", 3, (4, 2, 1)),
]
_SHOR_GENERATORS = [
    *(_format_sparse_pauli("Z", (qubit, qubit + 1)) for qubit in (0, 1, 3, 4, 6, 7)),
    "XXXXXXIII",
    "IIIXXXXXX",
]

_FIXED_CODES = {
    "two-qubit": (["ZZ"], ["XX", "ZI"]),
    "bit-flip": (["ZZI", "IZZ"], ["XXX", "ZII"]),
    "phase-flip": (["XXI", "IXX"], ["XII", "ZZZ"]),
    "four-qubit": (["ZZZZ", "XXXX"], ["XIXI", "ZIIZ", "XIIX", "ZIZI"]),
    "five-qubit": (["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], ["X" * 5, "Z" * 5]),
    "steane": (_STEANE_GENERATORS, ["X" * 7, "Z" * 7]),
    "shor": (_SHOR_GENERATORS, ["XXXIIIIII", "ZIIZIIZII"]),
    "reed-muller": (_REED_MULLER_GENERATORS, ["X" * 15, "Z" * 15]),
}
"""For each name, the generators and the logical X and Z of each encoded qubit."""

_ALIASES = {
    "[[4,2,2]]": "four-qubit",
    "4-2-2": "four-qubit",
    "422": "four-qubit",
    "5-qubit": "five-qubit",
    "hamming": "hamming-7",
    "reed-muller-15": "reed-muller",
}


def _build_repetition_code(name: str, n: int) -> StabilizerCode:
    if n < 2:
        raise InputError(f"{name}: a repetition code has at least 2 bits, got {n}")
    check_qubit_count(n, name)
    generators = [_format_sparse_pauli("Z", (qubit, qubit + 1)) for qubit in range(n - 1)]
    return StabilizerCode(generators, name=name, structure=CodeStructure(["X" * n, "Z0"]))


def _build_hamming_code(name: str, n: int) -> StabilizerCode:
    if n < 3 or n & (n + 1):
        raise InputError(f"{name}: a Hamming code has 3, 7, 15, 31, ... bits, got {n}")
    check_qubit_count(n, name)
    bit_count = n.bit_length()
    masks = [1 << bit for bit in reversed(range(bit_count))]
    return StabilizerCode(_build_hamming_checks("Z", bit_count, masks), name=name)


def _build_planar_code(name: str, distance: int) -> StabilizerCode:
    """Return the unrotated surface code, on a grid of side 2 × `distance` − 1.

    Data qubits are at the sites where x+y is even, and X checks are in the even rows.
    """
    if distance < 2:
        raise InputError(f"{name}: a planar code has distance at least 2, got {distance}")
    check_qubit_count(distance**2 + (distance - 1) ** 2, name)
    coordinates = range(2 * distance - 1)
    data_sites = [(x, y) for y in coordinates for x in coordinates if (x + y) % 2 == 0]
    qubit_by_site = {site: qubit for qubit, site in enumerate(data_sites)}
    check_sites = [(x, y) for y in coordinates for x in coordinates if (x + y) % 2]
    offsets = ((0, -1), (-1, 0), (1, 0), (0, 1))
    gate_order = tuple(
        tuple(qubit_by_site.get((x + dx, y + dy)) for dx, dy in offsets) for x, y in check_sites
    )
    generators = [
        _format_sparse_pauli("XZ"[y % 2], qubits)
        for (_, y), qubits in zip(check_sites, gate_order, strict=True)
    ]
    logicals = [
        _format_sparse_pauli("X", (qubit_by_site[0, y] for y in coordinates[::2])),
        _format_sparse_pauli("Z", range(distance)),
    ]
    return StabilizerCode(generators, name=name, structure=CodeStructure(logicals, gate_order))


def _build_rotated_code(name: str, distance: int) -> StabilizerCode:
    """Return the rotated surface code, with the gate order of the compiler's `Patch`."""
    patch = Patch(distance)
    check_qubit_count(distance**2, name)
    structure = CodeStructure(
        [_format_sparse_pauli(basis, patch.get_logical_support(basis)) for basis in BASES],
        tuple(check.cnot_partners for check in patch.checks),
    )
    generators = [_format_sparse_pauli(check.basis, check.support) for check in patch.checks]
    return StabilizerCode(generators, name=name, structure=structure)


_FAMILY_BUILDERS: dict[str, Callable[[str, int], StabilizerCode]] = {
    "repetition": _build_repetition_code,
    "hamming": _build_hamming_code,
    "planar": _build_planar_code,
    "rotated": _build_rotated_code,
}
_FAMILY_NAME_PATTERN = re.compile(rf"({'|'.join(_FAMILY_BUILDERS)})-([0-9]{{1,9}})")

CODE_NAMES = (*_FIXED_CODES, "repetition-N", "hamming-N", "planar-D", "rotated-D")


def _normalize_name(name: str) -> str:
    normalized = name.strip().lower().replace("_", "-")
    return _ALIASES.get(normalized, normalized)


def is_catalogued(spec: str) -> bool:
    """Return whether the catalogue has the name `spec`, or every name in a concatenation.

    >>> is_catalogued("Steane+rotated-3"), is_catalogued("steane.txt")
    (True, False)
    """
    names = map(_normalize_name, spec.split("+"))
    return all(name in _FIXED_CODES or _FAMILY_NAME_PATTERN.fullmatch(name) for name in names)


def build_named_code(name: str) -> StabilizerCode:
    """Return the catalogue's code `name`, which must not be a concatenation."""
    name = _normalize_name(name)
    if match := _FAMILY_NAME_PATTERN.fullmatch(name):
        return _FAMILY_BUILDERS[match[1]](name, int(match[2]))
    generators, logicals = _FIXED_CODES[name]
    return StabilizerCode(generators, name=name, structure=CodeStructure(logicals))
