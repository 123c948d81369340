"""Decompose a synthesised rotation into gadgets: a chain of T gates, with or without a fallback.

The rotated qubit is wire 0. The first two bits are random, and may be biased. `CHOICE_BIT` selects
one of the two chains. The second bit is `FLIPPED_BIT` if the chain has a fallback, and `TWIRL_BIT`
otherwise.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import count

from ftqc.compiler.scheduling.decompositions import (
    GUARD_CONDITION,
    T_LAYERS,
    GadgetSequence,
    TimedOp,
    build_conditional_op,
)
from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.programs.program import Condition, Gate, Op
from ftqc.programs.rotations import Chain, ChainMixture, ChainSignature

CHOICE_BIT = 0
TWIRL_BIT = FLIPPED_BIT = 1
ANCILLA_WIRE = 1
_H_FROM_TWO_HADAMARDS: tuple[Gate, ...] = ("S", "H", "S", "H", "S")
_TWIRL_OP = TimedOp(build_conditional_op("Z", (0,), TWIRL_BIT), 0)
"""The same random Z before and after a chain makes its coherent bit flip a stochastic error."""


def get_chain_pace(options: ScheduleOptions, defers_corrections: bool | None) -> int | None:
    """Return the number of layers from one auto-corrected T gate of a chain to the next.

    Return None if the corrections act on the qubit itself. `defers_corrections` is as in `Op`.
    """
    if defers_corrections is None:
        return options.pace if options.is_bridged else None
    return 1 if defers_corrections else None


def decompose_chain(
    signature: ChainSignature, pace: int | None, chains: Sequence[Chain] = ()
) -> GadgetSequence:
    """Return the gadgets of a rotation with this `signature`, at a `pace` from `get_chain_pace`.

    If the two `chains` are omitted, the result lacks only their Pauli gates.

    >>> steps = decompose_chain(ChainSignature(2, "", has_fallback=True), pace=None)
    >>> " ".join(step.op.gate for step in steps)
    'R CX H T H T H CX M I'
    """
    if not signature.has_fallback:
        return (_TWIRL_OP, *_ChainWriter(signature, pace, chains, 0).iter_ops(), _TWIRL_OP)
    writer = _ChainWriter(signature, pace, chains, 1)
    copy_op = Op("CX", (0, ANCILLA_WIRE))
    steps = [TimedOp(Op("R", (ANCILLA_WIRE,)), -1), TimedOp(copy_op, 0), *writer.iter_ops()]
    # The ancilla measures whether the chain flipped the qubit, which idles during that measurement.
    steps.append(TimedOp(copy_op, writer.layer))
    steps.append(TimedOp(Op("M", (ANCILLA_WIRE,), FLIPPED_BIT), writer.layer + 1))
    steps.append(TimedOp(Op("I", (0,)), writer.layer + 1))
    return tuple(steps)


def decompose_fallback(mixture: ChainMixture) -> GadgetSequence:
    """Return the gadgets of the fallback `mixture`, each guarded by `GUARD_CONDITION`.

    A fallback is rare, so it is never auto-corrected, and needs only the patch of the ancilla.
    """
    signature = ChainSignature(mixture.length, mixture.chains[0].final_gate, has_fallback=False)
    chain = _ChainWriter(signature, None, mixture.chains, 0).iter_ops(preserves_chirality=True)
    steps = (TimedOp(Op("X", (0,)), 0), _TWIRL_OP, *chain, _TWIRL_OP)
    return tuple(
        TimedOp(op._replace(conditions=(GUARD_CONDITION, *op.conditions)), layer)
        for op, layer, _ in steps
    )


@lru_cache(maxsize=1024)
def count_fallback_layers(length: int, final_gate: str) -> int:
    """Return the number of layers in a fallback of `length` T gates and `final_gate`."""
    writer = _ChainWriter(ChainSignature(length, final_gate, has_fallback=False), None, (), 0)
    list(writer.iter_ops(preserves_chirality=True))
    return writer.layer


class _ChainWriter:
    """Generates the operations of one chain. `layer` is the next in which the qubit is free."""

    def __init__(
        self, signature: ChainSignature, pace: int | None, chains: Sequence[Chain], layer: int
    ) -> None:
        self.layer = layer
        self._signature = signature
        self._pace = pace
        self._chains = chains
        self._helper_wires = count(ANCILLA_WIRE + 1)
        self._bits = count(FLIPPED_BIT + 1)

    def iter_ops(self, preserves_chirality: bool = False) -> Iterator[TimedOp]:
        """Yield the operations of the chain, and advance `layer`.

        With `preserves_chirality`, the number of H gates is even, so that no patch's chirality
        depends on whether the chain runs.
        """
        signature = self._signature
        chains = self._chains
        is_auto_corrected = self._pace is not None
        for index in range(signature.length):
            if not is_auto_corrected:
                yield self._build_clifford("H")
            # Auto-correction defers the H gates, so every other T gate rotates about X instead.
            about_x = is_auto_corrected and index % 2 == 0
            daggers = [chain.daggers >> index & 1 for chain in chains]
            yield from self._build_t_gate(daggers, about_x)
        if preserves_chirality and signature.length % 2 == 0:
            yield from map(self._build_clifford, _H_FROM_TWO_HADAMARDS)
        elif not is_auto_corrected or signature.length % 2 == 0:
            yield self._build_clifford("H")
        yield from self._build_pauli("X", [chain.flips for chain in chains])
        if signature.final_gate == "T":
            daggers = [chain.eighths in (3, 7) for chain in chains]
            yield from self._build_t_gate(daggers, about_x=False)
        elif signature.final_gate:
            yield self._build_clifford("S")
        yield from self._build_pauli("Z", [chain.eighths in (3, 4, 5, 6) for chain in chains])

    def _build_clifford(self, gate: Gate) -> TimedOp:
        self.layer += 1
        return TimedOp(Op(gate, (0,)), self.layer - 1)

    def _build_pauli(self, gate: Gate, flags: Sequence[int]) -> list[TimedOp]:
        """Return the Pauli `gate`, conditioned on the choice of a chain whose flag is set."""
        choices = tuple(choice for choice, flag in enumerate(flags) if flag)
        conditions = (Condition((CHOICE_BIT,), choices),) if len(choices) == 1 else ()
        return [TimedOp(Op(gate, (0,), None, conditions), 0)] if choices else []

    def _build_t_gate(self, daggers: Sequence[int], about_x: bool) -> Iterable[TimedOp]:
        """Return one T gate, which is a T† in each chain whose entry in `daggers` is set."""
        dagger_paulis = self._build_pauli("Z" if about_x else "X", daggers)
        start = self.layer
        if self._pace is None:
            self.layer += T_LAYERS
            return [*dagger_paulis, TimedOp(Op("T", (0,)), start), *dagger_paulis]
        self.layer += self._pace
        steps = [TimedOp(op, start + layer) for op, layer in self._iter_auto_corrected_t(about_x)]
        return [*dagger_paulis, *steps, *dagger_paulis]

    def _iter_auto_corrected_t(self, about_x: bool) -> Iterator[tuple[Op, int]]:
        """Yield the operations of an auto-corrected T gate, each with its relative layer.

        The qubit takes one CNOT. If the outcome is 1, measuring `helper_wire` in Z adds the S.
        """
        magic_wire = next(self._helper_wires)
        helper_wire = next(self._helper_wires)
        outcome_bit = next(self._bits)
        sign_bit = next(self._bits)
        link_layer = -1 - about_x
        yield Op("RX", (helper_wire,)), link_layer - 2
        yield Op("S", (helper_wire,)), link_layer - 1
        yield Op("MAGIC", (magic_wire,)), link_layer - 1
        yield Op("CX", (magic_wire, helper_wire)), link_layer
        if about_x:
            yield Op("H", (magic_wire,)), -1
        yield Op("CX", (magic_wire, 0) if about_x else (0, magic_wire)), 0
        yield Op("MX" if about_x else "M", (magic_wire,), outcome_bit), 1
        yield Op("MXZ", (helper_wire,), sign_bit, (Condition((outcome_bit,), (0,)),)), 2
        axis: Gate = "X" if about_x else "Z"
        yield build_conditional_op(axis, (0,), outcome_bit), 0
        yield build_conditional_op(axis, (0,), sign_bit), 0
