"""Compare the demo's CPU seconds with the released commit's: `demo.py [same] [today]`.

`same` runs the released config and workloads with both versions. `today` runs the present demo.
"""

import compileall
import ctypes
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import sinter
from stopwatch import CHECKOUT, RELEASE, extract_release

_SET_CHILD_SUBREAPER = 36


def measure_demo(name: str, checkout: Path, config: Path) -> float:
    """Run the workflow of the tree `checkout`, and return the CPU seconds of all processes."""
    seconds_before = sum(os.times()[2:4])
    with tempfile.TemporaryDirectory() as directory:
        process = subprocess.run(
            [sys.executable, "-P", "-m", "ftqc", "workflow", "--configfile", config],
            cwd=directory,
            env=os.environ | {"PYTHONPATH": str(checkout)},
            capture_output=True,
            text=True,
        )
        if process.returncode:
            sys.exit(process.stderr)
        with suppress(ChildProcessError):
            while os.wait():
                pass
        seconds = sum(os.times()[2:4]) - seconds_before
        job_count = len(list(Path(directory, "results", "logs").rglob("*.log")))
        stats = sinter.read_stats_from_csv_files(
            *Path(directory, "results", "stats").rglob("*.csv")
        )
    shot_count = sum(row.shots for row in stats)
    failure_count = sum(row.errors for row in stats)
    summary = (
        f"{job_count} jobs; {len(stats)} points, {shot_count:,} shots, {failure_count:,} failures"
    )
    print(f"{name}: {seconds:.0f} CPU seconds ({summary})", flush=True)
    return seconds


def main() -> None:
    parts = sys.argv[1:] or ["same", "today"]
    if sys.platform == "linux":  # adopt orphans, whose time would otherwise go uncounted
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    compileall.compile_dir(CHECKOUT / "ftqc", quiet=1)
    if "same" in parts:
        with extract_release() as release:
            config = release / "workflows" / "config.yaml"
            config.write_text(config.read_text().replace(" example:", f" {release}/data/"))
            release_seconds = measure_demo(f"{RELEASE}, its own demo", release, config)
            current_seconds = measure_demo("present code, that demo", CHECKOUT, config)
        print(f"ratio: {current_seconds / release_seconds:.2f}")
    if "today" in parts:
        measure_demo("present code, present demo", CHECKOUT, CHECKOUT / "workflows" / "config.yaml")


if __name__ == "__main__":
    main()
