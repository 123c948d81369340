import json
import os

import numpy as np
import pytest
import stim

import ftqc

SHOT_COUNT = 2000


@pytest.fixture
def experiment_directory(tmp_path):
    """Return the directory of a simulated experiment, in Google's layout."""
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=3, rounds=4, after_clifford_depolarization=0.01
    )
    experiment_directory = tmp_path / "experiment"
    experiment_directory.mkdir()
    (experiment_directory / "properties.yml").write_text(
        f"basis: X\nrounds: 4\nshots: {SHOT_COUNT}\n"
    )
    model = circuit.detector_error_model(decompose_errors=True)
    model.to_file(experiment_directory / "circuit_detector_error_model.dem")
    circuit.compile_detector_sampler(seed=1).sample_write(
        SHOT_COUNT,
        filepath=str(experiment_directory / "detection_events.b8"),
        format="b8",
        obs_out_filepath=str(experiment_directory / "obs_flips_actual.01"),
        obs_out_format="01",
    )
    (experiment_directory / "obs_flips_predicted_by_no_decoder.01").write_text("0\n" * SHOT_COUNT)
    return experiment_directory


@pytest.mark.parametrize("decoder", ["belief", "ensemble", "correlated"])
def test_an_experiment_is_decoded_with_error_bars(cli, experiment_directory, decoder):
    summary = json.loads(cli("decode", experiment_directory, "--decoder", decoder, "--json").stdout)
    flipped_count = (experiment_directory / "obs_flips_actual.01").read_text().count("1")
    assert summary["published_errors"] == {"no_decoder": flipped_count}
    assert (summary["shots"], summary["decoder"]) == (SHOT_COUNT, decoder)
    assert 10 < summary["errors"] < flipped_count / 4
    low, high = summary["interval"]
    assert high - low == pytest.approx(2 * 1.96 * summary["standard_error"], rel=0.15)
    round_error_rates = [summary["error_per_round"], *summary["error_per_round_interval"]]
    for flip, rate in zip(
        round_error_rates, [summary["errors"] / SHOT_COUNT, low, high], strict=True
    ):
        odd_flip_probability = 4 * flip * (1 - flip) ** 3 + 4 * flip**3 * (1 - flip)
        assert odd_flip_probability == pytest.approx(rate)


def test_the_table_names_the_decoder(cli, experiment_directory):
    output = cli("decode", experiment_directory, "--decoder", "belief").stdout
    assert "with the belief decoder" in " ".join(output.split())
    assert "no_decoder" in output


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("obs_flips_actual.01", None, "it lacks obs_flips_actual.01"),
        ("obs_flips_actual.01", b"0\n1\n", "it holds 2 shots"),
        ("obs_flips_actual.01", b"0\n2\n", "not shots of 1 observables"),
        ("detection_events.b8", b"abc", "not shots of 32 detectors"),
        ("detection_events.b8", b"", "it holds no shots"),
        ("properties.yml", b"shots: 2000", "rounds"),
        ("circuit_detector_error_model.dem", b"H 0", "not a Stim error model"),
        ("circuit_detector_error_model.dem", b"error(0.1) D31", "an observable"),
        (
            "circuit_detector_error_model.dem",
            b"error(0.1) D31 L0",
            "detection fractions of 31 of 32",
        ),
        ("decoding.json", b"{}", "it is an export"),
    ],
)
def test_an_invalid_experiment_directory_is_rejected(experiment_directory, name, content, cause):
    if content is None:
        (experiment_directory / name).unlink()
    else:
        (experiment_directory / name).write_bytes(content)
    with pytest.raises(ftqc.InputError, match=cause):
        ftqc.decode_experiment(experiment_directory, decoder="belief")


def test_a_parent_directory_error_names_an_experiment(experiment_directory):
    with pytest.raises(ftqc.InputError, match=r"such as .*experiment$"):
        ftqc.decode_experiment(experiment_directory.parent)


@pytest.mark.long
@pytest.mark.skipif("FTQC_SYCAMORE" not in os.environ, reason="needs Google's data")
def test_the_sycamore_experiment():
    decoded = ftqc.decode_experiment(os.environ["FTQC_SYCAMORE"], decoder="ensemble")
    assert decoded.published_errors["pymatching"] == 7412
    assert decoded.errors < 6000


@pytest.fixture(scope="module")
def bell_export(tmp_path_factory):
    """Return an export's directory, its summary, and noisy samples of its circuit."""
    export_directory = tmp_path_factory.mktemp("bell")
    summary = ftqc.export_circuit("example:programs/bell.py", 3, export_directory, shots=2000)
    circuit = stim.Circuit.from_file(export_directory / "circuit.stim")
    return export_directory, summary, circuit.compile_sampler(seed=1).sample(1024)


def test_stim_samples_fail_at_the_predicted_rate(bell_export):
    export_directory, summary, samples = bell_export
    decoded = ftqc.decode_result(export_directory, samples, decoder=summary["decoder"])
    failure_rate = (decoded.counts["01"] + decoded.counts["10"]) / len(samples)
    assert failure_rate == pytest.approx(summary["failure_rate"], abs=0.045)  # four standard errors
    assert decoded.detection_fraction == pytest.approx(decoded.predicted_detection_fraction, 0.1)


@pytest.mark.parametrize("file_format", ["01", "b8", "r8", "ptb64", "hits", "dets"])
def test_each_stim_format_gives_the_same_counts(bell_export, cli, tmp_path, file_format):
    export_directory, _, samples = bell_export
    samples = samples[:64]
    path = str(tmp_path / f"shots.{file_format}")
    stim.write_shot_data_file(
        data=samples, path=path, format=file_format, num_measurements=samples.shape[1]
    )
    packed = np.packbits(samples, axis=1, bitorder="little")
    expected = ftqc.decode_result(export_directory, packed).counts
    assert json.loads(cli("decode", export_directory, path, "--json").stdout)["counts"] == expected


def test_samples_of_another_circuit_are_rejected(bell_export, tmp_path):
    export_directory, _, samples = bell_export
    (tmp_path / "short.01").write_text("0101\n")
    (tmp_path / "long.b8").write_bytes(b"\xff" * -(-samples.shape[1] // 8))
    (tmp_path / "unnamed.txt").write_text("0101\n")
    for result, cause in [
        (tmp_path / "short.01", "in Stim's 01 format"),
        (tmp_path / "long.b8", "some have more"),
        (tmp_path / "unnamed.txt", "as the suffix"),
        (samples[:, 1:], "and found bool of shape"),
        (samples[:0], "one or more shots"),
        (2 * samples, "each 0 or 1"),
    ]:
        with pytest.raises(ftqc.InputError, match=cause):
            ftqc.decode_result(export_directory, result)
