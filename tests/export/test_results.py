"""Decoding exports. stimcirq's sampler has no seed, so margins are 5 standard errors or more."""

import json
import math
import shutil

import cirq
import numpy as np
import pytest
import stimcirq
from hypothesis import given, settings
from hypothesis import strategies as st

from ftqc import InputError
from ftqc.export.devices import load_device
from ftqc.export.exports import export_circuit
from ftqc.export.results import decode_result
from tests.export.round_trip import (
    load_example,
    parse_circuit,
    read_engine_circuit,
    read_stim_model,
    sample_and_decode,
    sample_circuit,
)
from tests.helpers import build_random_circuit, compute_exact_distribution, compute_total_variation

CLIFFORDS = [cirq.H, cirq.S, cirq.S**-1, cirq.X, cirq.Y, cirq.Z, cirq.CX, cirq.CZ]


@pytest.mark.long
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans(), st.integers(1, 2))
def test_noiseless_runs_give_the_programs_outcomes(tmp_path_factory, seed, decouple, rounds):
    directory = tmp_path_factory.mktemp("out")
    program = build_random_circuit(seed, CLIFFORDS, 2, 6)
    summary = export_circuit(
        program, 3, directory, decouple=decouple, rounds_per_layer=rounds, shots=50
    )
    distribution, decoded = sample_and_decode(directory, read_engine_circuit(directory), 2000)
    exact_distribution = compute_exact_distribution(program)
    assert set(distribution) == set(exact_distribution)
    assert compute_total_variation(distribution, exact_distribution) < 0.08
    assert decoded.detection_fraction == 0
    assert summary["fault_distance"] in (3, None)


def add_device_noise(circuit):
    """Return the Cirq `circuit` with the manual's device noise, independently of the Stim model."""
    device, moments, active_qubits = load_device("willow_pink"), [], set()
    durations = {cirq.MeasurementGate: 600, cirq.ResetChannel: 160, cirq.PhasedXZGate: 25}
    for moment in circuit:
        noise_before, noise_after = [], []
        for op in moment:
            sites = tuple((q.row, q.col) for q in op.qubits)
            if cirq.is_measurement(op):
                noise_before += [
                    cirq.bit_flip(device.qubits[site].readout).on(q)
                    for q, site in zip(op.qubits, sites, strict=True)
                ]
            elif op.gate == cirq.CZ:
                noise_after.append(
                    cirq.depolarize(device.couplers[sites], n_qubits=2).on(*op.qubits)
                )
            elif isinstance(op.gate, cirq.PhasedXZGate):
                noise_after.append(cirq.depolarize(device.qubits[sites[0]].gate).on(*op.qubits))
        duration = max(durations.get(type(op.gate), 42) for op in moment)
        noise_after += [
            cirq.asymmetric_depolarize(*device.compute_idle_errors((q.row, q.col), duration)).on(q)
            for q in active_qubits - moment.qubits
        ]
        active_qubits |= moment.qubits
        moments += [cirq.Moment(noise_before), moment, cirq.Moment(noise_after)]
    return cirq.Circuit(moments)


@pytest.mark.parametrize(
    ("spec", "expected_outputs"),
    [("bell.py", {"00", "11"}), ("memory.py:x_basis", {"0"}), ("phase.py", {"1"})],
)
def test_noisy_runs_fail_at_the_predicted_rate(spec, expected_outputs, tmp_path, caplog):
    shots = 40_000
    summary = export_circuit(load_example(spec), 3, tmp_path, shots=shots)
    distribution, decoded = sample_and_decode(
        tmp_path, add_device_noise(read_engine_circuit(tmp_path)), shots
    )
    assert decoded.detection_fraction == pytest.approx(decoded.predicted_detection_fraction, 0.03)
    assert not caplog.text
    failure_rate = sum(
        fraction for bits, fraction in distribution.items() if bits not in expected_outputs
    )
    assert 0.02 < summary["failure_rate"] < 0.2
    assert (
        abs(failure_rate - summary["failure_rate"]) < 5 * math.sqrt(2) * summary["standard_error"]
    )


