"""Orthants and rectangles for a fit: with the plan, points and keys fixed, they are smooth in index, width and cov.

Shapes: `index` and `outcome` are (N, T), and `cov` is (T, T) or (N, T, T). An index of +inf with a true outcome drops
that variable, so rows of different lengths can share one call. A row with at most three variables left is integrated
deterministically.

With a `width`, also (N, T), a true outcome means 0 < index + e <= width. A width of 0 is a point, which adds the
density of e at -index. A false outcome means index + e <= 0, whatever its width. `d_width` is 0 for all of these but a
true outcome of positive, finite width.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsd._errors import InputError
from hsd._kernel import native, thread_count
from hsd._kernel.conditioning import Conditioning
from hsd._types import Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """Each row's order of integration, and the tilt of each of its variables. Both are (N, T)."""

    order: NDArray[np.int32]
    tilt: Floats


@dataclass(frozen=True, eq=False)
class Probabilities:
    """Log probabilities, their standard errors and, if asked for, their derivatives."""

    logp: Floats
    error: Floats
    d_index: Floats | None
    d_cov: Floats | None
    d_width: Floats | None


def plan(
    index: ArrayLike, cov: ArrayLike, outcome: ArrayLike, threads: int | None, *, width: ArrayLike | None = None
) -> Plan:
    """For each row, the order of variables and the tilt with which Genz's method integrates its normal orthant best.

    The event is that `index` + e, for e ~ N(0, `cov`), is positive just where `outcome` is true, and there at most any
    `width`. `cov` is (T, T) or (N, T, T), and the others (N, T). A tilt shifts the mean of a variable's draws, for
    importance sampling. The plan stays valid at any other index and covariance, but the error grows with the distance
    from these.
    """
    problem = _condition_on_points(index, cov, outcome, width)
    chosen = native.plan_orthants(problem.index, problem.cov, outcome, problem.width, thread_count(threads))
    return Plan(chosen.order, chosen.tilt)


def evaluate(
    index: ArrayLike,
    cov: ArrayLike,
    outcome: ArrayLike,
    plan: Plan,
    points: ArrayLike,
    keys: ArrayLike,
    *,
    seed: int = 0,
    shifts: int = 4,
    single: bool = False,
    gradient: bool,
    threads: int | None,
    width: ArrayLike | None = None,
) -> Probabilities:
    """Each row's log probability that `index` + e, for e ~ N(0, `cov`), is positive just where `outcome` is true.

    `cov` is (T, T) or (N, T, T), and `index`, `outcome` and `width` are (N, T). A `width` bounds a positive variable
    from above; one of 0 asks for its density at 0. The result has standard errors and, with `gradient`, derivatives.

    `plan` has each row's order of integration and importance-sampling tilt. A row gets about its number of `points`,
    spread over `shifts` random shifts of a lattice, which the `seed` and its integer in `keys` choose. Rows with
    different keys have independent errors. A row's standard error is rough by itself, but its square is unbiased: the
    errors of many rows add in squares. The same points on one shift give about half the error of four, but NaN for its
    estimate.

    `single` allows single precision, which takes under half the time but is smooth only to about 1e-8.
    """
    problem = _condition_on_points(index, cov, outcome, width)
    integral = native.planned_log_orthants(
        problem.index,
        problem.cov,
        outcome,
        problem.width,
        order=plan.order,
        tilt=plan.tilt,
        points=points,
        keys=keys,
        seed=seed,
        shifts=shifts,
        single=single,
        gradient=gradient,
        threads=thread_count(threads),
    )
    logp = integral.logp
    d_index = integral.d_index
    d_cov = integral.d_cov
    if problem.conditioning is not None:
        logp += problem.conditioning.log_density
        if d_index is not None and d_cov is not None:
            d_index, d_cov = problem.conditioning.pull_back(d_index, d_cov)
    return Probabilities(logp, integral.error, d_index, d_cov, integral.d_width)


@dataclass(frozen=True, eq=False)
class _Problem:
    """Orthants or rectangles as the kernel takes them, with no variable of width 0."""

    index: ArrayLike
    cov: ArrayLike
    width: Floats | None
    #: What took the variables of width 0 out, if there were any.
    conditioning: Conditioning | None = None


def _condition_on_points(index: ArrayLike, cov: ArrayLike, outcome: ArrayLike, width: ArrayLike | None) -> _Problem:
    """The normal probability that is left to integrate once the exactly observed variables are conditioned on.

    With e ~ N(0, `cov`), a true `outcome` means 0 < `index` + e <= `width`, so a width of 0 is an exact observation. A
    false one means `index` + e <= 0, and gets an infinite width. The result has the conditional index and covariance,
    the widths, and the `Conditioning` if any was needed.
    """
    if width is None:
        return _Problem(index, cov, None)
    _require_shapes(index, cov, outcome, width)
    widths = np.where(outcome, width, np.inf)
    is_point = widths == 0
    if not is_point.any():
        return _Problem(index, cov, widths)

    conditioning = Conditioning(np.asarray(index, dtype=float), np.asarray(cov, dtype=float), is_point)
    other_widths = np.where(is_point, np.inf, widths)
    return _Problem(conditioning.index, conditioning.cov, other_widths, conditioning)


def _require_shapes(index: ArrayLike, cov: ArrayLike, outcome: ArrayLike, width: ArrayLike) -> None:
    """Refuse arrays that are not all (N, T), or a covariance that is neither (T, T) nor (N, T, T)."""
    shape = np.shape(index)
    one_row = shape[1:]
    vectors_agree = shape == np.shape(outcome) == np.shape(width)
    cov_agrees = np.shape(cov) in (one_row + one_row, shape + one_row)
    if not (vectors_agree and cov_agrees):
        raise InputError("index, outcome and width must all have shape (N, T), and cov (T, T) or (N, T, T).")
