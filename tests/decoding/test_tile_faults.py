"""The matching graphs of single tiles, including under noise that lacks most fault types."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.decoding.edges import NO_INDEX
from ftqc.decoding.error_mechanisms import extract_error_mechanisms
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import compile_decoder
from ftqc.decoding.tile_faults import build_path_subgraphs, normalize_path
from ftqc.hardware.machines import load_hardware
from ftqc.hardware.noise import TERM_NAMES, build_noise_model
from ftqc.programs.generators import sample_random_program
from tests.helpers import count_failed_shots, parse_program

PROGRAM = parse_program("RX 0;S 0;CX 0 1;H 1;H 1;CX 0 1;S 0;H 0")
SINGLE_TERM_SHAPES = st.sampled_from(
    [{kind: {name: 1}} for kind in TERM_NAMES for name in TERM_NAMES[kind]]
)


def check_single_faults(shape, decoder):
    compiled, high_noise = (
        compile_program(PROGRAM, Machine(Patch(3), build_noise_model(shape, p)))
        for p in (1e-4, 1e-2)
    )
    faults = extract_error_mechanisms(
        compiled.circuit.detector_error_model(approximate_disjoint_errors=True)
    )
    events, flips = (
        np.packbits(matrix.toarray(), axis=1, bitorder="little")
        for matrix in (faults.detectors, faults.observables)
    )
    decode = compile_decoder(decoder, compiled, GraphCache()).decode_shots_bit_packed
    assert np.array_equal(decode(bit_packed_detection_event_data=events), flips)
    # Dense syndromes must still have a matching. Near the threshold, decoding gains little.
    sampler = high_noise.circuit.compile_detector_sampler(seed=1)
    undecoded_failures = sampler.sample(200, separate_observables=True)[1].any(axis=1).sum()
    assert count_failed_shots(high_noise, 200, decoder) < min(150, max(1, undecoded_failures))


@given(shape=SINGLE_TERM_SHAPES, gates=st.sampled_from(["cx", "cz"]), correlated=st.booleans())
def test_single_faults_are_corrected_under_any_single_noise_term(shape, gates, correlated):
    check_single_faults(shape | {"native_gates": gates}, "correlated" if correlated else "matching")


@pytest.mark.parametrize("decoder", ["matching", "correlated"])
@pytest.mark.parametrize("shape", [{"loss": 1}, {"move": {"Y": 1}}, {"measure": 1}])
def test_matching_handles_incomplete_noise_without_the_low_weight_search(shape, decoder):
    compiled = compile_program(PROGRAM, Machine(Patch(7), build_noise_model(shape, 1e-3)))
    assert count_failed_shots(compiled, 300, decoder) <= 2


@pytest.mark.parametrize("hardware", ["neutral-atom", "superconducting", "neutral-atom-biased"])
def test_every_fault_is_the_sum_of_its_edges_including_complementary_detectors(hardware):
    machine = Machine(Patch(5), load_hardware(hardware).build_noise_model(1e-3))
    graphs = {
        part.subgraph
        for seed in range(20)
        for observable in compile_program(sample_random_program(seed), machine).observables
        for part in build_path_subgraphs(
            normalize_path(observable)[0], machine.noise, correlated=True
        )
    }
    assert len(graphs) > 50
    for graph in graphs:
        ends = np.vstack([graph.ends, [NO_INDEX, NO_INDEX]])[graph.fault_edges].reshape(
            len(graph.fault_edges), -1
        )
        fire_counts = np.zeros((len(ends), len(graph.rounds) + 1), dtype=int)
        rows = np.arange(len(ends))[:, np.newaxis]
        np.add.at(fire_counts, (rows, np.hstack([ends, graph.syndromes])), 1)
        assert not np.any(fire_counts[:, :-1] % 2)


def test_tesseract_accepts_biased_channels():
    pytest.importorskip("tesseract_decoder")
    shape = {"two_qubit": {"ZZ": 1, "IX": 1}}
    compiled = compile_program(
        parse_program("I 0"), Machine(Patch(3), build_noise_model(shape, 1e-3))
    )
    assert count_failed_shots(compiled, 200, "tesseract") <= 2
