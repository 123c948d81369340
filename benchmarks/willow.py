"""Simulate a memory on willow_pink's calibration, and print the error per cycle and Λ.

Usage: python benchmarks/willow.py [SHOTS]
"""

import math
import sys
from itertools import product

import numpy as np

from ftqc.compiler.gadgets.patch import Patch
from ftqc.decoding.registry import CALIBRATED_DECODER
from ftqc.export.circuit_decoder import CircuitDecoder
from ftqc.export.devices import WILLOW, load_device
from ftqc.export.native import to_native
from ftqc.export.placement import PlacementDemand, place_patches
from ftqc.export.stim_model import build_stim_model
from ftqc.export.surface import build_surface_circuit
from ftqc.programs.program import Op, Program

DISTANCES, MIN_ROUNDS, MAX_ROUNDS = (3, 5, 7), 5, 25
MEMORIES = [
    Program(1, (Op(start, (0,)), Op(end, (0,), bit=0)), ("m",))
    for start, end in (("R", "M"), ("RX", "MX"))
]


def iter_subpatch_devices(distance):
    """Yield a device for each patch of `distance` within the largest one, two data rows apart."""
    chip, largest_patch = load_device(WILLOW), Patch(DISTANCES[-1])
    (layout,) = place_patches(chip, largest_patch, [PlacementDemand(round_count=1)])
    for dx, dy in product(range(0, 2 * (largest_patch.distance - distance) + 1, 4), repeat=2):
        patch_qubits = {
            layout[largest_patch.qubit_by_site[x + dx, y + dy]] for x, y in Patch(distance).sites
        }
        yield load_device(WILLOW, chip.qubits.keys() - patch_qubits)


def estimate_error_per_cycle(chips, distance, shot_count, seeds):
    """Return the mean error per cycle over `chips` and both bases, and its standard error.

    The difference between two round counts cancels the errors of preparation and readout.
    """
    errors, variances = [], []
    for chip, program in product(chips, MEMORIES):
        log_fidelities, variance = [], 0.0
        for rounds in (MIN_ROUNDS, MAX_ROUNDS):
            plan = build_surface_circuit(program, chip, distance, rounds)
            model = build_stim_model(to_native(plan, chip, decouple=False), plan, chip)
            decoder = CircuitDecoder(model, [], CALIBRATED_DECODER)
            prediction = decoder.predict_failures(shot_count // len(chips), next(seeds))
            log_fidelities.append(math.log(1 - 2 * prediction.failure_rate))
            variance += (prediction.standard_error / (1 - 2 * prediction.failure_rate)) ** 2
        errors.append(
            -math.expm1((log_fidelities[1] - log_fidelities[0]) / (MAX_ROUNDS - MIN_ROUNDS)) / 2
        )
        variances.append(variance / (MAX_ROUNDS - MIN_ROUNDS) ** 2)
    return np.mean(errors), math.sqrt(sum(variances)) / len(errors)


def main(shot_count=100_000):
    seeds = iter(range(10**6))
    placements = {
        "best placement": lambda _: [load_device(WILLOW)],
        "sub-patches": iter_subpatch_devices,
    }
    for name, get_chips in placements.items():
        rates, errors = np.array(
            [estimate_error_per_cycle([*get_chips(d)], d, shot_count, seeds) for d in DISTANCES]
        ).T
        for d, rate, error in zip(DISTANCES, rates, errors, strict=True):
            print(f"{name}, d={d}: {100 * rate:.3f}% ± {100 * error:.3f}% a cycle (simulated)")
        factor = math.sqrt(rates[0] / rates[-1])
        factor_error = factor / 2 * math.hypot(errors[0] / rates[0], errors[-1] / rates[-1])
        print(f"{name}, Λ from d=3 to 7: {factor:.2f} ± {factor_error:.2f} (simulated)")
    print("published for Willow: 0.143% ± 0.003% a cycle at d=7, and Λ = 2.14 ± 0.02")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
