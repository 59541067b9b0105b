"""An outcome with levels in order, between which the latent index is cut.

Cut points are coefficients, so that they are free of the regressors' origins as an intercept is. An equation's first
has a column of -1, and its others one of 0. So the index counts from the first, and only their distances enter here.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hsd._checks import listing
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution, quoting_error, warn
from hsd._types import Bools, Floats, Ints
from hsd.design.binary import require_variation
from hsd.design.column import Column, factorize, is_numeric, label, warn_of_missing_text
from hsd.design.equation import Equation
from hsd.design.formula import Expression, Formula, evaluate_column
from hsd.design.sieve import Locator
from hsd.design.table import Table
from hsd.dynamic.outcomes.intervals import Bounds, IntervalFit, fit_intervals
from hsd.dynamic.outcomes.outcome import Mixture, Outcome, values_in
from hsd.dynamic.sequences import CellSequences, Sequences
from hsd.inference.probit import fit_probit
from hsd.optimise.parameters import Block

MAX_LEVELS = 30
_NO_WIDTH, _FAR = 1e-30, 1e4  # stand in for a level that an equation never gives, and for an infinite cut


@dataclass(frozen=True)
class Ordered(Outcome):
    labels: tuple[Any, ...]
    #: For each equation: where its coefficients begin, and the levels that its rows have.
    equations: tuple[tuple[int, tuple[int, ...]], ...] = ()
    learns = True
    is_categorical = True

    @classmethod
    def of(cls, expression: Expression, table: Table, **options: Any) -> Self:
        column, name = evaluate_column(expression, table), expression.name
        found = factorize(column)[1]
        if isinstance(column, pd.Categorical) and column.ordered:
            if len(unused := column.categories.difference(found, sort=False)):
                warn(
                    DataWarning,
                    f"{name} declares levels that nobody has, which are left out: {listing(map(label, unused))}.",
                )
            found = column.categories.intersection(found, sort=False)
        elif is_numeric(np.asarray(found.tolist())) and np.isfinite(np.asarray(found.tolist())).all():
            found = pd.Index(sorted(found.tolist()))
        else:
            raise InputError(
                f"{name} has the values {listing(repr(label(level)) for level in found)}, whose order is not "
                "known. Give finite numbers, or list them from lowest to highest: "
                f"pd.Categorical(data[{name!r}], [...], ordered=True)."
            )
        warn_of_missing_text(found, name)
        if len(found) < 2:
            only = label(found[0]) if len(found) else "missing"
            raise InputError(f"{name} is {only} in every usable row, so there is nothing to explain.")
        if len(found) > MAX_LEVELS:
            raise InputError(
                f"{name} has {len(found):,} values, and the limit is {MAX_LEVELS} levels. If it is continuous, use "
                "hsd.DynamicTobit, or put it in bands with pd.cut."
            )
        labels = tuple(map(label, found.tolist()))
        return cls(expression, labels, ignored=values_in(expression, table.frame) - set(labels))

    def learnt_from(self, table: Table) -> Self:
        used = values_in(self.expression, table)
        labels = tuple(level for level in self.labels if level in used)
        return replace(self, labels=labels, ignored=self.ignored | (set(self.labels) - used))

    @property
    def levels(self) -> Sequence[Any]:
        return self.labels

    @property
    def levels_by_equation(self) -> list[tuple[int, ...]]:
        return [levels for _, levels in self.equations]

    @functools.cached_property
    def positions(self) -> Ints:
        return np.array([first + k for first, own in self.equations for k in range(len(own) - 1)], dtype=np.int64)

    def read(self, table: Table, where: Locator) -> Floats:
        codes, found = factorize(evaluate_column(self.expression, table))
        values = [np.nan if label(level) in self.ignored else self.value_of(level) for level in found.tolist()]
        if None in values:
            unknown = values.index(None)
            raise quoting_error(
                f"{self.name} is {label(found[unknown])!r} at ",
                where(int(np.argmax(codes == unknown))),
                f", but the model's levels are {listing(map(repr, self.labels))}.",
            )
        return np.array([*values, np.nan])[codes]

    def value_of(self, given: Any) -> float | None:
        return float(self.labels.index(label(given))) if label(given) in self.labels else None

    def as_regressor(self, values: Floats) -> Column:
        return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(np.int8), dtype=self._type)

    @functools.cached_property
    def _type(self) -> pd.CategoricalDtype:
        return pd.CategoricalDtype(pd.Index(self.labels), ordered=True)

    def shown(self, values: Floats) -> Any:
        column, labels = self.as_regressor(values), self._type.categories
        return np.asarray(column) if labels.dtype.kind in "fib" and labels.is_monotonic_increasing else column

    def refusal(self, function: str) -> str | None:
        return (
            None
            if function == "lag"
            else f"an ordered outcome has no {function}. Use lag({self.name}), which gives dummies"
        )

    def completed(self, formula: Formula) -> Formula:
        return formula.with_intercept()

    def adapted(self, equation: Equation, values: Floats, prefix: str) -> Equation:
        """The intercept, which comes first, gives way to a cut below each level but the lowest."""
        names = [f"cut[{level:.0f}]" for level in np.unique(values[~np.isnan(values)])[1:]]
        count, r = len(names), equation.r
        cuts = np.hstack([np.eye(count), np.tile(-r[0, 1:] / r[0, 0], (count, 1))])
        q = (
            np.vstack([np.outer(-np.eye(count)[:, :1], np.ones(len(values))), equation.q[1:]])
            if count
            else equation.q[1:]
        )
        names, design = [*(prefix + name for name in names), *equation.names[1:]], equation.design.with_cuts(names)
        return Equation(design, tuple(names), q, np.vstack([cuts, np.pad(r[1:, 1:], ((0, 0), (count, 0)))]))

    def learnt(self, equations: Sequence[Equation], values: Sequence[Floats]) -> Self:
        firsts = np.cumsum([0, *(len(equation.names) for equation in equations[:-1])]).tolist()
        present = (tuple(np.unique(own).astype(int).tolist()) for own in values)
        return replace(self, equations=tuple(zip(firsts, present, strict=True)))

    def review(self, table: Table, is_main: Bools, where: Locator) -> list[Caution]:
        return [
            Caution(
                DataWarning,
                f"No {'initial' if k else 'main'} row has {self.name} = {listing(lacking)}, so that equation has no "
                "cut point for it, and gives it a probability of 0. Merging it with a neighbour is usually better.",
            )
            for k, (_, own) in enumerate(self.equations)
            if (lacking := [level for code, level in enumerate(self.labels) if code not in own])
        ]

    def pooled(
        self, block: Block, q: Floats, values: Floats, limits: Floats | None, weights: Floats, **options: Any
    ) -> IntervalFit:
        require_variation(values, self.name)
        present, rank = np.unique(values, return_inverse=True)
        start = np.zeros(len(q))
        start[: len(present) - 1] = ndtri(np.cumsum(np.bincount(rank, weights))[:-1] / weights.sum())
        fit = fit_intervals(functools.partial(_bounds, present), q, values, None, weights, start)
        if fit.is_flat(weights):  # there is no maximum if the lower bounds can be told from the upper ones
            own = fit.bounds(q, values, None)
            sides = np.hstack([own.lower[:, own.has_lower], own.upper[:, own.has_upper]])
            is_upper = np.repeat([0.0, 1.0], [own.has_lower.sum(), own.has_upper.sum()])
            both = np.append(weights[own.has_lower], weights[own.has_upper])
            fit_probit(block, np.ascontiguousarray(sides), is_upper, both, self.name, 1, options.get("fixed"))
        return fit

    @functools.cached_property
    def _ends(self) -> tuple[Ints, Ints, Ints]:
        """By equation and level, its lower and upper cut among those of `_cuts`; and each cut's equation's first."""
        count, sizes = len(self.positions), [len(own) - 1 for _, own in self.equations]
        firsts = np.cumsum(sizes) - sizes
        lower, upper = (np.repeat(firsts[:, None], len(self.labels), axis=1) for _ in range(2))
        for k, (_, own) in enumerate(self.equations):
            cuts = list(range(firsts[k], firsts[k] + sizes[k]))
            lower[k, list(own)], upper[k, list(own)] = [count, *cuts], [*cuts, count + 1]
        return lower, upper, np.repeat(firsts, sizes)

    def _cuts(self, own: Floats) -> Floats:
        return np.append(own - own[self._ends[2]], [-np.inf, np.inf])

    def _ends_of(self, rows: Sequences, level: Any) -> tuple[Ints, Ints]:
        place = np.minimum(rows.equation, len(self.equations) - 1) * len(self.labels) + np.asarray(
            level, dtype=np.int64
        )
        return self._ends[0].ravel()[place], self._ends[1].ravel()[place]

    @functools.cached_property
    def _between(self) -> Ints:
        """By equation, the cut between each two neighbours among all levels."""
        below = [np.searchsorted(own, np.arange(1, len(self.labels))) for _, own in self.equations]
        return np.array(
            [
                np.append(self._ends[0][k, list(own)], len(self.positions) + 1)[below[k]]
                for k, (_, own) in enumerate(self.equations)
            ]
        )

    def admits(self, own: Floats) -> bool:
        return bool((np.diff(own)[np.diff(self._ends[2]) == 0] > 0).all())

    def bounded(self, own: Floats, index: Floats, rows: Sequences) -> tuple[Floats, Sequences]:
        cuts = self._cuts(own)
        if isinstance(rows, CellSequences):
            return index, replace(rows, cuts=cuts[self._between].clip(-_FAR, _FAR))
        low, high = (cuts[ends] for ends in self._ends_of(rows, rows.value))
        is_above = low > -np.inf
        width = np.maximum(high - low, _NO_WIDTH)
        return index - np.where(is_above, low, high), replace(rows, is_above=is_above, width=width)

    def by_cuts(self, d_index: Floats, d_bounds: Floats, rows: Sequences) -> Floats:
        size = len(self.positions) + 2
        if isinstance(rows, CellSequences):
            found = d_bounds.reshape(rows.count, -1) @ np.eye(size)[self._between.ravel()]
        else:
            (low, high), person = self._ends_of(rows, rows.value), rows.spread(size * np.arange(rows.count))
            found = np.bincount(person + low, -d_index - d_bounds, size * rows.count).astype(np.float64)
            found += np.bincount(person + high, np.where(rows.is_above, d_bounds, -d_index), size * rows.count)
        by_distance = found.reshape(-1, size)[:, :-2]
        return by_distance - by_distance @ np.eye(size - 2)[self._ends[2]]

    def draw(self, own: Floats, latent: Floats, rows: Sequences) -> Floats:
        cuts = self._cuts(own)[self._between][np.minimum(rows.equation, len(self.equations) - 1)]
        return (latent[:, None] > cuts).sum(axis=1).astype(np.float64)

    def predict(self, own: Floats, index: Floats, rows: Sequences, error: Mixture, target: Any) -> Floats:
        low, high = ((self._cuts(own)[ends] - index - error.centres) / error.sd for ends in self._ends_of(rows, target))
        return error.weights @ np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def _bounds(present: Floats, q: Floats, values: Floats, limits: Floats | None) -> Bounds:
    count = len(present) - 1
    rank, lower, upper = np.searchsorted(present, values).clip(0, count), -q, -q
    lower[:count], upper[:count] = np.arange(count)[:, None] == rank - 1, np.arange(count)[:, None] == rank
    lower[:, present[rank] != values] = np.nan  # a level that the fit never saw has no bounds
    return Bounds(lower, upper, rank > 0, rank < count, np.zeros(len(rank), dtype=bool))
