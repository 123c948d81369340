import contextlib
import itertools
import math
import random

import cirq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.algorithms import (
    adder,
    lookup,
    modular_exponentiation,
    piecewise_adder,
    register,
    stand_in_exponentiation,
    unlookup,
)
from ftqc.lowering.operations import AND_TAG, UNCOMPUTE_TAG
from tests.helpers import count_logical_gates


def flatten_circuit(circuit):
    for op in circuit.all_operations():
        yield from flatten_circuit(op.circuit) if isinstance(op, cirq.CircuitOperation) else [op]


def run_on_bits(circuit, *settings):
    """Return the qubits that end as 1. Phases are ignored, so an X measurement needs a reset."""
    ones = {qubit for qubits, value in settings for k, qubit in enumerate(qubits) if value >> k & 1}
    for op in flatten_circuit(circuit):
        qubits_used, gate = op.qubits, op.gate
        if AND_TAG in op.tags:
            assert qubits_used[2] not in ones
        if gate in (cirq.X, cirq.CX, cirq.CCX):
            ones ^= set(qubits_used[-1:]) if ones.issuperset(qubits_used[:-1]) else set()
        elif isinstance(gate, cirq.ControlledGate):
            ones ^= set(qubits_used[1:]) if qubits_used[0] in ones else set()
        elif gate == cirq.SWAP:
            ones ^= set(qubits_used) if len(ones & set(qubits_used)) == 1 else set()
        elif isinstance(gate, cirq.ResetChannel):
            ones -= set(qubits_used)
        else:
            assert gate == cirq.H or cirq.is_measurement(op) or op.classical_controls
        if UNCOMPUTE_TAG in op.tags:
            assert qubits_used[2] not in ones
    return ones


def read_register(qubits, ones):
    return sum(2**k for k, qubit in enumerate(qubits) if qubit in ones)


@settings(max_examples=60)
@given(
    st.integers(1, 6), st.integers(0, 3), st.integers(0, 511), st.integers(0, 511), st.booleans()
)
def test_adders_add(bits, extra_bits, x, y, ands):
    a, b = register("a", bits), register("b", bits + extra_bits)
    x, y = x % 2 ** len(a), y % 2 ** len(b)
    ones = run_on_bits(adder(a, b, ands=ands), (a, x), (b, y))
    assert (read_register(a, ones), read_register(b, ones)) == (x, (x + y) % 2 ** len(b))
    assert ones <= {*a, *b}


@pytest.mark.parametrize(("ands", "toffolis"), [(False, 18), (True, 9)])
def test_an_adder_takes_two_toffolis_a_bit_or_one(ands, toffolis):
    counts = count_logical_gates(adder(register("a", 10), register("b", 10), ands=ands))
    assert (counts.toffoli_count, counts.reaction_depth) == (toffolis, 18)


@given(st.lists(st.integers(0, 511), min_size=1, max_size=3), st.booleans())
def test_runways_hold_the_carries(addends, ands):
    a, b, runways = register("a", 9), register("b", 12), [register(f"r{k}_", 2) for k in (0, 1)]
    circuit, values = piecewise_adder(a, b, runways, ands=ands), [0, 0, 0]
    for x in addends:
        ones = run_on_bits(circuit, (a, x), *zip([b, *runways], values, strict=True))
        values = [read_register(qubits, ones) for qubits in (b, *runways)]
    assert values[0] + 16 * values[1] + 256 * values[2] == sum(addends)
    assert count_logical_gates(circuit).reaction_depth <= 10


