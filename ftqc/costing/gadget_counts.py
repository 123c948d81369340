"""The size of a scheduled program, and the part of it whose errors count."""

from typing import NamedTuple

from ftqc.compiler.gadgets.circuits import GADGET_KINDS

RATE_NAMES = (*GADGET_KINDS, "cnot in Y", "idle beside S", "cnot beside S", "cnot in Y beside S")
"""An error model's failure rates. In a layer with an S gate, every patch waits for its fold."""

type Crossings = tuple[tuple[float, float], ...]
"""Gates of one kind, as pairs: how many reliable products cross each, and how many there are."""


class CrossedGates(NamedTuple):
    """Gadgets, each weighted by the fraction of its errors that count.

    Attributes:
        cnots: Two-patch gadgets, excluding `cnots_in_y`.
        s_gates: S gadgets.
        cnots_in_y: Two-patch gadgets where one product crosses a patch in both bases. As at an S
            gate, both edges of a Y error can then lie on one string, which misleads matching.
    """

    cnots: Crossings
    s_gates: Crossings
    cnots_in_y: Crossings


class GadgetCounts(NamedTuple):
    """A program at one round a layer. Gadgets are averaged over its branches.

    Attributes:
        patches: The peak number of live patches.
        layers: The depth.
        cnot_layers: The number of layers with a CNOT.
        reactions: Waits for the decoder on the longest chain.
        cnots: The number of CNOT gadgets.
        s_gates: The number of S gadgets.
        idle: The other gadgets, each weighted by the fraction of its errors that count.
        crossings: The CNOT and S gadgets, weighted as in `idle`.
        exposed_patches: Patches whose errors count, in an average layer.
        fold_share: The fraction of the layers that have an S gate, and so one more time step.
        travel: The mean, over its layers, of how far the square root of the longest move goes
            beyond each of `profiles.ROOT_WIDTHS`. None if there is no placement.
        qubits: Logical qubits. A machine has a site for each, even if they are never all in use.
    """

    patches: float
    layers: float
    cnot_layers: float
    reactions: float
    cnots: float
    s_gates: float
    idle: float
    crossings: CrossedGates
    exposed_patches: float
    fold_share: float
    travel: tuple[float, ...] | None = None
    qubits: int = 0

    def get_error_weights(self, overlap: float, rounds: int = 1) -> tuple[float, ...]:
        """Return the weight of each of `RATE_NAMES`. A layer's `rounds` after the first idle.

        Each product is decoded on a graph of its own, so those that cross one gate do not always
        fail together. At an `overlap` of 1 they do, and at 0 they fail independently.
        """
        cnots, s_gates, cnots_in_y = (
            sum(gates * m / (1 + overlap * (m - 1)) for m, gates in crossings)
            for crossings in self.crossings
        )
        further_rounds = (rounds - 1) * self.exposed_patches * self.layers
        plain = 1 - self.fold_share
        beside_s = [self.fold_share * count for count in (self.idle, cnots, cnots_in_y)]
        idle = plain * self.idle + further_rounds
        return idle, plain * cnots, s_gates, plain * cnots_in_y, *beside_s


def build_fully_exposed_counts(
    *,
    patches: float,
    layers: float,
    cnot_layers: float,
    reactions: float,
    patch_layers: float,
    cnots: float,
    s_gates: float,
    products: float = 1,
) -> GadgetCounts:
    """Return the counts of a program whose errors all count, with `products` across each gate."""
    return GadgetCounts(
        patches=patches,
        layers=layers,
        cnot_layers=cnot_layers,
        reactions=reactions,
        cnots=cnots,
        s_gates=s_gates,
        idle=max(0, patch_layers - 2 * cnots - s_gates),
        crossings=CrossedGates((), ((products, s_gates),), ((products, cnots),)),
        exposed_patches=patch_layers / layers,
        fold_share=min(1, s_gates / layers),
    )
