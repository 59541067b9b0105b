"""Heckman's (1974) model of offered wages, asking wages and hours of work."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from hsd._checks import listing, require_choice
from hsd._errors import InputError
from hsd._messages import Caution, quoting_error
from hsd._types import Floats
from hsd.design.equation import build_equation
from hsd.design.formula import Expression
from hsd.design.sieve import describe, row_locator
from hsd.inference.estimate import Estimate
from hsd.inference.null import normal_llf
from hsd.optimise.links import Correlation, Positive
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.optimise.search import Optimum, Search
from hsd.wages.estimator import CensoredEstimator, require_exogenous
from hsd.wages.likelihood import CensoredLikelihood
from hsd.wages.reduced import fit_restricted, to_structural
from hsd.wages.system import System
from hsd.wages.two_valued import TwoValues

SLOPE = "asking.hours"


class ShadowEstimator(CensoredEstimator):
    def __init__(self, data: Any, wage: str, asking: str, hours: str, sample: str, **weighting: Any) -> None:
        require_choice("sample", sample, ("all", "truncated", "workers"))
        super().__init__(data, wage=wage, asking=asking, hours=hours, sample=sample, **weighting)
        table, offer, ask = self.data, self._formula("wage"), self._formula("asking", outcome=False)
        worked, paid, name = table.numbers(hours), offer.outcome_numbers(table), offer.outcome.name
        self.hours, self.outcome = Expression(hours, table, is_column=True), f"{name} and {hours}"
        for formula, argument in ((offer, "wage"), (ask, "asking")):
            require_exogenous(formula, [hours, offer.outcome.column or ""], argument)
        if (wrong := (worked < 0) | np.isinf(worked)).any():
            raise quoting_error(
                f"{hours} has negative or infinite values: ",
                describe(worked, wrong, row_locator(table)),
                ". Recode them to 0 for those who do not work, or to NaN if they are unknown.",
            )
        self._sieve.drop(np.isnan(worked), f"{hours} is missing")
        if sample != "all":
            self._sieve.drop(worked == 0, f"{hours} is zero")
        kept = self._keep(name, paid, worked > 0, offer, ask)
        if name == hours:
            raise InputError(f"{hours} cannot be both the wage and the hours.")
        if not worked[kept].any():
            raise self._refusal(f"{hours} is 0 in every usable row, so no wage is seen.")
        if worked[kept].all() and sample == "all":
            raise self._refusal(
                f"{hours} is positive in every usable row. For a sample of workers use sample='truncated'. Otherwise "
                "give those who do not work 0 hours and every regressor."
            )

        self._binary_warnings = _binary_warnings(name, paid[kept], hours, worked[kept], self.units.weights)

        table = self.units.table
        first, second = build_equation(offer, table, "wage."), build_equation(ask, table, "asking.")
        self.designs = {"wage": first.design, "asking": second.design}
        self._dummy_warnings: list[Caution] = []
        for equation in self.designs:
            if dummies := self._level_dummies(equation, self.units.weights[worked[kept] > 0]):
                self._dummy_warnings += dummies.in_seen_outcome(f"sigma_{equation}", "rows with work")
        outcomes = {name: paid[kept], hours: worked[kept]}
        self.system = System.of(first, second, table, outcomes, self.units.weights, sample)
        spread = self.system.workers.spreads[0]
        self.layout = Layout(
            [
                Block("Offered wage", first.names, first.r / spread),
                Block("Asking wage", second.names, second.r / spread),
            ],
            [
                Scalar("Asking wage", SLOPE, Positive()),
                Scalar("Errors", "sigma_wage", Positive()),
                Scalar("Errors", "sigma_asking", Positive()),
                # A small beta1 puts rho very near 1 in a model that is regular in every way.
                Scalar("Errors", "rho", Correlation(1 - 1e-10)),
            ],
        )

    def likelihood(self, threads: int) -> CensoredLikelihood:
        return self.system.structural(self.layout, threads)

    def null_llf(self) -> float:
        table, weights = self.units.table, self.units.weights
        hours = table.numbers(self.hours.name)
        wages = self.designs["wage"].formula.outcome_numbers(table.take(hours > 0))
        left, is_truncated = -np.inf if self.system.sample == "workers" else 0.0, self.system.sample == "truncated"
        return normal_llf(wages, weights[hours > 0]) + normal_llf(hours, weights, left, is_truncated=is_truncated)

    def starts(self, search: Search, threads: int) -> list[Floats]:
        return [self._start(search.fixed, threads)]

    def point(self, search: Search, start: Mapping[str, float], threads: int) -> Floats:
        if SLOPE in start and len(known := {**start, **search.fixed}) < len(self.layout.names):
            return self.layout.replaced(self._start(known, threads), start)
        return super().point(search, start, threads)

    def _start(self, given: Mapping[str, float], threads: int) -> Floats:
        system = self.system
        reduced, slope = fit_restricted(system, threads), given.get(SLOPE)
        if slope is None and not reduced[-4] > 0:
            if not given:
                wage, asking = (design.names for design in self.designs.values())
                raise InputError(
                    f"The likelihood has no maximum with a positive {SLOPE}. The wage regressors that asking lacks "
                    f"({listing(name for name in wage if name not in asking)}) move {self.hours.name} against the "
                    "wage in these data, but the model's labour supply slopes upwards. Exclude other or stronger "
                    f"variables, or hold {SLOPE} with fixed=."
                )
            slope = system.workers.spreads[0] / system.workers.spreads[1]
        return to_structural(system, reduced, slope)

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        warnings = (*estimate.warnings, *self._binary_warnings, *self._dummy_warnings)
        estimate = dataclasses.replace(estimate, warnings=warnings)
        if estimate.converged or self.system.sample != "truncated":
            return estimate
        cause = "A truncated likelihood has no maximum if hours thin out from zero more slowly than a normal tail can."
        return dataclasses.replace(estimate, notes=(*estimate.notes, cause))


def _binary_warnings(wage_name: str, wages: Floats, hours_name: str, hours: Floats, weights: Floats) -> list[Caution]:
    """A warning for the wage, and one for hours, if it has only two values among workers."""
    works = hours > 0
    warnings = []
    if two_wages := TwoValues.of(wage_name, wages[works], weights[works]):
        warnings.append(two_wages.as_wage())
    if two_hours := TwoValues.of(hours_name, hours[works], weights[works]):
        warnings.append(two_hours.as_hours())
    return warnings
