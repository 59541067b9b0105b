"""The rows of a dynamic model's main equation, over which its effects, margins and transitions are averaged."""

import copy
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._kernel import native
from hsd._types import Bools, Floats
from hsd.design.table import Table
from hsd.dynamic.after.groundwork.controls import control_columns
from hsd.dynamic.after.groundwork.marginal import marginal_of
from hsd.dynamic.after.groundwork.population import Population, warn_if_unidentified
from hsd.dynamic.after.groundwork.unseen import weighted_cells
from hsd.dynamic.after.predict.other_data import other_people, warn_if_restarted
from hsd.dynamic.sample.equations import Equations
from hsd.dynamic.sample.sample import Sample
from hsd.dynamic.sequences import Sequences
from hsd.inference.usable_rows import report_left_out

#: A function from all of a model's parameters to one number for each row.
RowFunction = Callable[[Floats], Floats]


class MainRows:
    """The kept rows of the main equation, on which the index can be evaluated with some variables changed.

    If the model sums over unseen outcomes, a seen row appears once for each state that its history may be in, weighted
    by the probability of that state. Those weights, and any experience with an estimated decay, are taken at `params`.

    Where a method takes a `table`, that is a copy of the attribute `table` in which some columns may have been changed.
    """

    def __init__(self, population: Population, params: Floats) -> None:
        """Collect the variables and weights of those rows of `population` that the main equation explains.

        The model's `params` give any estimated decay of experience. If the model sums over unseen outcomes, they also
        give the probability that weights each history that a row may have.
        """
        equations = population.equations
        if equations.integrates and population.cells is None:
            population = weighted_cells(population, params)
        paths = population.paths
        if equations.has_decay:
            paths = paths.with_decay(equations.decay(params))

        #: The people's whole paths, of which only the main rows are kept.
        self.population = replace(population, paths=paths).keeping(~paths.is_initial)
        #: The variables and the weight of each kept row.
        self.table = paths.table.take(self.population.kept)
        self.weights = population.weights[self.population.kept]

    def among(self, rows: Bools) -> "MainRows":
        """A copy with only the rows that `rows` marks. That mask has an entry for each row of `self.table`."""
        kept = self.population.kept.copy()
        kept[self.population.kept] = rows
        subset = copy.copy(self)
        subset.population = self.population.keeping(kept)
        subset.table = self.table.take(rows)
        subset.weights = self.weights[rows]
        return subset

    def index(self, table: Table, held: Collection[str] = ()) -> RowFunction:
        """A function from the model's parameters to each row's index, the regressors of `table` times the coefficients.

        `table` is a copy of `self.table` in which columns may have been changed. A regressor such as experience(y,
        decay="estimate") depends on a parameter, its rate of decay. The function recomputes such a regressor at each
        rate, unless `held` names it as one to keep at its value in `table`.
        """
        equations = self.population.equations
        paths = self.population.paths
        design = equations.main
        warn_if_unidentified(design, table)

        decaying = [name for name in paths.decaying if name not in held]
        reads_decay = design.reading(decaying)
        constant_columns = design.keeping(~reads_decay).columns(table)
        decaying_design = design.keeping(reads_decay)

        def index_at(params: Floats) -> Floats:
            """Each row's regressors times their coefficients, at the model's `params`, which include any decay."""
            coefficients = equations.coefficients(params).main
            if len(constant_columns):
                threads = 1
                index = native.combine(constant_columns, coefficients[~reads_decay], threads)
            else:
                index = np.zeros(len(table))
            if not decaying:
                return index

            # The change that the decay makes to observed experience is added to whatever experience the table has.
            stock = paths.experience(equations.decay(params)).stock[self.population.kept]
            experience = {name: table[name] + (stock - self.table[name]) for name in decaying}
            return index + decaying_design.index(table.assign(experience), coefficients[reads_decay])

        return index_at

    def mean_prediction(self, table: Table, params: Floats, target: Any = 1) -> float:
        """The weighted mean prediction at the model's `params`, over `table`: a copy of `self.table`, perhaps changed.

        `target` is the position of the outcome level whose probability is predicted, or a Tobit's kind of mean, such as
        "conditional".
        """
        equations = self.population.equations
        index = equations.main.index(table, equations.coefficients(params).main)
        (predictions,) = marginal_of(equations, [target]).values(params, index, self.rows(table))
        return float(np.average(predictions, weights=self.weights))

    def controls(self, table: Table) -> RowFunction:
        """A function from the model's parameters to the part of each row's index that stands in for the person effect.

        That part comes from the regressors that an initial method adds, such as the first outcome. `table` is a copy of
        `self.table` in which columns may have been changed.
        """
        equations = self.population.equations
        reads_control, columns = control_columns(equations.main, equations.controls, table, self.weights)
        return lambda params: equations.coefficients(params).main[reads_control] @ columns

    def rows(self, table: Table, fitted: "MainRows | None" = None) -> Sequences:
        """These rows as the arrays from which the errors' distribution is computed, after any changes in `table`.

        `table` is a copy of `self.table` in which columns may have been changed. Any censoring limits are read from it.
        If the errors have parameters for each time, such as a variance for each year, a row whose time was changed
        takes those of its new time. If none of the `fitted` rows (by default these rows) has that time, the row keeps
        the parameters of its original time.
        """
        equations = self.population.equations
        rows = self.population.single_rows
        if rows.limits is not None:
            rows = replace(rows, limits=equations.outcome.limits(table))
        if not equations.errors.by_time:
            return rows

        if fitted is None:
            fitted = self
        waves, first_row_of_wave = np.unique(fitted.population.single_rows.wave, return_index=True)
        fitted_times = pd.Index(np.asarray(fitted.table[equations.time])[first_row_of_wave])
        new_times = pd.Index(np.asarray(table[equations.time]))
        position = fitted_times.get_indexer(new_times)
        is_fitted_time = position >= 0
        return replace(rows, wave=np.where(is_fitted_time, waves[position], rows.wave))


