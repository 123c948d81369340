import json
from collections import defaultdict

import cirq
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

import ftqc
from ftqc.compiler.assembly.circuit import compile_program
from ftqc.decoding import belief, registry
from ftqc.decoding.belief import WindowDecoder
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.hypergraph import build_hypergraph_from_model, build_hypergraph_from_tiles
from ftqc.decoding.registry import HYPERGRAPH_DECODERS, compile_decoder
from ftqc.decoding.windows import DecodingWindow, build_full_window
from ftqc.programs.generators import build_mirror_program, sample_random_program
from ftqc.simulation.shots import count_failures, sample_events
from tests.helpers import build_machine, compile_text, count_failed_shots

T_PROGRAM = "H 0;T 0;CX 0 1;H 1;T 1;H 0;T 0;CX 1 0;H 0;T 0;H 0;T 0;H 0"


def decode_shots(decoder, events):
    return decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)


def compile_for_model(text, name="belief"):
    return ftqc.sinter_decoders()[name].compile_decoder_for_dem(dem=stim.DetectorErrorModel(text))


def compute_effect_probabilities(hypergraph):
    """Return the probability of each combination of detectors and observables."""
    flips = (hypergraph.ports @ hypergraph.port_observables).toarray() % 2
    rows = np.packbits(np.hstack([hypergraph.detectors.toarray(), flips]), axis=1)
    bias = defaultdict(lambda: 1.0)
    for row, probability in zip(rows, hypergraph.probabilities, strict=True):
        if row.any():
            bias[row.tobytes()] *= 1 - 2 * probability
    return {effect: (1 - value) / 2 for effect, value in bias.items()}


@given(st.integers(0, 10**6), st.sampled_from(["uniform", "si1000"]), st.integers(1, 2))
def test_tile_hypergraph_matches_stims_error_model(seed, noise, rounds):
    compiled = compile_program(
        sample_random_program(seed), build_machine(3, noise=noise, rounds_per_layer=rounds)
    )
    expected = compute_effect_probabilities(
        build_hypergraph_from_model(compiled.circuit.detector_error_model())
    )
    assert compute_effect_probabilities(build_hypergraph_from_tiles(compiled)[0]) == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.parametrize("name", HYPERGRAPH_DECODERS)
def test_observables_ignore_later_rounds_in_a_program_with_feedback(name):
    compiled = compile_text(T_PROGRAM, 3, p=4e-3)
    events, _ = sample_events(compiled, 60, 1)
    other_events, _ = sample_events(compiled, 60, 2)
    rounds = np.array(
        [coordinates[2] for coordinates in compiled.circuit.get_detector_coordinates().values()]
    )
    decoder = compile_decoder(name, compiled, GraphCache())
    before = np.unpackbits(decode_shots(decoder, events), axis=1, bitorder="little")
    end_rounds = [observable.path[0][0].round_index for observable in compiled.observables]
    assert len(set(end_rounds)) > 4
    for index, end_round in enumerate(end_rounds):
        changed = events ^ other_events & np.packbits(rounds > end_round, bitorder="little")
        after = np.unpackbits(decode_shots(decoder, changed), axis=1, bitorder="little")
        assert np.array_equal(before[:, : index + 1], after[:, : index + 1])
        assert np.array_equal(before, after) == (end_round == end_rounds[-1])


def test_windowed_decoding_is_nearly_as_accurate_as_full_decoding(monkeypatch):
    compiled = compile_text(T_PROGRAM, 3, p=2e-3)
    events, flips = sample_events(compiled, 3000, 1)
    hypergraph, _ = build_hypergraph_from_tiles(compiled)
    full_failures = count_failures(
        WindowDecoder(hypergraph, [build_full_window(hypergraph)], False), events, flips
    )
    window_failures = count_failures(
        compile_decoder("belief", compiled, GraphCache()), events, flips
    )
    assert 100 < window_failures < 1.15 * full_failures
    monkeypatch.setattr(belief, "MAX_WINDOW_CACHE_BYTES", 0)
    uncached_decoder = compile_decoder("belief", compiled, GraphCache())
    assert count_failures(uncached_decoder, events, flips) == window_failures


def test_a_wrongly_committed_fault_leaves_the_shot_decodable():
    """The first window commits the second fault, which the last detector contradicts."""
    model = "error(0.01) D0\nerror(0.1) D0 D1\nerror(0.1) D1 D2"
    hypergraph = build_hypergraph_from_model(stim.DetectorErrorModel(model + " L0"))
    windows = [
        DecodingWindow(slice(0, 3), slice(0, 2), slice(0, 0), committed_fault_count=2),
        DecodingWindow(slice(2, 3), slice(1, 3), slice(0, 1), inherited_detector_count=1),
    ]
    assert decode_shots(WindowDecoder(hypergraph, windows, False), np.uint8([[1]])).tolist() == [
        [0]
    ]


