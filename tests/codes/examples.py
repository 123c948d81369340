"""Codes and dense matrices that several test files use."""

import random
from itertools import combinations, product

import numpy as np
import stim
from hypothesis import strategies as st

from ftqc.codes.stabilizer import StabilizerCode
from ftqc.utils.files import get_bundled_path

CODES_DIRECTORY = get_bundled_path("data", "codes")
SMALL_CODE_NAMES = [
    "bit-flip",
    "phase-flip",
    "four-qubit",
    "five-qubit",
    "steane",
    "shor",
    "planar-2",
]


def build_random_code(n, k, seed, gates=("H", "S", "CX", "CX", "X")):
    """Return an [[`n`, `k`]] code from a random circuit of `gates`. Without H, it is CSS."""
    rng, circuit = random.Random(seed), stim.Circuit(f"I {n - 1}")
    for _ in range(8 * n * n):
        gate = rng.choice(gates)
        circuit.append(gate, rng.sample(range(n), 2 if gate == "CX" else 1))
    tableau = stim.Tableau.from_circuit(circuit)
    if "H" in gates:
        return StabilizerCode(tableau.z_output(qubit) for qubit in range(k, n))
    return StabilizerCode(
        (tableau.x_output if qubit % 2 else tableau.z_output)(qubit) for qubit in range(k, n)
    )


@st.composite
def generate_codes(draw, max_qubits=6, min_logical_qubits=1):
    """Generate random codes with signs and Ys, and random CSS codes."""
    n = draw(st.integers(3, max_qubits))
    k, seed = draw(st.integers(min_logical_qubits, 2)), draw(st.integers(0, 2**16))
    return (
        build_random_code(n, k, seed)
        if draw(st.booleans())
        else build_random_code(n, k, seed, ["CX"])
    )


def iter_errors(n, weight, letters="XYZ"):
    """Yield every Pauli string on `n` qubits that has `weight` factors from `letters`."""
    for qubits in combinations(range(n), weight):
        for factors in product(letters, repeat=weight):
            letter_by_qubit = dict(zip(qubits, factors, strict=True))
            yield stim.PauliString("".join(letter_by_qubit.get(qubit, "I") for qubit in range(n)))


def to_matrix(pauli):
    return pauli.to_unitary_matrix(endian="big")


def to_state_vectors(codewords, n):
    """Return the result of `compute_codewords` as a matrix with one state vector per row."""
    vectors = np.zeros((len(codewords), 2**n), dtype=complex)
    for vector, terms in zip(vectors, codewords.values(), strict=True):
        for bits, amplitude in terms.items():
            vector[int(bits, 2)] = amplitude
    return vectors
