import math
from dataclasses import replace
from statistics import median

import cirq
import numpy as np
import pytest
from cirq_google.engine import load_median_device_calibration

from ftqc import InputError
from ftqc.compiler.gadgets.patch import Patch
from ftqc.export.devices import load_device, parse_site
from ftqc.export.placement import PlacementDemand, place_chain, place_patches

WILLOW = load_device("willow_pink")


def test_willow_is_read_from_its_calibration():
    calibration = load_median_device_calibration("willow_pink")
    assert (len(WILLOW.qubits), len(WILLOW.couplers)) == (105, 2 * 182)
    assert median(q.gate for q in WILLOW.qubits.values()) == pytest.approx(4.05e-4, rel=0.01)
    assert median(q.t1 for q in WILLOW.qubits.values()) == pytest.approx(70e3, rel=0.01)
    for site, errors in WILLOW.qubits.items():
        readout_errors = [
            calibration[f"single_qubit_p{bits}_error"][cirq.q(*site),][0] for bits in ("00", "11")
        ]
        assert errors.readout == pytest.approx(sum(readout_errors) / 2)
    residuals = []
    for pair, (cycle_error,) in calibration[
        "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"
    ].items():
        a, b = ((q.row, q.col) for q in pair)
        residuals.append(
            WILLOW.couplers[a, b] + WILLOW.qubits[a].gate + WILLOW.qubits[b].gate - cycle_error
        )
    assert min(residuals) > -1e-12
    assert median(residuals) == pytest.approx(0, abs=1e-12)


def test_idle_errors_are_the_pauli_twirl_of_cirq_damping_channels():
    qubit, time = WILLOW.qubits[6, 7], 5000
    damping = cirq.kraus(cirq.amplitude_damp(1 - math.exp(-time / qubit.t1)))
    dephasing = cirq.kraus(cirq.phase_damp(1 - math.exp(-2 * time / qubit.t_phi)))
    twirled = [
        sum(abs(np.trace(cirq.unitary(pauli) @ a @ b)) ** 2 for a in damping for b in dephasing) / 4
        for pauli in (cirq.X, cirq.Y, cirq.Z)
    ]
    assert WILLOW.compute_idle_errors((6, 7), time) == pytest.approx(twirled)


@pytest.mark.parametrize("name", ["willow_pink", "grid:9x9"])
def test_validation_rejects_a_cz_between_non_neighbours(name):
    device = load_device(name)
    device.validate_circuit(cirq.Circuit(cirq.CZ(cirq.q(6, 6), cirq.q(6, 7))))
    with pytest.raises(ValueError, match="pair is not valid"):
        device.validate_circuit(cirq.Circuit(cirq.CZ(cirq.q(6, 6), cirq.q(6, 8))))


@pytest.mark.parametrize("text", ["", "4", "4,7,9", "a,b", "4.5,7"])
def test_a_malformed_site_is_rejected(text):
    with pytest.raises(InputError, match="ROW,COLUMN"):
        parse_site(text)


def halve_coupler_errors(device, sites):
    couplers = {pair: p / 2 if sites.issuperset(pair) else p for pair, p in device.couplers.items()}
    return replace(device, couplers=couplers)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_patch_is_placed_on_the_best_couplers(mirror):
    offsets = ((mirror * (x - 3), y - 3) for x, y in Patch(3).sites)
    best_sites = {(3 + (x + y) // 2, 9 + (x - y) // 2) for x, y in offsets}
    (layout,) = place_patches(
        halve_coupler_errors(load_device("grid:14x14"), best_sites), Patch(3), [PlacementDemand(1)]
    )
    assert set(layout) == best_sites


def test_a_chain_is_placed_on_the_best_couplers():
    best_sites = {(0, 5), (0, 6), (1, 6), (2, 6), (2, 7)}
    assert (
        set(place_chain(halve_coupler_errors(load_device("grid:8x8"), best_sites), 5)) == best_sites
    )


def test_four_patches_fit_on_willow():
    layouts = place_patches(WILLOW, Patch(3), [PlacementDemand(1) for _ in range(4)])
    assert len(set().union(*layouts).intersection(WILLOW.qubits)) == 4 * 17