def averaged_rows(sample: Sample, fitted: MainRows, params: Floats, data: Any, needs_person: bool) -> MainRows:
    """The rows over which effects are averaged: those of the user's `data` that the main equation can predict.

    If `data` is None, the result is `fitted`, which has the main equation's rows in the estimation `sample`. Otherwise
    the user is warned of rows that cannot be used. `params` are the model's parameters. If `needs_person`, the data
    must have the column that identifies people, even if no regressor needs it.
    """
    if data is None:
        return fitted
    table = Table.of(data)
    population = other_people(sample, table, needs_person)

    main = _usable_main_rows(population, params)
    is_used = np.zeros(len(table), dtype=bool)
    if main is not None:
        is_used = np.isin(table.positions, main.table.positions)
    report_left_out(table, is_used, excused_rows(population, table), causes_of_leaving_out(sample.equations))
    assert main is not None  # data without any usable row have just been refused

    warn_if_restarted(sample, population.keeping(~population.paths.is_initial))
    return main


def _usable_main_rows(population: Population, params: Floats) -> MainRows | None:
    """The rows that the main equation predicts, less those without a positive weight or with a missing censoring limit.

    It is None if that equation predicts no row of `population` at all. `params` are the model's parameters.
    """
    is_main = population.kept & ~population.paths.is_initial
    if not is_main.any():
        return None
    main = MainRows(population, params)
    is_usable = main.weights > 0
    limits = population.equations.outcome.limits(main.table)
    if limits is not None:
        is_usable &= ~np.isnan(limits).any(axis=1)
    return main.among(is_usable)


def excused_rows(population: Population, data: Table) -> Bools:
    """Marks the rows of `data` that can be left out of an average effect without a warning.

    They are the rows with a weight of zero, and the initial rows, which start or restart a person's history and which
    the main equation is not meant to predict. `population` is `data` as the model has read it.
    """
    paths = population.paths
    has_outcome = ~np.isnan(paths.outcome)
    starts_history = paths.is_initial & (paths.timeline.is_origin | has_outcome)
    starting_places = population.places(data)[starts_history]
    is_start = np.isin(np.arange(len(data)), starting_places)
    return is_start | (population.weighting.values(data) == 0)


def causes_of_leaving_out(equations: Equations) -> str:
    """The part of a message that says why a model with these equations may be unable to use a row."""
    causes = "a regressor, the person, the time or the weight is missing"
    if equations.terms:
        causes += ", or the history is unknown. Pass each person's earlier rows too"
    if equations.integrates:
        causes += ", with their outcomes"
    return causes
