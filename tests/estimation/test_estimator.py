import json
import math
import pickle
from itertools import pairwise

import cirq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftqc
from ftqc.frontends.counts import read_counts
from ftqc.lowering.unrolling import to_cirq
from ftqc.programs.generators import build_mirror_program
from ftqc.utils.files import get_bundled_path

ADDER = ftqc.load_program(get_bundled_path("data", "programs", "adder.py"))
RSA, CHEMISTRY = (
    ftqc.load_program(get_bundled_path("data", "workloads", f"{name}.yaml"))
    for name in ("rsa2048", "chemistry")
)
sizes = st.integers(0, 15).map(lambda power: 10**power - 1)
programs = st.builds(
    lambda qubits, t, toffolis, rotations: read_counts(
        {"qubits": qubits, "tCount": t, "cczCount": toffolis, "rotationCount": rotations}, "counts"
    ),
    st.integers(3, 10**4),
    sizes,
    sizes,
    sizes,
)


def estimate_volume(program, **options):
    result = ftqc.estimate(program, **options)
    return result.physical_qubits * result.runtime_seconds


def write_hardware(folder, **keys):
    values = {"p": 1e-3, "round_time": "1us", "reaction_time": "10us"} | keys
    (path := folder / "machine.json").write_text(json.dumps(values))
    return path


@settings(max_examples=15)
@given(programs, st.sampled_from([1e-12, 1e-3, 0.3]))
def test_estimates_add_up_and_meet_the_budget(counts, budget):
    result = ftqc.estimate(counts, budget=budget)
    assert sum(result.qubits.values()) == result.physical_qubits
    assert sum(f.physical_qubits for f in result.factories) == result.qubits["factories"]
    assert sum(result.seconds.values()) == result.runtime_seconds
    assert 0 < sum(result.errors.values()) == result.failure_probability <= budget
    assert result.runtime_seconds >= counts.reaction_depth * 1e-3
    assert bool(result.factories) == bool(
        counts.t_count + counts.toffoli_count + counts.rotation_count
    )
    assert result.t_states + 7 * result.ccz_states >= (
        counts.t_count + 7 * counts.toffoli_count
    ) * (1 - 1e-12)
    for factory in result.factories:
        supply = factory.count * result.runtime_seconds / factory.seconds_per_state
        assert supply >= factory.states * (1 - 1e-9)
        assert 0 < factory.states * factory.output_error <= result.errors["magic_states"]
    for key, (low, high) in result.intervals.items():
        assert low <= getattr(result, key) <= high
    json.dumps(result.to_json(), allow_nan=False)


@settings(max_examples=12)
@given(programs, st.sampled_from([1e-9, 1e-3]), st.sampled_from([1.2, 2, 10]))
def test_better_hardware_or_a_looser_budget_never_costs_more(
    tmp_path_factory, counts, budget, gain
):
    folder = tmp_path_factory.mktemp("hardware")
    base = estimate_volume(counts, budget=budget, hardware=write_hardware(folder)) * (1 + 1e-6)
    assert estimate_volume(counts, budget=budget * gain, hardware=write_hardware(folder)) <= base
    for change in ({"p": 1e-3 / gain}, {"reaction_time": f"{10 / gain}us"}):
        assert (
            estimate_volume(counts, budget=budget, hardware=write_hardware(folder, **change))
            <= base
        )


