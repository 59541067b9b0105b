"""Predictions of each person's unobserved skills, and of wages."""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.clock import Clock
from hsd.design.panel import read_panel
from hsd.design.table import Table, factorize, label
from hsd.inference.estimate import Estimate
from hsd.skills.algebra import distinct_patterns, independent, regress
from hsd.skills.estimator import SkillEstimator
from hsd.skills.people import changes_group
from hsd.skills.span import RegressorSpan
from hsd.skills.system import Skills, System

_LEAST_NOISE = 1e-6  # as a share of the variance: moments can put an error variance below zero


def _from_moments(system: System, coefficients: Floats) -> Skills:
    """Complete the prices with the covariance of skills that fits those of wages between periods best."""
    sector, plan = system.sector, system.plan
    loadings, observed = system.closest_prices(coefficients)
    seen = sector.seen & np.isin(np.arange(len(loadings)), plan.priced)
    # Give the regressors that never change the pay for the unobserved skills that go with them.
    span, known = RegressorSpan(sector), seen.sum(axis=1) >= plan.factors
    rough = _predict(sector.values @ sector.net_wages(observed), seen, loadings, None)[known]
    root = np.sqrt(sector.weights[known])[:, None]
    slopes = span.common @ np.linalg.lstsq(span.values()[known] @ span.common * root, rough * root)[0]
    for period, coordinates in enumerate(span.coordinates):
        kept = independent(coordinates)
        observed[period, kept] += regress(slopes @ loadings[period], coordinates[:, kept])
    net = sector.values @ sector.net_wages(observed) * seen
    pairs = (seen.T * sector.weights) @ seen
    products = (net.T * sector.weights) @ net / np.where(pairs > 0, pairs, 1)
    first, second = np.nonzero((pairs > 0) & plan.errors_uncorrelated)
    scale = sector.wage_scales[first] * sector.wage_scales[second]
    design = (loadings[first, :, None] * loadings[second, None, :]).reshape(len(first), -1)
    variance = np.linalg.lstsq(design / scale[:, None], products[first, second] / scale)[0].reshape(plan.factors, -1)
    values, vectors = np.linalg.eigh(variance)
    variance = (vectors * np.maximum(values, 0)) @ vectors.T
    return Skills(loadings, observed, variance, np.diag(products - loadings @ variance @ loadings.T))


def _predict(net: Floats, seen: Bools, loadings: Floats, covariances: tuple[Floats, Floats] | None) -> Floats:
    """Each person's best linear predictor, given the variances of skills and errors; without them, least squares."""
    patterns, codes = distinct_patterns(seen)
    own = loadings * patterns[:, :, None]
    if covariances is None:
        weights = np.linalg.pinv(own)
    else:
        variance, noise = covariances
        with_skills = own @ variance
        weights = np.linalg.solve(with_skills @ own.transpose(0, 2, 1) + np.diag(noise), with_skills).transpose(0, 2, 1)
    net = np.where(seen, net, 0)
    return np.column_stack([np.einsum("nt,nt->n", weights[codes, k], net) for k in range(loadings.shape[1])])


