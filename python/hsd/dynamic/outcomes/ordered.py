"""The outcome of an ordered probit.

Cut points are coefficients, so that they are free of the regressors' origins as an intercept is. An equation's first
cut has a column of -1, and its others a column of 0. So the index counts from the first cut, and only the distances of
the others from it enter here.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution, warn
from hsd._types import Bools, Floats, Ints
from hsd.design.binary import require_variation
from hsd.design.column import Column, factorize, is_numeric, label
from hsd.design.equation import Equation
from hsd.design.formula import Expression, Formula, evaluate_column
from hsd.design.review import Role, Use
from hsd.design.table import Table
from hsd.dynamic.outcomes.cut_points import CutPoints, EquationLevels, LevelEnds
from hsd.dynamic.outcomes.labelled import Labelled, as_users_column
from hsd.dynamic.outcomes.outcome import BoundedRows, Mixture, SingleIndexOutcome, values_in
from hsd.dynamic.sequences import CellSequences, Sequences
from hsd.inference.interval_likelihood import Bounds, IntervalFit, fit_intervals
from hsd.inference.probit import fit_probit
from hsd.optimise.parameters import Block

MAX_LEVELS = 30
#: The width of a level that an equation never gives. To the kernel, a width of exactly 0 would mean a density.
_NO_WIDTH = 1e-30
#: What stands in for an infinite cut where unseen outcomes are summed over.
FAR_CUT = 1e4


@dataclass(frozen=True)
class Ordered(Labelled, SingleIndexOutcome):
    """An outcome with levels in order. It has the level between whose two cut points the latent index lies.

    Its `labels` run from the lowest level to the highest.
    """

    #: The main equation and any initial ones, once the outcome has `learnt` them.
    equations: tuple[EquationLevels, ...] = ()

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        """The ordered outcome with the levels that `expression`, the formula's left side, has in the rows `table`.

        A value that only the data's other rows have will be read as missing. This kind of outcome has no `options`.
        """
        name = expression.name
        levels = _levels_in_order(evaluate_column(expression, table), name)
        _require_usable_number_of_levels(levels, name)
        labels = tuple(label(level) for level in levels.tolist())
        only_elsewhere = values_in(expression, table.frame) - set(labels)
        return cls(expression, labels, ignored=only_elsewhere)

    def learnt_from(self, table: Table) -> Self:
        """The outcome with only the levels that these rows have. It reads the others as missing."""
        used = values_in(self.expression, table)
        labels = tuple(level for level in self.labels if level in used)
        unused = set(self.labels) - used
        return replace(self, labels=labels, ignored=self.ignored | unused)

    @property
    def levels_by_equation(self) -> list[tuple[int, ...]]:
        """For the main equation and then each initial one, the levels that occur in its rows, numbered from 0."""
        return [equation.levels for equation in self.equations]

    @property
    def cut_positions(self) -> Ints:
        """Where the cut points of all the equations stand among the model's coefficients."""
        return self._cut_points.positions

    @functools.cached_property
    def _cut_points(self) -> CutPoints:
        """The numbering of the cut points of all the outcome's equations."""
        return CutPoints(self.equations, len(self.labels))

    # Reading the outcome

    def shown(self, values: Floats) -> Any:
        """`values`, the levels' positions, as the user's labels: plain numbers if those rise, and else categories."""
        return as_users_column(self._categories(values))

    def refusal(self, function: str) -> str | None:
        """Why a formula cannot apply the history `function`, such as "spell", to an ordered outcome. None for "lag"."""
        if function == "lag":
            return None
        return f"an ordered outcome has no {function}. Use lag({self.name}), which gives dummies"

    # The outcome's equations

    def completed(self, formula: Formula) -> Formula:
        """The formula with an intercept added if it has none. `adapted` later replaces that with the cut points."""
        return formula.with_intercept()

    def adapted(self, equation: Equation, values: Floats, prefix: str) -> Equation:
        """The `equation` with the ordered probit's cut points in place of its intercept.

        `values` are the outcomes of the equation's rows, and each level among them but the lowest gets a cut below it.
        `prefix` begins the cuts' names, as in "initial.cut[1]".

        An equation stores its regressors as X = Q R. In the new Q, the first cut has a column of -1 and the other cuts
        have columns of 0, so the index is x'b minus the first cut. The intercept came first, so the other columns of Q
        are centred, and the old R[0, 1:] / R[0, 0] are the regressors' means. The new R therefore turns each cut into
        the cut minus x'b at those means.
        """
        levels = np.unique(values[~np.isnan(values)])
        cut_names = [f"cut[{level:.0f}]" for level in levels[1:]]
        n_cuts = len(cut_names)

        q = equation.q[1:]
        if n_cuts:
            cut_columns = np.zeros((n_cuts, len(values)))
            cut_columns[0] = -1
            q = np.vstack([cut_columns, q])

        intercept_row = equation.r[0]
        means = intercept_row[1:] / intercept_row[0]
        cuts = slice(0, n_cuts)
        regressors = slice(n_cuts, None)
        r = np.eye(n_cuts + len(means))
        r[cuts, regressors] = -means
        r[regressors, regressors] = equation.r[1:, 1:]

        names = [prefix + name for name in cut_names]
        names += equation.names[1:]
        design = equation.design.with_cuts(cut_names)
        return Equation(design, tuple(names), q, r)

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        """A copy of the outcome that knows each equation's levels, and where its cut points are among the coefficients.

        `equations` are the main one and then any initial ones, and `values` has the outcomes of each one's rows.
        """
        parts = []
        first_coefficient = 0
        for equation, outcomes in zip(equations, values, strict=True):
            levels = np.unique(outcomes).astype(int).tolist()
            parts.append(EquationLevels(first_coefficient, tuple(levels)))
            first_coefficient += len(equation.names)
        return replace(self, equations=tuple(parts))

    def use(self, rows: Bools) -> Use:
        """The outcome in these `rows`, for the review of the sample, which also looks at the order of its levels."""
        return Use([self.expression], rows, Role.ORDERED_OUTCOME)

    def equation_warnings(self) -> list[Caution]:
        """A warning for each equation whose rows lack some of the outcome's levels."""
        cautions = []
        for place, equation in enumerate(self.equations):
            lacking = [level for position, level in enumerate(self.labels) if position not in equation.levels]
            if not lacking:
                continue
            role = "initial" if place else "main"
            text = (
                f"No {role} row has {self.name} = {listing(lacking)}, so that equation has no cut point for it, and "
                "gives it a probability of 0. Merging it with a neighbour is usually better."
            )
            cautions.append(Caution(DataWarning, text))
        return cautions

    def pooled(
        self,
        block: Block,
        q: Floats,
        values: Floats,
        limits: Floats | None,
        weights: Floats,
        *,
        threads: int = 1,
        fixed: Mapping[str, float] | None = None,
    ) -> IntervalFit:
        """Fit a pooled ordered probit of `values`, the positions of the rows' levels, on the regressors X = Q R.

        `block` has the coefficients' names and R. `q` is Q with shape (coefficients, rows), and the cut points come
        first. `weights` are by row. The coefficients named in `fixed` are estimated like the others, but do not count
        in the check for separation. `limits` and `threads` serve other kinds of outcome, and are not used.
        """
        require_variation(values, self.name)
        levels, rank = np.unique(values, return_inverse=True)

        # Without regressors, each cut is the normal quantile of the share of rows beneath it.
        weight_by_level = np.bincount(rank, weights)
        share_beneath = np.cumsum(weight_by_level)[:-1] / weights.sum()
        start = np.zeros(len(q))
        start[: len(share_beneath)] = ndtri(share_beneath)

        bounds_of = functools.partial(_bounds, levels)
        fit = fit_intervals(bounds_of, q, values, None, weights, start)
        if fit.is_flat:
            self._require_unordered_rows(block, bounds_of(q, values, None), weights, fixed)
        return fit

    def _require_unordered_rows(
        self, block: Block, bounds: Bounds, weights: Floats, fixed: Mapping[str, float] | None
    ) -> None:
        """Raise `Separation` if some regressors order the outcomes perfectly, so that the likelihood has no maximum.

        A row's error lies between two bounds, each a cut point minus x'b. `bounds` has each bound's multipliers of the
        parameters. The outcomes are perfectly ordered if some parameters make no lower bound positive and no upper
        bound negative. So the check fits a binary probit, with lower bounds as the zeros and upper bounds as the ones,
        and lets that raise. `weights` are by row. `block` names the coefficients, of which the `fixed` ones do not
        count.
        """
        lower = bounds.lower[:, bounds.has_lower]
        upper = bounds.upper[:, bounds.has_upper]
        columns = np.ascontiguousarray(np.hstack([lower, upper]))
        n_lower = lower.shape[1]
        is_upper = np.ones(columns.shape[1])
        is_upper[:n_lower] = 0
        rows = np.append(np.flatnonzero(bounds.has_lower), np.flatnonzero(bounds.has_upper))
        fit_probit(block, columns, is_upper, weights[rows], self.name, threads=1, fixed=fixed, data_rows=rows)

    # The outcome at given values of its parameters, which are the cuts

    def admits(self, parameters: Floats) -> bool:
        """Whether the cut points `parameters` rise strictly within each equation."""
        return self._cut_points.are_in_order(parameters)

    def bounded(self, parameters: Floats, index: Floats, rows: Sequences) -> BoundedRows:
        """Restate each row's level as a range of the latent variable with one end at 0, as the integration needs it.

        `parameters` are the cut points, and `index` is each row's x'b minus its equation's first cut. For example, a
        level between the cuts 1 and 3 becomes the range from 0 to 2, with x'b - 1 as its index. The lowest level
        becomes the range below 0. The result has the shifted index, and the `rows` with each range's width and side of
        0.

        If the likelihood sums over unseen outcomes, `rows` is a `CellSequences`, in which a row has no one level. The
        index then stays as it is, and the rows get all the cuts, measured from their equation's first.
        """
        distances = self._cut_points.distances(parameters)
        if isinstance(rows, CellSequences):
            cuts = distances[self._cut_points.boundaries].clip(-FAR_CUT, FAR_CUT)
            return BoundedRows(index, replace(rows, cuts=cuts))

        assert rows.value is not None
        ends = self._cut_points.ends_of(rows.equation, rows.value)
        low = distances[ends.below]
        high = distances[ends.above]
        is_above = low > -np.inf
        width = np.maximum(high - low, _NO_WIDTH)
        from_bound = index - np.where(is_above, low, high)
        return BoundedRows(from_bound, replace(rows, is_above=is_above, width=width))

    def boundaries(self, parameters: Floats, equation: Ints) -> Floats:
        """For each row, the cut points `parameters` of its `equation`, less the first: rows by (levels - 1).

        A level that the equation lacks lies between two equal boundaries, or beyond an infinite one.
        """
        distances = self._cut_points.distances(parameters)
        return distances[self._cut_points.boundaries_of(equation)]

    def cut_derivatives(self, d_index: Floats, d_bounds: Floats, rows: Sequences) -> Floats:
        """The derivatives of each person's log-likelihood by the cut points, with shape (people, cut points).

        This is the chain rule for `bounded`, which shifts each row's index to a cut and gives its level a width.
        `d_index` has the derivatives by each row's shifted index, and `d_bounds` those by its width. The first cut is
        also a coefficient in the unshifted index, and that part of its derivative is not included.

        If the likelihood sums over unseen outcomes, `rows` is a `CellSequences`. `d_bounds` then has the derivatives by
        the boundaries between levels, for each person and equation, and `d_index` is not used.
        """
        cut_points = self._cut_points
        if isinstance(rows, CellSequences):
            picks_cut = np.eye(cut_points.count_with_infinities)[cut_points.boundaries.ravel()]
            return cut_points.chain(d_bounds.reshape(rows.count, -1) @ picks_cut)

        # Between the cuts low and high, a row was integrated with x'b - low as its index and high - low as its width.
        # At the lowest level its index was x'b - high instead.
        by_low = -d_index - d_bounds
        by_high = np.where(rows.is_above, d_bounds, -d_index)
        assert rows.value is not None
        ends = cut_points.ends_of(rows.equation, rows.value)
        return cut_points.chain(_totals_by_cut(rows, ends, by_low, by_high, cut_points.count_with_infinities))

    def draw(self, parameters: Floats, latent: Floats, rows: Sequences) -> Floats:
        """The level, numbered from 0, in which each row's `latent` value falls. `parameters` are the cut points.

        `latent` is the row's x'b plus its error, minus the first cut of its equation. `rows` says which equation that
        is.
        """
        is_exceeded = latent[:, None] > self.boundaries(parameters, rows.equation)
        return is_exceeded.sum(axis=1).astype(np.float64)

    def predict(self, parameters: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        """Each row's probability of one level of the outcome. `target` is that level's position, from 0.

        `parameters` are the cut points. `index` is each row's x'b minus the first cut of its equation, and `rows` says
        which equation that is. `error` is the distribution of each row's error, as a mixture of normals.
        """
        distances = self._cut_points.distances(parameters)
        ends = self._cut_points.ends_of(rows.equation, target)
        low = (distances[ends.below] - index - error.centres) / error.sd
        high = (distances[ends.above] - index - error.centres) / error.sd
        # An interval above 0 is mirrored, since Phi has its relative accuracy only on the left.
        direct = ndtr(high) - ndtr(low)
        mirrored = ndtr(-low) - ndtr(-high)
        return error.weights @ np.where(low > 0, mirrored, direct)


def _totals_by_cut(rows: Sequences, ends: LevelEnds, at_below: Floats, at_above: Floats, n_cuts: int) -> Floats:
    """Sum values of rows by person and cut point: people by `n_cuts`.

    `ends` has the numbers of the cuts below and above each row's level. A row adds its `at_below` to the first, and its
    `at_above` to the second. The cuts are counted with the infinite ones below the lowest level and above the highest.
    """
    n_totals = rows.count * n_cuts
    offset_of_person = rows.spread(n_cuts * np.arange(rows.count))
    totals = np.bincount(offset_of_person + ends.below, at_below, n_totals).astype(np.float64)
    totals += np.bincount(offset_of_person + ends.above, at_above, n_totals)
    return totals.reshape(-1, n_cuts)


def _levels_in_order(column: Column, name: str) -> pd.Index:
    """The levels that occur in the column `name`, from the lowest up. It must hold ordered categories or numbers."""
    _, distinct = factorize(column)
    if isinstance(column, pd.Categorical) and column.ordered:
        unused = column.categories.difference(distinct, sort=False)
        if len(unused):
            warn(
                DataWarning,
                f"{name} declares levels that nobody has, which are left out: {listing(map(label, unused))}.",
            )
        return column.categories.intersection(distinct, sort=False)

    as_array = np.asarray(distinct.tolist())
    if is_numeric(as_array) and np.isfinite(as_array).all():
        return pd.Index(sorted(distinct.tolist()))
    quoted = [repr(label(level)) for level in distinct]
    raise InputError(
        f"{name} has the values {listing(quoted)}, whose order is not known. Give "
        f"finite numbers, or list them: pd.Categorical(data[{name!r}], labels_from_lowest_to_highest, ordered=True). "
        "If they have no order, use hsd.DynamicLogit."
    )


def _require_usable_number_of_levels(levels: pd.Index, name: str) -> None:
    """Refuse an ordered outcome with fewer than two levels, or with more than `MAX_LEVELS`."""
    if len(levels) < 2:
        only = label(levels[0]) if len(levels) else "missing"
        raise InputError(f"{name} is {only} in every usable row, so there is nothing to explain.")
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"{name} has {len(levels):,} values, and the limit is {MAX_LEVELS} levels. If it is continuous, use "
            "hsd.DynamicTobit, or put it in bands with pd.cut."
        )


def _bounds(levels: Floats, q: Floats, values: Floats, limits: Floats | None) -> Bounds:
    """The lower and upper bound on each row's error in a pooled ordered probit, as linear functions of the parameters.

    A bound is a cut point minus the row's x'b. So `parameters @ result.lower` gives the lower bounds, and likewise for
    the upper. `values` are the rows' outcomes, and `levels` the sorted outcomes that the fit has. `q` has the
    regressors with shape (coefficients, rows), and the cut points come first. `limits` serves a Tobit, and is not used.
    """
    n_cuts = len(levels) - 1
    rank = np.searchsorted(levels, values).clip(0, n_cuts)
    cut = np.arange(n_cuts)[:, None]
    lower = -q
    upper = -q
    lower[:n_cuts] = cut == rank - 1
    upper[:n_cuts] = cut == rank
    lower[:, levels[rank] != values] = np.nan  # a level that the fit never saw has no bounds
    no_points = np.zeros(len(rank), dtype=bool)
    return Bounds(lower, upper, has_lower=rank > 0, has_upper=rank < n_cuts, is_point=no_points)
