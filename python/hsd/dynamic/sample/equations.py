"""A model's equations as learnt from its sample, which can be evaluated on other data and other outcome paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError
from hsd._types import Bools, Floats, Ints
from hsd.design.clock import Clock
from hsd.design.formula import Formula
from hsd.design.matrix import Design
from hsd.design.panel import Panel, read_panel
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.errors.model_errors import Errors
from hsd.dynamic.errors.states.base import StateEffects
from hsd.dynamic.fill.predictions import Predictions
from hsd.dynamic.history.cells import Cells
from hsd.dynamic.history.paths import ORDER, Paths
from hsd.dynamic.history.roles import RowRule
from hsd.dynamic.history.summaries import with_summaries
from hsd.dynamic.history.summing import SummingRule
from hsd.dynamic.history.terms import History
from hsd.dynamic.history.timeline import of_people_without
from hsd.dynamic.history.walk import Missing
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.initial.reduced_form import InitialDesign
from hsd.dynamic.outcomes.outcome import Outcome, with_single_index
from hsd.dynamic.sample.row_steps import (
    apply_row_rule,
    drop_unexplained_rows,
    paths_without_roles,
    with_controls,
)
from hsd.dynamic.sequences import CellSequences, Sequences
from hsd.optimise.parameters import Layout

#: The parts of a dynamic model's layout that hold the coefficients of main rows and of initial rows.
MAIN = "Main equation"
INITIAL = "Initial rows"
#: The parameter of `experience(y, decay="estimate")`.
DECAY = "decay"


class Coefficients(NamedTuple):
    """A model's coefficients by equation. `initial` has those of all initial equations, and is empty without any.

    In a logit, each is an array of states by regressors.
    """

    main: Floats
    initial: Floats


class SiftedPaths(NamedTuple):
    """All rows of some data, and a sieve that keeps those whose index is known."""

    paths: Paths
    sieve: Sieve


@dataclass(frozen=True)
class Equations:
    """All that a dynamic model has learnt from its sample, but for the values of its parameters.

    Its methods take those as `params`, which are natural values in the order of the `layout`: the main coefficients,
    the initial ones, any decay, and the parameters of the errors.
    """

    #: The columns with the person and the time, and how times count as periods.
    entity: str
    time: str
    clock: Clock
    #: The history terms of the main formula, of the outcome and of regressors.
    terms: list[History]
    outcome: Outcome
    method: InitialMethod
    #: The columns that describe a person: those that the method adds to the main equation, and its summaries.
    controls: list[str]
    #: The regressors of main rows, and of initial rows if those have equations.
    main: Design
    initial: InitialDesign | None
    #: The rule that gives rows their roles. None where a dropped row may lend its outcome.
    rule: RowRule | None
    #: The rule that sums over unseen outcomes, whether or not the fit did. None if there is an `obstacle_to_summing`.
    summing_rule: SummingRule | None
    #: What keeps the model from summing over unseen outcomes, in the words of a message. None if nothing does.
    obstacle_to_summing: str | None
    #: Whether the decay of experience is a parameter.
    has_decay: bool
    errors: Errors
    layout: Layout
    #: The regressors of unseen periods, as far as they are not carried.
    predictions: Predictions

    @property
    def integrates(self) -> bool:
        """Whether the model sums over unseen outcomes, and does not restart a history after a gap."""
        return self.rule is not None and self.rule.sums_gaps

    def coefficients(self, params: Floats) -> Coefficients:
        """The coefficients of the main equation and of the initial ones, out of all the model's parameters."""
        shape = (*self.outcome.index_shape, -1)
        return Coefficients(
            main=params[self.layout.coefficients_of(MAIN)].reshape(shape),
            initial=params[self.layout.coefficients_of(INITIAL)].reshape(shape),
        )

    @property
    def index_count(self) -> int:
        """How many indices x'b a row has: in a logit one for each state but the base, and in other models one."""
        return len(self.outcome.prefixes)

    def by_index(self, values: Floats) -> Floats:
        """Some `values` that are shaped as `index` gives them, as indices by rows even if there is only one index."""
        return values.reshape(self.index_count, -1)

    @property
    def index_places(self) -> Ints:
        """Where the parameters that move each index stand among all: its coefficients, and then any decay.

        The shape is (indices, parameters), even if there is only one index.
        """
        parts = [self._coefficient_places(MAIN), self._coefficient_places(INITIAL)]
        if self.has_decay:
            parts.append(np.array([[self.layout.place(DECAY)]]))
        return np.hstack(parts)

    def _coefficient_places(self, part: str) -> Ints:
        """Where the coefficients of a `part` of the layout stand among all parameters: indices by regressors."""
        places = np.arange(len(self.layout.names))[self.layout.coefficients_of(part)]
        return places.reshape(self.index_count, -1)

    def names_of(self, column_mask: Bools) -> list[str]:
        """The names of the coefficients, in every index, of the main equation's columns that `column_mask` marks."""
        places = self._coefficient_places(MAIN)[:, column_mask]
        return [self.layout.names[place] for place in places.ravel()]

    @property
    def state_effects(self) -> StateEffects:
        """The distribution of the person effects of a logit. No other model has one of this kind."""
        structure = self.errors.structure
        assert isinstance(structure, StateEffects)
        return structure

    def decay(self, params: Floats) -> float:
        """The decay of `experience(y, decay="estimate")`, out of all the parameters of a model that has that term."""
        return float(params[self.layout.place(DECAY)])

    def error_values(self, params: Floats) -> Floats:
        """Out of all the model's `params`, those of the errors, such as rho, in the order that `errors` takes them."""
        return self.errors.values(params, self.layout)

    def read(self, data: Any, by: Weighting, missing: Missing) -> SiftedPaths:
        """Prepare new `data` for prediction or simulation, by the same steps that prepared the estimation sample.

        Nothing is estimated again: transforms and first stages stay as they were fitted. `by` names the column of
        weights, which the data may lack. `missing` says whether a row without an outcome is left out ("absent"), or is
        to be "predicted" or "drawn". The result has all rows, sorted and with their history terms, and a record
        (`sieve`) whose `kept` marks the rows for which the index x'b can be computed.
        """
        table = Table.of(data)
        paths, sieve = self.sifted(table, [self.outcome], self.main.formula, self.method, by, missing)
        return SiftedPaths(self.predictions.on_rows(paths, table), sieve)

    def sifted(
        self,
        data: Table,
        kinds: Sequence[Outcome],
        formula: Formula,
        method: InitialMethod,
        by: Weighting,
        missing: Missing,
    ) -> SiftedPaths:
        """What `read` gives, for a model with the outcomes `kinds`, and before any regressor is predicted.

        `formula` has the regressors that a main row needs, and the initial `method` those of an initial row.
        """
        table, panel, sieve = read_panel(data, self.entity, self.time, self.clock)
        has_weight = _rows_that_count(by, table, panel)

        paths = paths_without_roles(kinds, self.terms, method, table, panel)
        paths = apply_row_rule(self.rule, paths, has_weight, missing, sieve)
        paths = with_summaries(paths, method.summaries, formula, has_weight)
        paths = with_controls(paths, method).paths
        drop_unexplained_rows(paths, formula, method.formula, self.rule, sieve)
        return SiftedPaths(paths, sieve)

    def index(self, paths: Paths, kept: Bools, params: Floats) -> Floats:
        """For each `kept` row of `paths`, x'b: its regressors times the coefficients of its equation, main or initial.

        `params` are all the model's parameters, as users see them. The kept rows must have all their regressors. In a
        logit the result is states by rows.
        """
        is_initial = paths.is_initial[kept]
        is_main = ~is_initial
        if self.has_decay:
            paths = paths.with_decay(self.decay(params))
        table = paths.table.take(kept)
        coefficients = self.coefficients(params)

        index = np.empty((*self.outcome.index_shape, len(table)))
        if is_main.any():
            index[..., is_main] = self.main.index(table.take(is_main), coefficients.main)
        if self.initial is not None and is_initial.any():
            index[..., is_initial] = self.initial.index(table.take(is_initial), coefficients.initial)
        return index

    def predict(self, values: Floats, index: Floats, rows: Sequences, target: Any = 1) -> Floats:
        """The predicted outcome of each of the `rows` at its `index` x'b, averaged over the whole error.

        `values` are the parameters of the errors, as `error_values` gives them. The `target` is the position of the
        level whose probability is wanted or, for a censored outcome, a kind of mean.
        """
        outcome_parameters = self.errors.of_outcome(values)
        whole_error = self.errors.mixture(values, rows)
        return with_single_index(self.outcome).predict(outcome_parameters, index, rows, whole_error, target)

    def observe(self, params: Floats, latent: Floats, rows: Sequences) -> Floats:
        """The outcome that each of the `rows` shows, given its `latent` value: its index x'b plus its error.

        `params` are all the model's parameters, from which any cut points are taken.
        """
        outcome_parameters = self.errors.of_outcome(self.error_values(params))
        return self.outcome.draw(outcome_parameters, latent, rows)

    def rows(self, paths: Paths, kept: Bools) -> Sequences:
        """The `kept` rows of `paths` as arrays for the likelihood: outcomes, times, and where each person starts."""
        return make_sequences(paths, kept, self.errors.setting.times, self.errors.by_time)


