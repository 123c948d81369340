"""The search finds what building every candidate, or fixing an option, would find."""

import re

import pytest

import ftqc
from ftqc.algorithms import hubbard_evolution, ising_evolution
from ftqc.estimation import candidate_search
from ftqc.estimation.estimator import LoadedProgram
from tests.estimation.programs import (
    build_mixed_program,
    estimate_exhaustively,
    get_objective,
    list_requests,
)
from tests.helpers import mark_long

FIXED_OPTIONS = [
    *({"toffoli": toffoli} for toffoli in ("t", "ccz", "auto-ccz")),
    *({"pace": pace} for pace in (1, 4)),
    {"schedule": "direct"},
    *({"rotations": method} for method in ("single", "batched")),
    {"rotation_formula": "mixed"},
]
OMITS_REORDERING = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="`batched` forms no batch here, so it is no candidate, but its order saves 2.4%",
)


@pytest.mark.parametrize(
    "seed", [pytest.param(2, marks=OMITS_REORDERING), 206, *map(mark_long, (101, 102, 103))]
)
def test_no_fixed_option_beats_the_default_search(seed):
    program = LoadedProgram(build_mixed_program(seed))
    for request in list_requests(program):
        default = get_objective(ftqc.estimate(program, **request))
        for options in FIXED_OPTIONS:
            try:
                fixed = get_objective(ftqc.estimate(program, **request, **options))
            except ftqc.InputError:
                assert "objective" not in request  # only a limit may exclude a fixed option
                continue
            assert default <= 1.02 * fixed, (request, options)


@pytest.mark.long
@pytest.mark.parametrize("seed", [111, 112, 201, 206, 302])
def test_the_bounds_exclude_no_better_candidate(seed):
    program = LoadedProgram(build_mixed_program(seed))
    for request in list_requests(program):
        result = ftqc.estimate(program, **request)
        exhaustive = estimate_exhaustively(program, **request)
        assert result.search.built_count < exhaustive.search.built_count
        assert get_objective(result) <= 1.02 * get_objective(exhaustive), request


def test_the_work_limit_is_reported_and_refuses_no_feasible_request(monkeypatch):
    program = LoadedProgram(build_mixed_program(101))
    smallest, fastest = (ftqc.estimate(program, objective=name) for name in ("qubits", "time"))
    assert smallest.search.gap == 0
    assert not any("search stopped" in note for note in smallest.assumptions)

    monkeypatch.setattr(candidate_search, "MAX_WORK", 0)
    limited = ftqc.estimate(program, objective="qubits")
    assert limited.search.built_count == 2
    assert (1 - limited.search.gap) * limited.physical_qubits <= smallest.physical_qubits
    assert any(f"{limited.search.gap:.0%} below" in note for note in limited.assumptions)
    max_qubits, max_runtime = 1.02 * smallest.physical_qubits, 1.02 * fastest.runtime_seconds
    assert ftqc.estimate(program, max_qubits=max_qubits).physical_qubits <= max_qubits
    assert ftqc.estimate(program, max_runtime=max_runtime).runtime_seconds <= max_runtime


def test_an_estimate_does_not_depend_on_earlier_requests():
    circuit = build_mixed_program(111)
    program = LoadedProgram(circuit)
    for request in ({"objective": "qubits"}, {"p": 2e-3}, {"objective": "time"}):
        ftqc.estimate(program, **request)
    assert ftqc.estimate(program) == ftqc.estimate(circuit)


@pytest.mark.parametrize(
    "program", ["example:programs/adder.py", build_mixed_program(111)], ids=["adder", "rotations"]
)
def test_a_refusal_suggests_a_p_and_a_budget_that_fit(program):
    max_qubits = 0.8 * ftqc.estimate(program, objective="qubits").physical_qubits
    with pytest.raises(ftqc.InputError, match=r"smallest takes .* fastest takes") as refusal:
        ftqc.estimate(program, max_qubits=max_qubits)
    suggestions = re.findall(r"with (p|budget)=([\d.e-]+)", str(refusal.value))
    assert [name for name, _ in suggestions] == ["p", "budget"]
    for name, value in suggestions:
        result = ftqc.estimate(program, max_qubits=max_qubits, **{name: float(value)})
        assert result.physical_qubits <= max_qubits


def test_a_refusal_says_if_no_p_or_budget_fits():
    with pytest.raises(ftqc.InputError, match="Neither a lower p nor a higher budget"):
        ftqc.estimate("example:programs/adder.py", max_qubits=10)


@pytest.mark.long
def test_large_programs_reach_their_fastest_and_smallest_designs():
    hubbard = LoadedProgram(hubbard_evolution(4, 4, time=1, steps=10))
    single = ftqc.estimate(hubbard, objective="time", rotations="single")
    assert ftqc.estimate(hubbard, objective="time").runtime_seconds <= 1.02 * single.runtime_seconds

    ising = LoadedProgram(ising_evolution(10, 10, time=2, steps=20, field=3, periodic=True))
    options = {"hardware": "neutral-atom-biased", "budget": 0.1}
    mixed = ftqc.estimate(ising, objective="qubits", rotation_formula="mixed", **options)
    result = ftqc.estimate(ising, max_qubits=1.01 * mixed.physical_qubits, **options)
    assert result.physical_qubits <= 1.01 * mixed.physical_qubits
