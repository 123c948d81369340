import pytest

from ftqc import InputError
from ftqc.hardware.machines import load_hardware

HARDWARE = {"p": 1e-3, "round_time": "1ms", "reaction_time": "1ms"}


@pytest.mark.parametrize("zero", [0, 0.0, "0", "0e0", "0us"])
def test_zero_needs_no_unit(zero):
    moves = {"site_spacing": "5um", "acceleration": 5000, "overlap": zero}
    hardware = load_hardware(HARDWARE | {"reaction_time": zero, "moves": moves})
    assert (hardware.reaction_time, hardware.moves.overlap) == (0, 0)


@pytest.mark.parametrize("time", [1, 1e-6, "0 m"])
def test_time_without_a_time_unit_is_rejected(time):
    with pytest.raises(InputError, match=r"reaction_time: .* is not a time with a unit"):
        load_hardware(HARDWARE | {"reaction_time": time})


def test_string_is_parsed_as_one_note():
    assert load_hardware(HARDWARE | {"notes": "One sentence."}).notes == ("One sentence.",)