def _rows_that_count(weighting: Weighting, table: Table, panel: Panel) -> Bools:
    """Marks the rows of new data that their weights do not exclude: as a rule, those with a positive weight.

    If `table` has no column of weights, all rows are marked. So are all rows of a person who has no positive weight at
    all, so that somebody who was held out of the fit can still be predicted.
    """
    if weighting.column not in table:
        return np.ones(len(table), dtype=bool)
    has_weight = weighting.values(table) > 0
    return has_weight | of_people_without(panel, has_weight)


def make_sequences(paths: Paths, kept: Bools, times: Sequence[Any], by_time: bool) -> Sequences:
    """The `kept` rows of `paths` as arrays for the likelihood: their outcomes and times, and where each person starts.

    `times` are the distinct times of the sample that the model was fitted on. If the errors have parameters `by_time`,
    rows at other times are refused.
    """
    kind = paths.kind
    panel = paths.panel.take(kept)
    wave = _waves_among(times, panel, by_time)
    outcome = paths.outcome[kept]
    is_initial = paths.is_initial[kept]
    limits = kind.limits(paths.table.take(kept))
    sequences = Sequences(kind.is_above(outcome, limits), panel.starts, panel.period, wave, is_initial)
    if kind.is_sign:
        return sequences

    # Main rows follow equation 0, and successive initial rows the equations from 1 on.
    earlier_initial_rows = paths.table[ORDER][kept] if paths.initial_lags else 0
    equation = np.where(is_initial, earlier_initial_rows + 1, 0)
    return replace(sequences, value=np.nan_to_num(outcome), order=equation, limits=limits)


