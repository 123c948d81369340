"""Search by splitting for the smallest fault sets on which each decoder fails, at p=1e-3."""

from itertools import product

import numpy as np

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.decoding.error_mechanisms import extract_error_mechanisms
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import compile_decoder
from ftqc.hardware.noise import build_noise_model
from ftqc.programs.generators import build_measured_program
from ftqc.programs.program import Op
from ftqc.sampling.splitting.descent import SplittingTarget, find_min_weight_failure
from ftqc.sampling.splitting.fault_sets import FaultEffects, to_poisson_rates

PROGRAMS = {
    "idle": build_measured_program(1, [Op("I", (0,))] * 4),
    "s": build_measured_program(1, [Op(gate, (0,)) for gate in ("H", "S", "S", "H")]),
}


def find_min_failing_fault_count(name: str, noise: str, decoder: str, d: int) -> int:
    compiled = compile_program(PROGRAMS[name], Machine(Patch(d), build_noise_model(noise, 1e-3)))
    faults = extract_error_mechanisms(compiled.circuit.detector_error_model())
    predict = compile_decoder(decoder, compiled, GraphCache()).predict_observable
    target = SplittingTarget(to_poisson_rates(faults.probabilities), predict)
    rng = np.random.default_rng(0)
    return len(find_min_weight_failure(FaultEffects(faults), target, 60, 8, rng))


def main() -> None:
    for case in product(PROGRAMS, ("uniform", "si1000"), ("matching", "correlated")):
        print(*case, {d: find_min_failing_fault_count(*case, d) for d in (7, 9)}, flush=True)


if __name__ == "__main__":
    main()
