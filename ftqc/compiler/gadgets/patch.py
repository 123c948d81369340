"""The geometry of a rotated surface-code patch."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Literal, NamedTuple

from ftqc.utils.messages import InputError

type Basis = Literal["X", "Z"]
type Site = tuple[int, int]
type CnotOrder = tuple[Site, Site, Site, Site]

BASES: tuple[Basis, Basis] = ("X", "Z")
_OTHER_BASIS: dict[Basis, Basis] = {"X": "Z", "Z": "X"}


class StabilizerCheck(NamedTuple):
    """One stabilizer, and the circuit that measures it.

    Attributes:
        basis: The Pauli type of the stabilizer.
        ancilla: The index of the qubit that measures it.
        cnot_partners: The data qubit in each of the four CNOT steps, or None beyond a boundary.
    """

    basis: Basis
    ancilla: int
    cnot_partners: tuple[int | None, ...]

    @property
    def support(self) -> list[int]:
        return sorted(qubit for qubit in self.cnot_partners if qubit is not None)


def count_patch_qubits(distance: int) -> int:
    """Return the number of data qubits and ancillas in a patch of this `distance`.

    >>> count_patch_qubits(27)
    1457
    """
    return 2 * distance**2 - 1


def validate_distance(distance: int) -> None:
    """Raise `InputError` unless `distance` is an odd integer of at least 3."""
    if not isinstance(distance, Integral) or distance < 3 or distance % 2 == 0:
        raise InputError(f"distance must be odd and at least 3, not {distance}")


@dataclass(frozen=True)
class Patch:
    """A rotated patch in Stim's layout: data at odd coordinates, X checks on y=0 and y=2d.

    Qubits are numbered data first, then X ancillas, then Z ancillas.

    Attributes:
        distance: The code distance.
        x_order: The offset from an X ancilla to its data qubit in each CNOT step. The default
            orders keep hook errors perpendicular to the logical operators.
        z_order: The corresponding offsets for a Z ancilla.
        mirrored: Whether the patch is the `mirror_image` of the layout above.
    """

    distance: int
    x_order: CnotOrder = ((1, 1), (-1, 1), (1, -1), (-1, -1))
    z_order: CnotOrder = ((1, 1), (1, -1), (-1, 1), (-1, -1))
    mirrored: bool = False

    def __post_init__(self) -> None:
        validate_distance(self.distance)

    @cached_property
    def sites(self) -> tuple[Site, ...]:
        """The (x, y) of each qubit."""
        if self.mirrored:
            return tuple(map(self.reflect_site, self.mirror_image.sites))
        edge = 2 * self.distance
        odd, inner, even = range(1, edge, 2), range(2, edge, 2), range(0, edge + 1, 2)
        return (
            *((x, y) for y in odd for x in odd),
            *((x, y) for y in even for x in inner if (x + y) % 4 == 2),
            *((x, y) for y in inner for x in even if (x + y) % 4 == 0),
        )

    @cached_property
    def qubit_by_site(self) -> dict[Site, int]:
        """The qubit at each (x, y)."""
        return {site: qubit for qubit, site in enumerate(self.sites)}

    @property
    def data_qubits(self) -> range:
        return range(self.distance**2)

    @property
    def checks_per_basis(self) -> int:
        return (self.distance**2 - 1) // 2

    @cached_property
    def checks(self) -> tuple[StabilizerCheck, ...]:
        """The stabilizer checks, in the order of their ancillas."""
        if self.mirrored:
            unmirrored = self.mirror_image.checks
            return tuple(check._replace(basis=_OTHER_BASIS[check.basis]) for check in unmirrored)
        checks = []
        for ancilla in range(len(self.data_qubits), len(self.sites)):
            x, y = self.sites[ancilla]
            basis: Basis = "X" if (x + y) % 4 == 2 else "Z"
            order = self.x_order if basis == "X" else self.z_order
            partners = tuple(self.qubit_by_site.get((x + dx, y + dy)) for dx, dy in order)
            checks.append(StabilizerCheck(basis, ancilla, partners))
        return tuple(checks)

    def get_logical_support(self, basis: Basis) -> list[int]:
        """Return the middle column (X) or row (Z) of data qubits. The reflection swaps the two."""
        axis = BASES.index(basis)
        return [qubit for qubit in self.data_qubits if self.sites[qubit][axis] == self.distance]

    def reflect_site(self, site: Site) -> Site:
        """Return the reflection of `site` in the *fold*, which is the diagonal x+y=2d."""
        x, y = site
        return 2 * self.distance - y, 2 * self.distance - x

    @cached_property
    def mirror_image(self) -> Patch:
        """The patch after an H on every qubit and a reflection. Each qubit keeps its index.

        The image has the same boundaries, but its X checks lie on this patch's Z checks.

        >>> patch, image = Patch(3), Patch(3).mirror_image
        >>> patch.sites[0], image.sites[0], patch.checks[0].basis, image.checks[0].basis
        ((1, 1), (5, 5), 'X', 'Z')
        """
        return replace(self, mirrored=not self.mirrored)

    @cached_property
    def mirror_partners(self) -> dict[int, int]:
        """For each qubit of the mid-round code, the one at its reflected site.

        After two of a round's four CNOT steps, the data and the inner ancillas together hold an
        unrotated surface code. It is the same code for a patch and for its mirror image.
        """
        edge = 2 * self.distance
        return {
            qubit: self.qubit_by_site[self.reflect_site(site)]
            for qubit, site in enumerate(self.sites)
            if min(site) > 0 and max(site) < edge
        }
