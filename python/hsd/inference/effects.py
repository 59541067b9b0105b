"""Average predictions, and average partial effects of variables, followed through every term that they enter."""

import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from hsd._checks import counted, listing
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.column import conformed
from hsd.design.formula import Factor
from hsd.design.matrix import BEYOND_SAMPLE, Design
from hsd.design.table import Table, label
from hsd.design.weights import Weighting
from hsd.inference.average import Average, Averaged, Change, Prediction
from hsd.inference.changes import changes_of, read_contrasts
from hsd.inference.covariance import lone_warning
from hsd.inference.delta import inference_frame, linear_root, nudges, within
from hsd.inference.estimate import Estimate
from hsd.inference.groups import Groups, Scenarios, index_of, level_names, require_variables
from hsd.inference.ties import Ties
from hsd.report.caveats import Caveat, on_held

#: What a Tobit model predicts, in words, by `kind`.
CENSORED_MEANS = {
    "unconditional": "mean of {}",
    "conditional": "mean of {} if not censored",
    "probability": "probability that {} is not censored",
    "latent": "mean of {} before censoring",
}

#: What is wanted of an average, given its rows as `at` set them and the variables that it holds.
_Quantities = Callable[[Average, Table, Collection[str]], Iterable[Averaged]]


@dataclass(frozen=True)
class Question:
    """The arguments of `margeff`, or of `margins`."""

    kind: str
    is_effect: bool
    variables: str | Sequence[str] | None = None
    at: Any = None
    over: Any = None
    change: Any = None
    data: Any = None

    def sets(self, name: str) -> bool:
        """Whether it gives a variable values of its own."""
        return any(isinstance(values, Mapping) and name in values for values in (self.at, self.change))


class Linked(Protocol):
    """Variables that cannot move apart, though `at` and contrasts move them alone. `mean` is the mean prediction."""

    def on_held(self, table: Table, held: Mapping[str, Any], mean: Callable[[Table], float]) -> list[Caveat]: ...

    def on_contrasts(
        self, table: Table, held: Mapping[str, Any], changes: Sequence[Change], mean: Callable[[Table], float]
    ) -> list[Caveat]: ...


@dataclass(frozen=True)
class Subject:
    """What a result predicts, and the rows over which that is averaged."""

    estimate: Estimate
    #: One; or one for each of the `levels` of an outcome. They share their indices.
    predictions: Sequence[Prediction]
    #: In words, as in "probability that union = 1".
    quantity: str
    is_share: bool
    #: Every design is known on these rows, and on those of the `sample`, which decide what a variable's effect is.
    table: Table
    weights: Floats
    weighting: Weighting
    sample: Table
    levels: pd.Index | None = None
    #: Columns that get no effect unless it is asked for, and those that a prediction reads outside its indices.
    controls: Collection[str] = ()
    further: Sequence[str] = ()
    #: Why some variables cannot be followed, and why there are no standard errors.
    doubts: Mapping[str, str] = field(default_factory=dict)
    no_errors: str = ""
    #: The regressors that must move with the outcome's history.
    ties: Ties = field(default_factory=Ties)
    #: The terms of that history, which are left as they are when another is set.
    linked: Linked | None = None
    #: On the variables whose effects the method does not identify.
    unidentified: Sequence[Caveat] = ()

    @property
    def factors(self) -> list[Factor]:
        designs = (index.design for index in self.predictions[0].indices)
        return list({factor.name: factor for design in designs for factor in design.factors.values()}.values())

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.expression.variables))

    @property
    def public(self) -> list[str]:
        """The variables that a user can name."""
        return [name for name in (*self.variables, *self.further) if not name.startswith("\0")]


@dataclass(frozen=True)
class Averages:
    """Estimates by group, point of the grid, variable and level of the outcome. NaN where they are not identified."""

    subject: Subject
    groups: Groups
    grid: Scenarios
    #: None for predictions.
    variables: Sequence[str] | None
    values: Floats
    #: That of their covariance, with one more axis.
    root: Floats
    #: What a table or a figure must say of some rows; and those of them of which a bare frame must warn.
    caveats: Sequence[Caveat] = ()
    urgent: Sequence[Caveat] = ()

    def announced(self) -> "Averages":
        """The same, after the warnings that take the place of a table's notes."""
        for caveat in self.urgent:
            warn(MethodWarning, caveat.note)
        return self

    @property
    def inner(self) -> tuple[list[tuple[Any, ...]], list[Any]]:
        """The keys and the names of the index within one group and point."""
        levels = self.subject.levels
        parts = [] if self.variables is None else [pd.Index(self.variables, name="variable")]
        parts += [] if levels is None else [levels]
        return list(itertools.product(*parts)), [part.name for part in parts]

    @property
    def rows(self) -> list[int]:
        """How many each group has. Frequency weights repeat theirs."""
        subject = self.subject
        scale = 1 if subject.weighting.sampling_weights is None else subject.weighting.values(subject.table)
        return [round(total) for total in self.groups.totals(subject.weights / scale)]

    def frame(self) -> pd.DataFrame:
        (inner, names), outer = self.inner, level_names(self.groups, self.grid)
        keys = [sum(key, ()) for key in itertools.product(self.groups.keys, self.grid.keys, inner)]
        errors = np.linalg.norm(self.root, axis=-1).ravel()
        frame = inference_frame(self.values.ravel(), errors, index_of(keys, [*outer, *names]))
        frame = within(frame) if self.variables is None and self.subject.is_share else frame
        frame.attrs = {"quantity": self.subject.quantity, "is_effect": self.variables is not None, "by": outer}
        frame.attrs["converged"] = self.subject.estimate.converged
        if self.caveats:
            frame.attrs["caveats"] = [caveat.as_record() for caveat in self.caveats]
        return frame


