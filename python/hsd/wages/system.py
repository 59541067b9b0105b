"""The likelihood of wages and hours, in the structural and the reduced form.

A person is offered the wage X b + u, and asks beta1 hours + Z c + e. She works if the offer exceeds what she asks at
zero hours, and then works until the two are equal.

The regressors X and Z are combinations of one orthogonalised set W, which spans those of the asking wage and then the
wage regressors that add to them. So the rows are kept once, and every form of the model is a choice of loadings on W.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
from hsd.wages.bounded import require_bounded
from hsd.wages.indices import Indices
from hsd.wages.jet import Jet
from hsd.wages.likelihood import CensoredLikelihood, Density, Probability, Scaled, Term, conditional_scale
from hsd.wages.rows import RegressedOutcome, Regression, Rows

# The headings of the equations' coefficients. The structural form has the first two, and the reduced form has HOURS in
# place of ASKING_WAGE.
OFFERED_WAGE = "Offered wage"
ASKING_WAGE = "Asking wage"
HOURS = "Hours"


class Observed(NamedTuple):
    """The name of the wage or of the hours, and its value in each row of the sample."""

    name: str
    values: Floats


@dataclass(frozen=True)
class System:
    """The data of a shadow-price model, and the likelihoods that can be formed on them."""

    #: "all", "truncated" or "workers", as in `ShadowPrice`.
    sample: str
    #: The weights of all rows.
    weights: Floats
    #: The workers. Their columns are W, and the standardised residuals of the wage and of hours.
    workers: Regression
    #: Those who do not work. Their columns are W.
    others: Rows
    #: The wage and the hours, as combinations of the workers' columns.
    seen_wage: RegressedOutcome
    seen_hours: RegressedOutcome
    #: For each equation, the matrix that gives its orthogonalised regressors Q as W @ loadings.
    wage_loadings: Floats
    asking_loadings: Floats

    @staticmethod
    def of(
        wage_equation: Equation,
        asking_equation: Equation,
        table: Table,
        wage: Observed,
        hours: Observed,
        weights: Floats,
        sample: str,
    ) -> "System":
        """The data for the likelihoods of a shadow-price model, split into workers and others.

        The two equations have the regressors of the offered and the asking wage on the rows of `table`. `wage`, `hours`
        and `weights` have a value for each of those rows. `sample` is "all", "truncated" or "workers", as in
        `ShadowPrice`. It raises an `InputError` if the model is not identified, or if regressors predict perfectly who
        does not work.
        """
        joint = _joint_regressors(wage_equation, asking_equation, table)
        if len(joint.w) == len(asking_equation.q):
            raise InputError(
                "The model is not identified: wage needs a regressor that asking lacks, such as experience. Only "
                "such a variable moves the offered wage along the asking wage, and so reveals its slope in hours."
            )
        works = hours.values > 0
        outcomes = {wage.name: wage.values[works], hours.name: hours.values[works]}
        workers = Regression.of(Rows.among([joint.w], weights, works), outcomes)
        others = Rows.among([joint.w], weights, ~works)
        require_bounded(workers.rows, joint.names, joint.r, hours.name, below=others)

        seen_wage, seen_hours = workers.outcomes
        return System(
            sample=sample,
            weights=weights,
            workers=workers,
            others=others,
            seen_wage=seen_wage,
            seen_hours=seen_hours,
            wage_loadings=joint.wage_loadings,
            asking_loadings=joint.asking_loadings,
        )

    @property
    def width(self) -> int:
        """The number of linearly independent regressors in the offered and the asking wage together."""
        return len(self.wage_loadings)

    def structural(self, layout: Layout, threads: int) -> CensoredLikelihood:
        """The likelihood in `layout`'s parameters: both wages' coefficients, beta1, sigma_wage, sigma_asking, rho.

        A worker's offered wage has the error u = wage - X b, and her asking wage e = wage - Z c - beta1 hours. Her
        likelihood is beta1 times the density of u, times that of e given u, in which the standardised error is

            (e / sigma_asking - rho u / sigma_wage) / sqrt(1 - rho^2).

        The probit index of working is (X b - Z c) / s, where s is the standard deviation of u - e.
        """
        workers = self.workers.rows
        indices = Indices(workers.width, layout)
        wage = indices.observed(self.seen_wage.combination)
        hours = indices.observed(self.seen_hours.combination)
        offered = indices.linear(OFFERED_WAGE, self.seen_wage.spread * self.wage_loadings)
        reservation = indices.linear(ASKING_WAGE, self.seen_wage.spread * self.asking_loadings)
        wage_error = wage - offered
        wage_above_reservation = wage - reservation
        offer_above_reservation = offered - reservation

        def terms(slope: Jet, sigma_wage: Jet, sigma_asking: Jet, rho: Jet) -> list[Term]:
            """The density of the wage, that of hours given the wage, and the probability of working or of not working.

            `slope` is the asking wage's slope in hours, and `rho` the correlation of the two wages' errors.
            """
            wage_precision = sigma_wage**-1
            scale = conditional_scale(rho)
            asking_precision = scale * sigma_asking**-1
            hours_jacobian = slope * asking_precision
            asking_error_given_wage = [
                Scaled(asking_precision, wage_above_reservation),
                Scaled(-hours_jacobian, hours),
                Scaled(-rho * scale * wage_precision, wage_error),
            ]
            # This form of s^2 stays accurate next to rho = 1.
            difference = sigma_wage - sigma_asking
            variance = difference * difference + 2 * (1 - rho) * sigma_wage * sigma_asking
            return [
                Density(workers, [Scaled(wage_precision, wage_error)], jacobian=wage_precision),
                Density(workers, asking_error_given_wage, jacobian=hours_jacobian),
                self._participation([Scaled(variance**-0.5, offer_above_reservation)]),
            ]

        return CensoredLikelihood(layout, self.weights, terms, threads)

    def hours_alone(self, threads: int) -> CensoredLikelihood:
        """The likelihood of the hours equation by itself, hours = W d + v, without the wage.

        Its parameters are the coefficients d and the standard deviation of v, sigma_hours. W has the regressors of the
        offered and the asking wage, orthogonalised. Hours are divided by the root mean square of their least-squares
        residual. It is a Tobit for a sample of everyone, and a truncated or a plain regression for one of workers.
        """
        layout = Layout([_plain_block(HOURS, self.width)], [Scalar("", "sigma_hours", Positive())])
        workers = self.workers.rows
        indices = Indices(workers.width, layout)
        mean = indices.linear(HOURS, np.eye(self.width))
        error = indices.observed(self.seen_hours.standardised) - mean

        def terms(sigma_hours: Jet) -> list[Term]:
            """The density of workers' hours, and the probability of working or of not working."""
            precision = sigma_hours**-1
            return [
                Density(workers, [Scaled(precision, error)], jacobian=precision),
                self._participation([Scaled(precision, mean)]),
            ]

        return CensoredLikelihood(layout, self.weights, terms, threads)

    def reduced(self, wage_loadings: Floats, hours_loadings: Floats, threads: int) -> CensoredLikelihood:
        """The likelihood of the reduced form: wage = W A b + u, and hours = kappa W A b + W B d + v.

        W has both wages' regressors, orthogonalised. The matrices A = `wage_loadings` and B = `hours_loadings` make
        each equation's regressors from W. Each outcome is in units of its least-squares residual's root mean square.

        The parameters are b, d, kappa, the standard deviations of u and v, and their correlation. kappa is 1 over the
        asking wage's slope in hours, but may have either sign. With kappa held at 0 and B = I, hours are unrestricted.
        """
        layout = _reduced_layout(wage_loadings.shape[1], hours_loadings.shape[1])
        workers = self.workers.rows
        indices = Indices(workers.width, layout)
        offered = indices.linear(OFFERED_WAGE, wage_loadings)
        shift = indices.linear(HOURS, hours_loadings)
        wage_error = indices.observed(self.seen_wage.standardised) - offered
        hours_above_shift = indices.observed(self.seen_hours.standardised) - shift

        def terms(kappa: Jet, sigma_wage: Jet, sigma_hours: Jet, rho: Jet) -> list[Term]:
            """The density of the wage, that of hours given the wage, and the probability of working or of not working.

            `kappa` is the effect of the mean offered wage on hours, and `rho` the correlation of the two errors.
            """
            wage_precision = sigma_wage**-1
            hours_precision = sigma_hours**-1
            scale = conditional_scale(rho)
            precision_given_wage = scale * hours_precision
            # (v / sigma_hours - rho u / sigma_wage) / sqrt(1 - rho^2)
            hours_error_given_wage = [
                Scaled(precision_given_wage, hours_above_shift),
                Scaled(-kappa * precision_given_wage, offered),
                Scaled(-rho * scale * wage_precision, wage_error),
            ]
            # The densities are of the outcomes in their own units, so that they compare with the structural ones.
            wage_jacobian = wage_precision * (1 / self.seen_wage.spread)
            hours_jacobian = precision_given_wage * (1 / self.seen_hours.spread)
            return [
                Density(workers, [Scaled(wage_precision, wage_error)], jacobian=wage_jacobian),
                Density(workers, hours_error_given_wage, jacobian=hours_jacobian),
                self._participation([Scaled(kappa * hours_precision, offered), Scaled(hours_precision, shift)]),
            ]

        return CensoredLikelihood(layout, self.weights, terms, threads)

    def _participation(self, index_of_working: Sequence[Scaled]) -> Probability:
        """The likelihood's factor for the decision to work, given the probit index of working, J.

        `index_of_working` lists the terms that add up to J, each a scalar factor times a linear index. In a sample of
        everyone, each person who does not work contributes Phi(-J). In a truncated sample, each worker's likelihood is
        divided by Phi(J). In a sample of workers that ignores selection, the factor covers no rows.
        """
        if self.sample == "truncated":
            return Probability(self.workers.rows, index_of_working, power=-1.0)
        # The rows of those who do not work have only the regressors, and no columns for the outcomes.
        negated = [Scaled(-part.factor, part.matrix[: self.width]) for part in index_of_working]
        return Probability(self.others, negated)


