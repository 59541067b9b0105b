"""Predictions of each person's unobserved skills, and of wages, in the model's own data or in new data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.clock import Clock
from hsd.design.column import factorize, label
from hsd.design.panel import Panel, PanelData, read_panel
from hsd.design.table import Table
from hsd.inference.estimate import Estimate
from hsd.skills.algebra import independent, regress
from hsd.skills.estimator import SkillEstimator
from hsd.skills.factor_model import best_linear_scores, skills_from_coefficients
from hsd.skills.people import changes_group
from hsd.skills.plan import PERIODS_SHOWN
from hsd.skills.system import Skills, System

#: An error's variance counts as at least this share of its wage's. Moments can put it below zero.
_LEAST_NOISE = 1e-6
#: A row breaks a collinearity of the sample if it misses it by more than this share of the terms' size.
_BROKEN_RELATION = 1e-6
#: The column that remembers where each row stood before the data were sorted. No user's column has this name.
_ORIGINAL_ROW = "\0row"


class PersonPredictions(NamedTuple):
    """People's predicted unobserved skills, and the wages that follow from them."""

    #: A row for each person who has scores, with her sector if the model has sectors.
    scores: pd.DataFrame
    #: The predicted wage of each row of the data, in their order.
    wages: Floats


class _Cells(NamedTuple):
    """The position of each row's sector and period in the model: -1 where it is missing or has no prices."""

    sector: Ints
    period: Ints


