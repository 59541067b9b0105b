"""The probits of initial rows: Heckman's equations, and Orme's first stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.design.equation import Equation, build_equation, equation_of, independent_columns
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.rounding import rounding_errors
from hsd.design.table import Table, label
from hsd.dynamic.history.paths import ORDER, Paths
from hsd.inference.probit import Separation
from hsd.optimise.parameters import Block


def prefix(order: int) -> str:
    """That of the coefficients of an initial row which follows `order` others."""
    return f"initial{order + 1}." if order else "initial."


def initial_equation(
    formula: Formula, is_automatic: bool, paths: Paths, rows: Bools, order: int, weights: Floats
) -> tuple[Equation, list[str]]:
    """The equation of `rows`, given the `order` initial outcomes before them, and notes on what it leaves out.

    A column that the user did not write is left out if it is collinear or predicts the outcome perfectly.
    """
    table, earlier = paths.table.take(rows), [lag.name for lag in paths.earlier[:order]]
    kind, formula, outcome = paths.kind, paths.kind.completed(formula), paths.outcome[rows]

    def adapted(design: Design) -> Equation:
        return kind.adapted(equation_of(design, table, prefix(order)), outcome, prefix(order))

    if not is_automatic and not order:
        return kind.adapted(build_equation(formula, table, prefix(order)), outcome, prefix(order)), []
    design = Design(formula.plus(earlier, table), table, prefix(order))
    names = np.array([prefix(order) + name for name in design.names])
    optional = design.reading(earlier) | (is_automatic & (np.array(design.names) != "Intercept"))
    columns = design.columns(table)
    if not np.isfinite(columns).all():
        return adapted(design), []
    triangle = native.triangle(columns, 1) if len(table) >= len(names) else np.linalg.qr(columns.T).R
    independent = independent_columns(triangle / np.sqrt(len(table)), rounding_errors([design], table))
    kept, separating = independent | ~optional, []
    while np.ptp(outcome) and (tried := kept & independent).any():
        equation = adapted(design.keeping(tried))
        try:
            kind.pooled(Block("", equation.names, equation.r), equation.q, outcome, kind.limits(table), weights[rows])
            break
        except Separation as error:
            if not len(culprits := np.flatnonzero(np.isin(names, error.columns) & optional)):
                break  # the user's own terms, which the fit refuses
            kept[culprits[-1]] = False
            separating.append(names[culprits[-1]])
    collinear = [*(prefix(order) + name for name in design.constant_factors), *names[optional & ~independent]]
    causes = {"being constant or collinear there": collinear, "predicting their outcome perfectly": separating}
    notes = [left_out(found, cause) for cause, found in causes.items() if found]
    return adapted(design.keeping(kept)), notes


def left_out(names: Sequence[str], cause: str) -> str:
    return f"Left out of the initial rows' equation for {cause}: {listing(names, 40)}."


def initial_equations(
    formula: Formula, is_automatic: bool, paths: Paths, first: Bools, weights: Floats, name: str
) -> tuple[list[Equation], list[str]]:
    """Heckman's equations of the `first` rows, one for each place in a run of them. `name` is the outcome's."""
    if not first.any() or not formula.terms:
        raise InputError("The initial rows' equation has no rows or no regressors. Give Heckman() a formula that does.")
    equations, notes, order = [], [], paths.order
    for place in range(order[first].max() + 1):
        rows = first & (order == place)
        if np.ptp(paths.outcome[rows]) == 0:
            which = f" that follows {place} other{'s' * (place > 1)}" if place else ""
            raise InputError(
                f"{name} is {label(paths.kind.shown(paths.outcome[rows][:1])[0])} in every initial row{which}, so "
                "those rows have nothing to explain. Use initial='exogenous'."
            )
        equation, remarks = initial_equation(formula, is_automatic, paths, rows, place, weights)
        equations.append(equation)
        notes += remarks
    return equations, notes


@dataclass(frozen=True)
class InitialDesign:
    """Heckman's equations side by side. Each initial row has the columns of its own, and 0 in the others."""

    designs: Sequence[Design]

    @property
    def formula(self) -> Formula:
        return self.designs[0].formula

    @property
    def names(self) -> list[str]:
        return [prefix(order) + name for order, design in enumerate(self.designs) for name in design.names]

    def _rows(self, table: Table) -> list[Bools]:
        last = len(self.designs) - 1
        order = np.minimum(table[ORDER], last) if last else np.zeros(len(table))
        return [order == place for place in range(last + 1)]

    def columns(self, table: Table) -> Floats:
        parts = [np.zeros((len(design.names), len(table))) for design in self.designs]
        for part, design, rows in zip(parts, self.designs, self._rows(table), strict=True):
            if rows.any():
                part[:, rows] = design.columns(table.take(rows))
        return np.vstack(parts)

    def index(self, table: Table, coefficients: Floats) -> Floats:
        index, parts = np.empty(len(table)), np.split(coefficients, np.cumsum([len(d.names) for d in self.designs]))
        for own, design, rows in zip(parts, self.designs, self._rows(table), strict=False):
            if rows.any():
                index[rows] = design.index(table.take(rows), own)
        return index

    def identified(self, table: Table) -> Bools:
        found = np.ones(len(table), dtype=bool)
        for design, rows in zip(self.designs, self._rows(table), strict=True):
            if rows.any():
                found[rows] = design.identified(table.take(rows))
        return found

    def require_rowwise(self, table: Table) -> None:
        for design, rows in zip(self.designs, self._rows(table), strict=True):
            design.require_rowwise(table.take(rows))
