"""P-values for equal prices from a wild bootstrap of the equations' scores, with the null imposed.

Each test pools the prices that it compares, and leaves the others free. At the pooled coefficients an equation has the
errors u, and a sector's own data would change those coefficients by H'u. The statistic is

    gap' (R V R')^-1 gap / spread,

where `gap` holds the differences in prices after those changes, R their slopes by the coefficients, and V each
sector's own normal-theory covariance, Cov(b_s, b_t) = sigma_st H_s'H_t. Unlike the sandwich, V has full rank with
fewer people than coefficients. It only weights the differences, and need not be right.

A draw multiplies all scores of each person or cluster by one random sign. That keeps every variance and covariance
within a group, and nobody changes sector. `spread` is the sum of squares of the groups' scores. Each draw pools its
prices again and has its own, which allows for what the pooling takes out of the errors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.sparse import csr_array

from hsd._errors import InputError
from hsd._types import Floats, Ints
from hsd.skills.algebra import independent, orthonormal, regress, triangular
from hsd.skills.equation import Equation
from hsd.skills.signs import Groups
from hsd.skills.system import System

_BATCH = 1_000_000  # numbers in the largest array of a batch of draws
_NO_CORRELATION = 1e-9  # of the instruments with some combination of the regressors
_TIE = 1e-7  # a draw of equal signs repeats the sample's statistic, but for rounding

#: From a sector's number, its coefficients and a root of their covariance: each price, and then its row of the root.
Prices = Callable[[int, Floats, Floats], Floats]


@dataclass(frozen=True)
class _Tangent:
    """An equation near some coefficients. Rows are people, times the roots of their weights."""

    errors: Floats
    #: A change in the coefficients takes `regressors @ change` from the errors.
    regressors: Floats
    #: H: the sector's own data would change the coefficients by H' errors.
    influence: Floats
    #: What each person adds to that change by her part in the first stage. These sum to zero.
    first_stage_scores: Floats


class _Regression:
    """An equation's data, with orthonormal regressors and instruments. Those who do not enter it have rows of zeros."""

    def __init__(self, system: System, equation: Equation) -> None:
        sector = system.sector
        is_complete = system.people_with_error(equation)
        # Only an instrument can be unseen, under "ml". The sector has its mean in that place, which is a valid one.
        values = sector.values * np.sqrt(is_complete * sector.weights / sector.weights.sum())[:, None]
        instruments = values[:, [*equation.exogenous, *sector.wage_columns[equation.roles.instruments]]]
        instruments = instruments[:, independent(instruments)]
        regressors = values[:, equation.columns]
        if is_complete.sum() <= instruments.shape[1] or not independent(regressors).all():
            raise _unidentified()

        #: How many people enter the equation, with frequency weights counted.
        self.headcount = sector.count(is_complete)
        self._target = values[:, sector.wage_columns[equation.roles.target]]
        self._instruments = np.linalg.qr(instruments).Q
        self._regressors, self.to_reported = orthonormal(regressors)
        if np.linalg.matrix_rank(self._instruments.T @ self._regressors, _NO_CORRELATION) < len(equation.columns):
            raise _unidentified()

    def two_stage(self) -> Floats:
        return regress(self._instruments.T @ self._target, self._instruments.T @ self._regressors)

    def tangent(self, coefficients: Floats) -> _Tangent:
        """The first stage is that of the basis wages less their regression on the error, as in Kleibergen's score test.

        The plain first stage fits some of the error. That biases a small or noisy sector towards least squares, and
        the bias would count as a difference in prices.
        """
        errors = self._target - self._regressors @ coefficients
        unexplained = errors - self._instruments @ (self._instruments.T @ errors)
        slopes_on_error = unexplained @ self._regressors / (unexplained @ unexplained)
        regressors = self._regressors - np.outer(errors, slopes_on_error)
        influence = self._instruments @ np.linalg.pinv(self._instruments.T @ regressors).T
        scores = self._first_stage_scores(errors - unexplained, unexplained, regressors, influence)
        return _Tangent(errors, regressors, influence, scores)

    def _first_stage_scores(
        self, explained: Floats, unexplained: Floats, regressors: Floats, influence: Floats
    ) -> Floats:
        """If the instruments disagree, as in real wages, the chance in their weights moves the coefficients too.

        With p the part of the errors that the instruments explain and no coefficient can remove, m the part that they
        leave, and r the residuals of the first stage, a person adds (H'H) r (p - m p'p / m'm). Without this, random
        halves of the PSID seem to have different prices twice as often as they should.
        """
        surplus = self._instruments.shape[1] - regressors.shape[1]
        fitted = self._instruments @ (self._instruments.T @ regressors)
        misfit = explained - fitted @ (influence.T @ explained)
        squares = misfit @ misfit
        # Valid instruments leave this much by chance, which the scores H u already hold. Only the excess counts.
        by_chance = surplus * (unexplained @ unexplained) / self.headcount
        if not surplus or squares <= by_chance:
            return np.zeros(regressors.shape)
        excess = squares - by_chance
        factors = np.sqrt(excess / squares) * misfit - excess / (unexplained @ unexplained) * unexplained
        return (regressors - fitted) @ (influence.T @ influence) * factors[:, None]


