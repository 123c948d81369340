"""The matching decoders on error models that ftqc did not compile."""

import re
from itertools import combinations

import numpy as np
import pymatching
import pytest
import stim

import ftqc
from ftqc.decoding import whole_graph
from tests.helpers import compile_text


@pytest.fixture(params=["matching", "correlated"])
def name(request):
    return request.param


def decode_shots(name, model, events):
    decoder = ftqc.sinter_decoders()[name].compile_decoder_for_dem(
        dem=stim.DetectorErrorModel(str(model))
    )
    return decoder.decode_shots_bit_packed(bit_packed_detection_event_data=np.uint8(events))


def decode_with_pymatching(name, model, events):
    options = {"enable_correlations": name == "correlated"}
    matching = pymatching.Matching.from_detector_error_model(model, **options)
    return matching.decode_batch(
        events, bit_packed_shots=True, bit_packed_predictions=True, **options
    )


def sample_shots(model, shot_count):
    return model.compile_sampler(seed=1).sample(shot_count, bit_packed=True)[:2]


def count_failures(predicted, flips):
    return np.any(predicted != flips, axis=1).sum()


def generate_model(rng, max_probability):
    """Return a model with loops, tags, separators, p=0 and parallel edges that agree."""
    detector_count = int(rng.integers(2, 10))
    observable_count = rng.choice([1, 3, 70])
    ends = [*combinations(range(detector_count), 1), *combinations(range(detector_count), 2)]
    edges = [
        " ".join(
            [f"D{detector}" for detector in rng.permutation(ends[index])]
            + [f"L{k}" for k in rng.integers(observable_count, size=rng.integers(3))]
        )
        for index in rng.permutation(len(ends))[: 2 * detector_count]
    ]
    lines = []
    for _ in range(3 * detector_count):
        probability = rng.uniform(0, max_probability) * (rng.random() > 0.1)
        tag = rng.choice(["", "[error(1) ^ D9 }]"])
        targets = " ^ ".join(rng.choice(edges, size=rng.integers(1, 4), replace=False))
        lines.append(f"error{tag}({probability}) {targets}")
    block = stim.DetectorErrorModel("\n".join([*lines, f"shift_detectors(1) {detector_count}"]))
    return block + (block * int(rng.integers(3)) + block) * int(rng.integers(3))


@pytest.mark.parametrize("is_rewritten", [False, True])
def test_random_models_decode_as_with_pymatching(name, is_rewritten, monkeypatch):
    if is_rewritten:
        monkeypatch.setattr(whole_graph, "parse_graphlike_edges", lambda model: None)
    for seed in range(40):
        # With correlations, PyMatching rejects a probability above 0.5.
        has_likely_errors = name == "matching" and seed % 2
        model = generate_model(np.random.default_rng(seed), 0.95 if has_likely_errors else 0.1)
        events, _ = sample_shots(model, 200)
        predicted = decode_shots(name, model, events)
        expected = decode_with_pymatching(name, model, events)
        if has_likely_errors or is_rewritten:
            # A rewritten model may break the ties between matchings of equal weight differently.
            assert count_failures(predicted, expected) <= 10, seed
        else:
            assert np.array_equal(predicted, expected), seed


