"""A log-likelihood as a sum of normal densities and probabilities, each at an index that is linear in the data.

The kernel differentiates a term by its form, the multipliers of the columns. The chain rule to the parameters is here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hsd._kernel import native
from hsd._types import Floats
from hsd.optimise.likelihood import Evaluation, Likelihood
from hsd.optimise.parameters import Layout
from hsd.wages.jet import Jet
from hsd.wages.rows import Rows

_LOG_SQRT_2PI = 0.9189385332046728

#: A sum of indices, each times a number or a function of the scalar parameters.
Parts = Sequence[tuple[Jet | float, Floats]]


@dataclass(frozen=True)
class Density:
    """Each row contributes jacobian * phi(index)."""

    rows: Rows
    parts: Parts
    jacobian: Jet
    power = 1.0


@dataclass(frozen=True)
class Probability:
    """Each row contributes Phi(index) ** power."""

    rows: Rows
    parts: Parts
    power: float = 1.0


Term = Density | Probability
#: The terms of a model, given a `Jet` for each of its scalar parameters.
Terms = Callable[..., Sequence[Term]]


class CensoredLikelihood(Likelihood):
    def __init__(self, layout: Layout, weights: Floats, terms: Terms, threads: int) -> None:
        self.layout, self.weights = layout, weights
        self._terms, self._threads = terms, threads

    @np.errstate(all="ignore")  # a trial step may overflow, and the optimiser then passes over it
    def evaluate(self, working: Floats) -> Evaluation:
        k, size = self.layout.n_coefficients, len(working)
        value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
        for term in self._at(working):
            form, jacobian = self._form(term, working)
            rows, is_density = term.rows, isinstance(term, Density)
            # A sum of squares over the rows equals that over the rows of their triangle, which are few.
            blocks, weights = ((rows.triangle.T,), np.ones(rows.width)) if is_density else (rows.blocks, rows.weights)
            found = native.censored_term(is_density, blocks, form, weights, False, self._threads)
            slope = term.power * found[1]
            value += term.power * found[0]
            gradient += slope @ jacobian
            hessian += term.power * jacobian.T @ found[2] @ jacobian
            for factor, index in term.parts:
                if isinstance(factor, Jet):
                    along = slope @ index
                    mixed = along[:k, None] * factor.gradient
                    hessian[:k, k:] += mixed
                    hessian[k:, :k] += mixed.T
                    hessian[k:, k:] += (along[:k] @ working[:k] + along[k]) * factor.hessian
            if isinstance(term, Density):
                constant = (term.jacobian.log() - _LOG_SQRT_2PI) * rows.total
                value += constant.value
                gradient[k:] += constant.gradient
                hessian[k:, k:] += constant.hessian
        return Evaluation(float(value), gradient, hessian)

    def scores(self, working: Floats) -> Floats:
        k, scores = self.layout.n_coefficients, np.zeros((len(self.weights), len(working)))
        for term in self._at(working):
            form, jacobian = self._form(term, working)
            rows = term.rows
            slopes = native.censored_term(
                isinstance(term, Density), rows.blocks, form, rows.weights, True, self._threads
            )[3]
            own = np.vstack(rows.blocks).T @ jacobian
            own *= term.power * slopes[:, None]
            if isinstance(term, Density):
                own[:, k:] += term.jacobian.log().gradient
            scores[rows.positions] += own
        return scores

    def _at(self, working: Floats) -> list[Term]:
        terms = self._terms(*Jet.variables(working[self.layout.n_coefficients :]))
        return [term for term in terms if len(term.rows.weights)]

    def _form(self, term: Term, working: Floats) -> tuple[Floats, Floats]:
        """The multipliers of the columns, and their derivatives by the working values."""
        k = self.layout.n_coefficients
        form, jacobian = np.zeros(term.rows.width), np.zeros((term.rows.width, len(working)))
        for factor, index in term.parts:
            combination = index[:, :k] @ working[:k] + index[:, k]
            size = factor.value if isinstance(factor, Jet) else factor
            form += size * combination
            jacobian[:, :k] += size * index[:, :k]
            if isinstance(factor, Jet):
                jacobian[:, k:] += combination[:, None] * factor.gradient
        return form, jacobian


def conditional_scale(rho: Jet) -> Jet:
    """1 / sqrt(1 - rho^2), in the form that stays accurate next to 1 and -1."""
    return ((1 - rho) * (1 + rho)) ** -0.5
