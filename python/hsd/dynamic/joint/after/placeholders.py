"""Values that stand for "does not apply" in the rows that are not selected, such as a tenure of -8 or 0 without a job.

The fit never reads the second equation's own regressors there. Predictions, effects and paths do, since they give the
second outcome as if it were seen for everybody.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from hsd._checks import counted
from hsd._errors import DataWarning
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.column import is_numeric, label
from hsd.design.review.codes import are_codes
from hsd.design.sieve import row_locator
from hsd.design.table import Table
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.usable_rows import covered_rows
from hsd.report.caveats import Caveat

#: A value fills the unselected rows if it has this share of them. The rest may be slips, or jobs just left.
_NEARLY_ALL = 0.9
#: Other values are then also at most this part of what they are among the selected, unlike those of a rare dummy.
_RARER = 0.2
#: A heap on one value is no chance if the distribution of the selected would give it with less than this probability.
_CHANCE = 1e-4
#: Fewer people than this may share any value.
_FEWEST_PEOPLE = 5


@dataclass(frozen=True)
class Placeholder:
    """Some `values` of a `column` that seem to mean "does not apply", in `count` rows that are not seen selected."""

    column: str
    values: list[Any]
    count: int
    #: The name of the second outcome, whose equation reads the column.
    outcome: str

    @property
    def _fact(self) -> str:
        """The column and its values in words, as in "tenure = -8 in 325 rows"."""
        values = " or ".join(map(repr, self.values))
        return f"{self.column} = {values} in {counted(self.count, 'row')}"

    @property
    def _advice(self) -> str:
        """What the user should conclude, and the ways out."""
        return (
            f"If that stands for 'does not apply', the results for {self.outcome} may be far off, even in sign, though "
            f"the fit is right. Make {self.column} NaN in the rows that are not selected, or give it real values there "
            "with data=, or with at= where the method has it."
        )

    @property
    def warning(self) -> Caution:
        """The warning for any result that reads these values."""
        text = f"This result takes {self._fact} as real, unlike the fit, which reads {self.column} only where "
        return Caution(DataWarning, f"{text}{self.outcome} is seen. {self._advice}")

    @property
    def caveat(self) -> Caveat:
        """The same as a note for a table or a figure."""
        return Caveat((self.outcome,), f"taken with {self._fact} not seen selected", self._advice, is_general=True)


def warn_of_placeholders(sample: JointSample, data: Any, replaced: Collection[str] = ()) -> None:
    """Warn of each placeholder in a user's `data`, or in the `sample` if that is None, but in `replaced` columns."""
    for placeholder in find_placeholders(sample, data, replaced):
        placeholder.warning.give()


def find_placeholders(sample: JointSample, data: Any, replaced: Collection[str] = ()) -> list[Placeholder]:
    """The placeholders in a user's `data`, or in the `sample` if that is None. There are none without selection.

    Columns that are `replaced`, as by `at=`, are not examined. A value for which the second equation has no prediction,
    such as a category that it never saw, is missing already, and does not count.
    """
    if not sample.equations.is_selected:
        return []
    columns = [name for name in _columns_of_second_alone(sample) if name not in replaced]
    if not columns:
        return []
    fitted = _Rows.of(sample, sample.paths.table.take(sample.kept))
    rows = fitted if data is None else _Rows.of(sample, Table.of(data))

    placeholders = []
    for name in filter(rows.table.__contains__, columns):
        in_fit = fitted.column(name)
        column = rows.column(name)
        suspects = _suspects_in_fit(in_fit) if data is None else _suspects_in_other_data(column, in_fit)
        values = [label(value) for value in dict.fromkeys(suspects) if _is_read(sample, name, value)]
        count = int(column.not_seen_selected.values.isin(values).sum())
        if count:
            placeholders.append(Placeholder(name, values, count, sample.equations.outcomes[1].name))
    return placeholders


def _columns_of_second_alone(sample: JointSample) -> list[str]:
    """The columns of the user's data that the second equation has as regressors, and the first does not."""
    first, second = sample.equations.margins
    names = list(second.main.formula.variables)
    if second.initial is not None:
        names += second.initial.formula.variables
    of_first = {*first.main.formula.variables, sample.equations.treatment}
    return [name for name in dict.fromkeys(names) if name in sample.data and name not in of_first]


def _is_read(sample: JointSample, name: str, value: Any) -> bool:
    """Whether the second equation has a prediction for a row in which the column `name` has this `value`."""
    margin = sample.margins[1]
    main_rows = np.flatnonzero(margin.kept & ~margin.paths.is_initial)
    example = margin.paths.table.take(main_rows[:1]).set_to({name: value})
    with np.errstate(all="ignore"):
        return bool(covered_rows(margin.equations.main, example).all())


# The values of a column, by whether their rows are selected


