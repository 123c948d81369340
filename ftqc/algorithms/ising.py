"""Time evolution of the transverse-field Ising model."""

import cirq

from ftqc.algorithms.trotter import build_product_formula, build_zz_rotation, check_evolution
from ftqc.algorithms.validation import check_operation_count, check_range
from ftqc.programs.limits import validate_qubit_count
from ftqc.utils.arguments import validate_arguments

type _Bond = tuple[cirq.Qid, cirq.Qid]


@validate_arguments
def ising_evolution(
    rows: int,
    columns: int,
    *,
    time: float,
    steps: int,
    coupling: float = 1.0,
    field: float = 1.0,
    order: int = 2,
    periodic: bool = False,
) -> cirq.FrozenCircuit:
    """Return Trotter steps for exp(-iHt), where H = -J sum(Z Z) - g sum(X) on a square lattice.

    Args:
        rows: The lattice's number of rows. One row is a chain.
        columns: The lattice's number of columns.
        time: The total evolution time, t.
        steps: The number of Trotter steps.
        coupling: J, between nearest neighbours.
        field: g, on each spin.
        order: The order of the product formula: 1, 2 or 4. The error falls as steps**-order.
        periodic: Join opposite edges. Along a side of 2, that doubles each bond.

    Returns:
        The circuit, on `cirq.GridQubit.rect(rows, columns)`. It prepares and measures nothing.

    >>> import ftqc
    >>> chain = ising_evolution(1, 8, time=1, steps=10, order=1)
    >>> ftqc.estimate(chain).logical["rotation_count"]  # 8 spins and 7 bonds a step
    150
    """
    check_range(1, rows=rows, columns=columns)
    validate_qubit_count(rows * columns)
    check_evolution(time, steps, order, coupling=coupling, field=field)
    operations_per_site = {1: 3, 2: 7, 4: 31}[order]
    check_operation_count(operations_per_site * rows * columns, f"{rows=}, {columns=}, {order=}")
    spins = cirq.GridQubit.rect(rows, columns)
    layers = _build_bond_layers(rows, columns, periodic)

    def evolve_field(duration: float) -> list[cirq.Moment]:
        return [cirq.Moment(cirq.rx(-2 * field * duration).on_each(spins))]

    def evolve_coupling(duration: float) -> list[cirq.Moment]:
        gate = build_zz_rotation(-2 * coupling * duration)
        return [cirq.Moment(gate(*bond) for bond in layer) for layer in layers]

    # The outer term acts once more than the inner, and the field has the fewer rotations.
    moments = build_product_formula([evolve_field, evolve_coupling], time, steps, order)
    return cirq.FrozenCircuit.from_moments(*moments)


def _build_bond_layers(rows: int, columns: int, periodic: bool) -> list[list[_Bond]]:
    """Return all bonds of the lattice, in layers whose bonds share no spin."""
    spin = cirq.GridQubit
    horizontal: list[list[_Bond]] = [
        [(spin(row, left), spin(row, right)) for row in range(rows) for left, right in pairs]
        for pairs in _partition_line_bonds(columns, periodic)
    ]
    vertical: list[list[_Bond]] = [
        [
            (spin(top, column), spin(bottom, column))
            for top, bottom in pairs
            for column in range(columns)
        ]
        for pairs in _partition_line_bonds(rows, periodic)
    ]
    return horizontal + vertical


def _partition_line_bonds(length: int, periodic: bool) -> list[list[tuple[int, int]]]:
    """Return the even and the odd bonds of a line of `length` sites.

    The bond that closes a ring of odd length shares a site with both, so it is a third layer.
    """
    even = [(site, site + 1) for site in range(0, length - 1, 2)]
    odd = [(site, site + 1) for site in range(1, length - 1, 2)]
    closing = [(length - 1, 0)] if periodic and length > 1 else []
    layers = [even, odd, closing] if length % 2 else [even, odd + closing]
    return [layer for layer in layers if layer]
