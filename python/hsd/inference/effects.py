"""Average predictions, and average partial effects of variables, followed through every term that they enter.

This module turns a user's question into a table. What is asked is in subject.py, which contrast or slope is a
variable's effect in changes.py, the calculus of one average in average.py, and the table in effect_estimates.py.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.column import conformed
from hsd.design.matrix import BEYOND_SAMPLE
from hsd.design.table import Table
from hsd.inference.average import Average, Averaged, Change, Prediction
from hsd.inference.changes import changes_of, read_contrasts
from hsd.inference.covariance import warnings_of_one_group
from hsd.inference.delta import linear_root, nudges
from hsd.inference.effect_estimates import Averages
from hsd.inference.groups import Groups, Scenarios, describe_values, require_variables
from hsd.inference.subject import Question, Subject
from hsd.inference.ties import Ties
from hsd.report.caveats import Caveat, on_held

#: An average is not identified if a dropped coefficient of ordinary size would move it by more than this share of its
#: size plus its standard error.
_NOTICEABLE_SHARE = 1e-4
#: A move below this is none, even beside an average of exactly 0.
_TINY = 1e-300


def average_predictions(subject: Subject, question: Question) -> Averages:
    """The mean prediction in each group of `over=`, at each combination of the values of `at=`."""
    grid = Scenarios(question.at, subject.public)
    averages = _Tabulation(subject, question, grid, changes=None).averages(subject.doubts)

    caveats = on_held(subject.unidentified, grid.held_names)
    if subject.ties:
        for held in grid.points:
            caveats += subject.ties.open_states(subject.table.set_to(held), held)
    caveats += _caveats_on_linked(subject, grid, [])
    caveats = list(dict.fromkeys(caveats))
    return replace(averages, caveats=caveats, urgent=caveats)


def average_effects(subject: Subject, question: Question) -> Averages:
    """The mean effect of each variable in each group of `over=`, at each combination of the values of `at=`.

    Binary and categorical variables get discrete changes, and others slopes, unless the question gives contrasts.
    """
    contrasts = read_contrasts(question.change)
    wanted = _wanted_variables(subject, question, contrasts)
    grid = Scenarios(question.at, subject.public)
    require_variables(None, subject.public, wanted)
    for name in contrasts:
        if name in grid.held_names:
            raise InputError(f"{name} is in both change and at. Give it once.")
    _require_rowwise(subject)

    changes, doubts_of_changes = changes_of(subject.factors, wanted, contrasts, subject.sample)
    doubts = {**subject.doubts, **doubts_of_changes}
    averages = _Tabulation(subject, question, grid, changes).averages(doubts)

    urgent = _caveats_on_unidentified(subject.unidentified, changes, grid)
    urgent += _caveats_on_linked(subject, grid, changes)
    on_base_state = _caveats_on_base_state(subject.ties, changes)
    on_stand_ins = _caveats_on_stand_ins(subject.ties, changes)
    caveats = urgent + on_base_state + on_stand_ins
    return replace(averages, caveats=caveats, urgent=urgent + on_stand_ins)


def _wanted_variables(subject: Subject, question: Question, contrasted: Collection[str]) -> list[str]:
    """The variables that get effects: those that the user named, or all but the controls; and any in `change=`."""
    if question.variables is None:
        names = [name for name in subject.variables if name not in subject.controls]
    else:
        names = np.atleast_1d(question.variables).tolist()
    return list(dict.fromkeys([*names, *contrasted]))


def _require_rowwise(subject: Subject) -> None:
    """Refuse a formula in which a row's regressors depend on other rows, since it cannot be taken to changed data."""
    for index in subject.predictions[0].indices:
        index.design.require_rowwise(subject.sample)


def _in_sample_types(subject: Subject) -> Table:
    """The rows to average over, with their categorical columns widened so that they can take any level of the fit."""
    table = subject.table
    if table is subject.sample:
        return table
    widened = {}
    for name in subject.variables:
        if isinstance(table.dtype(name), pd.CategoricalDtype):
            widened[name] = conformed(table[name], subject.sample.dtype(name), name)
    return table.relabel(widened)


class _Cells(NamedTuple):
    """The numbers of a table, each of shape (groups, points of the grid, effects or 1, levels of the outcome or 1)."""

    values: Floats
    #: The root of their covariance, which has one more axis at the end.
    root: Floats
    #: The largest derivative of each value by the coefficient of a column that was dropped as collinear.
    by_dropped: Floats


