"""The delta method, and the frame in which every derived estimate is reported."""

from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from hsd._checks import require_share
from hsd._types import Floats
from hsd.inference.estimate import Estimate

_STEP = 1e-4  # in standard errors: truncation and rounding then both cost about 1e-8 of the result


def propagate(estimate: Estimate, function: Callable[[Floats], Any]) -> tuple[Floats, Floats]:
    """A function of the natural parameter values, flattened, and the root of its covariance.

    It is differenced along the columns of the estimate's own root, so no step depends on the units of a parameter.
    The rows of the root are NaN where the function depends on a parameter whose standard error is unknown.
    """

    def at(values: Floats) -> Floats:
        return np.asarray(function(values), dtype=np.float64).ravel()

    centre = at(estimate.values.copy())
    root = np.zeros((len(centre), estimate.root.shape[1]))
    for k, axis in enumerate(estimate.root.T):
        step = _STEP
        while not all(_admitted(estimate, estimate.values + sign * step * axis) for sign in (1, -1)) and step > 1e-12:
            step /= 10
        root[:, k] = (at(estimate.values + step * axis) - at(estimate.values - step * axis)) / (2 * step)
    for name in estimate.undetermined:
        root[
            at(np.where(np.array(estimate.names) == name, estimate.values * 0.999 + 1e-9, estimate.values)) != centre
        ] = np.nan
    return centre, root


def moves_along(estimate: Estimate, function: Callable[[Floats], Any], direction: Floats) -> bool:
    """Whether a function of the parameters changes in this direction, by more than rounding."""
    if not (size := np.max(np.abs(direction) / estimate.errors.clip(1e-300), initial=0, where=estimate.errors > 0)):
        return False
    low, high = (np.ravel(function(estimate.values + sign * _STEP * direction / size)) for sign in (-1, 1))
    return bool((np.abs(high - low) > 1e-4 * _STEP * np.linalg.norm(propagate(estimate, function)[1], axis=1)).any())


def nudges(
    estimate: Estimate, positions: Iterable[int], locations: Container[int] = ()
) -> Iterator[tuple[int, Floats, Floats]]:
    """For each of these parameters that varies: its position, and all the values with it lower, and higher.

    The size of one of the `locations`, such as a cut point, follows the regressors' origins and so sets no step.
    """
    for k in positions:
        size = 1.0 if k in locations else abs(estimate.values[k])
        step = _STEP * np.linalg.norm(estimate.root[k]) * (np.arange(len(estimate.values)) == k)
        if estimate.names[k] in estimate.undetermined:
            step[k] = 1e-6 * max(size, 1e-3)
        step[k] = min(step[k], _STEP * max(size, 1))
        if step[k]:
            low, high = (
                moved if _admitted(estimate, moved := estimate.values + sign * step) else estimate.values
                for sign in (-1, 1)
            )
            yield k, low, high


def tangent(estimate: Estimate, jacobian: Floats) -> Callable[[Floats], Floats]:
    """The change in a function with these derivatives. Those by parameters that are held need not be finite."""
    moves = estimate.root.any(axis=1) | np.isin(estimate.names, estimate.undetermined)
    return lambda values: jacobian[..., moves] @ (values - estimate.values)[moves]


def linear_root(estimate: Estimate, jacobian: Floats) -> Floats:
    """The root that `propagate` gives, for a function whose derivatives are known."""
    root = jacobian[:, (moves := estimate.root.any(axis=1))] @ estimate.root[moves]
    root[jacobian[:, np.isin(estimate.names, estimate.undetermined)].any(axis=1)] = np.nan
    return root


def _admitted(estimate: Estimate, values: Floats) -> bool:
    return all(scalar.link.admits(values[estimate.names.index(scalar.name)]) for scalar in estimate.scalars)


def inference_columns(values: Floats, errors: Floats, alpha: float) -> dict[str, Floats]:
    """Estimates with their standard errors, z statistics, p-values and normal intervals."""
    z = np.divide(values, errors, out=np.full(len(values), np.nan), where=errors > 0)
    reach = ndtri(1 - alpha / 2) * errors
    columns = {"estimate": values, "std_error": errors, "z": z, "pvalue": 2 * ndtr(-np.abs(z))}
    return columns | {"lower": values - reach, "upper": values + reach}


def inference_frame(values: Floats, errors: Floats, index: Any, alpha: float = 0.05) -> pd.DataFrame:
    return pd.DataFrame(inference_columns(values, errors, alpha), index=index)


def within(frame: pd.DataFrame, least: float = 0.0) -> pd.DataFrame:
    """A frame of estimates from `least` to 1, with intervals from the logit scale, which stay in that range."""
    share, reach = (frame["estimate"] - least) / (1 - least), (frame["upper"] - frame["lower"]) / (2 * (1 - least))
    share, reach = share.to_numpy().clip(0, 1), reach.to_numpy()
    inside = share.clip(1e-300, 1 - 2**-53)
    is_edge = (share == 0) | (share == 1)  # by rounding, where the error of the logit is lost
    lower, upper = (
        np.where(
            is_edge, (share + side * reach).clip(0, 1), expit(logit(inside) + side * reach / (inside * (1 - inside)))
        )
        for side in (-1, 1)
    )
    return frame.assign(lower=least + (1 - least) * lower, upper=least + (1 - least) * upper)


def delta_frame(estimate: Estimate, function: Callable[[Floats], Any], index: Any, alpha: float = 0.05) -> pd.DataFrame:
    values, root = propagate(estimate, function)
    return inference_frame(values, np.linalg.norm(root, axis=1), index, alpha)


def parameter_table(estimate: Estimate, alpha: float = 0.05) -> pd.DataFrame:
    """The parameters, in the columns of `inference_frame`."""
    errors = estimate.errors
    columns = inference_columns(estimate.values, errors, require_share("alpha", alpha))
    for scalar in estimate.scalars:
        k = estimate.names.index(scalar.name)
        if not scalar.link.zero_is_inside:  # a z test of zero is not valid where zero is the edge of the range
            columns["z"][k] = columns["pvalue"][k] = np.nan
        if errors[k] > 0 and estimate.values[k] not in scalar.link.edges:
            reach = ndtri(1 - alpha / 2) * errors[k]
            columns["lower"][k], columns["upper"][k] = scalar.link.interval(estimate.values[k], reach)
    if estimate.cov_type == "bootstrap":
        ends = np.quantile(list(estimate.extra["replications"].values.values()), [alpha / 2, 1 - alpha / 2], axis=0)
        columns["lower"], columns["upper"] = np.where(np.isnan(errors), np.nan, ends)
    return pd.DataFrame(columns, list(estimate.names))
