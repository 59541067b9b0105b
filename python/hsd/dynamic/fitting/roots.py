"""The search for the highest maximum where outcomes are seldom seen in successive periods.

Waves that are k periods apart show only the k-th power of the matrix of transitions, and that has many roots. If two
levels trade places in each period, for instance, then over two periods both seem to stay. Each root that the model can
come near is a maximum, so the search tries where each level leads, and then alters its best answers piece by piece.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.column import factorize, is_numeric
from hsd.dynamic.history.terms import Lag
from hsd.dynamic.sample.equations import MAIN
from hsd.dynamic.sample.sample import Sample
from hsd.optimise.coordinates import Coordinates
from hsd.optimise.search import Peak, Search

#: A place from which to climb: natural values of the coefficients of history, and perhaps of rho, by name.
Trial = dict[str, float]

#: The distance between the lowest level's index and the highest's, at its usual size where transitions are nearly sure.
_SPAN = 4.0
#: The most orders of the levels that are tried, for all lags together. Four levels have so many.
_ORDERS = 24
#: The number of random trials for each coefficient of history after the first, and the most in all.
_SCATTERED = 6
_MOST_SCATTERED = 36
#: The most peaks that are altered, and the most alterations of each.
_ALTERED_PEAKS = 4
_ALTERATIONS = 40
#: The iterations of a rough climb. They are enough to rank a peak: a climb that takes more is running off to infinity.
_ITERATIONS = 40
#: A rough climb stops at this g'H^-1 g, so that its log-likelihood is about that much too low.
_ROUGH = 0.05
#: A peak this close in height to one that has been altered is not altered too.
_SAME_HEIGHT = 4 * _ROUGH
#: Two rough climbs are one peak if they end this close in height, and within this share of the length of their values.
_SIMILAR_HEIGHT = 10 * _ROUGH
_SIMILAR_PLACE = 0.3
#: The number of rough peaks that are climbed properly.
_KEPT = 6
#: A regressor with no more values than this marks a group with each. One with more is split at its median.
_FEW_VALUES = 8

#: What to add to the warning of a fit that did not converge.
ADVICE = (
    "Outcomes are seldom seen in successive periods, in the panel or in a group with dynamics of its own, and the "
    "likelihood may be highest where some move from one period to the next is certain. Then result.maxima has the "
    "lower maxima, and a step= as long as the time between waves gives the dynamics that the data do show."
)


def scout_roots(sample: Sample, search: Search, hints: Sequence[Floats], starts: Sequence[Floats]) -> list[Peak]:
    """Rough local maxima of the likelihood, highest first, for outcomes that are seldom seen in successive periods.

    Such data show only a power of the transition matrix, and each of its matrix roots may be a maximum. So `search`
    climbs from guesses at those roots, as well as from the model's usual `starts` and the caller's further ones,
    `hints`. Each start holds all parameters, with coefficients for the orthogonalised regressors. The number of climbs
    is bounded, however many levels and terms the model has.
    """
    usual_peaks = [peak.working for peak in search.scout([*hints, *starts])]
    trials = _Trials(sample, search.fixed)
    climbs = _RoughClimbs(search, starts[0])
    for working in usual_peaks:
        climbs.climb_from(working)
    climbs.try_all(trials.orders())
    climbs.try_all(trials.scattered())
    for _ in range(_ALTERED_PEAKS):
        peak = climbs.next_to_alter()
        if peak is None:
            break
        climbs.try_all(itertools.islice(trials.alterations(peak), _ALTERATIONS))
    return search.scout([*usual_peaks, *climbs.highest(_KEPT)])


@dataclass(frozen=True)
class _RoughPeak:
    """Where a quick climb ended."""

    #: The log-likelihood, over the mean weight of a person.
    height: float
    working: Floats

    def is_like(self, other: "_RoughPeak") -> bool:
        """Whether this climb and the `other` ended at about the same log-likelihood and parameters."""
        is_level = abs(self.height - other.height) < _SIMILAR_HEIGHT
        distance = np.linalg.norm(self.working - other.working)
        return is_level and bool(distance < _SIMILAR_PLACE * np.linalg.norm(other.working))


class _RoughClimbs:
    """Quick climbs of a likelihood, and the distinct places at which they ended."""

    def __init__(self, search: Search, ordinary_start: Floats) -> None:
        """Begin an empty record of quick climbs of the likelihood of `search`.

        `ordinary_start` holds all parameters, with coefficients for the orthogonalised regressors. Where a climb is
        given starting values for only some parameters, the others start near it.
        """
        self._search = search
        self._ordinary_start = ordinary_start
        self._mean_weight = float(np.mean(search.likelihood.weights))
        self._peaks: list[_RoughPeak] = []
        self._altered_heights: list[float] = []

    def try_all(self, trials: Iterable[Trial]) -> None:
        """Climb roughly from each of the `trials`, and record where that ends.

        A trial gives starting values to some parameters, by name. The others start as near as they can to the usual
        start.
        """
        layout = self._search.likelihood.layout
        for trial in trials:
            # Nearest in the orthogonalised coefficients, which keeps the mean index and the gaps between cut points.
            coordinates = Coordinates(layout, self._search.fixed | trial)
            nearest = coordinates.working(coordinates.of(self._ordinary_start))
            self.climb_from(nearest)

    def climb_from(self, start: Floats) -> None:
        """Climb the likelihood roughly from `start`, and record where that ends, if the likelihood is defined there.

        `start` holds all parameters, with coefficients for the orthogonalised regressors.
        """
        search = self._search.on(self._search.likelihood)  # a copy, whose budget can be cut
        search.maxiter = min(search.maxiter, _ITERATIONS)
        llf, working = search.explore(start, _ROUGH)
        if np.isfinite(llf):
            self._peaks.append(_RoughPeak(llf / self._mean_weight, working))

    def highest(self, count: int) -> list[Floats]:
        """The parameters at the `count` highest distinct ends of the climbs so far, highest first."""
        return [peak.working for peak in self._distinct_peaks()[:count]]

    def next_to_alter(self) -> Floats | None:
        """The parameters of the next local maximum around which to try further starts, or None if none is left.

        Only the two highest distinct maxima found so far are candidates, the higher first. The one that is returned is
        recorded, so that no later call returns it, or another of about the same log-likelihood.
        """
        for peak in self._distinct_peaks()[:2]:
            if all(abs(peak.height - altered) > _SAME_HEIGHT for altered in self._altered_heights):
                self._altered_heights.append(peak.height)
                return peak.working
        return None

    def _distinct_peaks(self) -> list[_RoughPeak]:
        """The ends of the climbs so far, highest first, with only the highest of those near one maximum."""
        distinct: list[_RoughPeak] = []
        for peak in sorted(self._peaks, key=lambda peak: peak.height, reverse=True):
            if not any(peak.is_like(higher) for higher in distinct):
                distinct.append(peak)
        return distinct


class _Trials:
    """Guesses at the part of the index that is due to history, each turned into the coefficients that come nearest."""

    def __init__(self, sample: Sample, fixed: Mapping[str, float]) -> None:
        """Prepare to guess starting values for the coefficients of outcome history in the `sample`'s main equation.

        `fixed` has the parameters that the user holds, which get no guess.
        """
        self._layout = sample.layout
        self._is_main = ~sample.sequences.is_initial
        self._table = sample.table.take(self._is_main)
        self._q = sample.q.main

        self._term_names = sample.paths.term_names
        self._lag_names = [term.name for term in sample.paths.terms if isinstance(term, Lag)]
        main = sample.equations.main
        self._history_design = main.keeping(main.reading(self._term_names))
        #: The coefficients of the regressors with history, and those of them that are estimated.
        self._history_names = sample.history_names
        self._free_names = [name for name in self._history_names if name not in fixed]
        self._estimates_rho = "rho" in self._layout.scalar_names and "rho" not in fixed
        self._rng = np.random.default_rng(0)

    def orders(self) -> Iterator[Trial]:
        """Starting values for the coefficients of outcome history, each a guess at which outcome follows which.

        With three levels of the outcome, one guess is that 0 nearly always leads to 2, 1 to 1, and 2 to 0. For each lag
        there is a guess for every permutation of the levels, or for a selection if there are many. Each guess maps the
        coefficients' names to values.
        """
        if not self._free_names:
            return
        for lag in self._lag_names:
            codes, levels = factorize(self._table[lag])
            highest_code = max(len(levels) - 1, 1)
            most = _ORDERS // len(self._lag_names)
            for leads_to in self._permutations(len(levels), most):
                # The index x'b is 0 where the lag leads to the lowest level, and _SPAN where to the highest.
                yield self._nearest_trial(_SPAN * leads_to[codes] / highest_code)

    def _permutations(self, count: int, most: int) -> list[Ints]:
        """All permutations of 0 to `count` - 1, or if too many, `most` of them: rising, falling, and random."""
        if math.factorial(count) <= most:
            return [np.array(order) for order in itertools.permutations(range(count))]
        rising = np.arange(count)
        shuffled = [self._rng.permutation(count) for _ in range(most - 2)]
        return [rising, rising[::-1], *shuffled]

    def scattered(self) -> Iterator[Trial]:
        """A limited number of random guesses at the coefficients of outcome history, each mapping names to values.

        As starting values, they can reach maxima at which several levels of last period's outcome lead to the same
        level today. The guesses of `orders`, in which each level leads to a different one, do not cover those.
        """
        count = min(_SCATTERED * (len(self._free_names) - 1), _MOST_SCATTERED)
        places = [self._layout.place(name) for name in self._free_names]
        columns = self._q[places][:, self._is_main]
        for _ in range(count):
            direction = self._rng.standard_normal(len(columns))
            mixture = _SPAN / 2 * direction / np.linalg.norm(direction)
            yield self._nearest_trial(mixture @ columns)

    def alterations(self, working: Floats) -> Iterator[Trial]:
        """Further starting values, by name, each of which differs from a known maximum in one respect, such as a sign.

        The most promising come first. They set the coefficients of outcome history, and perhaps the errors'
        autocorrelation rho. `working` holds all parameters at the maximum, with coefficients for the orthogonalised
        regressors.
        """
        values = self._natural_by_name(working)
        if self._estimates_rho:
            # Over two periods, errors that alternate look like errors that persist.
            reversed_rho = {"rho": -values["rho"]}
            yield {name: values[name] for name in self._free_names} | reversed_rho
            yield {name: -values[name] for name in self._free_names} | reversed_rho
        if not self._free_names:
            return

        coefficients = np.array([values[name] for name in self._history_names])
        index = self._history_design.index(self._table, coefficients)
        yield self._nearest_trial(-index)
        if len(self._free_names) > 1:
            for altered in self._altered_indices(index, coefficients):
                yield self._nearest_trial(altered)

    def _altered_indices(self, index: Floats, coefficients: Floats) -> Iterator[Floats]:
        """Variants of `index`, which is the regressors with outcome history times their `coefficients`, in each row.

        First each history term changes its sign. Then the index does so in one group of rows at a time, for the groups
        that interact with history. Then each two levels of a lag trade places.
        """
        design = self._history_design
        if len(self._term_names) > 1:
            for term in self._term_names:
                signs = np.where(design.reading([term]), -1, 1)
                yield design.index(self._table, signs * coefficients)
        for in_group in self._groups():
            yield np.where(in_group, -index, index)
        for lag in self._lag_names:
            yield from self._indices_with_levels_traded(lag, coefficients)

    def _groups(self) -> Iterator[Bools]:
        """Masks of the groups of rows that may have dynamics of their own, such as each value of x in ``lag(y):x``.

        A numeric x with many values is split at its median. The masks cover the rows that the main equation explains.
        """
        design = self._history_design
        for name in design.formula.variables:
            if name in self._term_names or not design.reading([name]).any():
                continue
            column = self._table[name]
            codes, values = factorize(column)
            if len(values) > _FEW_VALUES and is_numeric(column):
                codes = (column > np.median(column)).astype(np.int64)
            for code in np.unique(codes)[:_FEW_VALUES]:
                yield codes == code

    def _indices_with_levels_traded(self, lag: str, coefficients: Floats) -> Iterator[Floats]:
        """Each row's regressors with outcome history times their `coefficients`, with two levels of a lag swapped.

        `lag` is a term's name, such as "lag(y)". There is one array for each two of its levels, near neighbours first.
        A lag with fewer than three levels gives none.
        """
        column = self._table[lag]
        codes, levels = factorize(column)
        if len(levels) < 3:
            return
        _, row_with_level = np.unique(codes, return_index=True)
        for distance in range(1, len(levels)):
            for low in range(len(levels) - distance):
                high = low + distance
                becomes = np.arange(len(levels))
                becomes[low] = high
                becomes[high] = low
                new_codes = becomes[codes]
                traded = column[row_with_level[new_codes]]
                yield self._history_design.index(self._table.assign({lag: traded}), coefficients)

    def _nearest_trial(self, index: Floats) -> Trial:
        """Values for the estimated coefficients of outcome history, by name, that come nearest to giving this `index`.

        `index` has a wanted x'b for each row that the main equation explains, and is regressed on all its regressors.
        """
        index_of_all_rows = np.zeros(len(self._is_main))
        index_of_all_rows[self._is_main] = index
        working = np.zeros(len(self._layout.names))
        main_part = self._layout.coefficients_of(MAIN)
        # The columns are orthogonal, and of mean square 1.
        working[main_part] = self._q @ index_of_all_rows / len(index)
        values = self._natural_by_name(working)
        return {name: values[name] for name in self._free_names}

    def _natural_by_name(self, working: Floats) -> dict[str, float]:
        """The parameters as users see them, from `working`, which has coefficients for orthogonalised regressors."""
        natural = self._layout.natural(working)
        return dict(zip(self._layout.names, natural.tolist(), strict=True))
