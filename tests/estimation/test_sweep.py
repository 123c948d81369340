"""Test sweeps over programs, machines and error rates, and the objectives."""

import inspect
import json
from itertools import product

import cirq
import pytest

import ftqc
from ftqc.estimation.estimator import LoadedProgram
from ftqc.hardware.machines import load_hardware, resolve_hardware_path
from ftqc.utils.documents import read_document

ADDER, GHZ = "example:programs/adder.py", "example:programs/ghz.py"
COUNTS = {"qubits": 30, "t_count": 10**5, "reaction_depth": 10**4}
MACHINE = {"p": 1e-3, "round_time": "1us", "reaction_time": "10 us"}


def test_each_combination_equals_a_separate_estimate(cli):
    machines, rates = ["superconducting", "neutral-atom"], [2e-3, 1e-3]
    options = [f"--hardware={name}" for name in machines] + [f"-p{p}" for p in rates]
    document = json.loads(cli("estimate", ADDER, GHZ, *options, "--json").stdout)
    rows = document.pop("estimates")
    cases = list(product([ADDER, GHZ], machines, rates))
    assert [(row["program"], row["hardware"], row["p"]) for row in rows] == cases
    assert document == rows[-1]
    for row, (program, machine, p) in list(zip(rows, cases, strict=True))[1::3]:
        assert ftqc.estimate(program, hardware=machine, p=p).to_json().items() <= row.items()


def test_a_combination_with_no_design_is_a_row_that_says_why(cli, tmp_path):
    files = ["--table", "a.tex", "--plot", "a.svg", "--html", "a.html", "-o", "a.json"]
    output = cli("estimate", GHZ, "-p", 1e-3, "-p", 0.02, *files).stdout
    assert "Row 2: No design: p=0.02 is above the threshold" in output
    for name in ("a.tex", "a.html"):
        assert "above the threshold" in (tmp_path / name).read_text()
    assert json.loads((tmp_path / "a.json").read_text())["physical_qubits"] is None
    assert "above the threshold" in cli("estimate", GHZ, "-p", 0.01, "-p", 0.02, code=2).stderr


def test_invalid_input_fails_without_output(cli, tmp_path):
    assert "error rate" in cli("estimate", GHZ, "-p", 1e-3, "-p", -1, code=2).stderr
    assert "gone.py" in cli("estimate", GHZ, "gone.py", code=2).stderr
    assert ".csv, .md or .tex" in cli("estimate", GHZ, "--table", "a.xlsx", code=2).stderr
    assert not list(tmp_path.iterdir())
    with pytest.raises(ftqc.InputError, match="did you mean 'budget'"):
        ftqc.sweep(GHZ, budgets=0.1)


def test_json_in_a_file_named_like_a_table_points_to_the_option(cli, tmp_path):
    assert "--table" in cli("estimate", GHZ, "-o", "a.csv").stderr
    assert json.loads((tmp_path / "a.csv").read_text())["distance"]


def test_one_dict_or_list_of_gates_is_one_program_or_machine():
    gates = [cirq.H(cirq.LineQubit(0)), cirq.M(cirq.LineQubit(0))]
    names = [
        [(row["program"], row["hardware"]) for row in ftqc.sweep(programs, hardware=machines)]
        for programs, machines in ((gates, MACHINE), ([gates, GHZ], {"lab": MACHINE}))
    ]
    assert names == [[("program 1", "machine 1")], [("program 1", "lab"), (GHZ, "lab")]]


def test_an_objective_picks_an_end_of_the_frontier():
    default = ftqc.estimate(COUNTS, frontier=True)
    smallest, fastest = (ftqc.estimate(COUNTS, objective=name) for name in ("qubits", "time"))
    assert (
        0.99 < smallest.physical_qubits / default.frontier[-1].physical_qubits <= 1
    )  # a finer grid
    assert smallest.physical_qubits < default.physical_qubits
    assert fastest.runtime_seconds == pytest.approx(default.frontier[0].runtime_seconds)
    assert (smallest.objective, fastest.objective) == ("physical_qubits", "runtime_seconds")
    limited = ftqc.estimate(COUNTS, objective="volume", max_qubits=10**9)
    assert limited.physical_qubits == pytest.approx(default.physical_qubits, rel=0.1)


@pytest.mark.parametrize("objective", ["volume", "qubits"])
def test_the_objective_rises_with_p(objective):
    rows = ftqc.sweep(COUNTS, p=[3e-4, 6e-4, 1e-3, 2e-3, 3e-3], objective=objective)
    costs = [x["physical_qubits"] * (objective == "qubits" or x["runtime_seconds"]) for x in rows]
    assert costs == sorted(costs)


def test_python_takes_a_time_with_its_unit():
    with_unit, in_seconds = (ftqc.estimate(COUNTS, max_runtime=limit) for limit in ("1h", 3600))
    assert with_unit == in_seconds
    with pytest.raises(ftqc.InputError, match="'soon' is not a time"):
        ftqc.estimate(COUNTS, max_runtime="soon")


def test_every_function_takes_a_machine_as_a_dict():
    atoms = read_document(resolve_hardware_path("neutral-atom"))
    assert ftqc.estimate(GHZ, hardware=atoms) == ftqc.estimate(GHZ)
    assert ftqc.compile_circuit(GHZ, 3, hardware=atoms) == ftqc.compile_circuit(GHZ, 3, p=1e-3)
    for name in set(ftqc.__all__) - {"InputError", "sweep"}:
        argument = inspect.signature(getattr(ftqc, name)).parameters.get("hardware")
        assert not argument or any(x in str(argument.annotation) for x in ("Mapping", "Spec"))


@pytest.mark.parametrize("spacing", ["5um", "5 µm", "5 μm", "5000nm", "0.005 mm", 5e-6, "5e-6"])
@pytest.mark.parametrize("acceleration", [2750, "2750 m/s^2", "2750m/s²", "0.00275 um/us^2"])
def test_lengths_take_units(spacing, acceleration):
    fields = {"site_spacing": spacing, "acceleration": acceleration}
    moves = load_hardware(MACHINE | {"moves": fields}).moves
    assert (moves.site_spacing, moves.acceleration) == pytest.approx((5e-6, 2750))


def test_implausible_values_warn_and_unknown_keys_are_explained():
    metres = MACHINE | {"moves": {"site_spacing": 5, "acceleration": 2750}}
    assert "site_spacing is 5 m. Is its UNIT" in ftqc.estimate(GHZ, hardware=metres).warnings[0]
    with pytest.raises(ftqc.InputError, match=r"'name'.*notes.*'atoms'.*max-qubits.*'T2'.*idle"):
        load_hardware(MACHINE | {"name": "Rb", "atoms": 3000, "T2": "1.5s"})
    with pytest.raises(ftqc.InputError, match="'5 in' is not a length"):
        load_hardware(MACHINE | {"moves": {"site_spacing": "5 in", "acceleration": 1}})


def test_the_fastest_design_spends_no_qubits_on_a_vanishing_gain():
    """More factories would shorten this run of days only by filling some milliseconds sooner."""
    rsa = LoadedProgram(ftqc.load_program("example:workloads/rsa2048.py"))
    choices = {"toffoli": "auto-ccz", "pace": 1}
    fastest, second, *_ = ftqc.estimate(rsa, frontier=True, **choices).frontier
    assert second.runtime_seconds > fastest.runtime_seconds + 1
    chosen = ftqc.estimate(rsa, objective="time", **choices)
    assert chosen.physical_qubits == fastest.physical_qubits
