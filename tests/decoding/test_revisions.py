import cirq
import pytest

from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.decoding import revisions
from ftqc.lowering.unrolling import lower_circuit
from ftqc.simulation.rare_failures import RateTask
from tests.helpers import build_machine


@pytest.fixture(scope="module")
def schedule():
    a, b, c = cirq.LineQubit.range(3)
    gate = cirq.CX(a, b).with_classical_controls("k")
    return schedule_program(
        lower_circuit(cirq.Circuit(cirq.H(c), cirq.M(c, key="k"), gate, cirq.M(a, b)))
    )


@pytest.mark.parametrize(
    ("decoder", "distance", "expected"),
    [
        ("matching", 3, {"decoding": 3, "gates": "reflecting"}),
        ("correlated", 5, {"decoding": 2, "gates": "reflecting"}),
        ("correlated", 7, {"decoding": 2, "gates": "reflecting", "hints": "by patch"}),
    ],
)
def test_marks_keep_the_order_on_which_stored_strong_ids_depend(
    schedule, decoder, distance, expected
):
    marks = revisions.merge_marks(revisions.find_task_revisions(schedule, distance, decoder))
    assert list(marks.items()) == list(expected.items())


def test_one_new_revision_separates_the_samples_of_its_decoder_only(schedule, monkeypatch):
    def create_records():
        return [
            RateTask(schedule, build_machine(3), 1e-3, name).empty_record
            for name in ("belief", "matching")
        ]

    old_belief, old_matching = create_records()
    revision = revisions.Revision({"test": 1}, "outdated", decoders=("belief",))
    monkeypatch.setattr(revisions, "REVISIONS", (*revisions.REVISIONS, revision))
    new_belief, new_matching = create_records()
    assert new_belief.id != old_belief.id
    assert new_matching == old_matching
    assert revisions.get_outdated_reason(schedule, 3, old_belief.settings) == "outdated"
    assert not revisions.get_outdated_reason(schedule, 3, new_belief.settings)
