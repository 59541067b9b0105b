"""Regressors that are not what the model takes them for, recognised by their values: lags, and dummies for people."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsd._checks import listing
from hsd._errors import MethodWarning
from hsd._messages import Caution
from hsd._types import Bools, Floats, Ints
from hsd.design.matrix import Design
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import Lag

_LONGEST_LAG = 3
#: So many rows, of people from all over the sample, show a lag as well as all would.
_MOST_ROWS = 5000
#: Fewer rows for each column, or fewer changes of the outcome, could fit by chance.
_ROWS_A_COLUMN = 3
_FEWEST_CHANGES = 10
#: With so many rows for each of its values, a column may be a number for a state.
_ROWS_A_VALUE = 20
#: A lag is recognised if the regressors miss it by less than this share of what the outcome's changes amount to. That
#: passes a lag that was made before a few outcomes were corrected.
_MISSED_SHARE = 0.1
#: Of the columns that add up to a lag, those are named that have this share of the largest one's part in it.
_NAMED_SHARE = 0.2

_FEWEST_PEOPLE = 20
#: The columns of dummies for people, or for couples, span at least this share of all that is constant for a person.
_SPANNED_SHARE = 0.4
#: Times one over a person's rows: about how far such dummies lower a probit's lag of 1 (0.78 on 5 rows, 0.26 on 15).
_INCIDENTAL_BIAS = 4
#: The same for a Tobit's lag of 0.3 (0.30 on 5 rows, 0.08 on 15).
_INCIDENTAL_TOBIT_BIAS = 1.5
#: From so many rows a person, that bias is too small to speak of.
_LONG_PANEL = 100


@dataclass(frozen=True)
class DisguisedLag:
    """Factors of the formula that give an earlier outcome, without being its history term `lag`."""

    factors: Sequence[str]
    #: The columns that those factors read.
    variables: Sequence[str]
    lag: str

    @property
    def consequence(self) -> str:
        """What follows from it whatever the errors."""
        return (
            f"In these data, {listing(self.factors)} gives what {self.lag} does, but is taken as an ordinary "
            f"regressor. So whatever follows the outcome over time may miss that state dependence. Write {self.lag} "
            "for it, or beside it."
        )

    @property
    def warning_of_bias(self) -> Caution:
        """What follows from it with correlated errors."""
        return Caution(
            MethodWarning,
            f"{self.consequence} With correlated errors the fit is also inconsistent, as no method for initial "
            "conditions allows for it. That overstates state dependence: last period's by about 0.8 on four periods, "
            "and by 0.1 on eight.",
        )


def disguised_lags(design: Design, paths: Paths, is_main: Bools, controls: Sequence[str]) -> DisguisedLag | None:
    """The most recent outcome that the regressors give by another name, in the `is_main` rows, if there is one."""
    ordinary = design.keeping(~design.reading([*(term.name for term in paths.terms), *controls]))
    ordinary = ordinary.keeping(np.array([bool(column.parts) for column in ordinary.regressors], dtype=bool))
    if not ordinary.names:
        return None
    outcome = paths.outcome if paths.roles is None else paths.roles.observed
    stride = 1 + np.count_nonzero(is_main) // _MOST_ROWS
    person = np.cumsum(paths.panel.take(is_main).is_first)
    rows = np.flatnonzero(is_main)[(person - 1) % stride == 0]
    columns = ordinary.columns(paths.table.take(rows))

    declared = {term.k for term in paths.terms if isinstance(term, Lag)}
    for k in sorted(set(range(1, _LONGEST_LAG + 1)) - declared):
        earlier = paths.panel.earlier(k)[rows]
        lagged = np.where(earlier >= 0, outcome[earlier], np.nan)
        known = ~np.isnan(lagged)
        if k > 1 and 2 * known.sum() <= len(rows):
            continue  # in a person's last rows alone, a long lag is her first outcome, which may well be a regressor
        chosen = _columns_that_give(lagged[known], outcome[rows[known]], columns[:, known], bool(paths.kind.levels))
        if not len(chosen) and k == 1 and paths.kind.levels:
            chosen = _columns_that_decide(lagged[known], outcome[rows[known]], columns[:, known])
        if len(chosen):
            culprits = ordinary.keeping(np.isin(np.arange(len(columns)), chosen))
            factors = dict.fromkeys(factor.name for column in culprits.regressors for factor, _ in column.parts)
            lag = f"lag({paths.kind.name})" if k == 1 else f"lag({paths.kind.name}, {k})"
            return DisguisedLag(list(factors), culprits.variables, lag)
    return None


def _columns_that_give(lagged: Floats, current: Floats, columns: Floats, has_levels: bool) -> Ints:
    """The columns that add up to the lag or to a dummy for one of its levels, or else rise or fall with it alone."""
    nothing = np.zeros(0, dtype=np.int64)
    if len(lagged) < _ROWS_A_COLUMN * (len(columns) + 1) or np.count_nonzero(lagged != current) < _FEWEST_CHANGES:
        return nothing
    centred = columns - columns.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), np.finfo(float).tiny)

    targets = lagged[None]
    changes = (current - lagged)[None]
    if has_levels and len(levels := np.unique(lagged)) > 2:
        dummies = (lagged == levels[:, None]) * 1.0
        targets = np.vstack([targets, dummies])
        changes = np.vstack([changes, (current == levels[:, None]) - dummies])
    targets = targets - targets.mean(axis=1, keepdims=True)
    coefficients = np.linalg.lstsq(centred @ centred.T, centred @ targets.T, rcond=1e-10)[0]
    missed = np.sum((targets - coefficients.T @ centred) ** 2, axis=1)
    allowed = _MISSED_SHARE * np.minimum(np.sum(changes**2, axis=1), np.sum(targets**2, axis=1))
    is_given = (missed < allowed) & (np.count_nonzero(changes, axis=1) >= _FEWEST_CHANGES)
    if is_given.any():
        parts = np.abs(coefficients[:, is_given]).max(axis=1)
        return np.flatnonzero(parts > _NAMED_SHARE * parts.max())
    return _monotone_in(lagged, columns)


def _columns_that_decide(lagged: Floats, current: Floats, columns: Floats) -> Ints:
    """The columns from which the lag's level follows, as working does from hours or from a number for the state."""
    levels, level = np.unique(lagged, return_inverse=True)
    changes = np.count_nonzero(lagged != current)
    if changes < _FEWEST_CHANGES or len(levels) < 2:
        return np.zeros(0, dtype=np.int64)
    allowed = _MISSED_SHARE * min(changes, len(level) - np.bincount(level).max())
    return np.flatnonzero([_missed_by_steps(level, column) < allowed for column in columns])


