"""The wage equation behind `wage_share`: least squares on working rows, with an intercept for each person.

Its last regressor is the control for selection: the mean of the participation error, given all the person's outcomes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.rounding import rounding_errors
from hsd.dynamic.after.dynamics.expected_errors import ExpectedErrors
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.groundwork.sandwich import by_unit
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.history.terms import FUNCTIONS, read_history
from hsd.dynamic.sample.row_steps import build_paths
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.dynamic.within import demeaned, require_regressors, within_regressors
from hsd.inference.covariance import square_root, warnings_of_one_group
from hsd.inference.delta import propagate
from hsd.inference.estimate import Estimate

#: The name of the control for selection.
_SELECTION = "E[e]"


class WageCoefficients(NamedTuple):
    """The coefficients of a wage equation, and the roots of two uncorrelated parts of their covariance."""

    values: Floats
    #: The part that comes from the error of the participation model. Its columns are those of that estimate's root.
    root_through_probit: Floats
    #: The part that comes from the wage residuals.
    root_of_residuals: Floats


def wage_label(name: str) -> str:
    """The label in tables and warnings of the wage equation's coefficient on the regressor `name`."""
    return f"wage.{name}"


class WageEquation:
    """A `wage` formula, on the rows in which the people of a participation model's sample work."""

    def __init__(self, sample: Sample, estimate: Estimate, wage: str) -> None:
        """Set up the regression of the formula `wage` on the rows in which people work, with an intercept for each.

        `sample` and `estimate` are those of the fitted participation model. It supplies one more regressor, which
        controls for selection: the mean of its error, given all of the person's outcomes.
        """
        self._sample = sample
        self._estimate = estimate
        population = Population.of(sample)
        formula = Formula(wage, sample.paths.table, argument="wage", derived=FUNCTIONS)
        self._paths = _paths_with_history_of(formula, sample)
        wages = formula.outcome_numbers(self._paths.table)

        is_working = population.kept & ~sample.paths.is_initial & (self._paths.outcome == 1)
        self._is_used = _usable_rows(formula, self._paths, wages, is_working)
        self._is_used_among_kept = self._is_used[population.kept]
        #: The variables of the rows that are used, and the formula's regressors as learnt on those.
        self.table = self._paths.table.take(self._is_used)
        self.design = Design(formula, self.table)
        self._expected_errors = ExpectedErrors(population, estimate.values)
        self._rows = replace(population, kept=self._is_used).sequences
        self._weights = population.weights[self._is_used]
        #: Each row's weight over its person's mean weight, with which the row counts in that person's means.
        self._shares = _relative_weights(self._rows, self._weights)
        self._wage_deviations = demeaned(self._rows, wages[self._is_used], self._shares)

        all_names = [*self.design.names, _SELECTION]
        rounding = self._rounding_errors()
        columns = self._columns(estimate.values)
        self._regressors = within_regressors(self._rows, columns, all_names, self._shares, rounding)
        require_regressors(self._regressors)
        #: The regressors that have a coefficient: those that vary within people and are not collinear.
        self.names = self._regressors.names
        self._has_coefficient = np.isin(all_names, self.names)

    def fit(self) -> WageCoefficients:
        """The least-squares coefficients of the wage regressors in `self.names`, and two parts of their covariance.

        One part comes from estimating the participation model, and the other from the wage residuals. Each is given as
        a root L, with the covariance L L'.
        """
        # Given all her outcomes a person's wage residuals have mean zero, so they are uncorrelated with her scores.
        coefficients, root_through_probit = propagate(self._estimate, self._least_squares)
        return WageCoefficients(coefficients, root_through_probit, self._sandwich_root(coefficients))

    def _columns(self, params: Floats) -> Floats:
        """The wage equation's regressors at the participation model's `params`: shape (regressors, working rows used).

        The last regressor controls for selection. It is the mean participation error, given the person's outcomes.
        """
        table = self.table
        if self._paths.decaying:
            decay = self._sample.equations.decay(params)
            table = self._paths.with_decay(decay).table.take(self._is_used)
        formula_columns = self.design.columns(table)
        selection = self._expected_errors(params)[self._is_used_among_kept]
        return np.vstack([formula_columns, selection])

    def _rounding_errors(self) -> Floats | None:
        """The rounding errors that single-precision data leave in the wage regressors, or None if there are none.

        They are a matrix E with a column for each regressor, where E'E has the errors' mean products. The last column,
        that of the control for selection, is zero.
        """
        errors = rounding_errors([self.design], self.table)
        if errors is None:
            return None
        return np.column_stack([errors, np.zeros(len(errors))])

    def _least_squares(self, params: Floats) -> Floats:
        """The coefficients of the wage equation, if the participation model had these `params`.

        With X = Q R at the estimate, the normal equations are solved for Z = X R^-1, which stays nearly orthogonal:
        b = R^-1 (Z' W Z)^-1 Z' W y, where X and y are deviations from each person's means.
        """
        r = self._regressors.r
        columns = self._columns(params)[self._has_coefficient]
        deviations = np.array([demeaned(self._rows, column, self._shares) for column in columns])
        z = solve_triangular(r, deviations, trans="T")
        weighted_z = z * self._weights
        coefficients_of_z = np.linalg.solve(weighted_z @ z.T, weighted_z @ self._wage_deviations)
        return solve_triangular(r, coefficients_of_z)

    def _sandwich_root(self, coefficients: Floats) -> Floats:
        """A root L of the sandwich covariance L L' of the wage `coefficients` b, by person or cluster.

        The participation model is taken as known. With the regressors X = Q R and the weights W, a row q of Q with the
        residual e adds (Q' W Q)^-1 q e to R b. It warns of coefficients that rest on one person or cluster.
        """
        q = self._regressors.q
        r = self._regressors.r
        residuals = self._wage_deviations - (r @ coefficients) @ q
        influence = np.linalg.solve((q * self._weights) @ q.T, q * residuals).astype(np.float64, copy=False)
        covariance, totals = by_unit(self._sample, self._estimate, self._is_used, influence)
        meat = covariance.meat(totals)
        bread = solve_triangular(r, np.eye(len(r)))

        labels = [wage_label(name) for name in self.names]
        for message in warnings_of_one_group(covariance.unsupported(bread, meat, labels)):
            message.give()
        return bread @ square_root(meat)


