"""P-values for equal prices from permuting people between sectors.

The statistic is Wald's for two-stage least squares, b_s = H_s y_s in equation s, with the normal-theory covariance

    Cov(b_s, b_t) = [(u_s'u_t) H_s H_t' + (H_s u_t)(H_t u_s)'] / (n - p).

Unlike the sandwich it has full rank with fewer people than coefficients. Each sector has its own, so the statistic has
the same limit whether or not their variances differ. All of it follows from a sector's cross-products, which are the
only pass over the people that a permutation takes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.skills.algebra import independent, orthonormal
from hsd.skills.reassign import Reassignment
from hsd.skills.system import Equation, System

MAX_COPIES = 1_000_000
_ATTEMPTS = 20  # draws for each permutation wanted, since those that leave a price unidentified do not count
_BATCH = 1_000_000  # numbers in the largest array of a batch of permutations
# The pooled cross-products are the identity. The ridge makes those of a singular part of the sample invertible, and
# the size of the inverse then gives them away.
_RIDGE, _SINGULAR = 1e-13, 1e10
_TIE = 1e-7

#: From a sector's number, its coefficients and a root of their covariance: each price, and then its row of the root.
Prices = Callable[[int, Floats, Floats], Floats]


class _People:
    """Those of all sectors who enter an equation, sorted by their data so that ids and row order do not matter."""

    def __init__(self, systems: Sequence[System], clusters: Ints | None) -> None:
        sectors, wages = [system.sector for system in systems], systems[0].sector.wages
        values, seen = np.vstack([s.values for s in sectors]), np.vstack([s.seen for s in sectors])
        weights = np.concatenate([s.weights for s in sectors])
        enters = np.hstack([[system.complete(e) for e in system.equations] for system in systems])
        # Only an instrument can be unseen, under "ml". The mean is a valid one, if it does not reveal the sector.
        values[:, wages] = np.where(seen, values[:, wages], weights @ (values[:, wages] * seen) / (weights @ seen))
        is_frequency = sectors[0].weighting.freq_weights is not None
        order = np.lexsort([*([] if is_frequency else [weights]), *values.T])
        order = order[enters[:, order].any(axis=0)]
        self.values, self.enters, weights = values[order], enters[:, order], weights[order]
        self.sectors = np.repeat(np.arange(len(sectors)), [len(s.weights) for s in sectors])[order]
        self.clusters = None if clusters is None else clusters[np.concatenate([s.members for s in sectors])][order]
        self.copies = np.rint(weights).astype(np.int64) if is_frequency else np.ones(len(order), dtype=np.int64)
        self.weights = None if sectors[0].weighting.sampling_weights is None else weights / weights.mean()
        # Equations with the same people share one block of orthonormal axes, which are zero for the others.
        masks, block = np.unique(self.enters, axis=0, return_inverse=True)
        root = np.sqrt(self.copies * (1.0 if self.weights is None else self.weights))[:, None]
        factors = [np.linalg.qr(self.values * root * mask[:, None]) for mask in masks]
        self.axes = np.hstack([q / root for q, _ in factors])
        #: For each equation, axes by variables: the variables among its people.
        self.variables = [np.vstack([r * (k == own) for k, (_, r) in enumerate(factors)]) for own in block.ravel()]

    def admitted(self, system: System) -> Bools:
        """Who could be in this sector: the regressors that are collinear in it are so for them too."""
        fits = np.ones(len(self.values), dtype=bool)
        for equation, enters in zip(system.equations, self.enters, strict=True):
            dropped = np.setdiff1d(system.candidates(equation.roles), equation.columns)
            kept, parts, own = self.values[:, equation.columns], equation.merge[:, dropped], self.values[:, dropped]
            size = np.abs(kept) @ np.abs(parts) + np.abs(own).mean(axis=0)
            fits &= ~enters | (np.abs(own - kept @ parts) <= 1e-6 * size).all(axis=1)
        return fits

    def products(self, counts: Ints) -> list[Floats]:
        """For each draw, the cross-products of the axes, times the sampling weights to the powers 0, 1 and 2."""
        if self.weights is None:
            return [(self.axes.T * counts[:, None, :]) @ self.axes] * 3
        return [(self.axes.T * (counts * self.weights**power)[:, None, :]) @ self.axes for power in range(3)]


@dataclass(frozen=True)
class _Equation:
    """An equation's variables as combinations of the axes. Instruments and regressors are orthonormal."""

    instruments: Floats
    regressors: Floats
    target: Floats
    #: Turns coefficients of these regressors into those that the fit reports.
    to_coefficients: Floats

    @staticmethod
    def of(system: System, equation: Equation, variables: Floats) -> "_Equation":
        wages, roles = system.sector.wages, equation.roles
        instruments, regressors = variables[:, [*equation.exogenous, *wages[roles.instruments]]], equation.columns
        if not independent(variables[:, regressors]).all():
            raise _unidentified()
        axes, to_axes = orthonormal(variables[:, regressors])
        instruments = np.linalg.qr(instruments[:, independent(instruments)]).Q
        return _Equation(instruments, axes, variables[:, wages[roles.target]], to_axes)


