"""Each stand-in costs within 5% of its real circuit. Known misses are strict expected failures."""

import functools
import random
import runpy

import cirq
import pytest
import sympy

import ftqc
from ftqc.algorithms import (
    modular_exponentiation,
    register,
    residue_exponentiation,
    residue_plan,
    stand_in_exponentiation,
    stand_in_residue_exponentiation,
)
from ftqc.algorithms.gates import build_sequential_circuit
from ftqc.programs import inlining
from ftqc.utils.files import get_bundled_path
from tests.helpers import mark_long


@pytest.fixture
def as_at_full_size(monkeypatch):
    """Cost each lookup as a block with a placement of its own, as in a program of 2,048 bits.

    The estimator opens a small subcircuit if it is called once, as a real table is, or if its
    loop is short. That would time the two circuits by different methods.
    """
    monkeypatch.setattr(inlining, "_MAX_FLAT_PROGRAM_OPS", 0)
    monkeypatch.setattr(inlining, "_MAX_SINGLE_USE_OPS", 0)


def choose_base_and_modulus(bits):
    rng = random.Random(bits)
    modulus = int(sympy.prevprime(rng.randrange(3 * 2 ** (bits - 2), 2**bits)))
    return rng.randrange(2, modulus), modulus


def estimate_costs(circuit):
    result = ftqc.estimate(circuit, toffoli="auto-ccz", pace=1, distance=15, budget=0.1)
    return {
        **{name: result.logical[name] for name in ("qubits", "toffoli_count", "reaction_depth")},
        "patches": result.patches,
        "seconds": result.runtime_seconds,
        "qubit_seconds": result.physical_qubits * result.runtime_seconds,
    }


def reset_other_qubits(circuit, result_qubits):
    return cirq.reset_each(*sorted(circuit.all_qubits().difference(result_qubits)))


def build_shot(circuit, exponent):
    """Prepare and measure `exponent`, which allows the scheduler to reuse its idle patches."""
    hadamards = cirq.H.on_each(exponent)
    readout = [*hadamards, cirq.measure(*exponent, key="exponent")]
    resets = reset_other_qubits(circuit, exponent)
    return build_sequential_circuit([*hadamards, cirq.CircuitOperation(circuit), *readout, *resets])


@functools.cache
def estimate_windowed_costs(bits, pieces, window):
    """Return the costs of the stand-in and of the real circuit."""
    choices = {"exponent_window": 2, "window": window, "ands": True}
    runways = [register(f"runway{k}_", 8) for k in range(pieces - 1)]
    registers = (register("exponent", 4), register("product", bits + 8), runways)
    real = modular_exponentiation(*choose_base_and_modulus(bits), *registers, **choices)
    stand_in = stand_in_exponentiation(bits, 4, pieces=pieces, padding=8, **choices)
    return estimate_costs(stand_in), estimate_costs(build_shot(real, registers[0]))


@pytest.mark.usefixtures("as_at_full_size")
@pytest.mark.parametrize(
    ("bits", "pieces", "window"), [(24, 1, 2), (40, 2, 2), mark_long(64, 3, 3)]
)
def test_windowed_exponentiation(bits, pieces, window):
    stand_in, real = estimate_windowed_costs(bits, pieces, window)
    for name in real.keys() - {"patches"}:
        assert stand_in[name] == pytest.approx(real[name], rel=0.05), name


def mark_known_miss(*values, reason, is_long=True):
    xfail = pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)
    return pytest.param(*values, marks=[xfail, pytest.mark.long] if is_long else xfail)


@pytest.mark.usefixtures("as_at_full_size")
@pytest.mark.parametrize(
    ("bits", "pieces", "window"),
    [
        mark_known_miss(24, 1, 2, reason="245 patches against 259", is_long=False),
        (40, 2, 2),
        mark_known_miss(64, 3, 3, reason="534 patches against 566"),
    ],
)
def test_windowed_exponentiation_patches(bits, pieces, window):
    stand_in, real = estimate_windowed_costs(bits, pieces, window)
    assert stand_in["patches"] == pytest.approx(real["patches"], rel=0.05)


