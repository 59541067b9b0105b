"""The cells of a table of averages: groups of rows by `over=`, and values at which variables are held by `at=`."""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, suggestion
from hsd._errors import DataWarning, InputError
from hsd._machine import require_memory
from hsd._messages import warn
from hsd._types import Bools, Floats, Ints
from hsd.design.column import factorize, label
from hsd.design.table import Table

#: The label of a row in a frame's index, with one part for each level of that index.
Key = tuple[Any, ...]


class Groups:
    """The rows of a table, grouped by their values in the columns named in `over`. Without any, all are one group."""

    def __init__(self, table: Table, weights: Floats, over: Any = None) -> None:
        """Group the rows of `table`, which have these `weights`, by the column or list of columns named in `over`."""
        #: The columns that make the groups.
        self.names = columns_of(over)
        #: Each group's values in those columns.
        self.keys: list[Key] = [()]
        #: Each row's group. Rows that have none come after the last.
        self.codes = np.zeros(len(table), dtype=np.int64)
        if self.names:
            self._divide(table, weights)
        #: Each row's part of its group's weight.
        self.share = self._shares(weights)

    def _shares(self, weights: Floats) -> Floats:
        """Each row's part of the total of the `weights` in its group."""
        # An infinite total leaves no share to the rows that are in no group.
        group_weights = np.append(self.totals(weights), np.inf)
        return weights / group_weights[self.codes]

    def among(self, rows: Bools) -> "Groups":
        """The same groups, with only the `rows` of this mask. Some may then be empty."""
        subset = copy.copy(self)
        subset.codes = self.codes[rows]
        subset.share = subset._shares(self.share[rows])  # noqa: SLF001
        return subset

    def _divide(self, table: Table, weights: Floats) -> None:
        """Set `keys`, each group's values in the grouping columns, and `codes`, the number of each row's group.

        A row with a missing value or a weight of 0 is in no group, and gets the number after the last.
        """
        for name in self.names:
            if name not in table:
                raise InputError(
                    f"The data have no column {name!r}. {suggestion(name, table.names)} A model keeps the "
                    "frame as it was given: for a column made later, pass data= or fit again."
                )
        columns = [factorize(table[name]) for name in self.names]
        codes_by_column = np.array([column.codes for column in columns])
        is_missing = np.min(codes_by_column, axis=0) < 0
        self._report_missing(table, is_missing)

        is_grouped = ~is_missing & (weights > 0)
        combinations, group_of_row = np.unique(codes_by_column[:, is_grouped], axis=1, return_inverse=True)
        labels_by_column = []
        for column, codes in zip(columns, combinations, strict=True):
            labels_by_column.append(_labels(column.levels[codes]))
        self.keys = list(zip(*labels_by_column, strict=True))
        self.codes[is_grouped] = group_of_row
        self.codes[~is_grouped] = len(self.keys)

    def _report_missing(self, table: Table, is_missing: Bools) -> None:
        """Warn of the rows that `is_missing` marks as lacking a value in a grouping column. Raise if all of them do."""
        names = " or ".join(self.names)
        if is_missing.all():
            raise InputError(f"{names} is missing in every row that would be averaged, so over= makes no group.")
        if is_missing.any():
            count = counted(is_missing.sum(), "row")
            first = label(table.labels[np.argmax(is_missing)])
            warn(DataWarning, f"{names} is missing in {count}, first at row {first}. Such rows are in no group.")

    def __len__(self) -> int:
        return len(self.keys)

    def totals(self, values: Floats) -> Floats:
        """The unweighted sum of `values`, which has a number for each row of the data, within each group of rows."""
        if not self.names:
            return values.sum(keepdims=True)
        sums = np.bincount(self.codes, values, minlength=len(self))
        return sums[: len(self)].astype(np.float64)

    def mean(self, values: Floats) -> Floats:
        """The weighted mean of `values`, which has a number for each row of the data, within each group of rows."""
        return self.totals(values * self.share)

    def parts_of_mean(self, values: Floats, person: Ints) -> Floats:
        """Each person's part of each group's weighted mean of the `values`: shape (groups, people).

        `person` numbers the person of each row, from 0.
        """
        shape = (len(self) + 1, int(person.max()) + 1)  # rows in no group come after the last
        what = f"The errors of {counted(len(self), 'group')} with an intercept for each person"
        require_memory(math.prod(shape), what, "Give over= fewer groups.")
        cell = np.ravel_multi_index((self.codes, person), shape)
        parts = np.bincount(cell, values * self.share, minlength=math.prod(shape))
        return parts.reshape(shape)[:-1].astype(np.float64, copy=False)

    def means(self, columns: Iterable[Floats], times: Floats) -> Floats:
        """The weighted mean of column * `times` in each group of rows, for each column: shape (columns, groups).

        `times` is a multiplier that all the `columns` share. It and each column have a number for each row of the data.
        """
        weighted = times * self.share
        if not weighted.any():
            means = [np.zeros(len(self)) for _ in columns]
        elif self.names:
            means = [self.totals(column * weighted) for column in columns]
        else:
            means = [column @ weighted for column in columns]
        return np.reshape(means, (len(means), len(self)))