def _missed_by_steps(level: Ints, column: Floats) -> int:
    """How many levels the best guess from a column misses: by each of its few values, or else by one threshold."""
    values, place = np.unique(column, return_inverse=True)
    count = level.max() + 1
    table = np.bincount(place * count + level, minlength=len(values) * count).reshape(-1, count)
    if len(values) * _ROWS_A_VALUE <= len(column):
        return len(level) - int(table.max(axis=1).sum())
    below = np.cumsum(table, axis=0)
    return len(level) - int((below.max(axis=1) + (below[-1] - below).max(axis=1)).max())


def _monotone_in(lagged: Floats, columns: Floats) -> Ints:
    """The columns that are a rising or a falling function of the lag, as its logarithm is."""
    order = np.argsort(lagged)
    steps = np.diff(columns[:, order], axis=1)
    is_function = ~steps[:, np.diff(lagged[order]) == 0].any(axis=1)
    is_monotone = (steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)
    off_the_ends = np.count_nonzero(columns[:, None, :] != columns[:, order[[0, -1]], None], axis=2).min(axis=1)
    return np.flatnonzero(is_function & is_monotone & (off_the_ends >= _FEWEST_CHANGES))


def rows_per_person_dummy(design: Design, paths: Paths, is_main: Bools) -> float | None:
    """If the regressors give most people of a short panel an intercept of their own: the main rows of a person."""
    panel = paths.panel.take(is_main)
    people = len(panel.lengths)
    length = len(panel) / people
    if people < _FEWEST_PEOPLE or len(design.names) < _SPANNED_SHARE * people or length >= _LONG_PANEL:
        return None
    columns = design.keeping(~design.reading([term.name for term in paths.terms])).columns(paths.table.take(is_main))
    constant = sum(not panel.changes(column).any() for column in columns)
    return length if constant >= _SPANNED_SHARE * people else None


def person_dummies(design: Design, paths: Paths, is_main: Bools, has_history: bool) -> list[Caution]:
    """A warning of the bias that such dummies give a likelihood."""
    if (length := rows_per_person_dummy(design, paths, is_main)) is None:
        return []
    if not paths.kind.levels:
        harm = "sigma is too small"
        if has_history:
            harm = f"state dependence is too low by roughly {_INCIDENTAL_TOBIT_BIAS / length:.2g}, and sigma too small"
    elif has_history:
        harm = f"state dependence is too low by roughly {_INCIDENTAL_BIAS / length:.1g}, and may change its sign"
    else:
        harm = f"coefficients are too large by roughly {1 / max(length - 1, 1):.0%} or more"
    return [
        Caution(
            MethodWarning,
            f"Dummies for people are inconsistent on a short panel, as each rests on {length:.1f} rows (the "
            f"incidental-parameters bias): {harm}. Use errors='random', with mean(x) for regressors that go with the "
            "person effect.",
        )
    ]
