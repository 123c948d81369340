import numpy as np
import pytest

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.scheduling.schedule import Branch
from ftqc.decoding import graph, matching
from ftqc.decoding.error_mechanisms import extract_error_mechanisms
from ftqc.decoding.graph import GraphCache, ObservableMatchingGraph
from ftqc.decoding.registry import compile_decoder
from ftqc.programs.program import Condition, Op, Program
from ftqc.simulation.shots import find_observable_errors, sample_events
from tests.helpers import build_machine, compile_text


def test_branches_that_number_their_detectors_differently_share_no_graph():
    """The idle patch 1 lies between those of a CNOT that only one branch applies."""
    idles = [Op("I", (qubit,)) for qubit in range(3)] * 4
    conditional_cnot = Op("CX", (0, 2), conditions=(Condition((0,), (1,)),))
    measurements = [Op("M", (qubit,), bit=qubit + 1) for qubit in range(3)]
    ops = (*idles, Op("H", (3,)), Op("M", (3,), bit=0), conditional_cnot, *idles, *measurements)
    program = Program(4, ops, tuple("mabc"))
    shared_cache = GraphCache()
    for is_applied in (True, False):
        compiled = compile_program(program, build_machine(3, 3e-3), Branch((), (is_applied,)))
        shots = (*sample_events(compiled, 1000, seed=0), len(compiled.observables))
        errors = [
            find_observable_errors(compile_decoder("correlated", compiled, cache), *shots)
            for cache in (shared_cache, GraphCache())
        ]
        assert np.array_equal(*errors)
        assert np.mean(errors[0]) < 0.05  # without decoding, over 0.1


def build_decoder_and_shots(compiled, cache, shots=300):
    events, flips = sample_events(compiled, shots, seed=0)
    return compile_decoder("correlated", compiled, cache), events, flips


def test_equal_paths_at_other_rounds_and_patches_share_a_graph(monkeypatch):
    compiled = compile_text("H 0;T 0;H 1;T 1;" * 12 + "H 0;H 1", 3, p=2e-3)
    build_calls = []
    monkeypatch.setattr(
        matching,
        "ObservableMatchingGraph",
        lambda *args: build_calls.append(1) or ObservableMatchingGraph(*args),
    )
    decoder, events, flips = build_decoder_and_shots(compiled, GraphCache())
    errors = find_observable_errors(decoder, events, flips, len(compiled.observables))
    assert len(build_calls) <= len(compiled.observables) / 3
    actual = np.unpackbits(flips, axis=1, bitorder="little")
    assert actual[:, : len(compiled.observables)].sum() > 4 * errors.sum() > 0
    for index in range(len(compiled.observables)):
        predicted = compile_decoder("correlated", compiled, GraphCache()).predict_observable(
            events, index
        )
        assert np.array_equal(predicted != actual[:, index], errors[:, index])


@pytest.mark.parametrize("max_bytes", [1, 10**9])
@pytest.mark.parametrize("p", [1e-3, 1e-2, 5e-2])
def test_stopping_at_the_first_wrong_observable_finds_the_same_failing_shots(p, max_bytes):
    compiled = compile_text("H 0;T 0;CX 0 1;H 2;CX 2 1;T 1;H 0;T 2;H 2", 3, p=p)
    errors = find_observable_errors(
        *build_decoder_and_shots(compiled, GraphCache()), len(compiled.observables)
    )
    decoder, *shots = build_decoder_and_shots(compiled, GraphCache(max_bytes))
    for _ in range(2):  # the order of the observables alternates
        assert np.array_equal(decoder.find_failing_shots(*shots), errors.any(axis=1))
    assert errors.any()


def test_a_model_read_from_a_file_decodes_as_one_read_from_text(monkeypatch):
    compiled = compile_text("H 0;CX 0 1;S 1;S 1;CX 0 1;H 0", 5, p=4e-3)
    errors = []
    for min_characters in (0, 10**12):
        monkeypatch.setattr(graph, "_MIN_FILE_CHARACTERS", min_characters)
        errors.append(find_observable_errors(*build_decoder_and_shots(compiled, GraphCache()), 2))
    assert np.array_equal(*errors)
    assert 0 < errors[0].mean() < 0.2


def test_three_faults_are_corrected_at_d11_where_a_path_leaves_a_patch():
    """This fails if the complementary graph of the remaining patch omits measurement errors."""
    faults = [
        {(20, 10, 1, 0, 0), (20, 8, 1, 0, 1), (18, 10, 1, 0, 1), (14, 2, 1, 1, 0), (12, 4, 1, 1, 0),
         (18, 8, 2, 0, 0)},
        {(2, 14, 2, 0, 1), (8, 20, 2, 1, 0), (2, 12, 3, 0, 0), (2, 14, 3, 0, 1)},
        {(16, 10, 2, 0, 0), (14, 12, 2, 0, 0), (16, 12, 2, 0, 1), (10, 6, 2, 1, 0),
         (14, 10, 3, 0, 1)},
    ]  # fmt: skip
    compiled = compile_text("RX 0;" + "CZ 0 1;" * 4 + "H 0", 11, p=1e-4)
    coordinates_by_detector = compiled.circuit.get_detector_coordinates()
    detectors = {
        tuple(coordinates): detector for detector, coordinates in coordinates_by_detector.items()
    }
    model = extract_error_mechanisms(compiled.circuit.detector_error_model())
    sizes = model.detectors.sum(axis=1)
    fault_rows = []
    for fault in faults:
        overlap = model.detectors[:, [detectors[coordinates] for coordinates in fault]].sum(axis=1)
        (row,) = np.flatnonzero((overlap == len(fault)) & (sizes == len(fault)))
        fault_rows.append(row)
    events, flips = (
        np.packbits(matrix[fault_rows].sum(axis=0) % 2, bitorder="little")[np.newaxis]
        for matrix in (model.detectors, model.observables)
    )
    decoder = compile_decoder("correlated", compiled, GraphCache())
    assert not decoder.find_failing_shots(events, flips).any()
