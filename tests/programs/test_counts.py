import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqc import InputError, LogicalCounts
from ftqc.frontends.loading import to_circuit, to_program
from ftqc.programs.counts import CliffordCounts


def test_every_input_format_gives_the_same_counts(tmp_path):
    (path := tmp_path / "a.yaml").write_text("{qubits: 6189, toffoli_count: 2.6e9, budget: 0.3}")
    counts = LogicalCounts(np.int64(6189), 0, 2.6e9, budget=0.3)
    result = {"logicalCounts": {"numQubits": 6189, "cczCount": 2.6e9}, "status": "success"}
    assert counts == to_program(path) == to_program(result | {"jobParams": {"errorBudget": 0.3}})
    assert counts == to_program({"qubits": 6189, "toffoli_count": np.float64(2.6e9), "budget": 0.3})
    assert (counts.reaction_depth, counts.depth) == (2_600_000_000, 5_200_000_001)
    assert counts.assumed == ("reaction_depth", "cnot_count", "depth")
    assert len(counts.assumptions) == 3
    with pytest.raises(InputError, match="only `ftqc estimate`"):
        to_circuit(counts)


def test_replace_recomputes_assumed_values():
    counts = pickle.loads(pickle.dumps(LogicalCounts(100, 10**6, assumptions=("Mine.",))))
    for change in ({"t_count": 10**8}, {"reaction_depth": 10**5}, {"rotation_count": 7}):
        expected = {"qubits": 100, "t_count": 10**6, "assumptions": ("Mine.",)} | change
        assert replace(counts, **change) == LogicalCounts(**expected)
    assert LogicalCounts(**asdict(counts)) == counts
    assert "cnot_count" not in replace(counts, cliffords=CliffordCounts(5)).assumed


def test_defaults_respect_the_qubit_count_and_an_explicit_depth():
    assert LogicalCounts(100, cnot_count=1e9).depth == 2 * 10**7
    assert LogicalCounts(1000, toffoli_count=1e8, depth=1e6).reaction_depth == 10**6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"toffoli_count": 1e9, "reaction_depth": 1e5}, "at least 30,303,031"),
        ({"rotation_count": 1000, "rotation_depth": 9}, "rotation_depth must be at least 10"),
        ({"measurement_count": 1000, "depth": 9}, "depth must be at least 10"),
        ({"t_count": 10, "reaction_depth": 10, "depth": 5}, "depth must be at least reaction"),
        ({"rotation_count": 1, "rotation_depth": 2}, "at most rotation_count"),
        ({"qubits": 2, "toffoli_count": 1}, "qubits must be at least 3"),
        ({"t_count": -1}, "t_count"),
        ({"t_count": 2.5}, "t_count"),
        ({"t_count": True}, "t_count"),
        ({"t_count": 1e200}, "t_count"),
        ({"budget": 1}, "budget"),
    ],
)
def test_impossible_counts_are_rejected_by_loader_and_constructor(arguments, message):
    for build_counts in (to_program, lambda fields: LogicalCounts(**fields)):
        with pytest.raises(InputError, match=message):
            build_counts({"qubits": 100} | arguments)


GATES = ("t_count", "toffoli_count", "rotation_count", "measurement_count", "cnot_count")
KEYS = st.sampled_from([*GATES, "depth", "reaction_depth", "rotation_depth"])


@given(st.integers(1, 9), st.dictionaries(KEYS, st.integers(0, 50), max_size=4))
def test_assumed_values_are_valid_as_explicit_arguments(qubits, fields):
    try:
        counts = LogicalCounts(qubits, **fields)
    except InputError:
        return
    explicit_fields = {name: int(getattr(counts, name)) for name in list(asdict(counts))[:8]}
    assert not LogicalCounts(**explicit_fields, cnot_count=int(counts.cliffords.cnot)).assumed
