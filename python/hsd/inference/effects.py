"""Average predictions, and average partial effects of variables, followed through every term that they enter.

This module turns a user's question into a table. What is asked is in subject.py, which contrast or slope is a
variable's effect in changes.py, the calculus of one average in average.py, and the table in effect_estimates.py.
"""

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._machine import require_memory
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.column import conformed
from hsd.design.matrix import BEYOND_SAMPLE
from hsd.design.table import Table
from hsd.inference.average import AnyPrediction, Average, Averaged, Change
from hsd.inference.boundary import caveats_on_boundary
from hsd.inference.changes import changes_of, read_contrasts
from hsd.inference.covariance import warnings_of_one_group
from hsd.inference.delta import linear_root, nudges
from hsd.inference.effect_estimates import Averages
from hsd.inference.estimate import Estimate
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
    """The mean prediction in each group of `over=`, at each combination of the values of `at=`.

    `subject` is what a fitted model predicts, with the rows to average over. `question` has the user's arguments to
    `margins`.

    The result carries caveats, which are notes for the reader. They say if `at=` sets a variable whose effect is not
    identified, leaves a related regressor undecided, or makes a history that cannot occur.
    """
    grid = Scenarios(question.at, subject.public)
    averages = _Tabulation(subject, question, grid, changes=None).averages(subject.doubts)

    caveats = [*subject.caveats, *on_held(subject.unidentified, grid.held_names)]
    if subject.ties:
        for held in grid.points:
            caveats += subject.ties.open_states(subject.table.set_to(held), held)
    caveats += _caveats_on_linked(subject, grid, [])
    caveats = list(dict.fromkeys(caveats))
    return replace(averages, caveats=caveats + _quiet_notes(subject), urgent=caveats)


def average_effects(subject: Subject, question: Question) -> Averages:
    """The mean effect of each variable in each group of `over=`, at each combination of the values of `at=`.

    `subject` is what a fitted model predicts, with the rows to average over. `question` has the user's arguments to
    `margeff`. Binary and categorical variables get discrete changes, and others slopes, unless `change=` gives two
    values to compare.

    The result carries caveats, which are notes for the reader. The `urgent` ones become warnings if the user gets a
    plain data frame.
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

    urgent = [*subject.caveats, *_caveats_on_unidentified(subject.unidentified, changes, grid)]
    urgent += _caveats_on_linked(subject, grid, changes)
    on_base_state = _caveats_on_base_state(subject.ties, changes)
    on_stand_ins = _caveats_on_stand_ins(subject.ties, changes)
    caveats = urgent + on_base_state + on_stand_ins + _quiet_notes(subject)
    return replace(averages, caveats=caveats, urgent=urgent + on_stand_ins)


def _quiet_notes(subject: Subject) -> list[Caveat]:
    """The notes on any table of a `subject` that need not become warnings, since the fit or the subject gives those."""
    return [*subject.notes, *caveats_on_boundary(subject.estimate, subject.harm_of_boundary)]


def _wanted_variables(subject: Subject, question: Question, contrasted: Collection[str]) -> list[str]:
    """The names of the variables that get effects: those in the user's `variables=`, then the `contrasted` ones.

    `question` has the user's arguments, and `contrasted` the names in `change=`. Without `variables=`, all variables of
    the fitted model `subject` are taken but its controls, such as those added for initial conditions.
    """
    if question.variables is None:
        names = [name for name in subject.variables if name not in subject.controls]
    else:
        names = np.atleast_1d(question.variables).tolist()
    return list(dict.fromkeys([*names, *contrasted]))


def _require_rowwise(subject: Subject) -> None:
    """Refuse a fitted model, `subject`, in which a row's regressors depend on other rows, as in x - x.mean().

    Such a formula cannot be evaluated on changed data.
    """
    for design in subject.designs:
        design.require_rowwise(subject.sample)


def _in_sample_types(subject: Subject) -> Table:
    """The rows to average over, with each categorical variable given the categories of the estimation sample.

    `subject` holds a fitted model's prediction, those rows and that sample. If the rows are new data that lack some
    category, `at=` or a contrast can then still set a variable to it.
    """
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


class _DeltaMethod:
    """The sampling error of averages that are functions of the parameters alone."""

    def __init__(self, estimate: Estimate) -> None:
        """Take the covariance of the parameters from their `estimate`."""
        self._estimate = estimate
        self.width = estimate.root.shape[1]

    def root(self, averaged: Averaged, level: int) -> Floats:
        """L with L L' the covariance of the groups' averages for the outcome's `level`."""
        return linear_root(self._estimate, averaged.jacobian[:, level])


