"""Weights, and the independent units of a sample that carry them."""

import functools
from dataclasses import dataclass

import numpy as np

from hsd._checks import counted
from hsd._errors import InputError
from hsd._messages import quoting_error
from hsd._types import Floats, Ints
from hsd.design.column import Factorized, factorize
from hsd.design.panel import Panel
from hsd.design.review import review_ids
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
        """Refuse to have both kinds of weights."""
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
        """The number of observations behind these `weights`: their sum for frequency weights, and else their number."""
        if self.freq_weights is None:
            return len(weights)
        return round(weights.sum())

    def sift(self, table: Table, sieve: Sieve, where: Locator) -> None:
        """Drop the rows whose weight is missing or zero from `sieve`, the record of which rows of `table` are kept.

        Negative or infinite weights are an error, and so are fractional frequency weights. `where` turns a row's
        position into words for the error.
        """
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
        """A sample's independent units, with their weights: the people of `panel`, or without one the table's rows.

        `is_pooled` says that the model treats a person's rows as independent. Her sampling weight may then change
        between rows, and she gets its mean. Otherwise a weight that changes within a person is an error.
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
        """Each row's sampling weight over its person's mean weight. None if nobody's weight changes between rows."""
        if self.panel is None or not self.is_pooled or self.weighting.sampling_weights is None:
            return None
        row_weights = self.weighting.values(self.table)
        if not self.panel.changes(row_weights).any():
            return None
        return row_weights / self.panel.spread(self.weights)

    def within(self, cluster: str | None) -> "Units":
        """The sample's independent units (people or rows), split if need be so that each lies within one cluster.

        `cluster` names the column of clusters, or is None. People are split into their rows if somebody moves between
        clusters and the model `is_pooled`, which means that it treats rows as independent. Otherwise nothing changes.
        """
        if cluster is None or self.panel is None or not self.is_pooled:
            return self
        row_clusters = self._row_clusters(cluster).codes
        if self.panel.changes(row_clusters).any():
            return Units.of(self.table, self.weighting)
        return self

    def totals(self, by_row: Floats) -> Floats:
        """Sum the rows' scores, `by_row`, within each person: from shape (rows, parameters) to (people, parameters).

        Without a panel, each row stays as it is. People's weights are not applied, but where a person's weight changes,
        each of her rows counts by its weight over her mean weight.
        """
        if self.panel is None:
            return by_row
        scores = by_row.T
        if self.shares is not None:
            scores = scores * self.shares
        return self.panel.totals(scores).T

    @property
    def count(self) -> int:
        """The number of independent units (people, or rows without a panel), with repeats under frequency weights."""
        return self.weighting.count(self.weights)

    @property
    def mean_weight(self) -> float:
        """The mean sampling weight, which is the factor by which such weights scale a log-likelihood; 1 without them.

        The mean is over people, or over rows if there is no panel or somebody's weight changes between rows.
        """
        if self.weighting.sampling_weights is None:
            return 1.0
        if self.shares is None:
            return float(np.mean(self.weights))
        row_weights = self.weighting.values(self.table)
        return float(np.mean(row_weights))

    def clusters(self, name: str) -> Ints:
        """An integer code for the cluster of each person, or of each row without a panel, from the column `name`.

        A person whose rows lie in several clusters is an error.
        """
        row_clusters = self._row_clusters(name)
        if not self.panel or name != self.panel.entity:  # the ids of people have been reviewed
            review_ids(self.table, name, row_clusters)
        if not self.panel:
            return row_clusters.codes
        return self.panel.by_person(row_clusters.codes, f"The cluster column {name}", _ADVICE_TO_POOL)

    def _row_clusters(self, name: str) -> Factorized:
        """The clusters and each row's code, from the named column, which must have several values and none missing."""
        codes, levels = factorize(self.table[name])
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
        return Factorized(codes, levels)
