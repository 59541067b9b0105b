"""Runs replications through joblib: here, in other processes or on a Dask cluster, with the same result."""

import contextvars
import numbers
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

import numpy as np

from hsd._checks import require_count
from hsd._errors import FitWarning, HsdError, InputError
from hsd._kernel import default_threads
from hsd._machine import cores, require_memory
from hsd._messages import Caution, Message, collected_warnings, message_of, quoting_error
from hsd.inference.estimate import Estimate
from hsd.optimise.progress import Progress, abandoned, in_background

T = TypeVar("T")

#: If this many replications fail before any succeeds, the fault is in the job.
_HOPELESS = 50
#: The result of a replication takes at least the memory of so many floats.
_FLOATS_A_REPLICATION = 40
#: The seconds for which abandoned threads are awaited.
_GRACE = 1.0


class FailedReplication(HsdError):
    """A fit that ended, but must not be used."""


@dataclass(frozen=True)
class Replications(Generic[T]):
    """What each replication gave, or why it failed, by its number."""

    values: Mapping[int, T]
    failures: Mapping[int, Message]
    #: A note, if any is due, on how many of those that succeeded gave a warning, and on the commonest.
    remarks: tuple[Message, ...]
    #: The class of the error that ended each of the `failures`.
    failure_kinds: Mapping[int, type[Exception]] = field(default_factory=dict)

    @property
    def complaints(self) -> tuple[Caution, ...]:
        """The warning that some replications failed, with the commonest reason. The tuple is empty if none did."""
        if not self.failures:
            return ()
        total = len(self.values) + len(self.failures)
        count = f"{len(self.failures):,} of {total:,} replications failed and are left out, which can bias the rest. "
        return (Caution(FitWarning, count, _commonest(self.failures.values())),)


@dataclass(frozen=True)
class _Success:
    """What one replication gave, and the warnings that it kept from the user."""

    value: Any
    warnings: list[Caution]


@dataclass(frozen=True)
class _Failure:
    """The text and the class of the error that ended one replication."""

    reason: Message
    kind: type[Exception]


def replicate(
    job: Callable[[np.random.Generator], T], reps: int, seed: int, n_jobs: int | None, progress: bool | str, title: str
) -> Replications[T]:
    """Call `job` `reps` times, as for a bootstrap, and give each call's result or reason for failing, by its number.

    Each call gets a random generator that depends on `seed` and its own number alone. `n_jobs` workers share the calls.
    `progress` is the user's choice of whether to show a progress bar, which has the `title`. Calls that fail are left
    out with a warning. It is an `InputError` if fewer than two succeed.
    """
    reps = require_count("reps", reps, 2)
    require_memory(_FLOATS_A_REPLICATION * reps, f"The results of {reps:,} replications", "Pass fewer reps=.")
    seed = require_count("seed", seed, 0)
    _check_n_jobs(n_jobs)
    successes: dict[int, _Success] = {}
    failures: dict[int, _Failure] = {}
    with Progress(progress, title, reps) as bar, _Crew() as crew:
        outcomes = _start(job, reps, seed, _worker_count(n_jobs), crew)
        try:
            for number, outcome in enumerate(outcomes):
                if isinstance(outcome, _Success):
                    successes[number] = outcome
                else:
                    failures[number] = outcome
                if not successes and len(failures) == _HOPELESS:
                    raise _error_of_failures(f"The first {_HOPELESS} replications failed. ", failures)
                bar.advance(failed=str(len(failures)))
        except BaseException as error:
            outcomes.throw(error)  # raises it again from inside, so that joblib stops its workers
    if len(successes) < 2:
        raise _error_of_failures(f"{len(failures):,} of {reps:,} replications failed. ", failures)

    replications = Replications(
        values={number: success.value for number, success in successes.items()},
        failures={number: failure.reason for number, failure in failures.items()},
        remarks=_remarks_on_warnings(successes.values()),
        failure_kinds={number: failure.kind for number, failure in failures.items()},
    )
    for complaint in replications.complaints:
        complaint.give()
    return replications


def require_converged(estimate: Estimate) -> None:
    """Fail a replication whose fit did not converge, with the fit's first warning as the reason."""
    if not estimate.converged:
        reason = estimate.warnings[0] if estimate.warnings else "The fit did not converge."
        raise FailedReplication(reason)


def _error_of_failures(opening: str, failures: Mapping[int, _Failure]) -> InputError:
    """The error that too many replications failed: the `opening` words, and then the commonest reason."""
    reasons = [failure.reason for failure in failures.values()]
    return quoting_error(opening, _commonest(reasons))


def _remarks_on_warnings(successes: Iterable[_Success]) -> tuple[Message, ...]:
    """A note on how many successful replications gave a warning, in a tuple that is empty if none did.

    It takes the first warning of each, and quotes the commonest.
    """
    first_warnings = [success.warnings[0] for success in successes if success.warnings]
    if not first_warnings:
        return ()
    count = f"{len(first_warnings):,} of the replications gave a warning. "
    return (Message(count, _commonest(first_warnings)),)


def _commonest(given: Iterable[Message]) -> Message:
    """A message that counts the commonest kind among the `given` ones, and quotes the first of that kind.

    Messages are of one kind if they have the same letters, whatever their numbers.
    """
    messages = list(given)
    kinds = ["".join(filter(str.isalpha, str(message))) for message in messages]
    kind, count = Counter(kinds).most_common(1)[0]
    return Message(f"In {count:,}, as in this one: ", messages[kinds.index(kind)])


# Workers


def _check_n_jobs(n_jobs: Any) -> None:
    """Refuse an `n_jobs` that is neither None nor a whole number other than 0."""
    if n_jobs is None:
        return
    is_whole_number = isinstance(n_jobs, numbers.Integral) and not isinstance(n_jobs, bool)
    if not is_whole_number or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")


