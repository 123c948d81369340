import errno
import fcntl
import json
import os
import resource
import signal
import sys
from collections import Counter
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest
import sinter
from hypothesis import given
from hypothesis import strategies as st

from ftqc import InputError
from ftqc.frontends.loading import load_circuit
from ftqc.sampling.statistics.error_bars import compute_failure_rate
from ftqc.sampling.statistics.merging import (
    add_markers,
    build_stats_provenance,
    create_run_marker,
    merge_stats_files,
)
from ftqc.sampling.statistics.stats_file import open_stats_log, read_stats, write_stats
from ftqc.simulation import failure_rates
from ftqc.simulation.failure_rates import Experiment, sample_experiments
from ftqc.simulation.simulate import simulate
from ftqc.utils import provenance
from ftqc.utils.files import get_bundled_path
from tests.helpers import build_machine, mark_long, parse_program
from tests.workflow.support import (
    resume_command,
    run_command,
    signal_and_wait,
    start_sampling,
    suspend_command,
    wait_for_exit,
)

MEMORY_PROGRAM = get_bundled_path("data", "programs", "memory.py")
ENDLESS_ARGUMENTS = [
    "simulate",
    MEMORY_PROGRAM,
    *f"-d 3 -p 1e-3 --workers 1 --max-shots {10**11} -o a.csv".split(),
]


def sample_t_program(path, shots):
    experiments = [Experiment(parse_program("H 0;T 0;H 0"), build_machine(3))]
    return sample_experiments(experiments, max_shots=shots, workers=1, path=path)[0]


def make_row(shots, errors=0, **counts):
    return sinter.TaskStats(
        "id", "matching", {"d": 3}, shots, errors, custom_counts=Counter(counts)
    )


def check_rerun_completes(path):
    """Assert that a rerun preserves each complete row, and samples only the missing shots."""
    complete_rows = path.read_text().rpartition("\n")[0]
    (before,) = read_stats(path)
    simulate(
        load_circuit(MEMORY_PROGRAM), [3], [1e-3], max_shots=before.shots + 77, workers=1, path=path
    )
    (after,) = sinter.read_stats_from_csv_files(path)
    assert path.read_text().startswith(complete_rows)
    assert after.shots == before.shots + 77 > 77


@pytest.mark.parametrize(
    ("workers", "target", "signal_number", "exit_code"),
    [
        mark_long(1, "group", signal.SIGINT, 130),
        (2, "group", signal.SIGINT, 130),
        (2, "command", signal.SIGKILL, -9),
        (2, "worker", signal.SIGKILL, 1),
        mark_long(2, "worker", signal.SIGINT, 1),  # Sinter's worker then exits with code 0.
    ],
)
def test_a_signal_leaves_no_process_and_a_rerun_completes(
    tmp_path, workers, target, signal_number, exit_code
):
    with start_sampling(
        tmp_path / "a.csv", *ENDLESS_ARGUMENTS, "--workers", workers, cwd=tmp_path
    ) as command:
        with pytest.raises(InputError, match=r"a\.csv: another run"):
            sample_t_program(tmp_path / "a.csv", 10)
        with pytest.raises(InputError, match=r"a\.csv: another run"):
            write_stats(tmp_path / "a.csv", [])
        message = signal_and_wait(command, target, signal_number)
    assert command.returncode == exit_code
    assert ("worker was killed" in message) == (target == "worker")
    check_rerun_completes(tmp_path / "a.csv")


def test_ctrl_z_stops_the_workers_and_they_exit_with_the_stopped_command(tmp_path):
    with start_sampling(
        tmp_path / "a.csv", *ENDLESS_ARGUMENTS, "--workers", 2, cwd=tmp_path
    ) as command:
        suspend_command(command)
        resume_command(command, tmp_path / "a.csv")
        processes = suspend_command(command)
        command.kill()
        wait_for_exit(processes)
    check_rerun_completes(tmp_path / "a.csv")


