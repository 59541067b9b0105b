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
from hsd.design.review import Use
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.summaries import Summary, panel_functions
from hsd.dynamic.history.terms import FUNCTIONS, History
from hsd.dynamic.initial.first_stage import FirstStage

#: The remedy that most warnings on initial conditions recommend.
HECKMAN_OPTION = "initial=hsd.initial.Heckman()"


def numbered(function: str, name: str, order: int) -> str:
    """The name `function`(`name`) of a regressor that is made from a person's initial row number `order`, from 0.

    For "first" and "y", it is first(y) at order 0, and first(y, 2) at order 1.
    """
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
    sums_presample = False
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
        """Keep `option`, the user's `initial` argument, such as "exogenous" or ``hsd.initial.Heckman()``."""
        #: The user's `initial` argument.
        self.option = option

    @property
    def is_stationary(self) -> bool:
        """Whether the process is taken to have run for ever, so that a person's first row is in equilibrium."""
        return self.before is None

    @property
    def brief(self) -> str:
        """The method's name in the cell of a table that compares models."""
        return type(self.option).__name__

    @property
    def formula(self) -> Formula | None:
        """The right-hand side of a separate equation for the rows from which histories start. None if there is none."""
        return self.opening if self.is_modelled else None

    @property
    def first_design(self) -> Design | None:
        """The regressors of a first stage that explains the first outcome, if the method has one."""
        return None

    def supplied_controls(self, outcome: str) -> list[str]:
        """The names of the regressors that the method makes from the outcome named `outcome`, such as first(y).

        The user's formula may refer to them, though the data lack them.
        """
        return []

    def cannot_restart(self, is_serial: bool) -> bool:
        """Whether this method is biased, under correlated errors, if a person's history starts afresh after a gap.

        `is_serial` says whether the errors are serially correlated, beyond any person effect. A method with an equation
        for initial rows is biased only then. A method that takes first outcomes as exogenous gives False, since the
        user has accepted that assumption. Any other method gives True. Summing over the gap's unseen outcomes removes
        the bias.
        """
        return is_serial if self.is_modelled else not self.is_exogenous

    # Learning from a sample

    def open(self, main: Formula, first_rows: Table) -> list[str]:
        """Before the sample's rows are chosen, set `opening`: the terms that a row must have to start a history.

        `main` is the model's formula, and `first_rows` has the rows that would be people's first if they needed no such
        terms. It returns notes for the user on any terms that are left out. By default none are needed.
        """
        return []

    def bind(self, main: Formula, paths: Paths, weights: Floats) -> None:
        """Once the sample's rows are chosen, estimate whatever the method's added regressors need. By default, nothing.

        `main` is the model's formula, and `paths` has all of people's rows. `weights` is by row, and 0 in rows that
        must not enter an estimate.
        """

    def controls(self, paths: Paths) -> Mapping[str, Floats]:
        """The regressors that the method adds to the main equation, by name, with a value for each person in `paths`.

        Each of `self.stages` supplies one. A stage is a preliminary fit on first rows, such as a regression that
        predicts experience before the sample. If `self.with_slopes` is set, each regressor's derivatives by its stage's
        parameters are returned too. An unknown value is NaN.
        """
        controls = {stage.name: stage.regressor(paths) for stage in self.stages}
        if self.with_slopes:
            for stage in self.stages:
                controls.update(zip(stage.slope_names, stage.slopes(paths), strict=True))
        return controls

    def uses(self, paths: Paths, is_seen: Bools) -> list[Use]:
        """The expressions that the method itself reads, and in which rows of the `paths`, for the sample's review.

        `is_seen` marks the rows that are in the likelihood with an outcome.
        """
        uses = [stage.use for stage in self.stages]
        if self.formula is not None:
            uses.append(Use(self.formula.factors, is_seen & paths.is_initial))
        return uses

    # What `consistency` asks, to warn where the method is biased

    @property
    def assumed_earlier_periods(self) -> int | None:
        """For how many periods the method assumes that each person's process ran before her first row.

        It is 0 if the process begins at that row, or if first outcomes are taken as exogenous. It is None if the method
        assumes no one number.
        """
        return 0 if self.begins or self.is_exogenous else None

    def stands_in_for_earlier_outcomes(self, terms: Sequence[History]) -> bool:
        """Whether the method's added regressors make up for the unseen outcomes from before a person's first row.

        `terms` are the formula's functions of past outcomes. For example, predicted experience before the sample makes
        up for what experience(y) misses, but cannot supply lag(y). If it is True, a late first row is not taken as a
        sign of bias. By default it is False.
        """
        return False

    def doubts_of_first_outcomes(self, paths: Paths, is_main: Bools) -> list[Caution]:
        """Warnings that the method does not suit people's first outcomes. By default there are none.

        Only people with a row of the main equation count: `is_main` marks those rows among the `paths`.
        """
        return []

    def means_without_first_value(self, paths: Paths) -> list[str]:
        """The names of time-varying regressors whose person mean the model uses, but not their first value separately.

        That biases a short panel. By default the method reports none.
        """
        return []

    def advice_on_means(self, regressors: Sequence[str]) -> Advice:
        """Two phrases for a warning of bias in a short panel: the user's choice that is at fault, and the remedy.

        The bias arises when the model uses the person means of these `regressors`, but not their first values.
        """
        return Advice(
            "A mean() whose regressor the initial equation lacks", f"Add {listing(regressors)} to that equation"
        )

    def _varying_means(self, paths: Paths, averaged: Mapping[str, Floats], has_first: Collection[str]) -> list[str]:
        """The names of the regressors that are averaged by person and vary over time, but whose first value is unused.

        `averaged` has the columns that the method averages, by name, with a value for each row of the `paths`.
        `has_first` names those whose first value it uses. The main formula adds to both, through mean() and first().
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
    """Whether anybody has a value in `column` other than that in the row where her history begins.

    The column has a value for each row of the `paths`. Missing values do not count.
    """
    at_origin = paths.panel.spread(column[paths.timeline.origins])
    return bool((np.abs(column - at_origin) > 0).any())


class ExogenousMethod(InitialMethod):
    """Condition on initial rows, as if their outcomes were unrelated to the errors."""

    description = "exogenous"
    name = "initial='exogenous'"
    is_exogenous = True

    @property
    def brief(self) -> str:
        """The method's name in a table that compares models."""
        return "exogenous"


class StartMethod(InitialMethod):
    """Take the process to begin at each person's first row, with earlier outcomes of 0."""

    description = "the process starts in the sample"
    name = "initial='start'"
    begins = True

    @property
    def brief(self) -> str:
        """The method's name in a table that compares models."""
        return "start"


def static_terms(text: str, main: Formula, table: Table, argument: str) -> Formula:
    """Parse `text`, a right-hand side such as "x + z" that a user gave to an initial-conditions method, on `table`.

    It may not use lags or other history, nor the outcome of the model's `main` formula, and may have a call such as
    mean(x) only if that formula has it too. `argument` is what errors call it, such as "Heckman's formula".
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
    """Refuse the regressors `terms` of an initial-conditions method if they read an outcome of the `main` formula.

    `argument` is what the error calls them, such as "Heckman's formula".
    """
    for outcome in main.outcomes:
        if not set(terms.variables).isdisjoint(outcome.variables):
            raise InputError(f"{argument} uses the outcome, {outcome.name}, as a regressor. Remove it.")
