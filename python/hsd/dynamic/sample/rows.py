"""Choosing the rows of the data that a dynamic model uses, and the role of each."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from hsd._errors import InputError
from hsd._messages import silenced
from hsd._types import Bools, Floats
from hsd.design.column import is_missing
from hsd.design.formula import Formula
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.roles import RowRule
from hsd.dynamic.history.summaries import with_summaries
from hsd.dynamic.history.summing import SummingRule
from hsd.dynamic.history.terms import depth
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.outcomes.outcome import Outcome
from hsd.dynamic.sample.attempt import attempting
from hsd.dynamic.sample.placing import PlacedRows, place_rows
from hsd.dynamic.sample.row_steps import CONDITIONED_ON, apply_row_rule, drop_unexplained_rows, with_controls
from hsd.dynamic.sample.rules import Rules, settle_rules
from hsd.dynamic.sample.specification import Specification

_NEEDS_A_RUN = "A history starts from as many rows in succession as it has lags. Use fewer, or Exact."


@dataclass(frozen=True)
class ChosenRows:
    """The rows that were chosen for the likelihood, among all that people have."""

    #: All of people's rows, with their roles and controls.
    paths: Paths
    #: It keeps the rows of the likelihood, and has counted the others by the reason that they were dropped.
    sieve: Sieve
    #: A weight for each row of `paths`: 0 for those that must not enter an estimate.
    weights: Floats
    #: The initial method, which has learnt from these rows.
    method: InitialMethod
    #: The main formula, with the controls that the initial method adds.
    formula: Formula
    #: The names of the columns that describe a person: the method's controls, and the formula's means and firsts.
    controls: list[str]
    #: The rule that chose the rows. None if dropped rows may lend their outcomes.
    rule: RowRule | None
    #: The rule that sums over gaps, whether or not it chose the rows: smoothed predictions need it too.
    summing_rule: SummingRule
    #: Notes on the terms that the initial method has left out of its formula.
    notes: list[str]

    @property
    def kept(self) -> Bools:
        """Marks the rows of `paths` that are in the likelihood."""
        return self.sieve.kept

    @property
    def seen(self) -> Bools:
        """Marks the rows of the panel that are in the likelihood and have an observed outcome."""
        return self.kept & ~np.isnan(self.paths.outcome)

    @property
    def seen_main(self) -> Bools:
        """Marks the rows whose outcome is seen, and is explained by the main equation."""
        return self.seen & ~self.paths.is_initial

    @property
    def sums_gaps(self) -> bool:
        """Whether the rows were chosen for gaps="integrate", which sums over the outcomes that a person's gaps may
        hide.

        Otherwise her history restarts after each gap.
        """
        return self.rule is not None and self.rule.sums_gaps

    @property
    def has_unseen_outcomes(self) -> bool:
        """Whether any row of the likelihood lacks its outcome, so that the likelihood sums over its possible values."""
        return bool((self.kept & ~self.seen).any())

    def explaining(self, name: str) -> "ChosenRows":
        """The same rows, for work on the equation of the outcome with this name."""
        if name == self.paths.explained:
            return self
        return replace(self, paths=self.paths.explaining(name))


def choose_rows(specification: Specification, placed: PlacedRows, rules: Rules, sums_gaps: bool) -> ChosenRows:
    """Choose the rows of the likelihood, and let the outcome take its levels or its scale from the rows that are used.

    `placed` has the sorted rows, and `rules` says what a row needs. If `sums_gaps`, unseen periods get rows too.
    Otherwise a history restarts after a gap.

    The outcome was first read with the levels or the scale of all rows that have a weight. A dropped row may have
    spoilt those, with a code such as 99. If the used rows give other levels or another scale, the rows are chosen a
    second time, because columns such as lag(y) and first(y) were built on the first reading.
    """
    data = specification.data
    with attempting(data) as attempt:
        rows = _choose_by_rule(specification, placed, rules, sums_gaps)
        if specification.learns_from_all_rows:
            return rows
        kinds = tuple(_learnt_from_used_rows(kind, rows, data) for kind in specification.kinds)
        if kinds == specification.kinds:
            return rows
        attempt.discard()

    specification = replace(specification, kind=kinds[0], other_kinds=kinds[1:])
    with silenced():  # the first reading has given these warnings
        placed = place_rows(specification)
        rules = settle_rules(specification, placed)
    return _choose_by_rule(specification, placed, rules, sums_gaps)


def _choose_by_rule(specification: Specification, placed: PlacedRows, rules: Rules, sums_gaps: bool) -> ChosenRows:
    """Choose the likelihood's rows among the sorted ones in `placed`, and add person-level controls such as mean(x).

    `rules` says what data a row needs under each treatment of gaps in a person's record. If `sums_gaps`, the likelihood
    sums over the outcomes missing there. Otherwise her history restarts after a gap. The main equation explains the
    main rows, and the initial rows are those from which a history starts or restarts.
    """
    weighting = specification.weighting
    rule = rules.summing if sums_gaps else rules.restarting
    # These two are changed below, and another choice of rows may start from them again.
    method = copy.copy(rules.method)
    sieve = copy.deepcopy(placed.sieve)

    # Each row becomes a main row, an initial row or absent.
    has_weight = weighting.values(placed.paths.table) > 0
    paths = apply_row_rule(rule, placed.paths, has_weight, "absent", sieve)
    needs_run_of_initial_rows = sums_gaps and bool(paths.initial_lags)
    sieve.require_rows(_NEEDS_A_RUN if needs_run_of_initial_rows else "")

    # The controls for a person's effect are made from the rows that are left.
    is_seen = sieve.kept & ~np.isnan(paths.outcome)
    weights = np.where(is_seen, weighting.values(paths.table), 0)
    paths = with_summaries(paths, method.summaries, specification.formula, weights > 0)
    method.bind(specification.formula, paths, weights)  # the method learns its controls from these rows
    paths, added_controls = with_controls(paths, method)
    formula = specification.formula.plus(added_controls, paths.table)
    summary_names = [summary.name for summary in method.summaries]

    # Only with the controls can it be told which rows have every regressor of their equation.
    drop_unexplained_rows(paths, formula, method.formula, rule, sieve)
    rows = ChosenRows(
        paths=paths,
        sieve=sieve,
        weights=weights,
        method=method,
        formula=formula,
        controls=[*added_controls, *summary_names],
        rule=rule,
        summing_rule=rules.summing,
        notes=rules.notes,
    )
    require_something_to_explain(specification, placed, rows)
    return rows


def _learnt_from_used_rows(kind: Outcome, rows: ChosenRows, data: Table) -> Outcome:
    """One of the model's outcomes, with the levels or the scale that it has in those rows of `data` that use it."""
    if not kind.learns:
        return kind
    is_used = rows_with_used_outcome(rows.explaining(kind.name))
    used_positions = rows.paths.table.positions[is_used]
    return kind.learnt_from(data.take(np.isin(data.positions, used_positions)))


