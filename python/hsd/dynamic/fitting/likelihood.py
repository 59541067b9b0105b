"""The log-likelihood of a dynamic model, and its derivatives by the working values.

With Q the orthogonalised regressors and b their working coefficients, the rows have the index Q'b, and

    log L = sum over people i of  w_i log P(outcomes of i | indices of i, parameters of the errors).

An `Integrator` gives each log P with its derivatives by the indices and by the errors' parameters. This module computes
the index, and carries those derivatives back to the working values by the chain rule.
"""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from hsd._kernel import native
from hsd._types import Floats
from hsd.dynamic.errors.components import Independent
from hsd.dynamic.errors.integrators import Integrator, Job, Quadrature, make_integrator
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import Terms
from hsd.dynamic.fitting.decay import Decay
from hsd.dynamic.fitting.distinct import Distinct, rows_as_people
from hsd.dynamic.initial.first_stage import FirstStage
from hsd.dynamic.sample.equations import DECAY, MAIN
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import CellSequences
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Layout

#: Second derivatives by the index may take the room of this many numbers, or as much as the regressors do.
_SPARE_ROOM = 1 << 24
#: Up to this many periods, second derivatives by the index are used however few regressors there are.
_SHORT_PANEL = 32
#: The step of the index, in the outcome's unit, in central differences of the scores for a first stage.
_STAGE_STEP = 1e-3


@dataclass(frozen=True)
class SimplerModel:
    """Other errors for the sample's regressors, and the layout of that model. Any decay stays at its reference."""

    errors: Errors
    layout: Layout


@dataclass(frozen=True)
class _Point:
    """An evaluation of the likelihood, which holds for as long as the integrator stays in the same state."""

    working: Floats
    integrator_state: object
    evaluation: Evaluation
    #: Each person's log probability and its derivatives. None where the likelihood is undefined.
    terms: Terms | None


