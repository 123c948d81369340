"""Build a Cirq circuit from operations in nested iterables, and reject other objects."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cirq
import numpy as np

from ftqc.programs.limits import MAX_NESTING, make_nesting_error
from ftqc.utils.messages import InputError

_LEAF_TYPES = (cirq.Operation, cirq.Moment)
_COMMON_LEAF_TYPES = (cirq.GateOperation, cirq.SingleQubitPauliStringGateOperation)
"""Tested first, since `isinstance` is slow for an abstract base class."""
_ROOT_TYPES = (*_LEAF_TYPES, cirq.PauliSumExponential, list, tuple, Iterator)


def build_circuit(program: object) -> cirq.Circuit:
    """Return the circuit of `program`, or raise an `InputError` that names the unsupported type."""
    if not isinstance(program, _ROOT_TYPES):
        raise _make_type_error(program)
    return cirq.Circuit(_list_leaves([program], 0))


def _list_leaves(items: Iterable[Any], depth: int) -> list[cirq.Operation | cirq.Moment]:
    """Flatten `items`, an iterable at nesting level `depth`, into operations and moments."""
    if depth > MAX_NESTING:
        raise make_nesting_error()
    leaves = []
    for item in items:
        if type(item) in _COMMON_LEAF_TYPES or isinstance(item, _LEAF_TYPES):
            leaves.append(item)
        elif not isinstance(item, Iterable) or isinstance(item, str | bytes | Mapping):
            raise _make_type_error(item, container=items if depth else None)
        elif _is_operator_sum(item):
            raise _make_type_error(item)
        else:
            leaves += _list_leaves(item, depth + 1)
    return leaves


def _is_operator_sum(value: object) -> bool:
    """Return whether `value` iterates over the terms of a sum, as `cirq.PauliSum` does."""
    has_arithmetic = hasattr(value, "__sub__") and hasattr(value, "__mul__")
    return has_arithmetic and isinstance(value, Iterable) and not isinstance(value, np.ndarray)


def _make_type_error(value: object, container: object = None) -> InputError:
    """Return the error for an unsupported `value`, which may be an item of `container`."""
    description = type(value).__name__
    if container is not None:
        description = f"{type(container).__name__}, which holds an item of type {description}"
    message = (
        "a program must be a path, a Cirq circuit, operation or list of operations, a Qiskit or "
        f"Stim circuit, a Qualtran bloq or a dict of counts, not this {description}"
    )
    if _is_operator_sum(value):
        message += (
            ". For an operator, give the circuit of its time evolution: cirq.PauliSumExponential "
            "for commuting terms, or a Qiskit circuit with a PauliEvolutionGate"
        )
    return InputError(message)
