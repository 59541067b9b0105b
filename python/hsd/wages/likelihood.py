"""A log-likelihood as a sum of normal log densities and log probabilities, each at a point that is linear in the data.

In one term, the point of a row is t = row @ form. The *form* holds the multipliers of the columns:

    form = sum over the term's parts of  factor(scalars) * index @ [coefficients, 1],

where the scalars are parameters such as sigma and rho, and indices.py describes an index. The kernel differentiates a
term by its form. The chain rule from the form to the parameters is here. The Tobit, selection and shadow-price models
differ only in how their parameters make the forms.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Layout
from hsd.wages.indices import CONSTANT
from hsd.wages.jet import Jet
from hsd.wages.rows import Rows

_LOG_SQRT_2PI = 0.9189385332046728
#: Scores are worked out for so many rows at a time, so that the regressors of a large sample are not copied whole.
_BATCH_ROWS = 4096


class Form(NamedTuple):
    """The multipliers of a term's columns, and their derivatives by the working values: columns by parameters."""

    multipliers: Floats
    jacobian: Floats


class Scaled(NamedTuple):
    """A part of a form: an index times a `factor` that is a function of the scalar parameters."""

    factor: Jet
    matrix: Floats

    def add_to(self, form: Form, layout: Layout, coefficients: Floats) -> None:
        """Add f(s) (A b + c) to the multipliers of the data's columns in `form`, and its derivatives to their Jacobian.

        `self.matrix` is [A, c], and b are the `coefficients` of the orthogonalised regressors. `self.factor` is f, a
        function of scalar parameters s such as sigma. `layout` says where b and s stand among the parameters.
        """
        multipliers, jacobian = form
        by_coefficients = self.matrix[:, layout.all_coefficients]
        unscaled = by_coefficients @ coefficients + self.matrix[:, CONSTANT]
        multipliers += self.factor.value * unscaled
        jacobian[:, layout.all_coefficients] += self.factor.value * by_coefficients
        jacobian[:, layout.all_scalars] += unscaled[:, None] * self.factor.gradient

    def add_curvature(self, hessian: Floats, by_form: Floats, layout: Layout, coefficients: Floats) -> None:
        """Add to `hessian` the second derivatives of g' f(s) (A b + c) by the parameters, with g = `by_form` constant.

        f(s) (A b + c) is this object's share of the multipliers of the data's columns, and g is the log-likelihood's
        gradient by those. `self.matrix` is [A, c], b are the `coefficients`, and `self.factor` is f, a function of
        scalar parameters s such as sigma. The derivatives are A'g f'^T by b and s, and g'(A b + c) f'' by s twice.
        """
        all_coefficients = layout.all_coefficients
        all_scalars = layout.all_scalars
        weighted = by_form @ self.matrix
        mixed = weighted[all_coefficients, None] * self.factor.gradient
        hessian[all_coefficients, all_scalars] += mixed
        hessian[all_scalars, all_coefficients] += mixed.T
        by_factor = weighted[all_coefficients] @ coefficients + weighted[CONSTANT]
        hessian[all_scalars, all_scalars] += by_factor * self.factor.hessian


class Unscaled(NamedTuple):
    """A part of a form that is an index alone, and so does not depend on the scalar parameters."""

    matrix: Floats

    def add_to(self, form: Form, layout: Layout, coefficients: Floats) -> None:
        """Add A b + c to the multipliers of the data's columns in `form`, and its derivatives to their Jacobian.

        `self.matrix` is [A, c], and b are the `coefficients` of the orthogonalised regressors. `layout` says where b
        stands among the parameters.
        """
        multipliers, jacobian = form
        by_coefficients = self.matrix[:, layout.all_coefficients]
        multipliers += by_coefficients @ coefficients + self.matrix[:, CONSTANT]
        jacobian[:, layout.all_coefficients] += by_coefficients

    def add_curvature(self, hessian: Floats, by_form: Floats, layout: Layout, coefficients: Floats) -> None:
        """Leave the log-likelihood's `hessian` as it is: an unscaled index has no second derivatives to add.

        It is linear in the coefficients. The arguments are unused, and are there to match `Scaled.add_curvature`.
        """


Part = Scaled | Unscaled


class Sums(NamedTuple):
    """The kernel's weighted sum over a term's rows, of -t^2 / 2 for a density or of log Phi(t) for a probability."""

    value: float
    by_form: Floats
    by_form_twice: Floats
    #: Each row's unweighted derivative by t. It is empty unless it was asked for.
    row_slopes: Floats


