import json
import os
import signal
from functools import partial

import cirq
import pytest

from ftqc.algorithms import adder
from ftqc.compiler.scheduling.schedule import schedule_program
from ftqc.lowering.unrolling import lower_circuit
from ftqc.sampling.processes.pool import WorkerPool
from ftqc.sampling.splitting.rate_file import open_records, read_records
from ftqc.simulation.rate import rate
from ftqc.simulation.rate_jobs import sample_antithetic_branch
from ftqc.utils.files import get_bundled_path
from ftqc.utils.messages import InputError, WorkerError

A, B, C, D = cirq.LineQubit.range(4)
PROGRAMS = {
    "idle": [cirq.I(A)] * 4 + [cirq.measure(A)],
    "idle-x": [cirq.H(A), *[cirq.I(A)] * 2, cirq.H(A), cirq.measure(A)],
    "cnot": [cirq.CNOT(A, B), cirq.CNOT(B, A), cirq.measure(A, B)],
    "s": [cirq.H(A), cirq.S(A), cirq.S(A), cirq.H(A), cirq.measure(A)],
    "t": [cirq.H(A), cirq.T(A), cirq.H(A), cirq.measure(A)],
    "adder": cirq.Circuit(cirq.H(A), adder([A, B], [C, D], ands=True), cirq.measure(A, B, C, D)),
}
measure_rate = partial(rate, workers=1, seed=1)


def assert_methods_agree(name, d, p, precision):
    split, direct = (
        measure_rate(PROGRAMS[name], d, p, method=method, precision=precision)[0]
        for method in ("splitting", "direct")
    )
    assert split.converged
    assert direct.converged
    ratio = split.failure_rate / direct.failure_rate
    assert 1 / (1 + 5 * precision) < ratio < 1 + 5 * precision  # about three standard errors


@pytest.mark.parametrize("name", ["idle", "idle-x", "cnot", "s", "t"])
def test_splitting_agrees_with_direct_sampling(name):
    assert_methods_agree(name, 3, 2e-3, 0.15)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "d", "p"),
    [("idle", 5, 2e-4), ("cnot", 5, 2e-4), ("s", 5, 1e-4), ("t", 5, 1e-4), ("adder", 5, 1e-4)],
)
def test_splitting_agrees_with_direct_sampling_near_one_in_a_million(name, d, p):
    assert_methods_agree(name, d, p, 0.2)


def test_auto_samples_common_failures_directly_and_splits_for_rare_ones():
    common, rare, noiseless = measure_rate(PROGRAMS["idle"], 3, [3e-3, 1e-5, 0])
    assert [point.method for point in (common, rare, noiseless)] == ["direct", "splitting", "exact"]
    assert max(common.relative_error, rare.relative_error) <= 0.25
    assert (
        1 / 3 < rare.failure_rate / common.failure_rate * 300**2 < 3
    )  # a failure needs two faults
    assert noiseless.interval == (0, 0)


@pytest.mark.long
def test_splitting_counts_arbitrarily_rare_faulty_magic_states():
    program = [cirq.H(A), cirq.T(A), cirq.H(A), cirq.measure(A)]
    (point,) = measure_rate(program, 3, 1e-8, magic_error=1e-9, method="splitting", pairs=1)
    assert point.failure_rate == pytest.approx(1e-9, rel=0.01)


def test_a_file_is_resumed_and_keeps_other_points(tmp_path):
    path = tmp_path / "rate.json"
    measure_point = partial(measure_rate, PROGRAMS["idle"], 3, method="splitting", path=path)
    (first,) = measure_point(1e-4, pairs=1)
    assert (first.populations, first.converged) == (2, False)
    measure_point(2e-4, pairs=1)
    (resumed,) = measure_point(1e-4, pairs=2)
    assert (resumed.populations, resumed.converged) == (4, True)
    assert measure_point(1e-4, max_seconds=0) == [resumed]
    record, other_record = read_records(path, path).values()
    assert len({population.rate for population in record.populations}) == 4
    assert len(other_record.populations) == 2
    assert os.listdir(tmp_path) == ["rate.json"]


def test_a_timeout_logs_a_convergence_warning(caplog):
    (point,) = measure_rate(PROGRAMS["idle"], 11, 1e-4, method="splitting", max_seconds=0.2)
    assert (point.failure_rate, point.interval, point.converged) == (None, (0, 1), False)
    assert "NOT CONVERGED" in caplog.text


def test_the_rate_does_not_depend_on_the_worker_count():
    measure_point = partial(rate, PROGRAMS["cnot"], 3, 1e-4, method="splitting", pairs=1, seed=3)
    assert measure_point(workers=2)[0].failure_rate == measure_point(workers=1)[0].failure_rate


def test_a_killed_worker_is_reported():
    with WorkerPool(2) as pool, pytest.raises(WorkerError):
        list(pool.run_jobs([partial(signal.raise_signal, signal.SIGKILL)] * 2))


@pytest.mark.parametrize(
    "content", ["my notes", '{"version": 1}', json.dumps({"version": 2, "records": []})]
)
def test_a_file_of_another_format_is_rejected_and_unchanged(tmp_path, content):
    path = tmp_path / "rate.json"
    path.write_text(content)
    with pytest.raises(InputError, match=r"rate\.json"):
        measure_rate(PROGRAMS["idle"], 3, 1e-3, path=path)
    assert path.read_text() == content


def test_two_runs_cannot_share_a_file(tmp_path):
    with open_records(tmp_path / "rate.json"), pytest.raises(InputError, match="another run"):
        measure_rate(PROGRAMS["idle"], 3, 1e-3, path=tmp_path / "rate.json")


@pytest.mark.parametrize(
    "invalid_options",
    [{"method": "split"}, {"precision": 0}, {"max_seconds": -1}, {"workers": 0}, {"pairs": 0}],
)
def test_invalid_options_raise_before_a_file_is_created(tmp_path, invalid_options):
    with pytest.raises(InputError):
        measure_rate(PROGRAMS["idle"], 3, 1e-3, path=tmp_path / "rate.json", **invalid_options)
    assert not os.listdir(tmp_path)


def test_the_command_merges_shards_without_duplicates(cli):
    command = ("rate", get_bundled_path("data", "programs", "memory.py"), "-d", 3, "--workers", 1)
    command += ("--hardware", "trapped-ion")
    for name in ("a.json", "b.json"):
        assert "NOT CONVERGED" in cli(*command, "--pairs", 1, "-o", name).stdout
    shards = ("--include", "a.json", "--include", "b.json", "--include", "a.json")
    (point,) = json.loads(cli(*command, *shards, "--max-seconds", 0, "--json").stdout)["points"]
    assert (point["p"], point["populations"], point["method"]) == (5e-4, 4, "splitting")
    assert point["interval"][0] < point["failure_rate"] < point["interval"][1]


def test_antithetic_branches_of_a_t_gate_differ():
    schedule = schedule_program(lower_circuit(cirq.Circuit(PROGRAMS["t"])))
    assert all(
        sample_antithetic_branch(schedule, 4 * index)
        != sample_antithetic_branch(schedule, 4 * index + 2)
        for index in range(8)
    )
