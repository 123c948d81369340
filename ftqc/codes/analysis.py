"""The function behind `ftqc code`, which returns a code's properties as one JSON document."""

from collections.abc import Sequence
from typing import Any

import stim

from ftqc.codes import transversal
from ftqc.codes.bounds import evaluate_bounds
from ftqc.codes.codewords import compute_codewords
from ftqc.codes.distance import compute_distance, is_degenerate
from ftqc.codes.knill_laflamme import check_knill_laflamme
from ftqc.codes.loading import CodeLike, load_code
from ftqc.codes.paulis import build_single_qubit_errors, format_dense
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.arrays import BoolArray
from ftqc.utils.provenance import build_provenance


@validate_arguments
def analyse_code(
    code: CodeLike, *, errors: Sequence[str | stim.PauliString] = (), codewords: bool = False
) -> dict[str, Any]:
    """Return a code's parameters, operators, syndromes, transversal gates and bounds.

    Args:
        code: A `StabilizerCode`, a name such as `steane`, or the path of a code's file.
        errors: Pauli errors, such as `X0`, for which to check the Knill-Laflamme conditions.
        codewords: Also return the amplitudes of the logical basis states, for up to 16 qubits.

    Returns:
        What `ftqc code --json` prints. `d` is a proven lower bound, and is the distance itself
        if `d_exact`.

    >>> analysis = analyse_code("steane")
    >>> analysis["n"], analysis["k"], analysis["d"], analysis["transversal"]
    (7, 1, 3, {'H': True, 'S': True, 'CNOT': True})
    """
    code = load_code(code)
    optional_results: dict[str, Any] = {}
    if errors:
        optional_results["knill_laflamme"] = check_knill_laflamme(code, errors)._asdict()
    if codewords:
        optional_results["codewords"] = {
            logical_bits: {
                bits: [amplitude.real, amplitude.imag] for bits, amplitude in terms.items()
            }
            for logical_bits, terms in compute_codewords(code).items()
        }
    distance = compute_distance(code)
    css_distances = {
        letter: compute_distance(code, letter) for letter in "XZ" if code.is_css and code.k
    }
    error_names = (f"{letter}{qubit}" for qubit in range(code.n) for letter in "XYZ")
    syndromes = map(format_bits, code.syndromes(build_single_qubit_errors(code.n)))
    return {
        "version": 1,
        "name": code.name,
        "n": code.n,
        "k": code.k,
        "d": distance.lower,
        "d_exact": distance.is_exact,
        "d_bounds": list(distance),
        "degenerate": is_degenerate(code),
        "css": code.is_css,
        "css_distance_bounds": {letter: list(bounds) for letter, bounds in css_distances.items()},
        "stabilizers": list(map(format_dense, code.stabilizers)),
        "logical_x": list(map(format_dense, code.logical_x)),
        "logical_z": list(map(format_dense, code.logical_z)),
        "syndromes": dict(zip(error_names, syndromes, strict=True)),
        "transversal": {
            gate: transversal.is_transversal(code, gate) for gate in transversal.CANDIDATE_GATES
        },
        "transversal_action": {
            gate: transversal.compute_logical_action(code, gate)
            for gate in transversal.CANDIDATE_GATES
        },
        "bounds": {
            name: {"left": left, "right": right, "holds": left <= right, "tight": left == right}
            for name, (left, right) in evaluate_bounds(code.n, code.k, distance.lower).items()
        },
        **optional_results,
        "provenance": build_provenance(code.digest()),
    }


def format_bits(bits: BoolArray) -> str:
    """Return `bits` as a string of 0 and 1."""
    return bytes(bits.astype("uint8") + ord("0")).decode()
