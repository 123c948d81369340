import pytest

from tests.helpers import compile_text


def count_chirality_changes(text):
    """Count the changes in the program `text`. An H that preserves chirality includes one."""
    gadgets = [tile.gadget for tile in compile_text(text, 3).tiles]
    assert {gadget.circuit.num_ticks for gadget in gadgets} == {0, 5}  # no step in mid-round
    return sum(
        (before != after) != (gadget.name == "H")
        for gadget in gadgets
        for before, after in zip(gadget.input_patches, gadget.output_patches, strict=True)
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("H 0; H 0; H 0", 0),
        ("H 0; CX 0 1; H 2; CZ 1 2; CZ 2 1", 0),
        ("CX 0 1; H 1; CZ 0 1; H 1; CX 0 1", 0),
        ("CX 0 1; CZ 0 1", 1),
        ("CZ 0 1; CZ 1 2; CZ 2 0", 1),
        ("CZ 0 1; CZ 1 2; CZ 2 3; CZ 3 0", 0),
    ],
)
def test_chirality_changes_only_on_a_cycle_with_an_odd_reflection_count(text, expected):
    assert count_chirality_changes(text) == expected
