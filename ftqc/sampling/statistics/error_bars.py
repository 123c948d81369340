"""Error bars for rates that are sampled in batches, where a batch's shots share a branch."""

import math
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
import sinter


def compute_standard_error(
    event_count: float, shot_count: float, batch_count: int, moments: Sequence[float]
) -> float:
    """Return the standard error of the rate `event_count` / `shot_count`.

    It is the binomial error, or the error from the variance between batches if that is larger.
    `moments` are the sums over the batches of events², events × shots and shots².
    """
    rate = event_count / shot_count
    batch_variance = moments[0] - 2 * rate * moments[1] + rate**2 * moments[2]
    batch_variance *= batch_count / (batch_count - 1) if batch_count > 1 else 0
    return math.sqrt(max(event_count * (1 - rate), batch_variance)) / shot_count


def compute_zero_failure_bound(shot_count: float) -> float:
    """Return the 95% upper bound on a rate with no failure in `shot_count` shots (rule of three).

    >>> compute_zero_failure_bound(1000), compute_zero_failure_bound(2)
    (0.003, 1.0)
    """
    return min(1.0, 3 / shot_count)


def format_rate_with_error(rate: float, standard_error: float, shot_count: float) -> str:
    """Format `rate` with its `standard_error`, or as an upper bound if `rate` is 0.

    >>> format_rate_with_error(0.01234, 0.00111, 10_000), format_rate_with_error(0, 0, 10_000)
    ('0.0123 ± 0.0011', '< 0.0003 (95%)')
    """
    return (
        f"{rate:.3g} ± {standard_error:.2g}"
        if rate
        else f"< {compute_zero_failure_bound(shot_count):.2g} (95%)"
    )


def compute_batched_rate(
    event_counts: npt.ArrayLike, shot_counts: npt.ArrayLike
) -> tuple[float, float]:
    """Return a rate and its standard error, from the counts of each batch.

    The standard error is at least the contribution of one event.

    >>> compute_batched_rate([0, 20], [100, 100])
    (0.1, 0.1)
    """
    events, shots = np.asarray(event_counts, dtype=float), np.asarray(shot_counts, dtype=float)
    total_events, total_shots = float(events.sum()), float(shots.sum())
    moments = [float(events @ events), float(events @ shots), float(shots @ shots)]
    standard_error = compute_standard_error(total_events, total_shots, len(shots), moments)
    return total_events / total_shots, max(1 / total_shots, standard_error)


def compute_failure_rate(stats: sinter.TaskStats) -> tuple[float, float]:
    """Return the failure rate of `stats`, and a standard error that includes branch variance."""
    counts = stats.custom_counts
    moments = [counts[key] for key in ("errors_squared", "errors_times_shots", "shots_squared")]
    standard_error = compute_standard_error(stats.errors, stats.shots, counts["branches"], moments)
    return stats.errors / stats.shots, standard_error