def _plain_block(section: str, count: int) -> Block:
    """A block of `count` numbered coefficients under the heading `section`, for a fit that no user sees.

    The likelihood takes them as they are, so the matrix that would rescale them is the identity.
    """
    names = [f"{section} {place}" for place in range(count)]
    return Block(section, names, np.eye(count))


def _reduced_layout(wage_count: int, hours_count: int) -> Layout:
    """The parameters of a reduced form with so many coefficients in the equations of the wage and of hours.

    After those come kappa, the offered wage's effect on hours, and the errors' standard deviations and correlation.
    """
    blocks = [_plain_block(OFFERED_WAGE, wage_count), _plain_block(HOURS, hours_count)]
    scalars = [
        Scalar("", "kappa", Link()),
        Scalar("", "sigma_wage", Positive()),
        Scalar("", "sigma_hours", Positive()),
        Scalar("", "rho", Correlation()),
    ]
    return Layout(blocks, scalars)


class _JointRegressors(NamedTuple):
    """The regressors of both equations without those that earlier ones span, as W R with orthogonal columns in W."""

    #: W transposed, with shape (width, rows).
    w: Floats
    names: list[str]
    r: Floats
    #: For each equation, the matrix that gives its orthogonalised regressors Q as W @ loadings.
    wage_loadings: Floats
    asking_loadings: Floats