class _Sector:
    """A sector's equations. Its coefficients are those of their orthonormal regressors, side by side."""

    def __init__(self, system: System, group_codes: Ints) -> None:
        self._regressions = [_Regression(system, equation) for equation in system.equations]
        self.places = [equation.place for equation in system.equations]
        self.to_reported = block_diag(*(regression.to_reported for regression in self._regressions))

        weights = system.sector.weights
        is_sampled = system.sector.weighting.sampling_weights is not None
        #: What multiplies each person's part in a variance. Her rows hold her weight once, which is right for a
        #: frequency weight, but a sampling weight enters a variance squared.
        self._variance_weights = weights / weights.mean() if is_sampled else np.ones(len(weights))

        #: The groups that have people here, and the matrix that sums people's rows into theirs.
        self.groups, rows = np.unique(group_codes, return_inverse=True)
        self.to_groups = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))

    def two_stage(self) -> Floats:
        return np.concatenate([regression.two_stage() for regression in self._regressions])

    def tangents(self, coefficients: Floats) -> list[_Tangent]:
        pairs = zip(self._regressions, self.places, strict=True)
        return [regression.tangent(coefficients[place]) for regression, place in pairs]

    def covariance(self, tangents: Sequence[_Tangent]) -> Floats:
        """Cov(b_s, b_t) = sigma_st H_s'H_t."""
        errors = np.column_stack([tangent.errors for tangent in tangents])
        errors /= np.sqrt([regression.headcount for regression in self._regressions])
        influence = np.hstack([tangent.influence for tangent in tangents])
        equation_of = np.repeat(np.arange(len(tangents)), [place.stop - place.start for place in self.places])
        sigma = (errors.T @ errors)[np.ix_(equation_of, equation_of)]
        return sigma * ((influence.T * self._variance_weights) @ influence)


@dataclass(frozen=True)
class _Block:
    """One equation of one sector, and where its coefficients stand among those of all sectors."""

    sector: _Sector
    tangent: _Tangent
    place: slice


class _Pooling:
    """One linear step from some `coefficients` of each sector to those at which a `part` of the prices is equal."""

    def __init__(self, sectors: Sequence[_Sector], coefficients: Sequence[Floats], prices: Prices, part: slice) -> None:
        self.blocks: list[_Block] = []
        covariances = []
        tables = []
        start = 0
        for number, (sector, values) in enumerate(zip(sectors, coefficients, strict=True)):
            tangents = sector.tangents(values)
            for tangent, place in zip(tangents, sector.places, strict=True):
                self.blocks.append(_Block(sector, tangent, slice(start + place.start, start + place.stop)))
            covariances.append(sector.covariance(tangents))
            tables.append(prices(number, sector.to_reported @ values, sector.to_reported)[part])
            start += len(values)
        covariance = block_diag(*covariances)
        own_changes = np.concatenate([block.tangent.influence.T @ block.tangent.errors for block in self.blocks])

        #: The slopes of the differences in prices by the coefficients, in units in which R V R' is the identity.
        self.gap_slopes, differences = _standardised_differences(tables, covariance)
        self.gap = differences + self.gap_slopes @ own_changes

        # Each equation is pooled by its own variances. Weights across equations would add little precision, and with
        # weak instruments they send the free prices far astray, so that the test rejects too often.
        places = [block.place for block in self.blocks]
        directions = np.vstack([covariance[place, place] @ self.gap_slopes[:, place].T for place in places])
        #: The change in the coefficients that closes a gap is `-closing @ gap`.
        self.closing = np.linalg.solve(self.gap_slopes @ directions, directions.T).T
        self.step = own_changes - self.closing @ self.gap

        ends = np.cumsum([len(values) for values in coefficients])
        self.pooled = np.split(np.concatenate(coefficients) + self.step, ends[:-1])


