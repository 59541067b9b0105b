"""Runs replications through joblib: here, in other processes or on a Dask cluster, with the same result."""

import contextvars
import numbers
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from hsd._checks import require_count
from hsd._errors import FitWarning, HsdError, InputError
from hsd._kernel import default_threads
from hsd._machine import cores
from hsd._messages import Caution, Message, collected_warnings, message_of, quoting_error
from hsd.inference.estimate import Estimate
from hsd.optimise.progress import Progress, abandoned, in_background

T = TypeVar("T")

_HOPELESS = 50  # if this many fail before any succeeds, the fault is in the job
_GRACE = 1.0  # seconds for which abandoned threads are awaited


class FailedReplication(HsdError):
    """A fit that ended, but must not be used."""


@dataclass(frozen=True)
class Replications(Generic[T]):
    """What each replication gave, or why it failed, by its number."""

    values: Mapping[int, T]
    failures: Mapping[int, Message]
    #: In how many of those that succeeded a warning was given, and the commonest.
    remarks: tuple[Message, ...]

    @property
    def complaints(self) -> tuple[Caution, ...]:
        if not self.failures:
            return ()
        total = len(self.values) + len(self.failures)
        count = f"{len(self.failures):,} of {total:,} replications failed and are left out, which can bias the rest. "
        return (Caution(FitWarning, count, _commonest(self.failures.values())),)


def replicate(
    job: Callable[[np.random.Generator], T], reps: int, seed: int, n_jobs: int | None, progress: bool | str, title: str
) -> Replications[T]:
    """Call `job` with `reps` generators, each of which depends on the seed and on its own number alone."""
    import joblib

    reps, seed = require_count("reps", reps, 2), require_count("seed", seed, 0)
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    values, failures, warned = {}, {}, []
    with Progress(progress, title, reps) as bar, _Crew() as crew:
        n_jobs = _workers(n_jobs)
        alone = joblib.effective_n_jobs(n_jobs) == 1
        sent, threads = (job, default_threads.get()) if n_jobs == 1 else (_send(job), None if alone else 1)
        attempt = crew.attempt if not alone and getattr(_backend(), "uses_threads", False) else _attempt
        outcomes = _run((joblib.delayed(attempt)(sent, seed, number, threads) for number in range(reps)), n_jobs)
        try:
            for number, (value, failure, warnings) in enumerate(outcomes):
                if failure is None:
                    values[number] = value
                    warned += warnings[:1]
                else:
                    failures[number] = failure
                if not values and len(failures) == _HOPELESS:
                    raise quoting_error(f"The first {_HOPELESS} replications failed. ", _commonest(failures.values()))
                bar.advance(failed=str(len(failures)))
        except BaseException as error:
            outcomes.throw(error)  # raises it again from inside, so that joblib stops its workers
    if len(values) < 2:
        raise quoting_error(f"{len(failures):,} of {reps:,} replications failed. ", _commonest(failures.values()))
    remarks = (Message(f"{len(warned):,} of the replications gave a warning. ", _commonest(warned)),) if warned else ()
    found = Replications(values, failures, remarks)
    for complaint in found.complaints:
        complaint.give()
    return found


def require_converged(estimate: Estimate) -> None:
    if not estimate.converged:
        raise FailedReplication(next(iter(estimate.warnings), "The fit did not converge."))


def _backend() -> Any:
    import joblib

    return joblib.parallel.get_active_backend()[0]


def _workers(n_jobs: int | None) -> int | None:
    """`n_jobs` for joblib, whose own count of this machine's cores misses the quota of a nested cgroup."""
    from joblib import cpu_count, parallel

    if in_background.get():  # a replication that itself resamples already has its share of the machine
        return 1
    local = isinstance(_backend(), parallel.LokyBackend | parallel.ThreadingBackend | parallel.MultiprocessingBackend)
    return max(min(cores(), cpu_count()) + 1 + n_jobs, 1) if local and n_jobs is not None and n_jobs < 0 else n_jobs


class _Crew:
    """Replications on threads of this process. joblib cannot stop those, so leaving the block does."""

    def __init__(self) -> None:
        self._abandoned, self._changed, self._busy = threading.Event(), threading.Condition(), 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._abandoned.set()
        with self._changed:
            self._changed.wait_for(lambda: self._busy == 0, _GRACE)

    def attempt(self, *arguments: Any) -> tuple[Any, Message | None, list[Caution]]:
        self._count(1)
        token = abandoned.set(self._abandoned)
        try:
            return _attempt(*arguments)
        finally:
            abandoned.reset(token)
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._changed:
            self._busy += change
            self._changed.notify()


def _run(calls: Any, n_jobs: int | None) -> Generator[Any, None, None]:
    import joblib

    if n_jobs == 1:  # even where Dask is the backend
        yield from (function(*arguments) for function, arguments, _ in calls)
    else:
        streams = _backend().supports_return_generator
        yield from joblib.Parallel(n_jobs, return_as="generator" if streams else "list")(calls)


def _send(job: Any) -> Any:
    """The job as every task will name it. On Dask that is a future, so that the data travel once.

    joblib would scatter them to one worker, and lose them with it. The result of a task can be made again.
    """
    client = getattr(_backend(), "client", None)
    if client is None:
        return job
    with sys.modules["dask"].config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
        return client.submit(_Parcel(job), pure=False)


class _Parcel:
    """Keeps Dask from looking inside the job for collections of its own."""

    def __init__(self, job: Any) -> None:
        self._job = job

    def __call__(self) -> Any:
        return self._job


def _attempt(job: Any, seed: int, number: int, threads: int | None) -> tuple[Any, Message | None, list[Caution]]:
    """One replication's value, or the reason why it has none, and its warnings."""
    warnings: list[Caution] = []

    def run() -> Any:
        # Context variables, unlike warning filters, belong to one thread, and a worker may have several.
        collected_warnings.set(warnings)
        default_threads.set(threads)
        in_background.set(True)
        return job(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))))

    try:
        return contextvars.copy_context().run(run), None, warnings
    except (HsdError, np.linalg.LinAlgError) as error:
        return None, message_of(error), warnings


def _commonest(given: Iterable[Message]) -> Message:
    """The first message of the commonest kind. Messages that differ only in their numbers are of one kind."""
    messages = list(given)
    kinds = ["".join(filter(str.isalpha, str(message))) for message in messages]
    kind, count = Counter(kinds).most_common(1)[0]
    return Message(f"In {count:,}, as in this one: ", messages[kinds.index(kind)])
