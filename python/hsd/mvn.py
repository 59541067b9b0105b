"""Orthant and rectangle probabilities of the multivariate normal distribution."""

import dataclasses as _dataclasses
import numbers as _numbers
import typing as _typing

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike
from numpy.typing import NDArray as _NDArray

from hsd import _errors, _kernel, _machine, _messages

__all__ = ["OrthantResult", "RectangleResult", "log_orthant", "log_rectangle"]

# The estimated standard error of a log cannot exceed 1, which it reaches when one shift has all the weight.
_UNRELIABLE_ERROR = 0.25
_MAX_POINTS = 10**10
_MAX_SEED = 2**64 - 1
# How many arrays of shape (N, T) are allowed for, beside the results, in the check of memory.
_ORTHANT_ARRAYS = 1
_RECTANGLE_ARRAYS = 8


@_dataclasses.dataclass(frozen=True, eq=False)
class OrthantResult:
    """What `log_orthant` returns. For a single orthant, the leading axis of length N is absent.

    Attributes
    ----------
    logp : ndarray, shape (N,)
        The log probabilities.
    error : ndarray, shape (N,)
        The standard error of each, or 0 where the method is deterministic.
    d_index : ndarray of shape (N, T), or None
        The derivatives of `logp` in the index, if `gradient` was true. NaN where `logp` is -inf.
    d_cov : ndarray of shape (N, T, T), or None
        The same in the covariance. Each matrix is symmetric, with d logp = sum(d_cov * d cov).
    """

    logp: _NDArray[_np.float64]
    error: _NDArray[_np.float64]
    d_index: _NDArray[_np.float64] | None
    d_cov: _NDArray[_np.float64] | None


@_dataclasses.dataclass(frozen=True, eq=False)
class RectangleResult:
    """What `log_rectangle` returns. For a single rectangle, the leading axis of length N is absent.

    Attributes
    ----------
    logp : ndarray, shape (N,)
        The log probabilities.
    error : ndarray, shape (N,)
        The standard error of each, or 0 where the method is deterministic.
    d_lower, d_upper : ndarray of shape (N, T), or None
        The derivatives of `logp` in the bounds, if `gradient` was true. 0 for an infinite bound; NaN where `logp` is
        -inf.
    d_cov : ndarray of shape (N, T, T), or None
        The same in the covariance. Each matrix is symmetric, with d logp = sum(d_cov * d cov).
    """

    logp: _NDArray[_np.float64]
    error: _NDArray[_np.float64]
    d_lower: _NDArray[_np.float64] | None
    d_upper: _NDArray[_np.float64] | None
    d_cov: _NDArray[_np.float64] | None


def log_orthant(
    index: _ArrayLike,
    cov: _ArrayLike,
    outcome: _ArrayLike | None = None,
    *,
    tol: float = 1e-3,
    points: int | None = None,
    gradient: bool = False,
    seed: int = 0,
    threads: int | None = None,
) -> OrthantResult:
    """The log probability that ``index + e`` is positive just where `outcome` is true, for e ~ N(0, cov).

    With the default outcome this is the log of the multivariate normal distribution function at `index`. Up to three
    dimensions are integrated deterministically; up to 100 by Genz's method on a randomly shifted lattice.

    Parameters
    ----------
    index : array_like, shape (T,) or (N, T)
        The means of the latent variables. They may be infinite.
    cov : array_like, shape (T, T) or (N, T, T)
        Their covariance, symmetric and positive definite.
    outcome : array_like of bool or of 0 and 1, shape (T,) or (N, T), optional
        Which of them are positive. By default, all.
    tol : float
        The error aimed at in each log probability: points are added until three standard errors are within it.
        There is a warning if that cannot be reached.
    points : int, optional
        The integrand evaluations for each row, instead of `tol`. It is rounded to the nearest lattice, and spread
        over four shifts rather than eight, which gives a smaller error but a rougher estimate of it.
    gradient : bool
        Whether to compute the derivatives in `index` and `cov`.
    seed : int
        Chooses the random shifts. Each row has its own, so the errors of different rows are independent.
    threads : int, optional
        By default, all cores. The result does not depend on it.

    Returns
    -------
    OrthantResult
        With `logp`, `error`, `d_index` and `d_cov`.

    Examples
    --------
    Five variables with correlations of one half are all positive with probability 1/6:

    >>> import numpy as np
    >>> from hsd.mvn import log_orthant
    >>> result = log_orthant(np.zeros(5), 0.5 + 0.5 * np.eye(5), tol=1e-5)
    >>> print(f"{np.exp(result.logp):.4f}")
    0.1667

    The four patterns of two periods:

    >>> patterns = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> np.exp(log_orthant([0.5, 0.2], [[1, 0.6], [0.6, 1]], patterns).logp).round(4)
    array([0.2197, 0.0888, 0.201 , 0.4905])
    """
    index = _read_vectors(index, "index")
    cov = _read_cov(cov)
    if outcome is None:
        outcome = _np.ones(index.shape[-1], dtype=bool)
    outcome = _read_vectors(outcome, "outcome")
    batch = _common_batch(cov, index=index, outcome=outcome)
    _require_room(batch, bool(gradient), _ORTHANT_ARRAYS)

    is_positive = _np.broadcast_to(_as_booleans(outcome), batch.shape)
    options = _Options(tol, points, gradient, seed, threads)
    integral = _integrate(batch.spread(index), cov, is_positive, None, options)
    return OrthantResult(
        logp=batch.as_given(integral.logp),
        error=batch.as_given(integral.error),
        d_index=batch.as_given(integral.d_index),
        d_cov=batch.as_given(integral.d_cov),
    )


