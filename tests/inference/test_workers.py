"""Replications in threads, in processes and on a Dask cluster on loopback."""

import os
import signal
import threading
import time

import joblib
import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor

from every_family import DYNAMIC, TOBIT
from hsd import FitWarning
from hsd._kernel import thread_count
from hsd._messages import warn
from hsd.inference.replicate import replicate
from hsd.optimise.progress import Progress
from interrupting import ctrl_c_expected

pytestmark = pytest.mark.slow


def run(job, reps, n_jobs=None):
    return replicate(job, reps, 0, n_jobs, False, "")


def test_threads_and_processes_give_the_bits_of_one_worker():
    expected = DYNAMIC.clean.bootstrap(6).replications
    with joblib.parallel_config(backend="threading"):
        assert DYNAMIC.clean.bootstrap(6, n_jobs=3).replications.equals(expected)
    try:
        assert DYNAMIC.clean.bootstrap(6, n_jobs=2).replications.equals(expected)
    finally:
        get_reusable_executor().shutdown()


def test_workers_side_by_side_use_one_kernel_thread_and_keep_their_own_warnings(monkeypatch):
    def job(rng):
        if rng.random() < 0.5:
            warn(FitWarning, "Something to know.")
        time.sleep(0.002)
        return thread_count(None)

    monkeypatch.setenv("HSD_NUM_THREADS", "7")
    alone = run(job, 20)
    with joblib.parallel_config(backend="threading"):
        together = run(job, 20, 4)
    assert set(alone.values.values()) == {7} and set(together.values.values()) == {1}
    assert together.remarks == alone.remarks != ()
    assert thread_count(None) == 7


@pytest.mark.parametrize("lands", ["in joblib", "between results"])
def test_ctrl_c_stops_the_threads_that_replicate(lands, monkeypatch):
    started, ended, under_way = [], [], threading.Barrier(2)
    first, second = (np.random.default_rng(seed).random() for seed in np.random.SeedSequence(0).spawn(2))

    def job(rng):
        started.append(draw := rng.random())
        try:
            if draw in (first, second):
                under_way.wait(60)
            if draw == first and lands == "between results":
                return draw
            if draw == first:
                signal.raise_signal(signal.SIGINT)
            for _ in range(6000):  # a fit of a minute
                Progress().advance()
                time.sleep(0.01)
        finally:
            ended.append(draw)

    class Interrupted(Progress):
        def advance(self, **facts):
            raise KeyboardInterrupt

    monkeypatch.setattr("hsd.inference.replicate.Progress", Interrupted)
    monkeypatch.setattr("hsd.inference.replicate._GRACE", 30)  # however busy the machine is
    with ctrl_c_expected(), joblib.parallel_config(backend="threading"):
        run(job, 1000, 2)
    assert {first, second} <= set(ended) and len(started) < 10


def test_all_cores_means_those_of_the_quota(monkeypatch):
    monkeypatch.setattr("hsd._machine._quota", lambda: 1)
    assert set(run(lambda rng: os.getpid(), 4, -1).values.values()) == {os.getpid()}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(2, threads_per_worker=2, **options) as cluster, cluster.get_client() as client:
        yield client


def test_dask_gives_the_bits_of_one_worker(client):
    with joblib.parallel_config(backend="dask"):
        result = TOBIT.clean.bootstrap(12)
    assert result.replications.equals(TOBIT.clean.bootstrap(12).replications)


def test_dask_receives_the_data_once(client):
    packed = []

    class Job:
        def __reduce__(self):
            packed.append(1)
            return eval, ("lambda rng: __import__('os').getpid()",)

    with joblib.parallel_config(backend="dask"):
        found = run(Job(), 200)
    assert os.getpid() not in found.values.values()
    assert len(packed) <= 3  # Dask also pickles a task to name it


def test_a_worker_lost_in_mid_run_changes_nothing(client, tmp_path):
    workers, data = set(client.run(os.getpid).values()), np.arange(200_000.0)
    fatal = run(lambda rng: rng.random(), 30).values[10]

    def job(rng):
        draw = rng.random()
        if draw == fatal and os.getpid() in workers and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            os._exit(1)
        return draw * data.sum()

    with joblib.parallel_config(backend="dask"):
        found = run(job, 30)
    assert (tmp_path / "lost").exists()
    assert found == run(job, 30)
