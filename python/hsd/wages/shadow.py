"""Heckman's (1974) model of offered wages, asking wages and hours of work. Its likelihood is in system.py."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hsd._checks import listing, require_choice
from hsd._errors import InputError
from hsd._messages import Caution, quoting_error
from hsd._types import Bools, Floats
from hsd.design.equation import Equation, equation_of, learn_design
from hsd.design.formula import Expression, Formula
from hsd.design.review import Role, Use
from hsd.design.room import require_room_for_copies
from hsd.design.sieve import describe, row_locator
from hsd.inference.estimate import Estimate
from hsd.inference.null import normal_llf
from hsd.optimise.links import Correlation, Positive
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.optimise.search import Optimum, Search
from hsd.wages.estimator import ERRORS, CensoredEstimator, require_exogenous
from hsd.wages.likelihood import CensoredLikelihood
from hsd.wages.reduced import fit_restricted, to_structural
from hsd.wages.system import ASKING_WAGE, OFFERED_WAGE, Observed, System
from hsd.wages.two_valued import TwoValues

#: The name of beta1, the slope of the asking wage in hours.
SLOPE = "asking.hours"

#: The bound on |rho|. A small beta1 puts rho very near 1 in a model that is regular in every way.
_LARGEST_RHO = 1 - 1e-10

_TRUNCATED_WITHOUT_MAXIMUM = (
    "A truncated likelihood has no maximum if hours thin out from zero more slowly than a normal tail can."
)


class ShadowEstimator(CensoredEstimator):
    """A shadow-price model on its data. The arguments are those of `ShadowPrice`."""

    sections: ClassVar[Mapping[str, str]] = {"wage": OFFERED_WAGE, "asking": ASKING_WAGE}

    def __init__(self, data: Any, wage: str, asking: str, hours: str, sample: str, **weighting: Any) -> None:
        """Set up the sample and regressors from formulas for the offered `wage` and the `asking` wage.

        `hours` names the column of time worked. `sample` says whether to use "all" rows, or workers with ("truncated")
        or without ("workers") allowing for their selection. `weighting` has `freq_weights` and `sampling_weights`.
        """
        require_choice("sample", sample, ("all", "truncated", "workers"))
        super().__init__(data, wage=wage, asking=asking, hours=hours, sample=sample, **weighting)
        wage_formula = self._formula("wage")
        asking_formula = self._formula("asking", outcome=False)
        all_hours = Observed(hours, self.data.numbers(hours))
        all_wages = Observed(wage_formula.outcome.name, wage_formula.outcome_numbers(self.data))
        self.hours = Expression(hours, self.data, is_column=True)
        self.outcome = f"{all_wages.name} and {hours}"
        explained_columns = [hours, wage_formula.outcome.column]
        require_exogenous(wage_formula, explained_columns, "wage")
        require_exogenous(asking_formula, explained_columns, "asking")
        self._require_possible_hours(all_hours)

        is_kept = self._choose_rows(wage_formula, asking_formula, all_wages, all_hours)
        sample_wages = Observed(all_wages.name, all_wages.values[is_kept])
        sample_hours = Observed(hours, all_hours.values[is_kept])
        if sample_wages.name == hours:
            raise InputError(f"{hours} cannot be both the wage and the hours.")
        self._require_suitable_sample(sample_hours)
        self._review_variables(
            Use([wage_formula.outcome], is_kept & (all_hours.values > 0), Role.OUTCOME),
            Use([self.hours], is_kept, Role.OUTCOME),
            Use([*wage_formula.factors, *asking_formula.factors], is_kept),
        )

        table = self.units.table
        weights = self.units.weights
        wage_design = learn_design(wage_formula, table, "wage.")
        asking_design = learn_design(asking_formula, table, "asking.")
        _require_room(wage_design.names, asking_design.names, len(table))

        wage_equation = equation_of(wage_design, table, "wage.")
        asking_equation = equation_of(asking_design, table, "asking.")
        self.designs = {"wage": wage_equation.design, "asking": asking_equation.design}
        self.system = System.of(wage_equation, asking_equation, table, sample_wages, sample_hours, weights, sample)
        self.layout = _structural_layout(wage_equation, asking_equation, self.system.seen_wage.spread)
        self._data_warnings = [*_two_value_warnings(sample_wages, sample_hours, weights), *self._dummy_warnings()]

    def _require_possible_hours(self, hours: Observed) -> None:
        """Refuse hours that are negative or infinite in any row of the data."""
        is_wrong = (hours.values < 0) | np.isinf(hours.values)
        if is_wrong.any():
            raise quoting_error(
                f"{hours.name} has negative or infinite values: ",
                describe(hours.values, is_wrong, row_locator(self.data)),
                ". Recode them to 0 for those who do not work, or to NaN if they are unknown.",
            )

    def _choose_rows(self, wage_formula: Formula, asking_formula: Formula, wage: Observed, hours: Observed) -> Bools:
        """Drop the rows that the model cannot use, and give for each row of the data whether it is kept.

        `wage` and `hours` have a value for each row of the data. Every row needs its hours and the regressors of both
        equations. Only a worker needs a wage. A sample of workers also drops the rows with zero hours.
        """
        self._sieve.drop(np.isnan(hours.values), f"{hours.name} is missing")
        if self.arguments["sample"] != "all":
            self._sieve.drop(hours.values == 0, f"{hours.name} is zero")
        self._drop_without_outcome(wage.name, wage.values, is_seen=hours.values > 0)
        wage_formula.sift(self.data, self._sieve)
        asking_formula.sift(self.data, self._sieve)
        return self._settle_sample()

    def _require_suitable_sample(self, hours: Observed) -> None:
        """Refuse a sample without workers, and one that should be of everyone but has only workers."""
        works = hours.values > 0
        if not works.any():
            raise self._error_with_dropped_rows(f"{hours.name} is 0 in every usable row, so no wage is seen.")
        if works.all() and self.arguments["sample"] == "all":
            raise self._error_with_dropped_rows(
                f"{hours.name} is positive in every usable row. For a sample of workers use sample='truncated'. "
                "Otherwise give those who do not work 0 hours and every regressor."
            )

    def _dummy_warnings(self) -> list[Caution]:
        """A warning for each equation that has dummies for many levels with few workers each."""
        warnings = []
        for equation in self.designs:
            dummies = self._level_dummies(equation, self.system.workers.rows.weights)
            if dummies is not None:
                warnings += dummies.in_seen_outcome(f"sigma_{equation}", "rows with work")
        return warnings

    def likelihood(self, threads: int) -> CensoredLikelihood:
        """The likelihood of wages and hours, in the parameters of the equations of the offered and the asking wage."""
        return self.system.structural(self.layout, threads)

    def null_llf(self) -> float:
        """The highest log-likelihood of a normal wage and independent hours, both without regressors.

        Hours are censored at zero, truncated there, or normal, as the model's `sample` says.
        """
        table = self.units.table
        weights = self.units.weights
        hours = table.numbers(self.hours.name)
        works = hours > 0
        wages = self.designs["wage"].formula.outcome_numbers(table.take(works))
        of_wages = normal_llf(wages, weights[works])

        sample = self.system.sample
        left_limit = -np.inf if sample == "workers" else 0.0
        of_hours = normal_llf(hours, weights, left_limit, is_truncated=sample == "truncated")
        return of_wages + of_hours

    def starts(self, search: Search, threads: int) -> list[Floats]:
        """The one vector of parameters from which `search` starts. It comes from a fit of the reduced form."""
        return [self._start_from_reduced_form(search.fixed, threads)]

    def starting_point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        """The vector from which `search` starts, given a user's `start` that may name only some parameters.

        The vector has coefficients for the orthogonalised regressors. If `start` names the asking wage's slope in
        hours, the parameters that it leaves out come from the reduced form at that slope.
        """
        known = {**start, **search.fixed}
        if SLOPE in start and len(known) < len(self.layout.names):
            at_given_slope = self._start_from_reduced_form(known, threads)
            return self.layout.replaced(at_given_slope, start)
        return super().starting_point(search, start, threads)

    def _start_from_reduced_form(self, known: Mapping[str, float], threads: int) -> Floats:
        """Starting values for the shadow-price model's parameters, from a fit of its reduced form for wages and hours.

        The vector has coefficients for the orthogonalised regressors. `known` has the parameters that the user holds or
        starts from. Of their values only the asking wage's slope in hours is used.

        The reduced form's kappa is the slope of hours in the offered wage, with both standardised. If it is not
        positive and `known` is empty, the model has no maximum, and an `InputError` says so.
        """
        system = self.system
        reduced = fit_restricted(system, threads)
        slope = known.get(SLOPE)
        if slope is None and not reduced.kappa > 0:
            if not known:
                raise self._downward_supply_error()
            # The known parameters may yet allow a positive slope. This one has kappa = 1.
            slope = system.seen_wage.spread / system.seen_hours.spread
        return to_structural(system, reduced, slope)

    def _downward_supply_error(self) -> InputError:
        """The error for data in which labour supply slopes downwards, so that the likelihood has no maximum.

        It tells the user that the regressors which enter only the offered wage move hours and the wage in opposite
        directions. The remedies are to leave other variables out of the asking wage, or to fix its slope in hours.
        """
        asking_names = self.designs["asking"].names
        excluded = [name for name in self.designs["wage"].names if name not in asking_names]
        return InputError(
            f"The likelihood has no maximum with a positive {SLOPE}. The wage regressors that asking lacks "
            f"({listing(excluded)}) move {self.hours.name} against the "
            "wage in these data, but the model's labour supply slopes upwards. Exclude other or stronger "
            f"variables, or hold {SLOPE} with fixed=."
        )

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """The estimate with the warnings on its data, and with a likely cause if a truncated fit did not converge.

        Other models' reviews need the optimiser's result, `optimum`, and a number of `threads`. This one does not.
        """
        warnings = (*estimate.warnings, *self._data_warnings)
        estimate = replace(estimate, warnings=warnings, notes=(*estimate.notes, *self.findings))
        if self.system.sample == "truncated" and not estimate.converged:
            return replace(estimate, notes=(*estimate.notes, _TRUNCATED_WITHOUT_MAXIMUM))
        return estimate


def _structural_layout(wage: Equation, asking: Equation, wage_spread: float) -> Layout:
    """The shadow-price model's parameters: both wages' coefficients, the slope in hours, two sigmas and rho.

    `wage_spread` is the root mean square of the wage's least-squares residual. The likelihood takes the coefficients of
    the orthogonalised regressors in that unit.
    """
    blocks = [
        Block(OFFERED_WAGE, wage.names, wage.r / wage_spread),
        Block(ASKING_WAGE, asking.names, asking.r / wage_spread),
    ]
    scalars = [
        Scalar(ASKING_WAGE, SLOPE, Positive()),
        Scalar(ERRORS, "sigma_wage", Positive()),
        Scalar(ERRORS, "sigma_asking", Positive()),
        Scalar(ERRORS, "rho", Correlation(_LARGEST_RHO)),
    ]
    return Layout(blocks, scalars)


def _two_value_warnings(wage: Observed, hours: Observed, weights: Floats) -> list[Caution]:
    """A warning if the wage has only two values among workers, and another if hours have."""
    works = hours.values > 0
    warnings = []
    two_wages = TwoValues.of(wage.name, wage.values[works], weights[works])
    if two_wages is not None:
        warnings.append(two_wages.as_wage())
    two_hours = TwoValues.of(hours.name, hours.values[works], weights[works])
    if two_hours is not None:
        warnings.append(two_hours.as_hours())
    return warnings


def _require_room(wage_columns: list[str], asking_columns: list[str], row_count: int) -> None:
    """Refuse two equations with these columns, by name, if memory cannot hold the copies that joining them makes.

    Both matrices are held apart and side by side, while the matrix of their distinct columns is built, and copied once.
    """
    column_count = len(wage_columns) + len(asking_columns)
    distinct_count = len({*wage_columns, *asking_columns})
    require_room_for_copies(column_count, row_count, 2 * (column_count + distinct_count) * row_count)
