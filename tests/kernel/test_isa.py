"""The choice of instruction set and of the number of threads."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import hsd
from hsd import _kernel
from kernel.sequence_tools import assert_results_close


def test_the_best_instruction_set_is_the_default(monkeypatch):
    best = next(isa for isa in ("avx512", "avx2", "neon", "baseline") if isa in _kernel.RUNNABLE)
    monkeypatch.setenv("HSD_ISA", "")
    assert _kernel._chosen_isa() == best
    monkeypatch.delenv("HSD_ISA")
    assert _kernel._chosen_isa() == best


@pytest.mark.slow
def test_the_environment_chooses_another():
    last = _kernel.RUNNABLE[-1]
    code = "import hsd._kernel as k; print(k.ISA, k.native.__name__)"
    environment = os.environ | {"HSD_ISA": f" {last.upper()} "}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.split() == [last, f"hsd._kernel._{last}"]


def test_an_unknown_instruction_set_is_refused_with_the_choices():
    with pytest.raises(ImportError, match=f"'sse9' kernel: this build .* one of: {_kernel.RUNNABLE[0]}"):
        _kernel.load("sse9")


def test_one_that_the_cpu_lacks_is_never_loaded(monkeypatch):
    best = _kernel.RUNNABLE[0]
    monkeypatch.setattr(_kernel, "RUNNABLE", _kernel.RUNNABLE[1:])
    with pytest.raises(ImportError, match="this CPU lacks it"):
        _kernel.load(best)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("nm"), reason="needs GNU nm")
def test_a_module_exports_only_its_entry_point(native):
    """The loader could bind any other symbol to its namesake from a wider instruction set."""
    symbols = subprocess.check_output(["nm", "-D", "--defined-only", native.__file__], text=True)
    assert [line.split()[-1] for line in symbols.splitlines()] == ["PyInit_" + native.__name__.split(".")[-1]]


@pytest.mark.parametrize("size", [2, 3, 7])
def test_instruction_sets_use_the_same_points(native, size):
    rng = np.random.default_rng(size)
    index = rng.normal(size=(20, size))
    outcome = rng.random((20, size)) < 0.5
    problem = index, 1 + np.eye(size), outcome, np.full(index.shape, np.inf)
    options = {"tolerance": 1e-3, "points": 500, "seed": 0, "gradient": True, "threads": 1}
    ours = native.log_orthants(*problem, **options)
    default = _kernel.load(_kernel.ISA).log_orthants(*problem, **options)
    # They differ by rounding alone. Other points would give 1e-4.
    assert_results_close(ours, default, ("logp", "error", "d_index", "d_cov", "d_width"), atol=1e-10)


def test_threads_come_from_the_argument_then_the_environment(monkeypatch):
    monkeypatch.setenv("HSD_NUM_THREADS", "5")
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert (_kernel.thread_count(np.int64(2)), _kernel.thread_count(None)) == (2, 5)
    monkeypatch.delenv("HSD_NUM_THREADS")
    assert _kernel.thread_count(None) == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "many")
    assert 1 <= _kernel.thread_count(None) <= os.cpu_count()
    monkeypatch.setenv("HSD_NUM_THREADS", "0")
    with pytest.raises(hsd.InputError, match="HSD_NUM_THREADS must be"):
        _kernel.thread_count(None)