class SequenceLikelihood(Likelihood):
    """The log-likelihood of people's sequences of outcomes, under the sample's model or under a `simpler` one.

    It sums over the distinct `people`, each with the weight of all whom she stands for.
    """

    def __init__(self, sample: Sample, people: Distinct, threads: int, simpler: SimplerModel | None = None) -> None:
        """Set up the log-likelihood of a `sample`, to be computed on so many `threads`.

        It sums over `people`: the sample's, with those whose rows are identical merged into one who has their total
        weight. `simpler` replaces the model's errors and parameters, for a quick fit that gives starting values.
        """
        self._sample = sample
        self._people = people
        self._threads = threads
        self._simpler = simpler
        self._errors = sample.equations.errors if simpler is None else simpler.errors
        self.layout = sample.layout if simpler is None else simpler.layout
        self.weights = sample.units.weights
        self._recent: list[_Point] = []

        self._decay = None
        if simpler is None and sample.equations.has_decay:
            self._decay = Decay(sample, people)

        if sample.paths.terms:
            people.rows.require_few_periods("a history of the outcome", "a formula without one")
        head_count = sample.units.weighting.count(sample.weights)
        job = Job(people.rows, people.weights, threads, people.keys, head_count)
        self.integrator = make_integrator(self._errors, job)

        starts_in_equilibrium = isinstance(people.rows, CellSequences) and people.rows.is_stationary
        if starts_in_equilibrium and self._errors.structure.is_serial:
            self.limitation = " Under Exact() with AR(1) errors, a probability below about 1e-9 is 0. Try Exact(k)."

    def fresh(self) -> Self:
        """The same likelihood with an integrator of its own, whose accuracy can be refined apart from this one's."""
        return type(self)(self._sample, self._people, self._threads, self._simpler)

    def normalised(self, working: Floats, fixed: Mapping[str, float]) -> Floats:
        """Equivalent parameters that follow the errors' convention for signs and order, such as sorted mass points.

        `working` holds all parameters, with coefficients for the orthogonalised regressors. They are returned unchanged
        if the convention would move a parameter that is `fixed`.
        """
        structure = self._errors.structure
        places = [self.layout.place(scalar.name) for scalar in structure.scalars]
        result = working.copy()
        result[places] = structure.normalised(working[places])
        held = [place for place in places if self.layout.names[place] in fixed]
        return result if np.array_equal(result[held], working[held]) else working.copy()

    # From the working values to what the integrator takes

    def _coefficients(self, working: Floats) -> Floats:
        """The coefficients of all equations' orthogonalised regressors, out of all the parameters in `working`."""
        return working[self.layout.all_coefficients]

    def _error_values(self, working: Floats) -> Floats:
        """The errors' parameters and any cut points, picked out of all the parameters in `working`."""
        return self._errors.values(working, self.layout)

    def _index(self, working: Floats) -> Floats:
        """The index x'b of each row. If the decay of experience is estimated, x has experience at the current decay.

        `working` holds all parameters, with coefficients for the orthogonalised regressors. Where several people have
        identical rows, the result has those rows only once.
        """
        coefficients = self._coefficients(working)
        index = self._people.q.index(coefficients, self._threads)
        if self._decay is None:
            return index
        decay = working[self.layout.place(DECAY)]
        moved = self._decay.moved_columns(decay)
        natural_coefficients = self._decay.to_natural @ coefficients
        # The regressors were built at a reference decay, so add their change since then times their coefficients.
        return index + native.combine(moved.change, natural_coefficients, 1)

    @functools.cached_property
    def _to_natural(self) -> Floats:
        """R^-1, which turns coefficients of the orthogonalised regressors Q into those of the regressors X = Q R."""
        return solve_triangular(self.layout.r, np.eye(self.layout.n_coefficients))

    @property
    def _to_main(self) -> Floats:
        """The matrix that turns all orthogonalised regressors' coefficients into the main equation's usual ones."""
        return self._to_natural[self.layout.coefficients_of(MAIN)]

    def _integrator_at(self, working: Floats) -> Integrator:
        """The integrator, updated with the error variances that hold at the parameters `working`.

        Where a regressor of an unseen period is predicted, its error of prediction adds to that period's variance, by
        an amount that depends on the coefficients. In other models nothing needs updating.
        """
        added_variance = self._people.added_variance
        if added_variance is not None:
            main_coefficients = self._to_main @ self._coefficients(working)
            self.integrator.set_cell_variances(added_variance.variance(main_coefficients))
        return self.integrator

    # The value

    def evaluate(self, working: Floats) -> Evaluation:
        """The weighted log-likelihood and its gradient, with the Hessian if the same pass gives it.

        `working` holds all parameters, with coefficients for the orthogonalised regressors.
        """
        return self._point(working).evaluation

    def _terms(self, working: Floats) -> Terms:
        """Each person's log probability, with its derivatives by her rows' indices and by the errors' parameters.

        `working` holds all parameters, with coefficients for the orthogonalised regressors. The likelihood must be
        defined there.
        """
        terms = self._point(working).terms
        assert terms is not None
        return terms

    def _point(self, working: Floats) -> _Point:
        """The log-likelihood and each person's part in it, reused if just computed here with the same accuracy.

        `working` holds all parameters, with coefficients for the orthogonalised regressors.
        """
        state = self.integrator.state
        for point in self._recent:
            if point.integrator_state == state and np.array_equal(point.working, working):
                return point

        # A point holds a number for each row. So keep only the previous one, and only if it had another accuracy.
        last_point = self._recent[-1:]
        self._recent = [point for point in last_point if point.integrator_state != state]
        evaluation, terms = self._compute(working)
        point = _Point(working.copy(), state, evaluation, terms)
        if terms is not None:
            self._recent.append(point)
        return point

    def _compute(self, working: Floats) -> tuple[Evaluation, Terms | None]:
        """The log-likelihood with its derivatives, and each person's log probability with its own.

        `working` holds all parameters, with coefficients for the orthogonalised regressors. Where the likelihood is
        undefined, its value is -inf and the second result is None.
        """
        index = self._index(working)
        error_values = self._error_values(working)
        terms: Terms | None
        hessian = None
        if not np.isfinite(index).all() or not self._errors.admits(error_values):
            terms = None
        elif self._has_analytic_hessian:
            terms, hessian = self._terms_and_hessian(error_values, index)
        else:
            terms = self._integrator_at(working).terms(error_values, index)

        if terms is None:
            no_gradient = np.full(len(working), np.nan)
            return Evaluation(-np.inf, no_gradient), None
        value = float(np.sum(self._people.weights * terms.logp))
        gradient = self._gradient(working, terms)
        return Evaluation(value, gradient, hessian), terms

    def _terms_with_shifted_index(self, working: Floats, shift: Floats | float) -> Terms:
        """Each person's log probability and its derivatives, with `shift` added to the index x'b of the rows.

        `shift` is one number, or one for each row. `working` holds all parameters, with coefficients for the
        orthogonalised regressors.
        """
        index = self._index(working) + shift
        terms = self._integrator_at(working).terms(self._error_values(working), index)
        assert terms is not None
        return terms

    # First derivatives

    def _gradient(self, working: Floats, terms: Terms) -> Floats:
        """The gradient of the weighted log-likelihood by the parameters `working`, by the chain rule.

        Their coefficients are those of the orthogonalised regressors. `terms` has the derivatives of each person's log
        probability at that point, by her rows' indices and by the errors' parameters.
        """
        people = self._people
        if self._decay is not None:
            scores = self._scores(working, terms)
            return (people.weights[:, None] * scores).sum(axis=0)

        d_index_as_row = terms.d_index[None]
        by_coefficients = people.q.cross(d_index_as_row, people.row_weights, self._threads).ravel()
        if terms.d_variance is not None:
            through_variance = self._scores_through_variance(working, terms.d_variance)
            by_coefficients += np.einsum("i,ij->j", people.weights, through_variance)
        by_error_values = np.einsum("i,ij->j", people.weights, terms.d_values)
        return self._errors.by_all_parameters(by_coefficients, by_error_values)

    def _scores(self, working: Floats, terms: Terms) -> Floats:
        """Each person's unweighted gradient, with shape (people, parameters). People with identical rows count as one.

        `working` holds all parameters, with coefficients for the orthogonalised regressors. `terms` has the derivatives
        of each person's log probability there, by her rows' indices and by the errors' parameters.
        """
        people = self._people
        through_index = people.q.by_person(terms.d_index, people.rows, self._threads)
        if terms.d_variance is not None:
            through_index += self._scores_through_variance(working, terms.d_variance)

        if self._decay is not None:
            # The regressors X that involve experience were built at a reference decay. So the index has the further
            # part c'(X(decay) - X(reference)), where c = to_natural b and b are the coefficients in `working`.
            to_natural = self._decay.to_natural
            decay = working[self.layout.place(DECAY)]
            moved = self._decay.moved_columns(decay)
            starts = people.rows.starts
            change_sums = native.group_sums(moved.change, terms.d_index, starts, self._threads)
            slope_sums = native.group_sums(moved.slope, terms.d_index, starts, self._threads)
            by_coefficients = through_index + change_sums @ to_natural
            by_decay = slope_sums @ (to_natural @ self._coefficients(working))
            through_index = np.hstack([by_coefficients, by_decay[:, None]])
        return self._errors.by_all_parameters(through_index, terms.d_values)

    def _scores_through_variance(self, working: Floats, d_variance: Floats) -> Floats:
        """The part of each person's gradient that passes through her error variances: people by coefficients.

        Where a regressor of an unseen period is predicted, its error of prediction times its coefficient adds to the
        model's error. `d_variance` is the derivative of the log probability by each row's variance. `working` holds all
        parameters, with coefficients for the orthogonalised regressors.
        """
        added_variance = self._people.added_variance
        assert added_variance is not None
        main_coefficients = self._to_main @ self._coefficients(working)
        by_natural = added_variance.scores(main_coefficients, d_variance, self._people.rows.starts)
        return by_natural @ self._to_main

    def _by_unit(self, scores: Floats) -> Floats:
        """Expand `scores`, in which people with identical rows share one row, to a row for each person of the sample.

        A person who enters only a first-stage fit gets zeros. Where sampling weights change over time, `scores` has a
        row for each observation instead, and each person's are summed.
        """
        units = self._sample.units
        if units.shares is not None:  # sampling weights change over time
            return units.totals(scores)
        if self._people.stand_in is not None:
            # `stand_in` gives each person the row of scores that she shares with those identical to her.
            scores = scores[self._people.stand_in]
        has_rows = self._sample.has_rows
        if has_rows.all():
            return scores
        padded = np.zeros((len(has_rows), scores.shape[1]))
        padded[has_rows] = scores
        return padded

    def scores(self, working: Floats) -> Floats:
        """The unweighted gradient of each person's log probability, with shape (people of the sample, parameters).

        `working` holds all parameters, with coefficients for the orthogonalised regressors.
        """
        scores = self._scores(working, self._terms(working))
        return self._by_unit(scores)

    def row_scores(self, working: Floats) -> Floats:
        """The unweighted gradient of each row, with shape (rows, parameters), if a person's errors are independent.

        `working` holds all parameters, with coefficients for the orthogonalised regressors.
        """
        rows = rows_as_people(self._sample)
        by_row: SequenceLikelihood = type(self)(self._sample, rows, self._threads, self._simpler)
        by_row.prepare(working, final=True)
        return by_row._scores(working, by_row._terms(working))

    def outer_product(self, working: Floats) -> Floats:
        """The sum over people of weight times g g', where g is the gradient of a person's log probability.

        `working` holds all parameters, with coefficients for the orthogonalised regressors.
        """
        scores = self._scores(working, self._terms(working))
        by_parameter = np.ascontiguousarray(scores.T)
        return native.cross(by_parameter, by_parameter, self._people.weights, self._threads)

    # Second derivatives

    @property
    def _uses_index_hessians(self) -> bool:
        """Whether the Hessian by the coefficients is built from second derivatives by the rows' indices."""
        return self._decay is None and _index_hessians_pay(self._people, self._errors)

    @property
    def _has_analytic_hessian(self) -> bool:
        """Whether each evaluation gives the whole Hessian too."""
        return self._uses_index_hessians and _kernel_has_hessian(self._errors)

    def _terms_and_hessian(self, error_values: Floats, index: Floats) -> tuple[Terms, Floats]:
        """Each person's log probability with its derivatives, and the Hessian of the log-likelihood, from one pass.

        `error_values` are the errors' parameters, and `index` is x'b in each row. The errors must be iid, with or
        without a person effect. With Q the orthogonalised regressors, H the second derivatives by the indices, M those
        by an error parameter and an index, and V those by the error parameters, the Hessian is [[Q H Q', Q M'], [M Q',
        V]].
        """
        people = self._people
        structure = self._errors.structure
        assert isinstance(self.integrator, Quadrature) and isinstance(structure, Independent)
        terms, by_indices, mixed, by_error_values = structure.integrate_with_hessian(
            error_values, index, people.rows, people.weights, self.integrator.ladder.tolerance, self._threads
        )
        off_diagonal = people.q.cross(mixed, None, self._threads)  # Q M'
        by_coefficients = people.q.gram(by_indices, people.rows, self._threads)  # Q H Q'
        hessian = np.block([[by_coefficients, off_diagonal], [off_diagonal.T, by_error_values]])
        return terms, hessian

    def coefficient_hessian(self, working: Floats) -> Floats | None:
        """The Hessian by the coefficients of the orthogonalised regressors Q, at the parameters `working`.

        It is Q H Q', with H the weighted second derivatives by the rows' indices. It is None where H is not available,
        or where a difference of the gradient for each coefficient would be as quick.
        """
        if not self._uses_index_hessians:
            return None
        rows = self._people.rows
        by_indices = self.integrator.index_hessians(self._error_values(working), self._index(working))
        if by_indices is None:
            if rows.longest >= self.layout.n_coefficients:
                return None
            by_indices = self._index_hessians_by_differences(working)
        by_indices *= self._people.row_weights[:, None]
        return self._people.q.gram(by_indices, rows, self._threads)

    def _index_hessians_by_differences(self, working: Floats) -> Floats:
        """The second derivatives of each person's log probability by her rows' indices, at the parameters `working`.

        Entry [r, t] is the derivative by the index of row r and by that of the same person's t-th row. People are
        independent, so one forward difference, which moves everybody's t-th index at once, gives column t.
        """
        rows = self._people.rows
        position = rows.position
        step = self.difference * self._errors.typical_size
        d_index = self._terms(working).d_index
        hessians = np.empty((len(rows), rows.longest))
        for t in range(rows.longest):
            shift = np.where(position == t, step, 0.0)
            shifted = self._terms_with_shifted_index(working, shift)
            hessians[:, t] = (shifted.d_index - d_index) / step
        return hessians

    # Regressors that an earlier stage generated

    def first_stage(self, working: Floats) -> tuple[Floats, Floats] | None:
        """What standard errors need if an earlier fit generated a regressor, as in Orme's method. Otherwise None.

        The first array is each person's unweighted influence on that fit's estimates: people by its parameters. The
        second is the derivative of this likelihood's gradient by those estimates: its parameters by this model's.
        `working` holds all parameters, with coefficients for the orthogonalised regressors.
        """
        sample = self._sample
        if not sample.stages:
            return None
        influences = [stage.influence(sample.paths)[sample.is_unit] for stage in sample.stages]
        sensitivities = [self._sensitivity(stage, working) for stage in sample.stages]
        return np.hstack(influences), np.vstack(sensitivities)

    def _sensitivity(self, stage: FirstStage, working: Floats) -> Floats:
        """The derivatives of the weighted gradient by the parameters of an earlier fit, `stage`, a row for each.

        Standard errors need them to allow for the error of that fit. `working` holds this model's parameters, with
        coefficients b for the orthogonalised regressors Q, where X = Q R. The stage generates a regressor g, constant
        for each person, whose coefficient is c = p'b, with p the row of R^-1 for g. So a unit of g moves her index by
        c, and her orthogonalised regressors by p. With P the probability of her outcomes:

            d score / d g = c (d score / d index) + p (sum over her rows of d log P / d index).
        """
        sample = self._sample
        to_coefficient = self._to_natural[self.layout.place(stage.name)]
        coefficient = to_coefficient @ self._coefficients(working)

        step = _STAGE_STEP * self._errors.typical_size
        terms_above = self._terms_with_shifted_index(working, step)
        terms_below = self._terms_with_shifted_index(working, -step)
        scores_above = self._scores(working, terms_above)
        scores_below = self._scores(working, terms_below)
        by_regressor = coefficient * (scores_above - scores_below) / (2 * step)
        d_index_totals = self._people.rows.totals(self._terms(working).d_index)
        by_regressor[:, self.layout.all_coefficients] += np.outer(d_index_totals, to_coefficient)

        regressor_slopes = stage.slopes(sample.paths)[:, sample.is_unit]
        return (regressor_slopes * self.weights) @ self._by_unit(by_regressor)

    # The accuracy of the integration

    def prepare(self, working: Floats, *, final: bool) -> None:
        """Set up the integration over the errors near a point: at full accuracy if `final`, and otherwise roughly.

        `working` holds all parameters, with coefficients for the orthogonalised regressors.
        """
        self.integrator.prepare(self._error_values(working), self._index(working), final=final)
        self._copy_accuracy()

    def refine(self, working: Floats) -> bool:
        """Check the integration's accuracy at a maximum, and raise it if need be. True if so: the search must go on.

        `working` holds the parameters at that maximum, with coefficients for the orthogonalised regressors.
        """
        value = self.evaluate(working).value
        integrator = self._integrator_at(working)
        has_changed = integrator.refine(self._error_values(working), self._index(working), value)
        self._copy_accuracy()
        return has_changed

    def differencing(self) -> contextlib.AbstractContextManager[None]:
        """A block within which the integration is only as accurate as a Hessian by differences needs."""
        return self.integrator.differencing()

    def _copy_accuracy(self) -> None:
        """Take over the integrator's present accuracy, in the attributes from which the search reads it."""
        self.noise = self.integrator.noise  # the jitter of the log-likelihood between nearby points
        self.slack = self.integrator.slack  # how far below the top a climb may stop
        self.difference = self.integrator.difference  # the step for differences of the gradient
        self.integration_error = self.integrator.error


def _index_hessians_pay(people: Distinct, errors: Errors) -> bool:
    """Whether the coefficients' Hessian is best built from second derivatives by the index x'b of each person's rows.

    Their number is the square of her number of rows, so on long panels differences of the gradient are quicker. They
    are not available where unseen outcomes are summed over, or where the outcome has cut points.
    """
    rows = people.rows
    if isinstance(rows, CellSequences) or len(errors.cuts):
        return False
    most_periods = min(max(_SHORT_PANEL, 2 * len(people.q)), native.MAX_PERIODS)
    is_short = rows.longest <= most_periods
    room = max(people.q.main.size, _SPARE_ROOM)
    return is_short and len(rows) * rows.longest <= room


def _kernel_has_hessian(errors: Errors) -> bool:
    """Whether the compiled code gives all second derivatives of the log-likelihood for a model with these `errors`.

    It does for iid errors of variance 1, with or without a normal person effect. It does not if the variances differ by
    period, or if the errors have an estimated scale, as a Tobit's do.
    """
    has_free_variances = len(errors.scaled) > 0
    return isinstance(errors.structure, Independent) and not has_free_variances and not errors.has_units
