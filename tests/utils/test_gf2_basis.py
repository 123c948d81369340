"""Elimination over GF(2), compared with an enumeration of the span."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from ftqc.codes.gf2 import row_reduce, to_integers
from ftqc.utils.gf2_basis import EchelonBasis


def enumerate_span(vectors):
    span = {0}
    for vector in vectors:
        span |= {vector ^ member for member in span}
    return span


@given(st.lists(st.integers(0, 255), max_size=10), st.integers(0, 511))
def test_reduction_returns_the_minimum_of_the_coset(vectors, query):
    basis = EchelonBasis()
    for index, vector in enumerate(vectors):
        assert basis.add_vector(vector) == (vector not in enumerate_span(vectors[:index]))
    coset = {query ^ member for member in enumerate_span(vectors)}
    assert basis.reduce_vector(query) == min(coset)
    assert basis.reduce_leading_bits(query) in coset
    assert basis.reduce_leading_bits(query).bit_length() == min(coset).bit_length()


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=10)))
def test_row_reduce_returns_the_reduced_echelon_form(matrix):
    rows, pivots = row_reduce(matrix)
    assert enumerate_span(to_integers(rows)) == enumerate_span(to_integers(matrix))
    assert np.array_equal(rows[:, pivots], np.eye(len(rows)))
    assert pivots == sorted(pivots) == [row.argmax() for row in rows]
