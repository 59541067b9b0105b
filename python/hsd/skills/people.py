"""From the caller's rows to the people of each sector."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats, Ints
from hsd.design.column import factorize, label
from hsd.design.equation import build_equation
from hsd.design.formula import Formula
from hsd.design.panel import Panel, PanelData
from hsd.design.review import Role, Use, review_ids, review_variables
from hsd.design.rounding import rounding_errors
from hsd.design.weights import Units, Weighting
from hsd.skills.plan import Plan, Roles
from hsd.skills.sector import Sector
from hsd.skills.wide import WideData

MAX_SECTORS = 100
MAX_COEFFICIENTS = 5000
#: Larger wages are refused, because their products may overflow.
_LARGEST_WAGE = 1e100
#: The error for an equation with too few people names so many of its periods.
_THINNEST_SHOWN = 3


class _WideIndex(NamedTuple):
    """The person and the period of each row, which index an array of people by periods."""

    person: Ints
    period: Ints


class Sample:
    """The rows and regressors that the prices are fitted on, with a count of the other rows.

    It is made in two steps, because the `Plan` of the equations depends on which periods have usable rows. The
    constructor chooses the rows, and `arrange` then sets them out by sector.
    """

    #: The names of the regressors.
    names: Sequence[str]
    #: R of the QR decomposition of the regressors, over all rows of all sectors.
    pooled_triangle: Floats
    #: For each regressor, whether it changes over time for anybody.
    varies: Bools
    sectors: list[Sector]
    #: The number of each person's sector.
    sector_codes: Ints

    def __init__(self, rows: PanelData, formula: str, sector_column: Any, weighting: Weighting) -> None:
        """Choose the rows that can be used, and count the others by the reason why they are dropped.

        `rows` has the user's table, each row's person and time, and the `sieve` that records dropped rows.
        `sector_column` names the column of sectors, or is None. `arrange` must follow before the sample is fitted.
        """
        table, panel, sieve = rows
        self.formula = Formula(formula, table)
        outcome = self.formula.outcome.name
        if not self.formula.terms:
            raise InputError(f"{formula!r} has no regressor and no intercept. Write '{outcome} ~ 1' for wages alone.")

        #: The warnings that the review of the sample gave.
        self.findings: list[Caution] = []
        if sector_column is not None:
            sectors = factorize(table[sector_column])
            self.findings += review_ids(table, sector_column, sectors)
            codes = sectors.codes
            is_mover = changes_group(codes, panel)
            sieve.drop(panel.spread(is_mover), f"the person changes {sector_column}")
            sieve.drop(codes < 0, f"{sector_column} is missing")
        weighting.sift(table, sieve, panel.where)
        wages = self.formula.outcome_numbers(table)
        sieve.drop(np.isnan(wages), f"{outcome} is missing")
        sieve.drop(np.isinf(wages), f"{outcome} is not finite")
        self.formula.sift(table, sieve)
        sieve.require_rows()
        uses = [Use([self.formula.outcome], sieve.kept, Role.OUTCOME), Use(self.formula.factors, sieve.kept)]
        self.findings += review_variables(table, uses)

        self.sieve = sieve
        self.sector_column = sector_column
        self.panel = panel.take(sieve.kept)
        self.units = Units.of(table.take(sieve.kept), weighting, self.panel)
        self._wages = wages[sieve.kept]

    def arrange(self, plan: Plan) -> None:
        """Evaluate the regressors, and set `sectors`: each sector's data with one row for a person and all her periods.

        `plan` gives the periods and the equations, which may not have too many coefficients.
        """
        self._learn_regressors()
        sector_names = self._learn_sectors()
        columns = self.design.columns(self.units.table)
        differs_from_row_before = columns[:, 1:] != columns[:, :-1]
        is_same_person = ~self.panel.is_first[1:]
        self.varies = (differs_from_row_before & is_same_person).any(axis=1)
        self._check_coefficient_count(len(sector_names), plan)

        wide = self._widen(columns, plan)
        self.sectors = []
        for code, name in enumerate(sector_names):
            members = np.flatnonzero(self.sector_codes == code)
            self.sectors.append(wide.sector(label(name), members, self.units))

    def regressors_per_equation(self, plan: Plan) -> int:
        """How many regressors a wage equation has, not counting other wages, before collinear ones are dropped.

        The equation has all regressors of the period that it explains. For each of the `plan`'s unobserved skills,
        another period's wage stands in for the skill, and brings that period's time-varying regressors with it.
        """
        return len(self.names) + plan.factors * int(self.varies.sum())

    def in_equations(self, plan: Plan) -> "Sample":
        """This sample without the rows whose wage enters no equation of the `plan`, on either side or as an instrument.

        A person enters an equation only if she has all of its periods. Too few such people are an error.
        """
        person_count = len(self.units.weights)
        is_used = np.zeros((person_count, len(plan.waves)), dtype=bool)
        for sector in self.sectors:
            for roles in plan.roles:
                people = sector.having(roles.periods)
                self._require_people_for_equation(sector, plan, roles, people)
                is_used[sector.members[people, None], roles.periods] = True
        row_stays = is_used[self._wide_index(plan)]
        if row_stays.all():
            return self

        smaller = copy.copy(self)
        is_lost = self.sieve.kept.copy()
        is_lost[self.sieve.kept] = ~row_stays
        smaller.sieve = copy.deepcopy(self.sieve)
        smaller.sieve.drop(is_lost, "no equation has all its wages and instruments")

        person_stays = is_used.any(axis=1)
        new_numbers = np.cumsum(person_stays) - 1
        table = self.units.table.take(row_stays)
        smaller.panel = self.panel.take(row_stays)
        smaller.units = Units(table, self.units.weighting, self.units.weights[person_stays], smaller.panel)
        smaller.sector_codes = self.sector_codes[person_stays]
        smaller.sectors = [sector.keeping(is_used[sector.members], new_numbers) for sector in self.sectors]
        return smaller

    def _learn_regressors(self) -> None:
        """Evaluate the formula on the sample, drop collinear regressors, and store what describes the rest.

        That is their `design`, their `names`, and `pooled_triangle`: R of their QR decomposition over all sectors.
        """
        equation = build_equation(self.formula, self.units.table)
        self.design = equation.design
        self.names = equation.names
        self.pooled_triangle = equation.r
        if not self.names:
            raise InputError("Every regressor is zero in the sample. Keep the intercept in the formula.")

    def _learn_sectors(self) -> pd.Index:
        """The names of the sectors, or [None] in a model without any.

        It also sets `sector_codes`, the position of each person's sector among those names.
        """
        first_rows = self.panel.starts[:-1]
        if self.sector_column is None:
            self.sector_codes = np.zeros(len(first_rows), dtype=np.int64)
            return pd.Index([None])
        column = self.units.table[self.sector_column]
        self.sector_codes, names = factorize(column[first_rows])
        if len(names) > MAX_SECTORS:
            raise InputError(
                f"{self.sector_column} has {len(names):,} sectors, and the limit is {MAX_SECTORS}. Merge them."
            )
        return names

    def _check_coefficient_count(self, sector_count: int, plan: Plan) -> None:
        """Raise if the equations in the `plan`, repeated for each sector, would have too many coefficients."""
        per_equation = self.regressors_per_equation(plan) + plan.factors
        total = sector_count * len(plan.roles) * per_equation
        if total > MAX_COEFFICIENTS:
            raise InputError(
                f"{counted(sector_count, 'sector')} of {len(plan.roles)} equations with {per_equation:,} coefficients "
                f"each make {total:,}, and the limit is {MAX_COEFFICIENTS:,}. Use fewer regressors, periods or sectors."
            )

    def _wide_index(self, plan: Plan) -> _WideIndex:
        """Each row's place in an array of people by periods: its person, and its period among those of the `plan`."""
        person = np.cumsum(self.panel.is_first) - 1
        period = np.searchsorted(plan.waves, self.panel.wave)
        return _WideIndex(person, period)

    def _widen(self, columns: Floats, plan: Plan) -> WideData:
        """The wages and regressors in arrays by person and period, with zeros where a person is not seen.

        `columns` has the regressors in long form, with shape (regressors, rows). `plan` gives the periods.
        """
        person, period = self._wide_index(plan)
        people = len(self.units.weights)
        periods = len(plan.waves)

        seen = np.zeros((people, periods), dtype=bool)
        seen[person, period] = True
        wages = np.zeros((people, periods))
        wages[person, period] = self._wages
        if np.abs(wages).max() > _LARGEST_WAGE:
            raise InputError(f"{self.formula.outcome.name} has values whose products overflow. Rescale it.")

        varying = np.zeros((periods, people, self.varies.sum()))
        varying[period, person] = columns[self.varies].T
        first_rows = self.panel.starts[:-1]
        fixed = columns[:, first_rows][~self.varies].T
        errors = rounding_errors([self.design], self.units.table)
        return WideData(seen, wages, self.varies, fixed, varying, errors)

    def _require_people_for_equation(self, sector: Sector, plan: Plan, roles: Roles, people: Bools) -> None:
        """Raise unless the people who enter one of a sector's equations outnumber its regressors and wages.

        `roles` has the periods whose wages the equation needs, and `people` marks those in the sector who have them
        all. `plan` gives the number of unobserved skills, and the periods' times for the message.
        """
        variables = self.regressors_per_equation(plan) + len(roles.periods)
        if people.sum() > variables:
            return
        advice = "Use fewer regressors or instruments."
        if not people.all():
            counts = sector.seen.sum(axis=0)
            in_time_order = sorted(roles.periods)
            thinnest = sorted(in_time_order, key=counts.item)[:_THINNEST_SHOWN]
            described = listing(f"{plan.times[period]} ({counts[period]:,})" for period in thinnest)
            advice = (
                f"The thinnest periods are {described}. Drop those, "
                "ask for fewer wages with instruments=, or use method='ml', which takes every wage."
            )
        raise InputError(
            f"Too few people for the equation of {plan.times[roles.target]}{sector.in_sector}: {people.sum():,} of "
            f"{len(people):,} have all of its {len(roles.periods)} periods, and its {variables} regressors and wages "
            f"need at least {variables + 1}. {advice}"
        )