class Predictor:
    """Predicts wages and unobserved skills from a fit."""

    def __init__(self, estimator: SkillEstimator, estimate: Estimate, data: Any) -> None:
        """Prepare to predict wages and skills from a model and its `estimate`, for the rows of a data frame.

        If `data` is None, the rows are those of the model's own data.
        """
        self._sample = estimator.sample
        self._systems = estimator.systems
        self._plan = estimator.plan
        #: Each sector's factor model.
        self._skills: list[Skills] = estimate.extra.get("skills", [])
        if not self._skills:
            parts = estimator.parts
            self._skills = [skills_from_coefficients(system, estimate.values[place]) for system, place in parts]
        #: In the model's own data, rows outside its sample get NaN, and raise no error.
        self._is_new_data = data is not None
        self.data = Table.of(data) if self._is_new_data else estimator.data
        #: Whether the prices come from the equations, whose people may be fewer than the sample's.
        self._is_instrumented = estimate.options["method"] != "ml"

    def mean(self) -> Floats:
        """Each data row's predicted wage from its regressors alone: NaN where a regressor or its price is missing."""
        return self._observed_pay(self.data, self._cells(self.data))

    def by_person(self) -> PersonPredictions:
        """Each person's predicted unobserved skills (`scores`), and each data row's wage predicted with them."""
        table, panel, _ = self._sorted_data()
        cells = self._cells(table)
        observed_pay = self._observed_pay(table, cells)
        net_wages = self._wages_in(table) - observed_pay

        person = np.cumsum(panel.is_first) - 1
        sector_of_person = _sector_of_each_person(cells.sector, panel)
        people = len(sector_of_person)
        scores = np.full((people, self._plan.factors), np.nan)
        wages = np.full(len(self.data), np.nan)
        for sector, skills in enumerate(self._skills):
            rows = (sector_of_person[person] == sector) & np.isfinite(observed_pay)
            periods = cells.period[rows]
            wide = np.full((people, len(self._plan.times)), np.nan)
            wide[person[rows], periods] = net_wages[rows]
            has_wages = np.isfinite(wide).any(axis=1)
            if has_wages.any():
                scores[has_wages] = self._scores_in_sector(sector, wide[has_wages])

            unobserved_pay = np.einsum("nk,nk->n", scores[person[rows]], skills.loadings[periods])
            original_rows = table[_ORIGINAL_ROW][rows]
            wages[original_rows] = observed_pay[rows] + unobserved_pay
        return PersonPredictions(self._score_frame(scores, sector_of_person, panel), wages)

    def _sorted_data(self) -> PanelData:
        """The data sorted by person and time, with a further column that says where each row stood."""
        fitted = self._sample.panel
        clock = fitted.clock
        step = clock if clock.calendar or clock.spelling else "wave"
        numbered = self.data.assign({_ORIGINAL_ROW: np.arange(len(self.data))})
        return read_panel(numbered, fitted.entity, fitted.time, step)

    def _wages_in(self, table: Table) -> Floats:
        """The wage of each row of a table, which must have the columns of the formula's outcome."""
        formula = self._sample.formula
        lacking = [name for name in formula.outcome.variables if name not in table]
        if lacking:
            raise InputError(f"Skills are predicted from a person's wages, but the data have no {listing(lacking)}.")
        return formula.outcome_numbers(table)

    def _scores_in_sector(self, sector: int, net_wages: Floats) -> Floats:
        """The best linear predictions of the unobserved skills, people by skills, in the sector at position `sector`.

        `net_wages` has wages less the pay for observed skills, people by periods, and NaN where unseen.
        """
        skills = self._skills[sector]
        least_noise = _LEAST_NOISE * self._systems[sector].sector.wage_scales ** 2
        skills = replace(skills, noise=np.maximum(skills.noise, least_noise))
        return best_linear_scores(net_wages, np.isfinite(net_wages), skills)

    def _score_frame(self, scores: Floats, sector_of_person: Ints, panel: Panel) -> pd.DataFrame:
        """The predicted skills `scores`, people of the `panel` by skills, as a table by id, less the people with NaN.

        `sector_of_person` has the position of each person's sector, whose name becomes a column if there are sectors.
        """
        ids = panel.ids[panel.person[panel.is_first]].rename(self._sample.panel.entity)
        frame = pd.DataFrame(scores, ids, self._plan.skill_names)
        if self._sample.sector_column is not None:
            sector_names = pd.Index([system.sector.name for system in self._systems])
            frame.insert(0, "sector", sector_names[sector_of_person])
        return frame[~np.isnan(scores[:, 0])]

    def _cells(self, table: Table) -> _Cells:
        """The position of each row's sector and period among the model's: -1 where it is missing or has no prices."""
        sector_column = self._sample.sector_column
        if sector_column is None:
            sectors = np.zeros(len(table), dtype=np.int64)
        else:
            sector_by_name = {str(system.sector.name): number for number, system in enumerate(self._systems)}
            sectors = self._look_up(table, sector_column, sector_by_name)

        panel = self._sample.panel
        period_by_name = {str(self._plan.times[period]): period for period in self._plan.priced}
        return _Cells(sectors, self._look_up(table, panel.time, period_by_name, panel.clock))

    def _look_up(self, table: Table, column: str, positions: dict[str, int], clock: Clock | None = None) -> Ints:
        """For each row of `table`, the position of its sector or period, which `column` holds, among the model's.

        `positions` maps the text of each known value to its position, and a `clock` turns times into that text. A
        missing value gets -1. So does an unknown one in the model's own data, and in new data it is an error.
        """
        codes, levels = factorize(table[column])
        names = [clock.name_of(level) if clock else str(label(level)) for level in levels]
        unknown = [name for name in names if name not in positions]
        if self._is_new_data and unknown:
            known = listing(positions, PERIODS_SHOWN)
            raise InputError(f"The model has no prices for {column} = {listing(unknown)}. It has {known}.")

        position_by_code = [positions.get(name, -1) for name in names]
        position_by_code.append(-1)  # for the code -1 of a missing value
        return np.array(position_by_code)[codes]

    def _observed_pay(self, table: Table, cells: _Cells) -> Floats:
        """The part of each row's wage that pays for observed skills: its regressors times their prices (coefficients).

        Prices differ by sector and period. `cells` has the position of each row's sector and period, or -1 if the model
        has no prices for it. The result is NaN where a regressor or a price is lacking.
        """
        sample = self._sample
        has_prices = (cells.sector >= 0) & (cells.period >= 0)
        is_usable = sample.formula.known(table) & has_prices
        if self._is_new_data:
            sample.design.require_rowwise(sample.units.table)
            self._require_collinearity_of_sample(table.take(is_usable))
        else:
            is_usable &= np.isin(table.positions, sample.units.table.positions)

        pay = np.full(len(table), np.nan)
        if not is_usable.any():
            return pay
        regressors = sample.design.columns(table.take(is_usable)).T
        usable_cells = _Cells(cells.sector[is_usable], cells.period[is_usable])
        prices = np.array([skills.observed for skills in self._skills])
        usable_pay = np.einsum("np,np->n", regressors, prices[usable_cells])
        if self._is_new_data or self._is_instrumented:
            usable_pay[self._unpriced_rows(regressors, usable_cells)] = np.nan
        pay[is_usable] = usable_pay
        return pay

    def _require_collinearity_of_sample(self, table: Table) -> None:
        """Raise if some row of new data breaks the linear relation for which a regressor was dropped in the fit."""
        design = self._sample.design
        is_identified = design.identified(table)
        if not is_identified.all():
            dropped = listing(column.name for column in design.dropped)
            raise InputError(
                f"{dropped} has no price: it was collinear in the sample, and is not in "
                f"{counted(np.sum(~is_identified), 'row')} of these data. Leave those out."
            )

    def _unpriced_rows(self, regressors: Floats, cells: _Cells) -> Bools:
        """Which rows of `regressors` cannot be priced, as they break a collinearity of their sector and period's fit.

        `cells` has the position of each row's sector and period. In new data any such row is an error.
        """
        is_unpriced = np.zeros(len(regressors), dtype=bool)
        for sector, system in enumerate(self._systems):
            for equation in system.equations:
                for period in equation.roles.target_and_basis:
                    triangle = equation.triangle[:, system.sector.regressor_columns[period]]
                    if independent(triangle).all():
                        continue
                    rows = (cells.sector == sector) & (cells.period == period)
                    needs_price = _breaks_collinearity(regressors[rows], triangle)
                    if self._is_new_data and needs_price.any():
                        raise _unpriced_error(system, period, needs_price)
                    is_unpriced[rows] |= needs_price.any(axis=1)
        return is_unpriced


