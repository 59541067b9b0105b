"""Predictions of a linear probability with an intercept for each person.

A row's is her mean outcome, plus the coefficients times the distance of its regressors from her means.
"""

import numpy as np
import pandas as pd

from hsd._types import Floats, Ints
from hsd.design.table import Table
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.within import within


class PersonIntercepts:
    def __init__(self, sample: Sample, names: list[str]) -> None:
        """`names` are those of the columns that the intercepts left."""
        rows, whole, self._entity = sample.rows, sample.equations.main.whole, sample.equations.entity
        columns, kept = whole.columns(sample.table), np.isin(whole.names, names)
        shares = sample.units.shares
        swept = np.array([within(rows, column, shares) for column in columns])
        size, spread = np.linalg.norm(swept[kept], axis=1)[:, None], columns[~kept].std(axis=1)
        relations = np.zeros((len(spread), len(kept)))
        relations[:, ~kept] = np.eye(len(spread))
        relations[:, kept] = -(np.linalg.lstsq((swept[kept] / size).T, swept[~kept].T)[0] / size).T
        is_constant = spread <= 1e-9 * np.abs(columns[~kept]).max(axis=1)
        #: Its relations hold between deviations from a person's means.
        self.design = whole.without_collinear(kept, relations / np.where(is_constant, 1, spread)[:, None])
        order = np.argsort(~kept, kind="stable")
        weighted = (own if shares is None else own * shares for own in (*columns[order], sample.outcome))
        self._means = np.array([rows.totals(own) for own in weighted]) / rows.lengths
        self._ids = _ids(sample.table.take(rows.starts[:-1]), self._entity)
        #: The variables of which nothing changes over a person's rows.
        self.absorbed = [name for name in whole.formula.variables if not swept[whole.reading([name])].any()]

    def people(self, table: Table) -> Ints:
        """Each row's person in the sample, or -1."""
        return self._ids.get_indexer(_ids(table, self._entity))

    def origin(self, people: Ints) -> Floats:
        """Their means of the `whole` design's columns."""
        return self._means[:-1, people]

    def outcome(self, people: Ints) -> Floats:
        return self._means[-1, people]


def _ids(table: Table, entity: str) -> pd.Index:
    return pd.Index(np.asarray(table[entity]))
