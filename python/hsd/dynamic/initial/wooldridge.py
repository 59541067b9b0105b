"""Wooldridge's method: the first outcome, and summaries of the regressors, are controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError, MethodWarning
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.review import Use
from hsd.design.room import require_room
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summaries import person_means
from hsd.dynamic.history.timeline import of_people_without
from hsd.dynamic.initial.method import HECKMAN_OPTION, Advice, Initial, InitialMethod, numbered, static_terms

#: With a smaller share of first outcomes at a limit, the person effect is as good as linear in them.
_FEW_CENSORED = 0.05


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
    """Condition on initial rows, with their outcomes and any summaries of regressors as controls."""

    description = "Wooldridge"
    name = "Wooldridge's method"
    needs_history = True
    controls_for_effect = True

    def supplied_controls(self, outcome: str) -> list[str]:
        """The name, in a list, of the first value of the outcome named `outcome`: first(y) for "y".

        The method adds that regressor, so the user's formula may refer to it, as in an interaction.
        """
        return [numbered("first", outcome, 0)]

    def open(self, main: Formula, first_rows: Table) -> list[str]:
        """Decide which terms must be known in a row for a person's history to start there. Store them as `opening`.

        They are the terms of `first=`, and the regressors of which `means=` or the model's `main` formula takes a
        summary by person, such as mean(x). A summarised regressor is not required if it is missing throughout
        `first_rows`, the candidates for people's first rows. The result, a list of notes for the user, is always empty.
        """
        required = main.keeping(lambda term: False)  # a formula with no terms
        if self.option.first is not None:
            required = required.joined(static_terms(self.option.first, main, first_rows, "Wooldridge's first"))

        summarised = main.only(summary.argument for summary in self.summaries)
        if self.option.means is not None:
            summarised = summarised.joined(static_terms(self.option.means, main, first_rows, "Wooldridge's means"))
        lacking = summarised.lacking(first_rows)
        available = summarised.of_factors(lambda factor: factor.name not in lacking)

        self.opening = required.joined(available)
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        """Learn from the sample the columns of the options `first=`, `means=` and `history=`.

        It also records the times after the initial rows, at each of which `history=` adds regressors. `main` is the
        model's formula, and `paths` has all of people's rows. Nothing is estimated, so `weights` is unused.
        """
        self._first_design = _learn_design(self.option.first, "first", main, paths)
        self._means_design = _learn_design(self.option.means, "means", main, paths)
        self._history_design = _learn_design(self.option.history, "history", main, paths)
        is_after_initial_rows = paths.describes_person & (paths.timeline.age > len(paths.initial_lags))
        later_waves = np.unique(paths.panel.wave[is_after_initial_rows])
        self._later_times = tuple(paths.panel.times[wave] for wave in later_waves)
        if self._history_design is not None:
            column_count = len(self._history_design.names) * len(later_waves)
            advice = f"It adds columns for each of {len(later_waves):,} times. Use means= and first= instead."
            require_room("Wooldridge's history=", column_count, len(paths.panel), advice)

    def controls(self, paths: Paths) -> Mapping[str, Floats]:
        """The regressors that Wooldridge's method adds, by name, with a value for each person in `paths`.

        They are her initial outcomes, and the first values, means and later values of the regressors that the user
        named: first(y), first(x), mean(x), x[1981], ...
        """
        controls: dict[str, Any] = {}
        for path in paths.outcomes_with_history:
            initial_outcomes = _initial_values(path.kind.name, path.values, paths)
            for name, outcomes in initial_outcomes.items():
                controls[name] = path.kind.as_regressor(outcomes)
        for name, column in _seen_columns(self._first_design, paths).items():
            controls |= _initial_values(name, column, paths)
        for name, column in _seen_columns(self._means_design, paths).items():
            is_known = ~np.isnan(column)
            controls[f"mean({name})"] = person_means(column, is_known, paths.panel)
        for name, column in _seen_columns(self._history_design, paths).items():
            controls |= self._later_values(name, column, paths)
        return controls

    def _later_values(self, name: str, column: Floats, paths: Paths) -> dict[str, Floats]:
        """The regressors x[1981], x[1982], ...: each person's value of x at each time after the initial rows, or NaN.

        `name` is that of x, and `column` has its value in each row of the `paths`.
        """
        panel = paths.panel
        n_people = len(panel.lengths)
        person_of_row = np.cumsum(panel.is_first) - 1
        by_wave_and_person = np.full((len(panel.times), n_people), np.nan)
        by_wave_and_person[panel.wave, person_of_row] = column

        by_time = dict(zip(panel.times, by_wave_and_person, strict=True))
        unknown = np.full(n_people, np.nan)  # other data may lack one of the sample's times
        return {f"{name}[{time}]": by_time.get(time, unknown) for time in self._later_times}

    def uses(self, paths: Paths, is_seen: Bools) -> list[Use]:
        """The terms of `first=`, `means=` and `history=`, in the rows of the `paths` from which controls are made.

        Only people with a row in the likelihood, which `is_seen` marks, count.
        """
        describes_member = paths.describes_person & ~of_people_without(paths.panel, is_seen)
        is_early = paths.timeline.age <= len(paths.initial_lags)
        rows_by_design = (
            (self._first_design, describes_member & is_early),
            (self._means_design, describes_member),
            (self._history_design, describes_member & ~is_early),
        )
        return [Use(design.formula.factors, rows) for design, rows in rows_by_design if design is not None]

    def doubts_of_first_outcomes(self, paths: Paths, is_main: Bools) -> list[Caution]:
        """A warning if many first outcomes are censored, as the method wrongly makes the person effect linear in them.

        Only people with a row of the main equation count: `is_main` marks those rows among the `paths`.
        """
        first_rows = paths.timeline.origins[paths.panel.totals(is_main) > 0]
        limits = paths.kind.limits(paths.table.take(first_rows))
        if limits is None:
            return []
        is_censored = (paths.outcome[first_rows, None] == limits).any(axis=1)
        share = np.mean(is_censored)
        if share < _FEW_CENSORED:
            return []
        text = (
            f"{self.name} is inconsistent for a censored outcome: it takes the person effect to be linear in the first "
            f"outcome, of which {share:.0%} are at a limit. That understates state dependence, by up to an eighth "
            f"where sigma_a equals sigma, and by a quarter where it is twice as large. Use {HECKMAN_OPTION}."
        )
        return [Caution(MethodWarning, text)]

    def means_without_first_value(self, paths: Paths) -> list[str]:
        """The names of time-varying regressors whose person mean the model uses, but not their first value separately.

        They are in `means=` or in a mean() of the formula, and in none of `first=`, `history=` and a first().
        """
        has_first: set[str] = set()
        for design in (self._first_design, self._history_design):
            if design is not None:
                has_first.update(design.names)
        return self._varying_means(paths, _seen_columns(self._means_design, paths), has_first)

    def advice_on_means(self, regressors: Sequence[str]) -> Advice:
        """Two phrases for the warning that these `regressors` are in `means=` but not in `first=`.

        The first names the choice that biases the fit on a short panel, and the second tells the user how to mend it.
        """
        return Advice("Wooldridge's means= without first=", f"Name {listing(regressors)} in first= too")


def _learn_design(text: str | None, argument: str, main: Formula, paths: Paths) -> Design | None:
    """The design, without an intercept, of the terms `text`, such as "x + z", on the `paths`. None if `text` is None.

    `argument` names the option of `Wooldridge` that had them: "first", "means" or "history". They may not use the
    outcome of the model's `main` formula.
    """
    if text is None:
        return None
    terms = static_terms(text, main, paths.table, f"Wooldridge's {argument}")
    is_known = terms.known(paths.table) & paths.describes_person
    if not is_known.any():
        raise InputError(f"Wooldridge's {argument}, {text!r}, is missing in every row.")
    design = Design(terms, paths.table.take(is_known))
    return design.keeping(np.array(design.names) != "Intercept")


def _seen_columns(design: Design | None, paths: Paths) -> dict[str, Floats]:
    """A design's columns by name, with a value for each row of the `paths`. Without a design there are none.

    A row has NaN if it lacks a regressor, or does not count in its person's means, as before her history begins.
    """
    if design is None:
        return {}
    is_known = design.formula.known(paths.table) & paths.describes_person
    columns = np.full((len(design.names), len(is_known)), np.nan)
    if is_known.any():
        columns[:, is_known] = design.columns(paths.table.take(is_known))
    return dict(zip(design.names, columns, strict=True))


def _initial_values(name: str, column: Floats, paths: Paths) -> dict[str, Floats]:
    """The regressors that hold each person's first values of a variable x, by name: first(x), first(x, 2), ...

    A model whose longest lag is k has one for each of her first k periods. It is NaN if she has no row then. `name` is
    the name of x, and `column` has the value of x in each row of the `paths`.
    """
    controls = {}
    for order in range(len(paths.initial_lags) + 1):
        rows = paths.timeline.at_age(order)
        control = numbered("first", name, order)
        controls[control] = np.where(rows >= 0, column[rows], np.nan)
    return controls
