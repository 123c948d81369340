"""A circuit on the sites of a chip, before it is routed and written in native gates."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ftqc.compiler.gadgets.patch import Basis, Site
from ftqc.export.devices import SitePair
from ftqc.utils.messages import InputError

MAX_QUBIT_ROUNDS = 100_000
"""The size limit of an exported circuit. Its Cirq JSON takes about 1 kB per qubit-round."""

type InjectedObservables = tuple[tuple[int, Basis], ...]
"""The index, and the Pauli of the T state, of each observable that ends on an injected qubit."""


@dataclass
class UnroutedStep:
    """The operations of one time step, which are applied in the order of these fields.

    Attributes:
        two_qubit_gates: `CX` and `CZ` gates, on sites that need not be neighbours.
        resets: The basis in which each site is prepared.
        injections: The sites, just prepared in |+>, that get a T gate.
        one_qubit_gates: One-qubit Clifford gates, by Stim's names.
        measurements: The basis in which each site is measured, and the index of its record.
    """

    two_qubit_gates: list[tuple[str, SitePair]] = field(default_factory=list)
    resets: dict[Site, Basis] = field(default_factory=dict)
    injections: dict[Site, InjectedObservables] = field(default_factory=dict)
    one_qubit_gates: list[tuple[str, Site]] = field(default_factory=list)
    measurements: dict[Site, tuple[Basis, int]] = field(default_factory=dict)


class ExportedDetector(NamedTuple):
    """A parity check on `records`. If `is_postselected`, a shot in which it fires is discarded."""

    records: tuple[int, ...]
    coordinates: tuple[float, ...]
    tag: str = ""
    is_postselected: bool = False


class LogicalOutcome(NamedTuple):
    """A logical measurement: the parity of `records`, and of the decoded flips of `observables`."""

    records: tuple[int, ...]
    observables: tuple[int, ...]


class CodeBlockLayout(NamedTuple):
    """The sites of one logical qubit. `checks` maps each ancilla to its basis and data sites."""

    data_sites: tuple[Site, ...]
    checks: dict[Site, tuple[Basis, tuple[Site, ...]]]


@dataclass(frozen=True)
class UnroutedCircuit:
    """A circuit on a chip's sites, with the meaning of its measurement records.

    Attributes:
        steps: The operations, in time order.
        detectors: The detectors, in time order.
        observables: The records of each reliable product.
        outcomes: The program's bits, then the outcome of each T gate's teleportation.
        teleports: The outcome that each teleportation must have for a shot to be kept.
        blocks: The layout of each patch when it is first prepared.
        round_count: The number of rounds of syndrome extraction.
    """

    steps: list[UnroutedStep]
    detectors: list[ExportedDetector]
    observables: list[tuple[int, ...]]
    outcomes: list[LogicalOutcome]
    teleports: tuple[int, ...]
    blocks: list[CodeBlockLayout]
    round_count: int


def check_qubit_rounds(qubit_layers: int, rounds_per_layer: int) -> None:
    """Reject a circuit of over `MAX_QUBIT_ROUNDS`, before any memory is allocated for it."""
    if rounds_per_layer < 1:
        raise InputError(f"rounds_per_layer must be at least 1, got {rounds_per_layer}")
    if (qubit_rounds := qubit_layers * rounds_per_layer) > MAX_QUBIT_ROUNDS:
        raise InputError(
            f"the program is too long to export: with rounds_per_layer={rounds_per_layer} it takes "
            f"{qubit_rounds:,} qubit-rounds, and the limit is {MAX_QUBIT_ROUNDS:,}"
        )
