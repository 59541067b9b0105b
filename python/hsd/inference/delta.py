"""The delta method, and the frame in which every derived estimate is reported.

If the parameters' covariance is L L', that of a function with Jacobian J is (J L)(J L)'. So J L is its *root*, and the
lengths of that matrix's rows are the standard errors.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from hsd._checks import require_share
from hsd._types import Floats
from hsd.inference.estimate import Estimate
from hsd.optimise.links import Between, Correlation, Positive

#: The ranges that a function of the parameters may have, as a summary and a saved file name them.
REAL = "(-inf, inf)"
POSITIVE = "(0, inf)"
SHARE = "(0, 1)"

#: The step of a central difference, in standard errors. Truncation and rounding then both cost 1e-8 of the result.
_STEP = 1e-4
#: A step that would leave a parameter's range is cut to a tenth, until it is no longer than this.
_SHORTEST_STEP = 1e-12
#: A parameter without a standard error steps by this share of its size, which counts as no less than the second.
_UNDETERMINED_STEP = 1e-6
_LEAST_SIZE = 1e-3
#: A function counts as unchanged in a direction if it moves by less than this share of what its error would suggest.
_UNCHANGED_SHARE = 1e-4
#: Beyond this size, a correlation's z statistic is over three times that of its Fisher transformation.
_HIGH_CORRELATION = 0.9
#: A positive number that guards against division by zero, and the largest float below 1.
_TINY = 1e-300
_BELOW_ONE = 1 - 2**-53


class Propagated(NamedTuple):
    """The values of a function of the parameters, flattened, and the root of their covariance, with a row for each."""

    values: Floats
    root: Floats


class Nudge(NamedTuple):
    """The two points of a difference by the parameter at `place`: all values with that one lower, and higher."""

    place: int
    low: Floats
    high: Floats

    @property
    def width(self) -> float:
        """The distance between the two points of a finite difference, in the one parameter in which they differ."""
        return self.high[self.place] - self.low[self.place]


def propagate(estimate: Estimate, function: Callable[[Floats], Any]) -> Propagated:
    """The delta method for `function`, which maps the vector of parameters, as users see them, to numbers.

    It gives those numbers at the estimate, flattened, and a `root` whose root @ root.T is their covariance. The
    function is differenced along the columns of the estimate's own root, so no step depends on the units of a
    parameter. Rows of the root are NaN where the function depends on a parameter whose standard error is unknown.
    """

    def evaluate(values: Floats) -> Floats:
        return np.asarray(function(values), dtype=np.float64).ravel()

    centre = evaluate(estimate.values.copy())
    root = np.zeros((len(centre), estimate.root.shape[1]))
    for column, axis in enumerate(estimate.root.T):
        step = _step_within_range(estimate, axis)
        above = evaluate(estimate.values + step * axis)
        below = evaluate(estimate.values - step * axis)
        root[:, column] = (above - below) / (2 * step)

    for name in estimate.undetermined:
        # Any small move shows whether the function reads the parameter. This one also moves a value of 0.
        place = estimate.names.index(name)
        moved = estimate.values.copy()
        moved[place] = moved[place] * 0.999 + 1e-9
        root[evaluate(moved) != centre] = np.nan
    return Propagated(centre, root)


def _step_within_range(estimate: Estimate, axis: Floats) -> float:
    """A small step h for a central difference, such that the parameters +- h * `axis` stay within their ranges.

    `axis` is a direction in the parameters, one standard error long. The usual step is cut by tens until both points
    are possible, or it is as short as is allowed.
    """
    step = _STEP
    while step > _SHORTEST_STEP:
        above = estimate.values + step * axis
        below = estimate.values - step * axis
        if _is_in_range(estimate, above) and _is_in_range(estimate, below):
            break
        step /= 10
    return step


def _is_in_range(estimate: Estimate, values: Floats) -> bool:
    """Whether each parameter in `values`, a vector ordered like the estimate's, lies within its range.

    Coefficients always do. The `scalars`, such as variances and correlations, have their ranges in their `link`.
    """
    for scalar in estimate.scalars:
        value = values[estimate.names.index(scalar.name)]
        if not scalar.link.admits(value):
            return False
    return True


def moves_along(estimate: Estimate, function: Callable[[Floats], Any], direction: Floats) -> bool:
    """Whether `function` of the parameter vector changes by more than rounding along `direction` from the estimate.

    `direction` has an entry for each parameter, and its length does not matter. A change is judged against the
    function's standard error.
    """
    errors = estimate.errors
    in_errors = np.abs(direction) / errors.clip(_TINY)
    length = np.max(in_errors, initial=0, where=errors > 0)
    if not length:
        return False
    move = _STEP * direction / length
    below = np.ravel(function(estimate.values - move))
    above = np.ravel(function(estimate.values + move))
    function_errors = np.linalg.norm(propagate(estimate, function).root, axis=1)
    has_changed = np.abs(above - below) > _UNCHANGED_SHARE * _STEP * function_errors
    return bool(has_changed.any())


def nudges(estimate: Estimate, places: Iterable[int], locations: Container[int] = ()) -> Iterator[Nudge]:
    """Yield the two parameter vectors for a central difference by each parameter whose position is in `places`.

    The step is a small share of the parameter's standard error, with a cap that grows with the parameter's size.
    `locations` are the positions of parameters, such as cut points, whose size depends on where the regressors have
    their zero, and so is taken as 1. Parameters without variance, such as fixed ones, are skipped. A vector that would
    leave the parameter's range is replaced by the estimate, which makes the difference one-sided.
    """
    values = estimate.values
    for place in places:
        size = 1.0 if place in locations else abs(values[place])
        if estimate.names[place] in estimate.undetermined:
            step = _UNDETERMINED_STEP * max(size, _LEAST_SIZE)
        else:
            step = _STEP * float(np.linalg.norm(estimate.root[place]))
        step = min(step, _STEP * max(size, 1))
        if step:
            low = _shifted(estimate, place, -step)
            high = _shifted(estimate, place, step)
            yield Nudge(place, low, high)


def _shifted(estimate: Estimate, place: int, shift: float) -> Floats:
    """The estimated parameters, with `shift` added to the one at position `place`.

    If that would take the parameter out of its range, the estimates are returned unchanged.
    """
    values = estimate.values.copy()
    values[place] += shift
    return values if _is_in_range(estimate, values) else estimate.values


def tangent(estimate: Estimate, jacobian: Floats) -> Callable[[Floats], Floats]:
    """The linear function that maps a vector of parameters to jacobian @ (parameters - their estimates).

    The last axis of `jacobian` is by parameter. Parameters without variance, such as fixed ones, are left out, so the
    derivatives by them need not be finite.
    """
    varies = estimate.root.any(axis=1) | np.isin(estimate.names, estimate.undetermined)

    def change(values: Floats) -> Floats:
        return jacobian[..., varies] @ (values - estimate.values)[varies]

    return change


def linear_root(estimate: Estimate, jacobian: Floats) -> Floats:
    """L with L L' the delta-method covariance of a function whose `jacobian` has shape (values, parameters).

    The rows of L are NaN where the function depends on a parameter whose standard error is unknown.
    """
    varies = estimate.root.any(axis=1)
    root = jacobian[:, varies] @ estimate.root[varies]
    is_undetermined = np.isin(estimate.names, estimate.undetermined)
    root[jacobian[:, is_undetermined].any(axis=1)] = np.nan
    return root


def _inference_columns(values: Floats, errors: Floats, alpha: float) -> dict[str, Floats]:
    """The columns of a table of the estimates `values` with standard `errors`, by name.

    They add z statistics, two-sided p-values, and normal intervals of coverage 1 - alpha.
    """
    z = np.full(len(values), np.nan)
    np.divide(values, errors, out=z, where=errors > 0)
    reach = ndtri(1 - alpha / 2) * errors
    return {
        "estimate": values,
        "std_error": errors,
        "z": z,
        "pvalue": 2 * ndtr(-np.abs(z)),
        "lower": values - reach,
        "upper": values + reach,
    }


def inference_frame(values: Floats, errors: Floats, index: Any, alpha: float = 0.05) -> pd.DataFrame:
    """A frame of the estimates `values` and their standard `errors`, with the row labels `index`.

    Its columns are estimate, std_error, z, pvalue, lower and upper. The normal interval covers 1 - alpha.
    """
    return pd.DataFrame(_inference_columns(values, errors, alpha), index=index)


def with_bounded_intervals(frame: pd.DataFrame, least: float = 0.0) -> pd.DataFrame:
    """A copy of a frame of estimates between `least` and 1, with confidence intervals that stay in that range.

    `frame` has the columns estimate, lower and upper, with normal intervals. Once the range is scaled to (0, 1), the
    interval p +- r becomes expit(logit(p) +- r / (p (1 - p))).
    """
    span = 1 - least
    share = ((frame["estimate"] - least) / span).to_numpy().clip(0, 1)
    reach = ((frame["upper"] - frame["lower"]) / (2 * span)).to_numpy()
    lower = _interval_end(share, -reach)
    upper = _interval_end(share, reach)
    return frame.assign(lower=least + span * lower, upper=least + span * upper)


def _interval_end(share: Floats, signed_reach: Floats) -> Floats:
    """One end of a confidence interval for each estimated `share`, made on the logit scale to stay within [0, 1].

    The normal interval ends at share + `signed_reach`, which is negative for the lower end.
    """
    inside = share.clip(_TINY, _BELOW_ONE)
    logit_reach = signed_reach / (inside * (1 - inside))
    by_logit = expit(logit(inside) + logit_reach)
    # Where rounding has put a share on 0 or 1, the error of its logit is lost.
    is_on_edge = (share == 0) | (share == 1)
    clipped = (share + signed_reach).clip(0, 1)
    return np.where(is_on_edge, clipped, by_logit)


def delta_frame(estimate: Estimate, function: Callable[[Floats], Any], index: Any, alpha: float = 0.05) -> pd.DataFrame:
    """A frame of the values of `function` at the estimate, with errors, tests and intervals by the delta method.

    `function` maps the vector of parameters to numbers, which `index` labels. The intervals cover 1 - alpha.
    """
    values, root = propagate(estimate, function)
    errors = np.linalg.norm(root, axis=1)
    return inference_frame(values, errors, index, alpha)


def implied_frame(values: Floats, errors: Floats, index: Any, ranges: Any = REAL) -> pd.DataFrame:
    """A frame of quantities that the parameters imply, such as a share of variance, for a summary to show.

    Its columns are estimate, std_error and range: `values`, their standard `errors` and their possible `ranges`. That
    is REAL, POSITIVE or SHARE, or has one of those for each value. An error of 0 becomes NaN. `index` labels the rows.
    """
    known_errors = np.where(errors > 0, errors, np.nan)
    return pd.DataFrame({"estimate": values, "std_error": known_errors, "range": ranges}, index)


def implied_table(implied: pd.DataFrame, alpha: float = 0.05) -> pd.DataFrame:
    """Add z tests and intervals of coverage 1 - alpha to a frame of quantities that the parameters imply.

    `implied` has the columns estimate, std_error and range, which is REAL, POSITIVE or SHARE. Each interval stays
    within its value's range, and zero is tested only where it lies inside that range.
    """
    ranges = implied["range"]
    values = implied["estimate"].to_numpy()
    errors = implied["std_error"].to_numpy()
    frame = inference_frame(values, errors, implied.index, alpha)

    is_share = ranges == SHARE
    frame.loc[is_share] = with_bounded_intervals(frame.loc[is_share])

    has_log_interval = (ranges == POSITIVE) & (values > 0) & (errors > 0)
    for name, row in frame[has_log_interval].iterrows():
        reach = row["upper"] - row["estimate"]
        frame.loc[name, ["lower", "upper"]] = Positive().interval(row["estimate"], reach)

    frame.loc[ranges != REAL, ["z", "pvalue"]] = np.nan
    return frame


def correlations_nearly_on_edge(estimate: Estimate) -> list[str]:
    """The names of the correlations whose estimates lie near 1 or -1, although their 95% intervals reach across 0.

    The standard error of such an estimate is small only because the edge is near, so a z test would reject in vain.
    """
    errors = estimate.errors
    names = []
    for scalar in estimate.scalars:
        place = estimate.names.index(scalar.name)
        value = estimate.values[place]
        is_correlation = isinstance(scalar.link, Correlation | Between) and scalar.link.zero_is_inside
        if is_correlation and _HIGH_CORRELATION < abs(value) < 1 and errors[place] > 0:
            half_width = ndtri(0.975) * errors[place]
            lower, upper = scalar.link.interval(value, half_width)
            if lower < 0 < upper and abs(value) > half_width:
                names.append(scalar.name)
    return names


def parameter_table(estimate: Estimate, alpha: float = 0.05) -> pd.DataFrame:
    """A frame of the parameters with their standard errors, z tests and intervals of coverage 1 - alpha.

    The interval of a bounded parameter stays within its range. After a bootstrap, all intervals are percentiles.
    """
    errors = estimate.errors
    columns = _inference_columns(estimate.values, errors, require_share("alpha", alpha))
    critical_value = ndtri(1 - alpha / 2)
    nearly_on_edge = correlations_nearly_on_edge(estimate)
    for scalar in estimate.scalars:
        # A scalar is a parameter other than a coefficient, and its link knows its range.
        place = estimate.names.index(scalar.name)
        value = estimate.values[place]
        # A z test of zero is not valid where zero is the edge of the range, or the estimate is next to an edge.
        if not scalar.link.zero_is_inside or scalar.name in nearly_on_edge:
            columns["z"][place] = np.nan
            columns["pvalue"][place] = np.nan
        if errors[place] > 0 and value not in scalar.link.edges:
            lower, upper = scalar.link.interval(value, critical_value * errors[place])
            columns["lower"][place] = lower
            columns["upper"][place] = upper

    if estimate.cov_type == "bootstrap":
        replications = estimate.extra["replications"]
        draws = list(replications.values.values())
        tail = alpha / 2
        lowest, highest = np.quantile(draws, [tail, 1 - tail], axis=0)
        lacks_error = np.isnan(errors)
        columns["lower"] = np.where(lacks_error, np.nan, lowest)
        columns["upper"] = np.where(lacks_error, np.nan, highest)
    return pd.DataFrame(columns, list(estimate.names))
