"""Calls that have slack are delayed, where that makes the machine smaller."""

import cirq
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ftqc.compiler.scheduling.options import ScheduleOptions
from ftqc.costing import resource_leveling
from ftqc.costing.workload import WorkloadBuilder
from ftqc.lowering.routine_builder import build_routine
from ftqc.programs.counting import compute_logical_counts


def build_toffoli_call(name, width, repeat_count):
    """Return a loop of `width` parallel Toffolis, each with its own helper patches."""
    qubits = [cirq.NamedQubit(f"{name}{k}") for k in range(3 * width)]
    row = [cirq.CCZ(*qubits[k : k + 3]) for k in range(0, len(qubits), 3)]
    return cirq.CircuitOperation(
        cirq.FrozenCircuit(row * -(-150 // width)), repetitions=repeat_count
    )


def compute_size(*calls):
    routine = build_routine(cirq.Circuit(calls))
    gadgets = (
        WorkloadBuilder(routine, compute_logical_counts(routine))
        .build_workload(ScheduleOptions("ccz"))
        .gadgets
    )
    return gadgets.patches, gadgets.layers


def compute_unleveled_size(*calls):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resource_leveling, "_MAX_ATTEMPTS", 0)
        return compute_size(*calls)


def test_bursts_beside_a_long_chain_run_one_at_a_time():
    chain = build_toffoli_call("chain", 1, 1000)
    bursts = [build_toffoli_call(name, 50, 5) for name in "abc"]
    patches, layers = compute_size(chain, *bursts)
    data, helpers = 3 + 3 * 150, 3 + 150
    assert patches <= data + helpers
    unleveled_patches, unleveled_layers = compute_unleveled_size(chain, *bursts)
    assert unleveled_patches == data + 3 + 3 * 150
    assert layers - unleveled_layers <= 3 * 75  # at most, the three bursts follow the chain


def test_calls_without_slack_stay_parallel():
    calls = [build_toffoli_call(name, 50, 100) for name in "abc"]
    assert compute_size(*calls) == compute_unleveled_size(*calls)


@example([("a", 1, 1), ("b", 2, 1), ("b", 5, 1), ("c", 4, 1)])
@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(1, 9), st.integers(1, 999)),
        min_size=2,
        max_size=5,
    )
)
def test_leveling_adds_no_patch_and_at_most_one_percent_of_the_time(call_specs):
    calls = [
        build_toffoli_call(name, width, 100 + repeat_count)
        for name, width, repeat_count in call_specs
    ]
    patches, layers = compute_size(*calls)
    unleveled_patches, unleveled_layers = compute_unleveled_size(*calls)
    assert patches <= unleveled_patches
    assert unleveled_layers <= layers <= 1.011 * unleveled_layers


def test_an_attempt_that_misses_the_deadline_is_aborted(monkeypatch):
    """Otherwise each of many parallel chains would be shifted past all the others."""
    searches = []
    shift = resource_leveling._Occupancy._compute_required_shift
    monkeypatch.setattr(
        resource_leveling._Occupancy,
        "_compute_required_shift",
        lambda *args: searches.append(1) or shift(*args),
    )
    calls = [build_toffoli_call(f"q{k}_", 5, 100) for k in range(30)]
    compute_size(*calls)
    assert 0 < len(searches) <= resource_leveling._MAX_ATTEMPTS * len(calls)