class _Tabulation:
    """Computes every cell of a table of the effects of some `changes`, or of mean predictions if those are None."""

    def __init__(self, subject: Subject, question: Question, grid: Scenarios, changes: Sequence[Change] | None) -> None:
        if grid.held_names or question.data is not None:
            _require_rowwise(subject)
        self._subject = subject
        self._grid = grid
        self._changes = changes
        self._names = None if changes is None else [change.name for change in changes]
        self._table = _in_sample_types(subject)
        self._groups = Groups(self._table, subject.weights, question.over)

    def averages(self, doubts: Mapping[str, str]) -> Averages:
        """The whole table, with NaN and a warning wherever a number cannot be had.

        `doubts` has the reason for each variable or effect that cannot be followed through the model.
        """
        subject = self._subject
        for held in self._grid.points:
            subject.ties.warn_if_broken(self._table, held)
        cells = self._cells()

        is_lacking = self._unidentified_cells(cells)
        is_lacking[:, :, self._doubtful_quantities(doubts)] = True
        cells.values[is_lacking] = np.nan
        cells.root[is_lacking] = np.nan

        for warning in warnings_of_one_group(subject.estimate.unsupported):
            warning.followed_by("What rests on those coefficients has errors that are too small as well.").give()
        if subject.no_errors:
            warn(MethodWarning, subject.no_errors)
            cells.root[:] = np.nan
        return Averages(subject, self._groups, self._grid, self._names, cells.values, cells.root)

    @property
    def _n_quantities(self) -> int:
        """The number of effects in each group and point, or 1 for the mean prediction."""
        return 1 if self._names is None else len(self._names)

    def _cells(self) -> _Cells:
        """Compute the averages at every point of the grid, for every level of the outcome."""
        estimate = self._subject.estimate
        predictions = self._subject.predictions
        shape = (len(self._groups), len(self._grid.points), self._n_quantities, len(predictions))
        values = np.empty(shape)
        root = np.empty((*shape, estimate.root.shape[1]))
        by_dropped = np.empty(shape)
        for point, held in enumerate(self._grid.points):
            for level, prediction in enumerate(predictions):
                for quantity, averaged in enumerate(self._quantities_at(prediction, held)):
                    if not np.isfinite(averaged.value).all():
                        raise self._undefined_error(quantity, held)
                    in_all_groups = (slice(None), point, quantity, level)
                    values[in_all_groups] = averaged.value
                    root[in_all_groups] = linear_root(estimate, averaged.jacobian)
                    by_dropped[in_all_groups] = np.abs(averaged.by_dropped).max(axis=1, initial=0)
        return _Cells(values, root, by_dropped)

    def _undefined_error(self, quantity: int, held: Mapping[str, Any]) -> InputError:
        """The error for a prediction, or for the effect at position `quantity`, that is not finite at `held` values."""
        where = f" at {describe_values(held)}" if held else ""
        if self._names is None:
            return InputError(f"The prediction is undefined in some rows{where}. Give at= other values.")
        name = self._names[quantity]
        return InputError(f"The effect of {name} is undefined in some rows{where}. Use variables=, at= or change=.")

    def _quantities_at(self, prediction: Prediction, held: Mapping[str, Any]) -> list[Averaged]:
        """Each effect, or the mean prediction, at the `held` values, with its derivatives by all parameters.

        A parameter inside the regressors, such as a rate of decay, is differenced by moving the columns that it makes.
        """
        estimate = self._subject.estimate
        quantities = self._quantities_on(self._table, prediction, held)
        for nudge in nudges(estimate, prediction.inside):
            column_slopes = prediction.inside[nudge.place]
            value = estimate.values[nudge.place]
            low_table = _moved_along(self._table, column_slopes, nudge.low[nudge.place] - value)
            high_table = _moved_along(self._table, column_slopes, nudge.high[nudge.place] - value)
            at_low = self._quantities_on(low_table, prediction, held)
            at_high = self._quantities_on(high_table, prediction, held)
            for averaged, below, above in zip(quantities, at_low, at_high, strict=True):
                averaged.jacobian[:, nudge.place] = (above.value - below.value) / nudge.width
        return quantities

    def _quantities_on(self, table: Table, prediction: Prediction, held: Mapping[str, Any]) -> list[Averaged]:
        """Each effect, or the mean prediction, over a table's rows once the `held` values are set in all of them."""
        subject = self._subject
        held_rows = table.set_to(held)
        with np.errstate(invalid="ignore"):
            possible_rows = subject.ties.made_possible(held_rows, held)
            average = Average(prediction, subject.estimate, possible_rows, self._groups)
            if self._changes is None:
                return [average.mean()]
            return _effects(subject, self._changes, average, held_rows, held)

    def _unidentified_cells(self, cells: _Cells) -> Bools:
        """Which cells depend on the coefficient of a column that was dropped as collinear. It warns of any."""
        errors = np.nan_to_num(np.linalg.norm(cells.root, axis=-1))
        noticeable = _NOTICEABLE_SHARE * (np.abs(cells.values) + errors) + _TINY
        is_unidentified = cells.by_dropped > noticeable
        if not is_unidentified.any():
            return is_unidentified

        is_affected = is_unidentified.any(axis=(0, 1, 3))
        quantity = "prediction"
        if self._names is not None:
            affected_names = itertools.compress(self._names, is_affected)
            quantity = f"effect of {listing(affected_names)}"
        is_everywhere = is_unidentified[:, :, is_affected].all()
        extent = "which is NaN" if is_everywhere else "where it is NaN"
        warn(DataWarning, f"The data do not identify the {quantity}, {extent}: {BEYOND_SAMPLE}.")
        return is_unidentified

    def _doubtful_quantities(self, doubts: Mapping[str, str]) -> Bools:
        """Which effects, or whether the prediction, move or hold a variable that cannot be followed. It warns of each.

        `doubts` has the reason for each such variable or effect.
        """
        effect_names = self._names or []
        opening = "A prediction that holds" if self._names is None else "An effect that moves or holds"
        is_doubtful = np.zeros(self._n_quantities, dtype=bool)
        for name, reason in doubts.items():
            if name in self._subject.doubts and name in self._grid.held_names:
                is_doubtful[:] = True
            elif name in effect_names:
                is_doubtful |= [effect_name == name for effect_name in effect_names]
            else:
                continue
            warn(DataWarning, f"{opening} {name} is NaN: {reason}.")
        return is_doubtful