def log_rectangle(
    lower: _ArrayLike,
    upper: _ArrayLike,
    cov: _ArrayLike,
    *,
    tol: float = 1e-3,
    points: int | None = None,
    gradient: bool = False,
    seed: int = 0,
    threads: int | None = None,
) -> RectangleResult:
    """The log probability that ``lower < e <= upper`` in every variable, for e ~ N(0, cov).

    Up to three dimensions are integrated deterministically; up to 100 by Genz's method on a randomly shifted lattice.

    Parameters
    ----------
    lower, upper : array_like, shape (T,) or (N, T)
        The bounds, less any mean. They may be infinite. Equal bounds have probability 0, and so a `logp` of -inf.
    cov : array_like, shape (T, T) or (N, T, T)
        The covariance, symmetric and positive definite.
    tol, points, seed, threads
        As in `log_orthant`: the error aimed at in each log probability, a number of evaluations for each row to use
        instead, the seed of the random shifts, and the number of threads.
    gradient : bool
        Whether to compute the derivatives in `lower`, `upper` and `cov`.

    Returns
    -------
    RectangleResult
        With `logp`, `error`, `d_lower`, `d_upper` and `d_cov`.

    Examples
    --------
    Two variables with a correlation of 0.6 both lie within 1.96 standard deviations with probability:

    >>> import numpy as np
    >>> from hsd.mvn import log_rectangle
    >>> result = log_rectangle([-1.96, -1.96], [1.96, 1.96], [[1, 0.6], [0.6, 1]])
    >>> print(f"{np.exp(result.logp):.4f}")
    0.9125
    """
    lower = _read_vectors(lower, "lower")
    upper = _read_vectors(upper, "upper")
    cov = _read_cov(cov)
    batch = _common_batch(cov, lower=lower, upper=upper)
    _require_room(batch, bool(gradient), _RECTANGLE_ARRAYS)
    lower = batch.spread(lower)
    upper = batch.spread(upper)
    _require_ordered(lower, upper)

    # The kernel takes one bound and a width. Giving it the bound nearer to 0 keeps a remote one from swamping it.
    from_lower = abs(lower) < abs(upper)
    with _np.errstate(over="ignore"):
        width = _np.subtract(upper, lower, out=_np.zeros(batch.shape), where=lower < upper)
    index = _np.where(width > 0, -_np.where(from_lower, lower, upper), 0)
    options = _Options(tol, points, gradient, seed, threads)
    integral = _integrate(index, cov, from_lower, width, options)

    d_lower = d_upper = None
    if integral.d_index is not None and integral.d_width is not None:
        # The width is upper - lower, and the index is minus the nearer bound. Starting from 0 avoids a result of -0.
        d_lower = 0 - integral.d_width - from_lower * integral.d_index
        d_upper = integral.d_width - ~from_lower * integral.d_index
    return RectangleResult(
        logp=batch.as_given(integral.logp),
        error=batch.as_given(integral.error),
        d_lower=batch.as_given(d_lower),
        d_upper=batch.as_given(d_upper),
        d_cov=batch.as_given(integral.d_cov),
    )


