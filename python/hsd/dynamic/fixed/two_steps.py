"""The conditional logit with one lag, in the two steps of Bartolucci and Nigro (2012).

Let a row's index be a + x'b after a 0, and g = d'b more after a 1, where d is what the lag does to the regressors. The
logit's denominator then depends on the last outcome, so the intercept a does not cancel. But to first order in g,

    log(1 + exp(a + x'b + y[t - 1] g)) = log(1 + exp(a + x'b)) + y[t - 1] g q[t],

where q is the chance of a 1 without state dependence. So a sequence has the weight

    exp(sum of y[t] x[t]'b + y[t - 1] (y[t] - q[t]) d[t]'b),

and given its total, a cancels. The first step estimates q from the model without the lag. The second maximises that
likelihood. It is exact if there is no state dependence, and otherwise an approximation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import pinvh, solve_triangular

from hsd._errors import InputError
from hsd._messages import silenced
from hsd._types import Bools, Floats
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.design.weights import Units
from hsd.dynamic.fixed.changers import Changers, ChangingRows, changing_rows, unit_of_groups, units_of
from hsd.dynamic.fixed.concentrated import Intercepts
from hsd.dynamic.fixed.conditional import ConditionalLikelihood, Statistics
from hsd.dynamic.fixed.links import Logit
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.within import WithinEquation, within_equation
from hsd.inference.pooled import climb_from
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.parameters import Block, Layout

#: The first step's climb stops when g'H^-1 g, over the mean weight, is below this.
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class FirstStepFit:
    """What the first step gives the second: each row's chance, and what the errors of both steps need."""

    #: The chance q of a 1 without state dependence, in each row of the second step.
    chances: Floats
    #: The first step's rows at its estimates, and which of them are the second step's. None if it has no coefficients.
    intercepts: Intercepts | None
    is_of_second_step: Bools
    #: Each person's unweighted influence on those coefficients: people by coefficients.
    influence: Floats

    def slopes(self, threads: int) -> Iterator[Floats]:
        """The chances' derivatives by each coefficient of the first step in turn, with the intercepts following."""
        assert self.intercepts is not None
        information = self.intercepts.information
        for centred in self.intercepts.centred(threads):
            yield (information * centred)[self.is_of_second_step]


@dataclass(frozen=True)
class FirstStep:
    """The static conditional logit on whole runs, initial rows included, with the regressors as after a 0."""

    rows: ChangingRows
    equation: WithinEquation
    #: The people of both steps. One whose outcome changes only as she leaves her initial row is in the first alone.
    units: Units

    @staticmethod
    def of(sample: Sample) -> "FirstStep":
        """The first step for a `sample` whose formula has one lag of the outcome, and no other history."""
        paths = sample.paths
        formula = sample.equations.main.formula
        # The lag is unknown in initial rows. Elsewhere it stays for now, so that C(lag(y)) learns both its levels.
        lag_columns = {name: np.nan_to_num(paths.table[name]) for name in paths.term_names}
        table = paths.table.assign(lag_columns)
        is_initial = paths.panel.lenders(sample.kept, 1) & ~sample.kept
        has_weight = sample.units.weighting.values(table) > 0
        is_usable = is_initial & has_weight
        is_usable[is_usable] = formula.known(table.take(is_usable))
        rows = changing_rows(paths, sample.kept | is_usable, by_run=True)

        table = table.take(rows.kept)
        with silenced():  # what this step drops is no loss to the user: the lag, and whatever the second step drops
            design = Design(formula, table, "first step")
            equation = within_equation(design, _after(sample, table, 0), rows.groups)
        return FirstStep(rows, equation, units_of(sample, rows.kept & sample.kept))

    def fit(self, second_rows: Bools, threads: int) -> FirstStepFit:
        """The chances in the rows of the second step, which `second_rows` marks among all of the sample's `paths`."""
        regressors = self.equation.q
        groups = self.rows.groups
        is_wanted = second_rows[self.rows.kept]
        if not self.equation.names:
            share_of_ones = groups.ones / groups.lengths
            no_influence = np.zeros((len(self.units.weights), 0))
            return FirstStepFit(groups.spread(share_of_ones)[is_wanted], None, is_wanted, no_influence)

        layout = Layout([Block("", self.equation.names, self.equation.r)])
        statistics = Statistics.of_static(regressors)
        unit_of_group = unit_of_groups(self.rows, self.units)
        likelihood = ConditionalLikelihood(layout, statistics, groups, unit_of_group, self.units.weights, threads)
        top = climb_from(likelihood.start(), likelihood, Coordinates(layout, {}), _TOLERANCE)
        if not top.converged:
            raise InputError("The first step, without the lag, did not converge. Look for outliers in the regressors.")

        # A coefficient may run off, as that of a first wave in which nobody has a 1. The other rows' chances settle.
        intercepts = Intercepts.at(Logit(), groups, regressors, top.working, threads)
        influence = likelihood.scores(top.working) @ pinvh(top.information)
        return FirstStepFit(intercepts.link.chance(intercepts.index[is_wanted]), intercepts, is_wanted, influence)


