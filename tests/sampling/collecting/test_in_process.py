from contextlib import nullcontext
from itertools import count

import sinter
import stim

from ftqc.sampling.collecting import in_process
from ftqc.sampling.collecting.collect import collect_stats
from ftqc.utils.progress import ProgressStage

TASK_SETTINGS = {
    "circuit": stim.Circuit(),
    "decoder": "tenth",
    "detector_error_model": stim.DetectorErrorModel(),
}
TASK = sinter.Task(**TASK_SETTINGS)


class TenPercentSampler(sinter.Sampler, sinter.CompiledSampler):
    """Samples ten shots per call, of which one fails."""

    def compiled_sampler_for_task(self, task):
        return self

    def sample(self, suggested_shots):
        shots = min(suggested_shots, 10)
        return sinter.AnonTaskStats(shots=shots, errors=shots // 10)

    def handles_throttling(self):
        return True


def test_a_resumed_run_stops_at_the_first_limit(tmp_path):
    def collect_totals(**limits):
        path = tmp_path / "a.csv"
        (row,) = collect_stats(
            [TASK], decoders={"tenth": TenPercentSampler()}, workers=1, path=path, **limits
        )
        return row.shots, row.errors

    assert collect_totals(max_shots=35) == (35, 3)
    assert collect_totals(max_shots=1000, max_errors=5) == (55, 5)
    assert collect_totals(max_shots=60, max_errors=9) == (60, 5)


def test_the_progress_total_is_unknown_until_every_point_is_timed(monkeypatch):
    class TimedSampler(TenPercentSampler):
        def compiled_sampler_for_task(self, task):
            self.seconds = task.json_metadata
            return self

        def sample(self, suggested_shots):
            observed_totals.append(stage.total)
            return sinter.AnonTaskStats(shots=10, seconds=self.seconds)

    observed_totals, stage, clock = [], ProgressStage(""), count(step=100)
    monkeypatch.setattr(in_process, "monotonic", lambda: next(clock))
    monkeypatch.setattr(
        "ftqc.sampling.collecting.collect.track_stage", lambda _: nullcontext(stage)
    )
    tasks = [sinter.Task(**TASK_SETTINGS, json_metadata=seconds) for seconds in (1, 100)]
    collect_stats(tasks, decoders={"tenth": TimedSampler()}, workers=1, max_shots=20)
    assert observed_totals == [None, None, None, 202]


def test_batches_start_short_and_grow_to_ten_seconds(monkeypatch):
    seconds = count()  # each call takes one second
    monkeypatch.setattr(in_process, "monotonic", lambda: next(seconds))
    limit = sinter.CollectionOptions(max_shots=10_000)
    batches = in_process.sample_in_process(TASK, TenPercentSampler(), limit, sinter.AnonTaskStats())
    call_counts = [batch.shots / 10 for batch in batches]
    assert (call_counts[0], max(call_counts), sum(call_counts)) == (1, 10, 1000)
