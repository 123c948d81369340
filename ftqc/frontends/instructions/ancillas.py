"""Wrap a block that needs ancillas as a gate on its other wires."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq

from ftqc.frontends.instructions.blocks import GateBlock, GateOrBlock, build_block
from ftqc.frontends.instructions.emission import emit_block_operations
from ftqc.lowering.operations import CompositeGate


def hide_ancillas(block: GateBlock, qubit_count: int, name: str) -> GateOrBlock:
    """Return `block` as an action on its first `qubit_count` wires, displayed as `name`.

    The other wires are ancillas. They start in |0>, and `block` must return them to |0>.
    """
    if block.width == qubit_count:
        return block
    gate = _AncillaBlockGate(block, qubit_count, name)
    return build_block(qubit_count, (gate, range(qubit_count)), phase=block.phase)


class _AncillaBlockGate(CompositeGate):
    """A gate that allocates a block's ancillas. Like a subcircuit, it omits the global phase."""

    def __init__(self, block: GateBlock, qubit_count: int, name: str) -> None:
        super().__init__(name, qubit_count, block.width - qubit_count, ())
        self._block = block
        self._inverse: _AncillaBlockGate | None = None

    def _operations(self, wires: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
        return emit_block_operations(self._block, wires)

    def _has_unitary_(self) -> bool:
        return True

    def __pow__(self, exponent: Any) -> Any:
        if exponent != -1:
            return NotImplemented
        if self._inverse is None:
            self._inverse = _AncillaBlockGate(self._block.inverse, self._size, self._name)
        return self._inverse
