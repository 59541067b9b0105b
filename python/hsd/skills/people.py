"""From the caller's rows to the people of each sector."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.equation import build_equation
from hsd.design.formula import Formula
from hsd.design.panel import Panel
from hsd.design.rounding import rounding_errors
from hsd.design.sieve import Sieve
from hsd.design.table import Table, factorize, label
from hsd.design.weights import Units, Weighting
from hsd.skills.plan import Plan
from hsd.skills.sector import Sector, Wide

MAX_SECTORS = 100
MAX_COEFFICIENTS = 5000


class Sample:
    """The rows and regressors that the prices are fitted on, with a count of the other rows."""

    def __init__(self, rows: tuple[Table, Panel, Sieve], formula: str, sector: Any, weighting: Weighting) -> None:
        table, panel, sieve = rows
        self.formula = Formula(formula, table)
        outcome = self.formula.outcome.name
        if not self.formula.terms:
            raise InputError(f"{formula!r} has no regressor and no intercept. Write '{outcome} ~ 1' for wages alone.")
        if sector is not None:
            codes = factorize(table[sector])[0]
            sieve.drop(panel.spread(changes_group(codes, panel)), f"the person changes {sector}")
            sieve.drop(codes < 0, f"{sector} is missing")
        weighting.sift(table, sieve, panel.where)
        wages = self.formula.outcome_numbers(table)
        sieve.drop(np.isnan(wages), f"{outcome} is missing")
        sieve.drop(np.isinf(wages), f"{outcome} is not finite")
        self.formula.sift(table, sieve)
        sieve.require_rows()
        self.sieve, self.sector_column = sieve, sector
        self.panel = panel.take(sieve.kept)
        self.units = Units.of(table.take(sieve.kept), weighting, self.panel)
        self._wages = wages[sieve.kept]

    def arrange(self, plan: Plan) -> None:
        """Evaluate the regressors, and set out each sector's people."""
        table, first = self.units.table, self.panel.starts[:-1]
        equation = build_equation(self.formula, table)
        self.design, self.names, self.pooled_triangle = equation.design, equation.names, equation.r
        del equation
        if not self.names:
            raise InputError("Every regressor is zero in the sample. Keep the intercept in the formula.")
        codes, levels = np.zeros(len(first), dtype=np.int64), pd.Index([None])
        if self.sector_column is not None:
            codes, levels = factorize(table[self.sector_column][first])
        if len(levels) > MAX_SECTORS:
            raise InputError(
                f"{self.sector_column} has {len(levels):,} sectors, and the limit is {MAX_SECTORS}. Merge them."
            )
        columns = self.design.columns(table)
        self.varies: Bools = ((columns[:, 1:] != columns[:, :-1]) & ~self.panel.is_first[1:]).any(axis=1)
        width = len(self.names) + plan.factors * (1 + self.varies.sum())
        if (total := len(levels) * len(plan.roles) * width) > MAX_COEFFICIENTS:
            raise InputError(
                f"{counted(len(levels), 'sector')} of {len(plan.roles)} equations with {width:,} coefficients each "
                f"make {total:,}, and the limit is {MAX_COEFFICIENTS:,}. Use fewer regressors, periods or sectors."
            )
        wide, self.sector_codes = self._widen(columns, plan), codes
        self.sectors: list[Sector] = [
            Sector.of(label(level), np.flatnonzero(codes == code), self.units.weights, self.units.weighting, wide)
            for code, level in enumerate(levels)
        ]

    def in_equations(self, plan: Plan) -> "Sample":
        """The sample of the wages that enter some equation, as target, basis or instrument."""
        used = np.zeros((len(self.units.weights), len(plan.waves)), dtype=bool)
        for sector in self.sectors:
            for roles in plan.roles:
                people = sector.having(roles.periods)
                _require_people(self, sector, plan, roles.target, roles.periods, people)
                used[sector.members[people, None], roles.periods] = True
        rows = used[self._cells(plan)]
        if rows.all():
            return self
        other, left = copy.copy(self), used.any(axis=1)
        other.sieve, lost = copy.deepcopy(self.sieve), self.sieve.kept.copy()
        lost[self.sieve.kept] = ~rows
        other.sieve.drop(lost, "no equation has all its wages and instruments")
        other.panel = self.panel.take(rows)
        other.units = Units(self.units.table.take(rows), self.units.weighting, self.units.weights[left], other.panel)
        other.sector_codes = self.sector_codes[left]
        other.sectors = [sector.keeping(used[sector.members], np.cumsum(left) - 1) for sector in self.sectors]
        return other

    def _cells(self, plan: Plan) -> tuple[Ints, Ints]:
        """The person and period of each row."""
        return np.cumsum(self.panel.is_first) - 1, np.searchsorted(plan.waves, self.panel.wave)

    def _widen(self, columns: Floats, plan: Plan) -> Wide:
        (person, period), shape = self._cells(plan), (len(self.units.weights), len(plan.waves))
        seen, wages = np.zeros(shape, dtype=bool), np.zeros(shape)
        seen[person, period], wages[person, period] = True, self._wages
        if np.abs(wages).max() > 1e100:
            raise InputError(f"{self.formula.outcome.name} has values whose products overflow. Rescale it.")
        varying = np.zeros((shape[1], shape[0], self.varies.sum()))
        varying[period, person] = columns[self.varies].T
        fixed = columns[:, self.panel.starts[:-1]][~self.varies].T
        return Wide(seen, wages, self.varies, fixed, varying, rounding_errors([self.design], self.units.table))


def changes_group(codes: Ints, panel: Panel) -> Bools:
    """For each person, whether her rows have more than one code, apart from -1 for missing."""
    starts = panel.starts[:-1]
    return np.minimum.reduceat(np.where(codes < 0, codes.max(), codes), starts) < np.maximum.reduceat(codes, starts)


def _require_people(sample: Sample, sector: Sector, plan: Plan, target: int, periods: list[int], people: Bools) -> None:
    variables = len(sample.names) + plan.factors * sample.varies.sum() + len(periods)
    if people.sum() > variables:
        return
    advice = "Use fewer regressors or instruments."
    if not people.all():
        counts = sorted((int(sector.seen[:, period].sum()), period) for period in periods)[:3]
        advice = (
            f"The thinnest periods are {listing(f'{plan.times[t]} ({count:,})' for count, t in counts)}. Drop those, "
            "ask for fewer wages with instruments=, or use method='ml', which takes every wage."
        )
    raise InputError(
        f"Too few people for the equation of {plan.times[target]}{sector.place}: {people.sum():,} of {len(people):,} "
        f"have all of its {len(periods)} periods, and its {variables} regressors and wages need at least "
        f"{variables + 1}. {advice}"
    )
