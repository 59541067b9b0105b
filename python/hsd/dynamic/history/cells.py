"""The states that a person's history may be in, period by period, when some of her outcomes are unknown."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._machine import require_memory
from hsd._messages import quoting_error
from hsd._types import Bools, Floats, Ints
from hsd.design.table import Table
from hsd.dynamic.history.memory import advanced, distinct_states, each_once
from hsd.dynamic.history.paths import ORDER, Paths
from hsd.dynamic.history.summing import FLOATS_A_CELL, summed_roles
from hsd.dynamic.history.terms import History, depth

#: A fit allows a person so many states in one period.
MAX_STATES = 256
#: What stands for the successor of an outcome that contradicts the data, and of any outcome in a person's last period.
IMPOSSIBLE = 0
END = -1

#: The states of so many people are counted before anybody's cells are kept.
_TRIAL_PEOPLE = 32


@dataclass(frozen=True)
class Cells:
    """A *cell* for each person, period and state that her history may be in then, in that order."""

    #: With the cells as its rows, each with the history of its state. Its outcome is NaN where that is unknown.
    paths: Paths
    #: Each cell's row in the paths that were unfolded. Periods before a person's first row have that row.
    row: Ints
    #: Periods since the person's origin, negative before it.
    age: Ints
    #: Whether a cell is the first of its period.
    opens: Bools
    #: By cell and level of the outcome: how many cells later the person goes on, or IMPOSSIBLE, or END.
    successor: Ints
    #: Whether each person's first period has a cell for every value of her lags, to be weighted as in equilibrium.
    is_stationary: bool

    @property
    def main_table(self) -> Table:
        """The data of the cells that the main equation explains, which are all but those of initial rows.

        A cell is one person in one period, with one possible value of her history terms, such as lag(y) = 1.
        """
        return self.paths.table.take(~self.paths.is_initial)

    @property
    def seen_table(self) -> Table:
        """The data of the cells that the main equation explains, in the periods whose outcome is observed.

        A cell is one person in one period, with one possible value of her history terms, such as lag(y) = 1.
        """
        is_seen = ~np.isnan(self.paths.outcome)
        return self.paths.table.take(~self.paths.is_initial & is_seen)

    def with_columns_of(self, table: Table, names: Sequence[str]) -> "Cells":
        """A copy in which each cell also has the named columns of `table`, with the values of the row it came from.

        `table` has a row for each person and period. `unfold` made each of those into one cell for each possible
        history.
        """
        columns = {name: table[name][self.row] for name in names}
        return replace(self, paths=self.paths.assign(columns))


class _Spans(NamedTuple):
    """The periods to unfold for each person who has any."""

    first_row: Ints
    #: How many rows follow one another from there, and how many periods without a row come before it.
    rows: Ints
    periods_before: Ints

    def take(self, people: Ints) -> "_Spans":
        """The spans of the people at these positions."""
        return _Spans(self.first_row[people], self.rows[people], self.periods_before[people])


class _Frontier(NamedTuple):
    """The states that people may be in as a period begins: whose each is, and its memories by term and state."""

    person: Ints
    memory: Ints


class _Layer(NamedTuple):
    """The cells of one period of everybody's span. Each array has an entry, or a row, for each cell."""

    person: Ints
    row: Ints
    #: Periods since the first row of the person's span.
    since: Ints
    #: NaN where it is unseen.
    outcome: Floats
    #: By level of the outcome: the number of the next cell, counted over all layers, or IMPOSSIBLE, or END.
    target: Ints
    #: By term.
    memory: Ints


def unfold(
    paths: Paths,
    kept: Bools,
    is_stationary: bool,
    forced: Floats | None = None,
    more: Sequence[History] = (),
    most: float = np.inf,
) -> Cells:
    """Copy each `kept` row once for every value that its history terms can have, given the unseen outcomes before it.

    Each copy is a *cell*, and each combination of values a *state*: after a missing y, a row has a cell with lag(y) = 0
    and one with lag(y) = 1. A person's kept rows must be consecutive. Her earlier rows only give the state that she
    starts from. If the process `is_stationary`, she starts from every pattern of lags instead.

    `forced` has an entry for each row. Where it is not NaN, later history takes it as the row's outcome, whatever the
    error. An outcome that was seen there still bounds that error. The terms in `more` get a column too, beside the
    model's own. A person with over `most` states in a period is refused.
    """
    terms = each_once([*paths.initial_lags, *paths.terms, *more])
    if forced is None:
        forced = np.full(len(kept), np.nan)
    spans = _spans(paths, kept)
    _require_room_on_trial(paths, terms, spans, forced, is_stationary, most)
    layers = list(_layers(paths, terms, spans, forced, is_stationary, most))

    cells, successor = _in_order_of_person(layers)
    is_new_person = np.diff(cells.person, prepend=-1) > 0
    is_new_period = np.diff(cells.since, prepend=0) != 0
    first_age = paths.timeline.age[spans.first_row]
    columns = _history_columns(paths, terms, cells, plain=more)
    return Cells(
        paths=paths.take(cells.row).observing(cells.outcome).assign(columns),
        row=cells.row,
        age=first_age[cells.person] + cells.since,
        opens=is_new_person | is_new_period,
        successor=successor,
        is_stationary=is_stationary,
    )


