"""The formula functions that describe a person: `mean(x)` and `first(x)`. They are controls for her effect."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd._errors import DataWarning, InputError
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.formula import Expression, Formula, evaluate_column, is_callers
from hsd.design.panel import Panel
from hsd.design.table import Column, Table, is_numeric, plain
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.terms import FUNCTIONS

SUMMARIES = ("mean", "first")


@dataclass(frozen=True)
class Summary:
    name: str
    function: str
    argument: Expression

    def column(self, table: Table, panel: Panel, counted: Bools) -> Column:
        """From those of each person's `counted` rows that have a value."""
        values = evaluate_column(self.argument, table)
        known = counted & (np.isfinite(values) if is_numeric(values) else ~pd.isna(values))
        if self.function == "first":
            rows = np.minimum.reduceat(np.where(known, np.arange(len(panel)), len(panel)), panel.starts[:-1])
            rows = panel.spread(rows)
            return plain(pd.Series(values[rows % len(panel)]).where(rows < len(panel)))
        if not is_numeric(values):
            raise InputError(
                f"{self.name} needs numbers, but {self.argument.name} has categories. Take the mean of each dummy, as "
                "in mean(region == 'west')."
            )
        return panel.spread(person_means(np.asarray(values, dtype=np.float64), known, panel))


def person_means(column: Floats, known: Bools, panel: Panel) -> Floats:
    """Each person's mean over her `known` rows, or NaN."""
    counts = panel.totals(known * 1.0)
    return panel.totals(np.where(known, column, 0)) / np.where(counts > 0, counts, np.nan)


def panel_functions(text: str, table: Table) -> list[str]:
    """The functions that a panel model supplies to this formula. A caller's own `mean` or `first` keeps its meaning."""
    for name in SUMMARIES:
        if ("supplied", name) not in table.learnt and re.search(rf"(?<![\w.`]){name}\s*\(", str(text)):
            table.learnt["supplied", name] = not is_callers(name, table)
            if not table.learnt["supplied", name]:
                warn(
                    DataWarning,
                    f"In {text!r}, {name}() is the calling code's own function, and does not work by person. For "
                    f"hsd's, import yours under another name, or `del {name}`.",
                )
    return [*FUNCTIONS, *(name for name in SUMMARIES if table.learnt.get(("supplied", name), True))]


def read_summaries(formula: Formula, table: Table, given: Sequence[str] = ()) -> list[Summary]:
    """Those that the formula calls, but for the ones that its initial method has `given`."""
    found, outcome = [], formula.outcome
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
        found.append(Summary(call.name, call.function, argument))
    return found


def summarised(paths: Paths, summaries: Sequence[Summary], formula: Formula, weighted: Bools) -> Paths:
    """With a column for each summary, in which a row that the model cannot use is as good as none."""
    if not summaries:
        return paths
    counted = paths.is_seen
    if paths.roles is None:
        panel, known = paths.panel, ~np.isnan(paths.outcome)
        is_complete = formula.of_factors(lambda factor: not factor.derived).known(paths.table)
        counted = weighted & (is_complete | paths.is_initial) & (known | panel.spread(panel.totals(known) == 0))
    return paths.assign({each.name: each.column(paths.table, paths.panel, counted) for each in summaries})
