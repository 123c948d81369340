"""Compare the decoders on the same shots: `decoders.py [PART ...] [--effort X] [--seed N]`.

`mixed`, `s` and `idle` sample directly, `far` and `weak` use splitting, `speed` times Tesseract,
and `faults` decodes single faults and pairs. `stim` compares `belief` with PyMatching on Stim's
memories. Each takes a few minutes at most. `--sycamore DIRECTORY` decodes Google's Sycamore data.
"""

import argparse
import math
from functools import partial

import numpy as np
import pymatching
import sinter
import stim
from stopwatch import build_machine, measure_cpu_time

import ftqc
from ftqc.calibration.training import build_training_programs
from ftqc.compiler.assembly.circuit import CompiledProgram, compile_program
from ftqc.decoding.error_mechanisms import extract_error_mechanisms
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import compile_decoder
from ftqc.sampling.splitting.descent import SplittingTarget, run_descent
from ftqc.sampling.splitting.fault_sets import FaultEffects, FaultSets, to_poisson_rates
from ftqc.simulation.shots import count_failures, sample_events
from ftqc.utils.arrays import PackedBits

# The program, d, p, the shots at effort 1, and each target, as a fraction of correlated's failures.
SAMPLING_CASES = {
    "mixed": ("mirror-4x16", 7, 1e-3, 100_000, {"belief": 0.4, "ensemble": 0.2}),
    "s": ("s", 9, 1.5e-3, 200_000, {"belief": 0.4, "ensemble": 0.2}),
    "idle": ("idle", 9, 2e-3, 800_000, {"belief": 1.2}),
}
# d, p, and the populations at effort 1.
SPLITTING_CASES = {"far": (11, 1e-3, 4), "weak": (7, 1e-4, 8)}
# Stim's task, d, the rounds, p, and the shots at effort 1.
STIM_MEMORIES = [
    ("repetition_code:memory", 5, 50, 0.02, 20_000),
    ("repetition_code:memory", 9, 30, 0.04, 10_000),
    ("surface_code:rotated_memory_x", 5, 1, 0.01, 50_000),
    ("surface_code:rotated_memory_z", 5, 5, 0.005, 20_000),
    ("surface_code:unrotated_memory_z", 5, 5, 0.007, 10_000),
]
POPULATION_SIZE = 60
MOVE_COUNT = 6
BATCH_SIZE = 10_000


def compile_named_program(name: str, d: int, p: float = 1e-3) -> CompiledProgram:
    return compile_program(build_training_programs()[name], build_machine(d, p))


def compile_named_decoder(name: str, compiled: CompiledProgram) -> sinter.CompiledDecoder:
    return compile_decoder(name, compiled, GraphCache())


def compare_by_sampling(part: str, effort: float, seed: int) -> None:
    program, d, p, shots, targets = SAMPLING_CASES[part]
    compiled = compile_named_program(program, d, p)
    decoders = {
        name: compile_named_decoder(name, compiled) for name in ("matching", "correlated", *targets)
    }
    sampler = compiled.circuit.compile_detector_sampler(seed=seed)
    batch_count = math.ceil(effort * shots / BATCH_SIZE)
    totals = {name: np.zeros(2) for name in decoders}
    for _ in range(batch_count):
        events, flips = sampler.sample(BATCH_SIZE, bit_packed=True, separate_observables=True)
        for name, decoder in decoders.items():
            totals[name] += measure_cpu_time(count_failures, decoder, events, flips)
    for name, (failure_count, seconds) in totals.items():
        ratio = failure_count / max(1, totals["correlated"][0])
        shot_count = batch_count * BATCH_SIZE
        print(
            f"{program}, d={d}, p={p:g}, {name}: {failure_count:.0f} of {shot_count:,} fail, "
            f"{1e6 * seconds / shot_count:.0f} us a shot"
            + (f"; {ratio:.2f} of correlated (target {targets[name]})" if name in targets else ""),
            flush=True,
        )


def compare_speed(effort: float, seed: int) -> None:
    for program, d, p, _, _ in (SAMPLING_CASES["mixed"], SAMPLING_CASES["s"]):
        compiled = compile_named_program(program, d, p)
        seconds_per_shot = {}
        for name, shots in (("tesseract", 100), ("ensemble", 2000)):
            events, flips = sample_events(compiled, math.ceil(effort * shots), seed)
            decoder = compile_named_decoder(name, compiled)
            _, seconds = measure_cpu_time(count_failures, decoder, events, flips)
            seconds_per_shot[name] = seconds / len(flips)
        speedup = seconds_per_shot["tesseract"] / seconds_per_shot["ensemble"]
        print(
            f"{program}, d={d}: tesseract {1e3 * seconds_per_shot['tesseract']:.0f} ms a shot, "
            f"and ensemble is {speedup:.0f} times as fast (target 20)",
            flush=True,
        )


