"""`decode_experiment` accepts any weights for the experiment's circuit, and no other model."""

import re

import numpy as np
import pytest
import stim

import ftqc

SHOT_COUNT = 3000
MODEL_FILE = "circuit_detector_error_model.dem"
TASKS = [
    "surface_code:rotated_memory_x",
    "surface_code:rotated_memory_z",
    "surface_code:unrotated_memory_z",
    "repetition_code:memory",
]


def build_circuit(task=TASKS[0], distance=3, rounds=4, p=0.005):
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_measure_flip_probability=2 * p,
    )


def build_model_text(circuit):
    return str(circuit.detector_error_model(decompose_errors=True).flattened())


def write_experiment(directory, circuit, model_text, *, rounds=4, has_circuit=True):
    (directory / "properties.yml").write_text(f"rounds: {rounds}\nshots: {SHOT_COUNT}\n")
    (directory / MODEL_FILE).write_text(model_text)
    if has_circuit:
        circuit.without_noise().to_file(directory / "circuit_ideal.stim")
    circuit.compile_detector_sampler(seed=1).sample_write(
        SHOT_COUNT,
        filepath=str(directory / "detection_events.b8"),
        format="b8",
        obs_out_filepath=str(directory / "obs_flips_actual.01"),
    )


def decode_with_matching(directory):
    return ftqc.decode_experiment(directory, decoder="matching")


def map_probabilities(text, function):
    return re.sub(r"error\((.*?)\)", lambda match: f"error({function(float(match[1]))})", text)


def imitate_fit(text):
    """Perturb the weights, drop the least likely errors, and add a crosstalk edge."""
    generator = np.random.default_rng(1)
    lines = [
        line
        for line in text.splitlines()
        if not line.startswith("error") or float(line[6 : line.index(")")]) > 5e-4
    ]
    text = "\n".join([*lines, "error(0.002) D0 D9"])
    return map_probabilities(text, lambda p: p * generator.uniform(0.5, 2))


REWEIGHTINGS = {
    "original": lambda text: text,
    "smaller": lambda text: map_probabilities(text, lambda p: p / 100),
    "larger": lambda text: map_probabilities(text, lambda p: p * 5),
    "uniform": lambda text: map_probabilities(text, lambda p: 0.01),
    "fitted": imitate_fit,
    "graphlike": lambda text: re.sub(r"(?m)^.*\^.*$", "", text),
    "no_coordinates": lambda text: re.sub(r"(?m)^detector.*$", "", text),
}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("name", REWEIGHTINGS)
def test_other_weights_for_the_same_circuit_are_accepted(tmp_path, task, name):
    circuit = build_circuit(task)
    write_experiment(tmp_path, circuit, REWEIGHTINGS[name](build_model_text(circuit)))
    assert decode_with_matching(tmp_path).failure_rate < 0.1


def test_a_faulty_qubit_is_not_a_mismatch(tmp_path):
    circuit = build_circuit(p=5e-4)
    faulty_circuit = stim.Circuit(str(circuit).replace("\nMR ", "\nX_ERROR(0.5) 2\nMR ", 1))
    assert faulty_circuit != circuit
    write_experiment(tmp_path, faulty_circuit, build_model_text(circuit))
    assert decode_with_matching(tmp_path).shots == SHOT_COUNT


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("retained_fraction", [0.3, 0.6, 0.85])
def test_a_truncated_model_is_rejected(tmp_path, task, retained_fraction):
    circuit = build_circuit(task, distance=5)
    lines = [line for line in build_model_text(circuit).splitlines() if line.startswith("error")]
    lines = [
        *lines[: int(retained_fraction * len(lines))],
        f"detector D{circuit.num_detectors - 1}",
    ]
    write_experiment(tmp_path, circuit, "\n".join([*lines, "logical_observable L0"]))
    with pytest.raises(ftqc.InputError, match=r"match circuit_ideal\.stim: .* truncated"):
        decode_with_matching(tmp_path)
    (tmp_path / "circuit_ideal.stim").unlink()
    if retained_fraction < 0.8:
        with pytest.raises(ftqc.InputError, match=r"detection fractions .* truncated"):
            decode_with_matching(tmp_path)


@pytest.mark.parametrize("has_circuit", [True, False])
def test_the_model_of_another_circuit_of_the_same_size_is_rejected(tmp_path, has_circuit):
    circuit = build_circuit()
    other_circuit = build_circuit("repetition_code:memory", distance=5, rounds=7)
    assert other_circuit.num_detectors == circuit.num_detectors
    model_text = REWEIGHTINGS["no_coordinates"](build_model_text(other_circuit))
    write_experiment(tmp_path, circuit, model_text, has_circuit=has_circuit)
    with pytest.raises(ftqc.InputError, match="model of another circuit"):
        decode_with_matching(tmp_path)


@pytest.mark.parametrize(("task", "other_task"), [TASKS[:2], TASKS[1::-1]])
def test_the_model_of_the_other_basis_is_rejected(tmp_path, task, other_task):
    write_experiment(tmp_path, build_circuit(task), build_model_text(build_circuit(other_task)))
    with pytest.raises(ftqc.InputError, match="model of another"):
        decode_with_matching(tmp_path)


def test_the_model_of_another_observable_is_rejected(tmp_path):
    circuit = build_circuit()
    model_text = build_model_text(circuit).replace(" L0", "") + "\nlogical_observable L0"
    write_experiment(tmp_path, circuit, model_text)
    with pytest.raises(ftqc.InputError, match="flips no observable, and the circuit's flips L0"):
        decode_with_matching(tmp_path)


def test_a_model_of_another_size_is_rejected(tmp_path):
    write_experiment(tmp_path, build_circuit(), build_model_text(build_circuit(rounds=5)))
    with pytest.raises(ftqc.InputError, match="it has 40 detectors, and the circuit has 32"):
        decode_with_matching(tmp_path)


@pytest.mark.parametrize("has_circuit", [True, False])
@pytest.mark.parametrize("rounds", [3, 5, 25])
def test_a_wrong_round_count_is_rejected(tmp_path, rounds, has_circuit):
    circuit = build_circuit()
    model_text = build_model_text(circuit)
    write_experiment(tmp_path, circuit, model_text, rounds=rounds, has_circuit=has_circuit)
    with pytest.raises(ftqc.InputError, match=f"rounds={rounds} does not match .* has 4 rounds"):
        decode_with_matching(tmp_path)