class Predictor:
    def __init__(self, estimator: SkillEstimator, estimate: Estimate, data: Any) -> None:
        self.sample, self.systems = estimator.sample, estimator.systems
        self.skills = estimate.extra.get("skills") or [_from_moments(s, estimate.values[p]) for s, p in estimator.parts]
        #: Whether the data are the model's own. Rows outside its sample then get NaN, and raise no error.
        self.is_own = data is None
        self.data = estimator.data if self.is_own else Table.of(data)
        #: Whether the prices come from the equations, whose people may be fewer than the sample's.
        self.is_instrumented = estimate.options["method"] != "ml"

    def mean(self) -> Floats:
        """The pay for observed skills in each row: NaN where something that it needs is missing."""
        return self._mean(self.data, *self._cells(self.data))

    def by_person(self) -> tuple[pd.DataFrame, Floats]:
        """The skill scores of each person, and each row's predicted wage with them."""
        own, data = self.sample.panel, self.data
        step = own.clock if own.clock.calendar or own.clock.spelling else "wave"
        table, panel, _ = read_panel(data.assign({"\0row": np.arange(len(data))}), own.entity, own.time, step)
        sector, period = self._cells(table)
        mean = self._mean(table, sector, period)
        formula = self.sample.formula
        if lacking := [name for name in formula.outcome.variables if name not in table]:
            raise InputError(f"Skills are predicted from a person's wages, but the data have no {listing(lacking)}.")
        net, person = formula.outcome_numbers(table) - mean, np.cumsum(panel.is_first) - 1
        plan, people = self.systems[0].plan, len(panel.lengths)
        scores, wages = np.full((people, plan.factors), np.nan), np.full(len(data), np.nan)
        # Each person's sector, or -1 for those who have none or several.
        home = np.where(changes_group(sector, panel), -1, np.maximum.reduceat(sector, panel.starts[:-1]))
        for k, (system, skills) in enumerate(zip(self.systems, self.skills, strict=True)):
            rows = (home[person] == k) & np.isfinite(mean)
            wide = np.full((people, len(plan.times)), np.nan)
            wide[person[rows], period[rows]] = net[rows]
            if (members := np.isfinite(wide).any(axis=1)).any():
                noise = np.maximum(skills.noise, _LEAST_NOISE * system.sector.wage_scales**2)
                wide = wide[members]
                scores[members] = _predict(wide, np.isfinite(wide), skills.loadings, (skills.variance, noise))
            pay = np.einsum("nk,nk->n", scores[person[rows]], skills.loadings[period[rows]])
            wages[table["\0row"][rows]] = mean[rows] + pay
        ids = panel.ids[panel.person[panel.is_first]].rename(own.entity)
        frame = pd.DataFrame(scores, ids, plan.skill_names)
        if self.sample.sector_column is not None:
            frame.insert(0, "sector", pd.Index([system.sector.name for system in self.systems])[home])
        return frame[~np.isnan(scores[:, 0])], wages

    def _cells(self, table: Table) -> tuple[Ints, Ints]:
        """Each row's sector and period: -1 where it is missing."""
        plan, column, time = self.systems[0].plan, self.sample.sector_column, self.sample.panel.time
        periods = {str(plan.times[period]): period for period in plan.priced}
        sectors = {str(system.sector.name): k for k, system in enumerate(self.systems)}
        sector = np.zeros(len(table), dtype=np.int64) if column is None else self._look_up(table, column, sectors)
        return sector, self._look_up(table, time, periods, self.sample.panel.clock)

    def _look_up(self, table: Table, column: str, known: dict[str, int], clock: Clock | None = None) -> Ints:
        codes, levels = factorize(table[column])
        names = [clock.name_of(level) if clock else str(label(level)) for level in levels]
        if not self.is_own and (unknown := [name for name in names if name not in known]):
            raise InputError(f"The model has no prices for {column} = {listing(unknown)}. It has {listing(known, 12)}.")
        return np.array([*(known.get(name, -1) for name in names), -1])[codes]

    def _mean(self, table: Table, sector: Ints, period: Ints) -> Floats:
        sample = self.sample
        usable = sample.formula.known(table) & (sector >= 0) & (period >= 0)
        if self.is_own:
            usable &= np.isin(table.positions, sample.units.table.positions)
        else:
            sample.design.require_rowwise(sample.units.table)
            if not (identified := sample.design.identified(table.take(usable))).all():
                raise InputError(
                    f"{listing(column.name for column in sample.design.dropped)} has no price: it was collinear in the "
                    f"sample, and is not in {counted(np.sum(~identified), 'row')} of these data. Leave those out."
                )
        mean = np.full(len(table), np.nan)
        if usable.any():
            columns, sector, period = sample.design.columns(table.take(usable)).T, sector[usable], period[usable]
            prices = np.array([skills.observed for skills in self.skills])
            mean[usable] = np.einsum("np,np->n", columns, prices[sector, period])
            if not self.is_own or self.is_instrumented:
                mean[np.flatnonzero(usable)[self._unpriced(columns, sector, period)]] = np.nan
        return mean

    def _unpriced(self, columns: Floats, sectors: Ints, periods: Ints) -> Bools:
        """The rows that need the price of a regressor that was collinear in an equation. In new data, an error."""
        unpriced = np.zeros(len(columns), dtype=bool)
        for k, system in enumerate(self.systems):
            for equation in system.equations:
                for period in (equation.roles.target, *equation.roles.basis):
                    own = equation.triangle[:, system.sector.regressor_columns[period]]
                    if (kept := independent(own)).all():
                        continue
                    here = (sectors == k) & (periods == period)
                    rows, parts = columns[here], regress(own[:, ~kept], own[:, kept])
                    size = np.abs(rows[:, kept]) @ np.abs(parts) + np.linalg.norm(own[:, ~kept], axis=0)
                    odd = np.abs(rows[:, ~kept] - rows[:, kept] @ parts) > 1e-6 * size
                    if odd.any() and not self.is_own:
                        raise InputError(
                            f"{listing(np.array(system.regressor_names)[~kept][odd.any(axis=0)])} has no price in "
                            f"{system.plan.times[period]}{system.sector.in_sector}: it was collinear in the sample "
                            "there. Leave out the rows that need it."
                        )
                    unpriced[here] |= odd.any(axis=1)
        return unpriced