class _Group(NamedTuple):
    """The known `values` of a column in some rows, and how many `people` have those rows."""

    values: pd.Series
    people: int

    def share_of(self, value: Any) -> float:
        """The share of the rows that have this `value`. It is 0 if there are no rows."""
        return float(self.values.isin([value]).sum() / max(len(self.values), 1))

    def has_heap(self, value: Any, selected: "_Group") -> bool:
        """Whether more of these rows have the `value` than chance would give, if they were like the `selected`.

        Each person counts as one draw, since she may have the same value in all her rows.
        """
        people_with_value = int(self.share_of(value) * self.people)
        if people_with_value < _FEWEST_PEOPLE:
            return False
        return bool(bdtrc(people_with_value - 1, self.people, selected.share_of(value)) < _CHANCE)


class _Column(NamedTuple):
    """One column in the rows that are selected, in those that are not, and in those that lack the first outcome."""

    selected: _Group
    unselected: _Group
    undecided: _Group
    #: The last two together.
    not_seen_selected: _Group
    is_numeric: bool
    is_constant: bool


class _Rows(NamedTuple):
    """A table, with marks on the rows that are selected and on those that are known not to be, and whose each is."""

    table: Table
    is_selected: Bools
    is_unselected: Bools
    people: pd.Series

    @staticmethod
    def of(sample: JointSample, table: Table) -> "_Rows":
        """The rows of a `table`, as the first outcome of the `sample` divides them. The table may lack that outcome."""
        first = sample.equations.margins[0]
        outcome = first.outcome
        is_selected = np.zeros(len(table), dtype=bool)
        is_unselected = np.zeros(len(table), dtype=bool)
        if all(name in table for name in (*outcome.expression.variables, *outcome.variables)):
            values = outcome.read(table, row_locator(table))
            is_selected = outcome.selects(values, table)
            is_unselected = ~is_selected & ~np.isnan(values)
        has_ids = sample.equations.is_panel and first.entity in table
        people = table[first.entity] if has_ids else np.arange(len(table))
        return _Rows(table, is_selected, is_unselected, pd.Series(people))

    def column(self, name: str) -> _Column:
        """The column of this `name`, divided by selection."""
        values = pd.Series(self.table[name])
        is_known = values.notna().to_numpy()

        def group(rows: Bools) -> _Group:
            return _Group(values[rows & is_known], self.people[rows & is_known].nunique())

        return _Column(
            selected=group(self.is_selected),
            unselected=group(self.is_unselected),
            undecided=group(~self.is_selected & ~self.is_unselected),
            not_seen_selected=group(~self.is_selected),
            is_numeric=is_numeric(self.table[name]),
            is_constant=values.nunique() <= 1,
        )


# Which values are suspect


def _suspects_in_fit(column: _Column) -> list[Any]:
    """The values of a `column` of the fitted rows that seem to be placeholders."""
    return [*_codes(column, column), *_filler(column.unselected, column.selected)]


def _suspects_in_other_data(column: _Column, in_fit: _Column) -> Iterator[Any]:
    """Yield the values of a `column` of other data that seem to be placeholders. `in_fit` is that of the fitted rows.

    A user may well give everybody one value. So where the data have no selected rows to compare with, only a value that
    is suspect in the fitted rows counts.
    """
    yield from _codes(in_fit, in_fit)
    yield from _codes(column, in_fit)
    if column.selected.people:
        yield from _filler(column.unselected, column.selected)
    for value in _filler(in_fit.unselected, in_fit.selected):
        if not column.selected.people and value in _filler(column.unselected, in_fit.selected):
            yield value
        if not column.is_constant and column.undecided.has_heap(value, in_fit.selected):
            yield value


def _codes(column: _Column, in_fit: _Column) -> list[float]:
    """The codes for no answer, such as -8, in a `column`'s rows that are not seen selected.

    They are judged beside the selected rows of the column `in_fit`. A code that those have too is left to the review of
    the sample, which has warned of it unless the formula provides for it.
    """
    if not column.is_numeric or not in_fit.is_numeric:
        return []
    fitted: Floats = in_fit.selected.values.to_numpy(float)
    numbers = np.concatenate([fitted, column.not_seen_selected.values.to_numpy(float)])
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    return np.setdiff1d(values[are_codes(values, counts)], fitted).tolist()


def _filler(unselected: _Group, selected: _Group) -> list[Any]:
    """A list of the one value that nearly all `unselected` rows have while the `selected` vary, or an empty list."""
    if not unselected.people:
        return []
    value = unselected.values.mode().iloc[0]
    share = unselected.share_of(value)
    are_others_rare = 1 - share <= _RARER * (1 - selected.share_of(value))
    if share >= _NEARLY_ALL and are_others_rare and unselected.has_heap(value, selected):
        return [value]
    return []
