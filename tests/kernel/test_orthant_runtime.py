"""Threads, forks, Ctrl-C and the end of the process."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hsd
from hsd._kernel import orthant
from hsd.mvn import log_orthant
from interrupting import seconds_to_stop

INDEX = np.random.default_rng(0).normal(size=(600, 6))
INDEX[::3, :3] = np.inf  # these rows are deterministic
COV = 1 + np.eye(6)


def run(threads):
    return vars(log_orthant(INDEX, COV, gradient=True, tol=3e-3, threads=threads))


@pytest.mark.parametrize("threads", [2, 7])
def test_the_thread_count_changes_no_bit(native, threads):
    def planned(threads):
        arrays = (INDEX, COV, np.ones(INDEX.shape))
        keys = np.arange(len(INDEX))
        plan = orthant.plan(*arrays, threads)
        return vars(orthant.evaluate(*arrays, plan, keys + 100, keys, gradient=True, threads=threads))

    np.testing.assert_equal(run(threads), run(1))
    np.testing.assert_equal(planned(threads), planned(1))


def test_the_first_bad_row_is_named_on_any_thread():
    index = INDEX.copy()
    index[301:, 2] = np.nan
    with pytest.raises(hsd.InputError, match="row 301, column 2"):
        log_orthant(index, COV, threads=4)


def test_several_python_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(run, [1, 2, 3, 2])), [run(1)] * 4)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_can_use_threads():
    code = """
import os, signal, numpy as np, hsd
run = lambda: hsd.mvn.log_orthant(np.zeros((50, 5)), 1 + np.eye(5), threads=3).logp
expected = run()
if os.fork() == 0:
    signal.alarm(30)
    os._exit(0 if np.array_equal(run(), expected) else 1)
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0


@pytest.mark.slow
def test_python_exits_cleanly_while_daemon_threads_are_in_the_kernel():
    """Short calls come back for the GIL during the exit, and the long one is still at work when the process ends."""
    code = """
import threading, time, numpy as np, hsd
def work(points, threads, started):
    while True:
        started.set()
        hsd.mvn.log_orthant(np.zeros((2, 20)), 1 + np.eye(20), points=points, threads=threads)
class Lingering:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
for points, threads in (1000, 1), (20_000, 2), (10**8, 2):
    threading.Thread(target=work, args=(points, threads, started := threading.Event()), daemon=True).start()
    started.wait()
time.sleep(0.1)
time.lingering = Lingering()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("index", "points"),
    [(np.zeros((2, 100)), 10**8), (np.full((2, 100), -90.0), 10**8), (np.full((10**6, 3), -50.0), None)],
    ids=["genz", "in logs", "deterministic"],
)
def test_ctrl_c_stops_a_long_call_within_a_second(index, points, threads):
    """The signal comes from a Python thread, which can run only if the call has released the GIL."""
    cov = 1 + np.eye(index.shape[1])
    assert seconds_to_stop(lambda: log_orthant(index, cov, points=points, threads=threads), 0.2) < 1
