"""Measure one worker's time and peak memory on large programs at d=5: `scale.py [DECODER]`."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from stopwatch import build_machine, measure_cpu_time

from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.programs.generators import build_mirror_program
from ftqc.programs.program import Program
from ftqc.simulation.sinter_sampler import CompiledBranchSampler, SamplingJob


def measure_sampling(program: Program, shot_count: int, decoder: str) -> str:
    def sample_all_shots() -> None:
        job = SamplingJob(schedule_program(program), build_machine(5), decoder, shot_count)
        sampler = CompiledBranchSampler(job, np.random.default_rng(1))
        remaining_count = shot_count
        while remaining_count:
            remaining_count -= sampler.sample(remaining_count).shots

    seconds = measure_cpu_time(sample_all_shots)[1]
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"{seconds:.1f} s, {gigabytes:.2f} GB"


def main() -> None:
    decoder = sys.argv[1] if sys.argv[1:] else "belief"
    cases = {
        "4 x 32": (build_mirror_program(4, 32), 1000),
        "4 x 320": (build_mirror_program(4, 320), 1000),
        "4 x 32, 100,000 shots": (build_mirror_program(4, 32), 100_000),
        "10 T gates": (build_mirror_program(3, 10, gates=("T",)), 1000),
        "100 T gates": (build_mirror_program(3, 100, gates=("T",)), 1000),
    }
    for name, (program, shot_count) in cases.items():
        with ProcessPoolExecutor(1) as executor:
            summary = executor.submit(measure_sampling, program, shot_count, decoder).result()
            print(f"{name}, {decoder}: {summary}", flush=True)


if __name__ == "__main__":
    main()
