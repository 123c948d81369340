"""Gates on fermionic modes, in the Jordan-Wigner encoding: a qubit in |1> is an occupied mode.

The encoding lists the modes in some order. A hop between two that are next to each other in the
list acts on their qubits alone. To change the list no qubit need move: the state only gains a
sign for each two occupied modes that pass each other, which is a CZ.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations, count

import cirq

from ftqc.algorithms.gates import Register

type ModePair = tuple[cirq.Qid, cirq.Qid]


def build_hopping_moments(pairs: Sequence[ModePair], rotation: cirq.Gate) -> list[cirq.Moment]:
    """Return exp(i angle (a†b + b†a)) on `pairs` of adjacent modes. `rotation` is Rz(-angle).

    The generator is (XX + YY)/2. Clifford gates turn XX and YY into a Z on each qubit, so that
    all the rotations are equal and lie in one moment.
    """
    cnots = cirq.Moment(cirq.CX(a, b) for a, b in pairs)
    hadamards = cirq.Moment(cirq.H(a) for a, _ in pairs)
    flips = cirq.Moment(cirq.X(b) for _, b in pairs)
    basis_change = [cnots, hadamards, cnots, flips]
    rotations = cirq.Moment(rotation(mode) for pair in pairs for mode in pair)
    return [*basis_change, rotations, *basis_change[::-1]]


def find_crossings(before: Register, after: Register) -> set[ModePair]:
    """Return the sorted pairs of modes whose order differs between `before` and `after`."""
    new_index = {mode: index for index, mode in enumerate(after)}
    return {
        (min(a, b), max(a, b)) for a, b in combinations(before, 2) if new_index[a] > new_index[b]
    }


def build_crossing_signs(pairs: Iterable[ModePair]) -> list[cirq.Moment]:
    """Return a CZ on each of `pairs`. They commute, so each goes in the first free moment."""
    moments: dict[int, list[cirq.Operation]] = defaultdict(list)
    busy: dict[cirq.Qid, set[int]] = defaultdict(set)
    for a, b in sorted(pairs):
        moment_index = next(
            index for index in count() if index not in busy[a] and index not in busy[b]
        )
        moments[moment_index].append(cirq.CZ(a, b))
        busy[a].add(moment_index)
        busy[b].add(moment_index)
    return [cirq.Moment(moments[index]) for index in sorted(moments)]


def build_block_crossing_sign(first: Register, second: Register) -> list[cirq.Moment]:
    """Return the sign for the modes `first` passing `second`: one CZ between their parities."""
    parity_trees = cirq.Circuit(_build_parity_tree(first), _build_parity_tree(second)).moments
    return [*parity_trees, cirq.Moment(cirq.CZ(first[0], second[0])), *parity_trees[::-1]]


def _build_parity_tree(modes: Register) -> list[cirq.Operation]:
    """Return CNOTs that compute the parity of `modes` onto `modes[0]`."""
    cnots = []
    while len(modes) > 1:
        cnots += [cirq.CX(odd, even) for even, odd in zip(modes[::2], modes[1::2], strict=False)]
        modes = modes[::2]
    return cnots