class _Sector:
    """A sector's equations, ready to be estimated on any of the people."""

    def __init__(self, system: System, people: _People) -> None:
        pairs = zip(system.equations, people.variables, strict=True)
        self._people, self._equations = people, [_Equation.of(system, *pair) for pair in pairs]
        self.to_coefficients = block_diag(*(equation.to_coefficients for equation in self._equations))
        self._sizes = np.array([len(equation.columns) for equation in system.equations])

    def estimate(self, counts: Ints) -> tuple[Floats, Floats, Bools]:
        """For each draw, the coefficients, their covariance, and whether its people identify them."""
        plain, weighted, squared = self._people.products(counts)
        spare = counts @ self._people.enters.T - self._sizes
        coefficients, influences, errors, identified = [], [], [], (spare > 0).all(axis=1)
        for equation in self._equations:
            products = equation.instruments.T @ weighted
            slopes = products @ equation.regressors
            first_stage = np.linalg.solve(_ridged(products @ equation.instruments), slopes)
            bread = np.linalg.inv(_ridged(slopes.mT @ first_stage))
            identified &= np.abs(bread).max(axis=(1, 2)) < _SINGULAR
            influences.append(equation.instruments @ (first_stage @ bread))
            coefficients.append(((weighted @ equation.target)[:, None] @ influences[-1])[:, 0])
            errors.append(equation.target - coefficients[-1] @ equation.regressors.T)
        h, u = np.concatenate(influences, axis=2), np.stack(errors, axis=2) / np.sqrt(np.maximum(spare, 1))[:, None]
        mixed = np.repeat(h.mT @ (weighted @ u), self._sizes, axis=2)
        variances = np.repeat(np.repeat(u.mT @ plain @ u, self._sizes, axis=1), self._sizes, axis=2)
        return np.hstack(coefficients), variances * (h.mT @ (squared @ h)) + mixed * mixed.mT, identified


