"""Argument checks that the circuit builders run before they allocate anything."""

import re
from collections.abc import Sequence

import cirq

from ftqc.algorithms.gates import Register
from ftqc.programs.limits import MAX_QUBITS
from ftqc.utils.messages import InputError, format_integer

MAX_BUILT_OPERATIONS = 5_000_000
"""Cirq operations that one call may construct. A loop's body counts once."""


def check_range(minimum: int, maximum: int = MAX_QUBITS, /, **values: int) -> None:
    """Raise `InputError` unless each value is from `minimum` to `maximum`, inclusive."""
    for name, value in values.items():
        if not minimum <= value <= maximum:
            raise InputError(
                f"{name} must be at least {minimum:,} and at most {maximum:,}, "
                f"not {format_integer(value)}"
            )


def check_operation_count(operation_count: int, arguments: str) -> None:
    """Raise `InputError` if the estimated `operation_count` for `arguments` exceeds the limit."""
    if operation_count > MAX_BUILT_OPERATIONS:
        raise InputError(
            f"building the circuit for {arguments} takes about {operation_count:,} operations, "
            f"and the limit is {MAX_BUILT_OPERATIONS:,}"
        )


def check_registers(reserved_names: str, /, **registers: Register) -> None:
    """Raise `InputError` unless the registers are non-empty, disjoint sequences of qubits.

    Args:
        reserved_names: A regular expression for the names of the builder's work qubits.
        registers: Each register, by its name in error messages.
    """
    reserved_pattern = re.compile(reserved_names)
    seen: set[cirq.Qid] = set()
    for name, qubits in registers.items():
        if not isinstance(qubits, Sequence) or not all(
            isinstance(qubit, cirq.Qid) and qubit.dimension == 2 for qubit in qubits
        ):
            raise InputError(f"{name} must be a list of Cirq qubits")
        if not qubits:
            raise InputError(f"{name} has no qubits")
        for qubit in qubits:
            if qubit in seen:
                raise InputError(f"{name} holds the qubit {qubit}, which is used twice")
            if isinstance(qubit, cirq.NamedQubit) and reserved_pattern.fullmatch(qubit.name):
                raise InputError(f"{name} holds {qubit}, a name that is reserved for a work qubit")
            seen.add(qubit)


def label_runways(runways: Sequence[Register]) -> dict[str, Register]:
    """Return the runways as keyword arguments for `check_registers`."""
    if not isinstance(runways, Sequence):
        raise InputError(f"runways must be a list of registers, not {type(runways).__name__}")
    return {f"runway {index}": runway for index, runway in enumerate(runways)}