def _kernel_sums(
    blocks: tuple[Floats, ...],
    multipliers: Floats,
    weights: Floats,
    threads: int,
    *,
    is_density: bool,
    with_slopes: bool = False,
) -> Sums:
    """The weighted sum over rows of -t^2 / 2 if `is_density`, or else of log Phi(t), at t = row @ multipliers.

    The columns of data are in `blocks`, each of shape (columns, rows). The sum comes with its gradient and Hessian by
    the multipliers and, if `with_slopes`, with each row's derivative by t.
    """
    return Sums(*native.censored_term(is_density, blocks, multipliers, weights, with_slopes, threads))


@dataclass(frozen=True)
class Density:
    """A term in which each row has the likelihood jacobian * phi(t), with t the sum of the `parts` in that row."""

    rows: Rows
    parts: Sequence[Part]
    #: The derivative of t by the outcome, such as 1 / sigma.
    jacobian: Jet

    power = 1.0

    def sums(self, multipliers: Floats, threads: int) -> Sums:
        """The weighted sum over rows of -t^2 / 2, with its gradient and Hessian by the `multipliers`.

        That is the log density without its constant. t = row @ multipliers is a row's standardised error, such as
        (y - x b) / sigma.
        """
        # A sum of squares over the rows equals that over the few rows of R, from their weighted QR decomposition.
        blocks = (self.rows.triangle.T,)
        weights = np.ones(self.rows.width)
        return _kernel_sums(blocks, multipliers, weights, threads, is_density=True)

    def row_slopes(self, multipliers: Floats, threads: int) -> Floats:
        """Each row's derivative of -t^2 / 2 by t, at t = row @ multipliers."""
        rows = self.rows
        return _kernel_sums(
            rows.blocks, multipliers, rows.weights, threads, is_density=True, with_slopes=True
        ).row_slopes

    def log_constant(self) -> Jet | None:
        """What a row's log density has beyond -t^2 / 2, where t is its standardised error: log(dt/dy / sqrt(2 pi)).

        y is the outcome. The result carries its derivatives by the scalar parameters, such as sigma.
        """
        return self.jacobian.log() - _LOG_SQRT_2PI


@dataclass(frozen=True)
class Probability:
    """A term in which each row has the likelihood Phi(t) ** power, with t the sum of the `parts` in that row."""

    rows: Rows
    parts: Sequence[Part]
    #: With -1 the term divides by the probability, as the likelihood of a truncated sample does.
    power: float = 1.0

    def sums(self, multipliers: Floats, threads: int) -> Sums:
        """The weighted sum over rows of log Phi(t), with its gradient and Hessian by the `multipliers`.

        t = row @ multipliers is linear in a row of data, such as -x b / sigma for a Tobit's row that is censored from
        below at 0.
        """
        rows = self.rows
        return _kernel_sums(rows.blocks, multipliers, rows.weights, threads, is_density=False)

    def row_slopes(self, multipliers: Floats, threads: int) -> Floats:
        """Each row's derivative of log Phi(t) by t, at t = row @ multipliers."""
        rows = self.rows
        return _kernel_sums(
            rows.blocks, multipliers, rows.weights, threads, is_density=False, with_slopes=True
        ).row_slopes

    def log_constant(self) -> Jet | None:
        """None: a log probability has no constant to add, as a log density has in -log(sigma sqrt(2 pi))."""
        return None


Term = Density | Probability
#: Gives the terms of a model. Its arguments are a `Jet` for each scalar parameter, in the order of the layout.
TermMaker = Callable[..., Sequence[Term]]


