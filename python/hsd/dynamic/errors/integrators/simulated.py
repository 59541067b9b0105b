"""The accuracy of Genz's method: how many points each person gets, and what error is left."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsd._errors import InputError
from hsd._kernel import orthant
from hsd._types import Bools, Floats
from hsd.dynamic.errors.integrators.base import Integrator, Job
from hsd.dynamic.errors.model_errors import Errors, Standardised
from hsd.dynamic.errors.structure import GeneralStructure, Terms
from hsd.dynamic.sequences import Grid

#: The most rows that a person may have, which is the kernel's limit on the dimensions of an orthant.
MAX_GENZ = 100

#: The standard error allowed in the log-likelihood of up to `_LIMIT_PEOPLE`, where the mean weight is 1. For more
#: people it grows as the root of their number.
_LIMIT = 0.01
_LIMIT_PEOPLE = 1000
# Shares of that limit: the error at which points are aimed, and the error that is accepted at an optimum.
_AIM = 0.4
_ACCEPTED = 0.7
#: Points are allotted at most this many times in one search.
_MAX_ALLOTMENTS = 3

# Numbers of points for one person.
_PILOT_POINTS = 128  # in a rough search, and in the pilot that finds how many she needs
_MAX_POINTS = 1 << 18
_MAX_POINTS_IF_SINGULAR = 4 * _PILOT_POINTS
_SINGLE_PRECISION_POINTS = 8 * _PILOT_POINTS  # a mean above this is integrated in single precision first
#: The error falls as the number of points to the power -_RATE.
_RATE = 0.9
#: An error is estimated from this many shifts of a person's lattice.
_ERROR_SHIFTS = 4

# The seeds of the shifts. A pilot on other shifts than the likelihood's keeps the final error honest.
_LIKELIHOOD_SEED = 0
_PILOT_SEEDS = (1, 2)

# A search stops climbing when g'H^-1 g falls below these: on the pilot's points, and in single precision.
_ROUGH_SLACK = 1e-3
_SINGLE_PRECISION_SLACK = 1e-6
#: The jitter of one person's log probability in single precision.
_SINGLE_PRECISION_NOISE = 1e-7


@dataclass(frozen=True)
class _Orthants:
    """The people of one grid as `hsd._kernel.orthant` takes them. Padding has an index of +inf, and so drops out."""

    index: Floats
    cov: Floats
    outcome: Bools
    width: Floats | None


class Simulated(Integrator):
    """Integrates by Genz's method, with order, tilt, points and shifts frozen while the optimiser runs.

    A person's points are one shift of one lattice, which has the least error for their number. The size of that error
    is found from other shifts of the same lattice, which only a few evaluations need.
    """

    def __init__(self, errors: Errors, job: Job) -> None:
        """Set the limit on the log-likelihood's simulation error, and give everybody a few lattice points to begin.

        `job` has the people's rows and weights, and `errors` gives their covariance matrices.
        """
        super().__init__(errors, job)
        assert isinstance(errors.structure, GeneralStructure)
        if job.rows.longest > MAX_GENZ:
            raise InputError(
                f"A person has {job.rows.longest:,} periods, but {errors.structure.description} errors take up to "
                f"{MAX_GENZ}. Use 'random', 'ar1', 'random+ar1' or 'factor'."
            )
        self._structure = errors.structure
        self._grids = list(job.rows.grids())
        self._keys = np.arange(job.rows.count, dtype=np.uint64) if job.keys is None else job.keys
        growth = math.sqrt(max(1, self._head_count / _LIMIT_PEOPLE))
        self.limit = _LIMIT * growth * self._total_weight / self._head_count

        self._plans: list[orthant.Plan] = []  # one for each grid
        self._times_planned = 0
        self._points = np.full(job.rows.count, _PILOT_POINTS)  # for each person
        self._max_points = _MAX_POINTS
        self._allotments = 0
        self._is_single_precision = False

    @property
    def state(self) -> object:
        """A value that changes whenever the simulator is set up anew, or changes its number of points or precision.

        It tells whether stored results are stale.
        """
        return self._times_planned, int(self._points.sum()), self._is_single_precision

    def prepare(self, values: Floats, index: Floats, *, final: bool) -> None:
        """Set up Genz's simulator for use near the error parameters `values` and the rows' `index` (x'b).

        That fixes each person's order of integration, and the tilt (the shift of mean) of her importance sampler. She
        gets few lattice points or, if `final`, as many as the limit on the error needs.
        """
        if not self.errors.admits(values):
            return
        standard = self.errors.on_structure_scale(values, index, self.rows)
        self._plans = [self._plan(standard, grid) for grid in self._grids]
        self._times_planned += 1
        self._points = np.full(self.rows.count, _PILOT_POINTS)
        self._use_double_precision()

        # A fit that has run into a singular covariance will fail whatever the points, and would want the most.
        is_failing = self._structure.diagnosis(standard.values)
        self._max_points = _MAX_POINTS_IF_SINGULAR if is_failing else _MAX_POINTS
        if final:
            self._allotments = 1
            self._allot_points(standard)
        else:
            self._allotments = 0
            self.slack = _ROUGH_SLACK

    def refine(self, values: Floats, index: Floats, value: float) -> bool:
        """At an optimum, go from single to double precision, or else allot lattice points anew if the error is large.

        True if either was done, so that the search must go on. The optimum has the error parameters `values` and the
        rows' `index` (x'b). Its log-likelihood, `value`, is not needed.
        """
        if self._is_single_precision:
            self._use_double_precision()
            return True
        allotments = self._allotments
        if allotments > 0:
            self.error = self._total_error(self.errors.on_structure_scale(values, index, self.rows))
            if self.error < _ACCEPTED * self.limit or allotments >= _MAX_ALLOTMENTS:
                return False
        self.prepare(values, index, final=True)
        self._allotments = allotments + 1
        if self._points.mean() > _SINGLE_PRECISION_POINTS:
            self._use_single_precision()
        return True

    @contextlib.contextmanager
    def differencing(self) -> Iterator[None]:
        """A `with` block for a finite-difference Hessian: a quarter of the lattice points, in double precision."""
        points = self._points
        is_single_precision = self._is_single_precision
        self._points = np.maximum(points // 4, _PILOT_POINTS)
        self._is_single_precision = False
        try:
            yield
        finally:
            self._points = points
            self._is_single_precision = is_single_precision

    def _use_single_precision(self) -> None:
        """Integrate in single precision, which is smooth enough for all but the last step or two of a search.

        `noise` tells the search how much the log-likelihood may now jitter, and `slack` how near the top it may stop.
        """
        self._is_single_precision = True
        self.noise = _SINGLE_PRECISION_NOISE * math.hypot(*self.job.weights)
        self.slack = _SINGLE_PRECISION_SLACK

    def _use_double_precision(self) -> None:
        """Integrate in double precision, so that the log-likelihood does not jitter and a search may not stop early."""
        self._is_single_precision = False
        self.noise = 0.0
        self.slack = 0.0

    def _orthants(self, standard: Standardised, grid: Grid) -> _Orthants:
        """Each outcome path of the people in `grid`, as a region of a multivariate normal whose probability is wanted.

        `grid` is a batch of people by periods, padded to equal length. The result has their indices x'b, their errors'
        covariances, whether each latent outcome lies above 0, and its interval's width if it is bounded on both sides.
        A period that is only padding has probability 1. `standard` has the error parameters, and everybody's indices
        and rows.
        """
        is_real = grid.is_real
        cov = self._structure.covariance(standard.values, grid)
        if not is_real.all():
            both_real = is_real[:, :, None] & is_real[:, None, :]
            cov = np.where(both_real, cov, np.eye(is_real.shape[1]))
        if len(cov) == 1:
            cov = cov[0]  # all share it

        index = np.where(is_real, standard.index[grid.rows], np.inf)
        outcome = standard.rows.is_above[grid.rows] | ~is_real
        width = None
        if standard.rows.width is not None:
            width = np.where(is_real, standard.rows.width[grid.rows], np.inf)
        return _Orthants(index, cov, outcome, width)

    def _plan(self, standard: Standardised, grid: Grid) -> orthant.Plan:
        """For each person of the `grid`, the best order of integration and shift of mean for importance sampling.

        They suit the error parameters and indices in `standard`.
        """
        orthants = self._orthants(standard, grid)
        return orthant.plan(orthants.index, orthants.cov, orthants.outcome, self.job.threads, width=orthants.width)

    def _probabilities(
        self, standard: Standardised, *, shifts: int, seed: int, single: bool, gradient: bool
    ) -> Iterator[orthant.Probabilities]:
        """The simulated log probabilities of each batch of people in turn, at the parameters and indices in `standard`.

        Each person's lattice of points is used with so many random `shifts`, drawn from `seed`. `single` allows single
        precision, and `gradient` asks for derivatives too.
        """
        for grid, plan in zip(self._grids, self._plans, strict=True):
            orthants = self._orthants(standard, grid)
            yield orthant.evaluate(
                orthants.index,
                orthants.cov,
                orthants.outcome,
                plan,
                points=shifts * self._points[grid.people],
                keys=self._keys[grid.people],
                seed=seed,
                shifts=shifts,
                single=single,
                gradient=gradient,
                threads=self.job.threads,
                width=orthants.width,
            )

    def _integrate(self, standard: Standardised) -> Terms:
        """Each person's simulated log probability and its derivatives, on one random shift of her lattice of points.

        `standard` has the error parameters, indices and rows, with any sigma or time-specific sd divided out.
        """
        by_grid = self._probabilities(
            standard, shifts=1, seed=_LIKELIHOOD_SEED, single=self._is_single_precision, gradient=True
        )
        logp = []
        d_index = []
        d_values = []
        d_width = []
        for grid, probabilities in zip(self._grids, by_grid, strict=True):
            assert probabilities.d_index is not None and probabilities.d_cov is not None
            logp.append(probabilities.logp)
            d_index.append(probabilities.d_index[grid.is_real])
            d_values.append(self._structure.chain(standard.values, grid, probabilities.d_cov))
            if probabilities.d_width is not None:
                d_width.append(probabilities.d_width[grid.is_real])
        d_bounds = np.concatenate(d_width) if d_width else None
        return Terms(np.concatenate(logp), np.concatenate(d_index), np.concatenate(d_values), d_bounds=d_bounds)

    def _weighted_errors(self, standard: Standardised, seed: int) -> Floats:
        """Each person's weight times the simulation standard error of her log probability.

        The likelihood uses one random shift of her lattice of points, whose error is estimated from several, drawn from
        `seed`. `standard` has the error parameters, indices and rows.
        """
        by_grid = self._probabilities(standard, shifts=_ERROR_SHIFTS, seed=seed, single=True, gradient=False)
        error_of_mean = np.concatenate([probabilities.error for probabilities in by_grid])
        return self.job.weights * error_of_mean * math.sqrt(_ERROR_SHIFTS)

    def _total_error(self, standard: Standardised) -> float:
        """The simulation standard error of the log-likelihood, at the parameters and indices in `standard`.

        People's simulation errors are independent, so their squares add.
        """
        return math.hypot(*self._weighted_errors(standard, _LIKELIHOOD_SEED))

    def _allot_points(self, standard: Standardised) -> None:
        """Give each person enough lattice points to bring the log-likelihood's simulation error well within its limit.

        Points go where they cut the error most, at the error parameters and indices in `standard`.
        """
        aim = _AIM * self.limit
        # With n_i times her points, a person's variance v_i becomes v_i n_i^(-2 rate). The fewest points for which
        # these sum to aim^2 have n_i = s_i (sum s / aim^2)^(1 / (2 rate)), where s_i = v_i^(1 / (2 rate + 1)).
        shares = self._pilot_variances(standard) ** (1 / (2 * _RATE + 1))
        common_factor = (shares.sum() / aim**2) ** (1 / (2 * _RATE))
        self._multiply_points(shares * common_factor)

        # If the error is still well above the aim, raise everybody's points alike, for as long as they can rise.
        while True:
            error = self._total_error(standard)
            can_improve = error > 1.25 * aim and self._points.min() < self._max_points
            if not can_improve:
                return
            points_before = self._points.sum()
            self._multiply_points((error / aim) ** (1 / _RATE), steps=4)
            if self._points.sum() < 1.1 * points_before:
                return

    def _pilot_variances(self, standard: Standardised) -> Floats:
        """The simulation variance of each person's weighted log probability, on her current number of lattice points.

        It is estimated from two trial runs, at the error parameters and indices in `standard`.
        """
        first, second = (self._weighted_errors(standard, seed) for seed in _PILOT_SEEDS)
        sum_of_squares = first**2 + second**2
        squared_weights = self.job.weights**2
        typical = squared_weights * np.mean(sum_of_squares / squared_weights)
        # A person's own estimate is rough, so it has a weight of 0.8, and the average over people has 0.2. Both weights
        # are halved, because the squares are summed over two runs.
        return 0.4 * sum_of_squares + 0.1 * typical

    def _multiply_points(self, factor: Floats | float, steps: int = 1) -> None:
        """Multiply each person's number of lattice points by about `factor`, never lowering it or passing the maximum.

        The factor is rounded to a power of 2^(1 / `steps`), which keeps rounding errors from changing the points.
        """
        factor = np.clip(factor, 1, _MAX_POINTS)
        doublings = np.round(steps * np.log2(factor)) / steps
        points = np.minimum(self._points * 2**doublings, self._max_points)
        self._points = points.astype(np.int64)