def _joint_regressors(wage: Equation, asking: Equation, table: Table) -> _JointRegressors:
    """Build one set of orthogonal columns W that spans the regressors of both the offered and the asking wage.

    `wage` and `asking` are those two equations on the rows of `table`. The result has W transposed, the names of the
    linearly independent regressors, and the triangular R for which those equal W R. It also has each equation's
    loadings: the matrix A for which W A is that equation's own orthogonalised regressors.

    The order matters. The asking wage's regressors come first, so the last columns of W are those that it excludes,
    which identify its slope in hours. The starting value in `_closest_kappa` relies on that. The tables that users see
    have the other order, from `terms_of_hours`, so that each term of the offered wage keeps its name.
    """
    threads = thread_count(None)
    asking_count = len(asking.q)
    # Each equation's regressors are Q R. Both Q side by side are S = U T, for some orthogonal U and the `triangle` T.
    # With both R on the diagonal of F, the `factors`, all regressors are S F = U (T F).
    stacked = np.vstack([asking.q, wage.q])
    row_count = stacked.shape[1]
    triangle = native.triangle(stacked, threads) / np.sqrt(row_count)
    factors = block_diag(asking.r, wage.r)
    regressors_on_u = triangle @ factors

    # Collinearity is judged on the regressors themselves, as within one equation.
    errors = rounding_errors([asking.design, wage.design], table)
    is_kept = independent_columns(regressors_on_u, errors)
    is_kept[:asking_count] = True
    names = list(itertools.compress([*asking.names, *wage.names], is_kept))

    # With the kept columns of T F as B R, it follows that W = U B = S F R^-1, and that S = W B'T.
    basis, r = np.linalg.qr(regressors_on_u[:, is_kept])
    combinations = solve_triangular(r, factors[:, is_kept].T, trans="T")
    w = np.array([native.combine(stacked, combination, threads) for combination in combinations])
    loadings = basis.T @ triangle
    return _JointRegressors(
        w, names, r, wage_loadings=loadings[:, asking_count:], asking_loadings=loadings[:, :asking_count]
    )
