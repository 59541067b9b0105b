"""The likelihood of wages and hours, in the structural and the reduced form.

Both equations' regressors are combinations of one orthogonalised set W: those of the asking wage, then the wage
regressors that add to them. So the rows are kept once, and every form of the model is a choice of loadings on W.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from hsd._errors import InputError
from hsd._kernel import native, thread_count
from hsd._types import Floats
from hsd.design.equation import Equation, independent_columns
from hsd.design.rounding import rounding_errors
from hsd.design.table import Table
from hsd.optimise.links import Correlation, Link, Positive
from hsd.optimise.parameters import Block, Layout, Scalar
from hsd.wages.jet import Jet
from hsd.wages.likelihood import CensoredLikelihood, Density, Parts, Probability, Term, Terms, conditional_scale
from hsd.wages.rows import Indices, Outcomes, Rows, require_bounded


@dataclass(frozen=True)
class System:
    """The data of a shadow-price model. Workers have the columns W, wage and hours; the others have W."""

    sample: str
    weights: Floats
    workers: Outcomes
    others: Rows
    #: Q of each equation is W times its loadings.
    wage: Floats
    asking: Floats

    @staticmethod
    def of(
        wage: Equation, asking: Equation, table: Table, outcomes: dict[str, Floats], weights: Floats, sample: str
    ) -> "System":
        """`outcomes` has the wage and then the hours, by name."""
        q, names, r, loadings = _union(asking, wage, table)
        if len(q) == len(asking.q):
            raise InputError(
                "The model is not identified: wage needs a regressor that asking lacks, such as experience. Only "
                "such a variable moves the offered wage along the asking wage, and so reveals its slope in hours."
            )
        name, hours = list(outcomes.items())[1]
        working = hours > 0
        workers = Outcomes.of(Rows.among([q], weights, working), {k: v[working] for k, v in outcomes.items()})
        others = Rows.among([q], weights, ~working)
        require_bounded(workers.rows, [(others, -1)], names, r, name)
        return System(sample, weights, workers, others, loadings[:, len(asking.q) :], loadings[:, : len(asking.q)])

    @property
    def width(self) -> int:
        return len(self.wage)

    def structural(self, layout: Layout, threads: int) -> CensoredLikelihood:
        """In the coefficients of both wages, then beta1, sigma_wage, sigma_asking and rho."""
        make, rows, spread = Indices(self.width + 2, layout.n_coefficients), self.workers.rows, self.workers.spreads[0]
        wage, hours = map(make.given, self.workers.combinations)
        offered = make.linear(spread * self.wage)
        reserved = make.linear(spread * self.asking, coefficient=self.wage.shape[1])
        error, excess, gap = wage - offered, wage - reserved, offered - reserved

        def terms(slope: Jet, sigma_wage: Jet, sigma_asking: Jet, rho: Jet) -> list[Term]:
            first, scale = sigma_wage**-1, conditional_scale(rho)
            second, difference = scale * sigma_asking**-1, sigma_wage - sigma_asking
            variance = difference * difference + 2 * (1 - rho) * sigma_wage * sigma_asking
            jacobian = slope * second
            return [
                Density(rows, [(first, error)], first),
                Density(rows, [(second, excess), (-jacobian, hours), (-rho * scale * first, error)], jacobian),
                *self._participation([(variance**-0.5, gap)]),
            ]

        return CensoredLikelihood(layout, self.weights, terms, threads)

    def hours_alone(self, threads: int) -> CensoredLikelihood:
        """Hours on W, in their own spread: a Tobit, a truncated or a plain regression, as the sample demands."""
        make = Indices(self.width + 2, self.width)
        mean = make.linear(np.eye(self.width))
        error = make.given(self.workers.combinations[1] / self.workers.spreads[1]) - mean

        def terms(sigma: Jet) -> list[Term]:
            precision = sigma**-1
            density = Density(self.workers.rows, [(precision, error)], precision)
            return [density, *self._participation([(precision, mean)])]

        return self._unnamed(self.width, [Positive()], terms, threads)

    def reduced(self, wage: Floats, hours: Floats, threads: int) -> CensoredLikelihood:
        """wage = W A b + u and hours = kappa W A b + W B d + v, each in its own spread, for the loadings A and B.

        The parameters are b, d, kappa, the standard deviations of u and v, and their correlation. kappa is 1 / beta1,
        but may have either sign. With kappa held at 0 and B = I, nothing ties hours to the wage.
        """
        count, rows, spreads = wage.shape[1] + hours.shape[1], self.workers.rows, self.workers.spreads
        make = Indices(self.width + 2, count)
        seen = [make.given(own / spread) for own, spread in zip(self.workers.combinations, spreads, strict=True)]
        offered, shift = make.linear(wage), make.linear(hours, coefficient=wage.shape[1])
        error, excess = seen[0] - offered, seen[1] - shift

        def terms(kappa: Jet, sigma_wage: Jet, sigma_hours: Jet, rho: Jet) -> list[Term]:
            first, precision, scale = sigma_wage**-1, sigma_hours**-1, conditional_scale(rho)
            second = scale * precision
            parts = [(second, excess), (-kappa * second, offered), (-rho * scale * first, error)]
            return [
                Density(rows, [(first, error)], first * (1 / spreads[0])),
                Density(rows, parts, second * (1 / spreads[1])),
                *self._participation([(kappa * precision, offered), (precision, shift)]),
            ]

        return self._unnamed(count, [Link(), Positive(), Positive(), Correlation()], terms, threads, "kappa")

    def _participation(self, index: Parts) -> list[Term]:
        """The term in J, the index of working."""
        if self.sample == "truncated":
            return [Probability(self.workers.rows, index, power=-1.0)]
        return [Probability(self.others, [(-factor, part[: self.width]) for factor, part in index])]

    def _unnamed(
        self, count: int, links: Sequence[Link], terms: Terms, threads: int, first: str = "sigma"
    ) -> CensoredLikelihood:
        """A likelihood whose parameters no user sees. Only its first scalar has a name."""
        scalars = [Scalar("", f"scalar{k}" if k else first, link) for k, link in enumerate(links)]
        layout = Layout([Block("", [f"coefficient{k}" for k in range(count)], np.eye(count))], scalars)
        return CensoredLikelihood(layout, self.weights, terms, threads)


def _union(first: Equation, second: Equation, table: Table) -> tuple[Floats, list[str], Floats, Floats]:
    """W; the names of the regressors that span it, and their R; and the loadings on W of both equations' Q."""
    threads, stacked = thread_count(None), np.vstack([first.q, second.q])
    r = native.triangle(stacked, threads) / np.sqrt(stacked.shape[1])
    # Collinearity is judged on the regressors themselves, as within one equation.
    factors = block_diag(first.r, second.r)
    natural = r @ factors
    kept = independent_columns(natural, rounding_errors([first.design, second.design], table))
    kept[: len(first.q)] = True
    basis, triangle = np.linalg.qr(natural[:, kept])
    recipes = solve_triangular(triangle, factors[:, kept].T, trans="T")
    q = np.array([native.combine(stacked, recipe, threads) for recipe in recipes])
    names = [name for name, keep in zip((*first.names, *second.names), kept, strict=True) if keep]
    return q, names, triangle, basis.T @ r