def _spans(paths: Paths, kept: Bools) -> _Spans:
    """The run of consecutive periods that each person has in the likelihood, whose rows `kept` marks in `paths`.

    For each person with kept rows, the result has the position of the first, their number, and the number of periods
    for which her process ran before them. It raises an error if somebody's kept rows skip a period.
    """
    panel = paths.panel.take(kept)
    follows_gap = panel.gap > 1
    if follows_gap.any():
        raise quoting_error(
            "The formula is not finite in the period before ",
            panel.where(int(follows_gap.argmax())),
            ", which gaps='integrate' needs. Make it finite there.",
        )
    first_row = np.flatnonzero(kept)[panel.starts[:-1]]
    return _Spans(first_row, panel.lengths, summed_roles(paths.roles).before[first_row])


def _require_room_on_trial(
    paths: Paths, terms: Sequence[History], spans: _Spans, forced: Floats, is_stationary: bool, most: float
) -> None:
    """Refuse too many states or cells from the histories of a few people, before everybody's are listed.

    The arguments are those of `_layers`. People are ranked by their unseen periods, and those on trial are spread
    evenly over the ranks, the highest among them. Each stands for the people from her rank up to the next on trial, who
    as a rule have at least her cells.
    """
    unseen_so_far = np.append(0, np.cumsum(np.isnan(paths.outcome)))
    unseen_rows = unseen_so_far[spans.first_row + spans.rows] - unseen_so_far[spans.first_row]
    ranking = np.lexsort((spans.rows, spans.periods_before + unseen_rows))
    ranks = np.unique(np.linspace(0, len(ranking) - 1, _TRIAL_PEOPLE).astype(np.int64))
    people_stood_for = np.diff(ranks, append=len(ranking))

    cell_count = 0
    for layer in _layers(paths, terms, spans.take(ranking[ranks]), forced, is_stationary, most):
        cell_count += int(people_stood_for[layer.person].sum())
        _require_room(paths, spans, cell_count)


def _layers(
    paths: Paths, terms: Sequence[History], spans: _Spans, forced: Floats, is_stationary: bool, most: float
) -> Iterator[_Layer]:
    """The cells of the first period of everybody's span, then those of the second, and so on.

    A cell is one person in one period with one state of the history `terms`. `spans` says which rows of `paths` each
    person has. `forced`, `is_stationary` and `most` are as in `unfold`.
    """
    history = np.where(np.isnan(forced), paths.outcome, forced)
    frontier = _opening_states(paths, terms, spans.first_row, history, is_stationary)
    cell_count = 0
    longest = int((spans.periods_before + spans.rows).max())
    for period in range(longest):
        cell_count += len(frontier.person)
        _require_few_states(paths, spans, frontier, most)
        _require_room(paths, spans, cell_count)
        since = period - spans.periods_before[frontier.person]
        layer, frontier = _unfold_period(paths, terms, spans, forced, frontier, since, next_cell=cell_count)
        yield layer


def _opening_states(
    paths: Paths, terms: Sequence[History], first_row: Ints, outcome: Floats, is_stationary: bool
) -> _Frontier:
    """The histories with which each person may enter her `first_row`, which is a position in `paths`.

    A history is stored as one integer for each of the `terms`, such as the count so far for experience(y). It is built
    from her earlier entries of `outcome`, which has one for each row of `paths`. Usually that gives her one history. If
    the process `is_stationary`, the outcomes before her data are unknown, and she gets a history for each pattern of
    them: 00, 01, 10 and 11 with two lags of a binary outcome.
    """
    levels = len(paths.kind.levels)
    lags = depth(paths.terms) if is_stationary else 0
    patterns = levels**lags
    person, pattern = np.divmod(np.arange(len(first_row) * patterns), patterns)
    memory = np.zeros((len(terms), len(person)), dtype=np.int64)
    # A pattern has the earlier outcomes as digits in base `levels`. The oldest is the highest, and is fed in first.
    for digit in reversed(range(lags)):
        level = pattern // levels**digit % levels
        memory = advanced(terms, memory, level, levels)

    row = first_row[person]
    age = paths.timeline.age[row]
    for back in range(int(age.max()), 0, -1):
        level = np.nan_to_num(outcome[row - back]).astype(np.int64)
        memory = np.where(age >= back, advanced(terms, memory, level, levels), memory)
    return _Frontier(person, memory)