@pytest.mark.parametrize("suffix", ["", "error(0) D0 D1 D2"], ids=["graphlike", "rewritten"])
def test_parallel_edges_flip_their_likeliest_observables(name, suffix):
    """The edges are disjoint, so each shot has a closed-form answer. The loop's edges overlap."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        probabilities, observables = rng.uniform(0, 0.3, size=6), rng.integers(3, size=6)
        ends = ["D0 D1", "D2 D3", "D1 D0", "D3 D2", "D0 D1", "D2 D3"]
        lines = [f"error({probabilities[k]}) {ends[k]} L{observables[k]}" for k in range(6)]
        text = "\n".join([suffix, "repeat 3 {", *lines, "shift_detectors 2", "}"])
        expected = []
        for rows in (slice(0, 6, 2), slice(6), slice(6), slice(1, 6, 2)):
            biases = np.ones(3)
            np.multiply.at(biases, observables[rows], 1 - 2 * probabilities[rows])
            expected.append([1 << int(biases.argmin())])
        assert decode_shots(name, text, [[3], [12], [48], [192]]).tolist() == expected, seed


@pytest.mark.parametrize(
    ("model", "events", "expected"),
    [
        ("error(0) D0 L0;error(0.01) D0 D1;error(0.01) D1", 0b01, 0),
        ("error(0.9) D0 L0;error(0.05) D0 D1;error(0.05) D1", 0b10, 1),
        ("error(1) D0 L0;error(0.05) D0 D1;error(0.05) D1", 0b00, 1),
        ("error[tag](0.6) L0;error(0.1) D0", 0b1, 1),
        ("error(0.5) D0 L0", 0b0, 0),
        ("error(0.05) D0 D1 L0 ^ D2 D3;error(0.01) D0;error(0.01) D3", 0b1111, 1),
        ("error(0.0001) D0;error(0.2) D0 L0;error(0.01) D0 D1;error(0.1) D1", 0b01, 1),
        ("error(0.1) D0 ^ L0", 0b1, 1),
        ("error(0.1) L0 ^ D0", 0b1, 1),
        ("error(0.1) D0 D1 D1 L0", 0b01, 1),
        ("error(0.1) D0;error(0.01) D0 D1 D2 L0", 0b111, 1),
        ("error(0.1) D0 L1;error(0.01) D0 D1 D2 L0", 0b111, 1),
        ("error(0.1) D0 L0", 0b11111110, 0),
    ],
)
def test_small_models_give_the_likeliest_flip(name, model, events, expected):
    assert decode_shots(name, model.replace(";", "\n"), [[events]]).tolist() == [[expected]]


def test_empty_inputs_give_empty_results(name):
    assert decode_shots(name, "", np.zeros((3, 0))).shape == (3, 0)
    assert decode_shots(name, "error(0.1) D0", [[1]]).shape == (1, 0)
    assert decode_shots(name, "error(0.1) D0 L8", np.zeros((0, 1))).shape == (0, 2)
    assert decode_shots(name, "error(0) D0 D1 D2 L0", [[0]]).tolist() == [[0]]


@pytest.mark.parametrize("basis", "xz")
def test_undecomposed_models_decode_as_well_as_decomposed_ones(name, basis):
    circuit = stim.Circuit.generated(
        f"surface_code:rotated_memory_{basis}",
        distance=5,
        rounds=8,
        after_clifford_depolarization=0.008,
    )
    decomposed = circuit.detector_error_model(decompose_errors=True)
    events, flips = sample_shots(decomposed, 5000)
    expected = count_failures(decode_with_pymatching(name, decomposed, events), flips)
    predicted = decode_shots(name, circuit.detector_error_model(), events)
    assert count_failures(predicted, flips) < 1.2 * expected


@pytest.mark.parametrize("basis", "xz")
def test_heralded_erasures_are_decoded(name, basis):
    """No error flips a data qubit without its herald, so the graph's edges are all remnants."""
    circuit = stim.Circuit.generated(
        f"surface_code:rotated_memory_{basis}",
        distance=5,
        rounds=1,
        before_round_data_depolarization=0.2,
    )
    heralds = "".join(f"\nDETECTOR rec[-{k + 1}]" for k in range(25))
    text = re.sub(r"DEPOLARIZE1(.*)", rf"HERALDED_ERASE\1{heralds}", str(circuit))
    model = stim.Circuit(text).detector_error_model(approximate_disjoint_errors=True)
    events, flips = sample_shots(model, 2000)
    failure_count = count_failures(decode_shots(name, model, events), flips)
    # Only `correlated` can use the heralds.
    assert failure_count < flips.sum() / {"matching": 2, "correlated": 5}[name]


@pytest.mark.parametrize(
    "noise", ["after_clifford_depolarization", "before_round_data_depolarization"]
)
@pytest.mark.parametrize("decompose", [False, True])
def test_matching_on_color_codes_fails_no_more_often_than_pymatching(noise, decompose):
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=3, **{noise: 0.003}
    )
    model = circuit.detector_error_model(
        decompose_errors=decompose, ignore_decomposition_failures=True
    )
    events, flips = sample_shots(model, 20_000)
    expected = count_failures(decode_with_pymatching("matching", model, events), flips)
    assert count_failures(decode_shots("matching", model, events), flips) <= 1.05 * expected


def test_an_ignored_hyperedge_is_reported(name, caplog):
    model = "error(0.1) D0 D3 L0\nerror(0.1) D1 D3\nerror(0.1) D2 D3\nerror(0.1) D0 D1 D2"
    assert decode_shots(name, model, [[0b1001]]).tolist() == [[1]]
    assert "matching ignores 1 error" in caplog.text


@pytest.mark.parametrize(
    ("model", "message"),
    [("error(0.1) D0 D1 D2 L0", "more than two"), ("error(0.1) D0 D1 L0", "no set of")],
)
def test_unmatchable_input_raises_input_error(name, model, message):
    with pytest.raises(ftqc.InputError, match=message):
        decode_shots(name, model, [[1]])


def test_tagged_models_accept_probabilities_of_zero_and_one(name):
    model = compile_text("H 0;CX 0 1", 3, p=5e-3).circuit.detector_error_model()
    events, _ = sample_shots(model, 500)
    extended = stim.DetectorErrorModel("error(0) D0 D9 L0\nerror(1) D1 L0") + model
    shifted_events = events.copy()
    shifted_events[:, 0] ^= 0b10
    expected = decode_shots(name, model, events) ^ 1
    assert np.array_equal(decode_shots(name, extended, shifted_events), expected)
