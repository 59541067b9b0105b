"""The rows of the data that a dynamic model uses, and the role of each."""

import copy
import re
from dataclasses import dataclass, replace

import numpy as np

from hsd._types import Bools, Floats
from hsd.design.column import is_missing
from hsd.design.formula import Formula, known_rows
from hsd.design.panel import Panel, read_panel, with_periods
from hsd.design.sieve import Sieve
from hsd.design.table import Table
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.roles import RowRule
from hsd.dynamic.history.summaries import summarised
from hsd.dynamic.history.summing import SummingRule, has_own_regressors
from hsd.dynamic.history.terms import Lag, depth
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.sample.equations import provisional, sift, trace, under, with_controls
from hsd.dynamic.sample.review import require_first_weights, require_main_rows, warn_of_weightless_waves
from hsd.dynamic.sample.specification import Specification

_NEEDS_A_RUN = "A history starts from as many rows in succession as it has lags. Use fewer, or Exact."


@dataclass(frozen=True)
class Placed:
    """The rows that have a person and a time. The sieve keeps those that have an outcome and a weight too."""

    paths: Paths
    sieve: Sieve


@dataclass(frozen=True)
class Rows:
    """The rows of the likelihood, which the sieve keeps, among all that people have."""

    paths: Paths
    sieve: Sieve
    #: One for each row: 0 for those that must not enter an estimate.
    weights: Floats
    #: The initial method, bound to these rows, and the formula with the controls that it adds.
    method: InitialMethod
    formula: Formula
    controls: list[str]
    #: What chose the rows. None if dropped rows may lend their outcomes.
    rule: RowRule | None
    #: The rule that sums over gaps, whether or not it chose them: smoothed predictions need it too.
    summing_rule: SummingRule
    notes: list[str]

    @property
    def kept(self) -> Bools:
        return self.sieve.kept

    @property
    def seen(self) -> Bools:
        """The kept rows whose outcome is not summed over."""
        return self.kept & ~np.isnan(self.paths.outcome)

    @property
    def sums_gaps(self) -> bool:
        return self.rule is self.summing_rule

    def with_used_outcome(self, data: Table) -> Table:
        """The caller's rows whose outcome is explained, is the lag of one that is, or is read by the initial method."""
        paths = self.paths
        panel = paths.panel
        used = self.kept.copy()
        for term in paths.terms:
            if isinstance(term, Lag):
                earlier = panel.earlier(term.k)[self.kept & ~paths.is_initial]
                used[earlier[earlier >= 0]] = True
        if not self.method.is_exogenous:
            is_member = np.any([panel.totals(self.kept) > 0, *(stage.members for stage in self.method.stages)], axis=0)
            used |= panel.spread(is_member) & paths.is_initial & (paths.timeline.age < depth(paths.terms))
        positions = paths.table.positions[used & ~np.isnan(paths.outcome)]
        return data.take(np.isin(data.positions, positions))


def place_rows(specification: Specification) -> Placed:
    """Sort the rows by person and time, with their outcomes and the history that follows from those."""
    method = specification.method
    kind = specification.kind
    table, panel, sieve = read_panel(specification.data, specification.entity, specification.time, specification.step)
    if panel.clock.dates is None and _wants_periods(specification.formula, panel):
        panel = replace(panel, clock=replace(panel.clock, relabels=True))
        table = with_periods(table, panel)
    paths = provisional(trace([kind], specification.terms, method.begins, table, panel), method)

    counts_periods = specification.terms or specification.structure.by_distance
    if specification.step is None and counts_periods and not specification.must_integrate:
        panel.warn_of_holes()
    sieve.drop(np.isnan(paths.outcome) & ~kind.is_ignored(table), f"{kind.name} is missing")
    specification.weighting.sift(table, sieve, panel.where)
    sieve.require_rows()
    if counts_periods and specification.step in (None, "wave"):
        warn_of_weightless_waves(specification.weighting, paths)
    require_first_weights(specification.weighting, paths, method)
    return Placed(paths, sieve)


def _wants_periods(formula: Formula, panel: Panel) -> bool:
    """Whether the formula takes dates only as they are or as categories. Other code, such as .dt.month, needs them."""
    uses = [factor for factor in formula.factors if panel.time in factor.variables]
    plain = re.compile(rf"(C\()?`?{re.escape(str(panel.time))}`?(\)|,.*)?")
    return panel.clock.calendar is not None and bool(uses) and all(plain.fullmatch(factor.name) for factor in uses)


