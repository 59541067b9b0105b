"""The equations that explain initial rows without history: Heckman's equations, and Orme's first stages.

With k lags of the outcome, a history starts from k initial rows. Each has an equation, and its *order* is the number of
initial rows before it, whose outcomes are among its regressors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsd._checks import counted, listing
from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.design.column import label
from hsd.design.equation import Equation, build_equation, equation_of, independent_columns
from hsd.design.formula import Expression, Formula
from hsd.design.matrix import Design
from hsd.design.room import MAX_COLUMNS
from hsd.design.rounding import rounding_errors
from hsd.design.table import Table
from hsd.dynamic.history.paths import ORDER, Paths
from hsd.dynamic.history.terms import looks_back
from hsd.dynamic.initial.method import InitialMethod, static_terms
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.inference.separation import Separation
from hsd.optimise.parameters import Block

_MOST_NAMES_SHOWN = 40


class ReducedForm(InitialMethod):
    """A method that explains initial rows by the `formula` of its option, or by the main formula's static terms."""

    needs_history = True

    def open(self, main: Formula, first_rows: Table) -> list[str]:
        """Set `opening`, the regressors that explain initial outcomes, and return notes on any that are left out.

        They are the user's, or else the terms of the model's `main` formula that use no lags or other history, without
        those that are missing in `first_rows`, people's first rows.
        """
        if self.option.formula is None:
            self.is_automatic = True
            self.opening = _without_terms_that_have(main, looks_back)
        else:
            argument = f"{self.description}'s formula"
            self.opening = static_terms(self.option.formula, main, first_rows, argument)
        if not self.is_automatic or not len(first_rows):
            return []

        lacking = self.opening.lacking(first_rows)
        if not lacking:
            return []
        self.opening = _without_terms_that_have(self.opening, lambda factor: factor.name in lacking)
        return [_left_out(lacking, "being missing there")]

    def means_without_first_value(self, paths: Paths) -> list[str]:
        """The names of time-varying regressors x whose mean(x) is in the main formula, but whose first value is unused.

        That biases a short panel, so the user is warned of them. A person's first value of x counts as used if x is in
        the equation of the initial outcomes, or if the main formula has first(x).
        """
        assert self.opening is not None
        initial_variables = set(self.opening.variables)
        regressors = [summary.argument for summary in self.summaries]
        has_first = [regressor.name for regressor in regressors if initial_variables.issuperset(regressor.variables)]
        return self._varying_means(paths, {}, has_first)


def _without_terms_that_have(formula: Formula, is_unwanted: Callable[[Expression], bool]) -> Formula:
    """The formula without each term of which any factor `is_unwanted`. The factors of the term x:z are x and z."""
    return formula.keeping(lambda term: not any(map(is_unwanted, term.factors)))


def prefix(order: int) -> str:
    """What begins the names of an initial equation's coefficients: "initial." at `order` 0, "initial2." at 1, ...

    With k lags, a history starts from k initial rows, and `order` counts those before the equation's own.
    """
    return f"initial{order + 1}." if order else "initial."


def _left_out(names: Sequence[str], cause: str) -> str:
    """The note that the initial equation lacks the terms `names`. `cause` is a phrase like "being missing there"."""
    return f"Left out of the initial rows' equation for {cause}: {listing(names, _MOST_NAMES_SHOWN)}."


class InitialEquation(NamedTuple):
    """The equation of the initial rows of one order, and notes for the user on the columns that it leaves out."""

    equation: Equation
    notes: list[str]


class InitialEquations(NamedTuple):
    """The equations of the initial rows, by order, and notes for the user on the columns that they leave out."""

    equations: list[Equation]
    notes: list[str]


@dataclass(frozen=True)
class _InitialRows:
    """The initial rows of one order, on which an equation is built."""

    kind: Outcome
    table: Table
    outcome: Floats
    weights: Floats
    #: What begins the names of the equation's coefficients.
    prefix: str

    def names_of(self, design: Design) -> np.ndarray:
        """The names of the coefficients of a `design`'s columns in this initial equation, such as "initial.educ"."""
        return np.array([self.prefix + name for name in design.names])

    def equation(self, design: Design) -> Equation:
        """These initial rows' regressors from `design`, as X = Q R, with any ordered cut points or Tobit scaling."""
        equation = equation_of(design, self.table, self.prefix)
        return self.kind.adapted(equation, self.outcome, self.prefix)

    def separating_columns(self, design: Design) -> Sequence[str]:
        """The names of the coefficients whose columns together predict these rows' outcomes perfectly, if any."""
        equation = self.equation(design)
        block = Block("", equation.names, equation.r)
        limits = self.kind.limits(self.table)
        try:
            self.kind.require_overlap(block, equation.q, self.outcome, limits, self.weights)
        except Separation as error:
            return error.columns
        return ()


