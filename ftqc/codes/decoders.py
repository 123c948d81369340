"""Decoders that map one syndrome of a stabilizer code to a correction."""

from collections.abc import Callable

import numpy as np

from ftqc.codes.gf2 import multiply_matrices, to_integers
from ftqc.codes.paulis import build_single_qubit_errors, compute_anticommutation
from ftqc.codes.stabilizer import StabilizerCode
from ftqc.utils.arrays import BoolArray
from ftqc.utils.messages import InputError

type SyndromeDecoder = Callable[[BoolArray], BoolArray]
"""Maps a row of syndrome bits per shot to a row of 2n correction bits per shot."""

_MAX_TABLE_BITS = 20


def select_decoder(code: StabilizerCode, prefer_matching: bool = True) -> str:
    """Return the name of the default decoder for `code`.

    A concatenated code gets `levels`. A code with a matching graph gets `matching` if its lookup
    tables would be too large, or if `prefer_matching` is set and each generator is all X or all Z.
    Any other code gets `lookup`.
    """
    if code.structure.component_codes:
        return "levels"
    tables_fit = all(len(indices) <= _MAX_TABLE_BITS for indices, _ in _list_table_specs(code))
    is_matching_preferred = prefer_matching and "M" not in code.bases
    if (is_matching_preferred or not tables_fit) and _find_matching_edges(code) is not None:
        return "matching"
    return "lookup"


def build_lookup_decoder(code: StabilizerCode) -> SyndromeDecoder:
    """Return a decoder that looks up a minimum-weight error for each syndrome.

    If each generator is all X or all Z, X errors and Z errors have separate tables.
    """
    tables = [
        (check_indices, _build_lookup_table(code, check_indices, letters))
        for check_indices, letters in _list_table_specs(code)
    ]

    def decode_syndromes(syndromes: BoolArray) -> BoolArray:
        packed_corrections = [
            table[syndromes[:, check_indices] @ (1 << np.arange(len(check_indices)))]
            for check_indices, table in tables
        ]
        packed_product = np.bitwise_xor.reduce(packed_corrections)
        return np.unpackbits(packed_product, axis=1, count=2 * code.n).view(np.bool_)

    return decode_syndromes


def _list_table_specs(code: StabilizerCode) -> list[tuple[list[int], str]]:
    """Return, for each lookup table, the indices of its generators and its error letters."""
    if "M" in code.bases:
        return [(code.independent_indices, "XYZ")]
    return [
        ([index for index in code.independent_indices if code.bases[index] != letter], letter)
        for letter in "XZ"
    ]


def _build_lookup_table(code: StabilizerCode, check_indices: list[int], letters: str) -> np.ndarray:
    """Return a bit-packed minimum-weight error for each syndrome of the checks `check_indices`.

    A breadth-first search over the syndromes adds one single-qubit error from `letters` per step.
    """
    if len(check_indices) > _MAX_TABLE_BITS:
        raise InputError(
            f"{code.name}: a lookup table would have 2^{len(check_indices)} entries, and the limit "
            f"is 2^{_MAX_TABLE_BITS}. Use decoder 'matching', 'levels' or 'postselect'"
        )
    errors = build_single_qubit_errors(code.n, letters)
    packed_errors = np.packbits(errors, axis=1)
    syndromes = to_integers(code.syndromes(errors)[:, check_indices])
    error_by_syndrome = dict(zip(syndromes, packed_errors, strict=True))
    table = np.zeros((1 << len(check_indices), packed_errors.shape[1]), dtype=np.uint8)
    visited = np.arange(len(table)) == 0
    frontier = np.flatnonzero(visited)
    while not visited.all():
        previously_visited = visited.copy()
        for syndrome, error in error_by_syndrome.items():
            sources = frontier[~visited[frontier ^ syndrome]]
            table[sources ^ syndrome] = table[sources] ^ error
            visited[sources ^ syndrome] = True
        frontier = np.flatnonzero(visited & ~previously_visited)
    return table


