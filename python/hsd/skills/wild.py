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

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from hsd._types import Floats, Ints
from hsd.skills.algebra import consecutive_slices, orthonormal, triangular
from hsd.skills.shared_prices import SharedPrices
from hsd.skills.signs import Groups
from hsd.skills.system import System
from hsd.skills.wild_sector import Tangent, WildSector, unidentified_error

#: The number of draws that "auto" takes if it can afford them, and that messages advise.
USUAL_DRAWS = 999
#: The largest array of a batch of draws holds about so many numbers.
_BATCH = 1_000_000
#: Statistics within this share of each other tie. A draw of equal signs repeats the sample's, but for rounding.
_TIE = 1e-7


def pvalues(
    systems: Sequence[System], clusters: Ints | None, prices: SharedPrices, draws: int, rng: np.random.Generator
) -> Floats:
    """The wild bootstrap's p-values for the hypothesis that skills have the same prices in all sectors.

    There are three: for all skills, for observed skills and for unobserved skills. `systems` has each sector's wage
    equations, and `prices` has the skill prices that can be compared across sectors. `clusters` has a code for each
    person of the sample, or is None. If the sample allows no such test, an `InputError` says why.
    """
    groups = Groups.of([system.sector for system in systems], clusters)
    sectors = [WildSector(system, codes) for system, codes in zip(systems, groups.codes, strict=True)]
    separate = [sector.two_stage() for sector in sectors]
    by_test = []
    for tested in prices.tested.values():
        # The first step finds consistent pooled coefficients, and the second takes errors and first stages there.
        # More steps would change nothing to first order, and with weak instruments they need not converge.
        first_step = _Pooling(sectors, separate, prices, tested)
        second_step = _Pooling(sectors, first_step.pooled, prices, tested)
        by_test.append(_pvalue(second_step, groups, draws, rng))
    return np.array(by_test)


@dataclass(frozen=True)
class _Block:
    """One equation of one sector, and where its coefficients stand among those of all sectors."""

    sector: WildSector
    tangent: Tangent
    place: slice


class _Differences(NamedTuple):
    """The differences between sectors' prices, combined so as to have unit covariance."""

    values: Floats
    #: Their derivatives by the coefficients of all sectors.
    slopes: Floats


class _Pooling:
    """One linear step to the coefficients at which the sectors have equal prices."""

    def __init__(
        self, sectors: Sequence[WildSector], coefficients: Sequence[Floats], prices: SharedPrices, tested: slice
    ) -> None:
        """Take one linear step from each sector's `coefficients` to those at which the sectors have equal prices.

        The coefficients are those of orthonormal regressors. `prices` has the prices that the sectors can be compared
        in, and `tested` selects those to be made equal. The coefficients after the step are left in `pooled`.
        """
        sector_places = consecutive_slices(len(values) for values in coefficients)
        self.blocks: list[_Block] = []
        covariances = []
        price_tables = []
        for number, sector in enumerate(sectors):
            tangents = sector.tangents(coefficients[number])
            start = sector_places[number].start
            for tangent, place in zip(tangents, sector.places, strict=True):
                place_among_all = slice(start + place.start, start + place.stop)
                self.blocks.append(_Block(sector, tangent, place_among_all))
            covariances.append(sector.covariance(tangents))

            # With `to_reported` in the place of a root, each price comes with its slopes by the coefficients.
            reported = sector.to_reported @ coefficients[number]
            price_tables.append(prices.values_and_root(number, reported, sector.to_reported)[tested])
        covariance = block_diag(*covariances)

        differences = _standardised_differences(price_tables, covariance)
        separate_changes = np.concatenate([block.tangent.separate_change for block in self.blocks])
        #: R: the slopes of the differences in prices by the coefficients, in units in which R V R' is the identity.
        self.gap_slopes = differences.slopes
        #: The differences in prices once each sector's own data have changed its coefficients.
        self.gap = differences.values + self.gap_slopes @ separate_changes
        #: The change in the coefficients that closes a gap is `-closing @ gap`.
        self.closing = self._closing_matrix(covariance)
        #: The change in all sectors' coefficients.
        self.step = separate_changes - self.closing @ self.gap

        pooled = np.concatenate(coefficients) + self.step
        #: Each sector's coefficients after the step.
        self.pooled = [pooled[place] for place in sector_places]

    def _closing_matrix(self, covariance: Floats) -> Floats:
        """The matrix that turns differences in sectors' skill prices into the least change in coefficients behind them.

        Subtracting that change makes the prices equal. The matrix is D R' (R D R')^-1, where R, `gap_slopes`, has the
        derivatives of the differences by the coefficients. D has only each equation's own block of the coefficients'
        `covariance`. Weights across equations would add little precision, and with weak instruments they send the
        untested prices far astray, so that the test rejects too often.
        """
        by_equation = []
        for block in self.blocks:
            equation_covariance = covariance[block.place, block.place]
            slopes = self.gap_slopes[:, block.place]
            by_equation.append(equation_covariance @ slopes.T)
        directions = np.vstack(by_equation)
        return np.asarray(np.linalg.solve(self.gap_slopes @ directions, directions.T).T)


