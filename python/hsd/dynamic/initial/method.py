"""What a method for initial conditions supplies: an equation for the initial rows, or controls, or neither.

A new method is a subclass of `Initial`, with the user's options, and one of `InitialMethod`, which carries them out.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._messages import Caution
from hsd._types import Bools, Floats
from hsd.design.formula import Formula, evaluate_column
from hsd.design.matrix import Design
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summaries import Summary, panel_functions
from hsd.dynamic.history.terms import FUNCTIONS, History
from hsd.dynamic.initial.first_stage import FirstStage

#: The remedy that most warnings on initial conditions recommend.
HECKMAN_OPTION = "initial=hsd.initial.Heckman()"


def numbered(function: str, name: str, order: int) -> str:
    """The name of a control from the initial row that follows `order` others: first(y), and then first(y, 2)."""
    if order:
        return f"{function}({name}, {order + 1})"
    return f"{function}({name})"


class Initial:
    """A method for initial conditions as the user gives it, such as ``hsd.initial.Heckman()``."""


class Advice(NamedTuple):
    """The parts of a warning that depend on the method: what the user chose, and what to do instead."""

    choice: str
    remedy: str


class InitialMethod:
    """How a model treats the rows from which people's histories start. By default it conditions on them.

    Each sample has its own instance. It calls `open` before it chooses its rows, and `bind` afterwards.
    """

    #: What a summary calls the method, and what a warning or an error does.
    description: str
    name: str

    #: Whether the process begins at a person's first row, or at a known time before it.
    begins = False
    #: Whether initial rows have an equation of their own.
    is_modelled = False
    #: Whether first outcomes are taken to be unrelated to the errors.
    is_exogenous = False
    #: Whether controls stand for the part that a person effect of constant weight has in the first outcome.
    controls_for_effect = False
    #: Whether the formula must have a history term of the outcome.
    needs_history = False
    #: Whether it estimates something from people's first rows even if the formula has no history of the outcome.
    always_reads_first_rows = False
    #: Whether it sums over the outcomes before the first row, and over how many: a number, a column, or None for all.
    integrates = False
    before: int | str | None = 0

    #: The terms that must be known in the rows from which a history starts.
    opening: Formula | None = None
    #: Whether hsd chose those terms, and so may leave out any that cannot be estimated.
    is_automatic = False
    #: The first stages whose regressors are controls, and whether the slopes of those regressors are controls too.
    stages: Sequence[FirstStage] = ()
    with_slopes = False
    #: The controls that the main formula calls for, such as mean(x).
    summaries: Sequence[Summary] = ()

    def __init__(self, option: Any) -> None:
        #: The user's `initial` argument.
        self.option = option

    @property
    def brief(self) -> str:
        """The method's name in the cell of a table that compares models."""
        return type(self.option).__name__

    @property
    def formula(self) -> Formula | None:
        """The right-hand side of the initial rows' own equation, if they have one."""
        return self.opening if self.is_modelled else None

    @property
    def first_design(self) -> Design | None:
        """The regressors of a first stage that explains the first outcome, if the method has one."""
        return None

    def supplied_controls(self, outcome: str) -> list[str]:
        """The names of the controls that the method makes of this outcome, which the formula may therefore use."""
        return []

    def cannot_restart(self, is_serial: bool) -> bool:
        """Whether, with correlated errors, summing over gaps removes a known bias of starting a history again.

        Initial rows with an equation of their own allow for a person effect, but not for errors that are `is_serial`.
        A method that takes first outcomes as exogenous takes those after a gap so too.
        """
        return is_serial if self.is_modelled else not self.is_exogenous

    # Learning from a sample

    def open(self, main: Formula, first: Table) -> list[str]:
        """Settle `opening`, the terms that initial rows need, and give notes for the user on any that are left out.

        `first` has the rows that would be people's first if they needed nothing.
        """
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        """Learn the controls from the sample. `weights` is by row, and 0 in rows that must not enter an estimate."""

    def controls(self, paths: Paths) -> Mapping[str, Floats]:
        """The regressors that the method adds, by name. Each has one value for each person: NaN where it is unknown."""
        controls = {stage.name: stage.regressor(paths) for stage in self.stages}
        if self.with_slopes:
            for stage in self.stages:
                controls.update(zip(stage.slope_names, stage.slopes(paths), strict=True))
        return controls

    # What `consistency` asks, to warn where the method is biased

    @property
    def assumed_earlier_periods(self) -> int | None:
        """How many periods the method takes everybody's process to have run before her first row, if it says."""
        return 0 if self.begins or self.is_exogenous else None

    def stands_in_for_earlier_outcomes(self, terms: Sequence[History]) -> bool:
        """Whether the method's controls carry all that these history terms would take from before the sample."""
        return False

    def doubts_of_first_outcomes(self, paths: Paths, is_main: Bools) -> list[Caution]:
        """Warnings that the method does not suit the first outcomes of the people who have main rows."""
        return []

    def means_without_first_value(self, paths: Paths) -> list[str]:
        """The regressors that vary over time, and whose mean is a control while their first value has no part."""
        return []

    def advice_on_means(self, regressors: Sequence[str]) -> Advice:
        """How to tell the user that these regressors have a mean among the controls but no first value."""
        return Advice(
            "A mean() whose regressor the initial equation lacks", f"Add {listing(regressors)} to that equation"
        )

    def _varying_means(self, paths: Paths, averaged: Mapping[str, Floats], has_first: Collection[str]) -> list[str]:
        """The names of the regressors that are averaged by person and vary over time, but lack their first value.

        `averaged` has the columns that the method averages, and `has_first` names those whose first value it uses.
        The main formula adds to both, through mean() and first().
        """
        columns = dict(averaged)
        exempt = set(has_first)
        for summary in self.summaries:
            regressor = summary.argument
            if summary.function == "mean":
                column = evaluate_column(regressor, paths.table)
                columns[regressor.name] = np.where(paths.describes_person, column, np.nan)
            elif summary.function == "first":
                exempt.add(regressor.name)
        without_first = [name for name in columns if name not in exempt]
        return [name for name in without_first if _varies_over_time(columns[name], paths)]