def may_have_gaps(specification: Specification, placed: Placed) -> bool:
    """A quick test: whether anybody's first outcome and complete rows fail to follow one another."""
    paths = placed.paths
    is_complete = placed.sieve.kept & has_own_regressors(specification.formula, paths.table)
    for term in specification.terms:
        if term.regressor is not None:
            is_complete &= known_rows(term.regressor, paths.table)
    return bool((paths.panel.take(is_complete | paths.timeline.is_origin).gap > 1).any())


def choose_rows(specification: Specification, placed: Placed, sums_gaps: bool) -> Rows:
    """Give each row its role, and drop those that have none. If `sums_gaps`, unseen periods get rows too."""
    formula = specification.formula
    weighting = specification.weighting
    method = copy.copy(specification.method)
    sieve = copy.deepcopy(placed.sieve)

    rule, notes = _rule_of_restarts(specification, method, placed)
    summing_rule = SummingRule(
        formula,
        specification.terms,
        method.begins,
        method.is_modelled,
        method.opening,
        before=method.before,
        weight=weighting.column,
        predicts=specification.predicts,
    )
    if summing_rule.predicts:
        summing_rule = summing_rule.with_codes(placed.paths.table, placed.paths.panel, sieve.kept)
    if sums_gaps:
        rule = summing_rule
    paths = under(rule, placed.paths, weighting.values(placed.paths.table) > 0, "absent", sieve)
    if rule is not None and paths.roles is not None:
        rule.sift(paths.table, paths.roles, sieve)
        sieve.require_rows(_NEEDS_A_RUN if sums_gaps and paths.earlier and not method.begins else "")

    weights = np.where(sieve.kept & ~np.isnan(paths.outcome), weighting.values(paths.table), 0)
    paths = summarised(paths, method.summaries, formula, weights > 0)
    method.bind(formula, paths, weights)
    paths, added = with_controls(paths, method)
    formula = formula.plus(added, paths.table)
    controls = [*added, *(summary.name for summary in method.summaries)]

    sift(paths, formula, method.formula, rule, sieve)
    rows = Rows(paths, sieve, weights, method, formula, controls, rule, summing_rule, notes)
    is_main = rows.seen & ~paths.is_initial
    advice = "" if is_main.any() else _advice_on_lost_rows(specification, placed, sums_gaps)
    sieve.require_rows(advice)
    require_main_rows(paths, is_main, formula, advice)
    return rows


def _advice_on_lost_rows(specification: Specification, placed: Placed, sums_gaps: bool) -> str:
    """What to check when the main equation has no rows."""
    if not specification.terms:
        return ""
    table = placed.paths.table
    arguments = [term.regressor for term in specification.terms if term.regressor is not None]
    arguments += [summary.argument for summary in specification.method.summaries]
    names = list(specification.formula.variables)
    names += [name for argument in arguments for name in argument.variables]
    for name in names:
        if name in table.frame and is_missing(table[name]).all():
            return f"{name} is missing in every row."
    panel = placed.paths.panel
    remedy = panel.clock.advice
    if not sums_gaps and specification.obstacle is None:
        remedy += " or gaps='integrate'"
    return f"Check that {panel.time} rises by one step from row to row, or pass {remedy}."


def _rule_of_restarts(
    specification: Specification, method: InitialMethod, placed: Placed
) -> tuple[RowRule | None, list[str]]:
    """The rule for rows under gaps="restart", and notes. It is None if dropped rows may lend their outcomes.

    This also settles what the `method` needs of the rows that a history starts from.
    """
    paths = placed.paths
    usable = placed.sieve.kept
    terms = specification.terms
    plain_rule = RowRule(specification.formula, terms, method.begins, method.is_modelled)
    current = plain_rule.current()
    is_strict = specification.dropped_rows_are_absent and (bool(paths.terms) or method.always_reads_first_rows)
    if is_strict and (len(terms) > len(paths.terms) or not current.known(paths.table).all() or not usable.all()):
        paths = under(plain_rule, paths, usable)
    first = paths.table.take(paths.timeline.is_origin & usable & ~np.isnan(paths.outcome))
    notes = method.open(specification.formula, first)
    if not is_strict:
        return None, notes
    # After a gap, a row that is only conditioned on has no equation to be used by. It must be complete to count.
    lacking = current.lacking(first)
    complete = current.of_factors(lambda factor: factor.name not in lacking)
    resuming = method.opening if method.is_modelled else complete
    return replace(plain_rule, opening=method.opening, resuming=resuming), notes
