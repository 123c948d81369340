"""Compare `matching` and `correlated` with PyMatching, on error models that ftqc did not compile.

Both decode the same shots. Times are CPU seconds with set-up included, the lowest of five
interleaved runs. The target is at most twice PyMatching's time.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pymatching
import stim
from stopwatch import measure_cpu_time

import ftqc
from ftqc.utils.arrays import PackedBits

RUN_COUNT = 5
DECODERS = ftqc.sinter_decoders()


def build_model(
    distance: int, rounds: int, task: str = "surface_code:rotated_memory_x", decompose: bool = True
) -> stim.DetectorErrorModel:
    circuit = stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=0.003,
        before_measure_flip_probability=0.003,
    )
    return circuit.detector_error_model(decompose_errors=decompose)


def repeat_blocks(block: stim.DetectorErrorModel, block_count: int) -> stim.DetectorErrorModel:
    """Return `block_count` independent copies of `block`, each with its own observable."""
    text = f"{block.flattened()}\nshift_detectors {block.num_detectors}\n"
    return stim.DetectorErrorModel(
        "".join(text.replace("L0", f"L{index}") for index in range(block_count))
    )


def iter_models() -> Iterator[tuple[str, stim.DetectorErrorModel]]:
    yield "surface d=3", build_model(3, 3)
    yield "surface d=5", build_model(5, 5)
    yield "surface d=11, flattened", build_model(11, 11).flattened()
    yield "surface d=5, 200 rounds", build_model(5, 200)
    yield "surface d=2, parallel edges", build_model(2, 50)
    yield "repetition d=9, 100 rounds", build_model(9, 100, "repetition_code:memory")
    yield "20 observables", repeat_blocks(build_model(3, 3), 20)
    yield "80 observables", repeat_blocks(build_model(3, 3), 80)
    yield "surface d=5, one p=0.9", stim.DetectorErrorModel("error(0.9) D0") + build_model(5, 5)
    yield "surface d=7, undecomposed", build_model(7, 7, decompose=False)


def decode_with_ftqc(model: stim.DetectorErrorModel, events: PackedBits, name: str) -> PackedBits:
    decoder = DECODERS[name].compile_decoder_for_dem(dem=model)
    flips: PackedBits = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    return flips


def decode_with_pymatching(
    model: stim.DetectorErrorModel, events: PackedBits, name: str
) -> PackedBits:
    options = {"enable_correlations": name == "correlated"}
    matching = pymatching.Matching.from_detector_error_model(model, **options)
    flips: PackedBits = matching.decode_batch(
        events, bit_packed_shots=True, bit_packed_predictions=True, **options
    )
    return flips


def compare_decoders(model: stim.DetectorErrorModel, name: str, shot_count: int) -> str:
    events, flips, _ = model.compile_sampler(seed=1).sample(shot_count, bit_packed=True)
    decoders = (decode_with_ftqc, decode_with_pymatching)
    try:
        runs = [
            [measure_cpu_time(decode, model, events, name) for decode in decoders]
            for _ in range(RUN_COUNT)
        ]
    except ValueError as error:
        return (
            f"{'ftqc' if isinstance(error, ftqc.InputError) else 'PyMatching'} rejects this model"
        )
    seconds, reference_seconds = np.min([[elapsed for _, elapsed in run] for run in runs], axis=0)
    failures, reference_failures = (
        np.any(predicted != flips, axis=1).sum() for predicted, _ in runs[0]
    )
    return (
        f"{seconds:.4f} s against {reference_seconds:.4f} s, "
        f"ratio {seconds / reference_seconds:.2f}; "
        f"{failures} failures against {reference_failures} (simulated)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=1000)
    shot_count = parser.parse_args().shots
    for title, model in iter_models():
        for name in ("matching", "correlated"):
            print(f"{title:<28} {name:<11} {compare_decoders(model, name, shot_count)}")
