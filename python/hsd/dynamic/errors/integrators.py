"""Probabilities of sequences, at an accuracy that each integrator chooses and checks for itself."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._kernel import native, orthant
from hsd._types import Floats
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import ExactStructure, GeneralStructure, Terms
from hsd.dynamic.sequences import Grid, Sequences

MAX_GENZ = 100
_Standard = tuple[Floats, Floats, Sequences]


@dataclass(frozen=True)
class Job:
    """The people to integrate. `keys` tell them apart, and must not depend on their order."""

    rows: Sequences
    weights: Floats
    threads: int
    keys: np.ndarray | None = None
    #: How many people they stand for.
    count: float | None = None


class Integrator(ABC):
    """Call `prepare` first. Between calls of it and of `refine`, `terms` is smooth."""

    #: The estimated error of the weighted sum of the log probabilities, as `refine` last found it, and its limit.
    error = 0.0
    limit: float
    #: See `Likelihood`.
    noise = slack = 0.0
    difference = 1e-5

    def __init__(self, errors: Errors, job: Job) -> None:
        self.errors, self.job, self.rows = errors, job, job.rows
        self._total = float(job.weights.sum())
        self._count = job.count or self._total

    def assume(self, variance: Floats | None) -> None:
        """From now on, a lattice's cells have these variances. They move with the coefficients, as the index does."""
        self.rows = self.job.rows.with_variance(variance)

    def terms(self, values: Floats, index: Floats) -> Terms | None:
        """None if the values make no distribution."""
        if not self.errors.admits(values):
            return None
        standard = self.errors.standard(values, index, self.rows)
        return self.errors.restored(self._terms(*standard), values, *standard)

    def index_hessians(self, values: Floats, index: Floats) -> Floats | None:
        """Each row's second derivatives with its person's rows, if the method gives them."""
        return None

    @abstractmethod
    def _terms(self, values: Floats, index: Floats, rows: Sequences) -> Terms: ...

    @property
    @abstractmethod
    def state(self) -> object:
        """Differs whenever the integration does."""

    @abstractmethod
    def prepare(self, values: Floats, index: Floats, *, final: bool) -> None:
        """Set up the integration near this point: roughly for a search, or at full accuracy."""

    @abstractmethod
    def refine(self, values: Floats, index: Floats, value: float) -> bool:
        """Called at an optimum, with the weighted sum there. True if the integration changed."""

    @abstractmethod
    def differencing(self) -> contextlib.AbstractContextManager[None]:
        """Within it, the accuracy is only what a Hessian needs."""


