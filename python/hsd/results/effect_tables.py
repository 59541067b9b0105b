"""Effects, or entry and exit rates, as the columns of a table."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._checks import suggestion
from hsd._errors import InputError
from hsd.design.table import label
from hsd.inference.changes import read_contrasts
from hsd.inference.effects import Averages, describe_values
from hsd.inference.groups import level_names
from hsd.report.caveats import Caveat
from hsd.report.sheet import Sheet
from hsd.results.effects import EffectsResult, effects_of, variables_of
from hsd.results.result import Result, sheet_of

_OPTIONS = ("kind", "variables", "at", "over", "change", "data")


def effect_columns(results: Mapping[str, Result], argument: str, options: Any, is_numbered: bool) -> dict[str, Sheet]:
    """The columns of a table of "effects" or "dynamics". The number of a lone result is left out of its groups'."""
    method, known, sheets_of = (
        ("margeff", _OPTIONS, _sheets) if argument == "effects" else ("dynamics", ("over", "at"), _dynamics_sheets)
    )
    options = {} if options is True else options
    if not isinstance(options, Mapping):
        raise InputError(f"{argument} must be True or arguments of {method}, as in {{'over': 'a'}}, not {options!r}.")
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"In {argument}, {unknown[0]!r} is no argument of {method}. {suggestion(unknown[0], known)}")
    found, lacking = {}, _lacking(results, options)
    for key, result in results.items():
        with _blaming(f"The {argument} of {key}"):
            found[key] = sheets_of(result, _without(options, lacking[key]))
    notes = {key: next(iter(sheets.values())).scale for key, sheets in found.items()}
    columns = {}
    for key, sheets in found.items():
        alike = [other for other in notes if notes[other] == notes[key]]
        note = notes[key] if len(alike) == len(notes) else f"{', '.join(alike)}: {notes[key]}"
        for part, sheet in sheets.items():
            heading = part if part and is_numbered and len(found) == 1 else f"{key}, {part}" if part else key
            columns[heading] = replace(sheet, scale=note)
    return columns


def _lacking(results: Mapping[str, Result], options: Mapping[str, Any]) -> dict[str, set[str]]:
    """For each model, the variables that only others have, if the options name any."""
    known = {key: set[str]() for key in results}
    for key, result in results.items():
        if isinstance(result, EffectsResult) and len(results) > 1 and {"at", "change", "variables"} & set(options):
            with _blaming(f"The effects of {key}"):
                known[key] = variables_of(result, options.get("kind"))
    return {key: set().union(*known.values()) - own for key, own in known.items()}


@contextlib.contextmanager
def _blaming(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject} failed. {error}") from error


def _without(options: Mapping[str, Any], lacking: set[str]) -> dict[str, Any]:
    """Those of one model, which is `lacking` some variables of the others."""
    own = dict(options)
    for key in ("at", "change"):
        if isinstance(own.get(key), Mapping):
            own[key] = {name: value for name, value in own[key].items() if name not in lacking}
    if own.get("variables") is not None:
        own["variables"] = [name for name in np.atleast_1d(own["variables"]).tolist() if name not in lacking]
    return own


def _sheets(result: Result, options: Mapping[str, Any]) -> dict[str, Sheet]:
    """One for each group, point and level of the outcome, under their values."""
    if not isinstance(result, EffectsResult):
        raise InputError("This model has no partial effects.")
    effects = effects_of(result, **options)
    frame, groups, levels = effects.frame(), effects.groups, effects.subject.levels
    places = np.arange(len(frame)).reshape(effects.values.shape)
    names, variables = level_names(groups, effects.grid), list(effects.variables or ())
    parts, is_sample = {}, not groups.names and options.get("data") is None
    for group, point, level in np.ndindex(places.shape[:2] + places.shape[3:]):
        values = dict(zip(names, groups.keys[group] + effects.grid.keys[point], strict=True))
        values |= {} if levels is None else {levels.name: levels[level]}
        table = frame.iloc[places[group, point, :, level]].set_axis(variables)
        parts[describe_values(values)] = table, None if is_sample else effects.rows[group]
    return _as_sheets(result, parts, _note(effects, options), effects.caveats)


def _dynamics_sheets(result: Result, options: Mapping[str, Any]) -> dict[str, Sheet]:
    if (dynamics := getattr(result, "dynamics", None)) is None:
        raise InputError("Only a DynamicProbit has rates of entry and exit.")
    frame = dynamics(**options)
    names, counts, parts = frame.attrs["by"], frame.attrs["rows"], {}
    for k, places in enumerate(np.split(np.arange(len(frame)), len(counts))):
        table = frame.iloc[places]
        heading = describe_values(dict(zip(names, table.index[0], strict=False)))
        parts[heading] = table.set_axis(table.index.get_level_values(-1)), counts[k]
    held = {name: value for name, value in (options.get("at") or {}).items() if name not in names}
    rows = "Over the rows that follow another" + f", at {describe_values(held)}" * bool(held)
    caveats = [Caveat.from_record(record) for record in frame.attrs.get("caveats", ())]
    return _as_sheets(result, parts, f"{rows}. Rates, shares and lengths are not tested against zero.", caveats)


def _as_sheets(
    result: Result, parts: Mapping[str, tuple[pd.DataFrame, int | None]], note: str, caveats: Sequence[Caveat]
) -> dict[str, Sheet]:
    """Each part has a table, and its number of rows unless those are the fit's."""
    sheet, sheets = replace(sheet_of(result, False), derived=None, scale=note, caveats=caveats), dict[str, Sheet]()
    for heading, (table, rows) in parts.items():
        table.attrs, unknown = {}, dict.fromkeys(table.index[table["estimate"].isna()], "unknown")
        own = replace(sheet, table=table, sections={"": list(table.index)}, statuses=unknown)
        if rows is not None:  # the fit's own figures describe no group
            criteria = dict.fromkeys(own.criteria, math.nan)
            own = replace(own, rows=rows, rows_heading="Rows averaged", people=None, criteria=criteria)
        sheets[heading] = replace(own, rivals=()) if sheets else own
    return sheets


def _note(effects: Averages, options: Mapping[str, Any]) -> str:
    held = {name: value for name, value in effects.grid.points[0].items() if name not in effects.grid.names}
    changes = read_contrasts(options.get("change")).items()
    parts = [
        f"Average partial effects on the {effects.subject.quantity}",
        *[f"at {describe_values(held)}"] * bool(held),
        *(f"with {name} from {label(low)} to {label(high)}" for name, (low, high) in changes),
        *["in other data"] * (options.get("data") is not None),
        *["over each group's rows"] * bool(effects.groups.names),
    ]
    return ", ".join(parts) + "."
