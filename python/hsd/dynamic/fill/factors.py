"""How a factor of the formula follows from predicted series.

A factor of one period's data is predicted itself, since the mean of log(x) is not the logarithm of a mean. A product,
and code such as `I(x * lag(y))` that mixes periods, is run on values that its variables do take, and the results are
averaged with weights that give the variables their predicted means. So a product is the same however it is spelled,
and no code meets a dummy of 0.3.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._types import Floats
from hsd.design.column import Column
from hsd.design.formula import Factor
from hsd.design.table import Table
from hsd.dynamic.fill.series import Series, VariableSeries, dummies

#: Linearity is tried in so many rows, at so many values of a variable. A factor is bent beyond this share of its size.
_TRIED_ROWS = 500
_TRIED_VALUES = 12
_BENT = 1e-6


@dataclass(frozen=True)
class FilledFactor(ABC):
    """A factor that reads something which moves in unseen periods."""

    factor: Factor
    series: Sequence[Series]

    @abstractmethod
    def predicted(self, table: Table, predictions: Mapping[str, Floats]) -> Floats:
        """The predicted value of this factor of the formula: rows of `table` by its numeric columns or level dummies.

        `predictions` has the predicted values of each data series that the factor reads, in those rows, by name.
        """

    def is_linear(self, table: Table) -> bool:
        """Whether this piece of the formula is linear in each predicted variable that it reads, in the rows of `table`.

        If so, its value at the variables' predicted means is its own predicted mean. The default answer is True.
        """
        return True

    def correction(self, table: Table, predictions: Mapping[str, Floats]) -> Floats:
        """The columns with which the regressor matrix replaces a placeholder in `table` by a prediction.

        They concern one factor of the formula, such as log(x) or C(region). For a category they are the predicted share
        of each level. For numbers they are the prediction less the table's value, or NaN if that is not finite.
        `predictions` has the rows' predicted values of each variable that the factor reads, by name.
        """
        predicted = self.predicted(table, predictions)
        if self.factor.levels is not None:
            return predicted
        change = predicted - np.column_stack(self.factor.numbers(table))
        return np.where(np.isfinite(change), change, np.nan)


@dataclass(frozen=True)
class PredictedFactor(FilledFactor):
    """A factor that is its own series, or has one for each field."""

    def predicted(self, table: Table, predictions: Mapping[str, Floats]) -> Floats:
        """The prediction of a piece of the formula, such as log(x), that is predicted directly and not through x.

        `predictions` already has those columns by name, so they are only put side by side. `table` is not needed.
        """
        return np.hstack([predictions[series.name] for series in self.series])


@dataclass(frozen=True)
class AveragedFactor(FilledFactor):
    """A factor whose variables are predicted."""

    series: Sequence[VariableSeries]

    def predicted(self, table: Table, predictions: Mapping[str, Floats]) -> Floats:
        """The predicted value of a formula factor such as I(x * lag(z)), as rows of `table` by the factor's columns.

        `predictions` has each variable's predicted values, by the name of its series. A prediction is a weighted mean
        of values that the variable really takes. The factor is run on every combination of those, and averaged.
        """
        choices = [_alternatives(series, predictions[series.name]) for series in self.series]
        average = np.zeros((len(table), 1))
        for combination in itertools.product(*choices):
            changed = table.assign({choice.variable: choice.values for choice in combination})
            weight = np.prod([choice.weight for choice in combination], axis=0)
            average = average + weight[:, None] * self._evaluated(changed)
        return average

    def is_linear(self, table: Table) -> bool:
        """Whether the formula factor is linear in each of its numeric variables, tried on evenly spaced rows."""
        stride = 1 + len(table) // _TRIED_ROWS
        table = table.take(np.arange(0, len(table), stride))
        return all(self._is_linear_in(series, table) for series in self.series if series.levels is None)

    def _is_linear_in(self, series: VariableSeries, table: Table) -> bool:
        """Whether the formula factor is linear in the numeric variable `series`, in every row of `table`.

        The variable is set to a few of its observed values, from least to greatest. The factor must then lie on the
        line through its values at the two ends.
        """
        tried = np.unique(np.linspace(0, len(series.support) - 1, _TRIED_VALUES).astype(int))
        if len(tried) < 3:
            return True
        numbers = np.asarray(series.support, dtype=np.float64)[tried]
        tables = [table.assign({series.variable: series.support[np.full(len(table), k)]}) for k in tried]
        values = np.array([self._evaluated(changed) for changed in tables])
        shares = (numbers - numbers[0]) / (numbers[-1] - numbers[0])
        on_line = values[0] + shares[:, None, None] * (values[-1] - values[0])
        size = np.abs(np.nan_to_num(values)).max()
        is_off_line = np.abs(values - on_line) > _BENT * size
        return not is_off_line.any()

    def _evaluated(self, table: Table) -> Floats:
        """The formula factor in each row of a table: a dummy for each level, or its numbers, NaN where not finite."""
        if self.factor.levels is not None:
            return dummies(self.factor.value(table), self.factor.levels)
        fields = np.column_stack(self.factor.numbers(table))
        return np.where(np.isfinite(fields), fields, np.nan)


class _Alternative(NamedTuple):
    """A value of a variable for each row, and its weight there."""

    variable: str
    values: Column
    weight: Floats


def _alternatives(series: VariableSeries, prediction: Floats) -> list[_Alternative]:
    """Values that the variable `series` really takes, with weights that average them to each row's `prediction`.

    A category gives all its levels, and `prediction` has a column with the share of each. A number gives the two
    observed values on either side of the prediction: 0.3 for a dummy becomes 0 with weight 0.7 and 1 with weight 0.3.
    """
    variable = series.variable
    support = series.support
    if series.levels is not None:
        return [_Alternative(variable, support[np.full(len(share), k)], share) for k, share in enumerate(prediction.T)]

    numbers = np.asarray(support, dtype=np.float64)
    target = prediction[:, 0]
    above = np.searchsorted(numbers, target)
    is_outside = (above == 0) | (above == len(numbers))  # there, the line through the least and the greatest goes on
    low = np.where(is_outside, 0, above - 1)
    high = np.where(is_outside, len(numbers) - 1, above)
    width = numbers[high] - numbers[low]
    share = (target - numbers[low]) / np.where(width > 0, width, 1)
    return [_Alternative(variable, support[low], 1 - share), _Alternative(variable, support[high], share)]