class CensoredLikelihood(Likelihood):
    """The weighted log-likelihood that is the sum of a model's terms, with its exact gradient and Hessian."""

    def __init__(self, layout: Layout, weights: Floats, terms: TermMaker, threads: int) -> None:
        """A likelihood of the parameters in `layout`, on a sample whose rows have these `weights`.

        `terms` is a function that describes the model. It takes the parameters other than coefficients, such as sigma,
        in the layout's order, each as a `Jet`: a number with its gradient and Hessian. It returns the normal densities
        and probabilities whose logarithms are summed. Each has its rows, and matrices through which the coefficients
        enter when `evaluate` is called. A row may be in several terms.
        """
        self.layout = layout
        self.weights = weights
        self._terms = terms
        self._threads = threads

    @np.errstate(all="ignore")  # a trial step may overflow, and the optimiser then passes over it
    def evaluate(self, working: Floats) -> Evaluation:
        """The log-likelihood with its gradient and Hessian at `working`.

        `working` holds the parameters, with coefficients for the orthogonalised regressors. Each term is a normal
        density or probability at t = row @ form, where the form is a vector that depends on the parameters. If a term
        has the gradient g and the Hessian H by its form, and the form has the Jacobian J, the term's gradient by the
        parameters is J'g. Its Hessian is J'H J, plus the form's second derivatives weighted by g.
        """
        layout = self.layout
        scalars = layout.all_scalars
        coefficients = working[layout.all_coefficients]
        value = 0.0
        gradient = np.zeros(len(working))
        hessian = np.zeros((len(working), len(working)))
        for term in self._terms_at(working):
            multipliers, jacobian = self._form(term, coefficients)
            sums = term.sums(multipliers, self._threads)
            by_form = term.power * sums.by_form
            value += term.power * sums.value
            gradient += by_form @ jacobian
            hessian += term.power * jacobian.T @ sums.by_form_twice @ jacobian
            for part in term.parts:
                part.add_curvature(hessian, by_form, layout, coefficients)

            log_constant = term.log_constant()
            if log_constant is not None:
                over_all_rows = log_constant * term.rows.total
                value += over_all_rows.value
                gradient[scalars] += over_all_rows.gradient
                hessian[scalars, scalars] += over_all_rows.hessian
        return Evaluation(float(value), gradient, hessian)

    def scores(self, working: Floats) -> Floats:
        """The unweighted gradient of each row's log-likelihood at `working`, with shape (rows, parameters).

        `working` holds the parameters, with coefficients for the orthogonalised regressors. Each term is a normal
        density or probability at t = row @ multipliers.
        """
        scores = np.empty((len(self.weights), len(working)))
        for rows, batch in self._scores_in_batches(working):
            scores[rows] = batch
        return scores

    def outer_product(self, working: Floats) -> Floats:
        """The weighted sum of the outer products of the rows' scores at `working`, without holding all those scores."""
        total = np.zeros((len(working), len(working)))
        for rows, batch in self._scores_in_batches(working):
            total += (batch.T * self.weights[rows]) @ batch
        return total

    def _scores_in_batches(self, working: Floats) -> Iterator[tuple[slice, Floats]]:
        """Successive stretches of the sample's rows, each with its scores at `working`: rows by parameters."""
        coefficients = working[self.layout.all_coefficients]
        terms = self._terms_at(working)
        forms = [self._form(term, coefficients) for term in terms]
        slopes = [term.row_slopes(form.multipliers, self._threads) for term, form in zip(terms, forms, strict=True)]

        row_count = len(self.weights)
        for start in range(0, row_count, _BATCH_ROWS):
            stop = min(start + _BATCH_ROWS, row_count)
            batch = np.zeros((stop - start, len(working)))
            for term, form, row_slopes in zip(terms, forms, slopes, strict=True):
                in_batch = slice(*np.searchsorted(term.rows.positions, [start, stop]))
                columns = np.vstack([block[:, in_batch] for block in term.rows.blocks])
                # The derivative of a row's t by the parameters is row @ jacobian.
                term_scores = columns.T @ form.jacobian
                term_scores *= term.power * row_slopes[in_batch, None]

                log_constant = term.log_constant()
                if log_constant is not None:
                    term_scores[:, self.layout.all_scalars] += log_constant.gradient
                batch[term.rows.positions[in_batch] - start] += term_scores
            yield slice(start, stop), batch

    def _terms_at(self, working: Floats) -> list[Term]:
        """The normal densities and probabilities that make up the likelihood, without those that have no rows.

        `working` holds all parameters, of which only the scalars, such as sigma and rho, are read.
        """
        scalars = Jet.variables(working[self.layout.all_scalars])
        return [term for term in self._terms(*scalars) if len(term.rows.weights)]

    def _form(self, term: Term, coefficients: Floats) -> Form:
        """The multipliers of the data's columns in one `term` of the likelihood, with their Jacobian by all parameters.

        A term is a normal density or probability, taken in each row at t = row @ multipliers. For example, if a row is
        [y, x] and t = (y - x b) / sigma, the multipliers are [1, -b] / sigma. `coefficients` are those of the
        orthogonalised regressors. The term already holds the other parameters, such as sigma.
        """
        width = term.rows.width
        form = Form(np.zeros(width), np.zeros((width, len(self.layout.names))))
        for part in term.parts:
            part.add_to(form, self.layout, coefficients)
        return form


def conditional_scale(rho: Jet) -> Jet:
    """1 / sqrt(1 - rho^2), in the form that stays accurate next to 1 and -1."""
    return ((1 - rho) * (1 + rho)) ** -0.5