def initial_equation(
    formula: Formula, is_automatic: bool, paths: Paths, rows: Bools, order: int, weights: Floats
) -> InitialEquation:
    """Build the equation for one of the initial rows from which histories start, with notes on columns left out.

    With k lags a person has k initial rows, and this equation explains the one that has `order` others before it.
    `rows` marks those rows among the `paths`, and `weights` is by row. The regressors are the `formula`'s and the
    earlier initial outcomes. An earlier outcome is left out if it is collinear or predicts perfectly. If hsd chose the
    formula (`is_automatic`), that rule applies to all its columns but the intercept too.
    """
    kind = paths.kind
    table = paths.table.take(rows)
    outcome = paths.outcome[rows]
    formula = kind.completed(formula)
    if not is_automatic and not order:
        equation = build_equation(formula, table, prefix(order))
        return InitialEquation(kind.adapted(equation, outcome, prefix(order)), [])

    earlier_outcomes = [lag.name for lag in paths.initial_lags[:order]]
    design = Design(formula.plus(earlier_outcomes, table), table, prefix(order))
    is_optional = design.reading(earlier_outcomes)
    if is_automatic:
        is_optional = is_optional | (np.array(design.names) != "Intercept")
    initial_rows = _InitialRows(kind, table, outcome, weights[rows], prefix(order))
    return _pruned_equation(initial_rows, design, is_optional)


def _pruned_equation(rows: _InitialRows, design: Design, is_optional: Bools) -> InitialEquation:
    """The equation of the initial `rows` without collinear or perfectly predicting columns, and notes that name them.

    Only the design's columns that `is_optional` marks, which the user did not write, may be left out.
    """
    columns = design.columns(rows.table)
    if not np.isfinite(columns).all():
        return InitialEquation(rows.equation(design), [])

    is_independent = _independent_columns(design, columns, rows.table)
    separating = _separating_optional_columns(rows, design, is_independent, is_optional)
    is_collinear = is_optional & ~is_independent
    is_kept = ~is_collinear
    is_kept[separating] = False

    names = rows.names_of(design)
    constant_names = [rows.prefix + name for name in design.constant_factors]
    collinear_names = [*constant_names, *names[is_collinear]]
    notes = []
    if collinear_names:
        notes.append(_left_out(collinear_names, "being constant or collinear there"))
    if separating:
        notes.append(_left_out(list(names[separating]), "predicting their outcome perfectly"))
    return InitialEquation(rows.equation(design.keeping(is_kept)), notes)


def _independent_columns(design: Design, columns: Floats, table: Table) -> Bools:
    """Marks the regressors that are no linear combination of those before them, to within rounding.

    `columns` has the values of the `design` in the rows of `table`, as columns by rows.
    """
    n_columns, n_rows = columns.shape
    # The triangular R of X = Q R.
    r = native.triangle(columns, 1) if n_rows >= n_columns else np.linalg.qr(columns.T).R
    rounding = rounding_errors([design], table)
    return independent_columns(r / np.sqrt(n_rows), rounding)


def _separating_optional_columns(
    rows: _InitialRows, design: Design, is_independent: Bools, is_optional: Bools
) -> list[int]:
    """The positions of the design's columns that must go, for the others not to predict the `rows`' outcomes perfectly.

    `is_independent` marks the columns that are not collinear, with which the search begins, and `is_optional` those
    that may go. They go one at a time: each is the last optional one of a group that still separates the outcomes.
    """
    if np.ptp(rows.outcome) == 0:
        return []
    names = rows.names_of(design)
    is_tried = is_independent.copy()
    dropped = []
    while is_tried.any():
        is_separating = np.isin(names, rows.separating_columns(design.keeping(is_tried)))
        culprits = np.flatnonzero(is_separating & is_optional)
        if not len(culprits):  # nothing separates, or only the user's own terms do, which the fit refuses
            break
        is_tried[culprits[-1]] = False
        dropped.append(int(culprits[-1]))
    return dropped


def initial_equations(
    formula: Formula, is_automatic: bool, paths: Paths, is_initial: Bools, weights: Floats, name: str
) -> InitialEquations:
    """Heckman's equations for the rows from which histories start, and notes for the user on columns left out.

    With k lags there are k equations, each on the `formula` and the earlier initial outcomes. If hsd chose the formula
    (`is_automatic`), it drops columns that cannot be estimated. `is_initial` marks the rows among the `paths`,
    `weights` is by row, and `name` is what errors call the outcome.
    """
    if not is_initial.any() or not formula.terms:
        raise InputError("The initial rows' equation has no rows or no regressors. Give Heckman() a formula that does.")
    order_of_row = paths.order
    orders = range(order_of_row[is_initial].max() + 1)
    rows_by_order = [is_initial & (order_of_row == order) for order in orders]
    equations = []
    notes = []
    for order, rows in enumerate(rows_by_order):
        _require_varying_outcome(paths.kind, paths.outcome[rows], order, name)
        initial = initial_equation(formula, is_automatic, paths, rows, order, weights)
        if order == 0:
            require_room_for_later_equations(len(initial.equation.names), paths, rows_by_order)
        equations.append(initial.equation)
        notes += initial.notes
    return InitialEquations(equations, notes)


