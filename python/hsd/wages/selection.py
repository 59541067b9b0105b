"""Heckman's selection model, by maximum likelihood or in two steps.

A row is selected if Z g + v > 0, and then has the outcome y = X b + u. The errors are normal with the correlation rho.
The standard deviation of u is sigma, and that of v is 1.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from hsd._errors import InputError, MethodWarning
from hsd._kernel import thread_count
from hsd._messages import Caution, warn
from hsd._types import Floats
from hsd.design.binary import as_binary, require_variation
from hsd.design.equation import equation_of, learn_design
from hsd.design.formula import Formula
from hsd.design.review import Role, Use
from hsd.design.room import require_room_for_copies
from hsd.design.sieve import row_locator
from hsd.design.spans import spans
from hsd.design.table import Table
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.null import levels_llf, normal_llf
from hsd.inference.optimum import ON_BOUNDARY
from hsd.inference.probit import fit_probit
from hsd.optimise.links import Correlation, Positive
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.optimise.scan import Scan, scanned
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey
from hsd.wages.estimator import ERRORS, CensoredEstimator, require_exogenous
from hsd.wages.indices import Indices
from hsd.wages.jet import Jet
from hsd.wages.likelihood import CensoredLikelihood, Density, Probability, Scaled, Term, Unscaled, conditional_scale
from hsd.wages.rows import Regression, Rows
from hsd.wages.two_valued import TwoValues
from hsd.wages.twostep import TwoSteps

# The headings of the two equations' coefficients.
_OUTCOME = "Outcome"
_SELECTION = "Selection"

#: The scan over rho uses at most so many of the selected rows, and as many of the others.
_SCAN_ROWS = 5_000
#: The largest |rho| of a starting point. Two steps can give one beyond 1.
_LARGEST_START = 0.95

_NO_EXCLUSION = (
    "select has no variable that outcome lacks, so only the normal distribution tells selection from the "
    "outcome's own regressors. Such estimates are fragile: add a variable that moves selection alone."
)


class SelectionEstimator(CensoredEstimator):
    """A selection model on its data. The arguments are those of `HeckmanSelection`."""

    sections: ClassVar[Mapping[str, str]] = {"outcome": _OUTCOME, "select": _SELECTION}
    implied = ("lambda",)

    #: The selected rows. Their columns are the outcome's regressors, its standardised residual, and then the
    #: regressors of selection.
    selected: Rows

    def __init__(self, data: Any, outcome: str, select: str, **weighting: Any) -> None:
        """Set up the sample and regressors from the formulas of the `outcome` and of the probit of selection, `select`.

        `weighting` has `freq_weights` and `sampling_weights`, each the name of a column or None.
        """
        super().__init__(data, outcome=outcome, select=select, **weighting)
        outcome_formula = self._formula("outcome")
        select_formula = self._formula("select")
        self.outcome = outcome_formula.outcome.name
        self.select_name = select_formula.outcome.name
        require_exogenous(select_formula, [outcome_formula.outcome.column], "select")

        seen_values = self._choose_rows(outcome_formula, select_formula)
        self._set_up_equations(outcome_formula, select_formula, seen_values)
        self._two_values = TwoValues.of(self.outcome, seen_values, self.selected.weights)

        self._notes: tuple[str | Caution, ...] = tuple(self.findings)
        if self._lacks_exclusion(outcome_formula, select_formula):
            self._notes += (_NO_EXCLUSION,)
            warn(MethodWarning, _NO_EXCLUSION)

    def _choose_rows(self, outcome_formula: Formula, select_formula: Formula) -> Floats:
        """Drop incomplete rows, record which of the rest are selected, and give the outcome in those selected rows.

        Every row needs the variables of selection. Only a selected row needs the outcome and its regressors.
        """
        data = self.data
        indicator = as_binary(select_formula.outcome_column(data), self.select_name, row_locator(data))
        values = outcome_formula.outcome_numbers(data)
        is_selected = indicator == 1

        self._sieve.drop(np.isnan(indicator), f"{self.select_name} is missing")
        select_formula.sift(data, self._sieve)
        self._drop_without_outcome(self.outcome, values, is_selected)
        outcome_formula.sift(data, self._sieve, among=is_selected)
        is_kept = self._settle_sample()

        self._indicator = indicator[is_kept]
        self._is_selected = is_selected[is_kept]
        try:
            require_variation(self._indicator, self.select_name)
        except InputError as error:
            raise self._error_with_dropped_rows(f"{error} A selection model needs selected rows and others.") from None
        has_outcome = is_kept & is_selected
        self._review_variables(
            Use([select_formula.outcome], is_kept, Role.OUTCOME),
            Use(select_formula.factors, is_kept),
            Use([outcome_formula.outcome], has_outcome, Role.OUTCOME),
            Use(outcome_formula.factors, has_outcome),
        )
        return values[has_outcome]

    def _set_up_equations(self, outcome_formula: Formula, select_formula: Formula, seen_values: Floats) -> None:
        """Make both equations' regressors, split the rows into the selected and the others, and lay out the parameters.

        `seen_values` are the outcome in the selected rows.
        """
        weights = self.units.weights
        all_rows = self._rows_of("select")
        selected_rows = self._rows_of("outcome")
        select_design = learn_design(select_formula, all_rows, "select.")
        outcome_design = learn_design(outcome_formula, selected_rows, "outcome.")

        # Each matrix is held twice: selection's also split by who is selected, and the outcome's also weighted.
        select_width = len(select_design.names)
        outcome_width = len(outcome_design.names)
        entry_count = select_width * len(all_rows) + outcome_width * len(selected_rows)
        require_room_for_copies(select_width + outcome_width, len(all_rows), 2 * entry_count)

        select = equation_of(select_design, all_rows, "select.")
        outcome = equation_of(outcome_design, selected_rows, "outcome.")
        self.designs = {"outcome": outcome.design, "select": select.design}

        self._select_q = select.q
        selected = Rows.among([select.q], weights, self._is_selected)
        self._unselected = Rows.among([select.q], weights, ~self._is_selected)
        self._regression = Regression.of(selected.with_blocks(outcome.q), {self.outcome: seen_values})
        self.selected = selected.with_blocks(*self._regression.rows.blocks, *selected.blocks)

        (least_squares,) = self._regression.outcomes
        self._select_block = Block(_SELECTION, select.names, select.r)
        outcome_block = Block(_OUTCOME, outcome.names, outcome.r / least_squares.spread)
        sigma = Scalar(ERRORS, "sigma", Positive())
        rho = Scalar(ERRORS, "rho", Correlation(), absent=0.0)
        self.layout = Layout([outcome_block, self._select_block], [sigma, rho])

    def _lacks_exclusion(self, outcome_formula: Formula, select_formula: Formula) -> bool:
        """Whether the model lacks an exclusion restriction: something that moves selection but not the outcome.

        It does if every variable of selection is in the outcome's formula too, or if in the selected rows the
        regressors of selection are linear combinations of the outcome's.
        """
        if set(select_formula.variables) <= set(outcome_formula.variables):
            return True
        outcome_q, _, select_q = self.selected.blocks
        return spans(outcome_q, select_q)

    def _rows_of(self, equation: str) -> Table:
        """The selected rows for the equation of the outcome, and all rows for that of selection."""
        if equation == "outcome":
            return self.units.table.take(self._is_selected)
        return self.units.table

    def for_options(self, options: Mapping[str, Any]) -> Self:
        """A copy of the estimator whose parameter `names` are those of a fit with these `options`.

        A two-step fit has one more than maximum likelihood: lambda, the coefficient of the inverse Mills ratio.
        """
        estimator = copy.copy(self)
        estimator.names = self.layout.names
        if _is_two_steps(options):
            estimator.names = (*self.layout.names, "lambda")
        return estimator

    def refit(self, options: Mapping[str, Any], **arguments: Any) -> Estimate:
        """Fit the model again, in two steps or by maximum likelihood, as the `options` of an earlier estimate say.

        The further `arguments`, such as `threads`, go to `maximise`. Two steps ignore them.
        """
        if _is_two_steps(options):
            return self.in_two_steps(options)
        return super().refit(options, **arguments)

    def in_two_steps(self, options: Mapping[str, Any], threads: int | None = None) -> Estimate:
        """Heckman's two-step estimate, with the covariance that "cov_type" and "cluster" in `options` ask for."""
        covariance = Covariance(self.units, options.get("cov_type"), options.get("cluster"))
        two_steps = self._two_steps(thread_count(threads))
        estimate = two_steps.estimate(self.layout, self._select_q, covariance, options)
        warnings = (*estimate.warnings, *self._data_warnings(by_likelihood=False))
        return replace(estimate, notes=self._notes, warnings=warnings)

    def _two_steps(self, threads: int, fixed: Mapping[str, float] | None = None) -> TwoSteps:
        """Fit the probit of selection, and then regress the outcome on its regressors and the inverse Mills ratio.

        `fixed` has values by parameter name. Those that are the probit's coefficients are held, and the rest ignored.
        """
        weights = self.units.weights
        probit = fit_probit(
            self._select_block, self._select_q, self._indicator, weights, self.select_name, threads, fixed
        )
        return TwoSteps(self._regression, probit, threads)

    def null_llf(self) -> float:
        """The highest log-likelihood with a constant chance of selection, and an independent normal outcome."""
        weights = self.units.weights
        seen_values = self.designs["outcome"].formula.outcome_numbers(self._rows_of("outcome"))
        of_selection = levels_llf(self._indicator, weights)
        of_outcome = normal_llf(seen_values, weights[self._is_selected])
        return of_selection + of_outcome

    def likelihood(self, threads: int, most: int | None = None) -> CensoredLikelihood:
        """The likelihood or, given `most`, an approximation from at most so many selected rows and as many others.

        The outcome y has the mean X b, and selection has the probit index Z g. With t = (y - X b) / sigma, a selected
        row has phi(t) / sigma times Phi((Z g + rho t) / sqrt(1 - rho^2)). A row that is not selected has Phi(-Z g).
        """
        # The density reads only the outcome's columns of the selected rows. The other rows have only selection's.
        outcome_rows = self._regression.rows
        selected = self.selected
        unselected = self._unselected
        if most is not None:
            outcome_rows = outcome_rows.thinned(most)
            selected = selected.thinned(most)
            unselected = unselected.thinned(most)

        (least_squares,) = self._regression.outcomes
        indices = Indices(selected.width, self.layout)
        outcome_loadings = least_squares.spread * np.eye(len(least_squares.fit))
        error = indices.observed(least_squares.combination) - indices.linear(_OUTCOME, outcome_loadings)
        select_index = indices.linear(_SELECTION, np.eye(unselected.width), first_column=outcome_rows.width)
        error_in_outcome_rows = error[: outcome_rows.width]
        index_of_staying_out = -select_index[outcome_rows.width :]

        def terms(sigma: Jet, rho: Jet) -> list[Term]:
            """The outcome's density, the chance of selection given the outcome, and the chance of no selection."""
            precision = sigma**-1
            scale = conditional_scale(rho)
            return [
                Density(outcome_rows, [Scaled(precision, error_in_outcome_rows)], jacobian=precision),
                Probability(selected, [Scaled(scale, select_index), Scaled(rho * scale * precision, error)]),
                Probability(unselected, [Unscaled(index_of_staying_out)]),
            ]

        return CensoredLikelihood(self.layout, self.units.weights, terms, threads)

    def starts(self, search: Search, threads: int) -> list[Floats]:
        """The one starting point for `search`: the two-step estimates, with coefficients for orthogonalised regressors.

        If the search holds rho, or the two steps put it too near 1 or -1, the other parameters are first fitted to the
        rho that is used.
        """
        two_steps = self._two_steps(threads, search.fixed)
        moderate_rho = float(np.clip(two_steps.rho, -_LARGEST_START, _LARGEST_START))
        rho = search.fixed.get("rho", moderate_rho)
        start = two_steps.working
        if rho == two_steps.rho:
            return [start]
        del two_steps  # it holds a copy of the outcome's regressors, and the climb makes another
        return [Scan(search.likelihood, search.fixed).climb_at(rho, start).working]

    def survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        """Look for the local maxima of the likelihood, and give them with the one to report first.

        The `search` climbs from the two-step estimates, from the peaks of the likelihood's profile over rho, and from
        the `hints`, which are further vectors of parameters. A peak is climbed in full only if its log-likelihood may
        be within `reach` of the maximum next to the two-step estimates. Without hints that maximum is reported, unless
        `scanned` prefers a higher one because either is at rho = 1 or -1. With hints the highest is reported. If rho is
        fixed, there is only one maximum.
        """
        (start,) = self.starts(search, threads)
        first = search.run(start)
        if "rho" in search.fixed:  # at a given rho there is only one maximum
            return Survey([first])

        # With a two-valued outcome, peaks at rho = 1 or -1 fit the outcome's shape and say nothing of selection.
        if first.converged and self._two_values is None:
            rough = self.likelihood(threads, _SCAN_ROWS)
            maxima = scanned(search, first, Scan(rough, search.fixed), reach)
        else:
            maxima = Survey([first])
        if not hints:
            return maxima

        above_hints = [search.run(hint) for hint in hints]
        highest_first = sorted([*maxima.optima, *above_hints], key=lambda optimum: -optimum.value)
        return Survey(highest_first, maxima.distant)

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        """The estimate with the model's notes and warnings, and with advice on a maximum at rho = 1 or -1."""
        warnings = [_with_boundary_caution(warning) for warning in estimate.warnings]
        warnings += self._data_warnings(by_likelihood=True)
        notes = (*estimate.notes, *self._notes)
        return replace(estimate, notes=notes, warnings=tuple(warnings))

    def _data_warnings(self, *, by_likelihood: bool) -> list[Caution]:
        """Warnings on data that suit the model badly: an outcome with only two values, or too many dummies.

        The latter is given for each equation that has dummies for many levels with few rows each. `by_likelihood` is
        true for a fit by maximum likelihood, and false for Heckman's two steps.
        """
        warnings = []
        if self._two_values is not None:
            warnings.append(self._two_values.in_selection(by_likelihood=by_likelihood))
        select_dummies = self._level_dummies("select", self.units.weights)
        if select_dummies is not None:
            warnings += select_dummies.in_selection_probit()
        outcome_dummies = self._level_dummies("outcome", self.selected.weights)
        if outcome_dummies is not None:
            warnings += outcome_dummies.in_seen_outcome("sigma", "selected rows")
        return warnings


def _is_two_steps(options: Mapping[str, Any]) -> bool:
    """Whether these are the options of a fit in two steps. Those of maximum likelihood name no method."""
    return "method" in options


def _with_boundary_caution(warning: Caution) -> Caution:
    """The `warning`, with advice added if it says that the maximum is at rho = 1 or -1.

    The advice is that the other parameters' standard errors may then be far too small, and that the user should compare
    the two-step estimates.
    """
    if warning.topic != ON_BOUNDARY:
        return warning
    return warning.followed_by(
        "There the likelihood is not regular, so they may be far too small: compare method='twostep'."
    )
