"""Effects, or entry and exit rates, as the columns of a table that compares results."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._checks import listing, suggestion
from hsd._errors import InputError
from hsd.design.column import label
from hsd.inference.boundary import caveats_on_boundary
from hsd.inference.changes import read_contrasts
from hsd.inference.effect_estimates import Averages
from hsd.inference.groups import describe_values, level_names
from hsd.report.caveats import Caveat
from hsd.report.selection import labelled_heading
from hsd.report.sheet import Sheet
from hsd.results.effects import EffectsResult, effects_of, variables_of
from hsd.results.result import Result, fit_of, sheet_of

#: The options that name a model's variables.
_VARIABLE_OPTIONS = ("at", "change", "variables")

#: What to print for some names, as the `labels` of `compare` has it.
Labels = Mapping[str, str] | None


@dataclass(frozen=True)
class TableKind:
    """Something that `compare` can show in place of parameters."""

    #: The argument of `compare` that asks for it.
    argument: str
    #: The method of a result that computes it, and the arguments of that method.
    method: str
    known_options: tuple[str, ...]
    #: Takes a result, the options and the labels, and gives the result's columns by heading.
    columns_of: Callable[[Result, Mapping[str, Any], Labels], dict[str, Sheet]]

    def read_options(self, options: Any) -> Mapping[str, Any]:
        """Check the user's `effects=` or `dynamics=` of `compare`, and give the keyword arguments for `self.method`.

        `options` is a mapping of those arguments, or True for none.
        """
        if options is True:
            return {}
        if not isinstance(options, Mapping):
            raise InputError(
                f"{self.argument} must be True or arguments of {self.method}, as in {{'over': 'a'}}, not {options!r}."
            )
        for name in options:
            if name not in self.known_options:
                hint = suggestion(name, self.known_options)
                raise InputError(f"In {self.argument}, {name!r} is no argument of {self.method}. {hint}")
        return options


class _Column(NamedTuple):
    """The numbers in one column of the table."""

    #: The estimates with their errors, tests and intervals.
    table: pd.DataFrame
    #: How many rows of data were averaged. None if those are the rows of the fit.
    rows: int | None


def effect_columns(
    results: Mapping[str, Result], kind: TableKind, options: Any, is_numbered: bool, labels: Labels
) -> dict[str, Sheet]:
    """The columns, by heading, of a table that compares partial effects or rates of entry and exit, as `kind` says.

    A result may have several columns, such as one for each group. `options` is True, or the user's arguments for the
    method that computes the numbers. `is_numbered` says that the keys of `results` are the default headings (1), (2),
    ... A lone result's number is then left out of the headings of its groups. `labels` has what to print for an
    outcome or a state in a heading.
    """
    options = kind.read_options(options)
    lacking = _lacking_variables(results, options)
    columns_by_result = {}
    for key, result in results.items():
        with _blaming(f"The {kind.argument} of {key}"):
            columns_by_result[key] = kind.columns_of(result, _without_variables(options, lacking[key]), labels)

    notes = _attributed_notes(columns_by_result)
    omits_key = is_numbered and len(results) == 1
    columns = {}
    for key, sheets in columns_by_result.items():
        for subheading, sheet in sheets.items():
            if not subheading:
                heading = key
            elif omits_key:
                heading = subheading
            else:
                heading = f"{key}, {subheading}"
            columns[heading] = replace(sheet, scale=notes[key])
    return columns


def _attributed_notes(columns_by_result: Mapping[str, Mapping[str, Sheet]]) -> dict[str, str]:
    """For each result's heading, the note below a comparison that says what the result's columns show.

    `columns_by_result` maps a result's heading to its columns, which carry the note as `scale`. If the notes differ,
    each begins with the headings that share it, as in "(1), (2): Average partial effects on ...".
    """
    notes = {}
    for key, sheets in columns_by_result.items():
        first_sheet = next(iter(sheets.values()))  # all columns of a result have one note
        notes[key] = first_sheet.scale
    if len(set(notes.values())) == 1:
        return notes

    attributed = {}
    for key, note in notes.items():
        sharing_keys = [other for other in notes if notes[other] == note]
        attributed[key] = f"{', '.join(sharing_keys)}: {note}"
    return attributed


def _lacking_variables(results: Mapping[str, Result], options: Mapping[str, Any]) -> dict[str, set[str]]:
    """For each result's heading, the variables that its model lacks and another of the `results` has.

    `options` are the user's arguments for `margeff` or `dynamics`. The sets are empty unless those can name variables,
    in `at`, `change` or `variables`.
    """
    variables_by_result: dict[str, set[str]] = {key: set() for key in results}
    names_variables = any(option in options for option in _VARIABLE_OPTIONS)
    if len(results) > 1 and names_variables:
        for key, result in results.items():
            if isinstance(result, EffectsResult):
                with _blaming(f"The effects of {key}"):
                    variables_by_result[key] = variables_of(result, options.get("kind"))
    all_variables = set[str]().union(*variables_by_result.values())
    return {key: all_variables - variables for key, variables in variables_by_result.items()}


@contextlib.contextmanager
def _blaming(subject: str) -> Iterator[None]:
    """Begin the message of any `InputError` within the block by saying that `subject` failed."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject} failed. {error}") from error


