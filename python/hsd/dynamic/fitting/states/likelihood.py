"""The log-likelihood of a dynamic logit, in which each state but the base has its own coefficients and index."""

import functools

import numpy as np

from hsd._kernel import native
from hsd._types import Floats, Ints
from hsd.dynamic.errors.integrators import Quadrature
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.states.base import StateEffects
from hsd.dynamic.errors.states.normal import LoadedEffects
from hsd.dynamic.errors.structure import Terms
from hsd.dynamic.fitting.likelihood import SequenceLikelihood, SimplerModel
from hsd.dynamic.fitting.polar import EffectsLikelihood


class LogitLikelihood(SequenceLikelihood, EffectsLikelihood):
    """The log-likelihood of people's sequences of states. Indices, and derivatives by them, are states by rows."""

    @property
    def structure(self) -> StateEffects:
        """The distribution of the effects, whose parameters are this likelihood's last."""
        assert isinstance(self._errors.structure, StateEffects)
        return self._errors.structure

    def with_structure(self, structure: StateEffects) -> "LogitLikelihood":
        """The likelihood of the same rows and coefficients under another `structure`, with its parameters."""
        errors = Errors(structure, self._errors.setting, None, self._errors.outcome)
        model = SimplerModel(errors, self.layout.with_scalars(errors.scalars))
        return LogitLikelihood(self._sample, self._people, self._threads, model)

    @functools.cached_property
    def places(self) -> Ints:
        """Where each state's coefficients stand among the parameters: states by the regressors of all equations."""
        return self._sample.equations.index_places

    def _index(self, working: Floats) -> Floats:
        """The index x'b of each state in each row, from `working`, with coefficients for orthogonalised regressors."""
        index = np.empty((len(self.places), len(self._people.rows)))
        for state, places in enumerate(self.places):
            index[state] = self._people.q.index(working[places], self._threads)
        return index

    def _gradient(self, working: Floats, terms: Terms) -> Floats:
        """The gradient of the weighted log-likelihood by `working`, from the people's derivatives there, `terms`."""
        people = self._people
        gradient = np.empty(len(working))
        gradient[self.places] = people.q.cross(terms.d_index, people.row_weights, self._threads).T
        gradient[self.layout.all_scalars] = np.einsum("i,ij->j", people.weights, terms.d_values)
        return gradient

    def _scores(self, working: Floats, terms: Terms) -> Floats:
        """Each person's unweighted gradient by `working`, from her derivatives there, `terms`: people by parameters."""
        people = self._people
        scores = np.empty((people.rows.count, len(working)))
        for places, d_index in zip(self.places, terms.d_index, strict=True):
            scores[:, places] = people.q.by_person(d_index, people.rows, self._threads)
        scores[:, self.layout.all_scalars] = terms.d_values
        return scores

    @property
    def _uses_index_hessians(self) -> bool:
        """False: second derivatives by the indices of all states and rows would take more room than the regressors."""
        return False

    @property
    def _has_analytic_hessian(self) -> bool:
        """Whether each evaluation gives the Hessian too, as it does for the structures that a search moves in."""
        return self.structure.has_curvature

    def _terms_and_hessian(self, error_values: Floats, index: Floats) -> tuple[Terms, Floats]:
        """Each person's log probability with its derivatives, and the Hessian of the log-likelihood, from one pass.

        The kernel gives the Hessian by the coefficients and the loadings, and the chain rule carries it to the error
        parameters, `error_values`. `index` has x'b for each state and row.
        """
        people = self._people
        structure = self.structure
        assert isinstance(self.integrator, Quadrature) and isinstance(structure, LoadedEffects)
        loadings = structure.loadings(error_values)
        integral = native.logit_hessian(
            structure.kernel_rows(index, people.rows),
            loadings,
            people.q.main,
            people.q.initial,
            people.weights,
            self.integrator.ladder.tolerance,
            self._threads,
        )
        terms = Terms(integral.logp, integral.d_index, structure.chain(error_values, integral.d_loading))

        def by_parameters(matrix: Floats) -> Floats:
            """Rows of derivatives by the coefficients and the loadings, turned into those by the parameters."""
            by_coefficients, by_loadings = np.hsplit(matrix, [self.layout.n_coefficients])
            by_values = structure.chain(error_values, by_loadings.reshape(len(matrix), *loadings.shape))
            return np.hstack([by_coefficients, by_values])

        hessian = by_parameters(by_parameters(integral.hessian).T)
        total_d_loading = np.einsum("i,isjd->sjd", people.weights, integral.d_loading)
        scalars = self.layout.all_scalars
        hessian[scalars, scalars] += structure.curvature(error_values, total_d_loading)
        return terms, hessian