def require_room_for_later_equations(first_width: int, paths: Paths, rows_by_order: Sequence[Bools]) -> None:
    """Refuse a lag so long that its initial equations have too many coefficients, before all but the first are built.

    The first equation has `first_width` coefficients. Each later one has those too, and more for each earlier outcome,
    so their total grows with the square of the lag. `rows_by_order` marks each equation's rows among the `paths`.
    """
    widths = [first_width]
    for rows in rows_by_order[:-1]:
        level_count = len(np.unique(paths.outcome[rows]))
        added_columns = max(level_count - 1, 0) if paths.kind.levels else 1
        widths.append(widths[-1] + added_columns)
    if len(widths) == 1:
        return

    cause = f"The lags of {paths.kind.name} need an equation for each of a history's first {len(widths):,} rows"
    advice = "Use a shorter lag, or initial='exogenous'."
    if sum(widths) > MAX_COLUMNS:
        raise InputError(
            f"{cause}, with {sum(widths):,} coefficients in all. The limit is {MAX_COLUMNS:,} columns. {advice}"
        )
    for width, rows in zip(widths[1:], rows_by_order[1:], strict=True):
        row_count = int(rows.sum())
        if 0 < row_count < width:  # an equation without rows has an error of its own
            raise InputError(f"{cause}. One has {width:,} coefficients, and only {counted(row_count, 'row')}. {advice}")


def _require_varying_outcome(kind: Outcome, values: Floats, order: int, name: str) -> None:
    """Refuse if `values`, the outcomes of one initial equation's rows, are all the same.

    For the message, `name` is the outcome's name, `kind` gives its labels, and `order` counts the initial rows that
    come before each of these.
    """
    if np.ptp(values) != 0:
        return
    rows = "every initial row"
    if order:
        others = "other" if order == 1 else "others"
        rows += f" that follows {order} {others}"
    only_value = label(kind.shown(values[:1])[0])
    raise InputError(
        f"{name} is {only_value} in {rows}, so those rows have nothing to explain. Use initial='exogenous'."
    )


@dataclass(frozen=True)
class InitialDesign:
    """Heckman's equations side by side. Each initial row has the columns of its own equation, and 0 in the others."""

    #: The design of each equation, by order. The last serves any later initial rows too.
    designs: Sequence[Design]

    @property
    def formula(self) -> Formula:
        """The formula of the equation for a history's first row. Those for later initial rows add earlier outcomes."""
        return self.designs[0].formula

    @property
    def names(self) -> list[str]:
        """The names of the coefficients of all the equations, in order."""
        names = []
        for order, design in enumerate(self.designs):
            names += [prefix(order) + name for name in design.names]
        return names

    def _with_rows(self, table: Table) -> list[tuple[Design, Bools]]:
        """Each initial equation's design, with a mask of the rows of `table` that this equation explains.

        `table` has only initial rows. With k lags a history starts from k of them, and each has its own equation.
        """
        last_order = len(self.designs) - 1
        if last_order == 0:
            return [(self.designs[0], np.ones(len(table), dtype=bool))]
        order_of_row = np.minimum(table[ORDER], last_order)
        return [(design, order_of_row == order) for order, design in enumerate(self.designs)]

    def columns(self, table: Table) -> Floats:
        """The regressors of all the initial equations, stacked, in the rows of `table`: columns by rows.

        Each row is an initial one, and has 0 in the columns of the equations that are not its own.
        """
        blocks = []
        for design, rows in self._with_rows(table):
            block = np.zeros((len(design.names), len(table)))
            if rows.any():
                block[:, rows] = design.columns(table.take(rows))
            blocks.append(block)
        return np.vstack(blocks)

    def index(self, table: Table, coefficients: Floats) -> Floats:
        """x'b for each of the initial rows in `table`, in its own equation.

        `coefficients` has those of all the initial equations, one equation after another, along its last axis.
        """
        index = np.empty((*coefficients.shape[:-1], len(table)))
        start = 0
        for design, rows in self._with_rows(table):
            stop = start + len(design.names)
            if rows.any():
                index[..., rows] = design.index(table.take(rows), coefficients[..., start:stop])
            start = stop
        return index

    def identified(self, table: Table) -> Bools:
        """Marks the initial rows in `table` whose index x'b the estimation sample determines.

        Each row is judged in the initial equation that explains it. A row fails if its regressors break an exact
        collinearity that held in the sample.
        """
        is_identified = np.ones(len(table), dtype=bool)
        for design, rows in self._with_rows(table):
            if rows.any():
                is_identified[rows] = design.identified(table.take(rows))
        return is_identified

    def require_rowwise(self, table: Table) -> None:
        """Refuse if an equation has a term whose value in one of the initial rows `table` depends on other rows."""
        for design, rows in self._with_rows(table):
            design.require_rowwise(table.take(rows))
