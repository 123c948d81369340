"""`belief` and `ensemble` on users' error models, against exact results and PyMatching."""

from itertools import combinations

import numpy as np
import pymatching
import pytest
import stim

import ftqc
from ftqc.decoding.registry import HYPERGRAPH_DECODERS


def build_repetition_code(distance):
    """Return a qubits × checks matrix, with the logical operator as its last column."""
    checks = np.eye(distance, distance - 1) + np.eye(distance, distance - 1, k=-1)
    return np.column_stack([checks, np.arange(distance) == 0]).astype(np.uint8)


def build_surface_code(distance):
    """Return the rotated code's checks of one basis, formatted as by `build_repetition_code`."""
    corners = [(x, y) for x in range(-1, distance) for y in range(distance - 1) if (x + y) % 2 == 0]
    return np.uint8(
        [
            [x - left in (0, 1) and y - top in (0, 1) for left, top in corners] + [y == 0]
            for x in range(distance)
            for y in range(distance)
        ]
    )


def build_color_code(distance):
    """Return the triangular 6.6.6 code's checks of one basis, as for `build_surface_code`."""
    side = 3 * (distance - 1) // 2 + 1
    sites = [(x, y) for x in range(side) for y in range(side - x)]
    faces = [(x, y) for x, y in sites if (x - y) % 3 == 1]
    offsets = {(1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)}
    return np.uint8(
        [
            [(face_x - x, face_y - y) in offsets for face_x, face_y in faces] + [y == 0]
            for x, y in sites
            if (x, y) not in faces
        ]
    )


def build_error_model(code, probabilities):
    """Return the model in which each qubit of `code` flips independently."""
    lines = []
    for row, probability in zip(code, np.broadcast_to(probabilities, len(code)), strict=True):
        targets = [f"D{index}" for index in np.flatnonzero(row[:-1])] + ["L0"] * row[-1]
        lines.append(f"error({probability}) {' '.join(targets)}")
    return stim.DetectorErrorModel("\n".join(lines))


def predict_flips(model, events, decoder_name="belief"):
    decoder = ftqc.sinter_decoders()[decoder_name].compile_decoder_for_dem(dem=model)
    packed = np.packbits(events, axis=1, bitorder="little")
    return decoder.decode_shots_bit_packed(bit_packed_detection_event_data=packed)[:, 0]


def compute_failure_ratio(model, shot_count):
    """Return the failure count of `belief` divided by that of PyMatching, on the same shots."""
    events, flips, _ = model.compile_sampler(seed=1).sample(shot_count)
    matching = pymatching.Matching.from_detector_error_model(model)
    matching_failure_count = np.count_nonzero(matching.decode_batch(events) != flips)
    assert matching_failure_count > 50
    return np.count_nonzero(predict_flips(model, events) != flips[:, 0]) / matching_failure_count


@pytest.mark.parametrize("decoder_name", HYPERGRAPH_DECODERS)
@pytest.mark.parametrize("probability", [1e-6, 1e-3, 0.1, 0.99])
@pytest.mark.parametrize(
    ("build_code", "distance"),
    [
        (build_repetition_code, 7),
        (build_repetition_code, 11),
        (build_surface_code, 5),
        (build_surface_code, 7),
        (build_color_code, 5),
    ],
)
def test_every_set_of_under_half_the_distance_is_corrected(
    build_code, distance, probability, decoder_name
):
    code = build_code(distance)
    effects = np.vstack(
        [
            np.bitwise_xor.reduce(code[list(combinations(range(len(code)), flip_count))], axis=1)
            for flip_count in range(1, distance // 2 + 1)
        ]
    )
    if probability > 0.5:
        # Every qubit flips except those of the set.
        effects ^= np.bitwise_xor.reduce(code)
    predictions = predict_flips(build_error_model(code, probability), effects[:, :-1], decoder_name)
    assert np.count_nonzero(predictions != effects[:, -1]) == 0


@pytest.mark.parametrize("decoder_name", HYPERGRAPH_DECODERS)
@pytest.mark.parametrize(
    ("text", "events", "expected_flip"),
    [
        ("error(2e-5) D0\nerror(0.01) D0 D1\nerror(0.01) D1 L0", [1, 0], 1),
        ("error(2e-4) D0\nerror(0.01) D0 D1\nerror(0.01) D1 L0", [1, 0], 0),
        ("error(0) D0 L0\nerror(0.01) D0 D1\nerror(0.01) D1", [1, 0], 0),
        ("error(0.9) D0 L0\nerror(0.05) D0 D1\nerror(0.05) D1", [0, 1], 1),
    ],
)
def test_the_most_probable_explanation_is_chosen(text, events, expected_flip, decoder_name):
    model = stim.DetectorErrorModel(text)
    assert predict_flips(model, np.uint8([events]), decoder_name).tolist() == [expected_flip]


def build_memory_model(task, distance, rounds, probability):
    circuit = stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=probability,
        before_measure_flip_probability=probability,
        after_reset_flip_probability=probability,
    )
    return circuit.detector_error_model(decompose_errors=True)


@pytest.mark.parametrize(
    ("task", "distance", "rounds", "probability"),
    [
        ("repetition_code:memory", 5, 50, 0.02),
        ("repetition_code:memory", 7, 20, 0.04),
        ("surface_code:rotated_memory_x", 5, 1, 0.015),
        ("surface_code:unrotated_memory_z", 3, 3, 0.008),
    ],
)
def test_stims_memories_are_decoded_as_accurately_as_by_matching(
    task, distance, rounds, probability
):
    model = build_memory_model(task, distance, rounds, probability)
    assert compute_failure_ratio(model, 5000) <= 1.1


def test_biased_priors_are_decoded_as_accurately_as_by_matching():
    code = build_surface_code(7)
    probabilities = 10 ** np.random.default_rng(1).uniform(-2, -0.5, size=len(code))
    assert compute_failure_ratio(build_error_model(code, probabilities), 10_000) <= 1.1


def test_many_negligible_faults_do_not_reduce_accuracy():
    model = build_memory_model("repetition_code:memory", 5, 20, 0.02).flattened()
    rng = np.random.default_rng(1)
    for _ in range(2000):
        detectors = rng.choice(model.num_detectors, size=2, replace=False).tolist()
        model.append(
            "error", 1e-6, [stim.target_relative_detector_id(index) for index in detectors]
        )
    assert compute_failure_ratio(model, 8000) <= 1.1


def test_the_color_code_failure_rate_is_near_the_optimum():
    """Both rates are summed exactly over the 2^13 most probable syndromes."""
    code, probability = build_color_code(7), 0.01
    bit_values = 1 << np.arange(code.shape[1])
    indices = np.arange(2 * bit_values[-1])
    distribution = (indices == 0).astype(float)
    for mask in code @ bit_values:
        distribution = (1 - probability) * distribution + probability * distribution[indices ^ mask]
    by_flip = distribution.reshape(2, -1)
    syndromes = np.argsort(-by_flip.sum(axis=0), kind="stable")[: 2**13]
    events = syndromes[:, np.newaxis] & bit_values[:-1] > 0
    predictions = predict_flips(build_error_model(code, probability), events)
    failure_rate = by_flip[1 - predictions, syndromes].sum()
    assert failure_rate < 1.5 * by_flip[:, syndromes].min(axis=0).sum()
