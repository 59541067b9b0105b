"""Which regressors the sample shows to be tied to the history of the outcome.

A regressor is *tied* if it has only one value in some state of history: nobody who was at home last year was then at
school. This module finds the ties, and `inference.ties` keeps to them when variables are set.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsd._types import Bools, Floats
from hsd.design.column import Column, factorize, is_numeric
from hsd.design.formula import Factor
from hsd.design.panel import ROW
from hsd.design.slopes import is_step
from hsd.design.table import Table
from hsd.dynamic.after.effects.variation import traits
from hsd.dynamic.after.groundwork.controls import weighted_median
from hsd.dynamic.history.paths import lag_name
from hsd.dynamic.sample.sample import Sample
from hsd.inference.ties import Part, State, Tie, Ties

#: Two things that never meet are tied if chance alone would have joined them in so many people: exp(-5) < 1%.
_EXPECTED_PEOPLE = 5.0
#: They may still meet in this share of the rows that chance would give, as slips of coding and recall make them.
_SLIPS = 0.01
#: An amount that is 0 says which state a person is in, if it errs in less than this share of the rows.
_MISSING_AMOUNTS = 0.05
#: A glance at about so many rows shows the only value that a regressor could be tied to.
_GLANCE_ROWS = 64
#: A value that has less than this share of those rows is not worth checking against all rows.
_LEAST_SHARE_AT_A_GLANCE = 0.5


def last_outcome(sample: Sample) -> str:
    """The column name of last period's outcome: as the model's formula spells that lag, or else as in "lag(y)"."""
    for term in sample.paths.terms:
        if term.periods_back == 1:
            return term.name
    return lag_name(sample.paths.kind.name, 1)


def find_ties(sample: Sample) -> Ties:
    """Find the regressors that the sample shows to have only one value after some history of the outcome.

    Each such rule is a tie, as in "wherever lag(home) is 1, lag(school) = 0". It examines the outcome's history terms,
    and last period's outcome even if the formula lacks that lag.
    """
    if sample.equations.time == ROW:
        return Ties()
    paths = sample.paths
    table = paths.table
    terms = list(dict.fromkeys(paths.term_names))
    first_lag = last_outcome(sample)
    if first_lag not in terms:
        terms.append(first_lag)
        previous = paths.timeline.previous(paths.outcome)
        table = table.assign({first_lag: paths.kind.as_regressor(previous)})

    is_main = sample.seen & ~paths.is_initial
    regressors = _regressors(sample, table.take(is_main), terms)
    ties: list[Tie] = []
    for term in terms:
        rows = is_main & ~pd.isna(table[term])
        if rows.any():
            candidates = [regressor for regressor in regressors if not _has_empty_cell(sample, term, regressor)]
            ties += _Evidence(sample, table, rows).ties(Part(term), candidates)
    return Ties(ties)


def history_ties(sample: Sample) -> Ties:
    """The sample's rules such as "wherever lag(home) is 1, lag(school) = 0", for history terms that the formula has.

    Those are the only history terms that an effect or a margin can set.
    """
    terms = sample.paths.term_names
    if not terms:
        return Ties()
    return find_ties(sample).of_terms(terms)


def _has_empty_cell(sample: Sample, term: str, regressor: Part) -> bool:
    """Whether the formula interacts the history `term` with `regressor`, in a column that was dropped as collinear.

    Some combination of their values then never occurs, though the formula supposes that it can. So the regressor is not
    made to follow the term, and results that need that combination are NaN.
    """
    dropped = sample.equations.main.dropped
    return any(column.reads([term]) and column.reads(regressor.variables) for column in dropped)


def _regressors(sample: Sample, table: Table, terms: list[str]) -> list[Part]:
    """The regressors of the main equation whose values the outcome's history might dictate.

    Each is a variable, or a step function of variables such as I(lag(status) == 1). Left out are time, the history
    terms named in `terms`, and the regressors that the initial method adds. `table` has the main equation's rows.
    """
    equations = sample.equations
    exempt = {*terms, *equations.controls, equations.time}
    parts: dict[str, Part] = {}
    for factor in equations.main.factors.values():
        if _is_step_of_regressors(factor, table, exempt):
            parts[factor.override] = Part(factor.name, factor)
            continue
        for name in factor.expression.variables:
            if name not in exempt:
                parts[name] = Part(name)
    return list(parts.values())


def _is_step_of_regressors(factor: Factor, table: Table, exempt: set[str]) -> bool:
    """Whether a formula's `factor` is a step function, such as I(lag(status) == 1), that reads no `exempt` variable.

    A plain column or a C(...) does not count. Whether it moves in steps is judged on the rows of `table`.
    """
    expression = factor.expression
    is_code = expression.column is None and expression.categorised is None
    reads_only_regressors = bool(expression.variables) and exempt.isdisjoint(expression.variables)
    return is_code and reads_only_regressors and is_step(factor, table)


class _Evidence:
    """The main rows in which a history term is known, and the ties that those rows show.

    In its methods, `holds` marks the rows that are in some state of history, and `departs` the rows in which a
    regressor does not have the value to which that state ties it.
    """

    def __init__(self, sample: Sample, table: Table, rows: Bools) -> None:
        """Gather the data in which to look for regressors whose values a history term dictates.

        `table` has the variables of all the rows of the sample's paths, and `rows` marks those to examine.
        """
        self._sample = sample
        self._table = table.take(rows)
        self._panel = sample.paths.panel.take(rows)
        #: How many observations each row stands for. Sampling weights add no evidence.
        self._counts: Floats = np.ones(len(self._table))
        weighting = sample.units.weighting
        if weighting.freq_weights:
            self._counts = weighting.values(self._table)

    def ties(self, term: Part, regressors: list[Part]) -> list[Tie]:
        """The rules, or ties, by which the history `term` dictates the value of any of the `regressors`.

        One is "wherever lag(home) is 1, lag(school) = 0". Each comes with its rivals, the regressors that exclude its
        own, and with any stand-in: the value that its regressor takes in people who are given another history.
        """
        rows_by_state = {state: state.holds(self._table) for state in self._states(term)}
        ties: list[Tie] = []
        for regressor in regressors:
            ties += self._ties_of(regressor, rows_by_state)
        with_rivals = [replace(tie, rivals=self._rivals(tie, ties)) for tie in ties]
        completed = [self._with_stand_in(tie, with_rivals) for tie in with_rivals]
        return [self._with_signs_of_states(tie) for tie in completed]

    # Finding the ties

    def _states(self, term: Part) -> list[State]:
        """The conditions on a history `term`, such as "lag(y) is 1", under which a regressor might have only one value.

        A category or a dummy has one for each level. Any other number has two: it is at its resting value, or it is
        not. That value is 0 if the outcome has levels, and otherwise the commonest, such as a Tobit's limit.
        """
        values = term.values(self._table)
        if not is_numeric(values):
            return [State(term, (level,)) for level in factorize(values).levels]
        if np.isin(values, (0, 1)).all():
            return [State(term, (0.0,)), State(term, (1.0,))]
        at_rest = 0.0 if self._sample.paths.kind.levels else _commonest(values, self._counts)
        return [State(term, (at_rest,)), State(term, (at_rest,), is_opposite=True)]

    def _ties_of(self, regressor: Part, rows_by_state: dict[State, Bools]) -> list[Tie]:
        """The rules, or ties, by which a history term dictates the value of one `regressor`.

        `rows_by_state` marks the rows that meet each condition on the term, such as "lag(home) is 1". Conditions that
        dictate the same value share a tie. If the ties cover all rows, they say that the regressor is a step function
        of the term.
        """
        values = regressor.values(self._table)
        states_by_value: dict[Any, list[State]] = {}
        for state, holds in rows_by_state.items():
            value = self._only_value(values, holds)
            if value is not None:
                states_by_value.setdefault(value, []).append(state)

        ties = []
        for value, states in states_by_value.items():
            holds = np.any([rows_by_state[state] for state in states], axis=0)
            departs = np.asarray(values != value)
            if self._is_beyond_chance(holds, departs) and self._could_follow_history(regressor, values):
                ties.append(self._tie(_union(states), regressor, value, holds, departs))
        if len(ties) == 1:
            ties += self._converse(ties[0])

        is_in_tied_state = np.any([tie.state.holds(self._table) for tie in ties], axis=0)
        history_decides = bool(is_in_tied_state.all())
        return [replace(tie, is_step=history_decides) for tie in ties]

    def _only_value(self, values: Column, holds: Bools) -> Any:
        """The one value that a regressor's `values` have in the rows that `holds` marks, or None if they have more.

        A few exceptions are allowed, as slips of coding. For speed, the candidate is the commonest value in a small,
        evenly spaced subset of those rows. It is then checked against all of them.
        """
        rows = np.flatnonzero(holds)
        if not len(rows):
            return None
        stride = max(len(rows) // _GLANCE_ROWS, 1)
        glance = rows[::stride]
        value = _commonest(values[glance], self._counts[glance])
        has_value = np.asarray(values[glance] == value)
        if np.average(has_value, weights=self._counts[glance]) < _LEAST_SHARE_AT_A_GLANCE:
            return None
        departs = np.asarray(values != value)
        return value if self._never_meet(holds, departs) else None

    def _converse(self, tie: Tie) -> list[Tie]:
        """Given a `tie` such as "wherever lag(hours) is 0, worked = 0", find its converse: "elsewhere, worked = 1".

        The result is a list of that one rule. It is empty unless the history term is a number of many values, the
        regressor has two, and the converse holds in nearly all rows. The few exceptions are taken to be rows whose
        amounts are missing.
        """
        values = tie.regressor.values(self._table)
        if not self._is_amount(tie.term) or len(factorize(values).levels) != 2:
            return []
        opposite = replace(tie.state, is_opposite=not tie.state.is_opposite)
        is_opposite = opposite.holds(self._table)
        has_other_value = tie.departs(self._table)
        if self._share(is_opposite & ~has_other_value) >= _MISSING_AMOUNTS * self._share(is_opposite):
            return []
        other_value = _commonest(values[has_other_value], self._counts[has_other_value])
        return [self._tie(opposite, tie.regressor, other_value, holds=is_opposite, departs=~has_other_value)]

    def _could_follow_history(self, regressor: Part, values: Column) -> bool:
        """Whether a person's past outcomes could have changed a `regressor`, which has these `values` in the rows.

        They could not if it depends on time alone, or if it is constant within each person, like sex.
        """
        codes = factorize(values).codes
        has_several_waves = np.ptp(self._panel.wave) > 0
        if has_several_waves and self._panel.is_of_time_alone(codes):
            return False
        if self._panel.changes(codes).any():
            return True
        # It may still change in rows that are not among these, such as the initial ones.
        return traits(self._sample, regressor.variables) != regressor.variables

    def _tie(self, state: State, regressor: Part, value: Any, holds: Bools, departs: Bools) -> Tie:
        """The rule that `regressor` has this `value` wherever the condition `state` on a history term is met.

        `holds` marks the rows that meet the condition, and `departs` those in which the regressor has another value.
        The rule also records two typical values of the history term. `inside` is that of the rows that meet the
        condition. `outside` is that of the rows that fail it and have another value of the regressor.
        """
        history = state.term.values(self._table)
        inside = _typical(history[holds], self._counts[holds])
        elsewhere = departs & ~holds
        outside = _typical(history[elsewhere], self._counts[elsewhere])
        return Tie(state, regressor, value, inside, outside)

    # Completing them

    def _rivals(self, tie: Tie, ties: list[Tie]) -> tuple[str, ...]:
        """The column names of the regressors that exclude the regressor of `tie`, as lag(school) excludes lag(army).

        A tie is a rule such as "wherever lag(home) is 1, lag(school) = 0". A rival has one of the other `ties`, under
        the same condition, and the two regressors are hardly ever away from their dictated values in the same row.
        """
        departs = tie.departs(self._table)
        rivals = []
        for other in ties:
            is_to_same_state = other is not tie and other.state == tie.state
            if is_to_same_state and self._never_meet(departs, other.departs(self._table)):
                rivals.append(other.regressor.column)
        return tuple(rivals)

    def _with_stand_in(self, tie: Tie, ties: list[Tie]) -> Tie:
        """The `tie` with a stand-in, if it needs one: the value to give its regressor when the rule stops applying.

        A tie is a rule such as "wherever lag(home) is 1, lag(wage) = 0". If an effect sets lag(home) to 0 for somebody
        who was at home, she needs a wage. She gets the typical wage of those who were neither at home nor in an
        activity that excludes a wage, such as school. The other `ties` tell which activities those are. If at least
        half of those rows have a wage of 0, the stand-in is 0.

        Two kinds of regressor need a stand-in: a number of many values, and one whose dictated value hardly occurs
        unless the rule's condition holds. Such a value `reveals` the condition. A regressor that is a step function of
        the history term needs none.
        """
        if tie.is_step:
            return tie
        is_outside = ~tie.state.holds(self._table)
        has_value = ~tie.departs(self._table)
        reveals = self._never_meet(is_outside, has_value)
        if self._is_amount(tie.regressor):
            reveals |= self._share(is_outside & has_value) < _MISSING_AMOUNTS * self._share(has_value)
        elif not reveals:
            return tie

        is_base = is_outside.copy()
        for rival in tie.rivals_among(ties):
            is_base &= ~rival.departs(self._table)
        examples = is_base & ~has_value
        if self._share(is_base & has_value) >= self._share(examples):
            return replace(tie, stand_in=tie.value)
        values = tie.regressor.values(self._table)
        stand_in = _typical(values[examples], self._counts[examples])
        return replace(tie, stand_in=stand_in, reveals=reveals)

    def _with_signs_of_states(self, tie: Tie) -> Tie:
        """The `tie`, marked if it shows or suggests that a binary outcome is one of several exclusive states.

        It shows that if it is between last period's outcome and last period's value of another dummy or category, as
        between lag(home) and lag(school). An amount is no state, and nor is a mere recoding of the outcome. A column
        that the user has lagged herself does not show to which period it belongs. So a dummy such as was_school, which
        is 0 wherever lag(home) is 1, only suggests it.
        """
        sample = self._sample
        is_of_last_outcome = len(sample.paths.kind.levels) == 2 and tie.term.name == last_outcome(sample)
        if not is_of_last_outcome or tie.is_step or self._is_amount(tie.regressor):
            return tie
        terms = sample.equations.terms
        first_lags = {term.name for term in terms if term.periods_back == 1}
        if first_lags.issuperset(tie.regressor.variables):
            return replace(tie, is_between_states=True)

        reads_history = any(term.name in tie.regressor.variables for term in terms)
        is_dummy = set(factorize(tie.regressor.values(self._table)).levels) == {0, 1}
        is_excluded_by_outcome = tie.state == State(tie.term, (1.0,)) and tie.value == 0
        return replace(tie, may_be_between_states=is_dummy and is_excluded_by_outcome and not reads_history)

    def _is_amount(self, part: Part) -> bool:
        """Whether the variable `part` is a number of more than two values, like hours, and no code of a category."""
        factors = self._sample.equations.main.factors.values()
        categories = {factor.expression.categorised for factor in factors}
        categories |= {factor.name for factor in factors if factor.levels is not None}
        values = part.values(self._table)
        return part.name not in categories and is_numeric(values) and len(np.unique(values)) > 2

    # Counting rows and people

    def _share(self, rows: Bools) -> float:
        """The share of all observations that are in the rows that `rows` marks, counting any frequency weights."""
        return float(self._counts @ rows / self._counts.sum())

    def _never_meet(self, first: Bools, second: Bools) -> bool:
        """Whether two sets of rows overlap by at most the share `_SLIPS` of what they would if they were independent.

        So small an overlap is put down to slips of coding or recall.
        """
        return self._share(first & second) <= _SLIPS * self._share(first) * self._share(second)

    def _is_beyond_chance(self, first: Bools, second: Bools) -> bool:
        """Whether two sets of rows are so large that they would almost surely overlap, if they were independent.

        It counts people and not rows, since whatever puts a person in either set may last.
        """
        expected_among_first = self._people_with(first) * self._share(second)
        expected_among_second = self._people_with(second) * self._share(first)
        return min(expected_among_first, expected_among_second) >= _EXPECTED_PEOPLE

    def _people_with(self, rows: Bools) -> float:
        """The number of people who have any of the rows that `rows` marks, counting any frequency weights."""
        has_row = self._panel.totals(rows.astype(np.int64)) > 0
        return float(self._counts[self._panel.is_first] @ has_row)


def _union(states: list[State]) -> State:
    """Join conditions on one history term: "lag(y) is 1" and "lag(y) is 2" become "lag(y) is 1 or 2"."""
    levels: list[Any] = []
    for state in states:
        levels += state.levels
    return replace(states[0], levels=tuple(levels))


def _commonest(values: Column, counts: Floats) -> Any:
    """The most frequent of the `values`, where each entry occurs `counts` times. None if all values are missing."""
    codes, levels = factorize(values)
    is_known = codes >= 0
    if not is_known.any():
        return None
    totals = np.bincount(codes[is_known], counts[is_known])
    return levels[int(totals.argmax())]


def _typical(values: Column, counts: Floats) -> Any:
    """The median of the `values`, where each entry occurs `counts` times; or the commonest, if they are categories.

    The median is a value that some entry has.
    """
    if not is_numeric(values):
        return _commonest(values, counts)
    return weighted_median(values, counts)