class Quadrature(Integrator):
    """Climbs a ladder of tolerances for each person's log probability, and finds the error from its last two rungs."""

    def __init__(self, errors: Errors, job: Job) -> None:
        super().__init__(errors, job)
        assert isinstance(errors.structure, ExactStructure)
        if (longest := job.rows.periods.max()) > native.MAX_PERIODS:
            raise InputError(f"A person has {longest:,} periods. The limit is {native.MAX_PERIODS:,}.")
        self._structure = errors.structure
        self.limit = 1e-4 * self._total / self._count
        # Errors of truncation all have one sign, and average a third of the tolerance.
        final = max(min(1e-8, 3e-5 / self._count), 1e-14)
        costly = self._structure.is_costly
        self._ladder = [1e-4, 1e-6, final] if costly else [min(1e-10, final)]
        self._rung, self._below, self._where = 0, (math.inf, math.nan), np.zeros(0)
        self.tolerance = self._ladder[0]
        self.difference = self._structure.difference if costly else 1e-5

    @property
    def state(self) -> object:
        return self.tolerance

    def _terms(self, values: Floats, index: Floats, rows: Sequences) -> Terms:
        return self._structure.integrate(values, index, rows, self.tolerance, self.job.threads)

    def index_hessians(self, values: Floats, index: Floats) -> Floats | None:
        own, index, rows = self.errors.standard(values, index, self.rows)
        if rows.width is not None or len(self.errors.scaled) or self.errors.has_units:
            return None
        return self._structure.index_hessians(own, index, rows, self.tolerance, self.job.threads)

    def _place(self, values: Floats, index: Floats) -> Floats:
        return np.append(values / self.errors.units, index / self.errors.unit)

    def _climb_to(self, rung: int) -> None:
        self._rung, self.tolerance = rung, self._ladder[rung]
        self.noise = self.tolerance * self._total
        self.slack = 0.0 if rung == len(self._ladder) - 1 else max(1e-7, 1e5 * self.tolerance**2)

    def prepare(self, values: Floats, index: Floats, *, final: bool) -> None:
        self._climb_to(len(self._ladder) - 1 if final else 0)
        self._below = math.inf, math.nan

    def refine(self, values: Floats, index: Floats, value: float) -> bool:
        if self._rung < len(self._ladder) - 1:
            self._below, self._where = (self.tolerance, value), self._place(values, index)
            self._climb_to(self._rung + 1)
            return True
        other, known = self._below
        if math.isnan(known) or not np.allclose(self._place(values, index), self._where, rtol=0, atol=1e-4):
            other = 100 * self.tolerance if self._structure.is_costly else max(self.tolerance / 100, 1e-15)
            with self._at(other):
                terms = self.terms(values, index)
            known = math.nan if terms is None else float(np.sum(self.job.weights * terms.logp))
        # The error is about in proportion to the tolerance. Errors can cancel on one rung and not on the next, so
        # never claim less than their usual size.
        self.error = max(abs(value - known) * min(1.0, 3 * self.tolerance / other), self.noise / 3)
        if self.error < 0.5 * self.limit or self.tolerance <= 1e-14:
            return False
        self._ladder.append(max(self.tolerance / 100, 1e-14))
        return self.refine(values, index, value)

    @contextlib.contextmanager
    def _at(self, tolerance: float) -> Iterator[None]:
        kept, self.tolerance = self.tolerance, tolerance
        try:
            yield
        finally:
            self.tolerance = kept

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        return self._at(1e-6 if self._structure.is_costly else self.tolerance)