def iter_stabilizer_mixture(circuit):
    """Yield (weight, Clifford circuit) terms whose sum is `circuit`, which has one T state."""
    ((time, injection),) = circuit.findall_operations(
        lambda op: isinstance(op.gate, cirq.PhasedXZGate) and not cirq.has_stabilizer_effect(op)
    )
    (qubit,) = injection.qubits
    assert circuit.operation_at(
        qubit, circuit.prev_moment_operating_on([qubit], time)
    ) == cirq.reset(qubit)
    bloch = cirq.bloch_vector_from_state_vector(cirq.unitary(injection)[:, 0], 0)
    axes = [(cirq.Y**0.5, cirq.Y**-0.5), (cirq.X**-0.5, cirq.X**0.5), (cirq.I, cirq.X)]
    for component, gates in zip(bloch, axes, strict=True):
        for sign, gate in zip((1, -1), gates, strict=True) if abs(component) > 1e-4 else ():
            clifford_circuit = circuit.unfreeze(copy=True)
            clifford_circuit.batch_replace([(time, injection, gate.on(qubit))])
            yield 1 / 4 + sign * component / 2, clifford_circuit


def sample_stabilizer_mixture(directory, circuit, shots):
    distribution = {}
    for weight, clifford in iter_stabilizer_mixture(circuit):
        for bits, count in decode_result(directory, sample_circuit(clifford, shots)).counts.items():
            distribution[bits] = distribution.get(bits, 0) + weight * count / shots
    return distribution


@pytest.mark.parametrize("text", ["H 0; T 0; H 0", "H 0; T 0; S 0; H 0", "H 0; T_DAG 0; S 0; H 0"])
def test_an_injected_t_gate_gives_the_exact_distribution(text, tmp_path):
    summary = export_circuit(parse_circuit(text), 3, tmp_path, p=0, shots=100)
    distribution = sample_stabilizer_mixture(tmp_path, read_engine_circuit(tmp_path), 10_000)
    assert (summary["acceptance"], summary["fault_distance"]) == (0.5, 1)
    for bits, probability in compute_exact_distribution(parse_circuit(text)).items():
        assert distribution[bits] == pytest.approx(probability / 2, abs=0.025)


def test_noisy_t_gates_are_kept_and_fail_as_predicted(tmp_path):
    """T preserves |1> whatever state is injected, so a stabilizer state can replace the T state."""
    summary = export_circuit(parse_circuit("X 0; T 0"), 3, tmp_path, shots=40_000)
    _, clifford = next(iter_stabilizer_mixture(read_engine_circuit(tmp_path)))
    distribution, decoded = sample_and_decode(tmp_path, add_device_noise(clifford), 40_000)
    assert 0.2 < summary["acceptance"] < 0.45
    assert sum(decoded.counts.values()) / 40_000 == pytest.approx(summary["acceptance"], abs=0.015)
    assert 0.01 < distribution["0"] < summary["failure_rate"]


@pytest.mark.long
def test_injection_works_at_distance_five(tmp_path):
    program = parse_circuit("H 0; T 0; H 0")
    export_circuit(program, 5, tmp_path, device="grid:18x18", shots=100)
    distribution = sample_stabilizer_mixture(tmp_path, read_engine_circuit(tmp_path), 10_000)
    assert distribution["1"] == pytest.approx(math.sin(math.pi / 8) ** 2 / 2, abs=0.025)


@pytest.fixture(scope="module")
def memory_export(tmp_path_factory):
    directory = tmp_path_factory.mktemp("memory")
    export_circuit(parse_circuit("X 0"), 3, directory, p=0, shots=1)
    return directory, sample_circuit(read_engine_circuit(directory), 10).records