class _Task(NamedTuple):
    """A part of a table: what is predicted, over which rows in which groups, and what is moved."""

    prediction: AnyPrediction
    table: Table
    groups: Groups
    #: The slopes and contrasts. None for the mean prediction itself.
    changes: Sequence[Change] | None


class _Tabulation:
    """Computes every number in a table of average effects or mean predictions."""

    def __init__(self, subject: Subject, question: Question, grid: Scenarios, changes: Sequence[Change] | None) -> None:
        """Prepare a table of the effects of `changes`, which are slopes and contrasts, or of mean predictions if None.

        `subject` is what a fitted model predicts, with the rows to average over. `question` has the user's arguments,
        and `grid` the combinations of values at which its `at=` holds variables.
        """
        if grid.held_names or question.data is not None:
            _require_rowwise(subject)
        self._subject = subject
        self._grid = grid
        self._changes = changes
        self._names = None if changes is None else [change.name for change in changes]
        self._table = _in_sample_types(subject)
        self._groups = Groups(self._table, subject.weights, question.over)

    def averages(self, doubts: Mapping[str, str]) -> Averages:
        """The table of mean predictions or effects, with NaN and a warning wherever a number cannot be computed.

        `doubts` maps the name of each variable or contrast whose effect cannot be computed to the reason. An example is
        a regressor that is also a Tobit's censoring limit.
        """
        subject = self._subject
        for held in self._grid.points:
            subject.ties.warn_if_broken(self._table, held)
        cells = self._cells()

        is_lacking = self._unidentified_cells(cells)
        is_lacking[:, :, self._doubtful_quantities(doubts)] = True
        for level, rows in subject.rows_by_level.items():
            is_empty = self._groups.totals(rows * subject.weights) == 0
            is_lacking[is_empty, :, :, level] = True
        cells.values[is_lacking] = np.nan
        cells.root[is_lacking] = np.nan

        for warning in subject.warnings:
            warning.give()
        for warning in warnings_of_one_group(subject.estimate.unsupported):
            warning.followed_by("What rests on those coefficients has errors that are too small as well.").give()
        if subject.no_errors:
            warn(MethodWarning, subject.no_errors)
            cells.root[:] = np.nan
        return Averages(subject, self._groups, self._grid, self._names, cells.values, cells.root)

    @property
    def _n_quantities(self) -> int:
        """The number of effects in the table, or 1 if it is a table of mean predictions."""
        return 1 if self._names is None else len(self._names)

    def _cells(self) -> _Cells:
        """Compute all numbers of the table, with shape (groups, combinations of `at=`, effects or 1, outcome levels).

        The result has the averages; L with L L' their covariance, which has one more axis; and each average's largest
        derivative by the coefficient of a column that was dropped as collinear.
        """
        estimate = self._subject.estimate
        levels = self._subject.levels
        n_levels = 1 if levels is None else len(levels)
        shape = (len(self._groups), len(self._grid.points), self._n_quantities, n_levels)
        values = np.empty(shape)
        sampling_error = self._subject.sampling_error or _DeltaMethod(estimate)
        what = f"The standard errors of {values.size:,} averages"
        require_memory(values.size * sampling_error.width, what, "Ask for fewer groups, values or variables.")
        root = np.empty((*shape, sampling_error.width))
        by_dropped = np.empty(shape)
        for point, held in enumerate(self._grid.points):
            by_prediction = [self._quantities_of(number, held) for number in range(len(self._subject.predictions))]
            for quantity, parts in enumerate(zip(*by_prediction, strict=True)):
                averaged = Averaged.joined(parts)
                if not np.isfinite(averaged.value).all():
                    raise self._undefined_error(quantity, held)
                values[:, point, quantity] = averaged.value
                by_dropped[:, point, quantity] = np.abs(averaged.by_dropped).max(axis=-1, initial=0)
                for level in range(n_levels):
                    root[:, point, quantity, level] = sampling_error.root(averaged, level)
        return _Cells(values, root, by_dropped)

    def _undefined_error(self, quantity: int, held: Mapping[str, Any]) -> InputError:
        """The error for a prediction, or for the effect at position `quantity`, that is not finite in some rows.

        `held` has the values to which the user's `at=` set variables.
        """
        where = f" at {describe_values(held)}" if held else ""
        if self._names is None:
            return InputError(f"The prediction is undefined in some rows{where}. Give at= other values.")
        name = self._names[quantity]
        return InputError(f"The effect of {name} is undefined in some rows{where}. Use variables=, at= or change=.")

    def _quantities_of(self, number: int, held: Mapping[str, Any]) -> list[Averaged]:
        """The groups' means of each effect on the subject's prediction of this `number`, or of that prediction itself.

        `held` has the values to which `at=` sets variables in all rows.
        """
        subject = self._subject
        task = _Task(subject.predictions[number], self._table, self._groups, self._changes)
        if number in subject.rows_by_level:
            rows = subject.rows_by_level[number]
            if not rows.any():
                return [Averaged.of_no_rows(len(self._groups), subject.estimate)] * self._n_quantities
            task = task._replace(table=task.table.take(rows), groups=task.groups.among(rows))

        if subject.bias is not None:
            assert subject.treatment is None
            uncorrected = self._quantities_at(task, held)
            biases = self._quantities_at(task._replace(prediction=subject.bias), held)
            return [mean.less(bias.value) for mean, bias in zip(uncorrected, biases, strict=True)]

        treatment = subject.treatment
        if treatment is None or treatment.predictions[number] is task.prediction:
            return self._quantities_at(task, held)
        with_treatment_set = task._replace(prediction=treatment.predictions[number])
        if treatment.name in held:
            return self._quantities_at(with_treatment_set, held)
        if task.changes is None:
            return self._quantities_at(task, held)

        setting = [change for change in task.changes if change.sets(treatment.name)]
        others = [change for change in task.changes if not change.sets(treatment.name)]
        of_setting = iter(self._quantities_at(with_treatment_set._replace(changes=setting), held))
        of_others = iter(self._quantities_at(task._replace(changes=others), held))
        return [next(of_setting if change.sets(treatment.name) else of_others) for change in task.changes]

    def _quantities_at(self, task: _Task, held: Mapping[str, Any]) -> list[Averaged]:
        """The groups' means of each effect of a `task`, or of its prediction, with derivatives by all parameters.

        `held` has the values to which `at=` sets variables in all rows. A parameter inside the regressors, such as a
        rate of decay, is differenced by moving the columns that depend on it.
        """
        estimate = self._subject.estimate
        if task.changes is not None and not task.changes:
            return []
        quantities = self._quantities_on(task, held)
        for nudge in nudges(estimate, task.prediction.inside):
            column_slopes = task.prediction.inside[nudge.place]
            value = estimate.values[nudge.place]
            low_table = _moved_along(task.table, column_slopes, nudge.low[nudge.place] - value)
            high_table = _moved_along(task.table, column_slopes, nudge.high[nudge.place] - value)
            at_low = self._quantities_on(task._replace(table=low_table), held)
            at_high = self._quantities_on(task._replace(table=high_table), held)
            for averaged, below, above in zip(quantities, at_low, at_high, strict=True):
                averaged.jacobian[:, :, nudge.place] = (above.value - below.value) / nudge.width
        return quantities

    def _quantities_on(self, task: _Task, held: Mapping[str, Any]) -> list[Averaged]:
        """The groups' means of each effect of a `task`, or of its prediction, with the derivatives through the indices.

        First the variables in `held` are set to its values in all rows, and other regressors follow where they must:
        setting lag(home) to 1 clears lag(school).
        """
        subject = self._subject
        held_rows = task.table.set_to(held)
        with np.errstate(invalid="ignore"):
            possible_rows = subject.ties.made_possible(held_rows, held)
            average = Average(task.prediction, subject.estimate, possible_rows, task.groups)
            if task.changes is None:
                return [average.mean()]
            return _effects(subject, task.changes, average, held_rows, held)

    def _unidentified_cells(self, cells: _Cells) -> Bools:
        """Mark the averages in `cells` that depend on the coefficient of a column that was dropped as collinear.

        It warns of any. The shape is (groups, combinations of `at=`, effects or 1, levels of the outcome or 1).
        """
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
        """For each effect, or the one mean prediction, whether it must be NaN because of `doubts`. It warns of each.

        `doubts` maps the name of each variable or effect that cannot be computed to the reason, such as that the
        regressor is also a Tobit's censoring limit. The effect of that name is marked. Everything is marked if the
        user's `at=` sets a variable that the model itself lists in its `doubts`.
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
    """The table as it would be, to first order, if a parameter on which some columns depend moved by `shift`.

    `column_slopes` has each such column's derivative by the parameter, by name.
    """
    moved = {name: table[name] + shift * slope for name, slope in column_slopes.items()}
    return table.assign(moved)


def _effects(
    subject: Subject, changes: Sequence[Change], average: Average, held_rows: Table, held: Collection[str]
) -> list[Averaged]:
    """The effect of each of the `changes`, a slope or a contrast, on the groups' mean predictions in `average`.

    `subject` is the fitted model. Its *ties* are regressors that must move with the outcome's history, as lag(school)
    is 0 wherever lag(home) is 1, and a contrast takes those along. `held` names the variables that `at=` sets.
    `held_rows` are the averaged rows with those set, before any tied regressor followed them.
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
    """Notes for the reader where one term of the outcome's history is moved without the others that go with it.

    An example is to set lag(y) to 0 while spell(y) stays 3. `subject` is the fitted model with its rows, `grid` has the
    values that `at=` sets, and `changes` are the slopes and contrasts of a table of effects.
    """
    if subject.linked is None:
        return []
    table = _in_sample_types(subject)
    caveats = []
    for number, where in (subject.quoted_predictions or {len(subject.predictions) - 1: ""}).items():
        on_prediction = []
        for held in grid.points:
            on_prediction += subject.linked.on_held(table, held, _mean_prediction(subject, number, held))
        held = grid.points[0]
        on_prediction += subject.linked.on_contrasts(table, held, changes, _mean_prediction(subject, number, held))
        caveats += [replace(caveat, brief=caveat.brief + where) for caveat in on_prediction]
    return list(dict.fromkeys(caveats))


