import json
from itertools import takewhile

import cirq
import numpy as np
import pytest
import stim
import stimcirq

import ftqc
from ftqc.compiler.gadgets.injection import build_injection_circuit
from ftqc.compiler.gadgets.patch import Patch
from ftqc.hardware.noise import NOISE_FAMILIES, NOISELESS, build_noise_model
from ftqc.magic.injection import Injection, interpolate_injection


@pytest.mark.parametrize("seed", [1, 2])
def test_t_gate_on_the_hook_prepares_a_logical_t_state(seed):
    lines = str(build_injection_circuit("Y", NOISELESS, 3, 3)).split("\n")
    first_round = takewhile(lambda line: not line.startswith("DETECTOR"), lines)
    text = "\n".join(line for line in first_round if not line.startswith("QUBIT_COORDS"))
    ops = stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text)).all_operations()
    circuit = cirq.Circuit(cirq.T(*op.qubits) if op.gate == cirq.S else op for op in ops)
    qubits = cirq.LineQubit.range(17)
    state = cirq.Simulator(seed=seed).simulate(circuit, qubit_order=qubits).final_state_vector
    sites = dict(zip(qubits[:9], Patch(3).sites[:9], strict=True))
    x = cirq.PauliString({qubit: cirq.X for qubit, site in sites.items() if site[0] == 1})
    z = cirq.PauliString({qubit: cirq.Z for qubit, site in sites.items() if site[1] == 1})
    qubit_map = {qubit: index for index, qubit in enumerate(qubits)}
    bloch_vector = [
        pauli.expectation_from_state_vector(state, qubit_map, atol=1e-4)
        for pauli in (x, 1j * x * z, z)
    ]
    assert np.real(bloch_vector) == pytest.approx([0.5**0.5, 0.5**0.5, 0], abs=1e-4)


@pytest.mark.parametrize("state", ["X", "Y"])
@pytest.mark.parametrize("gates", ["cx", "cz"])
def test_only_faults_of_the_hook_are_undetected(state, gates):
    """Under si1000 their rates sum to 7p/30. Any other logical error needs two faults."""
    noise = build_noise_model(NOISE_FAMILIES["si1000"] | {"native_gates": gates}, 1e-6)
    model = build_injection_circuit(state, noise, 7).detector_error_model()
    undetected_rates = [
        error.args_copy()[0]
        for error in model
        if error.type == "error"
        and all(target.is_logical_observable_id() for target in error.targets_copy())
    ]
    assert sum(undetected_rates) == pytest.approx(7e-6 / 30, rel=1e-3)


def test_injection_is_near_the_published_figures(cli):
    options = "-p 1e-3 -d 7 --noise si1000 --max-shots 150000 --workers 1 --json"
    (point,) = json.loads(cli("inject", *options.split()).stdout)["points"]
    assert point["discard"] == pytest.approx(0.48, abs=0.03)
    assert 9.5e-4 / 2 < point["error"] < 9.5e-4 * 1.5  # about 130 errors, so 9% shot noise


def test_injection_decodes_noise_without_graphlike_faults():
    shape = {"loss": 1, "two_qubit": {"YY": 1, "XY": 1}, "native_gates": "cz"}
    (point,) = ftqc.inject([5e-4], noise=shape, distance=5, max_shots=2000, workers=1)
    assert 0.1 < point.discard < 0.5
    assert point.error < 0.01


def test_noiseless_injection_has_no_errors_or_discards():
    (point,) = ftqc.inject([0], distance=5, max_shots=100, workers=1)
    assert (point.error, point.discard) == (0, 0)


def test_interpolation_is_a_power_law_and_never_improves_faster_than_p():
    table = [
        Injection(p=p, error=error, standard_error=error / 10, discard=discard)
        for p, error, discard in ((1e-4, 1e-5, 0.1), (1e-2, 1e-1, 0.9))
    ]
    assert interpolate_injection(table, 1e-3).error == pytest.approx(1e-3)
    assert interpolate_injection(table, 1e-5).error == pytest.approx(1e-6)
    assert interpolate_injection(table, 0).error == interpolate_injection(table, 0).discard == 0