def _moved_along(table: Table, column_slopes: Mapping[str, Floats], shift: float) -> Table:
    """The table as it would be, to first order, if a parameter moved by `shift` and its columns had these slopes."""
    moved = {name: table[name] + shift * slope for name, slope in column_slopes.items()}
    return table.assign(moved)


def _effects(
    subject: Subject, changes: Sequence[Change], average: Average, held_rows: Table, held: Collection[str]
) -> list[Averaged]:
    """The effect of each change on an average. A contrast that would break a tie takes the tied regressors along.

    `held_rows` are the rows of the `average` with the `held` variables set, before any tied regressor followed them.
    """
    ties = subject.ties
    untied_changes = [change for change in changes if not ties.binding(change)]
    untied_effects = average.effects(untied_changes, subject.sample)
    effects = []
    for change in changes:
        if ties.binding(change):
            low, high = ties.ends(change, held_rows, held)
            mean_at_high = average.of_rows(high).mean()
            mean_at_low = average.of_rows(low).mean()
            effects.append(mean_at_high - mean_at_low)
        else:
            effects.append(next(untied_effects))
    return effects


def _caveats_on_linked(subject: Subject, grid: Scenarios, changes: Sequence[Change]) -> list[Caveat]:
    """The caveats on held values and on contrasts that move one term of the outcome's history without the others."""
    if subject.linked is None:
        return []
    table = _in_sample_types(subject)

    def mean_prediction(rows: Table) -> float:
        everybody = Groups(table, subject.weights)
        with np.errstate(invalid="ignore"):
            average = Average(subject.predictions[-1], subject.estimate, rows, everybody)
            return float(average.mean().value[0])

    caveats = []
    for held in grid.points:
        caveats += subject.linked.on_held(table, held, mean_prediction)
    caveats += subject.linked.on_contrasts(table, grid.points[0], changes, mean_prediction)
    return list(dict.fromkeys(caveats))


def _caveats_on_unidentified(caveats: Sequence[Caveat], changes: Sequence[Change], grid: Scenarios) -> list[Caveat]:
    """Carry the `caveats` on variables that the method does not identify over to the rows of a table of effects.

    One applies to the effects of its variables. If the grid compares values of those, it applies to the whole table.
    """
    on_effects = []
    for caveat in caveats:
        doubted = set(caveat.names)
        effect_names = tuple(change.name for change in changes if doubted.issuperset(change.variables))
        if doubted.intersection(grid.names):
            (on_grid,) = on_held([caveat], grid.names)
            on_effects.append(replace(on_grid, names=(*on_grid.names, *effect_names)))
        elif effect_names:
            on_effects.append(replace(caveat, names=effect_names))
    return on_effects


def _tied_contrasts(ties: Ties, changes: Sequence[Change], *, with_stand_ins: bool) -> tuple[str, ...]:
    """The names of the contrasts that take tied regressors along, and that do or do not give any row a stand-in."""
    names = []
    for change in changes:
        binding = ties.binding(change)
        if binding.without_steps and bool(binding.stand_ins) == with_stand_ins:
            names.append(change.name)
    return tuple(names)


def _caveats_on_base_state(ties: Ties, changes: Sequence[Change]) -> list[Caveat]:
    """The caveat, if any, that contrasts among states which exclude each other are taken against the base state."""
    names = _tied_contrasts(ties, changes, with_stand_ins=False)
    if not names:
        return []
    detail = f"{ties.description} Each contrast keeps to that."
    return [Caveat(names, "against the base state, unless another is held", detail)]


def _caveats_on_stand_ins(ties: Ties, changes: Sequence[Change]) -> list[Caveat]:
    """The caveat, if any, that some contrasts depend on a typical value given to people who leave a state."""
    names = _tied_contrasts(ties, changes, with_stand_ins=True)
    if not names:
        return []
    detail = (
        f"{ties.description} Each contrast keeps to that. Outside such a state, whoever has its value is given "
        f"{ties.stand_ins}, and the effect depends on that choice."
    )
    return [Caveat(names, f"with {ties.regressors} following the history", detail)]
