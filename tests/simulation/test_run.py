import itertools
import os
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ftqc
from ftqc.ideal.outputs import compute_ideal_distribution
from ftqc.lowering.unrolling import lower_circuit
from ftqc.simulation import noisy_outputs
from ftqc.utils.files import get_bundled_path
from tests.helpers import build_random_circuit, compute_exact_distribution, compute_total_variation

GATES = [cirq.H, cirq.H, cirq.S, cirq.T, cirq.Y, cirq.CX, cirq.CCZ]


@given(st.integers(0, 10**6), st.sampled_from([GATES, [cirq.H, cirq.S, cirq.CX]]))
def test_the_ideal_distribution_matches_cirq(seed, gates):
    circuit = build_random_circuit(seed, gates, feedback=True)
    ideal = compute_ideal_distribution(lower_circuit(circuit), 100, np.random.default_rng(0))
    assert ideal.method == "exact"
    assert compute_total_variation(ideal.probabilities, compute_exact_distribution(circuit)) < 1e-7


def test_error_bars_and_shot_noise_match_the_spread_of_repeated_runs():
    qubits = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.H.on_each(qubits), cirq.M(*qubits, key="m"))
    runs = [ftqc.run(circuit, 3, 0, 400, seed=seed) for seed in range(200)]
    distances = [run.total_variation for run in runs]
    assert np.mean(distances) == pytest.approx(runs[0].shot_noise, rel=0.15)
    assert np.std(distances) == pytest.approx(
        np.mean([run.total_variation_error for run in runs]), rel=0.4
    )
    frequencies = [run.counts["00"] / 400 for run in runs]
    assert np.std(frequencies) == pytest.approx(runs[0].standard_errors["00"], rel=0.25)


@pytest.mark.long
def test_total_variation_decreases_with_code_distance():
    q = cirq.LineQubit(0)
    circuit = cirq.Circuit(cirq.H(q), [cirq.T(q)] * 4, cirq.H(q), cirq.M(q, key="m"))
    distances_and_shots = ((3, 10_000), (5, 40_000), (7, 100_000))
    variations = [
        ftqc.run(circuit, d, 1e-3, shots, seed=1).total_variation
        for d, shots in distances_and_shots
    ]
    assert variations[0] > 3 * variations[1] > 9 * variations[2] > 0


def test_programs_with_many_qubits_run():
    qubits = cirq.LineQubit.range(60)
    uniform = ftqc.run(cirq.Circuit(cirq.H.on_each(qubits)), 3, 0, 50, seed=1)
    assert (uniform.ideal_method, uniform.shot_noise) == ("sampled", 1)
    chain = [cirq.CX(a, b) for a, b in pairwise(qubits[:16])]
    hadamard, t_gates = cirq.H(qubits[0]), cirq.T.on_each(qubits[12:16])
    phased = ftqc.run(
        cirq.Circuit(hadamard, chain, t_gates, chain[::-1], hadamard), 3, 0, 32, seed=1
    )
    assert phased.counts == {"1" + "0" * 15: 32}


@pytest.mark.parametrize("name", ["toffoli_n3", "adder_n4", "teleportation_n3", "qec_sm_n5"])
def test_public_circuits_give_their_ideal_outputs(name):
    path = Path(os.environ.get("FTQC_PUBLIC_CIRCUITS", ""), "qasmbench", f"{name}.qasm")
    if not path.is_file():
        pytest.skip("FTQC_PUBLIC_CIRCUITS does not name a directory with QASMBench")
    result = ftqc.run(ftqc.load_program(path), 5, 1e-3, 2000, seed=1)
    assert result.total_variation < 0.02 + 2 * result.shot_noise


def test_a_synthesised_rotation_gives_the_expected_probability():
    q = cirq.LineQubit(0)
    result = ftqc.run(cirq.Circuit(cirq.rx(1.0)(q), cirq.M(q, key="m")), 3, 0, 3000, seed=1)
    assert result.ideal["1"] == pytest.approx(np.sin(0.5) ** 2, abs=2e-3)
    assert result.counts["1"] / 3000 == pytest.approx(np.sin(0.5) ** 2, abs=0.03)


def test_a_run_records_its_provenance():
    circuit = ftqc.load_program(get_bundled_path("data", "programs", "ghz.py"))
    provenance = ftqc.run(circuit, 3, 0, 4, seed=5).to_json()["provenance"]
    expected_hash = lower_circuit(circuit).compute_digest()
    assert (provenance["settings"]["seed"], provenance["input_hash"]) == (5, expected_hash)
    assert provenance["packages"]["cirq-core"] == cirq.__version__


def test_a_long_run_uses_workers_and_gives_the_same_counts(monkeypatch):
    toffoli = get_bundled_path("data", "programs", "toffoli.py")
    serial = ftqc.run(toffoli, 3, 3e-3, 96, seed=5, workers=1)
    pool_mock = mock.Mock(wraps=noisy_outputs.WorkerPool)
    monkeypatch.setattr(noisy_outputs, "WorkerPool", pool_mock)
    clock = itertools.count(step=0.6)
    monkeypatch.setattr(noisy_outputs, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    parallel = ftqc.run(toffoli, 3, 3e-3, 96, seed=5, workers=2)
    pool_mock.assert_called_once_with(2)
    assert (parallel.counts, parallel.standard_errors) == (serial.counts, serial.standard_errors)
    with pytest.raises(ftqc.InputError, match="workers"):
        ftqc.run(toffoli, 3, 0, workers=0)
