"""The states that a person's history may be in, period by period, when some of her outcomes are unknown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._machine import fits_in_memory
from hsd._messages import quoting_error
from hsd._types import Bools, Floats, Ints
from hsd.design.table import Table
from hsd.dynamic.history.paths import ORDER, Paths
from hsd.dynamic.history.summing import summed_roles
from hsd.dynamic.history.terms import History, depth

MAX_STATES = 256
IMPOSSIBLE, END = 0, -1


@dataclass(frozen=True)
class Cells:
    """One for each person, period and state, in that order."""

    #: With the cells as its rows, each with the history of its state. Its outcome is NaN where that is unknown.
    paths: Paths
    #: The row of each cell. Periods before a person's first row have that row, at a negative `age`.
    row: Ints
    age: Ints
    #: Whether it is the first of its period.
    opens: Bools
    #: For each outcome: how many cells later she goes on, or IMPOSSIBLE, or END.
    successor: Ints
    is_stationary: bool

    @property
    def main_table(self) -> Table:
        """The cells that follow the main equation."""
        return self.paths.table.take(~self.paths.is_initial)

    @property
    def seen_table(self) -> Table:
        """Those of them that lie in a period whose outcome is seen."""
        return self.paths.table.take(~self.paths.is_initial & ~np.isnan(self.paths.outcome))

    def with_columns_of(self, table: Table, names: Sequence[str]) -> "Cells":
        """The cells with these columns of a table that has the rows from which they were unfolded."""
        return replace(self, paths=self.paths.assign({name: table[name][self.row] for name in names}))


def unfold(
    paths: Paths,
    kept: Bools,
    is_stationary: bool,
    forced: Floats | None = None,
    more: Sequence[History] = (),
    most: float = np.inf,
) -> Cells:
    """The cells of the `kept` rows, which follow one another. Earlier rows only give the state that they start from.

    A `forced` outcome is taken whatever the error. `more` terms get a column, beside those of the paths.
    """
    roles = summed_roles(paths.roles)
    terms = list({term.name: term for term in (*paths.earlier, *paths.terms, *more)}.values())
    forced = np.full(len(kept), np.nan) if forced is None else forced
    first, count = _spans(paths, kept)
    before, age = roles.before[first], paths.timeline.age
    person, memory = _opening(paths, terms, first, np.where(np.isnan(forced), paths.outcome, forced), is_stationary)

    parts, total, levels = [], 0, len(paths.kind.levels)
    for t in range(int((before + count).max())):
        since = t - before[person]
        row = first[person] + np.maximum(since, 0)
        known, imposed = (np.where(since < 0, np.nan, values[row]) for values in (paths.outcome, forced))
        allowed = (known[:, None] == np.arange(levels)) | (np.isnan(known) | ~np.isnan(imposed))[:, None]
        cell, outcome = np.nonzero(allowed & (since + 1 < count[person])[:, None])
        taken = np.where(np.isnan(imposed[cell]), outcome, imposed[cell]).astype(np.int64)
        after = advanced(terms, memory[:, cell], taken, levels)
        chosen, inverse = distinct(person[cell], after)
        total += len(person)
        target = np.where(allowed, END, IMPOSSIBLE)
        target[cell, outcome] = total + inverse
        parts.append((person, row, since, known, target, memory.T))
        person, memory = person[cell[chosen]], after[:, chosen]
        if len(person) and ((states := np.bincount(person)).max() > most or not fits_in_memory(40 * total)):
            raise quoting_error(
                f"The unseen outcomes leave {listing(term.name for term in paths.terms)} with too many possible "
                "values for the person at ",
                paths.panel.where(first[states.argmax()]),
                f": the limit is {MAX_STATES} states in a period, within this machine's memory. Use lags alone, "
                "fewer unseen periods, or ",
                "initial=hsd.initial.Heckman()." if before.any() else "gaps='restart'.",
            )

    order = np.argsort(np.concatenate([part[0] for part in parts]), kind="stable")
    person, row, since, known, target, memories = (np.concatenate(part)[order] for part in zip(*parts, strict=True))
    place = np.argsort(order)
    successor = np.where(target > 0, place[np.maximum(target, 0)] - np.arange(total)[:, None], target)
    opens = (np.diff(person, prepend=-1) > 0) | (np.diff(since, prepend=0) != 0)
    columns: dict[str, Any] = {t.name: t.value(own, levels) * 1.0 for t, own in zip(terms, memories.T, strict=True)}
    columns |= {term.name: paths.kind.as_regressor(columns[term.name]) for term in terms if term not in more}
    columns |= {ORDER: age[row]} if paths.earlier else {}
    taken_paths = paths.take(row).observing(known).assign(columns)
    return Cells(taken_paths, row, age[first][person] + since, opens, successor, is_stationary)


def _spans(paths: Paths, kept: Bools) -> tuple[Ints, Ints]:
    """For each person who has kept rows, the first of them and their number."""
    rows, panel = np.flatnonzero(kept), paths.panel.take(kept)
    if (broken := panel.gap > 1).any():
        raise quoting_error(
            "The formula is not finite in the period before ",
            panel.where(int(broken.argmax())),
            ", which gaps='integrate' needs. Make it finite there.",
        )
    return rows[panel.starts[:-1]], panel.lengths


def _opening(
    paths: Paths, terms: Sequence[History], first: Ints, outcome: Floats, is_stationary: bool
) -> tuple[Ints, Ints]:
    """The person and the memories of the first period's cells."""
    digits, levels = depth(paths.terms) * is_stationary, len(paths.kind.levels)
    person, pattern = np.divmod(np.arange(len(first) * levels**digits), levels**digits)
    memory, age = np.zeros((len(terms), len(person)), dtype=np.int64), paths.timeline.age[first][person]
    for digit in reversed(range(digits)):
        memory = advanced(terms, memory, pattern // levels**digit % levels, levels)
    for back in range(int(age.max()), 0, -1):
        earlier = np.nan_to_num(outcome[first[person] - back]).astype(np.int64)
        memory = np.where(age >= back, advanced(terms, memory, earlier, levels), memory)
    return person, memory


def advanced(terms: Sequence[History], memory: Ints, outcome: Ints, levels: int) -> Ints:
    after = [term.advance(own, outcome, levels) for term, own in zip(terms, memory, strict=True)]
    return np.array(after, dtype=np.int64).reshape(len(terms), len(outcome))


def distinct(person: Ints, memory: Ints) -> tuple[Ints, Ints]:
    """One of each state of each person, in order of person, and which of those each one is."""
    key = person
    for own in memory:
        if key.max(initial=0) > 1 << 36:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (own.max(initial=0) + 1) + own
    return np.unique(key, return_index=True, return_inverse=True)[1:]
