"""Compare ftqc's SI1000 memory with one from the published definition, under plain matching.

Run it from the project's root, as `python -m benchmarks.si1000`.
"""

import pymatching
import stim

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.hardware.noise import NOISE_FAMILIES, build_noise_model
from tests.compiler.gadgets.si1000 import build_si1000_memory
from tests.helpers import parse_program

D, ROUNDS, P = 5, 10, 1e-3
BATCH_COUNT, BATCH_SIZE = 20, 100_000


def compile_memory(native_gates: str) -> stim.Circuit:
    noise = build_noise_model({**NOISE_FAMILIES["si1000"], "native_gates": native_gates}, P)
    memory = parse_program(";".join(["I 0"] * (ROUNDS - 1)))
    return compile_program(memory, Machine(Patch(D), noise)).circuit


def count_failed_shots(circuit: stim.Circuit) -> int:
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    sampler = circuit.compile_detector_sampler(seed=1)
    failure_count = 0
    for _ in range(BATCH_COUNT):
        events, flips = sampler.sample(BATCH_SIZE, separate_observables=True, bit_packed=True)
        failure_count += int((matching.decode_batch(events, bit_packed_shots=True) != flips).sum())
    return failure_count


if __name__ == "__main__":
    print(f"Failures in {BATCH_COUNT * BATCH_SIZE:,} shots, d={D}, {ROUNDS} rounds, p={P:g}")
    for name, circuit in {
        "ftqc, native CZ": compile_memory("cz"),
        "independent": build_si1000_memory(D, ROUNDS, P),
        "independent, data read with the last ancillas": build_si1000_memory(
            D, ROUNDS, P, merge_final_measurements=True
        ),
        "ftqc, CNOTs": compile_memory("cx"),
    }.items():
        print(f"{name}: {count_failed_shots(circuit)}")