def _standardised_differences(price_tables: Sequence[Floats], covariance: Floats) -> _Differences:
    """The differences between successive sectors' prices, and their derivatives, transformed to have unit covariance.

    Each sector's table has a row for each price: its value, and then its derivatives by that sector's coefficients.
    `covariance` is that of all sectors' coefficients.
    """
    price_count = len(price_tables[0])
    prices = np.concatenate([table[:, 0] for table in price_tables])
    price_slopes = block_diag(*(table[:, 1:] for table in price_tables))
    differences = prices[price_count:] - prices[:-price_count]
    slopes = price_slopes[price_count:] - price_slopes[:-price_count]

    # Orthonormal slopes come first, so that no regressor's units or origin cost digits.
    axes, to_axes = orthonormal(slopes.T)
    try:
        root = np.linalg.cholesky(axes.T @ covariance @ axes)
    except np.linalg.LinAlgError:
        raise unidentified_error() from None
    return _Differences(
        values=solve_triangular(root, to_axes.T @ differences, lower=True),
        slopes=solve_triangular(root, axes.T, lower=True),
    )


class _Scores:
    """The groups' scores in one equation at the pooled coefficients, and their sum of squares in any draw.

    A group with the score s, the sign v and the Jacobian B = H'X has the score v s - B d once pooling has changed the
    coefficients by d. For m copies, with s and B their sums and v their mean sign, the squares in a metric C sum to

        (|C s|^2 - 2 v (C s)'(C B) d + |C B d|^2) / m.
    """

    def __init__(self, block: _Block, pooling: _Pooling, groups: Groups) -> None:
        """Prepare one wage equation for the wild bootstrap, under the null that all sectors have equal skill prices.

        It computes the score of each of the `groups`, the clusters or people that each get a random sign, and the parts
        of the scores' sum of squares that all draws share. `block` is the equation, and `pooling` has the change in its
        coefficients that makes prices equal.

        In the comments, s is a group's score, -B its derivative by the coefficients, and m the number of identical
        people in the group. C is the `metric`: |C s| is the length of the change that s makes in the gap, the
        standardised differences between sectors' prices.
        """
        tangent = block.tangent
        to_groups = block.sector.to_groups
        self.place = block.place
        self._groups = block.sector.groups
        pooled_errors = tangent.errors - tangent.regressors @ pooling.step[block.place]
        person_scores = tangent.influence * pooled_errors[:, None] + tangent.first_stage_scores
        self._scores = to_groups @ person_scores

        # The metric measures a score by what it does to the gap.
        metric = triangular(pooling.gap_slopes[:, block.place])
        root_copies = np.sqrt(groups.copies[self._groups])[:, None]
        measured_scores = self._scores @ metric.T / root_copies
        measured_influence = metric @ tangent.influence.T
        #: The sum of squares in the sample itself.
        self.observed_spread = float(np.sum(measured_scores**2))

        coefficient_count = metric.shape[1]
        #: (C s)'(C B) / m for each group, and the sum over groups of (C B)'(C B) / m.
        self._linear = np.zeros(self._scores.shape)
        self._quadratic = np.zeros((coefficient_count, coefficient_count))
        for scores, influence in zip(measured_scores.T, measured_influence, strict=True):
            # One row of C B for each group.
            jacobian = to_groups @ (influence[:, None] * tangent.regressors) / root_copies
            self._linear += scores[:, None] * jacobian
            self._quadratic += jacobian.T @ jacobian

    def separate_changes(self, signs: Floats) -> Floats:
        """How each bootstrap draw changes this equation's estimates if the sectors' skill prices may differ.

        The result has shape (draws, coefficients). `signs` has the random signs that multiply the scores, with shape
        (draws, groups). The groups are the clusters or people of all sectors.
        """
        return signs[:, self._groups] @ self._scores

    def spread(self, signs: Floats, steps: Floats) -> Floats:
        """The sum of the groups' squared scores in this equation for each bootstrap draw, which scales its statistic.

        `signs` has the random signs, draws by groups (clusters or people). The scores are taken after the equation's
        coefficients have changed by the draw's row of `steps`, which makes the sectors' prices equal again.
        """
        signs_in_sector = signs[:, self._groups]
        change_per_step = steps @ self._quadratic - 2 * signs_in_sector @ self._linear
        return self.observed_spread + np.sum(change_per_step * steps, axis=1)


def _pvalue(pooling: _Pooling, groups: Groups, draws: int, rng: np.random.Generator) -> float:
    """The wild bootstrap's p-value for equal prices: the share of draws whose statistic is at least the sample's.

    The sample counts as one more draw. `pooling` has the equations at equal prices, and the sectors' standardised
    differences in prices, `gap`. `groups` are the clusters or people whose scores each get a random sign.
    """
    equations = [_Scores(block, pooling, groups) for block in pooling.blocks]
    observed_spread = sum(equation.observed_spread for equation in equations)
    observed_statistic = pooling.gap @ pooling.gap / observed_spread
    threshold = (1 - _TIE) * observed_statistic

    numbers_per_draw = max(len(groups.copies), len(pooling.step))
    batch_size = max(1, _BATCH // numbers_per_draw)
    as_large = 0
    for done in range(0, draws, batch_size):
        signs = groups.draw(rng, min(batch_size, draws - done))
        separate_changes = np.hstack([equation.separate_changes(signs) for equation in equations])
        gaps = separate_changes @ pooling.gap_slopes.T
        steps = separate_changes - gaps @ pooling.closing.T
        spreads = sum(equation.spread(signs, steps[:, equation.place]) for equation in equations)
        is_as_large = np.sum(gaps**2, axis=1) >= threshold * spreads
        as_large += int(is_as_large.sum())
    return (1 + as_large) / (1 + draws)
