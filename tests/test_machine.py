"""The cores and memory of a process, read from imitations of /proc and /sys/fs/cgroup."""

import os
from types import SimpleNamespace

import pytest

from hsd import _kernel, _machine

GB = 2**30
UNIFIED = "30 24 0:26 {root} {top}/unified rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
SEPARATE = (
    "33 24 0:29 {root} {top}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "34 24 0:30 {root} {top}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "35 24 0:31 {root} {top}/memory rw shared:9 master:1 - cgroup cgroup rw,memory\n"
)


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """The default threads and the memory of a process, on a machine with 64 cores and 256 GB."""

    def read(membership, mounts, files, root="/"):
        mounts = "22 1 8:1 / / rw - ext4  rw\n" + mounts.format(root=root, top=".")
        for name, text in (files | {"cgroup": membership, "mountinfo": mounts}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))
        return _kernel.thread_count(None), _machine._memory() / GB

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(_machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    for name in ("_quota", "_memory"):
        monkeypatch.setattr(_machine, name, getattr(_machine, name).__wrapped__)
    for name in ("HSD_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    return read


def test_the_tightest_limit_above_a_nested_cgroup_binds(limits):
    files = {
        "unified/users/cpu.max": "800000 100000\n",
        "unified/users/memory.max": 8 * GB,
        "unified/users/ann/cpu.max": "250000 100000\n",
        "unified/users/ann/memory.max": 16 * GB,
        "unified/users/ann/job/cpu.max": "max 100000\n",
        "unified/users/ann/job/memory.max": "max\n",
        "unified/users/bob/cpu.max": "100000 100000\n",
        "unified/users/bob/memory.max": GB,
    }
    assert limits("0::/users/ann/job\n", UNIFIED, files) == (3, 8)


def test_version_1_has_a_tree_for_each_controller(limits):
    files = {
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/batch/cpu.cfs_quota_us": 200000,
        "cpu,cpuacct/batch/cpu.cfs_period_us": 50000,
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "memory/batch/memory.limit_in_bytes": GB,
        "memory/slurm/job/memory.limit_in_bytes": 4 * GB,
    }
    assert limits("4:memory:/slurm/job\n3:cpuset:/\n2:cpu,cpuacct:/batch\n0::/\n", SEPARATE + UNIFIED, files) == (4, 4)


@pytest.mark.parametrize(
    ("root", "own", "memory"), [("/", "/", 2), ("/docker/a", "/docker/a/job", 1), ("/docker/a", "/elsewhere", 2)]
)
def test_a_container_sees_only_its_part_of_the_tree(limits, root, own, memory):
    files = {"unified/cpu.max": "50000 100000\n", "unified/memory.max": 2 * GB, "unified/job/memory.max": GB}
    assert limits(f"0::{own}\n", UNIFIED, files, root) == (1, memory)


def test_limits_beyond_the_machine_change_nothing(limits):
    files = {"unified/cpu.max": "10000000 100000\n", "unified/memory.max": 999 * GB}
    assert limits("0::/\n", UNIFIED, files) == (64, 256)


@pytest.mark.skipif(not hasattr(_machine.psutil.Process, "cpu_affinity"), reason="This system has no affinity.")
def test_a_process_that_is_held_to_one_core_counts_one():
    process = _machine.psutil.Process()
    usual = process.cpu_affinity()
    process.cpu_affinity(usual[:1])
    try:
        assert _machine.cores() == 1
    finally:
        process.cpu_affinity(usual)


def test_a_system_without_cgroups_has_the_whole_machine(limits):
    assert (_machine.cores(), _machine._memory()) == (64, 256 * GB)


@pytest.mark.skipif(not hasattr(_machine.psutil, "RLIMIT_AS"), reason="This system has no ulimit on memory.")
@pytest.mark.parametrize(("name", "usage"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_memory_is_what_a_ulimit_leaves_at_the_time(name, usage):
    process = _machine.psutil.Process()
    kind = getattr(_machine.psutil, name)
    usual, hard = process.rlimit(kind)
    floats_in_gigabyte = GB // _machine.BYTES_PER_FLOAT
    assert _machine.fits_in_memory(0.6 * floats_in_gigabyte)

    process.rlimit(kind, (getattr(process.memory_info(), usage) + GB, hard))
    try:
        assert _machine.fits_in_memory(0.4 * floats_in_gigabyte)
        assert not _machine.fits_in_memory(0.6 * floats_in_gigabyte)
    finally:
        process.rlimit(kind, (usual, hard))


def test_a_system_without_ulimit_has_all_its_memory(limits, monkeypatch):
    monkeypatch.delattr(_machine.psutil, "RLIMIT_AS", raising=False)
    assert _machine._usable_memory() == 256 * GB
