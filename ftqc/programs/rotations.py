"""A rotation, and the chain of T gates that it is synthesised as.

A chain is H, T, H, T, ..., H, in which any T may be a T†. Since T† is T between two X gates, all
chains of one length are the same gadgets, and differ only in the Pauli frame. So a random choice
between two of them costs nothing.
"""

from typing import NamedTuple


class Chain(NamedTuple):
    """The parameters that distinguish one chain from the others of its length.

    The names of this class and its fields enter `Program.compute_digest` through `repr`, so
    renaming them would invalidate stored samples.

    Attributes:
        daggers: Bit k is set if the k-th T gate is a T†.
        flips: Whether an X gate follows the last H.
        eighths: The angle of the final Z rotation in units of pi/4, from 0 to 7.
    """

    daggers: int
    flips: bool
    eighths: int

    @property
    def final_gate(self) -> str:
        """The gadget that the final Z rotation needs: "T", "S", or "" for none."""
        return "T" if self.eighths % 2 else "S" if self.eighths % 4 else ""


class ChainMixture(NamedTuple):
    """Two chains with the same length and final gate: one under-rotates, and one over-rotates.

    Attributes:
        length: The number of T gates in each chain, excluding the final gate.
        chains: The two chains.
        probability: The probability of choosing the second chain, at which the errors of the two
            cancel to first order.
    """

    length: int
    chains: tuple[Chain, Chain]
    probability: float

    @property
    def t_count(self) -> int:
        return self.length + self.chains[0].eighths % 2


class ChainFallback(NamedTuple):
    """The correction for a chain that is measured to have flipped its qubit.

    Attributes:
        probability: The probability of the flip, which is independent of the qubit's state.
        mixture: The chains that follow an X gate, and rotate by the remaining angle.
    """

    probability: float
    mixture: ChainMixture


class ChainSignature(NamedTuple):
    """The properties of a synthesised rotation that determine its gadgets."""

    length: int
    final_gate: str
    has_fallback: bool

    @property
    def reaction_count(self) -> int:
        """One reaction per T gate, and one to learn that no fallback is needed, if there is one."""
        return self.length + (self.final_gate == "T") + self.has_fallback


class Rotation(NamedTuple):
    """A rotation about Z.

    Attributes:
        angle: The phase that |1> gains, in radians.
        mixture: The chains that implement the rotation, once it is synthesised.
        fallbacks: One fallback for each chain of `mixture`, or none.
    """

    angle: float
    mixture: ChainMixture = ChainMixture(0, (Chain(0, False, 0), Chain(0, False, 0)), 0.0)
    fallbacks: tuple[ChainFallback, ...] = ()

    @property
    def signature(self) -> ChainSignature:
        final_gate = self.mixture.chains[0].final_gate
        return ChainSignature(self.mixture.length, final_gate, bool(self.fallbacks))

    def list_weighted_fallbacks(self) -> list[tuple[float, ChainMixture]]:
        """Return (fraction of all runs that take it, mixture) for each fallback."""
        chain_probabilities = (1 - self.mixture.probability, self.mixture.probability)
        pairs = zip(chain_probabilities, self.fallbacks, strict=False)
        return [(weight * fallback.probability, fallback.mixture) for weight, fallback in pairs]


NO_ROTATION = Rotation(0.0)
