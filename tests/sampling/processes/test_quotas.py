"""Control groups as Docker, Kubernetes, systemd and Slurm lay them out, in mock files."""

import os
from argparse import Namespace
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqc.sampling.processes import quotas
from ftqc.sampling.processes.quotas import count_available_cores, get_memory_limit
from ftqc.simulation import failure_rates
from ftqc.simulation.failure_rates import Experiment, sample_experiments
from tests.helpers import build_machine, parse_program

GB = 10**9
V2_MOUNTS = "30 23 0:26 / {mount_point} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1_MOUNTS = """\
31 23 0:27 {root} {mount_point}/cpuset rw - cgroup cgroup rw,cpuset
32 23 0:28 {root} {mount_point}/cpu,cpuacct rw master:9 - cgroup cgroup rw,cpu,cpuacct
33 23 0:29 {root} {mount_point}/memory rw - cgroup cgroup rw,memory
34 23 0:30 / {mount_point}/unified rw - cgroup2 cgroup2 rw"""
V1_GROUPS = "4:memory:{0}\n3:cpuset:/\n2:cpu,cpuacct:{0}\n1:name=systemd:/\n0::/"
NO_LIMIT = 9223372036854771712


def mock_large_host(monkeypatch, directory, groups, mounts, files, root="/"):
    """Mock 64 cores and 512 GB, with cgroups mounted in a directory whose name has a space."""
    mount_point = directory / "the groups"
    mounts = mounts.format(mount_point=str(mount_point).replace(" ", r"\040"), root=root)
    (directory / "cgroup").write_text(groups + "\n")
    (directory / "mountinfo").write_text(f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n{mounts}\n")
    for name, content in files.items():
        (mount_point / name).parent.mkdir(parents=True, exist_ok=True)
        (mount_point / name).write_text(f"{content}\n")
    monkeypatch.setattr(quotas, "PROC_DIRECTORY", directory)
    monkeypatch.setattr(os, "process_cpu_count", lambda: 64)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=512 * GB))


def build_v1_files(group, quota, memory):
    return {
        f"cpu,cpuacct/{group}/cpu.cfs_quota_us": quota,
        f"cpu,cpuacct/{group}/cpu.cfs_period_us": 100_000,
        f"memory/{group}/memory.limit_in_bytes": memory,
    }


@pytest.mark.parametrize(
    ("groups", "mounts", "root", "files", "cores", "gigabytes"),
    [
        ("0::/", V2_MOUNTS, "/", {"cpu.max": "200000 100000", "memory.max": 4 * GB}, 2, 4),
        ("0::/", V2_MOUNTS, "/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, 512),
        ("0::/", V2_MOUNTS, "/", {"cpu.max": "5000 10000", "memory.high": GB}, 1, 1),
        ("0::/", V2_MOUNTS, "/", {"cpu.max": "9900000 100000", "memory.max": 900 * GB}, 64, 512),
        (
            "0::/job:7/step",
            V2_MOUNTS,
            "/",
            {"job:7/memory.max": 8 * GB, "other/memory.max": GB},
            64,
            8,
        ),
        ("0::/../../elsewhere", V2_MOUNTS, "/", {"cpu.max": "250000 100000"}, 3, 512),
        (
            V1_GROUPS.format("/docker/a"),
            V1_MOUNTS,
            "/docker/a",
            build_v1_files(".", 200_000, 4 * GB),
            2,
            4,
        ),
        (
            V1_GROUPS.format("/slurm/job"),
            V1_MOUNTS,
            "/",
            build_v1_files("slurm", 400_000, 6 * GB),
            4,
            6,
        ),
        (V1_GROUPS.format("/"), V1_MOUNTS, "/", build_v1_files(".", -1, NO_LIMIT), 64, 512),
        (
            V1_GROUPS.format("/pod/a"),
            V1_MOUNTS,
            "/pod/a",
            {"memory/memory.stat": f"cache 0\nhierarchical_memory_limit {3 * GB}"},
            64,
            3,
        ),
        ("0::/", "23 1 0:5 / /proc rw - proc proc rw", "/", {}, 64, 512),
    ],
)
def test_cgroup_limits_are_detected(
    tmp_path, monkeypatch, groups, mounts, root, files, cores, gigabytes
):
    mock_large_host(monkeypatch, tmp_path, groups, mounts, files, root)
    assert (count_available_cores(), get_memory_limit()) == (cores, gigabytes * GB)


@given(st.lists(st.none() | st.integers(1, 100), min_size=1, max_size=4), st.integers(1, 64))
def test_the_minimum_of_affinity_and_nested_quotas_applies(tmp_path_factory, limits, affinity):
    files = {
        f"{'a/' * depth}cpu.max": f"{limit * 1000 if limit else 'max'} 1000"
        for depth, limit in enumerate(limits)
    }
    with pytest.MonkeyPatch.context() as monkeypatch:
        group = "0::/" + "a/" * (len(limits) - 1)
        mock_large_host(monkeypatch, tmp_path_factory.mktemp("proc"), group, V2_MOUNTS, files)
        monkeypatch.setattr(os, "process_cpu_count", lambda: affinity)
        assert count_available_cores() == min([affinity, *filter(None, limits)])


def test_a_system_without_cgroups_has_the_whole_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(quotas, "PROC_DIRECTORY", tmp_path / "none")
    assert count_available_cores() == os.process_cpu_count()
    assert get_memory_limit() == psutil.virtual_memory().total


def test_the_worker_count_respects_the_quotas_unless_specified(tmp_path, monkeypatch):
    files = {"cpu.max": "600000 100000", "memory.max": 5 * GB}
    mock_large_host(monkeypatch, tmp_path, "0::/", V2_MOUNTS, files)
    monkeypatch.setattr(failure_rates, "collect_stats", lambda _, workers, **__: workers)

    def get_worker_count(text, **options):
        experiment = Experiment(parse_program(text), build_machine(3))
        return sample_experiments([experiment], max_shots=10**9, **options)

    many_branches = ";".join(["H 0;T 0"] * 30)  # Their graphs fill a cache of 1.4 GB.
    assert (
        get_worker_count("I 0"),
        get_worker_count(many_branches),
        get_worker_count(many_branches, workers=9),
    ) == (6, 2, 9)


@pytest.mark.parametrize(("cores", "requested_mb"), [(None, None), (10**4, 123)])
def test_the_workflow_respects_the_quotas_unless_overridden(
    tmp_path, monkeypatch, cores, requested_mb
):
    from ftqc.workflow.runner import apply_quotas

    files = {"cpu.max": "100000 100000", "memory.max": 4 * GB}
    mock_large_host(monkeypatch, tmp_path, "0::/", V2_MOUNTS, files)
    args = Namespace(
        cores=cores, jobs=None, resources={"mem_mb": requested_mb} if requested_mb else {}
    )
    apply_quotas(args)
    assert (args.cores, args.resources) == (cores or 1, {"mem_mb": requested_mb or 4000})