def _sector_of_each_person(sector_by_row: Ints, panel: Panel) -> Ints:
    """Each person's sector number, from those of the panel's rows (-1 if missing). It is -1 for none or several."""
    highest = np.maximum.reduceat(sector_by_row, panel.starts[:-1])
    return np.where(changes_group(sector_by_row, panel), -1, highest)


def _breaks_collinearity(regressors: Floats, triangle: Floats) -> Bools:
    """Where new `regressors`, rows by columns, break a collinearity that held in a sample, as a mask of that shape.

    An entry is True if its column was a linear function of earlier ones in the sample, and is not in this row.
    `triangle` is R, with R'R the mean cross-products of the regressors in that sample.
    """
    is_kept = independent(triangle)
    dropped_columns = triangle[:, ~is_kept]
    slopes = regress(dropped_columns, triangle[:, is_kept])
    kept = regressors[:, is_kept]
    departures = np.abs(regressors[:, ~is_kept] - kept @ slopes)
    sizes_in_sample = np.linalg.norm(dropped_columns, axis=0)
    sizes = np.abs(kept) @ np.abs(slopes) + sizes_in_sample

    breaks = np.zeros(regressors.shape, dtype=bool)
    breaks[:, ~is_kept] = departures > _BROKEN_RELATION * sizes
    return breaks


def _unpriced_error(system: System, period: int, needs_price: Bools) -> InputError:
    """The error for new rows that need the price of a regressor which was collinear in one sector and period.

    `system` has that sector's equations. `needs_price`, rows by regressors, marks which row needs which such price.
    """
    names = np.array(system.regressor_names)[needs_price.any(axis=0)]
    return InputError(
        f"{listing(names)} has no price in {system.plan.times[period]}{system.sector.in_sector}: it was collinear in "
        "the sample there. Leave out the rows that need it."
    )
