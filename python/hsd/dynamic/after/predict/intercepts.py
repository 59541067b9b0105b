"""The index of a model with an intercept for each person, in its own rows or in other data.

It is the mean of the person's fitted indices, plus the coefficients times the distance of the row's regressors from her
means. In a linear probability model, that mean is her mean outcome.
"""

from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Floats, Ints
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.population import Population
from hsd.dynamic.after.predict.other_data import new_population
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.within import person_means

NO_ERRORS = "A person's intercept rests on her few rows, so predictions that include it have no standard errors."
STRANGER = "the person has no intercept, for she is not in the sample"


class PersonIntercepts:
    """The means of each person of a sample, from which her intercept follows."""

    def __init__(self, sample: Sample, design: Design, fitted: Floats, shares: Floats | None) -> None:
        """Take each person's means of the regressors in the `sample`, and of the `fitted` index of each of its rows.

        `design` is that of a `WithinEquation`. Any `shares` weight a person's rows in her means, and average 1. An
        infinite index stands for an intercept that leaves the regressors no say.
        """
        self.design = design
        self._sample = sample
        rows = sample.sequences
        columns = design.whole.columns(sample.table)
        self._column_means = np.array([person_means(rows, column, shares) for column in columns])
        self._levels = person_means(rows, fitted, shares)

        self._entity = sample.equations.entity
        self._ids = _ids(sample.table.take(rows.starts[:-1]), self._entity)

    def people(self, table: Table) -> Ints:
        """For each row of a table, the position of its person among those of the sample, or -1 if she is not there."""
        return self._ids.get_indexer(_ids(table, self._entity))

    def origin(self, people: Ints) -> Floats:
        """The means of the regressors for the `people` at these positions in the sample: shape (columns, people).

        The columns are those of `design.whole`: first the estimated ones, and then those that were dropped.
        """
        return self._column_means[:, people]

    def level(self, people: Ints) -> Floats:
        """The index at her own means for each of the `people`, who are given by their positions in the sample."""
        return self._levels[people]

    def table_with_people(self, data: Any) -> Table:
        """A user's data as a table. They are refused if they lack the column that names each row's person."""
        table = Table.of(data)
        if self._entity not in table:
            raise InputError(f"The data have no column {self._entity!r}, which says whose intercept a row has.")
        return table

    def index(self, coefficients: Floats, data: Any) -> pd.Series:
        """The index of each row of a user's `data`, including its person's intercept. NaN where it is unknown.

        If `data` is None, the rows are the model's own.
        """
        sample = self._sample
        if data is None:
            table = sample.data
            population = Population.of(sample)
        else:
            table = self.table_with_people(data)
            population = new_population(sample, table, needs_person=True)

        index = np.full(len(table), np.nan)
        usable_rows = population.paths.table.take(population.kept)
        if len(usable_rows):
            places = population.places(table)[population.kept]
            index[places] = self._index_of_usable(coefficients, usable_rows)
        return pd.Series(index, table.labels)

    def _index_of_usable(self, coefficients: Floats, rows: Table) -> Floats:
        """The index of `rows` that have all regressors x: the person's level, plus (x - her mean x)' `coefficients`.

        It is NaN, with a warning, for a person who is not in the sample, and where x differs from her mean in a
        direction whose effect is not identified.
        """
        design = self.design
        people = self.people(rows)
        deviations = design.whole.columns(rows) - self.origin(people)
        estimated_columns = deviations[: len(design.names)]
        index = self.level(people) + coefficients @ estimated_columns

        is_stranger = people < 0
        is_unidentified = ~design.spans(deviations) & ~is_stranger & np.isfinite(index)
        for is_unknown, cause in ((is_stranger, STRANGER), (is_unidentified, BEYOND_SAMPLE)):
            if is_unknown.any():
                how_many = counted(is_unknown.sum(), "row")
                warn(DataWarning, f"The prediction is NaN for {how_many}: {cause}.")
                index[is_unknown] = np.nan
        return index


def _ids(table: Table, entity: str) -> pd.Index:
    """The column `entity` of a table, as an index in which people can be looked up."""
    return pd.Index(np.asarray(table[entity]))
