"""Sample in the current process, which saves a single worker's imports and task serialization."""

from collections.abc import Generator
from time import monotonic

import sinter
from sinter._collection._sampler_ramp_throttled import RampThrottledSampler

MAX_BATCH_SECONDS = 10
"""Batches start short and grow to this duration. It bounds both lost work and the CSV's size."""
MAX_SHOTS_PER_CALL = 2**14


def sample_in_process(
    task: sinter.Task,
    sampler: sinter.Sampler,
    limit: sinter.CollectionOptions,
    existing_stats: sinter.AnonTaskStats | sinter.TaskStats,
) -> Generator[sinter.TaskStats]:
    """Yield batches of `task` until they and `existing_stats` reach the shot or error `limit`."""
    # The same throttle and target duration as in sinter's workers.
    throttled_sampler = RampThrottledSampler(
        sampler, target_batch_seconds=1, max_batch_shots=MAX_SHOTS_PER_CALL
    )
    compiled_sampler = throttled_sampler.compiled_sampler_for_task(task)
    remaining_shots = limit.max_shots - existing_stats.shots
    remaining_errors = remaining_shots
    if limit.max_errors is not None:
        remaining_errors = limit.max_errors - existing_stats.errors
    batch = sinter.AnonTaskStats()
    batch_seconds, batch_start = 0.01, monotonic()
    while remaining_shots > 0 and remaining_errors > 0:
        new_stats = compiled_sampler.sample(remaining_shots)
        now = monotonic()
        batch += new_stats
        remaining_shots -= new_stats.shots
        remaining_errors -= new_stats.errors
        if now - batch_start >= batch_seconds or remaining_shots <= 0 or remaining_errors <= 0:
            yield sinter.TaskStats(
                strong_id=task.strong_id(),
                decoder=task.decoder,
                json_metadata=task.json_metadata,
                **vars(batch),
            )
            batch, batch_start = sinter.AnonTaskStats(), now
            batch_seconds = min(1.4 * batch_seconds, MAX_BATCH_SECONDS)
