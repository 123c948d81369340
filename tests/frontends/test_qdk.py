"""Test results of Microsoft's estimator, in the formats that `qdk` 1.33 returns."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqc import InputError, LogicalCounts
from ftqc.frontends.loading import to_program

COUNTS = {"numQubits": 12, "tCount": 70, "cczCount": 5, "ccixCount": 2, "measurementCount": 12}
BUDGET_PARTS = {"logical": 0.1, "tStates": 0.1, "rotations": 0.1}
FAILED_ITEM = {"code": "Qdk.Qsc.Estimates.MaxDurationTooSmall", "message": "No solution found."}


def build_result(budget=0.01, counts=COUNTS, **settings):
    return {
        "status": "success",
        "jobParams": {"errorBudget": budget, **settings},
        "physicalCounts": {"physicalQubits": 1},
        "logicalCounts": counts,
    }


def join_notes(counts):
    return " ".join(note for note in counts.assumptions if not note.startswith("Assumed"))


@pytest.fixture
def load_document(tmp_path):
    def write_and_load(document):
        (tmp_path / "a.json").write_text(json.dumps(document))
        return to_program(tmp_path / "a.json")

    return write_and_load


def test_a_budget_in_parts_is_their_sum(load_document):
    budget_override = {"errorBudget": {"logical": 0.15, "tstates": 0.15, "rotations": 0}}
    for document in (
        build_result(BUDGET_PARTS),
        build_result(BUDGET_PARTS) | budget_override,
        build_result(None) | budget_override,
    ):
        assert load_document(document).budget == 0.3
        assert "add up to 0.3" in join_notes(load_document(document))
    assert load_document(build_result(0.3) | budget_override) == LogicalCounts(
        12, 70, 7, 0, 12, budget=0.3
    )


def test_memory_qubits_are_costed_as_ordinary_qubits_with_a_note(load_document, cli):
    memory = {"numComputeQubits": 4, "readFromMemoryCount": 9, "writeToMemoryCount": 8}
    for document in (COUNTS | memory, build_result(counts=COUNTS | memory)):
        assert load_document(document).qubits == 12
        assert "(8 of 12) are costed like the others" in join_notes(load_document(document))
    assert "Memory qubits" in cli("estimate", "a.json").stdout
    assert load_document(COUNTS | dict.fromkeys(memory)) == load_document(COUNTS)


def test_batch_with_equal_counts_is_accepted(load_document):
    assert (
        load_document([build_result(), build_result()])
        == load_document([build_result()])
        == load_document(build_result())
    )
    items = [
        FAILED_ITEM,
        build_result(BUDGET_PARTS),
        build_result(0.02, qecScheme={"name": "floquet_code"}),
    ]
    numbered = dict(enumerate(items))
    for counts in (load_document(items), load_document(numbered), to_program(numbered)):
        assert (counts.toffoli_count, counts.budget) == (7, 0.02)
        assert counts.assumed == load_document(build_result()).assumed
        for fragment in ("from 0.02 to 0.3", "failed: 1 of", "qecScheme"):
            assert fragment in join_notes(counts)


@pytest.mark.parametrize(
    ("document", "pattern"),
    [
        (
            [build_result(), build_result(counts=COUNTS | {"tCount": 71})],
            "items 0 and 1 .* different counts",
        ),
        ([build_result(), 5], "item 1: expected one set of counts"),
        ([FAILED_ITEM, FAILED_ITEM], "no item of this batch has counts"),
        ([FAILED_ITEM], "no logicalCounts: No solution found"),
        (build_result(BUDGET_PARTS | {"tstates": 0.1}), "are synonyms"),
        (build_result(BUDGET_PARTS | {"memory": 0.1}), "unknown key 'memory'"),
        (build_result(BUDGET_PARTS | {"logical": 0.9}), "between 0 and 1.*got 1.1"),
        (build_result(BUDGET_PARTS | {"logical": -0.1}), "errorBudget: logical"),
        *(
            (build_result(invalid_budget), "errorBudget must be")
            for invalid_budget in (1, 0, "0.1", [0.1], True, {})
        ),
        (build_result() | {"errorBudget": 0.5}, "errorBudget differ"),
        (build_result(counts=COUNTS | {"budget": 0.5}), "logicalCounts.budget differ"),
        (build_result() | {"depth": 900}, "depth belongs inside logicalCounts"),
        (build_result() | {"jobParams": [1]}, "jobParams must be"),
        (COUNTS | {"numComputeQubits": 13}, "at most numQubits"),
    ],
)
def test_invalid_document_is_rejected(load_document, document, pattern):
    with pytest.raises(InputError, match=f"a.json.*{pattern}"):
        load_document(document)


KEYS = ["qubitParams", "maxDuration", "logicalDepthFactor", "budget", "depth", "tCount", "newKey"]


@pytest.mark.parametrize(
    "section", ["", "jobParams", "constraints", "errorBudget", "logicalCounts"]
)
@given(key=st.sampled_from(KEYS), value=st.sampled_from([0.05, 900, "1 s", {"name": "a"}]))
def test_extra_key_is_used_or_reported_or_rejected(section, key, value):
    document = build_result(dict(BUDGET_PARTS), dict(COUNTS), constraints={})
    before = to_program(document)
    ({"": document} | document | document["jobParams"])[section][key] = value
    with suppress(InputError):
        after = to_program(document)
        assert key in join_notes(after) or (after.depth, after.t_count) != (
            before.depth,
            before.t_count,
        )