def _relative_weights(rows: Sequences, weights: Floats) -> Floats:
    """Each row's weight over the mean of its person's `weights`. It is 1 unless her weight changes between rows."""
    mean_by_person = rows.totals(weights) / rows.lengths
    return weights / rows.spread(mean_by_person)


def _paths_with_history_of(formula: Formula, sample: Sample) -> Paths:
    """The sample's rows, with a column for each history term of the wage `formula`, such as experience(work).

    The outcome of these paths is still participation, and not the wage.
    """
    equations = sample.equations
    table = sample.paths.table
    outcomes = [equations.outcome]
    terms = [read_history(call, table, outcomes) for call in formula.derived]
    roles = sample.paths.roles
    if equations.integrates:
        # Unseen periods hold copies of an earlier row's regressors. `lends` marks the rows that terms such as lag(x)
        # may read, and for the wage equation it leaves out those copies.
        summed = summed_roles(roles)
        roles = replace(summed, lends=~summed.is_carried)
    paths = build_paths(outcomes, terms, equations.method.begins, table, sample.paths.panel, roles)
    if paths.decaying and not equations.has_decay:
        raise InputError("The wage equation cannot estimate a decay of its own. Give it a number.")
    return paths


def _usable_rows(formula: Formula, paths: Paths, wages: Floats, is_working: Bools) -> Bools:
    """Marks the rows of `paths` that enter the wage regression. `wages` and `is_working` have an entry for each row.

    Those are the working rows with a wage and all the regressors of the wage `formula`, of the people who have at least
    two such rows. It warns of working rows that lack a variable.
    """
    is_complete = np.isfinite(wages) & formula.known(paths.table)
    is_candidate = is_working & is_complete
    count_by_person = paths.panel.totals(is_candidate.astype(np.int64))
    is_used = is_candidate & paths.panel.spread(count_by_person > 1)
    if not is_used.any():
        raise InputError(f"Nobody has {formula.outcome.name} and its regressors in two periods in which she works.")

    incomplete_count = np.count_nonzero(is_working & ~is_complete)
    if incomplete_count:
        warn(
            DataWarning,
            f"The wage equation leaves out {incomplete_count:,} of {is_working.sum():,} working rows, which lack a "
            "variable of it or whose history is unknown.",
        )
    return is_used
