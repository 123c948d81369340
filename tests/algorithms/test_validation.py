"""Every public builder raises `InputError` for arguments that it cannot serve."""

import inspect
import itertools
import runpy

import cirq
import pytest

import ftqc
from ftqc import algorithms
from ftqc.algorithms import register, residue_plan
from ftqc.utils.files import get_bundled_path

A, B, RUNWAY = register("a", 2), register("b", 12), register("r", 5)
PLAN = residue_plan(14, 2, 12)
EVOLUTION = {"rows": 2, "columns": 2, "time": 1, "steps": 2, "order": 2}
WINDOWS = {"exponent_window": 2, "window": 2}
RESIDUE_ARGUMENTS = {"exponent": A, "accumulator": B, "plan": PLAN}
VALID_ARGUMENTS = {
    "register": {"name": "a", "bits": 2},
    "adder": {"addend": A, "target": B},
    "piecewise_adder": {"addend": A, "target": B, "runways": [RUNWAY]},
    "lookup": {"address": A, "target": B, "table": [1, 2, 3]},
    "unlookup": {"address": A, "target": B, "table": [1, 2, 3]},
    "modular_exponentiation": {"base": 2, "modulus": 221, "exponent": A, "product": B, **WINDOWS},
    "stand_in_exponentiation": {
        "bits": 8,
        "exponent_bits": 4,
        "pieces": 1,
        "padding": 6,
        **WINDOWS,
    },
    "residue_plan": PLAN._asdict(),
    "residue_exponentiation": {"base": 2, "modulus": 101 * 103, **RESIDUE_ARGUMENTS},
    "stand_in_residue_exponentiation": RESIDUE_ARGUMENTS,
    "ising_evolution": EVOLUTION,
    "hubbard_evolution": EVOLUTION,
}


def call_builder(builder_name, **overrides):
    return getattr(algorithms, builder_name)(**VALID_ARGUMENTS[builder_name] | overrides)


def get_parameter_names(builder_name, annotation):
    parameters = inspect.signature(getattr(algorithms, builder_name)).parameters
    return [name for name, parameter in parameters.items() if parameter.annotation == annotation]


@pytest.mark.parametrize("builder_name", algorithms.__all__)
def test_every_integer_parameter_is_bounded(builder_name):
    call_builder(builder_name)
    names = [
        *get_parameter_names(builder_name, int),
        *get_parameter_names(builder_name, int | None),
    ]
    for name, value in itertools.product(names, (-1, 0, 2.5, 10**30, 10**5000, -(10**5000))):
        if name == "base" or (builder_name, value) == ("register", 0):  # both are valid
            continue
        with pytest.raises(ftqc.InputError):
            call_builder(builder_name, **{name: value})


@pytest.mark.parametrize("builder_name", algorithms.__all__)
def test_every_register_parameter_is_validated(builder_name):
    names = get_parameter_names(builder_name, algorithms.gates.Register)
    for name in names:
        qubits = VALID_ARGUMENTS[builder_name][name]
        (other_name,) = set(names) - {name}
        for invalid_qubit in (
            qubits[1],
            VALID_ARGUMENTS[builder_name][other_name][0],
            cirq.LineQid(0, 3),
            0,
        ):
            with pytest.raises(ftqc.InputError, match=r"used twice|list of Cirq qubits"):
                call_builder(builder_name, **{name: [invalid_qubit, *qubits[1:]]})
        for invalid_register in ([], None, 3, set(qubits)):
            with pytest.raises(ftqc.InputError, match=name):
                call_builder(builder_name, **{name: invalid_register})


@pytest.mark.parametrize("builder_name", algorithms.__all__)
def test_no_register_can_alias_a_work_qubit(builder_name):
    names = get_parameter_names(builder_name, algorithms.gates.Register)
    if not names:
        return
    qubits = VALID_ARGUMENTS[builder_name][names[0]]
    for work_qubit in call_builder(builder_name).all_qubits().difference(A, B, RUNWAY):
        with pytest.raises(ftqc.InputError, match="reserved for a work qubit"):
            call_builder(builder_name, **{names[0]: [work_qubit, *qubits[1:]]})


@pytest.mark.parametrize(
    ("builder_name", "overrides", "message"),
    [
        ("register", {"bits": 10**9}, "at most 1,000,000"),
        ("piecewise_adder", {"runways": None}, "list of registers"),
        ("piecewise_adder", {"runways": [B[:1]]}, "used twice"),
        ("piecewise_adder", {"runways": [[qubit] for qubit in register("r", 12)]}, "13 equal"),
        ("lookup", {"address": register("a", 2000)}, "at most 256"),
        ("lookup", {"address": register("a", 40), "table": range(2**40)}, "524,288 entries"),
        ("lookup", {"table": itertools.count()}, "524,288 entries"),
        ("lookup", {"table": [-1]}, "entry 0"),
        ("lookup", {"table": [0.5]}, "whole number"),
        ("unlookup", {"table": [0, 2**12]}, "entry 1"),
        ("unlookup", {"address": register("a", 48)}, "at most 24"),
        ("unlookup", {"key": "a:b"}, "without a colon"),
        ("modular_exponentiation", {"product": B[:9]}, r"len\(product\) >= 11, got 9"),
        ("modular_exponentiation", {"exponent": register("e", 8)}, r">= 13, got 12"),
        ("modular_exponentiation", {"runways": [RUNWAY[:2]]}, "runway 0 needs padding"),
        ("modular_exponentiation", {"runways": [register("r", 7)]}, "longer than a piece"),
        ("modular_exponentiation", {"runways": 2}, "list of registers"),
        ("modular_exponentiation", {"window": 11}, "at most 12, not 13"),
        (
            "modular_exponentiation",
            {
                "modulus": 2**2048 - 1,
                "exponent": register("e", 3029),
                "product": register("x", 2090),
            },
            "operations",
        ),
        ("stand_in_exponentiation", {"padding": 2}, "needs padding"),
        ("stand_in_exponentiation", {"bits": 10**6}, "operations"),
        ("stand_in_exponentiation", {"pieces": 1000, "padding": 1000}, "operations"),
        ("stand_in_exponentiation", {"exponent_bits": 10**6}, "qubits"),
        ("residue_plan", {"workers": 1000, "batch": 1000}, "qubits"),
        ("residue_exponentiation", {"plan": PLAN._replace(workers=0)}, "workers must be"),
        (
            "stand_in_residue_exponentiation",
            {"plan": residue_plan(14, 2, 12, workers=5000)},
            "operations",
        ),
        ("ising_evolution", {"rows": 1000, "columns": 1000, "order": 4}, "operations"),
        ("ising_evolution", {"time": 1e300, "field": 1e300}, "finite"),
        ("hubbard_evolution", {"columns": 10_000}, "operations"),
        ("hubbard_evolution", {"time": 1e300, "hopping": 1e300}, "finite"),
    ],
)
def test_unsupported_arguments_are_rejected(builder_name, overrides, message):
    with pytest.raises(ftqc.InputError, match=message):
        call_builder(builder_name, **overrides)


@pytest.mark.parametrize("s", [-1, 0, 1, 2.5, 11, 1024, "3"])
def test_shot_rejects_a_tradeoff_outside_ekeras_table(s):
    shot = runpy.run_path(str(get_bundled_path("data", "workloads", "rsa2048_residue.py")))["shot"]
    with pytest.raises(ftqc.InputError, match="from 2 to 10"):
        shot(s)