def _find_matching_edges(code: StabilizerCode) -> BoolArray | None:
    """Return the single-qubit errors that are the edges of the matching graph of `code`.

    Each qubit contributes the two Paulis that flip the fewest checks, except any that flips none.
    Return None if one of these flips more than two checks.
    """
    errors = build_single_qubit_errors(code.n, "XZY")
    flip_counts = code.syndromes(errors)[:, code.independent_indices].sum(axis=1)
    letter_order = np.argsort(flip_counts.reshape(-1, 3), axis=1, kind="stable")
    edge_indices = (letter_order[:, :2] + 3 * np.arange(code.n)[:, None]).ravel()
    if flip_counts[edge_indices].max() > 2:
        return None
    edges: BoolArray = errors[edge_indices[flip_counts[edge_indices] > 0]]
    return edges


def require_matching_edges(code: StabilizerCode) -> BoolArray:
    """Return the edges of the matching graph of `code`, or raise `InputError` if it has none."""
    edges = _find_matching_edges(code)
    if edges is None:
        raise InputError(
            f"{code.name}: decoder='matching' requires errors that flip at most two checks each. "
            "Use decoder 'lookup'"
        )
    return edges


def build_matching_decoder(code: StabilizerCode) -> SyndromeDecoder:
    """Return a minimum-weight matching decoder, which counts a Y as two errors."""
    import pymatching

    edges = require_matching_edges(code)
    check_matrix = code.syndromes(edges)[:, code.independent_indices].T
    matching = pymatching.Matching.from_check_matrix(
        check_matrix.astype(np.uint8), faults_matrix=edges.T.astype(np.uint8)
    )

    def decode_syndromes(syndromes: BoolArray) -> BoolArray:
        independent_bits = np.ascontiguousarray(syndromes[:, code.independent_indices], np.uint8)
        return np.asarray(matching.decode_batch(independent_bits), dtype=np.bool_)

    return decode_syndromes


def build_level_decoder(code: StabilizerCode) -> SyndromeDecoder:
    """Return a decoder that corrects each inner block, then the outer code's residual syndrome.

    The inner decoder passes no likelihoods to the outer decoder.
    """
    if not code.structure.component_codes:
        raise InputError(f"{code.name}: decoder='levels' requires a concatenated code, OUTER+INNER")
    outer, inner = code.structure.component_codes
    decode_outer, decode_inner = (
        DECODER_BUILDERS[select_decoder(component)](component) for component in (outer, inner)
    )
    inner_check_count = outer.n * len(inner.stabilizers)

    def join_blocks(block_rows: BoolArray) -> BoolArray:
        """Convert one row per block and shot to one row per shot."""
        return block_rows.reshape(-1, outer.n, 2, inner.n).swapaxes(1, 2).reshape(-1, 2 * code.n)

    def decode_syndromes(syndromes: BoolArray) -> BoolArray:
        shot_count = len(syndromes)
        inner_syndromes = syndromes[:, :inner_check_count].reshape(shot_count * outer.n, -1)
        inner_corrections = join_blocks(decode_inner(inner_syndromes))
        outer_checks = code.stabilizer_rows[inner_check_count:]
        outer_flips = compute_anticommutation(inner_corrections, outer_checks)
        outer_corrections = decode_outer(syndromes[:, inner_check_count:] ^ outer_flips)
        by_block = outer_corrections.reshape(shot_count, 2, outer.n).swapaxes(1, 2).reshape(-1, 2)
        return inner_corrections ^ join_blocks(multiply_matrices(by_block, inner.logical_rows))

    return decode_syndromes


DECODER_BUILDERS: dict[str, Callable[[StabilizerCode], SyndromeDecoder]] = {
    "lookup": build_lookup_decoder,
    "matching": build_matching_decoder,
    "levels": build_level_decoder,
}
