"""The tables of prices by sector and period that a result gives, and their figure."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsd._checks import listing, require_share
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._names import known_as
from hsd._types import Floats
from hsd.inference.delta import delta_frame, inference_frame
from hsd.inference.estimate import Estimate
from hsd.report.paths import plot_paths
from hsd.skills.estimator import SkillEstimator
from hsd.skills.prices import estimate_observed_prices

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def unobserved_table(estimator: SkillEstimator, estimate: Estimate, alpha: float) -> pd.DataFrame:
    """The prices of the unobserved skills by sector, period and skill, with intervals at the level 1 - `alpha`."""
    plan = estimator.plan
    times = [plan.times[period] for period in plan.priced]
    keys = itertools.product(_sector_names(estimator), times, plan.skill_names)

    def loadings(coefficients: Floats) -> Floats:
        """The prices of unobserved skills, sectors by priced periods by skills, from all sectors' coefficients."""
        by_sector = [system.loadings(coefficients[place]) for system, place in estimator.parts]
        return np.array(by_sector)[:, plan.priced]

    return delta_frame(estimate, loadings, _price_index(estimator, keys), require_share("alpha", alpha))


def observed_table(
    estimator: SkillEstimator, estimate: Estimate, basis_prices: Mapping[str, Any] | None, alpha: float
) -> pd.DataFrame:
    """The prices of the regressors by sector, period and regressor, with intervals at the level 1 - `alpha`.

    The column `kind` says what each row is. A "level" is the price w(t) itself. Where that is not identified, a
    "contrast" is w(t) - A w(basis). The basis is the periods whose wages stand in for the unobserved skills, and A has
    those wages' coefficients.

    `basis_prices` maps regressors that never change to the prices that the user assumes in the basis, as in
    {"educ": 0.06}. That turns their contrasts into prices, of the kind "normalised".
    """
    if basis_prices is None:
        basis_prices = {}
    if not isinstance(basis_prices, Mapping):
        raise InputError(f"basis_prices must map regressors to prices, as in {{'educ': 0.06}}, not {basis_prices!r}.")
    names = estimator.sample.names
    assumed = {known_as(name, names): price for name, price in basis_prices.items()}
    dropped = [column.name for column in estimator.sample.design.dropped]
    if dropped:
        warn(
            DataWarning,
            f"These prices take the collinear {listing(dropped)} to have none. The data do not identify that.",
        )

    keys = []
    values = []
    std_errors = []
    kinds = []
    for system, place in estimator.parts:
        # A sector's standard errors are either all known or all unknown.
        is_undetermined = estimate.names[place.start] in estimate.undetermined
        sector_estimate = replace(estimate, values=estimate.values[place], root=estimate.root[place], undetermined=())
        prices = estimate_observed_prices(system, sector_estimate, assumed, _sector_names(estimator))
        for key, price in sorted(prices.items()):
            time = estimator.plan.times[key.period]
            keys.append((system.sector.name, time, names[key.regressor]))
            values.append(price.value)
            std_errors.append(np.nan if is_undetermined else price.std_error)
            kinds.append(price.kind)

    index = _price_index(estimator, keys)
    alpha = require_share("alpha", alpha)
    table = inference_frame(np.array(values), np.array(std_errors), index, alpha)
    return table.assign(kind=kinds)


def rows_of_regressor(observed: pd.DataFrame, regressor: str) -> pd.DataFrame:
    """One regressor's rows in `observed`, the table of `observed_prices()`, for a figure.

    It raises if there are none, or if their `kind` differs: some are prices, and some differences between periods.
    """
    is_wanted = observed.index.get_level_values("skill") == regressor
    rows = observed[is_wanted].droplevel("skill")
    if rows.empty or rows["kind"].nunique() > 1:
        raise InputError(f"The price of {regressor} is not identified alike in all periods. See observed_prices().")
    return rows


def plot_table(estimator: SkillEstimator, table: pd.DataFrame, title: str, ax: Axes | None, label: str | None) -> Axes:
    """Draw one skill's prices over time, with a line and an interval for each sector.

    `table` has that skill's rows by sector and period. `title` goes on the vertical axis, and `label` in the legend.
    """
    paths = {None: table}
    if estimator.has_sectors:
        by_sector = table.groupby(level="sector", sort=False)
        paths = {name: rows.droplevel("sector") for name, rows in by_sector}
    priced_times = table.index.get_level_values("period")
    times = [time for time in estimator.plan.times if time in priced_times]
    axis_titles = (estimator.sample.panel.time, title)
    return plot_paths(ax, paths, times, axis_titles, label)


def _sector_names(estimator: SkillEstimator) -> list[Any]:
    """The name of each sector in order, or [None] in a model without sectors."""
    return [system.sector.name for system in estimator.systems]


def _price_index(estimator: SkillEstimator, keys: Iterable[tuple[Any, Any, str]]) -> pd.Index:
    """The index of a table of prices, from each row's sector, time and skill. Without sectors it has two levels."""
    index = pd.MultiIndex.from_tuples(list(keys), names=["sector", "period", "skill"])
    return index if estimator.has_sectors else index.droplevel("sector")
