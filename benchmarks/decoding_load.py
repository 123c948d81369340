"""Measure the `belief` decoder's CPU time per detector, from which estimates count cores."""

from stopwatch import measure_cpu_time

from ftqc.compiler.assembly.circuit import compile_program
from ftqc.compiler.assembly.machine import Machine
from ftqc.compiler.gadgets.patch import Patch
from ftqc.decoding.graph import GraphCache
from ftqc.decoding.registry import compile_decoder
from ftqc.estimation.decoding_load import SECONDS_PER_DETECTOR
from ftqc.hardware.noise import build_noise_model
from ftqc.programs.generators import build_mirror_program

DISTANCE = 15


def measure_seconds_per_detector(p: float) -> float:
    machine = Machine(Patch(DISTANCE), build_noise_model("uniform", p))
    compiled = compile_program(build_mirror_program(4, 16, gates=("H", "I")), machine)
    decoder = compile_decoder("belief", compiled, GraphCache())
    shot_count = max(10, round(0.2 / p * min(1, 1e-3 / p) ** 2))
    events = compiled.circuit.compile_detector_sampler(seed=1).sample(shot_count, bit_packed=True)

    def decode_shots(rows: slice) -> None:
        decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events[rows])

    decode_shots(slice(1))  # the first call initializes the decoder
    _, seconds = measure_cpu_time(decode_shots, slice(None))
    return seconds / shot_count / compiled.circuit.num_detectors


if __name__ == "__main__":
    for p, assumed_seconds in SECONDS_PER_DETECTOR.items():
        seconds = measure_seconds_per_detector(p)
        print(f"p={p:g}: {seconds:.2g} s; estimates use {assumed_seconds:.2g}", flush=True)