def rows_with_used_outcome(rows: ChosenRows) -> Bools:
    """Marks those of people's rows whose outcomes the model uses, once `rows` have been chosen for the likelihood.

    An outcome is used if it is in the likelihood, if it is a lag in the main equation, or if it is among a person's
    first and the initial conditions are not taken as exogenous.
    """
    paths = rows.paths
    is_used = rows.kept.copy()

    is_main = rows.kept & ~paths.is_initial
    for term in paths.terms:
        if term.periods_back is not None and term.source == paths.explained:
            is_used |= paths.panel.lenders(is_main, term.periods_back)
    if paths.has_own_history and not rows.method.is_exogenous:
        is_used |= _first_initial_rows(rows)
    return is_used & ~np.isnan(paths.outcome)


def _first_initial_rows(rows: ChosenRows) -> Bools:
    """Marks the rows that hold each person's first outcomes: as many as the model's longest lag.

    Rows from which her history restarts after a gap have no mark. Nor have the rows of a person who is neither in the
    likelihood nor in a first-stage fit for the initial conditions, such as Orme's probit.
    """
    paths = rows.paths
    enters = paths.panel.totals(rows.kept) > 0
    for stage in rows.method.stages:
        enters |= stage.members
    starts_history = paths.is_initial & (paths.timeline.age < depth(paths.terms))
    return starts_history & paths.panel.spread(enters)


def require_something_to_explain(specification: Specification, placed: PlacedRows, rows: ChosenRows) -> None:
    """Refuse a main equation that has none of the chosen `rows`, no regressors, or the same outcome in all its rows.

    `placed` has the rows as they were before the choice, for advice on why they were lost.
    """
    formula = rows.formula
    outcome = rows.paths.outcome[rows.seen_main]
    if len(outcome) == 0:
        advice = _advice_on_lost_rows(specification, placed, rows.sums_gaps)
        rows.sieve.require_rows(advice)
        raise InputError(f"Only initial rows are left, so the main equation has none. {advice}")
    if not formula.terms:
        raise InputError(f"The formula {formula.text!r} has no regressors, not even an intercept.")
    if np.ptp(outcome) == 0:
        error = rows.paths.kind.constant_error(outcome[0], rows.paths.table.take(rows.seen_main))
        losses = rows.sieve.account(apart_from=[CONDITIONED_ON])
        raise InputError(f"{error} Dropped before that: {losses}.") if losses else error


def _advice_on_lost_rows(specification: Specification, placed: PlacedRows, sums_gaps: bool) -> str:
    """What the user should check when the main equation has no rows. It is empty for a model without terms like lag(y).

    `placed` has the sorted rows before any were chosen. `sums_gaps` says whether gaps="integrate" is already in use.
    """
    if not specification.terms:
        return ""
    table = placed.paths.table
    for name in specification.variables:
        if name in table.frame and is_missing(table[name]).all():
            return f"{name} is missing in every row."

    panel = placed.paths.panel
    remedy = panel.clock.advice
    if not sums_gaps and specification.obstacle is None:
        remedy += " or gaps='integrate'"
    return f"Check that {panel.time} rises by one step from row to row, or pass {remedy}."