def compare_by_splitting(part: str, effort: float, seed: int) -> None:
    """Print the failure rates of `belief` and `correlated` for the case `SPLITTING_CASES[part]`.

    Each population measures both decoders, so most of its sampling noise cancels in their ratio.
    Splitting starts from shots with far more events than a failure at p has, on which `belief` is
    slow. `correlated` decodes those shots instead, which does not change the rate at p.
    """
    d, p, population_count = SPLITTING_CASES[part]
    compiled = compile_named_program("idle", d, p)
    faults = extract_error_mechanisms(compiled.circuit.detector_error_model())
    event_counts = np.bitwise_count(sample_events(compiled, 1000, seed)[0]).sum(axis=1)
    max_event_count = event_counts.mean() + 3 * event_counts.std() + 1.5 * d
    correlated = compile_named_decoder("correlated", compiled)
    decode = compile_named_decoder("belief", compiled).decode_shots_bit_packed

    def predict_with_belief(events: PackedBits, observable: int) -> PackedBits:
        is_dense = np.bitwise_count(events).sum(axis=1) > max_event_count
        flips = np.zeros(len(events), dtype=np.uint8)
        flips[is_dense] = correlated.predict_observable(events[is_dense], observable)
        flips[~is_dense] = decode(bit_packed_detection_event_data=events[~is_dense])[:, 0]
        return flips

    rates = to_poisson_rates(faults.probabilities)
    targets = [
        SplittingTarget(rates, correlated.predict_observable),
        SplittingTarget(rates, predict_with_belief),
    ]
    rng = np.random.default_rng(seed)
    population_rates = []
    for _ in range(max(2, round(effort * population_count))):
        descent = run_descent(FaultEffects(faults), targets, POPULATION_SIZE, MOVE_COUNT, rng)
        population_rates.append([measured.rate for measured in descent])
        print("  correlated {:.2g}, belief {:.2g}".format(*population_rates[-1]), flush=True)
    correlated_rates, belief_rates = np.transpose(population_rates)
    ratio = belief_rates.sum() / correlated_rates.sum()
    residuals = belief_rates - ratio * correlated_rates
    error = np.std(residuals, ddof=1) * math.sqrt(len(residuals)) / correlated_rates.sum()
    print(
        f"idle, d={d}, p={p:g}: correlated {correlated_rates.mean():.2g}, "
        f"belief {belief_rates.mean():.2g}; {ratio:.2f} ± {error:.2f} of correlated (target 1.2)",
        flush=True,
    )


def check_low_weight_faults(effort: float, seed: int) -> None:
    """Count failures on every single fault at d=3, and on random nearby pairs of faults at d=5.

    The faults of a pair are two steps apart, where a step joins faults that share a detector.
    """
    rng = np.random.default_rng(seed)
    for program in ("idle", "s", "cnot", "mirror-4x16", "mirror-t-3x10"):
        for d in (3, 5):
            compiled = compile_named_program(program, d)
            effects = FaultEffects(
                extract_error_mechanisms(compiled.circuit.detector_error_model())
            )
            faults = np.arange(effects.detectors_by_fault.shape[0])
            if d == 3:
                shots = FaultSets(len(faults), faults, faults)
            else:
                shot_indices = np.arange(math.ceil(effort * 100_000))
                first = rng.choice(faults, len(shot_indices))
                second = sample_neighbours(effects, sample_neighbours(effects, first, rng), rng)
                shots = FaultSets(len(shot_indices), shot_indices, first)
                shots = shots + FaultSets(len(shot_indices), shot_indices, second)
            failure_counts = {
                name: count_failures(
                    compile_named_decoder(name, compiled), *effects.compute_flips(shots)
                )
                for name in ("belief", "ensemble")
            }
            kind = "single faults" if d == 3 else "pairs"
            print(
                f"{program}, d={d}: of {shots.shot_count:,} {kind}, these fail: {failure_counts}",
                flush=True,
            )


def sample_neighbours(
    effects: FaultEffects, faults: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return, for each of `faults`, a random fault that shares a detector with it."""
    for table in (effects.detectors_by_fault, effects.faults_by_detector):
        faults = table.indices[rng.integers(table.indptr[faults], table.indptr[faults + 1])]
    return faults


def compare_on_stim_memories(effort: float, seed: int) -> None:
    for task, distance, rounds, probability, base_shot_count in STIM_MEMORIES:
        model = stim.Circuit.generated(
            task,
            distance=distance,
            rounds=rounds,
            after_clifford_depolarization=probability,
            before_measure_flip_probability=probability,
            after_reset_flip_probability=probability,
        ).detector_error_model(decompose_errors=True)
        shot_count = math.ceil(effort * base_shot_count)
        events, flips, _ = model.compile_sampler(seed=seed).sample(shot_count, bit_packed=True)
        belief = ftqc.sinter_decoders()["belief"].compile_decoder_for_dem(dem=model)
        failure_count, seconds = measure_cpu_time(count_failures, belief, events, flips)
        matching = pymatching.Matching.from_detector_error_model(model)
        predictions = matching.decode_batch(events, bit_packed_shots=True)
        print(
            f"{task}, d={distance}, {rounds} rounds, p={probability:g}: of {shot_count:,} shots, "
            f"PyMatching fails {np.count_nonzero(predictions != flips)} and belief {failure_count} "
            f"(target 1.1 times as many), {1e6 * seconds / shot_count:.0f} us a shot",
            flush=True,
        )


def decode_sycamore(directory: str) -> None:
    for name in ("correlated", "belief", "ensemble"):
        result, seconds = measure_cpu_time(partial(ftqc.decode_experiment, directory, decoder=name))
        print(f"{name}: {result.errors:,} of {result.shots:,} wrong, {seconds:.0f} s", flush=True)
    print("The target is under 6,000 with ensemble")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--effort", type=float, default=1)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--sycamore")
    arguments = parser.parse_args()
    other_parts = {
        "speed": compare_speed,
        "faults": check_low_weight_faults,
        "stim": compare_on_stim_memories,
    }
    default_parts = [] if arguments.sycamore else [*SAMPLING_CASES, *SPLITTING_CASES, *other_parts]
    for part in arguments.parts or default_parts:
        if part in SAMPLING_CASES:
            compare_by_sampling(part, arguments.effort, arguments.seed)
        elif part in SPLITTING_CASES:
            compare_by_splitting(part, arguments.effort, arguments.seed)
        else:
            other_parts[part](arguments.effort, arguments.seed)
    if arguments.sycamore:
        decode_sycamore(arguments.sycamore)


if __name__ == "__main__":
    main()
