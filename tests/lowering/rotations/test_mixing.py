"""Synthesised rotations, multiplied out with Cirq's matrices."""

import math

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftqc.lowering.rotations.mixing import predict_table_t_count, synthesize_rotations
from ftqc.lowering.rotations.normal_form import to_chain

H, X, Z, T = map(cirq.unitary, (cirq.H, cirq.X, cirq.Z, cirq.T))
GATES = {"H": H, "X": X, "Y": cirq.unitary(cirq.Y), "Z": Z, "T": T, "S": T @ T}
GATES["S_DAG"] = GATES["S"].conj()
BELL_STATE = np.eye(2).ravel() / 2**0.5


def compute_chain_matrix(length, chain):
    matrix = H if length >= 0 else np.eye(2)
    for k in range(length):
        matrix = H @ (T.conj() if chain.daggers >> k & 1 else T) @ matrix
    return np.linalg.matrix_power(T, chain.eighths) @ (X if chain.flips else np.eye(2)) @ matrix


def list_weighted_matrices(mixture):
    matrices = [compute_chain_matrix(mixture.length, chain) for chain in mixture.chains]
    return list(zip((1 - mixture.probability, mixture.probability), matrices, strict=True))


def list_twirled_matrices(mixture):
    return [
        (probability / 2, z @ matrix @ z)
        for probability, matrix in list_weighted_matrices(mixture)
        for z in (np.eye(2), Z)
    ]


def list_weighted_kraus_operators(rotation):
    if not rotation.fallbacks:
        return list_twirled_matrices(rotation.mixture)
    operators = []
    for (probability, matrix), fallback in zip(
        list_weighted_matrices(rotation.mixture), rotation.fallbacks, strict=True
    ):
        diagonal = np.diag(np.diag(matrix))
        assert abs(matrix[0, 1]) ** 2 == pytest.approx(fallback.probability)
        operators.append((probability, diagonal))
        operators += [
            (probability * weight, correction @ X @ (matrix - diagonal))
            for weight, correction in list_twirled_matrices(fallback.mixture)
        ]
    return operators


def compute_choi_distance(rotation):
    """Return half the trace distance between the Choi states of `rotation` and the exact gate.

    It is at most the diamond distance, and over half of it.
    """

    def compute_choi_state(weighted_operators):
        vectors = [
            (weight, np.kron(matrix, np.eye(2)) @ BELL_STATE)
            for weight, matrix in weighted_operators
        ]
        return sum(weight * np.outer(vector, vector.conj()) for weight, vector in vectors)

    expected = compute_choi_state([(1, cirq.unitary(cirq.rz(rotation.angle)))])
    return (
        np.abs(
            np.linalg.eigvalsh(
                compute_choi_state(list_weighted_kraus_operators(rotation)) - expected
            )
        ).sum()
        / 2
    )


@pytest.mark.parametrize("formula", ["mixed", "mixed-fallback"])
@settings(max_examples=12)
@given(angle=st.floats(-7, 7), error=st.sampled_from([1e-2, 1e-4, 1e-6]))
def test_the_charged_error_equals_the_channel_distance(formula, angle, error):
    (result,) = synthesize_rotations([angle], error, formula, risk=0.03)
    assert not result.is_fitted
    assert bool(result.rotation.fallbacks) == (formula == "mixed-fallback")
    assert result.error <= error
    assert compute_choi_distance(result.rotation) == pytest.approx(
        result.error, rel=0.02, abs=1e-12
    )


@pytest.mark.parametrize("formula", ["mixed", "mixed-fallback"])
@pytest.mark.parametrize("angle", [1.234, math.pi / 4 + 1e-5])
def test_gridsynth_builds_the_chains_outside_the_table_range(formula, angle):
    (result,) = synthesize_rotations([angle], 1e-12, formula, risk=0.03)
    assert compute_choi_distance(result.rotation) <= result.error + 1e-14 <= 1.01e-12
    assert result.rotation.mixture.t_count < 90  # gridsynth alone takes 122
    (fitted,) = synthesize_rotations([angle], 1e-12, formula, risk=0.03, max_exact_syntheses=0)
    assert fitted.is_fitted


@pytest.mark.parametrize(
    ("error", "risk"), [(1e-4, None), (1e-6, None), (1e-5, 0.05), (1e-8, 1e-3)]
)
def test_the_fitted_length_is_the_mean(error, risk):
    angles = np.random.default_rng(0).uniform(0, math.tau, 200).tolist()
    results = synthesize_rotations(
        angles, error, "mixed-fallback" if risk else "mixed", risk or 0, 0
    )
    lengths = [result.rotation.mixture.t_count for result in results]
    assert np.mean(lengths) == pytest.approx(predict_table_t_count(error, risk), abs=0.7)
    if risk:
        probabilities = [
            sum(probability for probability, _ in result.rotation.list_weighted_fallbacks())
            for result in results
        ]
        assert np.mean(probabilities) == pytest.approx(risk / 2, rel=0.25)


def test_the_fallback_t_count_is_close_to_the_published_one():
    """Kliuchnikov et al. give 0.53 log2(1/ε) + 4.86, where ε is twice our error."""
    angles = np.random.default_rng(1).uniform(0, math.tau, 200).tolist()
    rotations = [
        result.rotation for result in synthesize_rotations(angles, 1e-7, "mixed-fallback", 0.05, 0)
    ]
    fallback_t_counts = [
        probability * correction.t_count
        for rotation in rotations
        for probability, correction in rotation.list_weighted_fallbacks()
    ]
    mean = (sum(rotation.mixture.t_count for rotation in rotations) + sum(fallback_t_counts)) / len(
        rotations
    )
    assert mean == pytest.approx(0.53 * math.log2(1 / 2e-7) + 4.86, abs=1.5)


@given(st.lists(st.sampled_from([*GATES, "H", "H", "T"]), max_size=30))
def test_any_sequence_equals_its_chain_up_to_z_conjugation(gates):
    matrix = np.eye(2)
    for gate in gates:
        matrix = GATES[gate] @ matrix
    length, chain = to_chain(gates)
    z_rotations = [np.linalg.matrix_power(T, k) for k in range(8)]
    actual = compute_chain_matrix(length, chain)
    assert any(cirq.allclose_up_to_global_phase(z @ matrix @ z.conj(), actual) for z in z_rotations)
    assert length <= gates.count("T")
