"""Test the compiled core against brute force. `make test-sanitized` runs this file too."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import combinations, pairwise, product

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

core = import_module(os.environ.get("FTQC_TEST_CORE", "ftqc.decoding.core"))


def build_arguments(matrix, probabilities, labels=None):
    faults, detectors = np.nonzero(matrix)
    return {
        "row_starts": np.searchsorted(faults, np.arange(len(matrix) + 1)).astype(np.int32),
        "detectors": detectors.astype(np.int32),
        "probabilities": np.array(probabilities, dtype=float),
        "labels": np.array([0] * len(matrix) if labels is None else labels, dtype=np.uint64),
        "first_detector": 0,
        "end_detector": np.shape(matrix)[1],
        "thorough": False,
    }


def decode_events(arguments, events, instruction_set=None):
    """Return the solutions for `events`, as shots × faults."""
    packed = np.packbits(np.array(events, dtype=bool), axis=1, bitorder="little")
    starts, faults = core.Decoder(**arguments).decode_batch(packed, instruction_set)
    solutions = np.zeros((len(packed), len(arguments["labels"])), dtype=int)
    for shot, (start, stop) in enumerate(pairwise(starts)):
        solutions[shot, faults[start:stop]] = 1
    return solutions


@pytest.fixture(scope="module")
def surface_code():
    """A surface code near threshold: its check matrix, decoder arguments and sampled faults."""
    model = stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=5,
        rounds=3,
        after_clifford_depolarization=0.012,
        before_measure_flip_probability=0.012,
    ).detector_error_model()
    errors = [line for line in model.flattened() if line.type == "error"]
    matrix = np.zeros((len(errors), model.num_detectors + 1), dtype=int)
    for row, error in zip(matrix, errors, strict=True):
        row[
            [
                target.val if target.is_relative_detector_id() else -1
                for target in error.targets_copy()
            ]
        ] = 1
    probabilities = np.array([error.args_copy()[0] for error in errors])
    actual_faults = np.random.default_rng(1).random((40, len(errors))) < probabilities
    return (
        matrix[:, :-1],
        build_arguments(matrix[:, :-1], probabilities, matrix[:, -1]),
        actual_faults.astype(int),
    )


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(0, 12), st.integers(1, 7), st.booleans())
def test_exactly_the_valid_syndromes_are_decoded(seed, fault_count, detector_count, thorough):
    rng = np.random.default_rng(seed)
    matrix = (rng.random((fault_count, detector_count)) < 0.35).astype(int)
    probabilities = rng.choice([0, 1e-300, 1e-9, 1e-3, 0.1, 0.5, 0.8], size=fault_count)
    arguments = build_arguments(matrix, probabilities, rng.integers(3, size=fault_count)) | {
        "thorough": thorough
    }
    valid_syndromes = {(0,) * detector_count}
    for row in matrix[probabilities > 0]:
        valid_syndromes |= {tuple(row ^ events) for events in valid_syndromes}
    solutions = decode_events(arguments, sorted(valid_syndromes))
    assert np.array_equal(solutions @ matrix % 2, sorted(valid_syndromes))
    assert not solutions[:, probabilities == 0].any()
    for events in sorted(set(product((0, 1), repeat=detector_count)) - valid_syndromes)[:3]:
        with pytest.raises(core.InvalidSyndromeError):
            decode_events(arguments, [events])


def test_small_models_nearly_always_get_a_minimum_weight_solution():
    rng = np.random.default_rng(2)
    subsets = np.array(list(product((0, 1), repeat=14)))
    is_optimal = []
    for _ in range(10):
        columns = 1 + rng.choice(255, size=14, replace=False)
        matrix = columns[:, np.newaxis] >> np.arange(8) & 1
        probabilities = rng.uniform(0.03, 0.2, size=14)
        weights = np.log2(1 / probabilities - 1)
        min_weights = np.full(256, np.inf)
        np.minimum.at(min_weights, subsets @ matrix % 2 @ (1 << np.arange(8)), subsets @ weights)
        events = (rng.random((30, 14)) < probabilities) @ matrix % 2
        solutions = decode_events(
            build_arguments(matrix, probabilities) | {"thorough": True}, events
        )
        is_optimal += list(solutions @ weights < min_weights[events @ (1 << np.arange(8))] + 0.05)
    assert np.mean(is_optimal) > 0.97


def test_solutions_weigh_less_than_the_actual_faults_and_least_if_thorough(surface_code):
    matrix, arguments, actual_faults = surface_code
    weights = np.log2(1 / arguments["probabilities"] - 1)
    events = actual_faults @ matrix % 2
    default = decode_events(arguments, events)
    thorough = decode_events(arguments | {"thorough": True}, events)
    assert np.array_equal(default @ matrix % 2, events)
    assert np.array_equal(thorough @ matrix % 2, events)
    assert (thorough @ weights).sum() < (default @ weights).sum() < (actual_faults @ weights).sum()


def test_solutions_are_independent_of_instruction_set_and_shot_order(surface_code):
    matrix, arguments, actual_faults = surface_code
    events = actual_faults @ matrix % 2
    expected = decode_events(arguments, events, core.InstructionSet.portable)
    for instruction_set in core.list_instruction_sets():
        assert np.array_equal(
            decode_events(arguments, events[::-1], instruction_set), expected[::-1]
        )


def test_threads_can_share_a_decoder(surface_code):
    matrix, arguments, actual_faults = surface_code
    packed = np.packbits(actual_faults @ matrix % 2, axis=1, bitorder="little")
    decoder = core.Decoder(**arguments)
    with ThreadPoolExecutor(2) as pool:
        (_, first), (_, second) = pool.map(decoder.decode_batch, [packed, packed])
    assert np.array_equal(first, second)


def test_detectors_outside_the_range_are_ignored():
    matrix = np.eye(20, dtype=int) + np.eye(20, k=1, dtype=int)
    arguments = build_arguments(matrix, [0.01] * 20) | {"first_detector": 9, "end_detector": 12}
    events = np.ones((1, 20))
    events[0, 9:11] = 0
    assert np.flatnonzero(decode_events(arguments, events)).tolist() == [11]


def test_duplicate_faults_are_merged_and_likely_faults_are_assumed():
    duplicates = build_arguments([[1]] * 3, [0.15, 0.1, 0.1], [0, 1, 1])
    assert decode_events(duplicates, [[1]]).tolist() == [[0, 1, 0]]
    likely = build_arguments([[1, 0], [0, 0], [1, 1]], [0.9, 1, 0.01])
    assert decode_events(likely, [[1, 0], [0, 0]]).tolist() == [[1, 1, 0], [0, 1, 0]]


@pytest.mark.parametrize(
    ("single_probability", "penalize_fault_count", "expected"),
    [(2e-5, False, [0, 1, 1]), (2e-5, True, [1, 0, 0]), (2e-6, True, [0, 1, 1])],
)
def test_the_fault_count_penalty_is_optional_and_bounded(
    single_probability, penalize_fault_count, expected
):
    """The pair has probability 1e-4, and the penalty is a factor of 16."""
    arguments = build_arguments([[1, 0], [1, 1], [0, 1]], [single_probability, 0.01, 0.01])
    arguments["penalize_fault_count"] = penalize_fault_count
    assert decode_events(arguments, [[1, 0]]).tolist() == [expected]


@pytest.mark.parametrize("seed", range(10))
def test_a_chain_with_random_priors_gets_a_minimum_weight_solution(seed):
    """Each syndrome of a repetition code has two explanations, which are complements."""
    matrix = np.eye(9, 8, dtype=int) + np.eye(9, 8, k=-1, dtype=int)
    probabilities = 10 ** np.random.default_rng(seed).uniform(-6, -0.05, size=9)
    weights = np.log2(1 / probabilities - 1)
    flips = np.array([(0, *bits) for bits in product((0, 1), repeat=8)])
    solutions = decode_events(build_arguments(matrix, probabilities), flips @ matrix % 2)
    expected = np.minimum(flips @ weights, (1 - flips) @ weights)
    assert solutions @ weights == pytest.approx(expected, abs=0.1)


XFAIL_NEAR_TIE = pytest.mark.xfail(strict=True, reason="one solution of 256 is 0.6 bits too heavy")


@pytest.mark.parametrize("seed", [*range(9), pytest.param(9, marks=XFAIL_NEAR_TIE)])
def test_a_random_graph_with_random_priors_gets_a_minimum_weight_solution(seed):
    rng = np.random.default_rng(seed)
    # Vertex 8 is the boundary.
    edges = rng.permutation(list(combinations(range(9), 2)))[:14]
    matrix = (edges[:, :, np.newaxis] == np.arange(8)).sum(axis=1)
    probabilities = 10 ** rng.uniform(-5, -0.5, size=14)
    weights = np.log2(1 / probabilities - 1)
    subsets = np.array(list(product((0, 1), repeat=14)))
    events, syndrome_indices = np.unique(subsets @ matrix % 2, axis=0, return_inverse=True)
    expected = np.full(len(events), np.inf)
    np.minimum.at(expected, syndrome_indices, subsets @ weights)
    solutions = decode_events(build_arguments(matrix, probabilities), events)
    assert solutions @ weights == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"row_starts": [0, 2]}, "one entry per fault"),
        ({"labels": [0]}, "one entry per fault"),
        ({"row_starts": [0, 3, 2]}, "row_starts must be sorted"),
        ({"row_starts": [-1, 2, 3]}, "row_starts must be sorted"),
        ({"row_starts": [0, 2, 4]}, "row_starts must be sorted"),
        ({"detectors": [0, 0, 1]}, "twice"),
        ({"probabilities": [0.1, np.nan]}, "from 0 to 1"),
        ({"probabilities": [0.1, 1.5]}, "from 0 to 1"),
        ({"first_detector": 3}, "first_detector <= end_detector"),
        ({"end_detector": 9}, "at least end_detector bits"),
    ],
)
def test_invalid_arguments_raise_value_error(overrides, message):
    arguments = build_arguments([[1, 1], [0, 1]], [0.1, 0.1])
    for name, value in overrides.items():
        arguments[name] = (
            np.array(value, arguments[name].dtype) if isinstance(value, list) else value
        )
    with pytest.raises(ValueError, match=message):
        decode_events(arguments, [[1, 1]])


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_signal_interrupts_a_long_call(surface_code):
    """Without the signal, the call would take minutes and then raise for its last shot."""
    matrix, arguments, _ = surface_code
    width = matrix.shape[1] // 8
    shots = np.zeros((30_000, width + 1), dtype=np.uint8)
    shots[:, :width] = np.random.default_rng(3).integers(256, size=width)
    shots[-1, -1] = 1
    decoder = core.Decoder(**arguments | {"thorough": True, "end_detector": 8 * width + 1})
    previous_handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        with pytest.raises(KeyboardInterrupt):
            decoder.decode_batch(shots)
    finally:
        signal.signal(signal.SIGALRM, previous_handler)
