"""The cores and memory that this process may use. In a container or on a shared server, that is not all there are."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")


def cores() -> int:
    """Those that the process may run on, or its cgroup's quota, rounded up, if that is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _quota()))


def fits_in_memory(floats: int) -> bool:
    """Whether so many doubles take at most half of the memory that the process may use."""
    return 8 * floats <= _memory() / 2


@functools.cache
def _quota() -> float:
    """In cores. joblib's `cpu_count` reads only the topmost cgroup, and so misses a limit on one user or job."""
    limits = [_numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for folder in _cgroups("cpu")]
    return min((limit[0] / limit[1] for limit in limits if len(limit) == 2), default=math.inf)


@functools.cache
def _memory() -> float:
    limits = [size for folder in _cgroups("memory") for size in _numbers(folder, "memory.max", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *limits])


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, whose limits all bind, in versions 1 and 2."""
    memberships = [line.split(":", 2) for line in _lines(_PROCESS / "cgroup")]
    own = {name: PurePosixPath(path) for _, names, path in memberships for name in names.split(",")}
    for line in _lines(_PROCESS / "mountinfo"):
        fields = line.split(" ")
        (root, mount), (kind, _, options) = fields[3:5], fields[-3:]
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            yield Path(mount)
            # A container may have only its own part of the tree mounted, which starts at `root`.
            path = own.get("" if kind == "cgroup2" else controller)
            if path is not None and path.is_relative_to(root):
                parts = path.relative_to(root).parts
                yield from (Path(mount, *parts[: depth + 1]) for depth in range(len(parts)))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The positive numbers in those of the files that exist. Where there is no limit, one says "max" or -1."""
    words = [word for name in names for line in _lines(folder / name) for word in line.split()]
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _lines(path: Path) -> list[str]:
    try:
        return [os.fsdecode(line) for line in path.read_bytes().splitlines()]
    except OSError:
        return []
