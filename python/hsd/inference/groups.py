"""The cells of a table of averages: groups of rows by `over=`, and values at which variables are held by `at=`."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, suggestion
from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.table import Table, factorize, label


class Groups:
    """The rows of a table by their own values in some columns. Without any column, all rows are one group."""

    def __init__(self, table: Table, weights: Floats, over: Any = None) -> None:
        self.names = columns_of(over)
        self.keys: list[tuple[Any, ...]] = [()]
        #: Each row's group. Rows that have none come after the last.
        self.codes = np.zeros(len(table), dtype=np.int64)
        if lacking := [name for name in self.names if name not in table]:
            raise InputError(
                f"The data have no column {lacking[0]!r}. {suggestion(lacking[0], table.names)} A model keeps the "
                "frame as it was given: for a column made later, pass data= or fit again."
            )
        if self.names:
            codes, levels = zip(*(factorize(table[name]) for name in self.names), strict=True)
            known = np.min(codes, axis=0) >= 0
            self._report(table, int(np.sum(~known)), int(np.argmin(known)))
            known &= weights > 0
            present, self.codes[known] = np.unique(np.array(codes)[:, known], axis=1, return_inverse=True)
            self.keys = list(zip(*(_labels(own[k]) for own, k in zip(levels, present, strict=True)), strict=True))
            self.codes[~known] = len(self.keys)
        #: Each row's part of its group's weight.
        self.share = weights / np.append(self.totals(weights), np.inf)[self.codes]

    def _report(self, table: Table, missing: int, first: int) -> None:
        names = " or ".join(map(str, self.names))
        if missing == len(table):
            raise InputError(f"{names} is missing in every row that would be averaged, so over= makes no group.")
        if missing:
            where = f"{counted(missing, 'row')}, first at row {label(table.labels[first])}"
            warn(DataWarning, f"{names} is missing in {where}. Such rows are in no group.")

    def __len__(self) -> int:
        return len(self.keys)

    def totals(self, values: Floats) -> Floats:
        if not self.names:
            return values.sum(keepdims=True)
        return np.bincount(self.codes, values, len(self))[: len(self)].astype(np.float64)

    def mean(self, values: Floats) -> Floats:
        return self.totals(values * self.share)

    def means(self, columns: Iterable[Floats], times: Floats) -> Floats:
        """Of each column times these values: shape (columns, groups)."""
        times = times * self.share
        found = [self.totals(column * times) if self.names else column @ times for column in columns]
        return np.reshape(found, (len(found), len(self)))


class Scenarios:
    """The variables of `at` that have a list of values, and every combination of those with the others' one value."""

    def __init__(self, at: Any, known: Sequence[str]) -> None:
        require_variables(at, known)
        at = at or {}
        lists = {name: list(values) for name, values in at.items() if np.ndim(values) == 1}
        for name, values in lists.items():
            if not values or len(set(values)) < len(values):
                raise InputError(
                    f"In at, {name} needs a value or a list of distinct values, not [{listing(values, 6)}]. "
                    "For a value in each row, pass a changed frame as data=."
                )
        self.names, self.keys = list(lists), list(itertools.product(*lists.values()))
        self.points = [{**at, **dict(zip(lists, key, strict=True))} for key in self.keys]


def columns_of(over: Any) -> list[str]:
    names = [] if over is None else list(over) if isinstance(over, list | tuple) else [over]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError("over must be the name of a column, or a list of different ones. Put the groups in the data.")
    return names


def require_variables(at: Any, known: Sequence[str], others: Sequence[str] = ()) -> None:
    """Check that `at`, if given, is a mapping, and that its keys and the `others` are `known`."""
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f"at must map variables to values, as in {{'educ': 12}}, not {at!r}.")
    for name in (*others, *(at or {})):
        if name not in known:
            raise InputError(f"{name!r} is no variable of the model. {suggestion(name, known)}")


def level_names(groups: Groups, grid: Scenarios) -> list[str]:
    return [*groups.names, *(f"{name} (held)" if name in groups.names else name for name in grid.names)]


def index_of(keys: Sequence[tuple[Any, ...]], names: Sequence[Any]) -> pd.Index:
    """Its levels keep the order in which they come, so that `unstack` does."""
    if not names:
        return pd.Index(["all"])
    parts = [pd.Index([key[k] for key in keys], name=name, tupleize_cols=False) for k, name in enumerate(names)]
    if len(parts) == 1:
        return parts[0]
    codes, levels = zip(*(part.factorize() for part in parts), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def _labels(values: pd.Index) -> list[Any]:
    """Whole numbers are the same groups whether or not a missing value made them floats."""
    return [label(value) for value in values] if values.dtype.kind == "f" else list(values)
