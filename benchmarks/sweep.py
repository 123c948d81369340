"""Measure the cost of sampling, through the command that the workflow's jobs run."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from ftqc.sampling.statistics.stats_file import read_stats
from ftqc.utils.files import get_bundled_path

CORE_COUNT, TOTAL_SHOTS = 1000, 10**10
CASES = {  # At least 65,536 shots give a branch its full batch, as in a long sweep.
    ("ghz", 3): 20_000_000,
    ("ghz", 7): 1_500_000,
    ("ghz", 11): 400_000,
    ("toffoli", 3): 500_000,
    ("toffoli", 7): 65_536,
}


def measure_cpu_seconds(program: str, distance: int, shot_count: int) -> float:
    """Return the CPU seconds of one `ftqc simulate` job, including start-up."""
    seconds_before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "stats.csv")
        options = f"-d {distance} -p 1e-3 --max-shots {shot_count} --workers 1 --decoder correlated"
        source = get_bundled_path("data", "programs", f"{program}.py")
        command = [sys.executable, "-m", "ftqc", "simulate", source, *options.split(), "-o", path]
        subprocess.run(command, check=True, capture_output=True)
        assert read_stats(path)[0].shots == shot_count
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - seconds_before


def main() -> None:
    for (program, distance), shot_count in CASES.items():
        startup_seconds = measure_cpu_seconds(program, distance, 1)
        shots_per_second = shot_count / (
            measure_cpu_seconds(program, distance, shot_count) - startup_seconds
        )
        core_seconds = TOTAL_SHOTS / shots_per_second
        print(
            f"{program}, d={distance}: {startup_seconds:.1f} s to start, "
            f"{shots_per_second:,.0f} shots a CPU second; "
            f"{TOTAL_SHOTS:.0e} shots take {core_seconds / 3600:.3g} core hours, or "
            f"{core_seconds / CORE_COUNT / 60:.2g} min on {CORE_COUNT:,} cores",
            flush=True,
        )


if __name__ == "__main__":
    main()
