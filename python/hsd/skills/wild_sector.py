"""One sector's instrumented equations as the wild bootstrap takes them: linearised around some coefficients.

Rows are people, times the roots of their shares of the weight. Coefficients are those of orthonormal regressors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.skills.algebra import independent, orthonormal, regress
from hsd.skills.equation import Equation
from hsd.skills.system import System
from hsd.skills.twostage import NO_CORRELATION


@dataclass(frozen=True)
class Tangent:
    """An equation near some coefficients. Each array has a row for each person."""

    errors: Floats
    #: A change in the coefficients takes `regressors @ change` from the errors.
    regressors: Floats
    #: H: the sector's own data would change the coefficients by H' errors.
    influence: Floats
    #: What each person adds to that change by her part in the first stage. These sum to zero.
    first_stage_scores: Floats

    @property
    def separate_change(self) -> Floats:
        """The change in a wage equation's coefficients that this sector's data alone call for: H'u, one IV step.

        u are the errors at the coefficients around which the equation was linearised, and H is each person's influence
        on the estimate. "Separate" means that the step does not impose equal skill prices across sectors.
        """
        return self.influence.T @ self.errors


class _Regression:
    """An equation's data, with orthonormal regressors and instruments. Those who do not enter it have rows of zeros."""

    def __init__(self, system: System, equation: Equation) -> None:
        """Set out one wage `equation` of a sector's `system` for 2SLS, with orthonormal regressors and instruments.

        The equation explains one period's wage, the target, by regressors and the wages of the basis periods. Wages of
        other periods are its instruments. Each person's row is scaled by the square root of her share of the weight,
        and is zero if she has no residual in this equation. It raises if the instruments do not identify the equation.
        """
        sector = system.sector
        enters = system.people_with_error(equation)
        root_shares = np.sqrt(enters * sector.weights / sector.weights.sum())
        # Only an instrument can be unseen, under "ml". The sector has its mean in that place, which is a valid one.
        values = sector.values * root_shares[:, None]
        excluded = sector.wage_columns[equation.roles.instruments]
        instruments = values[:, [*equation.exogenous, *excluded]]
        instruments = instruments[:, independent(instruments)]
        regressors = values[:, equation.columns]
        if enters.sum() <= instruments.shape[1] or not independent(regressors).all():
            raise unidentified_error()

        #: How many people enter the equation, with frequency weights counted.
        self.headcount = sector.count(enters)
        self._target = values[:, sector.wage_columns[equation.roles.target]]
        self._instruments = np.linalg.qr(instruments).Q
        self._regressors, self.to_reported = orthonormal(regressors)
        correlations = self._instruments.T @ self._regressors
        if np.linalg.matrix_rank(correlations, NO_CORRELATION) < len(equation.columns):
            raise unidentified_error()

    def two_stage(self) -> Floats:
        """The coefficients of the orthonormal regressors by two-stage least squares."""
        return regress(self._instruments.T @ self._target, self._instruments.T @ self._regressors)

    def tangent(self, coefficients: Floats) -> Tangent:
        """The wage equation's errors u at these `coefficients`, with each person's influence on its IV estimate.

        The coefficients are those of the orthonormal regressors X. The influence is H, people by coefficients, such
        that H'u is the IV step from them. The result also has the adjusted X described below, and what each person adds
        to that step through the first stage.

        As in Kleibergen's score test, the part of X that is correlated with u is removed before the first stage. A
        plain first stage would fit some of u, which biases a small or noisy sector towards least squares. The test of
        equal skill prices would mistake that bias for a difference between sectors.
        """
        errors = self._target - self._regressors @ coefficients
        unexplained = errors - self._project(errors)
        slopes_on_error = unexplained @ self._regressors / (unexplained @ unexplained)
        regressors = self._regressors - np.outer(errors, slopes_on_error)
        first_stage = self._instruments.T @ regressors
        influence = self._instruments @ np.linalg.pinv(first_stage).T
        scores = self._first_stage_scores(errors - unexplained, unexplained, regressors, influence)
        return Tangent(errors, regressors, influence, scores)

    def _project(self, columns: Floats) -> Floats:
        """The part of one or several columns that the instruments explain."""
        return self._instruments @ (self._instruments.T @ columns)

    def _first_stage_scores(
        self, explained: Floats, unexplained: Floats, regressors: Floats, influence: Floats
    ) -> Floats:
        """What each person adds to the IV estimate's error by moving the first stage, as people by coefficients.

        This matters if the overidentifying restrictions fail, as they do in real wages. The instruments then point to
        different coefficients, so sampling error in their first-stage weights moves the estimate. Without this term,
        random halves of the PSID seem to have different prices twice as often as they should.

        The equation's errors u are split into `explained`, their fit on the instruments, and `unexplained`, the rest,
        m. `influence` is H, people by coefficients, with H'u the change in the estimate. Person i adds

            (H'H) r_i (p_i - m_i p'p / m'm).

        Here r has the first-stage residuals of the `regressors`. p is the part of `explained` that no coefficients can
        remove, shrunk so that p'p is only the excess over what valid instruments leave by chance. Without an excess,
        the result is zero.
        """
        surplus_instruments = self._instruments.shape[1] - regressors.shape[1]
        fitted = self._project(regressors)
        misfit = explained - fitted @ (influence.T @ explained)
        misfit_squares = misfit @ misfit
        unexplained_squares = unexplained @ unexplained

        # Valid instruments leave this much by chance, which the scores H u already hold. Only the excess counts.
        by_chance = surplus_instruments * unexplained_squares / self.headcount
        if not surplus_instruments or misfit_squares <= by_chance:
            return np.zeros(regressors.shape)
        excess = misfit_squares - by_chance
        excess_misfit = np.sqrt(excess / misfit_squares) * misfit
        multipliers = excess_misfit - excess / unexplained_squares * unexplained
        residuals = regressors - fitted
        return residuals @ (influence.T @ influence) * multipliers[:, None]


