from functools import partial

import numpy as np
import pytest

from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.decoding.graph import GraphCache
from ftqc.simulation import failure_rates, sinter_sampler
from ftqc.simulation.failure_rates import Experiment
from ftqc.simulation.sinter_sampler import CompiledBranchSampler, SamplingJob
from tests.helpers import build_machine, parse_program

PROGRAM_TEXT = "H 0;CX 0 1;S 1;S_DAG 1;CX 0 1;H 0"


def sample_batches(max_errors, batch_count):
    job = SamplingJob(
        schedule_program(parse_program(PROGRAM_TEXT)),
        build_machine(3),
        "correlated",
        10**6,
        max_errors,
    )
    sampler = CompiledBranchSampler(job, np.random.default_rng(0))
    return [sampler.sample(10**6) for _ in range(batch_count)]


def test_graphs_that_do_not_fit_are_built_once_for_many_shots(monkeypatch):
    cached_batches = sample_batches(None, 4)
    monkeypatch.setattr(sinter_sampler, "GraphCache", partial(GraphCache, 1))
    monkeypatch.setattr(sinter_sampler, "compute_max_batch_shots", lambda *_: 1000)
    (uncached_batch,) = sample_batches(None, 1)
    assert uncached_batch.shots == 8000
    rate = sum(batch.errors for batch in cached_batches) / sum(
        batch.shots for batch in cached_batches
    )
    assert uncached_batch.errors / uncached_batch.shots == pytest.approx(
        rate, rel=0.7
    )  # over four standard errors
    assert [batch.shots for batch in sample_batches(10, 2)] == [1024, 8000]


def test_only_matching_at_d3_gets_the_decoding_revision_mark():
    def has_decoding_mark(decoder, d):
        experiment = Experiment(parse_program(PROGRAM_TEXT), build_machine(d), decoder)
        task = failure_rates._build_task(experiment, failure_rates._build_job(experiment, 1))
        return "decoding" in task.json_metadata

    assert has_decoding_mark("matching", 3)
    assert not has_decoding_mark("matching", 5)
    assert not has_decoding_mark("correlated", 3)
