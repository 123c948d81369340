"""Decode a chip's measurements to the program's bits, for `ftqc decode DIR RESULT`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import cirq
import cirq_google  # noqa: F401 (lets Cirq read the JSON of an EngineResult)
import numpy as np
from scipy.special import bdtrc

from ftqc.decoding.registry import DEFAULT_DECODER, resolve_decoder_name
from ftqc.export.circuit_decoder import CircuitDecoder
from ftqc.export.decoding_file import DecodingFile, RecordParity, read_export
from ftqc.export.shot_files import STIM_FORMATS, get_stim_format, read_shots
from ftqc.ideal.outputs import count_bitstrings
from ftqc.utils.arguments import validate_arguments
from ftqc.utils.arrays import BoolArray, FloatArray, PackedBits
from ftqc.utils.files import StrPath, read_text
from ftqc.utils.messages import InputError, log_warning
from ftqc.utils.overwriting import MODEL_FILE
from ftqc.utils.provenance import build_provenance

type CirqResults = cirq.Result | Iterable[CirqResults]

_NON_LIST_ITERABLES = (str, bytes, dict, cirq.AbstractCircuit)
_MAX_CHIP_NOISE_FACTOR = 2
"""A warning is logged if all detectors together imply over this multiple of the model's noise."""
_MAX_DETECTOR_NOISE_FACTOR = 5
"""A warning is logged if one detector implies over this multiple of the model's noise."""


@dataclass(frozen=True)
class DecodedResult:
    """The decoded output of a program that ran on a chip.

    Attributes:
        bits: The names of the program's bits.
        counts: The number of kept shots that gave each string of `bits`.
        shots: The number of shots in the result, kept or not.
        detection_fraction: The fraction of detectors that fired, over all shots.
        provenance: The package versions, the circuit's hash and the settings.
        predicted_detection_fraction: The detection fraction under the decoder's noise model.
        decoder: The name of the decoder.
    """

    bits: tuple[str, ...]
    counts: dict[str, int]
    shots: int
    detection_fraction: float
    provenance: dict[str, Any]
    predicted_detection_fraction: float
    decoder: str = DEFAULT_DECODER


@validate_arguments
def decode_result(
    directory: StrPath,
    result: CirqResults | StrPath | BoolArray | PackedBits,
    *,
    decoder: str = DEFAULT_DECODER,
) -> DecodedResult:
    """Turn the measurements of an exported circuit into the program's output.

    Shots are discarded where an injection failed its checks or a T gate needed a correction.

    Args:
        directory: The output directory of `export_circuit`.
        result: What a Cirq sampler's `run`, `run_sweep` or `run_batch` returned, or a file of its
            Cirq JSON, which may be gzipped. The shots of a list are pooled. Or Stim's samples of
            `circuit.stim`: an array, or a file whose suffix names its format, such as `.01`.
        decoder: `belief`, `ensemble`, `correlated`, `matching` or `tesseract`.

    Returns:
        The `counts` of each output, and how often detectors fired.

    >>> import ftqc, stimcirq, tempfile
    >>> with tempfile.TemporaryDirectory() as directory:
    ...     _ = ftqc.export_circuit([cirq.X(cirq.q(0))], 3, directory, shots=100)
    ...     circuit = cirq.read_json(f"{directory}/circuit.json")
    ...     decode_result(directory, stimcirq.StimSampler().run(circuit, repetitions=10)).counts
    {'1': 10}
    """
    decoder = resolve_decoder_name(decoder)
    decoding, model = read_export(directory)
    circuit_decoder = CircuitDecoder(model, decoding.postselected, decoder)
    records = _read_records(result, decoding, model.num_measurements)
    converter = model.compile_m2d_converter()
    counts = Counter[str]()
    event_counts, predicted_rates = np.zeros((2, model.num_detectors))
    for start in range(0, len(records), circuit_decoder.batch_size):
        batch = records[start : start + circuit_decoder.batch_size]
        events = converter.convert(measurements=batch, append_observables=False)
        event_counts += np.count_nonzero(events, axis=0)
        try:
            is_kept, flips = circuit_decoder.decode_events(events)
            predicted_rates = (
                predicted_rates if start else circuit_decoder.compute_detection_rates()
            )
        except ValueError as error:  # a user's own noise may leave some events unexplained
            raise InputError(
                f"{Path(directory, MODEL_FILE)}: its noise cannot decode this result: {error}"
            ) from None
        values = _evaluate_parities([*decoding.bits, *decoding.teleports], batch[is_kept], flips)
        bits, teleports = np.split(values, [len(decoding.bits)], axis=1)
        required_outcomes = [teleport.required for teleport in decoding.teleports]
        is_in_branch = np.all(teleports == required_outcomes, axis=1)
        counts.update(count_bitstrings(bits[is_in_branch]))
    if not counts:
        log_warning(f"postselection discarded all {len(records):,} shots")
    _warn_of_excess_detections(event_counts, len(records), predicted_rates)
    return DecodedResult(
        tuple(bit.name for bit in decoding.bits),
        dict(sorted(counts.items())),
        len(records),
        float(event_counts.mean()) / len(records),
        build_provenance(decoding.model_hash, decoder=decoder),
        float(predicted_rates.mean()),
        decoder,
    )