@pytest.mark.parametrize("program", [ADDER, RSA, CHEMISTRY])
def test_the_frontier_trades_and_limits_pick_from_it(program):
    best = ftqc.estimate(program, frontier=True)
    points = [(point.runtime_seconds, point.physical_qubits) for point in best.frontier]
    assert (best.runtime_seconds, best.physical_qubits) in points
    assert len(points) > 1
    assert all(a[0] < b[0] and a[1] > b[1] for a, b in pairwise(points))
    assert all(point.failure_probability <= best.budget for point in best.frontier)
    seconds, qubits = points[len(points) // 2]
    for limit in ({"max_qubits": qubits}, {"max_runtime": seconds}):
        found = ftqc.estimate(program, **limit)
        assert found.physical_qubits <= qubits
        assert found.runtime_seconds <= seconds
    with pytest.raises(ftqc.InputError, match=f"smallest takes {points[-1][1]:,} qubits"):
        ftqc.estimate(program, max_qubits=10)


def test_it_names_what_limits_the_run(tmp_path):
    slow, instant = ({"reaction_time": time} for time in ("1ms", "0s"))
    assert (
        ftqc.estimate(RSA, hardware=write_hardware(tmp_path, **slow)).limited_by == "reaction_time"
    )
    fast = ftqc.estimate(RSA, hardware=write_hardware(tmp_path, **instant))
    assert fast.limited_by == "clifford_depth"
    hungry = {"qubits": 10, "toffoli_count": 10**8}  # its factories are most of the machine
    seconds = ftqc.estimate(hungry, hardware=write_hardware(tmp_path, **instant)).runtime_seconds
    smaller = ftqc.estimate(
        hungry, hardware=write_hardware(tmp_path, **instant), max_runtime=10 * seconds
    )
    assert (smaller.limited_by, smaller.objective) == ("factories", "physical_qubits")


def test_the_search_is_no_worse_than_any_fixed_choice():
    best = ftqc.estimate(RSA)
    assert (best.ccz_states, best.t_states) == (RSA.toffoli_count, 0)
    choices = [{"toffoli": "t"}, {"source": "injection"}, {"source": "cultivation"}]
    choices += [{"source": "simulated"}]
    choices += [{"rounds_per_layer": 1}, {"rounds_per_layer": 2}, {"distance": best.distance + 2}]
    assert min(estimate_volume(RSA, **choice) for choice in choices) == estimate_volume(RSA)
    assert ftqc.estimate(RSA, toffoli="t").t_states == 7 * RSA.toffoli_count


def test_it_says_what_is_extrapolated_or_published():
    result = ftqc.estimate({"qubits": 10, "t_count": 10_000}, source="published")
    assert "PUBLISHED" in " ".join(result.assumptions)
    result = ftqc.estimate(RSA)
    assert "PUBLISHED" not in " ".join(result.assumptions)
    assert result.error_model["steps_beyond"] <= 2
    assert {each["gadget"] for each in result.error_model["rates"]} == {"idle", "cnot", "s"}
    noisier = ftqc.estimate(RSA, hardware="superconducting")
    assert noisier.error_model["steps_beyond"] >= (noisier.distance - 15) // 2 > 0
    assert all(word in " ".join(noisier.assumptions) for word in ("EXTRAPOLATED", "long-range"))
    assert noisier.intervals["distance"][0] < noisier.intervals["distance"][1]


def test_a_fixed_distance_reports_failure_even_over_budget():
    result = ftqc.estimate(ADDER, distance=3, budget=1e-6)
    low, high = result.intervals["failure_probability"]
    assert 1e-2 < low < result.failure_probability < high
    assert ftqc.estimate(RSA, distance=3).failure_probability == 1


def test_moves_grow_with_the_patch_and_with_the_machine():
    def seconds(qubits, d):
        keys = {"qubits": qubits, "toffoli_count": 1000}
        return ftqc.estimate(
            read_counts(keys, ""), distance=d, rounds_per_layer=1, toffoli="ccz", schedule="direct"
        ).seconds["layers"]

    assert seconds(10, 21) < seconds(10, 31) < seconds(1000, 31)


@pytest.mark.parametrize("gates", [("H", "S"), ("H", "T", "I")])
def test_the_estimate_of_an_unseen_program_matches_its_simulation(gates):
    circuit = to_cirq(build_mirror_program(5, 10, seed=99, gates=gates))
    (stats,) = ftqc.simulate(
        circuit, [5], [1e-3], max_shots=10_000, workers=1, decoder="correlated"
    )
    predicted = ftqc.estimate(circuit, distance=5).errors["clifford"]
    assert 0.5 < predicted / (stats.errors / stats.shots) < 2.5


def test_the_textbook_model(cli):
    rates = [ftqc.textbook_footprint(target) for target in (1e-3, 1e-4, 1e-5)]
    assert [(x.distance, x.logical_error_rate) for x in rates] == [(3, 1e-3), (5, 1e-4), (7, 1e-5)]
    found = json.loads(cli("footprint", 1e-15, "--patches", 100, "--json").stdout)
    assert [found[k] for k in ("distance", "qubits_per_patch", "physical_qubits")] == [
        27,
        1457,
        145700,
    ]
    waiting = read_counts({"qubits": 100, "depth": 8}, "")  # and 2 layers to prepare and measure
    result = ftqc.estimate(waiting, error_model="textbook", budget=1.01e-12)
    assert (result.distance, result.physical_qubits) == (27, 145_700)
    assert result.failure_probability == pytest.approx(1e-12, abs=0, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"p": 0.02}, "above the threshold"),
        ({"p": 0.5}, r"outside \[0, 0.5\)"),
        ({"p": float("nan")}, "must be a number"),
        ({"budget": 1e-300}, "no distance"),
        ({"budget": 0}, "between 0 and 1"),
        ({"distance": 4}, "must be odd"),
        ({"distance": 201}, "above the largest"),
        ({"hardware": "neutral"}, "did you mean 'neutral-atom'"),
        ({"rounds_per_layer": 3}, "does not cover 3 rounds"),
        ({"source": "cultivation", "p": 2e-3, "error_model": "textbook"}, "published figures end"),
        ({"source": "simulated", "error_model": "textbook"}, "no simulated source"),
        ({"error_model": "texbook"}, "did you mean 'textbook'"),
        ({"max_runtime": -1}, "must be above 0"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ftqc.InputError, match=cause):
        ftqc.estimate(ADDER, **options)


def test_rounded_angles_are_charged_to_synthesis():
    result = ftqc.estimate(cirq.Circuit(cirq.rz(0.78539816)(cirq.q(0))))
    assert (result.logical["t_count"], result.logical["rotation_count"]) == (1, 0)
    assert result.errors["synthesis"] == pytest.approx((math.pi / 4 - 0.78539816) / 2, rel=1e-3)


def test_a_noiseless_machine_and_pickling():
    result = ftqc.estimate(ADDER, p=0, full=True)
    assert (result.distance, result.errors["clifford"]) == (3, 0)
    assert pickle.loads(pickle.dumps(ftqc.estimate(ADDER))) == ftqc.estimate(ADDER)


def test_a_calibration_of_superconducting_on_cnots_still_serves_it():
    folder = get_bundled_path("data", "calibrations", "si1000")
    result = ftqc.estimate(ADDER, hardware="superconducting", calibration=folder)
    assert "rounds of CNOTs" in " ".join(result.assumptions)