def average_predictions(subject: Subject, question: Question) -> Averages:
    grid = Scenarios(question.at, subject.public)
    averages = _averages(subject, question, grid, None, lambda average, *_: [average.mean()], subject.doubts)
    caveats = on_held(subject.unidentified, grid.points[0])
    for held in grid.points if subject.ties else ():
        caveats += subject.ties.open_states(subject.table.set_to(held), held)
    caveats = list(dict.fromkeys([*caveats, *_on_linked(subject, grid, [])]))
    return replace(averages, caveats=caveats, urgent=caveats)


def average_effects(subject: Subject, question: Question) -> Averages:
    """Binary and categorical variables get discrete changes, and others slopes, unless the question gives contrasts."""
    given, variables = read_contrasts(question.change), question.variables
    usual = [name for name in subject.variables if name not in subject.controls]
    wanted = list(dict.fromkeys([*(usual if variables is None else np.atleast_1d(variables).tolist()), *given]))
    grid = Scenarios(question.at, subject.public)
    require_variables(None, subject.public, wanted)
    if twice := [name for name in given if name in grid.points[0]]:
        raise InputError(f"{twice[0]} is in both change and at. Give it once.")
    _require_rowwise(subject)
    doubts = dict(subject.doubts)
    changes = list(changes_of(subject.factors, wanted, given, subject.sample, doubts))
    names = [change.name for change in changes]
    averages = _averages(subject, question, grid, names, functools.partial(_effects, subject, changes), doubts)
    urgent = _unidentified_effects(subject.unidentified, changes, grid)
    urgent += _on_linked(subject, grid, changes)
    contrasts, assumed = subject.ties.caveats(changes)
    return replace(averages, caveats=[*urgent, *contrasts, *assumed], urgent=[*urgent, *assumed])


def _on_linked(subject: Subject, grid: Scenarios, changes: Sequence[Change]) -> list[Caveat]:
    """The caveats on held values and on contrasts that move one of the linked variables without the others."""
    if subject.linked is None:
        return []
    table = _in_sample_types(subject)

    def mean(rows: Table) -> float:
        everybody = Groups(table, subject.weights, None)
        with np.errstate(invalid="ignore"):
            return float(Average(subject.predictions[-1], subject.estimate, rows, everybody).mean().value[0])

    caveats = [caveat for held in grid.points for caveat in subject.linked.on_held(table, held, mean)]
    caveats += subject.linked.on_contrasts(table, grid.points[0], changes, mean)
    return list(dict.fromkeys(caveats))


def _effects(
    subject: Subject, changes: Sequence[Change], average: Average, rows: Table, held: Collection[str]
) -> Iterator[Averaged]:
    """The effect of each change. `rows` are those of the `average` before anything followed the `held` variables."""
    ties = subject.ties
    untied = average.effects([change for change in changes if not ties.binding(change)], subject.sample)
    for change in changes:
        if ties.binding(change):
            low, high = ties.ends(change, rows, held)
            yield average.of_rows(high).mean() - average.of_rows(low).mean()
        else:
            yield next(untied)


def _unidentified_effects(caveats: Sequence[Caveat], changes: Sequence[Change], grid: Scenarios) -> list[Caveat]:
    """The caveats on the effects of some variables, and on effects that are compared between values of those."""
    on_effects = []
    for caveat in caveats:
        names = tuple(change.name for change in changes if set(change.variables) <= set(caveat.names))
        if set(grid.names).isdisjoint(caveat.names):
            on_effects += [replace(caveat, names=names)] if names else []
        else:
            (compared,) = on_held([caveat], grid.names)
            on_effects.append(replace(compared, names=(*compared.names, *names)))
    return on_effects


def _require_rowwise(subject: Subject) -> None:
    for index in subject.predictions[0].indices:
        index.design.require_rowwise(subject.sample)