def _read_records(result: object, decoding: DecodingFile, measurement_count: int) -> BoolArray:
    """Return the shots × records of `result`, which is Cirq's or Stim's, in memory or in a file."""
    if isinstance(result, str | PathLike):
        if not get_stim_format(result):
            return _pool_records(_read_json(result), decoding, result)
        samples = _unpack_samples(
            read_shots(result, measurement_count, "measurements"), measurement_count
        )
    elif isinstance(result, np.ndarray) and result.dtype != object:
        samples = _unpack_samples(result, measurement_count)
    else:
        return _pool_records(result, decoding, "the result")
    if decoding.teleports:
        log_warning(
            f"Stim has no T gate: its samples of {MODEL_FILE} are of the program without them"
        )
    return samples


def _unpack_samples(samples: BoolArray | PackedBits, measurement_count: int) -> BoolArray:
    """Return Stim's `samples`, bit-packed or not, as a boolean array of shots × measurements."""
    if (
        samples.size
        and samples.shape[1:] == (measurement_count,)
        and np.isin(samples, (0, 1)).all()
    ):
        return samples.astype(np.bool_)
    if (
        samples.size
        and samples.shape[1:] == (-(-measurement_count // 8),)
        and samples.dtype == np.uint8
    ):
        bits = np.unpackbits(
            samples.view(np.uint8), axis=1, count=measurement_count, bitorder="little"
        )
        return bits.view(np.bool_)
    raise InputError(
        f"the result: expected one or more shots of {measurement_count:,} measurements, "
        f"each 0 or 1, and found {samples.dtype} of shape {samples.shape}"
    )


def _warn_of_excess_detections(
    event_counts: FloatArray, shot_count: int, predicted_rates: FloatArray
) -> None:
    """Log a warning if `event_counts` are significantly far above `predicted_rates`."""

    def scale_rates(factor: int) -> FloatArray:
        """Return the detection rates if each fault had `factor` trials. They saturate at 1/2."""
        return (1 - (1 - 2 * predicted_rates) ** factor) / 2

    advice = f"The decoder's weights and the predicted failure rate assume {MODEL_FILE}'s noise"
    max_event_count = shot_count * scale_rates(_MAX_CHIP_NOISE_FACTOR).sum()
    # Five standard deviations, if each fault fires four detectors.
    if event_counts.sum() > max_event_count + 5 * np.sqrt(4 * max_event_count):
        log_warning(
            f"{event_counts.mean() / shot_count:.1%} of detectors fired, far more than the "
            f"predicted {predicted_rates.mean():.1%}. {advice}"
        )
        return
    p_values = bdtrc(
        event_counts.astype(int) - 1, shot_count, scale_rates(_MAX_DETECTOR_NOISE_FACTOR)
    )
    if len(outliers := np.flatnonzero(p_values < 1e-6 / len(event_counts))):
        worst = outliers[np.argmax(event_counts[outliers] / shot_count - predicted_rates[outliers])]
        log_warning(
            f"{len(outliers):,} of {len(event_counts):,} detectors fired far more often than "
            f"predicted, as a faulty qubit would make them: D{worst} in "
            f"{event_counts[worst] / shot_count:.1%} of shots, "
            f"against {predicted_rates[worst]:.1%}. {advice}"
        )


def _evaluate_parities(
    parities: list[RecordParity], records: BoolArray, flips: BoolArray
) -> BoolArray:
    """Return the value of each of `parities` in each shot, as shots × parities."""
    sources = (
        np.hstack([records[:, parity.records], flips[:, parity.observables]]) for parity in parities
    )
    return np.array([np.logical_xor.reduce(source, axis=1) for source in sources]).T


def _read_json(path: StrPath) -> object:
    text = read_text(path, decompress=True)
    try:
        return cirq.read_json(json_text=text)
    except Exception as error:  # Cirq's classes raise exceptions of many types
        raise InputError(
            f"{path}: not the Cirq JSON of a result: {error}. "
            f"Stim's samples need their format as the suffix: .{', .'.join(STIM_FORMATS)}"
        ) from None


def _iter_results(value: object, source: str, depth: int = 0) -> Iterator[tuple[str, cirq.Result]]:
    """Yield each `cirq.Result` in `value`, with its location for error messages.

    Lists may nest twice. A Quantum Engine job counts as a list, since it iterates over its results.
    """
    if isinstance(value, cirq.Result):
        yield source, value
    elif depth < 2 and isinstance(value, Iterable) and not isinstance(value, _NON_LIST_ITERABLES):
        for index, item in enumerate(value):
            yield from _iter_results(item, f"{source}[{index}]", depth + 1)
    else:
        raise InputError(
            f"{source}: expected one cirq.Result or a list of them, as cirq.to_json writes it, "
            f"and found a {type(value).__name__}"
        )


def _pool_records(value: object, decoding: DecodingFile, source: StrPath) -> BoolArray:
    """Return the shots of all the results in `value`, except those of a batch's other circuits."""
    results = list(_iter_results(value, str(source)))
    keys = {measurement.key for measurement in decoding.measurements}
    if not results:
        raise InputError(f"{source}: it holds no results")
    matching_results = [
        (location, result) for location, result in results if keys & result.records.keys()
    ] or results
    records = np.vstack(
        [_extract_records(result, decoding, location) for location, result in matching_results]
    )
    if ignored_count := len(results) - len(matching_results):
        log_warning(
            f"{source}: ignoring {ignored_count} of {len(results)} results, of other circuits"
        )
    return records


def _extract_records(result: cirq.Result, decoding: DecodingFile, source: StrPath) -> BoolArray:
    """Return the shots × records of `result`, by key, since Quantum Engine may reorder a moment."""
    records_by_key = result.records
    keys = [measurement.key for measurement in decoding.measurements]
    missing_keys = [key for key in keys if key not in records_by_key]
    extra_keys = sorted(set(records_by_key) - set(keys))
    if missing_keys:
        hint = (
            f". It has {_format_keys(extra_keys)} instead: is it from another export?"
            if extra_keys
            else ""
        )
        raise InputError(
            f"{source}: measurement keys are missing: {_format_keys(missing_keys)}{hint}"
        )
    if extra_keys:
        log_warning(
            f"{source}: ignoring keys that the circuit does not have: {_format_keys(extra_keys)}"
        )
    shape_counts = Counter(np.shape(records_by_key[key])[:1] for key in keys)
    shot_shape = shape_counts.most_common(1)[0][0]
    for measurement in decoding.measurements:
        values = np.asarray(records_by_key[measurement.key])
        expected_shape = (*shot_shape, 1, len(measurement.qubits))
        if shot_shape == (0,):
            raise InputError(f"{source}: it holds no shots")
        if values.shape != expected_shape:
            raise InputError(
                f"{source}: key {measurement.key!r} has shape {values.shape}, and should have "
                f"{expected_shape}: shots, instances, qubits"
            )
        if np.any(is_invalid := (values != 0) & (values != 1)):
            raise InputError(
                f"{source}: key {measurement.key!r} holds {values[is_invalid][0]} in shot "
                f"{np.argwhere(is_invalid)[0, 0]}, and may hold only 0 and 1"
            )
    return np.hstack([np.asarray(records_by_key[key], dtype=np.bool_)[:, 0] for key in keys])


def _format_keys(keys: list[str]) -> str:
    """Return the first eight `keys`, and the number of any others, for an error message."""
    suffix = f" and {len(keys) - 8} more" if len(keys) > 8 else ""
    return ", ".join(map(repr, keys[:8])) + suffix
