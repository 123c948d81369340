"""Qiskit's `WeightedSumGate`, as one controlled addition of a constant for each state qubit."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq

from ftqc.lowering.operations import AND_TAG, UNCOMPUTE_TAG, CompositeGate
from ftqc.utils.messages import InputError


class WeightedSum(CompositeGate):
    """Adds `weights[k]` to the sum register if state qubit k is 1, modulo 2**`sum_width`.

    The wires are the controls, the state qubits, and the sum from its lowest bit.
    """

    def __init__(
        self,
        weights: Sequence[float],
        sum_width: int,
        control_values: tuple[int, ...] = (),
        subtracts: bool = False,
    ) -> None:
        if any(weight < 0 or weight != int(weight) for weight in weights):
            raise InputError(
                "the weights of a WeightedSumGate must be non-negative integers, "
                f"got weights={weights!s:.100}"
            )
        qubit_count = len(control_values) + len(weights) + sum_width
        super().__init__("WeightedSum", qubit_count, len(control_values) + sum_width - 1, ())
        self._weights = [int(weight) for weight in weights]
        self._sum_width = sum_width
        self._control_values = control_values
        self._subtracts = subtracts

    def _has_unitary_(self) -> bool:
        return True

    def __pow__(self, exponent: Any) -> Any:
        if exponent != -1:
            return NotImplemented
        subtracts = not self._subtracts
        return WeightedSum(self._weights, self._sum_width, self._control_values, subtracts)

    def controlled(
        self, num_controls: Any = None, control_values: Any = None, control_qid_shape: Any = None
    ) -> cirq.Gate:
        """Control only the state qubits, since an addition is the identity if its qubit is 0."""
        if not isinstance(control_values, tuple) or not set(control_values) <= {0, 1}:
            return super().controlled(num_controls, control_values, control_qid_shape)
        values = control_values + self._control_values
        return WeightedSum(self._weights, self._sum_width, values, self._subtracts)

    def _operations(self, wires: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
        control_count = len(self._control_values)
        sum_start = self._size - self._sum_width
        controls, state_qubits = wires[:control_count], wires[control_count:sum_start]
        sum_qubits, ancillas = wires[sum_start : self._size], wires[self._size :]
        products, carries = ancillas[:control_count], ancillas[control_count:]

        flipped = [
            qubit for qubit, value in zip(controls, self._control_values, strict=True) if not value
        ]
        if self._subtracts:  # s - w = ~(~s + w)
            flipped += sum_qubits
        # `partial_products[k]` holds the AND of `controls[: k + 1]`.
        partial_products = [*controls[:1], *products[:-1]]
        control_ands = list(zip(partial_products, controls[1:], products, strict=False))

        yield from cirq.X.on_each(flipped)
        yield from (_compute_and(*qubits) for qubits in control_ands)
        for state_qubit, weight in zip(state_qubits, self._weights, strict=True):
            if weight and controls:
                and_qubits = (partial_products[-1], state_qubit, products[-1])
                yield _compute_and(*and_qubits)
                yield from _add_constant(weight, products[-1], sum_qubits, carries)
                yield _uncompute_and(*and_qubits)
            elif weight:
                yield from _add_constant(weight, state_qubit, sum_qubits, carries)
        yield from (_uncompute_and(*qubits) for qubits in reversed(control_ands))
        yield from cirq.X.on_each(flipped)


def _compute_and(*qubits: cirq.Qid) -> cirq.Operation:
    return cirq.CCX.on(*qubits).with_tags(AND_TAG)


def _uncompute_and(*qubits: cirq.Qid) -> cirq.Operation:
    return cirq.CCX.on(*qubits).with_tags(UNCOMPUTE_TAG)


def _add_constant(
    constant: int, control: cirq.Qid, register: Sequence[cirq.Qid], carries: Sequence[cirq.Qid]
) -> Iterator[cirq.Operation]:
    """Add the positive `constant` to `register` if `control` is 1, with one AND per carry."""
    trailing_zero_count = (constant & -constant).bit_length() - 1
    constant >>= trailing_zero_count
    register = register[trailing_zero_count:]
    # `toggles[k]` is 1 if bit k of the register flips: its carry XOR its bit of the addend.
    toggles = [control, *carries]

    def build_toggle_update(index: int) -> Iterator[cirq.Operation]:
        """Turn `toggles[index] AND register[index]` into `toggles[index + 1]`. Self-inverse."""
        # If the addend's bit is 1, an incoming carry (toggle XOR control) always propagates.
        propagates = index > 0 and constant >> index & 1
        if propagates:
            yield cirq.CX(toggles[index], toggles[index + 1])
        if propagates != constant >> index + 1 & 1:
            yield cirq.CX(control, toggles[index + 1])

    carry_indices = range(len(register) - 1)
    for index in carry_indices:
        yield _compute_and(toggles[index], register[index], toggles[index + 1])
        yield from build_toggle_update(index)
    for index in reversed(carry_indices):
        yield cirq.CX(toggles[index + 1], register[index + 1])
        yield from build_toggle_update(index)
        yield _uncompute_and(toggles[index], register[index], toggles[index + 1])
    yield cirq.CX(control, register[0])
