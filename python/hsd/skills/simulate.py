"""Wages from the model of skill prices."""

import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import listing, require_count
from hsd._errors import InputError
from hsd._machine import require_memory
from hsd._types import Floats


def skill_prices(
    people: int,
    unobserved: Any,
    observed: Mapping[str, Any] | None = None,
    *,
    varying: Collection[str] = (),
    correlation: float = 0.5,
    sigma: Any = 0.5,
    ma: float = 0.0,
    seed: int | np.random.Generator = 0,
) -> pd.DataFrame:
    """A balanced panel from Y_t = w_o(t) x_t + w_u(t) f + e_t.

    Parameters
    ----------
    people : int
    unobserved : array
        The prices w_u of the unobserved skills: one for each period, or periods by skills. Skills are standard normal.
    observed : mapping, optional
        The prices w_o by name, each one number or one for each period. Observed skills are independent and standard
        normal. The name "Intercept" is the constant.
    varying : list of str
        The observed skills that change over time. Half of their variance is then permanent.
    correlation : float
        That of each unobserved skill with the sum of the permanent parts of the observed ones.
    sigma : float or array
        The standard deviation of the errors, or one for each period.
    ma : float
        Errors are in proportion to v_t + ma v_(t-1).
    seed : int or Generator

    Returns
    -------
    DataFrame
        With columns `id` and `time` (both from 1), `wage`, the observed skills, and the true `skill1`, `skill2`, ...

    Examples
    --------
    >>> import hsd
    >>> data = hsd.simulate.skill_prices(20_000, [1.0, 1.2, 1.5], {"educ": 0.1})
    >>> fit = hsd.SkillPrices("wage ~ educ", data, entity="id", time="time").fit()
    >>> fit.params[["2.wage[1]", "3.wage[1]"]].round(1).tolist()
    [1.2, 1.5]
    """
    people = require_count("people", people)
    loadings = _read_loadings(unobserved)
    periods, factors = loadings.shape
    prices = _read_observed_prices(observed, periods)
    column_count = len(prices) + factors + 3  # with the person, the time and the wage
    require_memory(column_count * people * periods, f"{people:,} people in {periods:,} periods", "Ask for fewer.")
    intercept = prices.pop("Intercept", 0.0)
    error_sds = _by_period("sigma", sigma, periods)
    if isinstance(varying, str):
        varying = [varying]
    skill_names = [f"skill{number}" for number in range(1, factors + 1)]
    _check_names(prices, varying, skill_names)
    _require_at_most_one("correlation", correlation)
    _require_at_most_one("ma", ma)
    if (error_sds < 0).any():
        raise InputError(f"sigma must not be negative, but is {sigma!r}.")
    if not isinstance(seed, np.random.Generator):
        seed = require_count("seed", seed, 0)
    rng = np.random.default_rng(seed)

    permanent_parts = rng.normal(size=(len(prices), people, 1))
    skills = rng.normal(size=(people, factors))
    if prices:
        shared_part = correlation * permanent_parts.sum(axis=0) / np.sqrt(len(prices))
        skills = shared_part + np.sqrt(1 - correlation**2) * skills
    shocks = rng.normal(size=(people, periods + 1))
    moving_average = shocks[:, 1:] + ma * shocks[:, :-1]
    errors = error_sds * moving_average / np.hypot(1, ma)
    wages = intercept + skills @ loadings.T + errors

    regressors = {}
    for name, permanent in zip(prices, permanent_parts, strict=True):
        if name in varying:
            transitory = rng.normal(size=wages.shape)
            regressors[name] = (permanent + transitory) / np.sqrt(2)
        else:
            regressors[name] = permanent
        wages += prices[name] * regressors[name]
    return _long_frame(wages, regressors, skills, skill_names)


def _long_frame(
    wages: Floats, regressors: Mapping[str, Floats], skills: Floats, skill_names: Sequence[str]
) -> pd.DataFrame:
    """The simulated data as a frame with a row for each person and period.

    `wages` is people by periods, as is each of the `regressors`, unless it is constant and has one column. `skills` has
    the true unobserved skills, people by skills.
    """
    people, periods = wages.shape
    columns: dict[str, Any] = {
        "id": np.arange(1, people + 1)[:, None],
        "time": np.arange(1, periods + 1),
        "wage": wages,
        **regressors,
    }
    for name, skill in zip(skill_names, skills.T, strict=True):
        columns[name] = skill[:, None]
    long_columns = {}
    for name, values in columns.items():
        long_columns[name] = np.broadcast_to(values, wages.shape).ravel()
    return pd.DataFrame(long_columns)


def _read_loadings(unobserved: Any) -> Floats:
    """The user's prices of unobserved skills, as a matrix of periods by skills."""
    loadings = _finite("unobserved", unobserved)
    if loadings.ndim not in (1, 2) or not loadings.size:
        raise InputError("unobserved must give a price for each period, or be a matrix of periods by skills.")
    return loadings.reshape(len(loadings), -1)


def _read_observed_prices(observed: Any, periods: int) -> dict[str, Floats]:
    """The user's prices of observed skills by name, each with one number for every period."""
    if observed is None:
        return {}
    if not isinstance(observed, Mapping):
        raise InputError(f"observed must map names to prices, as in {{'educ': 0.1}}, not {observed!r}.")
    return {name: _by_period(f"The price of {name}", price, periods) for name, price in observed.items()}


def _check_names(observed: Collection[str], varying: Collection[str], skill_names: Sequence[str]) -> None:
    """Raise if a name in `varying` is not among the `observed` skills, or an observed one has a reserved name.

    Reserved are id, time, wage and the `skill_names`, which are the columns of the unobserved skills.
    """
    unknown = [name for name in varying if name not in observed]
    if unknown:
        raise InputError(f"varying names {listing(unknown)}, for which observed gives no price.")
    reserved = ("id", "time", "wage", *skill_names)
    taken = [name for name in observed if name in reserved]
    if taken:
        raise InputError(f"The simulated data have a column {listing(taken)} of their own. Rename the observed skill.")


def _require_at_most_one(name: str, value: Any) -> None:
    """Raise unless the argument called `name` is a number from -1 to 1."""
    if not isinstance(value, numbers.Real) or not -1 <= float(value) <= 1:
        raise InputError(f"{name} must be a number from -1 to 1, not {value!r}.")


def _finite(name: str, given: Any) -> Floats:
    """An argument as an array of finite numbers, or else an error that calls it `name`."""
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers, not {given!r}.")
    return values


def _by_period(name: str, given: Any, periods: int) -> Floats:
    """A number for each period, from an argument with one for each or one for all. An error calls it `name`."""
    values = _finite(name, given)
    if values.shape not in ((), (periods,)):
        raise InputError(f"{name} must be one number, or {periods} for the {periods} periods, not {given!r}.")
    return np.broadcast_to(values, periods)
