"""The mean of each row's error given all of the person's outcomes, which controls for selection into work."""

import numpy as np

from hsd._kernel import thread_count
from hsd._types import Floats
from hsd.dynamic.after.groundwork.integral import prepared_integrator, terms_of
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.errors.mass_points import Discrete


class ExpectedErrors:
    """E[e_t | all of the person's outcomes] in each row that a model explains, as a function of the parameters."""

    def __init__(self, population: Population, params: Floats) -> None:
        """Prepare to find E[e_t | all of the person's outcomes] in each row of `population` that the model explains.

        The integrator is prepared once, at the model's parameters `params`, so that the expected errors are smooth in
        the parameters and can be differenced near those.
        """
        self._equations = population.equations
        self._errors = population.equations.errors
        #: The rows in the likelihood. If the model sums over unseen outcomes, a row is repeated for each history that
        #: it may have.
        self._unfolded = population.unfolded()

        sequences = self._unfolded.sequences
        sequences.require_few_periods("expected errors, which take their whole covariance", "hsd.HeckmanSelection")
        values = self._equations.error_values(params)
        index = self._unfolded.index(params)
        equal_weights = np.ones(sequences.count)
        # The simulation error that is allowed grows with the Euclidean norm of the weights.
        norm_of_weights = sequences.count**0.5
        self._integrator = prepared_integrator(self._errors, sequences, values, index, equal_weights, norm_of_weights)
        self._rows = self._equations.rows(population.paths, population.kept)

    def __call__(self, params: Floats) -> Floats:
        """E[e_t | all of the person's outcomes] in each row that the model explains, at the model's `params`."""
        values = self._equations.error_values(params)
        index = self._unfolded.index(params)
        self._integrator.set_cell_variances(self._unfolded.variance(params))
        slopes = self._by_row(terms_of(self._integrator, values, index).d_index)
        if self._errors.structure.is_normal:
            return self._of_normal_errors(values, slopes)
        return self._of_mass_points(values, index, slopes)

    def _of_normal_errors(self, values: Floats, slopes: Floats) -> Floats:
        """Each row's expected error by Stein's identity, E[e | outcomes] = Cov(e) d log Pr(outcomes) / d index.

        `values` are the parameters of the errors' distribution, and `slopes` has that derivative for each row.
        """
        expected = np.empty(len(self._rows))
        for grid in self._rows.grids():  # some people's rows, padded to shape (people, periods)
            covariances = self._errors.covariance(values, grid)
            padded_slopes = np.where(grid.is_real, slopes[grid.rows], 0.0)
            products = covariances @ padded_slopes[:, :, None]
            expected[grid.rows[grid.is_real]] = products[grid.is_real, 0]
        return expected

    def _of_mass_points(self, values: Floats, index: Floats, slopes: Floats) -> Floats:
        """Each row's expected error, where e = sd (loading a + u) with a person effect a that has mass points.

        Stein's identity still holds for u, which is normal given the effect. The effect has its posterior mean. So

            E[e | outcomes] = sd (loading E[a | outcomes] + sd d log Pr(outcomes) / d index).

        `values` are the parameters of the errors' distribution. `slopes` has that derivative for each row, and `index`
        the regressors times their coefficients.
        """
        errors = self._errors
        rows = self._rows
        structure = errors.structure
        assert isinstance(structure, Discrete)
        standardised = errors.on_structure_scale(values, index, self._integrator.rows)
        expected_effect = structure.expected_effect(*standardised, thread_count(None))
        loading = structure.effect(errors.structure_values(values), rows).loading
        sd = errors.sd(values, rows)
        return sd * (loading * rows.spread(expected_effect) + sd * slopes)

    def _by_row(self, by_cell: Floats) -> Floats:
        """Sum the derivatives by the index of each cell, `by_cell`, into one derivative for each row.

        A model that sums over unseen outcomes splits a row into cells, one for each history that the row may have. In
        any other model `by_cell` is already by row.
        """
        cells = self._unfolded.cells
        if cells is None:
            return by_cell
        first_cell_of_row = np.flatnonzero(cells.opens)
        return np.add.reduceat(by_cell, first_cell_of_row)
