"""Probabilities of outcome sequences among their alternatives, with analytic derivatives by every parameter."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hsd._kernel import thread_count
from hsd._types import Floats, Ints
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.errors.integrators import Integrator, Job, Simulated, make_integrator
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.structure import GeneralStructure, Terms
from hsd.dynamic.sequences import Sequences

#: What Genz's method aims at in one person's probability. The exact methods are good to 1e-6 or better.
_GENZ_ERROR = 3e-4
_ROWS = 1 << 17  # in one batch
#: A margin that no error overcomes.
CERTAIN = 1e6


def batches(sizes: Ints) -> Iterator[Ints]:
    """Consecutive items whose sizes add up to a batch."""
    if len(sizes):
        yield from np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(np.cumsum(sizes) // _ROWS)) + 1)


def prepared(
    errors: Errors, rows: Sequences, values: Floats, index: Floats, weights: Floats, scale: float
) -> Integrator:
    """An integrator whose error in the weighted sum of log probabilities is small beside `scale`."""
    integrator = make_integrator(errors, Job(rows, weights, thread_count(None), count=1.0))
    if isinstance(integrator, Simulated):
        integrator.limit = 2.5 * _GENZ_ERROR * scale
    integrator.prepare(values, index, final=True)
    return integrator


def terms_of(integrator: Integrator, values: Floats, index: Floats) -> Terms:
    terms = integrator.terms(values, index)
    assert terms is not None
    return terms


class Integral:
    """Integrates sequences that are made of the kept rows of `population`."""

    def __init__(self, population: Population, params: Floats, slopes: bool) -> None:
        self._errors, self._values = population.equations.errors, population.equations.error_values(params)
        self._index = population.index(params)
        self._slopes = np.ascontiguousarray(population.index_slopes(params).T) if slopes else None
        self._added_variance = population.added_variance
        self._coefficients = population.equations.coefficients(params)[0]
        self._variance = population.variance(params)

    def shares(self, rows: Sequences, source: Ints, sizes: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """Each sequence's probability given that one of its group occurs, and the derivatives, if any were asked for.

        `source` says which kept row each of `rows` is. Groups are consecutive, and have these `sizes` and `weights`.
        A lattice must be that of the population itself.
        """
        rows = rows.with_variance(self._variance)
        errors, values, index, firsts = self._errors, self._values, self._index[source], np.cumsum(sizes) - sizes

        def normalised(logp: Floats) -> Floats:
            odds = np.exp(logp - np.repeat(np.maximum.reduceat(logp, firsts), sizes))
            return odds / np.repeat(np.add.reduceat(odds, firsts), sizes)

        importance, is_general = np.ones(rows.count), isinstance(errors.structure, GeneralStructure)
        if is_general:  # points go to the likely sequences
            importance = np.repeat(weights, sizes) * (normalised(self._roughly(rows, index).logp) + 1e-12)
        integrator = prepared(errors, rows, values, index, importance, float(np.linalg.norm(weights)))
        with contextlib.nullcontext() if is_general else integrator.differencing():
            terms = terms_of(integrator, values, index)
        share = normalised(terms.logp)
        if self._slopes is None:
            return share, np.zeros((len(share), 0))
        # A sequence that cannot occur, as at a loading of 1, has no score.
        moves = share[:, None] * np.where(share[:, None] > 0, self._scores(terms, rows, source), 0)
        return share, moves - share[:, None] * np.repeat(np.add.reduceat(moves, firsts), sizes, axis=0)

    def probabilities(self, rows: Sequences) -> Floats:
        """Each person's, by an exact method. `rows` are the kept rows themselves."""
        integrator = prepared(self._errors, rows, self._values, self._index, np.ones(rows.count), 1.0)
        with integrator.differencing():
            return np.exp(terms_of(integrator, self._values, self._index).logp)

    def margins(self, rows: Sequences, source: Ints) -> tuple[Floats, Floats]:
        """How far each row's index is above its level's lower end, on the structure's scale, and the derivatives.

        Each row is a sequence of its own.
        """
        errors, zeros = self._errors, np.zeros(len(rows))
        own, margin, bounded = errors.standard(self._values, self._index[source], rows)
        margin = np.where(bounded.is_above, margin, np.inf).clip(-CERTAIN, CERTAIN)
        if self._slopes is None:
            return margin, np.zeros((len(rows), 0))
        unit = Terms(margin, zeros + 1, np.zeros((len(rows), len(own))), d_bounds=zeros)
        terms = errors.restored(unit, self._values, own, margin, replace(bounded, width=None))
        return margin, self._scores(terms, rows, source)

    def rough_scores(self, rows: Sequences) -> Floats:
        """The derivatives of each person's log probability, good to a percent. `rows` are the kept rows themselves."""
        return self._scores(self._roughly(rows.with_variance(self._variance), self._index), rows, np.arange(len(rows)))

    def _roughly(self, rows: Sequences, index: Floats) -> Terms:
        integrator = make_integrator(self._errors, Job(rows, np.ones(rows.count), thread_count(None)))
        integrator.prepare(self._values, index, final=False)
        return terms_of(integrator, self._values, index)

    def _scores(self, terms: Terms, rows: Sequences, source: Ints) -> Floats:
        by_row = csr_array((terms.d_index, source, rows.starts), (rows.count, len(self._index)))
        by_coefficients = by_row @ self._slopes
        if self._added_variance is not None and terms.d_variance is not None:
            through_variance = self._added_variance.scores(self._coefficients, terms.d_variance, rows.starts)
            by_coefficients[:, : len(self._coefficients)] += through_variance
        return self._errors.gathered(by_coefficients, terms.d_values)


def of_levels(values: Floats, count: int, levels: Sequence[int]) -> Floats:
    """Values that run through all `count` levels for each row, with these levels along a second axis."""
    return values.reshape(len(values) // count, count, *values.shape[1:])[:, list(levels)]


def given_history(population: Population, params: Floats, slopes: bool, levels: Sequence[int]) -> tuple[Floats, Floats]:
    """By kept row, the probability of each of the `levels` given the outcomes of her earlier kept rows (equation 5)."""
    rows, integral, count = population.rows, Integral(population, params, slopes), len(population.paths.kind.levels)
    is_seen = ~np.isnan(population.paths.outcome[population.kept])
    seen, before = np.append(np.flatnonzero(is_seen), 0), np.cumsum(is_seen) - is_seen
    first = rows.spread(before[rows.starts[:-1]])
    lengths, parts = before - first + 1, []
    for batch in batches(count * lengths):
        each = np.repeat(batch, count)  # her history, and then each level in turn
        starts = np.append(0, np.cumsum(lengths[each]))
        source = seen[np.repeat(first[each] - starts[:-1], lengths[each]) + np.arange(starts[-1])]
        source[starts[1:] - 1] = each
        paths = rows.take(source, starts)
        (paths.is_above if paths.value is None else paths.value)[starts[1:] - 1] = np.arange(len(each)) % count
        found = integral.shares(paths, source, np.full(len(batch), count), np.ones(len(batch)))
        parts.append([of_levels(part, count, levels) for part in found])
    shares, jacobians = zip(*parts, strict=True)
    return np.concatenate(shares), np.concatenate(jacobians)