def test_sweeps_and_batches_are_pooled_from_lists_and_files(memory_export, tmp_path, caplog):
    directory, sampler = memory_export[0], stimcirq.StimSampler()
    circuit, other_circuit = read_engine_circuit(directory), parse_circuit("X 0")
    sweep = sampler.run_sweep(circuit, [{}, {}], repetitions=3)
    batch = sampler.run_batch([circuit, other_circuit, circuit], repetitions=[2, 50, 5])
    for results, shots in ((sweep, 6), (batch, 7)):
        cirq.to_json(results, tmp_path / "r.json")
        cirq.to_json_gzip(results, tmp_path / "r.json.gz")
        for source in (results, tmp_path / "r.json", tmp_path / "r.json.gz"):
            assert decode_result(directory, source).counts == {"1": shots}
    assert "ignoring 1 of 3 results" in caplog.text
    (tmp_path / "cut.gz").write_bytes((tmp_path / "r.json.gz").read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged gzip"):
        decode_result(directory, tmp_path / "cut.gz")


def split_records_by_key(directory, rows):
    keys = json.loads((directory / "decoding.json").read_text())["measurements"]
    parts = np.split(rows[:, None], np.cumsum([len(key["qubits"]) for key in keys])[:-1], axis=2)
    return {key["key"]: part for key, part in zip(keys, parts, strict=True)}


@pytest.mark.parametrize(
    ("p", "shots", "has_faulty_qubit", "message"),
    [
        (1e-3, 1, False, ""),
        (1.5e-3, 5000, False, ""),
        (4e-3, 500, False, "of detectors fired, far more than the predicted"),
        (1e-3, 500, True, "as a faulty qubit would"),
    ],
)
def test_detectors_that_fire_too_often_get_a_warning(
    p, shots, has_faulty_qubit, message, tmp_path, caplog
):
    export_circuit(load_example("memory.py"), 3, tmp_path / "chip", p=p, shots=1)
    export_circuit(load_example("memory.py"), 3, tmp_path, p=1e-3, shots=1)
    records = split_records_by_key(
        tmp_path, read_stim_model(tmp_path / "chip").compile_sampler(seed=1).sample(shots)
    )
    records[min(records)][::2, 0, 0] ^= has_faulty_qubit
    decode_result(tmp_path, cirq.ResultDict(records=records))
    assert message in caplog.text
    assert bool(caplog.text) == bool(message)


def test_a_noiseless_export_still_corrects_errors(memory_export):
    directory, records = memory_export
    last_key = max(records)
    for qubit in range(17):
        faulty_records = {key: values.copy() for key, values in reversed(records.items())}
        faulty_records[last_key][:, 0, qubit] ^= True
        decoded = decode_result(directory, cirq.ResultDict(records=faulty_records))
        assert decoded.counts == {"1": 10}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda values: None, "keys are missing: 'm0_"),
        (lambda values: values[:, :, 1:], r"'m0_\w+' has shape \(10, 1, 7\).* \(10, 1, 8\)"),
        (lambda values: values[1:], r"key 'm\w+' has shape"),
        (lambda values: np.hstack([values, values]), r"shape \(10, 2, 8\)"),
        (lambda values: np.full(values.shape, 2), "holds 2 in shot 0"),
    ],
)
def test_an_invalid_result_error_names_the_key(memory_export, change, message):
    directory, records = memory_export
    modified_records = records | {min(records): change(records[min(records)])}
    result = cirq.ResultDict(
        records={key: values for key, values in modified_records.items() if values is not None}
    )
    with pytest.raises(InputError, match=message):
        decode_result(directory, result)


def test_a_result_of_the_same_shape_from_another_circuit_is_rejected(memory_export, tmp_path):
    export_circuit(parse_circuit("I 0"), 3, tmp_path, shots=1)
    with pytest.raises(InputError, match="from another export"):
        decode_result(tmp_path, cirq.ResultDict(records=memory_export[1]))


@pytest.mark.parametrize("text", ["", "{", "[]", '{"m": [[0]]}', '{"cirq_type": "ResultDict"}'])
def test_a_file_that_is_not_a_result_is_rejected(memory_export, text, tmp_path):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(InputError, match=r"r\.json: "):
        decode_result(memory_export[0], tmp_path / "r.json")


def test_only_the_noise_of_an_export_may_be_changed(memory_export, tmp_path):
    directory, result = tmp_path / "copy", cirq.ResultDict(records=memory_export[1])
    with pytest.raises(InputError, match=r"no decoding\.json"):
        decode_result(directory, result)
    shutil.copytree(memory_export[0], directory)
    text = str(read_stim_model(directory))
    (directory / "circuit.stim").write_text(text.replace("\nM ", "\nM(0.01) "))
    assert decode_result(directory, result).counts == {"1": 10}
    decoding = json.loads((directory / "decoding.json").read_text())
    (directory / "decoding.json").write_text(json.dumps(decoding | {"postselected": [999]}))
    with pytest.raises(InputError, match="'postselected' do not match"):
        decode_result(directory, result)
    (directory / "circuit.stim").write_text("X 0\n" + text)
    with pytest.raises(InputError, match="Only its noise"):
        decode_result(directory, result)