def _standardised_differences(tables: Sequence[Floats], covariance: Floats) -> tuple[Floats, Floats]:
    """The slopes and values of the differences between sectors' prices, combined so as to have unit covariance.

    Each sector's table has a row for each price: its value, and then its slopes by that sector's coefficients.
    """
    count = len(tables[0])
    values = np.concatenate([table[:, 0] for table in tables])
    slopes = block_diag(*(table[:, 1:] for table in tables))
    # Orthonormal slopes come first, so that no regressor's units or origin cost digits.
    axes, to_axes = orthonormal((slopes[count:] - slopes[:-count]).T)
    differences = to_axes.T @ (values[count:] - values[:-count])
    try:
        root = np.linalg.cholesky(axes.T @ covariance @ axes)
    except np.linalg.LinAlgError:
        raise _unidentified() from None
    return solve_triangular(root, axes.T, lower=True), solve_triangular(root, differences, lower=True)


class _Scores:
    """The groups' scores in one equation at the pooled coefficients, and their sum of squares in any draw.

    A group with the score s, the sign v and the Jacobian B = H'X has the score v s - B d once pooling has changed the
    coefficients by d. For m copies, with s and B their sums and v their mean sign, the squares in a metric C sum to

        (|C s|^2 - 2 v (C s)'(C B) d + |C B d|^2) / m.
    """

    def __init__(self, block: _Block, pooling: _Pooling, groups: Groups) -> None:
        tangent = block.tangent
        to_groups = block.sector.to_groups
        self.place = block.place
        self._groups = block.sector.groups
        errors = tangent.errors - tangent.regressors @ pooling.step[block.place]
        self._scores = to_groups @ (tangent.influence * errors[:, None] + tangent.first_stage_scores)

        # The metric measures a score by what it does to the gap.
        metric = triangular(pooling.gap_slopes[:, block.place])
        root_copies = np.sqrt(groups.copies[self._groups])[:, None]
        measured = self._scores @ metric.T / root_copies
        self.observed_spread = float(np.sum(measured**2))
        self._linear = np.zeros(self._scores.shape)
        self._quadratic = np.zeros((metric.shape[1], metric.shape[1]))
        for scores, influence in zip(measured.T, metric @ tangent.influence.T, strict=True):
            # One row of C B for each group.
            jacobian = to_groups @ (influence[:, None] * tangent.regressors) / root_copies
            self._linear += scores[:, None] * jacobian
            self._quadratic += jacobian.T @ jacobian

    def own_changes(self, signs: Floats) -> Floats:
        """For each draw, how the sector's own data would change the coefficients."""
        return signs[:, self._groups] @ self._scores

    def spread(self, signs: Floats, steps: Floats) -> Floats:
        """For each draw, the sum of squares once pooling has changed the coefficients by its row of `steps`."""
        change_per_step = steps @ self._quadratic - 2 * signs[:, self._groups] @ self._linear
        return self.observed_spread + np.sum(change_per_step * steps, axis=1)


def _pvalue(pooling: _Pooling, groups: Groups, draws: int, rng: np.random.Generator) -> float:
    """The share of the draws, with the sample as one more, whose statistic is at least the sample's."""
    equations = [_Scores(block, pooling, groups) for block in pooling.blocks]
    observed = pooling.gap @ pooling.gap / sum(equation.observed_spread for equation in equations)

    batch = max(1, _BATCH // max(len(groups.copies), len(pooling.step)))
    as_large = 0
    for done in range(0, draws, batch):
        signs = groups.draw(rng, min(batch, draws - done))
        own_changes = np.hstack([equation.own_changes(signs) for equation in equations])
        gaps = own_changes @ pooling.gap_slopes.T
        steps = own_changes - gaps @ pooling.closing.T
        spreads = sum(equation.spread(signs, steps[:, equation.place]) for equation in equations)
        is_as_large = np.sum(gaps**2, axis=1) >= (1 - _TIE) * observed * spreads
        as_large += int(is_as_large.sum())
    return (1 + as_large) / (1 + draws)


def pvalues(
    systems: Sequence[System],
    clusters: Ints | None,
    prices: Prices,
    parts: Sequence[slice],
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """The p-value of the test that each of the `parts` of the prices is equal in all sectors.

    `clusters` has a code for each person of the sample. An `InputError` says why the sample has no such test.
    """
    groups = Groups.of([system.sector for system in systems], clusters)
    sectors = [_Sector(system, codes) for system, codes in zip(systems, groups.codes, strict=True)]
    separate = [sector.two_stage() for sector in sectors]
    results = []
    for part in parts:
        # The first step finds consistent pooled coefficients, and the second takes errors and first stages there.
        # More steps would change nothing to first order, and with weak instruments they need not converge.
        first_step = _Pooling(sectors, separate, prices, part)
        second_step = _Pooling(sectors, first_step.pooled, prices, part)
        results.append(_pvalue(second_step, groups, draws, rng))
    return np.array(results)


def _unidentified() -> InputError:
    return InputError(
        "The bootstrap estimates each equation with instruments, and in some sector too few people have the wages of "
        "a target, its basis and an instrument. Choose a basis= that more people share with each target."
    )