def _averages(
    subject: Subject,
    question: Question,
    grid: Scenarios,
    names: list[str] | None,
    of: _Quantities,
    doubts: Mapping[str, str],
) -> Averages:
    if grid.points[0] or question.data is not None:
        _require_rowwise(subject)
    table, estimate = _in_sample_types(subject), subject.estimate
    groups = Groups(table, subject.weights, question.over)
    for held in grid.points:
        subject.ties.warn_if_broken(table, held)
    what = ["prediction"] if names is None else [f"effect of {name}" for name in names]
    shape = len(groups), len(grid.keys), len(what), len(subject.predictions)
    values, stray, root = np.empty(shape), np.empty(shape), np.empty((*shape, estimate.root.shape[1]))
    for (i, held), (k, prediction) in itertools.product(enumerate(grid.points), enumerate(subject.predictions)):
        for j, effect in enumerate(_effects_at(subject, prediction, table, groups, held, of)):
            if not np.isfinite(effect.value).all():
                where = f" at {describe_values(held)}" * bool(held)
                advice = "Give at= other values" if names is None else "Use variables=, at= or change="
                raise InputError(f"The {what[j]} is undefined in some rows{where}. {advice}.")
            values[:, i, j, k], root[:, i, j, k] = effect.value, linear_root(estimate, effect.jacobian)
            stray[:, i, j, k] = np.abs(effect.unknown).max(axis=1, initial=0)
    # Where a dropped coefficient of ordinary size would move it by a noticeable share.
    lacking = stray > 1e-4 * (np.abs(values) + np.nan_to_num(np.linalg.norm(root, axis=-1))) + 1e-300
    if lacking.any():
        chosen = lacking.any(axis=(0, 1, 3))
        which = "prediction" if names is None else f"effect of {listing(itertools.compress(names, chosen))}"
        how = "which is NaN" if lacking[:, :, chosen].all() else "where it is NaN"
        warn(DataWarning, f"The data do not identify the {which}, {how}: {BEYOND_SAMPLE}.")
    for name in doubts:
        is_held = name in subject.doubts and name in grid.points[0]
        if is_held or name in (names or ()):
            which = "A prediction that holds" if names is None else "An effect that moves or holds"
            warn(DataWarning, f"{which} {name} is NaN: {doubts[name]}.")
            lacking[:, :, [is_held or name == own for own in names or [""]]] = True
    values[lacking], root[lacking] = np.nan, np.nan
    for message in lone_warning(estimate.unsupported):
        message.followed_by("What rests on those coefficients has errors that are too small as well.").give()
    if subject.no_errors:
        warn(MethodWarning, subject.no_errors)
        root[:] = np.nan
    return Averages(subject, groups, grid, names, values, root)


def _in_sample_types(subject: Subject) -> Table:
    """The rows, such that they can be set to any category of the sample."""
    table, sample = subject.table, subject.sample
    if table is sample:
        return table
    names = (name for name in subject.variables if isinstance(table.dtype(name), pd.CategoricalDtype))
    return table.relabel({name: conformed(table[name], sample.dtype(name), name) for name in names})


def _effects_at(
    subject: Subject,
    prediction: Prediction,
    table: Table,
    groups: Groups,
    held: Mapping[str, Any],
    of: _Quantities,
) -> list[Averaged]:
    estimate = subject.estimate

    def on(rows: Table) -> list[Averaged]:
        rows = rows.set_to(held)
        with np.errstate(invalid="ignore"):
            average = Average(prediction, estimate, subject.ties.made_possible(rows, held), groups)
            return list(of(average, rows, held))

    effects = on(table)
    for k, low, high in nudges(estimate, prediction.inside):
        moved = (
            on(table.assign({name: table[name] + shift * d for name, d in prediction.inside[k].items()}))
            for shift in ((low - estimate.values)[k], (high - estimate.values)[k])
        )
        for effect, below, above in zip(effects, *moved, strict=True):
            effect.jacobian[:, k] = (above.value - below.value) / (high - low)[k]
    return effects


def describe_values(values: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name} = {label(value)}" for name, value in values.items())


def report_left_out(data: Table, used: Bools, excused: Bools | bool, causes: str) -> None:
    """Say which rows of the caller's `data=` are not averaged over, unless they are `excused`."""
    if not used.any():
        raise InputError(f"No row of data can be averaged over: {causes}.")
    if (lost := ~(used | excused)).any():
        first = label(data.labels[np.argmax(lost)])
        warn(
            DataWarning, f"The average leaves out {counted(lost.sum(), 'row')} of data, first at row {first}: {causes}."
        )


def identified_rows(designs: Sequence[Design], table: Table) -> Bools:
    """The rows that can be predicted, with a warning of the others."""
    known = np.logical_and.reduce([design.identified(table) for design in designs])
    if not known.all():
        count = counted(np.count_nonzero(~known), "row")
        warn(DataWarning, f"The data do not identify the prediction for {count}, where it is NaN: {BEYOND_SAMPLE}.")
    return known