class WildSector:
    """A sector's equations. Its coefficients are those of their orthonormal regressors, side by side."""

    def __init__(self, system: System, group_codes: Ints) -> None:
        """Prepare one sector's wage equations, `system`, for the wild bootstrap.

        Each draw of that bootstrap multiplies a group's scores by one random number. A group is a cluster, which gets a
        random sign, or a set of identical people, which gets the mean of their independent signs. `group_codes` has the
        number of each person's group.
        """
        self._regressions = [_Regression(system, equation) for equation in system.equations]
        #: Where each equation's coefficients stand among the sector's.
        self.places = [equation.place for equation in system.equations]
        #: Turns the coefficients of the orthonormal regressors into those that users see.
        self.to_reported = block_diag(*(regression.to_reported for regression in self._regressions))

        weights = system.sector.weights
        is_sampled = system.sector.weighting.sampling_weights is not None
        #: What multiplies each person's part in a variance. Her rows hold her weight once, which is right for a
        #: frequency weight, but a sampling weight enters a variance squared.
        self._variance_weights = weights / weights.mean() if is_sampled else np.ones(len(weights))

        #: The groups that have people here.
        self.groups, group_positions = np.unique(group_codes, return_inverse=True)
        people = np.arange(len(group_codes))
        #: Those groups by people: the matrix that sums people's rows into their groups'.
        self.to_groups = csr_array((np.ones(len(people)), (group_positions, people)))

    def two_stage(self) -> Floats:
        """The coefficients of all the sector's equations by two-stage least squares, on orthonormal regressors."""
        return np.concatenate([regression.two_stage() for regression in self._regressions])

    def tangents(self, coefficients: Floats) -> list[Tangent]:
        """Each wage equation's errors at the sector's `coefficients`, with each person's influence on its estimate.

        `coefficients` are those of the equations' orthonormal regressors, end to end.
        """
        tangents = []
        for regression, place in zip(self._regressions, self.places, strict=True):
            tangents.append(regression.tangent(coefficients[place]))
        return tangents

    def covariance(self, tangents: Sequence[Tangent]) -> Floats:
        """The normal-theory covariance of the sector's coefficients: Cov(b_s, b_t) = sigma_st H_s'H_t.

        `tangents` has each equation's errors u and influence H, people by coefficients, with H'u the error of its
        estimate b. sigma_st is the covariance of the errors of equations s and t.
        """
        errors = np.column_stack([tangent.errors for tangent in tangents])
        errors /= np.sqrt([regression.headcount for regression in self._regressions])
        sizes = [place.stop - place.start for place in self.places]
        equation_of = np.repeat(np.arange(len(tangents)), sizes)
        sigma = (errors.T @ errors)[np.ix_(equation_of, equation_of)]

        influence = np.hstack([tangent.influence for tangent in tangents])
        return sigma * ((influence.T * self._variance_weights) @ influence)


def unidentified_error() -> InputError:
    """The error for a sample in which the wild bootstrap cannot estimate some equation with instruments."""
    return InputError(
        "The bootstrap estimates each equation with instruments, and in some sector too few people have the wages of "
        "a target, its basis and an instrument. Choose a basis= that more people share with each target."
    )