def _unfold_period(
    paths: Paths,
    terms: Sequence[History],
    spans: _Spans,
    forced: Floats,
    frontier: _Frontier,
    since: Ints,
    next_cell: int,
) -> tuple[_Layer, _Frontier]:
    """List everybody's possible histories in one period, and find those to which they can lead in the next.

    The `frontier` has an entry for each person and each history that she may have now, as the history `terms` store it.
    Each entry becomes a *cell*: one person in one period with one history. The result is these cells, and the next
    period's frontier, whose cells will be numbered from `next_cell`.

    `spans` says which rows of `paths` each person has. `since` has, for each entry, the periods since her first row,
    and is negative before that row. `forced` has an outcome or NaN for each row: later history takes such an outcome in
    place of the row's own.
    """
    levels = len(paths.kind.levels)
    person = frontier.person
    row = spans.first_row[person] + np.maximum(since, 0)
    seen = np.where(since < 0, np.nan, paths.outcome[row])
    imposed = np.where(since < 0, np.nan, forced[row])

    is_possible = (seen[:, None] == np.arange(levels)) | np.isnan(seen)[:, None]
    goes_on = since + 1 < spans.rows[person]
    cell, level = np.nonzero(is_possible & goes_on[:, None])

    remembered = np.where(np.isnan(imposed[cell]), level, imposed[cell]).astype(np.int64)
    memory = advanced(terms, frontier.memory[:, cell], remembered, levels)
    states = distinct_states(person[cell], memory)

    target = np.where(is_possible, END, IMPOSSIBLE)
    target[cell, level] = next_cell + states.number
    layer = _Layer(person, row, since, seen, target, frontier.memory.T)
    return layer, _Frontier(person[cell[states.first_copy]], memory[:, states.first_copy])


def _require_few_states(paths: Paths, spans: _Spans, frontier: _Frontier, most: float) -> None:
    """Raise an error if somebody has over `most` possible histories in the coming period, which the `frontier` lists.

    `spans` gives each person's first row in `paths`, for the message.
    """
    states_by_person = np.bincount(frontier.person)
    if states_by_person.max(initial=0) <= most:
        return
    names = listing(paths.term_names)
    raise quoting_error(
        f"The unseen outcomes leave {names} with too many possible values for the person at ",
        paths.panel.where(spans.first_row[states_by_person.argmax()]),
        f": the limit is {MAX_STATES} states in a period. {_remedy(spans)}",
    )


def _require_room(paths: Paths, spans: _Spans, cell_count: int) -> None:
    """Raise an error if memory cannot hold so many cells: the possible histories of all people in all their `spans`."""
    names = listing(paths.term_names)
    what = f"The unseen outcomes leave {names} with too many possible values: {cell_count:,} or more in all, which"
    require_memory(FLOATS_A_CELL * cell_count, what, _remedy(spans))


def _remedy(spans: _Spans) -> str:
    """What a user can do if the unseen outcomes in people's `spans` leave too many possible histories."""
    alternative = "initial=hsd.initial.Heckman()" if spans.periods_before.any() else "gaps='restart'"
    return f"Use lags alone, fewer unseen periods, or {alternative}."


def _in_order_of_person(layers: Sequence[_Layer]) -> tuple[_Layer, Ints]:
    """Join the cells (a person's possible histories) of all periods, one layer a period, and sort them by person.

    It also gives an array of shape (cells, levels): how many cells further on the person continues after each level of
    the outcome, or else IMPOSSIBLE or END.
    """
    by_period = _Layer._make(np.concatenate(arrays) for arrays in zip(*layers, strict=True))
    order = np.argsort(by_period.person, kind="stable")
    cells = _Layer._make(array[order] for array in by_period)

    new_place = np.argsort(order)
    distance = new_place[np.maximum(cells.target, 0)] - np.arange(len(order))[:, None]
    return cells, np.where(cells.target > 0, distance, cells.target)


def _history_columns(paths: Paths, terms: Sequence[History], cells: _Layer, plain: Sequence[History]) -> dict[str, Any]:
    """The data columns of the history `terms`, such as lag(y), by name, with a value for each of the `cells`.

    A cell is one person in one period with one possible history, which each term has stored as an integer. The values
    become categories if the outcome in `paths` is ordered, except that those of the terms in `plain` stay numbers.

    A model with several lags has several initial rows a person, each with its own equation. An extra column, ORDER,
    then tells them apart by the number of periods since her history began.
    """
    levels = len(paths.kind.levels)
    columns: dict[str, Any] = {}
    for term, memory in zip(terms, cells.memory.T, strict=True):
        values = term.value(memory, levels).astype(np.float64)
        columns[term.name] = values if term in plain else term.as_regressor(paths.kind, values)
    if paths.initial_lags:
        columns[ORDER] = paths.timeline.age[cells.row]
    return columns
