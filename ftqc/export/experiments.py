"""Decode a chip's memory experiment in Google's published layout, for `ftqc decode DIR`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import stim
from pydantic import PositiveInt
from scipy.stats import binomtest

from ftqc.decoding.error_mechanisms import extract_error_mechanisms
from ftqc.decoding.registry import DEFAULT_DECODER, create_decoder, resolve_decoder_name
from ftqc.export import model_checks
from ftqc.export.shot_files import read_shots
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.arrays import PackedBits
from ftqc.utils.documents import Schema, read_document, validate_document
from ftqc.utils.files import StrPath, read_text
from ftqc.utils.messages import InputError, log_warning
from ftqc.utils.overwriting import DECODING_FILE
from ftqc.utils.progress import track_stage
from ftqc.utils.provenance import build_provenance, hash_json
from ftqc.utils.read_tracking import probe_file

_PROPERTIES_FILE = "properties.yml"
_ERROR_MODEL_FILE = "circuit_detector_error_model.dem"
_CIRCUIT_FILES = ("circuit_ideal.stim", "circuit_noisy.stim")
_EVENTS_FILE = "detection_events.b8"
_ACTUAL_FLIPS_FILE = "obs_flips_actual.01"
_PREDICTIONS_PREFIX = "obs_flips_predicted_by_"
_BATCH_SIZE = 1024


class _ExperimentProperties(Schema):
    """The keys that are read from `properties.yml`."""

    rounds: PositiveInt
    shots: PositiveInt


@dataclass(frozen=True)
class DecodedExperiment:
    """The logical error rate of a chip's memory. Intervals are Clopper-Pearson, at 95%.

    Attributes:
        decoder: The name of the decoder.
        shots: The number of shots in the experiment.
        errors: The number of shots in which an observable was decoded wrongly.
        failure_rate: `errors / shots`.
        standard_error: The standard error of `failure_rate`.
        interval: The confidence interval of `failure_rate`.
        rounds: The number of rounds of syndrome extraction in a shot.
        error_per_round: The flip probability per round that would give `failure_rate`. It
            includes a part of the errors of preparation and readout.
        error_per_round_interval: The confidence interval of `error_per_round`.
        published_errors: The error count of each decoder whose predictions are in the directory.
        provenance: The package versions, a hash of the error model, and the decoder.
        version: The version of this format.
    """

    decoder: str
    shots: int
    errors: int
    failure_rate: float
    standard_error: float
    interval: tuple[float, float]
    rounds: int
    error_per_round: float
    error_per_round_interval: tuple[float, float]
    published_errors: dict[str, int]
    provenance: dict[str, Any]
    version: int = 1


@validate_arguments
def decode_experiment(directory: StrPath, *, decoder: str = DEFAULT_DECODER) -> DecodedExperiment:
    """Decode the shots of a memory experiment, and count the logical errors.

    Args:
        directory: One experiment, in the layout of Google Quantum AI's data for Nature 614, 676:
            `properties.yml`, `circuit_detector_error_model.dem`, `detection_events.b8` and
            `obs_flips_actual.01`. The error model must match the detection events, and
            `circuit_ideal.stim` or `circuit_noisy.stim` if either is present.
        decoder: `belief`, `ensemble`, `correlated`, `matching` or `tesseract`.

    Returns:
        The `errors` among the `shots`, and the `error_per_round`, with their intervals.

    >>> from tempfile import TemporaryDirectory
    >>> files = {
    ...     "properties.yml": b"{rounds: 1, shots: 4}",
    ...     "circuit_detector_error_model.dem": b"error(0.1) D0 L0",
    ...     "detection_events.b8": bytes([0, 1, 1, 0]),
    ...     "obs_flips_actual.01": b"0\\n1\\n1\\n1\\n",
    ... }
    >>> with TemporaryDirectory() as directory:
    ...     _ = [Path(directory, name).write_bytes(data) for name, data in files.items()]
    ...     decode_experiment(directory).errors
    1
    """
    decoder = resolve_decoder_name(decoder)
    directory = Path(directory)
    _check_layout(directory)
    properties = _read_properties(directory / _PROPERTIES_FILE)
    model = _read_model(directory / _ERROR_MODEL_FILE)
    _check_model_and_rounds(directory, model, properties.rounds)
    shot_count = properties.shots
    events = _read_all_shots(directory / _EVENTS_FILE, model.num_detectors, "detectors", shot_count)
    with _report_mismatch(directory / _ERROR_MODEL_FILE, _EVENTS_FILE):
        model_checks.check_against_events(extract_error_mechanisms(model), events)
    actual_flips = _read_all_shots(
        directory / _ACTUAL_FLIPS_FILE, model.num_observables, "observables", shot_count
    )
    published_errors = {
        path.stem.removeprefix(_PREDICTIONS_PREFIX): _count_wrong_shots(
            _read_all_shots(path, model.num_observables, "observables", shot_count), actual_flips
        )
        for path in sorted(directory.glob(f"{_PREDICTIONS_PREFIX}*.01"))
    }
    try:
        error_count = _count_wrong_shots(_predict_flips(model, events, decoder), actual_flips)
    except ValueError as error:
        raise InputError(
            f"{directory / _ERROR_MODEL_FILE}: it cannot decode {_EVENTS_FILE}: {error}"
        ) from None
    failure_rate = error_count / shot_count
    low, high = map(float, binomtest(error_count, shot_count).proportion_ci())
    round_count = properties.rounds
    return DecodedExperiment(
        decoder=decoder,
        shots=shot_count,
        errors=error_count,
        failure_rate=failure_rate,
        standard_error=math.sqrt(failure_rate * (1 - failure_rate) / shot_count),
        interval=(low, high),
        rounds=round_count,
        error_per_round=compute_error_per_round(failure_rate, round_count),
        error_per_round_interval=(
            compute_error_per_round(low, round_count),
            compute_error_per_round(high, round_count),
        ),
        published_errors=published_errors,
        provenance=build_provenance(hash_json(str(model)), decoder=decoder),
    )


def compute_error_per_round(failure_rate: float, round_count: int) -> float:
    """Return the flip probability per round that gives `failure_rate` after `round_count` rounds.

    Two flips cancel, so each round multiplies 1 − 2 × the failure rate by the same factor.

    >>> round(compute_error_per_round(0.18, 2), 6), compute_error_per_round(0.6, 2)
    (0.1, 0.5)
    """
    return (1 - math.pow(max(0, 1 - 2 * failure_rate), 1 / round_count)) / 2


def _check_layout(directory: Path) -> None:
    """Check that `directory` has the required files of one experiment."""
    if not directory.is_dir():
        raise InputError(f"{directory}: there is no such directory")
    if (directory / DECODING_FILE).exists():
        raise InputError(f"{directory}: it is an export, so a result file is required too")
    required_files = (_PROPERTIES_FILE, _ERROR_MODEL_FILE, _EVENTS_FILE, _ACTUAL_FLIPS_FILE)
    if missing_files := [name for name in required_files if not (directory / name).exists()]:
        nested_events_path = next(iter(sorted(directory.glob(f"*/{_EVENTS_FILE}"))), None)
        hint = (
            f". Pass one of its subdirectories, such as {nested_events_path.parent}"
            if nested_events_path
            else ""
        )
        raise InputError(
            f"{directory}: not an experiment: it lacks {', '.join(missing_files)}{hint}"
        )


def _read_properties(path: Path) -> _ExperimentProperties:
    document = read_document(path)
    if isinstance(document, dict):
        document = {
            key: document[key] for key in _ExperimentProperties.model_fields if key in document
        }
    return validate_document(_ExperimentProperties, document, path)


def _read_model(path: Path) -> stim.DetectorErrorModel:
    text = read_text(path)
    try:
        model = stim.DetectorErrorModel(text)
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}: not a Stim error model: {error}") from None
    if not (model.num_detectors and model.num_observables):
        raise InputError(
            f"{path}: expected at least a detector and an observable, got "
            f"{model.num_detectors} detectors and {model.num_observables} observables"
        )
    return model


def _check_model_and_rounds(directory: Path, model: stim.DetectorErrorModel, rounds: int) -> None:
    """Check `model` and `rounds` against the circuit, or without one against each other."""
    circuit_path = next(filter(probe_file, (directory / name for name in _CIRCUIT_FILES)), None)
    if circuit_path is None:
        log_warning(
            f"{directory}: there is no {_CIRCUIT_FILES[0]} to check the model and rounds against"
        )
        if model_rounds := model_checks.count_coordinate_rounds(model):
            _check_rounds(directory, rounds, [model_rounds], _ERROR_MODEL_FILE)
        return
    text = read_text(circuit_path)
    try:
        circuit = stim.Circuit(text)
        reference = model_checks.derive_reference_faults(circuit)
    except (ValueError, IndexError) as error:
        raise InputError(f"{circuit_path}: cannot derive its error model: {error}") from None
    with _report_mismatch(directory / _ERROR_MODEL_FILE, circuit_path.name):
        model_checks.check_against_reference(extract_error_mechanisms(model), reference)
    # The two counts differ if a round measures a qubit twice, or alternates between qubits.
    counts = [model_checks.count_rounds(circuit), model_checks.count_coordinate_rounds(circuit)]
    _check_rounds(directory, rounds, counts, circuit_path.name)


def _check_rounds(directory: Path, rounds: int, counts: Sequence[int | None], source: str) -> None:
    if rounds not in counts:
        raise InputError(
            f"{directory / _PROPERTIES_FILE}: rounds={rounds} does not match {source}, "
            f"which has {counts[0]} rounds"
        )


@contextmanager
def _report_mismatch(model_path: Path, source: str) -> Iterator[None]:
    """Convert a check's `ValueError` to an `InputError` that names `model_path` and `source`."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{model_path}: does not match {source}: {error}") from None


def _read_all_shots(path: Path, bit_count: int, bit_kind: str, expected_count: int) -> PackedBits:
    """Read exactly `expected_count` shots from `path`, each with `bit_count` bits."""
    shots = read_shots(path, bit_count, bit_kind)
    if len(shots) != expected_count:
        raise InputError(
            f"{path}: it holds {len(shots):,} shots of {bit_count:,} {bit_kind}, "
            f"and {_PROPERTIES_FILE} says {expected_count:,}"
        )
    return shots


def _predict_flips(model: stim.DetectorErrorModel, events: PackedBits, decoder: str) -> PackedBits:
    """Return the observable flips that `decoder` predicts for each shot of `events`."""
    decode = create_decoder(decoder).compile_decoder_for_dem(dem=model).decode_shots_bit_packed
    batches = []
    with track_stage("Decoding", total=len(events)) as progress:
        for start in range(0, len(events), _BATCH_SIZE):
            batch = events[start : start + _BATCH_SIZE]
            batches.append(decode(bit_packed_detection_event_data=batch))
            progress.completed += len(batches[-1])
    return np.vstack(batches)


def _count_wrong_shots(predicted: PackedBits, actual: PackedBits) -> int:
    return int(np.any(predicted != actual, axis=1).sum())
