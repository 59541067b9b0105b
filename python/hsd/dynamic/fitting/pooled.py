"""The fit of a dynamic model's equations as if all rows were independent, from which every search starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hsd._types import Bools, Floats
from hsd.dynamic.errors.components import Independent
from hsd.dynamic.fitting.distinct import Distinct
from hsd.dynamic.outcomes.outcome import with_single_index
from hsd.dynamic.sample.equations import INITIAL, MAIN
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import CellSequences
from hsd.optimise.parameters import Block

#: The tolerance of the integration that gives the probabilities of unseen histories.
_SHARE_TOLERANCE = 1e-6


class PooledCoefficients(NamedTuple):
    """The working coefficients of a pooled fit, on the scale on which each error has variance 1.

    Where the outcome has units, as in a Tobit, each array that is not empty ends with that unit over sigma.
    """

    main: Floats
    #: Those of all the equations of initial rows, one after another. It is empty if the model has none.
    initial: Floats


class _Equation(NamedTuple):
    """One equation of a pooled fit."""

    block: Block
    #: The orthogonalised regressors, one to a row, with a value for each row that is used.
    columns: Floats
    #: Which of the people's rows it is fitted on.
    is_used: Bools


@dataclass(frozen=True)
class PooledModel:
    """A dynamic model with independent errors, in which each equation is a plain probit, ordered probit or Tobit."""

    sample: Sample
    #: The coefficients that the user holds, at their natural values.
    fixed: Mapping[str, float]
    threads: int
    #: Unseen outcomes are guessed from a chain whose index is this after the highest level, and minus this after the
    #: lowest. If it is positive they tend to stay, and if it is negative to alternate.
    pull: float

    def fit(self, people: Distinct) -> PooledCoefficients:
        """Fit each equation to the seen outcomes as if all rows were independent. Perfect prediction is refused.

        `people` are the sample's, perhaps with identical ones merged. The result has the coefficients of the
        orthogonalised regressors: those of the main equation, and those of the equations for the rows that start a
        history.
        """
        rows = people.rows
        outcome = people.pick_rows(self.sample.outcome)
        weights = people.row_weights
        if isinstance(rows, CellSequences):
            weights = weights * self._cell_shares(rows)

        def fit_equation(equation: _Equation) -> Floats:
            """Fit one equation with independent errors, and give the coefficients of its orthogonalised regressors.

            They are divided by sigma, the error's standard deviation. In a Tobit one more number follows them: the
            outcome's sample standard deviation divided by sigma.
            """
            used = equation.is_used
            limits = None if rows.limits is None else rows.limits[used]
            fit = with_single_index(self.sample.equations.outcome).pooled(
                equation.block,
                equation.columns,
                outcome[used],
                limits,
                weights[used],
                threads=self.threads,
                fixed=self.fixed,
            )
            return fit.working

        is_seen = ~np.isnan(outcome)
        main = fit_equation(self._main_equation(people, is_seen))
        initial = [fit_equation(equation) for equation in self._initial_equations(people, is_seen)]
        if not initial:
            return PooledCoefficients(main, np.zeros(0))
        if self.sample.equations.errors.has_units:
            return PooledCoefficients(main, _joined_with_one_sigma(initial))
        return PooledCoefficients(main, np.concatenate(initial))

    def _main_equation(self, people: Distinct, is_seen: Bools) -> _Equation:
        """What a fit of the main equation needs: its block of parameters, its regressors, and which rows to use.

        `is_seen` marks the rows of the `people` whose outcome is known.
        """
        # A probit may keep the initial rows, where its columns are 0. That saves a copy of the columns.
        is_used = is_seen
        if not self.sample.equations.outcome.is_sign:
            is_used = is_seen & (people.rows.equation == 0)  # the main equation's rows
        block = self.sample.layout.block(MAIN)
        columns = _in_rows(people.q.main, is_used)
        return _Equation(block, columns, is_used)

    def _initial_equations(self, people: Distinct, is_seen: Bools) -> list[_Equation]:
        """The block of parameters, regressors and rows of each equation for the rows that start a person's history.

        A probit fits them all as one. `is_seen` marks the rows of the `people` whose outcome is known.
        """
        initial = self.sample.equations.initial
        if initial is None:
            return []
        block = self.sample.layout.block(INITIAL)
        q = people.q  # q.initial has values only for the rows at q.places
        if self.sample.equations.outcome.is_sign:
            is_used = is_seen & people.rows.is_initial
            columns = _in_rows(q.initial, is_used[q.places])
            return [_Equation(block, columns, is_used)]

        equations = []
        first = 0
        for number, design in enumerate(initial.designs, start=1):
            part = slice(first, first + len(design.names))
            first = part.stop
            is_used = is_seen & (people.rows.equation == number)
            columns = _in_rows(q.initial[part], is_used[q.places])
            sub_block = Block(INITIAL, block.names[part], block.r[part, part])
            equations.append(_Equation(sub_block, columns, is_used))
        return equations

    def _cell_shares(self, cells: CellSequences) -> Floats:
        """A first guess of the probability of each history that a person with missing outcomes may have had.

        The probabilities are given her seen outcomes, and weight the rows of the fit that gives starting values.
        `cells` has a row, called a cell, for each possible history in each period, and the result has a number for
        each. The guess is a probit Markov chain. Its index runs from -`self.pull` after the outcome's lowest level to
        +`self.pull` after the highest, and all levels are equally likely at an index of 0.
        """
        n_levels = cells.successor.shape[1]
        # The outcome that led to each cell. In a first period, the position's last digit in base n_levels.
        last_outcome = cells.position % n_levels
        for level in range(n_levels):
            cells_ahead = cells.successor[:, level]
            successors = np.arange(len(cells)) + cells_ahead
            last_outcome[successors[cells_ahead > 0]] = level
        index = self.pull * (2 * last_outcome / (n_levels - 1) - 1)

        if n_levels > 2:
            cuts = ndtri(np.arange(1, n_levels) / n_levels)
            cells = replace(cells, cuts=cuts[None])
        independent = Independent(self.sample.equations.errors.setting, random=False)
        no_parameters = np.zeros(0)
        terms = independent.integrate(no_parameters, index, cells, _SHARE_TOLERANCE, self.threads)
        assert terms.share is not None
        return terms.share


def _in_rows(columns: Floats, is_used: Bools) -> Floats:
    """The `columns`, of shape (regressors, rows), in the rows that `is_used` marks.

    If every row is marked, the result is the same array and not a copy.
    """
    if is_used.all():
        return columns
    return np.compress(is_used, columns, axis=1)


def _joined_with_one_sigma(fits: list[Floats]) -> Floats:
    """Join the coefficients of several separate Tobit `fits` into one array, rescaled to the sigma of the first.

    Sigma is the standard deviation of a fit's error. Each fit is an array of its coefficients divided by sigma, and
    then one more number: the outcome's sample standard deviation divided by sigma. The result has the same form.
    """
    shared_precision = fits[0][-1]
    coefficients = []
    for fit in fits:
        precision = fit[-1]
        coefficients.append(fit[:-1] * shared_precision / precision)
    return np.concatenate([*coefficients, [shared_precision]])