@pytest.mark.usefixtures("as_at_full_size")
@pytest.mark.parametrize("recycle_exponent", [False, mark_long(True)])
def test_windowed_exponentiation_with_a_long_exponent(recycle_exponent):
    bits, exponent_bits, padding = 12, 16, 8
    options = {"exponent_window": 2, "window": 2, "ands": True}
    base, modulus = choose_base_and_modulus(bits)
    product = register("product", bits + padding)
    if recycle_exponent:
        exponent = register("exponent", 2)
        hadamards = cirq.H.on_each(exponent)
        readout = [*hadamards, cirq.measure(*exponent, key="exponent"), *cirq.reset_each(*exponent)]
        ops = []
        for shift in range(0, exponent_bits, 2):
            power = pow(base, 1 << shift, modulus)
            multiplication = modular_exponentiation(power, modulus, exponent, product, **options)
            ops += [*hadamards, *multiplication.all_operations(), *readout]
    else:  # the exponent ends unmeasured, so it stays live
        exponent = register("exponent", exponent_bits)
        ops = list(
            modular_exponentiation(base, modulus, exponent, product, **options).all_operations()
        )
    real = estimate_costs(
        build_sequential_circuit(
            [*ops, *reset_other_qubits(build_sequential_circuit(ops), exponent)]
        )
    )
    options |= {"pieces": 1, "padding": padding, "recycle_exponent": recycle_exponent}
    stand_in = estimate_costs(stand_in_exponentiation(bits, exponent_bits, **options))
    assert stand_in["qubits"] == real["qubits"]
    assert stand_in == pytest.approx(real, rel=0.05)


@functools.cache
def estimate_residue_costs(bits, exponent_bits, workers, batch):
    """Return the costs of the stand-in and of the real circuit."""
    windows = {"exponent_window": 3, "first_window": 4, "log_window": 2}
    plan = residue_plan(bits, exponent_bits, 11, workers=workers, batch=batch, **windows)
    registers = (register("exponent", exponent_bits), register("accumulator", 11))
    real = residue_exponentiation(*choose_base_and_modulus(bits), *registers, plan)
    stand_in = stand_in_residue_exponentiation(*registers, plan)
    return estimate_costs(stand_in), estimate_costs(real)


@pytest.mark.usefixtures("as_at_full_size")
@pytest.mark.parametrize(
    ("bits", "exponent_bits", "workers", "batch"),
    [(14, 9, 1, 1), mark_long(20, 12, 2, 2), mark_long(28, 18, 3, 2)],
)
def test_exponentiation_by_residues(bits, exponent_bits, workers, batch):
    stand_in, real = estimate_residue_costs(bits, exponent_bits, workers, batch)
    for name in real.keys() - {"patches"}:
        assert stand_in[name] == pytest.approx(real[name], rel=0.05), name


@pytest.mark.usefixtures("as_at_full_size")
@pytest.mark.parametrize(
    ("bits", "exponent_bits", "workers", "batch"),
    [
        (14, 9, 1, 1),
        mark_known_miss(20, 12, 2, 2, reason="595 patches against 641"),
        mark_known_miss(28, 18, 3, 2, reason="871 patches against 938"),
    ],
)
def test_exponentiation_by_residues_patches(bits, exponent_bits, workers, batch):
    stand_in, real = estimate_residue_costs(bits, exponent_bits, workers, batch)
    assert stand_in["patches"] == pytest.approx(real["patches"], rel=0.05)


@pytest.mark.usefixtures("as_at_full_size")
@pytest.mark.parametrize(
    ("exponent_bits", "workers", "batch"),
    [
        (29, 1, 1),
        mark_known_miss(62, 2, 2, reason="611 patches against 695, and 10% more Toffolis"),
    ],
)
def test_exponentiation_by_residues_with_a_long_exponent(exponent_bits, workers, batch):
    windows = {"exponent_window": 3, "first_window": 4, "log_window": 2}
    plan = residue_plan(10, exponent_bits, 6, workers=workers, batch=batch, **windows)
    exponent, accumulator = register("exponent", exponent_bits), register("accumulator", 6)
    real = residue_exponentiation(*choose_base_and_modulus(10), exponent, accumulator, plan)
    stand_in = stand_in_residue_exponentiation(exponent, accumulator, plan)
    expected = estimate_costs(build_shot(real, exponent))
    assert estimate_costs(build_shot(stand_in, exponent)) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("exponent_bits", [1, 4, 7, 22])
def test_the_residue_stand_in_reads_every_exponent_qubit(exponent_bits):
    plan = residue_plan(12, exponent_bits, 6, exponent_window=3, first_window=4, log_window=2)
    exponent = register("exponent", exponent_bits)
    circuit = stand_in_residue_exponentiation(exponent, register("accumulator", 6), plan)
    assert circuit.all_qubits() >= set(exponent)


def test_the_windowed_workload_declares_gidney_and_ekeras_bound():
    """Their circuit makes 505,965 additions, in two pieces with 38 bits of padding."""
    deviation = runpy.run_path(str(get_bundled_path("data", "workloads", "rsa2048.py")))[
        "deviation"
    ]
    bound = 2 * (505_965 * 2 / 2**38) ** 0.5
    assert deviation(5, 5, pieces=2, padding=38) == pytest.approx(bound, rel=0.01)
