from collections import deque

import cirq
import numpy as np
import pytest

import ftqc
from ftqc.frontends.loading import to_program
from tests.frontends.support import count_non_clifford

A, B = cirq.LineQubit.range(2)


class QubitOperator:
    """Like OpenFermion's operators, an iterator whose terms have its own type."""

    def __iter__(self):
        self.terms = iter([QubitOperator()])
        return self

    def __next__(self):
        return next(self.terms)

    def __sub__(self, other):
        return self

    __mul__ = __sub__


def test_pauli_sum_exponential_is_a_program():
    hamiltonian = 0.3 * cirq.X(A) * cirq.X(B) + 0.7 * cirq.Z(A) * cirq.Z(B)
    assert count_non_clifford(to_program(cirq.PauliSumExponential(hamiltonian, 0.4))) == (0, 0, 2)


def test_nested_iterables_of_operations_are_accepted():
    op = cirq.T(A)
    program = [deque([op]), np.array([op], dtype=object), iter([op]), {op}, cirq.Circuit(op)]
    assert count_non_clifford(to_program(program)) == (5, 0, 0)


@pytest.mark.parametrize(
    "operator", [QubitOperator(), cirq.X(A) + cirq.Z(B)], ids=["iterator", "sum"]
)
def test_operator_is_rejected_with_its_type_and_an_alternative(operator):
    for program in (operator, [cirq.H(A), [operator]]):
        pattern = f"not this {type(operator).__name__}.*cirq.PauliSumExponential"
        with pytest.raises(ftqc.InputError, match=pattern):
            to_program(program)


@pytest.mark.parametrize(
    ("program", "pattern"),
    [(["h"], "list.*str"), ([[0.5]], "list.*float"), (range(3), "range"), ([cirq.H], "HPowGate")],
)
def test_other_iterable_is_rejected_with_its_type(program, pattern):
    with pytest.raises(ftqc.InputError, match=f"a program must be .*{pattern}"):
        to_program(program)
