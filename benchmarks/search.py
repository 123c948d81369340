"""The estimator's search: `search.py [speed] [accuracy]`.

`speed` times estimates beside commit 0e14db1, and a sweep beside one estimate. `accuracy` compares
the search with building every candidate, on random programs that the bounds were not tuned to.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from stopwatch import CHECKOUT, extract_release

import ftqc
from ftqc.estimation.estimator import LoadedProgram

RELEASE = "0e14db1"
PROGRAMS = ["fourier", "ising.py", "hubbard.py", "rsa2048_residue.py"]
SWEPT_PROGRAMS = ["fourier", "hubbard.py"]
SEEDS = range(400, 412)
MEASUREMENT = """
import json, sys, time, cirq, ftqc
name, p_count = sys.argv[1], int(sys.argv[2])
ftqc.estimate("example:programs/adder.py")  # imports and the calibration
if name == "fourier":
    program = cirq.Circuit(cirq.qft(*cirq.LineQubit.range(24)))
else:
    program = ftqc.load_program(f"example:workloads/{name}")
start = time.process_time()
row, *_ = ftqc.sweep(program, p=[1e-3 - 8e-5 * index for index in range(p_count)])
print(json.dumps([time.process_time() - start, row["physical_qubits"] * row["runtime_seconds"]]))
"""


def measure_estimate(checkout: Path, name: str, p_count: int = 1) -> tuple[float, float]:
    """Return the CPU seconds and the qubit-seconds of program `name`, in a new process."""
    command = [sys.executable, "-P", "-c", MEASUREMENT, name, str(p_count)]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    seconds, volume = json.loads(subprocess.check_output(command, env=environment))
    return seconds, volume


def compare_speed() -> None:
    with extract_release(RELEASE) as release:
        for name in PROGRAMS:
            old_seconds, old_volume = measure_estimate(release, name)
            seconds, volume = measure_estimate(CHECKOUT, name)
            print(
                f"{name}: {seconds:.1f} s, against {old_seconds:.1f} s at {RELEASE}; "
                f"{volume / old_volume:.3f} times the qubit-seconds"
            )
            if name in SWEPT_PROGRAMS:
                sweep_seconds, _ = measure_estimate(CHECKOUT, name, p_count=10)
                print(f"  ten values of p: {sweep_seconds / seconds:.1f} times as long")


def compare_accuracy() -> None:
    sys.path.insert(0, str(CHECKOUT))
    from tests.estimation.programs import (
        build_mixed_program,
        estimate_exhaustively,
        get_objective,
        list_requests,
    )

    ratios, built_fractions = [], []
    for seed in SEEDS:
        program = LoadedProgram(build_mixed_program(seed))
        for request in list_requests(program):
            result = ftqc.estimate(program, **request)
            exhaustive = estimate_exhaustively(program, **request)
            ratios.append(get_objective(result) / get_objective(exhaustive))
            built_fractions.append(result.search.built_count / result.search.candidate_count)
            if ratios[-1] > 1.02:
                print(f"seed {seed}, {request}: {ratios[-1]:.3f} times the optimum", flush=True)
    print(
        f"{sum(ratio <= 1.02 for ratio in ratios)} of {len(ratios)} requests are within 2% of the "
        f"optimum, and the worst is {max(ratios):.3f} times it. "
        f"{sum(built_fractions) / len(ratios):.0%} of the candidates are built, in the mean"
    )


if __name__ == "__main__":
    parts = {"speed": compare_speed, "accuracy": compare_accuracy}
    for part in sys.argv[1:] or parts:
        parts[part]()