@_dataclasses.dataclass(frozen=True)
class _Batch:
    """How many integrals a call asks for, N, and in how many dimensions, T."""

    rows: int
    size: int
    #: Whether no argument had an axis of length N, so that the results have none either.
    is_single: bool

    @property
    def shape(self) -> tuple[int, int]:
        """(N, T), the shape of an array that has a vector for each integral."""
        return self.rows, self.size

    def spread(self, vectors: _NDArray) -> _NDArray[_np.float64]:
        """One vector of shape (T,), or one for each of the N integrals, broadcast to floats of shape (N, T)."""
        return _np.broadcast_to(vectors, self.shape).astype(float, copy=False)

    def as_given(self, by_row: _NDArray | None) -> _typing.Any:
        """`by_row`, a result for each of N integrals, without that axis if the user gave just one. None stays None."""
        if self.is_single and by_row is not None:
            return by_row[0]
        return by_row


@_dataclasses.dataclass(frozen=True)
class _Options:
    """The keyword arguments of `log_orthant` and `log_rectangle`, not yet checked."""

    tol: float
    points: int | None
    gradient: bool
    seed: int
    threads: int | None


def _integrate(
    index: _NDArray, cov: _NDArray, outcome: _NDArray, width: _NDArray | None, options: _Options
) -> _kernel.native.OrthantIntegral:
    """Each row's log probability that `index` + e, for e ~ N(0, `cov`), is positive just where `outcome` is true.

    With a `width`, each variable must also lie within that distance of 0, which makes a rectangle. `cov` is (T, T) or
    (N, T, T), and the other arrays (N, T). The result has standard errors and any derivatives asked for. The user's
    `options` are checked here, and an inaccurate result brings a warning.
    """
    if isinstance(options.tol, bool) or not isinstance(options.tol, _numbers.Real):
        raise _errors.InputError(f"tol must be a positive number, not {options.tol!r}.")
    tol = float(options.tol)
    points = 0  # which tells the kernel to follow the tolerance
    if options.points is not None:
        points = _whole_number(options.points, "points", 1, _MAX_POINTS)

    integral = _kernel.native.log_orthants(
        index,
        cov.astype(float, copy=False),
        outcome,
        width,
        tolerance=tol,
        points=points,
        seed=_whole_number(options.seed, "seed", 0, _MAX_SEED),
        gradient=bool(options.gradient),
        threads=_kernel.thread_count(options.threads),
    )
    _warn_if_rough(integral.error, tol if options.points is None else None)
    return integral


def _read_vectors(values: _ArrayLike, name: str) -> _NDArray:
    """The user's `values` as an array of numbers, of shape (T,) or (N, T). Errors call the argument `name`."""
    return _read_array(values, name, "(T,) or (N, T)", axes=1)


def _read_cov(values: _ArrayLike) -> _NDArray:
    """The argument `cov` as an array of numbers, of shape (T, T) or (N, T, T)."""
    return _read_array(values, "cov", "(T, T) or (N, T, T)", axes=2)


def _read_array(values: _ArrayLike, name: str, shapes: str, axes: int) -> _NDArray:
    """`values` as an array of real numbers with `axes` axes or one more, not copied if it is one already.

    A refusal gives the argument's `name`, and the text `shapes` as what is allowed.
    """
    if _np.ma.is_masked(values):
        raise _errors.InputError(f"{name} has masked values. Drop or fill them.")
    try:
        array = _np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"its type is {array.dtype}")
    except (TypeError, ValueError, OverflowError) as error:
        raise _errors.InputError(f"{name} must be an array of real numbers with shape {shapes}: {error}") from None
    if array.ndim not in (axes, axes + 1):
        raise _errors.InputError(f"{name} must have shape {shapes}, not {array.shape}.")
    return array


