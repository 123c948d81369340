"""Tabulate the chains of each length that approximate a Z rotation, by meeting in the middle.

The matrix of a chain is [[u, -v*], [v, u*]]. It flips its qubit with probability |v|², and
otherwise rotates it by -2 arg u. That probability is small exactly if the first half of the chain,
and the inverse of the second half, map |0> to nearby states. So a nearest-neighbour search on the
Bloch sphere finds all such chains, and one table serves every angle.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from ftqc.utils.arrays import BoolArray, FloatArray, IntArray

MAX_CHAIN_LENGTH = 32
"""A table of longer chains would take seconds to build."""
MAX_TABLE_ROWS = 2**17
"""A table that would be larger keeps only the chains with the lowest flip probabilities."""
_MAX_BLOCK_ROWS = 256

type ComplexArray = npt.NDArray[np.complex128]
SU2_H = 1j * np.array([[1, 1], [1, -1]]) / math.sqrt(2)
SU2_T = np.exp(1j * math.pi / 8 * np.array([-1, 1]))
"""H, and the diagonal of T, with a determinant of 1."""


class ChainTable(NamedTuple):
    """Chains of one length, one per row, without their final Z rotation.

    Attributes:
        daggers: `Chain.daggers` of each chain.
        flips: `Chain.flips` of each chain.
        u: The diagonal matrix entry of each chain.
        v: The off-diagonal matrix entry of each chain.
        flip_probabilities: |v|² of each chain.
    """

    daggers: IntArray
    flips: BoolArray
    u: ComplexArray
    v: ComplexArray
    flip_probabilities: FloatArray

    @property
    def angles(self) -> FloatArray:
        return -2 * np.angle(self.u)

    def select_rows(self, rows: IntArray) -> ChainTable:
        return ChainTable._make(column[rows] for column in self)

    def sort_by_angle(self, period: float) -> SortedAngles:
        """Return the distinct `angles` modulo `period`, each with the first row that has it."""
        angles = self.angles % period
        # Many chains have the same matrix. Rounding selects the same one on every platform.
        _, rows = np.unique(angles.round(11), return_index=True)
        return SortedAngles(angles[rows], rows)


class SortedAngles(NamedTuple):
    """Increasing `angles`, and for each of them the row of a `ChainTable`."""

    angles: FloatArray
    rows: IntArray


def get_chain_table(length: int, risk: float) -> ChainTable:
    """Return the chains of `length` T gates whose flip probability is at most `risk`."""
    # Flip probabilities are uniformly distributed, so about risk * 2**length chains qualify.
    # A search costs little more with as many results as half chains, so lower risks share it.
    shared_risk = 2 ** (-length / 2 - 1)
    search_risk = shared_risk if risk <= shared_risk else 8.0 ** math.ceil(math.log(risk, 8))
    table = _build_table(length, min(search_risk, MAX_TABLE_ROWS / 2**length))
    return table.select_rows(np.flatnonzero(table.flip_probabilities <= risk))


@lru_cache(maxsize=128)
def _build_table(length: int, risk: float) -> ChainTable:
    """Join each pair of half chains whose flip probability is at most `risk`."""
    first_length = (length + 1) // 2
    second_length = length - first_length
    start_states, start_tree = _enumerate_half_chains(first_length, is_inverse=False)
    end_states, end_tree = _enumerate_half_chains(second_length, is_inverse=True)
    pairs = start_tree.sparse_distance_matrix(end_tree, 2 * math.sqrt(risk), output_type="ndarray")
    first_daggers = pairs["i"].astype(np.int64)
    flips, second_daggers = np.divmod(pairs["j"].astype(np.int64), 2**second_length)
    start = start_states[first_daggers]
    end = end_states[pairs["j"]]
    u = np.sum(end.conj() * start, axis=1)
    v = end[:, 0] * start[:, 1] - end[:, 1] * start[:, 0]
    # The second half was built from the inverse gates, in reverse order.
    daggers = 2 * first_daggers
    for index in range(second_length):
        daggers |= (~second_daggers >> index & 1) << (length - 1 - index)
    table = ChainTable(daggers, flips > 0, u, v, np.abs(v) ** 2)
    return table.select_rows(np.argsort(2 * daggers + flips))


@lru_cache(maxsize=64)
def _enumerate_half_chains(length: int, is_inverse: bool) -> tuple[ComplexArray, Any]:
    """Return the images of |0> under all half chains of `length`, and a k-d tree of them.

    The tree holds Bloch vectors. `is_inverse` selects the inverted second halves.
    """
    from scipy.spatial import KDTree

    states = np.array([[1, 0]], dtype=np.complex128)
    for index in range(length):
        states = _apply_hadamard(states)
        # A chain that begins with T† is one that begins with T, between two Z gates.
        t_gates = [SU2_T] if index == 0 and not is_inverse else [SU2_T, SU2_T.conj()]
        states = np.concatenate([states * t_gate for t_gate in t_gates])
    if is_inverse:
        states = _apply_hadamard(states)
        # With a final X gate, the chain must map |0> to the orthogonal state.
        orthogonal_states = 1j * np.column_stack([states[:, 1].conj(), -states[:, 0].conj()])
        states = np.concatenate([states, orthogonal_states])
    coherence = 2 * states[:, 0].conj() * states[:, 1]
    z_component = np.abs(states[:, 0]) ** 2 - np.abs(states[:, 1]) ** 2
    bloch_vectors = np.column_stack([coherence.real, coherence.imag, z_component])
    return states, KDTree(bloch_vectors, balanced_tree=False, compact_nodes=False)


def _apply_hadamard(states: ComplexArray) -> ComplexArray:
    """Return H applied to each row of `states`, whose row count is a power of two.

    The product is taken in blocks, since BLAS would start threads that then spin for a large one.
    """
    blocks = states.reshape(-1, min(len(states), _MAX_BLOCK_ROWS), 2)
    product: ComplexArray = blocks @ SU2_H
    return product.reshape(-1, 2)
