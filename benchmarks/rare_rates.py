"""Measure a failure rate near 1e-10 by splitting, and extrapolate the time of direct sampling."""

import sys
import time

import cirq

from ftqc.simulation.rate import rate

D, P, PRECISION = 15, 1e-3, 0.25


def main(workers: int | None) -> None:
    qubit = cirq.LineQubit(0)
    memory = [*[cirq.I(qubit)] * 8, cirq.measure(qubit)]
    start = time.monotonic()
    (split,) = rate(memory, [D], [P], precision=PRECISION, workers=workers, seed=0)
    wall_seconds = time.monotonic() - start
    (direct,) = rate(memory, [D], [P], method="direct", max_seconds=30, workers=1, seed=0)
    direct_seconds = direct.seconds / direct.shots / split.failure_rate / PRECISION**2
    low, high = split.interval
    print(
        f"8 idle layers, d={D}, p={P:g}: {split.failure_rate:.2g} ({low:.2g} to {high:.2g}) "
        f"± {split.relative_error:.0%}, from {split.populations} populations\n"
        f"splitting: {split.seconds:.0f} CPU s, {wall_seconds:.0f} s of wall time\n"
        f"direct sampling would need {direct_seconds:.2g} CPU s: "
        f"{direct_seconds / split.seconds:,.0f} times more"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None)
