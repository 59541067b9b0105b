"""The search for the highest maximum where outcomes are seldom seen in successive periods.

Waves that are k periods apart show only the k-th power of the matrix of transitions, and that has many roots. If two
levels trade places in each period, for instance, then over two periods both seem to stay. Each root that the model can
come near is a maximum, so the search tries where each level leads, and then alters its best answers piece by piece.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.table import factorize, is_numeric
from hsd.dynamic.history.terms import Lag
from hsd.dynamic.sample.sample import Sample
from hsd.optimise.parameters import Coordinates
from hsd.optimise.search import Peak, Search

#: Values of the coefficients of history, and perhaps of rho, beside which the other parameters are to settle.
Trial = dict[str, float]

_SPAN = 4.0  # of the index, from the lowest level's to the highest's: the usual size where transitions are nearly sure
_ORDERS = 24  # all the orders of four levels
_SCATTERED = 6  # random trials for each coefficient of history after the first
_MOST_SCATTERED = 36
_ALTERATIONS = 40  # of one peak
_ALTERED_PEAKS = 4
_ITERATIONS = 40  # enough to rank a peak; a climb that takes more is running off to infinity
_ROUGH = 0.05  # in g'H^-1 g, so that a rough peak's log-likelihood is about that much too low
_SAME_HEIGHT = 4 * _ROUGH  # a peak this close in height to one that has been altered is not altered too
_SIMILAR_HEIGHT = 10 * _ROUGH  # rough climbs are one peak if they end this close in height,
_SIMILAR_PLACE = 0.3  # and within this share of the length of their working values
_KEPT = 6  # the peaks that are climbed properly
_FEW_VALUES = 8  # a regressor with no more values than this has a group for each

#: What to add to the warning of a fit that did not converge.
ADVICE = (
    "Outcomes are seldom seen in successive periods, in the panel or in a group with dynamics of its own, and the "
    "likelihood may be highest where some move from one period to the next is certain. Then result.maxima has the "
    "lower maxima, and a step= as long as the time between waves gives the dynamics that the data do show."
)


def scout_roots(sample: Sample, search: Search, hints: Sequence[Floats], starts: Sequence[Floats]) -> list[Peak]:
    """The peaks above the `hints`, the usual `starts` and other roots of the transitions, highest first.

    The constants above bound its rough climbs, however many levels and terms there are.
    """
    usual = [peak.working for peak in search.scout([*hints, *starts])]
    trials = _Trials(sample, search.fixed)
    climbs = _RoughClimbs(search, starts[0])
    for working in usual:
        climbs.climb_from(working)
    climbs.try_all(trials.orders())
    climbs.try_all(trials.scattered())
    for _ in range(_ALTERED_PEAKS):
        peak = climbs.next_to_alter()
        if peak is None:
            break
        climbs.try_all(itertools.islice(trials.alterations(peak), _ALTERATIONS))
    return search.scout([*usual, *climbs.highest(_KEPT)])


class _RoughClimbs:
    """Quick climbs, and the distinct places at which they ended."""

    def __init__(self, search: Search, ordinary: Floats) -> None:
        self._search = search
        self._ordinary = ordinary
        self._mean_weight = float(np.mean(search.likelihood.weights))
        self._peaks: list[tuple[float, Floats]] = []
        self._altered: list[float] = []

    def try_all(self, trials: Iterable[Trial]) -> None:
        likelihood = self._search.likelihood
        for trial in trials:
            # The nearest point in working values keeps the mean of the index, and the distances between cut points.
            held = Coordinates(likelihood.layout, self._search.fixed | trial)
            nearest = held.working(held.of(self._ordinary))
            self.climb_from(nearest)

    def climb_from(self, start: Floats) -> None:
        search = self._search.on(self._search.likelihood)
        search.maxiter = min(search.maxiter, _ITERATIONS)
        value, working = search.explore(start, _ROUGH)
        if np.isfinite(value):
            self._peaks.append((value / self._mean_weight, working))

    def _distinct(self) -> list[tuple[float, Floats]]:
        kept: list[tuple[float, Floats]] = []
        for value, working in sorted(self._peaks, key=lambda top: -top[0]):
            if not any(_is_alike(value, working, *other) for other in kept):
                kept.append((value, working))
        return kept

    def highest(self, count: int) -> list[Floats]:
        return [working for _, working in self._distinct()[:count]]

    def next_to_alter(self) -> Floats | None:
        """The highest of the best two peaks that has not been altered yet."""
        for value, working in self._distinct()[:2]:
            if all(abs(value - done) > _SAME_HEIGHT for done in self._altered):
                self._altered.append(value)
                return working
        return None


def _is_alike(value: float, working: Floats, other_value: float, other: Floats) -> bool:
    """Whether two rough climbs ended near the same top: about as high, and in about the same direction."""
    is_level = abs(value - other_value) < _SIMILAR_HEIGHT
    return is_level and bool(np.linalg.norm(working - other) < _SIMILAR_PLACE * np.linalg.norm(other))


class _Trials:
    """Guesses at the part of the index that is due to history, each turned into the coefficients that come nearest."""

    def __init__(self, sample: Sample, fixed: Mapping[str, float]) -> None:
        main = sample.equations.main
        self._layout = sample.layout
        self._is_main = ~sample.rows.is_initial
        self._table = sample.table.take(self._is_main)
        self._q = sample.q.main
        self._terms = [term.name for term in sample.paths.terms]
        self._lags = [term.name for term in sample.paths.terms if isinstance(term, Lag)]
        self._design = main.keeping(main.reading(self._terms))
        self._names = sample.history_names
        self._free = [name for name in self._names if name not in fixed]
        self._has_rho = "rho" in self._layout.names and "rho" not in fixed
        self._rng = np.random.default_rng(0)

    def orders(self) -> Iterator[Trial]:
        """Each level leads nearly surely to one level, in every order, or in some if there are many."""
        for lag in self._lags if self._free else ():
            codes, levels = factorize(self._table[lag])
            for order in self._permutations(len(levels), _ORDERS // len(self._lags)):
                yield self._nearest(_SPAN * order[codes] / max(len(levels) - 1, 1))

    def _permutations(self, count: int, most: int) -> list[Ints]:
        if math.factorial(count) <= most:
            return [np.array(order) for order in itertools.permutations(range(count))]
        rising = np.arange(count)
        return [rising, rising[::-1], *(self._rng.permutation(count) for _ in range(most - 2))]

    def scattered(self) -> Iterator[Trial]:
        """Random mixtures of the columns of history, for the roots in which several levels lead to one."""
        count = min(_SCATTERED * (len(self._free) - 1), _MOST_SCATTERED)
        columns = self._q[[self._layout.names.index(name) for name in self._free]][:, self._is_main]
        for _ in range(count):
            direction = self._rng.standard_normal(len(columns))
            yield self._nearest(_SPAN / 2 * direction / np.linalg.norm(direction) @ columns)

    def alterations(self, working: Floats) -> Iterator[Trial]:
        """Trials that differ from a peak in one piece, those that matter most often first."""
        values = dict(zip(self._layout.names, self._layout.natural(working).tolist(), strict=True))
        own = {name: values[name] for name in self._free}
        if self._has_rho:  # over two periods, errors that alternate look like errors that persist
            rho = {"rho": -values["rho"]}
            yield own | rho
            yield {name: -value for name, value in own.items()} | rho
        if not self._free:
            return
        coefficients = np.array([values[name] for name in self._names])
        index = self._design.index(self._table, coefficients)
        yield self._nearest(-index)
        if len(self._free) > 1:
            yield from map(self._nearest, self._altered_indices(index, coefficients))

    def _altered_indices(self, index: Floats, coefficients: Floats) -> Iterator[Floats]:
        for term in self._terms if len(self._terms) > 1 else ():
            signs = np.where(self._design.reading([term]), -1, 1)
            yield self._design.index(self._table, signs * coefficients)
        for group in self._groups():
            yield np.where(group, -index, index)
        for lag in self._lags:
            yield from self._with_levels_moved(lag, index, coefficients)

    def _groups(self) -> Iterator[Bools]:
        """Rows that may have a root of their own, since history is interacted with a regressor that marks them."""
        for name in self._design.formula.variables:
            if name in self._terms or not self._design.reading([name]).any():
                continue
            column = self._table[name]
            codes, values = factorize(column)
            if len(values) > _FEW_VALUES and is_numeric(column):
                codes = (column > np.median(column)).astype(np.int64)
            for code in np.unique(codes)[:_FEW_VALUES]:
                yield codes == code

    def _with_levels_moved(self, lag: str, index: Floats, coefficients: Floats) -> Iterator[Floats]:
        """The index where two levels of a lag trade places, near neighbours first."""
        column = self._table[lag]
        codes, levels = factorize(column)
        if len(levels) < 3:
            return
        examples = np.unique(codes, return_index=True)[1]
        pairs = sorted(itertools.combinations(range(len(levels)), 2), key=lambda pair: pair[1] - pair[0])
        for low, high in pairs:
            order = np.arange(len(levels))
            order[[low, high]] = high, low
            traded = self._table.assign({lag: column[examples[order[codes]]]})
            yield self._design.index(traded, coefficients)

    def _nearest(self, index: Floats) -> Trial:
        """The free coefficients of history in a regression of this index on the main equation's columns."""
        everywhere = np.zeros(len(self._is_main))
        everywhere[self._is_main] = index
        working = np.zeros(len(self._layout.names))
        working[: len(self._q)] = self._q @ everywhere / len(index)  # the columns are orthogonal, of mean square 1
        values = dict(zip(self._layout.names, self._layout.natural(working).tolist(), strict=True))
        return {name: values[name] for name in self._free}
