"""Time `ftqc --help`. The target is 0.3 s."""

import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

TARGET_SECONDS = 0.3


def measure_startup_seconds(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def main() -> None:
    times = [
        measure_startup_seconds(Path(sys.executable).with_name("ftqc"), "--help") for _ in range(21)
    ]
    median = statistics.median(times)
    cpu_seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) / len(times)
    verdict = "within" if median < TARGET_SECONDS else "OVER"
    print(
        f"ftqc --help: {median:.3f} s (median of {len(times)}; {min(times):.3f} to "
        f"{max(times):.3f}; {cpu_seconds:.3f} s of CPU), "
        f"{verdict} the target of {TARGET_SECONDS} s"
    )


if __name__ == "__main__":
    main()
