"""Compare one worker's peak memory with the estimate of `ftqc.simulation.worker_memory`."""

import resource
from concurrent.futures import ProcessPoolExecutor

from stopwatch import build_machine, measure_cpu_time

from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.programs.generators import build_mirror_program
from ftqc.simulation.failure_rates import Experiment, sample_experiments
from ftqc.simulation.worker_memory import estimate_sampling_bytes

CASES = {
    f"{qubit_count} x 32, d={d}, {decoder}": Experiment(
        build_mirror_program(qubit_count, 32), build_machine(d), decoder
    )
    for qubit_count, d in ((4, 5), (8, 7))
    for decoder in ("correlated", "belief")
}


def measure_peak_memory(name: str) -> str:
    case = CASES[name]
    _, seconds = measure_cpu_time(lambda: sample_experiments([case], max_shots=1000, workers=1))
    peak_bytes = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    estimated_bytes = estimate_sampling_bytes(
        schedule_program(case.program), case.machine, case.decoder
    )
    return (
        f"{name}: {peak_bytes / 1e9:.2f} GB of {estimated_bytes / 1e9:.2f}, "
        f"in {seconds:.1f} CPU seconds"
    )


def main() -> None:
    for name in CASES:
        with ProcessPoolExecutor(1) as executor:
            print(executor.submit(measure_peak_memory, name).result(), flush=True)


if __name__ == "__main__":
    main()