class _Statistic:
    """The Wald statistics of several `parts` of the prices, under any assignment of the people."""

    def __init__(
        self, systems: Sequence[System], people: _People, admitted: Bools, prices: Prices, parts: Sequence[slice]
    ) -> None:
        self._sectors = [_Sector(system, people) for system in systems]
        # The few prices that are not linear in the coefficients are taken as linear around the pooled estimate.
        self._centres, tables = [], []
        for k, sector in enumerate(self._sectors):
            centre, _, identified = sector.estimate((people.copies * admitted[:, k])[None])
            if not identified.all():
                raise _unidentified()
            self._centres.append(centre)
            tables.append(prices(k, sector.to_coefficients @ centre[0], sector.to_coefficients))
        # Combinations of the prices with orthonormal slopes, so that no regressor's units or origin cost digits.
        self._maps = []
        for part in parts:
            to_axes = orthonormal(np.hstack([table[part, 1:] for table in tables]).T)[1].T
            self._maps.append([(to_axes @ (t[part, 0] - tables[0][part, 0]), to_axes @ t[part, 1:]) for t in tables])

    def __call__(self, counts: Ints) -> Floats:
        """A row for each draw in which every sector identifies its prices."""
        found = [sector.estimate(own) for sector, own in zip(self._sectors, counts, strict=True)]
        kept = np.all([identified for *_, identified in found], axis=0)
        changes = [(values - centre)[kept] for (values, *_), centre in zip(found, self._centres, strict=True)]
        covariances, columns = [covariance[kept] for _, covariance, _ in found], []
        for maps in self._maps:
            values = [
                (level + change @ slopes.T)[..., None] for (level, slopes), change in zip(maps, changes, strict=True)
            ]
            columns.append(_wald(values, [m @ own @ m.T for (_, m), own in zip(maps, covariances, strict=True)]))
        return np.column_stack(columns)


def pvalues(
    systems: Sequence[System],
    clusters: Ints | None,
    prices: Prices,
    parts: Sequence[slice],
    permutations: int,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """The p-value for each of the `parts` of the prices, and the share of permutations that changed nothing.

    `clusters` has a code for each person of the sample. An `InputError` says why the sample cannot be permuted.
    """
    people = _People(systems, clusters)
    if clusters is None and people.copies.sum() > max(MAX_COPIES, len(people.copies)):
        raise InputError(f"The frequency weights stand for more than the {MAX_COPIES:,} people that can be permuted.")
    admitted = np.column_stack([people.admitted(own) | (people.sectors == k) for k, own in enumerate(systems)])
    statistic = _Statistic(systems, people, admitted, prices, parts)
    shuffle = Reassignment(people.sectors, people.copies, people.clusters, admitted)
    if not len(observed := statistic(shuffle.observed())):
        raise _unidentified()
    widest = max(people.axes.shape[1], *(system.size for system in systems))
    batch = max(1, _BATCH // max(people.axes.size, len(systems) * max(widest**2, shuffle.size)))
    found, drawn = np.empty((0, len(parts))), 0
    while len(found) < permutations:
        if drawn > _ATTEMPTS * (len(found) + 10):
            raise InputError(
                f"Only {len(found)} of {drawn} permutations leave every sector with the people to identify its prices. "
                "Drop or merge rare dummies."
            )
        draws = min(batch, permutations - len(found))
        found, drawn = np.vstack([found, statistic(shuffle.draw(rng, draws))]), drawn + draws
    ties = np.abs(found - observed) <= _TIE * (1 + observed)
    return (1 + ((found > observed) | ties).sum(axis=0)) / (1 + permutations), float(ties.all(axis=1).mean())


def _wald(values: Sequence[Floats], covariances: Sequence[Floats]) -> Floats:
    """That independent estimates have one mean: each is set against the efficient average of those before it."""
    mean, variance, total = values[0], covariances[0], np.zeros(len(values[0]))
    for k in range(1, len(values)):
        gap, both = values[k] - mean, variance + covariances[k]
        both = _ridged(both, np.einsum("dkk->d", both)[:, None, None] / both.shape[1])
        scaled = np.linalg.solve(both, gap)
        total += (gap * scaled).sum(axis=(1, 2))
        if k + 1 < len(values):
            mean, variance = mean + variance @ scaled, variance @ np.linalg.solve(both, covariances[k])
    return total


def _ridged(matrices: Floats, scale: Floats | float = 1.0) -> Floats:
    return matrices + _RIDGE * scale * np.eye(matrices.shape[-1])


def _unidentified() -> InputError:
    return InputError(
        "Permutations estimate each equation by two-stage least squares, and in some sector too few people have the "
        "wages of a target, its basis and an instrument. Choose a basis= that more people share with each target."
    )
