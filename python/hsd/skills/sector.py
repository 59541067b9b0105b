"""The people of one sector, one to a row, with their regressors and wages of all periods."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.equation import independent_columns
from hsd.design.weights import Weighting
from hsd.skills.algebra import independent, orthonormal, regress, triangular

_SAME_SPAN = 1e-6  # the sine of an angle; regressors count as collinear at 1e-7


@dataclass(frozen=True)
class Sector:
    #: None in a model without sectors.
    name: Any
    #: Where its people stand among all people of the sample.
    members: Ints
    weights: Floats
    weighting: Weighting
    #: People by periods: whether the wage and the regressors are known.
    seen: Bools
    #: People by variables: regressors that never change, the others period by period, and then the wages. What is not
    #: seen is filled in.
    values: Floats
    #: Periods by regressors: the column of `values`.
    regressors: Ints

    @staticmethod
    def of(name: Any, members: Ints, weights: Floats, weighting: Weighting, wide: "Wide") -> "Sector":
        weights, seen, wages = weights[members], wide.seen[members], wide.wages[members]
        fixed, varying = wide.fixed[members], wide.varying[:, members]
        if varying.size and not seen.all():
            _fill(varying, fixed, seen, weights)
        wages = np.where(seen, wages, _period_means(wages.T, seen, weights))
        values = np.hstack([fixed, *varying, wages])
        regressors = np.empty((len(varying), len(wide.varies)), dtype=np.int64)
        regressors[:, ~wide.varies] = np.arange(fixed.shape[1])
        regressors[:, wide.varies] = fixed.shape[1] + np.arange(varying[:, 0].size).reshape(len(varying), -1)
        if wide.errors is not None:
            _make_exact(values[:, : -len(varying)], _wide_errors(wide.errors, regressors))
        return Sector(name, members, weights, weighting, seen, values, regressors)

    @property
    def prefix(self) -> str:
        return "" if self.name is None else f"{self.name}."

    @property
    def place(self) -> str:
        """For messages."""
        return "" if self.name is None else f" in sector {self.name}"

    @property
    def wages(self) -> Ints:
        """The column of each period's wage."""
        return np.arange(self.values.shape[1] - len(self.regressors), self.values.shape[1])

    def count(self, people: Bools | slice = slice(None)) -> int:
        return self.weighting.count(self.weights[people])

    def having(self, periods: list[int]) -> Bools:
        return np.asarray(self.seen[:, periods].all(axis=1))

    def triangle(self, people: Bools) -> Floats:
        """R, with R'R the mean cross-products of the variables among these people. It stands in for their rows."""
        return self.whole if people.all() else self._triangle(people)

    @functools.cached_property
    def whole(self) -> Floats:
        return self._triangle(slice(None))

    def _triangle(self, people: Bools | slice) -> Floats:
        weights = self.weights[people]
        return triangular(self.values[people] * np.sqrt(weights / weights.sum())[:, None])

    @functools.cached_property
    def scales(self) -> Floats:
        """The standard deviation of each period's wage."""
        wages = self.values[:, self.wages]
        wages -= np.average(wages, axis=0, weights=self.weights)
        spread = np.sqrt(np.average(wages**2, axis=0, weights=self.weights))
        return np.where(spread > 0, spread, 1.0)

    def net_wages(self, observed: Floats) -> Floats:
        """Variables by periods: the combination of variables that is the wage less the pay for observed skills."""
        periods = np.arange(len(self.regressors))
        net = np.zeros((self.values.shape[1], len(periods)))
        net[self.wages, periods] = 1
        net[self.regressors, periods[:, None]] = -observed
        return net

    def keeping(self, seen: Bools, first_members: Ints) -> "Sector":
        """The people who are left if only these wages count. `first_members` renumbers all people."""
        left = seen.any(axis=1)
        members = first_members[self.members[left]]
        return replace(self, members=members, weights=self.weights[left], seen=seen[left], values=self.values[left])


