"""Time evolution of the Fermi-Hubbard model, by plaquettes (Campbell, arXiv:2012.09238).

The bonds of a torus with even sides fall into two sets of squares that share no site: the even
plaquettes, and the odd ones, which lie one site further down and to the right.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cirq

from ftqc.algorithms.adders import register
from ftqc.algorithms.fermions import (
    ModePair,
    build_block_crossing_sign,
    build_crossing_signs,
    build_hopping_moments,
    find_crossings,
)
from ftqc.algorithms.gates import Register
from ftqc.algorithms.trotter import build_product_formula, build_zz_rotation, check_evolution
from ftqc.algorithms.validation import check_operation_count, check_range
from ftqc.programs.limits import validate_qubit_count
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.messages import InputError

type _Lattice = Sequence[Register]
"""The modes of one spin, row by row."""


class _Plaquette(NamedTuple):
    """The modes of a square, ordered so that each hop within it is between adjacent modes."""

    bottom_right: cirq.Qid
    top_left: cirq.Qid
    top_right: cirq.Qid
    bottom_left: cirq.Qid


class _Tiling(NamedTuple):
    """Plaquettes that share no site, and the crossings that bring each one's modes together."""

    plaquettes: list[_Plaquette]
    crossings: set[ModePair]


@validate_arguments
def hubbard_evolution(
    rows: int,
    columns: int,
    *,
    time: float,
    steps: int,
    hopping: float = 1.0,
    interaction: float = 4.0,
    order: int = 2,
) -> cirq.FrozenCircuit:
    """Return Trotter steps for exp(-iHt) of the Fermi-Hubbard model on a periodic square lattice.

    H = -J sum(a†b + b†a) + U sum((n_up - 1/2)(n_down - 1/2)). The first sum is over bonds and
    spins, and the second over sites. For a fixed number of electrons the halves are only a phase.

    Args:
        rows: The lattice's even number of rows. Along a side of 2, each bond is doubled.
        columns: The lattice's even number of columns.
        time: The total evolution time, t.
        steps: The number of Trotter steps.
        hopping: J, between nearest neighbours.
        interaction: U, between the two spins on a site.
        order: The order of the product formula: 1, 2 or 4. The error falls as steps**-order.

    Returns:
        The circuit, on `register("up", sites)` and `register("down", sites)`. Each lists its modes
        row by row, which is the order of the Jordan-Wigner encoding, and |1> is occupied. It
        prepares and measures nothing.

    >>> import ftqc
    >>> logical = ftqc.estimate(hubbard_evolution(2, 2, time=1, steps=10)).logical
    >>> logical["t_count"], logical["rotation_count"]
    (480, 164)
    """
    check_range(2, rows=rows, columns=columns)
    if rows % 2 or columns % 2:
        raise InputError(f"plaquettes need even sides of 2 or more, not {rows} by {columns}")
    validate_qubit_count(2 * rows * columns)
    check_evolution(time, steps, order, hopping=hopping, interaction=interaction)
    # A mode crosses up to a row of others, and each CZ searches as many moments for a free one.
    crossings_per_site = 2 * columns * (1 + columns // 64)
    operations_per_site = {1: 40, 2: 120, 4: 600}[order] + crossings_per_site
    check_operation_count(operations_per_site * rows * columns, f"{rows=}, {columns=}, {order=}")
    up = register("up", rows * columns)
    down = register("down", rows * columns)
    lattices = [
        [modes[start : start + columns] for start in range(0, len(modes), columns)]
        for modes in (up, down)
    ]
    even = _build_tiling(lattices, offset=0)
    odd = _build_tiling(lattices, offset=1)
    # The state is kept in the even plaquettes' order. For the odd ones, the top row also goes to
    # the end of the list. These signs are their own inverse.
    to_even = build_crossing_signs(even.crossings)
    to_odd = [
        *build_crossing_signs(even.crossings ^ odd.crossings),
        *_build_row_shift_signs(lattices),
    ]

    def evolve_interaction(duration: float) -> list[cirq.Moment]:
        gate = build_zz_rotation(interaction * duration / 2)
        return [cirq.Moment(gate(*site) for site in zip(up, down, strict=True))]

    def evolve_even_hopping(duration: float) -> list[cirq.Moment]:
        return _build_plaquette_hopping(even.plaquettes, hopping * duration)

    def evolve_odd_hopping(duration: float) -> list[cirq.Moment]:
        return [*to_odd, *_build_plaquette_hopping(odd.plaquettes, hopping * duration), *to_odd]

    moments = build_product_formula(
        [evolve_interaction, evolve_even_hopping, evolve_odd_hopping], time, steps, order
    )
    return cirq.FrozenCircuit.from_moments(*to_even, *moments, *to_even)


def _build_tiling(lattices: Sequence[_Lattice], offset: int) -> _Tiling:
    """Return the even plaquettes of `lattices` if `offset` is 0, and the odd ones if it is 1."""
    tiling = _Tiling([], set())
    for lattice in lattices:
        rows = [*lattice[offset:], *lattice[:offset]]
        for top, bottom in zip(rows[::2], rows[1::2], strict=True):
            strip = []
            for left in range(offset, len(top), 2):
                right = (left + 1) % len(top)
                strip.append(_Plaquette(bottom[right], top[left], top[right], bottom[left]))
            grouped_modes = [mode for plaquette in strip for mode in plaquette]
            tiling.plaquettes.extend(strip)
            tiling.crossings.update(find_crossings([*top, *bottom], grouped_modes))
    return tiling


def _build_row_shift_signs(lattices: Sequence[_Lattice]) -> Sequence[cirq.Moment]:
    """Return the signs for moving each lattice's top row to the end of its mode order."""
    signs = [
        cirq.Circuit(build_block_crossing_sign(top, [mode for row in other_rows for mode in row]))
        for top, *other_rows in lattices
    ]
    return cirq.Circuit.zip(*signs).moments


def _build_plaquette_hopping(plaquettes: Sequence[_Plaquette], angle: float) -> list[cirq.Moment]:
    """Return exp(i `angle` K) on `plaquettes`, where K is the sum of a†b + b†a over four edges.

    Each corner hops to both ends of the other diagonal. So K = 2(A†B + B†A), where A and B are
    the even superpositions of each diagonal's two modes. A beam splitter, of two T gates, puts
    each of those on a top corner. That leaves one hop, of two rotations.
    """
    diagonals = [(square.top_left, square.bottom_right) for square in plaquettes]
    diagonals += [(square.top_right, square.bottom_left) for square in plaquettes]
    tops = [(square.top_left, square.top_right) for square in plaquettes]
    # A hop by pi/4 mixes in the other mode with a phase of i, which these S gates cancel.
    phases = cirq.Moment(cirq.S(bottom) ** -1 for _, bottom in diagonals)
    return [
        phases,
        *build_hopping_moments(diagonals, cirq.T**-1),
        *build_hopping_moments(tops, cirq.rz(-2 * angle)),
        *build_hopping_moments(diagonals, cirq.T),
        phases**-1,
    ]
