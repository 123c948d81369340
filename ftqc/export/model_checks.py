"""Check that an error model describes an experiment's circuit and its detection events.

Users supply their own weights: rescaled, uniform or fitted to the shots. So the checks compare
which detectors the errors flip, and do not depend on the overall scale of the probabilities.
Each check raises `ValueError` with the mismatch.
"""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import stim

from ftqc.compiler.gadgets.noise import add_noise
from ftqc.decoding.error_mechanisms import ErrorMechanisms, extract_error_mechanisms
from ftqc.hardware.noise import build_noise_model
from ftqc.utils.arrays import FloatArray, PackedBits

type Targets = tuple[int, ...]

_MAX_UNMATCHED_FRACTION = 0.25
"""Fitted models add errors for leakage and crosstalk, and omit some that the circuit has."""
_MAX_RATE_RATIO = 8
"""Between a detector's measured and predicted rates, each relative to the mean of all detectors."""
_MAX_RELATIVE_RATE = 2
"""Measured relative rates are clipped to this, since a faulty qubit is not a wrong model."""
_MIN_Z_SCORE = 6
_MAX_SAMPLE_BITS = 2**23
_MAX_SAMPLED_DETECTORS = 128


def count_rounds(circuit: stim.Circuit) -> int:
    """Return the largest number of times that `circuit` measures one qubit."""
    measurement_counts = Counter(
        target.qubit_value
        for instruction in circuit.flattened()
        if stim.gate_data(instruction.name).produces_measurements
        for target in instruction.targets_copy()
        if not target.is_combiner
    )
    return max(measurement_counts.values(), default=0)


def count_coordinate_rounds(source: stim.Circuit | stim.DetectorErrorModel) -> int | None:
    """Return the rounds that the detectors' last coordinate spans, or None without coordinates."""
    coordinates = source.get_detector_coordinates().values()
    if any(len(coordinate) < 2 for coordinate in coordinates):
        return None
    # The final data measurement adds one layer of detectors.
    return len({coordinate[-1] for coordinate in coordinates}) - 1 or None


def derive_reference_faults(circuit: stim.Circuit) -> ErrorMechanisms:
    """Return the faults of `circuit` with uniform noise in place of its own."""
    noisy_circuit = add_noise(circuit.without_noise(), build_noise_model("uniform", 1e-3))
    return extract_error_mechanisms(noisy_circuit.detector_error_model())


def check_against_reference(faults: ErrorMechanisms, reference: ErrorMechanisms) -> None:
    """Check the model's `faults` against the `reference` faults of the circuit."""
    for name in ("detectors", "observables"):
        count, expected_count = (getattr(source, name).shape[1] for source in (faults, reference))
        if count != expected_count:
            raise ValueError(f"it has {count:,} {name}, and the circuit has {expected_count:,}")
    errors, reference_errors = _group_by_syndrome(faults), _group_by_syndrome(reference)

    weights = {syndrome: sum(variants.values()) for syndrome, variants in errors.items()}
    unmatched = {key: weight for key, weight in weights.items() if key not in reference_errors}
    if sum(unmatched.values()) > _MAX_UNMATCHED_FRACTION * sum(weights.values()):
        example = max(unmatched, key=unmatched.__getitem__)
        raise ValueError(
            f"{len(unmatched):,} of its {len(errors):,} errors flip detectors that no single fault "
            f"of the circuit flips together, such as {_format_targets('D', example)}. "
            "It is the model of another circuit"
        )

    for syndrome, variants in errors.items():
        expected = reference_errors.get(syndrome)
        if expected and expected.keys().isdisjoint(variants):
            raise ValueError(
                f"its error on {_format_targets('D', syndrome)} flips "
                f"{_format_targets('L', min(variants))}, and the circuit's flips "
                f"{_format_targets('L', min(expected))}. It is the model of another observable"
            )

    # Stim sorts errors by their lowest detector, so truncation removes those of consecutive
    # detectors. A fit may drop the only such error of one detector.
    expected_detectors = sorted({syndrome[0] for syndrome in reference_errors if len(syndrome) < 3})
    lowest_detectors = {syndrome[0] for syndrome in errors}
    for first, second in pairwise(expected_detectors):
        if lowest_detectors.isdisjoint((first, second)):
            raise ValueError(
                f"it lacks all the circuit's errors whose lowest detector is D{first} or "
                f"D{second}. It is truncated or incomplete"
            )


