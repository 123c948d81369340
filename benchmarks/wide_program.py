"""Check the error model on a program far wider than any in the calibration."""

import math

from stopwatch import count_failed_shots

from ftqc.calibration.error_model import load_model
from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.costing.workload import count_gadgets
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import compile_decoder
from ftqc.hardware.distances import get_distance_index
from ftqc.hardware.machines import load_hardware
from ftqc.programs.generators import build_mirror_program

SHOT_COUNT, D, P = 3000, 5, 3e-4


def main() -> None:
    hardware, program = load_hardware("neutral-atom"), build_mirror_program(40, 48, seed=7)
    model = load_model(hardware, None)
    rates = model.compute_rates(P)[:, get_distance_index(D)]
    expected_errors = rates @ count_gadgets(program).get_error_weights(model.overlap)
    print(f"predicted: {-SHOT_COUNT * math.expm1(-expected_errors):.0f} failures")
    compiled = compile_program(program, Machine(Patch(D), hardware.build_noise_model(P)))
    decoder = compile_decoder("correlated", compiled, GraphCache(1))
    failure_count = count_failed_shots(compiled.circuit, decoder, SHOT_COUNT)
    print(f"40x48, d={D}, p={P}: {failure_count} of {SHOT_COUNT} shots fail")


if __name__ == "__main__":
    main()