def _common_batch(cov: _NDArray, **vectors: _NDArray) -> _Batch:
    """The number of integrals N and of dimensions T that the arguments imply, or an `InputError` if they disagree.

    `cov` is (T, T) or (N, T, T). `vectors` are two arrays, each (T,) or (N, T), under the names that errors give them.
    """
    first_name, second_name = vectors
    first, second = vectors.values()
    size = first.shape[-1]
    row_counts = {len(array) for array in (first, second) if array.ndim == 2}
    if cov.ndim == 3:
        row_counts.add(len(cov))

    sizes_agree = cov.shape[-2:] == (size, size) and second.shape[-1] == size
    if len(row_counts) > 1 or not sizes_agree:
        raise _errors.InputError(
            f"The shapes do not agree: {first_name} is {first.shape}, cov is {cov.shape} and {second_name} is "
            f"{second.shape}. {first_name} and {second_name} must be (T,) or (N, T), and cov (T, T) or (N, T, T)."
        )
    if not row_counts:
        return _Batch(1, size, is_single=True)
    return _Batch(row_counts.pop(), size, is_single=False)


def _require_room(batch: _Batch, gradient: bool, arrays: int) -> None:
    """Refuse a `batch` of N integrals in T dimensions if T is too large, or if it would not fit in memory.

    It counts the results, their derivatives if `gradient`, and a number `arrays` of temporary (N, T) arrays.
    """
    _kernel.native.require_orthant_size(batch.size)
    numbers_in_row = 2 + arrays * batch.size  # the 2 are logp and its error
    subject = f"{batch.rows:,} rows of {batch.size} dimensions"
    if gradient:
        numbers_in_row += batch.size * (batch.size + 1)
        subject += " and their derivatives"
    if not _machine.fits_in_memory(batch.rows * numbers_in_row):
        raise _errors.InputError(f"{subject} would take over half of this machine's memory. Pass fewer rows at a time.")


def _require_ordered(lower: _NDArray, upper: _NDArray) -> None:
    """Refuse bounds of shape (N, T) that are NaN or the wrong way round, naming the first."""
    wrong_places = _np.argwhere(~(lower <= upper))
    if not wrong_places.size:
        return
    row, column = wrong_places[0]
    low = lower[row, column]
    high = upper[row, column]
    remedy = "lower cannot exceed upper. Swap them." if low > high else "use an infinity for no bound, not NaN."
    raise _errors.InputError(f"lower is {low} and upper is {high} in row {row}, column {column}: {remedy}")


def _as_booleans(outcome: _NDArray) -> _NDArray[_np.bool_]:
    """Outcomes of 0 and 1 as False and True. Any other value is refused."""
    strays = outcome[(outcome != 0) & (outcome != 1)]
    if strays.size:
        raise _errors.InputError(f"outcome has values other than 0 and 1, such as {strays[0]:g}. Pass booleans.")
    return outcome == 1


def _whole_number(value: float, name: str, least: int, most: int) -> int:
    """The option of this name as an int, if it is a whole number from `least` to `most`. A float like 1e6 will do."""
    is_integer = isinstance(value, _numbers.Integral) and not isinstance(value, bool)
    is_whole_float = isinstance(value, float) and value.is_integer()
    if (is_integer or is_whole_float) and least <= value <= most:
        return int(value)
    raise _errors.InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")


def _warn_if_rough(error: _NDArray[_np.float64], tol: float | None) -> None:
    """Warn if `error`, the standard errors of log probabilities, are too large to trust, or else if any misses `tol`.

    `tol` is the user's bound on three standard errors, or None if the user fixed the number of points instead.
    """
    unreliable = _np.count_nonzero(error > _UNRELIABLE_ERROR)
    if unreliable:
        _messages.warn(
            _errors.FitWarning,
            f"In {unreliable} of {len(error)} rows, such as row {error.argmax()}, a few points carry nearly all the "
            "weight, so logp may be too low by far more than its standard error. Use more points, and check whether "
            "cov is nearly singular.",
        )
        return
    if tol is None:
        return
    missed = _np.count_nonzero(_kernel.native.ERRORS_IN_TOLERANCE * error > tol)
    if missed:
        _messages.warn(
            _errors.FitWarning,
            f"tol={tol:g} was not reached on the largest lattice in {missed} of {len(error)} rows: the largest "
            f"standard error is {error.max():.1e}, in row {error.argmax()}. Raise tol, or set points.",
        )
