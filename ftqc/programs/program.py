"""The lowered form of a program, which the compiler and the logical simulator consume."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ftqc.programs.rotations import NO_ROTATION, Rotation

type Gate = Literal[
    "I", "X", "Y", "Z", "H", "S", "S_DAG", "CX", "CZ", "SWAP", "T", "T_DAG", "CCZ",
    "AND", "UNCOMPUTE", "RZ", "CHAIN", "R", "RX", "M", "MX", "MXZ", "MAGIC", "IDEAL",
]  # fmt: skip


class Condition(NamedTuple):
    """A predicate on bits that were measured earlier.

    Attributes:
        bits: Indices into `Program.bits`, read as one integer, most significant first.
        values: The integers that satisfy the condition, in increasing order.
        negated: Whether the integers outside `values` satisfy it instead.
        is_parity: Whether the integer is the XOR of the bits instead.

    >>> Condition(bits=(0, 2), values=(2,)).is_satisfied([1, 1, 0])
    True
    """

    bits: tuple[int, ...]
    values: tuple[int, ...]
    negated: bool = False
    is_parity: bool = False

    def is_satisfied(self, bit_values: Sequence[int]) -> bool:
        """Return whether the condition holds, given the `bit_values` of the whole program."""
        value = 0
        for bit in self.bits:
            value = (value if self.is_parity else 2 * value) ^ int(bit_values[bit])
        return (value in self.values) != self.negated


class Op(NamedTuple):
    """One logical operation.

    The gates are named as in Stim, with these conventions and additions:

    - `I` idles for one layer. `R` and `RX` reset to |0> and |+>.
    - `M` and `MX` leave the qubit in the measured eigenstate.
    - `MXZ` measures in X if its conditions hold, and otherwise in Z. Only the compiler emits it.
    - `MAGIC` puts unused qubits in a state from a factory: T|+> on one, or CCZ|+++> on three.
    - `IDEAL` is a barrier without qubits. Nothing after it is noisy, so a state can be checked.
    - `AND` is a Toffoli onto its third qubit, which holds |0>. It has no conditions.
    - `UNCOMPUTE` returns the third qubit from the AND of the others to |0>. It has no conditions.
    - `RZ` is a rotation in a `Routine`. A `Program` has its synthesised gates or a `CHAIN` instead.
    - `CHAIN` is a synthesised rotation as one operation. It has no conditions.

    Attributes:
        gate: The name of the gate.
        qubits: The indices of the qubits, control first.
        bit: For a measurement, its index in `Program.bits`. Each bit is written once.
        conditions: A unitary gate is applied only if all of these hold.
        rotation: The rotation of a `CHAIN`, or of an `RZ` once the angles have been filled in.
        defers_corrections: For a `CHAIN` or an `AND`, whether helper patches wait for the
            corrections, so that `qubits` need not. If None, the schedule options decide.
    """

    gate: Gate
    qubits: tuple[int, ...]
    bit: int | None = None
    conditions: tuple[Condition, ...] = ()
    rotation: Rotation = NO_ROTATION
    defers_corrections: bool | None = None


class RandomBit(NamedTuple):
    """A random bit of a synthesised rotation, whose distribution is independent of the state.

    Attributes:
        bit: The index in `Program.bits`. Only the bit that triggers a fallback is measured. The
            others are sampled classically.
        probabilities: The probability of a 1 if the preceding bit is 0, and if that bit is 1.
    """

    bit: int
    probabilities: tuple[float, float]


@dataclass(frozen=True)
class Program:
    """A Clifford+T+CCZ program on qubits that start in |0>.

    Attributes:
        num_qubits: The number of logical qubits.
        ops: The operations, in program order.
        bits: A name for each measured bit, in program order.
        synthesis_error: A bound on how far the approximated rotations change any probability.
        records: The key and the bits of each measurement of the source circuit.
        rotation_labels: How the rotations were rewritten, as entries for a result's settings.
        rotation_bits: The random bits of the `CHAIN`s, once the compiler has decomposed them.
    """

    num_qubits: int
    ops: tuple[Op, ...]
    bits: tuple[str, ...]
    synthesis_error: float = 0.0
    records: tuple[tuple[str, tuple[int, ...]], ...] = ()
    rotation_labels: tuple[tuple[str, str], ...] = ()
    rotation_bits: tuple[RandomBit, ...] = ()

    def compute_digest(self) -> str:
        """Return a hash of the operations, which ignores the names of the bits."""
        content = [
            (*op[:3], [condition[: 3 + condition.is_parity] for condition in op.conditions])
            for op in self.ops
        ]
        rotations = [op.rotation for op in self.ops if op.gate == "CHAIN"]
        mixtures = [rotation.mixture for rotation in rotations]
        mixtures += [fallback.mixture for rotation in rotations for fallback in rotation.fallbacks]
        chains = [
            (mixture.length, mixture.chains, round(mixture.probability, 4)) for mixture in mixtures
        ]
        # The digests in stored samples use the name ERASE for UNCOMPUTE.
        text = repr([*content, *chains]).replace("UNCOMPUTE", "ERASE")
        return hashlib.sha256(text.encode()).hexdigest()[:16]
