"""Coefficients that have one name in several sectors, but not one meaning.

A column that is collinear in a sector is dropped there, and its price merges into other coefficients. So a sector
that lacks a categorical's base level measures its intercept and dummies from another level. The prices that such a
sector cannot tell apart differ by a `relation`. A comparison with its merged coefficients is right only if it takes
nothing from another sector that changes along that relation.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._errors import DataWarning
from hsd._messages import warn
from hsd._types import Bools, Floats, Ints
from hsd.inference.estimate import Estimate
from hsd.skills.system import System

#: Relations hold to 1e-7 of a column's size, and differences of a function to 1e-8 of its own. Below this is rounding.
_ROUNDING = 1e-6
#: The step of a numerical derivative, in standard errors, as in the delta method.
_STEP = 1e-4

#: The way out, which ends every message about unlike coefficients.
ADVICE = (
    "If a sector lacks a categorical's base level, choose one that every sector has, as in "
    "C(region, contr.treatment('north')), or merge levels. Otherwise drop the regressor."
)


@dataclass(frozen=True)
class Merger:
    """A column that one equation of one sector merged into others, though some other sector tells them apart."""

    #: The positions of the sector, and of the equation within it.
    sector: int
    equation: int
    #: The column's regressor with the name of its sector, as in "b.region[T.south]".
    dropped: str
    #: The regressors whose coefficients hold its price, and where those stand among all sectors'.
    regressors: list[str]
    coefficients: Ints
    #: How all coefficients change along the relation. Those of this equation do not.
    direction: Floats


class Faults(NamedTuple):
    """Which of some functions of the coefficients compare unlike ones across sectors, and the mergers to blame."""

    is_unlike: Bools
    mergers: list[Merger]

    @property
    def explanation(self) -> str:
        """Sentences for a message: which coefficients differ in meaning between sectors, and the way out."""
        return explain(self.mergers)


class Mergers:
    """Every column of a fit that one sector merged into others as collinear, while another sector kept it apart."""

    def __init__(self, systems: Sequence[System]) -> None:
        """Find every regressor that one sector dropped as collinear while another kept it, and list them in `all`.

        A regressor's price is its effect on wages. If its column is dropped, other coefficients absorb that price, and
        then mean something else than in other sectors. For example, the intercept of a sector without the base region
        refers to another region.

        `systems` has each sector's wage equations. Each explains one period's wage by that period's regressors, and by
        the wages and time-varying regressors of the basis: the periods that stand in for the unobserved skills. Those
        regressors, before any is dropped, are the equation's candidates.
        """
        self._systems = systems
        sizes = []
        holdings = []
        scales = []
        for system in systems:
            for equation in system.equations:
                sizes.append(len(equation.columns))
                holdings.append(equation.merge[:, system.candidate_columns(equation.roles)])
                right_side = equation.triangle[:, equation.columns]
                scales.append(np.linalg.norm(right_side, axis=0))

        starts = np.cumsum(sizes) - sizes
        #: Sectors by equations: where the coefficients begin.
        self._starts = starts.reshape(len(systems), -1)
        equation_numbers = np.tile(np.arange(self._starts.shape[1]), len(systems))
        #: For each coefficient, the position of its equation within its sector.
        self._equation_of = np.repeat(equation_numbers, sizes)
        #: Coefficients by candidates: how much of each candidate's price a coefficient holds. Every equation has the
        #: same candidates in the same order: its period's regressors, then those of its basis.
        self._holdings = np.vstack(holdings)
        #: The root mean square of each coefficient's column.
        self._scales = np.concatenate(scales)

        self.all: list[Merger] = []
        for sector, number in np.ndindex(self._starts.shape):
            self.all.extend(self._mergers_in(sector, number))

    def _mergers_in(self, sector: int, number: int) -> Iterator[Merger]:
        """The regressors that one wage equation dropped as collinear, though another sector tells them apart.

        Each `Merger` names a dropped regressor, and the coefficients that absorbed its price (its effect on wages).
        `sector` and `number` are the positions of the sector, and of the equation within it.

        The candidates are the equation's regressors before any is dropped. First come those of its own period. Then
        come the time-varying ones of the basis: the periods whose wages stand in for the unobserved skills.
        """
        system = self._systems[sector]
        equation = system.equations[number]
        candidates = system.candidate_columns(equation.roles)
        names = np.array(system.regressor_names)
        names_in_basis = np.tile(names[system.varies], system.plan.factors)
        candidate_names = np.concatenate([names, names_in_basis])
        is_kept = np.isin(candidates, equation.columns)

        for position in np.flatnonzero(~is_kept):
            column = candidates[position]
            parts = equation.merge[: is_kept.sum(), column]
            if not parts.any():
                continue  # a column of zeros leaves the other coefficients as they are

            # The relation is a change in the regressors' prices that leaves this equation's fitted wages as they are.
            # `_holdings` turns it into the change in every sector's coefficients.
            relation = np.zeros(len(candidates))
            relation[is_kept] = -parts
            relation[position] = 1
            direction = self._holdings @ relation
            column_scale = np.linalg.norm(equation.triangle[:, column])
            is_rounding = np.abs(direction) * self._scales < _ROUNDING * column_scale
            direction[is_rounding] = 0

            if direction[self._equation_of == number].any():
                yield Merger(
                    sector=sector,
                    equation=number,
                    dropped=system.sector.prefix + candidate_names[position],
                    regressors=candidate_names[is_kept][parts != 0].tolist(),
                    coefficients=self._starts[sector, number] + np.flatnonzero(parts),
                    direction=direction,
                )

    def warn_of_unlike_prices(self, regressors: Sequence[str]) -> None:
        """Warn if the prices (effects on wages) of any of these `regressors` cannot be compared across sectors.

        That is so if a regressor's coefficient absorbed a collinear column that one sector dropped and another kept.
        """
        shown = set(regressors)
        mergers = [merger for merger in self.all if shown.intersection(merger.regressors)]
        if mergers:
            warn(DataWarning, f"Do not compare these prices across sectors. {explain(mergers)}")

    def unlike_comparisons(self, slopes: Floats) -> Faults:
        """Find which of a user's hypotheses or estimates compare coefficients that differ in meaning between sectors.

        Each is a function of the coefficients, such as a restriction of a Wald test. `slopes` has a row for each
        function, with its derivatives by all coefficients. Meanings differ where one sector dropped a collinear column,
        whose effect other coefficients absorbed. The result has a flag for each function, and the dropped columns that
        are to blame.
        """
        is_unlike = np.zeros(len(slopes), dtype=bool)
        at_fault = []
        for merger in self.all:
            uses_merged = slopes[:, merger.coefficients].any(axis=1)
            moves = self._moves_elsewhere(slopes[uses_merged], merger)
            is_unlike[uses_merged] |= moves
            if moves.any():
                at_fault.append(merger)
        return Faults(is_unlike, at_fault)

    def _moves_elsewhere(self, slopes: Floats, merger: Merger) -> Bools:
        """For each function of the coefficients, whether one dropped column spoils its comparison of sectors.

        `merger` describes a collinear column that one sector dropped. `slopes` has a row for each function, with its
        derivatives by all coefficients.

        Say that the sector has nobody in the base region. Adding 1 to the true intercept and taking 1 from every
        region's dummy then leaves its wages as they are, so it cannot detect that change. `merger.direction` is what
        the change does to all sectors' coefficients. The answer is True if it moves the function's part in another
        sector. Here it moves that sector's intercept, but not the difference between two of its dummies.
        """
        terms = slopes * merger.direction
        changes = np.abs(self._sum_by_equation(terms))
        rounding = _ROUNDING * self._sum_by_equation(np.abs(terms))
        moves = changes > rounding
        moves[:, merger.sector] = False

        # The counterpart in another sector is the equation of the same period, if the function uses that, or else any.
        uses_equation = self._sum_by_equation(np.abs(slopes)) > 0
        uses_same_period = uses_equation[:, :, merger.equation]
        same_period_moves = moves[:, :, merger.equation]
        counterpart_moves = np.where(uses_same_period, same_period_moves, moves.any(axis=2))
        return np.asarray(counterpart_moves.any(axis=1))

    def _sum_by_equation(self, terms: Floats) -> Floats:
        """Add up the columns of `terms` that belong to the same wage equation.

        `terms` has a column for each coefficient of every sector. The result has shape (rows, sectors, equations).
        """
        sums = np.add.reduceat(terms, self._starts.ravel(), axis=1)
        return sums.reshape(len(terms), *self._starts.shape)


def explain(mergers: Sequence[Merger]) -> str:
    """Sentences for a message: which coefficients absorbed the prices of dropped collinear columns, and the way out.

    Each of the `mergers` is a column that one sector dropped and another kept.
    """
    dropped = dict.fromkeys(merger.dropped for merger in mergers)
    changed = dict.fromkeys(itertools.chain.from_iterable(merger.regressors for merger in mergers))
    return (
        f"The collinear {listing(dropped)} merged into that sector's coefficients of {listing(changed)}, so these do "
        f"not mean the same in all sectors. {ADVICE}"
    )


def slopes_of(function: Callable[[Floats], Any], estimate: Estimate) -> Floats:
    """The Jacobian of a `function` of all coefficients at the `estimate`, by central differences.

    It has a row for each value that the function returns, and a column for each coefficient. Entries that are only
    rounding are set to exactly zero.
    """
    std_errors = np.linalg.norm(estimate.root, axis=1)
    steps = _STEP * np.where(std_errors > 0, std_errors, 1.0)
    columns = []
    for step in np.diag(steps):
        above = function(estimate.values + step)
        below = function(estimate.values - step)
        columns.append(above - below)
    changes = np.column_stack(columns)

    largest = np.abs(changes).max(axis=1, keepdims=True)
    changes[np.abs(changes) < _ROUNDING * largest] = 0
    return changes / (2 * steps)


def may_be_unlike(estimate: Estimate, factors: int, slopes: Floats) -> bool:
    """Whether some comparison between sectors may involve coefficients that differ in meaning, judged without data.

    Each comparison is a function of the coefficients, such as a restriction of a Wald test. `slopes` has a row for
    each, with its derivatives by all coefficients. The answer is True if one uses regressors' coefficients from two
    sectors whose coefficients' names differ, which shows that they dropped different collinear columns.

    `factors` is the number of unobserved skills. So many coefficients at the end of each equation belong to other
    periods' wages, which stand in for those skills. They are ignored.
    """
    names_by_sector: dict[str, list[str]] = {}
    for heading, names in estimate.sections.items():
        sector, _, _ = heading.rpartition(", ")
        names_without_wages = names[:-factors]
        names_by_sector.setdefault(sector, []).extend(names_without_wages)

    columns = {}
    is_used = {}
    for sector, names in names_by_sector.items():
        columns[sector] = {name.removeprefix(f"{sector}.") for name in names}
        is_in_sector = np.isin(estimate.names, names)
        is_used[sector] = slopes[:, is_in_sector].any(axis=1)

    for first, second in itertools.combinations(names_by_sector, 2):
        uses_both = is_used[first] & is_used[second]
        if columns[first] != columns[second] and uses_both.any():
            return True
    return False