def changes_group(codes: Ints, panel: Panel) -> Bools:
    """For each person, whether her rows lie in more than one group, such as a sector.

    `codes` has the number of each row's group, in the order of the `panel`. Rows with -1, for missing, do not count.
    """
    first_rows = panel.starts[:-1]
    missing_as_highest = np.where(codes < 0, codes.max(), codes)
    lowest = np.minimum.reduceat(missing_as_highest, first_rows)
    highest = np.maximum.reduceat(codes, first_rows)
    return lowest < highest


def require_enough_people(sample: Sample, plan: Plan) -> None:
    """Raise if a sector of the sample has too few people for any method of estimation.

    In each period they must outnumber the variables of one of the `plan`'s equations, and in all they must outnumber
    the regressors and wages of all periods together.
    """
    wages_per_equation = plan.factors + 1
    variables = sample.regressors_per_equation(plan) + wages_per_equation
    for sector in sample.sectors:
        counts = sector.seen.sum(axis=0)
        thinnest = counts.argmin()
        if counts[thinnest] <= variables:
            raise InputError(
                f"Too few people in {plan.times[thinnest]}{sector.in_sector}: {counts[thinnest]} have a wage, and the "
                f"{variables} regressors and wages of an equation need at least {variables + 1}. Drop that period, or "
                "use fewer regressors."
            )
        people, periods = sector.seen.shape
        all_variables = np.linalg.matrix_rank(sector.regressor_triangle) + periods
        if people <= all_variables:
            raise InputError(
                f"Too few people{sector.in_sector}: {people}, where the regressors and wages of all "
                f"{periods} periods need at least {all_variables + 1}. Use fewer regressors or periods."
            )