def _varies_over_time(column: Floats, paths: Paths) -> bool:
    """Whether anybody has a value in this column other than the one at her origin. Missing values do not count."""
    at_origin = paths.panel.spread(column[paths.timeline.origins])
    return bool((np.abs(column - at_origin) > 0).any())


class ExogenousMethod(InitialMethod):
    """Condition on initial rows, as if their outcomes were unrelated to the errors."""

    description = "exogenous"
    name = "initial='exogenous'"
    is_exogenous = True

    @property
    def brief(self) -> str:
        return "exogenous"


class StartMethod(InitialMethod):
    """Take the process to begin at each person's first row, with earlier outcomes of 0."""

    description = "the process starts in the sample"
    name = "initial='start'"
    begins = True

    @property
    def brief(self) -> str:
        return "start"


def static_terms(text: str, main: Formula, table: Table, argument: str) -> Formula:
    """Parse the right-hand side `text`, which a user gave as a method's `argument`, and must not look back in time.

    It may not use the outcome of the `main` formula either, and may have a call such as mean(x) only if that has it.
    """
    terms = Formula(text, table, outcome=False, argument=argument, derived=panel_functions(text, table))
    for call in terms.derived:
        if call.function in FUNCTIONS:
            raise InputError(f"{argument} cannot look back, as {call.name} does. Use columns of the data.")
        if call.name not in table:
            raise InputError(f"{argument} can have {call.name} only if the main formula has it too.")
    require_no_outcome(terms, main, argument)
    return terms


def require_no_outcome(terms: Formula, main: Formula, argument: str) -> None:
    """Refuse `terms`, which a user gave as a method's `argument`, if they read the outcome of the `main` formula."""
    if not set(terms.variables).isdisjoint(main.outcome.variables):
        raise InputError(f"{argument} uses the outcome, {main.outcome.name}, as a regressor. Remove it.")
