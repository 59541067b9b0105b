"""Heckman's selection model, by maximum likelihood or in two steps."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from hsd._errors import InputError, MethodWarning
from hsd._kernel import native, thread_count
from hsd._messages import Caution, warn
from hsd._types import Floats
from hsd.design.binary import as_binary, require_variation
from hsd.design.equation import build_equation
from hsd.design.sieve import row_locator
from hsd.design.table import Table
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.null import levels_llf, normal_llf
from hsd.inference.optimum import ON_BOUNDARY
from hsd.inference.probit import fit_probit
from hsd.optimise.links import Correlation, Positive
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.optimise.search import Optimum, Search
from hsd.optimise.survey import Survey
from hsd.wages.estimator import CensoredEstimator, require_exogenous
from hsd.wages.jet import Jet
from hsd.wages.likelihood import CensoredLikelihood, Density, Probability, Term, conditional_scale
from hsd.wages.rows import Indices, Outcomes, Rows
from hsd.wages.scan import climb_at, scanned
from hsd.wages.two_valued import TwoValues
from hsd.wages.twostep import TwoSteps

_SCAN_ROWS = 5_000  # of the selected rows, and of the others
_LARGEST_START = 0.95  # of |rho|


class SelectionEstimator(CensoredEstimator):
    implied = ("lambda",)

    def __init__(self, data: Any, outcome: str, select: str, **weighting: Any) -> None:
        super().__init__(data, outcome=outcome, select=select, **weighting)
        table, main, probit = self.data, self._formula("outcome"), self._formula("select")
        self.outcome, self.select_name = main.outcome.name, probit.outcome.name
        require_exogenous(probit, [main.outcome.column or ""], "select")
        chosen = as_binary(probit.outcome_column(table), self.select_name, row_locator(table))
        values = main.outcome_numbers(table)
        self._sieve.drop(np.isnan(chosen), f"{self.select_name} is missing")
        probit.sift(table, self._sieve)
        kept = self._keep(self.outcome, values, chosen == 1, main, among=chosen == 1)
        self._chosen = chosen[kept]
        try:
            require_variation(self._chosen, self.select_name)
        except InputError as error:
            raise self._refusal(f"{error} A selection model needs selected rows and others.") from None

        table, weights, selected = self.units.table, self.units.weights, self._chosen == 1
        first, second = build_equation(probit, table, "select."), build_equation(main, table.take(selected), "outcome.")
        self.designs = {"outcome": second.design, "select": first.design}
        self._select, self._select_block = first.q, Block("Selection", first.names, first.r)
        inside, self._unselected = (Rows.among([first.q], weights, rows) for rows in (selected, ~selected))
        regressors = Rows((second.q,), inside.weights, inside.positions)
        self._outcome = Outcomes.of(regressors, {self.outcome: values[kept][selected]})
        self._two_values = TwoValues.of(self.outcome, values[kept][selected], inside.weights)
        self.selected = Rows((*self._outcome.rows.blocks, *inside.blocks), inside.weights, inside.positions)
        self.layout = Layout(
            [Block("Outcome", second.names, second.r / self._outcome.spreads[0]), self._select_block],
            [Scalar("Errors", "sigma", Positive()), Scalar("Errors", "rho", Correlation(), absent=0.0)],
        )
        self._notes: tuple[str, ...] = ()
        if set(probit.variables) <= set(main.variables) or _spans(second.q, inside.blocks[0]):
            self._notes = (
                "select has no variable that outcome lacks, so only the normal distribution tells selection from the "
                "outcome's own regressors. Such estimates are fragile: add a variable that moves selection alone.",
            )
            warn(MethodWarning, self._notes[0])

    def in_two_steps(self, options: Mapping[str, Any], threads: int | None = None) -> Estimate:
        covariance = Covariance(self.units, options.get("cov_type"), options.get("cluster"))
        estimate = self._two_steps(thread_count(threads)).estimate(self.layout, self._select, covariance, options)
        warnings = (*estimate.warnings, *self._binary_warnings(by_likelihood=False), *self._dummy_warnings())
        return dataclasses.replace(estimate, notes=self._notes, warnings=warnings)

    def refit(self, options: Mapping[str, Any], **arguments: Any) -> Estimate:
        return self.in_two_steps(options) if "method" in options else super().refit(options, **arguments)

    def under(self, options: Mapping[str, Any]) -> Self:
        other = copy.copy(self)
        other.names = (*self.layout.names, *["lambda"] * ("method" in options))
        return other

    def null_llf(self) -> float:
        table, selected = self.units.table, self._chosen == 1
        values = self.designs["outcome"].formula.outcome_numbers(table.take(selected))
        return levels_llf(self._chosen, self.units.weights) + normal_llf(values, self.units.weights[selected])

    def _two_steps(self, threads: int, fixed: Mapping[str, float] | None = None) -> TwoSteps:
        block, weights = self._select_block, self.units.weights
        probit = fit_probit(block, self._select, self._chosen, weights, self.select_name, threads, fixed)
        return TwoSteps(self._outcome, probit, threads)

    def _fitted_on(self, equation: str) -> Table:
        return self.units.table.take(self._chosen == 1) if equation == "outcome" else self.units.table

    def likelihood(self, threads: int, most: int | None = None) -> CensoredLikelihood:
        """The likelihood, or its likeness on at most `most` selected rows and as many others."""
        selected, others, seen = self.selected, self._unselected, self._outcome.rows
        if most is not None and max(len(selected.weights), len(others.weights)) > most:
            selected, others = selected.thinned(most), others.thinned(most)
            seen = Rows(selected.blocks[:2], selected.weights, selected.positions)
        k, count = seen.width - 1, self.layout.n_coefficients
        make, slopes = Indices(selected.width, count), np.eye(count - k)
        error = make.given(self._outcome.combinations[0]) - make.linear(self._outcome.spreads[0] * np.eye(k))
        index = make.linear(slopes, column=k + 1, coefficient=k)

        def terms(sigma: Jet, rho: Jet) -> list[Term]:
            precision, scale = sigma**-1, conditional_scale(rho)
            return [
                Density(seen, [(precision, error[: k + 1])], precision),
                Probability(selected, [(scale, index), (rho * scale * precision, error)]),
                Probability(others, [(-1.0, index[k + 1 :])]),
            ]

        return CensoredLikelihood(self.layout, self.units.weights, terms, threads)

    def starts(self, search: Search, threads: int) -> list[Floats]:
        steps = self._two_steps(threads, search.fixed)
        rho = search.fixed.get("rho", float(np.clip(steps.rho, -_LARGEST_START, _LARGEST_START)))
        return [steps.working if rho == steps.rho else climb_at(search.likelihood, search.fixed, rho, steps.working)[1]]

    def survey(self, search: Search, hints: Sequence[Floats], reach: float, threads: int) -> Survey:
        """The choice is the root next to the two-step estimates or, given `hints`, the highest."""
        first = search.run(self.starts(search, threads)[0])
        # With a two-valued outcome, peaks at rho = 1 or -1 fit the outcome's shape and say nothing of selection.
        is_whole = "rho" in search.fixed or not first.converged or self._two_values is not None
        found = Survey([first]) if is_whole else scanned(search, first, self.likelihood(threads, _SCAN_ROWS), reach)
        if not hints or "rho" in search.fixed:
            return found
        return Survey(sorted([*found.optima, *map(search.run, hints)], key=lambda top: -top.value), found.distant)

    def review(self, estimate: Estimate, optimum: Optimum, threads: int) -> Estimate:
        warnings = [_with_boundary_caution(message) for message in estimate.warnings]
        warnings += self._binary_warnings(by_likelihood=True)
        warnings += self._dummy_warnings()
        return dataclasses.replace(estimate, notes=(*estimate.notes, *self._notes), warnings=tuple(warnings))

    def _binary_warnings(self, *, by_likelihood: bool) -> list[Caution]:
        if self._two_values is None:
            return []
        return [self._two_values.in_selection(by_likelihood=by_likelihood)]

    def _dummy_warnings(self) -> list[Caution]:
        """A warning for each equation that has dummies for many levels with few rows each."""
        warnings = []
        if dummies := self._level_dummies("select", self.units.weights):
            warnings += dummies.in_selection_probit()
        if dummies := self._level_dummies("outcome", self.selected.weights):
            warnings += dummies.in_seen_outcome("sigma", "selected rows")
        return warnings


def _with_boundary_caution(warning: Caution) -> Caution:
    """The warning of a maximum on the boundary, with what that does to the standard errors. Others are unchanged."""
    if warning.topic != ON_BOUNDARY:
        return warning
    return warning.followed_by(
        "There the likelihood is not regular, so they may be far too small: compare method='twostep'."
    )


def _spans(q: Floats, columns: Floats) -> bool:
    """Whether every column is a combination of the orthogonalised regressors `q`."""
    explained = np.sum(native.cross(q, columns, None, thread_count(None)) ** 2, axis=0) / q.shape[1]
    return bool((explained >= (1 - 1e-8) * np.einsum("kn,kn->k", columns, columns)).all())
