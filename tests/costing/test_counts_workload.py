"""The schedule that is assumed for bare counts is feasible, and continuous in the counts."""

from itertools import pairwise

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ftqc
from ftqc import LogicalCounts
from ftqc.compiler.scheduling.options import TOFFOLI_KINDS, ScheduleOptions
from ftqc.costing.counts_workload import build_workload_from_counts

SCHEDULE_OPTIONS = [
    options
    for toffoli in TOFFOLI_KINDS
    for options in (
        ScheduleOptions(toffoli),
        *(ScheduleOptions(toffoli, "bridged", pace) for pace in (1, 4, 32)),
    )
]
GATES = ("t_count", "toffoli_count", "rotation_count", "measurement_count", "cnot_count", "s_count")
DEPTHS = ("rotation_depth", "reaction_depth", "depth")
DENSE = {"qubits": 100, "toffoli_count": 10**6, "reaction_depth": 10**6, "cnot_count": 8 * 10**8}


def is_possible(keys):
    try:
        LogicalCounts(**keys)
    except ftqc.InputError:
        return False
    return True


@st.composite
def generate_counts(draw):
    """Gates from sparse to as dense as the qubits allow, and depths from the minimum up."""
    qubits = draw(st.sampled_from([3, 4, 5, 7, 20, 101, 3000]))
    sizes = st.integers(16, 32).map(lambda quarters: round(10 ** (quarters / 4)))
    keys = {"qubits": qubits} | draw(st.dictionaries(st.sampled_from(GATES), sizes, min_size=1))
    for name in DEPTHS:
        if draw(st.booleans()) and (name != "rotation_depth" or "rotation_count" in keys):
            impossible, minimum = 0, int(getattr(LogicalCounts(**keys), name))
            while minimum - impossible > 1:
                middle = (impossible + minimum) // 2
                if is_possible(keys | {name: middle}):
                    minimum = middle
                else:
                    impossible = middle
            depth = minimum * draw(st.sampled_from([1, 1, 2, 17, 40]))
            keys |= {name: depth} if is_possible(keys | {name: depth}) else {}
    return keys


@settings(max_examples=60)
@given(generate_counts())
@example(DENSE | {"depth": 17 * 10**6})
def test_every_layer_fits(keys):
    counts = LogicalCounts(**keys)
    for options in SCHEDULE_OPTIONS:
        gadgets = build_workload_from_counts(counts, options, 20).gadgets
        assert gadgets.cnot_layers <= gadgets.layers
        assert gadgets.cnots <= gadgets.cnot_layers * (gadgets.patches // 2) * (1 + 1e-12)
        busy_patch_layers = 2 * gadgets.cnots + gadgets.s_gates + counts.measurement_count
        assert busy_patch_layers <= gadgets.layers * gadgets.exposed_patches
        assert gadgets.exposed_patches <= gadgets.patches * (1 + 1e-12)
        data_gate_layers = 2 * counts.cliffords.cnot + 3 * counts.toffoli_count + counts.t_count
        assert data_gate_layers + 20 * counts.rotation_count <= gadgets.layers * counts.qubits


@settings(max_examples=60)
@given(generate_counts(), st.sampled_from(SCHEDULE_OPTIONS))
@example(DENSE | {"depth": 17 * 10**6, "cnot_count": 10**6}, ScheduleOptions("auto-ccz", "bridged"))
@example(
    {"qubits": 20, "toffoli_count": 10**6, "reaction_depth": 10**6}, ScheduleOptions("auto-ccz")
)
@example(
    DENSE | {"depth": 4 * 10**6, "cnot_count": 10**6}, ScheduleOptions("auto-ccz", "bridged", 4)
)
@example({"qubits": 3000, "measurement_count": 3 * 10**6, "depth": 1000}, ScheduleOptions())
def test_schedule_is_continuous_in_each_count(keys, options):
    before = build_workload_from_counts(LogicalCounts(**keys), options, 20).gadgets
    for name in keys:
        for factor in (0.999, 1.001):
            changed = keys | {name: round(keys[name] * factor)}
            if not is_possible(changed):
                continue
            after = build_workload_from_counts(LogicalCounts(**changed), options, 20).gadgets
            assert after.patches == pytest.approx(before.patches, rel=0.05, abs=1)
            assert after.layers == pytest.approx(before.layers, rel=0.003, abs=2)
            # An assumed CNOT count fills the room that other gates leave, so they set its scale.
            gates = before.cnots + before.s_gates + keys.get("measurement_count", 0)
            assert abs(after.cnots - before.cnots) <= 0.05 * gates
            assert abs(after.cnot_layers - before.cnot_layers) <= 0.01 * before.layers + 2


@pytest.mark.parametrize("cnots", [4 * 10**6, 8 * 10**8])
def test_runtime_is_continuous_in_depth(cnots):
    options = {"error_model": "textbook", "distance": 25, "toffoli": "auto-ccz", "pace": 1}
    seconds = [
        ftqc.estimate(DENSE | {"cnot_count": cnots, "depth": depth}, **options).runtime_seconds
        for depth in (16_500_000, 17_000_000, 17_500_000)
    ]
    for shorter, longer in pairwise(seconds):
        assert longer == pytest.approx(shorter, rel=0.15)