class SecondStep(ConditionalLikelihood):
    """The likelihood of the main rows of each run, given their total and the first step's chances.

    Let X be the regressors with the lags that were seen, s, so that x[t] = X[t] - s[t - 1] d[t]. A run's first lag is
    its initial outcome in every sequence, and stays in X. Apart from a constant, the log weight of a sequence is then

        sum of y[t] X[t]'b  +  sum of (-y[t] s[t - 1] d[t] - y[t] q[t + 1] d[t + 1] + y[t - 1] y[t] d[t])'b,

    without the terms that reach outside the run's main rows. The first sum gives a statistic for each regressor, and
    the second one more for each column of d.
    """

    def __init__(self, sample: Sample, runs: Changers, first_step: FirstStep, threads: int) -> None:
        """Fit the `first_step`, and set up the likelihood of a sample's `runs`. It computes on so many `threads`."""
        groups = runs.rows.groups
        self._first_fit = first_step.fit(runs.rows.kept, threads)
        self._lag_basis, self._lag_loadings = _lag_basis(sample, runs)
        self._is_last = np.zeros(len(groups), dtype=bool)
        self._is_last[groups.starts[1:] - 1] = True

        seen_lag = np.roll(groups.is_above & ~self._is_last, 1)
        singles = -(seen_lag * self._lag_basis) - self._of_next_row(self._first_fit.chances * self._lag_basis)
        regressors = runs.equation.q
        statistics = Statistics(
            singles=[regressors, singles],
            pairs=self._lag_basis,
            loadings=np.vstack([np.eye(len(regressors)), self._lag_loadings]),
        )
        units = first_step.units
        super().__init__(runs.layout, statistics, groups, unit_of_groups(runs.rows, units), units.weights, threads)

    def first_stage(self, working: Floats) -> tuple[Floats, Floats] | None:
        """Each person's influence on the first step's coefficients, and the derivative by those of this gradient.

        Let q' be the chances' derivative by one of those coefficients. It moves the gradient, S - E S, in two ways.
        The statistics change, which adds -sum of (y[t] - E y[t]) q'[t + 1] d[t + 1]. And the log weights of sequences
        change by U = -sum of y[t] q'[t + 1] g[t + 1], which adds -Cov(U, S). The kernel gives that for U as a further
        statistic with a coefficient of 0. It is None if the first step has no coefficients.
        """
        count = self._first_fit.influence.shape[1]
        if not count:
            return None
        statistics = self._statistics
        lag_effect = self._lag_loadings @ working @ self._lag_basis  # g
        weighted_residual = self._logit_at(working).residual * self._groups.spread(self.group_weights)
        by_chance = -np.roll(weighted_residual * ~self._is_last, 1) * self._lag_basis

        through_statistics = np.empty((count, len(working)))
        singles = np.empty((count, len(self._groups)))
        for place, slopes in enumerate(self._first_fit.slopes(self._threads)):
            through_statistics[place] = by_chance @ slopes @ self._lag_loadings
            singles[place] = -self._of_next_row(slopes * lag_effect)

        loadings = np.vstack([np.zeros((count, len(working))), statistics.loadings])
        widened = self.logit_of(Statistics([singles, *statistics.singles], statistics.pairs, loadings), working)
        through_weights = -widened.information[:count] @ loadings
        return self._first_fit.influence, through_statistics + through_weights

    def _of_next_row(self, columns: Floats) -> Floats:
        """For each row, the `columns` of the next row of its run. They are 0 in a run's last row."""
        return np.roll(columns, -1, axis=-1) * ~self._is_last


def _lag_basis(sample: Sample, runs: Changers) -> tuple[Floats, Floats]:
    """Orthogonal columns that span d, by rows; and the matrix that turns the working values into their coefficients."""
    design = runs.equation.design
    table = runs.rows.table
    reads_lag = design.reading(sample.paths.term_names)
    moved = design.keeping(reads_lag)
    changes = moved.columns(_after(sample, table, 1)) - moved.columns(_after(sample, table, 0))
    basis, triangle = np.linalg.qr(changes.T)

    r = runs.equation.r
    to_natural = solve_triangular(r, np.eye(len(r)))
    size = np.sqrt(len(table))  # so that the columns have a mean square of 1, like the others
    return np.ascontiguousarray(basis.T) * size, triangle @ to_natural[reads_lag] / size


def _after(sample: Sample, table: Table, outcome: int) -> Table:
    """Some rows of a sample, as a `table`, as they would be if the last outcome had been `outcome` in all of them."""
    return table.assign({name: np.full(len(table), float(outcome)) for name in sample.paths.term_names})
