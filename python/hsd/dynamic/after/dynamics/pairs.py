"""The rows that follow another, with what the model and the data say of a move from one outcome to the next."""

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsd._errors import DataWarning, MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Ints
from hsd.design.table import Table
from hsd.dynamic.after.dynamics.other_pasts import Past, with_other_pasts
from hsd.dynamic.after.effects.main_rows import MainRows
from hsd.dynamic.after.effects.tie_search import find_ties, last_outcome
from hsd.dynamic.after.groundwork.integral import Differentiated, given_history, in_batches
from hsd.dynamic.after.groundwork.population import Population, require_rowwise, require_time, warn_of_disguised_lag
from hsd.dynamic.after.groundwork.sandwich import person_root, rest_on_one_group
from hsd.dynamic.after.groundwork.unseen import level_probabilities
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import Propagated
from hsd.inference.estimate import Estimate
from hsd.report.caveats import Caveat


class Move(NamedTuple):
    """The positions among an outcome's levels of last period's outcome, and of this period's."""

    before: int
    after: int


class RowForecasts(NamedTuple):
    """The probabilities of some levels in some rows, with their derivatives."""

    #: Where the rows are in the sample's paths.
    rows: Ints
    probabilities: Differentiated


class Pairs:
    """The seen main rows that directly follow a seen row. Each stands for the pair of itself and the row before.

    Where the model sums over unseen outcomes, such a row appears once for each state that its history may be in. If
    that model's data have no pairs, or pairs after one level only, all rows after a person's first take their place.
    """

    def __init__(self, sample: Sample, estimate: Estimate) -> None:
        """Collect the transitions in a dynamic model's `sample`: pairs of one person's rows in consecutive periods.

        Both outcomes must be observed, and the later one must follow the main equation, not that of the initial
        conditions. For each pair, it also works out the later row's regressors under every possible value of the
        earlier outcome. `estimate` is the model's fit.

        A model that sums over unobserved outcomes differs in two ways. A pair appears once for each history that the
        person may have had. And if the data have no pairs, or the earlier outcome is the same in all, that outcome need
        not be observed: any observed row of the main equation after a person's first row will do.
        """
        require_time(sample, "Transitions")
        require_rowwise(sample)
        equations = sample.equations
        paths = sample.paths
        self._sample = sample
        self._estimate = estimate
        self._population = Population.of(sample)

        # The candidates for the later row are all rows of the panel, each repeated if it may have several histories.
        # `row` has their positions in the panel, and `tables` their variables under each supposed earlier outcome.
        candidates, row, tables = with_other_pasts(self._population, estimate.values)
        previous = paths.timeline.previous(paths.outcome)[row]
        follows_seen_row = ~np.isnan(previous)
        is_seen_main = sample.seen & ~paths.is_initial
        is_chosen = candidates.kept & is_seen_main[row]
        for table in tables.values():
            is_chosen &= equations.main.formula.known(table)

        levels_before = np.unique(previous[is_chosen & follows_seen_row])
        #: Whether the earlier outcome of a pair must be observed. Only a model that sums over gaps may waive that.
        self.are_adjacent = not equations.integrates or len(levels_before) > 1
        if self.are_adjacent:
            is_chosen &= follows_seen_row
        else:
            is_chosen &= paths.timeline.age[row] > 0

        #: The later row of each pair.
        self.main = MainRows(candidates.keeping(is_chosen), estimate.values)
        #: For each pair: where its later row stands in the sample's paths, and the outcome of its earlier row.
        self.row = row[is_chosen]
        self.previous = previous[is_chosen]
        #: The weights of the pairs, which add up to 1 unless there is no weight at all.
        self.weights = self.main.weights / (self.main.weights.sum() or 1)
        self._tables = {past: table.take(is_chosen) for past, table in tables.items()}
        self._ties = find_ties(sample)

        # A regressor that is the lagged outcome under another name does no harm if it is made to follow that outcome.
        disguised = sample.disguised_lag
        if disguised is not None and not self._ties.touching(disguised.variables):
            warn_of_disguised_lag(sample)

    def regressors_after(
        self, last: int, held: Mapping[str, Any] | None = None, *, keeps_earlier: bool = True
    ) -> Table:
        """Counterfactual data for the later row of each pair of periods, had the earlier outcome been `last`.

        `last` is a position among the outcome's levels, so 0 or 1 for a binary outcome. The outcomes before that one
        are the person's own if `keeps_earlier`, or else zeros. `held` maps variables to the values that all rows are
        given.

        A regressor that these outcomes determine follows them, even if it is in `held`: lag(home) = 1 makes
        lag(school) = 0.
        """
        held = held or {}
        history_terms = self._ties.terms
        table = self._table_after(Past(last, keeps_earlier)).set_to(held)
        table = self._ties.made_possible(table, held, spared=history_terms)
        return self._ties.made_possible(table, history_terms)

    def _table_after(self, past: Past) -> Table:
        """Counterfactual data for the later row of each pair of periods, had the earlier outcomes been those of `past`.

        `past` gives last period's outcome, and says whether the ones before it are the person's own or zeros. History
        terms, such as experience(y), follow from those. The table has a column for last period's outcome even if the
        formula has no such lag.
        """
        table = self._tables[past]
        last_outcomes = np.full(len(table), float(past.last))
        column = self._sample.paths.kind.as_regressor(last_outcomes)
        return table.assign({last_outcome(self._sample): column})

    def warn_of_open_states(self, held: Collection[str] = ()) -> list[Caveat]:
        """Warn if setting last period's outcome leaves a related regressor undecided, so results average over a mix.

        For example, lag(home) = 0 does not say whether a person was at school or at work. `held` names the other
        variables that the user sets. It also returns the warnings as caveats, the notes that go with a table of
        results.
        """
        given = [last_outcome(self._sample), *held]
        caveats: list[Caveat] = []
        for last in range(len(self._sample.paths.kind.levels)):
            table = self._table_after(Past(last, keeps_earlier=True))
            caveats += self._ties.open_states(table, given)
        distinct_caveats = list(dict.fromkeys(caveats))
        for caveat in distinct_caveats:
            warn(MethodWarning, caveat.note)
        return distinct_caveats

    def among(self, is_chosen: Bools) -> "Pairs":
        """The pairs of consecutive periods that `is_chosen` marks, with their weights rescaled to add up to 1."""
        subset = copy.copy(self)
        subset.main = self.main.among(is_chosen)
        subset.row = self.row[is_chosen]
        subset.previous = self.previous[is_chosen]
        subset.weights = subset.main.weights / subset.main.weights.sum()
        subset._tables = {past: table.take(is_chosen) for past, table in self._tables.items()}  # noqa: SLF001
        return subset

    @property
    def is_pair(self) -> Bools:
        """For each row of the whole panel, whether it is the later row of one of these pairs of consecutive periods."""
        row_count = len(self._sample.paths.outcome)
        return np.bincount(self.row, minlength=row_count) > 0

    def forecast(self, levels: Sequence[int]) -> Differentiated:
        """For each pair of periods, the probability of each of the `levels` in the later one, given all past outcomes.

        `levels` are positions among the outcome's levels. The probabilities have shape (pairs, levels), and come with
        their derivatives by the parameters.
        """
        parts = list(self.forecasts(levels))
        rows = np.concatenate([part.rows for part in parts])
        probabilities = Differentiated.joined([part.probabilities for part in parts])
        return probabilities.of_rows(np.searchsorted(rows, self.row))

    def forecasts(self, levels: Sequence[int]) -> Iterator[RowForecasts]:
        """Yield, in order and in batches, the probabilities of `levels` given all past outcomes, with derivatives.

        The rows include the later one of each pair. `levels` are positions among the outcome's levels.
        """
        population = self._population
        params = self._estimate.values
        with_slopes = True
        if population.equations.integrates:  # the model sums over outcomes that were not observed
            rows = np.flatnonzero(self.is_pair)
            yield RowForecasts(
                rows, level_probabilities(population, params, with_slopes, rows, "earlier", None, levels)
            )
            return
        for people in in_batches(population, len(levels)):
            yield RowForecasts(np.flatnonzero(people.kept), given_history(people, params, with_slopes, levels))

    def means_by_origin(self, origins: Sequence[int], forecasts: Iterable[RowForecasts]) -> Differentiated:
        """The weighted mean of the `forecasts` over the pairs that start from each of the `origins`: origins by levels.

        The origins are positions among the outcome's levels. If a row has several forecasts, they are added up.
        """
        row_count = len(self._population.kept)
        shares = np.empty((len(origins), row_count))
        for place, origin in enumerate(origins):
            weights = np.where(self.previous == origin, self.weights, 0.0)
            shares[place] = np.bincount(self.row, weights / weights.sum(), minlength=row_count)

        means = np.zeros((len(origins), len(self._sample.paths.kind.levels)))
        jacobian = np.zeros((*means.shape, len(self._estimate.values)))
        for rows, probabilities in forecasts:
            means += shares[:, rows] @ probabilities.values
            jacobian += np.tensordot(shares[:, rows], probabilities.jacobian, axes=1)
        return Differentiated(means, jacobian)

    def observed_rates(self, moves: Sequence[Move]) -> Propagated:
        """The data's transition rate for each of the `moves`, such as the share of people out of work who start work.

        A move is an outcome `before` and an outcome `after`. Among pairs of consecutive periods that start with
        `before`, its rate is the weighted share that end with `after`.

        The rates come with a root L of their covariance L L', which allows for several rows of one person or cluster. A
        rate that rests on a single person or cluster brings a warning, and has NaN in L.
        """
        paths = self._sample.paths
        rows = self.is_pair
        weights = self._population.weights[rows]
        levels_before = np.array([move.before for move in moves])
        levels_after = np.array([move.after for move in moves])

        # These have shape (moves, rows).
        is_at_risk = paths.timeline.previous(paths.outcome)[rows] == levels_before[:, None]
        arrives = paths.outcome[rows] == levels_after[:, None]
        weight_at_risk = is_at_risk @ weights
        rates = (is_at_risk & arrives) @ weights / weight_at_risk

        shares = is_at_risk / weight_at_risk[:, None]
        influence = shares * (arrives - rates[:, None])
        root = person_root(self._sample, self._estimate, rows, influence)
        is_lone = rest_on_one_group(self._sample, self._estimate, rows, shares)
        if is_lone.any():
            warn(DataWarning, "Some observed rates rest on one person or cluster, so their standard errors are NaN.")
        return Propagated(rates, np.where(is_lone[:, None], np.nan, root))
