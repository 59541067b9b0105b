"""The formula functions that describe a person: `mean(x)` and `first(x)`. They are controls for her effect."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.column import Column, are_numbers_as_text, factorize, is_numeric, plain
from hsd.design.formula import Expression, Formula, evaluate_column, is_callers
from hsd.design.panel import Panel
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import FUNCTIONS
from hsd.dynamic.history.timeline import first_row_where, of_people_without

#: The names of the formula functions that summarise a person's rows.
SUMMARIES = ("mean", "first")


@dataclass(frozen=True)
class Summary:
    """A call in a formula that gives each person one value of a regressor: its mean or its first."""

    #: The call as it is written, such as "mean(income)". It names the column.
    name: str
    #: "mean" or "first".
    function: str
    #: The regressor that is summarised.
    argument: Expression

    def column(self, table: Table, panel: Panel, counted: Bools) -> Column:
        """For each row, the person's mean or first value of the regressor, over her `counted` rows that have one."""
        values = evaluate_column(self.argument, table)
        has_value = np.isfinite(values) if is_numeric(values) else ~pd.isna(values)
        is_known = counted & has_value
        if self.function == "first":
            return _first_values(values, is_known, panel)

        if not is_numeric(values):
            advice = "Take the mean of each dummy, as in mean(region == 'west')."
            if are_numbers_as_text(factorize(values).levels):
                advice = table.why_not_numbers(self.argument.name)
            raise InputError(f"{self.name} needs numbers, but {self.argument.name} has categories. {advice}")
        numbers = np.asarray(values, dtype=np.float64)
        return panel.spread(person_means(numbers, is_known, panel))


def _first_values(values: Column, is_known: Bools, panel: Panel) -> Column:
    """For each row, the value in the person's first known row. It is missing for a person who has no known row."""
    first_row = panel.spread(first_row_where(panel, is_known))
    has_first_row = first_row < len(panel)
    source_row = np.where(has_first_row, first_row, 0)
    first_values = pd.Series(values[source_row])
    return plain(first_values.where(has_first_row))


def person_means(column: Floats, known: Bools, panel: Panel) -> Floats:
    """For each person, the mean of a column over her `known` rows, or NaN if she has none."""
    totals = panel.totals(np.where(known, column, 0))
    counts = panel.totals(known.astype(np.float64))
    return totals / np.where(counts > 0, counts, np.nan)


def panel_functions(text: str, table: Table) -> list[str]:
    """The names of all functions, such as `lag` and `mean`, that hsd offers to the panel formula `text`, used or not.

    If the user's calling code has its own function `mean` or `first`, and the formula calls it, that name is left out
    with a warning. The decision is stored in `table`, the data, so that refits read the formula in the same way.
    """
    supplied = list(FUNCTIONS)
    for name in SUMMARIES:
        key = ("supplied", name)
        if key not in table.learnt and _calls(text, name):
            is_callers_function = is_callers(name, table)
            table.learnt[key] = not is_callers_function
            if is_callers_function:
                warn(
                    DataWarning,
                    f"In {text!r}, {name}() is the calling code's own function, and does not work by person. For "
                    f"hsd's, import yours under another name, or `del {name}`.",
                )
        if table.learnt.get(key, True):
            supplied.append(name)
    return supplied


def _calls(text: str, function: str) -> bool:
    """Whether a formula calls a function by this plain name: `mean(x)`, but not `np.mean(x)` or `demean(x)`."""
    call = rf"(?<![\w.`]){function}\s*\("
    return re.search(call, str(text)) is not None


def read_summaries(formula: Formula, table: Table, given: Sequence[str] = ()) -> list[Summary]:
    """The formula's calls of `mean(x)` and `first(x)`, checked and parsed against the columns of `table`.

    Calls whose names are `given`, such as "first(y)", are skipped: the initial-conditions method supplies those.
    """
    outcome = formula.outcome
    summaries = []
    for call in formula.derived:
        if call.function not in SUMMARIES or call.name in given:
            continue
        argument = Expression(call.argument, table, (*FUNCTIONS, *SUMMARIES))
        if argument.derived or call.args or call.kwargs:
            raise InputError(f"{call.name} takes one regressor, or code on regressors, as in {call.function}(x).")
        if not set(argument.variables).isdisjoint(outcome.variables):
            raise InputError(
                f"{call.name} would explain {outcome.name} by itself. For its first value, use "
                f"initial=hsd.initial.Wooldridge(), under which first({outcome.name}) may stand in the formula."
            )
        summaries.append(Summary(call.name, call.function, argument))
    return summaries


def with_summaries(paths: Paths, summaries: Sequence[Summary], formula: Formula, has_weight: Bools) -> Paths:
    """Add a column to a panel's rows, `paths`, for each of the `summaries`: the formula's mean(x) and first(x).

    Each is taken over the person's usable rows. `rows_to_summarise` finds those from the main equation's `formula` and
    from `has_weight`, which marks the rows of positive weight. `paths` itself is not changed.
    """
    if not summaries:
        return paths
    counted = rows_to_summarise(paths, formula, has_weight)
    columns = {}
    for summary in summaries:
        columns[summary.name] = summary.column(paths.table, paths.panel, counted)
    return paths.assign(columns)


def rows_to_summarise(paths: Paths, formula: Formula, has_weight: Bools) -> Bools:
    """Marks the rows over which a person's mean(x) or first(x) is taken.

    `paths` holds all rows of the panel, with their outcomes. If it already records which rows the model uses (`roles`),
    its `describes_person` is the answer. Otherwise a row must meet three conditions. It has a positive weight
    (`has_weight`). It has the regressors of the main `formula`, apart from computed terms such as lag(x), or else is an
    initial row, from which a history of outcomes starts. And it has an outcome, unless the person has none at all.
    """
    if paths.roles is not None:
        return paths.describes_person
    plain_factors = formula.of_factors(lambda factor: not factor.derived)
    has_regressors = plain_factors.known(paths.table) | paths.is_initial
    has_outcome = ~np.isnan(paths.outcome)
    never_has_outcome = of_people_without(paths.panel, has_outcome)
    return has_weight & has_regressors & (has_outcome | never_has_outcome)