@given(st.integers(1, 4), st.lists(st.integers(0, 63), min_size=1, max_size=16), st.integers(0, 15))
def test_lookups_read_their_table(bits, table, index):
    address, target, table = register("a", bits), register("t", 6), table[: 2**bits]
    index %= 2**bits
    ones = run_on_bits(lookup(address, target, table), (address, index))
    assert (read_register(address, ones), read_register(target, ones)) == (
        index,
        (table + [0] * 16)[index],
    )
    assert ones <= {*address, *target}


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_in_cirq_a_measured_uncomputation_restores_the_superposition(bits):
    address, target = register("a", bits), register("t", 2)
    table, hadamards = [3, 1, 2, 0, 1, 1, 3, 2][: 2**bits], cirq.H.on_each(address)
    ops = [
        hadamards,
        *flatten_circuit(lookup(address, target, table)),
        *flatten_circuit(unlookup(address, target, table)),
        hadamards,
    ]
    circuit = cirq.Circuit(map(cirq.Moment, ops))
    for seed in range(4):
        state = cirq.Simulator(seed=seed).simulate(circuit).final_state_vector
        assert abs(state[0]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("pieces", "ands", "window"), [(1, False, 3), (3, True, 2)])
def test_modular_exponentiation(pieces, ands, window):
    exponent, product = register("e", 3), register("x", 24 if pieces > 1 else 11)
    runways = [register(f"r{k}_", 7) for k in range(pieces - 1)]
    modulus = 143 * 1009 if pieces > 1 else 21
    circuit = modular_exponentiation(
        5, modulus, exponent, product, runways, window=window, ands=ands
    )
    for power in (0, 3, 6, 7):
        ones = run_on_bits(circuit, (exponent, power), (product, 2))
        value = read_register(product, ones) + sum(
            read_register(r, ones) << 8 * (k + 1) for k, r in enumerate(runways)
        )
        assert (read_register(exponent, ones), value % modulus) == (
            power,
            2 * pow(5, power, modulus) % modulus,
        )


@pytest.mark.parametrize("seed", range(6))
def test_the_shortest_accepted_padding_gives_correct_residues(seed):
    rng = random.Random(seed)
    runway_count = seed % 3
    modulus = rng.randrange(2 ** (5 + 5 * runway_count), 2 ** (6 + 6 * runway_count)) | 1
    exponent = register("e", 3)
    options = {"exponent_window": rng.randint(1, 3), "window": rng.randint(1, 3), "ands": seed > 2}
    for product_bits, runway_bits in itertools.product(range(1, 40), range(1, 10)):
        product = register("x", product_bits)
        runways = [register(f"r{index}_", runway_bits) for index in range(runway_count)]
        with contextlib.suppress(ftqc.InputError):
            circuit = modular_exponentiation(2, modulus, exponent, product, runways, **options)
            break
    piece_bits = math.ceil(product_bits / (runway_count + 1))
    for power, start in itertools.product((0, 5, 7), (1, modulus - 1)):
        ones = run_on_bits(circuit, (exponent, power), (product, start))
        carries = sum(read_register(r, ones) << piece_bits * k for k, r in enumerate(runways, 1))
        assert (read_register(product, ones) + carries) % modulus == start * 2**power % modulus


def test_the_stand_in_costs_what_the_real_circuit_does():
    runways = [register(f"r{k}_", 6) for k in range(2)]
    real = modular_exponentiation(3, 1_000_003, register("e", 4), register("x", 26), runways)
    stand_in = stand_in_exponentiation(20, 4, exponent_window=2, window=2, pieces=3, padding=6)
    assert count_logical_gates(stand_in).toffoli_count == pytest.approx(
        count_logical_gates(real).toffoli_count, rel=0.02
    )


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda a, b: adder(a, a), "used twice"),
        (lambda a, b: adder(b, a), "at most target's 2"),
        (lambda a, b: adder(3, b), "list of Cirq qubits"),
        (lambda a, b: lookup(a, b, [1] * 5), "cannot reach 5 entries"),
        (lambda a, b: lookup(a, b, [1, 8]), "entry 1"),
        (lambda a, b: modular_exponentiation(2, 4, a, b), "share no factor"),
        (lambda a, b: modular_exponentiation(2, 7, a, b), "needs padding"),
    ],
)
def test_invalid_arguments_raise_input_error(build, cause):
    with pytest.raises(ftqc.InputError, match=cause):
        build(register("a", 2), register("b", 3))