class Simulated(Integrator):
    """Genz's method, with order, tilt, points and shifts frozen while the optimiser runs.

    A person's points are one shift of one lattice, which has the least error for their number. Its size is found from
    other shifts of the same lattice, which only a few evaluations need.
    """

    _PILOT, _MOST, _RATE = 128, 1 << 18, 0.9  # points; the error falls as their number to the power -_RATE
    _SHIFTS = 4  # for an error

    def __init__(self, errors: Errors, job: Job) -> None:
        super().__init__(errors, job)
        assert isinstance(errors.structure, GeneralStructure)
        if job.rows.longest > MAX_GENZ:
            raise InputError(
                f"A person has {job.rows.longest:,} periods, but {errors.structure.description} errors take up to "
                f"{MAX_GENZ}. Use 'random', 'ar1', 'random+ar1' or 'factor'."
            )
        self._structure, self._grids = errors.structure, list(job.rows.grids())
        self._keys = np.arange(job.rows.count, dtype=np.uint64) if job.keys is None else job.keys
        self.limit = 0.01 * math.sqrt(max(1, self._count / 1000)) * self._total / self._count
        self._points = np.full(job.rows.count, self._PILOT)
        self._plans: list[orthant.Plan] = []
        self._version, self._rounds, self._most = 0, 0, self._MOST
        self._single = False

    @property
    def state(self) -> object:
        return self._version, int(self._points.sum()), self._single

    def _problem(self, values: Floats, index: Floats, rows: Sequences, grid: Grid) -> dict[str, Any]:
        cov, real = self._structure.covariance(values, grid), grid.is_real
        if not real.all():
            cov = np.where(real[:, :, None] & real[:, None, :], cov, np.eye(real.shape[1]))
        return {
            "index": np.where(real, index[grid.rows], np.inf),
            "cov": cov[0] if len(cov) == 1 else cov,
            "outcome": rows.is_above[grid.rows] | ~real,
            "threads": self.job.threads,
        } | ({} if rows.width is None else {"width": np.where(real, rows.width[grid.rows], np.inf)})

    def _each(self, standard: _Standard, shifts: int = 1, **options: Any) -> Iterator[orthant.Probabilities]:
        for grid, plan in zip(self._grids, self._plans, strict=True):
            points, keys, problem = self._points[grid.people], self._keys[grid.people], self._problem(*standard, grid)
            yield orthant.evaluate(**problem, plan=plan, points=shifts * points, keys=keys, shifts=shifts, **options)

    def _terms(self, values: Floats, index: Floats, rows: Sequences) -> Terms:
        parts, widths = [], []
        each = self._each((values, index, rows), gradient=True, single=self._single)
        for grid, found in zip(self._grids, each, strict=True):
            assert found.d_index is not None and found.d_cov is not None
            parts.append((found.logp, found.d_index[grid.is_real], self._structure.chain(values, grid, found.d_cov)))
            widths += [] if rows.width is None or found.d_width is None else [found.d_width[grid.is_real]]
        logp, d_index, d_values = map(np.concatenate, zip(*parts, strict=True))
        return Terms(logp, d_index, d_values, d_bounds=np.concatenate(widths) if widths else None)

    def _errors(self, standard: _Standard, seed: int) -> Floats:
        each = self._each(standard, self._SHIFTS, seed=seed, gradient=False, single=True)
        return self.job.weights * np.concatenate([found.error for found in each]) * math.sqrt(self._SHIFTS)

    def prepare(self, values: Floats, index: Floats, *, final: bool) -> None:
        if not self.errors.admits(values):
            return
        standard = self.errors.standard(values, index, self.rows)
        self._plans = [orthant.plan(**self._problem(*standard, grid)) for grid in self._grids]
        self._points = np.full(self.rows.count, self._PILOT)
        self._version, self._rounds = self._version + 1, int(final)
        self._single, self.noise, self.slack = False, 0.0, 0.0 if final else 1e-3
        # A fit that has run into a singular covariance will fail whatever the points, and would want the most.
        self._most = 4 * self._PILOT if self._structure.diagnosis(standard[0]) else self._MOST
        if final:
            self._allot(standard)

    def _allot(self, standard: _Standard) -> None:
        """Spend points where they cut the total error most. A pilot on other shifts keeps the final error honest."""
        aim = 0.4 * self.limit
        squares = self._errors(standard, 1) ** 2 + self._errors(standard, 2) ** 2
        typical = self.job.weights**2 * np.mean(squares / self.job.weights**2)
        squares = 0.4 * squares + 0.1 * typical  # a person's own estimate is rough
        share = squares ** (1 / (2 * self._RATE + 1))
        self._multiply(share * (share.sum() / aim**2) ** (1 / (2 * self._RATE)))
        while (error := math.hypot(*self._errors(standard, 0))) > 1.25 * aim and self._points.min() < self._most:
            before = self._points.sum()
            self._multiply((error / aim) ** (1 / self._RATE), steps=4)
            if self._points.sum() < 1.1 * before:
                break

    def _multiply(self, factor: Floats | float, steps: int = 1) -> None:
        """Whole `steps` to a doubling keep rounding errors from changing the points."""
        doublings = np.round(steps * np.log2(np.clip(factor, 1, self._MOST))) / steps
        self._points = np.minimum(self._points * 2**doublings, self._most).astype(np.int64)

    def refine(self, values: Floats, index: Floats, value: float) -> bool:
        if self._single:
            self._single, self.noise, self.slack = False, 0.0, 0.0
            return True
        rounds = self._rounds
        if rounds:
            self.error = math.hypot(*self._errors(self.errors.standard(values, index, self.rows), 0))
            if self.error < 0.7 * self.limit or rounds > 2:
                return False
        self.prepare(values, index, final=True)
        self._rounds = rounds + 1
        # Single precision is smooth enough for all but the last step or two.
        if self._points.mean() > 8 * self._PILOT:
            self._single, self.noise, self.slack = True, 1e-7 * math.hypot(*self.job.weights), 1e-6
        return True

    @contextlib.contextmanager
    def differencing(self) -> Iterator[None]:
        kept = self._points, self._single
        self._points, self._single = np.maximum(self._points // 4, self._PILOT), False
        try:
            yield
        finally:
            self._points, self._single = kept


def make_integrator(errors: Errors, job: Job) -> Integrator:
    return (Quadrature if isinstance(errors.structure, ExactStructure) else Simulated)(errors, job)
