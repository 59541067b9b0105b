"""Weights, and the independent units of a sample that carry them."""

import functools
from dataclasses import dataclass

import numpy as np

from hsd._checks import counted
from hsd._errors import InputError
from hsd._messages import quoting_error
from hsd._types import Floats, Ints
from hsd.design.panel import Panel
from hsd.design.sieve import Locator, Sieve, describe, row_locator
from hsd.design.table import Table, factorize

_POOLED = " It may change in the fit of a LinearProbability, or with errors='iid' and no first stage or summed gaps."


@dataclass(frozen=True)
class Weighting:
    """The column of weights, if any, and their kind."""

    freq_weights: str | None = None
    sampling_weights: str | None = None

    def __post_init__(self) -> None:
        if self.freq_weights is not None and self.sampling_weights is not None:
            raise InputError("Give freq_weights or sampling_weights, not both.")

    @property
    def column(self) -> str | None:
        return self.sampling_weights if self.freq_weights is None else self.freq_weights

    def values(self, table: Table) -> Floats:
        """A weight for each row: 1 without a column."""
        return np.ones(len(table)) if self.column is None else table.numbers(self.column)

    def count(self, weights: Floats) -> int:
        """How many observations these stand for: frequency weights repeat theirs."""
        return len(weights) if self.freq_weights is None else round(weights.sum())

    def sift(self, table: Table, sieve: Sieve, where: Locator) -> None:
        """Refuse impossible weights, and drop the rows whose weight is missing or zero."""
        if self.column is None:
            return
        weights = self.values(table)
        if (wrong := (weights < 0) | np.isinf(weights)).any():
            raise quoting_error(
                f"{self.column} has negative or infinite weights: ", describe(weights, wrong, where), "."
            )
        if self.freq_weights is not None and (wrong := np.abs(weights - np.round(weights)) > 0).any():
            raise quoting_error(
                f"freq_weights counts repeats, but {self.column} has fractions: ",
                describe(weights, wrong, where),
                ". Pass it as sampling_weights.",
            )
        sieve.drop(np.isnan(weights), f"{self.column} is missing")
        sieve.drop(weights == 0, f"{self.column} is zero")


@dataclass(frozen=True)
class Units:
    """The independent units of a sample: the people of `panel`, or without one the rows of `table`."""

    table: Table
    weighting: Weighting
    weights: Floats
    panel: Panel | None = None
    #: Whether the model takes a person's rows as independent, so that her sampling weight and cluster may change.
    is_pooled: bool = False

    @staticmethod
    def of(table: Table, weighting: Weighting, panel: Panel | None = None, is_pooled: bool = False) -> "Units":
        weights = weighting.values(table)
        if panel and is_pooled and weighting.sampling_weights is not None and panel.changes(weights).any():
            weights = panel.totals(weights) / panel.lengths
        elif panel:
            weights = panel.by_person(weights, str(weighting.column), _POOLED * (weighting.freq_weights is None))
        return Units(table, weighting, weights, panel, is_pooled)

    @functools.cached_property
    def shares(self) -> Floats | None:
        """Each row's weight over its person's mean, if anybody's changes."""
        if self.panel is None or not self.is_pooled or self.weighting.sampling_weights is None:
            return None
        weights = self.weighting.values(self.table)
        return weights / self.panel.spread(self.weights) if self.panel.changes(weights).any() else None

    def within(self, cluster: str | None) -> "Units":
        """The units that lie within these clusters: the rows, if they are pooled and people move."""
        if cluster is None or self.panel is None or not self.is_pooled:
            return self
        codes = self._codes(cluster)
        return Units.of(self.table, self.weighting) if self.panel.changes(codes).any() else self

    def totals(self, by_row: Floats) -> Floats:
        """Each unit's unweighted score, from those of the table's rows."""
        if self.panel is None:
            return by_row
        return self.panel.totals(by_row.T if self.shares is None else by_row.T * self.shares).T

    @property
    def count(self) -> int:
        return self.weighting.count(self.weights)

    @property
    def unit(self) -> float:
        """What sampling weights multiply a log-likelihood by: their mean, over rows if they change by row."""
        if self.weighting.sampling_weights is None:
            return 1.0
        return float(np.mean(self.weights if self.shares is None else self.weighting.values(self.table)))

    def clusters(self, name: str) -> Ints:
        codes = self._codes(name)
        return self.panel.by_person(codes, f"The cluster column {name}", _POOLED) if self.panel else codes

    def _codes(self, name: str) -> Ints:
        codes = factorize(self.table[name])[0]
        if (codes < 0).any():
            where = (self.panel.where if self.panel else row_locator(self.table))(int(np.argmin(codes)))
            raise quoting_error(
                f"The cluster column {name} is missing in {counted((codes < 0).sum(), 'row')} of the sample, first at ",
                where,
                ". Drop those rows, or fill it in.",
            )
        if codes.max() == 0:
            raise InputError(f"{name} has one value in the sample. Clustered errors need many clusters.")
        return codes