@dataclass(frozen=True)
class Wide:
    """Everybody's data by person and period, zero where not seen."""

    seen: Bools
    wages: Floats
    #: Which regressors change over time for anybody.
    varies: Bools
    fixed: Floats  # people, regressors
    varying: Floats  # periods, people, regressors
    #: The regressors' `rounding_errors`.
    errors: Floats | None


class Span:
    """Orthonormal coordinates q for the regressors of all periods together."""

    def __init__(self, sector: Sector) -> None:
        columns = sector.whole[:, : sector.wages[0]]
        self._kept = np.flatnonzero(independent(columns))
        axes, self._to_axes = orthonormal(columns[:, self._kept])
        self._sector = sector
        #: For each period, the matrix C with x = q C.
        self.coordinates = [axes.T @ columns[:, own] for own in sector.regressors]
        bases = [np.linalg.qr(own[:, independent(own)]).Q for own in self.coordinates]
        outside = np.vstack([np.eye(len(basis)) - basis @ basis.T for basis in bases])
        _, sines, directions = np.linalg.svd(outside, full_matrices=False)
        #: What every period's regressors span: those that never change, and those such as age that move in step.
        #: Pay for these cannot be told from pay for the unobserved skills that go with them.
        self.common: Floats = directions[sines < _SAME_SPAN].T
        self.changing: Floats = directions[sines >= _SAME_SPAN].T

    def values(self) -> Floats:
        return self._sector.values[:, self._kept] @ self._to_axes


def _wide_errors(errors: Floats, regressors: Ints) -> Floats:
    """Those of the regressors of all periods, each of which has errors of its own."""
    wide = np.zeros((len(regressors), len(errors), regressors.max() + 1))
    for period, own in enumerate(regressors):
        wide[period][:, own] = errors
    return wide.reshape(-1, wide.shape[-1])


def _make_exact(columns: Floats, errors: Floats) -> None:
    """Columns that are collinear but for single precision, as a stored age is with last year's, become exactly so."""
    r = triangular(columns) / np.sqrt(len(columns))
    kept = independent_columns(r, errors)
    for k in np.flatnonzero(~kept):
        earlier = np.flatnonzero(kept[:k])
        axes, to_axes = orthonormal(r[:, earlier])
        parts = to_axes @ (axes.T @ r[:, k])
        noise = np.linalg.norm(errors[:, k] - errors[:, earlier] @ parts)
        needed = earlier[np.abs(parts) > noise * np.linalg.norm(to_axes, axis=1)]
        if noise > 0 and len(needed):
            columns[:, k] = columns[:, needed] @ regress(r[:, k], r[:, needed])


def _period_means(values: Floats, seen: Bools, weights: Floats) -> Floats:
    """Means over the people seen, of an array whose first axes are periods and people."""
    shares = seen.T * weights
    totals = shares.sum(axis=1, keepdims=True)
    return np.einsum("tn,tn...->t...", shares / np.where(totals > 0, totals, 1), values)


def _fill(varying: Floats, fixed: Floats, seen: Bools, weights: Floats) -> None:
    """Predict the regressors of unseen periods from the neighbouring period and the person's mean in the others.

    That is exact for a polynomial in age, so the columns that are collinear in a balanced panel stay so.
    """
    means = _period_means(varying, seen, weights)
    deviations = (varying - means[:, None]) * seen.T[..., None]
    totals, known, last = deviations.sum(axis=0), seen.copy(), len(varying) - 1
    for period, neighbour in [*((t + 1, t) for t in range(last)), *((t - 1, t) for t in range(last, 0, -1))]:
        teachers, pupils = seen[:, period] & known[:, neighbour], ~known[:, period] & known[:, neighbour]
        if not pupils.any():
            continue
        others = np.maximum(seen.sum(axis=1) - seen[:, period], 1)[:, None]
        given = np.hstack([np.ones((len(seen), 1)), fixed, varying[neighbour], (totals - deviations[period]) / others])
        varying[period, pupils] = means[period]
        if teachers.any():
            root = np.sqrt(weights[teachers])[:, None]
            given = given[:, independent(given[teachers] * root)]
            varying[period, pupils] = given[pupils] @ regress(varying[period, teachers] * root, given[teachers] * root)
        known[:, period] |= pupils
