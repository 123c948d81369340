import pytest

from ftqc.hardware.machines import load_hardware
from ftqc.hardware.noise import NOISE_FAMILIES, build_noise_model
from ftqc.magic.cultivation.published import select_published_rows

UNIFORM = NOISE_FAMILIES["uniform"]


@pytest.mark.parametrize(
    ("shape", "p", "expected_p"),
    [
        (UNIFORM, 1e-3, 1e-3),
        (UNIFORM | {"move": 9}, 1e-3, 1e-3),
        (UNIFORM | {"loss": 0.01}, 1e-3, None),
        (UNIFORM | {"spectator": 0.01}, 1e-3, None),
        (UNIFORM | {"shuttle": 0.01}, 1e-3, None),
        (UNIFORM | {"native_gates": "cz"}, 1e-3, None),
        (UNIFORM | {"native_gates": "cz"}, 1e-4, 1e-3),
        ({"two_qubit": {"ZZ": 1}}, 1e-4, None),  # uniform noise of 1e-3 has 6.7e-5
        ({"two_qubit": {"ZZ": 1}}, 6e-5, 1e-3),
        ({"idle": {"Z": 1}}, 1.6e-4, 5e-4),
        ({"idle": {"Z": 1}}, 4e-4, None),
    ],
)
def test_selected_rows_bound_every_pauli_rate(shape, p, expected_p):
    rows = select_published_rows(build_noise_model(shape, p))
    assert {row.p for row in rows} == {expected_p} - {None}


def test_biased_atom_noise_exceeds_every_published_row():
    atoms = load_hardware("neutral-atom-biased")
    assert not select_published_rows(atoms.build_noise_model(atoms.p))
    assert select_published_rows(atoms.build_noise_model(atoms.p / 10))