def _without_variables(options: Mapping[str, Any], lacking: set[str]) -> dict[str, Any]:
    """The user's `options` for `margeff` or `dynamics`, without the variables that one of the compared models lacks."""
    narrowed = dict(options)
    for option in ("at", "change"):
        by_variable = options.get(option)
        if isinstance(by_variable, Mapping):
            narrowed[option] = {name: value for name, value in by_variable.items() if name not in lacking}
    if options.get("variables") is not None:
        names = np.atleast_1d(options["variables"]).tolist()
        narrowed["variables"] = [name for name in names if name not in lacking]
    return narrowed


def _effect_sheets(result: Result, options: Mapping[str, Any], labels: Labels) -> dict[str, Sheet]:
    """A result's average partial effects as columns of a comparison. `options` are keyword arguments of `margeff`.

    There is a column for each group, each combination of the values listed in `at`, and each level of an ordered
    outcome. Its key describes those, with any `labels` of outcomes and states, and is empty if there are none.
    """
    if not isinstance(result, EffectsResult):
        raise InputError("This model has no partial effects.")
    effects = effects_of(result, **options)
    frame = effects.frame()
    groups = effects.groups
    key_names = level_names(groups, effects.grid)
    variables = list(effects.variables or ())
    has_other_rows = options.get("data") is not None or effects.subject.has_further_rows
    averages_whole_sample = not (groups.names or has_other_rows or effects.subject.rows_by_level)

    # The frame has a row for each element of `effects.values`, in order.
    group_count, point_count, _, level_count = effects.values.shape
    frame_rows = np.arange(len(frame)).reshape(effects.values.shape)
    level_headings = _headings_of_levels(effects, labels)
    columns = {}
    for group, point, level in np.ndindex(group_count, point_count, level_count):
        key = groups.keys[group] + effects.grid.keys[point]
        values = dict(zip(key_names, key, strict=True))
        heading = ", ".join(filter(None, [describe_values(values), level_headings[level]]))
        table = frame.iloc[frame_rows[group, point, :, level]].set_axis(variables)
        rows = None if averages_whole_sample else effects.rows(level)[group]
        columns[heading] = _Column(table, rows)
    note = _note_on_effects(effects, options)
    states = fit_of(result).estimator.states
    if len(states) > 2:
        note += f" The effect of an earlier state is against {states[0]}."
    return _as_sheets(result, columns, note, effects.caveats)


def _headings_of_levels(effects: Averages, labels: Labels) -> list[str]:
    """What a column's heading says of each level or outcome of the `effects`, as in "band = 2", with any `labels`."""
    levels = effects.subject.levels
    if levels is None:
        return [""]
    if effects.subject.has_several_outcomes:
        headings = [str(level) for level in levels]
    else:
        headings = [describe_values({levels.name: level}) for level in levels]
    headings = [labelled_heading(heading, labels) for heading in headings]
    if len(set(headings)) < len(headings):
        raise InputError(f"labels gives two columns the same heading: {listing(headings)}. Make them differ.")
    return headings


