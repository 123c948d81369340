from itertools import product

import numpy as np
import pytest
import sinter

import ftqc
from ftqc.decoding.error_mechanisms import extract_error_mechanisms
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import compile_decoder
from ftqc.simulation.shots import find_observable_errors, sample_events
from tests.helpers import compile_text, mark_long

MATCHING_DECODERS = ["matching", "correlated"]
S_GATE_PROGRAMS = [
    "RX 0;S 0;S 0;H 0",
    "H 0;CX 0 1;S 1;H 0;CX 1 0;CX 1 0;H 0;S_DAG 1;CX 0 1;H 0",
    "H 0;T 0;CX 0 1;S 1;H 0;T 0;H 0",
]
DECODERS = [*MATCHING_DECODERS, "belief", "ensemble"]
ALL_PROGRAMS = ["I 0;H 0;X 0;H 0", "CX 0 1;CX 1 0;CX 0 1", *S_GATE_PROGRAMS]


def count_failures(name, compiled, shot_count):
    decoder = compile_decoder(name, compiled, GraphCache())
    errors = find_observable_errors(
        decoder, *sample_events(compiled, shot_count, 1), len(compiled.observables)
    )
    return int(errors.any(axis=1).sum())


def list_single_faults(compiled):
    faults = extract_error_mechanisms(compiled.circuit.detector_error_model())
    effects = (faults.detectors, faults.observables)
    return [np.packbits(matrix.toarray(), axis=1, bitorder="little") for matrix in effects]


@pytest.mark.parametrize(("name", "text"), list(product(DECODERS, ALL_PROGRAMS)))
def test_every_single_fault_is_corrected_at_d3(name, text):
    compiled = compile_text(text, 3)
    from_model = ftqc.sinter_decoders()[name].compile_decoder_for_dem(
        dem=compiled.circuit.detector_error_model()
    )
    for decoder in (compile_decoder(name, compiled, GraphCache()), from_model):
        errors = find_observable_errors(
            decoder, *list_single_faults(compiled), len(compiled.observables)
        )
        assert errors.sum() == 0


@pytest.mark.parametrize("text", ALL_PROGRAMS)
@pytest.mark.parametrize("name", [*MATCHING_DECODERS, "belief", mark_long("ensemble")])
def test_pairs_of_faults_are_corrected_at_d5(name, text):
    compiled, rng = compile_text(text, 5), np.random.default_rng(1)
    events, flips = list_single_faults(compiled)
    first = rng.integers(len(events), size=100_000)
    second = (first + rng.integers(-400, 400, size=len(first))) % len(events)  # near in time
    pairs = (events[first] ^ events[second], flips[first] ^ flips[second])
    decoder = compile_decoder(name, compiled, GraphCache())
    assert find_observable_errors(decoder, *pairs, len(compiled.observables)).sum() == 0


@pytest.mark.parametrize("name", MATCHING_DECODERS)
def test_an_observable_ignores_later_detectors(name):
    compiled = compile_text("T 0;CX 0 1;H 1;T 0;S 0;H 0", 3, p=5e-3)
    events, _ = sample_events(compiled, 2000, 1)
    end_round = compiled.observables[0].path[0][0].round_index
    assert compiled.observables[0].outcomes == (len(compiled.schedule.program.bits),)
    is_later = [
        coordinates[2] > end_round
        for coordinates in compiled.circuit.get_detector_coordinates().values()
    ]
    noise = (np.random.default_rng(0).random((2000, len(is_later))) < 0.2) & is_later
    decode = compile_decoder(name, compiled, GraphCache()).decode_shots_bit_packed
    before = decode(bit_packed_detection_event_data=events)
    changed = events ^ np.packbits(noise, axis=1, bitorder="little")
    after = decode(bit_packed_detection_event_data=changed)
    assert (before & 1).any()
    assert np.array_equal(before & 1, after & 1)
    assert not np.array_equal(before, after)


@pytest.mark.parametrize(
    ("text", "reference_rates"),
    [
        ("I 0;" * 7 + "I 0", (7e-3, 1e-3, 1.4e-4)),
        ("H 0;" * 7 + "H 0", (7e-3, 1e-3, 1.4e-4)),
        ("RX 0;" + "S 0;" * 8 + "H 0", (3e-2, 5.5e-3, 9e-4)),
        ("CX 0 1;CX 1 0;" * 2 + "CX 0 1;CX 1 0", (1.4e-2, 2.3e-3, 3e-4)),
    ],
)
def test_failure_rate_decreases_with_distance(text, reference_rates):
    """The reference rates are for rounds with more time steps, so these may be 4 times lower."""
    rates = []
    for d, expected in zip((3, 5, 7), reference_rates, strict=True):
        shot_count = int(150 / expected)
        rates.append(count_failures("matching", compile_text(text, d), shot_count) / shot_count)
        assert expected / 4 < rates[-1] < 2 * expected
    assert rates[0] > 2.5 * rates[1] > 10 * rates[2]  # d=3 gains most from the search of pairs


def test_matching_at_d3_gains_from_searching_pairs_of_faults():
    """With single faults alone, 1.7% of these shots fail. The margin is five standard errors."""
    compiled = compile_text("RX 0;" + "S 0;" * 8 + "H 0", 3)
    assert count_failures("matching", compiled, 50_000) < 0.0145 * 50_000


@pytest.mark.parametrize("d", [3, 5])
@pytest.mark.parametrize("text", S_GATE_PROGRAMS)
def test_correlated_fails_less_often_than_matching_on_the_same_shots(text, d):
    compiled = compile_text(text, d, p=2e-3)
    assert count_failures("correlated", compiled, 20_000) < count_failures(
        "matching", compiled, 20_000
    )


def test_decoders_work_as_custom_decoders_of_sinter_collect():
    circuit = compile_text(S_GATE_PROGRAMS[2], 3).circuit
    task = sinter.Task(circuit=circuit, detector_error_model=circuit.detector_error_model())
    decoders = ftqc.sinter_decoders()
    stats = sinter.collect(
        num_workers=1,
        tasks=[task],
        decoders=list(decoders),
        custom_decoders=decoders,
        max_shots=500,
    )
    assert {row.decoder for row in stats} == {*DECODERS, "tesseract"}
    assert all(row.errors < 40 for row in stats)  # about 10 expected, and 150 without decoding
