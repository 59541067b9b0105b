"""Wald tests, the delta method and profile likelihoods, from a user's arguments to the tables that a result returns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing, require_share
from hsd._errors import InputError
from hsd._names import known_as
from hsd._types import Floats
from hsd.inference.delta import delta_frame
from hsd.inference.estimator import Fit
from hsd.inference.hypotheses import ChiSquareTest, wald_of
from hsd.inference.profile import Profile
from hsd.inference.restrictions import restrictions


def wald_test(fit: Fit, hypotheses: Any) -> ChiSquareTest:
    """The joint Wald test of linear `hypotheses` on a fit's parameters, such as "educ = black = 0" or {"rho": 0}.

    `Result.wald_test` lists all the forms that they may take.
    """
    estimate = fit.estimate
    matrix, values = restrictions(hypotheses, estimate.names)
    is_restricted = (matrix != 0).any(axis=0)
    lacks_error = is_restricted & np.isnan(estimate.errors)
    if lacks_error.any():
        names = [estimate.names[place] for place in np.flatnonzero(lacks_error)]
        raise InputError(f"There is no standard error for {listing(names)}. Use hsd.lr_test.")
    fit.check_identified(lambda params: matrix @ params)
    return wald_of(estimate, matrix, values)


def delta_table(fit: Fit, function: Callable[[pd.Series], Any], alpha: float) -> pd.DataFrame:
    """The values of a user's `function` of the parameters, with errors, tests and intervals of coverage 1 - alpha.

    The function takes a Series of the parameters. It returns a number, a sequence, or a mapping or Series of numbers.
    """
    if not callable(function):
        raise InputError("delta takes a function of the parameters, such as lambda p: p['a'] / p['b'].")
    estimate = fit.estimate

    def evaluate(values: Floats) -> pd.Series:
        """The output of the user's function as a Series, at these `values` of all the model's parameters."""
        params = pd.Series(values, list(estimate.names), name="estimate", copy=True)
        output = function(params)
        if not isinstance(output, Mapping | pd.Series):
            output = np.ravel(output)
        return pd.Series(output, dtype=np.float64)

    labels = evaluate(estimate.values).index
    table = delta_frame(estimate, evaluate, labels, require_share("alpha", alpha))
    fit.check_identified(evaluate)

    # What depends only on parameters that are held or on the boundary has no error, as they have none.
    # It therefore has no test or interval either, which are the columns after std_error.
    lacks_error = table["std_error"] == 0
    table.loc[lacks_error, "std_error":] = np.nan
    return table


def profile_curve(fit: Fit, name: str, values: Sequence[float] | None) -> pd.Series:
    """The highest log-likelihood with the parameter `name` held at each of `values`, or on a default grid if None."""
    profile = _profile_of(fit, name)
    grid = profile.grid() if values is None else np.asarray(values, dtype=np.float64).ravel()
    heights = profile.curve(grid.tolist())
    curve = pd.Series(heights, pd.Index(grid, name=name), name="llf")
    profile.report()
    return curve


def profile_intervals(fit: Fit, names: str | Sequence[str], alpha: float) -> pd.DataFrame:
    """The values of each named parameter that a likelihood-ratio test at level `alpha` does not reject.

    The frame has the columns lower and upper, and is indexed by name. A parameter has several rows if its values form
    several disjoint intervals.
    """
    alpha = require_share("alpha", alpha)
    if isinstance(names, str):
        names = [names]
    labels = []
    rows = []
    for name in names:
        profile = _profile_of(fit, name)
        for piece in profile.pieces(alpha):
            labels.append(name)
            rows.append(piece)
        profile.report()
    return pd.DataFrame(rows, index=labels, columns=["lower", "upper"])


def _profile_of(fit: Fit, name: str) -> Profile:
    """The profile likelihood of the parameter `name`. It warns if the data do not identify that parameter."""
    estimator, estimate = fit
    estimator.require_data()
    name = known_as(name, estimate.names)
    profile = Profile(estimator, estimate, name)
    fit.check_identified(lambda params: params[estimate.names.index(name)])
    return profile
