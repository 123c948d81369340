"""The Hamiltonians here are built from their definitions, and share nothing with the circuits."""

import runpy
from collections import defaultdict
from itertools import combinations, product

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import ftqc
from ftqc.algorithms import hubbard_evolution, ising_evolution, register
from ftqc.utils.files import get_bundled_path
from tests.helpers import count_logical_gates


def list_bonds(rows, columns, periodic=True):
    """From each site to the one on its right and the one below, by their numbers."""
    for row, column in product(range(rows), range(columns)):
        for below, right in ((row + 1, column), (row, column + 1)):
            neighbour = below % rows * columns + right % columns
            inside = below < rows and right < columns
            if (periodic or inside) and neighbour != row * columns + column:
                yield row * columns + column, neighbour


def unroll_circuit(circuit):
    return cirq.unroll_circuit_op(circuit, tags_to_check=None)


def compute_ising_error(rows, columns, periodic, coupling, field, time, **formula):
    spins = cirq.GridQubit.rect(rows, columns)
    energy = cirq.PauliSum.from_pauli_strings([-field * cirq.X(spin) for spin in spins])
    for a, b in list_bonds(rows, columns, periodic):
        energy -= coupling * cirq.Z(spins[a]) * cirq.Z(spins[b])
    circuit = ising_evolution(
        rows, columns, time=time, coupling=coupling, field=field, periodic=periodic, **formula
    )
    exact = expm(-1j * time * energy.matrix(spins))
    return np.linalg.norm(unroll_circuit(circuit).unitary(spins) - exact, 2)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("lattice", [(2, 3, False), (3, 2, True), (1, 4, True)])
def test_the_ising_error_falls_with_the_order(lattice, order):
    coarse, fine = (
        compute_ising_error(*lattice, 0.9, -0.7, 0.4, steps=n, order=order) for n in (4, 8)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    lattice=st.tuples(st.integers(1, 2), st.integers(1, 3), st.booleans()),
    strengths=st.sampled_from([(0, 0.8), (-1.3, 0)]),
    time=st.floats(-3, 3),
    steps=st.integers(1, 3),
    order=st.sampled_from([1, 2, 4]),
)
def test_one_ising_term_alone_is_exact(lattice, strengths, time, steps, order):
    assert compute_ising_error(*lattice, *strengths, time, steps=steps, order=order) < 1e-9


def build_hubbard_hamiltonian(rows, columns, electrons, hopping, interaction):
    """Its states and matrix. A state is the sorted modes whose creators make it from the vacuum."""
    sites = rows * columns
    ups = combinations(range(sites), electrons[0])
    downs = combinations(range(sites, 2 * sites), electrons[1])
    states = {up + down: k for k, (up, down) in enumerate(product(ups, downs))}
    matrix = np.zeros((len(states), len(states)))
    hops = [
        (a + spin, b + spin)
        for bond in list_bonds(rows, columns)
        for a, b in (bond, bond[::-1])
        for spin in (0, sites)
    ]
    for state, k in states.items():
        for site in range(sites):
            matrix[k, k] += interaction * ((site in state) - 0.5) * ((site + sites in state) - 0.5)
        for source, target in hops:
            if source in state and target not in state:
                after = tuple(sorted({*state, target} - {source}))
                # Each operator anticommutes past the creators before its own.
                sign = (-1) ** (state.index(source) + after.index(target))
                matrix[states[after], k] -= hopping * sign
    return list(states), matrix


def evolve_state(circuit, modes, states, amplitudes):
    """Simulate on the basis states that have weight, which a few electrons keep few.

    A qubit's gates are put off while they stay within one pair. Each hop is then applied whole.
    """
    bits = {mode: 1 << k for k, mode in enumerate(modes)}
    keys = np.array([sum(1 << mode for mode in state) for state in states], dtype=np.uint64)
    merged = cirq.merge_k_qubit_unitaries(
        unroll_circuit(circuit), k=2, rewriter=lambda op: op.with_tags("merged")
    )
    matrices = {}
    for op in merged.all_operations():
        if op not in matrices:
            matrices[op] = cirq.unitary(op).round(14)
        masks = [bits[qubit] for qubit in op.qubits]
        patterns = np.array([sum(x) for x in product(*((0, m) for m in masks))], dtype=np.uint64)
        other_bits, row = np.unique(keys & ~patterns[-1], return_inverse=True)
        column = ((keys & patterns[-1])[:, None] == patterns).argmax(axis=1)
        table = np.zeros((len(other_bits), len(patterns)), dtype=complex)
        table[row, column] = amplitudes
        table = table @ matrices[op].T
        is_nonzero = np.abs(table) > 1e-12
        keys = (other_bits[:, None] | patterns)[is_nonzero]
        amplitudes = table[is_nonzero]
    next_amplitudes = defaultdict(complex, zip(keys.tolist(), amplitudes, strict=True))
    return np.array([next_amplitudes[sum(1 << mode for mode in state)] for state in states])