class Scenarios:
    """The grid of values at which the user's `at=` holds variables."""

    #: A point and its results take at least the memory of so many floats.
    _FLOATS_A_POINT = 100

    def __init__(self, at: Any, known: Sequence[str]) -> None:
        """Check the user's `at=`, which maps some of the model's `known` variables to a value or a list of values.

        The grid has a point for every combination of the lists.
        """
        require_variables(at, known)
        at = at or {}
        # A range takes no memory until it is listed, as np.ndim would do. So the points are counted first.
        sequences = {name: values for name, values in at.items() if isinstance(values, range) or np.ndim(values) == 1}
        point_count = math.prod(max(_length(values), 1) for values in sequences.values())
        what = f"The {point_count:,} combinations of the values in at="
        require_memory(self._FLOATS_A_POINT * point_count, what, "Give shorter lists, or fewer.")

        lists = {name: list(values) for name, values in sequences.items()}
        for name, values in lists.items():
            if not values or len(set(values)) < len(values):
                raise InputError(
                    f"In at, {name} needs a value or a list of distinct values, not [{listing(values, 6)}]. "
                    "For a value in each row, pass a changed frame as data=."
                )
        #: All the variables that are held.
        self.held_names = list(at)
        #: The variables that have a list.
        self.names = list(lists)
        #: At each point, the values of the variables that have a list.
        self.keys = list(itertools.product(*lists.values()))
        #: At each point, the values of all held variables, by name.
        self.points: list[dict[str, Any]] = []
        for key in self.keys:
            point = dict(at)
            point.update(zip(self.names, key, strict=True))
            self.points.append(point)


def _length(values: Sized) -> int:
    """The number of `values`, even in a range that is too long for `len`."""
    if isinstance(values, range) and values:
        return values.index(values[-1]) + 1
    return len(values)


def columns_of(over: Any) -> list[str]:
    """Check the user's `over=`, and give the names of the columns in it as a list."""
    if over is None:
        return []
    names = list(over) if isinstance(over, list | tuple) else [over]
    are_names = all(isinstance(name, str) for name in names)
    if not are_names or len(set(names)) < len(names):
        raise InputError("over must be the name of a column, or a list of different ones. Put the groups in the data.")
    return names


def require_variables(at: Any, known: Sequence[str], others: Sequence[str] = ()) -> None:
    """Check that the user's `at=` is None or a mapping, and that it names only variables of the model.

    `known` are the names of those. `others` are further names from the user, which are checked likewise.
    """
    if at is None:
        at = {}
    if not isinstance(at, Mapping):
        raise InputError(f"at must map variables to values, as in {{'educ': 12}}, not {at!r}.")
    for name in (*others, *at):
        if name not in known:
            raise InputError(f"{name!r} is no variable of the model. {suggestion(name, known)}")


def describe_values(values: Mapping[Any, Any]) -> str:
    """Variables with their values in words, as in "educ = 12, region = west"."""
    return ", ".join(f"{name} = {label(value)}" for name, value in values.items())


def level_names(groups: Groups, grid: Scenarios) -> list[str]:
    """The names of a frame's index levels: the columns of `over=`, then the variables to which `at=` gives a list.

    `groups` has the former and `grid` the latter. A variable that is in both has " (held)" added the second time.
    """
    names = list(groups.names)
    for name in grid.names:
        names.append(f"{name} (held)" if name in groups.names else name)
    return names


def joined_keys(*key_lists: Sequence[Key]) -> list[Key]:
    """Every combination of one tuple of labels from each list, joined into one tuple. The last list varies fastest.

    So [("men",), ("women",)] and [(12, "educ")] give [("men", 12, "educ"), ("women", 12, "educ")].
    """
    return [tuple(itertools.chain(*keys)) for keys in itertools.product(*key_lists)]


def index_of(keys: Sequence[Key], names: Sequence[Any]) -> pd.Index:
    """A frame's index from `keys`, a tuple of labels for each row, whose parts have these `names`.

    Without names, it is the one label "all". Its levels keep the order in which their values first come, so that
    `unstack` keeps that order too.
    """
    if not names:
        return pd.Index(["all"])
    parts = []
    for place, name in enumerate(names):
        values = [key[place] for key in keys]
        parts.append(pd.Index(values, name=name, tupleize_cols=False))
    if len(parts) == 1:
        return parts[0]
    codes, levels = zip(*(part.factorize() for part in parts), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def _labels(values: pd.Index) -> list[Any]:
    """The distinct `values` of a grouping column as labels: 12 and not 12.0, even if a missing value made it float."""
    if values.dtype.kind == "f":
        return [label(value) for value in values]
    return list(values)