def _note_on_effects(effects: Averages, options: Mapping[str, Any]) -> str:
    """The sentence below a table that says which `effects` it shows. `options` are the arguments given to `margeff`."""
    clauses = [f"Average partial effects on the {effects.subject.quantity}"]
    grid = effects.grid
    held_throughout = {name: value for name, value in grid.points[0].items() if name not in grid.names}
    if held_throughout:
        clauses.append(f"at {describe_values(held_throughout)}")
    for name, (low, high) in read_contrasts(options.get("change")).items():
        clauses.append(f"with {name} from {label(low)} to {label(high)}")
    if options.get("data") is not None:
        clauses.append("in other data")
    if effects.groups.names:
        clauses.append("over each group's rows")
    return ", ".join(clauses) + "."


def _dynamics_sheets(result: Result, options: Mapping[str, Any], labels: Labels) -> dict[str, Sheet]:
    """A result's rates of entry and exit as columns of a comparison. `options` are keyword arguments of `dynamics`.

    There is a column for each group and each combination of the values listed in `at`. Its key describes those, and is
    empty if there are none. It names no outcome, and so needs no `labels`.
    """
    dynamics = getattr(result, "dynamics", None)
    if dynamics is None:
        raise InputError("Only a DynamicProbit has rates of entry and exit.")
    frame = dynamics(**options)
    key_names = frame.attrs["by"]
    row_counts = frame.attrs["rows"]

    # The frame has an equal block of rows for each column. Its index has the `key_names`, and then the quantity.
    blocks = np.split(np.arange(len(frame)), len(row_counts))
    columns = {}
    for block, rows in zip(blocks, row_counts, strict=True):
        table = frame.iloc[block]
        values = dict(zip(key_names, table.index[0], strict=False))
        quantities = table.index.get_level_values(-1)
        columns[describe_values(values)] = _Column(table.set_axis(quantities), rows)

    note = _note_on_dynamics(options.get("at") or {}, key_names)
    caveats = [Caveat.from_record(record) for record in frame.attrs.get("caveats", ())]
    caveats += caveats_on_boundary(fit_of(result).estimate)
    return _as_sheets(result, columns, note, caveats)


def _note_on_dynamics(at: Mapping[str, Any], key_names: Sequence[str]) -> str:
    """The note below a table of entry and exit rates, which says over which rows and at what values they are averaged.

    `at` maps variables to the values at which the user holds them. The variables in `key_names` are not quoted, because
    the headings of the columns show their values.
    """
    scope = "Over the rows that follow another"
    held_throughout = {name: value for name, value in at.items() if name not in key_names}
    if held_throughout:
        scope += f", at {describe_values(held_throughout)}"
    return f"{scope}. Rates, shares and lengths are not tested against zero."


def _as_sheets(
    result: Result, columns: Mapping[str, _Column], note: str, caveats: Sequence[Caveat]
) -> dict[str, Sheet]:
    """Make each of a result's `columns` of effects or rates into a `Sheet`: what `compare` prints in one column.

    `columns` maps a heading to a table of estimates and the number of rows averaged, or None for the whole sample. Each
    sheet is that of the fit, with this table in place of the parameters. `note` says what the estimates are, and
    `caveats` warn about some of them. Both go below the table.
    """
    template = replace(sheet_of(result, rescale=False), derived=None, scale=note, caveats=caveats, states=())
    sheets: dict[str, Sheet] = {}
    for heading, (table, rows) in columns.items():
        table.attrs = {}
        unknown_names = table.index[table["estimate"].isna()]
        statuses = dict.fromkeys(unknown_names, "unknown")
        is_exactly_zero = (table["estimate"] == 0) & (table["std_error"] == 0)
        statuses |= dict.fromkeys(table.index[is_exactly_zero], "no effect")
        sheet = replace(template, table=table, sections={"": list(table.index)}, statuses=statuses)
        if rows is not None:
            # The fit's count of people and its criteria describe no group.
            criteria = dict.fromkeys(sheet.criteria, math.nan)
            sheet = replace(sheet, rows=rows, rows_heading="Rows averaged", people=None, criteria=criteria)
        if sheets:
            sheet = replace(sheet, rivals=())  # only the result's first column tells of its other maxima
        sheets[heading] = sheet
    return sheets


EFFECTS = TableKind("effects", "margeff", ("kind", "variables", "at", "over", "change", "data"), _effect_sheets)
DYNAMICS = TableKind("dynamics", "dynamics", ("over", "at"), _dynamics_sheets)
