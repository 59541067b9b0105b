"""The cores and memory that this process may use. In a container or on a shared server, that is not all there are.

Linux sets such limits through control groups, or cgroups: a tree of folders, with a file in each for each limit.
A shell's `ulimit` sets others, on each process.
"""

import functools
import math
import os
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath

import psutil

from hsd._errors import InputError

BYTES_PER_FLOAT = 8

_PROCESS = Path("/proc/self")


def cores() -> int:
    """The number of cores that the process may run on, or any lower quota of its Linux control group, rounded up."""
    allowed = len(_affinity()) or os.cpu_count() or 1
    return math.ceil(min(allowed, _quota()))


def _affinity() -> Collection[int]:
    """The cores on which the system lets this process run, or none where it does not say, as on macOS."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    if hasattr(psutil.Process, "cpu_affinity"):  # Windows
        return psutil.Process().cpu_affinity()
    return ()


def fits_in_memory(floats: int) -> bool:
    """Whether so many doubles take at most half of the memory that the process may use."""
    return BYTES_PER_FLOAT * floats <= _usable_memory() / 2


def require_memory(floats: int, what: str, advice: str) -> None:
    """Raise an `InputError` unless so many doubles fit in memory. `what` needs them, and `advice` is the way out."""
    if not fits_in_memory(floats):
        raise InputError(f"{what} would not fit in {memory_limit()}. {advice}")


def require_peak_memory(floats: float, what: str, advice: str) -> None:
    """Raise an `InputError` if work that holds so many doubles at its peak would exceed all of the usable memory.

    `require_memory` leaves half for what its caller did not count. This is for a caller that has counted every large
    array. `what` needs them, and `advice` is the way out.
    """
    needed = BYTES_PER_FLOAT * floats
    usable = _usable_memory()
    if needed > usable:
        raise InputError(
            f"{what} would take about {needed / 1e9:.1f} GB, and so would not fit in the {usable / 1e9:.1f} GB of "
            f"memory that this process may use. {advice}"
        )


def memory_limit() -> str:
    """The limit of `fits_in_memory` in words, for an error message."""
    return f"half of the {_usable_memory() / 1e9:.1f} GB of memory that this process may use"


def _usable_memory() -> float:
    """The bytes of memory that the machine, the process's control groups and its `ulimit` all allow."""
    return min(_memory(), _left_under_ulimit())


def _left_under_ulimit() -> float:
    """The bytes that the process may still take under `ulimit -v` and `ulimit -d`, or infinity.

    Those limits count memory that is only reserved, of which Python's libraries and threads hold much. So what the
    process has is subtracted.
    """
    if not hasattr(psutil, "RLIMIT_AS"):  # Windows has no such limits, and macOS does not enforce them
        return math.inf
    process = psutil.Process()
    left = math.inf
    for kind, usage in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        limit, _ = process.rlimit(kind)
        if limit != psutil.RLIM_INFINITY:
            left = min(left, limit - getattr(process.memory_info(), usage))
    return max(left, 0)


@functools.cache
def _quota() -> float:
    """The tightest limit that a Linux control group (cgroup) sets on the process's CPU time, in cores, or infinity.

    joblib's `cpu_count` reads only the topmost cgroup, and so misses a limit on one user or job.
    """
    quota = math.inf
    for folder in _cgroups("cpu"):
        # Version 2 has both numbers in one file, and version 1 has a file for each.
        limit = _positive_numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(limit) == 2:
            cpu_time, period = limit
            quota = min(quota, cpu_time / period)
    return quota


@functools.cache
def _memory() -> float:
    """The bytes of memory that the process may use: the machine's, or the tightest limit of a Linux control group."""
    limits = [psutil.virtual_memory().total]
    for folder in _cgroups("memory"):
        limits += _positive_numbers(folder, "memory.max", "memory.limit_in_bytes")
    return min(limits)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control group (cgroup) and of its ancestors, whose limits all apply to it.

    `controller` is the resource, "cpu" or "memory". Version 1 of cgroups has a tree of folders for each resource, and
    version 2 has one for all.
    """
    memberships = _memberships()
    for line in _lines(_PROCESS / "mountinfo"):
        # Such as "35 25 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu".
        fields = line.split(" ")
        root, mount_point = fields[3:5]
        file_system, _, options = fields[-3:]
        if file_system == "cgroup2":
            cgroup = memberships.get("")
        elif file_system == "cgroup" and controller in options.split(","):
            cgroup = memberships.get(controller)
        else:
            continue

        folder = Path(mount_point)
        yield folder
        # A container may have only its own part of the tree mounted, which starts at `root`.
        if cgroup is not None and cgroup.is_relative_to(root):
            for name in cgroup.relative_to(root).parts:
                folder = folder / name
                yield folder


def _memberships() -> dict[str, PurePosixPath]:
    """The path of this process's Linux control group (cgroup), by controller: the resource limited, such as "cpu".

    Version 2 of cgroups has one path for all resources, which is under the key "".
    """
    paths = {}
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)  # such as "2:cpu,cpuacct:/batch"
        for controller in controllers.split(","):
            paths[controller] = PurePosixPath(path)
    return paths


def _positive_numbers(folder: Path, *file_names: str) -> list[int]:
    """The positive integers written in the named files of a control group's folder, in order.

    A file that does not exist adds none, nor does one that says "max" or -1, which mean that there is no limit.
    """
    words = []
    for name in file_names:
        for line in _lines(folder / name):
            words += line.split()
    numbers = [int(word) for word in words if word.isdecimal()]
    return [number for number in numbers if number > 0]


def _lines(path: Path) -> list[str]:
    """The lines of a file, or none if it cannot be read."""
    try:
        content = path.read_bytes()
    except OSError:
        return []
    return [os.fsdecode(line) for line in content.splitlines()]