def test_belief_fails_far_less_often_than_matching_on_a_mixed_program():
    compiled = compile_program(build_mirror_program(4, 8), build_machine(5, p=2e-3))
    belief_failures = count_failed_shots(compiled, 3000, "belief")
    assert belief_failures < 0.6 * count_failed_shots(compiled, 3000, "correlated")


def test_chains_of_three_faults_are_found_under_weak_noise():
    """The middle fault of each chain has no fired detector, so its posterior is low."""
    compiled = compile_text("I 0;" * 7 + "I 0", 7, p=1e-4)
    chains = [
        ([119, 147, 154, 162], 0),
        ([119, 154, 162, 194], 0),
        ([62, 144], 1),
        ([137, 147, 159], 1),
        ([62, 192], 1),
        ([81, 110, 129, 144], 1),
    ]
    events = np.zeros((len(chains), compiled.circuit.num_detectors), dtype=bool)
    for shot, (fired, _) in zip(events, chains, strict=True):
        shot[fired] = True
    packed = np.packbits(events, axis=1, bitorder="little")
    flips = decode_shots(compile_decoder("belief", compiled, GraphCache()), packed)
    assert flips[:, 0].tolist() == [flip for _, flip in chains]


@pytest.mark.parametrize("name", HYPERGRAPH_DECODERS)
def test_any_error_model_is_accepted(name):
    """The color code is not graphlike. The second model has loops, tags and `^` separators."""
    color_code = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=3, before_round_data_depolarization=0.01
    )
    sampler = color_code.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(2000, bit_packed=True, separate_observables=True)
    decoder = compile_for_model(str(color_code.detector_error_model()), name)
    assert 20 * count_failures(decoder, events, flips) < flips.sum()
    chain = "repeat 3 {\nerror[a](0.1) D0 D1 ^ D1 L9\nshift_detectors 1\n}"
    assert decode_shots(compile_for_model(chain, name), np.uint8([[4], [5]])).tolist() == [
        [0, 2],
        [0, 0],
    ]


def test_empty_inputs_give_empty_predictions():
    assert decode_shots(compile_for_model(""), np.zeros((3, 0), np.uint8)).shape == (3, 0)
    assert decode_shots(
        compile_for_model("error(0.1) D0 L0"), np.zeros((0, 1), np.uint8)
    ).shape == (0, 1)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (np.zeros((2, 2), np.uint8), r"\(shots, 1\), got uint8 of shape \(2, 2\)"),
        (np.zeros(1, np.uint8), "shape"),
        (np.zeros((2, 1), bool), "got bool"),
        (np.uint8([[3], [1]]), "no set of the error model's faults"),
        (np.uint8([[4]]), "no set of the error model's faults"),
    ],
)
def test_invalid_shots_raise_input_error(events, message):
    with pytest.raises(ftqc.InputError, match=message):
        decode_shots(compile_for_model("error(0.1) D0 D1 L0\ndetector D2"), events)


def test_commands_warn_and_fall_back_without_the_core(cli, monkeypatch):
    monkeypatch.setattr(registry, "_has_core", lambda: False)
    options = ["example:programs/bell.py", "-d", 3, "-p", 1e-2, "--workers", 1, "--json"]
    for command in (["run", "--shots", 10], ["simulate", "--max-shots", 10], ["rate"]):
        result = cli(*command, *options, "--decoder", "belief")
        assert result.stderr.count("falling back to the `correlated` decoder") == 1
        assert json.loads(result.stdout)["provenance"]["settings"]["decoder"] == "correlated"
    assert ftqc.Sampler(3, 1e-3, decoder="ensemble").decoder == "correlated"
    assert not set(HYPERGRAPH_DECODERS) & set(ftqc.sinter_decoders())


@pytest.mark.parametrize("name", HYPERGRAPH_DECODERS)
def test_a_seed_reproduces_a_run_with_frequent_decision_errors(name):
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(
        [cirq.H(a), cirq.T(a), cirq.measure(a, key="m")],
        [cirq.H(b).with_classical_controls("m"), cirq.measure(b, key="n")],
    )
    first, second = (ftqc.run(circuit, 3, 8e-3, 64, seed=1, decoder=name) for _ in range(2))
    assert first.counts == second.counts
    assert first.decoder == name


@pytest.mark.long
def test_splitting_agrees_with_direct_sampling():
    options = {"decoder": "belief", "workers": 1, "seed": 1}
    ghz = "example:programs/ghz.py"
    (direct,) = ftqc.rate(ghz, [3], [3e-4], method="direct", precision=0.15, **options)
    (split,) = ftqc.rate(ghz, [3], [3e-4], method="splitting", pairs=1, **options)
    assert split.decoder == "belief"
    assert 0.5 < split.failure_rate / direct.failure_rate < 2
