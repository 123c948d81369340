"""Find the cores and memory that this process may use. In a container, they are not the host's."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

PROC_DIRECTORY = Path("/proc/self")
"""The directory in which Linux lists this process's control groups (cgroups) and mounts."""

COMMAND_BYTES = 600_000_000
"""The memory of a command that has workers, and of the process that collects from them."""
IDLE_WORKER_BYTES = 400_000_000
"""The memory of a worker with its libraries and a batch of shots, without a matching graph."""


def count_available_cores() -> int:
    """Return the number of cores in this process's affinity, capped by any CPU quota."""
    core_count = os.process_cpu_count() or 1
    # `loky.cpu_count` reads only the root cgroup, and misses the quotas of systemd and Slurm.
    for directory in _iter_cgroup_directories("cpu"):
        v1_limit = _read_positive_integers(directory / "cpu.cfs_quota_us")
        v1_limit += _read_positive_integers(directory / "cpu.cfs_period_us")
        v2_limit = _read_positive_integers(directory / "cpu.max")
        for limit in (v1_limit, v2_limit):
            if len(limit) == 2:
                quota, period = limit
                core_count = min(core_count, math.ceil(quota / period))
    return core_count


def get_memory_limit() -> int:
    """Return the machine's memory in bytes, capped by the limits of this process's cgroups."""
    limits = [psutil.virtual_memory().total]
    for directory in _iter_cgroup_directories("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _read_positive_integers(directory / name)
        # cgroup v1 also reports the limit of ancestor groups that a container cannot see.
        inherited_limits = re.findall(
            r"hierarchical_memory_limit (\d+)", _read_text_or_empty(directory / "memory.stat")
        )
        limits += map(int, inherited_limits)
    return int(min(limits))


def count_workers_in_memory(memory_bytes: int, worker_bytes: int) -> int:
    """Return how many workers fit in `memory_bytes` beside their command, but at least 1.

    >>> count_workers_in_memory(4 * 10**9, 10**9), count_workers_in_memory(10**8, 10**9)
    (3, 1)
    """
    return max(1, (memory_bytes - COMMAND_BYTES) // worker_bytes)


def count_default_workers(worker_bytes: int) -> int:
    """Return one worker per core, capped by how many of `worker_bytes` each fit in memory."""
    return min(count_available_cores(), count_workers_in_memory(get_memory_limit(), worker_bytes))


def _iter_cgroup_directories(controller: str) -> Iterator[Path]:
    """Yield the directories of this process's cgroup for `controller`, and of its ancestors.

    The limit of each one applies. Other systems than Linux have no such directories.
    """
    for line in _read_text_or_empty(PROC_DIRECTORY / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mounts = _iter_mounts("cgroup2")
        elif controller in controllers.split(","):
            mounts = _iter_mounts("cgroup", controller)
        else:
            continue
        for root, mount_point in mounts:
            # A container mounts its own group as the root, but may list it by its path on the host.
            path = PurePosixPath(group)
            is_under_root = path.is_relative_to(root) and ".." not in path.parts
            relative_path = path.relative_to(root) if is_under_root else PurePosixPath()
            yield from (
                mount_point / ancestor for ancestor in (relative_path, *relative_path.parents)
            )


def _iter_mounts(file_system: str, controller: str | None = None) -> Iterator[tuple[str, Path]]:
    """Yield the root group and the mount point of each `file_system` mount with `controller`.

    See `man 5 proc` for the format of `mountinfo`.
    """
    for line in _read_text_or_empty(PROC_DIRECTORY / "mountinfo").splitlines():
        mount_fields, _, source_fields = line.partition(" - ")
        mount_type, *_, options = source_fields.split(" ")
        if mount_type == file_system and (controller is None or controller in options.split(",")):
            root, mount_point = map(_unescape_octal, mount_fields.split(" ")[3:5])
            yield root, Path(mount_point)


def _unescape_octal(field: str) -> str:
    """Decode the octal escapes in `field`, which Linux uses for characters such as a space."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _read_positive_integers(path: Path) -> list[int]:
    """Return the positive integers in the file at `path`. `max` and -1 mean no limit."""
    return [
        int(word)
        for word in _read_text_or_empty(path).split()
        if word.isdecimal() and int(word) > 0
    ]


def _read_text_or_empty(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