def test_a_failed_write_leaves_complete_rows_and_a_rerun_completes(tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    command = [sys.executable, "-B", "-m", "ftqc", *ENDLESS_ARGUMENTS]
    message = run_command(*command, cwd=tmp_path, code=2, preexec_fn=limit_file_size)
    assert "a.csv: cannot be written: File too large" in message
    assert (tmp_path / "a.csv").read_text().endswith("\n")
    check_rerun_completes(tmp_path / "a.csv")


def test_resuming_after_truncation_and_an_upgrade_counts_every_shot_once(tmp_path, monkeypatch):
    path = tmp_path / "stats.csv"
    assert sample_t_program(path, 1001).custom_counts["branches"] >= 30
    path.write_bytes(path.read_bytes()[:-30])
    retained_shots = sum(stats.shots for stats in read_stats(path))
    monkeypatch.setattr(provenance, "_get_version", lambda name: "99")
    sample_t_program(path, 1500)
    (stats,) = sinter.read_stats_from_csv_files(path)
    assert 0 < retained_shots < 1001 < stats.shots == 1500
    sources = build_stats_provenance([stats])["sampled_with"]
    assert {source["packages"]["stim"]: source["shots"] for source in sources} == {
        version("stim"): retained_shots,
        "99": 1500 - retained_shots,
    }


def test_a_file_truncated_at_any_byte_retains_exactly_its_complete_rows(tmp_path):
    rows = [make_row(100, 12, branches=3), make_row(2000, 345, branches=45)]
    write_stats(path := tmp_path / "a.csv", rows)
    content = path.read_bytes()
    row_ends = [index for index, byte in enumerate(content) if byte == ord("\n")][1:]
    for size in range(len(content) + 1):
        path.write_bytes(content[:size])
        with open_stats_log(path) as (_, log):
            log.append(make_row(1))
        complete_rows = [row for row, end in zip(rows, row_ends, strict=True) if end <= size]
        assert sinter.read_stats_from_csv_files(path) == [sum(complete_rows, make_row(1))]


def test_a_changed_program_noise_decoder_or_version_is_a_separate_task(tmp_path, monkeypatch):
    base = Experiment(parse_program("H 0;T 0;H 0"), build_machine(3), "matching")
    changed = [
        replace(base, program=parse_program("H 0;T_DAG 0;H 0")),
        replace(base, machine=build_machine(3, p=2e-3)),
        replace(base, machine=build_machine(3, noise="si1000")),
        replace(base, machine=build_machine(3, magic_error=0.01)),
        replace(base, machine=build_machine(3, rounds_per_layer=2)),
        replace(base, decoder="correlated"),
    ]
    path = tmp_path / "a.csv"
    sample_experiments([base], max_shots=5, workers=1, path=path)
    sample_experiments(changed, max_shots=2, workers=1, path=path)
    monkeypatch.setattr(failure_rates, "STATS_VERSION", 0)
    sample_experiments([base], max_shots=3, workers=1, path=path)
    assert [row.shots for row in sinter.read_stats_from_csv_files(path)] == [5, *[2] * 6, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,age\n", "line 1: not a sinter CSV"),
        (f"{sinter.CSV_HEADER}\n5,1\n{make_row(5)}\n", "line 2: not a row"),
        (
            f"{sinter.CSV_HEADER}\n{make_row(5)}\n{make_row(5).with_edits(decoder='x')}\n",
            "line 3: an earlier",
        ),
    ],
)
def test_an_unrelated_or_corrupt_file_is_rejected_and_unchanged(tmp_path, text, cause):
    (path := tmp_path / "notes.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        sample_t_program(path, 10)
    assert path.read_text() == text


def test_a_killed_worker_is_detected_without_linux_only_functions(tmp_path, monkeypatch):
    """`sitecustomize` removes the names that macOS lacks, in the collector and its workers too."""
    linux_names = "waitid P_ALL WNOWAIT sched_getaffinity sched_setaffinity pidfd_open O_TMPFILE"
    script = f"import os\nfor name in {linux_names!r}.split():\n    vars(os).pop(name, None)\n"
    (tmp_path / "sitecustomize.py").write_text(script)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert "AttributeError" in run_command(
        sys.executable, "-c", "import os; os.waitid", cwd=tmp_path, code=1
    )
    with start_sampling(
        tmp_path / "a.csv", *ENDLESS_ARGUMENTS, "--workers", 2, cwd=tmp_path
    ) as command:
        assert "worker was killed" in signal_and_wait(command, "worker", signal.SIGKILL)


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, caplog):
    def raise_enolck(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", raise_enolck)
    with open_stats_log(tmp_path / "a.csv") as (_, log):
        log.append(make_row(3))
    assert read_stats(tmp_path / "a.csv") == [make_row(3)]
    assert "cannot be locked" in caplog.text


def test_shards_are_independent_and_merge_exactly(cli, tmp_path):
    experiments = [
        Experiment(parse_program("I 0"), build_machine(3, 0.03 + index / 1e4))
        for index in range(40)
    ]
    first, second = (
        sample_experiments(experiments, max_shots=1000, workers=1, path=tmp_path / name)
        for name in ("1.csv", "2.csv")
    )
    # A shared random stream would give 0. For independent streams, this is chi-squared with 40
    # degrees of freedom, which falls outside these bounds with probability below 1e-6.
    a, b = (np.array([row.errors for row in shard]) for shard in (first, second))
    assert 10 < np.sum((a - b) ** 2 / ((a + b) * (1 - (a + b) / 2000))) < 110
    summary = json.loads(cli("merge", "1.csv", "2.csv", "-o", "all.csv", "--json").stdout)
    merged = sinter.read_stats_from_csv_files(tmp_path / "all.csv")
    assert {row.strong_id: (row.shots, row.errors) for row in merged} == {
        row.strong_id: (2000, errors) for row, errors in zip(first, a + b, strict=True)
    }
    assert summary["provenance"]["sampled_with"][0]["shots"] == summary["shots"] == 80_000
    assert "also an input" in cli("merge", "1.csv", "2.csv", "-o", "1.csv", code=2).stderr


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 10**12)), min_size=1))
def test_any_split_into_files_merges_to_the_same_sums(tmp_path_factory, batches):
    directory = tmp_path_factory.mktemp("shards")
    for shard in {shard for shard, _ in batches}:
        rows = [
            make_row(shots, shots // 3, errors_squared=shots**2)
            for batch_shard, shots in batches
            if batch_shard == shard
        ]
        write_stats(
            directory / f"{shard}.csv", [add_markers(row, [create_run_marker()]) for row in rows]
        )
    (total,) = merge_stats_files(list(directory.iterdir()))
    assert (total.shots, total.errors, total.custom_counts["errors_squared"]) == tuple(
        map(sum, zip(*((shots, shots // 3, shots**2) for _, shots in batches), strict=True))
    )


def test_files_that_share_shots_are_not_merged(tmp_path):
    early, late = (add_markers(make_row(10), [create_run_marker()]) for _ in range(2))
    files = {"backup": [early], "resumed": [early, late], "unmarked": [make_row(7)]}
    for name, rows in files.items():
        write_stats(tmp_path / name, rows)
    write_stats(tmp_path / "merged", merge_stats_files([tmp_path / "resumed"]))
    for names, cause in (
        (["backup", "resumed"], "the same shots"),
        (["unmarked", "unmarked"], "the same shots"),
        (["merged", "backup"], "itself merged"),
        (["backup", "merged"], "itself merged"),
    ):
        with pytest.raises(InputError, match=cause):
            merge_stats_files([tmp_path / name for name in names])


def test_simulate_records_provenance_and_warns_about_excluded_rows(cli, tmp_path):
    write_stats(tmp_path / "a.csv", [make_row(9).with_edits(json_metadata={"d": 3, "p": 1e-3})])
    process = cli(*ENDLESS_ARGUMENTS, "--max-shots", 50, "--decoder", "matching", "--json")
    result = json.loads(process.stdout)
    assert "not counted" in process.stderr
    assert result["points"][0]["shots"] == 50
    assert result["provenance"]["settings"]["decoder"] == "matching"
    assert result["provenance"]["input_hash"] == provenance.hash_json(
        [read_stats(tmp_path / "a.csv")[1].strong_id]
    )
    assert result["provenance"]["sampled_with"][0]["packages"]["sinter"] == version("sinter")


def test_error_bars_include_the_variance_between_branches():
    stats = make_row(
        200, 20, branches=2, shots_squared=2 * 100**2, errors_squared=400, errors_times_shots=2000
    )
    # The two branches' rates are 0 and 0.2.
    assert compute_failure_rate(stats) == pytest.approx((0.1, 0.1))
