"""What a method for initial conditions supplies: an equation for the initial rows, or controls, or neither."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from hsd._errors import InputError
from hsd._types import Floats
from hsd.design.formula import Formula, evaluate_column
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summaries import Summary, panel_functions
from hsd.dynamic.history.terms import FUNCTIONS, looks_back
from hsd.dynamic.initial.first_stage import FirstStage
from hsd.dynamic.initial.reduced_form import left_out


def numbered(function: str, name: str, order: int) -> str:
    """The name of a control from the initial row that follows `order` others."""
    return f"{function}({name}, {order + 1})" if order else f"{function}({name})"


class Initial:
    """A method as the user gives it."""


class InitialMethod:
    """Each sample has its own, and calls `open` and then `bind`. This one conditions on initial rows."""

    description, name = "exogenous", "initial='exogenous'"
    #: Whether the process begins at a person's first row, and whether initial rows have an equation.
    begins = is_modelled = False
    needs_history = False
    #: Whether it sums over the outcomes before the first row, and over how many: a number, a column, or None for all.
    integrates = False
    before: int | str | None = 0
    #: Whether it estimates something from people's first rows even if the formula has no history of the outcome.
    always_reads_first_rows = False
    #: What the rows that a history starts from need, and whether hsd chose it, so that it may lose terms.
    opening: Formula | None = None
    is_automatic = False
    stages: Sequence[FirstStage] = ()
    #: Whether the slopes of the stages' regressors are controls too.
    with_slopes = False
    #: The controls that the main formula calls for.
    summaries: Sequence[Summary] = ()

    def __init__(self, option: Any) -> None:
        self.option = option

    @property
    def is_exogenous(self) -> bool:
        return type(self) is InitialMethod

    @property
    def brief(self) -> str:
        """Its name in the cell of a table."""
        return type(self.option).__name__ if isinstance(self.option, Initial) else self.option or "exogenous"

    @property
    def formula(self) -> Formula | None:
        """The right-hand side of the initial rows' own equation."""
        return self.opening if self.is_modelled else None

    @property
    def first_design(self) -> Design | None:
        """The regressors of a first stage that explains the first outcome, if it has one."""
        return None

    def supplied_controls(self, outcome: str) -> list[str]:
        """The controls that it makes of the outcome with this name, and that the formula may therefore use itself."""
        return []

    def cannot_restart(self, is_serial: bool) -> bool:
        """Whether, with correlated errors, summing over gaps removes a known bias of starting a history again.

        Initial rows with an equation of their own allow for a person effect, but not for errors that are `is_serial`.
        A method that takes first outcomes as exogenous takes those after a gap so too.
        """
        return is_serial if self.is_modelled else not self.is_exogenous

    def open(self, main: Formula, first: Table) -> list[str]:
        """Settle `opening`, given the rows that would be first if they needed nothing. It gives notes."""
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        """Learn from the sample. `weights` has one for each row: 0 for those that must not enter an estimate."""

    def controls(self, paths: Paths) -> Mapping[str, Floats]:
        """Further regressors, each with one value for each person: NaN where it is unknown."""
        result = {stage.name: stage.regressor(paths) for stage in self.stages}
        for stage in self.stages if self.with_slopes else ():
            result |= dict(zip(stage.slope_names, stage.slopes(paths), strict=True))
        return result

    def bare_means(self, paths: Paths) -> list[str]:
        """The regressors that vary over time, and whose mean is a control while their first value has no part."""
        return []

    def _varying_means(self, paths: Paths, more: Mapping[str, Floats], freed: Collection[str]) -> list[str]:
        """Of the formula's means and `more`, unless `freed` or the formula has their first value."""
        means, origins = dict(more), paths.timeline.origins
        for argument in (each.argument for each in self.summaries if each.function == "mean"):
            means[argument.name] = np.where(paths.is_seen, evaluate_column(argument, paths.table), np.nan)
        freed = {*freed, *(each.argument.name for each in self.summaries if each.function == "first")}
        moves = {name: np.abs(own - paths.panel.spread(own[origins])) > 0 for name, own in means.items()}
        return [name for name in means if name not in freed and moves[name].any()]


class StartMethod(InitialMethod):
    description, name, begins = "the process starts in the sample", "initial='start'", True


class ReducedForm(InitialMethod):
    """Initial rows follow a model of their own, on the option's formula."""

    needs_history = True

    def open(self, main: Formula, first: Table) -> list[str]:
        self.is_automatic |= self.option.formula is None
        if self.option.formula is None:
            self.opening = main.keeping(lambda term: not any(map(looks_back, term.factors)))
        else:
            self.opening = static_terms(self.option.formula, main, first, f"{self.description}'s formula")
        if not self.is_automatic or not len(first) or not (lacking := self.opening.lacking(first)):
            return []
        self.opening = self.opening.keeping(lambda term: not any(factor.name in lacking for factor in term.factors))
        return [left_out(lacking, "being missing there")]

    def bare_means(self, paths: Paths) -> list[str]:
        assert self.opening is not None
        known = set(self.opening.variables)
        freed = [each.argument.name for each in self.summaries if known.issuperset(each.argument.variables)]
        return self._varying_means(paths, {}, freed)


def static_terms(text: str, formula: Formula, table: Table, argument: str) -> Formula:
    terms = Formula(text, table, outcome=False, argument=argument, derived=panel_functions(text, table))
    for call in terms.derived:
        if call.function in FUNCTIONS:
            raise InputError(f"{argument} cannot look back, as {call.name} does. Use columns of the data.")
        if call.name not in table:
            raise InputError(f"{argument} can have {call.name} only if the main formula has it too.")
    require_no_outcome(terms, formula, argument)
    return terms


def require_no_outcome(terms: Formula, formula: Formula, argument: str) -> None:
    if not set(terms.variables).isdisjoint(formula.outcome.variables):
        raise InputError(f"{argument} uses the outcome, {formula.outcome.name}, as a regressor. Remove it.")
