"""Predictions of a linear probability model with an intercept for each person.

A row's prediction is the person's mean outcome, plus the coefficients times the distance of the row's regressors from
her means.
"""

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats, Ints
from hsd.design.table import Table
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.within import demeaned

#: A column counts as constant if its standard deviation is no more than this share of its largest size.
_ROUNDING = 1e-9


class PersonIntercepts:
    """The means of each person of a `sample`, from which her intercept follows.

    `names` are those of the columns that have a coefficient, because the intercepts did not absorb them.
    """

    def __init__(self, sample: Sample, names: list[str]) -> None:
        """Compute each person's means of the outcome and the regressors in the `sample`, which give her intercept.

        `names` are those of the columns that have a coefficient, because the intercepts did not absorb them.
        """
        whole = sample.equations.main.whole
        columns = whole.columns(sample.table)
        is_estimated = np.isin(whole.names, names)
        deviations = np.array([demeaned(sample.sequences, column, sample.units.shares) for column in columns])

        #: The regressors that have a coefficient. The design also records each dropped regressor as a linear
        #: combination of these, which holds in deviations from a person's means.
        self.design = whole.without_collinear(is_estimated, _relations(columns, deviations, is_estimated))
        #: The variables of which no column changes over a person's rows.
        self.absorbed = []
        for name in whole.formula.variables:
            if not deviations[whole.reading([name])].any():
                self.absorbed.append(name)

        estimated_first = np.argsort(~is_estimated, kind="stable")
        self._column_means = np.array([_person_means(sample, column) for column in columns[estimated_first]])
        self._outcome_means = _person_means(sample, sample.outcome)

        self._entity = sample.equations.entity
        first_rows = sample.table.take(sample.sequences.starts[:-1])
        self._ids = _ids(first_rows, self._entity)

    def people(self, table: Table) -> Ints:
        """For each row of a table, the position of its person among those of the sample, or -1 if she is not there."""
        return self._ids.get_indexer(_ids(table, self._entity))

    def origin(self, people: Ints) -> Floats:
        """The means of the regressors for the `people` at these positions in the sample: shape (columns, people).

        The columns are those of `design.whole`: first the estimated ones, and then those that were dropped.
        """
        return self._column_means[:, people]

    def outcome(self, people: Ints) -> Floats:
        """The mean outcome of each of the `people`, who are given by their positions in the sample."""
        return self._outcome_means[people]


def _relations(columns: Floats, deviations: Floats, is_estimated: Bools) -> Floats:
    """The linear relations that made some regressors collinear within people: shape (dropped columns, all columns).

    `columns` and their `deviations` from person means have shape (columns, rows), and `is_estimated` marks those with a
    coefficient. Each other column gets weights under which the deviations add up to 0, from its regression on the
    estimated ones. The weights are divided by its standard deviation, unless it is constant.
    """
    is_dropped = ~is_estimated
    # Regressors of length 1 make the regression free of their units.
    lengths = np.linalg.norm(deviations[is_estimated], axis=1)[:, None]
    regressors = deviations[is_estimated] / lengths
    coefficients, *_ = np.linalg.lstsq(regressors.T, deviations[is_dropped].T)

    dropped = columns[is_dropped]
    relations = np.zeros((len(dropped), len(columns)))
    relations[:, is_dropped] = np.eye(len(dropped))
    relations[:, is_estimated] = -(coefficients / lengths).T

    spread = dropped.std(axis=1)
    is_constant = spread <= _ROUNDING * np.abs(dropped).max(axis=1)
    unit = np.where(is_constant, 1, spread)
    return relations / unit[:, None]


def _person_means(sample: Sample, values: Floats) -> Floats:
    """Each person's mean of a value for each of the sample's rows, weighted where her rows differ in weight."""
    shares = sample.units.shares
    weighted = values if shares is None else values * shares
    return sample.sequences.totals(weighted) / sample.sequences.lengths


def _ids(table: Table, entity: str) -> pd.Index:
    """The column `entity` of a table, as an index in which people can be looked up."""
    return pd.Index(np.asarray(table[entity]))