def _backend() -> Any:
    """The backend that joblib would use here, which the user may have chosen with `joblib.parallel_config`."""
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    return backend


def _worker_count(n_jobs: int | None) -> int | None:
    """The number of workers to ask of joblib, for the user's `n_jobs`. Inside another replication it is 1.

    A negative `n_jobs`, which counts back from all cores, is resolved here for local backends, because joblib's own
    count of cores misses the CPU quota of a nested cgroup.
    """
    from joblib import cpu_count, parallel

    if in_background.get():  # a replication that itself resamples already has its share of the machine
        return 1
    local_backends = (parallel.LokyBackend, parallel.ThreadingBackend, parallel.MultiprocessingBackend)
    is_local = isinstance(_backend(), local_backends)
    if not is_local or n_jobs is None or n_jobs > 0:
        return n_jobs
    available = min(cores(), cpu_count())
    return max(available + 1 + n_jobs, 1)  # -1 is all cores, -2 all but one, and so on


class _Crew:
    """Replications on threads of this process. joblib cannot stop those, so leaving the crew's `with` block does."""

    def __init__(self) -> None:
        """Begin with no threads running replications, and with the signal that tells them to stop unset."""
        self._abandoned = threading.Event()
        self._count_changed = threading.Condition()
        self._n_busy = 0

    def __enter__(self) -> Self:
        """Begin a `with` block, at whose end any replications still running on threads are told to stop."""
        return self

    def __exit__(self, *error: object) -> None:
        """Tell the threads that still run replications to stop, and wait briefly for them. Any `error` passes on."""
        self._abandoned.set()
        with self._count_changed:
            self._count_changed.wait_for(lambda: self._n_busy == 0, _GRACE)

    def attempt(self, job: Any, seed: int, number: int, threads: int | None) -> _Success | _Failure:
        """Run replication `number` on this thread, such that it stops early if this object's `with` block is left.

        `job` is called with a random generator made from `seed` and `number`, and its C++ loops use so many `threads`.
        The result is its value and warnings, or why it failed.
        """
        self._count_busy(1)
        token = abandoned.set(self._abandoned)
        try:
            return _attempt(job, seed, number, threads)
        finally:
            abandoned.reset(token)
            self._count_busy(-1)

    def _count_busy(self, change: int) -> None:
        """Add `change` to the number of threads at work, and wake whoever waits for them to end."""
        with self._count_changed:
            self._n_busy += change
            self._count_changed.notify()


def _start(
    job: Any, reps: int, seed: int, n_jobs: int | None, crew: _Crew
) -> Generator[_Success | _Failure, None, None]:
    """Run `reps` replications on `n_jobs` workers, and yield each one's result or failure, in order.

    `job` is called with a random generator made from `seed` and the replication's number. If the workers are threads,
    they run through `crew`, which can stop them. Nothing runs until the first result is asked for.
    """
    import joblib

    if n_jobs == 1:  # here, even where Dask is the backend
        threads = default_threads.get()
        for number in range(reps):
            yield _attempt(job, seed, number, threads)
        return

    backend = _backend()
    has_several_workers = joblib.effective_n_jobs(n_jobs) != 1
    kernel_threads = 1 if has_several_workers else None
    is_on_threads = has_several_workers and getattr(backend, "uses_threads", False)
    attempt = joblib.delayed(crew.attempt if is_on_threads else _attempt)
    sent_job = _send(job)
    calls = (attempt(sent_job, seed, number, kernel_threads) for number in range(reps))
    return_as = "generator" if backend.supports_return_generator else "list"
    yield from joblib.Parallel(n_jobs, return_as=return_as)(calls)


def _send(job: Any) -> Any:
    """What to pass to the workers for `job`, the function that runs a replication: itself, or on Dask a future of it.

    With a future, the job's data travel once. joblib would scatter them to one worker, and lose them if that died,
    whereas Dask can compute a task's result again.
    """
    client = getattr(_backend(), "client", None)
    if client is None:
        return job
    without_size_warning = {"distributed.admin.large-graph-warning-threshold": sys.maxsize}
    with sys.modules["dask"].config.set(without_size_warning):
        return client.submit(_Parcel(job), pure=False)


class _Parcel:
    """A task that returns a job. It keeps Dask from looking inside the job for collections of its own."""

    def __init__(self, job: Any) -> None:
        """Wrap `job`, the function that runs one replication, so that Dask does not search its data for collections."""
        self._job = job

    def __call__(self) -> Any:
        """The wrapped function that runs one replication. Dask calls this as a task, to put it on a worker."""
        return self._job


def _attempt(job: Any, seed: int, number: int, threads: int | None) -> _Success | _Failure:
    """Run replication `number`, and give its value and the warnings that it raised, or else why it failed.

    `job` is called with a random generator made from `seed` and `number`, and its C++ loops use so many `threads`. Only
    hsd's errors and those of linear algebra count as failures. Others are raised.
    """
    warnings: list[Caution] = []

    def run() -> Any:
        """Call the job with this replication's random generator, collecting its warnings instead of showing them."""
        # Context variables, unlike warning filters, belong to one thread, and a worker may have several.
        collected_warnings.set(warnings)
        default_threads.set(threads)
        in_background.set(True)
        stream = np.random.SeedSequence(seed, spawn_key=(number,))
        return job(np.random.default_rng(stream))

    try:
        value = contextvars.copy_context().run(run)
    except (HsdError, np.linalg.LinAlgError) as error:
        return _Failure(message_of(error), type(error))
    return _Success(value, warnings)