def _mean_prediction(subject: Subject, number: int, held: Collection[str]) -> Callable[[Table], float]:
    """The function from a changed copy of the `subject`'s rows to the mean of its prediction of this `number`.

    If the prediction has several levels, that of the last is taken. `held` names the variables that `at=` sets.
    """
    prediction = subject.predictions[number]
    if subject.treatment is not None and subject.treatment.name in held:
        prediction = subject.treatment.predictions[number]
    rows = subject.rows_by_level.get(number, np.ones(len(subject.table), dtype=bool))

    def mean(table: Table) -> float:
        everybody = Groups(subject.table, subject.weights).among(rows)
        with np.errstate(invalid="ignore"):
            average = Average(prediction, subject.estimate, table.take(rows), everybody)
            return float(average.mean().value[0, -1])

    return mean


def _caveats_on_unidentified(caveats: Sequence[Caveat], changes: Sequence[Change], grid: Scenarios) -> list[Caveat]:
    """Attach notes that a variable's effect is not identified to the right rows of a table of effects.

    Each of the `caveats` is such a note, and names the variables that it doubts. `changes` are the table's slopes and
    contrasts. A note is attached to each change that moves only doubted variables.

    `grid` holds the user's `at=`. If that gives a list of values for a doubted variable, the note applies to the whole
    table. A note that applies to nothing is dropped.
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
    """The names of the contrasts among `changes` that must move other regressors too, to keep each row possible.

    `ties` are the rules that require it, such as lag(wage) = 0 wherever lag(work) = 0. `with_stand_ins` chooses the
    contrasts that must give some rows a typical value, such as a wage for those moved into work, or else the rest.
    """
    names = []
    for change in changes:
        binding = ties.binding(change)
        if binding.without_steps and bool(binding.stand_ins) == with_stand_ins:
            names.append(change.name)
    return tuple(names)


def _caveats_on_base_state(ties: Ties, changes: Sequence[Change]) -> list[Caveat]:
    """A note, if any of the `changes` need it, that contrasts among exclusive states are against the omitted state.

    `ties` are the rules by which states exclude each other, such as lag(school) = 0 wherever lag(home) = 1. The effect
    of lag(home) then compares home with the state that has no dummy, such as work.
    """
    names = _tied_contrasts(ties, changes, with_stand_ins=False)
    if not names:
        return []
    detail = ties.with_remedy(f"{ties.description} Each contrast keeps to that.")
    return [Caveat(names, "against the base state, unless another is held", detail)]


def _caveats_on_stand_ins(ties: Ties, changes: Sequence[Change]) -> list[Caveat]:
    """A list with one note if some effects depend on a made-up value of a regressor, and else an empty list.

    `ties` are rules such as lag(wage) = 0 wherever lag(work) = 0. To find the effect of lag(work), people who did not
    work must then be given a typical wage, a *stand-in*. The note names such contrasts among `changes`, the effects in
    the table.
    """
    names = _tied_contrasts(ties, changes, with_stand_ins=True)
    if not names:
        return []
    detail = (
        f"{ties.description} Each contrast keeps to that. Outside such a state, whoever has its value is given "
        f"{ties.stand_ins}, and the effect depends on that choice."
    )
    return [Caveat(names, f"with {ties.regressors} following the history", detail)]
