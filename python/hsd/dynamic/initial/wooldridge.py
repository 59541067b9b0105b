"""Wooldridge's method: the first outcome, and summaries of the regressors, are controls."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summaries import person_means
from hsd.dynamic.initial.method import Initial, InitialMethod, numbered, static_terms


@dataclass(frozen=True)
class Wooldridge(Initial):
    """Condition on initial rows, and let the random effect depend on the first outcome (Wooldridge 2005).

    Parameters
    ----------
    means, first, history : str, optional
        Terms, as in ``"x + z"``, whose person means over all rows, first values, or values in each later period are
        added too. They are named ``mean(x)``, ``first(x)`` and ``x[1981]``; the first outcome is ``first(y)``.
        With two lags of the outcome, the second initial row adds ``first(y, 2)`` and ``first(x, 2)``.

    Examples
    --------
    >>> import hsd
    >>> hsd.initial.Wooldridge(means="married")
    Wooldridge(means='married', first=None, history=None)
    """

    means: str | None = None
    first: str | None = None
    history: str | None = None


class WooldridgeMethod(InitialMethod):
    description, name, needs_history = "Wooldridge", "Wooldridge's method", True

    def supplied_controls(self, outcome: str) -> list[str]:
        return [numbered("first", outcome, 0)]

    def open(self, main: Formula, first: Table) -> list[str]:
        own = main.keeping(lambda term: False)
        if self.option.first is not None:
            own = own.joined(static_terms(self.option.first, main, first, "Wooldridge's first"))
        more = main.only(summary.argument for summary in self.summaries)
        if self.option.means is not None:
            more = more.joined(static_terms(self.option.means, main, first, "Wooldridge's means"))
        lacking = more.lacking(first)
        self.opening = own.joined(more.of_factors(lambda factor: factor.name not in lacking))
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        designs, is_seen = {}, paths.is_seen
        for kind in ("first", "means", "history"):
            if (text := getattr(self.option, kind)) is not None:
                terms = static_terms(text, main, paths.table, f"Wooldridge's {kind}")
                if not (known := terms.known(paths.table) & is_seen).any():
                    raise InputError(f"Wooldridge's {kind}, {text!r}, is missing in every row.")
                design = Design(terms, paths.table.take(known))
                designs[kind] = design.keeping(np.array(design.names) != "Intercept")
        later = np.unique(paths.panel.wave[is_seen & (paths.timeline.age > len(paths.earlier))])
        self.designs, self.later_times = designs, tuple(paths.panel.times[wave] for wave in later)

    def bare_means(self, paths: Paths) -> list[str]:
        freed = {name for kind, design in self.designs.items() if kind != "means" for name in design.names}
        means = {name: column for kind, name, column in self._columns(paths) if kind == "means"}
        return self._varying_means(paths, means, freed)

    def _columns(self, paths: Paths) -> Iterator[tuple[str, str, Floats]]:
        for kind, design in self.designs.items():
            known = design.formula.known(paths.table) & paths.is_seen
            columns = np.full((len(design.names), len(known)), np.nan)
            if known.any():
                columns[:, known] = design.columns(paths.table.take(known))
            for name, column in zip(design.names, columns, strict=True):
                yield kind, name, column

    def controls(self, paths: Paths) -> Mapping[str, Floats]:
        initial = [paths.timeline.at_age(order) for order in range(len(paths.earlier) + 1)]

        def first(name: str, column: Floats) -> dict[str, Floats]:
            return {
                numbered("first", name, k): np.where(rows >= 0, column[rows], np.nan) for k, rows in enumerate(initial)
            }

        result: dict[str, Any] = {
            n: paths.kind.as_regressor(own) for n, own in first(paths.kind.name, paths.outcome).items()
        }
        for kind, name, column in self._columns(paths):
            if kind == "first":
                result |= first(name, column)
            elif kind == "means":
                result[f"mean({name})"] = person_means(column, ~np.isnan(column), paths.panel)
            else:
                result |= self._by_time(name, column, paths)
        return result

    def _by_time(self, name: str, column: Floats, paths: Paths) -> dict[str, Floats]:
        panel = paths.panel
        wide = np.full((len(panel.times), len(panel.lengths)), np.nan)
        wide[panel.wave, np.cumsum(panel.is_first) - 1] = column
        found, absent = dict(zip(panel.times, wide, strict=True)), np.full(wide.shape[1], np.nan)
        return {f"{name}[{time}]": found.get(time, absent) for time in self.later_times}
