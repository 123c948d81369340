"""The settings that a program is compiled with."""

from dataclasses import dataclass

from ftqc.compiler.gadgets.patch import Patch
from ftqc.hardware.noise import NOISELESS, NoiseModel, check_probability


@dataclass(frozen=True)
class Machine:
    """The error-corrected machine that a program is compiled for.

    Attributes:
        patch: The geometry of every patch.
        noise: The physical noise model.
        rounds_per_layer: Rounds of syndrome extraction after each layer of logical gates.
        magic_error: The probability that a magic state arrives with a logical Z error.
        has_fixed_sites: Whether qubits cannot move, as on a chip. Patches then never change
            chirality, because a mirror image needs ancillas at other boundary sites.
    """

    patch: Patch
    noise: NoiseModel = NOISELESS
    rounds_per_layer: int = 1
    magic_error: float = 0.0
    has_fixed_sites: bool = False

    def __post_init__(self) -> None:
        check_probability(self.magic_error, "the magic-state error")