def check_against_events(faults: ErrorMechanisms, events: PackedBits) -> None:
    """Check the model's `faults` against the bit-packed detection `events`, one row per shot."""
    detector_count = faults.detectors.shape[1]
    stride = -(-len(events) * detector_count // _MAX_SAMPLE_BITS)
    bits = np.unpackbits(events[::stride], axis=1, count=detector_count, bitorder="little")
    sample = bits.astype(np.float64)
    _check_detection_fractions(faults, sample)
    _check_correlations(faults, sample)


def _check_detection_fractions(faults: ErrorMechanisms, sample: FloatArray) -> None:
    """Check that no detector fires in `sample` far more often than `faults` predict."""
    event_counts = sample.sum(axis=0)
    predicted_rates = faults.probabilities @ faults.detectors
    if not (event_counts.any() and predicted_rates.any()):
        return
    lower_bounds = event_counts - _MIN_Z_SCORE * np.sqrt(event_counts)
    measured = np.minimum(lower_bounds / event_counts.mean(), _MAX_RELATIVE_RATE)
    predicted = predicted_rates / predicted_rates.mean()
    excess = measured - _MAX_RATE_RATIO * predicted
    if outlier_count := np.count_nonzero(excess > 0):
        worst = np.argmax(excess)
        fractions = event_counts / len(sample)
        raise ValueError(
            f"the detection fractions of {outlier_count:,} of {len(fractions):,} detectors are "
            f"far above its predictions. D{worst} fires in {fractions[worst]:.2%} of shots, and "
            f"the model, scaled to the mean, predicts {predicted[worst] * fractions.mean():.2%}. "
            "It is truncated, or the model of another circuit"
        )


def _check_correlations(faults: ErrorMechanisms, sample: FloatArray) -> None:
    """Check that detectors share an error with the detector most correlated with them."""
    shot_count, detector_count = sample.shape
    rows = np.arange(0, detector_count, -(-detector_count // _MAX_SAMPLED_DETECTORS))
    fractions = sample.mean(axis=0)
    joint_counts = sample[:, rows].T @ sample
    independent_counts = shot_count * np.outer(fractions[rows], fractions)
    # The square root gives a Poisson count a standard deviation of 1/2, whatever its mean.
    z_scores = 2 * (np.sqrt(joint_counts) - np.sqrt(independent_counts))
    z_scores[np.arange(len(rows)), rows] = 0
    is_significant = z_scores.max(axis=1) > _MIN_Z_SCORE
    pairs = np.column_stack([rows, z_scores.argmax(axis=1)])[is_significant]

    incidence = faults.detectors.astype(np.int64)
    shared_counts = incidence[:, pairs[:, 0]].multiply(incidence[:, pairs[:, 1]]).sum(axis=0)
    unmatched = pairs[shared_counts == 0]
    # If few pairs are significant, one crosstalk pair must not decide.
    if len(unmatched) > max(2, _MAX_UNMATCHED_FRACTION * len(pairs)):
        raise ValueError(
            f"it has no error for {len(unmatched):,} of the {len(pairs):,} most correlated pairs "
            f"of detectors, such as {_format_targets('D', tuple(unmatched[0]))}. "
            "It is the model of another circuit"
        )


def _group_by_syndrome(faults: ErrorMechanisms) -> dict[Targets, dict[Targets, float]]:
    """Map each non-empty set of detectors to the probability of each set of flipped observables."""
    errors = defaultdict[Targets, dict[Targets, float]](lambda: defaultdict(float))
    for detectors, observables, probability in zip(
        faults.detectors.tolil().rows,
        faults.observables.tolil().rows,
        faults.probabilities,
        strict=True,
    ):
        if detectors:
            errors[tuple(detectors)][tuple(observables)] += probability
    return dict(errors)


def _format_targets(prefix: str, indices: Targets) -> str:
    return " ".join(f"{prefix}{index}" for index in indices) or "no observable"