def _waves_among(times: Sequence[Any], panel: Panel, must_be_known: bool) -> Ints:
    """For each row of a panel, the position of its time among a model's `times`.

    A time that is not among them gets -1, or is refused if it `must_be_known`.
    """
    position_of = {time: position for position, time in enumerate(times)}
    position_by_wave = np.array([position_of.get(time, -1) for time in panel.times])
    positions = position_by_wave[panel.wave]

    is_unknown = positions < 0
    if must_be_known and is_unknown.any():
        unknown_waves = np.unique(panel.wave[is_unknown])
        unknown_times = listing(panel.times[wave] for wave in unknown_waves)
        raise InputError(
            f"The errors have parameters for each {panel.time}, and none for {unknown_times}. To apply the model to "
            f"other years, recode them to the fitted ones: {listing(times)}."
        )
    return positions


def make_cell_sequences(cells: Cells, times: Sequence[Any]) -> CellSequences:
    """Lay out the `cells` as the arrays that the likelihood takes when it sums over unseen outcomes.

    A cell is one person in one period, with one possible value of her history terms, such as lag(y) = 1. The arrays
    also say to which cell of the next period each outcome leads. `times` are the distinct times of the sample that the
    model was fitted on.
    """
    all_cells = np.ones(len(cells.row), dtype=bool)
    rows = make_sequences(cells.paths, all_cells, times, by_time=False)
    return CellSequences(
        cells.opens,
        rows.starts,
        rows.period,
        rows.wave,
        rows.is_initial,
        cells.successor.astype(np.int32),
        cells.is_stationary,
        order=rows.order,
    )
