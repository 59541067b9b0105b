"""Regressors that are not what the model takes them for, recognised by their values: lags, and dummies for people.

Arrays of regressors here have a row for each regressor, and a column for each row of the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsd._checks import listing
from hsd._errors import MethodWarning
from hsd._messages import Caution
from hsd._types import Bools, Floats, Ints
from hsd.design.matrix import Design
from hsd.dynamic.history.paths import Paths, lag_name
from hsd.dynamic.sample.regressors import standardised

#: Disguised lags are sought up to so many periods back.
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
#: Least squares ignores the directions in which the regressors' variance is below this share of the largest.
_NO_VARIANCE = 1e-10

#: Dummies for people are sought only in a sample of at least so many.
_FEWEST_PEOPLE = 20
#: The columns of dummies for people, or for couples, span at least this share of all that is constant for a person.
_SPANNED_SHARE = 0.4
#: Times one over a person's rows: about how far such dummies lower a probit's lag of 1 (0.78 on 5 rows, 0.26 on 15).
_INCIDENTAL_BIAS = 4
#: The same for a Tobit's lag of 0.3 (0.30 on 5 rows, 0.08 on 15).
_INCIDENTAL_TOBIT_BIAS = 1.5
#: From so many rows a person, that bias is too small to speak of.
_LONG_PANEL = 100

#: The way out, for a binary outcome whose model has a dummy or an intercept for each person.
USE_FIXED_EFFECTS = (
    "hsd.FixedEffectsLogit conditions the intercepts away, and hsd.FixedEffectsProbit corrects part of their bias."
)


# Lags under another name


@dataclass(frozen=True)
class DisguisedLag:
    """Factors of the formula that give an earlier outcome, although they are not written as its history term."""

    #: The names of the factors.
    factors: Sequence[str]
    #: The columns that those factors read.
    variables: Sequence[str]
    #: The history term that they amount to, such as "lag(y)".
    lag: str

    @property
    def consequence(self) -> str:
        """A note that some regressors amount to a lag of the outcome, which results over time will overlook."""
        return (
            f"In these data, {listing(self.factors)} gives what {self.lag} does, but is taken as an ordinary "
            f"regressor. So whatever follows the outcome over time may miss that state dependence. Write {self.lag} "
            "for it, or beside it."
        )

    @property
    def warning_of_bias(self) -> Caution:
        """The warning that a lagged outcome, passed as an ordinary regressor, biases a fit with correlated errors."""
        return Caution(
            MethodWarning,
            f"{self.consequence} With correlated errors the fit is also inconsistent, as no method for initial "
            "conditions allows for it. That overstates state dependence: last period's by about 0.8 on four periods, "
            "and by 0.1 on eight.",
        )


def find_disguised_lag(design: Design, paths: Paths, is_main: Bools, controls: Sequence[str]) -> DisguisedLag | None:
    """Find regressors that amount to a lag of the outcome but are not written as lag(y), like a column `y_last_year`.

    It searches the `design`'s columns in the `is_main` rows of `paths`, and gives the shortest such lag, or None.
    History terms are not suspected, nor are the `controls`: the names of columns that describe a person, such as
    first(y).
    """
    suspects = ordinary_regressors(design, paths, controls)
    if not suspects.names or paths.panel.is_cross_section:
        return None
    rows = rows_of_some_people(paths, is_main)
    columns = suspects.columns(paths.table.take(rows))

    declared_lags = {term.periods_back for term in paths.terms if term.source == paths.explained}
    for periods_back in range(1, _LONGEST_LAG + 1):
        if periods_back in declared_lags:
            continue
        gives_lag = _columns_giving_lag(paths, rows, columns, periods_back)
        if gives_lag.any():
            culprits = suspects.keeping(gives_lag)
            return DisguisedLag(_factor_names(culprits), culprits.variables, lag_name(paths.kind.name, periods_back))
    return None


def ordinary_regressors(design: Design, paths: Paths, controls: Sequence[str]) -> Design:
    """The design without its intercept, and without the columns that read terms like lag(y) or the named `controls`.

    `controls` are the columns that describe a person, such as first(y) and mean(x).
    """
    history = paths.term_names
    ordinary = design.keeping(~design.reading([*history, *controls]))
    has_factors = [bool(regressor.parts) for regressor in ordinary.regressors]
    return ordinary.keeping(np.array(has_factors, dtype=bool))


def rows_of_some_people(paths: Paths, is_main: Bools) -> Ints:
    """A subsample for speed: the numbers of the `is_main` rows of every n-th person, about `_MOST_ROWS` at most."""
    main_rows = np.flatnonzero(is_main)
    stride = 1 + len(main_rows) // _MOST_ROWS
    person = np.cumsum(paths.panel.take(is_main).is_first) - 1
    return main_rows[person % stride == 0]


def _factor_names(design: Design) -> list[str]:
    """The names of the formula's variables and expressions, such as x or C(z), in a design's columns, each once."""
    names = []
    for regressor in design.regressors:
        for factor, _ in regressor.parts:
            names.append(factor.name)
    return list(dict.fromkeys(names))


def _columns_giving_lag(paths: Paths, rows: Ints, columns: Floats, periods_back: int) -> Bools:
    """Marks the regressors that, alone or together, reproduce the outcome of `periods_back` periods earlier.

    `columns` has shape (regressors, rows), with their values in the rows of `paths` that `rows` numbers.
    """
    outcome = paths.recorded_outcome
    sources = paths.panel.earlier(periods_back)[rows]
    lagged = np.where(sources >= 0, outcome[sources], np.nan)
    is_known = ~np.isnan(lagged)
    if periods_back > 1 and 2 * is_known.sum() <= len(rows):
        # In a person's last rows alone, a long lag is her first outcome, which may well be a regressor.
        return np.zeros(len(columns), dtype=bool)

    lagged = lagged[is_known]
    current = outcome[rows[is_known]]
    columns = columns[:, is_known]
    changes = int(np.count_nonzero(lagged != current))
    gives_lag = np.zeros(len(columns), dtype=bool)
    if changes < _FEWEST_CHANGES:
        return gives_lag

    has_levels = bool(paths.kind.levels)
    has_enough_rows = len(lagged) >= _ROWS_A_COLUMN * (len(columns) + 1)
    if has_enough_rows:
        gives_lag = _columns_adding_up_to(lagged, current, columns, has_levels)
        if not gives_lag.any():
            gives_lag = _columns_monotone_in(lagged, columns)
    if not gives_lag.any() and periods_back == 1 and has_levels:
        gives_lag = _columns_deciding(lagged, changes, columns)
    return gives_lag


def _columns_adding_up_to(lagged: Floats, current: Floats, columns: Floats, has_levels: bool) -> Bools:
    """Marks the regressors whose weighted sum is almost exactly the `lagged` outcome, or a dummy for one of its levels.

    `columns` has shape (regressors, rows). Dummies are tried if the outcome `has_levels`, and so is not continuous. The
    fit is judged against how much the `current` outcome differs from the lagged one.
    """
    # The targets are the lag and, if it has more than two levels, a dummy for each.
    targets = lagged[None]
    changes = (current - lagged)[None]
    levels = np.unique(lagged)[:, None]
    if has_levels and len(levels) > 2:
        lagged_dummies = (lagged == levels).astype(np.float64)
        current_dummies = (current == levels).astype(np.float64)
        targets = np.vstack([targets, lagged_dummies])
        changes = np.vstack([changes, current_dummies - lagged_dummies])

    # Regress each target on the columns and a constant.
    regressors = standardised(columns)
    targets = targets - targets.mean(axis=1, keepdims=True)
    coefficients, *_ = np.linalg.lstsq(regressors @ regressors.T, regressors @ targets.T, rcond=_NO_VARIANCE)
    residuals = targets - coefficients.T @ regressors

    missed = np.sum(residuals**2, axis=1)
    squared_changes = np.sum(changes**2, axis=1)
    variation = np.sum(targets**2, axis=1)
    is_close = missed < _MISSED_SHARE * np.minimum(squared_changes, variation)
    changes_often = np.count_nonzero(changes, axis=1) >= _FEWEST_CHANGES
    is_given = is_close & changes_often
    if not is_given.any():
        return np.zeros(len(columns), dtype=bool)
    part_by_column = np.abs(coefficients[:, is_given]).max(axis=1)
    return part_by_column > _NAMED_SHARE * part_by_column.max()


def _columns_monotone_in(lagged: Floats, columns: Floats) -> Bools:
    """Marks the regressors that are a rising or a falling function of the `lagged` outcome, as its logarithm is.

    `columns` has shape (regressors, rows).
    """
    order = np.argsort(lagged)
    sorted_columns = columns[:, order]
    steps = np.diff(sorted_columns, axis=1)
    is_same_lag = np.diff(lagged[order]) == 0
    is_function = ~steps[:, is_same_lag].any(axis=1)
    rises = (steps >= 0).all(axis=1)
    falls = (steps <= 0).all(axis=1)

    # A column that is constant in all but a few rows could be monotone by chance.
    unlike_first = np.count_nonzero(sorted_columns != sorted_columns[:, :1], axis=1)
    unlike_last = np.count_nonzero(sorted_columns != sorted_columns[:, -1:], axis=1)
    varies_enough = np.minimum(unlike_first, unlike_last) >= _FEWEST_CHANGES
    return is_function & (rises | falls) & varies_enough


def _columns_deciding(lagged: Floats, changes: int, columns: Floats) -> Bools:
    """Marks the regressors that each reveal the `lagged` outcome, as last year's hours reveal if a person worked then.

    `columns` has the regressors' values, with shape (regressors, rows). `changes` is the number of rows whose outcome
    differs from the lagged one, and so the number of mistakes made by guessing that the two are equal.
    """
    levels, level_of_row = np.unique(lagged, return_inverse=True)
    if len(levels) < 2:
        return np.zeros(len(columns), dtype=bool)
    # A column must do far better than guessing the current level, and than guessing the commonest one.
    missed_by_commonest = len(lagged) - np.bincount(level_of_row).max()
    allowed_misses = _MISSED_SHARE * min(changes, missed_by_commonest)
    misses = np.array([_misses_of_best_guess(level_of_row, column) for column in columns])
    return misses < allowed_misses


def _misses_of_best_guess(level_of_row: Ints, column: Floats) -> int:
    """In how many rows the best guess of an outcome, `level_of_row` (0, 1, ...), from a regressor's `column` is wrong.

    If the column has few values, each gets its own guess. Otherwise there is one on each side of the best threshold.
    """
    values, value_of_row = np.unique(column, return_inverse=True)
    levels = level_of_row.max() + 1
    cell_of_row = value_of_row * levels + level_of_row
    counts = np.bincount(cell_of_row, minlength=len(values) * levels).reshape(len(values), levels)

    if len(values) * _ROWS_A_VALUE <= len(column):
        hits = counts.max(axis=1).sum()
    else:
        counts_below = np.cumsum(counts, axis=0)
        counts_above = counts_below[-1] - counts_below
        hits_by_threshold = counts_below.max(axis=1) + counts_above.max(axis=1)
        hits = hits_by_threshold.max()
    return len(column) - int(hits)


# Dummies for people


def rows_per_person_dummy(design: Design, paths: Paths, is_main: Bools) -> float | None:
    """The average number of `is_main` rows a person has, if the design's columns amount to dummies for most people.

    It is None if they do not, or the panel is so long that such dummies do no harm.
    """
    panel = paths.panel.take(is_main)
    people = len(panel.lengths)
    rows_per_person = len(panel) / people
    fewest_dummies = _SPANNED_SHARE * people
    if people < _FEWEST_PEOPLE or len(design.names) < fewest_dummies or rows_per_person >= _LONG_PANEL:
        return None

    reads_history = design.reading(paths.term_names)
    columns = design.keeping(~reads_history).columns(paths.table.take(is_main))
    constant_columns = [column for column in columns if not panel.changes(column).any()]
    if len(constant_columns) < fewest_dummies:
        return None
    return rows_per_person


def person_dummy_warnings(design: Design, paths: Paths, is_main: Bools, has_history: bool) -> list[Caution]:
    """A warning of the incidental-parameters bias, if the regressors amount to dummies for people on a short panel.

    `is_main` marks the rows that the `design` explains. `has_history` says whether earlier outcomes are regressors.
    """
    rows_per_person = rows_per_person_dummy(design, paths, is_main)
    if rows_per_person is None:
        return []
    harm = _harm_of_person_dummies(rows_per_person, has_history, is_censored=not paths.kind.levels)
    text = (
        f"Dummies for people are inconsistent on a short panel, as each rests on {rows_per_person:.1f} rows (the "
        f"incidental-parameters bias): {harm}. Use errors='random', with mean(x) for regressors that go with the "
        "person effect."
    )
    if len(paths.kind.levels) == 2:
        text += f" {USE_FIXED_EFFECTS}"
    return [Caution(MethodWarning, text)]


def _harm_of_person_dummies(rows_per_person: float, has_history: bool, is_censored: bool) -> str:
    """A clause for a warning that says which estimates are biased by dummies for people, and roughly how far.

    `has_history` says whether earlier outcomes are regressors, and `is_censored` whether the model is a Tobit.
    """
    if is_censored and has_history:
        bias = _INCIDENTAL_TOBIT_BIAS / rows_per_person
        return f"state dependence is too low by roughly {bias:.2g}, and sigma too small"
    if is_censored:
        return "sigma is too small"
    if has_history:
        bias = _INCIDENTAL_BIAS / rows_per_person
        return f"state dependence is too low by roughly {bias:.1g}, and may change its sign"
    excess = 1 / max(rows_per_person - 1, 1)
    return f"coefficients are too large by roughly {excess:.0%} or more"
