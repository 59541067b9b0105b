"""Orthant and rectangle probabilities of the multivariate normal distribution."""

import dataclasses as _dataclasses
import numbers as _numbers

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike
from numpy.typing import NDArray as _NDArray

from hsd import _errors, _kernel, _machine, _messages

__all__ = ["OrthantResult", "RectangleResult", "log_orthant", "log_rectangle"]

# The estimated standard error of a log cannot exceed 1, which it reaches when one shift has all the weight.
_UNRELIABLE_ERROR = 0.25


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
    index, cov = _numbers_of(index, "index", "(T,) or (N, T)", 1), _numbers_of(cov, "cov", "(T, T) or (N, T, T)", 2)
    outcome = (
        _np.ones(index.shape[-1], dtype=bool)
        if outcome is None
        else _numbers_of(outcome, "outcome", "(T,) or (N, T)", 1)
    )
    rows = _common_rows(cov, index=index, outcome=outcome)
    shape = _require_room(rows, index.shape[-1], bool(gradient))
    problem = (
        _np.broadcast_to(index, shape).astype(float, copy=False),
        cov,
        _np.broadcast_to(_booleans_of(outcome), shape),
        None,
    )
    *results, _ = _integrate(problem, tol, points, gradient, seed, threads)
    return OrthantResult(*_shaped(results, rows))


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
        As in `log_orthant`.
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
    lower, upper = _numbers_of(lower, "lower", "(T,) or (N, T)", 1), _numbers_of(upper, "upper", "(T,) or (N, T)", 1)
    cov = _numbers_of(cov, "cov", "(T, T) or (N, T, T)", 2)
    rows = _common_rows(cov, lower=lower, upper=upper)
    shape = _require_room(rows, lower.shape[-1], bool(gradient), vectors=8)
    low, high = (_np.broadcast_to(bound, shape).astype(float, copy=False) for bound in (lower, upper))
    _require_ordered(low, high)
    # The kernel takes one bound and a width. Giving it the bound nearer to 0 keeps a remote one from swamping it.
    from_low = abs(low) < abs(high)
    with _np.errstate(over="ignore"):
        width = _np.subtract(high, low, out=_np.zeros(shape), where=low < high)
    problem = _np.where(width > 0, -_np.where(from_low, low, high), 0), cov, from_low, width
    logp, error, d_index, d_cov, d_width = _integrate(problem, tol, points, gradient, seed, threads)
    d_lower = d_upper = None
    if d_index is not None and d_width is not None:
        d_lower, d_upper = 0 - d_width - from_low * d_index, d_width - ~from_low * d_index
    return RectangleResult(*_shaped([logp, error, d_lower, d_upper, d_cov], rows))


def _integrate(
    problem: tuple[_NDArray, _NDArray, _NDArray, _NDArray | None],
    tol: float,
    points: int | None,
    gradient: bool,
    seed: int,
    threads: int | None,
) -> tuple[_NDArray, _NDArray, _NDArray | None, _NDArray | None, _NDArray | None]:
    """From (index, cov, outcome, width) to (logp, error, d_index, d_cov, d_width)."""
    if isinstance(tol, bool) or not isinstance(tol, _numbers.Real):
        raise _errors.InputError(f"tol must be a positive number, not {tol!r}.")
    index, cov, outcome, width = problem
    results = _kernel.native.log_orthants(
        index,
        cov.astype(float, copy=False),
        outcome,
        width,
        float(tol),
        0 if points is None else _whole_number(points, "points", 1, 10**10),
        _whole_number(seed, "seed", 0, 2**64 - 1),
        bool(gradient),
        _kernel.thread_count(threads),
    )
    _warn_if_rough(results[1], float(tol) if points is None else None)
    return results


def _shaped(results: list[_NDArray | None], rows: int | None) -> list:
    return [result[0] if rows is None and result is not None else result for result in results]


def _require_ordered(lower: _NDArray, upper: _NDArray) -> None:
    if (wrong := _np.argwhere(~(lower <= upper))).size:
        row, column = wrong[0]
        low, high = lower[row, column], upper[row, column]
        remedy = "lower cannot exceed upper. Swap them." if low > high else "use an infinity for no bound, not NaN."
        raise _errors.InputError(f"lower is {low} and upper is {high} in row {row}, column {column}: {remedy}")


def _numbers_of(values: _ArrayLike, name: str, shapes: str, axes: int) -> _NDArray:
    """`values` as an array of numbers, not yet copied if it is one already, with `axes` axes or one more."""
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


def _require_room(count: int | None, size: int, gradient: bool, vectors: int = 1) -> tuple[int, int]:
    """(N, T), if there is memory for the results and for that many arrays of that shape."""
    rows = 1 if count is None else count
    _kernel.native.require_orthant_size(size)
    if not _machine.fits_in_memory(rows * (2 + vectors * size + gradient * size * (size + 1))):
        raise _errors.InputError(
            f"{rows:,} rows of {size} dimensions{' and their derivatives' * gradient} would take over half of this "
            "machine's memory. Pass fewer rows at a time."
        )
    return rows, size


def _booleans_of(values: _NDArray) -> _NDArray[_np.bool_]:
    other = values[(values != 0) & (values != 1)]
    if other.size:
        raise _errors.InputError(f"outcome has values other than 0 and 1, such as {other[0]:g}. Pass booleans.")
    return values == 1


def _common_rows(cov: _NDArray, **vectors: _NDArray) -> int | None:
    """N, or None if no argument has that axis."""
    (name, first), (other, second) = vectors.items()
    size = first.shape[-1]
    counts = {len(array) for array, axes in ((first, 1), (cov, 2), (second, 1)) if array.ndim > axes}
    if len(counts) > 1 or cov.shape[-2:] != (size, size) or second.shape[-1] != size:
        raise _errors.InputError(
            f"The shapes do not agree: {name} is {first.shape}, cov is {cov.shape} and {other} is {second.shape}. "
            f"{name} and {other} must be (T,) or (N, T), and cov (T, T) or (N, T, T)."
        )
    return counts.pop() if counts else None


def _whole_number(value: float, name: str, least: int, most: int) -> int:
    whole = isinstance(value, _numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if whole and not isinstance(value, bool) and least <= value <= most:
        return int(value)
    raise _errors.InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")


def _warn_if_rough(error: _NDArray[_np.float64], tol: float | None) -> None:
    if unreliable := _np.count_nonzero(error > _UNRELIABLE_ERROR):
        _messages.warn(
            _errors.FitWarning,
            f"In {unreliable} of {len(error)} rows, such as row {error.argmax()}, a few points carry nearly all the "
            "weight, so logp may be too low by far more than its standard error. Use more points, and check whether "
            "cov is nearly singular.",
        )
    elif tol is not None and (missed := _np.count_nonzero(_kernel.native.ERRORS_IN_TOLERANCE * error > tol)):
        _messages.warn(
            _errors.FitWarning,
            f"tol={tol:g} was not reached on the largest lattice in {missed} of {len(error)} rows: the largest "
            f"standard error is {error.max():.1e}, in row {error.argmax()}. Raise tol, or set points.",
        )