def compute_hubbard_errors(rows, columns, electrons, interaction, time, order, steps):
    states, matrix = build_hubbard_hamiltonian(rows, columns, electrons, 0.8, interaction)
    start = np.random.default_rng(0).normal(size=(len(states), 2)) @ [1, 1j]
    start /= np.linalg.norm(start)
    energies, vectors = np.linalg.eigh(matrix)
    exact = vectors @ (np.exp(-1j * time * energies) * (vectors.T @ start))
    modes = register("up", rows * columns) + register("down", rows * columns)
    for step_count in steps:
        circuit = hubbard_evolution(
            rows,
            columns,
            time=time,
            steps=step_count,
            hopping=0.8,
            interaction=interaction,
            order=order,
        )
        yield np.linalg.norm(evolve_state(circuit, modes, states, start) - exact)


@pytest.mark.parametrize(
    ("rows", "columns", "electrons", "order"),
    [(2, 2, (2, 1), 4), (2, 4, (3, 1), 1), (6, 2, (1, 2), 2), (4, 6, (2, 0), 2)],
)
def test_the_hubbard_error_falls_with_the_order(rows, columns, electrons, order):
    coarse, fine = compute_hubbard_errors(rows, columns, electrons, 3.0, 0.1, order, steps=(1, 2))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("electrons", [(2, 0), (0, 3)])
def test_free_fermions_on_four_by_four_take_one_step(electrons):
    """There the even and the odd plaquettes commute, so any wrong sign would show in full."""
    (error,) = compute_hubbard_errors(4, 4, electrons, 0.0, 0.9, order=1, steps=[1])
    assert error < 1e-9


def load_workload(name):
    return runpy.run_path(str(get_bundled_path("data", "workloads", f"{name}.py")))["circuit"]


def list_rotation_layer_widths(circuit):
    """The width of each moment of arbitrary rotations, all of which must be equal."""
    for moment in unroll_circuit(circuit):
        gates = [
            op.gate for op in moment if isinstance(op.gate, cirq.Rx | cirq.Rz | cirq.ZZPowGate)
        ]
        if gates:
            assert len(set(gates)) == 1
            yield len(gates)


def test_the_workloads_have_few_rotations_in_wide_layers():
    ising = count_logical_gates(load_workload("ising")())
    assert (ising.qubits, ising.t_count) == (100, 0)
    # Five stages a step, each with 100 spins and 200 bonds, and the field once more.
    assert (ising.rotation_count, ising.rotation_depth) == (20 * 5 * 300 + 100, 20 * 5 * 5 + 1)
    assert set(list_rotation_layer_widths(load_workload("ising")(steps=2))) == {50, 100}

    hubbard = count_logical_gates(load_workload("hubbard")())
    # Campbell's step has 12 T gates and 4 rotations a site.
    assert (hubbard.qubits, hubbard.t_count) == (128, 100 * 12 * 64)
    assert (hubbard.rotation_count, hubbard.rotation_depth) == (100 * 4 * 64 + 64, 100 * 4 + 1)
    assert list(list_rotation_layer_widths(load_workload("hubbard")(steps=2))) == [64] * 9


@pytest.mark.parametrize("name", ["ising", "hubbard"])
def test_an_estimate_says_that_the_trotter_error_is_left_out(name):
    result = ftqc.estimate(load_workload(name)(side=2, steps=2))
    assert any("Trotter error is not in the budget" in line for line in result.warnings)


def test_steps_are_a_loop():
    assert (
        count_logical_gates(ising_evolution(1, 2, time=1e11, steps=10**12)).rotation_count
        == 3 * 10**12 + 2
    )


@pytest.mark.parametrize(
    ("evolution", "sides", "options", "cause"),
    [
        (ising_evolution, (0, 3), {}, "rows must be at least 1"),
        (ising_evolution, (10**6, 10**6), {}, "qubits"),
        (ising_evolution, (2, 2), {"order": 3}, "order must be 1, 2 or 4"),
        (ising_evolution, (2, 2), {"field": np.inf}, "field must be finite"),
        (hubbard_evolution, (3, 4), {}, "even sides"),
        (hubbard_evolution, (2, 2), {"steps": 0}, "steps must be at least 1"),
        (hubbard_evolution, (2, 2), {"steps": 1.5}, "whole number"),
    ],
)
def test_bad_arguments_are_refused(evolution, sides, options, cause):
    with pytest.raises(ftqc.InputError, match=cause):
        evolution(*sides, **{"time": 1, "steps": 1, **options})
