"""Weights, and the independent units of a sample that carry them."""

import functools
from dataclasses import dataclass

import numpy as np

from hsd._checks import counted
from hsd._errors import InputError
from hsd._messages import quoting_error
from hsd._types import Floats, Ints
from hsd.design.column import factorize
from hsd.design.panel import Panel
from hsd.design.sieve import Locator, Sieve, describe, row_locator
from hsd.design.table import Table

#: The end of the error about a sampling weight or a cluster that changes within a person.
_ADVICE_TO_POOL = (
    " It may change in the fit of a LinearProbability, or with errors='iid' and no first stage or summed gaps."
)


@dataclass(frozen=True)
class Weighting:
    """The name of the column of weights, if any, under their kind."""

    #: Weights that count how often an observation is repeated.
    freq_weights: str | None = None
    #: Weights that make the sample stand for a population, and add no observations.
    sampling_weights: str | None = None

    def __post_init__(self) -> None:
        if self.freq_weights is not None and self.sampling_weights is not None:
            raise InputError("Give freq_weights or sampling_weights, not both.")

    @property
    def column(self) -> str | None:
        """The name of the column of weights of either kind, or None if there are no weights."""
        if self.freq_weights is not None:
            return self.freq_weights
        return self.sampling_weights

    def values(self, table: Table) -> Floats:
        """A weight for each row of the table. Without a column of weights, they are all 1."""
        if self.column is None:
            return np.ones(len(table))
        return table.numbers(self.column)

    def count(self, weights: Floats) -> int:
        """The number of observations that have these weights, counting the repeats under frequency weights."""
        if self.freq_weights is None:
            return len(weights)
        return round(weights.sum())

    def sift(self, table: Table, sieve: Sieve, where: Locator) -> None:
        """Refuse impossible weights, and drop from the sieve the rows whose weight is missing or zero."""
        if self.column is None:
            return
        weights = self.values(table)
        is_impossible = (weights < 0) | np.isinf(weights)
        if is_impossible.any():
            example = describe(weights, is_impossible, where)
            raise quoting_error(f"{self.column} has negative or infinite weights: ", example, ".")
        if self.freq_weights is not None:
            is_fraction = np.abs(weights - np.round(weights)) > 0  # unlike !=, this is false for NaN
            if is_fraction.any():
                raise quoting_error(
                    f"freq_weights counts repeats, but {self.column} has fractions: ",
                    describe(weights, is_fraction, where),
                    ". Pass it as sampling_weights.",
                )
        sieve.drop(np.isnan(weights), f"{self.column} is missing")
        sieve.drop(weights == 0, f"{self.column} is zero")


@dataclass(frozen=True)
class Units:
    """The independent units of a sample: the people of `panel`, or without one the rows of `table`."""

    table: Table
    weighting: Weighting
    #: The weight of each unit.
    weights: Floats
    panel: Panel | None = None
    #: Whether the model takes a person's rows as independent, so that her sampling weight and cluster may change.
    is_pooled: bool = False

    @staticmethod
    def of(table: Table, weighting: Weighting, panel: Panel | None = None, is_pooled: bool = False) -> "Units":
        """The units of a table, with their weights read from it.

        A person must have one weight, except for sampling weights in a pooled model, where she gets their mean.
        """
        row_weights = weighting.values(table)
        may_change = is_pooled and weighting.sampling_weights is not None
        if not panel:
            weights = row_weights
        elif may_change and panel.changes(row_weights).any():
            weights = panel.totals(row_weights) / panel.lengths
        else:
            advice = _ADVICE_TO_POOL if weighting.freq_weights is None else ""
            weights = panel.by_person(row_weights, str(weighting.column), advice)
        return Units(table, weighting, weights, panel, is_pooled)

    @functools.cached_property
    def shares(self) -> Floats | None:
        """Each row's weight over its person's mean weight. None unless somebody's weight changes between rows."""
        if self.panel is None or not self.is_pooled or self.weighting.sampling_weights is None:
            return None
        row_weights = self.weighting.values(self.table)
        if not self.panel.changes(row_weights).any():
            return None
        return row_weights / self.panel.spread(self.weights)

    def within(self, cluster: str | None) -> "Units":
        """Units that each lie within one cluster of the named column.

        They are the present units, unless the model is pooled and people move between clusters. Then they are the rows.
        """
        if cluster is None or self.panel is None or not self.is_pooled:
            return self
        row_clusters = self._row_clusters(cluster)
        if self.panel.changes(row_clusters).any():
            return Units.of(self.table, self.weighting)
        return self

    def totals(self, by_row: Floats) -> Floats:
        """Each unit's unweighted score, from the scores of the table's rows, which have shape (rows, parameters).

        Where a person's weight changes, each of her rows counts by its weight over her mean weight.
        """
        if self.panel is None:
            return by_row
        scores = by_row.T
        if self.shares is not None:
            scores = scores * self.shares
        return self.panel.totals(scores).T

    @property
    def count(self) -> int:
        """The number of units, counting the repeats under frequency weights."""
        return self.weighting.count(self.weights)

    @property
    def unit(self) -> float:
        """What sampling weights multiply a log-likelihood by: their mean, over rows if they change by row."""
        if self.weighting.sampling_weights is None:
            return 1.0
        if self.shares is None:
            return float(np.mean(self.weights))
        row_weights = self.weighting.values(self.table)
        return float(np.mean(row_weights))

    def clusters(self, name: str) -> Ints:
        """A code for each unit's cluster, from the named column. All of a person's rows must be in one cluster."""
        row_clusters = self._row_clusters(name)
        if not self.panel:
            return row_clusters
        return self.panel.by_person(row_clusters, f"The cluster column {name}", _ADVICE_TO_POOL)

    def _row_clusters(self, name: str) -> Ints:
        """A code for each row's cluster, from the named column, which must have several values and none missing."""
        codes = factorize(self.table[name]).codes
        is_missing = codes < 0
        if is_missing.any():
            where = self.panel.where if self.panel else row_locator(self.table)
            first_missing = int(np.argmax(is_missing))
            rows = counted(is_missing.sum(), "row")
            raise quoting_error(
                f"The cluster column {name} is missing in {rows} of the sample, first at ",
                where(first_missing),
                ". Drop those rows, or fill it in.",
            )
        if codes.max() == 0:
            raise InputError(f"{name} has one value in the sample. Clustered errors need many clusters.")
        return codes
